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
    """The probability ₜp that a life, or a status of several lives, survives a period.

    Parameters
    ----------
    basis : law, table, model, fit, graduation or Status
        The mortality, or other rates of exit. The error of an estimated basis is carried into the result.
    age : float, array_like or tuple
        The exact age now, in years. For a status of several lives, a tuple with the age of each.
    term : float or array_like, default 1
        The length of the period, in years.
    duration : float or array_like, default 0
        The years since selection. On a select table, [40]+2.5 is `age=42.5, duration=2.5`.
    year : float or array_like, optional
        The calendar time now, such as 2025.5. It is needed if the rates depend on it.

    Returns
    -------
    Figure
        The probability, with its standard error if the basis was estimated.

    Raises
    ------
    ModelError
        If the period runs beyond the table.

    Examples
    --------
    >>> import sojourn as sj
    >>> from sojourn import contingencies as lc
    >>> round(lc.survival(sj.LifeTable([0.1, 0.2], 60), 60, 2), 4)
    0.72
    """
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
    """The probability ₜq that a life dies, or a status of several lives fails, within a period.

    Parameters
    ----------
    basis : law, table, model, fit, graduation or Status
        The mortality, or other rates of exit. The error of an estimated basis is carried into the result.
    age : float, array_like or tuple
        The exact age now, in years. For a status of several lives, a tuple with the age of each.
    term : float, array_like or None, default 1
        The length of the period, in years. None is the rest of life.
    deferred : float or array_like, default 0
        The years that must be survived before the period begins.
    cause : str, list or dict, optional
        The exits that count, where the basis has several: one cause, a list, or a dict from causes to multiples of the
        amount.
    duration : float or array_like, default 0
        The years since selection. On a select table, [40]+2.5 is `age=42.5, duration=2.5`.
    year : float or array_like, optional
        The calendar time now, such as 2025.5. It is needed if the rates depend on it.

    Returns
    -------
    Figure
        The probability, with its standard error if the basis was estimated.

    Raises
    ------
    ModelError
        If the period runs beyond the table, or the basis has several exits and no `cause` is given.

    Examples
    --------
    >>> import sojourn as sj
    >>> from sojourn import contingencies as lc
    >>> round(lc.failure(sj.LifeTable([0.1, 0.2], 60), 60, deferred=1), 4)
    0.18
    """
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
    """The expectation of life e, complete or curtate.

    Parameters
    ----------
    basis : law, table, model, fit, graduation or Status
        The mortality, or other rates of exit. The error of an estimated basis is carried into the result.
    age : float, array_like or tuple
        The exact age now, in years. For a status of several lives, a tuple with the age of each.
    term : float or array_like, optional
        Count only the years lived within this many years. By default there is no limit.
    curtate : bool, default False
        Whether to count only whole years.
    duration : float or array_like, default 0
        The years since selection. On a select table, [40]+2.5 is `age=42.5, duration=2.5`.
    year : float or array_like, optional
        The calendar time now, such as 2025.5. It is needed if the rates depend on it.

    Returns
    -------
    PresentValue
        The expected years. Its `variance` is that of the lifetime.

    Raises
    ------
    ModelError
        If no term is given and the table does not end with q = 1.

    Examples
    --------
    >>> import sojourn as sj
    >>> from sojourn import contingencies as lc
    >>> round(lc.expectation(sj.LifeTable([0.2, 0.5, 1], 98), 98, curtate=True), 4)
    1.2
    """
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
