"""The terms of which the log-likelihood of records is the sum.

A term has the `fixed` columns of its design, with a row for each group of records, and any that are `running`, with a
row for each reading; see `Covariates`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.labels import Transition
from sojourn._common.threads import threaded
from sojourn._common.time_scales import Clock
from sojourn.estimation.likelihood.covariates import Covariates
from sojourn.estimation.likelihood.integrals import Exposure
from sojourn.estimation.likelihood.observations import Observations
from sojourn.estimation.parameters import Rates
from sojourn.estimation.slopes import NO_SLOPES, Columns, Slopes, stacked

_KEPT_NUMBERS = 16_000_000  # in the nodes that a blocked term keeps: 128 MB, against making them at each evaluation

Derivatives: TypeAlias = Literal[0, 1, 2]
"""How much is wanted: the value, the gradient too, or the information as well."""

NO_INFORMATION: Floats = np.zeros((0, 0))
"""Stands for the information where none was wanted, since with many parameters even its zeros take time."""


class Evaluation(NamedTuple):
    """An objective at one point. `information` is positive semi-definite and estimates minus the Hessian."""

    value: float
    gradient: Floats
    information: Floats

    @classmethod
    def flat(cls, value: float | Floats, size: int) -> "Evaluation":
        return cls(float(value), np.zeros(size), NO_INFORMATION)

    @classmethod
    def of(
        cls, value: float | Floats, slopes: Slopes, first: Floats, second: Floats, size: int, derivatives: Derivatives
    ) -> "Evaluation":
        """From slopes, and the weights that sum them to the gradient and their products to the information."""
        gradient = slopes.total(first, size) if derivatives else np.zeros(size)
        return cls(float(value), gradient, slopes.products(second, size) if derivatives > 1 else NO_INFORMATION)

    def plus(self, other: "Evaluation") -> "Evaluation":
        mine, theirs = self.information, other.information
        information = mine + theirs if mine.size and theirs.size else mine if mine.size else theirs
        return Evaluation(self.value + other.value, self.gradient + other.gradient, information)


class Term(ABC):
    @abstractmethod
    def at(self, rates: Rates, derivatives: Derivatives) -> Evaluation: ...


class RecordTerm(Term):
    """A term that is worked out record by record; the outer product of its scores stands for the information."""

    records: Observations

    @abstractmethod
    def by_record(self, rates: Rates, derivatives: Derivatives) -> tuple[Floats, Slopes]:
        """Each record's unweighted log-likelihood and, if any derivatives are wanted, its score."""

    def at(self, rates: Rates, derivatives: Derivatives) -> Evaluation:
        (values, scores), weight = self.by_record(rates, derivatives), self.records.weight
        return Evaluation.of(weight @ values, scores, weight, weight, rates.size, derivatives)


@dataclass(frozen=True, eq=False)
class SummedTerm(Term):
    """The terms of separate blocks of records, which are worked out side by side."""

    blocks: Sequence[Term]

    def at(self, rates: Rates, derivatives: Derivatives) -> Evaluation:
        return reduce(Evaluation.plus, threaded(lambda block: block.at(rates, derivatives), self.blocks))


@dataclass(frozen=True, eq=False)
class EventTerm(RecordTerm):
    """The log of the rate at each move. The information is all counted with the exposure."""

    transition: Transition
    records: Observations
    fixed: Columns
    running: Columns | None

    def by_record(self, rates: Rates, derivatives: Derivatives) -> tuple[Floats, Slopes]:
        pair, records = self.transition, self.records
        rate = rates.rate(pair, records.clock, self.running)
        values = np.log(rate) + rates.effects(pair, self.fixed)[records.group]
        if not derivatives:
            return values, NO_SLOPES
        slots, slopes = rates.slopes(pair, records.clock, self.running)
        return values, stacked([Slopes(slots, slopes / rate), rates.effect_slopes(pair, self.fixed, records.group)])

    def at(self, rates: Rates, derivatives: Derivatives) -> Evaluation:
        return super().at(rates, 1 if derivatives else 0)


