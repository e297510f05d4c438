"""Probability plots: the straight line that each family of laws makes, fitted by least squares.

SciPy and statsmodels draw them for complete samples only. For such a sample SciPy's line is the oracle in the tests.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import exprel, log_ndtr, ndtri_exp

from sojourn._common.arguments import choice
from sojourn._common.arrays import Floats, floats, number, scalar_or_array
from sojourn._common.labels import State, listing
from sojourn._common.result import Plotted, Result
from sojourn.diagnostics.lifetimes import Lifetimes, exact_risk_set, one_transition
from sojourn.errors import ModelError
from sojourn.experience.risk_sets import RiskSet, count_up_to
from sojourn.experience.views import view

Family: TypeAlias = Literal["normal", "lognormal", "weibull", "pareto", "exponential", "gompertz"]
FAMILIES: tuple[Family, ...] = get_args(Family)
_LOGGED = ("lognormal", "weibull", "pareto")
_X_LABELS = {"normal": "normal quantile", "lognormal": "normal quantile", "weibull": "ln cumulative hazard"}


@dataclass(frozen=True)
class PlotLine:
    """A law as a line: the value, or its logarithm, against a score of the cumulative hazard."""

    family: str
    intercept: float = 0.0
    slope: float = 1.0
    curvature: float = 0.0  # Gompertz only: gamma over the rate at the intercept

    def height(self, values: Floats) -> Floats:
        return np.log(np.maximum(values, 1e-300)) if self.family in _LOGGED else values

    def score(self, hazard: Floats) -> Floats:
        if self.family in ("normal", "lognormal"):
            return np.asarray(-ndtri_exp(-hazard))
        if self.family == "weibull":
            return np.log(hazard)
        return np.log1p(np.maximum(self.curvature * hazard, -1 + 1e-12)) / self.curvature if self.curvature else hazard

    def hazard(self, values: Floats) -> Floats:
        """The cumulative hazard at each value."""
        score = (self.height(values) - self.intercept) / self.slope
        if self.family in ("normal", "lognormal"):
            return np.asarray(-log_ndtr(-score))
        if self.family == "weibull":
            return np.exp(np.minimum(score, 700))
        return np.asarray(np.maximum(score, 0) * exprel(np.minimum(self.curvature * score, 700)))

    def value(self, hazard: Floats) -> Floats:
        height = self.intercept + self.slope * self.score(hazard)
        return np.exp(height) if self.family in _LOGGED else height

    @property
    def params(self) -> dict[str, float]:
        if self.family in ("normal", "lognormal"):
            return {"mu": self.intercept, "sigma": self.slope}
        if self.family == "weibull":
            return {"shape": 1 / self.slope, "scale": np.exp(self.intercept)}
        if self.family == "pareto":
            return {"alpha": 1 / self.slope, "beta": np.exp(self.intercept)}
        if self.family == "exponential":
            return {"mean": self.slope}
        gamma = self.curvature / self.slope
        return {"beta": np.exp(-gamma * self.intercept) / self.slope, "gamma": gamma}


def regress(family: str, values: Floats, hazard: Floats, start: float = 0.0) -> tuple[PlotLine, float]:
    """The line through points whose cumulative hazard counts from `start`, and the hazard that it puts before then."""
    heights = PlotLine(family).height(values)
    if family == "pareto" or (start <= 0 and family not in ("exponential", "gompertz")):
        scores = PlotLine(family).score(hazard)
        slope = float((scores - scores.mean()) @ heights / np.sum((scores - scores.mean()) ** 2))
        return PlotLine(family, float(heights.mean() - slope * scores.mean()), slope), 0.0

    def anchored(shape: float) -> tuple[float, PlotLine, float]:
        """The line must pass through the start. `shape` sets the curvature, or else the hazard before the start."""
        line = PlotLine(family, curvature=np.expm1(shape) / hazard[-1] if family == "gompertz" else 0.0)
        before = 0.0 if family in ("exponential", "gompertz") else float(np.exp(-shape))
        x, y = float(line.score(np.array(before))), float(line.height(np.array(start)))
        run, rise = line.score(hazard + before) - x, heights - y
        slope = float(run @ rise / (run @ run))
        return float(np.sum((rise - slope * run) ** 2)), replace(line, intercept=y - slope * x, slope=slope), before

    return anchored(0.0 if family == "exponential" else _minimiser(lambda shape: anchored(shape)[0]))[1:]


def _minimiser(misfit: Callable[[float], float]) -> float:
    from scipy.optimize import minimize_scalar

    best = min(np.arange(-5.0, 40.0, 3.0), key=misfit)
    return float(minimize_scalar(misfit, bounds=(best - 3, best + 3), method="bounded").x)


def _plotting_positions(risk: RiskSet, target: int) -> tuple[Floats, Floats]:
    """Each event's time, and −ln S by the product of r/(r + 1) over risk sets r: i/(n + 1) for a complete sample."""
    events, times = risk.take(risk.to == target), risk.event_times(target)
    place = count_up_to(times, events.exit) - 1
    order = np.argsort(place, kind="stable")
    weight, place = events.weights[order], place[order]
    earlier = np.cumsum(weight) - weight
    left = risk.at_risk(times)[place] + 1 - (earlier - earlier[np.searchsorted(place, place)])
    return times[place], np.cumsum(-np.log1p(-weight / left))


