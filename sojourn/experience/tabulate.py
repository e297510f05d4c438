"""`tabulate`: cutting spells into cells, and labelling the sums."""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.ages import AGE_LEAD, AgeBasis
from sojourn._common.arguments import choice
from sojourn._common.arrays import SAME_TIME, Floats, Ints, blocks
from sojourn._common.labels import label_key, listing
from sojourn._common.time_scales import TIME_AXES
from sojourn._common.warning import warn
from sojourn._files.values import distinct
from sojourn.errors import DataError, ModelError
from sojourn.experience.axes import ATTAINED, Attained, axis_names, levels
from sojourn.experience.cell_frames import ENDS, RESERVED
from sojourn.experience.cells import Cells
from sojourn.experience.lexis.axis_breaks import AnyBreaks
from sojourn.experience.lexis.splitter import LexisGrid
from sojourn.experience.lexis.timeline import Timeline, duration_ruler
from sojourn.experience.spells import Spells

Levels = tuple[Ints, Any]
"""A code for each spell, and the labels that the codes point to."""

MOST_LEVELS = 200_000
_FEW_GROUPS = 4096
_SAMPLE = 1000
_AT_THE_MIDDLE = "An event known only to lie in an interval is placed at the middle of it."


def warn_of_approximation(cells: Cells) -> None:
    if _AT_THE_MIDDLE in cells.conventions:
        warn(f"{_AT_THE_MIDDLE} Fit the spells themselves to avoid this approximation.")


def tabulate(
    spells: Spells,
    by: str | Iterable[str] = (),
    *,
    age_basis: AgeBasis = "last",
    duration: str | Sequence[float] = "years",
    initial: bool = False,
    attained: Attained | None = None,
) -> Cells:
    """The cells of `Spells.tabulate`. Warning is left to the caller, since a worker has nobody to warn."""
    age_basis, steps = choice(age_basis, "age_basis", AGE_LEAD), duration_ruler(duration)
    names = [name for name in axis_names(by) if not _names_the_transition(spells, name)]
    axes = [f"{name}_level" if label_key(name) in RESERVED else name for name in names]
    line = Timeline(spells, age_basis)
    attained = choice(attained or line.usual_attained(names), "attained", ATTAINED)
    cut = dict(zip(axes, names, strict=True))
    if {"age", "duration"} <= cut.keys() & line.scales and attained == "anniversary" and steps.bands is None:
        del cut["age"]  # it follows from issue age and duration, which need a smaller grid
        cut["issue_age"] = "issue_age"

    makers = {"age": lambda: line.age(attained), "duration": lambda: line.duration(steps), "year": line.year}
    rulers = {axis: makers[axis]() for axis in cut if axis in makers and not _is_plain_column(spells, line, axis)}
    fixed = {axis: _fixed_levels(spells, line, name) for axis, name in cut.items() if axis not in rulers}
    frame = _sums(spells, line, rulers, fixed, initial=initial)
    if steps.bands is None and steps.per_year == 1:
        frame = frame.drop(columns=ENDS["duration"], errors="ignore")

    conventions = (*spells.conventions, *_conventions(spells, axes, age_basis, attained, initial=initial))
    cells = Cells(
        frame,
        list(cut),
        age_basis=age_basis,
        attained=attained,
        states=spells.states,
        conventions=conventions,
        account=spells.account,
        exact_issue_ages=line.has_whole_issue_ages,
    )
    return cells if list(cut) == axes else cells.regroup(axes)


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


def _is_plain_column(spells: Spells, line: Timeline, name: str) -> bool:
    """Undated records may carry a year or an issue age of their own, which then stays fixed along the spell."""
    if name not in TIME_AXES:
        return True
    return name in ("year", "issue_age") and name not in line.scales and _has_column(spells, name)


def _fixed_levels(spells: Spells, line: Timeline, name: str) -> Levels:
    if _is_plain_column(spells, line, name):
        codes, labels = _coded(_factor(spells, name))
        return codes, np.floor(pd.to_numeric(labels, errors="coerce")) if name in TIME_AXES else labels
    ages = line.issue_ages
    if 0 <= ages.min(initial=0) <= (oldest := ages.max(initial=0)) < _FEW_GROUPS:
        return ages, np.arange(oldest + 1)
    return _coded(pd.Series(ages))


