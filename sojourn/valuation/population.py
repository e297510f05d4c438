"""Groups of lives: head counts by state, and the value of what is paid to an inflow of new members."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arrays import Floats, Ints, normal_point, number
from sojourn._common.labels import State, position
from sojourn._common.result import Plotted, Result
from sojourn._common.time_scales import Clock, running_scales
from sojourn.errors import ModelError
from sojourn.models.markov import Basis, MarkovModel
from sojourn.models.numerics.delta_method import ConfidenceInterval, Linearised, jacobian
from sojourn.models.numerics.generator import GeneratorMatrix
from sojourn.models.numerics.mesh import POINTS, TO_LEGENDRE, TOLERANCE, WEIGHTS, Breaks, Mesh, refined
from sojourn.models.probabilities import matrices_through, periods, starting_clock, transition_matrices
from sojourn.valuation.arguments import TimeFunction, contract_time, evaluate_at
from sojourn.valuation.contract import Contract
from sojourn.valuation.horizon import within_horizon
from sojourn.valuation.interest import InterestLike
from sojourn.valuation.policy_ages import exact_basis, given_ages
from sojourn.valuation.policy_paths import PolicyPaths
from sojourn.valuation.portfolio.planner import moments, total_gradient
from sojourn.valuation.thiele import Thiele
from sojourn.valuation.uncertainty import Uncertainty

Rate: TypeAlias = float | TimeFunction


@dataclass(frozen=True, eq=False)
class _Quadrature:
    """A rule of quadrature over the times of entry, and the integrand [time, column] at them."""

    times: Floats
    weights: Floats
    values: Floats
    error_ratio: Floats


class _Inflow:
    """Poisson arrivals, each at duration 0: at `entry_age`, or else at the age that the group then has."""

    def __init__(self, rates: Any, model: MarkovModel, clock: Clock, entry_age: float | None) -> None:
        self.rates, self._clock = _by_state({} if rates is None else rates, model), clock
        self._age = None if entry_age is None else contract_time(entry_age, "entry_age")
        for state, rate in self.rates.items():
            if not callable(rate):
                self.rates[state] = number(rate, "inflow")

    def rate(self, state: int, times: Floats) -> Floats:
        given = self.rates[state]
        rates = evaluate_at(given, times, "inflow") if callable(given) else np.full(times.shape, given)
        if (rates < 0).any():
            raise ModelError("inflow is a number of entrants a year, and cannot be negative")
        return rates

    def clock(self, times: Floats) -> Clock:
        then = self._clock.advance(times)
        return Clock(then.age if self._age is None else np.full(times.shape, self._age), 0 * times, then.year)

    def integrated(
        self, integrand: Callable[[Floats], Floats], years: float, generator: GeneratorMatrix, *more: Breaks
    ) -> _Quadrature:
        """The integrand over the times of entry up to `years`. It may jump at knots met on entry, or at the end."""
        entry, knots = self.clock(np.zeros(1)), generator.knots
        breaks = [(np.arange(years), 0.0), *generator.breaks(self._clock), *more]
        breaks += [
            ((years + entry.read(s) - knots[s])[::-1], 0.0) for s in knots if s in entry.readings and s != "year"
        ]
        if self._age is None and entry.age is not None:  # entrants are issued at the group's age
            breaks.append((knots.get("issue_age", np.empty(0)), entry.age))

        def attempt(mesh: Mesh) -> _Quadrature:
            values = integrand(mesh.times.ravel()) * np.repeat(~mesh.last, POINTS)[:, None]
            highest = np.abs(TO_LEGENDRE[-2:] @ values.reshape(len(mesh), POINTS, -1)).sum(axis=1)
            error_ratio = (
                (highest / (np.abs(values).max(axis=0) + 1e-6 * np.abs(values).max() + 1e-200)).max(axis=1)
                * mesh.width
                / (10 * TOLERANCE)
            )
            return _Quadrature(mesh.times.ravel(), np.outer(mesh.width, WEIGHTS).ravel(), values, error_ratio)

        return refined(Mesh.over(np.zeros(1), np.array([years]), breaks), attempt)


def project(
    model: Basis,
    start: float | Mapping[State, float] | None = None,
    *,
    years: ArrayLike,
    age: float | None = None,
    duration: float = 0.0,
    year: float | None = None,
    inflow: Rate | Mapping[State, Rate] | None = None,
    entry_age: float | None = None,
) -> HeadCounts:
    """Project the number of lives of a group that are in each state, with any new entrants.

    Parameters
    ----------
    model : law, table, MarkovModel, fit or graduation
        The intensities. The error of an estimate is carried into the result.
    start : float or dict, optional
        The number of lives in each state now. A lone number is in the first state.
    years : float or array_like
        The years ahead at which the lives are counted.
    age : float, optional
        The group's exact age now, if the rates depend on age.
    duration : float, default 0
        The years since the group was selected.
    year : float, optional
        The calendar time now, if the rates depend on it.
    inflow : float, callable or dict, optional
        The mean number of entrants a year, who arrive as a Poisson process: a number or a function of time, or a dict
        of these by state. A lone one belongs to the first state.
    entry_age : float, optional
        The age of the entrants. By default they have the group's age.

    Returns
    -------
    HeadCounts
        The mean and variance of the number in each state, and the estimation error of the mean.

    Raises
    ------
    ModelError
        If there are neither lives nor entrants, or a rate depends on the time in state.

    Examples
    --------
    >>> import sojourn as sj
    >>> counts = sj.valuation.project(sj.Constant(0.1), 1000, years=5)
    >>> counts.mean.round(1).to_dict()
    {'alive': 606.5, 'dead': 393.5}
    """
    (basis, conventions), clock = exact_basis(model), starting_clock(age, duration, year)
    if basis._timed_states:
        raise ModelError(
            "a group cannot be projected on rates by time in state; `probabilities` gives each life's chances",
            argument="model",
        )
    if clock.age is not None:
        exact, reading = given_ages(basis, clock.age, clock.read("duration"))
        clock, conventions = replace(clock, age=exact), conventions + reading
    counts = np.zeros(len(basis.states))
    for state, count in _by_state({} if start is None else start, basis).items():
        counts[state] = number(count, "start")
    entrants = _Inflow(inflow, basis, clock, entry_age)
    if (counts < 0).any() or (start is None and not entrants.rates):
        raise ModelError("a group needs numbers at the start that are not negative, or an inflow")
    GeneratorMatrix(basis).check_alive(
        None if clock.age is None else clock.age.repeat(np.count_nonzero(counts)), np.flatnonzero(counts)
    )
    return HeadCounts(basis, clock, counts, entrants, periods(years), conventions)


class HeadCounts(Result, Plotted):
    """The projected numbers of a group in each state, as `project` returns them.

    Figures are indexed by state, and first by years if several were asked for.

    Attributes
    ----------
    mean, variance : Series
        The expected numbers, and their variances were the intensities known.
    std_error : Series
        The estimation error of the expected numbers.
    """

    def __init__(
        self,
        model: MarkovModel,
        clock: Clock,
        start: Floats,
        inflow: _Inflow,
        years: Floats,
        conventions: tuple[str, ...],
    ) -> None:
        self._model, self._clock, self._start, self._inflow, self._years = model, clock, start, inflow, years
        self._conventions, (self._chances, self._entered) = conventions, self._projected(model)

    @property
    def conventions(self) -> tuple[str, ...]:
        """How ages were read, as sentences."""
        return self._conventions

    @property
    def mean(self) -> pd.Series:
        """The expected number in each state."""
        return self._series(self._start @ self._chances + self._entered, "mean")

    @property
    def variance(self) -> pd.Series:
        """The variance of each number from the randomness of the lives, were the intensities known."""
        return self._series(self._start @ (self._chances * (1 - self._chances)) + self._entered, "variance")

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the numbers in each two states."""
        matrices = -np.einsum("g,tgh,tgk->thk", self._start, self._chances, self._chances)
        np.einsum("thh->th", matrices)[...] = self.variance.to_numpy().reshape(self._entered.shape)
        return pd.DataFrame(np.concatenate(matrices), self._index, pd.Index(self._model.states, name="state"))

    @property
    def std_error(self) -> pd.Series:
        """The standard errors of the means, from the estimated intensities."""
        return self._series(self._errors, "std_error")

    def interval(self, level: float = 0.95) -> pd.DataFrame:
        """A prediction interval for the actual numbers, by the normal approximation.

        It allows for both the randomness of the lives and the estimation error.

        Parameters
        ----------
        level : float, default 0.95
            The probability that the interval holds the number.

        Returns
        -------
        DataFrame
            The `lower` and `upper` limit for each state.
        """
        reach = normal_point(level) * np.sqrt(self.variance + self.std_error**2)
        most = np.inf if self._inflow.rates else self._start.sum()
        return pd.DataFrame({"lower": self.mean - reach, "upper": self.mean + reach}).clip(0, most)

    def to_frame(self) -> pd.DataFrame:
        """The mean, variance, standard error and 95% prediction limits for each state."""
        return pd.concat([self.mean, self.variance, self.std_error, self.interval()], axis=1)

    def _title(self) -> str:
        after = "" if self._years.ndim else f" after {self._years:g} years"
        return f"Head counts{after}, with 95% intervals"

    def _remarks(self) -> tuple[str, ...]:
        return self.conventions

    @property
    def _index(self) -> pd.Index:
        states = pd.Index(self._model.states, name="state")
        return pd.MultiIndex.from_product([pd.Index(self._years, name="years"), states]) if self._years.ndim else states

    def _series(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values.flatten(), self._index, name=name)

    @cached_property
    def _errors(self) -> Floats:
        def means(z: Floats) -> Floats:
            chances, entered = self._projected(self._model._perturbed(z))
            return np.asarray(self._start @ chances + entered)

        return np.asarray(np.linalg.norm(jacobian(means, self._model._error_size), axis=-1))

    def _projected(self, model: MarkovModel) -> tuple[Floats, Floats]:
        """The chances [time, from, to] of those there at the start, and the mean numbers [time, state] of entrants."""
        times, size = np.atleast_1d(self._years), len(model.states)
        chances = (
            matrices_through(model, self._clock, times) if self._start.any() else np.zeros((len(times), size, size))
        )
        entered = [self._entrants(model, years) if self._inflow.rates else np.zeros(size) for years in times]
        return chances, np.array(entered)

    def _entrants(self, model: MarkovModel, years: float) -> Floats:
        inflow = self._inflow

        def arriving(times: Floats) -> Floats:
            chances = transition_matrices(model, inflow.clock(times), years - times)
            return np.asarray(sum(inflow.rate(state, times)[:, None] * chances[:, state] for state in inflow.rates))

        nodes = inflow.integrated(arriving, years, GeneratorMatrix(model))
        return np.asarray(nodes.weights @ nodes.values)


