"""Climbing to the nearest maximum: Fisher's scoring, then Newton's method, each within a trust region."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from sojourn._common.arrays import Bools, Floats
from sojourn.estimation.likelihood.terms import Depth, Local

Objective: TypeAlias = Callable[[Floats, Depth], Local]
Outcome: TypeAlias = Literal["peak", "ridge", "flat", "blocked", "joined"]

SINGULAR = 1e-14
"""An eigenvalue of an information matrix with a unit diagonal that is lost in rounding."""

_MOST_STEPS = 150
_SAME_PLACE = 0.1  # standard errors
_NUDGE = 1e-4  # standard errors, for differences of the gradient


@dataclass(frozen=True, eq=False)
class OptimiserResult:
    """Where a climb ended: on a "peak", on a "ridge" that goes on rising, on a "flat" that the data cannot tell apart,
    "blocked" by points that are impossible, or "joined" to the trail of an earlier climb.

    At a peak, `root` times its transpose inverts minus the Hessian."""

    point: Floats
    local: Local
    outcome: Outcome
    root: Floats | None = None
    touches_zero: bool = False

    @property
    def value(self) -> float:
        return self.local.value


class Trails:
    """The points through which earlier climbs passed. A climb that comes near one, from below, will end as it did."""

    def __init__(self, fenced: "Trails | None" = None) -> None:
        self.fenced = fenced  # those of climbs behind a barrier, whose heights differ
        self._points: list[Floats] = []
        self._heights: list[float] = []

    @property
    def highest(self) -> float:
        return max(self._heights, default=-np.inf)

    def add(self, points: list[Floats], heights: list[float]) -> None:
        self._points += points
        self._heights += heights

    def meets(self, point: Floats, here: Local) -> bool:
        gaps = np.reshape(self._points, (-1, len(point)))[np.array(self._heights) >= here.value] - point
        with np.errstate(all="ignore"):
            return bool((np.sum(gaps @ here.information * gaps, axis=1) < _SAME_PLACE**2).any())


def spectrum(matrix: Floats, diagonal: Floats | None = None) -> tuple[Floats, Floats]:
    """Eigenvalues of a matrix scaled to a unit diagonal, and the eigenvectors in the original units."""
    diagonal = np.diag(matrix) if diagonal is None else diagonal
    scale = np.sqrt(np.where(diagonal > 1e-300, diagonal, 1.0))
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    return values, vectors / scale[:, None]


def inverse_root(information: Floats, among: Bools) -> Floats:
    """R with R R' the inverse of the information on some of the parameters, and rows of zeros for the rest."""
    values, vectors = spectrum(information[np.ix_(among, among)])
    root = np.zeros((len(among), len(values)))
    root[among] = vectors / np.sqrt(np.maximum(values, SINGULAR))
    return root


