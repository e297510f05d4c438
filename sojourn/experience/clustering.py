"""When the records of one life are not independent, so that errors must be summed life by life."""

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn.experience.spells import Spells
from sojourn.experience.views import view


def lives_overlap(spells: Spells) -> bool:
    """Whether a life is ever at risk twice at once, as with duplicated policies."""
    life, dates = view(spells).life, view(spells).dates
    if life is None:
        return False
    entry, exit_ = (spells.entry, spells.exit) if dates is None else (dates.first, dates.stop)
    repeated = np.flatnonzero(np.bincount(life)[life] > 1)
    order = repeated[np.lexsort((entry[repeated], life[repeated]))]
    earlier, later = order[:-1], order[1:]
    return bool(np.any((life[earlier] == life[later]) & (entry[later] < exit_[earlier] - SAME_TIME)))


def influence_scale(life: Ints, weight: Floats | None) -> Floats:
    """What scales a spell's influence so that a weighted life counts as that many independent lives."""
    if weight is None:
        return np.ones(life.size)
    return np.asarray(np.sqrt(np.bincount(life)[life] / np.bincount(life, weight)[life]))
