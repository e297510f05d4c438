"""Numbers of claims: Poisson, negative binomial, and those of policies that each claim once at most."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from sojourn._common.arrays import Floats, Ints
from sojourn.contingencies.risk.lattice import Lattice, Transform
from sojourn.contingencies.risk.random_variables import Count, Discrete

_FEW_CLAIM = 0.25
_TERMS = 40


@dataclass(frozen=True)
class Poisson(Count):
    """With a `spread` above 0, negative binomial: the variance is the mean times 1 + `spread`."""

    mean: float
    spread: float = 0.0

    def cumulant(self, order: int) -> float:
        return self.mean * (1.0, 1 + self.spread, (1 + self.spread) * (1 + 2 * self.spread))[order - 1]

    def cgf(self, t: float) -> Floats:
        with np.errstate(all="ignore"):
            rise = np.expm1(t)
            left = 1 - self.spread * rise
            level = -np.log1p(-self.spread * rise) / self.spread if self.spread else rise
            return np.asarray(self.mean * np.array([level, np.exp(t) / left, np.exp(t) * (1 + self.spread) / left**2]))

    def pgf(self, z: Transform) -> Transform:
        if not self.spread:
            return np.exp(self.mean * (z - 1))
        return np.asarray((1 + self.spread * (1 - z)) ** (-self.mean / self.spread))

    def transform(self, grid: Lattice) -> Transform:
        return self.pgf(grid.transform(1.0, 1.0))

    def sums(self, counts: Ints, rng: np.random.Generator) -> Floats:
        means = self.mean * counts
        return rng.poisson(rng.gamma(means / self.spread, self.spread) if self.spread else means).astype(np.float64)

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf if self.mean else 0.0


@dataclass(frozen=True, eq=False)
class BinomialClaims(Count):
    """Groups of `number` policies, each of which claims its `amount` with its `chance`. A count if amounts are 1."""

    number: Floats
    chance: Floats
    amount: Floats

    @classmethod
    def certain(cls, number: float) -> "BinomialClaims":
        return cls(np.array([number]), np.ones(1), np.ones(1))

    def cumulant(self, order: int) -> float:
        q = self.chance
        return float(self.number * self.amount**order @ (q, q * (1 - q), q * (1 - q) * (1 - 2 * q))[order - 1])

    def cgf(self, t: float) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            level = np.logaddexp(np.log1p(-self.chance), np.log(self.chance) + t * self.amount)
            odds = logit(self.chance) + t * self.amount
        tilted = expit(odds) * self.amount
        return np.asarray(np.array([level, tilted, tilted * expit(-odds) * self.amount]) @ self.number)

    def pgf(self, z: Transform) -> Transform:
        series = np.array([terms.sum() for terms in self._series()])
        product = np.ones_like(z)
        if series.any():
            product = np.exp(z * np.polynomial.polynomial.polyval(z, series) - series.sum())
        for number, chance, _ in self._likely():
            product *= (1 - chance + chance * z) ** number
        return product

    def transform(self, grid: Lattice) -> Transform:
        logs = np.zeros(grid.size)
        for power, terms in enumerate(self._series(), 1):
            logs += grid.masses(power * self.amount, terms)
        product: Transform = np.exp(np.fft.rfft(logs) - logs.sum())
        for number, chance, amount in self._likely():
            product *= grid.transform([0.0, amount], [1 - chance, chance]) ** number
        return product

    def sums(self, counts: Ints, rng: np.random.Generator) -> Floats:
        totals = np.zeros(len(counts))
        for number, chance, amount in zip(self.number, self.chance, self.amount, strict=True):
            totals += amount * rng.binomial(int(number) * counts, chance)
        return totals

    def support(self) -> tuple[float, float]:
        ends = self.number * self.amount * [self.chance == 1, self.chance > 0]
        return float(ends.min(axis=0).sum()), float(ends.max(axis=0).sum())

    def claims(self) -> Iterator[tuple[Discrete, float]]:
        expected = self.number * self.chance
        if expected.any():
            yield Discrete(self.amount[expected > 0], expected[expected > 0] / expected.sum()), float(expected.sum())

    def _series(self) -> Iterator[Floats]:
        """Where claims are unlikely, ln(p + qz) is a short power series, in which any number of policies add up."""
        odds = np.where(self.chance > _FEW_CLAIM, 0.0, self.chance) / (1 - np.minimum(self.chance, _FEW_CLAIM))
        for power in range(1, _TERMS):
            terms = -self.number * (-odds) ** power / power
            if np.abs(terms).sum() < 1e-17:
                return
            yield terms

    def _likely(self) -> Iterator[tuple[float, float, float]]:
        likely = self.chance > _FEW_CLAIM
        return zip(self.number[likely], self.chance[likely], self.amount[likely], strict=True)
