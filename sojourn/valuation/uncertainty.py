"""The estimation error of one figure."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import Floats, floats
from sojourn._common.limits import MOST_DRAWS
from sojourn._common.progress import tracked
from sojourn._common.result import Result
from sojourn.errors import ModelError
from sojourn.models.markov import MarkovModel
from sojourn.models.numerics.delta_method import (
    ConfidenceInterval,
    Linearised,
    confidence_limits,
    confidence_radius,
    extreme_in_ball,
)
from sojourn.models.simulation import generator


def error_df(model: MarkovModel) -> float:
    """The fewest degrees of freedom on which any covariance behind the model was estimated; usually infinite."""
    return min((getattr(found.estimate, "_error_df", np.inf) for found in model._estimated()), default=np.inf)


class Uncertainty(Result):
    """The estimation error of a figure: how far it may be from the one on the true intensities.

    It does not cover a wrong law or a wrong rate of interest. On a basis with no estimate it has no width.

    Attributes
    ----------
    estimate, std_error : float
        The figure on the estimated intensities, and its standard error.
    sources : Series
        The standard errors that come from the table and from any projected trend.
    """

    def __init__(self, name: str, model: MarkovModel, own: Linearised, revalue: Callable[[Floats], Linearised]) -> None:
        self._name, (self._estimate, self._own_gradient), self._revalue = name, own, revalue
        self._size, self._df, self._of_trend = model._error_size, error_df(model), model._trend_axes

    @property
    def estimate(self) -> float:
        """The figure on the estimated intensities."""
        return self._estimate

    @property
    def std_error(self) -> float:
        """The standard error, by the delta method."""
        return float(np.linalg.norm(self._gradient))

    @property
    def sources(self) -> pd.Series:
        """The standard error from the `table` and from any projected `trend`. They add in squares to `std_error`."""
        parts = {"table": self._gradient[~self._of_trend], "trend": self._gradient[self._of_trend]}
        return pd.Series({source: np.linalg.norm(part) for source, part in parts.items()}, name="std_error")

    def interval(self, level: float = 0.95) -> ConfidenceInterval:
        """A confidence interval for this figure alone.

        The figure is found again with the parameters moved each way along its gradient, so the interval follows its
        curvature and never leaves the values that it can take.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        ConfidenceInterval
            The lower and upper limits.
        """
        return confidence_limits(self._at, self._estimate, self._gradient, confidence_radius(level, df=self._df))

    def bounds(self, level: float = 0.95) -> ConfidenceInterval:
        """The least and greatest value of the figure over the confidence set of the parameters.

        Such bounds hold for all figures at once, and are wide if there are many parameters.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        ConfidenceInterval
            The lower and upper bounds.
        """
        radius = confidence_radius(level, max(self._size, 1), self._df)
        ends = (extreme_in_ball(self._revalue, self._estimate, self._gradient, radius, sign) for sign in (-1, 1))
        return ConfidenceInterval(*ends)

    def sample(self, draws: int = 2000, *, seed: int = 0) -> Floats:
        """The figure under each of some random draws of the parameters. One seed gives all figures the same draws.

        Parameters
        ----------
        draws : int, default 2000
            The number of draws.
        seed : int, default 0
            The seed of the random numbers. The same seed gives the same result.

        Returns
        -------
        ndarray
            The figure under each draw.
        """
        points = generator(seed).standard_normal((whole_number(draws, "draws", 1, MOST_DRAWS), self._size))
        return np.array([self._at(z) for z in tracked(points, "Drawing")])

    def quantiles(
        self, probabilities: ArrayLike = (0.005, 0.025, 0.5, 0.975, 0.995), *, draws: int = 2000, seed: int = 0
    ) -> pd.Series:
        """Quantiles of the figure over draws of the parameters, indexed by probability.

        Parameters
        ----------
        probabilities : float or array_like, default (0.005, 0.025, 0.5, 0.975, 0.995)
            The probabilities, strictly between 0 and 1.
        draws : int, default 2000
            The number of draws.
        seed : int, default 0
            The seed of the random numbers. The same seed gives the same result.

        Returns
        -------
        Series
            The quantiles.
        """
        from scipy.special import ndtri

        levels = np.atleast_1d(floats(probabilities, "probabilities"))
        if levels.ndim > 1 or not ((levels > 0) & (levels < 1)).all():
            raise ModelError(f"probabilities must lie between 0 and 1, such as 0.995, not {probabilities!r}")
        count, figures = whole_number(draws, "draws", 1, MOST_DRAWS), np.array([self._estimate])
        if self.std_error:
            # Along the gradient the draws are evenly spread, which takes nearly all the noise out of a far quantile.
            points = generator(seed).standard_normal((count, self._size))
            along = self._gradient / self.std_error
            points += np.outer(ndtri((np.arange(count) + 0.5) / count) - points @ along, along)
            figures = np.array([self._at(z) for z in tracked(points, "Drawing")])
        return pd.Series(
            np.quantile(figures, levels, method="hazen"), pd.Index(levels, name="probability"), name=self._name
        )

    def to_frame(self) -> pd.DataFrame:
        """The estimate, its standard error and its 95% confidence limits, in one row."""
        row = {"estimate": self._estimate, "std_error": self.std_error, **self.interval()._asdict()}
        return pd.DataFrame(row, index=[self._name])

    def _title(self) -> str:
        return "Estimation error, with a 95% interval"

    def _remarks(self) -> tuple[str, ...]:
        return self._risks_sentence(None)

    def _risks(self, lives: float) -> pd.Series:
        return pd.Series({**self.sources, "lives": lives}, name="std_dev")

    def _risks_sentence(self, lives: Callable[[], float] | None) -> tuple[str, ...]:
        """Where there is a trend, the two errors and any standard deviation from the lives."""
        if not self._of_trend.any():
            return ()
        table, trend = map(_rounded, self.sources)
        chance = f", and the chance of the lives gives a standard deviation of {_rounded(lives())}" if lives else ""
        return (f"The {self._name} has errors of {table} from the table and {trend} from the trend{chance}.",)

    @cached_property
    def _gradient(self) -> Floats:
        return self._own_gradient() if self._size else np.zeros(0)

    def _at(self, z: Floats) -> float:
        return self._revalue(z)[0] if self._size else self._estimate


def _rounded(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 1000 else f"{amount:.4g}"
