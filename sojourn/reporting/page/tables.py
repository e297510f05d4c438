"""Tables for the page. None scrolls: one that is too wide for the paper or the phone is cut into several."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from sojourn._common.time_scales import TIME_AXES
from sojourn.reporting.document import TableBlock, shown
from sojourn.reporting.mathematics import parameter_name
from sojourn.reporting.vocabulary import Vocabulary

_MOST_ROWS, _MOST_COLUMNS = 130, 32
_FULL, _BESIDE_PLOT, _HALF, _PHONE = 100, 67, 54, 49  # the digits that fit across, in a wide typeface
_PADDING = 1.3  # of a column, in digits
_LONGEST_WORD = 14  # a longer one is broken
_LONG = 20  # rows, beyond which a narrow table runs in two halves
_WORDY = 18  # ems of text in a column, which then wants the whole width
_PLAIN = (*TIME_AXES, "time", "row")
_WORDED = ("model", "simpler", "richer", "check", "test", "figure")
_FIGURE = re.compile(r"[\d\s.,%+<>−–∞-]*")
_HEADINGS = {
    "p_value": "p",
    "p_adjusted": "adjusted p",
    "std_error": "std. error",
    "loglik": "log-likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "delta_aic": "ΔAIC",
    "delta_bic": "ΔBIC",
}


class PageColumn(NamedTuple):
    heading: str
    cells: list[str]
    is_figures: bool

    @property
    def width(self) -> float:
        """The least room that it needs, in digits. Text wraps between words, and figures do not."""
        words = " ".join([self.heading, *([] if self.is_figures else self.cells)]).replace("-", "- ").split()
        figures = self.cells if self.is_figures else []
        return max([0, *(min(len(word), _LONGEST_WORD) for word in words), *map(_digits, figures)]) + _PADDING

    @property
    def room(self) -> int:
        """The width in ems beyond which it would only look sparse."""
        return 8 if self.is_figures else 4 + int(0.6 * max(map(len, self.cells)))


class Piece(NamedTuple):
    columns: list[PageColumn]
    rows: range


def table_view(table: TableBlock, words: Vocabulary) -> dict[str, Any]:
    frame = table.frame.iloc[:_MOST_ROWS, :_MOST_COLUMNS]
    columns, rows = [_column(column, table, words) for _, column in frame.items()], range(len(frame))
    is_narrow = sum(column.width for column in columns) <= (_HALF if table.caption else _BESIDE_PLOT)
    is_wordy = any(column.room > _WORDY for column in columns)
    pieces, small = ([Piece(some, rows) for some in _fitting(columns, room)] for room in (_FULL, _PHONE))
    halved = is_narrow and table.wide and len(rows) > _LONG
    middle = (len(rows) + 1) // 2
    return {
        "kind": "table",
        "wide": halved or not is_narrow or (table.wide and is_wordy),
        "caption": table.caption,
        "detail": table.detail,
        "pieces": [Piece(columns, rows[:middle]), Piece(columns, rows[middle:])] if halved else pieces,
        "halved": halved,
        "is_short": len(rows) <= 2 * _LONG,
        "on_phones": small if halved or len(small) > 1 else [],
        "flagged": list(table.flagged) or [False] * len(frame),
        "cut": frame.shape != table.frame.shape,
    }


def _digits(figure: str) -> float:
    return len(figure) + figure.count("%") / 2


def _fitting(columns: list[PageColumn], room: float) -> Iterator[list[PageColumn]]:
    """As few runs of columns as fit, of about equal width, each after the first column."""
    key, others = columns[0], columns[1:]
    total, room = sum(column.width for column in others), room - key.width
    even, run, used = total / -(-total // room) if others else 0.0, [key], 0.0
    for column in others:
        if len(run) > 1 and (used + column.width > room or used > even):
            yield run
            run, used = [key], 0.0
        run.append(column)
        used += column.width
    yield run


def _column(values: pd.Series, table: TableBlock, words: Vocabulary) -> PageColumn:
    name = str(values.name)
    places = table.decimals.get(name) if isinstance(table.decimals, Mapping) else table.decimals
    if name in table.percent:
        cells = ["" if pd.isna(share) else f"{share:z,.{1 if places is None else places}%}" for share in values]
        cells = [cell.replace("-", "−").replace("inf%", "∞") for cell in cells]
    else:
        cells = [_cell(value, name, places) for value in values.tolist()]
        cells = list(map(words.phrase if name in _WORDED else words.label, cells))
    cells = list(map(parameter_name, cells)) if name == "parameter" else cells
    is_number = pd.api.types.is_numeric_dtype(values) and values.dtype != bool
    is_figures = is_number or all(_FIGURE.fullmatch(cell) and len(cell) <= _LONGEST_WORD + 4 for cell in cells)
    return PageColumn(_HEADINGS.get(name, words.label(name).replace("_", " ")), cells, is_figures)


def _cell(value: Any, column: str, decimals: int | None) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float) or pd.isna(value):
        return shown(value)
    if column in _PLAIN:
        return f"{value:.6g}"
    if column in ("p_value", "p_adjusted"):
        return f"{value:.4f}" if value >= 1e-4 else "<0.0001"
    if decimals is None or isinstance(value, int) or not abs(value) < 1e15:
        return shown(value, 5 if column == "value" else 4)
    return f"{value:z,.{decimals}f}".replace("-", "−")
