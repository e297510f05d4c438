"""Cells by the scales of a stay, seen as cells by the scales of a policy.

A claim is to its onset as a policy is to its issue. Renaming the axes lets the routines for select tables serve both.
"""

from typing import Any

import numpy as np

from sojourn._common.arrays import SAME_TIME
from sojourn._common.time_scales import origin_axes
from sojourn.experience.cell_frames import ENDS, edges
from sojourn.experience.cells import Cells

AS_POLICY = {"onset_age": "issue_age", "time_in_state": "duration"}
AS_STAY = {policy: stay for stay, policy in AS_POLICY.items()}


def is_by_stay(cells: Cells) -> bool:
    """Whether the cells count from the onset of a stay, and have no axis that counts from the policy's issue."""
    return origin_axes(cells._time_axes)[0] == "onset_age"


def as_policy_cells(cells: Cells) -> Cells:
    """Cells by stay, with their onset as the issue."""
    names = {stay: policy for stay, policy in AS_POLICY.items() if stay in cells._time_axes}
    yearly = [ENDS[stay] for stay in names if np.abs(np.subtract(*edges(cells._frame, stay)) + 1).sum() < SAME_TIME]
    return _renamed(cells._with(_frame=cells._frame.drop(columns=yearly)), names)._with(_event_months=None)


def as_stay_cells(cells: Cells) -> Cells:
    """The inverse of `as_policy_cells`."""
    frame = cells._frame.copy()
    for axis in (axis for axis in cells.axes if axis in AS_STAY and ENDS[axis] not in frame):
        frame.insert(frame.columns.get_loc("state"), ENDS[axis], frame[axis] + 1)
    return _renamed(cells._with(_frame=frame), AS_STAY)


def with_ends(names: dict[str, str]) -> dict[Any, str]:
    """A renaming of time axes, with that of the columns of their upper edges."""
    return names | {ENDS[old]: ENDS[new] for old, new in names.items()}


def _renamed(cells: Cells, names: dict[str, str]) -> Cells:
    axes = tuple(names.get(axis, axis) for axis in cells.axes)
    return cells._with(_axes=axes, _frame=cells._frame.rename(columns=with_ends(names)))
