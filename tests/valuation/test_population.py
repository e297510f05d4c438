"""Head counts and inflows: van Klinken's (1959) formulas, and plain quadrature."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

import sojourn as sj
from sojourn.valuation import project, value_inflow
from tests.valuation.bases import G82, TABLE

PENSION = sj.Contract(None, [sj.Annuity("alive")])


def test_a_closed_group():
    rates = {("A", "B"): 0.05, ("B", "A"): 0.4, ("A", "dead"): 0.004, ("B", "dead"): 0.03}
    model = sj.MarkovModel({pair: sj.Constant(rate) for pair, rate in rates.items()})
    counts = project(model, {"A": 900, "B": 100}, years=3)
    assert counts.mean[["A", "B"]].tolist() == approx([877.9850207, 102.2090621], rel=1e-8)
    assert counts.variance[["A", "B"]].tolist() == approx([100.2956463, 86.81064202], rel=1e-8)
    assert counts.covariance.loc["A", "B"] == approx(-83.92178888, rel=1e-8)
    assert counts.covariance.sum().sum() == approx(0, abs=1e-8)
    assert counts.interval(0.9).loc["B", "upper"] == approx(102.2090621 + 1.644853627 * 86.81064202**0.5)
    by_year = project(model, {"A": 900, "B": 100}, years=[0, 3])
    assert by_year.mean.tolist() == approx([900, 100, 0, *counts.mean])
    assert by_year.covariance.loc[3].to_numpy() == approx(counts.covariance.to_numpy())


def test_a_poisson_inflow():
    counts = project(sj.Constant(0.3), 120, years=3, inflow=40)
    assert (counts.mean["alive"], counts.variance["alive"]) == approx((127.9124045, 108.076538), rel=1e-8)
    assert "after 3 years" in repr(counts)


@pytest.mark.parametrize("entry_age", [None, 70.4])
def test_an_inflow_that_varies_on_a_table(entry_age):
    def surviving(time):
        return (10 + time) * TABLE.p(80 + time if entry_age is None else entry_age, 4.5 - time)

    counts = project(TABLE, years=4.5, age=80, inflow=lambda t: 10 + t, entry_age=entry_age)
    assert counts.mean["alive"] == approx(quad(surviving, 0, 4.5, points=[0.9, 1, 1.9, 2, 2.9, 3, 3.9, 4])[0], rel=1e-8)


def test_campbell():
    pensions = value_inflow(PENSION, sj.Constant(0.3), 40, years=5, interest=math.expm1(0.04))
    assert (pensions.mean, pensions.variance) == approx((283.714558, 655.1918768), rel=1e-8)


def test_entrants_paid_to_the_end_of_their_contracts():
    one = sj.value(PENSION, G82, age=65, interest=math.expm1(0.04)).at(0)
    pensions = value_inflow(PENSION, G82, 40, years=5, interest=math.expm1(0.04), entry_age=65, run_off=True)
    expected = [-40 * math.expm1(-0.2 * power) / (0.04 * power) * one.moment(power) for power in (1, 2)]
    assert [pensions.mean, pensions.variance] == approx(expected, rel=1e-8)


def test_only_payments_before_the_horizon_count():
    contract = sj.Contract(2, [sj.Annuity("alive", frequency=1), sj.Endowment("alive", 10)])
    assert value_inflow(contract, sj.Constant(0), 1, years=3.3, interest=0).mean == approx(3.3 + 2.3 + 10 * 1.3)


def test_estimation_error_of_groups(fit):
    survivors = sj.value(sj.Contract(10, [sj.Endowment("alive", 5000)]), fit, age=70, interest=0).at(0)
    counts = project(fit, 5000, age=70, years=10)
    assert counts.std_error["alive"] == approx(survivors.std_error, rel=1e-5)
    assert np.ptp(counts.interval().loc["alive"]) == approx(
        3.92 * (counts.variance + counts.std_error**2)["alive"] ** 0.5, rel=1e-4
    )
    one = sj.value(PENSION, fit, age=65, interest=0).at(0)
    pensions = value_inflow(PENSION, fit, 40, years=2, interest=0, entry_age=65, run_off=True)
    assert pensions.std_error == approx(80 * one.std_error, rel=1e-4)
    assert pensions.interval() == approx(80 * np.array(one.interval()), rel=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: project(G82, years=3, age=40), "needs numbers"),
        (lambda: project(G82, -5, years=3, age=40), "not negative"),
        (lambda: project(G82, {"sick": 5}, years=3, age=40), "unknown state"),
        (lambda: project(G82, 5, years=3, age=40, inflow=-1), "cannot be negative"),
        (lambda: project(TABLE, 5, years=3, age=120), "closes"),
        (lambda: value_inflow(PENSION, G82, 5, years=3, interest=0), "entry_age"),
    ],
)
def test_what_makes_no_sense_is_refused(make, message):
    with pytest.raises(sj.ModelError, match=message):
        make()


def test_a_group_is_not_projected_on_rates_by_time_in_state():
    with pytest.raises(sj.ModelError, match="cannot be projected on rates by time in state"):
        project(sj.models.Weibull(0.5, 0.2, on="time_in_state"), 100, years=1)
