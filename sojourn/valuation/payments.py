"""What a contract pays: while in a state, on a move, and at fixed times. Times are years from its start."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sojourn._common.arguments import choice, flag, whole_number
from sojourn._common.arrays import SAME_TIME, Floats
from sojourn._common.labels import State
from sojourn.errors import ModelError
from sojourn.valuation.arguments import (
    contract_time,
    ending,
)
from sojourn.valuation.payment_base import Payment, labels, whole_years, yearly_share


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

    In each stay it is paid while `waiting` < time in state ≤ `waiting` + `limit`. If `counted_from` is "onset",
    instalments count from the end of the waiting period, with no part payment. `escalation` is the rise after each
    full year in payment; with it, `growth` runs only up to the onset.
    See `Payment` for the forms of `amount`, and for `growth`, `stepped`, `per`, `name` and `onset_before`.
    """

    arrears: bool = False
    waiting: float = 0.0
    limit: float | None = None
    counted_from: Literal["start", "onset"] = "start"
    escalation: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if flag(self.arrears, "arrears") and self.frequency is None:
            raise ModelError("an annuity in arrears needs a frequency, such as frequency=1 or 12")
        self._set(waiting=contract_time(self.waiting, "waiting"), limit=ending(self.limit, "limit"))
        self._set(counted_from=choice(self.counted_from, "counted_from", ("start", "onset")))
        if self.escalation is not None:
            self._set(escalation=yearly_share(self.escalation, "escalation"))

    @property
    def _timed(self) -> bool:
        return super()._timed or self.escalation is not None

    @property
    def _is_dated(self) -> bool:
        return self.frequency is not None

    @property
    def _from_onset(self) -> bool:
        return self._is_dated and self.counted_from == "onset"

    @property
    def _constant(self) -> bool:
        return super()._constant and not self.escalation

    @property
    def _stay_span(self) -> tuple[float, float]:
        return self.waiting, np.inf if self.limit is None else self.waiting + self.limit

    def _indexation(self, times: Floats, elapsed: Floats, ended: bool) -> Floats:
        if self.escalation is None:
            return super()._indexation(times, elapsed, ended)
        at_onset = super()._indexation(times - elapsed, elapsed, False)
        return np.asarray(at_onset * (1 + self.escalation) ** whole_years(elapsed - self.waiting, ended))

    def _dates(self, until: float) -> Floats:
        return np.empty(0) if self._from_onset else self._instalments(*self._span, until)

    def _stay_dates(self, until: float) -> Floats:
        return self._instalments(*self._stay_span, until) if self._from_onset else np.empty(0)

    def _stay_breaks(self, until: float) -> Floats:
        rises = np.arange(self.waiting, min(self._stay_span[1], until + SAME_TIME)) if self.escalation else np.empty(0)
        return np.union1d(super()._stay_breaks(until), rises)

    def _instalments(self, start: float, stop: float, until: float) -> Floats:
        if self.frequency is None:
            return np.empty(0)
        dates = start + np.arange(int(self.arrears), (min(stop, until) - start) * self.frequency + 1) / self.frequency
        return dates[dates < stop + (SAME_TIME if self.arrears else -SAME_TIME)]

    def _last_time(self, end: Floats) -> Floats:
        if self.frequency is None or self._from_onset:
            return super()._last_time(end)
        return self._last_date(end + (SAME_TIME if self.arrears else -SAME_TIME))


@dataclass(frozen=True, repr=False, kw_only=True)
class LumpSum(Running):
    """`amount` on each entry to `state` between `start` and `stop`, from any state or only from `source`.

    It is paid at once, or at the end of the 1/`frequency` of a year in which the move falls.
    With `waiting`, it falls due once the new stay has lasted so long, if that is between `start` and `stop`.
    See `Payment` for the forms of `amount`, and for `growth`, `stepped`, `per`, `name` and `onset_before`.
    """

    source: State | Sequence[State] | None = None
    waiting: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.source is not None:
            sources = labels(self.source, "source")
            self._set(source=sources if len(sources) > 1 else sources[0])
        self._set(waiting=contract_time(self.waiting, "waiting"))

    @property
    def _on_move(self) -> bool:
        return not self.waiting

    @property
    def _is_dated(self) -> bool:
        return not self._on_move

    @property
    def _from_onset(self) -> bool:
        return not self._on_move

    @property
    def _stay_span(self) -> tuple[float, float]:
        return self.waiting, self.waiting or np.inf

    def _stay_dates(self, until: float) -> Floats:
        return np.array([self.waiting] if self.waiting else [])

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

    def _unindexed(self, times: Floats, elapsed: Floats, ended: bool) -> Floats:
        if not isinstance(self.amount, tuple):
            return super()._unindexed(times, elapsed, ended)
        return np.take(self.amount, np.searchsorted(self._dates(np.inf), times - 2 * SAME_TIME), mode="clip")

    @property
    def _is_dated(self) -> bool:
        return True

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
