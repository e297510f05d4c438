"""Where a fit should start, worked out from a rough summary of the experience."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import xlogy

from sojourn._common.arrays import Floats
from sojourn._common.time_scales import Clock

if TYPE_CHECKING:
    from sojourn.models.laws.law import Law

_LOG_RANGE = 600.0
_SPREADS = np.geomspace(0.02, 12, 24)


@dataclass(frozen=True, eq=False)
class CrudeRates:
    """A few dozen groups of events and exposure, from which a law works out where its fit should start."""

    clock: Clock
    events: Floats
    exposure: Floats

    @property
    def rate(self) -> float:
        return float(max(self.events.sum(), 0.5) / self.exposure.sum())

    def spread(self, x: Floats) -> tuple[float, float]:
        """The mean and standard deviation of `x` over the exposure."""
        mean = float(np.average(x, weights=self.exposure))
        deviation = float(np.sqrt(np.average((x - mean) ** 2, weights=self.exposure)))
        return mean, deviation if deviation > 1e-9 * abs(mean) else max(abs(mean), 1.0)

    def log_line(self, x: Floats) -> tuple[float, float]:
        """The intercept and slope of a rough line through the log rates against `x`."""
        mean, deviation = self.spread(x)
        level, slope = self.log_linear(np.column_stack([np.ones(x.shape), (x - mean) / deviation]))
        return float(np.clip(level - slope * mean / deviation, -_LOG_RANGE, _LOG_RANGE)), float(slope / deviation)

    def log_linear(self, design: Floats, extra: Floats | float = 0.0) -> Floats:
        """Rough coefficients for a rate of `extra` + exp(design @ coefficients).

        One event is spread evenly over the exposure, so that they are finite whatever the data.
        """
        seen = self.exposure > 0
        design, exposure, extra = design[seen], self.exposure[seen], np.broadcast_to(extra, seen.shape)[seen]
        events = self.events[seen] + exposure / exposure.sum()
        events = np.maximum(events - extra * exposure, 0.1 * events)
        log_rate = np.full(events.shape, np.log(events.sum() / exposure.sum()))
        for _ in range(8):
            expected = exposure * np.exp(log_rate)
            root, working = np.sqrt(expected), log_rate + np.minimum(events / expected - 1, 3.0)
            coefficients = np.linalg.lstsq(design * root[:, None], working * root, rcond=1e-9)[0]
            log_rate = np.clip(design @ coefficients, -_LOG_RANGE / 2, _LOG_RANGE / 2)
        return np.asarray(coefficients, dtype=np.float64)

    def makeham_maxima(self, x: Floats) -> list[tuple[float, float, float]]:
        """Values of (alpha, ln beta, gamma) at each maximum of Makeham's likelihood along gamma, the highest first."""
        mean, deviation = self.spread(x)
        slopes = np.concatenate([-_SPREADS[::-1], _SPREADS]) / deviation
        seen = self.exposure > 0
        events, exposure = self.events[seen] + 1e-9, self.exposure[seen]
        powers = slopes[:, None] * (x[seen] - mean)
        top = powers.max(axis=1)
        shapes = np.exp(powers - top[:, None])
        scale = shapes @ exposure / exposure.sum()
        excess = shapes / scale[:, None] - 1
        low, high = np.full(slopes.size, 1e-3), np.full(slopes.size, 1 - 1e-3)
        for _ in range(12):  # the likelihood is concave in the share of events that is put down to ageing
            share = (low + high) / 2
            rises = (excess / (1 + share[:, None] * excess)) @ events > 0
            low, high = np.where(rises, share, low), np.where(rises, high, share)
        height = np.log1p(share[:, None] * excess) @ events
        padded = np.pad(height, 1, constant_values=-np.inf)
        maxima = np.flatnonzero((height >= padded[:-2]) & (height > padded[2:]))
        log_beta = np.clip(np.log(self.rate * share / scale) - top - slopes * mean, -_LOG_RANGE, _LOG_RANGE)
        return [(self.rate * (1 - share[k]), log_beta[k], slopes[k]) for k in maxima[np.argsort(-height[maxima])][:3]]

    def expected(self, law: "Law", theta: Sequence[float] | Floats) -> Floats:
        """The events that a law expects at these values, even if they are negative or NaN."""
        with np.errstate(all="ignore"):
            rate = law._guarded("keep")._with_values(theta)._rate(self.clock)
            return np.where(self.exposure > 0, rate * self.exposure, 0.0)

    def residuals(self, expected: Floats) -> Floats:
        """Deviance residuals; infinite where the expected events are not usable."""
        with np.errstate(all="ignore"):
            deviance = 2 * (xlogy(self.events, self.events) - xlogy(self.events, expected) + expected - self.events)
            residuals = np.sign(self.events - expected) * np.sqrt(np.abs(deviance))
        return np.where(np.isfinite(residuals) & (expected >= 0), residuals, np.inf)

    def likeliest(self, law: "Law", candidates: Iterable[Sequence[float]], most: int) -> list[Sequence[float]]:
        """The best few candidates, once the values that the law holds are put in."""
        distinct = list(
            dict.fromkeys(
                tuple(float(free if held is None else held) for free, held in zip(theta, law._values, strict=True))
                for theta in candidates
            )
        )
        with np.errstate(over="ignore"):
            deviance = np.array([np.sum(self.residuals(self.expected(law, theta)) ** 2) for theta in distinct])
        order = np.argsort(deviance, kind="stable")[:most]
        return [distinct[k] for k in order if np.isfinite(deviance[k]) or k == order[0]]
