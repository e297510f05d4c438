"""The intensities of familiar lifetime distributions."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import erfcx, gamma, log_ndtr, ndtri_exp

from sojourn._common.arrays import Floats
from sojourn.errors import FitError
from sojourn.models.laws.classical import Constant
from sojourn.models.laws.law import CrudeRates, Law, LevelRole, Nesting, Parameter

_TINY = np.finfo(np.float64).tiny


class _Distribution(Law):
    """A law whose integral since the beginning of time is known."""

    _never_negative = True

    @abstractmethod
    def _cumulative(self, t: Floats, theta: Floats) -> Floats:
        """Minus the log of survival to t."""

    def _area(self, t: Floats, years: Floats, theta: Floats) -> Floats:
        start, end = self._cumulative(t, theta), self._cumulative(t + years, theta)
        with np.errstate(invalid="ignore"):
            return np.where(years == 0, 0.0, np.where(np.isinf(end), np.inf, end - start))


class Weibull(_Distribution, kind="weibull"):
    """The Weibull law, in which the rate is a power of time and survival is exp(-(t / scale)^shape).

    A parameter that is left out is to be fitted.

    Parameters
    ----------
    shape : float, optional
        The rate rises with time if this is above 1, and falls if it is below.
    scale : float, optional
        The time at which the cumulative hazard reaches 1, in years.
    on : {"age", "duration", "year", "time_in_state"}, default "age"
        The time scale that t stands for, in years.

    Raises
    ------
    ModelError
        If a parameter is not above 0.

    Examples
    --------
    >>> import sojourn as sj
    >>> round(sj.models.Weibull(shape=0.5, scale=2, on="time_in_state").mean(), 4)
    4.0
    """

    formula = "(shape / scale) (t / scale)^(shape - 1)"
    parameters = (Parameter("shape", "positive"), Parameter("scale", "positive"))

    @property
    def _singular(self) -> Mapping[str, Floats]:
        return {self.on: np.zeros(1)}

    @property
    def _level(self) -> Mapping[str, LevelRole]:
        return {"scale": "weibull_scale"}

    def _hazard(self, t: Floats, theta: Floats) -> Floats:
        shape, scale = theta
        return np.where(t < 0, 0.0, shape / scale * (np.abs(t) / scale) ** (shape - 1))

    def _cumulative(self, t: Floats, theta: Floats) -> Floats:
        return np.asarray((np.maximum(t, 0) / theta[1]) ** theta[0])

    def _derivatives(self, t: Floats, theta: Floats) -> Sequence[Floats]:
        shape, scale = theta
        rate = self._hazard(t, theta)
        return [rate * (1 / shape + _log(t) - np.log(scale)), -rate * shape / scale]

    def _starts(self, crude: CrudeRates) -> list[Sequence[float]]:
        t = self._time(crude.clock)
        middle = max(crude.spread(t)[0], _TINY)
        relative = np.maximum(t / middle, 1e-9)
        candidates = []
        for shape in (np.clip(1 + crude.log_line(np.log(relative))[1], 0.1, 60), 1.0):
            level = crude.rate * middle / (shape * np.average(relative ** (shape - 1), weights=crude.exposure))
            candidates.append([shape, middle * level ** (-1 / shape)])
        return crude.likeliest(self, candidates, 2)

    def _lifetime_quantile(self, area: Floats) -> Floats:
        shape, scale = self._theta
        return np.asarray(scale * area ** (1 / shape))

    def _lifetime_moments(self) -> tuple[float, float]:
        shape, scale = self._theta
        first, second = gamma(1 + 1 / shape), gamma(1 + 2 / shape)
        return float(scale * first), float(scale**2 * (second - first**2))

    def _contains(self, other: Law) -> Nesting:
        return "interior" if isinstance(other, Constant) else None


class _Gaussian(_Distribution):
    """A lifetime of which some transform is normal."""

    parameters = (Parameter("mu"), Parameter("sigma", "positive"))

    @abstractmethod
    def _transform(self, t: Floats) -> tuple[Floats, Floats | float]:
        """The transformed time, and its derivative."""

    def _standard(self, t: Floats, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """The standard score, the standard normal's intensity there, and the rate."""
        transformed, stretch = self._transform(t)
        z = (transformed - theta[0]) / theta[1]
        intensity = np.sqrt(2 / np.pi) / erfcx(z / np.sqrt(2))
        return z, intensity, np.asarray(intensity * stretch / theta[1])

    def _hazard(self, t: Floats, theta: Floats) -> Floats:
        return self._standard(t, theta)[2]

    def _cumulative(self, t: Floats, theta: Floats) -> Floats:
        return np.asarray(-log_ndtr((theta[0] - self._transform(t)[0]) / theta[1]))

    def _derivatives(self, t: Floats, theta: Floats) -> Sequence[Floats]:
        z, intensity, rate = self._standard(t, theta)
        return [rate * (z - intensity) / theta[1], rate * (z * (z - intensity) - 1) / theta[1]]

    def _starts(self, crude: CrudeRates) -> list[Sequence[float]]:
        at_events = CrudeRates(crude.clock, crude.events, crude.events + 1e-9 * (crude.exposure > 0))
        mean, deviation = at_events.spread(self._transform(self._time(crude.clock))[0])
        sigmas = deviation * 2.0 ** np.arange(-1, 6)
        return crude.likeliest(self, [[mean + z * sigma, sigma] for sigma in sigmas for z in (-1, 0, 1, 2, 3)], 3)


