"""Refitting rates to new counts without a return to the records."""

import numpy as np

from sojourn._common.arrays import Floats


def refit(actual: Floats, expected: Floats, slopes: Floats, generator: np.random.Generator | None = None) -> Floats:
    """The factor on each expected count after a refit to these counts, with log rates linear in the parameters.

    What the cells do not tell of the parameters (a penalty, or other data) holds them near their old values; with a
    `generator` that too is drawn afresh.
    """
    unseen = np.eye(slopes.shape[1]) - slopes.T * expected @ slopes
    point = pull = np.zeros(slopes.shape[1])
    if generator is not None:
        sizes, directions = np.linalg.eigh(unseen)
        pull = directions @ (np.sqrt(np.maximum(sizes, 0.0)) * generator.standard_normal(len(sizes)))
    for _ in range(50):
        fitted = expected * np.exp(slopes @ point)
        score = slopes.T @ (actual - fitted) + pull - unseen @ point
        step = np.linalg.lstsq(slopes.T * fitted @ slopes + unseen, score)[0]
        change = np.abs(slopes @ step).max(initial=0.0)
        point = point + step / max(change, 1.0)
        if change < 1e-4:
            break
    return np.asarray(np.exp(slopes @ point))
