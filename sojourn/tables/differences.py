"""A new basis against an old one: cell by cell, and by the premiums that they give."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arguments import whole_number
from sojourn._common.labels import State, label_key, listing
from sojourn._common.result import Result
from sojourn._files.storage import PathLike
from sojourn.errors import ModelError
from sojourn.models.by_class import class_name, from_file, rating_classes
from sojourn.models.estimate import Rated, as_intensity, open_factors, with_levels
from sojourn.models.intensity import Intensity
from sojourn.models.markov import Basis, as_model
from sojourn.tables.common_cells import compared_cells

_SHARED_EXPERIENCE = "If the two bases share experience, a change in premium is surer than their errors suggest."


@dataclass(frozen=True, eq=False, repr=False)
class Difference(Result):
    """How a new basis differs from an old one, as `difference` returns it.

    Attributes
    ----------
    classes : tuple of str
        The columns that give the rating class.
    premiums : DataFrame or None
        For a contract, by class and age: the new and old premiums, their ratio, and the standard error of each.
    notes : tuple of str
        Conversions of age, and what could not be compared.
    """

    classes: tuple[str, ...]
    premiums: pd.DataFrame | None
    notes: tuple[str, ...]
    _cells: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """The class and the cell, the new and old q, their ratio, and whether either table extrapolated the cell.

        The ultimate column has no issue age, and the longer select period as its duration. A graduation's youngest
        and oldest ages count as extrapolated while less than one event is expected in them all.
        """
        return self._cells.copy()

    def largest(self, count: int = 10, *, extrapolated: bool = False) -> pd.DataFrame:
        """The cells that moved most, up or down.

        Parameters
        ----------
        count : int, default 10
            How many to give.
        extrapolated : bool, default False
            Whether to count the cells that either table filled without experience of its own, or gives no rate above 0.

        Returns
        -------
        DataFrame
            Rows of `to_frame`, in falling order of the size of the log of the ratio.

        Examples
        --------
        >>> import sojourn as sj
        >>> new, old = sj.LifeTable([0.011, 0.016], 60), sj.LifeTable([0.01, 0.02], 60)
        >>> sj.tables.difference(new, old).largest(1)["age"].tolist()
        [61]
        """
        cells = self._cells if extrapolated else self._observed
        with np.errstate(divide="ignore"):
            order = np.argsort(-np.abs(np.log(cells["ratio"].to_numpy())), kind="stable")
        return cells.iloc[order[: whole_number(count, "count")]].reset_index(drop=True)

    def by_class(self) -> pd.DataFrame:
        """For each class, the cells that neither table extrapolated, and their median, lowest and highest ratio."""
        cells = self._observed
        groups = cells.groupby(list(self.classes) or np.zeros(len(cells)), sort=False)["ratio"]
        return groups.agg(cells="size", median="median", lowest="min", highest="max").reset_index(drop=not self.classes)

    def summary(self) -> str:
        """The ratios by class, the largest moves and any premiums, as text."""
        tables = {"Ratios": self.by_class(), "The largest moves": self.largest(5), "Premiums": self.premiums}
        texts = [
            f"{name}\n{frame.to_string(index=False, max_rows=30, float_format='{:.5g}'.format, na_rep='')}"
            for name, frame in tables.items()
            if frame is not None
        ]
        return "\n".join([self._title(), *texts, *self.notes])

    @property
    def _observed(self) -> pd.DataFrame:
        observed = self._cells.query("~extrapolated and new > 0 and old > 0")
        return observed if len(observed) else self._cells

    def _title(self) -> str:
        low, middle, high = self._observed["ratio"].quantile([0, 0.5, 1], interpolation="nearest")
        return f"The new rates are typically {middle:.1%} of the old, and range from {low:.1%} to {high:.1%}"

    def _remarks(self) -> tuple[str, ...]:
        return self.notes


def difference(
    new: Basis | PathLike,
    old: Basis | PathLike,
    contract: object = None,
    *,
    age: ArrayLike | None = None,
    interest: object = None,
    state: State | None = None,
    year: float | None = None,
) -> Difference:
    """Compare a new basis with an old one in every cell that both cover, and by the premiums of a contract.

    The cells are those of the new table, on its age basis, to which the old one is converted.

    Parameters
    ----------
    new, old : table, graduation, set of graduations, ByClass, law or fit; or the name of a file that holds one
        Each class of one is set against the same class of the other, or against its one table.
    contract : Contract, optional
        A contract to price on both.
    age : float or list of float, optional
        The ages at issue at which to price it.
    interest, state
        As for `value`.
    year : float, optional
        The calendar year, for a basis that depends on it.

    Returns
    -------
    Difference
        With `to_frame()`, `largest()`, `by_class()` and `premiums`.

    Raises
    ------
    ModelError
        If the two have no class or no cell in common.

    Examples
    --------
    >>> import sojourn as sj
    >>> new, old = sj.LifeTable([0.011, 0.016], 60), sj.LifeTable([0.01, 0.02], 60)
    >>> cover = sj.Contract(1, [sj.LumpSum("dead", 1000)])
    >>> sj.tables.difference(new, old, cover, age=[60, 61], interest=0.03).premiums["ratio"].round(3).tolist()
    [1.1, 0.8]
    """
    if (contract is None) != (interest is None) or (contract is None and age is not None):
        cause = "to compare premiums, give contract= and interest=, with age= if the rates depend on it"
        raise ModelError(cause, argument="contract", advice=dict.fromkeys(["contract", "interest", "age"], ...))
    bases = [from_file(new), from_file(old)]
    cells, notes = [], dict[str, None]()
    classes = _common_classes(as_intensity(bases[0]), as_intensity(bases[1]), notes)
    for levels in classes:
        compared, conversions = compared_cells(_of_class(bases[0], levels), _of_class(bases[1], levels), year)
        notes |= dict.fromkeys(conversions)
        cells.append(_with_class(compared, levels))
    if not len(table := pd.concat(cells, ignore_index=True)):
        raise ModelError("the two bases have no cell in common")
    if count := ((table["new"] == 0) != (table["old"] == 0)).sum():
        notes[f"In {count:,} cells one of the rates is 0. They are not among the ratios or the largest moves."] = None
    found = Difference(tuple(table.columns[: len(classes[0])]), None, tuple(notes), table)
    return (
        found
        if contract is None
        else with_premiums(found, bases, contract, age, interest=interest, state=state, year=year)
    )


def with_premiums(
    found: Difference, bases: Sequence[Basis], contract: object, age: ArrayLike | None, **options: object
) -> Difference:
    """With a contract priced on a new and an old basis. Valuation lies a layer above, so it is looked up only now."""
    rate_sheet, models, parts = import_module("sojourn.valuation").rate_sheet, list(map(as_model, bases)), []
    for levels in rating_classes([rate for model in models for rate in model._arrows.values()]):
        new, old = (rate_sheet(contract, model._given(levels), age, **options).to_frame() for model in models)
        figures = {"new": new["premium"], "old": old["premium"], "ratio": new["premium"] / old["premium"]}
        figures |= {"new_std_error": new["std_error"], "old_std_error": old["std_error"]}
        parts.append(_with_class(new.drop(columns=["premium", "std_error"]).assign(**figures), levels))
    premiums = pd.concat(parts, ignore_index=True)
    both_estimated = premiums[["new_std_error", "old_std_error"]].any().all()
    return replace(found, premiums=premiums, notes=found.notes + (_SHARED_EXPERIENCE,) * bool(both_estimated))


def _common_classes(new: Intensity, old: Intensity, notes: dict[str, None]) -> list[dict[str, Any]]:
    common = rating_classes([new, old])
    for name, basis in (("new", new), ("old", old)):
        names = open_factors([basis])
        compared = {label_key(class_name(names, [levels[factor] for factor in names])) for levels in common}
        own = [class_name(names, list(levels.values())) for levels in rating_classes([basis])]
        if alone := [text for text in own if label_key(text) not in compared]:
            notes[f"Only the {name} basis has {listing(alone)}, so there is no comparison there."] = None
    return common


def _of_class(basis: Basis, levels: Mapping[str, Any]) -> Intensity:
    intensity = as_intensity(basis)
    if isinstance(basis, Rated) and basis.factors:
        return as_intensity(basis.given({name: levels[name] for name in basis.factors}))
    return with_levels([intensity], levels)[0]


def _with_class(frame: pd.DataFrame, levels: Mapping[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(dict(levels), frame.index).join(frame, lsuffix="_class")
