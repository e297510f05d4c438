"""When the records of one life are not independent, so that errors must be summed life by life."""

from collections.abc import Sequence

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.groups import group_codes
from sojourn._common.labels import Transition
from sojourn.experience.lexis import LexisSplitter
from sojourn.experience.spells import Spells
from sojourn.experience.views import view

_FEWEST_LIVES = 10  # a variance summed over fewer lives is rougher than the fault that it would mend
_PLAIN_EXCESS = 2.0  # standard errors; less would widen the limits of more Markov histories by chance


def lives_overlap(spells: Spells) -> bool:
    """Whether a life is ever at risk twice at once, as with duplicated policies."""
    if (life := view(spells).life) is None:
        return False
    entry, exit_ = _times(spells)
    repeated = np.flatnonzero(np.bincount(life)[life] > 1)
    order = repeated[np.lexsort((entry[repeated], life[repeated]))]
    earlier, later = order[:-1], order[1:]
    return bool(np.any((life[earlier] == life[later]) & (entry[later] < exit_[earlier] - SAME_TIME)))


def moves_recur(spells: Spells) -> bool:
    """Whether a life is ever at risk again in a state that it has left, and there are lives enough to cluster by."""
    arrays = view(spells)
    if (life := arrays.life) is None or (count := np.bincount(life)).max(initial=0) < 2:
        return False
    if round(np.sum((1 if arrays.weight is None else arrays.weight) / count[life])) < _FEWEST_LIVES:
        return False
    (entry, exit_), moved = _times(spells), (arrays.to >= 0) & (arrays.to != arrays.state)
    stay = life.astype(np.intp) * len(spells.states) + arrays.state
    first_move = np.full(stay.max() + 1, np.inf)
    np.minimum.at(first_move, stay[moved], exit_[moved])
    return bool(np.any(entry >= first_move[stay] - SAME_TIME))


def recurrence_ratio(spells: Spells, transition: Transition, axes: Sequence[str]) -> float:
    """The variance of the events in cells over Poisson's, if lives plainly differ in how often they repeat a move.

    Each life's events less its exposure times the cell's crude rate are squared and summed. Otherwise the ratio is 1.
    """
    stays = view(spells).take(view(spells).state == view(spells).state_code(transition[0]))
    arrays = view(stays)
    moved = np.flatnonzero(arrays.to == arrays.state_code(transition[1]))
    if arrays.life is None or np.bincount(arrays.life[moved]).max(initial=0) < 2 or not moves_recur(stays):
        return 1.0
    splitter = LexisSplitter(stays, axes)
    parts: list[tuple[Ints, Ints, Floats]] = [(moved, splitter.event_cells(moved), np.zeros(len(moved)))]
    parts += [(pieces.row, pieces.cell, pieces.end - pieces.start) for pieces in splitter.pieces()]
    row, cell, years = (np.concatenate(column) for column in zip(*parts, strict=True))
    weight, cell = 1.0 if arrays.weight is None else arrays.weight[row], group_codes([cell])[0]
    events, years = weight * (np.arange(len(row)) < len(moved)), weight * years
    rate = np.bincount(cell, events) / np.maximum(np.bincount(cell, years), SAME_TIME)
    place, scale = group_codes([arrays.life[row], cell])[0], influence_scale(arrays.life, arrays.weight)[row]
    excess = np.bincount(place, scale * (events - rate[cell] * years)) ** 2 - np.bincount(place, events)
    noise = np.sqrt(excess**2 @ (np.bincount(place, scale**2) / np.bincount(place)))
    return float(1 + excess.sum() / events.sum()) if excess.sum() > _PLAIN_EXCESS * noise else 1.0


def influence_scale(life: Ints, weight: Floats | None) -> Floats:
    """What scales a spell's influence so that a weighted life counts as that many independent lives."""
    if weight is None:
        return np.ones(life.size)
    return np.asarray(np.sqrt(np.bincount(life)[life] / np.maximum(np.bincount(life, weight)[life], 1e-300)))


def _times(spells: Spells) -> tuple[Floats | Ints, Floats | Ints]:
    """Entries and exits, as days where there are dates: a life's policies then share one scale exactly."""
    dates = view(spells).dates
    return (spells.entry, spells.exit) if dates is None else (dates.first, dates.stop)
