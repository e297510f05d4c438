"""Policies of nearly the same age at issue, valued together by polynomial interpolation.

Time is cut into segments at every jump of a payment or a rate, and the segments are paired into dyadic intervals of
2, 4, 8, ... as in a disjoint sparse table. Any policy's remaining term is then just two intervals: a head, from now to
the end of one dyadic interval, and a tail, from the start of the next to the policy's own end. Within a segment each
is smooth in the policy's own time and in its age at issue, so each is solved at a few nodes and interpolated. The
interpolation error is estimated, and a policy for which it is too large is handed back to the planner.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints
from sojourn.models.numerics.mesh import POINTS
from sojourn.valuation.policy_paths import PolicyPaths
from sojourn.valuation.portfolio import segments
from sojourn.valuation.portfolio.interval_moments import IntervalMoments, interval_sensitivities, solve_intervals
from sojourn.valuation.portfolio.segments import EndPoints, Segments
from sojourn.valuation.sensitivity import RateSensitivity
from sojourn.valuation.thiele import Thiele

_TOLERANCE = 1e-7
"""The relative size allowed for a polynomial's highest terms. A smaller one means more and narrower cohorts."""
_ROWS_AT_ONCE = 8192
"""Few enough policies for their interpolation weights to stay in the processor's cache."""


