"""The Nelson-Aalen steps of one transition, and their variance."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sojourn._common.arrays import Bools, Floats, Ints
from sojourn.experience.risk_sets import RiskSet, distinct, running, share_of_one, steps_by


@dataclass(frozen=True, eq=False)
class Steps:
    """`estimate` and `variance` begin with the 0 before the first step. `at_risk` and `events` count records."""

    risk: RiskSet
    times: Floats
    at_risk: Floats
    events: Floats
    estimate: Floats
    variance: Floats
    moved: Bools
    unit: float  # the amount of a typical record

    @classmethod
    def of(cls, risk: RiskSet, target: int, life: Ints | None, weighed: RiskSet | None = None) -> "Steps":
        """The steps into `target`, with a sandwich variance if there are lives. `weighed` is the same by amounts."""
        moved = risk.to == target
        times = distinct(risk.exit[moved])
        at_risk, events = risk.size(times), risk.count(moved, times)
        if weighed is None:
            weighed, size, amount, unit = risk, at_risk, events, 1.0
        else:
            unit = float(np.divide(*(both.exposure(np.array(risk.end)) for both in (weighed, risk))))
            size, amount = weighed.size(times), weighed.count(moved, times)
        variance = running(amount / size**2)
        if life is not None:
            variance = sandwich(risk, moved, times, size, variance, life, weighed.weight)
        return cls(weighed, times, at_risk, events, running(amount / size), variance, moved, unit)

    @property
    def variance_ratio(self) -> Floats:
        """The variance after each step, over what it would be were the records independent and equal."""
        return np.append(1.0, self.variance[1:] / np.cumsum(self.events / self.at_risk**2))


def sandwich(
    risk: RiskSet, moved: Bools, times: Floats, size: Floats, drift: Floats, life: Ints, amount: Floats | None
) -> Floats:
    """The sum over lives of each one's squared influence, after every step, in linear memory.

    A life's influence is level - held * drift, where level and held change only at its own entries and exits. So the
    sum of squares is a quadratic in drift, whose coefficients are running sums of those changes.
    """
    life = life[risk.rows]
    weight = share_of_one(life, risk.weight) * (1.0 if amount is None else amount)
    enters, leaves = steps_by(times, risk.entry), steps_by(times, risk.exit)
    jump = np.where(moved, 1 / np.append(np.inf, size)[leaves], 0.0)
    # An exit is entered at its own step, where the drift that it locks in is still the current one.
    step, owner = np.concatenate([enters, leaves]), np.tile(life, 2)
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
