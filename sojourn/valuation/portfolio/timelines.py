"""Policies with one live state, each cut into pieces at its knots, with the moments of its payoff on each piece.

A payoff (`exit_payoffs`) depends only on the contract time at which the policy now stands, so policies share these
timelines. If there are still many, a policy's payoff is interpolated from four timelines near its own, between which
no change of interest passes a date of payment.
"""

from collections.abc import Iterator
from functools import cache, reduce
from math import factorial
from operator import mul

import numpy as np
from numpy.polynomial import legendre
from numpy.polynomial.chebyshev import chebpts1

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.groups import group_codes, repeat_ranks
from sojourn._common.knots import is_even, knots_below
from sojourn.models.numerics.mesh import MARGIN
from sojourn.valuation.policy_paths import PolicyPaths
from sojourn.valuation.portfolio.exit_densities import Pieces
from sojourn.valuation.portfolio.exit_payoffs import ExitPayoffs, payment_grid, shifted, with_products
from sojourn.valuation.portfolio.segments import terms
from sojourn.valuation.thiele import Thiele

_NODES = chebpts1(4)
_TO_WEIGHTS = np.linalg.inv(np.vander(_NODES, increasing=True)).T
_LIVES_PER_TIMELINE = 15
"""A timeline of its own costs about as much as interpolating the payoffs of so many lives."""
_PIECES_AT_ONCE = 40_000
"""More would leave the processor's cache, and fewer would leave the time to Python."""
_YEARS_AT_ONCE = 100_000
"""The years of life that one thread takes at a time. A year of a timeline counts as `_LIVES_PER_TIMELINE` of them."""
_ROUNDING = 1e-15
_LEVEL, _INSTANT = 1e-3, 1e-5
"""Years. In narrower pieces the higher moments, and then even the first, would be mostly rounding."""


class Timelines:
    """Some `rows` of paths that start now, in `groups` of about equal work.

    Paths whose stops are whole years apart, and which are otherwise the same, are one life. Each life lies in a cell,
    which has one timeline or four.
    """

    def __init__(self, thiele: Thiele, paths: PolicyPaths, rows: Ints) -> None:
        self._thiele, self._rows, paths = thiele, rows, paths if len(rows) == len(paths) else paths[rows]
        self._grid = payment_grid(thiele, paths.start.min(), paths.stop.max())
        timeline, opens = group_codes([paths.start])
        in_year = paths.stop - np.floor(paths.stop + SAME_TIME)
        life, first = group_codes((timeline, in_year, *paths.clock.readings.values()))
        self._lives, self._stops = paths[first], paths.stop
        np.maximum.at(self._lives.stop, life, paths.stop)
        self._by_life, self._counts = np.argsort(life, kind="stable"), np.bincount(life)
        self._first = np.cumsum(self._counts) - self._counts
        self._timeline, (cell, self._starts) = timeline[first], self._cells(paths.start[opens], len(first))
        self._cell = cell[self._timeline]
        order = np.argsort(self._cell.astype(np.min_scalar_type(self._cell.max())), kind="stable")
        years = (1 + self._lives.stop - self._lives.start)[order]
        years[np.diff(self._cell[order], prepend=-1) > 0] *= _LIVES_PER_TIMELINE * len(self._starts)
        self.groups = _runs(order, years, _YEARS_AT_ONCE)

    def pieces(self, group: Ints, nodes: int, parts: int, products: bool) -> Iterator[Pieces]:
        """Those of a group, in blocks of lives that are about equally long. Knots are `parts` pieces apart."""
        lives, (cell, first) = self._lives[group], group_codes([self._cell[group]])
        starts, stop = self._starts[:, self._cell[group[first]]], np.maximum.reduceat(lives.stop, first)
        stop = np.tile(self._grid[np.searchsorted(self._grid, stop - SAME_TIME)], len(starts))
        payoffs = ExitPayoffs(self._thiele, self._grid, starts.ravel(), stop, nodes, products)
        passed = [_Passed(*each, lives) for each in self._thiele.generator.breaks(lives.clock)]
        counts = parts * (sum(each.count for each in passed) + np.ceil(lives.stop - lives.start).astype(np.intp))
        order = np.argsort(counts.astype(np.min_scalar_type(counts.max())), kind="stable")
        pattern = group_codes([self._timeline[group], lives.stop, *(key for each in passed for key in each.keys)])[0]
        for own in _runs(order, counts[order], _PIECES_AT_ONCE):
            alike, first = group_codes([pattern[own]])
            edges = _edges(lives[own[first]], passed, own[first], parts)
            width, left = np.diff(edges, axis=0), np.minimum(edges[:-1], edges[-1] - 2 * MARGIN)
            read = _Reader(payoffs, starts, cell[own[first]], edges[0])
            by_piece = [left, width, *read.moments(edges, width, nodes)]
            if len(first) < len(own):
                by_piece = [values.take(alike, axis=-1) for values in by_piece]
            life, rank = repeat_ranks(self._counts[group[own]])
            path = self._by_life[self._first[group[own]][life] + rank]
            stop, alike = self._stops[path], alike[life]
            last = (edges[1:].take(alike, axis=1) < stop - SAME_TIME).sum(axis=0) * len(own) + life
            at_stop = read.at_stop(stop, alike)
            yield Pieces(self._rows[path], lives[own], *by_piece, last, with_products(at_stop) if products else at_stop)

    def _cells(self, start: Floats, lives: int) -> tuple[Ints, Floats]:
        """The cell of each distinct start, and the starts [node, cell] of the timelines of each cell."""
        knots = np.append(0.0, self._thiele.interest._breaks(float(self._grid[-1])))
        edges = np.subtract.outer(self._grid, knots[knots >= 0]).ravel()
        edges = np.sort(edges[(edges > start.min() - 1) & (edges < start.max() + 1)])
        edges = edges[np.diff(edges, prepend=-np.inf) > SAME_TIME]
        below, above = (knots_below(edges, start + side * SAME_TIME) for side in (-1, 1))
        cell, first = group_codes([below + above])
        if len(start) <= len(_NODES) * len(first) + lives / _LIVES_PER_TIMELINE:
            return np.arange(len(start)), start[None]
        left, right = edges[above[first] - 1], edges[below[first]]  # both are the start itself if that is on an edge
        return cell, left + (right - left) * (_NODES[:, None] + 1) / 2


