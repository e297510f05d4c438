"""A model fitted by lifelines, as an intensity."""

from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Floats
from sojourn._common.labels import ALIVE_TO_DEAD, listing, position
from sojourn._common.time_scales import SCALES, Clock, Scale
from sojourn.errors import ModelError
from sojourn.models.estimate import Estimated
from sojourn.models.intensity import Intensity
from sojourn.models.laws.piecewise import Piecewise
from sojourn.models.markov import MarkovModel

_EARLIEST = 1e-100  # lifelines takes the logarithm of time
_IN_A_YEAR = {"years": 1.0, "quarters": 4.0, "months": 12.0, "weeks": 365.25 / 7, "days": 365.25}


def is_fitter(candidate: object) -> bool:
    """Whether this is a lifelines model, or a subclass of one. Lifelines need not be imported to tell."""
    return any(kind.__module__.startswith("lifelines.") for kind in type(candidate).__mro__)


class LifelinesModel(Intensity):
    """A model fitted by lifelines, as an intensity.

    A parametric model brings its estimation error with it. A step estimate (Kaplan-Meier, Nelson-Aalen, Cox) does not;
    each of its steps is spread evenly over the time since the one before, and it has no rate beyond its data.
    A Cox model with late entry has none before its first exit, as lifelines does not keep the times of entry.

    Parameters
    ----------
    fitter : lifelines fitter
        The fitted model.
    covariates : dict, optional
        The covariates of one life. A regression needs them, and no other model takes them.
    on : {"age", "duration", "year", "time_in_state"}, default "age"
        The time scale of the model's time.
    unit : {"years", "quarters", "months", "weeks", "days"}, default "years"
        The unit of that time.

    Raises
    ------
    ModelError
        If the model is not fitted, or a regression is given no covariates.

    Examples
    --------
    >>> import sojourn as sj
    >>> from lifelines import ExponentialFitter
    >>> fitter = ExponentialFitter().fit([6, 18, 24, 48], [1, 1, 0, 0])
    >>> round(sj.models.LifelinesModel(fitter, on="duration", unit="months").rate(1), 2)
    0.25
    """

    def __init__(
        self, fitter: Any, covariates: Mapping[str, Any] | None = None, *, on: Scale = "age", unit: str = "years"
    ) -> None:
        if on not in SCALES:
            raise ModelError(f"on must be one of {listing(SCALES)}, not {on!r}")
        if not is_fitter(fitter):
            raise ModelError(f"expected a fitted lifelines model, not {type(fitter).__name__}")
        if hasattr(fitter, "predict_cumulative_hazard") == (covariates is None):
            raise ModelError("a regression, and no other model, needs covariates: LifelinesModel(fitter, {'sex': 1})")
        per_year = list(_IN_A_YEAR.values())[position(unit, list(_IN_A_YEAR), "unit")]
        self._name = type(fitter).__name__
        try:
            row = None if covariates is None else pd.DataFrame([dict(covariates)])
            fitter = copy(vars(fitter).get("_model", fitter))  # a Cox model keeps its fit there
            if hasattr(fitter, "_fitted_parameter_names"):
                self._parts = (Estimated(_Parametric(fitter, row, on, per_year), ALIVE_TO_DEAD),)
            else:
                self._parts = (_Steps(fitter, row, on, per_year),)
        except Exception as error:  # lifelines and its formula engine have no common class of error
            raise ModelError(f"{self!r} has no rates; is it fitted, and is every covariate given? {error}") from error

    def _rate(self, clock: Clock) -> Floats:
        return self._parts[0]._rate(clock)

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        return self._parts[0]._integral(clock, years)

    def __repr__(self) -> str:
        return f"LifelinesModel({self._name})"


