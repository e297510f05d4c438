"""The Gompertz-Makeham family GM(r, s), and its logistic form."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebval, chebvander

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import Floats, number
from sojourn._common.time_scales import Clock, Scale
from sojourn.errors import ModelError
from sojourn.models.laws.classical import Constant, Gompertz, Makeham
from sojourn.models.laws.law import CrudeRates, Law, LevelRole, Nesting, Parameter
from sojourn.models.laws.logistic import Kannisto

_MOST_TERMS = 12


class _Polynomials(Law):
    """A polynomial of r terms plus the exponential of one of s terms, in Chebyshev polynomials of a scaled time."""

    _template: str
    _never_negative = True  # `_sum` has made the check

    def __init__(
        self,
        r: int,
        s: int,
        *values: float | None,
        centre: float = 70.0,
        scale: float = 50.0,
        on: Scale = "age",
        **named: float | None,
    ) -> None:
        self.r, self.s = whole_number(r, "r"), whole_number(s, "s")
        self.centre, self.scale = number(centre, "centre"), Parameter("scale", "positive").checked(scale)
        if not 0 < self.r + self.s <= _MOST_TERMS:
            raise ModelError(f"{self.name} must have between 1 and {_MOST_TERMS} terms")
        if self.r and self.s == 1:
            raise ModelError(f"{self.name} has two constant terms that no data can tell apart: take s = 0 or s = 2")
        self.parameters = tuple(
            Parameter(f"{c}{k}") for c, terms in (("a", self.r), ("b", self.s)) for k in range(terms)
        )
        terms = [_series("a", self.r)] if self.r else []
        if self.s:
            terms.append(f"exp({_series('b', self.s)})")
        self.formula = self._template.format(" + ".join(terms)) + f", x = (t - {self.centre:g}) / {self.scale:g}"
        super().__init__(*values, on=on, **named)

    @property
    def name(self) -> str:
        """The family's name with its numbers of terms, such as "GM(2, 2)"."""
        return f"{type(self).__name__}({self.r}, {self.s})"

    def _settings(self) -> dict[str, Any]:
        return {"r": self.r, "s": self.s, "centre": self.centre, "scale": self.scale, **super()._settings()}

    def _basis(self, t: Floats, terms: int) -> Floats:
        x = (t - self.centre) / self.scale
        return np.asarray(chebvander(x, max(terms, 1) - 1).reshape(*np.shape(t), max(terms, 1))[..., :terms])

    def _halves(self, t: Floats, theta: Floats) -> tuple[Floats, Floats]:
        x, nothing = (t - self.centre) / self.scale, np.zeros(np.shape(t))
        polynomial = chebval(x, theta[: self.r]) if self.r else nothing
        growth = np.exp(chebval(x, theta[self.r :])) if self.s else nothing
        return np.asarray(polynomial, dtype=np.float64), np.asarray(growth, dtype=np.float64)

    def _sum(self, t: Floats, theta: Floats) -> Floats:
        return self._checked(np.asarray(np.add(*self._halves(t, theta))), t)

    def _sum_slopes(self, t: Floats, theta: Floats) -> list[Floats]:
        basis, growth = np.moveaxis(self._basis(t, max(self.r, self.s)), -1, 0), self._halves(t, theta)[1]
        return [*basis[: self.r], *(basis[: self.s] * growth)]

    def _starts(self, crude: CrudeRates) -> list[Sequence[float]]:
        """Starts that are positive everywhere, then others with the polynomial tilted or below zero."""
        t = self._time(crude.clock)
        if not self.s:
            return [[crude.rate, *[0.0] * (self.r - 1)]]
        basis = self._basis(t, self.s)
        free = [crude.log_linear(basis[:, :terms]) for terms in range(min(self.s, 2), self.s + 1)]
        safe = [self._padded([0.01 * crude.rate], exponent) for exponent in free]
        if not self.r:
            return crude.likeliest(self, safe, 3)
        for alpha, log_beta, gamma in crude.makeham_maxima(t):
            safe.append(self._padded([alpha], [log_beta + gamma * self.centre, gamma * self.scale]))
        mean, deviation = crude.spread(t)
        bold = []
        for level in (-8, -2, -0.5, 0.1, 0.3, 0.6):
            tilted = []
            for tilt in (0, -1, -0.3, 0.3) if self.r > 1 else (0,):
                slope = tilt * crude.rate / deviation
                line = [level * crude.rate + slope * (self.centre - mean), slope * self.scale]
                tilted.append(self._padded(line, crude.log_linear(basis, level * crude.rate + slope * (t - mean))))
            bold += crude.likeliest(self, tilted, 2)
        return crude.likeliest(self, safe, 4) + crude.likeliest(self, bold, 2 * (self.r + self.s) - 4)

    def _padded(self, polynomial: Sequence[float], exponent: Sequence[float] | Floats) -> Sequence[float]:
        return [*polynomial, *[0.0] * self.r][: self.r] + [*exponent, *[0.0] * self.s][: self.s]

    def _contains_order(self, r: int, s: int) -> Nesting:
        if r + s == 1:  # a constant, which either half can supply
            return "boundary" if self.r and self.s else "interior"
        if r > self.r or s > self.s:
            return None
        return "boundary" if self.s and not s else "interior"


