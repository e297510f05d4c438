"""Policies as lines through time."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats, Ints
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError


class LineError(ModelError):
    """A fault that one line, `row`, meets."""

    def __init__(self, cause: str, row: int = 0) -> None:
        super().__init__(cause)
        self.row = row


@dataclass(frozen=True, eq=False)
class Lines:
    """Stretches of contract time from `start` to `stop`, each with its `clock` at time 0.

    The interest basis has its own time 0 at the contract time `now`.
    """

    clock: Clock
    start: Floats
    stop: Floats
    now: Floats

    @classmethod
    def of(cls, clock: Clock, start: Any, stop: Any, now: Any = 0.0) -> "Lines":
        """Lines from anything that broadcasts, flattened."""
        shape = np.broadcast_shapes(clock.shape, np.shape(start), np.shape(stop), np.shape(now))

        def flat(values: Any) -> Floats:
            return np.broadcast_to(np.asarray(values, dtype=np.float64), shape).reshape(-1)

        return cls(clock.map(flat), flat(start), flat(stop), flat(now))

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: Any) -> "Lines":
        return Lines(self.clock[rows], self.start[rows], self.stop[rows], self.now[rows])

    def between(self, start: Any, stop: Any) -> "Lines":
        """The same lives over other stretches of time."""
        return Lines.of(self.clock, start, stop, self.now)

    def merged(self) -> tuple["Lines", Ints]:
        """The fewest lines that hold all these, which may then start anywhere on them; and the place of each."""
        place, first = alike((*self.clock.readings.values(), self.stop, self.now))
        start = np.full(len(first), np.inf)
        np.minimum.at(start, place, self.start)
        return replace(self[first], start=start), place


def alike(columns: Iterable[Any]) -> tuple[Ints, Ints]:
    """A number for each row that it shares with the rows equal to it but for rounding; and a row with each."""
    place: Any = None
    for column in columns:
        if place is None:
            place = np.zeros(len(column), dtype=np.intp)
        if len(column) and (column != column[0]).any():
            codes, levels = pd.factorize(column.round(11) if column.dtype.kind == "f" else column)
            place = pd.factorize(place * len(levels) + codes)[0] if place.any() else codes
    first = np.zeros(place.max(initial=-1) + 1, dtype=np.intp)
    first[place[::-1]] = np.arange(len(place))[::-1]
    return place, first


def parted(place: Ints) -> list[Ints]:
    """The rows that have each number from 0 up."""
    counts = np.bincount(place)
    order = np.argsort(place.astype(np.min_scalar_type(len(counts))), kind="stable")
    return np.split(order, np.cumsum(counts)[:-1]) if len(place) else []
