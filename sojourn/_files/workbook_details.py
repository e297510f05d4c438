"""What calamine does not tell of a workbook: its error cells, its date system, and whether it will fit in memory.

Calamine reads an error, or a formula with no saved value, as an empty cell. In a column of exit dates that would mean
"in force", so such cells are found here and given as text, which no reader takes for a date or a number.
"""

import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

import numpy as np
from defusedxml import ElementTree

from sojourn._files import binary_workbooks, limits
from sojourn._files.dates import ORIGINS
from sojourn._files.grids import Merge
from sojourn._files.style import Style
from sojourn.errors import DataError

_NO_VALUE = "#FORMULA WITH NO SAVED VALUE"
_PLACE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{1,7})(\d{1,12})["']""")
_FAR_PLACE = re.compile(rb"""r\s*=\s*["'](?:[A-Za-z]{2}|[A-Za-z]\d{7})""")
_CELL = re.compile(rb"<((?:\w+:)?)c(\s[^>]*?|)(?:/>|>(.*?)</\1c>)", re.DOTALL)
_TYPE = re.compile(rb"""\st\s*=\s*["'](\w+)["']""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)|<(?:\w+:)?is>")
_UNSAVED = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\s[^>]*/>)\s*(?!\s|<(?:\w+:)?v>[^<])")
_SPARSE = 20  # cells spanned to each that is filled, beyond which stray cells are sought
_FAR_ROWS, _FAR_COLUMNS = 1000, 100  # empty ones before a cell, for it to be a stray
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


@dataclass
class Details:
    """The day from which a workbook counts dates; and by sheet, the error cells and merged ranges to be added."""

    origin: int = ORIGINS["excel"]
    errors: dict[str, dict[tuple[int, int], str]] = field(default_factory=dict)
    merges: dict[str, list[Merge]] = field(default_factory=dict)


@contextmanager
def inspected(path: Path, style: Style) -> Iterator[tuple[IO[bytes], Details]]:
    """The workbook, or a mended copy of it, for calamine to read; and its details."""
    with ExitStack() as stack:
        stream: IO[bytes] = stack.enter_context(path.open("rb"))
        details, is_1904 = Details(), False
        if stream.read(2) != b"PK":
            details.errors, is_1904 = binary_workbooks.xls_details(path.read_bytes())
        else:
            archive = stack.enter_context(zipfile.ZipFile(path))
            names = archive.namelist()
            if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
                cause = f"unpacks to over {limits.WORKBOOK_BYTES // 1024**3} GB, which is the limit; save it as CSV"
                raise DataError(cause, file=str(path))
            if "content.xml" in names:
                is_1904 = _open_document(archive.read("content.xml"), details)
            elif "xl/workbook.bin" in names:
                details.errors, is_1904 = binary_workbooks.xlsb_details(archive)
            else:
                book = b"".join(archive.read(name) for name in names if name.endswith("workbook.xml"))
                is_1904 = bool(re.search(rb"""date1904\s*=\s*["'](1|true)""", book))
                stream = _mended(archive, b"fullCalcOnLoad" in book, style, stack) or stream
        details.origin = ORIGINS["excel1904" if is_1904 else "excel"]
        stream.seek(0)
        yield stream, details


