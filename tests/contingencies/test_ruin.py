from functools import partial

import numpy as np
import pytest
from scipy import stats

import sojourn as sj
from sojourn import contingencies as lc

close = partial(pytest.approx, rel=1e-9)
on_grid = partial(pytest.approx, rel=1e-6)


def test_ruin_discrete_with_normal_claims():
    """Borowiak and Shapiro (2014), example 4.20."""
    surplus, funds = lc.Surplus(stats.norm(1, 0.5), 1.2), [0, 0.5, 1, 2]
    bounds = surplus.ruin_bounds(funds)
    assert surplus.adjustment_coefficient == close(1.6)
    assert bounds.upper == close([1.0, 0.44932896412, 0.20189651799, 0.040762203978])
    assert bounds.lower == on_grid([0.5257351664, 0.23622803772, 0.10614409948, 0.021430124092])
    terms = np.arange(1, 2000)
    spitzer = -np.expm1(-(stats.norm.sf(0.4 * np.sqrt(terms)) / terms).sum())
    assert surplus.ruin_probability(0) == on_grid(spitzer)


def test_ruin_discrete_with_exponential_claims():
    """Borowiak and Shapiro (2014), examples 4.21 and 9.23, with the exact figures in place of simulated ones."""
    surplus, exact = lc.Surplus(stats.expon(), 2), [0.091589706318, 0.041285310507, 0.018609917339]
    assert surplus.adjustment_coefficient == close(0.79681213002)
    assert surplus.ruin_bounds([1, 2, 3]).upper == close([0.45076365202, 0.20318786998, 0.091589706318])
    assert surplus.ruin_bounds([1, 2, 3]).lower == on_grid(exact)
    assert surplus.ruin_probability([1, 2, 3]) == on_grid(exact)
    within = {
        1: (0.018315638889, 0.13533528324),
        2: (0.028230647595, 0.17196656101),
        3: (0.033598049642, 0.18683907407),
        5: (0.038394244784, 0.19777893762),
        10: (0.040956192102, 0.20264718161),
        15: (0.041239668889, 0.20311680908),
        20: (0.041278295002, 0.2031772667),
        25: (0.041284161469, 0.20318616586),
        50: (0.041285310291, 0.20318786967),
    }
    assert surplus.ruin_probability([2, 0], np.c_[list(within)]) == on_grid(np.array(list(within.values())))


@pytest.mark.parametrize("margin", [0.05, 2, 6])
def test_ruin_under_slight_and_heavy_loadings(margin):
    surplus, terms = lc.Surplus(stats.norm(1000, 10), 1000 + 10 * margin), np.arange(1, 50_000)
    exact = -np.expm1(-(stats.norm.sf(margin * np.sqrt(terms)) / terms).sum())
    assert surplus.ruin_probability(0) == on_grid(exact, rel=2e-5, abs=1e-9)
    assert surplus.ruin_bounds(0).lower <= exact


def test_the_gamblers_ruin_is_exact():
    surplus = lc.Surplus({0: 0.6, 2: 0.4}, 1)
    assert surplus.ruin_probability([0, 0.5, 1, 4, 1e6]) == close([2 / 3, 2 / 3, 4 / 9, (2 / 3) ** 5, 0])
    assert surplus.ruin_probability(0, [0, 1, 2, 3]) == close([0, 0.4, 0.4, 0.4 + 0.6 * 0.16])
    assert (surplus.simulate_ruin(0, 3) <= 3).mean() == pytest.approx(0.496, abs=0.006)


def test_compound_poisson_surplus_in_continuous_time():
    surplus, funds = lc.Surplus(lc.compound_poisson(3, stats.expon(scale=2)), 8, continuous=True), np.array([0, 5, 30])
    assert surplus.adjustment_coefficient == close(0.125)
    assert surplus.ruin_probability(funds) == on_grid(0.75 * np.exp(-0.125 * funds))
    assert surplus.ruin_bounds(funds).lower == on_grid(0.75 * np.exp(-0.125 * funds))
    ruined = np.isfinite(surplus.simulate_ruin(5, 100, size=10_000)).mean()
    assert ruined == pytest.approx(0.75 * np.exp(-0.625), abs=0.02)


def test_bounds_hold_where_the_hazard_of_claims_falls():
    surplus, funds = lc.Surplus(stats.gamma(0.3), 0.4), [0, 1, 5]
    bounds, exact = surplus.ruin_bounds(funds), surplus.ruin_probability(funds)
    assert (bounds.lower < exact).all()
    assert (exact < bounds.upper).all()
    assert surplus.ruin_probability(1, 20) == pytest.approx(np.isfinite(surplus.simulate_ruin(1, 20)).mean(), abs=0.006)


def test_ruin_can_be_certain_or_impossible():
    assert lc.Surplus(stats.expon(), 1).ruin_probability(50) == 1
    assert lc.Surplus({0: 0.5, 1: 0.5}, 1).ruin_probability(0) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lc.Surplus(stats.expon(), 0.9).adjustment_coefficient, "ruin is certain"),
        (lambda: lc.Surplus(stats.lognorm(0.1), 1.1).adjustment_coefficient, "heavy tail"),
        (lambda: lc.Surplus(stats.pareto(3), 2).ruin_probability(1), "heavy tail"),
        (lambda: lc.Surplus(stats.expon(), 2, continuous=True), "compound_poisson"),
        (lambda: lc.Surplus(stats.expon(), 2).ruin_probability(-1), "cannot be negative"),
        (lambda: lc.Surplus(stats.expon(), 2).ruin_probability(1, 2.5), "whole number"),
    ],
)
def test_impossible_input(call, message):
    with pytest.raises(sj.ModelError, match=message):
        call()
