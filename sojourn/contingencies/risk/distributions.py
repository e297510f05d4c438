"""The distribution function of a risk: by convolution, or by an approximation."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import exprel, ndtr, ndtri

from sojourn._common.arrays import Floats
from sojourn._common.warning import warn
from sojourn.contingencies.risk.lattice import MOST_POINTS, ON_POINT, Lattice, common_unit
from sojourn.contingencies.risk.random_variables import Continuous, Discrete, Risk
from sojourn.errors import ModelError
from sojourn.models.numerics.mesh import NODES, WEIGHTS

_DEVIATIONS = 30
_RARE = 1e-10


class Convolution:
    """The masses of a risk on a grid: exact if all claims are multiples of one `unit`, which is otherwise 0."""

    def __init__(self, risk: Risk) -> None:
        claims, (self.low, self.high) = list(risk.claims()), risk.support()
        smooth = [claim for claim, _ in claims if isinstance(claim, Continuous)]
        listed = [claim for claim, _ in claims if isinstance(claim, Discrete)]
        values = np.concatenate([np.zeros(1), *(claim.values for claim in listed)])
        rare = _RARE / np.clip(sum(times for _, times in claims), 1, 1e4)
        reach = np.concatenate([12 * values, *(2 * claim.reach(rare) for claim in smooth)])
        self.mean, spread = risk.cumulant(1), _DEVIATIONS * np.sqrt(risk.cumulant(2))
        start, end = np.clip(self.mean + np.array([reach.min() - spread, reach.max() + spread]), self.low, self.high)
        unit, finest = common_unit(values) if values.any() or smooth else 1.0, (end - start) / (MOST_POINTS - 8)
        self.unit = unit if unit >= finest and not smooth else 0.0
        self.step = self.unit or _dividing(unit, finest)
        first = int(np.floor(start / self.step)) - 2
        grid = Lattice(self.step, min(2 ** int(np.log2(end / self.step - first + 3) + 1), MOST_POINTS), rare)
        self.points = (first + np.arange(grid.size)) * self.step

        def masses(grid: Lattice) -> Floats:
            return np.roll(np.fft.irfft(risk.transform(grid), grid.size), -first)

        self.masses = whole = masses(grid)
        self.atoms = masses(replace(grid, atoms_only=True)) if smooth else whole
        self._stepped, self._sloping = np.append(0.0, np.cumsum(self.atoms)), np.cumsum(whole - self.atoms)
        self._below = np.maximum.accumulate(np.cumsum(whole))
        self._shortfall = np.append(0.0, np.cumsum(self._below[:-1])) * self.step
        sizes = [claim.spread for claim in smooth] + [np.sqrt(claim.values**2 @ claim.chances) for claim in listed]
        if not self.unit and self.step > min(filter(None, sizes)) / 10:
            cause = f"the total ranges so widely that claims are rounded to multiples of {self.step:.3g}"
            warn(f"{cause}; compare another method")

    def cdf(self, x: Floats, sign: int = 1) -> Floats:
        """P(S ≤ x), or P(S > x) if the sign is −1."""
        sloping = np.interp(x, self.points + self.step / 2, self._sloping)
        below = self._stepped[self._passed(x)] + sloping * (x > self.low)
        slack = ON_POINT * self.step
        below = np.where(x >= self.high - slack, 1.0, np.clip(below, 0, 1) * (x >= self.low - slack))
        return np.asarray(below if sign > 0 else 1 - below)

    def check_clear(self, x: Floats) -> None:
        """Warn of an amount that falls between the two points over which one outcome was shared."""
        passed = self._passed(x)
        shared = np.minimum(self.atoms.take(passed - 1, mode="clip"), self.atoms.take(passed, mode="clip")) > 1e-4
        if not self.unit and (doubtful := x[shared & (x >= self.low) & (x < self.high)]).size:
            cause = f"{doubtful[0]:g} lies within rounding of a likely total, which is counted only in part"
            warn(f"{cause}; ask {10 * self.step:.1g} above or below it")

    def _passed(self, x: Floats) -> Any:
        return np.searchsorted(self.points, x + ON_POINT * self.step, side="right")

    def quantile(self, chances: Floats) -> Floats:
        at = np.searchsorted(self._below, chances - 1e-13).clip(1, len(self.points) - 1)
        mass = self._below[at] - self._below[at - 1]
        within = np.divide(self._below[at] - chances, mass, out=np.zeros(at.shape), where=mass > 0)
        smooth = np.abs(self.atoms[at]) < 1e-3 * mass
        return np.asarray(np.clip(self.points[at] + smooth * (0.5 - within) * self.step, self.low, self.high))

    def stop_loss(self, retention: Floats) -> Floats:
        shortfall = np.interp(retention, self.points, self._shortfall)
        return np.where(retention < min(self.high, self.points[-1]), self.mean - retention + shortfall, 0.0).clip(0)


class Approximation(ABC):
    """A subclass gives one tail at a time; quantiles and stop-loss premiums follow from that."""

    def __init__(self, risk: Risk) -> None:
        self.risk, self.mean, self.sd = risk, risk.cumulant(1), float(np.sqrt(risk.cumulant(2)))
        if not self.sd:
            raise ModelError(f"the total is certain to be {self.mean:g}, so there is nothing to approximate")

    @abstractmethod
    def tail(self, x: float, sign: int) -> float:
        """P(S ≤ x), or P(S > x) if the sign is −1."""

    @property
    def skewness(self) -> float:
        return self.risk.cumulant(3) / self.sd**3

    def cdf(self, x: Floats, sign: int = 1) -> Floats:
        return _each(lambda at: self.tail(at, sign), x)

    def quantile(self, chances: Floats) -> Floats:
        def solve(chance: float) -> float:
            def excess(score: float) -> float:
                return self.tail(self.mean + score * self.sd, 1) - chance

            found = outward_root(_or_nan(excess), 0.25 if excess(0.0) < 0 else -0.25)
            if np.isnan(found):
                raise ModelError(f"this approximation does not reach the probability {chance:g}: use another method")
            return self.mean + found * self.sd

        return _each(solve, chances)

    def stop_loss(self, retention: Floats) -> Floats:
        last = float(self.quantile(np.array(1 - 1e-12)))

        def premium(first: float) -> float:
            edges = np.linspace(first, max(first, last), 17)
            return float((self.cdf(edges[:-1, None] + np.diff(edges)[:, None] * NODES, -1) @ WEIGHTS) @ np.diff(edges))

        return _each(premium, retention)


class NormalApproximation(Approximation):
    def tail(self, x: float, sign: int) -> float:
        return float(ndtr(sign * (x - self.mean) / self.sd))

    def quantile(self, chances: Floats) -> Floats:
        return np.asarray(self.mean + self.sd * ndtri(chances))

    def stop_loss(self, retention: Floats) -> Floats:
        score = (retention - self.mean) / self.sd
        return np.asarray(self.sd * (_density(score) - score * ndtr(-score)))


class Haldane(Approximation):
    """Type A: a power of the total is nearly normal."""

    def tail(self, x: float, sign: int) -> float:
        if min(x, self.mean) <= 0:
            raise ModelError("Haldane's approximation is for totals above 0")
        r, log = self.sd / self.mean, np.log(x / self.mean)
        h = 1 - self.skewness / (3 * r)
        if (radicand := 1 - (1 - h) * (1 - 3 * h) * r**2 / 2) <= 0:
            raise ModelError("the total is too skewed for Haldane's approximation")
        shift = (1 - h) * (1 - (2 - h) * (1 - 3 * h) * r**2 / 4) * r**2 / 2
        return float(ndtr(sign * (log * exprel(h * log) + shift) / (r * np.sqrt(radicand))))


class Saddlepoint(Approximation):
    """The formula of Lugannani and Rice, on the standardised total."""

    def tail(self, x: float, sign: int) -> float:
        if not (ends := self._ends())[0] <= x < ends[1]:
            return float((x >= ends[1]) == (sign > 0))
        score = (x - self.mean) / self.sd
        if abs(score) < 1e-6:
            w, correction = score, self.skewness / 6
        else:
            root = outward_root(lambda beta: self._cgf(beta)[1] - score, np.sign(score) / 4)
            if np.isnan(root):
                raise ModelError(f"there is no saddlepoint at {x:g}: {self._why_not}")
            level, _, curvature = self._cgf(root)
            area = root * score - level
            if area < 0.01:  # as ∫ βK″(β) dβ, since the difference has lost its digits
                area = root**2 * (WEIGHTS * NODES) @ [self._cgf(root * node)[2] for node in NODES]
            w = np.sign(root) * np.sqrt(2 * area)
            correction = 1 / w - 1 / (root * np.sqrt(curvature))
        chance = float(ndtr(sign * w) + sign * _density(w) * correction)
        if not -1e-15 <= chance <= 1 + 1e-15:
            raise ModelError(f"the saddlepoint approximation breaks down at {x:g}: use another method")
        return min(max(chance, 0.0), 1.0)

    _why_not = "it is at the edge of the possible totals, or the claims have a heavy tail and no generating function"

    def _ends(self) -> tuple[float, float]:
        return self.risk.support()

    def _cgf(self, beta: float) -> Floats:
        t = beta / self.sd
        return np.asarray((self.risk.cgf(t) - [t * self.mean, self.mean, 0.0]) / [1.0, self.sd, self.sd**2])


class ThreeMoments(Saddlepoint):
    """The saddlepoint with the generating function cut off after the skewness."""

    _why_not = "three moments say nothing so far into the short tail"

    def _ends(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def _cgf(self, beta: float) -> Floats:
        bend = self.skewness * beta
        return np.where(bend > -1, [beta**2 * (3 + bend) / 6, beta * (2 + bend) / 2, 1 + bend], np.nan)


METHODS: dict[str, Callable[[Risk], Convolution | Approximation]] = {
    "exact": Convolution,
    "normal": NormalApproximation,
    "haldane": Haldane,
    "saddlepoint": Saddlepoint,
    "three_moment": ThreeMoments,
}


def outward_root(function: Callable[[float], float], step: float, start: float = 0.0) -> float:
    """The first root from `start` in the direction of `step`, short of where the function stops being finite."""
    from scipy.optimize import brentq

    with np.errstate(all="ignore"):
        opening, growth = function(start), 1.5
        for _ in range(80):
            if not np.isfinite(found := function(start + step)):
                step, growth = step / 2, 1.0
            elif found * opening <= 0:
                return float(brentq(function, start, start + step, xtol=1e-15 * abs(step), rtol=1e-15))
            else:
                start, step = start + step, step * growth
    return np.nan


def _dividing(unit: float, finest: float) -> float:
    """The least step from `finest` up that divides the unit, if one does."""
    return float(unit / np.floor(unit / finest)) if unit >= finest > 0 else finest or 1.0


def _or_nan(function: Callable[[float], float]) -> Callable[[float], float]:
    def tried(at: float) -> float:
        try:
            return function(at)
        except ModelError:
            return np.nan

    return tried


def _each(function: Callable[[float], float], values: Floats) -> Floats:
    return np.reshape([function(value) for value in values.ravel().tolist()], values.shape)


def _density(score: Any) -> Any:
    return np.exp(-np.square(score) / 2) / np.sqrt(2 * np.pi)
