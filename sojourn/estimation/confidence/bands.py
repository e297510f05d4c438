"""Intervals for figures that are derived from a fit: by the delta method, or by a seeded bootstrap."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Literal, TypeAlias

import numpy as np

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import Floats, normal_point, number
from sojourn._common.progress import tracked
from sojourn.errors import ModelError
from sojourn.estimation.confidence.profiles import exact_limits
from sojourn.estimation.confidence.sandwich import lives_of
from sojourn.estimation.fit_problem import FitProblem
from sojourn.estimation.likelihood.data import LikelihoodData
from sojourn.estimation.likelihood.objective import Objective
from sojourn.estimation.likelihood.observations import Observations
from sojourn.estimation.optimise.multistart import maximise
from sojourn.estimation.results.solution import Solution
from sojourn.estimation.samples import sample_interval
from sojourn.experience.cells import Cells
from sojourn.experience.streaming import Scan
from sojourn.models.numerics.delta_method import confidence_band, confidence_radius, jacobian

Figure = Callable[[Floats], Floats]
"""A row of numbers as a function of the point."""

BandScale: TypeAlias = Literal["linear", "log", "probability"]


def delta_band(solution: Solution, figure: Figure, level: float, scale: BandScale | None, simultaneous: bool) -> Floats:
    """Rows of standard errors, lower limits and upper limits; the limits are symmetric on a scale, if one is given."""
    size = solution.covariance.root.shape[1]
    radius = confidence_radius(level, max(size, 1) if simultaneous else 1, solution.covariance.df)

    def at(z: Floats) -> Floats:
        return figure(solution.point_at(z))

    if scale is None:
        error, *limits = confidence_band(at, size, radius)
    else:
        error = np.linalg.norm(jacobian(at, size), axis=1)
        limits = list(_symmetric_limits(figure(solution.point), radius * error, scale))
    return np.vstack([error, _allowing_for_no_events(solution, figure, np.array(limits), level)])


def _symmetric_limits(middle: Floats, margin: Floats, scale: BandScale) -> Floats:
    if (scale != "linear" and (middle < 0).any()) or (scale == "probability" and (middle > 1).any()):
        raise ModelError(
            f"the figure leaves the range of scale={scale!r}: use scale='linear'",
            argument="scale",
            advice={"scale": "linear"},
        )
    reach = np.outer([-1.0, 1.0], margin)
    with np.errstate(all="ignore"):
        if scale == "linear":
            return middle + reach
        if scale == "log":
            return np.where(middle > 0, middle * np.exp(reach / middle), np.maximum(reach, 0.0))
        inside = (middle > 0) & (middle < 1)
        return np.where(inside, middle ** np.exp(reach / (middle * np.log(middle))), np.clip(middle + reach, 0, 1))


def _allowing_for_no_events(solution: Solution, figure: Figure, limits: Floats, level: float) -> Floats:
    """A rate with no events has no variance, so the limits are stretched to the figure at its upper limit."""
    for step in np.diag(exact_limits(solution, level)):
        if step.any():
            there = figure(solution.point + step)
            limits = np.array([np.minimum(limits[0], there), np.maximum(limits[1], there)])
    return limits


def bootstrap_band(
    solution: Solution, problem: FitProblem, figure: Figure, level: float, replicates: int, seed: int
) -> tuple[Floats, int]:
    """Rows as for `delta_band`, from fits to resampled data; and how many of those reached no maximum."""
    normal_point(level)
    if number(replicates, "replicates") < 2 / (1 - level) - 1 - 1e-9:
        raise ModelError(f"a {level:.4g} band needs at least {2 / (1 - level) - 1:.0f} replicates")
    resampled = _resampled(solution, problem, np.random.default_rng(whole_number(seed, "seed")))
    draws, failed = [], 0
    for observed in tracked(islice(resampled, int(replicates)), "Bootstrap", int(replicates)):
        objective = Objective(problem.parameters, observed, problem.objective.refinements, problem.objective.method)
        result = maximise(objective, solution.point)
        failed += result.outcome != "converged"  # the point where it stopped is kept, or the band would be too narrow
        draws.append(figure(result.point))
    limits = np.array([sample_interval(column, level=level) for column in np.transpose(draws)]).T
    return np.vstack([np.std(draws, axis=0, ddof=1), _allowing_for_no_events(solution, figure, limits, level)]), failed


def _resampled(solution: Solution, problem: FitProblem, random: np.random.Generator) -> Iterator[LikelihoodData]:
    """Cells with new counts, or records with each life taken a Poisson number of times."""
    data, observed = problem.data, problem.objective.observed
    if isinstance(data, Scan):
        raise ModelError("the bootstrap needs the records in memory: use the delta method, or tabulate the scan first")
    if isinstance(data, Cells):
        ratio, rates = solution.covariance.inflation, problem.parameters.at(solution.point, "floor")
        terms = problem.objective.cells
        moments = {pair: term.moments(rates) for pair, term in terms.items()}
        while True:
            records = dict(observed.records)
            for pair, term in terms.items():
                drawn = term.drawn(moments[pair], ratio, random)
                records["events", pair] = replace(records["events", pair], weight=drawn)
            yield replace(observed, records=records)
    observed, ratio = problem.builder.build(data, placed=True).scaled(1 / problem.unit), solution.covariance.dispersion
    life, copies = lives_of(data)
    sizes = np.ones(life.max() + 1)
    sizes[life] = np.maximum(copies, 1e-12)

    def reweighted(records: Observations) -> Observations:
        taken = replace(records, weight=records.weight * times[records.row])
        return taken[np.flatnonzero(taken.weight)]

    while True:
        times = (ratio * random.poisson(sizes / ratio) / sizes)[life]
        yield observed.changed(reweighted).pooled(problem.objective.refinements)
