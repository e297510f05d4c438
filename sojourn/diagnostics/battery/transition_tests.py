"""One transition's actual and expected events, pooled along each direction and put through the battery."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Floats, Ints, floats
from sojourn._common.labels import arrow, position
from sojourn._common.time_scales import TIME_AXES
from sojourn.diagnostics.battery import graduation_tests
from sojourn.diagnostics.battery.deviations import Deviations
from sojourn.diagnostics.battery.findings import Finding
from sojourn.diagnostics.battery.pooling import pool, pool_grid
from sojourn.diagnostics.expected.cells import ExpectedCells
from sojourn.errors import ModelError
from sojourn.experience.axes import axis_names
from sojourn.experience.cell_frames import ENDS

Range: TypeAlias = tuple[str, float, float]
"""An axis, and the first and last label of a range on it."""

POOLED = (
    "transition",
    "direction",
    "group",
    "start",
    "end",
    "middle",
    "exposure",
    "actual",
    "expected",
    "z",
    "deviance",
)
_THIRDS = ("low", "middle", "high")


@dataclass(frozen=True, eq=False)
class TransitionTests:
    """A tally, tested on the axes `by`. `cells` has its figures as counts, each of which stands for `unit`."""

    tally: ExpectedCells
    by: tuple[str, ...]
    cells: Deviations
    unit: float
    least: float
    variance_ratio: float
    may_be_rough: bool
    _places: dict[tuple[str, ...], Ints]

    @classmethod
    def of(
        cls, tally: ExpectedCells, by: Sequence[str], slopes: Floats, ratio: float | None, least: float, *, rough: bool
    ) -> "TransitionTests":
        """Events that come in lumps, as duplicates or unequal amounts, need larger pools for the same accuracy."""
        ratio, unit = ratio or tally.variance_ratio, tally.lump
        actual, expected, variance = tally["actual"] / unit, tally["expected"] / unit, tally["variance"] / unit**2
        whole = not tally.is_by_amounts and bool(np.abs(actual - actual.round()).max(initial=0) < 0.05)
        cells = Deviations(actual, expected, ratio * variance, np.sqrt(ratio) * expected[:, None] * slopes, whole)
        return cls(tally, tuple(by), cells, unit, least * max(ratio, 1.0) * tally.unevenness**2, ratio, rough, {})

    def redrawn(self, generator: np.random.Generator) -> "TransitionTests":
        if self._is_empty:
            return replace(self, cells=replace(self.cells, actual=self.cells.expected))
        return replace(self, cells=self._compact.redrawn(generator), may_be_rough=False)

    @cached_property
    def _compact(self) -> Deviations:
        return self.cells.compact()

    def places(self, axes: Sequence[str]) -> Ints:
        """As for the tally, but remembered from one replicate to the next."""
        if (key := tuple(axes)) not in self._places:
            self._places[key] = self.tally.places(axes)
        return self._places[key]

    @cached_property
    def directions(self) -> tuple[str, ...]:
        """The time axes that have more than one cell; failing those, any one axis."""
        times = [axis for axis in self.by if axis in TIME_AXES]
        return tuple([axis for axis in times if self.places([axis]).any()] or self.by[-1:] or [""])

    @property
    def _is_empty(self) -> bool:
        return not self.cells.expected.sum() > 0

    def _pools(self, direction: str) -> tuple[Ints, Ints]:
        others = sorted((axis for axis in self.by if axis != direction), key=lambda axis: axis in TIME_AXES)
        steps = self.places([direction] if direction else [])
        return pool_grid(self.places(others), steps, self.cells.expected, self.least)

    def findings(self, ranges: Sequence[Range], seed: int) -> Iterator[tuple[str, Finding]]:
        """Every test that the cells can support, with its direction."""
        if self._is_empty:
            if events := float(self.cells.actual.sum()):
                advice = "events occurred where it expects none"
                yield "", Finding("impossible events", events, 0.0, "a wrong basis", advice)
            return
        for direction in self.directions:
            pooled = self.cells.joined(self._pools(direction)[1])
            found = [*graduation_tests.size_tests(pooled)]
            if direction == self.directions[0]:
                whole = np.ones(len(pooled), dtype=bool)
                found += graduation_tests.cumulative_deviation(
                    pooled, whole, "cumulative deviations", "in the overall level"
                )
            if direction in TIME_AXES:
                found += [*graduation_tests.order_tests(pooled), *self._margin_tests(direction, ranges, seed)]
            if direction in TIME_AXES and self.may_be_rough:
                found += graduation_tests.third_differences(self._rates(direction))
            yield from ((direction, finding) for finding in found)
        for axis in self.by if len(self.by) > 1 else ():
            margin = self.cells.joined(self.places([axis]))
            for finding in graduation_tests.between_levels(margin.joined(pool(margin.expected, self.least)), axis):
                yield axis, finding

    def _margin_tests(self, direction: str, ranges: Sequence[Range], seed: int) -> Iterator[Finding]:
        """The tests on sums over every other axis."""
        margin, name = self.cells.joined(self.places([direction])), direction.replace("_", " ")
        labels = np.unique(self.tally[direction])
        for _, low, high in (given for given in ranges if given[0] == direction):
            within, span = (labels > low - SAME_TIME) & (labels < high + SAME_TIME), f"{low:g} to {high:g}"
            yield from graduation_tests.cumulative_deviation(
                margin, within, f"cumulative deviations, {span}", f"at {name} {span}"
            )
        pools = pool(margin.expected, self.least)
        pooled = margin.joined(pools)
        third = (3 * (np.cumsum(pooled.expected) - pooled.expected / 2) / pooled.expected.sum()).astype(int).clip(0, 2)
        for part in np.unique(third) if pooled.df >= 3 else ():
            within = third[pools] == part
            place = f"at {name} " + " to ".join(f"{label:.4g}" for label in np.unique(labels[within][[0, -1]]))
            yield from graduation_tests.cumulative_deviation(
                margin, within, f"cumulative deviations, {_THIRDS[part]}", place
            )
        yield from graduation_tests.kolmogorov_smirnov(pooled, seed)

    def _rates(self, direction: str) -> Floats:
        """The expected rates as a grid with a row a line."""
        lines, steps = self.places([axis for axis in self.tally.axes if axis != direction]), self.places([direction])
        exposure = self.tally["exposure"]
        grid = np.full((lines.max() + 1, steps.max() + 1), np.nan)
        grid[lines, steps] = self.tally["expected"] / np.where(exposure > 0, exposure, np.nan)
        return grid

    def notes(self, *, named: bool) -> Iterator[str]:
        """What was done to the cells, and what could not be tested."""
        yield from self.tally.notes
        subject = f"For {arrow(self.tally.transition)}, " if named else ""
        facts = []
        if self.variance_ratio != 1:
            facts.append(f"variances are multiplied by {self.variance_ratio:.3g}")
        if self.tally.is_by_amounts:
            facts.append("the tests are of amounts, with variances from their squares")
        if unexpected := self.tally["actual"][self.tally["expected"] == 0].sum():
            facts.append(f"cells that expect nothing have an actual total of {unexpected:,.10g}")
        if self._is_empty:
            facts.append("no events are expected, so the battery was not run")
        elif (pools := self._pools(self.directions[0])[1].max() + 1) < (size := self.places(self.by).max() + 1):
            facts.append(f"the {size:,} cells were pooled into {pools:,}, so that each expects enough events")
        for fact in facts:
            yield f"{subject}{fact}." if named else f"{fact[0].upper()}{fact[1:]}."

    def pooled(self) -> Iterator[pd.DataFrame]:
        """The pooled cells of each direction."""
        tally = self.tally
        for direction in () if self._is_empty else self.directions:
            band, pools = self._pools(direction)
            cells, ordered = self.cells.joined(pools), direction in TIME_AXES
            others = [axis for axis in self.by if axis != direction or not ordered]
            labels = _descriptions(tally, others, band if ordered else pools)
            start, end = (tally[direction], tally[ENDS[direction]]) if ordered else (pools * 1.0, pools + 1.0)
            middle = np.where(np.isfinite(end), (start + end) / 2, start)
            columns = (
                arrow(tally.transition),
                direction,
                labels[band[np.unique(pools, return_index=True)[1]]] if ordered else labels,
                pd.Series(start).groupby(pools).min().to_numpy(),
                pd.Series(end).groupby(pools).max().to_numpy(),
                np.bincount(pools, middle * self.cells.expected) / cells.expected,
                *(np.bincount(pools, tally[name]) for name in ("exposure", "actual", "expected")),
                cells.z,
                cells.deviance_residuals,
            )
            yield pd.DataFrame(dict(zip(POOLED, columns, strict=True)))

    def residuals(self) -> pd.DataFrame:
        """Every cell, unpooled."""
        frame = self.tally.summed(self.by)[[*self.by, "exposure", "actual", "expected"]]
        frame.insert(0, "transition", arrow(self.tally.transition))
        cells = self.cells.joined(self.places(self.by))
        return frame.assign(pearson=cells.z, deviance=cells.deviance_residuals)


def checked_ranges(ranges: Any, comparisons: Sequence[TransitionTests]) -> list[Range]:
    """Ranges given as a list lie on the first time axis."""
    axes = [*dict.fromkeys(axis for one in comparisons for axis in one.directions if axis in TIME_AXES)]
    named = ranges if isinstance(ranges, Mapping) else {(*axes, "time")[0]: ranges}
    checked = []
    for name, given in named.items():
        if not (spans := np.atleast_2d(floats(given, "ranges"))).size:
            continue
        if spans.shape[1:] != (2,) or (spans[:, 0] > spans[:, 1]).any():
            raise ModelError(f"each range is a first and a last label, such as (60, 69), not {given!r}")
        axis = axes[position(axis_names(name)[0], axes, "time axis")]
        labels = np.concatenate([one.tally[axis] for one in comparisons if axis in one.by])
        for low, high in spans:
            if not ((labels > low - SAME_TIME) & (labels < high + SAME_TIME)).any():
                raise ModelError(f"no cell lies at {axis} {low:g} to {high:g}")
            checked.append((axis, low, high))
    return checked


def _descriptions(tally: ExpectedCells, axes: Sequence[str], group: Ints) -> Any:
    """What each group of cells covers, such as "sex F, issue_age 30 to 34"."""
    parts = []
    for axis in axes:
        places = tally.places([axis])
        labels = tally.frame[axis].to_numpy()[np.unique(places, return_index=True)[1]]
        names = [f"{label:.4g}" if axis in TIME_AXES else str(label) for label in labels]
        ends = pd.Series(places).groupby(group).agg(["min", "max"]).to_numpy()
        spans = [names[low] if low == high else f"{names[low]} to {names[high]}" for low, high in ends]
        parts.append([f"{axis} {span}" for span in spans])
    return np.array([", ".join(part[place] for part in parts) for place in range(group.max() + 1)], dtype=object)
