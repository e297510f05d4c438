"""Comparing groups of lives without a law: log-rank, proportional hazards and the Markov assumption."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from sojourn._common.arrays import Floats, Ints
from sojourn._common.labels import State, Transition, arrow
from sojourn.diagnostics.battery.findings import Finding, Findings
from sojourn.diagnostics.expected.expectation import expectations, matching
from sojourn.diagnostics.lifetimes import Lifetimes, duplication, in_state, one_transition
from sojourn.errors import FitError, ModelError
from sojourn.experience.axes import levels
from sojourn.experience.spells import Spells

_MOST_LEVELS = 50
_MOST_FOR_SCHOENFELD = 50_000
_NOT_PROPORTIONAL = "rates that are not proportional", "the groups' ratio changes with time, so fit them apart"


@dataclass(frozen=True, eq=False)
class _RiskSets:
    """Events and weights at risk, with a row for each time of an event and a column for each group."""

    events: Floats
    at_risk: Floats
    tie_factor: Floats

    @classmethod
    def of(cls, lives: Lifetimes, group: Ints, size: int, risk: Floats | None = None) -> "_RiskSets":
        times = np.unique(lives.exit[lives.event])
        masks = [group == level for level in range(size)]
        events = np.column_stack([lives[mask].events_at(times) for mask in masks])
        at_risk = np.column_stack([lives[mask].at_risk(times, 1.0 if risk is None else risk[mask]) for mask in masks])
        present = at_risk.sum(axis=1) if risk is None else lives.at_risk(times)
        seen = at_risk.sum(axis=1) > 0
        tie_factor = np.clip((present - events.sum(axis=1)) / np.maximum(present - 1, 1e-9), 0, 1)
        return cls(events[seen], at_risk[seen], tie_factor[seen])

    def shares(self, log_ratios: Floats | float = 0.0) -> Floats:
        risks = self.at_risk * np.exp(log_ratios)
        return np.asarray(risks / risks.sum(axis=1, keepdims=True))

    def score(self, shares: Floats, weight: Floats | float = 1.0) -> Floats:
        return np.asarray(np.sum((self.events - self.events.sum(axis=1)[:, None] * shares).T * weight, axis=1))

    def information(self, shares: Floats, weight: Floats | float = 1.0) -> Floats:
        weighted = shares.T * (weight * self.events.sum(axis=1))
        return np.asarray(np.diag(weighted.sum(axis=1)) - weighted @ shares)

    def log_rank(self) -> tuple[float, int]:
        return _score_test(self.score(self.shares()), self.information(self.shares(), self.tie_factor))

    def log_ratios(self) -> Floats:
        """Cox's estimate of each group's log rate relative to the first, with Breslow's rule for ties."""
        estimate = np.zeros(self.events.shape[1])
        for _ in range(60):
            shares = self.shares(estimate)
            step = np.linalg.lstsq(self.information(shares)[1:, 1:], self.score(shares)[1:], rcond=1e-14)[0]
            estimate[1:] += np.clip(step, -1, 1)
            if np.abs(step).max() < 1e-10 and np.abs(estimate).max() < 20:
                return estimate
        raise FitError("the groups' rates have no finite ratio: merge any group that has no events with another")

    def table(self, labels: pd.Index) -> pd.DataFrame:
        actual = self.events.sum(axis=0)
        return pd.DataFrame({"actual": actual, "expected": actual - self.score(self.shares())}, index=labels)


def _score_test(score: Floats, covariance: Floats) -> tuple[float, int]:
    sizes, directions = np.linalg.eigh(covariance)
    kept = sizes > 1e-9 * max(sizes.max(), 1.0)
    return float(np.sum((score @ directions[:, kept]) ** 2 / sizes[kept])), int(kept.sum())


def _grouped(data: Any, by: str, to: State | None, state: State | None) -> tuple[Lifetimes, Ints, pd.Index, float]:
    spells, transition = one_transition(data, to, state)
    lives = Lifetimes.of(spells, transition[1])
    group, labels = levels(spells._column(by))
    if not 2 <= len(labels) <= _MOST_LEVELS:
        raise ModelError(f"{by!r} has {len(labels)} levels, but a comparison needs 2 to {_MOST_LEVELS}")
    if not lives.event.any():
        raise ModelError("there are no events to compare")
    return lives, group, labels.rename(by), duplication(spells, lives.event)


def _suits_lifelines(lives: Lifetimes, ratio: float) -> bool:
    return not lives.enters_late and ratio == 1 and bool((lives.weight == 1).all())


def _ratio_note(ratio: float) -> tuple[str, ...]:
    note = f"Lives with several policies give a variance ratio of {ratio:.3g}, which is allowed for."
    return (note,) if ratio > 1 else ()


def log_rank(spells: Spells, by: str, *, to: State | None = None, state: State | None = None) -> Findings:
    """Test whether the levels of a column share one intensity at every age, whatever its shape."""
    lives, group, labels, ratio = _grouped(spells, by, to, state)
    sets = _RiskSets.of(lives, group, len(labels))
    statistic, df = sets.log_rank()
    if not df:
        raise ModelError(f"the levels of {by!r} are never at risk together at an event, so they cannot be compared")
    if _suits_lifelines(lives, ratio) and df == len(labels) - 1:  # lifelines takes no entry times for this test
        from lifelines.statistics import multivariate_logrank_test

        statistic = multivariate_logrank_test(lives.exit - lives.entry.min(), group, lives.event).test_statistic
    advice = f"add {by} as a rating factor"
    finding = Finding("log-rank", statistic / ratio, chdtrc(df, statistic / ratio), "unequal intensities", advice, df)
    return Findings(f"Log-rank test by {by}", (finding,), sets.table(labels), _ratio_note(ratio))


