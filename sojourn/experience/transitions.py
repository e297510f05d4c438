"""Choosing one transition of several, and pooling causes of exit into one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np

from sojourn._common.labels import State, Transition, arrow, label_key, listing
from sojourn.errors import ModelError
from sojourn.experience import cell_frames
from sojourn.experience.axes import distinct_labels
from sojourn.experience.cells import Cells
from sojourn.experience.spells import Spells

Data = TypeVar("Data", Cells, Spells)


class HasTransitions(Protocol):
    @property
    def transitions(self) -> tuple[Transition, ...]: ...


def pick_transition(data: HasTransitions, to: State | None = None, state: State | None = None) -> Transition:
    """The one transition from `state` into `to`. Either may be left out where that leaves no doubt."""
    known = data.transitions
    if not known:
        raise ModelError("the experience has no events, so there is no transition to study")
    found = [
        pair
        for pair in known
        if all(want is None or label_key(want) == label_key(end) for want, end in zip((state, to), pair, strict=True))
    ]
    if len(found) == 1:
        return found[0]
    if not found:
        asked = " ".join(f"{word} {end!r}" for word, end in (("from", state), ("to", to)) if end is not None)
        raise ModelError(
            f"no transition {asked} was observed; the experience has {listing(map(arrow, known))}",
            argument="state" if to is None else "to",
        )
    needed = [word for word, ends in zip(("state", "to"), zip(*found, strict=True), strict=True) if len(set(ends)) > 1]
    raise ModelError(
        f"the experience has several transitions, {listing(map(arrow, found))}: "
        f"choose one with {'= and '.join(needed)}=",
        advice=dict.fromkeys(needed, ...),
    )


def pick_causes(data: HasTransitions, to: Sequence[State], state: State | None = None) -> list[Transition]:
    """The transitions into each of `to`, which must leave one state."""
    causes = list(dict.fromkeys(pick_transition(data, cause, state) for cause in to))
    if not causes:
        raise ModelError("to must name at least one cause", argument="to")
    if len({source for source, _ in causes}) > 1:
        cause = f"{listing(map(arrow, causes))} leave different states, so they cannot be pooled"
        raise ModelError(cause, argument="to")
    return causes


def pooled_transition(causes: Sequence[Transition]) -> Transition:
    """The name of some causes together: "Death or Terminal illness"."""
    return causes[0] if len(causes) == 1 else (causes[0][0], " or ".join(str(to) for _, to in causes))


def pooled_causes(data: Data, to: Sequence[State], state: State | None = None) -> tuple[Data, State]:
    """The experience with exits by any of `to` counted as one cause, and the name of that cause."""
    causes = pick_causes(data, to, state)
    return with_causes_pooled(data, causes), pooled_transition(causes)[1]


def with_causes_pooled(data: Data, causes: Sequence[Transition]) -> Data:
    """Likewise for a batch, which may lack some of the causes."""
    if len(causes) < 2:
        return data
    source, name = pooled_transition(causes)
    states = distinct_labels([*data.states, name])
    keys: set[str] = {label_key(cause[1]) for cause in causes}
    if isinstance(data, Spells):
        leaves = np.array([label_key(label) == label_key(source) for label in data.states])
        enters = np.array([*(label_key(label) in keys for label in data.states), False])  # the last is for censoring
        to = np.where(leaves[data._state] & enters[data._to], np.int32(states.index(name)), data._to)
        return replace(data, states=states, _to=to)
    frame = data._frame
    rows = (frame["state"].map(label_key) == label_key(source)) & frame["to"].map(label_key).isin(keys)
    parts = [frame[~rows], cell_frames.as_one_cause(frame[rows], data.axes, name)]
    return data._with(
        _states=states,
        _frame=cell_frames.summed(cell_frames.stacked(parts), data.axes, states),
        _duplicates=data._duplicates and data._duplicates.pooled(causes, name),
        _event_months=data._event_months and data._event_months.pooled(causes, name),
    )
