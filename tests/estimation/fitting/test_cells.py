"""Fits to cells: exact ages, wide and open bands, probabilities, and their variance."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sojourn as sj
from sojourn.models import Multiple, Piecewise, Select, Weibull

TRUTH = sj.Gompertz(3e-5, 0.1)
COVER = sj.Contract(20, [sj.LumpSum("dead", 1e5)], [sj.Annuity("alive")])


def premium(basis):
    return sj.value(COVER, basis, age=45, interest=0.035).premium


@pytest.mark.parametrize(("basis", "lead"), [("last", 0), ("nearest", 0.5), ("next", 1)])
def test_one_value_on_any_age_basis(basis, lead):
    grid = pd.MultiIndex.from_product([range(30, 80), range(20)], names=["x", "t"]).to_frame(index=False)
    by_issue = grid.assign(E=1e4, D=1e4 * TRUTH.rate(grid.x + 0.5 - lead + grid.t + 0.5))
    by_age = grid[grid.t == 0].assign(E=1e4, D=lambda frame: 1e4 * TRUTH.rate(frame.x + 0.5 - lead))
    for frame, axes in [(by_issue, {"issue_age": "x", "duration": "t"}), (by_age, {"age": "x"})]:
        cells = sj.read_cells(frame, events="D", exposure="E", age_basis=basis, **axes)
        assert premium(sj.fit(sj.Gompertz(), cells)) == approx(premium(TRUTH), rel=1e-4)


@pytest.mark.parametrize("width", [5, 10])
@pytest.mark.parametrize("method", ["likelihood", "pearson", "neyman"])
def test_wide_bands_are_averaged(width, method):
    ages = np.arange(30, 100, 0.01) + 0.005
    lives = 100 * TRUTH.survival(30, ages - 30)
    frame = pd.DataFrame({"x": ages // width * width, "E": lives, "D": lives * TRUTH.rate(ages)})
    cells = sj.read_cells(
        frame.groupby("x", as_index=False).sum(), events="D", exposure="E", age="x", widths={"age": width}
    )
    assert premium(sj.fit(sj.Gompertz(), cells, method=method)) == approx(premium(TRUTH), rel=0.004)


def lapses(events, trials):
    frame = pd.DataFrame({"t": range(len(events)), "n": trials, "d": events})
    return sj.read_cells(frame, events="d", initial_exposure="n", duration="t")


def test_initial_exposure_gives_the_binomial_regression():
    import statsmodels.api as sm

    events, trials = np.array([610, 205, 95, 62, 33]), np.array([1000, 390, 185, 150, 90])
    fit = sj.fit(
        sj.Constant(), lapses(events, trials), factors="I(duration < 1) + I(duration < 3)", information="expected"
    )
    design = np.column_stack([np.ones(5), np.arange(5) < 1, np.arange(5) < 3])
    family = sm.families.Binomial(sm.families.links.CLogLog())
    oracle = sm.GLM(np.column_stack([events, trials - events]), design, family=family).fit(tol=1e-12)
    assert [np.log(fit.params["mu"]), *fit.params[1:]] == approx(oracle.params, rel=1e-6)
    assert fit.std_errors[1:].to_numpy() == approx(oracle.bse[1:], rel=1e-5)
    assert [fit.deviance, fit.chi_square.statistic] == approx([oracle.deviance, oracle.pearson_chi2], rel=1e-6)
    drawn = fit.band(lambda model: model["alive", "dead"].survival(0, 1), method="bootstrap", replicates=99)
    assert drawn["std_error"].item() == approx(np.sqrt(0.61 * 0.39 / 1000), rel=0.2)


@pytest.mark.parametrize("method", ["likelihood", "pearson", "neyman"])
def test_probabilities_under_a_force_that_is_infinite_at_0(method):
    q = 1 - Weibull(0.5, 2.0, on="duration").survival(np.arange(8), 1)
    fit = sj.fit(Weibull(on="duration"), lapses(1e4 * q, 1e4), method=method)
    assert fit.params.to_numpy() == approx([0.5, 2], rel=1e-4)


def test_lapses_on_anniversaries_warn_without_initial_exposure():
    left = 10_000 * 0.7 ** np.arange(6)
    rows = [(f"{2001 + k}-03-01", "Lapse", 0.3 * n) for k, n in enumerate(left[:-1])] + [(None, "Active", left[-1])]
    frame = pd.DataFrame(rows, columns=["exit", "status", "n"]).assign(issue="2000-03-01").round({"n": 0})
    options = {"status": "status", "active": "Active", "weight": "n", "at_start_of_day": ["Lapse"], "end": "2005-03-01"}
    policies = sj.read_policies(frame, issue="issue", exit="exit", **options)
    with pytest.warns(sj.SojournWarning, match="anniversar"):
        sj.fit(sj.Constant(), policies.tabulate("duration"))
    fit = sj.fit(sj.Constant(), policies.tabulate("duration", initial=True))
    assert 1 - np.exp(-fit.params["mu"]) == approx(0.3, rel=0.001)


def test_an_open_band_is_used_only_where_the_rate_is_level():
    frame = pd.DataFrame({"t": ["0", "1", "2", "3+"], "E": 1000.0, "D": [80, 40, 20, 25]})
    cells = sj.read_cells(frame, events="D", exposure="E", duration="t")
    assert sj.fit(sj.Constant(), cells, factors="C(duration)").rate(30) == approx(0.025)
    assert sj.fit(Piecewise([1, 2], on="duration"), cells).rate(30) == approx(0.0225)
    for law, formula in [(sj.Gompertz(on="duration"), None), (sj.Constant(), "duration")]:
        with pytest.warns(sj.SojournWarning, match=r"25 events at duration 3\+"):
            fit = sj.fit(law, cells, factors=formula)
        assert fit.events == 140 and fit.params.iloc[1] == approx(-np.log(2))
    with pytest.warns(sj.SojournWarning, match="left out for every model"):
        ranked = sj.compare([sj.Constant(), sj.Gompertz(on="duration")], cells)
    assert [fit.events for fit in ranked.fits.values()] == [140, 140]


def test_cells_remember_their_duplicates(read, frame):
    cells = read(pd.concat([frame, frame]), id="life").tabulate("age")
    once, twice = sj.fit(sj.Makeham(), read(frame).tabulate("age")), sj.fit(sj.Makeham(), cells)
    assert twice.dispersion == approx(2) and twice.std_errors.to_numpy() == approx(once.std_errors.to_numpy(), rel=1e-4)
    assert "several policies" in twice.summary() and sj.fit(sj.Makeham(), cells, variance="model").dispersion == 1


@pytest.mark.parametrize(("ratio", "message"), [(3, "errors are too small: variance='quasi'"), (30, "does not follow")])
def test_plain_overdispersion_is_told_at_the_call(by_age, ratio, message):
    ages = np.arange(40, 100)
    cells = by_age(ages, ratio * np.random.default_rng(0).poisson(1e5 * TRUTH.rate(ages + 0.5) / ratio), 1e5)
    with pytest.warns(sj.SojournWarning, match=message):
        sj.fit(sj.Gompertz(), cells)
    assert sj.fit(sj.Gompertz(), cells, variance="quasi").dispersion == approx(ratio, rel=0.35)


def test_a_multiple_of_a_select_table_is_actual_over_expected():
    dates = {"issue": "issue", "birth": "birth", "exit": "exit", "status": "status", "active": "Active"}
    policies = sj.read_policies(sj.datasets.portfolio(3000), **dates, start="2010-01-01", end="2024-12-31")
    table = sj.SelectTable.from_basis(Select(TRUTH, 3, 0.8), select_period=3, issue_ages=range(15, 90))
    fit = sj.fit(Multiple(table), policies, to="Death", factors="sex")
    ratios = sj.actual_to_expected(policies, table, by="sex", to="Death").to_frame()
    assert fit.params["factor"] * np.exp([0, fit.params["sex[M]"]]) == approx(ratios["ratio"].to_numpy())
    assert fit.std_errors["sex[M]"] == approx(np.sqrt((1 / ratios["actual"]).sum()), rel=1e-5)
    node_by_node = sj.fit(1.0 * Multiple(table), policies, to="Death", factors="sex")
    assert fit.loglik == approx(node_by_node.loglik, abs=1e-4)


def test_results_can_be_pickled(lives):
    comparison = sj.compare([sj.Gompertz(), sj.Makeham()], lives, factors="sex + plan")
    assert pickle.loads(pickle.dumps(comparison)).tests.equals(comparison.tests)
    for method in ("wald", "likelihood", "pivot"):
        region = comparison.best.confidence_set(method=method)
        assert pickle.loads(pickle.dumps(region)).statistic({"gamma": 0.1}) == region.statistic({"gamma": 0.1}) > 0
