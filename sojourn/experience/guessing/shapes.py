"""The shape of a file, and the options with which to read it."""

import re
import warnings
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice, pairwise
from typing import Any

import pandas as pd

from sojourn._common.labels import listing
from sojourn._files.batch import Batch
from sojourn._files.codes import code_key
from sojourn._files.dates import iso
from sojourn._files.sources import Source, batches
from sojourn._files.style import Style
from sojourn.errors import DataError, SojournError
from sojourn.experience.account import Account
from sojourn.experience.guessing.columns import Column, Columns
from sojourn.experience.readers import PolicyReader, SpellReader
from sojourn.experience.readers.audit import OLDEST
from sojourn.experience.readers.cells import CellReader
from sojourn.experience.readers.options import PER_YEAR, one_of
from sojourn.experience.readers.outcomes import state_label
from sojourn.experience.readers.panel import PanelReader

_BATCHES = 4
_ADULT = 18
_READERS: dict[str, Any] = {"policies": PolicyReader, "spells": SpellReader, "cells": CellReader, "panel": PanelReader}
_IN_FORCE = re.compile(r"(?<!in)a[ck]tiv|in.?force|on.?going|cens|alive|current|en cours")
_NO_EVENT = re.compile(_IN_FORCE.pattern + r"|^(open|if|a|0|no|false|none)$")


@dataclass
class Guess:
    """`options` are keywords for the reader named by `shape`: read_policies, read_spells, read_cells or read_panel."""

    shape: str = "spells"
    options: dict[str, Any] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)  # what to check about an option
    missing: list[str] = field(default_factory=list)  # the options that are needed but could not be guessed
    factors: list[str] = field(default_factory=list)  # the columns with a few levels that have no other role
    columns: dict[str, str] = field(default_factory=dict)  # what each column holds, in words
    transitions: dict[tuple[Any, Any], float] = field(default_factory=dict)  # the events of each, commonest first
    notes: list[str] = field(default_factory=list)  # what a trial reading found

    def choose(self, option: str, value: Any, comment: str) -> None:
        self.options[option], self.comments[option] = value, comment


def guess(source: Source, *, unit: str | None = None, **file_options: Any) -> Guess:
    """Look at a source, or at the start of a large one, and try the guess on it."""
    file_options = {name: value for name, value in file_options.items() if value is not None}
    with closing(batches(source, (), Style.of(**file_options))) as parts:
        batch = Batch.join(list(islice(parts, _BATCHES)))
    if not len(batch):
        raise DataError("there are no records", file=batch.file)
    columns, found = Columns(batch), Guess()
    found.columns = {column.name: column.describe() for column in columns.all}
    needed = _shape(columns, found)(columns, found)
    found.options = {option: column.name for option, column in columns.roles.items()} | found.options | file_options
    if unit is not None:
        if found.shape not in ("spells", "panel"):
            raise DataError(
                f"a unit is for the times of spells or visits, but the file seems to hold {found.shape}",
                argument="unit",
            )
        found.choose("unit", one_of(unit, "unit", PER_YEAR), "")
    found.missing = [option for option in dict.fromkeys([*needed, *found.comments]) if option not in found.options]
    found.factors = [column.name for column in columns.of_kind("coded") if len(column.levels) > 1]
    if found.shape == "cells" and found.factors:
        found.choose("factors", found.factors, "rows that agree on these and on the axes are summed")
    if batch.progress < 1:
        found.notes.append(f"Only the first {len(batch):,} rows were looked at.")
    if set(found.missing) <= {"unit"}:
        _try(found, batch)
    return found


def _shape(columns: Columns, found: Guess) -> Any:
    life = columns.find("life")
    revisited = life is not None and len(life.levels) < 0.9 * len(life.values)
    if columns.find("exposure", "number") and len(columns.of_kind("date")) < 2 and not columns.find("entry", "number"):
        found.shape = "cells"
    elif revisited and columns.find("state", "coded") and not columns.find("to") and not columns.find("exit"):
        found.shape = "panel"
    elif len(dates := columns.of_kind("date")) > 1 or (dates and columns.find("exit", "empty")):
        timed = columns.find("entry", "number") and columns.find("exit", "number")
        found.shape = "spells" if timed else "policies"
    return {"policies": _policies, "spells": _spells, "cells": _cells, "panel": _panel}[found.shape]


