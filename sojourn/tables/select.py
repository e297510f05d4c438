"""A select table: rates by issue age and policy year, and then by attained age."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.ages import AgeBasis, AgeMeaning
from sojourn._common.arrays import SAME_TIME, FloatOrArray, Floats, floats, number, scalar_or_array
from sojourn._common.limits import MOST_TABLE_CELLS, check_size
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.models.estimate import as_intensity
from sojourn.models.intensity import Intensity
from sojourn.tables.duration import DurationTable, since_issue
from sojourn.tables.from_basis import new_labels, own_labels, yearly_rates
from sojourn.tables.labelled import (
    Fractional,
    TableOptions,
    assumption,
    first_of,
    marks,
    probabilities,
    whole_label,
)
from sojourn.tables.life import LifeTable
from sojourn.tables.lifetime import Lifetime
from sojourn.tables.period_rates import PeriodRates
from sojourn.tables.table import Change, Since, Table, half_year_older


class SelectTable(Table, kind="select_table"):
    """A select and ultimate table: q by issue age and duration, and after the select period by attained age.

    A life is read along the row of its whole issue age, and then down the ultimate table.

    Parameters
    ----------
    select : DataFrame
        The select rates, issue ages by completed years 0, 1, ..., with NaN where a cell is empty.
    ultimate : LifeTable or Series, optional
        The rates by attained age that follow the select period.
    fractional : {"uniform", "constant", "balducci"}, optional
        How deaths fall within a year. By default, as in `ultimate`.
    age_basis : {"last", "nearest", "next"}, optional
        The birthday at which ages are taken. By default, as in `ultimate`.
    age_meaning : {"exact", "issue", "attained"}, optional
        What an age label stands for; see `LifeTable`. By default a row is a class of issue ages, or an exact age if
        there is no age basis.
    name : str, optional
        The table's name, which is shown in reports and kept in files.
    metadata : dict, optional
        Other texts to keep with the table, such as its provider and comments.
    extrapolated : array_like of bool, optional
        Marks the cells of `select` that rest on no data.

    Raises
    ------
    ModelError
        If a rate is not between 0 and 1, or the columns do not count from 0.

    References
    ----------
    Dickson, D. C. M., Hardy, M. R. and Waters, H. R. (2020). Actuarial Mathematics for Life Contingent Risks, 3rd
    edition. Cambridge University Press.

    Examples
    --------
    >>> import pandas as pd
    >>> import sojourn as sj
    >>> select = pd.DataFrame([[0.006, 0.011], [0.007, 0.012]], index=[60, 61])
    >>> table = sj.SelectTable(select, ultimate=sj.LifeTable([0.016, 0.018], first_age=62))
    >>> table.q(60, [0, 1, 2, 3]).round(4).tolist()
    [0.006, 0.011, 0.016, 0.018]
    """

    def __init__(
        self,
        select: pd.DataFrame,
        ultimate: Any = None,
        *,
        fractional: Fractional | None = None,
        age_basis: AgeBasis | None = None,
        age_meaning: AgeMeaning | None = None,
        name: str = "",
        metadata: Mapping[str, Any] | None = None,
        extrapolated: ArrayLike | None = None,
    ) -> None:
        if not isinstance(select, pd.DataFrame):
            raise ModelError("select must be a DataFrame of q, with a row for each issue age and a column a duration")
        if select.empty:
            select, extrapolated = pd.DataFrame(), None
        self._first_age = first_of(select.index, "issue age") if len(select) else 0
        if select.shape[1] and (start := first_of(select.columns, "duration")):
            raise ModelError(f"the columns of select count completed years from 0, but the first is {start}")
        self._q = probabilities(select, 2, self._first_age, "issue age")
        self._extrapolated = marks(extrapolated, self._q)
        self._ultimate = _aligned(ultimate, fractional, age_basis)
        if self._ultimate is not None:
            fractional, age_basis = self._ultimate.fractional, self._ultimate.age_basis
            if self._ultimate._stated_meaning != "exact":  # a law's ultimate rates say nothing of typed select rows
                age_meaning = age_meaning or self._ultimate._stated_meaning
        elif np.isnan(self._q).all():
            raise ModelError("a table needs at least one rate")
        super().__init__(name, age_basis, metadata, age_meaning)
        if self._ultimate is not None and self._ultimate.age_meaning != self.age_meaning:
            self._ultimate = self._ultimate._replaced(age_meaning=self.age_meaning)
        self._fractional = assumption(fractional or "uniform")
        self._grid = PeriodRates(self._q, np.arange(self.select_period + 1.0), self._fractional)

    @staticmethod
    def from_basis(
        basis: object,
        issue_ages: Iterable[int],
        select_period: int,
        *,
        last_age: int = 120,
        closed: bool = True,
        **options: Unpack[TableOptions],
    ) -> SelectTable:
        """The table of a law or fit of age and duration. The ultimate rates are those at the end of selection.

        The table of a law is by exact age. One that rests on another table keeps that table's age basis and meaning.

        Parameters
        ----------
        basis : law, table, fit or graduation
            The mortality.
        issue_ages : list
            The successive whole ages of the rows.
        select_period : int
            The number of select years.
        last_age : int, default 120
            The last age of the ultimate table.
        closed : bool, default True
            Whether q is set to 1 at the last age.
        fractional, age_basis, age_meaning, name, metadata, extrapolated
            As for `SelectTable`.

        Returns
        -------
        SelectTable
            The table.
        """
        intensity, period = as_intensity(basis), whole_label(select_period, "select_period")
        issued, last = floats(list(issue_ages), "issue_ages"), whole_label(last_age, "last_age")
        first = first_of(issued, "issue age")
        if period < 0 or first + period > last:
            raise ModelError(
                f"select_period must lie between 0 and {last - first}, the years to last_age", argument="select_period"
            )

        check_size(issued.size * period, MOST_TABLE_CELLS, "the table would have {} cells", "are the ages in years?")
        labels = new_labels(own_labels(intensity), options)

        def rates(ages: Floats, durations: Any) -> Floats:
            q, open_ = np.where(ages > last, np.nan, 1.0), ages <= last - closed
            q[open_] = yearly_rates(intensity, labels, ages[open_], np.broadcast_to(durations, ages.shape)[open_])
            return q

        durations = np.arange(float(period))
        select = pd.DataFrame(rates(issued[:, None] + durations, durations), issued)
        ultimate = rates(np.arange(first + period, last + 1.0), np.float64(period))
        return SelectTable(select, LifeTable(ultimate, first + period, age_basis=labels.basis), **options)

    @property
    def select(self) -> pd.DataFrame:
        """q by issue age and duration."""
        return self._labelled(self._q)

    @property
    def ultimate(self) -> LifeTable:
        """The ultimate table. It is an error to ask for it if there are only select rates."""
        if self._ultimate is None:
            raise NoUltimate("the table has select rates only")
        return self._ultimate

    @property
    def extrapolated(self) -> pd.DataFrame:
        """Whether each select rate rests on no data, laid out as `select` is."""
        return self._labelled(self._extrapolated)

    @property
    def select_period(self) -> int:
        """The number of select years."""
        return int(self._q.shape[1])

    @property
    def last_age(self) -> int:
        """The last attained age that has a rate."""
        oldest = self._attained[~np.isnan(self._q)].max(initial=-np.inf)
        return int(oldest if self._ultimate is None else max(oldest, self._ultimate.last_age))

    @property
    def scales(self) -> frozenset[str]:
        """The time scales on which the rates depend."""
        return frozenset({"age", "duration"} if self.select_period else {"age"})

    def q(
        self, issue_age: ArrayLike, duration: ArrayLike = 0, years: ArrayLike = 1, *, deferred: ArrayLike = 0
    ) -> FloatOrArray:
        """The probability that a select life dies within a period.

        Parameters
        ----------
        issue_age : float or array_like
            The age at issue, as the table labels it.
        duration : float or array_like, default 0
            The years since issue, which count from 0.
        years : float or array_like, default 1
            The length of the period.
        deferred : float or array_like, default 0
            The years that must be survived before the period begins.

        Returns
        -------
        float or ndarray
            The probability.
        """
        return self._leaving(since_issue(issue_age, duration), years, deferred)

    def p(self, issue_age: ArrayLike, duration: ArrayLike = 0, years: ArrayLike = 1) -> FloatOrArray:
        """The probability of living another `years`.

        Parameters
        ----------
        issue_age : float or array_like
            The age at issue, as the table labels it.
        duration : float or array_like, default 0
            The years since issue, which count from 0.
        years : float or array_like, default 1
            The length of the period.

        Returns
        -------
        float or ndarray
            The probability.
        """
        return self._staying(since_issue(issue_age, duration), years)

    def l(self, issue_age: ArrayLike, duration: ArrayLike = 0) -> FloatOrArray:  # noqa: E743
        """The number alive, scaled so that each row runs into the ultimate table's l.

        Parameters
        ----------
        issue_age : float or array_like
            The age at issue, as the table labels it.
        duration : float or array_like, default 0
            The years since issue, which count from 0.

        Returns
        -------
        float or ndarray
            The number of survivors.
        """
        clock = since_issue(issue_age, duration)
        left = np.maximum(self.select_period - clock.read("duration"), 0.0)
        if not np.all(surviving := self.p(issue_age, duration, left)):
            raise ModelError("nobody in this row outlives the select period, so it has no l; use p instead")
        return scalar_or_array(self.ultimate.l(clock.read("age") + left) / surviving)

    def d(self, issue_age: ArrayLike, duration: ArrayLike = 0) -> FloatOrArray:
        """How many of `l` die in the next year.

        Parameters
        ----------
        issue_age : float or array_like
            The age at issue, as the table labels it.
        duration : float or array_like, default 0
            The years since issue, which count from 0.

        Returns
        -------
        float or ndarray
            The number of deaths.
        """
        return self.l(issue_age, duration) * self.q(issue_age, duration)

    def lifetime(self, issue_age: float, duration: float = 0.0) -> Lifetime:
        """The mean, variance and quantiles of the future lifetime.

        Parameters
        ----------
        issue_age : float
            The age at issue, as the table labels it.
        duration : float, default 0
            The years since issue, which count from 0.

        Returns
        -------
        Lifetime
            The distribution of the years still to be lived.
        """
        return Lifetime(self, number(issue_age, "issue_age") + number(duration, "duration"), duration=duration)

    def for_issue_age(self, issue_age: int) -> LifeTable:
        """The life table, by attained age, of those selected at one age.

        Parameters
        ----------
        issue_age : int
            The age at issue, as the table labels it.

        Returns
        -------
        LifeTable
            The row of select rates, followed by the ultimate rates.
        """
        first = whole_label(issue_age, "issue_age")
        durations = np.arange(self.last_age - first + 1.0)
        q = self._printed(since_issue(first, durations))
        if np.isnan(q[: max(self.select_period, 1)]).all():
            self.q(first)
        kept = np.flatnonzero(~np.isnan(q))[-1] + 1
        labels: dict[str, Any] = self._labels() | {"age_meaning": self.age_meaning}
        return LifeTable(q[:kept], first, fractional=self._fractional, **labels)

    def on(self, scale: Since) -> DurationTable:
        """Each row, run on through the ultimate rates, by "time_in_state" or "duration"; see `DurationTable.on`.

        Parameters
        ----------
        scale : {"duration", "time_in_state"}
            The time scale from whose start the periods count.

        Returns
        -------
        DurationTable
            The table on that scale.
        """
        if not self.select_period:
            raise ModelError("the table has no durations to put on another scale", argument="scale")
        ages, years = self.select.index, np.arange(self.last_age - self._first_age + 1.0)
        q = pd.DataFrame(self._printed(since_issue(ages.to_numpy()[:, None], years)), ages)
        return DurationTable(q, fractional=self._fractional, on=scale, **self._labels_on(scale))

    def effective_select_period(self, tolerance: float) -> int:
        """The least duration from which rates at the same attained age all lie within `tolerance` of each other.

        Parameters
        ----------
        tolerance : float
            The difference in q that is too small to matter.

        Returns
        -------
        int
            The number of years.
        """
        tolerance = number(tolerance, "tolerance")
        durations = np.arange(self.select_period + 1.0)
        q = self._printed(Clock(np.arange(self._first_age, self.last_age + 1.0)[:, None], durations))[:, ::-1]
        spread = np.fmax.accumulate(q, axis=1) - np.fmin.accumulate(q, axis=1)
        return int((spread[:, 1:] >= tolerance).any(axis=0).sum())

    def closed(self, last_age: int | None = None) -> SelectTable:
        """The table with q = 1 at `last_age`, by default the ultimate table's last age, and no rates after it.

        Parameters
        ----------
        last_age : int, optional
            The attained age at which the table closes.

        Returns
        -------
        SelectTable
            The closed table, with the changed rates marked as extrapolated.
        """
        ultimate = self.ultimate.closed(last_age)
        closing = (self._attained == ultimate.last_age) & (self._q < 1)
        q = np.where(self._attained > ultimate.last_age, np.nan, np.where(closing, 1.0, self._q))
        return self._replaced(q=q, ultimate=ultimate, extrapolated=self._extrapolated | closing)

    def shifted(self, years: float) -> Intensity:
        """The rates of a life `years` older; a table again, if `years` is whole.

        Parameters
        ----------
        years : float
            The years added to the age; negative for a younger life.

        Returns
        -------
        Intensity
            The rates with this age rating.
        """
        if not number(years, "the age shift").is_integer():
            return super().shifted(years)
        ultimate = self._ultimate and self._ultimate.shifted(years)
        return self._replaced(first_age=self._first_age - whole_label(years, "the age shift"), ultimate=ultimate)

    def on_age_basis(self, age_basis: AgeBasis) -> SelectTable:
        """The table by age "last", "nearest" or "next" birthday, each duration converted under uniform deaths.

        Parameters
        ----------
        age_basis : {"last", "nearest", "next"}
            The new age basis.

        Returns
        -------
        SelectTable
            The converted table.
        """
        labels, years, half = self._basis_step(age_basis)
        q = half_year_older(self._q) if half else self._q
        kept = len(q) - (half and np.isnan(q[-1:, :1]).all())
        changes = {"q": q[:kept], "extrapolated": self._extrapolated[:kept], "first_age": self._first_age - years}
        ultimate = self._ultimate and self._ultimate.on_age_basis(age_basis)
        return self._replaced(ultimate=ultimate, **labels, **changes)

    def to_frame(self) -> pd.DataFrame:
        """The select rates and, in the column "ultimate", the rate that follows each row."""
        if self._ultimate is None:
            return self.select
        if not self._q.size:
            return self._ultimate.rates.rename_axis("issue_age").to_frame("ultimate")
        select = self.select
        return select.assign(ultimate=self._ultimate.rates.reindex(select.index + self.select_period).to_numpy())

    def _labelled(self, values: Any) -> pd.DataFrame:
        issue_ages = pd.RangeIndex(self._first_age, self._first_age + len(values), name="issue_age")
        return pd.DataFrame(values, issue_ages, pd.RangeIndex(values.shape[1], name="duration"), copy=True)

    @property
    def _attained(self) -> Floats:
        return self._first_age + np.arange(float(len(self._q)))[:, None] + np.arange(self.select_period)

    @property
    def _knots(self) -> Mapping[str, Floats]:
        ages = {} if self._ultimate is None else self._ultimate._knots
        rows = self._first_age + np.arange(len(self._q) + 1.0)
        return {**ages, "duration": np.arange(self.select_period + 1.0), "issue_age": rows} if self._q.size else ages

    @cached_property
    def _closing_age(self) -> float:
        certain = np.cumsum(self._q == 1, axis=1)
        reached = ~np.isnan(self._q) & (certain - (self._q == 1) == 0)
        end = float(self._attained[reached].max(initial=-np.inf)) + 1
        if self._ultimate is None:
            return end if certain[:, -1].all() else np.inf
        return max(end, self._ultimate._closing_age)

    def _spliced(self, clock: Clock, select: Any, ultimate: Any) -> Floats:
        """`select(row, duration)` in the select period and `ultimate(table, clock)` after it."""
        if not self.select_period:
            return np.asarray(ultimate(self.ultimate, clock))
        duration = clock.read("duration")
        selected = (duration < self.select_period - SAME_TIME) | (self._ultimate is None)
        if selected.all():
            return np.asarray(select(clock.read("issue_age") - self._first_age, duration))
        early = select(clock.read("issue_age") - self._first_age, duration * selected) if selected.any() else np.nan
        return np.where(selected, early, ultimate(self.ultimate, clock))

    def _lookup(self, clock: Clock) -> Floats:
        return self._spliced(clock, self._grid.rate, LifeTable._lookup)

    def _lookup_around(self, clock: Clock, offsets: Floats) -> Floats:
        ultimate = partial(LifeTable._lookup_around, offsets=offsets)
        return self._spliced(clock, partial(self._grid.rate, offsets=offsets), ultimate)

    def _printed(self, clock: Clock) -> Floats:
        return self._spliced(clock, self._grid.q, LifeTable._printed)

    def _accumulated(self, clock: Clock, years: Floats) -> Floats:
        if not self.select_period:
            return self.ultimate._accumulated(clock, years)
        total = self._along_row(clock, years)
        if np.isnan(total).any() and np.isfinite(self._closing_age):
            # A row may stop short of q = 1 where the ultimate table closes; nobody outlives that age.
            left = self._closing_age - clock.read("age")
            outlives = (left > SAME_TIME) & (years > left) & ~np.isnan(self._along_row(clock, np.maximum(left, 0.0)))
            total = np.where(outlives, np.inf, total)
        return total

    def _along_row(self, clock: Clock, years: Floats) -> Floats:
        row, duration = clock.read("issue_age") - self._first_age, clock.read("duration")
        if self._ultimate is None:
            return self._grid.integral(row, duration, years)
        selected = np.clip(self.select_period - duration, 0.0, years)
        early = self._grid.integral(row, duration, selected)
        if not (years > selected).any():
            return early
        late = self._ultimate._accumulated(Clock(clock.read("age") + selected), years - selected)
        return np.where(np.isinf(early), early, early + late)

    def _extent(self) -> str:
        last = self._first_age + len(self._q) - 1
        rows = [f"issue ages {self._first_age} to {last}"] if self._q.size else []
        ultimate = self._ultimate
        ages = [] if ultimate is None else [f"ultimate ages {ultimate.first_age} to {ultimate.last_age}"]
        return ", ".join([*rows, f"select period {self.select_period}", *ages])

    def _coverage(self, clock: Clock) -> str:
        text = f"it has {self._extent()}"
        if self._ultimate is None:
            return f"{text}, and no ultimate rates"
        if not self.select_period or clock.read("duration") > self.select_period - SAME_TIME:
            return f"its ultimate table applies there, and {self._ultimate._coverage(clock)}"
        if 0 <= clock.read("issue_age") - self._first_age + SAME_TIME < len(self._q):
            return f"{text}, and no rate in that cell"
        return f"{text}. For other issue ages use its .ultimate table"

    def _mapped(self, change: Change) -> Any:
        q = change(self._q, Clock(self._attained, np.arange(float(self.select_period))), np.ones(()))
        return self._replaced(q=q, ultimate=self._ultimate and self._ultimate._mapped(change))

    def _arguments(self) -> dict[str, Any]:
        cells = {"q": self._q, "first_age": self._first_age, "extrapolated": self._extrapolated}
        return {**cells, "fractional": self._fractional, **self._labels()}

    def _replaced(self, **changes: Any) -> Self:
        arguments: dict[str, Any] = {**self._arguments(), "ultimate": self._ultimate, **changes}
        return self._built(**arguments)

    @classmethod
    def _built(cls, q: Any, first_age: int, extrapolated: Any, **options: Any) -> Self:
        select = pd.DataFrame(np.array(q, dtype=np.float64, ndmin=2)[: len(q)], range(first_age, first_age + len(q)))
        return cls(select, extrapolated=np.reshape(extrapolated, select.shape), **options)

    def _to_dict(self) -> dict[str, Any]:
        return {"table": self._arguments(), "ultimate": self._ultimate and self._ultimate._arguments()}

    @classmethod
    def _from_dict(cls, content: Mapping[str, Any], parts: Sequence[Intensity]) -> Intensity:
        ultimate = content["ultimate"] and LifeTable(**content["ultimate"])
        return cls._built(**content["table"], ultimate=ultimate)

    def _title(self) -> str:
        return self._heading(self._extent())


class NoUltimate(ModelError, AttributeError):
    """Also an AttributeError, so that `hasattr(table, "ultimate")` answers."""


def _aligned(ultimate: Any, fractional: Fractional | None, age_basis: AgeBasis | None) -> LifeTable | None:
    """The ultimate rates as a plain life table, with the conventions asked for."""
    if ultimate is None:
        return None
    if not isinstance(ultimate, LifeTable | pd.Series):
        raise ModelError(f"ultimate must be a LifeTable or a Series of q by age, not {type(ultimate).__name__}")
    table = ultimate if isinstance(ultimate, LifeTable) else LifeTable(ultimate)
    given = {"fractional": fractional, "age_basis": age_basis}
    changes = {key: value for key, value in given.items() if value not in (None, getattr(table, key))}
    return table._replaced(**changes) if changes or table._parts else table
