"""The moments of many policies, and their response to the rates, each on as few nodes as its densities allow.

A path whose densities are too rough for three nodes gets five, then shorter pieces. If those fail too, it is left to
the solver. The work stays on one thread: its many short array operations are slower on two, for Python's lock.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from sojourn._common.arrays import Bools, Floats, Ints
from sojourn._common.progress import tracked
from sojourn.errors import ModelError
from sojourn.models.numerics.mesh import MARGIN
from sojourn.models.numerics.quadrature import quadrature
from sojourn.valuation.policy_paths import PolicyPaths
from sojourn.valuation.portfolio.transition_times.one_state import ExitDensities
from sojourn.valuation.portfolio.transition_times.payoffs import has_smooth_payoffs, with_products
from sojourn.valuation.portfolio.transition_times.pieces import Densities
from sojourn.valuation.portfolio.transition_times.several_states import TransitionDensities
from sojourn.valuation.portfolio.transition_times.timelines import Timelines
from sojourn.valuation.sensitivity import RateSensitivity, estimated_arrows, is_pooled_by_year, pooled_by_arrow
from sojourn.valuation.thiele import Thiele

Answer = TypeVar("Answer")

_TOLERANCES = {3: 5e-5, 5: 1e-5}
"""For each number of nodes, the size allowed to a density's highest term beside its mean. That term is integrated,
so the error in a value is a thousand times smaller or less."""
_LOOSENING = 100
"""Of those tolerances, for a standard error."""
_ATTEMPTS = ((3, 1), (5, 1), (5, 2), (5, 4), (5, 8), (5, 16))
"""The nodes of a piece, and the pieces from one knot to the next. Several live states start with the second."""
_TRIAL = 50
"""The most paths on which to try whether an attempt is worth making on the rest."""


def integrated_moments(thiele: Thiele, paths: PolicyPaths, state: Ints, *, covariance: bool) -> tuple[Floats, Bools]:
    """The means of the streams and then any covariances of their pairs, [column, path]; and which paths are solved."""
    streams = thiele.streams
    values = np.zeros((streams + covariance * streams * (streams + 1) // 2, len(paths)))
    solved = np.zeros(len(paths), dtype=bool)
    job = _Job[Floats](thiele, paths, state, lambda densities, _rows, _good: densities.moments, np.hstack, covariance)
    for rows, moments, good in job.solutions():
        values[:, rows], solved[rows] = moments, good
    if covariance:
        values[streams:] -= with_products(values[:streams])[streams:]
    return values, solved


def integrated_sensitivities(
    thiele: Thiele, paths: PolicyPaths, state: Ints, scales: Floats
) -> Iterator[tuple[Ints, RateSensitivity]]:
    """Some paths that are solved, and how the total of their scaled means responds to one arrow's rate."""
    arrows = estimated_arrows(thiele.estimated)
    by_piece = len(paths) > 10 * _TRIAL and all(is_pooled_by_year(thiele.estimated.intensities[a]) for a in arrows)

    def read(densities: Densities, rows: Ints, good: Bools) -> list[RateSensitivity]:
        return list(densities.sensitivities(scales[rows] * good[:, None], arrows, by_piece=by_piece))

    def join(found: list[list[RateSensitivity]]) -> list[RateSensitivity]:
        return pooled_by_arrow(thiele.estimated, [part for parts in found for part in parts])

    for rows, parts, good in _Job(thiele, paths, state, read, join, loosening=_LOOSENING).solutions():
        yield from ((rows[good], part) for part in parts)


class _SolvedRows(NamedTuple, Generic[Answer]):
    """Some rows, what was read from their densities, and which of them are good."""

    rows: Ints
    answer: Answer
    good: Bools


@dataclass(frozen=True, eq=False)
class _Job(Generic[Answer]):
    """What to `read` from the densities of each block of paths, and how to `join` that for a group of blocks."""

    thiele: Thiele
    paths: PolicyPaths
    state: Ints
    read: Callable[[Densities, Ints, Bools], Answer]
    join: Callable[[list[Answer]], Answer]
    products: bool = False
    loosening: float = 1.0

    def solutions(self) -> Iterator[_SolvedRows[Answer]]:
        """Rows that are not good come again."""
        paths = self.paths
        pending: Ints = np.flatnonzero((paths.stop - paths.start > 4 * MARGIN) & has_smooth_payoffs(self.thiele, paths))
        for attempt in _ATTEMPTS[self.thiele.generator.size > 1 or len(pending) <= 10 * _TRIAL :]:
            if not pending.size or self._share_solved(pending, *attempt) < (0.2 if attempt == _ATTEMPTS[-1] else 0.6):
                continue
            rough = [pending[:0]]
            for found in self._attempt(pending, *attempt):
                yield found
                rough.append(found.rows[~found.good])
            pending = np.sort(np.concatenate(rough))

    def _share_solved(self, rows: Ints, nodes: int, parts: int) -> float:
        """In a trial on a few of the rows. There is none if they are few themselves."""
        if len(rows) < 2 * _TRIAL:
            return 1.0
        sample = rows[:: max(len(rows) // _TRIAL, 10)]
        return float(sum(found.good.sum() for found in self._attempt(sample, nodes, parts)) / len(sample))

    def _attempt(self, rows: Ints, nodes: int, parts: int) -> Iterator[_SolvedRows[Answer]]:
        timelines = Timelines(self.thiele, self.paths, self.state, rows)
        found = (self._solved(timelines, nodes, parts, group) for group in tracked(timelines.groups, "Valuing"))
        return filter(None, found)

    def _solved(self, timelines: Timelines, nodes: int, parts: int, group: Ints) -> _SolvedRows[Answer] | None:
        """Where a rate cannot be read, the rows are left out: the solver names the path at fault."""
        generator, rule, found = self.thiele.generator, quadrature(nodes, ends=True), []
        kind = ExitDensities if generator.size == 1 else TransitionDensities
        with suppress(ModelError), np.errstate(all="ignore"):
            for pieces in timelines.pieces(group, rule, parts, self.products):
                with suppress(ModelError):
                    densities = kind(generator, pieces, rule, self.products)
                    good = densities.roughness <= self.loosening * _TOLERANCES[nodes]
                    found.append((pieces.rows, self.read(densities, pieces.rows, good), good))
        if not found:
            return None
        rows, answers, goods = zip(*found, strict=True)
        return _SolvedRows(np.concatenate(rows), self.join(list(answers)), np.concatenate(goods))
