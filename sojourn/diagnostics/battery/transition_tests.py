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

Ranges: TypeAlias = Sequence[tuple[float, float]] | Mapping[str, Sequence[tuple[float, float]]]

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
    """Cells, tested on the axes `by`. `deviations` has their figures as counts: by amounts, of the mean claim size."""

    cells: ExpectedCells
    by: tuple[str, ...]
    deviations: Deviations
    min_expected: float
    variance_ratio: float
    is_table: bool
    _codes: dict[tuple[str, ...], Ints]

    @classmethod
    def of(
        cls,
        cells: ExpectedCells,
        by: Sequence[str],
        slopes: Floats,
        ratio: float | None,
        min_expected: float,
        *,
        is_table: bool,
    ) -> "TransitionTests":
        """Events that come in clusters, as duplicates or unequal amounts, need larger pools for the same accuracy."""
        ratio, unit = ratio or cells.variance_ratio, cells.claim_size
        actual, expected, variance = cells["actual"] / unit, cells["expected"] / unit, cells["variance"] / unit**2
        whole = not cells.is_by_amounts and bool(np.abs(actual - actual.round()).max(initial=0) < 0.05)
        deviations = Deviations(actual, expected, ratio * variance, np.sqrt(ratio) * expected[:, None] * slopes, whole)
        return cls(
            cells,
            tuple(by),
            deviations,
            min_expected * max(ratio, 1.0) * cells.amount_dispersion**2,
            ratio,
            is_table,
            {},
        )

    def redrawn(self, generator: np.random.Generator) -> "TransitionTests":
        if self._is_empty:
            return replace(self, deviations=replace(self.deviations, actual=self.deviations.expected))
        return replace(self, deviations=self._compact.redrawn(generator), is_table=False)

    @cached_property
    def _compact(self) -> Deviations:
        return self.deviations.compact()

    def codes(self, axes: Sequence[str]) -> Ints:
        """As for the cells, but remembered from one replicate to the next."""
        if (key := tuple(axes)) not in self._codes:
            self._codes[key] = self.cells.codes(axes)
        return self._codes[key]

    @cached_property
    def directions(self) -> tuple[str, ...]:
        """The time axes that have more than one cell; failing those, any one axis."""
        times = [axis for axis in self.by if axis in TIME_AXES]
        return tuple([axis for axis in times if self.codes([axis]).any()] or self.by[-1:] or [""])

    @property
    def _is_empty(self) -> bool:
        return not self.deviations.expected.sum() > 0

    def _pools(self, direction: str) -> tuple[Ints, Ints]:
        others = sorted((axis for axis in self.by if axis != direction), key=lambda axis: axis in TIME_AXES)
        steps = self.codes([direction] if direction else [])
        return pool_grid(self.codes(others), steps, self.deviations.expected, self.min_expected)

    def findings(self, ranges: Sequence[Range], seed: int) -> Iterator[tuple[str, Finding]]:
        """Every test that the cells can support, with its direction."""
        if self._is_empty:
            if events := float(self.deviations.actual.sum()):
                advice = "events occurred where it expects none"
                yield "", Finding("impossible events", events, 0.0, "a wrong basis", advice)
            return
        for direction in self.directions:
            pooled = self.deviations.summed(self._pools(direction)[1])
            found = [*graduation_tests.size_tests(pooled)]
            if direction == self.directions[0]:
                whole = np.ones(len(pooled), dtype=bool)
                found += graduation_tests.cumulative_deviation(
                    pooled, whole, "cumulative deviations", "in the overall level"
                )
            if direction in TIME_AXES:
                found += [*graduation_tests.order_tests(pooled), *self._margin_tests(direction, ranges, seed)]
            if direction in TIME_AXES and self.is_table:
                found += graduation_tests.third_differences(self._rates(direction))
            yield from ((direction, finding) for finding in found)
        for axis in self.by if len(self.by) > 1 else ():
            margin = self.deviations.summed(self.codes([axis]))
            for finding in graduation_tests.between_levels(
                margin.summed(pool(margin.expected, self.min_expected)), axis
            ):
                yield axis, finding

    def _margin_tests(self, direction: str, ranges: Sequence[Range], seed: int) -> Iterator[Finding]:
        """The tests on sums over every other axis."""
        margin, name = self.deviations.summed(self.codes([direction])), direction.replace("_", " ")
        labels = np.unique(self.cells[direction])
        for _, low, high in (given for given in ranges if given[0] == direction):
            within, span = (labels > low - SAME_TIME) & (labels < high + SAME_TIME), f"{low:g} to {high:g}"
            yield from graduation_tests.cumulative_deviation(
                margin, within, f"cumulative deviations, {span}", f"at {name} {span}"
            )
        pools = pool(margin.expected, self.min_expected)
        pooled = margin.summed(pools)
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
        lines, steps = self.codes([axis for axis in self.cells.axes if axis != direction]), self.codes([direction])
        exposure = self.cells["exposure"]
        grid = np.full((lines.max() + 1, steps.max() + 1), np.nan)
        grid[lines, steps] = self.cells["expected"] / np.where(exposure > 0, exposure, np.nan)
        return grid

    def notes(self, *, named: bool) -> Iterator[str]:
        """What was done to the cells, and what could not be tested."""
        yield from self.cells.notes
        subject = f"For {arrow(self.cells.transition)}, " if named else ""
        facts = []
        if self.variance_ratio != 1:
            facts.append(f"variances are multiplied by {self.variance_ratio:.3g}")
        if self.cells.is_by_amounts:
            facts.append("the tests are of amounts, with variances from their squares")
        if unexpected := self.cells["actual"][self.cells["expected"] == 0].sum():
            facts.append(f"cells that expect nothing have an actual total of {unexpected:,.10g}")
        if self._is_empty:
            facts.append("no events are expected, so the battery was not run")
        elif (pools := self._pools(self.directions[0])[1].max() + 1) < (size := self.codes(self.by).max() + 1):
            facts.append(f"the {size:,} cells were pooled into {pools:,}, so that each expects enough events")
        for fact in facts:
            yield f"{subject}{fact}." if named else f"{fact[0].upper()}{fact[1:]}."

    def pooled(self) -> Iterator[pd.DataFrame]:
        """The pooled cells of each direction."""
        cells = self.cells
        for direction in () if self._is_empty else self.directions:
            band, pools = self._pools(direction)
            pooled, ordered = self.deviations.summed(pools), direction in TIME_AXES
            others = [axis for axis in self.by if axis != direction or not ordered]
            labels = _descriptions(cells, others, band if ordered else pools)
            start, end = (cells[direction], cells[ENDS[direction]]) if ordered else (pools * 1.0, pools + 1.0)
            middle = np.where(np.isfinite(end), (start + end) / 2, start)
            columns = (
                arrow(cells.transition),
                direction,
                labels[band[np.unique(pools, return_index=True)[1]]] if ordered else labels,
                pd.Series(start).groupby(pools).min().to_numpy(),
                pd.Series(end).groupby(pools).max().to_numpy(),
                np.bincount(pools, middle * self.deviations.expected) / pooled.expected,
                *(np.bincount(pools, cells[name]) for name in ("exposure", "actual", "expected")),
                pooled.z,
                pooled.deviance_residuals,
            )
            yield pd.DataFrame(dict(zip(POOLED, columns, strict=True)))

    def residuals(self) -> pd.DataFrame:
        """Every cell, unpooled."""
        frame = self.cells.summed(self.by)[[*self.by, "exposure", "actual", "expected"]]
        frame.insert(0, "transition", arrow(self.cells.transition))
        deviations = self.deviations.summed(self.codes(self.by))
        return frame.assign(pearson=deviations.z, deviance=deviations.deviance_residuals)


