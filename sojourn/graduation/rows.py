"""The rows of the experience that a table can use, and the select periods that they allow."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints
from sojourn._common.groups import group_sum
from sojourn._common.labels import State, Transition, listing
from sojourn._common.notes import Notes
from sojourn._common.time_scales import TIME_AXES
from sojourn.errors import FitError, ModelError
from sojourn.experience.amounts import capped, with_squared_amounts
from sojourn.experience.cell_frames import edges
from sojourn.experience.cells import Cells
from sojourn.experience.transitions import pick_transition, pooled_causes
from sojourn.experience.views import view
from sojourn.graduation.old_ages import last_reliable_age
from sojourn.graduation.options import LONGEST_PERIOD, GraduationOptions
from sojourn.models.estimate import with_levels
from sojourn.models.intensity import Intensity, components
from sojourn.models.laws import Select

_MATERIAL_SHARE = 0.25
"""Open bands that are left out with more than this share of the events deserve a warning."""


def one_transition(cells: Cells, to: State | Sequence[State] | None, state: State | None) -> tuple[Cells, Transition]:
    if not isinstance(cells, Cells):
        hint = ""
        if hasattr(cells, "tabulate"):
            hint = ": tabulate it by its time axes and any classes, as in .tabulate(['age', 'sex'])"
        if isinstance(cells, pd.DataFrame | str):
            hint = ": read it with read_cells(...)"
        raise ModelError(f"graduate needs Cells, not {type(cells).__name__}{hint}")
    if not isinstance(to, str) and isinstance(to, Sequence):
        cells, to = pooled_causes(cells, to, state)
    transition = pick_transition(cells, to, state)
    return cells.where(state=transition[0], to=transition[1]), transition


def with_amounts(cells: Cells, options: GraduationOptions, cap: float | None, notes: Notes) -> Cells:
    """The cells with any cap on their amounts, and with the squared amounts that a graduation by amounts needs."""
    if not options.amounts:
        if cap is not None:
            raise ModelError("a cap is for a graduation by amounts", argument="amount_cap", advice={"amounts": True})
        return cells
    cells, of_squares = with_squared_amounts(cells)
    cells, of_cap = capped(cells, cap)
    of_cap = next((line for line in cells.conventions if cap and f"capped at {cap:,.10g}." in line), of_cap)
    for line in filter(None, (of_squares, of_cap)):
        notes.add(line)
    return cells


def for_own_class(cells: Cells, options: GraduationOptions) -> GraduationOptions:
    """The options, with a standard or closure by class taken at any level that all of the cells have."""
    frame = view(cells).frame
    levels = {axis: frame[axis].iloc[0] for axis in cells.axes if axis not in TIME_AXES and frame[axis].nunique() == 1}
    tables = {name: table for name in ("basis", "closure") if isinstance(table := getattr(options, name), Intensity)}
    chosen: dict[str, Any] = {name: with_levels([table], levels)[0] for name, table in tables.items()}
    return replace(options, **chosen)


def on_table_axes(cells: Cells, options: GraduationOptions, notes: Notes) -> Cells:
    """The cells pooled onto the time axes of the table."""
    axes, frame = _table_axes(cells, options), view(cells).frame
    if any((frame[axis] < 0).any() for axis in axes):
        raise ModelError("the cells have a negative age, duration or year")
    kept = *axes, *(() if options.classes is None else options.classes.factors)
    if pooled := [axis for axis in cells.axes if axis not in kept and frame[axis].nunique() > 1]:
        notes.add(f"The experience is pooled over {listing(pooled)}; cells.where(...) picks one level.")
    return cells.regroup(axes)


def with_closure_age(cells: Cells, options: GraduationOptions, notes: Notes) -> GraduationOptions:
    """The options, with a closure age below the oldest ages if mortality there plainly falls away."""
    by_default = options.kind == "mortality" and options.method == "smooth" and options.closure_age is None
    if not by_default or options.closure in ("none", "level") or (ages := _attained_ages(cells, options)) is None:
        return options
    frame, (first, last) = view(cells).frame, ages
    closed = np.isfinite(last)
    if (first != last)[closed].any() or ("age" in cells.axes and (view(cells).widths("age") < 1 - SAME_TIME).any()):
        return options
    used = closed & (last < options.last_age)
    events, exposure = (
        group_sum(last[used].astype(np.int64), frame[name].to_numpy()[used]) for name in ("events", "exposure")
    )
    if (age := last_reliable_age(events, exposure)) is None:
        return options
    notes.add(
        f"The crude rates fall away above age {age}, as when deaths go unreported, so the closure starts there; "
        "closure_age= sets another age."
    )
    return replace(options, closure_age=age)


def usable_rows(cells: Cells, options: GraduationOptions, notes: Notes) -> Cells:
    """The cells without the rows that cannot be used, each kind with a note."""
    return _without(cells, _unusable(cells, options), notes)


def _without(cells: Cells, kinds: Iterable[tuple[Bools, str, float]], notes: Notes) -> Cells:
    frame, keep = view(cells).frame, np.ones(len(cells), dtype=bool)
    for unusable, reason, allowed in kinds:
        events, exposure = frame.loc[unusable & keep, ["events", "exposure"]].sum()
        if events or exposure:
            line = f"Left out: {events:,.6g} events in {exposure:,.6g} years {reason}."
            notes.add(line, warning=events > allowed * cells.events)
        keep &= ~unusable
    if not keep.any():
        raise FitError(" ".join(["there is no exposure to graduate.", *notes.lines]))
    return view(cells).take(keep)


def before_pooling(source: Cells, rows: Cells) -> Cells:
    """The rows of `source` that were pooled into `rows`."""
    return view(source).take(rows_among(rows, source) >= 0)


def rows_among(pooled: Cells, cells: Cells) -> Ints:
    """The row of `pooled` that holds each row of `cells`, or -1."""
    held, each = (pd.MultiIndex.from_frame(view(one).frame[list(pooled.axes)].round(9)) for one in (pooled, cells))
    return np.asarray(held.get_indexer(each))


def exposed_rows(cells: Cells, options: GraduationOptions, notes: Notes) -> Cells:
    """The cells without the rows of a class that have no exposure."""
    return _without(cells, [_unexposed(cells, options)], notes)


def select_periods(cells: Cells, options: GraduationOptions) -> list[int | None]:
    """The select period that the options give or imply, or those to choose from; None for a table without one."""
    given, by_duration = options.select_period, _age_and_duration(cells)
    if given is None:
        usual = options.kind == "mortality" and options.method != "whittaker"
        if not (by_duration and usual and by_single_years(cells, options)):
            return [None]
        given = _own_period(options.basis)
    if isinstance(given, int):
        return [given]
    if not by_duration:
        return [0]
    if options.method == "whittaker":
        raise ModelError("the method 'whittaker' needs the select period as a number", argument="select_period")
    longest = min(int(view(cells).frame["duration"].max() + SAME_TIME), LONGEST_PERIOD)
    # A formula takes far longer to fit than a smoother, so its periods go in fives after the first few.
    return [n for n in range(longest + 1) if options.method != "formula" or n <= 3 or n % 5 == 0]


def by_single_years(cells: Cells, options: GraduationOptions) -> bool:
    """Whether the table is best laid out by whole years. Plain Whittaker-Henderson keeps the data's own bands."""
    widths = {axis: view(cells).widths(axis) for axis in cells.axes}
    if options.method == "whittaker":
        return all(np.allclose(width, 1) for width in widths.values())
    # For mortality, open bands of age are left out, and the closure takes their place.
    closed = [np.isfinite(widths[axis]).all() for axis in widths if axis == "duration" or options.kind != "mortality"]
    return all(closed) and all((width > 1 - SAME_TIME).all() for width in widths.values())


