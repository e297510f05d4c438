"""The options for policies whose times are dates."""

import numpy as np
import pandas as pd

from sojourn._files.dates import BLANK, iso
from sojourn.errors import DataError
from sojourn.experience.guessing.columns import SourceColumn, SourceColumns
from sojourn.experience.guessing.options import Guess
from sojourn.experience.guessing.records import choose_no_event, choose_no_move, give_identifiers, with_code_in_force
from sojourn.experience.readers.snapshots import FROM_FILE_NAMES, SNAPSHOT_NAME, snapshot_days


def guess_policies(columns: SourceColumns, found: Guess) -> list[str]:
    snapshots = _snapshots(columns, found)
    give_identifiers(columns)
    birth = columns.take("birth", "date")
    exit = columns.take("exit", "date", "empty")
    onset = columns.find("onset", "date")
    onset = columns.give("onset", onset) if onset and onset.values.notna().all() else None  # so each row is a claim
    issue = onset or columns.take("issue", "date")
    dates = sorted(columns.of_kind("date"), key=lambda column: column.values.median())
    exit = exit or columns.give("exit", dates.pop() if len(dates) > (issue is None) else None)
    if not birth and dates and (later := issue or dates[-1]).values.median() - dates[0].values.median() > 15 * 365:
        birth = columns.give("birth", dates.pop(0)) if later is not dates[0] else None
    issue = issue or columns.give("issue", dates[0] if dates else None)
    entry = columns.find("entry", "date")
    if issue and entry and not (entry.values < issue.values).mean() > 0.05:
        columns.give("entry", entry)
    if not birth:
        columns.take("issue_age", "number")
    status = columns.take("to", "coded", option="status")
    state = columns.take("state", "coded") if status else None
    status = status or columns.give(
        "status", with_code_in_force(columns) or _tied_to_blanks(columns, exit) or columns.find("status", "coded")
    )
    if issue and (exit or snapshots):
        exits = exit.values.astype(float) if exit else issue.values * np.nan
        _window(found, issue, exits, state, status)
        if snapshots:
            _window_of_snapshots(found, snapshots, exits, has_exits=bool(exit or status))
    return ["onset" if onset else "issue", *([] if snapshots else ["exit"])]


def _snapshots(columns: SourceColumns, found: Guess) -> list[int]:
    """The dates of the snapshots, if the policies repeat between files or between the dates in some column."""
    policy = columns.find("policy") or columns.find("life")
    if policy is None or not policy.values.duplicated().mean() > 0.1 or columns.find("to"):
        return []
    batch = policy.batch
    parts = [(each, each.values) for each in columns.free if SNAPSHOT_NAME.search(each.name)]
    for column, part in [*parts, *([] if batch.files is None else [(None, batch.files)])]:
        if pd.DataFrame({"policy": policy.values, "part": part}).duplicated().mean() < 0.05:
            name = FROM_FILE_NAMES if column is None else column.name
            columns.give("policy", policy)
            columns.give("snapshot", column)
            found.notes.append(f"The policies in {policy.name} repeat, so the rows are read as snapshots.")
            try:
                days = np.unique(snapshot_days(batch, name))
            except DataError as error:
                found.ask("snapshot", f"the column that has the date of each extract ({error})")
                return []
            found.choose("snapshot", name, "the date of each extract, from a column or from the name of the file")
            return [int(day) for day in days[days < BLANK]]
    if columns.find("policy") and not columns.find("entry"):
        found.ask("policy", f"{policy.name} repeats: give it with snapshot for extracts, or as id for lives")
    return []


def _window_of_snapshots(found: Guess, days: list[int], exits: pd.Series, *, has_exits: bool) -> None:
    """The first snapshot counts only if it holds exits, which are then taken to be complete for its own year."""
    early = exits[exits <= days[0]]
    start = iso(early.min())[:4] + "-01-01" if len(early) else iso(days[0] + 1)
    found.choose("start", start, "check: the snapshots must show every exit from this day")
    found.choose("end", iso(days[-1]), "the last snapshot")
    if not has_exits:
        found.ask("vanished", 'the cause of exit of policies that are missing from the next snapshot, such as "lapse"')


def _tied_to_blanks(columns: SourceColumns, exit: SourceColumn | None) -> SourceColumn | None:
    """A column whose codes tell which rows have no exit date."""
    if exit is None or (blank := exit.values.isna()).all() or not blank.any():
        return None
    for column in columns.of_kind("coded"):
        shares = blank.groupby(column.values, observed=True, dropna=False).transform("mean")
        if ((shares < 0.02) | (shares > 0.98)).all():
            return column
    return None


def _window(
    found: Guess, issue: SourceColumn, exits: pd.Series, state: SourceColumn | None, status: SourceColumn | None
) -> None:
    dated = exits.notna()
    heap = exits.mode().max()
    is_heaped = dated.any() and (exits == heap).mean() > 0.2 and (exits == heap).sum() > 2
    ended = dated
    if status:
        unfinished = ~dated | (is_heaped & (exits == heap))
        codes = (
            choose_no_move(found, "active", state, status)
            if state
            else choose_no_event(found, "active", status, unfinished)
        )
        ended = dated & status.values.notna() & ~status.values.isin(codes)
    first, last = issue.values.min(), pd.concat([issue.values, exits[ended]]).max()
    if pd.isna(first):
        return
    start = max(iso(first), iso(exits[ended].min())[:4] + "-01-01") if ended.any() else iso(first)
    found.choose(
        "start", start, "check: exits must be complete from this day; here the first issue, or year of an exit"
    )
    at_heap = is_heaped and iso(heap) > start and not ended[exits == heap].all()
    day = pd.Timestamp(iso(last))
    if (rest_of_month := day.days_in_month - day.day) < 7:
        last += rest_of_month
    found.choose("end", iso(heap if at_heap else last), "check: the last day to which exits are complete")
