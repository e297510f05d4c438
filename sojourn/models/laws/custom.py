"""Laws from a user's own function."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn._common.arrays import Floats, number
from sojourn._common.labels import listing
from sojourn._common.time_scales import SCALES, STAY_AXES, TIME_AXES, Clock, Scale, running_scales
from sojourn.errors import ModelError
from sojourn.models.intensity import Intensity
from sojourn.models.laws.initial_search import guessed
from sojourn.models.laws.law import CrudeRates, Law, Parameter, rising

_STEP = 1e-5
_MONTHS = np.arange(1, 12 * 130) / 12
_LIKELY_CORNERS = {"year": np.arange(1900.0, 2200.0), "time_in_state": np.union1d(_MONTHS, np.arange(1, 521) / 52)}


class _Function(Law):
    """Sorts a function's arguments into times and parameters, and calls it on arrays."""

    _is_differentiated = False  # if so, by a complex step where the function allows it

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        start: Mapping[str, float] | None = None,
        positive: Sequence[str] | str = (),
        knots: ArrayLike | Mapping[str, ArrayLike] = (),
        closing_age: float | None = None,
        on: Scale | None = None,
        **values: float | None,
    ) -> None:
        first, *others = _arguments(function)
        positive = [positive] if isinstance(positive, str) else list(positive)
        # A name of the stay's scales is no time where the call gives it a value, or puts it on another scale.
        taken = {*positive, *(start or {}), *values, *(a.name for a in others if a.default is not a.empty)}
        axes = set(TIME_AXES) - (set(STAY_AXES) & (taken | {first.name if on else ""}))
        on = on or next((scale for scale in SCALES if scale == first.name), "age")
        self._times = {first.name: first.name if first.name in axes else on}
        self._times |= {argument.name: argument.name for argument in others if argument.name in axes}
        names = [argument.name for argument in others if argument.name not in axes]
        if unknown := {*positive, *(start or {}), *values} - set(names):
            raise ModelError(f"the function has no parameter {listing(sorted(unknown))}; it has {listing(names)}")
        self.parameters = tuple(Parameter(name, "positive" if name in positive else "real") for name in names)
        self._hints = {p.name: p.checked(start[p.name]) for p in self.parameters if start and p.name in start}
        by_scale = knots if isinstance(knots, Mapping) else {on: knots}
        self._points = {scale: rising(points, "knots", 0) for scale, points in by_scale.items()}
        self._end = np.inf if closing_age is None else number(closing_age, "closing_age")
        self._function, self._first = function, first.name
        self.formula = f"{getattr(function, '__name__', 'function')}({', '.join([*self._times, *names])})"
        defaults = {a.name: a.default for a in others if a.default is not a.empty and a.name not in self._hints}
        super().__init__(*(values.get(name, defaults.get(name)) for name in names), on=on)
        self._on_arrays = self._accepts(np.array([1.0, 2.0]))
        self._analytic = self._is_differentiated and self._on_arrays and self._accepts(np.array([1.0, 2.0]) + 1e-30j)
        if unread := set(self._points) - self.scales - set(self._times.values()):
            raise ModelError(f"the function does not read {listing(sorted(unread))}", argument="knots")
        searched = self.scales | ({"onset_age"} & set(self._times.values()))
        self._corners = {scale: self._corners_along(scale) for scale in searched}

    @property
    def scales(self) -> frozenset[str]:
        """The time scales on which the function depends."""
        scales = {self.on, *self._times.values()} | ({"age"} if np.isfinite(self._end) else set())
        return running_scales(scales)

    @property
    def _closing_age(self) -> float:
        return self._end

    @property
    def _breaks(self) -> Floats:
        return self._points.get(self.on, np.empty(0))

    @property
    def _singular(self) -> Mapping[str, Floats]:
        """Nothing is known of the function, so the usual places are suspected: the origin and the closing age."""
        points: dict[str, Floats] = {scale: np.zeros(1) for scale in {self.on} | self.scales & {"time_in_state"}}
        if np.isfinite(self._end):
            points["age"] = np.union1d(points.get("age", []), [self._end])
        return points

    @property
    def _knots(self) -> Mapping[str, Floats]:
        knots = dict(super()._knots)
        for scale, points in [*self._singular.items(), *self._points.items(), *self._corners.items()]:
            if points.size:
                knots[scale] = np.union1d(knots.get(scale, []), points)
        return knots

    def _settings(self) -> dict[str, Any]:
        return {"function": self._function, "closing_age": self._end, **super()._settings()}

    def _starts(self, crude: CrudeRates) -> list[Sequence[float]]:
        return guessed(self, crude, self._hints)

    def _trial(self) -> Floats:
        """Values at which to try the function out: small, and all different."""
        guesses = [self._hints.get(name, 0.1 / (k + 1)) for k, name in enumerate(self.values)]
        return np.array([guess if value is None else value for guess, value in zip(guesses, self._values, strict=True)])

    def _accepts(self, times: np.ndarray[Any, Any]) -> bool:
        """Whether the function can be called on such an array, as one written with `math` or `if` cannot."""
        try:
            with warnings.catch_warnings(action="error"), np.errstate(all="ignore"):
                self._apply(self._function, Clock(times, times / 2, times, times / 4), self._trial())
        except (TypeError, ValueError, LookupError, ArithmeticError, Warning):
            return False
        return True

    def _corners_along(self, scale: str) -> Floats:
        """The whole months or weeks at which the function jumps or bends: its second difference stands out there."""
        months = _LIKELY_CORNERS.get(scale, _MONTHS)
        elsewhere = {"age": 70.37, "duration": 0.53, "year": 2020.37, "time_in_state": 0.53}
        near = months[:, None] + 1e-4 * np.arange(-2, 3)
        moved = {"age": near + elsewhere["time_in_state"]} if scale == "onset_age" else {scale: near}
        clock = Clock.of(**elsewhere | moved)
        values = self._with_values(self._trial())._call(clock)
        with np.errstate(all="ignore"):
            bends = np.abs(np.diff(values, 2))
            return np.asarray(months[bends[:, 1] > 4 * bends[:, ::2].min(axis=1) + 1e-11 * np.abs(values[:, 2])])

    def _apply(self, function: Callable[..., Any], clock: Clock, theta: Floats) -> Any:
        arguments = {name: clock.read(scale) for name, scale in self._times.items()}
        first = arguments.pop(self._first)
        return np.broadcast_to(function(first, **arguments, **dict(zip(self.values, theta, strict=True))), clock.shape)

    def _call(self, clock: Clock) -> Any:
        """The function's values; NaN where it has none."""

        def one(*first: float, **others: float) -> float:
            try:
                value = self._function(*first, **others)
            except (ArithmeticError, LookupError, ValueError):
                return np.nan
            return np.nan if isinstance(value, complex) else float(value)

        theta = self._theta
        try:
            with np.errstate(all="ignore"):
                if self._on_arrays:
                    with suppress(LookupError, ValueError):  # such as a table read beyond its end: see where
                        return self._apply(self._function, clock, theta) * 1.0
                return self._apply(np.vectorize(one, [float]), clock, theta) * 1.0
        except TypeError as error:
            raise ModelError(f"{self.formula} must take numbers and give a number: {error}") from error

    def _closed(self, clock: Clock) -> Any:
        return np.isfinite(self._end) and clock.read("age") >= self._end

    def __repr__(self) -> str:
        values = [f"{name}={value:.6g}" for name, value in self.values.items() if value is not None]
        return f"{self.name}({', '.join([self.formula, *values])})"


