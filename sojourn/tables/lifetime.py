"""The distribution of a future lifetime."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit

from sojourn._common.arrays import SAME_TIME, Floats, floats, number, plain
from sojourn._common.clock import Clock
from sojourn._common.result import Result
from sojourn.errors import ModelError
from sojourn.models.estimate import as_intensity
from sojourn.models.intensity import Intensity

# The tanh-sinh rule on (0, 1), which keeps its accuracy where survival falls to 0 with an infinite slope.
_STEP = 1 / 16
_ABSCISSAE = np.arange(-50, 51) * _STEP
NODES = expit(np.pi * np.sinh(_ABSCISSAE))
WEIGHTS = _STEP * np.pi * np.cosh(_ABSCISSAE) * NODES * NODES[::-1]

_NOBODY_LEFT = 45.0
_LONGEST = 16_384


class Lifetime(Result):
    """The time until a life aged `age` leaves, under any law, table or fit: complete (T) and curtate (K)."""

    def __init__(self, basis: object, age: float, *, duration: float = 0.0, year: float | None = None) -> None:
        self._intensity = as_intensity(basis)
        self._age = number(age, "age")
        calendar = None if year is None else number(year, "year")
        self._clock = Clock.of(age=self._age, duration=number(duration, "duration"), year=calendar)
        self._horizon = self._span()
        edges = np.union1d(breaks(self._intensity, self._clock, self._horizon), np.arange(self._horizon))
        widths = np.diff(edges)[:, None]
        times = edges[:-1, None] + widths * NODES
        alive = self._survival(times) * widths * WEIGHTS
        self._moments = float(alive.sum()), float(2 * (times * alive).sum())
        years = np.arange(1.0, self._horizon + 1)
        reached = self._survival(years)
        self._curtate_moments = float(reached.sum()), float((2 * years - 1) @ reached)

    @property
    def mean(self) -> float:
        """The complete expectation of life."""
        return self._moments[0]

    @property
    def variance(self) -> float:
        return self._moments[1] - self.mean**2

    @property
    def curtate_mean(self) -> float:
        """The expected number of whole years lived."""
        return self._curtate_moments[0]

    @property
    def curtate_variance(self) -> float:
        return self._curtate_moments[1] - self.curtate_mean**2

    @property
    def median(self) -> float:
        return float(self.quantile(0.5))

    def quantile(self, probability: ArrayLike) -> "float | Floats":
        """The time by which this share of lives has left."""
        share = floats(probability, "probability")
        if ((share < 0) | (share > 1)).any():
            raise ModelError("probability must lie between 0 and 1")
        low, high = np.zeros(share.shape), np.full(share.shape, self._horizon)
        for _ in range(64):
            middle = (low + high) / 2
            left = self._survival(middle) <= 1 - share
            low, high = np.where(left, low, middle), np.where(left, middle, high)
        times: float | Floats = plain(high)
        return times

    def to_frame(self) -> pd.DataFrame:
        rows = {"complete": (self.mean, self.variance), "curtate": (self.curtate_mean, self.curtate_variance)}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "variance"])

    def _title(self) -> str:
        return f"Future lifetime at age {self._age:g}; median {self.median:.6g} years"

    def _survival(self, years: Floats) -> Floats:
        return np.exp(-self._intensity._integral(self._clock, years))

    def _span(self) -> float:
        """A time after which nobody is left."""
        closing = self._intensity._closing_age - self._age
        years = min(max(closing, 1.0), 64.0)
        while self._intensity._integral(self._clock, np.asarray(years)) < _NOBODY_LEFT:
            if years >= _LONGEST:
                raise ModelError(f"under {self._intensity!r} some lives never leave, so the lifetime has no mean")
            years = min(2 * years, closing) if years < closing else 2 * years
        return years


def breaks(intensity: Intensity, clock: Clock, years: float) -> Floats:
    """0, the times at which one life meets a knot in the next `years`, and `years`."""
    met = [points - clock.read(scale) for scale, points in intensity._knots.items() if scale != "issue_age"]
    inside = [times[(times > SAME_TIME) & (times < years - SAME_TIME)] for times in met]
    return np.unique(np.concatenate([[0.0, years], *inside]))
