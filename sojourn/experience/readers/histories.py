"""Stays that follow one another: putting each shape of history into stays, and checking them against each other.

Times are years or days alike; a stay is at risk from `entry` to `exit`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints
from sojourn._common.labels import State
from sojourn.experience.readers.audit import Audit
from sojourn.experience.readers.outcomes import CENSORED, Outcomes, flags

Times = NDArray[Any]


@dataclass
class RawSpells:
    """Spells in the making, one for each row of the batch unless `rows` says otherwise."""

    entry: Times
    exit: Times
    states: tuple[State, ...]
    state: Ints
    to: Ints
    rows: Ints | None = None
    part_of: Ints | None = None  # the row whose stay each row describes, where a stay has several
    last_seen: Floats | None = None
    entered: Floats | None = None  # when each stay's state was entered; NaN if that is not known
    continues: Bools | None = None  # the stays that start as the one before them ends
    observed_from: Times | None = None  # where the window opens later for some stays than for the rest

    def of_rows(self, values: NDArray[Any]) -> NDArray[Any]:
        """Each stay's value, from one for each row."""
        return values if self.rows is None else values[self.rows]

    def rows_of(self, stays: Bools | Ints) -> Bools | Ints:
        return stays if self.rows is None else self.rows[stays]

    def standing(self, audit: Audit) -> Bools:
        """The stays that are not rejected, each once."""
        good: Bools = ~self.of_rows(audit.bad)
        return good if self.part_of is None else good & (self.part_of == np.arange(len(good)))


class Succession:
    """The stays of each history in order: `later[i]` is the one after `earlier[i]`."""

    def __init__(self, history: Ints, among: Bools, *times: Times) -> None:
        order = np.flatnonzero(among)
        keys = [key if len(order) == len(among) else key[order] for key in (history, *times)]
        if not _is_sorted(keys):
            table = pa.table({str(place): _rounded(key) for place, key in enumerate(keys)})  # quicker than lexsort
            order = order[pc.sort_indices(table, [(name, "ascending") for name in table.column_names]).to_numpy()]
        self.order, self.history = order, history[order]
        self.follows = self.history[1:] == self.history[:-1]
        self.earlier, self.later = order[:-1][self.follows], order[1:][self.follows]

    def reach(self, exit: Times) -> Times:
        """For each of `later`, the latest exit of the stays before it."""
        reached: Times = exit[self.earlier]
        if (exit[self.later] < reached).any():
            reached = pd.Series(exit[self.order]).groupby(self.history).cummax().to_numpy()[:-1][self.follows]
        return reached


def repeats(codes: Ints) -> Bools:
    """The rows whose identifier an earlier row has. The codes must be numbered in order of first appearance."""
    repeated = np.zeros(len(codes), dtype=bool)
    repeated[1:] = codes[1:] <= np.maximum.accumulate(codes)[:-1]
    return repeated & (codes >= 0)


def _rounded(key: Times) -> Times:
    return key.round(9) if key.dtype.kind == "f" else key


def _is_sorted(keys: Sequence[Times]) -> bool:
    tied = np.ones(max(len(keys[0]) - 1, 0), dtype=bool)
    for key in keys:
        if (tied & (key[1:] < key[:-1])).any():
            return False
        tied &= key[1:] == key[:-1]
    return True


def _spoil_histories(audit: Audit, history: Ints) -> None:
    if not audit.is_clean:
        audit.spread(np.isin(history, history[audit.bad]), "history")


def chain_from_moves(audit: Audit, stays: RawSpells, history: Ints, *, has_states: bool) -> None:
    """A row for each move: a stay starts at the move before, and in the state then entered unless one is given."""
    _spoil_histories(audit, history)
    succession = Succession(history, stays.standing(audit), stays.exit)
    stays.entry = stays.entry.copy()
    stays.entry[succession.later] = stays.exit[succession.earlier]
    if not has_states:
        states = pd.Series(np.where(stays.to[succession.order] < 0, np.nan, stays.to[succession.order]))
        stays.state[succession.later] = (
            states.groupby(succession.history).ffill().fillna(0).to_numpy()[:-1][succession.follows]
        )
        stays.to[stays.to == stays.state] = CENSORED


