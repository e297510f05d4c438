"""What the other packages may read of a fit.

They reach it through `fit_view(fit)` and never through a private attribute. Slopes and covariances are in the
coordinates of the optimiser, one for each of `fit.params`; use them together, and not with `fit.cov`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn._common.arrays import Floats, Ints
from sojourn._common.groups import group_indices
from sojourn._common.labels import Transition
from sojourn._common.time_scales import Clock
from sojourn.estimation.age_bases import on_own_basis
from sojourn.estimation.likelihood.build import Experience, level_groups
from sojourn.estimation.likelihood.covariates import Covariates
from sojourn.estimation.likelihood.observations import Observations, Refinement, on_scales
from sojourn.estimation.likelihood.rate_shape import RateShape
from sojourn.estimation.results.fit import Fit
from sojourn.estimation.slopes import Slopes, dense, stacked
from sojourn.models.estimate import open_factors, with_levels
from sojourn.models.intensity import Intensity
from sojourn.models.markov import MarkovModel

_ORDER, _TOLERANCE = 5, 1e-9  # of an integral with running terms


@dataclass(frozen=True)
class FitView:
    """The internal view of a fit. An "arrow" is a transition as the fit's model names it."""

    fit: Fit

    @property
    def transitions(self) -> Mapping[Transition, Transition]:
        """The transition of the fitted experience for each arrow."""
        return self.fit._pairs

    @property
    def given(self) -> Mapping[str, Any]:
        """The levels of rating factors that `given` has set."""
        return {name: level for name, level in self.fit._chosen.items() if name not in self.held_scales}

    @property
    def held_scales(self) -> Mapping[str, float]:
        """The time scales that `given` holds still in the factor terms."""
        return self.fit._held_scales

    @property
    def by_amounts(self) -> bool:
        """Whether records were weighted by amounts or by a column."""
        return self.fit._solution.by_amounts

    @property
    def warnings(self) -> tuple[str, ...]:
        """The notes that were also given as warnings."""
        return self.fit._solution.warnings

    @property
    def covariance_root(self) -> Floats:
        """R such that R R' is the covariance of the coordinates."""
        return self.fit._solution.covariance.root

    @property
    def inflation(self) -> float:
        """How many times the variance exceeds the inverse information, on average."""
        return self.fit._solution.covariance.inflation

    @property
    def has_profile_intervals(self) -> bool:
        """Whether the default intervals are by profile likelihood, and not Wald's."""
        return self.fit._profiles

    @property
    def weight_column(self) -> str | None:
        """The column given as `weights=`, if the fit still has its data."""
        return None if self.fit._problem is None else self.fit._problem.builder.weights

    def weights(self, records: Any) -> Floats:
        """The amount or weight that the fit would give to each spell or pair of visits."""
        return self.fit._with_data("the weights").builder.sizes(records)

    def is_like(self, other: Fit) -> bool:
        """Whether another fit is this one, or the same model fitted by another method."""
        return other is self.fit or (other.method != self.fit.method and other._formulas() == self.fit._formulas())

    def refit(self, data: Experience) -> Fit:
        """The same model and options fitted to other experience, without warnings."""
        return self.fit._refit(data)

    def factors(self, arrow: Transition) -> tuple[str, ...]:
        """The rating factors of an arrow that are read from the experience. Time scales are not among them."""
        return tuple(name for name in self.fit._parameters.design(arrow).levels if name not in self.given)

    def family(self, transition: Transition) -> Intensity:
        """The law, without its values, that was fitted to a transition of the experience."""
        return self.fit._family[self._arrow(transition)]

    def formula(self, transition: Transition) -> str:
        """The rating factors of a transition of the experience, as they were written."""
        return self.fit._parameters.design(self._arrow(transition)).formula or ""

    def _arrow(self, transition: Transition) -> Transition:
        return next(arrow for arrow, pair in self.transitions.items() if pair == transition)

    def classes(self, arrow: Transition) -> tuple[str, ...]:
        """The columns by which a standard within an arrow differs, and that are read from the experience."""
        return tuple(name for name in open_factors([self.fit._family[arrow]]) if name not in self.given)

    def rates(self, arrow: Transition, data: Experience) -> "RowRates":
        """The fitted rate of an arrow for each row of some experience, which need not be the one that was fitted.

        Any `classes` must have been given.
        """
        return RowRates(self.fit, arrow, data)


