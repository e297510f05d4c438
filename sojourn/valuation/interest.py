"""Interest as a rate, a yield curve, a function of time or a Markov chain. All rates are annual effective."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arrays import Floats, floats, number, scalar_or_array
from sojourn._common.time_scales import Clock
from sojourn._common.warning import warn
from sojourn.errors import ModelError
from sojourn.models.numerics.quadrature import integrate
from sojourn.valuation.payments import evaluate_at

Rates: TypeAlias = Sequence[float] | Mapping[Any, float] | pd.Series


class Interest(ABC):
    """A force of interest in each of one or more regimes, between which it may switch at random."""

    _switching: Floats = np.zeros((1, 1))
    _first = 0
    _homogeneous = False

    @abstractmethod
    def _force(self, times: Floats) -> Floats:
        """The force at each time, with the regimes along a new last axis."""

    @abstractmethod
    def _integral(self, start: Floats, end: Floats) -> Floats:
        """The integral of the force in each regime."""

    def _discount(self, start: Floats, end: Floats, power: int = 1) -> Floats:
        """The expected power of the discount factor from `end` back to `start`, by the regime at `start`."""
        return np.exp(-power * self._integral(start, end))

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
    """Interest that switches between `rates` as a Markov chain, independently of the lives.

    `switching[e][f]` is the intensity of a switch from rate e to rate f; the diagonal is 0, or minus the rest of
    its row. States count from 0, and the chain begins in `start`.
    """

    _homogeneous = True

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
    """`spot` rates by maturity, or the `forward` rate up to each maturity from the one before.

    Either is a list for the years 1, 2, ... or a mapping from years to rates. The forward rate is level between
    maturities, and the last one holds on.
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

    def discount(self, years: ArrayLike) -> Any:
        """The value now of 1 due after `years`."""
        return scalar_or_array(self._discount(np.zeros(()), floats(years, "years"))[..., 0])

    def _band(self, times: Floats) -> Any:
        return np.searchsorted(self._edges[1:-1], times, side="right")

    def _force(self, times: Floats) -> Floats:
        return np.asarray(self._forwards[self._band(times)])[..., None]

    def _integral(self, start: Floats, end: Floats) -> Floats:
        def since_now(times: Floats) -> Floats:
            band = self._band(times)
            return np.asarray(self._areas[band] + self._forwards[band] * (times - self._edges[band]))

        return np.asarray(since_now(end) - since_now(start))[..., None]

    def _breaks(self, until: float) -> Floats:
        return self._edges[1:-1]

    def __repr__(self) -> str:
        return f"YieldCurve({len(self._forwards)} maturities up to {self._edges[-1]:g} years)"


class InterestFunction(Interest):
    """The annual effective rate that is being earned at each time."""

    def __init__(self, rate: Callable[[Any], Any]) -> None:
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


InterestLike: TypeAlias = float | Interest | Callable[[Any], Any] | Mapping[Any, Any] | pd.Series


def as_interest(given: InterestLike) -> Interest:
    """Any form of interest. A mapping holds spot rates by maturity, or the arguments of a curve or a chain."""
    if isinstance(given, Interest):
        return given
    if callable(given):
        return InterestFunction(given)
    if isinstance(given, Mapping) and set(given) in ({"spot"}, {"forward"}):
        return YieldCurve(**given)
    if isinstance(given, Mapping) and set(given) - {"start"} == {"rates", "switching"}:
        return InterestChain(**given)
    if isinstance(given, Mapping | pd.Series):
        return YieldCurve(given)
    if pd.api.types.is_list_like(given):
        raise ModelError("for several rates of interest, give YieldCurve(spot=[...]) or YieldCurve(forward=[...])")
    if given is None or isinstance(given, bool):
        raise ModelError(f"interest must be an annual effective rate such as 0.04, not {given!r}")
    if (rate := number(given, "interest")) > 1:
        warn(f"Interest of {rate:g} is {rate:.0%} a year; for {rate:g}% write {rate / 100:g}.")
    return InterestChain([rate], [[0.0]])


def _forces(rates: Floats) -> Floats:
    if not (usable := np.isfinite(rates) & (rates > -1)).all():
        raise ModelError(f"interest must be a finite rate above -1, such as 0.04, not {rates.flat[usable.argmin()]:g}")
    return np.log1p(rates)
