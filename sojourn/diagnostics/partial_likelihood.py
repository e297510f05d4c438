"""Cox's partial likelihood for a few groups, from which the rank tests take their scores.

It needs only each group's events and number at risk at every event time. The log-rank tests of lifelines and
statsmodels are its oracles in the tests. The first takes no late entry, and neither has weights or clustered errors.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats
from sojourn.errors import FitError
from sojourn.estimation.nonparametric.increments import running_sum
from sojourn.experience.risk_sets import RiskSet, count_up_to, distinct_times


class EventTable:
    """Events and weights at risk, with a row for each event time and a column for each group.

    `multipliers` are the known relative rates of the spells, from rating factors. `weight` arguments are by event time.
    """

    def __init__(self, groups: Sequence[RiskSet], target: int, multipliers: Floats | None = None) -> None:
        times = distinct_times(np.concatenate([group.event_times(target) for group in groups]))
        events = np.column_stack([group.events(target, times) for group in groups])
        at_risk = np.column_stack([group.weighted_by(multipliers).at_risk(times) for group in groups])
        lives = at_risk.sum(axis=1) if multipliers is None else sum(group.at_risk(times) for group in groups)
        seen = at_risk.sum(axis=1) > 0
        self.events, self.at_risk = events[seen], at_risk[seen]
        self._groups, self._target, self._times = groups, target, times[seen]
        self._tie_factor = np.clip((lives - events.sum(axis=1)) / np.maximum(lives - 1, 1e-9), 0, 1)[seen]

    def shares(self, log_ratios: Floats | float = 0.0) -> Floats:
        """The chance that an event at each time falls in each group."""
        risks = self.at_risk * np.exp(log_ratios)
        return np.asarray(risks / risks.sum(axis=1, keepdims=True))

    def score(self, shares: Floats, weight: Floats | float = 1.0) -> Floats:
        return np.asarray(np.sum((self.events - self.events.sum(axis=1)[:, None] * shares).T * weight, axis=1))

    def information(self, shares: Floats, weight: Floats | float = 1.0) -> Floats:
        weighted = shares.T * (weight * self.events.sum(axis=1))
        return np.asarray(np.diag(weighted.sum(axis=1)) - weighted @ shares)

    def residuals(self, shares: Floats, weight: Floats | float = 1.0) -> Floats:
        """Each spell's part in the score, group after group: that of its move, less what its time at risk expects."""
        parts, total = [], self.events.sum(axis=1)
        for level, group in enumerate(self._groups):
            of_move = (np.eye(len(self._groups))[level] - shares) * np.reshape(weight, (-1, 1))
            hazard = total * shares[:, level] / np.where(self.at_risk[:, level] > 0, self.at_risk[:, level], np.inf)
            expected = running_sum(of_move * hazard[:, None])
            enters, leaves = (count_up_to(self._times, ends) for ends in (group.entry, group.exit))
            actual = (group.to == self._target)[:, None] * of_move[leaves - 1]
            parts.append((actual - expected[leaves] + expected[enters]) * group.weights[:, None])
        return np.concatenate(parts)

    def log_rank(self) -> tuple[Floats, Floats]:
        """Each group's actual less expected events, and their hypergeometric covariance."""
        return self.score(self.shares()), self.information(self.shares(), self._tie_factor)

    def log_ratios(self) -> Floats:
        """Cox's estimate of each group's log rate relative to the first, by Newton's method with Breslow's ties."""
        estimate = np.zeros(self.events.shape[1])
        for _ in range(60):
            shares = self.shares(estimate)
            step = np.linalg.lstsq(self.information(shares)[1:, 1:], self.score(shares)[1:], rcond=1e-14)[0]
            estimate[1:] += np.clip(step, -1, 1)
            if np.abs(step).max() < 1e-10 and np.abs(estimate).max() < 20:
                return estimate
        raise FitError("the groups' rates have no finite ratio: merge any group that has no events with another")

    def totals(self, labels: pd.Index) -> pd.DataFrame:
        actual = self.events.sum(axis=0)
        return pd.DataFrame({"actual": actual, "expected": actual - self.score(self.shares())}, index=labels)


def whitening(covariance: Floats) -> Floats:
    """The matrix that turns a score into independent standard normals: a column for each degree of freedom."""
    sizes, directions = np.linalg.eigh(covariance)
    kept = sizes > 1e-9 * max(sizes.max(), 1.0)
    return np.asarray(directions[:, kept] / np.sqrt(sizes[kept]))
