"""Actual and expected events by cell, for one transition of spells or cells."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Floats, Ints, number
from sojourn._common.clock import SCALES, Clock
from sojourn._common.labels import State, Transition, arrow, label_key, listing
from sojourn.diagnostics.expectation import Expectation
from sojourn.diagnostics.lifetimes import code_of, duplication, in_state, weights
from sojourn.diagnostics.pieces import Ruler, end_pieces, pieces
from sojourn.diagnostics.pooling import summed
from sojourn.errors import ModelError
from sojourn.experience.axes import TIME_AXES, axis_names, levels, whole_if_possible
from sojourn.experience.cell_frames import ENDS
from sojourn.experience.cells import Cells
from sojourn.experience.records import Records
from sojourn.experience.spells import Spells
from sojourn.experience.transitions import pick_transition
from sojourn.models import Constant

_MOST_CELLS = 2_000_000
_MOST_LEVELS = 12
AMOUNTS = ("exposure_amount", "actual_amount", "expected_amount", "variance_amount")


@dataclass(frozen=True, eq=False)
class Tally:
    """A row a cell: the axes, the ends of time axes, exposure, actual, expected and variance for independent lives.

    `centre` is where each cell's expected events lie, and `design` their mean slope in the factors' coefficients.
    """

    transition: Transition
    axes: tuple[str, ...]
    frame: pd.DataFrame
    centre: Clock
    design: Floats
    variance_ratio: float = 1.0
    amount_ratio: float = 1.0

    def __getitem__(self, column: str) -> Floats:
        return np.asarray(self.frame[column], dtype=np.float64)

    def places(self, axes: Sequence[str]) -> Ints:
        """Each cell's place, in order, among the cells on these axes alone."""
        places = np.zeros(len(self.frame), dtype=np.intp)
        for axis in axes:
            codes, found = pd.factorize(self.frame[axis], sort=True)
            places = np.unique(places * len(found) + codes, return_inverse=True)[1]
        return places

    def summed(self, axes: Sequence[str]) -> pd.DataFrame:
        """The cells added up onto these axes."""
        places = self.places(axes)
        first = np.unique(places, return_index=True)[1]
        labels = {name: self.frame[name].array[first] for name in axes}
        sums = [name for name in ("exposure", "actual", "expected", "variance", *AMOUNTS) if name in self.frame]
        return pd.DataFrame(labels | {name: np.bincount(places, self[name]) for name in sums})


def checked_ratio(variance_ratio: float | None) -> float | None:
    if variance_ratio is not None and number(variance_ratio, "variance_ratio") <= 0:
        raise ModelError(f"variance_ratio must be positive, not {variance_ratio}")
    return None if variance_ratio is None else float(variance_ratio)


def is_scan(data: Any) -> bool:
    return hasattr(data, "_reduce") and hasattr(data, "tabulate")


def is_experience(data: Any) -> bool:
    return isinstance(data, Records | Cells) or is_scan(data)


def own_axes(expectation: Expectation) -> tuple[str, ...]:
    """The axes on which the rate depends."""
    scales = expectation.intensity.scales
    times = ["issue_age" if scale == "age" and "duration" in scales else scale for scale in SCALES if scale in scales]
    return (*times, *expectation.factors)


def tally(
    data: Any, expectation: Expectation, axes: Sequence[str], widths: Mapping[str, float], *, banded: bool = False
) -> Tally:
    """Cells keep their own axes, which must include these. If `banded`, a column of many numbers goes by quarters."""
    if clash := {*map(label_key, axes)} & {"actual", "expected", "exposure", "variance", *AMOUNTS}:
        raise ModelError(f"{listing(clash)} cannot be the name of an axis: rename the column")
    with np.errstate(invalid="ignore"):
        if isinstance(data, Cells):
            found = _from_cells(data, expectation)
        elif isinstance(data, Spells):
            found = _from_spells(in_state(data, expectation.transition[0]), expectation, axes, widths, banded)
        else:
            raise ModelError(f"spells or cells are needed here, not {type(data).__name__}")
    if not np.isfinite(found["expected"]).all():
        raise ModelError(
            f"the basis makes {arrow(found.transition)} certain where lives were seen to stay: leave those ages out"
        )
    return found


def crude_tally(data: Any, by: str | Sequence[str], to: State | None, state: State | None) -> Tally:
    """Events and exposure alone, on just these axes."""
    data = data.tabulate(by) if is_scan(data) else data
    if not isinstance(data, Spells | Cells):
        raise ModelError(f"by= needs spells or cells, not {type(data).__name__}")
    transition, axes = pick_transition(data, to, state), axis_names(by)
    data = data.regroup(axes) if isinstance(data, Cells) else data
    return tally(data, Expectation(transition, Constant(1.0), transition), axes, {})


