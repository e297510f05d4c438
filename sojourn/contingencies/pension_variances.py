"""The variances of a pension scheme's present values.

A member leaves once, by one cause, so a second moment is the same sum over exits as the mean, with each present value
squared. A pension that is valued on pensioners' mortality adds the variance of its own annuity.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sojourn._common.arrays import Bools, Floats
from sojourn._common.labels import State, label_key
from sojourn.contingencies.figures import Figure
from sojourn.contingencies.pension_benefits import Benefit
from sojourn.contingencies.risk.aggregate_claims import Total
from sojourn.contingencies.values import RandomValue
from sojourn.errors import ModelError
from sojourn.valuation.payment_base import labels


class PensionValue(RandomValue):
    """An expected present value for each member of a scheme, with its variance."""

    def __init__(self, mean: Figure, square: Callable[[], Floats]) -> None:
        super().__init__(mean._expression, mean._labels)
        self._square = square

    @classmethod
    def of_causes(cls, mean: Figure, causes: Mapping[State, PensionValue]) -> PensionValue:
        return cls(mean, partial(_causes_squared, causes))

    def total(self, policies: ArrayLike = 1) -> Total:
        """The mean and variance of the sum over independent members, with so many `policies` for each."""
        counts = self._counts(policies)
        return Total.from_moments(float(counts @ self._value.ravel()), float(counts @ self._variance.ravel()))

    @cached_property
    def _variance(self) -> Floats:
        return np.asarray(np.maximum(self._square() - self._value**2, 0.0))


class Worth(NamedTuple):
    """A benefit at each exit: its discounted `size`, and the expected value then of 1 of it."""

    benefit: Benefit
    size: Floats
    factor: Figure


class Exits(NamedTuple):
    """The chances [period, point, *members] of leaving by one cause, and what is then paid."""

    chances: Figure
    age: Floats
    interest: Floats
    year: Floats | None
    benefits: list[Worth]

    def where(self, chosen: Bools) -> tuple[Floats, Floats, Floats | None]:
        """The age, interest and year at some of the exits."""

        def taken(values: Floats) -> Floats:
            return np.asarray(np.broadcast_to(values, chosen.shape)[chosen])

        return taken(self.age), taken(self.interest), None if self.year is None else taken(self.year)

    def mean(self) -> Figure:
        paid: Figure = self.chances * sum(worth.factor * worth.size for worth in self.benefits)
        return paid.sum(0).sum(0)

    def square(self) -> Floats:
        """Pensions on one mortality are paid to one life; those on different ones, to independent lives."""
        squares = np.zeros(self.chances.shape) + sum(worth.factor._value * worth.size for worth in self.benefits) ** 2
        for one, other in combinations_with_replacement(self.benefits, 2):
            sizes = one.size * other.size * (1 if one is other else 2)
            if one.benefit._on_mortality and one.benefit.annuity is other.benefit.annuity and sizes.any():
                paid = sizes != 0
                product = one.benefit._product_moment(other.benefit, *self.where(paid))
                squares[paid] += sizes[paid] * (product - (one.factor._value * other.factor._value)[paid])
        return np.asarray((self.chances._value * squares).sum(axis=(0, 1)))


def exits_squared(exits: Sequence[Exits]) -> Floats:
    return np.asarray(sum(each.square() for each in exits))


def earnings_squared(staying: Floats, worth: Floats, shares: Floats, before: Floats) -> Floats:
    """The second moment of what is earned while active: twice the mean of each earning times all that went before."""
    earned = np.einsum("ts,pt...->ps...", shares, worth)
    whole = earned.sum(axis=1, keepdims=True)
    so_far = np.cumsum(whole, axis=0) - whole + np.einsum("so,po...->ps...", before, earned)
    return np.asarray(2 * (staying * earned * so_far).sum(axis=(0, 1)))


def _causes_squared(causes: Mapping[State, PensionValue]) -> Floats:
    named = [label_key(cause) for key in causes for cause in labels(key, "benefits")]
    if len(set(named)) < len(named):
        raise ModelError("for a variance, name each cause once, with a list of its benefits", argument="benefits")
    return np.asarray(sum(value.second_moment for value in causes.values()))