class Normal(_Gaussian, kind="normal"):
    """The law of a normal lifetime. It covers the whole line, so entry at 0 truncates it.

    A parameter that is left out is to be fitted.

    Parameters
    ----------
    mu, sigma : float, optional
        The mean and standard deviation of the lifetime, in years.
    on : {"age", "duration", "year", "time_in_state"}, default "age"
        The time scale that t stands for, in years.

    Raises
    ------
    ModelError
        If sigma is not above 0.

    Examples
    --------
    >>> import sojourn as sj
    >>> round(sj.models.Normal(mu=80, sigma=10).survival(80, 10), 4)
    0.3173
    """

    formula = "phi(z) / (sigma Phi(-z)), z = (t - mu) / sigma"

    def _transform(self, t: Floats) -> tuple[Floats, float]:
        return t, 1.0

    def _lifetime_quantile(self, area: Floats) -> Floats:
        return np.asarray(self._theta[0] - self._theta[1] * ndtri_exp(-area))

    def _lifetime_moments(self) -> tuple[float, float]:
        return float(self._theta[0]), float(self._theta[1] ** 2)


class Lognormal(_Gaussian, kind="lognormal"):
    """The law of a lifetime whose logarithm is normal.

    A parameter that is left out is to be fitted.

    Parameters
    ----------
    mu, sigma : float, optional
        The mean and standard deviation of the log of the lifetime in years.
    on : {"age", "duration", "year", "time_in_state"}, default "age"
        The time scale that t stands for, in years.

    Raises
    ------
    ModelError
        If sigma is not above 0.

    Examples
    --------
    >>> import sojourn as sj
    >>> round(sj.models.Lognormal(mu=1, sigma=0.5).quantile(0.5), 4)
    2.7183
    """

    formula = "phi(z) / (sigma t Phi(-z)), z = (ln t - mu) / sigma"

    @property
    def _singular(self) -> Mapping[str, Floats]:
        return {self.on: np.zeros(1)}

    def _transform(self, t: Floats) -> tuple[Floats, Floats]:
        return _log(t), (t > 0) / np.maximum(t, _TINY)

    def _lifetime_quantile(self, area: Floats) -> Floats:
        return np.asarray(np.exp(self._theta[0] - self._theta[1] * ndtri_exp(-area)))

    def _lifetime_moments(self) -> tuple[float, float]:
        mu, sigma = self._theta
        mean = float(np.exp(mu + sigma**2 / 2))
        return mean, float(mean**2 * np.expm1(sigma**2))


class Pareto(_Distribution, kind="pareto"):
    """The Pareto law, in which the rate is alpha / t beyond a threshold and survival is (beta / t)^alpha.

    Parameters
    ----------
    alpha : float, optional
        The tail index. If it is left out, it is to be fitted.
    beta : float
        The threshold, in years. It must be given for a fit, since it has no regular estimate.
    on : {"age", "duration", "year", "time_in_state"}, default "age"
        The time scale that t stands for, in years.

    Raises
    ------
    ModelError
        If a parameter is not above 0.

    Examples
    --------
    >>> import sojourn as sj
    >>> round(sj.models.Pareto(alpha=2, beta=1).survival(1, 1), 4)
    0.25
    """

    formula = "alpha / t from t = beta, and 0 before"
    parameters = (Parameter("alpha", "positive"), Parameter("beta", "positive"))

    @property
    def _breaks(self) -> Floats:
        return np.array([value for value in self._values[1:] if value is not None])

    @property
    def _level(self) -> Mapping[str, LevelRole]:
        return {"alpha": "factor"}

    def _hazard(self, t: Floats, theta: Floats) -> Floats:
        return np.asarray((t >= theta[1]) * theta[0] / np.maximum(t, theta[1]))

    def _cumulative(self, t: Floats, theta: Floats) -> Floats:
        return np.asarray(theta[0] * np.log(np.maximum(t / theta[1], 1)))

    def _derivatives(self, t: Floats, theta: Floats) -> Sequence[Floats | float]:
        return [self._hazard(t, theta) / theta[0], 0.0]

    def _starts(self, crude: CrudeRates) -> list[Sequence[float]]:
        if (beta := self._values[1]) is None:
            raise FitError(
                "Pareto's threshold has no regular estimate: the likelihood rises until beta reaches the earliest "
                "event and is 0 beyond. Hold it, as in Pareto(beta=...), at a known value or just below that event"
            )
        return [[crude.rate / np.average(1 / np.maximum(self._time(crude.clock), beta), weights=crude.exposure), beta]]

    def _lifetime_quantile(self, area: Floats) -> Floats:
        return np.asarray(self._theta[1] * np.exp(area / self._theta[0]))

    def _lifetime_moments(self) -> tuple[float, float]:
        alpha, beta = map(float, self._theta)
        mean = alpha * beta / (alpha - 1) if alpha > 1 else np.inf
        return mean, (mean**2 / (alpha * (alpha - 2)) if alpha > 2 else np.inf)


def _log(t: Floats) -> Floats:
    return np.asarray(np.log(np.maximum(t, _TINY)))
