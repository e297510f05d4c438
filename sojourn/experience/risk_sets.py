"""Who is at risk when. Ties are settled here: events come before censoring and entry."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints, floats, number
from sojourn._common.labels import listing
from sojourn._common.time_scales import Scale
from sojourn._common.warning import warn
from sojourn.errors import DataError, ModelError
from sojourn.experience.spells import Spells

FEW = 10
"""A risk set of fewer than this is tiny."""

CLUSTERED = "Errors are clustered by life."


class _Passed:
    """Times in order, with the weight that has gone by."""

    def __init__(self, times: Floats, weight: Floats | None) -> None:
        if weight is None:
            self.times, self._weight = np.sort(times), None
        else:
            order = np.argsort(times)
            self.times, self._weight = times[order], weight[order]

    def before(self, t: Floats) -> Floats:
        count = np.searchsorted(self.times, t - SAME_TIME)
        return np.asarray(count, dtype=np.float64) if self._weight is None else running(self._weight)[count]

    def years_since(self, t: Floats) -> Floats:
        weighted = self.times if self._weight is None else self.times * self._weight
        return np.asarray(self.before(t) * t - running(weighted)[np.searchsorted(self.times, t - SAME_TIME)])


class RiskSet:
    """Spells in one state, at risk on (entry, exit] from `start`. `weight` multiplies each."""

    def __init__(self, spells: Spells, chosen: Bools | Ints, start: float | None, weight: Floats | None) -> None:
        if start is not None or weight is not None:
            chosen = np.arange(len(spells))[chosen]
            later = True if start is None else spells.exit[chosen] > start + SAME_TIME
            chosen = chosen[later & (True if weight is None else weight[chosen] > 0)]
        self.rows = slice(None) if chosen.dtype == bool and chosen.all() else chosen
        self.entry = spells.entry[self.rows] if start is None else np.maximum(spells.entry[self.rows], start)
        self.exit = spells.exit[self.rows]
        self.to = spells._to[self.rows]
        self.weight = None if weight is None else weight[self.rows]
        self._entries, self._exits = _Passed(self.entry, self.weight), _Passed(self.exit, self.weight)
        self.start = float(self._entries.times[:1].min(initial=np.inf)) if start is None else start
        self.end = float(self._exits.times[-1:].max(initial=-np.inf))

    def size(self, t: Floats) -> Floats:
        """The weight at risk just before each time."""
        return self._entries.before(t) - self._exits.before(t)

    def exposure(self, t: Floats) -> Floats:
        """The years at risk up to each time."""
        return self._entries.years_since(t) - self._exits.years_since(t)

    def count(self, moved: Bools, times: Floats) -> Floats:
        """The weight of the spells that `moved` at each of the distinct times."""
        if self.weight is None:
            return np.diff(np.searchsorted(np.sort(self.exit[moved]), times - SAME_TIME), append=moved.sum()) * 1.0
        return np.bincount(steps_by(times, self.exit[moved]) - 1, self.weight[moved], times.size).astype(np.float64)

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
    def reach(self) -> float:
        """The last exit, or the first gap after which only a few stragglers enter."""
        entered = self._entries.before(np.append(self.gaps[:, 1], np.inf))
        last = (entered[:-1] >= FEW) & (entered[-1] - entered[:-1] < FEW)
        return float(self.gaps[last, 0].min(initial=self.end))

    def thin_tail(self, times: Floats, size: Floats, scale: str) -> list[str]:
        """Remarks on the end of the data, which spoil nothing that comes earlier."""
        found, ample = [], np.flatnonzero(size >= FEW)
        if ample.size and ample[-1] + 1 < times.size:
            found.append(f"the risk set is tiny (fewer than {FEW}) at the events from {scale} {times[ample[-1] + 1]:g}")
        return found + beyond(np.array(self.end), self.reach, scale)

    def doubts(self, times: Floats, size: Floats, scale: str) -> list[str]:
        """What spoils an estimate from some time onward, given the event times and the numbers then at risk.

        A fault before the risk set is at its largest is cured by a later start; after that, by stopping short of it.
        """
        found, peak = [], times[size.argmax()] if size.size else self.end
        if (gaps := self.gaps[self.gaps[:, 0] < self.reach]).size:
            first, early = gaps[0], gaps[gaps[:, 1] <= peak]
            more = f" (and in {len(gaps) - 1:,} later gaps)" if len(gaps) > 1 else ""
            cure = f"try start={_rounded_up(early[-1, 1])}" if early.size else f"rely on it up to {first[0]:g} only"
            found.append(
                f"the risk set is empty from {scale} {first[0]:g} to {first[1]:g}{more}, so events there are missed "
                f"and the estimate is biased; {cure}"
            )
        recovers = np.maximum.accumulate(size[::-1])[::-1] >= 2 * FEW  # else this is the tail, which spoils nothing
        if size.size and size.max() < FEW:
            found.append(f"the risk set is tiny (fewer than {FEW}) at every event, so the intervals are rough")
        elif (tiny := np.flatnonzero((size < FEW) & (recovers | (times < peak)))).size:
            worst = tiny[size[tiny].argmin()]
            found.append(
                f"the risk set is tiny ({size[worst]:g}) at an event at {scale} {times[worst]:g}, which makes every "
                f"later value uncertain; try start={_rounded_up(times[tiny[-1]])} or later"
            )
        return found


def _rounded_up(time: float) -> str:
    return f"{np.ceil(time * 1000 - 1e-7) / 1000:.10g}"


def exact_spells(data: object, estimator: str, *, intervals: bool = False) -> Spells:
    """The argument of an estimator that needs the time of each event."""
    if not isinstance(data, Spells):
        raise DataError(f"{estimator} needs spells from read_spells or read_policies, not {type(data).__name__}")
    if not len(data):
        raise DataError(f"{estimator} needs at least one spell")
    if not intervals and data._last_seen is not None and not np.isnan(data._last_seen).all():
        raise DataError(f"{estimator} needs exact event times, but some are intervals: use turnbull, or fit a law")
    return data


def timed_by(spells: Spells, on: Scale | None) -> Spells:
    """The spells with their entries and exits read on another time scale."""
    if on is None or on == spells.scale:
        return spells
    known = spells._clock().readings
    if on not in known:
        raise ModelError(f"these records are timed by {listing(known)}, not by {on!r}")
    lead = known[on] - spells.entry
    seen = None if spells._last_seen is None else spells._last_seen + lead
    return replace(spells, scale=on, entry=spells.entry + lead, exit=spells.exit + lead, _last_seen=seen)


def start_within(spells: Spells, start: float | None) -> float | None:
    if start is not None and (start := number(start, "start")) >= spells.exit.max() - SAME_TIME:
        raise ModelError(f"no one is at risk after start={start:g}: the last exit is at {spells.exit.max():g} years")
    return start


def clusters(spells: Spells, cluster: bool | None) -> Ints | None:
    """The life of each spell if errors are to be clustered: by default, when a life is ever at risk twice at once."""
    life = spells._life
    if cluster and life is None:
        raise ModelError("errors can be clustered by life only if the records were read with id=")
    if life is None or cluster is not None:
        return life if cluster else None
    entry, exit_ = (spells.entry, spells.exit) if spells._dates is None else (spells._dates.first, spells._dates.stop)
    repeated = np.flatnonzero(np.bincount(life)[life] > 1)
    order = repeated[np.lexsort((entry[repeated], life[repeated]))]
    earlier, later = order[:-1], order[1:]
    overlap = (life[earlier] == life[later]) & (entry[later] < exit_[earlier] - SAME_TIME)
    return life if overlap.any() else None


def share_of_one(life: Ints, copies: Floats | None) -> Floats:
    """What scales a spell's influence so that a weighted life counts as that many independent lives."""
    if copies is None:
        return np.ones(life.size)
    return np.asarray(np.sqrt(np.bincount(life)[life] / np.bincount(life, copies)[life]))


def distinct(times: Floats) -> Floats:
    """The times in order, the earliest standing for those that are the same time as it."""
    ordered = np.sort(times)
    return ordered[np.diff(ordered, prepend=-np.inf) > SAME_TIME]


def steps_by(times: Floats, t: Floats) -> Ints:
    """How many of the ordered `times` have come by each t."""
    return np.searchsorted(times, t + SAME_TIME, side="right")


def running(values: Floats) -> Floats:
    """Cumulative sums along the first axis, from 0."""
    return np.concatenate([np.zeros((1, *values.shape[1:])), np.cumsum(values, axis=0)])


def asked(times: ArrayLike) -> Floats:
    return floats(times, "times").ravel()


def warn_of(doubts: Iterable[str]) -> None:
    for doubt in doubts:
        warn(doubt)


def beyond(t: Floats, end: float, scale: str) -> list[str]:
    if (t > end + SAME_TIME).any():
        return [f"the risk set is empty after {scale} {end:g}, so later values miss the events there"]
    return []


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
