"""Comparing groups of lives without a law: log-rank, proportional hazards and the Markov assumption."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from sojourn._common.arrays import Floats, Ints
from sojourn._common.groups import group_indices, group_sum
from sojourn._common.labels import State, Transition, arrow
from sojourn.diagnostics.battery.findings import Finding, Findings
from sojourn.diagnostics.expected.expectation import Expectation, matching
from sojourn.diagnostics.expected.records import in_state
from sojourn.diagnostics.lifetimes import exact_risk_set, one_transition
from sojourn.diagnostics.partial_likelihood import EventTable, whitening
from sojourn.diagnostics.sparse_findings import LEAST_VARIANCE, kind_of_finding
from sojourn.diagnostics.subjects import subject_of
from sojourn.errors import ModelError
from sojourn.estimation import Fit
from sojourn.experience.axes import levels
from sojourn.experience.clustering import influence_scale, lives_overlap, moves_recur
from sojourn.experience.risk_sets import RiskSet, count_up_to, distinct_times
from sojourn.experience.spells import Spells
from sojourn.experience.views import view

_MOST_LEVELS = 50
_MOST_FOR_SCHOENFELD = 50_000  # lifelines takes several seconds for this many lives
_NOT_PROPORTIONAL = "rates that are not proportional", "the groups' ratio changes with time, so fit them apart"


class _ScoreTest(NamedTuple):
    statistic: float
    df: int
    ratio: float  # the variance over that of independent spells


@dataclass(frozen=True, eq=False)
class _Comparison:
    """Those at risk of one transition, in groups by the levels of a column."""

    risk: RiskSet
    target: int
    group: Ints
    labels: pd.Index
    table: EventTable
    life: Ints | None  # of each spell, if a life's spells are not independent
    recurrent: bool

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
        life, recurrent = view(spells).life, moves_recur(spells)
        life = life[risk.rows] if life is not None and (recurrent or lives_overlap(spells)) else None
        return cls(risk, target, group, labels.rename(by), table, life, recurrent)

    @property
    def suits_lifelines(self) -> bool:
        independent = self.life is None and bool((self.risk.weights == 1).all())
        return independent and not self.risk.has_late_entry(self.target) and len(self.risk) <= _MOST_FOR_SCHOENFELD

    def score_test(self, score: Floats, covariance: Floats, residuals: Callable[[], Floats]) -> _ScoreTest:
        """The test of a score, given its covariance for independent spells and each spell's part in it.

        Recurrent moves take the sandwich covariance, but in no direction less than the one given: a group with few
        events would seem to have no variance. Duplicates take the ratio of the sandwich by life to that by spell.
        """
        white = whitening(covariance)
        deviations, ratios = score @ white, np.ones(white.shape[1])
        if self.life is not None and deviations.size:
            order = np.argsort(self.group, kind="stable")
            by_spell = residuals() @ white * influence_scale(self.life, self.risk.weight)[order, None]
            by_life = group_sum(self.life[order], by_spell)
            if self.recurrent:
                ratios, directions = np.linalg.eigh(by_life.T @ by_life)
                deviations = deviations @ directions
            elif by_spell.any():
                ratios *= np.sum(by_life**2) / np.sum(by_spell**2)
        ratios = np.maximum(ratios, 1.0)
        return _ScoreTest(
            float(np.sum(deviations**2 / ratios)), len(ratios), float(ratios.mean()) if len(ratios) else 1.0
        )

    def finding(self, name: str, test: _ScoreTest, fault: str, advice: str) -> Finding:
        kind = kind_of_finding(self.table.log_rank()[1].max() / test.ratio)
        return kind(name, test.statistic, chdtrc(test.df, test.statistic), fault, advice, test.df)

    def notes(self, test: _ScoreTest) -> tuple[str, ...]:
        cause = "that can repeat the move" if self.recurrent else "with several policies"
        note = f"Lives {cause} give a variance ratio of {test.ratio:.3g}, which is allowed for."
        return (note,) if test.ratio > 1 else ()


def log_rank(spells: Spells, by: str, *, to: State | None = None, state: State | None = None) -> Findings:
    """Test whether the levels of a column share one intensity at every age, whatever its shape.

    If the records were read with `id=`, the test allows for duplicated policies and for recurrent events.

    Parameters
    ----------
    spells : Spells
        Records from `read_spells` or `read_policies`.
    by : str
        The column whose levels are compared.
    to, state : str or int, optional
        The state entered and the state left, where there are several transitions.

    Returns
    -------
    Findings
        The test, with each level's actual and expected events in `groups`.

    Raises
    ------
    ModelError
        If the levels are never at risk together at an event.

    References
    ----------
    Klein, J. P. and Moeschberger, M. L. (2003). Survival Analysis: Techniques for Censored and Truncated Data, 2nd
    edition. Springer.

    Examples
    --------
    >>> import sojourn as sj
    >>> frame = sj.datasets.channing().query("exit > entry")
    >>> residents = sj.read_spells(frame, entry="entry", exit="exit", event="cens", unit="months")
    >>> round(sj.diagnostics.log_rank(residents, "sex").statistic, 3)
    3.492
    """
    compared = _Comparison.of(spells, by, to, state)
    table = compared.table
    test = compared.score_test(*table.log_rank(), lambda: table.residuals(table.shares()))
    if not test.df:
        raise ModelError(f"the levels of {by!r} are never at risk together at an event, so they cannot be compared")
    finding = compared.finding("log-rank", test, "unequal intensities", f"add {by} as a rating factor")
    return Findings(f"Log-rank test by {by}", (finding,), table.totals(compared.labels), compared.notes(test))


def check_proportionality(spells: Spells, by: str, *, to: State | None = None, state: State | None = None) -> Findings:
    """Test whether the levels of a column keep the same ratio of intensities over time, as a rating factor assumes.

    The first row is the score test for a drift with the rank of time in Cox's model. For up to 50,000 independent lives
    watched from one start, lifelines adds its test of each level's Schoenfeld residuals.

    Parameters
    ----------
    spells : Spells
        Records from `read_spells` or `read_policies`.
    by : str
        The column whose levels are compared.
    to, state : str or int, optional
        The state entered and the state left, where there are several transitions.

    Returns
    -------
    Findings
        The tests, with each level's hazard ratio in `groups`.

    Raises
    ------
    ModelError
        If the levels are at risk together at too few events.

    Examples
    --------
    >>> import sojourn as sj
    >>> frame = sj.datasets.channing().query("exit > entry")
    >>> residents = sj.read_spells(frame, entry="entry", exit="exit", event="cens", unit="months")
    >>> sj.diagnostics.check_proportionality(residents, "sex").groups["hazard_ratio"].round(3).tolist()
    [1.0, 1.379]
    """
    compared = _Comparison.of(spells, by, to, state)
    table = compared.table
    log_ratios, counts = table.log_ratios(), table.events.sum(axis=1)
    shares, rank = table.shares(log_ratios), (np.cumsum(counts) - counts / 2) / counts.sum() - 0.5
    level, mixed, drift = (table.information(shares, rank**power) for power in range(3))
    absorbed = np.linalg.pinv(level, 1e-12) @ mixed  # the part of the drift that the fitted ratios take up
    test = compared.score_test(
        table.score(shares, rank),
        drift - mixed @ absorbed,
        lambda: table.residuals(shares, rank) - table.residuals(shares) @ absorbed,
    )
    if not test.df:
        raise ModelError(f"the levels of {by!r} are at risk together at too few events to compare them over time")
    findings = [compared.finding("proportional hazards", test, *_NOT_PROPORTIONAL)]
    if compared.suits_lifelines:
        findings += _schoenfeld(compared)
    totals = table.totals(compared.labels).assign(hazard_ratio=np.exp(log_ratios))
    return Findings(f"Proportionality of intensities by {by}", tuple(findings), totals, compared.notes(test))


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
    for label, statistic in zip(labels[1:], found.test_statistic, strict=True):
        yield compared.finding(f"Schoenfeld residuals, {label}", _ScoreTest(statistic, 1, 1.0), *_NOT_PROPORTIONAL)


def check_markov(subject: Spells | Fit, *, to: State | None = None, state: State | None = None) -> Findings:
    """Test, for each transition, whether time in the state matters at a given age.

    Recent entrants are compared with those who have stayed longer than the median stay.

    Parameters
    ----------
    subject : Spells or Fit
        Stays that were read with `id=`, or a fit to them, whose rating factors are then allowed for.
    to, state : str or int, optional
        The state entered and the state left, where there are several transitions.

    Returns
    -------
    Findings
        A test for each transition. The notes name any that could not be tested.

    Raises
    ------
    ModelError
        If the spells do not show when each state was entered, or time in state cannot be told from age.

    Examples
    --------
    >>> import sojourn as sj
    >>> columns = dict(entry="entry", exit="exit", state="from", to="to", censored="censored", id="id")
    >>> stays = sj.read_spells(sj.datasets.disability(3000), **columns)
    >>> sj.diagnostics.check_markov(stays, to="active").p_value > 0.05  # simulated from a Markov model
    True
    """
    basis = subject_of(subject) if isinstance(subject, Fit) else None
    spells = subject if basis is None else basis.own_experience
    if not isinstance(spells, Spells) or view(spells).entered is None:
        raise ModelError(
            "the Markov check needs spells that show when each state was entered: read stays with id=",
            advice={"id": ...},
        )
    expectations = {} if basis is None else {one.transition: one for one in basis.expectations(spells)}
    findings, tables, notes = [], {}, []
    for transition in matching(spells.transitions, to, state):
        stays, name = in_state(spells, transition[0]), arrow(transition)
        for finding, totals in time_in_state(stays, transition, *_rating(stays, expectations.get(transition))):
            tables[name] = totals
            findings.append(replace(finding, test=f"{finding.test}, {name}"))
        if name not in tables:
            notes.append(f"Not tested: {name}, where too few like stays have different known starts.")
    if not findings:
        raise ModelError("time in the state cannot be told from age here: too few stays have different known starts")
    groups = pd.concat(tables, names=["transition"])
    return Findings("Does time in the state matter?", tuple(findings), groups, tuple(notes))


def _rating(stays: Spells, expectation: Expectation | None) -> tuple[Floats | None, Ints | None]:
    """The multipliers of a fit's rating factors; or, where their effect changes with time, their levels as strata."""
    if expectation is None or not expectation.factors:
        return None, None
    rates = expectation.rates(stays)
    return (rates.multipliers, None) if rates.is_proportional else (None, rates.group)


