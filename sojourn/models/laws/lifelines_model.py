"""A model fitted by lifelines, as an intensity."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Floats
from sojourn._common.clock import SCALES, Clock, Scale
from sojourn._common.labels import listing
from sojourn.errors import ModelError
from sojourn.models.intensity import Intensity
from sojourn.models.laws.piecewise import Piecewise

_EARLIEST = 1e-100  # lifelines takes the logarithm of time


class LifelinesModel(Intensity):
    """A fitted lifelines model whose time is in years on the scale `on`. Its estimation error is not carried.

    A regression needs the `covariates` of one life. A step estimate (Kaplan-Meier, Nelson-Aalen, Cox) has each step
    spread evenly over the time since the one before, and has no rate beyond its data.
    """

    def __init__(self, fitter: Any, covariates: Mapping[str, Any] | None = None, *, on: Scale = "age") -> None:
        if on not in SCALES:
            raise ModelError(f"on must be one of {listing(SCALES)}, not {on!r}")
        if not type(fitter).__module__.startswith("lifelines") and not hasattr(fitter, "_censoring_type"):
            raise ModelError(f"expected a fitted lifelines model, not {type(fitter).__name__}")
        regression = hasattr(fitter, "predict_cumulative_hazard")
        if regression == (covariates is None):
            raise ModelError("a regression, and no other model, needs covariates such as {'smoker': 1}")
        self._fitter, self.on = fitter, on
        self._row = None if covariates is None else pd.DataFrame([dict(covariates)])
        self._steps: Piecewise | None = None
        self._last = np.inf
        try:
            if self._is_smooth():
                self._ask("hazard", np.ones(1))
            else:
                self._spread_steps()
        except Exception as error:  # lifelines and its formula engine have no common class of error
            raise ModelError(f"{self!r} gives no rates; is it fitted, and is every covariate given? {error}") from error

    @property
    def scales(self) -> frozenset[str]:
        return frozenset({self.on})

    @property
    def _knots(self) -> Mapping[str, Floats]:
        if self._steps is not None:
            return self._steps._knots
        breaks = getattr(self._fitter, "breakpoints", None)
        return {self.on: np.union1d([0.0], [] if breaks is None else breaks)}

    def _is_smooth(self) -> bool:
        if self._row is None:
            return hasattr(self._fitter, "params_")
        return hasattr(self._fitter, "predict_hazard")

    def _spread_steps(self) -> None:
        if self._row is not None:
            curve = self._fitter.predict_cumulative_hazard(self._row).iloc[:, 0]
        elif hasattr(self._fitter, "survival_function_"):
            survival = self._fitter.survival_function_.mean(axis=1)
            curve = -np.log(survival[survival > 0])
        else:
            curve = self._fitter.cumulative_hazard_.iloc[:, 0]
        times, areas = curve.index.to_numpy(float), curve.to_numpy(float)
        entry = getattr(self._fitter, "entry", None)
        first = 0.0 if entry is None else float(np.min(entry))
        later = (times > first) & (np.diff(areas, prepend=0.0) != 0)
        later[-1] = True
        times, areas = np.append(first, times[later]), np.append(0.0, areas[later])
        self._steps = Piecewise(times[:-1], np.append(0.0, np.diff(areas) / np.diff(times)), on=self.on)
        self._last = times[-1]

    def _ask(self, what: str, t: Floats) -> Floats:
        times, place = np.unique(np.maximum(t, _EARLIEST), return_inverse=True)
        if not times.size:
            return np.zeros(np.shape(t))
        with np.errstate(all="ignore"):
            if self._row is None:
                answer = getattr(self._fitter, f"{what}_at_times")(times)
            else:
                answer = getattr(self._fitter, f"predict_{what}")(self._row, times=times)
        return np.asarray(np.asarray(answer, dtype=np.float64).ravel()[place]).reshape(np.shape(t))

    def _time(self, clock: Clock) -> Floats:
        t = np.broadcast_to(clock.read(self.on), clock.shape)
        if (t > self._last + SAME_TIME).any():
            raise ModelError(f"{self!r} ends at {self._last:g}, before {t.max():g}: fit a parametric model to go on")
        return t

    def _rate(self, clock: Clock) -> Floats:
        t = self._time(clock)
        return self._ask("hazard", t) if self._steps is None else self._steps._rate(clock)

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        start, end = self._time(clock), self._time(clock.advance(years))
        if self._steps is not None:
            return self._steps._integral(clock, years)
        return np.asarray(self._ask("cumulative_hazard", end) - self._ask("cumulative_hazard", start))

    def __repr__(self) -> str:
        return f"LifelinesModel({type(self._fitter).__name__})"
