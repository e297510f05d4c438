"""A contract's payments laid on stays, each of which has its own time in state."""

from dataclasses import dataclass

import numpy as np

from sojourn._common.arrays import SAME_TIME, Bools, Floats
from sojourn.models.numerics.mesh import POINTS, TOLERANCE, Breaks, Mesh
from sojourn.models.numerics.stays import Paid, Starts, running_integral
from sojourn.valuation.payment_base import Payment
from sojourn.valuation.payments import Annuity, Endowment, LumpSum
from sojourn.valuation.thiele import Thiele


@dataclass(frozen=True, eq=False)
class StayPayments:
    """The `Payoff` of a contract, whose payments are summed into columns by `weights[payment, column, stay]`.

    The interest basis has its time 0 at `now`. Both have one entry for all stays, or one for each. Stays that are not
    `matured` stop before the contract does, and leave out an endowment that is due then.
    """

    thiele: Thiele
    weights: Floats
    now: Floats
    discounted: bool = True
    matured: bool = True

    @property
    def columns(self) -> int:
        return int(self.weights.shape[1])

    @property
    def may_jump(self) -> bool:
        return any(callable(entry.payment.amount) for entry in self.thiele.entries)

    def entry_breaks(self, stop: float, rate_knots: Floats) -> Floats:
        """Each payment's dates less its knots in the time in state, for the stays that it covers."""
        found = [self.thiele.interest._breaks(stop) + self.now[0]]
        for payment in (entry.payment for entry in self.thiele.entries):
            dates, knots = payment._breaks(stop), np.append(0.0, payment._stay_breaks(stop))
            own = np.subtract.outer(dates[dates < stop], knots).ravel()
            if payment._span[1] > stop - SAME_TIME:
                own = np.append(own, stop - np.append(knots, rate_knots))
            found += [own[payment._covers(own)], np.array([payment.onset_before or 0.0])]
        return np.unique(np.concatenate(found).round(12))

    def breaks(self, starts: Starts) -> list[Breaks]:
        until, own = float(starts.stop.max()), self.thiele.paid_in(starts.state).values()
        longest = float((starts.elapsed + starts.stop - starts.time).max())
        in_time = np.unique(np.concatenate([np.empty(0), *(payment._breaks(until) for payment in own)]))
        in_state = np.unique(np.concatenate([np.empty(0), *(payment._stay_breaks(longest) for payment in own)]))
        interest = self.thiele.interest._breaks(until), starts.time - self.now
        return [(in_state, starts.elapsed), (in_time, starts.time), interest]

    def extent(self, starts: Starts, *, final: bool) -> tuple[Floats, Floats]:
        stop = np.minimum(starts.stop, self.last_payment(starts)) if final else starts.stop
        until = self.thiele.contract._rates_until(starts.stop)
        return np.maximum(stop - starts.time, 0.0), until - starts.time

    def last_payment(self, starts: Starts) -> Floats:
        """The time after which a stay pays nothing more, however long the contract; minus infinity if it never pays."""
        onset, last = starts.time - starts.elapsed, np.full(len(starts), -np.inf)
        for payment in self.thiele.paid_in(starts.state).values():
            end = np.minimum(onset + payment._stay_span[1], payment._span[1])
            last = np.where(payment._covers(onset), np.maximum(last, end), last)
        return last

    def error_ratio(self, starts: Starts, mesh: Mesh) -> Floats | float:
        ratio: Floats | float = 0.0
        for payment in self.thiele.paid_in(starts.state).values():
            if callable(payment.amount) and not payment._is_dated:
                sampled = self._running(payment, starts, mesh, mesh.probes)
                ratio = np.maximum(ratio, mesh.roughness(sampled) / (np.abs(sampled).max() + 1e-200))
        if not self.thiele.interest._homogeneous:
            ratio = np.maximum(ratio, mesh.roughness(self._force(starts, mesh, mesh.probes)))
        return ratio * mesh.width / TOLERANCE

    def paid(self, starts: Starts, mesh: Mesh) -> Paid:
        if self.thiele.interest._homogeneous:
            discount = np.exp(mesh.times * (-self.thiele.interest._force(np.zeros(1))[0] * self.discounted))
        else:
            discount = np.exp(-running_integral(mesh, self._force(starts, mesh, mesh.times)))
        weights = self.weights[..., mesh.path if self.weights.shape[-1] > 1 else [0]]
        flow, due = np.zeros((self.columns, len(mesh), POINTS)), np.zeros((self.columns, len(mesh)))
        on_move: dict[int, Floats] = {}
        for index, payment in self.thiele.paid_in(starts.state).items():
            if payment._is_dated:
                due += weights[index] * self._dated(payment, starts, mesh)
                continue
            amounts = self._running(payment, starts, mesh, mesh.times) * discount
            if isinstance(payment, LumpSum):
                amounts *= self._delay(payment, starts, mesh, mesh.times)
                arrows = self.thiele.places[index]
                for arrow in arrows[self.thiele.generator.source[arrows] == starts.state].tolist():
                    on_move[arrow] = on_move.get(arrow, 0.0) + weights[index, ..., None] * amounts
            else:
                flow += weights[index, ..., None] * amounts
        return Paid(discount, running_integral(mesh, flow, due), on_move)

    def _since_now(self, starts: Starts, mesh: Mesh) -> Floats:
        return np.asarray((starts.time - self.now)[mesh.path])

    def _force(self, starts: Starts, mesh: Mesh, offsets: Floats) -> Floats:
        return self.thiele.interest._force(self._since_now(starts, mesh)[:, None] + offsets)[..., 0] * self.discounted

    def _discount(self, start: Floats, end: Floats) -> Floats:
        return self.thiele.interest._discount(start, end)[..., 0] if self.discounted else np.ones(end.shape)

    def _delay(self, payment: LumpSum, starts: Starts, mesh: Mesh, offsets: Floats) -> Floats | float:
        """The discount on a sum that waits for the end of its period."""
        if payment.frequency is None:
            return 1.0
        time, since_now = starts.time[mesh.path, None] + offsets, self._since_now(starts, mesh)[:, None] + offsets
        return self._discount(since_now, since_now + np.maximum(payment._paid_at(time - SAME_TIME / 2) - time, 0.0))

    def _running(self, payment: Payment, starts: Starts, mesh: Mesh, offsets: Floats) -> Floats:
        """A continuous annuity or a sum on a move, at some offsets [step, node]; 0 where it does not apply."""
        time, elapsed, middle = starts.time[mesh.path], starts.elapsed[mesh.path], mesh.left + mesh.width / 2
        applies = payment._covers(time - elapsed) & ~mesh.last
        for reading, (first, last) in ((time + middle, payment._span), (elapsed + middle, payment._stay_span)):
            applies &= (reading > first) & (reading < last)
        if payment._constant:
            return np.broadcast_to((applies * payment._size(np.zeros(1)))[:, None], offsets.shape)
        amounts = np.zeros(offsets.shape)
        amounts[applies] = payment._size(*(origin[applies, None] + offsets[applies] for origin in (time, elapsed)))
        return amounts

    def _dated(self, payment: Payment, starts: Starts, mesh: Mesh) -> Floats:
        """The discounted instalment or endowment that falls at the start of each step."""
        time, elapsed = starts.time[mesh.path] + mesh.left, starts.elapsed[mesh.path] + mesh.left
        arrears, frequency = isinstance(payment, Annuity) and payment.arrears, getattr(payment, "frequency", None)
        if payment._from_onset:
            falls = _falls(mesh, payment._stay_dates(float(elapsed.max())), elapsed)
            (first, last), shift = payment._span, -SAME_TIME if arrears else SAME_TIME
            falls &= (time + shift > first) & (time + shift < last)
        else:
            at_end = isinstance(payment, Endowment) and payment.at is None
            ends = mesh.last & (time > starts.stop[mesh.path] - 2 * SAME_TIME)
            falls = ends if at_end else _falls(mesh, payment._dates(float(time.max())), time)
            first, last = payment._stay_span
            falls &= ((elapsed > first + SAME_TIME) | (not first)) & (elapsed < last + SAME_TIME)
        if arrears:
            falls[mesh.first] = False
        elif isinstance(payment, Annuity) or not self.matured:
            falls &= time < starts.stop[mesh.path] - SAME_TIME
        steps, found = np.flatnonzero(falls & payment._covers(time - elapsed)), np.zeros(len(mesh))
        start, end = self._since_now(starts, mesh)[steps], time[steps]
        if isinstance(payment, LumpSum):
            end, frequency = np.maximum(payment._paid_at(end - SAME_TIME), end), None
        found[steps] = payment._size(time[steps], elapsed[steps], ended=arrears) / (frequency or 1)
        found[steps] *= self._discount(start, start + mesh.left[steps] + (end - time[steps]))
        return found


def _falls(mesh: Mesh, dates: Floats, reading: Floats) -> Bools:
    """The steps at whose start a date falls. Each date has one step, however close the starts of two may be."""
    passed = np.searchsorted(dates, reading + 1.5 * SAME_TIME)
    before = np.roll(passed, 1)
    before[mesh.first] = np.searchsorted(dates, reading[mesh.first] - SAME_TIME)
    return np.asarray(passed > before)


def stream_pairs(streams: int) -> Floats:
    """Columns [stream, pair] for each stream and each sum of two, in the order of `numpy.triu_indices`."""
    one, other = np.triu_indices(streams)
    return np.maximum(np.eye(streams)[:, one], np.eye(streams)[:, other])


def covariances(streams: int) -> Floats:
    """The matrix that turns the variances of the `stream_pairs` into the covariances of the same pairs."""
    one, other = np.triu_indices(streams)
    own = np.eye(len(one))[one == other]
    return np.asarray(np.where((one == other)[:, None], own[one], (np.eye(len(one)) - own[one] - own[other]) / 2))
