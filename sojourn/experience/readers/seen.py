"""The identifiers met in earlier batches, at eight bytes each."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sojourn._common.arrays import Bools, Ints
from sojourn.experience.files.batch import Batch


def repeats(codes: Ints) -> Bools:
    """The rows whose identifier an earlier row has. The codes must be numbered in order of first appearance."""
    repeated = np.zeros(len(codes), dtype=bool)
    repeated[1:] = codes[1:] <= np.maximum.accumulate(codes)[:-1]
    return repeated & (codes >= 0)


class Seen:
    """Sorted 64-bit hashes. Two of 20 million identifiers share one in about one such file in 100,000."""

    _SHELVES = 16  # the hashes are split by their leading bits, so that growing one array never doubles the memory

    def __init__(self) -> None:
        self._shelves: list[NDArray[np.uint64]] = [np.zeros(0, dtype=np.uint64)] * self._SHELVES

    def meet(self, batch: Batch, name: str) -> Bools:
        """Which rows have an identifier of an earlier batch. Those of this one are remembered."""
        codes, values = batch.distinct_identifiers(name)
        hashes = _hashes(values)
        order = np.argsort(hashes)
        limits = np.arange(1, self._SHELVES, dtype=np.uint64) * np.uint64(2**64 // self._SHELVES)
        known = np.zeros(len(hashes) + 1, dtype=bool)  # the last stands for a blank
        for place, part in enumerate(np.split(order, np.searchsorted(hashes[order], limits))):
            shelf, new = self._shelves[place], hashes[part]
            spots = np.searchsorted(shelf, new)
            if shelf.size:
                known[part] = shelf.take(spots, mode="clip") == new
            self._shelves[place] = np.insert(shelf, spots[~known[part]], new[~known[part]])
        return known[codes]


def _hashes(values: pd.Index) -> NDArray[np.uint64]:
    """Whole numbers hash alike whether a file holds them as numbers or as text."""
    text = pd.Series(values)
    if values.dtype.kind in "iu":
        return np.asarray(pd.util.hash_array(values.to_numpy(np.int64)))
    if values.dtype.kind == "f":
        text = text.map("{:.17g}".format)
    text = text.astype("string[pyarrow]")
    whole = text.str.fullmatch(r"0|-?[1-9][0-9]{0,17}").to_numpy(bool)
    hashes = np.empty(len(text), dtype=np.uint64)
    hashes[whole] = pd.util.hash_array(text[whole].astype("int64[pyarrow]").to_numpy(np.int64))
    hashes[~whole] = pd.util.hash_array(text[~whole].to_numpy(object), categorize=False)
    return hashes
