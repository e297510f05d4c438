"""The state in which each row is spent and the state that it ends in, from flags or from codes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sojourn._common.arrays import Bools, Ints, looked_up
from sojourn._common.labels import State
from sojourn._files.codes import ABSENT, NO, YES, Codes, code_key
from sojourn._files.values import MISSING
from sojourn.errors import DataError
from sojourn.experience.readers.audit import Audit

CENSORED = -1


class Outcomes(NamedTuple):
    """`state` and `to` are places among `states`; `to` is CENSORED where there was no move."""

    states: tuple[State, ...]
    state: Ints
    to: Ints


def flags(audit: Audit, name: str) -> Bools:
    """A column of yes and no."""
    column = audit.batch.raw(audit.batch.find(name))
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        values = column.to_numpy()
        yes: Bools = values if values.dtype == bool else values == 1
        if values.dtype == bool or np.count_nonzero(yes) == np.count_nonzero(values != 0):
            return yes
    codes = audit.batch.codes(name)
    yes = codes.among(YES)
    audit.reject(
        codes.among(MISSING),
        f"{name} is missing",
        name,
        hint='if blank means no event, give censored=""',
        advice={"censored": ""},
    )
    hint = "if it holds causes of exit, give censored= with the code for no event"
    audit.reject(
        ~(yes | codes.among(NO)), f"{name} is not yes or no (1 or 0)", name, hint=hint, advice={"censored": ...}
    )
    return yes


def flagged(audit: Audit, start: State, causes: Mapping[State, str]) -> Outcomes:
    """Exits from one state, with a column of flags for each cause."""
    state = np.zeros(len(audit.batch), dtype=_code_type(causes))
    marks = [flags(audit, name) for name in causes.values()]
    to = state + CENSORED
    for place, marked in enumerate(marks, 1):
        if place > 1:
            audit.reject(marked & (to != CENSORED), "several causes of exit are flagged", *causes.values())
        to += marked * state.dtype.type(place - CENSORED)
    return Outcomes((start, *causes), state, np.minimum(to, len(causes)) if len(causes) > 1 else to)


def coded(
    audit: Audit, start: State, state: str | None, to: str | None, censored: frozenset[str], *, chained: bool = False
) -> Outcomes:
    """Outcomes from columns of codes. Staying put is censoring.

    Without `state`, every row is spent in `start`; or, if the rows are to be `chained`, the first of each history is.
    """
    origins = None if state is None else state_codes(audit, state)
    targets = None if to is None else state_codes(audit, to, censored)
    counts = {code_key(start): 1} if origins is None else _counts(origins)
    entered = {} if targets is None else _counts(targets)
    keys = in_order({key: 0 for key in entered if key not in censored} | counts, by_number=origins is not None)
    labels: dict[str, Any] = {}
    for codes in (targets, origins):
        labels |= {} if codes is None else dict(zip(codes.keys, map(state_label, codes.labels), strict=True))
    if origins is None:
        labels[code_key(start)] = start
        keys = list(dict.fromkeys([code_key(start), *keys]))
    places = {key: place for place, key in enumerate(keys)}
    nowhere = np.zeros(len(audit.batch), dtype=_code_type(keys))

    def placed(codes: Codes, left_out: frozenset[str]) -> Ints:
        table = [CENSORED if key in left_out else places.get(key, CENSORED) for key in codes.keys]
        return looked_up(np.array(table, dtype=nowhere.dtype), codes.index)

    spent = nowhere if origins is None else placed(origins, frozenset())
    staying = censored | {code_key(start)} if origins is None and not chained else censored
    ended = nowhere + CENSORED if targets is None else placed(targets, staying)
    if origins is not None and targets is not None:
        for key in censored & counts.keys():
            if (targets.among([key]) & ~origins.among([key])).any():
                cause = f"{labels[key]!r} is both a state and the code for no move; staying in a state needs no code"
                raise DataError(cause, file=audit.batch.file, column=to)
        ended[ended == spent] = CENSORED
    return Outcomes(tuple(labels[key] for key in keys), spent, ended)


def state_codes(audit: Audit, name: str, allowed: frozenset[str] = frozenset()) -> Codes:
    codes = audit.batch.codes(name)
    audit.reject(codes.among(ABSENT - allowed), f"{name} is missing", name)
    return codes


def state_label(label: Any) -> State:
    """A state's name, with whole numbers as integers whether they came from text or from a frame."""
    key = code_key(label)
    return int(key) if _is_whole(key) else str(label)


def _is_whole(key: str) -> bool:
    return key.isascii() and key.removeprefix("-").isdigit() and len(key) < 16


def _code_type(states: Sequence[Any] | Mapping[Any, Any]) -> type[np.integer[Any]]:
    return np.int8 if len(states) < 11 else np.intp  # a pair of states must fit too


def _counts(codes: Codes) -> dict[str, int]:
    if len(codes.keys) <= 8:
        counts = [np.count_nonzero(codes.index == place) for place in range(len(codes.keys))]
    else:
        counts = list(np.bincount(codes.index[codes.index >= 0], minlength=len(codes.keys)))
    return {key: int(count) for key, count in zip(codes.keys, counts, strict=True) if count and key not in ABSENT}


def in_order(counts: dict[str, int], *, by_number: bool) -> list[str]:
    """Numbered states in their order; others with the most often occupied first."""
    if all(map(_is_whole, counts)) and by_number:
        return sorted(counts, key=int)
    return sorted(counts, key=lambda key: (-counts[key], int(key) if _is_whole(key) else 0, key))
