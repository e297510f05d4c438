"""Refitting rates to new counts without a return to the records.

The log force is taken as linear in the parameters, which gives a Poisson regression, or a binomial one with the
complementary log-log link. Fisher scoring solves it. A GLM library cannot hold the parameters by a prior as well.
"""

import numpy as np
from scipy.special import exprel

from sojourn._common.arrays import Floats


def elasticity(q: Floats) -> Floats:
    """The derivative of the log of the expected events by the log of the force; 1 for Poisson events, with q = 0."""
    return np.asarray(1 / exprel(-np.log1p(-q)))


def refit(
    actual: Floats, expected: Floats, q: Floats, slopes: Floats, generator: np.random.Generator | None = None
) -> tuple[Floats, Floats]:
    """The factor on each expected count after a refit, and the new slopes.

    The outer product of `slopes` is the covariance of the logs of the expected counts. What the cells do not tell of
    the parameters (a penalty, or other data) holds them near their old values; with a `generator` that too is drawn
    afresh.
    """
    size, area = slopes.shape[1], -np.log1p(-q)
    shares, directions = np.linalg.eigh(slopes.T * (expected / (1 - q)) @ slopes)
    slopes, unseen = slopes @ directions / elasticity(q)[:, None], np.maximum(1 - shares, 1e-9)
    point = np.zeros(size)
    pull = 0.0 if generator is None else np.sqrt(unseen) * generator.standard_normal(size)
    for _ in range(50):
        force = np.exp(slopes @ point)
        fitted, gain = expected * force * exprel(-area * force) / exprel(-area), 1 / exprel(area * force)
        weight = 1 / exprel(-area * force)  # the derivative of the fitted count over its variance
        information = slopes.T * (fitted * gain * weight) @ slopes + np.diag(unseen)
        step = np.linalg.solve(information, slopes.T @ (weight * (actual - fitted)) + pull - unseen * point)
        change = np.abs(slopes @ step).max(initial=0.0)
        point += step / max(change, 1.0)
        if change < 1e-4:
            break
    force = np.exp(slopes @ point)
    slopes = np.linalg.solve(np.linalg.cholesky(information), slopes.T * gain).T
    return force * exprel(-area * force) / exprel(-area), slopes