def _own_period(basis: Intensity | None) -> int | None:
    if isinstance(basis, Select):
        return int(np.ceil(basis.period))
    periods = [getattr(part, "select_period", None) for part in components([basis] if basis else [])]
    return max((period for period in periods if period is not None), default=None)


def _age_and_duration(cells: Cells) -> bool:
    return "duration" in cells.axes and view(cells).has_ages


def _table_axes(cells: Cells, options: GraduationOptions) -> list[str]:
    times = view(cells).time_axes
    if not times:
        raise ModelError(f"a graduation needs cells by a time axis, one of {listing(TIME_AXES)}: tabulate by one")
    if {"age", "issue_age"} <= set(times):
        times.remove("age" if "duration" in times else "issue_age")
    if "year" in times and (len(times) > 2 or options.select_period is not None):
        times.remove("year")
    select = options.select_period
    if select is not None and not (_age_and_duration(cells) or ("age" in times and select in (0, "auto"))):
        raise ModelError(
            f"a select table needs cells by issue_age (or age) and duration, but these are by {listing(cells.axes)}: "
            "tabulate by both, or leave select_period out",
            argument="select_period",
        )
    return times


def _attained_ages(cells: Cells, options: GraduationOptions) -> tuple[Floats, Floats] | None:
    """The first and last attained age that each row touches; None if the table will not be by attained age."""
    if "age" not in cells.axes and select_periods(cells, options) == [None]:
        return None
    bands = [edges(view(cells).frame, axis) for axis in (["age"] if "age" in cells.axes else ["issue_age", "duration"])]
    first = np.sum([np.floor(lower + SAME_TIME) for lower, _ in bands], axis=0)
    return first, np.sum([np.ceil(upper - SAME_TIME) - 1 for _, upper in bands], axis=0)


