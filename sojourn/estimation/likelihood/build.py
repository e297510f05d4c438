"""Spells, panels and cells as the data of a likelihood."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints
from sojourn._common.labels import State, Transition, arrow, label_key, listing
from sojourn._common.time_scales import Clock
from sojourn.errors import DataError, ModelError
from sojourn.estimation.likelihood.data import Key, LikelihoodData, extents_of
from sojourn.estimation.likelihood.observations import Observations, before_knots
from sojourn.experience.cells import Cells
from sojourn.experience.panel import Panel
from sojourn.experience.spells import Spells
from sojourn.models.design import columns_of, combinations
from sojourn.models.markov import MarkovModel

Experience: TypeAlias = Spells | Panel | Cells


@dataclass(frozen=True, eq=False)
class LikelihoodBuilder:
    """What to take from the experience. `pairs` gives the data's transition for each arrow of the family."""

    family: MarkovModel
    pairs: Mapping[Transition, Transition]
    columns: tuple[str, ...]
    amounts: bool
    weights: str | None

    @property
    def is_weighted(self) -> bool:
        return self.amounts or self.weights is not None

    def build(self, data: Experience, power: int = 1, *, placed: bool = False) -> LikelihoodData:
        """The data, record by record, with any amounts raised to a power; `placed` keeps each record's row."""
        group, levels = combinations(columns_of(data, self.columns), len(data))
        if isinstance(data, Cells):
            found, totals = self._from_cells(data, group, power)
        else:
            found, totals = self._from_records(data, group, power, placed)
        records = {key: part for key, part in found if len(part)}
        return LikelihoodData(
            self.family, records, levels, extents_of(records, self.family), np.array(totals, dtype=float)
        )

    def places(self, data: Spells | Panel) -> Ints:
        """The place in the model of each of the data's states, or -1; a last entry serves for censoring."""
        named = {label_key(theirs): mine for pairs in self.pairs.items() for mine, theirs in zip(*pairs, strict=True)}
        keys = map(label_key, data.states)
        return np.array([*(self.family.states.index(named[key]) if key in named else -1 for key in keys), -1])

    def _from_records(
        self, data: Spells | Panel, group: Ints, power: int, placed: bool
    ) -> tuple[list[tuple[Key, Observations]], list[float]]:
        copies = np.broadcast_to(1.0, len(data)) if data._weight is None else data._weight
        weight, totals = copies, [1.0, 1.0]
        if self.is_weighted:
            amount = self._amounts(data)
            weight, totals = copies * amount**power, [float(copies.sum()), float(copies @ amount)]
        start, end = (data.start, data.end) if isinstance(data, Panel) else (data.entry, data.exit)
        clock = Clock(**{data.scale: start}) if self.family.scales <= {data.scale} else data._clock()
        whole = Observations(_on(clock, self.family.scales), weight, group, end - start)
        whole = replace(whole, row=np.arange(len(data))) if placed else whole
        if isinstance(data, Panel):
            return [self._visits(data, whole, np.arange(len(data)), data._exact)], [data.events, *totals]
        moves = {
            pair: (data._state == code_of(data, source)) & (data._to == code_of(data, target))
            for pair, (source, target) in self.pairs.items()
        }
        events = sum(np.count_nonzero(moved) if data._weight is None else copies @ moved for moved in moves.values())
        return list(self._from_spells(data, whole, moves)), [float(events), *totals]

    def _from_spells(
        self, spells: Spells, whole: Observations, moves: Mapping[Transition, Bools]
    ) -> Iterator[tuple[Key, Observations]]:
        if spells._last_seen is not None and (vague := spells.exit - spells._last_seen > SAME_TIME).any():
            known = np.where(vague, spells._last_seen - spells.entry, whole.length)
            gaps = replace(whole, clock=whole.clock.advance(known), years=whole.length - known)
            whole, moves = replace(whole, years=known), {pair: moved & ~vague for pair, moved in moves.items()}
            sources = np.isin(spells._state, [code_of(spells, source) for source, _ in self.pairs.values()])
            yield self._undated(spells, gaps, np.flatnonzero(vague & sources))
        counts = (
            (whole.length > 0) & (whole.weight > 0)
            if self.is_weighted or spells._weight is not None
            else whole.length > 0
        )
        for pair, (source, _) in self.pairs.items():
            intensity = self.family._arrows[pair]
            own = replace(whole, clock=_on(whole.clock, intensity.scales))
            at_risk = (spells._state == code_of(spells, source)) & counts
            yield ("stays", pair), own if at_risk.all() else own[np.flatnonzero(at_risk)]
            ended = own[np.flatnonzero(moves[pair] & counts)]
            moment = before_knots(ended.clock.advance(ended.length), intensity._knots)
            yield ("events", pair), replace(ended, clock=moment, years=None)

    def _undated(self, spells: Spells, gaps: Observations, rows: Ints) -> tuple[Key, Observations]:
        """Moves known only to lie in an interval. Every other way out bears on their chance."""
        key, visits = self._visits(spells, gaps, rows, np.zeros(len(spells), dtype=bool))
        return (("brackets", key[1]), replace(visits, moves=None)) if len(self.pairs) == 1 else (key, visits)

    def _visits(self, data: Spells | Panel, whole: Observations, rows: Ints, exact: Bools) -> tuple[Key, Observations]:
        places, states = self.places(data), self.family.states
        moves = np.column_stack([places[data._state[rows]], places[data._to[rows]], exact[rows]]).astype(np.intp)
        possible = np.eye(len(states) + 1, dtype=bool)  # the last row and column are for states that the model lacks
        for source, target in self.family.transitions:
            possible[states.index(source), states.index(target)] = True
        possible = np.linalg.matrix_power(possible, len(states))
        possible[-1] = False
        if not (fine := possible[moves[:, 0], moves[:, 1]]).all():
            row = rows[fine.argmin()]
            seen = arrow((data.states[data._state[row]], data.states[data._to[row]]))
            raise ModelError(
                f"the experience has {seen} between two dates, which {listing(map(arrow, self.pairs.values()))} cannot "
                "bring about: when moves are not dated, fit a MarkovModel with every state and transition"
            )
        visits = replace(whole[rows], moves=moves)
        return ("visits", self.family.transitions[0]), visits[visits.weight > 0]

    def _amounts(self, data: Spells | Panel) -> Floats:
        if self.weights is None:
            if (amount := getattr(data, "_amount", None)) is None:
                raise ModelError("amounts=True needs spells that were read with amount=")
            return np.asarray(amount)
        values = pd.to_numeric(data._column(self.weights).astype(object), errors="coerce").to_numpy(float)
        if bad := int((~(np.isfinite(values) & (values >= 0))).sum()):
            raise DataError(f"a weight must be a number, 0 or more, and {bad:,} are not", column=self.weights)
        return np.asarray(values)

    def _from_cells(self, cells: Cells, group: Ints, power: int) -> tuple[list[tuple[Key, Observations]], list[float]]:
        frame, suffix = cells._frame, "_amount" if self.amounts else ""
        if self.weights is not None:
            raise ModelError("cells cannot take weights=: tabulate spells with amount= and fit with amounts=True")
        if f"events{suffix}" not in frame or f"exposure{suffix}" not in frame:
            raise ModelError("amounts=True needs cells with amounts: read the spells or cells with them")
        events = frame[f"events{suffix}"].to_numpy(float)
        exposure = frame[f"exposure{suffix}_squared" if power == 2 else f"exposure{suffix}"].to_numpy(float)
        found: list[tuple[Key, Observations]] = []
        clock, count = cells._clock(), 0.0
        whole = Observations(clock if clock.readings else Clock(age=np.zeros(len(cells))), exposure, group)
        whole = replace(whole, row=np.arange(len(cells)))
        _on(clock, self.family.scales)
        for pair, transition in self.pairs.items():
            rows, observed = cell_rows(cells, transition)
            if (lost := observed * events[rows] @ (exposure[rows] == 0)) > 0:
                raise DataError(f"{lost:g} events of {arrow(transition)} lie in cells with no exposure: regroup them")
            own = whole[rows[exposure[rows] > 0]]
            own = replace(own, clock=_on(own.clock, self.family._arrows[pair].scales))
            found += [(("exposure", pair), own), (("events", pair), replace(own, weight=observed * events[own.row]))]
            count += observed * frame["events"].to_numpy(float)[rows].sum()
        return found, [count, frame["exposure"].sum(), frame[f"exposure{suffix}"].sum()]


