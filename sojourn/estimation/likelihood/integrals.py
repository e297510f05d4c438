"""Integrals over many separate intervals, for records that cannot be pooled, as with a numeric covariate."""

from typing import Protocol

import numpy as np
from numpy.polynomial import polynomial

from sojourn._common.arrays import Floats
from sojourn._common.time_scales import Clock
from sojourn.estimation.likelihood.binning import ORDER, Bins
from sojourn.estimation.likelihood.observations import Observations, Refinement, gauss_rule, knots_of
from sojourn.models.intensity import Intensity

_TABLE_ORDER = 6
_PIECE_ORDER = 4
_SAMPLE = 2000
_BATCH = 32_768  # so that no array as long as the data is made


class Exposure(Protocol):
    """A linear map from values at some nodes to weighted integrals by group."""

    @property
    def clock(self) -> Clock:
        """The nodes."""

    def group_sums(self, values: Floats, groups: int) -> Floats:
        """The integral of the values for each group."""

    def node_weights(self, multipliers: Floats) -> Floats:
        """The transpose: the weight of each node, given a multiplier for each group."""


class CumulativeTable:
    """Intervals on one scale, read off a table of the cumulative integral; a polynomial covers the part bins."""

    def __init__(self, stays: Observations, pieces: Observations) -> None:
        from scipy.sparse import csr_array

        self._stays, self._count = stays, len(pieces)
        nodes = pieces.nodes(_TABLE_ORDER)
        self.clock, self._whole = nodes.clock, nodes.weight.reshape(self._count, _TABLE_ORDER)
        edges = np.append(pieces.time, pieces.time[-1] + pieces.length[-1])
        bins = Bins("", edges, regular=False)
        self._bins, place = bins.locate(np.column_stack([stays.time, stays.time + stays.length]))
        basis = np.linalg.inv(polynomial.polyvander(gauss_rule(_TABLE_ORDER)[0] - 0.5, _TABLE_ORDER - 1))
        partial = polynomial.polyvander(place - 0.5, _TABLE_ORDER) @ polynomial.polyint(basis, lbnd=-0.5)
        partial *= (pieces.length[self._bins] * [-1.0, 1.0])[..., None]
        columns = self._bins[..., None] * _TABLE_ORDER + np.arange(_TABLE_ORDER)
        starts = np.arange(len(stays) + 1) * 2 * _TABLE_ORDER
        self._ends = csr_array((partial.ravel(), columns.ravel(), starts), shape=(len(stays), len(nodes)))

    def group_sums(self, values: Floats, groups: int) -> Floats:
        in_bin = (self._whole * values.reshape(self._whole.shape)).sum(axis=1)
        before = np.concatenate([[0.0], np.cumsum(in_bin)])
        return self._stays.group_sums(before[self._bins[:, 1]] - before[self._bins[:, 0]] + self._ends @ values, groups)

    def node_weights(self, multipliers: Floats) -> Floats:
        weight = self._stays.node_weights(multipliers)
        entering, leaving = (np.bincount(index, weight, self._count) for index in self._bins.T)
        # Summed from the old end, where rates are high and the few at risk must not drown in rounding.
        later = np.cumsum((leaving - entering)[::-1])[::-1]
        return np.asarray((self._whole * np.append(later[1:], 0.0)[:, None]).ravel() + weight @ self._ends)


def shared_nodes(stays: Observations, intensity: Intensity, refinement: Refinement | None) -> Exposure:
    """The means to integrate a rate on at most one scale, which is the same for every stay."""
    if not intensity.scales:
        return Observations(stays.clock, stays.weight * stays.length, stays.group)
    low, high = extent(stays)
    return CumulativeTable(stays, bins_for(intensity, low, high, refinement).pieces(low, high))


def piece_nodes(stays: Observations, intensity: Intensity, refinement: Refinement | None) -> Observations:
    """Nodes along each stay, for a rate that differs from one to the next."""
    pieces = short_pieces(stays, [intensity])
    return (pieces if refinement is None else refinement.refined(pieces, _PIECE_ORDER)).nodes(_PIECE_ORDER)


def short_pieces(stays: Observations, intensities: list[Intensity], longest: float | None = None) -> Observations:
    """The stays cut at every knot, and into pieces no longer than a quarter of the longest."""
    pieces = stays.cut_at(knots_of(intensities))
    return pieces.split(4 * pieces.length / (longest or stays.length.max()))


def bins_for(intensity: Intensity, low: float, high: float, refinement: Refinement | None) -> Bins:
    (scale,) = intensity.scales
    return Bins.over(scale, low, high, np.asarray(intensity._knots.get(scale, []), dtype=np.float64), refinement)


def extent(stays: Observations) -> tuple[float, float]:
    time, years = stays.time, stays.length
    ends = (
        (time[first : first + _BATCH] + years[first : first + _BATCH]).max() for first in range(0, len(time), _BATCH)
    )
    return float(time.min()), float(max(ends))


def bins_are_rough(intensity: Intensity, low: float, high: float, refinement: Refinement) -> bool:
    """Whether the bins chosen without refinement are too long for the rates that were fitted."""
    return refinement.is_rough(bins_for(intensity, low, high, None).pieces(low, high), ORDER)


def pieces_are_rough(stays: Observations, intensity: Intensity, refinement: Refinement) -> bool:
    """The same for the pieces of `piece_nodes`, judged on a sample of the stays."""
    sample = np.append(np.arange(0, len(stays), 1 + len(stays) // _SAMPLE), stays.length.argmax())
    return refinement.is_rough(short_pieces(stays[sample], [intensity]), _PIECE_ORDER)
