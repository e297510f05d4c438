"""A basis as the diagnostics see it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import cast

from sojourn._common.arrays import Floats
from sojourn._common.labels import ALIVE_TO_DEAD, State, Transition, arrow, label_key, listing
from sojourn._common.warning import warn
from sojourn.diagnostics.battery.leverage import Leverage
from sojourn.diagnostics.expected.cells import ExpectedCells
from sojourn.diagnostics.expected.expectation import Expectation, Experience, chosen
from sojourn.errors import ModelError
from sojourn.experience.panel import Panel
from sojourn.experience.spells import Spells
from sojourn.experience.transitions import pick_causes, pick_transition, pooled_transition
from sojourn.models.estimate import Estimate
from sojourn.models.intensity import Blend
from sojourn.models.markov import Basis, as_model


class Subject:
    """A law, table or model that was given. Subclasses say what an estimate knows beyond its rates."""

    def __init__(self, basis: Basis) -> None:
        self.basis = basis

    @property
    def own_experience(self) -> Experience | None:
        """The experience on which the basis was estimated, if it is at hand."""
        return None

    @property
    def by_amounts(self) -> bool:
        """Whether the basis was estimated by amounts."""
        return False

    @property
    def estimated_transitions(self) -> Mapping[Transition, Transition]:
        """What the basis's own experience calls each transition of its model."""
        return {}

    @property
    def own_axes(self) -> tuple[str, ...] | None:
        """The axes on which to test the basis against its own cells, if it was estimated on fewer than they have."""
        return None

    @property
    def breaks(self) -> Mapping[str, Sequence[float]]:
        """For each time axis on which the rates are meant to jump, the labels that follow a jump."""
        return {}

    @property
    def advice(self) -> tuple[str, ...]:
        """Sentences for a verdict that fails, on causes of misfit that only the basis itself knows of."""
        return ()

    @property
    def further_axes(self) -> tuple[str, ...]:
        """Axes that follow from the others, such as the cohort, and that `leverage` adds to the basis's own cells."""
        return ()

    def amounts(self, spells: Spells) -> Floats | None:
        """The sizes by which the basis weighted spells, where they are not the amounts that were read."""
        return None

    def expectation(self, transition: Transition, own: Transition) -> Expectation:
        """What the model's transition `own` expects of a transition of the experience."""
        model = as_model(self.basis)
        is_plain_estimate = isinstance(self.basis, Estimate) and not model._factors
        return Expectation(transition, (cast(Estimate, self.basis).model if is_plain_estimate else model)[own])

    def leverage(self, data: Experience, cells: Sequence[ExpectedCells], *, amounts: bool) -> Leverage | None:
        """How closely the estimate can follow the cells of each transition; None unless it came from this data."""
        return None

    def experience(self, given: Experience | None) -> Experience:
        """The experience given, or else the basis's own."""
        data = self.own_experience if given is None else given
        if data is None:
            raise ModelError(
                "this basis holds no experience of its own: give the spells or cells to compare it with",
                argument="experience",
            )
        if not isinstance(data, Experience):
            readers = "read_spells, read_policies, read_cells or read_panel"
            raise ModelError(
                f"the experience must come from {readers}, not {type(data).__name__}", argument="experience"
            )
        return data

    def give_warnings(self, data: Experience, cells: Sequence[ExpectedCells]) -> None:
        """Warn of what needs attention, unless the estimation on this experience has done so already."""
        if not self.is_estimated_on(data):
            for warning in dict.fromkeys(warning for one in cells for warning in one.warnings):
                warn(warning)

    def is_estimated_on(self, data: Experience) -> bool:
        """Whether this is the very experience that the basis holds."""
        return False

    def expectations(self, data: Experience, to: State | None = None, state: State | None = None) -> list[Expectation]:
        """One for every transition of the model. `to` and `state` say what a lone rate is to be compared with."""
        known = {label_key(name): name for name in data.states}
        pairs = {own: self.estimated_transitions.get(own, own) for own in as_model(self.basis).transitions}
        modelled = {label_key(name) for pair in pairs.values() for name in pair}
        if len(pairs) > 1:
            unmodelled = {name for pair in data.transitions for name in pair if label_key(name) not in modelled}
            # Other exits are censoring, unless they may be misspelt states of the model, or could hide between visits.
            if unmodelled and (not modelled <= known.keys() or isinstance(data, Panel)):
                raise ModelError(f"the experience has {listing(sorted(map(str, unmodelled)))}, which the model lacks")
        elif not modelled <= known.keys() or to is not None or state is not None:
            pairs = {own: _lone_transition(pair, data, to, state) for own, pair in pairs.items()}
        return [
            self.expectation((known.get(label_key(a), a), known.get(label_key(b), b)), own)
            for own, (a, b) in pairs.items()
        ]

    def expectations_of(
        self, data: Experience, to: State | Sequence[State] | None, state: State | None
    ) -> tuple[list[Expectation], list[Expectation]]:
        """All the expectations, and those that are asked for. Several causes in `to` are pooled into one."""
        if to is None or isinstance(to, str) or not isinstance(to, Iterable):
            found = self.expectations(data, to, state)
            return found, chosen(found, to, state)
        if len(causes := pick_causes(data, list(to), state)) == 1:
            return self.expectations_of(data, causes[0][1], state)
        if isinstance(data, Panel):
            raise ModelError("the causes of a panel cannot be pooled: recode its states", argument="to")
        pooled = [self.pooled_expectation(data, causes)]
        return pooled, pooled

    def pooled_expectation(self, data: Experience, causes: Sequence[Transition]) -> Expectation:
        """A lone rate is for all of the causes together. A model of several gives the sum of their rates."""
        model, pooled = as_model(self.basis), pooled_transition(causes)
        if len(model.transitions) == 1:
            return replace(self.expectation(pooled, model.transitions[0]), causes=causes)
        arrows = {_key(self.estimated_transitions.get(own, own)): model[own] for own in model.transitions}
        if lacking := [cause for cause in causes if _key(cause) not in arrows]:
            raise ModelError(f"the basis has no rate for {listing(map(arrow, lacking))}", argument="to")
        return Expectation(pooled, Blend([arrows[_key(cause)] for cause in causes], [1.0] * len(causes)), causes=causes)


def _key(transition: Transition) -> tuple[str, ...]:
    return tuple(map(label_key, transition))


def _lone_transition(own: Transition, data: Experience, to: State | None, state: State | None) -> Transition:
    transition = pick_transition(data, to, state)
    if own != ALIVE_TO_DEAD and to is None and state is None and transition != ALIVE_TO_DEAD:
        raise ModelError(
            f"the basis is for {arrow(own)}; to compare it with {arrow(transition)}, say so with to=",
            advice={"to": ...},
        )
    return transition
