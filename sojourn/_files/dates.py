"""Dates in their usual spellings, as days since 1970-01-01."""

import math
import re
import unicodedata
from calendar import monthrange
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sojourn._common.arrays import Floats, Ints
from sojourn._common.calendar import FIRST_DAY, LAST_DAY
from sojourn._common.threads import in_blocks
from sojourn._files.values import MISSING, as_text, distinct
from sojourn.errors import DataError

BLANK = 2**30
"""Stands for no date, or for one like 9999-12-31 that means "not yet". It is later than every real day."""
NOT_A_DATE = BLANK + 1

_EPOCH = date(1970, 1, 1).toordinal()
ORIGINS = {"excel": -25_569, "excel1904": -24_107, "sas": -3653, "stata": -3653, "r": 0, "unix": 0}
"""The day from which each system counts: 1899-12-30, 1904-01-01, 1960-01-01 and 1970-01-01."""
_NEVER = date(2999, 1, 1).toordinal() - _EPOCH
_YEAR_ONE = 1 - _EPOCH  # 0001-01-01, which .NET and Db2 write for no date
EMPTY_DATES = tuple(
    date(*day).toordinal() - _EPOCH for day in ((1753, 1, 1), (1899, 12, 30), (1899, 12, 31), (1900, 1, 1))
)
"""What SQL Server, Access and Excel write for no date. Unlike BLANK, each could also be a real day."""
_EXCEL_DAYS = (367, 73_415)  # 1901 to 2100
_NEVER_DAYS = (375_835, 376_199, 2_932_532, 2_932_896)  # the first and last days of 2999 and 9999