@dataclass(frozen=True, eq=False, repr=False)
class ProbabilityPlot(Result, Plotted):
    """The points of a probability plot, the estimates that its line gives, and how straight it is.

    Attributes
    ----------
    family : str
        The family of laws under which the points lie on a line.
    correlation : float
        The correlation of the points, which is 1 for a straight line.
    notes : tuple
        What was assumed.
    """

    family: str
    correlation: float
    notes: tuple[str, ...]
    _line: PlotLine
    _values: Floats
    _hazard: Floats
    _before: float

    @property
    def params(self) -> pd.Series:
        """The regression estimates. The points are correlated, so least squares gives them no valid errors."""
        return pd.Series(self._line.params, name=self.family)

    @property
    def x_label(self) -> str:
        """What the horizontal axis measures."""
        if self.family == "gompertz":
            return f"ln(1 + cH)/c, with H the cumulative hazard and c = {self._line.curvature:.4g}"
        return _X_LABELS.get(self.family, "cumulative hazard")

    @property
    def y_label(self) -> str:
        """What the vertical axis measures."""
        return "ln value" if self.family in _LOGGED else "value"

    def cdf(self, values: ArrayLike) -> float | Floats:
        """The distribution function with the regression estimates, for lives who reach the start of observation.

        Parameters
        ----------
        values : float or array_like
            The lifetimes, or other values.

        Returns
        -------
        float or ndarray
            The probability of a value no greater than each.
        """
        hazard = np.maximum(self._line.hazard(floats(values, "values")) - self._before, 0.0)
        chances: float | Floats = scalar_or_array(-np.expm1(-hazard))
        return chances

    def to_frame(self) -> pd.DataFrame:
        """A row an event: its value and plotting position, the point (x, y), and the line's height at x."""
        line, x = self._line, self._line.score(self._hazard + self._before)
        points = {"x": x, "y": line.height(self._values), "fitted": line.intercept + line.slope * x}
        return pd.DataFrame({"value": self._values, "probability": -np.expm1(-self._hazard), **points})

    def _title(self) -> str:
        estimates = ", ".join(f"{name} = {value:.6g}" for name, value in self._line.params.items())
        return f"{self.family.capitalize()} probability plot: {estimates}; correlation {self.correlation:.4f}"

    def _remarks(self) -> tuple[str, ...]:
        return self.notes


def probability_plot(
    data: Lifetimes, family: Family, *, start: float | None = None, to: State | None = None, state: State | None = None
) -> ProbabilityPlot:
    """The probability plot of a sample or of spells, with the estimates that its line gives.

    Parameters
    ----------
    data : array_like, Spells or Fit
        A sample, spells that may be censored and may enter late, or a fit that stands for its spells.
    family : {"normal", "lognormal", "weibull", "pareto", "exponential", "gompertz"}
        The family of laws that would make a straight line.
    start : float, optional
        Count from this time; by default the first at which a fair number are at risk.
    to, state : str or int, optional
        The state entered and the state left, where there are several transitions.

    Returns
    -------
    ProbabilityPlot
        The points, the estimates and the correlation.

    Raises
    ------
    ModelError
        If there are events at fewer than three different values, or the family needs positive values and one is not.

    Examples
    --------
    >>> import sojourn as sj
    >>> sample = [1.5, 1.7, 1.8, 1.8, 1.9, 2.0, 2.1, 2.3, 2.5, 2.8]
    >>> sj.diagnostics.probability_plot(sample, "normal").params.round(3).to_dict()
    {'mu': 2.04, 'sigma': 0.463}
    """
    family = choice(family, "family", FAMILIES)
    spells, transition = one_transition(data, to, state)
    risk, target = exact_risk_set(spells), view(spells).state_code(transition[1])
    risk = risk.after(risk.well_populated_from() if start is None else number(start, "start"))
    values, hazard = _plotting_positions(risk, target)
    if len(np.unique(values)) < 3:
        raise ModelError("a probability plot needs events at three different values or more")
    if family != "normal" and (values[0] < 0 or (values[0] == 0 and family in _LOGGED)):
        raise ModelError(f"the {family} law needs positive values, but the smallest is {values[0]:g}")
    origin = max(float(risk.entry.min()), 0.0)
    line, before = regress(family, values, hazard, origin)
    correlation = float(np.corrcoef(line.score(hazard + before), line.height(values))[0, 1])
    notes = []
    if risk.has_late_entry(target) or (risk.to != target).any():
        notes.append(
            "Plotting positions come from the product-limit estimate, which allows for censoring and late entry."
        )
    if factors := getattr(data, "factors", ()):
        notes.append(f"The plot pools the levels of {listing(factors)}: plot fit.given(...) for one class of lives.")
    if origin > 0:
        notes.append(f"The plot starts at {origin:g}, so its line is that of lives who reach it.")
    if family == "pareto" and origin > 0:
        notes.append("Beta is where the observed lives start to leave: the law's own may be lower.")
    if family == "pareto" and line.params["beta"] > values[0]:
        notes.append(f"The fitted beta exceeds the smallest value, {values[0]:g}, which the law then cannot give.")
    return ProbabilityPlot(family, correlation, tuple(notes), line, values, hazard, before)
