"""Random amounts and their sums, each known by its cumulants, its generating function and its transform."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtr

from sojourn._common.arrays import Floats, Ints
from sojourn.contingencies.risk.lattice import Lattice, Transform
from sojourn.errors import ModelError

_DRAWS_AT_ONCE = 2_000_000


class Risk(ABC):
    """A random amount. Risks that are put together are independent."""

    @abstractmethod
    def cumulant(self, order: int) -> float:
        """The mean, the variance or the third central moment."""

    @abstractmethod
    def cgf(self, t: float) -> Floats:
        """K(t) = ln E exp(tX) and its first two derivatives; NaN where they do not exist."""

    @abstractmethod
    def transform(self, grid: Lattice) -> Transform: ...

    @abstractmethod
    def sums(self, counts: Ints, rng: np.random.Generator) -> Floats:
        """For each count, the sum of so many draws."""

    @abstractmethod
    def support(self) -> tuple[float, float]: ...

    def claims(self) -> Iterator[tuple["Discrete | Continuous", float]]:
        """The amounts from which it is made up, each with the number of times that it is expected."""
        return iter(())

    def cells(self) -> tuple[float, "Discrete"]:
        """As a number of like lives, each of which falls into one of some cells."""
        raise ModelError("a prediction set is for a fixed number of like policies, each with a few possible outcomes")


class Count(Risk):
    """A random number of claims."""

    @abstractmethod
    def pgf(self, z: Transform) -> Transform:
        """E zᴺ."""


@dataclass(frozen=True, eq=False)
class Discrete(Count):
    values: Floats
    chances: Floats

    def cumulant(self, order: int) -> float:
        mean = self.chances @ self.values
        return float(mean if order == 1 else self.chances @ (self.values - mean) ** order)

    def cgf(self, t: float) -> Floats:
        return _tilted(self.values, np.log(self.chances), t)[0]

    def transform(self, grid: Lattice) -> Transform:
        return grid.transform(self.values, self.chances)

    def pgf(self, z: Transform) -> Transform:
        return np.asarray(np.polynomial.polynomial.polyval(z, np.bincount(self.values.astype(np.intp), self.chances)))

    def sums(self, counts: Ints, rng: np.random.Generator) -> Floats:
        if counts.mean() < len(self.values):
            return summed_draws(lambda size: rng.choice(self.values, size, p=self.chances), counts)
        blocks = np.array_split(counts, 1 + len(counts) * len(self.values) // _DRAWS_AT_ONCE)
        return np.concatenate([rng.multinomial(block, self.chances) @ self.values for block in blocks])

    def support(self) -> tuple[float, float]:
        return float(self.values.min()), float(self.values.max())

    def claims(self) -> Iterator[tuple["Discrete", float]]:
        yield self, 1.0

    def cells(self) -> tuple[float, "Discrete"]:
        return 1.0, self


@dataclass(frozen=True, eq=False)
class Continuous(Risk):
    """A continuous distribution of SciPy's."""

    law: Any

    def cumulant(self, order: int) -> float:
        if not np.isfinite(found := self._cumulants[order - 1]):
            raise ModelError(f"the claim has no finite {('mean', 'variance', 'third moment')[order - 1]}")
        return float(found)

    def has_moment(self, order: int) -> bool:
        return bool(np.isfinite(self._cumulants[order - 1]))

    def cgf(self, t: float) -> Floats:
        found, weights = _tilted(*self._nodes, t)
        beyond = t > 0 and (t >= self._decay or (np.isinf(self.support()[1]) and weights[-1] > 1e-12))
        return np.full(3, np.nan) if beyond else found

    def transform(self, grid: Lattice) -> Transform:
        if grid.atoms_only:
            return np.zeros(grid.size // 2 + 1, dtype=np.complex128)
        if id(self) not in grid.known:
            first, last = np.round(self.reach(grid.rare) / grid.step)
            points = np.arange(first, last + 1) * grid.step
            masses = np.diff(self.law.cdf(points[1:] - grid.step / 2), prepend=0.0, append=1.0)
            # Rounding moves the mean a little, which many claims would multiply; so it is moved back.
            grid.known[id(self)] = grid.transform(points + self.cumulant(1) - points @ masses, masses)
        return grid.known[id(self)]

    def sums(self, counts: Ints, rng: np.random.Generator) -> Floats:
        return summed_draws(lambda size: self.law.rvs(size, random_state=rng), counts)

    def support(self) -> tuple[float, float]:
        low, high = self.law.support()
        return float(low), float(high)

    def claims(self) -> Iterator[tuple["Continuous", float]]:
        yield self, 1.0

    def reach(self, rare: float) -> Floats:
        return np.array([self.law.ppf(rare), self.law.isf(rare)])

    @cached_property
    def spread(self) -> float:
        """The interquartile range."""
        return float(np.ptp(self.reach(0.25)))

    @cached_property
    def _cumulants(self) -> Floats:
        mean, variance, skewness = self.law.stats("mvs")
        return np.array([mean, variance, skewness * variance**1.5])

    @cached_property
    def _decay(self) -> float:
        """The exponential rate at which the far tail falls; next to 0 if it is heavy."""
        far = 1e30 * self.spread
        with np.errstate(all="ignore"):
            return float(-self.law.logpdf(far) / far)

    @cached_property
    def _nodes(self) -> tuple[Floats, Floats]:
        """Quantiles at equally spaced normal scores, on which the trapezium rule converges very fast."""
        scores = (np.arange(37 * 32) + 0.5) / 32
        tails, sides = ndtr(-scores), []
        for quantile, tail, end in zip(
            (self.law.ppf, self.law.isf), (self.law.cdf, self.law.sf), self.support(), strict=True
        ):
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                values = quantile(tails)  # far out, SciPy's search may fail, so each answer is checked
                sound = (np.abs(tail(values) - tails) < 1e-3 * tails) | (np.abs(values - end) < 1e-9 * self.spread)
            sides.append(np.array([values, -(scores**2) / 2])[:, sound])
        values, logs = np.hstack(sides)
        return values, logs - logsumexp(logs)


@dataclass(frozen=True)
class Moments(Risk):
    """An amount of which only some moments are known."""

    known: tuple[float, ...]

    def cumulant(self, order: int) -> float:
        if order > len(self.known):
            raise ModelError("the skewness of a claim is not known: give it to from_moments, or use method='normal'")
        return self.known[order - 1]

    def _unknown(self, *arguments: Any, **named: Any) -> Any:
        raise ModelError("only the moments of a claim are known: use method='normal', 'haldane' or 'three_moment'")

    cgf = transform = sums = support = claims = _unknown


@dataclass(frozen=True)
class Sum(Risk):
    parts: Sequence[Risk]

    def cumulant(self, order: int) -> float:
        return float(sum(part.cumulant(order) for part in self.parts))

    def cgf(self, t: float) -> Floats:
        return sum((part.cgf(t) for part in self.parts), np.zeros(3))

    def transform(self, grid: Lattice) -> Transform:
        product = np.ones(grid.size // 2 + 1, dtype=np.complex128)
        for part in self.parts:
            product *= part.transform(grid)
        return product

    def sums(self, counts: Ints, rng: np.random.Generator) -> Floats:
        return sum((part.sums(counts, rng) for part in self.parts), np.zeros(len(counts)))

    def support(self) -> tuple[float, float]:
        ends = [part.support() for part in self.parts]
        return sum(low for low, _ in ends), sum(high for _, high in ends)

    def claims(self) -> Iterator[tuple["Discrete | Continuous", float]]:
        return (claim for part in self.parts for claim in part.claims())

    def cells(self) -> tuple[float, "Discrete"]:
        return self.parts[0].cells() if len(self.parts) == 1 else super().cells()


@dataclass(frozen=True)
class Compound(Risk):
    """The sum of a random number of like claims."""

    count: Count
    claim: Risk

    def cumulant(self, order: int) -> float:
        n, x = self.count.cumulant, self.claim.cumulant
        if order == 1:
            return n(1) * x(1)
        if order == 2:
            return n(1) * x(2) + n(2) * x(1) ** 2
        return n(1) * x(3) + 3 * n(2) * x(1) * x(2) + n(3) * x(1) ** 3

    def cgf(self, t: float) -> Floats:
        inner = self.claim.cgf(t)
        outer = self.count.cgf(inner[0])
        return np.array([outer[0], outer[1] * inner[1], outer[2] * inner[1] ** 2 + outer[1] * inner[2]])

    def transform(self, grid: Lattice) -> Transform:
        return self.count.pgf(self.claim.transform(grid))

    def sums(self, counts: Ints, rng: np.random.Generator) -> Floats:
        return self.claim.sums(self.count.sums(counts, rng).round().astype(np.int64), rng)

    def support(self) -> tuple[float, float]:
        ends = [
            count * size if count and size else 0.0 for count in self.count.support() for size in self.claim.support()
        ]
        return min(ends), max(ends)

    def claims(self) -> Iterator[tuple["Discrete | Continuous", float]]:
        return ((claim, times * self.count.cumulant(1)) for claim, times in self.claim.claims())

    def cells(self) -> tuple[float, "Discrete"]:
        lives, outcomes = super().cells() if self.count.cumulant(2) else self.claim.cells()
        return lives * self.count.cumulant(1), outcomes


def summed_draws(draw: Any, counts: Ints) -> Floats:
    """Sums of so many of the values that `draw(size)` gives, in bounded memory."""
    ends, totals = np.cumsum(counts), np.zeros(len(counts))
    for start in range(0, int(ends[-1]), _DRAWS_AT_ONCE):
        owners = np.repeat(np.arange(len(counts)), np.diff(ends.clip(start, start + _DRAWS_AT_ONCE), prepend=start))
        totals += np.bincount(owners, draw(len(owners)), len(counts))
    return totals


def _tilted(values: Floats, log_chances: Floats, t: float) -> tuple[Floats, Floats]:
    """K(t) with its derivatives, and the chances reweighted by exp(tx)."""
    exponents = log_chances + t * values
    weights = np.exp(exponents - exponents.max())
    level, weights = exponents.max() + np.log(weights.sum()), weights / weights.sum()
    mean = weights @ values
    return np.array([level, mean, weights @ (values - mean) ** 2]), weights