def fit_view(fit: Fit) -> FitView:
    """The internal view of a fit."""
    return FitView(fit)


class RowRates:
    """One fitted rate for each spell, pair of visits or row of cells, with every factor term included.

    A factor has the level that `given` set, or else the row's own. Terms in a time scale are read from the clock.
    Tables are read at the ages of the data, as `notes` say. In every method `rows` are positions in the data, and the
    clock has one reading for each of them.

    Attributes
    ----------
    group : array of int
        A number for each row, shared by the rows with the same levels.
    scales, knots
        As for an intensity, with those of the factor terms.
    is_proportional : bool
        Whether no term depends on time, so that each row's rate is `baseline` times its entry of `multipliers`.
    """

    def __init__(self, fit: Fit, arrow: Transition, data: Experience) -> None:
        own, design = fit._parameters, fit._parameters.design(arrow)
        read, self.notes = on_own_basis(with_levels(own.roots, fit._chosen), data)
        family = MarkovModel(dict(zip(own.transitions, read, strict=True)), states=own.family.states)
        self._rates, self._arrow = own.with_family(family).at(fit._solution.point, "floor"), arrow
        self.group, levels = level_groups(data, fit_view(fit).factors(arrow))
        held = {name: time for name, time in fit._coded.get(arrow, {}).items() if name in design.times}
        self._covariates = Covariates(design, levels.assign(**fit_view(fit).given), held=held)
        self.baseline, self.is_proportional = self._rates.intensities[arrow], not self._covariates.runs
        self.multipliers = self._rates.multipliers(arrow, self._covariates.fixed)[self.group]
        self._shape = self.baseline
        if not self.is_proportional:
            self._shape = RateShape(self.baseline, design, self._covariates.thresholds(), held)
        self.scales, self.knots = self._shape.scales, self._shape._knots

    def rate(self, rows: Ints, clock: Clock) -> Floats:
        """The rate of each row at its reading."""
        running = self._covariates.running(self.group[rows], clock, strict=True)
        return self.multipliers[rows] * self._rates.rate(self._arrow, clock, running)

    def integral(self, rows: Ints, clock: Clock, years: Floats) -> Floats:
        """The expected events of each row over the next `years`, for one life."""
        if self.is_proportional:
            return self.multipliers[rows] * self.baseline._integral(clock, years)
        examples = [self._rates.intensity(self._arrow, coded, strict=False) for coded in self._covariates.examples()]
        rows, years = np.arange(len(self.group))[rows], np.broadcast_to(years, clock.shape)
        stays = Observations(on_scales(clock, self.scales), np.ones(len(rows)), rows, years)
        found = [np.zeros(0)]
        for block in stays.blocks():
            pieces = block.numbered().cut_at(self.knots)
            nodes = Refinement(examples, _TOLERANCE).refined(pieces, _ORDER).nodes(_ORDER)
            nodes = nodes[nodes.weight > 0]
            found.append(nodes.group_sums(self.rate(block.group[nodes.group], nodes.clock), len(block)))
        return np.concatenate(found)

    def log_slopes(self, rows: Ints, clock: Clock) -> Floats:
        """The derivatives of the log rate: a row for each reading, and a column for each coordinate."""
        rates, design = self._rates, self._covariates.rows(self.group[rows], clock)
        effects = Slopes(rates.parameters.coefficients[self._arrow], design.T)
        return dense(stacked([rates.log_slopes(self._arrow, clock), effects]).placed(rates.size)).T

    def by_group(self) -> Iterator[tuple[Ints, Intensity]]:
        """The rows of each group with their rate as an intensity. A numeric covariate can make a group of each row."""
        for group, rows in enumerate(group_indices(self.group)):
            yield rows, self._rates.intensity(self._arrow, self._covariates.of_group(group))
