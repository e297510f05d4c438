"""Intervals from a plain sample: for a proportion, a mean, and one more value like those seen or simulated."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from sojourn._common.arguments import choice, whole_number
from sojourn._common.arrays import Floats, floats, normal_point, number
from sojourn._common.progress import tracked
from sojourn.errors import ModelError
from sojourn.models.laws.law import Parameter


class Interval(NamedTuple):
    """Two limits."""

    lower: float
    upper: float


def proportion_interval(
    successes: float, trials: float, *, level: float = 0.95, method: Literal["wilson", "wald"] = "wilson"
) -> Interval:
    """A confidence interval for a probability, such as the share of simulations in which something happens.

    Parameters
    ----------
    successes : float
        The number of trials in which it happened.
    trials : float
        The number of independent trials.
    level : float, default 0.95
        The confidence level.
    method : {"wilson", "wald"}, default "wilson"
        Wilson's score interval, or Wald's symmetric one, which is poor near 0 and 1.

    Returns
    -------
    Interval
        The lower and upper limits.

    Raises
    ------
    ModelError
        If the successes do not lie between 0 and the number of trials.

    Examples
    --------
    >>> import sojourn as sj
    >>> lower, upper = sj.estimation.proportion_interval(7, 40)
    >>> round(lower, 4), round(upper, 4)
    (0.0875, 0.3195)
    """
    from statsmodels.stats.proportion import proportion_confint

    normal_point(level)
    count, n = number(successes, "successes"), number(trials, "trials")
    if not 0 <= count <= n or n == 0:
        raise ModelError(
            f"successes must lie between 0 and a positive number of trials, not {count:g} of {n:g}",
            argument="successes",
        )
    method = choice(method, "method", ("wilson", "wald"))
    lower, upper = proportion_confint(count, n, 1 - level, "normal" if method == "wald" else method)
    return Interval(float(np.clip(lower, 0, count / n)), float(np.clip(upper, count / n, 1)))


def mean_interval(values: ArrayLike, *, level: float = 0.95, sigma: float | None = None) -> Interval:
    """A confidence interval for the mean of a normal sample.

    Parameters
    ----------
    values : array_like
        The sample.
    level : float, default 0.95
        The confidence level.
    sigma : float, optional
        The standard deviation, if it is known. Otherwise the interval is Student's.

    Returns
    -------
    Interval
        The lower and upper limits.

    Raises
    ------
    ModelError
        If the sample has fewer than two values, or one that is not finite.

    Examples
    --------
    >>> import sojourn as sj
    >>> lower, upper = sj.estimation.mean_interval([11, 15, 21, 25, 27, 30])
    >>> round(lower, 2), round(upper, 2)
    (13.82, 29.18)
    """
    from statsmodels.stats.weightstats import DescrStatsW

    z, sample = normal_point(level), _sample(values)
    if sigma is None:
        return Interval(*map(float, DescrStatsW(sample).tconfint_mean(1 - level)))
    half = z * Parameter("sigma", "positive").checked(sigma) / np.sqrt(sample.size)
    return Interval(float(sample.mean() - half), float(sample.mean() + half))


def resample(
    values: ArrayLike, statistic: Callable[[Floats], float], *, replicates: int = 999, seed: int = 0
) -> Floats:
    """The bootstrap replicates of a statistic, from samples drawn with replacement.

    Parameters
    ----------
    values : array_like
        The sample.
    statistic : callable
        A function of a sample that returns a number, such as `numpy.median`.
    replicates : int, default 999
        The number of samples drawn.
    seed : int, default 0
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    ndarray
        The statistic of each sample, which can be passed to `sample_interval`.

    Raises
    ------
    ModelError
        If the statistic is not a function that returns a number.

    References
    ----------
    Efron, B. and Tibshirani, R. J. (1993). An Introduction to the Bootstrap. Chapman and Hall.

    Examples
    --------
    >>> import numpy as np
    >>> import sojourn as sj
    >>> sj.estimation.resample([11, 15, 21, 25, 27, 30], np.median, replicates=99).shape
    (99,)
    """
    sample, random = _sample(values), np.random.default_rng(whole_number(seed, "seed"))
    if not callable(statistic):
        raise ModelError(
            f"statistic must be a function of a sample, such as numpy.mean, not {statistic!r}", argument="statistic"
        )
    draws = (
        random.choice(sample, sample.size) for _ in tracked(range(whole_number(replicates, "replicates")), "Resampling")
    )
    return np.array([number(statistic(draw), "the statistic") for draw in draws])


def sample_interval(
    values: ArrayLike,
    *,
    level: float = 0.95,
    method: Literal["symmetric", "normal", "bias_corrected"] = "symmetric",
    estimate: float | None = None,
) -> Interval:
    """The central range of a sample, or of bootstrap replicates.

    Parameters
    ----------
    values : array_like
        The sample.
    level : float, default 0.95
        The share that the range should hold.
    method : {"symmetric", "normal", "bias_corrected"}, default "symmetric"
        "symmetric" takes order statistics, and "normal" the mean ± z standard deviations. "bias_corrected" moves the
        ranks by the share of values at or below `estimate`. It is meant for bootstrap replicates, and covers too seldom
        for a new outcome of a skewed distribution.
    estimate : float, optional
        The estimate from the original sample, for the bias correction. By default it is the mean of the values.

    Returns
    -------
    Interval
        The lower and upper limits.

    Raises
    ------
    ModelError
        If the sample has fewer than two values, or one that is not finite.

    References
    ----------
    Efron, B. and Tibshirani, R. J. (1993). An Introduction to the Bootstrap. Chapman and Hall.

    Examples
    --------
    >>> import sojourn as sj
    >>> lower, upper = sj.estimation.sample_interval([11, 15, 21, 25, 27, 30, 32], level=0.5)
    >>> round(lower, 1), round(upper, 1)
    (15.0, 30.0)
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
        raise ModelError("values must be a list of at least two finite numbers", argument="values")
    return sample
