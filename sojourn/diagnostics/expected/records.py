"""Small questions that the checks ask of spells and panels."""

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.labels import State
from sojourn.experience.panel import Panel
from sojourn.experience.spells import Spells
from sojourn.experience.views import view


def in_state(spells: Spells, state: State) -> Spells:
    """The spells at risk in one state."""
    chosen = view(spells).state == view(spells).state_code(state)
    return spells if chosen.all() else view(spells).take(chosen)


def weights(records: Spells | Panel) -> Floats:
    """How many identical records each one stands for."""
    weight = view(records).weight
    return np.ones(len(records)) if weight is None else weight


def is_interval_censored(spells: Spells) -> bool:
    """Whether any move is known only to lie in an interval."""
    last_seen = view(spells).last_seen
    return last_seen is not None and bool(np.isfinite(last_seen).any())
