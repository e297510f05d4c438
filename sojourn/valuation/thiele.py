"""Thiele's equation for the reserve, and the equations for the central moments of the present value."""

from collections.abc import Iterator, Mapping
from copy import copy
from functools import cached_property
from math import comb
from typing import Any

import numpy as np

from sojourn._common.arrays import Bools, Floats, Ints
from sojourn._common.labels import State, arrow, listing, position
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.models.intensity import components
from sojourn.models.laws import Constant
from sojourn.models.markov import Basis, MarkovModel, as_model
from sojourn.models.numerics.generator import GeneratorMatrix
from sojourn.models.numerics.mesh import LONGEST_STEP, Breaks, Curve, Mesh, refined
from sojourn.tables import DurationTable, RateTable
from sojourn.valuation.contract import Contract
from sojourn.valuation.interest import Interest, InterestLike, as_interest
from sojourn.valuation.payment_base import Payment, labels
from sojourn.valuation.payments import LumpSum, SurrenderValue
from sojourn.valuation.policy_ages import exact_basis
from sojourn.valuation.policy_paths import PolicyPaths
from sojourn.valuation.schedule import Schedule

DAYS_APART = 0.01
"""Years. Waiting periods this close are one, as are 90 days, 13 weeks and 3 months."""
_CELLS_AT_ONCE = 24_000
_LATE_SUM = "under an interest chain, a sum paid at the end of a period must be the policy's last payment"


