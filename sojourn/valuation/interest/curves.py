"""Interest as the engine takes it: a yield curve, a function of time, or a Markov chain of one or more rates."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arrays import FloatOrArray, Floats, floats, number, scalar_or_array
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.models.numerics.quadrature import integrate
from sojourn.valuation.arguments import TimeFunction, evaluate_at

Rates: TypeAlias = Sequence[float] | Mapping[int, float] | Mapping[float, float] | pd.Series


class Interest(ABC):
    """A force of interest in each of one or more regimes, between which it may switch at random."""

    _switching: Floats = np.zeros((1, 1))
    _first = 0
    _lognormal = False  # the engine then discounts at the expected factors, and `interest_variance` adds their spread

    @property
    def _homogeneous(self) -> bool:
        """Whether the force is the same at all times."""
        return False

    @property
    def _path_dependent(self) -> bool:
        """Whether later returns depend on earlier ones, so that a later reserve has no one value."""
        return False

    @property
    def _random(self) -> bool:
        return self._lognormal or len(self._switching) > 1

    def _check_distribution(self, wanted: str) -> None:
        if self._lognormal:
            cause = f"lognormal interest gives means and variances only; for {wanted}, use an InterestChain"
            raise ModelError(cause, argument="interest")

    def _check_reserve(self, times: Floats | float) -> None:
        if self._path_dependent and np.any(times):
            cause = "under autocorrelated interest a reserve depends on the returns so far, so it has no one value"
            raise ModelError(cause, argument="interest")

    @abstractmethod
    def _force(self, times: Floats) -> Floats:
        """The force at each time, with the regimes along a new last axis."""

    @abstractmethod
    def _integral(self, start: Floats, end: Floats) -> Floats:
        """The integral of the force in each regime."""

    def _discount(self, start: Floats, end: Floats, power: int = 1) -> Floats:
        """The expected power of the discount factor from `end` back to `start`, by the regime at `start`."""
        return np.exp(-power * self._integral(start, end))

    def _log_variance(self, start: Floats, end: Floats) -> Floats:
        """The variance that the log-return gains between two times, beyond any from switching."""
        return np.zeros(end.shape)

    def _breaks(self, until: float) -> Floats:
        return np.empty(0)

    def _regime(self, given: Any, name: str) -> int:
        if given is None:
            return self._first
        if isinstance(given, bool) or number(given, name) not in range(len(self._switching)):
            last = len(self._switching) - 1
            raise ModelError(f"{name} must be a state of an InterestChain, from 0 to {last} here, not {given!r}")
        return int(given)


class InterestChain(Interest):
    """Random interest that switches between several rates as a Markov chain, independently of the lives.

    Parameters
    ----------
    rates : list
        The annual effective rate in each state of the chain. States count from 0.
    switching : array_like
        `switching[e][f]` is the intensity a year of a switch from rate e to rate f. The diagonal is 0, or minus the
        rest of its row.
    start : int, default 0
        The state in which the chain begins.

    Raises
    ------
    ModelError
        If `switching` does not have a row and a column for each rate, or an intensity is negative.

    References
    ----------
    Norberg, R. (1995). A time-continuous Markov chain interest model with applications to insurance. Applied Stochastic
    Models and Data Analysis 11, 245-256.

    Examples
    --------
    >>> import sojourn as sj
    >>> chain = sj.valuation.InterestChain([0.01, 0.05], [[0, 0.5], [0.5, 0]])
    >>> savings = sj.Contract(10, [sj.Endowment("alive", 1000)])
    >>> round(sj.value(savings, sj.Constant(0.01), interest=chain).premium, 1)
    690.0
    """

    def __init__(self, rates: Sequence[float], switching: ArrayLike, *, start: int = 0) -> None:
        self._forces = _forces(floats(rates, "rates"))
        matrix = floats(switching, "switching")
        if self._forces.ndim != 1 or not self._forces.size or matrix.shape != 2 * self._forces.shape:
            raise ModelError("an interest chain needs a list of rates, and a row and a column of switching for each")
        own = np.diag(matrix)
        if not np.isfinite(matrix).all() or (matrix < np.diag(own)).any():
            raise ModelError("switching intensities must be finite and not negative")
        self._switching = matrix - np.diag(own)
        if own.any() and not np.allclose(own, -self._switching.sum(axis=1)):
            raise ModelError("switching holds intensities, not probabilities: its diagonal is 0, or its rows sum to 0")
        self._first = self._regime(start, "start")

    @property
    def _homogeneous(self) -> bool:
        return True

    def _force(self, times: Floats) -> Floats:
        return np.broadcast_to(self._forces, (*times.shape, len(self._forces)))

    def _integral(self, start: Floats, end: Floats) -> Floats:
        return (end - start)[..., None] * self._forces

    def _discount(self, start: Floats, end: Floats, power: int = 1) -> Floats:
        if len(self._forces) == 1:
            return super()._discount(start, end, power)
        from scipy.linalg import expm

        waits, place = np.unique((end - start).round(14), return_inverse=True)
        generator = self._switching - np.diag(self._switching.sum(axis=1) + power * self._forces)
        return np.asarray(expm(waits[:, None, None] * generator).sum(axis=-1)[place])

    def __repr__(self) -> str:
        rates = ", ".join(f"{100 * rate:.6g}%" for rate in np.expm1(self._forces))
        return rates if len(self._forces) == 1 else f"InterestChain({rates}; start={self._first})"


class YieldCurve(Interest):
    """A term structure of interest, from either spot rates or forward rates.

    Rates are annual effective. The forward rate is level between maturities, and the last one holds on.

    Parameters
    ----------
    spot : list, dict or Series, optional
        The spot rates: a list for the years 1, 2, ..., or a mapping from maturities in years to rates.
    forward : list, dict or Series, optional
        In their place, the forward rate up to each maturity from the one before, in the same form.

    Raises
    ------
    ModelError
        If both kinds of rate are given, or neither.

    Examples
    --------
    >>> import sojourn as sj
    >>> round(sj.valuation.YieldCurve({1: 0.02, 10: 0.03}).discount(10), 4)
    0.7441
    """

    def __init__(self, spot: Rates | None = None, *, forward: Rates | None = None) -> None:
        if (spot is None) == (forward is None):
            raise ModelError("a yield curve takes either spot rates or forward rates")
        given: Any = forward if spot is None else spot
        labelled = isinstance(given, Mapping | pd.Series)
        forces = _forces(floats([rate for _, rate in given.items()] if labelled else given, "the rates of a curve"))
        years = floats(list(given.keys()), "maturities") if labelled else np.arange(1.0, forces.size + 1)
        order = np.argsort(years)
        self._edges = np.append(0.0, years[order])
        if forces.ndim != 1 or not forces.size or not np.isfinite(years).all() or (np.diff(self._edges) <= 0).any():
            raise ModelError("a yield curve needs a rate at each of some distinct maturities above 0")
        widths = np.diff(self._edges)
        self._areas = np.append(0.0, np.cumsum(forces[order] * widths) if spot is None else (forces * years)[order])
        self._forwards = np.diff(self._areas) / widths

    def discount(self, years: ArrayLike) -> FloatOrArray:
        """The present value of 1 that is due at a future time.

        Parameters
        ----------
        years : float or array_like
            The years until it is due.

        Returns
        -------
        float or ndarray
            The discount factor.
        """
        return scalar_or_array(self._discount(np.zeros(()), floats(years, "years"))[..., 0])

    def _band(self, times: Floats) -> Any:
        return np.searchsorted(self._edges[1:-1], times, side="right")

    def _force(self, times: Floats) -> Floats:
        return np.asarray(self._forwards[self._band(times)])[..., None]

    def _integral(self, start: Floats, end: Floats) -> Floats:
        def since_now(times: Floats) -> Floats:
            before, beyond = np.minimum(times, 0.0), np.maximum(times - self._edges[-1], 0.0)
            outside = self._forwards[0] * before + self._forwards[-1] * beyond
            return np.asarray(np.interp(times, self._edges, self._areas) + outside)

        return np.asarray(since_now(end) - since_now(start))[..., None]

    def _breaks(self, until: float) -> Floats:
        return self._edges[1:-1]

    def __repr__(self) -> str:
        return f"YieldCurve({len(self._forwards)} maturities up to {self._edges[-1]:g} years)"


class InterestFunction(Interest):
    """The annual effective rate that is being earned at each time."""

    def __init__(self, rate: TimeFunction) -> None:
        self._rate = rate

    def _force(self, times: Floats) -> Floats:
        return _forces(evaluate_at(self._rate, times, "interest"))[..., None]

    def _integral(self, start: Floats, end: Floats) -> Floats:
        def force(clock: Clock) -> Floats:
            return self._force(clock.read("duration"))[..., 0]

        knots = {"duration": self._breaks(np.max(end, initial=0.0))}
        return integrate(force, knots, Clock(duration=start), end - start)[..., None]

    def _breaks(self, until: float) -> Floats:
        return np.arange(1.0, until + 1)

    def __repr__(self) -> str:
        return "a function of time"


def _forces(rates: Floats) -> Floats:
    if not (usable := np.isfinite(rates) & (rates > -1)).all():
        raise ModelError(
            f"interest must be a finite rate above -1, such as 0.04, not {rates.flat[usable.argmin()]:g}",
            argument="interest",
        )
    return np.log1p(rates)
