"""A trend model laid on a grid: its parameters as one vector, their constraints, and the log rates that they give."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from sojourn._common.arrays import Floats, Ints
from sojourn.trend.grid import Grid
from sojourn.trend.models import TrendModel


@dataclass(frozen=True, eq=False)
class Terms:
    """a [age], loadings [age, index], indices [index, year], and g [cohort] from the oldest cohort of the grid."""

    age: Floats
    loadings: Floats
    indices: Floats
    cohort: Floats

    def log_rates(self, cohort_shares: Floats | float = 1.0) -> Floats:
        """By age and year. Each age takes the given share of the cohort term."""
        cohort = np.reshape(cohort_shares, (-1, 1)) * by_cell(self.cohort, len(self.age))
        return np.asarray(self.age[:, None] + self.loadings @ self.indices + cohort)


def by_cell(cohort: Floats, ages: int) -> Floats:
    """Values by cohort, oldest first, as a grid [age, year]."""
    return np.lib.stride_tricks.sliding_window_view(cohort, len(cohort) - ages + 1)[::-1]


class Predictor:
    """The log rate of each fitted cell as a function of the parameters.

    A term has a parameter for each age, year or cohort at which some cell counts, so that gaps need no special care.
    """

    def __init__(self, model: TrendModel, grid: Grid) -> None:
        self.model, self.grid = model, grid
        self.estimated = next((index for index, loading in model.loadings.items() if loading is None), None)
        """The index whose loading b is estimated, if there is one."""
        self.axes = {"a": "age"} if model.age_term else {}
        self.axes |= {"b": "age"} if self.estimated else {}
        self.axes |= dict.fromkeys(model.loadings, "year")
        self.axes |= {} if model.cohort_degree is None else {"g": "cohort"}
        self.labels: dict[str, Ints] = {}
        self.slices: dict[str, slice] = {}
        self._columns: dict[str, Ints] = {}
        self.size = 0
        for term, axis in self.axes.items():
            self.labels[term], place = np.unique(grid.labels[axis], return_inverse=True)
            self._columns[term] = self.size + place
            self.slices[term] = slice(self.size, self.size + len(self.labels[term]))
            self.size = self.slices[term].stop

    @property
    def index(self) -> pd.MultiIndex:
        """The term and the age, year or cohort of each parameter."""
        pairs = [(term, int(label)) for term, labels in self.labels.items() for label in labels]
        return pd.MultiIndex.from_tuples(pairs, names=["term", "label"])

    @cached_property
    def null_space(self) -> Floats:
        """Orthonormal columns that span the moves which keep to the constraints."""
        sums = {term: np.ones((1, len(self.labels[term]))) for term in self.axes if term == "b"}
        if self.model.age_term:
            sums |= {index: np.ones((1, len(self.labels[index]))) for index in self.model.loadings}
        if self.model.cohort_degree is not None:
            born = self.labels["g"] - self.labels["g"].mean()
            sums["g"] = np.vander(born, self.model.cohort_degree + 1).T
        blocks = (
            linalg.null_space(sums[term]) if term in sums else np.eye(len(self.labels[term])) for term in self.axes
        )
        return np.asarray(linalg.block_diag(*blocks))

    def origin(self) -> Floats:
        """Parameters that meet the constraints: all 0, but for a level b."""
        theta = np.zeros(self.size)
        if self.estimated:
            theta[self.slices["b"]] = 1 / len(self.labels["b"])
        return theta

    def term(self, name: str, theta: Floats, labels: Ints) -> Floats:
        """One term at any labels: linear across a gap, level beyond its ends, and 0 if the model lacks it."""
        if name not in self.slices:
            return np.zeros(len(labels))
        return np.asarray(np.interp(labels, self.labels[name], theta[self.slices[name]]))

    def terms(self, theta: Floats) -> Terms:
        """The terms over the whole grid."""
        ages, years = self.grid.ages, self.grid.years
        cohorts = np.arange(years[0] - ages[-1], years[-1] - ages[0] + 1)
        loadings = [
            self.term("b", theta, ages) if loading is None else loading(ages - ages.mean())
            for loading in self.model.loadings.values()
        ]
        indices = np.array([self.term(index, theta, years) for index in self.model.loadings])
        return Terms(self.term("a", theta, ages), np.column_stack(loadings), indices, self.term("g", theta, cohorts))

    def log_rates(self, theta: Floats) -> Floats:
        """Of the fitted cells."""
        return self.terms(theta).log_rates()[self.grid.fitted]

    def jacobian(self, theta: Floats) -> sparse.csr_array:
        """The derivative of each fitted cell's log rate in each parameter."""
        loadings = self.terms(theta).loadings[self.grid.labels["age"] - self.grid.first_age]
        slopes = dict(zip(self.model.loadings, loadings.T, strict=True))
        if self.estimated:
            slopes["b"] = theta[self._columns[self.estimated]]
        values = np.column_stack([slopes.get(term, np.ones(len(loadings))) for term in self.axes])
        columns = np.column_stack(list(self._columns.values()))
        starts = np.arange(0, values.size + 1, len(self.axes))
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(values), self.size))

    def curvature(self, scores: Floats) -> Floats:
        """The second derivatives of the log rates, summed over the cells with these weights. Only b k has any."""
        total = np.zeros((self.size, self.size))
        if self.estimated:
            total[self._columns["b"], self._columns[self.estimated]] = scores
        return total + total.T
