"""Drawing experience from a basis: times for events known only to an interval, and new data for a bootstrap."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats
from sojourn._common.clock import Clock
from sojourn.diagnostics.expectation import Expectation
from sojourn.diagnostics.lifetimes import code_of, is_interval_censored, weights
from sojourn.diagnostics.tally import cell_rows
from sojourn.experience.cells import Cells
from sojourn.experience.spells import Spells
from sojourn.models.intensity import Intensity

_INSTANT = 1e-7
_DATED = (
    "Each event known only to an interval was given a seeded time within it, drawn from the basis. "
    "That keeps the comparison valid, but it cannot see a fault finer than the intervals."
)


def time_to_reach(rising: Callable[[Floats], Floats], target: Floats, years: Floats, halvings: int = 24) -> Floats:
    """When, within `years`, a rising function of time meets its target."""
    time = years / 2
    for halving in range(2, halvings + 2):
        time = time + np.where(rising(time) < target, years, -years) / 2**halving
    return time


def _time_of_share(intensity: Intensity, start: Clock, years: Floats, share: Floats) -> Floats:
    return time_to_reach(lambda time: intensity._integral(start, time), share * intensity._integral(start, years), years)


def _undated(spells: Spells) -> Spells:
    """The same spells, free of their dates so that their times can be changed."""
    readings = spells._clock().readings
    offsets = {scale: reading - spells.entry for scale, reading in readings.items() if scale != spells.scale}
    return replace(spells, _dates=None, _offsets=offsets, _planned_exit=None, _last_seen=None)


def with_dated_events(data: Any, rated: Sequence[Expectation], seed: int) -> tuple[Any, tuple[str, ...]]:
    """The experience with an exact time for every event, and a note if any had to be drawn."""
    if not isinstance(data, Spells) or data._last_seen is None or not is_interval_censored(data):
        return data, ()
    rows = np.flatnonzero(np.isfinite(data._last_seen))
    vague, gap = data._take(rows), data.exit[rows] - data._last_seen[rows]
    start, leaving = vague._clock().advance(data._last_seen[rows] - vague.entry), np.full(len(rows), 1e-12)
    for found in rated:
        here = np.flatnonzero(vague._state == code_of(vague, found.transition[0]))
        leaving[here] += found.intensity._integral(start[here], gap[here]) * found.multipliers(vague._take(here))
    share = -np.log1p(np.random.default_rng([seed, 1]).random(len(rows)) * np.expm1(-leaving)) / leaving
    time = share * gap
    for found in rated:
        source, target = (code_of(vague, end) for end in found.transition)
        here = np.flatnonzero((vague._state == source) & (vague._to == target))
        time[here] = _time_of_share(found.intensity, start[here], gap[here], share[here])
    exit = data.exit.copy()
    exit[rows] = data._last_seen[rows] + np.maximum(time, _INSTANT)
    return replace(_undated(data), exit=exit, _life=None, _entered=None), (_DATED,)


def redrawn_spells(spells: Spells, rated: Sequence[Expectation], generator: np.random.Generator) -> Spells:
    """The same exposure with new events, drawn over it as a Poisson process; each has an instant's spell of its own."""
    clock, years = spells._clock(), spells.exit - spells.entry
    rows, exits, targets = [np.arange(len(spells))], [spells.exit], [np.full(len(spells), -1)]
    states = tuple(dict.fromkeys([*spells.states, *(found.transition[1] for found in rated)]))
    for found in rated:
        here = np.flatnonzero(spells._state == code_of(spells, found.transition[0]))
        due = found.intensity._integral(clock[here], years[here]) * found.multipliers(spells._take(here))
        hit = np.repeat(here, generator.poisson(due * weights(spells)[here]))
        time = _time_of_share(found.intensity, clock[hit], years[hit], generator.random(len(hit)))
        rows.append(hit)
        exits.append(spells.entry[hit] + np.maximum(time, 2 * _INSTANT))
        targets.append(np.full(len(hit), states.index(found.transition[1])))
    drawn, exit, to = _undated(spells)._take(np.concatenate(rows)), np.concatenate(exits), np.concatenate(targets)
    entry = np.where(to < 0, drawn.entry, exit - _INSTANT)
    weight = None if drawn._weight is None else np.where(to < 0, drawn._weight, 1.0)
    return replace(drawn, entry=entry, exit=exit, states=states, _to=to, _weight=weight, _life=None, _entered=None)


def redrawn_counts(expected: Floats, variance_ratio: float, generator: np.random.Generator) -> Floats:
    """Poisson counts, or negative binomial ones where the variance ratio is above 1."""
    excess = variance_ratio - 1
    return generator.poisson(generator.gamma(expected / excess, excess) if excess > 0 else expected).astype(float)


def redrawn_cells(cells: Cells, rated: Sequence[Expectation], ratio: float, generator: np.random.Generator) -> Cells:
    frames = []
    for found in rated:
        rows = cell_rows(cells, found.transition)
        rows = rows._take((rows._frame["exposure"] > 0).to_numpy())
        expected = rows._frame["exposure"].to_numpy() * found.intensity._rate(rows._clock()) * found.multipliers(rows)
        frames.append(rows._frame.assign(to=found.transition[1], events=redrawn_counts(expected, ratio, generator)))
    return cells._with(_frame=pd.concat(frames, ignore_index=True))
