"""Weighted instants and intervals of time: what a likelihood sums over, and the nodes that integrate over them."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints
from sojourn._common.groups import repeat_ranks
from sojourn._common.knots import Knots, cut_at, merged_knots
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.models.intensity import Intensity

_RECORDS_AT_ONCE = 16_384  # whose nodes take some tens of megabytes
_DEEPEST = 600  # halvings, enough to follow a singularity at 0 down to the smallest numbers


@dataclass(frozen=True, eq=False)
class Observations:
    """Readings of the clock, each with a weight and a group (its combination of levels).

    With `years` they are intervals that start there, and with `moves` (from, to, exactly dated) pairs of visits.
    Until they are pooled, `row` places each among the spells, visits or cells that it came from.
    """

    clock: Clock
    weight: Floats
    group: Ints
    years: Floats | None = None
    moves: Ints | None = None
    row: Ints | None = None

    def __len__(self) -> int:
        return len(self.weight)

    def __getitem__(self, rows: Any) -> "Observations":
        years, moves, row = (None if array is None else array[rows] for array in (self.years, self.moves, self.row))
        return Observations(self.clock[rows], self.weight[rows], self.group[rows], years, moves, row)

    def __add__(self, other: "Observations") -> "Observations":
        return joined([self, other])

    @property
    def length(self) -> Floats:
        return np.zeros(len(self)) if self.years is None else self.years

    @property
    def time(self) -> Floats:
        """The readings, where the clock has one scale."""
        return next(iter(self.clock.readings.values()))

    def blocks(self, size: int = _RECORDS_AT_ONCE) -> Iterator["Observations"]:
        """The records, a bounded number at a time."""
        return (self[first : first + size] for first in range(0, len(self), size))

    def numbered(self) -> "Observations":
        """The records with unit weights, each in a group of its own."""
        return replace(self, weight=np.ones(len(self)), group=np.arange(len(self)))

    def node_weights(self, multipliers: Floats) -> Floats:
        return self.weight * (multipliers[0] if len(multipliers) == 1 else multipliers[self.group])

    def group_sums(self, values: Floats, groups: int) -> Floats:
        return np.bincount(self.group, self.weight * values, groups).astype(np.float64)

    def cut_at(self, knots: Knots) -> "Observations":
        """The intervals in pieces, in order, none of which spans a knot."""
        scales = sorted(knots.keys() & self.clock.readings.keys())
        return self._parts(*cut_at(self.length, [(knots[scale], self.clock.read(scale)) for scale in scales]))

    def split(self, counts: Floats) -> "Observations":
        """Each interval in at least that many equal pieces, in order."""
        whole = np.maximum(np.ceil(counts), 1).astype(np.intp)
        row, rank = repeat_ranks(whole)
        width = (self.length / whole)[row]
        return self._parts(row, rank * width, width)

    def _parts(self, row: Ints, offset: Floats, width: Floats) -> "Observations":
        return Observations(self.clock[row].advance(offset), self.weight[row], self.group[row], width)

    def nodes(self, order: int) -> "Observations":
        """Gauss's rule on each interval."""
        places, weights = gauss_rule(order)
        elapsed = (self.length[:, None] * places).ravel()
        clock = self.clock.map(lambda reading: np.repeat(reading, order) + elapsed)
        return Observations(clock, np.outer(self.weight * self.length, weights).ravel(), np.repeat(self.group, order))


def joined(parts: Sequence[Observations]) -> Observations:
    """The records of all the parts, in order."""

    def column(name: str) -> Any:
        columns = [getattr(part, name) for part in parts]
        return None if any(found is None for found in columns) else np.concatenate(columns)

    readings = {scale: np.concatenate([part.clock.read(scale) for part in parts]) for scale in parts[0].clock.readings}
    return Observations(Clock(**readings), *map(column, ("weight", "group", "years", "moves", "row")))


