"""`tabulate`: cutting spells into cells, and labelling the sums."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.ages import AGE_LEAD, AgeBasis
from sojourn._common.arguments import choice, flag
from sojourn._common.arrays import SAME_TIME, Floats
from sojourn._common.labels import label_key
from sojourn._common.threads import in_blocks
from sojourn._common.time_scales import STAY_AXES, TIME_AXES, origin_axes
from sojourn._common.warning import warn
from sojourn.errors import ModelError
from sojourn.experience.amounts import capped
from sojourn.experience.axes import ATTAINED, Attained, axis_names, band_edges, levels
from sojourn.experience.cell_frames import ENDS, EQUAL_MONTHS, RESERVED
from sojourn.experience.cells import Cells
from sojourn.experience.cells_view import CellsView
from sojourn.experience.complete_years import COMPLETE_YEARS, in_complete_years
from sojourn.experience.duplicates import Duplicates
from sojourn.experience.heaping import EventMonths
from sojourn.experience.initial_exposure import rate_scale
from sojourn.experience.late_entry import LateEntries
from sojourn.experience.lexis import LexisSplitter, fixed_axes
from sojourn.experience.lexis.axis_breaks import CLAIM_PERIODS, AxisBreaks, DateBreaks
from sojourn.experience.lexis.timeline import Timeline
from sojourn.experience.spells import Spells

_AT_THE_MIDDLE = "In cells of exposure, an event known only to lie in an interval is placed at the middle of it."


@contextmanager
def only_for_show() -> Iterator[None]:
    """Cells from which nothing will be estimated need no warning that their events were placed at midpoints."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _AT_THE_MIDDLE)
        yield


def warn_of_approximation(cells: Cells) -> None:
    """Give the warnings of a tabulation, once all its batches are added."""
    if _AT_THE_MIDDLE in cells.conventions:
        warn(f"{_AT_THE_MIDDLE} Fit the spells themselves to avoid this approximation.")
    if cells._event_months is not None and "duration" in cells.axes:
        for text in filter(None, map(cells._event_months.next_year_warning, cells.transitions)):
            warn(text)
    for text in cells._late_entries.warnings() if cells._late_entries else ():
        warn(text)
    if "initial_exposure" in cells._frame:
        for text in filter(None, map(CellsView(cells).anniversary_heaping, cells.transitions)):
            warn(text)
    if not len(cells) and set(COMPLETE_YEARS.values()) & set(cells.conventions):
        warn("No complete year lies within the window, so the cells are empty. Widen it to two years or more.")


