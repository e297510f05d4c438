"""A portfolio's rows, read and checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.arrays import SAME_TIME, Floats, Ints, number
from sojourn._common.groups import group_codes, group_indices
from sojourn._common.labels import listing
from sojourn._common.time_scales import Clock
from sojourn._files.codes import code_key
from sojourn._files.sources import Source, whole
from sojourn._files.style import Style
from sojourn.errors import DataError, ModelError
from sojourn.experience.readers.audit import Audit
from sojourn.valuation.arguments import LONGEST_TERM
from sojourn.valuation.contract import OLDEST
from sojourn.valuation.policy_paths import PolicyPaths
from sojourn.valuation.thiele import Thiele

COLUMNS = ("age", "term", "state", "amount", "duration", "premium")


class PolicyRows:
    """Each policy's path, its `state` in the model, and the `scales` of its streams."""

    def __init__(
        self, source: Source, thiele: Thiele, columns: Mapping[str, str], year: float | None, style: Style
    ) -> None:
        contract, model = thiele.contract, thiele.model
        if not isinstance(columns, Mapping) or not set(columns) <= {*COLUMNS, *model._factors}:
            raise ModelError(f"columns must map some of {listing([*COLUMNS, *model._factors])} to names in the source")
        self._thiele, self._names = thiele, {name: name for name in (*COLUMNS, *model._factors)} | dict(columns)
        needed = dict.fromkeys([*model.scales & {"age"}, *columns, *model._factors])
        self._batch = whole(source, [self._names[name] for name in needed], style)
        self._frame = source.copy() if isinstance(source, pd.DataFrame) else None
        if not len(self._batch):
            raise DataError("there are no policies to value", file=self._batch.file)
        self._audit, self._absent = Audit(self._batch), dict[str, None]()
        age = self._numbers("age", 0.0, None) if self._has("age") else None
        timed = "duration" in model.scales or contract._period > 0 or not self._has("term")
        duration = self._numbers("duration", 0.0, "every policy has just been issued" if timed else None)
        term, self.state = self._terms(duration), self._states()
        paying = "premium" in contract._streams
        amount = self._numbers("amount", 1.0, "the benefits are those of the contract")
        self.scales = contract._scales(amount, self._numbers("premium", 0.0, "no premiums are due") if paying else 0.0)
        self.number = thiele.generator.number[thiele.index(None) + self.state]
        if age is not None:
            self._check_ages(age, duration)
        self.levels = self._levels()
        self._audit.insist()
        now = {"age": age, "year": None if year is None else number(year, "year")}
        clock = Clock(duration=np.zeros(()), **{scale: at - duration for scale, at in now.items() if at is not None})
        self.paths = PolicyPaths.of(clock, duration, duration + term, duration)
        self.notes = (*self._absent, *style.notes)
        if self._has("premium") and not paying:
            self.notes += ("The contract has no premiums, so the premium column is not used.",)

    def frame(self) -> pd.DataFrame:
        """The rows as they came."""
        if self._frame is not None:
            return self._frame
        return pd.DataFrame({name: self._batch.factor(name) for name in self._batch.names})

    def fault(self, row: int, cause: str) -> DataError:
        return DataError(cause, **self._batch.place(row))

    def _has(self, name: str) -> bool:
        return self._batch.has(self._names[name])

    def _numbers(self, name: str, default: float, meaning: str | None) -> Floats:
        if self._has(name):
            return self._audit.numbers(self._names[name])
        if meaning:
            self._absent[f"There is no {name} column, so {meaning}."] = None
        return np.full(len(self._batch), default)

    def _reject(self, rows: Any, check: str, name: str, hint: str = "") -> None:
        if rows.any():
            self._audit.reject(rows, check, self._names[name] if self._has(name) else None, hint=hint)

    def _terms(self, duration: Floats) -> Floats:
        """The years still to run. Under a contract for life, a blank means for life."""
        whole_term, name = self._thiele.contract.term, self._names["term"]
        if not self._has("term"):
            self._absent["There is no term column, so every policy runs to the end of the contract's term."] = None
            left = (np.inf if whole_term is None else whole_term) - np.where(np.isfinite(duration), duration, 0.0)
            self._reject(left < -SAME_TIME, "duration is beyond the contract's term", "duration")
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
            self._absent[f"There is no state column, so every policy is in the state {states[0]!r}."] = None
            return np.zeros(len(self._batch), dtype=np.intp)
        codes, known = self._batch.codes(self._names["state"]), [code_key(state) for state in states]
        state: Ints = np.array([known.index(key) if key in known else -1 for key in codes.keys]).take(codes.index)
        self._reject(state < 0, "unknown state", "state", f"the model has {listing(states)}")
        return state

    def _check_ages(self, age: Floats, duration: Floats) -> None:
        self._reject(duration > age + SAME_TIME, "duration is greater than age", "duration")
        closing = self._thiele.generator.closing.take(self.number)
        if (past := age > closing - SAME_TIME).any():
            self._reject(past, "age is outside the table", "age", f"it closes at age {closing[past][0]:g}")
        self._reject(age > OLDEST, f"age is above {OLDEST}", "age")

    def _levels(self) -> list[tuple[Any, dict[str, Any]]]:
        """The rows that have each combination of the rating factors."""
        factors = {name: self._batch.factor(self._names[name]) for name in self._thiele.model._factors}
        if not factors:
            return [(slice(None), {})]
        for name, column in factors.items():
            self._reject(column.isna().to_numpy(), f"{name} is missing", name)
        groups = group_indices(group_codes(pd.factorize(column)[0] for column in factors.values())[0])
        return [(rows, {name: column.iloc[rows[0]] for name, column in factors.items()}) for rows in groups]
