"""What a likelihood needs of the experience: events, time at risk and visits, by transition and level."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from sojourn._common.arrays import Bools, Floats
from sojourn._common.labels import Transition
from sojourn._common.time_scales import Clock
from sojourn.estimation.likelihood.cells import CellPoints
from sojourn.estimation.likelihood.integrals import extent
from sojourn.estimation.likelihood.observations import Observations, Refinement
from sojourn.estimation.likelihood.panel_grid import PanelGrid
from sojourn.estimation.likelihood.pooling import pooled_nodes
from sojourn.models.design import combinations
from sojourn.models.intensity import Intensity
from sojourn.models.markov import MarkovModel

Kind: TypeAlias = Literal["events", "stays", "exposure", "brackets", "visits"]
Key: TypeAlias = tuple[Kind, Transition]
Refinements: TypeAlias = Mapping[Transition, Refinement]


@dataclass(frozen=True, eq=False)
class LikelihoodData:
    """Records of each kind for each of the model's arrows. The data of separate batches add.

    "stays" are intervals at risk and "exposure" is weighted instants at risk, such as the middles of cells; "brackets"
    hold a move of unknown date. "visits" concern the whole model and are filed under its first arrow. A record's group
    is its row in `levels`. `extents` has the range of the data for each arrow that depends on one scale.
    """

    family: MarkovModel
    records: Mapping[Key, Observations]
    levels: pd.DataFrame
    extents: Mapping[Transition, tuple[float, float]]
    totals: Floats  # events, records, and the records' amounts
    constant: float = 0.0  # the part of the log-likelihood that no parameter affects
    cells: Mapping[Transition, CellPoints] = field(default_factory=dict)
    refinements: Refinements | None = None  # set once the records are pooled
    on_standard: frozenset[Transition] = frozenset()  # the arrows whose exposure is in a standard's expected events

    @property
    def events(self) -> float:
        return float(self.totals[0])

    @property
    def mean_amount(self) -> float:
        return float(self.totals[2] / self.totals[1])

    @property
    def has_undated_moves(self) -> bool:
        return any(kind in ("visits", "brackets") for kind, _ in self.records)

    @property
    def is_on_a_grid(self) -> bool:
        """Whether some sums hold only for smooth rates, as a negative weight shows."""
        return any(records.weight.min() < 0 for records in self.records.values())

    def groups_at_risk(self, pair: Transition) -> Bools:
        """Which rows of `levels` bear on a transition."""
        used = np.zeros(len(self.levels), dtype=bool)
        for (kind, of), records in self.records.items():
            if of == pair or kind == "visits":
                used[records.group] = True
        return used

    def changed(self, change: Callable[[Observations], Observations]) -> "LikelihoodData":
        return replace(self, records={key: change(records) for key, records in self.records.items()})

    def scaled(self, factor: float) -> "LikelihoodData":
        if factor == 1:
            return self
        scaled = self.changed(lambda records: replace(records, weight=records.weight * factor))
        return replace(scaled, constant=self.constant * factor)

    def pooled(self, refinements: Refinements) -> "LikelihoodData":
        """The same sums from a few nodes a bin, or from a grid, wherever that saves work."""
        pooled: dict[Key, Observations] = {}
        for (kind, pair), records in self.records.items():
            nodes, shape, ends = None, self.family[pair], self.extents.get(pair)
            if kind not in ("brackets", "visits") and len(records):
                nodes = pooled_nodes(records, shape, len(self.levels), refinements.get(pair), ends)
            elif kind == "visits" and len(records) and (pair not in refinements or refinements[pair].pools_visits):
                nodes = PanelGrid(replace(records, row=None), self.family).condensed()
            key: Key = ("exposure" if kind == "stays" and nodes is not None else kind, pair)
            records = replace(records, row=None) if nodes is None else nodes
            pooled[key] = pooled[key] + records if key in pooled else records
        return replace(
            self, records={key: records for key, records in pooled.items() if len(records)}, refinements=refinements
        )

    def __add__(self, other: "LikelihoodData") -> "LikelihoodData":
        frames = [
            frame.astype(dict.fromkeys(frame.select_dtypes("category"), object))
            for frame in (self.levels, other.levels)
        ]
        group, levels = combinations(pd.concat(frames, ignore_index=True), len(self.levels) + len(other.levels))
        records: dict[Key, Observations] = {}
        for part, places in zip((self, other), np.split(group, [len(self.levels)]), strict=True):
            for key, found in part.records.items():
                found = replace(found, group=places[found.group])
                records[key] = records[key] + found if key in records else found
        extents = {**self.extents, **other.extents}
        for pair in self.extents.keys() & other.extents.keys():
            ends = (*self.extents[pair], *other.extents[pair])
            extents[pair] = min(ends), max(ends)
        sums = self.totals + other.totals, self.constant + other.constant
        total = LikelihoodData(self.family, records, levels, extents, *sums, on_standard=self.on_standard)
        return total.pooled(self.refinements or {})


def extents_of(records: Mapping[Key, Observations], family: MarkovModel) -> dict[Transition, tuple[float, float]]:
    """The range of the data on each arrow's own scale."""

    def ends(pair: Transition, intensity: Intensity) -> list[float]:
        (scale,) = intensity.scales
        own = [found for (kind, of), found in records.items() if of == pair or kind == "visits"]
        return [end for found in own for end in extent(replace(found, clock=Clock(age=found.clock.read(scale))))]

    found = {pair: ends(pair, rate) for pair, rate in family._arrows.items() if len(rate.scales) == 1}
    return {pair: (min(times), max(times)) for pair, times in found.items() if times}
