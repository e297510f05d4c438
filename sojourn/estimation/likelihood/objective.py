"""The function that a fit maximises."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.labels import Transition, arrow
from sojourn._common.time_scales import FIXED_SCALES, Clock
from sojourn.errors import FitError
from sojourn.estimation.likelihood.cells import CellTerm
from sojourn.estimation.likelihood.chebyshev_grid import ChebyshevGrid, suits_a_grid
from sojourn.estimation.likelihood.covariates import Covariates
from sojourn.estimation.likelihood.data import Kind, LikelihoodData, Refinements
from sojourn.estimation.likelihood.integrals import bins_are_rough, extent, piece_nodes, pieces_are_rough, shared_nodes
from sojourn.estimation.likelihood.observations import Observations, Refinement, on_scales
from sojourn.estimation.likelihood.panel import PanelTerm
from sojourn.estimation.likelihood.rate_shape import RateShape
from sojourn.estimation.likelihood.standard_tables import terms_are_rough
from sojourn.estimation.likelihood.terms import (
    BarrierTerm,
    BlockedTerm,
    Derivatives,
    Evaluation,
    EventTerm,
    ExposureTerm,
    IntervalTerm,
    RecordTerm,
    SpellTerm,
    Term,
)
from sojourn.estimation.parameters import Parameters, Rates
from sojourn.models.intensity import Intensity, components
from sojourn.models.laws import GM, LGM, Law
from sojourn.models.laws.relations import singular_points
from sojourn.models.thresholds import axis_of

_PROBES = 33
_COSTS = {"events": 1, "exposure": 1, "stays": 16, "brackets": 8, "visits": 8}


class Objective:
    """The log-likelihood of the data, or minus half of Pearson's or Neyman's statistic."""

    def __init__(
        self, parameters: Parameters, observed: LikelihoodData, refinements: Refinements, method: str = "likelihood"
    ) -> None:
        self.parameters, self.observed, self.refinements, self.method = parameters, observed, refinements, method
        self.covariates = {
            pair: Covariates(parameters.design(pair), observed.levels, observed.groups_at_risk(pair))
            for pair in parameters.transitions
        }
        self.cells = {pair: self._cell_term(pair) for pair in observed.cells}
        self.terms: list[Term] = [*self.cells.values()] or list(self._likelihood_terms())
        self.barriers = list(self._barriers())

    def at(self, point: Floats, derivatives: Derivatives = 2, barrier_weight: float = 0.0) -> Evaluation:
        """The objective at a point, with a barrier of this weight; minus infinity where the point is impossible."""
        total = Evaluation.flat(self.observed.constant, len(point))
        with np.errstate(all="ignore"):
            rates = self.parameters.at(point)
            for term in (*(replace(barrier, weight=barrier_weight) for barrier in self.barriers), *self.terms):
                total = total.plus(term.at(rates, derivatives))
                if not np.isfinite(total.value):
                    break
            if derivatives and (jacobian := self.parameters.jacobian(point)) is not None:
                total = Evaluation(total.value, total.gradient @ jacobian, jacobian.T @ total.information @ jacobian)
            usable = np.isfinite(total.value + total.gradient.sum() + total.information.sum())
        return total if usable else Evaluation.flat(-np.inf, len(point))

    def in_terms_of(self, parameters: Parameters) -> "Objective":
        """The same function in other coordinates."""
        other = copy(self)
        other.parameters = parameters
        return other

    @property
    def work(self) -> int:
        """A rough measure of the cost of one evaluation."""
        costs = _COSTS | {"visits": 64} if self.observed.family.scales else _COSTS
        subcells = sum(np.prod(term.clock.shape) - len(term.events) for term in self.cells.values())
        return int(subcells + sum(costs[kind] * len(records) for (kind, _), records in self.observed.records.items()))

    def by_record(self) -> Iterator[RecordTerm]:
        """Terms that give each record's own score."""
        yield from self.cells.values()
        for (kind, pair), records in () if self.cells else self.observed.records.items():
            for part in records.blocks():
                yield self._record_term(kind, pair, part)

    def needed_refinements(self, point: Floats) -> Refinements | None:
        """Where pieces must be shorter, if the sums are not yet exact enough for the rates at this point."""
        rates, observed = self.parameters.at(point), self.observed
        tolerance = float(np.clip(1e-7 / max(observed.events, 1), 1e-13, 1e-9))
        needed = {pair: Refinement(self._examples(rates, pair), tolerance) for pair in rates.intensities}
        rough = set()
        for (kind, pair), records in observed.records.items():
            shape, refinement = observed.family[pair], needed[pair]
            if kind == "visits" and observed.family.scales:
                return needed
            if pair in observed.extents and bins_are_rough(shape, *observed.extents[pair], refinement):
                rough.add(pair)
            if kind == "exposure" and pair in observed.on_standard and shape.scales:
                rough.update([pair] * terms_are_rough(records, shape, refinement))
            if kind == "stays" and (baseline := self._standing_baseline(pair)):
                rough.update([pair] * bins_are_rough(baseline, *extent(_on_own_scale(records, baseline)), refinement))
            if records.years is not None and not self._shares_nodes(pair):
                rough.update([pair] * pieces_are_rough(records, shape, refinement))
            elif records.years is None and suits_a_grid(shape) and pair not in self.refinements:
                rough.update([pair] * any(map(ChebyshevGrid(shape, records).is_rough, refinement.intensities)))
        return {**self.refinements, **{pair: needed[pair] for pair in rough}} if rough else None

    def _examples(self, rates: Rates, pair: Transition) -> list[Intensity]:
        """Rates with all the shapes that the transition's groups have."""
        if not self.covariates[pair].runs or self._standing_baseline(pair):
            return [rates.intensities[pair]]
        return [rates.intensity(pair, coded, strict=False) for coded in self.covariates[pair].examples()]

    def _shares_nodes(self, pair: Transition) -> bool:
        """Whether one table of the cumulative baseline serves every stay."""
        return len(self.observed.family[pair].scales) < 2 and not self.covariates[pair].runs

    def _standing_baseline(self, pair: Transition) -> Intensity | None:
        """The baseline, if it is on one scale and the terms read only fixed scales: a stay then has one multiplier."""
        shape, times = self.observed.family[pair], self.covariates[pair].design.times
        if not isinstance(shape, RateShape) or suits_a_grid(shape) or pair in self.observed.on_standard:
            return None
        stands = all(axis_of(name) in FIXED_SCALES for name in times) and self.covariates[pair].runs
        return shape._parts[0] if stands and len(shape._parts[0].scales) == 1 else None

    def _likelihood_terms(self) -> Iterator[Term]:
        for (kind, pair), records in self.observed.records.items():
            covariates, shape, refinement = (
                self.covariates[pair],
                self.observed.family[pair],
                self.refinements.get(pair),
            )
            if kind == "exposure":
                yield ExposureTerm.over(pair, records, covariates)
            elif kind == "stays" and self._shares_nodes(pair):
                yield ExposureTerm(pair, shared_nodes(records, shape, refinement), covariates.fixed, None)
            elif kind == "stays" and (baseline := self._standing_baseline(pair)):
                nodes = shared_nodes(_on_own_scale(records, baseline), baseline, refinement)
                yield ExposureTerm(pair, nodes, covariates.rows(records.group, records.clock), None)
            elif kind == "stays":
                yield BlockedTerm(pair, records, partial(_exposure_term, pair, shape, refinement, covariates))
            else:
                yield self._record_term(kind, pair, records)

    def _record_term(self, kind: Kind, pair: Transition, records: Observations) -> RecordTerm:
        family, covariates, refinement = self.observed.family, self.covariates[pair], self.refinements.get(pair)
        if kind == "events":
            records = records[records.weight != 0]
            return EventTerm(pair, records, covariates.fixed, covariates.running(records.group, records.clock))
        if kind == "visits":
            rates = [rate for refinement in self.refinements.values() for rate in refinement.intensities]
            return PanelTerm(records, family, self.covariates, refinement and replace(refinement, intensities=rates))
        if kind == "exposure":
            return SpellTerm.over(pair, records, records.numbered(), covariates)
        term = SpellTerm if kind == "stays" else IntervalTerm
        if self._shares_nodes(pair):
            return term(
                pair, records, shared_nodes(records.numbered(), family[pair], refinement), covariates.fixed, None
            )
        return term.over(pair, records, piece_nodes(records.numbered(), family[pair], refinement), covariates)

    def _cell_term(self, pair: Transition) -> CellTerm:
        observed = self.observed
        exposure, events = observed.records["exposure", pair], observed.records["events", pair].weight
        shape, covariates = observed.family[pair], self.covariates[pair]
        term = CellTerm(pair, exposure, events, observed.cells[pair], shape, covariates, self.method)
        if self.method == "neyman" and (empty := int(np.sum(term.observed_variance <= 0))):
            raise FitError(
                f"Neyman's chi-square divides by the events, and {empty:,} cells of {arrow(pair)} have none"
                f"{'' if events.min() == 0 else ' that stay'}: regroup them into wider bands, or use method='pearson'",
                advice={"method": "pearson"},
            )
        return term

    def _barriers(self) -> Iterator[BarrierTerm]:
        """Where a formula that can be negative must not be: across the data's range, and wherever it is summed."""
        for pair, intensity in zip(self.parameters.transitions, self.parameters.roots, strict=True):
            if not any(_is_signed(law) for law in components([intensity]) if law in self.parameters.slots):
                continue
            integrals = (
                term for term in self.terms if isinstance(term, ExposureTerm | SpellTerm | BlockedTerm | CellTerm)
            )
            clocks = [term.clock for term in integrals if term.transition == pair]
            if pair in self.observed.extents and not singular_points(intensity):
                probes = np.linspace(*self.observed.extents[pair], _PROBES)
                clocks.append(Clock(**dict.fromkeys(intensity.scales, probes)))
            if clocks and intensity.scales:
                readings = {
                    scale: np.concatenate([clock.read(scale) for clock in clocks]) for scale in intensity.scales
                }
                yield BarrierTerm(pair, Clock(**readings))


def _exposure_term(
    pair: Transition, shape: Intensity, refinement: Refinement | None, covariates: Covariates, stays: Observations
) -> ExposureTerm:
    return ExposureTerm.over(pair, piece_nodes(stays, shape, refinement), covariates)


def _on_own_scale(stays: Observations, baseline: Intensity) -> Observations:
    """The stays on the baseline's scale alone, each in a group of its own."""
    return replace(stays, clock=on_scales(stays.clock, baseline.scales), group=np.arange(len(stays)))


def _is_signed(law: object) -> bool:
    """Whether a formula can be negative: one with a polynomial added, or a user's own."""
    return (isinstance(law, GM | LGM) and law.r > 0) or (isinstance(law, Law) and law._kind is None)
