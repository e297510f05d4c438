"""Policies and stays whose times are dates. A day's number stands for the moment at which that day starts."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from sojourn._common.arrays import Bools, Floats, Ints
from sojourn._common.labels import DEATHS, State, listing
from sojourn._files.codes import ABSENT, code_key, code_keys, with_synonyms
from sojourn._files.dates import BLANK, EMPTY_DATES, iso, one_day
from sojourn._files.names import name_key
from sojourn.errors import DataError
from sojourn.experience.account import Account
from sojourn.experience.readers import histories, plausibility
from sojourn.experience.readers.audit import OLDEST, Audit
from sojourn.experience.readers.histories import RawSpells, Succession
from sojourn.experience.readers.merged_lives import OUTLIVED, merge_policies
from sojourn.experience.readers.options import as_list
from sojourn.experience.readers.outcomes import CENSORED, Outcomes, coded, state_label
from sojourn.experience.readers.reader import BatchReading, Reader
from sojourn.experience.readers.snapshots import repeating_column
from sojourn.experience.spells import PolicyDates, Spells

_DAYS_A_YEAR = 365.25
_HEAPED = "born on 1 January, far more often than by chance"


@dataclass(kw_only=True)
class PolicyReader(Reader):
    """The reader behind `read_policies`."""

    _COLUMNS: ClassVar = ("issue", *Reader._COLUMNS, "status", "birth", "issue_age")
    _STEP: ClassVar = (1, "a day")

    issue: str | None = None
    status: str | None = None
    active: Any = None
    birth: str | None = None
    issue_age: str | None = None
    start: Any = None
    end: Any = None
    at_start_of_day: Any = ()
    merge_policies: Any = None
    _first: int | None = field(default=None, init=False)
    _stop: int | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._exclude("birth", "issue_age")
        self._exclude("moves", "status")
        if self.issue_age and self.onset and not self.issue and self._has_histories:
            self._need("issue")
        self._need(
            *([] if self.onset or (self.entry and self.state) else ["issue"]), *(["exit"] if self._needs_exit else [])
        )
        self.merge_policies = None if self.merge_policies is False else self.merge_policies
        if self.merge_policies is not None:
            self._need("id")
            self._exclude("merge_policies", "state", "moves", "amount", "weight", "onset")
        if self.state or (self.active is not None and self.moves is None):
            self._need("status")
        if self.status and not self.state and not as_list(self.active):
            raise DataError(
                f'give active=, the code in {self.status} of a policy in force ("" for a blank)',
                advice={"active": ...},
                argument="active",
            )
        if self.at_start_of_day is True:
            raise DataError(
                "at_start_of_day takes the codes of causes of exit, such as Lapse, and is not a switch",
                argument="at_start_of_day",
            )
        if self.start is not None:
            self._first = one_day(self.start, "start", self.style.day_first)
        if self.end is not None:
            self._stop = one_day(self.end, "end", self.style.day_first) + 1
        if self._first is not None and self._stop is not None and self._first >= self._stop:
            raise DataError(
                f"the window ends ({iso(self._stop - 1)}) before it starts ({iso(self._first)})", argument="end"
            )

    @property
    def _needs_exit(self) -> bool:
        return self.moves is None

    @property
    def _first_state(self) -> State:
        named = [code for code in as_list(self.active) if code_key(code) not in ABSENT]
        return state_label(named[0]) if named else "active"

    @property
    def _expects_ties(self) -> bool:
        return self.moves is not None or self.state is not None

    @property
    def _names_an_end(self) -> bool:
        return self.exit is not None or self.end is not None

    def _check_policies(self, audit: Audit, policy: Ints) -> None:
        hint = "if the rows are snapshots, give snapshot=; if a life may have several rows, give the column as id="
        check, advice = f"{self.policy} repeats an earlier row's", {"snapshot": ..., "id": ...}
        audit.reject(histories.repeats(policy), check, self.policy, hint=hint, advice=advice)

    def _stays(self, reading: BatchReading) -> RawSpells:
        audit = reading.audit
        issue, entry = self._beginnings(reading)
        exit = self._exit_days(audit, issue)
        origin = "onset" if self.onset and not self.issue else "issue"
        audit.reject(
            exit < issue, f"the exit is before the {origin}", self.exit, self.issue or self.onset or self.entry
        )
        if self.entry or self.onset:
            audit.reject(exit < entry, "the exit is before the entry", self.exit, self.entry or self.onset)
        reading.other = {"issue": issue, **self._ages(audit, issue)}
        stays = self._long(reading, entry, exit) if self.moves is None else self._wide(audit, entry, exit, self.moves)
        if self.merge_policies is not None and reading.life is not None:
            final = [place for place, state in enumerate(stays.states) if code_key(state) in self._final_causes]
            merge_policies(audit, stays, reading.life, final)
        elif not (self.policy or self.state or self.entry or self.onset) and (
            column := repeating_column(audit.batch, issue)
        ):
            self.style.warn(
                f"The same policies seem to repeat, going by {column} and {self.issue}. If the rows are snapshots, "
                "they are counted several times over: give policy= and snapshot=."
            )
        if self._stop is None and (endless := (stays.exit >= BLANK) & stays.standing(audit)).any():
            row = int(np.arange(len(issue))[stays.rows_of(endless)][0])
            cause = "is still in force, so give end=, the last day of observation"
            raise DataError(f"the policy {cause}", **audit.batch.place(row), column=self.exit, advice={"end": ...})
        return stays

    def _exit_days(self, audit: Audit, issue: Ints) -> Ints:
        if not self.exit:
            return np.full(len(issue), BLANK, dtype=np.int32)
        exit = audit.dates(self.exit, blank=True)
        if exit.min(initial=BLANK) > max(EMPTY_DATES):
            return exit
        is_empty = np.isin(exit, EMPTY_DATES) & (exit < issue)
        audit.note(is_empty, f"{self.exit} has a stand-in for no date, such as 1900-01-01, so is blank")
        return np.where(is_empty, BLANK, exit)

    @property
    def _final_causes(self) -> frozenset[str]:
        """The keys of the causes that end a life."""
        return DEATHS if self.merge_policies is True else code_keys(self.merge_policies)

    def _beginnings(self, reading: BatchReading) -> tuple[Ints, Ints]:
        """The days of issue and of entry. Stays without an issue date count from the first day of their history."""
        audit, onset = reading.audit, None
        if self.onset:
            onset = audit.dates(self.onset, blank=bool(self.issue or (self.entry and self.state)))
            reading.onset = np.where(onset >= BLANK, np.nan, onset)
        if self.issue is None and self.entry and self.state:
            entry = audit.dates(self.entry)
            first, history = entry if onset is None else np.minimum(entry, onset), reading.history
            return first if history is None else pd.Series(first).groupby(history).transform("min").to_numpy(), entry
        issue = audit.dates(str(self.issue or self.onset))
        first = issue if onset is None else np.where(onset >= BLANK, issue, np.maximum(issue, onset))
        if self.entry is None:
            return issue, first
        entry, origin = audit.dates(self.entry, blank=not self.state), "onset" if self.onset else "issue"
        audit.note(entry == BLANK, f"{self.entry} is blank, so the policy is observed from its {origin}")
        if self.issue:
            audit.reject(entry < issue, "the entry is before the issue", self.entry, self.issue)
        return issue, np.where(entry == BLANK, first, entry)

    def _in_own_time(self, years: Floats) -> Floats:
        """Whole days. A part of one is rounded up, since a later start cannot bias a rate and an earlier one can."""
        return np.ceil(years * _DAYS_A_YEAR - 1e-6)

    def _ages(self, audit: Audit, issue: Ints) -> dict[str, Any]:
        if self.issue_age:
            return {"issue_age": audit.years(self.issue_age)}
        if not self.birth:
            return {}
        birth = audit.dates(self.birth)
        audit.reject(birth > issue, "the birth is after the issue", self.birth, self.issue or self.entry)
        new_year = _is_new_year(birth)
        by_chance = len(birth) / _DAYS_A_YEAR
        audit.note(new_year & (np.count_nonzero(new_year) > 2 * by_chance + 5), _HEAPED)
        return {"birth": birth}

    def _long(self, reading: BatchReading, entry: Ints, exit: Ints) -> RawSpells:
        audit, undated = reading.audit, exit >= BLANK
        outcomes = self._outcomes(audit, undated)
        hint = f"if that status means in force, add it to active= (now {listing(as_list(self.active)) or 'not given'})"
        audit.reject(
            undated & (outcomes.to >= 0),
            "an exit has no date",
            self.exit,
            self.status,
            hint=hint,
            advice={"active": ...},
        )
        stop = exit + 1
        if early := [place for place, state in enumerate(outcomes.states) if self._is_early(state)]:
            stop -= np.isin(outcomes.to, early)
        stays = RawSpells(entry, stop, *outcomes)
        if self.state and reading.history is not None:
            if self.entry:
                _count_shared_days_once(stays, Succession(reading.history, ~audit.bad, entry, exit), exit)
            else:
                histories.chain_from_moves(audit, stays, reading.history, has_states=True)
        return stays

    def _outcomes(self, audit: Audit, undated: Bools) -> Outcomes:
        if self.status:
            censored = code_keys(("", "cens", "censored") if self.active is None else self.active)
            return coded(audit, self._first_state, self.state, self.status, with_synonyms(censored))
        state = np.zeros(len(undated), dtype=np.int8)
        return Outcomes((self._first_state, "exit"), state, np.where(undated, CENSORED, state + 1))

    def _wide(self, audit: Audit, entry: Ints, exit: Ints, moves: Mapping[State, Any]) -> RawSpells:
        def moments(state: State, name: str) -> Floats:
            days = audit.dates(name, blank=True)
            audit.reject(days < entry, f"{name} is before the entry", name, self.entry or self.issue)
            return np.where(days >= BLANK, np.nan, days + (not self._is_early(state)))

        flagged = self.exit is None and all(len(columns) > 1 for columns in moves.values())
        stays = histories.from_wide_rows(audit, self._first_state, moves, entry, None if flagged else exit + 1, moments)
        stays.entry, stays.exit = (np.nan_to_num(days).astype(np.int32) for days in (stays.entry, stays.exit))
        return stays

    def _is_early(self, state: State) -> bool:
        return code_key(state) in code_keys(self.at_start_of_day)

    def _spells(self, reading: BatchReading, stays: RawSpells) -> Spells:
        audit = reading.audit
        first = stays.entry if stays.observed_from is None else np.maximum(stays.entry, stays.observed_from)
        if self._first is not None and self._first > first.min(initial=self._first):
            first = np.maximum(first, self._first)
        stop = stays.exit if self._stop is None else np.minimum(stays.exit, self._stop)
        self._check_ages(reading, stays, first, stop)
        kept = stays.standing(audit) & (stop > first)
        cut_short = stop != stays.exit
        audit.note(
            stays.rows_of(kept & cut_short & (stays.exit < BLANK)), "the exit is after the window, so is censored"
        )
        to = stays.to | -cut_short.view(np.int8)  # CENSORED has every bit set
        if self.birth:
            self._note_duplicates(reading, stays, stays.of_rows(reading.other["birth"]))
        account = self._account(reading, stays, kept, kept & (to >= 0))
        chosen, shared = self._shared(reading, stays, kept)
        columns = {name: chosen.rows(values) for name, values in reading.other.items()}
        dates = PolicyDates(first=chosen.stays(first), stop=chosen.stays(stop), **columns)
        to = chosen.stays(to)
        yearly = plausibility.yearly_totals(dates, to, shared["_weight"])
        return Spells(
            entry=partial(dates.time, dates.first),
            exit=partial(dates.time, dates.stop),
            scale="age" if self.birth or self.issue_age else "duration",
            account=replace(account, _yearly=yearly),
            _to=to,
            _entered=None if stays.entered is None else _times(dates, chosen.stays(stays.entered)),
            _dates=dates,
            _window=(self._first, self._stop),
            **shared,
        )

    def _check_ages(self, reading: BatchReading, stays: RawSpells, first: Ints, stop: Ints) -> None:
        """No life may be impossibly old at issue, or while it is at risk in the window."""
        if not (self.birth or self.issue_age) or not len(stop):
            return
        issue = stays.of_rows(reading.other["issue"])
        given = stays.of_rows(reading.other["birth" if self.birth else "issue_age"])
        earliest = given.min() if self.birth else issue.min() - given.max() * _DAYS_A_YEAR
        too_old = np.zeros(0, dtype=np.intp)
        if not max(stop.max(), issue.max()) - earliest <= OLDEST * _DAYS_A_YEAR:
            birth = given if self.birth else issue - given * _DAYS_A_YEAR
            too_old = np.flatnonzero(np.where(stop > first, stop, issue) - birth > OLDEST * _DAYS_A_YEAR)
        reading.audit.reject(
            stays.rows_of(too_old), f"the age is over {OLDEST}", self.birth or self.issue_age, self.issue
        )

    def _conventions(self) -> Iterator[str]:
        opens = "each entry" if self._first is None else iso(self._first)
        closes = "each exit" if self._stop is None else iso(self._stop - 1)
        yield f"Observation runs from {opens} to {closes}; the first and last day both count."
        early = as_list(self.at_start_of_day)
        yield "An exit takes effect at the end of its day" + (
            f", or at its start for {listing(early)}." if early else "."
        )
        yield "A day is worth 1/(days in its policy year); 29 February comes round on the 28th in common years."
        if self.issue_age:
            yield f"The age in {self.issue_age} is taken as exact at issue."
        if self._history_key and self.entry:
            yield "A stay that starts on the day on which the one before it ended starts when that exit takes effect."
        if self.merge_policies is not None:
            yield "Policies of one life that overlap are one spell, with the issue date and the columns of the first."
        if self.issue is None and self.onset:
            yield "There is no date of issue, so durations count from the first onset."
        elif self.issue is None:
            yield "Durations count from the first entry of each history."
        yield from super()._conventions()

    def _outlives_unknown_causes(self, account: Account) -> bool:
        has_deaths = DEATHS & self.style.spellings.get(name_key(self.status), {}).keys()
        return not has_deaths and any(check == OUTLIVED and count for check, _, count, _ in account._findings)

    def _warnings(self, account: Account) -> Iterable[str]:
        yield from super()._warnings(account)
        if isinstance(account._yearly, np.ndarray):
            yield from plausibility.window_warnings(account._yearly)
        yield from self._unmet("active", self.active, self.status, account)
        if self.merge_policies is True and self._outlives_unknown_causes(account):
            yield (
                "Some exits are not counted, since another policy of the life goes on. If any are deaths, give their "
                "code as merge_policies=, which then ends the life."
            )
        elif not isinstance(self.merge_policies, bool | None):
            yield from self._unmet("merge_policies", self.merge_policies, self.status, account)
        for cause in as_list(self.at_start_of_day):
            yield from self._unmet("at_start_of_day", cause, self.status, account)


def _is_new_year(days: Ints) -> Bools:
    years = np.arange("1600", "2401", dtype="datetime64[Y]").astype("datetime64[D]").astype(np.int32)
    table = np.zeros(years[-1] - years[0] + 2, dtype=bool)
    table[years - years[0]] = True
    return np.asarray(table.take(days - years[0], mode="clip"))


def _count_shared_days_once(stays: RawSpells, succession: Succession, exit: Ints) -> None:
    """A stay dated from the day of the exit before it, or from the next, starts when that exit takes effect."""
    wait = stays.entry[succession.later] - exit[succession.earlier]
    joined = (wait == 0) | (wait == 1)
    stays.entry = stays.entry.copy()
    stays.entry[succession.later[joined]] = stays.exit[succession.earlier[joined]]
    stays.exit[succession.order] = np.maximum(stays.exit, stays.entry)[succession.order]


def _times(dates: PolicyDates, days: Floats) -> Floats:
    unknown = np.isnan(days)
    return np.where(unknown, np.nan, dates.time(np.where(unknown, dates.first, days).astype(np.int32)))
