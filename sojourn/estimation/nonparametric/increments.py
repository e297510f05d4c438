"""The Nelson-Aalen increments of one transition, and their variance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats, Ints
from sojourn._common.groups import group_codes
from sojourn.experience.clustering import influence_scale
from sojourn.experience.risk_sets import RiskSet, count_up_to


def running_sum(values: Floats) -> Floats:
    """Cumulative sums along the first axis, from 0."""
    return np.concatenate([np.zeros((1, *values.shape[1:])), np.cumsum(values, axis=0)])


@dataclass(frozen=True, eq=False)
class Clusters:
    """For each spell of a risk set, its life, and what scales its weighted influence in a sandwich variance."""

    life: Ints
    scale: Floats

    @classmethod
    def of(cls, risk: RiskSet, life: Ints) -> Clusters:
        return cls(life[risk.rows], influence_scale(life[risk.rows], risk.weight))


@dataclass(frozen=True, eq=False)
class Increments:
    """`estimate` and `variance` begin with the 0 before the first step. `at_risk` and `events` count records."""

    risk: RiskSet  # weighted by amount, if the estimate is
    target: int
    times: Floats
    at_risk: Floats
    events: Floats
    estimate: Floats
    variance: Floats
    mean_amount: float
    clusters: Clusters | None

    @classmethod
    def of(cls, risk: RiskSet, target: int, life: Ints | None, by_amount: RiskSet | None = None) -> Increments:
        """The steps into `target`, with a sandwich variance if there are lives. `by_amount` has the same spells."""
        times = risk.event_times(target)
        at_risk, events = risk.at_risk(times), risk.events(target, times)
        if by_amount is None:
            weighted, held, moved, mean_amount = risk, at_risk, events, 1.0
        else:
            weighted, held, moved = by_amount, by_amount.at_risk(times), by_amount.events(target, times)
            mean_amount = float(np.divide(*(both.exposure(np.array(risk.end)) for both in (weighted, risk))))
        variance, clusters = running_sum(moved / held**2), None if life is None else Clusters.of(risk, life)
        if clusters is not None:
            variance = sandwich(weighted, target, times, held, variance, clusters)
        return cls(weighted, target, times, at_risk, events, running_sum(moved / held), variance, mean_amount, clusters)

    @property
    def are_recurrent(self) -> bool:
        """Whether errors are clustered, and some life makes the move at two different times."""
        if self.clusters is None:
            return False
        moved = self.risk.to == self.target
        life, step = self.clusters.life[moved], count_up_to(self.times, self.risk.exit[moved])
        return len(group_codes([life, step])[1]) > len(np.unique(life))

    @property
    def variance_ratio(self) -> Floats:
        """The variance after each step, over what it would be were the records independent and equal."""
        return np.append(1.0, self.variance[1:] / np.cumsum(self.events / self.at_risk**2))


def sandwich(risk: RiskSet, target: int, times: Floats, size: Floats, drift: Floats, clusters: Clusters) -> Floats:
    """The sum over lives of each one's squared influence, after every step, in linear memory.

    A move adds 1 / `size` to its life's influence, and time at risk takes away the growth of the compensator `drift`.
    So the influence is level - held * drift, where level and held change only at the life's own entries and exits, and
    the sum of squares is a quadratic in drift whose coefficients are running sums of those changes.
    """
    weight = clusters.scale * risk.weights
    enters, leaves = count_up_to(times, risk.entry), count_up_to(times, risk.exit)
    jump = np.where(risk.to == target, 1 / np.append(np.inf, size)[leaves], 0.0)
    # An exit is entered at its own step, where the drift that it locks in is still the current one.
    step, owner = np.concatenate([enters, leaves]), np.tile(clusters.life, 2)
    order = np.argsort(owner.astype(np.int64) * (times.size + 1) + step, kind="stable")
    changes = pd.DataFrame(
        {
            "level": np.concatenate([weight * drift[enters], weight * (jump - drift[leaves])])[order],
            "held": np.concatenate([weight, -weight])[order],
        }
    )
    after = changes.groupby(owner[order], sort=False).cumsum().to_numpy().T
    before = after - changes.to_numpy().T
    levels, products, helds = (
        np.bincount(step[order], after[i] * after[j] - before[i] * before[j], times.size + 1).cumsum()
        for i, j in ((0, 0), (0, 1), (1, 1))
    )
    return np.asarray(np.maximum(levels - 2 * drift * products + drift**2 * helds, 0.0))
