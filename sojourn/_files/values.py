"""Columns as they come, reduced to their distinct values so that each is parsed once."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from sojourn._common.arrays import Ints, looked_up
from sojourn._common.threads import in_blocks

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "<na>", "\\n", ".", "-", "--", "–", "—"})
TEXT = pd.ArrowDtype(pa.string())
_SAMPLE = 2000
_FEW = 200
_MOST_COMPARED = 12  # addresses; more are quicker to hash


def as_text(column: pd.Series) -> pa.ChunkedArray | None:
    """A column that is stored as Arrow text, or else None."""
    if isinstance(column.dtype, pd.StringDtype) or column.dtype in (TEXT, pd.ArrowDtype(pa.large_string())):
        with suppress(UnicodeError):
            text = pa.array(column.array)
            return text if isinstance(text, pa.ChunkedArray) else pa.chunked_array([text])
    return None


def distinct(column: pd.Series) -> tuple[Ints, list[Any]]:
    """A code for each row, -1 where it is missing, and the values that the codes stand for."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.codes, column.cat.categories.tolist()
    try:
        codes, values = (
            pd.factorize(column.to_numpy(), size_hint=_SAMPLE) if column.dtype == object else pd.factorize(column)
        )
    except (TypeError, ValueError, pa.ArrowException):  # lists and the like
        codes, values = pd.factorize(column.astype(object).map(ascii, na_action="ignore"))
    return codes, list(map(decoded, values.tolist())) if column.dtype == object else values.tolist()


def decoded(value: Any) -> Any:
    """Bytes as text, in UTF-8 or else Windows-1252. Any other value is left alone."""
    if not isinstance(value, bytes):
        return value
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("cp1252", errors="backslashreplace")


def without_bytes(column: pd.Series) -> pd.Series:
    """The column with any text that is held as bytes decoded, as from SAS, HDF5 and some databases."""
    if column.dtype.kind not in "OS" or isinstance(column.dtype, pd.StringDtype):
        return column
    values = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column.array
    sample = np.asarray(values[:: len(values) // _SAMPLE + 1], dtype=object)
    if not {bytes, np.bytes_} & set(map(type, sample)):
        return column
    return pd.Series([decoded(value) for value in column.astype(object)], dtype=object)


def private_copy(column: pd.Series) -> pd.Series:
    """A copy that later changes to the user's frame cannot reach, with Python objects put in a form quick to parse."""
    if column.dtype != object:
        return column.copy()
    objects = np.ascontiguousarray(column.to_numpy())
    if len(objects) > _SAMPLE and len(distinct(column.iloc[:: len(objects) // _SAMPLE])[1]) < _FEW:
        return _categorical(objects)
    if isinstance(next((value for value in objects[:_SAMPLE] if isinstance(value, str)), None), str):
        with suppress(pa.ArrowException, UnicodeError):
            return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(objects, type=pa.string(), from_pandas=True)))
    return column.copy()


def cheap_copy(column: pd.Series) -> pd.Series:
    """A copy of a column that may never be read. Where it repeats a few objects, coding them is the quickest way."""
    if column.dtype == object and len(column) > _SAMPLE:
        sample = column.to_numpy()[:: len(column) // _SAMPLE]
        if len(set(map(id, sample))) <= _MOST_COMPARED and all(isinstance(value, str) for value in sample[:_FEW]):
            return private_copy(column)
    return column.copy()


def _categorical(objects: NDArray[np.object_]) -> pd.Series:
    """Each block is coded by itself, and then the few objects that stand for each block's codes are compared."""
    found = in_blocks(lambda block: _repeats(objects[block]), len(objects))
    places, values = distinct(pd.Series(np.concatenate([few for _, few in found]), dtype=object, copy=False))
    order = sorted(range(len(values)), key=lambda place: str(values[place]))
    places = np.append(np.argsort(order), -1).astype(np.min_scalar_type(-len(values) - 1)).take(places)
    tables = np.split(places, np.cumsum([len(few) for _, few in found[:-1]], dtype=np.intp))
    codes = np.concatenate([looked_up(table, own) for table, (own, _) in zip(tables, found, strict=True)])
    levels = pd.Index([values[place] for place in order], dtype=object, tupleize_cols=False)
    return pd.Series(pd.Categorical.from_codes(codes, levels, validate=False))


def _repeats(objects: NDArray[np.object_]) -> tuple[Ints, NDArray[np.object_]]:
    """Some of the objects, and the place among them of one that equals each.

    A column of codes often repeats a few objects, whose addresses are far quicker to compare than their text.
    """
    addresses, step = np.frombuffer(objects.data, dtype=np.intp), len(objects) // _FEW + 1
    first = step * np.sort(np.unique(addresses[::step], return_index=True)[1])
    if len(common := addresses[first]) <= _MOST_COMPARED:
        codes = np.full(len(objects), -1, dtype=np.int8)
        for place, address in enumerate(common, 1):
            codes += (addresses == address).view(np.int8) * np.int8(place)
        if codes.min() >= 0:
            return codes, objects[first]
        rest, places = np.flatnonzero(codes < 0), codes.astype(np.intp)
        places[rest] = len(common) + np.arange(len(rest))
        return places, objects[np.append(first, rest)]
    try:
        places, few = pd.factorize(addresses if 3 * len(common) < 2 * _FEW else objects, size_hint=_SAMPLE)
    except (TypeError, ValueError):  # lists and the like
        return np.arange(len(objects)), objects
    if few.dtype == object:
        return places, np.append(few, np.array([None]))  # the last is for the place -1
    rows = np.empty(len(few), dtype=np.intp)
    rows[places] = np.arange(len(places))
    return places, objects[rows]
