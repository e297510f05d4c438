"""Rates by duration, such as lapses and claim terminations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.ages import AgeBasis, AgeMeaning
from sojourn._common.arguments import choice
from sojourn._common.arrays import SAME_TIME, FloatOrArray, Floats, floats, number
from sojourn._common.time_scales import Clock, origin_axes
from sojourn.errors import ModelError
from sojourn.models.intensity import Intensity
from sojourn.tables.labelled import (
    Fractional,
    assumption,
    first_of,
    marks,
    probabilities,
    whole_label,
)
from sojourn.tables.period_rates import PeriodRates
from sojourn.tables.table import Change, Since, Table, finite_clock


class DurationTable(Table, kind="duration_table"):
    """A table of the probability of leaving in each period since issue, or since the onset of a claim.

    Parameters
    ----------
    q : array_like, Series or DataFrame
        The rate for each period, or a DataFrame of issue ages by periods. Each q is for its own period, and not for a
        year.
    edges : array_like, optional
        The bounds of the periods in years, as for months that are followed by years. By default the periods are policy
        years, labelled from 0.
    fractional : {"uniform", "constant", "balducci"}, default "uniform"
        How exits fall within a period: uniformly, at a constant force, or by Balducci's assumption.
    age_basis : {"last", "nearest", "next"} or None, default "last"
        The birthday at which ages are taken. None means that the table does not say.
    age_meaning : {"exact", "issue", "attained"}, optional
        What an age label stands for; see `LifeTable`.
    name : str, optional
        The table's name, which is shown in reports and kept in files.
    metadata : dict, optional
        Other texts to keep with the table, such as its provider and comments.
    extrapolated : array_like of bool, optional
        Marks the rates that rest on no data.
    on : {"duration", "time_in_state"}, default "duration"
        Whether the periods count from issue, or from the start of the stay.

    Raises
    ------
    ModelError
        If a rate is not between 0 and 1, or the edges do not match the periods.

    Examples
    --------
    >>> import sojourn as sj
    >>> lapses = sj.tables.DurationTable([0.12, 0.08, 0.05]).extended(30)
    >>> round(lapses.p(0, years=2), 4), round(lapses.q(10), 4)
    (0.8096, 0.05)
    """

    def __init__(
        self,
        q: Any,
        *,
        edges: ArrayLike | None = None,
        fractional: Fractional = "uniform",
        age_basis: AgeBasis | None = "last",
        age_meaning: AgeMeaning | None = None,
        name: str = "",
        metadata: Mapping[str, Any] | None = None,
        extrapolated: ArrayLike | None = None,
        on: Since = "duration",
    ) -> None:
        self._origin, self._scale = origin_axes([choice(on, "on", ("duration", "time_in_state"))])
        if isinstance(q, pd.DataFrame):
            self._first_age: int | None = first_of(q.index, "issue age")
            periods, values = q.columns, probabilities(q, 2, first_of(q.index, "issue age"), "issue age")
        else:
            self._first_age, values = None, probabilities(q, 1, 0, "period")
            periods = q.index if isinstance(q, pd.Series) else np.arange(values.size)
        super().__init__(name, None if self._first_age is None else age_basis, metadata, age_meaning)
        self._q, self._extrapolated = np.atleast_2d(values, marks(extrapolated, values))
        self._edges = _edges(periods, edges)
        if np.isnan(self._q).all():
            raise ModelError("a table needs at least one rate")
        self._fractional = assumption(fractional)
        waits = int(self._scale == "time_in_state" and self._edges[0] > 0)
        no_exits = np.pad(self._q, ((0, 0), (waits, 0))), np.pad(self._edges, (waits, 0))
        self._grid = PeriodRates(*no_exits, self._fractional)

    def on(self, scale: Since) -> Self:
        """The same rates on another clock: `on("time_in_state")` makes it a table of claim terminations.

        Its issue ages become ages at onset, last birthday unless it states a basis. If it starts after a waiting
        period, nobody leaves before then: the rate into the state must count only the claims that last so long.

        Parameters
        ----------
        scale : {"time_in_state", "duration"}
            Whether the periods count from the start of the stay or from the policy's issue.

        Returns
        -------
        DurationTable

        Examples
        --------
        >>> import sojourn as sj
        >>> ends = sj.tables.DurationTable([0.4, 0.3], edges=[0.25, 0.5, 1]).on("time_in_state")
        >>> round(ends.survival(0, 1), 2)
        0.42
        """
        return self._from_dict({"table": self._to_dict()["table"] | self._labels_on(scale) | {"on": scale}}, ())

    @property
    def edges(self) -> Floats:
        """The bounds of the periods, in years."""
        return self._edges.copy()

    @property
    def rates(self) -> pd.Series | pd.DataFrame:
        """q by the duration at which each period starts: a Series, or a DataFrame with a row for each issue age."""
        return self._labelled(self._q)

    @property
    def extrapolated(self) -> pd.Series | pd.DataFrame:
        """Whether each rate rests on no data, laid out as `rates` is."""
        return self._labelled(self._extrapolated)

    @property
    def scales(self) -> frozenset[str]:
        """The time scales on which the rates depend."""
        return frozenset({self._scale} if self._first_age is None else {"age", self._scale})

    def q(
        self,
        duration: ArrayLike,
        years: ArrayLike | None = None,
        *,
        issue_age: ArrayLike | None = None,
        onset_age: ArrayLike | None = None,
        deferred: ArrayLike = 0,
    ) -> FloatOrArray:
        """The probability of leaving within a period.

        Parameters
        ----------
        duration : float or array_like
            The years since issue, or since onset, at the start of the period.
        years : float or array_like, optional
            The length of the period. By default it is the table's own period there.
        issue_age, onset_age : float or array_like, optional
            The age at issue or at onset, if the table has a row for each.
        deferred : float or array_like, default 0
            The years that must be survived before the period begins.

        Returns
        -------
        float or ndarray
            The probability.
        """
        return self._leaving(self._since(issue_age if onset_age is None else onset_age, duration), years, deferred)

    def p(
        self,
        duration: ArrayLike,
        years: ArrayLike | None = None,
        *,
        issue_age: ArrayLike | None = None,
        onset_age: ArrayLike | None = None,
    ) -> FloatOrArray:
        """The probability of staying throughout a period.

        Parameters
        ----------
        duration : float or array_like
            The years since issue, or since onset, at the start of the period.
        years : float or array_like, optional
            The length of the period. By default it is the table's own period there.
        issue_age, onset_age : float or array_like, optional
            The age at issue or at onset, if the table has a row for each.

        Returns
        -------
        float or ndarray
            The probability.
        """
        clock = self._since(issue_age if onset_age is None else onset_age, duration)
        return self._staying(clock, self._cell_length(clock) if years is None else years)

    def extended(self, duration: float) -> Self:
        """The table with its last period repeated until `duration`, and those cells marked as extrapolated.

        Parameters
        ----------
        duration : float
            The years that the new table must reach.

        Returns
        -------
        DurationTable
            The longer table.
        """
        end, width = self._edges[-1], self._edges[-1] - self._edges[-2]
        periods = np.ceil(max(number(duration, "duration") - end, 0) / width - SAME_TIME)
        added = np.arange(1, whole_label(periods, "the number of periods to add") + 1)
        more = (0, 0), (0, added.size)
        flags = np.pad(self._extrapolated, more, constant_values=True)
        return self._replaced(np.pad(self._q, more, "edge"), flags, np.append(self._edges, end + width * added))

    def to_frame(self) -> pd.DataFrame:
        """The rates, labelled by the start of each period."""
        return self.rates.to_frame() if self._first_age is None else self.rates

    def _since(self, issue_age: ArrayLike | None, duration: ArrayLike) -> Clock:
        if issue_age is None and self._first_age is not None:
            raise ModelError(f"the table depends on the age at issue or onset: give {self._origin}")
        clock = since_issue(0 if issue_age is None else issue_age, duration)
        return Clock(clock.age, **{self._scale: clock.duration})

    def _labelled(self, values: Any) -> pd.Series | pd.DataFrame:
        starts = self._edges[:-1]
        durations = pd.Index(starts if (starts % 1).any() else starts.astype(int), name=self._scale)
        if self._first_age is None:
            return pd.Series(values[0], durations, name="q", copy=True)
        return pd.DataFrame(values, self._issue_ages, durations, copy=True)

    @property
    def _issue_ages(self) -> pd.RangeIndex:
        first = self._first_age or 0
        return pd.RangeIndex(first, first + len(self._q), name=self._origin)

    @property
    def _knots(self) -> Mapping[str, Floats]:
        rows = {} if self._first_age is None else {self._origin: self._first_age + np.arange(len(self._q) + 1.0)}
        return {self._scale: self._edges, **rows}

    def _row(self, clock: Clock) -> Any:
        return 0 if self._first_age is None else clock.read(self._origin) - self._first_age

    def _lookup(self, clock: Clock) -> Floats:
        return self._grid.rate(self._row(clock), clock.read(self._scale))

    def _accumulated(self, clock: Clock, years: Floats) -> Floats:
        return self._grid.integral(self._row(clock), clock.read(self._scale), years)

    def _printed(self, clock: Clock) -> Floats:
        return self._grid.q(self._row(clock), clock.read(self._scale))

    def _cell_length(self, clock: Clock) -> Floats:
        return self._grid.width(clock.read(self._scale))

    def _extent(self) -> str:
        rows, periods = ("issue ages", "durations") if self._scale == "duration" else ("onset ages", "times in state")
        ages = "" if self._first_age is None else f"{rows} {self._first_age} to {self._issue_ages[-1]}, "
        return f"{ages}{periods} {self._edges[0]:g} to {self._edges[-1]:g} years"

    def _coverage(self, clock: Clock) -> str:
        if clock.read(self._scale) > self._edges[-1] - SAME_TIME:
            return (
                f"it covers {self._extent()}. Carry a table's last rate on with .extended(duration); "
                f'for a graduation, give graduate extend={{"{self._scale}": [0, last]}}'
            )
        return f"it covers {self._extent()}" + (", with empty cells" if np.isnan(self._q).any() else "")

    def _mapped(self, change: Change) -> Self:
        starts = self._edges[None, :-1]
        ages = None if self._first_age is None else self._issue_ages.to_numpy()[:, None] + starts
        return self._replaced(
            change(self._q, Clock(ages, **{self._scale: starts}), np.diff(self._edges)), self._extrapolated, self._edges
        )

    def _replaced(self, q: Floats, extrapolated: Any, edges: Floats) -> Self:
        content = self._to_dict()["table"] | {"q": q, "extrapolated": extrapolated, "edges": edges}
        return self._from_dict({"table": content}, ())

    def _to_dict(self) -> dict[str, Any]:
        cells = {"q": self._q, "first_age": self._first_age, "edges": self._edges, "extrapolated": self._extrapolated}
        on = {} if self._scale == "duration" else {"on": self._scale}
        return {"table": {**cells, "fractional": self._fractional, **self._labels(), **on}}

    @classmethod
    def _from_dict(cls, content: Mapping[str, Any], parts: Sequence[Intensity]) -> Self:
        options = dict(content["table"])
        q, first = np.array(options.pop("q"), dtype=np.float64), options.pop("first_age")
        if first is None:
            return cls(q[0], **(options | {"extrapolated": options["extrapolated"][0]}))
        return cls(pd.DataFrame(q, range(first, first + len(q))), **options)

    def _title(self) -> str:
        return self._heading(self._extent())


def since_issue(issue_age: ArrayLike, duration: ArrayLike) -> Clock:
    issued = finite_clock(age=issue_age, duration=duration)
    return Clock(age=issued.read("age") + issued.read("duration"), duration=issued.duration)


def _edges(periods: Any, edges: ArrayLike | None) -> Floats:
    if edges is None:
        edges = first_of(periods, "duration") + np.arange(len(periods) + 1.0)
    bounds = floats(edges, "edges").copy()
    if bounds.shape != (len(periods) + 1,) or not np.isfinite(bounds).all() or (np.diff(bounds) <= SAME_TIME).any():
        raise ModelError(f"edges must be {len(periods) + 1} rising durations, one more than there are periods")
    if bounds[0] < 0:
        raise ModelError("a duration cannot be negative")
    return bounds
