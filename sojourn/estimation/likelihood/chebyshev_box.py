"""A weighted sum of a smooth function over many points, from its values at a few.

Within a box the function is replaced by its polynomial through a grid of Chebyshev points. The sum is then linear in
the values on the grid, with weights that do not depend on the function. Some of those weights are negative.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from sojourn._common.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class ChebyshevBox:
    """The two ends and the number of points on each axis. A lone point lies in the middle."""

    ends: Sequence[tuple[float, float]]
    counts: Sequence[int]

    def __len__(self) -> int:
        return math.prod(self.counts)

    def points(self) -> list[Floats]:
        """The coordinate of every point of the grid, for each axis."""
        places = (chebpts2(count) if count > 1 else np.zeros(1) for count in self.counts)
        sides = [np.interp(at, [-1, 1], ends) for at, ends in zip(places, self.ends, strict=True)]
        return [side.ravel() for side in np.meshgrid(*sides, indexing="ij")]

    def weights(self, coordinates: Sequence[Floats], weight: Floats, group: Ints) -> tuple[Ints, Floats]:
        """The groups, which must be in order, and for each a row of weights on the grid that stand for its points."""
        first, *others = (self._basis(axis, values) for axis, values in enumerate(coordinates))
        rest = weight[None]
        for basis in others:
            rest = (rest[:, None] * basis).reshape(-1, len(weight))
        starts = np.flatnonzero(np.diff(group, prepend=-1))
        parts = map(slice, starts, [*starts[1:], None])
        moments = np.array([first[:, part] @ rest[:, part].T for part in parts]).reshape(-1, *self.counts)
        for count in self.counts:
            moments = np.tensordot(moments, _fitting(count), (1, 0))
        return group[starts], moments.reshape(len(starts), -1)

    def follows(self, values: Floats, tolerance: float) -> bool:
        """Whether the polynomial through these values on the grid has next to nothing in its last two degrees."""
        terms = values.reshape(self.counts)
        for count in self.counts:
            terms = np.tensordot(terms, _fitting(count), (0, 1))
        last = (terms.take([-2, -1], axis) for axis, count in enumerate(self.counts) if count > 1)
        return all(np.abs(part).max() < tolerance for part in last)

    def _basis(self, axis: int, values: Floats) -> Floats:
        """A row for each Chebyshev polynomial."""
        (low, high), count = self.ends[axis], self.counts[axis]
        if count == 1:
            return np.ones((1, len(values)))
        return np.asarray(chebvander(np.clip((2 * values - low - high) / (high - low), -1, 1), count - 1).T)


@cache
def _fitting(count: int) -> Floats:
    """The matrix that takes values at Chebyshev points to the coefficients of the polynomial through them."""
    return np.asarray(np.linalg.inv(chebvander(chebpts2(count), count - 1)) if count > 1 else [[1.0]], dtype=np.float64)
