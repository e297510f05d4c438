"""The public readers. docs/reading.md shows each shape of data with its options."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, Literal, Unpack, cast

from sojourn._common.ages import AgeBasis
from sojourn._common.labels import State
from sojourn._common.time_scales import Scale
from sojourn._files.sources import Source, is_dask
from sojourn._files.style import FileOptions
from sojourn.experience.axes import Attained
from sojourn.experience.cells import Cells
from sojourn.experience.panel import Panel
from sojourn.experience.readers import Reader, SpellReader
from sojourn.experience.readers.cell_amounts import CellKeywords
from sojourn.experience.readers.cells import CellReader
from sojourn.experience.readers.extracts import ExtractReader, policy_reader
from sojourn.experience.readers.keywords import CodeList, Columns, Invalid, Moves, SameDay, Unit, Waiting
from sojourn.experience.readers.panel import PanelReader
from sojourn.experience.spells import Spells
from sojourn.experience.streaming import Scan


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
    censored: CodeList | None = None,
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
    onset_age: str | None = None,
    onset: str | None = None,
    waiting: Waiting | None = None,
    waiting_unit: Unit | None = None,
    same_day: SameDay | None = None,
    invalid: Invalid = "raise",
    **file_options: Unpack[FileOptions],
) -> Spells:
    """Read lifetimes or stays whose times are numbers.

    Parameters
    ----------
    source : DataFrame, path or list of paths
        A pandas, Polars, Arrow or DuckDB table, a file, a folder or a pattern such as "extracts/*.csv".
    entry, exit : str
        The columns of times at which risk starts (0 if not given) and stops.
    event : str, list, dict or True
        A column of yes and no; several such, one for each cause; or True if no spell is censored.
    length : str
        In place of `exit`, the time from entry to exit.
    event_time : str
        A column that replaces `exit` or `length` in the rows that have an event.
    state, to, censored
        The columns of the state occupied and the state entered, and the code or codes of no move.
    initial : str or int
        The name of the first state, where no column gives it; "alive" by default.
    moves : dict
        For one wide row a life, each state with its time column, or [time, flag], in the order of events.
    last_seen : str
        The event lies between this time and the exit (interval or left censoring).
    planned_exit : str
        When observation would have ended without the event (blank: never), for expected information.
    id, policy : str
        Identifiers of the life, who may hold several policies, and of the policy.
    amount, weight : str
        The sum at risk, and the number of identical records that the row stands for.
    unit, scale : str
        The unit of the times, and whether they are ages (the default), durations, calendar years or times in
        state. On the scale "time" they may be any numbers, and laws take them for ages.
    issue_age, birth_year, onset_age : str
        Columns, in years, that give the other time scales. `onset_age` is for times that count from the onset.
    onset : str
        The column of times at which stays began, which may be before `entry`. It starts the time in state of a life's
        first stay; that of a later one starts at the move into it. Without `entry`, risk starts at the onset.
    waiting : float, str or dict
        The waiting period: a stay is at risk only once it has lasted so long. It is a number or a column, or a dict of
        them by state.
    waiting_unit : str
        The unit of `waiting`; by default that of the times, and years for dates.
    same_day : {"separate", "reject"}
        What to do with two moves at one time. Wide rows are separated by default.
    invalid : {"raise", "drop"}
        What to do with invalid rows. Those dropped are in `rejected`.
    **file_options
        For what a file does not show: encoding, delimiter, sheet, decimal, day_first, latest_year, date_origin (day 0
        of dates held as numbers: "excel", "sas", "stata", "r" or a date) and day_of_month (for dates like 2020-03).

    Returns
    -------
    Spells
        The periods at risk, with an account of every record.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"in": [60, 70], "out": [62.5, 71], "died": [0, 1]})
    >>> lives = read_spells(frame, entry="in", exit="out", event="died")
    >>> lives.events, lives.exposure
    (1, 3.5)
    """
    return _spells(source, SpellReader.of(**_options(locals())))


def read_policies(
    source: Source,
    *,
    issue: str | None = None,
    exit: str | None = None,
    status: str | None = None,
    active: CodeList | None = None,
    birth: str | None = None,
    issue_age: str | None = None,
    entry: str | None = None,
    start: str | date | None = None,
    end: str | date | None = None,
    at_start_of_day: CodeList = (),
    snapshot: str | None = None,
    vanished: State | None = None,
    exits: Source | None = None,
    merge_policies: bool | CodeList = False,
    state: str | None = None,
    moves: Moves | None = None,
    id: str | None = None,
    policy: str | None = None,
    amount: str | None = None,
    weight: str | None = None,
    onset: str | None = None,
    waiting: Waiting | None = None,
    waiting_unit: Unit | None = None,
    same_day: SameDay | None = None,
    invalid: Invalid = "raise",
    **file_options: Unpack[FileOptions],
) -> Spells:
    """Read policies or stays whose times are dates. Options that are not listed here are those of `read_spells`.

    Parameters
    ----------
    issue, exit : str
        The columns of dates. An exit that is blank, or 9999-12-31, is still to come.
    status, active
        The column of causes of exit, and its code or codes for no event.
    birth, issue_age : str
        The column of dates of birth, or of ages that are taken as exact at issue.
    entry : str
        The column of dates at which observation starts, if later than the issue.
    start, end : str or date
        The first and last day of the window. There is a warning if its first or last years seem to lack their exits.
    at_start_of_day : code or list of codes
        The causes that take effect at the start of their day and not at its end.
    snapshot : str
        For extracts that repeat each `policy`, the column of the extract's date or year, or "file" to take it from
        the file's name. The window is by default from the first snapshot to the last.
    vanished : code
        The cause of exit of a policy that is missing from the next snapshot, or "censored".
    exits : DataFrame, path or list of paths
        A separate table of exits or claims, with the columns `policy` and `exit`, and perhaps `status`.
    merge_policies : bool, code or list of codes
        Make one spell of the overlapping policies of each `id`. Codes name the causes that end the life, where they
        are not called death.
    state : str
        For dated stays, the column of the state occupied; `status` is then the state entered.
    onset : str
        The column of dates on which claims began. A file of claims needs no `issue`.

    Returns
    -------
    Spells
        The periods at risk, by age, or by duration if no age is given.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"issued": ["2020-01-01", "2021-01-01"], "left": ["2020-12-31", None]})
    >>> policies = read_policies(frame, issue="issued", exit="left", end="2022-12-31")
    >>> policies.events, policies.exposure
    (1, 3.0)
    """
    return _spells(source, policy_reader(**_options(locals())))


def read_panel(
    source: Source,
    *,
    id: str | None = None,
    time: str | None = None,
    state: str | None = None,
    exact: CodeList = (),
    censored: CodeList = (),
    weight: str | None = None,
    unit: Unit = "years",
    scale: Scale | Literal["time"] | None = None,
    issue_age: str | None = None,
    birth_year: str | None = None,
    birth: str | None = None,
    invalid: Invalid = "raise",
    **file_options: Unpack[FileOptions],
) -> Panel:
    """Read lives whose state is seen only at visits. Options that are not listed here are those of `read_spells`.

    Parameters
    ----------
    id, time, state : str
        The columns of the life, the time or date of the visit, and the state seen. There is a row for each visit.
    exact : code or list of codes
        The states, such as death, whose rows give the very time of entry.
    censored : code or list of codes
        The codes that mean "alive, state unknown": the life is in some state that the model lets it leave.
    birth : str
        The column of dates of birth, which turns dated visits into ages.

    Returns
    -------
    Panel
        The pairs of successive visits.

    Examples
    --------
    >>> import pandas as pd
    >>> visits = pd.DataFrame({"life": 1, "years": [0, 1, 2.4], "state": ["well", "ill", "dead"]})
    >>> len(read_panel(visits, id="life", time="years", state="state", exact="dead"))
    2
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
    onset_age: str | None = None,
    time_in_state: str | None = None,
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
    across: Literal["age", "issue_age", "duration", "year", "onset_age", "time_in_state"] | None = None,
    name: str | None = None,
    invalid: Invalid = "raise",
    **options: Unpack[CellKeywords],
) -> Cells:
    """Read experience that is already grouped. Options that are not listed here are those of `read_spells`.

    Parameters
    ----------
    events : str, list or dict
        The column of events; or several, as a list of causes or as {"active>dead": column}.
    exposure : str or dict
        The column of central exposure in years, or one for each state.
    age, issue_age, duration, year, onset_age, time_in_state : str
        The columns of the time axes: whole numbers, or bands such as 60-64 and 90+.
    factors : str or list
        The other columns to keep as axes.
    rate : str, list or dict
        In place of `events`, rates that give the events when multiplied by the exposure.
    initial_exposure : str or dict
        Initial exposure in years. Without `exposure`, exits are taken to fall half way through their year or month.
    state, to : str
        The columns of the transition, where a cell has a row for each.
    age_basis : {"last", "nearest", "next"}
        The birthday at which ages are taken. By default it is what a column of this name says, or else the last.
    attained : {"birthday", "anniversary"}
        When age moves on. By default it is what a column of this name says, or else the anniversary beside an issue
        age and the birthday without one.
    exact_issue_ages : bool
        Whether each life was issued at exactly its whole issue age. By default, only if a column of this name says so.
    first_duration, duration_unit
        The label of the first period after issue or onset, and the unit of durations and times in state. A week in
        state is 1/52 of a year.
    widths : dict
        The width of the cells on an axis, in its own unit, where it is not 1.
    across : str
        For grids, the axis that runs across the columns. `events` and `exposure` then name the sheets, or the keys of
        a `source` that maps names to grids, or the common start of each grid's headings.
    name : str
        What the one column of events counts, such as "lapse". It names the state entered, which is otherwise "dead".

    Other Parameters
    ----------------
    opening, closing : str or dict
        In place of an exposure, the numbers in the cell at the start and the end of the period. Their mean is taken
        to be at risk throughout.
    years_between : float
        The time between those counts, if it is not a year.
    events_amount, exposure_amount, initial_exposure_amount
        The same sums with each policy weighted by its amount. Beside `initial_exposure` alone, the exposure by amounts
        is initial under either name.
    events_amount_squared, exposure_amount_squared
        The same with the squares of the amounts. The second gives the variance of the claims, which is otherwise
        estimated from their sizes.
    expected, expected_amount : str, list or dict
        The events and claims that some standard expects, for `actual_to_expected`.
    expected_amount_squared : str, list or dict
        In place of `exposure_amount_squared`, the expected claims with each amount squared.

    Returns
    -------
    Cells
        The cells, in which rows that agree on every axis are summed.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"age": ["60-64", "65+"], "deaths": [12, 20], "lives": [1500, 1400]})
    >>> read_cells(frame, events="deaths", initial_exposure="lives", age="age").exposure
    2884.0
    """
    reader = CellReader.of(**_options(locals()))
    return reader.read_whole(reader.load(source))


def _spells(source: Source, reader: Reader) -> Spells:
    """A Dask DataFrame gives a Scan, which stands in for spells in tabulating and fitting."""
    if is_dask(source) and not isinstance(reader, ExtractReader):
        return cast(Spells, Scan(source, reader))
    return reader.read_whole(reader.load(source))


def _options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a reader, but for its source, in one mapping."""
    named = {name: value for name, value in arguments.items() if name not in ("source", "file_options", "options")}
    return named | dict(arguments.get("file_options", {})) | dict(arguments.get("options", {}))
