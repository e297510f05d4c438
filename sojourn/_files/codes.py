"""Codes, such as states, causes and the levels of factors, and yes-or-no flags."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.arrays import Bools, Ints
from sojourn._common.labels import label_key
from sojourn._files.names import tidy
from sojourn._files.values import MISSING, distinct

YES = frozenset(
    {"1", "true", "t", "yes", "y", "dead", "died", "death", "deceased", "event"}
    | {"ja", "j", "oui", "si", "sí", "sim", "wahr", "vrai", "verdadero"}
)
NO = frozenset(
    {"0", "false", "f", "no", "n", "alive", "censored", "cens"}
    | {"nein", "nej", "nee", "non", "falsch", "faux", "falso"}
)
ABSENT = MISSING - {"none"}
"""The codes that cannot name a state."""
_SYNONYMS = (MISSING, frozenset({"0", "false", "no"}), frozenset({"1", "true", "yes"}))
_WHOLE = re.compile(r"([+-]?\d{1,15})([.,]0{1,2}|[.,]0{4,}|[.,]0*e\+?0+)?", re.ASCII)
_PADDED = re.compile(r"[+-]?0\d", re.ASCII)


def code_key(value: Any) -> str:
    """What the spellings of one code share. A missing value has the key ""."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    key = label_key(unicodedata.normalize("NFKC", tidy(label_key(value))))
    return str(int(whole[1])) if (whole := _WHOLE.fullmatch(key)) else key.rstrip(".") or key


def level_key(value: Any) -> str:
    """What the spellings of one level of a factor share. Unlike states, "01" and "1" are different levels."""
    text = tidy(value) if isinstance(value, str) else ""
    return label_key(text) if _PADDED.match(text) else code_key(value)


def code_keys(values: Any) -> frozenset[str]:
    """The keys of one code or of several."""
    return frozenset(map(code_key, values if pd.api.types.is_list_like(values) else [values]))


def with_synonyms(keys: frozenset[str]) -> frozenset[str]:
    """Codes with the other ways of writing a blank, a no or a yes."""
    return keys.union(*(group for group in _SYNONYMS if keys & group))


@dataclass(frozen=True)
class Codes:
    """A column of codes: `index` places each row among `keys`, and `labels` spells them."""

    index: Ints
    keys: list[str]
    labels: list[Any]
    merged: tuple[tuple[Any, Any], ...] = ()  # spellings of one code, such as 01 and 1, that may be meant as two

    def among(self, keys: Iterable[str]) -> Bools:
        """Which rows hold one of these codes."""
        chosen = set(keys)
        table = np.array([key in chosen for key in self.keys], dtype=bool)
        if not table[:-1].any() and self.index.max(initial=0) < len(table) - 1:  # a comparison is quicker
            return np.asarray(self.index < 0) if table[-1] else np.zeros(len(self.index), dtype=bool)
        return table.take(self.index)


def parse_codes(column: pd.Series, spellings: dict[str, Any], key: Callable[[Any], str] = code_key) -> Codes:
    """Spellings of one code are merged under the commonest, or under the one that earlier batches chose."""
    index, values = distinct(column)
    values.append("")  # for the index -1
    keys = [key(value) for value in values]
    order = list(range(len(keys)))
    if len(set(keys) - {""}) < len(keys) - keys.count(""):
        counts = np.bincount(index.astype(np.intp) % len(keys), minlength=len(keys))
        order.sort(key=lambda place: -counts[place])
    for place in order:
        spellings.setdefault(keys[place], _spelt(values[place]))
    if len(set(keys)) == len(keys):
        return Codes(index, keys, [spellings[key] for key in keys])
    places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    pairs = ((spellings[key], value) for key, value in zip(keys, values, strict=True) if key)
    merged = tuple(pair for pair in pairs if level_key(pair[0]) != level_key(pair[1]))
    index = np.array([places[key] for key in keys]).take(index)
    return Codes(index, list(places), [spellings[key] for key in places], merged)


def _spelt(value: Any) -> Any:
    if isinstance(value, Real) and not isinstance(value, bool):
        return int(value) if isinstance(value, Integral) else int(float(value)) if float(value).is_integer() else value
    return tidy(value)
