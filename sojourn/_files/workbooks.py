"""Excel and OpenDocument workbooks."""

import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import pandas as pd

from sojourn._common.labels import label_key, listing
from sojourn._files import limits
from sojourn._files.batch import Batch
from sojourn._files.names import find_header, header_names
from sojourn._files.style import Style
from sojourn.errors import DataError

Rows = list[list[Any]]

_CELL = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{1,7})(\d{1,12})["']""")
_FAR_CELL = re.compile(rb"""r\s*=\s*["'](?:[A-Za-z]{2}|[A-Za-z]\d{7})""")


def is_workbook(path: Path, start: bytes) -> bool:
    if start.startswith(b"PK\x03\x04") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return not {"[Content_Types].xml", "content.xml"}.isdisjoint(archive.namelist())
    return start.startswith(b"\xd0\xcf\x11\xe0")


@contextmanager
def opened(path: Path, style: Style) -> Iterator[dict[str, Callable[..., Rows]]]:
    """The sheet asked for, or else every sheet, each as a function that gives its rows, or the first so many."""
    from python_calamine import CalamineWorkbook

    def rows(name: str, count: int | None = None) -> Rows:
        cells: Rows = sheet(name).to_python(False, count)
        if has_errors and count is None:
            _restore_errors(path, name, cells)
        return cells

    try:
        has_errors = zipfile.is_zipfile(path) and _inspect(path)
        with path.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as book:
            sheet = cache(book.get_sheet_by_name)
            yield {name: partial(rows, name) for name in _candidates(book.sheet_names, style, str(path))}
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # calamine's panics are not Exceptions
        raise DataError(f"cannot be read as a workbook: {error}", file=str(path)) from error


def sheet_names(path: Path) -> list[str]:
    """The sheets of a file, or none if it is not a workbook that can be read."""
    with suppress(OSError, zipfile.BadZipFile, DataError), path.open("rb") as stream:
        if is_workbook(path, stream.read(8)):
            with opened(path, Style()) as sheets:
                return list(sheets)
    return []


def workbook_batch(path: Path, wanted: Sequence[str], style: Style) -> Batch:
    """The sheet asked for, or else the only one that has the wanted columns."""
    file = str(path)
    with opened(path, style) as sheets:
        headers = {name: find_header(read(limits.TITLE_ROWS + 20), wanted) for name, read in sheets.items()}
        name = _chosen(headers, file)
        rows = sheets[name]()
    if len(sheets) > 1:
        style.note(f"The records are those of the sheet {name!r}.")
    place = headers[name][0]
    frame = pd.DataFrame(rows[place + 1 :], columns=header_names(rows[place], file), dtype=object)
    return Batch(frame.mask(frame == ""), file=file, private=True)


def _candidates(names: list[str], style: Style, file: str) -> list[str]:
    if style.sheet is None:
        return names
    if isinstance(style.sheet, int) and 0 <= style.sheet < len(names):
        return [names[style.sheet]]
    found = [name for name in names if label_key(name) == label_key(style.sheet)]
    if not found:
        raise DataError(f"has no sheet {style.sheet!r}; its sheets are {listing(names)}", file=file, argument="sheet")
    return found[:1]


def _chosen(headers: dict[str, tuple[int, tuple[int, int]]], file: str) -> str:
    scores = {name: (held, min(width, 2)) for name, (_, (held, width)) in headers.items() if width}
    if not scores:
        raise DataError("is empty", file=file)
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise DataError(
            f"any of the sheets {listing(best)} could be meant: give sheet", file=file, advice={"sheet": ...}
        )
    return best[0]


def _inspect(path: Path) -> bool:
    """Refuse a workbook that would fill the memory, and tell whether any cell holds an error such as #REF!."""
    has_errors = False
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
            cause = f"unpacks to over {limits.WORKBOOK_BYTES // 1024**3} GB, which is the limit; save it as CSV"
            raise DataError(cause, file=str(path))
        for name in (name for name in archive.namelist() if "worksheets/" in name and name.endswith(".xml")):
            rows, columns, tail = 1, 1, b""
            with archive.open(name) as stream:
                while chunk := stream.read(2**22):
                    text, tail = tail + chunk, chunk[-100:]
                    has_errors = has_errors or b't="e"' in text
                    for letters, digits in _CELL.findall(text if _FAR_CELL.search(text) else text[-2000:]):
                        rows, columns = max(rows, int(digits)), max(columns, _column_number(letters))
            if rows * columns > limits.SHEET_CELLS:
                cause = f"has a sheet that spans over {limits.SHEET_CELLS:,} cells, which is the limit; save it as CSV"
                raise DataError(cause, file=str(path))
    return has_errors


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters.upper())))


def _restore_errors(path: Path, sheet: str, rows: Rows) -> None:
    """Calamine reads an error as an empty cell, which in a column of exit dates would mean "in force"."""
    import warnings

    from openpyxl import load_workbook

    with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        book = load_workbook(stream, read_only=True, data_only=True)
        book[sheet].reset_dimensions()
        for row, cells in zip(rows, book[sheet].iter_rows(), strict=False):
            for place, cell in enumerate(cells[: len(row)]):
                if cell.data_type == "e":
                    row[place] = cell.value
