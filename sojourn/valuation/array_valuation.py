"""One contract valued for whole arrays of ages and terms."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn._common.arrays import SAME_TIME, Floats, Ints, floats
from sojourn._common.labels import State
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.models.markov import Basis
from sojourn.valuation.arguments import LONGEST_TERM
from sojourn.valuation.contract import Contract
from sojourn.valuation.horizon import within_horizon
from sojourn.valuation.interest import InterestLike
from sojourn.valuation.interest_variance import LognormalVariances, check_no_chain
from sojourn.valuation.policy_paths import PolicyPaths
from sojourn.valuation.portfolio.planner import each_gradient, moments
from sojourn.valuation.pricing import equivalence
from sojourn.valuation.thiele import Thiele


class ArrayValuation:
    """`value` for arguments that broadcast; every figure is an array of their shape, found when first asked for.

    Ages are exact. `term` replaces the contract's, and is infinite for life; `amount` multiplies the benefits.
    A gradient has a further last axis, that of the error z.
    """

    def __init__(
        self,
        contract: Contract,
        model: Basis,
        *,
        interest: InterestLike,
        age: ArrayLike | None = None,
        term: ArrayLike | None = None,
        duration: ArrayLike = 0.0,
        year: ArrayLike | None = None,
        state: State | None = None,
        premium: ArrayLike | None = None,
        amount: ArrayLike = 1.0,
    ) -> None:
        self._thiele, self._state = Thiele(contract, model, interest), state
        term = (np.inf if contract.term is None else contract.term) if term is None else term
        self._clock = Clock.of(age=age, duration=duration, year=year)
        self._term, self._amount = floats(term, "term"), floats(amount, "amount")
        self._given = None if premium is None else floats(premium, "premium")
        for name, times in {**self._clock.readings, "term": np.where(self._term == np.inf, 0, self._term)}.items():
            if not (usable := (times >= 0) & (times <= LONGEST_TERM)).all():
                wrong = times.flat[usable.argmin()]
                bound = f"at most {LONGEST_TERM:,.0f}" if wrong > 0 else "not negative"
                raise ModelError(f"{name} must be a number of years that is {bound}, not {wrong:g}", argument=name)
        if np.isinf(self._amount).any() or (self._given is not None and np.isinf(self._given).any()):
            raise ModelError("amounts and premiums must be finite")
        self._shape = _shape(
            self._clock.shape, self._term.shape, self._amount.shape, () if self._given is None else self._given.shape
        )

    @property
    def conventions(self) -> tuple[str, ...]:
        return self._thiele.conventions

    @cached_property
    def premium(self) -> Floats:
        """By equivalence, unless it was given; the single premium if the contract has no pattern of premiums."""
        return self._equivalence[0] if self._given is None else np.broadcast_to(self._given, self._shape)

    @cached_property
    def premium_gradient(self) -> Floats:
        if self._given is not None:
            return np.zeros((*self._shape, self._thiele.model._error_size))
        return self._opening.gradient / self._equivalence[1][..., None]

    @property
    def premium_std_error(self) -> Floats:
        return np.asarray(np.linalg.norm(self.premium_gradient, axis=-1))

    def at(self, time: ArrayLike = 0.0, state: State | None = None) -> "ArrayReserves":
        """The present value of what is still to come at `time`, in `state` or else in the starting state."""
        times, thiele = floats(time, "time"), self._thiele
        shape = _shape(self._shape, times.shape)
        if not ((times >= 0) & (times <= self._term + SAME_TIME) & np.isfinite(times)).all():
            raise ModelError("time must lie between 0 and the term")
        thiele.interest._check_reserve(times)
        paths = PolicyPaths.of(self._clock, np.broadcast_to(times, shape), np.maximum(self._term, times))
        number = np.full(len(paths), thiele.generator.number[thiele.index(self._state if state is None else state)])
        thiele.generator.check_alive(paths.clock.advance(paths.start - 2 * SAME_TIME * (paths.start > 0)).age, number)
        return ArrayReserves(thiele, paths, number, shape, self._scales)

    @cached_property
    def _opening(self) -> "ArrayReserves":
        return self.at()

    @cached_property
    def _equivalence(self) -> tuple[Floats, Floats]:
        return equivalence(self._thiele.contract, self._opening.streams, self._amount)

    def _scales(self) -> Floats:
        contract = self._thiele.contract
        return contract._scales(self._amount, self.premium if "premium" in contract._streams else 0.0)


class ArrayReserves:
    """The present value of the outgo less the premiums, which are held as they are."""

    def __init__(
        self, thiele: Thiele, paths: PolicyPaths, state: Ints, shape: tuple[int, ...], scales: Callable[[], Floats]
    ) -> None:
        self._thiele, self._paths, self._state, self._shape, self._scaling = thiele, paths, state, shape, scales

    @cached_property
    def streams(self) -> Floats:
        """The mean for 1 of each of the contract's `_streams`, along a last axis."""
        return self._shaped(moments(self._thiele, self._for_means, self._state)[0])

    @property
    def mean(self) -> Floats:
        return np.asarray((self.streams * self._shaped(self._scales)).sum(axis=-1))

    @cached_property
    def variance(self) -> Floats:
        if self.lognormal is not None:
            return self._shaped(self.lognormal.variance)
        paths = within_horizon(self._thiele, self._paths, 2)
        return self._shaped(moments(self._thiele, paths, self._state, self._scales)[1])

    @property
    def variance_from_interest(self) -> Floats:
        check_no_chain(self._thiele)
        return np.zeros(self._shape) if self.lognormal is None else self._shaped(self.lognormal.from_interest)

    @cached_property
    def lognormal(self) -> LognormalVariances | None:
        """The variances of the flat rows, if interest is lognormal."""
        if not self._thiele.interest._lognormal:
            return None
        return LognormalVariances(self._thiele, self._paths, self._state, self._scales)

    @cached_property
    def gradient(self) -> Floats:
        return self._shaped(each_gradient(self._thiele, self._for_means, self._state, self._scales))

    @property
    def std_error(self) -> Floats:
        return np.asarray(np.linalg.norm(self.gradient, axis=-1))

    @cached_property
    def _for_means(self) -> PolicyPaths:
        return within_horizon(self._thiele, self._paths, 1)

    @cached_property
    def _scales(self) -> Floats:
        streams = self._thiele.streams
        return np.broadcast_to(self._scaling(), (*self._shape, streams)).reshape(-1, streams)

    def _shaped(self, rows: Floats) -> Floats:
        return rows.reshape((*self._shape, *rows.shape[1:]))


def _shape(*shapes: Any) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise ModelError("the ages, terms, durations, times and premiums have shapes that do not match") from None
