"""A column of dates, with what its own values cannot show taken from the options or from the other columns."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sojourn._common.arrays import Ints
from sojourn._files.dates import BLANK, ORIGINS, DateParser, distinct_dates, is_half_converted, iso, orders_shown
from sojourn._files.names import name_key
from sojourn._files.style import AmbiguityError
from sojourn.errors import DataError

if TYPE_CHECKING:
    from sojourn._files.batch import Batch

_ONLY_EXCEL = 29_221  # 1980 in Excel, but 2040 in SAS and Stata, and 2050 in R
_GIVE_ORIGIN = 'give date_origin="excel", "sas", "stata" or "r", or the date of day 0'


@dataclass(frozen=True)
class DateColumn:
    """One column of a batch, by its exact name."""

    batch: "Batch"
    name: str

    def days(self) -> Ints:
        column, style = self.batch.raw(self.name), self.batch.style
        if is_half_converted(column):
            cause = (
                "mixes dates with text, and none of the dates is after the 12th: a spreadsheet has probably swapped "
                "their days and months. Import the column again with the right order, or read the original file"
            )
            raise DataError(cause, file=self.batch.file, column=self.name)
        known = self.batch.origins if style.origin is None else {style.origin}
        origin = min(known, default=ORIGINS["excel"])
        parser = DateParser(self._day_first, self._latest_year, self._day_of_month, origin)
        days = parser.column(column)
        if parser.day_numbers:
            if style.origin is None:
                self._check_origin(parser.day_numbers, origin)
            whose = "Excel's dates, " * (origin == ORIGINS["excel"])
            style.note(f"Numbers in {self.name} are read as {whose}the days since {iso(origin)}.")
        return days

    def _check_origin(self, numbers: list[int], origin: int) -> None:
        """Day numbers are Excel's once a column has many that would lie far in the future from any other origin."""
        batch, style = self.batch, self.batch.style
        if len(batch.origins) > 1:
            cause = f"holds day numbers, and the files count days from different dates: {_GIVE_ORIGIN}"
            raise DataError(cause, column=self.name, advice={"date_origin": ...})
        late = int(np.quantile(numbers, 0.9, method="lower" if len(numbers) > 10 else "higher"))
        style.has_excel_days |= late >= _ONLY_EXCEL
        if style.has_excel_days or origin >= ORIGINS["sas"]:
            return
        excel, sas, r = (iso(late + day) for day in (origin, ORIGINS["sas"], ORIGINS["r"]))
        doubt = f"the day number {late} is {excel} in Excel, {sas} in SAS or Stata, and {r} in R: {_GIVE_ORIGIN}"
        if not batch.origins:
            raise AmbiguityError(doubt, file=batch.file, column=self.name, advice={"date_origin": ...})
        style.warn(f"{self.name} is read by the workbook's date system, but {doubt}.")

    def _day_first(self, value: str) -> bool:
        """The order of day and month: as given, or as this column shows, or else as the others do."""
        batch, style, key = self.batch, self.batch.style, name_key(self.name)
        if style.day_first is not None:
            return style.day_first
        if key not in style.orders:
            shown = orders_shown(distinct_dates(batch.raw(self.name))[1])
            if not shown:
                dated = [column for column in batch.peek() if _has_day_and_month(column)]
                values = [value for column in dated for value in distinct_dates(column)[1]]
                shown = orders_shown(values) or dict.fromkeys(style.orders.values(), 1)
            if not shown or (len(shown) == 2 and 100 * min(shown.values()) > max(shown.values())):
                reason = "other dates are written both ways" if shown else "no date shows which"
                cause = f"{value!r} may have the day or the month first, and {reason}: give day_first=True or False"
                raise AmbiguityError(cause, file=batch.file, column=self.name, advice={"day_first": ...})
            style.orders[key] = max(shown, key=shown.__getitem__)
            style.note(f"Dates in {self.name} have the {'day' if style.orders[key] else 'month'} first.")
        return style.orders[key]

    def _latest_year(self, value: str) -> int:
        style = self.batch.style
        if style.latest_year is None:
            cause = f"{value!r} has no century: give latest_year (with latest_year=2030, 30 is 2030 and 31 is 1931)"
            raise DataError(cause, file=self.batch.file, column=self.name, advice={"latest_year": ...})
        style.note(f"Two-digit years lie in the hundred years up to {style.latest_year}.")
        return style.latest_year

    def _day_of_month(self, _: str) -> int:
        style = self.batch.style
        day = style.day_of_month or 15
        rule = f"Dates in {self.name} that have only a year and a month are put on day {day} of the month"
        if style.day_of_month is None:
            style.warn(f"{rule}: give day_of_month= to confirm or change that.")
        else:
            style.note(f"{rule}{', or on its last' * (day > 28)}.")
        return day


def _has_day_and_month(column: pd.Series) -> bool:
    """Whether a column has text such as 25/03/2020, or nothing but the like of 25032020."""
    head = [str(value) for value in column.iloc[:10_000].dropna().iloc[:20].tolist()]
    if column.dtype.kind in "OU" and any(re.match(r"\s*\d\d?[-/. ]\d\d?[-/. ]\d\d", value) for value in head):
        return True
    parser = DateParser.lenient()
    return bool(head) and all(re.fullmatch(r"\d{7,8}(\.0)?", value) and parser.day(value) < BLANK for value in head)
