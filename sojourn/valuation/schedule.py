"""A contract's payments laid on the steps of a mesh."""

from typing import TYPE_CHECKING

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn.models.numerics.mesh import POINTS, TOLERANCE, Mesh
from sojourn.valuation.payment_base import Payment
from sojourn.valuation.payments import Annuity, Endowment, LumpSum, Running, SurrenderValue
from sojourn.valuation.policy_paths import PolicyPaths

if TYPE_CHECKING:
    from sojourn.valuation.thiele import Thiele


class Schedule:
    """The payments summed into columns by `weights[payment, column]`, and the force of interest.

    `flow[step, state, node, column]` is paid continuously. `due` and `arrears[step, state, column]` are paid at the
    start of a step. On a move, `sums[step, arrow, node, column]` is paid at once, with the `shares[payment]` of the
    reserve, and each of `late` at the time beside it. A `continuing` path ends before the contract does.
    """

    def __init__(self, thiele: "Thiele", paths: PolicyPaths, mesh: Mesh, weights: Floats, *, continuing: bool) -> None:
        self._thiele, self._mesh, self._continuing = thiele, mesh, continuing
        self._now = paths.now[mesh.path][:, None]
        steps, states, arrows = len(mesh), thiele.generator.size, len(thiele.generator.source)
        self.flow = np.zeros((steps, states, POINTS, weights.shape[1]))
        self.due, self.arrears = np.zeros((2, steps, states, weights.shape[1]))
        self.sums = np.zeros((steps, arrows, POINTS, weights.shape[1]))
        self.late: dict[int, tuple[Floats, Floats]] = {}
        self.shares: dict[int, Floats] = {}
        self.error_ratio = np.zeros(steps)
        self.force = self._forces()
        for index, (entry, places) in enumerate(zip(thiele.entries, thiele.places, strict=True)):
            payment = entry.payment
            if isinstance(payment, SurrenderValue):
                self.shares[index] = np.zeros(self.sums.shape[:3])
                self.shares[index][:, places] = self._sampled(payment)[:, None]
            elif isinstance(payment, LumpSum):
                self._sums_of(payment)[:, places] += self._sampled(payment)[:, None, :, None] * weights[index]
            elif isinstance(payment, Annuity) and payment.frequency is None:
                self.flow[:, places] += self._sampled(payment)[:, None, :, None] * weights[index]
            else:
                self._fix(payment, places, weights[index])

    def discounts(self, paid_at: Floats, power: int = 1) -> Floats:
        """The expected power of the discount on a late sum: [step, arrow, node, 1]."""
        times = self._mesh.times
        ends = np.maximum(paid_at[:, None], times)
        factors = self._thiele.interest._discount(times - self._now, ends - self._now, power)
        return factors[..., self._thiele.regime[self._thiele.generator.source]].mT[..., None]

    def _forces(self) -> Floats:
        mesh, interest = self._mesh, self._thiele.interest
        sampled = interest._force(mesh.probes - self._now)
        if not interest._homogeneous:
            self.error_ratio = mesh.roughness(sampled[..., 0]) * mesh.width / TOLERANCE
        return sampled[:, 1:-1, self._thiele.regime].mT

    def _sums_of(self, payment: LumpSum) -> Floats:
        if payment.frequency is None:
            return self.sums
        if payment.frequency not in self.late:
            middle = self._mesh.left + self._mesh.width / 2
            self.late[payment.frequency] = np.zeros(self.sums.shape), payment._paid_at(middle)
        return self.late[payment.frequency][0]

    def _sampled(self, payment: Running) -> Floats:
        mesh, (start, stop) = self._mesh, payment._span
        middle = mesh.left + mesh.width / 2
        running = (middle > start) & (middle < stop) & ~mesh.last
        sampled = np.zeros(mesh.probes.shape)
        sampled[running] = payment._size(mesh.probes[running])
        if callable(payment.amount):
            largest = np.maximum.reduceat(np.abs(sampled).max(axis=1), mesh.first)[mesh.path] + 1e-200
            self.error_ratio = np.maximum(self.error_ratio, mesh.roughness(sampled) * mesh.width / largest / TOLERANCE)
        return sampled[:, 1:-1]

    def _fix(self, payment: Payment, states: Ints, weights: Floats) -> None:
        """Give each date of a payment to the one step that starts there."""
        mesh = self._mesh
        arrears = isinstance(payment, Annuity) and payment.arrears
        at_end = arrears or (isinstance(payment, Endowment) and not self._continuing)
        if isinstance(payment, Endowment) and payment.at is None:
            steps = np.flatnonzero(mesh.last & at_end)
            times = mesh.left[steps]
        else:
            dates = payment._dates(mesh.left.max())
            first = np.searchsorted(dates, mesh.left - SAME_TIME)
            following = np.where(mesh.last, np.searchsorted(dates, mesh.left + SAME_TIME), np.roll(first, -1))
            steps = np.flatnonzero((following > first) & (at_end | ~mesh.last))
            times = dates[first[steps]]
        amounts = payment._size(times, ended=arrears) / getattr(payment, "frequency", 1)
        (self.arrears if arrears else self.due)[steps[:, None], states] += amounts[:, None, None] * weights
