"""The spacings of events under a law, and the measure Q of how uneven they are."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.labels import Transition
from sojourn._common.time_scales import Clock
from sojourn.diagnostics.expected.expectation import Expectation
from sojourn.diagnostics.expected.imputation import time_to_reach
from sojourn.diagnostics.lifetimes import exact_risk_set
from sojourn.diagnostics.mean_rates import common_rate, rate_of_those_at_risk
from sojourn.experience.duplicates import distinct_moves
from sojourn.experience.risk_sets import RiskSet, count_up_to, distinct_times
from sojourn.experience.spells import Spells
from sojourn.experience.views import view
from sojourn.models.intensity import Intensity

DAY = 1 / 365.25
_RATE_STEPS = 400  # of a mean rate: with fewer, the steps themselves would make a large sample look uneven

Integral: TypeAlias = Callable[[Floats, Floats], Floats]
"""An intensity's integral between two times."""


def spacings_measure(shares: Floats) -> float:
    """Q for sorted values of a distribution function."""
    size = len(shares)
    return float((size + 1) * (size + 2) * np.sum((np.diff(shares, prepend=0.0, append=1.0) - 1 / (size + 1)) ** 2))


@dataclass(frozen=True, eq=False)
class EventSample:
    """The ordered event times of one transition, one for each life. If complete, all start together and all move.

    Each event may have happened up to `resolution` before its time.
    """

    spells: Spells
    transition: Transition
    risk: RiskSet
    times: Floats
    is_complete: bool
    resolution: float = 0.0

    @classmethod
    def of(cls, spells: Spells, transition: Transition) -> EventSample:
        risk, arrays = exact_risk_set(spells), view(spells)
        rows, move = distinct_moves(spells, arrays.to == arrays.state_code(transition[1]))
        rows = rows[np.unique(move, return_index=True)[1]]
        copies = 1 if arrays.weight is None else np.round(arrays.weight[rows]).astype(int)
        complete = len(rows) == len(spells) and len(distinct_times(spells.entry)) == 1
        times = np.sort(np.repeat(spells.exit[rows], copies))
        return cls(spells, transition, risk, times, complete, 0.0 if arrays.dates is None else DAY)

    @cached_property
    def _edges(self) -> Floats:
        return distinct_times(np.concatenate([self.risk.entry, self.risk.exit]))

    @cached_property
    def _at_risk(self) -> Floats:
        return self.risk.at_risk(self._edges[1:])

    def unbounded(self) -> EventSample:
        """A complete sample from time 0 is not conditional on being positive, as a normal law would take it."""
        if not self.is_complete or self.risk.start > 0:
            return self
        entry = np.full(len(self.spells), self.risk.start - 100 * np.ptp(self.times))
        spells = view(self.spells).replaced(entry=entry, dates=None)
        return replace(self, spells=spells, risk=RiskSet.of(spells))

    def measure(self, integral: Integral, seed: int, multipliers: Floats | None = None) -> tuple[float, float]:
        """Q and the expected events. `multipliers` are the spells' relative rates."""
        if self.is_complete and multipliers is None:
            hazard = integral(np.full(len(self.times), self.risk.start), self.times)
            return spacings_measure(-np.expm1(-hazard)), float(hazard.sum())
        edges, at_risk = self._edges, self._at_risk
        if multipliers is not None:
            at_risk = self.risk.weighted_by(multipliers).at_risk(edges[1:])
        steps, exposed = np.zeros(len(edges)), at_risk > 0
        steps[1:][exposed] = at_risk[exposed] * integral(edges[:-1][exposed], edges[1:][exposed])
        total = np.cumsum(steps)
        if not 0 < total[-1] < np.inf:
            return np.inf, float(total[-1])
        if self.resolution:  # days of 1/365 and 1/366 of a year interleave, so the gaps between times are uneven
            times = self.times - self.resolution * np.random.default_rng([seed, 2]).random(len(self.times))
            return spacings_measure(np.interp(np.sort(times), edges, total) / total[-1]), float(total[-1])
        steps_taken, place, ties = np.unique(
            count_up_to(edges, self.times) - 1, return_inverse=True, return_counts=True
        )
        shares = total[steps_taken] / total[-1]
        # Tied events would make spacings of 0, so all but one are spread at random over the gap before them.
        back = np.random.default_rng([seed, 2]).random(len(place)) * np.diff(shares, prepend=0.0)[place]
        back[np.cumsum(ties) - 1] = 0.0
        return spacings_measure(np.sort(shares[place] - back)), float(total[-1])

    def measure_of(self, expectation: Expectation, seed: int) -> tuple[float, float]:
        """The same under a basis. Rates that are not multiples of one curve are averaged over those at risk."""
        scale, rates, multipliers = self.spells.scale, expectation.rates(self.spells), None
        if (rate := common_rate(rates, scale)) is None:
            if rates.is_proportional and rates.scales <= {scale}:
                rate, multipliers = rates.baseline, rates.multipliers
            else:
                rate, multipliers = (
                    rate_of_those_at_risk(self.spells, expectation, _RATE_STEPS),
                    np.ones(len(self.spells)),
                )
        return self.measure(lambda start, end: rate._integral(Clock(**{scale: start}), end - start), seed, multipliers)

    def redrawn(self, rate: Intensity, generator: np.random.Generator) -> EventSample:
        """A complete sample of the same size from this rate."""
        spells = view(self.spells).take(np.zeros(len(self.times), dtype=np.intp))
        clock, target = view(spells).clock(), generator.exponential(size=len(spells))
        horizon = np.full(len(spells), np.ptp(self.times) + 1e-3)
        for _ in range(40):
            horizon *= 1 + (rate._integral(clock, horizon) < target)
        time = time_to_reach(lambda time: rate._integral(clock, time), target, horizon)
        spells = view(spells).replaced(exit=spells.entry + time, dates=None, weight=None, life=None, planned_exit=None)
        return EventSample.of(spells, self.transition)
