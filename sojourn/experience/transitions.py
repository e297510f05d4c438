"""Choosing one transition of several."""

from typing import Protocol

from sojourn._common.labels import State, Transition, arrow, label_key, listing
from sojourn.errors import ModelError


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
