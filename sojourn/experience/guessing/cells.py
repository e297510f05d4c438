"""The options for experience that is already grouped."""

import re

import numpy as np

from sojourn._common.labels import listing
from sojourn._files.codes import code_key
from sojourn.experience.guessing.columns import SourceColumn, SourceColumns
from sojourn.experience.guessing.options import Guess

_BY_STATE = re.compile(r"([dy])[._ ](\w+)", re.IGNORECASE)  # as in R's Epi: D.DM and Y.DM
_AGE_BASES = {"alb": "last", "anb": "nearest"}


def by_state(columns: SourceColumns) -> dict[str, tuple[SourceColumn, SourceColumn]]:
    """The deaths and the years at risk of each state, where the headings pair them."""
    named = {(match[1].lower(), match[2]): each for each in columns.free if (match := _BY_STATE.fullmatch(each.name))}
    return {
        state: (each, named["y", state])
        for (kind, state), each in named.items()
        if kind == "d" and ("y", state) in named
    }


def guess_cells(columns: SourceColumns, found: Guess) -> list[str]:
    """Choose the options, and return those that are needed."""
    needed = _states(columns, found) or _measures(columns, found)
    if since := columns.take("time_in_state", "number", "code"):
        columns.take("onset_age", "number", "code", "text")
        unit = next((unit for unit in ("week", "month") if unit in since.words), "year")
        found.choose("duration_unit", f"{unit}s", f"check: the unit of {since.name}")
        if unit != "year":
            _first_duration(found, since, None, None)
    columns.take("year", "number", "code")
    duration = columns.take("duration", "number", "code", "flag")
    select = columns.find("issue_age", "number", "code")
    if select and select.words != "age" and (duration or select.words != "x"):
        columns.give("issue_age", select)
    age = columns.take("age", "number", "code", "text")
    if columns.find("to") and columns.find("state"):
        columns.take("to")
        columns.take("state")
    if duration:
        _first_duration(found, duration, columns.roles.get("issue_age"), age)
        if age and "issue_age" in columns.roles:
            del columns.roles["age"]  # the other two give it
    for column in columns.of_kind("code"):
        bases = {_AGE_BASES.get(code_key(level)) for level in column.levels}
        if None not in bases and len(bases) == 1:
            found.choose("age_basis", bases.pop(), f"as {column.name} says")
        elif None not in bases:
            found.ask("age_basis", f"{column.name} mixes ages last and nearest birthday, so choose one with where")
    return needed


def _states(columns: SourceColumns, found: Guess) -> list[str]:
    pairs = by_state(columns)
    if not pairs or columns.find("exposure", "number"):
        return []
    columns.free = [
        each for each in columns.free if not any(each is other for pair in pairs.values() for other in pair)
    ]
    events = {f"{state}>dead": deaths.name for state, (deaths, _) in pairs.items()}
    found.choose("events", events, 'add any moves between the states, as "well>ill" = "column"')
    found.choose("exposure", {state: years.name for state, (_, years) in pairs.items()}, "central exposure in years")
    if others := [each.name for each in columns.of_kind("number") if each.words not in ("a", "p", "age", "year")]:
        found.notes.append(f"No role is guessed for {listing(others)}: add any moves between the states to events.")
    return ["events", "exposure"]


def _measures(columns: SourceColumns, found: Guess) -> list[str]:
    exposure = columns.find("exposure", "number")
    events = columns.take("events", "number", "flag")
    is_named = exposure is not None and "initial" in exposure.words
    is_initial = is_named or (exposure is not None and events is not None and _is_bounded(events, exposure))
    option = "initial_exposure" if is_initial else "exposure"
    columns.take("exposure", "number", option=option)
    if not is_initial:
        found.comments[option] = "central exposure in years; if it is initial, call it initial_exposure"
    elif exposure and not is_named:
        found.notes.append(f"{exposure.name} is taken as initial exposure: events often equal it, and never exceed it.")
    _amounts(columns, option)
    return [option, *(["events"] if events or not columns.take("rate", "number") else [])]


def _amounts(columns: SourceColumns, exposure: str) -> None:
    """Claims and exposure by amounts, if the file has both; and any expected events."""
    has_expected = columns.take("expected", "number")
    if columns.find("events_amount", "number") and columns.find("exposure_amount", "number"):
        columns.take("events_amount", "number")
        columns.take("exposure_amount", "number", option=f"{exposure}_amount")
        columns.take("exposure_amount_squared", "number")
        if has_expected:
            columns.take("expected_amount", "number")


def _is_bounded(events: SourceColumn, exposure: SourceColumn) -> bool:
    """Whether the events reach the exposure but never pass it, as with initial exposure and hardly with central."""
    if events.values.dtype.kind not in "iuf" or exposure.values.dtype.kind not in "iuf":
        return False
    excess = (events.values - exposure.values)[events.values > 0]
    return bool(excess.max() <= 1e-6 and np.isclose(excess, 0).sum() >= 10)


def _first_duration(
    found: Guess, duration: SourceColumn, issue_age: SourceColumn | None, age: SourceColumn | None
) -> None:
    starts = [int(start[0]) for level in duration.levels if (start := re.match(r"\d+", str(level)))]
    if issue_age and age and all(each.values.dtype.kind in "iuf" for each in (duration, issue_age, age)):
        shifts = (issue_age.values + duration.values - age.values).dropna().unique().tolist()
        if shifts in ([0], [1]):
            found.choose("first_duration", int(shifts[0]), f"as {age.name} shows")
            return
    if min(starts, default=0) == 1 and duration.kind != "flag":
        found.choose("first_duration", 1, "no duration is 0, so they seem to count from 1")
    elif min(starts, default=0) > 1:
        found.choose("first_duration", 1, "check: 1 if the durations are policy years, 0 if they are completed years")
        found.notes.append(
            f"{duration.name} is taken to count from 1, which the file does not show: check first_duration."
        )