def chain_from_entries(audit: Audit, stays: RawSpells, history: Ints) -> None:
    """A row for each state entered: a stay ends at the next row. The last row only closes the history."""
    _spoil_histories(audit, history)
    succession = Succession(history, stays.standing(audit), stays.entry)
    stays.exit, stays.part_of = stays.entry.copy(), np.arange(len(history))
    stays.exit[succession.earlier] = stays.entry[succession.later]
    moved = stays.state[succession.later] != stays.state[succession.earlier]
    stays.to[succession.earlier[moved]] = stays.state[succession.later[moved]]
    last = ~np.isin(succession.later, succession.earlier)
    stays.part_of[succession.later[last]] = succession.earlier[last]


def merge_possible_moves(audit: Audit, stays: RawSpells, history: Ints, happened: Bools, column: str) -> None:
    """A row for each move that could end a stay: the stay is kept once, with the move that happened."""
    possible = stays.to.copy()
    stays.to[~happened] = CENSORED
    keys = pd.DataFrame({"history": history, "entry": stays.entry, "exit": stays.exit, "state": stays.state})
    keys["visit"] = keys.assign(to=possible).groupby([*keys, "to"], dropna=False, sort=False).cumcount()
    stay = keys.groupby(list(keys), dropna=False, sort=False).ngroup().to_numpy()
    audit.reject(np.bincount(stay, happened)[stay] > 1, "several moves end one stay", column)
    leader = np.empty(len(stay), dtype=np.intp)
    leader[stay] = np.arange(len(stay))
    leader[stay[happened]] = np.flatnonzero(happened)
    stays.part_of = leader[stay]
    audit.spread(np.isin(stay, stay[audit.bad]), "stay")


def from_wide_rows(
    audit: Audit,
    start: State,
    moves: Mapping[State, Sequence[str]],
    entry: Times,
    exit: Times | None,
    read_times: Callable[[State, str], Floats],
) -> RawSpells:
    """A row for each life, with the time of each move and perhaps a flag. The last state listed ends the history."""
    size = len(entry)
    now, state, seen = entry.astype(np.float64), np.zeros(size, dtype=np.intp), np.full(size, np.nan)
    parts = []
    for place, (target, (column, *flag)) in enumerate(moves.items(), 1):
        times = read_times(target, column)
        moved = flags(audit, flag[0]) if flag else ~np.isnan(times)
        audit.reject(moved & np.isnan(times), f"{column} is missing", column)
        hint = "list the moves in the order in which they can happen"
        audit.reject(
            moved & (times < now - SAME_TIME), f"{column} is before the entry or an earlier move", column, hint=hint
        )
        if exit is not None:
            audit.reject(moved & (times > exit + SAME_TIME), f"{column} is after the exit", column)
        rows = np.flatnonzero(moved)
        parts.append((rows, now[rows], times[rows], state[rows], np.full(len(rows), place)))
        now[rows], state[rows], seen = times[rows], place, np.fmax(seen, times)
    end = seen if exit is None else exit
    audit.reject(np.isnan(end), "the end of observation is missing", hint="give exit=", advice={"exit": ...})
    rows = np.flatnonzero(state < len(moves))
    parts.append((rows, now[rows], end[rows], state[rows], np.full(len(rows), CENSORED)))
    joined = [np.concatenate(part) for part in zip(*parts, strict=True)]
    order = np.argsort(joined[0], kind="stable")
    rows, entries, exits, spent, ended = (values[order] for values in joined)
    return RawSpells(entries, exits, *Outcomes((start, *moves), spent, ended), rows=rows)


def check_history(audit: Audit, stays: RawSpells, succession: Succession, columns: Sequence[str | None]) -> None:
    """Within one history stays must not overlap, and each must start in the state last entered."""
    entry, key, state = columns
    earlier, later = succession.earlier, succession.later
    wait = stays.entry[later] - succession.reach(stays.exit)
    hint = "if a life has several policies, give policy="
    audit.reject(
        stays.rows_of(later[wait < -SAME_TIME]),
        "the stay overlaps an earlier one",
        entry,
        key,
        hint=hint,
        advice={"policy": ...},
    )
    changed = stays.state[later] != np.where(stays.to[earlier] < 0, stays.state[earlier], stays.to[earlier])
    joined = np.abs(stays.entry[later] - stays.exit[earlier]) <= SAME_TIME
    audit.reject(stays.rows_of(later[changed & joined]), "the state differs from the one last entered", state, key)
    audit.note(stays.rows_of(later[wait > SAME_TIME]), "a gap after the stay before")
    audit.note(stays.rows_of(later[changed & (wait > SAME_TIME)]), "the state changed unseen during a gap")


