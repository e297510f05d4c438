"""What must survive for an annuity to be paid, and fail for an insurance: one life, or several."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sojourn._common.arguments import choice
from sojourn._common.arrays import Floats
from sojourn._common.labels import State, Transition, arrow, listing, position
from sojourn.errors import ModelError
from sojourn.models.estimate import as_intensity
from sojourn.models.joint import joint_model
from sojourn.models.markov import Basis, MarkovModel, as_model
from sojourn.models.numerics.generator import GeneratorMatrix
from sojourn.valuation.arguments import finite, not_negative
from sojourn.valuation.payment_base import labels
from sojourn.valuation.policy_ages import exact_basis, given_ages

Cause: TypeAlias = State | Sequence[State] | Mapping[State, float] | None


@dataclass(frozen=True, eq=False, repr=False)
class Status:
    """Independent lives taken together, to be passed as a basis with `age=(first, second)`.

    `joint_life`, `last_survivor`, `reversionary` and `contingent` make one.

    Examples
    --------
    >>> import sojourn as sj
    >>> from sojourn import contingencies as lc
    >>> couple = lc.joint_life(sj.Constant(0.02), sj.Constant(0.01))
    >>> round(lc.annuity(couple, age=(65, 62), interest=0.04, term=10), 2)
    7.47
    """

    _name: str
    _lives: tuple[MarkovModel, ...]
    _paid: Mapping[State, float]  # the share of an annuity or endowment in each state
    _paying: tuple[State, ...]  # where premiums fall due
    _claims: Mapping[Transition, float]  # the share of an insurance on each move
    _takes_exact_ages: bool = False  # true where Sojourn works out the ages, and no user gives them

    def __repr__(self) -> str:
        return f"{self._name} status of {len(self._lives)} lives"

    def _ages(self, age: Any) -> dict[str, Floats]:
        """Each life's ages, under the names by which a table of results shows them."""
        if (count := len(self._lives)) == 1:
            return {"age": not_negative(age, "age")}
        if not isinstance(age, tuple | list) or len(age) != count:
            raise ModelError(f"age must be a tuple with an age, or an array of ages, for each of the {count} lives")
        ages = [not_negative(each, "age") for each in age]
        for number, (life, own) in enumerate(zip(self._lives, ages, strict=True), 1):
            try:
                GeneratorMatrix(exact_basis(life)[0]).check_alive(own.ravel(), np.zeros(own.size, dtype=np.intp))
            except ModelError as error:
                raise ModelError(f"life {number}: {error}") from None
        return {f"age_{number}": own for number, own in enumerate(ages, 1)}

    def _exact_ages(self, ages: Iterable[Floats], duration: Floats) -> tuple[list[Floats], tuple[str, ...]]:
        """Each life's exact ages, from those that a user gave beside `duration`; and notes on how they were read."""
        if self._takes_exact_ages:
            return list(ages), ()
        read = [given_ages(life, age, duration) for life, age in zip(self._lives, ages, strict=True)]
        return [age for age, _ in read], tuple(note for _, notes in read for note in notes)

    def _model(self, gaps: Sequence[float]) -> MarkovModel:
        """The product model, where each later life is older than the first by its gap."""
        model = self._lives[0]
        for life, gap in zip(self._lives[1:], gaps, strict=True):
            model = joint_model(model, life, age_difference=gap)
        return model

    def _on(self, cause: Cause) -> Status:
        """The status with claims on the chosen causes only."""
        if len(self._lives) > 1:
            if cause is not None or not self._claims:
                raise ModelError(f"a {self!r} " + ("has no causes" if self._claims else "pays annuities, not sums"))
            return self
        moves = list(self._claims)
        causes = [to for _, to in moves]
        if cause is None:
            if len(moves) > 1:
                raise ModelError(f"say which of {listing(causes)} is covered: give cause= one, a list or a dict")
            return self
        shares = cause if isinstance(cause, Mapping) else dict.fromkeys(labels(cause, "cause"), 1.0)
        claims = {moves[position(to, causes, "cause")]: float(finite(share, "cause")) for to, share in shares.items()}
        if not claims or len(claims) < len(shares):
            raise ModelError("cause must name at least one cause, and each only once")
        return replace(self, _claims=claims)


def as_status(basis: Basis | Status) -> Status:
    """A lone life is in force until its one exit, by whichever cause."""
    if isinstance(basis, Status):
        return basis
    model = as_model(basis)
    first = model.transitions[0][0]
    if any(source != first for source, _ in model.transitions):
        moves = listing(map(arrow, model.transitions))
        raise ModelError(f"these functions need exits from one state, but the model has {moves}: use sojourn.value")
    if model.states[0] != first:
        model = MarkovModel(model._arrows)
    return Status("single-life", (model,), {first: 1.0}, (first,), dict.fromkeys(model.transitions, 1.0))


