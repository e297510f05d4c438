"""A Markov model as arrays: its arrows by number, and their rates on a mesh."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints
from sojourn._common.knots import merged_knots
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.models.intensity import Intensity
from sojourn.models.numerics.mesh import POINTS, SHORTEST_STEP, TOLERANCE, WEIGHTS, Breaks, Curve, Mesh, refined
from sojourn.models.numerics.ode import BackwardEquation

if TYPE_CHECKING:
    from sojourn.models.markov import MarkovModel

INSTANT = 1e30
"""The rate that stands in for an infinite one."""
_AFTER_CLOSING = 1e-3


@dataclass(frozen=True, eq=False)
class MeshRates:
    """`values[step, arrow, node]`, and the steps' error ratio.

    For each step and arrow: whether a move is `certain` within it, and whether the rate is `known` there, as it need
    not be at an age that nobody reaches.
    """

    values: Floats
    certain: Bools
    known: Bools
    error_ratio: Floats


class GeneratorMatrix:
    """The part of a model from which the `wanted` states can be reached, by default all of it.

    Those states are live, and numbered from 0. Every other state has the number `size`, and is worth nothing.
    """

    def __init__(self, model: "MarkovModel", wanted: Iterable[int] | None = None) -> None:
        self.model = model
        pairs = np.array([[model.states.index(state) for state in pair] for pair in model.transitions])
        live = np.zeros(len(model.states), dtype=bool)
        live[slice(None) if wanted is None else list(wanted)] = True
        for _ in model.states:
            live[pairs[live[pairs[:, 1]], 0]] = True
        self.live: Ints = np.flatnonzero(live)
        self.size = len(self.live)
        self.number: Ints = np.where(live, np.cumsum(live) - 1, self.size)
        kept = np.flatnonzero(live[pairs[:, 0]])
        self.transitions = [model.transitions[arrow] for arrow in kept]
        self.pairs: Ints = pairs[kept]
        self.source, self.target = self.number[self.pairs].T
        self.leaving: Floats = (self.source == np.arange(self.size)[:, None]).astype(np.float64)
        self.intensities = [model._arrows[pair] for pair in self.transitions]
        self.closing = np.full(self.size + 1, np.inf)
        np.minimum.at(self.closing, self.source, [intensity._closing_age for intensity in self.intensities])

    @cached_property
    def knots(self) -> dict[str, Floats]:
        """Where any rate jumps, by scale."""
        each = [intensity._knots for intensity in self.intensities]
        each += [{"age": np.array([part._closing_age])} for part in self.intensities if part._closing_age < np.inf]
        return {scale: points[np.isfinite(points)] for scale, points in merged_knots(each).items()}

    def breaks(self, clock: Clock) -> list[Breaks]:
        """The knots as seen from paths with this clock at time 0."""
        return [(points, clock.read(scale)) for scale, points in self.knots.items() if scale in clock.readings]

    def end(self, clock: Clock, start: Floats) -> Floats:
        """The time by which every live state has been left for good; infinite if one of them never closes."""
        last = self.closing[:-1].max(initial=-np.inf)
        if not np.isfinite(last):
            return np.full(start.shape, np.inf)
        return np.asarray(np.maximum(last - clock.read("age"), start) + _AFTER_CLOSING)

    def is_too_old(self, age: Floats, state: Ints) -> Bools:
        """Which lives are older than the model lets anyone in their state be."""
        return np.asarray(age > self.closing[state] - SAME_TIME)

    def check_alive(self, age: Floats | None, state: Ints) -> None:
        """Refuse lives that are too old."""
        if age is not None and (past := np.flatnonzero(self.is_too_old(age, state))).size:
            closing = self.closing[state][past[0]]
            raise ModelError(f"age {age[past[0]]:g} is outside the basis, which closes at age {closing:g}")

    def rates(self, mesh: Mesh, clock: Clock, until: Floats | None = None) -> MeshRates:
        """Every arrow's rate at the nodes of paths that have this clock at time 0.

        After each path's time `until`, no rate is read, and nobody moves.
        """
        needed = ~mesh.last if until is None else ~mesh.last & (mesh.left < until[mesh.path] - SAME_TIME)
        values = np.zeros((len(mesh), len(self.source), POINTS))
        (certain, known), error_ratio = np.zeros((2, *values.shape[:2]), dtype=bool), np.zeros(len(mesh))
        sampled: dict[tuple[int, float], MeshRates] = {}
        for arrow, intensity in enumerate(self.intensities):
            key = id(intensity), self.closing[self.source[arrow]]
            if key not in sampled:
                sampled[key] = _sample(intensity, mesh, clock, key[1], needed)
                error_ratio = np.maximum(error_ratio, sampled[key].error_ratio)
            own = sampled[key]
            values[:, arrow], certain[:, arrow], known[:, arrow] = own.values, own.certain, own.known
        return MeshRates(values, certain, known, error_ratio)

    def expected(self, rates: MeshRates, on_move: Floats) -> Floats:
        """`on_move[step, arrow, node, column]` times each arrow's rate, summed over the arrows out of each state."""
        steps, arrows, nodes, columns = on_move.shape
        weighted = (rates.values[..., None] * on_move).reshape(steps, arrows, nodes * columns)
        return np.asarray(self.leaving @ weighted).reshape(steps, self.size, nodes, columns)

    def backward(self, mesh: Mesh, rates: MeshRates, decay: Floats | float = 0.0) -> BackwardEquation:
        """Kolmogorov's backward equation, with a further `decay[step, state, node]` such as the force of interest."""
        moves = np.zeros((len(mesh), self.size, self.size + 1, POINTS))
        inner = np.flatnonzero(self.target < self.size)
        moves[:, self.source[inner], self.target[inner]] = rates.values[:, inner]
        certain = rates.certain @ self.leaving.T > 0
        return BackwardEquation(mesh, self.leaving @ rates.values + decay, moves[:, :, :-1], certain)

    def kolmogorov(self, clock: Clock, mesh: Mesh, *, time_spent: bool = False, loosening: float = 1.0) -> Curve:
        """From any time on a path: the probability of each state at its end, or the time spent in each until then.

        The tolerance is `loosening` times the usual one.
        """
        identity = np.eye(self.size)

        def solve(mesh: Mesh) -> Curve:
            rates = self.rates(mesh, clock)
            source = np.broadcast_to(time_spent * identity[:, None], (len(mesh), self.size, POINTS, self.size))
            curve = self.backward(mesh, rates).solve(source, final=(not time_spent) * identity, floor=1e-12)
            return replace(curve, error_ratio=np.maximum(curve.error_ratio, rates.error_ratio) / loosening)

        return refined(mesh, solve)