@cache
def gauss_rule(order: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    places, weights = leggauss(order)
    return (places + 1) / 2, weights / 2


def on_scales(clock: Clock, scales: Collection[str]) -> Clock:
    """Only the readings that are needed; one stays in any case, to give the clock its length."""
    known = clock.readings
    for scale in sorted(set(scales) - known.keys()):
        other = f", or fit a law on a scale that it has, such as Gompertz(on={next(iter(known))!r})" if known else ""
        raise ModelError(
            f"the model depends on {scale}, which the experience does not give: read or tabulate it with {scale}{other}"
        )
    return Clock(**{scale: known[scale] for scale in sorted(scales) or list(known)[:1]})


def knots_of(intensities: Iterable[Intensity]) -> dict[str, Floats]:
    return merged_knots(intensity._knots for intensity in intensities)


def before_knots(clock: Clock, knots: Knots) -> Clock:
    """The clock with readings on a knot set just before it: an event there belongs to the interval that ends there."""
    back = np.zeros(clock.shape)
    for scale in knots.keys() & clock.readings.keys():
        points, reading = np.append(knots[scale], np.inf), clock.read(scale)
        past = reading - points[np.searchsorted(points, reading - SAME_TIME)]
        back = np.maximum(back, np.where(past >= -SAME_TIME, past + 1.5 * SAME_TIME, 0.0))
    return clock.advance(-back)


@dataclass(frozen=True)
class Refinement:
    """Intensities near the estimate, which show where pieces must be shorter for the sums to reach a tolerance.

    `pools_visits` is False once a grid has failed to follow the chances between visits.
    """

    intensities: Sequence[Intensity]
    tolerance: float
    pools_visits: bool = True

    def refined(self, pieces: Observations, order: int) -> Observations:
        """The pieces, halved until Gauss's rule of this order integrates each rate and its log; in order."""
        _, sizes = self._errors(pieces, order)
        source, pending = pieces, pieces.numbered()
        offset = np.zeros(len(pieces))
        done = []
        for depth in range(_DEEPEST):
            # Halving does not cure noise, as in a rate that is found by differences; it only multiplies the pieces.
            hopeful = depth < _DEEPEST - 1 and len(pending) <= max(8 * len(pieces), 2048)
            rough = self._rough(pending, order, sizes[pending.group]) & hopeful
            done.append((pending.group[~rough], offset[~rough], pending.length[~rough]))
            if not rough.any():
                break
            pending = pending[rough].split(np.full(rough.sum(), 2))
            offset = np.repeat(offset[rough], 2) + pending.length * (np.arange(len(pending)) % 2)
        row, offset, width = map(np.concatenate, zip(*done, strict=True))
        ordered = np.lexsort((offset, row))
        return source._parts(row[ordered], offset[ordered], width[ordered])

    def is_rough(self, pieces: Observations, order: int) -> bool:
        errors, sizes = self._errors(pieces, order)
        return bool((errors > self.tolerance * sizes).any())

    def _rough(self, pieces: Observations, order: int, whole: Floats) -> Bools:
        errors, sizes = self._errors(pieces, order)
        resolved = pieces.length > 1e-11 * np.min(np.abs(list(pieces.clock.readings.values())), axis=0)
        return np.asarray(resolved & (errors > self.tolerance * np.maximum(sizes, 0.01 * whole)))

    def _errors(self, pieces: Observations, order: int) -> tuple[Floats, Floats]:
        """The error of the rule on each piece, and the integral itself."""
        (places, weights), (more_places, more_weights) = gauss_rule(order), gauss_rule(10)
        clock = pieces.clock[:, None].advance(pieces.length[:, None] * np.concatenate([places, more_places]))
        contrast = np.concatenate([weights, -more_weights])
        errors, sizes = np.zeros((2, len(pieces)))
        with np.errstate(all="ignore"):
            for intensity in self.intensities:
                rate = intensity._rate(clock)
                mean = np.abs(rate[:, order:]) @ more_weights
                in_log = np.nan_to_num(np.abs(np.log(rate / mean[:, None]) @ contrast), posinf=0.0)
                errors += (np.abs(rate @ contrast) + mean * in_log) * pieces.length
                sizes += mean * pieces.length
        return errors, sizes
