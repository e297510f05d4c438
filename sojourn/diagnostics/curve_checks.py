"""Estimates that assume no law, beside the curves that a fit gives."""

from __future__ import annotations

from dataclasses import dataclass
from math import log2
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats, number
from sojourn._common.labels import State, arrow, position
from sojourn._common.result import Plotted, Result
from sojourn._common.time_scales import Clock
from sojourn.diagnostics.expected.expectation import Expectation, chosen, expectations, experience_of
from sojourn.diagnostics.expected.tabulate import tallies
from sojourn.diagnostics.lifetimes import exact_risk_set, in_state
from sojourn.errors import ModelError
from sojourn.estimation.nonparametric import NelsonAalen, aalen_johansen, nelson_aalen
from sojourn.experience.spells import Spells
from sojourn.experience.views import view
from sojourn.models.intensity import Intensity
from sojourn.models.markov import MarkovModel
from sojourn.models.probabilities import matrices_through
from sojourn.tables import RateTable

_POINTS = 300
_STEPS = 50
_AVERAGED = "Where rates differ between lives of one age, the fitted curve uses the mean rate of those at risk."


@dataclass(frozen=True, eq=False, repr=False)
class CurveCheck(Result, Plotted):
    """Observed curves with their limits, beside fitted ones, at a few hundred times at most."""

    x_label: str
    y_label: str
    notes: tuple[str, ...]
    _heading: str
    _frame: pd.DataFrame

    @property
    def share_outside(self) -> pd.Series:
        """For each curve, the share of its times at which the fitted value lies outside the limits."""
        frame = self._frame[self._frame["upper"] > self._frame["lower"]]
        outside = (frame["fitted"] < frame["lower"]) | (frame["fitted"] > frame["upper"])
        return outside.groupby(frame["curve"], sort=False).mean().rename("share_outside")

    def to_frame(self) -> pd.DataFrame:
        """The columns curve, time, observed, lower, upper and fitted."""
        return self._frame.copy()

    def _title(self) -> str:
        return self._heading

    def _remarks(self) -> tuple[str, ...]:
        return self.notes


def individual(subject: Any, experience: Any) -> Spells:
    data = experience_of(subject, experience)
    if not isinstance(data, Spells):
        raise ModelError(f"this check needs spells, not {type(data).__name__}: give experience=, or use diagnose")
    return data


def banded_curve(name: str, estimate: NelsonAalen) -> pd.DataFrame:
    """The estimate within its simultaneous band, or within pointwise limits if the events are too few for one."""
    try:
        band = estimate.band()
    except ModelError:
        band = estimate.to_frame().set_index("time")
    band = band.iloc[np.unique(np.linspace(0, len(band) - 1, min(len(band), _POINTS)).round().astype(int))]
    return _curve(name, band.index.to_numpy(float), band)


def _curve(name: str, times: Floats, limits: pd.DataFrame) -> pd.DataFrame:
    columns = {"observed": limits["estimate"], "lower": limits["lower"], "upper": limits["upper"]}
    return pd.DataFrame({"curve": name, "time": times} | {key: part.to_numpy() for key, part in columns.items()})


def _differs_by_life(spells: Spells, rated: Expectation) -> bool:
    return bool(rated.factors) or not rated.intensity.scales <= {spells.scale}


def _of_those_at_risk(spells: Spells, rated: Expectation) -> Intensity:
    if not _differs_by_life(spells, rated):
        return rated.intensity
    low, high = float(spells.entry.min()), float(spells.exit.max())
    width = 2.0 ** round(log2((high - low) / 100))
    cells, first = tallies(spells, [rated], [[spells.scale]], {spells.scale: width})[0], np.floor(low / width)
    rates = np.zeros(int(high / width - first) + 2)
    place = np.round(cells[spells.scale] / width - first).astype(int)
    rates[place] = cells["expected"] / np.maximum(cells["exposure"], 1e-300)
    return RateTable(rates, {spells.scale: (first + np.arange(len(rates) + 1)) * width})


