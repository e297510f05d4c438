"""The estimation error of one figure."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import Floats, floats, normal_point
from sojourn._common.result import Result
from sojourn.errors import ModelError
from sojourn.models.simulation import generator

Linearised: TypeAlias = tuple[float, Callable[[], Floats]]
"""A figure, and how to get its gradient in z."""
_MOST_ITERATIONS = 25


class ConfidenceInterval(NamedTuple):
    lower: float
    upper: float


class Uncertainty(Result):
    """How far a figure may be from the one on the true intensities. On a basis with no estimate it has no width."""

    def __init__(self, name: str, own: Linearised, size: int, revalue: Callable[[Floats], Linearised]) -> None:
        self._name, (self._estimate, self._own_gradient), self._size, self._revalue = name, own, size, revalue

    @property
    def estimate(self) -> float:
        """The figure on the estimated intensities."""
        return self._estimate

    @property
    def std_error(self) -> float:
        """By the delta method."""
        return float(np.linalg.norm(self._gradient))

    def interval(self, level: float = 0.95) -> ConfidenceInterval:
        """A confidence interval for this figure alone.

        The figure is found again with the parameters moved each way along its gradient, so the interval follows its
        curvature and never leaves the values that it can take.
        """
        radius = normal_point(level)
        return self._interval([self._extreme(sign, radius, 1) for sign in (-1, 1)])

    def bounds(self, level: float = 0.95) -> ConfidenceInterval:
        """The least and greatest figure over the confidence set of the parameters: bounds for all figures at once."""
        from scipy.special import chdtri

        normal_point(level)
        radius = float(np.sqrt(chdtri(max(self._size, 1), 1 - level)))
        return self._interval([self._extreme(sign, radius, _MOST_ITERATIONS) for sign in (-1, 1)])

    def sample(self, draws: int = 2000, *, seed: int = 0) -> Floats:
        """The figure under each of some random draws of the parameters. One seed gives all figures the same draws."""
        points = generator(seed).standard_normal((whole_number(draws, "draws", 1), self._size))
        return np.array([self._revalue(z)[0] if self._size else self._estimate for z in points])

    def quantiles(
        self, probabilities: ArrayLike = (0.005, 0.025, 0.5, 0.975, 0.995), *, draws: int = 2000, seed: int = 0
    ) -> pd.Series:
        """Quantiles of the figure over draws of the parameters, indexed by probability."""
        from scipy.special import ndtri

        levels = np.atleast_1d(floats(probabilities, "probabilities"))
        if levels.ndim > 1 or not ((levels > 0) & (levels < 1)).all():
            raise ModelError(f"probabilities must lie between 0 and 1, such as 0.995, not {probabilities!r}")
        count, figures = whole_number(draws, "draws", 1), np.array([self._estimate])
        if self.std_error:
            # Along the gradient the draws are evenly spread, which takes nearly all the noise out of a far quantile.
            points = generator(seed).standard_normal((count, self._size))
            along = self._gradient / self.std_error
            points += np.outer(ndtri((np.arange(count) + 0.5) / count) - points @ along, along)
            figures = np.array([self._revalue(z)[0] for z in points])
        return pd.Series(
            np.quantile(figures, levels, method="hazen"), pd.Index(levels, name="probability"), name=self._name
        )

    def to_frame(self) -> pd.DataFrame:
        row = {"estimate": self._estimate, "std_error": self.std_error, **self.interval()._asdict()}
        return pd.DataFrame(row, index=[self._name])

    def _title(self) -> str:
        return "Estimation error, with a 95% interval"

    @cached_property
    def _gradient(self) -> Floats:
        return self._own_gradient() if self._size else np.zeros(0)

    def _interval(self, ends: list[Any]) -> ConfidenceInterval:
        return ConfidenceInterval(float(min(*ends, self._estimate)), float(max(*ends, self._estimate)))

    def _extreme(self, sign: int, radius: float, turns: int) -> float:
        """Climb within the ball: aim where the gradient leaves it, and go a shorter way if that is no better."""
        best, gradient, z, reach = self._estimate, self._gradient, np.zeros(self._size), 1.0
        for turn in range(turns):
            if not (length := np.linalg.norm(gradient)):
                break
            step = reach * (sign * radius * gradient / length - z)
            if np.linalg.norm(step) < 1e-4 * radius:
                break
            figure, slope = self._revalue(z + step)
            if sign * (figure - best) <= 0:
                reach /= 2
            else:
                best, z, gradient = figure, z + step, slope() if turn + 1 < turns else gradient
        return best
