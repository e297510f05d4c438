"""The value of a stay in one state, and of all that follows it, when rates or payments read the time in state.

A stay ends by a move or by reaching the end of the contract. Its outcome is what it has paid by then, plus any sum due
on the move, plus the discounted value of a new stay in the next state. So the moments of the present value are one
integral over the time of the move, given the values at entry (see `volterra`).

The method is composite Gauss-Legendre quadrature, for many stays at once. A stay is cut at every knot, and
geometrically towards its onset, where rates are steep or infinite; steps on which a rate is still rough are
subdivided. The chance of staying and the payments so far come from the rule's integration matrix. The chances of the
moves within a step are scaled to their exact total, so that they add to 1 and a small variance keeps its digits.
A uniform grid of months, which is the usual method, can be 50% out where recovery starts at 50 a year.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from math import comb
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.polynomial.legendre import legint, legvander

from sojourn._common.arrays import Floats, Ints
from sojourn._common.time_scales import Clock
from sojourn.models.intensity import Intensity
from sojourn.models.numerics.generator import GeneratorMatrix
from sojourn.models.numerics.mesh import NODES, POINTS, TO_LEGENDRE, WEIGHTS, Breaks, Mesh

_INTEGRATION: Floats = (legvander(2 * NODES - 1, POINTS) @ legint(TO_LEGENDRE, lbnd=-1)).T / 2
"""From values at the nodes of a step of width 1 to their integrals up to each node."""
_TO_POWERS: Floats = np.linalg.inv(np.vander(2 * NODES - 1, increasing=True)).T.astype(np.float64)
"""From values at the nodes of a panel to the coefficients of their polynomial on [-1, 1]."""
_TOWARDS_ONSET: Floats = np.logspace(-15, 1, 17, base=3)
"""The first is within the shortest step of a mesh, on which an infinite rate is scaled to its exact integral."""
_LOOSENING = 300.0
"""Roughness measures how well a step interpolates, and Gauss's rule integrates far better than that."""
_CERTAIN = 50.0
"""The integrated rate that stands for a certain move."""
_GREATEST_AREA = 4.0
"""The integrated rate of a step, beyond which the chance of staying falls too fast for the rule."""


@dataclass(frozen=True, eq=False)
class Starts:
    """Stays in one `state` of a generator, followed from `time` to `stop`. The `clock` reads as at `time`."""

    state: int
    clock: Clock
    time: Floats
    stop: Floats

    @property
    def elapsed(self) -> Floats:
        """The time in state."""
        return self.clock.read("time_in_state")

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Any) -> "Starts":
        return Starts(self.state, self.clock[rows], self.time[rows], self.stop[rows])


class Paid(NamedTuple):
    """Payments on a mesh of stays, valued at the start of each.

    `discount[step, node]` is that to each node, and `accrued[column, step, node]` is what the stay has paid by then.
    `on_move` has the sums due on some arrows of the generator, in the same shape.
    """

    discount: Floats
    accrued: Floats
    on_move: dict[int, Floats]


class Payoff(Protocol):
    """What is valued, in one or more columns. A mesh of stays counts time from the start of each."""

    @property
    def columns(self) -> int: ...

    @property
    def may_jump(self) -> bool:
        """Whether it holds a user's function, which may jump where no break is known."""

    def entry_breaks(self, stop: float, rate_knots: Floats) -> Floats:
        """The times of entry at which a stay's own payments jump or bend in value, if rates jump at those in state."""

    def breaks(self, starts: Starts) -> list[Breaks]:
        """Where a payment or the discount jumps."""

    def extent(self, starts: Starts, *, final: bool) -> tuple[Floats, Floats]:
        """For how long the stays must be followed, and for how long rates are needed. Nothing follows a `final` one."""

    def error_ratio(self, starts: Starts, mesh: Mesh) -> Floats | float:
        """How rough the payments are on each step, as a multiple of the roughness allowed."""

    def paid(self, starts: Starts, mesh: Mesh) -> Paid: ...


@dataclass(frozen=True, eq=False)
class EntryValues:
    """The moments of the present value at the onset of a stay, as polynomials in its time on panels between `edges`.

    `nodes[order, column, life, state, panel, node]` has the mean and then the central moments. There is one life for
    all stays, or one for each.
    """

    edges: Floats
    nodes: Floats


