"""The tests of a graduation, on pooled deviations. A test that too few cells cannot support yields nothing.

The runs and Ljung-Box tests of statsmodels take the deviations as independent. These allow for the fitting, and count
runs exactly; the two agree where nothing was fitted.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtr, chdtrc, gammaln, ndtr

from sojourn._common.arrays import Bools, Floats
from sojourn.diagnostics.battery.deviations import Deviations, unit_deviance
from sojourn.diagnostics.battery.findings import Finding, simulated_p

TOTALS = "totals"
_MISFIT = "try a more flexible shape or a further rating factor, and look for duplicated policies"
_SHAPE = "deviations of one sign cluster, so try a more flexible law or less smoothing"
_LAGS = (1, 2, 3)
_PATHS = 1999  # simulated for Kolmogorov-Smirnov: more would steady its p-value, and take longer
_PROBES = 100  # random vectors that estimate a trace to within a few per cent


def size_tests(cells: Deviations) -> Iterator[Finding]:
    """The tests that take no notice of the order of the cells."""
    if cells.df < 0.75:
        return
    pearson = float(cells.z @ cells.z)
    yield Finding("chi-square", pearson, chdtrc(cells.df, pearson), "overall misfit", _MISFIT, cells.df)
    yield _deviance(cells)
    if cells.df >= 10:
        yield _standardised_deviations(cells)
    if len(cells) > 1:
        yield _largest_deviation(cells)
        yield _signs(cells)


def order_tests(cells: Deviations) -> Iterator[Finding]:
    """The tests that look at neighbouring cells."""
    if cells.df >= 2:
        yield _runs(cells.z[cells.z != 0] > 0)
    if cells.df >= 4:
        yield _overdispersion(cells)
    if cells.df >= 7 and np.ptp(cells.z) > 1e-6:
        yield from _serial_correlation(cells)


def _matched_tail(statistic: float, mean: float, variance: float) -> float:
    """The upper tail of the multiple of a chi-square that has these two moments."""
    return float(chdtrc(2 * mean**2 / variance, 2 * mean * statistic / variance))


@cache
def _deviance_moments() -> tuple[Floats, Floats, Floats]:
    """The exact mean and variance of one Poisson cell's deviance, on a grid of log expected counts."""
    means, counts = np.geomspace(1e-6, 400, 300)[:, None], np.arange(600.0)
    chance = np.exp(counts * np.log(means) - means - gammaln(counts + 1))
    first, second = (np.sum(chance * unit_deviance(counts, means) ** power, axis=1) for power in (1, 2))
    return np.log(means[:, 0]), first, second - first**2


def _counts(cells: Deviations) -> Floats:
    """The mean of the Poisson count that is about as far from normal as each cell."""
    return cells.expected * (1 - cells.q) / cells.ratio


def _deviance(cells: Deviations) -> Finding:
    deviance = float(np.sum(cells.deviance_residuals**2))
    grid, *moments = _deviance_moments()
    counts = np.log(_counts(cells))
    mean, variance = (cells.df * float(np.mean(np.interp(counts, grid, moment))) for moment in moments)
    return Finding("deviance", deviance, _matched_tail(deviance, mean, variance), "overall misfit", _MISFIT, cells.df)


def _standardised_deviations(cells: Deviations) -> Finding:
    """The count of z in bands one standard error wide, against the chances that whole counts give each band."""
    edges = np.arange(-2.0, 3.0) if len(cells) >= 120 else np.arange(-1.0, 2.0)
    spread = np.sqrt(cells.variance * np.maximum(1 - np.sum(cells.leverage**2, axis=1), 1e-6))
    limits = cells.expected + edges[:, None] * spread
    found = np.diff(np.sum(cells.actual <= limits, axis=1), prepend=0, append=len(cells))
    due = np.diff(cells.at_most(limits).sum(axis=1), prepend=0, append=len(cells))
    statistic = float(np.sum((found - due)[due > 0] ** 2 / due[due > 0]))
    advice = "look for outliers, duplicated policies or a level bias; too small a spread means overfitting"
    fault = "an unusual spread of deviations"
    return Finding("standardised deviations", statistic, chdtrc(len(edges), statistic), fault, advice, len(edges))