class GM(_Polynomials, kind="gm"):
    """The Gompertz-Makeham formula GM(r, s): a polynomial plus the exponential of a polynomial.

    Both are sums of Chebyshev polynomials of x = (t - centre) / scale. GM(0, 2) is Gompertz's law, GM(1, 2) is
    Makeham's with a constant of either sign, and GM(2, 2) is Makeham's second law.

    Parameters
    ----------
    r : int
        The number of terms in the polynomial, whose coefficients are a0, a1, ...
    s : int
        The number of terms in the exponent, whose coefficients are b0, b1, ...
    *values, **named : float or None
        The coefficients, in order or by name. Those left out are to be fitted.
    centre : float, default 70
        The time at which x is 0.
    scale : float, default 50
        The years in which x rises by 1.
    on : {"age", "duration", "year", "time_in_state"}, default "age"
        The time scale that t stands for, in years.

    Raises
    ------
    ModelError
        If r is above 0 and s is 1, which gives two constant terms; and later, if the rate is asked for where the
        formula is negative.

    References
    ----------
    Forfar, D. O., McCutcheon, J. J. and Wilkie, A. D. (1988). On graduation by mathematical formula. Journal of the
    Institute of Actuaries 115, 1-149.

    Examples
    --------
    >>> import sojourn as sj
    >>> round(sj.GM(0, 2, b0=-4.0, b1=5.0).rate(80), 4)
    0.0498
    """

    _template = "{}"

    @property
    def _level(self) -> Mapping[str, LevelRole]:
        return {name: "factor" if name[0] == "a" else "log_factor" for name in list(self.values)[: self.r + 1]}

    def _hazard(self, t: Floats, theta: Floats) -> Floats:
        return self._sum(t, theta)

    def _derivatives(self, t: Floats, theta: Floats) -> Sequence[Floats]:
        return self._sum_slopes(t, theta)

    def _design(self, clock: Clock) -> Floats | None:
        return None if self.r else self._basis(self._time(clock), self.s)

    def _contains(self, other: Law) -> Nesting:
        if isinstance(other, GM):
            return self._contains_order(other.r, other.s)
        order = {Constant: (1, 0), Gompertz: (0, 2), Makeham: (1, 2)}.get(type(other))
        return self._contains_order(*order) if order else None


class LGM(_Polynomials, kind="lgm"):
    """The logit Gompertz-Makeham formula GM / (1 + GM), which stays below 1.

    It is a rate a year, and not a probability. LGM(0, 2) is Kannisto's law. See `GM` for the polynomials in x.

    Parameters
    ----------
    r : int
        The number of terms in the polynomial, whose coefficients are a0, a1, ...
    s : int
        The number of terms in the exponent, whose coefficients are b0, b1, ...
    *values, **named : float or None
        The coefficients, in order or by name. Those left out are to be fitted.
    centre : float, default 70
        The time at which x is 0.
    scale : float, default 50
        The years in which x rises by 1.
    on : {"age", "duration", "year", "time_in_state"}, default "age"
        The time scale that t stands for, in years.

    Raises
    ------
    ModelError
        If r is above 0 and s is 1, which gives two constant terms.

    References
    ----------
    Forfar, D. O., McCutcheon, J. J. and Wilkie, A. D. (1988). On graduation by mathematical formula. Journal of the
    Institute of Actuaries 115, 1-149.

    Examples
    --------
    >>> import sojourn as sj
    >>> round(sj.models.LGM(0, 2, b0=-4.0, b1=5.0).rate(110), 4)
    0.5
    """

    _template = "G / (1 + G), G = {}"

    def _hazard(self, t: Floats, theta: Floats) -> Floats:
        odds = self._sum(t, theta)
        return np.where(odds > 0, 1 / (1 + 1 / np.abs(odds)), odds)  # negative odds must not pass for a rate

    def _derivatives(self, t: Floats, theta: Floats) -> Sequence[Floats]:
        damping = (1 + np.maximum(np.add(*self._halves(t, theta)), 0)) ** -2.0
        with np.errstate(invalid="ignore"):
            return [np.where(damping > 0, slope * damping, 0.0) for slope in self._sum_slopes(t, theta)]

    def _contains(self, other: Law) -> Nesting:
        if isinstance(other, LGM):
            return self._contains_order(other.r, other.s)
        order = {Constant: (1, 0), Kannisto: (0, 2)}.get(type(other))
        return self._contains_order(*order) if order else None


def _series(letter: str, terms: int) -> str:
    """A Chebyshev series as text, the first polynomials written out."""
    written = ["", " x", " (2 x^2 - 1)", " (4 x^3 - 3 x)"]
    return " + ".join(f"{letter}{k}{written[k] if k < len(written) else f' T{k}(x)'}" for k in range(terms))
