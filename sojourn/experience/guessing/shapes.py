"""The shape of a file, and the options with which to read it."""

import re
import warnings
from contextlib import closing
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.labels import listing
from sojourn._files.batch import Batch
from sojourn._files.sources import Source, batches
from sojourn._files.style import Style
from sojourn.errors import DataError, SojournError
from sojourn.experience.account import Account
from sojourn.experience.guessing.cells import by_state, guess_cells
from sojourn.experience.guessing.columns import SourceColumn, SourceColumns
from sojourn.experience.guessing.options import Guess
from sojourn.experience.guessing.policies import guess_policies
from sojourn.experience.guessing.records import choose_no_event, choose_no_move, give_identifiers, with_code_in_force
from sojourn.experience.readers import SpellReader
from sojourn.experience.readers.audit import OLDEST
from sojourn.experience.readers.cells import CellReader
from sojourn.experience.readers.extracts import policy_reader
from sojourn.experience.readers.options import PER_YEAR, one_of
from sojourn.experience.readers.outcomes import state_label
from sojourn.experience.readers.panel import PanelReader
from sojourn.experience.readers.reader import NO_LENGTH

_ROWS = 800_000  # after which no further batch is looked at
_ADULT = 18
_MOST_CLASSES = 100
_ESSENTIAL = {"entry", "exit", "length", "event", "events", "exposure", "initial_exposure"}
_READERS: dict[str, Any] = {
    "policies": policy_reader,
    "spells": SpellReader.of,
    "cells": CellReader.of,
    "panel": PanelReader.of,
}


def guess(source: Source, *, unit: str | None = None, **file_options: Any) -> Guess:
    """Look at a source, or at the start of a large one, and try the guess on it."""
    file_options = {name: value for name, value in file_options.items() if value is not None}
    batch = _first_rows(source, Style.of(**file_options))
    if not len(batch):
        raise DataError("there are no records", file=batch.file)
    columns, found = SourceColumns(batch), Guess()
    found.columns = {column.name: column.describe() for column in columns.all}
    needed = _shape(columns, found)(columns, found)
    found.options = {option: column.name for option, column in columns.roles.items()} | found.options | file_options
    for option, rivals in columns.rivals.items():
        if option in _ESSENTIAL:
            found.ask(option, f"any of {listing(rivals)} could be meant")
        else:
            found.notes.append(f"{option} is taken to be {rivals[0]}, but could be {listing(rivals[1:])}.")
    found.options = {option: value for option, value in found.options.items() if option not in found.missing}
    if unit is not None:
        if found.shape not in ("spells", "panel"):
            raise DataError(
                f"a unit is for the times of spells or visits, but the file seems to hold {found.shape}",
                argument="unit",
            )
        found.choose("unit", one_of(unit, "unit", PER_YEAR), "")
    found.missing = [
        option for option in dict.fromkeys([*needed, *found.missing, *found.comments]) if option not in found.options
    ]
    found.factors = _factors(columns, found)
    found.example_class = {each.name: each.levels[0] for each in columns.all if each.name in found.factors[:1]}
    if found.shape == "cells" and found.factors:
        found.choose("factors", found.factors, "rows that agree on these and on the axes are summed")
    if batch.progress < 1:
        found.notes.append(f"Only the first {len(batch):,} rows were looked at.")
    if set(found.missing) <= {"unit"}:
        _try(found, batch)
    return found


def _first_rows(source: Source, style: Style) -> Batch:
    parts = []
    with closing(batches(source, (), style)) as stream:
        for part in stream:
            parts.append(part)
            if sum(map(len, parts)) > _ROWS:
                break
    return Batch.join(parts)


def _factors(columns: SourceColumns, found: Guess) -> list[str]:
    """The columns with a few levels, but for those that tell the outcome, which would explain every event."""
    ending = next((columns.roles[name] for name in ("status", "to", "event") if name in columns.roles), None)
    most = _MOST_CLASSES if found.shape == "cells" else 0  # cells are summed over whatever is left out

    def is_outcome(column: SourceColumn) -> bool:
        if ending is None:
            return column.values.dtype.kind in "iuf" and bool(re.search("claim|death|lapse", column.words))
        causes = column.values.groupby(ending.values, observed=True, dropna=False).nunique(dropna=False)
        return len(ending.values) > 10 * len(causes) and bool((causes == 1).all())

    levelled = [each for each in columns.free if each.is_coded or (each.kind == "text" and len(each.levels) <= most)]
    return [column.name for column in levelled if len(column.levels) > 1 and not is_outcome(column)]


def _shape(columns: SourceColumns, found: Guess) -> Any:
    life = columns.find("life")
    revisited = life is not None and len(life.levels) < 0.9 * len(life.values)
    repeats = (policy := columns.find("policy")) is not None and policy.values.duplicated().mean() > 0.1
    if (
        (columns.find("exposure", "number") or by_state(columns))
        and len(columns.of_kind("date")) < 2
        and not columns.find("entry", "number")
    ):
        found.shape = "cells"
    elif revisited and columns.find("state", "coded") and not columns.find("to") and not columns.find("exit"):
        found.shape = "panel"
    elif len(dates := columns.of_kind("date")) > 1 or (dates and (columns.find("exit", "empty") or repeats)):
        timed = columns.find("entry", "number") and columns.find("exit", "number")
        found.shape = "spells" if timed else "policies"
    return {"policies": guess_policies, "spells": _spells, "cells": guess_cells, "panel": _panel}[found.shape]


