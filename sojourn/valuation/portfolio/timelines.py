"""The timelines of policies with one live state: when each meets its payments, its changes of interest and its knots.

The payoffs (`exit_payoffs`) depend on the timeline alone, and cost far more than a life's rates, so they are shared.
Knots in age and duration are taken to come round every year, so only the day of the birthday and of the anniversary
matter. If that still leaves many timelines, their payoffs are interpolated within the cells of `policy_months`.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Protocol

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.groups import group_codes, repeat_ranks
from sojourn._common.knots import Knots
from sojourn._common.time_scales import Clock
from sojourn.valuation.policy_paths import PolicyPaths
from sojourn.valuation.portfolio.exit_densities import Pieces
from sojourn.valuation.portfolio.exit_payoffs import ExitPayoffs, Quadrature, timeline_codes
from sojourn.valuation.portfolio.policy_months import PolicyMonths, yearly_phases
from sojourn.valuation.thiele import Thiele

_MOST_YEARLY_KNOTS = 2
"""More knots in a year of duration are not repeated in the other years, as they would make too many pieces."""
_PIECES_AT_ONCE = 40_000
"""More would leave the processor's cache, and fewer would leave the time to Python."""
_WORK_AT_ONCE = 300_000
"""The pieces and steps that one thread takes at a time."""
_NARROW = 1e-3
"""Years. In a piece of less than twice this width, a density's higher terms are mostly rounding, and count for less."""
_DOUBT = 4e-5
"""What interpolation in a month leaves of a moment of degree 3 or more, in years, times the weight of `Pieces.doubt`."""


class Timelines(Protocol):
    """Some paths, in `groups` of about equal work."""

    groups: list[Ints]

    def pieces(self, group: Ints, rule: Quadrature, products: bool) -> Iterator[Pieces]:
        """Those of one group, in blocks of lives that are about equally long."""


def on_timelines(thiele: Thiele, paths: PolicyPaths) -> tuple[PolicyPaths, Knots]:
    """The paths with clocks that keep only what places their knots; and those knots, at most a year apart."""
    own, readings = thiele.generator.knots, {"duration": np.zeros(()), **paths.clock.readings}
    years = np.arange(np.floor(paths.start.min()) - 1, paths.stop.max() + 2)
    knots, kept = {}, {}
    for scale, reading in readings.items():
        phases = yearly_phases(own, paths, scale) if scale != "year" else np.empty(0)
        if scale == "duration" and len(phases) > _MOST_YEARLY_KNOTS:
            whole = np.arange(np.floor(reading.min() + years[0]), reading.max() + years[-1])
            knots[scale], kept[scale] = np.union1d(own[scale], whole), reading
        elif phases.size:
            knots[scale], kept[scale] = (years[:, None] + phases).ravel(), reading - np.floor(reading + SAME_TIME)
        elif scale == "year" and scale in own:
            knots[scale], kept[scale] = own[scale], reading
    if not kept.keys() - {"year"}:
        knots["duration"], kept["duration"] = years, np.zeros(())
    return PolicyPaths.of(Clock(**kept), paths.start, paths.stop, paths.now), knots


class ExactTimelines:
    """Each of some `rows` on its own timeline. Paths that differ only in their stops are one life."""

    def __init__(self, thiele: Thiele, paths: PolicyPaths, rows: Ints) -> None:
        self._thiele, self._rows, paths = thiele, rows, paths[rows]
        self._paths, self._knots = on_timelines(thiele, paths)
        self._timeline, opens = timeline_codes(self._paths)
        self._life, first = group_codes((self._timeline, *paths.clock.readings.values()))
        years, work = 1 + paths.stop - paths.start, np.ones(len(rows))
        work[first] += 2 * years[first]
        work[opens] += _steps_a_year(thiele) * years[opens]
        self.groups = _runs(np.argsort(self._timeline * len(first) + self._life, kind="stable"), work, _WORK_AT_ONCE)

    def pieces(self, group: Ints, rule: Quadrature, products: bool) -> Iterator[Pieces]:
        payoffs = ExitPayoffs(self._thiele, self._paths[group], self._timeline[group], self._knots, rule, products)
        opens = np.diff(self._life[group], prepend=-1) != 0
        life, path = np.cumsum(opens) - 1, np.flatnonzero(opens)
        counts = np.maximum.reduceat(payoffs.last - payoffs.first + 1, path)
        for lives in _runs(np.argsort(counts, kind="stable"), counts, _PIECES_AT_ONCE):
            place = np.full(len(path), -1)
            place[lives] = np.arange(len(lives))
            own = np.flatnonzero((place := place[life]) >= 0)
            piece = _padded(payoffs.first[path[lives]], counts[lives])
            yield Pieces(
                self._rows[group[own]],
                self._rows[group[path[lives]]],
                payoffs.pieces.left.take(piece),
                payoffs.pieces.width.take(piece),
                payoffs.moments.take(piece, axis=-1),
                (payoffs.last[own] - payoffs.first[own]) * len(lives) + place[own],
                payoffs.at_stop.take(own, axis=-1),
            )


