"""The time steps of many ODEs at once, polynomials on those steps, and adaptive refinement.

A path is one life's course through time. The steps of all paths lie end to end in flat arrays, so that one NumPy call
works on them all. A mesh starts with an edge at every known jump of a rate or a payment, since a polynomial is
accurate only where its function is smooth. On each step a function is held by its values at Gauss-Legendre nodes.
`refined` then does h-refinement: solve, estimate each step's error, subdivide the steps that fail, and solve again.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints
from sojourn._common.groups import repeat_ranks
from sojourn._common.knots import cut_at
from sojourn._common.limits import MOST_TIME_STEPS, check_size
from sojourn.errors import ModelError

POINTS = 8
"""The nodes of a step. With 8, a year of ordinary rates needs one step; the work of a step grows with the cube."""
NODES: Floats = (leggauss(POINTS)[0] + 1) / 2
WEIGHTS: Floats = leggauss(POINTS)[1] / 2
TO_LEGENDRE: Floats = np.linalg.inv(legvander(2 * NODES - 1, POINTS - 1)).astype(np.float64)

TOLERANCE = 1e-9
"""The relative error allowed inside a step. A tenth of it would take a third more steps."""
LONGEST_STEP = 4.0
"""Years. Longer first steps save work on smooth rates, but could miss a short pulse between their nodes."""
SHORTEST_STEP = 1e-7
"""Years. Refinement stops here, as it never would at a singular rate or at a jump that no knot declares."""
MARGIN = 4 * SAME_TIME
"""How far inside a step its ends are probed, so that a table is read in the right cell."""
_MOST_STEPS = 300_000
"""A function that needs more is refused, before memory runs out."""

Breaks: TypeAlias = tuple[Floats, Floats | float]
"""Rising points on some scale, and that scale's reading at time 0 on each path."""


def interpolation(fraction: Floats | float) -> Floats:
    """The weights, along a new last axis, that carry values at the nodes to a fraction of the step."""
    weights = legvander(2 * np.asarray(fraction) - 1, POINTS - 1) @ TO_LEGENDRE
    return weights.reshape(*np.shape(fraction), POINTS)


LEFT, RIGHT = interpolation(0.0), interpolation(1.0)


