"""European calls and puts on a lognormal fund."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arguments import choice
from sojourn._common.arrays import FloatOrArray, Floats, scalar_or_array
from sojourn._common.result import Result
from sojourn.contingencies.annuities_certain import discounts
from sojourn.contingencies.figures import Figure
from sojourn.contingencies.funds.black_scholes import BlackScholes, check_market
from sojourn.errors import ModelError
from sojourn.valuation.arguments import chances, common_shape, finite, not_negative, positive
from sojourn.valuation.interest import InterestOrRates, as_interest, level_rates


def option(
    kind: Literal["call", "put"],
    *,
    spot: ArrayLike,
    strike: ArrayLike,
    years: ArrayLike,
    interest: InterestOrRates,
    volatility: ArrayLike,
    charge: ArrayLike = 0.0,
) -> Option:
    """A European call or put on a lognormal fund. The numbers may be arrays that broadcast.

    Parameters
    ----------
    kind : {"call", "put"}
        A call pays the excess of the fund over the strike, and a put its shortfall.
    spot : float or array
        The fund now.
    strike : float or array
        The amount with which the fund is compared at the end.
    years : float or array
        The time to the end.
    interest : float, array, InterestRate, YieldCurve or function
        The risk-free rate, annual effective.
    volatility : float or array
        The standard deviation of a year's log-return, such as 0.2.
    charge : float or array, default 0
        The yearly charge on the fund, or its dividend yield, as a force.

    Returns
    -------
    Option
        The market price with its Greeks, and the real-world expectation and percentiles.

    Raises
    ------
    ModelError
        If a price, time or volatility is negative, or the arrays do not broadcast.

    References
    ----------
    Black, F. and Scholes, M. (1973). The pricing of options and corporate liabilities. Journal of Political Economy 81,
    637-654.

    Examples
    --------
    >>> import sojourn as sj
    >>> put = sj.contingencies.option("put", spot=80, strike=120, years=12, interest=0.03, volatility=0.25, charge=0.01)
    >>> round(put.price, 2), round(put.delta, 3)
    (33.06, -0.361)
    """
    kind = choice(kind, "kind", ("call", "put"))
    given = {"spot": positive(spot, "spot"), "strike": not_negative(strike, "strike")}
    given |= {"years": not_negative(years, "years")}
    given |= {"volatility": not_negative(volatility, "volatility"), "charge": not_negative(charge, "charge")}
    check_market(interest, volatility=given["volatility"], charge=given["charge"])
    level = level_rates(interest)
    labels = given if level is None else given | {"interest": level}
    given["years"] = np.broadcast_to(given["years"], common_shape(labels))
    force = as_interest(interest)._force(given["years"])[..., 0] if level is None else np.log1p(level)
    formula = BlackScholes(1 if kind == "call" else -1, discount=discounts(interest, given["years"]), **given)
    return Option(formula, force, labels)


class Option(Result):
    """An option's market price and Greeks, each a float or an array; `option` makes one.

    Attributes
    ----------
    price : float or ndarray
        The Black-Scholes price.
    delta, gamma, vega, theta, rho : float or ndarray
        Its derivatives.

    Examples
    --------
    >>> import sojourn as sj
    >>> call = sj.contingencies.option("call", spot=100, strike=100, years=1, interest=0, volatility=0.2)
    >>> round(call.price, 4), round(call.vega, 4)
    (7.9656, 39.6953)
    """

    def __init__(self, formula: BlackScholes, force: Floats, labels: Mapping[str, Floats]) -> None:
        self._formula, self._force, self._labels = formula, force, labels

    @property
    def price(self) -> FloatOrArray:
        """The market price: the cost of a hedge, which does not depend on the fund's expected return."""
        return scalar_or_array(self._formula.price)

    @property
    def delta(self) -> FloatOrArray:
        """The derivative of the price by the spot."""
        return scalar_or_array(self._formula.delta.copy())

    @property
    def gamma(self) -> FloatOrArray:
        """The derivative of delta by the spot."""
        return scalar_or_array(self._formula.gamma)

    @property
    def vega(self) -> FloatOrArray:
        """The derivative of the price by the volatility: a point of volatility adds a hundredth of it."""
        return scalar_or_array(self._formula.vega)

    @property
    def theta(self) -> FloatOrArray:
        """The change of the price a year as the end draws nearer."""
        return scalar_or_array(self._formula.theta(self._force))

    @property
    def rho(self) -> FloatOrArray:
        """The derivative of the price by the force of interest."""
        return scalar_or_array(self._formula.rho)

    def expectation(self, mean_log_return: ArrayLike) -> FloatOrArray:
        """The real-world expected present value of the payoff. It is not a price.

        Parameters
        ----------
        mean_log_return : float or array
            The mean of the fund's log-return in a year, before the charge.

        Returns
        -------
        float or array
            The mean payoff, discounted at the option's interest.

        Examples
        --------
        >>> import sojourn as sj
        >>> put = sj.contingencies.option("put", spot=100, strike=100, years=10, interest=0.03, volatility=0.2)
        >>> round(put.price, 2), round(put.expectation(0.06), 2)
        (11.07, 3.33)
        """
        return scalar_or_array(self._earning(mean_log_return).price)

    def quantile(self, probability: ArrayLike, *, mean_log_return: ArrayLike | None = None) -> FloatOrArray:
        """The present value of the payoff that is not exceeded with this probability.

        Parameters
        ----------
        probability : float or array
            Strictly between 0 and 1.
        mean_log_return : float or array, optional
            The real-world mean, as in `expectation`. Without it the probability is the risk-neutral one.

        Returns
        -------
        float or array
            The quantile of the payoff, discounted at the option's interest.

        Examples
        --------
        >>> import sojourn as sj
        >>> put = sj.contingencies.option("put", spot=100, strike=100, years=10, interest=0.03, volatility=0.2)
        >>> round(put.quantile(0.95, mean_log_return=0.06), 2)
        26.5
        """
        if ((levels := chances(probability, "probability")) % 1 == 0).any():
            raise ModelError("probability must lie strictly between 0 and 1", argument="probability")
        formula = self._formula if mean_log_return is None else self._earning(mean_log_return)
        common_shape({"the options": formula.price, "probability": levels})
        return scalar_or_array(formula.quantile(levels))

    def to_frame(self) -> pd.DataFrame:
        """The price and the Greeks, with a row for each option."""
        columns = {name: np.ravel(getattr(self, name)) for name in ("price", "delta", "gamma", "vega", "theta", "rho")}
        return pd.DataFrame(columns, Figure(self.price, self._labels).to_frame().index)

    def _title(self) -> str:
        return f"Market (risk-neutral) price of a European {'call' if self._formula.sign > 0 else 'put'}"

    def _earning(self, mean_log_return: ArrayLike) -> BlackScholes:
        """A fund with another mean return has the payoffs of a risk-neutral one that starts from another spot."""
        own, mean = self._formula, finite(mean_log_return, "mean_log_return")
        common_shape({"the options": own.years, "mean_log_return": mean})
        return replace(own, spot=own.spot * own.discount * np.exp((mean + own.volatility**2 / 2) * own.years))
