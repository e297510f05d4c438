"""Imputing the times of events that are known only to an interval, by drawing them from the basis."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import Floats, Ints
from sojourn._common.time_scales import Clock
from sojourn.diagnostics.expected.expectation import Expectation, RatesByRow
from sojourn.diagnostics.expected.records import is_interval_censored
from sojourn.experience.spells import Spells
from sojourn.experience.views import view

_INSTANT = 1e-7
_DATED = (
    "Each event known only to an interval was given a seeded time within it, drawn from the basis. "
    "That keeps the comparison valid, but it cannot see a fault finer than the intervals."
)


def time_to_reach(rising: Callable[[Floats], Floats], target: Floats, years: Floats, halvings: int = 24) -> Floats:
    """When, within `years`, a rising function of time meets its target, by bisection."""
    time = years / 2
    for halving in range(2, halvings + 2):
        time = time + np.where(rising(time) < target, years, -years) / 2**halving
    return time


def _time_of_share(rates: RatesByRow, rows: Ints, start: Clock, years: Floats, share: Floats) -> Floats:
    integral = partial(rates.integral, rows, start)
    return time_to_reach(integral, share * integral(years), years)


def with_dated_events(spells: Spells, expectations: Sequence[Expectation], seed: int) -> tuple[Spells, tuple[str, ...]]:
    """The spells with an exact time for every event, and a note if any had to be drawn."""
    last_seen = view(spells).last_seen
    if last_seen is None or not is_interval_censored(spells):
        return spells, ()
    rows = np.flatnonzero(np.isfinite(last_seen))
    undated, gap = view(view(spells).take(rows)), spells.exit[rows] - last_seen[rows]
    start, leaving = undated.clock().advance(last_seen[rows] - spells.entry[rows]), np.full(len(rows), 1e-12)
    for one in expectations:
        here = np.flatnonzero(undated.state == undated.state_code(one.transition[0]))
        leaving[here] += one.rates(spells).integral(rows[here], start[here], gap[here])
    # The policies of one life move together, so they share a draw.
    life = (
        np.arange(len(rows))
        if undated.life is None
        else np.unique([undated.life, spells.exit[rows]], axis=1, return_inverse=True)[1]
    )
    generator = np.random.default_rng([whole_number(seed, "seed"), 1])
    share = -np.log1p(generator.random(len(rows))[life] * np.expm1(-leaving)) / leaving
    time = share * gap
    for one in expectations:
        source, target = map(undated.state_code, one.transition)
        here = np.flatnonzero((undated.state == source) & (undated.to == target))
        time[here] = _time_of_share(one.rates(spells), rows[here], start[here], gap[here], share[here])
    offsets = {scale: at - spells.entry for scale, at in view(spells).clock().readings.items() if scale != spells.scale}
    exit = spells.exit.copy()
    exit[rows] = last_seen[rows] + np.maximum(time, _INSTANT)
    return view(spells).replaced(exit=exit, offsets=offsets, dates=None, last_seen=None, entered=None), (_DATED,)
