"""The means and variances of many policies, each by the cheapest route that is accurate for it.

Solving Thiele's equation once for each of a million policies takes a quarter of an hour, and no ODE library shares work
between problems that differ in their start, their end and their age. So four routes are tried in turn. Each checks its
own error, and leaves to the next whatever it cannot do well or cheaply.

1. `policy_months`: policies that are out of step are interpolated from a few days of their policy month, which are
   themselves valued by the routes below.
2. `cohorts`: policies that are in step are interpolated in age, start and stop.
3. `transition_times`: a policy is integrated over the times of its transitions, unless these are very fast.
4. `interval_moments`: any policy is solved by Thiele's equation.

The constants below change how long a portfolio takes and how much memory it needs, never the accuracy of a value.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from sojourn._common.arrays import Bools, Floats, Ints
from sojourn._common.groups import group_indices
from sojourn._common.progress import progress, tracked
from sojourn.errors import ModelError
from sojourn.models.numerics.delta_method import COARSE_STEP, jacobian
from sojourn.valuation.policy_paths import PolicyError, PolicyPaths
from sojourn.valuation.portfolio.cohort_plans import (
    are_in_step,
    can_be_integrated,
    fastest_rate,
    simplified,
    solved_cohorts,
)
from sojourn.valuation.portfolio.interval_moments import interval_sensitivities, solve_intervals
from sojourn.valuation.portfolio.month_runs import values_at_nodes
from sojourn.valuation.portfolio.policy_months import PolicyMonths, in_first_period
from sojourn.valuation.portfolio.transition_times.integrals import integrated_moments, integrated_sensitivities
from sojourn.valuation.portfolio.transition_times.timelines import MONTHLY_STOPS
from sojourn.valuation.sensitivity import RateSensitivity, gradients, pooled
from sojourn.valuation.thiele import Thiele

_FEW_PATHS = 50
"""Fewer paths take the solver no time that matters, unless they have more than the usual steps."""
_USUAL_STEPS = 100
_MANY_PATHS = 5000
"""With more, the gradient of the total is found on cells of policy years."""
_STOPS_PER_LIFE = 10
"""A life's value at so many further stops costs about as much as another life."""
_PATHS_PER_DIFFERENCE = 1000
"""Valuing a whole portfolio twice costs about as much as the adjoint equations of this many policies."""
_SLOW_RATE = 0.5
"""Under slower rates, a gradient is a straight line within a month, and a parabola within a year, to about 1e-4."""
_STEPS_AT_ONCE = 250_000
"""The steps whose sensitivities are held in memory together."""


class _Policies(NamedTuple):
    """Paths, each with its state in the generator and, if more than its means is wanted, the scales of its streams."""

    paths: PolicyPaths
    state: Ints
    scales: Floats | None

    def take(self, rows: Ints) -> "_Policies":
        if len(rows) == len(self.state):
            return self
        return _Policies(self.paths[rows], self.state[rows], None if self.scales is None else self.scales[rows])


class _Found(NamedTuple):
    """The means [row, stream] and variances of some rows, and which of them are good."""

    rows: Ints
    mean: Floats
    variance: Floats | float
    good: Bools


def moments(thiele: Thiele, paths: PolicyPaths, state: Ints, scales: Floats | None = None) -> tuple[Floats, Floats]:
    """Each path's mean by stream from its `state` in the generator, and the variance of the streams so scaled."""
    return _by_routes(thiele, _Policies(paths, state, scales), (_by_months, _by_cohorts, _by_integrals, _by_solver))


def total_gradient(thiele: Thiele, paths: PolicyPaths, state: Ints, scales: Floats, z: Floats) -> Floats:
    """The gradient in z of the total of the scaled means."""
    if not len(z):
        return z
    live = np.flatnonzero(state < thiele.generator.size)
    if live.size < len(state):
        paths, state, scales = paths[live], state[live], scales[live]
    parts = _sensitivities(thiele.perturbed(z), paths, state, scales) if live.size else ()
    return np.asarray(gradients(thiele.generator, list(parts), 1, z)[0])


