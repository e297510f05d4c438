"""Keeping the batches of one source in agreement about how it is written."""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any, TypeVar

from sojourn._common.labels import label_key
from sojourn._files.batch import Batch
from sojourn._files.factors import MOST_NUMERALS
from sojourn._files.style import AmbiguityError, Kind, Style
from sojourn.errors import DataError

T = TypeVar("T")


def copied(style: Style) -> Style:
    """A style in which a batch can make decisions without touching the original."""
    own = copy(style)
    vars(own).update({name: copy(value) for name, value in vars(style).items()})
    own.spellings = {column: dict(codes) for column, codes in style.spellings.items()}
    return own


def read_in_own_style(batch: Batch, known: Style, read: Callable[[Batch], T]) -> T | AmbiguityError:
    """A batch first shows its own order of day and month, so that one which differs from the rest is found out."""
    batch.style = replace(copied(known), marks={}, orders={})
    with suppress(AmbiguityError):
        return read(batch)
    batch.style = copied(known)
    try:
        return read(batch)
    except AmbiguityError as ambiguity:
        return ambiguity


def learn(known: Style, shown: Style) -> bool:
    """Take over what a batch has shown, and say whether it read its codes and factors as the earlier ones did."""
    _settle(known.orders, shown.orders, "the day first in some rows and the month first in others", "day_first")
    _settle(known.marks, shown.marks, "a decimal point in some rows and a decimal comma in others", "decimal")
    known.notes.update(shown.notes)
    known.warnings.update(shown.warnings)
    known.has_excel_days |= shown.has_excel_days
    agreed = True
    for column, kind in shown.kinds.items():
        agreed &= known.kinds.setdefault(column, kind) == kind
        known.kinds[column] = max(known.kinds[column], kind)
    for column, numerals in shown.numerals.items():
        earlier = known.numerals.get(column, {})
        if known.kinds[column] != Kind.TEXT and any(earlier.get(value, new) != new for value, new in numerals.items()):
            known.kinds[column], agreed = Kind.TEXT, False  # 4.1 in one batch and 4.10 in another are two codes
        known.numerals[column] = earlier | numerals if len(earlier) < MOST_NUMERALS else earlier
    for column, codes in shown.spellings.items():
        spelt = known.spellings.setdefault(column, {})
        for key, label in codes.items():
            agreed &= spelt.setdefault(key, label) == label or label_key(spelt[key]) == label_key(label)
    return agreed


def _settle(known: dict[str, Any], shown: dict[str, Any], both_ways: str, option: str) -> None:
    for column, way in shown.items():
        if known.setdefault(column, way) != way:
            raise DataError(
                f"has {both_ways}: read those parts apart, or give {option}", column=column, advice={option: ...}
            )