class _Parametric(Intensity):
    """A fitter with a formula. It is also an `Estimate`, whose positive parameters are normal on the log scale."""

    def __init__(self, fitter: Any, row: pd.DataFrame | None, on: Scale, per_year: float) -> None:
        self._fitter, self._row, self._on, self._per_year, self._drawn = fitter, row, on, per_year, False
        self._ask("hazard", np.ones(1))

    @property
    def scales(self) -> frozenset[str]:
        return frozenset({self._on})

    @property
    def model(self) -> MarkovModel:
        return MarkovModel({ALIVE_TO_DEAD: self})

    @property
    def _error_size(self) -> int:
        return len(self._fitter.params_)

    @property
    def _error_source(self) -> object:
        """The covariance by value, which one fitter's models share for any covariates, and keep when pickled."""
        return np.asarray(self._fitter.variance_matrix_, dtype=np.float64).tobytes()

    def _perturbed(self, z: Floats) -> MarkovModel:
        try:
            step = np.linalg.cholesky(np.asarray_chkfinite(self._fitter.variance_matrix_, np.float64)) @ z
        except ValueError:
            raise ModelError(f"{self!r} has no usable covariance: lifelines did not converge") from None
        drawn = copy(self)
        drawn._fitter, drawn._drawn = copy(self._fitter), True
        if self._row is None:
            values = self._fitter._fitted_parameters_
            positive = np.array([low is not None and low >= 0 for low, _ in self._fitter._bounds])
            ratio = np.exp(np.divide(step, values, out=np.zeros(step.size), where=positive))
            drawn._fitter._fitted_parameters_ = np.where(positive, values * ratio, values + step)
        else:
            drawn._fitter.params_ = self._fitter.params_ + step
        return drawn.model

    @property
    def _singular(self) -> Mapping[str, Floats]:
        return {self._on: np.zeros(1)}

    @property
    def _knots(self) -> Mapping[str, Floats]:
        breaks = getattr(self._fitter, "breakpoints", None)
        return {self._on: np.union1d([0.0], [] if breaks is None else breaks) / self._per_year}

    def _ask(self, what: str, t: Floats) -> Floats:
        times, place = np.unique(np.maximum(t * self._per_year, _EARLIEST), return_inverse=True)
        if not times.size:
            return np.zeros(np.shape(t))
        with np.errstate(all="ignore"):
            if self._row is None:
                answer = getattr(self._fitter, f"{what}_at_times")(times)
            else:
                answer = getattr(self._fitter, f"predict_{what}")(self._row, times=times)
        return np.asarray(np.asarray(answer, dtype=np.float64).ravel()[place]).reshape(np.shape(t))

    def _checked(self, values: Floats) -> Floats:
        if not (self._drawn or (values >= -1e-12).all()):
            raise ModelError(f"{self!r} is negative or undefined here: keep to the range to which it was fitted")
        return np.asarray(np.maximum(values, 0.0))

    def _rate(self, clock: Clock) -> Floats:
        t = np.broadcast_to(clock.read(self._on), clock.shape)
        just_after = t + 1e-14 * np.abs(t)  # at a breakpoint lifelines gives the mean of the two sides
        return self._checked(self._ask("hazard", just_after) * self._per_year)

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        t = np.broadcast_to(clock.read(self._on), clock.shape)
        return self._checked(self._ask("cumulative_hazard", t + years) - self._ask("cumulative_hazard", t))

    def __repr__(self) -> str:
        return f"lifelines' {type(self._fitter).__name__}"


class _Steps(Intensity):
    """A fitter whose cumulative intensity is a step function."""

    def __init__(self, fitter: Any, row: pd.DataFrame | None, on: Scale, per_year: float) -> None:
        if row is not None:
            curve = fitter.predict_cumulative_hazard(row).iloc[:, 0]
        elif hasattr(fitter, "survival_function_"):
            survival = fitter.survival_function_.mean(axis=1)
            curve = -np.log(survival[survival > 0])
        else:
            curve = fitter.cumulative_hazard_.iloc[:, 0]
        times, areas = curve.index.to_numpy(float), curve.to_numpy(float)
        entry = getattr(fitter, "entry", None)
        first = 0.0 if entry is None else float(np.min(entry))
        if getattr(fitter, "entry_col", None):  # a Cox model forgets its entries, so the first exit must serve
            first, areas = times[0], areas - areas[0]
        later = (times > first) & (np.diff(areas, prepend=0.0) != 0)
        later[-1] = True
        times, areas = np.append(first, times[later]) / per_year, np.append(0.0, areas[later])
        self._parts = (Piecewise(times[:-1], np.append(0.0, np.diff(areas) / np.diff(times)), on=on),)
        self._on, self._first, self._last = on, times[0], times[-1]

    def _within(self, clock: Clock) -> Clock:
        t = clock.read(self._on)
        if ((t < self._first - SAME_TIME) | (t > self._last + SAME_TIME)).any():
            raise ModelError(
                f"this step estimate covers only {self._on} {self._first:g} to {self._last:g}: fit a law to go further"
            )
        return clock

    def _rate(self, clock: Clock) -> Floats:
        return self._parts[0]._rate(self._within(clock))

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        self._within(clock.advance(years))
        return self._parts[0]._integral(self._within(clock), years)
