"""Whether events heap at the turn of a year: lapses on policy anniversaries, or retirements on birthdays.

Events are counted by month of each year of duration, age or the calendar. A month beside the turn of the year is heaped
if it has clearly more than the fullest month in the middle, so that dates rounded to months or quarters raise no alarm.
"""

from collections.abc import Iterable, Iterator
from typing import Self

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Floats, Ints, blocks
from sojourn._common.labels import Transition, arrow, label_key
from sojourn.experience.lexis.timeline import Timeline, reading
from sojourn.experience.spells import Spells
from sojourn.experience.transition_sums import TransitionSums

_TURNS = {"duration": "policy anniversaries", "age": "birthdays", "year": "1 January"}
_FIRST_YEAR, _LAST_ROW = {"duration": 0, "age": 0, "year": 1950}, 150  # years beyond these share the end rows
_ON_THE_DAY, _TOO_SOON, _COUNTS = 12, 13, 14
_FIRST_DAY = 1.001 / 365
_TIMES_FULLER, _STANDARD_ERRORS = 1.5, 4.0  # how plain a heap must be; smaller values would flag chance and seasons
_MATERIAL_ERROR = 0.01  # in q, as a share of q
_MATERIAL_CUT = 0.02  # the same, in a single year that the window cuts
_MATERIAL_SHARE = 0.05  # of the events, in the wrong policy year
_SAMPLE = 20_000  # spells from which the cut years are measured; more would only cost time


