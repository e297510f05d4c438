"""Columns as they come, reduced to their distinct values so that each is parsed once."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from sojourn._common.arrays import Ints

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "<na>", "\\n", ".", "-", "--", "–", "—"})
TEXT = pd.ArrowDtype(pa.string())
_SAMPLE = 2000
_FEW = 200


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


def _categorical(objects: NDArray[np.object_]) -> pd.Series:
    """A column of codes often repeats a few objects, whose addresses are far quicker to hash than their text."""
    addresses, shared = np.frombuffer(objects.data, dtype=np.intp), None
    if len(np.unique(addresses[:: len(objects) // _SAMPLE])) < _FEW:
        shared, found = pd.factorize(addresses, size_hint=_SAMPLE)
        places = np.empty(len(found), dtype=np.intp)
        places[shared] = np.arange(len(shared))
        objects = objects[places]
    codes, values = distinct(pd.Series(objects, dtype=object, copy=False))
    order = sorted(range(len(values)), key=lambda place: str(values[place]))
    codes = np.append(np.argsort(order), -1).astype(np.min_scalar_type(-len(values) - 1)).take(codes)
    levels = pd.Index([values[place] for place in order], dtype=object, tupleize_cols=False)
    return pd.Series(pd.Categorical.from_codes(codes if shared is None else codes.take(shared), levels, validate=False))
