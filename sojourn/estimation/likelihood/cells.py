"""The likelihood of cells, and their chi-square statistics.

On central exposure E a cell's events are Poisson, with mean E times the mean rate over the cell. On initial exposure
they are binomial, with the mean probability of leaving within a period of at most a year.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from sojourn._common.arrays import Floats, Ints
from sojourn._common.groups import group_sum
from sojourn._common.knots import merged_knots
from sojourn._common.labels import Transition
from sojourn.estimation.likelihood.covariates import Covariates
from sojourn.estimation.likelihood.observations import Observations
from sojourn.estimation.likelihood.standard_tables import OnStandard
from sojourn.estimation.likelihood.terms import Derivatives, Evaluation, RecordTerm, SpellTerm
from sojourn.estimation.parameters import Rates
from sojourn.estimation.slopes import Slopes
from sojourn.models.intensity import Intensity
from sojourn.models.laws.relations import singular_points

_ORDER = 4  # of Gauss's rule within a period
_GRADING = 3.0 ** -np.arange(1, 19)  # further knots after a singularity, such as Weibull's at 0


@dataclass(frozen=True, eq=False)
class CellPoints:
    """The points that stand for one transition's cells: their `cell`, and their share of it as their weight.

    For probabilities, each point is the start of an interval, and `periods` has its length for each cell.
    """

    points: Observations
    cell: Ints
    periods: Floats | None
    standard: OnStandard | None = None  # by class, which then goes into the weights of the nodes

    def nodes(self, shape: Intensity) -> Observations:
        """Nodes for the rate at each point, or for its integral over each period. Their group is their point."""
        if self.standard is None:
            return self._nodes(shape)
        nodes = self._nodes(self.standard.with_terms)
        return replace(nodes, weight=nodes.weight * self.standard.rates(self.points.group[nodes.group], nodes.clock))

    def _nodes(self, shape: Intensity) -> Observations:
        points = self.points.numbered()
        if self.periods is None:
            return points
        graded = {scale: np.add.outer(at, _GRADING).ravel() for scale, at in singular_points(shape).items()}
        return points.cut_at(merged_knots([shape._knots, graded])).nodes(_ORDER if shape.scales else 1)


class CellMoments(NamedTuple):
    """Each cell's expected events, their derivatives, and 1 - q, or 1 if Poisson."""

    mean: Floats
    slopes: Slopes
    staying: Floats

    @property
    def variance(self) -> Floats:
        return self.mean * self.staying


class CellTerm(RecordTerm):
    """The log-likelihood of one transition's cells, or minus half of Pearson's or Neyman's statistic."""

    def __init__(
        self,
        transition: Transition,
        exposure: Observations,
        events: Floats,
        cells: CellPoints,
        shape: Intensity,
        covariates: Covariates,
        method: str,
    ) -> None:
        self.transition, self.events, self.exposure, self._method = transition, events, exposure.weight, method
        self.records, self._cells = replace(exposure, weight=np.ones(len(exposure))), cells
        self.trials = None if cells.periods is None else exposure.weight / cells.periods
        self._at_points = SpellTerm.over(transition, cells.points, cells.nodes(shape), covariates)
        self.clock = self._at_points.exposure.clock

    def moments(self, rates: Rates, derivatives: Derivatives = 0) -> CellMoments:
        values, slopes = self._at_points.expected(rates, derivatives)
        if self.trials is None:
            size, staying = self.exposure, np.ones(len(self.events))
        else:
            survival = np.exp(-values)
            size, values, slopes, staying = (
                self.trials,
                -np.expm1(-values),
                slopes.times(survival),
                self._means(survival),
            )
        return CellMoments(size * self._means(values), self._mean_slopes(slopes).times(size), staying)

    def by_record(self, rates: Rates, derivatives: Derivatives) -> tuple[Floats, Slopes]:
        moments = self.moments(rates, derivatives)
        values, by_mean = self._contributions(moments)
        return values, moments.slopes.times(by_mean)

    def at(self, rates: Rates, derivatives: Derivatives) -> Evaluation:
        moments = self.moments(rates, derivatives)
        (values, by_mean), variance = self._contributions(moments), moments.variance
        precision = np.divide(1.0, variance, out=np.zeros_like(variance), where=variance > 1e-300)
        return Evaluation.of(values.sum(), moments.slopes, by_mean, precision, rates.size, derivatives)

    @property
    def observed_variance(self) -> Floats:
        """The variance by which Neyman's statistic divides."""
        return self.events if self.trials is None else self.events * (1 - self.events / self.trials)

    def deviance(self, moments: CellMoments) -> float:
        events, mean = self.events, moments.mean
        terms = xlogy(events, events) - xlogy(events, mean)
        if self.trials is None:
            return 2 * float(np.sum(terms - events + mean))
        left = self.trials - events
        return 2 * float(np.sum(terms + xlogy(left, np.abs(left)) - xlogy(left, self.trials * moments.staying)))

    def drawn(self, moments: CellMoments, ratio: float, random: np.random.Generator) -> Floats:
        """New events from the fitted distribution, with this variance ratio."""
        if self.trials is None:
            return np.asarray(ratio * random.poisson(moments.mean / ratio), dtype=np.float64)
        (part, whole), q = np.modf(self.trials / ratio), np.clip(1 - moments.staying, 0, 1)
        return np.asarray(ratio * (random.binomial(whole.astype(np.int64), q) + random.binomial(1, part * q)), float)

    def _means(self, values: Floats) -> Floats:
        """Over the points of each cell."""
        if len(self._cells.cell) == len(self.events):
            return values
        return group_sum(self._cells.cell, values * self._cells.points.weight, len(self.events))

    def _mean_slopes(self, slopes: Slopes) -> Slopes:
        if not len(slopes.slots) or len(self._cells.cell) == len(self.events):
            return slopes if len(slopes.slots) else Slopes(slopes.slots, np.zeros((0, len(self.events))))
        return slopes.times(self._cells.points.weight).summed(self._cells.cell, len(self.events))

    def _contributions(self, moments: CellMoments) -> tuple[Floats, Floats]:
        """Each cell's term, and its derivative by the cell's expected events."""
        events, (mean, _, staying) = self.events, moments
        variance = self.observed_variance if self._method == "neyman" else moments.variance
        certain = (variance == 0) & np.isclose(events, mean, rtol=1e-12, atol=0)
        ratio = np.divide(events - mean, variance, out=np.where(events > 0, 0.0, -1.0), where=~certain)
        if self._method == "likelihood":
            rest = -mean if self.trials is None else xlogy(self.trials - events, staying)
            return xlogy(events, mean / self.exposure) + rest, ratio
        by_variance = ratio**2 * (staying - 0.5) if self._method == "pearson" else 0.0
        return -0.5 * ratio * (events - mean), ratio + by_variance
