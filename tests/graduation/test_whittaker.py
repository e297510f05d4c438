"""Plain Whittaker-Henderson, against R's WH 2.0.0 and against dense algebra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import sojourn as sj


def test_one_dimension_agrees_with_r(reference_data):
    cells = sj.read_cells(reference_data / "WH_portfolio_mort.csv", events="d", exposure="ec", age="age")
    graduation = sj.graduate(cells, method="whittaker")
    rows = graduation.to_frame().set_index("age").loc[[50, 70, 94]]
    assert_allclose([graduation.smoothing["age"], graduation.edf], [9327, 6.848], rtol=1e-3)
    assert_allclose(np.log(rows["rate"]), [-6.5746, -4.4345, -1.5627], atol=1e-4)
    assert_allclose(rows["std_error"] / rows["rate"], [0.08813, 0.02456, 0.06114], rtol=1e-3)
    assert graduation.table.last_age == 94


def test_two_dimensions_agree_with_r(reference_data):
    path = reference_data / "WH_portfolio_LTC.csv"
    cells = sj.read_cells(path, events="d", exposure="ec", age="age", duration="duration")
    graduation = sj.graduate(cells, method="whittaker")
    rows = graduation.to_frame().set_index(["age", "duration"]).loc[[(70, 0), (85, 5), (99, 14)]]
    assert_allclose([*graduation.smoothing[["age", "duration"]], graduation.edf], [1211, 1.086, 46.62], rtol=1e-2)
    assert_allclose(np.log(rows["rate"]), [-0.53492, -1.8154, 0.060721], rtol=1e-3)
    assert_allclose(rows["std_error"] / rows["rate"], [0.09339, 0.06526, 0.3534], rtol=1e-3)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_rates_errors_and_freedom_are_those_of_the_dense_equations(simulate, order):
    cells = simulate(ages=(50, 68), durations=7).where(issue_age=lambda age: age != 55)
    graduation = sj.graduate(cells, method="whittaker", smoothing={"issue_age": 900, "duration": 40}, differences=order)
    frame = graduation.to_frame()
    across, along = (np.diff(np.eye(count), order, axis=0) for count in (18, 7))
    penalty = 900 * np.kron(across.T @ across, np.eye(7)) + 40 * np.kron(np.eye(18), along.T @ along)
    covariance = np.linalg.inv(np.diag(frame["expected"]) + penalty)
    newton_step = covariance @ (frame["events"] - frame["expected"] - penalty @ np.log(frame["rate"]))
    assert np.abs(newton_step).max() < 2e-4
    assert_allclose(frame["std_error"] / frame["rate"], np.sqrt(np.diag(covariance)), rtol=1e-3)
    assert graduation.edf == pytest.approx(np.diag(covariance) @ frame["expected"], rel=1e-3)
    assert set(frame.loc[frame["extrapolated"], "issue_age"]) == {55}


def test_the_chosen_weight_has_the_highest_marginal_likelihood(simulate):
    cells = simulate(50_000, by=["age"])

    def evidence(weight):
        frame = sj.graduate(cells, method="whittaker", smoothing=weight).to_frame()
        bends, log_rate = np.diff(np.eye(len(frame)), 2, axis=0), np.log(frame["rate"])
        fit = frame["events"] @ log_rate - frame["expected"].sum() - weight * np.sum((bends @ log_rate) ** 2) / 2
        volume = np.linalg.slogdet(np.diag(frame["expected"]) + weight * bends.T @ bends)[1]
        return fit + (len(bends) * np.log(weight) - volume) / 2

    chosen = sj.graduate(cells, method="whittaker").smoothing["age"]
    assert evidence(chosen) > max(evidence(chosen * 1.1), evidence(chosen / 1.1))


def test_an_ordered_fit_is_the_constrained_optimum(simulate):
    cells = simulate(600, lambda x, t: 0.01 * np.exp(0.01 * (x + t)), ages=(40, 60), durations=3, by=["age"])
    graduation = sj.graduate(cells, method="whittaker", smoothing=5, ordering="age=rising")
    frame = graduation.to_frame()
    events, exposure = frame["events"].to_numpy(), frame["exposure"].to_numpy()
    peer = minimize(
        lambda theta: exposure @ np.exp(theta) - events @ theta + 5 * np.sum(np.diff(theta, 2) ** 2) / 2,
        np.full(len(frame), -4.0),
        method="SLSQP",
        constraints={"type": "ineq", "fun": np.diff},
        tol=1e-12,
    )
    assert len(graduation.conflicts) > 3
    assert_allclose(np.log(frame["rate"]), peer.x, atol=1e-3)


def test_extrapolation_goes_straight_on_with_growing_errors(simulate):
    cells = simulate(by=["age"])
    inside = sj.graduate(cells, method="whittaker", smoothing=5000).to_frame()
    frame = sj.graduate(cells, method="whittaker", smoothing=5000, extend={"age": [20, 95]}).to_frame()
    assert_allclose(frame.loc[~frame["extrapolated"], "rate"], inside["rate"], rtol=1e-3)
    tail = frame[frame["age"] > 82]
    assert (frame["age"].min(), frame["age"].max()) == (20, 95)
    assert np.abs(np.diff(np.log(tail["rate"]), 2)).max() < 1e-5
    assert (np.diff(tail["std_error"] / tail["rate"]) > 0).all()


def test_overdispersion_is_reported_and_not_applied(simulate):
    frame = simulate().to_frame()
    cells = sj.Cells(frame.assign(events=3 * frame["events"]), ["issue_age", "duration"])
    with pytest.warns(sj.SojournWarning, match="variance_ratio='auto'"):
        assert sj.graduate(cells, method="whittaker").variance_ratio == 1
    assert sj.graduate(cells, method="whittaker", variance_ratio="auto").variance_ratio == pytest.approx(3, rel=0.15)


@pytest.mark.parametrize("edges", [range(30, 101, 10), range(30, 101, 5), [30, 31, *range(35, 101, 5)]])
def test_level_rates_in_bands_of_age_warn_if_they_rise_like_mortality(edges):
    frame = pd.DataFrame({"age": edges[:-1], "age_end": edges[1:], "exposure": 1e5})
    rising = frame.assign(events=3 * np.exp(0.05 * (frame["age"] + frame["age_end"])))
    with pytest.warns(sj.SojournWarning, match="level within each band of age"):
        sj.graduate(sj.Cells(rising, "age"), method="whittaker")
    level = sj.graduate(sj.Cells(frame.assign(events=500), "age"), method="whittaker")
    assert any("level within each band of age" in note for note in level.notes)
