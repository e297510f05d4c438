"""The terms of which the log-likelihood of records is the sum.

A term has a `design` with a row for each group of records, if no factor runs with the clock. Otherwise that has no
columns, and `running` has a row for each reading; see `Covariates`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import chain
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.labels import Transition
from sojourn._common.time_scales import Clock
from sojourn.estimation.likelihood.covariates import Covariates
from sojourn.estimation.likelihood.integrals import Exposure
from sojourn.estimation.likelihood.observations import Observations
from sojourn.estimation.parameters import Rates

_KEPT_NUMBERS = 16_000_000  # in the nodes that a blocked term keeps: 128 MB, against making them at each evaluation

Derivatives: TypeAlias = Literal[0, 1, 2]
"""How much is wanted: the value, the gradient too, or the information as well."""


class Evaluation(NamedTuple):
    """An objective at one point. `information` is positive semi-definite and estimates minus the Hessian."""

    value: float
    gradient: Floats
    information: Floats

    @classmethod
    def flat(cls, value: float | Floats, size: int) -> "Evaluation":
        return cls(float(value), np.zeros(size), np.zeros((size, size)))

    def plus(self, other: "Evaluation") -> "Evaluation":
        return Evaluation(
            self.value + other.value, self.gradient + other.gradient, self.information + other.information
        )


class Term(ABC):
    @abstractmethod
    def at(self, rates: Rates, derivatives: Derivatives) -> Evaluation: ...


class RecordTerm(Term):
    """A term that is worked out record by record; the outer product of its scores stands for the information."""

    records: Observations

    @abstractmethod
    def by_record(self, rates: Rates, derivatives: Derivatives) -> tuple[Floats, Floats]:
        """Each record's unweighted log-likelihood and, if depth > 0, its score: a row for each coordinate."""

    def at(self, rates: Rates, derivatives: Derivatives) -> Evaluation:
        values, scores = self.by_record(rates, derivatives)
        weight = self.records.weight
        if not derivatives:
            return Evaluation.flat(weight @ values, rates.size)
        return Evaluation(float(weight @ values), scores @ weight, (scores * weight) @ scores.T)


@dataclass(frozen=True, eq=False)
class EventTerm(RecordTerm):
    """The log of the rate at each move. The information is all counted with the exposure."""

    transition: Transition
    records: Observations
    design: Floats
    running: Floats | None

    def by_record(self, rates: Rates, derivatives: Derivatives) -> tuple[Floats, Floats]:
        rate = rates.rate(self.transition, self.records.clock, self.running)
        values = np.log(rate)
        scores = rates.slopes(self.transition, self.records.clock, self.running) / rate if derivatives else values
        if self.design.size:
            values = values + rates.effects(self.transition, self.design)[self.records.group]
            if derivatives:
                scores += rates.parameters.coefficient_map(self.transition) @ self.design[self.records.group].T
        return values, scores

    def at(self, rates: Rates, derivatives: Derivatives) -> Evaluation:
        values, scores = self.by_record(rates, derivatives)
        local = Evaluation.flat(self.records.weight @ values, rates.size)
        return local._replace(gradient=scores @ self.records.weight) if derivatives else local


@dataclass(frozen=True, eq=False)
class ExposureTerm(Term):
    """Minus the expected number of moves. A negative rate anywhere in the exposure makes the point impossible."""

    transition: Transition
    exposure: Exposure
    design: Floats
    running: Floats | None

    @classmethod
    def over(cls, transition: Transition, nodes: Observations, covariates: Covariates) -> Self:
        return cls(transition, nodes, covariates.fixed, covariates.running(nodes.group, nodes.clock))

    @property
    def clock(self) -> Clock:
        return self.exposure.clock

    def at(self, rates: Rates, derivatives: Derivatives) -> Evaluation:
        rate = rates.rate(self.transition, self.clock, self.running)
        multipliers = rates.multipliers(self.transition, self.design)
        weights = self.exposure.node_weights(multipliers)
        local = Evaluation.flat(-(weights @ rate) if rate.min(initial=0.0) >= 0 else -np.inf, rates.size)
        if not derivatives:
            return local
        slopes = rates.slopes(self.transition, self.clock, self.running)
        gradient, information = -(slopes @ weights), local.information
        if derivatives > 1:
            information = (np.divide(slopes, rate, out=np.zeros_like(slopes), where=rate > 0) * weights) @ slopes.T
        if self.design.size:
            mapping, groups = rates.parameters.coefficient_map(self.transition), len(self.design)
            expected = multipliers * self.exposure.group_sums(rate, groups)
            gradient -= mapping @ (expected @ self.design)
            if derivatives > 1:
                cross = (multipliers * _sums(self.exposure, slopes, groups)) @ self.design @ mapping.T
                information += cross + cross.T + mapping @ ((self.design.T * expected) @ self.design) @ mapping.T
        return Evaluation(local.value, gradient, information)