class _Passed:
    """The knots of one scale that some lives pass. Lives with the same `keys` pass them at the same times."""

    def __init__(self, points: Floats, origin: Floats | float, lives: PolicyPaths) -> None:
        self._points, self._origin = np.append(points, np.inf), np.broadcast_to(origin, len(lives))
        self._first = knots_below(points, origin + lives.start + SAME_TIME)
        self.count = np.maximum(knots_below(points, origin + lives.stop - SAME_TIME) - self._first, 0)
        self.keys = [self._points[self._first] - origin, self.count] if is_even(points) else [self._origin]

    def times(self, own: Ints) -> Floats:
        """[life, knot], for some of the lives. The knots run on beyond the stops of the shorter ones."""
        places = self._first[own, None] + np.arange(self.count[own].max())
        return np.asarray(self._points.take(places, mode="clip") - self._origin[own, None])


def _edges(lives: PolicyPaths, passed: list[_Passed], own: Ints, parts: int) -> Floats:
    """The ends of the pieces, [edge, life]: the knots and each whole year before the stop, which a short life repeats."""
    start, stop = lives.start[:, None], lives.stop[:, None]
    years = stop - np.arange(np.ceil((stop - start).max()))
    edges = np.sort(np.hstack([np.maximum(years, start), start, *(each.times(own) for each in passed)]))
    edges[:, 1:][edges[:, 1:] < edges[:, :-1] + SAME_TIME] = np.inf
    edges.sort()
    count = (edges < stop - SAME_TIME).sum(axis=1).max() + 1
    edges = np.minimum(np.ascontiguousarray(edges[:, :count].T), lives.stop)
    if parts == 1:
        return edges
    inner = edges[:-1, None] + np.diff(edges, axis=0)[:, None] * (np.arange(parts)[:, None] / parts)
    return np.vstack([inner.reshape(-1, len(lives)), edges[-1:]])


