"""The result of valuing one policy: its premium, reserves and cash flows."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arguments import choice, flag, whole_number
from sojourn._common.arrays import SAME_TIME, Floats, number
from sojourn._common.labels import State, arrow, position
from sojourn._common.limits import MOST_DRAWS
from sojourn._common.notes import Notes
from sojourn._common.result import Plotted, Result
from sojourn.errors import ModelError
from sojourn.models.markov import MarkovModel
from sojourn.models.numerics.mesh import Curve, interpolation
from sojourn.models.probabilities import matrices_through, periods
from sojourn.models.semi_markov import occupancy
from sojourn.valuation.arguments import contract_time
from sojourn.valuation.cash_flows import expected_payments
from sojourn.valuation.contract import OLDEST, Contract
from sojourn.valuation.distribution import group_premium, percentile_premium
from sojourn.valuation.payments import Endowment
from sojourn.valuation.policy import Policy
from sojourn.valuation.reserve import Reserve, reserve_columns
from sojourn.valuation.solver import Place, Solver
from sojourn.valuation.uncertainty import Uncertainty


class Valuation(Result, Plotted):
    """A policy's premium, reserves and cash flows, as `value` returns them.

    Times are in years from the start of the contract.

    Attributes
    ----------
    premium : float
        The multiple of the pattern of premiums, or the single premium if there is no pattern.
    premium_std_error : float
        Its estimation error.
    states : tuple
        The states from which anything can still be paid.
    conventions, notes : tuple of str
        How the age was read, and any warnings.

    Examples
    --------
    >>> import sojourn as sj
    >>> savings = sj.Contract(2, [sj.Endowment("alive", 1000)], [sj.Annuity("alive", frequency=1)])
    >>> valuation = sj.value(savings, sj.LifeTable([0.1, 0.2], 60), age=60, interest=0)
    >>> round(valuation.premium, 2), round(valuation.at(1).mean, 2)
    (378.95, 421.05)
    """

    def __init__(self, policy: Solver, start: Place, reading: Notes) -> None:
        self._policy, self._thiele, self._start, self._reading = policy, policy.thiele, start, reading

    @property
    def contract(self) -> Contract:
        """The contract that was valued."""
        return self._thiele.contract

    @property
    def model(self) -> MarkovModel:
        """The multistate model on which it was valued."""
        return self._thiele.basis

    @property
    def states(self) -> tuple[State, ...]:
        """The states from which anything can still be paid."""
        return tuple(self.model.states[state] for state in np.unique(self._thiele.state))

    @property
    def horizon(self) -> float:
        """The term; or, if sooner, the time by which the basis closes or next to nothing is left to pay."""
        return self._policy.horizon

    @property
    def premium(self) -> float:
        """The multiple of the pattern of premiums; the single premium if the contract has no such pattern."""
        return self._policy.premium

    @property
    def premium_std_error(self) -> float:
        """The premium's standard error; 0 if no intensity was estimated, or if the premium was given."""
        return self.premium_uncertainty.std_error

    @cached_property
    def premium_uncertainty(self) -> Uncertainty:
        """The estimation error of the premium: intervals, bounds and quantiles."""
        return Uncertainty("premium", self._thiele.model, self._policy.price(), self._policy.price)

    @property
    def conventions(self) -> tuple[str, ...]:
        """How the age was read, as sentences."""
        return (*self._thiele.conventions, *(line for line in self._reading.lines if line not in self.notes))

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """The warnings that the valuation gave."""
        notes = [*self._reading.warnings, *self._thiele.warnings]
        if isinstance(self._policy, Policy) and self._policy.surrenders_at_a_loss:
            notes.append("The reserve is negative at times, and so is the surrender value; defer that with start=.")
        if (age := self._policy.paths.clock.age) is not None and age[0] > OLDEST:
            notes.append(f"An age of {age[0]:g} is beyond any life: age is in years, at the start of the contract.")
        term = self.contract.term or np.inf
        for payment in (entry.payment for entry in self._thiele.entries):
            if payment._span[0] > term + (SAME_TIME if isinstance(payment, Endowment) else -SAME_TIME):
                notes.append(f"{payment!r} falls after the term of {term:g} years, and is never paid.")
            elif payment._stay_span[0] > term + self._start.time_in_state:
                notes.append(f"{payment!r} waits for longer than the term of {term:g} years: waiting is in years.")
        return tuple(notes)

    def at(
        self,
        time: float = 0.0,
        state: State | None = None,
        *,
        interest_state: int | None = None,
        repriced: bool = False,
        time_in_state: float | None = None,
    ) -> Reserve:
        """The reserve at one time and in one state, with its moments and its estimation error.

        It includes payments in advance that fall due at that time, and not those in arrears.

        Parameters
        ----------
        time : float, default 0
            The years from the start.
        state : str or int, optional
            The state at that time. By default it is the starting state.
        interest_state : int, optional
            The state of an `InterestChain` at that time. By default it is the one in which the chain began.
        repriced : bool, default False
            Whether the equivalence premium moves with the intensities in the estimation error. Otherwise it is held at
            the figure charged.
        time_in_state : float, optional
            The years already spent in the state. It is needed if its exits or payments depend on that, except at the
            very start.

        Returns
        -------
        Reserve
            The present value of later benefits and expenses less later premiums.
        """
        time, index = self._time(time), self._index(state, interest_state)
        if not self._reached(time, index):
            raise ModelError(f"nobody is still in that state at time {time:g}: the basis has closed")
        return Reserve(self._policy, self._place(time, index, time_in_state), repriced=flag(repriced, "repriced"))

    def to_frame(self, times: ArrayLike | None = None, *, time_in_state: float = 0.0) -> pd.DataFrame:
        """The reserves with their moments and errors.

        Parameters
        ----------
        times : float or array_like, optional
            The years from the start. By default, every anniversary.
        time_in_state : float, default 0
            The years already spent in each state, where that matters.

        Returns
        -------
        DataFrame
            The mean, variance, skewness and standard error, with a row for each time and state.
        """
        times = [0.0] if times is None and self._thiele.interest._path_dependent else times
        places = [(time, state) for time in self._times(times) for state in self.states]
        places = [(time, state) for time, state in places if self._reached(time, self._index(state))]
        columns = reserve_columns(self._thiele.interest)
        reserves = (self.at(*place, time_in_state=time_in_state) for place in places)
        rows = [[getattr(reserve, name) for name in columns] for reserve in reserves]
        frame = pd.DataFrame(rows, pd.MultiIndex.from_tuples(places, names=["time", "state"]), columns)
        return frame.assign(time_in_state=float(time_in_state)) if self._thiele.timed.any() else frame

    def reserves(self, times: ArrayLike | None = None, *, time_in_state: float = 0.0) -> pd.DataFrame:
        """The prospective reserves.

        Parameters
        ----------
        times : float or array_like, optional
            The years from the start. By default, every anniversary.
        time_in_state : float, default 0
            The years already spent in each state, where that matters.

        Returns
        -------
        DataFrame
            Times by states, with NaN at ages where a state has closed. If the time in state matters, the heading of the
            columns says which it is.
        """

        def reserve(time: float, state: State) -> float:
            reached = self._reached(time, self._index(state))
            return self.at(time, state, time_in_state=time_in_state).mean if reached else np.nan

        rows = {time: [reserve(time, state) for state in self.states] for time in self._times(times)}
        heading = f"state, with time_in_state {time_in_state:g}" if self._thiele.timed.any() else "state"
        return pd.DataFrame(rows.values(), pd.Index(rows, name="time"), pd.Index(self.states, name=heading))

    def probabilities(
        self, times: ArrayLike | None = None, *, time_in_state: float | None = None, longer_than: float = 0.0
    ) -> pd.DataFrame:
        """The probability of being in each of the model's states.

        Parameters
        ----------
        times : float or array_like, optional
            The years from the start. By default, every anniversary.
        time_in_state : float, optional
            The years spent in the starting state at the start, in place of those given to `value`.
        longer_than : float, default 0
            Count only lives that have by then been in the state for more than this many years.

        Returns
        -------
        DataFrame
            Times by states.
        """
        at, model, clock, first = self._times(times), self._thiele.model, self._policy.paths.clock, self._position(None)
        elapsed = self._place(0.0, self._start.state, time_in_state).time_in_state
        if contract_time(longer_than, "longer_than") or model._timed_states:
            clock = replace(clock, time_in_state=np.array([elapsed]))
            chances = occupancy(model, clock, at, first, longer_than=longer_than)[:, 0]
        else:
            chances = matrices_through(model, clock, at)[:, first]
        return pd.DataFrame(chances, pd.Index(at, name="time"), pd.Index(self.model.states, name="state"))

    def retrospective(self, time: float, state: State | None = None) -> float:
        """The retrospective reserve: past premiums less past outgo, accumulated and shared among the policies in force.

        Parameters
        ----------
        time : float
            The years from the start.
        state : str or int, optional
            Gives what is left for each policy in this state, once those in other states have their prospective
            reserves.

        Returns
        -------
        float
            The reserve for one policy.
        """
        time, policy, generator = (
            self._time(time),
            self._policy.markov("retrospective reserves"),
            self._thiele.generator,
        )
        self._thiele.interest._check_reserve(time)
        paid, chances = expected_payments(
            policy, np.array([0.0, min(time, policy.paths.stop[0])]), discounted=True, matured=False
        )
        fund = (0.0 if self.contract.premiums else self.premium) - paid.sum() * (time > 0)
        sharing = np.ones(generator.size, bool) if state is None else self._thiele.state == self._position(state)
        for other in np.flatnonzero(~sharing):
            fund -= chances[0, other] * Reserve(policy, Place(time, generator.live[other])).mean
        if not chances[0, sharing].sum() > 1e-9:
            raise ModelError(f"at time {time:g} next to no policy is in force there to share the retrospective reserve")
        return float(fund / chances[0, sharing].sum())

    def sums_at_risk(self, times: ArrayLike | None = None) -> pd.DataFrame:
        """The sum at risk on each move: the sum paid plus the change of reserve, just after each time.

        Parameters
        ----------
        times : float or array_like, optional
            The years from the start. By default, every anniversary.

        Returns
        -------
        DataFrame
            Times by transitions.
        """
        generator, count = self._thiele.generator, len(self.model.states)
        source, target = generator.pairs.T
        own = np.flatnonzero((source // count == self._policy.first // count) & (source // count == target // count))
        names = [arrow((self.model.states[source[at] % count], self.model.states[target[at] % count])) for at in own]
        at = self._times(times, ended=False)
        rows = [self._on_arrows(time, weighted=False)[own] for time in at]
        return pd.DataFrame(rows, pd.Index(at, name="time"), pd.Index(names, name="transition"))

    def premium_split(
        self, times: ArrayLike | None = None, state: State | None = None, *, years: float | None = None
    ) -> pd.DataFrame:
        """The premium, net of what is paid out in the state, split into its savings and risk parts.

        Parameters
        ----------
        times : float or array_like, optional
            The years from the start. By default, every anniversary.
        state : str or int, optional
            The state in which the policy stays. By default it is the starting state.
        years : float, optional
            The period whose premiums are valued at each time. With 0 the parts are rates a year. By default it is the
            period between premiums.

        Returns
        -------
        DataFrame
            A row for each time, with `premium`, `savings` and `risk`.
        """
        if years is None:
            frequencies = [getattr(payment, "frequency", None) for payment in self.contract.premiums]
            years = 1 / max(filter(None, frequencies), default=np.inf)
        at, index = self._times(times, ended=False), self._index(state)
        rows = [self._split(time, index, contract_time(years, "years")) for time in at]
        parts = [(premium, premium - risk, risk) for premium, risk in rows]
        return pd.DataFrame(parts, pd.Index(at, name="time"), ["premium", "savings", "risk"])

    def cash_flows(self, *, by: Literal["kind", "payment"] = "kind", discounted: bool = False) -> pd.DataFrame:
        """The expected payments in each policy year.

        A year holds what is paid in advance at its start and in arrears at its end.

        Parameters
        ----------
        by : {"kind", "payment"}, default "kind"
            Whether there is a column for each kind (premiums, benefits and expenses) or for each payment.
        discounted : bool, default False
            Whether all are valued at time 0.

        Returns
        -------
        DataFrame
            A row for each policy year from 0, with the `net` outgo in the last column.
        """
        by, discounted = choice(by, "by", ("kind", "payment")), flag(discounted, "discounted")
        stop, entries = self._policy.paths.stop[0], self._thiele.entries
        edges = np.append(np.arange(max(np.ceil(stop - SAME_TIME), 1)), stop)
        outgo = self._policy.outgo(edges, discounted=discounted)
        columns = {}
        if not self.contract.premiums:
            columns["premiums", "single premium"] = -self.premium * (edges[:-1] == 0)
        for entry, column in zip(entries, outgo.T, strict=True):
            key = entry.kind, entry.payment._label
            columns[key] = columns.get(key, 0.0) + column
        frame = pd.DataFrame(columns, pd.RangeIndex(len(outgo), name="year"))
        net = frame.sum(axis=1)
        frame *= np.where(frame.columns.get_level_values(0) == "premiums", -1, 1)
        if by == "kind":
            by_kind = frame.T.groupby(level=0).sum().T
            frame = by_kind.reindex(columns=["premiums", "benefits", "expenses"], fill_value=0.0)
        return frame.assign(net=net) + 0.0

    def simulate(self, size: int = 100_000, *, seed: int = 0, time_in_state: float | None = None) -> Floats:
        """Simulate the loss at the start: the present value of the outgo less the premiums.

        Parameters
        ----------
        size : int, default 100000
            The number of histories.
        seed : int, default 0
            The seed of the random numbers. The same seed gives the same result.
        time_in_state : float, optional
            The years spent in the starting state, in place of those given to `value`.

        Returns
        -------
        ndarray
            The loss on each history.
        """
        return self.at(time_in_state=time_in_state).simulate(size, seed=seed)

    def percentile_premium(
        self, loss_probability: float, *, policies: int = 1, size: int = 200_000, seed: int = 0
    ) -> float:
        """The least premium at which a loss is no more likely than a given probability.

        For one policy it is exact if a Markov model has one transition, and is otherwise simulated.

        Parameters
        ----------
        loss_probability : float
            The probability of a loss, such as 0.05.
        policies : int, default 1
            The number of independent policies whose total loss is meant. For several, the normal approximation is used.
        size : int, default 200000
            The number of histories in a simulation.
        seed : int, default 0
            The seed of the random numbers. The same seed gives the same result.

        Returns
        -------
        float
            The premium.
        """
        if not 0 < (chance := number(loss_probability, "loss_probability")) < 1:
            raise ModelError(f"loss_probability must lie between 0 and 1, such as 0.05, not {loss_probability!r}")
        if whole_number(policies, "policies", 1) > 1:
            return group_premium(self._policy, self._start, chance, int(policies))
        return percentile_premium(self._policy, self._start, chance, whole_number(size, "size", 1, MOST_DRAWS), seed)

    def _title(self) -> str:
        term = "for life" if self.contract.term is None else f"over {self.contract.term:g} years"
        age = self._policy.paths.clock.age
        error = f" (standard error {self.premium_std_error:.3g})" if self.premium_std_error else ""
        price = f"{'premium' if self.contract.premiums else 'single premium'} {self.premium:.8g}{error}"
        life = "" if age is None else f" from age {age[0]:g}"
        return f"Valuation {term}{life}, interest {self._thiele.interest!r}: {price}"

    def _remarks(self) -> tuple[str, ...]:
        start = self.at()
        lives = None if self._thiele.interest._random else lambda: start.std_dev
        return start.uncertainty._risks_sentence(lives) + self.conventions + self.notes

    def _position(self, state: State | None) -> int:
        """A state's place in the model; by default that of the starting state."""
        return self._policy.first % len(self.model.states) if state is None else position(state, self.model.states)

    def _index(self, state: State | None, regime: int | None = None) -> int:
        return self._thiele.index(self.model.states[self._position(state)], regime)

    def _place(self, time: float, index: int, time_in_state: float | None) -> Place:
        if time_in_state is not None:
            elapsed, age = contract_time(time_in_state, "time_in_state"), self._policy.paths.clock.age
            if age is not None and elapsed > age[0] + time + SAME_TIME:
                raise ModelError(
                    f"time_in_state is in years, and {elapsed:g} is above the age", argument="time_in_state"
                )
            return Place(time, index, elapsed)
        if (time, index) == self._start[:2]:
            return self._start
        if np.append(self._thiele.timed, False)[self._thiele.generator.number[index]]:
            cause = f"the reserve in the state {self.model.states[index]!r} depends on how long the stay has lasted"
            raise ModelError(f"{cause}: give time_in_state, which is 0 for a new one", argument="time_in_state")
        return Place(time, index)

    def _time(self, time: float) -> float:
        time, term = contract_time(time, "time"), np.inf if self.contract.term is None else self.contract.term
        if time > term + SAME_TIME:
            raise ModelError(f"time counts years from the start, and {time:g} lies beyond the term of {term:g}")
        return min(time, term)

    def _times(self, times: ArrayLike | None, *, ended: bool = True) -> Floats:
        if times is not None:
            return np.array([self._time(time) for time in np.atleast_1d(periods(times, "times"))])
        generator, age = self._thiele.generator, self._policy.paths.clock.age
        last = min(self.horizon, np.inf if age is None else generator.closing[:-1].max() - age[0])
        yearly = np.arange(0.0, max(last - SAME_TIME, SAME_TIME), np.ceil(max(last, 1) / 200))
        return np.append(yearly, last) if ended and last > 0 and last == self.contract.term else yearly

    def _reached(self, time: float, index: int) -> bool:
        generator, age = self._thiele.generator, self._policy.paths.clock.age
        return age is None or bool(age[0] + time < generator.closing[generator.number[index]] + SAME_TIME)

    def _on_arrows(self, time: float, *, weighted: bool) -> Floats:
        """Each arrow's sum at risk, times its rate if `weighted`."""
        policy = self._policy.markov("sums at risk").seen_from(time)
        solution = policy.solution
        nodes = solution.at_risk @ policy.scales * (solution.rates.values if weighted else 1.0)
        return _just_after(solution.mean, nodes, time)

    def _split(self, time: float, index: int, years: float) -> tuple[float, float]:
        """The net premium and its risk part."""
        policy, generator = self._policy.markov("the parts of a premium").seen_from(time), self._thiele.generator
        if (own := generator.number[index]) == generator.size:
            return 0.0, 0.0
        if not years:
            flow = _just_after(policy.solution.mean, policy.solution.schedule.flow @ policy.scales, time)[own]
            return 0.0 - flow, self._on_arrows(time, weighted=True)[generator.source == own].sum()
        end = min(time + years, policy.paths.stop[0])
        discount = np.exp(
            -self._thiele.interest._integral(np.array([time]), np.array([end]))[0, self._thiele.regime[own]]
        )
        paid, released = (
            (policy.read(curve, time, index) - discount * policy.read(curve, end, index)) @ policy.scales
            for curve in (policy.staying, policy.solution.mean)
        )
        return 0.0 - paid, released - paid


def _just_after(curve: Curve, nodes: Floats, time: float) -> Floats:
    """Values [step, place, node] on a curve's mesh, read just after a time; or just before it, if it is the end."""
    step, fraction = curve.mesh.locate(np.zeros(1, dtype=np.intp), np.array([time]))
    if curve.mesh.last[step[0]] and step[0]:
        step, fraction = step - 1, fraction + 1
    return np.asarray(nodes[step[0]] @ interpolation(fraction[0]))
