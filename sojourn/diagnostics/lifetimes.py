"""One transition's spells as lifetimes, and the risk sets at their events."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sojourn._common.arrays import Bools, Floats, Ints, floats
from sojourn._common.labels import ALIVE_TO_DEAD, State, Transition
from sojourn.errors import ModelError
from sojourn.estimation import Fit
from sojourn.estimation.likelihood.build import code_of
from sojourn.experience.cells import Cells
from sojourn.experience.records import Records
from sojourn.experience.spells import Spells
from sojourn.experience.streaming import Scan
from sojourn.experience.transitions import pick_transition
from sojourn.graduation import Graduation

_SAME_MOVE = 0.02
"""Years within which the exits of one life's overlapping policies are one move."""


def in_state(spells: Spells, state: State) -> Spells:
    chosen = spells._state == code_of(spells, state)
    return spells if chosen.all() else spells._take(chosen)


def weights(records: Records) -> Floats:
    return np.ones(len(records)) if records._weight is None else records._weight


def is_interval_censored(spells: Spells) -> bool:
    return spells._last_seen is not None and bool(np.isfinite(spells._last_seen).any())


def distinct_moves(spells: Spells, moved: Bools) -> tuple[Ints, Ints]:
    """The spells that end in a move, and a number for each that is shared by one life's policies moving together."""
    rows = np.flatnonzero(moved)
    if spells._life is None or not rows.size:
        return rows, np.arange(rows.size)
    rows = rows[np.lexsort((spells.exit[rows], spells._life[rows]))]
    life, entry, exit = spells._life[rows], spells.entry[rows], spells.exit[rows]
    together = (life[1:] == life[:-1]) & (np.diff(exit) < _SAME_MOVE) & (entry[1:] < exit[:-1] - 1e-7)
    return rows, np.concatenate([[0], np.cumsum(~together)])


def duplication(spells: Spells, moved: Bools, sizes: Floats | None = None) -> float:
    """The variance ratio that comes of one life's policies moving together, by count or by their `sizes`."""
    rows, move = distinct_moves(spells, moved)
    size = np.ones(rows.size) if sizes is None else sizes[rows]
    if spells._life is None or not size.any():
        return 1.0
    weighted = weights(spells)[rows] * size
    return float(weighted @ np.bincount(move, size)[move] / (weighted @ size))


@dataclass(frozen=True, eq=False)
class Lifetimes:
    """Times at risk on (entry, exit], rounded so that ties are exact."""

    entry: Floats
    exit: Floats
    event: Bools
    weight: Floats

    @classmethod
    def of(cls, spells: Spells, to: State) -> "Lifetimes":
        if is_interval_censored(spells):
            raise ModelError(
                "this check needs exact times, but some events are known only to an interval: use diagnose"
            )
        return cls(spells.entry.round(9), spells.exit.round(9), spells._to == code_of(spells, to), weights(spells))

    @property
    def enters_late(self) -> bool:
        """Whether anyone comes under observation after the first event."""
        return bool(self.entry.max() >= self.exit[self.event].min())

    def __getitem__(self, index: Any) -> "Lifetimes":
        return Lifetimes(self.entry[index], self.exit[index], self.event[index], self.weight[index])

    def after(self, start: float) -> "Lifetimes":
        return replace(self, entry=np.maximum(self.entry, start))[self.exit > start]

    def at_risk(self, times: Floats, risk: Floats | float = 1.0) -> Floats:
        """The weight at risk just before each of the rising `times`, with each life counted `risk` times."""
        first, past = (np.searchsorted(times, ends, side="right") for ends in (self.entry, self.exit))
        size, weight = len(times) + 1, self.weight * risk
        present = np.cumsum(np.bincount(first, minlength=size) - np.bincount(past, minlength=size)) > 0
        total = np.cumsum(np.bincount(first, weight, size) - np.bincount(past, weight, size))
        return np.where(present, total, 0.0)[:-1]

    def well_populated(self) -> float:
        """The first time at which the number at risk reaches a twentieth of its peak."""
        times = np.unique(np.quantile(self.entry, np.linspace(0, 1, 401), method="lower"))
        at_risk = self.at_risk(times + 1e-8)
        return float(times[np.argmax(at_risk >= at_risk.max() / 20)])

    def events_at(self, times: Floats) -> Floats:
        """The events at each of the rising `times`, which must include every event's."""
        places = np.searchsorted(times, self.exit[self.event])
        return np.bincount(places, self.weight[self.event], len(times)).astype(float)


def one_transition(data: Any, to: State | None, state: State | None) -> tuple[Spells, Transition]:
    """The spells at risk of one transition. A fit stands for its experience, and a sample for lives from time 0."""
    if isinstance(data, Fit):
        (state, to), data = pick_transition(data, to, state), data.data
    if isinstance(data, Spells):
        transition = pick_transition(data, to, state)
        return in_state(data, transition[0]), transition
    if data is None or isinstance(data, Records | Cells | Scan | Graduation):
        raise ModelError("this check needs individual times: give a sample or spells, or use diagnose on grouped data")
    sample = floats(data, "the sample")
    if sample.ndim != 1 or not sample.size or not np.isfinite(sample).all():
        raise ModelError("the sample must be one list of finite numbers")
    codes = np.zeros(sample.size, dtype=np.intp)
    entry = np.full(sample.size, 0.0 if sample.min() > 0 else sample.min() - 1)
    return Spells(entry=entry, exit=sample, states=ALIVE_TO_DEAD, _state=codes, _to=codes + 1), ALIVE_TO_DEAD
