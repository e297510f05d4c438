"""The present value of a policy with one live state, as a function of when and how the life leaves that state.

This payoff depends on the dates of payment and on the discount, but not on the life. It jumps at every instalment,
whereas the density of exit is smooth from one knot of a rate to the next. So the payoff's first few repeated integrals
are tabulated, date by date. Integration by parts then gives its moments over any piece of time from their values at
the two ends. This is product integration: the work for a life does not grow with the frequency of payment.
"""

from functools import cache, cached_property
from math import ceil, lcm
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.groups import repeat_ranks
from sojourn._common.knots import knots_below
from sojourn.errors import ModelError
from sojourn.models.numerics.mesh import TO_LEGENDRE, TOLERANCE, Mesh
from sojourn.models.numerics.quadrature import lobatto_nodes
from sojourn.valuation.payment_base import Payment
from sojourn.valuation.payments import Annuity, Endowment, LumpSum, Running, SurrenderValue
from sojourn.valuation.policy_paths import PolicyPaths
from sojourn.valuation.thiele import Thiele

_FASTEST_CHANGE = 0.5
"""Under a greater force of interest or of growth, a payoff is not a cubic within a month."""
_NARROW_STEP = 1e-4
"""Years. The slopes within a narrower step would be mostly rounding."""


class Quadrature(NamedTuple):
    """Nodes and weights on [0, 1], with matrices that act on a polynomial's values at the nodes."""

    nodes: Floats
    weights: Floats
    running: Floats  # to its integrals from 0 to each node
    to_legendre: Floats  # to its Legendre coefficients


@cache
def quadrature(count: int, *, ends: bool) -> Quadrature:
    """Gauss's rule, or Lobatto's if the `ends` are to be nodes."""
    points = lobatto_nodes(count) if ends else legendre.leggauss(count)[0]
    to_legendre = np.linalg.inv(legendre.legvander(points, count - 1))
    running = legendre.legvander(points, count) @ legendre.legint(to_legendre, lbnd=-1) / 2
    return Quadrature((points + 1) / 2, to_legendre[0], running, to_legendre.astype(np.float64))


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


def payment_grid(thiele: Thiele, first: float, last: float) -> Floats:
    """Contract times, at most a month apart, between which no payment jumps. They reach beyond both ends."""
    frequency = lcm(*(getattr(entry.payment, "frequency", 1) or 1 for entry in thiele.entries))
    steps, until = frequency * ceil(12 / frequency), ceil(last) + 1
    points = np.union1d(np.arange(min(np.floor(first), 0) * steps - 1, until * steps + 1) / steps, thiele.contract._breaks(until))
    return np.asarray(points[np.diff(points, prepend=-np.inf) > SAME_TIME])