class EventMonths(TransitionSums):
    """Sums with a row for each year of a scale.

    Under (state, to, scale) are the events in each month. Two counts are kept apart from these: events dated on the
    year's first day, and those in the half year after issue. Under (state, scale) are the lives in the year, with
    those that the window cuts counted in three ways: by their time, if it shows their year's start, and if its end.
    """

    @classmethod
    def of(cls, spells: Spells, durations: Floats) -> Self:
        """The counts for a study of the records themselves, from the duration at each of their moves."""
        sums = _event_counts(spells, "duration", durations)
        if (dates := spells._dates) is not None and dates.birth is not None:
            moves = dates[spells._moves]
            sums |= _event_counts(spells, "age", reading(moves, "age", moves.stop))
        return cls(sums)

    @classmethod
    def for_cells(cls, spells: Spells, timeline: Timeline, scales: Iterable[str]) -> Self:
        """The counts on each of these scales, with the lives in the years that the window cuts."""
        sums: dict[tuple[str, ...], Floats] = {}
        for scale in sorted(scales):
            sums |= _event_counts(spells, scale, timeline.at_exit(scale, spells._moves)) | _lives(spells, scale)
        return cls(sums)

    def __add__(self, other: Self) -> Self:
        total = dict(self.sums)
        for key, rows in other.sums.items():
            shorter, longer = sorted([rows, total.get(key, rows[:0])], key=len)
            total[key] = longer + _resized(shorter, len(longer))
        return type(self)(total)

    def heaped_share(self, transition: Transition, scale: str) -> float:
        """The share of the events that heap at the turn of the scale's years."""
        return sum(_heaps(self._counts(transition, scale).sum(axis=0)))

    def central_exposure_warning(
        self, transition: Transition, rate: float, scales: Iterable[str] = _TURNS, *, is_midway: bool = False
    ) -> str | None:
        """A warning if q = 1 - exp(-rate) is materially wrong, at the rate at which the events typically happen.

        The error is smaller if the heap `is_midway` through the year of q, as birthdays are for nearest ages.
        """
        scale = max(scales, key=lambda scale: self.heaped_share(transition, scale))
        share, rate = self.heaped_share(transition, scale), min(rate, 1.0)
        if (error := share * (rate**2 / 12 if is_midway else rate / 2)) < _MATERIAL_ERROR:
            return None
        is_cut = not is_midway and self.cut_years_warning(transition, scale) is not None
        early = scale == "duration" and self.next_year_warning(transition) is not None
        return (
            f"About {share:.0%} of the {arrow(transition)} events heap on {_TURNS[scale]}, so the force is not "
            f"level over the year, and q from central exposure may be wrong by {error:.0%} of itself. Tabulate with "
            + ("complete_years=True and initial=True" if is_cut else "initial=True")
            + (f", and read the policies with at_start_of_day=[{transition[1]!r}]." if early else ".")
        )

    def cut_years_warning(
        self, transition: Transition, scale: str, within: tuple[float, float] = (0, np.inf)
    ) -> str | None:
        """A warning if the part years at the ends of the window put q on initial exposure out, in a year `within`.

        Each heap is scaled from the lives that could meet it to the exposure, which gives the events that are missing.
        """
        counts, lives = self._counts(transition, scale), self.sums.get((label_key(transition[0]), scale))
        if lives is None:
            return None
        counts, (exposure, *at_risk) = _resized(counts, len(lives)), lives.T
        ordinary, missing = counts[:, 2:10].mean(axis=1), np.zeros(len(lives))
        heaps = counts[:, [0, 1, _ON_THE_DAY]].sum(axis=1) - 2 * ordinary, counts[:, 11] - ordinary
        for share, heap, met in zip(_heaps(counts.sum(axis=0)), heaps, at_risk, strict=True):
            if share:  # a year in which nobody meets the heap is judged by the year before
                chance = pd.Series(heap.clip(0, met) / np.where(met > 0, met, np.nan)).ffill().fillna(0).to_numpy()
                missing += chance * (exposure - met)
        years, due = _FIRST_YEAR[scale] + np.arange(len(lives)), (counts.sum(axis=1) + missing).clip(min=1)
        is_material = (np.abs(missing) > _MATERIAL_CUT * due) & (years + 1 > within[0]) & (years < within[1])
        standard_errors = is_material * np.abs(missing) / np.sqrt(due + 10)  # a few events are no evidence
        if standard_errors[worst := standard_errors.argmax()] < 1:
            return None
        return (
            f"The {arrow(transition)} events heap on {_TURNS[scale]}, so the part years at the ends of the window "
            f"hold too few or too many for their exposure: q at {scale} {years[worst]} is about "
            f"{abs(missing[worst]) / due[worst]:.0%} too {'low' if missing[worst] > 0 else 'high'}. Tabulate with "
            "complete_years=True, which leaves those years out and needs a window of two years or more."
        )

    def next_year_warning(self, transition: Transition) -> str | None:
        """A warning if many exits are dated on an anniversary, and so count in the policy year that starts then."""
        counts = self._counts(transition, "duration").sum(axis=0)
        if _heaped(counts, counts[_ON_THE_DAY]) < _MATERIAL_SHARE:
            return None
        return (
            f"{counts[_ON_THE_DAY] / counts.sum():.0%} of the {arrow(transition)} events are dated on a policy "
            "anniversary, and count in the policy year that starts on that day. If they belong to the year that has "
            f"just ended, as lapses usually do, read the policies with at_start_of_day=[{transition[1]!r}]."
        )

    def _counts(self, transition: Transition, scale: str) -> Floats:
        return self.sums.get((*map(label_key, transition), scale), np.zeros((0, _COUNTS)))


