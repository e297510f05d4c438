"""The cells of a table as one vector: their labels, their neighbours, and where the data fall among them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from sojourn._common.ages import mean_starting_age
from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn.errors import ModelError
from sojourn.experience.cell_frames import ENDS
from sojourn.experience.cells import Cells
from sojourn.experience.subcells import subcells
from sojourn.experience.views import view
from sojourn.graduation.banded import Sparse
from sojourn.tables import DurationTable, LifeTable, RateTable, SelectTable

Table: TypeAlias = LifeTable | SelectTable | DurationTable | RateTable


class WholeYears(NamedTuple):
    """Each whole-year cell that a row of the data covers: its attained age, completed years and share of the row."""

    row: Ints
    share: Floats
    age: Ints
    duration: Ints

    @classmethod
    def of(cls, cells: Cells, period: int) -> "WholeYears":
        """Beside an attained age, an open band of duration is ultimate, and so counts as the end of the period."""
        start, years = mean_starting_age(0.0, cells.age_basis, cells.age_meaning), np.arange(1.0, 200.0)
        by_birthday = cells.age_meaning == "attained"
        points = subcells(cells, {"duration": years} | ({"age": years + start} if by_birthday else {}))
        row, elapsed = points.row, points.clock.duration
        in_the_year = 0.5 if by_birthday or elapsed is None else elapsed % 1
        age = np.rint(points.clock.read("age") - start - in_the_year).astype(np.int64)
        duration = np.zeros(len(row), dtype=np.int64) if elapsed is None else elapsed.astype(np.int64)
        if {"age", "duration"} <= set(cells.axes):
            duration = np.where(np.isinf(view(cells).widths("duration"))[row], period, np.minimum(duration, period))
        born = (duration <= age) | (duration == period)
        totals = np.bincount(row, points.share * born)
        if not totals.all():
            raise ModelError("the cells have a duration that is longer than the age")
        return cls(row[born], (points.share / totals[row])[born], age[born], duration[born])


class Layout(ABC):
    """`labels` has each cell's lower label on each axis, and `widths` the years that its q covers."""

    labels: dict[str, Floats]
    widths: Floats

    @property
    def size(self) -> int:
        return len(self.widths)

    @property
    def axes(self) -> list[str]:
        """The axes along which rates are smoothed. A select table's issue age follows from the other two."""
        return [axis for axis in self.labels if axis != "issue_age" or "age" not in self.labels]

    def reading(self, scale: str) -> Floats | None:
        """Each cell's label on a scale; an age is the attained age, where that is known."""
        if scale == "age" and "age" not in self.labels and "issue_age" in self.labels:
            return self.labels["issue_age"] + np.floor(self.labels.get("duration", 0.0) + SAME_TIME)
        if scale == "issue_age" and scale not in self.labels and {"age", "duration"} <= set(self.labels):
            return self.labels["age"] - np.floor(self.labels["duration"] + SAME_TIME)
        return self.labels.get(scale)

    @abstractmethod
    def neighbours(self) -> dict[str, Ints]:
        """For each ordering, the earlier cell of every step over the later one."""

    @abstractmethod
    def table(self, rate: Floats, q: Floats, **options: Any) -> Table:
        """The table with these rates; an `extrapolated` option has a mark for each cell."""

    @abstractmethod
    def on_curve(self, cells: Ints, ages: Floats | float) -> Ints:
        """For each cell, the cell at another attained age on the curve along which it is closed."""

    def columns(self) -> dict[str, Floats]:
        return self.labels

    def class_columns(self, cells: Ints) -> dict[str, Any]:
        """The levels of these cells, in a set of tables."""
        return {}

    def held_level(self, values: Floats, age: float) -> Floats:
        """The values, with each cell above an attained age as far from its curve at that age as from its own.

        Where that distance is unknown it is taken to be nothing.
        """
        above = np.flatnonzero(self.labels["age"] > age) if "age" in self.labels else np.zeros(0, dtype=np.int64)
        held = values.copy()
        if above.size:
            distance = values[above] - values[self.on_curve(above, self.labels["age"][above])]
            held[above] = values[self.on_curve(above, age)] + np.nan_to_num(distance)
        return held


