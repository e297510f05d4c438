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
    """A payment that runs while the life is in a state: a pension, a disability income or a premium.

    It is paid continuously unless you give a `frequency`: `frequency=1` makes it an annuity-due. Times are in years
    from the start of the contract, except `waiting` and `limit`, which are in years of each stay.

    Parameters
    ----------
    state : str, int or list
        The state or states in which it is paid.
    amount : float, list or callable, default 1
        The amount a year: a number, a list by policy year whose last entry holds on, or a function of `time` or of
        `(time, time_in_state)`.
    growth : float, default 0
        The share by which the amount grows in a year, counted from the start of the contract.
    stepped : bool, default False
        Whether it grows in a step on each anniversary, and not steadily.
    per : {"amount", "premium", "policy"}, optional
        What multiplies the payment: the policy's amount (the default for benefits), its premium (for premiums, and so
        for commission), or nothing (for expenses).
    name : str, optional
        The payment's label in cash flows.
    onset_before : float, optional
        The payment is made only for stays that begin before this time.
    frequency : int, optional
        The number of instalments a year. By default it is paid continuously.
    start, stop : float, optional
        It is paid only between these times. By default, throughout the contract.
    arrears : bool, default False
        Whether each instalment is paid at the end of its period, and not in advance.
    waiting : float, default 0
        The waiting (deferred or elimination) period, which each stay must serve again. A week is 1/52.
    limit : float, optional
        The longest time for which it is paid in one stay, after the waiting period.
    counted_from : {"start", "onset"}, default "start"
        Whether the dates of instalments count from `start`, or from the end of each stay's waiting period. There is no
        part payment.
    escalation : float, optional
        The share by which it rises after each full year in payment. If this is given, even as 0, `growth` runs only up
        to the onset of the stay.

    Raises
    ------
    ModelError
        If it is in arrears and has no frequency, or `stop` lies before `start`.

    Examples
    --------
    >>> import sojourn as sj
    >>> pension = sj.Contract(10, [sj.Annuity("alive", 12_000, frequency=12, arrears=True)])
    >>> round(sj.value(pension, sj.Constant(0.02), interest=0.03).premium)
    94429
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
    """A sum that is paid on each move into a state, such as a death benefit.

    Parameters
    ----------
    state : str, int or list
        The state or states on entry to which it is paid.
    amount : float, list or callable, default 1
        The sum: a number, a list by policy year whose last entry holds on, or a function of `time` or of
        `(time, time_in_state)`, which is that of the stay that ends.
    growth : float, default 0
        The share by which the amount grows in a year, counted from the start of the contract.
    stepped : bool, default False
        Whether it grows in a step on each anniversary, and not steadily.
    per : {"amount", "premium", "policy"}, optional
        What multiplies the payment: the policy's amount (the default for benefits), its premium (for premiums, and so
        for commission), or nothing (for expenses).
    name : str, optional
        The payment's label in cash flows.
    onset_before : float, optional
        It is paid only if the stay that ends began before this time.
    frequency : int, optional
        It is paid at the end of the year (1), month (12) or other period of the move, even if that is after the term.
        By default it is paid at once.
    start, stop : float, optional
        It is paid only for moves between these times, in years from the start of the contract. By default, throughout.
    source : str, int or list, optional
        It is paid only on moves from these states. By default, on moves from any.
    waiting : float, default 0
        The survival period. The sum falls due once the new stay has lasted this many years, if that moment is between
        `start` and `stop`.

    Raises
    ------
    ModelError
        If `stop` lies before `start`, or the amount is not finite.

    Examples
    --------
    >>> import sojourn as sj
    >>> cover = sj.Contract(2, [sj.LumpSum("dead", 1000, frequency=1)])
    >>> round(sj.value(cover, sj.LifeTable([0.1, 0.2], 60), age=60, interest=0.05).premium, 2)
    258.5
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
    """A share of the reserve in the state that is left, paid at once on a move such as a lapse.

    It is a share of the reserve even where that is negative.

    Parameters
    ----------
    state : str, int or list
        The state or states on entry to which it is paid.
    amount : float, list or callable, default 1
        The share of the reserve: a number, a list by policy year whose last entry holds on, or a function of time.
    growth, stepped, name
        As for a `LumpSum`.
    frequency, per, waiting, onset_before
        These options of a `LumpSum` do not apply.
    start, stop : float, optional
        It is paid only for moves between these times, in years from the start of the contract. By default, throughout.
    source : str, int or list, optional
        It is paid only on moves from these states. By default, on moves from any.

    Raises
    ------
    ModelError
        If a frequency or `per` is given; and later, if it is valued where the time in state matters.

    Examples
    --------
    >>> import sojourn as sj
    >>> model = sj.MarkovModel({("alive", "lapsed"): sj.Constant(0.05)})
    >>> savings = sj.Contract(10, [sj.Endowment("alive", 1000), sj.valuation.SurrenderValue("lapsed", 0.9)])
    >>> round(sj.value(savings, model, interest=0).premium, 2)
    951.23
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.frequency is not None or self.per is not None:
            raise ModelError("a surrender value is a share of the reserve, paid at once: it takes no frequency or per")

    def _last_time(self, end: Floats) -> Floats:
        """Once nothing else is to be paid, there is no reserve to share."""
        return np.full(end.shape, -np.inf)


@dataclass(frozen=True, repr=False, kw_only=True)
class Endowment(Payment):
    """A sum that is paid if the life is in a state at the end of the term, or on other set dates.

    Parameters
    ----------
    state : str, int or list
        The state or states in which it is paid.
    amount : float, list or callable, default 1
        The sum: a number, a list with an entry for each time in `at`, or a function of time.
    growth : float, default 0
        The share by which the amount grows in a year, counted from the start of the contract.
    stepped : bool, default False
        Whether it grows in a step on each anniversary, and not steadily.
    per : {"amount", "premium", "policy"}, optional
        What multiplies the payment: the policy's amount (the default for benefits), its premium (for premiums, and so
        for commission), or nothing (for expenses).
    name : str, optional
        The payment's label in cash flows.
    onset_before : float, optional
        It is paid only if the present stay began before this time.
    at : float or list, optional
        The rising times at which it is paid, in years from the start of the contract. By default, the end of the term.

    Raises
    ------
    ModelError
        If the times do not rise, or a list of amounts does not match them.

    Examples
    --------
    >>> import sojourn as sj
    >>> savings = sj.Contract(2, [sj.Endowment("alive", 1000)])
    >>> round(sj.value(savings, sj.LifeTable([0.1, 0.2], 60), age=60, interest=0).premium, 2)
    720.0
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
