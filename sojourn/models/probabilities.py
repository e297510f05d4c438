"""Transition probabilities and expected times, by Kolmogorov's equations."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sojourn._common.arrays import Floats, floats, number
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.models.numerics.generator import GeneratorMatrix
from sojourn.models.numerics.mesh import Mesh

if TYPE_CHECKING:
    from sojourn.models.markov import MarkovModel

_LINES_AT_ONCE = 1024
_LONGEST = 1_000_000


def starting_clock(age: float | None, duration: float, year: float | None) -> Clock:
    """The clock of one life, from a user's arguments."""
    readings = {"age": age, "duration": duration, "year": year}
    clock = Clock(**{scale: np.array([number(at, scale)]) for scale, at in readings.items() if at is not None})
    for scale in ("age", "duration"):
        if clock.readings.get(scale, 0.0) < 0:
            raise ModelError(f"{scale} cannot be negative, but is {readings[scale]}")
    return clock


def periods(years: ArrayLike, name: str = "years") -> Floats:
    """Lengths of time, from a user's argument."""
    if years is None:
        raise ModelError(f"{name} must be a finite number of years, or a list of them, not None")
    lengths = floats(years, name)
    if not (np.isfinite(lengths) & (lengths >= 0)).all() or lengths.ndim > 1 or not lengths.size:
        raise ModelError(f"{name} must be finite and not negative, not {years!r:.60}")
    if lengths.max() > _LONGEST:
        raise ModelError(f"{name} must be at most {_LONGEST:,}, not {lengths.max():g}")
    return lengths


def transition_matrices(model: "MarkovModel", clock: Clock, years: Floats, *, time_spent: bool = False) -> Floats:
    """P[life, from, to] over each life's next `years`, or the expected time spent in each state instead."""
    network, blocks = GeneratorMatrix(model), []
    clock = clock.map(lambda reading: np.broadcast_to(reading, years.shape))
    at_once = max(min(_LINES_AT_ONCE, 4 * _LINES_AT_ONCE // network.size**2), 1)  # memory goes as the states squared
    for first in range(0, len(years), at_once):
        here, span = clock[first : first + at_once], years[first : first + at_once]
        mesh = Mesh.over(np.zeros(span.shape), span, network.breaks(here))
        blocks.append(network.kolmogorov(here, mesh, time_spent=time_spent).at_start())
    limit = years[:, None, None] if time_spent else 1.0
    matrices = np.concatenate(blocks)
    return np.asarray(np.where(matrices < 1e-20, 0.0, np.minimum(matrices, limit)))


def matrices_through(model: "MarkovModel", clock: Clock, times: Floats) -> Floats:
    """P[time, from, to] for one life, from time 0 to each of `times`."""
    edges, place = np.unique(np.append(times, 0.0), return_inverse=True)
    matrices = [np.eye(len(model.states))]
    if len(edges) > 1:
        for step in transition_matrices(model, clock.advance(edges[:-1]), np.diff(edges)):
            matrices.append(matrices[-1] @ step)
    return np.array(matrices)[place[:-1]]