def value_inflow(
    contract: Contract,
    model: Basis,
    inflow: Rate | Mapping[State, Rate],
    *,
    years: float,
    interest: InterestLike,
    entry_age: float | None = None,
    year: float | None = None,
    premium: float = 0.0,
    run_off: bool = False,
) -> InflowValue:
    """Value a contract for everyone who joins in the coming years, by Campbell's theorem.

    Parameters
    ----------
    contract : Contract
        The payments, whose times count from each entrant's entry.
    model : law, table, MarkovModel, fit or graduation
        The intensities. The error of an estimate is carried into the result.
    inflow : float, callable or dict
        The mean number of Poisson entrants a year: a number or a function of time, or a dict of these by state.
    years : float
        The years during which lives join.
    interest : float, InterestRate, YieldCurve or callable
        The annual effective rate, as in `value`.
    entry_age : float, optional
        The exact age of the entrants, if the rates depend on age.
    year : float, optional
        The calendar time now, if the rates depend on it.
    premium : float, default 0
        The multiple of the contract's premiums that each entrant pays.
    run_off : bool, default False
        Whether payments are counted to the end of each contract, and not only to the end of `years`.

    Returns
    -------
    InflowValue
        The mean and variance of the present value, and the estimation error of the mean.

    Raises
    ------
    ModelError
        If the rates depend on age and there is no `entry_age`, if they depend on the time in state, or if interest is a
        chain.

    Examples
    --------
    >>> import sojourn as sj
    >>> pension = sj.Contract(None, [sj.Annuity("alive", 1000)])
    >>> round(sj.valuation.value_inflow(pension, sj.Constant(0.05), inflow=40, years=5, interest=0.03).mean)
    418255
    """
    thiele, horizon = Thiele(contract, model, interest), contract_time(years, "years")
    entrants = _Inflow(inflow, thiele.model, starting_clock(None, 0.0, year), entry_age)
    if thiele.random_interest:
        raise ModelError("under an interest chain the entrants' values are not independent: give a rate or a curve")
    if entry_age is None and "age" in running_scales(thiele.model.scales):
        raise ModelError("the intensities depend on age: give entry_age")
    if not entrants.rates:
        raise ModelError("inflow must give the number of entrants a year")
    return InflowValue(thiele, entrants, horizon, number(premium, "premium"), run_off)


