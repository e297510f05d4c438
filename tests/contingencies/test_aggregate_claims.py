"""Total claims and present values. Named cases are from Borowiak and Shapiro (2014)."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn as sj
from sojourn import contingencies as lc

close = partial(pytest.approx, rel=2e-9, abs=1e-11)
on_grid = partial(pytest.approx, rel=1e-7, abs=1e-8)
DEATHS = [0.05, 0.05, 0.07, 0.1, 0.13, 0.1, 0.1, 0.15, 0.15, 0.1]
TEN_YEARS = sj.LifeTable.from_survivors([*np.cumsum(DEATHS[::-1])[::-1], 0], 0)


def test_convolution():
    total = lc.Total(dict(enumerate([0.4, 0.4, 0.1, 0.1]))) + dict(enumerate([0.3, 0.4, 0.1, 0.1, 0.1]))
    assert total.pmf(range(-1, 9)) == close([0, 0.12, 0.28, 0.23, 0.15, 0.13, 0.06, 0.02, 0.01, 0])
    assert total.quantile([0.01, 0.12, 0.13, 0.995]).tolist() == [0, 0, 1, 7]
    assert total.stop_loss([-1, 5.5, 7]) == close([total.mean + 1, 0.025, 0])


def test_individual_risk_tail():
    total = lc.individual_claims(0.1, stats.norm(1000, 200), policies=25)
    assert [total.mean, total.variance, total.skewness] == close([2500, 2_350_000, 0.5746038771])
    assert total.quantile(0.95, "normal") == close(5021.512863)
    tails = [total.sf(5000, method) for method in ("normal", "haldane", "saddlepoint")]
    assert tails == close([0.05146413375, 0.06550512429, 0.06523010101])
    assert total.sf(5000) == on_grid(0.06606258126)


@pytest.mark.parametrize(
    ("count", "method", "expected"),
    [
        (1, "normal", [0.9998440258, 0.9770184639, 0.9036417751, 0.6503606619]),
        (2, "normal", [0.9994806153, 0.9738226221, 0.9092635907, 0.6878504562]),
        (1, "haldane", [0.9899509756, 0.9513442299, 0.9023113825, 0.7512449229]),
        (2, "haldane", [0.9898765245, 0.9506468442, 0.9012785849, 0.7510508946]),
        (1, "saddlepoint", [0.9899007828, 0.9497460936, 0.8997361853, 0.7502188026]),
        (2, "saddlepoint", [0.9899603821, 0.949882369, 0.8998424733, 0.7498796661]),
    ],
)
def test_exponential_sums_cdf(count, method, expected):
    total, at = lc.compound(count, stats.expon()), stats.gamma(count).ppf([0.99, 0.95, 0.9, 0.75])
    assert total.cdf(at, method) == close(expected)
    assert total.quantile(expected, method) == pytest.approx(at, rel=1e-6)


def test_exact_quantiles_of_an_exponential_sum():
    found = lc.compound(2, stats.expon()).quantile([0.99, 0.95, 0.9, 0.75])
    assert found == on_grid([6.638352068, 4.743864518, 3.88972017, 2.692634529])


@pytest.mark.parametrize(
    ("variance", "expected"),
    [(100, [505_000, 0.9975565064, 3607.183894, 6392.816106]), (10_000, [1e6, 0.9772498681, 3040.036015, 6959.963985])],
)
def test_compound_poisson_normal(variance, expected):
    total = lc.compound_poisson(50, lc.Total.from_moments(100, variance))
    assert total.mean == 5000
    assert [total.variance, total.cdf(7000, "normal"), *total.interval(0.95, "normal")] == close(expected)


def test_compound_poisson_saddlepoint():
    total = lc.compound_poisson(10, stats.expon())
    found = [total.cdf(15, method) for method in ("normal", "saddlepoint", "three_moment")]
    assert found == close([0.8682237614, 0.8656624117, 0.8609291995])
    assert total.cdf([-1, 0, 15]) == on_grid([0, np.exp(-10), 0.865779832])


def test_aggregate_stop_loss():
    claims = [lc.Total.from_moments(*moments) for moments in ((1, 0.09), (1.2, 0.16), (2.5, 0.25))]
    total = lc.individual_claims([0.1, 0.15, 0.2], claims, policies=[100, 150, 90])
    expected = [82, 135.54, 59.181776393, 104.81822361]
    assert [total.mean, total.variance, *total.interval(method="normal")] == close(expected)
    ceded = lc.Total.from_moments(10, 4).stop_loss(8, "normal")
    assert [ceded, 10 + 0.3 * ceded] == close([2.1666309412, 10.649989282])
    ceded = lc.Total(stats.gamma(2, scale=2)).stop_loss(3)
    assert [4 - ceded, ceded, 4 + 0.2 * ceded] == on_grid([2.438088879, 1.561911121, 4.3123822242])


def test_life_table_prediction_set():
    table = sj.LifeTable.from_survivors(range(5, -1, -1), 0)
    bounds = lc.expectation(table, 0, curtate=True).total(100).prediction_set(0.95)
    assert [bounds.degrees_of_freedom, bounds.lower, bounds.upper] == close([4, 156.4391712, 243.5608288])
    assert bounds.to_frame()["at_upper"].tolist() == close([11.28783424, 15.64391712, 20.0, 24.35608288, 28.71216576])


def test_portfolio_normal_interval():
    cover = lc.insurance(TEN_YEARS, 0, interest=0.04)
    assert [cover.mean, cover.second_moment, cover.variance] == close([0.7864366137, 0.6251587518, 0.00667620448])
    assert cover.total(10).interval(0.8, "normal") == close((7.533234329, 8.195497945))


def test_portfolio_prediction_set():
    bounds = lc.insurance(TEN_YEARS, 0, interest=0.04).total(10).prediction_set(0.8)
    assert [bounds.degrees_of_freedom, bounds.lower, bounds.upper] == close([9, 7.073612405, 8.749696356])
    shares = bounds.to_frame() / 10
    assert shares["at_lower"].tolist() == close(
        [0] * 5 + [0.01146423389, 0.08876564489, 0.244640887, 0.3518451368, 0.3032840974]
    )
    upper = [0.1798581144, 0.1505319141, 0.1712671024, 0.1904398478, 0.1797875004, 0.08816175944, 0.03995376154]
    assert shares["at_upper"].tolist() == close(upper + [0] * 3)


def test_every_method_agrees_on_a_portfolio_of_reserves(standard):
    premium = lc.premium(standard, [50, 70], interest=0.04, term=20, amount=[3, 1])
    total = premium.reserve(5).total([600, 400])
    assert total.mean == close(premium.reserve(5).value @ [600, 400])
    exact = total.interval(0.9)
    for method, slack in (("saddlepoint", 1e-3), ("three_moment", 0.02), ("haldane", 0.02), ("simulation", 0.03)):
        assert total.interval(0.9, method) == pytest.approx(exact, abs=slack * total.std_dev)
    assert total.stop_loss(exact.upper, "saddlepoint") == pytest.approx(total.stop_loss(exact.upper), rel=1e-3)


def test_continuous_payments_are_simulated_but_not_convolved(standard):
    total = lc.annuity(standard, 70, interest=0.04, frequency=None).total(20)
    assert total.simulate(2000).std() == pytest.approx(total.std_dev, rel=0.06)
    with pytest.raises(sj.ModelError, match="fixed dates"):
        total.cdf(200)


def test_many_different_policies_agree_with_direct_convolution():
    rng = np.random.default_rng(1)
    chances, amounts, masses = rng.uniform(0, 1, 300) ** 6, rng.integers(1, 9, 300), np.ones(1)
    for chance, amount in zip(chances, amounts, strict=True):
        masses = np.convolve(masses, [1 - chance, *[0] * (amount - 1), chance])
    total = lc.individual_claims(chances, 250.1 * amounts)
    assert total.pmf(250.1 * np.arange(len(masses))) == pytest.approx(masses, abs=1e-13)


@pytest.mark.parametrize(
    "count",
    [stats.poisson(4), stats.nbinom(3, 0.2), stats.geom(0.1, loc=-1), stats.binom(900, 0.1), stats.binom(9, 0.8)],
)
def test_counts_are_thinned_like_their_distribution(count):
    total, at = lc.compound(count, {0: 0.5, 2: 0.5}), np.arange(600)
    masses = stats.binom.pmf(at[:, None], at, 0.5) @ count.pmf(at)
    assert total.pmf(2 * at) == pytest.approx(masses, abs=1e-12)
    assert total.skewness == pytest.approx(masses @ ((2 * at - total.mean) / total.std_dev) ** 3, rel=1e-8)
    assert total.simulate(20_000).std() == pytest.approx(total.std_dev, rel=0.04)
    point = total.quantile(0.9)
    assert total.cdf(point + 1, "saddlepoint") == pytest.approx(total.cdf(point), abs=0.01)


def test_a_million_claims_and_the_saddlepoint_at_the_mean():
    total, exact = lc.compound(10**6, stats.expon()), stats.gamma(10**6)
    at = 10**6 + np.array([-3000, -1e-2, 0, 1e-4, 1, 2000])
    assert total.cdf(at, "saddlepoint") == pytest.approx(exact.cdf(at), abs=1e-7)
    assert total.cdf(at) == pytest.approx(exact.cdf(at), abs=5e-5)


def test_heavy_tails_are_convolved_but_have_no_saddlepoint():
    total = lc.compound_poisson(5, stats.lognorm(1))
    assert total.sf(25) == pytest.approx((total.simulate(400_000) > 25).mean(), rel=0.05)
    with pytest.raises(sj.ModelError, match="heavy tail"):
        total.sf(25, "saddlepoint")
    with pytest.warns(sj.SojournWarning, match="rounded"):
        lc.compound_poisson(5, stats.lognorm(2.5)).sf(25)


@pytest.mark.parametrize("claim", [stats.beta(2, 3), stats.weibull_min(1.5), stats.invgauss(0.5)])
def test_any_light_tailed_claim_has_a_saddlepoint(claim):
    total = lc.compound_poisson(20, claim)
    assert total.sf(1.6 * total.mean, "saddlepoint") == pytest.approx(total.sf(1.6 * total.mean), rel=2e-3)


def test_an_outcome_between_points_of_the_grid_is_not_split_in_silence():
    total = lc.Total({0: 0.2, 1: 0.3, np.pi: 0.5})
    assert total.cdf([0, 0.999, 1.001, np.pi]) == close([0.2, 0.2, 0.5, 1])
    with pytest.warns(sj.SojournWarning, match="counted only in part"):
        total.cdf(1)


def test_no_policies_have_no_claims():
    for total in (lc.individual_claims([], []), lc.individual_claims(0, 5, policies=3), lc.compound_poisson(0, 5)):
        assert [total.mean, total.cdf(0), total.quantile(0.9), total.stop_loss(0), total.simulate(3).sum()] == [
            0,
            1,
            0,
            0,
            0,
        ]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lc.individual_claims(1.2), "between 0 and 1"),
        (lambda: lc.individual_claims(0.1, policies=2.5), "whole number"),
        (lambda: lc.individual_claims([0.1, 0.2], [1, 2, 3]), "do not match"),
        (lambda: lc.Total({1: 0.5, 2: 0.4}), "add up to 0.9"),
        (lambda: lc.Total([0.5, 0.5]), "a claim must be"),
        (lambda: lc.Total(stats.gamma), "one valid value"),
        (lambda: lc.Total(stats.gamma(-1)), "one valid value"),
        (lambda: lc.Total(stats.pareto(1.5)).variance, "no finite variance"),
        (lambda: lc.Total.from_moments(1, 1).cdf(1), "only the moments"),
        (lambda: lc.Total.from_moments(1, 1).cdf(1, "haldane"), "skewness"),
        (lambda: lc.Total.from_moments(1, 1, 2).cdf(-5, "three_moment"), "no saddlepoint"),
        (lambda: lc.Total(3).cdf(1, "gamma"), "method must be"),
        (lambda: lc.Total(3).quantile(1), "strictly between"),
        (lambda: lc.compound(stats.expon(), 1), "count must be"),
        (lambda: lc.compound({0.5: 1}, 1), "whole number"),
        (lambda: lc.compound_poisson(3, 1).prediction_set(), "like policies"),
    ],
)
def test_impossible_input(call, message):
    with pytest.raises(sj.ModelError, match=message):
        call()


def test_a_series_of_probabilities_is_not_taken_for_amounts():
    sizes = pd.Series([100, 100, 100, 500])
    with pytest.raises(sj.SojournError, match="to_dict"):
        lc.compound_poisson(2, sizes.value_counts(normalize=True))
    assert lc.compound_poisson(2, sizes.value_counts(normalize=True).to_dict()).mean == close(400)
    assert lc.individual_claims(0.1, sizes).mean == close(80)
