"""Graduating claims, by time in state and age at onset.

The cells are graduated as if each claim were a policy issued at its onset. This file translates the user's options
into those terms and the results back, and carries the table on beyond the longest claim that was seen.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Floats
from sojourn._common.knots import Knots
from sojourn._common.labels import DEATHS, Transition, label_key
from sojourn._common.notes import Notes
from sojourn._common.time_scales import STAY_AXES, Clock
from sojourn.errors import ModelError
from sojourn.experience.cells import Cells
from sojourn.experience.stay_cells import AS_POLICY, AS_STAY, as_policy_cells, is_by_stay
from sojourn.experience.views import view
from sojourn.graduation.layouts import GridLayout, Table
from sojourn.models.intensity import Intensity, rewrite
from sojourn.tables import DurationTable, LifeTable, RateTable

T = TypeVar("T")

_SLIVER = 0.2
"""A first band with less than this share of the next one's lives at risk lies mostly within a waiting period."""

_OLD_AGE, _MANY_LEFT = 105, 0.2


def are_claims(cells: Cells) -> bool:
    """Whether the table is to be by the scales of the stay. It cannot be by those of the policy as well."""
    if not is_by_stay(cells) and set(view(cells).time_axes) & set(STAY_AXES):
        raise ModelError("a table counts either from the issue or from the onset: regroup the cells by one of them")
    return is_by_stay(cells)


def claims_as_policies(cells: Cells, notes: Notes) -> Cells:
    """The cells by issue age and duration, without the part of a band that a waiting period leaves in view."""
    cells = as_policy_cells(cells)
    if "duration" not in cells.axes:
        return cells
    frame = view(cells).frame
    at_risk = (frame["exposure"] / view(cells).widths("duration")).groupby(frame["duration"]).sum()
    if len(at_risk) < 2 or at_risk.iloc[0] >= _SLIVER * at_risk.iloc[1]:
        return cells
    first = (frame["duration"] == at_risk.index[0]).to_numpy()
    notes.add(
        f"Left out: {frame['events'][first].sum():,.6g} events in {frame['exposure'][first].sum():,.6g} years before "
        f"duration {at_risk.index[1]:.4g}, in a band that is mostly unseen, as it is within a waiting period."
    )
    return view(cells).take(~first)


def usual_ordering(transition: Transition) -> str | None:
    """Terminations fall with the time in state by default; but the mortality of claimants rises as they age."""
    return "none" if label_key(transition[1]) in DEATHS else None


def in_policy_terms(option: T) -> T:
    """An option with the axes of the stay renamed, in its text or its keys."""
    return cast(T, _renamed(option, AS_POLICY | {"times_in_state": "durations"}))


def in_claim_terms(value: T) -> T:
    """A name, a note or a mapping by names, with the axes of the policy renamed."""
    return cast(T, _renamed(value, {"durations": "times_in_state", "from issue": "from onset"} | AS_STAY))


def _renamed(value: Any, names: Mapping[str, str]) -> Any:
    if isinstance(value, str):
        return re.sub(rf"(?<![a-z])({'|'.join(names)})(?=s?(?![a-z]))", lambda found: names[found[1]], value)
    if isinstance(value, Mapping):
        return {_renamed(key, names): _renamed(item, names) for key, item in value.items()}
    return type(value)(_renamed(item, names) for item in value) if isinstance(value, list | tuple) else value


def by_duration(basis: Intensity) -> Intensity:
    """A law or standard table that reads the time in state, made to read the duration in its place."""

    def of_table(part: Intensity) -> Intensity:
        is_table = isinstance(part, DurationTable | RateTable) and "time_in_state" in part.scales
        return part.on("duration") if is_table else part  # type: ignore[attr-defined]

    (basis,) = rewrite([basis], of_table)
    return _DurationAsTimeInState(basis) if "time_in_state" in basis.scales else basis


