"""A level rate of interest and its equivalents: v, d, δ, and the nominal rates."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import exprel

from sojourn._common.arrays import FloatOrArray, Floats, scalar_or_array
from sojourn._common.result import Result
from sojourn.errors import ModelError
from sojourn.valuation.arguments import Frequency, finite, rates, times_a_year


class InterestRate(Result):
    """An annual effective rate of interest and its equivalents. It can be passed as `interest`.

    Parameters
    ----------
    i : float or array_like
        The annual effective rate, such as 0.05 for 5%.

    Raises
    ------
    ModelError
        If the rate is -1 or less.

    Examples
    --------
    >>> from sojourn import contingencies as lc
    >>> rate = lc.InterestRate(0.05)
    >>> round(rate.d, 5), round(rate.delta, 5), round(rate.nominal(12), 5)
    (0.04762, 0.04879, 0.04889)
    """

    def __init__(self, i: ArrayLike) -> None:
        self._i = rates(i)

    @classmethod
    def from_force(cls, delta: ArrayLike) -> InterestRate:
        """The rate that has a given force of interest.

        Parameters
        ----------
        delta : float or array_like
            The force of interest δ.

        Returns
        -------
        InterestRate
            The equivalent rate.
        """
        with np.errstate(over="ignore"):
            return cls(np.expm1(finite(delta, "delta")))

    @classmethod
    def from_nominal(cls, rate: ArrayLike, frequency: Frequency) -> InterestRate:
        """The rate that has a given nominal rate of interest.

        Parameters
        ----------
        rate : float or array_like
            The nominal rate i⁽ᵐ⁾.
        frequency : int or "continuous"
            The number of times a year that it is convertible.

        Returns
        -------
        InterestRate
            The equivalent rate.
        """
        return cls.from_force(_force(finite(rate, "rate"), frequency))

    @classmethod
    def from_discount(cls, rate: ArrayLike, frequency: Frequency = 1) -> InterestRate:
        """The rate that has a given rate of discount.

        Parameters
        ----------
        rate : float or array_like
            The effective rate of discount d, or the nominal rate d⁽ᵐ⁾.
        frequency : int or "continuous", default 1
            The number of times a year that it is convertible.

        Returns
        -------
        InterestRate
            The equivalent rate.
        """
        return cls.from_force(-_force(-finite(rate, "rate"), frequency))

    @property
    def i(self) -> FloatOrArray:
        """The annual effective rate."""
        return scalar_or_array(self._i.copy())

    @property
    def v(self) -> FloatOrArray:
        """The discount factor, 1/(1 + i)."""
        return scalar_or_array(1 / (1 + self._i))

    @property
    def d(self) -> FloatOrArray:
        """The effective rate of discount, iv."""
        return scalar_or_array(self._i / (1 + self._i))

    @property
    def delta(self) -> FloatOrArray:
        """The force of interest, ln(1 + i)."""
        return scalar_or_array(np.log1p(self._i))

    def nominal(self, frequency: Frequency) -> FloatOrArray:
        """The nominal rate of interest i⁽ᵐ⁾.

        Parameters
        ----------
        frequency : int or "continuous"
            The number m of periods in a year.

        Returns
        -------
        float or ndarray
            The rate a year, convertible m times.
        """
        return scalar_or_array(self.delta * exprel(self.delta * _period(frequency)))

    def nominal_discount(self, frequency: Frequency) -> FloatOrArray:
        """The nominal rate of discount d⁽ᵐ⁾.

        Parameters
        ----------
        frequency : int or "continuous"
            The number m of periods in a year.

        Returns
        -------
        float or ndarray
            The rate a year, convertible m times.
        """
        return scalar_or_array(self.delta * exprel(-self.delta * _period(frequency)))

    def alpha(self, frequency: Frequency) -> FloatOrArray:
        """α(m) in ä⁽ᵐ⁾ = α(m) ä − β(m), which holds if deaths are uniform within each year.

        Parameters
        ----------
        frequency : int or "continuous"
            The number m of periods in a year.

        Returns
        -------
        float or ndarray
            The factor α(m).
        """
        return scalar_or_array(_both_ways(self.delta) / _both_ways(self.delta * _period(frequency)))

    def beta(self, frequency: Frequency) -> FloatOrArray:
        """β(m) in ä⁽ᵐ⁾ = α(m) ä − β(m).

        Parameters
        ----------
        frequency : int or "continuous"
            The number m of periods in a year.

        Returns
        -------
        float or ndarray
            The deduction β(m).
        """
        from scipy.special import hyp1f1

        period = _period(frequency)  # i − i⁽ᵐ⁾ is found as a series, which loses no digits near i = 0
        gap = (hyp1f1(1, 3, self.delta) - period * hyp1f1(1, 3, self.delta * period)) / 2
        return scalar_or_array(gap / _both_ways(self.delta * period))

    def to_frame(self) -> pd.DataFrame:
        """The columns i, v, d and delta, with a row for each rate."""
        return pd.DataFrame({name: np.ravel(getattr(self, name)) for name in ("i", "v", "d", "delta")})

    def _title(self) -> str:
        return "Interest"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self._i, dtype=dtype)


def _period(frequency: Frequency) -> float:
    return 1 / (times_a_year(frequency) or np.inf)


def _both_ways(force: Any) -> Any:
    return exprel(force) * exprel(-force)


def _force(nominal: Floats, frequency: Frequency) -> Floats:
    period = _period(frequency)
    if (nominal * period <= -1).any():
        raise ModelError("the rate takes away the whole capital in one period")
    return np.log1p(nominal * period) / period if period else nominal
