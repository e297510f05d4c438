"""Residuals for each spell."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from warnings import catch_warnings, simplefilter

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.labels import State, Transition, arrow
from sojourn._common.result import Plotted, Result
from sojourn.diagnostics.battery.deviations import Deviations
from sojourn.diagnostics.curve_checks import CurveCheck, banded_curve, spells_for
from sojourn.diagnostics.expected.expectation import only
from sojourn.diagnostics.expected.imputation import with_dated_events
from sojourn.diagnostics.lifetimes import spells_of
from sojourn.diagnostics.subjects import subject_of
from sojourn.errors import SojournWarning
from sojourn.estimation.nonparametric import nelson_aalen
from sojourn.experience.spells import Spells
from sojourn.experience.views import view
from sojourn.models.markov import Basis


@dataclass(frozen=True, eq=False, repr=False)
class Residuals(Result, Plotted):
    """The residuals of each spell at risk of one transition, as `cox_snell` returns them.

    Attributes
    ----------
    transition : tuple
        The state left and the state entered.
    notes : tuple
        What was assumed.
    """

    transition: Transition
    notes: tuple[str, ...]
    _life: Ints | None
    _weight: Floats | None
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
        exposure = np.maximum(self._expected, 10 * SAME_TIME)
        scaled = spells_of(np.zeros(len(exposure)), exposure, self._events > 0)
        with catch_warnings():
            simplefilter("ignore", SojournWarning)  # its warnings speak of ages, which these are not
            estimate = nelson_aalen(view(scaled).replaced(life=self._life, weight=self._weight))
        curve, few = banded_curve(arrow(self.transition), estimate)
        labels, heading = (
            ("Cox-Snell residual", "cumulative hazard of the residuals"),
            "Cox-Snell residuals with a 95% band",
        )
        return CurveCheck._of(labels, heading, self.notes, [curve.assign(fitted=curve["time"])], few)

    def _title(self) -> str:
        return f"Residuals of {len(self._events):,} spells for {arrow(self.transition)}"

    def _remarks(self) -> tuple[str, ...]:
        return self.notes


def cox_snell(
    subject: Basis,
    experience: Spells | None = None,
    *,
    to: State | None = None,
    state: State | None = None,
    seed: int = 0,
) -> Residuals:
    """The Cox-Snell residuals, which are each spell's intensity integrated from entry to exit.

    If the rates are right, they are a censored sample from the unit exponential law.

    Parameters
    ----------
    subject : law, table, model, fit or graduation
        The rates to check. Factor terms are included, and tables are read at each life's exact age.
    experience : Spells, optional
        By default, the spells to which `subject` was fitted.
    to, state : str or int, optional
        The state entered and the state left, where there are several transitions.
    seed : int, default 0
        Dates any events that are known only to an interval.

    Returns
    -------
    Residuals
        Cox-Snell, martingale, deviance and Pearson residuals, and their curve.

    Raises
    ------
    ModelError
        If there are no spells to use, as for a loaded fit that is given no experience.

    Examples
    --------
    >>> import pandas as pd
    >>> import sojourn as sj
    >>> frame = pd.DataFrame({"years": range(1, 21), "died": True})
    >>> lives = sj.read_spells(frame, exit="years", event="died")
    >>> sj.diagnostics.cox_snell(sj.Constant(0.1), lives).to_frame()["cox_snell"].head(2).tolist()
    [0.1, 0.2]
    """
    spells = spells_for(subject, experience)
    expectations = subject_of(subject).expectations(spells, to, state)
    expectation, (spells, notes) = only(expectations, to, state), with_dated_events(spells, expectations, seed)
    source, target = map(view(spells).state_code, expectation.transition)
    index = pd.Index(np.flatnonzero(view(spells).state == source), name="spell")
    stays = view(spells).take(index.to_numpy())
    arrays, rates = view(stays), expectation.rates(stays)
    expected = rates.integral(np.arange(len(stays)), arrays.clock(), stays.exit - stays.entry)
    events = 1.0 * (arrays.to == target)
    return Residuals(expectation.transition, notes + rates.notes, arrays.life, arrays.weight, index, events, expected)
