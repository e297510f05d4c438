"""Quantiles and moments of the time to a move, from the integral of its intensity."""

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.models.intensity import Intensity

_FOREVER = 1e30
_NEGLIGIBLE = 750.0  # an integral at which survival underflows


def years_until(intensity: Intensity, clock: Clock, area: Floats) -> Floats:
    """The years after which the integral reaches each `area`; infinite if it never does."""
    horizon = _horizon(intensity, clock)
    wanted = np.where(np.isfinite(area), area, 0.0)
    reach = min(1.0, horizon)
    while (reached := intensity._integral(clock, np.array(reach))) < wanted.max(initial=0) and reach < horizon:
        if reach > _FOREVER:
            break
        reach = _further(reach, horizon)
    # Positive floats are ordered as their bits are, so bisecting the bits finds every digit at any magnitude.
    low, high = np.zeros(area.shape, np.int64), np.full(area.shape, reach).view(np.int64)
    while (high - low > 1).any():
        middle = low + (high - low) // 2
        enough = intensity._integral(clock, np.asarray(middle).view(np.float64)) >= wanted
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return np.where(area == 0, 0.0, np.where(np.isinf(area) | (wanted > reached), horizon, high.view(np.float64)))


def moments(intensity: Intensity, clock: Clock) -> tuple[float, float]:
    """The mean and variance of the years to the move, either of which may be infinite."""
    from scipy.integrate import tanhsinh

    def survival(years: Floats) -> Floats:
        return np.exp(-intensity._integral(clock, years))

    horizon = _horizon(intensity, clock)
    edges = [0.0, *np.minimum(2.0 ** np.arange(-12, 1), horizon)]
    while edges[-1] < min(horizon, _FOREVER) and survival(np.array(edges[-1])) > np.exp(-_NEGLIGIBLE / 2):
        edges.append(_further(edges[-1], horizon))
    end = edges[-1]
    knots = [points - clock.read(scale) for scale, points in intensity._knots.items() if scale != "issue_age"]
    cuts = np.unique(np.clip(np.concatenate([edges, *knots]), 0, end))
    raw = []
    for power in (1, 2):
        pieces = tanhsinh(lambda t, k: k * t ** (k - 1) * survival(t), cuts[:-1], cuts[1:], args=(power,), atol=1e-16)
        raw.append(float(pieces.integral.sum()) + (_tail(intensity, clock, end, power) if end > _FOREVER else 0.0))
    return raw[0], (max(raw[1] - raw[0] ** 2, 0.0) if np.isfinite(raw[1]) else np.inf)


def _tail(intensity: Intensity, clock: Clock, end: float, power: int) -> float:
    """What a raw moment gains after `end`, survival being taken to fall as a power of time from there."""
    half, full = intensity._integral(clock, np.array([end / 2, end]))
    index = (full - half) / np.log(2)
    return float(power * end**power * np.exp(-full) / (index - power)) if index > power + 1e-9 else np.inf


def _further(years: float, horizon: float) -> float:
    """The next span to try: slowly through a human life, beyond which a formula may fail, and then fast."""
    return min(years * (1.25 if years < 256 else 4), horizon)


def _horizon(intensity: Intensity, clock: Clock) -> float:
    if np.isinf(intensity._closing_age):
        return np.inf
    if (years := intensity._closing_age - float(clock.read("age"))) <= 0:
        raise ModelError(f"no one lives beyond age {intensity._closing_age:g}")
    return years
