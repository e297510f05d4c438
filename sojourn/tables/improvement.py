"""Mortality that changes with calendar time: improvement scales and the trend regression."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats, number
from sojourn._common.result import Result
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.tables.labelled import Labelled, by_age, first_of, numbers, whole_label
from sojourn.tables.life import LifeTable
from sojourn.tables.select import SelectTable

Improvable = TypeVar("Improvable", LifeTable, SelectTable)


class ImprovementScale(Labelled):
    """Yearly falls in q: a Series by age, or a DataFrame of ages by calendar years. A negative rate is a rise.

    The rate of year y leads from y − 1 to y. The last year's rates go on for ever, and ages beyond either end of
    the scale take the rate of its nearest age.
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
    def rates(self) -> Any:
        ages = pd.RangeIndex(self._first_age, self._first_age + len(self._falls), name="age")
        if self._first_year is None:
            return pd.Series(self._falls, ages, name="improvement", copy=True)
        years = pd.RangeIndex(self._first_year, self._first_year + self._falls.shape[1], name="year")
        return pd.DataFrame(self._falls, ages, years, copy=True)

    def period(self, table: Improvable, year: int, *, base_year: int, decimals: int | None = None) -> Improvable:
        """`table`, which holds for `base_year`, as it stands in `year`; rounded once, if `decimals` is given."""
        calendar = whole_label(year, "year")
        return self._improved(table, lambda ages: np.full(ages.shape, calendar), base_year, decimals)

    def cohort(self, table: Improvable, born: int, *, base_year: int, decimals: int | None = None) -> Improvable:
        """The rates met by those born in `born`, who are aged x in the year `born` + x."""
        birth = whole_label(born, "born")
        return self._improved(table, lambda ages: birth + ages, base_year, decimals)

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.rates)

    def _improved(
        self, table: Improvable, year_at: Callable[[Floats], Any], base_year: int, decimals: int | None
    ) -> Improvable:
        if not isinstance(table, LifeTable | SelectTable):
            raise ModelError(f"a scale improves a LifeTable or a SelectTable, not {type(table).__name__}")
        base = whole_label(base_year, "base_year")

        def change(q: Floats, clock: Clock, years: Floats) -> Floats:
            ages = clock.read("age")
            improved = q * np.exp(self._logged(ages, year_at(ages)) - self._logged(ages, np.full(ages.shape, base)))
            return np.asarray(improved if decimals is None else improved.round(whole_label(decimals, "decimals")))

        return table._adjusted(change)

    def _logged(self, ages: Floats, years: Floats) -> Floats:
        """ln Π(1 − rate) up to each year, from a fixed origin."""
        if (first := self._first_year) is not None and (years < first - 1).any():
            raise ModelError(
                f"the scale starts with the change from {first - 1} to {first}, but the year {years.min():g} is needed"
            )
        rows = np.clip(ages - self._first_age, 0, len(self._falls) - 1).astype(int)
        steps = np.log1p(-self._falls.reshape(len(self._falls), -1))
        elapsed = years - (self._first_year or 0)
        inside = np.clip(elapsed, 0, steps.shape[1] - 1).astype(int)
        return np.asarray(steps.cumsum(axis=1)[rows, inside] + (elapsed - inside) * steps[rows, inside])

    def _title(self) -> str:
        axes = self.rates.axes
        return self._heading(*(f"{axis.name}s {axis[0]} to {axis[-1]}" for axis in axes))


class Trend(Result):
    """The regression q(x, t) = (1 + slope(x)·t)·q(x, 0) through `{year: table}`, with t = 0 at the latest year."""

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
        """The table projected to one year."""
        return self._projected(self._base.rates, number(year, "year") - self._base_year)

    def cohort(self, age: int, year: float | None = None) -> LifeTable:
        """The rates met from `age` on by a life of that age in `year`, by default the latest."""
        self._base.q(whole_label(age, "age"))
        rates = self._base.rates.loc[age:]
        start = 0.0 if year is None else number(year, "year") - self._base_year
        return self._projected(rates, start + np.arange(len(rates)))

    def to_frame(self) -> pd.DataFrame:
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