class Thiele:
    """A contract on a model and an interest basis, for lives of any age.

    `model` is the `basis` read at exact ages, as the `conventions` say.
    The generator's states are pairs of an interest regime and a state of the model. `places` holds the live states or
    the arrows to which each payment applies, and `weights[payment, stream]` its sign in its stream.

    `timed` marks the live states whose exits or payments read the time in state. The methods that solve cannot follow
    it, so it is refused unless the caller has the `semi_markov` solver to hand.
    """

    def __init__(self, contract: Contract, basis: Basis, interest: InterestLike, *, semi_markov: bool = False) -> None:
        if not isinstance(contract, Contract):
            raise ModelError(f"the first argument must be a Contract, not {type(contract).__name__}")
        self.contract, self.basis, self.interest = contract, as_model(basis), as_interest(interest)
        self.model, self.conventions = exact_basis(self.basis)
        self.entries, count = contract._entries, len(self.model.states)
        applies = [_applies(entry.payment, self.model) for entry in self.entries]
        paying = np.any([where.any(axis=1) for where in applies], axis=0)
        wanted = np.flatnonzero(np.tile(paying, len(self.interest._switching)))
        self.generator = GeneratorMatrix(_with_regimes(self.model, self.interest), wanted.tolist())
        self.estimated = self.generator
        self.regime, self.state = np.divmod(self.generator.live, count)
        source, target = self.generator.pairs.T % count
        self.places: list[Ints] = [
            np.flatnonzero(where[source, target] if entry.payment._on_move else where[self.state, 0])
            for entry, where in zip(self.entries, applies, strict=True)
        ]
        self.weights = np.array(
            [[entry.sign * (entry.per == per) for per in contract._streams] for entry in self.entries]
        )
        self.streams = len(contract._streams)
        timed = [where.any(axis=1) for entry, where in zip(self.entries, applies, strict=True) if entry.payment._timed]
        timed.append(np.array([state in self.model._timed_states for state in self.model.states]))
        self.timed: Bools = np.any(timed, axis=0)[self.state]
        if self.timed.any():
            self._check_semi_markov(semi_markov)
        if self.random_interest:
            self._check_late_sums()

    @property
    def random_interest(self) -> bool:
        return len(self.interest._switching) > 1

    @property
    def deferred_periods(self) -> Floats:
        """For each live state, the time in state before which some table of its exits has no rates."""
        found = np.zeros(self.generator.size)
        for source, rate in zip(self.generator.source, self.generator.intensities, strict=True):
            for part in components([rate]):
                if isinstance(part, DurationTable | RateTable) and "time_in_state" in part.scales:
                    found[source] = max(found[source], part._knots["time_in_state"][0])
        return found

    @property
    def warnings(self) -> Iterator[str]:
        """Where a table of claims does not suit its place in the model, or the contract."""
        yield from self.basis._clock_warnings
        for state, start in enumerate(self.deferred_periods):
            for payment in self.paid_in(state).values():
                waiting = payment._stay_span[0]
                if payment in self.contract.benefits and not payment._on_move and waiting < start - DAYS_APART:
                    yield (
                        f"{payment._label} is paid from {waiting:.3g} years after onset, but a table of its exits "
                        f"starts at {start:.3g}, and lets nobody leave before then. Shorter claims are missing or last "
                        "too long: use a table, and a rate of inception, for the contract's own waiting period."
                    )

    def given(self, levels: Mapping[str, Any]) -> "Thiele":
        """The same for lives with these levels of the rating factors."""
        if not levels:
            return self
        return Thiele(self.contract, self.model._given(levels), self.interest, semi_markov=bool(self.timed.any()))

    def perturbed(self, z: Floats) -> "Thiele":
        """The same on the model whose estimates are moved to z. The `estimated` generator keeps its estimates."""
        other = copy(self)
        other.generator = GeneratorMatrix(self.estimated.model._perturbed(z), self.generator.live.tolist())
        return other

    def index(self, state: State | None, regime: int | None = None) -> int:
        """A state's place in the generator's model; by default that of the first, in the first regime."""
        own = 0 if state is None else position(state, self.model.states)
        return self.interest._regime(regime, "interest_state") * len(self.model.states) + own

    def paid_in(self, state: int) -> dict[int, Payment]:
        """The payments, by their place among the `entries`, that are made in a live state or on leaving it."""
        return {
            index: entry.payment
            for index, (entry, places) in enumerate(zip(self.entries, self.places, strict=True))
            if state in (self.generator.source[places] if entry.payment._on_move else places)
        }

    def breaks(self, paths: PolicyPaths) -> list[Breaks]:
        until = float(paths.stop.max())
        own: list[Breaks] = [(self.contract._breaks(until), 0.0), (self.interest._breaks(until), -paths.now)]
        return [*own, *self.generator.breaks(paths.clock)]

    def steps(self, paths: PolicyPaths) -> Floats:
        """About how many steps each path takes."""
        crossed = [
            np.searchsorted(points, origin + paths.stop) - np.searchsorted(points, origin + paths.start)
            for points, origin in self.breaks(paths)
        ]
        return np.asarray(2 + np.maximum(sum(crossed), (paths.stop - paths.start) / LONGEST_STEP))

    def batches(self, paths: PolicyPaths) -> Iterator[slice]:
        """Runs of paths that are short enough to solve together."""
        batch = np.cumsum(self.steps(paths)) * self.generator.size**2 // _CELLS_AT_ONCE
        edges = np.flatnonzero(np.diff(batch, prepend=-1, append=np.inf))
        return map(slice, edges[:-1], edges[1:])

    def solve(self, paths: PolicyPaths, *, mesh: Mesh | None = None, **wanted: Any) -> "ThieleSolution":
        """The `ThieleSolution` on these paths, to full accuracy."""
        mesh = Mesh.over(paths.start, paths.stop, self.breaks(paths)) if mesh is None else mesh
        return refined(mesh, lambda finer: ThieleSolution(self, paths, finer, **wanted))

    def _check_semi_markov(self, solvable: bool) -> None:
        cause = "the rates or payments depend on the time in state"
        if not solvable:
            raise ModelError(f"{cause}, which this function cannot follow: use value or value_portfolio")
        if self.interest._random:
            raise ModelError(f"{cause}, and can be valued only on interest that is certain", argument="interest")
        if any(isinstance(entry.payment, SurrenderValue) for entry in self.entries):
            raise ModelError(f"{cause}, so a SurrenderValue cannot be valued: give its amounts as a LumpSum")

    def _check_late_sums(self) -> None:
        waits: dict[int, int] = {}
        for entry, arrows in zip(self.entries, self.places, strict=True):
            if isinstance(entry.payment, LumpSum) and (frequency := entry.payment.frequency):
                mixed = any(waits.setdefault(each, frequency) != frequency for each in arrows)
                if mixed or (self.generator.target[arrows] < self.generator.size).any():
                    raise ModelError(f"{_LATE_SUM}: pay {entry.payment._label} at once, with frequency=None")


