"""The total claims, or the total present value, of a portfolio."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import FloatOrArray, Floats, normal_point, number, scalar_or_array
from sojourn._common.labels import listing
from sojourn._common.limits import MOST_DRAWS
from sojourn._common.result import Result
from sojourn.contingencies.risk.distributions import METHODS, Approximation, Convolution
from sojourn.contingencies.risk.lattice import ON_POINT
from sojourn.contingencies.risk.layers import limited_mean, needs_capping
from sojourn.contingencies.risk.prediction import PredictionSet
from sojourn.contingencies.risk.random_variables import Continuous, Discrete, Moments, Risk, Sum
from sojourn.contingencies.risk.shared_interest import SharedInterest
from sojourn.errors import ModelError
from sojourn.models.numerics.delta_method import ConfidenceInterval
from sojourn.models.simulation import generator
from sojourn.valuation.arguments import Distribution, chances, finite, not_negative

Method: TypeAlias = Literal["exact", "normal", "haldane", "saddlepoint", "three_moment"]
Claim: TypeAlias = "ArrayLike | Mapping[Any, float] | Distribution | Total | Sequence[Claim]"
"""A fixed amount, a dict from amounts to their probabilities, a SciPy distribution, or a `Total`."""


class Total(Result):
    """The distribution of an amount of claims, or of a total of present values.

    `individual_claims`, `compound_poisson`, `compound` and `PresentValue.total` also make one, and `a + b` is the total
    of two that are independent. The basis is taken as known, so estimation error is left out.

    Probabilities are found by one of five methods. "exact" is convolution: it is exact to rounding if all claims are
    multiples of one unit, and otherwise uses a grid of 2²⁰ points. "normal" uses two moments, and is too light in the
    tail of a skewed total. "haldane" uses three, and needs a total above 0. "saddlepoint" needs a moment generating
    function, and is good far into the tail. "three_moment" is the saddlepoint method on three moments alone.

    Parameters
    ----------
    claim : float, dict, frozen SciPy distribution or Total
        A fixed amount, a dict from amounts to their probabilities, or a distribution.

    Raises
    ------
    ModelError
        If the probabilities do not sum to 1, or the claim is of none of these kinds.

    References
    ----------
    Kaas, R., Goovaerts, M., Dhaene, J. and Denuit, M. (2008). Modern Actuarial Risk Theory, 2nd edition. Springer.

    Examples
    --------
    >>> from sojourn import contingencies as lc
    >>> claim = lc.Total({0: 0.9, 1000: 0.1})
    >>> round((claim + claim).mean), round((claim + claim).sf(1000), 4)
    (200, 0.01)
    """

    def __init__(self, claim: Claim | Risk) -> None:
        self._risk = _any_risk(claim)
        self._solved: dict[str, Convolution | Approximation] = {}

    @classmethod
    def from_moments(cls, mean: float, variance: float, skewness: float | None = None) -> Total:
        """An amount of which only the moments are known, for the methods that need no more.

        Parameters
        ----------
        mean, variance : float
            The mean and variance.
        skewness : float, optional
            The third central moment over the cube of the standard deviation.

        Returns
        -------
        Total
            The amount.
        """
        spread = number(not_negative(variance, "variance"), "variance")
        third = () if skewness is None else (number(skewness, "skewness") * spread**1.5,)
        return cls(Moments((number(mean, "mean"), spread, *third)))

    @property
    def mean(self) -> float:
        """The expected total."""
        return self._risk.cumulant(1)

    @property
    def variance(self) -> float:
        """The variance of the total."""
        return self._risk.cumulant(2)

    @property
    def variance_from_interest(self) -> float:
        """The part of the variance that is due to lognormal interest, and does not diversify; 0 without it."""
        return self.variance - self.diversifiable_variance

    @property
    def diversifiable_variance(self) -> float:
        """The part of the variance that is due to independent lives and claims."""
        return self._risk.parts.diversifiable if isinstance(self._risk, SharedInterest) else self.variance

    @property
    def std_dev(self) -> float:
        """The standard deviation of the total."""
        return float(np.sqrt(self.variance))

    @property
    def skewness(self) -> float:
        """The coefficient of skewness, which is 0 if the total is certain."""
        return self._risk.cumulant(3) / self.std_dev**3 if self.variance else 0.0

    def cdf(self, amount: ArrayLike, method: Method = "exact") -> FloatOrArray:
        """The probability that the total is at most `amount`.

        Parameters
        ----------
        amount : float or array_like
            The amount.
        method : {"exact", "normal", "haldane", "saddlepoint", "three_moment"}, default "exact"
            How the distribution is worked out; see `Total`.

        Returns
        -------
        float or ndarray
            The probability.
        """
        return self._tail(amount, method, 1)

    def sf(self, amount: ArrayLike, method: Method = "exact") -> FloatOrArray:
        """The probability that the total exceeds `amount`.

        Parameters
        ----------
        amount : float or array_like
            The amount.
        method : {"exact", "normal", "haldane", "saddlepoint", "three_moment"}, default "exact"
            How the distribution is worked out; see `Total`.

        Returns
        -------
        float or ndarray
            The probability.
        """
        return self._tail(amount, method, -1)

    def pmf(self, amount: ArrayLike) -> FloatOrArray:
        """The probability that the total is exactly `amount`, if all claims are multiples of one unit.

        Parameters
        ----------
        amount : float or array_like
            The amount.

        Returns
        -------
        float or ndarray
            The probability.
        """
        exact, at = self._by("exact"), finite(amount, "amount")
        if not isinstance(exact, Convolution) or not exact.unit:
            raise ModelError("the claims are not all multiples of one unit, so use cdf")
        return scalar_or_array(np.maximum(exact.cdf(at) - exact.cdf(at - 2 * ON_POINT * exact.unit), 0.0))

    def quantile(self, probability: ArrayLike, method: Method = "exact") -> FloatOrArray:
        """The least amount that is not exceeded with this probability.

        Parameters
        ----------
        probability : float or array_like
            The probability, strictly between 0 and 1.
        method : {"exact", "normal", "haldane", "saddlepoint", "three_moment"}, default "exact"
            How the distribution is worked out; see `Total`.

        Returns
        -------
        float or ndarray
            The quantile, or value at risk.
        """
        if ((levels := chances(probability, "probability")) % 1 == 0).any():
            raise ModelError("probability must lie strictly between 0 and 1")
        return scalar_or_array(self._by(method).quantile(levels))

    def interval(
        self,
        level: float = 0.95,
        method: Method | Literal["simulation"] = "exact",
        *,
        size: int = 100_000,
        seed: int = 0,
    ) -> ConfidenceInterval:
        """A central prediction interval for the total.

        Parameters
        ----------
        level : float, default 0.95
            The probability that the interval covers.
        method : str, default "exact"
            One of the methods of `Total`, or "simulation" for the order statistics of random draws.
        size : int, default 100000
            The number of draws in a simulation.
        seed : int, default 0
            The seed of the random numbers. The same seed gives the same result.

        Returns
        -------
        ConfidenceInterval
            The lower and upper limits.
        """
        normal_point(level)
        tails = (1 + level * np.array([-1, 1])) / 2
        if method == "simulation":
            return ConfidenceInterval(*np.quantile(self.simulate(size, seed=seed), tails, method="weibull").tolist())
        return ConfidenceInterval(*self._by(method).quantile(tails).tolist())

    def prediction_set(self, level: float = 0.95) -> PredictionSet:
        """The range of the total of like policies over all the experience that a χ² test would accept.

        Parameters
        ----------
        level : float, default 0.95
            The level of the test.

        Returns
        -------
        PredictionSet
            The least and greatest total.
        """
        return PredictionSet(*self._risk.cells(), level)

    def stop_loss(self, retention: ArrayLike, method: Method = "exact") -> FloatOrArray:
        """The net stop-loss premium: the expected excess over `retention`. The rest of the mean is retained.

        Parameters
        ----------
        retention : float or array_like
            The part of the total that is not reinsured.
        method : {"exact", "normal", "haldane", "saddlepoint", "three_moment"}, default "exact"
            How the distribution is worked out; see `Total`.

        Returns
        -------
        float or ndarray
            The expected excess.
        """
        at = finite(retention, "retention")
        if method == "exact" and needs_capping(self._risk):
            return scalar_or_array(np.maximum(self.mean - limited_mean(self._risk, at), 0.0))
        return scalar_or_array(self._by(method).stop_loss(at))

    def retained(self, retention: ArrayLike, method: Method = "exact") -> FloatOrArray:
        """The expected claims that are kept under a stop-loss cover: the mean of the total, capped at `retention`.

        Parameters
        ----------
        retention : float or array
            The most that is kept.
        method : {"exact", "normal", "haldane", "saddlepoint", "three_moment"}, default "exact"
            How the distribution of the total is found.

        Returns
        -------
        float or array
            The mean less the stop-loss premium.

        Examples
        --------
        >>> import sojourn as sj
        >>> round(sj.contingencies.Total({0: 0.5, 10: 0.5}).retained(4), 6)
        2.0
        """
        at = finite(retention, "retention")
        if method == "exact" and needs_capping(self._risk):
            return scalar_or_array(limited_mean(self._risk, at))
        return scalar_or_array(np.minimum(self.mean - self._by(method).stop_loss(at), at))

    def dividend(self, level: ArrayLike, method: Method = "exact") -> FloatOrArray:
        """The expected dividend, if whatever the total falls short of `level` is paid back.

        Parameters
        ----------
        level : float or array
            The claims below which a dividend is due, such as a share of the premium.
        method : {"exact", "normal", "haldane", "saddlepoint", "three_moment"}, default "exact"
            How the distribution of the total is found.

        Returns
        -------
        float or array
            The mean shortfall.

        Examples
        --------
        >>> import sojourn as sj
        >>> round(sj.contingencies.Total({0: 0.25, 10: 0.75}).dividend(4), 6)
        1.0
        """
        at = finite(level, "level")
        return scalar_or_array(np.maximum(at - self.retained(at, method), 0.0))

    def simulate(self, size: int = 100_000, *, seed: int = 0) -> Floats:
        """Independent draws of the total.

        Parameters
        ----------
        size : int, default 100000
            The number of draws.
        seed : int, default 0
            The seed of the random numbers. The same seed gives the same result.

        Returns
        -------
        ndarray
            The totals.
        """
        return self._risk.sums(np.ones(whole_number(size, "size", 1, MOST_DRAWS), dtype=np.int64), generator(seed))

    def to_frame(self) -> pd.DataFrame:
        """The mean, variance and standard deviation."""
        return pd.DataFrame({name: getattr(self, name) for name in ("mean", "variance", "std_dev")}, index=["total"])

    def __add__(self, other: Claim) -> Total:
        risks = self._risk, _any_risk(other)
        for one, more in (risks, risks[::-1]):
            if isinstance(one, SharedInterest):
                return Total(one.plus(more))
        return Total(Sum([part for risk in risks for part in (risk.parts if isinstance(risk, Sum) else [risk])]))

    __radd__ = __add__

    def _title(self) -> str:
        return "A random total, on a basis that is taken as known"

    def _tail(self, amount: ArrayLike, method: str, sign: int) -> FloatOrArray:
        solved, at = self._by(method), finite(amount, "amount")
        if isinstance(solved, Convolution):
            solved.check_clear(at)
        return scalar_or_array(solved.cdf(at, sign))

    def _by(self, method: str) -> Convolution | Approximation:
        if not isinstance(method, str) or method not in METHODS:
            raise ModelError(f"method must be one of {listing(METHODS)}, not {method!r}")
        if method not in self._solved:
            self._solved[method] = METHODS[method](self._risk)
        return self._solved[method]


def as_risk(claim: Any) -> Risk:
    """A claim of which there may be independent copies."""
    if isinstance(risk := _any_risk(claim), SharedInterest):
        cause = "a total under lognormal interest cannot be a claim, as its copies would not be independent"
        raise ModelError(f"{cause}: give the number of policies to .total()", argument="claim")
    return risk


def _any_risk(claim: Any) -> Risk:
    if isinstance(claim, Risk | Total):
        return claim if isinstance(claim, Risk) else claim._risk
    if isinstance(claim, Mapping):
        return discrete(finite(list(claim), "the amounts"), chances(list(claim.values()), "each probability"))
    if not hasattr(claim, "ppf"):
        if not np.isscalar(claim):
            kinds = "a number, a dict of amounts and probabilities, a SciPy distribution or a Total"
            raise ModelError(f"a claim must be {kinds}, not {type(claim).__name__}")
        return discrete(np.array([number(claim, "the claim")]), np.ones(1))
    if getattr(claim, "numargs", 0) or np.shape(median := claim.ppf(0.5)) or np.isnan(median):
        raise ModelError("a SciPy distribution needs one valid value for each parameter, as in gamma(2, scale=500)")
    if not hasattr(claim, "pmf"):
        return Continuous(claim)
    first, last = claim.ppf(1e-16), claim.ppf(1 - 1e-15)
    if not last - first < 1e7:
        raise ModelError("the discrete distribution has too many values; give a continuous one")
    values = np.asarray(claim.xk, dtype=np.float64) if hasattr(claim, "xk") else np.arange(first, last + 1)
    return discrete(values, claim.pmf(values))


def discrete(values: Floats, weights: Floats) -> Discrete:
    if abs(weights.sum() - 1) > 1e-9:
        raise ModelError(f"the probabilities add up to {weights.sum():.10g}, not to 1")
    return Discrete(values[weights > 0], weights[weights > 0] / weights.sum())
