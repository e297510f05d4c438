"""What a fit says: its parameters, and its model and rates at any levels of the factors."""

from collections.abc import Mapping
from copy import copy
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arrays import Floats
from sojourn._common.labels import State, Transition, listing, position
from sojourn.errors import ModelError
from sojourn.estimation.confidence.covariance import ChiSquareTest
from sojourn.estimation.confidence.sets import Values
from sojourn.estimation.parameters import Rates
from sojourn.estimation.results.solution import Solution
from sojourn.experience.transitions import pick_transition
from sojourn.models.design import columns_of, combinations
from sojourn.models.estimate import Estimated
from sojourn.models.intensity import Intensity
from sojourn.models.markov import MarkovModel


class Estimates:
    """The part of `Fit` that needs no data."""

    def __init__(self, solution: Solution) -> None:
        self._solution, self._parameters, self._pairs = solution, solution.parameters, dict(solution.pairs)
        self._chosen: dict[str, Any] = {}
        self._design_rows: dict[Transition, Floats] = {}
        self._model: MarkovModel | None = None

    @property
    def params(self) -> pd.Series:
        """The free parameters, in the terms of each law's formula; then the log multiplier of each factor."""
        return self._parameters.series(self._parameters.natural(self._solution.point))

    @property
    def std_errors(self) -> pd.Series:
        errors = np.linalg.norm(self._solution.covariance.root, axis=1)
        return self._parameters.series(errors * self._parameters.derivative(self._solution.point))

    @property
    def cov(self) -> pd.DataFrame:
        root = self._solution.covariance.root * self._parameters.derivative(self._solution.point)[:, None]
        with np.errstate(over="ignore"):  # a beta at the calendar year 0 can have a variance beyond floating point
            return pd.DataFrame(root @ root.T, self._parameters.names, self._parameters.names)

    @property
    def loglik(self) -> float:
        """The log of the rate at each event, less the expected events; on cells too, so without ln d! and d ln E."""
        return self._solution.loglik

    @property
    def aic(self) -> float:
        return 2 * len(self._parameters) - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the number of events as the size of the sample."""
        return len(self._parameters) * float(np.log(max(self.events, 1))) - 2 * self.loglik

    @property
    def events(self) -> float:
        """The number of moves that were fitted."""
        return self._solution.events

    @property
    def method(self) -> str:
        return self._solution.method

    @property
    def variance(self) -> str:
        """How the errors were found: "model", "sandwich" or "quasi"."""
        return self._solution.covariance.variance

    @property
    def dispersion(self) -> float:
        """The factor on the variances from `variance="quasi"` or `variance_ratio`, and otherwise 1."""
        return self._solution.covariance.dispersion

    @property
    def status(self) -> str:
        """Usually "interior"; "boundary" if a parameter or rate rests at 0; "local" if a limit is likelier."""
        return self._solution.status

    @property
    def boundary(self) -> tuple[str, ...]:
        """The parameters that rest at 0."""
        return tuple(self.params.index[self._parameters.bounded & (self._solution.point <= 0)])

    @property
    def chi_square(self) -> ChiSquareTest | None:
        """For counts in cells: Pearson's statistic (Neyman's if that was minimised), its df and its p-value."""
        return self._solution.chi_square

    @property
    def deviance(self) -> float | None:
        """For counts in cells, the Poisson deviance."""
        return self._solution.deviance

    @property
    def notes(self) -> tuple[str, ...]:
        """Every warning that the fit gave, then the conventions that it applied."""
        return self._solution.warnings + self._solution.notes

    @property
    def transitions(self) -> tuple[Transition, ...]:
        """The transitions that were fitted, as the experience names them."""
        return tuple(self._pairs.values())

    @property
    def levels(self) -> dict[str, list[Any] | None]:
        """The levels of each rating factor, the base first; None for one that is a number."""
        designs = self._parameters.designs.values()
        return {name: levels and list(levels) for design in designs for name, levels in design.levels.items()}

    @property
    def factors(self) -> tuple[str, ...]:
        """The rating factors whose levels are still to be given."""
        return tuple(name for name in self.levels if name not in self._chosen)

    def given(self, levels: Mapping[str, Any] | None = None, /, **named: Any) -> Self:
        """The fit for lives with these levels of its factors: `given(sex="M", smoker="no")`."""
        known, fit = list(self.levels), copy(self)
        wanted = {**(levels or {}), **named}
        if wanted and not known:
            raise ModelError(f"the fit has no rating factors, so {listing(wanted)} cannot be given")
        fit._chosen = self._chosen | {known[position(name, known, "factor")]: value for name, value in wanted.items()}
        fit._design_rows, fit._model = {}, None
        for pair, design in self._parameters.designs.items():
            row = {name: [design.checked(name, fit._chosen[name])] for name in design.levels if name in fit._chosen}
            if len(row) == len(design.levels):
                fit._design_rows[pair] = design.matrix(pd.DataFrame(row, index=[0]))[0]
        return fit

    @property
    def model(self) -> MarkovModel:
        """The fitted model without its error; at the base level of any factors that have not been given."""
        if self._model is None:
            self._model = self._rates.model(self._design_rows)
        return self._model

    def model_at(self, params: Values) -> MarkovModel:
        """The model at other values of the parameters: all in order, or some by name."""
        return self._model_at(self._point_of(params))

    def intensity(self, to: State | None = None, state: State | None = None) -> Intensity:
        """One fitted intensity, which carries the fit's error into any model that it joins."""
        return Estimated(self, self._arrow(to, state))

    def rate(
        self,
        age: ArrayLike | None = None,
        *,
        duration: ArrayLike | None = None,
        year: ArrayLike | None = None,
        to: State | None = None,
        state: State | None = None,
    ) -> Any:
        """The fitted rate at exact ages. `to` and `state` choose one transition of several."""
        return self.intensity(to, state).rate(age, duration=duration, year=year)

    def _arrow(self, to: State | None, state: State | None) -> Transition:
        return list(self._pairs)[self.transitions.index(pick_transition(self, to, state))]

    def _point_of(self, params: Values) -> Floats:
        values = self._parameters.values_from(params, self._parameters.natural(self._solution.point))
        if not self._parameters.admits(values):
            raise ModelError(f"these values lie outside the range that the model allows: {values.tolist()}")
        return self._parameters.point(values)

    def _model_at(self, point: Floats) -> MarkovModel:
        if self.factors:
            raise ModelError(f"the fit has the rating factors {listing(self.factors)}: choose levels with .given(...)")
        return self._solution.rates(point).model(self._design_rows)

    @property
    def _error_size(self) -> int:
        return int(self._solution.covariance.root.shape[1])

    @property
    def _error_df(self) -> float:
        return self._solution.covariance.df

    @property
    def _error_source(self) -> object:
        return self._solution.token

    def _perturbed(self, z: Floats) -> MarkovModel:
        return self._solution.rates(self._solution.point_at(z)).model(self._design_rows)

    @property
    def _rates(self) -> Rates:
        return self._solution.rates()

    @property
    def _family(self) -> MarkovModel:
        return self._parameters.family

    @property
    def _by_amounts(self) -> bool:
        return self._solution.by_amounts

    def _design(self, data: Any, pair: Transition) -> Floats:
        """The design matrix of an arrow's factors, with a row for each record or cell of any experience."""
        design = self._parameters.design(pair)
        group, levels = combinations(columns_of(data, design.levels), len(data))
        return np.asarray(design.matrix(levels)[group])
