"""What a basis expects of each transition of an experience."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats
from sojourn._common.clock import Clock
from sojourn._common.labels import ALIVE_TO_DEAD, State, Transition, arrow, label_key, listing
from sojourn.errors import ModelError
from sojourn.estimation import Fit
from sojourn.experience.axes import AGE_LEAD
from sojourn.experience.cells import Cells
from sojourn.experience.spells import Spells
from sojourn.experience.transitions import pick_transition
from sojourn.graduation import Graduation
from sojourn.models.estimate import Estimate
from sojourn.models.intensity import Intensity, rewrite
from sojourn.models.markov import MarkovModel, as_model

_STEP = 1e-3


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
        return () if self.fit is None else self.fit.factors

    def multipliers(self, data: Any) -> Floats:
        """What the rating factors make of the rate, for each record or cell."""
        return self.fit._multipliers(data, self.arrow) if self.fit and self.factors else np.ones(len(data))

    def design(self, data: Any) -> Floats:
        """The slope of each log multiplier in each coefficient of the rating factors."""
        return self.fit._design(data, self.arrow) if self.fit and self.factors else np.zeros((len(data), 0))


@dataclass(frozen=True)
class _Arrows:
    transitions: tuple[Transition, ...]


def expectations(basis: Any, data: Any, to: State | None = None, state: State | None = None) -> list[Expectation]:
    """Each transition that the basis has a rate for, or the one chosen by `to` and `state`."""
    model = basis.model if isinstance(basis, Estimate) else as_model(basis)
    fit = basis if isinstance(basis, Fit) else None
    known = {label_key(name): name for name in data.states}
    pairs = {pair: pair for pair in model.transitions} | (fit._pairs if fit else {})
    if isinstance(basis, Graduation):
        pairs = {model.transitions[0]: basis.transition}
    lone = len(pairs) == 1
    named = all(label_key(end) in known for end in next(iter(pairs.values())))
    if lone and (not named or to is not None or state is not None):
        pairs = {model.transitions[0]: _lone_transition(next(iter(pairs.values())), data, to, state)}
    elif strangers := {name for pair in data.transitions for name in pair if label_key(name) not in _keys(pairs)}:
        if not lone:
            raise ModelError(f"the experience has the states {listing(sorted(map(str, strangers)))}, which the model lacks")
    if not lone and (to is not None or state is not None):
        chosen = pick_transition(_Arrows(tuple(pairs.values())), to, state)
        pairs = {mine: theirs for mine, theirs in pairs.items() if theirs == chosen}
    found = []
    for mine, (source, target) in pairs.items():
        intensity, notes = (model[mine], ()) if fit else _on_age_basis(model[mine], data)
        transition = known.get(label_key(source), source), known.get(label_key(target), target)
        found.append(Expectation(transition, intensity, mine, fit, notes))
    return found


def _keys(pairs: dict[Transition, Transition]) -> set[str]:
    return {label_key(name) for pair in pairs.values() for name in pair}


def _lone_transition(own: Transition, data: Any, to: State | None, state: State | None) -> Transition:
    transition = pick_transition(data, to, state)
    if own != ALIVE_TO_DEAD and to is None and state is None and transition != ALIVE_TO_DEAD:
        raise ModelError(f"the basis is for {arrow(own)}; to compare it with {arrow(transition)}, say so with to=")
    return transition


def log_slopes(estimate: Estimate, figure: Callable[[MarkovModel], Floats]) -> Floats:
    """The slope of the logarithm of a figure in each direction of the estimate's error, along a last axis."""
    middle = figure(estimate.model)
    slopes = np.zeros((*middle.shape, estimate._error_size))
    for direction, step in enumerate(_STEP * np.eye(estimate._error_size)):
        change = figure(estimate._perturbed(step)) - figure(estimate._perturbed(-step))
        np.divide(change, 2 * _STEP * middle, out=slopes[..., direction], where=middle > 0)
    return slopes


class _FromIssue(Intensity):
    """A select table read at the whole age at issue plus the duration."""

    def __init__(self, table: Intensity, lead: float) -> None:
        self._parts, self._lead = (table,), lead

    def _part_clock(self, clock: Clock) -> Clock:
        return replace(clock, age=np.floor(clock.read("issue_age") + self._lead + SAME_TIME) + clock.read("duration"))

    def _rate(self, clock: Clock) -> Floats:
        return self._parts[0]._rate(self._part_clock(clock))

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        return self._parts[0]._integral(self._part_clock(clock), years)


def _on_age_basis(intensity: Intensity, data: Any) -> tuple[Intensity, tuple[str, ...]]:
    """The intensity with each table in it read on the table's own basis of age."""
    notes: list[str] = []
    inner = {id(part) for table in _tables(intensity) for part in table._parts}

    def convert(table: Intensity) -> Intensity:
        basis = getattr(table, "age_basis", None)
        if basis not in AGE_LEAD or "age" not in table.scales or id(table) in inner:
            return table
        converted, note = _for_cells(table, basis, data) if isinstance(data, Cells) else _for_lives(table, basis, data)
        notes.extend(note)
        return converted

    return rewrite([intensity], convert)[0], tuple(dict.fromkeys(notes))


def _tables(intensity: Intensity) -> list[Intensity]:
    return [intensity] if hasattr(intensity, "age_basis") else [t for part in intensity._parts for t in _tables(part)]


def _for_cells(table: Intensity, basis: str, cells: Cells) -> tuple[Intensity, list[str]]:
    by_birthday = "age" in cells.axes and cells._attained == "birthday"
    to_label = AGE_LEAD[cells.age_basis] if by_birthday else float(cells.age_basis == "next")
    gap = AGE_LEAD[basis] - AGE_LEAD[cells.age_basis]
    below, above = (table.shifted(to_label + whole(gap)) for whole in (np.floor, np.ceil))
    note = f"The table's ages are {basis} birthday and the experience's {cells.age_basis}: the rates were converted."
    return (below if gap.is_integer() else 0.5 * below + 0.5 * above), [note] * (gap != 0)


def _for_lives(table: Intensity, basis: str, lives: Any) -> tuple[Intensity, list[str]]:
    clock = lives._clock()
    if clock.age is not None and clock.duration is not None:
        issue = clock.read("issue_age")
        if np.allclose(issue, np.round(issue), rtol=0, atol=SAME_TIME):
            return table, [f"Whole ages at issue are taken to be on the table's basis, {basis} birthday."]
    if "duration" in table.scales and isinstance(lives, Spells):
        return _FromIssue(table, AGE_LEAD[basis]), [f"The table is read at the age {basis} birthday at issue."]
    return table.shifted(AGE_LEAD[basis]), [f"Exact ages were converted to the table's, {basis} birthday."] * (basis != "last")
