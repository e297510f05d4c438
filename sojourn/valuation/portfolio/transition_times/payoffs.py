"""The payoff of each transition, and of each state at the stop, as functions of time.

A payoff depends on the dates of payment and on the discount, but not on the life. It jumps at every instalment,
whereas the density of a transition is smooth from one knot of a rate to the next. So the payoff's first few repeated
integrals are tabulated, date by date, and give its moments over any piece of time (`payoff_moments`). This is product
integration: the work for a life does not grow with the frequency of payment.
"""

from functools import cached_property
from math import ceil

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.groups import repeat_ranks
from sojourn._common.knots import distinct_times, knots_below
from sojourn.errors import ModelError
from sojourn.models.numerics.mesh import TO_LEGENDRE, TOLERANCE, Breaks, Mesh
from sojourn.models.numerics.quadrature import quadrature
from sojourn.valuation.payment_base import Payment
from sojourn.valuation.payments import Annuity, Endowment, LumpSum, Running, SurrenderValue
from sojourn.valuation.policy_paths import PolicyPaths
from sojourn.valuation.thiele import Thiele

_FASTEST_CHANGE = 0.5
"""Under a greater force of interest or of growth, a payoff is not a cubic within a month."""
_NARROW_STEP = 1e-4
"""Years. The slopes within a narrower step would be mostly rounding."""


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


def has_payoffs(thiele: Thiele) -> bool:
    """Whether the present value is fixed by the times of the transitions, whatever their rates."""
    has_surrender = any(isinstance(entry.payment, SurrenderValue) for entry in thiele.entries)
    return not (has_surrender or thiele.random_interest)


def payment_grid(thiele: Thiele, first: float, last: float) -> Floats:
    """Contract times, at most a month apart, between which no payment jumps. They reach beyond both ends."""
    frequency = max(getattr(entry.payment, "frequency", 1) or 1 for entry in thiele.entries)
    steps, until = frequency * ceil(12 / frequency), ceil(last) + 1
    points = np.union1d(
        np.arange(min(np.floor(first), 0) * steps - 1, until * steps + 1) / steps, thiele.contract._breaks(until)
    )
    return distinct_times(points)


