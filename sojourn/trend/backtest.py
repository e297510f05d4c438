"""How a trend model's past projections would have fared."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import normal_point
from sojourn._common.progress import tracked
from sojourn._common.result import Plotted, Result
from sojourn._common.warning import warn
from sojourn.errors import FitError, ModelError
from sojourn.trend.forecast import Forecast
from sojourn.trend.grid import FEWEST_YEARS, Grid, spans
from sojourn.trend.likelihood import Deaths
from sojourn.trend.solution import TrendSolution

_USUAL_WINDOW = 25  # longer windows fix the drift better, and leave fewer years to test


class Backtest(Result, Plotted):
    """Projections from past years against what followed, as `TrendFit.backtest` returns them.

    Attributes
    ----------
    forecasts : DataFrame
        Each forecast of deaths with its limits, beside what happened.
    level : float
        The share of outcomes that the intervals should hold.
    notes : tuple of str
        What was done, and any windows that could not be fitted.
    """

    def __init__(self, forecasts: pd.DataFrame, title: str, level: float, notes: tuple[str, ...]) -> None:
        self._forecasts, self._heading, self._level, self._notes = forecasts, title, level, notes

    @property
    def level(self) -> float:
        """The share of outcomes that the intervals should hold."""
        return self._level

    @property
    def forecasts(self) -> pd.DataFrame:
        """A row a forecast of deaths: origin, horizon, age, year, actual, expected, lower, upper, held."""
        return self._forecasts.copy()

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done, and any windows that could not be fitted."""
        return self._notes

    def to_frame(self) -> pd.DataFrame:
        """A row for each horizon: the `origins` and `cells` tested, and the `bias`, `error` and `coverage`.

        The bias is the mean of actual / expected - 1, so it is negative where mortality fell faster than projected. The
        error is the root mean square of the same. The coverage is the share of cells whose interval held their deaths.
        """
        frame = self._forecasts.assign(gap=self._forecasts["actual"] / self._forecasts["expected"] - 1)
        return frame.groupby("horizon").agg(
            origins=("origin", "nunique"),
            cells=("age", "size"),
            bias=("gap", "mean"),
            error=("gap", lambda gaps: np.sqrt(np.mean(gaps**2))),
            coverage=("held", "mean"),
        )

    def _title(self) -> str:
        coverage = self.to_frame()["coverage"]
        ahead = f"{coverage.index[-1]} year{'s' * int(coverage.index[-1] > 1)} ahead"
        return f"{self._heading}: {ahead}, {100 * self._level:g}% intervals held {coverage.iloc[-1]:.0%} of outcomes"

    def _remarks(self) -> tuple[str, ...]:
        return self._notes


def backtest(solution: TrendSolution, horizon: int, window: int | None, level: float, *, drift_error: bool) -> Backtest:
    """Refit on each run of `window` years, and project up to `horizon` years on, as far as the data go."""
    grid, horizon, span = solution.grid, whole_number(horizon, "horizon", 1), len(solution.grid.years)
    usual = max(min(_USUAL_WINDOW, span - horizon), FEWEST_YEARS)
    window = usual if window is None else whole_number(window, "window", FEWEST_YEARS)
    normal_point(level)
    if window + horizon > span:
        raise ModelError(
            f"a backtest on windows of {window} years, {horizon} years ahead, needs {window + horizon} years, "
            f"but the cells have {span}: shorten the horizon or the window",
            argument="horizon",
        )
    frames, failures = [], {}
    for origin in tracked(np.intersect1d(grid.years[window - 1 : -1], grid.labels["year"]), "Backtesting"):
        try:
            past = TrendSolution.of(solution.name, grid.between(origin - window + 1, origin))
            ahead = min(origin + horizon, grid.years[-1]) - past.grid.years[-1]
            forecast = Forecast.of(past, past.cohort_series, ahead, drift_error=drift_error)
        except (FitError, ModelError) as error:
            failures[origin] = str(error)
        else:
            frames.append(_outcomes(grid, past.grid, forecast, level))
    if not frames:
        raise FitError(f"no window of {window} years can be fitted; for the last, {[*failures.values()][-1]}")
    notes = [
        f"The model was fitted again to each run of {window} years. The intervals allow for the random walk, "
        f"{'with' if drift_error else 'without'} the drift's error, and for the chance of the deaths themselves.",
        "Windows overlap and ages move together, so the coverage rests on few independent outcomes.",
    ]
    if failures:
        notes.append(
            f"The windows that end in {spans(failures)} are left out; for the last, {[*failures.values()][-1]}."
        )
        warn(notes[-1])
    title = f"Backtest of {solution.predictor.model.title}"
    return Backtest(pd.concat(frames, ignore_index=True), title, float(level), tuple(notes))


def _outcomes(grid: Grid, past: Grid, forecast: Forecast, level: float) -> pd.DataFrame:
    """The later cells at the ages of the past fit, but for those in years of less than full weight."""
    origin = past.years[-1]
    years = (grid.years > origin) & (grid.years <= origin + forecast.years_ahead[-1]) & (grid.year_weights == 1)
    tested = (grid.exposure > 0) & np.outer(np.isin(grid.ages, past.ages), years)
    age, year = (labels[places] for labels, places in zip((grid.ages, grid.years), np.nonzero(tested), strict=True))
    place, deaths = (age - past.first_age, year - past.first_year), Deaths.of(grid, tested)
    lower, upper = deaths.prediction_limits(forecast.log_rates[place], forecast.std_errors()[place], level)
    labels = {"origin": origin, "horizon": year - origin, "age": age, "year": year}
    figures = {"actual": deaths.actual, "expected": deaths.expected(np.exp(forecast.log_rates[place]))}
    held = (deaths.actual >= lower) & (deaths.actual <= upper)
    return pd.DataFrame({**labels, **figures, "lower": lower, "upper": upper, "held": held})
