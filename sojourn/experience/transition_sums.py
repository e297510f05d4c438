"""Sums that the records yield for each transition, and that stay with their cells."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.labels import State, Transition, label_key


@dataclass(frozen=True, eq=False)
class TransitionSums:
    """An array for each pair of states, under their `label_key`s. Sums add with `+`, as for the batches of a scan."""

    sums: Mapping[tuple[str, ...], Floats]

    @classmethod
    def from_pairs(cls, sums: Iterable[tuple[Transition, Floats]]) -> Self:
        return cls({(label_key(state), label_key(to)): values for (state, to), values in sums})

    def of_pair(self, transition: Transition) -> Floats | None:
        return self.sums.get((label_key(transition[0]), label_key(transition[1])))

    def __add__(self, other: Self) -> Self:
        pairs = {**self.sums, **other.sums}
        return type(self)({pair: np.add(self.sums.get(pair, 0.0), other.sums.get(pair, 0.0)) for pair in pairs})

    def pooled(self, causes: Iterable[Transition], name: State) -> Self:
        """With the sums of some causes also added up under one name."""
        keys, total = {(label_key(state), label_key(to)) for state, to in causes}, self
        for key, values in self.sums.items():
            if key[:2] in keys:
                total += type(self)({(key[0], label_key(name), *key[2:]): values})
        return total

    def to_saved(self) -> list[Any]:
        return [[*pair, values.tolist()] for pair, values in self.sums.items()]

    @classmethod
    def from_saved(cls, saved: Iterable[Any] | None) -> Self | None:
        return None if saved is None else cls({tuple(key): np.array(sums, np.float64) for *key, sums in saved})
