"""Bounds for a total over the prediction set of a multinomial count."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import chdtri

from sojourn._common.arrays import Floats, normal_point
from sojourn._common.result import Result
from sojourn.contingencies.risk.random_variables import Discrete


class PredictionSet(Result):
    """The range of a total over all the experience that a χ² test would accept.

    `Total.prediction_set` returns it. The bounds hold for every total of the same lives at once, so for one total they
    are very wide.

    Attributes
    ----------
    lower, upper : float
        The least and greatest total over all counts by outcome whose Pearson statistic is within its χ² point.
    degrees_of_freedom : int
        The number of outcomes, less 1.
    """

    def __init__(self, lives: float, outcomes: Discrete, level: float) -> None:
        normal_point(level)
        self._lives, self._outcomes, self._level = lives, outcomes, level
        slack = chdtri(max(self.degrees_of_freedom, 1), 1 - level) / max(lives, 1)
        self._counts = [lives * _extreme(sign * outcomes.values, outcomes.chances, slack) for sign in (-1, 1)]

    @property
    def lower(self) -> float:
        """The least total in the set."""
        return float(self._counts[0] @ self._outcomes.values)

    @property
    def upper(self) -> float:
        """The greatest total in the set."""
        return float(self._counts[1] @ self._outcomes.values)

    @property
    def degrees_of_freedom(self) -> int:
        """The number of outcomes, less 1."""
        return len(self._outcomes.values) - 1

    def to_frame(self) -> pd.DataFrame:
        """Each outcome's value, and how many lives have it: as expected, and at each bound."""
        counts = dict(zip(("at_lower", "at_upper"), self._counts, strict=True))
        return pd.DataFrame(
            {"value": self._outcomes.values, "expected": self._lives * self._outcomes.chances, **counts}
        )

    def _title(self) -> str:
        return f"{100 * self._level:g}% prediction set: the total lies from {self.lower:.6g} to {self.upper:.6g}"


def _extreme(values: Floats, chances: Floats, slack: float) -> Floats:
    """The shares that make the mean greatest. The least valuable cells are emptied until no share is negative."""
    order, shares = np.argsort(values), np.zeros(len(values))
    for emptied in range(len(values)):
        kept = order[emptied:]
        mass = chances[kept].sum()
        gaps = values[kept] - chances[kept] @ values[kept] / mass
        room = max(slack - chances[order[:emptied]].sum() / mass, 0.0)
        tilt = np.sqrt(room / (chances[kept] @ gaps**2)) if np.ptp(values[kept]) > 1e-12 * abs(values).max() else 0.0
        found = chances[kept] * (1 / mass + tilt * gaps)
        if found.min() >= 0:
            break
    shares[kept] = found
    return shares
