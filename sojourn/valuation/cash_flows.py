"""The payments that one policy is expected to make, period by period."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from sojourn._common.arrays import Floats
from sojourn.models.numerics.mesh import POINTS, Curve, Mesh, refined
from sojourn.valuation.schedule import Schedule

if TYPE_CHECKING:
    from sojourn.valuation.policy import Policy


def expected_payments(policy: Policy, edges: Floats, *, discounted: bool, matured: bool) -> tuple[Floats, Floats]:
    """The outgo [period, payment] between the edges, and the chance [period, live state] at the end of each period.

    If `discounted`, both are valued at time 0. If `matured`, the contract ends at the last edge,
    and the chances stand still after its last payment.
    """
    thiele, generator = policy.thiele, policy.thiele.generator
    starts, stops = edges[:-1], edges[1:]
    until = thiele.contract._rates_until(stops[-1:]) if matured else np.array([np.inf])
    matrices = partial(_period_matrices, policy, discounted=discounted, until=until)
    parts = [matrices(starts[:-1], stops[:-1], continuing=True)] if len(starts) > 1 else []
    parts.append(matrices(starts[-1:], stops[-1:], continuing=not matured))
    chance = np.eye(generator.size + 1)[generator.number[policy.first], :-1]
    rows = []
    for propagator in np.concatenate(parts):
        rows.append(chance @ propagator)
        chance = rows[-1][len(thiele.entries) :]
    return np.array(rows)[:, : len(thiele.entries)], np.array(rows)[:, len(thiele.entries) :]


def _period_matrices(
    policy: Policy, start: Floats, stop: Floats, *, discounted: bool, until: Floats, continuing: bool
) -> Floats:
    """For each period, by the state at its start: the outgo on each payment, then the chance of each state."""
    thiele, generator, paths = policy.thiele, policy.thiele.generator, policy.paths.between(start, stop)
    payments = len(thiele.entries)
    weights = np.eye(payments, payments + generator.size) * (thiele.weights @ policy.scales)[:, None]

    def solve(mesh: Mesh) -> Curve:
        rates, paid = (
            generator.rates(mesh, paths.clock, until.repeat(len(paths))),
            Schedule(thiele, paths, mesh, weights, continuing=continuing),
        )
        sums = paid.sums + sum(late * (paid.discounts(at) if discounted else 1) for late, at in paid.late.values())
        for payment, share in paid.shares.items():
            reserves = policy.solution.mean.across(np.zeros(mesh.times.size, dtype=np.intp), mesh.times.ravel())
            sums[..., payment] = (
                share * (reserves @ policy.scales).reshape(len(mesh), POINTS, -1).mT[:, generator.source]
            )
        backward = generator.backward(mesh, rates, paid.force * discounted)
        final = np.eye(generator.size, weights.shape[1], payments)
        floor = 1e-6 * (final.max(axis=0) + np.abs(sums).max(initial=0.0))
        source = paid.flow + generator.expected(rates, sums)
        curve = backward.solve(source, due=paid.due, arrears=paid.arrears, final=final, floor=floor)
        return replace(curve, error_ratio=np.max([curve.error_ratio, rates.error_ratio, paid.error_ratio], axis=0))

    return refined(Mesh.over(paths.start, paths.stop, thiele.breaks(paths)), solve).at_start()
