"""Checks that a table of claim terminations is set against experience on its own clock, and within its range."""

from collections.abc import Iterable

import numpy as np

from sojourn._common.arrays import SAME_TIME
from sojourn._common.warning import warn
from sojourn.errors import ModelError
from sojourn.experience.cells import Cells
from sojourn.experience.panel import Panel
from sojourn.experience.spells import Spells
from sojourn.experience.subcells import known_scales
from sojourn.experience.views import view
from sojourn.models.intensity import Intensity
from sojourn.tables import DurationTable, RateTable

_ADVICE = 'use table.on("time_in_state"), or on = "time_in_state" in a study'


def check_claim_tables(parts: Iterable[Intensity], data: Spells | Panel | Cells) -> None:
    for part in parts:
        if part._is_claim_table and "duration" in part.scales:
            _check_clock(data)
        elif isinstance(part, DurationTable | RateTable) and "time_in_state" in part.scales:
            start = part._knots["time_in_state"][0]
            if _has_exits_before(data, start):
                warn(
                    f"The table starts {start:.4g} years after onset and expects no exit before then, but the "
                    "experience has some. Read the claims with that waiting period, or keep only the later cells."
                )


def _check_clock(data: Spells | Panel | Cells) -> None:
    clock = None if isinstance(data, Cells) else view(data).clock()
    known = known_scales(data) if isinstance(data, Cells) else view(data).clock().readings.keys()
    if "time_in_state" not in known:
        return
    if "duration" not in known:
        raise ModelError(
            f"the table of claim terminations is by duration, and the experience by time in state: {_ADVICE}"
        )
    if clock is None or (np.abs(clock.read("duration") - clock.read("time_in_state")) > SAME_TIME).any():
        warn(f"The table of claim terminations is read by the duration of the policy and not of the claim: {_ADVICE}.")


def _has_exits_before(data: Spells | Panel | Cells, start: float) -> bool:
    """Whether the experience, if it is all in one state, has an exit before this time in state."""
    if isinstance(data, Cells):
        frame = view(data).frame
        if "time_in_state" not in view(data).time_axes or frame["state"].nunique() > 1:
            return False
        return bool(frame["events"][frame["time_in_state"] < start - SAME_TIME].any())
    if isinstance(data, Panel) or len(np.unique(view(data).state)) > 1:
        return False
    at_entry = view(data).clock().time_in_state
    return at_entry is not None and bool((at_entry + data.exit - data.entry <= start)[view(data).to >= 0].any())
