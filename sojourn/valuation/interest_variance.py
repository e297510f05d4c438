"""The variance of present values under lognormal interest, and the part of it that all policies share.

Write B(t) for the payments discounted at their expected factors, and C(s, t) for the covariance of the log-returns to
two times. Returns are independent of the lives, so they add ΣΣ E[B(s) B(t)] (exp C(s, t) - 1) to the variance that the
engine finds at those factors. With E B(s) E B(t) in the sum it is the variance of the expected value given the returns,
which does not diversify.

Autocorrelated returns are not Markov in the policy's state, so Thiele's equations cannot give the sum. The engine gives
the moments of each payment over each period between two dates, and these are chained together here. That is exact for
payments on fixed dates. The others are put at the middle of short periods, with Richardson extrapolation.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.groups import group_codes, group_indices
from sojourn.errors import ModelError
from sojourn.models.numerics.mesh import Mesh
from sojourn.valuation.horizon import within_horizon
from sojourn.valuation.interest.lognormal import LognormalInterest, ReturnCovariance
from sojourn.valuation.payment_base import Payment
from sojourn.valuation.payments import Annuity, LumpSum, Running, SurrenderValue
from sojourn.valuation.policy_paths import PolicyPaths
from sojourn.valuation.portfolio.interval_moments import solve_intervals
from sojourn.valuation.portfolio.planner import moments
from sojourn.valuation.thiele import Thiele

_PERIOD = 0.5
"""Years. The longer of the two periods for payments that are continuous; the error falls with its fourth power."""
_RICHARDSON = (-1 / 3, 4 / 3)
_MOST_TIMES = 4000
"""A portfolio's payments at more times than this are shared between so many equally spaced ones."""


class _Flows(NamedTuple):
    """Expected payments, discounted at their expected factors, and their times on the interest's own clock."""

    times: Floats
    amounts: Floats


