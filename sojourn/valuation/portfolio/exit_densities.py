"""The densities of exit of some lives, and the moments that they give with the payoffs of those lives.

On each piece of time between two knots, a density is a polynomial through a few nodes. Its Legendre coefficients
multiply the Legendre moments of the payoff (`exit_payoffs`), and the highest of them measures the error. Arrays are
laid out by piece and then by life, so that a sum over time is a few additions of long rows.
"""

from collections.abc import Iterator
from functools import partial, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sojourn._common.arrays import Bools, Floats, Ints
from sojourn.errors import ModelError
from sojourn.models.intensity import Intensity
from sojourn.models.numerics.generator import GeneratorMatrix
from sojourn.models.numerics.mesh import MARGIN
from sojourn.valuation.policy_paths import PolicyPaths
from sojourn.valuation.portfolio.exit_payoffs import Quadrature
from sojourn.valuation.sensitivity import RateSensitivity

_UNPLACED = 1e3
"""The weight, beside a density's highest term, of errors that are not integrated away."""
_CERTAIN = 100.0
"""An integrated rate that nobody survives."""


class Pieces(NamedTuple):
    """The pieces of time of some `lives`, with their payoffs. Those after a life's stop have no width.

    The paths `rows` that differ only in their stops are one life.
    """

    rows: Ints
    lives: PolicyPaths
    left: Floats  # [piece, life]
    width: Floats  # [piece, life]
    moments: Floats  # [arrow, column, degree, piece, life]; after the degrees comes the payoff as the piece opens
    rounding: Floats  # [piece, life]: the error of the highest moment, as a share of the payoff
    last: Ints  # the place of each path's last piece in the flattened [piece, life]
    at_stop: Floats  # [column, path]


