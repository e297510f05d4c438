"""Tables as people type them: a column of rates, a select grid, or a row for each cell."""

import re
from dataclasses import dataclass

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.labels import listing
from sojourn.errors import DataError
from sojourn.experience.files.names import name_key
from sojourn.tables.files.document import MOST_CELLS, Axis, Block, Document, label
from sojourn.tables.files.rows import Rows, cell_numbers, text_of

_AGE = re.compile(
    r"(issue|entry|select|attained)?(age|âge|alter|edad|leeftijd)(at(issue|entry|selection))?x?(years)?|x"
)
_DURATION = re.compile(r"duration(years)?|policyyear|dur|t")
_RATE = re.compile(r"qx?|qxt|(mortality|death|lapse)?(rate|probability)")
_SURVIVORS = re.compile(r"lx?|survivors")
_NOT_A_RATE = re.compile(r"[pmdeμ]x?|mux?|force.*|hazard|centralrate|deaths|exposure|.*improvement.*|survival.*|sx")
_SCALED = re.compile(r"%|‰|\b1[,. ]?000|(?<=[a-z_])1000|per ?(cent|mille|thousand|100)", re.IGNORECASE)
_SELECT = re.compile(r"(?:q|dur|duration|year|t)?[ _=]*(\d{1,3})|q_?\(?\[x\](?:\+(\d{1,3}))?\)?")
_ULTIMATE = re.compile(r"ult(imate)?\b.*|q_?\(?x\+\d+\)?|\d+ ?\+")
_LAYOUTS = (
    "age and q; age and l; duration and q; issue age, duration and q; or issue age and a column for each duration"
)


@dataclass(frozen=True)
class _Sheet:
    """The rows under a header, with their numbers counted from 1 below it."""

    names: list[str]
    rows: Rows
    numbers: list[int]
    decimal: str | None

    def labels(self, place: int) -> list[int]:
        try:
            found = []
            for row in self.rows:
                found.append(label(text_of(row[place]).removesuffix("+").strip("[]='\""), "the value"))
        except DataError as error:
            raise DataError(error.cause, row=self.numbers[len(found)], column=self.names[place]) from None
        return found

    def values(self, places: list[int]) -> Floats:
        values = cell_numbers([[row[place] for place in places] for row in self.rows], len(places), self.decimal)
        for at, place in np.argwhere(np.isinf(values)):
            cause = f"{self.rows[at][places[place]]!r} is not a number"
            raise DataError(cause, row=self.numbers[at], column=self.names[places[place]])
        return values


def header_row(rows: Rows) -> int | None:
    """The first row that names an age or a duration among other things, and has a number below that name."""
    filled = [(at, row) for at, row in enumerate(rows[:200]) if any(map(text_of, row))]
    for (at, row), *below in zip(filled, filled[1:], [*filled[2:], (0, [])], strict=False):
        names = list(map(text_of, row))
        for place in _matching(names, _AGE) + _matching(names, _DURATION):
            under = [text_of(later[place]) for _, later in below if place < len(later)]
            if sum(map(bool, names)) > 1 and any(re.search(r"\d", text) for text in under):
                return at
    return None


def parse_plain(rows: Rows, column: object, per: float | None, decimal: str | None) -> Document:
    sheet = _sheet(rows, decimal)
    names = sheet.names
    ages, durations = _matching(names, _AGE), _matching(names, _DURATION)
    headings = {place: _SELECT.fullmatch(name.casefold()) for place, name in enumerate(names)}
    grid = {place: int(found[1] or found[2] or 0) for place, found in headings.items() if found}
    if ages and column is None and len(grid) + len(_ultimate(names)) > 1 and grid:
        return Document(blocks=_select_blocks(sheet, ages[0], grid, per or 1.0))
    if len(ages) > 1 and durations:
        ages = [place for place in ages if "attained" not in name_key(names[place])]
    place = _rate_column(names, set(_matching(names, _AGE) + durations), column)
    values = sheet.values([place])[:, 0]
    if per is None and _SCALED.search(names[place]) and not re.search("%|‰", text_of(sheet.rows[0][place])):
        raise DataError("looks scaled: give per=100 or per=1000, or per=1 if it is not", column=names[place])
    keys = {"Age": ages[0]} if ages else {}
    if durations:
        if ages and not re.match("issue|entry|select|ageat", name_key(names[ages[0]])):
            raise DataError("stands beside a duration, so may be at issue or attained; name it issue_age", column="age")
        keys["Duration"] = durations[0]
    cells = list(zip(zip(*map(sheet.labels, keys.values()), strict=True), values / (per or 1.0), strict=True))
    metadata = {"content_type": "Life Table"} if _SURVIVORS.fullmatch(name_key(names[place])) else {}
    return Document(metadata, blocks=[Block.of([Axis(name) for name in keys], cells)])


