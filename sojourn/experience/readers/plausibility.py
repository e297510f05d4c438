"""Checks of the records as a whole, for faults that no single row shows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sojourn._common.arrays import Floats, Ints
from sojourn._common.calendar import FIRST_YEAR, LAST_YEAR, Anniversaries
from sojourn.experience.spells import PolicyDates

SAMPLE = 30_000
"""Records looked at in one batch. The faults sought are gross, so more would only cost time."""

_YEARS = LAST_YEAR + 2 - FIRST_YEAR
_NEW_YEARS = (np.datetime64(str(FIRST_YEAR)) + np.arange(_YEARS + 1)).astype("datetime64[D]").astype(np.int64)
_BESIDE = 3  # years whose rate is the standard for those before or after them
_TOO_EARLY, _TOO_LATE = 1 / 10, 1 / 3  # of that rate; a young book has few events, so the start needs a wider gap
_ENOUGH = 50  # events expected, for so large a shortfall not to be chance


def yearly_totals(dates: PolicyDates, to: Ints, weight: Floats | None) -> Floats:
    """For a sample of spells: exposure and events by calendar year, and events by half year since issue."""
    sample = slice(None, None, len(to) // SAMPLE + 1)
    first, stop, moved = dates.first[sample].copy(), dates.stop[sample].copy(), to[sample] >= 0
    weight = np.ones(len(first)) if weight is None else weight[sample]

    def year(days: Ints) -> Ints:
        return Anniversaries(_NEW_YEARS[:1]).years(days)

    def years_before(days: Ints) -> Floats:
        """The time in each calendar year that lies before these days."""
        place = year(days)
        passed = weight.sum() - np.bincount(place, weight, _YEARS).cumsum()
        parts = weight * (days - _NEW_YEARS[place]) / np.diff(_NEW_YEARS)[place]
        return np.asarray(passed + np.bincount(place, parts, _YEARS))

    half_year = (Anniversaries(dates.issue[sample][moved]).months(stop[moved]) // 6).clip(0, _YEARS - 1)
    events = (np.bincount(place, weight[moved], _YEARS) for place in (year(stop[moved] - 1), half_year))
    return np.stack([(years_before(stop) - years_before(first)).round(6), *events])


def window_warnings(totals: Floats) -> Iterator[str]:
    """Warnings of years at either end that have exposure but far too few events, as when exits were not recorded."""
    exposure, events, by_half_year = totals
    years = np.flatnonzero(exposure > 0)
    rate = np.divide(events, exposure, out=np.zeros(_YEARS), where=exposure > 0)

    def shortfall(quiet: Ints, standard: float, limit: float) -> bool:
        expected = standard * exposure[quiet].sum()
        return bool(expected >= _ENOUGH and events[quiet].sum() < limit * expected)

    for place in range(len(years) - _BESIDE, 0, -1):
        quiet, standard = years[:place], rate[years[place:][:_BESIDE]].min()
        # A quiet start is no fault if policies do not leave so soon after issue, as before their first anniversary.
        can_leave_early = by_half_year[:place].sum() > events[years[: max(place, 2)]].sum() + 10
        if can_leave_early and rate[quiet[-1]] < 2 * _TOO_EARLY * standard and shortfall(quiet, standard, _TOO_EARLY):
            first = FIRST_YEAR + years[place]
            yield (
                f"The years before {first} hold about {exposure[quiet].sum() / exposure.sum():.0%} of the exposure but "
                "have almost no events. If exits were not recorded then, every rate is too low: give "
                f'start="{first}-01-01", and check end= too.'
            )
            break
    for place in range(_BESIDE, len(years)):
        quiet, before = years[place:], years[place - _BESIDE : place]
        standard, is_level = events[before].sum() / exposure[before].sum(), rate[before].max() < 2 * rate[before].min()
        is_long = len(quiet) > 1 or exposure[quiet[0]] > exposure[before[-1]] / 2  # a few months may be seasonal
        if is_level and is_long and rate[quiet[0]] < standard / 2 and shortfall(quiet, standard, _TOO_LATE):
            last, share = FIRST_YEAR + quiet[0] - 1, events[quiet].sum() / exposure[quiet].sum() / standard
            yield (
                f"From {last + 1}, events run at about {share:.0%} of the rate of the {_BESIDE} years before. If the "
                f'exits of that time are not all recorded, rates are too low: give end="{last}-12-31", or the last '
                "day to which they are complete."
            )
            break


def repeated_events(origin: NDArray[np.number], exit: NDArray[np.number]) -> Ints:
    """The events that repeat another's two times, if far more do than chance would give; otherwise none.

    Chance is reckoned with the origin independent of the exit, or of the time between them, whichever gives more.
    """
    origin_codes, exit_codes, length_codes = (
        pd.factorize(times.round(9))[0] for times in (origin, exit, exit - origin)
    )
    both = pd.Series(origin_codes * len(exit) + exit_codes)
    repeats = np.flatnonzero(both.duplicated())

    def pairs(codes: Ints) -> float:
        counts = np.bincount(codes)
        return float(counts @ (counts - 1))

    if len(repeats) < max(_ENOUGH, len(exit) / 20):
        return repeats[:0]
    by_chance = pairs(origin_codes) * max(pairs(exit_codes), pairs(length_codes)) / len(exit) ** 2
    return repeats if pairs(pd.factorize(both)[0]) > 10 * by_chance else repeats[:0]
