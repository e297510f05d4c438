"""Integrating an intensity over the part of each spell that lies in each cell."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.groups import group_sum
from sojourn._common.labels import listing
from sojourn._common.time_scales import SCALES, TIME_AXES, Clock
from sojourn.diagnostics.expected.cells import BY_AMOUNTS, BY_LIVES, ExpectedCells
from sojourn.diagnostics.expected.expectation import Expectation
from sojourn.diagnostics.expected.pieces import Ruler, end_pieces, pieces
from sojourn.diagnostics.expected.records import weights
from sojourn.diagnostics.lifetimes import duplication
from sojourn.errors import ModelError
from sojourn.estimation.likelihood.build import code_of
from sojourn.experience.axes import levels, whole_if_possible
from sojourn.experience.cell_frames import ENDS
from sojourn.experience.spells import Spells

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
) -> ExpectedCells:
    """The cells of spells in one state. Time axes are cut every year unless `widths` says otherwise."""
    clock, moved = spells._clock(), spells._to == code_of(spells, expectation.transition[1])
    for axis in (axis for axis in axes if axis in TIME_AXES):
        if not ({"age", "duration"} if axis == "issue_age" else {axis}) <= clock.readings.keys():
            raise ModelError(f"these records do not show {axis}: they are timed by {listing(clock.readings)}")
    rulers = [Ruler.of(spells, clock, axis, widths.get(axis, 1.0)) for axis in axes if axis in SCALES]
    grid = _Grid(*_groups(spells, clock, [axis for axis in axes if axis not in SCALES], widths, bands), rulers)
    weight, amount, design = weights(spells)[:, None], spells._amount, expectation.design(spells)
    counted = weight if amount is None else weight * amount[:, None] ** np.arange(3)
    risked = np.hstack([counted, weight * design]) * expectation.multipliers(spells, design)[:, None]
    scales, kinds = sorted(expectation.intensity.scales), counted.shape[1]

    keys, parts = [grid.key(grid.group[moved], [ruler.last[moved] for ruler in rulers])], []
    for key, start, years, (held, risk) in _stretches(spells, clock, grid, scales, (counted, risked)):
        expected = risk * expectation.intensity._integral(start, years)[:, None]
        middles = [expected[:, 0] * (start.read(scale) + years / 2) for scale in scales]
        place, distinct = pd.factorize(key)
        keys.append(distinct)
        parts.append(group_sum(place, np.column_stack([held * years[:, None], expected, *middles]), len(distinct)))
    distinct, place = np.unique(np.concatenate(keys), return_inverse=True)
    actual = group_sum(place[: len(keys[0])], counted[moved], len(distinct))
    sums = group_sum(place[len(keys[0]) :], np.vstack(parts), len(distinct))
    exposure, expected, slopes, centres = np.split(sums, np.cumsum([kinds, kinds, design.shape[1]]), axis=1)

    columns = grid.columns(distinct)
    for power, names in enumerate([BY_LIVES] if amount is None else [BY_LIVES, BY_AMOUNTS]):
        figures = exposure[:, power], actual[:, power], expected[:, power], expected[:, 2 * power]
        columns |= dict(zip(names, figures, strict=True))
    total = np.where(expected[:, :1] > 0, expected[:, :1], np.inf)
    centre = Clock(**dict(zip(scales, (centres / total).T, strict=True)))
    ratios = duplication(spells, moved), duplication(spells, moved, amount)
    return ExpectedCells(expectation.transition, tuple(axes), pd.DataFrame(columns), centre, slopes / total, *ratios)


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
    spells: Spells, clock: Clock, grid: _Grid, scales: Sequence[str], loads: Sequence[Floats]
) -> Iterator[tuple[Ints, Clock, Floats, list[Floats]]]:
    """Stretches of time within one cell: its key, their starting clock and length, and the loads that they carry.

    Where one scale decides both the cell and the rate, spells that cover a cell whole are added before integrating.
    """
    rulers, size = grid.rulers, prod(grid.shape)
    alike = len(rulers) == 1 and rulers[0].is_even and {*scales} <= {rulers[0].scale}
    alike = alike and size < _MOST_CELLS and len(spells) > 0
    needed = Clock(**{scale: clock.read(scale) for scale in scales or [spells.scale]})
    for cut in end_pieces(spells, rulers[0]) if alike else pieces(spells, rulers):
        start = needed[cut.rows].advance(cut.start)
        yield grid.key(grid.group[cut.rows], cut.cells), start, cut.end - cut.start, [load[cut.rows] for load in loads]
    if alike:
        ruler = rulers[0]
        long = np.flatnonzero(ruler.last > ruler.first + 1)
        joins, leaves = (grid.key(grid.group[long], [cell[long]]) for cell in (ruler.first + 1, ruler.last))

        def covering(load: Floats) -> Floats:
            change = group_sum(joins, load, size) - group_sum(leaves, load, size)
            return change.reshape(*grid.shape, -1).cumsum(axis=1).reshape(size, -1)

        keys = np.flatnonzero(covering(np.ones(len(long))))
        start = Clock(**{ruler.scale: (keys % ruler.steps + ruler.lowest).astype(np.float64) * ruler.width})
        yield keys, start, np.full(len(keys), ruler.width), [covering(load[long])[keys] for load in loads]