def each_gradient(thiele: Thiele, paths: PolicyPaths, state: Ints, scales: Floats) -> Floats:
    """The gradient [path, z] of each scaled mean: by differences if z is short beside the paths, else by adjoints."""
    paths, z = simplified(thiele, paths), np.zeros(thiele.model._error_size)

    def means(at: Floats) -> Floats:
        return np.asarray(np.einsum("ps,ps->p", moments(thiele.perturbed(at), paths, state)[0], scales))

    gradient = np.zeros((len(paths), len(z)))
    if not len(z):
        return gradient
    if len(paths) > _PATHS_PER_DIFFERENCE * len(z):
        return jacobian(means, len(z), COARSE_STEP)
    live = np.flatnonzero(state < thiele.generator.size)
    work = np.cumsum(thiele.steps(paths[live])) if live.size else live
    for rows in tracked(group_indices((work // _STEPS_AT_ONCE).astype(np.intp)), "Standard errors"):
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


def _by_routes(
    thiele: Thiele, policies: _Policies, routes: Sequence[Callable[[Thiele, _Policies], Iterator[_Found]]]
) -> tuple[Floats, Floats]:
    left = policies.state < thiele.generator.size
    mean, variance = np.zeros((len(left), thiele.streams)), np.zeros(len(left))
    for route in routes:
        rows = np.flatnonzero(left)
        with _rows_named(rows):
            for found in route(thiele, policies.take(rows)) if rows.size else ():
                at = slice(None) if len(found.rows) == len(left) else rows[found.rows]
                mean[at], variance[at], left[at] = found.mean, found.variance, ~found.good
    return mean, np.maximum(variance, 0.0, out=variance)


def _by_months(thiele: Thiele, policies: _Policies) -> Iterator[_Found]:
    if (months := _months(thiele, policies.paths, policies.state)) is not None:
        solve = partial(_at_nodes, thiele, months, policies.scales is not None)
        speed = fastest_rate(thiele, policies.paths) if thiele.generator.size > 1 else 0.0
        values, good = months.interpolated(*values_at_nodes(thiele, months, solve), speed)
        yield _scaled(months.rows, values, good, policies.take(months.rows).scales)


def _by_cohorts(thiele: Thiele, policies: _Policies) -> Iterator[_Found]:
    if _may_be_cohorts(thiele, policies.paths):
        paths, done = simplified(thiele, policies.paths), 0
        with progress("Valuing") as report:
            for rows, cohort, good in solved_cohorts(thiele, paths, covariance=policies.scales is not None):
                scales = None if policies.scales is None else policies.scales.take(rows, axis=0)
                yield _Found(rows, *cohort.values(policies.state[rows], scales), good)
                report((done := done + int(good.sum())) / len(paths))


def _by_integrals(thiele: Thiele, policies: _Policies) -> Iterator[_Found]:
    if _may_be_integrals(thiele, policies.paths):
        paths = in_first_period(thiele, policies.paths)
        found = integrated_moments(thiele, paths, policies.state, covariance=policies.scales is not None)
        yield _scaled(np.arange(len(policies.state)), *found, policies.scales)


def _by_solver(thiele: Thiele, policies: _Policies) -> Iterator[_Found]:
    (paths, state, scales), rows = policies, np.arange(len(policies.state))
    found = solve_intervals(thiele, simplified(thiele, paths), covariance=scales is not None)[rows, state]
    spread = found.covariance
    variance = 0.0 if spread is None or scales is None else np.einsum("ps,pst,pt->p", scales, spread, scales)
    yield _Found(rows, found.mean, variance, rows >= 0)


def _may_be_cohorts(thiele: Thiele, paths: PolicyPaths) -> bool:
    return not _has_cheap_integrals(thiele, paths) or are_in_step(thiele, paths)


def _has_cheap_integrals(thiele: Thiele, paths: PolicyPaths) -> bool:
    return thiele.generator.size == 1 and _may_be_integrals(thiele, paths)


def _may_be_integrals(thiele: Thiele, paths: PolicyPaths) -> bool:
    is_few = len(paths) < _FEW_PATHS and (not len(paths) or thiele.steps(paths).sum() < _FEW_PATHS * _USUAL_STEPS)
    return not is_few and can_be_integrated(thiele, paths)


def _months(
    thiele: Thiele, paths: PolicyPaths, state: Ints, count: int = 4, *, by_year: bool = False
) -> PolicyMonths | None:
    """The cells of policy months, if there would be many cohorts and the nodes are less work than the paths."""
    many_cohorts = "issue_age" in thiele.generator.knots or thiele.contract._instalments_a_year > 1
    is_cheap = _has_cheap_integrals(thiele, paths)
    if len(paths) < _FEW_PATHS or (not (many_cohorts and is_cheap) and are_in_step(thiele, paths)):
        return None
    first = in_first_period(thiele, paths, by_year=by_year)
    months = PolicyMonths(thiele, first, state, count, by_year=by_year, fewest=0.25 if is_cheap else 0.5)
    work: float = months.size  # in policies valued alone; lives at nodes mostly share their pieces or their steps
    if can_be_integrated(thiele, paths):
        work = min(months.yearly_lives, MONTHLY_STOPS * months.lives) / (1 + is_cheap) + work / _STOPS_PER_LIFE
    elif first.clock.duration is None:
        work = months.lives / 2 + work / _STOPS_PER_LIFE
    if count == 4 and is_cheap and not months.has_ages:  # most of the nodes come from `month_runs`
        work /= 2
    return months if work + _FEW_PATHS < len(months.rows) else None


def _at_nodes(thiele: Thiele, months: PolicyMonths, covariance: bool, some: Ints) -> tuple[Floats, Bools]:
    """The means and any covariances [column, node] at some of the nodes, and which of those are solved."""
    paths, states = months.nodes[some], months.states[some]
    if can_be_integrated(thiele, paths):
        return integrated_moments(thiele, paths, states, covariance=covariance)
    count, (one, other) = len(paths), np.triu_indices(thiele.streams)
    # The covariance of two streams follows from the variance of their sum.
    node, sums = np.tile(np.arange(count), len(one) if covariance else 1), np.eye(thiele.streams)[[one, other]].sum(0)
    nodes = _Policies(paths[node], states[node], sums.repeat(count, axis=0) if covariance else None)
    try:
        mean, variance = _by_routes(thiele, nodes, (_by_cohorts, _by_solver))
    except ModelError:  # if a policy lies off a table as this node does, it is found when it is solved on its own
        return np.zeros((thiele.streams + covariance * len(one), count)), np.zeros(count, dtype=bool)
    values = [mean[:count].T]
    if covariance:
        own = (of_sums := variance.reshape(-1, count))[one == other] / 4
        values.append((of_sums - own[one] - own[other]) / 2)
    return np.vstack(values), np.ones(count, dtype=bool)


def _scaled(rows: Ints, values: Floats, good: Bools, scales: Floats | None) -> _Found:
    """From the means of the streams and any covariances of their pairs, [column, row]."""
    if scales is None:
        return _Found(rows, values.T, 0.0, good)
    streams = scales.shape[1]
    pairs = zip(values[streams:], *np.triu_indices(streams), strict=True)
    variance = sum((1 + (one != other)) * pair * scales[:, one] * scales[:, other] for pair, one, other in pairs)
    return _Found(rows, values[:streams].T, variance, good)


def _on_nodes(thiele: Thiele, paths: PolicyPaths, state: Ints, scales: Floats) -> tuple[PolicyPaths, Ints, Floats]:
    """Paths, with states and scales, whose total has the same gradient: the nodes of cells, where those are fewer."""
    is_slow, parts = fastest_rate(thiele, paths) < _SLOW_RATE, []
    cuts = [partial(_months, count=3, by_year=True)] if is_slow and len(paths) > _MANY_PATHS else []
    for cut in (*cuts, partial(_months, count=2 if is_slow and can_be_integrated(thiele, paths) else 4)):
        if len(paths) and (months := cut(thiele, paths, state)) is not None:
            parts.append((months.nodes, months.states, months.node_scales(scales[months.rows])))
            rest = np.delete(np.arange(len(paths)), months.rows)
            paths, state, scales = paths[rest], state[rest], scales[rest]
    if not parts:
        return paths, state, scales
    if len(paths):
        parts.append((in_first_period(thiele, paths), state, scales))
    each, states, scaled = zip(*parts, strict=True)
    return reduce(PolicyPaths.joined, each), np.concatenate(states), np.vstack(scaled)


def _sensitivities(thiele: Thiele, paths: PolicyPaths, state: Ints, scales: Floats) -> Iterator[RateSensitivity]:
    """How the total of the scaled means responds to the rates, by the same routes as give the means."""
    count, (paths, state, scales) = len(paths), _on_nodes(thiele, paths, state, scales)
    left, pool = np.ones(len(paths), dtype=bool), partial(pooled, thiele.estimated)
    if (len(paths) == count or not can_be_integrated(thiele, paths)) and _may_be_cohorts(thiele, paths):
        for rows, cohort, good in solved_cohorts(thiele, simplified(thiele, paths), covariance=False):
            left[rows] = ~good
            yield from map(pool, cohort.sensitivities(state[rows], scales[rows] * good[:, None]))
    if _may_be_integrals(thiele, paths[rest := np.flatnonzero(left)]):
        first = in_first_period(thiele, paths[rest])
        for rows, part in integrated_sensitivities(thiele, first, state[rest], scales[rest]):
            left[rest[rows]] = False
            yield part
    if left.any():
        seeds = _seeds(thiele, state[left], scales[left])
        yield from map(pool, interval_sensitivities(thiele, simplified(thiele, paths[left]), seeds))
