"""Laws that scale another intensity: a multiple of a standard, and a select factor."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.models.estimate import Estimate, TableFromFile, as_intensity
from sojourn.models.intensity import Intensity, components
from sojourn.models.laws.classical import Gompertz, Makeham, grown
from sojourn.models.laws.law import CrudeRates, Law, LevelRole, Parameter, accrued


class Relative(Law):
    """Another intensity times powers of the parameters, so that it is unchanged when they are all 1."""

    @abstractmethod
    def _design(self, clock: Clock) -> Floats:
        """The power of each parameter, along a last axis."""

    def _multiplier(self, clock: Clock) -> Floats:
        return np.asarray(np.exp(self._design(clock) @ np.log(self._theta)))

    def _rate(self, clock: Clock) -> Floats:
        return np.asarray(self._multiplier(clock) * self._parts[0]._rate(clock))

    def _gradient(self, clock: Clock) -> Floats:
        return np.asarray(accrued(np.expand_dims(self._rate(clock), -1), self._design(clock)) / self._theta)

    def _part_slopes(self, clock: Clock) -> Sequence[Floats]:
        return [self._multiplier(clock)]

    def _starts(self, crude: CrudeRates) -> list[Sequence[float]]:
        return [[1.0] * len(self.parameters)]


class Multiple(Relative, kind="multiple"):
    """A multiple of a standard table, or of any other intensity.

    Parameters
    ----------
    standard : table, law, fit, graduation or ByClass
        The intensity that is multiplied.
    factor : float, optional
        The multiple of its force. If it is left out, it is to be fitted.

    Raises
    ------
    ModelError
        If the standard is not an intensity, or the factor is outside its range.

    Examples
    --------
    >>> import sojourn as sj
    >>> round(sj.models.Multiple(sj.Constant(0.01), 0.85).rate(60), 4)
    0.0085
    """

    formula = "factor standard(t)"
    parameters = (Parameter("factor", "positive"),)

    def __init__(self, standard: Intensity | Estimate | TableFromFile, factor: float | None = None) -> None:
        self._parts = (as_intensity(standard),)
        super().__init__(factor)

    @property
    def scales(self) -> frozenset[str]:
        """The time scales on which the standard depends."""
        return self._parts[0].scales

    @property
    def _level(self) -> Mapping[str, LevelRole]:
        return {"factor": "factor"}

    def _design(self, clock: Clock) -> Floats:
        return np.ones((*clock.shape, 1))

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        return np.asarray(self._theta[0] * self._parts[0]._integral(clock, years))

    def _starts(self, crude: CrudeRates) -> list[Sequence[float]]:
        if any(isinstance(part, Law) and None in part._values for part in components(self._parts)):
            return super()._starts(crude)
        expected = accrued(self._parts[0]._rate(crude.clock), crude.exposure)
        total = expected[np.isfinite(expected)].sum()
        return [[crude.rate * crude.exposure.sum() / total if total > 0 else 1.0]]


class Select(Relative, kind="select"):
    """An ultimate intensity that is scaled during the select period, the first years since issue.

    The multiplier is factor^(period - duration), which fades to 1.

    Parameters
    ----------
    ultimate : table, law, fit or graduation
        The rate after the select period.
    period : float
        The select period, in years.
    *values, **named : float or None
        The `factor`; or, if `yearly`, factor0, factor1, ... Those left out are to be fitted.
    yearly : bool, default False
        Whether each policy year of the period has a level multiplier of its own.

    Raises
    ------
    ModelError
        If the period is not above 0, or is not whole and `yearly` is set.

    Examples
    --------
    >>> import sojourn as sj
    >>> select = sj.models.Select(sj.Constant(0.01), period=2, factor=0.9)
    >>> select.rate(40, duration=[0, 1, 2]).round(4).tolist()
    [0.0081, 0.009, 0.01]
    """

    def __init__(
        self,
        ultimate: Intensity | Estimate | TableFromFile,
        period: float,
        *values: float | None,
        yearly: bool = False,
        **named: float | None,
    ) -> None:
        self._parts = (as_intensity(ultimate),)
        self.period, self.yearly = Parameter("period", "positive").checked(period), bool(yearly)
        if self.yearly and not self.period.is_integer():
            raise ModelError(f"a factor for each policy year needs a whole number of years, not {period}")
        names = [f"factor{year}" for year in range(int(self.period))] if self.yearly else ["factor"]
        self.parameters = tuple(Parameter(name, "positive") for name in names)
        self.formula = (
            f"ultimate(t), times factor<k> at completed durations k below {self.period:g}"
            if self.yearly
            else f"ultimate(t) factor^max({self.period:g} - duration, 0)"
        )
        super().__init__(*values, on="duration", **named)

    @property
    def _breaks(self) -> Floats:
        return np.arange(1.0, self.period + 1) if self.yearly else np.array([self.period])

    def _settings(self) -> dict[str, Any]:
        return {"period": self.period, **({"yearly": True} if self.yearly else {})}

    def _design(self, clock: Clock) -> Floats:
        duration = np.expand_dims(self._time(clock), -1)
        if self.yearly:
            return np.asarray(np.floor(duration) == np.arange(self.period), dtype=np.float64)
        return np.maximum(self.period - duration, 0.0)

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        """After the select period the ultimate intensity has its own integral."""
        select = np.clip(self.period - self._time(clock), 0, years)
        ultimate, closed = self._parts[0], np.zeros(select.shape, dtype=bool)
        if np.isfinite(ultimate._closing_age):
            closed = np.isinf(ultimate._integral(clock, select))
        early = self._select_integral(clock, np.where(closed, 0.0, select))
        return np.where(closed, np.inf, early + ultimate._integral(clock.advance(select), years - select))

    def _select_integral(self, clock: Clock, years: Floats) -> Floats:
        """The multiplier is exponential in time, so on Gompertz's or Makeham's law it needs no quadrature."""
        ultimate = self._parts[0]
        if self.yearly or not isinstance(ultimate, Law) or type(ultimate) not in (Gompertz, Makeham):
            return Intensity._integral(self, clock, years)
        (*constant, beta, gamma), fading = ultimate._theta, -np.log(self._theta[0])
        ageing = accrued(np.exp(np.log(beta) + gamma * ultimate._time(clock)), grown(gamma + fading, years))
        return accrued(self._multiplier(clock), accrued(sum(constant), grown(fading, years)) + ageing)
