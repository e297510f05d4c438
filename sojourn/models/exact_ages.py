"""Reading tables at exact ages.

A table's own methods go by its age labels. Fits, tests and valuations work in exact age, so each first passes its
intensities through `at_exact_ages`. That wraps every table according to what its labels mean:

- A class of issue ages: a life finds its row by the table's age basis at issue, and stays on it for ever.
- Any other table: the age is moved so that the label's year starts at the right exact age. If the table has a row for
  each issue age, the force is interpolated between the two nearest rows.

A table on the time in state is read in the same way, with the age at onset for the age at issue.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from sojourn._common.ages import AGE_LEAD, AgeBasis, AgeMeaning, mean_starting_age
from sojourn._common.arrays import SAME_TIME, Floats
from sojourn._common.knots import Knots
from sojourn._common.time_scales import Clock, origin_axes
from sojourn.models.intensity import Intensity, Shifted

AgeReading: TypeAlias = Literal["issue_age", "whole_issue_age", "attained_age", "same_labels"]
"""What is known of the lives.

- "issue_age": each life's exact age and duration.
- "whole_issue_age": the same, and every age at issue is whole, which spares the search for a row.
- "attained_age": exact ages, but not when in the year of age the policy year starts. A class of issue ages is then read
  at its mean age.
- "same_labels": bands of age whose source does not say whether they move on at birthdays or at anniversaries. They are
  taken to do as the table does.
"""

_YEARS = np.arange(151.0)
_WHOLE_AGE_MARGIN = 1e-6  # keeps a whole age in its own row of a table by age next birthday


class AgeLabels(NamedTuple):
    """How a table labels its ages."""

    basis: AgeBasis | None
    meaning: AgeMeaning

    @property
    def lead(self) -> float:
        """The years by which a label runs ahead of the mean exact age at which lives take it on."""
        return -mean_starting_age(0.0, self.basis, self.meaning)


class AgeReader:
    """Converts intensities to exact age, each once, so that what was shared stays shared."""

    def __init__(self, reading: AgeReading) -> None:
        self.reading = reading
        self.labels: dict[AgeLabels, None] = {}
        self.notes: dict[str, None] = {}
        self._converted: dict[int, tuple[Intensity, Intensity]] = {}

    def __call__(self, intensity: Intensity) -> Intensity:
        if id(intensity) not in self._converted:
            labels = intensity._age_labels
            converted = intensity._at_exact_ages(self) if labels is None else self._table(intensity, labels)
            self._converted[id(intensity)] = intensity, converted
        return self._converted[id(intensity)][1]

    def _table(self, table: Intensity, labels: AgeLabels) -> Intensity:
        self.labels[labels] = None
        origin, _ = origin_axes(table.scales)
        reading = "issue_age" if origin == "onset_age" else self.reading  # what is known of issue says nothing of onset
        note = _note(labels, reading, origin in table._knots)
        self.notes[note if origin == "issue_age" else _of_onset(note)] = None
        if labels.meaning == "issue":
            if reading == "whole_issue_age":
                return table
            if reading == "issue_age":
                return OnIssueRow(table, AGE_LEAD[labels.basis or "last"])
            if reading == "same_labels":
                labels = labels._replace(meaning="attained")
        if origin in table._knots and (reading != "whole_issue_age" or labels.lead % 1):
            return BetweenRows(table, labels.lead)
        return FromLabelStart(table, labels.lead) if labels.lead else table


def at_exact_ages(
    intensities: Iterable[Intensity], reading: AgeReading = "issue_age"
) -> tuple[list[Intensity], tuple[str, ...]]:
    """The intensities with every table in them read at exact ages, and notes that say how. A repeat changes nothing."""
    reader = AgeReader(reading)
    return [reader(intensity) for intensity in intensities], tuple(reader.notes)


def labels_in(intensities: Iterable[Intensity]) -> list[AgeLabels]:
    """The distinct ways in which the tables within some intensities label their ages."""
    reader = AgeReader("whole_issue_age")
    for intensity in intensities:
        reader(intensity)
    return list(reader.labels)


def on_labels(table: Intensity, clock: Clock) -> Clock | None:
    """The readings at which a table that is read at exact ages is looked up; None if two of its rows are mixed."""
    if isinstance(table, BetweenRows):
        return None
    return table._part_clock(clock) if isinstance(table, FromLabelStart | OnIssueRow) else clock


def _note(labels: AgeLabels, reading: AgeReading, has_rows: bool) -> str:
    basis = f"{labels.basis or 'last'} birthday"
    between = ", and a fractional age at issue is interpolated between two rows" * has_rows
    if labels.meaning == "exact":
        return f"The table's ages are taken as exact ages{between}."
    if labels.meaning == "attained":
        return f"The table is by attained age {basis}: exact ages are converted to it{between}."
    if reading == "whole_issue_age":
        return f"Whole ages at issue are taken to be on the table's basis, {basis}."
    if reading == "issue_age":
        mean = f" Its row x is for lives aged x {'+' if labels.lead < 0 else '-'} 0.5 on average." * bool(labels.lead)
        return f"The table is read at the age {basis} at issue, plus the duration; a whole age is its own row.{mean}"
    if reading == "same_labels":
        return (
            f"The table is by age {basis} at issue plus policy years, and the cells' ages are taken to move on alike."
        )
    return f"The table is by age {basis} at issue: each rate is applied at the mean exact age of its lives."


def _of_onset(note: str) -> str:
    return note.replace("at issue", "at onset").replace("the duration", "the time in state")


class FromLabelStart(Shifted):
    """A table whose label x starts at the exact age x - `years`."""

    def _at_exact_ages(self, reader: AgeReader) -> Intensity:
        return self

    def __repr__(self) -> str:
        return repr(self._parts[0])


class _ByPolicyYear(Intensity):
    """A table read along a row: at a whole age at issue or onset, plus the time since."""

    def __init__(self, table: Intensity, lead: float) -> None:
        self._parts, self._lead = (table,), lead
        self._origin, self._since = origin_axes(table.scales)

    @property
    def scales(self) -> frozenset[str]:
        return super().scales | {self._since}

    @property
    def _knots(self) -> Knots:
        """The table's age steps on anniversaries, and its row with the age at issue."""
        knots = dict(super()._knots)
        in_the_year = np.unique(knots.pop("age", np.empty(0)) % 1)
        durations = np.union1d(knots.get(self._since, []), _YEARS[:, None] + in_the_year)
        return knots | {self._since: durations, self._origin: _YEARS - self._lead}

    def _at_exact_ages(self, reader: AgeReader) -> Intensity:
        return self

    def _row(self, clock: Clock) -> Floats:
        return np.floor(clock.read(self._origin) + self._lead + SAME_TIME)

    def _along(self, row: Floats, clock: Clock) -> Clock:
        return replace(clock, age=row + clock.read(self._since))

    def __repr__(self) -> str:
        return repr(self._parts[0])


