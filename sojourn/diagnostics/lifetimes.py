"""The lifetimes that a check works on: one transition's spells, from spells, a fit or a plain sample."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sojourn._common.arrays import Bools, Floats, floats
from sojourn._common.labels import ALIVE_TO_DEAD, State, Transition
from sojourn.diagnostics.expected.records import in_state, is_interval_censored
from sojourn.diagnostics.subjects import subject_of
from sojourn.errors import ModelError
from sojourn.estimation import Fit
from sojourn.experience.cells import Cells
from sojourn.experience.records import Records
from sojourn.experience.risk_sets import RiskSet
from sojourn.experience.spells import Spells
from sojourn.experience.streaming import Scan
from sojourn.experience.transitions import pick_transition
from sojourn.graduation import Graduation

Lifetimes: TypeAlias = Spells | Fit | ArrayLike


def exact_risk_set(spells: Spells) -> RiskSet:
    """The risk set, for a check that needs the time of each event."""
    if is_interval_censored(spells):
        raise ModelError("this check needs exact times, but some events are known only to an interval: use diagnose")
    return RiskSet.of(spells)


def one_transition(data: Lifetimes, to: State | None, state: State | None) -> tuple[Spells, Transition]:
    """The spells at risk of one transition. A fit stands for its experience, and a sample for lives from time 0."""
    if isinstance(data, Fit):
        state, to = pick_transition(data, to, state)
        return one_transition(subject_of(data).own_experience, to, state)  # type: ignore[arg-type]
    if isinstance(data, Spells):
        transition = pick_transition(data, to, state)
        return in_state(data, transition[0]), transition
    if data is None or isinstance(data, Records | Cells | Scan | Graduation):
        raise ModelError("this check needs individual times: give a sample or spells, or use diagnose on grouped data")
    sample = floats(data, "the sample")
    if sample.ndim != 1 or not sample.size or not np.isfinite(sample).all():
        raise ModelError("the sample must be one list of finite numbers")
    entry = np.full(sample.size, 0.0 if sample.min() > 0 else sample.min() - 1)
    return spells_of(entry, sample, np.ones(sample.size, dtype=bool)), ALIVE_TO_DEAD


def spells_of(entry: Floats, exit_: Floats, died: Bools) -> Spells:
    """Spells of two states, straight from arrays."""
    alive = np.zeros(len(entry), dtype=np.intp)
    return Spells(entry=entry, exit=exit_, states=ALIVE_TO_DEAD, _state=alive, _to=np.where(died, 1, -1))
