"""The time along which spells are cut, and the ruler of each time axis on it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sojourn._common.ages import AGE_LEAD
from sojourn._common.arguments import choice
from sojourn._common.arrays import SAME_TIME, Floats, Ints, blocks
from sojourn._common.calendar import Anniversaries, policy_time
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.experience.axes import Attained, band_edges
from sojourn.experience.lexis.axis_breaks import AnyBreaks, AxisBreaks, DateBreaks
from sojourn.experience.spells import Spells

_LONGEST = 1e12
_NEEDS = {
    "age": "read the policies with birth= or issue_age=",
    "issue_age": "it needs both age and duration, as read_policies gives with birth= or issue_age=",
    "duration": 'use read_policies, or read_spells with scale="duration"',
    "year": "it needs dated records, as read_policies gives",
}


def duration_ruler(duration: str | Sequence[float]) -> AxisBreaks:
    if isinstance(duration, str):
        return AxisBreaks(
            per_year=12 if choice(duration, "duration, unless a list of edges,", ("years", "months")) == "months" else 1
        )
    return AxisBreaks(bands=band_edges(duration, "duration"))


class Timeline:
    """Policy time for dated spells, and their own time for others."""

    def __init__(self, spells: Spells, age_basis: str) -> None:
        self._spells, self._dates, self._age_lead = spells, spells._dates, AGE_LEAD[age_basis]
        if (dates := self._dates) is not None:
            self.entry, self.exit = policy_time(dates.issue, dates.first), policy_time(dates.issue, dates.stop)
            aged = dates.birth is not None or dates.issue_age is not None
            self.scales = {"duration", "year", *(["age"] if aged else [])}
        else:
            self.entry, self.exit = spells.entry, spells.exit
            if spells._last_seen is not None:
                self.exit = np.where(np.isnan(spells._last_seen), self.exit, (spells._last_seen + self.exit) / 2)
            if max(self.exit.max(initial=0), -self.entry.min(initial=0)) > _LONGEST:
                raise ModelError(f"times beyond {_LONGEST:g} years cannot be tabulated: check their unit")
            self.scales = set(self._clock.readings)
        if {"age", "duration"} <= self.scales:
            self.scales.add("issue_age")

    def require(self, axis: str) -> None:
        if axis not in self.scales:
            raise ModelError(f"these spells cannot be tabulated by {axis}, which is not known: {_NEEDS[axis]}")

    def event_times(self, spells: Ints) -> Floats:
        """A moment within the cell that gets each event: just before the exit, but never before the issue."""
        moment = self.exit.take(spells) - SAME_TIME
        return moment if self._dates is None else np.maximum(moment, SAME_TIME)

    @cached_property
    def issue_ages(self) -> Ints:
        """The label of the age at issue."""
        self.require("issue_age")
        if self._dates is not None and self._dates.birth is not None:
            return (Anniversaries(self._dates.birth).months(self._dates.issue) + round(12 * self._age_lead)) // 12
        ages, ruler = self._exact_issue_ages, AxisBreaks(self._age_lead + SAME_TIME)
        labels: Ints = np.empty(len(ages), dtype=np.int16 if self._dates is not None else np.intp)
        for block in blocks(len(ages)):
            labels[block] = ruler.cell(ages[block])
        return labels

    @cached_property
    def has_whole_issue_ages(self) -> bool:
        """Whether every age at issue is a whole number, as when the records give no date of birth."""
        if "issue_age" not in self.scales or (self._dates is not None and self._dates.birth is not None):
            return False
        ages = self._exact_issue_ages
        return all((np.abs(ages[block] - np.rint(ages[block])) < SAME_TIME).all() for block in blocks(len(ages)))

    def usual_attained(self, axes: Sequence[str]) -> Attained:
        """Ages move on at anniversaries in a select study, and where a whole issue age is all that is known."""
        ages = None if self._dates is None or self._dates.birth is not None else self._dates.issue_age
        return (
            "anniversary" if "issue_age" in axes or (ages is not None and (ages == np.rint(ages)).all()) else "birthday"
        )

    def age(self, attained: Attained) -> AnyBreaks:
        self.require("age")
        if attained == "anniversary":
            return AxisBreaks(self.issue_ages.astype(np.float64) + self._lead("duration"))
        if self._dates is None:
            return AxisBreaks(self._lead("age") + self._age_lead)
        if self._dates.birth is None:
            return AxisBreaks(self._exact_issue_ages + self._age_lead)
        return DateBreaks(
            AxisBreaks(self._age_lead), Anniversaries(self._dates.birth), Anniversaries(self._dates.issue)
        )

    def duration(self, ruler: AxisBreaks) -> AnyBreaks:
        """Edges in whole months fall on dates, where there are dates."""
        self.require("duration")
        months = 12 * ruler.lower(np.arange(2 if ruler.bands is None else len(ruler.bands)))
        if (
            self._dates is not None
            and np.abs(months - np.rint(months)).max() < SAME_TIME
            and (np.rint(months) % 12).any()
        ):
            issue = Anniversaries(self._dates.issue)
            return DateBreaks(ruler, issue, issue)
        return replace(ruler, lead=self._lead("duration"))

    def year(self) -> AnyBreaks:
        self.require("year")
        if self._dates is None:
            return AxisBreaks(self._lead("year"))
        epoch = Anniversaries(np.zeros_like(self._dates.issue))
        return DateBreaks(AxisBreaks(1970.0), epoch, Anniversaries(self._dates.issue))

    def rate_years(self, rulers: dict[str, AnyBreaks]) -> list[AnyBreaks]:
        """The rulers whose next edge ends the period of a rate q."""
        if "duration" in rulers:
            own = rulers["duration"]
            return [own] if isinstance(own, AxisBreaks) and own.bands is None else [own, self.duration(AxisBreaks())]
        named = [rulers[axis] for axis in ("age", "year") if axis in rulers]
        return named[:1] or [self.duration(AxisBreaks()) if "duration" in self.scales else AxisBreaks()]

    @cached_property
    def _clock(self) -> Clock:
        return self._spells._clock()

    @property
    def _exact_issue_ages(self) -> Floats:
        given = None if self._dates is None else self._dates.issue_age
        return self._clock.read("issue_age") if given is None else given

    def _lead(self, scale: str) -> Floats | float:
        """How far a scale reads ahead of the timeline."""
        return 0.0 if self._dates is not None or scale == self._spells.scale else self._clock.read(scale) - self.entry
