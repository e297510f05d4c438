"""Dates in their usual spellings, as days since 1970-01-01."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date, datetime
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sojourn._common.arrays import Ints, blocks
from sojourn._common.calendar import FIRST_DAY, LAST_DAY
from sojourn._files.values import MISSING, as_text, distinct
from sojourn.errors import DataError

BLANK = 2**30
"""Stands for no date, or for one like 9999-12-31 that means "not yet". It is later than every real day."""
NOT_A_DATE = BLANK + 1

_EPOCH = date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = date(1899, 12, 30).toordinal() - _EPOCH
_NEVER = date(2999, 1, 1).toordinal() - _EPOCH
_EXCEL_DAYS = (367, 73_415)  # 1901 to 2100
_EXCEL_NEVER = (401_404, 401_768, 2_958_101, 2_958_465)  # the first and last days of 2999 and 9999

_TIME = r"(?i)[T ,:_]+\d{1,2}:\d\d(:\d\d([.,:]\d+)?)? ?([AP]M)? ?(Z|UTC|GMT|[+-]\d\d(:?\d\d)?)?$"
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


class DateParser:
    """Parses dates. The two functions are asked, with the value, when its order or its century does not show."""

    def __init__(self, day_first: Callable[[str], bool], latest_year: Callable[[str], int]) -> None:
        self.day_first, self.latest_year = day_first, latest_year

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
        years = [place for place in dated[abs(days[dated] - _EXCEL_EPOCH - 2000) <= 200] if _is_serial(values[place])]
        if years and (len(years) == len(dated) or not all(_is_serial(values[place]) for place in dated)):
            days[years] = NOT_A_DATE  # calendar years, which would pass for Excel's days of 1904 to 1906
        return _in_range(days).take(codes)

    def day(self, value: Any) -> int:
        if isinstance(value, str) and (parts := _THREE_NUMBERS.fullmatch(value)) and value.strip("0-/. 9"):
            return self._numbers(value, *parts.groups())  # the usual case, which needs no tidying
        if isinstance(value, np.datetime64):
            value = value.astype("datetime64[D]").item()
        if isinstance(value, pd.Period) and value.freqstr == "D":
            value = value.to_timestamp()
        if value is pd.NaT:
            return BLANK
        if isinstance(value, date):
            return date(value.year, value.month, value.day).toordinal() - _EPOCH
        if isinstance(value, bool) or not isinstance(value, str | Real):
            return NOT_A_DATE
        text = _bare(str(value))
        if text in MISSING or re.fullmatch(r"[0\-/. ]+|9{8}|9999-99-99", text):
            return BLANK
        if re.fullmatch(r"\d{1,8}([.,]\d+)?", text, re.ASCII):
            return self._whole_number(re.split("[.,]", text)[0])
        parts = _THREE_NUMBERS.fullmatch(text)
        return self._numbers(text, *parts.groups()) if parts else self._named_month(text)

    def _whole_number(self, digits: str) -> int:
        number = int(digits)
        if len(digits) == 8:
            return _day(number // 10_000, number // 100 % 100, number % 100)
        known = (_EXCEL_DAYS[0] <= number <= _EXCEL_DAYS[1] and digits[0] != "0") or number in _EXCEL_NEVER
        return number + _EXCEL_EPOCH if known else NOT_A_DATE

    def _numbers(self, text: str, first: str, second: str, third: str) -> int:
        if len(first) == 4:
            return _day(int(first), int(second), int(third))
        year, one, other = self._year(third, text), int(first), int(second)
        if year >= 2999:
            return BLANK
        if one == other or min(one, other) > 12:
            return _day(year, one, other)
        return _day(year, other, one) if self.day_first(text) else _day(year, one, other)

    def _named_month(self, text: str) -> int:
        plain = _WEEKDAY.sub(
            " ", "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))
        )
        words, numbers = re.findall(r"[^\W\d]+", plain), re.findall(r"[0-9]{1,5}", plain)
        if len(words) != 1 or len(words[0]) < 3 or len(numbers) != 2:
            return NOT_A_DATE
        months = [month for month, names in enumerate(_MONTH_NAMES, 1) if f" {words[0]}" in f" {names}"]
        if len(months) != 1:
            return NOT_A_DATE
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
    if text is not None and pc.any(pc.match_substring(text[:1000], ":")).as_py():
        column = pd.Series(pd.arrays.ArrowExtensionArray(pc.replace_substring_regex(text, _TIME, "")))
    return distinct(column)


def orders_shown(values: Iterable[Any]) -> dict[bool, int]:
    """How many values can only have the day first (True), and how many the month (False)."""
    counts = {True: 0, False: 0}
    for value in values:
        parts = isinstance(value, str) and (_THREE_NUMBERS.fullmatch(value) or _THREE_NUMBERS.fullmatch(_bare(value)))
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


def holds_serials(column: pd.Series) -> bool:
    head = column.iloc[:200].dropna().tolist() if column.dtype.kind != "M" else ()
    return any(map(_is_serial, head))


def one_day(value: Any, name: str, day_first: bool | None = None) -> int:
    """An argument such as start= as a day."""

    def refuse(_: str) -> Any:
        raise DataError(f'{name} must be a date such as "2024-12-31", not {value!r}')

    def order(text: str) -> bool:
        shown = orders_shown([text])
        return bool(next(iter(shown)) if shown else refuse(text) if day_first is None else day_first)

    short = not isinstance(value, date | np.datetime64) and len(str(value).strip()) < 8
    day = NOT_A_DATE if short else DateParser(order, refuse).day(value)
    return day if FIRST_DAY <= day <= LAST_DAY else int(refuse(""))


def iso(day: int) -> str:
    return date.fromordinal(int(day) + _EPOCH).isoformat()


def looks_like_dates(column: pd.Series) -> bool:
    """Whether most of a column's first values are dates that could not be ordinary numbers."""
    if column.dtype.kind == "M":
        return True
    parser = DateParser(lambda text: orders_shown([text]).get(False) is None, lambda _: 2050)
    values = [value for value in column.iloc[:2000].dropna().iloc[:30] if str(value).strip().casefold() not in MISSING]
    written = [value for value in values if not _is_number(value) or re.fullmatch(r"\d{8}(\.0)?", str(value).strip())]
    return 2 * sum(FIRST_DAY <= parser.day(value) <= LAST_DAY for value in written) > len(values)


