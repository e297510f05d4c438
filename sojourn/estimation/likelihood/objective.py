"""The function that a fit maximises."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sojourn._common.arrays import Bools, Floats
from sojourn._common.labels import Transition, arrow
from sojourn._common.time_scales import Clock
from sojourn.errors import FitError
from sojourn.estimation.likelihood.chebyshev_grid import ChebyshevGrid, suits_a_grid
from sojourn.estimation.likelihood.data import Kind, LikelihoodData, Refinements
from sojourn.estimation.likelihood.integrals import exposure_of, is_rough
from sojourn.estimation.likelihood.observations import Observations, Refinement
from sojourn.estimation.likelihood.panel import PanelTerm
from sojourn.estimation.likelihood.terms import (
    BarrierTerm,
    ChiSquareTerm,
    Derivatives,
    Evaluation,
    EventTerm,
    ExposureTerm,
    IntervalTerm,
    RecordTerm,
    SpellTerm,
    Term,
)
from sojourn.estimation.parameters import Parameters
from sojourn.models.intensity import components
from sojourn.models.laws import GM, LGM, Law
from sojourn.models.laws.relations import singular_points

_PROBES = 33


class Objective:
    """The log-likelihood of the data, or minus half of Pearson's or Neyman's statistic."""

    def __init__(
        self, parameters: Parameters, observed: LikelihoodData, refinements: Refinements, method: str = "likelihood"
    ) -> None:
        self.parameters, self.observed, self.refinements, self.method = parameters, observed, refinements, method
        self.designs = {pair: self._design(pair) for pair in parameters.transitions}
        self.terms = list(self._likelihood_terms() if method == "likelihood" else self._chi_square_terms())
        self.barriers = list(self._barriers())

    def at(self, point: Floats, derivatives: Derivatives = 2, barrier_weight: float = 0.0) -> Evaluation:
        """The objective at a point, with a barrier of this weight; minus infinity where the point is impossible."""
        value, gradient, information = Evaluation.flat(0.0, len(point))
        with np.errstate(all="ignore"):
            rates = self.parameters.at(point)
            for term in (*(replace(barrier, barrier_weight=barrier_weight) for barrier in self.barriers), *self.terms):
                local = term.at(rates, derivatives)
                value, gradient, information = (
                    value + local.value,
                    gradient + local.gradient,
                    information + local.information,
                )
                if not np.isfinite(value):
                    break
            usable = np.isfinite(value + gradient.sum() + information.sum())
        return Evaluation(value, gradient, information) if usable else Evaluation.flat(-np.inf, len(point))

    @property
    def work(self) -> int:
        """A rough measure of the cost of one evaluation."""
        costs = {
            "events": 1,
            "exposure": 1,
            "stays": 16,
            "brackets": 8,
            "visits": 8 + 56 * bool(self.observed.family.scales),
        }
        return sum(costs[kind] * len(records) for (kind, _), records in self.observed.records.items())

    def by_record(self) -> Iterator[RecordTerm]:
        """Terms that give each record's own score."""
        for (kind, pair), records in self.observed.records.items():
            yield self._record_term(kind, pair, records)

    def cells(self, pair: Transition) -> SpellTerm:
        """For cells, the term that gives the expected events in each."""
        records = self.observed.records["exposure", pair]
        return SpellTerm(pair, records, replace(records, group=np.arange(len(records))), self.designs[pair])

    def needed_refinements(self, point: Floats) -> Refinements | None:
        """Where pieces must be shorter, if the sums are not yet exact enough for the rates at this point."""
        rates = self.parameters.at(point).intensities
        tolerance = float(np.clip(1e-7 / max(self.observed.events, 1), 1e-13, 1e-9))
        refinements = {pair: Refinement([rate], tolerance) for pair, rate in rates.items()}
        family, rough = self.parameters.family._arrows, set()
        for (kind, pair), records in self.observed.records.items():
            if kind == "visits" and self.observed.family.scales:
                return refinements
            if pair in self.observed.extents:
                low, high = self.observed.extents[pair]
                clock = Clock(**dict.fromkeys(family[pair].scales, np.array([low])))
                records = Observations(clock, np.ones(1), np.zeros(1, dtype=np.intp), np.array([high - low]))
            elif records.years is None and suits_a_grid(family[pair]) and pair not in self.refinements:
                rough.update([pair] * ChebyshevGrid(family[pair], records).is_rough(rates[pair]))
            if records.years is not None and kind != "events":
                rough.update([pair] * is_rough(records, family[pair], refinements[pair]))
        return {**self.refinements, **{pair: refinements[pair] for pair in rough}} if rough else None

    def _design(self, pair: Transition) -> Floats:
        """A row for each group. Groups that are never at risk of this move may have levels that its design lacks."""
        design, groups = self.parameters.design(pair), groups_at_risk(self.observed, pair)
        matrix = np.zeros((len(self.observed.levels), len(design.names)))
        matrix[groups] = design.matrix(self.observed.levels[groups])
        return matrix

    def _likelihood_terms(self) -> Iterator[Term]:
        for (kind, pair), records in self.observed.records.items():
            if kind == "exposure":
                yield ExposureTerm(pair, records, self.designs[pair])
            elif kind == "stays":
                exposure = exposure_of(records, self.parameters.family._arrows[pair], self.refinements.get(pair))
                yield ExposureTerm(pair, exposure, self.designs[pair])
            else:
                yield self._record_term(kind, pair, records)

    def _record_term(self, kind: Kind, pair: Transition, records: Observations) -> RecordTerm:
        family, design = self.parameters.family, self.designs[pair]
        if kind == "events":
            return EventTerm(pair, records[records.weight != 0], design)
        if kind == "visits":
            rates = [rate for refinement in self.refinements.values() for rate in refinement.intensities]
            return PanelTerm(
                records, family, self.designs, replace(self.refinements[pair], intensities=rates) if rates else None
            )
        if kind == "exposure":
            return SpellTerm(pair, records, records.numbered(), design)
        exposure = exposure_of(records.numbered(), family._arrows[pair], self.refinements.get(pair))
        return (SpellTerm if kind == "stays" else IntervalTerm)(pair, records, exposure, design)

    def _chi_square_terms(self) -> Iterator[Term]:
        for pair in self.parameters.transitions:
            events = self.observed.records["events", pair].weight
            if self.method == "neyman" and not events.all():
                raise FitError(
                    f"Neyman's chi-square divides by the events, and {(events == 0).sum():,} cells of "
                    f"{arrow(pair)} have none: regroup them into wider bands, or use method='pearson'"
                )
            yield ChiSquareTerm(self.cells(pair), events, self.method)

    def _barriers(self) -> Iterator[BarrierTerm]:
        """Where a formula that can be negative must not be: across the data's range, and wherever it is summed."""
        for pair, intensity in self.parameters.family._arrows.items():
            if not any(_is_signed(law) for law in components([intensity]) if law in self.parameters.slots):
                continue
            terms = [term.cells if isinstance(term, ChiSquareTerm) else term for term in self.terms]
            clocks = [
                t.exposure.clock for t in terms if isinstance(t, ExposureTerm | SpellTerm) and t.transition == pair
            ]
            if pair in self.observed.extents and not singular_points(intensity):
                clocks.append(
                    Clock(**dict.fromkeys(intensity.scales, np.linspace(*self.observed.extents[pair], _PROBES)))
                )
            if clocks and intensity.scales:
                yield BarrierTerm(
                    pair, Clock(**{s: np.concatenate([c.read(s) for c in clocks]) for s in intensity.scales})
                )


def groups_at_risk(observed: LikelihoodData, pair: Transition) -> Bools:
    """Which rows of the data's levels bear on a transition."""
    used = np.zeros(len(observed.levels), dtype=bool)
    for (kind, of), records in observed.records.items():
        if of == pair or kind == "visits":
            used[records.group] = True
    return used


def _is_signed(law: object) -> bool:
    """Whether a formula can be negative: one with a polynomial added, or a user's own."""
    return (isinstance(law, GM | LGM) and law.r > 0) or (isinstance(law, Law) and law._kind is None)
