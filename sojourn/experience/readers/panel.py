"""Panel data: a row for each visit."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints
from sojourn._common.calendar import policy_time
from sojourn._common.labels import listing
from sojourn._files.batch import Batch
from sojourn._files.codes import ABSENT, code_key, code_keys
from sojourn._files.dates import looks_like_dates
from sojourn.errors import DataError
from sojourn.experience.account import Account, RecordCounts
from sojourn.experience.panel import Panel
from sojourn.experience.readers.audit import Audit
from sojourn.experience.readers.histories import RawSpells, Succession
from sojourn.experience.readers.options import as_list
from sojourn.experience.readers.outcomes import CENSORED, Outcomes, coded, in_order, state_codes, state_label
from sojourn.experience.readers.times import TimeOptions


@dataclass(kw_only=True)
class PanelReader(TimeOptions):
    """The reader behind `read_panel`."""

    _COLUMNS: ClassVar = ("id", "time", "state", "weight", "issue_age", "birth_year", "birth")

    id: str | None = None
    time: str | None = None
    state: str | None = None
    exact: Any = ()
    censored: Any = ()
    weight: str | None = None
    birth: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._need("id", "time", "state")
        self._exclude("birth", "issue_age", "birth_year")
        if code_keys(self.exact) & code_keys(self.censored):
            raise DataError("a code cannot be both exact and censored", argument="censored")

    def read_whole(self, batch: Batch) -> Panel:
        audit = Audit(batch)
        with np.errstate(all="ignore"):  # rejected rows hold NaN and infinities
            life = audit.identifiers(str(self.id))
            time = self._times(audit, life)
            visits = RawSpells(time, time, *self._states(audit))
            weight = audit.numbers(self.weight) if self.weight else None
            leads = self._leads(audit)
            self._check_ages(audit, visits, leads, self.time)
            self._check_ties(audit, visits, Succession(life, ~audit.bad, time))
        succession = Succession(life, self._informative(audit, visits, life), time)
        earlier, later = succession.earlier, succession.later
        exact = np.array([*(code_key(state) in code_keys(self.exact) for state in visits.states), False])
        moved = (visits.state[earlier] != visits.state[later]) & (visits.state[later] >= 0)
        used = np.zeros(len(batch), dtype=bool)
        used[earlier] = used[later] = True
        audit.note(succession.order[~used[succession.order]], "the life has one visit only, so it adds nothing")
        events = int(np.count_nonzero(moved)) if weight is None else float(weight[earlier] @ moved)
        account = audit.account(int(np.count_nonzero(used)), RecordCounts(events), drop=self.invalid == "drop")
        batch.detach()
        return Panel(
            start=time[earlier],
            end=time[later],
            states=visits.states,
            scale=self._scale,
            account=account,
            conventions=(*self._conventions(), *self.finish(account, batch.file)),
            _state=visits.state[earlier],
            _to=visits.state[later],
            _exact=exact[visits.state[later]] & moved,
            _life=life[earlier],
            _weight=None if weight is None else weight[earlier],
            _offsets={scale: lead[earlier] for scale, lead in leads.items()},
            _source=batch,
            _rows=earlier,
            _own_times=self._own_times,
        )

    def _states(self, audit: Audit) -> Outcomes:
        """The state at each visit, or CENSORED where it is unknown."""
        if not as_list(self.censored):
            return coded(audit, "", self.state, None, frozenset())
        unknown = code_keys(self.censored)
        unknown |= ABSENT if unknown & ABSENT else frozenset()
        codes = state_codes(audit, str(self.state), unknown)
        counts = np.bincount(codes.index.astype(np.intp) % len(codes.keys), minlength=len(codes.keys))
        met = {key: int(count) for key, count in zip(codes.keys, counts, strict=True) if count}
        keys = in_order({key: count for key, count in met.items() if key not in unknown | ABSENT}, by_number=True)
        state = np.array([keys.index(key) if key in keys else CENSORED for key in codes.keys])[codes.index]
        return Outcomes(tuple(state_label(codes.labels[codes.keys.index(key)]) for key in keys), state, state)

    def _informative(self, audit: Audit, visits: RawSpells, life: Ints) -> Bools:
        """The visits that are kept. One of unknown state counts only as a life's last: a later one shows as much."""
        is_kept = ~audit.bad
        if as_list(self.censored):
            earlier = Succession(life, is_kept, visits.entry).earlier
            passed = earlier[visits.state[earlier] < 0]
            audit.note(passed, "the state is unknown and the life is seen again, so the visit is passed over")
            is_kept[passed] = False
        return is_kept

    def _times(self, audit: Audit, life: Ints) -> Floats:
        """Years as given; or, for dates, the age, or else the years since the life's first visit."""
        name = audit.batch.find(self.time)
        if not (self.birth or looks_like_dates(audit.batch.raw(name))):
            return self._years(audit, name)
        if self.unit != "years" or self.scale not in (None, "age" if self.birth else "duration"):
            raise DataError(
                "holds dates, which give ages with birth= and durations without it", column=name, advice={"birth": ...}
            )
        days = audit.dates(name)
        if self.birth:
            origin, self.scale = audit.dates(self.birth), "age"
            audit.reject(days < origin, "the visit is before birth", name, self.birth)
        else:
            firsts = np.full(len(days) + 1, days.max(initial=0))
            np.minimum.at(firsts, life, days)
            origin = firsts[life]
            self.style.note("Times are the years since each life's first visit.")
        return policy_time(np.where(audit.bad, 0, origin), np.where(audit.bad, 0, days))

    def _check_ties(self, audit: Audit, visits: RawSpells, succession: Succession) -> None:
        tied = visits.entry[succession.later] - visits.entry[succession.earlier] <= SAME_TIME
        differs = visits.state[succession.later] != visits.state[succession.earlier]
        audit.reject(
            succession.later[tied & differs], "the life is in two states at one time", self.state, self.id, self.time
        )
        audit.reject(succession.later[tied], "the visit repeats another", self.time, self.id)

    def _conventions(self) -> Iterable[str]:
        dated = f", but entries into {listing(as_list(self.exact))} are dated exactly" if as_list(self.exact) else ""
        yield f"States are known only at visits{dated}."
        if as_list(self.censored):
            yield f"At a visit marked {listing(as_list(self.censored))}, the life is in some state that can be left."
        yield from self._time_conventions()
        yield from self.style.notes

    def _warnings(self, account: Account) -> Iterable[str]:
        yield from super()._warnings(account)
        yield from self._unmet("censored", self.censored, self.state, account)
        for state in as_list(self.exact):
            yield from self._unmet("exact", state, self.state, account)
