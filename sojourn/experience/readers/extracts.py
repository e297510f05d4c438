"""Policies that have several rows: one in each snapshot, and perhaps one in a separate file of exits.

The rows of a policy are put in order of date, with its exit last. The last row says when and why the policy ended.
Each row's other columns hold from its own date until the next row's, so no later knowledge sorts earlier exposure.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.arrays import Bools, Ints
from sojourn._common.labels import listing
from sojourn._files.batch import Batch
from sojourn._files.codes import code_key, code_keys
from sojourn._files.dates import BLANK, iso
from sojourn._files.sources import whole
from sojourn.errors import DataError
from sojourn.experience.readers.audit import Audit
from sojourn.experience.readers.histories import RawSpells, Succession
from sojourn.experience.readers.options import column_name
from sojourn.experience.readers.outcomes import CENSORED, state_label
from sojourn.experience.readers.policies import PolicyReader
from sojourn.experience.readers.reader import BatchReading
from sojourn.experience.readers.snapshots import FROM_FILE_NAMES, snapshot_days, unify_spellings
from sojourn.experience.spells import Spells

EXTRACT_OPTIONS = ("snapshot", "vanished", "exits")
_NONE = np.zeros(0, dtype=np.intp)


@dataclass(kw_only=True)
class ExtractReader(PolicyReader):
    """The reader behind `read_policies` with `snapshot` or `exits`. It needs the whole source in one batch."""

    snapshot: str | None = None
    vanished: Any = None
    exits: Any = None
    _exit_rows: Ints = field(default_factory=lambda: _NONE, init=False)
    _unmatched: Ints = field(default_factory=lambda: _NONE, init=False)  # of those, the ones with no policy in force
    _are_whole: bool = field(default=False, init=False)  # whether the exits have every column of a policy
    _days: Ints = field(default_factory=lambda: _NONE, init=False)  # of each row's snapshot; BLANK for an exit
    _dates: Ints = field(default_factory=lambda: _NONE, init=False)  # of the snapshots, in order

    def __post_init__(self) -> None:
        self._need("policy", *(["snapshot"] if self.vanished is not None else []))
        self.snapshot = None if self.snapshot is None else column_name(self.snapshot, "snapshot")
        if not isinstance(self.vanished, str | int | None):
            raise DataError(f"vanished must be one code, not {self.vanished!r:.60}", argument="vanished")
        if self.exits is not None and self.status and self.active is None:
            self.active = "active"
        super().__post_init__()
        for option in ("snapshot", "exits"):
            self._exclude(option, "state", "moves", "merge_policies")

    @property
    def _needs_exit(self) -> bool:
        return self.exits is not None or not (self.status or self.vanished is not None)

    def load(self, source: Any) -> Batch:
        dated = [self.snapshot] if self.snapshot not in (None, FROM_FILE_NAMES) else []
        if self.exits is None:
            return whole(source, [*self.columns, *dated], self.style)
        own = [name for name in self.columns if name not in (self.exit, self.status)]
        in_force = whole(source, [*own, *dated], self.style)
        cause = [self.status] if self.status and not in_force.has(self.status) else []
        exits = whole(self.exits, [str(self.policy), str(self.exit), *cause], self.style)
        self._are_whole = all(map(exits.has, own))
        return self._joined(in_force, exits)

    def read(self, batch: Batch) -> Spells:
        if self.exits is None:
            self._days = self._snapshot_days(batch)
            unify_spellings(batch, str(self.policy), self._days)
        return super().read(batch)

    def _joined(self, in_force: Batch, exits: Batch) -> Batch:
        """Both tables as one. An exit takes all but its date and cause from the last row of its policy."""
        for part, name in ((in_force, "in force"), (exits, "exits")):
            if part.files is None:
                part.files = pd.Categorical.from_codes(np.zeros(len(part), dtype=np.int8), [part.file or name])
        if self.status and not in_force.has(self.status):
            in_force.put(self.status, pd.Series(self._first_state, range(len(in_force)), dtype=object))
        batch, count = Batch.join([in_force, exits]), len(in_force)
        self._days = np.append(self._snapshot_days(in_force), np.full(len(exits), BLANK))
        unify_spellings(batch, str(self.policy), self._days)
        policy = batch.identifiers(str(self.policy))
        last, order = np.full(len(batch) + 1, -1), np.argsort(self._days[:count], kind="stable")
        last[policy[order]], last[-1] = order, -1
        matches, self._exit_rows = last[policy[count:]], np.arange(count, len(batch))
        self._unmatched = self._exit_rows[matches < 0]
        origin = np.append(np.arange(count), np.where(matches < 0, self._exit_rows, matches))
        ending = [batch.find(name) for name in (self.exit, self.status) if name and exits.has(name)]
        for name in batch.names:
            if name not in ending and in_force.has(name):
                batch.put(name, batch.raw(name).iloc[origin])
        return batch

    def _snapshot_days(self, batch: Batch) -> Ints:
        return np.zeros(len(batch), dtype=int) if self.snapshot is None else snapshot_days(batch, self.snapshot)

    def _check_policies(self, audit: Audit, policy: Ints) -> None:
        is_exit = np.isin(np.arange(len(policy)), self._exit_rows)
        audit.reject(~is_exit & (self._days >= BLANK), "the snapshot has no date")
        if self.snapshot:
            self._dates = np.unique(self._days[self._days < BLANK])
            self._set_window(audit)
        again = pd.DataFrame({"policy": policy, "day": self._days}).duplicated().to_numpy() & ~is_exit
        audit.reject(
            again, f"{self.policy} repeats an earlier row's{' in its snapshot' * bool(self.snapshot)}", self.policy
        )
        if self._are_whole:
            audit.note(self._unmatched, "the exit matches no policy in force, and is a record of its own")
        else:
            audit.reject(self._unmatched, "the exit matches no policy", self.policy)

    def _set_window(self, audit: Audit) -> None:
        if not len(self._dates):
            audit.insist()
            raise DataError("there are no records", file=audit.batch.file)
        first, stop = int(self._dates[0]) + 1, int(self._dates[-1]) + 1
        self._first, self._stop = first if self._first is None else self._first, self._stop or stop
        if self._first >= self._stop:
            cause = f"the window has no days, since the snapshots are of {listing(map(iso, self._dates))}"
            raise DataError(f"{cause}: give start= and end=", advice={"start": ..., "end": ...})
        if self._stop > stop and self.exits is None:
            self.style.warn(f"The window ends after the last snapshot ({iso(stop - 1)}), which shows no later exit.")

    def _long(self, reading: BatchReading, entry: Ints, exit: Ints) -> RawSpells:
        audit, policy = reading.audit, reading.history
        assert policy is not None
        if self.exit is None and self.status:
            exit = self._undated_exits(audit, policy, entry)
        stays = super()._long(reading, entry, exit)
        order = self._in_order(audit, stays, policy, exit)
        starts = np.diff(policy[order], prepend=-2) != 0
        group, ends = starts.cumsum() - 1, np.roll(starts, -1)
        last = order[ends]
        stop, to = stays.exit[last], stays.to[last].astype(np.intp)
        if self.snapshot:
            self._note_changes(audit, stays, Succession(policy, ~audit.bad, self._days), reading.other["issue"])
            self._end_vanished(audit, stays, last, stop, to)
            stays.observed_from = np.zeros(len(policy), dtype=np.int32)
            stays.observed_from[order] = self._observed_from(self._days[order[starts]])[group]
        audit.spread(np.isin(policy, policy[last[audit.bad[last]]]), "policy")
        for name, values in reading.other.items():
            reading.other[name] = values.copy()
            reading.other[name][order] = values[last][group]
        first = np.where(starts, entry[last][group], np.maximum(self._days[order] + 1, entry[last][group]))
        is_open = starts | (first < stop[group])
        closes = is_open & (ends | ~np.roll(is_open, -1))  # the row in whose time the policy ends
        stays.entry, stays.to = stays.entry.copy(), stays.to.astype(np.intp)
        stays.entry[order], stays.exit[order] = first, np.where(closes, stop[group], np.roll(first, -1))
        stays.to[order] = np.where(closes, to[group], CENSORED)
        stays.part_of = np.arange(len(policy))
        idle = ~is_open | (~closes & (first >= np.roll(first, -1)))
        stays.part_of[order[idle]] = order[closes][group[idle]]
        return stays

    def _in_order(self, audit: Audit, stays: RawSpells, policy: Ints, exit: Ints) -> Ints:
        """The sound rows by policy and date. A policy whose last row is faulty is refused, for its end is not known."""
        exits = self._exit_rows
        audit.reject(exits[exit[exits] >= BLANK], "an exit has no date", self.exit)
        audit.reject(exits[stays.to[exits] < 0], "the exit has the status of a policy in force", self.status)
        known = pd.Series(self._days).where(~audit.bad, -BLANK).groupby(policy).transform("max").to_numpy()
        audit.spread(np.isin(policy, policy[audit.bad & (self._days > known)]), "policy")
        among = np.isin(np.arange(len(policy)), exits) & ~audit.bad
        audit.reject(Succession(policy, among, exit).later, "the policy has an earlier exit", self.policy, self.exit)
        return Succession(policy, ~audit.bad, self._days).order

    def _undated_exits(self, audit: Audit, policy: Ints, entry: Ints) -> Ints:
        """Half way between the first snapshot that shows a policy's exit and the snapshot before."""
        has_left = self._outcomes(audit, np.ones(len(policy), dtype=bool)).to >= 0
        shown = pd.Series(np.where(has_left, self._days, BLANK)).groupby(policy).transform("min").to_numpy()
        before = np.append(self._dates[0], self._dates)[np.searchsorted(self._dates, shown)]
        self.style.note("An exit is put half way between the first snapshot that shows it and the one before.")
        return np.where(has_left, np.maximum((np.maximum(before, entry) + shown) // 2, entry), BLANK).astype(np.int32)

    def _end_vanished(self, audit: Audit, stays: RawSpells, last: Ints, stop: Ints, to: Ints) -> None:
        """Change the `stop` and `to` of policies that are in force in their last row, but not in the next snapshot."""
        seen = self._days[last]
        following = np.append(self._dates, BLANK)[np.searchsorted(self._dates, seen, side="right")]
        gone: Bools = (to < 0) & (following < BLANK) & (stop > following + 1) & (seen + 1 < (self._stop or BLANK))
        check = "the policy is missing from the next snapshot, with no exit"
        if self.vanished is None:
            hint = 'give vanished=, the cause of such exits, or vanished="censored"'
            audit.reject(last[gone], check, self.policy, hint=hint, advice={"vanished": ...})
            return
        audit.note(last[gone], check)
        if not self._infers_exits:
            stop[gone] = np.maximum(seen + 1, stays.entry[last])[gone]
            return
        keys, key = [code_key(state) for state in stays.states], code_key(self.vanished)
        stays.states += (state_label(self.vanished),) * (key not in keys)
        stop[gone], to[gone] = np.maximum((seen + following) // 2, stays.entry[last])[gone] + 1, [*keys, key].index(key)

    @property
    def _infers_exits(self) -> bool:
        censored = code_keys(["censored", self._first_state])
        return self.vanished is not None and code_key(self.vanished) not in censored

    def _observed_from(self, first_seen: Ints) -> Ints:
        """The day from which a policy's exit would have been seen, from the first snapshot that has it."""
        if self.vanished is not None and not (self.exit or self.status):
            return first_seen + 1
        before = np.append(-BLANK, self._dates + 1)[np.searchsorted(self._dates, first_seen)]
        return np.where(first_seen < BLANK, before, -BLANK)

    def _note_changes(self, audit: Audit, stays: RawSpells, rows: Succession, issue: Ints) -> None:
        earlier, later = rows.earlier, rows.later
        place = np.searchsorted(self._dates, self._days)
        is_back = (place[later] - place[earlier] > 1) & (self._days[later] < BLANK)
        audit.note(later[is_back], "the policy is back after missing a snapshot, and is taken as in force between")
        is_changed = (stays.to[earlier] >= 0) & (
            (stays.to[later] != stays.to[earlier]) | (stays.exit[later] != stays.exit[earlier])
        )
        audit.note(later[is_changed], "the exit in an earlier snapshot is undone or changed")
        audit.note(later[issue[later] != issue[earlier]], "the date of issue has changed, and the last is used")

    def _conventions(self) -> Iterator[str]:
        yield from super()._conventions()
        if self.exits is not None:
            yield f"The exits are matched to the policies by {self.policy}."
        if self.snapshot:
            yield (
                f"The snapshots are of {listing(map(iso, self._dates))}. A policy's last row gives its dates and its "
                "exit; the other columns of each row hold until the next snapshot."
            )
        if self.vanished is not None:
            fate = f"leaves by {self.vanished} half way to it" if self._infers_exits else "is censored when last seen"
            yield f"A policy that is missing from the next snapshot {fate}."
            if not (self.exit or self.status):
                yield "A policy is observed from the first snapshot that has it."


def policy_reader(**options: Any) -> PolicyReader:
    """The reader for the options of `read_policies`."""
    own = {name: value for name in EXTRACT_OPTIONS if (value := options.pop(name, None)) is not None}
    if not own:
        return PolicyReader.of(**options)
    if "exits" not in own:
        return ExtractReader.of(**options, **own)
    exits = own.pop("exits")
    reader = ExtractReader.of(**options, **own, exits=True)  # a frame must not be taken for a list of codes
    reader.exits = exits
    return reader
