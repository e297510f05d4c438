"""Actual less expected counts, and how they would vary if the model were true."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betainc, gammainc, gammaincc, xlogy

from sojourn._common.arrays import Floats, Ints
from sojourn.diagnostics.pooling import summed


@dataclass(frozen=True, eq=False)
class Deviations:
    """Counts in a row of cells. `absorbed` has a row a cell: fitting takes its outer product from their covariance."""

    actual: Floats
    expected: Floats
    variance: Floats
    absorbed: Floats

    def __len__(self) -> int:
        return len(self.actual)

    def joined(self, group: Ints) -> "Deviations":
        return Deviations(*(summed(group, part) for part in (self.actual, self.expected, self.variance, self.absorbed)))

    @cached_property
    def z(self) -> Floats:
        return standardised(self.actual - self.expected, self.variance)

    @cached_property
    def deviance_residuals(self) -> Floats:
        root = np.sign(self.actual - self.expected) * np.sqrt(unit_deviance(self.actual, self.expected))
        return standardised(root, np.divide(self.variance, self.expected, np.ones(len(self)), where=self.expected > 0))

    @cached_property
    def leverage(self) -> Floats:
        """U such that z has the covariance I − UU′, with orthogonal columns."""
        scaled = self.absorbed / np.sqrt(self.variance)[:, None]
        if not scaled.size:
            return scaled
        vectors, lengths, _ = np.linalg.svd(scaled, full_matrices=False)
        return np.asarray((vectors * np.minimum(lengths, 1.0))[:, lengths > 1e-3])

    @cached_property
    def df(self) -> float:
        """The mean of Σz²: the cells, less as much of the parameters as acts on them."""
        df = len(self) - float(np.sum(self.leverage**2))
        return float(round(df) if abs(df - round(df)) < 0.25 else round(df, 2))

    def at_most(self, count: Floats) -> Floats:
        """The chance that each cell has no more than `count`."""
        return count_tails(np.floor(count + 1e-9), self.expected, self.variance)[0]


def standardised(deviation: Floats, variance: Floats) -> Floats:
    """A deviation in standard errors: infinite for what could not happen, and 0 for no deviation."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(deviation == 0, 0.0, deviation / np.sqrt(variance))


def unit_deviance(actual: Floats, expected: Floats) -> Floats:
    return np.asarray(np.maximum(2 * (xlogy(actual, actual) - xlogy(actual, expected) - actual + expected), 0.0))


def count_tails(count: Floats, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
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


def two_sided(count: Floats, mean: Floats, variance: Floats) -> Floats:
    """Twice the nearer tail of each count."""
    return np.asarray(np.minimum(2 * np.minimum(*count_tails(count, mean, variance)), 1.0))
