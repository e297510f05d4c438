"""Ages, durations and terms from the dates of a policy file."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from sojourn._common.arrays import Floats, Ints, number
from sojourn._common.calendar import LAST_DAY, Anniversaries, policy_time
from sojourn._files.dates import BLANK, iso, one_day
from sojourn.errors import ModelError
from sojourn.experience.readers.audit import Audit

_SAME_YEAR = 0.01  # a year that was given to two decimals


@dataclass(frozen=True)
class DateColumns:
    """The day of the valuation, and the names of the columns of dates. Each date means the start of its day."""

    day: int
    birth: str | None
    issue: str | None
    maturity: str | None
    onset: str | None

    @classmethod
    def of(cls, valuation_date: object, day_first: bool | None, **columns: str | None) -> "DateColumns | None":
        if valuation_date is not None:
            return cls(one_day(valuation_date, "valuation_date", day_first), **columns)
        if any(columns.values()):
            cause = 'dates need the day of the valuation: give valuation_date="2024-12-31" or the like'
            raise ModelError(cause, advice={"valuation_date": ...})
        return None

    @property
    def columns(self) -> dict[str, str]:
        """The column of dates that stands for each column of years."""
        named = {"age": self.birth, "duration": self.issue, "term": self.maturity, "time_in_state": self.onset}
        return {role: name for role, name in named.items() if name}

    def year(self, given: float | None) -> float:
        """The calendar time of the valuation, with which any year that was `given` must agree."""
        year = int(iso(self.day)[:4])
        new_year = one_day(date(year, 1, 1), "valuation_date")
        now = year + float(policy_time(np.array([new_year]), np.array([self.day]))[0])
        if given is not None and abs(number(given, "year") - now) > _SAME_YEAR:
            raise ModelError(f"year is {given}, but the valuation date is at {now:.2f}: give one", argument="year")
        return now

    def years(self, audit: Audit, *, by_months: bool, onset_by_months: bool) -> dict[str, Floats]:
        """Whichever of the ages, duration, term and time_in_state the dates give. A blank maturity or onset is NaN.

        With `by_months` every policy month is a twelfth of a year, so that instalments fall due on their own dates.
        `onset_by_months` does the same for the months of a stay.
        """
        today = np.full(len(audit.batch), self.day)
        issue = self._past(audit, self.issue, "issue") if self.issue else today
        since_issue = _in_months if by_months else policy_time
        duration = since_issue(issue, today)
        years = {"duration": duration} if self.issue else {}
        if self.birth:
            birth = self._past(audit, self.birth, "birth")
            audit.reject(birth > issue, "the birth is after the issue", self.birth, self.issue)
            issue_age = policy_time(np.minimum(birth, issue), issue)
            years |= {"age": issue_age + duration} | ({"issue_age": issue_age} if self.issue else {})
        if self.maturity:
            maturity = audit.dates(self.maturity, blank=True)
            audit.reject(maturity < self.day, "the maturity is before the valuation date", self.maturity)
            term = since_issue(issue, maturity.clip(self.day, LAST_DAY)) - duration
            years["term"] = np.where(maturity == BLANK, np.nan, term)
        if self.onset:
            onset = audit.dates(self.onset, blank=True)
            audit.reject(onset > self.day, "the onset is after the valuation date", self.onset)
            begun = np.where(onset == BLANK, self.day, np.minimum(onset, self.day))
            elapsed = (_in_months if onset_by_months else policy_time)(begun, today)
            years["time_in_state"] = np.where(onset == BLANK, np.nan, elapsed)
        return years

    def _past(self, audit: Audit, column: str, event: str) -> Ints:
        """Dates up to the valuation's, which also stands in for those that are rejected."""
        days = audit.dates(column)
        audit.reject(days > self.day, f"the {event} is after the valuation date", column)
        return np.minimum(days, self.day)


def _in_months(issue: Ints, day: Ints) -> Floats:
    anniversaries = Anniversaries(issue)
    months = anniversaries.months(day)
    last = anniversaries.day(months)
    return np.asarray((months + (day - last) / (anniversaries.day(months + 1) - last)) / 12)