def _cells(columns: Columns, found: Guess) -> list[str]:
    initial = "initial" in getattr(columns.find("exposure", "number"), "words", "")
    exposure = "initial_exposure" if initial else "exposure"
    columns.take("exposure", "number", option=exposure)
    if not initial:
        found.comments["exposure"] = "central exposure in years; if it is initial, call it initial_exposure"
    counted = columns.take("events", "number", "flag") or not columns.take("rate", "number")
    columns.take("year", "number")
    duration = columns.take("duration", "number", "code", "flag")
    select = columns.find("issue_age", "number", "code")
    if select and select.words != "age" and (duration or select.words != "x"):
        columns.give("issue_age", select)
    columns.take("age", "number", "code", "text")
    if columns.find("to") and columns.find("state"):
        columns.take("to")
        columns.take("state")
    if duration and duration.kind == "number" and min(duration.levels) == 1:
        found.choose("first_duration", 1, "no duration is 0, so they seem to count from 1")
    return [exposure, *(["events"] if counted else [])]


def _panel(columns: Columns, found: Guess) -> list[str]:
    life, state = columns.take("life", option="id"), columns.take("state", "coded")
    time = columns.take("time", "number", "date")
    if time and time.kind == "date":
        columns.take("birth", "date")
    elif time and time.values.dtype.kind in "iuf":
        _unit(found, None, time)
    if life and state:
        left = set(state.values[life.values.duplicated(keep="last")].dropna())
        if final := [state_label(level) for level in state.levels if level not in left]:
            found.choose("exact", final, "states that nobody leaves, whose time of entry is usually known exactly")
    return ["id", "time", "state"]


def _identifiers(columns: Columns) -> None:
    for role, option in (("policy", "policy"), ("life", "id")):
        column = columns.find(role, "number", "text", "code")
        if (
            column
            and not column.values.isna().any()
            and (role == "life" or len(column.levels) > 0.9 * len(column.values))
        ):
            columns.give(option, column)
    if (
        (amount := columns.find("amount", "number"))
        and amount.values.dtype.kind in "iuf"
        and (amount.values >= 0).all()
    ):
        columns.give("amount", amount)


def _spells(columns: Columns, found: Guess) -> list[str]:
    _identifiers(columns)
    if to := columns.take("to", "coded"):
        columns.take("state", "coded")
    entry = columns.take("entry", "number", "flag")
    exit: Column | None
    pairs = [pair for pair in pairwise(columns.free) if "time" in pair[0].words and pair[1].kind == "flag"]
    if len(pairs) > 1 and not entry and not to:
        found.choose("moves", {flag.name: [time.name, flag.name] for time, flag in pairs}, "each state's time and flag")
        columns.free = [column for column in columns.free if not any(column in pair for pair in pairs)]
        exit = pairs[-1][0]
    elif not (exit := columns.take("exit", "number")):
        exit = columns.take("time", "number", option="length" if entry and entry.words.count("age") else "exit")
    if exit and exit.values.dtype.kind in "iuf":
        _clock(columns, found, entry, exit)
    if "moves" in found.options:
        return []
    if to and entry and "id" in columns.roles and columns.take("event", "flag"):
        found.comments["event"] = "each stay has a row for each possible move, and this marks the one that happened"
    elif to := to or _causes(columns):
        if state := columns.roles.get("state"):
            _censoring_of_stays(found, "censored", state, to)
        else:
            _censoring(found, "censored", to, None)
    ending = ["to"] if to else ["event"]
    return [*([] if "length" in columns.roles else ["exit"]), *ending]


def _causes(columns: Columns) -> Column | None:
    """The column of causes of exit, unless a single flag tells the ending."""
    if causes := _with_code_in_force(columns):
        return columns.give("to", causes)
    return None if columns.take("event", "flag") else columns.take("status", "coded", option="to")


def _with_code_in_force(columns: Columns) -> Column | None:
    found = [each for each in columns.of_kind("code") if any(_IN_FORCE.search(code_key(code)) for code in each.levels)]
    named = columns.find("status", "code")
    return named if any(each is named for each in found) else next(iter(found), None)


