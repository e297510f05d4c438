"""Array types, and checks of numeric arguments."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn.errors import ModelError

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
FloatOrArray: TypeAlias = float | Floats
"""The answer to a question that may be asked of one number or of an array."""

SAME_TIME = 1e-9
"""Times closer than this many years are the same time."""

BLOCK = 32_768
_FEW_CODES = 6


def floats(values: ArrayLike, name: str) -> Floats:
    """An argument as an array of floats, refusing text and missing values."""
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be a number or an array of numbers, not {values!r}", argument=name) from None
    if np.isnan(array).any():
        raise ModelError(f"{name} has a missing value (NaN)", argument=name)
    return array


def number(value: Any, name: str) -> float:
    """An argument as one finite float."""
    array = floats(value, name)
    if array.ndim or not np.isfinite(array):
        raise ModelError(f"{name} must be one finite number, not {value!r}", argument=name)
    return float(array)


def scalar_or_array(array: ArrayLike) -> FloatOrArray:
    """A float for a scalar question, an array for an array of them."""
    values = np.asarray(array, dtype=np.float64)
    return float(values) if values.ndim == 0 else values


def blocks(length: int) -> list[slice]:
    """Slices of a long array, short enough for a chain of operations on one to stay in the processor's cache."""
    return [slice(start, start + BLOCK) for start in range(0, length, BLOCK)]


def looked_up(table: NDArray[Any], codes: Ints) -> NDArray[Any]:
    """`table[codes]`, without widening a long column of small codes all at once."""
    if table.dtype == codes.dtype == np.int8 and 0 < len(table) <= _FEW_CODES and len(codes) > BLOCK:
        # Arithmetic on bytes is several times as quick as a look-up. The code -1 means the last entry.
        if table.tolist() == [*range(len(table) - 1), -1] and codes.max() < len(table) - 1:
            return codes.copy()
        found = np.full(len(codes), table[-1])
        for code, step in enumerate(table[:-1] - table[-1]):
            found += (codes == code).view(np.int8) * step
        return found
    found = np.empty(len(codes), dtype=table.dtype)
    for block in blocks(len(codes)):
        found[block] = table.take(codes[block])
    return found


def normal_point(level: float) -> float:
    """The z for which a standard normal lies within ±z with probability `level`."""
    from scipy.special import ndtri

    if not 0 < number(level, "level") < 1:
        raise ModelError(f"level must lie between 0 and 1, such as 0.95, not {level}", argument="level")
    return float(ndtri(0.5 + level / 2))