def joint_life(first: Basis, second: Basis, *others: Basis) -> Status:
    """The joint-life status, which lasts until the first death.

    Parameters
    ----------
    first : law, table, fit or graduation
        The mortality of the first life.
    second : law, table, fit or graduation
        The mortality of the second life, which is independent of the first.
    *others : law, table, fit or graduation
        The mortality of any further lives.

    Returns
    -------
    Status
        A basis for `annuity`, `insurance` and the other life functions, which then take a tuple of ages.

    Raises
    ------
    ModelError
        If an argument is not the mortality of one life.

    Examples
    --------
    >>> import sojourn as sj
    >>> from sojourn import contingencies as lc
    >>> couple = lc.joint_life(sj.Constant(0.02), sj.Constant(0.01))
    >>> round(lc.survival(couple, (65, 62), 10), 4)
    0.7408
    """
    return _lasting("joint-life", (first, second, *others), all)


def last_survivor(first: Basis, second: Basis, *others: Basis, survivor: ArrayLike = 1.0) -> Status:
    """The last-survivor status, which lasts until the last death.

    Parameters
    ----------
    first : law, table, fit or graduation
        The mortality of the first life.
    second : law, table, fit or graduation
        The mortality of the second life, which is independent of the first.
    *others : law, table, fit or graduation
        The mortality of any further lives.
    survivor : float or array_like, default 1
        The share of an annuity or endowment that is paid once only one life is left: one share, or one for each life.

    Returns
    -------
    Status
        A basis for `annuity`, `insurance` and the other life functions, which then take a tuple of ages.

    Raises
    ------
    ModelError
        If `survivor` is neither one share nor one for each life.

    Examples
    --------
    >>> import sojourn as sj
    >>> from sojourn import contingencies as lc
    >>> couple = lc.last_survivor(sj.Constant(0.02), sj.Constant(0.01), survivor=(1, 0.6))
    >>> round(lc.annuity(couple, (65, 62), interest=0.04, term=20), 2)
    13.17
    """
    status = _lasting("last-survivor", (first, second, *others), any)
    count, shares = len(status._lives), not_negative(survivor, "survivor")
    if shares.shape not in ((), (count,)):
        raise ModelError(f"survivor must be one share, or one for each of the {count} lives")
    alone: dict[State, float] = {
        _state([life == left for life in range(count)]): float(share)
        for left, share in enumerate(np.broadcast_to(shares, count))
    }
    return replace(status, _paid={**status._paid, **alone})


def reversionary(first: Basis, second: Basis) -> Status:
    """The status for an annuity to the second life after the death of the first.

    Premiums for it are due while both lives are alive.

    Parameters
    ----------
    first : law, table, fit or graduation
        The mortality of the first life.
    second : law, table, fit or graduation
        The mortality of the second life, which is independent of the first.

    Returns
    -------
    Status
        A basis for `annuity`, which then takes a pair of ages.

    Raises
    ------
    ModelError
        If an argument is not the mortality of one life.

    Examples
    --------
    >>> import sojourn as sj
    >>> from sojourn import contingencies as lc
    >>> widow = lc.reversionary(sj.Constant(0.02), sj.Constant(0.01))
    >>> round(lc.annuity(widow, (65, 62), interest=0.04, term=20), 2)
    1.83
    """
    return replace(joint_life(first, second), _name="reversionary", _paid={"dead, alive": 1.0}, _claims={})


def contingent(first: Basis, second: Basis, *, dies: Literal["first", "second"] = "first") -> Status:
    """The status for an insurance on the first life that depends on the order of the two deaths.

    Parameters
    ----------
    first : law, table, fit or graduation
        The mortality of the first life.
    second : law, table, fit or graduation
        The mortality of the second life, which is independent of the first.
    dies : {"first", "second"}, default "first"
        The insurance pays on the first life's death if the other life is then alive ("first"), or if it is already dead
        ("second").

    Returns
    -------
    Status
        A basis for `insurance` and `failure`, which then take a pair of ages.

    Raises
    ------
    ModelError
        If an argument is not the mortality of one life.

    Examples
    --------
    >>> import sojourn as sj
    >>> from sojourn import contingencies as lc
    >>> order = lc.contingent(sj.Constant(0.02), sj.Constant(0.01))
    >>> round(lc.failure(order, (65, 62), 10), 4)
    0.1728
    """
    other = "alive" if choice(dies, "dies", ("first", "second")) == "first" else "dead"
    states = tuple(dict.fromkeys(["alive, alive", f"alive, {other}"]))
    claims: dict[Transition, float] = {(f"alive, {other}", f"dead, {other}"): 1.0}
    return Status("contingent", joint_life(first, second)._lives, dict.fromkeys(states, 1.0), states, claims)


def _state(living: Sequence[Any]) -> str:
    return ", ".join("alive" if alive else "dead" for alive in living)


def _lasting(name: str, bases: Sequence[Basis], lasts: Callable[[Sequence[bool]], bool]) -> Status:
    lives = tuple(as_model(as_intensity(basis)) for basis in bases)
    standing = [living for living in product([True, False], repeat=len(bases)) if lasts(living)]
    deaths = [(now, (*now[:life], False, *now[life + 1 :])) for now in standing for life in np.flatnonzero(now)]
    claims: dict[Transition, float] = {(_state(now), _state(then)): 1.0 for now, then in deaths if not lasts(then)}
    states = tuple(map(_state, standing))
    return Status(name, lives, dict.fromkeys(states, 1.0), states, claims)
