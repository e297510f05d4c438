"""The numbers of a fit, and how they are reached."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from uuid import UUID, uuid4

import numpy as np

from sojourn._common.arrays import Bools, Floats
from sojourn._common.labels import Transition
from sojourn._common.notes import Notes
from sojourn.estimation.centring import Uncentred
from sojourn.estimation.confidence.covariance import ChiSquareTest, Covariance, cell_statistics, covariance_at
from sojourn.estimation.fit_problem import FitProblem
from sojourn.estimation.likelihood.objective import Objective
from sojourn.estimation.optimise.multistart import best, failure, local_maxima, maximise
from sojourn.estimation.optimise.trust_region import OptimiserResult
from sojourn.estimation.parameters import Parameters, Rates
from sojourn.estimation.results.fit_notes import dispersion_findings, experience_findings, optimum_findings

_REFINEMENTS = 3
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
    frozen_scales: tuple[str, ...] = ()  # time scales that a fit saved by the first release took as fixed factors
    token: UUID = field(default_factory=uuid4)  # shared by all copies, even pickled ones, since they share their error

    @cached_property
    def uncentred(self) -> "Solution":
        """The solution in the parameters of the user's formula; itself if no factor was centred."""
        if not any(design.centre for design in self.parameters.designs.values()):
            return self
        parameters, point = Uncentred(self.parameters, self.point, self.covariance.root), self.point
        root, plain = (
            parameters.root_from_centred(point, root) for root in (self.covariance.root, self.covariance.plain)
        )
        covariance = replace(self.covariance, root=root, plain=plain)
        return replace(self, parameters=parameters, point=parameters.from_centred(point), covariance=covariance)

    def uncentred_objective(self, objective: Objective) -> Objective:
        """The objective in the coordinates of `uncentred`."""
        if self.uncentred is self:
            return objective
        return objective.in_terms_of(Uncentred(objective.parameters, self.point, self.covariance.root))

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
    covariance, said = covariance_at(problem, result)
    test, deviance = cell_statistics(problem, result.point) if problem.on_cells else (None, None)
    notes = Notes([*said, *problem.notes.lines], list(problem.notes.warnings))
    optimum_findings(problem, result, covariance, higher, notes)
    experience_findings(problem, notes)
    if test is not None:
        dispersion_findings(problem, result.point, covariance, test, notes)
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
        warnings=tuple(notes.warnings),
        notes=tuple(line for line in notes.lines if line not in notes.warnings),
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
