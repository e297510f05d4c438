"""Impaired lives: three ways in which a standard mortality is accelerated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from sojourn._common.arguments import choice
from sojourn._common.arrays import Floats, number
from sojourn._common.result import Result
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.models.estimate import as_intensity
from sojourn.models.exact_ages import AgeLabels, labels_in
from sojourn.models.intensity import Intensity
from sojourn.tables.life import LifeTable


@dataclass(frozen=True, repr=False, eq=False)
class Acceleration(Result):
    """An impaired life's table, as `accelerate_to_expectation` and `accelerate_to_survival` return it.

    Attributes
    ----------
    table : LifeTable
        The table, whose p is the standard p to the power `exponent`, times exp(−`extra_force`).
    ratio : float
        The standard expectation over the target, or the yearly ratio of the target survival to the standard.
    exponent, extra_force : float
        The multiple of the standard force, and the force a year that is added to it.
    shape : float
        The Weibull shape, which is 1 for the other methods.
    """

    table: LifeTable
    ratio: float
    exponent: float = 1.0
    extra_force: float = 0.0
    shape: float = 1.0

    def to_frame(self) -> pd.DataFrame:
        """The ratio, exponent, extra force and shape."""
        figures = {name: getattr(self, name) for name in ("ratio", "exponent", "extra_force", "shape")}
        return pd.Series(figures).to_frame("value")

    def _title(self) -> str:
        return f"Acceleration to {self.table!r}"


def accelerate_time(basis: object, age: float, factor: float) -> Intensity:
    """The mortality of an impaired life that ages faster than a standard one.

    Parameters
    ----------
    basis : law, table, fit or graduation
        The standard mortality.
    age : float
        The age from which the life ages faster.
    factor : float
        The years of the standard that it lives through in each year.

    Returns
    -------
    Intensity
        The impaired intensity.

    Raises
    ------
    ModelError
        If the factor is not above 0.

    Examples
    --------
    >>> import sojourn as sj
    >>> round(sj.tables.accelerate_time(sj.Constant(0.01), age=60, factor=1.2).rate(65), 4)
    0.012
    """
    return Accelerated(as_intensity(basis), age, factor)


def accelerate_to_expectation(
    table: LifeTable, age: int, expectation: float, *, method: Literal["exact", "exponential", "weibull"] = "exact"
) -> Acceleration:
    """Rate a table to a given expectation of life, by raising every p to one power.

    Parameters
    ----------
    table : LifeTable
        The standard table.
    age : int
        The age of the impaired life.
    expectation : float
        Its complete expectation of life, in years.
    method : {"exact", "exponential", "weibull"}, default "exact"
        "exact" solves for the power. The others take the power that would be right under those laws, and so miss the
        target on other tables.

    Returns
    -------
    Acceleration
        The impaired table and the power.

    Raises
    ------
    ModelError
        If the expectation is not above 0, or the table does not close.

    Examples
    --------
    >>> import sojourn as sj
    >>> standard = sj.LifeTable.from_basis(sj.Gompertz(beta=3e-5, gamma=0.095), 60)
    >>> impaired = sj.tables.accelerate_to_expectation(standard, age=60, expectation=10)
    >>> round(impaired.exponent, 2), round(impaired.table.e(60), 2)
    (5.04, 10.0)
    """
    method, target = choice(method, "method", ("exact", "exponential", "weibull")), number(expectation, "expectation")
    if target <= 0:
        raise ModelError(f"expectation must be positive, not {target:g}")
    ratio = float(_life_table(table).e(age)) / target
    shape = _weibull_shape(table, age) if method == "weibull" else 1.0
    exponent = _exact_exponent(table, age, target) if method == "exact" else ratio**shape
    return Acceleration(table.with_force(exponent), ratio, exponent, shape=shape)


def accelerate_to_survival(table: LifeTable, age: int, years: float, survival: float) -> Acceleration:
    """Rate a table to a given probability of survival, by adding a constant force.

    Parameters
    ----------
    table : LifeTable
        The standard table.
    age : int
        The age of the impaired life.
    years : float
        The period to which the probability refers.
    survival : float
        The probability of living that long.

    Returns
    -------
    Acceleration
        The impaired table and the extra force.

    Raises
    ------
    ModelError
        If the probability is not above 0 and at most 1, or nobody in the table lives that long.

    Examples
    --------
    >>> import sojourn as sj
    >>> impaired = sj.tables.accelerate_to_survival(sj.LifeTable([0.01] * 10, 60), age=60, years=5, survival=0.7)
    >>> round(impaired.extra_force, 4), round(impaired.table.p(60, 5), 4)
    (0.0613, 0.7)
    """
    target, span = number(survival, "survival"), number(years, "years")
    if not (0 < target <= 1 and span > 0 and _life_table(table).p(age, span) > 0):
        raise ModelError("survival must be a probability above 0, over a number of years that the table can outlive")
    force = float(np.log(table.p(age, span) / target) / span)
    return Acceleration(table.with_force(extra=force), float(np.exp(-force)), extra_force=force)


def _life_table(table: object) -> LifeTable:
    if not isinstance(table, LifeTable):
        raise ModelError(
            "a LifeTable is needed: use LifeTable.from_basis(...), or a select table's .for_issue_age(...)"
        )
    return table


def _weibull_shape(table: LifeTable, age: int) -> float:
    """One over the slope of ln k on ln(−ln kp)."""
    years = np.arange(1.0, table.last_age - age + 2)
    area = np.asarray(table.integral(age, age + years))
    usable = (area > 0) & np.isfinite(area)
    if np.unique(area[usable]).size < 2:
        raise ModelError(f"the table has too few years after age {age} to fit a Weibull shape")
    return float(1 / np.polyfit(np.log(area[usable]), np.log(years[usable]), 1)[0])


def _exact_exponent(table: LifeTable, age: int, target: float) -> float:
    from scipy.optimize import brentq

    def excess(log_exponent: float) -> float:
        return float(table.with_force(np.exp(log_exponent)).e(age) - target)

    low, high = -30.0, 30.0
    if not excess(high) < 0 < excess(low):
        least, most = excess(high) + target, excess(low) + target
        raise ModelError(
            f"no power of p gives an expectation of {target:g}; it must lie between {least:g} and {most:g}"
        )
    return float(np.exp(brentq(excess, low, high, xtol=1e-13)))


class Accelerated(Intensity, kind="accelerated"):
    """An intensity whose clock runs `factor` times as fast from one age on: μ*(x + t) = A·μ(x + A·t)."""

    def __init__(self, intensity: Intensity, age: float, factor: float) -> None:
        self._parts, self._age, self._factor = (intensity,), number(age, "age"), number(factor, "factor")
        if self._factor <= 0:
            raise ModelError(f"factor must be positive, not {factor}")
        if intensity.scales - {"age"}:
            raise ModelError("only an intensity of age can be accelerated; for a select table use .for_issue_age(...)")

    @property
    def scales(self) -> frozenset[str]:
        return frozenset({"age"})

    @property
    def _age_labels(self) -> AgeLabels | None:
        """It is a table's own ages that run faster, so the result is read as that table is."""
        return next(iter(labels_in(self._parts)), None)

    def _stretched(self, ages: Any, factor: float) -> Floats:
        return np.asarray(np.where(ages > self._age, self._age + factor * (ages - self._age), ages))

    def _part_clock(self, clock: Clock) -> Clock:
        return replace(clock, age=self._stretched(clock.read("age"), self._factor))

    def _part_slopes(self, clock: Clock) -> Sequence[Floats]:
        return [np.where(clock.read("age") >= self._age, self._factor, 1.0)]

    def _rate(self, clock: Clock) -> Floats:
        return self._part_slopes(clock)[0] * self._parts[0]._rate(self._part_clock(clock))

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        before = np.clip(self._age - clock.read("age"), 0.0, years)
        return self._parts[0]._integral(self._part_clock(clock), before + self._factor * (years - before))

    @property
    def _knots(self) -> Mapping[str, Floats]:
        return {"age": self._stretched(np.union1d(super()._knots.get("age", []), [self._age]), 1 / self._factor)}

    @property
    def _closing_age(self) -> float:
        return float(self._stretched(super()._closing_age, 1 / self._factor))

    def _to_dict(self) -> dict[str, Any]:
        return {"age": self._age, "factor": self._factor}

    @classmethod
    def _from_dict(cls, content: Mapping[str, Any], parts: Sequence[Intensity]) -> Intensity:
        return cls(parts[0], content["age"], content["factor"])

    def __repr__(self) -> str:
        return f"accelerate_time({self._parts[0]!r}, {self._age:g}, {self._factor:g})"
