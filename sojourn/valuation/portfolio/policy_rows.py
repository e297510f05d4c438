"""A portfolio's rows, read and checked."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Floats, Ints, number
from sojourn._common.groups import group_codes, group_indices, group_sum
from sojourn._common.labels import listing
from sojourn._common.notes import Notes
from sojourn._common.time_scales import SCALES, Clock, running_scales
from sojourn._files.codes import code_key
from sojourn._files.sources import Source, whole
from sojourn._files.style import Style
from sojourn.errors import DataError, ModelError
from sojourn.experience.readers.audit import Audit
from sojourn.valuation.arguments import LONGEST_TERM
from sojourn.valuation.contract import OLDEST
from sojourn.valuation.policy_ages import disagreeing, exact_ages, row_edges
from sojourn.valuation.policy_paths import PolicyPaths
from sojourn.valuation.rounding import DAY, FLOAT_ERROR, between_rows, on_payment_dates, rounding_error
from sojourn.valuation.thiele import Thiele

COLUMNS = ("age", "issue_age", "term", "state", "amount", "duration", "premium")
_REMEDY = "Give the age at issue in a column issue_age."


class PolicyRows:
    """The `paths` of the policies, with the `number` of the live state and the `scales` of the streams on each.

    A policy has one path, unless rounding has hidden its row of a table. It then has one in each row, with a `share`
    of a half that is already in its scales. `policy` is the row of the source to which each path belongs.
    """

    def __init__(
        self, source: Source, thiele: Thiele, columns: Mapping[str, str], year: float | None, style: Style
    ) -> None:
        contract, model = thiele.contract, thiele.model
        known = dict.fromkeys([*COLUMNS, *model._factors])
        if not isinstance(columns, Mapping) or not set(columns) <= set(known):
            raise ModelError(f"columns must map some of {listing(known)} to names in the source", argument="columns")
        self._thiele, self._names = thiele, {name: name for name in known} | dict(columns)
        needed = dict.fromkeys([*columns, *(name for name in model._factors if name != "issue_age")])
        self._batch = whole(source, [self._names[name] for name in needed], style)
        self._frame = source.copy() if isinstance(source, pd.DataFrame) else None
        self._audit, self.notes, self.count = Audit(self._batch), Notes(), len(self._batch)
        self._codes: dict[str, pd.Series] = {}
        if not self.count:
            raise DataError("there are no policies to value", file=self._batch.file)
        issue_age, duration = self._ages_and_durations()
        term, state = self._terms(duration), thiele.generator.number[thiele.index(None) + self._states()]
        scales = self._scales()
        if issue_age is not None:
            self._check_ages(issue_age + duration, state)
        factors = {name: self._factor(name, issue_age, duration) for name in model._factors}
        self._audit.insist()
        start, stop = on_payment_dates(duration, term, contract._instalments_a_year, self.notes)
        issued = None if year is None else number(year, "year") - start
        self.paths = PolicyPaths.of(Clock(issue_age, np.zeros(()), issued), start, stop, start)
        self.policy: Ints = np.arange(self.count)
        self.number, self.scales, self.share = state, scales, np.ones(self.count)
        if issue_age is not None and (edges := row_edges(model)).size:
            given = (
                [self._batch.numbers(self._names["issue_age"])]
                if self._has("issue_age")
                else [issue_age + duration, duration]
            )
            self._share_between_rows(between_rows(issue_age, max(map(rounding_error, given)), edges))
        self.levels = _classes({name: column.iloc[self.policy] for name, column in factors.items()})
        for note in style.notes:
            self.notes.add(note)

    def frame(self) -> pd.DataFrame:
        """The rows as they came."""
        if self._frame is not None:
            return self._frame
        return pd.DataFrame({name: self._codes.get(name, self._batch.factor(name)) for name in self._batch.names})

    def by_policy(self, values: Floats) -> Floats:
        """Values by path, added up for each policy."""
        return values if len(values) == self.count else group_sum(self.policy, values)

    def fault(self, path: int, cause: str) -> DataError:
        return DataError(cause, **self._batch.place(int(self.policy[path])))

    def _has(self, name: str) -> bool:
        return self._batch.has(self._names[name])

    def _numbers(self, name: str, default: float, meaning: str | None) -> Floats:
        if self._has(name):
            return self._audit.numbers(self._names[name])
        if meaning:
            self.notes.add(f"There is no {name} column, so {meaning}.")
        return np.full(len(self._batch), default)

    def _reject(self, rows: Any, check: str, name: str, hint: str = "") -> None:
        if rows.any():
            self._audit.reject(rows, check, self._names[name] if self._has(name) else None, hint=hint)

    def _ages_and_durations(self) -> tuple[Floats | None, Floats]:
        """The exact ages at issue, if there are ages, and the years since."""
        model, contract = self._thiele.model, self._thiele.contract
        scales = running_scales(model.scales)
        by_issue_age = self._has("issue_age") and "age" in scales
        if not by_issue_age and ("age" in scales or ("issue_age" in model._factors and not self._has("issue_age"))):
            self._batch.find(self._names["age"])
        age = self._numbers("age", 0.0, None) if self._has("age") else None
        issue_age = self._numbers("issue_age", 0.0, None) if by_issue_age else None
        if age is not None and issue_age is not None and not self._has("duration"):
            self.notes.add("There is no duration column, so the duration is the age less the age at issue.")
            self._reject(issue_age > age + SAME_TIME, "issue_age is greater than age", "issue_age")
            return issue_age, np.maximum(age - issue_age, 0.0)
        timed = "duration" in scales or contract._period > 0 or not self._has("term") or by_issue_age
        duration = self._numbers("duration", 0.0, "every policy has just been issued" if timed else None)
        if age is None or not self._audit.is_clean:
            return issue_age if age is None else age - duration, duration
        if issue_age is not None:
            hint = "correct the row, or leave out the age column"
            self._reject(disagreeing(age, issue_age, duration), "age is not issue_age plus duration", "age", hint)
            return issue_age, duration
        issue_age = exact_ages(model, age, duration, self.notes, _REMEDY, in_force=True) - duration
        self._reject(issue_age < -SAME_TIME, "duration is greater than age", "duration")
        return issue_age, duration

    def _scales(self) -> Floats:
        contract = self._thiele.contract
        paying = "premium" in contract._streams
        amount = self._numbers("amount", 1.0, "the benefits are those of the contract")
        if self._has("premium") and not paying:
            self.notes.add("The contract has no premiums, so the premium column is not used.")
        return contract._scales(amount, self._numbers("premium", 0.0, "no premiums are due") if paying else 0.0)

    def _terms(self, duration: Floats) -> Floats:
        """The years still to run. Under a contract for life, a blank means for life."""
        whole_term, name = self._thiele.contract.term, self._names["term"]
        if not self._has("term"):
            self.notes.add("There is no term column, so every policy runs to the end of the contract's term.")
            left = (np.inf if whole_term is None else whole_term) - np.where(np.isfinite(duration), duration, 0.0)
            if (left < -SAME_TIME).any():
                beyond = left < -SAME_TIME - min(rounding_error(duration), 2 * DAY)
                self._reject(beyond, "duration is beyond the contract's term", "duration")
            return np.asarray(np.maximum(left, 0.0))
        term, lifelong = self._batch.numbers(name), np.zeros(len(duration), dtype=bool)
        if not np.isfinite(term).all():
            lifelong = self._batch.codes(name).among(["inf", "life"]) | (np.isnan(term) & (whole_term is None))
            self._reject(np.isnan(term) & ~lifelong, "term is missing", "term")
            self._reject(np.isinf(term) & ~lifelong, "term is not a number", "term")
            self._reject(lifelong & self._thiele.contract._matures, "an endowment needs a term", "term")
        self._reject(term < 0, "term is negative", "term")
        self._reject((term > LONGEST_TERM) & ~lifelong, "term is too long to be in years", "term")
        return np.where(lifelong, np.inf, term)

    def _states(self) -> Ints:
        states = self._thiele.model.states
        if not self._has("state"):
            self.notes.add(f"There is no state column, so every policy is in the state {states[0]!r}.")
            return np.zeros(len(self._batch), dtype=np.intp)
        codes, known = self._batch.codes(self._names["state"]), [code_key(state) for state in states]
        state: Ints = np.array([known.index(key) if key in known else -1 for key in codes.keys]).take(codes.index)
        self._reject(state < 0, "unknown state", "state", f"the model has {listing(states)}")
        return state

    def _check_ages(self, age: Floats, state: Ints) -> None:
        closing, name = self._thiele.generator.closing.take(state), "age" if self._has("age") else "issue_age"
        if (past := age > closing - SAME_TIME).any():
            self._reject(past, "age is outside the table", name, f"it closes at age {closing[past][0]:g}")
        self._reject(age > OLDEST, f"age is above {OLDEST}", name)

    def _factor(self, name: str, issue_age: Floats | None, duration: Floats) -> pd.Series:
        """Each policy's level of a rating factor. A level that a fit holds as text is read as text."""
        if name in SCALES and duration.any():
            fixed = f"In the fit, {name} is a fixed factor and not a time scale, so the column {name} is held still."
            self.notes.add(f"{fixed} It must mean what it meant in the experience.", warning=True)
        if name == "issue_age" and not self._has(name):
            self.notes.add("There is no issue_age column, so that factor is the age less the duration.")
            return pd.Series(issue_age).round(9)
        column = self._batch.factor(self._names[name])
        self._reject(column.isna().to_numpy(), f"{name} is missing", name)
        levels = [getattr(found.estimate, "levels", {}).get(name) for found in self._thiele.model._estimated()]
        if column.dtype.kind in "iuf" and any(isinstance(level, str) for each in levels for level in each or ()):
            found = self._batch.find(self._names[name])
            column = self._codes[found] = self._batch.raw(found)
        return column

    def _share_between_rows(self, hidden: Ints) -> None:
        if not hidden.size:
            return
        self.notes.add(
            f"Rounding leaves {len(hidden):,} of {self.count:,} policies on the edge between two ages at issue, so "
            "each is given the mean of its values in the two rows. Unrounded ages would settle it."
        )
        age, side = self.paths.clock.read("age"), np.zeros(self.count)
        # The book does not reach beyond its youngest and oldest, and the table may not: they keep to the inner row.
        youngest, oldest = age[hidden] < age.min() + FLOAT_ERROR, age[hidden] > age.max() - FLOAT_ERROR
        side[hidden], twice = np.where(oldest, -1.0, 1.0), hidden[~youngest & ~oldest]
        self.policy, side = np.append(self.policy, twice), np.append(side, -np.ones(len(twice)))
        paths, self.share = self.paths[self.policy], 1 / np.bincount(self.policy)[self.policy]
        self.paths = replace(paths, clock=replace(paths.clock, age=paths.clock.read("age") + side * FLOAT_ERROR))
        self.number, self.scales = self.number[self.policy], self.scales[self.policy] * self.share[:, None]


def _classes(factors: Mapping[str, pd.Series]) -> list[tuple[Any, dict[str, Any]]]:
    """The paths that have each combination of the rating factors."""
    if not factors:
        return [(slice(None), {})]
    groups = group_indices(group_codes(pd.factorize(column)[0] for column in factors.values())[0])
    return [(rows, {name: column.iloc[rows[0]] for name, column in factors.items()}) for rows in groups]
