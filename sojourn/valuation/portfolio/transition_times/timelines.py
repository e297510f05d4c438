"""Policies cut into pieces at their knots, in blocks, with the moments of their payoffs on each piece.

The payoffs depend only on the contract time at which a policy now stands, so policies share these timelines. If there
are still many, a policy's payoffs are interpolated from four timelines near its own, between which no change of
interest passes a date of payment.
"""

from collections.abc import Iterator

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.groups import group_codes, group_order, repeat_ranks
from sojourn._common.knots import distinct_times, is_even, knots_below
from sojourn._common.time_scales import Clock
from sojourn.models.numerics.mesh import MARGIN, Breaks
from sojourn.models.numerics.quadrature import Quadrature
from sojourn.valuation.policy_paths import PolicyPaths
from sojourn.valuation.portfolio.transition_times.payoff_moments import NODES, PayoffMoments
from sojourn.valuation.portfolio.transition_times.payoffs import Payoffs, payment_grid
from sojourn.valuation.portfolio.transition_times.pieces import LifePieces
from sojourn.valuation.thiele import Thiele

MONTHLY_STOPS = 5
"""A life that may stop in any month is so many times the work of one that stops only in one month of the year."""
_AT_ONCE = 1e-7
"""Years. Those who are left when one of several states closes have a piece so short in which to leave it."""
_LIVES_PER_TIMELINE = 15
"""A timeline of its own costs about as much as interpolating the payoffs of so many lives."""
_MOST_EDGES = 5_000_000
_PIECES_AT_ONCE = 40_000
"""More would leave the processor's cache, and fewer would leave the time to Python."""
_LONG_LIFE = 300
"""No life counts for more pieces than this, since a block of very few lives would also leave the time to Python."""
_YEARS_AT_ONCE = 100_000
"""The years of life, times the arrows, whose payoffs are tabulated together. Timelines count as lives."""


class Timelines:
    """Some `rows` of paths, in `groups` of about equal work.

    Paths that differ only in their stops are one life, if those are whole years apart or, where that is less work,
    whole months. Each life lies in a cell, which has one timeline or four.
    """

    def __init__(self, thiele: Thiele, paths: PolicyPaths, state: Ints, rows: Ints) -> None:
        if len(rows) < len(paths):
            paths, state = paths[rows], state[rows]
        self._thiele, self._rows, self._stops = thiele, rows, paths.stop
        self._grid = payment_grid(thiele, paths.start.min(), paths.stop.max())
        timeline, opens = group_codes([paths.start, paths.now - paths.start])
        same, distinct = group_codes((timeline, state, *paths.clock.readings.values()))
        self._stops_a_year, (life, first) = 1, _by_stops(same, paths.stop, 1)
        if len(first) > MONTHLY_STOPS * len(distinct):
            monthly = _by_stops(same, paths.stop, 12)
            if len(first) > MONTHLY_STOPS * len(monthly[1]):
                self._stops_a_year, (life, first) = 12, monthly
        self._lives, self._state, self._timeline = paths[first], state[first], timeline[first]
        np.maximum.at(self._lives.stop, life, paths.stop)
        self._by_life, self._counts = group_order(life), np.bincount(life)
        self._first = np.cumsum(self._counts) - self._counts
        cell, self._starts, self._nows = self._cells(paths[opens], len(first))
        self._cell = cell[self._timeline]
        order = group_order(self._cell)
        years = (1 + self._lives.stop - self._lives.start)[order] * len(thiele.generator.source)
        is_first = np.diff(self._cell[order], prepend=-1) > 0
        work = years * (min(self._stops_a_year, MONTHLY_STOPS) + is_first * _LIVES_PER_TIMELINE * len(self._starts))
        self.groups = _runs(order, work, _YEARS_AT_ONCE)

    def pieces(self, group: Ints, rule: Quadrature, parts: int, products: bool) -> Iterator[LifePieces]:
        """Those of a group, in blocks of lives that are about equally long. Knots are `parts` pieces apart.

        With several live states, `products` need the payoffs to be smooth, so their jumps are knots too.
        """
        lives, (cell, first) = self._lives[group], group_codes([self._cell[group]])
        starts, nows = (times[:, self._cell[group[first]]] for times in (self._starts, self._nows))
        stop = self._grid[np.searchsorted(self._grid, np.maximum.reduceat(lives.stop, first) - SAME_TIME)]
        lines, is_smooth = PolicyPaths.of(Clock(), starts, stop, nows), products and self._thiele.generator.size > 1
        payoffs = Payoffs(
            self._thiele, self._grid, lines, 0 if is_smooth else len(rule.nodes), products and not is_smooth
        )
        passed = self._passed(lives, payoffs.breaks(lives) if is_smooth else [])
        counts = parts * (1 + np.sum([each.count for each in passed], axis=0))
        pattern = group_codes([self._timeline[group], lives.stop, *(key for each in passed for key in each.keys)])[0]
        for own in _runs(by_length := group_order(counts), counts[by_length].clip(None, _LONG_LIFE), _PIECES_AT_ONCE):
            alike, first = group_codes([pattern[own]])  # lives with the same pieces have the same moments
            distinct = lives[own[first]]
            edges = _edges(distinct, [each.times(own[first]) for each in passed], parts)
            read = PayoffMoments(payoffs, starts, cell[own[first]], distinct)
            moments = (read.by_quadrature if is_smooth else read.by_parts)(edges, rule)
            yield self._block(group[own], alike, edges, read, moments)

    def _passed(self, lives: PolicyPaths, others: list[Breaks]) -> list["_Passed"]:
        """The knots of the rates, those at which the lives may stop, and any others."""
        generator, longest = self._thiele.generator, np.ceil((lives.stop - lives.start).max())
        stops = np.arange(-longest * self._stops_a_year, 1) / self._stops_a_year
        breaks: list[Breaks] = [*generator.breaks(lives.clock), (stops, -lives.stop), *others]
        if generator.size > 1 and (closing := generator.closing[np.isfinite(generator.closing)]).size:
            breaks.append((np.unique(closing) + _AT_ONCE, lives.clock.read("age")))
        return [_Passed(points, origin, lives) for points, origin in breaks]

    def _block(
        self, lives: Ints, alike: Ints, edges: Floats, read: PayoffMoments, moments: tuple[Floats, Floats]
    ) -> LifePieces:
        """The pieces of some lives, from those of the distinct ones that they are `alike`."""
        by_piece = [np.minimum(edges[:-1], edges[-1] - 2 * MARGIN), np.diff(edges, axis=0), *moments]
        if edges.shape[1] < len(lives):
            by_piece = [values.take(alike, axis=-1) for values in by_piece]
        life, rank = repeat_ranks(self._counts[lives])
        path = self._by_life[self._first[lives][life] + rank]
        stop, (left, width, by_degree, rounding) = self._stops[path], by_piece
        last = _last_below(edges, alike[life], stop - SAME_TIME) * len(lives) + life
        rows, at_stop = self._rows[path], read.at_stop(stop, alike[life])
        return LifePieces(rows, self._lives[lives], self._state[lives], left, width, by_degree, rounding, last, at_stop)

    def _cells(self, lines: PolicyPaths, lives: int) -> tuple[Ints, Floats, Floats]:
        """The cell of each distinct timeline; and the `start` and the `now` [node, cell] of each cell's timelines."""
        knots, start = np.append(0.0, self._thiele.interest._breaks(float(self._grid[-1]))), lines.start
        own = np.arange(len(start)), start[None], lines.now[None]
        if (
            len(start) <= lives / _LIVES_PER_TIMELINE
            or (lines.now != start).any()
            or knots.size * self._grid.size > _MOST_EDGES
        ):
            return own
        edges = np.subtract.outer(self._grid, knots[knots >= 0]).ravel()
        edges = distinct_times(np.sort(edges[(edges > start.min() - 1) & (edges < start.max() + 1)]))
        below, above = (knots_below(edges, start + side * SAME_TIME) for side in (-1, 1))
        cell, first = group_codes([below + above])
        if len(start) <= len(NODES) * len(first) + lives / _LIVES_PER_TIMELINE:
            return own
        left, right = edges[above[first] - 1], edges[below[first]]  # both are the start itself if that is on an edge
        starts = left + (right - left) * (NODES[:, None] + 1) / 2
        return cell, starts, starts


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