def cell_rows(cells: Cells, transition: Transition) -> Cells:
    """The cells of one transition; those of its first state, with no events, if it was never seen."""
    source, target = (
        cells._column(name).astype(object).map(label_key).to_numpy() == label_key(end)
        for name, end in zip(("state", "to"), transition, strict=True)
    )
    if (source & target).any() or not source.any():
        return cells._take(source & target)
    if not cells._every_exit:
        raise ModelError(f"these cells were filtered, and no longer hold {arrow(transition)}")
    rows = cells._take(source)
    rows = rows._take(~rows._frame.duplicated([*cells.axes, "state"]).to_numpy())
    return rows._with(_frame=rows._frame.assign(**{name: 0 for name in rows._frame if name.startswith("events")}))


def _from_cells(cells: Cells, expectation: Expectation) -> Tally:
    cells = cell_rows(cells, expectation.transition)
    cells = cells._take((cells._frame["exposure"] > 0).to_numpy() | (cells._frame["events"] > 0).to_numpy())
    clock, source = cells._clock(), cells._frame
    rate = np.zeros(0) if not len(cells) else expectation.intensity._rate(clock) * expectation.multipliers(cells)
    expected = rate * source["exposure"].to_numpy()
    columns = {"exposure": source["exposure"], "actual": source["events"], "expected": expected, "variance": expected}
    if "exposure_amount" in source and "events_amount" in source:
        columns |= {"exposure_amount": source["exposure_amount"], "actual_amount": source["events_amount"]}
        squares = source.get("exposure_amount_squared", np.nan)
        columns |= {"expected_amount": rate * source["exposure_amount"], "variance_amount": rate * squares}
    frame = pd.DataFrame(cell_labels(cells) | columns)
    return Tally(expectation.transition, cells.axes, frame, clock, expectation.design(cells))


def cell_labels(cells: Cells) -> dict[str, Any]:
    source = cells._frame
    ends = {ENDS[axis]: source[axis] + cells._widths(axis) for axis in cells.axes if axis in TIME_AXES}
    return {axis: source[axis] for axis in cells.axes} | ends


def column_levels(records: Records, name: str, banded: bool) -> tuple[Ints, pd.Index]:
    column = records._column(name)
    if banded and pd.api.types.is_numeric_dtype(column) and column.nunique() > _MOST_LEVELS:
        column = pd.qcut(column, 4, duplicates="drop")
    return levels(column)


def _from_spells(
    spells: Spells, expectation: Expectation, axes: Sequence[str], widths: Mapping[str, float], banded: bool
) -> Tally:
    clock, moved = spells._clock(), spells._to == code_of(spells, expectation.transition[1])
    rulers = [Ruler.of(spells, clock, axis, widths.get(axis, 1.0)) for axis in axes if axis in SCALES]
    group, groups = _groups(spells, clock, [axis for axis in axes if axis not in SCALES], widths, banded)
    lowest = [int(ruler.first.min(initial=0)) if not len(spells) else int(ruler.first.min()) for ruler in rulers]
    shape = [max(len(groups), 1), *(int(r.last.max(initial=low)) - low + 1 for r, low in zip(rulers, lowest, strict=True))]
    if max(shape[1:], default=1) > _MOST_CELLS // 20:
        raise ModelError("the time axis has too many cells: check the unit of time, or give a greater width=")

    def key(group: Ints, cells: Sequence[Ints]) -> Ints:
        return np.asarray(np.ravel_multi_index([group, *(c - low for c, low in zip(cells, lowest, strict=True))], shape))

    weight, amount = weights(spells), spells._amount
    counted = np.column_stack([weight] if amount is None else [weight, weight * amount])
    design = expectation.design(spells)
    loads = [counted, weight[:, None] * design] + ([] if amount is None else [(weight * amount**2)[:, None]])
    rated = np.hstack(loads) * expectation.multipliers(spells)[:, None]
    scales = sorted(expectation.intensity.scales)
    keys, parts = [], []
    for groups_, cells, start, years, carried in _stretches(spells, clock, rulers, scales, group, shape, (counted, rated)):
        expected = carried[1] * expectation.intensity._integral(start, years)[:, None]
        middles = [expected[:, 0] * (start.read(scale) + years / 2) for scale in scales]
        place, distinct = pd.factorize(key(groups_, cells))
        keys.append(distinct)
        parts.append(summed(place, np.column_stack([carried[0] * years[:, None], expected, *middles]), len(distinct)))
    event_keys = key(group[moved], [ruler.last[moved] for ruler in rulers])
    distinct, place = np.unique(np.concatenate([*keys, event_keys]), return_inverse=True)
    before, kinds = len(place) - len(event_keys), counted.shape[1]
    sums = summed(place[:before], np.vstack(parts), len(distinct))
    actual = summed(place[before:], counted[moved], len(distinct))
    exposure, expected, slopes, squares, middles = np.split(
        sums, np.cumsum([kinds, kinds, design.shape[1], kinds - 1]), axis=1
    )
    line, *cells = np.unravel_index(distinct, shape)
    columns = {name: groups[name].array[line] for name in groups}
    for ruler, cell, low in zip(rulers, cells, lowest, strict=True):
        columns[ruler.scale] = whole_if_possible((cell + low) * ruler.width)
        columns[ENDS[ruler.scale]] = (cell + low + 1) * ruler.width
    columns |= {"exposure": exposure[:, 0], "actual": actual[:, 0], "expected": expected[:, 0], "variance": expected[:, 0]}
    if amount is not None:
        columns |= dict(zip(AMOUNTS, (exposure[:, 1], actual[:, 1], expected[:, 1], squares[:, 0]), strict=True))
    share = np.divide(1, expected[:, :1], out=np.zeros((len(sums), 1)), where=expected[:, :1] > 0)
    centre = Clock(**dict(zip(scales, (middles * share).T, strict=True)))
    ratios = duplication(spells, moved), duplication(spells, moved, amount)
    return Tally(expectation.transition, tuple(axes), pd.DataFrame(columns), centre, slopes * share, *ratios)


