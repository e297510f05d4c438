"""The likelihood for each kind of experience, against sums that are written out here."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import minimize

import sojourn as sj
from benchmarks.fit import exact_loglik as makeham_loglik
from benchmarks.fit import lives as many_lives
from sojourn.models import Kannisto, LogSpline, Multiple, Piecewise, Select, Weibull

ARROW = ("alive", "dead")


def is_stationary(loglik, fit):
    """Whether an independent log-likelihood has the fit's value at its estimate, and no slope there."""
    root = np.linalg.cholesky(fit.cov)
    slopes = [(loglik(fit.params + 1e-4 * step) - loglik(fit.params - 1e-4 * step)) / 2e-4 for step in root.T]
    return loglik(fit.params) == approx(fit.loglik, abs=1e-5) and np.abs(slopes).max() < 1e-3


@pytest.mark.parametrize("law", [sj.Makeham(), sj.GM(0, 4), Kannisto(), Piecewise([55, 70.3]), LogSpline([45, 70, 95])])
def test_one_pass_gives_the_exact_sum(law, lives, frame, exact_loglik):
    fit = sj.fit(law, lives)
    assert fit.loglik == approx(exact_loglik(fit.model[ARROW], frame), abs=1e-7)
    assert is_stationary(lambda params: exact_loglik(fit.model_at(params)[ARROW], frame), fit)


@pytest.mark.parametrize("decimals", [12, 2])
def test_the_sum_stays_exact_for_many_lives(read, decimals):
    frame = many_lives(300_000).round(decimals).query("exit > entry")
    fit = sj.fit(sj.Makeham(), read(frame))
    assert fit.loglik == approx(makeham_loglik(frame, *fit.params), abs=1e-6)


@pytest.mark.parametrize("shape", [0.3, 0.9, 2.5])
def test_a_law_that_is_singular_at_zero(read, exact_loglik, shape):
    life = 5 * np.random.default_rng(3).weibull(shape, 1500) + 1e-8
    frame = pd.DataFrame({"entry": 0.0, "exit": np.minimum(life, 10), "died": life < 10})
    fit = sj.fit(Weibull(), read(frame))
    assert is_stationary(lambda params: exact_loglik(Weibull(*params), frame), fit)


def test_held_values(lives, gompertz):
    by_law, by_name = sj.fit(sj.Makeham(alpha=0), lives), sj.fit("makeham", lives, fixed={"alpha": 0})
    assert by_law.params.to_dict() == approx(gompertz.params.to_dict())
    assert by_name.std_errors.to_dict() == approx(gompertz.std_errors.to_dict())
    given = sj.fit(gompertz.model, lives)
    assert given.params.empty and given.to_frame().empty
    assert given.loglik == approx(gompertz.loglik)


def test_a_multiple_of_a_table_is_actual_over_expected(lives, frame):
    table = sj.LifeTable(np.linspace(0.002, 0.3, 70), first_age=35)
    fit = sj.fit(Multiple(table), lives)
    assert fit.params["factor"] == approx(lives.events / table.integral(frame["entry"], frame["exit"]).sum(), rel=1e-9)
    assert fit.std_errors["factor"] == approx(fit.params["factor"] / np.sqrt(lives.events), rel=1e-6)


@pytest.mark.parametrize("size", [150, 2000], ids=["record by record", "on a grid"])
def test_two_time_scales(read, frame, size):
    frame = frame.head(size).assign(issued=lambda lives: lives["entry"] - lives["plan"] + 1)
    fit = sj.fit(Select(sj.Gompertz(), 3), read(frame, issue_age="issued", scale="age"))

    def loglik(params):
        law, ended = fit.model_at(params)[ARROW], frame[frame["died"]]
        area = law.integral(frame["entry"], frame["exit"], duration=frame["entry"] - frame["issued"]).sum()
        return np.log(law.rate(ended["exit"], duration=ended["exit"] - ended["issued"])).sum() - area

    assert is_stationary(loglik, fit)


def disability(onset, recovery, active, disabled):
    ends = [("active", "disabled"), ("disabled", "active"), ("active", "dead"), ("disabled", "dead")]
    return sj.MarkovModel(dict(zip(ends, [onset, recovery, active, disabled], strict=True)))


