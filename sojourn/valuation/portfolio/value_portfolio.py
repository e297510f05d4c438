"""The valuation of a portfolio of policies on one contract."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple, Unpack

import numpy as np
import pandas as pd

from sojourn._common.arguments import choice
from sojourn._common.arrays import Floats, Ints
from sojourn._common.result import Result
from sojourn._files.batch import Batch
from sojourn._files.sources import Source
from sojourn._files.style import FileOptions, Style
from sojourn.errors import ModelError, SojournError
from sojourn.experience.account import Account
from sojourn.models.markov import Basis
from sojourn.models.numerics.delta_method import ConfidenceInterval, Linearised
from sojourn.valuation.contract import Contract
from sojourn.valuation.horizon import within_horizon
from sojourn.valuation.interest import InterestLike
from sojourn.valuation.interest_variance import LognormalVariances, check_no_chain
from sojourn.valuation.policy_paths import PolicyError, PolicyPaths
from sojourn.valuation.portfolio.planner import each_gradient, moments, total_gradient
from sojourn.valuation.portfolio.policy_dates import PolicyDates
from sojourn.valuation.portfolio.policy_file import PolicyFile
from sojourn.valuation.portfolio.policy_rows import PolicyRows, needed_columns
from sojourn.valuation.thiele import Thiele
from sojourn.valuation.uncertainty import Uncertainty

_RESULTS = ("reserve", "variance")
_DEPENDENT = "under an interest chain the policies are not independent, so their variances do not add"


def value_portfolio(
    contract: Contract,
    model: Basis,
    source: Source,
    *,
    interest: InterestLike,
    year: float | None = None,
    columns: Mapping[str, str] | None = None,
    valuation_date: str | date | None = None,
    birth: str | None = None,
    issue: str | None = None,
    maturity: str | None = None,
    invalid: Literal["raise", "drop"] = "raise",
    variance: bool = True,
    **file_options: Unpack[FileOptions],
) -> Book:
    """Value each row of a DataFrame or policy file as a policy on `contract`.

    Parameters
    ----------
    contract : Contract
        The payments, whose times count from each policy's issue.
    model : law, table, MarkovModel, fit or graduation
        The intensities. A table is read at exact ages, as the result's `conventions` say.
    source : DataFrame or path
        The columns are `age` (exact, now) or `issue_age` or both, `duration` (since issue), `term` (still to run),
        `state`, `amount` (multiplies the benefits), `premium` (multiplies the premiums), and a fit's rating factors.
        The result's `notes` say what was assumed for a missing column, and what was done about rounding.
    interest : float, InterestRate, YieldCurve, function, InterestChain or LognormalInterest
        As in `value`. Its times count from now.
    year : float, optional
        The calendar year now.
    columns : dict, optional
        The source's own names for the columns above. "policy_term" names a column of terms that count from issue.
    valuation_date : date or str, optional
        The valuation is at the start of this day, which also gives the `year`.
    birth, issue, maturity : str, optional
        Columns of dates, which replace those of age, duration and term.
    invalid : {"raise", "drop"}
        Whether a row that cannot be valued is refused, or is left out and listed in the result's `account`.
    **file_options
        How a file is written, as for the readers.

    Returns
    -------
    Book
        Each policy's reserve and variance, and their totals with the estimation error.

    Examples
    --------
    >>> import pandas as pd, sojourn as sj
    >>> pension = sj.Contract(3, [sj.Annuity("alive", frequency=1)])
    >>> policies = pd.DataFrame({"issue_age": [60, 60], "duration": [0, 1], "amount": [100, 200]})
    >>> book = sj.value_portfolio(pension, sj.LifeTable([0.1, 0.2], 60), policies, interest=0)
    >>> book.policies["reserve"].round(6).tolist()
    [262.0, 360.0]
    """
    thiele = Thiele(contract, model, interest)
    style, drop = Style.of(**file_options), choice(invalid, "invalid", ("raise", "drop")) == "drop"
    dates = PolicyDates.of(valuation_date, style.day_first, birth=birth, issue=issue, maturity=maturity)
    names, now = {} if columns is None else columns, year if dates is None else dates.year(year)
    file = PolicyFile(source, needed_columns(names, thiele.model._factors, dates), style)

    def value(rows: Batch) -> Book:
        return Book(thiele, PolicyRows(rows, thiele, names, now, dates), file, variance)

    book = file.valued(value, drop=drop)
    for name in filter(file.names.__contains__, _RESULTS):
        book._policies.notes.add(f'The source has its own column {name}, which is kept as "{name} (source)".')
    book._policies.notes.give_warnings()
    return book


class _RatingClass(NamedTuple):
    """The policies that have one combination of the rating factors."""

    thiele: Thiele
    paths: PolicyPaths
    state: Ints
    scales: Floats


class Book(Result):
    """A portfolio's reserve with its two risks. The process variance diversifies; the estimation error does not."""

    def __init__(self, thiele: Thiele, policies: PolicyRows, file: PolicyFile, variance: bool) -> None:
        self._thiele, self._policies, self._file = thiele, policies, file
        self._classes: list[tuple[Any, _RatingClass]] = []
        reserves, variances = np.zeros((2, len(policies.paths)))
        for rows, levels in policies.levels:
            try:
                own = Thiele(thiele.contract, thiele.model._given(levels), thiele.interest) if levels else thiele
                paths = within_horizon(own, policies.paths[rows], 1 if own.interest._lognormal else 2)
                rated = _RatingClass(own, paths, policies.number[rows], policies.scales[rows])
                means, variances[rows] = moments(own, paths, rated.state, rated.scales if variance else None)
            except SojournError as error:
                if not (levels or isinstance(error, PolicyError)):
                    raise
                raise policies.fault(np.arange(len(reserves))[rows], error) from None
            reserves[rows] = np.einsum("ps,ps->p", means, rated.scales)
            self._classes.append((rows, rated))
        self._reserves, self._variances = policies.by_policy(reserves), policies.by_policy(variances, power=2)

    @property
    def policies(self) -> pd.DataFrame:
        """The rows that were valued, as they came, with each policy's `reserve` and `variance`."""
        return self._rows(verbatim=False)

    @property
    def mean(self) -> float:
        """The total reserve."""
        return float(self._reserves.sum())

    @property
    def variance(self) -> float:
        """The process variance of the total present value, for independent lives that share any lognormal interest."""
        return self.diversifiable_variance + self.variance_from_interest

    @property
    def variance_from_interest(self) -> float:
        """The part of the variance that is due to lognormal interest, and does not diversify; 0 on certain interest."""
        check_no_chain(self._thiele)
        return self._lognormal[1] if self._thiele.interest._lognormal else 0.0

    @property
    def diversifiable_variance(self) -> float:
        """The part of the variance that is due to the lives, and grows only in step with their number."""
        if self._thiele.interest._lognormal:
            return self._lognormal[0]
        if self._thiele.random_interest:
            raise ModelError(f"{_DEPENDENT}; each policy's own is in .policies")
        return float(self._variances.sum())

    @property
    def std_dev(self) -> float:
        return float(np.sqrt(self.variance))

    @property
    def std_error(self) -> float:
        """Of the total reserve, from the error of the estimated intensities; 0 if none was estimated."""
        return self.uncertainty.std_error

    @property
    def risks(self) -> pd.Series:
        """The standard errors from the `table` and the `trend`, and `std_dev` as `lives`, which alone diversifies."""
        return self.uncertainty._risks(self.std_dev)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """The estimation error of the total reserve. Each draw or bound values the whole portfolio again."""
        origin = np.zeros(self._thiele.model._error_size)
        return Uncertainty("reserve", self._thiele.model, (self.mean, partial(self._gradient, origin)), self._revalued)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed in reading the policies."""
        dependent = (f"{_DEPENDENT.capitalize()}.",) if self._thiele.random_interest else ()
        used, _, rejected = self.account.records
        dropped = (f"Of {used + rejected:,} rows, {rejected:,} are invalid and are left out.",) if rejected else ()
        return (*dropped, *self.account._remarks(), *self._policies.notes.lines, *dependent)

    @property
    def account(self) -> Account:
        """How many rows were read, valued and rejected; its `rejected` has those rows, each with its reason."""
        return self._file.account

    @property
    def conventions(self) -> tuple[str, ...]:
        """How the basis reads an age, as sentences."""
        return self._thiele.conventions

    def interval(self, level: float = 0.95) -> ConfidenceInterval:
        """A confidence interval for the total reserve."""
        return self.uncertainty.interval(level)

    def std_errors(self) -> pd.Series:
        """The standard error of each policy's reserve. The errors move together, so their squares do not add."""
        errors = np.zeros(len(self._policies.paths))
        for rows, rated in self._classes:
            errors[rows] = np.linalg.norm(each_gradient(*rated), axis=1)
        return pd.Series(self._policies.by_policy(errors), self._file.index, name="std_error")

    def to_frame(self) -> pd.DataFrame:
        """The totals: policies, reserve, its process variance and standard deviation, and its standard error."""
        spread = {} if self._thiele.interest._random else {"variance": self.variance, "std_dev": self.std_dev}
        totals = {"policies": len(self._reserves), "reserve": self.mean, **spread, "std_error": self.std_error}
        return pd.DataFrame(totals, index=["total"])

    def _rows(self, *, verbatim: bool) -> pd.DataFrame:
        """With `verbatim`, even the numbers of a text file are given as they were written."""
        frame = self._file.frame(self._policies.numeric, None if verbatim else self._policies.codes)
        for name in filter(frame.columns.__contains__, _RESULTS):
            own = name
            while own in frame.columns:
                own += " (source)"
            frame = frame.rename(columns={name: own})
        variances = {} if self._thiele.interest._lognormal else {"variance": self._variances.copy()}
        return frame.assign(reserve=self._reserves.copy(), **variances)

    def _title(self) -> str:
        return f"Portfolio valuation, interest {self._thiele.interest!r}"

    def _remarks(self) -> tuple[str, ...]:
        lives = None if self._thiele.interest._random else lambda: self.std_dev
        return self.uncertainty._risks_sentence(lives) + self.conventions + self.notes

    @cached_property
    def _lognormal(self) -> tuple[float, float]:
        """The variance that diversifies, and the rest. Each distinct policy is solved on its own, so only on demand."""
        own, totals = np.zeros(len(self._policies.paths)), []
        for rows, rated in self._classes:
            found = LognormalVariances(*rated._replace(paths=self._policies.paths[rows]))
            own[rows] = found.variance - found.from_interest
            totals.append(found.total(np.ones(len(rated.paths))))
        return float(self._policies.by_policy(own, power=2).sum()), sum(totals[1:], totals[0]).from_interest()

    def _gradient(self, z: Floats) -> Floats:
        return np.asarray(np.sum([total_gradient(*rated, z) for _, rated in self._classes], axis=0))

    def _revalued(self, z: Floats) -> Linearised:
        means = [moments(own.thiele.perturbed(z), own.paths, own.state)[0] * own.scales for _, own in self._classes]
        return float(sum(each.sum() for each in means)), partial(self._gradient, z)
