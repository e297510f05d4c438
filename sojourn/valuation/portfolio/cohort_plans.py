"""Which policies are solved together as cohorts (see `cohorts`), as an adaptive piecewise polynomial approximation.

1. Shift every policy to a common origin of time, and drop what no rate reads (`simplified`, `issue_rows`).
2. Group the policies that meet the same jumps in the same order (`_cohort_plans`).
3. Estimate each group's cost as a cohort and path by path, in steps of the solver, and take the cheaper.
4. Where a cohort's interpolation fails its error check, subdivide: in time, or by bisection in age.

The constants below change how long a portfolio takes and how much memory it needs, never its accuracy.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints
from sojourn._common.groups import group_codes, group_indices
from sojourn._common.knots import distinct_times
from sojourn._common.time_scales import Clock, running_scales
from sojourn.errors import ModelError
from sojourn.models.numerics.mesh import POINTS
from sojourn.valuation.policy_paths import PolicyPaths
from sojourn.valuation.portfolio.cohorts import Cohort
from sojourn.valuation.portfolio.issue_rows import on_fewest_issue_ages
from sojourn.valuation.portfolio.transition_times.payoffs import has_payoffs
from sojourn.valuation.thiele import Thiele

_FEWEST_POLICIES = 8
"""A cohort is solved at 8 nodes, so fewer policies can never repay one."""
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
_INTEGRALS_PER_STEP = 20
"""How many times cheaper a step is by `transition_times` than by the solver, with one live state."""
_FOR_LIFE = 50.0
"""Years. Longer paths reach ages at which the rates are stiff, and a cohort then costs far more than its estimate."""
_FASTEST_INTEGRATED = 3.0
"""With several live states and a faster rate, `transition_times` would need too many pieces."""


def are_in_step(thiele: Thiele, paths: PolicyPaths) -> bool:
    """Whether the paths can be shifted to one calendar and one duration, and so make a few large cohorts."""
    some = simplified(thiele, paths[:: len(paths) // _SAMPLE + 1])
    return not _places(some).any()


def _places(paths: PolicyPaths) -> Ints:
    others = [reading for scale, reading in paths.clock.readings.items() if scale != "age"]
    return group_codes((*others, paths.now))[0]


def simplified(thiele: Thiele, paths: PolicyPaths) -> PolicyPaths:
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


def solved_cohorts(thiele: Thiele, paths: PolicyPaths, *, covariance: bool) -> Iterator[tuple[Ints, Cohort, Bools]]:
    """Solved cohorts of simplified paths, with their rows. A row that is not good may come again later."""
    speed = fastest_rate(thiele, paths)
    pending, is_integrable = _cohort_plans(thiele, paths, 1 / max(speed / 4, 1)), can_be_integrated(thiele, paths)
    while pending:
        rows, times, longest = trial = pending.pop()
        here = paths if len(rows) == len(paths) else paths[rows]
        if len(rows) < _FEWEST_POLICIES or longest <= _SHORTEST_SEGMENT:
            continue
        cohort = Cohort(thiele, here, times, longest)
        work = _SET_UP_COST + 3 * cohort.solves * _step_cost(speed * longest)
        work *= _saving_by_integrals(thiele, here, covariance) if is_integrable else 1
        if not _worth_sharing(thiele, here, work, speed):
            continue
        if cohort.short.mean() > 0.9:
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


def _solved(cohort: Cohort, covariance: bool) -> tuple[Bools, Bools] | None:
    """None if a node lies off a table. If a policy does too, it is found when it is solved on its own."""
    try:
        return cohort.solve(covariance=covariance)
    except ModelError:
        return None


def _cohort_plans(thiele: Thiele, paths: PolicyPaths, longest: float) -> list[_CohortPlan]:
    """The groups of rows that can share their work."""
    place = _places(paths)
    few = np.bincount(place)[place] < _FEWEST_POLICIES
    shared, found = np.flatnonzero(~few), []
    for group in (
        [shared[members] for members in group_indices(pd.factorize(place[~few])[0])] if place.any() else [shared]
    ):
        if group.size:
            first, last = np.floor(paths.start[group].min()), np.ceil(paths.stop[group].max()) + 1
            one = paths[group[:1]].between(first, last)
            breaks = thiele.breaks(replace(one, clock=replace(one.clock, age=None)))
            times = np.sort(np.concatenate([[first, last], *(points - origin for points, origin in breaks)]))
            times = distinct_times(times[(times >= first) & (times <= last)])
            age = None if paths.clock.age is None else paths.clock.age[group]
            if age is None or np.ptp(age) < SAME_TIME:
                found.append(_CohortPlan(group, times, longest))
            else:
                found += [_CohortPlan(group[part], times, longest) for part in _by_age(thiele, age, times)]
    return found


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


def fastest_rate(thiele: Thiele, paths: PolicyPaths) -> float:
    """The usual rate of the fastest move. It only plans the work, so a rate that cannot be read is passed over."""
    speeds, paths = [0.0], paths[:: len(paths) // _SAMPLE + 1]
    for intensity in thiele.generator.intensities if len(paths) else ():
        with suppress(ModelError), np.errstate(all="ignore"):
            speeds.append(float(np.median(intensity._rate(paths.clock.advance(paths.start)))))
    return min(max(speeds), 1e3)


def can_be_integrated(thiele: Thiele, paths: PolicyPaths) -> bool:
    """Whether `transition_times` is likely to solve these paths."""
    return has_payoffs(thiele) and (thiele.generator.size == 1 or fastest_rate(thiele, paths) <= _FASTEST_INTEGRATED)


def _saving_by_integrals(thiele: Thiele, paths: PolicyPaths, covariance: bool) -> float:
    """How many times less work a cohort must be than the solver, since its paths can also be integrated one by one.

    With several live states the integrals gain only by the instalments that they pass over, and a cohort of one age
    beats them.
    """
    if thiele.generator.size == 1:
        return _INTEGRALS_PER_STEP
    if paths.clock.age is None or np.ptp(paths.clock.age) < SAME_TIME:
        return 1.0
    is_for_life = (paths.stop - paths.start).max() > _FOR_LIFE
    return max(thiele.contract._instalments_a_year * (2 if is_for_life else 0.25 if covariance else 1), 1)


def _step_cost(moves: Any) -> Any:
    """The work of a step in which so many moves are expected: a boundary layer must be resolved."""
    return 1 + 2 * np.minimum(moves, 25)


def _worth_sharing(thiele: Thiele, paths: PolicyPaths, work: float, speed: float) -> bool:
    """Whether solving path by path would take more work than this, counted in steps."""

    def alone(some: PolicyPaths) -> float:
        steps = thiele.steps(some)
        return float(steps @ _step_cost(speed * (some.stop - some.start) / (steps - 1)))

    sample = paths[:: len(paths) // _SAMPLE + 1]
    least = alone(sample.merged()[0])  # and with more paths, more of them merge
    return least > work or (least * len(paths) > work * len(sample) and alone(paths.merged()[0]) > work)