def test_a_model_splits_by_transition(stays):
    fit = sj.fit(disability(sj.Gompertz(), sj.Constant(), sj.Gompertz(), sj.Gompertz()), stays)
    alone = [sj.fit(law, stays, state=a, to=b) for (a, b), law in fit._family._arrows.items()]
    assert fit.loglik == approx(sum(part.loglik for part in alone))
    assert fit.std_errors.tolist() == approx(pd.concat([part.std_errors for part in alone]).tolist(), rel=1e-5)
    assert fit.rate(50, state="disabled", to="active") == approx(fit.params["disabled>active.mu"])
    assert "active>dead" in alone[0].notes[0]
    with pytest.raises(sj.ModelError, match="several transitions"):
        sj.fit(sj.Gompertz(), stays)


def test_shared_parameters(stays, read):
    mortality, rows = sj.Gompertz(), stays.to_frame()
    pooled = read(rows.assign(died=rows["to"] == "dead")[["entry", "exit", "died", "state"]])
    one_law = sj.fit(disability(sj.Constant(), sj.Constant(), mortality, mortality), stays)
    assert one_law.params.iloc[2:].tolist() == approx(sj.fit(sj.Gompertz(), pooled).params.tolist())
    one_slope = sj.fit(disability(sj.Constant(), sj.Constant(), sj.Gompertz(), sj.Gompertz()), stays, shared="gamma")
    by_state = sj.fit(sj.Gompertz(), pooled, factors="state")
    assert one_slope.to_frame().loc["active>dead.gamma"].tolist() == approx(
        by_state.to_frame().loc["gamma"].tolist(), rel=1e-5
    )


def test_a_move_that_the_model_lacks_is_reported(stays):
    model = sj.MarkovModel({("active", "disabled"): sj.Constant()})
    with pytest.warns(sj.SojournWarning, match="'disabled>active', which the model lacks"):
        sj.fit(model, stays)


def test_interval_and_left_censoring(read, frame):
    vague = frame["died"] & (frame["plan"] > 1)
    seen = np.where(frame["plan"] == 2, frame["entry"], np.maximum(np.floor(frame["exit"]), frame["entry"]))
    frame = frame.assign(
        seen=np.where(vague, seen, np.nan), exit=np.where(vague, np.ceil(frame["exit"]), frame["exit"])
    )
    fit = sj.fit(sj.Makeham(), read(frame, last_seen="seen"))

    def loglik(params):
        law, dated, rest = sj.Makeham(*params), frame[~vague], frame[vague]
        before, after = (law.survival(rest["entry"], rest[end] - rest["entry"]) for end in ("seen", "exit"))
        return makeham_loglik(dated, *params) + np.log(before - after).sum()

    assert is_stationary(loglik, fit)


def test_interval_censoring_with_competing_causes():
    rows = pd.DataFrame({"exit": 2.0, "seen": [1, 0, np.nan], "to": ["a", "b", "none"], "n": [30, 50, 120]})
    lives = sj.read_spells(rows, exit="exit", to="to", censored="none", last_seen="seen", weight="n")
    fit = sj.fit(sj.MarkovModel({("alive", "a"): sj.Constant(), ("alive", "b"): sj.Constant()}), lives)

    def loglik(params):
        (a, b), stay = params, np.exp(-sum(params))
        return (
            30 * np.log(a / (a + b) * (stay - stay**2)) + 50 * np.log(b / (a + b) * (1 - stay**2)) + 240 * np.log(stay)
        )

    assert is_stationary(loglik, fit)
    with pytest.raises(sj.ModelError, match="every state and transition"):
        sj.fit(sj.Constant(), lives, to="a")


