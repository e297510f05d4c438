"""The options that readers share, and checks of them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from functools import partial
from numbers import Integral
from typing import Any, ClassVar, Self

import pandas as pd

from sojourn._common.arguments import choice
from sojourn._common.labels import listing
from sojourn._common.time_scales import FIXED_SCALES
from sojourn._common.warning import warn
from sojourn._files.batch import Batch
from sojourn._files.codes import code_key, with_synonyms
from sojourn._files.names import name_key
from sojourn._files.sources import whole
from sojourn._files.style import FileOptions, Style
from sojourn.errors import DataError
from sojourn.experience.account import Account

PER_YEAR = {"years": 1.0, "quarters": 4.0, "months": 12.0, "weeks": 365.25 / 7, "days": 365.25}
_ENOUGH = 30  # records, for the absence of a code or a large share of odd ones to be a sign of a mistake

one_of = partial(choice, error=DataError)


def as_list(value: Any) -> list[Any]:
    return [] if value is None else list(value) if pd.api.types.is_list_like(value) else [value]


def column_name(value: Any, option: str) -> str:
    if not isinstance(value, str | Integral) or isinstance(value, bool) or not str(value).strip():
        raise DataError(f"{option} must be the name of a column, not {value!r:.60}", argument=option)
    return str(value)


def named_columns(value: Any, option: str) -> dict[Any, str]:
    """Columns by the state that each stands for, from a mapping, or from a list whose columns name their states."""
    pairs = list(value.items()) if isinstance(value, Mapping) else [(name, name) for name in as_list(value)]
    columns = {label: column_name(name, option) for label, name in pairs}
    if not pairs or len(set(map(code_key, columns))) < len(pairs):
        raise DataError(f"{option} must name at least one state, and each only once", argument=option)
    return columns


def _is_own_scale(option: str, name: str) -> bool:
    return option in FIXED_SCALES and name_key(name) == name_key(option)


def _plain(option: str, value: Any) -> Any:
    """An option's value with arrays and sets as lists."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        raise DataError(f'{option} cannot be {value}: a blank code is written ""', argument=option)
    return list(value) if pd.api.types.is_list_like(value) and not isinstance(value, Mapping) else value


@dataclass(kw_only=True)
class ReaderOptions:
    """The options of a reader. Those listed in `_COLUMNS` each name one column."""

    _COLUMNS: ClassVar[tuple[str, ...]] = ()
    _TIMES: ClassVar = ("issue", "entry", "exit", "length", "event_time", "last_seen", "planned_exit", "time")

    invalid: str = "raise"
    style: Style = field(default_factory=Style)

    @classmethod
    def of(cls, **options: Any) -> Self:
        """The reader for the options of a public function. None stands for an option that was not given."""
        own = [item.name for item in fields(cls) if item.init and item.name != "style"]
        for name in options.keys() - {*own, *FileOptions.__annotations__}:
            close = get_close_matches(name, known := [*own, *FileOptions.__annotations__], n=1)
            hint = f"is it {close[0]!r}?" if close else f"the options are {listing(known, 40)}"
            raise DataError(f"unknown option {name!r}; {hint}", argument=name)
        given = {name: _plain(name, value) for name, value in options.items() if value is not None}
        style = Style(**{name: given.pop(name) for name in FileOptions.__annotations__ if name in given})
        return cls(**given, style=style)

    def __post_init__(self) -> None:
        self.invalid = one_of(self.invalid, "invalid", ("raise", "drop"))
        for option in self._COLUMNS:
            if (value := getattr(self, option)) is not None:
                setattr(self, option, column_name(value, option))

    @property
    def columns(self) -> list[str]:
        """The columns that the source must have."""
        return [name for option in self._COLUMNS if (name := getattr(self, option)) is not None]

    @property
    def _own_times(self) -> tuple[str, ...]:
        """The columns that time the records. A column `issue_age` that gives that very scale is one of them."""
        named = {option: name for option in self._COLUMNS if (name := getattr(self, option)) is not None}
        return tuple(name for option, name in named.items() if option in self._TIMES or _is_own_scale(option, name))

    def load(self, source: Any) -> Batch:
        """All the rows of a source, in memory."""
        return whole(source, self.columns, self.style)

    def finish(self, account: Account, file: str | None = None) -> tuple[str, ...]:
        """Judge the source as a whole, once: refuse it if it is empty or invalid, and give the warnings returned."""
        if not account.records.read:
            raise DataError("there are no records", file=file)
        if account._first_fault is not None:
            raise account._refusal(account._first_fault)
        warnings = tuple(self._warnings(account))
        for warning in warnings:
            warn(warning)
        return warnings

    def _warnings(self, account: Account) -> Iterable[str]:
        yield from self.style.warnings
        if not account.records.used:
            _, outside, rejected = account.records
            yield f"No record is used: {outside:,} have no time at risk, and {rejected:,} are rejected."

    def _unmet(self, option: str, codes: Any, column: str | None, account: Account) -> Iterable[str]:
        """A warning if none of the codes given for an option occurs, which a misspelling would explain."""
        met = {key: label for key, label in self.style.spellings.get(name_key(column), {}).items() if key}
        keys = {code_key(code) for code in as_list(codes)}
        if met and keys and "" not in keys and not with_synonyms(frozenset(keys)) & met.keys():
            close = any(get_close_matches(key, met, cutoff=0.8) for key in keys)
            if close or account.records.read >= _ENOUGH:
                yield f"No record has {option}={codes!r}: check it, since {column} holds {listing(met.values())}."

    @staticmethod
    def _is_common(account: Account, check: str, share: float) -> int:
        """The count of a check if it is over this share of the records, and else 0."""
        count = sum(finding.records for finding in account._findings if finding.check == check)
        return count if account.records.read >= _ENOUGH and count > share * account.records.read else 0

    def _need(self, *options: str) -> None:
        for option in options:
            if getattr(self, option) is None:
                raise DataError(f"give {option}=", argument=option, advice={option: ...})

    def _exclude(self, option: str, *others: str) -> None:
        for other in others:
            if getattr(self, option) is not None and getattr(self, other) is not None:
                raise DataError(
                    f"give {option}= or {other}=, not both", argument=option, advice={option: ..., other: ...}
                )
