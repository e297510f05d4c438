"""The function that a fit maximises."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from sojourn._common.arrays import Bools, Floats
from sojourn._common.labels import Transition, arrow
from sojourn._common.threads import threaded
from sojourn._common.time_scales import FIXED_SCALES, Clock
from sojourn.errors import FitError
from sojourn.estimation.likelihood.cells import CellTerm
from sojourn.estimation.likelihood.chebyshev_grid import ChebyshevGrid, suits_a_grid
from sojourn.estimation.likelihood.covariates import Covariates
from sojourn.estimation.likelihood.data import Kind, LikelihoodData, Refinements
from sojourn.estimation.likelihood.integrals import bins_are_rough, extent, piece_nodes, pieces_are_rough, shared_nodes
from sojourn.estimation.likelihood.observations import Observations, Refinement, on_scales
from sojourn.estimation.likelihood.panel import PanelTerm
from sojourn.estimation.likelihood.panel_grid import PanelGrid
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
    SummedTerm,
    Term,
)
from sojourn.estimation.parameters import Parameters, Rates
from sojourn.models.intensity import Intensity, components
from sojourn.models.laws import GM, LGM, Law
from sojourn.models.laws.relations import singular_points
from sojourn.models.thresholds import axis_of

_PROBES = 33
_VISITS_AT_ONCE, _NODES_AT_ONCE = 4096, 1_000_000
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
                information = jacobian.T @ total.information @ jacobian if total.information.size else total.information
                total = Evaluation(total.value, total.gradient @ jacobian, information)
            if not np.isfinite(total.value + total.gradient.sum() + total.information.sum()):
                total = Evaluation.flat(-np.inf, len(point))
        is_lacking = derivatives > 1 and not total.information.size
        return total._replace(information=np.zeros((len(point), len(point)))) if is_lacking else total

    @cached_property
    def many_levels(self) -> Bools:
        """The coefficients of many levels, as far as `ManyLevelsNewton` can find their Hessian in one difference."""
        parameters, size = self.parameters, len(self.parameters)
        own, terms = np.concatenate(list(parameters.coefficients.values())), []
        uses = np.bincount([*own, *(slot for found in parameters.slots.values() for _, slot in found)], minlength=size)
        for pair, slots in parameters.coefficients.items():
            terms += [slots[places][uses[slots[places]] == 1] for places in parameters.design(pair).many_levels()]
        is_poisson = self.method == "likelihood" and all(term.trials is None for term in self.cells.values())
        if self.observed.has_undated_moves or not is_poisson:
            terms = sorted(terms, key=len)[-1:]
        return np.isin(np.arange(size), np.concatenate([[], *terms]))

    @property
    def is_sparse(self) -> bool:
        """Whether any design is kept as a sparse matrix."""
        return any(not isinstance(own.fixed.matrix, np.ndarray) for own in self.covariates.values())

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
            if kind == "visits" and (refinements := self._for_visits(pair, records, rates, needed)):
                return refinements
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

    def _for_visits(
        self, pair: Transition, visits: Observations, rates: Rates, needed: Refinements
    ) -> Refinements | None:
        """Rates that vary always need their steps chosen, and any grid must follow the chances."""
        family = self.observed.family

        def log_chances(points: Observations) -> Floats:
            blocks = [self._panel_term(part, needed, points.length.max()) for part in points.blocks(_VISITS_AT_ONCE)]
            return np.concatenate([block.by_record(rates, 0)[0] for block in blocks])

        pools = pair not in self.refinements or self.refinements[pair].pools_visits
        with np.errstate(all="ignore"):
            fails = pools and PanelGrid(visits, family).is_rough(log_chances)
        refinements = {**needed, pair: replace(needed[pair], pools_visits=pools and not fails)}
        return refinements if fails or family.scales else None

    def _panel_term(self, visits: Observations, refinements: Refinements, longest: float) -> PanelTerm:
        rates = [rate for refinement in refinements.values() for rate in refinement.intensities]
        refinement = replace(next(iter(refinements.values())), intensities=rates) if refinements else None
        return PanelTerm(visits, self.observed.family, self.covariates, refinement, longest)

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
            if kind == "exposure" and pair in self.observed.on_standard:
                yield SummedTerm([ExposureTerm.over(pair, own, covariates) for own in records.blocks(_NODES_AT_ONCE)])
            elif kind == "exposure":
                yield ExposureTerm.over(pair, records, covariates)
            elif kind == "stays" and self._shares_nodes(pair):
                yield ExposureTerm(pair, shared_nodes(records, shape, refinement), covariates.fixed, None)
            elif kind == "stays" and (baseline := self._standing_baseline(pair)):
                nodes = shared_nodes(_on_own_scale(records, baseline), baseline, refinement)
                yield ExposureTerm(pair, nodes, covariates.whole(records.group, records.clock), None)
            elif kind == "stays":
                yield BlockedTerm(pair, records, partial(_exposure_term, pair, shape, refinement, covariates))
            elif kind == "visits":  # the series of a block is as long as its longest gap needs
                blocks = records[np.argsort(records.length, kind="stable")].blocks(_VISITS_AT_ONCE)
                yield SummedTerm(list(threaded(partial(self._record_term, kind, pair), blocks)))
            else:
                yield self._record_term(kind, pair, records)

    def _record_term(self, kind: Kind, pair: Transition, records: Observations) -> RecordTerm:
        family, covariates, refinement = self.observed.family, self.covariates[pair], self.refinements.get(pair)
        if kind == "events":
            records = records[records.weight != 0]
            return EventTerm(pair, records, covariates.fixed, covariates.running(records.group, records.clock))
        if kind == "visits":
            return self._panel_term(records, self.refinements, self.observed.records[kind, pair].length.max())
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
