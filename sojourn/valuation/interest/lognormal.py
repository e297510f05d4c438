"""Interest whose yearly returns are lognormal."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from sojourn._common.arguments import flag, whole_number
from sojourn._common.arrays import Floats, number
from sojourn._common.limits import MOST_DRAWS, check_size
from sojourn.errors import ModelError
from sojourn.models.simulation import generator
from sojourn.valuation.arguments import Distribution, common_shape, finite, not_negative, whole_numbers
from sojourn.valuation.interest.curves import Interest, InterestChain, YieldCurve

_CURVE_YEARS = 500
"""The expected discount is tabulated this far; by then its forward rate has long been level."""
_MOST_PAYMENTS = 5_000  # each pair has a covariance
_MOST_RETURNS = 100_000_000
_MOST_YEARS = 25_000  # beyond the longest term of a contract


class ValueMoments(NamedTuple):
    """The mean and variance of a random value."""

    mean: float
    variance: float


@dataclass(frozen=True)
class LognormalInterest(Interest):
    """Random interest whose log-return in each year is normal.

    As `interest` it gives means and variances, with the part of a variance that is due to interest, but no higher
    moments. All policies earn the same returns.

    Parameters
    ----------
    mean : float or list
        The mean of a year's log-return, or a list by year whose last entry holds on.
    sd : float or list
        Its standard deviation, in the same form. With autocorrelation it is that of each year's new shock.
    autocorrelation : float, default 0
        The share of a year's departure from its mean that is carried into the next. If it is not 0, only values now are
        given, since a later reserve depends on the returns so far.

    Raises
    ------
    ModelError
        If `sd` is negative, or the autocorrelation is not between -1 and 1.

    Examples
    --------
    >>> import sojourn as sj
    >>> returns = sj.contingencies.LognormalInterest(0.04, 0.06)
    >>> pension = sj.contingencies.annuity(sj.Constant(0.02), 65, interest=returns, term=25)
    >>> round(pension.variance, 2), round(pension.variance_from_interest, 2)
    (25.35, 3.5)
    """

    mean: ArrayLike
    sd: ArrayLike
    autocorrelation: float = 0.0

    _lognormal = True

    def __post_init__(self) -> None:
        for name, values in (("mean", finite(self.mean, "mean")), ("sd", not_negative(self.sd, "sd"))):
            if values.ndim > 1 or not values.size:
                raise ModelError(f"{name} must be a number, or a list by year")
            object.__setattr__(self, name, tuple(values.tolist()) if values.ndim else float(values))
        if not -1 < number(self.autocorrelation, "autocorrelation") < 1:
            cause = f"autocorrelation must lie between -1 and 1, not {self.autocorrelation}"
            raise ModelError(cause, argument="autocorrelation")

    @classmethod
    def from_prices(cls, prices: ArrayLike, *, frequency: int = 1, autocorrelated: bool = False) -> LognormalInterest:
        """Returns like those of a fund whose prices were seen at equal intervals.

        Parameters
        ----------
        prices : array
            In order of time.
        frequency : int, default 1
            The prices a year.
        autocorrelated : bool, default False
            Whether to estimate the autocorrelation; otherwise returns are independent. That of shorter periods is
            turned into a yearly one that keeps the variance of the first year, and its growth in the long run.

        Returns
        -------
        LognormalInterest
            The yearly mean, deviation and autocorrelation.

        Examples
        --------
        >>> import sojourn as sj
        >>> prices = [100, 108, 119, 121, 118, 120, 131]
        >>> round(sj.contingencies.LognormalInterest.from_prices(prices, autocorrelated=True).autocorrelation, 3)
        0.244
        """
        seen, count = finite(prices, "prices"), whole_number(frequency, "frequency", 1)
        if seen.ndim != 1 or seen.size < 3 or seen.min() <= 0:
            raise ModelError("prices must be a list of at least three numbers above 0", argument="prices")
        returns = np.diff(np.log(seen))
        departures, carried = returns - returns.mean(), 0.0
        if flag(autocorrelated, "autocorrelated") and np.ptp(returns) > 1e-12:
            carried = float(departures[1:] @ departures[:-1] / (departures @ departures))
        shock = (departures - carried * np.append(0.0, departures[:-1])).std(ddof=1)
        reached = float(np.sqrt(np.mean((1 - carried ** np.arange(1, count + 1)) ** 2)))
        return cls(count * returns.mean(), np.sqrt(count) * shock * reached / (1 - carried), 1 - reached)

    def moments(self, amounts: ArrayLike, times: ArrayLike, *, at: float = 0.0) -> ValueMoments:
        """The mean and variance of the present or accumulated value of certain payments, as seen from now.

        Parameters
        ----------
        amounts, times : float or array
            The payments, and the years from now at which they fall due.
        at : float, default 0
            The time of the value. Earlier payments are accumulated to it, and later ones discounted.

        Returns
        -------
        ValueMoments
            `mean` and `variance`.

        Examples
        --------
        >>> import sojourn as sj
        >>> mean, variance = sj.contingencies.LognormalInterest(0.05, 0.1).moments(100, [0, 1, 2], at=3)
        >>> round(mean, 1), round(variance**0.5, 1)
        (335.2, 42.5)
        """
        paid, due = finite(amounts, "amounts"), not_negative(times, "times")
        if len(common_shape({"amounts": paid, "times": due})) > 1:
            raise ModelError("amounts and times must each be a number or a list", argument="amounts")
        paid, due = np.broadcast_arrays(np.atleast_1d(paid), due)
        check_size(len(due), _MOST_PAYMENTS, "there are {} payments", "add up those of each month or year", "times")
        dates = np.append(due, number(not_negative(at, "at"), "at"))
        means, joint = self._moments(dates)[0], ReturnCovariance(self, dates.max())(dates[:, None], dates)
        joint = (joint - joint[-1] - joint[:, -1:] + joint[-1, -1])[:-1, :-1]
        expected = paid * np.exp(means[-1] - means[:-1] + np.diag(joint) / 2)
        return ValueMoments(float(expected.sum()), max(float(expected @ np.expm1(joint) @ expected), 0.0))

    def accumulation(self, years: ArrayLike, amount: ArrayLike = 1.0) -> Distribution:
        """The distribution of what an amount grows to.

        Parameters
        ----------
        years : float or array_like
            The years for which it is invested.
        amount : float or array_like, default 1
            The amount invested now.

        Returns
        -------
        frozen SciPy distribution
            It has `mean()`, `sf(x)`, `ppf(p)` and `interval(level)`.
        """
        return self._distribution(years, amount, 1)

    def discount(self, years: ArrayLike, amount: ArrayLike = 1.0) -> Distribution:
        """The distribution of the present value of a future amount.

        Parameters
        ----------
        years : float or array_like
            The years until it is due.
        amount : float or array_like, default 1
            The amount due.

        Returns
        -------
        frozen SciPy distribution
            It has `mean()`, `sf(x)`, `ppf(p)` and `interval(level)`.
        """
        return self._distribution(years, amount, -1)

    def simulate(self, years: int, *, size: int = 10_000, seed: int = 0) -> Floats:
        """Simulate paths of discount factors.

        Parameters
        ----------
        years : int
            The length of each path.
        size : int, default 10000
            The number of paths.
        seed : int, default 0
            The seed of the random numbers. The same seed gives the same result.

        Returns
        -------
        ndarray
            A row for each path, and a column for each of the times 0, 1, ..., `years`. Multiply it by payments with
            `@`.
        """
        from scipy.signal import lfilter

        means, spreads = self._yearly(whole_number(years, "years", 1))
        paths = whole_number(size, "size", 1, MOST_DRAWS)
        check_size(paths * len(means), _MOST_RETURNS, "the paths hold {} returns", "use several seeds in turn", "size")
        shocks = spreads * generator(seed).standard_normal((paths, len(means)))
        returns = means + lfilter([1.0], [1.0, -self.autocorrelation], shocks)
        return np.asarray(np.exp(-np.cumsum(np.pad(returns, ((0, 0), (1, 0))), axis=1)))

    def _yearly(self, count: int) -> list[Floats]:
        check_size(count, _MOST_YEARS, "the returns run for {} years", "give times in years")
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

    def _log_variance(self, start: Floats, end: Floats) -> Floats:
        return self._moments(end)[1] - self._moments(start)[1]

    def _force(self, times: Floats) -> Floats:
        return self._expected._force(times)

    def _integral(self, start: Floats, end: Floats) -> Floats:
        return self._expected._integral(start, end)

    def _breaks(self, until: float) -> Floats:
        return self._expected._breaks(until)


class ReturnCovariance:
    """The covariance of the total log-returns to two times up to `until`, less their variance at `origin`.

    Within a year the log-return follows a Brownian bridge with the variance of that year's return. That makes its
    variance linear within the year, and makes it a Brownian motion if there is no autocorrelation.
    """

    def __init__(self, interest: LognormalInterest, until: float, origin: float = 0.0) -> None:
        self._carried = carried = interest.autocorrelation
        shocks = interest._yearly(int(until) + 2)[1] ** 2
        self._yearly = np.array(list(accumulate(shocks, lambda last, new: carried**2 * last + new)))
        # The covariance of each year's return with the total of the years before it.
        self._leading = np.array(list(accumulate(self._yearly, lambda last, own: carried * (last + own), initial=0.0)))
        self._totals = np.append(0.0, np.cumsum(self._yearly + 2 * self._leading[:-1]))
        self._totals -= self._variance(origin)

    def __call__(self, one: Floats, other: Floats) -> Floats:
        first, carried = np.minimum(one, other).clip(0), self._carried
        if not carried:
            return self._variance(first)
        year, share = first.astype(np.intp), first % 1
        whole, rest = np.divmod(np.maximum(one, other).clip(0) - year, 1)
        in_the_year = (np.where(whole > 0, 1.0, rest) - share) * self._leading[year]
        onward = (carried - carried**whole) / (1 - carried) + rest * carried**whole
        later = (whole > 0) * onward * (self._leading[year] + share * self._yearly[year])
        return np.asarray(self._variance(first) + in_the_year + later)

    def _variance(self, times: Floats | float) -> Floats:
        return np.asarray(np.interp(times, np.arange(len(self._totals)), self._totals))