class _Reader:
    """The payoffs of lives that `start` in some of the cells whose timelines have the `starts` [node, cell]."""

    def __init__(self, payoffs: ExitPayoffs, starts: Floats, cell: Ints, start: Floats) -> None:
        self._payoffs, self._start, self._cell, self._weights = payoffs, start, cell, None
        self._timelines = cell + starts.shape[1] * np.arange(len(starts))[:, None]
        if len(starts) > 1:
            first, span = starts[0, cell], starts[-1, cell] - starts[0, cell]
            place = _NODES[0] + np.ptp(_NODES) * (start - first) / np.where(span > 0, span, np.inf)
            self._weights = _TO_WEIGHTS @ terms((place + 1) / 2, len(_NODES))

    def _at(self, table: Floats, times: Floats, count: int, life: Ints | slice, nudge: float) -> Floats:
        """The first Taylor coefficients [..., power, point] of a table, about some times of these lives."""
        payoffs, lines = self._payoffs, self._timelines[:, life]
        step = payoffs.step(lines[0], self._start[life], times + nudge)

        def read(values: Floats) -> Floats:
            if self._weights is None:
                return values.take(step, axis=-1)
            apart, weights = payoffs.opening[lines] - payoffs.opening[lines[0]], self._weights[:, life]
            return np.asarray(sum(values.take(step + each, axis=-1) * weight for each, weight in zip(apart, weights, strict=True)))

        return shifted(read(table).reshape(*table.shape[:-1], -1), (times - payoffs.origin.take(step)).ravel(), count)

    def at_stop(self, stop: Floats, life: Ints) -> Floats:
        """The payoffs [stream, path] to some of the lives, if they stay until these times."""
        paid = self._at(self._payoffs.in_force, stop, 1, life, -SAME_TIME)[:, 0]
        return paid + self._payoffs.due_at_stop(self._start[life], stop)

    def moments(self, edges: Floats, width: Floats, nodes: int) -> tuple[Floats, Floats]:
        """The `moments` and the `rounding` of `Pieces`."""
        table, lives, shape, width = self._payoffs.on_exit, edges.shape[1], width.shape, width.ravel()
        taylor = self._at(table, edges, nodes + 1, slice(None), SAME_TIME)
        ends, scale = np.empty((*table.shape[:2], 2, nodes, len(width))), np.ones(())
        stretch = 2 / np.maximum(width, _LEVEL)
        for order in range(nodes):
            scale = scale * stretch if order else scale
            np.multiply(taylor[..., nodes - 1 - order, :-lives], scale, out=ends[..., 0, order, :])
            np.multiply(taylor[..., nodes - 1 - order, lives:], scale, out=ends[..., 1, order, :])
        moments = np.empty((*table.shape[:2], nodes + 1, len(width)))
        np.matmul(_by_parts(nodes), ends.reshape(*table.shape[:2], -1, len(width)), out=moments[..., :-1, :])
        np.multiply(taylor[..., nodes, :-lives], factorial(nodes), out=moments[..., -1, :])
        narrow = np.flatnonzero((width < _LEVEL) & (width > 0))
        moments[..., 1:-1, narrow] = 0.0
        if (brief := narrow[width[narrow] < _INSTANT]).size:
            middle = self._at(table, edges.take(brief) + width[brief] / 2, nodes + 1, brief % lives, 0.0)[..., nodes, :]
            moments[..., 0, brief] = factorial(nodes) * middle * width[brief]
        years = (edges[1:] - self._start).ravel()
        rounding = reduce(mul, [years] * nodes, _ROUNDING * scale * (width >= _LEVEL))
        return moments.reshape(*moments.shape[:-1], *shape), rounding.reshape(shape)


@cache
def _by_parts(count: int) -> Floats:
    """From the Taylor coefficients of a repeated integral, highest first, at the two ends of [-1, 1] to the moments."""
    slopes = [
        (-1) ** order * factorial(count - 1 - order) * end * legendre.legval(end, legendre.legder(np.eye(count), order))
        for end in (-1, 1)
        for order in range(count)
    ]
    return np.array(slopes).T


def _runs(order: Ints, work: Floats | Ints, most: int) -> list[Ints]:
    """Some places, cut into runs of about so much of the work that is given beside them."""
    return np.split(order, np.flatnonzero(np.diff(np.cumsum(work).astype(np.intp) // most)) + 1)
