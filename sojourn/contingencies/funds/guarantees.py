"""The market cost of the guarantees on unit-linked policies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arguments import choice
from sojourn._common.arrays import Floats
from sojourn._common.groups import group_codes, group_sum
from sojourn._common.labels import State
from sojourn._common.result import Result
from sojourn.contingencies.engine_values import ExpectedValues
from sojourn.contingencies.expressions import Expression, Gathered
from sojourn.contingencies.figures import Figure
from sojourn.contingencies.funds.black_scholes import check_market
from sojourn.contingencies.funds.fair_charge import FairCharges
from sojourn.contingencies.funds.policies import Event, FundPayments, Measure, in_force
from sojourn.contingencies.insurances_annuities import Ages, policy_arrays
from sojourn.contingencies.policy_arrays import PolicyArrays, no_payments
from sojourn.contingencies.statuses import Status
from sojourn.errors import ModelError
from sojourn.models.estimate import Estimate
from sojourn.models.intensity import Intensity
from sojourn.models.markov import Basis, MarkovModel
from sojourn.valuation.arguments import Frequency, common_shape, not_negative, positive, rates, span, times_a_year
from sojourn.valuation.interest import InterestOrRates

_MEANING = (
    "The costs are market (risk-neutral) prices, for a lognormal fund that is independent of the exits.",
    "A standard error covers only the estimation of the intensities. Market risk is far larger unless it is hedged, "
    "and does not diversify.",
)


def guarantee(
    basis: Basis | Status,
    age: Ages,
    *,
    term: ArrayLike | None,
    fund: ArrayLike,
    guarantee: ArrayLike,
    interest: InterestOrRates,
    volatility: ArrayLike,
    charge: ArrayLike = 0.0,
    growth: ArrayLike = 0.0,
    lapse: ArrayLike | Basis = 0.0,
    on: Literal["both", "death", "maturity"] = "both",
    frequency: Frequency = "continuous",
    cause: State | Sequence[State] | None = None,
    duration: ArrayLike = 0.0,
    year: ArrayLike | None = None,
) -> Guarantee:
    """The market cost of paying at least `guarantee`, in place of the fund, on death and at maturity.

    The numbers may be arrays that broadcast, such as the columns of a file of policies.

    Parameters
    ----------
    basis : law, table, MarkovModel, fit, graduation or Status
        The intensities. A table is read at exact ages, as the result's `conventions` say.
    age : float or array
        The exact age now; for several lives, a tuple.
    term : float, array or None
        The years still to run. None is for life, with `on="death"`.
    fund : float or array
        The policy's fund now.
    guarantee : float or array
        The least that is paid, as it stands now.
    interest : float, array, InterestRate, YieldCurve or function
        The risk-free rate, annual effective.
    volatility : float or array
        The standard deviation of the fund's log-return in a year, such as 0.16.
    charge : float or array, default 0
        The yearly charge that the fund already bears, as a force.
    growth : float or array, default 0
        The guarantee at time t is `guarantee` (1 + `growth`)^t.
    lapse : float, array, law, table, fit or graduation, default 0
        The intensity of lapses, which get the fund alone.
    on : {"both", "death", "maturity"}, default "both"
        The events on which the guarantee applies.
    frequency : int or "continuous", default "continuous"
        A death is paid at once, or on the fund and guarantee at the end of its 1/`frequency` of a year.
    cause : str or list, optional
        Where the basis has several exits, those that are deaths. The others get the fund alone.
    duration : float or array, default 0
        The years since the life was selected.
    year : float or array, optional
        The calendar year now.

    Returns
    -------
    Guarantee
        The costs, their delta and vega, and the fair charge, each with its estimation error.

    Raises
    ------
    ModelError
        If a guarantee at maturity has no term, or the term runs beyond the table.

    References
    ----------
    Hardy, M. R. (2003). Investment Guarantees. Wiley.

    Examples
    --------
    >>> import sojourn as sj
    >>> market = {"interest": 0.04, "volatility": 0.16, "charge": 0.008}
    >>> cost = sj.contingencies.guarantee(sj.Constant(0.01), 52, term=10, fund=100, guarantee=100, lapse=0.06, **market)
    >>> round(cost.maturity, 2), round(cost.death, 2), round(cost.fair_charge, 4)
    (3.2, 0.44, 0.0063)
    """
    on = choice(on, "on", ("both", "death", "maturity"))
    if on != "death" and np.isinf(span(term, "term")).any():
        raise ModelError("a guarantee at maturity needs a term; for life, give on='death'", argument="term")
    by_intensity = isinstance(lapse, Intensity | MarkovModel | Estimate)
    lapses: Any = (lapse, 0.0) if by_intensity else (None, lapse)
    status = in_force(basis, cause, lapses[0])
    sums = {"fund": positive(fund, "fund"), "guarantee": not_negative(guarantee, "guarantee")}
    terms = {"volatility": not_negative(volatility, "volatility"), "charge": not_negative(charge, "charge")}
    terms |= {"growth": rates(growth, "growth"), "lapse": not_negative(lapses[1], "lapse")}
    check_market(interest, **terms)
    arrays = policy_arrays(status, age, interest, term, 0.0, np.ones(()), duration, year, no_payments)
    common_shape(labels := {**arrays.labels, **sums, **terms})
    terms["strike"] = (sums["guarantee"] / sums["fund"]).round(13)  # so that like policies share a contract
    payments = FundPayments(status, interest, times_a_year(frequency))
    events: tuple[Event, ...] = ("maturity", "death") if on == "both" else (on,)
    return Guarantee(replace(arrays, labels=labels, terms={**arrays.terms, **terms}), payments, events)


class Guarantee(Result):
    """The market cost of a policy's guarantees; `guarantee` makes one. Each figure is a `Figure`.

    There is no variance: the engine's would be that of a fully hedged policy, and would leave out the market risk.

    Attributes
    ----------
    maturity, death, total : Figure
        The cost of the guarantee at the end of the term, on death, and of both.
    delta, vega : Figure
        The derivatives of the total by the fund and by the volatility.
    fair_charge : Figure
        The further yearly charge on the fund that pays for the guarantees.

    Examples
    --------
    >>> import sojourn as sj
    >>> policies = {"term": 10, "fund": [100, 300], "guarantee": [100, 300], "interest": 0.04, "volatility": 0.16}
    >>> round(sj.contingencies.guarantee(sj.Constant(0.01), [50, 60], **policies).total.sum(), 2)
    20.58
    """

    def __init__(self, arrays: PolicyArrays, payments: FundPayments, events: tuple[Event, ...]) -> None:
        """Policies that differ only in size are valued once, for a fund of 1."""
        place, first = group_codes(map(arrays.flat, [*arrays.shared.values(), *arrays.terms.values()]))
        self._payments, self._events = payments, events
        self._labels: Mapping[str, Floats] = arrays.labels
        self._place, self._fund = place.reshape(arrays.shape), np.broadcast_to(arrays.labels["fund"], arrays.shape)
        self._distinct = replace(arrays.taken(first), benefits=partial(payments.shortfall, events))
        self._costs = {event: self._scaled(self._valued([event], "price"), self._fund) for event in events}

    @property
    def maturity(self) -> Figure:
        """The cost of the guarantee at the end of the term."""
        return self._cost("maturity")

    @property
    def death(self) -> Figure:
        """The cost of the guarantee on death."""
        return self._cost("death")

    @cached_property
    def total(self) -> Figure:
        """The cost of both. Their errors partly cancel, since a life that dies does not reach maturity."""
        total: Figure = self.maturity + self.death
        return total

    @cached_property
    def delta(self) -> Figure:
        """The derivative of the total by the fund."""
        return self._scaled(self._valued(self._events, "delta"), 1.0)

    @cached_property
    def vega(self) -> Figure:
        """The derivative of the total by the volatility: a point of volatility adds a hundredth of it."""
        return self._scaled(self._valued(self._events, "vega"), self._fund)

    @cached_property
    def fair_charge(self) -> Figure:
        """The further yearly charge on the fund, as a force, that pays for the guarantees at the higher total charge.

        It is a `ModelError` if no charge is enough.
        """
        return self._scaled(FairCharges(self._distinct, self.total._expression), 1.0)

    @property
    def conventions(self) -> tuple[str, ...]:
        """How ages were read and what the figures mean, as sentences."""
        return self.total.conventions + _MEANING

    def to_frame(self) -> pd.DataFrame:
        """A row for each policy: the two costs, and their total with its standard error."""
        total = self.total.to_frame().rename(columns={"value": "total"})
        costs = {"maturity": np.ravel(self.maturity), "death": np.ravel(self.death)}
        return total.assign(**costs)[[*costs, *total]]

    def _title(self) -> str:
        return f"Market cost of a guarantee {' and '.join(_WHEN[event] for event in self._events)}"

    def _remarks(self) -> tuple[str, ...]:
        return self.conventions

    def _common_charge(self) -> Figure:
        """The one further charge that pays for the guarantees of all the policies together."""
        funds = group_sum(self._place.ravel(), self._fund.ravel())
        return Figure(FairCharges(self._distinct, self.total._expression, funds))[0]

    def _cost(self, event: Event) -> Figure:
        return self._costs[event] if event in self._costs else Figure(np.zeros(self._fund.shape), self._labels)

    def _valued(self, events: Sequence[Event], measure: Measure) -> Expression:
        arrays = replace(self._distinct, benefits=partial(self._payments.guarantees, events, measure))
        return ExpectedValues(arrays, np.zeros(arrays.size), None)

    def _scaled(self, distinct: Expression, size: Floats | float) -> Figure:
        return Figure(Gathered(distinct, self._place[..., None], np.asarray(size)[..., None]), self._labels)


_WHEN = {"maturity": "at maturity", "death": "on death"}
