"""What all payments share: their states, their amounts, and what the solvers ask of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from sojourn._common.arguments import choice, flag
from sojourn._common.arrays import SAME_TIME, Bools, Floats, floats, number
from sojourn._common.labels import State
from sojourn.errors import ModelError
from sojourn.valuation.arguments import (
    StayFunction,
    TimeFunction,
    ending,
    evaluate_at,
    required_arguments,
)

Amount: TypeAlias = float | Sequence[float] | TimeFunction | StayFunction
Per: TypeAlias = Literal["amount", "premium", "policy"]
STREAMS: tuple[Per, ...] = ("amount", "premium", "policy")


_SEARCHED = {12: 100, 52: 100, 365: 3, 365.25: 3}
"""Where an amount's function is searched for jumps: so many times a year in the state, for so many years."""


def whole_years(times: Floats, ended: bool) -> Floats:
    """The years completed; on an anniversary, not counting the year just `ended`."""
    return np.maximum(np.floor(times + (-SAME_TIME if ended else SAME_TIME)), 0)


def yearly_share(given: float, name: str) -> float:
    if (share := number(given, name)) <= -1:
        raise ModelError(f"{name} is a share a year, such as 0.02, and must be above -1, not {share:g}", argument=name)
    return share


def labels(states: Any, name: str) -> tuple[State, ...]:
    """One state or several, from a user's argument."""
    listed = tuple(states) if pd.api.types.is_list_like(states) else (states,)
    if not listed or not all(isinstance(one, str) or (isinstance(one, Real) and one % 1 == 0) for one in listed):
        raise ModelError(f"{name} must be the name of a state or a list of them, not {states!r}")
    return listed