class OnIssueRow(_ByPolicyYear):
    """A table for classes of issue ages, read along the row of the class that holds each life."""

    def __init__(self, table: Intensity, lead: float) -> None:
        super().__init__(table, min(lead, 1 - _WHOLE_AGE_MARGIN))

    def _part_clock(self, clock: Clock) -> Clock:
        return self._along(self._row(clock), clock)

    def _rate(self, clock: Clock) -> Floats:
        return self._parts[0]._rate(self._part_clock(clock))

    def _rates_around(self, clock: Clock, offsets: Floats) -> Floats:
        return self._parts[0]._rates_around(self._part_clock(clock), offsets)

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        return self._parts[0]._integral(self._part_clock(clock), years)


class BetweenRows(_ByPolicyYear):
    """A table whose row x is for the exact issue age x - `lead`. The force is linear in the issue age between rows.

    Within a year of the first or the last row, that row serves alone.
    """

    @property
    def _closing_age(self) -> float:
        return super()._closing_age - self._lead // 1

    def _rate(self, clock: Clock) -> Floats:
        clocks, share = self._neighbours(clock)
        return _mixed([self._parts[0]._rate(at) for at in clocks], share)

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        clocks, share = self._neighbours(clock)
        return _mixed([self._parts[0]._integral(at, years) for at in clocks], share)

    def _neighbours(self, clock: Clock) -> tuple[list[Clock], Floats]:
        """The clock on the row below and, unless every age is on a row, on the row above; and the share of that."""
        row, edges = self._row(clock), self._parts[0]._knots[self._origin]
        share = clock.read(self._origin) + self._lead - row
        between = share > SAME_TIME
        if not between.any():
            return [self._along(row, clock)], share
        lower = row + (between & (row + 1 == edges[0]))
        upper = row + (between & (row + 1 != edges[-1]))
        return [self._along(lower, clock), self._along(upper, clock)], share


def _mixed(values: Sequence[Floats], share: Floats) -> Floats:
    lower, upper = values[0], values[-1]
    with np.errstate(invalid="ignore"):
        return np.where(np.isinf(lower + upper), np.inf, lower + share * (upper - lower))
