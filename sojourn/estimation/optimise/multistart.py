"""The highest of the maxima that climbs from many starts reach, or the reason why there is none."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from sojourn._common.arrays import Bools, Floats
from sojourn._common.labels import arrow, listing
from sojourn.errors import FitError, ModelError
from sojourn.estimation.likelihood.objective import Objective
from sojourn.estimation.optimise.initial_values import candidates, placed
from sojourn.estimation.optimise.poisson_regression import is_log_linear, regression
from sojourn.estimation.optimise.trust_region import OptimiserResult, Trails, TrustRegionNewton, inverse_root, spectrum

_TRACES = (1e-3, 3e-5, 1e-6, 3e-8)
_LIFTS = 12
_PROMISING = 6.0  # how far below the best a spike may start and still be climbed


@np.errstate(all="ignore")
def maximise(
    criterion: Objective,
    start: Floats,
    trails: Trails | None = None,
    held: Bools | None = None,
    *,
    dogged: bool = False,
) -> OptimiserResult:
    """One climb. If a rate that would turn negative blocks it, it is made again behind a barrier that fades.

    With some parameters `held`, as for a profile, only the height is wanted.
    A `dogged` climb goes on however slowly it rises.
    """
    bounded = criterion.parameters.bounded
    climber = TrustRegionNewton(
        criterion.at, bounded, np.ones(len(start), dtype=bool), patience=8 if criterion.barriers else 30
    )
    if held is not None:
        climber = replace(climber, free=~held, tolerance=1e-9, crawl=1e-6)
    if dogged:
        climber = replace(climber, late_crawl=0.0)
    start = _lifted(criterion, start, climber.free & ~bounded)
    summit = climber.climb(start, trails, verify=held is None)
    if summit.outcome != "blocked" or not criterion.barriers or not np.isfinite(summit.value):
        return summit
    point = start
    for trace in _TRACES:
        fenced = replace(climber, objective=partial(criterion.at, trace=trace), tolerance=0.01 * trace)
        fenced = replace(fenced, nudge=min(climber.nudge, 0.1 * np.sqrt(trace)), patience=np.inf, crawl=0.0)
        inside = fenced.climb(point, trails.fenced if trails and point is start else None, verify=False)
        point, local = inside.point, criterion.at(inside.point)
        if inside.outcome != "peak" and trace > _TRACES[2]:  # so near the wall, rounding may hide the last steps
            higher = max(summit, OptimiserResult(point, local, "ridge"), key=lambda found: found.value)
            return replace(higher, outcome="joined") if inside.outcome == "joined" else higher
    if not _touches(criterion, point):
        return climber.climb(point, verify=held is None)
    return OptimiserResult(point, local, "peak", touches_zero=True)


def _lifted(criterion: Objective, point: Floats, free: Bools) -> Floats:
    """A nearby point at which no rate is negative, if a few least changes to the rates find one."""
    for _ in range(_LIFTS * bool(criterion.barriers and free.any())):
        rates = criterion.parameters.at(point)
        found = [(rates.rate(barrier.transition, barrier.clock), barrier) for barrier in criterion.barriers]
        rate, barrier = min(found, key=lambda pair: pair[0].min())
        if not rate.min() < 0:
            break
        lowest, usual = rate.argmin(), np.median(np.abs(rate))
        slopes = rates.slopes(barrier.transition, barrier.clock) / np.maximum(np.abs(rate), usual)
        if not np.isfinite(metric := slopes @ slopes.T).all():
            break
        root = inverse_root(metric, free)
        pull = slopes[:, lowest] @ root * max(-rate[lowest], usual)
        point = point + root @ pull * (1e-3 * usual - rate[lowest]) / (pull @ pull)
    return point


def _touches(criterion: Objective, point: Floats) -> bool:
    rates = criterion.parameters.at(point)
    found = [rates.rate(barrier.transition, barrier.clock) for barrier in criterion.barriers]
    return any(rate.min() < 1e-5 * np.median(rate) for rate in found)


def summits(criterion: Objective, given: Mapping[str, float], on_cells: bool) -> list[OptimiserResult]:
    """Climbs from the laws' first candidates, then from each other candidate with the other laws at their best."""
    parameters = criterion.parameters
    options = candidates(parameters, criterion.evidence)
    first = np.zeros(len(parameters))
    for starts in reversed(options):
        first = placed(first, starts[0])
    with np.errstate(over="ignore"):
        values = parameters.values_from(given, parameters.natural(first))
    if given and not parameters.admits(values):
        raise ModelError(f"the start values {given} lie outside the range that the model allows")
    is_regression = on_cells and len(parameters) and criterion.method == "likelihood" and is_log_linear(parameters)
    if is_regression and np.isfinite(criterion.at(first).value):
        return [maximise(criterion, regression(criterion, first))]
    trails = Trails(Trails())
    found = [maximise(criterion, first, trails)]
    if given:
        found.append(maximise(criterion, parameters.point(values), trails))
    others = [(start, False) for starts in options for start in starts[1:]]
    if not criterion.evidence.is_on_a_grid:
        spikes = candidates(parameters, criterion.evidence, spiky=True)
        others += [(start, True) for starts in spikes for start in starts]
    for coordinates, spiky in others:
        lead = best(found)
        start = placed(lead.point if lead.outcome == "peak" else first, coordinates)
        if not spiky or lead.outcome != "peak" or criterion.at(start, 0).value > lead.value - _PROMISING:
            found.append(maximise(criterion, start, trails))
    if (highest := max(found, key=lambda summit: summit.value)).outcome == "ridge":
        # A curved ridge can end in a peak that the first climbs were too slow to reach.
        again = maximise(criterion, highest.point, dogged=True)
        found += [again] if again.outcome == "peak" and again.value > highest.value - 1e-6 else []
    return found


