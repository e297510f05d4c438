"""A law: a formula for an intensity, with named parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sojourn._common.arrays import FloatOrArray, Floats, floats, number, scalar_or_array
from sojourn._common.labels import listing
from sojourn._common.time_scales import SCALES, Clock, Scale
from sojourn.errors import ModelError
from sojourn.models.intensity import Intensity
from sojourn.models.laws import lifetime
from sojourn.models.laws.initial_search import guessed
from sojourn.models.laws.initial_values import CrudeRates as CrudeRates

Guard: TypeAlias = Literal["refuse", "floor", "keep"]
LevelRole: TypeAlias = Literal["factor", "log_factor", "weibull_scale"]
"""How a parameter changes when the rate is multiplied by c: times c, plus ln c, or times c^(-1 / shape)."""
Nesting: TypeAlias = Literal["interior", "boundary"] | None


@dataclass(frozen=True)
class Parameter:
    """A parameter of a law, for those who write a subclass of `Law`.

    Parameters
    ----------
    name : str
        The keyword by which it is given and reported.
    domain : {"real", "positive", "non-negative"}, default "real"
        Its range. A positive parameter is estimated through its logarithm, and a non-negative one may be estimated as
        exactly 0.

    Raises
    ------
    ModelError
        From `checked`, if a value is outside the range.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.models.Parameter("shape", "positive").checked(2)
    2.0
    """

    name: str
    domain: Literal["real", "positive", "non-negative"] = "real"

    def checked(self, value: object) -> float:
        """Check that a value is a number in the parameter's range.

        Parameters
        ----------
        value : float
            The value.

        Returns
        -------
        float
            The same value.

        Raises
        ------
        ModelError
            If it is outside the range.
        """
        result = number(value, self.name)
        if (self.domain == "positive" and result <= 0) or (self.domain == "non-negative" and result < 0):
            raise ModelError(f"{self.name} must be {self.domain}, not {result:g}")
        return result


class Law(Intensity):
    """The base class of parametric laws. Parameters that are given are held, and `fit` estimates the rest.

    To add a law, make a subclass that lists `parameters` and gives `_hazard(t, theta)`. It may add `_area` (the
    integral in closed form), `_derivatives` and `_starts`; otherwise quadrature, differences and a search are used. The
    class keyword `kind` is the name under which it is saved.

    Parameters
    ----------
    *values, **named : float or None
        The values of the parameters, in order or by name. One that is left out, or is None, is to be fitted.
    on : {"age", "duration", "year", "time_in_state"}, default "age"
        The time scale that t stands for, in years.

    Attributes
    ----------
    formula : str
        The rate at t, as text.
    parameters : tuple of Parameter
        The names and ranges of the parameters.

    Raises
    ------
    ModelError
        If a parameter is unknown, is given twice or is outside its range.

    Examples
    --------
    >>> import sojourn as sj
    >>> class Linear(sj.models.Law):
    ...     parameters = (sj.models.Parameter("slope", "positive"),)
    ...     def _hazard(self, t, theta):
    ...         return theta[0] * t
    >>> round(Linear(0.0002).integral(0, 50), 6)
    0.25
    """

    formula: str = ""
    parameters: tuple[Parameter, ...] = ()
    _guard: Guard = "refuse"
    _never_negative = False  # a formula that cannot be is spared the check

    def __init__(self, *values: float | None, on: Scale = "age", **named: float | None) -> None:
        names = [parameter.name for parameter in self.parameters]
        if len(values) > len(names) or not set(named) <= set(names[len(values) :]):
            raise ModelError(f"{self.name} takes the parameters {listing(names)}, each once")
        if on not in SCALES:
            raise ModelError(f"on must be one of {listing(SCALES)}, not {on!r}")
        given = dict(zip(names, values, strict=False)) | named
        self.on = on
        self._values = tuple(
            None if given.get(parameter.name) is None else parameter.checked(given[parameter.name])
            for parameter in self.parameters
        )

    @property
    def name(self) -> str:
        """The family's name, as in "Makeham" or "GM(2, 2)"."""
        return type(self).__name__

    @property
    def values(self) -> dict[str, float | None]:
        """Each parameter's value; None where it is still to be fitted."""
        return {parameter.name: value for parameter, value in zip(self.parameters, self._values, strict=True)}

    @property
    def scales(self) -> frozenset[str]:
        """The time scales on which the rate depends."""
        return super().scales | {self.on}

    def quantile(self, p: ArrayLike, age: float | None = None, **scales: float) -> FloatOrArray:
        """The time within which a given share of lives have moved.

        Parameters
        ----------
        p : float or array_like
            The share, between 0 and 1.
        age : float, optional
            The exact age now. Without it, the quantile is that of the whole lifetime.
        **scales : float
            `duration`, `year` and `time_in_state` as at `age`, if the law depends on them.

        Returns
        -------
        float or ndarray
            The years from `age`.
        """
        share = floats(p, "p")
        if ((share < 0) | (share > 1)).any():
            raise ModelError(f"p must lie between 0 and 1, not {p!r}")
        with np.errstate(divide="ignore"):
            area = -np.log1p(-share)
            closed = self._lifetime_quantile(area) if age is None else None
        return scalar_or_array(
            lifetime.years_until(self, self._setting_out(age, scales), area) if closed is None else closed
        )

    def mean(self, age: float | None = None, **scales: float) -> float:
        """The expected time to the move: for mortality, the complete expectation of life.

        Parameters
        ----------
        age : float, optional
            The exact age now. Without it, the mean is that of the whole lifetime.
        **scales : float
            `duration`, `year` and `time_in_state` as at `age`, if the law depends on them.

        Returns
        -------
        float
            The years from `age`, which are infinite if the tail is too heavy.
        """
        return self._moments(age, scales)[0]

    def variance(self, age: float | None = None, **scales: float) -> float:
        """The variance of the time to the move.

        Parameters
        ----------
        age : float, optional
            The exact age now. Without it, the variance is that of the whole lifetime.
        **scales : float
            `duration`, `year` and `time_in_state` as at `age`, if the law depends on them.

        Returns
        -------
        float
            The variance, in years squared.
        """
        return self._moments(age, scales)[1]

    def _setting_out(self, age: float | None, scales: Mapping[str, float]) -> Clock:
        if not set(scales) <= set(SCALES[1:]):
            raise ModelError(f"the other time scales are {listing(SCALES[1:])}, not {listing(scales)}")
        known = {scale: number(reading, scale) for scale, reading in scales.items()}
        return self._clock(0.0 if age is None else number(age, "age"), *map(known.get, SCALES[1:]))

    def _moments(self, age: float | None, scales: Mapping[str, float]) -> tuple[float, float]:
        closed = self._lifetime_moments() if age is None else None
        return closed or lifetime.moments(self, self._setting_out(age, scales))

    def _lifetime_quantile(self, area: Floats) -> Floats | None:
        """The lifetime at which the integral reaches `area`, if known in closed form."""
        return None

    def _lifetime_moments(self) -> tuple[float, float] | None:
        """The mean and variance of the whole lifetime, if known in closed form."""
        return None

    def _hazard(self, t: Floats, theta: Floats) -> Floats:
        raise ModelError(f"{self.name} has no formula: a subclass of Law defines _hazard(self, t, theta)")

    def _area(self, t: Floats, years: Floats, theta: Floats) -> Floats | None:
        return None

    def _derivatives(self, t: Floats, theta: Floats) -> Sequence[Floats | float] | None:
        return None

    def _starts(self, crude: CrudeRates) -> list[Sequence[float]]:
        """Candidate values of all the parameters, the likeliest first."""
        return guessed(self, crude)

    def _design(self, clock: Clock) -> Floats | None:
        """For a log-linear law, X such that ln rate = X eta + the logs of the parts' rates.

        eta holds the real parameters as they are and the logarithms of the others.
        """
        return None

    def _contains(self, other: Law) -> Nesting:
        """Whether every member of another kind of family is a member of this one; see `nesting`."""
        return None

    @property
    def _level(self) -> Mapping[str, LevelRole]:
        """The parameters that together multiply the rate by any constant; none if the family cannot."""
        return {}

    @property
    def _singular(self) -> Mapping[str, Floats]:
        """The knots near which no polynomial follows the rate, by scale."""
        return {}

    @property
    def _breaks(self) -> Floats:
        """The knots of the law's own formula, on its own scale."""
        return self._singular.get(self.on, np.empty(0))

    @property
    def _knots(self) -> Mapping[str, Floats]:
        knots = dict(super()._knots)
        if self._breaks.size:
            knots[self.on] = np.union1d(knots.get(self.on, []), self._breaks)
        return knots

    def _guarded(self, guard: Guard) -> Self:
        """The same law, told what to do where its formula is negative: a search keeps it, a random draw floors it."""
        law = copy(self)
        law._guard = guard
        return law

    def _checked(self, rate: Floats, t: Floats) -> Floats:
        """The values of a formula that can be negative, after the guard."""
        if self._guard == "keep" or (rate >= 0).all():
            return rate
        if self._guard == "floor":
            return np.where(rate > 0, rate, 0.0)
        where = np.broadcast_to(t, rate.shape)[~(rate >= 0)].flat[0]
        raise ModelError(
            f"{self!r} is negative or undefined at {self.on} {where:g}: keep to the range for which it was made, "
            "or choose a law that is positive everywhere, such as Makeham or GM(0, s)"
        )

    @property
    def _theta(self) -> Floats:
        if None in self._values:
            missing = listing(name for name, value in self.values.items() if value is None)
            raise ModelError(f"{self.name} has no value for {missing}: give values, or fit it first")
        return np.array(self._values, dtype=np.float64)

    def _with_values(self, theta: Sequence[float | None] | Floats) -> Self:
        """The same law with these values, unchecked."""
        law = copy(self)
        law._values = tuple(None if value is None else float(value) for value in theta)
        return law

    def _time(self, clock: Clock) -> Floats:
        return np.broadcast_to(clock.read(self.on), clock.shape)

    def _rate(self, clock: Clock) -> Floats:
        t = self._time(clock)
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            rate = self._hazard(t, self._theta)
        return rate if self._never_negative else self._checked(rate + np.zeros(t.shape), t)

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        with np.errstate(over="ignore", divide="ignore"):
            area = self._area(self._time(clock), years, self._theta)
        if area is None:
            return super()._integral(clock, years)
        return area if self._never_negative else self._checked(np.asarray(area), self._time(clock))

    def _gradient(self, clock: Clock) -> Floats:
        """The rate's derivative in each of the law's own parameters, along a last axis."""
        theta = self._theta
        with np.errstate(over="ignore", divide="ignore"):
            slopes = self._derivatives(self._time(clock), theta)
        if slopes is None:
            slopes = [self._difference(clock, index) for index in range(theta.size)]
        gradient = np.empty((*clock.shape, theta.size))
        for index, slope in enumerate(slopes):
            gradient[..., index] = slope
        return gradient

    def _difference(self, clock: Clock, index: int) -> Floats:
        """One derivative by central differences, on a step that is widened until it moves the rate beyond rounding."""
        law, theta = self._guarded("keep"), self._theta
        crosses_zero = self.parameters[index].domain != "positive"
        for size in (abs(theta[index]) or 1e-9) * 1e-5 * 100.0 ** np.arange(9 if crosses_zero else 3):
            step = size * np.eye(theta.size)[index]
            up, down = law._with_values(theta + step)._rate(clock), law._with_values(theta - step)._rate(clock)
            with np.errstate(invalid="ignore"):
                change = np.where(up == down, 0.0, up - down)
            if (np.abs(change) > 1e-6 * np.abs(up)).any():
                break
        return np.asarray(change / (2 * size))

    def _settings(self) -> dict[str, Any]:
        """The constructor's keyword arguments, other than parameter values and parts."""
        return {} if self.on == "age" else {"on": self.on}

    def _to_dict(self) -> dict[str, Any]:
        return {"settings": self._settings(), "values": self.values}

    @classmethod
    def _from_dict(cls, content: Mapping[str, Any], parts: Sequence[Intensity]) -> Intensity:
        constructor: Any = cls
        law: Law = constructor(*parts, **content["settings"], **content["values"])
        return law

    def __repr__(self) -> str:
        settings = [f"{name}={value!r}" for name, value in self._settings().items()]
        values = [f"{name}={value:.6g}" for name, value in self.values.items() if value is not None]
        return f"{type(self).__name__}({', '.join([*map(repr, self._parts), *settings, *values])})"


def accrued(rate: Floats | float, years: Floats) -> Floats:
    """Rate times years, which is nothing if either is nothing, even when the other is infinite."""
    with np.errstate(invalid="ignore"):
        return np.where((rate == 0) | (years == 0), 0.0, rate * years)


def rising(points: ArrayLike, name: str, least: int) -> Floats:
    """Knots as given by a user."""
    knots = np.atleast_1d(floats(points, name)).copy()
    if knots.ndim > 1 or knots.size < least or not np.isfinite(knots).all() or (np.diff(knots) <= 0).any():
        raise ModelError(f"{name} must be at least {least} finite numbers in rising order, not {points!r}")
    return knots
