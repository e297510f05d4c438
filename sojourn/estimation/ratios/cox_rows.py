"""Spells as the rows that Cox's partial likelihood needs, kept few enough for lifelines.

The partial likelihood asks only who is at risk at each event time, so times become ranks: a row is at risk at the
ranks from `first` up to, but not at, `stop`. lifelines takes a pass over the rows for each rank. Three steps keep
that short: neighbouring event times are tied, rows with the same covariates are added up, and failing that the risk
sets are sampled.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from sojourn._common.arrays import Bools, Floats, Ints
from sojourn._common.groups import group_sum
from sojourn._common.time_scales import Clock
from sojourn.errors import FitError
from sojourn.estimation.likelihood.build import level_groups
from sojourn.estimation.nonparametric.increments import running_sum
from sojourn.experience.risk_sets import RiskSet, count_up_to
from sojourn.experience.spells import Spells
from sojourn.experience.views import view
from sojourn.models.design import Design
from sojourn.models.thresholds import axis_of

_ROWS_BY_TIMES = 3e7  # the work of one of lifelines' Newton steps, which then takes about a tenth of a second
_ENTRIES_A_ROW = 500  # of the design, over all the risk sets: many terms make few spells as slow as many rows
_FEWEST_TIMES = 100
_INSTANT = 1e-7  # terms are read this long before an event, when the life is still in the year that ends there


@dataclass(frozen=True)
class RankedSpells:
    """`spell` is each row's position in the experience. A row that `moved` did so at its last rank."""

    spell: Ints
    first: Ints
    stop: Ints
    moved: Bools
    weight: Floats

    @classmethod
    def of(cls, risk: RiskSet, target: int, most_times: int) -> tuple[RankedSpells, Floats]:
        """The rows, and the time of each rank. Tied runs of event times hold equal numbers, and take their median."""
        times, moved = risk.event_times(target), risk.to == target
        run = np.arange(len(times)) * min(most_times, len(times)) // len(times)
        sizes = np.bincount(run)
        middles = times[np.cumsum(sizes) - 1 - sizes // 2]
        first, stop = count_up_to(middles, risk.entry), count_up_to(middles, risk.exit)
        stop[moved] = run[count_up_to(times, risk.exit[moved]) - 1] + 1
        first[moved] = np.minimum(first[moved], stop[moved] - 1)
        return cls(risk.rows.astype(np.intp), first, stop, moved, risk.weights)[first < stop], middles

    def __len__(self) -> int:
        return len(self.spell)

    def __getitem__(self, index: Bools | Ints) -> RankedSpells:
        return RankedSpells(*(getattr(self, item.name)[index] for item in fields(self)))

    @classmethod
    def joined(cls, *parts: RankedSpells) -> RankedSpells:
        return cls(*(np.concatenate([getattr(part, item.name) for part in parts]) for item in fields(cls)))

    @property
    def events(self) -> RankedSpells:
        """The rows that moved, at their last rank alone."""
        rows = self[self.moved]
        return replace(rows, first=rows.stop - 1)

    def by_rank(self, most: int, generator: np.random.Generator) -> tuple[RankedSpells, bool]:
        """A row for each spell at each rank, and whether some risk set was sampled to keep within `most` rows."""
        ranks, parts, is_sampled = int(self.stop.max()), [self.events], False
        first, stop = (ends.astype(np.min_scalar_type(ranks)) for ends in (self.first, self.stop - self.moved))
        each = len(self) if np.sum(self.stop - self.first) <= most else max(most // ranks, 50)
        for rank in range(ranks):
            staying = np.flatnonzero((first <= rank) & (rank < stop))
            kept = staying if len(staying) <= each else generator.choice(staying, each, replace=False)
            at, weight = np.full(len(kept), rank), self.weight[kept] * len(staying) / max(len(kept), 1)
            parts.append(RankedSpells(self.spell[kept], at, at + 1, np.zeros(len(kept), dtype=bool), weight))
            is_sampled |= len(kept) < len(staying)
        return self.joined(*parts), is_sampled

    def added_up(self, group: Ints) -> RankedSpells:
        """The events, and a row for the rest of each group at each rank. `group` is by spell, and loses nothing."""
        own, size, ranks = group[self.spell], int(group.max()) + 1, int(self.stop.max()) + 1

        def staying(weight: Floats) -> Floats:
            entering, leaving = (
                np.bincount(at * size + own, weight, ranks * size) for at in (self.first, self.stop - self.moved)
            )
            return np.cumsum((entering - leaving).reshape(ranks, size), axis=0, dtype=np.float64)

        example = np.zeros(size, dtype=np.intp)
        example[own] = self.spell
        rank, kept = np.nonzero(staying(np.ones(len(self))))
        rest = RankedSpells(example[kept], rank, rank + 1, np.zeros(len(rank), bool), staying(self.weight)[rank, kept])
        return self.joined(self.events, rest)

    def sums_at_risk(self, values: Floats) -> Floats:
        """The sum of each column of `values` over the rows at risk at each rank."""
        size = int(self.stop.max()) + 1
        return np.cumsum(group_sum(self.first, values, size) - group_sum(self.stop, values, size), axis=0)[:-1]

    def score_residuals(self, design: Floats, coefficients: Floats) -> Floats:
        """Each row's part in the score. As in Efron's rule, tied events are at risk for about half of their rank."""
        ranks, last = int(self.stop.max()), self.stop - 1
        design = design - design.mean(axis=0)
        risk = self.weight * np.exp(design @ coefficients)
        absent = self.moved * (0.5 - 0.5 / np.bincount(last[self.moved], minlength=ranks))[last]
        terms = risk[:, None] * np.column_stack([np.ones(len(self)), design])
        sums = self.sums_at_risk(terms) - group_sum(last, absent[:, None] * terms, ranks)
        mean, hazard = sums[:, 1:] / sums[:, :1], group_sum(last, self.weight * self.moved, ranks) / sums[:, 0]
        total, centre = running_sum(hazard), running_sum(hazard[:, None] * mean)
        expected = design * (total[self.stop] - total[self.first])[:, None] - centre[self.stop] + centre[self.first]
        actual = (self.weight * self.moved + absent * risk * hazard[last])[:, None] * (design - mean[last])
        return np.asarray(actual - risk[:, None] * expected)


class CoxRows:
    """One transition's `rows`, each of one spell, and those `given` to lifelines, which may add up a group."""

    def __init__(
        self,
        spells: Spells,
        design: Design,
        risk: RiskSet,
        target: int,
        most_times: int,
        most_rows: int,
        seed: int,
    ) -> None:
        self._spells, self._design = spells, design
        self._group, self._levels = level_groups(spells, design.levels)
        runs, groups = bool(design.running()), len(self._levels)
        most_times = min(most_times, _affordable_times(risk, target, len(risk) if runs else groups))
        self.rows, self._times = RankedSpells.of(risk, target, most_times)
        adds_up, self.is_sampled = not runs and groups * len(self._times) < min(len(self.rows), most_rows), False
        entries = np.sum(self.rows.stop - self.rows.first) * len(design.names)
        if runs or (max(len(self.rows), entries / _ENTRIES_A_ROW) > most_rows and not adds_up):
            self.rows, self.is_sampled = self.rows.by_rank(most_rows, np.random.default_rng(seed))
        self.given = self.rows.added_up(self._group) if adds_up else self.rows
        self.notes = ["Every event was kept, but the others at risk were sampled; the errors allow for that."]
        self.notes *= self.is_sampled
        if len(self._times) < (distinct := len(risk.event_times(target))):
            self.notes.append(f"For speed, the {distinct:,} event times were grouped into {len(self._times):,}.")

    def matrix(self, rows: RankedSpells) -> Floats:
        """The design at each row's rank. An event reads the other scales when it really happened."""
        design, timed = self._design, self._spells
        coded = design.coded(self._levels.iloc[self._group[rows.spell]])
        if not design.running():
            return design.matrix(coded, Clock())
        at = self._times[rows.first] - _INSTANT
        held = {name: at for name in design.running() if axis_of(name) == timed.scale}
        when = np.where(rows.moved, timed.exit[rows.spell] - _INSTANT, at)
        clock = view(timed).clock()[rows.spell].advance(when - timed.entry[rows.spell])
        return design.matrix(coded | held, clock, strict=False)

    def identified(self) -> list[bool]:
        """Which columns differ within risk sets, other than as the earlier ones do. The baseline takes up the rest."""
        rows = self.given[~self.given.moved] if self._design.running() else self.given
        design = self.matrix(rows)
        design = design - design.mean(axis=0)
        sums = rows.sums_at_risk(np.column_stack([np.ones(len(rows)), design]))
        total = (design.T * (rows.stop - rows.first)) @ design
        size = np.sqrt(np.maximum(np.diag(total), 1e-100))
        within = (total - (sums[:, 1:].T / np.maximum(sums[:, 0], 1)) @ sums[:, 1:]) / np.outer(size, size)
        kept = []
        for column in range(len(within)):
            kept.append(bool(within[column, column] > 1e-6))
            if kept[-1]:
                within = within - np.outer(within[column], within[column]) / within[column, column]
        if not any(kept):
            raise FitError("no term differs between lives at risk together, so Cox's baseline takes up all of them")
        return kept


def _affordable_times(risk: RiskSet, target: int, groups: int) -> int:
    """How many event times lifelines can pass over, with a row for each spell or for each group at each time."""
    events = np.count_nonzero(risk.to == target)
    added_up = (np.sqrt(events**2 + 4 * groups * _ROWS_BY_TIMES) - events) / (2 * groups)
    return int(max(_ROWS_BY_TIMES / len(risk), added_up, _FEWEST_TIMES))
