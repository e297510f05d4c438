"""A table file as every format holds it: metadata, settings, and blocks of cells on one or two axes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.labels import label_key
from sojourn._common.limits import MOST_TABLE_CELLS
from sojourn.errors import DataError
from sojourn.tables.labelled import LARGEST_LABEL

MOST_BYTES = 32 * 1024**2
MOST_CELLS = MOST_TABLE_CELLS

HEADINGS = {
    "identity": "Table Identity",
    "provider_domain": "Provider Domain",
    "provider_name": "Provider Name",
    "reference": "Table Reference",
    "content_type": "Content Type",
    "name": "Table Name",
    "description": "Table Description",
    "comments": "Comments",
}
"""The entries of the metadata under their headings in a CSV file; without spaces these are XTbML's tags."""

ISSUE_AGE, ATTAINED_AGE, EITHER_AGE = "Issue age", "Attained age", "Issue or attained age"
AGE_OF_ROW, AGE_OF_SURVIVORS = "Age of row", "Age of survivors"
"""Names of axes by which a plain table tells what its headings show. The ultimate column of a grid is by age of row."""

PERIODS = {"duration": 1, "year": 1, "quarter": 4, "month": 12, "week": 52}
"""How many of each period make a year."""

_SYNONYMS = dict.fromkeys(map(label_key, (ISSUE_AGE, ATTAINED_AGE, EITHER_AGE)), "age")
_SYNONYMS |= {"policy year": "duration", "duation": "duration"}  # the library's misprint

Cell = tuple[tuple[int, ...], float]


@dataclass(frozen=True)
class Axis:
    """An axis as it is declared; None where a file does not say."""

    name: str
    first: int | None = None
    last: int | None = None
    step: int | None = None

    def __str__(self) -> str:
        extent = "" if self.first is None else f" {self.first} to {self.last}"
        return self.name + extent + (f" by {self.step}" if self.step not in (None, 1) else "")

    @property
    def scale_type(self) -> tuple[str, str]:
        """XTbML's name and code for the kind of scale."""
        return ("Age", "3") if self.name == "Age" else ("Ordinal Date", "2")


@dataclass(frozen=True)
class RateBlock:
    """`values` has the labels of the first axis as its index, and those of the second, or just 1, as its columns.

    `place` counts the file's blocks from 0. `notes` say how the values were got from those in the file.
    """

    axes: tuple[Axis, ...]
    values: pd.DataFrame
    scaling: str = "0"
    place: int = 0
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, axes: Sequence[Axis], cells: Sequence[Cell], scaling: str = "0") -> "RateBlock":
        """A block from labelled cells. A second axis that is declared but that no cell uses is dropped."""
        depths = {len(labels) for labels, _ in cells}
        if len(depths) == 1 and len(axes) == 2 and 1 in depths and axes[1].first == axes[1].last:
            axes = axes[:1]
        if depths != {len(axes)} or len(axes) > 2:
            found = f"cells on {' or '.join(map(str, sorted(depths)))}" if cells else "no cells"
            raise DataError(f"a block declares {len(axes)} axes and has {found}; tables of one or two axes are read")
        places = np.array([(*labels, 1)[:2] for labels, _ in cells])
        (rows, row), (columns, column) = (np.unique(labels, return_inverse=True) for labels in places.T)
        if rows.size * columns.size > MOST_CELLS:
            raise DataError(f"a block spans over {MOST_CELLS:,} cells, which is the limit")
        if (twice := pd.Index(row * columns.size + column).duplicated()).any():
            where = ", ".join(f"{axis.name} {at}" for axis, at in zip(axes, places[twice.argmax()], strict=False))
            raise DataError(f"{where} is given twice; a table has one rate for each cell")
        values = np.full((rows.size, columns.size), np.nan)
        values[row, column] = [value for _, value in cells]
        return cls(tuple(axes), pd.DataFrame(values, rows, columns), scaling or "0")

    @property
    def meanings(self) -> tuple[str, ...]:
        """What each axis is, whatever its spelling: "age", "calendar year", one of the `PERIODS`, or its own name."""
        names = (_SYNONYMS.get(label_key(axis.name), label_key(axis.name)).removesuffix("s") for axis in self.axes)
        # Some generation tables have the names of their age and year axes exchanged.
        found = tuple(
            "calendar year" if name in ("year", "age") and labels[0] > 1000 else name
            for name, labels in zip(names, self.values.axes, strict=False)
        )
        return ("age", "calendar year") if found == ("year", "calendar year") else found

    def noted(self, note: str) -> "RateBlock":
        return replace(self, notes=(*self.notes, note))

    def __str__(self) -> str:
        return " × ".join(map(str, self.axes))


@dataclass
class Document:
    """`settings` is what Sojourn adds to a file of its own, each entry as JSON."""

    metadata: dict[str, str] = field(default_factory=dict)
    settings: dict[str, str] = field(default_factory=dict)
    blocks: list[RateBlock] = field(default_factory=list)


def label(text: Any, what: str) -> int:
    """An age, duration or year, which must be a whole number."""
    try:
        value = float(str(text).replace(",", "."))
    except ValueError:
        value = np.nan
    if not (abs(value) <= LARGEST_LABEL and value.is_integer()):
        raise DataError(f"{what} must be a whole number up to {LARGEST_LABEL:,}, not {str(text)[:40]!r}")
    return int(value)


def declared(name: str, first: Any, last: Any, step: Any) -> Axis:
    """An axis from the text of its declaration."""
    bounds = (None if text in ("", None) else label(text, f"each bound of {name}") for text in (first, last, step))
    return Axis(name, *bounds)


def written(value: float) -> str:
    """The shortest digits that give the same float, without an exponent, which XML's decimals do not have."""
    return "" if np.isnan(value) else np.format_float_positional(value, trim="-")
