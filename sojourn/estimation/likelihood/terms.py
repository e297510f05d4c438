"""The terms of which a log-likelihood, or a chi-square statistic, is the sum."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.labels import Transition
from sojourn._common.time_scales import Clock
from sojourn.estimation.likelihood.integrals import Exposure
from sojourn.estimation.likelihood.observations import Observations
from sojourn.estimation.parameters import Rates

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

    def by_record(self, rates: Rates, derivatives: Derivatives) -> tuple[Floats, Floats]:
        rate = rates.rate(self.transition, self.records.clock)
        values = np.log(rate)
        scores = rates.slopes(self.transition, self.records.clock) / rate if derivatives else values
        if self.design.size:
            values = values + rates.effects(self.transition, self.design)[self.records.group]
            if derivatives:
                scores += rates.spread(self.transition) @ self.design[self.records.group].T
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

    def at(self, rates: Rates, derivatives: Derivatives) -> Evaluation:
        rate = rates.rate(self.transition, self.exposure.clock)
        multipliers = np.exp(rates.effects(self.transition, self.design))
        weights = self.exposure.node_weights(multipliers)
        local = Evaluation.flat(-(weights @ rate) if rate.min(initial=0.0) >= 0 else -np.inf, rates.size)
        if not derivatives:
            return local
        slopes = rates.slopes(self.transition, self.exposure.clock)
        gradient, information = -(slopes @ weights), local.information
        if derivatives > 1:
            information = (np.divide(slopes, rate, out=np.zeros_like(slopes), where=rate > 0) * weights) @ slopes.T
        if self.design.size:
            spread, groups = rates.spread(self.transition), len(self.design)
            expected = multipliers * self.exposure.group_sums(rate, groups)
            gradient -= spread @ (expected @ self.design)
            if derivatives > 1:
                cross = (multipliers * _sums(self.exposure, slopes, groups)) @ self.design @ spread.T
                information += cross + cross.T + spread @ ((self.design.T * expected) @ self.design) @ spread.T
        return Evaluation(local.value, gradient, information)


@dataclass(frozen=True, eq=False)
class SpellTerm(RecordTerm):
    """The expected number of moves in each stay on its own. `exposure` has a group for each record."""

    transition: Transition
    records: Observations
    exposure: Exposure
    design: Floats

    def expected(self, rates: Rates, derivatives: Derivatives) -> tuple[Floats, Floats]:
        count, group = len(self.records), self.records.group
        multipliers = np.exp(rates.effects(self.transition, self.design))[group]
        rate = rates.rate(self.transition, self.exposure.clock)
        expected = multipliers * self.exposure.group_sums(np.where(rate < 0, np.nan, rate), count)
        if not derivatives:
            return expected, expected
        slopes = multipliers * _sums(self.exposure, rates.slopes(self.transition, self.exposure.clock), count)
        return expected, slopes + rates.spread(self.transition) @ self.design[group].T * expected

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
    barrier_weight: float = 0.0

    def at(self, rates: Rates, derivatives: Derivatives) -> Evaluation:
        rate = rates.rate(self.transition, self.clock)
        if not self.barrier_weight:
            return Evaluation.flat(0.0 if rate.min() >= 0 else -np.inf, rates.size)
        used = rate != 0
        scores = rates.slopes(self.transition, self.clock)[:, used] / rate[used]
        parts = np.log(rate[used]).sum(), scores.sum(axis=1), scores @ scores.T
        return Evaluation(*(self.barrier_weight * part for part in parts))


@dataclass(frozen=True, eq=False)
class ChiSquareTerm(Term):
    """Minus half of Pearson's or Neyman's statistic, which has the curvature of a log-likelihood."""

    cells: SpellTerm
    events: Floats
    method: str

    def at(self, rates: Rates, derivatives: Derivatives) -> Evaluation:
        expected, slopes = self.cells.expected(rates, derivatives)
        variance = expected if self.method == "pearson" else self.events
        empty = (expected == 0) & (self.events == 0)
        ratio = np.divide(self.events - expected, variance, out=np.full(len(expected), -1.0), where=~empty)
        value = -0.5 * float(ratio @ (self.events - expected))
        if not derivatives:
            return Evaluation.flat(value, rates.size)
        pull = ratio + ratio**2 / 2 if self.method == "pearson" else ratio
        scaled = np.divide(slopes, expected, out=np.zeros_like(slopes), where=expected > 0)
        return Evaluation(value, slopes @ pull, scaled @ slopes.T)


def _sums(exposure: Exposure, rows: Floats, groups: int) -> Floats:
    sums = np.zeros((len(rows), groups))
    for place in np.flatnonzero(rows.any(axis=1)):
        sums[place] = exposure.group_sums(rows[place], groups)
    return sums
