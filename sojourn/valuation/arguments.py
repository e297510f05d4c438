"""Checks of the arguments that valuations and life contingencies share."""

import inspect
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sojourn._common.arrays import FloatOrArray, Floats, floats, number
from sojourn.errors import ModelError

Frequency: TypeAlias = int | Literal["continuous"] | None
TimeFunction: TypeAlias = Callable[[Any], ArrayLike]
"""A user's function of time, written for a float or for an array of them."""
StayFunction: TypeAlias = Callable[[Any, Any], ArrayLike]
"""The same, of time and of the time in state."""

LONGEST_TERM = 20_000.0


class Distribution(Protocol):
    """A frozen SciPy distribution, such as `scipy.stats.gamma(2, scale=500)`."""

    def mean(self) -> FloatOrArray: ...
    def var(self) -> FloatOrArray: ...
    def std(self) -> FloatOrArray: ...
    def cdf(self, x: ArrayLike, /) -> FloatOrArray: ...
    def sf(self, x: ArrayLike, /) -> FloatOrArray: ...
    def ppf(self, q: ArrayLike, /) -> FloatOrArray: ...
    def interval(self, confidence: float, /) -> tuple[FloatOrArray, FloatOrArray]: ...


def finite(values: ArrayLike, name: str) -> Floats:
    if values is None or isinstance(values, bool):
        raise ModelError(f"{name} must be a number or an array of numbers, not {values!r}", argument=name)
    array = floats(values, name).copy()
    if not np.isfinite(array).all():
        raise ModelError(f"{name} must be finite", argument=name)
    return array


def not_negative(values: ArrayLike, name: str) -> Floats:
    array = finite(values, name)
    if (array < 0).any():
        raise ModelError(f"{name} cannot be negative, but is {array.min():g}", argument=name)
    return array


def positive(values: ArrayLike, name: str) -> Floats:
    array = finite(values, name)
    if (array <= 0).any():
        raise ModelError(f"{name} must be above 0, but is {array.min():g}", argument=name)
    return array


def whole_numbers(values: ArrayLike, name: str) -> Floats:
    array = not_negative(values, name)
    if (broken := array % 1 != 0).any():
        raise ModelError(f"{name} must be a whole number, not {array[broken][0]:g}", argument=name)
    return array


def chances(values: ArrayLike, name: str) -> Floats:
    array = finite(values, name)
    if (outside := (array < 0) | (array > 1)).any():
        raise ModelError(f"{name} must lie between 0 and 1, not {array[outside][0]:g}", argument=name)
    return array


def rates(values: ArrayLike, name: str = "interest") -> Floats:
    array = finite(values, name)
    if (array <= -1).any():
        raise ModelError(f"{name} must be a yearly rate above -1, such as 0.04, not {array.min():g}", argument=name)
    return array


def span(values: ArrayLike | None, name: str) -> Floats:
    """Years, where None or infinity means for life."""
    if isinstance(values, list | tuple):
        values = [np.inf if each is None else each for each in values]
    array = floats(np.inf if values is None else values, name).copy()
    not_negative(array[array != np.inf], name)
    return array


def times_a_year(frequency: Any, name: str = "frequency") -> int | None:
    """A frequency as the valuation engine takes it: None if continuous."""
    if frequency is None or (isinstance(frequency, str | float) and frequency in ("continuous", np.inf)):
        return None
    if not isinstance(frequency, Real) or isinstance(frequency, bool) or frequency not in range(1, 367):
        raise ModelError(
            f"{name} must be a whole number from 1 to 366, or 'continuous', not {frequency!r}", argument=name
        )
    return int(float(frequency))


def common_shape(arrays: Mapping[str, Any]) -> tuple[int, ...]:
    """The shape to which named arguments broadcast."""
    try:
        return np.broadcast_shapes(*map(np.shape, arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {np.shape(array)}" for name, array in arrays.items() if np.ndim(array))
        hint = "for every combination, make one a column, as in ages[:, None]"
        raise ModelError(f"the arrays have shapes that do not match: {shapes}; {hint}") from None


def evaluate_at(function: Callable[..., ArrayLike], times: Floats, name: str, *others: Floats) -> Floats:
    """A user's function of time and of any `others`, whether or not it was written for arrays."""
    arguments = [each.flatten() for each in (times, *others)]
    with np.errstate(all="ignore"):
        try:
            values = np.broadcast_to(
                np.asarray(function(*(each.copy() for each in arguments)), dtype=np.float64), times.size
            )
        except (TypeError, ValueError, LookupError, AttributeError):
            try:
                points = np.column_stack(arguments).tolist()
                values = np.array([float(np.asarray(function(*point)).item()) for point in points])
            except (TypeError, ValueError, LookupError, ArithmeticError) as error:
                raise ModelError(
                    f"{name} must be a function that gives one number for each time: {error}", argument=name
                ) from error
    if not (finite := np.isfinite(values)).all():
        raise ModelError(f"{name} is not a finite number at time {times.ravel()[finite.argmin()]:g}", argument=name)
    return values.reshape(times.shape)


def required_arguments(function: Callable[..., Any]) -> list[str]:
    """The names of a function's positional arguments that have no default; none if it does not say."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    placed = [each for each in found if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)]
    return [each.name for each in placed if each.default is each.empty or each.name == "time_in_state"]


def contract_time(value: Any, name: str) -> float:
    """A time from the start of a contract, from a user's argument."""
    if isinstance(value, bool) or number(value, name) < 0:
        raise ModelError(f"{name} must be a number of years that is not negative, not {value!r}", argument=name)
    if number(value, name) > LONGEST_TERM:
        cause = f"{name} is in years, and {number(value, name):g} is too long: the limit is {LONGEST_TERM:,.0f}"
        raise ModelError(cause, argument=name)
    return number(value, name)


def ending(value: Any, name: str) -> float | None:
    """A time at which something ends; None, which infinity also means, if it never does."""
    return None if value is None or (isinstance(value, float) and value == np.inf) else contract_time(value, name)
