"""Continuance tables as they are printed in France: of so many claims at each age at onset, those left each period."""

import re

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats
from sojourn._files.workbooks import Rows
from sojourn.errors import DataError
from sojourn.tables.files.document import PERIODS, Axis, Document, RateBlock
from sojourn.tables.files.published import CONTINUANCE
from sojourn.tables.files.rows import cell_numbers, text_of

_HEADING = re.compile(r"[^\W\d]*[ _]*(\d{1,3})(?:[.,]0+)?\s*[^\W\d]*")
_AGE = re.compile(r"(?:<=|≤|jusqu'à)?\s*(\d{1,3})(?:[.,]0+)?\s*(?:ans?|years?)?\s*(?:(?:ou|et|or|and) \w+|\+)?")
_UNITS = {
    "week": r"\b(weeks?|weekly|semaines?)\b",
    "month": r"\b(m|mois|mensuel\w*|months?|monthly)\b",
    "quarter": r"\b(quarters?|trimestres?)\b",
    "year": r"\b(ann[ée]es?|annuel\w*|years?|yearly)\b",
}
_INCAPACITY_MONTHS = 36  # after which French law turns incapacity into invalidity


def parse_continuance(rows: Rows, period: str | None, decimal: str | None) -> Document | None:
    """The termination rates, if the rows are ages that all start from one radix under periods 0, 1, 2, ..."""
    if (header := period_headings(rows)) is None:
        return None
    (at, first, count), texts = header, [[text_of(cell).casefold() for cell in row] for row in rows]
    ages = {n: _AGE.fullmatch(row[first - 1]) for n, row in enumerate(texts) if n > at and len(row) > first}
    body = {n: int(age[1]) for n, age in ages.items() if age}
    cells = [(rows[n] + [""] * (first + count))[first : first + count] for n in body]
    left = cell_numbers(cells, count, decimal) if cells else np.zeros((1, 1))
    if left[0, 0] < 1 or not (left[:, 0] == left[0, 0]).all():
        return None
    if (wrong := np.isinf(left[:, 1:]) | (np.diff(left) > 0) | (left[:, 1:] < 0)).any():
        row, column = np.argwhere(wrong)[0]
        cause = "holds the numbers still in claim, which must be numbers that never rise"
        raise DataError(cause, row=list(body)[row] - at, column=text_of(rows[at][first + column + 1]))
    unit = period.removesuffix("s") if period else _unit(texts[: at + 1], list(body.values()), left)
    table = pd.DataFrame(left, list(body.values()), np.arange(count) / PERIODS[unit])
    if table.index.has_duplicates:
        raise DataError(
            f"has two rows for age {table.index[table.index.duplicated()][0]}: put each table in its own file"
        )
    q = 1 - table / table.where(table > 0).shift(axis=1)
    note = f"The file holds the numbers still in claim after each {unit}, from which the termination rates are derived."
    block = RateBlock((Axis("Age"), Axis(CONTINUANCE)), q.sort_index()).noted(note)
    return Document({"content_type": "Claim Termination", "content_type_code": "82"}, blocks=[block])


def period_headings(rows: Rows) -> tuple[int, int, int] | None:
    """The row, first column and number of a run of headings 0, 1, 2, ... near the top, if there is one."""
    for at, row in enumerate(rows[:20]):
        labels = [int(found[1]) if (found := _HEADING.fullmatch(text_of(cell))) else None for cell in row]
        first = labels.index(0, 1) if 0 in labels[1:] else len(labels)
        count = next((n for n, label in enumerate(labels[first:]) if label != n), len(labels) - first)
        if count > 2 and not any(labels[first + count :]):
            return at, first, count
    return None


def _unit(heading: list[list[str]], ages: list[int], left: Floats) -> str:
    """The period that the headings name; or else the one that the table's shape shows."""
    for lines in ([heading[-1][1:]], heading):
        words = re.sub(r"[\d_]", " ", " ".join(text for line in lines for text in line))
        if len(named := [unit for unit, pattern in _UNITS.items() if re.search(pattern, words)]) == 1:
            return named[0]
    lengths = (left > 0).sum(axis=1)
    if len(ages) > 2 and np.ptp(lengths + ages) == 0:  # every row ends at one age, that of retirement
        return "year"
    if left.shape[1] == _INCAPACITY_MONTHS + 1:
        return "month"
    raise DataError('does not show how long its periods are: give period="months" or "years"', advice={"period": ...})
