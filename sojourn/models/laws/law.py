"""A law: a formula for an intensity, with named parameters."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from sojourn._common.arrays import Floats, number
from sojourn._common.clock import SCALES, Clock, Scale
from sojourn._common.labels import listing
from sojourn.errors import ModelError
from sojourn.models.intensity import Intensity


@dataclass(frozen=True)
class Parameter:
    """A positive parameter is estimated through its logarithm; a non-negative one may come to rest at 0."""

    name: str
    domain: Literal["real", "positive", "non-negative"] = "real"

    def checked(self, value: object) -> float:
        result = number(value, self.name)
        if (self.domain == "positive" and result <= 0) or (self.domain == "non-negative" and result < 0):
            raise ModelError(f"{self.name} must be {self.domain}, not {result:g}")
        return result


@dataclass(frozen=True, eq=False)
class Crude:
    """A few dozen groups of events and exposure, from which a law works out where its fit should start."""

    clock: Clock
    events: Floats
    exposure: Floats

    @property
    def rate(self) -> float:
        return float(max(self.events.sum(), 0.5) / self.exposure.sum())

    def log_line(self, x: Floats) -> tuple[float, float]:
        """The intercept and slope of a rough line through the log rates against `x`."""
        seen = self.exposure > 0
        x, events, exposure = x[seen], self.events[seen] + 0.25, self.exposure[seen]
        centred = x - np.average(x, weights=events)
        spread = np.sum(events * centred**2)
        slope = float(np.sum(events * centred * np.log(events / exposure)) / spread) if np.ptp(x) > 0 else 0.0
        level = self.rate * exposure.sum() / np.sum(exposure * np.exp(slope * centred))
        return float(np.log(level) - slope * np.average(x, weights=events)), slope


class Law(Intensity):
    """A family of intensities. Parameters that are given are held; `fit` estimates the rest.

    A subclass lists `parameters` and gives `_hazard`. It may add `_area` (the integral in closed form),
    `_derivatives` and `_starts`; quadrature and differences stand in for the first two.
    """

    formula: str
    parameters: tuple[Parameter, ...]

    def __init__(self, *values: float | None, on: Scale = "age", **named: float | None) -> None:
        names = [parameter.name for parameter in self.parameters]
        if len(values) > len(names) or not set(named) <= set(names[len(values) :]):
            raise ModelError(f"{self.name} takes the parameters {listing(names)}, each once")
        if on not in SCALES:
            raise ModelError(f"on must be one of {listing(SCALES)}, not {on!r}")
        given = dict(zip(names, values, strict=False)) | named
        self.on = on
        self._values = tuple(
            None if given.get(parameter.name) is None else parameter.checked(given[parameter.name])
            for parameter in self.parameters
        )

    @property
    def name(self) -> str:
        return type(self).__name__

    @property
    def values(self) -> dict[str, float | None]:
        """Each parameter's value; None where it is still to be fitted."""
        return {parameter.name: value for parameter, value in zip(self.parameters, self._values, strict=True)}

    @property
    def scales(self) -> frozenset[str]:
        return super().scales | {self.on}

    def _hazard(self, t: Floats, theta: Floats) -> Floats:
        raise NotImplementedError

    def _area(self, t: Floats, years: Floats, theta: Floats) -> Floats | None:
        return None

    def _derivatives(self, t: Floats, theta: Floats) -> Sequence[Floats | float] | None:
        return None

    def _starts(self, crude: Crude) -> list[Sequence[float]]:
        """Candidate values of all the parameters, the likeliest first."""
        raise NotImplementedError

    @property
    def _theta(self) -> Floats:
        if None in self._values:
            missing = listing(name for name, value in self.values.items() if value is None)
            raise ModelError(f"{self.name} has no value for {missing}: give values, or fit it first")
        return np.array(self._values, dtype=np.float64)

    def _with_values(self, theta: Sequence[float | None] | Floats) -> Self:
        """The same law with these values, unchecked."""
        law = copy(self)
        law._values = tuple(None if value is None else float(value) for value in theta)
        return law

    def _time(self, clock: Clock) -> Floats:
        return np.broadcast_to(clock.read(self.on), clock.shape)

    def _rate(self, clock: Clock) -> Floats:
        return self._hazard(self._time(clock), self._theta)

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        area = self._area(self._time(clock), years, self._theta)
        return super()._integral(clock, years) if area is None else area

    def _gradient(self, clock: Clock) -> Floats:
        """The rate's derivative in each of the law's own parameters, along a last axis."""
        theta = self._theta
        slopes = self._derivatives(self._time(clock), theta)
        if slopes is None:
            steps = np.diag(1e-6 * np.where(theta == 0, 1e-2, np.abs(theta)))
            slopes = [
                (self._with_values(theta + step)._rate(clock) - self._with_values(theta - step)._rate(clock))
                / (2 * step.sum())
                for step in steps
            ]
        return np.stack([np.broadcast_to(slope, clock.shape) for slope in slopes], axis=-1)

    def _settings(self) -> dict[str, Any]:
        """The constructor's keyword arguments, other than parameter values and parts."""
        return {} if self.on == "age" else {"on": self.on}

    def _to_dict(self) -> dict[str, Any]:
        return {"settings": self._settings(), "values": self.values}

    @classmethod
    def _from_dict(cls, content: Mapping[str, Any], parts: Sequence[Intensity]) -> Intensity:
        constructor: Any = cls
        law: Law = constructor(*parts, **content["settings"], **content["values"])
        return law

    def __repr__(self) -> str:
        settings = [f"{name}={value!r}" for name, value in self._settings().items()]
        values = [f"{name}={value:.6g}" for name, value in self.values.items() if value is not None]
        return f"{type(self).__name__}({', '.join([*map(repr, self._parts), *settings, *values])})"
