"""The time scales on which a policy stands, which advance together."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sojourn._common.arrays import Floats, floats
from sojourn.errors import ModelError

Scale: TypeAlias = Literal["age", "duration", "year"]
SCALES: tuple[Scale, ...] = ("age", "duration", "year")


@dataclass(frozen=True, eq=False)
class Clock:
    """Exact age, years since issue and decimal calendar year, as arrays that broadcast; None where unknown."""

    age: Floats | None = None
    duration: Floats | None = None
    year: Floats | None = None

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
        shapes = {np.shape(reading) for reading in (self.age, self.duration, self.year) if reading is not None}
        return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)

    def read(self, scale: str) -> Floats:
        """The reading on one scale. "issue_age" is age less duration, and stands still as the clock advances."""
        if scale == "issue_age":
            return self.read("age") - self.read("duration")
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
