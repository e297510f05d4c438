"""Knots are the points at which a rate jumps or bends. Integrals are taken piece by piece between them."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.groups import repeat_ranks

Knots: TypeAlias = Mapping[str, Floats]
"""Rising points on each time scale."""

_FEW_READINGS = 1000
_ROUNDING = 1e-12


class Intervals(NamedTuple):
    """Parts of longer intervals, in order: the `row` that each came from, its `offset` into it, and its `width`."""

    row: Ints
    offset: Floats
    width: Floats


def merged_knots(each: Iterable[Knots]) -> dict[str, Floats]:
    """The knots of several rates together."""
    merged: dict[str, Floats] = {}
    for knots in each:
        for scale, points in knots.items():
            merged[scale] = np.union1d(merged.get(scale, []), points)
    return merged


def distinct_times(times: Floats) -> Floats:
    """Rising times, without those that are within `SAME_TIME` of the one before."""
    return np.asarray(times[np.diff(times, prepend=-np.inf) > SAME_TIME])


def knots_below(knots: Floats, readings: Floats) -> Ints:
    """How many knots lie below each reading, which is not to be within rounding of one.

    Most knots are evenly spaced, and a division then finds them in a thirtieth of the time of a binary search.
    """
    if np.size(readings) < _FEW_READINGS or not is_even(knots):
        return np.searchsorted(knots, readings)
    step = (knots[-1] - knots[0]) / (len(knots) - 1)
    places = (readings - (knots[0] - step)) / step
    return np.asarray(np.fmin(places, len(knots), out=places).clip(0, None, out=places).astype(np.intp))


def is_even(knots: Floats) -> bool:
    """Whether there are several knots, evenly spaced."""
    if len(knots) < 2 or not np.isfinite(knots[[0, -1]]).all():
        return False
    return bool(np.ptp(np.diff(knots)) < _ROUNDING < knots[1] - knots[0])


def cut_at(length: Floats, breaks: Iterable[tuple[Floats, Floats | float]]) -> Intervals:
    """Intervals of these lengths, cut wherever they pass a knot.

    Each of `breaks` holds the knots of one scale, and the reading of that scale at the start of each interval. A knot
    within `SAME_TIME` of an end, or of the knot before it, makes no cut, so no sliver is left. An interval of no
    length gives one piece.
    """
    row: Ints = np.arange(len(length))
    offset, width = np.zeros(len(length)), length
    for knots, origin in breaks:
        points = np.concatenate([[-np.inf], distinct_times(knots[np.isfinite(knots)]), [np.inf]])
        start = np.broadcast_to(origin, length.shape)[row] + offset
        first = 1 + knots_below(points[1:-1], start + SAME_TIME)
        inside = np.maximum(1 + knots_below(points[1:-1], start + width - SAME_TIME) - first, 0)
        if inside.any():
            piece, rank = repeat_ranks(inside + 1)
            left = points[first[piece] + rank - 1] - start[piece]
            opening = np.cumsum(inside + 1) - inside - 1
            left[opening] = 0.0
            right = np.roll(left, -1)
            right[opening + inside] = width
            row, offset, width = row[piece], offset[piece] + left, right - left
    return Intervals(row, offset, width)
