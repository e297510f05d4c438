"""A policy-year study: the spells without the years that the window cuts.

A part year has exposure in proportion to its length, but holds either all of the events that heap at one end of the
year or none. Which years are left out depends on dates alone, never on what happened.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from sojourn._common.arrays import SAME_TIME
from sojourn._common.calendar import Anniversaries
from sojourn.errors import ModelError
from sojourn.experience.initial_exposure import RATE_SCALES
from sojourn.experience.lexis.axis_breaks import AxisBreaks
from sojourn.experience.lexis.timeline import Timeline
from sojourn.experience.spells import Spells

COMPLETE_YEARS = {
    scale: f"Only complete {years} count: one that the window cuts is left out with its events. The account has both."
    for scale, years in zip(
        RATE_SCALES, ("policy years", "years in state", "years of age", "calendar years"), strict=True
    )
}


def in_complete_years(spells: Spells, timeline: Timeline, scale: str) -> Spells:
    """The spells within the years of a scale that lie wholly inside the window."""
    if (dates := spells._dates) is None:
        raise ModelError("complete_years needs dated records, as read_policies gives", argument="complete_years")
    years, issue = timeline.breaks(scale, AxisBreaks()), Anniversaries(dates.issue)
    (opens, closes), first, stop = spells._window, dates.first, dates.stop
    if opens is not None:
        year = years.cell(issue.time(np.maximum(dates.issue, opens)) - SAME_TIME)
        first = np.where(dates.issue < opens, np.maximum(first, issue.day_at(years.start(year + 1) + SAME_TIME)), first)
    if closes is not None:
        year = years.cell(issue.time(np.full_like(stop, closes)) + SAME_TIME)
        stop = np.minimum(stop, issue.day_at(years.start(year) + SAME_TIME))
    within = replace(dates, first=first, stop=stop)
    return replace(
        spells,
        entry=partial(within.time, first),
        exit=partial(within.time, stop),
        conventions=(*spells.conventions, COMPLETE_YEARS[scale]),
        _to=np.where(stop < dates.stop, -1, spells._to),
        _dates=within,
        _window=(None, None),
    )._take(stop > first)
