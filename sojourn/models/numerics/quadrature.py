"""The integral of an intensity that has no closed form, by adaptive Gauss-Legendre quadrature between its knots.

`scipy.integrate.quad` takes one integral at a time, and there may be a million here.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legder, leggauss, legint, legroots, legvander

from sojourn._common.arrays import Floats
from sojourn._common.knots import cut_at
from sojourn._common.time_scales import FIXED_SCALES, Clock
from sojourn.errors import ModelError


def lobatto_nodes(count: int) -> Floats:
    """The nodes of Lobatto's rule on [-1, 1]: the two ends, and the turning points of a Legendre polynomial."""
    return np.concatenate([[-1.0], legroots(legder([0] * (count - 1) + [1])).real, [1.0]])


_GAUSS, _GAUSS_WEIGHTS = leggauss(13)
_LOBATTO = lobatto_nodes(9) * (1 - 1e-7)
_LOBATTO_WEIGHTS = 2 * np.linalg.inv(legvander(_LOBATTO, 8))[0]
_NODES = np.append(_LOBATTO, _GAUSS)
_TOLERANCE = 1e-12
_MOST_HALVINGS = 36
_PIECES_AT_ONCE = 65_536


def integrate(rate: Callable[[Clock], Floats], knots: Mapping[str, Floats], clock: Clock, years: Floats) -> Floats:
    """The integral of `rate` over the next `years` from each reading of the clock, piece by piece between knots."""
    shape = np.broadcast_shapes(clock.shape, np.shape(years))
    start = clock.map(lambda reading: np.broadcast_to(reading, shape).ravel())
    span = np.broadcast_to(years, shape).ravel()
    if not np.isfinite(span).all():
        raise ModelError("this intensity can be integrated over a finite time only")
    moving = {scale: points for scale, points in knots.items() if scale not in FIXED_SCALES}
    step = max(1, _PIECES_AT_ONCE // (1 + sum(len(points) for points in moving.values())))
    total = np.zeros(span.size)
    for first in range(0, span.size, step):
        rows = slice(first, first + step)
        here, length = start[rows], span[rows]
        pieces = cut_at(length, [(points, here.read(scale)) for scale, points in moving.items()])
        kept = pieces.width > 0
        row, offset, width = pieces.row[kept], pieces.offset[kept], pieces.width[kept]
        total[rows] = np.bincount(row, _smooth_pieces(rate, here[row].advance(offset), width), len(length))
    return total.reshape(shape)


def _smooth_pieces(rate: Callable[[Clock], Floats], start: Clock, width: Floats, depth: int = 0) -> Floats:
    """Gauss's rule where Lobatto's agrees; else tanh-sinh, which bears a singular end; else halves, to find a jump."""
    sampled = rate(start[:, None].advance(width[:, None] * (_NODES + 1) / 2))
    with np.errstate(invalid="ignore"):
        coarse = sampled[:, : len(_LOBATTO)] @ _LOBATTO_WEIGHTS * width / 2
        fine = sampled[:, len(_LOBATTO) :] @ _GAUSS_WEIGHTS * width / 2
        rough = np.flatnonzero(np.abs(fine - coarse) > _TOLERANCE * 2**depth * np.abs(fine))
    if rough.size and not depth:
        from scipy.integrate import tanhsinh

        def integrand(elapsed: Floats, *readings: Floats) -> Floats:
            return rate(Clock(**dict(zip(start.readings, readings, strict=True))).advance(elapsed))

        readings = tuple(start[rough].readings.values())
        found = tanhsinh(integrand, 0.0, width[rough], args=readings, rtol=_TOLERANCE, minlevel=3, maxlevel=7)
        ends, inner = sampled[rough][:, [0, len(_LOBATTO) - 1]], sampled[rough, len(_LOBATTO) :]
        fine[rough] = found.integral
        rough = rough[~found.success & (ends.max(axis=1) <= 10 * np.abs(inner).max(axis=1))]
    if 0 < rough.size <= 2 * _PIECES_AT_ONCE and depth < _MOST_HALVINGS:
        half = np.tile(width[rough] / 2, 2)
        halves = start[np.tile(rough, 2)].advance(half * np.repeat([0, 1], rough.size))
        fine[rough] = _smooth_pieces(rate, halves, half, depth + 1).reshape(2, -1).sum(axis=0)
    return np.asarray(fine)


class Quadrature(NamedTuple):
    """Nodes and weights on [0, 1], with matrices that act on a polynomial's values at the nodes."""

    nodes: Floats
    weights: Floats
    running: Floats  # to its integrals from 0 to each node
    to_legendre: Floats  # to its Legendre coefficients


@cache
def quadrature(count: int, *, ends: bool) -> Quadrature:
    """Gauss's rule, or Lobatto's if the `ends` are to be nodes."""
    points = lobatto_nodes(count) if ends else leggauss(count)[0]
    to_legendre = np.linalg.inv(legvander(points, count - 1))
    running = legvander(points, count) @ legint(to_legendre, lbnd=-1) / 2
    return Quadrature((points + 1) / 2, to_legendre[0], running, to_legendre.astype(np.float64))
