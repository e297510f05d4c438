"""From a frame, file, folder or pattern to batches."""

import glob
import os
import re
import zipfile
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from sojourn._common.arrays import Bools
from sojourn._common.labels import listing
from sojourn._common.progress import progress
from sojourn._files.arrow import ArrowStream, feather_batches, parquet_batches, stream_batches
from sojourn._files.batch import Batch
from sojourn._files.statistical import statistical_batches, statistical_package
from sojourn._files.storage import PathLike
from sojourn._files.style import Style
from sojourn._files.text import text_batches
from sojourn._files.values import as_text
from sojourn._files.web_pages import is_web_page, web_page_batch
from sojourn._files.workbooks import is_workbook, workbook_batch
from sojourn.errors import DataError

Source: TypeAlias = PathLike | Sequence[PathLike] | pd.DataFrame | ArrowStream

BATCH_ROWS = 250_000
_SUFFIXES = (
    {".csv", ".tsv", ".txt", ".dat", ".tab", ".psv", ".prn", ".gz", ".bz2", ".xz", ".zip"}
    | {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"}
    | {".parquet", ".pq", ".feather", ".arrow", ".dta", ".sas7bdat", ".xpt"}
)
_DOCUMENTS = {".md", ".toml", ".pdf", ".doc", ".docx", ".log", ".py"}  # which no one would take for records
_HIDDEN = (".", "~$")
_MARKERS = {"_success", "_metadata", "_common_metadata", "thumbs.db", "desktop.ini"}
_UNIT = re.compile(
    r"[-=:–—$€£¥%#]+|[(\[]\D+[)\]]|(in )?(years?|yrs|months|days|eur|usd|gbp|chf|date)"
    r"|[dmy]{2,4}([-/.]?[dmy]{2,4}){2}",
    re.IGNORECASE,
)
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totaal|totale)\s*:?", re.IGNORECASE)
_REMARK = re.compile(
    r"\(?\d+ (rows?|records?)\b.*|(source|notes?|total|end of|generated|exported)\b.*|#.*|```", re.IGNORECASE
)


def is_dask(source: Any) -> bool:
    return type(source).__module__.startswith("dask")


def source_files(source: Source, skipped: list[Path] | None = None) -> list[Path]:
    """The files that a source stands for, in the order in which they are read; none for a table in memory.

    Whatever else a folder holds is added to `skipped`.
    """
    if isinstance(source, pd.DataFrame) or is_dask(source) or isinstance(source, ArrowStream):
        return []
    if isinstance(source, list | tuple) and source:
        return [path for part in source for path in source_files(_path(part), skipped)]
    path = _path(source)
    try:
        if path.is_dir():
            found = _folder_files(path, [] if skipped is None else skipped)
        elif path.exists():
            return [path]
        else:
            found = [Path(name) for name in glob.glob(str(path), recursive=True)]  # noqa: PTH207
        files = sorted(file for file in found if file.is_file() and not file.name.startswith(_HIDDEN))
    except (OSError, ValueError) as error:
        raise DataError(f"cannot be read: {error}", file=str(path)) from error
    if not files:
        raise DataError("holds no files of data" if path.is_dir() else "no such file", file=str(path))
    return files


def _folder_files(folder: Path, skipped: list[Path]) -> list[Path]:
    found = []
    for path in sorted(folder.iterdir()):
        if path.is_dir() and "=" in path.name:
            found += source_files(path, skipped)
        elif path.suffix.lower() in _SUFFIXES and path.is_file():
            found.append(path)
        elif not path.name.startswith(_HIDDEN) and path.name.lower() not in _MARKERS:
            skipped.append(path)
    return found


def batches(
    source: Source, wanted: Sequence[str], style: Style, *, whole: bool = False
) -> Generator[Batch, None, None]:
    """The rows of a source in order. The `wanted` columns show which row is the header, and must be in every file."""
    if isinstance(source, pd.DataFrame):
        size = max(len(source), 1) if whole else 4 * BATCH_ROWS
        for start in range(0, max(len(source), 1), size):
            done = min((start + size) / max(len(source), 1), 1.0)
            yield _ready(Batch(source.iloc[start : start + size], first_row=start + 1, progress=done), wanted, style)
        return
    if isinstance(source, ArrowStream):
        yield from (_ready(batch, wanted, style) for batch in stream_batches(source, BATCH_ROWS))
        return
    files = _files_to_read(source, style)
    sizes = [max(path.stat().st_size, 1) for path in files]
    before, total = 0, sum(sizes)
    for path, size in zip(files, sizes, strict=True):
        try:
            for rows in _file_batches(path, wanted, style):
                batch = _records_only(rows, style)
                batch.progress = (before + size * batch.progress) / total
                if len(files) > 1:
                    batch.files = pd.Categorical.from_codes(np.zeros(len(batch), dtype=np.int8), [str(path)])
                yield _ready(batch, wanted, style)
        except (OSError, UnicodeError, zipfile.BadZipFile, pa.ArrowException) as error:
            raise DataError(f"cannot be read: {getattr(error, 'strerror', None) or error}", file=str(path)) from error
        before += size


def _files_to_read(source: Source, style: Style) -> list[Path]:
    """The files of a source, with a word on those left out and on those that may be copies of one another."""
    skipped: list[Path] = []
    files = source_files(source, skipped)
    if skipped:
        say = style.note if all(path.suffix.lower() in _DOCUMENTS for path in skipped) else style.warn
        names = listing(path.name for path in skipped)
        say(f"The folder also holds {names}, which is not read. A list or a pattern names the very files to read.")
    if isinstance(source, str | os.PathLike) and _path(source).is_dir():
        for one, other in pairwise(files):
            if other.with_suffix("") in (one, one.with_suffix("")):
                style.warn(f"Both {one.name} and {other.name} are read. If one is a copy, its rows count twice.")
    return files