class RateFunction(_Function):
    """A law from your own function for the rate.

    A law that holds your code cannot be saved. To keep it, make a table with `LifeTable.from_basis`.

    Parameters
    ----------
    function : callable
        Gives the rate a year, and is far quicker if it takes arrays. Its first argument is the time, and one named age,
        duration, year, time_in_state, issue_age or onset_age is that time. The rest are parameters, which are fitted
        unless they have a default or are given here.
    start : dict, optional
        Suggested values of the parameters for a fit. Without them a seeded search tries sizes from 1e-6 to 300.
    positive : str or list of str, optional
        The parameters that must be above 0.
    knots : array_like or dict, optional
        The times at which the function jumps or bends: on the scale of its first argument, or by scale, as in
        `{"time_in_state": [90 / 365]}`. Those at whole months, and at whole weeks in state, are found without it.
    closing_age : float, optional
        An age that no one outlives.
    on : {"age", "duration", "year", "time_in_state"}, optional
        The time scale of the first argument. By default it is the scale of that name, or else age.
    **values : float
        The values at which parameters are held.

    Raises
    ------
    ModelError
        If a name is not a parameter of the function; and later, if the function gives a negative rate.

    Examples
    --------
    >>> import sojourn as sj
    >>> round(sj.models.RateFunction(lambda age, a, b: a + b * age, a=0.001, b=0.0002).rate(50), 4)
    0.011
    """

    def _rate(self, clock: Clock) -> Floats:
        return self._checked(np.where(self._closed(clock), np.inf, self._call(clock)), self._time(clock))

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        closed = self._closed(clock.advance(years)) & (years > 0)
        return np.where(closed, np.inf, Intensity._integral(self, clock, np.where(closed, 0.0, years)))


