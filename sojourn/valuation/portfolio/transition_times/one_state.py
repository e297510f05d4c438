"""The densities of exit from a single live state. The chance of staying is the exponential of an integrated rate,
which holds however fast the rates are, and the present value is one payoff, so its powers are payoffs too."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from sojourn._common.arrays import Bools, Floats
from sojourn.valuation.portfolio.transition_times.payoffs import with_products
from sojourn.valuation.portfolio.transition_times.pieces import UNPLACED, Densities

_CERTAIN = 100.0
"""An integrated rate that nobody survives."""


class ExitDensities(Densities):
    """After the Legendre `_terms` [arrow, degree, piece] comes any chance of an exit just as a piece opens."""

    def _solved(self, products: bool) -> tuple[Floats, Floats, Floats, Floats]:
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
        errors = np.abs(terms[:, len(rule.nodes) - 1]) * (width + UNPLACED * self._pieces.rounding.ravel())
        values = np.einsum("adp,acdp->cp", terms, self._moments[:, :, : terms.shape[1]])
        at_stop = with_products(self._pieces.at_stop[:, 0]) if products else self._pieces.at_stop[:, 0]
        return errors + UNPLACED * missed, exits, values, self._staying.take(self._pieces.last) * at_stop

    def _responses(self, payoffs: Floats, at_stop: Floats, arrows: list[int]) -> Iterator[Floats]:
        """A rate at any time is worth the chance of being in force, times the payoff on exit less that of staying."""
        rule = self._rule
        at_nodes = rule.to_legendre.T @ payoffs[:, : len(rule.nodes)]
        leaving = np.einsum("adp,adp->p", self._terms, payoffs[:, : self._terms.shape[1]])
        later = self._to_end(leaving + at_stop[0] * self._staying) - leaving
        within = rule.running.T @ np.einsum("anp,anp->np", self._in_force * self._exit_rates, at_nodes)
        forgone = self._width * (within + rule.weights[:, None] * later)
        return ((self._in_force * at_nodes[arrow] - forgone) * (self._in_force > 1e-12) for arrow in arrows)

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
            if (steep := np.flatnonzero(~((np.abs(highest) < 1e-5) | at_once))).size:
                half, opening = width[steep] / 2, self._middle[steep].advance(-width[steep] / 2)
                times = np.vstack([half + self._around[:, steep], 2 * half])
                areas[:, steep] = sum(each._integral(opening, times) for each in self._generator.intensities)
        if not areas[-1].max() < _CERTAIN or at_once.any():
            areas = np.where(at_once, _CERTAIN, np.minimum(areas, _CERTAIN))
        return np.asarray(areas)
