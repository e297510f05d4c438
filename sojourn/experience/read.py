"""The public readers. docs/reading.md shows each shape of data with its options."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, Literal, TypeAlias, Unpack, cast

from sojourn._common.ages import AgeBasis
from sojourn._common.labels import State
from sojourn._common.time_scales import Scale
from sojourn._files.sources import Source, is_dask
from sojourn._files.style import FileOptions
from sojourn.experience.axes import Attained
from sojourn.experience.cells import Cells
from sojourn.experience.panel import Panel
from sojourn.experience.readers import PolicyReader, Reader, SpellReader
from sojourn.experience.readers.cells import CellReader
from sojourn.experience.readers.panel import PanelReader
from sojourn.experience.spells import Spells
from sojourn.experience.streaming import Scan

Invalid: TypeAlias = Literal["raise", "drop"]
Unit: TypeAlias = Literal["years", "quarters", "months", "weeks", "days"]
SameDay: TypeAlias = Literal["separate", "reject"]
Codes: TypeAlias = State | Sequence[State]
Columns: TypeAlias = str | Sequence[str] | Mapping[Any, str]
Moves: TypeAlias = Mapping[Any, str | Sequence[str]]


def read_spells(
    source: Source,
    *,
    entry: str | None = None,
    exit: str | None = None,
    event: Columns | Literal[True] | None = None,
    length: str | None = None,
    event_time: str | None = None,
    state: str | None = None,
    to: str | None = None,
    censored: Codes | None = None,
    initial: State | None = None,
    moves: Moves | None = None,
    last_seen: str | None = None,
    planned_exit: str | None = None,
    id: str | None = None,
    policy: str | None = None,
    amount: str | None = None,
    weight: str | None = None,
    unit: Unit = "years",
    scale: Scale | Literal["time"] | None = None,
    issue_age: str | None = None,
    birth_year: str | None = None,
    same_day: SameDay | None = None,
    invalid: Invalid = "raise",
    **file_options: Unpack[FileOptions],
) -> Spells:
    """Lifetimes or stays whose times are numbers, from a DataFrame, a file, a folder or a pattern.

    Args:
        entry, exit: The columns of times at which risk starts (0 if not given) and stops.
        event: A column of yes and no; several such, one for each cause; or True if no spell is censored.
        length: In place of `exit`, the time from entry to exit.
        event_time: A column that replaces `exit` or `length` in the rows that have an event.
        state, to: The columns of the state occupied and the state entered. `censored` is the code of no move.
        initial: The name of the first state, where no column gives it; "alive" by default.
        moves: For one wide row a life, each state with its time column, or [time, flag], in the order of events.
        last_seen: The event lies between this time and the exit (interval or left censoring).
        planned_exit: When observation would have ended without the event (blank: never), for expected information.
        id, policy: Identifiers of the life, who may hold several policies, and of the policy.
        amount, weight: The sum at risk, and the number of identical records that the row stands for.
        unit, scale: The unit of the times, and whether they are ages (the default), durations or calendar years.
            On the scale "time" they may be any numbers, and laws take them for ages.
        issue_age, birth_year: Columns, in years, that give the other time scales.
        same_day: "separate" or "reject" moves at one time. Wide rows are separated by default.
        invalid: "raise", or "drop" invalid rows, which are then in `rejected`.
        file_options: encoding, delimiter, sheet, decimal, day_first and latest_year, for what a file does not show.
    """
    return _spells(source, SpellReader.of(**_options(locals())))


def read_policies(
    source: Source,
    *,
    issue: str | None = None,
    exit: str | None = None,
    status: str | None = None,
    active: Codes | None = None,
    birth: str | None = None,
    issue_age: str | None = None,
    entry: str | None = None,
    start: str | date | None = None,
    end: str | date | None = None,
    at_start_of_day: Codes = (),
    state: str | None = None,
    moves: Moves | None = None,
    id: str | None = None,
    policy: str | None = None,
    amount: str | None = None,
    weight: str | None = None,
    same_day: SameDay | None = None,
    invalid: Invalid = "raise",
    **file_options: Unpack[FileOptions],
) -> Spells:
    """Policies or stays whose times are dates, as spells by age, or by duration if no age is given.

    Args:
        issue, exit: The columns of dates. An exit that is blank, or 9999-12-31, is still to come.
        status, active: The column of causes of exit, and its code or codes for no event.
        birth, issue_age: The column of dates of birth, or of ages that are taken as exact at issue.
        entry: The column of dates at which observation starts, if later than the issue.
        start, end: The first and last day of the window.
        at_start_of_day: The causes that take effect at the start of their day and not at its end.
        state: For dated stays, the column of the state occupied; `status` is then the state entered.

    The other options are those of `read_spells`.
    """
    return _spells(source, PolicyReader.of(**_options(locals())))


def read_panel(
    source: Source,
    *,
    id: str | None = None,
    time: str | None = None,
    state: str | None = None,
    exact: Codes = (),
    weight: str | None = None,
    unit: Unit = "years",
    scale: Scale | Literal["time"] | None = None,
    issue_age: str | None = None,
    birth_year: str | None = None,
    birth: str | None = None,
    invalid: Invalid = "raise",
    **file_options: Unpack[FileOptions],
) -> Panel:
    """Lives whose state is seen only at visits, with a row for each visit.

    Args:
        id, time, state: The columns of the life, the time or date of the visit, and the state seen.
        exact: The states, such as death, whose rows give the very time of entry.
        birth: The column of dates of birth, which turns dated visits into ages.

    The other options are those of `read_spells`.
    """
    reader = PanelReader.of(**_options(locals()))
    return reader.read_whole(reader.load(source))


def read_cells(
    source: Source | Mapping[str, Source],
    *,
    events: Columns | None = None,
    exposure: str | Mapping[Any, str] | None = None,
    age: str | None = None,
    issue_age: str | None = None,
    duration: str | None = None,
    year: str | None = None,
    factors: str | Sequence[str] = (),
    rate: Columns | None = None,
    initial_exposure: str | Mapping[Any, str] | None = None,
    state: str | None = None,
    to: str | None = None,
    age_basis: AgeBasis | None = None,
    attained: Attained | None = None,
    exact_issue_ages: bool | None = None,
    first_duration: Literal[0, 1] = 0,
    duration_unit: Unit = "years",
    widths: Mapping[str, float] | None = None,
    across: Literal["age", "issue_age", "duration", "year"] | None = None,
    invalid: Invalid = "raise",
    **file_options: Unpack[FileOptions],
) -> Cells:
    """Experience that is already grouped. Rows that agree on every axis are summed.

    Args:
        events: The column of events; or several, as a list of causes or as {"active>dead": column}.
        exposure: The column of central exposure in years, or one for each state.
        age, issue_age, duration, year: The columns of the time axes: whole numbers, or bands such as 60-64 and 90+.
        factors: The other columns to keep as axes.
        rate: In place of `events`, rates that give the events when multiplied by the exposure.
        initial_exposure: In place of `exposure`; the central exposure is this less half the events.
        state, to: The columns of the transition, where a cell has a row for each.
        age_basis: Whether ages are at the "last", "nearest" or "next" birthday. By default it is what a column of
            this name says, or else the last.
        first_duration, duration_unit: The label of the first period after issue, and the unit of durations.
        widths: The width of the cells on an axis, in its own unit, where it is not 1.
        across: For grids, the axis that runs across the columns. `events` and `exposure` then name the sheets, or
            the keys of a `source` that maps names to grids, or the common start of each grid's headings.

    The other options are those of `read_spells`.
    """
    reader = CellReader.of(**_options(locals()))
    return reader.read_whole(reader.load(source))


def _spells(source: Source, reader: Reader) -> Spells:
    """A Dask DataFrame gives a Scan, which stands in for spells in tabulating and fitting."""
    if is_dask(source):
        return cast(Spells, Scan(source, reader))
    return reader.read_whole(reader.load(source))


def _options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a reader, but for its source, in one mapping."""
    named = {name: value for name, value in arguments.items() if name not in ("source", "file_options")}
    return named | dict(arguments["file_options"])
