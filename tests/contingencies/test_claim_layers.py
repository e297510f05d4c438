"""Deductibles, limits, retained claims and dividends."""

import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.optimize import brentq

import sojourn as sj
from sojourn import contingencies as lc


def test_a_deductible_and_a_limit_on_each_claim():
    one = lc.individual_claims(0.05, stats.norm(10, 3), deductible=2)
    assert [one.mean, one.variance] == approx([0.40017724568, 3.4895524662], rel=1e-9)
    book = pickle.loads(
        pickle.dumps(lc.individual_claims(0.05, stats.norm(10, 3), policies=100, deductible=2, limit=10))
    )
    assert [book.mean, book.variance] == approx([37.75092986, 298.55363344], rel=1e-9)
    assert book.stop_loss(60) == approx(1.088894, abs=1e-6)
    assert book.sf(70, "saddlepoint") == approx(book.sf(70), rel=0.05)
    draws = book.simulate(50_000)
    assert [draws.mean(), draws.var(), stats.skew(draws)] == approx([book.mean, book.variance, book.skewness], rel=0.06)


def test_a_layer_has_masses_at_its_ends():
    claim = lc.compound(1, stats.expon(), deductible=1, limit=2)
    assert claim.cdf([0, 1, 1.999, 2]) == approx([*-np.expm1([-1, -2, -2.999]), 1], abs=1e-5)
    assert lc.compound(1, claim, deductible=0.5, limit=9).mean == approx(np.exp(-1.5) - np.exp(-3))
    assert lc.compound(3, stats.uniform(5, 1), limit=2).cdf([5.9, 6]) == approx([0, 1])
    assert lc.compound(3, stats.uniform(5, 1), deductible=7).mean == 0


def test_every_kind_of_claim_takes_a_layer():
    assert lc.individual_claims(0.5, [1, 10, 100], deductible=[0, 2, 2], limit=20).mean == approx(14.5)
    assert lc.compound_poisson([1, 2], stats.expon(), deductible=[1, 2]).mean == approx(np.exp(-1) + 2 * np.exp(-2))
    awkward = stats.invgauss(0.5)  # SciPy cannot find its far quantiles
    assert lc.compound(1, awkward, deductible=0.3).mean == approx(awkward.expect(lambda x: x - 0.3, lb=0.3))
    assert lc.compound(1, awkward, deductible=1e-9).variance == approx(awkward.var())
    whole = lc.compound(2, stats.expon())
    assert lc.compound(1, whole, deductible=1).mean == approx(3 / np.e, rel=1e-6)
    with pytest.raises(sj.ModelError, match="cannot be negative") as caught:
        lc.compound_poisson(1, stats.expon(), limit=-1)
    assert caught.value.argument == "limit"


def test_retained_claims_and_dividends():
    total = lc.Total(stats.gamma(1.5, scale=2))
    assert total.retained([-1, 1]) == approx([-1, 0.91355463716], rel=1e-9)
    assert brentq(lambda retention: total.retained(retention) - 2, 0, 10) == approx(2.8155360735, rel=1e-9)
    for method in ("exact", "normal"):
        assert lc.Total(stats.norm(10, 3.5)).dividend(0.25 * 20, method) == approx(0.12047389207, rel=1e-9)
    assert lc.compound(3, stats.expon()).retained(2) == approx(lc.Total(stats.gamma(3)).retained(2), rel=1e-6)


def test_an_excess_needs_only_a_mean():
    pareto = stats.pareto(1.5, scale=2)
    assert lc.Total(pareto).stop_loss(5) == approx(2.5298221281, rel=1e-9)
    assert lc.individual_claims(0.1, pareto).stop_loss(5) == approx(0.25298221281, rel=1e-6)
    excess = lc.compound(1, pareto, deductible=5)
    assert excess.mean == approx(2.5298221281, rel=1e-9)
    with pytest.raises(sj.ModelError, match="no finite variance"):
        float(excess.variance)
    no_mean = lc.compound_poisson(2, stats.pareto(0.8))
    assert no_mean.retained(10) == approx(np.minimum(no_mean.simulate(), 10).mean(), rel=0.01)
