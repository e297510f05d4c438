"""Records for a multiple of a known standard, with their time at risk measured in the standard's expected events.

The standard then drops out of the likelihood, with all its scales and knots, and only the factor terms are left. Where
those are level along a stay, the standard's own integral is all that is needed. Where they vary, as a trend in the
calendar year does, the standard goes into the weights of Gauss's rule, and the nodes are pooled a block at a time.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legval, legvander

from sojourn._common.arrays import BLOCK, SAME_TIME, Bools, Floats, Ints
from sojourn._common.groups import group_codes, group_indices, group_sum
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
        rates = np.empty(len(group))
        readings = Observations(clock, np.ones(len(group)), group, row=np.arange(len(group)))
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
        first = stays.group[0]
        own = replace(stays, group=stays.group - first if stays.row is None else np.arange(len(stays)))
        if smooth_axes(self.shape) <= FIXED_SCALES.keys():
            pieces = own.cut_at(self.shape._knots)
            expected = pieces.weight * standard._integral(pieces.clock, pieces.length)
            nodes = Observations(pieces.clock.advance(pieces.length / 2), expected, pieces.group)
        elif self.refinement is None:
            pieces, rates = self._pieces(standard, own, _ORDER)
            nodes = pieces.nodes(_ORDER)
            nodes = replace(nodes, weight=nodes.weight * rates.ravel())
        else:
            nodes = self._refined_nodes(*self._pieces(standard, own, 2 * _ORDER), self.refinement)
        nodes = replace(nodes, clock=on_scales(nodes.clock, self.shape.scales))
        if stays.row is not None:
            return replace(nodes, group=stays.group[nodes.group], row=stays.row[nodes.group])
        nodes = pooled_nodes(nodes, self.shape, int(own.group[-1]) + 1, self.refinement) or nodes
        return replace(nodes, group=nodes.group + first)

    def _pieces(self, standard: Intensity, stays: Observations, order: int) -> tuple[Observations, Floats]:
        """Pieces of at most a year in which the standard is nearly a polynomial, and its rates at Gauss's nodes."""

        def rates_in(pieces: Observations) -> Floats:
            return standard._rate(pieces.nodes(order).clock).reshape(-1, order)

        pieces = stays.cut_at(merged_knots([standard._knots, self.shape._knots]))
        if pieces.length.max() > 1 + 1e-6:
            pieces = pieces.split(pieces.length - 1e-6)
        if not (rough := _is_rough(rates := rates_in(pieces))).any():
            return pieces, rates
        finer = Refinement([standard], _TOLERANCE).refined(pieces[rough], _ORDER)
        return pieces[~rough] + finer, np.vstack([rates[~rough], rates_in(finer)])

    def _refined_nodes(self, pieces: Observations, rates: Floats, refinement: Refinement) -> Observations:
        """Nodes for terms that need shorter pieces, such as log(duration).

        Pieces on which the terms are the same are first added up, so that each is refined once. The sum of their
        standards is then read off its polynomial.
        """
        clock, order = on_scales(pieces.clock, self.shape.scales), rates.shape[1]
        which, first = group_codes([pieces.group, pieces.length, *clock.readings.values()])
        series = _legendre_series(group_sum(which, rates * pieces.weight[:, None]))
        pieces = replace(pieces, clock=clock)[first]
        nodes = refinement.refined(pieces.numbered(), order).nodes(order)
        place = 2 * (nodes.time - pieces.time[nodes.group]) / np.maximum(pieces.length, SAME_TIME)[nodes.group] - 1
        summed = legval(np.clip(place, -1, 1), series[nodes.group].T, tensor=False)
        return Observations(nodes.clock, nodes.weight * np.maximum(summed, 0.0), pieces.group[nodes.group])


def terms_are_rough(exposure: Observations, shape: Intensity, refinement: Refinement) -> bool:
    """Whether pieces of a year are too long for the terms that were fitted, judged from a sample of the exposure."""
    starts = exposure[:: 1 + len(exposure) // 2000]
    return refinement.is_rough(replace(starts, years=np.ones(len(starts))).cut_at(shape._knots), _ORDER)


def _legendre_series(values: Floats) -> Floats:
    """The coefficients of the polynomial through each row of values at Gauss's nodes."""
    count = values.shape[1]
    places, weights = gauss_rule(count)
    return np.asarray(values @ (weights[:, None] * legvander(2 * places - 1, count - 1) * (2 * np.arange(count) + 1)))


def _is_rough(rates: Floats) -> Bools:
    series = _legendre_series(rates)
    return np.asarray(np.abs(series[:, 3]) > _ROUGH * series[:, 0])
