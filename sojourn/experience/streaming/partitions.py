"""The partitions of a Dask DataFrame as batches."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from sojourn._files.batch import Batch
from sojourn.errors import ModelError
from sojourn.experience.streaming.lives import bucket_keys

_ROW, _KEY = "__sojourn_row", "__sojourn_key"


def dask_batches(frame: Any, columns: Sequence[str], identifiers: Sequence[str], *, keep: bool) -> list[Any]:
    """A delayed batch for each partition, with rows numbered as in the whole, and shuffled as `whole_lives` would."""
    import dask
    import dask.dataframe

    if not isinstance(frame, dask.dataframe.DataFrame):
        raise ModelError(f"a source from Dask must be a DataFrame, not {type(frame).__name__}")
    header = Batch(frame._meta)
    for name in columns:
        header.find(name)
    frame = frame.persist() if keep else frame
    first_rows = list(accumulate(frame.map_partitions(len).compute(), initial=1))
    frame = frame.map_partitions(_numbered, first_rows, meta=frame._meta.assign(**{_ROW: 0, _KEY: 0}))
    for earlier, name in zip([None, *identifiers], identifiers, strict=False):
        frame = frame.map_partitions(_keyed, name, earlier, meta=frame._meta).shuffle(_KEY)
    return [dask.delayed(_as_batch)(partition) for partition in frame.to_delayed()]


def _numbered(frame: pd.DataFrame, first_rows: Sequence[int], partition_info: Any = None) -> pd.DataFrame:
    first = first_rows[partition_info["number"]]
    return frame.assign(**{_ROW: np.arange(first, first + len(frame)), _KEY: 0})


def _in_order(frame: pd.DataFrame) -> pd.DataFrame:
    return frame if frame[_ROW].is_monotonic_increasing else frame.sort_values(_ROW)


def _keyed(frame: pd.DataFrame, name: str, within: str | None) -> pd.DataFrame:
    frame = _in_order(frame)
    return frame.assign(**{_KEY: bucket_keys(Batch(frame), name, within)})


def _as_batch(frame: pd.DataFrame) -> Batch:
    frame = _in_order(frame)
    batch = Batch(frame.drop(columns=[_ROW, _KEY]))
    batch.rows = pd.Index(frame[_ROW].to_numpy())
    return batch