def _unusable(cells: Cells, options: GraduationOptions) -> Iterator[tuple[Bools, str, float]]:
    """Rows to leave out, the reason, and the share of the events that may go without a warning."""
    frame = view(cells).frame
    yield _unexposed(cells, options)
    for axis in _axes_without_open_bands(cells, options):
        if (is_open := np.isinf(view(cells).widths(axis))).any():
            band = f"{axis} {frame[axis][is_open].min():g}+"
            yield is_open, f"at {band}, an open band over which the rate varies", _MATERIAL_SHARE
    if (attained := _attained_ages(cells, options)) is None:
        return
    ages = np.where(np.isinf(attained[1]), *attained)
    if options.closure_age is not None:
        yield ages > options.closure_age, f"above the closure age, {options.closure_age}", 1
    last = options.last_age - (options.kind == "mortality" and options.reaches_last_age)
    yield ages > last, f"above age {last}, where the table ends", 1


def _unexposed(cells: Cells, options: GraduationOptions) -> tuple[Bools, str, float]:
    frame = view(cells).frame
    exposure = "initial_exposure" if "initial_exposure" in frame else "exposure"
    names = [exposure, f"{exposure}_amount"] if options.amounts else [exposure]
    return (frame[names] == 0).any(axis=1).to_numpy(), "of exposure, which gives them no rate", 0


def _axes_without_open_bands(cells: Cells, options: GraduationOptions) -> list[str]:
    """The axes on which an open band cannot have one level rate, because the table goes by age, or keeps the shape of
    a basis that varies over the band."""
    basis, is_select = options.basis, select_periods(cells, options) != [None]
    scales = frozenset() if basis is None else basis.scales
    axes = {"age"} if options.kind == "mortality" and options.method != "whittaker" else set()
    if is_select or "age" in scales:
        axes |= {"age", "issue_age", *["duration"] * ("issue_age" in cells.axes)}
    if not is_select and (options.method == "formula" or options.credibility is not None):
        axes |= scales
    return [axis for axis in cells.axes if axis in axes]
