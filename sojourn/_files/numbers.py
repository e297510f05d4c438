"""Numbers as people write them: decimal commas, thousands separators, currency signs and percentages."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sojourn._common.arrays import Floats
from sojourn._files.values import MISSING, as_text, distinct

UNREADABLE = np.inf
"""Stands for a value that is there but is no finite number. A blank is NaN."""

_SAMPLE = 500
_DRESSING = re.compile(r"""^[='"]+|"$|[$€£¥₹]|\b(?:EUR|USD|GBP|CHF|CAD|AUD|DKK|SEK|NOK|kr\.?)(?!\w)""")
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)


def _pattern(mark: str) -> str:
    """Thousands have one kind of separator and no exponent, so the comma of 12 345,678 or 1,234E+03 is decimal."""
    point, separators = re.escape(mark), ("," if mark == "." else r"\.", " ", "['’]")
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:{separator}\d{{3}})+" for separator in separators)
    grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    plain = rf"(?:\d+(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?"
    return rf"[+-]?(?:{plain}|(?:{grouped})(?:{point}\d*)?)"


_WRITTEN = {mark: re.compile(_pattern(mark), re.ASCII) for mark in ".,"}


def parse_numbers(column: pd.Series, given: str | None, decide: Callable[[str], str]) -> Floats:
    """A column as floats. `decide` is asked for the decimal mark of a value, like 1,234, that does not show its own."""
    if pd.api.types.is_numeric_dtype(column.dtype) and column.dtype.kind != "c":
        plain = isinstance(column.dtype, np.dtype)
        return np.asarray(column if plain else column.to_numpy(np.float64, na_value=np.nan), dtype=np.float64)
    text = as_text(column)
    if text is not None and (quick := _plain_numbers(text, given, decide)) is not None:
        return quick
    codes, values = distinct(column)
    return np.array([*(_number(value, given, decide) for value in values), np.nan]).take(codes)


def marks_shown(values: Iterable[Any]) -> set[str]:
    """The decimal marks of those values that can be read in one way only."""
    marks: set[str] = set()
    for value in values:
        if isinstance(value, str) and ("." in value or "," in value):
            fitting = [mark for mark, written in _WRITTEN.items() if written.fullmatch(_undressed(value)[0])]
            marks.update(fitting if len(fitting) == 1 else ())
    return marks


def _plain_numbers(text: pa.ChunkedArray, given: str | None, decide: Callable[[str], str]) -> Floats | None:
    """The quick way, for a column of bare numbers with one decimal mark."""
    for mark in given or ".,":
        if mark == "," and pc.any(pc.match_substring(text, ".")).as_py():
            return None
        pointed = text if mark == "." else pc.replace_substring(text, ",", ".")
        try:
            if len(pointed) > _SAMPLE:  # a cast that fails is slow
                pc.cast(pointed[:_SAMPLE], pa.float64())
            numbers: Floats = pc.cast(pointed, pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            continue
        if given or mark in marks_shown(text[:20].to_pylist()):
            return numbers
        marked = text.filter(pc.match_substring(text, mark))
        if not pc.all(pc.match_substring_regex(marked, f"^{_TWO_WAYS.pattern}$"), min_count=0).as_py():
            return numbers
        return numbers if not len(marked) or decide(marked[0].as_py()) == mark else None
    return None


def _undressed(text: str) -> tuple[str, float]:
    """The digits of a number, and what they are to be divided by."""
    bare = _DRESSING.sub("", unicodedata.normalize("NFKC", text).replace("−", "-").strip()).strip()
    if bare.startswith("(") and bare.endswith(")"):
        return bare[1:-1].strip(), -1.0
    if bare.endswith(("%", "‰")):
        return bare[:-1].strip(), 100.0 if bare.endswith("%") else 1000.0
    return bare, 1.0


def _number(value: Any, given: str | None, decide: Callable[[str], str]) -> float:
    if isinstance(value, Real | Decimal | np.bool_):
        try:
            return float(value)
        except (OverflowError, ValueError):
            return UNREADABLE
    if not isinstance(value, str):
        return UNREADABLE
    if value.strip().casefold() in MISSING:
        return np.nan
    bare, divisor = _undressed(value)
    for mark in given or (decide(value) if _TWO_WAYS.fullmatch(bare) else ".,"):
        if _WRITTEN[mark].fullmatch(bare):
            return float(re.sub(rf"[^\deE+\-{mark}]", "", bare).replace(",", ".")) / divisor
    return UNREADABLE
