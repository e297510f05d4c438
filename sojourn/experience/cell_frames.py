"""The long table behind `Cells`, with a row for each cell and transition: checking, summing and joining it."""

from collections.abc import Container, Iterable, Sequence

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.labels import ALIVE_TO_DEAD, State, label_key, listing
from sojourn._common.time_scales import STAY_AXES, TIME_AXES
from sojourn.errors import DataError, ModelError
from sojourn.experience.axes import MISSING, levels, whole_if_possible

MEASURES = (
    "events",
    "exposure",
    "initial_exposure",
    "events_amount",
    "exposure_amount",
    "initial_exposure_amount",
    "events_amount_squared",
    "exposure_amount_squared",
    "expected_events",
    "expected_events_amount",
)
EQUAL_MONTHS = {"exposure": "_equal_months", "exposure_amount": "_equal_months_amount"}
"""Columns that users do not see, for central exposure in which every policy month is a twelfth of a year.

Initial exposure by month is built on it, so it is needed to give cells the rows of a cause that they did not see.
"""

ENDS = {axis: f"{axis}_end" for axis in TIME_AXES}
"""The columns for the upper edges of cells that are not a year wide."""

RESERVED = ("state", "to", *MEASURES, *ENDS.values())


def measures(frame: pd.DataFrame) -> list[str]:
    return [name for name in (*MEASURES, *EQUAL_MONTHS.values()) if name in frame]


def time_axes(columns: Container[str], axes: Iterable[str]) -> list[str]:
    """The axes that are times. A scale of the stay always has its upper edges; without them, it is a mere factor."""
    return [axis for axis in axes if axis in TIME_AXES and (axis not in STAY_AXES or ENDS[axis] in columns)]


def cell_columns(frame: pd.DataFrame, axes: Sequence[str]) -> list[str]:
    """The columns that tell one cell from another."""
    return [*axes, *(ENDS[axis] for axis in axes if ENDS.get(axis) in frame)]


def edges(frame: pd.DataFrame, axis: str) -> tuple[Floats, Floats]:
    lower = frame[axis].to_numpy(np.float64)
    return lower, frame[ENDS[axis]].to_numpy(np.float64) if ENDS[axis] in frame else lower + 1


def checked(frame: pd.DataFrame, axes: Sequence[str]) -> pd.DataFrame:
    """A user's frame with its numbers checked, and with the states alive and dead if it names none."""
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"cells are made from a DataFrame, not {type(frame).__name__}; read_cells reads files")
    spelt = {label_key(name): name for name in (*axes, *RESERVED) if name not in frame}
    frame = frame.rename(columns=lambda name: spelt.get(label_key(name), name))
    if frame.columns.has_duplicates:
        raise DataError("two columns have this name", column=str(frame.columns[frame.columns.duplicated()][0]))
    for name in (*axes, "events", "exposure"):
        if name not in frame:
            raise DataError(f"no such column; the cells have {listing(frame.columns)}", column=name)
    if clash := set(axes) & set(RESERVED):
        raise ModelError(f"{listing(clash)} cannot be the name of an axis")
    frame = frame.assign(
        **{end: label for end, label in zip(("state", "to"), ALIVE_TO_DEAD, strict=True) if end not in frame}
    )
    if (nowhere := frame["state"].isna().to_numpy()).any():
        raise DataError("the state is missing", row=int(nowhere.argmax()) + 1, column="state")
    if "onset_age" in axes and ENDS["time_in_state"] in frame and ENDS["onset_age"] not in frame:
        frame[ENDS["onset_age"]] = pd.to_numeric(frame["onset_age"], errors="coerce") + 1
    for name in (*cell_columns(frame, time_axes(frame, axes)), *measures(frame)):
        values = pd.to_numeric(frame[name], errors="coerce").to_numpy(np.float64, na_value=np.nan)
        bad = ~(np.isfinite(values) | ((values > 0) & (name in ENDS.values()))) | ((values < 0) & (name in MEASURES))
        if bad.any():
            row, wanted = int(bad.argmax()), "a number, 0 or more" if name in MEASURES else "a number"
            raise DataError(f"{str(frame[name].iloc[row])!r} is not {wanted}", row=row + 1, column=name)
        frame[name] = values
    for axis in (axis for axis in axes if ENDS.get(axis) in frame):
        if _overlap(*edges(frame, axis)):
            raise DataError("the bands are empty or overlap one another", column=ENDS[axis])
    return frame


