"""The checks made on one batch, and the account that they add up to."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sojourn._common.arrays import Bools, Floats, Ints
from sojourn._files.batch import Batch
from sojourn._files.dates import BLANK, NOT_A_DATE, looks_like_dates, timedelta_days
from sojourn.errors import DataError
from sojourn.experience.account import FIRST_ROWS, Account, Advice, CheckResult, Fault, RecordCounts

OLDEST = 125
"""No life is older than this."""

_LARGEST = 1e18
_BY_ANOTHER_ROW = "another row of its"


class _Failure(NamedTuple):
    check: str
    rows: Ints
    columns: tuple[str, ...]
    hint: str
    advice: Advice


class Audit:
    """Reads the columns of a batch and keeps what each check finds. A row is rejected for its first fault only."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self.bad: Bools = np.zeros(len(batch), dtype=bool)
        self._faults: list[_Failure] = []
        self._findings: dict[tuple[str, str], Ints] = {}
        if batch.overfull is not None:
            hint = "put quotes round text with a delimiter, and give any row names a heading"
            self.reject(batch.overfull, "more fields than the header", hint=hint)

    @property
    def is_clean(self) -> bool:
        return not self._faults

    def reject(
        self, rows: Bools | Ints, check: str, *columns: str | None, hint: str = "", advice: Advice = None
    ) -> None:
        """Refuse rows, given by mask or by position. The first of `columns` is the one at fault."""
        found = self._record(rows, check, "rejected")
        if found.size:
            self.bad[found] = True
            self._faults.append(
                _Failure(check, found, tuple(self.batch.find(name) for name in columns if name), hint, advice)
            )

    def spread(self, rows: Bools, group: str) -> None:
        """Refuse rows that are sound in themselves, but mean nothing without others that were refused."""
        if rows.any():
            self.reject(rows, f"{_BY_ANOTHER_ROW} {group} is rejected")

    def note(self, rows: Bools | Ints, check: str) -> None:
        """Count rows that are odd but are kept."""
        self._record(rows, check, "noted")

    def numbers(self, name: str, *, blank: bool = False, negative: bool = False) -> Floats:
        """A column of finite numbers. Blanks, where they are allowed, are NaN."""
        return self._checked(self.batch.numbers(name), name, blank, negative)

    def timedeltas(self, name: str, *, blank: bool = False, negative: bool = False) -> Floats | None:
        """A column of timedeltas in years, or None if it holds something else."""
        days = timedelta_days(self.batch.raw(self.batch.find(name)))
        return None if days is None else self._checked(days / 365.25, name, blank, negative)

    def years(self, name: str) -> Floats:
        """A column of years, as numbers or as timedeltas."""
        years = self.timedeltas(name)
        return self.numbers(name) if years is None else years

    def _checked(self, values: Floats, name: str, blank: bool, negative: bool) -> Floats:
        if values.size and not (-_LARGEST if negative else 0) <= values.min() <= values.max() <= _LARGEST:
            unreadable = np.abs(values) > _LARGEST
            if unreadable.any():
                self.refuse_dates(name)
            self.reject(unreadable, f"{name} is not a number", name)
            if not blank:
                self.reject(np.isnan(values), f"{name} is missing", name)
            if not negative:
                self.reject(values < 0, f"{name} is negative", name)
        return values

    def refuse_dates(self, name: str) -> None:
        column = self.batch.raw(self.batch.find(name))
        if column.dtype.kind == "m":
            cause = "holds timedeltas where numbers are needed; take .dt.days / 365.25 of it for years"
            raise DataError(cause, file=self.batch.file, column=name)
        if looks_like_dates(column):
            cause = "holds dates where numbers are needed; read_policies reads dated records"
            raise DataError(cause, file=self.batch.file, column=name)

    def dates(self, name: str, *, blank: bool = False) -> Ints:
        """A column of days. Blanks, where they are allowed, are BLANK."""
        days = self.batch.dates(name)
        if days.max(initial=0) >= (NOT_A_DATE if blank else BLANK):
            self.reject(days == NOT_A_DATE, f"{name} is not a date", name)
            if not blank:
                self.reject(days == BLANK, f"{name} is missing", name)
        return days

    def identifiers(self, name: str) -> Ints:
        codes = self.batch.identifiers(name)
        self.reject(codes < 0, f"{name} is missing", name)
        return codes

    def insist(self) -> None:
        """Raise an error if any row is rejected."""
        if self._faults:
            raise self.refusal(droppable=False)

    def refusal(self, *, droppable: bool) -> DataError:
        """The error that names the first rejected row, and counts the others."""
        return self.account(0, RecordCounts(), drop=False)._refusal(self._first(), droppable=droppable)

    def account(self, used: int, events: RecordCounts, *, drop: bool) -> Account:
        """The account of the batch. Unless invalid rows are to be dropped, it keeps only the first of them."""
        rejected = int(np.count_nonzero(self.bad))
        findings = tuple(
            CheckResult(check, action, len(rows), tuple(map(self._label, rows[:FIRST_ROWS])))
            for (check, action), rows in self._findings.items()
        )
        records = RecordCounts(used, len(self.batch) - used - rejected, rejected)
        account = Account(records, events, findings)
        if not rejected:
            return account
        return replace(account, _rejected=self._rejected()) if drop else replace(account, _first_fault=self._first())

    def _record(self, rows: Bools | Ints, check: str, action: str) -> Ints:
        if rows.dtype != bool and rows.size:
            rows = np.bincount(rows) > 0
        found: Ints = np.flatnonzero(rows)
        found = found[~self.bad[found]]
        earlier = self._findings.get((check, action))
        self._findings[check, action] = found if earlier is None else np.union1d(earlier, found)
        return found

    def _label(self, row: int) -> int | str:
        place = self.batch.place(row)
        return int(place["row"]) if self.batch.files is None else f"{place['file']}:{place['row']}"

    def _rejected(self) -> pd.DataFrame:
        rows = np.concatenate([fault.rows for fault in self._faults])
        checks = np.array([fault.check for fault in self._faults], dtype=object)
        reasons = np.repeat(checks, [len(fault.rows) for fault in self._faults])[np.argsort(rows)]
        rows.sort()
        front = {"row": self.batch.rows.to_numpy()[rows], "reason": reasons}
        if self.batch.files is not None:
            front["file"] = np.asarray(self.batch.files[rows])
        values = self.batch.values(rows, compact=True).rename(
            columns={name: f"{name} (source)" for name in ("row", "reason", "file")}
        )
        return pd.concat([pd.DataFrame(front), values], axis=1)

    def _first(self) -> Fault:
        first = min(self._faults, key=lambda fault: (fault.check.startswith(_BY_ANOTHER_ROW), fault.rows[0]))
        row = int(first.rows[0])
        values = self.batch.row(row)
        shown = [f"{name} = {_shown(values[name])}" for name in first.columns if not pd.isna(values[[name]]).any()]
        cause = first.check + (f" ({', '.join(shown)})" if shown else "") + (f"; {first.hint}" if first.hint else "")
        return Fault(
            **self.batch.place(row),
            column=first.columns[0] if first.columns else None,
            cause=cause,
            advice=first.advice,
        )


def _shown(value: object) -> str:
    text = str(value).removesuffix(" 00:00:00")[:40]
    return repr(text) if isinstance(value, str) else text