def _panel(columns: SourceColumns, found: Guess) -> list[str]:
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


def _spells(columns: SourceColumns, found: Guess) -> list[str]:
    give_identifiers(columns)
    if to := columns.take("to", "coded"):
        columns.take("state", "coded")
    entry = columns.take("entry", "number", "flag")
    exit: SourceColumn | None
    pairs = [pair for pair in pairwise(columns.free) if "time" in pair[0].words and pair[1].kind == "flag"]
    if len(pairs) > 1 and not entry and not to:
        found.choose("moves", {flag.name: [time.name, flag.name] for time, flag in pairs}, "each state's time and flag")
        columns.free = [column for column in columns.free if not any(column in pair for pair in pairs)]
        exit = pairs[-1][0]
    elif not (exit := columns.take("exit", "number")):
        exit = _follow_up(columns, found, entry)
    if exit and exit.values.dtype.kind in "iuf":
        _clock(columns, found, entry, exit)
    if "moves" in found.options:
        return []
    if to and entry and "id" in columns.roles and columns.take("event", "flag"):
        found.comments["event"] = "each stay has a row for each possible move, and this marks the one that happened"
    elif to := to or _causes(columns):
        if state := columns.roles.get("state"):
            choose_no_move(found, "censored", state, to)
        else:
            choose_no_event(found, "censored", to, None)
    if (flag := columns.roles.get("event")) and "cens" in flag.words:
        found.notes.append(f"A 1 or a yes in {flag.name} is taken for an event. If it means censored, reverse it.")
    ending = ["to"] if to else ["event"]
    return [*([] if "length" in columns.roles else ["exit"]), *ending]


def _follow_up(columns: SourceColumns, found: Guess, entry: SourceColumn | None) -> SourceColumn | None:
    """The column of times, where none is named for the exit. An age is taken for it only beside an age at entry."""
    time = columns.find("time", "number")
    if time and "age" in time.words.split() and not re.search("death|last|final", time.words):
        if entry is None:
            found.ask(
                "exit", f"{time.name} may be the age at exit, or the age at entry to a follow-up in another column"
            )
            return None
        return columns.take("time", "number", option="exit")
    is_length = entry is not None and "age" in entry.words and time is not None and "age" not in time.words
    return columns.take("time", "number", option="length" if is_length else "exit")


def _causes(columns: SourceColumns) -> SourceColumn | None:
    """The column of causes of exit, unless a single flag tells the ending."""
    if causes := with_code_in_force(columns):
        return columns.give("to", causes)
    return None if columns.take("event", "flag") else columns.take("status", "coded", option="to")


def _unit(found: Guess, entry: SourceColumn | None, exit: SourceColumn) -> None:
    """The unit is chosen only if a heading names it, or the times are plainly ages."""
    words = set(f"{exit.words} {entry.words if entry else ''}".split())
    named, longest = [unit for unit in PER_YEAR if unit in words], exit.values.max()
    if len(named) == 1:
        found.choose("unit", named[0], "as the heading says")
    elif longest <= OLDEST and ("age" in words or _usual_start(entry) >= _ADULT):
        found.choose("unit", "years", "check: the times look like ages")
    else:
        found.comments["unit"] = f"needed: one of {', '.join(PER_YEAR)}; the times reach {longest:g}"


def _usual_start(entry: SourceColumn | None) -> float:
    return float(entry.values.median()) if entry and entry.values.dtype.kind in "iuf" else 0.0


def _clock(columns: SourceColumns, found: Guess, entry: SourceColumn | None, exit: SourceColumn) -> None:
    _unit(found, entry, exit)
    if "age" not in exit.words.split() and _usual_start(entry) < _ADULT and columns.take("onset_age", "number"):
        found.choose("scale", "time_in_state", "there is an age at onset, so the times count from it")
    elif _usual_start(entry) == 0 and "age" not in exit.words.split():
        found.choose("scale", "duration", "the times start at 0, so they are not ages")
        columns.take("issue_age", "number")


def _try(found: Guess, batch: Batch) -> None:
    """Read the rows as guessed, and note what comes of it."""
    stand_in = {"unit": "days"} if "unit" in found.missing else {}  # the shortest, so that no time is too long
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            data = _READERS[found.shape](**found.options, **stand_in, invalid="drop").read_whole(batch)
    except SojournError as error:
        found.notes.append(f"A trial reading failed: {error}")
        return
    account: Account = data.account
    idle = sum(finding.records for finding in account._findings if finding.check == NO_LENGTH)
    if "exit" in found.options and 2 * (idle + account.records.rejected) > account.records.read and not stand_in:
        found.ask("exit", f"with {found.options.pop('exit')}, most rows are invalid or have no time at risk")
    if not stand_in:
        found.notes += [*(str(warning.message) for warning in caught), *account._remarks()]
    if found.shape == "cells":
        counts = data.to_frame().groupby(["state", "to"])["events"].sum()
    else:
        moved = data._moved
        if not stand_in and found.shape != "panel" and (start := data._clock().readings.get("duration")) is not None:
            early = int(np.count_nonzero((start + data.exit - data.entry)[moved] < 1))
            found.is_brief = 2 * early > max(int(moved.sum()), 20)
        counts = pd.DataFrame(
            {"state": data._labelled(data._state)[moved], "to": data._labelled(data._to)[moved]}
        ).value_counts()
    found.transitions = dict(counts[counts > 0].sort_values(ascending=False, kind="stable").to_dict())
