"""A trend model at its maximum: what the fit, its projections and its backtests all start from."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import Any

import numpy as np
from scipy import linalg

from sojourn._common.arrays import Floats
from sojourn.trend.fisher_scoring import information, maximise
from sojourn.trend.grid import Grid
from sojourn.trend.likelihood import Deaths
from sojourn.trend.models import MODELS
from sojourn.trend.predictor import Predictor, Terms
from sojourn.trend.time_series import CohortSeries, RandomWalk


@dataclass(frozen=True, eq=False)
class TrendSolution:
    """The parameters `theta` of the model that `MODELS` lists under `name`."""

    name: str
    predictor: Predictor
    theta: Floats
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, name: str, grid: Grid) -> "TrendSolution":
        predictor = Predictor(MODELS[name], grid)
        return cls(name, predictor, maximise(predictor))

    @property
    def grid(self) -> Grid:
        return self.predictor.grid

    @property
    def parameters(self) -> int:
        """How many are free."""
        return int(self.predictor.null_space.shape[1])

    @cached_property
    def digest(self) -> bytes:
        """The same for every copy of this fit, saved or pickled, and for no other fit."""
        return sha256(self.theta.tobytes() + self.grid.year_weights.tobytes()).digest()

    @cached_property
    def terms(self) -> Terms:
        return self.predictor.terms(self.theta)

    @cached_property
    def deaths(self) -> Deaths:
        return Deaths.of(self.grid, self.grid.fitted)

    @cached_property
    def force(self) -> Floats:
        """Of the fitted cells."""
        return np.exp(self.predictor.log_rates(self.theta))

    @cached_property
    def deviance(self) -> float:
        return float(self.grid.weights @ self.deaths.deviance(self.force))

    @property
    def dispersion(self) -> float:
        return max(self.deviance / (len(self.force) - self.parameters), 1.0)

    @cached_property
    def root(self) -> Floats:
        """B such that BB' is the covariance of the parameters, scaled for overdispersion."""
        factor = linalg.cholesky(information(self.predictor, self.theta), lower=True)
        half = linalg.solve_triangular(factor, self.predictor.null_space.T, lower=True)
        return np.asarray(np.sqrt(self.dispersion) * half.T)

    @cached_property
    def walk(self) -> RandomWalk:
        """The period indices as a random walk with drift."""
        seen = self.grid.fitted.any(axis=0)
        return RandomWalk(self.grid.years[seen], self.terms.indices.T[seen], self.grid.year_weights[seen])

    @cached_property
    def cohort_series(self) -> CohortSeries | None:
        """The time series of the cohort term, if the model has one."""
        if (born := self.predictor.labels.get("g")) is None:
            return None
        values = self.predictor.term("g", self.theta, np.arange(born[0], born[-1] + 1))
        return CohortSeries.of(values, drifts=self.predictor.model.cohort_drifts)

    def to_dict(self) -> dict[str, Any]:
        return {"model": self.name, "grid": self.grid.to_dict(), "params": self.theta, "notes": self.notes}

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "TrendSolution":
        predictor = Predictor(MODELS[content["model"]], Grid.from_dict(content["grid"]))
        theta = np.array(content["params"], np.float64).reshape(predictor.size)
        solution = cls(content["model"], predictor, theta, tuple(map(str, content["notes"])))
        if not np.isfinite(solution.deviance):
            raise ValueError("a number is missing")
        return solution
