"""The exact age that a user means by an age, an age at issue and a duration."""

import numpy as np

from sojourn._common.ages import AGE_LEAD
from sojourn._common.arrays import SAME_TIME, Bools, Floats
from sojourn._common.notes import Notes
from sojourn._common.time_scales import Clock, running_scales
from sojourn.errors import ModelError
from sojourn.models.intensity import components
from sojourn.models.markov import Basis, MarkovModel, as_model
from sojourn.models.numerics.generator import GeneratorMatrix
from sojourn.models.year_end import AtYearEnd
from sojourn.valuation.rounding import DAY, is_whole, rounded_from_whole, rounding_error, rounding_errors

_MANY_POLICIES = 20
"""So many policies cannot all have their birthday today, whereas a few in an example may."""
_LABELS_AGREEING = 0.9  # the share of rows that must fit one age basis; the wrong basis fits half
_OFF_THE_EDGE = 1e-4  # of a year: enough to settle the row of a table, and too little to move a rate
_AT_ANNIVERSARY = 0.8 * DAY
"""A duration in days / 365.25 lies this close to a whole number on an anniversary."""


def exact_basis(basis: Basis) -> tuple[MarkovModel, tuple[str, ...]]:
    """The basis as a model of exact age, and sentences that say how it reads an age."""
    model, notes = as_model(basis)._at_exact_ages()
    by_age = "age" in running_scales(model.scales)
    dated = dict.fromkeys(
        part._convention for part in components(model._arrows.values()) if isinstance(part, AtYearEnd)
    )
    return model, (*(notes or ["Ages are exact ages." if by_age else "No rate depends on age."]), *dated)


def row_edges(model: MarkovModel) -> Floats:
    """The ages at issue at which a rate passes from one row to the next."""
    return GeneratorMatrix(model).knots.get("issue_age", np.empty(0))


def exact_ages(
    model: MarkovModel, age: Floats, duration: Floats, notes: Notes, remedy: str, *, in_force: bool = False
) -> Floats:
    """The exact ages now of lives whose ages and durations are given, on a model of exact age.

    Whole ages beside fractional durations are the age at issue plus the completed policy years, and bring a warning
    that ends with `remedy`. Where no rate depends on duration, that holds only for a file of policies `in_force`.
    Other ages are exact but for rounding, which must not move a policy to another row of a table.
    """
    scales = running_scales(model.scales)
    if "age" not in scales or not age.size:
        return age
    if duration.any() and ("duration" in scales or in_force):
        age, duration = np.broadcast_arrays(age, duration)
        into_year = duration - np.floor(duration + _AT_ANNIVERSARY)
        between = into_year > _AT_ANNIVERSARY
        if between.any() and is_whole(age).all():
            if "duration" not in scales and between.sum() < _MANY_POLICIES:
                notes.add("The whole ages are taken as exact ages today, not as the age at issue plus completed years.")
                return age
            reading = "A whole age beside a fractional duration is read as the age at issue plus the completed years."
            notes.add(f"{reading} {remedy}", warning=_rates_differ(model, age, age + into_year, duration))
            return age + into_year
        if "duration" in scales:
            _refuse_mixed(age[between], duration[between], remedy)
    return _on_whole_issue_ages(age, duration, notes) if row_edges(model).size else age


def given_ages(basis: Basis, age: Floats, duration: Floats) -> tuple[Floats, tuple[str, ...]]:
    """`exact_ages` for a function that takes `age` and `duration` alone: the ages and the notes, having warned."""
    if not duration.any():
        return age, ()
    notes, remedy = Notes(), "Give the exact age today, as age = issue_age + duration."
    age = exact_ages(exact_basis(basis)[0], age, duration, notes, remedy)
    notes.give_warnings()
    return age, tuple(notes.lines)


def disagreeing(age: Floats, issue_age: Floats, duration: Floats) -> Bools:
    """The ages that are not the age at issue plus the duration: exactly, in completed years, or but for rounding."""
    error = sum(map(rounding_errors, (age, issue_age, duration))) + SAME_TIME
    ahead = issue_age + duration - age
    if is_whole(age).all():  # cut down to whole years, or rounded to the nearest
        return np.asarray((ahead < -0.5 - error) | (ahead > 1 + error - 2 * SAME_TIME))
    return np.asarray((np.abs(ahead) > error) & (np.abs(issue_age + np.floor(duration + SAME_TIME) - age) > error))


def reconciled(age: Floats, issue_age: Floats, duration: Floats, notes: Notes) -> tuple[Floats, Bools]:
    """The exact ages at issue of a book that has all three columns, and the rows in which these disagree.

    Beside exact ages, whole ages at issue that mostly disagree are labels: the age at the last, nearest or next
    birthday. Age less duration is then the exact age, which is kept within its label's year against rounding.
    """
    wrong = disagreeing(age, issue_age, duration)
    if wrong.mean() <= 0.5 or is_whole(age).all() or not is_whole(issue_age).all():
        return issue_age, wrong
    error, past_label = rounding_errors(age) + rounding_errors(duration), age - duration - issue_age
    fits = {basis: np.abs(past_label + lead - 0.5) <= 0.5 + error for basis, lead in AGE_LEAD.items()}
    basis = max(fits, key=lambda name: fits[name].sum())
    if fits[basis].mean() < _LABELS_AGREEING:
        return issue_age, wrong
    notes.add(f"The issue_age is the age at the {basis} birthday, so the exact age at issue is age less duration.")
    into_year = np.clip(past_label + AGE_LEAD[basis], _OFF_THE_EDGE, 1 - _OFF_THE_EDGE)
    return issue_age - AGE_LEAD[basis] + into_year, ~fits[basis]


def _on_whole_issue_ages(age: Floats, duration: Floats, notes: Notes) -> Floats:
    errors, issue_age = (rounding_errors(age), rounding_errors(duration)), age - duration
    moved = rounded_from_whole(issue_age, errors) & ~is_whole(issue_age)
    moved &= (duration > 0) | is_whole(age / DAY, 1e-6)  # at issue, only a count of days takes a whole age off itself
    if not moved.any():
        return age
    which = "" if moved.size == 1 else " for {} policies"
    wording = f"Age less duration is within rounding of a whole age at issue{which}, and is taken to be that age."
    notes.add_count(wording, int(moved.sum()), moved.size)
    return np.where(moved, np.round(issue_age) + duration, age)


def _refuse_mixed(age: Floats, duration: Floats, remedy: str) -> None:
    """Between anniversaries, far more whole ages than rounding explains show a file put together from two kinds."""
    suspect = is_whole(age) & ~is_whole(duration, rounding_error(age) + rounding_error(duration))
    if suspect.sum() >= _MANY_POLICIES and suspect.mean() > 0.5:
        cause = f"{suspect.sum():,} ages are whole beside a fractional duration while others are not"
        raise ModelError(f"{cause}, so it is not clear whether they are exact. {remedy}", argument="age")


def _rates_differ(model: MarkovModel, age: Floats, other: Floats, duration: Floats) -> bool:
    """Whether two readings of age meet other rates, now or a few months on. Rates that cannot be read may differ."""
    times = np.array([0.0, 0.5, 0.999]).reshape(-1, *[1] * age.ndim)
    first, second = (Clock(at, duration).advance(times) for at in (age, other))
    try:
        return any((rate._rate(first) != rate._rate(second)).any() for rate in model._arrows.values())
    except ModelError:
        return True
