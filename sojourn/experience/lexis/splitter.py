"""Spreading each spell's time over a grid of cells, without a row for each of its years."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Floats, Ints, blocks
from sojourn.errors import ModelError
from sojourn.experience.lexis.axis_breaks import AnyBreaks, AxisBreaks

MOST_CELLS = 50_000_000
_SMALL = 250_000  # cells, up to which it is not worth leaving out the groups that have no spells


class LexisGrid:
    """A cell for each group of spells and each step on every ruler, numbered with the last ruler moving fastest."""

    def __init__(self, group: Ints, entry: Floats, exit: Floats, rulers: Sequence[AnyBreaks]) -> None:
        spans = [ruler.span(entry, exit) if len(group) else (0, 0) for ruler in rulers]
        self._lowest, lengths = [low for low, _ in spans], [high - low + 1 for low, high in spans]
        self._groups = np.arange(group.max(initial=0) + 1)
        if len(self._groups) * math.prod(lengths) > _SMALL:
            group, self._groups = pd.factorize(group)
        self._group, self._entry, self._exit, self._rulers = group, entry, exit, rulers
        self.shape = (len(self._groups), *lengths)
        self.size = math.prod(self.shape)
        if self.size > MOST_CELLS:
            raise ModelError(
                f"these axes need a grid of {self.size:,} cells, and the limit is {MOST_CELLS:,}: use fewer axes or "
                "wider bands, group a factor's levels, and check that the times are in years"
            )

    def cells_at(self, spells: Ints, times: Floats) -> Ints:
        """The number of the cell in which each of these spells is at a time."""
        return self._number(self._group.take(spells), [ruler[spells].cell(times) for ruler in self._rulers])

    def _number(self, group: Ints, cells: Sequence[Ints | int]) -> Ints:
        number = group.astype(np.intp)
        for cell, lowest, length in zip(cells, self._lowest, self.shape[1:], strict=True):
            number *= length
            number += cell - lowest
        return number

    def split(self, numbers: Ints) -> tuple[Ints, list[Ints]]:
        """The group of each cell, and its step on each ruler."""
        group, *steps = np.unravel_index(numbers, self.shape)
        return self._groups[group], [step + lowest for step, lowest in zip(steps, self._lowest, strict=True)]

    def exposures(self, weights: Sequence[Floats | None]) -> list[Floats]:
        """The years spent in each cell, under each set of weights."""
        if len(self._rulers) == 1 and isinstance(ruler := self._rulers[0], AxisBreaks):
            return self._running_sums(ruler, weights)
        totals = [np.zeros(self.size) for _ in weights]
        for block in blocks(len(self._group)):
            self._walk(block, weights, totals)
        return totals

    def _running_sums(self, ruler: AxisBreaks, weights: Sequence[Floats | None]) -> list[Floats]:
        """Whole cells from a running count of the spells that pass through, then the part cells at their two ends."""
        changes, parts = (np.zeros((len(weights), self.size)) for _ in range(2))
        for block in blocks(len(self._group)):
            own, row = ruler[block], self._number(self._group[block], [0])
            entry, exit = self._entry[block], self._exit[block]
            entry = entry if entry.any() else entry[:1]  # one entry stands for all that are followed from time 0
            for tally, times, cell in zip((np.add, np.subtract), (entry, exit), _ends(own, entry, exit), strict=True):
                number, gone = row + cell, own.start(cell)
                gone -= times
                mid_cell = gone.any()
                for weight, change, part in zip(weights, changes, parts, strict=True):
                    tally.at(change, number, 1.0 if weight is None else weight[block])
                    if mid_cell:
                        tally.at(part, number, gone if weight is None else gone * weight[block])
        widths = np.append(np.diff(ruler.lower(self._lowest[0] + np.arange(self.shape[1]))), 0.0)
        whole = changes.reshape(-1, *self.shape)  # a view, so the rest is done in place
        whole.cumsum(axis=2, out=whole)
        whole *= widths
        parts += changes
        return list(np.maximum(parts, 0.0, out=parts))

    def _walk(self, block: slice, weights: Sequence[Floats | None], totals: Sequence[Floats]) -> None:
        """Move a block of spells on together, each to the next edge on any ruler, until all have ended."""
        group, now, exit = self._group[block], self._entry[block], self._exit[block]
        rulers = [ruler[block] for ruler in self._rulers]
        weights = [None if weight is None else weight[block] for weight in weights]
        ends = [_ends(ruler, now, exit) for ruler in rulers]
        spells, cells = np.arange(len(group)), [first for first, _ in ends]
        while len(spells):
            edges = [
                np.where(cell < last[spells], ruler.start(cell + 1), np.inf)
                for ruler, cell, (_, last) in zip(rulers, cells, ends, strict=True)
            ]
            edge = np.min(edges, axis=0) if edges else np.full(len(spells), np.inf)
            until = np.minimum(edge, exit[spells])
            number = self._number(group[spells], cells)
            for weight, total in zip(weights, totals, strict=True):
                np.add.at(total, number, until - now if weight is None else (until - now) * weight[spells])
            going = np.flatnonzero(edge < np.inf)
            cells = [(cell + (own <= edge + SAME_TIME))[going] for cell, own in zip(cells, edges, strict=True)]
            spells, now, rulers = spells[going], until[going], [ruler[going] for ruler in rulers]


def _ends(ruler: AnyBreaks, entry: Floats, exit: Floats) -> tuple[Ints, Ints]:
    """The first and last cell of each spell. Risk runs on (entry, exit], so an exit on an edge is before it."""
    first, last = ruler.cell(entry + SAME_TIME), ruler.cell(exit - SAME_TIME)
    return first, np.maximum(first, last, out=last)
