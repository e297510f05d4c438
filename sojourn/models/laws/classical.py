"""The constant intensity, and the laws of Gompertz and Makeham."""

from collections.abc import Mapping, Sequence

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.time_scales import Clock
from sojourn.models.laws.law import CrudeRates, Law, LevelRole, Nesting, Parameter, accrued


class Constant(Law, kind="constant"):
    """A constant intensity mu, which gives an exponential lifetime.

    Parameters
    ----------
    mu : float, optional
        The rate a year. If it is left out, it is to be fitted.
    on : {"age", "duration", "year", "time_in_state"}, default "age"
        The time scale on which the whole lifetime is measured. The rate is the same on all of them.

    Raises
    ------
    ModelError
        If the rate is negative.

    Examples
    --------
    >>> import sojourn as sj
    >>> round(sj.Constant(0.02).survival(60, 10), 4)
    0.8187
    """

    formula = "mu"
    _never_negative = True
    parameters = (Parameter("mu", "non-negative"),)

    @property
    def scales(self) -> frozenset[str]:
        """No time scale, since the rate never changes."""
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
    """Gompertz's law, in which the force of mortality is beta exp(gamma t).

    A parameter that is left out is to be fitted. In the form B cᵗ, B is beta and c is exp(gamma).

    Parameters
    ----------
    beta : float, optional
        The rate at t = 0, which is above 0.
    gamma : float, optional
        The growth of the log of the rate in a year. It may be negative.
    on : {"age", "duration", "year", "time_in_state"}, default "age"
        The time scale that t stands for, in years.

    Raises
    ------
    ModelError
        If a parameter is outside its range.

    References
    ----------
    Gompertz, B. (1825). On the nature of the function expressive of the law of human mortality. Philosophical
    Transactions of the Royal Society 115, 513-583.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.Gompertz(beta=3e-5, gamma=0.095).rate([60, 70]).round(5).tolist()
    [0.00897, 0.02318]
    """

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
    """Makeham's law, in which the force of mortality is alpha + beta exp(gamma t).

    A parameter that is left out is to be fitted. In the form A + B cᵗ, A is alpha, B is beta and c is exp(gamma).

    Parameters
    ----------
    alpha : float, optional
        The part of the rate that does not change with age. It is not negative.
    beta, gamma : float, optional
        As in `Gompertz`.
    on : {"age", "duration", "year", "time_in_state"}, default "age"
        The time scale that t stands for, in years.

    Raises
    ------
    ModelError
        If a parameter is outside its range.

    References
    ----------
    Makeham, W. M. (1860). On the law of mortality and the construction of annuity tables. Journal of the Institute of
    Actuaries 8, 301-310.

    Examples
    --------
    >>> import sojourn as sj
    >>> round(sj.Makeham(alpha=5e-4, beta=7.6e-5, gamma=0.0875).mean(65), 2)
    15.06
    """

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
