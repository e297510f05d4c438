"""Graduation by amounts.

The claims A of a cell have mean μE₁ and variance μE₂, where E₁ and E₂ are the exposure weighted by the amount and by
its square. So A/v on the exposure E₁/v, with v = E₂/E₁, is as variable as a count. v is smoothed: a cell's own would
take the weight off its large policies, and lead back to the rates by numbers.

Amounts say less than numbers about the shape of a table. So a smoother takes that shape, with the select period and the
jumps, from the numbers, and fits to the amounts only a smooth departure from it. The two errors add.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats, Ints
from sojourn._common.groups import group_sum
from sojourn._common.notes import Notes
from sojourn.graduation.departures import departure_design
from sojourn.graduation.free_fit import FreeFit, penalised
from sojourn.graduation.methods import free_fit
from sojourn.graduation.problem import GraduationProblem

_DEPARTURE = 0.4
"""How far rates by amounts are expected to lie from those by numbers, beside the difference that a factor makes."""

_BANDS, _STEADY_YEARS = 8, 100.0
"""The mean amount is smoothed over this many bands of each time axis; a band with this exposure is half believed."""

_WIDE_SPREAD, _CREDIBLE_EVENTS = 10.0, 1082.0
"""Large policies swamp the rest if they divide the worth of the events by this much, to below full credibility."""


def by_amounts(numbers: FreeFit, notes: Notes) -> FreeFit:
    """The fit by amounts, from that of the same problem by numbers."""
    rows, options = numbers.problem.rows, numbers.problem.options
    units, spread = _units(numbers.problem, numbers.problem.expected(numbers.surface.free))
    problem = replace(numbers.problem, units=units)
    ratio = options.variance_ratio or max(numbers.surface.variance_ratio, problem.least_ratio)
    notes.add(
        f"The rates are by amounts. Those vary from policy to policy, so the {rows['events'].sum():,.0f} events tell "
        f"as much of the level as {rows['events'].sum() / spread:,.0f} of one size would."
    )
    if spread > _WIDE_SPREAD and rows["events"].sum() / spread < _CREDIBLE_EVENTS:
        notes.add(
            "A few large policies swamp the rest, so the table may miss the shape of the rates by amounts, and its "
            "tests can show little. Limit each policy's amount with amount_cap=, or lower the cap.",
            warning=True,
        )
    if options.method in ("formula", "whittaker") or options.credibility is not None:
        found = free_fit(replace(problem, options=replace(options, variance_ratio=ratio)), notes)
        return replace(found, problem=replace(found.problem, options=options))
    shape = numbers.surface
    basis = departure_design(problem, shape.free, _DEPARTURE)
    unheld = replace(problem, options=replace(options, smoothing=None))
    sizes = penalised(unheld, basis, shape.reach, least=ratio).surface
    # The noise in the counts is already in the error by numbers, which leaves that in the sizes of the claims.
    errors = shape.errors + sizes.errors * float(np.sqrt(max(1 - 1 / spread, 1e-4)))
    surface = replace(
        sizes,
        errors=errors,
        edf=sizes.edf + max(shape.edf - sizes.edf, 0.0) / spread,
        smoothing={**shape.smoothing, **{f"amounts: {name}": weight for name, weight in sizes.smoothing.items()}},
        credibility=shape.credibility,
    )
    return FreeFit(problem, surface, by_projection=True)


def _units(problem: GraduationProblem, expected: Floats) -> tuple[Floats, float]:
    """v for each row, and its multiple of the mean amount. The variance is right over the `expected` events."""
    rows = problem.rows
    kind = "initial_exposure" if "initial_exposure" in rows else "exposure"
    years, amount = rows[kind].to_numpy(np.float64), rows[f"{kind}_amount"].to_numpy(np.float64)
    mean = np.full(len(rows), amount.sum() / years.sum())
    groups = [problem.row_classes, *(_bands(rows[axis]) for axis in problem.one_table.cells.axes)]
    for group in 3 * groups:
        mean *= ((group_sum(group, amount / mean) + _STEADY_YEARS) / (group_sum(group, years) + _STEADY_YEARS))[group]
    size = (rows["exposure_amount_squared"] / rows["exposure_amount"]).fillna(0.0).to_numpy()
    weight = expected * amount / years / mean
    spread = max(float(np.average(size / mean, weights=weight)), 1.0)
    return mean * spread, spread


def _bands(labels: pd.Series) -> Ints:
    rank = np.unique(labels, return_inverse=True)[1]
    return np.asarray(rank * _BANDS // (rank.max() + 1))
