"""Rulers say where the cells of one time axis begin along each spell's own time."""

from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats, Ints, blocks
from sojourn._common.calendar import LAST_DAY, Anniversaries

_FAR_MONTHS = 12_000


@dataclass(frozen=True, eq=False)
class AxisBreaks:
    """Cells on the reading `time + lead`: `per_year` equal ones, or bands from the given lower edges."""

    lead: Floats | float = 0.0
    per_year: int = 1
    bands: Floats | None = None

    def lower(self, cell: Ints) -> Floats:
        """The reading at which each cell begins; the cell after an open band never does."""
        if self.bands is not None:
            return np.append(self.bands, np.inf).take(cell, mode="clip")
        return cell / self.per_year if self.per_year > 1 else cell.astype(np.float64)

    def cell(self, time: Floats) -> Ints:
        reading = time + self.lead
        if self.bands is not None:
            return np.searchsorted(self.bands[1:], reading, side="right")
        if self.per_year > 1:
            reading *= self.per_year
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


@dataclass(frozen=True, eq=False)
class DateBreaks:
    """A ruler that reads the calendar months completed since `origin`, laid along policy time since `issue`."""

    ruler: AxisBreaks
    origin: Anniversaries
    issue: Anniversaries

    def lower(self, cell: Ints) -> Floats:
        return self.ruler.lower(cell)

    def cell(self, time: Floats) -> Ints:
        return self.ruler.cell(self.origin.months(self.issue.day_at(time)) / 12 + SAME_TIME)

    def span(self, entry: Floats, exit: Floats) -> tuple[int, int]:
        low = min(self[block].cell(np.maximum(entry[block] - SAME_TIME, 0.0)).min() for block in blocks(len(entry)))
        return int(low), int(max(self[block].cell(exit[block] + SAME_TIME).max() for block in blocks(len(exit))))

    def start(self, cell: Ints) -> Floats:
        months = np.rint(np.minimum(12 * self.ruler.start(cell), _FAR_MONTHS)).astype(np.int32)
        return self.issue.time(np.minimum(self.origin.day(months), LAST_DAY + 1))

    def __getitem__(self, spells: Any) -> Self:
        return replace(self, origin=self.origin[spells], issue=self.issue[spells])


AnyBreaks: TypeAlias = AxisBreaks | DateBreaks
