"""Insurances and annuities, as contracts for the valuation engine."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, TypeAlias, TypedDict, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arguments import flag
from sojourn._common.arrays import SAME_TIME, Floats
from sojourn._common.labels import State, listing
from sojourn.contingencies.arguments import Frequency, common_shape, finite, not_negative, span, times_a_year
from sojourn.contingencies.expenses import Expenses
from sojourn.contingencies.interest import AnyInterest, level_rates
from sojourn.contingencies.policy_arrays import Payments, PolicyArrays, Terms, scaled
from sojourn.contingencies.statuses import Cause, Status, as_status
from sojourn.contingencies.values import Cover, Premium, PresentValue, apportioned
from sojourn.errors import ModelError
from sojourn.models.markov import Basis
from sojourn.valuation import Annuity, Endowment, LumpSum, Payment

Ages: TypeAlias = ArrayLike | tuple[ArrayLike, ...]
Pattern: TypeAlias = Literal["increasing", "decreasing"] | Sequence[float] | Callable[[Any], Any] | None


def insurance(
    basis: Basis | Status,
    age: Ages,
    *,
    interest: AnyInterest,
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
    """A: `amount` on death within the `term` years (by default, for life) that follow `deferred` years.

    It is paid at the end of the year of death, or of the 1/`frequency` of a year, or at once if "continuous".
    `endowment` is paid on survival to the end. `pattern` multiplies the amount: "increasing" (1, 2, ...),
    "decreasing" (n, ..., 1), a list by year of cover whose last entry holds on, or a function of the years since cover
    began. `growth` raises it by that share each year. Where there are several ways out, `cause` is one, a list, or a
    dict of multiples. The life was selected `duration` years ago, and stands in the calendar `year`.
    """
    status, often = as_status(basis)._on(cause), times_a_year(frequency)
    sums, maturity = finite(amount, "amount"), finite(endowment, "endowment")
    common_shape({"amount": sums, "endowment": maturity})
    unit = np.where(sums != 0, sums, maturity)
    shares: dict[str, Any] = {
        "on_exit": sums != 0,
        "at_end": np.divide(maturity, unit, out=np.zeros(unit.shape), where=unit != 0),
    }

    def benefits(terms: Terms) -> list[Payment]:
        claims = [
            scaled(_varying(LumpSum(to, source=source, frequency=often), terms, pattern, growth), share)
            for (source, to), share in status._claims.items()
        ]
        ends = _endowments(status, terms["at_end"]) if terms["at_end"] else []
        return claims + ends if terms["on_exit"] or not ends else ends

    arrays = _arrays(status, age, interest, term, deferred, unit, duration, year, benefits, pattern)
    labels = {**arrays.labels, "amount": sums, "endowment": maturity}
    return Cover(replace(arrays, labels=labels, terms={**arrays.terms, **shares}))


def pure_endowment(
    basis: Basis | Status,
    age: Ages,
    *,
    interest: AnyInterest,
    term: ArrayLike,
    amount: ArrayLike = 1.0,
    duration: ArrayLike = 0.0,
    year: ArrayLike | None = None,
) -> Cover:
    """ₙE: `amount` after `term` years, on survival."""
    status, sums = as_status(basis), finite(amount, "amount")
    return Cover(_arrays(status, age, interest, term, 0.0, sums, duration, year, lambda _: _endowments(status, 1.0)))


def annuity(
    basis: Basis | Status,
    age: Ages,
    *,
    interest: AnyInterest,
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
    """ä: `amount` a year while alive, in the `term` years (by default, for life) that follow `deferred` years.

    It is paid in `frequency` instalments, in advance unless `arrears`, or is "continuous". If `apportionable`, the
    last instalment is settled to the moment of death. The other arguments are those of `insurance`.
    """
    status, often, late = as_status(basis), times_a_year(frequency), flag(arrears, "arrears")
    if flag(apportionable, "apportionable") and callable(pattern):
        raise ModelError("an apportionable annuity is level within each year: give pattern as a list")

    def benefits(terms: Terms) -> list[Payment]:
        timing: dict[str, Any] = {} if apportionable else {"frequency": often, "arrears": late}
        rate = apportioned(terms, often, arrears=late) if apportionable else 1.0
        return [
            scaled(_varying(Annuity(state, **timing), terms, pattern, growth), rate * share)
            for state, share in status._paid.items()
        ]

    arrays = _arrays(status, age, interest, term, deferred, finite(amount, "amount"), duration, year, benefits, pattern)
    if status._paying[0] in status._paid:  # premiums stop when the annuity begins
        arrays = replace(arrays, terms={**arrays.terms, "premium_term": arrays.terms["deferred"]})
    return Cover(arrays)


class InsuranceOptions(TypedDict, total=False):
    """The arguments of `insurance` that `premium` and `reserve` hand on."""

    term: ArrayLike | None
    deferred: ArrayLike
    amount: ArrayLike
    endowment: ArrayLike
    pattern: Pattern
    growth: float
    frequency: Frequency
    cause: Cause
    duration: ArrayLike
    year: ArrayLike | None


def premium(
    basis: Basis | Status,
    age: Ages,
    *,
    interest: AnyInterest,
    premium_term: ArrayLike | None = None,
    premium_frequency: Frequency = 1,
    expenses: Expenses | None = None,
    **policy: Unpack[InsuranceOptions],
) -> Premium:
    """P: the premium a year for `insurance(basis, age, interest=interest, **policy)`; gross if there are `expenses`.

    `Cover.premium` has further choices, and prices annuities too.
    """
    cover = insurance(basis, age, interest=interest, **policy)
    return cover.premium(term=premium_term, frequency=premium_frequency, expenses=expenses)


def reserve(
    basis: Basis | Status,
    age: Ages,
    time: ArrayLike,
    *,
    interest: AnyInterest,
    premium_term: ArrayLike | None = None,
    premium_frequency: Frequency = 1,
    expenses: Expenses | None = None,
    premium: ArrayLike | None = None,
    state: State | None = None,
    **policy: Unpack[InsuranceOptions],
) -> PresentValue:
    """ₜV: the reserve of an insurance `time` years after its issue at `age`, just before any premium then due.

    The arguments are those of `premium`. The premium is found by equivalence on the same basis, unless it is given.
    """
    cover = insurance(basis, age, interest=interest, **policy)
    paid = cover.premium(term=premium_term, frequency=premium_frequency, expenses=expenses, given=premium)
    return paid.reserve(time, state)


def _endowments(status: Status, multiple: float) -> list[Payment]:
    return [Endowment(state, multiple * share) for state, share in status._paid.items()]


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
    return replace(payment, start=wait, amount=lambda time: shaped._size(np.maximum(time - wait, 0), ended=late))


def _year_of_cover(time: Floats, *, ended: bool) -> Floats:
    """Counted from 1; on an anniversary, the year just `ended` or the one that begins."""
    return np.asarray(np.floor(time + (-SAME_TIME if ended else SAME_TIME)) + 1)


def _arrays(
    status: Status,
    age: Ages,
    interest: AnyInterest,
    term: ArrayLike | None,
    deferred: ArrayLike,
    amount: Floats,
    duration: ArrayLike,
    year: ArrayLike | None,
    benefits: Payments,
    pattern: Pattern = None,
) -> PolicyArrays:
    if isinstance(interest, pd.Series) and isinstance(age, pd.Series) and interest.index.equals(age.index):
        interest = interest.to_numpy()  # two columns of one frame, so a rate for each row and not a curve
    ages, years, wait = status._ages(age), span(term, "term"), not_negative(deferred, "deferred")
    clock = {"duration": not_negative(duration, "duration")} | ({} if year is None else {"year": finite(year, "year")})
    level: Mapping[str, Floats] = {} if (rate := level_rates(interest)) is None else {"interest": rate}
    labels = {**ages, "term": years, "deferred": wait, **level, "amount": amount, **clock}
    common_shape(labels)
    first, *others = ages.values()
    terms: dict[str, Any] = {**level, "deferred": wait, "premium_term": np.inf}
    terms |= {f"gap {life}": (other - first).round(11) for life, other in enumerate(others)}
    if isinstance(pattern, str):
        if pattern not in (named := ("increasing", "decreasing")):
            raise ModelError(f"pattern must be one of {listing(named)}, a list or a function, not {pattern!r}")
        if pattern == "decreasing":
            terms["term"] = finite(years, "the term of a decreasing benefit")
    return PolicyArrays(
        status, interest, labels, {"age": first, "term": wait + years, "amount": amount, **clock}, terms, benefits
    )
