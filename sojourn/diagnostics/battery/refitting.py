"""Refitting rates to new counts without a return to the records."""

import numpy as np

from sojourn._common.arrays import Floats


def refit(
    actual: Floats, expected: Floats, slopes: Floats, generator: np.random.Generator | None = None
) -> tuple[Floats, Floats]:
    """The factor on each expected count after a refit with log rates linear in the parameters, and the new slopes.

    The outer product of `slopes` is the covariance of the log rates. What the cells do not tell of the parameters (a
    penalty, or other data) holds them near their old values; with a `generator` that too is drawn afresh.
    """
    size = slopes.shape[1]
    shares, directions = np.linalg.eigh(slopes.T * expected @ slopes)
    slopes, unseen = slopes @ directions, np.maximum(1 - shares, 1e-9)
    point = np.zeros(size)
    pull = 0.0 if generator is None else np.sqrt(unseen) * generator.standard_normal(size)
    for _ in range(50):
        fitted = expected * np.exp(slopes @ point)
        information = slopes.T * fitted @ slopes + np.diag(unseen)
        step = np.linalg.solve(information, slopes.T @ (actual - fitted) + pull - unseen * point)
        change = np.abs(slopes @ step).max(initial=0.0)
        point += step / max(change, 1.0)
        if change < 1e-4:
            break
    return np.exp(slopes @ point), np.linalg.solve(np.linalg.cholesky(information), slopes.T).T
