"""The force and its integral under rows of probabilities, one for each period."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from sojourn._common.arrays import SAME_TIME, Floats, Ints

# The tanh-sinh rule over one period, which keeps its accuracy where survival falls to 0 with an infinite slope.
_STEP = 1 / 16
_ABSCISSAE = np.arange(-50, 51) * _STEP
NODES = expit(np.pi * np.sinh(_ABSCISSAE))
WEIGHTS = _STEP * np.pi * np.cosh(_ABSCISSAE) * NODES * NODES[::-1]


class PeriodRates:
    """Probabilities `q[row, period]` over the periods between `edges`. Whatever is off the grid comes out as NaN.

    A period with q = 1 has uniform exits whatever `fractional` says, as the other assumptions give it no finite force.
    `shares` scales the force cell by cell: the part of it that is due to one cause.
    """

    def __init__(self, q: Floats, edges: Floats, fractional: str, shares: Floats | None = None) -> None:
        self._rows, self._periods = q.shape
        self._edges, self._fractional = edges, fractional
        self._yearly = bool((np.diff(edges) == 1).all())
        self._starts = np.concatenate([edges[:1] - 1, edges])
        self._widths = np.concatenate([[1.0], np.diff(edges), [1.0]])
        self._q = self._bordered(q)
        self._shares = None if shares is None else self._bordered(shares)

    def q(self, row: Any, time: Floats) -> Floats:
        """The probability of the period that starts at `time`; NaN if none does."""
        period = self._period(time + SAME_TIME)
        return np.where(time - self._starts[period] < SAME_TIME, self._q[self._origin(row) + period], np.nan)

    def width(self, time: Floats) -> Floats:
        return np.asarray(self._widths[self._period(time + SAME_TIME)])

    def rate(self, row: Any, time: Floats, offsets: Floats | float = 0.0) -> Floats:
        """The force, from the right; at the very end of a row, from the left. Any `offsets` stay within the period."""
        origin = self._origin(row)
        rate = self._force(origin, self._period(time + SAME_TIME), time, offsets)
        if np.isnan(rate).any():
            rate = np.where(np.isnan(rate), self._force(origin, self._period(time - SAME_TIME), time, offsets), rate)
        return rate

    def integral(self, row: Any, time: Floats, years: Floats) -> Floats:
        origin, end = self._origin(row), time + years
        first = self._period(time + SAME_TIME)
        before, stop = self._running
        last = np.clip(self._period(end - SAME_TIME), first, stop[origin + first])
        total = self._within(origin + first, self._part(first, time), self._part(first, end))
        if (later := last > first).any():
            between = before[origin + last] - before[origin + np.minimum(first + 1, last)]
            total = total + np.where(later, between + self._within(origin + last, 0.0, self._part(last, end)), 0.0)
        if np.isnan(total).any():
            total = np.where(np.isnan(total) & (years < SAME_TIME), 0.0, total)
        return total

    @cached_property
    def _running(self) -> tuple[Floats, Ints]:
        """For each cell: the finite integral before it, and the first period from it on that is certain or empty."""
        shape = (self._rows + 2, self._periods + 2)
        passable = (self._q < 1).reshape(shape)
        whole = np.where(passable, self._within(np.arange(self._q.size), 0.0, 1.0).reshape(shape), 0.0)
        before = np.zeros(shape)
        np.cumsum(whole[:, :-1], axis=1, out=before[:, 1:])
        stops = np.where(passable, shape[1] - 1, np.arange(shape[1]))
        return before.ravel(), np.minimum.accumulate(stops[:, ::-1], axis=1)[:, ::-1].ravel()

    def _bordered(self, values: Floats) -> Floats:
        """The cells inside a border of NaN, flattened, so that a look-up needs no test of its range."""
        bordered = np.full((self._rows + 2, self._periods + 2), np.nan)
        bordered[1:-1, 1:-1] = values
        return bordered.ravel()

    def _origin(self, row: Any) -> Any:
        """Where a row begins among the flattened cells; a fractional row is the whole one below it."""
        return np.clip(np.add(row, 1 + SAME_TIME), 0, self._rows + 1).astype(np.intp) * (self._periods + 2)

    def _period(self, time: Floats) -> Any:
        if self._yearly:
            return np.clip(time - self._starts[0], 0, self._periods + 1).astype(np.intp)
        return np.searchsorted(self._edges, time, side="right")

    def _part(self, period: Ints, time: Floats) -> Floats:
        """How much of a period has passed at `time`."""
        elapsed = time - self._starts[period]
        return np.clip(elapsed if self._yearly else elapsed / self._widths[period], 0.0, 1.0)

    @cached_property
    def _level_forces(self) -> Floats:
        """NaN where q is 1."""
        return np.asarray(-np.log1p(-np.where(self._q < 1, self._q, np.nan)))

    def _force(self, origin: Any, period: Ints, time: Floats, offsets: Floats | float) -> Floats:
        cell = origin + period
        force = self._level_forces.take(cell) if self._fractional == "constant" else None
        if force is None or np.isnan(force).any():
            q, part = self._q.take(cell), self._part(period, time + offsets)
            with np.errstate(divide="ignore", invalid="ignore"):
                uniform = q / (1 - part * q)
                force = q / (1 - (1 - part) * q) if self._fractional == "balducci" else force
            force = uniform if force is None else np.where(q == 1, uniform, force)
        return self._shared(cell, force if self._yearly else force / self._widths[period])

    def _within(self, cell: Ints, start: Any, end: Any) -> Floats:
        """The integral from one part of a cell's period to another."""
        q, span = self._q[cell], end - start
        with np.errstate(divide="ignore", invalid="ignore"):
            if self._fractional == "uniform":
                area = -np.log1p(-span * q / (1 - start * q))
            elif self._fractional == "constant":
                area = -span * np.log1p(-q)
            else:
                area = np.log1p(span * q / (1 - (1 - start) * q))
            if (certain := q == 1).any():
                ended = (end > 1 - SAME_TIME) & (span > 0)
                area = np.where(certain, np.where(ended, np.inf, -np.log1p(-span / (1 - start))), area)
        return self._shared(cell, area)

    def _shared(self, cell: Ints, whole: Floats) -> Floats:
        if self._shares is None:
            return np.asarray(whole)
        share = self._shares[cell]
        return np.where(share == 0, 0.0, whole) * share