def whole(source: Source, wanted: Sequence[str], style: Style) -> Batch:
    """All the rows of a source."""
    if is_dask(source):
        source = cast(Any, source).compute()
    parts = []
    with progress("Reading") as report:
        for batch in batches(source, wanted, style, whole=True):
            parts.append(batch)
            report(batch.progress)
    return Batch.join(parts)


def gathered(parts: Iterable[Batch], least_bytes: int) -> Iterator[Batch]:
    """The batches, with small ones joined to others, so that each has rows enough to be judged by."""
    ready: list[Batch] = []
    held, size = [], 0
    for batch in parts:
        held.append(batch)
        size += sum(column.nbytes for column in batch._columns.values())
        if size >= least_bytes:
            if ready:
                yield Batch.join(ready)
            ready, held, size = held, [], 0
    yield Batch.join(ready + held)


def _path(source: Any) -> Path:
    if not isinstance(source, str | os.PathLike) or not str(source):
        cause = f"the source must be a path or a pandas DataFrame, or an Arrow table, not {source!r:.60}"
        if hasattr(source, "collect"):
            cause += "; call .collect() on a lazy frame first"
        elif hasattr(source, "read") or isinstance(source, bytes):
            cause += "; save the content as a file, and give its path"
        elif isinstance(source, Mapping):
            cause += "; only grids of cells can be given by name, with across=. Merge other tables on their keys first"
        raise DataError(cause)
    return Path(os.path.expanduser(source))  # noqa: PTH111


def _ready(batch: Batch, wanted: Sequence[str], style: Style) -> Batch:
    batch.style = style
    for name in wanted:
        batch.find(name)
    return batch


def _file_batches(path: Path, wanted: Sequence[str], style: Style) -> Iterator[Batch]:
    start = b""
    if path.is_file():  # a pipe can be read only once
        with path.open("rb") as stream:
            start = stream.read(4096)
    if start.startswith(b"PAR1"):
        yield from parquet_batches(path, BATCH_ROWS)
    elif start.startswith((b"ARROW1", b"FEA1", b"\xff\xff\xff\xff")):
        yield from feather_batches(path, start, BATCH_ROWS)
    elif package := statistical_package(path, start):
        yield from statistical_batches(path, package, style, BATCH_ROWS)
    elif is_workbook(path, start):
        yield workbook_batch(path, wanted, style)
    elif is_web_page(start):
        yield web_page_batch(path, wanted, style)
    else:
        yield from text_batches(path, wanted, style)


def _records_only(batch: Batch, style: Style) -> Batch:
    """The batch without empty rows, a row of units, repeats of the header, and totals or remarks under the table."""
    if not len(batch):
        return batch
    passed = _rows_where(batch, lambda column, _: _is_blank(column))
    if (headers := _rows_where(batch, _is_name)).any():
        style.note("Repeats of the header are passed over.")
    passed |= headers
    if batch.rows[0] == 1 and len(batch) > 1 and not passed[0] and _is_units(_cells(batch, 0)):
        style.note("Row 1 gives units or rules off the header, and is passed over.")
        passed[0] = True
    for row in np.flatnonzero(~passed)[:-6:-1] if batch.progress == 1 else ():
        cells = _cells(batch, row)
        if cells.empty or not (_is_total(batch, cells) or (len(cells) == 1 and _REMARK.fullmatch(cells.iloc[0]))):
            break
        style.note(f"Row {batch.rows[row]} ({cells.iloc[0][:40]}) is a total or a remark, and is passed over.")
        passed[row] = True
    return batch.take(~passed) if passed.any() else batch


def _cells(batch: Batch, row: int) -> pd.Series:
    """The values of a row that are not blank, as text."""
    cells = batch.row(row).dropna().astype(str)
    return cells[cells.str.strip() != ""]


def _is_units(cells: pd.Series) -> bool:
    return all(_UNIT.fullmatch(cell.strip()) for cell in cells)


def _is_total(batch: Batch, cells: pd.Series) -> bool:
    """Whether a row starts with a word for a total that its column has nowhere else, as it would have a code."""
    return bool(_TOTAL.fullmatch(cells.iloc[0].strip())) and batch.raw(cells.index[0]).isin([cells.iloc[0]]).sum() == 1


def _rows_where(batch: Batch, holds: Callable[[pd.Series, str], Any]) -> Bools:
    """The rows in which something holds of every column. Each column is tested only where the earlier ones passed."""
    mask = np.asarray(holds(batch.raw(batch.names[0]), batch.names[0]), dtype=bool).copy()
    for name in batch.names[1:]:
        if not mask.any():
            break
        mask[mask] = np.asarray(holds(batch.raw(name)[mask], name), dtype=bool)
    return mask


def _is_blank(column: pd.Series) -> Any:
    if as_text(column) is not None:
        return column.str.isspace().fillna(True)
    return column.isna() | (column.astype(str).str.strip() == "") if column.dtype == object else column.isna()


def _is_name(column: pd.Series, name: str) -> Any:
    if name.startswith("Unnamed "):
        return _is_blank(column)
    return column.isin([name, f"\ufeff{name}", f" {name}"]) if column.dtype.kind in "OU" else np.zeros(len(column))
