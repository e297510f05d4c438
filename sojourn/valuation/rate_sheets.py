"""The premiums of one contract by age and rating class."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arrays import floats
from sojourn._common.labels import State
from sojourn._common.progress import tracked
from sojourn._common.result import Result
from sojourn._files.sheets import table_sheet, write_csv, write_workbook
from sojourn._files.storage import PathLike, check_outputs
from sojourn.errors import ModelError
from sojourn.models.by_class import class_name, from_file, rating_classes
from sojourn.models.markov import Basis, MarkovModel, as_model
from sojourn.valuation.array_valuation import ArrayValuation
from sojourn.valuation.contract import Contract
from sojourn.valuation.interest import InterestLike, as_interest
from sojourn.valuation.thiele import Thiele
from sojourn.valuation.value import value


@dataclass(frozen=True, eq=False, repr=False)
class RateSheet(Result):
    """Premiums by age and class, as `rate_sheet` returns them.

    Attributes
    ----------
    classes : tuple of str
        The columns that give the class.
    conventions : tuple of str
        How the ages were read.
    """

    classes: tuple[str, ...]
    conventions: tuple[str, ...]
    _frame: pd.DataFrame
    _contract: Contract
    _model: MarkovModel
    _interest: str

    def to_frame(self) -> pd.DataFrame:
        """The class, the age and any term, the premium, and its standard error from the estimation of the basis."""
        return self._frame.copy()

    @property
    def premiums(self) -> pd.DataFrame:
        """A row for each age and term, and a column for each class."""
        frame, down = self._frame, list(self._frame.columns[len(self.classes) : -2])
        if not self.classes:
            return (frame.set_index(down) if down else frame)[["premium"]]
        groups = frame.groupby(list(self.classes), sort=False)
        columns = {class_name(self.classes, levels): rows["premium"].to_numpy() for levels, rows in groups}
        first = frame.iloc[: len(frame) // len(columns)]
        return pd.DataFrame(columns, first.set_index(down).index if down else None)

    def write(self, path: PathLike) -> None:
        """Write `premiums` as CSV; or as a workbook (.xlsx), with the standard errors on a second sheet.

        Parameters
        ----------
        path : str or path
            The file, whose name ends in .csv or .xlsx.
        """
        check_outputs([Path(path)], suffixes=(".csv", ".xlsx"))
        grid = self.premiums.reset_index(drop=self.premiums.index.names == [None])
        if Path(path).suffix.lower() == ".csv":
            write_csv(path, grid)
        else:
            write_workbook(path, {"premiums": table_sheet(grid), "standard errors": table_sheet(self._frame)})

    def summary(self) -> str:
        """The premiums and their conventions, as text."""
        return "\n".join([self._title(), self.premiums.to_string(float_format="{:,.6g}".format), *self.conventions])

    def _title(self) -> str:
        return "Premiums" + (f" by {' and '.join(self.classes)}" if self.classes else "")

    def _remarks(self) -> tuple[str, ...]:
        return self.conventions


def rate_sheet(
    contract: Contract,
    basis: Basis | PathLike,
    ages: ArrayLike | None = None,
    *,
    interest: InterestLike,
    terms: ArrayLike | None = None,
    given: Mapping[str, object] | None = None,
    state: State | None = None,
    year: float | None = None,
) -> RateSheet:
    """The premium of a new contract at each age, for every rating class of a basis.

    Parameters
    ----------
    contract : Contract
        Each premium is the one that `value` gives.
    basis : law, table, ByClass, model, fit, graduation or set of graduations; or the name of a file that holds one
        Its classes are the combinations of the levels of its rating factors.
    ages : list of float, optional
        The exact ages at issue, such as `range(20, 61, 5)`.
    interest, state, year
        As for `value`.
    terms : list of float, optional
        Terms in place of the contract's own.
    given : dict, optional
        A level, or a list of levels, to which to keep any factor. A factor that is a number needs one.

    Returns
    -------
    RateSheet
        With `premiums`, ages by classes; `to_frame()`, which has the standard errors; and `write`.

    Raises
    ------
    ModelError
        If a class cannot be priced at some age. The message names the class.

    Examples
    --------
    >>> import sojourn as sj
    >>> basis = sj.models.ByClass({"M": sj.LifeTable([0.012, 0.014], 60), "F": sj.LifeTable([0.008, 0.009], 60)}, "sex")
    >>> sheet = sj.rate_sheet(sj.Contract(1, [sj.LumpSum("dead", 1000)]), basis, [60, 61], interest=0)
    >>> sheet.premiums.round(6).to_dict()
    {'sex=M': {60: 12.0, 61: 14.0}, 'sex=F': {60: 8.0, 61: 9.0}}
    """
    model, rows = as_model(from_file(basis)), _rows(ages, terms)
    classes = rating_classes(list(model._arrows.values()), given)
    parts, conventions = [], dict[str, None]()
    for levels in tracked(classes, "Pricing"):
        try:
            figures, said = _priced(contract, model._given(levels), rows, interest=interest, state=state, year=year)
        except ModelError as error:
            place = f"for {class_name(list(levels), list(levels.values()))}: " if levels else ""
            raise ModelError(f"{place}{error}", argument=error.argument, advice=error.advice) from error
        conventions |= dict.fromkeys(said)
        parts.append(pd.DataFrame(levels, rows.index).join(figures, lsuffix="_class"))
    frame = pd.concat(parts, ignore_index=True)
    return RateSheet(
        tuple(frame.columns[: len(classes[0])]), tuple(conventions), frame, contract, model, repr(as_interest(interest))
    )


def _priced(
    contract: Contract, model: MarkovModel, rows: pd.DataFrame, **options: Any
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """All the rows at once; or one by one, where rates or payments depend on the time in a state."""
    if not Thiele(contract, model, options["interest"], semi_markov=True).timed.any():
        priced = ArrayValuation(contract, model, **options, **{name: rows[name].to_numpy() for name in rows})
        return rows.assign(premium=priced.premium, std_error=priced.premium_std_error), priced.conventions
    policies = [
        value(replace(contract, term=row.get("term", contract.term)), model, row.get("age"), **options)
        for _, row in rows.iterrows()
    ]
    errors = [policy.premium_std_error for policy in policies]
    return rows.assign(premium=[policy.premium for policy in policies], std_error=errors), policies[0].conventions


def _rows(ages: ArrayLike | None, terms: ArrayLike | None) -> pd.DataFrame:
    axes = {}
    for name, given in (("age", ages), ("term", terms)):
        if given is not None:
            if (values := np.atleast_1d(floats(given, f"{name}s"))).ndim != 1 or not len(values):
                raise ModelError(f"{name}s must be a list of numbers, not {given!r}", argument=f"{name}s")
            axes[name] = values.astype(np.int64) if np.isfinite(values).all() and not (values % 1).any() else values
    return (
        pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False) if axes else pd.DataFrame(index=[0])
    )
