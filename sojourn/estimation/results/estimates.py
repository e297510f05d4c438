"""What a fit says: its parameters, and its model and rates at any levels of the factors."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arrays import FloatOrArray, Floats
from sojourn._common.labels import State, Transition, listing, position
from sojourn._common.time_scales import SCALES
from sojourn._common.warning import warn
from sojourn.errors import ModelError
from sojourn.estimation.centring import Uncentred
from sojourn.estimation.confidence.covariance import ChiSquareTest
from sojourn.estimation.confidence.sets import Values
from sojourn.estimation.parameters import Rates
from sojourn.estimation.results.solution import Solution
from sojourn.experience.transitions import pick_transition
from sojourn.models.by_class import known_levels
from sojourn.models.estimate import Estimated, open_factors, with_levels
from sojourn.models.exact_ages import at_exact_ages
from sojourn.models.intensity import Intensity
from sojourn.models.laws.law import accrued
from sojourn.models.markov import MarkovModel
from sojourn.models.thresholds import axis_of


class Estimates:
    """The part of `Fit` that needs no data."""

    def __init__(self, solution: Solution) -> None:
        self._solution, self._parameters, self._pairs = solution, solution.parameters, dict(solution.pairs)
        self._chosen: dict[str, Any] = {}
        self._coded = self._coded_levels()
        self._model: MarkovModel | None = None

    @property
    def params(self) -> pd.Series:
        """The free parameters, in the terms of each law's formula; then the log multiplier of each factor."""
        reported = self._solution.uncentred
        return self._parameters.series(reported.parameters.natural(reported.point))

    @property
    def std_errors(self) -> pd.Series:
        """The standard errors of `params`."""
        reported = self._solution.uncentred
        errors = np.linalg.norm(reported.covariance.root, axis=1)
        return self._parameters.series(accrued(errors, reported.parameters.derivative(reported.point)))

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of `params`."""
        reported = self._solution.uncentred
        root = accrued(reported.covariance.root, reported.parameters.derivative(reported.point)[:, None])
        with np.errstate(
            over="ignore", invalid="ignore"
        ):  # a level at the calendar year 0 can be beyond floating point
            return pd.DataFrame(root @ root.T, self._parameters.names, self._parameters.names)

    @property
    def loglik(self) -> float:
        """The log of the rate at each event, less the expected events; on cells too, so without ln d! and d ln E."""
        return self._solution.loglik

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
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
        """How the estimate was found: "likelihood", "pearson", "neyman" or "modified"."""
        return self._solution.method

    @property
    def variance(self) -> str:
        """How the errors were found: "model", "sandwich" or "quasi"."""
        return self._solution.covariance.variance

    @property
    def dispersion(self) -> float:
        """The factor on the variances from `variance="quasi"`, `variance_ratio` or the cells' duplicates; else 1."""
        return self._solution.covariance.dispersion

    @property
    def status(self) -> str:
        """The kind of maximum: "interior", "boundary" or "local".

        It is "boundary" if a parameter or rate is estimated as 0, and "local" if the likelihood is higher in some
        limit.
        """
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
        """For counts in cells, the Poisson deviance; the binomial one if they have initial exposure."""
        return self._solution.deviance

    @property
    def notes(self) -> tuple[str, ...]:
        """Every warning that the fit gave, then the conventions that it applied."""
        held = (*self._held_scales, *self._solution.frozen_scales)
        return self._solution.warnings + tuple(map(self._standing_still, held)) + self._solution.notes

    @property
    def transitions(self) -> tuple[Transition, ...]:
        """The transitions that were fitted, as the experience names them."""
        return tuple(self._pairs.values())

    @property
    def levels(self) -> dict[str, list[Any] | None]:
        """The levels of each rating factor, the base first; None for one that is a number. Time scales are not here."""
        designs = self._parameters.designs.values()
        own = {name: levels and list(levels) for design in designs for name, levels in design.levels.items()}
        return own | {name: at or None for name, at in known_levels(self._parameters.roots).items() if name not in own}

    @property
    def factors(self) -> tuple[str, ...]:
        """The rating factors whose levels are still to be given."""
        return tuple(name for name in self.levels if name not in self._chosen)

    def given(self, levels: Mapping[str, Any] | None = None, /, **named: object) -> Self:
        """The fit for lives with these levels of its factors.

        Parameters
        ----------
        levels : mapping, optional
            Levels by name, for names that are not Python identifiers.
        **named
            A level for each factor, or a number for a covariate. A time scale needs none, since it runs; one that is
            given is held still in the factor terms, with a warning.

        Returns
        -------
        Fit
            The same fit, whose error is shared with that for any other levels.

        Examples
        --------
        >>> import pandas as pd
        >>> import sojourn as sj
        >>> frame = pd.DataFrame({"sex": ["F", "M"], "deaths": [20, 30], "years": 1000.0})
        >>> cells = sj.read_cells(frame, events="deaths", exposure="years", factors="sex")
        >>> round(sj.fit(sj.Constant(), cells, factors="sex").given(sex="M").rate(60), 4)
        0.03
        """
        times = dict.fromkeys(name for design in self._parameters.designs.values() for name in design.times)
        known, wanted, fit = [*self.levels, *times], {**(levels or {}), **named}, copy(self)
        if wanted and not known:
            raise ModelError(f"the fit has no rating factors, so {listing(wanted)} cannot be given")
        wanted = {known[position(name, known, "factor")]: value for name, value in wanted.items()}
        fit._chosen, fit._model = self._chosen | wanted, None
        fit._coded = fit._coded_levels()
        for pair, design in self._parameters.designs.items():
            design.check(fit._coded[pair])
        with_levels(self._parameters.roots, fit._chosen)  # refuses a class that the standard lacks
        for name in wanted:
            if (name in times and axis_of(name) in SCALES) or name in self._solution.frozen_scales:
                warn(fit._standing_still(name))
        return fit

    @property
    def model(self) -> MarkovModel:
        """The fitted model without its error; at the base level of any factors that have not been given."""
        if self._model is None:
            self._model = self._model_from(self._solution.rates())
        return self._model

    def model_at(self, params: Values) -> MarkovModel:
        """The model at other values of the parameters.

        Parameters
        ----------
        params : array_like or dict
            Values of the parameters: all of them in order, or some by name, with the rest at the estimate.

        Returns
        -------
        MarkovModel
            The model, without any error.
        """
        return self._model_at(self._point_of(params))

    def intensity(self, to: State | None = None, state: State | None = None) -> Intensity:
        """One fitted intensity, which carries the fit's error into any model that it joins.

        Parameters
        ----------
        to : str or int, optional
            The state entered, which chooses one transition of several.
        state : str or int, optional
            The state left, if `to` alone does not settle the transition.

        Returns
        -------
        Intensity
            The intensity of that transition.
        """
        return Estimated(self, self._arrow(to, state))

    def rate(
        self,
        age: ArrayLike | None = None,
        *,
        duration: ArrayLike | None = None,
        year: ArrayLike | None = None,
        time_in_state: ArrayLike | None = None,
        to: State | None = None,
        state: State | None = None,
    ) -> FloatOrArray:
        """The fitted intensity at an exact age.

        Parameters
        ----------
        age : float or array_like, optional
            The exact age. For a rate of one other time scale alone, it is the time on that scale.
        duration : float or array_like, optional
            The years since issue, if the rate depends on them.
        year : float or array_like, optional
            The calendar time, such as 2025.5, if the rate depends on it.
        time_in_state : float or array_like, optional
            The years since the present stay began, if the rate depends on them.
        to : str or int, optional
            The state entered, which chooses one transition of several.
        state : str or int, optional
            The state left, if `to` alone does not settle the transition.

        Returns
        -------
        float or ndarray
            The rate a year.
        """
        return at_exact_age(self.intensity(to, state), duration).rate(
            age, duration=duration, year=year, time_in_state=time_in_state
        )

    def _arrow(self, to: State | None, state: State | None) -> Transition:
        return list(self._pairs)[self.transitions.index(pick_transition(self, to, state))]

    def _point_of(self, params: Values) -> Floats:
        reported = self._solution.uncentred
        parameters = Uncentred(self._parameters)
        values = parameters.values_from(params, reported.parameters.natural(reported.point))
        if not parameters.admits(values):
            raise ModelError(f"these values lie outside the range that the model allows: {values.tolist()}")
        return np.asarray(parameters.to_centred(parameters.point(values)))

    def _coded_levels(self) -> dict[Transition, dict[str, float]]:
        """For each design, the values that were given, and the base of each factor with levels that was not."""
        return {
            pair: {name: 0.0 for name, levels in design.levels.items() if levels}
            | {
                name: design.code(name, self._chosen[name])
                for name in (*design.levels, *design.times)
                if name in self._chosen
            }
            for pair, design in self._parameters.designs.items()
        }

    def _model_from(self, rates: Rates) -> MarkovModel:
        """With nothing given and nothing running, that is the laws themselves, with the values of `params`."""
        designs = self._parameters.designs.values()
        if self._chosen or any(design.names and design.running() for design in designs):
            model = rates.model(self._coded)
            return model._given(self._chosen) if self._has_classes else model
        if any(design.centre for design in designs):
            uncentred, point = Uncentred(self._parameters), rates.point
            if uncentred.overflowing(point).any():
                return rates.model(self._coded)
            rates = self._parameters.at(uncentred.from_centred(point), rates.guard)
        return rates.model({})

    @cached_property
    def _has_classes(self) -> bool:
        """Whether the model holds a standard that differs by class."""
        return bool(open_factors(self._parameters.roots))

    @property
    def _held_scales(self) -> dict[str, Any]:
        return {name: value for name, value in self._chosen.items() if name not in self.levels}

    def _standing_still(self, name: str) -> str:
        if name in self._solution.frozen_scales:
            return (
                f"This fit was saved by a release that took {name} as a fixed factor, so it stays at the value that is "
                "given and does not run. If it is a time scale, fit again."
            )
        return (
            f"given({name}={self._chosen[name]}) holds {name} still in the factor terms, for every time to come. "
            f"Leave it out, and pass {name} to the rate or the valuation, for it to run."
        )

    def _model_at(self, point: Floats) -> MarkovModel:
        if self.factors:
            raise ModelError(f"the fit has the rating factors {listing(self.factors)}: choose levels with .given(...)")
        return self._model_from(self._solution.rates(point))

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
        return self._model_from(self._solution.rates(self._solution.point_at(z)))

    @property
    def _family(self) -> MarkovModel:
        return self._parameters.family


def at_exact_age(intensity: Intensity, duration: object) -> Intensity:
    """The intensity with any table in it read at exact ages, for lives whose duration may not be known."""
    return at_exact_ages([intensity], "attained_age" if duration is None else "issue_age")[0][0]
