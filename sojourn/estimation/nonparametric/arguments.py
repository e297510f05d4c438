"""Checks of the arguments that the estimators share."""

from dataclasses import replace

import numpy as np

from sojourn._common.arrays import SAME_TIME, Ints, number
from sojourn._common.labels import State, label_key, listing
from sojourn._common.time_scales import Scale
from sojourn.errors import DataError, ModelError
from sojourn.experience.clustering import lives_overlap, moves_recur
from sojourn.experience.spells import Spells
from sojourn.experience.transitions import pick_transition
from sojourn.experience.views import view

CLUSTERED = "Errors are clustered by life."


def checked_spells(data: object, estimator: str, *, intervals: bool = False) -> Spells:
    """The argument of an estimator that needs the time of each event, or at least its interval."""
    if not isinstance(data, Spells):
        raise DataError(f"{estimator} needs spells from read_spells or read_policies, not {type(data).__name__}")
    if not len(data):
        raise DataError(f"{estimator} needs at least one spell")
    last_seen = view(data).last_seen
    if not intervals and last_seen is not None and not np.isnan(last_seen).all():
        raise DataError(f"{estimator} needs exact event times, but some are intervals: use turnbull, or fit a law")
    return data


def in_states_left(spells: Spells, on: Scale | None, to: State | None, state: State | None) -> Spells:
    """On the time in state, only the stays in the one state that is chosen: others need no known onset."""
    if on != "time_in_state" or (
        state is None and sum(label_key(to) == label_key(end) for _, end in spells.transitions) != 1
    ):
        return spells
    source = pick_transition(spells, to, state)[0] if state is None else state
    chosen = view(spells).state == view(spells).state_code(source)
    return view(spells).take(chosen) if chosen.any() else spells


def on_scale(spells: Spells, on: Scale | None) -> Spells:
    """The spells with their entries and exits read on another time scale."""
    if on is None or on == spells.scale:
        return spells
    if on == "time_in_state":
        view(spells).need_onsets()
    known, last_seen = view(spells).clock().readings, view(spells).last_seen
    if on not in known:
        raise ModelError(f"these records are timed by {listing(known)}, not by {on!r}", argument="on")
    lead = known[on] - spells.entry
    moved = {"last_seen": last_seen, "entered": view(spells).entered, "planned_exit": view(spells).planned_exit}
    arrays = {name: times + lead for name, times in moved.items() if times is not None}
    offsets = {scale: reading - known[on] for scale, reading in known.items() if scale != on}
    shifted = view(spells).replaced(entry=known[on], exit=spells.exit + lead, offsets=offsets, dates=None, **arrays)
    return replace(shifted, scale=on)


def checked_start(spells: Spells, start: float | None) -> float | None:
    if start is not None and (start := number(start, "start")) >= (last := spells.exit.max()) - SAME_TIME:
        raise ModelError(
            f"no one is at risk after start={start:g}: the last exit is at {last:g} years", argument="start"
        )
    return start


def clusters(spells: Spells, cluster: bool | None, *, recurrence: bool = True) -> Ints | None:
    """The life of each spell if errors are to be clustered.

    By default they are when a life is ever at risk twice at once or, if `recurrence` counts, can repeat a move.
    """
    life = view(spells).life
    if cluster and life is None:
        raise ModelError(
            "errors can be clustered by life only if the records were read with id=",
            argument="cluster",
            advice={"id": ...},
        )
    if cluster is None:
        cluster = lives_overlap(spells) or (recurrence and moves_recur(spells))
    return life if cluster else None
