"""Undoing the rounding of the ages, durations and terms in a policy file.

A value jumps where the age at issue passes from one row of a table to the next, and where a date of payment passes.
Policies often stand exactly there, so an error of 0.003 years in an age can cost a tenth of a reserve. The size of the
error is read from the column itself: from its decimals, and from whether it is a count of days.
"""

from collections.abc import Sequence

import numpy as np

from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints
from sojourn._common.notes import Notes

DAY = 1 / 365.25
FLOAT_ERROR = 1e-5
"""The error of a column that shows no rounding. It covers ages that were once held in single precision."""

_DECIMALS = 0.1, 0.01, 0.001, 0.0001
_DAYS_A_YEAR = 365.25, 365.2425
_LEAP_ERROR = 1.5 * DAY
"""How far days divided by the mean length of a year can lie from the years between two dates."""
_WIDEST_WINDOW = 0.25
"""If rounding errors cover more than this share of a period, nothing can be told from them."""
_FEWEST_SPREAD = 100
"""Fewer policies cannot show that their ages are spread, and are taken as they stand."""
_COARSE = 0.005
"""Rounding to more than two decimals puts too few policies on an edge to matter."""
_SAMPLE = 100


def is_whole(values: Floats, tolerance: Floats | float = SAME_TIME) -> Bools:
    return np.asarray(np.abs(values - np.round(values)) <= tolerance)


def rounding_error(years: Floats) -> float:
    """How far a column of years may lie from the truth. Whole numbers are taken as they stand."""
    if _all_multiples(years, 1.0, SAME_TIME):
        return 0.0
    error = _last_decimal(years) / 2 + FLOAT_ERROR
    return error + _LEAP_ERROR * any(_all_multiples(years, 1 / days, error) for days in _DAYS_A_YEAR)


def rounding_errors(years: Floats) -> Floats:
    """The error of each value: the column's, or more for those that a file of mixed origin has rounded further."""
    errors, finest = np.full(years.shape, rounding_error(years)), _last_decimal(years)
    fractional = ~is_whole(years)
    for unit in (*_DECIMALS, DAY) if fractional.any() else ():
        rounded = fractional & is_whole(years / unit, 1e-6)
        if rounded.sum() > 2 * fractional.sum() * finest / unit:
            errors[rounded] = np.maximum(errors[rounded], _LEAP_ERROR if unit == DAY else unit / 2 + FLOAT_ERROR)
    return errors


def rounded_from_whole(values: Floats, errors: Sequence[Floats], periods: int = 1) -> Bools:
    """Which values were a whole number of periods, so many to the year, before these errors of rounding were added.

    Values within rounding of a whole number are taken for one only if there are twice as many as chance would put
    there, so that most of them must be. Values that are truly spread are therefore left alone, and gain no bias.
    The errors of two columns mostly cancel, so their sum is allowed only if it accounts for nearly every value.
    """
    each = periods * np.array([np.broadcast_to(error, values.shape) for error in errors])
    each *= 2 * each.max(axis=0) <= _WIDEST_WINDOW
    near, within = (is_whole(values * periods, error + SAME_TIME) for error in (each.max(axis=0), each.sum(axis=0)))
    if not values.size or not _heaped(int(near.sum()), near.size, each.max(axis=0).mean()):
        return np.zeros(values.shape, dtype=bool)
    return within if within.mean() > 0.95 else near


def on_row_edges(issue_age: Floats, error: float, edges: Floats) -> Ints:
    """The policies that rounding has put on an edge between two rows, in a book whose ages at issue are spread."""
    if len(issue_age) < _FEWEST_SPREAD or error < _COARSE:
        return np.empty(0, dtype=np.intp)
    below, above = (np.searchsorted(edges, issue_age + side * FLOAT_ERROR / 2) for side in (-1, 1))
    on_edge = np.flatnonzero(above > below)
    return on_edge[:0] if _heaped(len(on_edge), len(issue_age), error) else on_edge


