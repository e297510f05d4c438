"""Checks of arguments that are one of a few words, a flag or a whole number."""

from collections.abc import Collection
from typing import Any

import numpy as np

from sojourn._common.arrays import SAME_TIME, number
from sojourn._common.labels import label_key, listing
from sojourn.errors import ModelError, SojournError

_SYNONYMS = {"udd": "uniform", "constant_force": "constant", "anb": "nearest", "alb": "last"}


def spellings(value: object) -> tuple[str, ...]:
    """What a user may mean by a word: in any case, with spaces for underscores, without a plural's s, or a synonym."""
    key = label_key(value).replace(" ", "_")
    return key, f"{key}s", _SYNONYMS.get(key, key.removesuffix("_birthday"))


def choice(value: object, name: str, choices: Collection[str], *, error: type[SojournError] = ModelError) -> Any:
    """The choice that is meant, under any of its `spellings`."""
    for meant in spellings(value):
        if meant in choices:
            return meant
    raise error(f"{name} must be one of {listing(choices)}, not {value!r}", argument=name)


def flag(value: Any, name: str) -> bool:
    """An argument that is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ModelError(f"{name} must be True or False, not {value!r}", argument=name)
    return bool(value)


def whole_number(value: Any, name: str, least: int = 0, most: int | None = None) -> int:
    """An argument as an int from `least` to `most`. True and False are not numbers here."""
    given = number(value, name)
    nearest = int(value) if isinstance(value, int) else round(given)  # a long seed keeps every digit
    within = nearest >= least and (most is None or nearest <= most)
    if isinstance(value, bool) or abs(given - nearest) > SAME_TIME or not within:
        limits = f", {least:,} or more" if most is None else f" from {least:,} to {most:,}"
        raise ModelError(f"{name} must be a whole number{limits}, not {value!r}", argument=name)
    return nearest
