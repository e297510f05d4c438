"""Checks of the arguments that the functions share."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sojourn._common.arrays import Floats, floats
from sojourn.errors import ModelError

Frequency: TypeAlias = int | Literal["continuous"] | None


def finite(values: ArrayLike, name: str) -> Floats:
    if values is None or isinstance(values, bool):
        raise ModelError(f"{name} must be a number or an array of numbers, not {values!r}")
    array = floats(values, name).copy()
    if not np.isfinite(array).all():
        raise ModelError(f"{name} must be finite")
    return array


def not_negative(values: ArrayLike, name: str) -> Floats:
    array = finite(values, name)
    if (array < 0).any():
        raise ModelError(f"{name} cannot be negative, but is {array.min():g}")
    return array


def whole_numbers(values: ArrayLike, name: str) -> Floats:
    array = not_negative(values, name)
    if (broken := array % 1 != 0).any():
        raise ModelError(f"{name} must be a whole number, not {array[broken][0]:g}")
    return array


def chances(values: ArrayLike, name: str) -> Floats:
    array = finite(values, name)
    if (outside := (array < 0) | (array > 1)).any():
        raise ModelError(f"{name} must lie between 0 and 1, not {array[outside][0]:g}")
    return array


def rates(values: ArrayLike, name: str = "interest") -> Floats:
    array = finite(values, name)
    if (array <= -1).any():
        raise ModelError(f"{name} must be a yearly rate above -1, such as 0.04, not {array.min():g}")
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
        raise ModelError(f"{name} must be a whole number from 1 to 366, or 'continuous', not {frequency!r}")
    return int(float(frequency))


def common_shape(arrays: Mapping[str, Any]) -> tuple[int, ...]:
    """The shape to which named arguments broadcast."""
    try:
        return np.broadcast_shapes(*map(np.shape, arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {np.shape(array)}" for name, array in arrays.items() if np.ndim(array))
        hint = "for every combination, make one a column, as in ages[:, None]"
        raise ModelError(f"the arrays have shapes that do not match: {shapes}; {hint}") from None
