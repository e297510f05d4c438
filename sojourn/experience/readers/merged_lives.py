"""The overlapping policies of one life as one spell, so that the life and its death count once."""

import numpy as np
import pandas as pd

from sojourn._common.arrays import Ints
from sojourn._files.dates import BLANK
from sojourn.experience.readers.audit import Audit
from sojourn.experience.readers.histories import RawSpells, Succession
from sojourn.experience.readers.outcomes import CENSORED

OUTLIVED = "the exit is not counted, since another policy of the life goes on"


def merge_policies(audit: Audit, stays: RawSpells, life: Ints, final: list[int]) -> None:
    """Each run of overlapping policies becomes the spell of its first, and ends as its last does.

    An exit to one of the `final` states ends every policy of the life.
    """
    good = ~audit.bad
    is_final = good & np.isin(stays.to, final)
    death = pd.Series(np.where(is_final, stays.exit, BLANK + 1)).groupby(life).transform("min").to_numpy()
    audit.reject(stays.entry >= death, "the policy starts after the end of its life")
    audit.note(stays.exit > death, "the policy is cut short at the end of its life")
    exit = np.minimum(stays.exit, death)
    succession = Succession(life, ~audit.bad, stays.entry)
    order, joins = succession.order, np.zeros(len(life), dtype=bool)
    joins[succession.later] = stays.entry[succession.later] < succession.reach(exit)
    audit.note(joins, "the policy overlaps an earlier one of its life, and is merged with it")
    run, first = (~joins[order]).cumsum() - 1, order[~joins[order]]
    has_event = (stays.to >= 0) & (stays.exit == exit)
    rank = has_event.astype(int) + (is_final & has_event)  # of policies that end on one day
    by_end = order[np.lexsort((rank[order], exit[order], run))]
    last = by_end[np.roll(~joins[order], -1)]
    audit.note(order[has_event[order] & (exit[order] < exit[last][run])], OUTLIVED)
    stays.to[first], stays.to[last] = stays.to[last], stays.to[first]  # the exits that are not used count as outside
    stays.to[first[~has_event[last]]] = CENSORED
    stays.exit[first] = exit[last]
    stays.part_of = np.arange(len(life))
    stays.part_of[order] = first[run]
