"""The time scales of a policy. This is the one place that lists them.

Running scales advance together. A fixed scale is the difference of two running ones, and so stands still. To add a
scale, give `Clock` a field and `Scale` its name, or add an entry to `FIXED_SCALES`; the other lists follow.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from sojourn._common.arrays import Floats, floats
from sojourn.errors import ModelError

Scale: TypeAlias = Literal["age", "duration", "year", "time_in_state"]
SCALES: tuple[Scale, ...] = get_args(Scale)
"""The running scales. Time in state returns to 0 at every move."""

FIXED_SCALES: dict[str, tuple[Scale, Scale]] = {"issue_age": ("age", "duration"), "onset_age": ("age", "time_in_state")}
"""Each fixed scale is the first of these running scales less the second."""

TIME_AXES: tuple[str, ...] = (SCALES[0], *FIXED_SCALES, *SCALES[1:])
"""Every scale on which cells can be cut, or that a formula can name."""

STAY_AXES = ("onset_age", "time_in_state")
"""The scales of one stay. Programs older than they are may use these names for their own columns and parameters."""


def origin_axes(names: Iterable[str]) -> tuple[str, Scale]:
    """The age at the origin and the time since it, for a table or cells on these scales.

    The origin is the onset of the stay if they have no scale that counts from the policy's issue but do have one of
    the stay. Whatever holds for a select table by issue age and duration then holds for the other pair.
    """
    found = set(names)
    by_stay = found & set(STAY_AXES) and not found & {"issue_age", "duration"}
    return ("onset_age", "time_in_state") if by_stay else ("issue_age", "duration")


def sole_scale(names: Iterable[str]) -> Scale | None:
    """The running scale among these names, if there is exactly one."""
    given = set(names)
    found = [scale for scale in SCALES if scale in given]
    return found[0] if len(found) == 1 else None


def running_scales(names: Iterable[str]) -> frozenset[str]:
    """The running scales that a clock must have to give these scales."""
    return frozenset(scale for name in names for scale in FIXED_SCALES.get(name, (name,)))


@dataclass(frozen=True, eq=False)
class Clock:
    """Exact age, years since issue, decimal calendar year and years in the present state; None where unknown.

    The readings are arrays that broadcast.
    """

    age: Floats | None = None
    duration: Floats | None = None
    year: Floats | None = None
    time_in_state: Floats | None = None

    @classmethod
    def of(cls, **readings: ArrayLike | None) -> "Clock":
        """A clock from numbers or arrays as a user gives them."""
        clock = cls(**{scale: floats(value, scale) for scale, value in readings.items() if value is not None})
        try:
            np.broadcast_shapes(*(reading.shape for reading in clock.readings.values()))
        except ValueError:
            raise ModelError(f"{' and '.join(clock.readings)} have different lengths") from None
        return clock

    @property
    def readings(self) -> dict[str, Floats]:
        """The scales that are known."""
        return {scale: value for scale in SCALES if (value := getattr(self, scale)) is not None}

    @property
    def shape(self) -> tuple[int, ...]:
        shapes = {np.shape(reading) for reading in vars(self).values() if reading is not None}
        return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)

    def read(self, scale: str) -> Floats:
        """The reading on one scale. A fixed scale, such as age less duration, stands still as the clock advances."""
        if scale in FIXED_SCALES:
            later, since = FIXED_SCALES[scale]
            return self.read(later) - self.read(since)
        reading: Floats | None = getattr(self, scale)
        if reading is None:
            raise ModelError(f"the intensity depends on {scale}, which is not known here: give {scale}")
        return reading

    def map(self, change: Callable[[Floats], Any]) -> "Clock":
        """The clock with the same change made to every reading."""
        return Clock(**{scale: change(reading) for scale, reading in self.readings.items()})

    def advance(self, years: Floats | float) -> "Clock":
        return self.map(lambda reading: reading + years)

    def __getitem__(self, index: Any) -> "Clock":
        shape = self.shape
        return self.map(lambda reading: np.broadcast_to(reading, shape)[index])
