"""The expected events of spells: a rate integrated over the part of each spell that lies in each cell."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats, Ints
from sojourn._common.groups import group_codes, group_sum
from sojourn._common.labels import label_key, listing
from sojourn._common.time_scales import TIME_AXES, Clock, running_scales
from sojourn.diagnostics.expected.cells import BY_AMOUNTS, BY_LIVES, ExpectedCells
from sojourn.diagnostics.expected.expectation import Expectation, RatesByRow
from sojourn.diagnostics.expected.records import weights
from sojourn.errors import ModelError
from sojourn.experience.amounts import capped
from sojourn.experience.lexis import LexisSplitter
from sojourn.experience.lexis.axis_breaks import AxisBreaks
from sojourn.experience.lexis.timeline import Timeline
from sojourn.experience.spells import Spells
from sojourn.experience.views import view


@dataclass(frozen=True)
class CellPlan:
    """How to cut spells. Time axes are cut every year unless `widths` says otherwise, and a column by its `bands`.

    Attained age follows the rule that `tabulate` has for the axes `by`, whatever further axes the rates need.
    """

    by: Sequence[str] = ()
    widths: Mapping[str, float | AxisBreaks] = field(default_factory=dict)
    bands: Mapping[str, Callable[[pd.Series], pd.Series]] = field(default_factory=dict)
    amount_cap: float | None = None

    def splitter(self, spells: Spells, axes: Sequence[str]) -> LexisSplitter:
        records, timeline = view(spells), Timeline(spells, "last")
        for axis in set(axes) & set(TIME_AXES) - timeline.scales - set(map(label_key, records.column_names)):
            cause = f"these records do not show {axis}: they are timed by {listing(records.clock().readings)}"
            raise ModelError(cause, argument="by")
        banded = (axis for axis in axes if axis in self.bands)
        columns = {axis: self.bands[axis](_column(spells, axis)) for axis in banded}
        attained = timeline.usual_attained(self.by)
        return LexisSplitter(spells, axes, attained=attained, widths=self.widths, columns=columns, timeline=timeline)


def _column(spells: Spells, name: str) -> pd.Series:
    """A column of the source. Where there is none of that name, "amount" is the one that was read as the amount."""
    records = view(spells)
    is_alias = label_key(name) == "amount" and "amount" not in map(label_key, records.column_names)
    return pd.Series(records.amount) if is_alias and records.amount is not None else records.column(name)


class _Stretches(NamedTuple):
    """Stretches of time within one cell. `lives` and `expected` have a column for each power of the amount."""

    cell: Ints
    row: Ints  # a spell that has the stretch's rates
    start: Clock
    years: Floats
    lives: Floats
    expected: Floats


def expected_of_spells(
    spells: Spells, expectation: Expectation, axes: Sequence[str], plan: CellPlan, *, gradients: bool
) -> ExpectedCells:
    """The cells of spells in one state."""
    records, rates = view(spells), expectation.rates(spells)
    if "time_in_state" in rates.scales:
        records.need_onsets()
    splitter = plan.splitter(spells, axes)
    weight, gradients = weights(spells)[:, None], gradients and expectation.is_parametric
    limited, on_cap = capped(spells, plan.amount_cap)
    lives = weight if (amount := view(limited).amount) is None else weight * amount[:, None] ** np.arange(3)
    moved, powers = np.flatnonzero(records.to == records.state_code(expectation.transition[1])), lives.shape[1]

    numbers, parts = [splitter.event_cells(moved)], []
    for block in _stretches(spells, splitter, rates, lives, by_group=gradients):
        cell, distinct = pd.factorize(block.cell)
        sums = group_sum(cell, np.hstack([block.lives * block.years[:, None], block.expected]), len(distinct))
        numbers.append(distinct)
        parts.append(np.hstack([sums, _derivatives(rates, block._replace(cell=cell))]) if gradients else sums)
    distinct, cell = np.unique(np.concatenate(numbers), return_inverse=True)
    actual = group_sum(cell[: len(moved)], lives[moved], len(distinct))
    sums = group_sum(cell[len(moved) :], np.vstack(parts), len(distinct))
    exposure, expected, derivatives = np.split(sums, [powers, 2 * powers], axis=1)

    frame = splitter.labels(distinct)
    for power, names in enumerate([BY_LIVES] if records.amount is None else [BY_LIVES, BY_AMOUNTS]):
        figures = exposure[:, power], actual[:, power], expected[:, power], expected[:, 2 * power], np.inf
        frame = frame.assign(**dict(zip(names, figures, strict=True)))
    total = np.where(expected[:, :1] > 0, expected[:, :1], np.inf)
    cells = ExpectedCells(expectation.transition, tuple(axes), frame, derivatives / total, rates.notes + splitter.notes)
    return replace(cells, amount_notes=(on_cap,) if on_cap else ())


def _stretches(
    spells: Spells, splitter: LexisSplitter, rates: RatesByRow, lives: Floats, *, by_group: bool
) -> Iterator[_Stretches]:
    """At least one block. Spells share a stretch where they can; `by_group`, only those with the same rates may."""
    group, steps = splitter.grid.group, prod(splitter.grid.shape[1:])
    example = np.zeros(splitter.grid.shape[0], dtype=np.intp)
    example[group] = np.arange(len(spells))
    if not len(spells):
        start = Clock(**dict.fromkeys(rates.scales or [spells.scale], np.zeros(0)))
        yield _Stretches(group, group, start, np.zeros(0), lives, lives)
    elif rates.is_proportional and not (by_group and (rates.group != rates.group[example][group]).any()):
        loads = [lives, lives * rates.multipliers[:, None]] if rates.group.any() else [lives]
        common = 1.0 if rates.group.any() else rates.multipliers[0]
        for cell, start, years, carried in splitter.stretches(rates.scales, loads):
            expected = carried[-1] * (common * rates.baseline._integral(start, years))[:, None]
            yield _Stretches(cell, example[cell // steps] if by_group else cell[:0], start, years, carried[0], expected)
    else:
        entry = view(spells).clock()
        entry = Clock(**{scale: entry.read(scale) for scale in running_scales(rates.scales) or [spells.scale]})
        for row, after, until, cell in splitter.pieces():
            start, years = entry[row].advance(after), until - after
            yield _Stretches(
                cell, row, start, years, lives[row], lives[row] * rates.integral(row, start, years)[:, None]
            )


def _derivatives(rates: RatesByRow, block: _Stretches) -> Floats:
    """Of each cell's expected events by the parameters, from one central reading for each group of rates in it."""
    part, first = group_codes([block.cell, rates.group[block.row]])
    expected = block.expected[:, 0]
    weight = group_sum(part, expected)
    due = np.flatnonzero(weight > 0)
    centre = block.start.advance(block.years / 2).map(lambda time: group_sum(part, expected * time)[due] / weight[due])
    derivatives = weight[due, None] * rates.log_slopes(block.row[first[due]], centre)
    return group_sum(block.cell[first[due]], derivatives, int(block.cell.max(initial=-1)) + 1)