class ThieleSolution:
    """The mean present value of each stream on one mesh, and whichever higher moments are asked for.

    With `covariance`, that curve has a column for each pair of streams in the order of `numpy.triu_indices`.
    With `scales`, `central[q]` is the central moment of the streams so combined, for q from 2 to `order`.
    On `continuing` paths each live state has a further stream, which pays 1 to whoever is in it at the end; the
    covariance then ends with a column for each state, of the squared discount on those who are in it.
    """

    @np.errstate(over="ignore", invalid="ignore")
    def __init__(
        self,
        thiele: Thiele,
        paths: PolicyPaths,
        mesh: Mesh,
        *,
        continuing: bool = False,
        covariance: bool = False,
        scales: Floats | None = None,
        order: int = 1,
        loosening: float = 1.0,
    ) -> None:
        self.thiele, self.paths, self.mesh = thiele, paths, mesh
        generator = self.generator = thiele.generator
        self._carried = generator.size * continuing
        self.rates = generator.rates(
            mesh, paths.clock, None if continuing else thiele.contract._rates_until(paths.stop)
        )
        weights = np.hstack([thiele.weights, np.zeros((len(thiele.weights), self._carried))])
        schedule = self.schedule = Schedule(thiele, paths, mesh, weights, continuing=continuing)
        self.sums = schedule.sums + sum(late * schedule.discounts(at) for late, at in schedule.late.values())
        self.share = sum(schedule.shares.values(), np.zeros(self.rates.values.shape))
        self.backward = generator.backward(
            mesh, self.rates, schedule.force - self.expected(self.share[..., None])[..., 0]
        )
        source = schedule.flow + self.expected(self.sums)
        self.mean = self.backward.solve(
            source, due=schedule.due, arrears=schedule.arrears, final=self._final(weights.shape[1]), floor=self._floor()
        )
        self.covariance = self._covariance() if covariance else None
        self.central = {} if scales is None else self._central(scales, order)
        curves = [curve for curve in (self.mean, self.covariance, *self.central.values()) if curve is not None]
        self.error_ratio: Floats = np.max(
            [self.rates.error_ratio, schedule.error_ratio, *(curve.error_ratio / loosening for curve in curves)], axis=0
        )

    def expected(self, on_move: Floats) -> Floats:
        return self.generator.expected(self.rates, on_move)

    @cached_property
    def at_risk(self) -> Floats:
        """The sum at risk, [step, arrow, node, stream]."""
        leaving = (1 - self.share[..., None]) * self.mean.nodes[:, self.generator.source]
        return np.asarray(self.sums + self._onward(self.mean.nodes) - leaving)

    def clock(self, steps: Ints) -> Clock:
        """The clock at the nodes of some steps."""
        return self.paths.clock[self.mesh.path[steps]][:, None].advance(self.mesh.times[steps])

    def _onward(self, nodes: Floats) -> Floats:
        """The values in the state to which each arrow leads."""
        return np.concatenate([nodes, np.zeros_like(nodes[:, :1])], axis=1)[:, self.generator.target]

    def _final(self, columns: int) -> Floats:
        return np.eye(self.generator.size, columns, columns - self._carried)

    def _floor(self) -> Floats:
        """Payments may cancel, and a probability may die out: neither is followed into rounding errors."""
        paid = np.abs(self.sums).max(axis=(1, 2), initial=0.0) + self._final(self.sums.shape[-1]).max(axis=0)
        return np.asarray(1e-6 * paid)

    @cached_property
    def _size(self) -> Floats:
        return np.asarray(np.abs(self.mean.nodes).max(axis=(1, 2)) + self._floor())

    def _higher(self, power: int, source: Floats, floor: Floats, final: Floats | float = 0.0) -> Curve:
        backward = self.generator.backward(self.mesh, self.rates, power * self.schedule.force)
        return backward.solve(source, final=final, floor=floor)

    def _late_moments(self, power: int) -> Iterator[tuple[Floats, Floats]]:
        """Each sum that is paid late under random interest, with a central moment of its discount."""
        for late, at in self.schedule.late.values() if self.thiele.random_interest else ():
            raw = [self.schedule.discounts(at, part) for part in range(power + 1)]
            terms = [comb(power, part) * raw[part] * (-raw[1]) ** (power - part) for part in range(power + 1)]
            yield late, np.sum(terms, axis=0)

    def _covariance(self) -> Curve:
        one, other = np.triu_indices(self.sums.shape[-1])
        products = self.at_risk[..., one] * self.at_risk[..., other]
        for late, variance in self._late_moments(2):
            products += late[..., one] * late[..., other] * variance
        source = self.expected(products)
        source = np.concatenate([source, np.zeros((*source.shape[:-1], self._carried))], axis=-1)
        spread = 1e-3 * self._size
        floor = np.hstack([spread[:, one] * spread[:, other], np.full((len(source), self._carried), 1e-6)])
        return self._higher(2, source, floor, self._final(source.shape[-1]))

    def _central(self, scales: Floats, order: int) -> dict[int, Curve]:
        """Norberg's equations. Central moments do not jump at fixed payments, and lose no digits to the mean."""
        at_risk, curves = (self.at_risk @ scales)[..., None], dict[int, Curve]()
        drift, spread = self.expected(at_risk), 1e-2 * (self._size @ np.abs(scales))[:, None]
        onward: list[Any] = [1.0, 0.0]
        for power in range(2, order + 1):
            late = sum((sums @ scales)[..., None] ** power * moment for sums, moment in self._late_moments(power))
            jumps = sum(comb(power, part) * at_risk ** (power - part) * onward[part] for part in range(power))
            source = self.expected(np.add(jumps, late))
            if power > 2:
                source -= power * drift * curves[power - 1].nodes
            curves[power] = self._higher(power, source, 1e-2 * spread**power)
            onward.append(self._onward(curves[power].nodes) + late)
            spread = np.maximum(spread, np.sqrt(np.abs(curves[2].nodes).max(axis=(1, 2))))
        return curves


