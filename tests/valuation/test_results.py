"""What a valuation offers beyond its reserves, each checked by another road."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import simpson
from scipy.stats import norm

import sojourn as sj
from sojourn.valuation import InterestChain
from tests.valuation.bases import G82, SELECT, TABLE, cover, disability

ENDOWMENT = sj.Contract(
    10, [sj.LumpSum("dead", frequency=1), sj.Endowment("alive")], [sj.Annuity("alive", frequency=1)]
)


@pytest.fixture(scope="module")
def continuous():
    return sj.value(cover(), disability(0.2), age=30, interest=0.045)


@pytest.fixture(scope="module")
def yearly():
    return sj.value(ENDOWMENT, TABLE, age=60, interest=0.04)


def test_hattendorff(continuous):
    times = np.linspace(0, 30, 241)
    at_risk, chances, model = continuous.sums_at_risk(times), continuous.probabilities(times), continuous.model
    spread = sum(
        chances[source] * model[source, target].rate(30 + times) * at_risk[f"{source}>{target}"] ** 2
        for source, target in model.transitions
    )
    assert simpson(1.045 ** (-2 * times) * spread, x=times) == approx(continuous.at(0).variance, rel=1e-6)


@pytest.mark.parametrize(
    ("contract", "model", "interest", "time"),
    [
        (cover(), disability(0.2), 0.045, 0),
        (cover(20, frequency=4, endowment=0.5), disability(1.0, SELECT), {1: 0.01, 10: 0.05}, 3),
        (cover(20), disability(), InterestChain([0.0, 0.1], [[0, 0.2], [0.2, 0]]), 2.5),
        (sj.Contract(None, [sj.Annuity("alive", frequency=1, arrears=True, growth=0.02)]), TABLE, 0.03, 0),
    ],
)
def test_simulated_values_have_the_moments(contract, model, interest, time):
    reserve = sj.value(contract, model, age=50, interest=interest).at(time)
    values = reserve.simulate(20_000, seed=1)
    for power in (1, 2, 3):
        error = math.sqrt((reserve.moment(2 * power) - reserve.moment(power) ** 2) / len(values))
        assert np.mean(values**power) == approx(reserve.moment(power), abs=3.5 * error)


def test_simulation_repeats(continuous):
    assert (continuous.simulate(200, seed=3) == continuous.simulate(200, seed=3)).all()
    assert (continuous.simulate(200, seed=3) != continuous.simulate(200, seed=4)).any()


def test_retrospective_reserves(continuous, yearly):
    for time in (0, 3, 4.5, 10):
        assert yearly.retrospective(time) == approx(yearly.at(time).mean, abs=1e-9)
    assert continuous.retrospective(12, "disabled") == approx(continuous.at(12, "disabled").mean, rel=1e-7)
    chances = continuous.probabilities([12]).iloc[0, :2]
    assert continuous.retrospective(12) == approx(chances @ continuous.reserves([12]).iloc[0] / chances.sum())
    fund, dearer = 0.0, sj.value(ENDOWMENT, TABLE, age=60, interest=0.04, premium=0.2)
    for age in (60, 61, 62):
        fund = ((fund + 0.2) * 1.04 - TABLE.q(age)) / TABLE.p(age)
    assert dearer.retrospective(3) == approx(fund, rel=1e-9)
    single = sj.value(sj.Contract(10, ENDOWMENT.benefits), TABLE, age=60, interest=0.04)
    assert single.retrospective(4) == approx(single.at(4).mean)


def test_savings_and_risk_premiums_as_rates(continuous):
    split, (before, now, after) = (
        continuous.premium_split([7]).iloc[0],
        continuous.reserves([6.999, 7, 7.001])["active"],
    )
    assert split["premium"] == approx(continuous.premium)
    assert split["savings"] == approx((after - before) / 0.002 - math.log(1.045) * now, rel=1e-6)


def test_savings_and_risk_premiums_by_year(yearly):
    split, reserves = yearly.premium_split(), yearly.reserves()["alive"].to_numpy()
    assert split["premium"].to_numpy() == approx(yearly.premium)
    assert split["risk"].to_numpy() == approx(TABLE.q(np.arange(60, 70)) * (1 - reserves[1:]) / 1.04, abs=1e-10)


def test_cash_flows_by_year_and_kind(yearly):
    flows, alive = yearly.cash_flows(), TABLE.p(60, np.arange(11))
    assert flows["premiums"].to_numpy() == approx(yearly.premium * alive[:-1])
    assert flows["benefits"].to_numpy() == approx(-np.diff(alive) + alive[-1] * (np.arange(10) == 9))
    assert flows["net"].to_numpy() == approx(flows["benefits"] - flows["premiums"])
    assert yearly.cash_flows(by="payment")["benefits"].columns.tolist() == ["LumpSum(dead)", "Endowment(alive)"]
    assert yearly.cash_flows(discounted=True)["net"].sum() == approx(0, abs=1e-10)


def test_cash_flows_of_a_stiff_model():
    model, income = disability(50), sj.Contract(2.5, [sj.Annuity("disabled")])
    flows = sj.value(income, model, age=50, interest=0.04, state="disabled").cash_flows()["benefits"]
    spent = [model.expected_time(50, years).loc["disabled", "disabled"] for years in (1, 2, 2.5)]
    assert flows.cumsum().tolist() == approx(spent, rel=1e-8)


def test_percentile_premiums_of_one_life_are_exact():
    law, rate, time = sj.Constant(0.1), math.expm1(0.05), -math.log(0.75) / 0.1
    single = sj.value(sj.Contract(None, [sj.LumpSum("dead")]), law, interest=rate)
    level = sj.value(sj.Contract(None, [sj.LumpSum("dead")], [sj.Annuity("alive")]), law, interest=rate)
    assert single.percentile_premium(0.25) == approx(math.exp(-0.05 * time), rel=1e-8)
    assert level.percentile_premium(0.25) == approx(0.05 / math.expm1(0.05 * time), rel=1e-8)
    deferred = sj.value(sj.Contract(None, [sj.LumpSum("dead", start=5)]), law, interest=rate)
    assert deferred.percentile_premium(0.25) == approx((math.exp(-0.5) - 0.25) ** 0.5, rel=1e-8)


def test_a_percentile_premium_with_yearly_payments(yearly):
    years = int(np.argmax(TABLE.q(60, np.arange(11)) > 0.1))
    assert yearly.percentile_premium(0.1) == approx(1 / (1.04 ** np.arange(1, years + 1)).sum(), rel=1e-8)


def test_percentile_premiums_leave_the_chance_of_a_loss(continuous):
    def at(premium):
        return sj.value(cover(), continuous.model, age=30, interest=0.045, premium=premium).at(0)

    assert (at(continuous.percentile_premium(0.1, size=20_000)).simulate(20_000, seed=5) > 0).mean() == approx(
        0.1, abs=0.01
    )
    loss = at(continuous.percentile_premium(0.05, policies=400))
    assert norm.sf(0, 400 * loss.mean, 20 * loss.std_dev) == approx(0.05)
    assert continuous.percentile_premium(0.5, policies=400) == approx(continuous.premium)


def test_tables_and_text(continuous):
    frame = continuous.to_frame()
    assert frame.shape == (62, 4)
    assert frame.loc[(6, "disabled"), "mean"] == continuous.at(6, "Disabled").mean
    assert "from age 30, interest 4.5%: premium" in repr(continuous)
    assert "skewness" in repr(continuous.at(6))
    assert repr(sj.Annuity("alive", 2, frequency=12)) == "Annuity('alive', 2.0, frequency=12)"


@pytest.mark.parametrize("basis", [TABLE, G82])
def test_every_table_of_a_contract_for_life(basis):
    contract = sj.Contract(None, [sj.LumpSum("dead", frequency=1)], [sj.Annuity("alive", frequency=1)])
    valuation = sj.value(contract, basis, age=80.5, interest=0.04)
    for table in ("to_frame", "reserves", "probabilities", "sums_at_risk", "premium_split", "cash_flows"):
        assert np.isfinite(getattr(valuation, table)().to_numpy()).all()
    assert valuation.cash_flows()["benefits"].sum() == approx(1)
