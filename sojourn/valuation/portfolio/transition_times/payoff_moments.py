"""The Legendre moments of the payoffs of some lives, over each of their pieces of time.

Integration by parts gives them from the payoff's repeated integrals at the two ends of a piece, whatever falls due in
between. Where nothing does, quadrature gives them with less rounding.
"""

from functools import cache, reduce
from math import factorial
from operator import mul

import numpy as np
from numpy.polynomial import legendre
from numpy.polynomial.chebyshev import chebpts1

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn.models.numerics.quadrature import Quadrature
from sojourn.valuation.policy_paths import PolicyPaths
from sojourn.valuation.portfolio.segments import terms
from sojourn.valuation.portfolio.transition_times.payoffs import Payoffs, shifted
from sojourn.valuation.portfolio.transition_times.pieces import node_offsets

NODES = chebpts1(4)
"""Where in a cell, from -1 to 1, lie the timelines from which others are interpolated."""
_TO_WEIGHTS = np.linalg.inv(np.vander(NODES, increasing=True)).T
_ROUNDING = 1e-15
_LEVEL, _INSTANT = 1e-3, 1e-5
"""Years. In narrower pieces the higher moments by parts, and then even the first, would be mostly rounding."""


class PayoffMoments:
    """For `lives` that lie in some of the cells whose timelines have the `starts` [node, cell]."""

    def __init__(self, payoffs: Payoffs, starts: Floats, cell: Ints, lives: PolicyPaths) -> None:
        self._payoffs, self._lives, self._weights = payoffs, lives, None
        self._timelines = cell + starts.shape[1] * np.arange(len(starts))[:, None]
        if len(starts) > 1:
            first, span = starts[0, cell], starts[-1, cell] - starts[0, cell]
            place = NODES[0] + np.ptp(NODES) * (lives.start - first) / np.where(span > 0, span, np.inf)
            self._weights = _TO_WEIGHTS @ terms((place + 1) / 2, len(NODES))

    def at_stop(self, stop: Floats, life: Ints) -> Floats:
        """The payoffs [stream, state, path] to some of the lives, if they stop at these times."""
        paid = self._taylor(self._payoffs.in_state, stop, 1, life, -SAME_TIME)[..., 0, :]
        return paid + self._payoffs.due_at_stop(self._lives.start[life], stop, self._lives.now[life])

    def by_quadrature(self, edges: Floats, rule: Quadrature) -> tuple[Floats, Floats]:
        """The `moments` and the `rounding` of `LifePieces`, from the payoffs themselves."""
        width, nodes = np.diff(edges, axis=0), len(rule.nodes)
        times = edges[:-1] + width / 2 + node_offsets(rule, width)
        table = self._payoffs.on_move
        values = self._taylor(table, times, 1, slice(None), 0.0).reshape(*table.shape[:2], nodes, -1)
        matrix = np.vstack([rule.to_legendre / (2 * np.arange(nodes)[:, None] + 1), np.eye(1, nodes)])
        moments = (matrix @ values).reshape(*table.shape[:2], -1, *width.shape)
        moments[:, :, :-1] *= width
        return moments, np.zeros(width.shape)

    def by_parts(self, edges: Floats, rule: Quadrature) -> tuple[Floats, Floats]:
        """The same, from the payoffs integrated once for each node."""
        table, nodes, lives, width = self._payoffs.on_move, len(rule.nodes), edges.shape[1], np.diff(edges, axis=0)
        shape, width = width.shape, width.ravel()
        taylor = self._taylor(table, edges, nodes + 1, slice(None), SAME_TIME)
        ends, scale = np.empty((*table.shape[:2], 2, nodes, len(width))), np.ones(())
        stretch = 2 / np.maximum(width, _LEVEL)
        for order in range(nodes):
            scale = scale * stretch if order else scale
            np.multiply(taylor[..., nodes - 1 - order, :-lives], scale, out=ends[..., 0, order, :])
            np.multiply(taylor[..., nodes - 1 - order, lives:], scale, out=ends[..., 1, order, :])
        moments = np.empty((*table.shape[:2], nodes + 1, len(width)))
        np.matmul(_by_parts(nodes), ends.reshape(*table.shape[:2], -1, len(width)), out=moments[..., :-1, :])
        np.multiply(taylor[..., nodes, :-lives], factorial(nodes), out=moments[..., -1, :])
        narrow = np.flatnonzero(width < _LEVEL)
        moments[..., 1:-1, narrow] = 0.0
        if (brief := narrow[(width[narrow] < _INSTANT) & (width[narrow] > 0)]).size:
            middle = self._taylor(table, edges.take(brief) + width[brief] / 2, nodes + 1, brief % lives, 0.0)
            moments[..., 0, brief] = factorial(nodes) * middle[..., nodes, :] * width[brief]
        years = (edges[1:] - self._lives.start).ravel()
        rounding = reduce(mul, [years] * nodes, _ROUNDING * scale * (width >= _LEVEL))
        return moments.reshape(*moments.shape[:-1], *shape), rounding.reshape(shape)

    def _taylor(self, table: Floats, times: Floats, count: int, life: Ints | slice, nudge: float) -> Floats:
        """The first Taylor coefficients [..., power, point] of a table, about some times [..., life]."""
        payoffs, lines = self._payoffs, self._timelines[:, life]
        step = payoffs.step(lines[0], self._lives.now[life], times + nudge)
        found = table.take(step, axis=-1)
        if self._weights is not None:
            weights = self._weights[:, life]
            found *= weights[0]
            for line, weight in zip(lines[1:], weights[1:], strict=True):
                found += weight * table.take(step + (payoffs.opening[line] - payoffs.opening[lines[0]]), axis=-1)
        return shifted(found.reshape(*table.shape[:-1], -1), (times - payoffs.origin.take(step)).ravel(), count)


@cache
def _by_parts(count: int) -> Floats:
    """From the Taylor coefficients of a repeated integral, highest first, at the two ends of [-1, 1] to the moments."""
    slopes = [
        (-1) ** order * factorial(count - 1 - order) * end * legendre.legval(end, legendre.legder(np.eye(count), order))
        for end in (-1, 1)
        for order in range(count)
    ]
    return np.array(slopes).T
