"""The moments of intervals of time, solved path by path, and how two intervals join into one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn._common.arrays import Floats, Ints
from sojourn._common.progress import tracked
from sojourn._common.threads import threaded
from sojourn.errors import ModelError
from sojourn.models.numerics.mesh import Mesh
from sojourn.valuation.policy_paths import PolicyError, PolicyPaths
from sojourn.valuation.sensitivity import RateSensitivity, sensitivities
from sojourn.valuation.thiele import Thiele, ThieleSolution

_LOOSENING = 20.0
"""The tolerance inside a step is this much wider than for one policy. At a step's start the error is far smaller."""


@dataclass(frozen=True, eq=False)
class IntervalMoments:
    """By the state at an interval's start: `mean[..., state, stream]` and `covariance[..., state, stream, stream]`.

    If the contract goes on, the last streams pay 1 to those in each state at the end of the interval, and
    `squared[..., state, state]` is the squared discount on them. Where only means are wanted, the others are None.
    """

    mean: Floats
    covariance: Floats | None = None
    squared: Floats | None = None

    def __getitem__(self, index: Any) -> "IntervalMoments":
        return IntervalMoments(*(part[index] for part in self.parts))

    def __setitem__(self, index: Any, other: "IntervalMoments") -> None:
        for own, new in zip(self.parts, other.parts, strict=True):
            own[index] = new

    @property
    def parts(self) -> list[Floats]:
        return [part for part in (self.mean, self.covariance, self.squared) if part is not None]

    def grouped(self, ages: int, nodes: int) -> "IntervalMoments":
        """With the paths as [cell, age, node]."""
        cells = len(self.mean) // (ages * nodes)
        return IntervalMoments(*(part.reshape(cells, ages, nodes, *part.shape[1:]) for part in self.parts))

    def then(self, later: "IntervalMoments") -> "IntervalMoments":
        """This interval followed by a later one. Nothing is inverted, so stiff models lose no digits."""
        lifted = self.lift(later.mean)
        if self.covariance is None or self.squared is None or later.covariance is None or later.squared is None:
            return IntervalMoments(self.mean @ lifted)
        each = lifted[..., None, :, :]
        covariance = each.mT @ self.covariance @ each
        carried = self.squared @ later.covariance.reshape(*later.covariance.shape[:-2], later.mean.shape[-1] ** 2)
        return IntervalMoments(
            self.mean @ lifted, covariance + carried.reshape(covariance.shape), self.squared @ later.squared
        )

    def lift(self, later: Floats) -> Floats:
        """The streams of this interval in terms of those of the two together."""
        own = np.eye(self.mean.shape[-1] - self.mean.shape[-2], later.shape[-1])
        return np.concatenate([np.broadcast_to(own, (*later.shape[:-2], *own.shape)), later], axis=-2)


def solve_intervals(
    thiele: Thiele, paths: PolicyPaths, *, covariance: bool, continuing: bool = False
) -> IntervalMoments:
    """The moments over each path, from its start to its stop."""
    states = thiele.generator.size
    streams = thiele.streams + states * continuing
    one, other = np.triu_indices(streams)
    mean = np.zeros((len(paths), states, streams))
    second = np.zeros((len(paths) if covariance else 0, states, len(one) + states * continuing))
    for solution, rows, path in _solutions(thiele, *paths.merged(), continuing=continuing, covariance=covariance):
        mean[rows] = solution.mean.across(path, paths.start[rows])
        if solution.covariance is not None:
            second[rows] = solution.covariance.across(path, paths.start[rows])
    if not covariance:
        return IntervalMoments(mean)
    matrices = np.zeros((*mean.shape, streams))
    matrices[..., one, other] = matrices[..., other, one] = second[..., : len(one)]
    return IntervalMoments(mean, matrices, second[..., len(one) :])


def interval_sensitivities(
    thiele: Thiele, paths: PolicyPaths, seeds: Floats, *, continuing: bool = False, apart: bool = False
) -> Iterator[RateSensitivity]:
    """How `seeds[path, state, stream]` times the means respond: summed into one figure, or each path `apart`."""
    solved, place = (paths, np.arange(len(paths))) if apart else paths.merged()
    for solution, rows, path in _solutions(thiele, solved, place, continuing=continuing):
        yield from sensitivities(solution, path, paths.start[rows], seeds[rows], rows * apart)


def _solutions(
    thiele: Thiele, paths: PolicyPaths, place: Ints, **wanted: Any
) -> Iterator[tuple[ThieleSolution, Ints, Ints]]:
    """Solutions, each with the rows whose `place` is a path that it has settled, and their paths within it."""
    order = np.argsort(place, kind="stable")
    bounds = np.append(0, np.cumsum(np.bincount(place)))

    def solved(batch: slice) -> list[tuple[ThieleSolution, Ints, Ints]]:
        rows = order[bounds[batch.start] : bounds[batch.stop]]
        try:
            return list(_refining(thiele, paths[batch], rows, place[rows] - batch.start, wanted))
        except ModelError as error:
            if (middle := (batch.start + batch.stop) // 2) == batch.start:
                raise PolicyError(str(error), int(rows[0])) from None
        return solved(slice(batch.start, middle)) + solved(slice(middle, batch.stop))

    batches = list(thiele.batches(paths)) if len(paths) else []
    for settled in tracked(threaded(solved, batches), "Valuing", len(batches)):
        yield from settled


def _refining(
    thiele: Thiele, paths: PolicyPaths, rows: Ints, path: Ints, wanted: dict[str, Any]
) -> Iterator[tuple[ThieleSolution, Ints, Ints]]:
    """Refine the steps, going on only with the paths that still need it."""
    mesh = Mesh.over(paths.start, paths.stop, thiele.breaks(paths))
    while len(paths):
        solution = ThieleSolution(thiele, paths, mesh, loosening=_LOOSENING, **wanted)
        pieces = mesh.subdivisions(solution.error_ratio)
        unsettled = np.maximum.reduceat(pieces, mesh.first) > 1
        if not (later := unsettled[path]).all():
            yield solution, rows[~later], path[~later]
        paths, mesh = paths[unsettled], mesh.split(pieces).of_paths(unsettled)
        rows, path = rows[later], (np.cumsum(unsettled) - 1)[path[later]]