class InflowValue(Result):
    """The present value of the payments to a stream of new entrants, as `value_inflow` returns it.

    Attributes
    ----------
    mean, variance : float
        The expected present value, and its variance were the intensities known.
    std_error : float
        The estimation error of the mean.
    """

    def __init__(self, thiele: Thiele, inflow: _Inflow, years: float, premium: float, run_off: bool) -> None:
        term = np.inf if thiele.contract.term is None else thiele.contract.term
        if thiele.contract._matures and not run_off:
            thiele = Thiele(thiele.contract._dated(), thiele.basis, thiele.interest)
        self._thiele, self._inflow, self._scales = thiele, inflow, thiele.contract._scales(1.0, premium)
        self._term, self._end = term, np.inf if run_off else years

        def both(times: Floats) -> Floats:
            paths, state, rate, discount = self._entrants(times)
            means, variance = moments(thiele, paths, state, np.tile(self._scales, (len(paths), 1)))
            mean = means @ self._scales
            terms = np.column_stack([rate * discount * mean, rate * discount**2 * (variance + mean**2)])
            return np.asarray(terms.reshape(-1, len(times), 2).sum(axis=0))

        jumps = years - np.union1d(thiele.contract._breaks(years), min(term, years))[::-1]
        self._nodes = inflow.integrated(
            both, years, thiele.generator, (jumps, 0.0), (thiele.interest._breaks(years), 0.0)
        )

    @property
    def mean(self) -> float:
        """The expected present value."""
        return float(self._nodes.weights @ self._nodes.values[:, 0])

    @property
    def variance(self) -> float:
        """The variance from the randomness of the entries and of the lives, were the intensities known."""
        self._thiele.interest._check_distribution("a variance")
        return float(self._nodes.weights @ self._nodes.values[:, 1])

    @property
    def std_error(self) -> float:
        """The standard error of the mean, from the estimated intensities."""
        return self.uncertainty.std_error

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """The estimation error of the mean: intervals, bounds and quantiles."""
        model = self._thiele.model
        return Uncertainty(
            "value", model, (self.mean, partial(self._gradient, np.zeros(model._error_size))), self._revalued
        )

    @property
    def conventions(self) -> tuple[str, ...]:
        """How ages were read, as sentences."""
        return self._thiele.conventions

    def interval(self, level: float = 0.95) -> ConfidenceInterval:
        """A confidence interval for the mean.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        ConfidenceInterval
            The lower and upper limits.
        """
        return self.uncertainty.interval(level)

    def to_frame(self) -> pd.DataFrame:
        """The mean, variance and standard error."""
        spread = {} if self._thiele.interest._lognormal else {"variance": self.variance}
        return pd.DataFrame({"mean": self.mean, **spread, "std_error": self.std_error}, index=["total"])

    def _title(self) -> str:
        return "Present value of the payments to an inflow"

    def _remarks(self) -> tuple[str, ...]:
        return self.conventions

    def _entrants(self, times: Floats) -> tuple[PolicyPaths, Ints, Floats, Floats]:
        """For each state of entry and then each time: the path, the live state, the inflow and the discount."""
        thiele, states = self._thiele, list(self._inflow.rates)
        rate, times = np.concatenate([self._inflow.rate(state, times) for state in states]), np.tile(times, len(states))
        paths = PolicyPaths.of(self._inflow.clock(times), 0.0, np.minimum(self._term, self._end - times), -times)
        state = np.repeat(thiele.generator.number[states], len(times) // len(states))
        thiele.generator.check_alive(paths.clock.age, state)
        return within_horizon(thiele, paths, 2), state, rate, thiele.interest._discount(0 * times, times)[:, 0]

    @cached_property
    def _weighted(self) -> tuple[PolicyPaths, Ints, Floats]:
        """The entrants at the nodes of the quadrature as a portfolio: their paths, states and scales."""
        paths, state, rate, discount = self._entrants(self._nodes.times)
        weights = np.tile(self._nodes.weights, len(self._inflow.rates))
        return paths, state, np.outer(rate * discount * weights, self._scales)

    def _gradient(self, z: Floats) -> Floats:
        return total_gradient(self._thiele, *self._weighted, z)

    def _revalued(self, z: Floats) -> Linearised:
        paths, state, scales = self._weighted
        return float((moments(self._thiele.perturbed(z), paths, state)[0] * scales).sum()), partial(self._gradient, z)


def _by_state(given: Any, model: MarkovModel) -> dict[int, Any]:
    if isinstance(given, Mapping | pd.Series):
        return {position(state, model.states): each for state, each in given.items()}
    return {0: given}
