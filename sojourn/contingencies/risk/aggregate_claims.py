"""The total claims, or the total present value, of a portfolio."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import FloatOrArray, Floats, normal_point, number, scalar_or_array
from sojourn._common.groups import group_codes
from sojourn._common.labels import listing
from sojourn._common.result import Result
from sojourn.contingencies.risk.claim_counts import BinomialClaims, Poisson
from sojourn.contingencies.risk.distributions import METHODS, Approximation, Convolution
from sojourn.contingencies.risk.lattice import ON_POINT
from sojourn.contingencies.risk.prediction import PredictionSet
from sojourn.contingencies.risk.random_variables import Compound, Continuous, Count, Discrete, Moments, Risk, Sum
from sojourn.errors import ModelError
from sojourn.models.numerics.delta_method import ConfidenceInterval
from sojourn.models.simulation import generator
from sojourn.valuation.arguments import Distribution, chances, common_shape, finite, not_negative, whole_numbers

Method: TypeAlias = Literal["exact", "normal", "haldane", "saddlepoint", "three_moment"]
Claim: TypeAlias = "ArrayLike | Mapping[Any, float] | Distribution | Total | Sequence[Claim]"
"""A fixed amount, a dict from amounts to their probabilities, a SciPy distribution, or a `Total`."""


class Total(Result):
    """A random amount: a fixed one, a dict of amounts and their probabilities, or a SciPy distribution.

    `a + b` is the total of two independent ones. Where there is a `method`, it is "exact" (convolution), "normal",
    "haldane", "saddlepoint" or "three_moment". The basis is taken as known: estimation error is left out.
    """

    def __init__(self, claim: Claim | Risk) -> None:
        self._risk = _risk(claim)
        self._solved: dict[str, Convolution | Approximation] = {}

    @classmethod
    def from_moments(cls, mean: float, variance: float, skewness: float | None = None) -> Total:
        """An amount of which no more is known. It serves the methods that need only moments."""
        spread = number(not_negative(variance, "variance"), "variance")
        third = () if skewness is None else (number(skewness, "skewness") * spread**1.5,)
        return cls(Moments((number(mean, "mean"), spread, *third)))

    @property
    def mean(self) -> float:
        return self._risk.cumulant(1)

    @property
    def variance(self) -> float:
        return self._risk.cumulant(2)

    @property
    def std_dev(self) -> float:
        return float(np.sqrt(self.variance))

    @property
    def skewness(self) -> float:
        """0 where the total is certain."""
        return self._risk.cumulant(3) / self.std_dev**3 if self.variance else 0.0

    def cdf(self, amount: ArrayLike, method: Method = "exact") -> FloatOrArray:
        """The probability that the total is at most `amount`."""
        return self._tail(amount, method, 1)

    def sf(self, amount: ArrayLike, method: Method = "exact") -> FloatOrArray:
        """The probability that the total exceeds `amount`."""
        return self._tail(amount, method, -1)

    def pmf(self, amount: ArrayLike) -> FloatOrArray:
        """The probability that the total is exactly `amount`, if all claims are multiples of one unit."""
        exact, at = self._by("exact"), finite(amount, "amount")
        if not isinstance(exact, Convolution) or not exact.unit:
            raise ModelError("the claims are not all multiples of one unit, so use cdf")
        return scalar_or_array(np.maximum(exact.cdf(at) - exact.cdf(at - 2 * ON_POINT * exact.unit), 0.0))

    def quantile(self, probability: ArrayLike, method: Method = "exact") -> FloatOrArray:
        """The least amount that is not exceeded with this probability."""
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
        """A central prediction interval for the total; by "simulation", from the order statistics of `size` draws."""
        normal_point(level)
        tails = (1 + level * np.array([-1, 1])) / 2
        if method == "simulation":
            return ConfidenceInterval(*np.quantile(self.simulate(size, seed=seed), tails, method="weibull").tolist())
        return ConfidenceInterval(*self._by(method).quantile(tails).tolist())

    def prediction_set(self, level: float = 0.95) -> PredictionSet:
        """The range of the total of like policies over all the experience that a χ² test would accept."""
        return PredictionSet(*self._risk.cells(), level)

    def stop_loss(self, retention: ArrayLike, method: Method = "exact") -> FloatOrArray:
        """The net stop-loss premium: the expected excess over `retention`. The rest of the mean is retained."""
        return scalar_or_array(self._by(method).stop_loss(finite(retention, "retention")))

    def simulate(self, size: int = 100_000, *, seed: int = 0) -> Floats:
        """Independent draws of the total."""
        return self._risk.sums(np.ones(whole_number(size, "size", 1), dtype=np.int64), generator(seed))

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame({name: getattr(self, name) for name in ("mean", "variance", "std_dev")}, index=["total"])

    def __add__(self, other: Claim) -> Total:
        risks = self._risk, _risk(other)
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


def individual_claims(probability: ArrayLike, claim: Claim = 1.0, *, policies: ArrayLike = 1) -> Total:
    """The total for groups of independent `policies`, each of which has one `claim` with this `probability`.

    `claim` is anything that `Total` takes, or an array or list with one for each group.
    """
    named = {"probability": chances(probability, "probability"), "policies": whole_numbers(policies, "policies")}
    (chance, count), amounts, kinds = _groups(named, claim)
    parts: list[Risk] = []
    for risk, rows in kinds:
        place, first = group_codes([chance[rows], amounts[rows]])
        group = BinomialClaims(
            np.bincount(place, count[rows]).astype(np.float64), chance[rows][first], amounts[rows][first]
        )
        parts.append(group if risk is None else Compound(group, risk))
    return Total(Sum(parts))


def compound_poisson(expected: ArrayLike, claim: Claim = 1.0) -> Total:
    """The total of a Poisson number of claims, of which so many are `expected`; or of several such groups."""
    (means,), amounts, kinds = _groups({"expected": not_negative(expected, "expected")}, claim)
    parts: list[Risk] = []
    for risk, rows in kinds:
        if mean := float(means[rows].sum()):
            parts.append(Compound(Poisson(mean), risk or _discrete(amounts[rows], means[rows] / mean)))
    return Total(Sum(parts))


def compound(count: Claim, claim: Claim) -> Total:
    """The total of `count` like claims: a whole number, a dict of probabilities or a discrete SciPy distribution."""
    many = BinomialClaims.certain(whole_number(count, "count")) if np.isscalar(count) else _counted(count)
    if many is None:
        listed = _risk(count)
        if not isinstance(listed, Discrete):
            raise ModelError("count must be a whole number, or a discrete distribution")
        whole_numbers(listed.values, "count")
        many = listed
    return Total(Compound(many, _risk(claim)))


def _groups(named: Mapping[str, Floats], claim: Any) -> tuple[list[Floats], Floats, list[tuple[Risk | None, Any]]]:
    """Flat arrays by group, their fixed amounts, and the rows that have each random claim or None."""
    listed = isinstance(claim, Sequence) and not isinstance(claim, str) and any(map(_is_random, claim))
    sizes = np.ones(len(claim)) if listed else _multiples(claim)
    shape = common_shape({**named, "claim": sizes})
    *arrays, amounts = (np.broadcast_to(array, shape).ravel() for array in (*named.values(), sizes))
    if not listed:
        return arrays, amounts, [(_risk(claim) if _is_random(claim) else None, slice(None))]
    kind = np.broadcast_to(np.arange(len(claim)), shape).ravel()
    return arrays, amounts, [(_risk(each), kind == at) for at, each in enumerate(claim)]


def _multiples(claim: Any) -> Floats:
    """The amounts of fixed claims; 1 for a random one."""
    if _is_random(claim):
        return np.ones(())
    sizes = finite(claim, "claim")
    if isinstance(claim, pd.Series) and sizes.size > 1 and sizes.min() >= 0 and np.isclose(sizes.sum(), 1):
        choices = "give claim.to_dict() for a distribution, or claim.to_numpy() for an amount for each group"
        raise ModelError(f"claim is a Series that adds up to 1, so it may hold probabilities: {choices}")
    return sizes


def _is_random(claim: Claim) -> bool:
    return isinstance(claim, Total | Mapping) or hasattr(claim, "ppf")


def _risk(claim: Any) -> Risk:
    if isinstance(claim, Risk | Total):
        return claim if isinstance(claim, Risk) else claim._risk
    if isinstance(claim, Mapping):
        return _discrete(finite(list(claim), "the amounts"), chances(list(claim.values()), "each probability"))
    if not hasattr(claim, "ppf"):
        if not np.isscalar(claim):
            kinds = "a number, a dict of amounts and probabilities, a SciPy distribution or a Total"
            raise ModelError(f"a claim must be {kinds}, not {type(claim).__name__}")
        return _discrete(np.array([number(claim, "the claim")]), np.ones(1))
    if getattr(claim, "numargs", 0) or np.shape(median := claim.ppf(0.5)) or np.isnan(median):
        raise ModelError("a SciPy distribution needs one valid value for each parameter, as in gamma(2, scale=500)")
    if not hasattr(claim, "pmf"):
        return Continuous(claim)
    first, last = claim.ppf(1e-16), claim.ppf(1 - 1e-15)
    if not last - first < 1e7:
        raise ModelError("the discrete distribution has too many values; give a continuous one")
    values = np.asarray(claim.xk, dtype=np.float64) if hasattr(claim, "xk") else np.arange(first, last + 1)
    return _discrete(values, claim.pmf(values))


def _counted(law: Any) -> Count | None:
    """SciPy's usual counts in closed form, found from their first two moments."""
    name = getattr(getattr(law, "dist", None), "name", None)
    if name not in ("poisson", "nbinom", "binom") or np.ndim(law.mean()) or law.support()[0] != 0:
        return None
    mean, variance = float(law.mean()), float(law.var())
    if name == "binom":
        size = float(law.support()[1])
        return BinomialClaims(np.array([size]), np.array([mean / max(size, 1)]), np.ones(1))
    return Poisson(mean, variance / mean - 1 if mean and name == "nbinom" else 0.0)


def _discrete(values: Floats, weights: Floats) -> Discrete:
    if abs(weights.sum() - 1) > 1e-9:
        raise ModelError(f"the probabilities add up to {weights.sum():.10g}, not to 1")
    return Discrete(values[weights > 0], weights[weights > 0] / weights.sum())
