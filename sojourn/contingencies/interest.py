"""A rate of interest in its several forms, and interest that is lognormal."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import exprel

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import Floats, number, scalar_or_array
from sojourn._common.result import Result
from sojourn.contingencies.arguments import Frequency, finite, not_negative, rates, times_a_year, whole_numbers
from sojourn.errors import ModelError
from sojourn.models.simulation import generator
from sojourn.valuation.interest import Interest, InterestLike, YieldCurve, as_interest

_CURVE_YEARS = 500


class InterestRate(Result):
    """An annual effective rate `i`, or an array of them, and its equivalents. It can be passed as `interest`."""

    def __init__(self, i: ArrayLike) -> None:
        self._i = rates(i)

    @classmethod
    def from_force(cls, delta: ArrayLike) -> "InterestRate":
        """The rate whose force of interest is δ."""
        with np.errstate(over="ignore"):
            return cls(np.expm1(finite(delta, "delta")))

    @classmethod
    def from_nominal(cls, rate: ArrayLike, frequency: Frequency) -> "InterestRate":
        """The rate whose nominal rate, convertible `frequency` times a year, is `rate`."""
        return cls.from_force(_force(finite(rate, "rate"), frequency))

    @classmethod
    def from_discount(cls, rate: ArrayLike, frequency: Frequency = 1) -> "InterestRate":
        """The rate whose rate of discount, effective or convertible `frequency` times a year, is `rate`."""
        return cls.from_force(-_force(-finite(rate, "rate"), frequency))

    @property
    def i(self) -> Any:
        return scalar_or_array(self._i.copy())

    @property
    def v(self) -> Any:
        """The discount factor, 1/(1 + i)."""
        return scalar_or_array(1 / (1 + self._i))

    @property
    def d(self) -> Any:
        """The effective rate of discount, iv."""
        return scalar_or_array(self._i / (1 + self._i))

    @property
    def delta(self) -> Any:
        """The force of interest, ln(1 + i)."""
        return scalar_or_array(np.log1p(self._i))

    def nominal(self, frequency: Frequency) -> Any:
        """The nominal rate of interest i⁽ᵐ⁾."""
        return scalar_or_array(self.delta * exprel(self.delta * _period(frequency)))

    def nominal_discount(self, frequency: Frequency) -> Any:
        """The nominal rate of discount d⁽ᵐ⁾."""
        return scalar_or_array(self.delta * exprel(-self.delta * _period(frequency)))

    def alpha(self, frequency: Frequency) -> Any:
        """α(m) in ä⁽ᵐ⁾ = α(m) ä − β(m), which holds if deaths are uniform within each year."""
        return scalar_or_array(_both_ways(self.delta) / _both_ways(self.delta * _period(frequency)))

    def beta(self, frequency: Frequency) -> Any:
        """β(m) in ä⁽ᵐ⁾ = α(m) ä − β(m)."""
        from scipy.special import hyp1f1

        period = _period(frequency)  # i − i⁽ᵐ⁾ is found as a series, which loses no digits near i = 0
        gap = (hyp1f1(1, 3, self.delta) - period * hyp1f1(1, 3, self.delta * period)) / 2
        return scalar_or_array(gap / _both_ways(self.delta * period))

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame({name: np.ravel(getattr(self, name)) for name in ("i", "v", "d", "delta")})

    def _title(self) -> str:
        return "Interest"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self._i, dtype=dtype)


def _period(frequency: Frequency) -> float:
    return 1 / (times_a_year(frequency) or np.inf)


def _both_ways(force: Any) -> Any:
    return exprel(force) * exprel(-force)


def _force(nominal: Floats, frequency: Frequency) -> Floats:
    period = _period(frequency)
    if (nominal * period <= -1).any():
        raise ModelError("the rate takes away the whole capital in one period")
    return np.log1p(nominal * period) / period if period else nominal


@dataclass(frozen=True)
class LognormalInterest:
    """Interest whose log-return in each year is normal, with this `mean` and standard deviation `sd`.

    Each is a number, or a list by year whose last entry holds on. With an `autocorrelation`, that share of a year's
    departure from its mean is carried into the next, and `sd` is that of the new shock. As `interest` it gives
    expected values, but no variances.
    """

    mean: ArrayLike
    sd: ArrayLike
    autocorrelation: float = 0.0

    def __post_init__(self) -> None:
        for name, values in (("mean", finite(self.mean, "mean")), ("sd", not_negative(self.sd, "sd"))):
            if values.ndim > 1 or not values.size:
                raise ModelError(f"{name} must be a number, or a list by year")
            object.__setattr__(self, name, tuple(values.tolist()) if values.ndim else float(values))
        if not -1 < number(self.autocorrelation, "autocorrelation") < 1:
            raise ModelError(f"autocorrelation must lie between -1 and 1, not {self.autocorrelation}")

    @classmethod
    def from_prices(cls, prices: ArrayLike, *, frequency: int = 1) -> "LognormalInterest":
        """Independent returns like those of a fund whose price was seen `frequency` times a year."""
        seen, count = finite(prices, "prices"), whole_number(frequency, "frequency", 1)
        if seen.ndim != 1 or seen.size < 3 or seen.min() <= 0:
            raise ModelError("prices must be a list of at least three numbers above 0")
        returns = np.diff(np.log(seen))
        return cls(count * returns.mean(), np.sqrt(count) * returns.std(ddof=1))

    def accumulation(self, years: ArrayLike, amount: ArrayLike = 1.0) -> Any:
        """What `amount` grows to, as a SciPy distribution: `.mean()`, `.sf(x)`, `.ppf(p)`, `.interval(level)`."""
        return self._distribution(years, amount, 1)

    def discount(self, years: ArrayLike, amount: ArrayLike = 1.0) -> Any:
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

    def _distribution(self, years: ArrayLike, amount: ArrayLike, sign: int) -> Any:
        from scipy.stats import lognorm

        mean, variance = self._moments((whole_numbers if self.autocorrelation else not_negative)(years, "years"))
        if not (variance > 0).all() or not (finite(amount, "amount") > 0).all():
            raise ModelError("years, sd and amount must be above 0 for the result to have a distribution")
        return lognorm(np.sqrt(variance), scale=np.multiply(amount, np.exp(sign * mean)))

    def _expected(self) -> Interest:
        """The certain interest that discounts as this does on average."""
        if not self.autocorrelation and isinstance(self.mean, float) and isinstance(self.sd, float):
            return as_interest(float(np.expm1(self.mean - self.sd**2 / 2)))
        mean, variance = self._moments(np.arange(max(_CURVE_YEARS, np.size(self.mean), np.size(self.sd)) + 1.0))
        return YieldCurve(forward=np.expm1(np.diff(mean - variance / 2)).tolist())


AnyInterest: TypeAlias = ArrayLike | InterestLike | LognormalInterest


def level_rates(interest: AnyInterest) -> Floats | None:
    """The rates, if interest is a level rate or an array of them; None if it varies over time or at random."""
    given: Any = interest
    varies = isinstance(given, Interest | LognormalInterest | pd.Series) or callable(given) or hasattr(given, "keys")
    return None if varies else rates(given)


def expected_interest(interest: Any) -> Interest:
    """One basis of interest as the valuation engine takes it."""
    return interest._expected() if isinstance(interest, LognormalInterest) else as_interest(interest)
