"""Many pairs of visits as a few, where the rates are smooth.

For one group and one pair of states, the log of the chance is a smooth function of the times at the first visit and of
the logarithm of the gap. So the pairs in a box of those coordinates are replaced by its Chebyshev grid, if that has
fewer points. Whether the polynomials followed the chances is checked at the estimate.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sojourn._common.arrays import Floats, Ints
from sojourn._common.groups import group_codes, group_indices
from sojourn._common.time_scales import Clock
from sojourn.estimation.likelihood.chebyshev_box import ChebyshevBox
from sojourn.estimation.likelihood.observations import Observations, joined, knots_of
from sojourn.models.laws.relations import singular_points
from sojourn.models.markov import MarkovModel

_GAP_RATIO = 4.0  # of the longest gap in a box to the shortest
_FEWEST_POINTS = 8
_TOLERANCE = 1e-6  # of the last terms that are kept; the sums are a hundred times nearer than that


class PanelGrid:
    """The boxes that hold at least as many of these pairs as they have points."""

    def __init__(self, visits: Observations, family: MarkovModel) -> None:
        self._visits, self._scales, rates = visits, sorted(family.scales), list(family._arrows.values())
        is_smooth = not any(map(len, knots_of(rates).values())) and not any(map(singular_points, rates))
        self._boxes = list(self._filled_boxes()) if is_smooth else []

    def condensed(self) -> Observations:
        """The points of each box, weighted to stand for its pairs; and the pairs that are in no box."""
        left, parts = np.ones(len(self._visits), dtype=bool), []
        for box, rows in self._boxes:
            left[rows], weight = False, np.zeros(len(box))
            for own in self._visits[rows].blocks():
                weight += box.weights(self._coordinates(own), own.weight, own.group)[1][0]
            parts.append(replace(self._points(box, rows[0]), weight=weight))
        return joined([self._visits[left], *parts])

    def is_rough(self, log_chances: Callable[[Observations], Floats]) -> bool:
        """Whether the polynomials fail to follow these log chances."""
        if not self._boxes:
            return False
        values = log_chances(joined([self._points(box, rows[0]) for box, rows in self._boxes]))
        each = np.split(values, np.cumsum([len(box) for box, _ in self._boxes])[:-1])
        return not all(box.follows(own, _TOLERANCE) for (box, _), own in zip(self._boxes, each, strict=True))

    def _filled_boxes(self) -> Iterator[tuple[ChebyshevBox, Ints]]:
        visits = self._visits
        assert visits.moves is not None
        # The offset keeps round gaps, such as 1 year, away from the edges.
        band = np.floor(np.log(visits.length) / np.log(_GAP_RATIO) + 0.1).astype(np.intp)
        place, _ = group_codes([visits.group, *visits.moves.T, band])
        coordinates = self._coordinates(visits)
        for rows in (rows for rows in group_indices(place) if len(rows) >= _FEWEST_POINTS):
            ends = [(float(values[rows].min()), float(values[rows].max())) for values in coordinates]
            widths = np.ptp(ends, axis=1)
            counts = np.append(6 + 5 * widths[0], np.minimum(8 + 0.3 * widths[1:], 36))
            box = ChebyshevBox(ends, np.where(widths > 1e-9, counts + 0.0371, 1).astype(int).tolist())
            if len(rows) >= len(box):
                yield box, rows

    def _coordinates(self, visits: Observations) -> list[Floats]:
        return [np.log(visits.length), *map(visits.clock.read, self._scales)]

    def _points(self, box: ChebyshevBox, example: int) -> Observations:
        like, (log_gap, *times) = self._visits[np.full(len(box), example)], box.points()
        clock = Clock(**dict(zip(self._scales, times, strict=True))) if times else like.clock
        return replace(like, clock=clock, years=np.exp(log_gap))
