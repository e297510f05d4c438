"""The values at entry to each state of a semi-Markov model, which solve a system of Volterra equations.

Stays meet only where one ends and the next begins with a time in state of 0. So the values at entry are the only
unknowns, and a value at any other time in state is one quadrature (see `stays`). That is far less work than Thiele's
partial differential equation on a grid of time by time in state.

The method is piecewise polynomial collocation at Gauss nodes. Time is cut into panels wherever the value at entry is
known to jump or bend. Going back from the end, each block of panels needs one small linear system for each moment, and
a panel whose polynomial has not converged is split and solved again. Values are then read by a fresh quadrature, which
is more accurate than the polynomials. The work goes with the square of the number of panels.
The transposed systems, solved forwards, give a value's response to every rate in one pass.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats
from sojourn._common.time_scales import FIXED_SCALES, Clock
from sojourn.errors import ModelError
from sojourn.models.numerics.generator import GeneratorMatrix
from sojourn.models.numerics.mesh import LEFT, MARGIN, NODES, POINTS, RIGHT, SHORTEST_STEP, TO_LEGENDRE, Mesh
from sojourn.models.numerics.stays import EntryValues, Payoff, Starts, Stays

_TOLERANCE = 1e-6
"""For a panel's highest coefficients times its width, relative to its values. Results are some 30 times closer."""
_STEPS_AT_ONCE = 12_000
"""The steps of the stays in one block. More would leave the processor's cache, and be done again after a split."""
_MOST_UNKNOWNS = 400
_MOST_PANELS = 4000
"""So many take some minutes."""


def entered_from(generator: GeneratorMatrix, states: Iterable[int]) -> tuple[int, ...]:
    """The live states that can be entered by one or more moves from these."""
    given, entered = list(states), np.zeros(generator.size + 1, dtype=bool)
    for _ in range(generator.size):
        entered[generator.target[entered[generator.source] | np.isin(generator.source, given)]] = True
    return tuple(np.flatnonzero(entered[:-1]).tolist())


