"""What spells and policies share: their identifiers, and the code for no event."""

import re
from typing import Any

import pandas as pd

from sojourn._common.labels import listing
from sojourn._files.codes import code_key
from sojourn.experience.guessing.columns import SourceColumn, SourceColumns
from sojourn.experience.guessing.options import Guess
from sojourn.experience.readers.outcomes import state_label

_IN_FORCE = re.compile(r"(?<!in)a[ck]tiv|in.?force|on.?going|cens|alive|current|en cours")
_NO_EVENT = re.compile(_IN_FORCE.pattern + r"|^(open|if|a|0|no|false|none)$")


def give_identifiers(columns: SourceColumns) -> None:
    """A policy's number must be nearly unique; a life's may repeat."""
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


def with_code_in_force(columns: SourceColumns) -> SourceColumn | None:
    found = [each for each in columns.of_kind("code") if any(_IN_FORCE.search(code_key(code)) for code in each.levels)]
    named = columns.find("status", "code")
    return named if any(each is named for each in found) else next(iter(found), None)


def choose_no_move(found: Guess, option: str, state: SourceColumn, to: SourceColumn) -> list[Any]:
    states = set(map(code_key, state.levels))
    codes = [level for level in to.levels if code_key(level) not in states and _NO_EVENT.search(code_key(level))]
    if codes:
        found.choose(option, state_label(codes[0]), f"the code for no move; {to.name} holds {listing(to.levels)}")
    return codes


def choose_no_event(found: Guess, option: str, status: SourceColumn, unfinished: pd.Series | None) -> Any:
    """Choose the code for no event: by its name, or else as the usual one of the rows that look unfinished."""
    named = [level for level in status.levels if _NO_EVENT.search(code_key(level))]
    blank = status.values.isna()
    if not named and unfinished is not None and unfinished.any():
        named = [""] if blank[unfinished].mean() > 0.5 else status.values[unfinished].mode().tolist()[:1]
    if not named and (blank.any() or option == "active" or len(status.levels) > 1):
        named = [""] if blank.any() else status.levels[:1]
        if named != [""]:
            found.ask(option, f"the code for no event; {status.name} holds {listing(status.levels)}")
            return named
    codes = [code if code == "" else state_label(code) for code in named]
    if codes:
        comment = f"the code for no event; {status.name} holds {listing(status.levels)}"
        found.choose(option, codes[0] if len(codes) == 1 else codes, comment)
    return named
