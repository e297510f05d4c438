"""Text that Arrow's reader cannot take: rows of any width, columns lined up with spaces, and stray quotes."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sojourn._common.arrays import Bools
from sojourn._files import limits
from sojourn._files.style import Style
from sojourn.errors import DataError

GAP = "  "
"""Stands for the delimiter of columns that are two spaces or more apart, whose headings may hold single spaces."""

_WORDS = {" ": re.compile(r"\S+"), GAP: re.compile(r"\S+(?: \S+)*")}
_NO_RECORD = re.compile(r"\s*([-=_ ]*|\(?\d+ (rows?|records?)\b.*|(source|notes?):.*|(end of|generated|#).*)", re.I)


class TextLayout(NamedTuple):
    """How the records of a text file are laid out."""

    delimiter: str
    names: list[str]
    header: str  # the line as written


def split_rows(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == GAP:
        return (_WORDS[GAP].findall(line) for line in lines)
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_CHARACTERS))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def first_record(lines: Sequence[str], delimiter: str) -> tuple[list[str], int]:
    """The fields of the first record, and the number of lines that it takes."""
    rows = split_rows(lines, delimiter)
    fields: list[str] = next(rows, [])
    return fields[:-1] if delimiter == " " and fields[-1:] == [""] else fields, getattr(rows, "line_num", 1)


def has_row_names(width: int, lines: Sequence[str], delimiter: str, style: Style) -> bool:
    """Whether each row starts with a name that has no heading, as R's write.table and print give it."""
    lines = [line for line in lines if line.strip()]
    rows = [first_record([line], delimiter)[0] for line in lines]
    if not rows or any(len(row) != width + 1 for row in rows) or not any(row[-1].strip() for row in rows):
        return False
    names, remark = [row[0] for row in rows], "Each row has one more field than the header, so its first is read as"
    if all(line.startswith('"') for line in lines) and all(map(str.isdigit, names)) and len(set(names)) == len(names):
        style.note(f"{remark} R's row names.")
    elif delimiter != "," and names == [str(number + 1) for number in range(len(names))]:
        style.warn(f"{remark} R's row names. If it is the last column that lacks a heading, give it one.")
    else:
        return False
    return True


def irregular_table(text: str, layout: TextLayout, file: str, row: int) -> tuple[pa.Table, Bools | None]:
    """Records of any width. Short ones are padded; those with surplus fields are marked."""
    delimiter, names, _ = layout
    lines, width, overfull = re.findall(r"[^\n]*\n|[^\n]+", text), len(names), []
    if len(lines) * width > limits.SHEET_CELLS:
        raise DataError("has rows that are far narrower than its header", file=file)
    is_spaced = delimiter == GAP or (delimiter == " " and all(line.count('"') % 2 == 0 for line in lines))
    records = list((_spaced if is_spaced else _delimited)(lines, layout, file, row))
    for record in records:
        overfull.append(len(record) > width and any(map(str.strip, record[width:])))
        if overfull[-1]:
            record[width - 1] = delimiter.join(record[width - 1 :])
    columns = ([record[at] or None if at < len(record) else None for record in records] for at in range(width))
    table = pa.table([pa.array(column, pa.string()) for column in columns], names=names)
    return table, np.array(overfull) if any(overfull) else None


def _delimited(lines: list[str], layout: TextLayout, file: str, row: int) -> Iterator[list[str]]:
    """A quote alone in its field is a ditto mark. Any other that joins whole rows is refused."""
    delimiter, names, _ = layout
    gaps = len(names) - 1
    for place, line in enumerate(lines):
        if '"' in line and line.count(delimiter) == gaps:
            fields, following = line.rstrip("\n").split(delimiter), "".join(lines[place + 1 : place + 2])
            is_lone = [field.strip() == '"' for field in fields]
            if sum(is_lone) == line.count('"') and (following.count(delimiter) >= gaps or not following.strip()):
                lines[place] = line.replace('"', '""""')
    reader, start = split_rows(lines, delimiter), 0
    for number, record in enumerate(reader, row):
        taken, start = lines[start : reader.line_num], reader.line_num
        for name, value in zip(names, record, strict=False) if len(taken) > 1 else ():
            are_rows = gaps and all(line.count(delimiter) == gaps for line in taken)
            if "\n" in value and (are_rows or value.partition("\n")[2].count(delimiter) >= max(gaps, 1)):
                cause = "a quote is not closed, so it takes in the rows that follow"
                raise DataError(cause, file=file, row=number, column=name)
        yield record


def _spaced(lines: list[str], layout: TextLayout, file: str, row: int) -> Iterator[list[str]]:
    """Fields between spaces. A blank field shows only by position, so columns that line up are cut by position."""
    delimiter, names, header = layout
    records = list(split_rows((line.strip(" \n") for line in lines), delimiter))
    kept = [place for place, line in enumerate(lines) if not _NO_RECORD.fullmatch(line.rstrip())]
    odd = [place for place in kept if len(records[place]) != len(names)]
    if kept and (edges := _edges(header, [lines[place].rstrip() for place in kept], layout)):
        cut = {place: [lines[place][start:stop].strip() for start, stop in pairwise(edges)] for place in kept}
        if odd or all(map(any, zip(*cut.values(), strict=True))):  # no column is empty that was not
            return (cut.get(place) or [line.strip(" -=_\n")] for place, line in enumerate(lines))
    for place in odd:
        singly = next(csv.reader([lines[place]], delimiter=" "))
        if len(records[place]) < len(names) and "" in singly[:-1]:
            if len(singly) != len(names) or GAP in header:
                cause = "a field is blank, and the columns do not line up to show which: write NA in it"
                raise DataError(cause, file=file, row=row + place)
            records[place] = singly
    return iter(records)


def _edges(header: str, lines: list[str], layout: TextLayout) -> list[int] | None:
    """Where each column starts and the last ends, if spaces run down the whole table between every two headings."""
    length = max(map(len, [header, *lines]))
    if length * len(lines) > limits.SHEET_CELLS or '"' in header or not any(GAP in line for line in [header, *lines]):
        return None
    letters = np.array([header.rstrip(), *lines], dtype=f"U{length + 1}").view(np.uint32).reshape(-1, length + 1)
    is_used = letters.max(axis=0) > ord(" ")
    headings = [word.span() for word in _WORDS[layout.delimiter].finditer(header)]
    headings = [(0, 0)] * (len(headings) < len(layout.names)) + headings  # for row names
    edges = [0]
    for (_, stop), (start, _) in pairwise(headings):
        free = np.flatnonzero(~is_used[stop:start])
        if not len(free):
            return None
        edges.append(stop + int(free[-1]))
    return [*edges, length] if len(edges) == len(layout.names) else None
