"""A contract needs rates only up to its last payment."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sojourn as sj
from sojourn import contingencies as lc

SHORT, LONG = sj.LifeTable([0.1, 0.2], 60), sj.LifeTable([0.1, 0.2, 0.3, 0.4, 0.5], 60)
DUE = sj.Annuity("alive", frequency=1)


def test_an_annuity_due_needs_no_rate_for_its_last_year():
    annuity = lc.annuity(SHORT, 60, interest=0, term=3)
    assert (annuity.value, annuity.second_moment) == approx((1 + 0.9 + 0.72, 0.1 + 4 * 0.18 + 9 * 0.72))
    assert annuity.total().pmf([1, 2, 3]) == approx([0.1, 0.18, 0.72])
    assert lc.annuity(lc.joint_life(SHORT, SHORT), (60, 60), interest=0, term=3).value == approx(1 + 0.81 + 0.72**2)
    chain = lc.Chain.from_basis(SHORT, 60, 2)
    assert chain.value(interest=0, in_state={"alive": 1}, term=3).loc["alive", "mean"] == approx(2.62)


@pytest.mark.parametrize(
    "contract",
    [
        sj.Contract(3, [DUE]),
        sj.Contract(2.25, [sj.Annuity("alive", frequency=4)]),
        sj.Contract(2.9, [sj.Annuity("alive", frequency=1, arrears=True)]),
        sj.Contract(5, [sj.Endowment("alive", at=[1, 2, 7])]),
        sj.Contract(5, [sj.LumpSum("dead", [2, 1, 0])], [sj.Annuity("alive", frequency=1, stop=3)]),
        sj.Contract(4, [sj.LumpSum("dead", stop=2), sj.LumpSum("dead", start=4.5), sj.Endowment("alive", 0)]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*never paid")
def test_a_table_may_end_with_the_last_payment(contract):
    short, long = (sj.value(contract, table, 60, interest=0.05) for table in (SHORT, LONG))
    assert short.to_frame().to_numpy() == approx(long.to_frame().to_numpy())
    assert short.cash_flows(discounted=True)["net"].sum() == approx(0, abs=1e-12)
    draws = short.simulate(4000)
    assert draws.mean() == approx(short.at().mean, abs=4 * draws.std() / np.sqrt(4000))


def test_a_large_portfolio_may_run_to_the_end_of_its_table():
    duration = np.linspace(0.001, 2.999, 1500)
    frame = pd.DataFrame({"issue_age": 60, "duration": duration})
    found = sj.value_portfolio(sj.Contract(3, [DUE]), SHORT, frame, interest=0).policies["reserve"]
    expected = (0.9 * (duration < 1) + 0.72 * (duration < 2)) / LONG.p(60, duration)
    assert found.to_numpy() == approx(expected)


def test_a_rate_that_is_needed_is_still_asked_for():
    for needs_more in (
        lambda: lc.annuity(SHORT, 60, interest=0, term=3, arrears=True),
        lambda: lc.annuity(SHORT, 60, interest=0, term=3, frequency=2),
        lambda: lc.insurance(SHORT, 60, interest=0, term=3),
        lambda: sj.value(sj.Contract(3, [DUE]), SHORT, 60, interest=0).retrospective(2.5),
    ):
        with pytest.raises(sj.ModelError, match="62"):
            needs_more()
