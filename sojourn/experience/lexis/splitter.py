"""Cutting spells into the cells of named axes."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from sojourn._common.ages import AGE_LEAD, AgeBasis
from sojourn._common.arguments import choice
from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.time_scales import FIXED_SCALES, SCALES, STAY_AXES, TIME_AXES, Clock, running_scales
from sojourn.experience.axes import ATTAINED, Attained, levels, whole_if_possible
from sojourn.experience.cell_frames import ENDS
from sojourn.experience.lexis import fixed_axes
from sojourn.experience.lexis.axis_breaks import CLAIM_PERIODS, AnyBreaks, AxisBreaks
from sojourn.experience.lexis.grid import LexisGrid, Pieces
from sojourn.experience.lexis.timeline import Timeline
from sojourn.experience.spells import Spells

_MOST_SUMMED_CELLS = 2_000_000  # beyond this, a sum for every cell of the grid costs more than cutting every spell


class LexisSplitter:
    """Spells cut on some axes, with the labels, the rule for attained age and the event cells of `tabulate`.

    Cells are numbers below `size`, which `labels` names; most may be empty. States are not told apart unless `columns`
    makes them an axis.

    Parameters
    ----------
    spells : Spells
        The spells to cut.
    axes : sequence of str
        Time axes and columns, as `axis_names` spells them.
    age_basis, attained
        As in `Spells.tabulate`.
    widths : mapping, optional
        The width in years of the cells on each time axis that is not cut every year, or its `AxisBreaks`.
    columns : mapping, optional
        A value for each spell, for any axis that is not to be read from the source, such as bands of a column.
    timeline : Timeline, optional
        The spells' timeline on this age basis, if the caller has made it already.
    """

    def __init__(
        self,
        spells: Spells,
        axes: Sequence[str],
        *,
        age_basis: AgeBasis = "last",
        attained: Attained | None = None,
        widths: Mapping[str, float | AxisBreaks] | None = None,
        columns: Mapping[str, pd.Series] | None = None,
        timeline: Timeline | None = None,
    ) -> None:
        self._spells, self._axes, columns = spells, tuple(axes), columns or {}
        self.timeline = timeline = timeline or Timeline(spells, choice(age_basis, "age_basis", AGE_LEAD))
        from_source = [axis for axis in axes if axis not in columns and fixed_axes.is_column(spells, timeline, axis)]
        widths, factors = {"time_in_state": CLAIM_PERIODS, **(widths or {})}, {*from_source, *columns} & set(STAY_AXES)
        self._steps = {axis: AxisBreaks.of(widths.get(axis, 1)) for axis in TIME_AXES if axis not in factors}
        self.time_axes = [axis for axis in axes if axis in self._steps]
        self.attained: Attained = choice(attained or timeline.usual_attained(self.time_axes), "attained", ATTAINED)
        self.notes = tuple(filter(None, map(spells._fixed_factor_note, from_source)))
        self.running: dict[str, AnyBreaks] = {
            axis: timeline.breaks(axis, self._steps[axis], self.attained)
            for axis in axes
            if axis in SCALES and axis not in (*from_source, *factors)
        }
        self.fixed: dict[str, fixed_axes.Levels] = {}
        for axis in (axis for axis in axes if axis not in self.running):
            if axis in FIXED_SCALES and axis not in (*from_source, *factors):
                self.fixed[axis] = fixed_axes.ages_at_origin(timeline, axis, self._steps[axis])
            else:
                column = columns[axis] if axis in columns else fixed_axes.source_column(spells, axis)
                self.fixed[axis] = fixed_axes.coded(column, self._steps.get(axis))
        group, self._codes = fixed_axes.groups(self.fixed.values(), len(spells))
        self.grid = LexisGrid(group, timeline.entry, timeline.exit, list(self.running.values()))
        self.size = self.grid.size

    def event_cells(self, rows: Ints) -> Ints:
        """The cell that gets the event of the spell at each of these positions."""
        return self.grid.cells_at(rows, self.timeline.event_times(rows))

    def steps(self, cells: Ints) -> dict[str, Ints]:
        """Each cell's step on every running axis, and its code among the levels of every fixed one."""
        group, steps = self.grid.split(cells)
        return dict(zip([*self.fixed, *self.running], [*(codes[group] for codes in self._codes), *steps], strict=True))

    def labels(self, cells: Ints) -> pd.DataFrame:
        """A row for each cell: a time axis has a lower edge and an upper one, such as `age_end`; others are levels."""
        table: dict[str, object] = {}
        steps = self.steps(cells)
        for axis in self._axes:
            if axis in self.running:
                lower, upper = (self.running[axis].lower(steps[axis] + end) for end in (0, 1))
                table |= {axis: whole_if_possible(lower), ENDS[axis]: upper}
            elif axis in self.time_axes:
                lower = self.fixed[axis].labels[steps[axis]]
                table |= {axis: whole_if_possible(lower), ENDS[axis]: lower + float(self._steps[axis].width)}
            else:
                codes, found = levels(pd.Series(self.fixed[axis].labels), self.fixed[axis].order)
                table[axis] = pd.Categorical.from_codes(codes[steps[axis]], found)
        return pd.DataFrame(table, index=range(len(cells)))

    def pieces(self) -> Iterator[Pieces]:
        """Every spell cut at every edge that it crosses, in blocks of bounded size."""
        return self.grid.pieces()

    def stretches(
        self, scales: Collection[str], loads: Sequence[Floats]
    ) -> Iterator[tuple[Ints, Clock, Floats, list[Floats]]]:
        """Stretches of time within one cell, over which to integrate a rate that depends on these scales.

        Each block gives the cells, the clock at each start, the lengths in years, and the `loads` (arrays with a row
        for each spell) that the stretches carry. Where the spells that cover a cell whole all meet the same rates in
        it, they come as one stretch with their loads summed.
        """
        entry = self._spells._clock()
        entry = Clock(**{scale: entry.read(scale) for scale in running_scales(scales) or [self._spells.scale]})
        breaks = self.grid.sole_axis
        leads = None if breaks is None else self._group_leads(breaks, entry, entry.readings if scales else ())
        for piece in self.pieces() if breaks is None or leads is None else self.grid.end_pieces(breaks):
            carried = [load[piece.row] for load in loads]
            yield piece.cell, entry[piece.row].advance(piece.start), piece.end - piece.start, carried
        if breaks is not None and leads is not None:
            cells, carried = self.grid.covering(breaks, loads)
            group, (step,) = cells // self.grid.shape[1], self.grid.split(cells)[1]
            if len(cells):
                lower = breaks.lower(step)
                yield cells, leads[group].advance(lower), breaks.lower(step + 1) - lower, carried

    def _group_leads(self, breaks: AxisBreaks, entry: Clock, scales: Iterable[str]) -> Clock | None:
        """How far the clock reads ahead of the axis in each group; None if that varies within one on these scales."""
        if not len(self._spells) or self.size > _MOST_SUMMED_CELLS:
            return None
        leads, group = entry.advance(-(self.timeline.entry + breaks.lead)), self.grid.group
        example = np.zeros(self.grid.shape[0], dtype=np.intp)
        example[group] = np.arange(len(group))
        shared = leads[example].map(lambda lead: lead.round(11))
        varies = (np.abs(shared.read(scale)[group] - leads.read(scale)).max() > SAME_TIME for scale in scales)
        return None if any(varies) else shared
