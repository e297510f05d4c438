"""What each column of a file holds, and the role that its name suggests."""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from sojourn._common.labels import listing
from sojourn._files.batch import Batch
from sojourn._files.codes import NO, YES, code_key
from sojourn._files.dates import BLANK, ORIGINS, iso, looks_like_dates
from sojourn._files.names import tidy
from sojourn._files.style import AmbiguityError
from sojourn.errors import DataError

Kind = Literal["date", "number", "flag", "code", "text", "empty"]

MOST_LEVELS = 20

_AMOUNT, _EXPECTED = r"\b(amounts?|amt|sums?|face)\b", r"\b(expected|exp (dth|deaths?|claims?|lapses?))\b"
_CLAIMS = r"\b(deaths?|claim(s|ed)?|lapse[sd]?|surrenders?|events|actual)\b"

# Patterns for the words of a name, best first.
_ROLES = {
    "birth": ("birth|born|dob|naissance|geburt|nacimiento",),
    "issue": (r"issue|incept|commence|occur|onset|effect|\bdoi\b|effet|beginn|emisi", "start|begin|from|open|entry"),
    "onset": (r"^(?!.*\bage\b).*(occur|onset|incurr|disablement|survenance|(claim|sickness|disability) start)",),
    "onset_age": (r"(onset|disablement) age|age (at )?(onset|disablement)",),
    "time_in_state": (
        r"^time in state$|(weeks?|months?|years?|duration) (since onset|disabled|in claim)|claim (week|month)",
    ),
    "entry": (r"\bentry|\benter|\bt ?start|\bage (in|start)\b", r"start|begin|\bobserv|\bt ?0\b|\bfrom\b"),
    "exit": (
        r"\bexit|\bt ?stop|\bage (out|end)\b|termin|sortie|abgang",
        r"stop|\bend|\bterm\b|leav|cease|death|lapse|\bto\b",
    ),
    "time": (
        r"\btime\b|\byears\b|duration|\bmonths\b|\bdays\b|follow",
        r"time|visit|\bdate\b|\bfu\b|surviv",
        r"\bage\b",
    ),
    "event": (r"\b(event|died|dead|death|deceased)\b", r"\b(status|cens|delta|d|fail\w*|claim)\b"),
    "status": ("status|statut|reason|cause|decrement|outcome|grund", r"\bstate\b|\bto\b|exit|termin|type"),
    "state": (r"^(state )?from( state)?$|^(start|origin)( state)?$", r"^state$"),
    "to": (r"^(state )?to( state)?$|^(next|end|new) state$|^destination",),
    "life": (r"\b(life|person|member|insured|patient|client|customer|subject)( (id|no|num\w*|ref))?$|^ptnum$", "^id$"),
    "policy": (r"\b(pol|policy|contract|certificate)( ?(id|no|nr|num\w*|ref|key))?$",),
    "issue_age": (r"(issue|entry|underwriting) age|age (at )?(issue|entry)|^x$", r"^age$"),
    "age": (r"^(attained )?age( (last|nearest|next|band|group))?$|^alter$|^[ax]$",),
    "duration": (r"^(duration|dur|t|policy year)$",),
    "year": (r"^((calendar|observation|study|exposure) )?year$|^p$|^period$",),
    "amount": (r"face|sum (assured|insured)|\bamount$|benefit|capital",),
    "events": (
        r"^(events|deaths?|claims|lapses|actual|d|dxt?|y)$",
        "deaths|events|claims|(death|lapse|claim|surrender)s? (count|cnt|number)|lapses",
    ),
    "events_amount": (rf"{_CLAIMS}.* {_AMOUNT}|{_AMOUNT}.* {_CLAIMS}",),
    "exposure_amount": (rf"expos.* {_AMOUNT}|{_AMOUNT}.* expos",),
    "exposure_amount_squared": (r"expos.* (squared|sq)\b|\bsquared .*expos",),
    "expected": (_EXPECTED,),
    "expected_amount": (rf"{_EXPECTED}.* {_AMOUNT}",),
    "rate": (r"^(raw|crude|rate|mx|qx|mu)\b",),
    "exposure": (r"^(central )?expos|^(e|ec|ext?|etr|pop\w*|n|pyrs?|(person|life) years)$", "expos"),
}

# Words that rule a column out, though its name has the pattern.
_BY_AMOUNT = r"\b(amounts?|amt|sum|face|benefit|premium|squared|year$)\b"
_UNSUITED = {
    "exposure": _BY_AMOUNT,
    "events": _BY_AMOUNT + r"|\b(exp|expected|rate)\b",
    "amount": "claim",
    "events_amount": r"\b(exp|expected|squared|sq)\b",
    "exposure_amount": r"\b(squared|sq)\b",
    "expected": _BY_AMOUNT + r"|\brate\b",
    "expected_amount": r"\b(squared|sq)\b",
    "entry": "^observation year$",
    "exit": r"\b(amount|amt|count|benefit)\b",
}
_CLOSE_CALLS = {"entry", "exit", "time", "event", "events", "exposure", "birth", "issue", "expected"}