@dataclass(frozen=True, eq=False)
class ExposureTerm(Term):
    """Minus the expected number of moves. A negative rate anywhere in the exposure makes the point impossible."""

    transition: Transition
    exposure: Exposure
    fixed: Columns
    running: Columns | None

    @classmethod
    def over(cls, transition: Transition, nodes: Observations, covariates: Covariates) -> Self:
        return cls(transition, nodes, covariates.fixed, covariates.running(nodes.group, nodes.clock))

    @property
    def clock(self) -> Clock:
        return self.exposure.clock

    def at(self, rates: Rates, derivatives: Derivatives) -> Evaluation:
        pair, size = self.transition, rates.size
        rate, multipliers = rates.rate(pair, self.clock, self.running), rates.multipliers(pair, self.fixed)
        weights = self.exposure.node_weights(multipliers)
        value = -(weights @ rate) if rate.min(initial=0.0) >= 0 else -np.inf
        if not derivatives:
            return Evaluation.flat(value, size)
        slots, slopes = rates.slopes(pair, self.clock, self.running)
        scores = Slopes(slots, np.divide(slopes, rate, out=np.zeros_like(slopes), where=rate > 0))
        gradient = -Slopes(slots, slopes).total(weights, size)
        information = scores.products(weights * rate, size) if derivatives > 1 else NO_INFORMATION
        if len(self.fixed.places):
            effects, groups = rates.effect_slopes(pair, self.fixed), len(multipliers)
            expected = multipliers * self.exposure.group_sums(rate, groups)
            gradient -= effects.total(expected, size)
            if derivatives > 1:
                information += effects.products(expected, size)
                cross = effects.rows @ (multipliers * _sums(self.exposure, slopes, groups)).T
                for slot, column in zip(slots, cross.T, strict=True):
                    if slot < size:
                        row = np.bincount(effects.slots, column, size)[:size]
                        information[slot] += row
                        information[:, slot] += row
        return Evaluation(float(value), gradient, information)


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
            size += block.clock.shape[0] * (5 + (0 if block.running is None else len(block.running.places)))

    @property
    def clock(self) -> Clock:
        """The nodes that are kept."""
        clocks = [block.clock for block in self._kept]
        return Clock(**{scale: np.concatenate([clock.read(scale) for clock in clocks]) for scale in clocks[0].readings})

    def at(self, rates: Rates, derivatives: Derivatives) -> Evaluation:
        def evaluated(block: ExposureTerm | Observations) -> Evaluation:
            return (self._term(block) if isinstance(block, Observations) else block).at(rates, derivatives)

        blocks: list[ExposureTerm | Observations] = [*self._kept, *self._rest]
        return reduce(Evaluation.plus, threaded(evaluated, blocks))


@dataclass(frozen=True, eq=False)
class SpellTerm(RecordTerm):
    """The expected number of moves in each stay on its own. `exposure` has a group for each record."""

    transition: Transition
    records: Observations
    exposure: Exposure
    fixed: Columns
    running: Columns | None

    @classmethod
    def over(cls, transition: Transition, records: Observations, nodes: Observations, covariates: Covariates) -> Self:
        running = covariates.running(records.group[nodes.group], nodes.clock)
        return cls(transition, records, nodes, covariates.fixed, running)

    @property
    def clock(self) -> Clock:
        return self.exposure.clock

    def expected(self, rates: Rates, derivatives: Derivatives) -> tuple[Floats, Slopes]:
        pair, count, group = self.transition, len(self.records), self.records.group
        multipliers, rate = rates.multipliers(pair, self.fixed)[group], rates.rate(pair, self.clock, self.running)
        expected = multipliers * self.exposure.group_sums(np.where(rate < 0, np.nan, rate), count)
        if not derivatives:
            return expected, NO_SLOPES
        slots, slopes = rates.slopes(pair, self.clock, self.running)
        own = Slopes(slots, multipliers * _sums(self.exposure, slopes, count))
        return expected, stacked([own, rates.effect_slopes(pair, self.fixed, group).times(expected)])

    def by_record(self, rates: Rates, derivatives: Derivatives) -> tuple[Floats, Slopes]:
        expected, (slots, slopes) = self.expected(rates, derivatives)
        return -expected, Slopes(slots, -slopes)


class IntervalTerm(SpellTerm):
    """Moves known only to lie within an interval, where the move is the only way out and is final."""

    def by_record(self, rates: Rates, derivatives: Derivatives) -> tuple[Floats, Slopes]:
        expected, slopes = self.expected(rates, derivatives)
        return np.log(-np.expm1(-expected)), slopes.times(1 / np.expm1(expected))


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
        (slots, slopes), weight = rates.slopes(self.transition, self.clock), np.full(used.sum(), self.weight)
        scores = Slopes(slots, slopes[:, used] / rate[used])
        return Evaluation.of(weight @ np.log(rate[used]), scores, weight, weight, rates.size, derivatives)


def _sums(exposure: Exposure, rows: Floats, groups: int) -> Floats:
    sums = np.zeros((len(rows), groups))
    for place in np.flatnonzero(rows.any(axis=1)):
        sums[place] = exposure.group_sums(rows[place], groups)
    return sums
