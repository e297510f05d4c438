"""The axes of cells: their names, the levels of a factor, and what a label on a time axis stands for."""

import re
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Floats, Ints, floats
from sojourn._common.labels import label_key
from sojourn._common.time_scales import TIME_AXES
from sojourn.errors import ModelError

Attained: TypeAlias = Literal["birthday", "anniversary"]


ATTAINED = ("birthday", "anniversary")

MISSING = "(missing)"
"""The level of a factor that was left empty."""

_DIGITS = re.compile(r"([0-9]{1,18})")
_DECIMAL = re.compile(r"-?[0-9]{1,15}(\.[0-9]+)?")


def axis_names(by: str | Iterable[str] | None) -> tuple[str, ...]:
    """Names given as one, as a list or between commas, with the time axes in their own spelling."""
    if isinstance(by, str):
        by = [name.strip() for name in by.split(",") if name.strip()]
    if not isinstance(by, Iterable | None):
        raise ModelError(f"the axes must be a list of names, such as ['age', 'sex'], not {by!r}", argument="by")
    names: dict[str, str] = {}
    for name in () if by is None else by:
        key = label_key(name)
        time_axis = key.replace(" ", "_").replace("-", "_")
        if time_axis in TIME_AXES:
            name = key = time_axis
        if key in names:
            raise ModelError(f"the axis {name!r} is named twice", argument="by")
        names[key] = str(name)
    return tuple(names.values())


def band_edges(edges: Any, axis: str) -> Floats:
    """The lower edges of bands that cover all of an axis from 0; the last band is open."""
    points = floats(edges, f"the bands of {axis}")
    if points.ndim != 1 or not len(points) or points[0] < 0 or not (points[1:] > points[:-1] + SAME_TIME).all():
        raise ModelError(
            f"the bands of {axis} must be rising edges in years, such as [0, 1, 2, 5], not {edges!r}", argument=axis
        )
    return np.union1d(0.0, points[np.isfinite(points)])


def whole_if_possible(values: Any) -> Any:
    """Integers where every value is whole."""
    array = np.asarray(values, dtype=np.float64)
    return array.astype(np.int64) if ((array == np.rint(array)) & (np.abs(array) < 2**53)).all() else array


def levels(column: pd.Series, order: Sequence[Any] = ()) -> tuple[Ints, pd.Index]:
    """Codes into the distinct levels, which are sorted after those in `order`. Spellings of a level are merged.

    An ordered categorical keeps its own order.
    """
    if not len(order) and isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        order = [_plain(label) for label in column.dtype.categories]
    codes, found = pd.factorize(column)
    labels = [MISSING if label == "" else label for label in map(_plain, found)]
    if codes.min(initial=0) < 0:
        labels.append(MISSING)  # last, where the code -1 points
    keys = [label_key(label) for label in labels]
    spelling = dict(zip(reversed(keys), reversed(labels), strict=True))
    leading = {label_key(label): label for label in order if label_key(label) in spelling}
    ranked = [*leading, *sorted(spelling.keys() - leading.keys(), key=lambda key: _rank(spelling[key], key))]
    place = {key: number for number, key in enumerate(ranked)}
    distinct = pd.Index([leading.get(key, spelling[key]) for key in ranked], tupleize_cols=False)
    return np.array([place[key] for key in keys], dtype=np.int32)[codes], distinct


def distinct_labels(labels: Iterable[Any]) -> tuple[Any, ...]:
    """Each label once, in order, as it was first spelt."""
    codes, found = levels(pd.Series(list(labels), dtype=object))
    return tuple(found[pd.unique(codes)].tolist())


def _plain(label: Any) -> Any:
    label = label.item() if isinstance(label, np.generic) else label
    if isinstance(label, float) and label.is_integer() and abs(label) < 2**53:
        return int(label)
    return label.strip() if isinstance(label, str) else label


def _rank(label: Any, key: str) -> tuple[int, float, list[Any]]:
    """Numbers first, then text with the numbers in it by their size ("5-9" before "10-14"), and the missing last."""
    value = label.left if isinstance(label, pd.Interval) else label
    if isinstance(value, Real) or _DECIMAL.fullmatch(key):
        return 0, float(value if isinstance(value, Real) else key), [key]
    parts = _DIGITS.split(key)
    return 1 + (key == MISSING), 0.0, [int(part) if place % 2 else part for place, part in enumerate(parts)]