@dataclass(frozen=True, eq=False)
class Mesh:
    """The steps of several paths, in order. Each path ends with a step of no width, which holds its final value."""

    path: Ints
    left: Floats
    width: Floats

    @classmethod
    def over(cls, start: Floats, stop: Floats, breaks: Iterable[Breaks]) -> "Mesh":
        """Steps from `start` to `stop` on each path, with an edge at every break."""
        path, offset, width = cut_at(stop - start, [(points, origin + start) for points, origin in breaks])
        moving = (stop - start > SAME_TIME)[path]
        path, left, width = path[moving], (start[path] + offset)[moving], width[moving]
        counts = np.bincount(path, minlength=len(start))
        ends, end = np.cumsum(counts), np.where(counts > 0, stop, start)
        mesh = cls(
            np.insert(path, ends, np.arange(len(start))), np.insert(left, ends, end), np.insert(width, ends, 0.0)
        )
        pieces = np.maximum(np.ceil(mesh.width / LONGEST_STEP - SAME_TIME), 1).astype(np.intp)
        longest = int(np.bincount(mesh.path, pieces).max(initial=0))
        check_size(longest, MOST_TIME_STEPS, "the period needs {} steps of time", "shorten it, or pay less often")
        return mesh.split(pieces)

    def __len__(self) -> int:
        return len(self.path)

    def split(self, pieces: Ints) -> "Mesh":
        """Each step cut into equal pieces."""
        step, piece = repeat_ranks(pieces)
        width = (self.width / pieces)[step]
        return Mesh(self.path[step], self.left[step] + piece * width, width)

    def subdivisions(self, error_ratio: Floats) -> Ints:
        """Into how many pieces each step must go, its error being `error_ratio` times the error allowed."""
        if not np.isfinite(error_ratio).all():
            raise ModelError("the values are too large to compute: check the amounts, rates and interest")
        wanted = np.where(error_ratio > 1, np.ceil(1.2 * error_ratio ** (1 / POINTS)), 1)
        pieces = np.clip(np.minimum(wanted, self.width // SHORTEST_STEP), 1, 8).astype(np.intp)
        if pieces.sum() > max(_MOST_STEPS, len(self)):
            raise ModelError("a rate, amount or interest function is too irregular in time to be integrated")
        return np.asarray(pieces)

    def of_paths(self, kept: Bools) -> "Mesh":
        """The steps of some paths, which are numbered afresh."""
        steps = kept[self.path]
        return Mesh((np.cumsum(kept) - 1)[self.path[steps]], self.left[steps], self.width[steps])

    @cached_property
    def last(self) -> Bools:
        """Which steps end their paths."""
        return np.asarray(self.width == 0)

    @cached_property
    def first(self) -> Ints:
        """The first step of each path."""
        return np.flatnonzero(np.append(True, self.last[:-1]))

    @cached_property
    def margin(self) -> Floats:
        return np.asarray(np.minimum(MARGIN, self.width * NODES[0]))

    @cached_property
    def probes(self) -> Floats:
        """The times at which functions are sampled: just inside each end of a step, and between them its nodes."""
        inner = self.width[:, None] * NODES
        return np.asarray(self.left[:, None] + np.column_stack([self.margin, inner, self.width - self.margin]))

    @property
    def times(self) -> Floats:
        return self.probes[:, 1:-1]

    def roughness(self, sampled: Floats) -> Floats:
        """How far the samples at the ends of each step lie from the polynomial through its nodes."""
        inner = sampled[:, 1:-1]
        drift = self.margin / np.maximum(self.width, SAME_TIME) * 4 * np.abs(inner[:, -1] - inner[:, 0])
        apart = np.maximum(np.abs(inner @ LEFT - sampled[:, 0]), np.abs(inner @ RIGHT - sampled[:, -1]))
        return np.asarray(np.maximum(apart - drift, 0.0))

    def locate(self, path: Ints, time: Floats) -> tuple[Ints, Floats]:
        """The step that holds each time, and the fraction of it that has passed: exactly 0 at its edge."""
        step = np.searchsorted(self._keys, path + 1j * (time + SAME_TIME), side="right") - 1
        elapsed = time - self.left[step]
        inside = (elapsed > SAME_TIME) & ~self.last[step]
        return step, np.divide(elapsed, self.width[step], out=np.zeros(step.shape), where=inside)

    @cached_property
    def _keys(self) -> Any:
        """Complex numbers sort by their real part first, so these are in order of path and then of time."""
        return self.path + 1j * self.left


@dataclass(frozen=True, eq=False)
class Curve:
    """A solution: `nodes[step, state, node, column]`, and `due[step, state, column]` to add at a step's very start.

    `error_ratio` is each step's estimated error as a multiple of the error allowed.
    """

    mesh: Mesh
    nodes: Floats
    due: Floats
    error_ratio: Floats

    def read(self, path: Ints, time: Floats, state: Ints) -> Floats:
        """A row of values for each path, time and state."""
        step, fraction = self.mesh.locate(path, time)
        values = (interpolation(fraction)[:, None] @ self.nodes[step, state])[:, 0]
        return np.asarray(values + (fraction == 0)[:, None] * self.due[step, state])

    def across(self, path: Ints, time: Floats) -> Floats:
        """The values in every state at each path and time: [reading, state, column]."""
        step, fraction = self.mesh.locate(path, time)
        values = (interpolation(fraction)[:, None, None] @ self.nodes[step])[:, :, 0]
        return np.asarray(values + (fraction == 0)[:, None, None] * self.due[step])

    def at_start(self) -> Floats:
        """The values at the start of each path: [path, state, column]."""
        return np.asarray(LEFT @ self.nodes[self.mesh.first] + self.due[self.mesh.first])


class HasErrorRatio(Protocol):
    @property
    def error_ratio(self) -> Floats: ...


A = TypeVar("A", bound=HasErrorRatio)


def refined(mesh: Mesh, solve: Callable[[Mesh], A]) -> A:
    """The solution on a mesh whose steps are cut until each meets the tolerance."""
    while ((pieces := mesh.subdivisions((attempt := solve(mesh)).error_ratio)) > 1).any():
        mesh = mesh.split(pieces)
    return attempt
