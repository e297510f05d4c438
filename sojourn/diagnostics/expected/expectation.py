"""What a basis expects of each transition of an experience."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sojourn._common.arrays import Floats
from sojourn._common.labels import ALIVE_TO_DEAD, State, Transition, arrow, label_key, listing
from sojourn.errors import ModelError
from sojourn.estimation import Fit
from sojourn.estimation.age_bases import on_own_basis
from sojourn.experience.cells import Cells
from sojourn.experience.panel import Panel
from sojourn.experience.records import Records
from sojourn.experience.streaming import Scan
from sojourn.experience.transitions import pick_transition
from sojourn.graduation import Graduation
from sojourn.models.estimate import Estimate
from sojourn.models.intensity import Intensity
from sojourn.models.markov import as_model

EXPERIENCE = (Records, Cells, Scan)


@dataclass(frozen=True, eq=False)
class Expectation:
    """The intensity for one transition of the data. `arrow` is that transition as the basis names it."""

    transition: Transition
    intensity: Intensity
    arrow: Transition
    fit: Fit | None = None
    notes: tuple[str, ...] = ()

    @property
    def factors(self) -> tuple[str, ...]:
        return tuple(self.fit._parameters.design(self.arrow).levels) if self.fit and self.fit.factors else ()

    @property
    def axes(self) -> tuple[str, ...]:
        """The axes of cells within which the rate hardly varies."""
        scales = self.intensity.scales
        names = {"age": "issue_age" if "duration" in scales else "age", "duration": "duration", "year": "year"}
        return (*(axis for scale, axis in names.items() if scale in scales), *self.factors)

    def design(self, data: Any) -> Floats:
        """The slope of the log rate in each coefficient of the rating factors, for each record or cell."""
        return self.fit._design(data, self.arrow) if self.fit and self.factors else np.zeros((len(data), 0))

    def multipliers(self, data: Any, design: Floats | None = None) -> Floats:
        """What the rating factors make of the rate, for each record or cell."""
        if not self.fit or not self.factors:
            return np.ones(len(data))
        return np.exp(self.fit._rates.effects(self.arrow, self.design(data) if design is None else design))

    def read_for(self, data: Any) -> "Expectation":
        """With any standard table read at the ages of this data. A scan is read batch by batch, later."""
        if isinstance(data, Scan):
            return self
        (intensity,), notes = on_own_basis([self.intensity], data)
        return replace(self, intensity=intensity, notes=notes)


def experience_of(subject: Any, experience: Any) -> Any:
    """The experience given, or else that on which the subject was estimated, at any levels that it was given."""
    if isinstance(subject, EXPERIENCE):
        raise ModelError("give the fit, graduation, table or law first, and then the experience")
    if experience is None:
        experience = subject.cells if isinstance(subject, Graduation) else getattr(subject, "data", None)
        if isinstance(subject, Fit) and subject._chosen and experience is not None:
            experience = experience.where(**subject._chosen)
    if experience is None:
        raise ModelError("this basis holds no experience of its own: give the spells or cells to compare it with")
    if not isinstance(experience, EXPERIENCE):
        kind = type(experience).__name__
        raise ModelError(
            f"the experience must come from read_spells, read_policies, read_cells or read_panel, not {kind}"
        )
    return experience


def expectations(basis: Any, data: Any, to: State | None = None, state: State | None = None) -> list[Expectation]:
    """Every transition that the basis has a rate for. `to` and `state` say what a lone rate is to be compared with."""
    model = basis.model if isinstance(basis, Estimate) else as_model(basis)
    fit = basis if isinstance(basis, Fit) else None
    if fit and fit._chosen and fit.factors:
        raise ModelError(f"give levels for all the fit's factors or for none; {listing(fit.factors)} is still open")
    known = {label_key(name): name for name in data.states}
    pairs = {pair: pair for pair in model.transitions} | (fit._pairs if fit else {})
    if isinstance(basis, Graduation):
        pairs = {model.transitions[0]: basis.transition}
    modelled = {label_key(name) for pair in pairs.values() for name in pair}
    if len(pairs) > 1:
        strangers = {name for pair in data.transitions for name in pair if label_key(name) not in modelled}
        # Other exits are censoring, unless they may be misspelt states of the model, or could hide between visits.
        if strangers and (not modelled <= known.keys() or isinstance(data, Panel)):
            raise ModelError(f"the experience has {listing(sorted(map(str, strangers)))}, which the model lacks")
    elif not modelled <= known.keys() or to is not None or state is not None:
        pairs = {mine: _lone_transition(theirs, data, to, state) for mine, theirs in pairs.items()}
    return [
        Expectation((known.get(label_key(a), a), known.get(label_key(b), b)), model[mine], mine, fit).read_for(data)
        for mine, (a, b) in pairs.items()
    ]


def _lone_transition(own: Transition, data: Any, to: State | None, state: State | None) -> Transition:
    transition = pick_transition(data, to, state)
    if own != ALIVE_TO_DEAD and to is None and state is None and transition != ALIVE_TO_DEAD:
        raise ModelError(f"the basis is for {arrow(own)}; to compare it with {arrow(transition)}, say so with to=")
    return transition


def matching(transitions: Sequence[Transition], to: State | None, state: State | None) -> list[Transition]:
    """Those that lead from `state` into `to`; either may be left out."""
    wanted = [None if end is None else label_key(end) for end in (state, to)]
    found = [
        pair
        for pair in transitions
        if all(want in (None, label_key(end)) for want, end in zip(wanted, pair, strict=True))
    ]
    if not found:
        raise ModelError(f"there is no such transition; choose from {listing(map(arrow, transitions))}")
    return found


def chosen(rated: Sequence[Expectation], to: State | None, state: State | None) -> list[Expectation]:
    wanted = matching([one.transition for one in rated], to, state)
    return [one for one in rated if one.transition in wanted]


def only(rated: Sequence[Expectation], to: State | None, state: State | None) -> Expectation:
    found = chosen(rated, to, state)
    if len(found) > 1:
        raise ModelError(f"the basis has {listing(arrow(one.transition) for one in found)}: choose with state= and to=")
    return found[0]
