"""Transition probabilities and expected times where rates read the time in state: values without interest."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.time_scales import Clock
from sojourn.models.numerics.generator import GeneratorMatrix
from sojourn.models.numerics.mesh import Breaks, Mesh
from sojourn.models.numerics.stays import Paid, Starts, Stays
from sojourn.models.numerics.volterra import Volterra, entered_from

if TYPE_CHECKING:
    from sojourn.models.markov import MarkovModel


def occupancy(
    model: "MarkovModel",
    clock: Clock,
    years: Floats,
    first: int | None = None,
    *,
    time_spent: bool = False,
    longer_than: float = 0.0,
) -> Floats:
    """P[years, from, to] for one life, or the expected time in each state; from every state, or only the `first`.

    With `longer_than`, it is the chance of having been in the state for more than that long.
    """
    generator, payoff = GeneratorMatrix(model), _Occupancy(len(model.states), time_spent, longer_than)
    states, found = range(generator.size) if first is None else [first], []
    for stop in years.tolist():
        entries = Volterra(generator, payoff, clock, 0.0, stop, entered_from(generator, states)).solve()
        starts = (Starts(state, clock, np.zeros(1), np.array([stop])) for state in states)
        found.append([Stays(generator, payoff, own, entries.edges).moments(entries, 1)[0, :, 0] for own in starts])
    return np.asarray(np.clip(found, 0.0, years[:, None, None] if time_spent else 1.0))


@dataclass(frozen=True)
class _Occupancy:
    """A column for each state, which pays 1 to whoever is in it at the end, or 1 a year while they are."""

    columns: int
    time_spent: bool
    longer_than: float
    may_jump = False

    def entry_breaks(self, stop: float, rate_knots: Floats) -> Floats:
        return np.unique(stop - np.append(rate_knots, self.longer_than))

    def breaks(self, starts: Starts) -> list[Breaks]:
        return []

    def extent(self, starts: Starts, *, final: bool) -> tuple[Floats, Floats]:
        return starts.stop - starts.time, starts.stop - starts.time

    def error_ratio(self, starts: Starts, mesh: Mesh) -> float:
        return 0.0

    def paid(self, starts: Starts, mesh: Mesh) -> Paid:
        accrued = np.zeros((self.columns, *mesh.times.shape))
        if self.time_spent:
            accrued[starts.state] = mesh.times
        else:
            lasted = starts.elapsed + starts.stop - starts.time
            accrued[starts.state, mesh.last] = ((lasted > self.longer_than) | (not self.longer_than))[:, None]
        return Paid(np.ones(mesh.times.shape), accrued, {})
