"""A kernel-smoothed intensity, by local likelihood.

lifelines smooths the Nelson-Aalen increments themselves, which halves the rate at the ends of the data.
"""

import numpy as np

from sojourn._common.arrays import Floats
from sojourn.estimation.nonparametric.increments import Increments, running_sum
from sojourn.experience.risk_sets import count_up_to

_BINS = 1000  # events and exposure are binned: more bins follow a narrower bandwidth, and take longer
_RIDGE = 0.01  # keeps the slope finite where the events all lie to one side


def default_bandwidth(steps: Increments) -> float:
    return float((steps.risk.end - steps.risk.start) * 0.5 * max(steps.events.sum(), 1) ** -0.2)


def smoothed(steps: Increments, t: Floats, bandwidth: float) -> tuple[Floats, Floats, Floats]:
    """The rate at each t, its standard error, and the exposure within the bandwidth; NaN where there is none.

    A log-linear rate is fitted by likelihood under Epanechnikov's kernel, so there is no bias at the ends of the
    data, or where the exposure thins out, if the rate grows as Gompertz's does.
    """
    risk = steps.risk
    edges = np.linspace(risk.start, risk.end, _BINS + 1)
    exposure = np.maximum(np.diff(risk.exposure(edges)), 0.0)
    amounts = risk.events(steps.target, steps.times)
    events = np.diff(np.append(0.0, amounts.cumsum())[count_up_to(steps.times, edges)])
    events, exposure = events / steps.mean_amount, exposure / steps.mean_amount

    x = np.clip(((edges[:-1] + edges[1:]) / 2 - t[:, None]) / bandwidth, -1, 1)
    kernel = 1 - x**2
    seen, total = kernel @ exposure > 1e-12 * exposure.sum(), kernel @ events
    rate, error = np.where(seen, 0.0, np.nan), np.where(seen, 0.0, np.nan)
    nearby = (kernel > 0) @ exposure
    some = seen & (total > 0)
    x, kernel, total = x[some], kernel[some], total[some]
    observed, slope = (kernel * x) @ events, np.zeros(total.shape)
    for _ in range(25):
        tilted = kernel * exposure * np.exp(slope[:, None] * x)
        level = total / tilted.sum(axis=1)
        mean = (tilted * x).sum(axis=1) / tilted.sum(axis=1)
        information = level * (tilted * (x - mean[:, None]) ** 2).sum(axis=1) + _RIDGE
        step = np.clip((observed - total * mean - _RIDGE * slope) / information, -2, 2)
        if np.abs(step).max(initial=0) < 1e-9:
            break
        slope += step
    influence = 1 / total[:, None] - (mean / information)[:, None] * (x - mean[:, None])
    variance = level * (influence**2 * kernel * tilted).sum(axis=1)
    if steps.are_recurrent:
        fitted = level[:, None] * np.exp(slope[:, None] * x)
        variance = np.maximum(variance, _sandwich(steps, edges, influence * kernel, fitted))
    else:
        variance *= _design_effect(steps)
    rate[some], error[some] = level, level * np.sqrt(variance)
    return rate, error, nearby


def _sandwich(steps: Increments, edges: Floats, influence: Floats, fitted: Floats) -> Floats:
    """The variance of each log rate, summed by life. A row has the influence of an event, and the rate, in each bin.

    Only the moves that a life repeats within the bandwidth add to it, so no one factor would serve.
    """
    assert steps.clusters is not None
    risk, variances = steps.risk, []
    weight, moved = steps.clusters.scale * risk.weights / steps.mean_amount, risk.to == steps.target
    exit_bin = np.clip(np.searchsorted(edges, risk.exit) - 1, 0, _BINS - 1)
    for of_event, rate in zip(influence, fitted, strict=True):
        drift = running_sum(of_event * rate * np.diff(edges))
        expected = np.interp(risk.exit, edges, drift) - np.interp(risk.entry, edges, drift)
        variances.append(
            np.sum(np.bincount(steps.clusters.life, weight * (moved * of_event[exit_bin] - expected)) ** 2)
        )
    return np.array(variances)


def _design_effect(steps: Increments) -> float:
    """The typical factor by which duplicates and amounts raise the variance of a step."""
    if not steps.times.size:
        return 1.0
    return max(float(np.diff(steps.variance) @ steps.at_risk**2 / steps.events.sum()), 1.0)