def note_lives(audit: Audit, stays: RawSpells, life: Ints) -> None:
    """A life may hold several policies, so what is odd among its spells is counted but kept."""
    if life.max(initial=-1) + 1 == len(life):
        later = np.zeros(0, dtype=np.intp)
        wait, after_event = np.zeros(0), np.zeros(0, dtype=bool)
    else:
        succession = Succession(life, stays.standing(audit), stays.entry, stays.exit)
        later, wait = succession.later, stays.entry[succession.later] - succession.reach(stays.exit)
        after_event = (stays.to[succession.earlier] >= 0) & (
            stays.exit[later] > stays.exit[succession.earlier] + SAME_TIME
        )
    audit.note(later[wait < -SAME_TIME], "the spell overlaps another of the same life")
    audit.note(later[wait > SAME_TIME], "a gap after the life's spell before")
    audit.note(later[after_event], "the life is still at risk after an event")


def mark_continuations(stays: RawSpells, succession: Succession) -> None:
    stays.continues = np.zeros(len(stays.entry), dtype=bool)
    stays.continues[succession.later] = (
        np.abs(stays.entry[succession.later] - stays.exit[succession.earlier]) <= SAME_TIME
    )


def date_entries_into_states(stays: RawSpells, succession: Succession) -> None:
    """Record when each stay's state was entered, where that move was seen. A censored row does not start a stay."""
    assert stays.continues is not None
    joined, moved = stays.continues[succession.later], stays.to[succession.earlier] >= 0
    stays.entered = np.full(len(stays.entry), np.nan) if stays.entered is None else stays.entered.copy()
    stays.entered[succession.later[joined & moved]] = stays.entry[succession.later[joined & moved]]
    carried = np.zeros(len(stays.entry), dtype=bool)
    carried[succession.later[joined & ~moved]] = True
    source = np.maximum.accumulate(np.where(carried[succession.order], 0, np.arange(len(succession.order))))
    stays.entered[succession.order] = stays.entered[succession.order[source]]


def separate_moves(audit: Audit, stays: RawSpells, succession: Succession, step: float) -> None:
    """Give `step` to each stay of no length that ends in a move, by putting the move before it that much earlier.

    Where no stay comes just before, its own move is put later. Whole days cannot be divided, but years can.
    """
    order = succession.order
    entry, exit = stays.entry[order], stays.exit[order]
    instant = (np.abs(exit - entry) <= SAME_TIME) & (stays.to[order] >= 0)
    joined = np.concatenate([[False], succession.follows & (np.abs(entry[1:] - exit[:-1]) <= SAME_TIME), [False]])
    carries_on = np.append(instant[1:] & instant[:-1] & joined[1:-1], False)[: len(order)]
    firsts = np.flatnonzero(instant & ~np.roll(carries_on, 1))
    for first, last in zip(firsts, np.flatnonzero(instant & ~carries_on), strict=True):
        count, time = last - first + 1, entry[first]
        before = exit[first - 1] - entry[first - 1] if joined[first] else 0
        after = exit[last + 1] - entry[last + 1] if joined[last + 1] else np.inf
        backwards = before > SAME_TIME
        room = before if backwards else after if after > SAME_TIME or stays.to[order[last + 1]] >= 0 else np.inf
        width = min(step, room / (count + 1))
        if width < (1 if entry.dtype.kind == "i" else 2 * SAME_TIME):
            continue
        edges = time + width * (np.arange(count + 1) - count * backwards)
        entry[first : last + 1], exit[first : last + 1] = edges[:-1], edges[1:]
        if backwards:
            exit[first - 1] = edges[0]
        elif joined[last + 1]:
            entry[last + 1], exit[last + 1] = edges[-1], max(exit[last + 1], edges[-1])
    stays.entry, stays.exit = stays.entry.copy(), stays.exit.copy()
    stays.entry[order], stays.exit[order] = entry, exit
    audit.note(stays.rows_of(order[instant & (exit > entry + SAME_TIME)]), "moves at one time were separated")
