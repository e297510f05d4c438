"""Mortality that changes with calendar time: improvement scales and the trend regression."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import Floats, Ints, floats, number
from sojourn._common.result import Result
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.models.improved import ImprovementFactors
from sojourn.tables.labelled import Labelled, by_age, first_of, numbers, whole_label
from sojourn.tables.life import LifeTable
from sojourn.tables.select import SelectTable

Improvable = TypeVar("Improvable", LifeTable, SelectTable)
LongTerm: TypeAlias = float | Mapping[float, float]

_FASTEST_LONG_TERM = 0.2  # a larger figure was surely meant as a percentage


class ImprovementScale(Labelled):
    """A mortality improvement scale: the yearly falls in q, by age or by age and calendar year.

    The rate of year y leads from y − 1 to y. The last year's rates go on for ever, and ages beyond either end of
    the scale take the rate of its nearest age.

    Parameters
    ----------
    rates : array_like, Series or DataFrame
        The falls at successive ages, or a DataFrame of ages by calendar years. 1.5% is 0.015, and a negative rate is a
        rise.
    first_age : int, optional
        The age of the first entry. It is not needed if the entries are indexed by age.
    age_basis : {"last", "nearest", "next"} or None, optional
        The birthday at which ages are taken. None means that the table does not say.
    name : str, optional
        The table's name, which is shown in reports and kept in files.
    metadata : dict, optional
        Other texts to keep with the table, such as its provider and comments.

    Raises
    ------
    ModelError
        If a rate is not between -1 and 1.

    Examples
    --------
    >>> import sojourn as sj
    >>> scale = sj.tables.ImprovementScale([0.02, 0.01], first_age=60)
    >>> scale.period(sj.LifeTable([0.01, 0.02], 60), 2022, base_year=2020).rates.round(6).tolist()
    [0.009604, 0.019602]
    """

    def __init__(
        self,
        rates: Any,
        first_age: int | None = None,
        *,
        age_basis: str | None = None,
        name: str = "",
        metadata: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(name, age_basis, metadata)
        rates, self._first_age = by_age(rates, first_age)
        self._first_year = first_of(rates.columns, "year") if isinstance(rates, pd.DataFrame) else None
        self._falls = numbers(rates, 1 if self._first_year is None else 2, "the rates of improvement")
        if not self._falls.size or not (np.abs(self._falls) < 1).all():
            raise ModelError("every rate of improvement must lie between -1 and 1: write 1.5% as 0.015")

    @property
    def rates(self) -> pd.Series | pd.DataFrame:
        """The yearly falls: a Series by age, or a DataFrame of ages by calendar years."""
        ages = pd.RangeIndex(self._first_age, self._first_age + len(self._falls), name="age")
        if self._first_year is None:
            return pd.Series(self._falls, ages, name="improvement", copy=True)
        years = pd.RangeIndex(self._first_year, self._first_year + self._falls.shape[1], name="year")
        return pd.DataFrame(self._falls, ages, years, copy=True)

    def period(self, table: Improvable, year: int, *, base_year: int, decimals: int | None = None) -> Improvable:
        """A table as it stands in another calendar year.

        Parameters
        ----------
        table : LifeTable or SelectTable
            The base table.
        year : int
            The calendar year wanted.
        base_year : int
            The calendar year for which the table holds.
        decimals : int, optional
            The decimals to which the improved rates are rounded, once. By default they are not rounded.

        Returns
        -------
        LifeTable or SelectTable
            The period table.
        """
        calendar = whole_label(year, "year")
        return self._improved(table, lambda ages: np.full(ages.shape, calendar), base_year, decimals)

    def cohort(self, table: Improvable, born: int, *, base_year: int, decimals: int | None = None) -> Improvable:
        """The rates met by those born in `born`, who are aged x in the year `born` + x.

        Parameters
        ----------
        table : LifeTable or SelectTable
            The base table.
        born : int
            The year of birth.
        base_year : int
            The calendar year for which the table holds.
        decimals : int, optional
            The decimals to which the improved rates are rounded, once. By default they are not rounded.

        Returns
        -------
        LifeTable or SelectTable
            The cohort table.
        """
        birth = whole_label(born, "born")
        return self._improved(table, lambda ages: birth + ages, base_year, decimals)

    def converged(
        self,
        long_term: LongTerm,
        *,
        after: int | None = None,
        age_years: int = 10,
        cohort_years: int = 20,
        cohort_share: float = 0.5,
        slope: float | ArrayLike = 0.0,
    ) -> ImprovementScale:
        """The scale with its later years replaced by a smooth path to a long-term rate, as in the MP scales.

        Parameters
        ----------
        long_term : float or dict
            The long-term fall in q: one rate, or ``{age: rate}``, linear between those ages and level beyond them.
        after : int, optional
            The last year whose rates are kept; by default the scale's last. A scale by age alone needs it.
        age_years, cohort_years : int, default 10 and 20
            The years taken to converge along each age, and along each cohort.
        cohort_share : float, default 0.5
            The weight of the paths along cohorts.
        slope : float or array, default 0
            The yearly change in the improvements at the start: one number, or one for each age.

        Returns
        -------
        ImprovementScale
            By age and year, up to the year in which it has converged.

        Examples
        --------
        >>> from sojourn.tables import ImprovementScale
        >>> scale = ImprovementScale([0.03] * 41, first_age=60).converged(0.01, after=2024)
        >>> scale.rates.loc[70, [2024, 2034, 2044]].round(4).tolist()
        [0.03, 0.015, 0.01]
        """
        convergence, rates = Convergence.of(long_term, age_years, cohort_years, cohort_share), self.to_frame()
        if self._first_year is None:
            if after is None:
                raise ModelError(
                    "this scale has no years: say in which year its rates hold, with after=", argument="after"
                )
            rates.columns = [whole_label(after, "after")]
        last = rates.columns[-1] if after is None else whole_number(after, "after", *rates.columns[[0, -1]])
        if (slopes := floats(slope, "slope")).shape not in ((), (len(rates),)):
            raise ModelError(f"slope must be one number, or one for each of the {len(rates)} ages", argument="slope")
        count = max(convergence.age_years, convergence.cohort_years)
        later = convergence.falls(rates.index.to_numpy(), rates[last].to_numpy(), count, slopes)
        falls = rates.loc[:, :last].join(pd.DataFrame(later, rates.index, last + 1 + np.arange(count)))
        return ImprovementScale(falls, age_basis=self._age_basis, name=self._name and f"{self._name}, converged")

    def to_frame(self) -> pd.DataFrame:
        """The yearly falls, with a row for each age."""
        return pd.DataFrame(self.rates)

    def _improved(
        self, table: Improvable, year_at: Callable[[Floats], Any], base_year: int, decimals: int | None
    ) -> Improvable:
        if not isinstance(table, LifeTable | SelectTable):
            raise ModelError(f"a scale improves a LifeTable or a SelectTable, not {type(table).__name__}")
        factors = self._improvement_factors(whole_label(base_year, "base_year"))

        def change(q: Floats, clock: Clock, years: Floats) -> Floats:
            ages = clock.read("age")
            improved = q * factors._rate(Clock(age=ages, year=year_at(ages)))
            return np.asarray(improved if decimals is None else improved.round(whole_label(decimals, "decimals")))

        return table._adjusted(change)

    def _improvement_factors(self, base_year: int) -> ImprovementFactors:
        steps = np.log1p(-self._falls.reshape(len(self._falls), -1))
        levels = np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))
        first_year = None if self._first_year is None else self._first_year - 1
        return ImprovementFactors(levels, self._first_age, first_year, base_year, of_q=True)

    def _title(self) -> str:
        axes = self.rates.axes
        return self._heading(*(f"{axis.name}s {axis[0]} to {axis[-1]}" for axis in axes))


@dataclass(frozen=True)
class Convergence:
    """How improvements go from their latest rates to long-term ones, as in the Society of Actuaries' MP scales.

    A cubic leads from the latest rate to the long-term one along each age, and another along each cohort, which aims
    at the long-term rate of the age that it will then have reached. The two are averaged.
    """

    ages: tuple[float, ...]
    rates: tuple[float, ...]
    age_years: int
    cohort_years: int
    cohort_share: float

    @classmethod
    def of(cls, long_term: LongTerm, age_years: int, cohort_years: int, cohort_share: float) -> Convergence:
        """From a user's arguments."""
        given = long_term.items() if isinstance(long_term, Mapping | pd.Series) else [(0.0, long_term)]
        points = sorted((number(age, "long_term"), number(rate, "long_term")) for age, rate in given)
        if not points or max(abs(rate) for _, rate in points) > _FASTEST_LONG_TERM:
            raise ModelError(
                f"long_term must be a yearly fall in q between -{_FASTEST_LONG_TERM} and {_FASTEST_LONG_TERM}, or one "
                "for each of some ages: write 1.5% as 0.015",
                argument="long_term",
            )
        if not 0 <= (share := number(cohort_share, "cohort_share")) <= 1:
            raise ModelError(f"cohort_share must lie from 0 to 1, not {cohort_share}", argument="cohort_share")
        periods = whole_number(age_years, "age_years", 1, 100), whole_number(cohort_years, "cohort_years", 1, 100)
        ages, rates = zip(*points, strict=True)
        return cls(ages, rates, *periods, share)

    def falls(self, ages: Ints, latest: Floats, count: int, slope: Floats | float = 0.0) -> Floats:
        """[age, year] for the next `count` years, from the `latest` falls at these ages and their yearly `slope`."""
        ahead, age = np.arange(1, count + 1), ages[:, None]

        def cubic(start_age: Ints, end_age: Ints, years: int) -> Floats:
            start, rise = (
                np.interp(start_age, ages, np.broadcast_to(values, ages.shape)) for values in (latest, slope)
            )
            end, share = np.interp(end_age, self.ages, self.rates), np.minimum(ahead / years, 1.0)
            return np.asarray(end + (start - end) * (1 - 3 * share**2 + 2 * share**3) + rise * ahead * (1 - share) ** 2)

        by_cohort = cubic(age - ahead, age + np.maximum(self.cohort_years - ahead, 0), self.cohort_years)
        return self.cohort_share * by_cohort + (1 - self.cohort_share) * cubic(age, age, self.age_years)


