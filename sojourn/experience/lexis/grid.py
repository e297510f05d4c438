"""Spreading each spell's time over a grid of cells, without a row for each of its years.

On one axis, a running sum of entries less exits counts the spells that cover each cell whole, and only the two ends of
a spell are handled singly. On several, a block of spells moves on together, each to its next edge on any axis. The
libraries that split spells make a row for each spell and cell, which takes far more time and memory.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sojourn._common.arrays import BLOCK, SAME_TIME, Floats, Ints, blocks
from sojourn._common.groups import group_sum
from sojourn._common.threads import long_blocks
from sojourn.errors import ModelError
from sojourn.experience.lexis.axis_breaks import AnyBreaks, AxisBreaks

MOST_CELLS = 50_000_000
_MOST_STEPS = 100_000  # on one axis, where spells move on one cell at a time
_SMALL = 250_000  # cells, up to which it is not worth leaving out the groups that have no spells


class Pieces(NamedTuple):
    """Parts of spells that each lie in one `cell`: the spell at `row`, from `start` to `end` years after its entry."""

    row: Ints
    start: Floats
    end: Floats
    cell: Ints


class LexisGrid:
    """A cell for each group of spells and each step on every axis, numbered with the last axis moving fastest."""

    def __init__(self, group: Ints, entry: Floats, exit: Floats, axes: Sequence[AnyBreaks]) -> None:
        spans = [breaks.span(entry, exit) if len(group) else (0, 0) for breaks in axes]
        self._lowest, lengths = [low for low, _ in spans], [high - low + 1 for low, high in spans]
        self._groups = np.arange(group.max(initial=0) + 1)
        if len(self._groups) * math.prod(lengths) > _SMALL:
            group, self._groups = pd.factorize(group)
        self.group, self._entry, self._exit, self._axes = group, entry, exit, axes
        self.shape = (len(self._groups), *lengths)
        self.size = math.prod(self.shape)

    @property
    def sole_axis(self) -> AxisBreaks | None:
        """The only time axis, if every spell that covers one of its cells whole spends the same time there."""
        return self._axes[0] if len(self._axes) == 1 and isinstance(self._axes[0], AxisBreaks) else None

    def cells_at(self, spells: Ints, times: Floats) -> Ints:
        """The number of the cell in which each of these spells is at a time."""
        return self._number(self.group.take(spells), [breaks[spells].cell(times) for breaks in self._axes])

    def split(self, numbers: Ints) -> tuple[Ints, list[Ints]]:
        """The group of each cell, and its step on each axis."""
        group, *steps = np.unravel_index(numbers, self.shape)
        return self._groups[group], [step + lowest for step, lowest in zip(steps, self._lowest, strict=True)]

    def exposures(self, weights: Sequence[Floats | None]) -> list[Floats]:
        """The years spent in each cell, under each set of weights."""
        if self.size > MOST_CELLS:
            raise ModelError(
                f"these axes need a grid of {self.size:,} cells, and the limit is {MOST_CELLS:,}: use fewer axes or "
                "wider bands, group a factor's levels, and check that the times are in years"
            )
        if self.sole_axis is not None:
            return self._running_sums(self.sole_axis, weights)
        totals = [np.zeros(self.size) for _ in weights]
        for rows, start, end, cell in self._walk():
            years = end - start
            for weight, total in zip(weights, totals, strict=True):
                np.add.at(total, cell, years if weight is None else years * weight[rows])
        return totals

    def even_exposures(self, axis: int, weights: Sequence[Floats | None]) -> list[Floats]:
        """As `exposures`, but a cell of up to a year on this axis counts for its width, however many days it has."""
        breaks, totals = self._axes[axis], [np.zeros(self.size) for _ in weights]
        for rows, start, end, cell in self._walk():
            own, step = breaks[rows], cell // math.prod(self.shape[axis + 2 :]) % self.shape[axis + 1]
            step += self._lowest[axis]
            width, length = own.lower(step + 1) - own.lower(step), own.start(step + 1) - own.start(step)
            years = (end - start) * np.divide(width, length, out=np.ones(len(rows)), where=width < 1 + SAME_TIME)
            for weight, total in zip(weights, totals, strict=True):
                np.add.at(total, cell, years if weight is None else years * weight[rows])
        return totals

    def pieces(self) -> Iterator[Pieces]:
        """Every spell cut on every axis, at most two blocks of pieces at a time."""
        if max(self.shape[1:], default=1) > _MOST_STEPS:
            cause = "the time axis has too many cells: check the unit of time, or give a greater width="
            raise ModelError(cause, advice={"width": ...})
        held: list[Pieces] = []
        count = 0
        for rows, start, end, cell in self._walk():
            if count >= BLOCK:
                yield Pieces(*map(np.concatenate, zip(*held, strict=True)))
                held, count = [], 0
            held.append(Pieces(rows, start - self._entry[rows], end - self._entry[rows], cell))
            count += len(rows)
        if held:
            yield Pieces(*map(np.concatenate, zip(*held, strict=True)))

    def end_pieces(self, breaks: AxisBreaks) -> Iterator[Pieces]:
        """On the sole axis, the piece of each spell in its first cell and that in its last."""
        for block in blocks(len(self.group)):
            own, entry, exit = breaks[block], self._entry[block], self._exit[block]
            rows, years, (first, last) = block.start + np.arange(len(entry)), exit - entry, _ends(own, entry, exit)
            base, long = self._number(self.group[block], [0]), last > first
            yield Pieces(rows, np.zeros(len(rows)), np.where(long, own.start(first + 1) - entry, years), base + first)
            if long.any():
                yield Pieces(rows[long], (own.start(last) - entry)[long], years[long], (base + last)[long])

    def covering(self, breaks: AxisBreaks, loads: Sequence[Floats]) -> tuple[Ints, list[Floats]]:
        """The cells of the sole axis that lie between some spell's end pieces, and the sums of those spells' loads."""
        first, last = _ends(breaks, self._entry, self._exit)
        long = np.flatnonzero(last > first + 1)
        joins, leaves = (self._number(self.group[long], [step[long]]) for step in (first + 1, last))

        def running_sum(load: Floats) -> Floats:
            change = group_sum(joins, load, self.size) - group_sum(leaves, load, self.size)
            return change.reshape(*self.shape, *load.shape[1:]).cumsum(axis=1).reshape(change.shape)

        cells = np.flatnonzero(running_sum(np.ones(len(long))))
        return cells, [running_sum(load[long])[cells] for load in loads]

    def _number(self, group: Ints, steps: Sequence[Ints | int]) -> Ints:
        number = group.astype(np.intp)
        for step, lowest, length in zip(steps, self._lowest, self.shape[1:], strict=True):
            number *= length
            number += step
            if lowest:
                number -= lowest
        return number

    def _running_sums(self, breaks: AxisBreaks, weights: Sequence[Floats | None]) -> list[Floats]:
        """Whole cells from a running count of the spells that pass through, then the part cells at their two ends."""
        changes, parts = (np.zeros((len(weights), self.size)) for _ in range(2))

        def ends(block: slice) -> Sequence[tuple[Ints, Floats | None]]:
            """The cell of each entry and of each exit, and how far before it that cell begins, unless all are 0."""
            own, row = breaks[block], self._number(self.group[block], [0])
            entry, exit, found = self._entry[block], self._exit[block], []
            entry = entry if entry.any() else entry[:1]  # one entry stands for all that are followed from time 0
            for times, cell in zip((entry, exit), _ends(own, entry, exit), strict=True):
                gone = own.start(cell)
                gone -= times
                found.append((row + cell, gone if gone.any() else None))
            return found

        spans = long_blocks(len(self.group))
        for block, found in zip(spans, map(ends, spans), strict=True):
            for count, (number, gone) in zip((np.add, np.subtract), found, strict=True):
                for weight, change, part in zip(weights, changes, parts, strict=True):
                    count.at(change, number, 1.0 if weight is None else weight[block])
                    if gone is not None:
                        count.at(part, number, gone if weight is None else gone * weight[block])
        widths = np.append(np.diff(breaks.lower(self._lowest[0] + np.arange(self.shape[1]))), 0.0)
        whole = changes.reshape(-1, *self.shape)  # a view, so the rest is done in place
        whole.cumsum(axis=2, out=whole)
        whole *= widths
        parts += changes
        return list(np.maximum(parts, 0.0, out=parts))

    def _walk(self) -> Iterator[tuple[Ints, Floats, Floats, Ints]]:
        """Move each block of spells on together until all have ended. A step gives rows, two times and the cells."""
        for block in blocks(len(self.group)):
            group, now, exit = self.group[block], self._entry[block], self._exit[block]
            axes = [breaks[block] for breaks in self._axes]
            ends = [_ends(breaks, now, exit) for breaks in axes]
            spells, steps = np.arange(len(group)), [first for first, _ in ends]
            while len(spells):
                edges = [
                    np.where(step < last[spells], breaks.start(step + 1), np.inf)
                    for breaks, step, (_, last) in zip(axes, steps, ends, strict=True)
                ]
                edge = np.min(edges, axis=0) if edges else np.full(len(spells), np.inf)
                until = np.minimum(edge, exit[spells])
                yield block.start + spells, now, until, self._number(group[spells], steps)
                going = np.flatnonzero(edge < np.inf)
                steps = [(step + (own <= edge + SAME_TIME))[going] for step, own in zip(steps, edges, strict=True)]
                spells, now, axes = spells[going], until[going], [breaks[going] for breaks in axes]


def _ends(breaks: AnyBreaks, entry: Floats, exit: Floats) -> tuple[Ints, Ints]:
    """The first and last cell of each spell. Risk runs on (entry, exit], so an exit on an edge is before it."""
    first, last = breaks.cell(entry + SAME_TIME), breaks.cell(exit - SAME_TIME)
    return first, np.maximum(first, last, out=last)
