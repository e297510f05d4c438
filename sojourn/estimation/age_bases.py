"""Reading a standard table on its own basis of age, whatever the basis of the experience."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sojourn._common.ages import AGE_LEAD
from sojourn._common.arrays import SAME_TIME, Floats
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.experience.cells import Cells
from sojourn.experience.panel import Panel
from sojourn.experience.spells import Spells
from sojourn.models.estimate import Estimated
from sojourn.models.intensity import Intensity, rewrite

_POLICY_YEARS = np.arange(151.0)


class _FromIssue(Intensity):
    """A select table read at the whole age at issue plus the duration."""

    def __init__(self, table: Intensity, lead: float) -> None:
        self._parts, self._lead = (table,), lead

    @property
    def scales(self) -> frozenset[str]:
        return super().scales | {"duration"}

    @property
    def _knots(self) -> Mapping[str, Floats]:
        """The table's age steps on anniversaries, and its row with the age at issue."""
        knots = {scale: points for scale, points in super()._knots.items() if scale != "age"}
        durations = np.union1d(knots.get("duration", []), _POLICY_YEARS)
        return knots | {"duration": durations, "issue_age": _POLICY_YEARS - self._lead}

    def _part_clock(self, clock: Clock) -> Clock:
        return replace(clock, age=np.floor(clock.read("issue_age") + self._lead + SAME_TIME) + clock.read("duration"))

    def _rate(self, clock: Clock) -> Floats:
        return self._parts[0]._rate(self._part_clock(clock))

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        return self._parts[0]._integral(self._part_clock(clock), years)


def _bare(intensity: Intensity) -> Intensity:
    """The table of a graduation that is part of a model; any other intensity as it is."""
    return intensity._estimated if isinstance(intensity, Estimated) else intensity


def tables_in(intensity: Intensity) -> list[Intensity]:
    if hasattr(_bare(intensity), "age_basis"):
        return [intensity]
    return [table for part in intensity._parts for table in tables_in(part)]


def on_own_basis(
    intensities: Sequence[Intensity], data: Spells | Panel | Cells
) -> tuple[list[Intensity], tuple[str, ...]]:
    """The intensities with each table in them converted to the ages of the data, and notes of what was done."""
    notes: list[str] = []
    outermost = {id(table) for intensity in intensities for table in tables_in(intensity)}

    def convert(table: Intensity) -> Intensity:
        basis = getattr(_bare(table), "age_basis", None)
        if id(table) not in outermost or basis not in AGE_LEAD or "age" not in table.scales:
            return table
        if "duration" in table.scales and data._take(np.arange(min(len(data), 1)))._clock().duration is None:
            raise ModelError("the table depends on duration, which this experience does not show: use its .ultimate")
        converted, note = _for_cells(table, basis, data) if isinstance(data, Cells) else _for_lives(table, basis, data)
        notes.extend(note)
        return converted

    return rewrite(intensities, convert), tuple(dict.fromkeys(notes))


def _for_cells(table: Intensity, basis: str, cells: Cells) -> tuple[Intensity, list[str]]:
    by_birthday = "age" in cells.axes and cells._attained == "birthday"
    to_label = AGE_LEAD[cells.age_basis] if by_birthday else float(cells.age_basis == "next")
    gap = AGE_LEAD[basis] - AGE_LEAD[cells.age_basis]
    if not to_label and not gap:
        return table, []
    below, above = (table.shifted(to_label + whole(gap)) for whole in (np.floor, np.ceil))
    note = f"The table's ages are {basis} birthday and the experience's {cells.age_basis}: the rates were converted."
    return (below if gap.is_integer() else 0.5 * below + 0.5 * above), [note] if gap else []


def _for_lives(table: Intensity, basis: str, lives: Spells | Panel) -> tuple[Intensity, list[str]]:
    clock = lives._clock()
    if clock.age is not None and clock.duration is not None:
        issue = clock.read("issue_age")
        if np.allclose(issue, np.round(issue), rtol=0, atol=SAME_TIME):
            return table, [f"Whole ages at issue are taken to be on the table's basis, {basis} birthday."]
        if "duration" in table.scales or hasattr(_bare(table), "select_period"):
            return _FromIssue(table, AGE_LEAD[basis]), [f"The table is read at the age {basis} birthday at issue."]
    if basis == "last":
        return table, []
    return table.shifted(AGE_LEAD[basis]), [f"Exact ages were converted to the table's, {basis} birthday."]
