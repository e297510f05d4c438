"""A local maximum of a log-likelihood, by a trust-region Newton method with lower bounds.

Each step maximises a quadratic model within a radius, by damping in the eigenvectors of the curvature (Levenberg and
Marquardt). Lengths are measured in the diagonal of the information, so the units of a parameter do not matter. The
curvature is at first the expected information (Fisher's scoring), and then a Hessian from differences of the gradient
once scoring converges slowly; that is kept, with BFGS updates, for as long as it converges quickly. A coordinate on its
bound with an outward gradient is held there (an active set).

SciPy's optimisers do not serve, for three reasons. The objective is minus infinity wherever a rate is negative, which
their bounded methods cannot step back from. A parameter must come to rest exactly on its bound. Above all, a likelihood
often has no maximum and only levels off, which they report as success; here the end point is verified.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from sojourn._common.arrays import Bools, Floats
from sojourn.estimation.likelihood.terms import Derivatives, Evaluation
from sojourn.estimation.optimise.curvature import SINGULAR, block, inverse_root, is_singular, scales, spectrum

Function: TypeAlias = Callable[[Floats, Derivatives], Evaluation]
Outcome: TypeAlias = Literal["converged", "diverging", "singular", "infeasible", "merged"]

_MOST_STEPS = 150  # ordinary fits take under 20; more only delays the report that there is no maximum
_SAME_PLACE = 0.1  # standard errors within which two runs merge; more saves steps but may miss a close second maximum
_QUICK = 0.02  # the ratio of one step's gain to the last, above which the Hessian is found afresh
_DIFFERENCE_STEP = 1e-4  # standard errors, for differences of the gradient: rounding against truncation error


@dataclass(frozen=True, eq=False)
class OptimiserResult:
    """Where a run of the optimiser ended, and why.

    "converged": at a maximum, where `root` times its transpose inverts minus the Hessian. "diverging": the value goes
    on rising towards a limit. "singular": the data do not determine the parameters. "infeasible": impossible points
    stopped it. "merged": it joined the path of an earlier run.
    """

    point: Floats
    local: Evaluation
    outcome: Outcome
    root: Floats | None = None
    touches_zero: bool = False

    @property
    def value(self) -> float:
        return self.local.value


class SearchHistory:
    """The points through which earlier runs passed. A run that comes near one, from below, will end as it did."""

    def __init__(self, with_barrier: "SearchHistory | None" = None) -> None:
        self.with_barrier = with_barrier  # that of runs with a log barrier, whose values differ
        self._points: list[Floats] = []
        self._values: list[float] = []

    @property
    def highest(self) -> float:
        return max(self._values, default=-np.inf)

    def add(self, points: list[Floats], values: list[float]) -> None:
        self._points += points
        self._values += values

    def meets(self, point: Floats, here: Evaluation) -> bool:
        gaps = np.reshape(self._points, (-1, len(point)))[np.array(self._values) >= here.value] - point
        with np.errstate(all="ignore"):
            return bool((np.sum(gaps @ here.information * gaps, axis=1) < _SAME_PLACE**2).any())


@dataclass(frozen=True, eq=False)
class TrustRegionNewton:
    """Maximises over the `free` coordinates, keeping the `bounded` ones at 0 or above."""

    objective: Function
    bounded: Bools
    free: Bools
    tolerance: float = 1e-15
    least_progress: float = 0.0  # a run that gains less than this in five steps has stalled
    late_progress: float = 1e-4  # the same, after 40 steps
    difference_step: float = _DIFFERENCE_STEP
    patience: float = 8  # with impossible points, each of which counts 2 and each clear step -1

    def run(self, point: Floats, history: SearchHistory | None = None, *, verify: bool = True) -> OptimiserResult:
        """Maximise from a point. The run stops if it meets an earlier one in `history`, or cannot overtake them."""
        here, radius, newton, last, blocked = self.objective(point, 2), np.inf, False, np.inf, 0
        if not np.isfinite(here.value):
            return OptimiserResult(point, here, "infeasible")
        points, values = [], []
        outcome: Outcome | None = None
        kept: Floats | None = None
        for count in range(_MOST_STEPS):
            points.append(point)
            values.append(here.value)
            curvature = here.information if kept is None else kept
            full = self._step(point, here, curvature, np.inf) if kept is not None or not newton else None
            if full is None or (newton and here.gradient @ full[0] > max(last * _QUICK, self.tolerance)):
                curvature = self._hessian(point, here)
                full = self._step(point, here, curvature, np.inf)
            gain, is_hessian = float(here.gradient @ full[0]), newton
            # `gain` is the rise that a full step predicts. One that is tiny and has stopped falling is rounding.
            if gain < self.tolerance or (newton and 1e-8 > gain > last / 2):
                outcome = "converged"
                break
            progress = here.value - values[-6] if count >= 10 else np.inf
            # Twenty times the rise of the last five steps is taken as the most that this run can still gain.
            if history and (
                history.meets(point, here) or here.value + 20 * progress + min(gain, 1.0) < history.highest
            ):
                outcome = "merged"
                break
            # Scoring is cheaper. Newton takes over once the maximum is near and scoring gains little at each step.
            newton, last = newton or (count >= 2 and last / 8 < gain < 10) or count >= 15, gain
            moved, there, radius, impossible = self._advance(point, here, curvature, radius, full)
            blocked = blocked + 2 if impossible else max(blocked - 1, 0)
            stalled = progress < (self.late_progress if count >= 40 else self.least_progress) and gain > progress / 100
            if moved is point or blocked > self.patience or stalled:
                outcome = "converged" if (moved is point or progress <= 0) and gain < 1e-8 and not impossible else None
                break
            kept = (
                _updated(curvature, moved - point, here.gradient - there.gradient) if is_hessian and gain < 1 else None
            )
            point, here = moved, there
        if history is not None:
            history.add(points, values)
        if outcome == "converged" and verify:
            return self._verified(point, here, gain)
        return OptimiserResult(point, here, outcome or ("infeasible" if blocked else "diverging"))

    def moving(self, point: Floats, here: Evaluation) -> Bools:
        """The coordinates outside the active set: neither held, nor pressed against their bound."""
        return np.asarray(self.free & ~(self.bounded & (point <= 0) & (here.gradient <= 0)))

    def _advance(
        self, point: Floats, here: Evaluation, curvature: Floats, radius: float, full: tuple[Floats, float]
    ) -> tuple[Floats, Evaluation, float, bool]:
        """A higher point, the next radius, and whether an impossible point was met on the way.

        `full` is the step that no radius limits, and its length.
        """
        noise, impossible = 1e-14 * (abs(here.value) + 100), False
        for attempt in range(60):
            step, length = full if full[1] <= radius else self._step(point, here, curvature, radius)
            promised = here.gradient @ step - step @ curvature @ step / 2
            trial = self._moved(point, step)
            there = self.objective(trial, 2)
            if np.isfinite(there.value) and there.value - here.value < 0.5 * promised - noise:
                # A second-order correction: where the maximum lies along a curve, a straight step leaves it.
                back = self._moved(trial, self._step(trial, there, there.information, length / 3)[0])
                if (higher := self.objective(back, 2)).value > there.value:
                    trial, there = back, higher
            rise = there.value - here.value
            if rise > -noise and (rise > 0 or promised < 10 * noise):
                good = rise > 0.5 * promised - noise
                return trial, there, (max(3 * length, radius) if good and not attempt else length), impossible
            impossible |= not np.isfinite(there.value)
            if length < 1e-13:
                break
            radius = min(length / 4, 1e3 * np.sqrt(abs(here.value) + 1))
        return point, here, radius, impossible

    def _moved(self, point: Floats, step: Floats) -> Floats:
        return np.where(self.bounded & (point + step < 1e-9 * point), 0.0, point + step)

    def _step(self, point: Floats, here: Evaluation, curvature: Floats, radius: float) -> tuple[Floats, float]:
        """The best step of at most that length. A coordinate that would cross its bound stops there."""
        moving, step, diagonal = self.moving(point, here), np.zeros(len(point)), np.diag(here.information)
        while moving.any():
            step[moving] = 0.0
            gradient = (here.gradient - curvature @ step)[moving]
            step[moving] = self._free_step(gradient, block(curvature, moving), diagonal[moving], radius)
            crossing = np.flatnonzero(moving & self.bounded & (point + step < 0))
            if not crossing.size:
                break
            first = crossing[np.argmax(point[crossing] / step[crossing])]
            step[first], moving[first] = -point[first], False
        return step, float(np.linalg.norm(step * scales(diagonal)))

    def _free_step(self, gradient: Floats, curvature: Floats, diagonal: Floats, radius: float) -> Floats:
        values, vectors = spectrum(curvature, diagonal)
        return vectors @ _damped_step(gradient @ vectors, np.maximum(np.abs(values), SINGULAR), radius)

    def _changes(self, point: Floats, here: Evaluation, directions: Floats, step: float) -> Floats | None:
        """Minus the Hessian times each column of `directions`, by differences of the gradient."""
        ahead = [self.objective(point + step * direction, 1) for direction in directions.T]
        if not all(np.isfinite(there.value) for there in ahead):
            return None
        with np.errstate(all="ignore"):
            return np.reshape([here.gradient - there.gradient for there in ahead], directions.T.shape).T / step

    def _differences(self, point: Floats, here: Evaluation, root: Floats, step: float) -> Floats | None:
        """Minus the Hessian, in the coordinates in which the information is the identity."""
        if (changes := self._changes(point, here, root, step)) is None:
            return None
        with np.errstate(all="ignore"):
            change = root.T @ changes
            return (change + change.T) / 2 if np.abs(change).max(initial=0) < 1e100 else None

    def _difference_steps(self, gain: float) -> list[float]:
        """Ever shorter steps, but none so short that the distance left to the maximum matters."""
        return [max(self.difference_step / shrink, 10 * np.sqrt(max(gain, 0.0))) for shrink in (1, 10, 100)]

    def _hessian(self, point: Floats, here: Evaluation) -> Floats:
        moving = self.moving(point, here)
        values, vectors = spectrum(block(here.information, moving))
        root, back = np.zeros((2, len(point), len(values)))
        root[moving] = vectors / np.sqrt(np.maximum(values, SINGULAR))
        whitened = self._differences(point, here, root, self.difference_step / 10)
        if whitened is None or values.min(initial=1) < SINGULAR:
            return here.information
        back[moving] = vectors * np.diag(here.information)[moving, None] * np.sqrt(values)
        sizes, axes = np.linalg.eigh(whitened)
        return np.asarray(back @ (axes * np.abs(sizes)) @ (back @ axes).T)

    def _verified(self, point: Floats, here: Evaluation, gain: float) -> OptimiserResult:
        """At a true maximum the Hessian is the same on both sides. Where the value only levels off, it is not."""
        moving = self.moving(point, here)
        if is_singular(here.information, moving):
            return OptimiserResult(point, here, "singular")
        root = inverse_root(here.information, moving)
        for step in self._difference_steps(gain):
            ahead, behind = (self._differences(point, here, root, side) for side in (step, -step))
            if ahead is None or behind is None:
                continue
            sizes, axes = np.linalg.eigh((ahead + behind) / 2)
            if sizes.min(initial=1) > 1e-6:
                unit = axes / np.sqrt(sizes)
                if np.abs(unit.T @ (ahead - behind) @ unit).max(initial=0) < 0.05:
                    return OptimiserResult(point, here, "converged", root @ unit)
        return OptimiserResult(point, here, "diverging")


def _updated(curvature: Floats, step: Floats, fall: Floats) -> Floats:
    """The curvature that agrees with the `fall` of the gradient over the last step (BFGS), unless that is far off."""
    expected = curvature @ step
    seen, due = step @ fall, step @ expected
    if not (due > 1e-14 and due / 2 < seen < 2 * due):  # a shorter step shows only rounding
        return curvature
    return np.asarray(curvature + np.outer(fall, fall / seen) - np.outer(expected, expected / due))


def _damped_step(gradient: Floats, sizes: Floats, radius: float) -> Floats:
    """Newton's step along each axis, damped until it is about as short as the radius."""
    gradient, damping = np.clip(gradient, -1e100, 1e100), 0.0
    for _ in range(30):
        step = gradient / (sizes + damping)
        if (length := np.linalg.norm(step)) <= 1.1 * radius:
            break
        damping += (length / radius - 1) / np.sum((step / length) ** 2 / (sizes + damping))
    return step
