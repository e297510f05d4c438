"""Adding up what each batch gives."""

from functools import reduce
from typing import Any

from sojourn.errors import ModelError


def added(one: Any, other: Any) -> Any:
    """The sum of two results. Plain tuples and dicts add item by item, and None adds nothing."""
    if one is None or other is None:
        return other if one is None else one
    if type(one) is dict:
        return {key: added(one.get(key), other.get(key)) for key in one | other}
    if isinstance(one, tuple) and type(one).__add__ is tuple.__add__:
        items = [added(*pair) for pair in zip(one, other, strict=True)]
        return type(one)(*items) if hasattr(one, "_fields") else tuple(items)
    try:
        return one + other
    except TypeError as error:
        raise ModelError(f"a job must give something that adds with +: {error}") from error


class RunningSum:
    """Adds in order, like with like in size, so that results which grow as they add are not copied for every batch."""

    def __init__(self) -> None:
        self._partial: list[tuple[int, Any]] = []

    def add(self, value: Any) -> None:
        count = 1
        while self._partial and self._partial[-1][0] == count:
            count, value = 2 * count, added(self._partial.pop()[1], value)
        self._partial.append((count, value))

    def total(self) -> Any:
        return reduce(added, (value for _, value in self._partial), None)
