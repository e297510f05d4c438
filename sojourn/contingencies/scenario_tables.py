"""One figure on many bases."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arrays import FloatOrArray, floats, normal_point, number, scalar_or_array
from sojourn._common.result import Result
from sojourn.contingencies.figures import Figure
from sojourn.errors import ModelError
from sojourn.models.numerics.delta_method import ConfidenceInterval
from sojourn.valuation.arguments import Distribution, chances


def scenarios(function: Callable[..., ArrayLike], /, **choices: object) -> pd.DataFrame:
    """Work out a figure for every combination of several assumptions.

    Parameters
    ----------
    function : callable
        A function that takes keywords and returns a number or a `Figure`, such as `annuity`.
    **choices : list, dict or value
        The arguments of the function. One that is a list, an array or a dict from names to values is varied. Anything
        else, including a tuple, is passed as it is.

    Returns
    -------
    DataFrame
        A row for each combination, with the value and its standard error.

    Raises
    ------
    ModelError
        If no argument is varied, or the function refuses a combination.

    Examples
    --------
    >>> import sojourn as sj
    >>> from sojourn import contingencies as lc
    >>> found = lc.scenarios(lc.annuity, basis=sj.Constant(0.02), age=65, term=10, interest=[0.03, 0.05])
    >>> found["value"].round(2).tolist()
    [8.08, 7.48]
    """
    kinds = list, range, np.ndarray, Mapping
    varied = {name: _named(given) for name, given in choices.items() if isinstance(given, kinds)}
    if not callable(function) or not varied or not all(varied.values()):
        raise ModelError("scenarios needs a function, and a list or dict of choices for at least one of its arguments")
    rows = []
    for combination in product(*varied.values()):
        labels, values = zip(*combination, strict=True)
        try:
            found = function(**choices | dict(zip(varied, values, strict=True)))
        except ModelError as error:
            raise ModelError(f"in the scenario {dict(zip(varied, labels, strict=True))}: {error}") from None
        figure = found if isinstance(found, Figure) else Figure(floats(found, "the function's answer"))
        if figure.ndim:
            raise ModelError("the function must give one number for each scenario; list the ages among the choices")
        rows.append({name: float(column) for name, column in figure._columns().items()})
    index = pd.MultiIndex.from_product([[label for label, _ in each] for each in varied.values()], names=list(varied))
    return pd.DataFrame(rows, index if len(varied) > 1 else index.get_level_values(0))


def _named(given: Any) -> list[tuple[Any, Any]]:
    if isinstance(given, Mapping):
        return list(given.items())
    return [(value if np.isscalar(value) else at, value) for at, value in enumerate(given)]


class RandomScenario(Result):
    """The distribution of a figure when one assumption, such as the rate of interest, is drawn at random once.

    Parameters
    ----------
    function : callable
        Gives the figure for one value of the assumption.
    distribution : frozen SciPy distribution
        The continuous distribution of the assumption.

    Raises
    ------
    ModelError
        If the distribution is not a frozen, continuous one.

    Examples
    --------
    >>> from scipy import stats
    >>> from sojourn import contingencies as lc
    >>> drawn = lc.RandomScenario(lambda i: 1000 / (1 + i) ** 10, stats.uniform(0.02, 0.04))
    >>> round(drawn.mean, 1), round(drawn.quantile(0.95), 1)
    (680.2, 804.4)
    """

    def __init__(self, function: Callable[[float], ArrayLike], distribution: Distribution) -> None:
        if not callable(function) or not hasattr(distribution, "pdf") or not hasattr(distribution, "dist"):
            raise ModelError("give a function of one number, and a frozen continuous SciPy distribution")
        self._function, self._distribution, self._found = function, distribution, dict[float, float]()

    @cached_property
    def mean(self) -> float:
        """The average of the function over the distribution."""
        from scipy.integrate import quad

        mean, error, *_ = quad(self._at, 0, 1, epsabs=0, epsrel=1e-8, full_output=True)
        if error > 1e-5 * max(abs(self._at(chance)) for chance in (0.1, 0.5, 0.9)):
            raise ModelError("the average does not converge: the distribution reaches values where the figure explodes")
        return float(mean)

    def quantile(self, probability: ArrayLike) -> FloatOrArray:
        """Quantiles of the function, which must rise throughout or fall throughout.

        Parameters
        ----------
        probability : float or array_like
            The probability, between 0 and 1.

        Returns
        -------
        float or ndarray
            The value that the figure does not exceed with this probability.
        """
        levels = chances(probability, "probability")
        steps = np.diff([self._at(chance) for chance in np.linspace(0.001, 0.999, 11).tolist()])
        if steps.min() < 0 < steps.max():
            raise ModelError("the figure both rises and falls over the distribution, so its quantiles need simulation")
        at = levels if steps.sum() >= 0 else 1 - levels
        return scalar_or_array(np.reshape([self._at(chance) for chance in at.ravel().tolist()], at.shape))

    def interval(self, level: float = 0.95) -> ConfidenceInterval:
        """The central range of the function.

        Parameters
        ----------
        level : float, default 0.95
            The probability that the interval covers.

        Returns
        -------
        ConfidenceInterval
            The lower and upper quantiles.
        """
        normal_point(level)
        return ConfidenceInterval(float(self.quantile((1 - level) / 2)), float(self.quantile((1 + level) / 2)))

    def to_frame(self) -> pd.DataFrame:
        """The mean of the figure, and its value at the median of the assumption."""
        return pd.DataFrame({"mean": self.mean, "at_median": self._at(0.5)}, index=["figure"])

    def _title(self) -> str:
        return "A figure under a random scenario"

    def _at(self, chance: float) -> float:
        """The function at a quantile of the distribution."""
        if chance not in self._found:
            drawn = float(self._distribution.ppf(chance))
            self._found[chance] = number(self._function(drawn), "the function's answer")
        return self._found[chance]
