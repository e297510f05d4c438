"""Regrouping rows, in any order and any number, so that each batch holds whole lives and whole policies."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sojourn._common.arrays import Ints
from sojourn._files.batch import Batch
from sojourn._files.names import tidy
from sojourn._files.values import as_text
from sojourn.experience.streaming.spool import Spool

MOST_BUCKETS = 256
_BYTE_VALUES = np.random.default_rng(0).integers(2**32, size=256, dtype=np.uint32)

_Placed = tuple[Batch, Ints]
"""Rows with their places in the whole source."""


def whole_lives(
    batches: Iterable[Batch], identifiers: Sequence[str], report: Callable[[float], object]
) -> Iterator[Batch]:
    """The rows hashed into buckets on disk by each identifier in turn, policy before life; then each bucket."""
    source = _placed(batches)
    head = list(islice(source, 2))
    if len(head) == 1:
        yield head[0][0]
        return
    # As many buckets as there will be batches, going by the share of the source that the first two make up.
    count = math.ceil(1 / max(head[-1][0].progress / 2, 1 / MOST_BUCKETS))
    parts: Iterable[_Placed] = chain((head.pop(0) for _ in range(2)), source)
    stages = len(identifiers) + 1
    for stage, (earlier, name) in enumerate(zip([None, *identifiers], identifiers, strict=False)):
        spool = Spool()
        for batch, places in parts:
            bucket = (bucket_keys(batch, name, earlier) % count).astype(np.uint8)
            order, sizes = np.argsort(bucket, kind="stable"), np.bincount(bucket)
            for number, rows in enumerate(np.split(order, sizes.cumsum()[:-1])):
                if len(rows) or not spool.buckets:
                    spool.put((batch.take(rows), places[rows]), number)
            report((stage + batch.progress) / stages)
        parts = _buckets(spool)
    for batch, _ in parts:
        batch.progress = (stages - 1 + batch.progress) / stages
        yield batch


def bucket_keys(batch: Batch, name: str, within: str | None) -> Ints:
    """A number for each row that is the same for one identifier in any batch, whether it is held as text or a number.

    Rows that share the identifier `within` must stay together, so they all take the number of the first of them.
    """
    text = pc.utf8_trim_whitespace(_written(batch.raw(batch.find(name))).cast(pa.large_string()).fill_null(""))
    if not len(text):
        return np.zeros(0, dtype=np.int64)
    text = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    _, offsets, data = text.buffers()
    running = np.zeros(len(data) + 1, dtype=np.uint32)
    _BYTE_VALUES.take(np.frombuffer(data, np.uint8)).cumsum(out=running[1:])
    keys = np.diff(running[np.frombuffer(offsets, np.int64, len(text) + 1)]).astype(np.int64)
    if within is None:
        return keys
    codes = batch.identifiers(within)
    first = np.zeros(codes.max() + 2, dtype=np.int64)
    first[codes[::-1]] = keys[::-1]
    return np.where(codes < 0, keys, first[codes])


def _written(column: pd.Series) -> Any:
    if (text := as_text(column)) is not None:
        return text
    if column.dtype.kind in "iuf":
        with suppress(pa.ArrowInvalid):
            return pa.array(column, from_pandas=True).cast(pa.int64())
    values = (int(value) if isinstance(value, float) and value.is_integer() else value for value in column)
    return pa.array(map(tidy, values), pa.large_string())


def _placed(batches: Iterable[Batch]) -> Iterator[_Placed]:
    done = 0
    for batch in batches:
        yield batch, np.arange(done, done + len(batch))
        done += len(batch)


def _buckets(spool: Spool) -> Iterator[_Placed]:
    """Each bucket as one batch, with its rows in the order of the source."""
    for done, number in enumerate(spool.buckets, 1):
        pieces, runs = zip(*spool.items(number), strict=True)
        batch, places = Batch.join(pieces), np.concatenate(runs)
        del pieces
        if (places[1:] < places[:-1]).any():
            order = places.argsort(kind="stable")
            batch, places = batch.take(order), places[order]
        batch.progress = done / len(spool.buckets)
        yield batch, places
