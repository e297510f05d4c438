"""Intervals from a plain sample: for a proportion, a mean, and one more value like those seen or simulated."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri, stdtrit

from sojourn._common.arguments import choice, whole_number
from sojourn._common.arrays import Floats, floats, normal_point, number
from sojourn.errors import ModelError
from sojourn.models.laws.law import Parameter


class Interval(NamedTuple):
    """Two limits."""

    lower: float
    upper: float


def proportion_interval(
    successes: float, trials: float, *, level: float = 0.95, method: Literal["wilson", "wald"] = "wilson"
) -> Interval:
    """A confidence interval for a probability, such as the share of simulations in which something happens."""
    z, count, n = normal_point(level), number(successes, "successes"), number(trials, "trials")
    if not 0 <= count <= n or n == 0:
        raise ModelError(f"successes must lie between 0 and a positive number of trials, not {count:g} of {n:g}")
    method = choice(method, "method", ("wilson", "wald"))
    p, k = count / n, z**2 / n if method == "wilson" else 0.0
    centre, half = (p + k / 2) / (1 + k), z * np.sqrt((p * (1 - p) + k / 4) / n) / (1 + k)
    return Interval(float(np.clip(centre - half, 0, p)), float(np.clip(centre + half, p, 1)))


def mean_interval(values: ArrayLike, *, level: float = 0.95, sigma: float | None = None) -> Interval:
    """A confidence interval for a normal mean: Student's, unless the standard deviation `sigma` is known."""
    z, sample = normal_point(level), _sample(values)
    if sigma is None:
        spread = stdtrit(sample.size - 1, (1 + level) / 2) * sample.std(ddof=1)
    else:
        spread = z * Parameter("sigma", "positive").checked(sigma)
    half = spread / np.sqrt(sample.size)
    return Interval(float(sample.mean() - half), float(sample.mean() + half))


def resample(
    values: ArrayLike, statistic: Callable[[Floats], float], *, replicates: int = 999, seed: int = 0
) -> Floats:
    """A statistic on each of many samples drawn from `values` with replacement, to pass to `sample_interval`."""
    sample, random = _sample(values), np.random.default_rng(whole_number(seed, "seed"))
    if not callable(statistic):
        raise ModelError(f"statistic must be a function of a sample, such as numpy.mean, not {statistic!r}")
    draws = (random.choice(sample, sample.size) for _ in range(whole_number(replicates, "replicates")))
    return np.array([number(statistic(draw), "the statistic") for draw in draws])


def sample_interval(
    values: ArrayLike,
    *,
    level: float = 0.95,
    method: Literal["symmetric", "normal", "bias_corrected"] = "symmetric",
    estimate: float | None = None,
) -> Interval:
    """The central range of data or simulated replicates: by order statistics, or mean ± z standard deviations.

    "bias_corrected" moves the ranks by the share of values at or below `estimate`, or else their mean. It is meant for
    bootstrap replicates of an estimate; for a new outcome of a skewed distribution it covers too seldom.
    """
    z, sample = normal_point(level), np.sort(_sample(values))
    method = choice(method, "method", ("symmetric", "normal", "bias_corrected"))
    if method == "normal":
        mean, half = sample.mean(), z * sample.std(ddof=1)
        return Interval(float(mean - half), float(mean + half))
    centre = sample.mean() if estimate is None else number(estimate, "estimate")
    bias = ndtri(np.mean(sample <= centre)) if method == "bias_corrected" else 0.0
    ranks = (sample.size + 1) * ndtr(2 * bias + np.array([-z, z]))
    return Interval(*np.interp(ranks, np.arange(1, sample.size + 1), sample).tolist())


def _sample(values: ArrayLike) -> Floats:
    sample = floats(values, "values")
    if sample.ndim != 1 or sample.size < 2 or not np.isfinite(sample).all():
        raise ModelError("values must be a list of at least two finite numbers")
    return sample
