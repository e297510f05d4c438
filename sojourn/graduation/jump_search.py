"""Finding the spikes and steps in a series of rates that is otherwise smooth.

A smoother alone cannot tell a shock from noise: it either follows every cell, or takes the shock for a large variance
ratio and flattens it. So the three explanations compete in one Gaussian model of the log rates,

    y = smooth curve + jumps + noise,

and the set of jumps with the highest posterior probability is found by forward selection and backward elimination.
This is the detection of additive outliers and level shifts in a structural time series. Each set is scored at its own
best roughness and variance ratio, so that a shock cannot hide behind the values that it inflates. One
eigendecomposition serves every pair of those values and every candidate, where statsmodels' UnobservedComponents would
need a fit for each; nor does that take unequal variances.
"""

from dataclasses import dataclass
from itertools import pairwise
from math import comb, log
from typing import NamedTuple

import numpy as np
from scipy.special import kl_div

from sojourn._common.arrays import Floats
from sojourn.estimation.variance_ratio import LEAST_FREEDOM, MOST_FROM_DUPLICATES

_FIRST_ODDS, _FURTHER_ODDS = 0.04, 0.3
"""The prior odds that a series has a shock, and that one with some shocks has another. Higher odds would find smaller
shocks, and more false ones."""

_ADJOINING_ODDS = 0.3
"""The prior odds of a jump next to another, as part of the same shock: lapses stay high for a few years after one."""

_DIP_ODDS = 0.1
"""The prior odds that a spike goes down rather than up. They settle which of a few points are the shock."""

_LEAST_JUMP = 0.1
"""The least change in the log rate that counts. With many events any ripple is significant, and is left to the
smoother."""

_JUMP_SPREAD, _BEND_SPREAD = 1.5, 0.5
"""Prior standard deviations of a jump in the log rate, and of the change at a step in its rise to the next point."""

_ROUGHNESS = np.geomspace(1e-4, 3.0, 24)
_USUAL_ROUGHNESS, _GREAT_ROUGHNESS = 0.15, 0.25
"""The standard deviations of the curve's second differences that are tried. Their prior is exponential with the usual
one as its mean, times a normal density with the great one as its scale: a curve rougher than that has jumps."""

_RATIOS = np.append([1.0, 1.4, 2.0, 2.8], np.geomspace(4.0, 1e5, 12))
"""The variance ratios that are tried, as multiples of the least. Their prior falls in proportion, and by a further step
at the least and at the most that duplicates explain."""

_LOOK_AHEAD, _PLAIN_GAIN = 4.0, 3.0
"""The search ends when the score falls the first amount below its best. But shocks mask one another by inflating the
roughness or the variance ratio, so it goes on while each gains the second amount at usual values of those."""

_FULL_CELL = 5.0
"""The events from which the log of a crude rate is near enough to normal."""

_MOST_JUMPS = 60
_PILOT_WEIGHT = 30.0


@dataclass(frozen=True, eq=False)
class RateSeries:
    """Events along one axis. `exposure` allows for the other axis, and `curvature` gives the log rates' second
    differences at `places`."""

    events: Floats
    exposure: Floats
    places: Floats
    curvature: Floats


def find_jumps(series: RateSeries, ratio: float, *, estimate_ratio: bool) -> tuple[list[int], list[int]]:
    """The positions of the spikes, and of the points that follow a step. `ratio` is the least variance ratio."""
    model = _JumpModel(
        series, ratio, _RATIOS if estimate_ratio and len(series.curvature) >= LEAST_FREEDOM else _RATIOS[:1]
    )
    kept = model.pruned(_forward(model, [], steps=True))
    # A step or a rough curve can take up most of a shock that fades, and so bar the way to its spikes.
    if any(k >= model.size for k in kept) or (score := model.score(kept)).usual < score.best - _LOOK_AHEAD:
        fading = list(range(model.steepest_rise, min(model.steepest_rise + 3, model.size)))
        kept = max(kept, model.pruned(_forward(model, fading, steps=False)), key=lambda jumps: model.score(jumps).best)
    return sorted(k for k in kept if k < model.size), sorted(k - model.size for k in kept if k >= model.size)


