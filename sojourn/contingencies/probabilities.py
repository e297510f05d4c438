"""Probabilities and expectations of any status: its present values at no interest."""

from __future__ import annotations

from dataclasses import replace

from numpy.typing import ArrayLike

from sojourn._common.arguments import flag
from sojourn.contingencies.figures import Figure
from sojourn.contingencies.insurances_annuities import Ages, annuity, insurance, pure_endowment
from sojourn.contingencies.statuses import Cause, Status, as_status
from sojourn.contingencies.values import PresentValue
from sojourn.models.markov import Basis


def survival(
    basis: Basis | Status, age: Ages, term: ArrayLike = 1, *, duration: ArrayLike = 0.0, year: ArrayLike | None = None
) -> Figure:
    """ₜp: the probability of lasting another `term` years."""
    return _chance(pure_endowment(_whole(basis), age, interest=0, term=term, duration=duration, year=year))


def failure(
    basis: Basis | Status,
    age: Ages,
    term: ArrayLike | None = 1,
    *,
    deferred: ArrayLike = 0.0,
    cause: Cause = None,
    duration: ArrayLike = 0.0,
    year: ArrayLike | None = None,
) -> Figure:
    """ₜq: the probability of lasting `deferred` years and failing in the next `term`, or ever if that is None."""
    cover = insurance(basis, age, interest=0, term=term, deferred=deferred, cause=cause, duration=duration, year=year)
    return _chance(cover)


def expectation(
    basis: Basis | Status,
    age: Ages,
    term: ArrayLike | None = None,
    *,
    curtate: bool = False,
    duration: ArrayLike = 0.0,
    year: ArrayLike | None = None,
) -> PresentValue:
    """e: the expected years still to be lived, within `term` if given: complete, or whole years if `curtate`."""
    frequency = 1 if flag(curtate, "curtate") else None
    return annuity(
        _whole(basis), age, interest=0, term=term, frequency=frequency, arrears=curtate, duration=duration, year=year
    )


def _chance(value: PresentValue) -> Figure:
    return Figure(value._expression, value._labels)


def _whole(basis: Basis | Status) -> Status:
    """The status without any cut in a survivor's payments."""
    status = as_status(basis)
    return replace(status, _paid=dict.fromkeys(status._paid, 1.0))
