"""Tables in Arrow's form: Parquet and Feather files, and whatever has the Arrow stream protocol."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any, Protocol, runtime_checkable
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sojourn._files.batch import Batch
from sojourn.errors import DataError

_TEXT = {pa.string(): pd.ArrowDtype(pa.string()), pa.large_string(): pd.ArrowDtype(pa.large_string())}


@runtime_checkable
class ArrowStream(Protocol):
    """A table of Arrow, Polars, DuckDB or the like."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


def stream_batches(source: ArrowStream, size: int) -> Iterator[Batch]:
    try:
        yield from _batches(pa.RecordBatchReader.from_stream(source), size, None)
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"the source cannot be read as an Arrow table: {error}") from error


def feather_batches(path: Path, start: bytes, size: int) -> Iterator[Batch]:
    with path.open("rb") as stream:
        if start.startswith(b"FEA1"):
            raise DataError("is Feather of version 1, which is not read: save it again", file=str(path))
        table = (pa.ipc.open_file if start.startswith(b"ARROW1") else pa.ipc.open_stream)(stream).read_all()
    yield from _batches(table.to_reader(), size, str(path))


def parquet_batches(path: Path, size: int) -> Iterator[Batch]:
    from pyarrow import parquet

    partitions = dict(part.split("=", 1) for part in takewhile(lambda name: "=" in name, path.parts[-2::-1]))
    with parquet.ParquetFile(path, pre_buffer=False) as file:
        done, rows = 0, file.metadata.num_rows
        for part in file.iter_batches(size, use_threads=False) if rows else [file.schema_arrow.empty_table()]:
            frame = _frame(part)
            frame = frame.assign(**{name: unquote(value) for name, value in partitions.items() if name not in frame})
            progress = (done + len(frame)) / max(rows, 1)
            yield Batch(frame, file=str(path), first_row=done + 1, progress=progress, private=True)
            done += len(frame)
    if done != rows:
        raise DataError(f"is damaged: it has {done:,} rows, but says that it has {rows:,}", file=str(path))


def _batches(reader: pa.RecordBatchReader, size: int, file: str | None) -> Iterator[Batch]:
    """A stream does not tell its length, so progress is nil until its last batch."""
    tables, done = _in_tables(reader, reader.schema, size), 0
    table = next(tables, None)
    while table is not None:
        following = next(tables, None)
        yield Batch(_frame(table), file=file, first_row=done + 1, progress=float(following is None), private=True)
        done += len(table)
        table = following


def _in_tables(parts: Iterable[pa.RecordBatch], schema: pa.Schema, size: int) -> Iterator[pa.Table]:
    """At least one table, each of about `size` rows, however the stream is cut."""
    held, rows = list[pa.RecordBatch](), 0
    for part in parts:
        for start in range(0, len(part), size):
            if rows >= size:
                yield pa.Table.from_batches(held, schema)
                held, rows = [], 0
            held.append(part.slice(start, size))
            rows += len(held[-1])
    yield pa.Table.from_batches(held, schema)


def _frame(table: pa.Table | pa.RecordBatch) -> pd.DataFrame:
    table.validate(full=True)
    plain = pa.table([_plain(column) for column in table.columns], names=table.schema.names)
    return plain.to_pandas(date_as_object=False, types_mapper=_TEXT.get)


def _plain(column: Any) -> Any:
    """A column in a type that pandas takes with no loss of digits."""
    kind, types = column.type, pa.types
    if types.is_dictionary(kind) and types.is_string_view(kind.value_type):
        return column.cast(pa.dictionary(pa.int32(), pa.string(), kind.ordered))
    if types.is_decimal(kind):
        return column.cast(pa.string()).cast(pa.float64()) if kind.scale else column.cast(pa.string())
    if types.is_integer(kind) and column.null_count and (pc.max(column).as_py() or 0) > 2**53:
        return column.cast(pa.string())
    if types.is_string_view(kind) or types.is_binary_view(kind) or types.is_binary(kind):
        with suppress(pa.ArrowInvalid):  # bytes that are not UTF-8 are decoded later
            return column.cast(pa.string())
    return column