class _DurationAsTimeInState(Intensity):
    def __init__(self, intensity: Intensity) -> None:
        self._parts = (intensity,)

    @property
    def scales(self) -> frozenset[str]:
        return frozenset(AS_POLICY.get(scale, scale) for scale in super().scales)

    @property
    def _knots(self) -> Knots:
        return {AS_POLICY.get(scale, scale): points for scale, points in super()._knots.items()}

    def _part_clock(self, clock: Clock) -> Clock:
        return replace(clock, time_in_state=clock.duration)

    def _rate(self, clock: Clock) -> Floats:
        return self._parts[0]._rate(self._part_clock(clock))

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        return self._parts[0]._integral(self._part_clock(clock), years)


def claim_table(table: Table, last_age: int | None) -> Table:
    """The table on the time in state. With a `last_age` it goes on beyond the data, as `note_extent` says."""
    if isinstance(table, LifeTable):
        return table
    if last_age is not None and isinstance(table, DurationTable):
        table = _to_last_age(table, last_age)
    elif last_age is not None and isinstance(table, RateTable) and "duration" in table.edges:
        edges = table.edges
        edges["duration"][-1] = np.inf
        table = RateTable(table.rates, edges, extrapolated=table.extrapolated, **table._labels())
    return table.on("time_in_state")


def _to_last_age(table: DurationTable, last_age: int) -> DurationTable:
    """Years added after the last period, in which a claim has that period's force for its attained age."""
    q, marks, edges = np.atleast_2d(table.rates), np.atleast_2d(table.extrapolated), table.edges
    youngest = table.rates.index[0] if isinstance(table.rates, pd.DataFrame) else 0
    ends = np.arange(np.floor(edges[-1] + SAME_TIME) + 1, last_age - youngest + 2)
    starts = np.append(edges[-1], ends)[:-1]
    older = np.rint((starts + ends - edges[-2] - edges[-1]) / 2).astype(np.intp)
    last = q[np.minimum(np.arange(len(q))[:, None] + older, len(q) - 1), -1]
    area = np.log1p(-last) * (ends - starts) / (edges[-1] - edges[-2])
    added = -np.expm1(np.maximum(area, -30.0))  # a q of 1 would mean that nobody can be in claim for so long
    return table._replaced(np.hstack([q, added]), np.hstack([marks, added >= 0]), np.append(edges, ends))


def note_extent(layout: GridLayout, carried_on: bool, notes: Notes) -> None:
    """What the table does before and after the times in state that were seen."""
    if "duration" not in layout.bounds:
        return
    first, last = layout.bounds["duration"][[0, -1]]
    if first > 0:
        notes.add(
            f"The table starts {first:.4g} years after onset, and nobody leaves before then: a rate into the state "
            "must count only the claims that last so long."
        )
    if carried_on and np.isfinite(last):
        by_age = np.allclose(np.diff(layout.bounds.get("issue_age", [0, 0])), 1)
        notes.add(
            f"The experience ends {last:.4g} years after onset. The last period's rates{' by attained age' * by_age} "
            "are carried on after that, and marked as extrapolated; closure='none' ends the table there."
        )


def is_every_exit(cells: Cells, transition: Transition, to: object) -> bool:
    """Whether the causes `to` are all the ways out of the state."""
    exits = sum(source == transition[0] for source, _ in cells.transitions)
    return view(cells).every_exit and exits == np.size(to)  # type: ignore[arg-type]


def note_endless_claims(table: Table, cells: Cells, notes: Notes) -> None:
    """A table of every way out should have ended a typical claim by extreme old age."""
    frame = view(cells).frame
    if not isinstance(table, DurationTable) or "issue_age" not in frame:
        return
    age = round(np.average(frame["issue_age"], weights=frame["exposure"]))
    if 0 < _OLD_AGE - age <= table.edges[-1] and (left := table.p(0, _OLD_AGE - age, onset_age=age)) > _MANY_LEFT:
        notes.add(
            f"Under this table {left:.0%} of the claims that begin at age {age} are still open at age {_OLD_AGE}. "
            "Exits may be missing from the data, and the table is no basis for benefits that run for life.",
            warning=True,
        )