def _matching(names: list[str], pattern: re.Pattern[str]) -> list[int]:
    return [place for place, name in enumerate(names) if pattern.fullmatch(name_key(name))]


def _ultimate(names: list[str]) -> list[int]:
    return [place for place, name in enumerate(names) if _ULTIMATE.fullmatch(name.casefold())]


def _sheet(rows: Rows, decimal: str | None) -> _Sheet:
    """The records under the header, less empty rows, repeated headers, and notes or a total at the foot."""
    if (start := header_row(rows)) is None:
        raise DataError(f"has no heading such as 'age' or 'duration' above numbers. A plain table has {_LAYOUTS}")
    names = list(map(text_of, rows[start]))
    if len(names) * len(rows) > MOST_CELLS:
        raise DataError(f"spans over {MOST_CELLS:,} cells, which is the limit")
    key = (_matching(names, _AGE) + _matching(names, _DURATION))[0]
    body = {}
    for number, row in enumerate(rows[start + 1 :], 1):
        texts = list(map(text_of, row))
        if any(texts) and texts != names and not texts[0].startswith("#"):
            body[number] = row + [""] * (len(names) - len(row))
    while len(body) > 1 and _is_footer(body[max(body)], key):
        body.popitem()
    if not body:
        raise DataError("has no rates under its header")
    for number, row in body.items():
        if any(map(text_of, row[len(names) :])):
            raise DataError("has more cells than the header; are decimal commas left unquoted?", row=number)
    return _Sheet(names, list(body.values()), list(body), decimal)


def _is_footer(row: list[object], key: int) -> bool:
    filled = [text for text in map(text_of, row) if text]
    is_note = not any(re.fullmatch(r"[\d.,eE+% -]+", text) for text in filled[1:]) and not text_of(row[key]).isdigit()
    return is_note or name_key(filled[0]) in ("total", "totals", "sum")


def _rate_column(names: list[str], keys: set[int], column: object) -> int:
    others = [place for place, name in enumerate(names) if name and place not in keys]
    if column is not None:
        found = [place for place in others if names[place] == text_of(column)]
        found = found or [place for place in others if name_key(names[place]) == name_key(column)]
    else:
        usable = [place for place in others if not _NOT_A_RATE.fullmatch(name_key(names[place]))]
        found = _matching(names, _RATE) or _matching(names, _SURVIVORS)[:1] or (usable if len(others) == 1 else [])
    if len(found) != 1:
        lack = "does not show which column holds q" if column is None else f"has no single column {column!r}"
        raise DataError(f"{lack}: give column= with one of {listing(names[place] for place in others)}")
    return found[0]


def _select_blocks(sheet: _Sheet, age: int, grid: dict[int, int], per: float) -> list[Block]:
    """A grid, and the ultimate column that follows it: the rate at the issue age plus the select period."""
    ages, values = sheet.labels(age), sheet.values(list(grid)) / per
    filled = np.flatnonzero(~np.isnan(values).all(axis=1))
    rows = range(len(ages)) if not filled.size else range(filled[0], filled[-1] + 1)
    cells = [((ages[at], year), value) for at in rows for year, value in zip(grid.values(), values[at], strict=True)]
    blocks = [Block.of([Axis("Age"), Axis("Duration")], cells)]
    ultimate = _ultimate(sheet.names)[:1]
    known = {*grid, *ultimate, *_matching(sheet.names, _AGE), *_matching(sheet.names, re.compile(r"x\d+|att\w*age"))}
    if strays := [name for place, name in enumerate(sheet.names) if place not in known and _RATE.match(name_key(name))]:
        raise DataError("is neither a duration nor named 'ultimate'; rename it, or give column=", column=strays[0])
    for place in ultimate:
        column = [((age,), value) for age, value in zip(ages, sheet.values([place])[:, 0] / per, strict=True)]
        blocks.append(Block.of([Axis("Age of row")], [cell for cell in column if not np.isnan(cell[1])]))
    return blocks
