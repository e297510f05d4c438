"""Policies of nearly the same age at issue, valued together.

Time is cut into segments at every jump of a payment or a rate, and the segments are paired into blocks of 2, 4, 8, ...
A policy's remaining life is then two stretches: a head, from now to the end of one block, and a tail, from the
start of the next block to its own end. Within a segment each is smooth in the policy's own time and in its age at
issue, so each is solved at a few nodes and interpolated. The interpolation is checked, and a policy that fails is left.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints
from sojourn.models.mesh import NODES, POINTS, TO_LEGENDRE, counting
from sojourn.valuation.lines import Lines
from sojourn.valuation.passages import Passage, passage_responses, passages
from sojourn.valuation.sensitivity import Response
from sojourn.valuation.thiele import Thiele

_TO_POWERS = np.linalg.inv(np.vander(2 * NODES - 1, increasing=True))
_TOLERANCE = 1e-8
_ROWS_AT_ONCE = 8192
_SET_UP = 1000
"""The work of setting a cohort up, counted in steps of the solver."""


class Segments:
    """The segments of lives aged `ages` at time 0. Each edge is at a fixed time, or at a fixed age."""

    def __init__(self, times: Floats, knots: Floats, ages: Floats, longest: float) -> None:
        age = ages.mean()
        knots = knots[(knots - age > times[0] + SAME_TIME) & (knots - age < times[-1] - SAME_TIME)]
        if len(ages) == 1:
            clear = np.searchsorted(times, knots - age - 2 * SAME_TIME) == np.searchsorted(
                times, knots - age + 2 * SAME_TIME
            )
            times, knots = np.union1d(times, knots[clear] - age), knots[:0]
        self._times, self._knots = times, knots
        order = np.argsort(np.append(times, knots - age))
        self._point, self._aged = np.append(times, knots)[order], order >= len(times)
        coarse = self._point - ages[:, None] * self._aged
        self._pieces = np.ceil(np.diff(coarse).max(axis=0) / longest - SAME_TIME).astype(np.intp).clip(1)
        self._first = np.cumsum(self._pieces) - self._pieces
        owner, piece = counting(self._pieces)
        inner = coarse[:, owner] + np.diff(coarse)[:, owner] * piece / self._pieces[owner]
        self.edges: Floats = np.hstack([inner, coarse[:, -1:]])

    def locate(self, time: Floats, age: Floats, *, ending: bool) -> tuple[Ints, Floats, Bools]:
        """Each time's segment, the fraction of it that has passed, and whether the time is exactly a fixed edge.

        Such an edge belongs to the segment that it starts, or if `ending` to the one that it ends.
        """
        coarse = np.searchsorted(self._times[1:-1], time + (-SAME_TIME if ending else SAME_TIME))
        edge = self._times[int(ending) :].take(coarse)
        exact = np.abs(time - edge) <= SAME_TIME
        time = np.where(exact, edge, time)
        if self._knots.size:
            coarse += np.searchsorted(self._knots, age + time)
            left, right = (self._point.take(at) - age * self._aged.take(at) for at in (coarse, coarse + 1))
        else:
            left, right = self._point.take(coarse), self._point[1:].take(coarse)
        pieces = self._pieces.take(coarse)
        passed = (time - left) / (right - left) * pieces
        piece = np.minimum(passed.astype(np.intp), pieces - 1)
        return self._first.take(coarse) + piece, passed - piece, exact


@dataclass(frozen=True, eq=False)
class Ends:
    """Where the policies start or stop. A cell is a segment's inside or its edge; `cell` is each policy's."""

    segment: Ints
    exact: Bools
    cell: Ints
    fraction: Floats

    @classmethod
    def of(cls, segment: Ints, fraction: Floats, exact: Bools) -> "Ends":
        key = 2 * segment + exact
        used = np.bincount(key) > 0
        keys = np.flatnonzero(used)
        return cls(keys // 2, keys % 2 == 1, (np.cumsum(used) - 1).take(key), fraction)

    @property
    def nodes(self) -> int:
        return 1 if self.exact.all() else POINTS

    def times(self, edges: Floats, edge: float) -> tuple[Floats, Floats, Floats]:
        """The start of each cell, its nodes and its end, by [cell, age, node]."""
        left, right = edges.T[self.segment, :, None], edges.T[self.segment + 1, :, None]
        return left, left + (right - left) * np.where(self.exact[:, None, None], edge, NODES[: self.nodes]), right


class Cohort:
    """Lines that differ only in their age, start and stop, and meet the same jumps in the same order."""

    def __init__(self, thiele: Thiele, lines: Lines, times: Floats, longest: float) -> None:
        self._thiele, self._one = thiele, lines[0]
        age = np.zeros(len(lines)) if lines.clock.age is None else lines.clock.age
        low, spread = age.min(), np.ptp(age)
        self._ages = low + spread * NODES if spread > 2 * SAME_TIME else age[:1]
        self._age_fraction = (age - low) / spread if len(self._ages) > 1 else age
        segments = Segments(times, thiele.network.knots.get("age", np.empty(0)), self._ages, longest)
        first, *opening = segments.locate(lines.start, age, ending=False)
        last, *closing = segments.locate(lines.stop, age, ending=True)
        self.short: Bools = first >= last
        offset = min(first.min(), last.min())
        first, last = first - offset, last - offset
        self._edges = segments.edges[:, offset : offset + max(first.max(), last.max()) + 2]
        self._heads, self._tails = Ends.of(first, *opening), Ends.of(last, *closing)  # type: ignore[arg-type]
        self._level: Ints = np.maximum(np.frexp(first ^ last)[1] - 1, 0)

    @property
    def work(self) -> float:
        """In steps of the solver."""
        lines = self._edges.shape[1] + len(self._heads.segment) + np.where(self._tails.exact, 1, POINTS).sum()
        return float(_SET_UP + 3 * len(self._ages) * lines)

    def solve(self, *, covariance: bool) -> tuple[Bools, Bools]:
        """Find the heads and tails at every level. Returns the policies that are too rough in age, and in time."""
        head_lines, block_lines, tail_lines = self._lines()
        shape = (len(self._heads.segment), len(self._ages), self._heads.nodes)
        head = passages(self._thiele, head_lines, covariance=covariance, passing=True).reshape(*shape)
        block = passages(self._thiele, block_lines, covariance=covariance, passing=True).reshape(-1, shape[1], 1)
        tail = passages(self._thiele, tail_lines, covariance=covariance).reshape(-1, shape[1], self._tails.nodes)
        self._means: list[tuple[Floats, Floats, Floats]] = []
        heads, tails, rough_heads, rough_tails = [], [], [], []
        for level in range(self._level.max() + 1):
            self._means.append((head.mean.copy(), block.mean, tail.mean.copy()))
            for stretch, tables, rough in ((head, heads, rough_heads), (tail, tails, rough_tails)):
                values, allowed = _flattened(stretch)
                tables.append(_powers(values))
                rough.append(_rough(values, allowed))
            (early, after), (late, before) = self._siblings(level, len(block.mean))
            head[early], tail[late] = head[early].then(block[after]), block[before].then(tail[late])
            block = block[:-1:2].then(block[1::2])
        self._head_table = np.concatenate(heads).transpose(0, 2, 1, 3).reshape(-1, heads[0].shape[-1])
        self._tail_table = np.concatenate(tails).reshape(-1, np.prod(tails[0].shape[-2:]))
        self._head_cell = self._level * len(self._heads.segment) + self._heads.cell
        self._tail_cell = self._level * len(self._tails.segment) + self._tails.cell
        flags = np.concatenate(rough_heads).take(self._head_cell) | np.concatenate(rough_tails).take(self._tail_cell)
        return (flags & 1 > 0) & ~self.short, (flags == 2) | self.short

    def values(self, state: Ints, scales: Floats | None) -> tuple[Floats, Floats]:
        """Each policy's mean by stream and, if it has `scales`, its variance."""
        states, streams = self._thiele.network.size, self._thiele.streams
        size = streams + states
        mean, variance = np.empty((streams, len(state))), np.zeros(len(state))
        for rows, to_head, to_tail in self._interpolations(state):
            head = np.ascontiguousarray((to_head @ self._head_table).T)
            tail = np.ascontiguousarray((to_tail @ self._tail_table).T).reshape(states, -1, head.shape[1])
            mean[:, rows] = head[:streams] + np.einsum("kp,ksp->sp", head[streams:size], tail[:, :streams])
            if scales is not None:
                own = np.ascontiguousarray(scales[rows].T)
                reserves = np.einsum("sp,ksp->kp", own, tail[:, :streams])
                later = np.einsum("cp,kcp->kp", _products(own), tail[:, streams:])
                variance[rows] = np.einsum(
                    "cp,cp->p", head[size:], np.vstack([_products(np.vstack([own, reserves])), later])
                )
        return mean.T, variance

    def responses(self, state: Ints, scales: Floats) -> Iterator[Response]:
        """How the total of the means responds to the rates: the steps of `values` and `solve`, taken backwards."""
        states, streams = self._thiele.network.size, self._thiele.streams
        on_heads, on_tails = np.zeros(self._head_table.shape), np.zeros(self._tail_table.shape)
        for rows, to_head, to_tail in self._interpolations(state):
            own, tail = scales[rows], (to_tail @ self._tail_table).reshape(-1, states, streams)
            on_heads += to_head.T @ np.hstack([own, np.einsum("ps,pks->pk", own, tail)])
            on_tails += to_tail.T @ ((to_head @ self._head_table)[:, streams:, None] * own[:, None]).reshape(
                len(own), -1
            )
        levels, (head, block, tail) = len(self._means), self._means[0]
        on_heads = on_heads.reshape(levels * len(head), states, -1, head.shape[-1]).transpose(0, 2, 1, 3)
        on_heads = (_to_powers(head).T @ on_heads.reshape(*on_heads.shape[:2], -1)).reshape(levels, *head.shape)
        on_tails = (_to_powers(tail).T @ on_tails.reshape(levels * len(tail), -1, states * streams)).reshape(
            levels, *tail.shape
        )
        on_head, on_tail = np.zeros(head.shape), np.zeros(tail.shape)
        on_pairs = np.zeros(self._means[-1][1][1::2].shape)
        for level, (head, block, tail) in reversed(list(enumerate(self._means))):
            (early, after), (late, before) = self._siblings(level, len(block))
            on_block = np.zeros(block.shape)
            on_block[:-1:2], on_block[1::2] = _undone(block[:-1:2], block[1::2], on_pairs)
            on_head[early], share = _undone(head[early], block[after], on_head[early])
            np.add.at(on_block, after, share.sum(axis=2, keepdims=True))
            share, on_tail[late] = _undone(block[before], tail[late], on_tail[late])
            np.add.at(on_block, before, share.sum(axis=2, keepdims=True))
            on_head, on_tail, on_pairs = on_head + on_heads[level], on_tail + on_tails[level], on_block
        for lines, seeds, passing in zip(self._lines(), (on_head, on_pairs, on_tail), (True, True, False), strict=True):
            yield from passage_responses(self._thiele, lines, seeds.reshape(len(lines), states, -1), passing=passing)

    def _lines(self) -> tuple[Lines, Lines, Lines]:
        """The heads, blocks and tails of the lowest level, each within one segment."""
        one = self._one
        clock = one.clock if one.clock.age is None else replace(one.clock, age=self._ages[:, None])
        edges = self._edges.T[..., None]
        spans = (
            self._heads.times(self._edges, 0.0)[1:],
            (edges[:-1], edges[1:]),
            self._tails.times(self._edges, 1.0)[:2],
        )
        head, block, tail = (Lines.of(clock, start, stop, one.now) for start, stop in spans)
        return head, block, tail

    def _siblings(self, level: int, blocks: int) -> tuple[tuple[Ints, Ints], tuple[Ints, Ints]]:
        """The heads that lie in the first block of a pair, with the second; the tails in a second, with the first."""
        head, tail = self._heads.segment >> level, self._tails.segment >> level
        early, late = np.flatnonzero((head % 2 == 0) & (head + 1 < blocks)), np.flatnonzero(tail % 2)
        return (early, head[early] + 1), (late, tail[late] - 1)

    def _interpolations(self, state: Ints) -> Iterator[tuple[slice, Any, Any]]:
        """For runs of policies, the sparse matrices that carry the tables to their heads and tails."""
        from scipy.sparse import bsr_array

        def matrix(ends: Ends, cell: Ints, table: Floats) -> Any:
            terms = _terms(ends.fraction[rows], ends.nodes)
            terms = terms if len(by_age) == 1 else (by_age[:, None] * terms).reshape(-1, len(cell))
            blocks = np.ascontiguousarray(terms.T)[:, None]
            return bsr_array((blocks, cell, np.arange(len(cell) + 1)), shape=(len(cell), len(table)))

        for start in range(0, len(state), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            by_age = _terms(self._age_fraction[rows], len(self._ages))
            head = self._head_cell[rows] * self._thiele.network.size + state[rows]
            yield (
                rows,
                matrix(self._heads, head, self._head_table),
                matrix(self._tails, self._tail_cell[rows], self._tail_table),
            )


def _terms(fraction: Floats, count: int) -> Floats:
    """The powers [power, policy] of the place within a cell, measured from -1 to 1."""
    terms, place = np.ones((count, len(fraction))), 2 * fraction - 1
    for power in range(1, count):
        np.multiply(terms[power - 1], place, out=terms[power])
    return terms


def _products(values: Floats) -> Floats:
    """The terms of a quadratic form whose matrix is held as its upper triangle."""
    one, other = np.triu_indices(len(values))
    return np.asarray(values[one] * (2 * values)[other] * np.where(one == other, 0.5, 1.0)[:, None])


def _to_powers(values: Floats) -> Floats:
    return np.kron(*(_TO_POWERS if count > 1 else np.ones((1, 1)) for count in values.shape[1:3]))


def _powers(values: Floats) -> Floats:
    """From values [cell, age, node, state, column] to coefficients [cell, term, state, column]."""
    cells, ages, nodes, *rest = values.shape
    return np.asarray(_to_powers(values) @ values.reshape(cells, ages * nodes, -1)).reshape(cells, -1, *rest)


def _flattened(stretch: Passage) -> tuple[Floats, Floats]:
    """All the moments along one last axis, and the error allowed in each: [cell, state, column]."""
    mean = np.abs(stretch.mean).max(axis=(1, 2))
    size = mean + 1e-3 * mean.max(axis=1, keepdims=True) + 1e-200
    if stretch.covariance is None or stretch.squared is None:
        return stretch.mean, _TOLERANCE * size
    one, other = np.triu_indices(size.shape[-1])
    spread = np.sqrt(np.abs(np.einsum("...ii->...i", stretch.covariance)).max(axis=(1, 2))) + 1e-2 * size
    squared = np.abs(stretch.squared).max(axis=(1, 2)) + 1e-3
    allowed = np.concatenate([size, spread[..., one] * spread[..., other], squared], axis=-1)
    return np.concatenate(
        [stretch.mean, stretch.covariance[..., one, other], stretch.squared], axis=-1
    ), _TOLERANCE * allowed


def _rough(values: Floats, allowed: Floats) -> Any:
    """For each cell, 1 if its polynomials' highest term in age is too large, plus 2 if that in time is."""
    flags = np.zeros(len(values), dtype=np.int8)
    for axis in (1, 2):
        if values.shape[axis] > 1:
            highest = np.abs(np.tensordot(values, TO_LEGENDRE[-1], (axis, 0))).max(axis=1)
            flags += np.int8(axis) * (highest > allowed + 1e-200).any(axis=(1, 2))
    return flags


def _undone(first: Floats, later: Floats, on_both: Floats) -> tuple[Floats, Floats]:
    """The derivatives by the means of two stretches, from that by the mean of the two together."""
    return on_both @ Passage(first).lift(later).mT, first[..., -first.shape[-2] :].mT @ on_both
