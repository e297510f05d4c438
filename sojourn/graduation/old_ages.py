"""Finding the age above which recorded mortality falls away, as it does when deaths go unreported."""

import numpy as np

from sojourn._common.arrays import Floats

_FIRST_AGE, _WINDOW = 80, 10
"""The earliest age at which the data may be cut, and how many ages up to the cut give the trend."""

_LEAST_EVENTS = 50
_USUAL_RISE, _LEAST_RISE = 0.1, 0.02
"""The yearly rise in the log odds of the force that is usual in old age, and a rise too slow for any population."""

_PLATEAU = 0.5
"""A force above which mortality may truly level off."""

_SHORTFALL, _PLAIN_Z = 0.9, 4.0
"""Deaths fall short if they are below this share of those expected, and by this many standard errors. The latter is
high because every age is tried, and because duplicates are not allowed for."""


def last_reliable_age(events: Floats, exposure: Floats) -> int | None:
    """From sums by age, the last age to graduate; None unless mortality plainly stops rising at some old age.

    The fall sets in gradually, so the cut is at the first age above which deaths fall short of a usual rise.
    """
    ages = range(_FIRST_AGE, len(events) - 1)
    if not any(_falls_short(events, exposure, age, _LEAST_RISE) for age in ages):
        return None
    return next((age for age in ages if _falls_short(events, exposure, age, _USUAL_RISE)), None)


def _falls_short(events: Floats, exposure: Floats, age: int, rise: float) -> bool:
    """Whether the deaths above an age fall short of a logistic curve that carries on from the rising rates below."""
    window = np.arange(age - _WINDOW + 1, age + 1)
    window = window[(events[window] > 0) & (exposure[window] > 0)]
    deaths = events[window]
    if len(window) < _WINDOW / 2 or deaths.sum() < _LEAST_EVENTS:
        return False
    log_rates = np.log(deaths / exposure[window])
    (slope, level), covariance = np.polyfit(window - age, log_rates, 1, w=np.sqrt(deaths), cov="unscaled")
    if slope < 2 * _LEAST_RISE or np.exp(level) > _PLATEAU:
        return False
    years = np.arange(1, len(events) - age)
    expected = exposure[age + 1 :] @ (1 / (1 + np.expm1(-level) * np.exp(-rise * years)))
    actual, error = events[age + 1 :].sum(), np.sqrt(expected + expected**2 * covariance[1, 1])
    return bool(actual < _SHORTFALL * expected and actual < expected - _PLAIN_Z * error)
