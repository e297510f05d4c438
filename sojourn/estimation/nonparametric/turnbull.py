"""Turnbull's estimate of survival from interval-censored records, with delayed entry.

The likelihood is concave in the steps of the cumulative intensity. EM steps alternate with steps of the iterative
convex minorant, because EM alone converges too slowly. The routine in lifelines, an oracle in the tests, allows no
delayed entry and takes seconds for a hundred lives.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from sojourn._common.arrays import Bools, Floats, Ints
from sojourn._common.labels import State, arrow
from sojourn._common.time_scales import Scale
from sojourn.errors import FitError
from sojourn.estimation.nonparametric.arguments import checked_spells, checked_start, on_scale
from sojourn.estimation.nonparametric.increments import running_sum
from sojourn.estimation.nonparametric.survival_curve import SurvivalCurve, risk_set_for
from sojourn.estimation.nonparametric.thin_data import risk_set_warnings, sentence, warn_all
from sojourn.experience.risk_sets import count_up_to, distinct_times
from sojourn.experience.spells import Spells
from sojourn.experience.transitions import pick_transition
from sojourn.experience.views import view

_TOLERANCE = 1e-8  # on the conditions for a maximum: tighter takes more rounds, and changes no printed digit
_MOST_ROUNDS = 20_000


def turnbull(
    spells: Spells,
    *,
    to: State | None = None,
    state: State | None = None,
    on: Scale | None = None,
    start: float | None = None,
) -> SurvivalCurve:
    """Turnbull's estimate of survival from interval-censored records, with left truncation.

    Each event is known only to lie in (last seen, exit]. The likelihood does not say where in an interval the curve
    falls, and here it falls at the end. The estimate has no standard errors.

    Parameters
    ----------
    spells : Spells
        Records, read with `last_seen=` if any event is interval-censored.
    to, state : str or int, optional
        The state entered and the state left, where there are several transitions.
    on : {"age", "duration", "year"}, optional
        The time scale; by default that of the records.
    start : float, optional
        Count from this time; by default the first entry. Moves at exactly this time are left out.

    Returns
    -------
    SurvivalCurve
        The estimate alone.

    Raises
    ------
    ModelError
        If the records have several transitions and none is chosen.

    References
    ----------
    Turnbull, B. W. (1976). The empirical distribution function with arbitrarily grouped, censored and truncated data.
    Journal of the Royal Statistical Society B 38, 290-295.

    Examples
    --------
    >>> import pandas as pd
    >>> import sojourn as sj
    >>> frame = pd.DataFrame({"seen": [0, 1, None, None] * 5, "exit": [2, 3, 4, 4] * 5, "failed": [1, 1, 0, 0] * 5})
    >>> inspected = sj.read_spells(frame, exit="exit", event="failed", last_seen="seen")
    >>> sj.estimation.turnbull(inspected).at([1, 2])["estimate"].round(4).tolist()
    [1.0, 0.5]
    """
    spells = on_scale(checked_spells(spells, "turnbull", intervals=True), on)
    transition, last_seen = pick_transition(spells, to, state), view(spells).last_seen
    risk, target, competing = risk_set_for(spells, transition, None)
    seen = np.nan if last_seen is None else last_seen[risk.rows]
    moved, seen = risk.to == target, np.where(np.isnan(seen), risk.exit, seen)
    times = distinct_times(np.concatenate([risk.entry, seen, risk.exit]))
    # The times are ranked 2, 4, ..., so that a life with an exact event is last seen at the odd rank before it.
    enters, stays, leaves = (2 * count_up_to(times, t) for t in (risk.entry, seen, risk.exit))
    ranks, steps = _estimated_steps(enters, np.minimum(stays, leaves - moved), leaves, moved, risk.weights)
    falls, later = times[ranks // 2 - 1], risk.after(checked_start(spells, start))
    falls, steps = (values[count_up_to(falls, np.array(later.start)) :] for values in (falls, steps))
    warnings = risk_set_warnings(later, falls, later.at_risk(falls), spells.scale)
    if (ended := falls[np.isinf(steps) & (falls <= risk.entry.max())]).size:
        warnings.append(
            f"the curve reaches 0 at {spells.scale} {ended[0]:g}, which no one is seen to outlive although more lives "
            f"enter later; try a start after {ended[-1]:g}"
        )
    warn_all(warnings)
    table = pd.DataFrame({"estimate": np.exp(-running_sum(steps))}, index=np.append(later.start, falls))
    notes = [*map(sentence, warnings), *competing]
    return SurvivalCurve(table, f"Turnbull survival from {arrow(transition)}", spells.scale, risk.effective_end, notes)


def _estimated_steps(entry: Ints, seen: Ints, exit_: Ints, moved: Bools, weight: Floats) -> tuple[Ints, Floats]:
    """Where the cumulative intensity steps, and by how much; infinite where no one is seen to outlive a step.

    Each life is known to stay on (entry, seen] and, if it moved, to have done so in (seen, exit]. Times are ranks.
    """
    ends = np.unique(np.concatenate([exit_[moved], entry]))
    places = ends[np.diff(np.searchsorted(np.sort(seen), ends), prepend=0) > 0]  # the first end after a sighting
    enters, stays, leaves = (np.searchsorted(places, ranks, side="right") for ranks in (entry, seen, exit_))
    outlived = _covering(enters, stays, np.ones(weight.size), places.size) > 0
    certain = ~outlived & (_covering(stays[moved], leaves[moved], np.ones(moved.sum()), places.size) > 0)
    passed = np.append(0, np.cumsum(certain))
    uncertain = moved & (passed[leaves] == passed[stays])
    free = _covering(stays[uncertain], leaves[uncertain], np.ones(uncertain.sum()), places.size) > 0
    steps, index = np.where(certain, np.inf, 0.0), np.append(0, np.cumsum(free))
    if free.any():
        spans, which = np.unique([index[stays[uncertain]], index[leaves[uncertain]]], axis=1, return_inverse=True)
        survivors = _covering(enters, stays, weight, places.size)[free]
        events = np.bincount(which.ravel(), weight[uncertain]).astype(np.float64)
        steps[free] = _maximise(spans[0], spans[1], events, survivors)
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
        total = running_sum(steps)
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
            slope, curvature = score(odds), np.tile(events * odds * (1 + odds), 2)
            curvature = np.bincount(np.concatenate([first, stop]), curvature, size + 1)[1:] + 1e-6 * survivors
            newton = np.cumsum(steps) - np.diff(slope, append=0.0) / curvature
            change = np.diff(np.maximum(isotonic_regression(newton, weights=curvature).x, 0), prepend=0.0) - steps
            for share in 0.5 ** np.arange(12):
                # The gain is found directly, as a difference of two log-likelihoods would be lost in rounding.
                gain = events @ np.log1p(-odds * np.expm1(-share * areas(change))) - share * survivors @ change
                if gain > 0 and areas(steps + share * change).min() > 0:
                    steps = steps + share * change
                    break
    raise FitError("Turnbull's estimate did not settle: round the times to fewer values, or fit a Piecewise law")
