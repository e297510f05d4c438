"""Telling numbers from codes in a column of text whose values all parse as numbers."""

from collections.abc import Iterable

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sojourn._files.style import Kind
from sojourn._files.values import as_text, distinct

_CODE = r"^([+-]?0\d|\d{16,}$|\d+[eE]\d+$)"  # a leading zero, more digits than a float keeps, or the like of 12E3
_DECIMAL = r"^[+-]?\d*[.,]\d*[1-9]0*$"
MOST_NUMERALS = 20_000  # decimals of one column that a scan compares between batches; real numbers have more


def numeric_kind(column: pd.Series) -> tuple[Kind, dict[str, str]]:
    """The kind of such a column, and how it writes each decimal fraction if these are few.

    It holds codes if reading it as numbers would drop a digit or merge two of its values, such as 4.1 and 4.10.
    """
    text = as_text(column)
    if text is None:
        values = distinct(column)[1]
        text = pa.array([str(value) for value in values if isinstance(value, str | int)], pa.string())
    text = pc.utf8_trim_whitespace(pc.unique(text))
    if pc.any(pc.match_substring_regex(text, _CODE)).as_py():
        return Kind.TEXT, {}
    decimals = text.filter(pc.match_substring_regex(text, _DECIMAL))
    is_few = len(decimals) <= MOST_NUMERALS
    numerals = {numeral.rstrip("0"): numeral for numeral in decimals.to_pylist()} if is_few else {}
    if len(pc.unique(pc.utf8_rtrim(decimals, "0"))) < len(pc.unique(decimals)):
        return Kind.TEXT, numerals
    return Kind.NUMERALS if pc.any(pc.match_substring_regex(decimals, r"\..*0$")).as_py() else Kind.NUMBERS, numerals


def numeral_values(labels: Iterable[object]) -> list[float] | None:
    """The numbers for which labels stand, if they are numbers kept as written ("1.50", "2"); None for codes."""
    column = pd.Series(list(labels), dtype=object)
    numbers = pd.to_numeric(column, errors="coerce")
    is_kept = numbers.notna().all() and numeric_kind(column.astype(str))[0] == Kind.NUMERALS
    return numbers.tolist() if is_kept else None
