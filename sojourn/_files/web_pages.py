"""A table in HTML, which many systems save under the name of a workbook. pandas' reader would need lxml."""

import re
from collections.abc import Sequence
from html.parser import HTMLParser
from pathlib import Path

from sojourn._files import limits
from sojourn._files.batch import Batch
from sojourn._files.encodings import as_utf8, wide_encoding
from sojourn._files.grids import Merge, Rows, grid_batch
from sojourn._files.names import find_header, tidy
from sojourn._files.style import Style
from sojourn.errors import DataError

_START = re.compile(
    rb"\W*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)?<(!doctype html|html|head|meta|style|body|div|table)\b", re.I | re.S
)


class _Tables(HTMLParser):
    """Collects the cells and the merged ranges of each table."""

    def __init__(self) -> None:
        super().__init__()
        self.tables: list[tuple[Rows, list[Merge]]] = []
        self._covered: dict[int, int] = {}  # the last row that a merged cell takes in each column
        self._cell: tuple[list[str], int] | None = None
        self._size = 0

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "table":
            self.tables.append(([], []))
            self._covered, self._cell = {}, None
        elif tag == "br":
            self.handle_data(" ")
        elif self.tables and tag in ("tr", "td", "th"):
            rows, merges = self.tables[-1]
            if tag == "tr" or not rows:
                rows.append([])
            if tag != "tr":
                self._add_cell(rows, merges, dict(attrs))

    def _add_cell(self, rows: Rows, merges: list[Merge], attrs: dict[str, str | None]) -> None:
        row, top = rows[-1], len(rows) - 1
        self._size -= len(row)
        while self._covered.get(len(row), -1) >= top:
            row.append("")
        down, across = (re.match(r"[1-9][0-9]{0,3}", attrs.get(name) or "") for name in ("rowspan", "colspan"))
        left, height, width = len(row), int(down[0]) if down else 1, int(across[0]) if across else 1
        if height * width > 1:
            merges.append(((top, left), (top + height - 1, left + width - 1)))
            self._covered |= dict.fromkeys(range(left, left + width), top + height - 1)
        row.extend([""] * width)
        self._cell, self._size = (row, left), self._size + len(row)
        if max(self._size, len(rows) * len(row)) > limits.SHEET_CELLS:
            raise ValueError(f"it spans over {limits.SHEET_CELLS:,} cells, which is the limit")

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "tr", "table"):
            self._cell = None

    def handle_data(self, data: str) -> None:
        if self._cell is not None:
            row, place = self._cell
            row[place] += data


def is_web_page(start: bytes) -> bool:
    return bool(_START.match(start.replace(b"\0", b"")))


def web_page_batch(path: Path, wanted: Sequence[str], style: Style) -> Batch:
    """The only table that has the wanted columns."""
    file, content, parser = str(path), path.read_bytes(), _Tables()
    wide = wide_encoding(content, style, file)
    try:
        parser.feed(content.decode(wide) if wide else as_utf8(content, wanted, style, file).decode())
    except (AssertionError, ValueError) as error:
        raise DataError(f"cannot be read as a web page (HTML): {error}", file=file) from error
    tables = [([list(map(tidy, row)) for row in rows], merges) for rows, merges in parser.tables if any(rows)]
    headers = [find_header(rows[: limits.TITLE_ROWS + 20], wanted)[1] for rows, _ in tables]
    scores = [(held, min(width, 2)) for held, width in headers]
    if (count := scores.count(max(scores, default=(0, 0)))) != 1:
        cause = f"is a web page (HTML) with {count} tables that could be meant: open it in Excel and save one as .xlsx"
        raise DataError(cause, file=file)
    batch = grid_batch(*tables[scores.index(max(scores))], wanted, style, file)
    batch.delimiter = "\t"  # which says nothing of the decimal mark
    return batch
