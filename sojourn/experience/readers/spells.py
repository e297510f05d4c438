"""Spells whose times are numbers: ages, durations or calendar years."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints
from sojourn._common.labels import ALIVE_TO_DEAD, State
from sojourn._files.codes import code_key, code_keys, with_synonyms
from sojourn.errors import DataError
from sojourn.experience.account import Account
from sojourn.experience.readers import histories
from sojourn.experience.readers.audit import Audit
from sojourn.experience.readers.histories import RawSpells
from sojourn.experience.readers.options import PER_YEAR, column_name, named_columns
from sojourn.experience.readers.outcomes import CENSORED, Outcomes, coded, flagged, flags, state_label
from sojourn.experience.readers.reader import NO_LENGTH, BatchReading, Reader
from sojourn.experience.readers.times import TimeOptions
from sojourn.experience.spells import Spells

_USUAL_CENSORING = ("", "cens", "censored")
_WHOLE_AGES = (
    "A whole age at entry is taken as exact; lives of that age last birthday are half a year older on average."
)


def _are_whole_ages(entry: Floats) -> bool:
    return all((ages == np.rint(ages)).all() for ages in (entry[:100], entry)) and len(np.unique(entry[:1000])) > 10


@dataclass(kw_only=True)
class SpellReader(Reader, TimeOptions):
    """The reader behind `read_spells`."""

    _COLUMNS: ClassVar = (
        *Reader._COLUMNS,
        "length",
        "event_time",
        "to",
        "last_seen",
        "planned_exit",
        "issue_age",
        "birth_year",
        "onset_age",
    )
    _STEP: ClassVar = (0.5 / PER_YEAR["days"], "half a day")

    length: str | None = None
    event_time: str | None = None
    event: Any = None
    to: str | None = None
    censored: Any = None
    initial: State | None = None
    last_seen: str | None = None
    planned_exit: str | None = None

    def __post_init__(self) -> None:
        if self.scale is None and self.onset_age is not None:
            self.scale = "time_in_state"
        if self.scale is None and self.issue_age is not None and self.entry is None:
            self.scale = "duration"
        super().__post_init__()
        self._check_onset_options()
        self._exclude("exit", "length")
        self._exclude("state", "initial")
        self._exclude("moves", "event", "to", "event_time", "last_seen", "censored")
        if isinstance(self.event, Mapping | list | tuple):
            self._exclude("event", "to", "state", "censored")
            self.event = named_columns(self.event, "event")
        elif self.event is not None and self.event is not True:
            self.event = column_name(self.event, "event")
            if self.to is None and self.censored is not None:  # the column holds codes, not a flag
                self.event, self.to = None, self.event
                self.censored = ["", 0] if code_keys(self.censored) == {""} else self.censored
        self._check_shape()

    def _check_onset_options(self) -> None:
        self._exclude("waiting", "last_seen")
        if self.scale != "time_in_state":
            if self.onset_age:
                cause = 'onset_age= is for times on scale="time_in_state"; on another scale, give onset='
                raise DataError(cause, argument="onset_age", advice={"onset_age": ..., "scale": ..., "onset": ...})
        elif self.onset or self.moves or self._history_key:
            cause = 'times on scale="time_in_state" start again with each stay, so have no onset= and make no history'
            raise DataError(cause, argument="scale", advice={"scale": ..., "onset": ...})

    def _check_shape(self) -> None:
        if self._opens_stays:
            if not (self.entry and self._history_key) or self.event is not None or self.to:
                raise DataError(
                    "give exit=, or length= for the time from entry to exit", advice={"exit": ..., "length": ...}
                )
        elif self.moves is None and self.event is None and not self.to and not self.last_seen:
            raise DataError(
                "say how each spell ended: event= for a flag, or to= and censored= for codes",
                advice={"event": ..., "to": ..., "censored": ...},
            )
        if self.to and self.event is not None and not (self._history_key and self.entry and self.event is not True):
            raise DataError(
                "event= with to= means a row for each possible move, which needs id=, state= and entry=",
                advice={"event": ..., "to": ..., "id": ..., "state": ..., "entry": ...},
            )
        if self.censored is not None and not self.to and not self._opens_stays:
            raise DataError(
                "censored= is a code in a column of endings: give to=",
                advice={"censored": ..., "to": ...},
                argument="censored",
            )
        if self.to and self.censored is None and not self._has_histories:
            raise DataError(
                f'give censored=, the code in {self.to} of a spell with no event ("" for a blank)',
                advice={"censored": ...},
                argument="censored",
            )

    @property
    def columns(self) -> list[str]:
        events = self.event.values() if isinstance(self.event, dict) else [self.event]
        return [*super().columns, *(name for name in events if isinstance(name, str))]

    @property
    def _has_histories(self) -> bool:
        return self.state is not None or bool(self.initial is not None and self.to and not (self.entry or self.length))

    @property
    def _names_an_end(self) -> bool:
        return self.exit is not None or self.length is not None

    @property
    def _opens_stays(self) -> bool:
        return self.moves is None and not self._names_an_end

    @property
    def _gives_intervals(self) -> bool:
        """Whether the rows give only the two ends of an interval, either of which may be open."""
        return self.last_seen is not None and self.event is None and not self.to

    @property
    def _first_state(self) -> State:
        return ALIVE_TO_DEAD[0] if self.initial is None else state_label(self.initial)

    def _stays(self, reading: BatchReading) -> RawSpells:
        audit = reading.audit
        entry = self._years(audit, self.entry) if self.entry else np.zeros(len(audit.batch))
        if self.onset:
            reading.onset = self._years(audit, self.onset, blank=True, negative=self.scale == "duration")
            entry = entry if self.entry else np.fmax(entry, reading.onset)
        elif self.scale == "time_in_state":
            reading.onset = np.zeros(len(entry))
        reading.other = self._leads(audit)
        stays = self._long(reading, entry) if self.moves is None else self._wide(audit, entry, self.moves)
        backwards = stays.exit < stays.entry - SAME_TIME
        audit.reject(stays.rows_of(backwards), "the exit is before the entry", self.exit, self.entry, self.event_time)
        self._check_ages(audit, stays, reading.other, self.exit or self.length)
        return stays

    def _wide(self, audit: Audit, entry: Floats, moves: Mapping[State, Any]) -> RawSpells:
        origin = entry if self.length else 0.0
        exit = origin + self._years(audit, name) if (name := self.exit or self.length) else None
        return histories.from_wide_rows(
            audit, self._first_state, moves, entry, exit, lambda _, name: origin + self._years(audit, name, blank=True)
        )

    def _long(self, reading: BatchReading, entry: Floats) -> RawSpells:
        audit, history = reading.audit, reading.history
        stays = RawSpells(entry, entry, *self._outcomes(audit))
        happened = flags(audit, self.event) if self.to and self.event else None
        if name := self.exit or self.length:
            self._time_exits(audit, stays, name, stays.to >= 0 if happened is None else happened)
        if history is None or not self._has_histories:
            return stays
        if self._opens_stays:
            histories.chain_from_entries(audit, stays, history)
        elif happened is not None:
            histories.merge_possible_moves(audit, stays, history, happened, self.event)
        elif not self.entry:
            if self.length:
                raise DataError("successive stays that are given by their length need entry=", advice={"entry": ...})
            histories.chain_from_moves(audit, stays, history, has_states=self.state is not None)
        return stays

    def _outcomes(self, audit: Audit) -> Outcomes:
        start, dead = self._first_state, ALIVE_TO_DEAD[1]
        if self.to or self._opens_stays:
            censored = with_synonyms(code_keys(_USUAL_CENSORING if self.censored is None else self.censored))
            return coded(
                audit, start, self.state, self.to, censored, chained=self._has_histories and bool(self._history_key)
            )
        if isinstance(self.event, dict):
            return flagged(audit, start, self.event)
        state: Ints = np.zeros(len(audit.batch), dtype=np.int8)
        alone = flagged(audit, start, {dead: self.event}) if isinstance(self.event, str) else None
        alone = alone or Outcomes((start, dead), state, state + 1)
        if self.state is None:
            return alone
        states, state, _ = coded(audit, start, self.state, None, frozenset())
        keys = list(dict.fromkeys([*map(code_key, states), dead]))
        to = np.where((alone.to < 0) | (state == keys.index(dead)), CENSORED, keys.index(dead))
        return Outcomes((*states, dead)[: len(keys)], state, to)

    def _time_exits(self, audit: Audit, stays: RawSpells, name: str, moved: Bools) -> None:
        """Read the exits, each from the column that applies to it."""
        origin = stays.entry if self.length else None
        if self._gives_intervals:
            exit = self._open_ended(audit, name)
            stays.to[np.isnan(exit)] = CENSORED
            moved = stays.to >= 0
        else:
            exit = self._years(audit, name, blank=bool(self.event_time or self.last_seen))
        if self.event_time:
            timed = self._years(audit, self.event_time, blank=True)
            audit.reject(moved & np.isnan(timed), f"{self.event_time} is missing", self.event_time)
            audit.note(moved & (timed > exit + SAME_TIME) & (exit > 0), f"{self.event_time} is after {name}")
            exit = np.where(moved, timed, exit)
        if self.last_seen:
            seen = self._years(audit, self.last_seen, blank=True)
            exit = np.where(np.isnan(exit) & ~moved, seen, exit)
        if self.event_time or self.last_seen:
            audit.reject(np.isnan(exit), f"{name} is missing", name)
        stays.exit = exit if origin is None else origin + exit
        if self.last_seen:
            self._bracket_events(audit, stays, seen if origin is None else origin + seen, moved)

    def _bracket_events(self, audit: Audit, stays: RawSpells, seen: Floats, moved: Bools) -> None:
        if self._gives_intervals:
            seen = np.where(np.isnan(seen), stays.entry, seen)
        outside = moved & ((seen < stays.entry - SAME_TIME) | (seen > stays.exit + SAME_TIME))
        audit.reject(outside, f"{self.last_seen} is outside the spell", self.last_seen, self.entry, self.exit)
        stays.last_seen = np.where(moved & (seen < stays.exit - SAME_TIME), np.maximum(seen, stays.entry), np.nan)

    def _open_ended(self, audit: Audit, name: str) -> Floats:
        """Times that may never come, which are NaN where they are blank or infinite."""
        ends = audit.batch.numbers(name) / PER_YEAR[self.unit]
        if np.isinf(ends).any():
            endless = audit.batch.codes(name).among(["inf", "+inf", "infinity", "∞"])
            audit.reject(np.isinf(ends) & ~endless, f"{name} is not a number", name)
            ends[endless] = np.nan
        return ends

    def _planned_exits(self, audit: Audit, stays: RawSpells, name: str) -> Floats:
        planned = stays.of_rows(self._open_ended(audit, name)) + (stays.entry if self.length else 0.0)
        audit.reject(stays.rows_of(planned < stays.exit - SAME_TIME), f"{name} is before the exit", name, self.exit)
        return np.where(np.isnan(planned), np.inf, planned)

    def _spells(self, reading: BatchReading, stays: RawSpells) -> Spells:
        planned = self._planned_exits(reading.audit, stays, self.planned_exit) if self.planned_exit else None
        entry = stays.entry if stays.observed_from is None else stays.observed_from
        kept = stays.standing(reading.audit) & (stays.exit > entry + SAME_TIME)
        if self.entry:
            self._note_duplicates(reading, stays, stays.entry)
        account = self._account(reading, stays, kept, kept & (stays.to >= 0))
        chosen, shared = self._shared(reading, stays, kept)
        if self.entry and self.scale in (None, "age") and _are_whole_ages(stays.entry):
            shared["conventions"] += (_WHOLE_AGES,)
        return Spells(
            entry=chosen.stays(entry),
            exit=chosen.stays(stays.exit),
            scale=self._scale,
            account=account,
            _to=chosen.stays(stays.to),
            _entered=chosen.stays(stays.entered),
            _planned_exit=chosen.stays(planned),
            _last_seen=chosen.stays(stays.last_seen),
            _offsets={scale: chosen.rows(lead) for scale, lead in reading.other.items()},
            **shared,
        )

    def _conventions(self) -> Iterator[str]:
        yield "A spell is at risk on (entry, exit]; at a tie, events come before censoring and entry."
        yield from self._time_conventions()
        if self.onset and not self.entry:
            yield "A stay is observed from its onset."
        elif not self.entry:
            yield "A stay starts at the move before it, or at 0." if self._history_key else "Every spell starts at 0."
        if self.last_seen:
            yield f"An event lies between {self.last_seen} and the exit."
        yield from super()._conventions()

    def _warnings(self, account: Account) -> Iterable[str]:
        yield from super()._warnings(account)
        yield from self._unmet("censored", self.censored, self.to, account)
        if account.records.used and (count := self._is_common(account, NO_LENGTH, 0.2)):
            yield (
                f"{count:,} of {account.records.read:,} spells have no length and no event, so they add no exposure: "
                f"check that {self.exit or self.length} holds the end of observation for survivors too."
            )
