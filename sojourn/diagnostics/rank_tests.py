"""Comparing groups of lives without a law: log-rank, proportional hazards and the Markov assumption."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from sojourn._common.arrays import Floats, Ints
from sojourn._common.labels import State, Transition, arrow
from sojourn.diagnostics.battery.findings import Finding, Findings
from sojourn.diagnostics.expected.expectation import expectations, matching
from sojourn.diagnostics.lifetimes import duplication, exact_risk_set, in_state, one_transition
from sojourn.diagnostics.partial_likelihood import EventTable, score_test
from sojourn.errors import ModelError
from sojourn.estimation import Fit
from sojourn.experience.axes import levels
from sojourn.experience.risk_sets import RiskSet, count_up_to, distinct_times
from sojourn.experience.spells import Spells
from sojourn.experience.views import view

_MOST_LEVELS = 50
_MOST_FOR_SCHOENFELD = 50_000  # lifelines takes several seconds for this many lives
_NOT_PROPORTIONAL = "rates that are not proportional", "the groups' ratio changes with time, so fit them apart"


@dataclass(frozen=True, eq=False)
class _Comparison:
    """Those at risk of one transition, in groups by the levels of a column."""

    risk: RiskSet
    target: int
    group: Ints
    labels: pd.Index
    table: EventTable
    ratio: float

    @classmethod
    def of(cls, data: Spells, by: str, to: State | None, state: State | None) -> _Comparison:
        spells, transition = one_transition(data, to, state)
        risk, target = exact_risk_set(spells), view(spells).state_code(transition[1])
        codes, labels = levels(view(spells).column(by))
        if not 2 <= len(labels) <= _MOST_LEVELS:
            raise ModelError(
                f"{by!r} has {len(labels)} levels, but a comparison needs 2 to {_MOST_LEVELS}", argument="by"
            )
        if not (risk.to == target).any():
            raise ModelError("there are no events to compare")
        group = codes[risk.rows]
        table = EventTable([risk.take(group == level) for level in range(len(labels))], target)
        return cls(risk, target, group, labels.rename(by), table, duplication(spells, view(spells).to == target))

    @property
    def suits_lifelines(self) -> bool:
        independent = self.ratio == 1 and bool((self.risk.weights == 1).all())
        return independent and not self.risk.has_late_entry(self.target) and len(self.risk) <= _MOST_FOR_SCHOENFELD


def _ratio_note(ratio: float) -> tuple[str, ...]:
    note = f"Lives with several policies give a variance ratio of {ratio:.3g}, which is allowed for."
    return (note,) if ratio > 1 else ()


def log_rank(spells: Spells, by: str, *, to: State | None = None, state: State | None = None) -> Findings:
    """Test whether the levels of a column share one intensity at every age, whatever its shape."""
    compared = _Comparison.of(spells, by, to, state)
    (statistic, df), ratio = score_test(*compared.table.log_rank()), compared.ratio
    if not df:
        raise ModelError(f"the levels of {by!r} are never at risk together at an event, so they cannot be compared")
    advice = f"add {by} as a rating factor"
    finding = Finding("log-rank", statistic / ratio, chdtrc(df, statistic / ratio), "unequal intensities", advice, df)
    return Findings(f"Log-rank test by {by}", (finding,), compared.table.totals(compared.labels), _ratio_note(ratio))


def check_proportionality(spells: Spells, by: str, *, to: State | None = None, state: State | None = None) -> Findings:
    """Test whether the levels of a column keep the same ratio of intensities over time, as a rating factor assumes.

    The first row is the score test for a drift with the rank of time in Cox's model. For up to 50,000 lives watched
    from one start, lifelines adds its test of each level's Schoenfeld residuals.
    """
    compared = _Comparison.of(spells, by, to, state)
    table, ratio = compared.table, compared.ratio
    log_ratios, counts = table.log_ratios(), table.events.sum(axis=1)
    shares, rank = table.shares(log_ratios), (np.cumsum(counts) - counts / 2) / counts.sum() - 0.5
    level, mixed, drift = (table.information(shares, rank**power) for power in range(3))
    statistic, df = score_test(table.score(shares, rank), drift - mixed @ np.linalg.pinv(level, 1e-12) @ mixed)
    if not df:
        raise ModelError(f"the levels of {by!r} are at risk together at too few events to compare them over time")
    findings = [
        Finding("proportional hazards", statistic / ratio, chdtrc(df, statistic / ratio), *_NOT_PROPORTIONAL, df)
    ]
    if compared.suits_lifelines:
        findings += _schoenfeld(compared)
    totals = table.totals(compared.labels).assign(hazard_ratio=np.exp(log_ratios))
    return Findings(f"Proportionality of intensities by {by}", tuple(findings), totals, _ratio_note(ratio))


def _schoenfeld(compared: _Comparison) -> Iterator[Finding]:
    from lifelines import CoxPHFitter
    from lifelines.exceptions import ConvergenceError
    from lifelines.statistics import proportional_hazard_test

    risk, group, labels = compared.risk, compared.group, compared.labels
    frame = pd.DataFrame({f"level{level:03}": (group == level) * 1.0 for level in range(1, len(labels))})
    ranks = count_up_to(distinct_times(risk.exit), risk.exit)  # so that ties fall as they do everywhere else
    frame = frame.assign(time=ranks, event=risk.to == compared.target)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its advice names columns and options that the caller never saw
        try:
            found = proportional_hazard_test(CoxPHFitter().fit(frame, "time", "event"), frame, time_transform="km")
        except ConvergenceError:
            return
    for label, statistic, p_value in zip(labels[1:], found.test_statistic, found.p_value, strict=True):
        yield Finding(f"Schoenfeld residuals, {label}", statistic, p_value, *_NOT_PROPORTIONAL, 1)


def check_markov(subject: Spells | Fit, *, to: State | None = None, state: State | None = None) -> Findings:
    """Test, for each transition, whether time in the state matters at a given age.

    Recent entrants are compared with those who have stayed longer than the median stay. `subject` is spells, or a
    fit to spells, whose rating factors are then allowed for.
    """
    spells = subject if isinstance(subject, Spells) else getattr(subject, "data", None)
    if not isinstance(spells, Spells) or view(spells).entered is None:
        raise ModelError("the Markov check needs spells that show when each state was entered: read stays with id=")
    transitions = matching(spells.transitions, to, state)
    rated = {} if subject is spells else {found.transition: found for found in expectations(subject, spells)}
    findings, tables = [], {}
    for transition in transitions:
        stays = in_state(spells, transition[0])
        multipliers = rated[transition].multipliers(stays) if transition in rated else None
        for finding, totals in time_in_state(stays, transition, multipliers):
            tables[arrow(transition)] = totals
            findings.append(replace(finding, test=f"{finding.test}, {arrow(transition)}"))
    if not findings:
        raise ModelError("time in the state cannot be told from age here: too few stays have different known starts")
    return Findings("Does time in the state matter?", tuple(findings), pd.concat(tables, names=["transition"]))


def time_in_state(
    stays: Spells, transition: Transition, multipliers: Floats | None
) -> Iterator[tuple[Finding, pd.DataFrame]]:
    """The log-rank test of recent entrants against the rest; nothing if the two are seldom at risk together."""
    entered, target = view(stays).entered, view(stays).state_code(transition[1])
    if entered is None or not (known := np.isfinite(entered)).any():
        return
    risk = exact_risk_set(stays)
    risk = risk.take(known[risk.rows])
    median = float(np.median(risk.exit - entered[risk.rows]))
    table = EventTable(risk.split(entered[risk.rows] + median), target, multipliers)
    score, covariance = table.log_rank()
    if covariance[0, 0] < 2:
        return
    statistic = score_test(score, covariance)[0] / duplication(stays, view(stays).to == target)
    totals = table.totals(pd.Index([f"up to {median:.3g}", f"over {median:.3g}"], name="time_in_state"))
    way = "falls" if score[0] > 0 else "rises"
    advice = f"at a given age the rate {way} with time in the state, so split the state by time or add a factor"
    yield Finding("time in state", statistic, chdtrc(1, statistic), "a model that is not Markov", advice, 1), totals
