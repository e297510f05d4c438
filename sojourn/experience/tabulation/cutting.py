"""`tabulate`: cutting spells into cells, and labelling the sums."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.labels import label_key
from sojourn.errors import SojournWarning
from sojourn.experience.axes import AGE_LEAD, ATTAINED, TIME_AXES, AgeBasis, Attained, axis_names, choice, levels
from sojourn.experience.cell_frames import ENDS, RESERVED
from sojourn.experience.cells import Cells
from sojourn.experience.spells import Spells
from sojourn.experience.tabulation.grid import Grid
from sojourn.experience.tabulation.rulers import AnyRuler
from sojourn.experience.tabulation.timeline import Timeline, duration_ruler

Levels = tuple[Ints, Any]
"""A code for each spell, and the labels that the codes point to."""

_FEW_GROUPS = 1024
_AT_THE_MIDDLE = "An event known only to lie in an interval is placed at the middle of it."


def tabulate(spells: Spells, by: str | Iterable[str] = (), **options: Any) -> Cells:
    cells = tabulate_quietly(spells, by, **options)
    warn_of_approximation(cells)
    return cells


def warn_of_approximation(cells: Cells) -> None:
    if _AT_THE_MIDDLE in cells.conventions:
        advice = "Fit the spells themselves to avoid this approximation."
        warnings.warn(f"{_AT_THE_MIDDLE} {advice}", SojournWarning, stacklevel=4)


def tabulate_quietly(
    spells: Spells,
    by: str | Iterable[str] = (),
    *,
    age_basis: AgeBasis = "last",
    duration: str | Sequence[float] = "years",
    initial: bool = False,
    attained: Attained | None = None,
) -> Cells:
    """The cells, without the warning, which a worker could not give and a scan should give only once."""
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
        codes, labels = levels(spells._column(name))
        if name in TIME_AXES:
            return codes, np.floor(pd.to_numeric(labels, errors="coerce"))
        return codes, labels.to_numpy()
    ages = line.issue_ages
    youngest = ages.min() if len(ages) else 0
    return ages - youngest, np.arange(youngest, ages.max(initial=youngest) + 1)


def _groups(fixed: Iterable[Levels]) -> Ints:
    """A number for each combination of levels; once these are many, only those that occur are numbered."""
    group, count = np.zeros((), dtype=np.intp), 1
    for codes, labels in fixed:
        group, count = group * len(labels) + codes.astype(np.intp, copy=False), count * len(labels)
        if count > _FEW_GROUPS:
            group, found = pd.factorize(group)
            count = len(found)
    return group


def _weights(spells: Spells) -> dict[str, Floats | None]:
    """What each spell counts for, by the ending of the columns that it makes."""
    weight, amount = spells._weight, spells._amount
    if amount is None:
        return {"": weight}
    by_amount = amount if weight is None else weight * amount
    return {"": weight, "_amount": by_amount, "_amount_squared": by_amount * amount}


def _sums(
    spells: Spells, line: Timeline, rulers: dict[str, AnyRuler], fixed: dict[str, Levels], *, initial: bool
) -> pd.DataFrame:
    """A row of exposure for each occupied cell and way out of it, and a row for the events of each."""
    fixed = {"state": (spells._state, np.array(spells.states, dtype=object)), **fixed}
    group = _groups(fixed.values())
    grid = Grid(group, line.entry, line.exit, list(rulers.values()))
    weights = _weights(spells)
    # Weighted sums leave rounding dust in empty cells, so a plain count of years says which cells are occupied.
    presence = [] if spells._weight is None else [(spells._weight > 0).astype(np.float64)]
    totals = grid.exposures([*presence, *weights.values()])
    exposed = totals[0] > SAME_TIME / 2

    moved = np.flatnonzero(spells._moved)
    moment = line.event_times(moved)
    struck = grid.number(group[moved], [ruler[moved].cell(moment) for ruler in rulers.values()])
    occupied = exposed.copy()
    occupied[struck] = True
    cell = np.flatnonzero(occupied)

    member = np.zeros(grid.shape[0], dtype=np.intp)
    member[group] = np.arange(len(group))
    groups, steps = grid.split(cell)
    ways_out = _ways_out(spells)
    row_cell, row_to = np.nonzero(ways_out[spells._state[member[groups]]])
    table = {name: labels[codes[member[groups[row_cell]]]] for name, (codes, labels) in fixed.items()}
    table["to"] = np.array([*spells.states, None], dtype=object)[row_to]
    for (axis, ruler), step in zip(rulers.items(), steps, strict=True):
        table[axis] = ruler.lower(step[row_cell])
        if axis == "duration":
            table[ENDS[axis]] = ruler.lower(step[row_cell] + 1)

    width = ways_out.shape[1]
    event_row = np.searchsorted(cell[row_cell] * width + row_to, struck * width + spells._to[moved])
    unexpired = _unexpired(line, rulers, moved) if initial else None
    for (ending, weight), total in zip(weights.items(), totals[len(presence) :], strict=True):
        counts = np.ones(len(moved)) if weight is None else weight[moved]
        table[f"exposure{ending}"] = central = (total[cell] * exposed[cell])[row_cell]
        table[f"events{ending}"] = np.bincount(event_row, counts, len(row_cell))
        if unexpired is not None and ending != "_amount_squared":
            table[f"initial_exposure{ending}"] = central + np.bincount(event_row, counts * unexpired, len(row_cell))
    return pd.DataFrame(table)


def _ways_out(spells: Spells) -> Any:
    """Which transitions get rows, from state by to state. The last column keeps the exposure of states nobody left."""
    ways = np.zeros((len(spells.states), len(spells.states) + 1), dtype=bool)
    for state, to in spells.transitions:
        ways[spells.states.index(state), spells.states.index(to)] = True
    ways[:, -1] = ~ways.any(axis=1)
    return ways


def _unexpired(line: Timeline, rulers: dict[str, AnyRuler], moved: Ints) -> Floats:
    """The time from each exit to the end of its rate year."""
    moment = line.event_times(moved)
    ends = [ruler.start(ruler.cell(moment) + 1) for ruler in (ruler[moved] for ruler in line.rate_years(rulers))]
    unexpired: Floats = np.maximum(np.min(ends, axis=0) - line.exit[moved], 0.0)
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