def _applies(payment: Payment, model: MarkovModel) -> Bools:
    """Whether a payment is made on the move [from, to]; or, whatever the column, in the state of the row."""

    def chosen(states: Any) -> Bools:
        places = [position(state, model.states) for state in labels(states, "state")]
        return np.isin(np.arange(len(model.states)), places)

    if not isinstance(payment, LumpSum):
        return chosen(payment.state)[:, None]
    moves = np.array([[(source, target) in model._arrows for target in model.states] for source in model.states])
    entries = moves & chosen(payment.state)
    moves = entries & chosen(model.states if payment.source is None else payment.source)[:, None]
    if not moves.any():
        raise ModelError(f"{payment!r} is never paid: the model's moves are {listing(map(arrow, model.transitions))}")
    if payment.waiting and (moves != entries).any():
        cause = f"{payment!r} waits in a state that does not remember its source"
        raise ModelError(f"{cause}: give the entries from that source a state of their own", argument="source")
    return moves if payment._on_move else chosen(payment.state)[:, None]


def _with_regimes(model: MarkovModel, interest: Interest) -> MarkovModel:
    """The model on pairs of a regime and a state."""
    count, regimes = len(model.states), len(interest._switching)
    if regimes == 1:
        return model
    arrows: dict[Any, Any] = {}
    for pair, intensity in model._arrows.items():
        source, target = map(model.states.index, pair)
        arrows |= {(first + source, first + target): intensity for first in range(0, regimes * count, count)}
    for source, target in np.argwhere(interest._switching).tolist():
        switch = Constant(interest._switching[source, target])
        arrows |= {(source * count + state, target * count + state): switch for state in range(count)}
    return MarkovModel(arrows, states=range(regimes * count))
