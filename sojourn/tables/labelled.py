"""Checks of what tables are made from, and the name, age basis and metadata that they carry."""

import re
from collections.abc import Mapping
from importlib import import_module
from types import MappingProxyType
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.ages import AGE_LEAD, AGE_MEANINGS, AgeBasis, AgeMeaning
from sojourn._common.arguments import choice, whole_number
from sojourn._common.arrays import SAME_TIME, Bools, Floats, floats
from sojourn._common.result import Plotted, Result
from sojourn._files.storage import PathLike
from sojourn.errors import ModelError

LARGEST_LABEL = 100_000
FRACTIONAL = ("uniform", "constant", "balducci")
Fractional: TypeAlias = Literal["uniform", "constant", "balducci", "udd", "uniform_single", "exact"]
"""How exits fall within a year. The last two serve a `DecrementTable` and `LifeTable.from_basis`."""

_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Labels(TypedDict, total=False):
    """The keywords with which any table is named and described."""

    age_basis: AgeBasis | None
    age_meaning: AgeMeaning | None
    name: str
    metadata: Mapping[str, Any] | None


class TableOptions(Labels, total=False):
    """The keywords that the constructors of life and select tables share."""

    fractional: Fractional
    extrapolated: ArrayLike | None


class LifeTableOptions(TableOptions, total=False):
    radix: float


class Labelled(Result, Plotted):
    """Anything that a table file can hold."""

    def __init__(self, name: str, age_basis: str | None, metadata: Mapping[str, Any] | None) -> None:
        self._name = _text(name or "")
        self._age_basis = None if age_basis is None else age_basis_named(age_basis)
        if not isinstance(metadata, Mapping | None):
            raise ModelError(f"metadata must be a dict of texts, not {type(metadata).__name__}")
        entries = ((_text(key), _text(value)) for key, value in (metadata or {}).items())
        self._metadata = {key: value for key, value in entries if value}

    @property
    def name(self) -> str:
        """The table's name, which may be empty."""
        return self._name

    @property
    def age_basis(self) -> AgeBasis | None:
        """Whether ages are "last", "nearest" or "next" birthday; None if the table does not say."""
        return self._age_basis

    @property
    def metadata(self) -> Mapping[str, str]:
        """What else is known of the table: its provider, reference, comments and so on."""
        return MappingProxyType(self._metadata)

    def write(self, path: PathLike) -> None:
        """Write the table to a file, from which `read_table` gives the same table.

        Parameters
        ----------
        path : str or path
            The file. Its ending chooses the format: XTbML (.xml), CSV (.csv) or Excel (.xlsx).
        """
        # Looked up late, because the files know every kind of table.
        import_module("sojourn.tables.files").write_table(self, path)

    def _labels(self) -> dict[str, Any]:
        return {"name": self._name, "age_basis": self._age_basis, "metadata": self._metadata}

    def _heading(self, *facts: str) -> str:
        basis = [f"age {self._age_basis} birthday"] if self._age_basis else []
        return type(self).__name__ + (f" {self._name!r}" if self._name else "") + ": " + ", ".join([*facts, *basis])


def assumption(fractional: object, choices: tuple[str, ...] = FRACTIONAL) -> Fractional:
    """How exits fall within a year, under any of its usual names."""
    chosen: Fractional = choice(fractional, "fractional", choices)
    return chosen


def age_basis_named(age_basis: object) -> AgeBasis:
    basis: AgeBasis = choice(age_basis, "age_basis", AGE_LEAD)
    return basis


def age_meaning_named(age_meaning: object) -> AgeMeaning:
    meaning: AgeMeaning = choice(age_meaning, "age_meaning", AGE_MEANINGS)
    return meaning


def whole_label(value: object, name: str) -> int:
    """An age, a year or a number of years, which may be negative."""
    return whole_number(value, name, -LARGEST_LABEL, LARGEST_LABEL)


def first_of(labels: Any, name: str) -> int:
    """The first of a run of whole numbers, such as the ages of a table."""
    values = floats(labels, f"the {name}s")
    if values.ndim != 1 or not values.size:
        raise ModelError(f"a table needs at least one {name}")
    first = whole_label(values[0], f"the first {name}")
    if (gaps := np.abs(values - first - np.arange(values.size)) > SAME_TIME).any():
        at = int(gaps.argmax())
        raise ModelError(f"the {name}s must rise in steps of 1, but {values[at]:g} follows {values[at - 1]:g}")
    return first


def by_age(values: Any, first_age: int | None) -> tuple[Any, int]:
    """Values and their first age: that of their index, unless `first_age` is given."""
    if isinstance(values, Mapping) and not any(np.ndim(item) for item in values.values()):
        values = pd.Series(values).sort_index()
    labelled = isinstance(values, pd.Series | pd.DataFrame)
    indexed = first_of(values.index, "age") if labelled else 0
    if first_age is not None and indexed not in (0, first_age):
        raise ModelError(f"first_age is {first_age}, but the index starts at {indexed}; give one of them")
    return values, indexed if first_age is None else whole_label(first_age, "first_age")


def numbers(values: Any, dimensions: int, name: str) -> Floats:
    """A read-only copy as floats, with NaN for an empty cell."""
    try:
        labelled = isinstance(values, pd.Series | pd.DataFrame)
        array = np.array(values.to_numpy(np.float64, na_value=np.nan) if labelled else values, dtype=np.float64)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be numbers, in rows of equal length") from None
    if array.ndim != dimensions:
        raise ModelError(f"{name} must be {'a list of numbers' if dimensions == 1 else 'a table of rows and columns'}")
    array.flags.writeable = False
    return array


def probabilities(values: Any, dimensions: int, first: int, axis: str) -> Floats:
    q = numbers(values, dimensions, "the rates")
    if (wrong := (q < 0) | (q > 1)).any():
        at = np.argwhere(wrong)[0]
        raise ModelError(
            f"a rate must lie between 0 and 1, but at {axis} {first + at[0]} it is {q[tuple(at)]:g}; "
            "divide rates per cent or per mille first"
        )
    return q


def marks(extrapolated: Any, q: Floats) -> Bools:
    """Which cells were extrapolated; an empty cell never was."""
    flags = np.zeros(q.shape, bool) if extrapolated is None else np.array(extrapolated, dtype=bool)
    if flags.shape != q.shape:
        raise ModelError(f"extrapolated must have the shape of the rates, {q.shape}, not {flags.shape}")
    return np.where(np.isnan(q), False, flags)


def _text(value: object) -> str:
    """Text as every file format can hold it."""
    return _UNPRINTABLE.sub("\ufffd", re.sub(r"\r\n?", "\n", str(value))).strip()