class InterpolatedTimelines:
    """Those of some `rows` that lie in cells of `policy_months`, with payoffs from the timelines at the cells' nodes.

    A Legendre moment of degree j, times the j-th power of the piece's width, is a polynomial in the ends of the piece
    as long as they pass no payment. So that is what is interpolated.
    """

    def __init__(self, thiele: Thiele, paths: PolicyPaths, rows: Ints) -> None:
        self._thiele, (paths, self._knots) = thiele, on_timelines(thiele, paths[rows])
        months = self._months = PolicyMonths(thiele, paths, np.zeros(len(rows), dtype=np.intp), knots=self._knots)
        self._rows, self._counts = rows[months.rows], np.bincount(months.cell)
        self._by_cell = np.argsort(months.cell.astype(np.min_scalar_type(len(self._counts))), kind="stable")
        self._first = np.cumsum(self._counts) - self._counts
        years = 1 + months.terms_of_cells
        work = (3 * self._counts + months.nodes_per_cell / 2) * years
        work[months.first_of_lives] += _steps_a_year(thiele) * months.nodes_per_cell * years.max(initial=0.0)
        self.work = float(work.sum())
        self.groups = _runs(np.argsort(months.life, kind="stable"), work, _WORK_AT_ONCE)

    def pieces(self, group: Ints, rule: Quadrature, products: bool) -> Iterator[Pieces]:
        nodes, count = self._months.nodes_of(group), self._months.nodes_per_cell
        payoffs = ExitPayoffs(self._thiele, nodes, timeline_codes(nodes)[0], self._knots, rule, products)
        degree = np.append(np.arange(len(rule.nodes)), 0)[:, None]
        by_width = payoffs.moments * (payoffs.pieces.width / 2) ** degree
        table = np.vstack([payoffs.pieces.left, payoffs.pieces.width, by_width.reshape(-1, by_width.shape[-1])])
        first, counts = payoffs.first.reshape(count, -1), (payoffs.last - payoffs.first + 1).reshape(count, -1)
        at_stop = payoffs.at_stop.reshape(-1, count, len(group))
        is_smooth = self._months.are_smooth(np.abs(payoffs.sizes).reshape(at_stop.shape), covariance=False)
        cells = np.flatnonzero(is_smooth & (counts == counts[0]).all(axis=0))
        for cell, rows in self._blocks(group, cells[np.argsort(counts[0, cells], kind="stable")], counts[0]):
            weights, edges = self._months.weights(rows), np.flatnonzero(np.diff(cell, prepend=-1, append=-1))
            piece = _padded(first[:, cell[edges[:-1]]].T, counts[0, cell[edges[:-1]], None])
            known = table.take(piece, axis=-1).reshape(-1, *piece.shape[1:])
            known = np.concatenate([known, at_stop[..., cell[edges[:-1]]].swapaxes(1, 2)])
            found = np.empty((len(known), len(rows)))
            for run, (start, stop) in enumerate(pairwise(edges)):
                np.matmul(known[:, run], weights[:, start:stop], out=found[:, start:stop])
            by_piece = found[: -len(at_stop)].reshape(len(table), len(piece), len(rows))
            width, moments = by_piece[1].clip(0), by_piece[2:].reshape(*by_width.shape[:-1], *by_piece.shape[1:])
            doubt, scale = np.zeros(moments.shape[2:]), np.ones(())
            for power in range(1, len(rule.nodes)):
                scale = scale / np.maximum(width / 2, _NARROW)
                moments[:, :, power] *= scale
                doubt[power] = _DOUBT * scale if power > 2 else 0.0
            doubt[-1] = 1e3  # an exit at the instant of a payment may be on either side of it
            last = (counts[0, cell] - 1) * len(rows) + np.arange(len(rows))
            paths = self._rows[rows]
            yield Pieces(paths, paths, by_piece[0], width, moments, last, found[-len(at_stop) :], doubt)

    def _blocks(self, group: Ints, cells: Ints, pieces: Ints) -> Iterator[tuple[Ints, Ints]]:
        """The rows of some of a group's cells, each beside the place of its cell in the group."""
        place, rank = repeat_ranks(self._counts[group[cells]])
        cell = cells[place]
        rows = self._by_cell[self._first[group[cell]] + rank]
        return ((cell[run], rows[run]) for run in _runs(np.arange(len(cell)), pieces[cell], _PIECES_AT_ONCE))


def interpolated_if_cheaper(thiele: Thiele, paths: PolicyPaths, rows: Ints) -> InterpolatedTimelines | None:
    """None unless so many timelines are distinct that their own payoffs would be the greater work."""
    own = on_timelines(thiele, paths[rows])[0]
    years = 1 + own.stop - own.start
    work = _steps_a_year(thiele) * years[timeline_codes(own)[1]].sum()
    if work < years.sum():
        return None
    found = InterpolatedTimelines(thiele, paths, rows)
    return found if found.work < work + 2 * years.sum() else None


def _steps_a_year(thiele: Thiele) -> float:
    return 4 + len(thiele.contract._breaks(10.0)) / 10


def _runs(order: Ints, work: Floats | Ints, most: int) -> list[Ints]:
    """The places in this order, cut into runs of about so much work."""
    edges = np.flatnonzero(np.diff(np.cumsum(work[order]).astype(np.intp) // most)) + 1
    return np.split(order, edges) if len(order) else []


def _padded(first: Ints, counts: Ints) -> Ints:
    """So many places from each `first`, along a new first axis. A shorter run repeats its last."""
    ranks = np.arange(counts.max()).reshape(-1, *[1] * counts.ndim)
    return np.asarray(first + np.minimum(ranks, counts - 1))