def time_in_state(
    stays: Spells, transition: Transition, multipliers: Floats | None, strata: Ints | None = None
) -> Iterator[tuple[Finding, pd.DataFrame]]:
    """The log-rank test of recent entrants against the rest; nothing if the two are seldom at risk together.

    Errors are not clustered for recurrent moves: that a life's past foretells its moves is the very fault sought.
    """
    entered, target = view(stays).entered, view(stays).state_code(transition[1])
    if entered is None or not (known := np.isfinite(entered)).any():
        return
    risk = exact_risk_set(stays)
    risk = risk.take(known[risk.rows])
    median = float(np.median(risk.exit - entered[risk.rows]))
    parts = (
        [risk] if strata is None else [risk.take(rows) for rows in group_indices(strata[risk.rows]) if len(rows) > 1]
    )
    tables = [EventTable(part.split(entered[part.rows] + median), target, multipliers) for part in parts]
    tests = [table.log_rank() for table in tables]
    excess, variance = sum(score[0] for score, _ in tests), sum(covariance[0, 0] for _, covariance in tests)
    ratio = view(stays).duplicate_ratio(transition) or 1.0
    if variance / ratio < LEAST_VARIANCE:
        return
    labels = pd.Index([f"up to {median:.3g}", f"over {median:.3g}"], name="time_in_state")
    statistic, way = excess**2 / (variance * ratio), "falls" if excess > 0 else "rises"
    advice = f"at a given age the rate {way} with time in the state, so split the state by time or add a factor"
    finding = Finding("time in state", statistic, chdtrc(1, statistic), "a model that is not Markov", advice, 1)
    yield finding, sum(table.totals(labels) for table in tables)