class ExitDensities:
    """The `moments` about zero of some paths, [column, path], and the `roughness` of each path's densities."""

    def __init__(self, generator: GeneratorMatrix, pieces: Pieces, rule: Quadrature) -> None:
        self._generator, self._pieces, self._rule = generator, pieces, rule
        self._width, self._start = pieces.width.ravel(), pieces.lives.start
        self._middle = pieces.lives.clock.advance(pieces.left + pieces.width / 2).map(np.ravel)
        # The end nodes lie just inside, so that a table is read in the right cell.
        self._around = (2 * rule.nodes[:, None] - 1) * np.maximum(self._width / 2 - MARGIN, 0.0)
        errors, exits = self._follow_lives()
        self._moments = pieces.moments.reshape(*pieces.moments.shape[:3], -1)[:, :, : self._terms.shape[1]]
        sums = self._from_start(np.vstack([errors, exits, np.einsum("adp,acdp->cp", self._terms, self._moments)]))
        errors, exits, on_exit = np.split(sums.take(pieces.last, axis=-1), [len(errors), 2 * len(errors)])
        self.moments = on_exit + self._staying.take(pieces.last) * pieces.at_stop
        is_finite = np.isfinite(self.moments).all(axis=0)
        self.roughness = np.where(is_finite, (errors / (exits + 1e-300)).max(axis=0), np.inf)

    def sensitivities(self, scales: Floats, arrows: list[int], *, by_piece: bool) -> Iterator[RateSensitivity]:
        """A rate at any time is worth the chance of being in force, times the payoff on exit less that of staying.

        The responses are at the nodes or, `by_piece`, at each piece's centre of weight.
        """
        count, rule, last = len(self._width), self._rule, self._pieces.last
        seeds = self._to_end(np.array([np.bincount(last, stream, count) for stream in scales.T]))
        payoffs = np.einsum("sp,asdp->adp", seeds, self._moments)
        at_nodes = rule.to_legendre.T @ payoffs[:, : len(rule.nodes)]
        leaving = np.einsum("adp,adp->p", self._terms, payoffs)
        staying = np.bincount(last, np.einsum("ps,sp->p", scales, self._pieces.at_stop), count) * self._staying
        later = self._to_end(leaving + staying) - leaving
        within = rule.running.T @ np.einsum("anp,anp->np", self._in_force * self._exit_rates, at_nodes)
        forgone = self._width * (within + rule.weights[:, None] * later)
        for arrow in arrows:
            weight, into = (self._in_force * at_nodes[arrow] - forgone) * (self._in_force > 1e-12), self._around
            if by_piece:
                mass = np.abs(weight) + 1e-200
                weight, into = weight.sum(axis=0), np.einsum("np,np->p", mass, into) / mass.sum(axis=0)
            read = np.flatnonzero(weight)
            clock = self._middle.advance(into).map(partial(np.take, indices=read))
            yield RateSensitivity(arrow, clock, np.zeros(len(read), dtype=np.intp), weight.take(read))

    def _follow_lives(self) -> tuple[Floats, Floats]:
        """Find the densities' `_terms` [arrow, degree, piece], and after them any chance of an exit as a piece opens.

        Returns the error and the chance of each exit in each piece.
        """
        rule, width, rates = self._rule, self._width, self._rates()
        at_once = np.isinf(rates[:, 0])
        areas = self._areas(reduce(np.add, rates), np.asarray(at_once.any(axis=0)))
        self._staying = np.exp(-self._from_start(areas[-1].copy()))
        entering = np.concatenate([np.ones(len(self._start)), self._staying[: -len(self._start)]])
        self._in_force = entering * np.exp(-areas[:-1])
        self._exit_rates = rates if areas[-1].max() < _CERTAIN else np.where(areas[:-1] < _CERTAIN, rates, 0.0)
        terms = rule.to_legendre @ (self._in_force * self._exit_rates)
        exits = terms[:, 0] * width
        if at_once.any():
            sudden = entering * at_once / np.maximum(at_once.sum(axis=0), 1)
            terms, exits = np.concatenate([terms, sudden[:, None]], axis=1), exits + sudden
        found, left = reduce(np.add, exits), -entering * np.expm1(-areas[-1])
        self._terms = np.multiply(terms, np.minimum(left / (found + 1e-300), 1e30), out=terms)
        missed = np.maximum(np.abs(found - left) - 1e-7 * left, 0.0)
        highest = np.abs(terms[:, len(rule.nodes) - 1])
        return highest * (width + _UNPLACED * self._pieces.rounding.ravel()) + _UNPLACED * missed, exits

    def _rates(self) -> Floats:
        """Each rate, [arrow, node, piece]; at one node if all are level."""
        generator, middle = self._generator, self._middle
        closing = generator.closing[0]
        reached = np.full(middle.shape, True) if np.isinf(closing) else middle.read("age") < closing
        rates = []
        for intensity in generator.intensities:
            try:
                rates.append(self._where(reached, intensity, np.inf if intensity._closing_age == closing else 0.0))
            except ModelError:  # a row of a select table may reach q = 1 and stop before the rest of the table does
                elapsed = (self._pieces.left - self._start).ravel()[reached]
                start, gone = middle[reached].advance(-elapsed - self._width[reached] / 2), reached.copy()
                gone[reached] = np.isinf(intensity._integral(start, elapsed + MARGIN))
                reached = reached & ~gone
                beyond = np.where(gone | (intensity._closing_age == closing), np.inf, 0.0)
                rates.append(self._where(reached, intensity, beyond))
        found = np.array(np.broadcast_arrays(*rates))
        if not found.min() >= 0:
            raise ModelError("a rate is negative or not a number")
        return found

    def _where(self, reached: Bools, intensity: Intensity, beyond: Floats | float) -> Floats:
        """The rates [node, piece] in the pieces that a life can reach, and what stands for them `beyond`."""
        if reached.all():
            return np.atleast_2d(intensity._rates_around(self._middle, self._around))
        read = np.flatnonzero(reached)
        own = np.atleast_2d(intensity._rates_around(self._middle[read], self._around[:, read]))
        rates = np.full((len(own), len(reached)), beyond)
        rates[:, read] = own
        return rates

    def _areas(self, total: Floats, at_once: Bools) -> Floats:
        """The integral of the total rate to each node, and lastly to the end of the piece."""
        rule, width = self._rule, self._width
        if len(total) == 1:
            areas = np.append(rule.nodes, 1.0)[:, None] * (total * width)
        else:
            areas = np.vstack([rule.running, rule.weights, rule.to_legendre[-1]]) @ total
            areas *= width
            areas, highest = areas[:-1], areas[-1]
            # As q nears 1 its force is no polynomial, though the density still is.
            if (steep := np.flatnonzero(~((np.abs(highest) < 1e-6) | at_once))).size:
                half, opening = width[steep] / 2, self._middle[steep].advance(-width[steep] / 2)
                times = np.vstack([half + self._around[:, steep], 2 * half])
                areas[:, steep] = sum(each._integral(opening, times) for each in self._generator.intensities)
        if not areas[-1].max() < _CERTAIN or at_once.any():
            areas = np.where(at_once, _CERTAIN, np.minimum(areas, _CERTAIN))
        return np.asarray(areas)

    def _from_start(self, values: Floats) -> Floats:
        """Turn values by piece into sums from the first piece of each life."""
        _accumulate(values.reshape(-1, *self._pieces.width.shape))
        return values

    def _to_end(self, values: Floats) -> Floats:
        """Turn values by piece into sums to the last piece of each life."""
        _accumulate(values.reshape(-1, *self._pieces.width.shape)[:, ::-1])
        return values


def _accumulate(values: Floats) -> None:
    """Cumulative sums along the middle axis, in place. On long rows this is thirty times as quick as `cumsum`."""
    rows = list(values.swapaxes(0, 1))
    for earlier, later in pairwise(rows):
        later += earlier
