"""The rows of a text file or a workbook, however it was saved, and their cells as numbers."""

import csv
import io
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats
from sojourn._common.labels import label_key
from sojourn._files import workbooks
from sojourn._files.encodings import as_utf8, wide_encoding
from sojourn._files.numbers import marks_shown, parse_numbers
from sojourn._files.sheets import unguarded
from sojourn._files.style import Style
from sojourn._files.workbooks import Rows
from sojourn.errors import DataError
from sojourn.tables.files.document import MOST_BYTES

_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["'](?!utf)([\w.-]+)""", re.IGNORECASE)
_SEPARATOR = re.compile(r"\s*\"?sep=(.)\"?\n")
_DELIMITERS = "\t;|, "


def decoded(content: bytes, style: Style, file: str) -> str:
    """Text with plain line feeds, in the encoding that is given, marked, declared or likeliest."""
    if style.encoding is None and (declared := _DECLARED.match(content)):
        style = Style(encoding=declared[1].decode())
    try:
        wide = wide_encoding(content, style, file)
        text = content.decode(wide) if wide else as_utf8(content, (), style, file).decode()
    except UnicodeError as error:
        raise DataError(f"is not in the encoding it claims ({error}): give encoding") from None
    return re.sub(r"\r*\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a\x00")


def text_rows(text: str, style: Style) -> Rows:
    """The records, split by the delimiter under which most of them start with a label and go on."""
    if hint := _SEPARATOR.match(text):
        text = text[hint.end() - 1 :]

    def split(delimiter: str, part: str) -> Rows:
        rows = csv.reader(io.StringIO(part), delimiter=delimiter, skipinitialspace=True)
        return [[unguarded(cell).strip() for cell in row] for row in rows]

    def fit(delimiter: str) -> tuple[int, int]:
        rows = [row for row in split(delimiter, text[:100_000]) if any(row[1:])]
        numbered = sum(any(re.fullmatch(r"\d+([.,]0*)?", cell) for cell in row) for row in rows)
        return min(numbered, 2), len(rows) * (delimiter != " ")

    try:
        return split(style.delimiter or max(_DELIMITERS, key=fit), text)
    except csv.Error as error:
        raise DataError(f"is not a table of text ({error}); look for a quote that is not closed") from None


def sheet_rows(path: Path, style: Style) -> dict[str, Rows]:
    """The rows of the sheet asked for, or of every sheet that is not empty."""
    if _unpacked_bytes(path) > 8 * MOST_BYTES:
        raise DataError(f"unpacks to over {8 * MOST_BYTES // 1024**2} MB, which is the limit for a table")
    with workbooks.opened(path, style) as sheets:
        return {name: rows for name, read in sheets.items() if (rows := read())}


def _unpacked_bytes(path: Path) -> int:
    try:
        with zipfile.ZipFile(path) as archive:
            return sum(member.file_size for member in archive.infolist())
    except zipfile.BadZipFile:  # an old .xls, or damage that opening it will name
        return 0


def text_of(cell: Any) -> str:
    """A cell as text; a whole number has no decimals."""
    if isinstance(cell, str):
        return cell.strip()
    return "" if pd.api.types.is_scalar(cell) and pd.isna(cell) else label_key(cell)


def cell_numbers(rows: Sequence[Sequence[Any]], width: int, decimal: str | None) -> Floats:
    """Rows cut or padded to `width`, as floats: NaN where blank, and infinite where a cell is not a number."""
    cells = [cell for row in rows for cell in [*row, *[""] * (width - len(row))][:width]]
    cells = [str(cell) if isinstance(cell, bool) else cell for cell in cells]

    def decide(value: str) -> str:
        shown = marks_shown(cells) or {"." if "." in value else "?"}
        if shown not in ({"."}, {","}):
            raise DataError(
                f'{value!r} may have a decimal mark or a thousands separator: give decimal="." or ","',
                advice={"decimal": ...},
            )
        return shown.pop()

    return np.reshape(parse_numbers(pd.Series(cells, dtype=object), decimal, decide), (len(rows), width))
