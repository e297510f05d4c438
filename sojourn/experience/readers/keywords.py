"""The types of the readers' keywords. The scans take them as `**options`, which these let a type checker follow."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, Literal, TypeAlias

from sojourn._common.labels import State
from sojourn._common.time_scales import Scale
from sojourn._files.sources import Source
from sojourn._files.style import FileOptions

Invalid: TypeAlias = Literal["raise", "drop"]
Unit: TypeAlias = Literal["years", "quarters", "months", "weeks", "days"]
SameDay: TypeAlias = Literal["separate", "reject"]
CodeList: TypeAlias = State | Sequence[State]
Columns: TypeAlias = str | Sequence[str] | Mapping[Any, str]
Moves: TypeAlias = Mapping[Any, str | Sequence[str]]
Waiting: TypeAlias = float | str | Mapping[Any, float | str]


class RecordKeywords(FileOptions, total=False):
    """The keywords that `read_spells` and `read_policies` share."""

    entry: str | None
    exit: str | None
    state: str | None
    moves: Moves | None
    issue_age: str | None
    id: str | None
    policy: str | None
    amount: str | None
    weight: str | None
    same_day: SameDay | None
    onset: str | None
    waiting: Waiting | None
    waiting_unit: Unit | None
    invalid: Invalid


class SpellKeywords(RecordKeywords, total=False):
    """The keywords of `read_spells`."""

    event: Columns | Literal[True] | None
    length: str | None
    event_time: str | None
    to: str | None
    censored: CodeList | None
    initial: State | None
    last_seen: str | None
    planned_exit: str | None
    unit: Unit
    scale: Scale | Literal["time"] | None
    birth_year: str | None
    onset_age: str | None


class PolicyKeywords(RecordKeywords, total=False):
    """The keywords of `read_policies`."""

    issue: str | None
    status: str | None
    active: CodeList | None
    birth: str | None
    start: str | date | None
    end: str | date | None
    at_start_of_day: CodeList
    snapshot: str | None
    vanished: State | None
    exits: Source | None
    merge_policies: bool | CodeList
