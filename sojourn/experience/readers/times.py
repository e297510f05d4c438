"""The unit and scale of times that are numbers, for the readers of spells and of panels."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats
from sojourn._common.time_scales import SCALES, Scale
from sojourn.errors import DataError
from sojourn.experience.account import Account
from sojourn.experience.readers.audit import OLDEST, Audit
from sojourn.experience.readers.histories import RawSpells
from sojourn.experience.readers.options import PER_YEAR, ReaderOptions, one_of

_ADULT = 18
_TOO_OLD = f"the age is over {OLDEST}"
_LIKE_MONTHS = "the ages look like months"


def _note_long_times(audit: Audit, stays: RawSpells) -> None:
    """Times too long for a life are slips if most are adults' ages, and otherwise a matter of unit or scale."""
    if not (long := stays.exit > OLDEST).any():
        return
    if 2 * np.count_nonzero((stays.entry >= _ADULT) & ~long) > len(long):
        audit.note(stays.rows_of(long), _TOO_OLD)
    else:
        audit.note(stays.rows_of(long), f"the time is over {OLDEST} years")
        audit.note(stays.rows_of((stays.entry > OLDEST) & (stays.exit < 12 * OLDEST)), _LIKE_MONTHS)


@dataclass(kw_only=True)
class TimeOptions(ReaderOptions):
    """The unit and scale of times that are numbers, and the columns that tie the other scales to theirs."""

    unit: str = "years"
    scale: str | None = None
    issue_age: str | None = None
    birth_year: str | None = None
    onset_age: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.unit = one_of(self.unit, "unit", PER_YEAR)
        if self.scale is not None:
            self.scale = one_of(self.scale, "scale", (*SCALES, "time"))
        elif self.issue_age:
            raise DataError(
                'with issue_age=, say what the times are: scale="age" or scale="duration"',
                advice={"issue_age": ..., "scale": ...},
                argument="scale",
            )
        if (self.scale, self.issue_age) == ("duration", None) and self.birth_year:
            raise DataError(
                "birth_year= dates durations only together with issue_age=",
                advice={"birth_year": ..., "issue_age": ...},
                argument="birth_year",
            )
        if (self.scale, self.birth_year) == ("year", None) and self.issue_age:
            raise DataError(
                "issue_age= places calendar years only together with birth_year=",
                advice={"issue_age": ..., "birth_year": ...},
                argument="issue_age",
            )

    @property
    def _scale(self) -> Scale:
        """Times on the scale "time" are free of every check, and serve as ages."""
        return next((scale for scale in SCALES if scale == self.scale), "age")

    def _years(self, audit: Audit, name: str, *, blank: bool = False, negative: bool = False) -> Floats:
        negative = negative or self.scale == "time"
        if (years := audit.timedeltas(name, blank=blank, negative=negative)) is not None:
            self.style.note(f"{name} holds timedeltas, which are read at 365.25 days to a year.")
            return years
        times = audit.numbers(name, blank=blank, negative=negative)
        if (times[:100] > 1e7).any():  # as YYYYMMDD would be
            audit.refuse_dates(name)
        return times if self.unit == "years" else times / PER_YEAR[self.unit]

    def _leads(self, audit: Audit) -> dict[str, Floats]:
        """How far each other scale that is known reads ahead of the times, for each row."""
        over_age: dict[str, Any] = {"age": 0.0}
        if self.issue_age:
            over_age["duration"] = -audit.years(self.issue_age)
        if self.onset_age:
            over_age["time_in_state"] = -audit.years(self.onset_age)
        if self.birth_year:
            over_age["year"] = audit.numbers(self.birth_year)
        own = self._scale
        if own not in over_age:
            return {}
        return {scale: lead - over_age[own] for scale, lead in over_age.items() if scale != own}

    def _check_ages(self, audit: Audit, stays: RawSpells, leads: Mapping[str, Floats], *columns: str | None) -> None:
        """Times are taken for ages unless told otherwise, so only those said to be ages are rejected as such."""
        if self.scale is None and not leads:
            _note_long_times(audit, stays)
            return
        if "age" in leads or self.scale in (None, "age"):
            lead = stays.of_rows(leads["age"]) if "age" in leads else 0.0
            audit.reject(
                stays.rows_of(stays.exit + lead > OLDEST),
                _TOO_OLD,
                *columns,
                self.issue_age,
                hint="check unit=",
                advice={"unit": ...},
            )
            audit.reject(stays.rows_of(stays.entry + lead < -SAME_TIME), "the entry is before birth", self.birth_year)
        if "duration" in leads:
            early = stays.entry + stays.of_rows(leads["duration"]) < -SAME_TIME
            audit.reject(stays.rows_of(early), "the entry is before the issue", self.issue_age)

    def _time_conventions(self) -> Iterator[str]:
        if self.unit != "years":
            yield f"Times are given in {self.unit}, {PER_YEAR[self.unit]:g} to a year."

    def _warnings(self, account: Account) -> Iterable[str]:
        yield from super()._warnings(account)
        for check, action, count, rows in account._findings:
            if count and (check, action) == (_TOO_OLD, "noted"):
                where = f"{count:,} in all, the first in row {rows[0]}"
                yield f'Ages over {OLDEST} are kept ({where}): scale="age" rejects them.'
        if self._is_common(account, _LIKE_MONTHS, 0.9):
            yield f'Nearly every life enters at an age over {OLDEST}: if the times are in months, give unit="months".'
