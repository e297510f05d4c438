"""Intervals for figures that are derived from a fit: by the delta method, or by a seeded bootstrap."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import Floats, normal_point, number
from sojourn.errors import ModelError
from sojourn.estimation.confidence.covariance import lives_of
from sojourn.estimation.confidence.profiles import exact_limits
from sojourn.estimation.fit_problem import FitProblem
from sojourn.estimation.likelihood.data import LikelihoodData
from sojourn.estimation.likelihood.objective import Objective
from sojourn.estimation.likelihood.observations import Observations
from sojourn.estimation.optimise.multistart import maximise
from sojourn.estimation.results.solution import Solution
from sojourn.estimation.samples import sample_interval
from sojourn.experience.cells import Cells
from sojourn.experience.streaming import Scan

Figure = Callable[[Floats], Floats]
"""A row of numbers as a function of the point."""

SCALES = ("linear", "log", "probability")
_STEP = 1e-3


def delta_band(solution: Solution, figure: Figure, level: float, scale: str, simultaneous: bool) -> Floats:
    """Rows of standard errors, lower limits and upper limits, the limits being symmetric on a scale."""
    middle, root = figure(solution.point), solution.spread.root
    if (scale != "linear" and (middle < 0).any()) or (scale == "probability" and (middle > 1).any()):
        raise ModelError(f"the figure leaves the range of scale={scale!r}: use scale='linear'")
    error = np.linalg.norm(_slopes(solution, figure, middle) @ root, axis=1)
    size = max(root.shape[1], 1) if simultaneous else 1
    reach = np.outer([-1.0, 1.0], error) * np.sqrt(solution.spread.critical(level, size))
    with np.errstate(all="ignore"):
        if scale == "linear":
            limits = middle + reach
        elif scale == "log":
            limits = np.where(middle > 0, middle * np.exp(reach / middle), np.maximum(reach, 0.0))
        else:
            inside = (middle > 0) & (middle < 1)
            limits = np.where(
                inside, middle ** np.exp(reach / (middle * np.log(middle))), np.clip(middle + reach, 0, 1)
            )
    return np.vstack([error, _allowing_for_no_events(solution, figure, limits, level)])


def _slopes(solution: Solution, figure: Figure, middle: Floats) -> Floats:
    """Derivatives by each coordinate, on a small part of the error that it would have were the others known."""
    point, plain = solution.point, solution.spread.plain
    errors, slopes = np.linalg.norm(plain, axis=1), np.zeros((len(middle), len(point)))
    used = np.flatnonzero(errors)
    alone = errors[used] / np.linalg.norm(np.linalg.inv(plain[used] / errors[used, None]), axis=0)
    for place, size in zip(used, _STEP * alone, strict=True):
        step = size * np.eye(len(point))[place]
        with np.errstate(invalid="ignore"):
            if solution.parameters.bounded[place] and point[place] < size:
                change = 4 * figure(point + step) - figure(point + 2 * step) - 3 * middle
            else:
                change = figure(point + step) - figure(point - step)
        slopes[:, place] = np.where(np.isfinite(middle), change, 0.0) / (2 * size)
    return slopes


def _allowing_for_no_events(solution: Solution, figure: Figure, limits: Floats, level: float) -> Floats:
    """A rate with no events has no variance, so the limits are stretched to the figure at its upper limit."""
    for step in np.diag(exact_limits(solution, level)):
        if step.any():
            there = figure(solution.point + step)
            limits = np.array([np.minimum(limits[0], there), np.maximum(limits[1], there)])
    return limits


def bootstrap_band(
    solution: Solution, study: FitProblem, figure: Figure, level: float, replicates: int, seed: int
) -> tuple[Floats, int]:
    """Rows as for `delta_band`, from fits to resampled data; and how many of those reached no maximum."""
    normal_point(level)
    if number(replicates, "replicates") < 2 / (1 - level) - 1 - 1e-9:
        raise ModelError(f"a {level:.4g} band needs at least {2 / (1 - level) - 1:.0f} replicates")
    resampled = _resampled(solution, study, np.random.default_rng(whole_number(seed, "seed")))
    draws, failed = [], 0
    for evidence in islice(resampled, int(replicates)):
        criterion = Objective(study.parameters, evidence, study.criterion.guides, study.criterion.method)
        summit = maximise(criterion, solution.point)
        failed += summit.outcome != "peak"  # the point where it stopped is kept, or the band would be too narrow
        draws.append(figure(summit.point))
    limits = np.array([sample_interval(column, level=level) for column in np.transpose(draws)]).T
    return np.vstack([np.std(draws, axis=0, ddof=1), _allowing_for_no_events(solution, figure, limits, level)]), failed


def _resampled(solution: Solution, study: FitProblem, random: np.random.Generator) -> Iterator[LikelihoodData]:
    """Cells with new Poisson counts, or records with each life taken a Poisson number of times."""
    data, evidence = study.data, study.criterion.evidence
    if isinstance(data, Scan):
        raise ModelError("the bootstrap needs the records in memory: use the delta method, or tabulate the scan first")
    if isinstance(data, Cells):
        ratio, rates = solution.spread.inflation, study.parameters.at(solution.point, "floor")
        expected = {pair: study.criterion.cells(pair).expected(rates, 0)[0] for pair in study.parameters.transitions}
        while True:
            records = dict(evidence.records)
            for pair, mean in expected.items():
                drawn = np.asarray(ratio * random.poisson(mean / ratio), dtype=np.float64)
                records["events", pair] = replace(records["events", pair], weight=drawn)
            yield replace(evidence, records=records)
    evidence, ratio = study.plan.gather(data, placed=True).scaled(1 / study.unit), solution.spread.dispersion
    life, copies = lives_of(data)
    sizes = np.ones(life.max() + 1)
    sizes[life] = np.maximum(copies, 1e-12)

    def reweighted(records: Observations) -> Observations:
        taken = replace(records, weight=records.weight * times[records.row])
        return taken[np.flatnonzero(taken.weight)]

    while True:
        times = (ratio * random.poisson(sizes / ratio) / sizes)[life]
        yield evidence.changed(reweighted).pooled(study.criterion.guides)
