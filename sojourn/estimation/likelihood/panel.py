"""The likelihood of states seen only at visits, with every pair of visits carried forward at once.

A step is a product of two matrix exponentials (the commutator-free Magnus rule of order four), or one where the rates
are constant. Each is applied to vectors by uniformisation, and one backward (adjoint) pass gives every score.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sojourn._common.arrays import Floats, Ints
from sojourn._common.labels import Transition
from sojourn.estimation.likelihood.covariates import Covariates
from sojourn.estimation.likelihood.integrals import short_pieces
from sojourn.estimation.likelihood.observations import Observations, Refinement, before_knots, gauss_rule, knots_of
from sojourn.estimation.likelihood.terms import Derivatives, RecordTerm
from sojourn.estimation.likelihood.uniformisation import MOST_JUMPS, Uniformised
from sojourn.estimation.parameters import Rates
from sojourn.models.markov import MarkovModel

_ORDER = 4
_STEP_ERROR = 1e-8  # of a probability, in one step; a hundredth of it would triple the steps


class PanelTerm(RecordTerm):
    """Pairs of visits. `records.moves` holds the two states' places in the model, and 1 for an exactly dated move.

    A later state of -1 is unknown, but is one that can be left: the life was still alive.
    """

    def __init__(
        self,
        records: Observations,
        family: MarkovModel,
        covariates: Mapping[Transition, Covariates],
        refinement: Refinement | None,
    ) -> None:
        assert records.moves is not None
        self.records, self._size = records, len(family.states)
        self._designs = {pair: own.fixed for pair, own in covariates.items()}
        self._source, self._target, exact = records.moves.T
        self._exact = np.flatnonzero(exact)
        self._arrows = [((a, b), family.states.index(a), family.states.index(b)) for a, b in family.transitions]
        intensities = list(family._arrows.values())
        self._moment = before_knots(records.clock.advance(records.length)[self._exact], knots_of(intensities))
        pieces, self._mixing = records.numbered(), np.ones((1, 1))
        if family.scales:
            places, weights = gauss_rule(_ORDER)
            self._mixing = weights[:, None] * (0.5 + np.outer(places - 0.5, [-2.0, 2.0]))
            pieces = short_pieces(pieces, intensities)
            pieces = pieces if refinement is None else _steps(pieces, refinement)
        self._pieces, self._nodes = pieces, pieces.nodes(len(self._mixing)).clock
        at_nodes, at_moves = np.repeat(records.group[pieces.group], len(self._mixing)), records.group[self._exact]
        self._node_terms = {pair: own.running(at_nodes, self._nodes) for pair, own in covariates.items()}
        self._move_terms = {pair: own.running(at_moves, self._moment) for pair, own in covariates.items()}
        rank = np.arange(len(pieces)) - np.searchsorted(pieces.group, pieces.group)
        self._rounds = np.split(np.argsort(rank, kind="stable"), np.cumsum(np.bincount(rank))[:-1])

    def by_record(self, rates: Rates, derivatives: Derivatives) -> tuple[Floats, Floats]:
        count, owner = len(self.records), self._pieces.group
        multipliers = np.array([rates.multipliers(pair, self._designs[pair]) for pair, *_ in self._arrows])
        multipliers = multipliers[:, self.records.group]
        at_nodes = np.array([rates.rate(pair, self._nodes, self._node_terms[pair]) for pair, *_ in self._arrows])
        scale = multipliers[:, owner] * self._pieces.length
        areas = at_nodes.reshape(*scale.shape, -1) @ self._mixing * scale[..., None]
        if not (at_nodes.min() >= 0 and areas.sum(axis=0).max() < MOST_JUMPS):
            return np.full(count, -np.inf), np.zeros((rates.size, count))
        start = np.zeros((self._size, count))
        start[self._source, np.arange(count)] = 1.0
        reached, saved = self._forward(start, areas, keep=derivatives > 0)
        final, entering = self._final(rates, multipliers)
        chance = (reached * final).sum(axis=0)
        if not derivatives:
            return np.log(chance), chance
        sensitivities = self._backward(final, saved, areas) @ self._mixing.T * scale[..., None]
        scores = np.zeros((rates.size, count))
        for place, (pair, source, _) in enumerate(self._arrows):
            # The chance's derivative by the rate at each node and, for an exact move, at the move itself.
            pull, last = sensitivities[place].ravel(), reached[source, self._exact] * entering[place]
            rows = np.concatenate([np.repeat(owner, len(self._mixing)), self._exact])
            slopes = np.hstack(
                [
                    rates.slopes(pair, self._nodes, self._node_terms[pair]) * pull,
                    rates.slopes(pair, self._moment, self._move_terms[pair]) * last,
                ]
            )
            for slot in np.flatnonzero(slopes.any(axis=1)):
                scores[slot] += np.bincount(rows, slopes[slot], count)
            if self._designs[pair].size:
                whole = np.concatenate([at_nodes[place] * pull, rates.rate(pair, self._moment) * last])
                design = self._designs[pair][self.records.group]
                scores += rates.parameters.coefficient_map(pair) @ design.T * np.bincount(rows, whole, count)
        return np.log(chance), scores / chance

    def _final(self, rates: Rates, multipliers: Floats) -> tuple[Floats, Floats]:
        """The likelihood of the second visit from each state, and each arrow's multiplier for an exact move."""
        final = np.zeros((self._size, len(self.records)))
        final[self._target, np.arange(len(self.records))] = 1.0
        final[:, self._target < 0] = np.isin(np.arange(self._size), [source for _, source, _ in self._arrows])[:, None]
        final[:, self._exact] = 0.0
        entering = multipliers[:, self._exact] * [self._target[self._exact] == target for *_, target in self._arrows]
        for place, (pair, source, _) in enumerate(self._arrows):
            final[source, self._exact] += entering[place] * rates.rate(pair, self._moment, self._move_terms[pair])
        return final, entering

    def _forward(self, state: Floats, areas: Floats, keep: bool) -> tuple[Floats, list[tuple[Ints, int, Floats]]]:
        saved: list[tuple[Ints, int, Floats]] = []
        for pieces in self._rounds:
            rows = self._pieces.group[pieces]
            for half in range(areas.shape[2]):
                step = self._uniformised(areas[:, pieces, half])
                series = step.forward(state[:, rows])
                state[:, rows] = step.mixed(series)
                if keep:
                    saved.append((pieces, half, series))
        return state, saved

    def _backward(self, adjoint: Floats, saved: list[tuple[Ints, int, Floats]], areas: Floats) -> Floats:
        """The derivative of each pair's chance by each area."""
        sensitivities = np.zeros_like(areas)
        for pieces, half, forward in reversed(saved):
            rows = self._pieces.group[pieces]
            step = self._uniformised(areas[:, pieces, half])
            backward, poisson = step.backward(adjoint[:, rows]), step.poisson
            adjoint[:, rows] = step.mixed(backward)
            order = np.arange(len(poisson))
            kernel = np.append(poisson / (order + 1), np.zeros(len(poisson)))[order[:, None] + order]
            flow = np.einsum("mgn,mhn->ghn", forward, np.tensordot(kernel, backward, 1))
            for place, (_, source, target) in enumerate(self._arrows):
                sensitivities[place, pieces, half] = flow[source, target] - flow[source, source]
        return sensitivities

    def _uniformised(self, areas: Floats) -> Uniformised:
        integrals = np.zeros((self._size, self._size, areas.shape[1]))
        for area, (_, source, target) in zip(areas, self._arrows, strict=True):
            integrals[source, target] = area
        return Uniformised.of(integrals)


def _steps(pieces: Observations, refinement: Refinement) -> Observations:
    """Pieces short enough for the quadrature, and for the error of the Magnus rule."""
    pieces = replace(refinement, tolerance=max(refinement.tolerance, _STEP_ERROR)).refined(pieces, _ORDER)
    rates = np.array([intensity._rate(pieces.nodes(2).clock) for intensity in refinement.intensities])
    early, late = rates[:, 0::2] * pieces.length, rates[:, 1::2] * pieces.length
    size, change = (early + late).sum(axis=0) / 2, np.abs(late - early).sum(axis=0) * np.sqrt(3)
    error = (size**3 * change + size * change**2) / 720
    return pieces.split(np.minimum((error / _STEP_ERROR) ** 0.25, 64))
