"""Laws made of pieces: constants, or cubics in the log of the rate."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn._common.arrays import Floats, Ints
from sojourn._common.time_scales import Clock, Scale
from sojourn.errors import ModelError
from sojourn.models.laws.classical import Constant, Gompertz
from sojourn.models.laws.law import CrudeRates, Law, LevelRole, Nesting, Parameter, accrued, rising


class Piecewise(Law, kind="piecewise"):
    """A piecewise constant intensity.

    Parameters
    ----------
    breaks : array_like
        The rising times at which the rate changes.
    rates : list of float or None, optional
        The rate a year before the first break, from there to the second, and so on. Those left out, or None, are to be
        fitted.
    on : {"age", "duration", "year", "time_in_state"}, default "age"
        The time scale that t stands for, in years.
    **named : float
        The same rates by name: mu0, mu1, ...

    Raises
    ------
    ModelError
        If the breaks do not rise, or there is not one more rate than there are breaks.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.models.Piecewise([1, 5], [0.12, 0.07, 0.04], on="duration").rate([0.5, 1, 10]).tolist()
    [0.12, 0.07, 0.04]
    """

    _never_negative = True

    def __init__(
        self,
        breaks: ArrayLike,
        rates: Sequence[float | None] | Floats | None = None,
        *,
        on: Scale = "age",
        **named: float | None,
    ) -> None:
        self._points = rising(breaks, "breaks", 1)
        self.parameters = tuple(Parameter(f"mu{k}", "non-negative") for k in range(self._points.size + 1))
        self.formula = ", ".join(["mu0", *(f"mu{k + 1} from t = {point:g}" for k, point in enumerate(self._points))])
        super().__init__(*_one_each(rates, len(self.parameters), "rates, one more than the breaks"), on=on, **named)

    @property
    def _breaks(self) -> Floats:
        return self._points

    @property
    def _level(self) -> Mapping[str, LevelRole]:
        return dict.fromkeys(self.values, "factor")

    def _settings(self) -> dict[str, Any]:
        return {"breaks": self._points.tolist(), **super()._settings()}

    def _piece(self, t: Floats) -> Ints:
        return np.asarray(np.searchsorted(self._points, t, side="right"))

    def _hazard(self, t: Floats, theta: Floats) -> Floats:
        return np.asarray(theta[self._piece(t)])

    def _area(self, t: Floats, years: Floats, theta: Floats) -> Floats:
        edges = np.concatenate([self._points[:1], self._points])
        before = np.concatenate([[0.0], np.cumsum(np.diff(edges) * theta[:-1])])
        first, last = self._piece(t), self._piece(t + years)
        across = before[last] - before[first] + accrued(theta[last], t + years - edges[last])
        return np.where(first == last, accrued(theta[first], years), across - theta[first] * (t - edges[first]))

    def _derivatives(self, t: Floats, theta: Floats) -> Sequence[Floats]:
        piece = self._piece(t)
        return [(piece == k).astype(np.float64) for k in range(theta.size)]

    def _design(self, clock: Clock) -> Floats:
        return np.asarray(np.eye(len(self.parameters))[self._piece(self._time(clock))])

    def _starts(self, crude: CrudeRates) -> list[Sequence[float]]:
        design = self._design(crude.clock)
        return [((crude.events @ design + 0.01) / (crude.exposure @ design + 0.01 / crude.rate)).tolist()]

    def _contains(self, other: Law) -> Nesting:
        coarser = isinstance(other, Piecewise) and np.isin(other._points, self._points).all()
        return "interior" if coarser or isinstance(other, Constant) else None


class _LogCubic(Law):
    """The log of the rate is a sum of basis functions, with the parameters as coefficients."""

    _points: Floats
    _never_negative = True

    @abstractmethod
    def _basis(self, t: Floats) -> Floats:
        """The basis functions along a last axis."""

    @property
    def _breaks(self) -> Floats:
        return self._points

    def _hazard(self, t: Floats, theta: Floats) -> Floats:
        return np.asarray(np.exp(self._basis(t) @ theta))

    def _derivatives(self, t: Floats, theta: Floats) -> Sequence[Floats]:
        return list(np.moveaxis(self._basis(t), -1, 0) * self._hazard(t, theta))

    def _design(self, clock: Clock) -> Floats:
        return self._basis(self._time(clock))

    def _starts(self, crude: CrudeRates) -> list[Sequence[float]]:
        intercept, slope = crude.log_line(self._time(crude.clock))
        grid = np.linspace(self._points[0], self._points[-1], 20 * self._points.size)
        return [np.linalg.lstsq(self._basis(grid), intercept + slope * grid)[0].tolist()]


class LogSpline(_LogCubic, kind="log_spline"):
    """A law whose log rate is a natural cubic spline, which is straight beyond the end knots.

    Parameters
    ----------
    knots : array_like
        At least two rising times.
    log_rates : list of float or None, optional
        The log of the rate at each knot. Those left out, or None, are to be fitted.
    on : {"age", "duration", "year", "time_in_state"}, default "age"
        The time scale that t stands for, in years.
    **named : float
        The same values by name: s0, s1, ...

    Raises
    ------
    ModelError
        If the knots do not rise, or there is not one value for each.

    Examples
    --------
    >>> import sojourn as sj
    >>> round(sj.models.LogSpline([40, 60, 80], [-6.5, -4.8, -2.8]).rate(70), 4)
    0.0218
    """

    def __init__(
        self,
        knots: ArrayLike,
        log_rates: Sequence[float | None] | Floats | None = None,
        *,
        on: Scale = "age",
        **named: float | None,
    ) -> None:
        from scipy.interpolate import CubicSpline

        self._points = rising(knots, "knots", 2)
        self._spline = CubicSpline(self._points, np.eye(self._points.size), bc_type="natural")
        self.parameters = tuple(Parameter(f"s{k}") for k in range(self._points.size))
        through = ", ".join(f"({point:g}, s{k})" for k, point in enumerate(self._points))
        self.formula = f"exp(the natural cubic spline through {through})"
        super().__init__(*_one_each(log_rates, len(self.parameters), "log rates, one a knot"), on=on, **named)

    @property
    def _level(self) -> Mapping[str, LevelRole]:
        return dict.fromkeys(self.values, "log_factor")

    def _settings(self) -> dict[str, Any]:
        return {"knots": self._points.tolist(), **super()._settings()}

    def _basis(self, t: Floats) -> Floats:
        inside = np.clip(t, self._points[0], self._points[-1])
        return np.asarray(self._spline(inside) + self._spline(inside, 1) * np.expand_dims(t - inside, -1))

    def _contains(self, other: Law) -> Nesting:
        coarser = isinstance(other, LogSpline) and np.isin(other._points, self._points).all()
        return "interior" if coarser or isinstance(other, Constant | Gompertz) else None


class Hermite(_LogCubic, kind="hermite"):
    """A law whose log rate is a cubic Hermite spline over a range of ages, and is level outside it.

    A parameter that is left out is to be fitted.

    Parameters
    ----------
    alpha, omega : float, optional
        The log of the rate at the first and last age.
    m0, m1 : float, optional
        The slope of the log rate at those ages, for the whole range and not for a year.
    ages : pair of float, default (0.0, 120.0)
        The two ends of the range.
    on : {"age", "duration", "year", "time_in_state"}, default "age"
        The time scale that t stands for, in years.

    Raises
    ------
    ModelError
        If `ages` is not two rising numbers.

    References
    ----------
    Richards, S. J. (2020). A Hermite-spline model of post-retirement mortality. Scandinavian Actuarial Journal 2020,
    110-127.

    Examples
    --------
    >>> import sojourn as sj
    >>> round(sj.models.Hermite(alpha=-6, omega=-0.5, m0=0, m1=0, ages=(50, 110)).rate(80), 4)
    0.0388
    """

    parameters = (Parameter("alpha"), Parameter("omega"), Parameter("m0"), Parameter("m1"))

    def __init__(
        self, *values: float | None, ages: ArrayLike = (0.0, 120.0), on: Scale = "age", **named: float | None
    ) -> None:
        self._points = rising(ages, "ages", 2)
        if self._points.size != 2:
            raise ModelError(f"ages must be the two ends of a range, such as (50, 110), not {ages!r}")
        self.formula = (
            "exp(alpha (1 + 2 u) (1 - u)^2 + omega u^2 (3 - 2 u) + m0 u (1 - u)^2 + m1 u^2 (u - 1)), "
            f"u = (t - {self._points[0]:g}) / {np.ptp(self._points):g} kept between 0 and 1"
        )
        super().__init__(*values, on=on, **named)

    @property
    def _level(self) -> Mapping[str, LevelRole]:
        return {"alpha": "log_factor", "omega": "log_factor"}

    def _settings(self) -> dict[str, Any]:
        return {"ages": self._points.tolist(), **super()._settings()}

    def _basis(self, t: Floats) -> Floats:
        u = np.clip((t - self._points[0]) / np.ptp(self._points), 0, 1)
        return np.stack([(1 + 2 * u) * (1 - u) ** 2, u**2 * (3 - 2 * u), u * (1 - u) ** 2, u**2 * (u - 1)], axis=-1)

    def _contains(self, other: Law) -> Nesting:
        return "interior" if isinstance(other, Constant) else None


def _one_each(values: Sequence[float | None] | Floats | None, size: int, what: str) -> list[float | None]:
    if values is None:
        return []
    if np.shape(np.asarray(values, dtype=object)) != (size,):
        raise ModelError(f"give {size} {what}, not {values!r}")
    return list(values)