def has_smooth_payoffs(thiele: Thiele, paths: PolicyPaths) -> bool:
    """Whether the functions that give amounts and interest are like low polynomials between their known jumps."""
    grid = payment_grid(thiele, 0.0, until := float(paths.stop.max()))
    until, last = grid[np.searchsorted(grid, until - SAME_TIME)], float((paths.stop - paths.now).max()) + 1 / 12
    first, interest = float((paths.start - paths.now).min()), thiele.interest
    payments = [entry.payment for entry in thiele.entries]
    forces = [np.log1p(each.growth) for each in payments if not each.stepped]
    functions = [(lambda times: 1 + interest._force(times)[..., 0], first, last, interest._breaks(last))] + [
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


class Payoffs:
    """The payoffs on some timelines, discounted to their starts. The stops of the timelines are on the `grid`.

    A timeline is cut into steps, within which nothing falls due and any payoff is a polynomial. `on_move` has the
    Taylor coefficients [arrow, column, power, step] of each payoff's `order`-th integral about the step's `origin`.
    The columns are the streams and, with `products`, their pairs. `in_state` has those [stream, state, power, step] of
    all that has been paid in each state. The origins are on the grid, so that the coefficients change smoothly from one
    timeline to the next, as long as no change of interest passes a point of the grid.
    """

    def __init__(self, thiele: Thiele, grid: Floats, lines: PolicyPaths, order: int, products: bool) -> None:
        self._thiele, self._grid, self._gauss, generator = thiele, grid, quadrature(4, ends=False), thiele.generator
        self._cut_into_steps(lines)
        paid = self._paid_in_states()
        on_move = [
            self._lump_sums(arrow) + paid[:, source] - (paid[:, target] if target < generator.size else 0.0)
            for arrow, (source, target) in enumerate(zip(generator.source, generator.target, strict=True))
        ]
        columns = np.array([with_products(each) if products else each for each in np.broadcast_arrays(*on_move)])
        self.on_move, self.in_state = (
            shifted(taylor, self.origin - self._left, taylor.shape[-2])
            for taylor in (self._integrated(self._taylor(columns), order), self._taylor(paid))
        )

    def breaks(self, paths: PolicyPaths) -> list[Breaks]:
        """Where the payoffs of some paths jump or bend."""
        return [(self._thiele.contract._breaks(float(self._grid[-1])), 0.0), (self._knots, -paths.now)]

    def step(self, timeline: Ints, now: Floats, times: Floats) -> Ints:
        """The steps that hold some times, on paths that lie on these timelines or near them."""
        step = knots_below(self._grid, times) + self._offset[timeline]
        if self._knots.size:
            step += knots_below(self._knots, times - now)
        return np.asarray(np.minimum(step, self._last[timeline], out=step))

    def due_at_stop(self, start: Floats, stop: Floats, now: Floats) -> Floats:
        """The value of what falls due as each path stops, [stream, state, path]."""
        due = self._due(stop, at_stop=True)
        return due * np.exp(-self._thiele.interest._integral(start - now, stop - now)[..., 0]) if due.any() else due

    def _cut_into_steps(self, lines: PolicyPaths) -> None:
        """A step between a date and a change of interest at the same time is kept, so that steps can be counted."""
        grid, start, stop, now = self._grid, lines.start, lines.stop, lines.now
        flows = any(getattr(entry.payment, "frequency", 0) is None for entry in self._thiele.entries)
        self._knots = self._thiele.interest._breaks(float((stop - now).max())) if flows else np.empty(0)
        first, passed = np.searchsorted(grid, start + SAME_TIME), np.searchsorted(self._knots, start - now + SAME_TIME)
        dates = 1 + np.maximum(np.searchsorted(grid, stop - SAME_TIME) - first, 0)
        changes = np.maximum(np.searchsorted(self._knots, stop - now - SAME_TIME) - passed, 0)
        line, rank = repeat_ranks(dates)
        origin = grid[first[line] + rank - 1]
        left = np.where(rank > 0, origin, start[line])
        line, rank = repeat_ranks(changes)
        changing = now[line] + self._knots[passed[line] + rank]
        before = (np.cumsum(dates) - dates + 1 - first)[line] + np.searchsorted(grid, changing)
        self._left = np.insert(left, before, changing)
        self.origin: Floats = np.insert(origin, before, origin[before - 1])
        self._is_date = np.insert(np.ones(len(left), dtype=bool), before, False)
        self._last = np.cumsum(counts := dates + changes) - 1
        self.opening = self._last + 1 - counts
        self._offset, self._now = self.opening - first - passed, np.repeat(now, counts)
        self._by_start = np.repeat(self._since_now(start - now), counts)
        right = np.roll(self._left, -1)
        right[self._last] = stop
        self._width = right - self._left

    @cached_property
    def _nodes(self) -> Floats:
        return np.asarray(self._left + self._gauss.nodes[:, None] * self._width)

    @cached_property
    def _discount_at_nodes(self) -> Floats:
        return self._discount(self._nodes)

    def _since_now(self, years: Floats) -> Floats:
        return self._thiele.interest._integral(np.zeros(()), years)[..., 0]

    def _discount(self, times: Floats) -> Floats:
        """From a time [..., step] to the start of the step's timeline."""
        return np.asarray(np.exp(self._by_start - self._since_now(times - self._now)))

    def _paid_in_states(self) -> Floats:
        """The value of what has been paid by each node, [stream, state, node, step]."""
        due = self._due(self._left, opening=self.opening) * (self._discount(self._left) * self._is_date)
        flows = [
            signs[..., None, None] * self._running_value(payment)
            for payment, signs in self._in_states()
            if isinstance(payment, Annuity) and payment.frequency is None
        ]
        if not flows:
            return running_sums(due, self.opening)[..., None, :]
        flow = sum(flows) * self._width
        within = self._gauss.weights @ flow
        before = running_sums(due + within, self.opening) - within
        return np.asarray(before[..., None, :] + self._gauss.running @ flow)

    def _lump_sums(self, arrow: int) -> Floats:
        """The value of those that are paid on one move, [stream, node, step]."""
        thiele, total = self._thiele, np.zeros((self._thiele.streams, 1, 1))
        for entry, weights, arrows in zip(thiele.entries, thiele.weights, thiele.places, strict=True):
            if isinstance(entry.payment, LumpSum) and arrow in arrows:
                total = total + weights[:, None, None] * self._running_value(entry.payment)
        return total

    def _in_states(self) -> list[tuple[Payment, Floats]]:
        """The other payments, each with its sign by [stream, state]."""
        thiele, states = self._thiele, np.arange(self._thiele.generator.size)
        return [
            (entry.payment, np.outer(weights, np.isin(states, places)))
            for entry, weights, places in zip(thiele.entries, thiele.weights, thiele.places, strict=True)
            if not isinstance(entry.payment, LumpSum)
        ]

    def _running_value(self, payment: Running) -> Floats:
        """The discounted amount at each node, [node, step], or just [1, step] where it is level in each step."""
        (start, stop), middle = payment._span, self._left + self._width / 2
        if isinstance(payment, LumpSum) and payment.frequency:
            value = self._discount(payment._paid_at(middle)[None])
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
        """What falls due at these times, [stream, state, time]: no arrears at an `opening`, no advance at a stop."""
        total = np.zeros((self._thiele.streams, self._thiele.generator.size, len(times)))
        for payment, signs in self._in_states():
            arrears = isinstance(payment, Annuity) and payment.arrears
            if at_stop and isinstance(payment, Annuity) and not arrears:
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
            total += signs[..., None] * amounts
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