def tabulate(
    spells: Spells,
    by: str | Iterable[str] = (),
    *,
    age_basis: AgeBasis = "last",
    duration: str | Sequence[float] = "years",
    time_in_state: str | Sequence[float] | None = None,
    initial: bool = False,
    attained: Attained | None = None,
    complete_years: bool = False,
    amount_cap: float | None = None,
) -> Cells:
    """The cells of `Spells.tabulate`. Warning is left to the caller, since a worker has nobody to warn."""
    spells, on_cap = capped(spells, amount_cap)
    age_basis, steps = choice(age_basis, "age_basis", AGE_LEAD), _steps(duration, "duration")
    widths = {"duration": steps, "time_in_state": CLAIM_PERIODS}
    if time_in_state is not None:  # so it is the time scale that is meant, whatever columns there are
        spells, widths["time_in_state"] = replace(spells, _has_onsets=True), _steps(time_in_state, "time_in_state")
    names = [name for name in axis_names(by) if not _names_the_transition(spells, name)]
    renamed = {f"{name}_level": name for name in names if label_key(name) in RESERVED}
    axes = [f"{name}_level" if name in renamed.values() else name for name in names]
    timeline = Timeline(spells, age_basis)
    times = [axis for axis in axes if axis not in STAY_AXES or not fixed_axes.is_column(spells, timeline, axis)]
    attained = choice(attained or timeline.usual_attained(times), "attained", ATTAINED)
    if origin_axes(times)[0] == "onset_age" and "age" in axes and attained == "anniversary":
        raise ModelError("beside time in state, age moves on at birthdays: tabulate by onset_age", argument="attained")
    if flag(complete_years, "complete_years"):
        spells = in_complete_years(spells, timeline, rate_scale(times, attained))
        timeline = Timeline(spells, age_basis)
    cut = axes
    if {"age", "duration"} <= set(axes) & timeline.scales and attained == "anniversary" and steps.bands is None:
        cut = [axis for axis in dict.fromkeys([*axes, "issue_age"]) if axis != "age"]  # these need a smaller grid

    columns = {axis: fixed_axes.source_column(spells, name) for axis, name in renamed.items()}
    columns["state"] = pd.Series(spells._labelled(spells._state), copy=False)
    splitter = LexisSplitter(
        spells, ["state", *cut], attained=attained, widths=widths, columns=columns, timeline=timeline
    )
    frame = _sums(spells, splitter, initial=initial)
    if steps.bands is None and steps.width == 1:
        frame = frame.drop(columns=ENDS["duration"], errors="ignore")

    conventions = _conventions(spells, times, age_basis, attained, initial=initial)
    scales = {
        "duration",
        *(rate_scale([axis], attained) for axis in splitter.running if axis not in STAY_AXES),
    } & timeline.scales
    months = EventMonths.for_cells(spells, timeline, scales)
    cells = Cells(
        frame,
        cut,
        age_basis=age_basis,
        attained=attained,
        states=spells.states,
        conventions=(*spells.conventions, *conventions, *splitter.notes, *filter(None, [on_cap])),
        account=spells.account,
        exact_issue_ages=timeline.has_whole_origins(times),
    )
    factors = (axis for axis in cut if axis not in splitter.time_axes)
    categorical = frozenset(axis for axis in factors if spells._column(renamed.get(axis, axis)).dtype == "category")
    cells = cells._with(_categorical=categorical, _duplicates=Duplicates.of(spells), _event_months=months)
    if "time_in_state" in splitter.running:
        cells = cells._with(_late_entries=LateEntries.of(spells))
    return cells if cut == axes else cells.regroup(axes)


def _steps(given: str | Sequence[float], axis: str) -> AxisBreaks:
    if not isinstance(given, str):
        return AxisBreaks(bands=band_edges(given, axis))
    per_year = {"years": 1, "months": 12} | ({"weeks": 52} if axis == "time_in_state" else {})
    return AxisBreaks.of(1 / per_year[choice(given, f"{axis}, unless a list of edges,", per_year)])


def _has_column(spells: Spells, name: str) -> bool:
    return label_key(name) in map(label_key, spells._names)


def _names_the_transition(spells: Spells, name: str) -> bool:
    """Cells are always split by state and destination; but a column called "state" may be a place."""
    if label_key(name) not in ("state", "to"):
        return False
    if not _has_column(spells, name):
        return True
    codes, labels = levels(spells._column(name))
    states = pd.Index(map(label_key, spells.states)).get_indexer(list(map(label_key, labels)))
    return bool((states[codes] == (spells._state if label_key(name) == "state" else spells._to)).all())


def _weights(spells: Spells) -> dict[str, Floats | None]:
    """What each spell counts for, by the ending of the columns that it makes."""
    weight, amount = spells._weight, spells._amount
    if amount is None:
        return {"": weight}
    by_amount = amount if weight is None else weight * amount
    return {"": weight, "_amount": by_amount, "_amount_squared": by_amount * amount}


