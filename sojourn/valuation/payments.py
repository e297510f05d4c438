"""What a contract pays: while in a state, on a move, and at fixed times. Times are years from its start."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from sojourn._common.arguments import choice, flag, whole_number
from sojourn._common.arrays import SAME_TIME, Floats, floats, number
from sojourn._common.labels import State
from sojourn.errors import ModelError
from sojourn.valuation.arguments import TimeFunction, contract_time, ending, evaluate_at

Amount: TypeAlias = float | Sequence[float] | TimeFunction
Per: TypeAlias = Literal["amount", "premium", "policy"]
STREAMS: tuple[Per, ...] = ("amount", "premium", "policy")


def labels(states: Any, name: str) -> tuple[State, ...]:
    """One state or several, from a user's argument."""
    listed = tuple(states) if pd.api.types.is_list_like(states) else (states,)
    if not listed or not all(isinstance(one, str) or (isinstance(one, Real) and one % 1 == 0) for one in listed):
        raise ModelError(f"{name} must be the name of a state or a list of them, not {states!r}")
    return listed


@dataclass(frozen=True, repr=False)
class Payment:
    """What all payments share.

    `state` is one state or several. `amount` is a number, a list by policy year whose last entry holds on, or a
    function of time. It grows by the share `growth` a year: steadily, or on each anniversary if `stepped`. `per` says
    what multiplies it: a policy's "amount", its "premium", or nothing ("policy"). `name` labels its cash flows.
    """

    state: State | Sequence[State]
    amount: Amount = 1.0
    _: KW_ONLY
    growth: float = 0.0
    stepped: bool = False
    per: Per | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        states = labels(self.state, "state")
        self._set(state=states if len(states) > 1 else states[0], growth=number(self.growth, "growth"))
        if self.growth <= -1:
            raise ModelError(
                f"growth is a share a year, such as 0.02, and must be above -1, not {self.growth:g}", argument="growth"
            )
        if self.per is not None:
            self._set(per=choice(self.per, "per", STREAMS))
        flag(self.stepped, "stepped")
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

    def _size(self, times: Floats, *, ended: bool = False) -> Floats:
        """The amount at each time; on an anniversary, that of the year just `ended` or of the one that begins."""
        years = np.maximum(np.floor(times + (-SAME_TIME if ended else SAME_TIME)), 0)
        with np.errstate(over="ignore"):
            return np.asarray(self._unindexed(times, years) * (1 + self.growth) ** (years if self.stepped else times))

    def _unindexed(self, times: Floats, years: Floats) -> Floats:
        if callable(self.amount):
            return evaluate_at(self.amount, times, f"the amount of {self._label}")
        return np.atleast_1d(self.amount).take(years.astype(np.intp), mode="clip")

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
        return isinstance(self.amount, float) and not self.growth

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


@dataclass(frozen=True, repr=False, kw_only=True)
class Running(Payment):
    """A payment that applies from `start` to `stop`, continuously or `frequency` times a year."""

    frequency: int | None = None
    start: float = 0.0
    stop: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(start=contract_time(self.start, "start"))
        self._set(stop=ending(self.stop, "stop"))
        if self.stop is not None and self.stop < self.start:
            raise ModelError(f"stop ({self.stop:g}) lies before start ({self.start:g}): both count from time 0")
        if self.frequency is not None:
            self._set(frequency=whole_number(self.frequency, "frequency", 1, 366))

    def _breaks(self, until: float) -> Floats:
        return np.union1d(super()._breaks(until), np.minimum(self._span, until))

    @property
    def _level(self) -> bool:
        return super()._level and self._span == (0, np.inf)

    @property
    def _span(self) -> tuple[float, float]:
        stop = np.inf if self.stop is None else self.stop
        if isinstance(self.amount, tuple) and not self.amount[-1]:  # the last entry holds on
            stop = min(stop, max(len(np.trim_zeros(self.amount, "b")), self.start))
        return self.start, stop


