"""Cells as a grid of single ages by calendar years, with the weight of each cell in a fit."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.ages import AgeBasis, AgeMeaning, mean_starting_age
from sojourn._common.arguments import whole_number
from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints, number
from sojourn._common.labels import State, Transition
from sojourn.errors import ModelError
from sojourn.experience.cells import Cells
from sojourn.experience.transitions import pick_transition
from sojourn.experience.views import view
from sojourn.tables.rate_table import RateTable

AXES = ("age", "year")
FEWEST_AGES, FEWEST_YEARS = 3, 5
_LONGEST_SPAN = 1000


@dataclass(frozen=True, eq=False)
class Grid:
    """Deaths and exposure [age, year], from the first to the last age and year that count. A missing cell has zeros.

    `initial` is the initial exposure, if the cells have it; deaths are then binomial and not Poisson. `fitted`
    marks the cells that count: those with exposure and weight, but for the outer cohorts.
    """

    first_age: int
    first_year: int
    events: Floats
    exposure: Floats
    initial: Floats | None
    fitted: Bools
    year_weights: Floats
    omit_cohorts: int
    age_basis: AgeBasis
    age_meaning: AgeMeaning
    transition: Transition

    @property
    def ages(self) -> Ints:
        return self.first_age + np.arange(self.events.shape[0])

    @property
    def years(self) -> Ints:
        return self.first_year + np.arange(self.events.shape[1])

    @property
    def first_exact_age(self) -> float:
        """The exact age at which the first row begins."""
        return mean_starting_age(self.first_age, self.age_basis, self.age_meaning)

    @cached_property
    def labels(self) -> dict[str, Ints]:
        """The age, year and cohort of each fitted cell."""
        row, column = np.nonzero(self.fitted)
        ages, years = self.ages[row], self.years[column]
        return {"age": ages, "year": years, "cohort": years - ages}

    @property
    def weights(self) -> Floats:
        """The weight of each fitted cell."""
        return self.year_weights[self.labels["year"] - self.first_year]

    def between(self, first_year: int, last_year: int) -> "Grid":
        """The grid of these years alone."""
        inside = (self.years >= first_year) & (self.years <= last_year)
        return replace(self, year_weights=self.year_weights * inside).trimmed()

    def trimmed(self) -> "Grid":
        """With `fitted` worked out, and without the edges in which nothing counts; an error if too little is left."""
        usable, born = (self.exposure > 0) & (self.year_weights > 0), self.years - self.ages[:, None]
        oldest, youngest = born[usable].min(initial=born.max()), born[usable].max(initial=born.min())
        fitted = usable & (born >= oldest + self.omit_cohorts) & (born <= youngest - self.omit_cohorts)
        ages, years = np.flatnonzero(fitted.any(axis=1)), np.flatnonzero(fitted.any(axis=0))
        if len(ages) < FEWEST_AGES or len(years) < FEWEST_YEARS:
            omitted = " once the outer cohorts are left out" if self.omit_cohorts else ""
            raise ModelError(
                f"a trend needs at least {FEWEST_AGES} ages and {FEWEST_YEARS} calendar years with exposure and "
                f"weight, but the cells have {len(ages)} and {len(years)}{omitted}. Take the trend from a larger "
                "population, with sojourn.models.Improved"
            )
        kept = np.s_[ages[0] : ages[-1] + 1, years[0] : years[-1] + 1]
        return replace(
            self,
            first_age=self.first_age + int(ages[0]),
            first_year=self.first_year + int(years[0]),
            events=self.events[kept],
            exposure=self.exposure[kept],
            initial=None if self.initial is None else self.initial[kept],
            fitted=fitted[kept],
            year_weights=self.year_weights[kept[1]],
        )

    def cells(self) -> Cells:
        """The fitted cells, in the order of `labels`."""
        measures = {"events": self.events, "exposure": self.exposure, "initial_exposure": self.initial}
        columns = {name: values[self.fitted] for name, values in measures.items() if values is not None}
        state, to = self.transition
        return Cells(
            pd.DataFrame({**{axis: self.labels[axis] for axis in AXES}, **columns}).assign(state=state, to=to),
            AXES,
            age_basis=self.age_basis,
            attained="birthday" if self.age_meaning == "attained" else "anniversary",
            exact_issue_ages=self.age_meaning == "exact",
        )

    def rate_table(self, log_rates: Floats, name: str, *, open_ended: bool = False) -> RateTable:
        """Log rates that start at the grid's first cell, as an intensity of exact age and calendar time."""
        firsts = self.first_exact_age, float(self.first_year)
        edges = {
            axis: first + np.arange(size + 1) for axis, first, size in zip(AXES, firsts, log_rates.shape, strict=True)
        }
        if open_ended:
            edges["age"][-1] = edges["year"][-1] = np.inf
        return RateTable(np.exp(log_rates), edges, age_basis=None, name=name)

    def to_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "Grid":
        names = ("events", "exposure", "initial", "year_weights")
        arrays = {name: np.array(content[name], np.float64) for name in names if content[name] is not None}
        others = {"fitted": np.array(content["fitted"], bool), "transition": tuple(content["transition"])}
        return cls(**{**content, **arrays, **others})


