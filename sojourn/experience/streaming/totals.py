"""What every pass learns of the spells, whatever its job."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sojourn._common.labels import State, Transition, label_key, position
from sojourn._common.time_scales import Scale
from sojourn.experience.axes import distinct_labels
from sojourn.experience.readers import Reader
from sojourn.experience.readers.outcomes import in_order
from sojourn.experience.spells import Spells


@dataclass(frozen=True)
class ScanTotals:
    """`stays` counts the spells in each state, and `alike` says whether every batch listed the same states."""

    stays: Counter[str]
    events: float
    exposure: float
    scale: Scale
    states: tuple[State, ...]
    transitions: tuple[Transition, ...]
    conventions: tuple[str, ...]
    alike: bool = True

    @classmethod
    def of(cls, spells: Spells) -> Self:
        stays = Counter(dict(zip(map(label_key, spells.states), np.bincount(spells._state).tolist(), strict=False)))
        sums = spells.events, spells.exposure
        return cls(stays, *sums, spells.scale, spells.states, spells.transitions, spells.conventions)

    @property
    def count(self) -> int:
        return self.stays.total()

    def __add__(self, other: "ScanTotals") -> "ScanTotals":
        return ScanTotals(
            self.stays + other.stays,
            self.events + other.events,
            self.exposure + other.exposure,
            self.scale,
            distinct_labels(self.states + other.states),
            tuple(dict.fromkeys(self.transitions + other.transitions)),
            tuple(dict.fromkeys(self.conventions + other.conventions)),
            self.alike and other.alike and self.states == other.states,
        )

    def completed(self, reader: Reader, warnings: tuple[str, ...]) -> Self:
        """The totals with their states in the order that the reader would have given the whole source."""
        states = self.states
        if not self.alike:
            counts = {label_key(state): self.stays[label_key(state)] for state in states}
            states = tuple(states[position(key, states)] for key in in_order(counts, by_number=bool(reader.state)))
        pairs = sorted({tuple(position(end, states) for end in pair) for pair in self.transitions})
        transitions = tuple((states[state], states[to]) for state, to in pairs)
        return replace(self, states=states, transitions=transitions, conventions=self.conventions + warnings)