def _sample(intensity: Intensity, mesh: Mesh, clock: Clock, closing: float, needed: Bools) -> MeshRates:
    """One arrow out of a state that closes at the age `closing`, beyond which no table need have rates."""

    def at(steps: Bools) -> Clock:
        return clock[mesh.path[steps]][:, None].advance(mesh.probes[steps])

    sampled = np.zeros(mesh.probes.shape)
    wanted = needed.copy()
    if np.isfinite(closing):
        closed = wanted & (clock[mesh.path].read("age") + mesh.probes[:, POINTS // 2] > closing)
        sampled[closed] = INSTANT * (intensity._closing_age == closing)
        wanted &= ~closed
    with np.errstate(over="ignore", divide="ignore"):
        try:
            sampled[wanted] = intensity._rate(at(wanted))
        except ModelError:  # a row of a select table may reach q = 1 and stop before the rest of the table does
            start = mesh.left[mesh.first][mesh.path]
            gone = wanted.copy()
            opening = clock[mesh.path].advance(start)[wanted]
            gone[wanted] = np.isinf(intensity._integral(opening, (mesh.probes[:, 0] - start)[wanted]))
            sampled[gone] = INSTANT
            wanted &= ~gone
            sampled[wanted] = intensity._rate(at(wanted))
    if not (sampled >= 0).all():
        raise ModelError(f"{intensity!r} gives a rate that is negative or not a number")
    sampled = np.minimum(sampled, INSTANT)
    values = sampled[:, 1:-1]
    area = values @ WEIGHTS * mesh.width
    certain = (sampled[:, -1] * mesh.margin > 0.01) & (sampled[:, -1] > 1e6)
    error_ratio = mesh.roughness(sampled) * mesh.width / (1 + area) * ~certain / (10 * TOLERANCE)
    # A rate that is unbounded at an end of a step, as Weibull's may be at 0, is scaled to its exact integral.
    if (singular := np.flatnonzero((error_ratio > 1) & (mesh.width < 2 * SHORTEST_STEP) & (area > 0))).size:
        exact = intensity._integral(clock[mesh.path[singular]].advance(mesh.left[singular]), mesh.width[singular])
        values[singular] *= (np.minimum(exact, 1e9) / area[singular])[:, None]
    return MeshRates(values, certain, wanted, error_ratio)