def _mended(archive: zipfile.ZipFile, is_uncalculated: bool, style: Style, stack: ExitStack) -> IO[bytes] | None:
    """A copy of an .xlsx file with errors as text and without stray cells, or None if it has neither."""
    sheets = [name for name in archive.namelist() if "worksheets/" in name and name.endswith(".xml")]
    faults = {name: _faults(archive, name, is_uncalculated) for name in sheets}
    if not any(map(any, faults.values())):
        return None
    stream = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    with zipfile.ZipFile(stream, "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            has_errors, is_far = faults.get(name, (False, False))
            if has_errors or is_far:
                sheet = archive.read(name)
                sheet = _CELL.sub(lambda cell: _error_as_text(cell, is_uncalculated), sheet) if has_errors else sheet
                copy.writestr(name, _without_strays(sheet, style, str(archive.filename)) if is_far else sheet)
            else:
                with archive.open(name) as old, copy.open(name, "w") as new:
                    shutil.copyfileobj(old, new)
    return stream


def _faults(archive: zipfile.ZipFile, name: str, is_uncalculated: bool) -> tuple[bool, bool]:
    """Whether a sheet may have errors or unsaved values, and whether it spans too many cells for those that it has."""
    has_errors, rows, columns, filled, tail = False, 1, 1, 0, b""
    with archive.open(name) as stream:
        while chunk := stream.read(2**22):
            text, tail = tail + chunk, chunk[-100:]
            has_errors = has_errors or b't="e"' in text or b"t='e'" in text
            if not has_errors and b"f>" in text:
                has_errors = is_uncalculated or bool(_UNSAVED.search(text))
            filled += chunk.count(b"c>")
            for letters, digits in _PLACE.findall(text if _FAR_PLACE.search(text) else text[-2000:]):
                rows, columns = max(rows, int(digits)), max(columns, _column_number(letters))
    return has_errors, rows * columns > min(_SPARSE * filled + 10_000, limits.SHEET_CELLS)


def _error_as_text(cell: re.Match[bytes], is_uncalculated: bool) -> bytes:
    """A program that writes formulas without working them out saves no value, or else 0."""
    prefix, attributes, content = cell.groups(b"")
    kind = found[1] if (found := _TYPE.search(attributes)) else b"n"
    if kind != b"e" and not _FORMULA.search(content):
        return cell[0]
    value = (found[1] or b"text") if (found := _VALUE.search(content)) else b""
    is_empty_text = kind == b"str" and b"v" in content.rpartition(b"f>")[2]
    is_saved = not (value == b"0" and is_uncalculated) if value else is_empty_text
    if kind != b"e" and is_saved:
        return cell[0]
    text = value if kind == b"e" and value else _NO_VALUE.encode()
    return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (prefix, _TYPE.sub(b"", attributes), prefix, text, prefix, prefix)


def _without_strays(sheet: bytes, style: Style, file: str) -> bytes:
    """The sheet without the cells that stand alone, far from all others. Calamine would fill the space between."""
    cells = [(cell, place) for cell in _CELL.finditer(sheet) if cell[3] and (place := _PLACE.search(cell[2]))]
    if not cells:
        return sheet
    rows, columns = np.array([(int(place[2]), _column_number(place[1])) for _, place in cells]).T
    is_stray = np.zeros(len(cells), dtype=bool)
    for lines, far in ((rows, _FAR_ROWS), (columns, _FAR_COLUMNS)):
        used, counts = np.unique(lines, return_counts=True)
        last = used[(counts > 1) | (np.diff(used, prepend=0) <= far)].max(initial=0)
        is_stray |= lines > last
    spans = np.where(is_stray, 0, rows * columns)
    if rows[~is_stray].max(initial=0) * columns[~is_stray].max(initial=0) > limits.SHEET_CELLS:
        farthest = b"".join(cells[spans.argmax()][1].groups()).decode()
        cause = f"has a sheet that spans over {limits.SHEET_CELLS:,} cells, which is the limit, as far as {farthest}"
        raise DataError(f"{cause}; save it as CSV", file=file)
    for cell, place in (cells[at] for at in np.flatnonzero(is_stray)[::-1]):
        style.note(f"The cell {b''.join(place.groups()).decode()} is far from all others, and is passed over.")
        sheet = sheet[: cell.start()] + sheet[cell.end() :]
    return sheet


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters.upper())))


def _open_document(content: bytes, details: Details) -> bool:
    """Find the errors and merged cells of an OpenDocument workbook, and tell whether it counts days from 1904."""
    if b"-spanned" in content or b":formula" in content:
        for table in ElementTree.fromstring(content).iter(f"{_TABLE}table"):
            name, top = table.get(f"{_TABLE}name"), 0
            for row in table.iter(f"{_TABLE}table-row"):
                left, height = 0, int(row.get(f"{_TABLE}number-rows-repeated", 1))
                for cell in row:
                    spans = (cell.get(f"{_TABLE}number-{way}-spanned", 1) for way in ("rows", "columns"))
                    down, across = (max(int(span), 1) for span in spans)
                    if down * across > 1:
                        details.merges.setdefault(name, []).append(((top, left), (top + down - 1, left + across - 1)))
                    kinds = [kind for key, kind in cell.items() if key.endswith("value-type")]
                    if "error" in kinds or (cell.get(f"{_TABLE}formula") and not kinds and not len(cell)):
                        details.errors.setdefault(name, {})[top, left] = "".join(cell.itertext()) or _NO_VALUE
                    left += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                top += height
    return bool(re.search(rb'null-date[^>]*"1904-', content))
