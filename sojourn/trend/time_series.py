"""Forecasts of the period indices and of the cohort term, each as a mean and a covariance over time.

The indices follow a random walk with drift. A year of weight w < 1 is that walk plus a passing shock whose variance is
(1 − w)/w innovations, so a last year of weight w moves the forecast by w of its surprise, and a weight of 0 is a gap.
The forecast is the best linear unbiased predictor under that model (universal kriging). With full weights and no gaps
it is the textbook one: the last index plus h mean differences, with the covariance (h + h²/n) S.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from sojourn._common.arrays import Bools, Floats, Ints
from sojourn.errors import FitError

_NO_VARIANCE = 1e-8  # in innovations: less is the rounding of a year that is known
_STEPS = ((30, 1), (50, 2), (100, 5), (np.inf, 20))
"""Up to each horizon, the years between the coordinates of z. Finer steps cost valuation time in proportion."""


@dataclass(frozen=True, eq=False)
class RandomWalk:
    """`indices` [year, index], as seen in `years` with these `weights`."""

    years: Ints
    indices: Floats
    weights: Floats

    @cached_property
    def drift(self) -> Floats:
        """By generalised least squares; the mean yearly difference if all weights are 1."""
        spans = np.diff(self.years)
        weighted = linalg.solve(self._differences_covariance, spans)
        return np.asarray(weighted @ np.diff(self.indices, axis=0) / (weighted @ spans))

    @cached_property
    def innovations(self) -> Floats:
        """[year, index], independent and with a common covariance; the first is that of the second year."""
        surprises = np.diff(self.indices, axis=0) - np.outer(np.diff(self.years), self.drift)
        factor = linalg.cholesky(self._differences_covariance, lower=True)
        return np.asarray(linalg.solve_triangular(factor, surprises, lower=True))

    @property
    def covariance(self) -> Floats:
        """Of one year's innovations."""
        return np.asarray(self.innovations.T @ self.innovations / (len(self.innovations) - 1))

    def forecast(self, years: Ints, *, drift_error: bool) -> tuple[Floats, Floats]:
        """The mean [index, year], and the covariance between years in units of `covariance`."""
        seen, wanted = self.years - self.years[0] + 1.0, years - self.years[0] + 1.0
        known, asked = (np.vander(times, 1 + drift_error) for times in (seen, wanted))
        system = np.block([[self._levels_covariance, known], [known.T, np.zeros((known.shape[1],) * 2)]])
        targets = np.vstack([np.minimum.outer(seen, wanted), asked.T])
        solved = np.linalg.solve(system, targets)
        mean = (self.indices - np.outer(seen, self.drift)).T @ solved[: len(seen)] + np.outer(self.drift, wanted)
        covariance = np.minimum.outer(wanted, wanted) - targets.T @ solved
        uncertain = covariance.diagonal() > _NO_VARIANCE
        return mean, covariance * np.outer(uncertain, uncertain)

    @property
    def _levels_covariance(self) -> Floats:
        seen = self.years - self.years[0] + 1.0
        return np.asarray(np.minimum.outer(seen, seen) + np.diag(1 / self.weights - 1))

    @property
    def _differences_covariance(self) -> Floats:
        return np.diff(np.diff(self._levels_covariance, axis=0), axis=1)


@dataclass(frozen=True)
class CohortSeries:
    """An AR(1) about `mean` for the cohort term or, if it `drifts`, for its differences. `size` values gave it."""

    drifts: bool
    mean: float
    persistence: float
    variance: float
    size: int

    @classmethod
    def of(cls, values: Floats, *, drifts: bool) -> "CohortSeries":
        """By exact maximum likelihood, which keeps the series stationary."""
        from statsmodels.tsa.arima.model import ARIMA

        series = np.diff(values) if drifts else values
        if (scale := float(series.std())) < 1e-9:
            return cls(drifts, float(series.mean()), 0.0, 0.0, len(series))
        with warnings.catch_warnings(action="ignore"):  # of starting values; convergence is checked below
            arima = ARIMA(series / scale, order=(1, 0, 0), trend="c")
            fitted = arima.fit(cov_type="none", method_kwargs={"maxiter": 500})
            if not fitted.mle_retvals["converged"]:
                fitted = arima.fit(fitted.params, cov_type="none", method_kwargs={"method": "nm", "maxiter": 2000})
        if not fitted.mle_retvals["converged"]:
            raise FitError("the time series of the cohort term does not settle: try a model without cohorts")
        mean, persistence, variance = map(float, fitted.params)
        return cls(drifts, mean * scale, persistence, variance * scale**2, len(series))

    def forecast(self, values: Floats, count: int, *, drift_error: bool) -> tuple[Floats, Floats]:
        """The mean and covariance of the `count` cohorts after these. The drift's error is that of the series' mean."""
        decay = self.persistence ** np.arange(count + 1)
        mean = self.mean + decay[1:] * (values[-1] - self.drifts * values[-2] - self.mean)
        response = np.tril(linalg.toeplitz(decay[:-1]))
        if self.drifts:
            mean, response = values[-1] + mean.cumsum(), response.cumsum(axis=0)
        lasting = response.sum(axis=1)
        return mean, self.variance * (response @ response.T + drift_error * np.outer(lasting, lasting) / self.size)


def covariance_root(covariance: Floats, kept: Bools | None = None) -> Floats:
    """B such that BB' is the covariance, with no column for what is certain.

    Given `kept`, it has a column for each of those places only: the others follow by their regression on these, and are
    then scaled to their own variance.
    """
    sizes = np.sqrt(covariance.diagonal().clip(0))
    places = (sizes > 0) & (True if kept is None else kept)
    scaled = covariance[:, places] / sizes[places]
    variances, axes = np.linalg.eigh(scaled[places] / sizes[places, None])
    real = variances > 1e-12
    root = scaled @ axes[:, real] / np.sqrt(variances[real])
    return np.asarray(root * (sizes / np.linalg.norm(root, axis=1).clip(1e-300))[:, None])


def thinned(horizons: Ints) -> Bools:
    """Which of these years ahead get a coordinate of z: all at first, then ever fewer, and the last."""
    limits, steps = np.array(_STEPS).T
    return np.asarray((horizons % steps[np.searchsorted(limits, horizons)] == 0) | (horizons == horizons[-1]))
