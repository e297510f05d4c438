"""What a basis expects of one transition of an experience."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.labels import State, Transition, arrow, label_key, listing
from sojourn._common.time_scales import SCALES
from sojourn.errors import ModelError
from sojourn.estimation.age_bases import on_own_basis
from sojourn.experience.cells import Cells
from sojourn.experience.panel import Panel
from sojourn.experience.spells import Spells
from sojourn.experience.streaming import Scan
from sojourn.models.intensity import Intensity

Experience: TypeAlias = Spells | Panel | Cells | Scan


@dataclass(frozen=True, eq=False)
class Expectation:
    """The intensity for one transition, named as the experience names it. Rating factors come in a subclass."""

    transition: Transition
    intensity: Intensity
    notes: tuple[str, ...] = ()

    @property
    def factors(self) -> tuple[str, ...]:
        """The columns of the experience on which the rate depends."""
        return ()

    @property
    def by_amounts(self) -> bool:
        """Whether the rate was estimated by amounts."""
        return False

    @property
    def fit(self) -> Any:
        return None

    @property
    def scales(self) -> frozenset[str]:
        """The running time scales on which the rate depends."""
        return self.intensity.scales

    @property
    def axes(self) -> tuple[str, ...]:
        """The axes of cells within which the rate hardly varies."""
        age = "issue_age" if "duration" in self.scales else "age"
        return (*(age if scale == "age" else scale for scale in SCALES if scale in self.scales), *self.factors)

    def design(self, data: Spells | Panel | Cells) -> Floats:
        """The derivative of the log rate by each coefficient of the rating factors, for each record or cell."""
        return np.zeros((len(data), 0))

    def multipliers(self, data: Spells | Panel | Cells, design: Floats | None = None) -> Floats:
        """What the rating factors make of the rate, for each record or cell."""
        return np.ones(len(data))

    def read_for(self, data: Experience) -> Self:
        """With any standard table read at the ages of this data. A scan is read batch by batch, later."""
        if isinstance(data, Scan):
            return self
        (intensity,), notes = on_own_basis([self.intensity], data)
        return replace(self, intensity=intensity, notes=notes)


def matching(transitions: Sequence[Transition], to: State | None, state: State | None) -> list[Transition]:
    """Those that lead from `state` into `to`; either may be left out."""
    wanted = [None if end is None else label_key(end) for end in (state, to)]
    found = [
        pair
        for pair in transitions
        if all(want in (None, label_key(end)) for want, end in zip(wanted, pair, strict=True))
    ]
    if not found:
        cause = f"there is no such transition; choose from {listing(map(arrow, transitions))}"
        raise ModelError(cause, argument="state" if to is None else "to")
    return found


def chosen(expectations: Sequence[Expectation], to: State | None, state: State | None) -> list[Expectation]:
    wanted = matching([one.transition for one in expectations], to, state)
    return [one for one in expectations if one.transition in wanted]


def only(expectations: Sequence[Expectation], to: State | None, state: State | None) -> Expectation:
    found = chosen(expectations, to, state)
    if len(found) > 1:
        raise ModelError(
            f"the basis has {listing(arrow(one.transition) for one in found)}: choose with state= and to=",
            advice={"state": ..., "to": ...},
        )
    return found[0]


def experience_of(basis: Any, experience: Any) -> Any:
    from sojourn.diagnostics.subjects import subject_of

    return subject_of(basis).experience(experience)


def expectations(basis: Any, data: Any, to: State | None = None, state: State | None = None) -> list[Expectation]:
    from sojourn.diagnostics.subjects import subject_of

    return subject_of(basis).expectations(data, to, state)
