"""The variance ratio: how much more variable events are than counts of independent lives, judged from residuals.

`pearson_ratio` is the quasi-likelihood estimate, as GLM software gives it when asked. `robust_ratio` is for use
without being asked, so it has to withstand sparse cells, a few cells that the model misses, and mere noise.
"""

import numpy as np
from scipy.special import chdtrc

from sojourn._common.arrays import Floats

MOST_FROM_DUPLICATES = 5.0
"""The largest ratio that duplicated policies are taken to explain when the lives are not known. Lower, it would call
more sound books misfitted; higher, it would let more misfit pass as noise."""

_KNOWN_MARGIN, _MISFIT_LEVEL = 2.0, 1e-3
"""Where the lives are known, misfit is a ratio this many times theirs. It must also be significant at this level."""

_SIGNIFICANT = 2.0
"""How many standard errors above its least value an estimate must lie to be used."""

LEAST_FREEDOM = 5.0
"""The residual degrees of freedom below which noise cannot be told from shape."""

_OUTLIER = 25.0
"""The squared standardised deviation beyond which a cell is an outlier. Lower, it would bias the ratio downwards."""


def pearson_ratio(events: Floats, expected: Floats, variance: Floats, df: float) -> float:
    """Pearson's statistic over its degrees of freedom. Cells without variance add nothing."""
    varying = variance > 0
    return float(np.sum((events - expected)[varying] ** 2 / variance[varying]) / df)


def robust_ratio(events: Floats, expected: Floats, leverage: Floats, least: float = 1.0) -> float:
    """Pearson's ratio to the residual degrees of freedom, or `least` unless it is clearly above that.

    Cells that expect little count for little, and their own event is taken out of their square, so that sparse cells
    tell of duplicates without their noise. A deviation counts as five standard errors at most, and the worst few of
    those beyond that are left out, so that they cannot raise the ratio that judges them.
    """
    ratio, deviation = least, events - expected
    if np.sum(1 - leverage) < LEAST_FREEDOM:
        return least
    few = min(max(3, len(events) // 10), int(np.count_nonzero(events)) // 3)
    for _ in range(100):
        scale = expected + ratio
        squares = deviation**2 / scale
        kept = squares <= max(_OUTLIER * ratio, np.sort(squares)[-1 - few])
        terms = np.minimum(squares, _OUTLIER * ratio) - ratio * deviation / scale
        freedom = (expected / scale * kept) @ (1 - leverage)
        if freedom < 1:
            return least
        previous, ratio = ratio, max(least, float(terms[kept].sum() / freedom))
        if abs(ratio / previous - 1) < 1e-3:
            break
    weight = expected / (expected + least)
    error = np.sqrt(2 * weight**2 @ (1 - leverage)) / (weight @ (1 - leverage))
    return ratio if ratio > least * (1 + _SIGNIFICANT * error) else least


def is_misfit(ratio: float, df: float, duplicates: float | None) -> bool:
    """Whether an estimated ratio is beyond what duplicates explain; `duplicates` is their ratio, if that is known."""
    most = MOST_FROM_DUPLICATES if duplicates is None else _KNOWN_MARGIN * duplicates
    return bool(ratio > most and chdtrc(max(df, 1), max(df, 1) * ratio / (duplicates or 1.0)) < _MISFIT_LEVEL)
