"""Records for a multiple of a known standard, with their time at risk measured in the standard's expected events.

The standard then drops out of the likelihood, with all its scales and knots, and only the factor terms are left. Where
those are level along a stay, the standard's own integral is all that is needed. Where they vary, as a trend in the
calendar year does, the standard goes into the weights of Gauss's rule, and the nodes are pooled a block at a time.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander

from sojourn._common.arrays import BLOCK, Bools, Floats, Ints
from sojourn._common.groups import group_indices
from sojourn._common.knots import merged_knots
from sojourn._common.progress import tracked
from sojourn._common.threads import threaded
from sojourn._common.time_scales import FIXED_SCALES, Clock
from sojourn.estimation.likelihood.observations import Observations, Refinement, gauss_rule, joined, on_scales
from sojourn.estimation.likelihood.pooling import pooled_nodes
from sojourn.estimation.likelihood.rate_shape import smooth_axes
from sojourn.models.design import combinations
from sojourn.models.estimate import open_factors, with_levels
from sojourn.models.intensity import Intensity

_ORDER = 4
_STAYS_AT_ONCE = 8192
_ROUGH = 1e-4  # the cubic part of the standard over a piece, beyond which the rule's error may pass 1e-11
_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class OnStandard:
    """A standard, which may differ by the classes in `levels`, and the `shape` of the factor terms that multiply it."""

    standard: Intensity
    levels: pd.DataFrame
    shape: Intensity
    refinement: Refinement | None

    @property
    def with_terms(self) -> Intensity:
        """An intensity with the scales and knots of both the standard and the terms."""
        return self.shape + self.standard

    def rates(self, group: Ints, clock: Clock) -> Floats:
        """The standard's rate at each reading, in the class of its group."""
        rates, readings = (
            np.empty(len(group)),
            Observations(clock, np.ones(len(group)), group, row=np.arange(len(group))),
        )
        for standard, own in self._blocks(readings, BLOCK):
            rates[own.row] = standard._rate(own.clock)
        return rates

    def events(self, events: Observations) -> tuple[Observations, float]:
        """The events on the scales of the terms, and the sum of the standard's log rates at them."""
        with np.errstate(divide="ignore"):
            logs = sum(own.weight @ np.log(rate._rate(own.clock)) for rate, own in self._blocks(events, BLOCK))
        return replace(events, clock=on_scales(events.clock, self.shape.scales)), float(logs)

    def intervals(self, records: Observations) -> Observations:
        """Without terms in time: the intervals, in some order, with their lengths in expected events."""

        def measured(block: tuple[Intensity, Observations]) -> Observations:
            standard, own = block
            return replace(own, clock=Clock(age=np.zeros(len(own))), years=standard._integral(own.clock, own.length))

        return joined(list(threaded(measured, self._blocks(records, BLOCK))))

    def exposure(self, stays: Observations) -> Observations:
        """With terms in time: instants that are weighted by expected events; pooled, unless their rows are kept."""
        blocks = self._blocks(stays[np.argsort(stays.group, kind="stable")], _STAYS_AT_ONCE)
        return joined(list(tracked(threaded(self._exposure, blocks), "Summing expected events", total=len(blocks))))

    def _blocks(self, records: Observations, size: int) -> list[tuple[Intensity, Observations]]:
        """The records, a bounded number at a time, each block with the standard of its class."""
        which, classes = combinations(self.levels[list(open_factors([self.standard]))], len(self.levels))
        parts = [records] if len(classes) == 1 else [records[rows] for rows in group_indices(which[records.group])]
        return [
            (standard, block)
            for place, part in enumerate(parts)
            for standard in (with_levels([self.standard], classes.iloc[place].to_dict()) if len(part) else ())
            for block in part.blocks(size)
        ]

    def _exposure(self, block: tuple[Intensity, Observations]) -> Observations:
        standard, stays = block
        own = replace(stays, group=np.arange(len(stays)))
        if smooth_axes(self.shape) <= FIXED_SCALES.keys():
            pieces = own.cut_at(self.shape._knots)
            expected = pieces.weight * standard._integral(pieces.clock, pieces.length)
            nodes = Observations(pieces.clock.advance(pieces.length / 2), expected, pieces.group)
        else:
            nodes = self._nodes(standard, own)
        row, first = nodes.group, stays.group[0]
        nodes = Observations(on_scales(nodes.clock, self.shape.scales), nodes.weight, stays.group[row] - first)
        if stays.row is not None:
            nodes = replace(nodes, row=stays.row[row])
        else:
            nodes = pooled_nodes(nodes, self.shape, int(nodes.group[-1]) + 1, self.refinement) or nodes
        return replace(nodes, group=nodes.group + first)

    def _nodes(self, standard: Intensity, stays: Observations) -> Observations:
        """Gauss's rule on pieces of at most a year, and on shorter ones where the standard or the terms need them."""
        pieces = stays.cut_at(merged_knots([standard._knots, self.shape._knots]))
        if pieces.length.max() > 1 + 1e-6:
            pieces = pieces.split(pieces.length - 1e-6)
        if self.refinement is not None:
            pieces = self.refinement.refined(pieces, _ORDER)
        nodes = pieces.nodes(_ORDER)
        rates = standard._rate(nodes.clock)
        nodes = replace(nodes, weight=nodes.weight * rates)
        if not (rough := _is_rough(rates.reshape(-1, _ORDER))).any():
            return nodes
        finer = Refinement([standard], _TOLERANCE).refined(pieces[rough], _ORDER).nodes(_ORDER)
        nodes = nodes[np.repeat(~rough, _ORDER)] + replace(finer, weight=finer.weight * standard._rate(finer.clock))
        return nodes[np.argsort(nodes.group, kind="stable")]


def terms_are_rough(exposure: Observations, shape: Intensity, refinement: Refinement) -> bool:
    """Whether pieces of a year are too long for the terms that were fitted, judged from a sample of the exposure."""
    starts = exposure[:: 1 + len(exposure) // 2000]
    return refinement.is_rough(replace(starts, years=np.ones(len(starts))).cut_at(shape._knots), _ORDER)


def _is_rough(rates: Floats) -> Bools:
    places, weights = gauss_rule(_ORDER)
    cubic = 7 * weights * legvander(2 * places - 1, 3)[:, 3]
    return np.asarray(np.abs(rates @ cubic) > _ROUGH * (rates @ weights))