_TIME = (  # to be replaced by _KEPT; the second form is Oracle's and Db2's, and the third is 20200325120000
    r"(?i)(?:[T ,:_]+\d{1,2}:\d\d(?::\d\d)?|(\d)[T -]\d{1,2}\.\d\d\.\d\d|^(\d{8})[T ]?[0-2]\d[0-5]\d[0-5]\d)"
    r"(?:[.,:]\d+)? ?(?:[AP]M)? ?(?:Z|UTC|GMT|[A-Z]{1,3}[SDE]T|[A-Z]+/[A-Z_/]+)? ?(?:[+-]\d\d(?::?\d\d)?)?$"
)
_KEPT = r"\1\2"
_YEAR_LAST = re.compile(r"(\d?\d)(\d\d)((?:1[6-9]|2[0-3])\d\d|[29]999)(?:\.0)?", re.ASCII)  # no month is over 12
_YEAR_MONTH = re.compile(r"(?P<year>\d{4})(?:[-/m]|(?=\d\d$))(?P<month>\d\d?)", re.ASCII)
_MONTH_YEAR = re.compile(r"(?P<month>\d\d?)[-/.](?P<year>\d{4})", re.ASCII)
_DAYS = re.compile(r"\s*-?\d+(\.\d+)? days?\b.*")
_THREE_NUMBERS = re.compile(r"(\d{1,4}) ?[-/. 年년] ?(\d{1,2}) ?[-/. 月월] ?(\d{1,4})[.日일]?", re.ASCII)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? |(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b")
_MONTH_NAMES = (
    "january januar janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco marts",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)


@dataclass
class DateParser:
    """Parses dates. The three functions are asked, with the value, when its order, century or day does not show."""

    day_first: Callable[[str], bool]
    latest_year: Callable[[str], int]
    day_of_month: Callable[[str], int]
    origin: int = ORIGINS["excel"]
    day_numbers: list[int] = field(default_factory=list)  # the values met so far that count days from the origin

    @classmethod
    def lenient(cls) -> "DateParser":
        """A parser that never refuses, to tell whether values are dates at all."""
        return cls(lambda text: orders_shown([text]).get(False) is None, lambda _: 2050, lambda _: 15)

    def column(self, column: pd.Series) -> Ints:
        if column.dtype.kind == "M":
            return _timestamp_days(column)
        if (text := as_text(column)) is not None:
            with suppress(pa.ArrowInvalid):
                pc.cast(text[:200], pa.date32())  # a cast that fails is slow
                return _in_range(pc.cast(text, pa.date32()).cast(pa.int32()).fill_null(BLANK).to_numpy())
        codes, values = distinct_dates(column)
        days = np.array([*map(self.day, values), BLANK])
        dated = np.flatnonzero(days < _NEVER)
        years = [place for place in dated[abs(days[dated] - self.origin - 2000) <= 200] if _is_serial(values[place])]
        is_alone = years and (len(years) == len(dated) or not all(_is_serial(values[place]) for place in dated))
        if is_alone and self._is_excel:
            days[years] = NOT_A_DATE  # calendar years, which would pass for Excel's days of 1904 to 1906
            self.day_numbers = [number for number in self.day_numbers if abs(number - 2000) > 200]
        return _in_range(days).take(codes)

    def day(self, value: Any) -> int:
        if isinstance(value, str) and (parts := _THREE_NUMBERS.fullmatch(value)) and value.strip("0-/. 9"):
            return self._numbers(value, *parts.groups())  # the usual case, which needs no tidying
        if isinstance(value, np.datetime64):
            value = value.astype("datetime64[D]").item()
        if isinstance(value, pd.Period) and value.freqstr in ("D", "M"):
            value = str(value)
        if value is pd.NaT:
            return BLANK
        if isinstance(value, date):
            return date(value.year, value.month, value.day).toordinal() - _EPOCH
        if isinstance(value, bool) or not isinstance(value, str | Real | Decimal):
            return NOT_A_DATE
        return self._text(_bare(str(value)))

    @property
    def _is_excel(self) -> bool:
        return self.origin in (ORIGINS["excel"], ORIGINS["excel1904"])

    def _text(self, text: str) -> int:
        if not self._is_excel and re.fullmatch(r"-?\d{1,5}([.,]\d+)?", text, re.ASCII):
            return self._counted(math.floor(float(text.replace(",", "."))))
        if text in MISSING or re.fullmatch(r"[0\-/. ]+|9{6}|9{8}|9999-99-99", text):
            return BLANK
        if month := _YEAR_MONTH.fullmatch(text.removesuffix(".0")) or _MONTH_YEAR.fullmatch(text):
            year = int(month["year"])
            if 1800 <= year < 2200 or (year in (2999, 9999) and month["month"] == "12"):
                return self._in_month(text, year, int(month["month"]))
        if re.fullmatch(r"\d{1,8}([.,]\d+)?", text, re.ASCII):
            return self._whole_number(re.split("[.,]", text)[0])
        parts = _THREE_NUMBERS.fullmatch(text)
        return self._numbers(text, *parts.groups()) if parts else self._named_month(text)

    def _whole_number(self, digits: str) -> int:
        number = int(digits)
        if number + self.origin in _NEVER_DAYS or number + ORIGINS["excel"] in _NEVER_DAYS:
            return BLANK
        if parts := _YEAR_LAST.fullmatch(digits):
            return self._numbers(digits, *parts.groups())
        if len(digits) == 8:
            return _day(number // 10_000, number // 100 % 100, number % 100)
        return self._counted(number) if _EXCEL_DAYS[0] <= number <= _EXCEL_DAYS[1] and digits[0] != "0" else NOT_A_DATE

    def _counted(self, number: int) -> int:
        self.day_numbers.append(number)
        return number + self.origin

    def _in_month(self, text: str, year: int, month: int) -> int:
        if (first := _day(year, month, 1)) >= _NEVER:
            return first
        return first - 1 + min(self.day_of_month(text), monthrange(year, month)[1])

    def _numbers(self, text: str, first: str, second: str, third: str) -> int:
        if len(first) == 4:
            return _day(int(first), int(second), int(third))
        year, one, other = self._year(third, text), int(first), int(second)
        if year >= 2999 or (year == 1900 and one + other == 1):  # Excel shows day 0 as 00/01/1900
            return BLANK
        if one == other or min(one, other) > 12:
            return _day(year, one, other)
        return _day(year, other, one) if self.day_first(text) else _day(year, one, other)

    def _named_month(self, text: str) -> int:
        plain = _WEEKDAY.sub(
            " ", "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))
        )
        words, numbers = re.findall(r"[^\W\d]+", plain), re.findall(r"[0-9]{1,5}", plain)
        if len(words) != 1 or len(words[0]) < 3 or not numbers or (len(numbers) == 1 and len(numbers[0]) != 4):
            return NOT_A_DATE
        months = [month for month, names in enumerate(_MONTH_NAMES, 1) if f" {words[0]}" in f" {names}"]
        if len(months) != 1 or len(numbers) > 2:
            return NOT_A_DATE
        if len(numbers) == 1:
            return self._in_month(text, int(numbers[0]), months[0])
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return _day(self._year(year, text), months[0], int(day))

    def _year(self, digits: str, text: str) -> int:
        if len(digits) != 2:
            return int(digits)
        latest = self.latest_year(text)
        return latest - (latest - int(digits)) % 100


def distinct_dates(column: pd.Series) -> tuple[Ints, list[Any]]:
    """Codes and distinct values, with times of day cut off first so that there are few."""
    text = as_text(column)
    if text is not None and pc.any(pc.match_substring_regex(text[:1000], _TIME)).as_py():
        column = pd.Series(pd.arrays.ArrowExtensionArray(pc.replace_substring_regex(text, _TIME, _KEPT)))
    return distinct(column)


def orders_shown(values: Iterable[Any]) -> dict[bool, int]:
    """How many values can only have the day first (True), and how many the month (False)."""
    counts = {True: 0, False: 0}
    for value in values:
        text = str(value) if isinstance(value, str | Real) else ""
        parts = _THREE_NUMBERS.fullmatch(text) or _YEAR_LAST.fullmatch(text) or _THREE_NUMBERS.fullmatch(_bare(text))
        if parts and len(parts[1]) <= 2:
            one, other = int(parts[1]), int(parts[2])
            if 1 <= min(one, other) <= 12 < max(one, other) <= 31:
                counts[one > other] += 1
    return {order: count for order, count in counts.items() if count}


def is_half_converted(column: pd.Series) -> bool:
    """Whether a spreadsheet that expected the other order made dates of what it could, and left the rest as text."""
    if pd.api.types.infer_dtype(column) != "mixed":
        return False
    values = distinct(column)[1]
    days = [value.day for value in values if isinstance(value, date)]
    return len(days) > 3 and max(days) <= 12 and bool(orders_shown(values))


def timedelta_days(column: pd.Series) -> Floats | None:
    """A column of timedeltas, or of text such as "365 days", in days: NaN where blank, infinite where unreadable."""
    if column.dtype.kind == "m":
        return np.asarray((column.dt.total_seconds() / 86_400).to_numpy(np.float64, na_value=np.nan))
    head = column.iloc[:2000].dropna().iloc[:20].tolist() if column.dtype.kind in "OU" else ()
    if not any(map(_is_timedelta, head)):
        return None

    def days(value: Any) -> float:
        with suppress(ValueError, OverflowError):
            if _is_timedelta(value):
                return float(pd.to_timedelta([value]).total_seconds()[0] / 86_400)
        return np.nan if str(value).strip().casefold() in MISSING else np.inf

    codes, values = distinct(column)
    return np.array([*map(days, values), np.nan]).take(codes)


def _is_timedelta(value: Any) -> bool:
    return isinstance(value, timedelta) or (isinstance(value, str) and bool(_DAYS.fullmatch(value)))


def origin_day(value: Any) -> int:
    """The argument date_origin= as a day."""
    if isinstance(value, str) and value.casefold() in ORIGINS:
        return ORIGINS[value.casefold()]
    try:
        return one_day(value, "date_origin")
    except DataError:
        cause = f'date_origin must be one of {", ".join(ORIGINS)}, or a date such as "1960-01-01", not {value!r:.60}'
        raise DataError(cause, argument="date_origin") from None


def one_day(value: Any, name: str, day_first: bool | None = None) -> int:
    """An argument such as start= as a day."""

    def refuse(_: str) -> Any:
        raise DataError(f'{name} must be a date such as "2024-12-31", not {value!r}')

    def order(text: str) -> bool:
        shown = orders_shown([text])
        return bool(next(iter(shown)) if shown else refuse(text) if day_first is None else day_first)

    short = not isinstance(value, date | np.datetime64) and len(str(value).strip()) < 8
    day = NOT_A_DATE if short else DateParser(order, refuse, refuse).day(value)
    return day if FIRST_DAY <= day <= LAST_DAY else int(refuse(""))


def iso(day: int) -> str:
    return date.fromordinal(int(day) + _EPOCH).isoformat()


def looks_like_dates(column: pd.Series) -> bool:
    """Whether most of a column's first values are dates that could not be ordinary numbers."""
    if column.dtype.kind == "M":
        return True
    parser = DateParser.lenient()
    values = [value for value in column.iloc[:2000].dropna().iloc[:30] if str(value).strip().casefold() not in MISSING]
    written = [value for value in values if not _is_number(value) or re.fullmatch(r"\d{8}(\.0)?", str(value).strip())]
    return 2 * sum(FIRST_DAY <= parser.day(value) <= LAST_DAY for value in written) > len(values)


def _is_serial(value: Any) -> bool:
    return bool(re.fullmatch(r"\s*[1-9]\d{2,4}([.,]\d*)?\s*", str(value)))


def _is_number(value: Any) -> bool:
    return not isinstance(value, date | datetime) and bool(re.fullmatch(r"\s*\d*[.,]?\d*\s*", str(value)))


def _bare(text: str) -> str:
    if text.isascii() and text.isdigit() and len(text) < 14:
        return text
    plain = " ".join(unicodedata.normalize("NFKC", text[:200]).split()).strip("='\"\x00")
    return re.sub(_TIME, _KEPT, plain).casefold()


def _day(year: int, month: int, day: int) -> int:
    try:
        return date(year, month, day).toordinal() - _EPOCH
    except ValueError:
        return NOT_A_DATE


def _timestamp_days(column: pd.Series) -> Ints:
    """Each timestamp's day on its own clock."""
    if isinstance(column.dtype, pd.ArrowDtype):
        column = pa.array(column.array).to_pandas(date_as_object=False)
    stamps = (column if isinstance(column.dtype, np.dtype) else column.dt.tz_localize(None)).to_numpy()
    ticks, missing = stamps.view(np.int64), np.iinfo(np.int64).min
    a_day = np.datetime64("1970-01-02").astype(stamps.dtype).astype(np.int64)
    days = np.empty(len(ticks), dtype=np.int32)

    def fill(block: slice) -> None:
        whole = ticks[block] // a_day
        if (blank := ticks[block] == missing).any():
            np.maximum(whole, blank * (2 * BLANK) - BLANK, out=whole)
        days[block] = whole if stamps.dtype == "M8[ns]" else _in_range(whole)  # nanoseconds span only 1677 to 2262

    in_blocks(fill, len(ticks))
    return days


def _in_range(days: Ints) -> Ints:
    """Days as 32-bit integers, with those off the calendar marked."""
    if days.size and days.min() >= FIRST_DAY and days.max() <= NOT_A_DATE:
        days = days.astype(np.int32, copy=False)
        if np.count_nonzero(days > LAST_DAY) == np.count_nonzero(days >= BLANK):
            return days
    never = ((days >= _NEVER) & (days != NOT_A_DATE)) | (days == _YEAR_ONE)
    return np.where(never, BLANK, np.where((days < FIRST_DAY) | (days > LAST_DAY), NOT_A_DATE, days)).astype(np.int32)