def has_smooth_payoffs(thiele: Thiele, paths: PolicyPaths) -> bool:
    """Whether the functions that give amounts and interest are like low polynomials between their known jumps."""
    grid = payment_grid(thiele, 0.0, until := float(paths.stop.max()))
    until, last = grid[np.searchsorted(grid, until - SAME_TIME)], float((paths.stop - paths.start).max()) + 1 / 12
    interest, payments = thiele.interest, [entry.payment for entry in thiele.entries]
    forces = [np.log1p(each.growth) for each in payments if not each.stepped]
    functions = [(lambda times: 1 + interest._force(times)[..., 0], 0.0, last, interest._breaks(last))] + [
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
        if function is functions[0][0]:
            forces.append(np.abs(sampled - 1).max())
        error = mesh.roughness(sampled) + 1e-3 * np.abs(sampled[:, 1:-1] @ TO_LEGENDRE[4:].T).sum(axis=1)
        if not (error <= TOLERANCE * np.abs(sampled).max()).all():
            return False
    return bool(np.abs(forces).max() <= _FASTEST_CHANGE)


class ExitPayoffs:
    """The payoffs on some timelines, each from its `start`, which is now, to a `stop` on the `grid`.

    A timeline is cut into steps, within which nothing falls due and any payoff is a polynomial. `on_exit` has the
    Taylor coefficients [arrow, column, power, step] of the payoff's `order`-th integral about each step's `origin`,
    and `in_force` those of what has been paid to a life that stays. The columns are the streams and, with
    `products`, their pairs. The origins are on the grid, so that the coefficients change smoothly from one timeline to
    the next, as long as no change of interest passes a point of the grid.
    """

    def __init__(self, thiele: Thiele, grid: Floats, start: Floats, stop: Floats, order: int, products: bool) -> None:
        self._thiele, self._grid, self._start, self._gauss = thiele, grid, start, quadrature(4, ends=False)
        self._cut_into_steps(stop)
        paid, columns = self._paid_while_in_force(), with_products if products else np.asarray
        on_exit = np.broadcast_arrays(*(paid + self._paid_on_exit(arrow) for arrow in range(len(thiele.generator.source))))
        integral = self._integrated(self._taylor(np.array([columns(each) for each in on_exit])), order)
        self.on_exit, self.in_force = (
            shifted(taylor, self.origin - self._left, taylor.shape[-2]) for taylor in (integral, self._taylor(paid))
        )

    def step(self, timeline: Ints, start: Floats, times: Floats) -> Ints:
        """The steps that hold some times, on paths that start on these timelines or near them."""
        step = knots_below(self._grid, times) + self._offset[timeline]
        if self._knots.size:
            step += knots_below(self._knots, times - start)
        return np.minimum(step, self._last[timeline], out=step)

    def due_at_stop(self, start: Floats, stop: Floats) -> Floats:
        """The value of what falls due as each path stops, [stream, path]."""
        due = self._due(stop, at_stop=True)
        return due * self._discount(stop - start) if due.any() else due

    def _cut_into_steps(self, stop: Floats) -> None:
        """A step between a date and a change of interest at the same time is kept, so that steps can be counted."""
        grid, start = self._grid, self._start
        flows = any(isinstance(each, Running) and each.frequency is None for each, _ in self._payments())  # type: ignore[attr-defined]
        knots = self._thiele.interest._breaks(float((stop - start).max())) if flows else np.empty(0)
        self._knots = knots[knots > SAME_TIME]
        first = np.searchsorted(grid, start + SAME_TIME)
        dates = 1 + np.maximum(np.searchsorted(grid, stop - SAME_TIME) - first, 0)
        changes = np.searchsorted(self._knots, stop - start - SAME_TIME)
        line, rank = repeat_ranks(dates)
        origin = grid[first[line] + rank - 1]
        left = np.where(rank > 0, origin, start[line])
        line, rank = repeat_ranks(changes)
        changing = start[line] + self._knots[rank]
        before = (np.cumsum(dates) - dates + 1 - first)[line] + np.searchsorted(grid, changing)
        self._left = np.insert(left, before, changing)
        self.origin: Floats = np.insert(origin, before, origin[before - 1])
        self._is_date = np.insert(np.ones(len(left), dtype=bool), before, False)
        self._last = np.cumsum(counts := dates + changes) - 1
        self.opening = self._last + 1 - counts
        self._offset, self._now = self.opening - first, np.repeat(start, counts)
        right = np.roll(self._left, -1)
        right[self._last] = stop
        self._width = right - self._left

    @cached_property
    def _nodes(self) -> Floats:
        return np.asarray(self._left + self._gauss.nodes[:, None] * self._width)

    @cached_property
    def _discount_at_nodes(self) -> Floats:
        return self._discount(self._nodes - self._now)

    def _discount(self, years: Floats) -> Floats:
        return np.asarray(np.exp(-self._thiele.interest._integral(np.zeros(()), years)[..., 0]))

    def _paid_while_in_force(self) -> Floats:
        """The value of what has been paid by each node, [stream, node, step]."""
        due = self._due(self._left, opening=self.opening) * (self._discount(self._left - self._now) * self._is_date)
        flows = [
            weights[:, None, None] * self._running_value(payment)
            for payment, weights in self._payments()
            if isinstance(payment, Annuity) and payment.frequency is None
        ]
        if not flows:
            return running_sums(due, self.opening)[:, None]
        flow = sum(flows) * self._width
        within = self._gauss.weights @ flow
        return np.asarray((running_sums(due + within, self.opening) - within)[:, None] + self._gauss.running @ flow)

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
            value = self._discount(payment._paid_at(middle)[None] - self._now)
        else:
            value = self._discount_at_nodes
        if payment._level:
            return np.asarray(value * payment._size(np.zeros(1)))
        varies = callable(payment.amount) or (payment.growth and not payment.stepped)
        times, running = self._nodes if varies else middle[None], (middle > start) & (middle < stop)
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
                place = knots_below(dates, times - SAME_TIME)
                amounts = sizes.take(place) * (np.append(dates, np.inf).take(place) < times + SAME_TIME)
            if arrears and opening is not None:
                amounts[opening] = 0.0
            total += weights[:, None] * (amounts * len(states))
        return total

    def _taylor(self, values: Floats) -> Floats:
        """From values [..., node, step] to the coefficients of the powers of the time since each step began."""
        if values.shape[-2] == 1:
            return values
        powers = np.arange(values.shape[-2])[:, None]
        by_share = np.linalg.inv(np.vander(self._gauss.nodes, increasing=True)) @ values
        return np.asarray(by_share / np.maximum(self._width, _NARROW_STEP) ** powers)

    def _integrated(self, taylor: Floats, times: int) -> Floats:
        """The coefficients of a repeated integral from the start of each timeline."""
        for _ in range(times):
            higher = taylor / np.arange(1.0, taylor.shape[-2] + 1)[:, None]
            within = shifted(higher.copy(), self._width, 1)[..., 0, :] * self._width
            taylor = np.concatenate([(running_sums(within, self.opening) - within)[..., None, :], higher], axis=-2)
        return taylor


def shifted(taylor: Floats, distance: Floats, count: int) -> Floats:
    """The first `count` Taylor coefficients [..., power, point] about points so far on, by Horner's rule in place."""
    for lowest in range(count):
        for power in range(taylor.shape[-2] - 2, lowest - 1, -1):
            taylor[..., power, :] += distance * taylor[..., power + 1, :]
    return taylor[..., :count, :]
