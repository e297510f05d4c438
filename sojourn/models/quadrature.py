"""The integral of an intensity that has no closed form."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.polynomial.legendre import leggauss

from sojourn._common.arrays import Floats
from sojourn._common.clock import Clock
from sojourn.errors import ModelError

_RULES = leggauss(8), leggauss(13)
_TOLERANCE = 1e-12
_PIECES_AT_ONCE = 65_536


def integrate(rate: Callable[[Clock], Floats], knots: Mapping[str, Floats], clock: Clock, years: Floats) -> Floats:
    """The integral of `rate` over the next `years` from each reading of the clock, piece by piece between knots."""
    shape = np.broadcast_shapes(clock.shape, np.shape(years))
    start = clock.map(lambda reading: np.broadcast_to(reading, shape).ravel())
    span = np.broadcast_to(years, shape).ravel()
    if not np.isfinite(span).all():
        raise ModelError("this intensity can be integrated over a finite time only")
    moving = {scale: points for scale, points in knots.items() if scale != "issue_age"}
    step = max(1, _PIECES_AT_ONCE // (1 + sum(len(points) for points in moving.values())))
    total = np.zeros(span.size)
    for first in range(0, span.size, step):
        rows = slice(first, first + step)
        here, length = start[rows], span[rows, None]
        cuts = [np.clip(points - here.read(scale)[:, None], 0, length) for scale, points in moving.items()]
        edges = np.sort(np.hstack([np.zeros_like(length), *cuts, length]), axis=1)
        row, piece = np.nonzero(edges[:, 1:] > edges[:, :-1])
        left, right = edges[row, piece], edges[row, piece + 1]
        total[rows] = np.bincount(row, _smooth_pieces(rate, here[row].advance(left), right - left), len(length))
    return total.reshape(shape)


def _smooth_pieces(rate: Callable[[Clock], Floats], start: Clock, width: Floats) -> Floats:
    """Gauss's rule where two orders agree; elsewhere tanh-sinh, which bears a singular end."""
    coarse, fine = (
        rate(start[:, None].advance(width[:, None] * (nodes + 1) / 2)) @ weights * width / 2
        for nodes, weights in _RULES
    )
    with np.errstate(invalid="ignore"):
        rough = np.flatnonzero(np.abs(fine - coarse) > _TOLERANCE * np.abs(fine))
    if rough.size:
        from scipy.integrate import tanhsinh

        def integrand(elapsed: Floats, *readings: Floats) -> Floats:
            return rate(Clock(**dict(zip(start.readings, readings, strict=True))).advance(elapsed))

        readings = tuple(start[rough].readings.values())
        fine[rough] = tanhsinh(integrand, 0.0, width[rough], args=readings, rtol=_TOLERANCE, minlevel=3).integral
    return np.asarray(fine)
