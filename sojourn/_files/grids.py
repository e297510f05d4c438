"""From the cells of a sheet or of a web page's table to a batch: merged cells, headers of two rows and ditto marks."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from sojourn._files import limits
from sojourn._files.batch import Batch
from sojourn._files.names import find_header, header_names, joined_header, name_key, refuse_late_header, stacked_names
from sojourn._files.style import Style

Rows = list[list[Any]]
Merge = tuple[tuple[int, int], tuple[int, int]]
"""The row and column of the first and of the last cell, counted from 0."""

_DITTOS = ['"', "〃"]


def grid_batch(rows: Rows, merges: Sequence[Merge], wanted: Sequence[str], style: Style, file: str) -> Batch:
    """The records under the header. Blank cells are empty strings."""
    while len(rows) > 1 and not any(str(cell).strip() for cell in rows[-1]):
        rows.pop()
    width = max(map(len, rows))
    for row in rows:
        row.extend([""] * (width - len(row)))
    last, names = _header(rows, merges, wanted, style, file)
    for (top, left), (bottom, _) in merges:
        if last < top < min(bottom, len(rows)) and left < width:
            style.note("A merged cell gives its value to each of its rows.")
            for row in rows[top + 1 : bottom + 1]:
                if row[left] != "":
                    break
                row[left] = rows[top][left]
    frame = pd.DataFrame(rows[last + 1 :], columns=header_names(names, file), dtype=object)
    return Batch(without_dittos(frame.mask(frame == ""), style), file=file, private=True)


def without_dittos(frame: pd.DataFrame, style: Style, above: pd.DataFrame | None = None) -> pd.DataFrame:
    """Each ditto mark replaced by the value over it. `above` is the row before the first."""
    for name in frame:
        if (marks := frame[name].isin(_DITTOS)).any():
            style.note(f"Ditto marks in {name} repeat the value above.")
            column = frame[name] if above is None else pd.concat([above[name], frame[name]])
            rows = pd.Series(range(len(column) - len(frame), len(column)), frame.index)
            frame[name] = column.array.take(rows.mask(marks, 0).cummax().to_numpy())
    return frame


def _header(
    rows: Rows, merges: Sequence[Merge], wanted: Sequence[str], style: Style, file: str
) -> tuple[int, list[Any]]:
    """The last row of the header, and the names."""
    head = rows[: limits.TITLE_ROWS + 20]
    place, (held, _) = find_header(head, wanted)
    found: tuple[int, list[Any]] | None = joined_header(head, place, wanted)
    is_text = all(isinstance(cell, str) for cell in head[place])
    for top in (place, place - 1) if is_text else (place, place - 1, place - 2):
        if found is None and (names := _merged_names(head, top, merges)):
            is_enough = top == place - 1 and len(set(head[place]) - {""}) == len(set(names) - {""})
            if not is_enough and len(set(map(name_key, wanted)) & set(map(name_key, names))) >= held:
                found = top + 1, names
    if found is not None:
        style.note("The header has more than one row, and the headings of each column are joined.")
    elif not held:
        refuse_late_header(rows[len(head) :], wanted, file)
    return found or (place, head[place])


def _merged_names(head: Rows, top: int, merges: Sequence[Merge]) -> list[str]:
    """The names from this row and the next, if a heading here is merged over some, but not all, of those below."""
    if not 0 <= top < len(head) - 1:
        return []
    upper, lower, is_split = list(head[top]), head[top + 1], False
    for (row, left), (bottom, right) in merges:
        below = lower[left : right + 1]
        if row == bottom == top and len(below) > 1 and "" not in below and (left or len(set(upper)) > 2):
            upper[left : right + 1], is_split = [upper[left]] * len(below), True
    has_records = any(above != "" and not isinstance(cell, str) for above, cell in zip(upper[:1], lower, strict=False))
    return stacked_names([upper, lower]) if is_split and not (has_records and upper[0] != upper[1]) else []
