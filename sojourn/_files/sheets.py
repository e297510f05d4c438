"""Writing CSV and Excel files in which users' text stays text."""

import datetime as dt
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sojourn._files.storage import PathLike, replacing, write_text
from sojourn.errors import SojournError

_SHEET_ROWS = 2**20
_LARGEST_WHOLE = 10**15  # Excel keeps 15 digits
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")  # in a workbook, _x000D_ would stand for one character
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def guarded(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula, behind an apostrophe."""
    is_formula = isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if is_formula else value


def unguarded(text: str) -> str:
    """The inverse of `guarded`."""
    return text[1:] if guarded(text[1:]) == text and text.startswith("'") else text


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


def write_workbook(path: PathLike, sheets: Mapping[str, Iterable[Sequence[Any]]]) -> None:
    """A workbook from the rows of each sheet. Numbers, dates and text are stored as such, never as a formula."""
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for count, row in enumerate(rows, 1):
            if count > _SHEET_ROWS:
                raise SojournError(f"cannot write {path}: a sheet holds only {_SHEET_ROWS:,} rows, so write CSV")
            sheet.append([_storable(value) for value in row])
        for column in sheet.iter_cols():
            widest = max(len(cell.value) if isinstance(cell.value, str) else 0 for cell in column)
            sheet.column_dimensions[column[0].column_letter].width = min(max(widest + 2, 13), 60)
            for cell in column:
                if cell.data_type in ("f", "e"):
                    cell.data_type = "s"
                elif isinstance(cell.value, float):  # openpyxl would round it to 16 digits
                    cell.value, cell.data_type = repr(cell.value), "n"
    with replacing(path) as temporary:
        book.save(temporary)


def frame_rows(frame: pd.DataFrame) -> list[Sequence[Any]]:
    """The header and rows of a frame, without its index."""
    return [list(frame.columns), *frame.itertuples(index=False, name=None)]


def _storable(value: Any) -> Any:
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.generic):
        value = value.item()
    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return None
    if isinstance(value, int | float) and abs(value) < (_LARGEST_WHOLE if isinstance(value, int) else np.inf):
        return value
    if isinstance(value, dt.date) and value.year > 1900 and getattr(value, "tzinfo", None) is None:
        return value.date() if isinstance(value, dt.datetime) and value.time() == dt.time() else value
    return _ESCAPE.sub("_x005F_", _CONTROL.sub("\ufffd", str(value)))