def check_proportionality(spells: Spells, by: str, *, to: State | None = None, state: State | None = None) -> Findings:
    """Test whether the levels of a column keep the same ratio of intensities over time, as a rating factor assumes.

    The first row is the score test for a drift with the rank of time in Cox's model. For up to 50,000 lives watched
    from one start, lifelines adds its test of each level's Schoenfeld residuals.
    """
    lives, group, labels, ratio = _grouped(spells, by, to, state)
    sets = _RiskSets.of(lives, group, len(labels))
    log_ratios, counts = sets.log_ratios(), sets.events.sum(axis=1)
    shares, rank = sets.shares(log_ratios), (np.cumsum(counts) - counts / 2) / counts.sum() - 0.5
    level, mixed, drift = (sets.information(shares, rank**power) for power in range(3))
    statistic, df = _score_test(sets.score(shares, rank), drift - mixed @ np.linalg.pinv(level, 1e-12) @ mixed)
    if not df:
        raise ModelError(f"the levels of {by!r} are at risk together at too few events to compare them over time")
    findings = [
        Finding("proportional hazards", statistic / ratio, chdtrc(df, statistic / ratio), *_NOT_PROPORTIONAL, df)
    ]
    if _suits_lifelines(lives, ratio) and len(group) <= _MOST_FOR_SCHOENFELD:
        findings += _schoenfeld(lives, group, labels)
    table = sets.table(labels).assign(hazard_ratio=np.exp(log_ratios))
    return Findings(f"Proportionality of intensities by {by}", tuple(findings), table, _ratio_note(ratio))


def _schoenfeld(lives: Lifetimes, group: Ints, labels: pd.Index) -> Iterator[Finding]:
    from lifelines import CoxPHFitter
    from lifelines.exceptions import ConvergenceError
    from lifelines.statistics import proportional_hazard_test

    frame = pd.DataFrame({f"level{level:03}": (group == level) * 1.0 for level in range(1, len(labels))})
    frame = frame.assign(time=lives.exit - lives.entry.min(), event=lives.event)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its advice names columns and options that the caller never saw
        try:
            found = proportional_hazard_test(CoxPHFitter().fit(frame, "time", "event"), frame, time_transform="km")
        except ConvergenceError:
            return
    for label, statistic, p_value in zip(labels[1:], found.test_statistic, found.p_value, strict=True):
        yield Finding(f"Schoenfeld residuals, {label}", statistic, p_value, *_NOT_PROPORTIONAL, 1)


def check_markov(subject: Any, *, to: State | None = None, state: State | None = None) -> Findings:
    """Test, for each transition, whether time in the state matters at a given age.

    Recent entrants are compared with those who have stayed longer than the median stay. `subject` is spells, or a
    fit to spells, whose rating factors are then allowed for.
    """
    spells = subject if isinstance(subject, Spells) else getattr(subject, "data", None)
    if not isinstance(spells, Spells) or spells._entered is None:
        raise ModelError("the Markov check needs spells that show when each state was entered: read stays with id=")
    transitions = matching(spells.transitions, to, state)
    rated = {} if subject is spells else {found.transition: found for found in expectations(subject, spells)}
    findings, tables = [], {}
    for transition in transitions:
        stays = in_state(spells, transition[0])
        risk = rated[transition].multipliers(stays) if transition in rated else None
        for finding, table in time_in_state(stays, transition, risk):
            tables[arrow(transition)] = table
            findings.append(replace(finding, test=f"{finding.test}, {arrow(transition)}"))
    if not findings:
        raise ModelError("time in the state cannot be told from age here: too few stays have different known starts")
    return Findings("Does time in the state matter?", tuple(findings), pd.concat(tables, names=["transition"]))


def time_in_state(stays: Spells, transition: Transition, risk: Floats | None) -> Iterator[tuple[Finding, pd.DataFrame]]:
    """The log-rank test of recent entrants against the rest; nothing if the two are seldom at risk together."""
    if stays._entered is None or not (known := np.isfinite(stays._entered)).any():
        return
    whole = Lifetimes.of(stays, transition[1])
    lives, entered = whole[known], stays._entered[known]
    median = float(np.median(lives.exit - entered))
    turn = np.clip((entered + median).round(9), lives.entry, lives.exit)
    early = lives.event & (turn == lives.exit)
    halves = (lives.entry, turn), (turn, lives.exit), (early, lives.event & ~early), (lives.weight, lives.weight)
    split = Lifetimes(*(np.concatenate(pair) for pair in halves))  # type: ignore[arg-type]
    sets = _RiskSets.of(split, np.repeat([0, 1], len(turn)), 2, None if risk is None else np.tile(risk[known], 2))
    if sets.information(sets.shares(), sets.tie_factor)[0, 0] < 2:
        return
    statistic = sets.log_rank()[0] / duplication(stays, whole.event)
    table = sets.table(pd.Index([f"up to {median:.3g}", f"over {median:.3g}"], name="time_in_state"))
    way = "falls" if sets.score(sets.shares())[0] > 0 else "rises"
    advice = f"at a given age the rate {way} with time in the state, so split the state by time or add a factor"
    yield Finding("time in state", statistic, chdtrc(1, statistic), "a model that is not Markov", advice, 1), table
