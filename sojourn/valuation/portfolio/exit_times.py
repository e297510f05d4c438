"""The moments of policies that pay only in one state and on leaving it, from the distribution of the time of exit.

With one live state, Thiele's equation has a solution in integrals. The present value is a known function of the time
and the cause of exit (`exit_payoffs`), so each moment is its integral against the density of exit (`exit_densities`),
plus its value at the stop times the chance of staying. Rates are read at a few nodes between one knot and the next,
whatever the frequency of payment, and no linear system is solved. A path whose density is too rough for three nodes
gets five, then shorter pieces, and if those fail too it is left to the solver.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from sojourn._common.arrays import Bools, Floats, Ints
from sojourn._common.progress import tracked
from sojourn._common.threads import threaded
from sojourn.errors import ModelError
from sojourn.models.numerics.mesh import MARGIN
from sojourn.valuation.policy_paths import PolicyPaths
from sojourn.valuation.portfolio.exit_densities import ExitDensities
from sojourn.valuation.portfolio.exit_payoffs import has_smooth_payoffs, quadrature, with_products
from sojourn.valuation.portfolio.timelines import Timelines
from sojourn.valuation.sensitivity import RateSensitivity, estimated_arrows, is_pooled_by_year, pooled_by_arrow
from sojourn.valuation.thiele import Thiele

Answer = TypeVar("Answer")

_TOLERANCES = {3: 5e-5, 5: 1e-5}
"""For each number of nodes, the size allowed to a density's highest term beside its mean. That term is integrated,
so the error in a value is a thousand times smaller or less."""
_LOOSENING = 100
"""Of those tolerances, for a standard error."""
_ATTEMPTS = ((3, 1), (5, 1), (5, 3), (5, 12))
"""The nodes of a piece, and the pieces from one knot to the next."""
_TRIAL = 50
"""The paths that show whether the fewest nodes are worth trying on the rest."""


class _Solved(NamedTuple, Generic[Answer]):
    """Some rows, what was read from their densities, and which of them are good."""

    rows: Ints
    answer: Answer
    good: Bools


def exit_moments(thiele: Thiele, paths: PolicyPaths, *, covariance: bool) -> tuple[Floats, Bools]:
    """The means of the streams and then any covariances of their pairs, [column, path]; and which paths are solved."""
    streams = thiele.streams
    values = np.zeros((streams + covariance * streams * (streams + 1) // 2, len(paths)))
    solved = np.zeros(len(paths), dtype=bool)
    for rows, moments, good in _solutions(thiele, paths, covariance, lambda exits, _r, _g: exits.moments, np.hstack):
        values[:, rows], solved[rows] = moments, good
    if covariance:
        values[streams:] -= with_products(values[:streams])[streams:]
    return values, solved


def exit_sensitivities(thiele: Thiele, paths: PolicyPaths, scales: Floats) -> Iterator[tuple[Ints, RateSensitivity]]:
    """Some paths that are solved, and how the total of their scaled means responds to one arrow's rate."""
    arrows = estimated_arrows(thiele.estimated)
    by_piece = len(paths) > 10 * _TRIAL and all(is_pooled_by_year(thiele.estimated.intensities[a]) for a in arrows)

    def read(exits: ExitDensities, rows: Ints, good: Bools) -> list[RateSensitivity]:
        return list(exits.sensitivities(scales[rows] * good[:, None], arrows, by_piece=by_piece))

    def join(found: list[list[RateSensitivity]]) -> list[RateSensitivity]:
        return pooled_by_arrow(thiele.estimated, [part for parts in found for part in parts])

    for rows, parts, good in _solutions(thiele, paths, False, read, join, _LOOSENING):
        yield from ((rows[good], part) for part in parts)


def _solutions(
    thiele: Thiele,
    paths: PolicyPaths,
    products: bool,
    read: Callable[[ExitDensities, Ints, Bools], Answer],
    join: Callable[[list[Answer]], Answer],
    loosening: float = 1.0,
) -> Iterator[_Solved[Answer]]:
    """Groups of rows, with the `join` of what is `read` from their densities. Rows that are not good come again."""

    def solved(timelines: Timelines, nodes: int, parts: int, group: Ints) -> _Solved[Answer] | None:
        """Where a rate cannot be read, the rows are left out: the solver names the path at fault."""
        found = []
        with suppress(ModelError), np.errstate(all="ignore"):
            for pieces in timelines.pieces(group, nodes, parts, products):
                with suppress(ModelError):
                    exits = ExitDensities(thiele.generator, pieces, quadrature(nodes, ends=True))
                    good = exits.roughness <= loosening * _TOLERANCES[nodes]
                    found.append((pieces.rows, read(exits, pieces.rows, good), good))
        if not found:
            return None
        rows, answers, goods = zip(*found, strict=True)
        return _Solved(np.concatenate(rows), join(list(answers)), np.concatenate(goods))

    def attempt(rows: Ints, nodes: int, parts: int) -> Iterator[_Solved[Answer]]:
        groups = (timelines := Timelines(thiele, paths, rows)).groups
        job = partial(solved, timelines, nodes, parts)
        return filter(None, tracked(threaded(job, groups), "Valuing", len(groups)))

    def suits_fewest_nodes(rows: Ints) -> bool:
        if len(rows) <= 10 * _TRIAL:
            return False
        sample = rows[:: len(rows) // _TRIAL]
        return bool(sum(found.good.sum() for found in attempt(sample, *_ATTEMPTS[0])) > 0.75 * len(sample))

    pending: Ints = np.flatnonzero((paths.stop - paths.start > 4 * MARGIN) & has_smooth_payoffs(thiele, paths))
    for nodes, parts in _ATTEMPTS[0 if suits_fewest_nodes(pending) else 1 :]:
        rough = [pending[:0]]
        for found in attempt(pending, nodes, parts) if pending.size else ():
            yield found
            rough.append(found.rows[~found.good])
        pending = np.sort(np.concatenate(rough))
