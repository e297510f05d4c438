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
    """The present or accumulated value of an annuity that is paid whether or not anyone lives.

    Parameters
    ----------
    term : float, array_like or None
        The years of payment, counted from the end of the deferral. None is a perpetuity.
    interest : float, array_like or interest
        The annual effective rate, or any other form of interest that `sojourn.value` takes.
    deferred : float or array_like, default 0
        The years before payment begins.
    amount : float or array_like, default 1
        The amount a year.
    pattern : {"increasing", "decreasing"}, list or callable, optional
        Multiplies the amount: by 1, 2, ..., n; by n, ..., 1; by a list by year of cover, whose last entry holds on; or
        by a function of the years since cover began. By default the amount is level.
    growth : float, default 0
        The share by which the amount rises after each year of payment.
    frequency : int or "continuous", default 1
        The number of instalments a year.
    arrears : bool, default False
        Whether each instalment is paid at the end of its period, and not at the start.
    accumulated : bool, default False
        Whether to give the value at the end of the term, and not the value now.

    Returns
    -------
    float or ndarray
        The value.

    Raises
    ------
    ModelError
        If a perpetuity is to be accumulated, or a term is negative.

    Examples
    --------
    >>> from sojourn import contingencies as lc
    >>> round(lc.annuity_certain(10, interest=0.05, arrears=True), 4)
    7.7217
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
    """The value of payments that are certain.

    Parameters
    ----------
    amounts : array_like
        The payments, which lie along the last axis.
    times : array_like
        When each is due, in years from now.
    interest : float, array_like or interest
        The annual effective rate, or any other form of interest that `sojourn.value` takes.
    at : float or array_like, default 0
        The time at which they are valued. Earlier payments are accumulated to it.

    Returns
    -------
    float or ndarray
        The value.

    Raises
    ------
    ModelError
        If a time is negative, or the shapes of the amounts and times do not match.

    Examples
    --------
    >>> from sojourn import contingencies as lc
    >>> round(lc.present_value([100, 100, 1100], [1, 2, 3], interest=0.04), 2)
    1166.51
    """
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
