"""Spells, panels and cells as the data of a likelihood."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints
from sojourn._common.labels import Transition, arrow, label_key, listing
from sojourn._common.time_scales import Clock
from sojourn.errors import DataError, ModelError
from sojourn.estimation.likelihood.build_cells import (
    cell_measures,
    cell_observations,
    cell_rows,
    exposed_rows,
    is_binomial,
)
from sojourn.estimation.likelihood.data import Key, LikelihoodData, Refinements, extents_of
from sojourn.estimation.likelihood.observations import Observations, before_knots, knots_of, on_scales
from sojourn.estimation.likelihood.standard_tables import OnStandard
from sojourn.experience.cells import Cells
from sojourn.experience.panel import Panel
from sojourn.experience.spells import Spells
from sojourn.experience.views import view
from sojourn.models.design import combinations
from sojourn.models.intensity import Intensity
from sojourn.models.markov import MarkovModel

Experience: TypeAlias = Spells | Panel | Cells


@dataclass(frozen=True, eq=False)
class LikelihoodBuilder:
    """What to take from the experience.

    Attributes
    ----------
    family : MarkovModel
        The scales and knots of each arrow's rate, with those of its factor terms.
    pairs : mapping
        The data's transition for each arrow.
    columns : tuple of str
        The fixed columns that the factors use.
    standards : mapping
        For an arrow that is a multiple of a known intensity, that intensity. Time at risk is then measured in its
        expected events, on which only the factor terms are left.
    left_out : mapping
        For cells, the rows that an arrow cannot use.
    """

    family: MarkovModel
    pairs: Mapping[Transition, Transition]
    columns: tuple[str, ...]
    amounts: bool
    weights: str | None
    standards: Mapping[Transition, Intensity]
    left_out: Mapping[Transition, Bools]

    @property
    def is_weighted(self) -> bool:
        return self.amounts or self.weights is not None

    def build(
        self, data: Experience, power: int = 1, refinements: Refinements | None = None, *, placed: bool = False
    ) -> LikelihoodData:
        """The data, record by record, with any amounts raised to a power; `placed` keeps each record's row."""
        group, levels = level_groups(data, self.columns)
        if isinstance(data, Cells):
            return self._from_cells(data, group, levels, power)
        found, totals = self._from_records(data, group, power, placed)
        records, constant = {key: part for key, part in found if len(part)}, 0.0
        for kind, pair in [key for key in records if key[1] in self.standards]:
            known = OnStandard(self.standards[pair], levels, self.family[pair], (refinements or {}).get(pair))
            if kind == "events":
                records[kind, pair], logs = known.events(records[kind, pair])
                constant += logs
            elif known.shape.scales:
                records["exposure", pair] = known.exposure(records.pop((kind, pair)))
            else:
                records[kind, pair] = known.intervals(records[kind, pair])
        sums = np.array(totals, dtype=float), constant
        extents = extents_of(records, self.family)
        return LikelihoodData(self.family, records, levels, extents, *sums, on_standard=frozenset(self.standards))

    def places(self, data: Spells | Panel) -> Ints:
        """The place in the model of each of the data's states, or -1; a last entry serves for censoring."""
        named = {label_key(theirs): mine for pairs in self.pairs.items() for mine, theirs in zip(*pairs, strict=True)}
        keys = map(label_key, data.states)
        return np.array([*(self.family.states.index(named[key]) if key in named else -1 for key in keys), -1])

    def sizes(self, data: Spells | Panel) -> Floats:
        """The amount or weight of each record."""
        if self.weights is None:
            if (amount := view(data).amount if isinstance(data, Spells) else None) is None:
                raise ModelError(
                    "amounts=True needs spells that were read with amount=",
                    argument="amounts",
                    advice={"amounts": True, "amount": ...},
                )
            return amount
        values = pd.to_numeric(view(data).column(self.weights).astype(object), errors="coerce").to_numpy(float)
        if bad := int((~(np.isfinite(values) & (values >= 0))).sum()):
            raise DataError(f"a weight must be a number, 0 or more, and {bad:,} are not", column=self.weights)
        return np.asarray(values)

    def _from_records(
        self, data: Spells | Panel, group: Ints, power: int, placed: bool
    ) -> tuple[list[tuple[Key, Observations]], list[float]]:
        records = view(data)
        copies = np.broadcast_to(1.0, len(data)) if records.weight is None else records.weight
        weight, totals = copies, [1.0, 1.0]
        if self.is_weighted:
            amount = self.sizes(data)
            weight, totals = copies * amount**power, [float(copies.sum()), float(copies @ amount)]
        start, end = (data.start, data.end) if isinstance(data, Panel) else (data.entry, data.exit)
        scales = self.family.scales.union(*(standard.scales for standard in self.standards.values()))
        if "time_in_state" in scales:
            self._need_onsets(data)
        clock = Clock(**{data.scale: start}) if scales <= {data.scale} else records.clock()
        whole = Observations(on_scales(clock, scales), weight, group, end - start)
        whole = replace(whole, row=np.arange(len(data))) if placed else whole
        if isinstance(data, Panel):
            return [self._visits(data, whole, np.arange(len(data)), view(data).exact)], [data.events, *totals]
        moves = {
            pair: (records.state == records.state_code(source)) & (records.to == records.state_code(target))
            for pair, (source, target) in self.pairs.items()
        }
        events = sum(np.count_nonzero(moved) if records.weight is None else copies @ moved for moved in moves.values())
        return list(self._from_spells(data, whole, moves)), [float(events), *totals]

    def _need_onsets(self, data: Spells | Panel) -> None:
        """Every stay in a state whose rates read the time in state must have a known onset."""
        seen = view(data).last_seen if isinstance(data, Spells) and len(self.pairs) > 1 else None
        if isinstance(data, Panel) or (seen is not None and np.isfinite(seen).any()):
            raise ModelError(
                "rates that depend on the time in state need the date of every move, which visits and intervals do "
                "not give: split the state by its length, or fit rates by age or duration"
            )
        rates = [*self.family._arrows.items(), *self.standards.items()]
        timed = (pair for pair, rate in rates if "time_in_state" in rate.scales)
        view(data).need_onsets(
            np.isin(view(data).state, [view(data).state_code(self.pairs[pair][0]) for pair in timed])
        )

    def _from_spells(
        self, spells: Spells, whole: Observations, moves: Mapping[Transition, Bools]
    ) -> Iterator[tuple[Key, Observations]]:
        records = view(spells)
        if records.last_seen is not None and (vague := spells.exit - records.last_seen > SAME_TIME).any():
            known = np.where(vague, records.last_seen - spells.entry, whole.length)
            gaps = replace(whole, clock=whole.clock.advance(known), years=whole.length - known)
            whole, moves = replace(whole, years=known), {pair: moved & ~vague for pair, moved in moves.items()}
            sources = np.isin(records.state, [records.state_code(source) for source, _ in self.pairs.values()])
            yield self._undated(spells, gaps, np.flatnonzero(vague & sources))
        counts = whole.length > 0
        if self.is_weighted or records.weight is not None:
            counts &= whole.weight > 0
        for pair, (source, _) in self.pairs.items():
            parts = [self.family[pair], self.standards.get(pair, self.family[pair])]
            own = replace(whole, clock=on_scales(whole.clock, parts[0].scales | parts[1].scales))
            at_risk = (records.state == records.state_code(source)) & counts
            yield ("stays", pair), own if at_risk.all() else own[np.flatnonzero(at_risk)]
            ended = own[np.flatnonzero(moves[pair] & counts)]
            moment = before_knots(ended.clock.advance(ended.length), knots_of(parts))
            yield ("events", pair), replace(ended, clock=moment, years=None)

    def _undated(self, spells: Spells, gaps: Observations, rows: Ints) -> tuple[Key, Observations]:
        """Moves known only to lie in an interval. Every other way out bears on their chance."""
        key, visits = self._visits(spells, gaps, rows, np.zeros(len(spells), dtype=bool))
        return (("brackets", key[1]), replace(visits, moves=None)) if len(self.pairs) == 1 else (key, visits)

    def _visits(self, data: Spells | Panel, whole: Observations, rows: Ints, exact: Bools) -> tuple[Key, Observations]:
        places, states, records = self.places(data), self.family.states, view(data)
        moves = np.column_stack([places[records.state[rows]], places[records.to[rows]], exact[rows]]).astype(np.intp)
        possible = np.eye(len(states) + 1, dtype=bool)  # the last row and column are for states that the model lacks
        for source, target in self.family.transitions:
            possible[states.index(source), states.index(target)] = True
        possible = np.linalg.matrix_power(possible, len(states))
        possible[-1] = False
        can_be_left = np.isin(moves[:, 0], [states.index(source) for source, _ in self.family.transitions])
        if not (fine := np.where(records.to[rows] < 0, can_be_left, possible[moves[:, 0], moves[:, 1]])).all():
            row = rows[fine.argmin()]
            seen = arrow((data.states[records.state[row]], (*data.states, "alive, state unknown")[records.to[row]]))
            raise ModelError(
                f"the experience has {seen} between two dates, which {listing(map(arrow, self.pairs.values()))} cannot "
                "bring about: when moves are not dated, fit a MarkovModel with every state and transition"
            )
        visits = replace(whole[rows], moves=moves)
        return ("visits", self.family.transitions[0]), visits[visits.weight > 0]

    def _from_cells(self, cells: Cells, group: Ints, levels: pd.DataFrame, power: int) -> LikelihoodData:
        if self.weights is not None:
            raise ModelError(
                "cells cannot take weights=: tabulate spells with amount= and fit with amounts=True",
                argument="weights",
                advice={"amounts": True},
            )
        (events, exposure), frame = cell_measures(cells, self.amounts, power), view(cells).frame
        records: dict[Key, Observations] = {}
        points, count, binomial = {}, 0.0, is_binomial(cells, self.amounts)
        for pair, transition in self.pairs.items():
            rows, observed = cell_rows(cells, transition)
            rows = rows[~self.left_out[pair][rows]]
            count += observed * frame["events"].to_numpy(float)[rows].sum()
            if len(rows := exposed_rows(rows, observed * events, exposure, transition)):
                shape, standard = self.family[pair], self.standards.get(pair)
                known = None if standard is None else OnStandard(standard, levels, shape, None)
                own, points[pair] = cell_observations(cells, rows, group, exposure, shape, binomial, known)
                records |= {("exposure", pair): own, ("events", pair): replace(own, weight=observed * events[rows])}
        totals = np.array([count, frame["exposure"].sum(), frame["exposure" + "_amount" * self.amounts].sum()], float)
        return LikelihoodData(self.family, records, levels, extents_of(records, self.family), totals, cells=points)


def level_groups(data: Experience, names: Iterable[str]) -> tuple[Ints, pd.DataFrame]:
    """The group of each spell, pair of visits or cell, and each group's values in these columns."""
    columns = pd.DataFrame({name: view(data).column(name).reset_index(drop=True) for name in names})
    return combinations(columns, len(data))
