"""Drawing experience from a basis: times for events that are known only to an interval."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import Floats
from sojourn._common.time_scales import Clock
from sojourn.diagnostics.expected.expectation import Expectation
from sojourn.diagnostics.lifetimes import is_interval_censored
from sojourn.estimation.likelihood.build import code_of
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
    return time_to_reach(
        lambda time: intensity._integral(start, time), share * intensity._integral(start, years), years
    )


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
    # The policies of one life move together, so they share a draw.
    life = (
        np.arange(len(rows))
        if vague._life is None
        else np.unique([vague._life, vague.exit], axis=1, return_inverse=True)[1]
    )
    generator = np.random.default_rng([whole_number(seed, "seed"), 1])
    share = -np.log1p(generator.random(len(rows))[life] * np.expm1(-leaving)) / leaving
    time = share * gap
    for found in rated:
        source, target = (code_of(vague, end) for end in found.transition)
        here = np.flatnonzero((vague._state == source) & (vague._to == target))
        time[here] = _time_of_share(found.intensity, start[here], gap[here], share[here])
    offsets = {scale: at - data.entry for scale, at in data._clock().readings.items() if scale != data.scale}
    exit = data.exit.copy()
    exit[rows] = data._last_seen[rows] + np.maximum(time, _INSTANT)
    return replace(data, exit=exit, _offsets=offsets, _dates=None, _last_seen=None, _entered=None), (_DATED,)
