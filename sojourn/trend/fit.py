"""Fitting a trend model to deaths and exposure by age and calendar year."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arguments import choice, flag, whole_number
from sojourn._common.arrays import FloatOrArray, Floats, Ints, normal_point
from sojourn._common.labels import ALIVE_TO_DEAD, State, Transition
from sojourn._common.progress import progress
from sojourn._common.result import Plotted, Result
from sojourn._files.storage import PathLike, save_document, saved_document
from sojourn.errors import ModelError
from sojourn.estimation.results.candidate import Candidate
from sojourn.experience.cells import Cells
from sojourn.models.estimate import Adjustable
from sojourn.models.markov import MarkovModel
from sojourn.tables.improvement import Convergence, LongTerm
from sojourn.trend.backtest import Backtest, backtest
from sojourn.trend.closure import LAST_AGE, taper_start
from sojourn.trend.grid import grid_of, spans
from sojourn.trend.models import MODEL_NAMES, YOUNG_AGE, ModelName
from sojourn.trend.projection import HORIZON, Projection, ProjectionOptions
from sojourn.trend.solution import TrendSolution

_THIN_COHORTS = 3  # at each end of a full grid, these are seen in too few cells to be fitted well
_USUAL_YEARS_AHEAD = 60


def fit_trend(
    cells: Cells,
    model: ModelName = "lee_carter",
    *,
    omit_cohorts: int = 0,
    year_weights: Mapping[int, float] | None = None,
    young_ages: bool | None = None,
    to: State | None = None,
    state: State | None = None,
) -> TrendFit:
    """Fit a model of mortality by age, calendar year and cohort, by maximum likelihood.

    Deaths are Poisson on central exposure, or binomial if the cells have initial exposure. Cells without exposure and
    an open band of ages are left out, with a note.

    Parameters
    ----------
    cells : Cells
        One population, by single years of age and calendar years. Choose ages and years with ``cells.where(...)``.
    model : {"lee_carter", "cbd", "apc", "m7", "plat"}, default "lee_carter"
        The model of the log rate at age x in year t. "lee_carter" is a(x) + b(x) k(t). "cbd" is k1(t) + (x − x̄) k2(t),
        and suits older ages. "apc" is a(x) + k(t) + g(t − x). "m7" adds to CBD a quadratic in age and the cohort term
        g(t − x). "plat" is a(x) + k1(t) + (x̄ − x) k2(t) + g(t − x).
    omit_cohorts : int, default 0
        How many of the oldest and of the youngest cohorts to leave out. Use 3 with a cohort term.
    year_weights : dict, optional
        Weights from 0 to 1 for years of shock, such as ``{2020: 0, 2021: 0.25}``, in the fit and in its projection.
    young_ages : bool, optional
        Whether Plat's model has its third index, for young ages. By default it has if there are ages under 40.
    to, state : str, optional
        The transition, if the cells have several.

    Returns
    -------
    TrendFit

    Raises
    ------
    FitError
        If the likelihood has no maximum, as when an age or cohort has no deaths, or the fit does not settle.

    References
    ----------
    Lee, R. D. and Carter, L. R. (1992). Modeling and forecasting U.S. mortality. Journal of the American Statistical
    Association 87, 659-671.

    Cairns, A. J. G., Blake, D. and Dowd, K. (2006). A two-factor model for stochastic mortality with parameter
    uncertainty. Journal of Risk and Insurance 73, 687-718.

    Examples
    --------
    >>> import numpy as np, pandas as pd, sojourn as sj
    >>> frame = pd.MultiIndex.from_product([range(60, 90), range(2000, 2020)], names=["age", "year"]).to_frame(False)
    >>> force = 0.01 * np.exp(0.1 * (frame["age"] - 60) - 0.02 * (frame["year"] - 2000))
    >>> trend = sj.fit_trend(sj.Cells(frame.assign(events=1e5 * force, exposure=1e5), ["age", "year"]), "cbd")
    >>> float(trend.drift["k1"].round(6))
    -0.02
    >>> round(trend.project(to=2050).rate(60.5, year=2050.5), 6)
    0.003679
    """
    name = choice(model.replace("-", "_") if isinstance(model, str) else model, "model", MODEL_NAMES)
    grid, notes = grid_of(cells, to, state, omit_cohorts, year_weights)
    if young_ages is not None and flag(young_ages, "young_ages") and name != "plat":
        raise ModelError('young_ages adds an index to the model "plat", and to no other', argument="young_ages")
    if name == "plat" and (grid.first_age < YOUNG_AGE if young_ages is None else young_ages):
        name = "plat_young"
    with progress("Fitting the trend"):
        solution = TrendSolution.of(name, grid)
    return TrendFit(replace(solution, notes=(*notes, *_notes(solution))))


def _notes(solution: TrendSolution) -> Iterator[str]:
    grid = solution.grid
    for axis, labels in (("age", grid.ages), ("year", grid.years)):
        if (missing := np.setdiff1d(labels, grid.labels[axis])).size:
            yield f"No cell counts for the {axis} {spans(missing)}, so the rates there are interpolated."
    if "g" in solution.predictor.axes and grid.omit_cohorts < _THIN_COHORTS:
        yield f"The outer cohorts rest on very few cells: omit_cohorts={_THIN_COHORTS} gives a steadier projection."
    if not solution.predictor.model.age_term and grid.first_age < YOUNG_AGE:
        yield f"This model is meant for older ages: keep to ages from {YOUNG_AGE}, or use one with a term for each age."
    if round(solution.dispersion, 2) > 1:
        misfit = np.sqrt(solution.deviance * (1 - 1 / solution.dispersion) / (grid.weights @ solution.deaths.actual))
        yield (
            f"The crude rates stray from the model by about {misfit:.1%} more than chance explains, so variances are "
            f"multiplied by {solution.dispersion:.3g}, the deviance over its degrees of freedom."
        )


class TrendFit(Adjustable, Result, Plotted):
    """A trend model fitted to cells, as `fit_trend` returns it. As a basis, it covers the fitted ages and years.

    Attributes
    ----------
    params, std_errors : Series
        The terms by age, year and cohort, and their standard errors.
    drift : Series
        The mean yearly change of each period index.
    deviance, aic, bic, variance_ratio : float
        Measures of fit and of overdispersion.
    notes : tuple of str
        What was left out, weighted or assumed.
    """

    def __init__(self, solution: TrendSolution) -> None:
        self._solution, self._grid, self._predictor = solution, solution.grid, solution.predictor

    @property
    def params(self) -> pd.Series:
        """The terms, indexed by their name and then by age, year or cohort: `params["k"]` is a Series by year."""
        return pd.Series(self._solution.theta, self._predictor.index, name="estimate", copy=True)

    @property
    def std_errors(self) -> pd.Series:
        """The standard errors of `params`, under the model's constraints and scaled by `variance_ratio`."""
        return pd.Series(np.linalg.norm(self._solution.root, axis=1), self._predictor.index, name="std_error")

    @property
    def edf(self) -> int:
        """The number of free parameters."""
        return self._solution.parameters

    @property
    def deviance(self) -> float:
        """The deviance, with each year's weight and not divided by `variance_ratio`."""
        return self._solution.deviance

    @property
    def variance_ratio(self) -> float:
        """The overdispersion: the deviance over its degrees of freedom, and at least 1."""
        return self._solution.dispersion

    @property
    def loglik(self) -> float:
        """The log-likelihood, with its factorial terms and each year's weight."""
        return float(self._grid.weights @ self._solution.deaths.loglik(self._solution.force))

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * self.edf - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the number of cells as the size of the sample."""
        return float(np.log(len(self._grid.weights)) * self.edf - 2 * self.loglik)

    @property
    def drift(self) -> pd.Series:
        """The mean yearly change of each period index."""
        return pd.Series(self._solution.walk.drift, list(self._predictor.model.loadings), name="drift", copy=True)

    @property
    def innovation_cov(self) -> pd.DataFrame:
        """The covariance of the period indices' yearly changes."""
        return pd.DataFrame(self._solution.walk.covariance, self.drift.index, self.drift.index)

    @cached_property
    def cells(self) -> Cells:
        """The cells that were fitted."""
        return self._grid.cells()

    @property
    def transition(self) -> Transition:
        """The transition as the experience names it."""
        return self._grid.transition

    @property
    def residuals(self) -> pd.DataFrame:
        """A row a fitted cell: age, year, cohort, actual, expected and the `deviance` residual, which is not scaled."""
        actual, expected = self._solution.deaths.actual, self._expected
        residual = np.sign(actual - expected) * np.sqrt(self._solution.deaths.deviance(self._solution.force))
        return pd.DataFrame({**self._grid.labels, "actual": actual, "expected": expected, "deviance": residual})

    @cached_property
    def model(self) -> MarkovModel:
        """The fitted rates on the states alive and dead, without their error."""
        return self._model(self._solution.theta)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out, weighted or assumed."""
        return self._solution.notes

    def rate(self, age: ArrayLike, *, year: ArrayLike) -> FloatOrArray:
        """The fitted force of mortality, which is level in each cell.

        Parameters
        ----------
        age : float or array_like
            The exact age.
        year : float or array_like
            The calendar time, such as 2005.5.

        Returns
        -------
        float or ndarray
            The force a year.
        """
        return self.model[ALIVE_TO_DEAD].rate(age, year=year)

    def project(
        self,
        to: int | None = None,
        *,
        long_term: LongTerm | None = None,
        start: Literal["fitted", "observed"] = "fitted",
        drift_error: bool = True,
        age_years: int = 10,
        cohort_years: int = 20,
        cohort_share: float = 0.5,
    ) -> Projection:
        """Carry the trend on, by a random walk with drift or by convergence to a long-term rate.

        Parameters
        ----------
        to : int, optional
            The last year of the projection's frames, scale, paths and plots; by default 60 years on. The rates
            themselves go on after it, so no value depends on it.
        long_term : float or dict, optional
            The yearly fall in q to which improvements converge. One rate fades above the fitted ages, as the trend
            does; ``{age: rate}`` is linear between those ages and level beyond them.
        start : {"fitted", "observed"}, default "fitted"
            Whether each age starts from its fitted or its crude rate of the last year.
        drift_error : bool, default True
            Whether the error includes that of the estimated drift.
        age_years, cohort_years, cohort_share
            How improvements converge, as in `ImprovementScale.converged`.

        Returns
        -------
        Projection

        Examples
        --------
        >>> import numpy as np, pandas as pd, sojourn as sj
        >>> frame = pd.DataFrame([(x, t) for x in range(60, 90) for t in range(2000, 2020)], columns=["age", "year"])
        >>> deaths = 1000 * np.exp(0.1 * (frame["age"] - 60) - 0.03 * (frame["year"] - 2000))
        >>> trend = sj.fit_trend(sj.Cells(frame.assign(events=deaths, exposure=1e5), ["age", "year"]))
        >>> trend.project(to=2050, long_term=0.015).scale.rates.loc[65, [2020, 2050]].round(3).tolist()
        [0.029, 0.015]
        """
        last, convergence = int(self._grid.years[-1]), None
        if long_term is not None:
            convergence = Convergence.of(long_term, age_years, cohort_years, cohort_share)
            if np.isscalar(long_term) and (age := taper_start(self._grid)) < LAST_AGE:
                convergence = replace(convergence, ages=(age, LAST_AGE), rates=(*convergence.rates, 0.0))
        options = ProjectionOptions(
            last + _USUAL_YEARS_AHEAD if to is None else whole_number(to, "to", last + 1, last + HORIZON),
            choice(start, "start", ("fitted", "observed")),
            flag(drift_error, "drift_error"),
            convergence,
        )
        projection = Projection(self._solution, self._solution.cohort_series, options)
        projection._notes.give_warnings()
        return projection

    def backtest(
        self, horizon: int = 10, *, window: int | None = None, level: float = 0.95, drift_error: bool = True
    ) -> Backtest:
        """How often the random walk's intervals would have held, had the model been fitted in past years.

        Parameters
        ----------
        horizon : int, default 10
            The most years ahead to test.
        window : int, optional
            The years in each past fit: by default 25, or fewer if the data leave no room for that.
        level : float, default 0.95
            The share of outcomes that the intervals should hold.
        drift_error : bool, default True
            Whether the intervals include the error of the estimated drift.

        Returns
        -------
        Backtest
            Its frame has the bias, error and coverage at each horizon.

        Examples
        --------
        >>> import numpy as np, pandas as pd, sojourn as sj
        >>> frame = pd.DataFrame([(x, t) for x in range(60, 70) for t in range(2000, 2020)], columns=["age", "year"])
        >>> deaths = 1000 * np.exp(0.1 * (frame["age"] - 60) - 0.03 * (frame["year"] - 2000))
        >>> trend = sj.fit_trend(sj.Cells(frame.assign(events=deaths, exposure=1e5), ["age", "year"]))
        >>> trend.backtest(horizon=3).to_frame()["coverage"].tolist()
        [1.0, 1.0, 1.0]
        """
        return backtest(self._solution, horizon, window, level, drift_error=flag(drift_error, "drift_error"))

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """The parameters with their standard errors and confidence limits.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        DataFrame
            A row for each parameter, with `estimate`, `std_error`, `lower` and `upper`.
        """
        estimate, error = self.params, self.std_errors
        reach = normal_point(level) * error
        return pd.DataFrame(
            {"estimate": estimate, "std_error": error, "lower": estimate - reach, "upper": estimate + reach}
        )

    def save(self, path: PathLike) -> None:
        """Write the fit as JSON, with its cells, so that it can be projected, tested and backtested again.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        save_document(path, "trend", self._solution.to_dict())

    @classmethod
    def load(cls, path: PathLike) -> TrendFit:
        """Read a fit that `save` wrote.

        Parameters
        ----------
        path : str or path
            The file.

        Returns
        -------
        TrendFit
            The fit.

        Raises
        ------
        DataError
            If the file does not hold a saved trend.
        """
        with saved_document(path, "trend") as content:
            return cls(TrendSolution.from_dict(content))

    def _candidate(self) -> Candidate:
        name, deaths = self._predictor.model.title, self._solution.deaths
        counted = np.array([*self._grid.labels.values(), deaths.actual, deaths.exposure, self._grid.weights])
        experience = "trend", deaths.binomial, counted.tobytes()
        return Candidate(name, self.edf, self.loglik, self.aic, self.bic, "converged", self.variance_ratio, experience)

    @property
    def _further_axes(self) -> dict[str, Ints]:
        """For `diagnose`: other directions in which to test the rows of `cells`."""
        return {"cohort": self._grid.labels["cohort"]}

    @property
    def _expected(self) -> Floats:
        """The deaths that each row of `cells` expects."""
        return self._solution.deaths.expected(self._solution.force)

    def _log_rate_root(self) -> Floats:
        """B such that BB' is the covariance of the log rates of the rows of `cells`."""
        return np.asarray(self._predictor.jacobian(self._solution.theta) @ self._solution.root)

    @property
    def _error_size(self) -> int:
        return self.edf

    @property
    def _error_source(self) -> object:
        return "trend", self._solution.digest

    def _perturbed(self, z: Floats) -> MarkovModel:
        return self._model(self._solution.theta + self._solution.root @ z)

    def _model(self, theta: Floats) -> MarkovModel:
        name = f"{self._predictor.model.title} fit"
        return MarkovModel({ALIVE_TO_DEAD: self._grid.rate_table(self._predictor.terms(theta).log_rates(), name)})

    def _title(self) -> str:
        ages, years = (f"{labels[0]} to {labels[-1]}" for labels in (self._grid.ages, self._grid.years))
        return (
            f"{self._predictor.model.title} fit to ages {ages} in {years}: {len(self._grid.weights):,} cells, "
            f"{self.edf} parameters, deviance {self.deviance:,.1f}"
        )

    def _remarks(self) -> tuple[str, ...]:
        drift = ", ".join(f"{index} {change:.4g}" for index, change in self.drift.items())
        return f"ln m(x, t) = {self._predictor.model.formula}. Yearly drift: {drift}.", *self.notes
