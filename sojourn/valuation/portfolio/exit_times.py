"""The moments of policies that pay only in one state and on leaving it, from the distribution of the time of exit.

With one live state, Thiele's equation has a solution in integrals. The present value is a known function of the time
and the cause of exit (`exit_payoffs`), so each moment is its integral against the density of exit, plus its value at
the stop times the chance of staying. Rates are read at a few nodes between one knot and the next, whatever
the frequency of payment, and no linear system is solved. A path whose density is too rough for three nodes gets five,
then twelve, and if those fail too it is left to the solver.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints
from sojourn._common.groups import group_codes, repeat_ranks
from sojourn._common.progress import tracked
from sojourn._common.threads import threaded
from sojourn.errors import ModelError
from sojourn.models.numerics.mesh import MARGIN
from sojourn.valuation.payments import SurrenderValue
from sojourn.valuation.policy_paths import PolicyPaths
from sojourn.valuation.portfolio.exit_payoffs import (
    ExitPayoffs,
    has_smooth_payoffs,
    quadrature,
    running_sums,
    with_products,
)
from sojourn.valuation.sensitivity import RateSensitivity, estimated_arrows, pooled
from sojourn.valuation.thiele import Thiele

Answer = TypeVar("Answer")

_TOLERANCES = {3: 5e-5, 5: 1e-5, 12: 1e-7}
"""For each number of nodes, the size allowed to a density's highest term beside its mean. That term is integrated,
so the error in a value is a thousand times smaller or less."""
_TRIAL = 50
"""The paths that show whether the fewest nodes are worth trying on the rest."""
_UNPLACED = 1e3
"""The weight, against those tolerances, of exits that the nodes of a density have missed."""
_CERTAIN = 100.0
"""An integrated rate that nobody survives."""
_WORK_AT_ONCE = 100_000
"""Pieces and steps. More would leave the processor's cache, and fewer would leave the time to Python."""


def has_exit_payoffs(thiele: Thiele) -> bool:
    """Whether the present value is fixed by the time and cause of one exit."""
    return thiele.generator.size == 1 and not any(isinstance(entry.payment, SurrenderValue) for entry in thiele.entries)


def birthday_phases(thiele: Thiele, paths: PolicyPaths) -> Floats:
    """The parts of a year of age at which the rates of these paths have knots."""
    knots, age = thiele.generator.knots.get("age", np.empty(0)), paths.clock.age
    if age is None or not knots.size:
        return np.empty(0)
    return np.unique(knots[(knots > (age + paths.start).min()) & (knots < (age + paths.stop).max())] % 1)