class BlockedTerm(Term):
    """Minus the expected moves in stays that each need nodes of their own, with memory that does not grow with them.

    The nodes of the first blocks of stays are kept, and those of the others are made again at each evaluation.
    """

    def __init__(
        self, transition: Transition, stays: Observations, term: Callable[[Observations], ExposureTerm]
    ) -> None:
        self.transition, self._term, self._rest = transition, term, list(stays.blocks())
        self._kept: list[ExposureTerm] = []
        size = 0
        while self._rest and size < _KEPT_NUMBERS:
            self._kept.append(block := term(self._rest.pop()))
            size += block.clock.shape[0] * (5 + (0 if block.running is None else block.running.shape[1]))

    @property
    def clock(self) -> Clock:
        """The nodes that are kept."""
        clocks = [block.clock for block in self._kept]
        return Clock(**{scale: np.concatenate([clock.read(scale) for clock in clocks]) for scale in clocks[0].readings})

    def at(self, rates: Rates, derivatives: Derivatives) -> Evaluation:
        blocks = chain(self._kept, map(self._term, self._rest))
        return reduce(Evaluation.plus, (block.at(rates, derivatives) for block in blocks))


@dataclass(frozen=True, eq=False)
class SpellTerm(RecordTerm):
    """The expected number of moves in each stay on its own. `exposure` has a group for each record."""

    transition: Transition
    records: Observations
    exposure: Exposure
    design: Floats
    running: Floats | None

    @classmethod
    def over(cls, transition: Transition, records: Observations, nodes: Observations, covariates: Covariates) -> Self:
        running = covariates.running(records.group[nodes.group], nodes.clock)
        return cls(transition, records, nodes, covariates.fixed, running)

    @property
    def clock(self) -> Clock:
        return self.exposure.clock

    def expected(self, rates: Rates, derivatives: Derivatives) -> tuple[Floats, Floats]:
        count, group = len(self.records), self.records.group
        multipliers = rates.multipliers(self.transition, self.design)[group]
        rate = rates.rate(self.transition, self.clock, self.running)
        expected = multipliers * self.exposure.group_sums(np.where(rate < 0, np.nan, rate), count)
        if not derivatives:
            return expected, expected
        slopes = multipliers * _sums(self.exposure, rates.slopes(self.transition, self.clock, self.running), count)
        if self.design.size:
            slopes += rates.parameters.coefficient_map(self.transition) @ self.design[group].T * expected
        return expected, slopes

    def by_record(self, rates: Rates, derivatives: Derivatives) -> tuple[Floats, Floats]:
        expected, slopes = self.expected(rates, derivatives)
        return -expected, -slopes


class IntervalTerm(SpellTerm):
    """Moves known only to lie within an interval, where the move is the only way out and is final."""

    def by_record(self, rates: Rates, derivatives: Derivatives) -> tuple[Floats, Floats]:
        expected, slopes = self.expected(rates, derivatives)
        return np.log(-np.expm1(-expected)), slopes / np.expm1(expected)


@dataclass(frozen=True, eq=False)
class BarrierTerm(Term):
    """Keeps a formula that can be negative above zero at some readings, by a logarithmic barrier."""

    transition: Transition
    clock: Clock
    weight: float = 0.0

    def at(self, rates: Rates, derivatives: Derivatives) -> Evaluation:
        rate = rates.rate(self.transition, self.clock)
        if not self.weight:
            return Evaluation.flat(0.0 if rate.min() >= 0 else -np.inf, rates.size)
        used = rate != 0
        scores = rates.slopes(self.transition, self.clock)[:, used] / rate[used]
        parts = np.log(rate[used]).sum(), scores.sum(axis=1), scores @ scores.T
        return Evaluation(*(self.weight * part for part in parts))


def _sums(exposure: Exposure, rows: Floats, groups: int) -> Floats:
    sums = np.zeros((len(rows), groups))
    for place in np.flatnonzero(rows.any(axis=1)):
        sums[place] = exposure.group_sums(rows[place], groups)
    return sums
