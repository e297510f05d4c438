"""A fit: the estimate, with its intervals, sets and bands."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, TypedDict, Unpack, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arguments import choice
from sojourn._common.arrays import Bools, Floats, floats, normal_point
from sojourn._common.labels import State, arrow
from sojourn._common.result import Plotted, Result
from sojourn._common.warning import warn
from sojourn._files.storage import PathLike, jsonable, save_document, saved_document
from sojourn.errors import ModelError
from sojourn.estimation.confidence.bands import BandScale, bootstrap_band, delta_band
from sojourn.estimation.confidence.information import ExpectedInformation
from sojourn.estimation.confidence.profiles import profile_limits, wald_limits
from sojourn.estimation.confidence.sets import (
    EstimatePredictionSet,
    JointSet,
    PivotSet,
    UncentredLikelihoodSet,
    Values,
    WaldSet,
)
from sojourn.estimation.fit_problem import FitProblem
from sojourn.estimation.likelihood.build import Experience
from sojourn.estimation.results.candidate import Candidate, model_name
from sojourn.estimation.results.estimates import Estimates, at_exact_age
from sojourn.estimation.results.saving import solution_from_dict, solution_to_dict
from sojourn.estimation.results.solution import Solution, solve
from sojourn.estimation.transition_matching import spelling
from sojourn.experience.streaming import Scan
from sojourn.models.estimate import Adjustable
from sojourn.models.intensity import components
from sojourn.models.laws import Law
from sojourn.models.markov import MarkovModel

_METHODS = {"likelihood": "maximum likelihood", "pearson": "Pearson's minimum chi-square"}
_METHODS |= {"neyman": "Neyman's minimum chi-square", "modified": "modified minimum chi-square"}
_PROFILE_BUDGET = 2e6  # work times parameters squared, beyond which the default intervals are Wald's


class BandOptions(TypedDict, total=False):
    """The keywords of `Fit.band`."""

    level: float
    method: Literal["delta", "bootstrap"]
    scale: BandScale | None
    simultaneous: bool
    replicates: int
    seed: int


class Fit(Estimates, Adjustable, Result, Plotted):
    """A model fitted to experience, as `fit` returns it. Use it wherever a model is expected, and its error follows.

    Attributes
    ----------
    params, std_errors : Series
        The estimates of the free parameters, and their standard errors.
    cov : DataFrame
        Their covariance.
    loglik, aic, bic : float
        The log-likelihood and the information criteria.
    model : MarkovModel
        The fitted model, without its error.
    status : str
        Whether the maximum is "interior", on a "boundary", or only "local".
    notes : tuple of str
        Every warning that the fit gave, and the conventions that it applied.

    Examples
    --------
    >>> import sojourn as sj
    >>> lives = sj.read_spells(sj.datasets.lives(1000), entry="entry", exit="exit", event="died")
    >>> fit = sj.fit(sj.Gompertz(), lives)
    >>> list(fit.params.index), fit.status
    (['beta', 'gamma'], 'interior')
    """

    def __init__(self, solution: Solution, problem: FitProblem | None) -> None:
        super().__init__(solution)
        self._problem = problem

    @property
    def data(self) -> Experience | Scan | None:
        """The experience that was fitted; None for a fit that was loaded."""
        return None if self._problem is None else self._problem.data

    def loglik_at(self, params: Values) -> float:
        """The log-likelihood at other values of the parameters. It needs the data, which a loaded fit lacks.

        Parameters
        ----------
        params : array_like or dict
            Values of the parameters: all of them in order, or some by name, with the rest at the estimate.

        Returns
        -------
        float
            The log-likelihood.
        """
        problem = self._with_data("the log-likelihood")
        objective = problem.objective if problem.objective.method == "likelihood" else problem.likelihood()
        return float(objective.at(self._point_of(params), 0).value)

    def conf_int(self, level: float = 0.95, *, method: Literal["auto", "profile", "wald"] = "auto") -> pd.DataFrame:
        """Confidence limits for each parameter. A rate with no events has exact limits.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.
        method : {"auto", "profile", "wald"}, default "auto"
            "profile" follows the likelihood. "wald" is symmetric, in the logarithm for a positive parameter. "auto" is
            the profile, unless the model is so large that it would take many seconds.

        Returns
        -------
        DataFrame
            A row for each parameter, with `lower` and `upper`. A limit that the data do not set is infinite.
        """
        normal_point(level)
        method, solution = choice(method, "method", ("auto", "profile", "wald")), self._solution
        if method == "auto" and level in solution.limits:
            limits = solution.limits[level]
        elif method == "profile" or (method == "auto" and self._profiles):
            limits = profile_limits(solution, self._with_data("a profile interval").objective, level)
        else:
            if method == "auto" and not self._problem:
                warn("A loaded fit has no data to profile, so these are Wald intervals.")
            limits = wald_limits(solution, level)
        if method == "auto" and self._problem:
            solution.limits[level] = limits
        return pd.DataFrame(limits.copy(), self._parameters.names, ["lower", "upper"])

    def confidence_set(
        self, level: float = 0.95, *, method: Literal["auto", "likelihood", "wald", "pivot"] = "auto"
    ) -> JointSet:
        """The joint confidence set of all the parameters.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.
        method : {"auto", "likelihood", "wald", "pivot"}, default "auto"
            "likelihood" is the likelihood-ratio region. "wald" is an ellipsoid, in the logarithm for a positive
            parameter. "pivot" takes the expected information at each candidate. "auto" is the first, or Wald's if the
            fit was loaded or is too large to profile.

        Returns
        -------
        JointSet
            The set, which tests values, bounds functions and draws contours.
        """
        method = choice(method, "method", ("auto", "likelihood", "wald", "pivot"))
        if method == "wald" or (method == "auto" and not self._is_quick):
            return WaldSet(self._solution.uncentred, level)
        problem = self._with_data(f"method={method!r}")
        reported = self._solution.uncentred
        if method == "pivot":
            return PivotSet(reported, level, ExpectedInformation(problem, reported.parameters))
        return UncentredLikelihoodSet(self._solution, level, problem.objective)

    def prediction_set(self, params: Values | None = None, *, level: float = 0.95, size: float = 1.0) -> JointSet:
        """The set in which the estimate from a like study will fall.

        Parameters
        ----------
        params : array_like or dict, optional
            The true values of the parameters, in order or by name. By default they are this fit's.
        level : float, default 0.95
            The probability that the set holds the new estimate.
        size : float, default 1
            The size of the new study, as a multiple of this one.

        Returns
        -------
        JointSet
            The set.
        """
        reported = self._solution.uncentred
        expected = ExpectedInformation(self._with_data("a prediction set"), reported.parameters)
        return EstimatePredictionSet(reported, level, expected, {} if params is None else params, size)

    def band(
        self,
        figure: Callable[[MarkovModel], ArrayLike],
        *,
        level: float = 0.95,
        method: Literal["delta", "bootstrap"] = "delta",
        scale: BandScale | None = None,
        simultaneous: bool = False,
        replicates: int = 499,
        seed: int = 0,
    ) -> pd.DataFrame:
        """`estimate`, `std_error`, `lower` and `upper` for a number, array, Series or frame worked out from the model.

        Parameters
        ----------
        figure : callable
            A function of the fitted `MarkovModel`.
        level : float, default 0.95
            The confidence level.
        method : {"delta", "bootstrap"}, default "delta"
            The bootstrap resamples lives, or the counts of cells, and fits again.
        scale : {"linear", "log", "probability"}, optional
            Makes the delta method's limits symmetric on this scale. By default they are found as for a valuation, and
            stay within the figure's own range.
        simultaneous : bool, default False
            Whether the delta method's limits hold for all the figures at once.
        replicates, seed : int, default 499 and 0
            For the bootstrap.

        Returns
        -------
        pandas.DataFrame
            A row for each figure.

        Examples
        --------
        >>> import sojourn as sj
        >>> lives = sj.read_spells(sj.datasets.lives(), entry="entry", exit="exit", event="died")
        >>> band = sj.fit(sj.Gompertz(), lives).band(lambda model: model.staying(age=65, years=10))
        >>> list(band.columns)
        ['estimate', 'std_error', 'lower', 'upper']
        """
        method = choice(method, "method", ("delta", "bootstrap"))
        scale = None if scale is None else choice(scale, "scale", get_args(BandScale))
        self._model_at(self._solution.point)
        middle = figure(self.model)
        if isinstance(middle, pd.DataFrame):
            index = middle.stack(future_stack=True).index
        else:
            index = middle.index if isinstance(middle, pd.Series) else None

        def at(point: Floats) -> Floats:
            return floats(figure(self._model_at(point)), "the figure").ravel()

        if method == "delta":
            rows = delta_band(self._solution, at, level, scale, simultaneous)
        elif simultaneous:
            raise ModelError("a simultaneous band comes from the delta method, or from confidence_set().bounds(...)")
        else:
            rows, failed = bootstrap_band(self._solution, self._with_data("the bootstrap"), at, level, replicates, seed)
            if failed > replicates * (1 - level) / 2:
                warn(f"{failed} of {replicates} resampled fits reached no maximum, so the band is only a guide.")
        columns = ["estimate", "std_error", "lower", "upper"]
        return pd.DataFrame(np.column_stack([floats(middle, "the figure").ravel(), *rows]), index, columns)

    def rate_band(
        self,
        age: ArrayLike | None = None,
        *,
        duration: ArrayLike | None = None,
        year: ArrayLike | None = None,
        time_in_state: ArrayLike | None = None,
        to: State | None = None,
        state: State | None = None,
        **options: Unpack[BandOptions],
    ) -> pd.DataFrame:
        """The fitted intensity with its confidence limits, which by default are symmetric in its logarithm.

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
        level, method, scale, simultaneous, replicates, seed
            As for `band`.

        Returns
        -------
        DataFrame
            A row for each time, with `estimate`, `std_error`, `lower` and `upper`.
        """
        pair, others = self._arrow(to, state), {"duration": duration, "year": year, "time_in_state": time_in_state}
        options.setdefault("scale", "log")
        band = self.band(lambda model: at_exact_age(model[pair], duration).rate(age, **others), **options)
        scales = self.model[pair].scales
        first = next(iter(scales)) if len(scales) == 1 and all(at is None for at in others.values()) else "age"
        return _indexed(band, {"age": None, **others, first: age})

    def survival_band(
        self,
        age: ArrayLike,
        years: ArrayLike,
        *,
        duration: ArrayLike | None = None,
        year: ArrayLike | None = None,
        time_in_state: ArrayLike | None = None,
        to: State | None = None,
        state: State | None = None,
        **options: Unpack[BandOptions],
    ) -> pd.DataFrame:
        """The probability of no move in a period, were this the only way out, with its confidence limits.

        Parameters
        ----------
        age : float or array_like
            The exact age at the start. The other time scales are given as at that moment.
        years : float or array_like
            The length of the period.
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
        level, method, scale, simultaneous, replicates, seed
            As for `band`.

        Returns
        -------
        DataFrame
            A row for each period, with `estimate`, `std_error`, `lower` and `upper`.
        """
        pair, scales = self._arrow(to, state), {"duration": duration, "year": year, "time_in_state": time_in_state}
        options.setdefault("scale", "probability")
        band = self.band(lambda model: at_exact_age(model[pair], duration).survival(age, years, **scales), **options)
        return _indexed(band, {"age": age, **scales, "years": years})

    def to_frame(self) -> pd.DataFrame:
        """A row for each parameter: estimate, std_error, and the 95% limits of `conf_int`."""
        return pd.DataFrame({"estimate": self.params, "std_error": self.std_errors}).join(self.conf_int())

    def to_dict(self) -> dict[str, Any]:
        """The main figures as plain data that JSON can hold."""
        figures = {
            name: getattr(self, name) for name in ("loglik", "aic", "bic", "events", "method", "variance", "status")
        }
        content = {
            "model": self._formulas(),
            "params": self.params.to_dict(),
            "std_errors": self.std_errors.to_dict(),
            "conf_int": self.conf_int().to_dict("index"),
            "cov": self.cov.to_dict("index"),
            **figures,
            **({"chi_square": self.chi_square._asdict(), "deviance": self.deviance} if self.chi_square else {}),
            "notes": self.notes,
        }
        return dict(jsonable(content))

    def save(self, path: PathLike) -> None:
        """Write the fit as JSON, with its errors and 95% intervals but without its data.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        self.conf_int()
        save_document(path, "fit", {**solution_to_dict(self._solution), "given": self._chosen})

    @classmethod
    def load(cls, path: PathLike) -> Fit:
        """Read a fit that `save` wrote.

        Parameters
        ----------
        path : str or path
            The file.

        Returns
        -------
        Fit
            The fit, which can do everything that does not need the data again.

        Raises
        ------
        DataError
            If the file does not hold a saved fit.
        """
        with saved_document(path, "fit") as content:
            return cls(solution_from_dict(content), None).given(content["given"])

    @property
    def _is_quick(self) -> bool:
        """Whether the likelihood is at hand, and cheap enough to profile."""
        work = np.inf if self._problem is None else self._problem.objective.work + 2000
        return bool(work * len(self._parameters) ** 2 < _PROFILE_BUDGET)

    @property
    def _profiles(self) -> bool:
        """Whether the default intervals are those of the profile."""
        return self._is_quick and not self._solution.touches_zero

    @property
    def _left_out(self) -> Bools:
        """For cells, the rows in open bands that some transition could not use."""
        return np.asarray(np.any(list(self._with_data("a comparison").builder.left_out.values()), axis=0))

    def _with_data(self, what: str) -> FitProblem:
        if self._problem is None:
            raise ModelError(f"{what} needs the data, which a saved fit does not hold: fit again")
        return self._problem

    def _refit(self, data: Experience) -> Fit:
        """The same family and options on other data, without warnings."""
        return Fit(*solve(FitProblem.of(self._family, data, self._with_data("a new fit").options)))

    def _candidate(self) -> Candidate:
        problem, solution = self._problem, self._solution
        if problem is None or self.method not in ("likelihood", "modified"):
            raise ModelError("only fits by the likelihood that still have their data can be compared")
        data, ends = problem.data, spelling(self._pairs)
        size = (
            type(data).__name__,
            len(data),
            round(getattr(data, "exposure", 0.0), 6),
            self.events,
            int(self._left_out.sum()),
        )
        experience = (
            size,
            frozenset(zip(ends[::2], ends[1::2], strict=True)),
            problem.builder.weights,
            solution.by_amounts,
        )
        name = model_name(self._family, [design.formula for design in self._parameters.designs.values()])
        figures = len(self._parameters), self.loglik, self.aic, self.bic, self.status, solution.covariance.inflation
        return Candidate(name, *figures, experience, solution.warnings)

    def _formulas(self) -> dict[str, str]:
        formulas = {}
        for pair, family in self._family._arrows.items():
            laws = [part for part in reversed(components([family])) if isinstance(part, Law)]
            parts = [f"{law!r} = {law.formula}" for law in laws]
            text = ", where ".join(parts if isinstance(family, Law) else [repr(family), *parts])
            factors = self._parameters.design(pair).formula
            formulas[arrow(self._pairs[pair])] = text + (f", times exp({factors})" if factors else "")
        return formulas

    def _title(self) -> str:
        return f"Fit by {_METHODS[self.method]} to {self.events:,.10g} events"

    def _remarks(self) -> tuple[str, ...]:
        remarks = [f"{pair}: {formula}" for pair, formula in self._formulas().items()]
        remarks += [f"Held: {name} = {value:g}" for name, value in self._parameters.fixed.items()]
        remarks += [f"Base level of {name}: {levels[0]}" for name, levels in self.levels.items() if levels]
        designs = self._parameters.designs.values()
        bases = {name: bands[0].label for design in designs for name, bands in design.bands.items()}
        remarks += [f"Base level of {name}: {label:g}" for name, label in bases.items()]
        remarks += [f"Given: {name} = {value}" for name, value in self._chosen.items()]
        kind = "as saved" if self._problem is None else "by profile" if self._profiles else "by Wald's method"
        remarks.append(f"Log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}; 95% limits {kind}.")
        if (test := self.chi_square) is not None and test.df:
            remarks.append(f"Chi-square {test.statistic:.4g} on {test.df:,} df, p = {test.p_value:.3g}.")
        return (*remarks, *self.notes)


def _indexed(band: pd.DataFrame, readings: dict[str, ArrayLike | None]) -> pd.DataFrame:
    """The band labelled by the readings that vary, or by the first if none does."""
    given = {name: floats(values, name) for name, values in readings.items() if values is not None}
    spread = dict(zip(given, map(np.ravel, np.broadcast_arrays(*given.values())), strict=True))
    keys = [name for name, values in given.items() if values.ndim] or list(given)[:1]
    return band.set_index([pd.Index(spread[name], name=name) for name in keys]) if keys else band
