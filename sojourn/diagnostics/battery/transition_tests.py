"""One transition's actual and expected events, pooled along each direction and put through the battery."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sojourn._common.arrays import SAME_TIME, Ints, floats
from sojourn._common.labels import arrow, position
from sojourn.diagnostics.battery import graduation_tests
from sojourn.diagnostics.battery.deviations import Deviations
from sojourn.diagnostics.battery.findings import Finding
from sojourn.diagnostics.battery.leverage import FittedCells
from sojourn.diagnostics.battery.pooling import pool, pool_grid
from sojourn.diagnostics.expected.cells import ExpectedCells, axis_columns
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

_FEWEST_EVENTS, _FEWEST_DF, _LEAST_FREE_SHARE = 30, 4, 0.25
"""What a pass needs: expected events, degrees of freedom, and degrees of freedom as a share of the pooled cells. With
less, even a badly wrong basis would seldom be rejected; asking for more would leave small books without a verdict."""


@dataclass(frozen=True, eq=False)
class TransitionTests:
    """Cells, tested on the axes `by`. `deviations` has their figures as counts: by amounts, of the mean claim size.

    The `roughness` along each direction comes from finer cells, as do the `comparisons`: the totals of axes that were
    summed away, and the trends of their levels and of factors. A replicate does not repeat them.
    """

    cells: ExpectedCells
    by: tuple[str, ...]
    deviations: Deviations
    min_expected: float
    variance_ratio: float
    roughness: Mapping[str, Finding] = field(default_factory=dict)
    comparisons: Sequence[tuple[str, Finding]] = ()
    _codes: dict[tuple[str, ...], Ints] = field(default_factory=dict)
    _names: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, fitted: FittedCells, by: Sequence[str], ratio: float, min_expected: float, further: Sequence[str] = ()
    ) -> "TransitionTests":
        """The cells summed onto the axes `by`. They keep any `further` axes, which are tested by their totals alone.

        Events that come in clusters, as duplicates or unequal amounts, need larger pools for the same accuracy.
        """
        unit, (cells, slopes) = fitted.cells.claim_size, fitted.regrouped([*by, *further])
        actual, expected, trials = (cells[name] / unit for name in ("actual", "expected", "binomial_trials"))
        deviations = Deviations(
            actual,
            expected,
            ratio * cells["variance"] / unit**2,
            np.sqrt(ratio) * expected[:, None] * slopes,
            not cells.is_by_amounts and bool(np.abs(actual - actual.round()).max(initial=0) < 0.05),
            trials if np.isfinite(trials).all() else None,
        )
        return cls(cells, tuple(by), deviations, min_expected * max(ratio, 1.0) * cells.amount_dispersion**2, ratio)

    def redrawn(self, generator: np.random.Generator) -> "TransitionTests":
        if self._is_empty:
            return replace(self, deviations=replace(self.deviations, actual=self.deviations.expected))
        return replace(self, deviations=self._compact.redrawn(generator), roughness={}, comparisons=())

    @cached_property
    def _compact(self) -> Deviations:
        return self.deviations.compact()

    def codes(self, axes: Sequence[str]) -> Ints:
        """As for the cells, but remembered from one replicate to the next."""
        if (key := tuple(axes)) not in self._codes:
            self._codes[key] = self.cells.codes(axes)
        return self._codes[key]

    def names(self, axis: str) -> list[str]:
        """The levels of an axis as text, likewise remembered."""
        if axis not in self._names:
            self._names[axis] = self.cells.level_names(axis)
        return self._names[axis]

    @cached_property
    def directions(self) -> tuple[str, ...]:
        """The time axes that have more than one cell; failing those, any one axis."""
        times = [axis for axis in self.by if axis in self.cells.time_axes]
        return tuple([axis for axis in times if self.codes([axis]).any()] or self.by[-1:] or [""])

    @property
    def _is_empty(self) -> bool:
        return not self.deviations.expected.sum() > 0

    def _pools(self, direction: str) -> tuple[Ints, Ints]:
        others = sorted((axis for axis in self.by if axis != direction), key=lambda axis: axis in self.cells.time_axes)
        steps = self.codes([direction] if direction else [])
        return pool_grid(self.codes(others), steps, self.deviations.rarer, self.min_expected)

    @cached_property
    def _pooled(self) -> dict[str, Deviations]:
        """The pooled cells of each direction."""
        directions = () if self._is_empty else self.directions
        return {direction: self.deviations.summed(self._pools(direction)[1]) for direction in directions}

    @property
    def shortfall(self) -> str:
        """Why the cells are too little to earn a pass; empty if they are enough."""
        if (events := self.deviations.rarer.sum()) < _FEWEST_EVENTS:
            counted = "events" if self.deviations.trials is None else "events or survivors"
            return f"there are too few {counted}: {events:.3g} are expected, and a pass needs {_FEWEST_EVENTS}"
        best = max(self._pooled.values(), key=lambda pooled: pooled.df)
        if best.df >= max(_FEWEST_DF, _LEAST_FREE_SHARE * len(best)):
            return ""
        if len(best) <= _FEWEST_DF:
            return f"there are too few cells: {len(best)} after pooling"
        return f"there are too few cells beyond the parameters: {len(best) - best.df:.3g} were fitted to {len(best):,}"

    def misfit(self, *, ratio_is_estimated: bool) -> float | None:
        """The root mean square of actual over expected less 1, beyond chance; None unless that is plain.

        A variance ratio that was estimated from these deviations is not counted as chance.
        """
        if self._is_empty:
            return None
        share = self.cells.variance_ratio / self.variance_ratio if ratio_is_estimated else 1.0
        for pooled in self._pooled.values():
            if 3 * np.sqrt(2 * max(pooled.df, 1)) < pooled.z @ pooled.z / share - pooled.df < np.inf:
                excess = (pooled.actual - pooled.expected) ** 2 - share * pooled.variance * pooled.df / len(pooled)
                return float(np.sqrt(max(np.sum(excess / pooled.expected), 0.0) / pooled.expected.sum()))
        return None

    def findings(self, ranges: Sequence[Range], seed: int) -> Iterator[tuple[str, Finding]]:
        """Every test that the cells can support, with its direction."""
        if self._is_empty:
            if events := float(self.deviations.actual.sum()):
                advice = "events occurred where it expects none"
                yield "", Finding("impossible events", events, 0.0, "a wrong basis", advice)
            return
        for direction, pooled in self._pooled.items():
            # One pool that is still too small has only the test of its total, which is exact.
            is_enough = pooled.rarer.sum() >= self.min_expected * (1 - 1e-9)
            found = [*graduation_tests.size_tests(pooled)] if is_enough else []
            if direction == self.directions[0]:
                whole = np.ones(len(pooled), dtype=bool)
                found += graduation_tests.cumulative_deviation(
                    pooled, whole, "cumulative deviations", "in the overall level"
                )
            if direction in self.cells.time_axes:
                found += [*graduation_tests.order_tests(pooled), *self._margin_tests(direction, ranges, seed)]
            if direction in self.roughness:
                found.append(self.roughness[direction])
            yield from ((direction, finding) for finding in found)
        for axis in self.cells.axes:
            if len(self.cells.axes) > 1 or axis not in self.cells.time_axes:
                yield from ((axis, finding) for finding in self.totals(axis))
        yield from self.comparisons

    def totals(self, axis: str) -> Iterator[Finding]:
        """The test between the levels of one axis."""
        if not self._is_empty:
            margin = self.deviations.summed(self.codes([axis]))
            pools = pool(margin.rarer, self.min_expected)
            spans = _spans(self.names(axis), np.arange(len(pools)), pools)
            yield from graduation_tests.between_levels(margin.summed(pools), axis, spans)

    def _margin_tests(self, direction: str, ranges: Sequence[Range], seed: int) -> Iterator[Finding]:
        """The tests on sums over every other axis."""
        margin, name = self.deviations.summed(self.codes([direction])), direction.replace("_", " ")
        labels = np.unique(self.cells[direction])
        for _, low, high in (given for given in ranges if given[0] == direction):
            within, span = (labels > low - SAME_TIME) & (labels < high + SAME_TIME), f"{low:g} to {high:g}"
            yield from graduation_tests.cumulative_deviation(
                margin, within, f"cumulative deviations, {span}", f"at {name} {span}"
            )
        pools = pool(margin.rarer, self.min_expected)
        pooled = margin.summed(pools)
        third = (3 * (np.cumsum(pooled.expected) - pooled.expected / 2) / pooled.expected.sum()).astype(int).clip(0, 2)
        for part in np.unique(third) if pooled.df >= 3 else ():
            within = third[pools] == part
            place = f"at {name} " + _spans(self.names(direction), np.arange(len(pools)), within.astype(np.intp))[-1]
            yield from graduation_tests.cumulative_deviation(
                margin, within, f"cumulative deviations, {_THIRDS[part]}", place
            )
        yield from graduation_tests.kolmogorov_smirnov(pooled, seed)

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
        elif (pools := len(self._pooled[self.directions[0]])) < (size := self.codes(self.by).max() + 1):
            facts.append(f"the {size:,} cells were pooled into {pools:,}, so that each expects enough events")
        for fact in facts:
            yield f"{subject}{fact}." if named else f"{fact[0].upper()}{fact[1:]}."

    def pooled(self) -> Iterator[pd.DataFrame]:
        """The pooled cells of each direction."""
        cells = self.cells
        for direction, pooled in self._pooled.items():
            band, pools = self._pools(direction)
            ordered = direction in self.cells.time_axes
            others = [axis for axis in self.by if axis != direction or not ordered]
            labels = self._descriptions(others, band if ordered else pools)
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
        frame = axis_columns(self.cells.frame, self.cells.axes).join(
            self.cells.frame[["exposure", "actual", "expected"]]
        )
        frame.insert(0, "transition", arrow(self.cells.transition))
        return frame.assign(pearson=self.deviations.z, deviance=self.deviations.deviance_residuals)

    def _descriptions(self, axes: Sequence[str], group: Ints) -> NDArray[np.object_]:
        """What each group of cells covers, such as "sex F, issue_age 30 to 34"."""
        parts = [[f"{axis} {span}" for span in _spans(self.names(axis), self.codes([axis]), group)] for axis in axes]
        return np.array([", ".join(part[place] for part in parts) for place in range(group.max() + 1)], dtype=object)


def checked_ranges(ranges: Ranges, tests: Sequence[TransitionTests]) -> list[Range]:
    """Ranges given as a list lie on the first time axis."""
    axes = [*dict.fromkeys(axis for one in tests for axis in one.directions if axis in one.cells.time_axes)]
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


def _spans(names: Sequence[str], level: Ints, group: Ints) -> list[str]:
    """The first and last level in each group, such as "30 to 34"."""
    lowest, highest = np.full(group.max() + 1, len(names) - 1), np.zeros(group.max() + 1, dtype=np.intp)
    np.minimum.at(lowest, group, level)
    np.maximum.at(highest, group, level)
    ends = zip(lowest.tolist(), highest.tolist(), strict=True)
    return [names[low] if low == high else f"{names[low]} to {names[high]}" for low, high in ends]
