"""Joining sparse cells. Only expected counts decide, so that the actual ones cannot steer a test."""

import numpy as np

from sojourn._common.arrays import Floats, Ints
from sojourn._common.groups import group_sum


def pool(expected: Floats, min_expected: float) -> Ints:
    """The pool of each cell in a row: neighbours join until they expect enough, and any remainder joins the last."""
    pools = np.empty(len(expected), dtype=np.intp)
    closed, held = 0, 0.0
    for cell, count in enumerate(expected.tolist()):
        pools[cell] = closed
        held += count
        if held > 0 and held >= min_expected * (1 - 1e-12):
            closed, held = closed + 1, 0.0
    return np.minimum(pools, max(closed - 1, 0))


def pool_grid(line: Ints, step: Ints, expected: Floats, min_expected: float) -> tuple[Ints, Ints]:
    """The band and the pool of each cell of a grid, given its line and its step along that line.

    Neighbouring lines join into bands that can fill several pools, so that a sparse grid keeps some shape in the
    direction of the steps. Pools are numbered along each band in turn.
    """
    steps = int(step.max()) + 1
    band = pool(group_sum(line, expected), min_expected * min(steps, 8))[line]
    grid = group_sum(band * steps + step, expected, int(band.max() + 1) * steps).reshape(-1, steps)
    pools = np.array([pool(row, min_expected) for row in grid])
    counts = pools[:, -1] + 1
    return band, (pools + (np.cumsum(counts) - counts)[:, None])[band, step]
