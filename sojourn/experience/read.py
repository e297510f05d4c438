"""The public readers. docs/reading.md shows each shape of data with its options."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, Literal, Unpack, cast

from sojourn._common.ages import AgeBasis
from sojourn._common.docstrings import with_keywords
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


@with_keywords(FileOptions)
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
    """Read lifetimes or stays whose times are numbers, with censoring and left truncation.

    Options name columns, whatever their letter case, spaces and punctuation. Columns that have no role stay available
    as rating factors. A spell is at risk on (entry, exit], and whole ages are taken as exact.

    Parameters
    ----------
    source : DataFrame, path or list of paths
        A pandas, Polars, Arrow or DuckDB table; or a file, a folder or a pattern such as `"extracts/*.csv"`. Files may
        be text (also compressed), Parquet, Feather, SAS, Stata, Excel, OpenDocument or HTML.
    entry, exit : str, optional
        The columns of the times at which risk starts and stops. Without `entry`, it starts at 0.
    event : str, list, dict or True, optional
        The column that says whether the spell ended in the event. For several causes, a list of such columns, or a dict
        from causes to columns. True means that no spell is censored.
    length : str, optional
        In place of `exit`, the column of the time from entry to exit.
    event_time : str, optional
        A column that replaces `exit` or `length` in the rows that have an event.
    state, to : str, optional
        The columns of the state occupied, and of the state entered or the cause of exit. A row whose `to` is its own
        state is censored.
    censored : code or list of codes, optional
        The codes in `to` that mean no move. By default they are blanks, "cens" and "censored".
    initial : str or int, optional
        The name of the first state, where no column gives it. By default it is "alive".
    moves : dict, optional
        For a file with one wide row for each life: the states in the order in which they can be entered, each with its
        column of times or with [time, flag]. A time without a flag is blank where the move did not happen. The last
        state ends the history.
    last_seen : str, optional
        The column of times after which the event is known to have happened, for interval or left censoring. The event
        lies in (last_seen, exit], and is exact where this is blank. Without `event`, a blank here is left censoring and
        a blank exit is right censoring.
    planned_exit : str, optional
        The column of times at which observation would have ended without the event (blank for never). It gives a fit
        its expected information.
    id : str, optional
        The column that identifies the life. It may repeat, as for several policies or stays, and errors then allow for
        that.
    policy : str, optional
        The column that identifies the policy. A row that repeats one is rejected, unless the rows are stays.
    amount : str, optional
        The column of sums at risk, for studies by amounts. It never counts as a number of lives.
    weight : str, optional
        The column of the number of identical records for which each row stands.
    unit : {"years", "quarters", "months", "weeks", "days"}, default "years"
        The unit of the times, with 365.25 days to a year. Results are always in years.
    scale : {"age", "duration", "year", "time_in_state", "time"}, optional
        What the times are; by default, ages. On the scale "time" they may be any numbers, even negative ones, and laws
        take them for ages.
    issue_age : str, optional
        The column of ages at issue in years, which gives the duration from an age, or the age from a duration.
    birth_year : str, optional
        The column of times of birth as decimal years, which gives the calendar time.
    onset_age : str, optional
        The column of ages at onset in years, for times that count from the onset.
    onset : str, optional
        The column of times at which stays began, which may be before `entry`. It starts the time in state of a life's
        first stay; that of a later stay starts at the move into it. Without `entry`, risk starts at the onset.
    waiting : float, str or dict, optional
        The waiting period: a stay is at risk only once it has lasted this long. It is a number or a column, or a dict
        of these by state.
    waiting_unit : str, optional
        The unit of `waiting`. By default it is that of the times.
    same_day : {"separate", "reject"}, optional
        What to do with two moves at one time. "separate" puts the first half a day earlier, or a whole day with dates.
        That is the default for wide rows and dated stays, and elsewhere the row is rejected.
    invalid : {"raise", "drop"}, default "raise"
        Whether an invalid row is refused, or is left out and listed with its reason in `rejected`.

    Returns
    -------
    Spells
        The periods at risk, with an account of every record.

    Raises
    ------
    DataError
        If the source cannot be read, a column is missing, or a row is invalid and is not to be dropped. The message
        gives the first such row, counted from 1 under the header.

    Examples
    --------
    >>> import pandas as pd
    >>> import sojourn as sj
    >>> frame = pd.DataFrame({"in": [60, 70], "out": [62.5, 71], "died": [0, 1]})
    >>> lives = sj.read_spells(frame, entry="in", exit="out", event="died")
    >>> lives.events, lives.exposure
    (1, 3.5)
    """
    return _spells(source, SpellReader.of(**_options(locals())))


@with_keywords(FileOptions)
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
    """Read policies or stays whose times are dates, for an experience study.

    Options name columns, whatever their letter case, spaces and punctuation. Columns that have no role stay available
    as rating factors. The first and last day both count, and an exit takes effect at the end of its day.

    Parameters
    ----------
    source : DataFrame, path or list of paths
        A pandas, Polars, Arrow or DuckDB table; or a file, a folder or a pattern such as `"extracts/*.csv"`. Files may
        be text (also compressed), Parquet, Feather, SAS, Stata, Excel, OpenDocument or HTML.
    issue, exit : str, optional
        The columns of the dates of issue and of exit. An exit that is blank, or is in the year 2999 or later, is still
        to come. An active policy with an exit date is censored on that date.
    status : str, optional
        The column of causes of exit. Without it, each dated exit is the event "exit".
    active : code or list of codes, optional
        The codes in `status` that mean no event, with "" for a blank. The first names the first state, and every other
        code is a cause of exit.
    birth, issue_age : str, optional
        The column of dates of birth, or of ages that are taken as exact at issue. With neither, the time scale is the
        duration.
    entry : str, optional
        The column of dates from which each policy is observed, if that is later than its issue.
    start, end : str or date, optional
        The first and last day of the study's window. `end` is needed if any policy is still in force, and an exit after
        it is a censoring. There is a warning if the first or last years seem to lack their exits.
    at_start_of_day : code or list of codes, optional
        The causes that take effect at the start of their day, as lapses on an anniversary often should.
    snapshot : str, optional
        For extracts that repeat each `policy`, the column of the extract's date, month or year; or "file" to take that
        from each file's name. By default the window then runs from the day after the first snapshot to the last.
    vanished : code, optional
        The cause of exit of a policy that is missing from the next snapshot, which is dated half way between the two;
        or "censored" to end it when it was last seen. By default such a policy is rejected.
    exits : DataFrame, path or list of paths, optional
        A separate table of exits or claims, with the columns that `policy` and `exit` name, and `status` if there are
        several causes.
    merge_policies : bool, code or list of codes, default False
        Whether the overlapping policies of each `id` become one spell, so that a life and its death count once. Codes
        name the causes that end the life, where they are not called death. Merged policies have no amount or weight.
    state : str, optional
        For dated stays, the column of the state occupied. `status` is then the state entered.
    moves : dict, optional
        For a file with one wide row for each life, the states in order, each with its column of dates or with [date,
        flag]; see `read_spells`.
    id : str, optional
        The column that identifies the life. It may repeat, as for several policies or stays, and errors then allow for
        that.
    policy : str, optional
        The column that identifies the policy. A row that repeats one is rejected, unless the rows are stays.
    amount : str, optional
        The column of sums at risk, for studies by amounts. It never counts as a number of lives.
    weight : str, optional
        The column of the number of identical records for which each row stands.
    onset : str, optional
        The column of dates on which claims began. A file of claims needs no `issue`.
    waiting : float, str or dict, optional
        The waiting period: a stay is at risk only once it has lasted this long. It is a number or a column, or a dict
        of these by state.
    waiting_unit : {"years", "quarters", "months", "weeks", "days"}, optional
        The unit of `waiting`. By default it is years.
    same_day : {"separate", "reject"}, optional
        What to do with two moves at one time. "separate" puts the first half a day earlier, or a whole day with dates.
        That is the default for wide rows and dated stays, and elsewhere the row is rejected.
    invalid : {"raise", "drop"}, default "raise"
        Whether an invalid row is refused, or is left out and listed with its reason in `rejected`.

    Returns
    -------
    Spells
        The periods at risk, by age, or by duration if no age is given.

    Raises
    ------
    DataError
        If the source cannot be read, a column is missing, or a row is invalid and is not to be dropped. The message
        gives the first such row, counted from 1 under the header.

    Examples
    --------
    >>> import pandas as pd
    >>> import sojourn as sj
    >>> frame = pd.DataFrame({"issued": ["2020-01-01", "2021-01-01"], "left": ["2020-12-31", None]})
    >>> policies = sj.read_policies(frame, issue="issued", exit="left", end="2022-12-31")
    >>> policies.events, policies.exposure
    (1, 3.0)
    """
    return _spells(source, policy_reader(**_options(locals())))


@with_keywords(FileOptions)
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
    """Read lives whose state is seen only at visits, with a row for each visit.

    Parameters
    ----------
    source : DataFrame, path or list of paths
        The table or files, as for `read_spells`.
    id, time, state : str
        The columns of the life, of the time or date of the visit, and of the state that was seen.
    exact : code or list of codes, optional
        The states, such as death, whose rows give the very time of entry.
    censored : code or list of codes, optional
        The codes that mean "alive, state unknown": the life is in some state that the model lets it leave. Such a visit
        is used only if it is the life's last.
    weight : str, optional
        The column of the number of identical records for which each row stands.
    unit : {"years", "quarters", "months", "weeks", "days"}, default "years"
        The unit of the times, with 365.25 days to a year. Results are always in years.
    scale : str, optional
        What times that are numbers measure, as for `read_spells`.
    issue_age : str, optional
        The column of ages at issue in years, which gives the duration from an age, or the age from a duration.
    birth_year : str, optional
        The column of times of birth as decimal years, which gives the calendar time.
    birth : str, optional
        The column of dates of birth, which turns dated visits into ages. Without it they become years since each life's
        first visit.
    invalid : {"raise", "drop"}, default "raise"
        Whether an invalid row is refused, or is left out and listed with its reason in `rejected`.

    Returns
    -------
    Panel
        The pairs of successive visits.

    Raises
    ------
    DataError
        If the source cannot be read, a column is missing, or a row is invalid and is not to be dropped.

    Examples
    --------
    >>> import pandas as pd
    >>> import sojourn as sj
    >>> visits = pd.DataFrame({"life": 1, "years": [0, 1, 2.4], "state": ["well", "ill", "dead"]})
    >>> len(sj.read_panel(visits, id="life", time="years", state="state", exact="dead"))
    2
    """
    reader = PanelReader.of(**_options(locals()))
    return reader.read_whole(reader.load(source))


@with_keywords(FileOptions)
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
    """Read experience that is already grouped into events and exposure.

    Rows that agree on every axis are summed, so keep a column such as sex in `factors` if the file also has rows for
    both sexes together.

    Parameters
    ----------
    source : DataFrame, path, list of paths or dict
        The table or files, as for `read_spells`. For grids it may be a dict from names to sources.
    events : str, list or dict, optional
        The column of events; or several, as a list of causes or as `{"active>dead": column}`.
    exposure : str or dict, optional
        The column of central exposure in years, or one for each state.
    age, issue_age, duration, year, onset_age, time_in_state : str, optional
        The columns of the time axes. They hold whole numbers, or bands such as 60-64, 90+ and <1.
    factors : str or list of str, optional
        The other columns to keep as axes.
    rate : str, list or dict, optional
        In place of `events`, the columns of rates that give the events when multiplied by the exposure.
    initial_exposure : str or dict, optional
        The column of initial exposure in years, so that a life at the start of a month counts 1/12. It makes the events
        binomial. Without `exposure`, exits are taken to fall half way through their year or month.
    state, to : str, optional
        The columns of the transition, where a cell has a row for each cause, each with the cell's whole exposure.
    age_basis : {"last", "nearest", "next"}, optional
        The birthday at which ages are taken. By default it is what a column of this name says, or else the last.
    attained : {"birthday", "anniversary"}, optional
        When age moves on. By default it is what a column of this name says, or else the anniversary beside an issue age
        and the birthday without one.
    exact_issue_ages : bool, optional
        Whether each life was issued at exactly its whole issue age. By default, only if a column of this name says so.
    first_duration : int, default 0
        The label of the first period after issue or onset: 1 for policy years 1, 2, 3.
    duration_unit : str, default "years"
        The unit of durations and times in state, such as "months". A week in state is 1/52 of a year.
    widths : dict, optional
        The width of the cells on an axis, in its own unit, where it is not 1: `{"age": 5}` for bands that are labelled
        by their first age.
    across : str, optional
        For grids, the axis that runs across the columns. `events` and `exposure` then name the sheets, or the keys of a
        `source` that maps names to grids, or the common start of each grid's headings.
    name : str, optional
        What the one column of events counts, such as "lapse". It names the state entered, which is otherwise "dead".
    invalid : {"raise", "drop"}, default "raise"
        Whether an invalid row is refused, or is left out and listed with its reason in `rejected`.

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

    Raises
    ------
    DataError
        If the source cannot be read, a column is missing, or a row is invalid and is not to be dropped.

    Examples
    --------
    >>> import pandas as pd
    >>> import sojourn as sj
    >>> frame = pd.DataFrame({"age": ["60-64", "65+"], "deaths": [12, 20], "lives": [1500, 1400]})
    >>> sj.read_cells(frame, events="deaths", initial_exposure="lives", age="age").exposure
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
