"""Excel and OpenDocument workbooks."""

import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from sojourn._common.labels import label_key, listing
from sojourn._files import limits
from sojourn._files.batch import Batch
from sojourn._files.grids import Merge, Rows, grid_batch
from sojourn._files.names import find_header
from sojourn._files.style import Style
from sojourn._files.workbook_details import Details, inspected
from sojourn.errors import DataError

__all__ = ["Rows", "is_workbook", "opened", "sheet_names", "workbook_batch"]


@dataclass
class Worksheet:
    """One sheet of an open workbook. Calling it gives its rows, or the first so many."""

    book: Any
    name: str
    details: Details

    def __call__(self, count: int | None = None) -> Rows:
        rows: Rows = self._cells.to_python(False, count)
        for (row, column), text in self.details.errors.get(self.name, {}).items() if count is None else ():
            rows.extend([] for _ in range(row + 1 - len(rows)))
            rows[row].extend([""] * (column + 1 - len(rows[row])))
            rows[row][column] = text
        return rows

    @property
    def merges(self) -> list[Merge]:
        return self.details.merges.get(self.name) or self._cells.merged_cell_ranges or []

    @cached_property
    def _cells(self) -> Any:
        return self.book.get_sheet_by_name(self.name)


def is_workbook(path: Path, start: bytes) -> bool:
    if start.startswith(b"PK\x03\x04") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return not {"[Content_Types].xml", "content.xml"}.isdisjoint(archive.namelist())
    return start.startswith(b"\xd0\xcf\x11\xe0")


@contextmanager
def opened(path: Path, style: Style) -> Iterator[dict[str, Worksheet]]:
    """The sheet asked for, or else every sheet."""
    from python_calamine import CalamineWorkbook

    try:
        with inspected(path, style) as (stream, details), CalamineWorkbook.from_filelike(stream) as book:
            yield {name: Worksheet(book, name, details) for name in _candidates(book.sheet_names, style, str(path))}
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
        sheet = sheets[_chosen(headers, file)]
        rows, merges = sheet(), sheet.merges
    if len(sheets) > 1:
        style.note(f"The records are those of the sheet {sheet.name!r}.")
    batch = grid_batch(rows, merges, wanted, style, file)
    for name in (batch.find(name) for name in wanted if batch.has(name)):
        batch.put(name, batch.raw(name).mask(batch.raw(name).isin(["#N/A"]), "#N/A!"))  # an error here, and no blank
    batch.origins = {sheet.details.origin}
    return batch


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