class Trend(Result):
    """A linear trend in q at each age, fitted to the life tables of several years.

    The regression is q(x, t) = (1 + slope(x)·t)·q(x, 0), with t = 0 at the latest year. For a stochastic model of
    deaths and exposures, use `fit_trend`.

    Parameters
    ----------
    tables : dict
        A `LifeTable` for each of at least two calendar years.

    Attributes
    ----------
    slope : Series
        The yearly change in q at each age, as a share of the latest q.

    Raises
    ------
    ModelError
        If there are fewer than two tables, or their age bases differ.

    Examples
    --------
    >>> import sojourn as sj
    >>> tables = {2010: sj.LifeTable([0.012, 0.024], 60), 2020: sj.LifeTable([0.010, 0.020], 60)}
    >>> sj.tables.Trend(tables).period(2025).rates.round(4).tolist()
    [0.009, 0.018]
    """

    def __init__(self, tables: Mapping[float, LifeTable]) -> None:
        if not isinstance(tables, Mapping) or len(tables) < 2:
            raise ModelError("a trend needs the tables of at least two years: {year: table}")
        if not all(isinstance(table, LifeTable) for table in tables.values()):
            raise ModelError("a trend is fitted to LifeTables")
        if len({table.age_basis for table in tables.values()} - {None}) > 1:
            raise ModelError("the tables have different age bases: convert them with .on_age_basis(...)")
        rates = pd.DataFrame({number(year, "year"): table.rates for year, table in tables.items()}).dropna()
        if rates.empty:
            raise ModelError("the tables have no age in common")
        self._base_year = float(rates.columns.max())
        latest, times = rates[self._base_year], rates.columns.to_numpy() - self._base_year
        ratios = rates.div(latest.where(latest.between(0, 1, "neither")), axis=0).fillna(1.0)
        self._slope = ((ratios - 1) @ times / (times @ times)).rename("slope")
        self._base = tables[self._base_year]._replaced(q=latest, first_age=None, extrapolated=None)

    @property
    def slope(self) -> pd.Series:
        """The yearly change in q, as a share of the latest q."""
        return self._slope.copy()

    def period(self, year: float) -> LifeTable:
        """The table projected to one year.

        Parameters
        ----------
        year : float
            The calendar year.

        Returns
        -------
        LifeTable
            The period table.
        """
        return self._projected(self._base.rates, number(year, "year") - self._base_year)

    def cohort(self, age: int, year: float | None = None) -> LifeTable:
        """The rates met from `age` on by a life of that age in `year`, by default the latest.

        Parameters
        ----------
        age : int
            The life's whole age.
        year : float, optional
            The calendar year in which it has that age.

        Returns
        -------
        LifeTable
            The cohort table.
        """
        self._base.q(whole_label(age, "age"))
        rates = self._base.rates.loc[age:]
        start = 0.0 if year is None else number(year, "year") - self._base_year
        return self._projected(rates, start + np.arange(len(rates)))

    def to_frame(self) -> pd.DataFrame:
        """The latest q and the slope, by age."""
        return pd.concat([self._base.rates, self._slope], axis=1)

    def _projected(self, rates: pd.Series, times: Any) -> LifeTable:
        q = rates * (1 + self._slope.loc[rates.index] * times)
        if not (valid := q.between(0, 1)).all():
            age = valid.idxmin()
            raise ModelError(
                f"the trend gives q = {q[age]:.4g} at age {age}; project less far, or use an ImprovementScale"
            )
        return self._base._replaced(q=q, first_age=None, extrapolated=None)

    def _title(self) -> str:
        return f"Trend in mortality, from the rates of {self._base_year:g}"
