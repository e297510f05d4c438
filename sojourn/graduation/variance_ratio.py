"""How much more variable the events are than Poisson counts."""

from collections.abc import Mapping

import numpy as np

from sojourn._common.arrays import Floats
from sojourn.graduation.penalised_poisson import Mode, Smoother

_SIGNIFICANT = 2.0
"""How many standard errors above its least value an estimate must lie to be used."""


def variance_ratio(events: Floats, expected: Floats, leverage: Floats, least: float) -> float:
    """Pearson's ratio to the residual degrees of freedom, or `least` unless it is clearly above that.

    Cells that expect little count for little, and their own event is taken out of their square, so that sparse cells
    tell of duplicates without their noise. A deviation counts as five standard errors at most.
    """
    ratio, deviation = least, events - expected
    for _ in range(100):
        weight = expected / (expected + ratio)
        squares = np.minimum(deviation**2, 25 * ratio * (expected + ratio)) - ratio * deviation
        freedom = weight @ (1 - leverage)
        if freedom < 1:
            return least
        previous, ratio = ratio, max(least, float(np.sum(squares / (expected + ratio)) / freedom))
        if abs(ratio / previous - 1) < 1e-3:
            break
    weight = expected / (expected + least)
    error = np.sqrt(2 * weight**2 @ (1 - leverage)) / (weight @ (1 - leverage))
    return ratio if ratio > least * (1 + _SIGNIFICANT * error) else least


def smooth(smoother: Smoother, held: Mapping[int, float], least: float, *, estimate: bool) -> Mode:
    """The best mode, with the smoother's dispersion set to `least` or estimated in turn with the weights.

    The estimate starts from a stiff fit: one that takes noisy data for Poisson counts follows the noise and hides it.
    """
    mode = smoother.stiff()
    for turn in range(12):
        ratio = variance_ratio(smoother.events, mode.expected, smoother.leverage(mode), least) if estimate else least
        if turn and abs(ratio / smoother.dispersion - 1) < 0.03:
            break
        mode = smoother.best(smoother.rescaled(mode, ratio), held)
    return mode
