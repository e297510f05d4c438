"""The constant intensity, and the laws of Gompertz and Makeham."""

from collections.abc import Mapping, Sequence

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.time_scales import Clock
from sojourn.models.laws.law import CrudeRates, Law, LevelRole, Nesting, Parameter, accrued


class Constant(Law, kind="constant"):
    """The same rate at every age."""

    formula = "mu"
    _never_negative = True
    parameters = (Parameter("mu", "non-negative"),)

    @property
    def scales(self) -> frozenset[str]:
        return frozenset()

    @property
    def _level(self) -> Mapping[str, LevelRole]:
        return {"mu": "factor"}

    def _time(self, clock: Clock) -> Floats:
        return np.zeros(clock.shape)

    def _hazard(self, t: Floats, theta: Floats) -> Floats:
        return np.full(t.shape, theta[0])

    def _area(self, t: Floats, years: Floats, theta: Floats) -> Floats:
        return accrued(self._hazard(t, theta), years)

    def _derivatives(self, t: Floats, theta: Floats) -> Sequence[Floats | float]:
        return [1.0]

    def _starts(self, crude: CrudeRates) -> list[Sequence[float]]:
        return [[crude.rate]]

    def _design(self, clock: Clock) -> Floats:
        return np.ones((*clock.shape, 1))


class Gompertz(Law, kind="gompertz"):
    """A rate that grows, or falls, exponentially."""

    formula = "beta exp(gamma t)"
    _never_negative = True
    parameters = (Parameter("beta", "positive"), Parameter("gamma"))

    @property
    def _level(self) -> Mapping[str, LevelRole]:
        return {"beta": "factor"}

    def _hazard(self, t: Floats, theta: Floats) -> Floats:
        return np.asarray(np.exp(np.log(theta[0]) + theta[1] * t))

    def _area(self, t: Floats, years: Floats, theta: Floats) -> Floats:
        return accrued(self._hazard(t, theta), grown(theta[1], years))

    def _derivatives(self, t: Floats, theta: Floats) -> Sequence[Floats | float]:
        rate = self._hazard(t, theta)
        return [rate / theta[0], rate * t]

    def _starts(self, crude: CrudeRates) -> list[Sequence[float]]:
        intercept, slope = crude.log_line(self._time(crude.clock))
        return [[np.exp(intercept), slope]]

    def _design(self, clock: Clock) -> Floats:
        return np.stack([np.ones(clock.shape), self._time(clock)], axis=-1)

    def _contains(self, other: Law) -> Nesting:
        return "interior" if isinstance(other, Constant) else None


class Makeham(Law, kind="makeham"):
    """Gompertz's law plus a constant."""

    formula = "alpha + beta exp(gamma t)"
    _never_negative = True
    parameters = (Parameter("alpha", "non-negative"), *Gompertz.parameters)
    _ageing = Gompertz()

    @property
    def _level(self) -> Mapping[str, LevelRole]:
        return {"alpha": "factor", "beta": "factor"}

    def _hazard(self, t: Floats, theta: Floats) -> Floats:
        return np.asarray(theta[0] + self._ageing._hazard(t, theta[1:]))

    def _area(self, t: Floats, years: Floats, theta: Floats) -> Floats:
        return np.asarray(accrued(theta[0], years) + self._ageing._area(t, years, theta[1:]))

    def _derivatives(self, t: Floats, theta: Floats) -> Sequence[Floats | float]:
        return [1.0, *self._ageing._derivatives(t, theta[1:])]

    def _starts(self, crude: CrudeRates) -> list[Sequence[float]]:
        t = self._time(crude.clock)
        maxima = [*crude.makeham_maxima(t), (0.05 * crude.rate, *crude.log_line(t))]
        return [[alpha, np.exp(log_beta), gamma] for alpha, log_beta, gamma in maxima]

    def _contains(self, other: Law) -> Nesting:
        return "boundary" if isinstance(other, Constant | Gompertz) else None


def grown(gamma: float, years: Floats) -> Floats:
    """The integral of exp(gamma t) from 0 to `years`."""
    return np.expm1(gamma * years) / gamma if abs(gamma) > 1e-200 else years