@dataclass(frozen=True, repr=False)
class Payment:
    """The base class of `Annuity`, `LumpSum`, `Endowment` and `SurrenderValue`, which explain these attributes.

    Attributes
    ----------
    state : str, int or tuple
        The state or states to which the payment belongs.
    amount : float, tuple or callable
        The amount: one number, one for each policy year, or a function of time.
    growth, stepped : float, bool
        How the amount is indexed.
    per : str or None
        What multiplies the payment.
    name : str or None
        Its label in cash flows.
    onset_before : float or None
        The time before which a stay must begin.
    """

    state: State | Sequence[State]
    amount: Amount = 1.0
    _: KW_ONLY
    growth: float = 0.0
    stepped: bool = False
    per: Per | None = None
    name: str | None = None
    onset_before: float | None = None

    def __post_init__(self) -> None:
        states = labels(self.state, "state")
        self._set(state=states if len(states) > 1 else states[0], growth=yearly_share(self.growth, "growth"))
        if self.per is not None:
            self._set(per=choice(self.per, "per", STREAMS))
        flag(self.stepped, "stepped")
        self._set(onset_before=ending(self.onset_before, "onset_before"))
        if not callable(self.amount):
            amounts = floats([] if isinstance(self.amount, Mapping) else self.amount, "amount")
            if amounts.ndim > 1 or not amounts.size or not np.isfinite(amounts).all():
                raise ModelError(
                    f"amount must be a finite number, a list of them or a function, not {self.amount!r}",
                    argument="amount",
                )
            self._set(amount=tuple(amounts.tolist()) if amounts.ndim else float(amounts))

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _size(self, times: Floats, elapsed: Floats | None = None, *, ended: bool = False) -> Floats:
        """The amount at each time; on an anniversary, that of the year just `ended` or of the one that begins.

        `elapsed` is the time in state; by default the stay began at time 0.
        """
        elapsed = times if elapsed is None else elapsed
        with np.errstate(over="ignore"):
            return np.asarray(self._unindexed(times, elapsed, ended) * self._indexation(times, elapsed, ended))

    def _unindexed(self, times: Floats, elapsed: Floats, ended: bool) -> Floats:
        if callable(self.amount):
            first, *others = (elapsed if scale == "time_in_state" else times for scale in self._arguments)
            return evaluate_at(self.amount, first, f"the amount of {self._label}", *others)
        return np.atleast_1d(self.amount).take(whole_years(times, ended).astype(np.intp), mode="clip")

    def _indexation(self, times: Floats, elapsed: Floats, ended: bool) -> Floats:
        return np.asarray((1 + self.growth) ** (whole_years(times, ended) if self.stepped else times))

    @cached_property
    def _arguments(self) -> list[str]:
        """What a function for the amount is given, in order."""
        names = required_arguments(self.amount) if callable(self.amount) else []
        if names[:1] == ["time_in_state"]:
            return ["time_in_state", "time"][: len(names)]
        return ["time", "time_in_state"][: max(len(names), 1)]

    @property
    def _timed(self) -> bool:
        """Whether the payment reads the time in state."""
        windowed = self._stay_span != (0, np.inf) or self._from_onset
        return windowed or self.onset_before is not None or "time_in_state" in self._arguments

    @property
    def _on_move(self) -> bool:
        return False

    @property
    def _is_dated(self) -> bool:
        """Whether it is made on dates, of the policy or of the stay, to whoever is then in the state."""
        return False

    @property
    def _from_onset(self) -> bool:
        """Whether its dates count from the onset of the stay."""
        return False

    @property
    def _constant(self) -> bool:
        """Whether the amount is the same whenever it is paid."""
        return isinstance(self.amount, float) and not self.growth

    @property
    def _stay_span(self) -> tuple[float, float]:
        """The first and last times in state at which anything can be paid."""
        return 0.0, np.inf

    def _stay_dates(self, until: float) -> Floats:
        """The times in state at which fixed payments fall due."""
        return np.empty(0)

    def _stay_breaks(self, until: float) -> Floats:
        """The times in state up to `until` at which the payment jumps."""
        found = np.union1d(self._stay_span, self._stay_dates(until))
        if "time_in_state" in self._arguments:
            found = np.union1d(found, self._function_jumps)
        return found[found <= until + SAME_TIME]

    @cached_property
    def _function_jumps(self) -> Floats:
        points = np.unique(
            np.concatenate([np.arange(1, each * years) / each for each, years in _SEARCHED.items()]).round(12)
        )
        elapsed = points[:, None] + 1e-7 * np.array([-1, 1, 3])
        times = elapsed + 0.37  # so that neither the time nor the onset is round
        try:
            values = self._unindexed(times, elapsed, False)
        except ModelError:  # it need not be defined so far on; refinement then finds its jumps
            return np.empty(0)
        across, beside = np.abs(np.diff(values)).T
        return np.asarray(points[across > 10 * beside + 1e-9 * np.abs(values[:, 0])])

    def _covers(self, onset: Floats) -> Bools:
        """Which stays begin in time for this payment."""
        return onset < (np.inf if self.onset_before is None else self.onset_before - SAME_TIME)

    def _dates(self, until: float) -> Floats:
        """When fixed payments fall due, or periods end."""
        return np.empty(0)

    def _breaks(self, until: float) -> Floats:
        """The times up to `until` at which the payment may jump."""
        yearly = callable(self.amount) or (self.stepped and self.growth)
        years = np.arange(until + 1 if yearly else np.size(np.asarray(self.amount)))
        return np.union1d(years, self._dates(until))

    @property
    def _level(self) -> bool:
        """Whether the payment is the same in every period."""
        return isinstance(self.amount, float) and not self.growth and self.onset_before is None

    @property
    def _span(self) -> tuple[float, float]:
        """The first and last times at which anything can be paid."""
        return 0.0, np.inf

    def _last_time(self, end: Floats) -> Floats:
        """The last time at which the state bears on this payment, in contracts that stop at `end`; -inf if none."""
        return np.where(end > self._span[0], np.minimum(end, self._span[1]), -np.inf)

    def _last_date(self, end: Floats) -> Floats:
        """The last of the dates that fall before `end`."""
        dates = self._dates(float(end.max(initial=0.0)))
        return np.asarray(np.append(-np.inf, dates)[np.searchsorted(dates, end)])

    @property
    def _label(self) -> str:
        states = "/".join(map(str, labels(self.state, "state")))
        return f"{type(self).__name__}({states})" if self.name is None else str(self.name)

    def __repr__(self) -> str:
        options = [(field.name, getattr(self, field.name), field.default) for field in fields(self)[2:]]
        given = [f"{name}={value!r}" for name, value, default in options if value != default]
        return f"{type(self).__name__}({', '.join([repr(self.state), repr(self.amount), *given])})"
