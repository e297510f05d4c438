"""The segments of a cohort's time, and polynomials in age and time on each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints
from sojourn._common.groups import repeat_ranks
from sojourn.models.numerics.mesh import NODES, POINTS

IN_AGE: Floats = NODES
IN_TIME: Floats = (1 + (1 - 2e-4) * chebpts2(POINTS)) / 2
"""The nodes in time come close to both edges, so that no jump or boundary layer can lie outside them."""
_TO_POWERS = [np.linalg.inv(np.vander(2 * nodes - 1, increasing=True)) for nodes in (IN_AGE, IN_TIME)]
_TO_HIGHEST = [
    np.linalg.inv(chebvander(2 * nodes - 1, POINTS - 1))[-2:] * [[0.003], [1]] for nodes in (IN_AGE, IN_TIME)
]
ROUGH_IN_AGE, ROUGH_IN_TIME = 1, 2


class Segments:
    """The segments of lives aged `ages` at time 0. Each edge is at a fixed time, or at a fixed age."""

    def __init__(self, times: Floats, knots: Floats, ages: Floats, longest: float) -> None:
        age = ages.mean()
        knots = knots[(knots - age > times[0] + SAME_TIME) & (knots - age < times[-1] - SAME_TIME)]
        if len(ages) == 1:
            below, above = (np.searchsorted(times, knots - age + side * SAME_TIME) for side in (-2, 2))
            times, knots = np.union1d(times, knots[below == above] - age), knots[:0]
        self._times, self._knots = times, knots
        order = np.argsort(np.append(times, knots - age))
        self._point, self._aged = np.append(times, knots)[order], order >= len(times)
        coarse = self._point - ages[:, None] * self._aged
        self._pieces = np.ceil(np.diff(coarse).max(axis=0) / longest - SAME_TIME).astype(np.intp).clip(1)
        self._first = np.cumsum(self._pieces) - self._pieces
        owner, piece = repeat_ranks(self._pieces)
        inner = coarse[:, owner] + np.diff(coarse)[:, owner] * piece / self._pieces[owner]
        self.edges: Floats = np.hstack([inner, coarse[:, -1:]])

    def locate(self, time: Floats, age: Floats, *, ending: bool) -> tuple[Ints, Floats, Bools]:
        """Each time's segment, the fraction of it that has passed, and whether the time is exactly a fixed edge.

        Such an edge belongs to the segment that it starts, or if `ending` to the one that it ends.
        """
        inner, nudge = self._times[1:-1], -SAME_TIME if ending else SAME_TIME
        coarse: Any = np.searchsorted(inner - nudge, time) if inner.size else 0
        edge = self._times[int(ending) :].take(coarse)
        exact = np.abs(time - edge) <= SAME_TIME
        time = np.where(exact, edge, time) if exact.any() else time
        if self._knots.size:
            coarse += np.searchsorted(self._knots, age + time)
            left, right = (self._point.take(at) - age * self._aged.take(at) for at in (coarse, coarse + 1))
        else:
            left, right = self._point.take(coarse), self._point[1:].take(coarse)
        pieces = self._pieces.take(coarse)
        passed = (time - left) * (pieces / (right - left))
        piece = np.minimum(passed.astype(np.intp), pieces - 1)
        return self._first.take(coarse) + piece, passed - piece, exact


@dataclass(frozen=True, eq=False)
class EndPoints:
    """Where the policies start or stop. A cell is a segment's inside or its edge; `cell` is each policy's."""

    segment: Ints
    exact: Bools
    cell: Ints
    fraction: Floats

    @classmethod
    def of(cls, segment: Ints, fraction: Floats, exact: Bools) -> "EndPoints":
        key = 2 * segment + exact
        used = np.bincount(key) > 0
        keys = np.flatnonzero(used)
        return cls(keys // 2, keys % 2 == 1, (np.cumsum(used) - 1).take(key), fraction)

    @property
    def nodes(self) -> int:
        return 1 if self.exact.all() else POINTS

    def times(self, edges: Floats, edge: float) -> tuple[Floats, Floats, Floats]:
        """The start of each cell, its nodes and its end, by [cell, age, node]."""
        left, right = edges.T[self.segment, :, None], edges.T[self.segment + 1, :, None]
        return left, left + (right - left) * np.where(self.exact[:, None, None], edge, IN_TIME[: self.nodes]), right


def terms(fraction: Floats, count: int) -> Floats:
    """The powers [power, policy] of the place within a cell, measured from -1 to 1."""
    powers, place = np.empty((count, len(fraction))), 2 * fraction - 1
    powers[0] = 1.0
    for power in range(1, count):
        np.multiply(powers[power - 1], place, out=powers[power])
    return powers


def to_powers(values: Floats) -> Floats:
    """The matrix that turns a cell of values [cell, age, node, ...] into the coefficients of the terms."""
    counts = values.shape[1:3]
    in_age, in_time = (part if count > 1 else np.ones((1, 1)) for part, count in zip(_TO_POWERS, counts, strict=True))
    return np.asarray(np.kron(in_age, in_time), dtype=np.float64)


def coefficients(values: Floats) -> Floats:
    """From values [cell, age, node, state, column] to coefficients [cell, term, state, column]."""
    cells, ages, nodes, *rest = values.shape
    return np.asarray(to_powers(values) @ values.reshape(cells, ages * nodes, -1)).reshape(cells, -1, *rest)


def roughness(values: Floats, allowed: Floats) -> Any:
    """For each cell, the flags of the directions in which a polynomial's highest terms exceed what is `allowed`."""
    flags = np.zeros(len(values), dtype=np.int8)
    for axis, highest in zip((ROUGH_IN_AGE, ROUGH_IN_TIME), _TO_HIGHEST, strict=True):
        if values.shape[axis] > 1:
            error = np.abs(np.tensordot(highest, values, (1, axis))).sum(axis=0).max(axis=1)
            flags += np.int8(axis) * (error > allowed + 1e-200).any(axis=(1, 2))
    return flags