def grid_of(
    cells: Cells, to: State | None, state: State | None, omit_cohorts: int, year_weights: Mapping[int, float] | None
) -> tuple[Grid, list[str]]:
    """The grid of one transition, and notes of what was left out."""
    _check_axes(cells)
    transition = pick_transition(cells, to, state)
    cells, notes = _single_years(cells.where(state=transition[0], to=transition[1]))
    frame = view(cells).frame
    row, column = (np.rint(frame[axis].to_numpy() - frame[axis].min()).astype(np.intp) for axis in AXES)
    if max(row.max(), column.max()) > _LONGEST_SPAN:
        raise ModelError(f"the ages or years of the cells span over {_LONGEST_SPAN:,} years: check their labels")

    def gridded(name: str) -> Floats:
        values = np.zeros((row.max() + 1, column.max() + 1))
        values[row, column] = frame[name]
        return values

    events, exposure, first_year = gridded("events"), gridded("exposure"), round(frame["year"].min())
    grid = Grid(
        round(frame["age"].min()),
        first_year,
        events,
        exposure,
        np.maximum(gridded("initial_exposure"), events) if "initial_exposure" in frame else None,
        exposure > 0,
        _weights(year_weights, first_year, events.shape[1]),
        whole_number(omit_cohorts, "omit_cohorts"),
        cells.age_basis,
        cells.age_meaning,
        transition,
    )
    notes += _omissions(grid)
    return grid.trimmed(), notes


def spans(labels: Iterable[int]) -> str:
    """Rising whole numbers as text, such as "1914 to 1918, 1940"."""
    values = np.array(list(labels))
    runs = np.split(values, np.flatnonzero(np.diff(values) > 1) + 1)
    return ", ".join(f"{run[0]}" if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs)


def _check_axes(cells: Cells) -> None:
    if not isinstance(cells, Cells):
        raise ModelError(
            f"a trend is fitted to cells by age and year, not to {type(cells).__name__}: "
            'use read_cells, read_hmd or .tabulate(["age", "year"])',
            argument="cells",
        )
    if not set(AXES) <= set(cells.axes):
        by = " and ".join(cells.axes) or "nothing"
        raise ModelError(f"a trend needs cells by age and year, but these are by {by}", argument="cells")
    for axis in cells.axes:
        if axis not in AXES and (levels := view(cells).column(axis).nunique(dropna=False)) > 1:
            raise ModelError(
                f"the cells have {levels} levels of {axis}, whose changing mix would pass for a trend: "
                f'choose one with cells.where({axis}=...), or pool them with cells.regroup(["age", "year"])',
                argument="cells",
            )


def _single_years(cells: Cells) -> tuple[Cells, list[str]]:
    """The cells without an open band of age, once the others are known to be a year wide on each axis."""
    notes, open_band = [], np.isinf(view(cells).widths("age"))
    if open_band.any() and not open_band.all():
        notes.append(f"The open band of ages {view(cells).frame['age'].max():g} and over is left out.")
        cells = view(cells).take(~open_band)
    for axis in AXES:
        labels, widths = view(cells).frame[axis].to_numpy(np.float64), view(cells).widths(axis)
        if (odd := (np.abs(widths - 1) > SAME_TIME) | (np.abs(labels - np.rint(labels)) > SAME_TIME)).any():
            start, width = labels[odd][0], widths[odd][0]
            raise ModelError(
                f"a trend needs single whole years of {'age' if axis == 'age' else 'the calendar'}, but a cell runs "
                f"from {start:g} to {start + width:g}: tabulate by single years, or keep to them with cells.where(...)",
                argument="cells",
            )
    return cells, notes


def _weights(year_weights: Mapping[int, float] | None, first_year: int, count: int) -> Floats:
    weights = np.ones(count)
    if not isinstance(year_weights, Mapping | pd.Series | None):
        raise ModelError(
            "year_weights must give years their weights, as {2020: 0, 2021: 0.25}", argument="year_weights"
        )
    for year, weight in () if year_weights is None else year_weights.items():
        place, share = number(year, "year_weights") - first_year, number(weight, "year_weights")
        if place not in range(count):
            covered = f"{first_year} to {first_year + count - 1}"
            raise ModelError(f"year_weights names {year}, but the cells cover {covered}", argument="year_weights")
        if not 0 <= share <= 1:
            raise ModelError(f"the weight of {year} must lie from 0 to 1, not {weight}", argument="year_weights")
        weights[int(place)] = share
    return weights


def _omissions(grid: Grid) -> list[str]:
    notes, empty = [], grid.exposure == 0
    if empty.any():
        deaths = f", and their {lost:,.6g} deaths with them" if (lost := grid.events[empty].sum()) else ""
        notes.append(f"Cells without exposure are left out ({empty.sum():,} of {empty.size:,}){deaths}.")
    if (lighter := grid.year_weights < 1).any():
        pairs = zip(grid.years[lighter], grid.year_weights[lighter], strict=True)
        notes.append(f"Years of less than full weight: {', '.join(f'{year} at {share:g}' for year, share in pairs)}.")
    if grid.omit_cohorts:
        notes.append(f"The outer cohorts are left out: {grid.omit_cohorts} at each end.")
    if grid.initial is not None:
        notes.append("Deaths are binomial on the initial exposure, with q = 1 - exp(-m).")
    return notes