def cell_rows(cells: Cells, transition: Transition) -> tuple[Ints, bool]:
    """The rows of a transition; or, if it was never observed, one row for each cell of its state."""
    frame = cells._frame
    source, target = (_matches(frame[end], label) for end, label in zip(("state", "to"), transition, strict=True))
    if (source & target).any():
        return np.flatnonzero(source & target), True
    if source.any() and not cells._every_exit:
        raise ModelError(f"these cells were filtered, and no longer hold {arrow(transition)}")
    return np.flatnonzero(source & ~frame.duplicated([*cells.axes, "state"]).to_numpy()), False


def _matches(column: pd.Series, label: State) -> Bools:
    codes, labels = pd.factorize(column)
    return np.isin(codes, [code for code, found in enumerate(labels) if label_key(found) == label_key(label)])


def code_of(data: Spells | Panel, state: State) -> int:
    """A state's code in the records; one that matches nothing if it never occurs."""
    keys = [label_key(known) for known in data.states]
    return keys.index(label_key(state)) if label_key(state) in keys else -2


def _on(clock: Clock, scales: Iterable[str]) -> Clock:
    """Only the readings that are needed; one stays in any case, to give the clock its length."""
    known = clock.readings
    for scale in set(scales) - known.keys():
        other = f", or fit a law on a scale that it has, such as Gompertz(on={next(iter(known))!r})" if known else ""
        raise ModelError(
            f"the model depends on {scale}, which the experience does not give (an open band has no middle): "
            f"read or tabulate it with {scale}{other}"
        )
    return Clock(**{scale: known[scale] for scale in sorted(scales) or list(known)[:1]})
