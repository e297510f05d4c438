"""Payments that depend on no life."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn._common.arguments import flag
from sojourn._common.arrays import FloatOrArray, Floats, scalar_or_array
from sojourn.contingencies.insurances_annuities import Pattern, annuity
from sojourn.errors import ModelError
from sojourn.models.laws import Constant
from sojourn.valuation.arguments import Frequency, common_shape, finite, not_negative, span
from sojourn.valuation.interest import InterestOrRates, as_interest, level_rates


def annuity_certain(
    term: ArrayLike | None,
    *,
    interest: InterestOrRates,
    deferred: ArrayLike = 0.0,
    amount: ArrayLike = 1.0,
    pattern: Pattern = None,
    growth: float = 0.0,
    frequency: Frequency = 1,
    arrears: bool = False,
    accumulated: bool = False,
) -> FloatOrArray:
    """The value now, or at its end if `accumulated`, of `amount` a year for `term` years, or for ever if that is None.

    The arguments are those of `annuity`, so payments are in advance unless `arrears`.
    """
    paid: dict[str, Any] = {"amount": amount, "pattern": pattern, "growth": growth, "frequency": frequency}
    now = annuity(Constant(0.0), 0, interest=interest, term=term, deferred=deferred, arrears=arrears, **paid).value
    if not flag(accumulated, "accumulated"):
        return now
    end = finite(span(term, "term") + not_negative(deferred, "deferred"), "the term of an accumulation")
    return scalar_or_array(now * _accumulation(interest, end))


def present_value(
    amounts: ArrayLike, times: ArrayLike, *, interest: InterestOrRates, at: ArrayLike = 0.0
) -> FloatOrArray:
    """The value at the time `at` of `amounts` due at `times`. The payments lie along the last axis."""
    paid, due = finite(amounts, "amounts"), not_negative(times, "times")
    common_shape({"amounts": paid, "times": due})
    paid, due = np.broadcast_arrays(np.atleast_1d(paid), due)
    now, when = (paid * discounts(interest, due, apart=True)).sum(axis=-1), not_negative(at, "at")
    common_shape({"the values": now, "at": when})
    return scalar_or_array(now * (_accumulation(interest, when) if when.any() else np.ones(when.shape)))


def discounts(interest: InterestOrRates, times: Floats, *, apart: bool = False) -> Floats:
    """The expected discount factors. If `apart`, an array of rates is kept off the last axis of the times."""
    if (level := level_rates(interest)) is None:
        basis = as_interest(interest)
        return basis._discount(np.zeros(times.size), times.ravel())[:, basis._first].reshape(times.shape)
    level = level[..., None] if apart else level
    common_shape({"interest": level, "times": times})
    return np.asarray((1 + level) ** -times)


def _accumulation(interest: InterestOrRates, times: Floats) -> Floats:
    if level_rates(interest) is None and as_interest(interest)._random:
        raise ModelError("under random interest only values now are given; see LognormalInterest.moments")
    return 1 / discounts(interest, times)
