"""The moments of stretches of time, solved line by line, and how two stretches join into one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn._common.arrays import Floats, Ints
from sojourn.errors import ModelError
from sojourn.models.numerics.mesh import Mesh
from sojourn.valuation.policy_paths import PolicyError, PolicyPaths
from sojourn.valuation.sensitivity import Response, responses
from sojourn.valuation.thiele import Thiele, ThieleSolution

_SLACK = 20.0
"""The tolerance inside a step is this much wider than for one policy. At a step's start the error is far smaller."""


@dataclass(frozen=True, eq=False)
class IntervalMoments:
    """By the state at a stretch's start: `mean[..., state, stream]` and `covariance[..., state, stream, stream]`.

    If the contract goes on, the last streams pay 1 to those in each state at the end of the stretch, and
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
        """With the lines as [cell, age, node]."""
        cells = len(self.mean) // (ages * nodes)
        return IntervalMoments(*(part.reshape(cells, ages, nodes, *part.shape[1:]) for part in self.parts))

    def then(self, later: "IntervalMoments") -> "IntervalMoments":
        """This stretch followed by a later one. Nothing is inverted, so stiff models lose no digits."""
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
        """The streams of this stretch in terms of those of the two together."""
        own = np.eye(self.mean.shape[-1] - self.mean.shape[-2], later.shape[-1])
        return np.concatenate([np.broadcast_to(own, (*later.shape[:-2], *own.shape)), later], axis=-2)


def passages(thiele: Thiele, lines: PolicyPaths, *, covariance: bool, passing: bool = False) -> IntervalMoments:
    """The passage along each line."""
    states = thiele.network.size
    streams = thiele.streams + states * passing
    one, other = np.triu_indices(streams)
    mean = np.zeros((len(lines), states, streams))
    second = np.zeros((len(lines) if covariance else 0, states, len(one) + states * passing))
    for solution, rows, line in _solutions(thiele, *lines.merged(), passing=passing, covariance=covariance):
        mean[rows] = solution.mean.across(line, lines.start[rows])
        if solution.covariance is not None:
            second[rows] = solution.covariance.across(line, lines.start[rows])
    if not covariance:
        return IntervalMoments(mean)
    matrices = np.zeros((*mean.shape, streams))
    matrices[..., one, other] = matrices[..., other, one] = second[..., : len(one)]
    return IntervalMoments(mean, matrices, second[..., len(one) :])


def passage_responses(
    thiele: Thiele, lines: PolicyPaths, seeds: Floats, *, passing: bool = False, apart: bool = False
) -> Iterator[Response]:
    """How `seeds[line, state, stream]` times the means respond: summed into one figure, or each line `apart`."""
    solved, place = (lines, np.arange(len(lines))) if apart else lines.merged()
    for solution, rows, line in _solutions(thiele, solved, place, passing=passing):
        yield from responses(solution, line, lines.start[rows], seeds[rows], rows * apart)


def _solutions(
    thiele: Thiele, lines: PolicyPaths, place: Ints, **wanted: Any
) -> Iterator[tuple[ThieleSolution, Ints, Ints]]:
    """Solutions, each with the rows whose `place` is a line that it has settled, and their lines within it."""
    order = np.argsort(place, kind="stable")
    bounds = np.append(0, np.cumsum(np.bincount(place)))
    pending = list(thiele.batches(lines))[::-1] if len(lines) else []
    while pending:
        batch = pending.pop()
        rows = order[bounds[batch.start] : bounds[batch.stop]]
        try:
            settled = list(_settling(thiele, lines[batch], rows, place[rows] - batch.start, wanted))
        except ModelError as error:
            if (middle := (batch.start + batch.stop) // 2) == batch.start:
                raise PolicyError(str(error), int(rows[0])) from None
            pending += [slice(middle, batch.stop), slice(batch.start, middle)]
        else:
            yield from settled


def _settling(
    thiele: Thiele, lines: PolicyPaths, rows: Ints, line: Ints, wanted: dict[str, Any]
) -> Iterator[tuple[ThieleSolution, Ints, Ints]]:
    """Refine the steps, going on only with the lines that still need it."""
    mesh = Mesh.over(lines.start, lines.stop, thiele.breaks(lines))
    while len(lines):
        solution = ThieleSolution(thiele, lines, mesh, slack=_SLACK, **wanted)
        pieces = mesh.cuts(solution.misfit)
        unsettled = np.maximum.reduceat(pieces, mesh.first) > 1
        if not (later := unsettled[line]).all():
            yield solution, rows[~later], line[~later]
        lines, mesh = lines[unsettled], mesh.split(pieces).of_lines(unsettled)
        rows, line = rows[later], (np.cumsum(unsettled) - 1)[line[later]]
