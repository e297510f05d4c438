"""The likelihood of any number of records from one pass, by Gaussian quadrature for the data's own measure.

The log-likelihood is a sum of ln(rate) over events less an integral of the rate over the exposure, and the optimiser
needs it hundreds of times. Both are integrals of a smooth function against a measure that does not depend on the
parameters. So the range is cut into short bins, the first six moments of each measure are summed in each bin, and the
moments are turned into a three-point Gauss rule (the Golub-Welsch algorithm). The nodes have positive weights, lie
among the records, and integrate any polynomial of degree five exactly. Moments add, so batches can be read apart.

Survival libraries visit every record at every step, and splitting records into cells loses the exact times.
"""

import math
from dataclasses import dataclass

import numpy as np

from sojourn._common.arrays import SAME_TIME, Floats, Ints
from sojourn._common.time_scales import Clock
from sojourn.estimation.likelihood.observations import Observations, Refinement

ORDER = 3
FEWEST_BINS = 128  # enough for 1e-13 on a Gompertz law; more would slow every evaluation
_BATCH = 16_384  # records at a time, to stay in the processor's cache
_PARTS = 64  # of a bin, where three moments of each part replace six of the whole
_DEGENERATE = 1e-12  # a variance below which a bin's records count as one point


@dataclass(frozen=True, eq=False)
class Bins:
    """Bins on one scale. Their width is a power of two, so that those of a batch nest in those of the whole."""

    scale: str
    edges: Floats
    regular: bool

    @classmethod
    def over(cls, scale: str, low: float, high: float, knots: Floats, refinement: Refinement | None) -> "Bins":
        width = 2.0 ** math.floor(math.log2(max(high - low, SAME_TIME) / FEWEST_BINS))
        grid = width * np.arange(math.floor(low / width), math.floor(high / width + 1e-6) + 2)
        bins = cls(scale, np.union1d(grid, knots[(knots > grid[0]) & (knots < grid[-1])]), False)
        edges = bins.edges
        if refinement is not None:
            edges = np.union1d(edges, refinement.refined(bins.pieces(low, high), ORDER).time[1:])
        return cls(scale, edges, len(edges) == len(grid))

    def __len__(self) -> int:
        return len(self.edges) - 1

    def pieces(self, low: float, high: float) -> Observations:
        """The bins as stretches, trimmed to a range."""
        edges = np.concatenate([[low], self.edges[(self.edges > low) & (self.edges < high)], [high]])
        count = len(edges) - 1
        return Observations(Clock(**{self.scale: edges[:-1]}), np.ones(count), np.arange(count), np.diff(edges))

    def locate(self, times: Floats, parts: int = 1) -> tuple[Ints, Floats]:
        """Each time's bin, or its equal part of a bin, and its place there from 0 to 1."""
        if self.regular:
            place = times - self.edges[0]
            place *= parts / (self.edges[1] - self.edges[0])
        else:
            index = np.clip(np.searchsorted(self.edges, times, "right") - 1, 0, len(self) - 1)
            place = (times - self.edges[index]) / np.diff(self.edges)[index] * parts
            part = np.clip(place.astype(np.intp), 0, parts - 1)
            return index * parts + part, place - part
        index = place.astype(np.intp)
        place -= index
        return index, place

    def condensed(self, records: Observations, groups: int) -> Observations:
        """Nodes that stand for the records: for their times, or for their exposure if they are stretches."""
        if records.years is None:
            return self._nodes(self._moments(records, groups, 2 * ORDER))
        entering = self._moments(records, groups, 2 * ORDER + 1)
        net = entering - self._moments(records, groups, 2 * ORDER + 1, at_end=True)
        after = np.cumsum(net[0], axis=1)
        after[np.abs(after) < 1e-13 * entering[0].sum(axis=1, keepdims=True)] = 0.0  # rounding of uneven weights
        before = np.column_stack([np.zeros(groups), after[:, :-1]])
        power = np.arange(1, 2 * ORDER + 1)[:, None, None]
        # By parts, the integral of u^(k-1) times the number at risk is its ends less the k-th moment of its changes.
        return self._nodes((after * 0.5**power - before * (-0.5) ** power - net[1:]) / power * np.diff(self.edges))

    def _moments(self, records: Observations, groups: int, count: int, at_end: bool = False) -> Floats:
        """Weighted sums of the powers of each time's place in its bin, from -1/2 to 1/2.

        For many records three sums in far shorter parts are quicker: two points then stand for each part.
        """
        if len(records) < 8 * _PARTS * groups * len(self):
            return self._power_sums(records, groups, count, at_end, 1)
        mass, first, second = self._power_sums(records, groups, 3, at_end, _PARTS).reshape(3, groups, -1, _PARTS)
        mean, square = (np.divide(total, mass, out=np.zeros_like(mass), where=mass > 0) for total in (first, second))
        deviation = np.sqrt(np.maximum(square - mean**2, 0.0))
        places = (np.array([mean - deviation, mean + deviation]) + np.arange(_PARTS) + 0.5) / _PARTS - 0.5
        sums, term = np.empty((count, groups, len(self))), np.array([mass, mass]) / 2
        for total in sums:
            total[:] = term.sum(axis=(0, 3))
            term *= places
        return sums

    def _power_sums(self, records: Observations, groups: int, count: int, at_end: bool, parts: int) -> Floats:
        size, times = len(self) * parts, records.time
        sums, batch = np.zeros((count, groups * size)), max(_BATCH, groups * size)
        for first in range(0, len(times), batch):
            rows = slice(first, first + batch)
            index, place = self.locate(times[rows] + records.length[rows] if at_end else times[rows], parts)
            if groups > 1:
                index += records.group[rows] * size
            place -= 0.5
            term = records.weight[rows].copy()
            np.add.at(sums[0], index, term)
            for total in sums[1:]:
                term *= place
                np.add.at(total, index, term)
        return sums.reshape(count, groups, size)

    def _nodes(self, moments: Floats) -> Observations:
        group, index = np.nonzero(moments[0] > 0)
        mass = moments[0, group, index]
        places, shares = _gauss_from_moments(moments[:, group, index] / mass)
        left, right = self.edges[index, None], self.edges[index + 1, None]
        margin = np.minimum(1.25 * SAME_TIME, 1e-3 * (right - left))
        times = np.clip(left + (places + 0.5) * (right - left), left, right - margin)
        used = shares > 1e-15
        groups = np.broadcast_to(group[:, None], used.shape)
        return Observations(Clock(**{self.scale: times[used]}), (mass[:, None] * shares)[used], groups[used])


def _gauss_from_moments(raw: Floats) -> tuple[Floats, Floats]:
    """Three nodes and their shares from moments 0 to 5, by the eigenvalues of the Jacobi matrix."""
    mean = np.clip(raw[1], -0.5, 0.5)
    central = raw.copy()
    for first in range(1, len(raw)):
        central[first:] -= mean * central[first - 1 : -1]
    second, third, fourth, fifth = central[2:]
    spread = second > _DEGENERATE
    lean = np.divide(third, second, out=np.zeros_like(mean), where=spread)
    norm = fourth - lean * third - second**2
    full = spread & (norm > _DEGENERATE)
    jacobi = np.zeros((len(mean), ORDER, ORDER))
    jacobi[:, 1, 1] = lean
    np.divide(fifth - 2 * lean * fourth + lean**2 * third, norm, out=jacobi[:, 2, 2], where=full)
    jacobi[:, 1, 0] = np.sqrt(np.where(spread, second, 0.0))
    jacobi[:, 2, 1] = np.sqrt(np.divide(norm, second, out=np.zeros_like(mean), where=full))
    values, vectors = np.linalg.eigh(jacobi)
    return mean[:, None] + values, vectors[:, 0, :] ** 2