def summed(frame: pd.DataFrame, axes: Sequence[str], states: Sequence[State]) -> pd.DataFrame:
    """One row for each cell and transition, in order."""
    codes: dict[str, Ints] = {}
    labels = {}
    for name in (*cell_columns(frame, axes), "state", "to"):
        if time_axes(frame, [name]) or name in ENDS.values():
            distinct, codes[name] = np.unique(frame[name].to_numpy(np.float64), return_inverse=True)
            labels[name] = whole_if_possible(distinct)
        else:
            codes[name], found = levels(frame[name], states if name in ("state", "to") else ())
            labels[name] = found.to_numpy()
    labels["to"] = (
        np.array([None if to == MISSING else to for to in labels["to"]])
        if MISSING in list(labels["to"])
        else labels["to"]
    )
    order = np.lexsort(list(codes.values())[::-1])
    first = np.flatnonzero(np.any([np.diff(code[order], prepend=-1) for code in codes.values()], axis=0))
    table = {name: labels[name][code[order[first]]] for name, code in codes.items()}
    table |= {name: np.add.reduceat(frame[name].to_numpy(np.float64)[order], first) for name in measures(frame)}
    return pd.DataFrame(table | {"events": whole_if_possible(table["events"])})


def with_exits(frame: pd.DataFrame, axes: Sequence[str], other: pd.DataFrame) -> pd.DataFrame:
    """The frame with rows of no events for the transitions that only `other` saw, since it was exposed to them too."""
    known = {(label_key(state), label_key(to)) for state, to in pairs(frame)}
    unseen = [(state, to) for state, to in pairs(other) if (label_key(state), label_key(to)) not in known]
    if not unseen:
        return frame
    at_risk = frame.drop_duplicates([*axes, "state"])
    quiet = at_risk.assign(**{name: _without_events(at_risk, name) for name in measures(frame)})
    source = quiet["state"].map(label_key)
    superseded = frame["to"].isna() & frame["state"].map(label_key).isin([label_key(state) for state, _ in unseen])
    return stacked([frame[~superseded], *(quiet[source == label_key(state)].assign(to=to) for state, to in unseen)])


def as_one_cause(frame: pd.DataFrame, axes: Sequence[str], name: State) -> pd.DataFrame:
    """The rows of several causes, to be summed as one: the exposure that they share is left in one row of each cell."""
    repeated = frame.duplicated([*axes, "state"])
    shared = {measure: frame[measure] - repeated * _without_events(frame, measure) for measure in measures(frame)}
    return frame.assign(to=name, **shared)


def _without_events(frame: pd.DataFrame, name: str) -> pd.Series | float:
    """A measure as it would be for a cause by which nobody left."""
    if "events" in name:
        return 0.0
    central = name.removeprefix("initial_")
    return frame[name] if central == name else frame.get(EQUAL_MONTHS[central], frame[central])


def same_measures(one: pd.DataFrame, other: pd.DataFrame) -> list[pd.DataFrame]:
    """Two frames with the same measures, or an error."""
    if odd := (set(measures(one)) ^ set(measures(other))) - set(EQUAL_MONTHS.values()):
        raise ModelError(f"only one of these sets of cells has {listing(sorted(odd))}: tabulate both alike")
    hidden = {name: central for central, name in EQUAL_MONTHS.items() if name in one or name in other}
    return [frame.assign(**{name: frame.get(name, frame[hidden[name]]) for name in hidden}) for frame in (one, other)]


def pairs(frame: pd.DataFrame) -> list[tuple[State, State]]:
    found = dict.fromkeys(zip(frame["state"].tolist(), frame["to"].tolist(), strict=True))
    return [(state, to) for state, to in found if not pd.isna(to)]


def stacked(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Frames end to end. Labels go as objects, so that 1 does not become 1.0 or True beside another type."""
    numeric = {*time_axes(frames[0], frames[0].columns), *ENDS.values(), *MEASURES}
    return pd.DataFrame(
        {
            name: np.concatenate([frame[name].to_numpy(np.float64 if name in numeric else object) for frame in frames])
            for name in frames[0]
        }
    )


def same_bands(one: pd.DataFrame, other: pd.DataFrame, axes: Sequence[str]) -> list[pd.DataFrame]:
    """Two frames with the same columns for upper edges, or an error if their bands cut across one another."""
    frames = [one, other]
    for axis in (axis for axis in axes if ENDS.get(axis) in one or ENDS.get(axis) in other):
        if _overlap(*np.hstack([edges(frame, axis) for frame in frames])):
            raise ModelError(f"these cells divide {axis} differently: tabulate or regroup both with the same bands")
        frames = [frame.assign(**{ENDS[axis]: edges(frame, axis)[1]}) for frame in frames]
    return frames


def banded(frame: pd.DataFrame, axis: str, points: Floats) -> pd.DataFrame:
    """The frame with each cell relabelled by the wider band that holds it."""
    lower, upper = edges(frame, axis)
    band = np.searchsorted(points, lower + SAME_TIME, side="right") - 1
    end = np.append(points[1:], np.inf)[band]
    if (cut := (upper > end + SAME_TIME) | (band < 0)).any():
        raise ModelError(
            f"these bands would split the cell at {axis} {lower[cut][0]:g}: tabulate the records with them"
        )
    return frame.assign(**{axis: points[band], ENDS[axis]: end})


def _overlap(lower: Floats, upper: Floats) -> bool:
    bands = pd.DataFrame({"lower": lower, "upper": upper}).drop_duplicates().sort_values("lower").to_numpy()
    return bool((upper <= lower).any() or (bands[1:, 0] < bands[:-1, 1] - SAME_TIME).any())
