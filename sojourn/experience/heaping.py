"""Whether events heap on policy anniversaries, as lapses do when a premium falls due.

Events are counted by month of the policy year. A month beside the anniversary is heaped if it has clearly more than
the fullest month in the middle of the year, so that dates rounded to months or quarters raise no alarm.
"""

from typing import TYPE_CHECKING, Self

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats, blocks
from sojourn._common.labels import Transition, arrow
from sojourn.experience.transition_sums import TransitionSums

if TYPE_CHECKING:
    from sojourn.experience.spells import Spells

_ON_THE_DAY, _TOO_SOON, _COUNTS = 12, 13, 14
_FIRST_DAY = 1.001 / 365
_TIMES_FULLER, _STANDARD_ERRORS = 1.5, 4.0  # how plain a heap must be; smaller values would flag chance and seasons
_MATERIAL_ERROR = 0.01  # in q, as a share of q
_MATERIAL_SHARE = 0.05  # of the events, in the wrong policy year


class EventMonths(TransitionSums):
    """Each transition's events in the twelve months of the policy year.

    Two counts are kept apart from these: events dated on the anniversary, and those in the half year after issue.
    """

    @classmethod
    def of(cls, spells: "Spells", durations: Floats) -> Self:
        """The counts, from the duration at each of the spells' moves."""
        moved, states = spells._moves, len(spells.states)
        pairs = {spells.states.index(one[0]) * states + spells.states.index(one[1]): one for one in spells.transitions}
        first_place = np.zeros(states * states, dtype=np.intp)
        first_place[list(pairs)] = _COUNTS * np.arange(len(pairs))
        month = first_place.take(spells._state.take(moved).astype(np.intp) * states + spells._to.take(moved))
        for block in blocks(len(moved)):
            part = durations[block] - SAME_TIME
            part -= np.floor(part)
            own = (12 * part).astype(np.intp)
            if spells._dates is not None:
                own += (part < _FIRST_DAY) * _ON_THE_DAY
            month[block] += np.maximum(own, (durations[block] <= 0.5) * _TOO_SOON)
        counts = np.bincount(month, None if spells._weight is None else spells._weight[moved], len(pairs) * _COUNTS)
        return cls.from_pairs(zip(pairs.values(), counts.astype(np.float64).reshape(-1, _COUNTS), strict=True))

    def central_exposure_warning(self, transition: Transition, rate: float) -> str | None:
        """A warning if q = 1 - exp(-rate) is materially wrong, at the rate at which the events typically happen."""
        if (counts := self.of_pair(transition)) is None:
            return None
        share = sum(_heaped(counts, count) for count in (counts[0] + counts[_ON_THE_DAY], counts[1], counts[11]))
        if (error := share * min(rate, 1.0) / 2) < _MATERIAL_ERROR:
            return None
        early = self.next_year_warning(transition) is not None
        return (
            f"About {share:.0%} of the {arrow(transition)} events heap on policy anniversaries, so the force is not "
            f"level over the year, and q from central exposure may be wrong by {error:.0%} of itself. Tabulate with "
            "initial=True" + (f", and read the policies with at_start_of_day=[{transition[1]!r}]." if early else ".")
        )

    def next_year_warning(self, transition: Transition) -> str | None:
        """A warning if many exits are dated on an anniversary, and so count in the policy year that starts then."""
        counts = self.of_pair(transition)
        if counts is None or _heaped(counts, counts[_ON_THE_DAY]) < _MATERIAL_SHARE:
            return None
        return (
            f"{counts[_ON_THE_DAY] / counts.sum():.0%} of the {arrow(transition)} events are dated on a policy "
            "anniversary, and count in the policy year that starts on that day. If they belong to the year that has "
            f"just ended, as lapses usually do, read the policies with at_start_of_day=[{transition[1]!r}]."
        )


def _heaped(counts: Floats, count: float) -> float:
    """The share of all events by which a count plainly exceeds that of an ordinary month, or else 0."""
    ordinary = counts[2:10].max()
    is_plain = count > _TIMES_FULLER * ordinary and count - ordinary > _STANDARD_ERRORS * np.sqrt(count + ordinary)
    return float((count - ordinary) / counts.sum()) if is_plain else 0.0
