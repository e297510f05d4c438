"""The log rates of a trend model carried on in time, and up in age, as a linear function of a normal vector z."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sojourn._common.arrays import Floats, Ints
from sojourn.errors import ModelError
from sojourn.tables.improvement import Convergence
from sojourn.trend.closure import closed, tapering
from sojourn.trend.likelihood import Deaths
from sojourn.trend.predictor import Terms, by_cell
from sojourn.trend.solution import TrendSolution
from sojourn.trend.time_series import CohortSeries, covariance_root, thinned

_RIPPLE_AGES = 2.0  # the standard deviation of the kernel that takes single cohorts out of the initial improvements


@dataclass(frozen=True, eq=False)
class Forecast:
    """Log rates [age, year] from the grid's first cell, and the covariances of the terms that move them.

    The indices have the covariance `period` between years, times `innovation` between indices. `taper` is the share
    of the cohort term that each age takes.
    """

    log_rates: Floats
    loadings: Floats
    taper: Floats
    innovation: Floats
    period: Floats
    cohort: Floats
    years_ahead: Ints
    cohorts_ahead: Ints

    @classmethod
    def of(cls, solution: TrendSolution, series: CohortSeries | None, horizon: int, *, drift_error: bool) -> "Forecast":
        """Up to the closure's last age, and for `horizon` years after the last fitted one."""
        grid, fitted, taper = solution.grid, solution.terms, tapering(solution.grid)
        years = np.arange(grid.first_year, grid.years[-1] + horizon + 1)
        indices, period = solution.walk.forecast(years, drift_error=drift_error)
        cohorts = np.arange(years[0] - grid.first_age - len(taper) + 1, years[-1] - grid.first_age + 1)
        ahead = cohorts - grid.labels["cohort"].max()
        cohort, covariance = solution.predictor.term("g", solution.theta, cohorts), np.zeros((len(cohorts),) * 2)
        if series is not None:
            known = int(np.count_nonzero(ahead <= 0))
            cohort[known:], covariance[known:, known:] = series.forecast(
                cohort[:known], len(cohorts) - known, drift_error=drift_error
            )
        terms, innovation = closed(Terms(fitted.age, fitted.loadings, indices, cohort), grid), solution.walk.covariance
        log_rates = terms.log_rates(taper)
        return cls(log_rates, terms.loadings, taper, innovation, period, covariance, years - grid.years[-1], ahead)

    def from_observed(self, solution: TrendSolution) -> "Forecast":
        """With the rates of each age scaled, from the last fitted year on, to the crude rate of that year."""
        grid = solution.grid
        with np.errstate(divide="ignore", invalid="ignore"):
            crude = np.log(Deaths.of(grid, np.broadcast_to(grid.years == grid.years[-1], grid.events.shape)).crude())
        if not np.isfinite(crude).all():
            raise ModelError(
                f"age {grid.ages[~np.isfinite(crude)][0]} has no crude rate to start from in {grid.years[-1]}: "
                'use start="fitted"',
                argument="start",
                advice={"start": "fitted"},
            )
        gaps = crude - self.log_rates[: len(crude), len(grid.years) - 1]
        shift = self.taper * np.pad(gaps, (0, len(self.taper) - len(gaps)), "edge")
        return replace(self, log_rates=self.log_rates + np.outer(shift, self.years_ahead >= 0))

    def converged(self, solution: TrendSolution, convergence: Convergence) -> "Forecast":
        """With falls in q that go from those of the first projected year to the long-term rate."""
        from scipy.ndimage import gaussian_filter1d

        last, ages = len(solution.grid.years) - 1, solution.grid.first_age + np.arange(len(self.taper))
        q = -np.expm1(-np.exp(self.log_rates[:, last : last + 2]))
        initial = 1 - q[:, 1] / q[:, 0]
        if solution.predictor.model.cohort_degree is not None:
            initial = gaussian_filter1d(initial, _RIPPLE_AGES, mode="nearest")
        later = q[:, :1] * np.cumprod(1 - convergence.falls(ages, initial, self.years_ahead[-1]), axis=1)
        forces = -np.log1p(-later.clip(1e-300, 1 - 1e-12))
        return replace(self, log_rates=np.hstack([self.log_rates[:, : last + 1], np.log(forces)]))

    def std_errors(self) -> Floats:
        """Of the log rates."""
        period = np.outer(np.sum(self.loadings @ self.innovation * self.loadings, axis=1), self.period.diagonal())
        return np.sqrt(period + self.taper[:, None] ** 2 * by_cell(self.cohort.diagonal(), len(self.taper)))

    @cached_property
    def few_shocks(self) -> "Shocks":
        """For valuation, whose time grows with the length of z."""
        period = covariance_root(self.period, thinned(self.years_ahead))
        return self._shocks(period, covariance_root(self.cohort, thinned(self.cohorts_ahead)))

    def all_shocks(self, years: int) -> "Shocks":
        """One for each of the first `years` years, and for each cohort met in them."""
        cohorts = years + len(self.taper) - 1
        return self._shocks(
            covariance_root(self.period[:years, :years]), covariance_root(self.cohort[:cohorts, :cohorts])
        )

    def _shocks(self, period: Floats, cohort: Floats) -> "Shocks":
        return Shocks(self.loadings @ covariance_root(self.innovation), period, self.taper, cohort)


@dataclass(frozen=True, eq=False)
class Shocks:
    """How z moves the log rates: roots of the covariances by age and by year for the indices, and by cohort."""

    ages: Floats
    years: Floats
    taper: Floats
    cohorts: Floats

    @property
    def size(self) -> int:
        """The length of z."""
        return int(self.ages.shape[1] * self.years.shape[1] + self.cohorts.shape[1])

    def __call__(self, z: Floats) -> Floats:
        period, cohort = np.split(z, [self.size - self.cohorts.shape[1]])
        moved = self.ages @ (period.reshape(self.ages.shape[1], self.years.shape[1]) @ self.years.T)
        if cohort.size:
            moved += self.taper[:, None] * by_cell(self.cohorts @ cohort, len(self.taper))
        return np.asarray(moved)
