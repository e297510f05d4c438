"""The means and variances of many policies: by cohorts where that saves work, and otherwise path by path.

Solving Thiele's equation once for each of a million policies takes minutes, and no ODE library shares work between
problems that differ in their start, their end and their age. But values are smooth in all three between the jumps of
payments and rates, so a cohort of similar policies can be solved at a few nodes and interpolated (see `cohorts`).
This module plans that work, as an adaptive piecewise polynomial approximation:

1. Shift every policy to a common origin of time, and drop what no rate reads (`_simplified`, `issue_rows`).
2. Group the policies that meet the same jumps in the same order (`_cohort_plans`).
3. Estimate each group's cost as a cohort and path by path, in steps of the solver, and take the cheaper.
4. Where a cohort's interpolation fails its error check, subdivide: in time, or by bisection in age.
5. Solve what is left path by path.

The constants below change how long a portfolio takes and how much memory it needs, never its accuracy.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints
from sojourn._common.groups import group_codes, group_indices
from sojourn._common.time_scales import Clock, running_scales
from sojourn.errors import ModelError
from sojourn.models.numerics.delta_method import COARSE_STEP, jacobian
from sojourn.models.numerics.mesh import POINTS
from sojourn.valuation.policy_paths import PolicyError, PolicyPaths
from sojourn.valuation.portfolio.cohorts import Cohort
from sojourn.valuation.portfolio.exit_times import exit_moments, exit_sensitivities, has_exit_payoffs
from sojourn.valuation.portfolio.interval_moments import interval_sensitivities, solve_intervals
from sojourn.valuation.portfolio.issue_rows import on_fewest_issue_ages
from sojourn.valuation.portfolio.policy_months import PolicyMonths, in_first_period
from sojourn.valuation.sensitivity import RateSensitivity, gradients, pooled
from sojourn.valuation.thiele import Thiele

_FEWEST_POLICIES = 8
"""A cohort is solved at 8 nodes, so fewer policies can never repay one."""
_FEWEST_FOR_MONTHS = 50
"""Fewer paths take the solver no time that matters."""
_WIDEST_COHORT = 5.0
"""Years of age. Wider cohorts are fewer, but more often fail the error check and are solved twice."""
_SHORTEST_SEGMENT = 1e-4
"""Years. Subdivision stops here, as it never would at a jump that no knot declares."""
_SET_UP_COST = 1000
"""The fixed cost of a cohort, in steps of the solver."""
_MOST_NUMBERS = 30_000_000
"""The floats in one cohort's tables (240 MB). A larger cohort is halved, which repeats some of its work."""
_SAMPLE = 2000
"""The policies from which costs are estimated. More would plan no better, and planning would show in the time."""
_PATHS_PER_DIFFERENCE = 1000
"""Valuing a whole portfolio twice costs about as much as the adjoint equations of this many policies."""
_STEPS_AT_ONCE = 250_000
"""The steps whose sensitivities are held in memory together."""


def moments(thiele: Thiele, paths: PolicyPaths, state: Ints, scales: Floats | None = None) -> tuple[Floats, Floats]:
    """Each path's mean by stream from its `state` in the generator, and the variance of the streams so scaled."""
    mean, variance = np.zeros((len(paths), thiele.streams)), np.zeros(len(paths))
    left, covariance = state < thiele.generator.size, scales is not None
    for rows, values, good in _by_months(thiele, paths, state, covariance=covariance):
        at = slice(None) if len(rows) == len(paths) else rows
        mean[at], left[at] = values[: thiele.streams].T, ~good
        if scales is not None:
            variance[at] = _variance(values[thiele.streams :], scales[at])
    if (rest := np.flatnonzero(left)).size:
        at = slice(None) if len(rest) == len(paths) else rest
        with _rows_named(rest):
            mean[at], variance[at] = _by_cohorts(thiele, paths[at], state[at], None if scales is None else scales[at])
    return mean, np.maximum(variance, 0.0, out=variance)


def total_gradient(thiele: Thiele, paths: PolicyPaths, state: Ints, scales: Floats, z: Floats) -> Floats:
    """The gradient in z of the total of the scaled means."""
    perturbed, live = thiele.perturbed(z), state < thiele.generator.size
    found: list[RateSensitivity] = []
    if _out_of_step(perturbed, paths):
        paths, state, scales = _fewer_paths(perturbed, in_first_period(thiele, paths[live]), state[live], scales[live])
        live = np.ones(len(paths), dtype=bool)
        for rows, part in exit_sensitivities(perturbed, paths, scales) if has_exit_payoffs(thiele) else ():
            live[rows] = False
            found.append(pooled(thiele.generator, part))
    if live.any():
        parts = _cohort_sensitivities(perturbed, _simplified(thiele, paths[live]), state[live], scales[live])
        found += [pooled(thiele.generator, part) for part in parts]
    return np.asarray(gradients(thiele.generator, found, 1, z)[0])