def best(found: list[OptimiserResult]) -> OptimiserResult:
    """The highest peak; failing any, the highest point."""
    return max(found, key=lambda summit: (summit.outcome == "peak", summit.value))


def loose_parameters(criterion: Objective, summit: OptimiserResult) -> str:
    """The parameters that the data hold least, where a climb ended."""
    information, names = summit.local.information, criterion.parameters.names
    diagonal = np.diag(information)
    moving = ~(criterion.parameters.bounded & (summit.point <= 0) & (summit.local.gradient < 0))
    if (unseen := moving & (diagonal < 1e-9) & ~criterion.parameters.bounded | moving & (diagonal == 0)).any():
        return listing(np.array(names)[unseen])
    share = np.abs(spectrum(information[np.ix_(moving, moving)])[1][:, 0]) * np.sqrt(diagonal[moving])
    return listing(np.array(names)[moving][share > 0.1 * share.max()])


def failure(criterion: Objective, summit: OptimiserResult) -> FitError:
    """Why no climb reached a peak, and what to try."""
    if not np.isfinite(summit.value):
        return FitError(
            "the model makes this experience impossible at every start that was tried: a rate is zero where an event "
            "happened, or negative or infinite where lives were at risk. Check the values that are held and the range "
            "of any table, or give start={...}"
        )
    records, loose = criterion.evidence.records, loose_parameters(criterion, summit)
    if not criterion.evidence.has_undated_moves:
        for pair in criterion.parameters.transitions:
            names = [criterion.parameters.names[slot] for slot in criterion.parameters.acting_on(pair)]
            quiet = ("events", pair) not in records or not records["events", pair].weight.any()
            if quiet and any(repr(name) in loose for name in names):
                return FitError(
                    f"no estimate exists, since there are no events of {arrow(pair)}: fit Constant() for an upper "
                    "limit to its rate, or give the law values"
                )
    if summit.outcome == "flat":
        return FitError(
            f"no estimate exists, since the data do not determine {loose}: the law has more parameters than they can "
            "bear, a piece or knot lies outside them, or the events crowd at one end of the range. Choose a simpler "
            "law, or hold some at known values"
        )
    return FitError(
        f"no estimate exists: the likelihood goes on rising as {loose} run off to a limit. That happens when a level "
        "of a factor has no events, when the events crowd at one end of the range, or when the law has more parameters "
        "than the data can bear. Merge levels, choose a simpler law, or hold some parameters at known values"
    )
