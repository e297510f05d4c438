"""Simultaneous bands, from the Gaussian martingale to which the Nelson-Aalen error tends.

A band's constant is the barrier that a Brownian motion stays within at the given level. That chance comes from the
eigenfunctions of the motion killed at the barrier, so neither a table nor a simulation is needed. No library has it.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from sojourn._common.arrays import Floats, normal_point

_CELLS = 51  # across the barrier: more are slower, and change the constant by under 0.1%


def equal_precision(variance: Floats, level: float) -> Floats:
    """Half-widths in proportion to the standard error. In log variance, error over standard error is stationary."""
    span = float(np.log(variance.max() / variance.min()))

    def stays(limit: float) -> float:
        edges = np.linspace(-limit, limit, _CELLS + 1)
        root = np.sqrt(np.diff(ndtr(edges)))
        return _survives(edges, lambda x: x**2 / 8 - 1 / 4, span, root, root)

    return _limit(stays, level, 1.0) * np.sqrt(variance)


def hall_wellner(variance: Floats, level: float, lives: float) -> Floats:
    """Half-widths in proportion to 1 + lives * variance, over which the error is a Brownian bridge."""
    stretch = 1 + lives * variance
    first, last = 1 - 1 / stretch.min(), 1 - 1 / stretch.max()

    def stays(limit: float) -> float:
        edges = np.linspace(-limit, limit, _CELLS + 1)
        arrives, returns = (np.diff(ndtr(edges / np.sqrt(time))) for time in (first, 1 - last))
        return _survives(edges, np.zeros_like, last - first, arrives, returns * np.sqrt(2 * np.pi) / np.diff(edges))

    widest = np.clip(0.5, first, last)
    return np.asarray(_limit(stays, level, np.sqrt(widest * (1 - widest))) * stretch / np.sqrt(lives))


def _limit(stays: Callable[[float], float], level: float, deviation: float) -> float:
    """The barrier that holds with probability `level`. It is no lower than one for the widest point alone."""
    from scipy.optimize import brentq

    low = normal_point(level) * deviation
    high = low + 3 * deviation
    if stays(low) >= level:
        return low
    return high if stays(high) <= level else float(brentq(lambda limit: stays(limit) - level, low, high, rtol=1e-5))


def _survives(edges: Floats, killing: Callable[[Floats], Floats], time: float, first: Floats, last: Floats) -> float:
    """first' exp(time G) last, G generating a Brownian motion killed at the two ends, and at a rate between."""
    width = edges[-1] - edges[0]
    x, order = (edges[:-1] + edges[1:]) / 2, np.arange(1, _CELLS)
    waves = np.sqrt(2 / _CELLS) * np.sin(np.outer(order, np.pi * (x - edges[0]) / width))
    rates, modes = np.linalg.eigh(np.diag((np.pi * order / width) ** 2 / 2) + waves * killing(x) @ waves.T)
    return float((waves @ first @ modes) * np.exp(-rates * time) @ (waves @ last @ modes))
