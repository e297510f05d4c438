"""Which of the experience's transitions each arrow of a model stands for."""

from collections.abc import Mapping
from typing import Any

from sojourn._common.labels import ALIVE_TO_DEAD, State, Transition, arrow, label_key, listing
from sojourn.errors import ModelError
from sojourn.experience.transitions import pick_transition
from sojourn.models.markov import MarkovModel


def pairs_of(
    family: MarkovModel, lone: bool, data: Any, to: State | None, state: State | None
) -> dict[Transition, Transition]:
    """The data's transition for each arrow, as the data spell it. A `lone` law takes the one that is chosen."""
    known = {label_key(name): name for name in data.states}
    if lone:
        return {ALIVE_TO_DEAD: pick_transition(data, to, state)}
    if to is not None or state is not None:
        raise ModelError(
            "to= and state= choose the transition for a lone law; a MarkovModel names its own",
            advice={"to": ..., "state": ...},
            argument="to",
        )
    missing = [name for name in family.states if label_key(name) not in known]
    unnamed = known.keys() - set(map(label_key, family.states))
    sources = {source for source, _ in family.transitions}
    if missing and (unnamed or sources.intersection(missing)):
        raise ModelError(f"the experience has no state {listing(missing)}; its states are {listing(data.states)}")
    return {(a, b): (known[label_key(a)], known.get(label_key(b), b)) for a, b in family.transitions}


def guessed_pairs(
    family: MarkovModel, lone: bool, batch: Any, to: State | None, state: State | None
) -> dict[Transition, Transition]:
    """The pairs as far as one batch can tell, which may lack a state or a transition of the whole."""
    if not lone:
        return {pair: pair for pair in family.transitions}
    try:
        return {ALIVE_TO_DEAD: pick_transition(batch, to, state)}
    except ModelError:
        return {ALIVE_TO_DEAD: (batch.states[batch._state[0]] if state is None else state, "" if to is None else to)}


def spelling(pairs: Mapping[Transition, Transition]) -> tuple[str, ...]:
    """What two spellings of the same transitions share."""
    return tuple(label_key(end) for pair in pairs.values() for end in pair)


def left_out(pairs: Mapping[Transition, Transition], data: Any) -> list[Transition]:
    """The moves in the data for which the model has no arrow."""
    fitted = {tuple(map(label_key, pair)) for pair in pairs.values()}
    return [pair for pair in data.transitions if tuple(map(label_key, pair)) not in fitted]


def formulas_of(factors: Any, pairs: Mapping[Transition, Transition]) -> dict[Transition, str]:
    """The formula for each arrow that has factors: one for all, or a mapping from transitions to formulas."""
    if not isinstance(factors, Mapping):
        return {} if factors is None else dict.fromkeys(pairs, factors)
    names = {label_key(arrow(name)): mine for mine, theirs in pairs.items() for name in (mine, theirs)}
    formulas = {}
    for pair, formula in factors.items():
        key = label_key(arrow(pair) if isinstance(pair, tuple) and len(pair) == 2 else pair)
        if key not in names:
            raise ModelError(f"factors are given for {pair!r}, but the fit has {listing(map(arrow, pairs.values()))}")
        formulas[names[key]] = formula
    return formulas
