"""Carrying a table on from the last age at which its own rates hold."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import exprel

from sojourn._common.arrays import Floats
from sojourn._common.notes import Notes
from sojourn.errors import ModelError
from sojourn.graduation.monotonicity import OrderedPairs
from sojourn.graduation.problem import GraduationProblem
from sojourn.graduation.standard_table import log_rates_of
from sojourn.graduation.surface import Surface
from sojourn.models.intensity import Intensity

OLD_AGE_SLOPE, SLOPE_ERROR = 0.11, 0.015
"""The yearly rise in the logit of the force of mortality at the oldest ages, and how far portfolios differ in it."""

_EASING_YEARS = 10.0
_SLOPE_YEARS = 5
_FEW_EVENTS = 5.0
_STEP = 1e-5

_FLAT_RISE, _FLAT_FORCE = 0.02, 0.4
"""A closure starts flat if log mortality rises by less than this a year, while the force is still below the second."""

_OLD_AGE, _MOST_YEARS_LEFT = 90, 12.0
"""An expectation of life above the second, at the first age, is absurd: real lives have four to six years."""


def _closure_of(problem: GraduationProblem, reach: float) -> str | Intensity:
    """How the table goes on above the age `reach`. Rates that must fall there cannot follow a rising curve."""
    options, pairs, top = problem.options, problem.pairs, _last_sound_age(problem, reach)
    falling = (problem.ages[pairs.lower] > np.maximum(problem.ages[pairs.upper], top)).any()
    if options.closure is None:
        return "kannisto" if options.kind == "mortality" and not falling else "level"
    if falling and options.closure not in ("level", "none"):
        raise ModelError(
            f"the closure rises with age above {top:g}, where an ordering has the rates fall: "
            "limit the ordering to a range of ages, or use closure='level'",
            advice={"closure": "level"},
        )
    return options.closure


def fitted_pairs(problem: GraduationProblem, reach: float) -> OrderedPairs:
    """The pairs to impose inside the fit: all but the steps in age that a closure will take.

    Above the data, classes are put in order afterwards, so that a standard's oldest rates do not bend the whole fit.
    """
    pairs, ages = problem.pairs, problem.ages
    of_classes = np.array([rule.between is not None for rule in pairs.rules], dtype=bool)[pairs.rule]
    pairs = pairs.where(~of_classes | (ages[pairs.upper] <= problem.end))
    if _closure_of(problem, reach) in ("level", "none"):
        return pairs
    return pairs.where((ages[pairs.upper] <= reach) | (ages[pairs.upper] == ages[pairs.lower]))


def closed(problem: GraduationProblem, surface: Surface, notes: Notes) -> tuple[Surface, float]:
    """The surface with its closure, and the last age before that."""
    closure, ages = _closure_of(problem, surface.reach), problem.ages
    if ages.max() <= surface.reach or closure == "none":
        return surface, np.inf
    if closure == "level":
        notes.add(f"Above age {surface.reach:g} the rates are held level.")
        return surface, surface.reach
    top = _last_sound_age(problem, surface.reach)
    beyond = np.flatnonzero(ages > top)
    years, back = ages[beyond] - top, min(_SLOPE_YEARS, top - ages.min())
    own, last, earlier = (problem.layout.on_curve(beyond, age) for age in (ages[beyond], top, top - back))
    if isinstance(closure, Intensity):
        target = log_rates_of(closure, problem, ages >= top, "closure")
        if not np.isfinite(target[own][~problem.certain[beyond]]).all():
            raise ModelError(
                f"the closure table ends before age {problem.options.last_age}: lower last_age",
                advice={"last_age": ...},
            )
        target, kept = np.where(np.isfinite(target), target, 0.0), np.exp(-years / _EASING_YEARS)
        tail = target[own] + kept * (surface.log_rate - target)[last]
        slopes, guess = [kept, np.zeros(len(beyond))], (1 - kept) * 0.1
        notes.add(f"Above age {top:g} the rates blend into {closure!r}.")
    else:
        at = np.array([surface.log_rate[last], surface.log_rate[earlier], np.zeros(len(beyond))])
        tail = _logistic(at, years, back)
        *slopes, guess = ((_logistic(at + _STEP * unit[:, None], years, back) - tail) / _STEP for unit in np.eye(3))
        if not problem.certain[beyond].all():
            notes.add(f"Above age {top:g} the rates follow Kannisto's logistic curve.")
    # A select cell keeps its distance from the ultimate rate of its age.
    change = np.zeros((2, problem.layout.size))
    change[:, beyond] = tail - surface.log_rate[own], guess
    entries = (
        np.concatenate([*slopes, -np.ones(len(beyond))]),
        (np.tile(beyond, 3), np.concatenate([last, earlier, own])),
    )
    mapping = sparse.eye_array(len(ages)) + sparse.csr_array(entries, shape=(len(ages),) * 2)
    errors = surface.errors.mapped(mapping)
    errors = replace(errors, extra=np.column_stack([errors.extra, change[1]]))
    return replace(surface, log_rate=surface.log_rate + change[0], errors=errors), top


def check_closure(problem: GraduationProblem, log_rate: Floats, top: float, notes: Notes) -> None:
    """Warn if the default closure of a table of mortality starts flat, or lets lives go on absurdly long."""
    options, ages = problem.options, problem.ages
    if options.kind != "mortality" or options.closure not in (None, "kannisto") or not top < ages.max():
        return
    if problem.has_few_events:  # they have a warning of their own, about the whole shape
        return
    # A table by age and another axis is judged along the line that has the most events.
    busiest = np.array([(problem.incidence.T @ problem.events).argmax()])
    curve = np.unique(ages[problem.layout.on_curve(np.arange(len(ages)), ages) == np.arange(len(ages))])
    force = np.exp(log_rate[problem.layout.on_curve(busiest.repeat(len(curve)), curve)])
    earlier, last = np.interp([top - _SLOPE_YEARS, top], curve, force)
    years_left = float(np.exp(-np.cumsum(force[curve >= _OLD_AGE])).sum() + 0.5)
    if years_left > _MOST_YEARS_LEFT:
        fault = f"The closure leaves a life of {_OLD_AGE} with {years_left:.0f} years to live, where 5 is usual."
    elif curve[0] <= top - _SLOPE_YEARS and last < min(earlier * np.exp(_FLAT_RISE * _SLOPE_YEARS), _FLAT_FORCE):
        fault = f"Mortality has all but stopped rising by age {top:g}, so the closure starts flat and is too light."
    else:
        return
    fault += f" Do not use the rates above age {top:g}"
    if same_remedy := [warning for warning in notes.warnings if "closure_age" in warning]:
        notes.continued(same_remedy[0], f"{fault}.")
        return
    notes.add(
        f"{fault}: give closure_age= below the ages at which deaths may be missing, or a table as closure= or "
        "standard=; for rates other than mortality give kind='other'.",
        warning=True,
    )


def _last_sound_age(problem: GraduationProblem, reach: float) -> float:
    """`reach`, or for a smoother the earlier age above which only a handful of events are left to guide it."""
    if problem.options.closure_age is not None or problem.options.basis is not None or np.isinf(reach):
        return reach
    events = np.bincount(problem.ages.clip(0).astype(np.int64), problem.incidence.T @ problem.events)
    left = events.sum() - np.cumsum(events)
    return min(reach, float(np.argmax(left <= min(_FEW_EVENTS, events.sum() / 100))))


def _logistic(at: Floats, years: Floats, back: float) -> Floats:
    """The log force `years` on, from the last log force, that `back` years earlier, and the error in the slope.

    The logit of the force goes on at its last slope, which eases to that of old age. It levels off at 1, or a little
    above the last force if that is already near 1.
    """
    last, earlier, error = at
    ceiling = np.maximum(last + 0.2, 0.0)
    room = -np.expm1(last - ceiling)
    slope = np.clip((last - earlier) / back / room, 0.0, 2 * OLD_AGE_SLOPE) if back else OLD_AGE_SLOPE
    eased = years * exprel(-years / _EASING_YEARS)
    logit = last - ceiling - np.log(room) + slope * eased + (OLD_AGE_SLOPE + SLOPE_ERROR * error) * (years - eased)
    return np.asarray(ceiling - np.logaddexp(0.0, -logit))