@dataclass(frozen=True, eq=False)
class Volterra:
    """The equations for entry to some `states` between `start` and `stop`, for a life with this `clock` at time 0."""

    generator: GeneratorMatrix
    payoff: Payoff
    clock: Clock
    start: float
    stop: float
    states: tuple[int, ...]

    def solve(self, order: int = 1, edges: Floats | None = None, *, refine: bool = True) -> EntryValues:
        """The moments up to `order`, on panels that begin as those between `edges` if these are given."""
        edges = self._first_edges() if edges is None else edges
        shape = order, self.payoff.columns, 1, self.generator.size, len(edges) - 1, POINTS
        entries, unsolved = EntryValues(edges, np.zeros(shape)), (len(edges) - 1) * self._is_needed
        while unsolved:
            count = len(entries.edges) - 1
            if count > _MOST_PANELS:
                cause = f"values by time in state would need over {_MOST_PANELS:,} periods of time"
                raise ModelError(f"{cause}: shorten the term, pay less often, or smooth the rates or amounts")
            block = range(max(unsolved - self._block_size(count - unsolved), 0), unsolved)
            self._solve_block(entries, block)
            panels, cuts = _cuts(entries, block, self._unseen(entries, block)) if refine else ([], [])
            unsolved = panels[-1] + 1 + len(panels) if len(panels) else block.start
            entries = EntryValues(np.sort(np.append(entries.edges, cuts)), np.insert(entries.nodes, panels, 0.0, -2))
        return entries

    def later_stays(self, entries: EntryValues, inflow: Floats) -> Iterator[tuple[Stays, Floats]]:
        """Every new stay with its discounted weight [column, stay] in some figure.

        `inflow[column, state, panel, node]` is the weight of the values at entry in the figure's first stays.
        """
        count, inflow = len(entries.edges) - 1, inflow.copy()
        first = int(inflow.any(axis=(0, 1, 3)).argmax()) if self._is_needed and inflow.any() else count
        while first < count:
            block = range(first, min(first + self._block_size(count - first), count))
            each = self._stays(entries.edges, block)
            onward = np.concatenate([stays.entering(1, range(first, count)) for stays in each])
            arriving = inflow[:, self.states, first : block.stop].reshape(len(inflow), -1)
            weights = np.linalg.solve(self._system(onward[:, :, : len(block)]).T, arriving.T).T
            inflow[:, :, first:] += np.tensordot(weights, onward, 1)
            yield from zip(each, np.split(weights, len(each), axis=1), strict=True)
            first = block.stop

    @property
    def _is_needed(self) -> bool:
        return bool(self.states) and self.stop > self.start + SAME_TIME

    def _first_edges(self) -> Floats:
        """An edge where a rate jumps in time or in the age at onset, and where a stay's knot meets the end."""
        knots = dict(self.generator.knots)
        in_state = knots.pop("time_in_state", np.empty(0))
        breaks = [(self.payoff.entry_breaks(self.stop, in_state), np.zeros(1))]
        for scale, points in knots.items():
            if (running := "age" if scale == "onset_age" else scale) not in FIXED_SCALES:
                breaks.append((points, self.clock.read(running)))
        ends = np.array([self.start]), np.array([max(self.stop, self.start + 2 * SAME_TIME)])
        return Mesh.over(*ends, breaks if self._is_needed else []).left

    def _block_size(self, later: int) -> int:
        """How many panels to solve together, when so many follow them."""
        return max(min(_STEPS_AT_ONCE // (POINTS * (later + 40)), _MOST_UNKNOWNS // (POINTS * len(self.states))), 1)

    def _stays(self, edges: Floats, block: range, fractions: Floats = NODES) -> list[Stays]:
        """In each state, the stays that begin at the nodes of some panels, or at other `fractions` of them."""
        time = (edges[block, None] + np.diff(edges)[block, None] * fractions).ravel()
        clock, stop = replace(self.clock.advance(time), time_in_state=0 * time), np.full(len(time), self.stop)
        return [Stays(self.generator, self.payoff, Starts(state, clock, time, stop), edges) for state in self.states]

    def _unseen(self, entries: EntryValues, block: range) -> Floats:
        """The mean error [column, state, panel] from an undeclared jump between an edge and the nearest node."""
        nodes = entries.nodes[0, :, 0, :, block.start : block.stop]
        gaps = np.zeros(nodes.shape[:-1])
        if self.payoff.may_jump:
            inside = (MARGIN / np.diff(entries.edges)[block, None]).clip(0, NODES[0])
            for stays in self._stays(entries.edges, block, np.hstack([inside, 1 - inside])):
                state, ends = stays.starts.state, stays.moments(entries, 1)[0].reshape(len(nodes), -1, 2)
                gaps[:, state] = np.abs(ends - nodes[:, state] @ np.column_stack([LEFT, RIGHT])).max(axis=-1)
        return np.asarray(gaps * NODES[0])

    def _system(self, entering: Floats) -> Floats:
        return np.asarray(np.eye(len(entering)) - entering[:, self.states].reshape(len(entering), -1))

    def _solve_block(self, entries: EntryValues, block: range) -> None:
        each, own = self._stays(entries.edges, block), entries.nodes[:, :, 0, :, block.start : block.stop]
        own[...] = 0.0
        for power in range(1, len(own) + 1):
            system = self._system(np.concatenate([stays.entering(power, block) for stays in each]))
            known = np.hstack([stays.moments(entries, power)[-1] for stays in each])
            try:
                found = np.linalg.solve(system, known.T).T
            except np.linalg.LinAlgError:
                raise ModelError("the model moves round a circle of states in no time: check its rates") from None
            own[power - 1][:, self.states] = found.reshape(len(known), len(each), len(block), POINTS)


def _cuts(entries: EntryValues, block: range, unseen: Floats) -> tuple[list[int], list[float]]:
    """The panels of a block that must be split, and where. Moments beyond the variance have no breaks of their own.

    A value is steep just before a date, when new stays are short. The coefficients then have one sign and fall
    slowly, and the cut is made near that end. Otherwise it is in the middle.
    """
    solved, edges = entries.nodes[:2, :, 0, :, block.start :], entries.edges[block.start : block.stop + 1]
    nodes, largest, width = solved[..., : len(block), :], np.abs(solved).max(axis=(2, 3, 4)), np.diff(edges)
    largest[1:] += (1e-3 * largest[0]) ** 2
    size = np.abs(nodes).max(axis=-1) + 3e-2 * largest[..., None, None] + 1e-200
    highest = ((nodes @ TO_LEGENDRE[-3:].T) / size[..., None]).reshape(-1, len(block), 3)
    if not np.isfinite(highest).all():
        raise ModelError("the values are too large to compute: check the amounts, rates and interest")
    errors = np.abs(highest) @ np.array([0.0, 0.1, 1.0])
    worst = highest[errors.argmax(axis=0), np.arange(len(block))]
    steep = (np.abs(np.sign(worst).sum(axis=1)) == 3) & (np.abs(worst[:, 2]) > 0.05 * np.abs(worst[:, 0]))
    error = np.maximum(errors.max(axis=0), (unseen / size[0]).max(axis=(0, 1)))
    split = (error * np.minimum(width, 1.0) > _TOLERANCE) & (width > SHORTEST_STEP)
    return (block.start + np.flatnonzero(split)).tolist(), (edges[1:] - width * np.where(steep, 0.15, 0.5))[
        split
    ].tolist()
