"""Actual less expected counts, and how they would vary if the model were true."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import betainc, gammainc, gammaincc, xlogy

from sojourn._common.arrays import Bools, Floats, Ints
from sojourn._common.groups import group_sum
from sojourn.diagnostics.battery.refitting import refit


@dataclass(frozen=True, eq=False)
class Deviations:
    """Counts in a row of cells. `absorbed` has a row a cell: fitting takes its outer product from their covariance."""

    actual: Floats
    expected: Floats
    variance: Floats
    absorbed: Floats
    whole: bool = True  # false for sums of amounts, which are taken to follow a gamma law

    def __len__(self) -> int:
        return len(self.actual)

    def summed(self, group: Ints) -> "Deviations":
        actual, expected = group_sum(group, self.actual), group_sum(group, self.expected)
        return Deviations(
            actual, expected, group_sum(group, self.variance), group_sum(group, self.absorbed), self.whole
        )

    def total(self, within: Bools) -> "Deviations":
        """One cell that is the sum of these."""
        parts = (part[within].sum(axis=0, keepdims=True) for part in (self.actual, self.expected, self.variance))
        return Deviations(next(parts), next(parts), next(parts), self.absorbed[within].sum(axis=0)[None], self.whole)

    def compact(self) -> "Deviations":
        """The same, without the many directions in which a smoother hardly follows the data."""
        scaled = self.absorbed / np.sqrt(np.maximum(self.variance, 1e-300))[:, None]
        shares, directions = np.linalg.eigh(scaled.T @ scaled)
        return replace(self, absorbed=self.absorbed @ directions[:, shares > 1e-3])

    def redrawn(self, generator: np.random.Generator) -> "Deviations":
        """New counts from the expected ones, with the rates refitted to them."""
        seen = self.expected > 0
        expected, ratio = self.expected[seen], self.variance[seen] / self.expected[seen]
        drawn: Any
        if not self.whole or ratio.min() < 1 - 1e-9:
            drawn = ratio * generator.gamma(2 * generator.poisson(1.5 * expected / ratio), 1 / 3)
        elif ratio.max() > 1 + 1e-9:
            drawn = generator.negative_binomial(expected / np.maximum(ratio - 1, 1e-9), 1 / np.maximum(ratio, 1 + 1e-9))
        else:
            drawn = generator.poisson(expected)
        actual, factor, absorbed = np.zeros(len(self)), np.ones(len(self)), np.zeros_like(self.absorbed)
        actual[seen] = drawn
        factor[seen], slopes = refit(
            drawn / ratio, expected / ratio, self.absorbed[seen] / expected[:, None], generator
        )
        absorbed[seen] = (expected * factor[seen])[:, None] * slopes
        whole = self.whole and bool(ratio.min() > 1 - 1e-9)
        return Deviations(actual, self.expected * factor, self.variance * factor, absorbed, whole)

    @cached_property
    def z(self) -> Floats:
        return standardised(self.actual - self.expected, self.variance)

    @cached_property
    def deviance_residuals(self) -> Floats:
        root = np.sign(self.actual - self.expected) * np.sqrt(unit_deviance(self.actual, self.expected))
        return standardised(root, np.divide(self.variance, self.expected, np.ones(len(self)), where=self.expected > 0))

    @cached_property
    def leverage(self) -> Floats:
        """U such that z has the covariance I − UU′."""
        return np.asarray(self.absorbed / np.sqrt(self.variance)[:, None])

    @cached_property
    def principal(self) -> tuple[Floats, Floats]:
        """The share of the variance of z that fitting removes along each of some unit vectors, and those vectors."""
        leverage = self.leverage
        if leverage.shape[1] > len(self):
            shares, vectors = np.linalg.eigh(leverage @ leverage.T)
            return shares.clip(0, 1), vectors
        vectors, lengths, _ = np.linalg.svd(leverage, full_matrices=False)
        return np.minimum(lengths**2, 1.0), vectors

    @cached_property
    def df(self) -> float:
        """The mean of Σz²: the cells, less as much of the parameters as acts on them."""
        df = len(self) - float(np.vdot(self.leverage, self.leverage))
        return float(round(df) if abs(df - round(df)) < 0.35 else round(df, 2))

    def at_most(self, count: Floats) -> Floats:
        """The chance that each cell has no more than `count`."""
        return self._tails(np.floor(count + 1e-9) if self.whole else count)[0]

    def two_sided(self) -> Floats:
        """Twice the nearer tail of each cell's count."""
        return np.asarray(np.minimum(2 * np.minimum(*self._tails(self.actual)), 1.0))

    def _tails(self, count: Floats) -> tuple[Floats, Floats]:
        if self.whole:
            return _count_tails(count, self.expected, self.variance)
        shape, scaled = self.expected**2 / self.variance, np.maximum(count, 0.0) * self.expected / self.variance
        # A sum of claims, unlike a gamma variable, can be 0; its chance of that is at most e^(−shape).
        return np.maximum(gammainc(shape, scaled), np.exp(-shape) * (count >= 0)), gammaincc(shape, scaled)


def standardised(deviation: Floats, variance: Floats) -> Floats:
    """A deviation in standard errors: infinite for what could not happen, and 0 for no deviation."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(deviation == 0, 0.0, deviation / np.sqrt(variance))


def unit_deviance(actual: Floats, expected: Floats) -> Floats:
    return np.asarray(np.maximum(2 * (xlogy(actual, actual) - xlogy(actual, expected) - actual + expected), 0.0))


def _count_tails(count: Floats, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """P(N ≤ count) and P(N ≥ count) for the binomial, Poisson or negative binomial law with these two moments."""
    ratio = variance / mean
    poisson = np.abs(ratio - 1) < 1e-6
    size = mean / np.where(poisson, 1.0, np.abs(ratio - 1))
    wide, share, held = ratio > 1, np.minimum(ratio, 1 / ratio), np.maximum(count, 0.0)
    below = betainc(np.where(wide, size, np.maximum(size - held, 1e-12)), held + 1, share)
    above = betainc(np.maximum(held, 1e-300), np.where(wide, size, np.maximum(size - held + 1, 1.0)), 1 - share)
    below = np.where(poisson, gammaincc(held + 1, mean), below)
    above = np.where(poisson, gammainc(held, mean), above)
    return np.where(count < 0, 0.0, below), np.where(count <= 0, 1.0, above)
