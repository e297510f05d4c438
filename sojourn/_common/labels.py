"""Matching the names of states and levels, whatever their spelling."""

from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import TypeAlias

from sojourn.errors import ModelError

State: TypeAlias = str | int
Transition: TypeAlias = tuple[State, State]

ALIVE_TO_DEAD: Transition = ("alive", "dead")
DEATHS = frozenset({"death", "dead", "died", "deceased"})


def label_key(label: object) -> str:
    """What two spellings of one label share: 1, 1.0 and "1" match, and so do "Dead" and " dead"."""
    if isinstance(label, Integral) and not isinstance(label, bool):
        return str(int(label))  # never through a float, which would merge long codes
    if isinstance(label, Real) and not isinstance(label, bool) and float(label).is_integer():
        return str(int(float(label)))
    return " ".join(str(label).split()).casefold()


def position(label: object, labels: Sequence[object], kind: str = "state") -> int:
    """Where `label` stands among `labels`, or an error that lists them."""
    return positions([label], labels, kind)[0]


def positions(wanted: Iterable[object], labels: Sequence[object], kind: str) -> list[int]:
    """The same for each of several."""
    places, found = {label_key(known): place for place, known in reversed(list(enumerate(labels)))}, []
    for label in wanted:
        if label_key(label) not in places:
            raise ModelError(f"unknown {kind} {label!r}; choose from {listing(labels)}")
        found.append(places[label_key(label)])
    return found


def arrow(transition: Transition) -> str:
    """A transition as text: "active>dead"."""
    return f"{transition[0]}>{transition[1]}"


def listing(labels: Iterable[object], most: int = 12) -> str:
    """Labels quoted for a message."""
    shown = [repr(str(label)) for label in labels]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")