def _largest_deviation(cells: Deviations) -> Finding:
    chances = cells.two_sided()
    worst = int(np.argmin(chances))
    p_value = 1.0 if chances[worst] == 1 else -np.expm1(len(cells) * np.log1p(-chances[worst]))
    advice = f"one cell has {cells.actual[worst] / cells.expected[worst]:.0%} of what is expected, so check its records"
    return Finding("largest deviation", cells.z[worst], p_value, "an outlier", advice)


def _signs(cells: Deviations) -> Finding:
    """A count is skewed, so its chance of exceeding its mean is worked out, and not taken as a half."""
    chance = float(np.mean(1 - cells.at_most(cells.expected)))
    above = int(np.sum(cells.actual > cells.expected + 1e-9))
    tails = bdtr(above, len(cells), chance), bdtr(len(cells) - above, len(cells), 1 - chance)
    advice = f"actual exceeds expected in {above} of {len(cells)} cells, so the rates are mostly too "
    advice += "high" if tails[0] < tails[1] else "low"
    return Finding("signs", above, min(1.0, 2 * min(tails)), "a level bias", advice)


def _runs(positive: Bools) -> Finding:
    """The exact chance of so few runs, given how many deviations have each sign."""
    runs = 1 + int(np.sum(positive[1:] != positive[:-1]))
    size, plus = len(positive), int(positive.sum())
    p_value = float(plus in (0, size))
    if 0 < plus < size:
        # The groups of one sign are as many as those of the other, or one more.
        counts = np.arange(2, runs + 1)
        for first, second in ((plus, size - plus), (size - plus, plus)):
            ways = _log_choose(first - 1, (counts + 1) // 2 - 1) + _log_choose(second - 1, counts // 2 - 1)
            p_value += float(np.sum(np.exp(ways - _log_choose(size, plus))))
    return Finding("runs", runs, min(p_value, 1.0), "a wrong shape", _SHAPE)


def _log_choose(size: int, chosen: Any) -> Any:
    return gammaln(size + 1) - gammaln(chosen + 1) - gammaln(np.maximum(size - chosen + 1, 0))


def _quadratic_variance(squares: float, leverage: Floats, applied: Floats) -> float:
    """The variance of z′Bz for normal z with covariance I − UU′, from tr B², U and BU.

    A smoother's U is wide, and then the size of U′BU is estimated from its product with random signs.
    """
    probed = applied
    if applied.shape[1] > _PROBES:
        probed = applied @ np.random.default_rng(0).choice([-1, 1], (applied.shape[1], _PROBES)) / np.sqrt(_PROBES)
    return max(2 * float(squares - 2 * np.vdot(applied, applied) + np.sum((leverage.T @ probed) ** 2)), 1e-12)


def _overdispersion(cells: Deviations) -> Finding:
    """Differences between neighbours cancel a smooth misfit and leave the noise."""
    size, steps = len(cells), np.diff(cells.leverage, axis=0)
    mean = size - 1 - float(np.vdot(steps, steps)) / 2
    variance = _quadratic_variance(1.5 * size - 2, cells.leverage, -np.diff(steps, axis=0, prepend=0, append=0) / 2)
    variance += float(np.sum((1 - 6 * cells.q * (1 - cells.q)) / _counts(cells))) * mean / size
    noise = float(np.sum(np.diff(cells.z) ** 2)) / 2
    advice = f"neighbouring cells vary {noise / mean:.3g} times as much as they should; give id= or variance_ratio="
    advice += " if lives hold several policies, and otherwise look for spikes or a missing factor"
    return Finding("overdispersion", noise / mean, _matched_tail(noise, mean, variance), "overdispersion", advice)


def _serial_correlation(cells: Deviations) -> Iterator[Finding]:
    """Each correlation is judged against the mean and variance that it has after fitting."""
    size, z = len(cells), cells.z - cells.z.mean()
    leverage = np.column_stack([np.full(size, size**-0.5), cells.leverage - cells.leverage.mean(axis=0)])
    df = size - float(np.vdot(leverage, leverage))
    scores = []
    for lag in _LAGS:
        correlation = float(z[lag:] @ z[:-lag] / (z @ z))
        mean = -float(np.vdot(leverage[lag:], leverage[:-lag])) / df
        applied = -2 * mean * leverage
        applied[lag:] += leverage[:-lag]
        applied[:-lag] += leverage[lag:]
        applied /= 2
        variance = _quadratic_variance((size - lag) / 2 + size * mean**2, leverage, applied) / (df * (df + 2))
        scores.append((correlation - mean) / np.sqrt(variance))
        yield Finding(f"serial correlation, lag {lag}", correlation, ndtr(-scores[-1]), "a wrong shape", _SHAPE)
    total = float(np.sum(np.square(scores)))
    advice = "a wave in the deviations calls for a more flexible shape, and a zigzag for a look at heaped dates"
    yield Finding("Ljung-Box", total, chdtrc(len(_LAGS), total), "a wrong shape", advice, len(_LAGS))


def cumulative_deviation(cells: Deviations, within: Bools, test: str, place: str) -> Iterator[Finding]:
    """The total deviation over a range; nothing where fitting has all but forced it to zero."""
    total = cells.total(within)
    actual, expected, variance = total.actual[0], total.expected[0], total.variance[0]
    left = variance - float(np.sum(total.absorbed**2))
    if not left > 0.03 * variance:
        return
    z = (actual - expected) / np.sqrt(left)
    p_value = float(total.two_sided()[0] if left == variance else 2 * ndtr(-abs(z)))
    advice = f"actual is {actual / expected:.1%} of expected, so the rates are too {'low' if z > 0 else 'high'}"
    yield Finding(test, z, p_value, f"a bias {place}", advice)


class Heterogeneity(NamedTuple):
    """A chi-square, and whether a multiple common to all the cells was taken out of it."""

    statistic: float
    df: int
    is_centred: bool


def heterogeneity(cells: Deviations) -> Heterogeneity:
    """Pearson's statistic, without a common multiple of the expected figures or what the fit has forced."""
    shares, vectors = cells.principal
    free = shares < 0.9
    both = np.column_stack([cells.z, cells.expected / np.sqrt(cells.variance)])
    along = vectors.T @ both
    products = both.T @ both - along.T @ along + along[free].T @ (along[free] / (1 - shares[free, None]))
    statistic, df = products[0, 0], len(cells) - int(np.sum(~free))
    # If the common multiple is still free, it has a test of its own.
    if is_centred := bool(products[1, 1] > 0.1 * both[:, 1] @ both[:, 1]):
        statistic, df = statistic - products[0, 1] ** 2 / products[1, 1], df - 1
    return Heterogeneity(max(float(statistic), 0.0), df, is_centred)


def between_levels(cells: Deviations, axis: str, names: Sequence[str]) -> Iterator[Finding]:
    """The test of whether the totals for the levels of one axis have the same actual over expected."""
    statistic, df, is_centred = heterogeneity(cells)
    if is_centred:
        statistic /= max(cells.actual.sum() / cells.expected.sum(), 1.0)
    if len(cells) > 1 and df > 0:
        ratios = cells.actual / cells.expected
        low, high = (f"{ratios[level]:.1%} at {names[level]}" for level in map(int, (ratios.argmin(), ratios.argmax())))
        advice = f"actual over expected differs by {axis}, from {low} to {high}, "
        advice += "so let the rates depend on it, or depend on it more freely"
        yield Finding(TOTALS, statistic, chdtrc(df, statistic), "a missing effect", advice, df)


def kolmogorov_smirnov(cells: Deviations, seed: int) -> Iterator[Finding]:
    """The widest gap between cumulative actual and expected, against normal paths that allow for the fitting."""
    if cells.df < 2:
        return
    weights = np.sqrt(cells.variance / cells.variance.sum())
    gap = float(np.abs(np.cumsum(weights * cells.z)).max())
    noise = np.random.default_rng(seed).standard_normal((_PATHS, len(cells)))
    shares, vectors = cells.principal
    noise -= (noise @ vectors * (1 - np.sqrt(1 - shares))) @ vectors.T
    p_value = simulated_p(gap, np.abs(np.cumsum(weights * noise, axis=1)).max(axis=1))
    # Far in the tail, beyond what the paths can show, the sum of the chances at each step is a valid bound.
    variances = np.cumsum(weights**2) - np.cumsum(weights[:, None] * vectors, axis=0) ** 2 @ shares
    bound = 2 * float(np.sum(ndtr(-gap / np.sqrt(np.maximum(variances, 1e-12)))))
    advice = "cumulative actual and expected drift apart, so the level or the shape is wrong over some range"
    yield Finding("Kolmogorov-Smirnov", gap, min(p_value, bound), "a local bias", advice)
