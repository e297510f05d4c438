"""The present value of what is still to come, at one time and in one state."""

from __future__ import annotations

from functools import cached_property, partial
from math import comb

import numpy as np
import pandas as pd

from sojourn._common.arguments import whole_number
from sojourn._common.arrays import Floats
from sojourn._common.limits import MOST_DRAWS
from sojourn._common.result import Result
from sojourn.errors import ModelError
from sojourn.models.numerics.delta_method import ConfidenceInterval
from sojourn.valuation.distribution import simulated
from sojourn.valuation.horizon import DivergenceError
from sojourn.valuation.interest import Interest
from sojourn.valuation.interest_variance import LognormalVariances, check_no_chain
from sojourn.valuation.solver import Place, Solver
from sojourn.valuation.uncertainty import Uncertainty

_HIGHEST_ORDER = 50


def reserve_columns(interest: Interest) -> list[str]:
    """The figures that a table of reserves shows."""
    return ["mean", "std_error"] if interest._lognormal else ["mean", "variance", "skewness", "std_error"]


class Reserve(Result):
    """The present value of later benefits and expenses less later premiums. Its mean is the prospective reserve.

    `Valuation.at` returns it.

    Attributes
    ----------
    mean : float
        The prospective reserve, or policy value.
    variance, std_dev, skewness : float
        The spread and shape of the present value, were the intensities known.
    std_error : float
        The estimation error of the reserve.
    """

    def __init__(self, policy: Solver, place: Place, *, repriced: bool = False) -> None:
        policy.thiele.interest._check_reserve(place.time)
        self._policy, self._place = policy, place
        self._revalue = partial(policy.reserve_at, place, repriced=repriced)

    @property
    def mean(self) -> float:
        """The prospective reserve."""
        return self.uncertainty.estimate

    @property
    def variance(self) -> float:
        """The variance from the policy's own course and any random interest, were the intensities known."""
        return self.moment(2, central=True)

    @property
    def variance_from_interest(self) -> float:
        """The part of the variance that is due to lognormal interest, and does not diversify; 0 on certain interest."""
        check_no_chain(self._policy.thiele)
        return float(self._lognormal.from_interest[0]) if self._policy.thiele.interest._lognormal else 0.0

    @property
    def std_dev(self) -> float:
        """The standard deviation of the present value."""
        return float(np.sqrt(self.variance))

    @property
    def skewness(self) -> float:
        """The coefficient of skewness, which is 0 if the present value is certain."""
        certain = self.std_dev <= 1e-10 * abs(self.mean)
        return 0.0 if certain or not (self.std_dev**3) else self.moment(3, central=True) / self.std_dev**3

    @property
    def std_error(self) -> float:
        """The standard error of the mean, from the estimated intensities; 0 if none was estimated."""
        return self.uncertainty.std_error

    @property
    def risks(self) -> pd.Series:
        """The standard errors from the `table` and the `trend`, and `std_dev` as `lives`, which alone diversifies."""
        return self.uncertainty._risks(self.std_dev)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """The estimation error of the mean: intervals, bounds and quantiles."""
        return Uncertainty("reserve", self._policy.thiele.model, self._revalue(None), self._revalue)

    @property
    def conventions(self) -> tuple[str, ...]:
        """How the basis reads an age, as sentences."""
        return self._policy.thiele.conventions

    def interval(self, level: float = 0.95) -> ConfidenceInterval:
        """A confidence interval for the mean.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        ConfidenceInterval
            The lower and upper limits.
        """
        return self.uncertainty.interval(level)

    def moment(self, order: int, *, central: bool = False) -> float:
        """A moment of the present value.

        Parameters
        ----------
        order : int
            The order of the moment, from 1.
        central : bool, default False
            Whether it is taken about the mean, and not about 0.

        Returns
        -------
        float
            The moment. For life it may not exist, and is then infinite, or NaN if its order is odd.
        """
        if (order := whole_number(order, "order", 1)) > _HIGHEST_ORDER:
            raise ModelError(f"order must be at most {_HIGHEST_ORDER}")
        if not central:
            about_mean = [self.moment(power, central=True) for power in range(order, 0, -1)] + [1.0]
            if not np.isfinite(about_mean[0]):
                return about_mean[0]
            return float(sum(comb(order, power) * self.mean**power * part for power, part in enumerate(about_mean)))
        if order == 1:
            return 0.0
        if order == 2 and self._policy.thiele.interest._lognormal:
            try:
                return float(self._lognormal.variance[0])
            except DivergenceError:
                return np.inf
        if (found := self._policy.central_at(self._place, order)) is None:
            return np.nan if order % 2 else np.inf
        return found if order % 2 else max(found, 0.0)

    def simulate(self, size: int = 100_000, *, seed: int = 0) -> Floats:
        """Simulate the present value, for its quantiles or a histogram.

        Parameters
        ----------
        size : int, default 100000
            The number of histories.
        seed : int, default 0
            The seed of the random numbers. The same seed gives the same result.

        Returns
        -------
        ndarray
            The present value of each history.
        """
        size = whole_number(size, "size", 1, MOST_DRAWS)
        return simulated(self._policy, self._place, size, seed) @ self._policy.scales

    def to_frame(self) -> pd.DataFrame:
        """The moments and the standard error, in one row."""
        figures = {name: getattr(self, name) for name in reserve_columns(self._policy.thiele.interest)}
        states = self._policy.thiele.model.states
        place = {"time": self._place.time, "state": states[self._place.state % len(states)]}
        if self._policy.thiele.timed.any():
            place["time_in_state"] = self._place.time_in_state
        return pd.DataFrame(figures, pd.MultiIndex.from_tuples([tuple(place.values())], names=list(place)))

    @cached_property
    def _lognormal(self) -> LognormalVariances:
        policy = self._policy.markov("lognormal variances")
        state = policy.thiele.generator.number[[self._place.state]]
        return LognormalVariances(policy.thiele, policy.rest(self._place.time), state, policy.scales[None])

    def _title(self) -> str:
        return "Present value of the payments still to come"
