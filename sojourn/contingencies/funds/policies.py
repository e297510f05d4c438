"""Unit-linked policies as contracts for the valuation engine.

Exits are independent of the fund, so a guarantee that falls due at time t is worth as much as a certain payment of the
put's price carried forward to t. That makes it an endowment and a lump sum whose amounts are functions of time. So are
its Greeks, and the charges are an annuity. Everything here is for a fund of 1.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.labels import State, label_key, listing, position
from sojourn.contingencies.annuities_certain import discounts
from sojourn.contingencies.funds.black_scholes import BlackScholes
from sojourn.contingencies.policy_arrays import Terms
from sojourn.contingencies.statuses import Status
from sojourn.errors import ModelError
from sojourn.models.estimate import as_intensity
from sojourn.models.markov import Basis, MarkovModel, as_model
from sojourn.valuation import Annuity, Endowment, LumpSum, Payment
from sojourn.valuation.interest import InterestOrRates
from sojourn.valuation.payment_base import labels

Event: TypeAlias = Literal["maturity", "death"]
Measure: TypeAlias = Literal["price", "delta", "vega"]


def in_force(basis: Basis | Status, cause: State | Sequence[State] | None, lapse: Basis | None) -> Status:
    """A policy lasts while the life is in a state that it can leave. Its claims are the moves to `cause`."""
    if isinstance(basis, Status):
        if lapse is not None:
            raise ModelError("on several lives, lapse must be a constant rate, given as a number", argument="lapse")
        return basis._on(cause)
    model = as_model(basis)
    living = tuple(state for state in model.states if any(state == source for source, _ in model.transitions))
    exits = [state for state in model.states if state not in living]
    if not exits or (cause is None and len(exits) > 1):
        wanted = f"say which of {listing(exits)} is a death: give cause" if exits else "the model has no death"
        raise ModelError(wanted, argument="cause")
    with _blamed("cause"):
        deaths = exits if cause is None else [exits[position(to, exits, "cause")] for to in labels(cause, "cause")]
    arrows, states = dict(model._arrows), [*living, *exits]
    if lapse is not None:
        lapsed = "lapsed"
        while label_key(lapsed) in map(label_key, states):
            lapsed += " too"
        with _blamed("lapse"):
            arrows |= dict.fromkeys([(state, lapsed) for state in living], as_intensity(lapse))
        states.append(lapsed)
    claims = {move: 1.0 for move in model.transitions if move[1] in deaths}
    return Status("single-life", (MarkovModel(arrows, states=states),), dict.fromkeys(living, 1.0), living, claims)


@contextmanager
def _blamed(argument: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise ModelError(str(error), argument=argument) from None


@dataclass(frozen=True, eq=False)
class FundPayments:
    """Makes the payments from a policy's terms: strike, growth, volatility, charge, lapse and any level interest.

    A constant lapse rate multiplies the amounts, so that it may differ between policies on one model.
    """

    status: Status
    interest: InterestOrRates
    frequency: int | None

    def guarantees(self, events: Iterable[Event], measure: Measure, terms: Terms) -> list[Payment]:
        """The price of the guarantees on these events, or one of its Greeks."""
        payments: list[Payment] = []
        if "maturity" in events:
            for state, share in self.status._paid.items():
                payments.append(Endowment(state, partial(self._put, measure, terms, share, None)))
        if "death" in events:
            for (source, to), share in self.status._claims.items():
                claim = LumpSum(to, source=source, frequency=self.frequency)
                payments.append(replace(claim, amount=partial(self._put, measure, terms, share, claim)))
        return payments

    def shortfall(self, events: Iterable[Event], terms: Terms) -> list[Payment]:
        """The guarantees when the fund bears the `further` charge as well, less the income from that charge."""
        charged = {**terms, "charge": terms["charge"] + terms["further"]}
        income = Annuity(self.status._paying, partial(self._income, charged))
        return [*self.guarantees(events, "price", charged), income]

    def _put(self, measure: Measure, terms: Terms, share: float, claim: LumpSum | None, times: Floats) -> Floats:
        paid = times if claim is None else claim._paid_at(times)
        strike, discount = terms["strike"] * (1 + terms["growth"]) ** paid, self._discount(terms, paid)
        put = BlackScholes(-1, 1.0, strike, paid, discount, terms["volatility"], terms["charge"])
        return np.asarray(share * np.exp(-terms["lapse"] * times) * getattr(put, measure) / discount)

    def _income(self, terms: Terms, times: Floats) -> Floats:
        fund = np.exp(-(terms["charge"] + terms["lapse"]) * times) / self._discount(terms, times)
        return np.asarray(-terms["further"] * fund)

    def _discount(self, terms: Terms, times: Floats) -> Floats:
        return discounts(terms.get("interest", self.interest), times)
