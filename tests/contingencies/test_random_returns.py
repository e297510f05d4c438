"""Variances under lognormal interest, against worked cases, closed forms and simulation."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sojourn as sj
from sojourn import contingencies as lc

PRICES = [12.5, 10.5, 11.5, 10.7, 12.5, 12.5, 12.2, 12.5, 14.7, 14.2, 12.7, 13.5]


def test_autocorrelation_from_prices():
    found = lc.LognormalInterest.from_prices(PRICES, autocorrelated=True)
    assert [found.mean, found.autocorrelation, found.sd**2] == approx(
        [0.0069964582851, -0.35802446882, 0.0097554034595]
    )
    assert found.accumulation(12, PRICES[0]).mean() == approx(14.058225701)
    yearly = lc.LognormalInterest.from_prices(PRICES, frequency=12, autocorrelated=True)
    assert [yearly.sd**2, yearly.accumulation(1, PRICES[0]).mean()] == approx([0.067043079754, 14.058225701])
    assert (yearly.sd / (1 - yearly.autocorrelation)) ** 2 == approx(12 * (found.sd / (1 - found.autocorrelation)) ** 2)


def test_present_and_accumulated_values_of_an_annuity_certain():
    returns = lc.LognormalInterest(0.08, np.sqrt(0.024))
    assert returns.moments(12_000, range(25)) == approx((149191.79138, 2894419912.9), rel=1e-9)
    assert returns.moments(12_000, range(25), at=25) == approx((1225216.1407, 616366792590.0), rel=1e-9)


@pytest.mark.parametrize(
    ("autocorrelation", "expected"),
    [
        (0.0, [14.114094334, 16.380631535, 3.7689778311, 1944.6309379]),
        (0.5, [14.667964765, 31.086415253, 14.958359586, 3869.6883133]),
    ],
)
def test_a_life_annuity_by_every_route(standard, autocorrelation, expected):
    returns, contract = (
        lc.LognormalInterest(0.04, 0.06, autocorrelation),
        sj.Contract(25, [sj.Annuity("alive", frequency=1)]),
    )
    cover = lc.annuity(standard, 65, interest=returns, term=25)
    for one in (cover, sj.value(contract, standard, 65, interest=returns).at()):
        assert [one.mean, one.variance, one.variance_from_interest] == approx(expected[:3], rel=1e-8)
    book = sj.value_portfolio(contract, standard, pd.DataFrame({"age": [65] * 1000}), interest=returns)
    for total in (cover.total(1000), cover.total(400) + cover.total(600), book):
        found = pickle.loads(pickle.dumps(total))
        assert [found.std_dev, found.variance_from_interest] == approx([expected[3], 1e6 * expected[2]], rel=1e-8)
        assert found.diversifiable_variance == approx(1000 * (expected[1] - expected[2]), rel=1e-8)


def test_continuous_payments_for_life_have_their_closed_forms():
    returns, mu = lc.LognormalInterest(0.05, 0.15), 0.08
    first, second = 0.05 - 0.15**2 / 2, 0.1 - 2 * 0.15**2
    annuity = lc.annuity(sj.Constant(mu), 0, interest=returns, frequency="continuous")
    assert annuity.second_moment == approx(2 / (first + mu) / (second + mu), rel=1e-6)
    assert annuity.variance_from_interest == approx(2 / (first + mu) / (second + 2 * mu) - annuity.mean**2, rel=1e-6)
    insurance = lc.insurance(sj.Constant(mu), 0, interest=returns, frequency="continuous")
    assert insurance.reserve(3.3).second_moment == approx(mu / (mu + second), rel=1e-6)
    wild = sj.value(
        sj.Contract(None, [sj.Annuity("alive")]), sj.Constant(0.01), interest=lc.LognormalInterest(0.05, 0.3)
    )
    assert np.isfinite(wild.premium) and wild.at().variance == np.inf


def test_a_multistate_contract_agrees_with_its_simulation():
    moves = {("well", "ill"): 0.2, ("ill", "well"): 0.5, ("well", "dead"): 0.03, ("ill", "dead"): 0.2}
    model, size = sj.MarkovModel({move: sj.Constant(rate) for move, rate in moves.items()}), 100_000
    benefits = [
        sj.Annuity("ill", 2, frequency=1, arrears=True),
        sj.LumpSum("ill", 1, frequency=1),
        sj.Endowment("well", 5),
    ]
    contract = sj.Contract(6, benefits, [sj.Annuity("well", frequency=1)])
    returns = lc.LognormalInterest([0.02, 0.05], [0.2, 0.1], autocorrelation=0.6)
    found = sj.value(contract, model, interest=returns, premium=0.3).at()
    stays, paid = model.simulate(size, years=6), np.zeros((size, 7))
    life = pd.factorize(stays["id"])[0]
    for year in range(7):
        there = ((stays["entry"] <= year) & ((stays["exit"] > year) | (stays["to"] == "censored"))).to_numpy()
        amounts = stays["from"].astype(str).map({"ill": 2, "well": 5 if year == 6 else -0.3}).to_numpy()
        fell_ill = ((stays["to"] == "ill") & (np.ceil(stays["exit"]) == year)).to_numpy()
        paid[:, year] = np.bincount(life, there * amounts + fell_ill, size)
    discounts = returns.simulate(6, size=size, seed=1)
    assert found.variance == approx((paid * discounts).sum(axis=1).var(), rel=0.03)
    assert found.variance_from_interest == approx((discounts @ paid.mean(axis=0)).var(), rel=0.03)


def test_monthly_payments_under_autocorrelation_are_those_of_a_bridge():
    returns, rng = lc.LognormalInterest(0.03, 0.1, -0.6), np.random.default_rng(0)
    yearly = -np.diff(np.log(returns.simulate(3, size=100_000)))
    steps = rng.standard_normal((*yearly.shape, 4)) * yearly.std(axis=0)[:, None] / 2
    steps += (yearly / 4 - steps.mean(axis=2))[..., None]
    values = np.exp(-np.cumsum(steps.reshape(-1, 12), axis=1)).sum(axis=1) / 4
    moments = returns.moments(0.25, np.arange(1, 13) / 4)
    assert moments == approx((values.mean(), values.var()), rel=0.015)
    cover = lc.annuity(sj.Constant(0.0), 0, interest=returns, term=3, frequency=4, arrears=True)
    assert moments == approx((cover.mean, cover.variance), rel=1e-9)


def test_unlike_policies_share_their_returns(standard):
    returns = lc.LognormalInterest(0.04, 0.1, 0.3)
    book = pd.DataFrame({"age": [60.25, 70.625], "duration": [0.25, 2.625], "term": [9.75, 4.375], "amount": [2, 3]})
    found = sj.value_portfolio(sj.Contract(10, [sj.Endowment("alive")]), standard, book, interest=returns)
    expected = returns.moments(book["amount"] * standard.survival(book["age"], book["term"]), book["term"])
    assert (found.mean, found.variance_from_interest) == approx(expected)


def test_a_total_under_an_interest_chain_is_queried(standard):
    cover = lc.annuity(standard, 65, interest=sj.valuation.InterestChain([0.02, 0.05], [[0, 1], [1, 0]]), term=5)
    with pytest.warns(sj.SojournWarning, match="takes them as independent"):
        cover.total(10)


def test_what_is_not_defined_is_refused(standard):
    returns = lc.LognormalInterest(0.04, 0.1)
    total = lc.annuity(standard, 65, interest=returns, term=5).total(10)
    other = lc.annuity(standard, 65, interest=lc.LognormalInterest(0.04, 0.2), term=5).total(10)
    surrenders = sj.Contract(5, [sj.Endowment("alive"), sj.valuation.SurrenderValue("dead", 0.5)])
    for call, message in [
        (lambda: total + other, "share that interest"),
        (lambda: lc.compound(3, total), "would not be independent"),
        (lambda: sj.value(surrenders, standard, 60, interest=returns).at().variance, "share of its reserve"),
    ]:
        with pytest.raises(sj.ModelError, match=message):
            call()
    assert (total + lc.compound_poisson(2)).diversifiable_variance == approx(total.diversifiable_variance + 2)


@pytest.mark.parametrize(
    "ask",
    [
        lambda returns: returns.simulate(1000, size=10**7),
        lambda returns: returns.moments(1, np.linspace(0, 50, 10**6)),
        lambda returns: returns.moments(1, 10**9),
        lambda returns: returns.accumulation(10**9),
    ],
)
def test_absurd_sizes_are_refused_at_once(ask):
    with pytest.raises(sj.ModelError, match="the limit is"):
        ask(lc.LognormalInterest(0.04, 0.06, 0.5))