@dataclass
class SourceColumn:
    name: str
    batch: Batch

    @cached_property
    def words(self) -> str:
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.name)
        return " ".join(re.findall(r"[^\W_]+", spaced)).casefold()

    @cached_property
    def values(self) -> pd.Series:
        """Days for a column of dates, or else its natural type; missing where blank or unreadable."""
        if not self._is_dated:
            return self.batch.factor(self.name)
        days = self.batch.dates(self.name)
        return pd.Series(np.where(days < BLANK, days, np.nan))

    @cached_property
    def _is_dated(self) -> bool:
        column = self.batch.raw(self.name)
        if looks_like_dates(column):
            return True
        serials = pd.to_numeric(column.dropna().iloc[:1000].astype(object), errors="coerce").dropna()
        named = re.search("date|dob|birth|issue|exit|start|end", self.words) and not re.search("age|amount", self.words)
        if not (named and len(serials)):
            return False
        if self.batch.style.origin is not None:
            return "year" not in self.words and bool(serials.abs().max() > 365)
        if ORIGINS["sas"] in self.batch.origins and re.search("date|dob|birth|issue", self.words):
            return bool(serials.abs().max() > 3000)
        return bool(serials.between(3000, 60_000).mean() > 0.9 and serials.median() > 15_000)

    @cached_property
    def levels(self) -> list[Any]:
        """The distinct values, commonest first."""
        counts = self.values.value_counts()
        return list(counts.index[counts > 0].tolist())

    @cached_property
    def kind(self) -> Kind:
        if self._is_dated:
            return "date"
        if not self.levels:
            return "empty"
        keys = set(map(code_key, self.levels[:3]))
        if keys <= YES | NO and len(keys & YES) <= 1 and len(keys & NO) <= 1 and keys != {"f"}:  # a lone F is a sex
            return "flag"
        if self.values.dtype.kind in "iuf":
            return "number"
        if len(self.levels) <= MOST_LEVELS:
            return "code"
        return "number" if self._mostly_numbers else "text"

    @property
    def _mostly_numbers(self) -> bool:
        try:
            return bool(np.isfinite(self.batch.numbers(self.name)).mean() > 0.8)
        except DataError:
            return False

    @property
    def is_coded(self) -> bool:
        """Whether it could hold states or the levels of a factor."""
        return self.kind in ("flag", "code") or (self.values.dtype.kind in "iu" and len(self.levels) <= 8)

    def describe(self) -> str:
        """The contents in a few words, on one line."""
        blanks = int(self.values.isna().sum())
        if self.kind == "empty" or not self.levels:
            return "empty"
        if self.kind == "date":
            text = f"dates from {iso(self.values.min())} to {iso(self.values.max())}"
        elif self.is_coded:
            text = listing((tidy(level)[:30] for level in self.levels), 8)
        elif self.values.dtype.kind in "iuf":
            text = f"numbers from {self.values.min():g} to {self.values.max():g}"
        else:
            text = f"{len(self.levels):,} different values"
        return text + (f"; {blanks:,} blank" if blanks else "")


class SourceColumns:
    """The columns of a batch, each of which can be given one role."""

    def __init__(self, batch: Batch) -> None:
        self.all = [
            SourceColumn(name, batch) for name in batch.names if name.strip() == name and f"{name} " not in batch.names
        ]
        for column in self.all:
            with suppress(AmbiguityError):  # a later column may yet show how this one is written
                _ = column.values
        self.free = list(self.all)
        self.roles: dict[str, SourceColumn] = {}
        self.rivals: dict[str, list[str]] = {}  # for an option, the names of the columns that suit it equally well

    def of_kind(self, *kinds: str) -> list[SourceColumn]:
        return [each for each in self.free if each.kind in kinds or ("coded" in kinds and each.is_coded) or not kinds]

    def find(self, role: str, *kinds: str) -> SourceColumn | None:
        """The free column of these kinds whose name suits the role best."""
        return next(iter(self._suited(role, *kinds)), None)

    def _suited(self, role: str, *kinds: str) -> list[SourceColumn]:
        free = [each for each in self.of_kind(*kinds) if not re.search(_UNSUITED.get(role, "^$"), each.words)]
        suited = ([each for each in free if re.search(pattern, each.words)] for pattern in _ROLES[role])
        return next(filter(None, suited), [])

    def give(self, option: str, column: SourceColumn | None) -> SourceColumn | None:
        if column is not None:
            self.free = [each for each in self.free if each is not column]
            self.roles[option] = column
        return column

    def take(self, role: str, *kinds: str, option: str | None = None) -> SourceColumn | None:
        suited = [each.name for each in self._suited(role, *kinds) if each.kind != "empty"]
        if role in _CLOSE_CALLS and len(suited) > 1:
            self.rivals[option or role] = suited
        return self.give(option or role, self.find(role, *kinds))