@dataclass(frozen=True, eq=False)
class PortfolioVariance:
    """The variance of a total of policies that earn the same returns from the time `origin` on.

    `flows` holds their expected payments on the longer periods and on the shorter.
    """

    interest: LognormalInterest
    origin: float
    diversifiable: float
    flows: tuple[Sequence[_Flows], ...]

    def __add__(self, other: PortfolioVariance) -> PortfolioVariance:
        if (self.interest, self.origin) != (other.interest, other.origin):
            cause = "totals under lognormal interest can be added only if they share that interest and their date"
            raise ModelError(cause, argument="interest")
        flows = tuple([*own, *more] for own, more in zip(self.flows, other.flows, strict=True))
        return PortfolioVariance(self.interest, self.origin, self.diversifiable + other.diversifiable, flows)

    def from_interest(self) -> float:
        return max(float(np.dot(_RICHARDSON, [self._double_sum(flows) for flows in self.flows])), 0.0)

    def _double_sum(self, flows: Sequence[_Flows]) -> float:
        due, amounts = (np.concatenate(parts) for parts in zip(_Flows(np.zeros(1), np.zeros(1)), *flows, strict=True))
        times, place = np.unique(np.maximum(due, self.origin).round(9), return_inverse=True)
        if len(times) > _MOST_TIMES:
            times, step = np.linspace(self.origin, times[-1], _MOST_TIMES, retstep=True)
            below, share = np.divmod(np.clip((due - self.origin) / step, 0, _MOST_TIMES - 1 - 1e-9), 1)
            place = np.append(below, below + 1).astype(np.intp)
            amounts = np.append(amounts * (1 - share), amounts * share)
        amounts = np.bincount(place, amounts, len(times))
        covariance = ReturnCovariance(self.interest, times[-1], self.origin)
        blocks = np.array_split(np.arange(len(times)), len(times) // 256 + 1)
        return sum(float(amounts[at] @ np.expm1(covariance(times[at, None], times)) @ amounts) for at in blocks)


class LognormalVariances:
    """The `variance` of each path from its `state` in the generator, and the part of it that is `from_interest`."""

    def __init__(self, thiele: Thiele, paths: PolicyPaths, state: Ints, scales: Floats) -> None:
        if any(isinstance(entry.payment, SurrenderValue) for entry in thiele.entries):
            cause = "under lognormal interest there is no variance for a contract that pays a share of its reserve"
            raise ModelError(f"{cause}: write the surrender values as a LumpSum", argument="interest")
        assert isinstance(thiele.interest, LognormalInterest)
        self._interest, paths = thiele.interest, within_horizon(thiele, paths, 2)
        self._weights = scales @ thiele.weights.T
        self._origins = paths.start - paths.now
        added, self.from_interest = np.zeros((2, len(paths)))
        self._kinds: list[tuple[Ints, list[_Flows]]] = []
        kinds = group_codes([*paths.clock.readings.values(), paths.start, paths.stop, paths.now, state])[0]
        for rows in group_indices(kinds):
            if state[rows[0]] < thiele.generator.size:
                sums, flows = _extrapolated(thiele, self._interest, paths[rows[:1]], state[rows[0]])
                own = self._weights[rows]
                added[rows], self.from_interest[rows] = np.einsum("pe,kef,pf->kp", own, sums, own).clip(0)
                self._kinds.append((rows, flows))
        self.variance = np.maximum(moments(thiele, paths, state, scales)[1] + added, self.from_interest)

    def total(self, policies: Floats) -> PortfolioVariance:
        """For so many policies on each path."""
        origins = 0 * self._origins if self._interest._homogeneous else self._origins
        if origins.size and np.ptp(origins) > SAME_TIME:
            raise ModelError("under interest that varies by year, the values in a total must be at one time")
        both: tuple[list[_Flows], ...] = [], []
        for rows, flows in self._kinds:
            weights, shift = policies[rows] @ self._weights[rows], (self._origins - origins)[rows[0]]
            for listed, (times, amounts) in zip(both, flows, strict=True):
                listed.append(_Flows(times.ravel() - shift, (amounts * weights).ravel()))
        diversifiable = float(policies @ (self.variance - self.from_interest))
        return PortfolioVariance(self._interest, float(origins.max(initial=0.0)), diversifiable, both)


def check_no_chain(thiele: Thiele) -> None:
    """Refuse to split a variance under an interest chain."""
    if thiele.random_interest:
        cause = "the variance is split into its parts under LognormalInterest, but not under an InterestChain"
        raise ModelError(cause, argument="interest")


def _extrapolated(
    thiele: Thiele, interest: LognormalInterest, path: PolicyPaths, state: int
) -> tuple[Floats, list[_Flows]]:
    """The two double sums by pairs of payments, and the expected payments on the longer and the shorter periods."""
    mesh = Mesh.over(path.start, np.maximum(thiele.contract._rates_until(path.stop), path.start), thiele.breaks(path))
    if not any(isinstance(entry.payment, Running) and entry.payment.frequency is None for entry in thiele.entries):
        sums, flows = _double_sums(thiele, interest, path, state, mesh)
        return sums, [flows, flows]
    pieces = np.ceil(mesh.width / _PERIOD - SAME_TIME).clip(1).astype(np.intp)
    found = [_double_sums(thiele, interest, path, state, mesh.split(cut)) for cut in (pieces, 2 * pieces - mesh.last)]
    return np.tensordot(_RICHARDSON, [sums for sums, _ in found], 1), [flows for _, flows in found]


def _double_sums(
    thiele: Thiele, interest: LognormalInterest, path: PolicyPaths, state: int, mesh: Mesh
) -> tuple[Floats, _Flows]:
    """Go through the periods, carrying each earlier payment's joint moment with the state now."""
    count, states = len(thiele.entries), thiele.generator.size
    means, products = _period_moments(thiele, path, mesh)
    times = np.column_stack([_paid_at(entry.payment, mesh) for entry in thiele.entries]) - path.now
    opening = mesh.left - path.now
    covariance = ReturnCovariance(interest, times.max(), opening[0])
    discounts = interest._discount(opening[:1], opening)[:, 0]
    chance, carried = np.eye(states)[state], np.zeros((len(mesh), count, states))
    expected, sums = np.zeros(times.shape), np.zeros((2, count, count))
    for now, (mean, product) in enumerate(zip(means, products, strict=True)):
        expected[now], joint = chance @ mean[:, :count], discounts[now] * np.tensordot(chance, product, 1)
        kernel = np.expm1(covariance(times[: now + 1, :, None], times[now]))
        kernel[now] /= 2
        sums[0] += (kernel[:now] * (carried[:now] @ mean[:, :count])).sum(axis=0) + kernel[now] * joint[:, :count]
        sums[1] += (kernel * expected[: now + 1, :, None]).sum(axis=0) * expected[now]
        carried[:now], carried[now] = carried[:now] @ mean[:, count:], joint[:, count:]
        chance = chance @ mean[:, count:]
    return sums + sums.mT, _Flows(times, expected)


def _period_moments(thiele: Thiele, path: PolicyPaths, mesh: Mesh) -> tuple[Floats, Floats]:
    """By period and starting state: the means of the payments and of the states at its end, and each payment's
    product moments with them. All are discounted to its start. The last period holds only what is due at once."""
    apart, count = copy(thiele), len(thiele.entries)
    apart.weights, apart.streams = np.eye(count), count
    going = solve_intervals(apart, path.between(mesh.left[:-1], mesh.left[1:]), covariance=True, continuing=True)
    last = solve_intervals(apart, path.between(mesh.left[-1], path.stop), covariance=False).mean
    means = np.concatenate([going.mean, np.pad(last, [(0, 0), (0, 0), (0, thiele.generator.size)])])
    products = means[..., :count, None] * means[..., None, :]
    assert going.covariance is not None
    products[:-1] += going.covariance[..., :count, :]
    return means, products


def _paid_at(payment: Payment, mesh: Mesh) -> Floats:
    """When a payment falls in each period."""
    middle = mesh.left + mesh.width / 2
    if isinstance(payment, LumpSum):
        return payment._paid_at(middle)
    if isinstance(payment, Annuity) and (payment.frequency is None or payment.arrears):
        return mesh.left + mesh.width if payment.arrears else middle
    return mesh.left