@dataclass(frozen=True, repr=False, kw_only=True)
class Annuity(Running):
    """`amount` a year while in `state`, from `start` to `stop`.

    It is paid continuously, or in `frequency` instalments a year counted from `start`: in advance unless `arrears`.
    See `Payment` for the forms of `amount`, and for `growth`, `stepped`, `per` and `name`.
    """

    arrears: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if flag(self.arrears, "arrears") and self.frequency is None:
            raise ModelError("an annuity in arrears needs a frequency, such as frequency=1 or 12")

    def _dates(self, until: float) -> Floats:
        if self.frequency is None:
            return np.empty(0)
        stop = self._span[1]
        counts = np.arange(int(self.arrears), (min(stop, until) - self.start) * self.frequency + 1)
        dates = self.start + counts / self.frequency
        return dates[dates < stop + (SAME_TIME if self.arrears else -SAME_TIME)]

    def _last_time(self, end: Floats) -> Floats:
        if self.frequency is None:
            return super()._last_time(end)
        return self._last_date(end + (SAME_TIME if self.arrears else -SAME_TIME))


@dataclass(frozen=True, repr=False, kw_only=True)
class LumpSum(Running):
    """`amount` on each entry to `state` between `start` and `stop`, from any state or only from `source`.

    It is paid at once, or at the end of the 1/`frequency` of a year in which the move falls.
    See `Payment` for the forms of `amount`, and for `growth`, `stepped`, `per` and `name`.
    """

    source: State | Sequence[State] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.source is not None:
            sources = labels(self.source, "source")
            self._set(source=sources if len(sources) > 1 else sources[0])

    def _dates(self, until: float) -> Floats:
        if self.frequency is None:
            return np.empty(0)
        return np.arange(min(self._span[1], until) * self.frequency + 1) / self.frequency

    def _paid_at(self, times: Floats) -> Floats:
        """When the sums for moves at these times are paid."""
        return times if self.frequency is None else np.ceil(times * self.frequency) / self.frequency


@dataclass(frozen=True, repr=False, kw_only=True)
class SurrenderValue(LumpSum):
    """The share `amount` of the reserve in the state that is left, paid at once on entry to `state`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.frequency is not None or self.per is not None:
            raise ModelError("a surrender value is a share of the reserve, paid at once: it takes no frequency or per")

    def _last_time(self, end: Floats) -> Floats:
        """Once nothing else is to be paid, there is no reserve to share."""
        return np.full(end.shape, -np.inf)


@dataclass(frozen=True, repr=False, kw_only=True)
class Endowment(Payment):
    """`amount` if in `state` at the end of the term, or at each of the times `at`.

    A list of amounts has one for each time. See `Payment` for `growth`, `stepped`, `per` and `name`.
    """

    at: float | Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.at is not None:
            self._set(at=tuple(contract_time(time, "at") for time in np.atleast_1d(np.array(self.at, dtype=object))))
            if not self.at or (np.diff(self._dates(np.inf)) <= 2 * SAME_TIME).any():
                raise ModelError(f"at must be one time or a list of rising times, not {self.at!r}")
        if isinstance(self.amount, tuple) and len(self.amount) != len(self._dates(np.inf)):
            raise ModelError("a list of endowments needs a list of times of the same length: give at=[...]")

    def _unindexed(self, times: Floats, years: Floats) -> Floats:
        return super()._unindexed(times, np.searchsorted(self._dates(np.inf), times).astype(np.float64))

    def _dates(self, until: float) -> Floats:
        return np.array(() if self.at is None else self.at, dtype=np.float64)

    def _last_time(self, end: Floats) -> Floats:
        return end if self.at is None else self._last_date(end + SAME_TIME)

    @property
    def _level(self) -> bool:
        return super()._level and self.at is None

    @property
    def _span(self) -> tuple[float, float]:
        dates = self._dates(np.inf)
        return (dates[0], dates[-1]) if dates.size else (0.0, np.inf)
