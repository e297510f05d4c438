"""Laws that level off at the oldest ages."""

from collections.abc import Mapping, Sequence

import numpy as np

from sojourn._common.arrays import Floats
from sojourn.models.laws.classical import Constant, Gompertz, Makeham, grown
from sojourn.models.laws.law import CrudeRates, Law, LevelRole, Nesting, Parameter, accrued


class _Logistic(Law):
    """Perks's formula, whose alpha, beta, gamma and delta are `_embedding` times the law's own parameters."""

    _embedding: Floats
    _never_negative = True

    def _hazard(self, t: Floats, theta: Floats) -> Floats:
        alpha, beta, gamma, delta = self._embedding @ theta
        return np.asarray(alpha * _undamped(t, gamma, delta) + beta * _damped(t, gamma, delta))

    def _area(self, t: Floats, years: Floats, theta: Floats) -> Floats:
        alpha, beta, gamma, delta = self._embedding @ theta
        if delta == 0 or gamma == 0:
            return accrued(alpha / (1 + delta), years) + accrued(beta * _damped(t, gamma, delta), grown(gamma, years))
        odds = np.log(abs(delta)) + gamma * t
        if delta < 0:  # only on the far side of a derivative taken at delta = 0
            rise = np.log1p(delta * _damped(t, gamma, delta) * np.expm1(gamma * years))
            return np.asarray(alpha * years + (beta / delta - alpha) * rise / gamma)
        late, early = _logistic_area(odds, gamma, years), _logistic_area(-odds, -gamma, years)
        return accrued(alpha, early) + accrued(beta / delta, late)

    def _derivatives(self, t: Floats, theta: Floats) -> Sequence[Floats]:
        alpha, beta, gamma, delta = self._embedding @ theta
        damped, undamped = _damped(t, gamma, delta), _undamped(t, gamma, delta)
        rate = alpha * undamped + beta * damped
        slopes = np.stack([undamped, damped, (beta - alpha * delta) * t * damped * undamped, -rate * damped])
        return list(np.tensordot(self._embedding.T, slopes, axes=1))

    def _starts(self, crude: CrudeRates) -> list[Sequence[float]]:
        t = self._time(crude.clock)
        log_beta, gamma = crude.log_line(t)
        maxima = [(0.02 * crude.rate, log_beta, gamma), *crude.makeham_maxima(t)[:2]]
        candidates = [(alpha, np.exp(log), slope, np.exp(log) * 1e-3) for alpha, log, slope in maxima]
        mean, deviation = crude.spread(t)
        for slope in (gamma, 2 * gamma, 4 * gamma):
            for turn in mean + deviation * np.sign(gamma) * np.array([-1, 0, 1, 2, 4]):
                delta = np.exp(np.clip(-slope * turn, -600, 600))
                beta = crude.rate / np.average(_damped(t, slope, delta), weights=crude.exposure)
                candidates.append((0.02 * crude.rate, beta, slope, delta))
        own = self._embedding.argmax(axis=0)
        plain, turning = np.split(np.array(candidates)[:, own], [len(maxima)])
        best = crude.likeliest(self, plain.tolist(), 3) + crude.likeliest(self, turning.tolist(), 3)
        return crude.likeliest(self, best, 6)


class Perks(_Logistic, kind="perks"):
    """Perks's law, in which the rate is (alpha + beta exp(gamma t)) / (1 + delta exp(gamma t)).

    A parameter that is left out is to be fitted.

    Parameters
    ----------
    alpha, beta, gamma : float, optional
        As in `Makeham`.
    delta : float, optional
        Makes the rate level off, at beta / delta.
    on : {"age", "duration", "year", "time_in_state"}, default "age"
        The time scale that t stands for, in years.

    Raises
    ------
    ModelError
        If a parameter is outside its range.

    References
    ----------
    Perks, W. (1932). On some experiments in the graduation of mortality statistics. Journal of the Institute of
    Actuaries 63, 12-57.

    Examples
    --------
    >>> import sojourn as sj
    >>> round(sj.models.Perks(alpha=5e-4, beta=2e-5, gamma=0.1, delta=4e-5).rate(110), 4)
    0.3529
    """

    formula = "(alpha + beta exp(gamma t)) / (1 + delta exp(gamma t))"
    parameters = (*Makeham.parameters, Parameter("delta", "non-negative"))
    _embedding = np.eye(4)

    @property
    def _level(self) -> Mapping[str, LevelRole]:
        return {"alpha": "factor", "beta": "factor"}

    def _contains(self, other: Law) -> Nesting:
        return "boundary" if isinstance(other, Constant | Gompertz | Makeham | Beard | Kannisto) else None


class Beard(_Logistic, kind="beard"):
    """Beard's law, in which the rate is beta exp(gamma t) / (1 + delta exp(gamma t)).

    A parameter that is left out is to be fitted.

    Parameters
    ----------
    beta, gamma : float, optional
        As in `Gompertz`.
    delta : float, optional
        Makes the rate level off, at beta / delta.
    on : {"age", "duration", "year", "time_in_state"}, default "age"
        The time scale that t stands for, in years.

    Raises
    ------
    ModelError
        If a parameter is outside its range.

    Examples
    --------
    >>> import sojourn as sj
    >>> round(sj.models.Beard(beta=2e-5, gamma=0.1, delta=4e-5).rate(110), 4)
    0.3527
    """

    formula = "beta exp(gamma t) / (1 + delta exp(gamma t))"
    parameters = Perks.parameters[1:]
    _embedding = np.eye(4)[:, 1:]

    @property
    def _level(self) -> Mapping[str, LevelRole]:
        return {"beta": "factor"}

    def _contains(self, other: Law) -> Nesting:
        if isinstance(other, Kannisto):
            return "interior"
        return "boundary" if isinstance(other, Constant | Gompertz) else None


class Kannisto(_Logistic, kind="kannisto"):
    """Kannisto's law for old ages, in which the rate is beta exp(gamma t) / (1 + beta exp(gamma t)).

    The rate levels off at 1. A parameter that is left out is to be fitted.

    Parameters
    ----------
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
    Thatcher, A. R., Kannisto, V. and Vaupel, J. W. (1998). The Force of Mortality at Ages 80 to 120. Odense University
    Press.

    Examples
    --------
    >>> import sojourn as sj
    >>> round(sj.models.Kannisto(beta=2e-5, gamma=0.1).rate(110), 4)
    0.5449
    """

    formula = "beta exp(gamma t) / (1 + beta exp(gamma t))"
    parameters = Gompertz.parameters
    _embedding = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 0.0]])

    def _contains(self, other: Law) -> Nesting:
        return "interior" if isinstance(other, Constant) else None


def _damped(t: Floats, gamma: float, delta: float) -> Floats:
    with np.errstate(over="ignore"):
        return np.asarray(1 / (np.exp(-gamma * t) + delta))


def _undamped(t: Floats, gamma: float, delta: float) -> Floats:
    return np.asarray(1 / (1 + accrued(delta, np.exp(gamma * t))))


def _logistic_area(odds: Floats, slope: float, years: Floats) -> Floats:
    """The integral of the logistic function of (odds + slope t), without cancellation or overflow."""
    step = slope * years
    near = np.log1p(np.expm1(np.clip(step, -1, 1)) / (1 + np.exp(-odds)))
    return np.asarray(np.where(np.abs(step) < 1, near, np.logaddexp(0, odds + step) - np.logaddexp(0, odds)) / slope)
