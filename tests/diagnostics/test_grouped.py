"""Grouped experience against a basis: exact ages, wide and open bands, and initial exposure."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn as sj
from sojourn.estimation.cell_rates import expected_events

TRUTH = sj.Gompertz(3e-5, 0.1)
DATED = {"issue": "issue", "exit": "exit", "status": "status", "active": "Active"}
LAPSES = np.array([0.1, 0.08, 0.6, 0.3, 0.9, 0.5, 0.2, 0.7] * 3)
LAPSE_TABLE = sj.tables.DurationTable(LAPSES)


@pytest.fixture(scope="module")
def policies():
    return sj.read_policies(sj.datasets.portfolio(4000), **DATED, birth="birth", start="2010-01-01", end="2024-12-31")


def lapse_cells(lapses, policies=400.0, **columns):
    frame = pd.DataFrame({"duration": np.arange(len(lapses)), "events": lapses, "initial_exposure": policies} | columns)
    return sj.Cells(frame.assign(exposure=frame["initial_exposure"] - frame["events"] / 2), "duration")


@pytest.mark.parametrize("axes", [["issue_age", "age"], ["age"], ["age", "duration"], ["year", "age", "sex"]])
def test_records_are_counted_as_tabulate_counts_them(policies, axes):
    cells = policies.tabulate(axes).where(to="Death").to_frame()
    ratios = sj.actual_to_expected(policies, TRUTH, axes, to="Death").to_frame().query("exposure > 1e-9")
    assert ratios[[*axes, "actual"]].to_numpy().tolist() == cells[[*axes, "events"]].to_numpy().tolist()
    assert ratios["exposure"].tolist() == pytest.approx(cells["exposure"].tolist())


@pytest.mark.parametrize("age_basis", ["last", "nearest", "next"])
@pytest.mark.parametrize("axes", [["age"], ["issue_age", "duration"]])
def test_records_and_their_cells_expect_the_same(policies, axes, age_basis):
    cells = policies.tabulate(axes, age_basis=age_basis)
    by_records, by_cells = (sj.actual_to_expected(data, TRUTH, to="Death").total for data in (policies, cells))
    assert by_cells["expected"] == pytest.approx(by_records["expected"], rel=0.006)


@pytest.mark.parametrize("initial", [False, True])
def test_a_wide_band_expects_its_mean_rate(policies, initial):
    cells = policies.tabulate("age", initial=initial).where(to="Death")
    bands = cells.regroup("age", age=range(0, 130, 10))
    found = sj.actual_to_expected(bands, TRUTH, "age").to_frame()["expected"]
    assert found.tolist() == pytest.approx(expected_events(TRUTH, bands).mean.tolist())
    assert found.sum() == pytest.approx(sj.actual_to_expected(cells, TRUTH).total["expected"], rel=0.01)


def test_an_open_band_is_used_where_the_rate_is_level():
    frame = pd.DataFrame({"age": 62, "dur": ["0", "1", "2+"], "years": 1000.0, "deaths": [4, 9, 17]})
    cells = sj.read_cells(frame, events="deaths", exposure="years", age="age", duration="dur")
    select = pd.DataFrame(-np.expm1(-np.tile([0.005, 0.01], (11, 1))), index=range(55, 66))
    table = sj.SelectTable(select, sj.LifeTable([-np.expm1(-0.015)] * 20, 55, fractional="constant"))
    ratios = sj.actual_to_expected(cells, table, "duration").to_frame()
    assert ratios["expected"].tolist() == pytest.approx([5, 10, 15], rel=1e-4)
    assert ratios["duration_band"].tolist() == sj.diagnose(table, cells).residuals["duration_band"].tolist()
    assert ratios["duration_band"].tolist() == ["0", "1", "2+"]


def test_an_open_band_is_left_out_where_the_rate_varies():
    frame = pd.DataFrame({"age": [*map(str, range(60, 70)), "70+"], "years": 1000.0, "deaths": [20] * 10 + [3]})
    cells = sj.read_cells(frame, events="deaths", exposure="years", age="age")
    ratios = sj.actual_to_expected(cells, TRUTH)
    assert ratios.total[["actual", "exposure"]].tolist() == [200, 10_000]
    assert ratios.total["expected"] == pytest.approx(1000 * TRUTH.rate(np.arange(60.5, 70)).sum())
    assert all(any("3 events at age 70+" in note for note in one.notes) for one in (ratios, sj.diagnose(TRUTH, cells)))
    heavy = sj.read_cells(frame.assign(deaths=20), events="deaths", exposure="years", age="age")
    with pytest.warns(sj.SojournWarning, match="20 events at age 70"):
        sj.actual_to_expected(heavy, TRUTH)


def test_initial_exposure_gives_binomial_limits():
    lapses = np.array([0, 30, 250, 130, 400])
    ratios = sj.actual_to_expected(lapse_cells(lapses), LAPSE_TABLE, "duration").to_frame()
    limits = np.array([stats.binomtest(count, 400).proportion_ci() for count in lapses]) / LAPSES[:5, None]
    assert ratios["expected"].tolist() == pytest.approx(400 * LAPSES[:5])
    assert ratios[["lower", "upper"]].to_numpy() == pytest.approx(limits)


def test_initial_exposure_gives_binomial_tests():
    from statsmodels.api import families

    lapses = np.random.default_rng(0).binomial(400, LAPSES)
    diagnosis = sj.diagnose(LAPSE_TABLE, lapse_cells(lapses))
    z, tests = (lapses - 400 * LAPSES) / np.sqrt(400 * LAPSES * (1 - LAPSES)), diagnosis.to_frame()
    assert diagnosis.residuals["pearson"].tolist() == pytest.approx(z)
    assert tests.loc["chi-square", "p_value"] == pytest.approx(stats.chi2.sf(z @ z, 24))
    deviance = families.Binomial().deviance(lapses / 400, LAPSES, var_weights=400)
    assert tests.loc["deviance", "statistic"] == pytest.approx(deviance)
    drawn = sj.diagnose(LAPSE_TABLE, lapse_cells(lapses), bootstrap=99).to_frame()
    assert drawn.loc["chi-square", "p_value"] == pytest.approx(tests.loc["chi-square", "p_value"], abs=0.12)


def test_equal_amounts_on_initial_exposure_are_tested_as_lives():
    lapses = np.random.default_rng(1).binomial(400, LAPSES)
    central = 400 - lapses / 2
    sums = {"events_amount": 50 * lapses, "exposure_amount": 50 * central, "exposure_amount_squared": 2500 * central}
    cells = lapse_cells(lapses, initial_exposure_amount=50 * 400, **sums)
    total = sj.actual_to_expected(cells, LAPSE_TABLE).total
    names = ["ratio", "lower", "upper", "credibility"]
    assert total[[f"{name}_amount" for name in names]].tolist() == pytest.approx(total[names].tolist())
    lives, amounts = (sj.diagnose(LAPSE_TABLE, cells, amounts=flag).residuals for flag in (False, True))
    assert amounts[["pearson", "deviance"]].to_numpy() == pytest.approx(lives[["pearson", "deviance"]].to_numpy())


def test_a_refit_on_initial_exposure_is_a_binomial_regression():
    import statsmodels.api as sm

    from sojourn.diagnostics.battery.refitting import elasticity, refit

    design = np.c_[np.ones(12), np.linspace(-1, 1, 12)]
    q = -np.expm1(-np.exp(design @ [-0.3, 0.8]))
    lapses, gradients = np.random.default_rng(0).binomial(200, 0.9 * q), design * elasticity(q)[:, None]
    slopes = gradients @ np.linalg.cholesky(np.linalg.inv(gradients.T * (200 * q / (1 - q)) @ gradients))
    family = sm.families.Binomial(sm.families.links.CLogLog())
    due = sm.GLM(np.c_[lapses, 200 - lapses], design, family).fit().mu
    assert q * refit(lapses, 200 * q, q, slopes)[0] == pytest.approx(due, rel=1e-4)


def test_lapses_on_anniversaries_need_initial_exposure():
    left = 100_000 * 0.8 ** np.arange(9)
    rows = [(f"{2001 + k}-01-01", "Lapse", 0.2 * n) for k, n in enumerate(left[:-1])] + [(None, "Active", left[-1])]
    frame = pd.DataFrame(rows, columns=["exit", "status", "n"]).assign(issue="2000-01-01").round({"n": 0})
    records = sj.read_policies(frame, **DATED, weight="n", at_start_of_day=["Lapse"], end="2007-12-31")
    table, cells = sj.tables.DurationTable([0.2] * 8), records.tabulate("duration", initial=True)
    assert sj.actual_to_expected(cells, table).total["ratio"] == pytest.approx(1, abs=1e-4)
    for central in (records, records.tabulate("duration")):
        with pytest.warns(sj.SojournWarning, match="initial=True"):
            sj.actual_to_expected(central, table)
        with pytest.warns(sj.SojournWarning, match="initial=True"):
            sj.diagnose(table, central)


def test_a_graduation_expects_what_it_fitted_even_beside_cells_that_it_left_out(policies):
    cells = policies.tabulate("age").where(to="Death")
    graduation = sj.graduate(cells, closure_age=70)
    ages = cells.to_frame()["age"]
    found = sj.diagnose(graduation, cells).residuals.set_index("age")["expected"]
    due = cells.to_frame()["exposure"] * graduation.table.rate(ages + 0.5)
    assert found.tolist() == pytest.approx(due.tolist(), rel=1e-6)
