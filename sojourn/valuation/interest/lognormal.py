"""Interest whose yearly returns are lognormal."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import Floats, number
from sojourn.errors import ModelError
from sojourn.models.simulation import generator
from sojourn.valuation.arguments import Distribution, finite, not_negative, whole_numbers
from sojourn.valuation.interest.curves import Interest, InterestChain, YieldCurve

_CURVE_YEARS = 500
"""The expected discount is tabulated this far; by then its forward rate has long been level."""


@dataclass(frozen=True)
class LognormalInterest(Interest):
    """Interest whose log-return in each year is normal, with this `mean` and standard deviation `sd`.

    Each is a number, or a list by year whose last entry holds on. With an `autocorrelation`, that share of a year's
    departure from its mean is carried into the next, and `sd` is that of the new shock. As `interest` it gives
    expected values, but no variances.
    """

    mean: ArrayLike
    sd: ArrayLike
    autocorrelation: float = 0.0

    _means_only = True

    def __post_init__(self) -> None:
        for name, values in (("mean", finite(self.mean, "mean")), ("sd", not_negative(self.sd, "sd"))):
            if values.ndim > 1 or not values.size:
                raise ModelError(f"{name} must be a number, or a list by year")
            object.__setattr__(self, name, tuple(values.tolist()) if values.ndim else float(values))
        if not -1 < number(self.autocorrelation, "autocorrelation") < 1:
            raise ModelError(f"autocorrelation must lie between -1 and 1, not {self.autocorrelation}")

    @classmethod
    def from_prices(cls, prices: ArrayLike, *, frequency: int = 1) -> LognormalInterest:
        """Independent returns like those of a fund whose price was seen `frequency` times a year."""
        seen, count = finite(prices, "prices"), whole_number(frequency, "frequency", 1)
        if seen.ndim != 1 or seen.size < 3 or seen.min() <= 0:
            raise ModelError("prices must be a list of at least three numbers above 0")
        returns = np.diff(np.log(seen))
        return cls(count * returns.mean(), np.sqrt(count) * returns.std(ddof=1))

    def accumulation(self, years: ArrayLike, amount: ArrayLike = 1.0) -> Distribution:
        """What `amount` grows to, as a SciPy distribution: `.mean()`, `.sf(x)`, `.ppf(p)`, `.interval(level)`."""
        return self._distribution(years, amount, 1)

    def discount(self, years: ArrayLike, amount: ArrayLike = 1.0) -> Distribution:
        """The present value of `amount` due after `years`, as a SciPy distribution."""
        return self._distribution(years, amount, -1)

    def simulate(self, years: int, *, size: int = 10_000, seed: int = 0) -> Floats:
        """Discount factors at the times 0, 1, ..., `years`, a row for each path. Multiply by payments with `@`."""
        from scipy.signal import lfilter

        means, spreads = self._yearly(whole_number(years, "years", 1))
        shocks = spreads * generator(seed).standard_normal((whole_number(size, "size", 1), len(means)))
        returns = means + lfilter([1.0], [1.0, -self.autocorrelation], shocks)
        return np.asarray(np.exp(-np.cumsum(np.pad(returns, ((0, 0), (1, 0))), axis=1)))

    def _yearly(self, count: int) -> list[Floats]:
        return [np.atleast_1d(values).take(np.arange(count), mode="clip") for values in (self.mean, self.sd)]

    def _moments(self, years: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of the total log-return, both linear within a year."""
        count, carried = int(years.max(initial=0)) + 1, self.autocorrelation
        means, spreads = self._yearly(count)
        reach = (1 - carried ** np.arange(1.0, count + 1)) / (1 - carried)
        totals = np.cumsum(means), np.convolve(spreads**2, reach**2)[:count]
        mean, variance = (np.interp(years, np.arange(count + 1), np.append(0.0, total)) for total in totals)
        return mean, variance

    def _distribution(self, years: ArrayLike, amount: ArrayLike, sign: int) -> Distribution:
        from scipy.stats import lognorm

        mean, variance = self._moments((whole_numbers if self.autocorrelation else not_negative)(years, "years"))
        if not (variance > 0).all() or not (finite(amount, "amount") > 0).all():
            raise ModelError("years, sd and amount must be above 0 for the result to have a distribution")
        return cast(Distribution, lognorm(np.sqrt(variance), scale=np.multiply(amount, np.exp(sign * mean))))

    @cached_property
    def _expected(self) -> Interest:
        """The certain interest that discounts as this does on average."""
        if not self.autocorrelation and isinstance(self.mean, float) and isinstance(self.sd, float):
            return InterestChain([float(np.expm1(self.mean - self.sd**2 / 2))], [[0.0]])
        mean, variance = self._moments(np.arange(max(_CURVE_YEARS, np.size(self.mean), np.size(self.sd)) + 1.0))
        return YieldCurve(forward=np.expm1(np.diff(mean - variance / 2)).tolist())

    @property
    def _homogeneous(self) -> bool:
        return self._expected._homogeneous

    @property
    def _path_dependent(self) -> bool:
        return bool(self.autocorrelation)

    def _force(self, times: Floats) -> Floats:
        return self._expected._force(times)

    def _integral(self, start: Floats, end: Floats) -> Floats:
        return self._expected._integral(start, end)

    def _breaks(self, until: float) -> Floats:
        return self._expected._breaks(until)
