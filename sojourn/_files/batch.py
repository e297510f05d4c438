"""Some rows of a source, whose columns can be read as numbers, dates or codes."""

from collections.abc import Sequence
from copy import copy
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sojourn._common.arrays import Bools, Floats, Ints, looked_up
from sojourn._files.codes import Codes, level_key, parse_codes
from sojourn._files.date_columns import DateColumn
from sojourn._files.factors import numeric_kind
from sojourn._files.names import find_column, header_names, name_key, tidy
from sojourn._files.numbers import marks_shown, parse_numbers
from sojourn._files.style import AmbiguityError, Kind, Style
from sojourn._files.values import MISSING, TEXT, as_text, cheap_copy, distinct, private_copy, without_bytes

_SAMPLE = 1000


class Batch:
    """A frame with its place in the source. Rows count from 1 at the first row under each file's header."""

    def __init__(
        self,
        frame: pd.DataFrame,
        *,
        file: str | None = None,
        first_row: int = 1,
        delimiter: str = ",",
        progress: float = 1.0,
        private: bool = False,
    ) -> None:
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        self.names = header_names(frame.columns, file)
        self.file, self.delimiter, self.progress = file, delimiter, progress
        self.rows: pd.Index = pd.RangeIndex(first_row, first_row + len(frame))
        self.files: pd.Categorical | None = None  # each row's file, where the source has several
        self.overfull: Bools | None = None  # rows with more fields than the header has
        self.origins: set[int] = set()  # the days from which the files, by their formats, count dates
        self.style = Style()
        series = (_renumbered(without_bytes(column)) for _, column in frame.items())
        self._columns = dict(zip(self.names, series, strict=True))
        self._shared = set() if private else set(self.names)  # still the user's own arrays
        self._categorical = {name for name, column in self._columns.items() if column.dtype == "category"}
        self._factors: dict[tuple[str, bool], pd.Series] = {}

    @classmethod
    def join(cls, batches: Sequence["Batch"]) -> "Batch":
        """Batches as one. A column takes the spelling that it has in the first."""
        first = batches[0]
        if len(batches) == 1:
            return first
        spelt = {name_key(name): name for batch in reversed(batches) for name in batch.names}
        frames = []
        for batch in batches:
            distinct_names = len(set(map(name_key, batch.names))) == len(batch.names)
            frames.append({spelt[name_key(name)] if distinct_names else name: batch.raw(name) for name in batch.names})
        names = dict.fromkeys(name for frame in frames for name in frame)
        parts = {
            name: [
                frame.get(name, pd.Series(None, range(len(batch)), object))
                for frame, batch in zip(frames, batches, strict=True)
            ]
            for name in names
        }
        joined = cls(pd.DataFrame({name: _stacked(parts[name]) for name in names}, copy=False), private=True)
        joined.file, joined.style, joined.progress = first.file, first.style, batches[-1].progress
        joined.delimiter = first.delimiter if all(batch.delimiter == first.delimiter for batch in batches) else ""
        joined.origins = set().union(*(batch.origins for batch in batches))
        declared = {name_key(name) for batch in batches for name in batch._categorical}
        joined._categorical = {name for name in joined.names if name_key(name) in declared}
        joined.rows = first.rows.append([batch.rows for batch in batches[1:]])
        if first.files is not None:
            joined.files = pd.api.types.union_categoricals([batch.files for batch in batches])
        if any(batch.overfull is not None for batch in batches):
            masks = [np.zeros(len(batch), bool) if batch.overfull is None else batch.overfull for batch in batches]
            joined.overfull = np.concatenate(masks)
        return joined

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, rows: Bools | Ints) -> "Batch":
        """Some of the rows, which keep their numbers."""
        part = copy(self)
        part._columns = {name: _renumbered(column.iloc[rows]) for name, column in self._columns.items()}
        part.rows, part._shared, part._factors = self.rows[rows], set(), {}
        part.files = None if self.files is None else self.files[rows]
        part.overfull = None if self.overfull is None else self.overfull[rows]
        return part

    def detach(self) -> None:
        """Copy what is still shared with the user's frame."""
        self._columns.update({name: cheap_copy(self._columns[name]) for name in self._shared})
        self._shared = set()

    def has(self, name: object) -> bool:
        return name_key(name) in map(name_key, self.names)

    def find(self, name: object) -> str:
        if isinstance(name, str) and name in self._columns and f"{name} " not in self._columns:
            return name
        return find_column(name, self.names, self.file)

    def raw(self, name: str) -> pd.Series:
        """A column as it came, by its exact name."""
        if name in self._shared:
            self._shared.remove(name)
            self._columns[name] = private_copy(self._columns[name])
        return self._columns[name]

    def put(self, name: str, column: pd.Series) -> None:
        """Add or replace a column, before any is read."""
        self._columns[name] = _renumbered(column)
        self.names = list(self._columns)
        self._factors.clear()

    def sample(self, name: str, rows: Ints) -> pd.Series:
        """Some rows of a column, by its exact name."""
        return self._columns[name].iloc[rows]

    def peek(self) -> list[pd.Series]:
        """Every column, not copied, so only to be looked at."""
        return list(self._columns.values())

    def values(self, rows: Any, *, compact: bool = False) -> pd.DataFrame:
        """Some rows as they came, as Python objects; but if `compact`, text from a file stays in Arrow's form."""
        taken = {name: column.iloc[rows].reset_index(drop=True) for name, column in self._columns.items()}
        kept = [name for name, column in taken.items() if compact and column.dtype == TEXT]
        return pd.DataFrame({name: column if name in kept else column.astype(object) for name, column in taken.items()})

    def row(self, row: int) -> pd.Series:
        """One row as it came."""
        return pd.Series([column.array[row] for column in self._columns.values()], self.names, dtype=object)

    def place(self, row: int) -> dict[str, Any]:
        """The file and number of a row, as DataError takes them."""
        return {"file": self.file if self.files is None else self.files[row], "row": int(self.rows[row])}

    def numbers(self, name: str) -> Floats:
        """A column as floats: NaN where blank, and infinite where it is not a number."""
        name = self.find(name)
        return parse_numbers(self.raw(name), self.style.decimal, partial(self._mark, name))

    def dates(self, name: str) -> Ints:
        """A column as days, with BLANK and NOT_A_DATE where there are none."""
        return DateColumn(self, self.find(name)).days()

    def codes(self, name: str) -> Codes:
        name = self.find(name)
        codes = parse_codes(self.raw(name), self.style.spellings.setdefault(name_key(name), {}))
        for one, other in codes.merged[:1]:
            self.style.warn(f"In {name}, {one!r} and {other!r} are read as one code. If they are two, rename one.")
        return codes

    def identifiers(self, name: str) -> Ints:
        """A whole number for each distinct identifier, and -1 where it is blank. Letter case tells them apart."""
        return _identified(self.raw(self.find(name)))

    def factor(self, name: str, *, as_written: bool = False) -> pd.Series:
        """A column in its natural type: numbers if all its values are, or else a categorical of tidy levels.

        A declared categorical and codes that only look like numbers are levels. With `as_written`, so are numbers that
        would not be written back the same, such as 1.50.
        """
        name = self.find(name)
        if (name, False) not in self._factors:
            numbers = self._as_numbers(name)
            self._factors[name, False] = self._as_levels(name) if numbers is None else numbers
        as_written &= self.style.kinds.get(name_key(name)) == Kind.NUMERALS
        if (name, as_written) not in self._factors:
            self._factors[name, True] = self._as_levels(name).where(self._factors[name, False].notna())
        return self._factors[name, as_written]

    def is_numbered(self, name: str) -> bool:
        """Whether a column of numbers runs like 4.8, 4.9, 4.10, where the last zero is no matter of format."""
        self.factor(name)
        decimals = [numeral.partition(".")[2] for numeral in self.style.numerals.get(name_key(name), {}).values()]
        return "10" in decimals and any(len(digits) == 1 for digits in decimals)

    def _as_numbers(self, name: str) -> pd.Series | None:
        if self._columns[name].dtype.kind in "biufMm" and name not in self._categorical:
            return self.raw(name)
        self._shared.discard(name)
        column = self._columns[name] = private_copy(self._columns[name])
        head = [str(value).strip() for value in distinct(column.iloc[:_SAMPLE])[1]]
        wordy = any(text.casefold() not in MISSING and not any(c.isdigit() for c in text[:5]) for text in head)
        kinds, key = self.style.kinds, name_key(name)
        known, kinds[key] = kinds.get(key, Kind.BLANKS), Kind.TEXT
        if wordy or name in self._categorical or known == Kind.TEXT:
            return None
        try:
            numbers = self.numbers(name)
        except AmbiguityError:
            return None
        if np.isinf(numbers).any():
            return None
        kind, self.style.numerals[key] = (known, {}) if np.isnan(numbers).all() else numeric_kind(column)
        kinds[key] = max(kind, known)
        if kinds[key] in (Kind.BLANKS, Kind.TEXT):
            return None
        whole = np.all(np.abs(numbers) < 2**53) and np.all(numbers == np.floor(numbers))
        return pd.Series(numbers.astype(np.int64) if whole else numbers)

    def _as_levels(self, name: str) -> pd.Series:
        column = self.raw(name)
        codes = parse_codes(column, self.style.spellings.setdefault(f"{name_key(name)} levels", {}), level_key)
        levels = {key: label for key, label in zip(codes.keys, codes.labels, strict=True) if key}
        if levels and set(levels) <= {"true", "false"} and not codes.among([""]).any():
            return pd.Series(codes.among(["true"]))
        order = list(levels) if name in self._categorical else sorted(levels)
        places = np.append(pd.Index(order, dtype=object).get_indexer(codes.keys), [])
        places = places.astype(np.min_scalar_type(-1 - len(order)))
        categories = pd.Index([levels[key] for key in order], dtype=object)
        ordered = bool(getattr(column.dtype, "ordered", False))
        return pd.Series(pd.Categorical.from_codes(looked_up(places, codes.index), categories, ordered, validate=False))

    def _mark(self, name: str, value: str) -> str:
        """The decimal mark, as this column shows it, or else as the others do, or else by the kind of file."""
        style, key = self.style, name_key(name)
        if key not in style.marks:
            values = distinct(self.raw(name))[1]
            shown = marks_shown(values)
            if not shown:
                heads = (column.iloc[:_SAMPLE] for column in self._columns.values() if column.dtype.kind in "OU")
                shown = marks_shown(text for head in heads for text in distinct(head)[1]) or set(style.marks.values())
                is_left_as_text = any(isinstance(each, int | float) for each in values)  # by a spreadsheet, say
                if self.delimiter != ";" and "." in value and not is_left_as_text:  # nothing speaks against a point
                    shown = shown | {"."} if self.delimiter == "," else shown or {"."}
            if len(shown) != 1 or not self.delimiter:  # files with different delimiters say nothing of each other
                cause = f'{value!r} may have a decimal mark or a thousands separator: give decimal="." or decimal=","'
                raise AmbiguityError(cause, file=self.file, column=name, advice={"decimal": ...})
            style.marks[key] = shown.pop()
            if style.marks[key] == ",":
                style.note(f"Numbers in {name} have a decimal comma.")
        return style.marks[key]