def _forward(model: "_JumpModel", chosen: list[int], *, steps: bool) -> list[int]:
    """The best of the sets that are met by adding the best candidate again and again."""
    best, score = chosen, model.score(chosen)
    highest = score.best
    while len(chosen) < min(_MOST_JUMPS, (model.size + 1) // 2):
        at_best, at_usual = model.scores_with_one_more(chosen)[:, : model.size * (1 + steps)]
        if at_best.max() > highest - _LOOK_AHEAD:
            chosen = [*chosen, int(at_best.argmax())]
        elif at_usual.max() > score.usual + _PLAIN_GAIN:
            chosen = [*chosen, int(at_usual.argmax())]
        else:
            break
        if (score := model.score(chosen)).best > highest:
            best, highest = chosen, score.best
    return best


class _Score(NamedTuple):
    """The log posterior probability of some jumps, at the `best` roughness and ratio and at `usual` ones."""

    best: float
    usual: float
    sizes: Floats


class _Regression(NamedTuple):
    """The regression on some jumps X, at each roughness and ratio. `whitening` is L⁻¹X'W, where LL' = X'WX + I."""

    scores: Floats
    sizes: Floats
    whitening: Floats


class _JumpModel:
    """The second differences of y, turned so that they are independent at every roughness and variance ratio.

    Candidate k is a spike at point k, and candidate `size` + k is a step, with a change of slope, before point k.
    """

    def __init__(self, series: RateSeries, ratio: float, multiples: Floats) -> None:
        log_rate, variance = _working_values(series, ratio)
        self.size = len(log_rate)
        self.steepest_rise = 1 + int(np.argmax(np.diff(log_rate) / np.sqrt(variance[1:] + variance[:-1])))
        noise, axes = np.linalg.eigh((series.curvature * variance) @ series.curvature.T)
        turned, after = axes.T @ series.curvature, np.tri(self.size)
        self._values = turned @ log_rate
        self._jumps = _JUMP_SPREAD * np.hstack([turned, turned @ after])
        ramps = after * np.subtract.outer(series.places, series.places) / np.gradient(series.places)
        self._bends = _BEND_SPREAD * turned @ ramps
        roughness, multiple = (grid.ravel() for grid in np.meshgrid(_ROUGHNESS, multiples))
        self._weights = 1 / (np.outer(multiple, noise.clip(0)) + roughness[:, None] ** 2)
        self._usual = (multiple == 1) & (roughness < _USUAL_ROUGHNESS)
        is_misfit = multiple * ratio > MOST_FROM_DUPLICATES
        log_prior = -roughness / _USUAL_ROUGHNESS - (roughness / _GREAT_ROUGHNESS) ** 2 / 2
        log_prior -= np.log(multiple) + (multiple > 1) + 2 * is_misfit
        self._plain_scores = log_prior + (np.log(self._weights) - self._weights * self._values**2).sum(axis=1) / 2

    def score(self, chosen: list[int]) -> _Score:
        fit = self._fit(chosen)
        scores, best = fit.scores + self._log_prior(chosen), fit.scores.argmax()
        return _Score(float(scores[best]), float(scores[self._usual].max()), fit.sizes[best])

    def scores_with_one_more(self, chosen: list[int]) -> Floats:
        """The best and the usual score with each candidate added, by rank-one updates without its change of slope."""
        fit = self._fit(chosen)
        shared = fit.whitening @ self._jumps
        pull = (self._weights * self._values) @ self._jumps
        pull -= np.einsum("gk,gkc->gc", fit.whitening @ self._values, shared)
        precision = 1 + np.maximum(self._weights @ self._jumps**2 - np.square(shared).sum(axis=1), 0.0)
        scores = fit.scores[:, None] + (pull**2 / precision - np.log(precision)) / 2
        scores[:, : self.size] += log(_DIP_ODDS) * (pull[:, : self.size] < 0)
        priors = np.tile([self._log_prior([*chosen, point]) for point in range(self.size)], 2)
        extended: Floats = np.array([scores.max(axis=0), scores[self._usual].max(axis=0)]) + priors
        # A step beside an end is a spike at that end.
        extended[:, [*chosen, self.size, self.size + 1, -1]] = -np.inf
        return extended

    def pruned(self, chosen: list[int]) -> list[int]:
        """The jumps less those that are small, or that the others have made needless."""
        while chosen:
            score, _, sizes = self.score(chosen)
            shorter = [chosen[:k] + chosen[k + 1 :] for k in range(len(chosen))]
            scores = [self.score(others).best for others in shorter]
            if max(scores) < score and np.abs(sizes).min() > _LEAST_JUMP:
                break
            chosen = shorter[np.argmax(scores) if max(scores) >= score else np.abs(sizes).argmin()]
        return chosen

    def _log_prior(self, chosen: list[int]) -> float:
        """Jumps at neighbouring points are one shock, and each number of shocks shares its odds among their places."""
        if not chosen:
            return 0.0
        points = sorted(k % self.size for k in chosen)
        shocks = 1 + sum(later > earlier + 1 for earlier, later in pairwise(points))
        odds = log(_FIRST_ODDS) + (shocks - 1) * log(_FURTHER_ODDS) + (len(chosen) - shocks) * log(_ADJOINING_ODDS)
        return odds - log(comb(2 * self.size, shocks))

    def _fit(self, chosen: list[int]) -> _Regression:
        steps = [k - self.size for k in chosen if k >= self.size]
        columns = np.hstack([self._jumps[:, chosen], self._bends[:, steps]])
        weighted = columns.T * self._weights[:, None, :]
        inverse = np.linalg.inv(np.linalg.cholesky(weighted @ columns + np.eye(columns.shape[1])))
        whitening = inverse @ weighted
        whitened = whitening @ self._values
        sizes = _JUMP_SPREAD * np.einsum("gkj,gk->gj", inverse, whitened)[:, : len(chosen)]
        gain = np.square(whitened).sum(axis=1) / 2 + np.log(np.einsum("gkk->gk", inverse)).sum(axis=1)
        dips = ((sizes < 0) & (np.array(chosen) < self.size)).sum(axis=1)
        return _Regression(self._plain_scores + gain + log(_DIP_ODDS) * dips, sizes, whitening)


def _working_values(series: RateSeries, ratio: float) -> tuple[Floats, Floats]:
    """Log rates that are nearly normal, and their variances, about a light smoothing that fills the sparse cells."""
    events, exposure = series.events / ratio, series.exposure / ratio
    slopes = np.diff(np.eye(len(events)), axis=0)
    penalty = _PILOT_WEIGHT * series.curvature.T @ series.curvature + slopes.T @ slopes
    log_rate = np.log((events + 0.5) / (exposure + 0.5 * exposure.sum() / events.sum()))
    for _ in range(30):
        expected = exposure * np.exp(log_rate)
        step = np.linalg.solve(np.diag(expected) + penalty, events - expected - penalty @ log_rate)
        log_rate += step / max(np.abs(step).max() / 2, 1.0)
        if np.abs(step).max() < 0.01:
            break
    expected = np.maximum(exposure * np.exp(log_rate), 1e-4)
    deviance = 2 * kl_div(events, expected).clip(0)
    # Pearson's residual has no bias, but in a small cell its upper tail is long; the deviance residual holds it in.
    gap = np.minimum(events / expected - 1, (np.sqrt(deviance) + 0.25) / np.sqrt(expected))
    # A fuller cell has its crude rate, with the variance that gives the right deviance from the smoothing.
    full = (np.maximum(events / 2, expected) >= _FULL_CELL) & (events > 0) & (deviance > 1e-3)
    gap[full] = np.log(events[full] / expected[full])
    return log_rate + gap, np.divide(gap**2, deviance, out=1 / expected, where=full)
