"""The survival curve that Kaplan-Meier and Turnbull both estimate."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arrays import floats
from sojourn._common.labels import Transition, arrow, position
from sojourn._common.result import Plotted, Result
from sojourn.errors import ModelError
from sojourn.estimation.nonparametric.thin_data import past_the_end, warn_all
from sojourn.experience.risk_sets import RiskSet, count_up_to
from sojourn.experience.spells import Spells


class SurvivalCurve(Result, Plotted):
    """The probability of no move since the start, as a step function.

    `kaplan_meier` and `turnbull` return it.

    Attributes
    ----------
    scale : str
        The time scale of the curve.
    notes : tuple of str
        Empty or tiny risk sets, and other cautions.
    """

    def __init__(self, table: pd.DataFrame, title: str, scale: str, end: float, notes: Sequence[str]) -> None:
        self._table, self._name, self._scale, self._end, self._notes = table, title, scale, end, tuple(notes)

    @property
    def scale(self) -> str:
        """The time scale: "age", "duration", "year" or "time_in_state"."""
        return self._scale

    @property
    def notes(self) -> tuple[str, ...]:
        """Empty or tiny risk sets, and other cautions."""
        return self._notes

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """The curve at these times.

        Parameters
        ----------
        times : float or array_like
            Times on the curve's own scale, such as ages.

        Returns
        -------
        DataFrame
            The estimate at each time, and for Kaplan-Meier its standard error and limits.
        """
        t = floats(times, "times").ravel()
        warn_all(past_the_end(t, self._end, self.scale))
        rows = count_up_to(self._table.index.to_numpy()[1:], t)
        return self._table.iloc[rows].set_axis(pd.Index(t, name=self.scale))

    def to_frame(self) -> pd.DataFrame:
        """A row for the start and for each step."""
        return self._table.rename_axis("time").reset_index()

    def _title(self) -> str:
        return f"{self._name} by {self.scale}"

    def _remarks(self) -> tuple[str, ...]:
        return self.notes


def risk_set_for(spells: Spells, transition: Transition, start: float | None) -> tuple[RiskSet, int, list[str]]:
    """Those at risk of a transition, the code of its target, and a note if other causes compete with it."""
    source, target = (position(end, spells.states) for end in transition)
    risk = RiskSet.of(spells, transition[0]).after(start)
    if not len(risk):
        raise ModelError(f"no one is at risk of {arrow(transition)} after start={start}", argument="start")
    note = "Other causes count as censoring, so 1 - survival is not this cause's incidence: see aalen_johansen."
    return risk, target, [] if np.isin(risk.to, (-1, source, target)).all() else [note]
