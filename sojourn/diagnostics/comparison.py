"""One transition's actual and expected events, pooled along each direction and put through the battery."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.labels import arrow
from sojourn.diagnostics import battery
from sojourn.diagnostics.deviations import Deviations
from sojourn.diagnostics.findings import Finding
from sojourn.diagnostics.pooling import pool, pool_grid
from sojourn.diagnostics.tally import Tally
from sojourn.experience.axes import TIME_AXES
from sojourn.experience.cell_frames import ENDS

Range = tuple[str | None, float, float]
"""An axis (None for every one) and the first and last label of a range on it."""

_THIRDS = ("low", "middle", "high")


@dataclass(frozen=True, eq=False)
class Comparison:
    """A tally, tested on the axes `by`. `absorbed` is as in Deviations, before any variance ratio."""

    tally: Tally
    by: tuple[str, ...]
    absorbed: Floats
    variance_ratio: float
    min_expected: float
    may_be_rough: bool = False

    @cached_property
    def directions(self) -> tuple[str, ...]:
        """The time axes that have more than one cell; failing those, any one axis."""
        times = [axis for axis in self.by if axis in TIME_AXES]
        return tuple([axis for axis in times if self.tally.frame[axis].nunique() > 1] or times[:1] or self.by[:1] or [""])

    @cached_property
    def _cells(self) -> Deviations:
        tally, ratio = self.tally, self.variance_ratio
        return Deviations(tally["actual"], tally["expected"], ratio * tally["variance"], np.sqrt(ratio) * self.absorbed)

    @property
    def _least(self) -> float:
        """Duplicates make events come in lumps, so more are needed in a pool."""
        return self.min_expected * max(self.variance_ratio, 1.0)

    def _pools(self, direction: str) -> tuple[Ints, Ints]:
        others = sorted((axis for axis in self.by if axis != direction), key=lambda axis: axis in TIME_AXES)
        steps = self.tally.places([direction] if direction else [])
        return pool_grid(self.tally.places(others), steps, self._cells.expected, self._least)

    def findings(self, ranges: Sequence[Range], seed: int) -> Iterator[tuple[str, Finding]]:
        """Every test that the cells can support, with its direction."""
        if not self._cells.expected.sum() > 0:
            return
        for direction in self.directions:
            pooled = self._cells.joined(self._pools(direction)[1])
            found = [*battery.size_tests(pooled)]
            if direction == self.directions[0]:
                whole = np.ones(len(pooled), dtype=bool)
                found += battery.cumulative_deviation(pooled, whole, "cumulative deviations", "in the overall level")
            if direction in TIME_AXES:
                found += [*battery.order_tests(pooled), *self._margin_tests(direction, ranges, seed)]
            if direction in TIME_AXES and self.may_be_rough:
                found += battery.third_differences(self._rates(direction))
            yield from ((direction, finding) for finding in found)

    def _margin_tests(self, direction: str, ranges: Sequence[Range], seed: int) -> Iterator[Finding]:
        """The tests on sums over every other axis."""
        steps, name = self.tally.places([direction]), direction.replace("_", " ")
        margin, labels = self._cells.joined(steps), np.unique(self.tally[direction])
        for _, low, high in (given for given in ranges if given[0] in (None, direction)):
            within, span = (labels > low - SAME_TIME) & (labels < high + SAME_TIME), f"{low:g} to {high:g}"
            yield from battery.cumulative_deviation(margin, within, f"cumulative deviations, {span}", f"at {name} {span}")
        pools = pool(margin.expected, self._least)
        pooled = margin.joined(pools)
        third = (3 * (np.cumsum(pooled.expected) - pooled.expected / 2) / pooled.expected.sum()).astype(int).clip(0, 2)
        for part in np.unique(third) if pooled.df >= 3 else ():
            within = third[pools] == part
            place = f"at {name} {labels[within][0]:.4g} to {labels[within][-1]:.4g}"
            yield from battery.cumulative_deviation(margin, within, f"cumulative deviations, {_THIRDS[part]}", place)
        yield from battery.kolmogorov_smirnov(pooled, seed)

    def _rates(self, direction: str) -> Floats:
        """The expected rates as a grid with a row a line."""
        lines = self.tally.places([axis for axis in self.tally.axes if axis != direction])
        steps, exposure = self.tally.places([direction]), self.tally["exposure"]
        grid = np.full((lines.max() + 1, steps.max() + 1), np.nan)
        grid[lines, steps] = self.tally["expected"] / np.where(exposure > 0, exposure, np.nan)
        return grid

    def pooled(self) -> Iterator[pd.DataFrame]:
        """The pooled cells of each direction."""
        frame = self.tally.frame
        for direction in self.directions if self._cells.expected.sum() > 0 else ():
            band, pools = self._pools(direction)
            cells, ordered = self._cells.joined(pools), direction in TIME_AXES
            columns = {"transition": arrow(self.tally.transition), "direction": direction}
            others = [axis for axis in self.by if axis != direction or not ordered]
            labels = _descriptions(frame, others, band if ordered else pools)
            columns["group"] = labels[band[np.unique(pools, return_index=True)[1]]] if ordered else labels
            start, end = (self.tally[direction], self.tally[ENDS[direction]]) if ordered else (pools * 1.0, pools + 1.0)
            middle = np.where(np.isfinite(end), (start + end) / 2, start)
            yield pd.DataFrame(columns | {
                "start": pd.Series(start).groupby(pools).min().to_numpy(),
                "end": pd.Series(end).groupby(pools).max().to_numpy(),
                "middle": np.bincount(pools, middle * self._cells.expected) / cells.expected,
                "exposure": np.bincount(pools, self.tally["exposure"]),
                "actual": cells.actual,
                "expected": cells.expected,
                "z": cells.z,
                "deviance": cells.deviance_residuals,
            })

    def residuals(self) -> pd.DataFrame:
        """Every cell, unpooled."""
        places, frame = self.tally.places(self.by), self.tally.summed(self.by)
        cells = self._cells.joined(places)
        frame = frame[[*self.by, "exposure", "actual", "expected"]]
        frame.insert(0, "transition", arrow(self.tally.transition))
        return frame.assign(pearson=cells.z, deviance=cells.deviance_residuals)


def _descriptions(frame: pd.DataFrame, axes: Sequence[str], group: Ints) -> np.ndarray:
    """What each group of cells covers, such as "sex F, issue_age 30 to 34"."""

    def describe(column: pd.Series) -> str:
        found = column.drop_duplicates().sort_values().tolist()
        if column.name in TIME_AXES:
            return f"{found[0]:.4g}" + f" to {found[-1]:.4g}" * (len(found) > 1)
        return " or ".join(map(str, found)) if len(found) <= 3 else f"{found[0]} to {found[-1]}"

    rows = frame[list(axes)].groupby(group)
    return np.array([", ".join(f"{axis} {describe(part[axis])}" for axis in axes) for _, part in rows], dtype=object)
