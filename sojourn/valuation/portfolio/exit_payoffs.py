"""The present value of a policy with one live state, as a function of when and how the life leaves that state.

This payoff depends on the dates of payment and on the discount, but not on the life. It jumps at every instalment,
whereas the density of exit is smooth from one knot of a rate to the next. So the payoff is integrated, date by date,
against the first few Legendre polynomials of each such piece of time. This is product integration: those moments then
give any life's value from its density at a few nodes, however often the policy pays.
"""

from collections.abc import Iterator
from functools import cache, cached_property, partial
from itertools import accumulate
from operator import mul
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.groups import group_codes
from sojourn._common.knots import Knots, cut_at
from sojourn.errors import ModelError
from sojourn.models.numerics.mesh import TO_LEGENDRE, TOLERANCE, Mesh
from sojourn.models.numerics.quadrature import lobatto_nodes
from sojourn.valuation.payment_base import Payment
from sojourn.valuation.payments import Annuity, Endowment, LumpSum, Running, SurrenderValue
from sojourn.valuation.policy_paths import PolicyPaths
from sojourn.valuation.thiele import Thiele


class Quadrature(NamedTuple):
    """Nodes and weights on [0, 1], with matrices that act on a polynomial's values at the nodes."""

    nodes: Floats
    weights: Floats
    running: Floats  # to its integrals from 0 to each node
    to_powers: Floats  # to its coefficients in powers of 2u - 1
    to_legendre: Floats  # to its Legendre coefficients


@cache
def quadrature(count: int, *, ends: bool) -> Quadrature:
    """Gauss's rule, or Lobatto's if the `ends` are to be nodes."""
    points = lobatto_nodes(count) if ends else legendre.leggauss(count)[0]
    to_legendre = np.linalg.inv(legendre.legvander(points, count - 1))
    running = legendre.legvander(points, count) @ legendre.legint(to_legendre, lbnd=-1) / 2
    to_powers = np.linalg.inv(np.vander(points, increasing=True)).astype(np.float64)
    return Quadrature((points + 1) / 2, to_legendre[0], running, to_powers, to_legendre.astype(np.float64))


def running_sums(values: Floats, first: Ints) -> Floats:
    """Cumulative sums along the last axis that begin afresh at each `first`, without the rounding of earlier runs."""
    sums = values.copy()
    sums[..., first[1:]] -= np.add.reduceat(values, first, axis=-1)[..., :-1]
    np.cumsum(sums, axis=-1, out=sums)
    residue = sums[..., first] - values[..., first]
    sums -= np.repeat(residue, np.diff(first, append=values.shape[-1]), axis=-1)
    return sums


def with_products(streams: Floats) -> Floats:
    """The streams, along the first axis, followed by the product of each pair in the order of `triu_indices`."""
    return np.concatenate([streams, *(stream * streams[place:] for place, stream in enumerate(streams))])


def has_exit_payoffs(thiele: Thiele) -> bool:
    """Whether the present value is fixed by the time and cause of one exit."""
    return thiele.generator.size == 1 and not any(isinstance(entry.payment, SurrenderValue) for entry in thiele.entries)


def timeline_codes(paths: PolicyPaths) -> tuple[Ints, Ints]:
    """`group_codes` of the paths that differ only in their stops."""
    return group_codes((paths.start, paths.now, *paths.clock.readings.values()))


def has_smooth_payoffs(thiele: Thiele, paths: PolicyPaths) -> bool:
    """Whether the functions that give amounts and interest are like low polynomials between their known jumps."""
    since_now, until = paths.start - paths.now, float(paths.stop.max())
    first, last = float(since_now.min()), float((paths.stop - paths.now).max())
    interest, payments = thiele.interest, [entry.payment for entry in thiele.entries]
    functions = [(lambda times: 1 + interest._force(times)[..., 0], first, last, interest._breaks(until))] + [
        (each._size, max(paths.start.min(), each._span[0]), min(until, each._span[1]), each._breaks(until))
        for each in payments
        if callable(each.amount) and isinstance(each, Running)
    ]
    for function, start, stop, breaks in functions:
        mesh = Mesh.over(np.array([start]), np.array([max(start, stop)]), [(breaks, 0.0)])
        try:
            sampled = function(mesh.probes)
        except ModelError:
            return False
        error = mesh.roughness(sampled) + 1e-3 * np.abs(sampled[:, 1:-1] @ TO_LEGENDRE[4:].T).sum(axis=1)
        if not (error <= TOLERANCE * np.abs(sampled).max()).all():
            return False
    return True


