"""The result of valuing a portfolio."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats
from sojourn._common.result import Result
from sojourn.errors import ModelError
from sojourn.experience.account import Account
from sojourn.models.numerics.delta_method import ConfidenceInterval, Linearised
from sojourn.valuation.interest_variance import check_no_chain
from sojourn.valuation.portfolio.parts import Parts
from sojourn.valuation.portfolio.valued_rows import BookTotals, ValuedRows
from sojourn.valuation.thiele import Thiele
from sojourn.valuation.uncertainty import Uncertainty

_DEPENDENT = "under an interest chain the policies are not independent, so their variances do not add"


class Book(Result):
    """The reserves of a portfolio, as `value_portfolio` returns them.

    The total has two risks. The process variance diversifies, and the estimation error does not.

    Attributes
    ----------
    policies : DataFrame
        The rows that were valued, with each policy's `reserve` and `variance`.
    mean, variance, std_error : float
        The total reserve, its process variance, and its estimation error.
    account : Account
        How many rows were read, valued and rejected.
    notes : tuple of str
        What was assumed in reading the policies.
    """

    def __init__(self, thiele: Thiele, parts: Parts, totals: BookTotals, *, variance: bool, date: str | None) -> None:
        self._thiele, self._parts, self._totals, self._has_variance = thiele, parts, totals, variance
        self._date = date

    @property
    def policies(self) -> pd.DataFrame:
        """The rows that were valued, as they came, with each policy's `reserve` and `variance`.

        A source that was streamed is valued again for this, and must then fit in memory.
        """
        return pd.concat(self._frames(verbatim=False), ignore_index=self._parts.renumbered)

    @property
    def mean(self) -> float:
        """The total reserve."""
        return self._totals.reserve

    @property
    def variance(self) -> float:
        """The process variance of the total present value, for independent lives that share any lognormal interest."""
        return self.diversifiable_variance + self.variance_from_interest

    @property
    def variance_from_interest(self) -> float:
        """The part of the variance that is due to lognormal interest, and does not diversify; 0 on certain interest."""
        self._check_variance()
        check_no_chain(self._thiele)
        return self._lognormal[1] if self._thiele.interest._lognormal else 0.0

    @property
    def diversifiable_variance(self) -> float:
        """The part of the variance that is due to the lives, and grows only in step with their number."""
        self._check_variance()
        if self._thiele.interest._lognormal:
            return self._lognormal[0]
        if self._thiele.random_interest:
            raise ModelError(f"{_DEPENDENT}; each policy's own is in .policies")
        return self._totals.variance

    @property
    def std_dev(self) -> float:
        """The standard deviation of the total present value, which is the root of `variance`."""
        return float(np.sqrt(self.variance))

    @property
    def std_error(self) -> float:
        """The standard error of the total reserve, from the estimated intensities; 0 if none was estimated."""
        return self.uncertainty.std_error

    @property
    def risks(self) -> pd.Series:
        """The standard errors from the `table` and the `trend`, and `std_dev` as `lives`, which alone diversifies."""
        return self.uncertainty._risks(self.std_dev) if self._has_variance else self.uncertainty.sources

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """The estimation error of the total reserve. Each draw or bound values the whole portfolio again."""
        origin = np.zeros(self._thiele.model._error_size)
        return Uncertainty("reserve", self._thiele.model, (self.mean, partial(self._gradient, origin)), self._revalued)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed in reading the policies."""
        dependent = (f"{_DEPENDENT.capitalize()}.",) if self._thiele.random_interest else ()
        used, outside, rejected = self.account.records
        chosen = (f"{outside:,} rows do not have the values asked for, and are not valued.",) if outside else ()
        dropped = (f"Of {used + rejected:,} rows, {rejected:,} are invalid and are left out.",) if rejected else ()
        return (*chosen, *dropped, *self.account._remarks(), *self._totals.notes.lines, *dependent)

    @property
    def account(self) -> Account:
        """How many rows were read, valued and rejected; its `rejected` has those rows, each with its reason."""
        return self._totals.account

    @property
    def conventions(self) -> tuple[str, ...]:
        """How the basis reads an age, as sentences."""
        return self._thiele.conventions

    def interval(self, level: float = 0.95) -> ConfidenceInterval:
        """A confidence interval for the total reserve.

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

    def std_errors(self) -> pd.Series:
        """The standard error of each policy's reserve. The errors move together, so their squares do not add."""
        return pd.concat(self._parts.map(ValuedRows.std_errors), ignore_index=self._parts.renumbered)

    def to_frame(self) -> pd.DataFrame:
        """The totals: policies, reserve, its process variance and standard deviation, and its standard error."""
        spread = {"variance": self.variance, "std_dev": self.std_dev} if self._shows_variance else {}
        totals = {"policies": self.account.records.used, "reserve": self.mean, **spread, "std_error": self.std_error}
        return pd.DataFrame(totals, index=["total"])

    @property
    def _shows_variance(self) -> bool:
        return self._has_variance and not self._thiele.interest._random

    def _check_variance(self) -> None:
        if not self._has_variance:
            raise ModelError("only the means were found: value the portfolio with variance=True", argument="variance")

    def _frames(self, *, verbatim: bool) -> Iterator[pd.DataFrame]:
        return self._parts.map(partial(ValuedRows.frame, verbatim=verbatim))

    def _title(self) -> str:
        return f"Portfolio valuation, interest {self._thiele.interest!r}"

    def _remarks(self) -> tuple[str, ...]:
        lives = (lambda: self.std_dev) if self._shows_variance else None
        return self.uncertainty._risks_sentence(lives) + self.conventions + self.notes

    @cached_property
    def _lognormal(self) -> tuple[float, float]:
        """The variance that diversifies, and the rest. Each distinct policy is solved on its own, so only on demand."""
        own, totals = zip(*self._parts.map(ValuedRows.lognormal), strict=True)
        return sum(own), sum(totals[1:], totals[0]).from_interest()

    def _gradient(self, z: Floats) -> Floats:
        return np.asarray(sum(self._parts.map(partial(ValuedRows.gradient, z=z))))

    def _revalued(self, z: Floats) -> Linearised:
        return sum(self._parts.map(partial(ValuedRows.revalued, z=z))), partial(self._gradient, z)
