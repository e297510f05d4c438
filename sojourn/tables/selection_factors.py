"""Factors that turn an ultimate table into a select one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.ages import AgeBasis
from sojourn.errors import ModelError
from sojourn.tables.labelled import Labelled, first_of, numbers
from sojourn.tables.life import LifeTable
from sojourn.tables.select import SelectTable


class SelectionFactors(Labelled):
    """Select rates as multiples of the ultimate q at the same attained age.

    Parameters
    ----------
    factors : DataFrame
        Issue ages by completed years from 0. The last row also serves all older issue ages.
    age_basis, name, metadata
        As for a `LifeTable`.

    Raises
    ------
    ModelError
        If a factor is not between 0 and 10, or the columns do not count from 0.

    Examples
    --------
    >>> import pandas as pd, sojourn as sj
    >>> factors = sj.tables.SelectionFactors(pd.DataFrame([[0.5, 0.8]], index=[60]))
    >>> factors.apply(sj.LifeTable([0.1, 0.2, 0.3, 1.0], first_age=60)).q(60, [0, 1, 2]).round(2).tolist()
    [0.05, 0.16, 0.3]
    """

    def __init__(
        self,
        factors: pd.DataFrame,
        *,
        age_basis: AgeBasis | None = None,
        name: str = "",
        metadata: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(name, age_basis, metadata)
        if not isinstance(factors, pd.DataFrame) or first_of(factors.columns, "duration"):
            raise ModelError("factors must be a DataFrame of issue ages by completed years from 0", argument="factors")
        self._first_age = first_of(factors.index, "issue age")
        self._factors = numbers(factors, 2, "the factors")
        if ((self._factors < 0) | (self._factors > 10)).any():
            raise ModelError("a selection factor must lie between 0 and 10: write 75% as 0.75", argument="factors")

    @property
    def factors(self) -> pd.DataFrame:
        """The factors, by issue age and duration."""
        ages = pd.RangeIndex(self._first_age, self._first_age + len(self._factors), name="issue_age")
        return pd.DataFrame(self._factors, ages, pd.RangeIndex(self._factors.shape[1], name="duration"), copy=True)

    def apply(self, table: LifeTable) -> SelectTable:
        """The select table that these factors make of an ultimate table.

        Parameters
        ----------
        table : LifeTable
            The ultimate rates. A q of 1 stays 1.

        Returns
        -------
        SelectTable
            With a row for each age of `table` from the factors' first age on.

        Examples
        --------
        >>> import pandas as pd, sojourn as sj
        >>> factors = sj.tables.SelectionFactors(pd.DataFrame([[0.5]], index=[60]))
        >>> factors.apply(sj.LifeTable([0.1, 0.2, 1.0], first_age=60)).select[0].tolist()
        [0.05, 0.1, 1.0]
        """
        if not isinstance(table, LifeTable):
            raise ModelError(f"selection factors apply to a LifeTable, not to {type(table).__name__}", argument="table")
        if table.last_age < self._first_age:
            raise ModelError(f"the table ends at age {table.last_age}, and the factors start at {self._first_age}")
        issue_ages = np.arange(max(self._first_age, table.first_age), table.last_age + 1)
        factors = self.factors.reindex(issue_ages, method="ffill")
        attained = issue_ages[:, None] + factors.columns.to_numpy()
        q = table.rates.reindex(attained.ravel()).to_numpy().reshape(attained.shape)
        select = (factors * q).clip(upper=1.0).mask(q == 1, 1.0)
        return SelectTable(select, table, name=table.name and f"{table.name}, with selection factors")

    def to_frame(self) -> pd.DataFrame:
        """The factors, issue ages by completed years."""
        return self.factors

    def _title(self) -> str:
        ages, years = self._factors.shape
        return self._heading(f"issue ages {self._first_age} to {self._first_age + ages - 1}", f"select period {years}")