def _factor(spells: Spells, name: str) -> pd.Series:
    """A column of the source. One with too many levels is refused before each of them is read."""
    if spells._source is not None:
        try:
            raw = spells._source._columns[spells._source.find(name)]
        except DataError as error:
            cause = f"{error.cause}; the time axes are {listing(TIME_AXES)}"
            raise DataError(cause, file=error.file, column=name) from None
        varied = len(raw) > MOST_LEVELS and len(pd.unique(distinct(raw[:: len(raw) // _SAMPLE])[0])) > _SAMPLE / 2
        if varied and (count := len(distinct(raw)[1])) > MOST_LEVELS:
            raise ModelError(f"{name} has {count:,} levels, and the limit for an axis is {MOST_LEVELS:,}: group them")
    return spells._column(name)


def _coded(column: pd.Series) -> Levels:
    """Codes for the values as they stand. It is for the cells to merge spellings and to put the levels in order."""
    if isinstance(column.dtype, pd.CategoricalDtype) and not column.hasnans:
        return column.array.codes, column.cat.categories.to_numpy()
    codes, found = pd.factorize(column, use_na_sentinel=False)
    return codes, found.to_numpy(object)


def _groups(fixed: Iterable[Levels], spells: int) -> tuple[Ints, list[Ints]]:
    """A number for each spell's combination of levels, and the codes that each number stands for.

    Once the combinations are many, only those that occur are numbered.
    """
    group: Ints = np.zeros(spells, dtype=np.int16)
    meanings: list[Ints] = []
    count = 1
    for codes, labels in fixed:
        if count * len(labels) > _FEW_GROUPS:
            group, found = pd.factorize(group.astype(np.int64) * len(labels) + codes)
        else:
            group *= len(labels)
            group += codes
            found = np.arange(count * len(labels))
        earlier, own = np.divmod(found, max(len(labels), 1))
        meanings, count = [*(meaning[earlier] for meaning in meanings), own], len(found)
    return group, meanings


def _weights(spells: Spells) -> dict[str, Floats | None]:
    """What each spell counts for, by the ending of the columns that it makes."""
    weight, amount = spells._weight, spells._amount
    if amount is None:
        return {"": weight}
    by_amount = amount if weight is None else weight * amount
    return {"": weight, "_amount": by_amount, "_amount_squared": by_amount * amount}


def _sums(
    spells: Spells, line: Timeline, rulers: dict[str, AnyBreaks], fixed: dict[str, Levels], *, initial: bool
) -> pd.DataFrame:
    """A row of exposure for each occupied cell and way out of it, and a row for the events of each."""
    fixed = {"state": (spells._state, np.array(spells.states, dtype=object)), **fixed}
    group, meanings = _groups(fixed.values(), len(spells))
    grid = LexisGrid(group, line.entry, line.exit, list(rulers.values()))
    weights = _weights(spells)
    # Weighted sums leave rounding dust in empty cells, so a plain count of years says which cells are occupied.
    presence = [] if spells._weight is None else [(spells._weight > 0).astype(np.float64)]
    totals = grid.exposures([*presence, *weights.values()])
    exposed = totals[0] > SAME_TIME / 2

    moved = spells._moves
    struck, unexpired = np.empty(len(moved), dtype=np.intp), np.empty(len(moved))
    for block in blocks(len(moved)):
        moment = line.event_times(moved[block])
        struck[block] = grid.cells_at(moved[block], moment)
        if initial:
            unexpired[block] = _unexpired(line, rulers, moved[block], moment)
    occupied = exposed.copy()
    occupied[struck] = True
    cell = np.flatnonzero(occupied)

    groups, steps = grid.split(cell)
    ways_out = _ways_out(spells)
    row_cell, row_to = np.nonzero(ways_out[meanings[0][groups]])
    table = {name: fixed[name][1][codes[groups[row_cell]]] for name, codes in zip(fixed, meanings, strict=True)}
    table["to"] = np.array([*spells.states, None], dtype=object)[row_to]
    for (axis, ruler), step in zip(rulers.items(), steps, strict=True):
        table[axis] = ruler.lower(step[row_cell])
        if axis == "duration":
            table[ENDS[axis]] = ruler.lower(step[row_cell] + 1)

    first_row = np.zeros(grid.size, dtype=np.int32)
    first_row[cell] = np.searchsorted(row_cell, np.arange(len(cell)))
    event_row = first_row[struck] + (ways_out.cumsum(axis=1) - 1)[spells._state.take(moved), spells._to.take(moved)]
    for (ending, weight), total in zip(weights.items(), totals[len(presence) :], strict=True):
        counts = np.ones(len(moved)) if weight is None else weight[moved]
        table[f"exposure{ending}"] = central = (total[cell] * exposed[cell])[row_cell]
        table[f"events{ending}"] = np.bincount(event_row, counts, len(row_cell))
        if initial and ending != "_amount_squared":
            table[f"initial_exposure{ending}"] = central + np.bincount(event_row, counts * unexpired, len(row_cell))
    return pd.DataFrame(table)


def _ways_out(spells: Spells) -> Any:
    """Which transitions get rows, from state by to state. The last column keeps the exposure of states nobody left."""
    ways = np.zeros((len(spells.states), len(spells.states) + 1), dtype=bool)
    for state, to in spells.transitions:
        ways[spells.states.index(state), spells.states.index(to)] = True
    ways[:, -1] = ~ways.any(axis=1)
    return ways


def _unexpired(line: Timeline, rulers: dict[str, AnyBreaks], moved: Ints, moment: Floats) -> Floats:
    """The time from each exit to the end of its rate year."""
    ends = [ruler.start(ruler.cell(moment) + 1) for ruler in (ruler[moved] for ruler in line.rate_years(rulers))]
    unexpired: Floats = np.maximum(reduce(np.minimum, ends) - line.exit.take(moved), 0.0)
    return unexpired


def _conventions(spells: Spells, axes: Sequence[str], age_basis: str, attained: str, *, initial: bool) -> list[str]:
    said = []
    if "age" in axes or "issue_age" in axes:
        said.append(f"Ages are {age_basis} birthday.")
    if "age" in axes and attained == "anniversary":
        said.append("Attained age is the issue age plus completed policy years.")
    if "issue_age" in axes and age_basis != "nearest" and spells._dates is not None and spells._dates.birth is not None:
        said.append(
            "Cells by issue age take a life as issued on its last birthday, though on average it was half a year older."
        )
    if spells._dates is None and set(axes) & set(TIME_AXES):
        said.append("An event exactly on the edge of a cell belongs to the cell that ends there.")
    if initial:
        said.append("Initial exposure keeps a life exposed to its cause of exit until its rate year (or month) ends.")
    if spells._last_seen is not None and not np.isnan(spells._last_seen).all():
        said.append(_AT_THE_MIDDLE)
    return said
