import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import sojourn as sj
from sojourn.estimation import kaplan_meier, turnbull


def test_kaplan_meier_agrees_with_r_survival(spells, residents):
    expected = {
        "estimate": [0.900139336003, 0.522819557737, 0.135193216489],
        "std_error": [0.0260172127175, 0.0337768245545, 0.0321879013847],
        "lower": [0.835055296021, 0.4545943969431, 0.0799308695692],
        "upper": [0.940444684372, 0.586554266073, 0.204984126265],
    }
    found = kaplan_meier(spells(**residents), start=70.01).at([75, 85, 95])
    np.testing.assert_allclose(found, pd.DataFrame(expected), rtol=1e-10)


def test_every_step_of_kaplan_meier_agrees_with_lifelines(spells):
    from lifelines import KaplanMeierFitter

    lives = sj.datasets.lives(3000, seed=1)
    steps = kaplan_meier(spells(lives["entry"], lives["exit"], lives["died"])).to_frame()[1:]
    peer = KaplanMeierFitter().fit(lives["exit"], lives["died"], entry=lives["entry"])
    np.testing.assert_allclose(steps["estimate"], peer.survival_function_at_times(steps["time"]), rtol=1e-10)
    np.testing.assert_allclose(steps[["lower", "upper"]], peer.confidence_interval_.loc[steps["time"]], rtol=1e-8)


def test_kaplan_meier_widens_for_duplicates_as_r_survival_does(spells, duplicated):
    found = kaplan_meier(spells(**duplicated), start=70.01).at([75, 85, 95])
    np.testing.assert_allclose(found["estimate"], [0.909456763937, 0.531175637209, 0.116253246994], rtol=1e-10)
    np.testing.assert_allclose(found["std_error"], [0.0274872404317, 0.0360462569027, 0.0308629112132], rtol=1e-9)


@pytest.mark.parametrize("estimator", [kaplan_meier, turnbull])
def test_a_curve_that_falls_to_nothing_before_others_enter_warns(spells, residents, estimator):
    men = spells(**residents[residents["sex"] == "Male"])
    with pytest.warns(sj.SojournWarning, match="start"):
        assert estimator(men).at(80)["estimate"].item() == 0
    assert estimator(men, start=72).at(80)["estimate"].item() > 0.5


def test_turnbull_is_kaplan_meier_when_times_are_exact(spells, residents):
    data = spells(**residents, weight=1 + residents["id"] % 3)
    found, expected = (estimator(data, start=70).to_frame() for estimator in (turnbull, kaplan_meier))
    np.testing.assert_allclose(found, expected[["time", "estimate"]], atol=1e-8)


def visited(size, seed, late=0.0):
    """Weibull lifetimes, checked every two years from a random first visit until a random last one."""
    random = np.random.default_rng(seed)
    entry, phase = random.uniform(0, late, size), random.uniform(0.1, 2, size)
    wait = 5 * ((entry / 5) ** 1.5 + random.exponential(size=size)) ** (1 / 1.5) - entry
    after, last = phase + 2 * np.ceil((wait - phase) / 2), phase + 2 * random.integers(1, 5, size)
    seen = np.where(after <= last, entry + np.maximum(after - 2, 0), np.nan)
    return {"entry": entry, "exit": entry + np.minimum(after, last), "event": after <= last, "last_seen": seen}


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
def test_turnbull_agrees_with_lifelines(spells):
    from lifelines.fitters.npmle import npmle

    lives = visited(25, 1)
    left, right = (
        np.where(lives["event"], lives["last_seen"], lives["exit"]),
        np.where(lives["event"], lives["exit"], 99),
    )
    with np.errstate(all="ignore"):
        mass, intervals = npmle(left + 1e-7, right, tol=1e-12)
    found = turnbull(spells(**lives)).at([interval.right for interval in intervals[:-1]])
    np.testing.assert_allclose(found["estimate"], 1 - np.cumsum(mass)[:-1], atol=1e-5)


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
@pytest.mark.parametrize("seed", range(4))
def test_no_curve_is_likelier_than_turnbulls_under_delayed_entry(spells, seed):
    lives = visited(30, seed, late=3)
    seen = np.where(lives["event"], lives["last_seen"], lives["exit"])
    grid = np.unique([lives["entry"], seen, lives["exit"]])
    stayed, moved = (
        (grid > a[:, None]) & (grid <= b[:, None]) for a, b in [(lives["entry"], seen), (seen, lives["exit"])]
    )
    stayed, moved = stayed.sum(axis=0), moved[lives["event"]]

    def loss(steps):
        areas = moved @ steps + 1e-12
        return stayed @ steps - np.log(-np.expm1(-areas)).sum(), stayed - 1 / np.expm1(areas) @ moved

    best = minimize(loss, np.full(grid.size, 0.05), jac=True, bounds=[(0, 30)] * grid.size, method="SLSQP", tol=1e-12)
    curve = turnbull(spells(**lives)).at(grid)["estimate"].to_numpy()
    assert curve[grid < lives["entry"].max()].min() > 0
    steps = np.diff(-np.log(np.maximum(curve, 1e-30)), prepend=0)
    assert loss(steps)[0] == pytest.approx(best.fun, abs=1e-5)


def test_turnbull_finds_a_simulated_truth(spells):
    times = np.array([2.0, 4.0, 7.0])
    found = turnbull(spells(**visited(20_000, 0, late=3)), start=1).at(times)["estimate"]
    np.testing.assert_allclose(found, sj.models.Weibull(1.5, 5).survival(1, times - 1), atol=0.04)


def test_causes_are_chosen_and_never_pooled():
    frame = pd.DataFrame({"exit": np.arange(1.0, 31), "cause": ["death", "lapse", "none"] * 10})
    data = sj.read_spells(frame, exit="exit", to="cause", censored="none")
    with pytest.raises(sj.ModelError, match="choose one with to="):
        kaplan_meier(data)
    curve = kaplan_meier(data, to="death")
    assert curve.at(4)["estimate"].item() == pytest.approx(29 / 30 * 26 / 27)
    assert "Other causes count as censoring" in curve.summary()