def _unit(found: Guess, entry: Column | None, exit: Column) -> None:
    """The unit is chosen only if a heading names it, or the times are plainly ages."""
    words = set(f"{exit.words} {entry.words if entry else ''}".split())
    named, longest = [unit for unit in PER_YEAR if unit in words], exit.values.max()
    if len(named) == 1:
        found.choose("unit", named[0], "as the heading says")
    elif longest <= OLDEST and ("age" in words or _usual_start(entry) >= _ADULT):
        found.choose("unit", "years", "check: the times look like ages")
    else:
        found.comments["unit"] = f"needed: one of {', '.join(PER_YEAR)}; the times reach {longest:g}"


def _usual_start(entry: Column | None) -> float:
    return float(entry.values.median()) if entry and entry.values.dtype.kind in "iuf" else 0.0


def _clock(columns: Columns, found: Guess, entry: Column | None, exit: Column) -> None:
    _unit(found, entry, exit)
    if _usual_start(entry) == 0 and "age" not in exit.words.split():
        found.choose("scale", "duration", "the times start at 0, so they are not ages")
        columns.take("issue_age", "number")


def _censoring_of_stays(found: Guess, option: str, state: Column, to: Column) -> list[Any]:
    states = set(map(code_key, state.levels))
    codes = [level for level in to.levels if code_key(level) not in states and _NO_EVENT.search(code_key(level))]
    if codes:
        found.choose(option, state_label(codes[0]), f"the code for no move; {to.name} holds {listing(to.levels)}")
    return codes


def _censoring(found: Guess, option: str, status: Column, unfinished: pd.Series | None) -> Any:
    """Choose the code for no event: by its name, or else as the usual one of the rows that look unfinished."""
    named = [level for level in status.levels if _NO_EVENT.search(code_key(level))]
    blank = status.values.isna()
    if not named and unfinished is not None and unfinished.any():
        named = [""] if blank[unfinished].mean() > 0.5 else status.values[unfinished].mode().tolist()[:1]
    if not named and (blank.any() or option == "active" or len(status.levels) > 1):
        named = [""] if blank.any() else status.levels[:1]
    codes = [code if code == "" else state_label(code) for code in named]
    if codes:
        comment = f"the code for no event; {status.name} holds {listing(status.levels)}"
        found.choose(option, codes[0] if len(codes) == 1 else codes, comment)
    return named


def _policies(columns: Columns, found: Guess) -> list[str]:
    _identifiers(columns)
    birth = columns.take("birth", "date")
    exit = columns.take("exit", "date", "empty")
    issue = columns.take("issue", "date")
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
        "status", _with_code_in_force(columns) or _tied_to_blanks(columns, exit) or columns.find("status", "coded")
    )
    if issue and exit:
        _window(found, issue, exit.values.astype(float), state, status)
    return ["issue", "exit"]


def _tied_to_blanks(columns: Columns, exit: Column | None) -> Column | None:
    """A column whose codes tell which rows have no exit date."""
    if exit is None or (blank := exit.values.isna()).all() or not blank.any():
        return None
    for column in columns.of_kind("coded"):
        shares = blank.groupby(column.values, observed=True, dropna=False).transform("mean")
        if ((shares < 0.02) | (shares > 0.98)).all():
            return column
    return None


def _window(found: Guess, issue: Column, exits: pd.Series, state: Column | None, status: Column | None) -> None:
    dated = exits.notna()
    heap = exits.mode().max()
    is_heaped = dated.any() and (exits == heap).mean() > 0.2 and (exits == heap).sum() > 2
    ended = dated
    if status:
        unfinished = ~dated | (is_heaped & (exits == heap))
        codes = (
            _censoring_of_stays(found, "active", state, status)
            if state
            else _censoring(found, "active", status, unfinished)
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


def _try(found: Guess, batch: Batch) -> None:
    """Read the rows as guessed, and note what comes of it."""
    stand_in = {"unit": "days"} if "unit" in found.missing else {}  # the shortest, so that no time is too long
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            data = _READERS[found.shape].of(**found.options, **stand_in, invalid="drop").read_whole(batch)
    except SojournError as error:
        found.notes.append(f"A trial reading failed: {error}")
        return
    account: Account = data.account
    if not stand_in:
        found.notes += [*(str(warning.message) for warning in caught), *account._remarks()]
    if found.shape == "cells":
        counts = data.to_frame().groupby(["state", "to"])["events"].sum()
    else:
        moved = data._moved
        counts = pd.DataFrame(
            {"state": data._labelled(data._state)[moved], "to": data._labelled(data._to)[moved]}
        ).value_counts()
    found.transitions = dict(counts[counts > 0].sort_values(ascending=False, kind="stable").to_dict())