def test_a_panel_whose_rates_change_with_age():
    truth = disability(sj.Gompertz(2e-3, 0.07), sj.Constant(0.3), sj.Gompertz(1e-4, 0.09), sj.Constant(0.1))
    histories, visits = truth.simulate(80, age=60, years=9, seed=4), []
    for stay in histories.rename(columns={"from": "state"}).itertuples():
        visits += [(stay.id, age, stay.state) for age in (60, 64, 68) if stay.entry <= age < stay.exit]
        visits += [(stay.id, stay.exit, "dead")] * (stay.to == "dead")
    visits = pd.DataFrame(visits, columns=["id", "age", "state"]).assign(group=lambda rows: rows["id"] % 2)
    panel = sj.read_panel(visits, id="id", time="age", state="state", exact=["dead"])
    family = disability(sj.Gompertz(gamma=0.07), sj.Constant(), sj.Gompertz(1e-4), sj.Constant(0.1))
    fit = sj.fit(family, panel, factors={"active>dead": "group"})
    pairs = panel.to_frame().groupby(["start", "end", "state", "to", "group"], observed=True).size()

    models = [fit.given(group=group).model for group in (0, 1)]

    def loglik():
        total = 0.0
        for (start, end, state, to, group), count in pairs.items():
            model = models[group]
            chances = model.probabilities(start, end - start).loc[state]
            dying = sum(chances[last] * model[last, "dead"].rate(end) for last in ("active", "disabled"))
            total += count * np.log(dying if to == "dead" else chances[to])
        return total

    assert loglik() == approx(fit.loglik, abs=1e-5)
    assert is_stationary(fit.loglik_at, fit)


def test_a_panel_needs_a_model_that_can_make_its_moves():
    visits = pd.DataFrame({"id": 1, "time": [0, 1, 2], "state": ["well", "ill", "well"]})
    panel = sj.read_panel(visits, id="id", time="time", state="state")
    with pytest.raises(sj.ModelError, match="ill>well"):
        sj.fit(sj.MarkovModel({("well", "ill"): sj.Constant()}), panel)


def test_a_weight_stands_for_like_lives(read, frame):
    counted = read(frame, weight="plan")
    repeated = read(frame.loc[frame.index.repeat(frame["plan"])])
    for variance in ("model", "sandwich"):
        one, other = (sj.fit(sj.Makeham(), data, variance=variance) for data in (counted, repeated))
        assert one.cov.to_numpy() == approx(other.cov.to_numpy(), rel=1e-5)
        assert (one.loglik, one.events) == approx((other.loglik, other.events))


def test_log_linear_cells_are_a_poisson_regression(lives):
    from statsmodels.formula.api import glm
    from statsmodels.genmod.families import Poisson

    cells = lives.tabulate(["age", "sex"])
    rows = cells.to_frame()
    peer = glm("events ~ I(age + 0.5) + sex", rows, family=Poisson(), exposure=rows["exposure"])
    for variance, scale in (("model", None), ("quasi", "X2")):
        fit, theirs = sj.fit(sj.Gompertz(), cells, factors="sex", variance=variance), peer.fit(scale=scale, tol=1e-12)
        assert fit.params[["sex[M]", "gamma"]].tolist() == approx(theirs.params.iloc[1:].tolist(), rel=1e-7)
        assert fit.std_errors[["sex[M]", "gamma"]].tolist() == approx(theirs.bse.iloc[1:].tolist(), rel=1e-6)
        assert fit.dispersion == approx(theirs.scale)


@pytest.mark.parametrize("method", ["pearson", "neyman"])
def test_minimum_chi_square_for_a_law_that_is_not_log_linear(by_age, method):
    age, events = np.arange(40, 100, 10), np.array([52, 61, 118, 240, 590, 1610])

    def statistic(scaled):
        expected = 1e4 * sj.Makeham(*np.exp(scaled)).rate(age + 0.5)
        return np.sum((events - expected) ** 2 / (expected if method == "pearson" else events))

    fit = sj.fit(sj.Makeham(), by_age(age, events, 1e4), method=method)
    search = minimize(
        statistic, np.log([4e-3, 1e-5, 0.1]), method="Nelder-Mead", options={"fatol": 1e-10, "xatol": 1e-7}
    )
    assert fit.chi_square.statistic == approx(search.fun, abs=1e-7)
    assert fit.params.tolist() == approx(np.exp(search.x), rel=1e-5)


def test_a_cause_never_seen_in_the_cells_has_their_exposure(lives):
    model = sj.MarkovModel({ARROW: sj.Gompertz(), ("alive", "lapsed"): sj.Constant()})
    with pytest.warns(sj.SojournWarning, match="no events"):
        fit = sj.fit(model, lives.tabulate("age"))
    assert fit.conf_int().at["alive>lapsed.mu", "upper"] == approx(3.688879 / lives.exposure)