class SurvivalFunction(_Function):
    """A law from your own function for the number of survivors, on any radix.

    Parameters
    ----------
    function : callable
        Gives the survivors at a time. Its arguments are read as those of a `RateFunction` are.
    start : dict, optional
        Suggested values of the parameters for a fit. Without them a seeded search tries sizes from 1e-6 to 300.
    positive : str or list of str, optional
        The parameters that must be above 0.
    knots : array_like or dict, optional
        The times at which the function jumps or bends: on the scale of its first argument, or by scale, as in
        `{"time_in_state": [90 / 365]}`. Those at whole months, and at whole weeks in state, are found without it.
    closing_age : float, optional
        An age that no one outlives.
    on : {"age", "duration", "year", "time_in_state"}, optional
        The time scale of the first argument. By default it is the scale of that name, or else age.
    **values : float
        The values at which parameters are held.

    Raises
    ------
    ModelError
        If a name is not a parameter of the function; and later, if the survivors rise.

    Examples
    --------
    >>> import sojourn as sj
    >>> de_moivre = sj.models.SurvivalFunction(lambda x: 100 - x, closing_age=100)
    >>> round(de_moivre.mean(40), 4)
    30.0
    """

    _is_differentiated = True

    def _survivors(self, clock: Clock) -> Floats:
        survivors = np.where(self._closed(clock), 0.0, self._call(clock))
        if self._guard == "refuse" and not (survivors >= 0).all():
            where = self._time(clock)[~(survivors >= 0)].flat[0]
            raise ModelError(f"{self!r} is negative or undefined at {where:g}: give closing_age, where it reaches 0")
        return survivors

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        start, end = self._survivors(clock), self._survivors(clock.advance(years))
        with np.errstate(all="ignore"):
            area = np.where(years == 0, 0.0, np.where(end == 0, np.inf, np.log(start / end)))
        return self._checked(np.where(np.abs(area) < 1e-15, 0.0, area), self._time(clock))

    def _rate(self, clock: Clock) -> Floats:
        """By differences that look ahead, or to full precision by a complex step where the two agree."""
        here, step = self._survivors(clock), self._step(clock)
        with np.errstate(all="ignore"):
            near, far = (np.log(here / self._call(clock.advance(k * step))) for k in (1, 2))
            rate = (4 * near - far) / (2 * step)
            noise = 1e-14 / step
            rate = np.where(np.abs(rate) < noise, 0.0, rate)
            if self._analytic:
                exact = -np.imag(self._call(clock.map(lambda reading: reading + 1e-30j))) / (1e-30 * here)
                rate = np.where(np.abs(exact - rate) <= 1e-4 * np.abs(exact) + noise, exact, rate)
        return self._checked(np.where(here == 0, np.inf, rate), self._time(clock))

    def _step(self, clock: Clock) -> Floats:
        """Short enough to stay clear of the next knot, and of the origin, where the rate may be singular."""
        time = np.abs(self._time(clock))
        step = np.where(time > 0, np.minimum(_STEP, time / 1000), _STEP)
        for scale, points in self._knots.items():
            reading = clock.read(scale)
            ahead = np.append(points, np.inf)[np.searchsorted(points, reading, side="right")] - reading
            step = np.minimum(step, ahead / 1000)
        return step


def _arguments(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        arguments = []
    if not arguments or any(a.kind in (a.VAR_POSITIONAL, a.VAR_KEYWORD) for a in arguments):
        raise ModelError(
            f"expected a function of time and named parameters, such as lambda t, a: a * t, not {function!r}"
        )
    return arguments
