"""One pass for a rate on two time scales, such as a select law.

Between knots the rate is replaced by its polynomial through a grid of Chebyshev points, so that a sum over any number
of records becomes a weighted sum over the grid. Some weights are negative.
"""

from collections.abc import Iterator
from functools import cache, reduce
from operator import add

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from sojourn._common.arrays import SAME_TIME, Floats
from sojourn._common.time_scales import FIXED_SCALES, Clock
from sojourn.estimation.likelihood.observations import Observations
from sojourn.models.intensity import Intensity
from sojourn.models.laws.relations import singular_points

_ORDER, _LONGEST = 6, 8.0  # Gauss's rule along a stay, and the years that it spans at most
_BATCH = 2048
_TOLERANCE = 1e-8


def suits_a_grid(intensity: Intensity) -> bool:
    return (
        len(intensity.scales) == 2
        and FIXED_SCALES.keys().isdisjoint(intensity._knots)
        and not singular_points(intensity)
    )


class ChebyshevGrid:
    """The rectangles between an intensity's knots that cover some records."""

    def __init__(self, intensity: Intensity, records: Observations) -> None:
        self._intensity, self._scales, self._edges = intensity, sorted(intensity.scales), []
        for scale in self._scales:
            times, knots = records.clock.read(scale), np.asarray(intensity._knots.get(scale, []), dtype=np.float64)
            low, high = times.min(), (times + records.length).max()
            inner = knots[(knots > low) & (knots <= high - SAME_TIME * (records.years is not None))]
            self._edges.append(np.concatenate([[low], inner, [max(high, inner.max(initial=low) + 1e-6)]]))
        self._counts = [np.clip(8 + 1.2 * np.diff(edges), 8, 36).astype(np.intp) for edges in self._edges]

    def __len__(self) -> int:
        return int(self._counts[0].sum() * self._counts[1].sum())

    def condensed(self, records: Observations, groups: int) -> Observations:
        """Weighted points of the grid that stand for the records: their times, or their exposure."""
        sums: dict[tuple[int, int, int], Floats] = {}
        shape = groups, len(self._counts[0]), len(self._counts[1])
        records = records[np.argsort(records.group, kind="stable")]
        for first in range(0, len(records), _BATCH):
            points = records[first : first + _BATCH]
            if points.years is not None:
                pieces = points.cut_at(self._intensity._knots)
                points = pieces.split(pieces.length / _LONGEST).nodes(_ORDER)
            times = [points.clock.read(scale) for scale in self._scales]
            places = [np.searchsorted(edges[1:-1], t, "right") for edges, t in zip(self._edges, times, strict=True)]
            keys = np.ravel_multi_index((points.group, *places), shape)
            order = np.argsort(keys, kind="stable")
            for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
                group, one, other = map(int, np.unravel_index(keys[rows[0]], shape))
                across, along = self._basis(0, one, times[0][rows]), self._basis(1, other, times[1][rows])
                moments = across.T @ (along * points.weight[rows, None])
                sums[group, one, other] = sums.get((group, one, other), 0.0) + moments
        return reduce(add, self._weighted(sums))

    def is_rough(self, rate: Intensity) -> bool:
        """Whether the polynomials fail to follow this rate, or its logarithm."""
        for one, other in np.ndindex(len(self._counts[0]), len(self._counts[1])):
            with np.errstate(all="ignore"):
                values = rate._rate(self._clock(one, other))
                shapes = [values / values.mean(), np.log(values)] if values.any() else []
                for shape in shapes:
                    terms = np.abs(_fitting(len(shape)) @ shape @ _fitting(shape.shape[1]).T)
                    if not max(terms[-2:].max(), terms[:, -2:].max()) < _TOLERANCE:
                        return True
        return False

    def _ends(self, axis: int, place: int) -> tuple[float, float]:
        """A rate may jump at a knot, so a side stops just short of it."""
        low, high = self._edges[axis][place : place + 2]
        return low, high - min(1.25 * SAME_TIME, (high - low) / 2)

    def _basis(self, axis: int, place: int, times: Floats) -> Floats:
        low, high = self._ends(axis, place)
        return np.asarray(
            chebvander(np.clip((2 * times - low - high) / (high - low), -1, 1), self._counts[axis][place] - 1)
        )

    def _clock(self, *places: int) -> Clock:
        sides = [
            np.interp(chebpts2(self._counts[axis][at]), [-1, 1], self._ends(axis, at)) for axis, at in enumerate(places)
        ]
        return Clock(**dict(zip(self._scales, np.meshgrid(*sides, indexing="ij"), strict=True)))

    def _weighted(self, sums: dict[tuple[int, int, int], Floats]) -> Iterator[Observations]:
        for (group, one, other), moments in sums.items():
            weights = (_fitting(len(moments)).T @ moments @ _fitting(moments.shape[1])).ravel()
            yield Observations(self._clock(one, other).map(np.ravel), weights, np.full(len(weights), group))


@cache
def _fitting(count: int) -> Floats:
    """The matrix that takes values at Chebyshev points to the coefficients of the polynomial through them."""
    return np.asarray(np.linalg.inv(chebvander(chebpts2(count), count - 1)), dtype=np.float64)
