"""Survival curves by Kaplan-Meier, through lifelines, and by Turnbull."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arrays import Floats, normal_point
from sojourn._common.labels import State, arrow, position
from sojourn._common.result import Plotted, Result
from sojourn._common.time_scales import Scale
from sojourn.errors import ModelError
from sojourn.estimation.nonparametric.increments import Steps, sandwich
from sojourn.estimation.nonparametric.turnbull import likeliest_steps
from sojourn.experience.risk_sets import (
    CLUSTERED,
    RiskSet,
    asked,
    beyond,
    clusters,
    distinct,
    exact_spells,
    running,
    sentence,
    start_within,
    steps_by,
    timed_by,
    warn_of,
)
from sojourn.experience.spells import Spells
from sojourn.experience.transitions import pick_transition


class SurvivalCurve(Result, Plotted):
    """The probability of no move since the start, as a step function."""

    def __init__(self, table: pd.DataFrame, title: str, scale: str, end: float, notes: Sequence[str]) -> None:
        self._table, self._name, self._scale, self._end, self._notes = table, title, scale, end, tuple(notes)

    @property
    def scale(self) -> str:
        """The time scale: "age", "duration" or "year"."""
        return self._scale

    @property
    def notes(self) -> tuple[str, ...]:
        """Empty or tiny risk sets, and other cautions."""
        return self._notes

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """The curve at these times."""
        t = asked(times)
        warn_of(beyond(t, self._end, self.scale))
        rows = steps_by(self._table.index.to_numpy()[1:], t)
        return self._table.iloc[rows].set_axis(pd.Index(t, name=self.scale))

    def to_frame(self) -> pd.DataFrame:
        """A row for the start and for each step."""
        return self._table.rename_axis("time").reset_index()

    def _title(self) -> str:
        return f"{self._name} by {self.scale}"

    def _remarks(self) -> tuple[str, ...]:
        return self.notes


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
    """Survival from `start`, with Greenwood's errors and intervals on the log-log scale. Other causes censor."""
    spells, z = exact_spells(spells, "kaplan_meier"), normal_point(level)
    life, spells = clusters(spells, cluster), timed_by(spells, on)
    name, target, risk, remarks = _at_risk(spells, to, state, start)
    steps = Steps.of(risk, target, None)
    staying = np.where(steps.at_risk > steps.events, steps.at_risk - steps.events, np.inf)
    survival, variance = _product_limit(steps), running(steps.events / (steps.at_risk * staying))
    if life is not None:
        variance = sandwich(risk, steps.moved, steps.times, staying, variance, life, risk.weight)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_error = np.where(survival > 0, np.sqrt(variance), 0.0)
        power = np.exp(np.where(log_error > 0, -z * log_error / np.log(survival), 0.0))
    columns = {"estimate": survival, "std_error": survival * log_error}
    table = pd.DataFrame(columns | {"lower": survival**power, "upper": survival ** (1 / power)})
    doubts = risk.doubts(steps.times, steps.at_risk, spells.scale)
    warn_of(doubts)
    notes = [*map(sentence, doubts + steps.risk.thin_tail(steps.times, steps.at_risk, spells.scale)), *remarks]
    if life is not None:
        notes.append(CLUSTERED)
    table.index = pd.Index(np.append(risk.start, steps.times))
    return SurvivalCurve(table, f"Kaplan-Meier survival from {name}", spells.scale, risk.reach, notes)


def turnbull(
    spells: Spells,
    *,
    to: State | None = None,
    state: State | None = None,
    on: Scale | None = None,
    start: float | None = None,
) -> SurvivalCurve:
    """Survival when events are known only to lie in (last seen, exit], with delayed entry. It has no errors.

    The likelihood does not say where in an interval the curve falls; here it falls at the end.
    """
    spells = timed_by(exact_spells(spells, "turnbull", intervals=True), on)
    name, target, risk, remarks = _at_risk(spells, to, state, None)
    seen = np.nan if spells._last_seen is None else spells._last_seen[risk.rows]
    moved, seen = risk.to == target, np.where(np.isnan(seen), risk.exit, seen)
    times = distinct(np.concatenate([risk.entry, seen, risk.exit]))
    # The times are ranked 2, 4, ..., so that a life with an exact event is last seen at the odd rank before it.
    enters, stays, leaves = (2 * steps_by(times, t) for t in (risk.entry, seen, risk.exit))
    weight = np.ones(moved.size) if risk.weight is None else risk.weight
    ranks, steps = likeliest_steps(enters, np.minimum(stays, leaves - moved), leaves, moved, weight)
    falls, start = times[ranks // 2 - 1], start_within(spells, start)
    start = risk.start if start is None else start
    falls, steps = (values[steps_by(falls, np.array(start)) :] for values in (falls, steps))
    later = RiskSet(spells, np.arange(len(spells))[risk.rows], start, spells._weight)
    doubts = later.doubts(falls, later.size(falls), spells.scale)
    if (ended := falls[np.isinf(steps) & (falls <= risk.entry.max())]).size:
        doubts.append(
            f"the curve reaches 0 at {spells.scale} {ended[0]:g}, which no one is seen to outlive although more lives "
            f"enter later; try a start after {ended[-1]:g}"
        )
    warn_of(doubts)
    table = pd.DataFrame({"estimate": np.exp(-running(steps))}, index=np.append(start, falls))
    notes = [*map(sentence, doubts), *remarks]
    return SurvivalCurve(table, f"Turnbull survival from {name}", spells.scale, risk.reach, notes)


def _at_risk(
    spells: Spells, to: State | None, state: State | None, start: float | None
) -> tuple[str, int, RiskSet, list[str]]:
    """The chosen transition's name, its target, its risk set, and a caution if it has rivals."""
    pair = pick_transition(spells, to, state)
    source, target = (position(end, spells.states) for end in pair)
    risk = RiskSet(spells, spells._state == source, start_within(spells, start), spells._weight)
    if not risk.exit.size:
        raise ModelError(f"no one is at risk of {arrow(pair)} after start={start}")
    rivals = not np.isin(risk.to, (-1, source, target)).all()
    caution = "Other causes count as censoring, so 1 - survival is not this cause's incidence: see aalen_johansen."
    return arrow(pair), target, risk, [caution] if rivals else []


def _product_limit(steps: Steps) -> Floats:
    """Lifelines is given times as ranks among the events, so that ties fall as they do everywhere else."""
    from lifelines import KaplanMeierFitter

    risk, survival = steps.risk, np.append(1.0, np.zeros(steps.times.size))
    last = np.flatnonzero(np.append(steps.at_risk <= steps.events * (1 + 1e-12), True))[0]  # after which none is left
    enters, leaves = steps_by(steps.times, risk.entry), steps_by(steps.times, risk.exit)
    used = (enters < last) & (leaves > enters)
    if used.any():
        with warnings.catch_warnings(action="ignore"):  # it remarks on weights that are not whole
            fitter = KaplanMeierFitter().fit(
                np.minimum(leaves[used], last),
                (steps.moved & (leaves <= last))[used],
                entry=enters[used] + 0.5,
                weights=None if risk.weight is None else risk.weight[used],
            )
        survival[1 : last + 1] = fitter.survival_function_at_times(np.arange(1, last + 1))
    return survival
