"""The numbers of a fit, and how they are reached."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from uuid import UUID, uuid4

import numpy as np

from sojourn._common.arrays import Bools, Floats
from sojourn._common.labels import Transition, arrow, label_key, listing
from sojourn.estimation.confidence.covariance import ChiSquareTest, Covariance, cell_statistics, covariance_at
from sojourn.estimation.fit_problem import FitProblem
from sojourn.estimation.optimise.multistart import best, failure, local_maxima, maximise, undetermined_parameters
from sojourn.estimation.optimise.trust_region import OptimiserResult
from sojourn.estimation.parameters import Parameters, Rates
from sojourn.estimation.transition_matching import left_out
from sojourn.experience.panel import Panel

_REFINEMENTS = 3
_LARGEST_ERROR = np.sqrt(np.finfo(np.float64).max)
_SAME_VALUE = 1e-6


@dataclass(frozen=True, eq=False)
class Solution:
    """What a saved fit keeps. `warnings` are the notes that were also given as such."""

    parameters: Parameters
    pairs: Mapping[Transition, Transition]
    point: Floats
    covariance: Covariance
    loglik: float
    events: float
    method: str
    by_amounts: bool
    status: str
    touches_zero: bool
    chi_square: ChiSquareTest | None
    deviance: float | None
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    limits: dict[float, Floats] = field(default_factory=dict)  # default intervals by level, kept once they are found
    token: UUID = field(default_factory=uuid4)  # shared by all copies, even pickled ones, since they share their error

    spread = property(lambda self: self.covariance)  # LEFTOVER
    doubts = property(lambda self: self.warnings)  # LEFTOVER

    def rates(self, point: Floats | None = None) -> Rates:
        """The rates at the estimate, or at another point, where a negative formula is taken as 0."""
        if point is None:
            return self.parameters.at(self.point, "floor" if self.touches_zero else "refuse")
        return self.parameters.at(point, "floor")

    def point_at(self, z: Floats) -> Floats:
        """The point z standard errors away. One that breaks a bound moves to the nearest that does not."""
        return self.within_bounds(self.point + self.covariance.root @ z, np.zeros(len(self.point), dtype=bool))

    def within_bounds(self, point: Floats, held: Bools) -> Floats:
        """The nearest point, in standard errors, that breaks no bound and has the same `held` coordinates."""
        root, bounded = self.covariance.root, self.parameters.bounded
        pinned, goal = held.copy(), np.where(held, point, 0.0)
        while (broken := bounded & ~pinned & (point < 0)).any():
            pinned |= broken
            point = point - root @ np.linalg.lstsq(root[pinned], (point - goal)[pinned])[0]
        return np.where(pinned, goal, point)


def solve(problem: FitProblem) -> tuple[Solution, FitProblem]:
    """The estimate, and the problem as it was refined on the way."""
    result, higher, problem = _maximum(problem)
    covariance, notes = covariance_at(problem, result)
    test, deviance = cell_statistics(problem, result.point) if problem.on_cells else (None, None)
    by_likelihood = problem.objective.method == "likelihood"
    on_boundary = result.touches_zero or (problem.parameters.bounded & (result.point <= 0)).any()
    solution = Solution(
        problem.reported,
        problem.builder.pairs,
        result.point,
        covariance,
        loglik=float(result.value if by_likelihood else problem.likelihood().at(result.point, 0).value),
        events=problem.objective.observed.events,
        method=problem.options.method,
        by_amounts=problem.builder.is_weighted,
        status="local" if higher else "boundary" if on_boundary else "interior",
        touches_zero=result.touches_zero,
        chi_square=None if problem.builder.is_weighted else test,
        deviance=None if problem.builder.is_weighted else deviance,
        warnings=tuple(_warnings(problem, result, covariance, higher)),
        notes=(*notes, *_notes(problem, covariance, test)),
    )
    return solution, problem


def _maximum(problem: FitProblem) -> tuple[OptimiserResult, OptimiserResult | None, FitProblem]:
    """The highest maximum that remains when the sums are refined around it, and any higher point that is none."""
    found = local_maxima(problem.objective, problem.options.start, problem.on_cells)
    while (rough := best(found)).outcome == "converged":
        result, finer = _confirmed(problem, rough)
        found.remove(rough)
        if result.outcome == "converged":
            highest = max([result, *found], key=lambda other: other.value)
            is_higher = highest.outcome != "converged" and highest.value > max(result.value, rough.value) + _SAME_VALUE
            if is_higher and problem.objective.observed.is_on_a_grid:
                is_higher = problem.objective.needed_refinements(highest.point) is None
            return result, highest if is_higher else None, finer
        found.append(replace(rough, outcome="diverging"))
    raise failure(problem.objective, best(found))


def _confirmed(problem: FitProblem, result: OptimiserResult) -> tuple[OptimiserResult, FitProblem]:
    for _ in range(_REFINEMENTS):
        if (finer := problem.refined(result.point)) is None:
            break
        before, result = result, maximise(finer.objective, result.point)
        if before.touches_zero and result.outcome != "converged" and abs(result.value - before.value) < 1e-3:
            return before, problem  # the value is confirmed; a run that starts on the barrier cannot converge
        problem = finer
        if result.outcome != "converged" or abs(result.value - before.value) < 0.01:
            break
    return result, problem


def _warnings(
    problem: FitProblem, result: OptimiserResult, covariance: Covariance, higher: OptimiserResult | None
) -> list[str]:
    names, warnings = np.array(problem.parameters.names), []
    empty = covariance.exposures > 0
    if empty.any():
        warnings.append(
            f"There are no events for {listing(names[empty])}: the estimate lies on the boundary at 0, and its "
            "standard error of 0 says nothing. Use the upper limit from conf_int()."
        )
    if (resting := problem.parameters.bounded & (result.point <= 0) & ~empty).any():
        warnings.append(
            f"The optimum lies on the boundary, with {listing(names[resting])} at 0: a simpler model fits as well. "
            "Standard errors are only a guide there; prefer conf_int() and confidence_set()."
        )
    if result.touches_zero:
        warnings.append(
            "The optimum lies on the boundary: the fitted rate falls to 0 within the range of the data, and its errors "
            "are only a guide. Prefer a law that is positive everywhere, such as Makeham or GM(0, s)."
        )
    errors = np.linalg.norm(covariance.root, axis=1) * problem.parameters.derivative(result.point)
    if (unheld := (errors > _LARGEST_ERROR) | ((errors > 0) & (errors < 1 / _LARGEST_ERROR))).any():
        warnings.append(
            f"The variance of {listing(names[unheld])} is beyond floating point, so cov has 0 or inf. The curve is "
            "very steep, or its origin lies far from the data; the rates and their bands are not affected."
        )
    if higher is not None:
        warnings.append(
            "This is only a local maximum, and an overall one may not exist: the log-likelihood is "
            f"higher where {undetermined_parameters(problem.objective, higher)} run off to a "
            "limit. The data are too thin for this law: choose a simpler one."
        )
    states = {label_key(end) for pair in problem.builder.pairs.values() for end in pair}
    inner = [pair for pair in left_out(problem.builder.pairs, problem.data) if states >= set(map(label_key, pair))]
    if inner and not problem.options.lone and not isinstance(problem.data, Panel):
        warnings.append(
            f"The experience has {listing(map(arrow, inner))}, which the model lacks: it cannot reproduce them."
        )
    return warnings


def _notes(problem: FitProblem, covariance: Covariance, test: ChiSquareTest | None) -> list[str]:
    notes = list(problem.notes)
    sources = {label_key(source) for source, _ in problem.builder.pairs.values()}
    others = [pair for pair in left_out(problem.builder.pairs, problem.data) if label_key(pair[0]) in sources]
    if others and not isinstance(problem.data, Panel):
        notes.append(f"Other exits are treated as censoring: {listing(map(arrow, others))}.")
    if problem.builder.is_weighted:
        notes.append(f"Records are weighted by {problem.builder.weights or 'amounts'}, scaled to a mean of 1.")
    elif getattr(problem.data, "_amount", None) is not None:
        notes.append("Each record counts once; amounts=True would weight it by its amount.")
    if (
        test
        and test.p_value < 1e-3
        and covariance.variance == "model"
        and covariance.dispersion == 1
        and not problem.builder.amounts
    ):
        notes.append(
            f"Chi-square is {test.statistic / test.df:.3g} times its degrees of freedom. If the shape is right and the "
            "cells are not sparse, the errors are too small: variance='quasi' allows for that."
        )
    return notes
