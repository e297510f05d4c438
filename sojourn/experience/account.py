"""The account of a reading: what became of every record and every event."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from sojourn._common.arrays import Floats
from sojourn._common.result import Result
from sojourn._files.sheets import csv_text, frame_rows, write_workbook
from sojourn._files.storage import PathLike, replacing
from sojourn.errors import DataError

FIRST_ROWS = 5
_WRITTEN_ROWS = 50_000

Advice: TypeAlias = Mapping[str, object] | None
"""The options that a message suggests, as `SojournError.advice`."""


class RecordCounts(NamedTuple):
    """Records or events, by what became of them. Those `outside` have no time at risk in the window."""

    used: float = 0
    outside: float = 0
    rejected: float = 0

    @property
    def read(self) -> float:
        return self.used + self.outside + self.rejected


class CheckResult(NamedTuple):
    """What one check found. Its `action` is "rejected", or "noted" where the rows are kept."""

    check: str
    action: str
    records: int
    first_rows: tuple[int | str, ...]


class Fault(NamedTuple):
    """An invalid row, as DataError takes it."""

    file: str | None
    row: int
    column: str | None
    cause: str
    advice: Advice = None


def _place(label: int | str) -> tuple[str, int]:
    """The order of rows, which are numbers, or "file:number" where the source has several files."""
    file, _, row = str(label).rpartition(":")
    return file, int(row)


def _as_objects(rejected: pd.DataFrame) -> pd.DataFrame:
    """Rejected records, whose text is held in Arrow's compact form until it is wanted."""
    return rejected.astype({name: object for name, kind in rejected.dtypes.items() if isinstance(kind, pd.ArrowDtype)})


def _stacked(one: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    alike = one.dtypes.equals(other.dtypes)
    return pd.concat([frame if alike else _as_objects(frame) for frame in (one, other)], ignore_index=True)


def _no_rows() -> pd.DataFrame:
    return pd.DataFrame({"row": pd.Series(dtype=int), "reason": pd.Series(dtype=object)})


@dataclass(frozen=True, eq=False, repr=False)
class Account(Result):
    """What became of each record of a source: read = used + outside the window + rejected.

    The same holds for events. Accounts add with `+`.

    Attributes
    ----------
    records, events : named counts
        The numbers `read`, `used`, `outside` and `rejected`.
    checks : DataFrame
        Each check that was made, with its count and its first rows.
    rejected : DataFrame
        The rejected records, each with its row and reason.
    """

    records: RecordCounts = field(default_factory=RecordCounts)
    events: RecordCounts = field(default_factory=RecordCounts)
    _findings: tuple[CheckResult, ...] = ()
    _rejected: pd.DataFrame = field(default_factory=_no_rows)
    _first_fault: Fault | None = None  # where invalid rows are not to be dropped
    _yearly: Floats | float = 0.0  # for the reader's check of the window

    @property
    def checks(self) -> pd.DataFrame:
        """A row for each check made: check, action, count and first_rows."""
        return pd.DataFrame(self._findings, columns=["check", "action", "count", "first_rows"])

    @property
    def rejected(self) -> pd.DataFrame:
        """The rejected records: row and reason, then their values as they stood in the source."""
        return self._rejected_at(self._order)

    def write_rejected(self, path: PathLike) -> None:
        """Write the rejected records to a CSV file, or to a workbook if the name ends in .xlsx.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        if str(path).lower().endswith(".xlsx"):
            write_workbook(path, {"rejected": frame_rows(self.rejected)})
        else:
            order = self._order
            with replacing(path) as temporary, temporary.open("wb") as file:
                for start in range(0, len(order) or 1, _WRITTEN_ROWS):
                    text = csv_text(self._rejected_at(order[start:][:_WRITTEN_ROWS]), header=not start)
                    file.write(text.encode("utf-8" if start else "utf-8-sig"))

    def to_frame(self) -> pd.DataFrame:
        """The records and the events, by what became of them."""
        rows = [(counts.read, *counts) for counts in (self.records, self.events)]
        return pd.DataFrame(rows, index=["records", "events"], columns=["read", *RecordCounts._fields])

    def __add__(self, other: "Account") -> "Account":
        findings = {finding[:2]: finding for finding in self._findings}
        for new in other._findings:
            old = findings.get(new[:2], CheckResult(new.check, new.action, 0, ()))
            rows = tuple(sorted(old.first_rows + new.first_rows, key=_place)[:FIRST_ROWS])
            findings[new[:2]] = old._replace(records=old.records + new.records, first_rows=rows)
        rejected = [frame for frame in (self._rejected, other._rejected) if len(frame)] or [self._rejected]
        faults = [fault for fault in (self._first_fault, other._first_fault) if fault]
        return Account(
            RecordCounts(*map(sum, zip(self.records, other.records, strict=True))),
            RecordCounts(*map(sum, zip(self.events, other.events, strict=True))),
            tuple(findings.values()),
            rejected[0] if len(rejected) == 1 else _stacked(*rejected),
            min(faults, key=lambda fault: (fault.file or "", fault.row), default=None),
            self._yearly + other._yearly,
        )

    @property
    def _order(self) -> pd.Index:
        places = self._rejected.filter(["file", "row"])
        return places.sort_values(list(places), kind="stable").index

    def _rejected_at(self, rows: pd.Index) -> pd.DataFrame:
        return _as_objects(self._rejected.loc[rows].reset_index(drop=True))

    def _refusal(self, first: Fault, *, droppable: bool = True) -> DataError:
        cause, advice = first.cause, dict(first.advice or {})
        if self.records.rejected > 1:
            found = [finding for finding in self._findings if finding.action == "rejected" and finding.records]
            kinds = "; ".join(
                f"{count:,} where {check} ({'rows' if count > 1 else 'row'} {', '.join(map(str, rows[:3]))})"
                for check, _, count, rows in sorted(found, key=lambda finding: _place(finding.first_rows[0]))
            )
            cause += f". Of {self.records.read:,} rows, {self.records.rejected:,} are invalid: {kinds}"
        if droppable:
            cause += '. Mend the data, or leave invalid rows out with invalid="drop" (--drop-invalid)'
            advice["invalid"] = "drop"
        return DataError(cause, file=first.file, row=first.row, column=first.column, advice=advice)

    def _title(self) -> str:
        return "Account of the records"

    def _remarks(self) -> tuple[str, ...]:
        return tuple(
            f"{count:,} {action}: {check} (first rows: {', '.join(map(str, rows))})"
            for check, action, count, rows in self._findings
            if count
        )

    def _to_dict(self) -> dict[str, Any]:
        """What is saved: the counts and reasons, without the rejected records' own values."""
        reasons = self.rejected[["row", "reason"]].to_numpy().tolist()
        return {"records": self.records, "events": self.events, "checks": self._findings, "rejected": reasons}

    @classmethod
    def _from_dict(cls, saved: Mapping[str, Any]) -> "Account":
        findings = tuple(
            CheckResult(check, action, count, tuple(rows)) for check, action, count, rows in saved["checks"]
        )
        account = cls(RecordCounts(*saved["records"]), RecordCounts(*saved["events"]), findings)
        return replace(account, _rejected=pd.DataFrame(saved["rejected"], columns=["row", "reason"]))
