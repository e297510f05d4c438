"""Two bases read in the cells of one table, on its age basis."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Bools, Floats
from sojourn._common.knots import Knots
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.models.estimate import Estimated, Observed
from sojourn.models.exact_ages import AgeLabels, AgeReading, at_exact_ages
from sojourn.models.intensity import Intensity, rewrite
from sojourn.tables.duration import DurationTable
from sojourn.tables.from_basis import CLASS_POINTS
from sojourn.tables.life import LifeTable
from sojourn.tables.rate_table import RateTable
from sojourn.tables.select import SelectTable
from sojourn.tables.table import Bounded

_AGES_OF_LAWS = np.arange(20.0, 101.0)
_ORIGINS = {"duration": "issue_age", "time_in_state": "onset_age"}


def compared_cells(new: Intensity, old: Intensity, year: float | None) -> tuple[pd.DataFrame, list[str]]:
    """The q of each basis over each cell that both cover, or over a year of a longer cell; and notes on the ages."""
    pair = rewrite([new, old], lambda part: part._point() if isinstance(part, Estimated) else part)
    tables = [table for basis in pair for table in _tables_in(basis)]
    cells, years = _cells(tables, pair[0].scales | pair[1].scales)
    labels = next((table._age_labels for table in tables if table._age_labels), AgeLabels(None, "exact"))
    clock = _clock(cells, year)
    for scale in sorted((pair[0].scales | pair[1].scales) - clock.readings.keys()):
        hint = ": give year=" if scale == "year" else ", so they have no cells in common"
        raise ModelError(f"one basis depends on {scale} and the other's table does not{hint}", advice={"year": ...})
    new_q, old_q = (_rates(basis, labels, clock, years) for basis in pair)
    with np.errstate(divide="ignore", invalid="ignore"):
        figures = {"new": new_q, "old": old_q, "ratio": np.where(new_q == old_q, 1.0, new_q / old_q)}
    marks = np.any([np.zeros(len(cells), bool), *(_extrapolated(table, cells) for table in tables)], axis=0)
    marks = marks | _beyond_experience(new, cells) | _beyond_experience(old, cells)
    others = {table.age_basis for table in tables if table._age_labels} - {labels.basis, None}
    notes = [f"Rates by age {other} birthday were converted to age {labels.basis} birthday." for other in others]
    found = cells.assign(**figures, extrapolated=marks | (new_q == 1) | (old_q == 1))
    return found[~np.isnan(new_q + old_q)].reset_index(drop=True), notes if labels.basis else []


def _tables_in(basis: Intensity) -> list[Bounded]:
    return [basis] if isinstance(basis, Bounded) else [table for part in basis._parts for table in _tables_in(part)]


def _cells(tables: list[Bounded], scales: frozenset[str]) -> tuple[pd.DataFrame, Floats]:
    """The lower edges of the cells, and the years over which each is compared."""
    if "duration" in scales and all(isinstance(table, LifeTable | SelectTable) for table in tables):
        cells = _select_cells(tables)
        return cells, np.ones(len(cells))
    edges = _edges(tables[0]) if tables else {"age": _AGES_OF_LAWS}
    edges = {"age": _AGES_OF_LAWS, **edges} if "age" in scales and not any("age" in axis for axis in edges) else edges
    lower = (_whole(points[:-1]) for points in edges.values())
    cells = pd.MultiIndex.from_product(list(lower), names=list(edges)).to_frame(index=False)
    axis = next((axis for axis in (*_ORIGINS, "age", "year") if axis in edges), next(iter(edges)))
    widths = np.diff(edges[axis])[np.searchsorted(edges[axis], cells[axis])]
    return cells, np.minimum(widths, 1.0)


def _select_cells(tables: list[Bounded]) -> pd.DataFrame:
    period = max((table.select_period for table in tables if isinstance(table, SelectTable)), default=25)
    ages = np.arange(151) if tables else _AGES_OF_LAWS[:-1].astype(int)
    select = pd.MultiIndex.from_product([ages, range(period)], names=["issue_age", "duration"]).to_frame(index=False)
    cells = pd.concat([select, pd.DataFrame({"duration": period, "age": ages})], ignore_index=True)
    return cells.assign(age=cells["age"].fillna(cells["issue_age"] + cells["duration"]).astype(int))


def _edges(table: Bounded) -> Mapping[str, Floats]:
    if isinstance(table, RateTable):
        return table.edges
    if not isinstance(table, DurationTable):
        return {scale: np.unique(np.floor(table._knots[scale])) for scale in ("age", "year") if scale in table.scales}
    scale = "time_in_state" if "time_in_state" in table.scales else "duration"
    ages = {_ORIGINS[scale]: np.arange(152.0)} if "age" in table.scales else {}
    return ages | {scale: np.asarray(table.edges)}


def _whole(points: Floats) -> Floats:
    return points if (points % 1).any() else points.astype(np.int64)


def _clock(cells: pd.DataFrame, year: float | None) -> Clock:
    """The start of each cell, by the labels of its ages."""
    readings = {name: column.to_numpy(np.float64) for name, column in cells.items() if name not in _ORIGINS.values()}
    for scale, origin in _ORIGINS.items():
        if origin in cells and "age" not in cells:
            readings["age"] = cells[origin].to_numpy() + readings.setdefault(scale, np.zeros(len(cells)))
    return Clock(**({} if year is None else {"year": np.full(len(cells), float(year))}) | readings)


def _rates(basis: Intensity, labels: AgeLabels, clock: Clock, years: Floats) -> Floats:
    """Over a class of issue ages, the force is averaged over its two halves."""
    has_rows = labels.meaning != "attained" and bool(clock.readings.keys() & _ORIGINS.keys())
    reading: AgeReading = "issue_age" if has_rows else "attained_age"
    exact = at_exact_ages([basis], reading)[0]
    (blank,) = rewrite(exact, lambda part: _BlankBeyond(part) if isinstance(part, Bounded) else part)
    offsets = CLASS_POINTS if has_rows and labels.meaning == "issue" else (0.0,)
    starts = [clock if clock.age is None else replace(clock, age=clock.age - labels.lead + by) for by in offsets]
    with np.errstate(invalid="ignore"):
        return np.asarray(-np.expm1(-np.mean([blank._integral(start, years) for start in starts], axis=0)))


class _BlankBeyond(Intensity):
    """A table that gives NaN, and not an error, where it has no rate; also past the age at which it closes."""

    def __init__(self, table: Bounded) -> None:
        self._table = table

    @property
    def scales(self) -> frozenset[str]:
        return self._table.scales

    @property
    def _knots(self) -> Knots:
        return self._table._knots

    def _rate(self, clock: Clock) -> Floats:
        return self._table._lookup(clock)

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        closed = clock.age is not None and clock.age > self._table._closing_age - SAME_TIME
        return np.where(closed, np.nan, self._table._accumulated(clock, years))


def _extrapolated(table: Bounded, cells: pd.DataFrame) -> Bools:
    """The table's own marks, wherever its labels are those of the cells."""
    found = np.zeros(len(cells), bool)
    if isinstance(table, SelectTable) and table._ultimate is not None:
        found = _extrapolated(table.ultimate, cells) & (cells["duration"] >= table.select_period).to_numpy()
    marks = getattr(table, "extrapolated", pd.Series([], dtype=bool))
    marks = marks.stack() if isinstance(marks, pd.DataFrame) else marks
    names = list(marks.index.names)
    if not marks.any() or not set(names) <= set(cells):
        return found
    marked = pd.MultiIndex.from_frame(marks.index[marks.to_numpy(bool)].to_frame().astype(float))
    return np.asarray(found | pd.MultiIndex.from_frame(cells[names].astype(float)).isin(marked))


def _beyond_experience(basis: Intensity, cells: pd.DataFrame) -> Bools:
    """The youngest and oldest ages of a graduation, where it has next to no experience."""
    found = np.zeros(len(cells), bool)
    if isinstance(basis, Estimated) and isinstance(basis.estimate, Observed):
        for axis, (first, last) in basis.estimate._observed_ages.items():
            if axis in cells:
                found |= ((cells[axis] < first) | (cells[axis] > last)).to_numpy()
    for part in basis._parts:
        found |= _beyond_experience(part, cells)
    return found