def check_hazard(
    subject: Any,
    experience: Spells | None = None,
    *,
    to: State | None = None,
    state: State | None = None,
    start: float | None = None,
    level: float = 0.95,
) -> CurveCheck:
    """The Nelson-Aalen estimate and its simultaneous band against the fitted cumulative intensity of each transition.

    Both count from `start`: by default the first time at which a fair number are at risk.
    """
    spells, curves, notes = individual(subject, experience), [], []
    for rated in chosen(expectations(subject, spells, to, state), to, state):
        stays = in_state(spells, rated.transition[0])
        if rated.transition not in stays.transitions:
            continue
        since = exact_risk_set(stays).well_populated_from() if start is None else number(start, "start")
        amounts = rated.fit is not None and rated.fit._by_amounts and view(stays).amount is not None
        estimate = nelson_aalen(stays, to=rated.transition[1], start=since, level=level, amounts=amounts)
        curve, since = banded_curve(arrow(rated.transition), estimate), max(since, float(stays.entry.min()))
        clock = Clock(**{spells.scale: np.full(len(curve), since)})
        curves.append(
            curve.assign(fitted=_of_those_at_risk(stays, rated)._integral(clock, curve["time"].to_numpy() - since))
        )
        notes += [f"{arrow(rated.transition)} counts from {spells.scale} {since:.4g}.", *estimate.notes, *rated.notes]
        if _differs_by_life(stays, rated):
            notes.append(_AVERAGED)
    if not curves:
        raise ModelError("there are no events from which to estimate a cumulative intensity")
    heading = f"Nelson-Aalen estimate with its {100 * level:g}% band, against the fitted cumulative intensity"
    frame = pd.concat(curves, ignore_index=True)
    return CurveCheck(f"{spells.scale} (years)", "cumulative intensity", tuple(dict.fromkeys(notes)), heading, frame)


def check_probabilities(
    subject: Any,
    experience: Spells | None = None,
    *,
    state: State | None = None,
    start: float | None = None,
    level: float = 0.95,
) -> CurveCheck:
    """Aalen-Johansen probabilities with pointwise limits against the fitted ones, for lives in `state` at `start`.

    By default every state that can be left has its curves, from the first time at which a fair number are at risk.
    """
    spells = individual(subject, experience)
    rated = expectations(subject, spells)
    if missing := set(spells.transitions) - {found.transition for found in rated}:
        raise ModelError(
            f"probabilities need a rate for every transition, but none is given for {arrow(missing.pop())}"
        )
    since = exact_risk_set(spells).well_populated_from() if start is None else start
    estimate = aalen_johansen(spells, start=since, level=level)
    since = max(estimate.start, float(spells.entry.min()))
    times = np.unique(np.quantile(spells.exit[spells.exit > since], np.linspace(0.01, 0.99, _STEPS)))
    model = MarkovModel({found.transition: _of_those_at_risk(spells, found) for found in rated})
    fitted = matrices_through(model, Clock(**{spells.scale: np.array(since)}), times - since)
    observed = estimate.at(times).groupby(level=["state", "to"], sort=False)
    sources = [pair[0] for pair in spells.transitions]
    sources = sources if state is None else [sources[position(state, sources)]]
    curves = [
        _curve(arrow(pair), times, limits).assign(fitted=chances)
        for pair, limits in observed
        if pair[0] in sources
        and (chances := fitted[:, position(pair[0], model.states), position(pair[1], model.states)]).any()
    ]
    heading = f"Aalen-Johansen probabilities from {spells.scale} {since:.4g}, with {100 * level:g}% pointwise limits"
    notes = estimate.notes
    if any(_differs_by_life(spells, found) for found in rated):
        notes += (_AVERAGED,)
    return CurveCheck(f"{spells.scale} (years)", "probability", notes, heading, pd.concat(curves, ignore_index=True))