def on_anniversaries(duration: Floats) -> Ints:
    """The policies that rounding has put on an anniversary, in a book whose durations are spread over the year."""
    if len(duration) < _FEWEST_SPREAD or (error := rounding_error(duration)) < _COARSE:
        return np.empty(0, dtype=np.intp)
    whole = np.flatnonzero(is_whole(duration, FLOAT_ERROR))
    # Whole months take every first decimal too, but 5 in 12 of them end in 2, 3 or 8, for 3 in 10 of other durations.
    months = error > 0.05 and np.isin(np.round(10 * duration) % 10, (2, 3, 8)).mean() > (5 / 12 + 3 / 10) / 2
    return whole[:0] if months or _heaped(len(whole), len(duration), error) else whole


def either_side(values: Floats, on_edge: Ints) -> Floats:
    """Two small moves [move, policy] that take the values `on_edge` to each side of it, and leave the others.

    Half of such values belong on each side, so to put them all on one would bias a book. But a book does not reach
    beyond its least and greatest, and its table may not: both moves take those inwards.
    """
    moves = np.zeros((2, len(values)))
    moves[0, on_edge] = np.where(values[on_edge] > values.max() - FLOAT_ERROR, -FLOAT_ERROR, FLOAT_ERROR)
    moves[1, on_edge] = np.where(values[on_edge] < values.min() + FLOAT_ERROR, FLOAT_ERROR, -FLOAT_ERROR)
    return moves


def on_payment_dates(duration: Floats, term: Floats, periods: int, notes: Notes) -> tuple[Floats, Floats]:
    """Each policy's times now and at its end, put back on the dates of instalments that are paid `periods` a year.

    Otherwise a duration of 5.67 would miss the instalment that is due at 5 years and 8 months, and an end at 20.003
    would gain one.
    """
    if not periods:
        return duration, duration + term
    finite = np.isfinite(term)
    start, stop, of_start = duration.copy(), duration + term, rounding_errors(duration)
    of_stop = [of_start[finite], rounding_errors(term[finite])]
    for name, times, rows, own in (("duration", start, slice(None), [of_start]), ("end", stop, finite, of_stop)):
        given = times[rows]
        moved = rounded_from_whole(given, own, periods) & ~is_whole(given * periods)
        if moved.any():
            times[rows] = np.where(moved, np.round(given * periods) / periods, given)
            wording = f"The {name} is within rounding of a date of payment for {{}} policies"
            notes.add_count(f"{wording}, and is taken to be that date.", int(moved.sum()), len(duration))
    return start, np.maximum(stop, start)


def on_stay_dates(elapsed: Floats, periods: int, notes: Notes) -> Floats:
    """Times in state, put back on the dates of instalments that are counted from the onset, `periods` to the year."""
    if not periods:
        return elapsed
    moved = rounded_from_whole(elapsed, [rounding_errors(elapsed)], periods) & ~is_whole(elapsed * periods)
    if moved.any():
        which = f"for {moved.sum():,} of {len(elapsed):,} policies"
        notes.add(f"The time in state is within rounding of a date of payment {which}, and is taken to be that date.")
    return np.where(moved, np.round(elapsed * periods) / periods, elapsed)


def _heaped(near: int, count: int, error: float) -> bool:
    """Whether twice as many values lie within `error` of a whole number as would if they were evenly spread."""
    return near > 2 * count * (2 * error)


def _last_decimal(years: Floats) -> float:
    """The unit to which all the values are rounded; 0 if there is none."""
    return next((unit for unit in _DECIMALS if _all_multiples(years, unit, min(unit / 20, FLOAT_ERROR))), 0.0)


def _all_multiples(values: Floats, unit: float, tolerance: float) -> bool:
    """The first few values usually settle it."""
    return all(is_whole(some / unit, tolerance / unit).all() for some in (values.flat[:_SAMPLE], values))
