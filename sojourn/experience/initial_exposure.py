"""Keeping initial exposure a binomial denominator: events are binomial on it, divided by the rate period.

The rate period is a year, or the width of a shorter cell. Initial exposure is the central exposure, plus the time from
each exit by the row's cause to the end of its rate period.
"""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Floats
from sojourn.experience.axes import Attained
from sojourn.experience.cell_frames import edges, time_axes

RATE_SCALES = ("duration", "time_in_state", "age", "year")
"""The first of these that is an axis sets the rate period."""


def rate_scale(axes: Collection[str], attained: Attained) -> str:
    """The scale whose years the cells' probabilities run over: policy years, years of age or calendar years."""
    if "duration" in axes or ("age" in axes and attained == "anniversary"):
        return "duration"
    return next((axis for axis in RATE_SCALES if axis in axes), "duration")


def rate_periods(frame: pd.DataFrame, axes: Sequence[str]) -> Floats:
    """The years over which each row's probability q runs."""
    for axis in RATE_SCALES:
        if axis in time_axes(frame, axes):
            lower, upper = edges(frame, axis)
            return np.minimum(upper - lower, 1.0)
    return np.ones(len(frame))


def over_longer_periods(frame: pd.DataFrame, regrouped: pd.DataFrame, axes: Sequence[str], since: str) -> pd.DataFrame:
    """The regrouped rows of cells by `since`, with each exit in a month exposed to the end of its new period."""
    lower, upper = edges(frame, since)
    end = np.ceil(upper - SAME_TIME)
    if since in axes:
        band_start, band_end = edges(regrouped, since)
        end = np.where(band_end - band_start > 1 + SAME_TIME, np.minimum(end, band_end), band_end)
    further = np.subtract(end, upper, out=np.zeros(len(frame)), where=upper - lower < 1 - SAME_TIME)
    names = [name for name in ("initial_exposure", "initial_exposure_amount") if name in frame]
    return regrouped.assign(
        **{name: frame[name] + further * frame[name.replace("initial_exposure", "events")] for name in names}
    )


def with_central_exposure(frame: pd.DataFrame, axes: Sequence[str], same_lives: Sequence[Any]) -> pd.DataFrame:
    """Rows that have only initial exposure, with exits taken to fall half way through the rate period.

    Rows that agree on the keys `same_lives` count the same lives for different causes, so an exit by one of them ends
    the exposure to the others.
    """
    for suffix in ("", "_amount") if "initial_exposure_amount" in frame else ("",):
        unexpired = frame[f"events{suffix}"] * rate_periods(frame, axes) / 2
        by_any_cause = unexpired.groupby(list(same_lives), dropna=False, observed=True).transform("sum")
        central = frame[f"initial_exposure{suffix}"] - by_any_cause
        frame = frame.assign(**{f"exposure{suffix}": central, f"initial_exposure{suffix}": central + unexpired})
    return frame
