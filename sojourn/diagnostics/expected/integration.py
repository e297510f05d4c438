"""Integrating an intensity over the part of each spell that lies in each cell."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.groups import group_codes, group_sum
from sojourn._common.labels import listing
from sojourn._common.time_scales import SCALES, TIME_AXES, Clock
from sojourn.diagnostics.expected.cells import BY_AMOUNTS, BY_LIVES, ExpectedCells
from sojourn.diagnostics.expected.expectation import Expectation, RatesByRow
from sojourn.diagnostics.expected.pieces import Ruler, end_pieces, pieces
from sojourn.diagnostics.expected.records import weights
from sojourn.diagnostics.lifetimes import duplication
from sojourn.errors import ModelError
from sojourn.experience.axes import levels, whole_if_possible
from sojourn.experience.cell_frames import ENDS
from sojourn.experience.spells import Spells
from sojourn.experience.views import view

_MOST_CELLS = 2_000_000
_MOST_STEPS = 100_000


@dataclass(frozen=True, eq=False)
class _Grid:
    """Cells that are a group, for the axes that stand still during a spell, and a step on each ruler."""

    group: Ints
    labels: pd.DataFrame
    rulers: Sequence[Ruler]

    def __post_init__(self) -> None:
        if max(self.shape[1:], default=1) > _MOST_STEPS:
            raise ModelError("the time axis has too many cells: check the unit of time, or give a greater width=")

    @property
    def shape(self) -> tuple[int, ...]:
        return (max(len(self.labels), 1), *(ruler.steps for ruler in self.rulers))

    def key(self, group: Ints, cells: Sequence[Ints]) -> Ints:
        for ruler, cell in zip(self.rulers, cells, strict=True):
            group = group * ruler.steps + (cell - ruler.lowest)
        return group

    def columns(self, keys: Ints) -> dict[str, object]:
        group, *steps = np.unravel_index(keys, self.shape)
        columns = {name: self.labels[name].array[group] for name in self.labels}
        for ruler, step in zip(self.rulers, steps, strict=True):
            columns[ruler.scale] = whole_if_possible((step + ruler.lowest) * ruler.width)
            columns[ENDS[ruler.scale]] = (step + ruler.lowest + 1) * ruler.width
        return columns


def expected_of_spells(
    spells: Spells,
    expectation: Expectation,
    axes: Sequence[str],
    widths: Mapping[str, float],
    bands: Mapping[str, Floats],
    gradients: bool,
) -> ExpectedCells:
    """The cells of spells in one state. Time axes are cut every year unless `widths` says otherwise."""
    clock, moved = view(spells).clock(), view(spells).to == view(spells).state_code(expectation.transition[1])
    for axis in (axis for axis in axes if axis in TIME_AXES):
        if not ({"age", "duration"} if axis == "issue_age" else {axis}) <= clock.readings.keys():
            raise ModelError(f"these records do not show {axis}: they are timed by {listing(clock.readings)}")
    rulers = [Ruler.of(spells, clock, axis, widths.get(axis, 1.0)) for axis in axes if axis in SCALES]
    grid = _Grid(*_groups(spells, clock, [axis for axis in axes if axis not in SCALES], widths, bands), rulers)
    weight, amount, rates = weights(spells)[:, None], view(spells).amount, expectation.rates(spells)
    counted = weight if amount is None else weight * amount[:, None] ** np.arange(3)
    gradients = gradients and expectation.is_parametric

    keys, parts = [grid.key(grid.group[moved], [ruler.last[moved] for ruler in rulers])], []
    for key, rows, start, years, held, expected in _stretches(spells, clock, grid, rates, counted, gradients):
        place, distinct = pd.factorize(key)
        sums = group_sum(place, np.column_stack([held * years[:, None], expected]), len(distinct))
        if gradients:
            sums = np.hstack([sums, _slopes(rates, place, rows, start.advance(years / 2), expected[:, 0])])
        keys.append(distinct)
        parts.append(sums)
    distinct, place = np.unique(np.concatenate(keys), return_inverse=True)
    actual = group_sum(place[: len(keys[0])], counted[moved], len(distinct))
    sums = group_sum(place[len(keys[0]) :], np.vstack(parts), len(distinct))
    exposure, expected, slopes = np.split(sums, [counted.shape[1], 2 * counted.shape[1]], axis=1)

    columns = grid.columns(distinct)
    for power, names in enumerate([BY_LIVES] if amount is None else [BY_LIVES, BY_AMOUNTS]):
        figures = exposure[:, power], actual[:, power], expected[:, power], expected[:, 2 * power]
        columns |= dict(zip(names, figures, strict=True))
    total = np.where(expected[:, :1] > 0, expected[:, :1], np.inf)
    ratios = duplication(spells, moved), duplication(spells, moved, amount)
    return ExpectedCells(
        expectation.transition, tuple(axes), pd.DataFrame(columns), slopes / total, *ratios, rates.notes
    )


def _slopes(rates: RatesByRow, cell: Ints, rows: Ints, middle: Clock, expected: Floats) -> Floats:
    """The derivatives of each cell's expected events, from one reading for each group of rates in it."""
    part, first = group_codes([cell, rates.group[rows]])
    weight = group_sum(part, expected)
    due = np.flatnonzero(weight > 0)
    centre = middle.map(lambda reading: group_sum(part, expected * reading)[due] / weight[due])
    slopes = weight[due, None] * rates.log_slopes(rows[first[due]], centre)
    return group_sum(cell[first[due]], slopes, int(cell.max(initial=-1)) + 1)