class Stays:
    """The quadrature of some stays: `chance[arrow, step, node]` of each way of ending, and what is `paid` by then.

    `edges` are those of the panels on which the values at entry will be given.
    """

    def __init__(self, generator: GeneratorMatrix, payoff: Payoff, starts: Starts, edges: Floats) -> None:
        self.arrows: Ints = np.flatnonzero(generator.source == starts.state)
        self.starts, self._exits, self._edges = starts, _with_arrows(generator, self.arrows), edges
        self._onward = {place: int(to) for place, to in enumerate(self._exits.target) if to < generator.size}
        length, self._until = payoff.extent(starts, final=not self._onward)
        breaks = [*payoff.breaks(starts), *self._exits.breaks(starts.clock)]
        if any(map(_may_be_steep, self._exits.intensities)):
            breaks.insert(0, (_TOWARDS_ONSET, starts.elapsed))
        if self._onward:
            breaks.append((edges, starts.time))
        rates, area = self._refine(Mesh.over(np.zeros(len(starts)), length, breaks), payoff)
        before = np.exp(-earlier_total(self.mesh, area))
        within = np.exp(-((rates.sum(axis=0) @ _INTEGRATION) * self.mesh.width[:, None]).clip(0, _CERTAIN))
        self._staying, self._lasting = before[:, None] * within, before[self.mesh.last]
        self.chance: Floats = rates * (within * WEIGHTS)
        self.chance *= (-np.expm1(-area) * before / np.maximum(_over_nodes(self.chance.sum(axis=0)), 1e-300))[:, None]
        self.paid = payoff.paid(starts, self.mesh)

    def moments(self, entries: EntryValues, order: int) -> Floats:
        """The mean and then the central moments up to `order`: [order, column, stay]."""
        outcomes, whole = self._outcomes(entries), self.paid.accrued[:, self.mesh.last, 0]
        found = [mean := self._expected(outcomes, whole)]
        gaps = [outcome - mean[:, self.mesh.path, None] for outcome in outcomes] if order > 1 else []
        later = {power: self._at_entry(entries, power) for power in range(2, order + 1)}
        for power in range(2, order + 1):
            terms = []
            for place, gap in enumerate(gaps):
                term = gap
                for part in range(2, power + 1):  # the binomial expansion, by Horner's rule
                    term = term * gap + (comb(power, part) * later[part][place] if place in self._onward else 0.0)
                terms.append(term)
            found.append(self._expected(terms, (whole - mean) ** power))
        return np.array(found)

    def entering(self, power: int, panels: range) -> Floats:
        """The weight [stay, state, panel, node] in a moment of this order of the same moment at entry."""
        weights = np.zeros((len(self.starts), self._exits.size, len(panels), POINTS))
        if not self._onward:
            return weights
        panel, position = self._places
        steps = np.flatnonzero((panel >= panels.start) & (panel < panels.stop) & ~self.mesh.last)
        position, terms = position[:, steps], np.empty((POINTS, POINTS, len(steps)))
        for place, target in self._onward.items():
            terms[0] = (self.chance[place, steps] * self.paid.discount[steps] ** power).T
            for degree in range(1, POINTS):
                np.multiply(terms[degree - 1], position, out=terms[degree])
            at: Any = self.mesh.path[steps], target, panel[steps] - panels.start
            np.add.at(weights, at, terms.sum(axis=1).T @ _TO_POWERS.T)
        return weights

    def responses(
        self, entries: EntryValues, seeds: Floats, arrows: Sequence[int]
    ) -> Iterator[tuple[int, Clock, Floats]]:
        """How the sum of `seeds[column, stay]` times the means responds to the rates of the stays' own exits.

        For each of them among `arrows`: its number, and the clock and the derivative wherever its rate is read.
        That is the time spent about the node times the sum at risk.
        """
        if not np.isin(self.arrows, arrows).any():
            return
        mesh = self.mesh
        outcomes = [np.einsum("cs,csn->sn", seeds[:, mesh.path], outcome) for outcome in self._outcomes(entries)]
        spent = mesh.width[:, None] * WEIGHTS
        expected = sum((chance * outcome for chance, outcome in zip(self.chance, outcomes, strict=True)), 0 * spent)
        totals = _over_nodes(expected)
        totals[mesh.last] = self._lasting * (seeds * self.paid.accrued[:, mesh.last, 0]).sum(axis=0)
        to_come = np.add.reduceat(totals, mesh.first)[mesh.path] - earlier_total(mesh, totals)
        to_come = to_come[:, None] - (expected / WEIGHTS) @ _INTEGRATION
        for place in np.flatnonzero(np.isin(self.arrows, arrows)):
            steps = np.flatnonzero(self._known[:, place] & (self._staying[:, 0] > 1e-14))
            clock = self.starts.clock[mesh.path[steps]][:, None].advance(mesh.times[steps]).map(np.ravel)
            slope = (spent * (self._staying * outcomes[place] - to_come))[steps]
            yield int(self.arrows[place]), clock, slope.ravel()

    def _refine(self, mesh: Mesh, payoff: Payoff) -> tuple[Floats, Floats]:
        """Settle the mesh, and return the rates [arrow, step, node] with the integral of their total over each step."""
        found = self._exits.rates(mesh, self.starts.clock, self._until)
        while True:
            rates = found.values.swapaxes(0, 1)
            area = np.minimum(rates.sum(axis=0) @ WEIGHTS * mesh.width, _CERTAIN)
            area[found.certain.any(axis=1)] = _CERTAIN
            rough = np.maximum(found.error_ratio, payoff.error_ratio(self.starts, mesh)) / _LOOSENING
            ratio = np.maximum(rough, (area / _GREATEST_AREA) ** POINTS) * np.exp(-earlier_total(mesh, area))
            if ((pieces := mesh.subdivisions(ratio)) == 1).all():
                self.mesh, self._known = mesh, found.known
                return np.ascontiguousarray(rates), area
            mesh, new = mesh.split(pieces), np.repeat(pieces > 1, pieces)
            new[mesh.first] = new[mesh.last] = True  # so that the new steps are a mesh of their own
            fresh = self._exits.rates(
                Mesh(mesh.path[new], mesh.left[new], mesh.width[new]), self.starts.clock, self._until
            )
            found = replace(found, **{name: np.repeat(old, pieces, axis=0) for name, old in vars(found).items()})
            for name, values in vars(fresh).items():
                getattr(found, name)[new] = values

    @cached_property
    def _places(self) -> tuple[Ints, Floats]:
        """The panel of each step, and where in it the nodes [node, step] lie, from -1 to 1. Long rows are quicker."""
        edges, mesh = self._edges, self.mesh
        left = self.starts.time[mesh.path] + mesh.left
        panel = (np.searchsorted(edges, left + mesh.width / 2) - 1).clip(0, len(edges) - 2)
        stretch = 2 / np.diff(edges)[panel]
        return panel, (left - edges[panel]) * stretch - 1 + mesh.width * stretch * NODES[:, None]

    def _at_entry(self, entries: EntryValues, order: int) -> dict[int, Floats]:
        """For each exit to a live state, a moment [column, step, node] of the next stay, discounted."""
        found = {}
        for place, target in self._onward.items():
            panel, position = self._places
            life = self.mesh.path if entries.nodes.shape[2] > 1 else 0
            powers = (_TO_POWERS.T @ entries.nodes[order - 1][:, life, target, panel].mT)[:, :, None]
            value = powers[:, -1] * position
            for power in range(POINTS - 2, 0, -1):  # Horner's rule
                value += powers[:, power]
                value *= position
            found[place] = np.multiply((value + powers[:, 0]).mT, self.paid.discount**order, order="C")
        return found

    def _outcomes(self, entries: EntryValues) -> list[Floats]:
        """For each exit, the mean present value [column, step, node] given that the stay ends so."""
        onward, sums = self._at_entry(entries, 1), self.paid.on_move
        parts = [(onward.get(place), sums.get(arrow)) for place, arrow in enumerate(self.arrows.tolist())]
        return [sum((part for part in pair if part is not None), self.paid.accrued) for pair in parts]

    def _expected(self, on_exit: Sequence[Floats], at_end: Floats) -> Floats:
        total = np.zeros((len(at_end), len(self.mesh)))
        for chance, values in zip(self.chance, on_exit, strict=True):
            total += np.einsum("sn,csn->cs", chance, values)
        return np.asarray(np.add.reduceat(total, self.mesh.first, axis=1) + self._lasting * at_end)


