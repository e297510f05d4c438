"""The distribution of a future lifetime."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arrays import FloatOrArray, floats, number, scalar_or_array
from sojourn._common.result import Result
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.models.estimate import as_intensity
from sojourn.models.exact_ages import at_exact_ages
from sojourn.models.laws.lifetime import moments, years_until

NOBODY_LEFT = np.array(45.0)
"""An integral at which survival no longer shows in a sum."""

_LONGEST = 1e6


class Lifetime(Result):
    """The distribution of a future lifetime, both complete (T) and curtate (K).

    Parameters
    ----------
    basis : law, table, fit or graduation
        The mortality.
    age : float
        The age now. On a table it is the table's own label, and otherwise it is exact.
    duration : float, default 0
        The years since issue.
    year : float, optional
        The calendar time now, if the rates depend on it.

    Raises
    ------
    ModelError
        If the basis has no rate at that age.

    Examples
    --------
    >>> import sojourn as sj
    >>> life = sj.tables.Lifetime(sj.LifeTable([0.2, 0.5, 1.0], 98), 98)
    >>> round(life.mean, 4), round(life.curtate_mean, 4), round(life.median, 4)
    (1.7, 1.2, 1.75)
    """

    def __init__(self, basis: object, age: float, *, duration: float = 0.0, year: float | None = None) -> None:
        intensity = as_intensity(basis)
        self._intensity = intensity if intensity._age_labels else at_exact_ages([intensity])[0][0]
        calendar = None if year is None else number(year, "year")
        self._clock = Clock.of(age=number(age, "age"), duration=number(duration, "duration"), year=calendar)
        self._intensity._rate(self._clock)

    @property
    def mean(self) -> float:
        """The complete expectation of life."""
        return self._complete[0]

    @property
    def variance(self) -> float:
        """The variance of the complete lifetime."""
        return self._complete[1]

    @property
    def curtate_mean(self) -> float:
        """The expected number of whole years lived."""
        return self._curtate[0]

    @property
    def curtate_variance(self) -> float:
        """The variance of the number of whole years lived."""
        return self._curtate[1]

    @property
    def median(self) -> float:
        """The years within which half of the lives have left."""
        return float(self.quantile(0.5))

    def quantile(self, probability: ArrayLike) -> FloatOrArray:
        """The time by which this share of lives has left.

        Parameters
        ----------
        probability : float or array_like
            The share, between 0 and 1.

        Returns
        -------
        float or ndarray
            The years from now.
        """
        share = floats(probability, "probability")
        if ((share < 0) | (share > 1)).any():
            raise ModelError("probability must lie between 0 and 1")
        with np.errstate(divide="ignore"):
            area = np.asarray(-np.log1p(-share))
        return scalar_or_array(years_until(self._intensity, self._clock, area))

    def to_frame(self) -> pd.DataFrame:
        """The mean and variance of the complete and curtate lifetimes."""
        rows = {"complete": self._complete, "curtate": self._curtate}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "variance"])

    def _title(self) -> str:
        return f"Future lifetime at age {self._clock.age:g}; median {self.median:.6g} years"

    @cached_property
    def _complete(self) -> tuple[float, float]:
        return moments(self._intensity, self._clock)

    @cached_property
    def _curtate(self) -> tuple[float, float]:
        span = self._intensity._closing_age - self._clock.read("age")
        if np.isinf(span) and (span := years_until(self._intensity, self._clock, NOBODY_LEFT)) > _LONGEST:
            raise ModelError(f"under {self._intensity!r} some lives outlast a million years, too many to sum")
        years = np.arange(1.0, int(span) + 1.0)
        reached = np.exp(-self._intensity._integral(self._clock, years))
        return float(reached.sum()), float((2 * years - 1) @ reached - reached.sum() ** 2)
