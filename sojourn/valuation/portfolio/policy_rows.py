"""A portfolio's rows, read and checked."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Floats, Ints, number
from sojourn._common.groups import group_codes, group_indices, group_sum
from sojourn._common.labels import listing
from sojourn._common.notes import Notes
from sojourn._common.time_scales import SCALES, Clock, running_scales
from sojourn._files.batch import Batch
from sojourn._files.codes import code_key
from sojourn._files.names import name_key
from sojourn.errors import DataError, ModelError, SojournError
from sojourn.experience.readers.audit import Audit
from sojourn.models.by_class import known_levels
from sojourn.valuation.arguments import LONGEST_TERM
from sojourn.valuation.contract import OLDEST
from sojourn.valuation.policy_ages import exact_ages, reconciled, row_edges
from sojourn.valuation.policy_paths import PolicyError, PolicyPaths
from sojourn.valuation.portfolio.policy_dates import DateColumns
from sojourn.valuation.portfolio.policy_file import InvalidRows
from sojourn.valuation.rounding import (
    DAY,
    either_side,
    is_whole,
    on_anniversaries,
    on_payment_dates,
    on_row_edges,
    on_stay_dates,
    rounding_error,
)
from sojourn.valuation.thiele import Thiele

COLUMNS = ("age", "issue_age", "term", "state", "amount", "duration", "premium", "time_in_state")
_NUMERIC = tuple(name for name in COLUMNS if name != "state")
_REMEDY = "Give the age at issue in a column issue_age."


def needed_columns(columns: Mapping[str, str], factors: Sequence[str], dates: DateColumns | None) -> list[str]:
    """The columns that the source must have, once the user's names for them are checked."""
    known = dict.fromkeys([*COLUMNS, "policy_term", *factors])
    if not isinstance(columns, Mapping) or not set(columns) <= set(known):
        raise ModelError(f"columns must map some of {listing(known)} to names in the source", argument="columns")
    dated = {} if dates is None else dates.columns
    given = [*columns, *dated, *(["term"] if "policy_term" in set(columns) - set(factors) else [])]
    if twice := [name for name in COLUMNS if given.count(name) > 1 and name not in factors]:
        raise ModelError(f"the {twice[0]} is given in two ways: leave one of them out", argument="columns")
    names = [*columns, *(name for name in factors if name != "issue_age")]
    return [*dict.fromkeys(columns.get(name, name) for name in names), *dated.values()]