def _renumbered(column: pd.Series) -> pd.Series:
    """The same values, not copied, under the plain index."""
    values = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
    return pd.Series(values, dtype=column.dtype, copy=False)


def _identified(column: pd.Series) -> Ints:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":
        values = column.to_numpy()
        if len(values) and (values[1:] >= values[:-1]).all():  # in order, so there is no need to hash them
            return np.append(False, values[1:] != values[:-1]).cumsum()
    elif column.dtype.kind not in "iuf":
        if (text := as_text(column)) is None:
            codes, values = distinct(column)
            text = pa.array([*map(_identifier, values), None], pa.string()).take(
                codes.astype(np.intp) % (len(values) + 1)
            )
        text = pc.utf8_trim_whitespace(text)
        blank = pc.is_in(text, pa.array(["", "NA", "NULL", "#N/A"]))
        column = pd.Series(
            pd.arrays.ArrowExtensionArray(pc.if_else(blank, None, text) if pc.any(blank).as_py() else text)
        )
    return distinct(column)[0]


def _identifier(value: Any) -> str:
    text = tidy(int(value) if isinstance(value, float) and value.is_integer() else value)
    return text.encode(errors="backslashreplace").decode()


def _stacked(parts: list[pd.Series]) -> pd.Series:
    alike = all(part.dtype == parts[0].dtype for part in parts)
    arrays = [part.array if alike else part.to_numpy(object) for part in parts]
    return pd.concat(parts, ignore_index=True) if alike else pd.Series(np.concatenate(arrays), dtype=object)