def heaping_in_records(spells: Spells, transitions: Iterable[Transition]) -> Iterator[str]:
    """Warnings for a force that is fitted to the records themselves. Moves known only to an interval are no heap."""
    is_dated = spells._moved if spells._last_seen is None else spells._moved & np.isnan(spells._last_seen)
    moved = np.flatnonzero(is_dated)
    sample = spells._take(moved[:: (step := len(moved) // _SAMPLE + 1)])
    if "duration" not in (timeline := Timeline(sample, "last")).scales:
        return
    months = EventMonths.of(sample, timeline.at_exit("duration", sample._moves))
    for transition in transitions:
        if any(months.heaped_share(transition, scale) for scale in _TURNS):
            in_state = spells._state == list(map(label_key, spells.states)).index(label_key(transition[0]))
            years = (spells.exit - spells.entry) @ (in_state if spells._weight is None else in_state * spells._weight)
            rate = step * months._counts(transition, "duration").sum() / years
            if (text := months.central_exposure_warning(transition, rate)) is not None:
                yield f"{text} Then fit those cells."


def _event_counts(spells: Spells, scale: str, readings: Floats) -> dict[tuple[str, ...], Floats]:
    """Each transition's events by year and month, from the scale's reading at each of the spells' moves."""
    moved, states = spells._moves, len(spells.states)
    pairs = {spells.states.index(one[0]) * states + spells.states.index(one[1]): one for one in spells.transitions}
    rows = 1 + int(_row(readings.max(initial=0.0, keepdims=True), scale)[0])
    first_place = np.zeros(states * states, dtype=np.intp)
    first_place[list(pairs)] = rows * _COUNTS * np.arange(len(pairs))
    place = first_place.take(spells._state.take(moved).astype(np.intp) * states + spells._to.take(moved))
    for block in blocks(len(moved)):
        moment = readings[block] - SAME_TIME
        part = moment - np.floor(moment)
        month = (12 * part).astype(np.intp)
        if spells._dates is not None:
            month += (part < _FIRST_DAY) * _ON_THE_DAY
        if scale != "year":
            month = np.maximum(month, (moment < 0.5) * _TOO_SOON)
        place[block] += _row(moment, scale) * _COUNTS + month
    counts = np.bincount(place, None if spells._weight is None else spells._weight[moved], len(pairs) * rows * _COUNTS)
    keys = ((*map(label_key, pair), scale) for pair in pairs.values())
    return dict(zip(keys, counts.astype(np.float64).reshape(-1, rows, _COUNTS), strict=True))


def _lives(spells: Spells, scale: str) -> dict[tuple[str, ...], Floats]:
    """From a sample, each state's lives in each year: by their time, at the year's start and at its end."""
    if spells._dates is None or spells._window == (None, None) or not len(spells):
        return {}
    sample = slice(None, None, step := len(spells) // _SAMPLE + 1)
    dates, state, (opens, closes) = spells._dates[sample], spells._state[sample].astype(np.intp), spells._window
    weight = np.full(len(state), float(step)) if spells._weight is None else step * spells._weight[sample]
    entry, exit = reading(dates, scale, dates.first) + SAME_TIME, reading(dates, scale, dates.stop) - SAME_TIME
    into_entry, into_exit = entry - np.floor(entry), exit - np.floor(exit)
    joins_late = (dates.first == opens) & (dates.issue < dates.first) & (into_entry > 2 * SAME_TIME)
    leaves_early = (dates.stop == closes) & (spells._to[sample] < 0) & (into_exit < 1 - 2 * SAME_TIME)
    first, last = _row(entry, scale), _row(exit, scale)
    rows = last.max() + 2

    def by_year(row: Ints, share: Floats | float) -> Floats:
        sums = np.bincount(state * rows + row, weight * share, len(spells.states) * rows)
        return sums.astype(np.float64).reshape(-1, rows)

    present = (by_year(first, 1.0) - by_year(last + 1, 1.0)).cumsum(axis=1)
    unseen = by_year(first, joins_late * into_entry) + by_year(last, leaves_early * (1 - into_exit))
    absent = np.stack([unseen, by_year(first, 1.0 * joins_late), by_year(last, 1.0 * leaves_early)], axis=-1)
    lives = (present[..., None] - absent).round(6)
    return {(label_key(label), scale): own for label, own in zip(spells.states, lives, strict=True) if own.any()}


def _row(readings: Floats, scale: str) -> Ints:
    return (readings - _FIRST_YEAR[scale]).clip(0, _LAST_ROW).astype(np.intp)


def _resized(rows: Floats, length: int) -> Floats:
    return np.pad(rows[:length], [(0, max(length - len(rows), 0)), (0, 0)])


def _heaps(counts: Floats) -> tuple[float, float]:
    """The shares of the events that heap just after the turn of the year, and just before it."""
    return _heaped(counts, counts[0] + counts[_ON_THE_DAY]) + _heaped(counts, counts[1]), _heaped(counts, counts[11])


def _heaped(counts: Floats, count: float) -> float:
    """The share of all events by which a count plainly exceeds that of an ordinary month, or else 0."""
    ordinary = counts[2:10].max()
    is_plain = count > _TIMES_FULLER * ordinary and count - ordinary > _STANDARD_ERRORS * np.sqrt(count + ordinary)
    return float((count - ordinary) / counts.sum()) if is_plain else 0.0
