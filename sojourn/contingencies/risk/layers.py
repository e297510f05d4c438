"""What is paid of a claim after a deductible and up to a limit.

A continuous claim then has masses at 0 and at the limit, and its own law between them. The moments of that part are
integrals of its quantile function, by the tanh-sinh rule, which bears the singular end that a heavy tail gives.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp

from sojourn._common.arrays import FloatOrArray, Floats, Ints
from sojourn._common.groups import group_sum
from sojourn.contingencies.risk.distributions import Convolution
from sojourn.contingencies.risk.lattice import Lattice, Transform
from sojourn.contingencies.risk.random_variables import Compound, Continuous, Discrete, Risk, Sum
from sojourn.errors import ModelError

_NEGLIGIBLE = 1e-14


def paid(amounts: Floats, deductible: FloatOrArray, limit: FloatOrArray) -> Floats:
    """With neither a deductible nor a limit, a negative amount stays as it is."""
    return np.where((deductible == 0) & np.isinf(limit), amounts, np.clip(amounts - deductible, 0.0, limit))


def layer(risk: Risk, deductible: float, limit: float) -> Risk:
    """min(max(risk - deductible, 0), limit), or the risk itself if there is neither."""
    if not deductible and np.isinf(limit):
        return risk
    if isinstance(risk, Continuous):
        return _of_continuous(risk, deductible, limit)
    if isinstance(risk, Layer):
        return _of_continuous(risk.loss, risk.deductible + deductible, np.clip(risk.limit - deductible, 0.0, limit))
    if not isinstance(risk, Discrete):
        risk = _on_grid(_capped(risk, deductible + limit) if needs_capping(risk) else risk)
    values, place = np.unique(paid(risk.values, deductible, limit), return_inverse=True)
    return Discrete(values, group_sum(place, risk.chances))


def needs_capping(risk: Risk) -> bool:
    """Whether `limited_mean` serves better than a grid for the whole risk: it is one claim, or has no variance."""
    if isinstance(risk, Continuous):
        return risk.has_moment(1) or np.isfinite(risk.support()[0])
    heavy = any(isinstance(claim, Continuous) and not claim.has_moment(2) for claim, _ in risk.claims())
    return heavy and all(claim.support()[0] >= 0 for claim, _ in risk.claims())


def limited_mean(risk: Risk, limits: Floats) -> Floats:
    """E min(risk, limit). It is the same if each claim is first capped there, which gives a heavy tail a variance."""

    def mean(limit: float) -> float:
        if limit <= (least := risk.support()[0]):
            return limit
        if not isinstance(risk, Continuous):
            capped = Convolution(_capped(risk, limit))
            return float(capped.mean - capped.stop_loss(np.array(limit)))
        if np.isfinite(least):
            return least + _of_continuous(risk, least, limit - least).cumulant(1)
        return risk.cumulant(1) - _of_continuous(risk, limit, np.inf).cumulant(1)

    return np.reshape([min(mean(limit), limit) for limit in limits.ravel().tolist()], limits.shape)


def _capped(risk: Risk, limit: float) -> Risk:
    """The total with no continuous claim above the limit."""
    if isinstance(risk, Sum):
        return Sum([_capped(part, limit) for part in risk.parts])
    if isinstance(risk, Compound):
        return Compound(risk.count, _capped(risk.claim, limit))
    return layer(risk, 0.0, limit) if isinstance(risk, Continuous | Layer) else risk


def _on_grid(risk: Risk) -> Discrete:
    solved = Convolution(risk)
    kept = solved.masses > _NEGLIGIBLE / 100
    return Discrete(np.asarray(solved.points[kept]), solved.masses[kept] / solved.masses[kept].sum())


def _of_continuous(loss: Continuous, deductible: float, limit: float) -> Risk:
    ends = np.array([0.0, limit])
    chances = np.array([loss.law.cdf(deductible), loss.law.sf(deductible + limit)])
    between = LayerLaw(loss, deductible, limit)
    masses = Discrete(ends[chances > 0], chances[chances > 0] / chances.sum()) if chances.any() else None
    if masses is not None and between.chance <= _NEGLIGIBLE * chances[1]:
        return masses
    return Layer(loss, deductible, limit, between.chance, Continuous(between), masses)


@dataclass(frozen=True, eq=False)
class Layer(Risk):
    """With this `chance` the payment lies strictly `between` 0 and the limit, and otherwise at one of those `ends`."""

    loss: Continuous
    deductible: float
    limit: float
    chance: float
    between: Continuous
    ends: Discrete | None

    @property
    def _parts(self) -> list[tuple[Discrete | Continuous, float]]:
        return [(self.between, self.chance), *([] if self.ends is None else [(self.ends, 1 - self.chance)])]

    def cumulant(self, order: int) -> float:
        mean = sum(chance * part.cumulant(1) for part, chance in self._parts)

        def about_mean(part: Risk) -> float:
            gap = part.cumulant(1) - mean
            return part.cumulant(2) + gap**2 if order == 2 else part.cumulant(3) + 3 * gap * part.cumulant(2) + gap**3

        return mean if order == 1 else sum(chance * about_mean(part) for part, chance in self._parts)

    def cgf(self, t: float) -> Floats:
        levels, means, variances = np.array([part.cgf(t) for part, _ in self._parts]).T
        level = logsumexp(levels, b=(chances := [chance for _, chance in self._parts]))
        weights = chances * np.exp(levels - level)
        return np.array([level, mean := weights @ means, weights @ (variances + (means - mean) ** 2)])

    def transform(self, grid: Lattice) -> Transform:
        return np.asarray(np.sum([chance * part.transform(grid) for part, chance in self._parts], axis=0))

    def sums(self, counts: Ints, rng: np.random.Generator) -> Floats:
        inside = counts if self.ends is None else rng.binomial(counts, self.chance)
        return self.between.sums(inside, rng) + (0.0 if self.ends is None else self.ends.sums(counts - inside, rng))

    def support(self) -> tuple[float, float]:
        low, high = np.clip(np.subtract(self.loss.support(), self.deductible), 0.0, self.limit)
        return float(low), float(high)

    def claims(self) -> Iterator[tuple[Discrete | Continuous, float]]:
        return iter(self._parts)


class LayerLaw:
    """The law of a loss less the deductible, given that this lies between 0 and the limit, with SciPy's methods."""

    def __init__(self, loss: Continuous, deductible: float, limit: float) -> None:
        self._loss, self._law, self._deductible, self._limit = loss, loss.law, deductible, limit
        self._above = float(loss.law.sf(deductible + limit))
        self.chance = float(loss.law.sf(deductible)) - self._above

    def support(self) -> Floats:
        return np.asarray(np.clip(np.subtract(self._law.support(), self._deductible), 0.0, self._limit))

    def sf(self, x: Floats) -> Floats:
        return np.asarray(np.clip((self._law.sf(self._deductible + x) - self._above) / self.chance, 0.0, 1.0))

    def cdf(self, x: Floats) -> Floats:
        return 1 - self.sf(x)

    def isf(self, q: Floats) -> Floats:
        return np.asarray(np.clip(self._law.isf(self._above + q * self.chance) - self._deductible, 0.0, self._limit))

    def ppf(self, q: Floats) -> Floats:
        return self.isf(1 - q)

    def logpdf(self, x: float) -> float:
        return float(self._law.logpdf(self._deductible + x) - np.log(self.chance)) if x < self._limit else -np.inf

    def rvs(self, size: int, random_state: np.random.Generator) -> Floats:
        return self.isf(1 - random_state.random(size))

    def stats(self, moments: str) -> tuple[float, float, float]:
        """The mean, variance and skewness, whichever are asked for."""
        return self._moments

    @cached_property
    def _moments(self) -> tuple[float, float, float]:
        mean = self._moment(1, 0.0)
        variance = self._moment(2, mean)
        return mean, variance, self._moment(3, mean) / variance**1.5 if 0 < variance < np.inf else np.nan

    def _moment(self, order: int, about: float) -> float:
        from scipy.integrate import tanhsinh

        if np.isinf(self._limit) and not self._loss.has_moment(order):
            return np.inf
        size = float(self.isf(np.array(0.25))) ** order

        def power(q: Floats) -> Floats:
            """Far out, SciPy's search for a quantile may fail, so each answer there is checked."""
            values = self.isf(q)
            return (
                np.where((q > 1e-9) | np.isfinite(self.support()[1]) | (self.sf(values) > q / 2), values - about, 0.0)
                ** order
            )

        with warnings.catch_warnings(action="ignore"):
            found: Any = tanhsinh(power, 0, 1, atol=1e-13 * size, minlevel=4)
        if not found.error <= 1e-4 * (size + abs(found.integral)):
            raise ModelError("the claim's moments within the deductible and limit cannot be found", argument="claim")
        return float(found.integral)
