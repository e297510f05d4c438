"""How a source is written: what the user says, and what its first rows show."""

import codecs
from dataclasses import dataclass, field
from datetime import date
from enum import IntEnum
from numbers import Integral
from typing import Any, TypedDict

from sojourn._common.labels import listing
from sojourn._files.dates import origin_day
from sojourn.errors import DataError


class FileOptions(TypedDict, total=False):
    """The options that every reader takes, for what a file does not show by itself.

    Parameters
    ----------
    encoding : str, optional
        The encoding of a text file, in place of the one that is detected.
    delimiter : str, optional
        The character between the fields of a text file, in place of the one that is detected.
    sheet : str or int, optional
        The name of a workbook's sheet, or its position from 0. It is needed if several sheets have the columns.
    decimal : {".", ","}, optional
        The decimal mark. It is needed if the file has only numbers like 1,234.
    day_first : bool, optional
        Whether dates put the day before the month. It is needed if the file has only dates like 03/04/2020.
    latest_year : int, optional
        The latest year that a year of two digits can mean, such as 2030.
    date_origin : str or date, optional
        Day 0 of dates that are held as numbers: "excel", "excel1904", "sas", "stata", "r" or a date. It is needed if
        the file does not show which.
    day_of_month : int, optional
        The day for dates like 2020-03, where 31 means the last. By default it is the 15th, with a warning.
    """

    encoding: str | None
    delimiter: str | None
    sheet: str | int | None
    decimal: str | None
    day_first: bool | None
    latest_year: int | None
    date_origin: str | date | None
    day_of_month: int | None


class AmbiguityError(DataError):
    """Values that can be read in two ways. Other columns or later rows may still settle them."""


class Kind(IntEnum):
    """What a factor holds. The highest kind in any batch is that of the whole column."""

    BLANKS = 0
    NUMBERS = 1
    NUMERALS = 2  # numbers that would not be written back the same, such as 1.50
    TEXT = 3


@dataclass
class Style:
    """The options given, and the decisions made so far, which hold for every later batch."""

    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | int | None = None
    decimal: str | None = None
    day_first: bool | None = None
    latest_year: int | None = None
    date_origin: str | date | None = None
    day_of_month: int | None = None
    origin: int | None = field(default=None, init=False)  # date_origin as a day
    has_excel_days: bool = False  # whether some column has shown that day numbers are Excel's
    marks: dict[str, str] = field(default_factory=dict)  # the decimal mark of each column
    orders: dict[str, bool] = field(default_factory=dict)  # whether each column's dates put the day first
    kinds: dict[str, Kind] = field(default_factory=dict)  # of each column read as a factor
    spellings: dict[str, dict[str, Any]] = field(default_factory=dict)  # each column's codes, by their keys
    numerals: dict[str, dict[str, str]] = field(default_factory=dict)  # how each factor writes its decimals
    code_pages: dict[str, str] = field(default_factory=dict)  # of each file that is not in Unicode
    marked: set[str] = field(default_factory=set)  # the files that declare themselves Unicode
    warnings: dict[str, None] = field(default_factory=dict)  # for the reader to warn of, once
    notes: dict[str, None] = field(default_factory=dict)

    @classmethod
    def of(cls, **options: Any) -> "Style":
        if unknown := set(options) - set(FileOptions.__annotations__):
            known = listing(FileOptions.__annotations__)
            raise DataError(f"unknown option {listing(sorted(unknown))}; the options for files are {known}")
        return cls(**options)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise DataError(f'decimal must be "." or ",", not {self.decimal!r}', argument="decimal")
        if self.day_first not in (None, True, False):
            raise DataError(f"day_first must be True or False, not {self.day_first!r}", argument="day_first")
        if self.latest_year is not None and not (
            isinstance(self.latest_year, Integral) and 1800 <= self.latest_year <= 2300
        ):
            raise DataError(
                f"latest_year must be a year such as 2030, not {self.latest_year!r}", argument="latest_year"
            )
        self.origin = None if self.date_origin is None else origin_day(self.date_origin)
        day = self.day_of_month
        if day is not None and (isinstance(day, bool) or not (isinstance(day, Integral) and 1 <= day <= 31)):
            raise DataError(f"day_of_month must be from 1 to 31 (the last), not {day!r}", argument="day_of_month")
        self.delimiter = "\t" if self.delimiter in ("tab", r"\t") else self.delimiter
        if self.delimiter is not None and self.delimiter not in list(",;\t|~^:!#$@ \x01\x1f"):
            raise DataError(
                f'delimiter must be one character such as "," or ";", not {self.delimiter!r}', argument="delimiter"
            )
        if self.encoding is not None:
            try:
                self.encoding = codecs.lookup(self.encoding).name
                "a".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise DataError(
                    f'unknown encoding {self.encoding!r}; try "utf-8" or "cp1252"', argument="encoding"
                ) from None

    def note(self, sentence: str) -> None:
        """Record a decision for the report."""
        self.notes[sentence] = None

    def warn(self, sentence: str) -> None:
        """Record a decision that may be wrong."""
        self.notes[sentence] = self.warnings[sentence] = None
