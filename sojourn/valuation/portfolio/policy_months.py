"""Policies in the same policy month, valued at a few days of that month and interpolated.

A yield curve and the calendar count from now, instalments and select rates from issue, and a table by age from birth.
So hardly two policies meet their jumps at the same times. But they meet them in the same order if they lie in the
same part of a policy month and of a month of age, and within such a cell a value is nearly a straight line. Each cell
is solved at four nodes in time and, unless its lives are of one age at issue, at four in age. Where the highest term
of the interpolating polynomial is not negligible, the policies are handed back.

A standard error needs fewer digits than a value. For that, cells can be cut `by_year`: they pass over the small kinks
that frequent instalments and the yield curve cause, which moves the error of a total by less than 1e-3 of itself.
A policy in its last year is left out of such cells, as one instalment is then a large part of what remains.
"""

from dataclasses import replace
from functools import cached_property, partial
from math import lcm
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebpts1

from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints, blocks
from sojourn._common.groups import group_codes, group_sum
from sojourn._common.threads import threaded
from sojourn._common.time_scales import Clock, running_scales
from sojourn.valuation.policy_paths import PolicyPaths
from sojourn.valuation.portfolio.issue_rows import on_fewest_issue_ages
from sojourn.valuation.portfolio.phases import Jumps, edges_around, phases
from sojourn.valuation.portfolio.segments import terms
from sojourn.valuation.portfolio.transition_times.payoffs import with_products
from sojourn.valuation.thiele import Thiele

_TOLERANCE, _STIFF_TOLERANCE = 2e-5, 1e-6
"""The relative size allowed for the cubic term. It is kept, and what is lost is about a thousandth of it. More is lost
in time where moves between live states are fast, so there the first tolerance falls with their rate to the second."""
_SLOW_MOVES = 0.5
_SMOOTH_AGES = 0.5
"""The years of age in a cell if no rate has a knot in age."""
_MOST_PHASES = 12
"""With more jumps than this in a month, a cell would hold too few policies."""


def in_first_period(thiele: Thiele, paths: PolicyPaths, *, by_year: bool = False) -> PolicyPaths:
    """The same paths without idle scales and, if the payments repeat, moved back to start in the first period."""
    generator, period = thiele.generator, max(thiele.contract._period or 1 / 12, by_year)
    paths = on_fewest_issue_ages(generator, paths)
    used = running_scales(scale for intensity in generator.intensities for scale in intensity.scales)
    shift = np.floor((paths.start + SAME_TIME) / period) * period if np.isfinite(period) else 0.0
    stop = paths.stop - shift
    if np.isfinite(closing := generator.closing[:-1].max()):  # once nobody is left, any stop will do
        stop = np.where(paths.clock.read("age") + paths.stop > closing + SAME_TIME, np.ceil(stop), stop)
    clock = Clock(**{scale: paths.clock.read(scale) + shift for scale in used} or {"duration": np.zeros(())})
    now = paths.start if thiele.interest._homogeneous else paths.now
    return PolicyPaths.of(clock, paths.start - shift, stop, now - shift)


