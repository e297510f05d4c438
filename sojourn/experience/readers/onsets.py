"""When each stay began, and the waiting period before which it could not have been seen."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats
from sojourn._files.codes import code_key
from sojourn.errors import DataError
from sojourn.experience.readers.audit import Audit
from sojourn.experience.readers.histories import RawSpells
from sojourn.experience.readers.options import PER_YEAR, column_name, one_of

_LONGEST_WAIT = 5.0  # years; a longer one was given in another unit


def given_onsets(audit: Audit, stays: RawSpells, onset: Floats, *columns: str | None) -> Floats:
    """The onset column's value for each stay that it speaks of: in a wide row, only the first. NaN is unknown."""
    onset = stays.of_rows(onset)
    if stays.rows is not None:
        onset = np.where(np.diff(stays.rows, prepend=-1) > 0, onset, np.nan)
    used = np.ones(len(onset), dtype=bool) if stays.continues is None else ~stays.continues
    late = used & (onset > stays.entry + SAME_TIME) & stays.standing(audit)
    audit.reject(stays.rows_of(late), "the onset is after the entry", *columns)
    return onset


@dataclass(frozen=True)
class WaitingPeriods:
    """A number or a column, in `unit`, for each state by its key; under the key None, for every state."""

    periods: Mapping[str | None, float | str]
    unit: str

    @classmethod
    def of(cls, waiting: Any, unit: str, *, has_states: bool, is_wide: bool) -> "WaitingPeriods":
        """From a reader's options. Where stays are in several states, it must be clear which of them wait."""
        unit = one_of(unit, "waiting_unit", PER_YEAR)
        if isinstance(waiting, Mapping):
            return cls({code_key(state): _checked(period, unit) for state, period in waiting.items()}, unit)
        if is_wide or (has_states and not isinstance(waiting, str)):
            raise DataError('waiting must name the states that have it, as {"sick": 0.25}', argument="waiting")
        return cls({None: _checked(waiting, unit)}, unit)

    @property
    def columns(self) -> list[str]:
        return [period for period in self.periods.values() if isinstance(period, str)]

    def apply(self, audit: Audit, stays: RawSpells, in_own_time: Callable[[Floats], Floats]) -> None:
        """Put off the observation of each stay until its waiting period ends."""
        years, keys = np.zeros(len(stays.entry)), np.array([code_key(state) for state in stays.states], dtype=object)
        for key, period in self.periods.items():
            given = stays.of_rows(audit.numbers(period, blank=True)) if isinstance(period, str) else period
            years = np.where(key is None or (keys == key)[stays.state], given / PER_YEAR[self.unit], years)
        waits, onset = years > 0, np.full(len(years), np.nan) if stays.entered is None else stays.entered
        too_long = f"the waiting period is over {_LONGEST_WAIT:g} years"
        audit.reject(stays.rows_of(years > _LONGEST_WAIT), too_long, *self.columns, advice={"waiting_unit": ...})
        unknown = waits & np.isnan(onset) & stays.standing(audit)
        audit.reject(stays.rows_of(unknown), "the stay has a waiting period but no onset", advice={"onset": ...})
        seen_from = np.where(waits & ~np.isnan(onset), onset + in_own_time(years), stays.entry)
        seen_from = np.maximum(seen_from, stays.entry).astype(stays.entry.dtype)
        audit.note(stays.rows_of(waits & (stays.exit <= seen_from)), "the stay ended within its waiting period")
        stays.observed_from = seen_from if stays.observed_from is None else np.maximum(seen_from, stays.observed_from)

    def conventions(self) -> Iterator[str]:
        for key, period in self.periods.items():
            length = f"{period:g} {self.unit}" if isinstance(period, float) else f"the {self.unit} in {period}"
            yield f"A stay{f' in {key}' * bool(key)} is at risk only once it has lasted {length} (left truncation)."


def _checked(period: Any, unit: str) -> float | str:
    if isinstance(period, str):
        return column_name(period, "waiting")
    if isinstance(period, bool) or not isinstance(period, Real) or not 0 <= float(period) < np.inf:
        raise DataError(f"waiting must be a column, or a number that is 0 or more, not {period!r}", argument="waiting")
    if float(period) > _LONGEST_WAIT * PER_YEAR[unit]:
        cause = f'a waiting period of {period} {unit} is too long: give its unit, as waiting_unit="days"'
        raise DataError(cause, argument="waiting", advice={"waiting_unit": ...})
    return float(period)
