"""The Aalen-Johansen estimate of transition probabilities.

It is the product of the matrices I + dA over the event times, found by a parallel prefix scan in place of a loop.
lifelines and statsmodels estimate only the incidence of competing causes, with no recovery.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arrays import SAME_TIME, Floats, Ints, floats, normal_point, number
from sojourn._common.labels import State
from sojourn._common.result import Plotted, Result
from sojourn._common.time_scales import Scale
from sojourn.errors import ModelError
from sojourn.estimation.nonparametric.arguments import CLUSTERED, checked_spells, checked_start, clusters, on_scale
from sojourn.estimation.nonparametric.increments import Clusters, running_sum
from sojourn.estimation.nonparametric.thin_data import past_the_end, risk_set_warnings, sentence, warn_all
from sojourn.experience.risk_sets import RiskSet, count_up_to, distinct_times
from sojourn.experience.spells import Spells
from sojourn.experience.views import view

_NUMBERS_AT_ONCE = 2**20  # in the covariances of one run of steps: more take memory, fewer take time
_CLUSTERED_TIMES = 50  # a clustered error costs a pass over the lives for each time


class AalenJohansen(Result, Plotted):
    """The probability of being in each state at a later time, given the state at `start`.

    `aalen_johansen` returns it.

    Attributes
    ----------
    states : tuple
        The states, in the order of the rows and columns.
    start : float
        The time on whose state the probabilities are conditional.
    notes : tuple of str
        Empty or tiny risk sets, and how the errors were found.
    """

    def __init__(self, spells: Spells, start: float | None, level: float, life: Ints | None) -> None:
        self._states, self._scale, self._level, self._life = spells.states, spells.scale, level, life
        self._risks = {
            int(code): RiskSet.of(spells, spells.states[code]).after(start)
            for code in np.flatnonzero(np.bincount(view(spells).state))
        }
        self._start = float(spells.entry.min()) if start is None else start
        broken = [risk.effective_end for risk in self._risks.values() if risk.effective_end < risk.end]
        self._end = min([float(spells.exit.max()), *broken])
        moves = [risk.exit[(risk.to >= 0) & (risk.to != code)] for code, risk in self._risks.items()]
        self._times = distinct_times(np.concatenate(moves))
        size = len(self._states)
        self._steps = np.tile(np.eye(size), (self._times.size, 1, 1))
        self._share = np.zeros((self._times.size, size))  # one over the number at risk
        self._warnings = [warning for code in self._risks for warning in self._fill_row(code)]
        self._products = np.concatenate([np.eye(size)[None], _products(self._steps)])

    def _fill_row(self, code: int) -> list[str]:
        """Fill in one state's row of every step, and return any warnings about it."""
        risk, row = self._risks[code], self._steps[:, code]
        at_risk = risk.at_risk(self._times)
        self._share[:, code] = share = 1 / np.where(at_risk > 1e-9, at_risk, np.inf)
        row[:, code] = 0
        for target in set(range(len(self._states))) - {code}:
            row[:, target] = risk.events(target, self._times) * share
        leaving = row.sum(axis=1)
        row[:, code] = np.maximum(1 - leaving, 0)
        warnings = risk_set_warnings(risk, self._times[leaving > 0], at_risk[leaving > 0], self._scale)
        if not len(risk):
            warnings = ["no one is at risk after the start, so it looks absorbing"]
        return [f"in state {self._states[code]}, {warning}" for warning in warnings]

    @property
    def states(self) -> tuple[State, ...]:
        """The states, in the order of the rows and columns."""
        return self._states

    @property
    def scale(self) -> str:
        """The time scale: "age", "duration", "year" or "time_in_state"."""
        return self._scale

    @property
    def start(self) -> float:
        """The time on whose state the probabilities are conditional. Moves at exactly this time are not counted."""
        return self._start

    @property
    def notes(self) -> tuple[str, ...]:
        """Empty or tiny risk sets, and how the errors were found."""
        last = max(risk.end for risk in self._risks.values())
        warnings = self._warnings + past_the_end(np.array(last), self._end, self.scale)
        notes = tuple(map(sentence, warnings))
        return notes if self._life is None else (*notes, CLUSTERED)

    def probabilities(self, time: float) -> pd.DataFrame:
        """The matrix of transition probabilities from `start` to a later time.

        Parameters
        ----------
        time : float
            A time on the records' own scale, such as an age. It is not the years since the start.

        Returns
        -------
        DataFrame
            From each state (rows) to each state (columns).
        """
        return self._matrix(self._products[self._taken(np.array([number(time, "time")]))[0]])

    def std_errors(self, time: float) -> pd.DataFrame:
        """The standard errors of `probabilities`.

        Parameters
        ----------
        time : float
            A time on the records' own scale, such as an age. It is not the years since the start.

        Returns
        -------
        DataFrame
            From each state (rows) to each state (columns).
        """
        return self._matrix(self._errors(self._taken(np.array([number(time, "time")])))[0])

    def at(self, times: ArrayLike, *, level: float | None = None) -> pd.DataFrame:
        """The probabilities at given times, with limits that are taken on the logit scale.

        Parameters
        ----------
        times : float or array_like
            Times on the curve's own scale, such as ages.
        level : float, optional
            The confidence level. By default it is the one with which the estimate was made.

        Returns
        -------
        DataFrame
            A row for each time and pair of states, with `estimate`, `std_error`, `lower` and `upper`.
        """
        t = floats(times, "times").ravel()
        return self._table(t, self._taken(t), normal_point(self._level if level is None else level))

    def _table(self, t: Floats, taken: Ints, z: float) -> pd.DataFrame:
        p, error = np.clip(self._products[taken].ravel(), 0, 1), self._errors(taken).ravel()
        factor = np.exp(np.minimum(z * error / np.maximum(p * (1 - p), 1e-300), 300))
        lower, upper = p / (p + (1 - p) * factor), p / (p + (1 - p) / factor)
        index = pd.MultiIndex.from_product([t, self.states, self.states], names=[self.scale, "state", "to"])
        return pd.DataFrame({"estimate": p, "std_error": error, "lower": lower, "upper": upper}, index=index)

    def to_frame(self) -> pd.DataFrame:
        """`at` every event time (50 of them if errors are clustered), for the states in which anyone was at risk."""
        times = self._times
        if self._life is not None and times.size > _CLUSTERED_TIMES:
            times = times[np.linspace(0, times.size - 1, _CLUSTERED_TIMES).astype(int)]
        times = np.append(self.start, times)
        frame = self._table(times, count_up_to(self._times, times), normal_point(self._level))
        frame = frame.rename_axis(["time", "state", "to"]).reset_index()
        return frame[frame["state"].isin([self.states[code] for code in self._risks])].reset_index(drop=True)

    def _taken(self, t: Floats) -> Ints:
        if (t < self.start - SAME_TIME).any():
            raise ModelError(f"{t.min():g} lies before the start, {self.start:g}: times are on the data's own scale")
        warn_all(past_the_end(t, self._end, self.scale))
        return count_up_to(self._times, t)

    def _matrix(self, values: Floats) -> pd.DataFrame:
        index, columns = pd.Index(self.states, name="from"), pd.Index(self.states, name="to")
        return pd.DataFrame(values, index=index, columns=columns, copy=True)

    def _errors(self, taken: Ints) -> Floats:
        if self._life is None:
            return np.sqrt(np.maximum(self._greenwood[taken], 0))
        variances = [self._sandwich(int(steps)) for steps in taken]
        return np.sqrt(np.reshape(variances, (-1, len(self.states), len(self.states))))

    @cached_property
    def _greenwood(self) -> Floats:
        """Variances after each step. A row's covariance is carried through the step, and gains the step's own."""
        size = len(self.states)
        variances, carried = [np.zeros((1, size, size))], np.zeros((size, size, size))
        chunk = max(1, _NUMBERS_AT_ONCE // size**3)
        for first in range(0, self._times.size, chunk):
            rows = slice(first, first + chunk)
            steps = self._steps[rows]
            multinomial = steps[..., None] * (np.eye(size) - steps[..., None, :])
            weights = self._products[:-1][rows] ** 2 * self._share[rows, None, :]
            gained = (weights @ multinomial.reshape(-1, size, size**2)).reshape(multinomial.shape)
            gained[0] += steps[0].T @ carried @ steps[0]
            covariances = _prefix_scan(_joined, (steps[:, None], gained))[1]
            variances.append(np.diagonal(covariances, axis1=2, axis2=3).copy())
            carried = covariances[-1]
        return np.concatenate(variances)

    @cached_property
    def _by_life(self) -> dict[int, tuple[Any, Any]]:
        """For each state, sparse sums by life: of passing each step's drift, and of each step's jump to each state."""
        from scipy.sparse import csr_array

        assert self._life is not None
        sums, size, lives, steps = {}, len(self.states), self._life.max() + 1, self._times.size + 1
        for code, risk in self._risks.items():
            clustered, moved = Clusters.of(risk, self._life), risk.to >= 0
            life, weight = clustered.life, clustered.scale * risk.weights
            enters, leaves = count_up_to(self._times, risk.entry), count_up_to(self._times, risk.exit)
            ends = np.concatenate([weight, -weight]), (np.tile(life, 2), np.concatenate([enters, leaves]))
            moves = weight[moved], (life[moved], leaves[moved] * size + risk.to[moved])
            sums[code] = csr_array(ends, shape=(lives, steps)), csr_array(moves, shape=(lives, steps * size))
        return sums

    def _sandwich(self, taken: int) -> Floats:
        """The sum over lives of each one's squared influence on the product of the first `taken` steps."""
        size, influence = len(self.states), 0.0
        backward = _products(self._steps[:taken][::-1].swapaxes(1, 2))[::-1].swapaxes(1, 2)
        onward = np.concatenate([backward, np.eye(size)[None]])  # from just before each step to the end
        for code, (ends, moves) in self._by_life.items():
            leverage = self._products[:taken, :, code] * self._share[:taken, code, None]
            drift, jump = np.zeros((self._times.size, size, size)), np.zeros((self._times.size + 1, size, size, size))
            drift[:taken] = leverage[:, :, None] * (onward[:-1, code] - onward[1:, code])[:, None, :]
            jump[1 : taken + 1] = leverage[:, None, :, None] * (onward[1:] - onward[1:, [code]])[:, :, None, :]
            influence = influence + ends @ running_sum(drift).reshape(-1, size**2) + moves @ jump.reshape(-1, size**2)
        return np.asarray(np.einsum("ij,ij->j", influence, influence)).reshape(size, size)

    def _title(self) -> str:
        return f"Aalen-Johansen transition probabilities from {self.scale} {self.start:g}"

    def _remarks(self) -> tuple[str, ...]:
        return self.notes


def aalen_johansen(
    spells: Spells,
    *,
    on: Scale | None = None,
    start: float | None = None,
    level: float = 0.95,
    cluster: bool | None = None,
) -> AalenJohansen:
    """The Aalen-Johansen estimate of transition probabilities; with competing causes, of cumulative incidence.

    Parameters
    ----------
    spells : Spells
        Records from `read_spells` or `read_policies`.
    on : {"age", "duration", "year", "time_in_state"}, optional
        The time scale; by default that of the records.
    start : float, optional
        Count from this time; by default the first entry. Moves at exactly this time are left out.
    level : float, default 0.95
        The confidence level.
    cluster : bool, optional
        Whether to sum errors by life. By default they are if the records have an `id`, and a life is ever at risk
        twice at once (duplicated policies). Otherwise they are Greenwood's.

    Returns
    -------
    AalenJohansen
        The probability of each state at later times, given the state at `start`.

    Raises
    ------
    ModelError
        If the records do not have the time scale that is asked for.

    References
    ----------
    Aalen, O. O. and Johansen, S. (1978). An empirical transition matrix for non-homogeneous Markov chains based on
    censored observations. Scandinavian Journal of Statistics 5, 141-150.

    Examples
    --------
    >>> import pandas as pd
    >>> import sojourn as sj
    >>> frame = pd.DataFrame({"years": range(1, 21), "died": True})
    >>> lives = sj.read_spells(frame, exit="years", event="died")
    >>> sj.aalen_johansen(lives).probabilities(5).loc["alive"].round(4).to_dict()
    {'alive': 0.75, 'dead': 0.25}
    """
    spells = checked_spells(spells, "aalen_johansen")
    normal_point(level)
    # Recurrence is no reason to cluster: a life counts once in a probability, however often it moves.
    life, spells = clusters(spells, cluster, recurrence=False), on_scale(spells, on)
    if spells.scale == "time_in_state" and np.isin(view(spells).to, view(spells).state).any():
        cause = "time in state starts again at each move, so it can follow only one state: use spells.where(state=...)"
        raise ModelError(cause, argument="on")
    estimate = AalenJohansen(spells, checked_start(spells, start), level, life)
    warn_all(estimate._warnings)
    return estimate


def _joined(first: Sequence[Floats], then: Sequence[Floats]) -> Sequence[Floats]:
    """Two runs of steps joined: their product, and the covariance gained over both."""
    return first[0] @ then[0], then[0].swapaxes(-1, -2) @ first[1] @ then[0] + then[1]


def _products(steps: Floats) -> Floats:
    return _prefix_scan(lambda first, then: [first[0] @ then[0]], [steps])[0]


def _prefix_scan(
    join: Callable[[Sequence[Floats], Sequence[Floats]], Sequence[Floats]], items: Sequence[Floats]
) -> Sequence[Floats]:
    """Running results of an associative operation, in linear work and with no loop over the items."""
    if (count := len(items[0])) < 2:
        return items
    odd = _prefix_scan(join, join([item[: count - 1 : 2] for item in items], [item[1::2] for item in items]))
    even = join([result[: (count - 1) // 2] for result in odd], [item[2::2] for item in items])
    results = [item.copy() for item in items]
    for result, odds, evens in zip(results, odd, even, strict=True):
        result[1::2], result[2::2] = odds, evens
    return results
