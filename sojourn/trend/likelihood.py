"""The distribution of the deaths in some cells: Poisson on central exposure, or binomial on initial exposure."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, kl_div, xlogy

from sojourn._common.arrays import Bools, Floats
from sojourn.trend.grid import Grid


@dataclass(frozen=True, eq=False)
class Deaths:
    """The deaths of each cell. Every method takes the cells' forces of mortality, and answers cell by cell."""

    actual: Floats
    exposure: Floats
    binomial: bool

    @classmethod
    def of(cls, grid: Grid, cells: Bools) -> "Deaths":
        exposure = grid.exposure if grid.initial is None else grid.initial
        return cls(grid.events[cells], exposure[cells], grid.initial is not None)

    def crude(self) -> Floats:
        """The force that expects just the actual deaths; infinite where all died."""
        share = self.actual / self.exposure
        with np.errstate(divide="ignore"):
            return -np.log1p(-share) if self.binomial else share

    def expected(self, force: Floats) -> Floats:
        return self.exposure * (-np.expm1(-force) if self.binomial else force)

    def score(self, force: Floats) -> Floats:
        """The derivative of the log-likelihood in the log force."""
        if not self.binomial:
            return self.actual - self.expected(force)
        # In terms of survivors, so that rounding cannot settle a fit whose q runs off to 1.
        return (self.exposure * np.exp(-force) - (self.exposure - self.actual)) * force / -np.expm1(-force)

    def information(self, force: Floats) -> Floats:
        """Fisher's information on the log force."""
        return self.exposure * force * (force * np.exp(-force) / -np.expm1(-force) if self.binomial else 1.0)

    def prediction_limits(self, log_force: Floats, std_error: Floats, level: float) -> tuple[Floats, Floats]:
        """For the deaths, if the log force is normal: quantiles of the negative binomial with their two moments.

        Unlike limits on the log of the crude rate, these hold for a cell that expects a handful of deaths.
        """
        from scipy.stats import nbinom

        force = np.exp(log_force + std_error**2 / 2)
        mean = self.expected(force)
        slope = self.exposure * force * (np.exp(-force) if self.binomial else 1.0)
        variance = slope**2 * (1 / self.information(force) + np.expm1(std_error**2))
        chance = np.minimum(mean / variance, 1 - 1e-6)
        lower, upper = nbinom.ppf([[0.5 - level / 2], [0.5 + level / 2]], mean * chance / (1 - chance), chance)
        return lower, upper

    def deviance(self, force: Floats) -> Floats:
        survivors = kl_div(self.exposure - self.actual, self.exposure * np.exp(-force)) if self.binomial else 0.0
        return np.asarray(2 * np.maximum(kl_div(self.actual, self.expected(force)) + survivors, 0.0))

    def loglik(self, force: Floats) -> Floats:
        """With the factorial terms."""
        if not self.binomial:
            expected = self.expected(force)
            return np.asarray(xlogy(self.actual, expected) - expected - gammaln(self.actual + 1))
        survivors = self.exposure - self.actual
        ways = gammaln(self.exposure + 1) - gammaln(self.actual + 1) - gammaln(survivors + 1)
        return np.asarray(ways + xlogy(self.actual, -np.expm1(-force)) - survivors * force)
