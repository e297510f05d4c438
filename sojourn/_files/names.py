"""Finding columns and the header row, whatever the spelling."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from functools import lru_cache
from itertools import islice, zip_longest

from sojourn._common.labels import label_key, listing
from sojourn._files import limits
from sojourn._files.values import decoded
from sojourn.errors import DataError

_INVISIBLE = re.compile("[\x00\u200b\u200e\u200f\u2060\ufeff]")


def tidy(text: object) -> str:
    """Text without stray spaces or invisible characters."""
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", str(text))).split())


def name_key(name: object) -> str:
    """What the spellings of a column's name share: "Issue Date", "issue_date" and "issue.date" match."""
    return _name_key(name if isinstance(name, str) else label_key(name))


@lru_cache(maxsize=4096)
def _name_key(name: str) -> str:
    plain = unicodedata.normalize("NFKC", label_key(name))
    return re.sub(r"[\W_]+", "", plain) or plain


def find_column(name: object, names: Sequence[str], file: str | None) -> str:
    """The one of `names` that is meant: spelt the same, or else but for case, or else but for punctuation."""
    for key in (tidy, label_key, name_key):
        found = [known for known in names if key(known) == key(name)]
        if len(found) > 1:
            raise DataError(f"{len(found)} columns have this name; rename all but one", file=file, column=str(name))
        if found:
            return found[0]
    keys = {name_key(known): known for known in names}
    close = get_close_matches(name_key(name), keys, n=1, cutoff=0.7)
    hint = f" (is it {keys[close[0]]!r}?)" if close else ""
    shown = listing((known[:40] for known in names), 30)
    raise DataError(f"no such column{hint}; the columns are {shown}", file=file, column=str(name))


def header_names(cells: Iterable[object], file: str | None) -> list[str]:
    """A name for each column. Twins differ by trailing spaces, so each is kept and neither can be picked by name."""
    names, seen = [], Counter[str]()
    for place, cell in enumerate(cells, 1):
        if place > limits.COLUMNS:
            raise DataError(f"has more than {limits.COLUMNS:,} columns, which is the limit", file=file)
        name = _heading(cell) or f"Unnamed {place}"
        names.append(name + " " * seen[name])
        seen[name] += 1
    return names


def _heading(cell: object) -> str:
    return tidy(int(cell) if isinstance(cell, float) and cell.is_integer() else decoded(cell))


def find_header(rows: Sequence[Sequence[object]], wanted: Sequence[object]) -> tuple[int, tuple[int, int]]:
    """Which of the first rows is the header, and a score: the wanted names that it holds, and the table's width.

    Without names to go by, it is the first row that fills the table's usual width.
    """
    cells = [[cell for cell in row[: limits.COLUMNS + 1] if str(cell).strip()] for row in rows]
    widths = Counter(len(row) for row in cells if row)
    if not widths:
        return 0, (0, 0)
    usual = max(widths, key=lambda width: (widths[width] * min(width, 4), width))
    keys = {name_key(name) for name in wanted}
    held = [len(keys & {name_key(cell) for cell in row}) if keys else 0 for row in cells]
    place = max(range(len(rows)), key=lambda at: (held[at], len(cells[at]) >= max(usual - 1, min(usual, 2)), -at))
    if not keys and len(cells[place]) < usual and _is_wider_header(cells[place + 1 : place + 2], usual):
        place += 1
    return place, (held[place], usual)


def joined_header(
    rows: Sequence[Sequence[object]], place: int, wanted: Sequence[object]
) -> tuple[int, list[str]] | None:
    """A header of two or three rows about `place`, if it has more of the wanted names: its last row and its names.

    A heading of the top row holds until the next, so "Deaths" over "Male" and "Female" gives "Deaths Female".
    """
    keys = {name_key(name) for name in wanted}
    most, best = len(keys & {name_key(cell) for cell in rows[place]}), None
    for depth, above in ((2, 0), (2, 1), (3, 0), (3, 1), (3, 2)):
        if most < len(keys) and above <= place <= len(rows) - depth + above:
            names = stacked_names(rows[place - above :][:depth], carry=True)
            if (held := len(keys & set(map(name_key, names)))) > most:
                most, best = held, (place - above + depth - 1, names)
    return best


def stacked_names(rows: Sequence[Sequence[object]], *, carry: bool = False) -> list[str]:
    """The headings of each column as one name. With `carry`, a blank in the top row repeats the heading before it."""
    names, top = [], ""
    for first, *rest in zip_longest(*(map(_heading, row) for row in rows), fillvalue=""):
        top = first or (top if carry and any(rest) else "")
        names.append(" ".join(dict.fromkeys(filter(None, [top, *rest]))))
    return names


def refuse_late_header(later_rows: Iterable[Iterable[object]], wanted: Sequence[object], file: str) -> None:
    """Refuse a table whose header is among the rows below those in which it was sought."""
    keys = {name_key(name) for name in wanted}
    if keys and any(keys <= set(map(name_key, row)) for row in islice(later_rows, 100 * limits.TITLE_ROWS)):
        cause = f"has over {limits.TITLE_ROWS} rows above its header, which is the limit; delete them"
        raise DataError(cause, file=file)


def _is_wider_header(rows: Sequence[Sequence[object]], usual: int) -> bool:
    return any(len(row) >= usual and not any(str(cell).strip()[0].isdigit() for cell in row) for row in rows)
