"""A trend carried into the future, with its error."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import FloatOrArray, Floats, Ints, normal_point
from sojourn._common.labels import ALIVE_TO_DEAD
from sojourn._common.notes import Notes
from sojourn._common.result import Plotted, Result
from sojourn._common.time_scales import Clock
from sojourn._files.storage import PathLike, save_document, saved_document
from sojourn.errors import ModelError
from sojourn.models.estimate import Adjustable, Estimated
from sojourn.models.improved import ImprovementFactors
from sojourn.models.intensity import Intensity
from sojourn.models.markov import MarkovModel
from sojourn.models.simulation import generator
from sojourn.tables.improvement import Convergence, ImprovementScale
from sojourn.tables.labelled import Labels
from sojourn.tables.life import LifeTable
from sojourn.trend.closure import LAST_AGE, is_closed, taper_start
from sojourn.trend.forecast import Forecast
from sojourn.trend.solution import TrendSolution
from sojourn.trend.time_series import CohortSeries

HORIZON = 200
"""The years after the last fitted one for which rates are projected, whatever `to` is. They are level after that."""

_FEW_YEARS = 10
_SHOCK, _SHOCK_YEARS = 4.5, 3  # standard deviations, and the last years in which a shock spoils the starting point
_MOST_PATH_RATES = 200_000_000


@dataclass(frozen=True)
class ProjectionOptions:
    """The checked arguments of `TrendFit.project`."""

    to: int
    start: Literal["fitted", "observed"]
    drift_error: bool
    convergence: Convergence | None


class Projection(Adjustable, Result, Plotted):
    """The force of mortality by age and year, past and projected, as `TrendFit.project` returns it.

    It is level in each cell. Value on it directly, or move another basis by it with `sojourn.models.Improved`: either
    way the answer comes with the standard error that is due to the trend.

    Examples
    --------
    >>> import numpy as np, pandas as pd, sojourn as sj
    >>> frame = pd.DataFrame([(x, t) for x in range(60, 90) for t in range(2000, 2020)], columns=["age", "year"])
    >>> deaths = 1000 * np.exp(0.1 * (frame["age"] - 60) - 0.02 * (frame["year"] - 2000))
    >>> future = sj.fit_trend(sj.Cells(frame.assign(events=deaths, exposure=1e5), ["age", "year"])).project(to=2050)
    >>> round(future.period(2020).q(60), 5), round(future.cohort(born=1960).q(60), 5)
    (0.00668, 0.00668)
    >>> future.paths(10).shape
    (10, 61, 51)
    """

    _error_kind = "trend"

    def __init__(self, solution: TrendSolution, series: CohortSeries | None, options: ProjectionOptions) -> None:
        self._solution, self._series, self._options, self._grid = solution, series, options, solution.grid
        forecast = Forecast.of(solution, series, HORIZON, drift_error=options.drift_error)
        if options.start == "observed":
            forecast = forecast.from_observed(solution)
        self._forecast = forecast.converged(solution, options.convergence) if options.convergence else forecast
        self._notes = _notes(solution, series, options)

    @cached_property
    def model(self) -> MarkovModel:
        """The central rates on the states alive and dead, without their error."""
        return self._model(self._forecast.log_rates)

    @property
    def rates(self) -> pd.DataFrame:
        """The central forces: ages, as the cells label them, by the years from the first fitted one to `to`."""
        return self._labelled(np.exp(self._forecast.log_rates))

    @property
    def scale(self) -> ImprovementScale:
        """The central rates as yearly falls in q, without their error."""
        q = -np.expm1(-self.rates)
        falls = -q.pct_change(axis=1).iloc[:, 1:]
        if (falls <= -1).any(axis=None):
            age, year = falls.stack(future_stack=True).idxmin()
            raise ModelError(
                f"q more than doubles at age {age} from {year - 1} to {year}, which no scale can hold: fit ages and "
                "years with more deaths, or give the projection itself to Improved"
            )
        return ImprovementScale(falls, age_basis=self._grid.age_basis, name=self._name)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, and any warnings."""
        return tuple(self._notes.lines)

    def rate(self, age: ArrayLike, *, year: ArrayLike) -> FloatOrArray:
        """The central projected force of mortality.

        Parameters
        ----------
        age : float or array_like
            The exact age.
        year : float or array_like
            The calendar time, such as 2030.5.

        Returns
        -------
        float or ndarray
            The force a year.
        """
        return self.model[ALIVE_TO_DEAD].rate(age, year=year)

    def period(self, year: int) -> LifeTable:
        """The life table of one calendar year.

        Parameters
        ----------
        year : int
            A fitted or a later year.

        Returns
        -------
        LifeTable
            With a constant force in each year of age, and q = 1 at the closure's last age.
        """
        year = whole_number(year, "year", self._grid.first_year, int(self._years[-1]))
        return self._life_table(np.full(len(self._ages), year), f"{self._name}, {year}")

    def cohort(self, born: int) -> LifeTable:
        """The life table of those who are aged x in the year `born` + x.

        Parameters
        ----------
        born : int
            The year of birth.

        Returns
        -------
        LifeTable
            From the first age that the cohort has in a fitted or a later year.
        """
        earliest, latest = int(self._years[0] - self._ages[-1]), int(self._years[-1] - self._ages[-1])
        born = whole_number(born, "born", earliest, latest)
        return self._life_table(born + self._ages, f"{self._name}, born {born}")

    def paths(self, size: int = 1000, *, seed: int = 0) -> Floats:
        """Simulated futures of the force of mortality.

        Parameters
        ----------
        size : int, default 1000
            The number of paths.
        seed : int, default 0
            The same seed gives the same paths.

        Returns
        -------
        ndarray
            [path, age, year], on the ages and years of `rates`.
        """
        central = self.rates.to_numpy()
        size, random = whole_number(size, "size", 1, _MOST_PATH_RATES // central.size), generator(seed)
        shocks, paths = self._forecast.all_shocks(central.shape[1]), np.empty((size, *central.shape))
        for path in paths:
            np.multiply(central, np.exp(shocks(random.standard_normal(shocks.size))), out=path)
        return paths

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each age and year up to `to`.

        Parameters
        ----------
        level : float, default 0.95
            The probability between the limits.

        Returns
        -------
        DataFrame
            The forces `rate`, `std_error`, `lower` and `upper`, and `q`. `projected` marks the years after the fit, and
            `extrapolated` the ages above it.
        """
        rate, error = (
            self.rates.stack(future_stack=True),
            self._labelled(self._forecast.std_errors()).to_numpy().ravel(),
        )
        reach, frame = np.exp(normal_point(level) * error), rate.rename("rate").to_frame()
        frame = frame.assign(std_error=rate * error, lower=rate / reach, upper=rate * reach, q=-np.expm1(-rate))
        frame = frame.reset_index()
        return frame.assign(
            projected=frame["year"] > self._grid.years[-1], extrapolated=frame["age"] > self._grid.ages[-1]
        )

    def save(self, path: PathLike) -> None:
        """Write the projection as JSON, with the fit and the cells behind it.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        series = self._series and asdict(self._series)
        save_document(path, "projection", {**self._solution.to_dict(), "cohorts": series, **asdict(self._options)})

    @classmethod
    def load(cls, path: PathLike) -> Projection:
        """Read a projection that `save` wrote.

        Parameters
        ----------
        path : str or path
            The file.

        Returns
        -------
        Projection
            The projection.

        Raises
        ------
        DataError
            If the file does not hold a saved projection.
        """
        with saved_document(path, "projection") as content:
            convergence = content["convergence"] and Convergence(**content["convergence"])
            options = ProjectionOptions(int(content["to"]), content["start"], content["drift_error"], convergence)
            return cls(
                TrendSolution.from_dict(content), content["cohorts"] and CohortSeries(**content["cohorts"]), options
            )

    @property
    def _error_size(self) -> int:
        return self._forecast.few_shocks.size

    @property
    def _error_source(self) -> object:
        """Projections of one fit share their z, however they start or converge, and wherever they were loaded."""
        return "projection", self._solution.digest, self._options.drift_error

    def _perturbed(self, z: Floats) -> MarkovModel:
        return self._model(self._log_rates(z))

    def _improvement_factors(self, base_year: int) -> Intensity:
        whole_number(base_year, "base_year", self._grid.first_year, int(self._years[-1]))
        return Estimated(ProjectedFactors(self, base_year), ALIVE_TO_DEAD)

    def _log_rates(self, z: Floats) -> Floats:
        return self._forecast.log_rates + self._forecast.few_shocks(z)

    def _model(self, log_rates: Floats) -> MarkovModel:
        table = self._grid.rate_table(log_rates, self._name, open_ended=is_closed(self._grid))
        return MarkovModel({ALIVE_TO_DEAD: table})

    @property
    def _name(self) -> str:
        return f"{self._solution.predictor.model.title} projection"

    @property
    def _ages(self) -> Ints:
        return self._grid.first_age + np.arange(len(self._forecast.log_rates))

    @property
    def _years(self) -> Ints:
        return np.asarray(self._grid.years[-1] + self._forecast.years_ahead)

    def _labelled(self, values: Floats) -> pd.DataFrame:
        frame = pd.DataFrame(values, pd.Index(self._ages, name="age"), pd.Index(self._years, name="year"))
        return frame.loc[:, : self._options.to]

    def _life_table(self, years: Ints, name: str) -> LifeTable:
        """The table that has each age in one of these years."""
        rows = np.flatnonzero(years >= self._grid.first_year)
        q = -np.expm1(-np.exp(self._forecast.log_rates[rows, years[rows] - self._grid.first_year]))
        ages, labels = (
            self._ages[rows],
            Labels(age_basis=self._grid.age_basis, age_meaning=self._grid.age_meaning, name=name),
        )
        q[-1] = 1.0 if is_closed(self._grid) else q[-1]
        extrapolated = ages > self._grid.ages[-1]
        return LifeTable(q, int(ages[0]), fractional="constant", extrapolated=extrapolated, **labels)

    def _title(self) -> str:
        return f"{self._name} from {self._grid.years[-1]} to {self._options.to}, with 95% limits"

    def _remarks(self) -> tuple[str, ...]:
        return self.notes


@dataclass(frozen=True, eq=False)
class ProjectedFactors:
    """A projection's rates over those of one year, as an estimate that shares the projection's z."""

    projection: Projection
    base_year: int
    _error_kind = "trend"

    @cached_property
    def model(self) -> MarkovModel:
        return self._perturbed(np.zeros(self._error_size))

    @property
    def _error_size(self) -> int:
        return self.projection._error_size

    @property
    def _error_source(self) -> object:
        return self.projection._error_source

    def _perturbed(self, z: Floats) -> MarkovModel:
        return MarkovModel({ALIVE_TO_DEAD: self._with_levels(self.projection._log_rates(z))})

    def _log_slopes(self, clock: Clock) -> Iterator[Floats]:
        shocks = self.projection._forecast.few_shocks
        return (np.log(self._with_levels(shocks(axis))._rate(clock)) for axis in np.eye(shocks.size))

    def _with_levels(self, levels: Floats) -> ImprovementFactors:
        grid = self.projection._grid
        return ImprovementFactors(levels, grid.first_exact_age, grid.first_year, self.base_year, of_q=False)


def _notes(solution: TrendSolution, series: CohortSeries | None, options: ProjectionOptions) -> Notes:
    grid, notes = solution.grid, Notes()
    drift = "with" if options.drift_error else "without"
    notes.add(f"The period indices follow a random walk from the {options.start} rates of {grid.years[-1]}.")
    if series is not None:
        process = "ARIMA(1,1,0) with drift" if series.drifts else "AR(1)"
        notes.add(f"Cohorts born after {grid.labels['cohort'].max()} follow {process}.")
    if (path := options.convergence) is not None:
        rates = ", ".join(f"{rate:.2%} at age {age:g}" for age, rate in zip(path.ages, path.rates, strict=True))
        years = f"{path.age_years} years along ages and {path.cohort_years} along cohorts"
        notes.add(f"Improvements converge over {years} to {rates}. The error is still that of the random walk.")
    if not is_closed(grid):
        notes.add(f"There are no rates above age {grid.ages[-1]}, which is too young to carry them on from.")
    elif grid.ages[-1] < LAST_AGE:
        notes.add(
            f"Above age {grid.ages[-1]} the rates follow Kannisto's logistic curve, and their change over time fades "
            f"from age {taper_start(grid)} to none at {LAST_AGE}."
        )
    notes.add(
        f"The error is that of the future path, {drift} the drift's error. It leaves out the error of the fitted terms "
        "and the choice of model, so it is too small: see .backtest() of the fit."
    )
    surprises = solution.walk.innovations[:, 0]
    if len(surprises) + 1 < _FEW_YEARS:
        line = (
            f"{len(surprises) + 1} years are too few to fix a drift or its error: take the trend from a longer series."
        )
        notes.add(line, warning=True)
    elif len(earlier := surprises[:-_SHOCK_YEARS]) >= _FEW_YEARS:
        shocks = np.abs(surprises[-_SHOCK_YEARS:] - earlier.mean()) > _SHOCK * earlier.std(ddof=1) + 1e-6
        if (years := solution.walk.years[-_SHOCK_YEARS:][shocks & (solution.walk.weights[-_SHOCK_YEARS:] == 1)]).size:
            notes.add(
                f"Mortality moved far more than usual in {years[0]}, which bends the projection and widens its error. "
                f"If that was a passing shock, fit again with year_weights={{{years[0]}: 0}}.",
                warning=True,
            )
    return notes