def _sums(spells: Spells, splitter: LexisSplitter, *, initial: bool) -> pd.DataFrame:
    """A row of exposure for each occupied cell and way out of it, and a row for the events of each."""
    weights = _weights(spells)
    # Weighted sums leave rounding dust in empty cells, so a plain count of years says which cells are occupied.
    presence = [] if spells._weight is None else [(spells._weight > 0).astype(np.float64)]
    totals = splitter.grid.exposures([*presence, *weights.values()])
    exposed = totals[0] > SAME_TIME / 2
    totals = at_risk = totals[len(presence) :]
    if initial and isinstance(splitter.running.get("duration"), DateBreaks):
        at_risk = splitter.grid.even_exposures(list(splitter.running).index("duration"), list(weights.values()))

    moved = spells._moves
    struck, unexpired = np.empty(len(moved), dtype=np.intp), np.empty(len(moved))

    def place_events(block: slice) -> None:
        struck[block] = splitter.event_cells(moved[block])
        if initial:
            unexpired[block] = splitter.timeline.unexpired(splitter.running, moved[block])

    in_blocks(place_events, len(moved))
    occupied = exposed.copy()
    occupied[struck] = True
    cell = np.flatnonzero(occupied)

    steps, ways_out = splitter.steps(cell), _ways_out(spells)
    row_cell, row_to = np.nonzero(ways_out[steps["state"]])
    table = {axis: fixed.labels[steps[axis][row_cell]] for axis, fixed in splitter.fixed.items()}
    table["to"] = np.array([*spells.states, None], dtype=object)[row_to]
    for axis, breaks in splitter.running.items():
        table[axis] = breaks.lower(steps[axis][row_cell])
        if axis in ("duration", "time_in_state"):
            table[ENDS[axis]] = breaks.lower(steps[axis][row_cell] + 1)
    if "onset_age" in splitter.time_axes:
        table[ENDS["onset_age"]] = table["onset_age"] + 1

    first_row = np.zeros(splitter.size, dtype=np.int32)
    first_row[cell] = np.searchsorted(row_cell, np.arange(len(cell)))
    event_row = first_row[struck] + (ways_out.cumsum(axis=1) - 1)[spells._state.take(moved), spells._to.take(moved)]
    for (ending, weight), total, years in zip(weights.items(), totals, at_risk, strict=True):
        counts = np.ones(len(moved)) if weight is None else weight[moved]
        table[f"exposure{ending}"] = (total[cell] * exposed[cell])[row_cell]
        table[f"events{ending}"] = np.bincount(event_row, counts, len(row_cell))
        if initial and ending != "_amount_squared":
            after_exits = np.bincount(event_row, counts * unexpired, len(row_cell))
            until_exits = (years[cell] * exposed[cell])[row_cell]
            table[f"initial_exposure{ending}"] = until_exits + after_exits
            if at_risk is not totals:
                table[EQUAL_MONTHS[f"exposure{ending}"]] = until_exits
    return pd.DataFrame(table)


def _ways_out(spells: Spells) -> Any:
    """Which transitions get rows, from state by to state. The last column keeps the exposure of states nobody left."""
    ways = np.zeros((len(spells.states), len(spells.states) + 1), dtype=bool)
    for state, to in spells.transitions:
        ways[spells.states.index(state), spells.states.index(to)] = True
    ways[:, -1] = ~ways.any(axis=1)
    return ways


def _conventions(spells: Spells, axes: Sequence[str], age_basis: str, attained: str, *, initial: bool) -> list[str]:
    said = []
    if {"age", "issue_age", "onset_age"} & set(axes):
        said.append(f"Ages are {age_basis} birthday.")
    if "age" in axes and attained == "anniversary":
        said.append("Attained age is the issue age plus completed policy years.")
    if "time_in_state" in axes:
        said.append("A week in state is 1/52 of a year, and a month is 1/12.")
    if spells._dates is None and set(axes) & set(TIME_AXES):
        said.append("An event exactly on the edge of a cell belongs to the cell that ends there.")
    if initial:
        said.append("Initial exposure keeps a life exposed to its cause of exit until its rate year (or month) ends.")
    if spells._last_seen is not None and not np.isnan(spells._last_seen).all():
        said.append(_AT_THE_MIDDLE)
    return said
