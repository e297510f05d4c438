"""The samples are those of Borowiak and Shapiro (2014), examples 2.11, 9.9, 9.10, 9.17 and 10.10."""

import numpy as np
import pytest
from scipy import stats

import sojourn as sj
from sojourn.estimation import mean_interval, proportion_interval, resample, sample_interval

TEN = [11.0, 15.0, 21.0, 25.0, 27.0, 30.0, 32.0, 36.0, 39.0, 42.0]
SUMS = [18.1, 18.8, 19.8, 20.4, 20.5, 20.7, 20.8, 20.9, 21.6, 21.8]
BOOTSTRAP = [5.91, 7.91, 9.95, 10.45, 10.48, 10.5, 10.58, 10.84, 10.92, 11.5, 12.2, 12.33, 12.55]
BOOTSTRAP += [12.57, 13.11, 13.45, 13.49, 13.88, 13.91, 14.71, 15.92, 17.11, 18.16, 18.2, 20.09]
PARETO = [2.03, 2.11, 2.14, 2.46, 2.51, 3.04, 6.77, 8.02, 9.26, 32.12]
LOGNORMAL = [1.4, 1.7, 1.79, 2.37, 2.44, 3.1, 5.64, 6.18, 6.64, 10.8]
WEIBULL = [1.15, 1.48, 1.59, 2.3, 2.38, 3.14, 5.44, 5.84, 6.17, 8.52]
PORTFOLIO = [7.267, 7.471, 7.593, 7.602, 7.624, 7.633, 7.634, 7.71, 7.733, 7.746, 7.757, 7.761, 7.807, 7.842, 7.842]
PORTFOLIO += [7.875, 7.888, 7.897, 7.951, 7.955, 7.957, 7.972, 7.978, 8.006, 8.044, 8.062, 8.081, 8.107, 8.124, 9.306]


@pytest.mark.parametrize(
    ("values", "level", "method", "expected"),
    [
        (TEN, 0.5, "normal", (20.9894717, 34.6105283)),
        (TEN, 0.5, "symmetric", (19.5, 36.75)),
        (TEN, 0.5, "bias_corrected", (19.5, 36.75)),
        (SUMS, 0.5, "normal", (19.55844516, 21.12155484)),
        (BOOTSTRAP, 0.9, "normal", (7.448793054, 18.20880695)),
        (BOOTSTRAP, 0.9, "symmetric", (6.51, 19.523)),
        (BOOTSTRAP, 0.9, "bias_corrected", (8.585021025, 20.09)),
        (PARETO, 0.5, "symmetric", (2.1325, 8.33)),
        (LOGNORMAL, 0.5, "symmetric", (1.7675, 6.295)),
        (WEIBULL, 0.5, "symmetric", (1.5625, 5.9225)),
        (PARETO, 0.5, "bias_corrected", (6.901312382, 32.12)),
        (LOGNORMAL, 0.5, "bias_corrected", (2.423696489, 9.525321534)),
        (WEIBULL, 0.5, "bias_corrected", (2.361367416, 7.799929232)),
        (PORTFOLIO, 0.9, "symmetric", (7.3792, 8.6559)),
        (PORTFOLIO, 0.8, "bias_corrected", (7.5939, 8.1044)),
    ],
)
def test_published_intervals(values, level, method, expected):
    assert sample_interval(values[::-1], level=level, method=method) == pytest.approx(expected, rel=1e-8)


def test_efrons_correction_counts_from_the_estimate():
    assert sample_interval(PARETO, level=0.5, method="bias_corrected", estimate=2.6) == pytest.approx((2.1325, 8.33))


def test_resampling_draws_with_replacement_and_repeats():
    sample = [1.5, 1.7, 1.8, 1.8, 1.9, 2.0, 2.1, 2.3, 2.5, 2.8]
    sums = resample(sample, np.sum, replicates=5000)
    assert (sums.mean(), sums.std()) == pytest.approx((20.4, 1.184905059), abs=0.05)
    np.testing.assert_array_equal(sums[:9], resample(sample, np.sum, replicates=9))


def test_means_agree_with_scipy():
    assert mean_interval(TEN) == pytest.approx(tuple(stats.ttest_1samp(TEN, 0).confidence_interval()))
    assert mean_interval(TEN, sigma=10, level=0.9) == pytest.approx(stats.norm.interval(0.9, 27.8, 10**0.5))


@pytest.mark.parametrize("successes", [0, 7, 40])
def test_wilsons_interval_agrees_with_scipy(successes):
    expected = stats.binomtest(successes, 40).proportion_ci(method="wilson")
    assert proportion_interval(successes, 40) == pytest.approx(tuple(expected))


def test_walds_interval():
    assert proportion_interval(20, 100, method="wald") == pytest.approx(stats.norm.interval(0.95, 0.2, 0.04))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: sample_interval([1.0]), "at least two"),
        (lambda: sample_interval([1, np.nan]), "missing value"),
        (lambda: sample_interval(TEN, method="bca"), "method must be"),
        (lambda: mean_interval(TEN, sigma=0), "sigma must be positive"),
        (lambda: proportion_interval(5, 4), "between 0 and"),
        (lambda: resample(TEN, "mean"), "must be a function"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(sj.ModelError, match=message):
        mistake()
