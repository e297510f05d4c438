"""The highest of the local maxima that are reached from many starts, or the reason why there is none."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from sojourn._common.arrays import Bools, Floats
from sojourn._common.labels import arrow, listing
from sojourn.errors import FitError, ModelError
from sojourn.estimation.centring import Uncentred
from sojourn.estimation.likelihood.objective import Objective
from sojourn.estimation.optimise.curvature import inverse_root, spectrum
from sojourn.estimation.optimise.initial_values import candidates, placed
from sojourn.estimation.optimise.many_levels import ManyLevelsNewton
from sojourn.estimation.optimise.poisson_regression import is_log_linear, regression
from sojourn.estimation.optimise.trust_region import (
    OptimiserResult,
    SearchHistory,
    TrustRegionNewton,
)

_BARRIER_WEIGHTS = (1e-3, 3e-5, 1e-6, 3e-8)  # falling, as in an interior-point method; each run starts from the last
_FEASIBILITY_STEPS = 12
_PROMISING = 6.0  # log-likelihood below the best at which a spike is still tried; more is slower and finds few


@np.errstate(all="ignore")
def maximise(
    objective: Objective,
    start: Floats,
    history: SearchHistory | None = None,
    held: Bools | None = None,
    *,
    persist: bool = False,
) -> OptimiserResult:
    """One run of the optimiser. If negative rates stop it, it is repeated with a log barrier of falling weight.

    With some parameters `held`, as for a profile, only the value is wanted. With `persist`, a slow run is not stopped.
    """
    bounded = objective.parameters.bounded
    method = partial(ManyLevelsNewton, levels=levels) if (levels := objective.many_levels).any() else TrustRegionNewton
    optimiser = method(objective.at, bounded, np.ones(len(start), dtype=bool), patience=8 if objective.barriers else 30)
    if held is not None:
        optimiser = replace(optimiser, free=~held, tolerance=1e-9, least_progress=1e-6)
    if persist:
        optimiser = replace(optimiser, late_progress=0.0)
    start = _feasible(objective, start, optimiser.free & ~bounded)
    result = optimiser.run(start, history, verify=held is None)
    if result.outcome != "infeasible" or not objective.barriers or not np.isfinite(result.value):
        return result
    point = start
    for barrier_weight in _BARRIER_WEIGHTS:
        with_barrier = replace(
            optimiser, objective=partial(objective.at, barrier_weight=barrier_weight), tolerance=0.01 * barrier_weight
        )
        with_barrier = replace(
            with_barrier,
            difference_step=min(optimiser.difference_step, 0.1 * np.sqrt(barrier_weight)),
            patience=np.inf,
            least_progress=0.0,
        )
        inside = with_barrier.run(point, history.with_barrier if history and point is start else None, verify=False)
        point, local = inside.point, objective.at(inside.point)
        if (
            inside.outcome != "converged" and barrier_weight > _BARRIER_WEIGHTS[2]
        ):  # with less weight, rounding may hide the last steps
            higher = max(result, OptimiserResult(point, local, "diverging"), key=lambda found: found.value)
            return replace(higher, outcome="merged") if inside.outcome == "merged" else higher
    if not _touches(objective, point):
        return optimiser.run(point, verify=held is None)
    return OptimiserResult(point, local, "converged", touches_zero=True)


def _feasible(objective: Objective, point: Floats, free: Bools) -> Floats:
    """A nearby point at which no rate is negative, if a few least changes to the rates find one."""
    for _ in range(_FEASIBILITY_STEPS * bool(objective.barriers and free.any())):
        rates = objective.parameters.at(point)
        found = [(rates.rate(barrier.transition, barrier.clock), barrier) for barrier in objective.barriers]
        rate, barrier = min(found, key=lambda pair: pair[0].min())
        if not rate.min() < 0:
            break
        lowest, usual = rate.argmin(), np.median(np.abs(rate))
        slopes = rates.slopes(barrier.transition, barrier.clock).placed(rates.size) / np.maximum(np.abs(rate), usual)
        if not np.isfinite(metric := slopes @ slopes.T).all():
            break
        root = inverse_root(metric, free)
        pull = slopes[:, lowest] @ root * max(-rate[lowest], usual)
        point = point + root @ pull * (1e-3 * usual - rate[lowest]) / (pull @ pull)
    return point


def _touches(objective: Objective, point: Floats) -> bool:
    rates = objective.parameters.at(point)
    found = [rates.rate(barrier.transition, barrier.clock) for barrier in objective.barriers]
    return any(rate.min() < 1e-5 * np.median(rate) for rate in found)


def local_maxima(objective: Objective, given: Mapping[str, float], on_cells: bool) -> list[OptimiserResult]:
    """Runs from the laws' first candidates, then from each other candidate with the other laws at their best."""
    parameters = objective.parameters
    options = candidates(parameters, objective.observed)
    first = np.zeros(len(parameters))
    for starts in reversed(options):
        first = placed(first, starts[0])
    uncentred = Uncentred(parameters)
    values = uncentred.values_from(given, uncentred.natural(uncentred.from_centred(first)))
    if given and not parameters.admits(values):
        raise ModelError(f"the start values {given} lie outside the range that the model allows", argument="start")
    is_regression = on_cells and len(parameters) and objective.method == "likelihood" and is_log_linear(parameters)
    if is_regression and objective.many_levels.any():  # its design would not be kept sparse
        return [maximise(objective, first)]
    if is_regression and np.isfinite(objective.at(first).value):
        return [maximise(objective, regression(objective, first))]
    history = SearchHistory(SearchHistory())
    found = [maximise(objective, first, history)]
    if given:
        found.append(maximise(objective, uncentred.to_centred(uncentred.point(values)), history))
    others = [(start, False) for starts in options for start in starts[1:]]
    if not objective.observed.is_on_a_grid:
        spikes = candidates(parameters, objective.observed, spiky=True)
        others += [(start, True) for starts in spikes for start in starts]
    for coordinates, spiky in others:
        lead = best(found)
        start = placed(lead.point if lead.outcome == "converged" else first, coordinates)
        if not spiky or lead.outcome != "converged" or objective.at(start, 0).value > lead.value - _PROMISING:
            found.append(maximise(objective, start, history))
    if (highest := max(found, key=lambda result: result.value)).outcome == "diverging":
        # A run that seemed to diverge may only have been slow, along a curved path to a maximum.
        again = maximise(objective, highest.point, persist=True)
        found += [again] if again.outcome == "converged" and again.value > highest.value - 1e-6 else []
    return found


