"""Turnbull's curve beside the fitted one, for events that are known only to an interval."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sojourn._common.arrays import number
from sojourn._common.labels import State, arrow
from sojourn._common.time_scales import Clock
from sojourn.diagnostics.curve_checks import CurveCheck, spells_for
from sojourn.diagnostics.expected.expectation import chosen
from sojourn.diagnostics.expected.imputation import with_dated_events
from sojourn.diagnostics.expected.records import in_state
from sojourn.diagnostics.mean_rates import common_rate, rate_of_those_at_risk
from sojourn.diagnostics.subjects import subject_of
from sojourn.errors import ModelError
from sojourn.estimation import turnbull
from sojourn.experience.risk_sets import FEW, RiskSet, distinct_times
from sojourn.experience.spells import Spells
from sojourn.models.markov import Basis

_POINTS = 200  # besides the ends
_RATE_STEPS = 100
_NO_LIMITS = "Turnbull's estimate has no standard errors, and falls in a few large steps: look for a lasting gap."
_AVERAGED = "Where rates differ between lives, the fitted curve uses the mean rate of those at risk."


def check_survival(
    subject: Basis,
    experience: Spells | None = None,
    *,
    to: State | None = None,
    state: State | None = None,
    start: float | None = None,
    seed: int = 0,
) -> CurveCheck:
    """Turnbull's estimate of survival against the fitted curve, for left- and interval-censored records.

    Parameters
    ----------
    subject : law, table, model, fit or graduation
        The rates to check. Factor terms are included.
    experience : Spells, optional
        By default, the spells to which `subject` was fitted.
    to, state : str or int, optional
        The state entered and the state left, where there are several transitions.
    start : float, optional
        Count from this time; by default the first at which a fair number are at risk.
    seed : int, default 0
        Where rates differ between lives, events are dated at random within their intervals to find who is at risk.

    Returns
    -------
    CurveCheck
        A curve for each transition that has events, at times when lives were seen. Its limits are missing.

    Raises
    ------
    ModelError
        If there are no events.

    Examples
    --------
    >>> import pandas as pd
    >>> import sojourn as sj
    >>> frame = pd.DataFrame({"seen": [0, 1, None, None] * 5, "exit": [2, 3, 4, 4] * 5, "failed": [1, 1, 0, 0] * 5})
    >>> inspected = sj.read_spells(frame, exit="exit", event="failed", last_seen="seen")
    >>> check = sj.diagnostics.check_survival(sj.Constant(0.25), inspected).to_frame()
    >>> check.loc[1, ["time", "observed", "fitted"]].astype(float).round(2).tolist()
    [2.0, 0.5, 0.61]
    """
    spells, curves, notes = spells_for(subject, experience), [], [_NO_LIMITS]
    expectations = subject_of(subject).expectations(spells, to, state)
    for expectation in chosen(expectations, to, state):
        (source, target), name = expectation.transition, arrow(expectation.transition)
        if expectation.transition not in spells.transitions:
            continue
        risk = RiskSet.of(spells, source)
        since = max(risk.well_populated_from() if start is None else number(start, "start"), risk.start)
        estimate = turnbull(spells, to=target, state=source, start=since)
        # The last few lives decide the end of the curve alone, so it stops before them.
        exits = np.sort(risk.after(since).exit)
        times = distinct_times(exits[: -FEW if len(exits) > 10 * FEW else None])
        times = np.unique(np.quantile(times[times <= risk.effective_end], np.linspace(0, 1, _POINTS), method="nearest"))
        times = np.append(since, times)
        if (rate := common_rate(expectation.rates(in_state(spells, source)), spells.scale)) is None:
            rate = rate_of_those_at_risk(with_dated_events(spells, expectations, seed)[0], expectation, _RATE_STEPS)
            notes.append(_AVERAGED)
        fitted = np.exp(-rate._integral(Clock(**{spells.scale: np.full(len(times), since)}), times - since))
        columns = {"observed": estimate.at(times)["estimate"].to_numpy(), "lower": np.nan, "upper": np.nan}
        curves.append(pd.DataFrame({"curve": name, "time": times, **columns, "fitted": fitted}))
        notes += [f"The curve for {name} starts at {since:.4g}.", *estimate.notes]
    if not curves:
        raise ModelError("there are no events from which to estimate survival")
    labels = f"{spells.scale.replace('_', ' ')} (years)", "probability of no event yet"
    return CurveCheck._of(labels, "Turnbull's estimate of survival, against the fitted curve", notes, curves, [])