def _by_stops(same: Ints, stop: Floats, periods: int) -> tuple[Ints, Ints]:
    """`group_codes` of the paths that are the `same`, and stop at the same part of one of so many periods a year."""
    return group_codes((same, stop - np.floor((stop + SAME_TIME) * periods) / periods))


def _edges(lives: PolicyPaths, knots: list[Floats], parts: int) -> Floats:
    """The ends of the pieces [edge, life], from the knots [life, knot]. A short life repeats its stop."""
    start, stop = lives.start[:, None], lives.stop[:, None]
    edges = np.sort(np.maximum(np.hstack([start, stop, *knots]), start))
    edges[:, 1:][edges[:, 1:] < edges[:, :-1] + SAME_TIME] = np.inf
    edges.sort()
    count = (edges < stop - SAME_TIME).sum(axis=1).max() + 1
    edges = np.minimum(np.ascontiguousarray(edges[:, :count].T), lives.stop)
    if parts == 1:
        return np.asarray(edges)
    inner = edges[:-1, None] + np.diff(edges, axis=0)[:, None] * (np.arange(parts)[:, None] / parts)
    return np.vstack([inner.reshape(-1, len(lives)), edges[-1:]])


def _last_below(edges: Floats, life: Ints, times: Floats) -> Ints:
    """The last of a life's edges [edge, life] before each time, by binary search."""
    found = np.zeros(len(life), dtype=np.intp)
    for step in 2 ** np.arange(len(edges).bit_length())[::-1]:
        found += step * (edges.take(np.minimum(found + step, len(edges) - 1) * edges.shape[1] + life) < times)
    return found


def _runs(order: Ints, work: Floats | Ints, most: int) -> list[Ints]:
    """Some places, cut into runs of about so much of the work that is given beside them."""
    return np.split(order, np.flatnonzero(np.diff(np.cumsum(work).astype(np.intp) // most)) + 1)
