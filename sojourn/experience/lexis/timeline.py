"""The time along which spells are cut, and the breaks of each time axis on it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sojourn._common.ages import AGE_LEAD
from sojourn._common.arrays import SAME_TIME, Floats, Ints, blocks
from sojourn._common.calendar import Anniversaries, policy_time
from sojourn._common.time_scales import STAY_AXES, Clock, origin_axes
from sojourn.errors import ModelError
from sojourn.experience.axes import Attained
from sojourn.experience.initial_exposure import RATE_SCALES
from sojourn.experience.lexis.axis_breaks import AnyBreaks, AxisBreaks, DateBreaks
from sojourn.experience.spells import PolicyDates, Spells

_LONGEST = 1e12
_AGES = {"birth": ..., "issue_age": ...}
_NEEDS: dict[str, tuple[str, Mapping[str, object]]] = {
    "age": ("read the policies with birth= or issue_age=", _AGES),
    "issue_age": ("it needs both age and duration, as read_policies gives with birth= or issue_age=", _AGES),
    "onset_age": ("it needs ages, and the onset of each stay", {"birth": ..., "onset_age": ..., "onset": ...}),
    "time_in_state": ("read the records with onset=", {"onset": ...}),
    "duration": ('use read_policies, or read_spells with scale="duration"', {"scale": "duration"}),
    "year": ("it needs dated records, as read_policies gives", {}),
}


def reading(dates: PolicyDates, scale: str, day: Ints) -> Floats:
    """A running scale at the start of a day of each spell. It is whole on an anniversary, birthday or 1 January."""
    if scale == "year":
        return 1970 + policy_time(np.zeros_like(day), day)
    if scale == "age":
        return dates.time(day) if dates.birth is None else policy_time(dates.birth, day)
    return policy_time(dates.issue, day)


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
        if spells._entered is not None:
            self.scales |= {"time_in_state", *["onset_age"] * ("age" in self.scales)}

    def require(self, axis: str) -> None:
        if axis in STAY_AXES and axis in self.scales:
            self._spells._need_onsets()
        if axis not in self.scales:
            raise ModelError(
                f"these spells cannot be tabulated by {axis}, which is not known: {_NEEDS[axis][0]}",
                argument="by",
                advice=_NEEDS[axis][1],
            )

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
        ages, breaks = self._exact_issue_ages, AxisBreaks(self._age_lead + SAME_TIME)
        if self._whole_issue_ages is not None and self._age_lead < 1:
            return self._whole_issue_ages
        labels: Ints = np.empty(len(ages), dtype=np.int16 if self._dates is not None else np.intp)
        for block in blocks(len(ages)):
            labels[block] = breaks.cell(ages[block])
        return labels

    def issue_age_cells(self, steps: AxisBreaks) -> Ints:
        """The cell of the age at issue, among cells of this width."""
        if steps.width.denominator == 1:
            return self.issue_ages if steps.width == 1 else self.issue_ages // np.intp(steps.width.numerator)
        self.require("issue_age")
        return steps.cell(self._exact_issue_ages + self._age_lead + SAME_TIME)

    def onset_age_cells(self, steps: AxisBreaks) -> Ints:
        self.require("onset_age")
        return steps.cell(self._clock.read("onset_age") + self._age_lead + SAME_TIME)

    def has_whole_origins(self, axes: Sequence[str]) -> bool:
        """Whether the ages at issue, and at onset, are whole numbers, as far as cells on these axes depend on them."""
        if not set(axes) & set(STAY_AXES):
            return self.has_whole_issue_ages
        if "onset_age" not in self.scales or (origin_axes(axes)[0] == "issue_age" and not self.has_whole_issue_ages):
            return False
        ages = self._clock.read("onset_age")
        return bool((np.abs(ages - np.rint(ages)) < SAME_TIME).all())

    def at_exit(self, scale: str, spells: Ints) -> Floats:
        """The reading of a running scale when each of these spells ends."""
        if self._dates is not None and scale != "duration":
            return reading(self._dates[spells], scale, self._dates.stop.take(spells))
        lead = self._lead(scale)
        exits = self.exit.take(spells)
        return exits + lead.take(spells) if isinstance(lead, np.ndarray) else exits

    @cached_property
    def has_whole_issue_ages(self) -> bool:
        """Whether every age at issue is a whole number, as when the records give no date of birth."""
        if "issue_age" not in self.scales or (self._dates is not None and self._dates.birth is not None):
            return False
        ages = self._exact_issue_ages
        return self._whole_issue_ages is not None or bool((np.abs(ages - np.rint(ages)) < SAME_TIME).all())

    def usual_attained(self, axes: Sequence[str]) -> Attained:
        """Ages move on at anniversaries in a select study, and where a whole issue age is all that is known."""
        if "issue_age" in axes and "issue_age" in self.scales:
            return "anniversary"
        if origin_axes(axes)[0] == "onset_age":
            return "birthday"
        return "anniversary" if self._dates is not None and self.has_whole_issue_ages else "birthday"

    def breaks(self, axis: str, steps: AxisBreaks, attained: Attained = "birthday") -> AnyBreaks:
        """The cells of a running scale along each spell. Edges in whole months fall on dates, if there are any."""
        self.require(axis)
        if axis == "age" and attained == "anniversary":
            return replace(steps, lead=self.issue_ages.astype(np.float64) + self._lead("duration"))
        label_lead, dates = self._age_lead if axis == "age" else 0.0, self._dates
        if dates is not None and steps.falls_on(months=1):
            if axis == "year":
                epoch = Anniversaries(np.zeros_like(dates.issue))
                return DateBreaks(replace(steps, lead=1970.0), epoch, Anniversaries(dates.issue))
            if axis == "age" and dates.birth is not None:
                return DateBreaks(replace(steps, lead=label_lead), *map(Anniversaries, (dates.birth, dates.issue)))
            if axis == "duration" and not steps.falls_on(months=12):
                return DateBreaks(steps, issue := Anniversaries(dates.issue), issue)
        return replace(steps, lead=self._lead(axis) + label_lead)

    def unexpired(self, axes: Mapping[str, AnyBreaks], spells: Ints) -> Floats:
        """The time from each of these exits to the end of its rate period: its cell, or a year of a wider one."""
        moment = self.event_times(spells)
        own = next((axes[axis] for axis in RATE_SCALES if axis in axes), None)
        own = (own or self._policy_years)[spells]
        cell = own.cell(moment)
        end = own.start(cell + 1)
        if not (isinstance(own, AxisBreaks) and own.bands is None):
            by_stay = origin_axes(axes)[1] == "time_in_state"
            years = (self.breaks("time_in_state", AxisBreaks()) if by_stay else self._policy_years)[spells]
            is_wide = own.lower(cell + 1) - own.lower(cell) > 1 + SAME_TIME
            end = np.where(is_wide, np.minimum(end, years.start(years.cell(moment) + 1)), end)
        left = np.maximum(end - self.exit.take(spells), 0.0)
        if isinstance(own, DateBreaks) and "duration" in axes:  # a month counts for its width, as in `even_exposures`
            width = own.lower(cell + 1) - own.lower(cell)
            left *= np.divide(width, end - own.start(cell), out=np.ones(len(left)), where=width < 1 + SAME_TIME)
        return left

    @cached_property
    def _policy_years(self) -> AnyBreaks:
        """Or the spells' own years, where durations are not known."""
        return self.breaks("duration", AxisBreaks()) if "duration" in self.scales else AxisBreaks()

    @cached_property
    def _clock(self) -> Clock:
        return self._spells._clock()

    @cached_property
    def _whole_issue_ages(self) -> Ints | None:
        """The ages at issue that the policies give, if all are exactly whole."""
        ages = None if self._dates is None else self._dates.issue_age
        return whole if ages is not None and ((whole := ages.astype(np.int16)) == ages).all() else None

    @property
    def _exact_issue_ages(self) -> Floats:
        given = None if self._dates is None else self._dates.issue_age
        return self._clock.read("issue_age") if given is None else given

    def _lead(self, scale: str) -> Floats | float:
        """How far a scale reads ahead of the timeline."""
        if scale == (self._spells.scale if self._dates is None else "duration"):
            return 0.0
        if scale == "age" and self._dates is not None and self._dates.issue_age is not None:
            return self._dates.issue_age
        return self._clock.read(scale) - self.entry