def exit_moments(thiele: Thiele, paths: PolicyPaths, *, covariance: bool) -> tuple[Floats, Bools]:
    """The means of the streams and then any covariances of their pairs, [column, path]; and which paths are solved."""
    streams = thiele.streams
    values = np.zeros((streams + covariance * streams * (streams + 1) // 2, len(paths)))
    solved = np.zeros(len(paths), dtype=bool)
    for rows, moments, good in _solutions(thiele, paths, covariance, lambda exits, _rows, _good: exits.moments):
        values[:, rows], solved[rows] = moments, good
    if covariance:
        values[streams:] -= with_products(values[:streams])[streams:]
    return values, solved


def exit_sensitivities(thiele: Thiele, paths: PolicyPaths, scales: Floats) -> Iterator[tuple[Ints, RateSensitivity]]:
    """Some paths that are solved, and how the total of their scaled means responds to one arrow's rate."""

    def read(exits: _Exits, rows: Ints, good: Bools) -> list[RateSensitivity]:
        return [pooled(thiele.estimated, part) for part in exits.sensitivities(scales[rows] * good[:, None])]

    for rows, parts, good in _solutions(thiele, paths, False, read):
        yield from ((rows[good], part) for part in parts)


def _solutions(
    thiele: Thiele, paths: PolicyPaths, products: bool, read: Callable[["_Exits", Ints, Bools], Answer]
) -> Iterator[tuple[Ints, Answer, Bools]]:
    """Blocks of rows, with what is `read` from their exits and which are good. The others come again."""

    def solved(nodes: int, rows: Ints) -> tuple[Ints, Answer, Bools] | None:
        """None if a rate cannot be read. The solver reads no more rates than it needs, and names the path at fault."""
        with suppress(ModelError), np.errstate(all="ignore"):
            exits = _Exits(thiele, paths[rows], phases, nodes, products)
            return rows, read(exits, rows, good := exits.roughness <= _TOLERANCES[nodes]), good
        return None

    def mostly_good(nodes: int) -> bool:
        trial = solved(nodes, pending[:: len(pending) // _TRIAL]) if len(pending) > 10 * _TRIAL else None
        return trial is not None and trial[2].mean() > 0.75

    phases = birthday_phases(thiele, paths)
    pending: Ints = np.flatnonzero((paths.stop - paths.start > 4 * MARGIN) & has_smooth_payoffs(thiele, paths))
    for nodes in _TOLERANCES:
        if not pending.size or (nodes == min(_TOLERANCES) and not mostly_good(nodes)):
            continue
        blocks, failed = _blocks(thiele, paths, pending, phases), [pending[:0]]
        for rows, answer, good in filter(
            None, tracked(threaded(partial(solved, nodes), blocks), "Valuing", len(blocks))
        ):
            yield rows, answer, good
            failed.append(rows[~good])
        pending = np.concatenate(failed)


def _timelines(paths: PolicyPaths, phases: Floats) -> tuple[Ints, Ints]:
    """Paths share a timeline if they meet their knots, payments and changes of interest at the same times."""
    readings = [reading for scale, reading in paths.clock.readings.items() if scale != "age"]
    return group_codes((paths.start, paths.now, *readings, *([paths.clock.read("age") % 1] if phases.size else [])))


def _blocks(thiele: Thiele, paths: PolicyPaths, rows: Ints, phases: Floats) -> list[Ints]:
    """The rows in blocks of about equal work, with each timeline and each life kept together."""
    paths, steps = paths[rows], len(thiele.contract._breaks(10.0)) / 10
    timeline, opens = _timelines(paths, phases)
    life, first = group_codes((timeline, *paths.clock.readings.values()))
    years, work = 1 + paths.stop - paths.start, np.full(len(rows), 2.0)
    work[first] += 5 * years[first]
    work[opens] += steps * years[opens]
    order = np.argsort(timeline * len(first) + life, kind="stable")
    return np.split(rows[order], np.flatnonzero(np.diff(np.cumsum(work[order]) // _WORK_AT_ONCE)) + 1)


class _Exits:
    """The densities of exit of some paths, with their `moments` about zero, [column, path], and their `roughness`.

    Paths that differ only in their stops are one life. The pieces of all the lives lie end to end in flat arrays.
    """

    def __init__(self, thiele: Thiele, paths: PolicyPaths, phases: Floats, nodes: int, products: bool) -> None:
        self._thiele, self._rule = thiele, quadrature(nodes, ends=True)
        timeline = _timelines(paths, phases)[0]
        payoffs = self._payoffs = ExitPayoffs(
            thiele, paths, timeline, self._breaks(paths, phases), self._rule, products
        )
        life, path = group_codes((timeline, *paths.clock.readings.values()))
        counts = np.zeros(len(path), dtype=np.intp)
        np.maximum.at(counts, life, payoffs.last - payoffs.first + 1)
        owner, rank = repeat_ranks(counts)
        self._first, self._piece = np.cumsum(counts) - counts, payoffs.first[path][owner] + rank
        self._last = self._first[life] + payoffs.last - payoffs.first
        self._width = payoffs.pieces.width[self._piece]
        self._opening = paths.clock[path[owner]].advance(payoffs.pieces.left[self._piece])
        self._elapsed = payoffs.pieces.left[self._piece] - paths.start[path][owner]
        errors, exits = self._follow_lives()
        values = sum(
            np.einsum("ne,cne->ce", density, weights.take(self._piece, axis=-1))
            for density, weights in zip(self._density, payoffs.weights, strict=True)
        )
        self.moments = (
            running_sums(np.asarray(values), self._first)[:, self._last] + self._staying[self._last] * payoffs.at_stop
        )
        errors, exits = (running_sums(each, self._first)[:, self._last] for each in (errors, exits))
        self.roughness = np.where(
            np.isfinite(self.moments).all(axis=0), (errors / (exits + 1e-300)).max(axis=0), np.inf
        )

    def sensitivities(self, scales: Floats) -> Iterator[RateSensitivity]:
        """A rate at any time is worth the chance of being in force, times the payoff on exit less that of staying."""
        pieces, rule = len(self._piece), self._rule
        seeds = self._from_later(np.array([np.bincount(self._last, stream, pieces) for stream in scales.T]))
        payoffs = np.array([np.einsum("se,sne->ne", seeds, each[..., self._piece]) for each in self._payoffs.weights])
        leaving = (self._density * payoffs).sum(axis=0)
        staying = np.bincount(self._last, np.einsum("ps,sp->p", scales, self._payoffs.at_stop), pieces) * self._staying
        later = self._from_later(leaving.sum(axis=0) + staying) - leaving.sum(axis=0)
        forgone = self._width * (rule.running.T @ leaving[:-1] + rule.weights[:, None] * later)
        read = self._in_force > 1e-12
        clock = self._opening.advance(self._into_piece).map(lambda reading: reading[read])
        for arrow in estimated_arrows(self._thiele.estimated):
            weight = (self._in_force * payoffs[arrow, :-1] - forgone)[read]
            yield RateSensitivity(arrow, clock, np.zeros(len(weight), dtype=np.intp), weight)

    def _breaks(self, paths: PolicyPaths, phases: Floats) -> list[tuple[Floats, Floats]]:
        knots, readings = self._thiele.generator.knots, paths.clock.readings
        breaks = [(knots[scale], readings[scale]) for scale in knots.keys() & readings.keys() - {"age"}]
        if phases.size:
            years = np.arange(np.floor(paths.start.min()), paths.stop.max() + 2)
            breaks.append(((years[:, None] + phases).ravel(), readings["age"] % 1))
        return sorted(breaks, key=lambda each: len(each[0]))

    @cached_property
    def _into_piece(self) -> Floats:
        """The end nodes lie just inside, so that a table is read in the right cell."""
        nodes = self._rule.nodes[:, None]
        return np.asarray(nodes * self._width + (1 - 2 * nodes) * np.minimum(MARGIN, self._width / 2))

    def _follow_lives(self) -> tuple[Floats, Floats]:
        """Find the densities [arrow, node, piece], whose last node is the chance of an exit as the piece opens.

        Returns the error and the chance of each exit in each piece.
        """
        rule, width = self._rule, self._width
        rates = self._rates()
        at_once = np.isinf(rates[:, 0])
        areas = self._areas(rates.sum(axis=0), np.asarray(at_once.any(axis=0)))
        entering = np.exp(areas[-1] - running_sums(areas[-1], self._first))
        self._in_force, self._staying = entering * np.exp(-areas[:-1]), entering * np.exp(-areas[-1])
        self._density = np.empty((len(rates), len(rule.nodes) + 1, len(width)))
        self._density[:, :-1] = self._in_force * np.where(areas[:-1] < _CERTAIN, rates, 0.0)
        self._density[:, -1] = entering * at_once / np.maximum(at_once.sum(axis=0), 1)
        exits = rule.weights @ self._density[:, :-1] * width + self._density[:, -1]
        found, left = exits.sum(axis=0), -entering * np.expm1(-areas[-1])
        self._density *= np.divide(left, found, out=np.ones(len(left)), where=found > 0)
        missed = np.maximum(np.abs(found - left) - 1e-7 * left, 0.0)
        return np.abs(rule.highest @ self._density[:, :-1]) * width + _UNPLACED * missed, exits

    def _rates(self) -> Floats:
        """Each rate, [arrow, node, piece]. Beyond the closing age, that which closes is infinite."""
        generator, opening, into = self._thiele.generator, self._opening, self._into_piece
        middle, around = opening.advance(self._width / 2), into - self._width / 2
        closing, rates = generator.closing[0], np.zeros((len(generator.intensities), *into.shape))
        reached = np.full(into.shape[1], True) if np.isinf(closing) else opening.read("age") < closing - SAME_TIME
        for own, intensity in zip(rates, generator.intensities, strict=True):
            own[:, ~reached] = np.inf if intensity._closing_age == closing else 0.0
            read = slice(None) if reached.all() else np.flatnonzero(reached)
            try:
                own[:, read] = intensity._rates_around(middle[read], around[:, read])
            except ModelError:  # a row of a select table may reach q = 1 and stop before the rest of the table does
                elapsed = self._elapsed + into[0]
                gone = np.zeros(len(reached), dtype=bool)
                gone[read] = np.isinf(intensity._integral(opening[read].advance(-self._elapsed[read]), elapsed[read]))
                own[:, gone], reached = np.inf, reached & ~gone
                own[:, reached] = intensity._rates_around(middle[reached], around[:, reached])
        if not (rates >= 0).all():
            raise ModelError("a rate is negative or not a number")
        return rates

    def _areas(self, total: Floats, at_once: Bools) -> Floats:
        """The integral of the total rate to each node, and lastly to the end of the piece."""
        rule, width = self._rule, self._width
        areas = np.vstack([rule.running, rule.weights]) @ total * width
        # As q nears 1 its force is no polynomial, though the density still is.
        if (steep := np.flatnonzero(~(np.abs(rule.highest @ total) * width < 1e-6) & ~at_once)).size:
            times, opening = np.vstack([self._into_piece[:, steep], width[steep]]), self._opening[steep]
            areas[:, steep] = sum(each._integral(opening, times) for each in self._thiele.generator.intensities)
        areas[:, at_once] = _CERTAIN
        return np.asarray(np.minimum(areas, _CERTAIN))

    def _from_later(self, values: Floats) -> Floats:
        """The sums from each piece to the end of its life."""
        ends = len(self._piece) - np.append(self._first[1:], len(self._piece))
        return running_sums(values[..., ::-1], ends[::-1])[..., ::-1]
