"""One pass for a rate on two or three time scales, such as a select law with a term in the calendar year.

Each box between the rate's knots has a Chebyshev grid, and a sum over any number of records becomes one over the grids.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.groups import group_indices, group_sum
from sojourn._common.threads import threaded
from sojourn._common.time_scales import FIXED_SCALES, Clock, running_scales
from sojourn.estimation.likelihood.chebyshev_box import ChebyshevBox
from sojourn.estimation.likelihood.observations import Observations, joined
from sojourn.estimation.likelihood.rate_shape import RateShape, smooth_axes
from sojourn.models.intensity import Intensity
from sojourn.models.laws.relations import singular_points

Cell: TypeAlias = tuple[int, ...]
"""The place of a box on each axis."""

_ORDER, _LONGEST = 6, 8.0  # Gauss's rule along a stay, and the years that it spans at most
_STAYS_AT_ONCE, _POINTS_AT_ONCE = 2048, 32_768
_POINTS_A_YEAR = {2: 1.2, 3: 0.45}  # on each axis, by the number of axes on which the rate varies
_TOLERANCE = 1e-8


def suits_a_grid(intensity: Intensity) -> bool:
    """Whether the knots mark out boxes. Those on a fixed scale do so only for terms, as a table may lack a corner."""
    baseline = intensity._parts[0] if isinstance(intensity, RateShape) else intensity
    fixed = FIXED_SCALES.keys() & intensity._knots.keys()
    if fixed and (len(fixed) > 1 or "age" in intensity._knots or fixed & baseline._knots.keys()):
        return False
    return len(intensity.scales) in _POINTS_A_YEAR and not singular_points(intensity)


class ChebyshevGrid:
    """The boxes between an intensity's knots that cover some records. A fixed scale with knots takes age's place."""

    def __init__(self, intensity: Intensity, records: Observations) -> None:
        self._intensity, self._records = intensity, records
        self._fixed = next((axis for axis in FIXED_SCALES if axis in intensity._knots), None)
        self._axes = sorted(self._fixed or scale if scale == "age" else scale for scale in intensity.scales)
        self._edges = [self._edges_on(axis) for axis in self._axes]
        smooth = smooth_axes(intensity)
        varying = (smooth | running_scales(smooth - {self._fixed})) & set(self._axes)
        if self._fixed and "age" in running_scales(smooth - {self._fixed}):
            varying |= {self._fixed, FIXED_SCALES[self._fixed][1]}
        density = _POINTS_A_YEAR[max(len(varying), 2)]
        self._counts = [
            np.where((widths > 1e-7) & (axis in varying), np.clip(8 + density * widths, 8, 36), 1).astype(np.intp)
            for axis, widths in zip(self._axes, map(np.diff, self._edges), strict=True)
        ]

    def __len__(self) -> int:
        return int(np.prod([counts.sum() for counts in self._counts]))

    def condensed(self) -> Observations:
        """Weighted points of the grid that stand for the records: their times, or their exposure."""
        records = self._records[np.argsort(self._records.group, kind="stable")]
        size = _POINTS_AT_ONCE if records.years is None else _STAYS_AT_ONCE
        found: dict[Cell, list[tuple[Ints, Floats]]] = defaultdict(list)
        for batch in threaded(self._weights, records.blocks(size)):
            for cell, sums in batch.items():
                found[cell].append(sums)
        return joined([self._points(cell, sums) for cell, sums in found.items()])

    def is_rough(self, rate: Intensity) -> bool:
        """Whether the polynomials fail to follow this rate, or its logarithm, in a box that holds one of the times."""
        for cell, _ in self._cells([self._records.clock.read(axis) for axis in self._axes]):
            box = self._box(cell)
            with np.errstate(all="ignore"):
                values = np.broadcast_to(rate._rate(self._clock(box)), len(box))
                shapes = [values / values.mean(), np.log(values)] if values.any() else []
                if not all(box.follows(shape, _TOLERANCE) for shape in shapes):
                    return True
        return False

    def _edges_on(self, axis: str) -> Floats:
        """A whole age at issue lies exactly on a knot, and may belong to either side, so it has a box of its own."""
        records, knots = self._records, np.asarray(self._intensity._knots.get(axis, []), dtype=np.float64)
        times = records.clock.read(axis)
        if axis == self._fixed:
            low, high, knots = times.min() - SAME_TIME, times.max() + SAME_TIME, np.add.outer(knots, [-1e-9, 1e-9])
            return np.concatenate([[low], knots[(knots > low) & (knots < high)], [high]])
        low, high = times.min(), (times + records.length).max()
        inner = knots[(knots > low) & (knots <= high - SAME_TIME * (records.years is not None))]
        return np.concatenate([[low], inner, [max(high, inner.max(initial=low) + 1e-6)]])

    def _cells(self, times: list[Floats]) -> Iterator[tuple[Cell, Ints]]:
        """Each box that holds some of these readings, and their rows in order."""
        shape = [len(counts) for counts in self._counts]
        places = [np.searchsorted(edges[1:-1], at, "right") for edges, at in zip(self._edges, times, strict=True)]
        for key, rows in enumerate(group_indices(np.ravel_multi_index(places, shape))):
            if len(rows):
                yield tuple(map(int, np.unravel_index(key, shape))), rows

    def _weights(self, points: Observations) -> dict[Cell, tuple[Ints, Floats]]:
        if points.years is not None:
            pieces = points.cut_at(self._intensity._knots)
            points = pieces.split(pieces.length / _LONGEST).nodes(_ORDER)
        times = [points.clock.read(axis) for axis in self._axes]
        return {
            cell: self._box(cell).weights([at[rows] for at in times], points.weight[rows], points.group[rows])
            for cell, rows in self._cells(times)
        }

    def _points(self, cell: Cell, sums: list[tuple[Ints, Floats]]) -> Observations:
        group, weights = map(np.concatenate, zip(*sums, strict=True))
        box, (groups, which) = self._box(cell), np.unique(group, return_inverse=True)
        clock = self._clock(box).map(lambda reading: np.tile(reading, len(groups)))
        return Observations(clock, group_sum(which, weights).ravel(), np.repeat(groups, len(box)))

    def _box(self, cell: Cell) -> ChebyshevBox:
        """A rate may jump at a knot, so a side with several points stops just short of it."""
        counts = [int(counts[place]) for counts, place in zip(self._counts, cell, strict=True)]
        sides = zip(self._edges, cell, counts, strict=True)
        return ChebyshevBox([(at[k], at[k + 1] - 1.25 * SAME_TIME * (count > 1)) for at, k, count in sides], counts)

    def _clock(self, box: ChebyshevBox) -> Clock:
        readings = dict(zip(self._axes, box.points(), strict=True))
        if self._fixed:
            readings["age"] = readings.pop(self._fixed) + readings[FIXED_SCALES[self._fixed][1]]
        return Clock(**readings)