def _groups(
    spells: Spells, clock: Clock, axes: Sequence[str], widths: Mapping[str, float], bands: Mapping[str, Floats]
) -> tuple[Ints, pd.DataFrame]:
    """Each spell's combination of the axes that stand still, and the labels of the combinations."""
    group, labels = np.zeros(len(spells), dtype=np.intp), pd.DataFrame(index=[0])
    for axis in axes:
        width = widths.get(axis, 1.0)
        if axis == "issue_age":
            column = pd.Series(np.floor((clock.read(axis) + SAME_TIME) / width) * width)
        else:
            column = spells._column(axis)
        codes, found = levels(pd.cut(column, [-np.inf, *bands[axis], np.inf]) if axis in bands else column)
        group, distinct = pd.factorize(group * len(found) + codes, sort=True)
        earlier, level = np.divmod(distinct, max(len(found), 1))
        labels = labels.iloc[earlier].reset_index(drop=True)
        if axis == "issue_age":
            labels[axis], labels[ENDS[axis]] = found[level], found[level] + width
        else:
            labels[axis] = pd.Categorical.from_codes(level, found)
    return group, labels


def _stretches(
    spells: Spells, clock: Clock, grid: _Grid, rates: RatesByRow, counted: Floats, gradients: bool
) -> Iterator[tuple[Ints, Ints, Clock, Floats, Floats, Floats]]:
    """Stretches of time within one cell: its key, a spell, their starting clock and length, lives and expected events.

    Where one scale decides both the cell and the rate, spells that cover a cell whole are added before integrating.
    """
    rulers, size, member = grid.rulers, prod(grid.shape), np.zeros(grid.shape[0], dtype=np.intp)
    member[grid.group] = np.arange(len(spells))
    alike = len(rulers) == 1 and rulers[0].is_even and rates.scales <= {rulers[0].scale} and rates.is_proportional
    alike = alike and size < _MOST_CELLS and len(spells) > 0
    alike = alike and not (gradients and (rates.group != rates.group[member][grid.group]).any())
    needed = Clock(**{scale: clock.read(scale) for scale in rates.scales or [spells.scale]})
    for cut in end_pieces(spells, rulers[0]) if alike else pieces(spells, rulers):
        start, years, held = needed[cut.rows].advance(cut.start), cut.end - cut.start, counted[cut.rows]
        expected = held * rates.integral(cut.rows, start, years)[:, None]
        yield grid.key(grid.group[cut.rows], cut.cells), cut.rows, start, years, held, expected
    if alike:
        ruler = rulers[0]
        long = np.flatnonzero(ruler.last > ruler.first + 1)
        joins, leaves = (grid.key(grid.group[long], [cell[long]]) for cell in (ruler.first + 1, ruler.last))

        def covering(load: Floats) -> Floats:
            change = group_sum(joins, load, size) - group_sum(leaves, load, size)
            return change.reshape(*grid.shape, -1).cumsum(axis=1).reshape(size, -1)

        keys = np.flatnonzero(covering(np.ones(len(long))))
        start = Clock(**{ruler.scale: (keys % ruler.steps + ruler.lowest).astype(np.float64) * ruler.width})
        years, risked = np.full(len(keys), ruler.width), counted[long] * rates.multipliers[long, None]
        expected = covering(risked)[keys] * rates.baseline._integral(start, years)[:, None]
        yield keys, member[keys // ruler.steps], start, years, covering(counted[long])[keys], expected