def best(found: list[OptimiserResult]) -> OptimiserResult:
    """The highest maximum; failing any, the highest point."""
    return max(found, key=lambda result: (result.outcome == "converged", result.value))


def undetermined_parameters(objective: Objective, result: OptimiserResult) -> str:
    """The parameters that the data determine least, where a run ended."""
    information, names = result.local.information, objective.parameters.names
    diagonal = np.diag(information)
    moving = ~(objective.parameters.bounded & (result.point <= 0) & (result.local.gradient < 0))
    if (unseen := moving & (diagonal < 1e-9) & ~objective.parameters.bounded | moving & (diagonal == 0)).any():
        return listing(np.array(names)[unseen])
    share = np.abs(spectrum(information[np.ix_(moving, moving)])[1][:, 0]) * np.sqrt(diagonal[moving])
    return listing(np.array(names)[moving][share > 0.1 * share.max()])


def failure(objective: Objective, result: OptimiserResult) -> FitError:
    """Why no run converged, and what to try."""
    if not np.isfinite(result.value):
        return FitError(
            "the model makes this experience impossible at every start that was tried: a rate is zero where an event "
            "happened, or negative or infinite where lives were at risk. Check the values that are held and the range "
            "of any table, or give start={...}"
        )
    records, undetermined = objective.observed.records, undetermined_parameters(objective, result)
    if not objective.observed.has_undated_moves:
        for pair in objective.parameters.transitions:
            names = [objective.parameters.names[slot] for slot in objective.parameters.acting_on(pair)]
            quiet = ("events", pair) not in records or not records["events", pair].weight.any()
            if quiet and any(repr(name) in undetermined for name in names):
                return FitError(
                    f"no estimate exists, since there are no events of {arrow(pair)}: fit Constant() for an upper "
                    "limit to its rate, or give the law values"
                )
    if result.outcome == "singular":
        return FitError(
            f"no estimate exists, since the data do not determine {undetermined}: the law has more parameters than "
            "they can bear, a piece or knot lies outside them, or the events crowd at one end of the range. Choose a "
            "simpler law, or hold some at known values"
        )
    return FitError(
        f"no estimate exists: the likelihood goes on rising as {undetermined} run off to a limit. That happens when a "
        "level of a factor has no events, when the events crowd at one end of the range, or when the law has more "
        "parameters than the data can bear. Merge levels, choose a simpler law, or hold some parameters at known values"
    )
