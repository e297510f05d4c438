"""Decrements on a date, against direct sums."""

import pickle

import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn.models import AtYearEnd, Constant

LAPSES = np.array([0.2, 0.1, 0.05, 0.6, 0.03])
DEATH, V = 0.02, 1 / 1.04

CONTRACT = sj.Contract(
    5,
    [sj.LumpSum("dead", 1000), sj.LumpSum("lapsed", 70), sj.Endowment("active", 500)],
    [sj.Annuity("active", frequency=1)],
)


def model(order="before", lapses=LAPSES):
    lapse = AtYearEnd(sj.tables.DurationTable(lapses), order=order)
    return sj.MarkovModel({("active", "dead"): Constant(DEATH), ("active", "lapsed"): lapse})


def outcomes(time, premium, order):
    """The mean and variance at a time between anniversaries, or at 0, by summing over every way of ending."""
    paid, alive, moments, now = -premium * (time == 0), 1.0, np.zeros(3), time
    nodes, weights = np.polynomial.legendre.leggauss(20)

    def add(chance, value):
        moments[:] += [np.sum(chance * value**power) for power in range(3)]

    for date in range(int(time) + 1, 6):
        wait = (date - now) * (nodes + 1) / 2
        add(alive * DEATH * np.exp(-DEATH * wait) * weights * (date - now) / 2, paid + 1000 * V ** (now + wait - time))
        alive, now, discount = alive * np.exp(-DEATH * (date - now)), date, V ** (date - time)
        due = discount * (500 if date == 5 else -premium)
        lapse = LAPSES[date - 1] * (order == "before" or date < 5)
        add(alive * lapse, paid + 70 * discount + due * (order == "after"))
        alive, paid = alive * (1 - lapse), paid + due
    add(alive, paid)
    return moments[1], moments[2] - moments[1] ** 2


@pytest.mark.parametrize("order", ["before", "after"])
def test_lapses_on_anniversaries_come_before_or_after_the_payments(order):
    valuation = sj.value(CONTRACT, model(order), interest=0.04)
    assert outcomes(0, valuation.premium, order)[0] == pytest.approx(0, abs=1e-6 * valuation.premium)
    for time in (0.3, 2.99, 4.5):
        found = valuation.at(time)
        assert (found.mean, found.variance) == pytest.approx(outcomes(time, valuation.premium, order), rel=1e-6)
    assert any(f"{order} the payments" in line for line in valuation.conventions)


@pytest.mark.parametrize("order", ["before", "after"])
def test_a_portfolio_has_the_same_sums(order):
    durations = np.random.default_rng(0).uniform(0, 5, 300)
    book = sj.value_portfolio(
        CONTRACT, model(order), pd.DataFrame({"duration": durations, "premium": 40}), interest=0.04
    )
    expected = np.array([outcomes(time, 40, order) for time in durations])
    np.testing.assert_allclose(book.policies[["reserve", "variance"]], expected, rtol=1e-6, atol=1e-5)


def test_a_portfolio_of_many_ages_agrees_with_its_policies():
    basis = sj.MarkovModel(
        {("active", "dead"): sj.models.Gompertz(1e-4, 0.09), ("active", "lapsed"): model()["active", "lapsed"]}
    )
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"issue_age": rng.uniform(30, 60, 2000), "duration": rng.uniform(0, 5, 2000), "premium": 40})
    for row in sj.value_portfolio(CONTRACT, basis, rows, interest=0.04).policies[:3].itertuples():
        own = sj.value(CONTRACT, basis, row.issue_age, interest=0.04, premium=40).at(row.duration)
        assert (row.reserve, row.variance) == pytest.approx((own.mean, own.variance), rel=1e-6)


def test_everybody_retires_at_65():
    retiring = AtYearEnd(sj.LifeTable([0, 0, 0.3, 0, 1], 60, age_basis=None), on="age")
    basis = sj.MarkovModel({("active", "dead"): Constant(DEATH), ("active", "retired"): retiring})
    valuation = sj.value(sj.Contract(None, [sj.LumpSum("retired")]), basis, 60.4, interest=0.04)
    surviving = V * np.exp(-DEATH)
    assert valuation.premium == pytest.approx(0.3 * surviving**2.6 + 0.7 * surviving**4.6, rel=1e-6)


def test_probabilities_cash_flows_and_histories_move_on_the_date():
    valuation, staying = sj.value(CONTRACT, model(), interest=0.04), np.cumprod((1 - LAPSES) * np.exp(-DEATH))
    np.testing.assert_allclose(valuation.probabilities([1, 2, 3, 4, 5])["active"], staying, rtol=1e-7)
    paid = valuation.cash_flows(by="payment")["benefits", "LumpSum(lapsed)"]
    np.testing.assert_allclose(paid, 70 * staying / (1 - LAPSES) * LAPSES, rtol=1e-6)
    exits = model().simulate(2000, years=5).query("to == 'lapsed'")["exit"]
    assert np.abs(exits - exits.round()).max() < 1e-5
    assert (exits < 1.5).sum() == pytest.approx(2000 * 0.2 * np.exp(-DEATH), abs=60)


def test_a_waiting_period_and_a_dated_lapse_go_together():
    cover = sj.Contract(5, [sj.Annuity("active", frequency=1, waiting=1.5)])
    staying = np.cumprod((1 - LAPSES) * np.exp(-DEATH) * V)
    assert sj.value(cover, model(), interest=0.04).premium == pytest.approx(staying[1:4].sum(), rel=1e-6)


def test_the_error_of_an_estimate_passes_through():
    cells = sj.Cells(pd.DataFrame({"duration": [0], "events": [400], "exposure": [4000.0]}), ["duration"])
    fit = sj.fit(Constant(), cells)
    valuation = sj.value(sj.Contract(3.5, [sj.Endowment("alive")]), AtYearEnd(fit), interest=0)
    assert valuation.premium == pytest.approx(np.exp(-0.3), rel=1e-6)
    assert pickle.loads(pickle.dumps(valuation)).premium_std_error == pytest.approx(3 * 0.005 * np.exp(-0.3), rel=1e-4)
    with pytest.raises(sj.ModelError, match="cannot be fitted"):
        sj.fit(AtYearEnd(Constant()), cells)


def test_a_graduation_that_is_too_short_is_told_how_to_go_further():
    frame = pd.DataFrame({"year": [0, 1, 2], "lapses": [900, 500, 250], "policies": 10_000})
    cells = sj.read_cells(frame, events="lapses", initial_exposure="policies", duration="year")
    with pytest.raises(sj.errors.ModelError, match=r'graduate extend=\{"duration": \[0, last\]'):
        sj.models.AtYearEnd(sj.graduate(cells, kind="lapse")).survival(0, 6)
    assert 0 < sj.models.AtYearEnd(sj.graduate(cells, kind="lapse", extend={"duration": [0, 6]})).survival(0, 6) < 1
