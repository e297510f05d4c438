"""The breaks of one time axis: where its cells begin along each spell's own time."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Self, TypeAlias

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats, Ints, blocks
from sojourn._common.calendar import LAST_DAY, Anniversaries

_FAR_MONTHS = 12_000


@dataclass(frozen=True, eq=False)
class AxisBreaks:
    """Cells on the reading `time + lead`: equal ones of a `width` in years, or bands from the given lower edges."""

    lead: Floats | float = 0.0
    width: Fraction = Fraction(1)  # so that twelve months make exactly a year
    bands: Floats | None = None

    @staticmethod
    def of(width: "float | AxisBreaks") -> "AxisBreaks":
        """Equal cells of a width in years; or the breaks given."""
        return width if isinstance(width, AxisBreaks) else AxisBreaks(width=Fraction(width).limit_denominator(10**12))

    def falls_on(self, months: int) -> bool:
        """Whether every edge is a multiple of this many months."""
        counts = self.lower(np.arange(2 if self.bands is None else len(self.bands))) * 12 / months
        return bool(np.abs(counts - np.rint(counts)).max() < SAME_TIME)

    def lower(self, cell: Ints) -> Floats:
        """The reading at which each cell begins; the cell after an open band never does."""
        if self.bands is not None:
            return np.append(self.bands, np.inf).take(cell, mode="clip")
        if self.width == 1:
            return cell.astype(np.float64)
        return cell * float(self.width.numerator) / self.width.denominator

    def cell(self, time: Floats) -> Ints:
        reading = time + self.lead
        if self.bands is not None:
            return np.searchsorted(self.bands[1:], reading, side="right")
        if self.width != 1:
            reading *= float(1 / self.width)
        return np.floor(reading, out=reading).astype(np.intp)

    def span(self, entry: Floats, exit: Floats) -> tuple[int, int]:
        """The lowest and the highest cell that any spell touches."""
        if isinstance(self.lead, np.ndarray):
            return replace(self, lead=0.0).span(entry + self.lead, exit + self.lead)
        low, high = self.cell(np.array([entry.min() - 2 * SAME_TIME, exit.max() + 2 * SAME_TIME]))
        return int(low), int(high)

    def start(self, cell: Ints) -> Floats:
        """The time at which each spell would enter its `cell`."""
        return self.lower(cell) - self.lead

    def __getitem__(self, spells: Any) -> Self:
        return replace(self, lead=self.lead[spells]) if isinstance(self.lead, np.ndarray) else self


CLAIM_PERIODS = AxisBreaks(bands=np.concatenate([np.arange(13) / 52, np.arange(3, 60) / 12, np.arange(5.0, 151)]))
"""The usual cells of time in state. As in published claim tables, they are shortest where the rates fall fastest."""


@dataclass(frozen=True, eq=False)
class DateBreaks:
    """Breaks on the calendar months completed since `origin`, laid along policy time since `issue`."""

    breaks: AxisBreaks
    origin: Anniversaries
    issue: Anniversaries

    def lower(self, cell: Ints) -> Floats:
        return self.breaks.lower(cell)

    def cell(self, time: Floats) -> Ints:
        return self.breaks.cell(self.origin.months(self.issue.day_at(time)) / 12 + SAME_TIME)

    def span(self, entry: Floats, exit: Floats) -> tuple[int, int]:
        low = min(self[block].cell(np.maximum(entry[block] - SAME_TIME, 0.0)).min() for block in blocks(len(entry)))
        return int(low), int(max(self[block].cell(exit[block] + SAME_TIME).max() for block in blocks(len(exit))))

    def start(self, cell: Ints) -> Floats:
        months = np.rint(np.minimum(12 * self.breaks.start(cell), _FAR_MONTHS)).astype(np.int32)
        return self.issue.time(np.minimum(self.origin.day(months), LAST_DAY + 1))

    def __getitem__(self, spells: Any) -> Self:
        return replace(self, origin=self.origin[spells], issue=self.issue[spells])


AnyBreaks: TypeAlias = AxisBreaks | DateBreaks
