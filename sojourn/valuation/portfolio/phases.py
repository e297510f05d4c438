"""Where in a month, or in a year, the payments, rates and interest of some policies jump."""

from typing import NamedTuple

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats
from sojourn._common.knots import distinct_times
from sojourn.valuation.policy_paths import PolicyPaths
from sojourn.valuation.thiele import Thiele


class Jumps(NamedTuple):
    """The times of the jumps that some paths meet, if all of them start at the same moment."""

    payments: Floats  # from issue
    rare_payments: Floats  # the same, without instalments that are monthly or more often
    durations: Floats
    ages: Floats
    interest: Floats  # from the start of the paths
    years: Floats  # likewise

    @classmethod
    def of(cls, thiele: Thiele, paths: PolicyPaths) -> "Jumps":
        one, none, knots, until = paths[:1], np.empty(0), thiele.generator.knots, np.ceil(paths.stop.max())
        rare = [
            np.minimum(each._span, until) if (getattr(each, "frequency", None) or 0) >= 12 else each._breaks(until)
            for each in (entry.payment for entry in thiele.entries)
        ]
        ages = knots.get("age", none)
        if (age := paths.clock.age) is not None and ages.size:
            ages = ages[(ages > (age + paths.start).min()) & (ages < (age + paths.stop).max())]
        return cls(
            thiele.contract._breaks(until),
            np.concatenate(rare),
            knots.get("duration", none),
            none if age is None else ages,
            thiele.interest._breaks(until) - (one.start - one.now),
            none if one.clock.year is None else knots.get("year", none) - (one.clock.year + one.start),
        )


def phases(period: float, *times: Floats | float) -> Floats:
    """The distinct parts of a period at which some times fall."""
    parts = np.sort((np.concatenate([np.ravel(each) for each in times]) + SAME_TIME / 2) % period)
    return distinct_times(parts) - SAME_TIME / 2


def edges_around(times: Floats, parts: Floats, period: float) -> tuple[Floats, Floats]:
    """The edges on either side of each time, where there are edges at these `parts` of every period."""
    origin = np.floor((times + (SAME_TIME - parts[0])) / period) * period
    place = np.searchsorted(parts[1:], times + SAME_TIME - origin, "right") if len(parts) > 1 else 0
    return origin + parts[place], origin + np.append(parts[1:], parts[0] + period)[place]
