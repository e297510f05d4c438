"""The pieces of time of some lives, from knot to knot, and the rates at the nodes of each.

Arrays are laid out by piece and then by life, so that a sum over time is a few additions of long rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sojourn._common.arrays import Bools, Floats, Ints
from sojourn.errors import ModelError
from sojourn.models.intensity import Intensity
from sojourn.models.numerics.generator import GeneratorMatrix
from sojourn.models.numerics.mesh import MARGIN
from sojourn.models.numerics.quadrature import Quadrature
from sojourn.valuation.policy_paths import PolicyPaths
from sojourn.valuation.sensitivity import RateSensitivity

UNPLACED = 1e3
"""The weight, beside a density's highest term, of errors that are not integrated away."""


def node_offsets(rule: Quadrature, width: Floats) -> Floats:
    """From the middle of each piece to its nodes, along a new first axis. The ends lie just inside, clear of jumps."""
    return np.asarray(np.multiply.outer(2 * rule.nodes - 1, np.maximum(width / 2 - MARGIN, 0.0)))


class LifePieces(NamedTuple):
    """The pieces of some `lives`, with their payoffs. Those after a life's stop have no width.

    The paths `rows` that differ only in their stops are one life, which starts in the live `state`.
    """

    rows: Ints
    lives: PolicyPaths
    state: Ints
    left: Floats  # [piece, life]
    width: Floats  # [piece, life]
    moments: Floats  # [arrow, column, degree, piece, life]; after the degrees comes the payoff as the piece opens
    rounding: Floats  # [piece, life]: the error of the highest moment, as a share of the payoff
    last: Ints  # the place of each path's last piece in the flattened [piece, life]
    at_stop: Floats  # [stream, state, path]


class Densities(ABC):
    """The densities of the transitions of some lives, as polynomials through the nodes of each piece.

    Their Legendre coefficients multiply the Legendre moments of the payoffs, and the highest measures the error.
    `moments` has the raw moments [column, path]: the streams and, with `products`, their pairs. `roughness` has each
    path's error as a share of its transitions.
    """

    moments: Floats
    roughness: Floats

    def __init__(self, generator: GeneratorMatrix, pieces: LifePieces, rule: Quadrature, products: bool) -> None:
        self._generator, self._pieces, self._rule = generator, pieces, rule
        self._width, self._start = pieces.width.ravel(), pieces.lives.start
        self._middle = pieces.lives.clock.advance(pieces.left + pieces.width / 2).map(np.ravel)
        self._around = node_offsets(rule, self._width)
        self._moments = pieces.moments.reshape(*pieces.moments.shape[:3], -1)
        errors, counts, values, at_stop = self._solved(products)
        sums = self._from_start(np.vstack([errors, counts, values])).take(pieces.last, axis=-1)
        errors, counts, values = np.split(sums, [len(errors), 2 * len(errors)])
        self.moments = values + at_stop
        is_finite = np.isfinite(self.moments).all(axis=0)
        self.roughness = np.where(is_finite, (errors / (counts + 1e-300)).max(axis=0), np.inf)

    def sensitivities(self, scales: Floats, arrows: list[int], *, by_piece: bool) -> Iterator[RateSensitivity]:
        """How the total of the scaled means responds to some rates: at the nodes, or at each piece's centre."""
        seeds = self._to_end(self._by_last_piece(scales.T))
        payoffs = np.einsum("sp,asdp->adp", seeds, self._moments)
        at_stop = self._by_last_piece(np.einsum("ps,sjp->jp", scales, self._pieces.at_stop))
        for arrow, at_nodes in zip(arrows, self._responses(payoffs, at_stop, arrows), strict=True):
            weight, into = at_nodes, self._around
            if by_piece:
                mass = np.abs(weight) + 1e-200
                weight, into = weight.sum(axis=0), np.einsum("np,np->p", mass, into) / mass.sum(axis=0)
            read = np.flatnonzero(weight)
            clock = self._middle.advance(into).map(partial(np.take, indices=read))
            yield RateSensitivity(arrow, clock, np.zeros(len(read), dtype=np.intp), weight.take(read))

    @abstractmethod
    def _solved(self, products: bool) -> tuple[Floats, Floats, Floats, Floats]:
        """By [arrow, piece] the errors and the expected transitions; the moments [column, piece] that those give;
        and the rest of the moments, [column, path]."""

    @abstractmethod
    def _responses(self, payoffs: Floats, at_stop: Floats, arrows: list[int]) -> Iterator[Floats]:
        """The derivatives [node, piece] of a total by each arrow's rate, from the moments of its payoffs
        [arrow, degree, piece] and its payoffs [state, piece] at the ends of the pieces."""

    def _rates(self) -> Floats:
        """Each rate, [arrow, node, piece]; at one node if all are level. Where a state closes, one is infinite."""
        generator, middle, rates = self._generator, self._middle, []
        reached = [
            middle.read("age") < age if age < np.inf else np.full(middle.shape, True) for age in generator.closing
        ]
        for source, intensity in zip(generator.source, generator.intensities, strict=True):
            closes, alive = intensity._closing_age == generator.closing[source], reached[source]
            try:
                rates.append(self._where(alive, intensity, np.inf if closes else 0.0))
            except ModelError:  # a row of a select table may reach q = 1 and stop before the rest of the table does
                gone = alive & self._after_certain_exit(intensity, alive)
                reached[source] = alive & ~gone
                rates.append(self._where(reached[source], intensity, np.where(gone | closes, np.inf, 0.0)))
        found = np.array(np.broadcast_arrays(*rates))
        if not found.min() >= 0:
            raise ModelError("a rate is negative or not a number")
        return found

    def _after_certain_exit(self, intensity: Intensity, reached: Bools) -> Bools:
        """The pieces that begin after a rate's integral is infinite, by bisection among those that are `reached`."""
        left, lives = self._pieces.left, self._pieces.lives
        start, life = lives.clock.advance(lives.start), np.arange(len(lives))
        low, high = np.zeros(len(lives), dtype=np.intp), reached.reshape(left.shape).sum(axis=0)
        while (high - low > 1).any():
            middle = (low + high) // 2
            is_gone = np.isinf(intensity._integral(start, left[middle, life] - lives.start + MARGIN)) & (middle > 0)
            low, high = np.where(is_gone, low, middle), np.where(is_gone, middle, high)
        return np.asarray(np.arange(len(left))[:, None] >= high).ravel()

    def _where(self, reached: Bools, intensity: Intensity, beyond: Floats | float) -> Floats:
        """The rates [node, piece] in the pieces that a life can reach, and what stands for them `beyond`."""
        if reached.all():
            return np.atleast_2d(intensity._rates_around(self._middle, self._around))
        read = np.flatnonzero(reached)
        own = np.atleast_2d(intensity._rates_around(self._middle[read], self._around[:, read]))
        rates = np.full((len(own), len(reached)), beyond)
        rates[:, read] = own
        return rates

    def _by_last_piece(self, values: Floats) -> Floats:
        """From [row, path] to the sums [row, piece] over the paths that end with each piece."""
        return np.array([np.bincount(self._pieces.last, row, len(self._width)) for row in values])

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
    for earlier, later in pairwise(values.swapaxes(0, 1)):
        later += earlier
