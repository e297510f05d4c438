"""The likelihood of states seen only at visits, with every pair of visits carried forward at once.

A step is a product of two matrix exponentials (the commutator-free Magnus rule of order four), or one where the rates
are constant. Each is applied to vectors by uniformisation, and one backward (adjoint) pass gives every score.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sojourn._common.arrays import Floats, Ints
from sojourn._common.groups import group_sum
from sojourn._common.labels import Transition
from sojourn.estimation.likelihood.covariates import Covariates
from sojourn.estimation.likelihood.integrals import short_pieces
from sojourn.estimation.likelihood.observations import Observations, Refinement, before_knots, gauss_rule, knots_of
from sojourn.estimation.likelihood.terms import Derivatives, RecordTerm
from sojourn.estimation.likelihood.uniformisation import MOST_JUMPS, Uniformised
from sojourn.estimation.parameters import Rates
from sojourn.estimation.slopes import NO_SLOPES, Slopes, stacked
from sojourn.models.markov import MarkovModel

_ORDER = 4
_STEP_ERROR = 1e-8  # of a probability, in one step; a hundredth of it would triple the steps


class _Step(NamedTuple):
    """Half a step of some pieces, or the whole where rates are constant, with the series that led through it."""

    pieces: Ints
    half: int
    exponential: Uniformised
    series: Floats


class PanelTerm(RecordTerm):
    """Pairs of visits. `records.moves` holds the two states' places in the model, and 1 for an exactly dated move.

    A later state of -1 is unknown, but is one that can be left: the life was still alive. `longest` is the longest
    gap in all the data, of which these may be a block.
    """

    def __init__(
        self,
        records: Observations,
        family: MarkovModel,
        covariates: Mapping[Transition, Covariates],
        refinement: Refinement | None,
        longest: float,
    ) -> None:
        assert records.moves is not None
        self.records, self._size = records, len(family.states)
        self._fixed = {pair: own.fixed for pair, own in covariates.items()}
        self._source, self._target, exact = records.moves.T
        self._exact = np.flatnonzero(exact)
        self._arrows = [((a, b), family.states.index(a), family.states.index(b)) for a, b in family.transitions]
        intensities = list(family._arrows.values())
        moments = before_knots(records.clock.advance(records.length)[self._exact], knots_of(intensities))
        pieces, self._mixing = records.numbered(), np.ones((1, 1))
        if family.scales:
            places, weights = gauss_rule(_ORDER)
            self._mixing = weights[:, None] * (0.5 + np.outer(places - 0.5, [-2.0, 2.0]))
            pieces = short_pieces(pieces, intensities, longest)
            pieces = pieces if refinement is None else _steps(pieces, refinement)
        # The rates are read at the nodes of every piece, and then at each exactly dated move.
        moves = Observations(moments, np.ones(len(self._exact)), self._exact)
        self._pieces, self._nodes = pieces, pieces.nodes(len(self._mixing)) + moves
        groups = records.group[self._nodes.group]
        self._running = {pair: own.running(groups, self._nodes.clock) for pair, own in covariates.items()}
        self._found = np.eye(self._size)[:, self._target]
        self._found[:, self._target < 0] = np.isin(range(self._size), [source for _, source, _ in self._arrows])[
            :, None
        ]
        self._found[:, self._exact] = 0.0
        self._enters = np.array([self._target[self._exact] == target for *_, target in self._arrows])
        self._sources, self._targets = np.array([ends for _, *ends in self._arrows]).T
        rank = np.arange(len(pieces)) - np.searchsorted(pieces.group, pieces.group)
        self._rounds = np.split(np.argsort(rank, kind="stable"), np.cumsum(np.bincount(rank))[:-1])

    def by_record(self, rates: Rates, derivatives: Derivatives) -> tuple[Floats, Slopes]:
        count, (clock, owner), pairs = len(self.records), (self._nodes.clock, self._nodes.group), list(self._fixed)
        multipliers = np.array([rates.multipliers(pair, self._fixed[pair]) for pair in pairs])
        multipliers = multipliers[:, self.records.group[owner]] if multipliers.shape[1] > 1 else multipliers
        found = np.array([rates.rate(pair, clock, self._running[pair]) for pair in pairs]) * multipliers
        at_nodes, at_moves = np.split(found, [len(owner) - len(self._exact)], axis=1)
        areas = at_nodes.reshape(len(pairs), len(self._pieces), -1) @ self._mixing * self._pieces.length[:, None]
        if not (at_nodes.min() >= 0 and areas.sum(axis=0).max() < MOST_JUMPS):
            return np.full(count, -np.inf), Slopes(NO_SLOPES.slots, np.zeros((0, count)))
        reached, steps = self._forward(areas.transpose(2, 0, 1), keep=derivatives > 0)
        final = self._found.copy()  # the likelihood of the second visit from each state
        final[:, self._exact] = np.eye(self._size)[:, self._sources] @ (self._enters * at_moves)
        chance = (reached * final).sum(axis=0)
        if not derivatives:
            return np.log(chance), NO_SLOPES
        by_area = self._backward(final, steps).transpose(1, 2, 0) * self._pieces.length[:, None]
        by_move = reached[:, self._exact][self._sources] * self._enters
        # The derivative of the log of the chance by each rate, at each node and each exact move.
        by_rate = np.hstack([(by_area @ self._mixing.T).reshape(len(pairs), -1), by_move]) / chance[owner]
        scores = []
        for pair, pull, rate, multiplier in zip(pairs, by_rate, found, multipliers, strict=True):
            scores.append(rates.slopes(pair, clock, self._running[pair]).times(pull * multiplier).summed(owner, count))
            if len(self._fixed[pair].places):
                effects = rates.effect_slopes(pair, self._fixed[pair], self.records.group)
                scores.append(effects.times(group_sum(owner, pull * rate, count)))
        return np.log(chance), stacked(scores)

    def _forward(self, areas: Floats, keep: bool) -> tuple[Floats, list[_Step]]:
        """The chance of each state at the second visit. `areas` are by half of a step, arrow and piece."""
        state, steps = np.eye(self._size)[:, self._source], []
        for pieces in self._rounds:
            rows = self._pieces.group[pieces]
            chances = state[:, rows]
            for half, own in enumerate(areas):
                integrals = np.zeros((self._size, self._size, len(pieces)))
                integrals[self._sources, self._targets] = own[:, pieces]
                step = Uniformised.of(integrals)
                chances = step.mixed(series := step.forward(chances))
                if keep:
                    steps.append(_Step(pieces, half, step, series))
            state[:, rows] = chances
        return state, steps

    def _backward(self, adjoint: Floats, steps: list[_Step]) -> Floats:
        """The derivative of each pair's chance by each area."""
        sensitivities = np.zeros((self._mixing.shape[1], len(self._arrows), len(self._pieces)))
        for pieces, half, step, forward in reversed(steps):
            rows = self._pieces.group[pieces]
            backward = step.backward(adjoint[:, rows])
            adjoint[:, rows] = step.mixed(backward)
            flow = step.derivatives(forward, backward)
            sensitivities[half][:, pieces] = flow[self._sources, self._targets] - flow[self._sources, self._sources]
        return sensitivities


def _steps(pieces: Observations, refinement: Refinement) -> Observations:
    """Pieces short enough for the quadrature, and for the error of the Magnus rule."""
    pieces = replace(refinement, tolerance=max(refinement.tolerance, _STEP_ERROR)).refined(pieces, _ORDER)
    rates = np.array([intensity._rate(pieces.nodes(2).clock) for intensity in refinement.intensities])
    early, late = rates[:, 0::2] * pieces.length, rates[:, 1::2] * pieces.length
    size, change = (early + late).sum(axis=0) / 2, np.abs(late - early).sum(axis=0) * np.sqrt(3)
    error = (size**3 * change + size * change**2) / 720
    return pieces.split(np.minimum((error / _STEP_ERROR) ** 0.25, 64))
