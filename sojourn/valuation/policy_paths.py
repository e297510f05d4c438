"""The paths of policies through age, duration and calendar time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sojourn._common.arrays import Floats, Ints
from sojourn._common.groups import group_codes
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError


class PolicyError(ModelError):
    """A fault that one path, `row`, meets."""

    def __init__(self, cause: str, row: int = 0) -> None:
        super().__init__(cause)
        self.row = row


@dataclass(frozen=True, eq=False)
class PolicyPaths:
    """Intervals of contract time from `start` to `stop`, each with its `clock` at time 0.

    The interest basis has its own time 0 at the contract time `now`.
    """

    clock: Clock
    start: Floats
    stop: Floats
    now: Floats

    @classmethod
    def of(cls, clock: Clock, start: Any, stop: Any, now: Any = 0.0) -> "PolicyPaths":
        """Paths from anything that broadcasts, flattened."""
        shape = np.broadcast_shapes(clock.shape, np.shape(start), np.shape(stop), np.shape(now))

        def flat(values: Any) -> Floats:
            return np.broadcast_to(np.asarray(values, dtype=np.float64), shape).reshape(-1)

        return cls(clock.map(flat), flat(start), flat(stop), flat(now))

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: Any) -> "PolicyPaths":
        return PolicyPaths(self.clock[rows], self.start[rows], self.stop[rows], self.now[rows])

    def between(self, start: Any, stop: Any) -> "PolicyPaths":
        """The same lives over other intervals of time."""
        return PolicyPaths.of(self.clock, start, stop, self.now)

    def joined(self, other: "PolicyPaths") -> "PolicyPaths":
        """These paths, and then others that have the same scales."""
        clock = {scale: np.append(reading, other.clock.read(scale)) for scale, reading in self.clock.readings.items()}
        times = (np.append(getattr(self, name), getattr(other, name)) for name in ("start", "stop", "now"))
        return PolicyPaths(Clock(**clock), *times)

    def merged(self) -> tuple["PolicyPaths", Ints]:
        """The fewest paths that hold all these, which may then start anywhere on them; and the place of each."""
        place, first = group_codes((*self.clock.readings.values(), self.stop, self.now))
        start = np.full(len(first), np.inf)
        np.minimum.at(start, place, self.start)
        return replace(self[first], start=start), place