class SelectLayout(Layout):
    """Select cells row by row, and then the ultimate column, whose duration is the select period."""

    def __init__(self, issue_ages: range, period: int, ages: range, *, last_age: float, aggregate: bool) -> None:
        self.issue_ages, self.period, self.ages, self.aggregate = issue_ages, period, ages, aggregate
        issue, duration = np.meshgrid(np.array(issue_ages, dtype=float), np.arange(float(period)), indexing="ij")
        self._present = issue + duration <= last_age
        self._count = int(self._present.sum())
        self._index = np.full(issue.shape, -1)
        self._index[self._present] = np.arange(self._count)
        self.labels = {
            "issue_age": np.append(issue[self._present], np.full(len(ages), np.nan)),
            "duration": np.append(duration[self._present], np.full(len(ages), period)),
            "age": np.append((issue + duration)[self._present], ages),
        }
        self.widths = np.ones(self._count + len(ages))
        if not period:
            self.labels = {"age": self.labels["age"]}

    def ultimate(self, ages: Any) -> Ints:
        """The place of each age in the ultimate column; -1 if it has none."""
        ages = np.asarray(ages, dtype=np.int64)
        return np.where((ages >= self.ages.start) & (ages < self.ages.stop), self._count + ages - self.ages.start, -1)

    def on_curve(self, cells: Ints, ages: Floats | float) -> Ints:
        return self.ultimate(np.broadcast_to(ages, cells.shape))

    def vector(self, select: Any, ultimate: Any) -> Any:
        return np.append(np.asarray(select)[self._present], ultimate)

    def neighbours(self) -> dict[str, Ints]:
        column = self.ultimate(self.ages)
        if not self.period:
            return {"age": _steps((column[:-1], column[1:]))}
        rows = np.column_stack([self._index, self.ultimate(np.add(self.issue_ages, self.period))])
        # The youngest row has no older life beside it but the ultimate one.
        youngest = self._index[0], self.ultimate(self.issue_ages.start + np.arange(self.period))
        return {
            "selection": _steps((rows[1:, :-1], rows[:-1, 1:]), youngest),
            "age": _steps((self._index[:-1], self._index[1:]), (column[:-1], column[1:])),
            "duration": _steps((rows[:, :-1], rows[:, 1:])),
        }

    def incidence(self, years: WholeYears) -> Sparse:
        """The share of each row of the data that lies in each cell."""
        cell, select = self.ultimate(years.age), years.duration < self.period
        issue_age = years.age - years.duration
        cell[select] = self._index[issue_age[select] - self.issue_ages.start, years.duration[select]]
        return sparse.csr_array((years.share, (years.row, cell)), shape=(years.row[-1] + 1, self.size))

    def table(self, rate: Floats, q: Floats, **options: Any) -> LifeTable | SelectTable:
        marks = options.pop("extrapolated", np.zeros(self.size, dtype=bool))
        ultimate = None
        if self.ages:
            ultimate = LifeTable(q[self._count :], self.ages.start, extrapolated=marks[self._count :], **options)
            if self.aggregate:
                return ultimate
        options.pop("radix", None)
        select = pd.DataFrame(np.where(self._present, q[self._index], np.nan), self.issue_ages)
        return SelectTable(select, ultimate, extrapolated=self._present & marks[self._index], **options)


class GridLayout(Layout):
    """Every combination of the bands of one or two time axes."""

    def __init__(self, bounds: Mapping[str, Floats]) -> None:
        self.bounds = dict(bounds)
        self.shape = tuple(len(points) - 1 for points in bounds.values())
        self._bands = dict(zip(bounds, np.indices(self.shape).reshape(len(bounds), -1), strict=True))
        self.labels = {axis: points[self._bands[axis]] for axis, points in bounds.items()}
        self._ends = {axis: points[self._bands[axis] + 1] for axis, points in bounds.items()}
        passing = [self._spans(axis) for axis in ("duration", "age", "year") if axis in bounds]
        self.widths = passing[0].round(13) if passing else np.ones(self.shape).ravel()

    def _spans(self, axis: str) -> Floats:
        """The width of each cell on an axis, with an open band taken as a year."""
        spans = self._ends[axis] - self.labels[axis]
        return np.where(np.isfinite(spans), spans, 1.0)

    def columns(self) -> dict[str, Floats]:
        uneven = {axis: ends for axis, ends in self._ends.items() if not np.allclose(ends - self.labels[axis], 1)}
        return self.labels | {ENDS[axis]: ends for axis, ends in uneven.items()}

    def neighbours(self) -> dict[str, Ints]:
        index = np.arange(self.size).reshape(self.shape)
        along = {axis: np.moveaxis(index, place, 0) for place, axis in enumerate(self.bounds)}
        steps = {axis.removeprefix("issue_"): _steps((cells[:-1], cells[1:])) for axis, cells in along.items()}
        if set(self.bounds) == {"age", "duration"}:
            steps["selection"] = steps["duration"]
        elif set(self.bounds) == {"issue_age", "duration"} and all(np.allclose(self._spans(a), 1) for a in self.bounds):
            steps["selection"] = _steps((along["issue_age"][1:, :-1], along["issue_age"][:-1, 1:]))
        return steps

    def incidence(self, frame: pd.DataFrame) -> Sparse:
        """The cell in which each row of a frame starts."""
        bands = [np.searchsorted(points, frame[axis] + SAME_TIME) - 1 for axis, points in self.bounds.items()]
        places = np.arange(len(frame)), np.ravel_multi_index(bands, self.shape)
        return sparse.csr_array((np.ones(len(frame)), places), shape=(len(frame), self.size))

    def on_curve(self, cells: Ints, ages: Floats | float) -> Ints:
        bands = {axis: places[cells] for axis, places in self._bands.items()}
        bands["age"] = np.searchsorted(self.bounds["age"], np.broadcast_to(ages, cells.shape) + SAME_TIME) - 1
        return np.ravel_multi_index(list(bands.values()), self.shape)

    def table(self, rate: Floats, q: Floats, **options: Any) -> DurationTable | RateTable:
        marks = options.pop("extrapolated", np.zeros(self.size, dtype=bool)).reshape(self.shape)
        issue, durations = self.bounds.get("issue_age", np.arange(2.0)), self.bounds.get("duration", np.array([np.inf]))
        whole_ages = np.array_equal(issue, np.rint(issue[0]) + np.arange(len(issue)))
        if {"age", "year"} & set(self.bounds) or np.isinf(durations[-1]) or not whole_ages:
            del options["fractional"]
            return RateTable(rate.reshape(self.shape), self.bounds, extrapolated=marks, **options)
        if len(self.shape) == 1:
            return DurationTable(q, edges=durations, extrapolated=marks, **options)
        order = [list(self.bounds).index(axis) for axis in ("issue_age", "duration")]
        rows = pd.DataFrame(q.reshape(self.shape).transpose(order), issue[:-1])
        return DurationTable(rows, edges=durations, extrapolated=marks.transpose(order), **options)


def _steps(*pairs: tuple[Ints, Ints]) -> Ints:
    steps = np.hstack([np.array([earlier.ravel(), later.ravel()]) for earlier, later in pairs])
    return steps[:, (steps >= 0).all(axis=0)]
