"""The Black-Scholes-Merton formulas for a fund that bears a continuous charge. Every argument broadcasts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from sojourn._common.arrays import FloatOrArray, Floats
from sojourn._common.warning import warn
from sojourn.errors import ModelError
from sojourn.valuation.interest import InterestOrRates, as_interest, level_rates

_LIKE_A_PERCENTAGE = {"volatility": 2.0, "charge": 0.5, "growth": 0.5, "lapse": 2.0}


def check_market(interest: InterestOrRates, **terms: Floats) -> None:
    """Refuse random interest, and warn of any of the yearly `terms` that looks like a percentage."""
    if level_rates(interest) is None and as_interest(interest)._random:
        cause = "an option is priced on certain interest: give a rate or a yield curve, and the fund's own volatility"
        raise ModelError(cause, argument="interest")
    for name, given in terms.items():
        if (most := given.max(initial=0.0)) >= _LIKE_A_PERCENTAGE[name]:
            warn(f"A {name} of {most:g} is {most:.0%} a year; for {most:g}% write {most / 100:g}.")


@dataclass(frozen=True, eq=False)
class BlackScholes:
    """A European option that pays max(`sign` (fund - strike), 0). `discount` is the value now of 1 at its end.

    With no volatility or no time, each figure is its limit.
    """

    sign: int
    spot: FloatOrArray
    strike: FloatOrArray
    years: Floats
    discount: Floats
    volatility: FloatOrArray
    charge: FloatOrArray

    @property
    def price(self) -> Floats:
        return np.asarray(np.maximum(self.spot * self.delta - self._borrowed, 0.0))

    @cached_property
    def delta(self) -> Floats:
        return np.asarray(self.sign * self._kept * ndtr(self.sign * self._d1))

    @property
    def gamma(self) -> Floats:
        return _ratio(self._density, self.spot * self._spread)

    @property
    def vega(self) -> Floats:
        return np.asarray(self.spot * self._density * np.sqrt(self.years))

    @property
    def rho(self) -> Floats:
        return np.asarray(self.years * self._borrowed)

    def theta(self, force: Floats) -> Floats:
        """`force` is the force of interest at the option's end."""
        decay = _ratio(self.spot * self._density * self.volatility, 2 * np.sqrt(self.years))
        return np.asarray(self.charge * self.spot * self.delta - force * self._borrowed - decay)

    def quantile(self, probability: Floats) -> Floats:
        """Of the discounted payoff."""
        moved = np.exp(self.sign * ndtri(probability) * self._spread - self._spread**2 / 2)
        return np.asarray(np.maximum(self.sign * (self.spot * self._kept * moved - self.strike * self.discount), 0.0))

    @cached_property
    def _kept(self) -> Floats:
        return np.asarray(np.exp(-self.charge * self.years))

    @cached_property
    def _spread(self) -> Floats:
        return np.asarray(self.volatility * np.sqrt(self.years))

    @cached_property
    def _d1(self) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            moneyness = np.log(self.spot / (self.strike * self.discount)) - self.charge * self.years
        return np.asarray(_ratio(moneyness, self._spread) + self._spread / 2)

    @property
    def _density(self) -> Floats:
        return np.asarray(self._kept * np.exp(-(np.clip(self._d1, -40, 40) ** 2) / 2) / np.sqrt(2 * np.pi))

    @property
    def _borrowed(self) -> Floats:
        """The cash that the hedge borrows."""
        return np.asarray(self.sign * self.strike * self.discount * ndtr(self.sign * (self._d1 - self._spread)))


def _ratio(above: FloatOrArray, below: FloatOrArray) -> Floats:
    """The quotient, which is 0 for 0/0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(above == 0, 0.0, np.divide(above, below))
