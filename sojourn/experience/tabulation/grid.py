"""Spreading each spell's time over a grid of cells, without a row for each of its years."""

import math
from collections.abc import Sequence

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn.errors import ModelError
from sojourn.experience.calendar import blocks
from sojourn.experience.tabulation.rulers import AnyRuler, Ruler

MOST_CELLS = 50_000_000


class Grid:
    """A cell for each group of spells and each step on every ruler, numbered with the last ruler moving fastest."""

    def __init__(self, group: Ints, entry: Floats, exit: Floats, rulers: Sequence[AnyRuler]) -> None:
        self._group, self._entry, self._exit, self._rulers = group, entry, exit, rulers
        # A spell is at risk on (entry, exit], so one that ends on an edge ends in the cell before it.
        self._first = [ruler.cell(entry + SAME_TIME) for ruler in rulers]
        self._last = [ruler.cell(exit - SAME_TIME) for ruler in rulers]
        ends = list(zip(self._first, self._last, strict=True)) if len(group) else [(np.zeros(1),)] * len(rulers)
        self._lowest = [int(min(cells.min() for cells in pair)) for pair in ends]
        highest = [int(max(cells.max() for cells in pair)) for pair in ends]
        lengths = [high - low + 1 for low, high in zip(self._lowest, highest, strict=True)]
        self.shape = (int(group.max(initial=0)) + 1, *lengths)
        self.size = math.prod(self.shape)
        if self.size > MOST_CELLS:
            raise ModelError(
                f"these axes need a grid of {self.size:,} cells, and the limit is {MOST_CELLS:,}: use fewer axes or "
                "wider bands, group a factor's levels, and check that the times are in years"
            )

    def number(self, group: Ints, cells: Sequence[Ints]) -> Ints:
        for cell, lowest, length in zip(cells, self._lowest, self.shape[1:], strict=True):
            group = group * length + (cell - lowest)
        return group

    def split(self, numbers: Ints) -> tuple[Ints, list[Ints]]:
        """The inverse of `number`."""
        group, *steps = np.unravel_index(numbers, self.shape)
        return group, [step + lowest for step, lowest in zip(steps, self._lowest, strict=True)]

    def exposures(self, weights: Sequence[Floats | None]) -> list[Floats]:
        """The years spent in each cell, under each set of weights."""
        if len(self._rulers) == 1 and isinstance(ruler := self._rulers[0], Ruler):
            return self._running_sums(ruler, weights)
        totals = [np.zeros(self.size) for _ in weights]
        for block in blocks(len(self._group)):
            self._walk(block, weights, totals)
        return totals

    def _running_sums(self, ruler: Ruler, weights: Sequence[Floats | None]) -> list[Floats]:
        """Whole cells from a running count of the spells that pass through, then the part cells at their two ends."""
        first = self._first[0]
        last = np.maximum(first, self._last[0])
        come, go = self.number(self._group, [first]), self.number(self._group, [last])
        missed, extra = self._entry - ruler.start(first), self._exit - ruler.start(last)
        widths = np.append(np.diff(ruler.lower(self._lowest[0] + np.arange(self.shape[1]))), 0.0)

        def total(cell: Ints, values: Floats | None) -> Floats:
            return np.bincount(cell, values, self.size).astype(np.float64, copy=False).reshape(self.shape)

        def exposure(weight: Floats | None) -> Floats:
            passing = (total(come, weight) - total(go, weight)).cumsum(axis=1)
            before, after = (missed, extra) if weight is None else (missed * weight, extra * weight)
            years: Floats = passing * widths - total(come, before) + total(go, after)
            return np.maximum(years, 0.0).ravel()

        return [exposure(weight) for weight in weights]

    def _walk(self, block: slice, weights: Sequence[Floats | None], totals: Sequence[Floats]) -> None:
        """Move a block of spells on together, each to the next edge on any ruler, until all have ended."""
        spells = np.arange(len(self._group[block])) + block.start
        now, rulers = self._entry[block], [ruler[block] for ruler in self._rulers]
        cells = [first[block] for first in self._first]
        while len(spells):
            edges = [
                np.where(cell < last[spells], ruler.start(cell + 1), np.inf)
                for ruler, cell, last in zip(rulers, cells, self._last, strict=True)
            ]
            edge = np.min(edges, axis=0) if edges else np.full(len(spells), np.inf)
            until = np.minimum(edge, self._exit[spells])
            number = self.number(self._group[spells], cells)
            for weight, total in zip(weights, totals, strict=True):
                np.add.at(total, number, until - now if weight is None else (until - now) * weight[spells])
            going = np.flatnonzero(edge < np.inf)
            cells = [(cell + (own <= edge + SAME_TIME))[going] for cell, own in zip(cells, edges, strict=True)]
            spells, now, rulers = spells[going], until[going], [ruler[going] for ruler in rulers]