def _out_of_step(thiele: Thiele, paths: PolicyPaths) -> bool:
    """Whether the paths are too unlike in their calendars, durations or rows of a table to make a few large cohorts."""
    if len(paths) < _FEWEST_FOR_MONTHS or not thiele.generator.size:
        return False
    some = _simplified(thiele, paths[:: len(paths) // _SAMPLE + 1])
    others = [reading for scale, reading in some.clock.readings.items() if scale != "age"]
    if len(group_codes((*others, some.now))[1]) > 1:
        return True
    knots = thiele.generator.knots
    return has_exit_payoffs(thiele) and ("issue_age" in knots or thiele.contract._period > 0)


def _by_months(
    thiele: Thiele, paths: PolicyPaths, state: Ints, *, covariance: bool
) -> Iterator[tuple[Ints, Floats, Bools]]:
    """Rows with their means and covariances [column, row], and which are good. The others may come again."""
    rows = np.flatnonzero(state < thiele.generator.size)
    if not _out_of_step(thiele, paths) or not rows.size:
        return
    if len(rows) < len(paths):
        paths, state = paths[rows], state[rows]
    paths, left = in_first_period(thiele, paths), np.ones(len(rows), dtype=bool)
    if (months := _months(thiele, paths, state)) is not None:
        values, good = months.interpolated(*_at_nodes(thiele, months, covariance=covariance))
        left[months.rows] = ~good
        yield rows[months.rows], values, good
    if left.any() and has_exit_payoffs(thiele):
        yield rows[left], *exit_moments(thiele, paths[left], covariance=covariance)


def _months(thiele: Thiele, paths: PolicyPaths, state: Ints) -> PolicyMonths | None:
    """The cells of policy months, if their nodes are less work than the paths."""
    months = PolicyMonths(thiele, paths, state)
    work = months.lives + len(months.nodes) / 20 if has_exit_payoffs(thiele) else len(months.nodes)
    return months if work < len(months.rows) else None


def _at_nodes(thiele: Thiele, months: PolicyMonths, *, covariance: bool) -> tuple[Floats, Bools]:
    if has_exit_payoffs(thiele):
        return exit_moments(thiele, months.nodes, covariance=covariance)
    solved, (one, other) = np.ones(len(months.nodes), dtype=bool), np.triu_indices(thiele.streams)
    try:
        found = solve_intervals(thiele, months.nodes, covariance=covariance)[np.arange(len(solved)), months.states]
    except ModelError:  # if a policy lies off a table as this node does, it is found when it is solved on its own
        return np.zeros((thiele.streams + covariance * len(one), len(solved))), ~solved
    pairs = [] if found.covariance is None else [found.covariance[:, one, other]]
    return np.hstack([found.mean, *pairs]).T, solved


def _fewer_paths(thiele: Thiele, paths: PolicyPaths, state: Ints, scales: Floats) -> tuple[PolicyPaths, Ints, Floats]:
    """Paths with the same total: the nodes of the policy months, and the paths that those leave out."""
    if (months := _months(thiele, paths, state)) is None:
        return paths, state, scales
    rest = np.setdiff1d(np.arange(len(paths)), months.rows, assume_unique=True)
    at_nodes = months.node_scales(scales[months.rows])
    return months.nodes.joined(paths[rest]), np.append(months.states, state[rest]), np.vstack([at_nodes, scales[rest]])


def _variance(pairs: Floats, scales: Floats) -> Floats:
    """From the covariances of the pairs of streams, [pair, path]."""
    total, scales = np.zeros(len(scales)), scales.T
    for pair, one, other in zip(pairs, *np.triu_indices(len(scales)), strict=True):
        total += (1 + (one != other)) * pair * scales[one] * scales[other]
    return total


def _by_cohorts(thiele: Thiele, paths: PolicyPaths, state: Ints, scales: Floats | None) -> tuple[Floats, Floats]:
    mean, variance = np.zeros((len(paths), thiele.streams)), np.zeros(len(paths))
    paths = _simplified(thiele, paths)
    for rows, cohort, good in _solved_cohorts(thiele, paths, state, covariance=scales is not None):
        at = slice(None) if len(rows) == len(paths) else rows
        own = None if scales is None else scales[at]
        if cohort is not None:
            mean[at], variance[at] = cohort.values(state[at], own)
            continue
        with _rows_named(rows):
            found = solve_intervals(thiele, paths[rows], covariance=own is not None)[np.arange(len(good)), state[rows]]
        mean[rows] = found.mean
        if own is not None and found.covariance is not None:
            variance[rows] = np.einsum("ps,pst,pt->p", own, found.covariance, own)
    return mean, variance


def _cohort_sensitivities(thiele: Thiele, paths: PolicyPaths, state: Ints, scales: Floats) -> Iterator[RateSensitivity]:
    for rows, cohort, good in _solved_cohorts(thiele, paths, state, covariance=False):
        own = scales[rows] * good[:, None]
        if cohort is None:
            yield from interval_sensitivities(thiele, paths[rows], _seeds(thiele, state[rows], own))
        else:
            yield from cohort.sensitivities(state[rows], own)


def each_gradient(thiele: Thiele, paths: PolicyPaths, state: Ints, scales: Floats) -> Floats:
    """The gradient [path, z] of each scaled mean: by differences if z is short beside the paths, else by adjoints."""
    paths, z = _simplified(thiele, paths), np.zeros(thiele.model._error_size)

    def means(at: Floats) -> Floats:
        return np.asarray(np.einsum("ps,ps->p", moments(thiele.perturbed(at), paths, state)[0], scales))

    gradient = np.zeros((len(paths), len(z)))
    if not len(z):
        return gradient
    if len(paths) > _PATHS_PER_DIFFERENCE * len(z):
        return jacobian(means, len(z), COARSE_STEP)
    live = np.flatnonzero(state < thiele.generator.size)
    for rows in (
        group_indices((np.cumsum(thiele.steps(paths[live])) // _STEPS_AT_ONCE).astype(np.intp)) if live.size else ()
    ):
        seeds = _seeds(thiele, state[live[rows]], scales[live[rows]])
        found = list(interval_sensitivities(thiele, paths[live[rows]], seeds, apart=True))
        gradient[live[rows]] = gradients(thiele.generator, found, len(rows), z)
    return gradient


@contextmanager
def _rows_named(rows: Ints) -> Iterator[None]:
    """Have a fault among some rows name its row among all."""
    try:
        yield
    except PolicyError as error:
        raise PolicyError(str(error), int(rows[error.row])) from None


def _seeds(thiele: Thiele, state: Ints, scales: Floats) -> Floats:
    return np.asarray(np.eye(thiele.generator.size)[state, :, None] * scales[:, None])


def _simplified(thiele: Thiele, paths: PolicyPaths) -> PolicyPaths:
    """The same paths with as much in common as can be: no idle scale and, if payments repeat, one origin of time."""
    paths = on_fewest_issue_ages(thiele.generator, paths)
    used = running_scales(scale for intensity in thiele.generator.intensities for scale in intensity.scales)
    readings = {scale: paths.clock.read(scale) for scale in ("year", "duration", "age") if scale in used}
    start, stop, now = paths.start, paths.stop, 0.0 if thiele.interest._homogeneous else paths.now
    if np.isfinite(period := thiele.contract._period):
        shift = next(iter(readings.values()), -start) if thiele.interest._homogeneous else -paths.now
        shift = np.ceil((shift - SAME_TIME) / period) * period if period else shift
        readings = {scale: reading - shift for scale, reading in readings.items()}
        start, stop, now = start + shift, stop + shift, 0.0 if thiele.interest._homogeneous else paths.now + shift
    return PolicyPaths.of(Clock(**{"duration": np.zeros(()), **readings}), start, stop, now)


class _CohortPlan(NamedTuple):
    """Rows that could be one cohort, the fixed times at which anything jumps for them, and their longest segment."""

    rows: Ints
    times: Floats
    longest: float


def _solved_cohorts(
    thiele: Thiele, paths: PolicyPaths, state: Ints, *, covariance: bool
) -> Iterator[tuple[Ints, Cohort | None, Bools]]:
    """Solved cohorts with their rows, and last the rows for no cohort. A row that is not good comes again later."""
    live = np.flatnonzero(state < thiele.generator.size)
    speed = _fastest_rate(thiele, paths[live[:: len(live) // _SAMPLE + 1]])
    pending, alone = _cohort_plans(thiele, paths, live, 1 / max(speed / 4, 1))
    while pending:
        rows, times, longest = trial = pending.pop()
        here = paths if len(rows) == len(paths) else paths[rows]
        cohort = (
            Cohort(thiele, here, times, longest)
            if len(rows) >= _FEWEST_POLICIES and longest > _SHORTEST_SEGMENT
            else None
        )
        if cohort is None or not _worth_sharing(
            thiele, here, _SET_UP_COST + 3 * cohort.solves * _step_cost(speed * longest), speed
        ):
            alone.append(rows)
        elif cohort.short.mean() > 0.9:
            pending.append(trial._replace(longest=longest / 8))
        elif cohort.numbers > _MOST_NUMBERS or (failed := _solved(cohort, covariance)) is None:
            later = np.argsort(max(here.start, here.stop, key=np.ptp), kind="stable")
            pending += [trial._replace(rows=np.sort(half)) for half in np.array_split(rows[later], 2)]
        else:
            in_age, in_time = failed
            yield rows, cohort, ~(in_age | in_time)
            pending.append(_CohortPlan(rows[in_time], times, longest / 4))
            if in_age.any():
                age = here.clock.read("age")[in_age]
                younger = age < (age.min() + age.max()) / 2
                pending += [trial._replace(rows=rows[in_age][half]) for half in (younger, ~younger)]
    if (rest := np.sort(np.concatenate(alone))).size:
        yield rest, None, np.ones(len(rest), dtype=bool)


def _solved(cohort: Cohort, covariance: bool) -> tuple[Bools, Bools] | None:
    """None if a node lies off a table. If a policy does too, it is found when it is solved on its own."""
    try:
        return cohort.solve(covariance=covariance)
    except ModelError:
        return None


def _cohort_plans(
    thiele: Thiele, paths: PolicyPaths, rows: Ints, longest: float
) -> tuple[list[_CohortPlan], list[Ints]]:
    """The rows that can share their work, and those that cannot."""
    others = [reading for scale, reading in paths.clock.readings.items() if scale != "age"]
    place = group_codes((*others, paths.now))[0][rows]
    few = np.bincount(place)[place] < _FEWEST_POLICIES
    shared, found = rows[~few], []
    for group in (
        [shared[members] for members in group_indices(pd.factorize(place[~few])[0])] if place.any() else [shared]
    ):
        if group.size:
            first, last = np.floor(paths.start[group].min()), np.ceil(paths.stop[group].max()) + 1
            one = paths[group[:1]].between(first, last)
            breaks = thiele.breaks(replace(one, clock=replace(one.clock, age=None)))
            times = np.sort(np.concatenate([[first, last], *(points - origin for points, origin in breaks)]))
            times = times[(times >= first) & (times <= last)]
            times = times[np.diff(times, prepend=-np.inf) > SAME_TIME]
            age = None if paths.clock.age is None else paths.clock.age[group]
            if age is None or np.ptp(age) < SAME_TIME:
                found.append(_CohortPlan(group, times, longest))
            else:
                found += [_CohortPlan(group[part], times, longest) for part in _by_age(thiele, age, times)]
    return found, [rows[few]]


def _by_age(thiele: Thiele, age: Floats, times: Floats) -> list[Ints]:
    """Part the ages wherever a knot in age passes a fixed time, or a select table changes row."""
    knots, none = thiele.generator.knots, np.empty(0)
    regular = np.arange(np.floor(age.min()), age.max(), _WIDEST_COHORT)
    edges = np.concatenate(
        [regular, knots.get("issue_age", none), np.subtract.outer(knots.get("age", none), times).ravel()]
    )
    edges = np.unique(edges.round(11))
    place = np.searchsorted(edges, age - SAME_TIME) + np.searchsorted(edges, age + SAME_TIME)
    parts = []
    for part in group_indices(pd.factorize(place)[0]):
        each, distinct = group_codes([age[part]])
        parts += [part[same] for same in group_indices(each)] if len(distinct) <= POINTS else [part]
    return parts


def _fastest_rate(thiele: Thiele, paths: PolicyPaths) -> float:
    """The usual rate of the fastest move. It only plans the work, so a rate that cannot be read is passed over."""
    speeds = [0.0]
    for intensity in thiele.generator.intensities if len(paths) else ():
        with suppress(ModelError), np.errstate(all="ignore"):
            speeds.append(float(np.median(intensity._rate(paths.clock.advance(paths.start)))))
    return min(max(speeds), 1e3)


def _step_cost(moves: Any) -> Any:
    """The work of a step in which so many moves are expected: a boundary layer must be resolved."""
    return 1 + 2 * np.minimum(moves, 25)


def _worth_sharing(thiele: Thiele, paths: PolicyPaths, work: float, speed: float) -> bool:
    """Whether solving path by path would take more work than this, counted in steps."""

    def alone(some: PolicyPaths) -> float:
        steps = thiele.steps(some)
        return float(steps @ _step_cost(speed * (some.stop - some.start) / (steps - 1)))

    return any(alone(some.merged()[0]) > work for some in (paths[:_SAMPLE], paths))
