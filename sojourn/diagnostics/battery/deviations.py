"""Actual less expected counts, and how they would vary if the model were true."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from sojourn._common.arrays import Bools, Floats, Ints
from sojourn._common.groups import group_sum
from sojourn.diagnostics.battery.count_laws import count_tails, draw_binomial, draw_poisson, gamma_tails
from sojourn.diagnostics.battery.refitting import refit
from sojourn.diagnostics.expected.cells import chance


@dataclass(frozen=True, eq=False)
class Deviations:
    """Counts in a row of cells. `absorbed` has a row a cell: fitting takes its outer product from their covariance."""

    actual: Floats
    expected: Floats
    variance: Floats
    absorbed: Floats
    whole: bool = True  # false for sums of amounts, which are taken to follow a gamma law
    trials: Floats | None = None  # None for Poisson events

    def __len__(self) -> int:
        return len(self.actual)

    @cached_property
    def q(self) -> Floats:
        """The chance of an event at each trial; 0 for Poisson events."""
        return np.zeros(len(self)) if self.trials is None else chance(self.expected, self.trials)

    @cached_property
    def ratio(self) -> Floats:
        """Each variance over that of a Poisson or binomial count with the same mean."""
        return np.divide(self.variance, self.expected * (1 - self.q), np.ones(len(self)), where=self.expected > 0)

    @property
    def rarer(self) -> Floats:
        """The expected events, or the expected survivors if they are fewer. It is this that pooling has to raise."""
        return self.expected if self.trials is None else np.minimum(self.expected, self.trials * (1 - self.q))

    def summed(self, group: Ints) -> "Deviations":
        return self._mapped(lambda part: group_sum(group, part))

    def total(self, within: Bools) -> "Deviations":
        """One cell that is the sum of these."""
        return self._mapped(lambda part: part[within].sum(axis=0, keepdims=True))

    def _mapped(self, change: Callable[[Floats], Floats]) -> "Deviations":
        actual, expected, variance, absorbed = map(change, (self.actual, self.expected, self.variance, self.absorbed))
        trials = None if self.trials is None else change(self.trials)
        return Deviations(actual, expected, variance, absorbed, self.whole, trials)

    def compact(self) -> "Deviations":
        """The same, without the many directions in which a smoother hardly follows the data."""
        scaled = self.absorbed / np.sqrt(np.maximum(self.variance, 1e-300))[:, None]
        shares, directions = np.linalg.eigh(scaled.T @ scaled)
        return replace(self, absorbed=self.absorbed @ directions[:, shares > 1e-3])

    def redrawn(self, generator: np.random.Generator) -> "Deviations":
        """New counts from the expected ones, with the rates refitted to them."""
        seen = self.expected > 0
        expected, q, ratio = self.expected[seen], self.q[seen], self.ratio[seen]
        actual, factor, absorbed = np.zeros(len(self)), np.ones(len(self)), np.zeros_like(self.absorbed)
        if self.trials is None:
            whole = self.whole and bool(ratio.min() > 1 - 1e-9)
            actual[seen] = draw_poisson(expected, ratio, whole, generator)
        else:
            whole = self.whole and bool(np.allclose(ratio, 1))
            actual[seen] = draw_binomial(self.trials[seen], q, np.ones(len(q)) if whole else ratio, generator)
        slopes = self.absorbed[seen] / expected[:, None]
        factor[seen], slopes = refit(actual[seen] / ratio, expected / ratio, q, slopes, generator)
        absorbed[seen] = (expected * factor[seen])[:, None] * slopes
        variance = self.variance * factor * np.maximum(1 - self.q * factor, 1e-12) / (1 - self.q)
        return Deviations(actual, self.expected * factor, variance, absorbed, whole, self.trials)

    @cached_property
    def z(self) -> Floats:
        return standardised(self.actual - self.expected, self.variance)

    @cached_property
    def deviance_residuals(self) -> Floats:
        deviance = unit_deviance(self.actual, self.expected)
        if self.trials is not None:
            deviance += unit_deviance(np.maximum(self.trials - self.actual, 0.0), self.trials * (1 - self.q))
        return standardised(np.sign(self.actual - self.expected) * np.sqrt(deviance), self.ratio)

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
        """The chances of at most and of at least `count`.

        Sums of amounts, and binomial counts with duplicates, take the skewness of a compound law with their variance.
        """
        mean, variance, step = self.expected, self.variance, 0.5 * self.whole
        if self.whole and (self.trials is None or self.ratio.max() < 1 + 1e-6):
            return count_tails(count, mean, variance)
        skewness = (2 * self.ratio - self.whole) * (1 - 2 * self.q) / np.sqrt(variance)
        below, above = (gamma_tails(count + half, mean, variance, skewness) for half in (step, -step))
        # A sum of claims, unlike a gamma variable, can be 0; its chance of that is at most e^(−mean²/variance).
        return np.maximum(below[0], np.exp(-(mean**2) / variance) * (count >= 0)), above[1]


def standardised(deviation: Floats, variance: Floats) -> Floats:
    """A deviation in standard errors: infinite for what could not happen, and 0 for no deviation."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(deviation == 0, 0.0, deviation / np.sqrt(variance))


def unit_deviance(actual: Floats, expected: Floats) -> Floats:
    return np.asarray(np.maximum(2 * (xlogy(actual, actual) - xlogy(actual, expected) - actual + expected), 0.0))
