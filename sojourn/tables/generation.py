"""A generation table: one rate for each whole age and calendar year."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.ages import AgeBasis, AgeMeaning
from sojourn._common.arguments import whole_number
from sojourn._common.arrays import SAME_TIME, FloatOrArray, Floats, Ints
from sojourn._common.groups import group_sum
from sojourn._common.knots import Knots, cut_at
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.models.intensity import Intensity
from sojourn.tables.labelled import Fractional, assumption, first_of, probabilities
from sojourn.tables.life import LifeTable
from sojourn.tables.period_rates import PeriodRates
from sojourn.tables.table import Change, Table, finite_clock


class GenerationTable(Table, kind="generation_table"):
    """The probability q of dying within a year, by age and calendar year.

    At each moment a life has the force of its age in the life table of that calendar year.

    Parameters
    ----------
    q : DataFrame
        Whole ages by calendar years.
    fractional, age_basis, age_meaning, name, metadata
        As for a `LifeTable`. Unless `age_meaning` says otherwise, ages are bands of attained age.

    Raises
    ------
    ModelError
        If `q` is not a DataFrame of probabilities by successive ages and years.

    Examples
    --------
    >>> import pandas as pd, sojourn as sj
    >>> table = sj.tables.GenerationTable(pd.DataFrame([[0.010, 0.009], [0.012, 0.011]], [60, 61], [2020, 2021]))
    >>> table.cohort(1960).rates.tolist()
    [0.01, 0.011]
    """

    def __init__(
        self,
        q: pd.DataFrame,
        *,
        fractional: Fractional = "uniform",
        age_basis: AgeBasis | None = "last",
        age_meaning: AgeMeaning | None = None,
        name: str = "",
        metadata: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(name, age_basis, metadata, age_meaning)
        if not isinstance(q, pd.DataFrame):
            raise ModelError(f"q must be a DataFrame of ages by calendar years, not {type(q).__name__}", argument="q")
        self._ages = first_of(q.index, "age") + np.arange(q.shape[0])
        self._years = first_of(q.columns, "year") + np.arange(q.shape[1])
        self._q, self._fractional = probabilities(q, 2, int(self._ages[0]), "age"), assumption(fractional)
        if np.isnan(self._q).all():
            raise ModelError("a generation table needs at least one rate")
        self._grid = PeriodRates(self._q.T, self._knots["age"], self._fractional)

    @property
    def rates(self) -> pd.DataFrame:
        """q, ages by years."""
        return pd.DataFrame(self._q, pd.Index(self._ages, name="age"), pd.Index(self._years, name="year"), copy=True)

    @property
    def scales(self) -> frozenset[str]:
        """The time scales on which the rates depend, which are age and year."""
        return frozenset({"age", "year"})

    def q(self, age: ArrayLike, years: ArrayLike = 1, *, year: ArrayLike, deferred: ArrayLike = 0) -> FloatOrArray:
        """The probability of dying within a period, as age and calendar time both run on.

        Parameters
        ----------
        age : float or array_like
            The age, as the table labels it. It need not be whole.
        years : float or array_like, default 1
            The length of the period.
        year : float or array_like
            The calendar time at the start of the period, such as 2025.5.
        deferred : float or array_like, default 0
            The years that must be survived before the period begins.

        Returns
        -------
        float or ndarray
            The probability.
        """
        return self._leaving(finite_clock(age=age, year=year), years, deferred)

    def p(self, age: ArrayLike, years: ArrayLike = 1, *, year: ArrayLike) -> FloatOrArray:
        """The probability of surviving a period, as age and calendar time both run on.

        Parameters
        ----------
        age : float or array_like
            The age, as the table labels it. It need not be whole.
        years : float or array_like, default 1
            The length of the period.
        year : float or array_like
            The calendar time at the start of the period, such as 2025.5.

        Returns
        -------
        float or ndarray
            The probability.
        """
        return self._staying(finite_clock(age=age, year=year), years)

    def period(self, year: int) -> LifeTable:
        """The life table of one calendar year.

        Parameters
        ----------
        year : int
            The calendar year.

        Returns
        -------
        LifeTable
            The period table.
        """
        year = whole_number(year, "year", int(self._years[0]), int(self._years[-1]))
        return self._life_table(np.full(len(self._ages), year))

    def cohort(self, born: int) -> LifeTable:
        """The life table of those who are aged x in the year `born` + x, for as many ages as the table has.

        Parameters
        ----------
        born : int
            The year of birth.

        Returns
        -------
        LifeTable
            The cohort table.
        """
        earliest, latest = int(self._years[0] - self._ages[-1]), int(self._years[-1] - self._ages[0])
        return self._life_table(whole_number(born, "born", earliest, latest) + self._ages)

    def closed(self) -> GenerationTable:
        """The table with q = 1 at its last age."""
        return self._replaced(np.vstack([self._q[:-1], np.ones(len(self._years))]))

    def to_frame(self) -> pd.DataFrame:
        """The rates q, ages by calendar years."""
        return self.rates

    @property
    def _usual_meaning(self) -> AgeMeaning:
        return "attained"

    @property
    def _knots(self) -> Knots:
        return {
            "age": np.append(self._ages, self._ages[-1] + 1.0),
            "year": np.append(self._years, self._years[-1] + 1.0),
        }

    @property
    def _closing_age(self) -> float:
        certain = self._ages[(self._q == 1).all(axis=1)]
        return float(certain[0] + 1) if certain.size else np.inf

    def _lookup(self, clock: Clock) -> Floats:
        age, row = clock.read("age"), clock.read("year") - self._years[0]
        return self._grid.rate(row - 2 * SAME_TIME * (row > len(self._years) - 2 * SAME_TIME), age)

    def _accumulated(self, clock: Clock, years: Floats) -> Floats:
        """Year by year. Once a death is certain, it does not matter that the table ends."""
        age, year, length = (
            np.ravel(part) for part in np.broadcast_arrays(clock.read("age"), clock.read("year"), years)
        )
        row, offset, width = cut_at(np.minimum(length, len(self._ages) + 1.0), [(self._knots["year"], year)])
        areas = self._grid.integral(year[row] + offset - self._years[0], age[row] + offset, width)
        total = group_sum(row, areas, len(length))
        stopped, first = np.unique(row[~np.isfinite(areas)], return_index=True)
        total[stopped] = areas[~np.isfinite(areas)][first]
        return total.reshape(np.broadcast_shapes(clock.shape, np.shape(years)))

    def _printed(self, clock: Clock) -> Floats:
        row = clock.read("year") - self._years[0]
        return np.where(np.abs(row - np.rint(row)) < SAME_TIME, self._grid.q(row, clock.read("age")), np.nan)

    def _coverage(self, clock: Clock) -> str:
        text = f"it covers {self._extent()}"
        if clock.read("age") > self._ages[-1] + 1 - SAME_TIME:
            return f"{text}, and does not end with q = 1. Close it with .closed(), or ask about a shorter term"
        if clock.read("year") > self._years[-1] + 1 - SAME_TIME:
            return f"{text}. Carry it on with sojourn.models.Improved, or take one year's table with .period(...)"
        return text + (", with empty cells" if np.isnan(self._q).any() else "")

    def _mapped(self, change: Change) -> Any:
        return self._replaced(change(self._q, Clock.of(age=self._ages[:, None], year=self._years), np.ones(())))

    def _replaced(self, q: Floats) -> GenerationTable:
        return GenerationTable(pd.DataFrame(q, self._ages, self._years), fractional=self._fractional, **self._labels())

    def _life_table(self, years: Ints) -> LifeTable:
        """The table that has each age in one of these years."""
        rows = np.flatnonzero(np.isin(years, self._years))
        q = self._q[rows, years[rows] - self._years[0]]
        labels: dict[str, Any] = self._labels() | {"age_meaning": self.age_meaning}
        return LifeTable(q, int(self._ages[rows[0]]), fractional=self._fractional, **labels)

    def _to_dict(self) -> dict[str, Any]:
        options = {"fractional": self._fractional, **self._labels()}
        return {"q": self._q, "ages": self._ages, "years": self._years, "table": options}

    @classmethod
    def _from_dict(cls, content: Mapping[str, Any], parts: Sequence[Intensity]) -> Intensity:
        return cls(pd.DataFrame(content["q"], content["ages"], content["years"], dtype=float), **content["table"])

    def _extent(self) -> str:
        return f"ages {self._ages[0]} to {self._ages[-1]} in {self._years[0]} to {self._years[-1]}"

    def _title(self) -> str:
        return self._heading(self._extent())
