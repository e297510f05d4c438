"""A member's salary, past and future."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import exprel

from sojourn._common.arrays import SAME_TIME, FloatOrArray, Floats, number, scalar_or_array
from sojourn._common.result import Result
from sojourn.errors import ModelError
from sojourn.valuation.arguments import common_shape, finite, not_negative, rates, whole_numbers


class Salary(Result):
    """The salaries and past service of the members of a scheme, for use in `pension`.

    Past salaries are found by following the growth and the scale backwards.

    Parameters
    ----------
    amount : float or array_like, default 1
        The yearly rate of salary now, for all members or for each.
    growth : float, default 0
        The share by which salaries rise in a year. They rise steadily, and not in steps.
    scale : dict or Series, optional
        A salary scale by whole age, which applies on top of `growth`. It is interpolated between its ages.
    service : float or array_like, default 0
        The years of past service.
    past_earnings : float or array_like, optional
        All that was earned in past service. If it is given, a career average uses it.

    Raises
    ------
    ModelError
        If an amount is negative, or the scale has fewer than two ages.

    Examples
    --------
    >>> from sojourn import contingencies as lc
    >>> round(lc.Salary(40_000, growth=0.03).at(10))
    53757
    """

    def __init__(
        self,
        amount: ArrayLike = 1.0,
        *,
        growth: float = 0.0,
        scale: Mapping[int, float] | pd.Series | None = None,
        service: ArrayLike = 0.0,
        past_earnings: ArrayLike | None = None,
    ) -> None:
        self._members = {"salary": not_negative(amount, "amount"), "service": not_negative(service, "service")}
        if past_earnings is not None:
            self._members["past_earnings"] = not_negative(past_earnings, "past_earnings")
        common_shape(self._members)
        self._force = float(np.log1p(number(rates(growth, "growth"), "growth")))
        self._scale = None if scale is None else by_age(scale, "scale")
        if self._scale is not None and (len(self._scale) < 2 or self._scale.min() <= 0):
            raise ModelError("scale needs at least two ages, each with a number above 0")

    def at(self, years: ArrayLike, *, age: ArrayLike | None = None) -> FloatOrArray:
        """The yearly rate of salary at a future time.

        Parameters
        ----------
        years : float or array_like
            The years from now.
        age : float or array_like, optional
            The member's age now, which is needed if there is a scale.

        Returns
        -------
        float or ndarray
            The salary a year.
        """
        time, now = self._times(years, age)
        return scalar_or_array(self._members["salary"] * self._level(now, time))

    def average(self, years: ArrayLike, over: float | None = None, *, age: ArrayLike | None = None) -> FloatOrArray:
        """The average salary up to a future time.

        Parameters
        ----------
        years : float or array_like
            The years from now.
        over : float, optional
            The number of last years of service to average. By default, all service.
        age : float or array_like, optional
            The member's age now, which is needed if there is a scale.

        Returns
        -------
        float or ndarray
            The average salary a year.
        """
        (time, now), service = self._times(years, age), self._members["service"]
        window = np.minimum(time + service, np.inf if over is None else not_negative(over, "over"))
        if over is None and "past_earnings" in self._members:
            earned = self._members["past_earnings"] + self._earned(now, 0 * time, time)
        else:
            earned = self._earned(now, time - window, time)
        return scalar_or_array(
            np.where(window > SAME_TIME, earned / np.maximum(window, SAME_TIME), self.at(time, age=now))
        )

    def to_frame(self) -> pd.DataFrame:
        """The salary, service and any past earnings, with a row for each member."""
        shape = common_shape(self._members)
        return pd.DataFrame({name: np.broadcast_to(column, shape).ravel() for name, column in self._members.items()})

    def _title(self) -> str:
        return f"Salary growing by {100 * np.expm1(self._force):.6g}% a year" + " and a scale" * (
            self._scale is not None
        )

    def _times(self, years: ArrayLike, age: ArrayLike | None) -> tuple[Floats, Floats]:
        if age is None and self._scale is not None:
            raise ModelError("a salary scale needs the member's age: give age=")
        time, now = not_negative(years, "years"), not_negative(0.0 if age is None else age, "age")
        common_shape({**self._members, "years": time, "age": now})
        return time, now

    def _log_scale(self, age: Floats) -> Floats:
        if self._scale is None:
            return np.zeros(age.shape)
        first, last = self._scale.index[[0, -1]]
        if (outside := (age < first - SAME_TIME) | (age > last + SAME_TIME)).any():
            raise ModelError(f"the salary scale covers ages {first:g} to {last:g}, but {age[outside][0]:g} is needed")
        return np.asarray(np.interp(age, self._scale.index, np.log(self._scale)))

    def _level(self, age: Floats, time: Floats) -> Floats:
        return np.asarray(np.exp(self._force * time + self._log_scale(age + time) - self._log_scale(age)))

    def _earned(self, age: Floats, start: Floats, end: Floats) -> Floats:
        """Salary is exponential in time between the ages of the scale."""
        ages = [] if self._scale is None else self._scale.index[1:-1]
        total, left, opening = np.zeros(()), start, self._level(age, start)
        for right in [*(np.clip(edge - age, start, end) for edge in ages), end]:
            closing = self._level(age, right)
            total = total + opening * (right - left) * exprel(np.log(closing / opening))
            left, opening = right, closing
        return np.asarray(self._members["salary"] * total)


def by_age(values: Any, name: str) -> pd.Series:
    """Numbers by whole age, in order."""
    if not isinstance(values, Mapping | pd.Series):
        raise ModelError(f"{name} must be a dict or a Series by age, not {type(values).__name__}")
    ages = whole_numbers(list(values.keys()), f"each age of {name}")
    series = pd.Series(finite([value for _, value in values.items()], name), ages).sort_index()
    if not series.index.is_unique:
        raise ModelError(f"{name} has an age twice")
    return series