class PolicyRows:
    """The `paths` of the policies, with the `number` of the live state and the `scales` of the streams on each.

    There is a path for each of the `count` policies. If rounding has put some on the edge of a row or of a policy year,
    these `doubled` policies have a second path each, on the other side of it, and half of their scales on both.
    """

    def __init__(
        self, batch: Batch, thiele: Thiele, columns: Mapping[str, str], year: float | None, dates: DateColumns | None
    ) -> None:
        contract, model = thiele.contract, thiele.model
        self._thiele, self._names = thiele, {name: name for name in (*COLUMNS, *model._factors)} | dict(columns)
        self._batch, self._audit, self.notes, self.count = batch, Audit(batch), Notes(), len(batch)
        self._date_columns = {} if dates is None else dates.columns
        self._dated = (
            {}
            if dates is None
            else dates.years(
                self._audit,
                by_months=contract._instalments_a_year > 1,
                onset_by_months=contract._stay_instalments_a_year > 1,
            )
        )
        for name in self._dated:
            if batch.has(self._names[name]) and name not in model._factors:
                self.notes.add(f"The {name} comes from the dates, so the column {self._names[name]} is not used.")
        self._check_two_lives()
        self.codes: set[str] = set()  # columns that look like numbers, but are levels of a fit
        numeric = (name for name in _NUMERIC if name != "time_in_state" or thiele.timed.any())
        self.numeric = {batch.find(self._names[name]) for name in numeric if batch.has(self._names[name])}
        issue_age, duration = self._ages_and_durations()
        term, self.state = self._terms(duration), self._states()
        self.number = thiele.generator.number[thiele.index(None) :].take(self.state)
        self.scales, self.elapsed = self._scales(), self._times_in_state(issue_age, duration)
        if issue_age is not None:
            self._check_ages(issue_age + duration if duration.any() else issue_age)
        factors = {name: self._factor(name, issue_age, duration) for name in model._factors}
        if not self._audit.is_clean:
            raise InvalidRows(self._audit)
        if "duration" in self._dated and ("term" in self._dated or not self._has("term")):
            start, stop = duration, duration + term
        else:
            start, stop = on_payment_dates(duration, term, contract._instalments_a_year, self.notes)
            start = np.minimum(self._dated.get("duration", start), stop)
        self._check_end_of_cover(stop)
        issued = None if year is None else number(year, "year") - start
        self.paths = PolicyPaths.of(Clock(issue_age, np.zeros(()), issued), start, stop, start)
        self.doubled: Ints = np.empty(0, dtype=np.intp)
        if "issue_age" not in self._dated:
            self._double_on_edges(duration)
        self.levels = _classes({name: column.iloc[self._policies] for name, column in factors.items()})
        for note in batch.style.notes:
            self.notes.add(note)
        for warning in (*batch.style.warnings, *thiele.warnings):
            self.notes.add(warning, warning=True)

    def by_policy(self, values: Floats, power: int = 1) -> Floats:
        """Each policy's mean over its paths, of values that are proportional to this power of the scales."""
        if not self.doubled.size:
            return values
        return np.asarray(group_sum(self._policies, values) * np.bincount(self._policies) ** (power - 1))

    def fault(self, paths: Ints, error: SojournError) -> InvalidRows:
        """The fault of one of these paths, which are of one class of the rating factors, or else of all of them."""
        is_own = isinstance(error, PolicyError)
        rows = self._policies[paths[[error.row]] if isinstance(error, PolicyError) else paths]
        self._audit.reject(rows, "the basis cannot value the policy" if is_own else str(error))
        return InvalidRows(self._audit, DataError(str(error), **self._batch.place(int(rows[0]))))

    @property
    def _policies(self) -> Ints:
        """The row of the source to which each path belongs."""
        return np.append(np.arange(self.count), self.doubled)

    def _has(self, name: str) -> bool:
        return name in self._dated or self._batch.has(self._names[name])

    def _numbers(self, name: str, default: float, meaning: str | None) -> Floats:
        if name in self._dated:
            return self._dated[name]
        if self._has(name):
            return self._audit.numbers(self._names[name])
        if meaning:
            self.notes.add(f"There is no {name} column, so {meaning}.")
        return np.full(len(self._batch), default)

    def _reject(self, rows: Any, check: str, name: str, hint: str = "") -> None:
        if rows.any():
            column = self._date_columns.get(name, self._names[name])
            self._audit.reject(rows, check, column if self._batch.has(column) else None, hint=hint)

    def _ages_and_durations(self) -> tuple[Floats | None, Floats]:
        """The exact ages at issue, if there are ages, and the years since."""
        if "issue_age" in self._dated:
            return self._dated["issue_age"], self._dated["duration"]
        model, contract = self._thiele.model, self._thiele.contract
        scales = running_scales(model.scales)
        only_a_factor = "issue_age" in model._factors and self._has("age")  # it may then hold bands
        by_issue_age = self._has("issue_age") and "age" in scales and not only_a_factor
        needs_age = "age" in scales or ("issue_age" in model._factors and not self._has("issue_age"))
        if needs_age and not by_issue_age and not self._has("age"):
            self._batch.find(self._names["age"])
        age = self._numbers("age", 0.0, None) if self._has("age") else None
        issue_age = self._numbers("issue_age", 0.0, None) if by_issue_age else None
        if age is not None and issue_age is not None and not self._has("duration"):
            self.notes.add("There is no duration column, so the duration is the age less the age at issue.")
            self._reject(issue_age > age + SAME_TIME, "issue_age is greater than age", "issue_age")
            return issue_age, np.maximum(age - issue_age, 0.0)
        timed = "duration" in scales or contract._period > 0 or not self._has("term") or by_issue_age
        new = "any term or policy year counts from the valuation date"
        new = new if self._has("time_in_state") else "every policy has just been issued"
        duration = self._numbers("duration", 0.0, new if timed or contract._ends_cover else None)
        if age is None or not self._audit.is_clean:
            return issue_age if age is None else age - duration, duration
        if issue_age is not None:
            hint = "correct the row, or leave out the age column"
            issue_age, wrong = reconciled(age, issue_age, duration, self.notes)
            self._reject(wrong, "age is not issue_age plus duration", "age", hint)
            return issue_age, duration
        age = exact_ages(model, age, duration, self.notes, _REMEDY, in_force=True)
        if not duration.any():
            return age, duration
        self._reject(duration > age + SAME_TIME, "duration is greater than age", "duration")
        return age - duration, duration

    def _scales(self) -> Floats:
        contract = self._thiele.contract
        paying = "premium" in contract._streams
        amount = self._numbers("amount", 1.0, "the benefits are those of the contract")
        if self._has("premium") and not paying:
            self.notes.add("The contract has no premiums, so the premium column is not used.")
        return contract._scales(amount, self._numbers("premium", 0.0, "no premiums are due") if paying else 0.0)

    def _terms(self, duration: Floats) -> Floats:
        """The years still to run. Under a contract for life, a blank means for life."""
        if self._has_policy_terms():
            return self._left(self._term_column("policy_term"), duration, "the policy's term")
        if not self._has("term"):
            self.notes.add("There is no term column, so every policy runs to the end of the contract's term.")
            whole_term = self._thiele.contract.term
            return self._left(np.inf if whole_term is None else whole_term, duration, "the contract's term")
        term = self._term_column("term")
        finite = np.isfinite(term)
        is_dated = "duration" in self._dated and "term" not in self._dated
        if is_dated and is_whole(term[finite]).all() and not is_whole(duration[finite]).all():
            reading = "The terms are whole years, but are read as the years still to run from the valuation date."
            self.notes.add(f"{reading} If they count from issue, call the column policy_term.", warning=True)
        return term

    def _has_policy_terms(self) -> bool:
        """Whether the terms count from issue: in a column that was named so, or that has the name and no rival."""
        name = "policy_term"
        if name in self._names:
            return name not in self._thiele.model._factors
        if not self._batch.has(name):
            return False
        if self._has("term"):
            self.notes.add(f"The terms are given in another way, so the column {name} is not used.")
            return False
        if not (np.isfinite(self._batch.numbers(name)) | self._batch.codes(name).among(["life"])).any():
            self.notes.add(f"The column {name} does not hold numbers of years, so it is not used.", warning=True)
            return False
        self._names[name] = name
        self.notes.add(f"The column {name} gives each policy's term in years from issue.")
        return True

    def _left(self, whole_term: Floats | float, duration: Floats, name: str) -> Floats:
        left = whole_term - np.where(np.isfinite(duration), duration, 0.0)
        if (left < -SAME_TIME).any():
            rounding = 0.0 if "duration" in self._dated else min(rounding_error(duration), 2 * DAY)
            self._reject(left < -SAME_TIME - rounding, f"duration is beyond {name}", "duration")
        return np.asarray(np.maximum(left, 0.0))

    def _check_two_lives(self) -> None:
        name, is_joint = "age_difference", all(", " in str(state) for state in self._thiele.model.states)
        if is_joint and self._batch.has(name) and name_key(name) not in map(name_key, self._names.values()):
            advice = f'To read it, make the model with joint_model(..., {name}="{name}").'
            self.notes.add(f"The column {name} is not used: every couple has the model's own. {advice}", warning=True)

    def _check_end_of_cover(self, whole_term: Floats) -> None:
        contract = self._thiele.contract
        if contract._ends_cover and not np.allclose(whole_term, contract.term or np.inf, rtol=0, atol=4 * DAY):
            self.notes.add(
                "Some policies' terms differ from the contract's, but onset_before does not move with the term: it is "
                "the same time from issue for every policy. If cover ends at different times, value each term with a "
                "contract of its own.",
                warning=True,
            )

    def _term_column(self, name: str) -> Floats:
        contract, column = self._thiele.contract, self._date_columns.get(name, self._names[name])
        term = self._dated[name] if name in self._dated else self._batch.numbers(column)
        lifelong = np.zeros(len(term), dtype=bool)
        if not np.isfinite(term).all():
            lifelong = self._batch.codes(column).among(["inf", "life"]) | (np.isnan(term) & (contract.term is None))
            if (np.isnan(term) & lifelong).any():
                self.notes.add(f"A blank in {column} means for life.")
            self._reject(np.isnan(term) & ~lifelong, "term is missing", name)
            self._reject(np.isinf(term) & ~lifelong, "term is not a number", name)
            self._reject(lifelong & contract._matures, "an endowment needs a term", name)
        self._reject(term < 0, "term is negative", name)
        limit = f"the limit is {LONGEST_TERM:,.0f}"
        self._reject((term > LONGEST_TERM) & ~lifelong, "term is too long to be in years", name, limit)
        return np.where(lifelong, np.inf, term) if lifelong.any() else term

    def _states(self) -> Ints:
        states = self._thiele.model.states
        if not self._has("state"):
            self.notes.add(f"There is no state column, so every policy is in the state {states[0]!r}.")
            return np.zeros(len(self._batch), dtype=np.intp)
        codes, known = self._batch.codes(self._names["state"]), [code_key(state) for state in states]
        state: Ints = np.array([known.index(key) if key in known else -1 for key in codes.keys]).take(codes.index)
        self._reject(state < 0, "unknown state", "state", f"the model has {listing(states)}")
        return state

    def _times_in_state(self, issue_age: Floats | None, duration: Floats) -> Floats:
        """How long each policy has been in its state, where that matters; elsewhere 0. It is never assumed."""
        name, count = "time_in_state", len(self._batch)
        if not self._thiele.timed.any() or not (needed := np.append(self._thiele.timed, False)[self.number]).any():
            return np.broadcast_to(0.0, count)
        hint = "the value depends on the years since the stay began, which are 0 only for a new one"
        if not self._has(name):
            self._reject(needed, "there is no time_in_state column", name, hint)
            return np.zeros(count)
        elapsed = np.where(
            needed, self._dated[name] if name in self._dated else self._batch.numbers(self._names[name]), 0.0
        )
        self._reject(~np.isfinite(elapsed), "time_in_state is missing or is not a number", name, hint)
        self._reject(elapsed < 0, "time_in_state is negative", name)
        oldest = OLDEST if issue_age is None else issue_age + duration + SAME_TIME
        self._reject(
            np.isfinite(elapsed) & (elapsed > oldest), "time_in_state is above the age", name, "it is in years"
        )
        if self._audit.is_clean and name not in self._dated:
            elapsed[needed] = on_stay_dates(elapsed[needed], self._thiele.contract._stay_instalments_a_year, self.notes)
        return elapsed

    def _check_ages(self, age: Floats) -> None:
        generator, name = self._thiele.generator, "age" if self._has("age") else "issue_age"
        if (past := generator.is_too_old(age, self.number)).any():
            closing = generator.closing[self.number[past][0]]
            self._reject(past, "age is outside the table", name, f"it closes at age {closing:g}")
        self._reject(age > OLDEST, f"age is above {OLDEST}", name)

    def _factor(self, name: str, issue_age: Floats | None, duration: Floats) -> pd.Series:
        """Each policy's level of a rating factor. A level that a fit holds as text is read as text."""
        if name in SCALES and duration.any():
            fixed = f"In the fit, {name} is a fixed factor and not a time scale, so the column {name} is held still."
            self.notes.add(f"{fixed} It must mean what it meant in the experience.", warning=True)
        if name == "issue_age" and not self._batch.has(self._names[name]):
            self.notes.add("There is no issue_age column, so that factor is the age less the duration.")
            return pd.Series(issue_age).round(9)
        column = self._batch.factor(self._names[name])
        self._reject(column.isna().to_numpy(), f"{name} is missing", name)
        levels = known_levels(self._thiele.model._arrows.values())[name]
        if column.dtype.kind in "iuf" and any(isinstance(level, str) for level in levels):
            column = self._batch.raw(found := self._batch.find(self._names[name]))
            self.codes.add(found)
        return column

    def _double_on_edges(self, duration: Floats) -> None:
        """Value on both sides of a jump the policies that rounding has put exactly on it."""
        issue_age, edges = self.paths.clock.age, row_edges(self._thiele.model)
        on_row = on_date = self.doubled
        if issue_age is not None and edges.size:
            given = max(map(rounding_error, (issue_age + duration, duration)))
            on_row = on_row_edges(issue_age, rounding_error(issue_age) if self._has("issue_age") else given, edges)
        if self._thiele.contract._instalments_a_year:
            on_date = on_anniversaries(duration)
        for rows, edge in ((on_row, "between two rows of ages at issue"), (on_date, "of a policy year")):
            if rows.size:
                found = f"Rounding leaves {{}} policies on the edge {edge}, so each is given the mean of its values"
                self.notes.add_count(f"{found} on the two sides.", len(rows), self.count)
        if not on_row.size and not on_date.size:
            return
        older, later = either_side(duration if issue_age is None else issue_age, on_row), either_side(duration, on_date)
        self.doubled = np.flatnonzero((older[0] != older[1]) | (later[0] != later[1]))
        older, later = (np.append(moves[0], moves[1, self.doubled]) for moves in (older, later))
        policy = self._policies
        paths, share = self.paths[policy], 1 / np.bincount(policy)[policy]
        clock = paths.clock if paths.clock.age is None else replace(paths.clock, age=paths.clock.age + older)
        start = np.minimum(paths.start + later, paths.stop)
        self.paths = PolicyPaths(clock, start, paths.stop, start)
        self.number, self.scales = self.number[policy], self.scales[policy] * share[:, None]
        self.elapsed = self.elapsed[policy]


def _classes(factors: Mapping[str, pd.Series]) -> list[tuple[Any, dict[str, Any]]]:
    """The paths that have each combination of the rating factors."""
    if not factors:
        return [(slice(None), {})]
    groups = group_indices(group_codes(pd.factorize(column)[0] for column in factors.values())[0])
    return [(rows, {name: column.iloc[rows[0]] for name, column in factors.items()}) for rows in groups]
