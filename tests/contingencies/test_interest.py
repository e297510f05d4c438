"""Interest and payments certain. Named cases are from Borowiak and Shapiro (2014)."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sojourn as sj
from sojourn import contingencies as lc

close = partial(pytest.approx, rel=1e-9)
monthly = partial(lc.annuity_certain, amount=12 * 150, frequency=12, arrears=True)


def test_scenario_certain():
    forces = lc.InterestRate.from_force([0.08, 0.1, 0.12, 0.14])
    assert lc.present_value(1000, 5, interest=forces) == close([670.32004604, 606.53065971, 548.81163609, 496.58530379])
    rates = lc.InterestRate.from_nominal([0.024, 0.036, 0.048, 0.06, 0.072], 12)
    saved = [7549.0152651, 7731.758909, 7920.2460516, 8114.6748329, 8315.250509]
    assert monthly(4, interest=rates, accumulated=True) == close(saved)


def test_annuities_certain():
    level = lc.InterestRate.from_nominal(0.036, 12)
    assert [monthly(4, interest=level, accumulated=True), monthly(5, interest=level)] == close(
        [7731.758909, 8225.2342669]
    )
    rising = partial(lc.annuity_certain, 1, interest=lambda time: np.expm1(0.04 + 0.02 * time), amount=4000)
    assert rising(frequency=4, arrears=True, accumulated=True) == close(4082.520903)
    assert rising(frequency="continuous") == close(3908.1550194)


def from_monthly(mean, sd):
    return lc.LognormalInterest(12 * mean, np.sqrt(12) * sd)


def test_scenario_lognormal():
    def saved(mean, sd):
        return from_monthly(mean, sd).accumulation(5, 10_000)

    grid = lc.scenarios(lambda mean, sd: saved(mean, sd).mean(), mean=[0.005, 0.008, 0.01], sd=[0.008, 0.012])
    assert grid["value"].unstack()[0.008].tolist() == close([13524.530261, 16191.802457, 18256.206292])
    assert grid["value"].unstack()[0.012].tolist() == close([13557.028116, 16230.709453, 18300.073807])
    expected = {
        0.005: [11883.789908, 15332.808931, 13539.144644],
        0.01: [16041.438475, 20697.12718, 18275.933645],
        0.02: [29229.406631, 37712.624549, 33300.92229],
    }
    for mean, figures in expected.items():
        assert [*saved(mean, 0.01).interval(0.9), saved(mean, 0.01).mean()] == close(figures)


def test_lognormal_interest():
    fund = from_monthly(0.01, 0.01).accumulation(5, 10_000)
    expected = [0.11458010655, 15654.633377, 21208.525571, 18275.933645]
    assert [fund.sf(20_000), *fund.interval(0.95), fund.mean()] == close(expected)
    assert from_monthly(0.01, 0.01).discount(10, 1000).mean() == close(303.00680954)
    annuity = partial(lc.annuity_certain, 25, interest=lc.LognormalInterest(0.08, np.sqrt(0.024)), amount=12_000)
    found = [annuity(frequency=12), annuity(frequency=12, arrears=True), annuity(frequency=None)]
    assert found == close([144641.36348, 143824.047, 144232.31928])


def test_varying_and_correlated_returns_agree_with_their_simulation(standard):
    returns = lc.LognormalInterest([0.02, 0.05], [0.1, 0.04], autocorrelation=0.6)
    paths = returns.simulate(9, size=200_000)
    assert returns.discount(9).std() == pytest.approx(paths[:, 9].std(), rel=0.01)
    simulated = (paths @ standard.survival(70, np.arange(10))).mean()
    assert lc.annuity(standard, 70, interest=returns, term=10) == pytest.approx(simulated, rel=1e-3)


def test_returns_are_estimated_from_prices():
    found = lc.LognormalInterest.from_prices(np.exp([0, 0.01, 0.04, 0.06]), frequency=12)
    assert [found.mean, found.sd] == close([0.24, 0.01 * np.sqrt(12)])


@given(st.floats(-0.5, 1), st.sampled_from([1, 2, 12, None]))
def test_conversions_undo_each_other(i, frequency):
    rate = lc.InterestRate(i)
    assert lc.InterestRate.from_nominal(rate.nominal(frequency), frequency).i == close(i)
    assert lc.InterestRate.from_discount(rate.nominal_discount(frequency), frequency).i == close(i)
    assert [rate.d, np.exp(-rate.delta)] == close([1 - rate.v, rate.v])


@pytest.mark.parametrize("i", [0.06, 1e-9, 0, -0.02])
@pytest.mark.parametrize("frequency", [12, None])
def test_alpha_and_beta_hold_under_uniform_deaths(root_table, i, frequency):
    rate, annuity = lc.InterestRate(i), partial(lc.annuity, root_table, 80, interest=i)
    assert annuity(frequency=frequency) == close(rate.alpha(frequency) * annuity().value - rate.beta(frequency))


def test_perpetuities_curves_and_dated_payments():
    assert lc.annuity_certain([np.inf, 0], interest=0.05, arrears=True, growth=0.02) == close([1 / 0.03, 0])
    assert lc.annuity_certain(10, interest=0) == close(10)
    curve = sj.valuation.YieldCurve(forward=[0.02, 0.05])
    assert lc.present_value([100, 200], [1, 2], interest=curve, at=1) == close(100 + 200 / 1.05)
    assert lc.present_value([1, 1], [0, 1], interest=[0, 0.25]) == close([2, 1.8])


def test_scenarios_are_labelled_and_keep_errors(standard, fitted):
    fit = fitted(60, 160, 400)
    table = lc.scenarios(lc.annuity, basis={"law": standard, "fit": fit}, interest=[0.02, 0.04], age=65)
    own = lc.annuity(fit, 65, interest=0.04)
    assert table.loc["fit", 0.04].tolist() == [own.value, own.std_error]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lc.InterestRate(-1), "above -1"),
        (lambda: lc.InterestRate.from_discount(1), "whole capital"),
        (lambda: lc.InterestRate(0.05).nominal(0), "frequency must be"),
        (lambda: lc.annuity_certain(None, interest=0), "does not converge"),
        (lambda: lc.annuity_certain(None, interest=0.05, accumulated=True), "must be finite"),
        (lambda: lc.present_value([1, 2], [1, 2, 3], interest=0.05), "do not match"),
        (lambda: lc.LognormalInterest(0.05, -0.1), "cannot be negative"),
        (lambda: lc.present_value(1, 1, interest=lc.LognormalInterest(0.05, 0.1), at=2), "only values now"),
        (
            lambda: lc.annuity(sj.Constant(0.1), 0, interest=lc.LognormalInterest(0.05, 0.1)).total().skewness,
            "skewness is not known",
        ),
        (lambda: lc.scenarios(lc.annuity_certain, term=5, interest=[0.1, -2]), "in the scenario {'interest': -2}"),
        (lambda: lc.scenarios(lc.annuity_certain, term=5, interest=0.1), "list or dict of choices"),
    ],
)
def test_impossible_input(call, message):
    with pytest.raises(sj.ModelError, match=message):
        call()
