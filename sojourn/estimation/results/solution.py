"""The numbers of a fit, and how they are reached from a study."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from sojourn._common.arrays import Bools, Floats
from sojourn._common.labels import Transition, arrow, label_key, listing
from sojourn.estimation.confidence.covariance import ChiSquareTest, Covariance, cell_statistics, spread_at
from sojourn.estimation.fit_problem import FitProblem
from sojourn.estimation.optimise.multistart import best, failure, loose_parameters, maximise, summits
from sojourn.estimation.optimise.trust_region import OptimiserResult
from sojourn.estimation.parameters import Parameters, Rates
from sojourn.estimation.transition_matching import left_out
from sojourn.experience.panel import Panel

_REFINEMENTS = 3
_LARGEST_ERROR = np.sqrt(np.finfo(np.float64).max)
_SAME_HEIGHT = 1e-6


@dataclass(frozen=True, eq=False)
class Solution:
    """What a saved fit keeps. `doubts` are the notes that were also given as warnings."""

    parameters: Parameters
    pairs: Mapping[Transition, Transition]
    point: Floats
    spread: Covariance
    loglik: float
    events: float
    method: str
    by_amounts: bool
    status: str
    touches_zero: bool
    chi_square: ChiSquareTest | None
    deviance: float | None
    doubts: tuple[str, ...]
    notes: tuple[str, ...]
    limits: dict[float, Floats] = field(default_factory=dict)  # default intervals by level, kept once they are found

    def rates(self, point: Floats | None = None) -> Rates:
        """The rates at the estimate, or at another point, where a negative formula is taken as 0."""
        if point is None:
            return self.parameters.at(self.point, "floor" if self.touches_zero else "refuse")
        return self.parameters.at(point, "floor")

    def point_at(self, z: Floats) -> Floats:
        """The point z standard errors away. One that breaks a bound moves to the nearest that does not."""
        return self.within_bounds(self.point + self.spread.root @ z, np.zeros(len(self.point), dtype=bool))

    def within_bounds(self, point: Floats, held: Bools) -> Floats:
        """The nearest point, in standard errors, that breaks no bound and has the same `held` coordinates."""
        root, bounded = self.spread.root, self.parameters.bounded
        pinned, goal = held.copy(), np.where(held, point, 0.0)
        while (broken := bounded & ~pinned & (point < 0)).any():
            pinned |= broken
            point = point - root @ np.linalg.lstsq(root[pinned], (point - goal)[pinned])[0]
        return np.where(pinned, goal, point)


def solve(study: FitProblem) -> tuple[Solution, FitProblem]:
    """The estimate, and the study as it was refined on the way."""
    summit, higher, study = _maximum(study)
    spread, notes = spread_at(study, summit)
    test, deviance = cell_statistics(study, summit.point) if study.on_cells else (None, None)
    by_likelihood = study.criterion.method == "likelihood"
    on_boundary = summit.touches_zero or (study.parameters.bounded & (summit.point <= 0)).any()
    solution = Solution(
        study.reported,
        study.plan.pairs,
        summit.point,
        spread,
        loglik=float(summit.value if by_likelihood else study.likelihood().at(summit.point, 0).value),
        events=study.criterion.evidence.events,
        method=study.options.method,
        by_amounts=study.plan.is_weighted,
        status="local" if higher else "boundary" if on_boundary else "interior",
        touches_zero=summit.touches_zero,
        chi_square=None if study.plan.is_weighted else test,
        deviance=None if study.plan.is_weighted else deviance,
        doubts=tuple(_doubts(study, summit, spread, higher)),
        notes=(*notes, *_notes(study, spread, test)),
    )
    return solution, study


def _maximum(study: FitProblem) -> tuple[OptimiserResult, OptimiserResult | None, FitProblem]:
    """The highest peak that stands when the sums are made exact around it, and any higher ground that is no peak."""
    found = summits(study.criterion, study.options.start, study.on_cells)
    while (rough := best(found)).outcome == "peak":
        summit, finer = _confirmed(study, rough)
        found.remove(rough)
        if summit.outcome == "peak":
            highest = max([summit, *found], key=lambda other: other.value)
            is_higher = highest.outcome != "peak" and highest.value > max(summit.value, rough.value) + _SAME_HEIGHT
            if is_higher and study.criterion.evidence.is_on_a_grid:
                is_higher = study.criterion.finer_guides(highest.point) is None
            return summit, highest if is_higher else None, finer
        found.append(replace(rough, outcome="ridge"))
    raise failure(study.criterion, best(found))


def _confirmed(study: FitProblem, summit: OptimiserResult) -> tuple[OptimiserResult, FitProblem]:
    for _ in range(_REFINEMENTS):
        if (finer := study.refined(summit.point)) is None:
            break
        before, summit = summit, maximise(finer.criterion, summit.point)
        if before.touches_zero and summit.outcome != "peak" and abs(summit.value - before.value) < 1e-3:
            return before, study  # the height is confirmed; a climb that starts against the barrier cannot settle
        study = finer
        if summit.outcome != "peak" or abs(summit.value - before.value) < 0.01:
            break
    return summit, study


def _doubts(
    study: FitProblem, summit: OptimiserResult, spread: Covariance, higher: OptimiserResult | None
) -> list[str]:
    names, doubts = np.array(study.parameters.names), []
    empty = spread.exposures > 0
    if empty.any():
        doubts.append(
            f"There are no events for {listing(names[empty])}: the estimate lies on the boundary at 0, and its "
            "standard error of 0 says nothing. Use the upper limit from conf_int()."
        )
    if (resting := study.parameters.bounded & (summit.point <= 0) & ~empty).any():
        doubts.append(
            f"The optimum lies on the boundary, with {listing(names[resting])} at 0: a simpler model fits as well. "
            "Standard errors are only a guide there; prefer conf_int() and confidence_set()."
        )
    if summit.touches_zero:
        doubts.append(
            "The optimum lies on the boundary: the fitted rate falls to 0 within the range of the data, and its errors "
            "are only a guide. Prefer a law that is positive everywhere, such as Makeham or GM(0, s)."
        )
    errors = np.linalg.norm(spread.root, axis=1) * study.parameters.stretch(summit.point)
    if (unheld := (errors > _LARGEST_ERROR) | ((errors > 0) & (errors < 1 / _LARGEST_ERROR))).any():
        doubts.append(
            f"The variance of {listing(names[unheld])} is beyond floating point, so cov has 0 or inf. The curve is "
            "very steep, or its origin lies far from the data; the rates and their bands are not affected."
        )
    if higher is not None:
        doubts.append(
            "This is only a local maximum, and an overall one may not exist: the log-likelihood is "
            f"higher where {loose_parameters(study.criterion, higher)} run off to a "
            "limit. The data are too thin for this law: choose a simpler one."
        )
    states = {label_key(end) for pair in study.plan.pairs.values() for end in pair}
    inner = [pair for pair in left_out(study.plan.pairs, study.data) if states >= set(map(label_key, pair))]
    if inner and not study.options.lone and not isinstance(study.data, Panel):
        doubts.append(
            f"The experience has {listing(map(arrow, inner))}, which the model lacks: it cannot reproduce them."
        )
    return doubts


def _notes(study: FitProblem, spread: Covariance, test: ChiSquareTest | None) -> list[str]:
    notes = list(study.notes)
    sources = {label_key(source) for source, _ in study.plan.pairs.values()}
    others = [pair for pair in left_out(study.plan.pairs, study.data) if label_key(pair[0]) in sources]
    if others and not isinstance(study.data, Panel):
        notes.append(f"Other exits are treated as censoring: {listing(map(arrow, others))}.")
    if study.plan.is_weighted:
        notes.append(f"Records are weighted by {study.plan.weights or 'amounts'}, scaled to a mean of 1.")
    elif getattr(study.data, "_amount", None) is not None:
        notes.append("Each record counts once; amounts=True would weight it by its amount.")
    if (
        test
        and test.p_value < 1e-3
        and spread.variance == "model"
        and spread.dispersion == 1
        and not study.plan.amounts
    ):
        notes.append(
            f"Chi-square is {test.statistic / test.df:.3g} times its degrees of freedom. If the shape is right and the "
            "cells are not sparse, the errors are too small: variance='quasi' allows for that."
        )
    return notes
