"""Tables as people type them: a column of rates, a select grid, or a row for each cell."""

import re
from dataclasses import dataclass

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.labels import listing
from sojourn._files.names import name_key
from sojourn._files.workbooks import Rows
from sojourn.errors import DataError
from sojourn.tables.files.document import (
    AGE_OF_ROW,
    AGE_OF_SURVIVORS,
    ATTAINED_AGE,
    EITHER_AGE,
    ISSUE_AGE,
    MOST_CELLS,
    Axis,
    Document,
    RateBlock,
    label,
)
from sojourn.tables.files.rows import cell_numbers, text_of

_AGE = re.compile(
    r"(issue|entry|select|attained)?(age|âge|alter|edad|leeftijd)(at(issue|entry|selection))?x?(years)?|x"
)
_DURATION = re.compile(r"duration(in)?(years|quarters|months|weeks)?|policy(year|month)|dur|t")
_RATE = re.compile(r"qx?|qxt|(mortality|death|lapse)?(rate|probability)")
_SURVIVORS = re.compile(r"lx?|survivors")
_NOT_A_RATE = re.compile(r"[pmdeμ]x?|mux?|force.*|hazard|centralrate|deaths|exposure|.*improvement.*|survival.*|sx")
_SCALED = re.compile(r"%|‰|\b1[,. ]?000|(?<=[a-z_])1000|per ?(cent|mille|thousand|100)", re.IGNORECASE)
_SELECT = re.compile(
    r"(?:q|dur|duration|(?:policy )?year|t)?[ _=]*(\d{1,3})(?:[.,]0+)?|q_?\(?\[x(?:-\d+)?\](?:\+(\d{1,3}))?\)?"
)
_ULTIMATE = re.compile(r"ult(imate)?\b.*|q_?\(?x(\+\d+)?\)?|(dur|durations?|years?)? ?\d+ ?\+")
_LAYOUTS = (
    "age and q; age and l; duration and q; issue age, duration and q; or issue age and a column for each duration"
)


@dataclass(frozen=True)
class _Sheet:
    """The rows under a header, with their numbers counted from 1 below it."""

    names: list[str]
    units: list[str]
    rows: Rows
    numbers: list[int]
    decimal: str | None
    title: str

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

    def rates(self, places: list[int], per: float | None) -> Floats:
        """The values as probabilities. A scale that a heading or the title mentions is never guessed."""
        values = self.values(places)
        signed = any(text_of(row[place]).endswith(("%", "‰")) for row in self.rows for place in places)
        if signed and per not in (None, 1):
            raise DataError("has % or ‰ in its cells, which scale them already; leave out per")
        for place in places if per is None and not signed else ():
            if _SCALED.search(f"{self.title} {self.names[place]} {self.units[place]}"):
                cause = "looks scaled, by its heading or the title: give per=100 or per=1000, or per=1 if it is not"
                raise DataError(cause, column=self.names[place])
        return values / (per or 1.0)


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
    if _matching(names, _SURVIVORS):  # beside l, T is the years still to be lived
        durations = [place for place in durations if names[place] != "T"]
    headings = {place: _SELECT.fullmatch(name.casefold()) for place, name in enumerate(names)}
    grid = {place: int(found[1] or found[2] or 0) for place, found in headings.items() if found}
    if ages and column is None and len(grid) + len(_ultimate(names)) > 1 and grid:
        return Document(blocks=_select_blocks(sheet, ages[0], grid, per))
    if len(ages) > 1 and durations:
        ages = [place for place in ages if "attained" not in name_key(names[place])]
    place = _rate_column(names, set(_matching(names, _AGE) + durations), column)
    survivors = bool(ages and not durations and _SURVIVORS.fullmatch(name_key(names[place])))
    values = sheet.values([place]) if survivors else sheet.rates([place], per)
    keys = {AGE_OF_SURVIVORS if survivors else _age_axis(names[at], bool(durations)): at for at in ages[:1]}
    keys |= {_duration_axis(sheet, at): at for at in durations[:1]}
    cells = list(zip(zip(*map(sheet.labels, keys.values()), strict=True), values[:, 0], strict=True))
    return Document(blocks=[RateBlock.of([Axis(name) for name in keys], cells)])


def _age_axis(heading: str, doubtful: bool) -> str:
    if "attained" in name_key(heading):
        return ATTAINED_AGE
    if re.search(r"issue|entry|select|\[x\]", heading.casefold()):
        return ISSUE_AGE
    return EITHER_AGE if doubtful else "Age"


