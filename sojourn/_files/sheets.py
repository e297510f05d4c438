"""Writing CSV and Excel files in which users' text stays text."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from sojourn._files.storage import PathLike, replacing, write_text
from sojourn._files.xlsx import CellFormat, Sheet, Styled, write_xlsx
from sojourn.errors import SojournError

FRAME_SUFFIXES = (".csv", ".xlsx", ".parquet")
_SHEET_ROWS = 2**20
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-][\d., ]*((?<=[\d.])[eE][+-]?\d+|%)?")  # with any separators, or a dash alone


def guarded(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula, behind an apostrophe."""
    is_formula = isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if is_formula else value


def unguarded(text: str) -> str:
    """The inverse of `guarded`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text[1:]) else text


def csv_text(frame: pd.DataFrame, *, header: bool = True) -> str:
    """A frame as CSV, without its index."""
    safe = frame.copy()
    for place, kind in enumerate(frame.dtypes):
        if not (pd.api.types.is_numeric_dtype(kind) or pd.api.types.is_datetime64_any_dtype(kind)):
            safe.isetitem(place, frame.iloc[:, place].astype(object).map(guarded))
    return str(safe.rename(columns=guarded).to_csv(index=False, header=header, lineterminator="\n"))


def write_csv(path: PathLike, frame: pd.DataFrame, *, header: bool = True) -> None:
    """A CSV file that starts with a byte-order mark, without which Excel does not read it as UTF-8."""
    write_text(path, csv_text(frame, header=header), "utf-8-sig")


def write_workbook(path: PathLike, sheets: Mapping[str, Sheet | Iterable[Sequence[Any]]]) -> None:
    """A workbook from the rows of each sheet. Numbers, dates and text are stored as such, never as a formula."""
    whole = {name: sheet if isinstance(sheet, Sheet) else Sheet(sheet) for name, sheet in sheets.items()}
    with replacing(path) as temporary:
        write_xlsx(temporary, {name: replace(sheet, rows=_fitting(sheet, path)) for name, sheet in whole.items()})


@contextmanager
def frames_to(path: PathLike) -> Iterator[Callable[[pd.DataFrame], None]]:
    """Something to call with each part of a table in turn, to write a workbook, Parquet or CSV as the name says.

    The file appears only if the block ends well. A workbook is held in memory until then.
    """
    suffix, held = Path(path).suffix.lower(), list[pd.DataFrame]()
    if suffix == ".xlsx":
        yield held.append
        write_workbook(path, {"results": frame_rows(pd.concat(held))})
        return
    with replacing(path) as temporary, temporary.open("wb") as file, ExitStack() as closers:
        writer = _ParquetParts(file, closers) if suffix == ".parquet" else partial(_append_csv, file)
        names: list[Any] = []

        def write(frame: pd.DataFrame) -> None:
            names[:] = names or frame.columns
            if list(frame.columns) != names and (extra := [name for name in frame.columns if name not in names]):
                raise SojournError(f"cannot write {path}: only the later rows have the column {extra[0]}")
            writer(frame if list(frame.columns) == names else frame.reindex(columns=names))

        yield write


def _append_csv(file: BinaryIO, frame: pd.DataFrame) -> None:
    opening = not file.tell()
    file.write(csv_text(frame, header=opening).encode("utf-8-sig" if opening else "utf-8"))


class _ParquetParts:
    """The first part settles each column's type. One that is blank there, or mixes numbers and text, is text."""

    def __init__(self, file: BinaryIO, closers: ExitStack) -> None:
        self._file, self._closers = file, closers
        self._writer: Any = None

    def __call__(self, frame: pd.DataFrame) -> None:
        import pyarrow as pa
        from pyarrow import parquet

        kinds = {name: pd.api.types.infer_dtype(frame[name]) for name in frame.select_dtypes(object)}
        text = [name for name, kind in kinds.items() if "mixed" in kind or kind == "empty"]
        table = pa.Table.from_pandas(frame.astype(dict.fromkeys(text, "string")), preserve_index=False)
        if self._writer is None:
            self._writer = self._closers.enter_context(parquet.ParquetWriter(self._file, table.schema))
        try:
            self._writer.write_table(table.cast(self._writer.schema))
        except pa.ArrowException as error:
            raise SojournError(
                f"a column changes its type, which Parquet cannot hold, so write CSV: {error}"
            ) from error


def frame_rows(frame: pd.DataFrame) -> list[Sequence[Any]]:
    """The header and rows of a frame, without its index."""
    return [list(frame.columns), *frame.itertuples(index=False, name=None)]


def table_sheet(frame: pd.DataFrame, formats: Mapping[str, str] | None = None) -> Sheet:
    """A frame under a fixed heading. Columns without one of the `formats` show about four significant figures."""
    columns = [column for _, column in frame.items()]
    styles = [CellFormat((formats or {}).get(str(column.name)) or number_format(column)) for column in columns]
    sides = ["right" if column.dtype.kind in "iuf" else "left" for column in columns]
    heading = [Styled(name, CellFormat(bold=True, align=side)) for name, side in zip(frame.columns, sides, strict=True)]
    return Sheet([heading, *frame_rows(frame)[1:]], styles, frozen=True)


def number_format(values: pd.Series) -> str:
    """Excel's code for showing these numbers. Whole numbers that could be years or codes have no commas."""
    sizes = np.abs(values.to_numpy(float, na_value=np.nan)) if values.dtype.kind in "iuf" else np.zeros(0)
    if not (sizes := sizes[np.isfinite(sizes) & (sizes > 0)]).size:
        return "General"
    if (sizes == sizes.round()).all():
        return "#,##0" if sizes.max() >= 10_000 else "General"
    places = int(np.clip(3 - np.floor(np.log10(np.quantile(sizes, 0.1, method="lower"))), 0, 10))
    if places > 8:
        return "0.000E+00"
    places = min(places, 2) if np.median(sizes) >= 10 and len(sizes) > 30 else places
    return f"#,##0.{'0' * places}".rstrip(".")


def _fitting(sheet: Sheet, path: PathLike) -> Iterator[Sequence[Any]]:
    for count, row in enumerate(sheet.rows, 1):
        if count > _SHEET_ROWS:
            raise SojournError(f"cannot write {path}: a sheet holds only {_SHEET_ROWS:,} rows, so write CSV")
        yield row