@dataclass(frozen=True, eq=False)
class TrustRegionNewton:
    """Maximises over the `free` coordinates, keeping the `bounded` ones at 0 or above."""

    objective: Objective
    bounded: Bools
    free: Bools
    tolerance: float = 1e-15
    crawl: float = 0.0  # a rise in five steps that is not worth going on for
    late_crawl: float = 1e-4  # the same, after 40 steps
    nudge: float = _NUDGE
    patience: float = 8  # with impossible points, each of which counts 2 and each clear step -1

    def climb(self, point: Floats, trails: Trails | None = None, *, verify: bool = True) -> OptimiserResult:
        """The climb is given up if it meets one of the earlier `trails`, or has no prospect of passing them."""
        here, radius, newton, last, blocked = self.objective(point, 2), np.inf, False, np.inf, 0
        if not np.isfinite(here.value):
            return OptimiserResult(point, here, "blocked")
        points, heights = [], []
        outcome: Outcome | None = None
        for count in range(_MOST_STEPS):
            points.append(point)
            heights.append(here.value)
            curvature = self._hessian(point, here) if newton else here.information
            gain = float(here.gradient @ self._step(point, here, curvature, np.inf)[0])
            if gain < self.tolerance or (newton and 1e-8 > gain > last / 2):
                outcome = "peak"
                break
            progress = here.value - heights[-6] if count >= 10 else np.inf
            if trails and (trails.meets(point, here) or here.value + 20 * progress + min(gain, 1.0) < trails.highest):
                outcome = "joined"
                break
            newton, last = newton or (count >= 2 and last / 8 < gain < 10) or count >= 15, gain
            moved, there, radius, impossible = self._advance(point, here, curvature, radius)
            blocked = blocked + 2 if impossible else max(blocked - 1, 0)
            stalled = progress < (self.late_crawl if count >= 40 else self.crawl) and gain > progress / 100
            if moved is point or blocked > self.patience or stalled:
                outcome = "peak" if (moved is point or progress <= 0) and gain < 1e-8 and not impossible else None
                break
            point, here = moved, there
        if trails is not None:
            trails.add(points, heights)
        if outcome == "peak" and verify:
            return self._judged(point, here, gain)
        return OptimiserResult(point, here, outcome or ("blocked" if blocked else "ridge"))

    def moving(self, point: Floats, here: Local) -> Bools:
        return np.asarray(self.free & ~(self.bounded & (point <= 0) & (here.gradient <= 0)))

    def _advance(
        self, point: Floats, here: Local, curvature: Floats, radius: float
    ) -> tuple[Floats, Local, float, bool]:
        """A higher point, the next radius, and whether an impossible point was met on the way."""
        noise, impossible = 1e-14 * (abs(here.value) + 100), False
        for attempt in range(60):
            step, length = self._step(point, here, curvature, radius)
            promised = here.gradient @ step - step @ curvature @ step / 2
            trial = self._moved(point, step)
            there = self.objective(trial, 2)
            if np.isfinite(there.value) and there.value - here.value < 0.5 * promised - noise:
                # A straight step slides off a curved ridge: climb back onto it before judging the step.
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

    def _step(self, point: Floats, here: Local, curvature: Floats, radius: float) -> tuple[Floats, float]:
        """The best step of at most that length. A coordinate that would cross its bound stops there."""
        moving, step, diagonal = self.moving(point, here), np.zeros(len(point)), np.diag(here.information)
        while moving.any():
            values, vectors = spectrum(curvature[np.ix_(moving, moving)], diagonal[moving])
            step[moving] = 0.0
            pull = (here.gradient - curvature @ step)[moving] @ vectors
            step[moving] = vectors @ _within(pull, np.maximum(np.abs(values), SINGULAR), radius)
            crossing = np.flatnonzero(moving & self.bounded & (point + step < 0))
            if not crossing.size:
                break
            first = crossing[np.argmax(point[crossing] / step[crossing])]
            step[first], moving[first] = -point[first], False
        return step, float(np.sqrt(step**2 @ np.where(diagonal > 1e-300, diagonal, 1.0)))

    def _differences(self, point: Floats, here: Local, root: Floats, nudge: float) -> Floats | None:
        """Minus the Hessian, in the coordinates in which the information is the identity."""
        ahead = [self.objective(point + nudge * direction, 1) for direction in root.T]
        if not all(np.isfinite(there.value) for there in ahead):
            return None
        with np.errstate(all="ignore"):
            change = np.reshape([here.gradient - there.gradient for there in ahead], root.T.shape) @ root / nudge
            return (change + change.T) / 2 if np.abs(change).max(initial=0) < 1e100 else None

    def _hessian(self, point: Floats, here: Local) -> Floats:
        moving = self.moving(point, here)
        values, vectors = spectrum(here.information[np.ix_(moving, moving)])
        root = inverse_root(here.information, moving)
        whitened = self._differences(point, here, root, self.nudge / 10)
        if whitened is None or values.min(initial=1) < SINGULAR:
            return here.information
        back = np.zeros_like(root)
        back[moving] = vectors * np.diag(here.information)[moving, None] * np.sqrt(values)
        sizes, axes = np.linalg.eigh(whitened)
        return np.asarray(back @ (axes * np.abs(sizes)) @ (back @ axes).T)

    def _judged(self, point: Floats, here: Local, gain: float) -> OptimiserResult:
        """A true peak curves alike on both sides, well beyond the last step. A ridge that levels off does not."""
        moving = self.moving(point, here)
        if spectrum(here.information[np.ix_(moving, moving)])[0].min(initial=1) < SINGULAR:
            return OptimiserResult(point, here, "flat")
        root = inverse_root(here.information, moving)
        for nudge in (self.nudge, self.nudge / 10, self.nudge / 100):
            nudge = max(nudge, 10 * np.sqrt(max(gain, 0.0)))
            ahead, behind = (self._differences(point, here, root, side) for side in (nudge, -nudge))
            if ahead is None or behind is None:
                continue
            sizes, axes = np.linalg.eigh((ahead + behind) / 2)
            if sizes.min(initial=1) > 1e-6:
                unit = axes / np.sqrt(sizes)
                if np.abs(unit.T @ (ahead - behind) @ unit).max(initial=0) < 0.05:
                    return OptimiserResult(point, here, "peak", root @ unit)
        return OptimiserResult(point, here, "ridge")


def _within(pull: Floats, sizes: Floats, radius: float) -> Floats:
    """Newton's step along each axis, damped until it is about as short as the radius."""
    pull, damping = np.clip(pull, -1e100, 1e100), 0.0
    for _ in range(30):
        step = pull / (sizes + damping)
        if (length := np.linalg.norm(step)) <= 1.1 * radius:
            break
        damping += (length / radius - 1) / np.sum((step / length) ** 2 / (sizes + damping))
    return step