def earlier_total(mesh: Mesh, values: Floats) -> Floats:
    """The sum of `values[..., step]` over the earlier steps of each path."""
    total = np.cumsum(values, axis=-1) - values
    return np.asarray(total - total[..., mesh.first[mesh.path]])


def running_integral(mesh: Mesh, values: Floats, jumps: Floats | float = 0.0) -> Floats:
    """The integral of `values[..., step, node]` from the start of each path, with `jumps` at the starts of steps."""
    before = earlier_total(mesh, values @ WEIGHTS * mesh.width + jumps) + jumps
    return np.asarray(values @ _INTEGRATION * mesh.width[:, None] + before[..., None])


def _over_nodes(values: Floats) -> Floats:
    """The sum along the last axis; on so short an axis a product is several times quicker than `sum`."""
    return np.asarray(values @ np.ones(POINTS))


def _may_be_steep(intensity: Intensity) -> bool:
    """Whether a rate reads the time in state through a formula. A table by age is cut at its own knots."""
    if "time_in_state" not in intensity.scales or intensity._age_labels:
        return False
    timed = [part for part in intensity._parts if "time_in_state" in part.scales]
    return not timed or any(map(_may_be_steep, timed))


def _with_arrows(generator: GeneratorMatrix, arrows: Ints) -> GeneratorMatrix:
    """The generator as far as it is needed to read the rates of some arrows."""
    part = copy(generator)
    vars(part).pop("knots", None)  # those that are cached are of all the arrows
    part.source, part.target = generator.source[arrows], generator.target[arrows]
    part.intensities = [generator.intensities[arrow] for arrow in arrows]
    return part
