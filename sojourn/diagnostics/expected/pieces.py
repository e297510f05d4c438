"""Cutting spells at the edges of cells, so that an intensity can be integrated over each cell's exposure."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.calendar import Anniversaries, policy_time
from sojourn._common.time_scales import Clock
from sojourn.experience.spells import Spells

_PIECES_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False)
class Ruler:
    """Cells of one width on a time scale: where each spell starts and ends on it, and its first and last cell."""

    scale: str
    width: float
    start: Floats
    first: Ints
    last: Ints
    _spells: Spells
    _origin: Ints | None

    @classmethod
    def of(cls, spells: Spells, clock: Clock, scale: str, width: float) -> "Ruler":
        start, dates, origin = clock.read(scale), spells._dates, None
        end = start + (spells.exit - spells.entry)
        if dates is not None and width.is_integer():
            origin = {"age": dates.birth, "year": np.zeros_like(dates.first)}.get(scale)
        if dates is not None and origin is not None:  # birthdays and new years fall on real days
            start, end = (policy_time(origin, day) + 1970 * (scale == "year") for day in (dates.first, dates.stop))
        first = np.floor((start + SAME_TIME) / width).astype(np.int64)
        last = np.maximum(np.floor((end - SAME_TIME) / width).astype(np.int64), first)
        return cls(scale, width, start, first, last, spells, origin)

    @cached_property
    def lowest(self) -> int:
        return int(self.first.min()) if len(self.first) else 0

    @cached_property
    def steps(self) -> int:
        """The number of cells from the lowest to the highest."""
        return int(self.last.max(initial=self.lowest)) - self.lowest + 1

    @property
    def is_even(self) -> bool:
        """Whether every spell that covers a cell whole spends the same time in it."""
        return self._origin is None

    def elapsed(self, rows: Ints, cell: Ints) -> Floats:
        """The years from the entry of each of these spells to the start of a cell."""
        dates = self._spells._dates
        if dates is None or self._origin is None:
            return cell * self.width - self.start[rows]
        years = cell * int(self.width) - 1970 * (self.scale == "year")
        policy = Anniversaries(dates.issue[rows])
        return policy.time(Anniversaries(self._origin[rows]).day(12 * years)) - policy.time(dates.first[rows])


@dataclass(frozen=True, eq=False)
class Pieces:
    """Parts of spells, from `start` to `end` years after entry, with their cell on each ruler."""

    rows: Ints
    start: Floats
    end: Floats
    cells: tuple[Ints, ...] = ()

    def cut(self, ruler: Ruler) -> "Pieces":
        first, last = ruler.first[self.rows], ruler.last[self.rows]
        if self.cells:  # a piece is part of its spell, so it can reach only the cells near its own ends
            lead, slack = ruler.start[self.rows], 0.01
            first = np.clip(np.floor((lead + self.start - slack) / ruler.width).astype(np.int64), first, last)
            last = np.clip(np.floor((lead + self.end + slack) / ruler.width).astype(np.int64), first, last)
        counts = last - first + 1
        parent, heads = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts
        cell = (first - heads)[parent] + np.arange(len(parent))
        inner = np.flatnonzero(parent[1:] == parent[:-1]) + 1
        rows, start, end = self.rows[parent], self.start[parent], self.end[parent]
        start[inner] = end[inner - 1] = np.clip(ruler.elapsed(rows[inner], cell[inner]), start[inner], end[inner])
        kept = np.flatnonzero(end - start > SAME_TIME / 10)
        return Pieces(rows[kept], start[kept], end[kept], (*(old[parent[kept]] for old in self.cells), cell[kept]))


def pieces(spells: Spells, rulers: Sequence[Ruler]) -> Iterator[Pieces]:
    """Every spell cut on every ruler, a bounded number of pieces at a time."""
    years = spells.exit - spells.entry
    counts = sum((ruler.last - ruler.first for ruler in rulers), np.ones(len(spells), dtype=np.int64))
    batch = np.cumsum(counts) // _PIECES_AT_ONCE
    for rows in np.split(np.arange(len(spells)), np.flatnonzero(np.diff(batch)) + 1):
        cut = Pieces(rows, np.zeros(len(rows)), years[rows])
        for ruler in rulers:
            cut = cut.cut(ruler)
        yield cut


def end_pieces(spells: Spells, ruler: Ruler) -> Iterator[Pieces]:
    """The piece of each spell in its first cell, and that in its last; all cells between are covered whole."""
    years = spells.exit - spells.entry
    for head in range(0, len(spells), _PIECES_AT_ONCE):
        rows = np.arange(head, min(head + _PIECES_AT_ONCE, len(spells)))
        first, last = ruler.first[rows], ruler.last[rows]
        long = last > first
        yield Pieces(rows, np.zeros(len(rows)), np.where(long, ruler.elapsed(rows, first + 1), years[rows]), (first,))
        yield Pieces(rows[long], ruler.elapsed(rows[long], last[long]), years[rows[long]], (last[long],))
