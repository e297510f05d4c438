"""The Kaplan-Meier estimate of survival.

The product is taken here because the errors need the same risk sets. lifelines, its oracle in the tests, has no
clustered errors, takes only equal times as tied, and refuses late entrants once the curve has reached 0.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from sojourn._common.arrays import normal_point
from sojourn._common.labels import State, arrow
from sojourn._common.time_scales import Scale
from sojourn.estimation.nonparametric.arguments import (
    CLUSTERED,
    checked_spells,
    checked_start,
    clusters,
    in_states_left,
    on_scale,
)
from sojourn.estimation.nonparametric.increments import Clusters, running_sum, sandwich
from sojourn.estimation.nonparametric.survival_curve import SurvivalCurve, risk_set_for
from sojourn.estimation.nonparametric.thin_data import risk_set_warnings, sentence, tail_notes, warn_all
from sojourn.experience.spells import Spells
from sojourn.experience.transitions import pick_transition


def kaplan_meier(
    spells: Spells,
    *,
    to: State | None = None,
    state: State | None = None,
    on: Scale | None = None,
    start: float | None = None,
    level: float = 0.95,
    cluster: bool | None = None,
) -> SurvivalCurve:
    """The Kaplan-Meier (product-limit) estimate of survival, allowing for censoring and left truncation.

    Other causes of exit count as censoring. The errors are Greenwood's, and the intervals are on the log-log scale.

    Parameters
    ----------
    spells : Spells
        Records from `read_spells` or `read_policies`.
    to, state : str or int, optional
        The state entered and the state left, where there are several transitions.
    on : {"age", "duration", "year", "time_in_state"}, optional
        The time scale; by default that of the records.
    start : float, optional
        Count from this time; by default the first entry. Moves at exactly this time are left out.
    level : float, default 0.95
        The confidence level.
    cluster : bool, optional
        Whether to sum errors by life. By default they are if the records have an `id`, and a life is ever at risk
        twice at once (duplicated policies) or can repeat a move (recurrent events).

    Returns
    -------
    SurvivalCurve
        The estimate, with its standard error and limits.

    Raises
    ------
    ModelError
        If the records have several transitions and none is chosen, or lack the time scale that is asked for.

    References
    ----------
    Kaplan, E. L. and Meier, P. (1958). Nonparametric estimation from incomplete observations. Journal of the American
    Statistical Association 53, 457-481.

    Examples
    --------
    >>> import pandas as pd
    >>> import sojourn as sj
    >>> frame = pd.DataFrame({"years": range(1, 21), "died": True})
    >>> lives = sj.read_spells(frame, exit="years", event="died")
    >>> sj.estimation.kaplan_meier(lives).at([5, 10])["estimate"].round(4).tolist()
    [0.75, 0.5]
    """
    spells, z = in_states_left(checked_spells(spells, "kaplan_meier"), on, to, state), normal_point(level)
    life, spells, transition = clusters(spells, cluster), on_scale(spells, on), pick_transition(spells, to, state)
    risk, target, competing = risk_set_for(spells, transition, checked_start(spells, start))
    times = risk.event_times(target)
    at_risk, events = risk.at_risk(times), risk.events(target, times)
    staying = np.where(at_risk > events * (1 + 1e-12), at_risk - events, 0.0)  # sums of weights are not exact
    survival = np.append(1.0, np.cumprod(staying / at_risk))
    staying[staying == 0] = np.inf
    variance = running_sum(events / (at_risk * staying))
    if life is not None:
        variance = sandwich(risk, target, times, staying, variance, Clusters.of(risk, life))
    with np.errstate(divide="ignore", invalid="ignore"):
        log_error = np.where(survival > 0, np.sqrt(variance), 0.0)
        power = np.exp(np.where(log_error > 0, -z * log_error / np.log(survival), 0.0))
    limits = {"lower": survival**power, "upper": survival ** (1 / power)}
    table = pd.DataFrame(
        {"estimate": survival, "std_error": survival * log_error} | limits, np.append(risk.start, times)
    )
    warnings = risk_set_warnings(risk, times, at_risk, spells.scale)
    warn_all(warnings)
    notes = [*map(sentence, warnings + tail_notes(risk, times, at_risk, spells.scale)), *competing]
    if life is not None:
        notes.append(CLUSTERED)
    return SurvivalCurve(
        table, f"Kaplan-Meier survival from {arrow(transition)}", spells.scale, risk.effective_end, notes
    )