def _is_serial(value: Any) -> bool:
    return bool(re.fullmatch(r"\s*[1-9]\d{2,4}([.,]\d*)?\s*", str(value)))


def _is_number(value: Any) -> bool:
    return not isinstance(value, date | datetime) and bool(re.fullmatch(r"\s*\d*[.,]?\d*\s*", str(value)))


def _bare(text: str) -> str:
    if text.isascii() and text.isdigit():
        return text[:200]
    plain = " ".join(unicodedata.normalize("NFKC", text[:200]).split()).strip("='\"\x00")
    return re.sub(_TIME, "", plain).casefold()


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
    for block in blocks(len(ticks)):
        whole = ticks[block] // a_day
        if (blank := ticks[block] == missing).any():
            np.maximum(whole, blank * (2 * BLANK) - BLANK, out=whole)
        days[block] = whole if stamps.dtype == "M8[ns]" else _in_range(whole)  # nanoseconds span only 1677 to 2262
    return days


def _in_range(days: Ints) -> Ints:
    """Days as 32-bit integers, with those off the calendar marked."""
    if days.size and days.min() >= FIRST_DAY and days.max() <= NOT_A_DATE:
        days = days.astype(np.int32, copy=False)
        if np.count_nonzero(days > LAST_DAY) == np.count_nonzero(days >= BLANK):
            return days
    never = (days >= _NEVER) & (days != NOT_A_DATE)
    return np.where(never, BLANK, np.where((days < FIRST_DAY) | (days > LAST_DAY), NOT_A_DATE, days)).astype(np.int32)
