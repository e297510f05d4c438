"""Arrays of arguments turned into as few calls of the valuation engine as will do."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, update_wrapper
from math import prod
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sojourn._common.arrays import Floats, Ints
from sojourn._common.groups import group_codes, group_indices
from sojourn._common.labels import State
from sojourn.contingencies.expressions import Perturbation
from sojourn.contingencies.statuses import Status
from sojourn.errors import ModelError
from sojourn.models.markov import MarkovModel
from sojourn.valuation import Contract, Payment
from sojourn.valuation.arguments import common_shape
from sojourn.valuation.array_valuation import ArrayValuation
from sojourn.valuation.interest import InterestOrRates, as_interest

Terms: TypeAlias = Mapping[str, float]
Payments: TypeAlias = Callable[[Terms], Sequence[Payment]]


def scaled(payment: Payment, factor: float) -> Payment:
    amount = payment.amount
    if callable(amount):
        return replace(payment, amount=update_wrapper(partial(_multiplied, amount, factor), amount))
    return replace(payment, amount=np.multiply(factor, amount).tolist())


def _multiplied(amount: Callable[..., ArrayLike], factor: float, *times: Floats) -> ArrayLike:
    return np.multiply(factor, amount(*times))


def no_payments(terms: Terms) -> Sequence[Payment]:
    return ()


class Group(NamedTuple):
    """The flat rows that share a contract and a model."""

    rows: Ints
    model: MarkovModel
    valuation: ArrayValuation


@dataclass(frozen=True, eq=False)
class PolicyArrays:
    """Like policies on one status. Every array broadcasts against the others.

    The engine values all of the `shared` arrays in one call. The `terms` change the contract or the model, so each of
    their combinations takes a call, with the payments that the three functions make of it. `labels` are the arrays
    as the user gave them, and `notes` say how the ages among them were read.
    """

    status: Status
    interest: InterestOrRates
    labels: Mapping[str, Floats]
    shared: Mapping[str, Floats]
    terms: Mapping[str, ArrayLike]
    benefits: Payments
    premiums: Payments = field(default=no_payments)
    expenses: Payments = field(default=no_payments)
    notes: tuple[str, ...] = ()

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(common_shape(self.labels), *map(np.shape, self.shared.values()))

    @property
    def size(self) -> int:
        return prod(self.shape)

    def flat(self, array: Any) -> Floats:
        return np.broadcast_to(array, self.shape).ravel()

    def taken(self, rows: Ints) -> "PolicyArrays":
        """Some of the flat rows, without their labels."""
        return replace(self, labels={}, shared=self._taken(self.shared, rows), terms=self._taken(self.terms, rows))

    def groups(self, rows: Ints | None = None, z: Perturbation | None = None) -> list[Group]:
        """All the flat rows or some, in as few valuations as will do; on the estimates moved to z, if given."""
        rows = np.arange(self.size) if rows is None else rows
        terms, groups = self._taken(self.terms, rows), []
        for members in group_indices(group_codes(terms.values())[0]):
            contract, model, interest = self._contract_and_basis(
                {name: float(at[members[0]]) for name, at in terms.items()}
            )
            if z is not None:
                model = model._perturbed(np.concatenate([z[source] for source in model._error_sizes()]))
            valuation = ArrayValuation(contract, model, interest=interest, **self._taken(self.shared, rows[members]))
            groups.append(Group(rows[members], model, valuation))
        return groups

    def gathered(self, groups: Sequence[Group], parts: Iterable[Floats]) -> Floats:
        """The groups' answers in the shape of the arguments."""
        whole = np.zeros(self.size)
        for group, part in zip(groups, parts, strict=True):
            whole[group.rows] = part
        return whole.reshape(self.shape)

    def policy(self, row: int) -> tuple[Contract, MarkovModel, dict[str, Any]]:
        """One flat row as the arguments of `value`."""
        contract, model, interest = self._contract_and_basis(
            {name: self._one(array, row) for name, array in self.terms.items()}
        )
        own: dict[str, Any] = {name: self._one(array, row) for name, array in self.shared.items()}
        amount, own["issue_age"] = own.pop("amount"), own["age"] - own["duration"]
        benefits = [scaled(payment, amount) for payment in contract.benefits]
        expenses = [scaled(each, amount) if each.per == "amount" else each for each in contract.expenses]
        return Contract(own.pop("term"), benefits, contract.premiums, expenses), model, own | {"interest": interest}

    def check_state(self, state: State | None) -> None:
        if state is not None and len(self.status._lives) == 1:
            raise ModelError("state is for a status of several lives, such as 'alive, dead'")

    def _taken(self, arrays: Mapping[str, ArrayLike], rows: Ints) -> dict[str, Any]:
        return {name: np.broadcast_to(array, self.shape).flat[rows] for name, array in arrays.items()}

    def _one(self, array: Any, row: int) -> float:
        return float(np.broadcast_to(array, self.shape).flat[row])

    def _contract_and_basis(self, terms: Terms) -> tuple[Contract, MarkovModel, Any]:
        contract = Contract(None, self.benefits(terms), self.premiums(terms), self.expenses(terms))
        model = self.status._model([gap for name, gap in terms.items() if name.startswith("gap")])
        return contract, model, as_interest(terms.get("interest", self.interest))
