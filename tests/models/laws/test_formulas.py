"""Each law against its formula written out, scipy.stats, or published figures."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import exp1

import sojourn as sj
from sojourn import models as m
from sojourn.models.laws import law_named, nesting

T = np.array([20.0, 55.5, 70.0, 101.0])
X, U, E = (T - 70) / 50, T / 120, np.exp(0.1 * T)
GM22 = 0.01 + 0.002 * X + np.exp(-4 + 5 * X)
HERMITE = -7 * (2 * U**3 - 3 * U**2 + 1) - (3 * U**2 - 2 * U**3) + 2 * (U**3 - 2 * U**2 + U) + 3 * (U**3 - U**2)


@pytest.mark.parametrize(
    ("law", "rates"),
    [
        (sj.Constant(0.005), 0.005),
        (sj.Gompertz(beta=2e-5, gamma=0.1), 2e-5 * E),
        (sj.Makeham(alpha=5e-4, beta=2e-5, gamma=0.1), 5e-4 + 2e-5 * E),
        (sj.GM(2, 2, a0=0.01, a1=0.002, b0=-4, b1=5), GM22),
        (sj.GM(0, 3, -4, 5, 0.2), np.exp(-4 + 5 * X + 0.2 * (2 * X**2 - 1))),
        (m.LGM(2, 2, 0.01, 0.002, -4, 5), GM22 / (1 + GM22)),
        (m.Perks(5e-4, 2e-5, 0.1, 3e-5), (5e-4 + 2e-5 * E) / (1 + 3e-5 * E)),
        (m.Beard(2e-5, 0.1, 3e-5), 2e-5 * E / (1 + 3e-5 * E)),
        (m.Kannisto(2e-5, 0.1), 2e-5 * E / (1 + 2e-5 * E)),
        (m.Hermite(-7, -1, 2, 3), np.exp(HERMITE)),
        (m.Piecewise([55.5, 100], [1, 2, 3]), [1, 2, 2, 3]),
        (m.LogSpline([50, 60, 90], [5, 6, 9]), E),
        (m.Multiple(sj.Constant(0.01), 1.2), 0.012),
    ],
    ids=str,
)
def test_rates_follow_the_formula(law, rates):
    np.testing.assert_allclose(law.rate(T), rates, rtol=1e-12)


@pytest.mark.parametrize(
    ("law", "peer"),
    [
        (sj.Constant(0.02), stats.expon(scale=50)),
        (sj.Gompertz(1e-4, 0.09), stats.gompertz(1e-4 / 0.09, scale=1 / 0.09)),
        (m.Weibull(0.7, 40), stats.weibull_min(0.7, scale=40)),
        (m.Lognormal(4, 0.5), stats.lognorm(0.5, scale=np.exp(4))),
        (m.Normal(75, 9), stats.norm(75, 9)),
        (m.Pareto(3.5, 15), stats.pareto(3.5, scale=15)),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_distributions_agree_with_scipy(law, peer):
    np.testing.assert_allclose(law.rate(T), peer.pdf(T) / peer.sf(T), rtol=1e-10)
    np.testing.assert_allclose(law.quantile([0.01, 0.5, 0.99]), peer.ppf([0.01, 0.5, 0.99]), rtol=1e-10)
    assert (law.mean(), law.variance()) == pytest.approx((peer.mean(), peer.var()), rel=1e-7)
    assert law.mean(60) == pytest.approx(peer.expect(lb=60, conditional=True) - 60, rel=1e-6)


def test_gompertz_quantiles_of_borowiak_and_shapiro():
    law = sj.Gompertz(0.0001, 0.09)
    expected = [25.63450099, 50.69464465, 61.78166987, 71.52759504, 79.22033555, 84.85455157, 87.77726992, 92.55350705]
    np.testing.assert_allclose(law.quantile([0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99]), expected, rtol=1e-9)
    assert law.mean() == pytest.approx(np.exp(1 / 900) * exp1(1 / 900) / 0.09, rel=1e-11)


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (m.Pareto(2, 14.142), [14.24565815, 14.91277743, 17.98939655, 22.26327564, 38.23558896, 69.4203477]),
        (m.Lognormal(2.996, 0.5), [6.714415189, 10.56148046, 17.21676934, 22.60450044, 34.58447452, 47.59697705]),
        (m.Weibull(2, 24.022), [2.90320081, 7.826107913, 16.66487743, 22.88502188, 33.88068938, 42.85124764]),
    ],
    ids=["Pareto", "Lognormal", "Weibull"],
)
def test_inverse_transforms_of_borowiak_and_shapiro(law, expected):
    np.testing.assert_allclose(law.quantile([0.0145, 0.1007, 0.382, 0.5965, 0.8632, 0.9585]), expected, rtol=1e-9)


def test_select_rates_of_the_standard_select_survival_model():
    law = m.Select(sj.Makeham(0.00022, 2.7e-6, np.log(1.124)), 2, 0.9)
    q = 1 - law.survival([40, 41, 42], 1, duration=[0, 1, 2])
    np.testing.assert_allclose(q, [0.0004506435413, 0.0005368943297, 0.0006081255974], rtol=1e-9)


def test_heavy_tails_have_infinite_moments():
    assert m.Pareto(1.5, 2).mean(10) == pytest.approx(20)
    assert m.Pareto(1.5, 2).variance(10) == m.Pareto(0.9, 2).mean() == np.inf
    never_all = sj.Gompertz(0.1, -0.5)
    assert never_all.mean() == never_all.quantile(0.5) == sj.Constant(0).quantile(0.5) == np.inf


@pytest.mark.parametrize("gamma", [0.0, 1e-14, -1e-14])
@pytest.mark.parametrize("kind", [sj.Gompertz, lambda beta, gamma: m.Beard(2 * beta, gamma, 1.0)])
def test_a_level_slope_loses_no_digits(kind, gamma):
    assert kind(0.02, gamma).integral(50, 60) == pytest.approx(0.2, rel=1e-11)


def test_overflow_means_certain_death_and_no_warning():
    assert sj.Makeham(0.001, 1e-5, 0.1).survival([60, 60, 9000], [np.inf, 1e5, 0]).tolist() == [0, 0, 1]
    assert m.Perks(0.001, 1e-5, 0.1, 2e-5).rate(1e5) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: sj.Gompertz(-1, 0.1), "beta must be positive"),
        (lambda: sj.Gompertz(np.nan, 0.1), "missing value"),
        (lambda: sj.Gompertz("steep"), "must be a number"),
        (lambda: sj.Gompertz(alpha=1), "takes the parameters 'beta', 'gamma'"),
        (lambda: sj.Gompertz(1, beta=1), "each once"),
        (lambda: sj.Gompertz(on="time"), "on must be"),
        (lambda: sj.Constant(np.inf), "finite"),
        (lambda: sj.GM(1, 1), "two constant terms"),
        (lambda: sj.GM(1.5, 2), "whole number"),
        (lambda: sj.GM(1, 2, -0.01, -4, 5).rate([70, 20]), "negative or undefined at age 20"),
        (lambda: sj.GM(1, 2, -0.01, -4, 5).integral(20, 90), "negative"),
        (lambda: m.LGM(1, 0, -3).rate(50), "negative"),
        (lambda: m.Piecewise([70, 60]), "rising order"),
        (lambda: m.Piecewise([60], [0.1]), "give 2 rates"),
        (lambda: m.Select(sj.Gompertz(1e-4, 0.1), 2, 0.9).rate(50), "depends on duration"),
        (lambda: m.Select(sj.Gompertz(), 1.5, yearly=True), "whole number of years"),
        (lambda: m.Multiple(0.01), "write Constant"),
        (lambda: sj.Constant(1).quantile(1.5), "between 0 and 1"),
        (lambda: law_named("gomperz"), "unknown law"),
        (lambda: law_named("gm(2)"), "unknown law"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(sj.ModelError, match=message):
        mistake()


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("Makeham", sj.Makeham()),
        ("GM(2, 2)", sj.GM(2, 2)),
        ("log-spline(50,70,90)", m.LogSpline([50, 70, 90])),
        ("pareto(beta=1.5)", m.Pareto(beta=1.5)),
        ("weibull(on=duration)", m.Weibull(on="duration")),
    ],
    ids=str,
)
def test_laws_by_name(text, law):
    assert repr(law_named(text)) == repr(law)


@pytest.mark.parametrize(
    ("small", "large", "expected"),
    [
        (sj.Constant(), sj.Gompertz(), "interior"),
        (sj.Gompertz(), sj.Makeham(), "boundary"),
        (sj.Gompertz(), sj.GM(1, 2), "interior"),
        (sj.Gompertz(gamma=0.1), sj.Gompertz(), "interior"),
        (sj.Makeham(alpha=0), sj.Makeham(), "boundary"),
        (sj.Gompertz(), m.Select(sj.Gompertz(), 2), "interior"),
        (m.Piecewise([60]), m.Piecewise([60, 70]), "interior"),
        (m.Piecewise([65]), m.Piecewise([60, 70]), None),
        (sj.Gompertz(on="duration"), sj.Makeham(), None),
        (sj.Gompertz(), sj.Makeham(alpha=0.001), None),
        (sj.GM(0, 3), sj.GM(2, 2), None),
        (sj.Makeham(), sj.Gompertz(), None),
    ],
    ids=str,
)
def test_which_family_lies_within_which(small, large, expected):
    assert nesting(small, large) == expected
