"""Estimates that assume no law, beside the curves that a fit gives."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats, number
from sojourn._common.labels import State, arrow, position
from sojourn._common.result import Plotted, Result
from sojourn._common.time_scales import Clock
from sojourn.diagnostics.expected.expectation import chosen
from sojourn.diagnostics.expected.records import in_state
from sojourn.diagnostics.lifetimes import exact_risk_set
from sojourn.diagnostics.mean_rates import common_rate, rate_of_those_at_risk
from sojourn.diagnostics.subjects import subject_of
from sojourn.errors import ModelError
from sojourn.estimation.nonparametric import NelsonAalen, aalen_johansen, nelson_aalen
from sojourn.experience.risk_sets import FEW, RiskSet
from sojourn.experience.spells import Spells
from sojourn.experience.views import view
from sojourn.models.markov import Basis, MarkovModel
from sojourn.models.probabilities import matrices_through

_POINTS = 300  # of a cumulative intensity: more make a finer plot and a larger report
_PROBABILITY_POINTS = 50  # each costs a pass over the lives if errors are clustered
_RATE_STEPS = 100
_AVERAGED = "Where rates differ between lives of one age, the fitted curve uses the mean rate of those at risk."


@dataclass(frozen=True, eq=False, repr=False)
class CurveCheck(Result, Plotted):
    """Observed curves with their limits, beside fitted ones, at a few hundred times at most.

    `check_hazard`, `check_probabilities` and `check_survival` return it.

    Attributes
    ----------
    x_label, y_label : str
        What the two axes of its plot measure.
    notes : tuple
        What was assumed, and any curves that were not tested.
    """

    x_label: str
    y_label: str
    notes: tuple[str, ...]
    _heading: str
    _frame: pd.DataFrame
    _untested: tuple[str, ...] = ()

    @classmethod
    def _of(
        cls,
        labels: tuple[str, str],
        heading: str,
        notes: Iterable[str],
        curves: Sequence[pd.DataFrame],
        few: Iterable[str],
    ) -> CurveCheck:
        """`few` names the curves with too few events to pass. They are not tested, unless mostly out of limits."""
        check = cls(*labels, (), heading, pd.concat(curves, ignore_index=True))
        untested = tuple(name for name in few if not check.share_outside.get(name, 0) > 0.5)
        said = [f"Not tested: there are too few events for {', '.join(untested)}."] if untested else []
        return replace(check, notes=tuple(dict.fromkeys([*said, *notes])), _untested=untested)

    @property
    def share_outside(self) -> pd.Series:
        """For each curve, the share of its times at which the fitted value lies outside the limits.

        It is NaN, and not 0, for a curve with too few events to be tested.
        """
        frame = self._frame[self._frame["upper"] > self._frame["lower"]]
        outside = (frame["fitted"] < frame["lower"]) | (frame["fitted"] > frame["upper"])
        shares = outside.groupby(frame["curve"], sort=False).mean().rename("share_outside")
        return shares.mask(shares.index.isin(self._untested))

    def to_frame(self) -> pd.DataFrame:
        """The columns curve, time, observed, lower, upper and fitted."""
        return self._frame.copy()

    def _title(self) -> str:
        return self._heading

    def _remarks(self) -> tuple[str, ...]:
        return self.notes


def spells_for(basis: Basis, experience: Spells | None) -> Spells:
    """The spells that were given, or else those on which the basis was estimated."""
    data = subject_of(basis).experience(experience)
    if not isinstance(data, Spells):
        cause = f"this check needs spells, not {type(data).__name__}: give experience=, or use diagnose"
        raise ModelError(cause, argument="experience")
    return data


def banded_curve(name: str, estimate: NelsonAalen) -> tuple[pd.DataFrame, list[str]]:
    """The estimate within its band. If the events are too few for one: within pointwise limits, and its name."""
    try:
        band, few = estimate.band(), []
    except ModelError:
        band, few = estimate.to_frame().set_index("time"), [name]
    band = band.iloc[np.unique(np.linspace(0, len(band) - 1, min(len(band), _POINTS)).round().astype(int))]
    return _curve(name, band.index.to_numpy(float), band), few


def _curve(name: str, times: Floats, limits: pd.DataFrame) -> pd.DataFrame:
    columns = {"observed": limits["estimate"], "lower": limits["lower"], "upper": limits["upper"]}
    return pd.DataFrame({"curve": name, "time": times} | {key: part.to_numpy() for key, part in columns.items()})


def check_hazard(
    subject: Basis,
    experience: Spells | None = None,
    *,
    to: State | None = None,
    state: State | None = None,
    start: float | None = None,
    level: float = 0.95,
) -> CurveCheck:
    """The Nelson-Aalen estimate and its simultaneous band against the fitted cumulative intensity of each transition.

    Parameters
    ----------
    subject : law, table, model, fit or graduation
        The rates to check. Factor terms are included, and tables are read at each life's exact age.
    experience : Spells, optional
        By default, the spells to which `subject` was fitted.
    to, state : str or int, optional
        The state entered and the state left, where there are several transitions.
    start : float, optional
        Count from this time; by default the first at which a fair number are at risk.
    level : float, default 0.95
        The confidence level.

    Returns
    -------
    CurveCheck
        A curve for each transition that has events.

    Raises
    ------
    ModelError
        If there are no events.

    Examples
    --------
    >>> import sojourn as sj
    >>> lives = sj.read_spells(sj.datasets.lives(2000), entry="entry", exit="exit", event="died")
    >>> sj.diagnostics.check_hazard(sj.fit(sj.Constant(), lives)).share_outside.item() > 0.5
    True
    """
    spells, basis, curves, notes, few = spells_for(subject, experience), subject_of(subject), [], [], []
    for expectation in chosen(basis.expectations(spells, to, state), to, state):
        stays, name = in_state(spells, expectation.transition[0]), arrow(expectation.transition)
        if expectation.transition not in stays.transitions:
            few.append(name)
            continue
        if (sizes := basis.amounts(stays)) is not None:
            stays = view(stays).replaced(amount=sizes)
        since = exact_risk_set(stays).well_populated_from() if start is None else number(start, "start")
        amounts, rates = expectation.by_amounts and view(stays).amount is not None, expectation.rates(stays)
        estimate = nelson_aalen(stays, to=expectation.transition[1], start=since, level=level, amounts=amounts)
        (curve, sparse), since = banded_curve(name, estimate), max(since, float(stays.entry.min()))
        notes += [f"{name} counts from {spells.scale} {since:.4g}.", *estimate.notes, *rates.notes]
        if (rate := common_rate(rates, spells.scale)) is None:
            rate = rate_of_those_at_risk(stays, expectation, _RATE_STEPS, amounts=amounts)
            notes.append(_AVERAGED)
        clock = Clock(**{spells.scale: np.full(len(curve), since)})
        curves.append(curve.assign(fitted=rate._integral(clock, curve["time"].to_numpy() - since)))
        few += sparse
    if not curves:
        raise ModelError("there are no events from which to estimate a cumulative intensity")
    heading = f"Nelson-Aalen estimate with its {100 * level:g}% band, against the fitted cumulative intensity"
    return CurveCheck._of((f"{spells.scale} (years)", "cumulative intensity"), heading, notes, curves, few)


def check_probabilities(
    subject: Basis,
    experience: Spells | None = None,
    *,
    state: State | None = None,
    start: float | None = None,
    level: float = 0.95,
) -> CurveCheck:
    """Aalen-Johansen probabilities with pointwise limits against the fitted ones, for lives in `state` at `start`.

    Parameters
    ----------
    subject : law, table, model, fit or graduation
        The rates to check. Factor terms are included, and tables are read at each life's exact age.
    experience : Spells, optional
        By default, the spells to which `subject` was fitted.
    state : str or int, optional
        By default every state that can be left has its curves.
    start : float, optional
        Count from this time; by default the first at which a fair number are at risk.
    level : float, default 0.95
        The confidence level.

    Returns
    -------
    CurveCheck
        A curve for each pair of states.

    Raises
    ------
    ModelError
        If there are no events, or the basis lacks a rate for one of the transitions.

    Examples
    --------
    >>> import sojourn as sj
    >>> columns = dict(entry="entry", exit="exit", state="from", to="to", censored="censored", id="id")
    >>> stays = sj.read_spells(sj.datasets.disability(3000), **columns)
    >>> check = sj.diagnostics.check_probabilities(sj.datasets.truth("disability"), stays, state="active", start=45)
    >>> list(check.share_outside.index)
    ['active>active', 'active>disabled', 'active>dead']
    """
    spells = spells_for(subject, experience)
    expectations = subject_of(subject).expectations(spells)
    if missing := set(spells.transitions) - {one.transition for one in expectations}:
        raise ModelError(
            f"probabilities need a rate for every transition, but none is given for {arrow(missing.pop())}"
        )
    since = exact_risk_set(spells).well_populated_from() if start is None else start
    estimate = aalen_johansen(spells, start=since, level=level)
    since, notes, arrows = max(estimate.start, float(spells.entry.min())), list(estimate.notes), {}
    for expectation in expectations:
        rates = expectation.rates(in_state(spells, expectation.transition[0]))
        notes += rates.notes
        if (rate := common_rate(rates, spells.scale)) is None:
            rate = rate_of_those_at_risk(spells, expectation, _RATE_STEPS)
            notes.append(_AVERAGED)
        arrows[expectation.transition] = rate
    times = np.unique(np.quantile(spells.exit[spells.exit > since], np.linspace(0.01, 0.99, _PROBABILITY_POINTS)))
    model = MarkovModel(arrows)
    fitted = matrices_through(model, Clock(**{spells.scale: np.array(since)}), times - since)
    observed = estimate.at(times).groupby(level=["state", "to"], sort=False)
    sources = [pair[0] for pair in spells.transitions]
    sources = sources if state is None else [sources[position(state, sources)]]
    curves = {
        pair: _curve(arrow(pair), times, limits).assign(fitted=chances)
        for pair, limits in observed
        if pair[0] in sources
        and (chances := fitted[:, position(pair[0], model.states), position(pair[1], model.states)]).any()
    }
    if not curves:
        raise ModelError("there are no events from which to estimate a probability")
    heading = f"Aalen-Johansen probabilities from {spells.scale} {since:.4g}, with {100 * level:g}% pointwise limits"
    risks = {source: RiskSet.of(spells, source).after(since) for source in sources}
    few = [arrow(pair) for pair in curves if risks[pair[0]].weights @ (risks[pair[0]].to >= 0) < FEW]
    return CurveCheck._of((f"{spells.scale} (years)", "probability"), heading, notes, list(curves.values()), few)
