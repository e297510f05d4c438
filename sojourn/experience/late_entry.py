"""Whether stays that have just come into view end at the same rate as those that have long been in view.

Left truncation takes it that they do. Where they do not, a table by time in state suits only the mix that was seen,
whereas a claim that stays open is soon one of the second kind. The two kinds are compared within each band of time in
state by the log-rank test, since that needs only sums, which add over the batches of a scan.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Self

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats
from sojourn.experience.lexis.axis_breaks import CLAIM_PERIODS
from sojourn.experience.transition_sums import TransitionSums

if TYPE_CHECKING:
    from sojourn.experience.spells import Spells

_NEW_MONTHS = 3
"""For how long after its entry a stay is new to view."""
_EDGES: Floats = np.asarray(CLAIM_PERIODS.bands)
_MATERIAL_RATIO, _LEAST_Z = 1.25, 4.0


class LateEntries(TransitionSums):
    """A state paired with itself has `[events or exposure, new to view or not, band of time in state]`."""

    @classmethod
    def of(cls, spells: "Spells") -> Self:
        """The sums of those spells whose onsets are known."""
        if (entry := spells._clock().time_in_state) is None:
            return cls({})
        exit = entry + spells.exit - spells.entry
        weight = np.ones(len(spells)) if spells._weight is None else spells._weight
        known, moved = np.isfinite(entry), np.bincount(spells._moves, minlength=len(spells))
        own = {state: known & (spells._state == code) for code, state in enumerate(spells.states)}
        return cls.from_pairs(
            ((state, state), _sums(entry[rows], exit[rows], weight[rows], moved[rows])) for state, rows in own.items()
        )

    def warnings(self) -> Iterator[str]:
        """One for each state in which the two kinds differ by much, and beyond chance."""
        for (state, _), (events, exposure) in self.sums.items():
            both = (exposure > SAME_TIME).all(axis=0)  # one waiting period for all gives a band or two, and no overlap
            events, share = events[:, both], exposure[:, both] / exposure[:, both].sum(axis=0)
            actual, expected = events.sum(axis=1), share @ events.sum(axis=0)
            variance = share.prod(axis=0) @ events.sum(axis=0)
            if (
                both.sum() < _NEW_MONTHS
                or not actual.all()
                or abs(actual[0] - expected[0]) < _LEAST_Z * np.sqrt(variance)
            ):
                continue
            new, old = actual / expected
            if max(new / old, old / new) > _MATERIAL_RATIO:
                yield (
                    f"Late entry bears on how soon a stay in {state!r} ends. At the same time in state, stays end at "
                    f"{new:.0%} of the pooled rate in their first {_NEW_MONTHS} months in view ({actual[0]:,.0f} "
                    f"exits), and at {old:.0%} of it after that ({actual[1]:,.0f}). So pooled rates "
                    f"{'understate' if old < 1 else 'overstate'} the reserve for claims that stay open, by an error "
                    "that no interval includes, and may fail their tests. Check that a row is a whole claim, and not "
                    "one period of payment. Then give each waiting period its own table; or read the entry as the "
                    "issue, and fit a rate with the duration among its factors."
                )


def _sums(entry: Floats, exit: Floats, weight: Floats, moved: Floats) -> Floats:
    change = np.minimum(entry + _NEW_MONTHS / 12, exit)
    events = [
        np.histogram(exit - SAME_TIME, _EDGES, weights=weight * moved * kind)[0]
        for kind in (exit <= change, exit > change)
    ]
    years = np.diff([_years_in_bands(times, weight) for times in (entry, change, exit)], axis=0)
    return np.array([events, years])


def _years_in_bands(times: Floats, weight: Floats) -> Floats:
    """The years that lie in each band, of periods from 0 to these times."""
    band = CLAIM_PERIODS.cell(times).clip(max=len(_EDGES) - 1)
    ending, within = (np.bincount(band, each, len(_EDGES)) for each in (weight, weight * (times - _EDGES[band])))
    return np.asarray(within[:-1] + (ending.sum() - ending.cumsum()[:-1]) * np.diff(_EDGES))
