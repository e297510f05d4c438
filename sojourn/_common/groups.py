"""Grouping the rows of arrays by integer codes, without the cost of a DataFrame."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats, Ints

_FEW_COLUMNS = 12  # beyond this, one sparse product is quicker than a bincount for each column
_MOST_KEYS = 2**62
_KEYS_PER_ROW = 4  # up to this, a table with a place for every key is quicker than a hash table
_FIRST_HASH_SIZE = 1024  # pandas would start with a place for every row, and leave the processor's cache


def group_codes(columns: Iterable[Any]) -> tuple[Ints, Ints]:
    """A number for each row that it shares with the rows equal to it but for rounding; and a row with each."""
    key: Any = None
    count = 1
    for column in columns:
        if key is None:
            key = np.zeros(len(column), dtype=np.int64)
        if len(column) and (column != column[0]).any():
            codes, levels = _codes(column)
            if count * levels > _MOST_KEYS:
                key, count = pd.factorize(key)[0], len(key)
            key *= levels
            key += codes
            count *= levels
    if count == 1:
        return key, np.zeros(min(len(key), 1), dtype=np.intp)
    if count > _KEYS_PER_ROW * len(key):
        key, count = _hashed(key)
    table = np.full(count, len(key))
    table[key[::-1]] = np.arange(len(key) - 1, -1, -1)
    first = np.sort(table[table < len(key)])
    table[key[first]] = np.arange(len(first))
    return table.take(key), first


def _codes(column: Any) -> tuple[Any, int]:
    """Codes from 0 up, and a bound on them. Integers of a modest range serve as they are, which spares a hash table."""
    if column.dtype.kind in "ib" and (levels := int(column.max()) - (least := int(column.min())) + 1) <= 2**30:
        return np.subtract(column, least, dtype=np.int64) if least else np.asarray(column), levels
    return _hashed(column.round(11) if column.dtype.kind == "f" else column)


def _hashed(column: Any) -> tuple[Ints, int]:
    codes, distinct = pd.factorize(column, use_na_sentinel=False, size_hint=_FIRST_HASH_SIZE)
    return codes, len(distinct)


def group_order(place: Ints) -> Ints:
    """The rows in order of their numbers, which are from 0 up. Small ones are sorted by their digits, far quicker."""
    return np.argsort(place.astype(np.min_scalar_type(place.max(initial=0))), kind="stable")


def group_indices(place: Ints) -> list[Ints]:
    """The rows that have each number from 0 up."""
    return np.split(group_order(place), np.cumsum(np.bincount(place))[:-1]) if len(place) else []


def repeat_ranks(counts: Ints) -> tuple[Ints, Ints]:
    """Each place repeated by its count, beside 0, 1, 2, ... within each place."""
    place = np.repeat(np.arange(len(counts)), counts)
    return place, np.arange(place.size) - (np.cumsum(counts) - counts)[place]


def group_sum(group: Ints, values: Floats, size: int | None = None) -> Floats:
    """The rows of `values` added up within each group."""
    size = int(group.max(initial=-1)) + 1 if size is None else size
    if values.ndim == 1:
        return np.bincount(group, values, size).astype(np.float64)
    if values.shape[1] > _FEW_COLUMNS:
        from scipy.sparse import csr_array

        return np.asarray(csr_array((np.ones(len(group)), (group, np.arange(len(group)))), (size, len(group))) @ values)
    sums = np.zeros((size, values.shape[1]))
    for column, part in enumerate(values.T):
        sums[:, column] = np.bincount(group, part, size)
    return sums
