"""Residuals for each spell."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any
from warnings import catch_warnings, simplefilter

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Floats
from sojourn._common.labels import State, Transition, arrow
from sojourn._common.result import Plotted, Result
from sojourn.diagnostics.battery.deviations import Deviations
from sojourn.diagnostics.curve_checks import CurveCheck, banded_curve, individual
from sojourn.diagnostics.expected.expectation import expectations, only
from sojourn.diagnostics.expected.imputation import with_dated_events
from sojourn.diagnostics.lifetimes import spells_of
from sojourn.errors import SojournWarning
from sojourn.estimation.nonparametric import nelson_aalen
from sojourn.experience.spells import Spells
from sojourn.experience.views import view


@dataclass(frozen=True, eq=False, repr=False)
class Residuals(Result, Plotted):
    """The residuals of each spell at risk of one transition."""

    transition: Transition
    notes: tuple[str, ...]
    _stays: Spells
    _index: pd.Index
    _events: Floats
    _expected: Floats

    def to_frame(self) -> pd.DataFrame:
        """Event, and the cox_snell, martingale, deviance and pearson residuals, indexed by the spell's position."""
        spells = Deviations(self._events, self._expected, self._expected, np.zeros((len(self._events), 0)))
        columns = {"event": self._events > 0, "cox_snell": self._expected, "martingale": self._events - self._expected}
        return pd.DataFrame(columns | {"deviance": spells.deviance_residuals, "pearson": spells.z}, index=self._index)

    @cached_property
    def curve(self) -> CurveCheck:
        """The Nelson-Aalen estimate of the Cox-Snell residuals, which follows the diagonal if the rates are right."""
        stays, exposure = view(self._stays), np.maximum(self._expected, 10 * SAME_TIME)
        scaled = spells_of(np.zeros(len(exposure)), exposure, self._events > 0)
        scaled = view(scaled).replaced(life=stays.life, weight=stays.weight)
        with catch_warnings():
            simplefilter("ignore", SojournWarning)  # its warnings speak of ages, which these are not
            curve = banded_curve(arrow(self.transition), nelson_aalen(scaled))
        labels = "Cox-Snell residual", "cumulative hazard of the residuals"
        return CurveCheck(
            *labels, self.notes, "Cox-Snell residuals with a 95% band", curve.assign(fitted=curve["time"])
        )

    def _title(self) -> str:
        return f"Residuals of {len(self._events):,} spells for {arrow(self.transition)}"

    def _remarks(self) -> tuple[str, ...]:
        return self.notes


def cox_snell(
    subject: Any,
    experience: Spells | None = None,
    *,
    to: State | None = None,
    state: State | None = None,
    seed: int = 0,
) -> Residuals:
    """Each spell's intensity integrated from entry to exit: a censored unit exponential sample if the rates are right.

    `seed` dates any events that are known only to an interval.
    """
    spells = individual(subject, experience)
    every = expectations(subject, spells, to, state)
    rated, (spells, notes) = only(every, to, state), with_dated_events(spells, every, seed)
    rows = np.flatnonzero(view(spells).state == view(spells).state_code(rated.transition[0]))
    stays = view(spells).take(rows)
    expected = rated.intensity._integral(view(stays).clock(), stays.exit - stays.entry) * rated.multipliers(stays)
    events = 1.0 * (view(stays).to == view(stays).state_code(rated.transition[1]))
    return Residuals(rated.transition, notes + rated.notes, stays, pd.Index(rows, name="spell"), events, expected)
