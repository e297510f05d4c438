"""Turnbull's likelihood, with delayed entry. In the steps of the cumulative intensity it is concave."""

import numpy as np

from sojourn._common.arrays import Bools, Floats, Ints
from sojourn.errors import FitError
from sojourn.experience.risk_sets import running

_TOLERANCE = 1e-8
_MOST_ROUNDS = 20_000


def likeliest_steps(entry: Ints, seen: Ints, exit_: Ints, moved: Bools, weight: Floats) -> tuple[Ints, Floats]:
    """Where the cumulative intensity steps, and by how much; infinite where no one is seen to outlive a step.

    Each life is known to stay on (entry, seen] and, if it moved, to have done so in (seen, exit]. Times are ranks.
    """
    ends = np.unique(np.concatenate([exit_[moved], entry]))
    places = ends[np.diff(np.searchsorted(np.sort(seen), ends), prepend=0) > 0]  # the first end after a sighting
    enters, stays, leaves = (np.searchsorted(places, ranks, side="right") for ranks in (entry, seen, exit_))
    outlived = _covering(enters, stays, np.ones(weight.size), places.size) > 0
    certain = ~outlived & (_covering(stays[moved], leaves[moved], np.ones(moved.sum()), places.size) > 0)
    passed = np.append(0, np.cumsum(certain))
    doubtful = moved & (passed[leaves] == passed[stays])
    sought = _covering(stays[doubtful], leaves[doubtful], np.ones(doubtful.sum()), places.size) > 0
    steps, index = np.where(certain, np.inf, 0.0), np.append(0, np.cumsum(sought))
    if sought.any():
        spans, which = np.unique([index[stays[doubtful]], index[leaves[doubtful]]], axis=1, return_inverse=True)
        survivors = _covering(enters, stays, weight, places.size)[sought]
        events = np.bincount(which.ravel(), weight[doubtful]).astype(np.float64)
        steps[sought] = _maximise(spans[0], spans[1], events, survivors)
    return places[steps > 0], steps[steps > 0]


def _covering(first: Ints, stop: Ints, weight: Floats, size: int) -> Floats:
    """At each place, the weight of the spans [first, stop) that hold it."""
    return np.cumsum(np.bincount(first, weight, size + 1) - np.bincount(stop, weight, size + 1), dtype=float)[:-1]


def _maximise(first: Ints, stop: Ints, events: Floats, survivors: Floats) -> Floats:
    """Alternate an EM step with a Newton step that is kept rising (the iterative convex minorant)."""
    from scipy.optimize import isotonic_regression

    size = survivors.size
    inside = _covering(first, stop, events, size)

    def areas(steps: Floats) -> Floats:
        total = running(steps)
        return np.asarray(total[stop] - total[first])

    def score(odds: Floats) -> Floats:
        return _covering(first, stop, events * odds, size) - survivors

    steps = _covering(first, stop, events / (stop - first), size) / (survivors + inside)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        for _ in range(_MOST_ROUNDS):
            slope = score(1 / np.expm1(areas(steps))) / (survivors + inside)
            if np.abs(np.minimum(steps * (survivors + inside), -slope)).max() < _TOLERANCE:
                return steps
            steps = steps * (1 + slope)
            odds = 1 / np.expm1(areas(steps))
            slope, bend = score(odds), np.tile(events * odds * (1 + odds), 2)
            bend = np.bincount(np.concatenate([first, stop]), bend, size + 1)[1:] + 1e-6 * survivors
            newton = np.cumsum(steps) - np.diff(slope, append=0.0) / bend
            change = np.diff(np.maximum(isotonic_regression(newton, weights=bend).x, 0), prepend=0.0) - steps
            for share in 0.5 ** np.arange(12):
                # The gain is found directly, as a difference of two log-likelihoods would be lost in rounding.
                gain = events @ np.log1p(-odds * np.expm1(-share * areas(change))) - share * survivors @ change
                if gain > 0 and areas(steps + share * change).min() > 0:
                    steps = steps + share * change
                    break
    raise FitError("Turnbull's estimate did not settle: round the times to fewer values, or fit a Piecewise law")