class PolicyMonths:
    """The `rows` of some paths that lie in cells, and the paths at the `nodes` of those cells, with their `states`.

    There are `size` nodes, of which `lives` differ in more than their stops, and `yearly_lives` in more than the
    years of their stops. A stop is either a date of the contract or a whole number of periods from now. A cell has
    `count` nodes each way, at the `days`, and `interpolated` needs four. Cells are left out unless, with those that
    differ only in their stops, they have the `fewest` paths for each node.
    """

    def __init__(
        self,
        thiele: Thiele,
        paths: PolicyPaths,
        state: Ints,
        count: int = 4,
        *,
        by_year: bool = False,
        fewest: float = 0,
    ) -> None:
        self._in_age: Floats | None = None
        self._thiele, self.days = thiele, (chebpts1(count) + 1) / 2
        frequencies = [getattr(each.payment, "frequency", 1) or 1 for each in thiele.entries]
        self.period = 1.0 if by_year else 1 / lcm(12, *frequencies)
        jumps, distinct = Jumps.of(thiele, paths), partial(phases, self.period)
        own = distinct(0.0, jumps.rare_payments if by_year else jumps.payments, jumps.durations)
        calendar, birthdays = distinct(0.0, jumps.years, *[jumps.interest] * (not by_year)), distinct(jumps.ages)
        dated = self._on_grid(paths.stop)
        whole = dated if dated.all() else self._on_grid(paths.stop - paths.start)
        usable = (dated | whole) & (paths.stop - paths.start > by_year + SAME_TIME) & self._in_step(paths)
        self.rows = np.flatnonzero(usable & (len(own) * len(calendar) * max(len(birthdays), 1) <= _MOST_PHASES))
        if len(self.rows) < len(paths):
            paths, state, dated = paths[self.rows], state[self.rows], dated[self.rows]
        age, rows = paths.clock.age, thiele.generator.knots.get("issue_age", np.empty(0))
        self._are_ages_whole = age is not None and bool(self._on_grid(age[:100]).all() and self._on_grid(age).all())
        fixed, moving = (np.subtract.outer(birthdays, each) for each in (own, calendar))
        self._fixed, self._moving = distinct(0.0, fixed, rows), distinct(moving)
        self._age_width = self.period if birthdays.size or rows.size else _SMOOTH_AGES
        crossings = moving if self._are_ages_whole else np.subtract.outer(self._moving, self._fixed)
        self._place(paths, state, dated, distinct(np.subtract.outer(own, calendar), crossings), fewest)

    @property
    def has_ages(self) -> bool:
        """Whether the cells have nodes in age as well as in time."""
        return self._in_age is not None

    @cached_property
    def nodes(self) -> PolicyPaths:
        """The first node of every cell, then the second, and so on."""
        some, start = self._samples, self._left + self._span * self.days[:, None]
        moved, clock = start - some.start, some.clock
        if clock.year is not None:
            clock = replace(clock, year=clock.year - moved)
        if self._in_age is not None:
            low, high = self._age_edges(clock.read("age"), some.start, start)
            clock = replace(clock, age=low + (high - low) * self.days[:, None, None])
        return PolicyPaths.of(clock, start, some.stop + moved * ~self.dated, some.now + moved)

    @property
    def states(self) -> Ints:
        return np.tile(self._states, len(self._to_powers))

    def interpolated(self, values: Floats, solved: Bools, speed: float) -> tuple[Floats, Bools]:
        """From the means and covariances [column, node] to those of the rows, and which of the rows are good.

        `speed` is the rate of the fastest move between live states.
        """
        values = values.reshape(len(values), len(self._to_powers), -1)
        table, found = self._to_powers @ values, np.empty((len(values), len(self._cell)))
        good = self._are_smooth(values, table, speed) & solved.reshape(table.shape[1:]).all(axis=0)

        def fill(rows: slice) -> None:
            np.einsum("ctp,tp->cp", table.take(self._cell[rows], axis=-1), self._terms(rows), out=found[:, rows])

        list(threaded(fill, blocks(len(self._cell))))
        return found, good.take(self._cell)

    def node_scales(self, scales: Floats) -> Floats:
        """The scales [node, stream] that give the nodes the same total as these give the rows."""
        sums = [[group_sum(self._cell, stream * term) for stream in scales.T] for term in self._terms(slice(None))]
        return np.asarray(np.einsum("tn,tsc->ncs", self._to_powers, sums)).reshape(-1, scales.shape[1])

    def sizes(self, values: Floats) -> Floats:
        """From means and covariances [column, node, cell] to what their errors [column, cell] are measured against."""
        size, streams = np.abs(values).max(axis=1), self._thiele.streams
        if len(size) > streams:
            one, other = np.triu_indices(streams)
            spread = np.sqrt(size[streams:][one == other]) + 1e-2 * size[:streams]
            size[streams:] = with_products(spread)[streams:]
        return np.asarray(size)

    def _are_smooth(self, values: Floats, table: Floats, speed: float) -> Bools:
        """The cells whose cubic terms are negligible, from their values [column, node, cell] and coefficients."""
        powers = np.divmod(np.arange(table.shape[1]), 4)
        in_age, in_time = (np.abs(table[:, power == 3]).sum(axis=1) for power in powers)
        tolerance = max(_TOLERANCE / max(speed / _SLOW_MOVES, 1.0), _STIFF_TOLERANCE)
        return np.asarray((in_age / _TOLERANCE + in_time / tolerance <= self.sizes(values)).all(axis=0))

    def _terms(self, rows: slice) -> Floats:
        in_time = terms(self._in_time[rows], len(self.days))
        if self._in_age is None:
            return in_time
        return np.asarray(terms(self._in_age[rows], len(self.days))[:, None] * in_time).reshape(-1, in_time.shape[1])

    def _in_step(self, paths: PolicyPaths) -> Bools:
        """The paths that start at the same moment as the first, and whose durations keep time with the contract."""
        found = np.ones(len(paths), dtype=bool) if paths.clock.duration is None else self._on_grid(paths.clock.duration)
        for origin in (-paths.now, paths.clock.year):
            if origin is not None:
                found &= np.abs(origin + paths.start - (origin[0] + paths.start[0])) < SAME_TIME / 10
        return found

    def _in_periods(self, times: Floats) -> Ints:
        return np.asarray(np.rint(times / self.period), dtype=np.intp)

    def _on_grid(self, times: Floats) -> Bools:
        periods = times / self.period
        periods -= np.rint(periods)
        return np.asarray(np.abs(periods, out=periods) < SAME_TIME)

    def _age_edges(self, age: Floats, start: Floats, at: Floats) -> tuple[Floats, Floats]:
        """The edges of the cells that hold these ages at issue, if the paths were to start `at` other times in them."""
        low, high = edges_around(age, self._fixed, self._age_width)
        if not self._moving.size:
            return low + 0 * at, high + 0 * at
        lower, upper = edges_around(age + start, self._moving, self.period)
        return np.maximum(low, lower - at), np.minimum(high, upper - at)

    def _place(self, paths: PolicyPaths, state: Ints, dated: Bools, parts: Floats, fewest: float) -> None:
        """Find each path's cell and its place in it. A path that starts on an edge may have a payment due at once."""
        left, right = edges_around(paths.start, parts, self.period)
        self._in_time = (paths.start - left) / (right - left)
        inside = paths.start > left + SAME_TIME
        readings = [] if paths.clock.duration is None else [self._in_periods(paths.clock.duration)]
        place = left if len(parts) > 1 else self._in_periods(left)
        life = self._by_age(paths, [place, *readings, state, inside])
        one_way = np.linalg.inv(np.vander(2 * self.days - 1, increasing=True))
        self._to_powers = one_way if self._in_age is None else np.kron(one_way, one_way)
        is_full = np.bincount(life) >= fewest * len(self._to_powers)
        keys = life, self._in_periods(paths.stop if dated.all() else paths.stop - paths.start * ~dated), dated
        if is_full.all():
            self._cell, first = group_codes(keys)
        else:
            kept = np.flatnonzero(is_full.take(life))
            self._cell, first = group_codes(key[kept] for key in keys)
            self.rows, self._in_time, first = self.rows[kept], self._in_time[kept], kept[first]
            self._in_age = None if self._in_age is None else self._in_age[kept]
        yearly = group_codes((life[first], keys[1][first] % round(1 / self.period)))[1]
        counts = (len(first), len(yearly), int(is_full.sum()))
        self.size, self.yearly_lives, self.lives = (count * len(self._to_powers) for count in counts)
        self._samples, self._states, self.dated = paths[first], state[first], dated[first]
        self._left, self._span = left[first], (right[first] - left[first]) * inside[first]

    def _by_age(self, paths: PolicyPaths, keys: list[Any]) -> Ints:
        """Part the cells by each age at issue or by periods of age, whichever takes fewer nodes."""
        if (age := paths.clock.age) is None:
            return group_codes(keys)[0]
        if self._are_ages_whole:  # in periods
            return group_codes((*keys, self._in_periods(age)))[0]
        # A life of one age at issue stays in its cell only if no birthday then passes a knot of the calendar.
        exact = None if self._moving.size else group_codes((*keys, age))
        if exact is not None and len(exact[1]) < len(paths) / 20:
            return exact[0]
        edges = [edges_around(age, self._fixed, self._age_width)[0]]
        edges += [edges_around(age + paths.start, self._moving, self.period)[0]] if self._moving.size else []
        ranges = group_codes((*keys, *edges))
        if exact is not None and len(exact[1]) <= len(ranges[1]) * len(self.days):
            return exact[0]
        low, high = self._age_edges(age, paths.start, paths.start)
        self._in_age = (age - low) / (high - low)
        return ranges[0]
