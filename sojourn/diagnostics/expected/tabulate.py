"""From any experience and a basis to the actual and expected events of each transition, by cell."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats, number
from sojourn._common.labels import State, arrow, label_key, listing
from sojourn._common.time_scales import TIME_AXES
from sojourn.diagnostics.expected.cells import BY_AMOUNTS, BY_LIVES, ExpectedCells
from sojourn.diagnostics.expected.expectation import Expectation, Experience
from sojourn.diagnostics.expected.grouped import expected_of_cells
from sojourn.diagnostics.expected.imputation import with_dated_events
from sojourn.diagnostics.expected.integration import CellPlan, expected_of_spells
from sojourn.diagnostics.expected.records import in_state
from sojourn.errors import ModelError
from sojourn.estimation.age_bases import tables_in
from sojourn.experience.amounts import capped
from sojourn.experience.axes import axis_names
from sojourn.experience.cells import Cells
from sojourn.experience.duplicates import Duplicates
from sojourn.experience.heaping import EventMonths
from sojourn.experience.lexis.axis_breaks import AxisBreaks
from sojourn.experience.spells import Spells
from sojourn.experience.streaming import Scan, summed
from sojourn.experience.transitions import pick_transition, with_causes_pooled
from sojourn.experience.views import view
from sojourn.models import Constant

Width: TypeAlias = float | Mapping[str, float] | None

_MOST_LEVELS = 12
_YEARLY_SPANS = (6.0, 150.0)


def expected_cells(
    data: Spells | Cells | Scan,
    expectations: Sequence[Expectation],
    axes: Sequence[Sequence[str]],
    widths: Mapping[str, float | AxisBreaks],
    *,
    by: Sequence[str] = (),
    bands: Mapping[str, Callable[[pd.Series], pd.Series]] | None = None,
    amount_cap: float | None = None,
    amounts: Callable[[Spells], Floats | None] = lambda spells: None,
    gradients: bool = False,
    seed: int = 0,
) -> tuple[ExpectedCells, ...]:
    """The cells of each expectation on its `axes`, in one pass. Cells keep their own axes instead.

    `widths`, `by`, `bands` and `amount_cap` are those of a `CellPlan`. `amounts` may give the spells other amounts than
    those that were read. Only the tests need `gradients`.
    """
    names = {label_key(axis) for each in axes for axis in each}
    if clash := names & {*BY_LIVES, *BY_AMOUNTS, "transition"}:
        raise ModelError(f"{listing(clash)} cannot be the name of an axis: rename the column", argument="by")

    def of_batch(spells: Spells) -> tuple[tuple[ExpectedCells, ...], Duplicates | None, EventMonths | None]:
        for one in expectations:
            spells = with_causes_pooled(spells, one.causes)
        months = _event_months(spells) if any(tables_in(one.stated) for one in expectations) else None
        spells = spells if (amount := amounts(spells)) is None else view(spells).replaced(amount=amount)
        duplicates = Duplicates.of(capped(spells, amount_cap)[0])
        spells, notes = with_dated_events(spells, expectations, seed)
        found = (
            expected_of_spells(in_state(spells, one.transition[0]), one, on, plan, gradients=gradients)
            for one, on in zip(expectations, axes, strict=True)
        )
        return tuple(replace(cells, notes=notes + cells.notes) for cells in found), duplicates, months

    plan = CellPlan(by, widths, bands or {}, amount_cap)
    with np.errstate(invalid="ignore"):
        if isinstance(data, Cells):
            found = tuple(
                expected_of_cells(data, one, gradients=gradients, amount_cap=amount_cap) for one in expectations
            )
        else:
            found, duplicates, months = summed(data, of_batch)
            found = tuple(_with_what_lives_show(cells, duplicates, months) for cells in found)
    for cells in found:
        if not np.isfinite(cells["expected"]).all():
            move = arrow(cells.transition)
            raise ModelError(f"the basis makes {move} certain where lives were seen to stay: leave those ages out")
    return found


def _event_months(spells: Spells) -> EventMonths | None:
    """When in the policy year the events fall. It matters against a table, which spreads each q over its year."""
    moves = view(spells).take(view(spells).to >= 0)
    duration = view(moves).clock().duration
    return None if duration is None else EventMonths.of(moves, duration + moves.exit - moves.entry)


def _with_what_lives_show(
    cells: ExpectedCells, duplicates: Duplicates | None, months: EventMonths | None
) -> ExpectedCells:
    if duplicates is not None:
        by_lives, by_amounts = (duplicates.ratio(cells.transition, amounts) for amounts in (False, True))
        cells = replace(cells, duplicate_ratio=by_lives, duplicate_ratio_by_amounts=by_amounts)
    if months is None or not (exposure := cells["exposure"].sum()):
        return cells
    heaping = months.central_exposure_warning(cells.transition, cells["actual"].sum() / exposure)
    return cells.noting(heaping, warning=True)


def crude_cells(data: object, by: str | Sequence[str], to: State | None, state: State | None) -> ExpectedCells:
    """Events and exposure alone, on just these axes."""
    if not isinstance(data, Spells | Cells | Scan):
        raise ModelError(f"by= needs spells or cells, not {type(data).__name__}", advice={"by": ...}, argument="by")
    transition, axes = pick_transition(data, to, state), axis_names(by)
    data = data.regroup(axes) if isinstance(data, Cells) else data
    return expected_cells(data, [Expectation(transition, Constant(1.0))], [axes], {}, by=axes)[0]


def checked_ratio(variance_ratio: float | None) -> float | None:
    if variance_ratio is not None and number(variance_ratio, "variance_ratio") <= 0:
        raise ModelError(f"variance_ratio must be positive, not {variance_ratio}", argument="variance_ratio")
    return None if variance_ratio is None else float(variance_ratio)


def given_widths(width: Width, data: Experience) -> dict[str, float]:
    """The width in years of the cells of each time axis for which the user gave one."""
    if width is None:
        return {}
    if isinstance(data, Cells):
        raise ModelError("cells are already cut: widen them with .regroup(...) in place of width=", argument="width")
    named: Any = width if isinstance(width, Mapping) else dict.fromkeys(TIME_AXES, width)
    widths = {axis: number(years, "width") for axis, years in zip(axis_names(named), named.values(), strict=True)}
    if not widths.keys() <= set(TIME_AXES) or min(widths.values(), default=1) <= 0:
        cause = f"width must be a positive number of years, or one for each of some of {listing(TIME_AXES)}"
        raise ModelError(cause, argument="width")
    return widths


def default_widths(data: Experience, expectations: Sequence[Expectation]) -> dict[str, float]:
    """A width for the spells' own scale, where years would make too few cells to show a shape, or too many."""
    if not isinstance(data, Spells) or not len(data) or any(tables_in(one.stated) for one in expectations):
        return {}
    if data.scale == "time_in_state":  # which has uneven cells of its own
        return {}
    sample = slice(None, None, len(data) // 20_000 + 1)
    span = max(float(np.ptp(np.quantile(data.exit[sample], [0.01, 0.99]))), (data.exit.max() - data.entry.min()) / 1000)
    if _YEARLY_SPANS[0] <= span <= _YEARLY_SPANS[1] or span <= 0:
        return {}
    # Times are often rounded to months or days, and cells that cut across the rounding would look uneven.
    units = [1 / 365.25, 2 / 365.25, 7 / 365.25, 1 / 12, 1 / 4, *(s * 10.0**p for p in range(9) for s in (1, 2, 5))]
    return {data.scale: max((unit for unit in units if unit <= span / 20), default=span / 30)}


def quartile_bands(data: Experience, names: Sequence[str]) -> dict[str, Callable[[pd.Series], pd.Series]]:
    """The cut into four bands, for each of these columns that holds many different numbers."""

    def quartiles(spells: Spells) -> dict[str, list[Floats]]:
        columns = {name: view(spells).column(name) for name in names}
        return {
            name: [np.nanquantile(column, [0.25, 0.5, 0.75])]
            for name, column in columns.items()
            if pd.api.types.is_numeric_dtype(column) and column.nunique() > _MOST_LEVELS
        }

    found = summed(data, quartiles) if names and not isinstance(data, Cells) else {}
    inner = {name: np.unique(np.median(batches, axis=0)) for name, batches in found.items()}
    return {name: partial(pd.cut, bins=[-np.inf, *edges, np.inf]) for name, edges in inner.items()}
