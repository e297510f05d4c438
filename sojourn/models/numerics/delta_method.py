"""The delta method: the standard error and the confidence interval of any figure worked out from an estimate.

An estimate maps a standard normal vector z to a model (see `sojourn.models.estimate.Estimate`), so a figure is a
function f(z), whose standard error is the length of its gradient g at 0. Its limits are f(-r g/|g|) and f(r g/|g|),
where r is the normal point. To first order they are f ± r|g|. Unlike those, they do not depend on the scale on which
the figure is written, and never leave the values that it can take: the limits of a probability lie in [0, 1], and
those of a rate with a log-normal estimate are log-normal. The price is two more evaluations for each figure,
which a long array of figures shares (see `directions`).

statsmodels has the delta method only with symmetric limits, and cannot take a gradient that an ODE has given.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from sojourn._common.arrays import Floats, Ints, normal_point
from sojourn._common.progress import tracked
from sojourn.models.numerics.directions import along_own_directions

STEP = 1e-3
"""The step of a central difference, in standard errors. A shorter one meets rounding, a longer one curvature."""
COARSE_STEP = 1e-2
"""The step for a figure that is itself found only to a tolerance, such as an interpolated value or a root."""

_MOST_ITERATIONS = 25

Linearised: TypeAlias = tuple[float, Callable[[], Floats]]
"""A figure at some z, and a function that gives its gradient there."""


class ConfidenceInterval(NamedTuple):
    """The lower and upper limits of one figure."""

    lower: float
    upper: float


def confidence_radius(level: float, size: int = 1, df: float = np.inf) -> float:
    """The radius of the ball that holds `size` coordinates of z with probability `level`.

    It is the root of the chi-square point, or of Hotelling's if the covariance was itself estimated on `df` degrees
    of freedom. For one coordinate these are the points of the normal and of Student's t.
    """
    from scipy.special import chdtri, fdtri

    normal_point(level)
    if np.isinf(df):
        return float(np.sqrt(chdtri(size, 1 - level)))
    spare = max(df - size + 1, 1)
    return float(np.sqrt(size * df / spare * fdtri(size, spare, level)))


def central_difference(figures: Callable[[Floats], Floats], z: Floats, axis: int, step: float = STEP) -> Floats:
    """The derivative of some figures along one axis of z. It is 0 for a figure that is infinite."""
    move = step * (np.arange(len(z)) == axis)
    above, below = figures(z + move), figures(z - move)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(np.isinf(above) | np.isinf(below), 0.0, above - below) / (2 * step)


def jacobian(figures: Callable[[Floats], Floats], size: int, step: float = STEP) -> Floats:
    """The gradients at z = 0 of an array of figures, along a new last axis of length `size`."""
    origin = np.zeros(size)
    if not size:
        return np.zeros((*np.shape(figures(origin)), 0))
    return np.stack(
        [central_difference(figures, origin, axis, step) for axis in tracked(range(size), "Standard errors")], axis=-1
    )


def limits_of_each(
    figures: Callable[[Floats, Ints], Floats], estimates: Floats, gradients: Floats, radius: float
) -> Floats:
    """Rows of lower and upper limits, from the figures' values and their gradients [figure, z] at z = 0.

    `figures(z, rows)` gives some of them at z.
    """
    lengths = np.linalg.norm(gradients, axis=1)
    values = np.tile(np.where(np.isfinite(lengths), estimates, np.nan), (3, 1))
    if (moving := np.flatnonzero(np.isfinite(lengths) & (lengths > 0))).size:
        values[1:, moving] = along_own_directions(
            lambda z, rows: figures(radius * z, moving[rows]), estimates[moving], radius * gradients[moving]
        )
    return np.array([values.min(axis=0), values.max(axis=0)])


def confidence_limits(
    figure: Callable[[Floats], float], estimate: float, gradient: Floats, radius: float
) -> ConfidenceInterval:
    """The limits of one figure."""
    limits = limits_of_each(lambda z, _: np.array([figure(z)]), np.array([estimate]), gradient[None], radius)
    return ConfidenceInterval(*limits[:, 0].tolist())


def confidence_band(figures: Callable[[Floats], Floats], size: int, radius: float) -> Floats:
    """Rows of standard errors, lower limits and upper limits for a flat array of figures that are found together."""
    gradients = jacobian(figures, size)
    limits = limits_of_each(lambda z, rows: figures(z)[rows], figures(np.zeros(size)), gradients, radius)
    return np.vstack([np.linalg.norm(gradients, axis=1), limits])


def extreme_in_ball(
    linearise: Callable[[Floats], Linearised], estimate: float, gradient: Floats, radius: float, sign: int
) -> float:
    """The greatest value of a figure over |z| ≤ `radius`, or the least if `sign` is -1.

    This is the Frank-Wolfe method: move to where the gradient leaves the ball, and halve the step if that is no better.
    """
    best, z, share = estimate, np.zeros(len(gradient)), 1.0
    for _ in range(_MOST_ITERATIONS):
        if not (length := np.linalg.norm(gradient)):
            break
        step = share * (sign * radius * gradient / length - z)
        if np.linalg.norm(step) < 1e-4 * radius:
            break
        value, find_gradient = linearise(z + step)
        if sign * (value - best) <= 0:
            share /= 2
        else:
            best, z, gradient = value, z + step, find_gradient()
    return best
