"""Arrays of arguments turned into as few calls of the valuation engine as will do."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sojourn._common.arrays import Floats, Ints
from sojourn._common.groups import group_codes, group_indices
from sojourn._common.labels import State
from sojourn.contingencies.arguments import common_shape
from sojourn.contingencies.figures import Gradients
from sojourn.contingencies.interest import AnyInterest, LognormalInterest, expected_interest
from sojourn.contingencies.statuses import Status
from sojourn.errors import ModelError
from sojourn.models.markov import MarkovModel
from sojourn.valuation import Contract, Payment
from sojourn.valuation.array_valuation import ArrayValuation

Terms: TypeAlias = Mapping[str, float]
Payments: TypeAlias = Callable[[Terms], Sequence[Payment]]


def scaled(payment: Payment, factor: float) -> Payment:
    amount = payment.amount
    if callable(amount):
        return replace(payment, amount=lambda time: factor * amount(time))
    return replace(payment, amount=np.multiply(factor, amount).tolist())


@dataclass(frozen=True, eq=False)
class PolicyArrays:
    """Like policies on one status. Every array broadcasts against the others.

    The engine values all of the `shared` arrays in one call. The `terms` change the contract or the model, so each of
    their combinations takes a call, with the payments that the three functions make of it. `labels` are the arrays
    as the user gave them.
    """

    status: Status
    interest: AnyInterest
    labels: Mapping[str, Floats]
    shared: Mapping[str, Floats]
    terms: Mapping[str, ArrayLike]
    benefits: Payments
    premiums: Payments = field(default=lambda terms: ())
    expenses: Payments = field(default=lambda terms: ())

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(common_shape(self.labels), *map(np.shape, self.shared.values()))

    @property
    def size(self) -> int:
        return prod(self.shape)

    def flat(self, array: Any) -> Floats:
        return np.broadcast_to(array, self.shape).ravel()

    def valuations(self) -> Iterator[tuple[Ints, MarkovModel, ArrayValuation]]:
        """Flat rows that share a contract and a model, with that model and their valuation."""
        terms = {name: self.flat(array) for name, array in self.terms.items()}
        shared: dict[str, Any] = {name: self.flat(array) for name, array in self.shared.items()}
        for rows in group_indices(group_codes(terms.values())[0]):
            contract, model, interest = self._contract_and_basis(
                {name: float(array[rows[0]]) for name, array in terms.items()}
            )
            own = {name: array[rows] for name, array in shared.items()}
            yield rows, model, ArrayValuation(contract, model, interest=interest, **own)

    def gathered(self, parts: Sequence[tuple[Ints, Floats]], *more: int) -> Floats:
        """The valuations' answers in the shape of the arguments, with any `more` axes."""
        whole = np.zeros((self.size, *more))
        for rows, part in parts:
            whole[rows] = part
        return whole.reshape((*self.shape, *more))

    def gradients(self, parts: Sequence[tuple[Ints, MarkovModel, Callable[[], Floats]]]) -> Gradients:
        """The valuations' gradients, parted by their source of error."""
        found: dict[object, list[tuple[Ints, Floats]]] = {}
        for rows, model, gradient in parts:
            if model._error_size:
                sizes = model._error_sizes()
                pieces = np.split(gradient(), np.cumsum(list(sizes.values()))[:-1], axis=-1)
                for source, piece in zip(sizes, pieces, strict=True):
                    found.setdefault(source, []).append((rows, piece))
        return {source: self.gathered(own, own[0][1].shape[-1]) for source, own in found.items() if own[0][1].size}

    def policy(self, row: int) -> tuple[Contract, MarkovModel, dict[str, Any]]:
        """One flat row as the arguments of `value`."""
        self.require_certain_interest("a distribution")
        contract, model, interest = self._contract_and_basis(
            {name: self._one(array, row) for name, array in self.terms.items()}
        )
        own: dict[str, Any] = {name: self._one(array, row) for name, array in self.shared.items()}
        amount = own.pop("amount")
        benefits = [scaled(payment, amount) for payment in contract.benefits]
        expenses = [scaled(each, amount) if each.per == "amount" else each for each in contract.expenses]
        return Contract(own.pop("term"), benefits, contract.premiums, expenses), model, own | {"interest": interest}

    def require_certain_interest(self, wanted: str) -> None:
        if isinstance(self.interest, LognormalInterest):
            raise ModelError(f"lognormal interest gives expected values only; for {wanted}, use an InterestChain")

    def check_state(self, state: State | None) -> None:
        if state is not None and len(self.status._lives) == 1:
            raise ModelError("state is for a status of several lives, such as 'alive, dead'")

    def _one(self, array: Any, row: int) -> float:
        return float(np.broadcast_to(array, self.shape).flat[row])

    def _contract_and_basis(self, terms: Terms) -> tuple[Contract, MarkovModel, Any]:
        contract = Contract(None, self.benefits(terms), self.premiums(terms), self.expenses(terms))
        model = self.status._model([gap for name, gap in terms.items() if name.startswith("gap")])
        return contract, model, expected_interest(terms.get("interest", self.interest))