class ExitPayoffs:
    """The payoffs of some paths, discounted to their starts. Paths on one `timeline` differ only in their stops.

    Each timeline is cut into `pieces` at each stop and at the `knots`. A path has the pieces from `first` to `last`.
    `moments[arrow, column, degree, piece]` integrate the payoff on exit, and after the degrees comes the payoff as the
    piece opens. `at_stop[column, path]` is the payoff to a life that stays. The columns are the streams, and with
    `products` their pairs too.
    """

    def __init__(
        self, thiele: Thiele, paths: PolicyPaths, timeline: Ints, knots: Knots, rule: Quadrature, products: bool
    ) -> None:
        self._thiele, self._rule = thiele, rule
        # A leg runs from one stop on a timeline to the next.
        leg, path = group_codes((timeline, paths.stop))
        order = np.lexsort((paths.stop[path], timeline[path]))
        leg, path = np.argsort(order)[leg], path[order]
        legs, opens = paths[path], np.diff(timeline[path], prepend=-1) > 0
        begin = np.where(opens, legs.start, np.roll(legs.stop, 1))
        breaks = [(points, legs.clock.read(scale) + begin) for scale, points in knots.items()]
        row, offset, width = cut_at(legs.stop - begin, breaks)
        self.pieces = Mesh(row, begin[row] + offset, width)
        edges = np.searchsorted(row, np.arange(len(legs) + 1))
        self.first: Ints = edges[:-1][opens][np.cumsum(opens) - 1][leg]
        self.last: Ints = edges[1:][leg] - 1
        columns = with_products if products else np.asarray
        self._cut_into_steps(legs, edges[:-1][opens])
        paid, paid_by_end = self._paid_while_in_force()
        on_exit = [self._paid_on_exit(arrow) for arrow in range(len(thiele.generator.source))]
        self.moments = np.array([self._integrated(columns(paid + sums)) for sums in on_exit])
        closing = self._due(legs.stop, at_stop=True) * self._discount(legs.stop, np.arange(len(legs)))
        self.at_stop = columns(paid_by_end[:, self._first_step[edges[1:]] - 1] + closing)[:, leg]

    @property
    def sizes(self) -> Floats:
        """For each column and path, one figure that takes in all its payoffs, and is as rough as they are."""
        on_exit = running_sums(np.abs(self.moments[:, :, 0]).sum(axis=0), np.unique(self.first))
        return np.asarray(on_exit[:, self.last] + np.abs(self.at_stop))

    def _cut_into_steps(self, legs: PolicyPaths, opening: Ints) -> None:
        """Within a step, no payment falls due and the force of interest is smooth."""
        thiele, pieces, until = self._thiele, self.pieces, float(legs.stop.max())
        since_now = pieces.left - legs.now[pieces.path]
        breaks = [(thiele.interest._breaks(until), since_now), (thiele.contract._breaks(until), pieces.left)]
        piece, offset, self._width = cut_at(pieces.width, breaks)
        self._left, self._leg, self._legs = pieces.left[piece] + offset, pieces.path[piece], legs
        self._first_step = np.searchsorted(piece, np.arange(len(pieces) + 1))
        self._opening = self._first_step[opening]
        usual = 3 if self._width.max() < 0.26 else 4
        self._gauss = quadrature(max(usual, len(self._rule.nodes) - 2), ends=False)
        self._piece_width, self._offset = pieces.width[piece], offset

    @cached_property
    def _into_step(self) -> Floats:
        return np.asarray(self._gauss.nodes[:, None] * self._width)

    @cached_property
    def _discount_at_nodes(self) -> Floats:
        return self._discount(self._left + self._into_step, self._leg)

    def _powers(self, rule: Quadrature) -> Iterator[Floats]:
        """In turn, each power of the place in a piece (from -1 to 1) times the weights of a rule's nodes in a step."""
        place = (self._offset + rule.nodes[:, None] * self._width) * (2 / self._piece_width) - 1
        return accumulate([place] * (len(self._rule.nodes) - 1), mul, initial=rule.weights[:, None] * self._width)

    def _discount(self, times: Floats, leg: Ints) -> Floats:
        legs, since_now = self._legs, partial(self._thiele.interest._integral, np.zeros(()))
        areas = since_now(times - legs.now[leg]) - since_now(legs.start - legs.now)[leg]
        return np.asarray(np.exp(-areas[..., 0]))

    def _paid_while_in_force(self) -> tuple[Floats, Floats]:
        """The value of what has been paid by each node, [stream, node, step], and by the end of each step."""
        due = self._due(self._left, opening=self._opening) * self._discount(self._left, self._leg)
        flows = [
            weights[:, None, None] * self._running_value(payment)
            for payment, weights in self._payments()
            if isinstance(payment, Annuity) and payment.frequency is None
        ]
        if not flows:
            paid = running_sums(due, self._opening)
            return paid[:, None], paid
        flow = sum(flows) * self._width
        within = self._gauss.weights @ flow
        paid = running_sums(due + within, self._opening)
        return (paid - within)[:, None] + self._gauss.running @ flow, paid

    def _paid_on_exit(self, arrow: int) -> Floats:
        total = np.zeros((self._thiele.streams, 1, 1))
        for (payment, weights), arrows in zip(self._payments(), self._thiele.places, strict=True):
            if isinstance(payment, LumpSum) and arrow in arrows:
                total = total + weights[:, None, None] * self._running_value(payment)
        return total

    def _payments(self) -> list[tuple[Payment, Floats]]:
        return [(entry.payment, row) for entry, row in zip(self._thiele.entries, self._thiele.weights, strict=True)]

    def _running_value(self, payment: Running) -> Floats:
        """The discounted amount at each node, [node, step], or just [1, step] where it is level in each step."""
        (start, stop), middle = payment._span, self._left + self._width / 2
        if isinstance(payment, LumpSum) and payment.frequency:
            value = self._discount(payment._paid_at(middle)[None], self._leg)
        else:
            value = self._discount_at_nodes
        if payment._level:
            return np.asarray(value * payment._size(np.zeros(1)))
        varies = callable(payment.amount) or (payment.growth and not payment.stepped)
        times, running = self._left + self._into_step if varies else middle[None], (middle > start) & (middle < stop)
        amounts = np.zeros(times.shape)
        amounts[:, running] = payment._size(times[:, running])
        return np.asarray(value * amounts)

    def _due(self, times: Floats, *, opening: Ints | None = None, at_stop: bool = False) -> Floats:
        """What falls due at these times, [stream, time]: no arrears at an `opening`, and no advance at a stop."""
        total = np.zeros((self._thiele.streams, len(times)))
        for (payment, weights), states in zip(self._payments(), self._thiele.places, strict=True):
            arrears = isinstance(payment, Annuity) and payment.arrears
            if isinstance(payment, LumpSum) or (at_stop and isinstance(payment, Annuity) and not arrears):
                continue
            if isinstance(payment, Endowment) and payment.at is None:
                amounts = payment._size(times) if at_stop else np.zeros(len(times))
            else:
                dates = payment._dates(float(times.max()))
                sizes = np.append(payment._size(dates, ended=arrears) / (getattr(payment, "frequency", 1) or 1), 0.0)
                place = np.searchsorted(dates, times - SAME_TIME)
                amounts = sizes.take(place) * (np.append(dates, np.inf).take(place) < times + SAME_TIME)
            if arrears and opening is not None:
                amounts[opening] = 0.0
            total += weights[:, None] * (amounts * len(states))
        return total

    def _integrated(self, payoff: Floats) -> Floats:
        """From [column, node, step] to the moments [column, degree, piece], and after them the payoff as it opens."""
        if payoff.shape[1] > 1:
            in_steps = (np.einsum("cns,ns->cs", payoff, power) for power in self._powers(self._gauss))
        else:
            exact = quadrature((len(self._rule.nodes) + 1) // 2, ends=False)
            in_steps = (payoff[:, 0] * power.sum(axis=0) for power in self._powers(exact))
        moments = np.stack([np.add.reduceat(each, self._first_step[:-1], axis=-1) for each in in_steps], axis=1)
        opening = payoff[..., self._first_step[:-1]]
        if opening.shape[1] > 1:
            opening = (-1.0) ** np.arange(opening.shape[1])[None] @ self._gauss.to_powers @ opening
        of_powers = self._rule.to_powers @ legendre.legvander(2 * self._rule.nodes - 1, len(self._rule.nodes) - 1)
        return np.concatenate([of_powers.T @ moments, opening], axis=1)
