"""The densities of the transitions between several live states, from Kolmogorov's forward equation.

The equation is solved piece by piece by collocation at Lobatto's nodes. Its systems are solved by Picard's iteration,
which takes all the lives at once and needs few rounds, as a piece is short beside the rates. Where it is not, as
at the end of a table, they are solved directly. The second moments need the same equation again, for the payoffs
gathered so far by those in each state. The response to the rates needs the backward equation, for those still to come.
"""

from collections.abc import Iterator

import numpy as np

from sojourn._common.arrays import Floats
from sojourn.valuation.portfolio.transition_times.pieces import UNPLACED, Densities

_MOST_AREA = 0.7
"""The integrated rate out of a state, over a piece, up to which Picard's iteration serves."""
_MOST_AREA_BACK = 5.0
"""Going backwards, a rate that grows without bound at the end of a table is cut down to this."""
_CONVERGED = 1e-11


class TransitionDensities(Densities):
    """For `products`, the payoffs must be smooth within each piece."""

    def _solved(self, products: bool) -> tuple[Floats, Floats, Floats, Floats]:
        generator, rule, pieces, nodes = self._generator, self._rule, self._pieces, len(self._rule.nodes)
        self._net = (generator.target == np.arange(generator.size)[:, None]) - generator.leaving
        rates = self._rates()
        at_once = np.isinf(rates[:, 0])
        self._areas = np.broadcast_to(rates * self._width, (len(rates), nodes, len(self._width)))
        if at_once.any():  # exits that should be at once are spread evenly over the piece, which counts as an error
            self._areas = np.where(at_once[:, None], 1 / (1 + 1e-9 - rule.nodes[:, None]), self._areas)
        first = (pieces.state == np.arange(generator.size)[:, None]).astype(np.float64)
        (self._chances,) = self._collocated(self._areas, generator.leaving.T, self._net, first[None])
        flows = self._areas * self._chances[generator.source]
        terms = rule.to_legendre @ flows
        by_year = terms / np.maximum(self._width, 1e-300)
        errors = np.abs(terms[:, -1]) + UNPLACED * np.abs(by_year[:, -1]) * pieces.rounding.ravel()
        errors += UNPLACED * at_once * self._width * np.abs(terms[:, 0])
        values = np.einsum("adp,acdp->cp", by_year, self._moments[:, :, :nodes])
        last = self._chances[:, -1].take(pieces.last, axis=-1)
        at_stop = np.einsum("jp,sjp->sp", last, pieces.at_stop)
        if products:
            on_moves, at_end = self._products(flows, last)
            values, at_stop = np.vstack([values, on_moves]), np.vstack([at_stop, at_end])
        return errors, terms[:, 0], values, at_stop

    def _products(self, flows: Floats, last: Floats) -> tuple[Floats, Floats]:
        """Each payoff adds its own square to the square of the sum, and twice its product with the sum so far."""
        generator, at_stop = self._generator, self._pieces.at_stop
        payoffs = self._at_nodes(self._moments.swapaxes(0, 1))
        paid = flows * payoffs
        into = self._net + generator.leaving
        first = np.zeros((len(payoffs), generator.size, len(self._start)))
        gathered = self._collocated(self._areas, generator.leaving.T, self._net, first, self._spread(into, paid))
        on_moves = gathered.take(generator.source, axis=1)
        on_moves *= self._areas
        on_moves += np.multiply(paid, 0.5, out=paid)
        on_moves *= self._rule.weights[:, None]
        at_end = gathered[:, :, -1].take(self._pieces.last, axis=-1) + last * at_stop / 2
        one, other = np.triu_indices(len(payoffs))
        halves = np.einsum("sanp,tanp->stp", on_moves, payoffs), np.einsum("sjp,tjp->stp", at_end, at_stop)
        return halves[0][one, other] + halves[0][other, one], halves[1][one, other] + halves[1][other, one]

    def _responses(self, payoffs: Floats, at_stop: Floats, arrows: list[int]) -> Iterator[Floats]:
        """A rate is worth the chance of its source, times its payoff and the change in the payoffs still to come."""
        generator, at_nodes = self._generator, self._at_nodes(payoffs)
        areas = np.minimum(self._areas, _MOST_AREA_BACK)
        source = self._spread(generator.leaving, (areas * at_nodes)[None, :, ::-1]) + at_stop[:, None]
        first = np.zeros((1, generator.size, len(self._start)))
        (to_come,) = self._collocated(areas[:, ::-1], self._net.T, generator.leaving, first, source, step=-1)
        for arrow in arrows:
            at_risk = at_nodes[arrow] + np.tensordot(self._net[:, arrow], to_come[:, ::-1], 1)
            chance = self._chances[generator.source[arrow]]
            is_read = (chance > 1e-12) & (areas[arrow] < _MOST_AREA_BACK)
            yield self._rule.weights[:, None] * self._width * chance * at_risk * is_read

    def _at_nodes(self, moments: Floats) -> Floats:
        """From the moments [..., degree, piece] of payoffs to the values of their polynomials at the nodes."""
        rule = self._rule
        matrix = np.linalg.inv(rule.to_legendre) * (2 * np.arange(len(rule.nodes)) + 1)
        return np.asarray(matrix @ (moments[..., : len(matrix), :] / np.maximum(self._width, 1e-300)))

    def _spread(self, states: Floats, flows: Floats) -> Floats:
        """The integrals [column, state, node, piece] of flows [column, arrow, node, piece] that go to some states."""
        found = np.kron(states, self._rule.running) @ flows.reshape(len(flows), -1, flows.shape[-1])
        return np.asarray(found.reshape(len(flows), len(states), *flows.shape[2:]))

    def _collocated(
        self, areas: Floats, pick: Floats, states: Floats, first: Floats, source: Floats | None = None, step: int = 1
    ) -> Floats:
        """The solution [column, state, node, piece] of y = first + source + `_spread`(states, areas * pick @ y).

        Each piece starts from the end of the one before, or with a `step` of -1 from the start of the one after.
        """
        nodes, (pieces, lives) = len(self._rule.nodes), self._pieces.width.shape
        totals = (self._generator.leaving @ areas.max(axis=1)).reshape(-1, pieces, lives)
        is_stiff, areas = totals.max(axis=0) > _MOST_AREA, areas.reshape(-1, pieces, lives)
        rounds = _rounds((totals * ~is_stiff).max(axis=-1))
        picked, spread = np.kron(pick, np.eye(nodes)), np.kron(states, self._rule.running)
        shape = (len(first), len(states), nodes)
        found = np.zeros((*shape, pieces, lives)) if source is None else source.reshape(*shape, pieces, lives)
        for piece in range(pieces)[::step]:
            solution = known = (found[..., piece, :] + first[:, :, None]).reshape(len(first), -1, lives)
            for _ in range(rounds[piece]):
                solution = spread @ (areas[:, piece] * (picked @ solution)) + known
            if (stiff := np.flatnonzero(is_stiff[piece])).size:
                systems = np.eye(len(spread)) - spread * areas[:, piece, stiff].T[:, None] @ picked
                solution[..., stiff] = np.linalg.solve(systems, known[..., stiff].T).T
            found[..., piece, :] = solution.reshape(*shape, lives)
            first = found[:, :, -1, piece]
        return found.reshape(*shape, -1)


def _rounds(areas: Floats) -> list[int]:
    """Of Picard's iteration in each piece, from the greatest integrated rates [state, piece].

    These bound the eigenvalues. Round k cuts the error by that bound over k, or on five nodes by at most a fifth of it.
    """
    bound = np.minimum(areas.sum(axis=0), 2 * areas.max(axis=0))
    errors = np.cumprod(bound / np.minimum(np.arange(1, 40), 5)[:, None], axis=0)
    return list((errors > _CONVERGED).sum(axis=0))
