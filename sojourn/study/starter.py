"""A commented starter study, guessed from a file's columns."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from sojourn._common.labels import arrow, label_key
from sojourn._common.time_scales import TIME_AXES
from sojourn._files.storage import FORMAT_VERSION
from sojourn.experience.guessing import Guess, guess
from sojourn.study.shapes import COLUMNS, WINDOW, usual_axes

_DEATHS = re.compile(r"dea[dt]|die|decea|d[eé]c[eè]|mort|tod|claim")
_LAPSES = re.compile(r"laps|surrend|withdr|storno|rachat")


def starter(source: Path, folder: Path, **options: Any) -> tuple[str, list[str]]:
    """The text of a study of `source` that is to be kept in `folder`, and what the user must attend to first."""
    found = guess(source, **options)
    apart = source.is_absolute() or source.resolve().drive != folder.resolve().drive
    file = (source.absolute() if apart else Path(os.path.relpath(source, folder))).as_posix()
    lines = [
        "# A starter study, guessed from the columns. Check each line, then: sojourn run THIS_FILE",
        *(_comment(note) for note in found.notes),
        "#",
        "# The file holds:",
        *(_comment(f"  {name}: {contents}") for name, contents in found.columns.items()),
        "",
        f"format_version = {FORMAT_VERSION}",
        f"title = {_toml(source.stem)}",
        *_reading(found, file),
        *_analysis(found),
    ]
    reasons = {name: found.comments.get(name, "").partition("needed:")[2] for name in found.missing}
    lacking = [
        f'{name} cannot be told from the file: write it in place of the "?"' + f" ({reason.strip()})" * bool(reason)
        for name, reason in reasons.items()
    ]
    return "\n".join(lines) + "\n", lacking + found.notes


def _reading(found: Guess, file: str) -> Iterator[str]:
    sections: dict[str, list[str]] = {"data": [f"file = {_toml(file)}", f'shape = "{found.shape}"'], "columns": []}
    for name in dict.fromkeys([*found.options, *found.missing]):
        line = f"{name} = {_toml(found.options[name])}" if name in found.options else f'{name} = "?"'
        remark = found.comments.get(name, "" if name in found.options else "needed")
        section = "columns" if name in COLUMNS else "window" if name in WINDOW else "data"
        sections.setdefault(section, []).append(f"{line}  {_comment(remark)}" if remark else line)
    if "invalid" not in found.options:
        sections["data"].append('# invalid = "drop"  # leave invalid rows out, and list them in rejected.csv')
    for section, lines in sections.items():
        yield from ["", f"[{section}]", *lines]


def _analysis(found: Guess) -> Iterator[str]:
    if found.shape == "panel":
        yield from ["", "[model.transitions]  # keep only the moves that can happen directly"]
        yield from (f'{_toml(arrow(pair))} = "constant"' for pair in found.transitions)
        return
    axes, pairs, kind = usual_axes(found.shape, found.options), list(found.transitions), _kind(found)
    if found.shape == "cells":
        axes = [axis for axis in TIME_AXES if axis in found.options]
    else:
        yield from _exposure(found, axes)
    aged = "age" in axes or {"issue_age", "duration"} <= set(axes)
    kind = "other" if kind == "mortality" and not aged else kind
    deaths = [pair for pair in pairs if _DEATHS.search(label_key(pair[1]))]
    choice = []
    if len(pairs) > 1:
        state, to = (deaths or pairs)[0]
        choice = [f"to = {_toml(to)}  {_comment('the file has ' + ', '.join(map(arrow, pairs)))}"]
        if any(source != state for source, _ in pairs):
            choice.append(f"state = {_toml(state)}")
    if "expected" in found.options:
        yield from [
            "",
            "[standard]  # against the expected events in the file",
            f"by = {_toml(axes)}  # or any factors",
        ]
    if "time_in_state" in axes:
        yield from _claims(found, choice)
        return
    yield from ["", "[model]", *_law(kind, found.is_brief and "duration" in axes), *choice]
    if found.factors:
        yield _comment(f"factors = {_toml(' + '.join(map(_term, found.factors)))}")
    yield from ["", "# [graduation]", *(f"# {line}" for line in choice)]
    if {"age", "year"} <= set(axes) and "duration" not in axes:
        yield '# by = ["age"]  # pools the calendar years'
    yield f'# kind = "{kind}"  # mortality, lapse, termination or other: sets the orderings'
    if aged and "duration" in axes and not found.is_brief:
        yield "# select_period = 5"
    if found.example_class:
        yield "# " + _comment(f"for a table of each class, add: classes = {_toml(list(found.example_class))}")
    yield from _contract(found)


def _contract(found: Guess) -> Iterator[str]:
    yield from [
        "",
        "# [contract]",
        "# age = 50",
        "# term = 10",
        "# interest = 0.03",
        '# benefits = [{ type = "lump_sum", state = "dead", amount = 100_000 }]',
        '# premiums = [{ type = "annuity", state = "alive", frequency = 12 }]',
        '# # for a pension, drop term and premiums: benefits = [{ type = "annuity", state = "alive", frequency = 12 }]',
    ]
    if found.example_class:
        yield "# " + _comment(f"with classes or factors, name the one to price: given = {_toml(found.example_class)}")


def _claims(found: Guess, one_cause: list[str]) -> Iterator[str]:
    """A termination table, for every way out of the one state together."""
    choice = one_cause
    if one_cause and len({state for state, _ in found.transitions}) == 1:
        choice = [f"to = {_toml([to for _, to in found.transitions])}  # every cause; or name one"]
    yield from ["", "[graduation]  # a table of terminations by time in state", *choice]
    yield from ["", "# [model]", '# law = "weibull(on=time_in_state)"', *(f"# {line}" for line in one_cause)]
    if found.factors:
        yield _comment(f"factors = {_toml(' + '.join(map(_term, found.factors)))}")


def _causes(found: Guess) -> list[str]:
    """The names of the exits, commonest first. A lone exit may be named only by its column."""
    causes = [label_key(to) for _, to in found.transitions]
    column = next((found.options[name] for name in ("event", "events", "exit") if name in found.options), "")
    return causes if len(causes) > 1 else [" ".join([*causes, label_key(column)])]


def _kind(found: Guess) -> str:
    """The kind of rate that the study will fit: deaths if there are any, or else the commonest exit."""
    causes = _causes(found)
    if len(causes) > 1 and any(map(_DEATHS.search, causes)):
        return "mortality"
    if _LAPSES.search(causes[0]):
        return "lapse"
    if found.is_brief and not _DEATHS.search(causes[0]):
        return "termination"
    return "mortality" if len(causes) == 1 else "other"


def _exposure(found: Guess, axes: list[str]) -> Iterator[str]:
    yield from ["", "[exposure]", f"by = {_toml(axes)}  # also age, year, or any column"]
    if found.is_brief and "duration" in axes:
        yield 'duration = "months"  # most exits come within the first year'
    if "time_in_state" in axes:
        yield '# time_in_state = "months"  # or weeks, years or band edges; by default weeks, then months, then years'
    elif any(map(_LAPSES.search, _causes(found))):
        yield "initial = true  # lapses gather at anniversaries, so their rates need initial exposure"


def _law(kind: str, is_brief: bool) -> Iterator[str]:
    others = "  # or makeham, gm(2,2), perks, weibull, piecewise(1,5), ..."
    if kind == "mortality":
        yield from [f'law = "gompertz"{others}', 'compare = ["makeham"]']
    elif is_brief:
        yield f'law = "piecewise(0.04,0.08,0.25,0.5,1,on=duration)"{others}'
    else:
        yield f'law = "constant"{others}'


def _term(column: str) -> str:
    return column if column.isidentifier() else f"`{column}`"


def _comment(text: str) -> str:
    """A file's own text cannot end the comment."""
    return "# " + "".join(letter if letter.isprintable() else " " for letter in text)


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_toml(str(key))} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    plain = value.item() if hasattr(value, "item") else value
    return json.dumps(plain, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")
