"""What the readers of spells share: the way from one batch to checked spells."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints
from sojourn._common.labels import State
from sojourn._files.batch import Batch
from sojourn._files.codes import code_key
from sojourn.errors import DataError
from sojourn.experience.account import Account, RecordCounts
from sojourn.experience.readers import histories, plausibility
from sojourn.experience.readers.audit import Audit
from sojourn.experience.readers.histories import RawSpells, Succession, Times
from sojourn.experience.readers.onsets import WaitingPeriods, given_onsets
from sojourn.experience.readers.options import ReaderOptions, as_list, column_name, one_of
from sojourn.experience.spells import Spells

NO_LENGTH = "no length and no event, so it adds nothing"
_DUPLICATED = (
    "the event repeats another's times, far more often than by chance; if lives hold several policies, "
    "errors are too narrow without id= or a variance_ratio"
)


@dataclass
class BatchReading:
    """One batch on its way to spells."""

    audit: Audit
    life: Ints | None = None
    history: Ints | None = None
    weight: Floats | None = None
    amount: Floats | None = None
    onset: Floats | None = None
    other: dict[str, Any] = field(default_factory=dict)  # further columns, with an entry for each row


@dataclass(kw_only=True)
class Reader(ReaderOptions, ABC):
    """Turns batches into spells. It can be pickled, so the same reader serves a file, a stream and a cluster."""

    _COLUMNS: ClassVar[tuple[str, ...]] = ("entry", "exit", "state", "id", "policy", "amount", "weight", "onset")
    _STEP: ClassVar[tuple[float, str]]  # the time that separates two moves, and its name

    entry: str | None = None
    exit: str | None = None
    state: str | None = None
    moves: Mapping[State, Any] | None = None
    id: str | None = None
    policy: str | None = None
    amount: str | None = None
    weight: str | None = None
    same_day: str | None = None
    onset: str | None = None
    waiting: Any = None
    waiting_unit: str | None = None
    _waits: WaitingPeriods | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._exclude("moves", "state")
        if self.moves is not None:
            self.moves = _checked_moves(self.moves, self._first_state)
            if len([*self.moves.values()][-1]) == 1 and not self._names_an_end:
                raise DataError(
                    "give exit=, the end of observation, or a flag for the last of the moves", advice={"exit": ...}
                )
        self.same_day = one_of(
            self.same_day or ("separate" if self._expects_ties else "reject"), "same_day", ("separate", "reject")
        )
        if self.waiting is not None:
            unit, is_wide = self.waiting_unit or getattr(self, "unit", "years"), self.moves is not None
            self._waits = WaitingPeriods.of(
                self.waiting, unit, has_states=bool(self.state or self._history_key), is_wide=is_wide
            )

    @property
    def columns(self) -> list[str]:
        moves = (name for names in (self.moves or {}).values() for name in names)
        return [*super().columns, *moves, *(self._waits.columns if self._waits else ())]

    @property
    def key(self) -> str | None:
        """The column whose equal values mark rows that must be in one batch, if any must."""
        return self.id or self.policy

    @property
    def _history_key(self) -> str | None:
        return (self.policy or self.id) if self._has_histories else None

    def read(self, batch: Batch) -> Spells:
        """The spells of one batch, without its invalid rows. It is for `finish` to refuse a source that has any."""
        for name in self.columns:
            batch.find(name)
        with np.errstate(all="ignore"):  # rejected rows hold NaN and infinities
            reading = self._begin(Audit(batch))
            stays = self._stays(reading)
            self._check(reading, stays)
            if self._waits:
                self._waits.apply(reading.audit, stays, self._in_own_time)
            return self._spells(reading, stays)

    def read_whole(self, batch: Batch) -> Spells:
        spells = self.read(batch)
        batch.detach()
        warnings = self.finish(spells.account, batch.file if batch.files is None else None)
        return replace(spells, conventions=tuple(dict.fromkeys(spells.conventions + warnings))) if warnings else spells

    @property
    def _has_histories(self) -> bool:
        """Whether the rows of an identifier are successive stays, and not policies held side by side."""
        return self.state is not None

    @property
    def _expects_ties(self) -> bool:
        """Whether sound records of this shape can have two moves at one time."""
        return self.moves is not None

    @property
    @abstractmethod
    def _names_an_end(self) -> bool:
        """Whether the options say when observation ends."""

    @property
    @abstractmethod
    def _first_state(self) -> State: ...

    @abstractmethod
    def _stays(self, reading: BatchReading) -> RawSpells:
        """The stays of the batch, with every field checked."""

    @abstractmethod
    def _spells(self, reading: BatchReading, stays: RawSpells) -> Spells:
        """The stays that stand, as spells."""

    def _in_own_time(self, years: Floats) -> Floats:
        """A length of time in the unit of the stays."""
        return years

    def _begin(self, audit: Audit) -> BatchReading:
        reading = BatchReading(audit)
        if self.id:
            reading.life = reading.history = audit.identifiers(self.id)
        if self.policy:
            reading.history = audit.identifiers(self.policy)
        if self._has_histories:
            reading.life = reading.history if reading.life is None else reading.life
        else:
            if self.policy and reading.history is not None:
                self._check_policies(audit, reading.history)
            if self.id and reading.life is not None:
                audit.note(histories.repeats(reading.life), f"{self.id} repeats an earlier row's")
        reading.weight = audit.numbers(self.weight) if self.weight else None
        reading.amount = audit.numbers(self.amount) if self.amount else None
        return reading

    def _check_policies(self, audit: Audit, policy: Ints) -> None:
        hint = "if a life may have several rows, give the column as id="
        again = histories.repeats(policy)
        audit.reject(again, f"{self.policy} repeats an earlier row's", self.policy, hint=hint, advice={"id": ...})

    def _check(self, reading: BatchReading, stays: RawSpells) -> None:
        """The checks of stays against one another, and the rule for moves at one time."""
        audit = reading.audit
        history = reading.history if self._has_histories else stays.rows
        if history is None and reading.life is not None:
            histories.note_lives(audit, stays, reading.life)
        if history is not None or self.same_day == "separate":
            apart = np.arange(len(stays.entry)) if history is None else history
            succession = Succession(apart, stays.standing(audit), stays.entry, stays.exit)
            if self._history_key:
                histories.check_history(
                    audit, stays, succession, (self.entry or self.exit, self._history_key, self.state)
                )
            if self.same_day == "separate":
                histories.separate_moves(audit, stays, succession, self._STEP[0])
            histories.mark_continuations(stays, succession)
        if reading.onset is not None:
            stays.entered = given_onsets(audit, stays, reading.onset, self.onset, self.entry)
        if history is not None:
            histories.date_entries_into_states(stays, succession)
        instant = np.flatnonzero(
            stays.exit <= (stays.entry + SAME_TIME if stays.entry.dtype.kind == "f" else stays.entry)
        )
        moved = stays.to[instant] >= 0
        hint = f'same_day="separate" gives it {self._STEP[1]}' if self.same_day == "reject" else ""
        audit.reject(
            stays.rows_of(instant[moved]),
            "an event ends a spell of no length",
            self.exit,
            self.entry,
            hint=hint,
            advice={"same_day": "separate"},
        )
        if stays.part_of is not None:
            audit.spread(audit.bad[stays.part_of], "stay")
        if stays.rows is None:
            audit.note(instant if stays.part_of is None else instant[stays.part_of[instant] == instant], NO_LENGTH)

    def _note_duplicates(self, reading: BatchReading, stays: RawSpells, origin: Times) -> None:
        """Without `id`, events that share a birth or entry and an exit point to lives with several policies."""
        if reading.life is None:
            moved = np.flatnonzero(stays.to >= 0)
            if len(moved) <= plausibility.SAMPLE:
                repeats = moved[plausibility.repeated_events(origin[moved], stays.exit[moved])]
                if len(repeats):
                    reading.audit.note(stays.rows_of(repeats), _DUPLICATED)

    def _account(self, reading: BatchReading, stays: RawSpells, kept: Bools, counted: Bools) -> Account:
        """`kept` marks the stays that are used, and `counted` those of them whose event is."""
        audit, moved = reading.audit, stays.to >= 0
        weight = None if reading.weight is None else stays.of_rows(reading.weight)

        def total(events: Bools) -> float:
            if weight is None:
                return int(np.count_nonzero(events))
            return float(np.where(np.abs(weight[events] - 5e17) <= 5e17, weight[events], 1).sum())

        bad = stays.of_rows(audit.bad)
        events = RecordCounts(total(counted), total(moved & ~counted & ~bad), total(moved & bad))
        if stays.rows is not None:
            used = int(np.count_nonzero(np.bincount(stays.rows[kept])))
        else:
            used = int(np.count_nonzero(kept if stays.part_of is None else kept[stays.part_of]))
        return audit.account(used, events, drop=self.invalid == "drop")

    def _shared(self, reading: BatchReading, stays: RawSpells, kept: Bools) -> tuple["Chooser", dict[str, Any]]:
        """A chooser of the stays kept, and the fields that spells have however they are timed."""
        chosen = Chooser(stays, kept)
        return chosen, {
            "states": stays.states,
            "conventions": (*self._conventions(), *reading.audit.batch.style.notes),
            "_state": chosen.stays(stays.state),
            "_life": chosen.rows(reading.life),
            "_weight": chosen.rows(reading.weight),
            "_amount": chosen.rows(reading.amount),
            "_source": reading.audit.batch,
            "_own_times": (*self._own_times, *(names[0] for names in (self.moves or {}).values())),
            "_has_onsets": reading.onset is not None,
            "_rows": chosen.source_rows,
        }

    def _warnings(self, account: Account) -> Iterable[str]:
        yield from super()._warnings(account)
        known = {code_key(state) for state in (self._first_state, *(self.moves or ()))}.union(
            *self.style.spellings.values()
        )
        for key in self._waits.periods.keys() - known - {None} if self._waits else ():
            yield f"There is no stay in {key!r}, which is given a waiting period: check its spelling."

    def _conventions(self) -> Iterator[str]:
        if self.same_day == "separate":
            yield (
                f"Of two moves at one time, the first is put {self._STEP[1]} earlier; "
                f"a move at the very start of observation is put {self._STEP[1]} later."
            )
        if self.onset:
            yield f"Time in state counts from {self.onset}, or from the last move that was seen."
        yield from self._waits.conventions() if self._waits else ()
        if self.weight:
            yield f"Each record counts as many times as {self.weight} says."


class Chooser:
    """Takes the values of the stays kept, as arrays that cannot be changed. Nothing is copied if all are kept."""

    def __init__(self, stays: RawSpells, kept: Bools) -> None:
        self._places = None if kept.all() else np.flatnonzero(kept)
        self.source_rows: Ints | None = self._places if stays.rows is None else self.stays(stays.rows)

    def stays(self, values: Any) -> Any:
        return _taken(values, self._places)

    def rows(self, values: Any) -> Any:
        return _taken(values, self.source_rows)


def _taken(values: Any, places: Ints | None) -> Any:
    if values is None:
        return None
    taken = values.view() if places is None else values.take(places)
    taken.flags.writeable = False
    return taken


def _checked_moves(moves: Any, start: State) -> dict[State, list[str]]:
    if not isinstance(moves, Mapping) or not moves or not all(1 <= len(as_list(each)) <= 2 for each in moves.values()):
        raise DataError(
            'moves must give each state its time column, or [time, flag]: {"dead": ["time", "died"]}', argument="moves"
        )
    if len({code_key(state) for state in (start, *moves)}) <= len(moves):
        raise DataError("moves must name each state once, and not the first state", argument="moves")
    return {state: [column_name(name, "moves") for name in as_list(names)] for state, names in moves.items()}