def checked_ranges(ranges: Ranges, tests: Sequence[TransitionTests]) -> list[Range]:
    """Ranges given as a list lie on the first time axis."""
    axes = [*dict.fromkeys(axis for one in tests for axis in one.directions if axis in TIME_AXES)]
    named = ranges if isinstance(ranges, Mapping) else {(*axes, "time")[0]: ranges}
    checked = []
    for name, given in named.items():
        if not (spans := np.atleast_2d(floats(given, "ranges"))).size:
            continue
        if spans.shape[1:] != (2,) or (spans[:, 0] > spans[:, 1]).any():
            raise ModelError(
                f"each range is a first and a last label, such as (60, 69), not {given!r}", argument="ranges"
            )
        axis = axes[position(axis_names(name)[0], axes, "time axis")]
        labels = np.concatenate([one.cells[axis] for one in tests if axis in one.by])
        for low, high in spans:
            if not ((labels > low - SAME_TIME) & (labels < high + SAME_TIME)).any():
                raise ModelError(f"no cell lies at {axis} {low:g} to {high:g}", argument="ranges")
            checked.append((axis, low, high))
    return checked


def _descriptions(cells: ExpectedCells, axes: Sequence[str], group: Ints) -> Any:
    """What each group of cells covers, such as "sex F, issue_age 30 to 34"."""
    parts = []
    for axis in axes:
        codes = cells.codes([axis])
        labels = cells.frame[axis].to_numpy()[np.unique(codes, return_index=True)[1]]
        names = [f"{label:.4g}" if axis in TIME_AXES else str(label) for label in labels]
        ends = pd.Series(codes).groupby(group).agg(["min", "max"]).to_numpy()
        spans = [names[low] if low == high else f"{names[low]} to {names[high]}" for low, high in ends]
        parts.append([f"{axis} {span}" for span in spans])
    return np.array([", ".join(part[place] for part in parts) for place in range(group.max() + 1)], dtype=object)
