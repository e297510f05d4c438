"""Who is at risk when.

Ties are settled here and nowhere else. Times within `SAME_TIME` are one time. A spell is at risk on (entry, exit], so
at a tie events come before censoring and before entry. Every count is a binary search in the sorted entries and exits.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints
from sojourn._common.labels import State
from sojourn.experience.spells import Spells
from sojourn.experience.views import view

FEW = 10
"""A risk set of fewer than this is tiny."""

_FAIR_SHARE = 1 / 20  # of the peak: less keeps more of the early data, and more of their noise


def distinct_times(times: Floats) -> Floats:
    """The times in order, the earliest standing for those that are tied with it."""
    ordered = np.sort(times)
    return ordered[np.diff(ordered, prepend=-np.inf) > SAME_TIME]


def count_up_to(times: Floats, t: Floats) -> Ints:
    """How many of the ordered `times` come before each t or are tied with it."""
    return np.searchsorted(times, t + SAME_TIME, side="right")


def _count_before(times: Floats, t: Floats) -> Ints:
    return np.searchsorted(times, t - SAME_TIME)


class _SortedTimes:
    """Entries or exits in order, with their weights."""

    def __init__(self, times: Floats, weight: Floats | None) -> None:
        if weight is None:
            self.times, self._weight = np.sort(times), None
        else:
            order = np.argsort(times)
            self.times, self._weight = times[order], weight[order]

    def weight_of_first(self, count: Ints) -> Floats:
        return np.asarray(count, dtype=np.float64) if self._weight is None else _sum_of_first(self._weight, count)

    def years_since(self, t: Floats) -> Floats:
        count = _count_before(self.times, t)
        weighted = self.times if self._weight is None else self.times * self._weight
        return np.asarray(self.weight_of_first(count) * t - _sum_of_first(weighted, count))


def _sum_of_first(values: Floats, count: Ints) -> Floats:
    return np.asarray(np.append(0.0, np.cumsum(values))[count])


@dataclass(frozen=True, eq=False)
class RiskSet:
    """Spells at risk on (entry, exit]. `rows` are their positions in the experience, and `to` their next states."""

    rows: Ints
    entry: Floats
    exit: Floats
    to: Ints
    weight: Floats | None = None
    _start: float | None = None

    @classmethod
    def of(cls, spells: Spells, state: State | None = None) -> RiskSet:
        """The spells in one state, or in any."""
        arrays = view(spells)
        risk = cls(np.arange(len(spells), dtype=np.int32), spells.entry, spells.exit, arrays.to)
        if state is not None:
            risk = risk.take(arrays.state == arrays.state_code(state))
        return risk.weighted_by(arrays.weight)

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, kept: Bools | Ints) -> RiskSet:
        """Some of the spells, by mask or by position."""
        if kept.dtype == bool and kept.all():
            return self
        weight = None if self.weight is None else self.weight[kept]
        return RiskSet(self.rows[kept], self.entry[kept], self.exit[kept], self.to[kept], weight, self._start)

    def weighted_by(self, factors: Floats | None) -> RiskSet:
        """With each spell counted so many times over; `factors` has an entry for every spell of the experience."""
        if factors is None:
            return self
        weight = self.weights * factors[self.rows]
        return replace(self, weight=weight).take(weight > 0)

    def after(self, start: float | None) -> RiskSet:
        """The time at risk after `start`. Moves at exactly that time are left out."""
        if start is None:
            return self
        return replace(self, entry=np.maximum(self.entry, start), _start=start).take(self.exit > start + SAME_TIME)

    def split(self, times: Floats) -> tuple[RiskSet, RiskSet]:
        """The part of each spell up to its own one of `times`, and the part after. A tied move is in the first."""
        continues = self.exit > times + SAME_TIME
        first = replace(self, exit=np.where(continues, times, self.exit), to=np.where(continues, -1, self.to))
        second = replace(self, entry=np.maximum(self.entry, times))
        return first.take(first.exit > first.entry), second.take(continues)

    @property
    def weights(self) -> Floats:
        return np.ones(len(self)) if self.weight is None else self.weight

    @cached_property
    def start(self) -> float:
        """The time that was given to `after`, or else the first entry."""
        return float(self._entries.times[:1].min(initial=np.inf)) if self._start is None else self._start

    @cached_property
    def end(self) -> float:
        """The last exit."""
        return float(self._exits.times[-1:].max(initial=-np.inf))

    def at_risk(self, t: Floats) -> Floats:
        """The weight at risk just before each time."""
        entered, left = _count_before(self._entries.times, t), _count_before(self._exits.times, t)
        weight = self._entries.weight_of_first(entered) - self._exits.weight_of_first(left)
        # Sums of weights leave a rounding error where no one is left.
        return weight if self.weight is None else np.where(entered > left, weight, 0.0)

    def exposure(self, t: Floats) -> Floats:
        """The years at risk up to each time."""
        return self._entries.years_since(t) - self._exits.years_since(t)

    def event_times(self, target: int) -> Floats:
        """The distinct times of moves into a state."""
        return distinct_times(self.exit[self.to == target])

    def events(self, target: int, times: Floats) -> Floats:
        """The weight that moves into a state at each of the distinct `times`, which must include all its moves."""
        moved = self.to == target
        if self.weight is None:
            return np.diff(_count_before(np.sort(self.exit[moved]), times), append=moved.sum()) * 1.0
        return np.bincount(count_up_to(times, self.exit[moved]) - 1, self.weight[moved], times.size).astype(np.float64)

    def has_late_entry(self, target: int) -> bool:
        """Whether anyone comes under observation too late to be at risk at the first move into a state."""
        return bool(self.entry.max() >= self.exit[self.to == target].min() - SAME_TIME)

    def well_populated_from(self) -> float:
        """The first entry after which the number at risk is a fair share of its peak."""
        times = np.unique(np.quantile(self.entry, np.linspace(0, 1, 401), method="lower"))
        at_risk = self.at_risk(times + 10 * SAME_TIME)
        return float(times[np.argmax(at_risk >= _FAIR_SHARE * at_risk.max())])

    @cached_property
    def gaps(self) -> Floats:
        """The periods between the start and the last exit when no one is at risk, a row each."""
        entries, exits = self._entries.times, self._exits.times
        if not entries.size:
            return np.empty((0, 2))
        empty = np.flatnonzero(entries[1:] > exits[:-1])  # the first k to enter have left before the next one enters
        gaps = np.column_stack([np.append(self.start, exits[empty]), np.append(entries[0], entries[empty + 1])])
        return np.asarray(gaps[gaps[:, 1] > gaps[:, 0] + SAME_TIME])

    @cached_property
    def effective_end(self) -> float:
        """The last exit, or the first gap after which only a few lives enter."""
        entered = self._entries.weight_of_first(_count_before(self._entries.times, np.append(self.gaps[:, 1], np.inf)))
        last = (entered[:-1] >= FEW) & (entered[-1] - entered[:-1] < FEW)
        return float(self.gaps[last, 0].min(initial=self.end))

    @cached_property
    def _entries(self) -> _SortedTimes:
        return _SortedTimes(self.entry, self.weight)

    @cached_property
    def _exits(self) -> _SortedTimes:
        return _SortedTimes(self.exit, self.weight)
