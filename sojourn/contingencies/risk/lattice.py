"""A distribution on equally spaced points, where a convolution is a product of Fourier transforms."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sojourn._common.arrays import Floats

Transform: TypeAlias = NDArray[np.complex128]

MOST_POINTS = 2**20
ON_POINT = 1e-7
"""How near to a point, in steps, a value must be to lie on it."""


@dataclass(frozen=True, eq=False)
class Lattice:
    """The multiples of `step`, wrapped around after `size` of them.

    A continuous claim is followed until its chance is `rare`. With `atoms_only` it is left out, which leaves the part
    of a distribution that is made of single values.
    """

    step: float
    size: int
    rare: float
    atoms_only: bool = False
    known: dict[int, Transform] = field(default_factory=dict)

    def masses(self, values: Floats, weights: Floats) -> Floats:
        """A value between two points is shared between them so as to keep the mean."""
        places = values / self.step
        below = np.floor(places + ON_POINT)
        share = np.where(places - below < ON_POINT, 0.0, places - below)
        points = np.concatenate([below, below + 1]).astype(np.int64) % self.size
        return np.bincount(points, np.concatenate([weights * (1 - share), weights * share]), self.size).astype(float)

    def transform(self, values: Any, weights: Any) -> Transform:
        return np.fft.rfft(self.masses(np.ravel(values), np.ravel(weights)))


def common_unit(values: Floats) -> float:
    """The greatest number of which all the values are whole multiples; 0 if there is none of a usable size."""
    sizes = np.unique(np.abs(values[values != 0]))
    if not sizes.size:
        return 0.0
    parts = 1
    while parts * sizes[-1] / sizes[0] <= MOST_POINTS:
        multiples = sizes * (parts / sizes[0])
        broken = multiples[np.abs(multiples - multiples.round()) > 1e-12 * multiples]
        if not broken.size:
            return float(sizes[0] / parts)
        parts *= max(Fraction(broken[0]).limit_denominator(MOST_POINTS).denominator, 2)
    return 0.0
