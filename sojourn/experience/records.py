"""What spells and panels share: states, lives, the source's other columns and the account."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from sojourn._common.arrays import Bools, Floats, Ints
from sojourn._common.labels import State, Transition, label_key, listing
from sojourn._common.result import Result
from sojourn._common.time_scales import TIME_AXES, Clock, Scale
from sojourn._files.batch import Batch
from sojourn._files.codes import level_key
from sojourn._files.names import name_key
from sojourn.errors import DataError
from sojourn.experience.account import Account

T = TypeVar("T")


class Deferred(Generic[T]):
    """A dataclass field that may be given as a function, which is called when the value is first needed."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: object, owner: type | None = None) -> T:
        if instance is None:
            raise AttributeError(self.name)  # so the dataclass sees no default
        if callable(vars(instance)[self.name]):
            vars(instance)[self.name] = vars(instance)[self.name]()
        value: T = vars(instance)[self.name]
        return value

    def __set__(self, instance: object, value: T | Callable[[], T]) -> None:
        vars(instance)[self.name] = value


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Records(Result):
    """Arrays with an entry for each record used. `_rows` places them in `_source`; None means one for one."""

    states: tuple[State, ...]
    _state: Ints
    _to: Ints
    scale: Scale = "age"
    account: Account = field(default_factory=Account)
    conventions: tuple[str, ...] = ()
    _life: Ints | None = None
    _weight: Floats | None = None
    _offsets: Mapping[str, Floats] = field(default_factory=dict)  # each other scale's lead over the main one
    _source: Batch | None = None
    _rows: Ints | None = None
    _own_times: tuple[str, ...] = ()  # the columns of the source that gave the records their times

    def __len__(self) -> int:
        return len(self._state)

    @property
    def rejected(self) -> pd.DataFrame:
        """The records that were dropped: row and reason, then their values in the source."""
        return self.account.rejected

    @cached_property
    def transitions(self) -> tuple[Transition, ...]:
        """The (from, to) pairs observed."""
        moved, size = self._moves, len(self.states)
        pairs = np.flatnonzero(np.bincount(self._state.take(moved).astype(np.intp) * size + self._to.take(moved)))
        return tuple((self.states[pair // size], self.states[pair % size]) for pair in pairs)

    @property
    def events(self) -> float:
        """The number of moves observed."""
        return int(np.count_nonzero(self._moved)) if self._weight is None else float(self._weight @ self._moved)

    def where(self, levels: Mapping[str, Any] | None = None, /, **named: object) -> Self:
        """The records whose columns have given values.

        Parameters
        ----------
        levels, **named : dict or keywords
            For any column, or for `state`, a value or a list of values, as in `where(sex="M", plan=["a", "b"])`.

        Returns
        -------
        Spells or Panel
            The records that match on all of them.
        """
        keep = np.ones(len(self), dtype=bool)
        wanted = {**(levels or {}), **named}
        for name, values in wanted.items():
            chosen = values if pd.api.types.is_list_like(values) else [values]
            if name == "state" and name not in map(name_key, self._names):
                written = typed = pd.Series(self._labelled(self._state))
            else:
                written, typed = self._column(name, as_written=True), self._column(name)
            matches = _among(written, chosen)
            if written.dtype != typed.dtype:
                matches |= _among(typed, chosen)
            if not matches.any():
                raise DataError(
                    f"no record has {values!r}; choose from {listing(written.dropna().unique())}", column=name
                )
            keep &= matches
        choice = " and ".join(f"{name} = {values}" for name, values in wanted.items())
        said = (f"Only records with {choice} are kept; the account is of the whole source.",) if wanted else ()
        return replace(self._take(keep), conventions=self.conventions + said)

    @property
    def _moved(self) -> Bools:
        moved: Bools = (self._to >= 0) & (self._to != self._state)
        return moved

    @cached_property
    def _moves(self) -> Ints:
        """The positions of the records that end in a move."""
        return np.flatnonzero(self._moved)

    @property
    def _names(self) -> tuple[str, ...]:
        """The source's columns."""
        return () if self._source is None else tuple(self._source.names)

    def _column(self, name: str, *, as_written: bool = False) -> pd.Series:
        """A column of the source, aligned with the records: numbers or a categorical, as `Batch.factor` says."""
        if self._source is None:
            raise DataError("these records have no other columns", column=name)
        column = self._source.factor(name, as_written=as_written)
        if self._rows is None:
            return column
        column = column.take(self._rows).reset_index(drop=True)
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = column.cat.categories
            counts = np.bincount(column.cat.codes.to_numpy(np.intp) + 1, minlength=len(levels) + 1)[1:]
            return column if counts.all() else column.cat.set_categories(levels[counts > 0])
        return column

    def _fixed_factor_note(self, name: str) -> str | None:
        """The rule for a column that is named like a time scale; see `RecordsView.fixed_factor_note`."""
        key = name_key(name)
        if key not in map(name_key, TIME_AXES) or key not in map(name_key, self._names):
            return None
        if key in map(name_key, self._own_times):
            return None
        return f"{name} is the source's column of that name, which stays fixed along each record and does not run."

    def _take(self, index: Any) -> Self:
        """Some of the records, by mask or by position."""
        rows = np.arange(len(self)) if self._rows is None else self._rows
        values = {item.name: getattr(self, item.name) for item in fields(self)} | {"_rows": rows}
        taken: dict[str, Any] = {
            name: value[index]
            for name, value in values.items()
            if hasattr(value, "__getitem__") and not isinstance(value, str | tuple | Mapping)
        }
        return replace(self, **taken, _offsets={scale: lead[index] for scale, lead in self._offsets.items()})

    def _clock_at(self, times: Floats) -> Clock:
        return Clock(**{self.scale: times}, **{scale: times + lead for scale, lead in self._offsets.items()})

    def _labelled(self, codes: Ints) -> pd.Categorical:
        return pd.Categorical.from_codes(codes, categories=pd.Index(self.states))

    def _frame(self, columns: Mapping[str, Any]) -> pd.DataFrame:
        """These columns, then those of the source that have other names."""
        own = {name: values for name, values in columns.items() if values is not None}
        names = [name for name in self._names if label_key(name) not in own]
        numbered = [name for name in names if self._source is not None and self._source.is_numbered(name)]
        others = {name: self._column(name, as_written=name in numbered) for name in names}
        return pd.DataFrame(own | others)

    def _remarks(self) -> tuple[str, ...]:
        return self.account._remarks()


def _among(column: pd.Series, levels: Iterable[Any]) -> Bools:
    codes, found = pd.factorize(column)
    keys = set(map(level_key, levels))
    key = label_key if pd.api.types.is_numeric_dtype(column) else level_key  # quicker, and the same for numbers
    return np.isin(codes, [code for code, level in enumerate(found) if key(level) in keys])
