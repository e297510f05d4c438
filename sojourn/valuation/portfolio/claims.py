"""The means and variances of many policies whose rates or payments read the time in state.

Each policy's present stay is one quadrature (see `models.numerics.stays`). If nothing can follow the stay, as for a
claim that ends for good, that is all. Otherwise it needs the values at entry to the later states, which cost as much
as some thousand quadratures. So policies share them:

1. If payments repeat and rates read no clock but age and time in state, all policies are moved to one time of expiry.
2. Policies that then differ only in age form a cohort. Its values at entry are solved at 8 ages on one set of panels,
   and interpolated. A cohort whose polynomial in age has not converged is halved.
3. Rates that jump in age are not smooth across a cohort, so each distinct age is then solved on its own, on threads.

The second moments are carried for each pair of streams, so that every policy has its own amount and premium.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.groups import group_codes, group_indices
from sojourn._common.progress import progress
from sojourn._common.time_scales import Clock, running_scales
from sojourn.errors import ModelError
from sojourn.models.numerics.delta_method import COARSE_STEP, jacobian
from sojourn.models.numerics.mesh import NODES, POINTS, TO_LEGENDRE, interpolation
from sojourn.models.numerics.stays import EntryValues, Starts, Stays
from sojourn.models.numerics.volterra import Volterra, entered_from
from sojourn.valuation.policy_paths import PolicyError, PolicyPaths
from sojourn.valuation.sensitivity import RateSensitivity, gradients, stay_sensitivities
from sojourn.valuation.stay_payments import StayPayments, covariances, stream_pairs
from sojourn.valuation.thiele import Thiele

_WIDEST_COHORT = 12.0
"""Years of age. A wider one would often fail the check, and be solved for nothing."""
_TOLERANCE = 1e-6
"""For the highest coefficient in age, relative to the values. The error is about a tenth of that coefficient."""
_STEPS_AT_ONCE = 5_000  # fewer cost more calls, and more leave the cache

Found = TypeVar("Found")


class _Cohort(NamedTuple):
    """Policies that share values at entry: one life of `entries` for each of the `equations`.

    `mix[policy, life]` interpolates between the lives, and `scales[policy, stream]` weights the solved streams.
    """

    rows: Ints
    equations: list[Volterra]
    entries: EntryValues
    mix: Floats
    scales: Floats


@dataclass(frozen=True, eq=False)
class SemiMarkovClass:
    """Policies on one basis, each with a live `state`, the time `elapsed` in it and the `scales` of its streams."""

    thiele: Thiele
    paths: PolicyPaths
    state: Ints
    scales: Floats
    elapsed: Floats

    def values(self, z: Floats | None = None, *, variance: bool = False) -> tuple[Floats, Floats]:
        """Each policy's reserve on the model moved to z, and its variance if that is wanted."""
        own, order = self._at(z), 1 + variance
        found, done = np.zeros((2, len(self.paths))), 0
        with progress("Valuing") as report:
            for cohort in own._cohorts(order):
                for rows, moments in own._in_batches(cohort, partial(own._moments, cohort)):
                    found[:order, rows], done = moments, done + len(rows)
                    report(done / len(self.paths))
        return found[0], np.maximum(found[1], 0.0)

    def total_gradient(self, z: Floats) -> Floats:
        """The gradient in z of the total reserve."""
        own, found = self._at(z), list[RateSensitivity]()
        for cohort in own._cohorts(1):
            inflow = np.zeros(cohort.entries.nodes.shape[1:])
            for _, (direct, entering) in own._in_batches(cohort, partial(own._responses, cohort)):
                found, inflow = found + direct, inflow + entering
            for life, equations in enumerate(cohort.equations):
                entries = replace(cohort.entries, nodes=cohort.entries.nodes[:, :, [life]])
                for stays, weights in equations.later_stays(entries, inflow[:, life]):
                    found += stay_sensitivities(own.thiele, stays, entries, weights)
        return np.asarray(gradients(self.thiele.estimated, found, 1, z)[0])

    def each_gradient(self) -> Floats:
        """The gradient [policy, z] of each reserve."""
        return jacobian(lambda z: self.values(z)[0], self.thiele.model._error_size, COARSE_STEP)

    def _at(self, z: Floats | None) -> "SemiMarkovClass":
        """The same policies on the model moved to z, with as much in common as can be."""
        thiele, paths = self.thiele if z is None else self.thiele.perturbed(z), self.paths
        used = running_scales(thiele.model.scales) - {"time_in_state"}
        clock = Clock(**{scale: paths.clock.read(scale) for scale in used})
        now = 0.0 if thiele.interest._homogeneous else paths.now
        shift: Floats | float = 0.0
        if np.isfinite(period := thiele.contract._period) and thiele.interest._homogeneous and used <= {"age"}:
            shift = paths.stop.max() - paths.stop
            shift = np.ceil(shift / period - SAME_TIME) * period if period else shift
        moved = PolicyPaths.of(clock.advance(-shift), paths.start + shift, paths.stop + shift, now)
        return replace(self, thiele=thiele, paths=moved)

    def _cohorts(self, order: int) -> Iterator[_Cohort]:
        generator, paths = self.thiele.generator, self.paths
        following = np.array([bool(entered_from(generator, [state])) for state in range(generator.size)] + [False])
        if (rows := np.flatnonzero(~following[self.state] & (self.state < generator.size))).size:
            yield self._solved(rows, [None], order, ())
        if not (rows := np.flatnonzero(following[self.state])).size:
            return
        others = [reading for scale, reading in paths.clock.readings.items() if scale != "age"]
        place = group_codes(column[rows].round(9) for column in (*others, paths.stop, paths.now))[0]
        pending, alone = [rows[members] for members in group_indices(place)], list[Ints]()
        while pending:
            rows = pending.pop()
            ages = np.zeros(len(rows)) if paths.clock.age is None else paths.clock.age[rows]
            each, distinct = group_codes([ages.round(9)])
            if len(distinct) <= POINTS or not self._is_smooth_in_age(rows):
                alone += [rows[same] for same in group_indices(each)]
            elif np.ptp(ages) <= _WIDEST_COHORT and (cohort := self._interpolated(rows, ages, order)):
                yield cohort
            else:
                pending += [rows[(ages < (ages.min() + ages.max()) / 2) == younger] for younger in (False, True)]
        yield from (self._alone(rows, order) for rows in alone)

    def _is_smooth_in_age(self, rows: Ints) -> bool:
        """Whether no rate jumps at an age that these policies can reach."""
        paths, knots = self.paths[rows], self.thiele.generator.knots
        points = np.concatenate([knots.get(scale, []) for scale in ("age", "onset_age")])
        age = paths.clock.read("age")
        met = (points > age.min() + paths.start.min()) & (points < (age + paths.stop).max())
        return "issue_age" not in knots and not met.any()

    def _alone(self, rows: Ints, order: int) -> _Cohort:
        try:
            return self._solved(rows, [None], order, entered_from(self.thiele.generator, np.unique(self.state[rows])))
        except ModelError as error:
            raise PolicyError(str(error), int(rows[self.paths.start[rows].argmin()])) from None

    def _interpolated(self, rows: Ints, ages: Floats, order: int) -> _Cohort | None:
        """None if the polynomial in age has not converged, or if a node lies off the basis."""
        states = entered_from(self.thiele.generator, np.unique(self.state[rows]))
        with suppress(ModelError):
            cohort = self._solved(rows, (ages.min() + np.ptp(ages) * NODES).tolist(), order, states)
            nodes = np.moveaxis(cohort.entries.nodes, 2, -1)
            size = np.abs(nodes).max(axis=(3, 4, 5)) + 1e-4 * np.abs(nodes).max(axis=(2, 3, 4, 5))[..., None]
            if (np.abs(nodes @ TO_LEGENDRE[-1]).max(axis=(3, 4)) <= _TOLERANCE * size).all():
                return cohort._replace(mix=interpolation((ages - ages.min()) / np.ptp(ages)))
        return None

    def _solved(self, rows: Ints, ages: list[float | None], order: int, states: tuple[int, ...]) -> _Cohort:
        """The values at entry for lives of these ages at time 0; None stands for the policies' own."""
        thiele, one = self.thiele, self.paths[rows[:1]]
        streams, scales = np.eye(thiele.streams), self.scales[rows]
        if len(rows) == 1:  # its streams can be solved as one
            streams, scales = scales.T, np.ones((1, 1))
        columns = streams @ stream_pairs(scales.shape[1]) if order > 1 else streams
        payments = StayPayments(thiele, (thiele.weights @ columns)[..., None], one.now)
        clocks = [one.clock if age is None else replace(one.clock, age=np.array([age])) for age in ages]
        start, stop = float(self.paths.start[rows].min()), float(one.stop[0])
        equations = [Volterra(thiele.generator, payments, clock, start, stop, states) for clock in clocks]
        each = [equations[0].solve(order)]
        if len(ages) > 1:  # the youngest and the oldest settle the panels
            edges = equations[-1].solve(order, each[0].edges).edges
            each = [own.solve(order, edges, refine=False) for own in equations]
        entries = EntryValues(each[0].edges, np.concatenate([own.nodes for own in each], axis=2))
        return _Cohort(rows, equations, entries, np.ones((len(rows), 1)), scales)

    def _in_batches(self, cohort: _Cohort, job: Callable[[Ints], Found]) -> Iterator[tuple[Ints, Found]]:
        """`job` of a few of the cohort's members at a time, who are all in one state; with their rows."""

        def attempt(members: Ints) -> Found:
            try:
                return job(members)
            except ModelError as error:  # find the policy at fault
                for half in np.array_split(members, 2) if len(members) > 1 else ():
                    attempt(half)
                raise PolicyError(str(error), int(cohort.rows[members[0]])) from None

        batches = []
        for state in np.unique(self.state[cohort.rows]):
            members, steps = np.flatnonzero(self.state[cohort.rows] == state), 1.0
            if len(members) > 2 * POINTS:
                with suppress(ModelError):
                    steps = len(self._stays(cohort, members[:: len(members) // POINTS]).mesh) / POINTS
            batches += np.array_split(
                members, min(int(len(members) * max(steps, 20) // _STEPS_AT_ONCE) + 1, len(members))
            )
        return zip((cohort.rows[members] for members in batches), map(attempt, batches), strict=True)

    def _stays(self, cohort: _Cohort, members: Ints) -> Stays:
        thiele, rows = self.thiele, cohort.rows[members]
        paths = self.paths[rows]
        clock = replace(paths.clock.advance(paths.start), time_in_state=self.elapsed[rows])
        payments = StayPayments(thiele, (thiele.weights @ self.scales[rows].T)[:, None], paths.now)
        starts = Starts(int(self.state[rows[0]]), clock, paths.start, paths.stop)
        return Stays(thiele.generator, payments, starts, cohort.entries.edges)

    def _entries(self, cohort: _Cohort, members: Ints) -> EntryValues:
        """Each member's own values at entry, for its age and its scales."""
        nodes, scales, mix = cohort.entries.nodes, cohort.scales[members], cohort.mix[members]
        weights = [scales]
        if len(nodes) > 1:
            one, other = np.triu_indices(scales.shape[1])
            products = scales[:, one] * scales[:, other] * np.where(one == other, 1, 2)
            weights = [scales[:, one] * (one == other), products @ covariances(scales.shape[1])]
        own = [
            np.tensordot(each[:, :, None] * mix[:, None], part, 2) for each, part in zip(weights, nodes, strict=True)
        ]
        return EntryValues(cohort.entries.edges, np.array(own)[:, None])

    def _moments(self, cohort: _Cohort, members: Ints) -> Floats:
        entries = self._entries(cohort, members)
        return self._stays(cohort, members).moments(entries, len(entries.nodes))[:, 0]

    def _responses(self, cohort: _Cohort, members: Ints) -> tuple[list[RateSensitivity], Floats]:
        """How the members' total responds to the exits from their present stays, and to the values at entry."""
        stays, entries = self._stays(cohort, members), self._entries(cohort, members)
        direct = stay_sensitivities(self.thiele, stays, entries, np.ones((1, len(members))))
        shares = cohort.scales[members].T[:, None] * cohort.mix[members].T
        return direct, np.tensordot(shares, stays.entering(1, range(len(entries.edges) - 1)), 1)
