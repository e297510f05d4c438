"""Insurances and annuities, as contracts for the valuation engine."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arguments import flag
from sojourn._common.arrays import SAME_TIME, Floats
from sojourn._common.labels import State, listing
from sojourn.contingencies.expenses import Expenses
from sojourn.contingencies.policy_arrays import Payments, PolicyArrays, Terms, scaled
from sojourn.contingencies.statuses import Cause, Status, as_status
from sojourn.contingencies.values import Cover, Premium, PresentValue, apportioned
from sojourn.errors import ModelError
from sojourn.models.markov import Basis
from sojourn.valuation import Annuity, Endowment, LumpSum, Payment
from sojourn.valuation.arguments import Frequency, TimeFunction, common_shape, finite, not_negative, span, times_a_year
from sojourn.valuation.interest import InterestOrRates, level_rates

Ages: TypeAlias = ArrayLike | tuple[ArrayLike, ...]
Pattern: TypeAlias = Literal["increasing", "decreasing"] | Sequence[float] | TimeFunction | None


def insurance(
    basis: Basis | Status,
    age: Ages,
    *,
    interest: InterestOrRates,
    term: ArrayLike | None = None,
    deferred: ArrayLike = 0.0,
    amount: ArrayLike = 1.0,
    endowment: ArrayLike = 0.0,
    pattern: Pattern = None,
    growth: float = 0.0,
    frequency: Frequency = 1,
    cause: Cause = None,
    duration: ArrayLike = 0.0,
    year: ArrayLike | None = None,
) -> Cover:
    """The net single premium A of a whole life, term, deferred or endowment insurance.

    Ages, terms, amounts and level rates of interest may be arrays, which are broadcast together.

    Parameters
    ----------
    basis : law, table, model, fit, graduation or Status
        The mortality, or other rates of exit. The error of an estimated basis is carried into the result.
    age : float, array_like or tuple
        The exact age now, in years. For a status of several lives, a tuple with the age of each.
    interest : float, array_like or interest
        The annual effective rate, or any other form of interest that `sojourn.value` takes.
    term : float or array_like, optional
        The years of cover, counted from the end of the deferral. By default, for life.
    deferred : float or array_like, default 0
        The years before cover begins.
    amount : float or array_like, default 1
        The sum insured. A list has one amount for each policy; amounts by year go in `pattern`.
    endowment : float or array_like, default 0
        The sum paid on survival to the end of the term.
    pattern : {"increasing", "decreasing"}, list or callable, optional
        Multiplies the amount: by 1, 2, ..., n; by n, ..., 1; by a list by year of cover, whose last entry holds on; or
        by a function of the years since cover began. By default the amount is level.
    growth : float, default 0
        The share by which the amount rises after each year of cover.
    frequency : int or "continuous", default 1
        The sum is paid at the end of the policy year of death (1), of its month (12) and so on, or at the moment of
        death ("continuous").
    cause : str, list or dict, optional
        The exits that count, where the basis has several: one cause, a list, or a dict from causes to multiples of the
        amount.
    duration : float or array_like, default 0
        The years since selection. On a select table, [40]+2.5 is `age=42.5, duration=2.5`.
    year : float or array_like, optional
        The calendar time now, such as 2025.5. It is needed if the rates depend on it.

    Returns
    -------
    Cover
        The expected present value, which works as a number. It also has a `variance` and a `std_error`, and gives
        premiums and reserves.

    Raises
    ------
    ModelError
        If the cover runs beyond a table that does not end with q = 1, or the basis has several exits and no `cause` is
        given.

    References
    ----------
    Dickson, D. C. M., Hardy, M. R. and Waters, H. R. (2020). Actuarial Mathematics for Life Contingent Risks, 3rd
    edition. Cambridge University Press.

    Examples
    --------
    >>> import sojourn as sj
    >>> from sojourn import contingencies as lc
    >>> law = sj.Makeham(alpha=0.00022, beta=2.7e-6, gamma=0.116894)
    >>> round(lc.insurance(law, 40, interest=0.05), 4)
    0.1211
    >>> lc.insurance(law, [40, 50], interest=0.05, term=20, amount=1000).value.round(1).tolist()
    [14.6, 40.2]
    """
    status, often = as_status(basis)._on(cause), times_a_year(frequency)
    sums, maturity = finite(amount, "amount"), finite(endowment, "endowment")
    common_shape({"amount": sums, "endowment": maturity})
    unit = np.where(sums != 0, sums, maturity)
    shares: dict[str, Any] = {
        "on_exit": sums != 0,
        "at_end": np.divide(maturity, unit, out=np.zeros(unit.shape), where=unit != 0),
    }
    benefits = partial(_claims, status, often, pattern, growth)
    arrays = policy_arrays(status, age, interest, term, deferred, unit, duration, year, benefits, pattern)
    labels = {**arrays.labels, "amount": sums, "endowment": maturity}
    return Cover(replace(arrays, labels=labels, terms={**arrays.terms, **shares}))


def pure_endowment(
    basis: Basis | Status,
    age: Ages,
    *,
    interest: InterestOrRates,
    term: ArrayLike,
    amount: ArrayLike = 1.0,
    duration: ArrayLike = 0.0,
    year: ArrayLike | None = None,
) -> Cover:
    """The expected present value ₙE of a sum that is paid on survival to the end of the term.

    Parameters
    ----------
    basis : law, table, model, fit, graduation or Status
        The mortality, or other rates of exit. The error of an estimated basis is carried into the result.
    age : float, array_like or tuple
        The exact age now, in years. For a status of several lives, a tuple with the age of each.
    interest : float, array_like or interest
        The annual effective rate, or any other form of interest that `sojourn.value` takes.
    term : float or array_like
        The years until the sum is paid.
    amount : float or array_like, default 1
        The sum paid.
    duration : float or array_like, default 0
        The years since selection. On a select table, [40]+2.5 is `age=42.5, duration=2.5`.
    year : float or array_like, optional
        The calendar time now, such as 2025.5. It is needed if the rates depend on it.

    Returns
    -------
    Cover
        The expected present value, with its variance and standard error.

    Raises
    ------
    ModelError
        If the term runs beyond the table.

    Examples
    --------
    >>> import sojourn as sj
    >>> from sojourn import contingencies as lc
    >>> round(lc.pure_endowment(sj.LifeTable([0.1, 0.2], 60), 60, interest=0.05, term=2, amount=1000), 2)
    653.06
    """
    status, sums = as_status(basis), finite(amount, "amount")
    return Cover(policy_arrays(status, age, interest, term, 0.0, sums, duration, year, partial(_endowments, status)))


def annuity(
    basis: Basis | Status,
    age: Ages,
    *,
    interest: InterestOrRates,
    term: ArrayLike | None = None,
    deferred: ArrayLike = 0.0,
    amount: ArrayLike = 1.0,
    pattern: Pattern = None,
    growth: float = 0.0,
    frequency: Frequency = 1,
    arrears: bool = False,
    apportionable: bool = False,
    duration: ArrayLike = 0.0,
    year: ArrayLike | None = None,
) -> Cover:
    """The expected present value ä of a life annuity: whole life, temporary or deferred.

    Ages, terms, amounts and level rates of interest may be arrays, which are broadcast together.

    Parameters
    ----------
    basis : law, table, model, fit, graduation or Status
        The mortality, or other rates of exit. The error of an estimated basis is carried into the result.
    age : float, array_like or tuple
        The exact age now, in years. For a status of several lives, a tuple with the age of each.
    interest : float, array_like or interest
        The annual effective rate, or any other form of interest that `sojourn.value` takes.
    term : float or array_like, optional
        The years of cover, counted from the end of the deferral. By default, for life.
    deferred : float or array_like, default 0
        The years before cover begins.
    amount : float or array_like, default 1
        The amount a year, however many instalments it is paid in.
    pattern : {"increasing", "decreasing"}, list or callable, optional
        Multiplies the amount: by 1, 2, ..., n; by n, ..., 1; by a list by year of cover, whose last entry holds on; or
        by a function of the years since cover began. By default the amount is level.
    growth : float, default 0
        The share by which the amount rises after each year of cover.
    frequency : int or "continuous", default 1
        The number of instalments a year.
    arrears : bool, default False
        Whether each instalment is paid at the end of its period, and not at the start.
    apportionable : bool, default False
        Whether the last instalment is settled to the moment of death.
    duration : float or array_like, default 0
        The years since selection. On a select table, [40]+2.5 is `age=42.5, duration=2.5`.
    year : float or array_like, optional
        The calendar time now, such as 2025.5. It is needed if the rates depend on it.

    Returns
    -------
    Cover
        The expected present value, which works as a number. It also has a `variance` and a `std_error`, and gives
        premiums and reserves.

    Raises
    ------
    ModelError
        If the payments run beyond a table that does not end with q = 1, or an apportionable annuity has a function as
        its `pattern`.

    References
    ----------
    Dickson, D. C. M., Hardy, M. R. and Waters, H. R. (2020). Actuarial Mathematics for Life Contingent Risks, 3rd
    edition. Cambridge University Press.

    Examples
    --------
    >>> import sojourn as sj
    >>> from sojourn import contingencies as lc
    >>> law = sj.Makeham(alpha=0.00022, beta=2.7e-6, gamma=0.116894)
    >>> round(lc.annuity(law, 65, interest=0.05), 2)
    13.55
    >>> round(lc.annuity(law, 50, interest=0.05, deferred=15, amount=1200, frequency=12))
    7248
    """
    status, often, late = as_status(basis), times_a_year(frequency), flag(arrears, "arrears")
    if flag(apportionable, "apportionable") and callable(pattern):
        raise ModelError("an apportionable annuity is level within each year: give pattern as a list")
    benefits = partial(instalments, status, often, late, apportionable, pattern, growth)
    arrays = policy_arrays(
        status, age, interest, term, deferred, finite(amount, "amount"), duration, year, benefits, pattern
    )
    if status._paying[0] in status._paid:  # premiums stop when the annuity begins
        arrays = replace(arrays, terms={**arrays.terms, "premium_term": arrays.terms["deferred"]})
    return Cover(arrays)


def premium(
    basis: Basis | Status,
    age: Ages,
    *,
    interest: InterestOrRates,
    premium_term: ArrayLike | None = None,
    premium_frequency: Frequency = 1,
    expenses: Expenses | None = None,
    term: ArrayLike | None = None,
    deferred: ArrayLike = 0.0,
    amount: ArrayLike = 1.0,
    endowment: ArrayLike = 0.0,
    pattern: Pattern = None,
    growth: float = 0.0,
    frequency: Frequency = 1,
    cause: Cause = None,
    duration: ArrayLike = 0.0,
    year: ArrayLike | None = None,
) -> Premium:
    """The level premium P a year for an insurance: net, or gross if there are expenses.

    `Cover.premium` has further choices, and prices annuities too.

    Parameters
    ----------
    basis, age, interest, term, deferred, amount, endowment, pattern, growth, frequency, cause, duration, year
        The cover, as in `insurance`.
    premium_term : float or array, optional
        The years for which premiums are due; by default throughout. With 0 there is a single premium.
    premium_frequency : int or "continuous", default 1
        The instalments a year, which are paid in advance.
    expenses : Expenses, optional
        What the premium must meet beside the benefits.

    Returns
    -------
    Premium
        The premium a year, with its `loss` and its `reserve`.

    Raises
    ------
    ModelError
        If the cover is one that `insurance` refuses, or the premium term is negative.

    References
    ----------
    Dickson, D. C. M., Hardy, M. R. and Waters, H. R. (2020). Actuarial Mathematics for Life Contingent Risks, 3rd
    edition. Cambridge University Press.

    Examples
    --------
    >>> import sojourn as sj
    >>> table = sj.LifeTable([0.1, 0.2], 60)
    >>> round(sj.contingencies.premium(table, 60, interest=0, term=2, amount=1000), 2)
    147.37
    """
    cover = insurance(
        basis,
        age,
        interest=interest,
        term=term,
        deferred=deferred,
        amount=amount,
        endowment=endowment,
        pattern=pattern,
        growth=growth,
        frequency=frequency,
        cause=cause,
        duration=duration,
        year=year,
    )
    return cover.premium(term=premium_term, frequency=premium_frequency, expenses=expenses)


def reserve(
    basis: Basis | Status,
    age: Ages,
    time: ArrayLike,
    *,
    interest: InterestOrRates,
    premium_term: ArrayLike | None = None,
    premium_frequency: Frequency = 1,
    expenses: Expenses | None = None,
    premium: ArrayLike | None = None,
    state: State | None = None,
    term: ArrayLike | None = None,
    deferred: ArrayLike = 0.0,
    amount: ArrayLike = 1.0,
    endowment: ArrayLike = 0.0,
    pattern: Pattern = None,
    growth: float = 0.0,
    frequency: Frequency = 1,
    cause: Cause = None,
    duration: ArrayLike = 0.0,
    year: ArrayLike | None = None,
) -> PresentValue:
    """The prospective reserve ₜV of an insurance, just before any premium that is then due.

    Parameters
    ----------
    basis, age, interest, term, deferred, amount, endowment, pattern, growth, frequency, cause, duration, year
        The cover at its issue, as in `insurance`. A select table is read on the row of that age at every time.
    time : float or array
        The years since issue.
    premium_term, premium_frequency, expenses
        As in `premium`.
    premium : float or array, optional
        The premium a year; by default it is found by equivalence on the same basis.
    state : str, optional
        With several lives, who is left, as in "dead, alive"; by default all are.

    Returns
    -------
    PresentValue
        The prospective reserve. Its `variance` is that of the future loss.

    Raises
    ------
    ModelError
        If the cover is one that `insurance` refuses, or the time lies outside its term.

    References
    ----------
    Dickson, D. C. M., Hardy, M. R. and Waters, H. R. (2020). Actuarial Mathematics for Life Contingent Risks, 3rd
    edition. Cambridge University Press.

    Examples
    --------
    >>> import sojourn as sj
    >>> table = sj.LifeTable([0.1, 0.2], 60)
    >>> round(sj.contingencies.reserve(table, 60, 1, interest=0, term=2, amount=1000), 2)
    52.63
    """
    cover = insurance(
        basis,
        age,
        interest=interest,
        term=term,
        deferred=deferred,
        amount=amount,
        endowment=endowment,
        pattern=pattern,
        growth=growth,
        frequency=frequency,
        cause=cause,
        duration=duration,
        year=year,
    )
    paid = cover.premium(term=premium_term, frequency=premium_frequency, expenses=expenses, given=premium)
    return paid.reserve(time, state)


def _claims(status: Status, frequency: int | None, pattern: Pattern, growth: float, terms: Terms) -> list[Payment]:
    """The payments of an insurance: on each move that is covered, and on survival."""
    claims = [
        scaled(_varying(LumpSum(to, source=source, frequency=frequency), terms, pattern, growth), share)
        for (source, to), share in status._claims.items()
    ]
    ends = _endowments(status, terms) if terms["at_end"] else []
    return claims + ends if terms["on_exit"] or not ends else ends


def _endowments(status: Status, terms: Terms) -> list[Payment]:
    return [Endowment(state, terms.get("at_end", 1.0) * share) for state, share in status._paid.items()]


def instalments(
    status: Status,
    frequency: int | None,
    arrears: bool,
    apportionable: bool,
    pattern: Pattern,
    growth: float,
    terms: Terms,
) -> list[Payment]:
    """The payments of an annuity, in each state in which it is due."""
    timing: dict[str, Any] = {} if apportionable else {"frequency": frequency, "arrears": arrears}
    rate = apportioned(terms, frequency, arrears=arrears) if apportionable else 1.0
    return [
        scaled(_varying(Annuity(state, **timing), terms, pattern, growth), rate * share)
        for state, share in status._paid.items()
    ]


def _varying(payment: Annuity | LumpSum, terms: Terms, pattern: Pattern, growth: float) -> Payment:
    """The payment from the end of the deferral on, with its pattern and growth counted from then."""
    wait, late = terms["deferred"], getattr(payment, "arrears", False)
    amount: Any = 1.0 if pattern is None else pattern
    if isinstance(pattern, str) and pattern == "increasing":
        amount = partial(_year_of_cover, ended=late)
    elif isinstance(pattern, str):
        amount = np.arange(max(np.ceil(terms["term"] - SAME_TIME), 1), 0, -1)
    shaped = replace(payment, amount=amount, growth=growth, stepped=True)
    if not wait or (pattern is None and not growth):
        return replace(shaped, start=wait)
    return replace(payment, start=wait, amount=partial(_deferred_amount, shaped, wait, late))


def _deferred_amount(payment: Payment, wait: float, ended: bool, time: Floats) -> Floats:
    return payment._size(np.maximum(time - wait, 0), ended=ended)


def _year_of_cover(time: Floats, *, ended: bool) -> Floats:
    """Counted from 1; on an anniversary, the year just `ended` or the one that begins."""
    return np.asarray(np.floor(time + (-SAME_TIME if ended else SAME_TIME)) + 1)


def policy_arrays(
    status: Status,
    age: Ages,
    interest: InterestOrRates,
    term: ArrayLike | None,
    deferred: ArrayLike,
    amount: Floats,
    duration: ArrayLike,
    year: ArrayLike | None,
    benefits: Payments,
    pattern: Pattern = None,
) -> PolicyArrays:
    """The policies that a user's arguments describe, with these benefits."""
    if isinstance(interest, pd.Series) and isinstance(age, pd.Series) and interest.index.equals(age.index):
        interest = interest.to_numpy()  # two columns of one frame, so a rate for each row and not a curve
    ages, years, wait = status._ages(age), span(term, "term"), not_negative(deferred, "deferred")
    clock = {"duration": not_negative(duration, "duration")} | ({} if year is None else {"year": finite(year, "year")})
    level: Mapping[str, Floats] = {} if (rate := level_rates(interest)) is None else {"interest": rate}
    labels = {**ages, "term": years, "deferred": wait, **level, "amount": amount, **clock}
    common_shape(labels)
    (first, *others), notes = status._exact_ages(ages.values(), clock["duration"])
    terms: dict[str, Any] = {**level, "deferred": wait, "premium_term": np.inf}
    terms |= {f"gap {life}": (other - first).round(11) for life, other in enumerate(others)}
    if isinstance(pattern, str):
        if pattern not in (named := ("increasing", "decreasing")):
            raise ModelError(f"pattern must be one of {listing(named)}, a list or a function, not {pattern!r}")
        if pattern == "decreasing":
            terms["term"] = finite(years, "the term of a decreasing benefit")
    return PolicyArrays(
        status,
        interest,
        labels,
        {"age": first, "term": wait + years, "amount": amount, **clock},
        terms,
        benefits,
        notes=notes,
    )