def _duration_axis(sheet: _Sheet, place: int) -> str:
    key = name_key(sheet.names[place])
    if (first := min(sheet.labels(place))) > 1 and not key.startswith("policy"):
        cause = f"starts at {first}, so may count from 0 or from 1; add the earlier durations with empty rates"
        raise DataError(cause, column=sheet.names[place])
    return next((unit.title() for unit in ("quarter", "month", "week") if unit in key), "Duration")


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
    title = " ".join(text_of(cell) for row in rows[:start] for cell in row)
    has_units = len(body) > 1 and _is_units(body[min(body)], key)
    units = list(map(text_of, body.pop(min(body)))) if has_units else [""] * len(names)
    return _Sheet(names, units, list(body.values()), list(body), decimal, title)


def _is_units(row: list[object], key: int) -> bool:
    """Whether a row under the header holds words, such as "years" and "per 1000", or numbers the columns."""
    texts = [text for text in map(text_of, row) if text]
    if texts == [f"({place})" for place in range(1, len(texts) + 1)]:
        return True
    has_numbers = any(re.fullmatch(r"[-+.,]*\d[\d.,eE+% -]*", text) for text in texts)
    return not has_numbers and not re.search(r"\d", text_of(row[key]))


def _is_footer(row: list[object], key: int) -> bool:
    filled = [text for text in map(text_of, row) if text]
    is_note = not any(re.fullmatch(r"[\d.,eE+% -]+", text) for text in filled[1:]) and not text_of(row[key]).isdigit()
    return is_note or name_key(filled[0]) in ("total", "totals", "sum")


def _rate_column(names: list[str], keys: set[int], column: object) -> int:
    others = [place for place, name in enumerate(names) if name and place not in keys]
    usable = [place for place in others if not _NOT_A_RATE.fullmatch(name_key(names[place]))]
    if column is not None:
        found = [place for place in others if names[place] == text_of(column)]
        found = found or [place for place in others if name_key(names[place]) == name_key(column)]
    else:
        found = _matching(names, _RATE) or _matching(names, _SURVIVORS)[:1] or (usable if len(others) == 1 else [])
    if column is None and not found and not usable:
        raise DataError(f"has no column of q or l, only {listing(names[place] for place in others)}: convert one to q")
    if len(found) != 1:
        lack = "does not show which column holds q" if column is None else f"has no single column {column!r}"
        raise DataError(
            f"{lack}: give column= with one of {listing(names[place] for place in others)}", advice={"column": ...}
        )
    if _NOT_A_RATE.fullmatch(name_key(names[found[0]])):
        raise DataError(
            "is not named as a probability q; convert it, or rename it if it is one", column=names[found[0]]
        )
    return found[0]


def _select_blocks(sheet: _Sheet, age: int, grid: dict[int, int], per: float | None) -> list[RateBlock]:
    """A grid of ages by durations, and the ultimate column beside it."""
    names, ultimate = sheet.names, _ultimate(sheet.names)[:1]
    for place in sorted(set(range(len(names))) - {*grid, *ultimate, *_matching(names, _AGE)}):
        if (cell_numbers([[row[place]] for row in sheet.rows], 1, sheet.decimal).clip(0, 1e9) % 1 > 0).any():
            cause = "is neither a duration nor named 'ultimate'; rename or remove it, or give column="
            raise DataError(cause, column=names[place])
    # Tables headed "Age, Duration 0, Durations 1+" or "x, q[x], qx" are printed both ways.
    doubtful = any(re.search(r"\+$|x\)?$", names[place].casefold()) for place in ultimate)
    axis = ATTAINED_AGE if any("[x-" in names[place].casefold() for place in grid) else _age_axis(names[age], doubtful)
    ages, values = sheet.labels(age), sheet.rates(list(grid), per)
    filled = np.flatnonzero(~np.isnan(values).all(axis=1))
    rows = range(len(ages)) if not filled.size else range(filled[0], filled[-1] + 1)
    cells = [((ages[at], year), value) for at in rows for year, value in zip(grid.values(), values[at], strict=True)]
    blocks = [RateBlock.of([Axis(axis), Axis("Duration")], cells)]
    for place in ultimate:
        column = [((age,), value) for age, value in zip(ages, sheet.rates([place], per)[:, 0], strict=True)]
        blocks.append(RateBlock.of([Axis(AGE_OF_ROW)], [cell for cell in column if not np.isnan(cell[1])]))
    return blocks
