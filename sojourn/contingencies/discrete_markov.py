"""Markov chains that move once a year."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arguments import flag, whole_number
from sojourn._common.arrays import Floats, number
from sojourn._common.labels import State, arrow, label_key, listing, position
from sojourn._common.result import Result
from sojourn.errors import ModelError
from sojourn.models.markov import Basis, as_model
from sojourn.valuation.arguments import chances, finite, not_negative, rates
from sojourn.valuation.policy_ages import given_ages

Amounts: TypeAlias = Mapping[Any, ArrayLike] | None


class Chain(Result):
    """A Markov chain in yearly steps, given by its matrices of transition probabilities.

    Parameters
    ----------
    matrices : array_like, DataFrame or list of them
        The probabilities of moving in a year from each state (rows) to each state (columns). One matrix holds for ever.
        A list has a matrix for each year from time 0, and says nothing of later years.
    states : list, optional
        The names of the states. By default they are the labels of a DataFrame, or else count from 0.

    Raises
    ------
    ModelError
        If a matrix is not square, or a row does not sum to 1.

    Examples
    --------
    >>> from sojourn import contingencies as lc
    >>> chain = lc.Chain([[0.85, 0.10, 0.05], [0.20, 0.60, 0.20], [0, 0, 1]], ["well", "ill", "dead"])
    >>> chain.probabilities(2).loc["well"].round(4).tolist()
    [0.7425, 0.145, 0.1125]
    """

    def __init__(
        self, matrices: ArrayLike | pd.DataFrame | Sequence[pd.DataFrame], states: Sequence[State] | None = None
    ) -> None:
        listed: Any = matrices
        first = listed[0] if isinstance(listed, list | tuple) and listed else listed
        if isinstance(first, pd.DataFrame):
            states = list(first.index) if states is None else states
            each = [_in_order(frame, states) for frame in ([listed] if first is listed else listed)]
            listed = each[0] if first is listed else each
        given = chances(listed, "a transition probability")
        if given.ndim not in (2, 3) or given.shape[-1] != given.shape[-2] or not given.size:
            raise ModelError("a chain needs a square matrix, or a list of them with one for each year")
        self._lasting, self._matrices = given.ndim == 2, given.reshape(-1, *given.shape[-2:])
        if states is not None and not pd.api.types.is_list_like(states):
            raise ModelError(f"states must be a list of names, not {states!r}")
        self._states = tuple(range(given.shape[-1]) if states is None else states)
        if not len(self._states) == len(set(map(label_key, self._states))) == given.shape[-1]:
            raise ModelError(f"states must be {given.shape[-1]} different names, one for each row")
        sums = self._matrices.sum(axis=-1)
        if (faults := np.argwhere(np.abs(sums - 1) > 1e-9)).size:
            year, row = faults[0]
            when = "" if self._lasting else f" in year {year}"
            raise ModelError(f"the row of state {self._states[row]!r}{when} sums to {sums[year, row]:.10g}, not to 1")

    @classmethod
    def from_basis(
        cls, basis: Basis, age: float, years: int, *, duration: float = 0.0, year: float | None = None
    ) -> Chain:
        """The chain of yearly probabilities under a basis, without its estimation error.

        Parameters
        ----------
        basis : law, table, model, fit or graduation
            The intensities.
        age : float
            The exact age at time 0.
        years : int
            The number of yearly matrices.
        duration : float, default 0
            The years since issue at time 0.
        year : float, optional
            The calendar time at time 0, if the rates depend on it.

        Returns
        -------
        Chain
            The chain.
        """
        model, age, duration = as_model(basis), number(age, "age"), number(duration, "duration")
        year = None if year is None else number(year, "year")
        age = float(given_ages(model, np.array(age), np.array(duration))[0])
        matrices = [
            model.probabilities(age + k, duration=duration + k, year=None if year is None else year + k).to_numpy()
            for k in range(whole_number(years, "years", 1))
        ]
        return cls(np.clip(matrices, 0, 1), model.states)

    @property
    def states(self) -> tuple[State, ...]:
        """The names of the states, in the order of the rows."""
        return self._states

    @property
    def absorbing(self) -> tuple[State, ...]:
        """The states that nobody ever leaves."""
        return tuple(state for state, live in zip(self._states, self._live, strict=True) if not live)

    def probabilities(self, years: int = 1, *, start: int = 0, interest: float = 0.0) -> pd.DataFrame:
        """The transition probabilities over several years.

        Parameters
        ----------
        years : int, default 1
            The number of years.
        start : int, default 0
            The time from which to look, in whole years from time 0.
        interest : float, default 0
            An annual effective rate. With it, an entry is a pure endowment if its column is a live state, and otherwise
            an insurance paid at the end of the year of entry.

        Returns
        -------
        DataFrame
            From each state (rows) to each state (columns).
        """
        product, discount = np.eye(len(self._states)), np.where(self._live, _discount(interest), 1.0)[:, None]
        for matrix in self._years(start, years):
            product = product @ (discount * matrix)
        return pd.DataFrame(product, pd.Index(self._states, name="from"), pd.Index(self._states, name="to"))

    def project(
        self, counts: ArrayLike | Mapping[State, float], years: int | None = None, *, start: int = 0
    ) -> pd.DataFrame:
        """The expected number of lives in each state, year by year.

        Parameters
        ----------
        counts : array_like or dict
            The number in each state at `start`.
        years : int, optional
            The number of years. By default, up to the last matrix.
        start : int, default 0
            The time from which to look, in whole years from time 0.

        Returns
        -------
        DataFrame
            Times by states. Absorbing states accumulate, so `.diff()` gives each year's exits.
        """
        if isinstance(counts, Mapping | pd.Series):
            counts = self._by_state(dict(counts.items()), 1, "counts")[0]
        rows = [not_negative(counts, "counts")]
        if rows[0].shape != (len(self._states),):
            raise ModelError(f"counts must have one number for each of {listing(self._states)}")
        if years is None and self._lasting:
            raise ModelError("this chain has no last year: give years")
        for matrix in self._years(start, years):
            rows.append(rows[-1] @ matrix)
        return pd.DataFrame(rows, pd.RangeIndex(start, start + len(rows), name="time"), self._labels)

    def expected_time(self, years: int | None = None, *, start: int = 0) -> pd.DataFrame:
        """The expected number of year ends spent in each live state.

        Parameters
        ----------
        years : int, optional
            Count only this many years. By default there is no limit.
        start : int, default 0
            The time from which to look, in whole years from time 0.

        Returns
        -------
        DataFrame
            From each live state (rows), in each (columns). The sum of a row is the curtate expectation of life.
        """
        live = [state for state in self._states if state not in self.absorbing]
        values = [self.value(interest=0, in_state={state: 1}, arrears=True, term=years, start=start) for state in live]
        times = np.reshape([each["mean"].to_numpy()[self._live] for each in values], (len(live), len(live))).T
        return pd.DataFrame(times, pd.Index(live, name="from"), pd.Index(live, name="to"))

    def value(
        self,
        *,
        interest: float,
        in_state: Amounts = None,
        on_move: Amounts = None,
        at_end: Amounts = None,
        term: int | None = None,
        start: int = 0,
        arrears: bool = False,
    ) -> pd.DataFrame:
        """The mean and variance of the present value of payments on the chain.

        Each amount is a number, or a list by year from time 0 whose last entry holds on. Premiums are negative.

        Parameters
        ----------
        interest : float
            The annual effective rate.
        in_state : dict, optional
            By state, the amount paid at the start of each year to a life in it.
        on_move : dict, optional
            By (from, to), or by the state entered, the amount paid at the end of the year of the move.
        at_end : dict, optional
            By state, the amount paid at the time `term`.
        term : int, optional
            The time at which payments stop, counted from time 0. By default they never stop.
        start : int, default 0
            The time from which to look, in whole years from time 0.
        arrears : bool, default False
            Whether `in_state` is paid at the end of each year.

        Returns
        -------
        DataFrame
            The mean and variance at the time `start`, with a row for each state then.
        """
        count, v, begin = len(self._states), _discount(interest), whole_number(start, "start")
        if term is None and at_end:
            raise ModelError("at_end needs a term")
        if term is not None and whole_number(term, "term") < begin:
            raise ModelError(f"start ({start}) lies after the term ({term}): both count from time 0")
        listed = [np.size(amount) for amounts in (in_state, on_move) for amount in _mapping(amounts).values()]
        if term is None:
            last = max([begin, *listed]) if self._lasting else len(self._matrices)
        else:
            last = whole_number(term, "term")
        if term is not None and last > begin and not (arrears or on_move or at_end):
            # Nothing turns on the moves of the last year, so it needs no matrix.
            years = [*self._years(begin, last - begin - 1), np.eye(count)]
        else:
            years = list(self._years(begin, max(last - begin, 0)))
        due, moved = self._by_state(in_state, last + 1, "in_state"), self._by_move(on_move, last + 1)
        if flag(arrears, "arrears"):
            due, moved = 0 * due, moved + due[:, None, :]
        mean, variance = self._by_state(at_end, 1, "at_end")[0], np.zeros(count)
        if term is None and self._lasting:
            mean, variance = _for_ever(self._matrices[0], v, due[-1], moved[-1])
        elif term is None and listed:
            self._check_closed(begin, self._by_state(in_state, max([last, *listed]) + 1, "in_state"))
        for year, matrix in reversed(list(enumerate(years, begin))):
            outcomes = moved[year] + mean
            variance = v**2 * (_spread(matrix, outcomes) + matrix @ variance)
            mean = due[year] + v * (matrix * outcomes).sum(axis=1)
        return pd.DataFrame({"mean": mean, "variance": variance}, self._labels)

    def to_frame(self) -> pd.DataFrame:
        """The matrices, indexed by year and state; or the one matrix."""
        frames = {year: self.probabilities(start=year) for year in range(len(self._matrices))}
        return frames[0] if self._lasting else pd.concat(frames, names=["year"])

    def _title(self) -> str:
        return "A yearly chain, " + ("the same in every year" if self._lasting else f"for {len(self._matrices)} years")

    @property
    def _labels(self) -> pd.Index:
        return pd.Index(self._states, name="state")

    @property
    def _live(self) -> Any:
        return (self._matrices * (1 - np.eye(len(self._states))) > 0).any(axis=(0, 2))

    def _years(self, start: int, years: int | None) -> Sequence[Floats]:
        first, known = whole_number(start, "start"), len(self._matrices)
        last = max(known, first) if years is None else first + whole_number(years, "years")
        if self._lasting:
            return [self._matrices[0]] * (last - first)
        if last > known:
            raise ModelError(f"the chain has matrices for {known} years, which do not reach the time {last}")
        return list(self._matrices[first:last])

    def _check_closed(self, start: int, due: Floats) -> None:
        """Without a term, nothing may be left to pay once the matrices run out."""
        known = len(self._matrices)
        reached = self.probabilities(known - start, start=start).to_numpy().max(axis=0) > 1e-12
        paying = self._live | due[known:].any(axis=0)
        if left := [self._states[at] for at in np.flatnonzero(reached & paying)]:
            raise ModelError(f"the chain ends after {known} years with lives still in {listing(left)}: give a term")

    def _by_state(self, amounts: Amounts, years: int, name: str) -> Floats:
        table = np.zeros((years, len(self._states)))
        for state, amount in _mapping(amounts).items():
            table[:, position(state, self._states)] += _yearly(amount, years, name)
        return table

    def _by_move(self, amounts: Amounts, years: int) -> Floats:
        count = len(self._states)
        table = np.zeros((years, count, count))
        for move, amount in _mapping(amounts).items():
            pair = isinstance(move, tuple) and len(move) == 2
            to = position(move[1] if pair else move, self._states)
            sources = [position(move[0], self._states)] if pair else [at for at in range(count) if at != to]
            if not self._matrices[:, sources, to].any():
                raise ModelError(f"the move {arrow(move) if pair else f'into {move!r}'} never happens")
            table[:, sources, to] += _yearly(amount, years, "on_move")[:, None]
        return table


def _for_ever(matrix: Floats, v: float, due: Floats, moved: Floats) -> tuple[Floats, Floats]:
    """The fixed point of the recursion, on the states from which anything can still be paid."""
    paying = (due != 0) | (matrix * moved != 0).any(axis=1)
    for _ in matrix:
        paying |= matrix @ paying > 0
    arrays, (mean, variance) = matrix[np.ix_(paying, paying)], np.zeros((2, len(matrix)))
    lasting = np.abs(np.linalg.eigvals(arrays)).max(initial=0.0)
    for figure, discount in (("value", v), ("variance", v**2)):
        if discount * lasting > 1 - 1e-12:
            cause = "payments outrun interest and exits"
            raise ModelError(f"the {figure} for ever does not converge, as {cause}: give a term")
    mean[paying] = np.linalg.solve(np.eye(len(arrays)) - v * arrays, (due + v * (matrix * moved).sum(axis=1))[paying])
    variance[paying] = np.linalg.solve(np.eye(len(arrays)) / v**2 - arrays, _spread(matrix, moved + mean)[paying])
    return mean, variance


def _spread(matrix: Floats, outcomes: Floats) -> Floats:
    """The variance of each row's outcomes."""
    return np.asarray((matrix * (outcomes - (matrix * outcomes).sum(axis=1, keepdims=True)) ** 2).sum(axis=1))


def _in_order(frame: Any, states: Sequence[State]) -> Floats:
    if not isinstance(frame, pd.DataFrame) or frame.shape != (len(states),) * 2:
        raise ModelError(f"each matrix must be a DataFrame with a row and a column for each of {listing(states)}")
    rows, columns = ([position(state, list(axis)) for state in states] for axis in frame.axes)
    return np.asarray(frame.to_numpy()[np.ix_(rows, columns)])


def _mapping(amounts: Amounts) -> Mapping[Any, ArrayLike]:
    if not isinstance(amounts, Mapping | None):
        raise ModelError(f"payments must be a dict from states to amounts, not {amounts!r}")
    return amounts or {}


def _yearly(amount: ArrayLike, years: int, name: str) -> Floats:
    listed = np.atleast_1d(finite(amount, name))
    if listed.ndim > 1 or not listed.size or (name in ("counts", "at_end") and listed.size > 1):
        raise ModelError(f"{name} has {amount!r} where an amount should be")
    return listed.take(np.arange(years), mode="clip")


def _discount(interest: float) -> float:
    return 1 / (1 + number(rates(interest), "interest"))
