"""States, and an intensity on each arrow between them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias, TypeGuard

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import Bools, Floats, number
from sojourn._common.labels import ALIVE_TO_DEAD, State, Transition, arrow, label_key, listing, position
from sojourn._common.limits import MOST_DRAWS, MOST_STATES, check_size
from sojourn._common.time_scales import Clock
from sojourn._common.warning import warn
from sojourn.errors import ModelError
from sojourn.models.estimate import Estimate, Estimated, TableFromFile, as_intensity, open_factors, with_levels
from sojourn.models.exact_ages import AgeReading, at_exact_ages
from sojourn.models.intensity import Intensity, components, rewrite
from sojourn.models.numerics.generator import GeneratorMatrix
from sojourn.models.probabilities import matrices_through, periods, starting_clock, transition_matrices
from sojourn.models.semi_markov import occupancy
from sojourn.models.simulation import generator, histories


class MarkovModel:
    """A multistate model: states, and an intensity for each move between them.

    If its laws have parameters without values, it is a family to `fit`. If a rate depends on the time in state, the
    model is semi-Markov.

    Parameters
    ----------
    arrows : dict
        For each pair (from, to), a law, table, fit or graduation. The same object on two arrows shares its parameters.
    states : list, optional
        The order of the states. By default they stand in order of first mention.

    Raises
    ------
    ModelError
        If there is no transition, or a key is not a pair of different states.

    Notes
    -----
    The members with one underscore are the protocol for Sojourn's other packages. `_arrows` maps each transition to its
    intensity without the search of `model[pair]`; the rest carry rating factors, ages and the error z.

    References
    ----------
    Hoem, J. M. (1969). Markov chain models in life insurance. Blätter der DGVM 9, 91-107.

    Examples
    --------
    >>> import sojourn as sj
    >>> model = sj.MarkovModel(
    ...     {
    ...         ("healthy", "sick"): sj.Constant(0.1),
    ...         ("sick", "healthy"): sj.Constant(0.5),
    ...         ("sick", "dead"): sj.Constant(0.05),
    ...     }
    ... )
    >>> model.probabilities(age=40, years=10).loc["healthy"].round(4).to_dict()
    {'healthy': 0.7909, 'sick': 0.1456, 'dead': 0.0636}
    """

    def __init__(self, arrows: Mapping[Any, Basis], *, states: Sequence[State] | None = None) -> None:
        if not isinstance(arrows, Mapping) or not arrows:
            raise ModelError("a model needs at least one transition: {(from, to): intensity}")
        if states is not None and not pd.api.types.is_list_like(states):
            raise ModelError(f"states must be a list of names, not {states!r}")
        spelling = {} if states is None else {label_key(state): state for state in states}
        self._arrows: dict[Transition, Intensity] = {}
        for pair, basis in arrows.items():
            if not isinstance(pair, tuple) or len(pair) != 2:
                raise ModelError(f"a transition is a pair (from, to), not {pair!r}")
            source, target = (spelling.setdefault(label_key(state), state) for state in pair)
            if source == target:
                raise ModelError(f"the transition {arrow(pair)} does not change state")
            if (source, target) in self._arrows:
                raise ModelError(f"the transition {arrow(pair)} is given twice")
            self._arrows[source, target] = as_intensity(basis)
        self._states = tuple(spelling.values())
        check_size(len(self._states), MOST_STATES, "the model has {} states", "merge those that behave alike")
        if states is not None and len(states) != len(self._states):
            raise ModelError(f"states must name each of {listing(self._states)} once")

    @property
    def states(self) -> tuple[State, ...]:
        """The states, in order."""
        return self._states

    @property
    def transitions(self) -> tuple[Transition, ...]:
        """The pairs (from, to) that have an intensity."""
        return tuple(self._arrows)

    @property
    def scales(self) -> frozenset[str]:
        """The time scales on which any rate depends."""
        return frozenset().union(*(intensity.scales for intensity in self._arrows.values()))

    def __getitem__(self, transition: Transition) -> Intensity:
        source, target = (self._states[position(state, self._states)] for state in transition)
        if (source, target) not in self._arrows:
            raise ModelError(f"no transition {arrow(transition)}; the model has {listing(map(arrow, self._arrows))}")
        return self._arrows[source, target]

    def __repr__(self) -> str:
        return "\n".join(["MarkovModel", *(f"  {arrow(pair)}: {basis!r}" for pair, basis in self._arrows.items())])

    def probabilities(
        self,
        age: float | None = None,
        years: ArrayLike = 1.0,
        *,
        duration: float = 0.0,
        year: float | None = None,
        time_in_state: float | None = None,
    ) -> pd.DataFrame:
        """The transition probabilities over a period, from Kolmogorov's forward equations.

        Parameters
        ----------
        age : float, optional
            The exact age at the start, if any rate depends on it.
        years : float or array_like, default 1
            The length of the period.
        duration : float, default 0
            The years since issue at the start.
        year : float, optional
            The calendar time at the start, if any rate depends on it.
        time_in_state : float, optional
            The years already spent in the starting state. It must be given if any rate depends on it.

        Returns
        -------
        DataFrame
            From each state (rows) to each state (columns). For several `years`, the rows are indexed by years and then
            by state.
        """
        spans, clock = periods(years), self._start(age, duration, year, time_in_state)
        solve = occupancy if self._timed_states else matrices_through
        return self._labelled(solve(self._exact, clock, np.atleast_1d(spans)), spans)

    def expected_time(
        self,
        age: float | None = None,
        years: ArrayLike = 1.0,
        *,
        duration: float = 0.0,
        year: float | None = None,
        time_in_state: float | None = None,
    ) -> pd.DataFrame:
        """The expected years of a period that are spent in each state.

        Parameters
        ----------
        age : float, optional
            The exact age at the start, if any rate depends on it.
        years : float or array_like, default 1
            The length of the period.
        duration : float, default 0
            The years since issue at the start.
        year : float, optional
            The calendar time at the start, if any rate depends on it.
        time_in_state : float, optional
            The years already spent in the starting state. It must be given if any rate depends on it.

        Returns
        -------
        DataFrame
            From each state (rows), in each state (columns).
        """
        spans, clock = periods(years), self._start(age, duration, year, time_in_state)
        solve = occupancy if self._timed_states else transition_matrices
        return self._labelled(solve(self._exact, clock, np.atleast_1d(spans), time_spent=True), spans)

    def staying(
        self,
        age: float | None = None,
        years: float = 1.0,
        *,
        duration: float = 0.0,
        year: float | None = None,
        time_in_state: float | None = None,
    ) -> pd.Series:
        """The probability of remaining in a state throughout a period.

        Parameters
        ----------
        age : float, optional
            The exact age at the start, if any rate depends on it.
        years : float, default 1
            The length of the period.
        duration : float, default 0
            The years since issue at the start.
        year : float, optional
            The calendar time at the start, if any rate depends on it.
        time_in_state : float, optional
            The years already spent in the starting state. It must be given if any rate depends on it.

        Returns
        -------
        Series
            The probability for each state.
        """
        span, clock = periods([number(years, "years")]), self._start(age, duration, year, time_in_state)
        network, area = GeneratorMatrix(self._exact), np.zeros(len(self._states))
        for source, intensity in zip(network.source, network.intensities, strict=True):
            closes = clock.age is not None and clock.age + span > network.closing[source]
            area[source] += np.inf if closes else intensity._integral(clock, span)[0]
        return pd.Series(np.exp(-area), pd.Index(self._states, name="state"), name="staying")

    def simulate(
        self,
        size: int,
        *,
        age: ArrayLike | None = None,
        years: ArrayLike,
        state: State | Sequence[State] | None = None,
        duration: ArrayLike = 0.0,
        year: ArrayLike | None = None,
        time_in_state: ArrayLike | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Simulate the histories of lives.

        Each argument that describes the lives is one value for all, or one for each.

        Parameters
        ----------
        size : int
            The number of lives.
        age : float or array_like, optional
            The exact age at the start, if any rate depends on it.
        years : float or array_like
            How long each life is observed.
        state : str, int or list, optional
            The state at the start. By default it is the first.
        duration : float or array_like, default 0
            The years since issue at the start.
        year : float or array_like, optional
            The calendar time at the start, if any rate depends on it.
        time_in_state : float or array_like, optional
            The years already spent in the starting state. It must be given if any rate depends on it.
        seed : int, default 0
            The seed of the random numbers. The same seed gives the same result.

        Returns
        -------
        DataFrame
            A row for each stay, with `id`, `entry`, `exit`, `from` and `to`, which is "censored" where observation
            ended. Times are ages, or durations if no age is given. If `time_in_state` is not 0, a column `onset` says
            when each stay began.
        """
        size = whole_number(size, "size", 1, MOST_DRAWS)

        def each(values: Any, name: str) -> Any:
            if np.ndim(values) and np.shape(values) != (size,):
                raise ModelError(f"{name} must be one value, or one for each of the {size} lives")
            return np.broadcast_to(values, size)

        readings = {"age": age, "duration": duration, "year": year, "time_in_state": time_in_state}
        clock = Clock(**{scale: each(periods(at, scale), scale) for scale, at in readings.items() if at is not None})
        codes, labels = pd.factorize(each(np.array(state, dtype=object), "state"), use_na_sentinel=False)
        first = np.array([0 if state is None else position(label, self._states) for label in labels])[codes]
        if time_in_state is None:
            if timed := [name for name in self._timed_states if (first == self._states.index(name)).any()]:
                cause = f"the rates out of {listing(timed)} depend on the time in state: give time_in_state, 0 at onset"
                raise ModelError(cause, argument="time_in_state")
            clock = replace(clock, time_in_state=np.zeros(size))
        GeneratorMatrix(self._exact).check_alive(clock.age, first)
        stays = histories(self._exact, clock, each(periods(years), "years"), first, generator(seed))
        return stays.to_frame(self, clock)

    @property
    def _timed_states(self) -> tuple[State, ...]:
        """The states with a way out that depends on the time in state."""
        sources = (source for (source, _), rate in self._arrows.items() if "time_in_state" in rate.scales)
        return tuple(dict.fromkeys(sources))

    @property
    def _clock_warnings(self) -> tuple[str, ...]:
        """A warning for each table of claims that stands on the policy's clock, out of a state that can be entered."""
        entered = {target for _, target in self._arrows}
        return tuple(
            f"The rate of {arrow(pair)} is a table of claim terminations, but is read by the duration of the policy, "
            'so a new claim is taken to be as old as its policy. Use table.on("time_in_state").'
            for pair, rate in self._arrows.items()
            if pair[0] in entered and any(p._is_claim_table and "duration" in p.scales for p in components([rate]))
        )

    def _start(self, age: float | None, duration: float, year: float | None, time_in_state: float | None) -> Clock:
        clock = starting_clock(age, duration, year)
        if time_in_state is not None:
            clock = replace(clock, time_in_state=periods([number(time_in_state, "time_in_state")], "time_in_state"))
        elif self._timed_states:
            cause = f"the rates out of {listing(self._timed_states)} depend on how long the stay has lasted"
            raise ModelError(f"{cause}: give time_in_state, which is 0 for a new one", argument="time_in_state")
        for text in self._clock_warnings:
            warn(text)
        GeneratorMatrix(self._exact).check_alive(clock.age, np.zeros(1, dtype=np.intp))
        return clock

    def _labelled(self, matrices: Floats, years: Floats) -> pd.DataFrame:
        rows = pd.Index(self._states, name="from")
        index = pd.MultiIndex.from_product([pd.Index(years, name="years"), rows]) if years.ndim else rows
        return pd.DataFrame(np.concatenate(matrices), index, pd.Index(self._states, name="to"))

    def _at_exact_ages(self, reading: AgeReading = "issue_age") -> tuple[MarkovModel, tuple[str, ...]]:
        """The model with every table in it read at exact ages, and notes that say how; see `exact_ages`."""
        intensities, notes = at_exact_ages(self._arrows.values(), reading)
        return self._with_intensities(intensities), notes

    @property
    def _exact(self) -> MarkovModel:
        return self._at_exact_ages()[0]

    def _rewritten(self, change: Callable[[Intensity], Intensity]) -> MarkovModel:
        return self._with_intensities(rewrite(list(self._arrows.values()), change))

    def _with_intensities(self, intensities: Sequence[Intensity]) -> MarkovModel:
        return MarkovModel(dict(zip(self._arrows, intensities, strict=True)), states=self._states)

    def _estimated(self) -> list[Estimated]:
        return [found for found in components(self._arrows.values()) if isinstance(found, Estimated)]

    @property
    def _factors(self) -> tuple[str, ...]:
        """The rating factors whose levels are still to be given."""
        return open_factors(self._arrows.values())

    def _given(self, levels: Mapping[str, Any]) -> MarkovModel:
        """The model for lives with these levels; its error keeps the same coordinates."""
        return self._with_intensities(with_levels(list(self._arrows.values()), levels))

    def _error_sizes(self) -> dict[Hashable, int]:
        return {found.estimate._error_source: found.estimate._error_size for found in self._uncertain()}

    def _uncertain(self) -> list[Estimated]:
        """The estimates, and the projections within them. Fitting to past years takes none of a trend's error away."""
        outer = self._estimated()
        return outer + [part for part in components(found._estimated for found in outer) if _is_trend(part)]

    @property
    def _trend_axes(self) -> Bools:
        """Which coordinates of z belong to a projection."""
        sizes = self._error_sizes()
        trends = {found.estimate._error_source for found in self._uncertain() if _is_trend(found)}
        return np.repeat(np.array([source in trends for source in sizes], bool), np.array([*sizes.values()], int))

    @property
    def _error_size(self) -> int:
        """The length of z (see `Estimate`), taking separate estimates as independent; 0 if nothing was estimated."""
        return sum(self._error_sizes().values())

    def _perturbed(self, z: Floats) -> MarkovModel:
        """The model with every estimate in it moved to its share of z."""
        sizes = self._error_sizes()
        shares = dict(zip(sizes, np.split(z, np.cumsum(list(sizes.values()))[:-1]), strict=False))
        moved: dict[int, MarkovModel] = {}

        def move(intensity: Intensity) -> Intensity:
            if not isinstance(intensity, Estimated):
                return intensity
            estimate = intensity.estimate
            if id(estimate) not in moved:
                moved[id(estimate)] = estimate._perturbed(shares[estimate._error_source])
            within = intensity.within(moved[id(estimate)])
            return rewrite([within], lambda part: move(part) if _is_trend(part) else part)[0]

        return self._rewritten(move)


def _is_trend(part: Intensity) -> TypeGuard[Estimated]:
    return isinstance(part, Estimated) and getattr(part.estimate, "_error_kind", None) == "trend"


Basis: TypeAlias = Intensity | MarkovModel | Estimate | TableFromFile


def as_model(basis: Basis) -> MarkovModel:
    """Any basis as a model that keeps its estimation error. A lone intensity leads from "alive" to "dead"."""
    if isinstance(basis, MarkovModel):
        return basis
    if isinstance(basis, Estimate):
        model = basis.model
        return MarkovModel({pair: Estimated(basis, pair) for pair in model.transitions}, states=model.states)
    return MarkovModel({ALIVE_TO_DEAD: basis})
