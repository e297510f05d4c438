"""Moves that happen on a date, such as lapses on anniversaries and retirement at 65.

The year's whole integrated rate is spent as a constant force in the two minutes beside the date. That keeps the move
an ordinary intensity, so every solver, portfolio, simulation and standard error takes it as it is, and the side of the
date fixes its order against the payments due then. Values differ from those of a true instant by about 1e-7.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NoReturn, TypeAlias

import numpy as np

from sojourn._common.arguments import choice
from sojourn._common.arrays import SAME_TIME, Bools, Floats
from sojourn._common.knots import Knots, merged_knots
from sojourn._common.time_scales import SCALES, Clock, Scale
from sojourn.errors import ModelError
from sojourn.models.estimate import Estimate, TableFromFile, as_intensity
from sojourn.models.intensity import Intensity

Order: TypeAlias = Literal["before", "after"]

_WINDOW = 2.0**-18
"""Years. It is exact in binary, and some thousands of times the gap at which two times are taken as one."""
_DATES = {
    "age": "birthday",
    "duration": "policy anniversary",
    "year": "New Year",
    "time_in_state": "anniversary of onset",
}
_LAST_YEAR = {"age": 200, "duration": 1000, "year": 3000, "time_in_state": 200}


class AtYearEnd(Intensity, kind="at_year_end"):
    """A decrement that acts only at the end of each year, with the probability that it has over that year.

    Parameters
    ----------
    basis : table, law, fit or graduation
        Its probability over a year, were it the only exit, applies to those who are still in the state at the end.
    order : {"before", "after"}, default "before"
        Whether the move comes before every payment that is due that day, or after. If before, those who leave pay no
        premium and get no instalment or maturity, and the day's reserve is for those who stay. If after, a sum paid on
        the move belongs to the year that begins, and nobody moves on the last day of the term.
    on : {"duration", "age", "year", "time_in_state"}, default "duration"
        The years that end: policy years, years of exact age, calendar years or years in the state.

    Raises
    ------
    ModelError
        If it is fitted to experience. Estimate `basis` first.

    Examples
    --------
    >>> import sojourn as sj
    >>> lapse = sj.models.AtYearEnd(sj.tables.DurationTable([0.2, 0.1]))
    >>> lapse.survival(0, [0.99, 1, 1.99, 2]).round(6).tolist()
    [1.0, 0.8, 0.8, 0.72]
    """

    def __init__(
        self, basis: Intensity | Estimate | TableFromFile, *, order: Order = "before", on: Scale = "duration"
    ) -> None:
        self._parts = (as_intensity(basis),)
        self._order, self._on = choice(order, "order", ("before", "after")), choice(on, "on", SCALES)
        self._opens = -_WINDOW * (self._order == "before")

    @property
    def scales(self) -> frozenset[str]:
        """The time scales of the basis, and the one whose years end."""
        return super().scales | {self._on}

    @property
    def _convention(self) -> str:
        return (
            f"A year-end decrement acts on each {_DATES[self._on]}, {self._order} the payments that are due that day."
        )

    @property
    def _knots(self) -> Knots:
        opening = np.arange(1.0, _LAST_YEAR[self._on]) + self._opens
        return merged_knots([super()._knots, {self._on: np.union1d(opening, opening + _WINDOW)}])

    @property
    def _closing_age(self) -> float:
        return float(np.ceil(super()._closing_age)) + self._opens + _WINDOW if self._on == "age" else np.inf

    def _rate(self, clock: Clock) -> Floats:
        since_opening = self._reading(clock) - self._opens + SAME_TIME
        date = np.floor(since_opening)
        return self._of_year(clock, date, (since_opening - date < _WINDOW) & (date > 0)) / _WINDOW

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        start = clock.read(self._on) - self._opens
        end = self._reading(clock.advance(years)) - self._opens
        date, total = np.maximum(np.floor(start + 0 * end), 1), np.zeros(end.shape)
        while (date < end).any():
            share = _passed(end - date) - _passed(start - date)
            total = total + share * self._of_year(clock, date, (share > 0) & np.isfinite(total))
            date = date + 1
        return total

    def _reading(self, clock: Clock) -> Floats:
        reading = np.broadcast_to(clock.read(self._on), clock.shape)
        if not (reading < _LAST_YEAR[self._on]).all():
            raise ModelError(
                f"a year-end decrement has dates only up to {self._on} {_LAST_YEAR[self._on]}: give a term"
            )
        return reading

    def _of_year(self, clock: Clock, date: Floats, wanted: Bools) -> Floats:
        """The basis integrated over the year that ends at each date, where that is `wanted`; elsewhere 0."""
        area = np.zeros(date.shape)
        if wanted.any():
            start = clock.advance(date - 1 - clock.read(self._on))[wanted]
            area[wanted] = self._parts[0]._integral(start, np.ones(()))
        return area

    def _part_slopes(self, clock: Clock) -> NoReturn:
        raise ModelError("a year-end decrement cannot be fitted: estimate its basis, and then give that to AtYearEnd")

    def _to_dict(self) -> dict[str, Any]:
        return {"order": self._order, "on": self._on}

    @classmethod
    def _from_dict(cls, content: Mapping[str, Any], parts: Sequence[Intensity]) -> Intensity:
        return cls(parts[0], order=content["order"], on=content["on"])

    def __repr__(self) -> str:
        return f"AtYearEnd({self._parts[0]!r}, order={self._order!r}, on={self._on!r})"


def _passed(since_opening: Floats) -> Floats:
    """The share of a window that has passed; exactly 0 or 1 at a time that is the same as either of its ends."""
    return np.where(
        since_opening < SAME_TIME, 0.0, np.where(since_opening > _WINDOW - SAME_TIME, 1.0, since_opening / _WINDOW)
    )