class Cohort:
    """Paths that differ only in their age, start and stop, and meet the same jumps in the same order.

    `times` are the fixed times of those jumps, and no segment is longer than `longest`. A policy that starts and
    stops within one segment is too `short` to be valued here.
    """

    def __init__(self, thiele: Thiele, paths: PolicyPaths, times: Floats, longest: float) -> None:
        self._thiele, self._one = thiele, paths[0]
        age = np.zeros(len(paths)) if paths.clock.age is None else paths.clock.age
        low, spread = age.min(), np.ptp(age)
        self._ages = low + spread * segments.IN_AGE if spread > 2 * SAME_TIME else age[:1]
        self._age_fraction = (age - low) / spread if len(self._ages) > 1 else age
        cut = Segments(times, thiele.generator.knots.get("age", np.empty(0)), self._ages, longest)
        first, begun, at_start = cut.locate(paths.start, age, ending=False)
        last, ended, at_end = cut.locate(paths.stop, age, ending=True)
        self.short: Bools = first >= last
        offset = min(first.min(), last.min())
        first, last = first - offset, last - offset
        self._edges = cut.edges[:, offset : offset + max(first.max(), last.max()) + 2]
        self._heads, self._tails = EndPoints.of(first, begun, at_start), EndPoints.of(last, ended, at_end)
        self._level: Ints = np.frexp(np.arange(2 * self._edges.shape[1]) >> 1)[1].take(first ^ last)

    @property
    def solves(self) -> int:
        """How many paths of one segment must be solved."""
        each = self._edges.shape[1] + len(self._heads.segment) + np.where(self._tails.exact, 1, POINTS).sum()
        return int(len(self._ages) * each)

    @property
    def numbers(self) -> int:
        """About how many numbers the tables will hold."""
        cells = sum(len(ends.segment) * ends.nodes for ends in (self._heads, self._tails)) * len(self._ages)
        states = self._thiele.generator.size
        return int(cells * (self._level.max() + 1) * states * (self._thiele.streams + states) ** 2)

    def solve(self, *, covariance: bool) -> tuple[Bools, Bools]:
        """Find the heads and tails at every level. Returns the policies that need finer ages, and finer times."""
        head_paths, dyadic_paths, tail_paths = self._paths()
        thiele, ages = self._thiele, len(self._ages)
        head = solve_intervals(thiele, head_paths, covariance=covariance, continuing=True).grouped(
            ages, self._heads.nodes
        )
        dyadic = solve_intervals(thiele, dyadic_paths, covariance=covariance, continuing=True).grouped(ages, 1)
        tail = solve_intervals(thiele, tail_paths, covariance=covariance).grouped(ages, self._tails.nodes)
        self._means: list[tuple[Floats, Floats, Floats]] = []
        heads, tails = [], []
        for level in range(self._level.max() + 1):
            if not covariance:
                self._means.append((head.mean.copy(), dyadic.mean, tail.mean.copy()))
            heads.append(_interpolants(head))
            tails.append(_interpolants(tail))
            (early, after), (late, before) = self._siblings(level, len(dyadic.mean))
            head[early], tail[late] = head[early].then(dyadic[after]), dyadic[before].then(tail[late])
            dyadic = dyadic[:-1:2].then(dyadic[1::2])
        head_table, rough_head = map(np.concatenate, zip(*heads, strict=True))
        tail_table, rough_tail = map(np.concatenate, zip(*tails, strict=True))
        self._head_table: Floats = head_table.transpose(0, 2, 1, 3).reshape(-1, head_table.shape[-1])
        self._tail_table: Floats = tail_table.reshape(-1, tail_table.shape[-2] * tail_table.shape[-1])
        self._head_cell = self._level * len(self._heads.segment) + self._heads.cell
        self._tail_cell = self._level * len(self._tails.segment) + self._tails.cell
        flags = rough_head.take(self._head_cell) | rough_tail.take(self._tail_cell)
        in_time = (flags >= segments.ROUGH_IN_TIME) | self.short
        return (flags > 0) & ~in_time, in_time

    def values(self, state: Ints, scales: Floats | None) -> tuple[Floats, Floats]:
        """Each policy's mean by stream and, if it has `scales`, its variance."""
        states, streams = self._thiele.generator.size, self._thiele.streams
        size = streams + states
        mean, variance = np.empty((len(state), streams)), np.zeros(len(state))
        for rows, to_head, to_tail in self._interpolations(state):
            head = np.ascontiguousarray((to_head @ self._head_table).T)
            tail = np.ascontiguousarray((to_tail @ self._tail_table).T).reshape(states, -1, head.shape[1])
            mean[rows] = (head[:streams] + np.einsum("kp,ksp->sp", head[streams:size], tail[:, :streams])).T
            if scales is not None:
                own = np.ascontiguousarray(scales[rows].T)
                onward = np.vstack([own, np.einsum("sp,ksp->kp", own, tail[:, :streams])])
                later = (head[state - states] * _quadratic(tail[state, streams:], own) for state in range(states))
                variance[rows] = sum(later, _quadratic(head[size:], onward))
        return mean, variance

    def sensitivities(self, state: Ints, scales: Floats) -> Iterator[RateSensitivity]:
        """How the total of the means responds to the rates: the steps of `values` and `solve`, taken backwards."""
        on_heads, on_tails = self._on_nodes(state, scales)
        on_head, on_tail = np.zeros(on_heads.shape[1:]), np.zeros(on_tails.shape[1:])
        on_pairs = np.zeros(self._means[-1][1][1::2].shape)
        for level, (head, dyadic, tail) in reversed(list(enumerate(self._means))):
            (early, after), (late, before) = self._siblings(level, len(dyadic))
            on_dyadic = np.zeros(dyadic.shape)
            on_dyadic[:-1:2], on_dyadic[1::2] = _join_adjoint(dyadic[:-1:2], dyadic[1::2], on_pairs)
            on_head[early], share = _join_adjoint(head[early], dyadic[after], on_head[early])
            np.add.at(on_dyadic, after, share.sum(axis=2, keepdims=True))
            share, on_tail[late] = _join_adjoint(dyadic[before], tail[late], on_tail[late])
            np.add.at(on_dyadic, before, share.sum(axis=2, keepdims=True))
            on_head, on_tail, on_pairs = on_head + on_heads[level], on_tail + on_tails[level], on_dyadic
        for paths, seeds, continuing in zip(
            self._paths(), (on_head, on_pairs, on_tail), (True, True, False), strict=True
        ):
            yield from interval_sensitivities(
                self._thiele, paths, seeds.reshape(-1, *seeds.shape[-2:]), continuing=continuing
            )

    def _on_nodes(self, state: Ints, scales: Floats) -> tuple[Floats, Floats]:
        """The derivatives of the total by the heads' and the tails' means at the nodes, level by level."""
        states, streams = self._thiele.generator.size, self._thiele.streams
        on_heads, on_tails = np.zeros(self._head_table.shape), np.zeros(self._tail_table.shape)
        for rows, to_head, to_tail in self._interpolations(state):
            own, tail = scales[rows], (to_tail @ self._tail_table).reshape(-1, states, streams)
            carried = (to_head @ self._head_table)[:, streams:, None] * own[:, None]
            on_heads += to_head.T @ np.hstack([own, np.einsum("ps,pks->pk", own, tail)])
            on_tails += to_tail.T @ carried.reshape(len(own), -1)

        def to_nodes(on_terms: Floats, means: Floats) -> Floats:
            matrix = segments.to_powers(means)
            on_nodes = matrix.T @ on_terms.reshape(levels * len(means), len(matrix), -1)
            return on_nodes.reshape(levels, *means.shape)

        levels, (head, _, tail) = len(self._means), self._means[0]
        by_term = on_heads.reshape(levels * len(head), states, -1, head.shape[-1]).transpose(0, 2, 1, 3)
        return to_nodes(by_term, head), to_nodes(on_tails, tail)

    def _paths(self) -> tuple[PolicyPaths, PolicyPaths, PolicyPaths]:
        """The heads, dyadic intervals and tails of the lowest level, each within one segment."""
        one = self._one
        clock = one.clock if one.clock.age is None else replace(one.clock, age=self._ages[:, None])
        edges = self._edges.T[..., None]
        spans = (
            self._heads.times(self._edges, 0.0)[1:],
            (edges[:-1], edges[1:]),
            self._tails.times(self._edges, 1.0)[:2],
        )
        head, dyadic, tail = (PolicyPaths.of(clock, start, stop, one.now) for start, stop in spans)
        return head, dyadic, tail

    def _siblings(self, level: int, count: int) -> tuple[tuple[Ints, Ints], tuple[Ints, Ints]]:
        """The heads in the first interval of a pair, with the second; the tails in a second, with the first."""
        head, tail = self._heads.segment >> level, self._tails.segment >> level
        early, late = np.flatnonzero((head % 2 == 0) & (head + 1 < count)), np.flatnonzero(tail % 2)
        return (early, head[early] + 1), (late, tail[late] - 1)

    def _interpolations(self, state: Ints) -> Iterator[tuple[slice, Any, Any]]:
        """For runs of policies, the sparse matrices that carry the tables to their heads and tails."""
        from scipy.sparse import csr_array

        def matrix(ends: EndPoints, cell: Ints, table: Floats) -> Any:
            terms = segments.terms(ends.fraction[rows], ends.nodes)
            terms = terms if len(by_age) == 1 else (by_age[:, None] * terms).reshape(-1, len(cell))
            places = every[: len(table)].reshape(-1, len(terms))
            starts = np.arange(0, terms.size + 1, len(terms), dtype=np.int32)
            return csr_array((terms.T.ravel(), places.take(cell, axis=0).ravel(), starts), (len(cell), len(table)))

        every = np.arange(max(len(self._head_table), len(self._tail_table)), dtype=np.int32)
        for start in range(0, len(state), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            by_age = segments.terms(self._age_fraction[rows], len(self._ages))
            head = self._head_cell[rows] * self._thiele.generator.size + state[rows]
            yield (
                rows,
                matrix(self._heads, head, self._head_table),
                matrix(self._tails, self._tail_cell[rows], self._tail_table),
            )


def _quadratic(upper: Floats, values: Floats) -> Floats:
    """Each policy's quadratic form in `values[i, policy]`, its coefficients being the rows of a triangle in turn."""
    total, first = np.zeros(values.shape[1]), 0
    for row, value in enumerate(values):
        total += value * np.einsum("cp,cp->p", upper[first : first + len(values) - row], values[row:])
        first += len(values) - row
    return total


def _interpolants(moments: IntervalMoments) -> tuple[Floats, Any]:
    """The coefficients of all the moments, along one last axis, and the roughness of each cell."""
    values, mean = moments.mean, np.abs(moments.mean).max(axis=(1, 2))
    size = mean + 1e-3 * mean.max(axis=1, keepdims=True)
    if moments.covariance is not None and moments.squared is not None:
        one, other = np.triu_indices(size.shape[-1])
        spread = np.sqrt(np.abs(np.einsum("...ii->...i", moments.covariance)).max(axis=(1, 2))) + 1e-2 * size
        squared = np.abs(moments.squared).max(axis=(1, 2)) + 1e-3
        size = np.concatenate([size, spread[..., one] * spread[..., other], squared], axis=-1)
        pairs = moments.covariance[..., one, other] * np.where(one == other, 1, 2)
        values = np.concatenate([values, pairs, moments.squared], axis=-1)
    return segments.coefficients(values), segments.roughness(values, _TOLERANCE * size)


def _join_adjoint(first: Floats, later: Floats, on_both: Floats) -> tuple[Floats, Floats]:
    """The derivatives by the means of two intervals, from that by the mean of the two together."""
    return on_both @ IntervalMoments(first).lift(later).mT, first[..., -first.shape[-2] :].mT @ on_both
