"""One policy whose rates or payments read the time in state. The method is that of `models.numerics.volterra`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, NoReturn

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats
from sojourn._common.progress import tracked
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.models.numerics.delta_method import Linearised
from sojourn.models.numerics.mesh import RIGHT, Mesh
from sojourn.models.numerics.stays import EntryValues, Starts, Stays
from sojourn.models.numerics.volterra import Volterra, entered_from
from sojourn.models.simulation import histories
from sojourn.valuation.horizon import DivergenceError, within_claim_horizon
from sojourn.valuation.policy_paths import PolicyPaths
from sojourn.valuation.pricing import equivalence
from sojourn.valuation.sensitivity import gradients, stay_sensitivities
from sojourn.valuation.solver import Place
from sojourn.valuation.stay_payments import StayPayments, covariances, stream_pairs
from sojourn.valuation.thiele import Thiele

_NEGLIGIBLE_AT_HORIZON, _NEGLIGIBLE_AT_STOP = 1e-5, 1e-12
"""For life: the share of the value left where reserves stop being tabulated, and where the equations stop."""
_STAYS_AT_ONCE = 2000


class _Solved(NamedTuple):
    """The equations for the states that can follow a place, and their solution."""

    equations: Volterra
    entries: EntryValues

    def stay(self, starts: Starts) -> Stays:
        return Stays(self.equations.generator, self.equations.payoff, starts, self.entries.edges)

    def moments(self, starts: Starts) -> Floats:
        """[order, column] for one stay."""
        if starts.state == self.equations.generator.size:
            return np.zeros(self.entries.nodes.shape[:2])
        return self.stay(starts).moments(self.entries, len(self.entries.nodes))[..., 0]


class SemiMarkovPolicy:
    """The `Solver` of a policy that stands at `start`, and has this `clock` at time 0."""

    def __init__(self, thiele: Thiele, clock: Clock, start: Place, premium: float | None) -> None:
        self.thiele, self.first, self._start, self._given, self._clock = thiele, start.state, start, premium, clock
        self._solutions: dict[tuple[object, ...], _Solved] = {}
        self.horizon = self._stop(start, 1, _NEGLIGIBLE_AT_HORIZON)
        self.paths = PolicyPaths.of(clock, 0.0, self._stop(start, 1))
        self._means(start, None)
        self.premium = self.price()[0]
        self.scales = thiele.contract._scales(1.0, self.premium)

    def price(self, z: Floats | None = None) -> Linearised:
        if self._given is not None:
            return self._given, partial(np.zeros, self.thiele.model._error_size)
        premium, income = map(float, equivalence(self.thiele.contract, self._means(self._start, z)))
        return premium, partial(self._gradient, self._start, self.thiele.contract._scales(1.0, premium) / income, z)

    def reserve_at(self, place: Place, z: Floats | None = None, *, repriced: bool = False) -> Linearised:
        premium, slope = self.price(z) if repriced else (self.premium, None)
        means, scales = self._means(place, z), self.thiele.contract._scales(1.0, premium)
        held = partial(self._gradient, place, scales, z)
        per_premium = float(means @ self.thiele.contract._per_premium)
        return float(means @ scales), held if slope is None else partial(_with_premium, held, slope, per_premium)

    def central_at(self, place: Place, order: int) -> float | None:
        try:  # the skewness usually follows the variance, and costs little more if the term is the same for both
            solved = self._solved(place, self.scales[:, None], max(order, 3) if self.thiele.contract.term else order)
        except DivergenceError:
            return None
        return float(solved.moments(self._starts(place, solved.equations.stop))[order - 1, 0])

    def covariances(self, place: Place) -> tuple[Floats, Floats]:
        solved = self._solved(place, stream_pairs(self.thiele.streams), 2)
        variances = solved.moments(self._starts(place, solved.equations.stop))[1]
        return self._means(place, None), covariances(self.thiele.streams) @ variances

    def outgo(self, edges: Floats, *, discounted: bool) -> Floats:
        """The differences of the totals up to each edge. Each total has breaks of its own, and so its own solution."""
        thiele, totals = self.thiele, [np.zeros(len(self.thiele.entries))]
        if thiele.contract._matures:
            thiele = Thiele(thiele.contract._dated(), thiele.basis, thiele.interest, semi_markov=True)
        weights = np.diag(thiele.weights @ self.scales)[..., None]
        for stop in tracked(edges[1:].tolist(), "Projecting cash flows"):
            payments = StayPayments(thiele, weights, np.zeros(1), discounted, matured=stop == edges[-1])
            equations = Volterra(thiele.generator, payments, self._clock, 0.0, stop, self._following(self._start))
            totals.append(_Solved(equations, equations.solve()).moments(self._starts(self._start, stop))[0])
        return np.diff(totals, axis=0)

    def markov(self, wanted: str) -> NoReturn:
        raise ModelError(f"{wanted} are not available where rates or payments depend on the time in state")

    def present_values(self, place: Place, size: int, rng: np.random.Generator) -> Floats:
        """The present values [life, stream] of simulated histories."""
        thiele, generator, stop = self.thiele, self.thiele.generator, self._stop(place, 1)
        first = self._starts(place, stop)
        payments = StayPayments(thiele, thiele.weights[..., None], np.zeros(1))
        years = max(min(stop, thiele.contract._rates_until(first.stop)[0]) - place.time, 0.0)
        if not self._following(place):
            years = min(years, payments.extent(first, final=True)[0][0])
        lives = np.zeros(size, dtype=np.intp)
        stays = histories(generator.model, first.clock[lives], lives + years, lives + place.state, rng)
        begun = np.append(True, np.diff(stays.life) != 0)
        time, exit_ = place.time + stays.entry, np.where(stays.to < 0, stop - place.time, stays.exit)
        clock = replace(self._clock.advance(time), time_in_state=place.time_in_state * begun)
        values = np.zeros((len(time), thiele.streams))
        for state in range(generator.size):
            own = np.flatnonzero(generator.number[stays.state] == state)
            for rows in np.array_split(own, len(own) // _STAYS_AT_ONCE + 1) if own.size else ():
                starts = Starts(state, clock[rows], time[rows], np.full(len(rows), stop))
                mesh = Mesh.over(np.zeros(len(rows)), (exit_ - stays.entry)[rows], payments.breaks(starts))
                paid, last = payments.paid(starts, mesh), np.flatnonzero(mesh.last)
                values[rows] = paid.accrued[:, last, 0].T
                for arrow, sums in paid.on_move.items():
                    moved = (stays.to[rows] == generator.pairs[arrow, 1]) & (last > mesh.first)
                    values[rows] += (sums[:, last - 1] @ RIGHT * moved).T
        values *= thiele.interest._discount(0 * time + place.time, time)
        return np.column_stack([np.bincount(stays.life, stream, size) for stream in values.T])

    def _following(self, place: Place) -> tuple[int, ...]:
        return entered_from(self.thiele.generator, [self.thiele.generator.number[place.state]])

    def _starts(self, place: Place, stop: float) -> Starts:
        clock = replace(self._clock.advance(place.time), time_in_state=np.array([place.time_in_state]))
        state = int(self.thiele.generator.number[place.state])
        return Starts(state, clock, np.array([place.time]), np.array([max(stop, place.time)]))

    def _stop(self, place: Place, order: int, negligible: float = _NEGLIGIBLE_AT_STOP) -> float:
        term = self.thiele.contract.term
        whole = PolicyPaths.of(self._clock, place.time, np.inf if term is None else term)
        return float(
            within_claim_horizon(self.thiele, whole, np.array([place.time_in_state]), order, negligible).stop[0]
        )

    def _solved(self, place: Place, columns: Floats, order: int, z: Floats | None = None) -> _Solved:
        """The solution for the combinations `columns[stream, column]`. Those at z = 0 are kept."""
        states = self._following(place)
        origin = self._start if states and place.time <= self.horizon + SAME_TIME else place
        key = states, origin, columns.tobytes(), order
        if key not in self._solutions:
            payments = StayPayments(self.thiele, (self.thiele.weights @ columns)[..., None], np.zeros(1))
            stop = self._stop(origin, order)
            equations = Volterra(self.thiele.generator, payments, self._clock, origin.time, stop, states)
            self._solutions[key] = _Solved(equations, equations.solve(order))
        equations, entries = self._solutions[key]
        if z is not None:
            equations = replace(equations, generator=self.thiele.perturbed(z).generator)
            entries = equations.solve(order, entries.edges, refine=False)
        return _Solved(equations, entries)

    def _means(self, place: Place, z: Floats | None) -> Floats:
        solved = self._solved(place, np.eye(self.thiele.streams), 1, z)
        return np.asarray(solved.moments(self._starts(place, solved.equations.stop))[0])

    def _gradient(self, place: Place, scales: Floats, z: Floats | None) -> Floats:
        """The gradient in z of the mean of the streams so scaled."""
        thiele, at = self.thiele, np.zeros(self.thiele.model._error_size) if z is None else z
        equations, entries = solved = self._solved(place, np.eye(thiele.streams), 1, z)
        if (starts := self._starts(place, equations.stop)).state == thiele.generator.size:
            return 0 * at
        first, seeds = solved.stay(starts), scales[:, None]
        found = stay_sensitivities(thiele, first, entries, seeds)
        inflow = np.tensordot(seeds, first.entering(1, range(len(entries.edges) - 1)), 1)
        for stays, weights in equations.later_stays(entries, inflow):
            found += stay_sensitivities(thiele, stays, entries, weights)
        return np.asarray(gradients(thiele.estimated, found, 1, at)[0])


def _with_premium(held: Callable[[], Floats], slope: Callable[[], Floats], per_premium: float) -> Floats:
    """The gradient of a reserve through the rates, and through the premium."""
    return held() + slope() * per_premium
