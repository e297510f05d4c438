"""The time scales in a formula, and the knots at which a term such as I(duration < 1) jumps.

The two sides of a comparison can be any arithmetic, so a knot is found numerically: by a scan along the scale for a
change in the comparison's value, and then by bisection.
"""

from collections.abc import Collection, Mapping
from functools import lru_cache

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.knots import Knots
from sojourn._common.labels import label_key
from sojourn._common.time_scales import FIXED_SCALES, SCALES, TIME_AXES, Clock
from sojourn.errors import ModelError
from sojourn.models.formula import Factor

_SCAN = np.arange(-200, 3000, 0.25) + 0.0371  # covers ages and calendar years, and avoids round thresholds
_BISECTIONS = 48


def axis_of(name: str) -> str:
    """The time scale that a name would stand for, whatever its spelling."""
    return label_key(name).replace(" ", "_")


def reading(clock: Clock, name: str) -> Floats:
    """A time scale as a formula reads it. A fixed scale is a difference, whose rounding must not cross a threshold."""
    axis = axis_of(name)
    return np.round(clock.read(axis), 9) if axis in FIXED_SCALES else clock.read(axis)


def threshold_knots(comparison: Factor, running: Collection[str], fixed: Mapping[str, float]) -> Knots:
    """The knots of a comparison in these running names; none unless all its other columns have a value."""
    others = [name for name in comparison.columns if name not in running]
    if len(others) == len(comparison.columns) or not fixed.keys() >= set(others):
        return {}
    return _jumps(comparison, tuple((name, float(fixed[name])) for name in others))


@lru_cache(maxsize=4096)
def _jumps(comparison: Factor, values: tuple[tuple[str, float], ...]) -> Knots:
    """The knots on the one scale that decides a comparison. One that never changes along a life needs none."""
    fixed = dict(values)

    def value(clock: Clock) -> Floats:
        times = {name: clock.read(axis_of(name)) for name in comparison.columns if name not in fixed}
        return np.broadcast_to(comparison.values({**times, **fixed}), clock.shape)

    changing = [axis for axis in TIME_AXES if np.ptp(value(_along(axis, _SCAN, 0)))]
    for axis in changing:
        scanned = value(_along(axis, _SCAN, 0))
        if (scanned == value(_along(axis, _SCAN, 1))).all():
            places = np.flatnonzero(np.diff(scanned))
            low, high = _SCAN[places], _SCAN[places + 1]
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                before = value(_along(axis, middle, 0)) == scanned[places]
                low, high = np.where(before, middle, low), np.where(before, high, middle)
            return {axis: np.round(high, 11).astype(np.float64)}
    if any((value(clock) != value(clock.advance(7))).any() for clock in (_along(a, _SCAN, 0) for a in changing)):
        raise ModelError(
            f"{comparison.text!r} changes at a time that no one scale marks: compare one time scale with a number",
            argument="factors",
        )
    return {}


def _along(axis: str, times: Floats, setting: int) -> Clock:
    """A clock with these readings on one scale, and one of two arbitrary settings of the others."""
    others = {scale: np.full(len(times), 11.3 * (place + 1) * (1 + setting)) for place, scale in enumerate(SCALES)}
    if axis in FIXED_SCALES:
        later, since = FIXED_SCALES[axis]
        return Clock(**others | {later: times + others[since]})
    return Clock(**others | {axis: times})
