"""Anniversaries and policy time for whole arrays of days, by table look-up. Days count from 1970-01-01.

Each day has a place in a calendar whose months all have 31 days. There, adding months is plain addition, and a place
that its month lacks (29 February in a common year, 31 April) stands for the month's last day.
"""

from copy import copy
from typing import Any, Self, TypeAlias

import numpy as np

from sojourn._common.arrays import BLOCK, Floats, Ints
from sojourn._common.threads import in_blocks
from sojourn.errors import DataError

Days: TypeAlias = Ints

FIRST_YEAR, LAST_YEAR = 1600, 2399
_MONTH, _YEAR = 31, 372
_SPARE_YEARS = 2  # the anniversary after the last day must be in the tables too

_months = np.arange(f"{FIRST_YEAR}-01", f"{LAST_YEAR + 1 + _SPARE_YEARS}-02", dtype="datetime64[M]")
_starts = _months.astype("datetime64[D]").astype(np.int32)
_lengths = np.diff(_starts)
_within = np.arange(_MONTH, dtype=np.int32)

FIRST_DAY, LAST_DAY = int(_starts[0]), int(_starts[12 * (LAST_YEAR + 1 - FIRST_YEAR)]) - 1

_DAY_AT = (_starts[:-1, None] + np.minimum(_within, _lengths[:, None] - 1)).ravel()
_YEAR_LENGTH = _DAY_AT[_YEAR:] - _DAY_AT[:-_YEAR]
_PLACE = np.flatnonzero(_within < _lengths[:, None]).astype(np.int32)
_LAST_PLACE = np.append(_PLACE[1:], np.int32(len(_DAY_AT))) - 1


def _look_up(table: Ints, day: Days) -> Ints:
    day = np.asarray(day)
    if day.size and not FIRST_DAY <= day.min() <= day.max() <= LAST_DAY + 1:
        raise DataError(f"dates must lie in the years {FIRST_YEAR} to {LAST_YEAR}")
    return table.take(np.subtract(day, FIRST_DAY, dtype=np.intp), mode="clip")


class Anniversaries:
    """The days on which each of many origins (dates of issue or birth) comes round, month by month."""

    def __init__(self, origin: Days) -> None:
        self._place = _look_up(_PLACE, origin)

    def __getitem__(self, index: Any) -> Self:
        chosen = copy(self)
        chosen._place = self._place[index]
        return chosen

    def day(self, months: Ints | int) -> Days:
        """The day so many months after the origin."""
        return np.asarray(_DAY_AT.take(self._place + _MONTH * months, mode="clip"))

    def months(self, day: Days) -> Ints:
        """Months completed by the start of `day`."""
        return (_look_up(_LAST_PLACE, day) - self._place) // _MONTH

    def years(self, day: Days) -> Ints:
        """Years completed by the start of `day`."""
        return (_look_up(_LAST_PLACE, day) - self._place) // _YEAR

    def time(self, day: Days) -> Floats:
        """Exact years to the start of `day`: the days between two anniversaries share one year equally."""
        years = self.years(day)
        place = self._place + _YEAR * years
        place = place.astype(np.intp)
        time: Floats = (day - _DAY_AT.take(place, mode="clip")) / _YEAR_LENGTH.take(place, mode="clip")
        time += years
        return time

    def day_at(self, time: Floats) -> Days:
        """The day in which a time falls: the inverse of `time`."""
        years = np.floor(time).astype(np.int32)
        last = self.day(12 * years)
        return last + ((time - years) * (self.day(12 * years + 12) - last)).astype(np.int32)


def policy_time(issue: Days, day: Days) -> Floats:
    """Exact years from the start of `issue` to the start of `day`. With a date of birth it is the exact age."""
    issue, day = np.broadcast_arrays(issue, day)
    if day.size <= BLOCK:
        return Anniversaries(issue).time(day)
    time = np.zeros(day.shape)

    def fill(block: slice) -> None:
        if not np.array_equal(issue[block], day[block]):  # as they are where policies are followed from issue
            time[block] = Anniversaries(issue[block]).time(day[block])

    in_blocks(fill, len(day))
    return time