def _groups(
    spells: Spells, clock: Clock, axes: Sequence[str], widths: Mapping[str, float], banded: bool
) -> tuple[Ints, pd.DataFrame]:
    """Each spell's combination of the axes that stand still, and the labels of the combinations."""
    group, labels = np.zeros(len(spells), dtype=np.intp), pd.DataFrame(index=[0])
    for axis in axes:
        width = widths.get(axis, 1.0)
        if axis == "issue_age":
            codes, found = levels(pd.Series(np.floor((clock.read(axis) + SAME_TIME) / width) * width))
        else:
            codes, found = column_levels(spells, axis, banded)
        group, distinct = pd.factorize(group * len(found) + codes, sort=True)
        earlier, level = np.divmod(distinct, max(len(found), 1))
        labels = labels.iloc[earlier].reset_index(drop=True)
        if axis == "issue_age":
            labels[axis], labels[ENDS[axis]] = found[level], found[level] + width
        else:
            labels[axis] = pd.Categorical.from_codes(level, found)
    return group, labels


def _stretches(
    spells: Spells,
    clock: Clock,
    rulers: Sequence[Ruler],
    scales: Sequence[str],
    group: Ints,
    shape: Sequence[int],
    loads: Sequence[Floats],
) -> Iterator[tuple[Ints, Sequence[Ints], Clock, Floats, list[Floats]]]:
    """Stretches of time within one cell: their group, cell, starting clock and length, and the loads that they carry.

    Where one scale decides both the cell and the rate, spells that cover a cell whole are added before integrating.
    """
    alike = len(rulers) == 1 and rulers[0]._origin is None and {*scales} <= {rulers[0].scale}
    alike = alike and prod(shape) < _MOST_CELLS and len(spells) > 0
    needed = Clock(**{scale: clock.read(scale) for scale in scales or [spells.scale]})
    for cut in end_pieces(spells, rulers[0]) if alike else pieces(spells, rulers):
        start = needed[cut.rows].advance(cut.start)
        yield group[cut.rows], cut.cells, start, cut.end - cut.start, [load[cut.rows] for load in loads]
    if alike:
        ruler, lowest = rulers[0], rulers[0].first.min()
        long = np.flatnonzero(ruler.last > ruler.first + 1)
        joins, leaves = (group[long] * shape[1] + cell[long] - lowest for cell in (ruler.first + 1, ruler.last))

        def covering(load: Floats) -> Floats:
            change = summed(joins, load, prod(shape)) - summed(leaves, load, prod(shape))
            return change.reshape(*shape, -1).cumsum(axis=1)

        line, cell = np.nonzero(covering(np.ones(len(long)))[..., 0])
        start = Clock(**{ruler.scale: (cell + lowest) * ruler.width})
        carried = [covering(load[long])[line, cell] for load in loads]
        yield line, [cell + lowest], start, np.full(len(cell), ruler.width), carried
