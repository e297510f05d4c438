"""The nodes of `policy_months`, most of them interpolated from the same life in other months of its policy year.

Move a policy on by a whole month, and its instalments still fall on the same days. Only its anniversaries and its stop
come sooner, so its value changes smoothly until one of those passes a change of interest or a New Year. In such a run
of months, values are a polynomial of total degree four in the month and the day. That is a sparse grid: it takes 14
nodes of a year's 48. Newton's form gives the size of the last terms, and where they matter the nodes are solved too.
"""

from collections.abc import Callable

import numpy as np

from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints
from sojourn._common.groups import group_codes
from sojourn.valuation.portfolio.phases import Jumps, edges_around, phases
from sojourn.valuation.portfolio.policy_months import PolicyMonths
from sojourn.valuation.thiele import Thiele

_MONTHS = 5
"""Those of a run that are solved on the first of the days. Each further day has one fewer."""
_DAYS = (0, 3, 1, 2)
"""The order in which a cell's nodes are taken."""
_TOLERANCE = 1e-6
"""The relative size allowed for the last terms. They are kept, and what is lost is a twentieth of them or less."""


def values_at_nodes(
    thiele: Thiele, months: PolicyMonths, solve: Callable[[Ints], tuple[Floats, Bools]]
) -> tuple[Floats, Bools]:
    """What `solve` would give for all the nodes, from as few as will do: values [column, node], and which are good."""
    if months.has_ages:
        return solve(np.arange(months.size))
    run, month = _runs(thiele, months)
    chosen = _chosen(run, month)
    wanted = np.zeros((len(_DAYS), len(run)), dtype=bool)
    for rank, day in enumerate(_DAYS):
        cells = chosen[: _MONTHS - rank]
        wanted[day, cells[cells >= 0]] = True
    known, is_solved = solve(np.flatnonzero(wanted))
    values, good = np.zeros((len(known), *wanted.shape)), np.ones(wanted.shape, dtype=bool)
    values[:, wanted], good[wanted] = known, is_solved
    values, error = _interpolated(values, months.days, run, month, chosen)
    is_rough = ~(error <= _TOLERANCE * months.sizes(values)).all(axis=0) | np.isin(run, run[~good.all(axis=0)])
    values[:, wanted] = known
    if (again := is_rough & ~wanted).any():
        values[:, again], good[again] = solve(np.flatnonzero(again))
    return values.reshape(len(values), -1), good.ravel()


def _runs(thiele: Thiele, months: PolicyMonths) -> tuple[Ints, Floats]:
    """The run of each cell, and the time in it."""
    cells = months.nodes[: len(months.dated)]
    jumps, clock, start, stop = Jumps.of(thiele, cells), cells.clock, cells.start, cells.stop
    readings = {scale: clock.read(scale) for scale in ("duration", "age") if scale in clock.readings}
    lead = next(iter(readings.values()), np.zeros(len(cells)))
    time, calendar = lead + start, phases(1.0, 0.0, jumps.interest, jumps.years)
    # The same life, with the same stop, on the same day of a month of the same year:
    keys = [months.states[: len(cells)], months.dated, np.where(months.dated, lead + stop, stop - start)]
    keys += [time - np.floor((time + SAME_TIME) / months.period) * months.period, np.floor(time + SAME_TIME)]
    keys += [reading - lead for reading in readings.values()] + [lead] * (thiele.contract._period > months.period)
    # and with its jumps in the same order.
    keys.append(edges_around(stop - start, calendar, 1.0)[0])
    scales: list[tuple[Floats, Floats]] = [(np.zeros(()), jumps.rare_payments)]
    scales += [(reading, jumps.ages if scale == "age" else jumps.durations) for scale, reading in readings.items()]
    for reading, knots in scales:
        if (parts := phases(1.0, knots)).size:
            keys.append(edges_around(reading + start, phases(1.0, np.subtract.outer(parts, calendar)), 1.0)[0])
            keys.append(edges_around(reading + stop, parts, 1.0)[0] * ~months.dated)
    return group_codes(keys)[0], time


def _chosen(run: Ints, month: Floats) -> Ints:
    """The cells [rank, run] to solve, in Leja's order: each as far as can be from those before. -1 if none is left."""
    chosen, distance = np.full((_MONTHS, run.max() + 1), -1), 1 + month - month.min()
    for rank in range(_MONTHS):
        furthest = np.zeros(chosen.shape[1])
        np.maximum.at(furthest, run, distance)
        cells = np.flatnonzero((distance == furthest[run]) & (distance > 0))
        chosen[rank, run[cells]] = cells
        distance = np.abs(month - month[chosen[rank]][run]) * (distance if rank else 1.0)
    return chosen


def _interpolated(values: Floats, days: Floats, run: Ints, month: Floats, chosen: Ints) -> tuple[Floats, Floats]:
    """The values [column, node, cell] from those at the chosen nodes; and the size [column, cell] of the last terms."""
    found, error, in_day = np.zeros(values.shape), np.zeros(values[:, 0].shape), np.ones(len(days))
    is_chosen = np.zeros((_MONTHS, len(run)), dtype=bool)
    for rank, cells in enumerate(chosen):
        is_chosen[rank:, cells[cells >= 0]] = True
    for rank, day in enumerate(_DAYS):
        missing, terms, in_month = values[:, day] - found[:, day], np.zeros(error.shape), np.ones(len(run))
        for cells in chosen[: _MONTHS - rank]:
            height = np.where(cells >= 0, in_month[cells], np.inf)
            last = ((missing[:, cells] - terms[:, cells]) / height).take(run, axis=1) * in_month
            terms += last
            in_month = in_month * (month - month[cells][run])
        found += terms[:, None] * (in_day / in_day[day])[:, None]
        error += np.abs(last) * ~is_chosen[_MONTHS - rank - 1]
        in_day = in_day * (days - days[day])
    return found, error
