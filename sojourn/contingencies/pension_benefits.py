"""What a member of a pension scheme gets on leaving it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from sojourn._common.arguments import flag, whole_number
from sojourn._common.arrays import Floats, number
from sojourn.contingencies.insurances_annuities import annuity, instalments, policy_arrays
from sojourn.contingencies.policy_arrays import Terms
from sojourn.contingencies.probabilities import survival
from sojourn.contingencies.salaries import Salary, by_age
from sojourn.contingencies.statuses import Status, as_status
from sojourn.contingencies.values import Cover
from sojourn.errors import ModelError
from sojourn.models.markov import Basis
from sojourn.valuation import Payment
from sojourn.valuation.arguments import Frequency, times_a_year
from sojourn.valuation.policy_ages import exact_basis, row_edges
from sojourn.valuation.rounding import FLOAT_ERROR, is_whole


@dataclass(frozen=True)
class Benefit:
    """A lump sum or pension that a member of a scheme takes on leaving, for use in `pension`.

    Parameters
    ----------
    amount : float, default 1
        The benefit, before it is multiplied by any salary and service. An accrual of sixtieths is 1 / 60.
    salary : {"final", "career"} or float, optional
        Multiplies the amount by the final salary, the career average, or the average of this many last years.
    per_year_of_service : bool, default False
        Whether the amount is also multiplied by all years of service, past and future.
    annuity : float, dict, Series or basis, optional
        Makes the benefit a pension a year. It is an annuity factor, factors by age last birthday at exit, or the
        pensioners' mortality. By default the benefit is a lump sum.
    frequency : int or "continuous", default 1
        The instalments a year, paid in advance, of a pension that is valued on mortality.
    growth : float, default 0
        The share by which such a pension rises on each anniversary.
    starts : int, optional
        The age at which such a pension starts. By default it starts at once.
    from_age, to_age : int, optional
        Only exits from `from_age` and before `to_age` earn the benefit.

    Raises
    ------
    ModelError
        If `frequency`, `growth` or `starts` is given and `annuity` is not a mortality basis.

    Examples
    --------
    >>> import sojourn as sj
    >>> from sojourn import contingencies as lc
    >>> death = {"death": lc.Benefit(4, salary="final")}
    >>> service = sj.tables.DecrementTable({"death": [0.1], "retirement": [0.9]}, 64)
    >>> round(lc.pension(service, 64, interest=0, benefits=death, salary=lc.Salary(30_000)).total)
    12000
    """

    amount: float = 1.0
    _: KW_ONLY
    salary: Literal["final", "career"] | float | None = None
    per_year_of_service: bool = False
    annuity: float | Mapping[int, float] | pd.Series | Basis | None = None
    frequency: Frequency = 1
    growth: float = 0.0
    starts: int | None = None
    from_age: int | None = None
    to_age: int | None = None

    def __post_init__(self) -> None:
        number(self.amount, "amount")
        flag(self.per_year_of_service, "per_year_of_service")
        if isinstance(self.salary, str | bool) and self.salary not in ("final", "career"):
            raise ModelError(f"salary must be 'final', 'career' or a number of years, not {self.salary!r}")
        for name in ("starts", "from_age", "to_age"):
            if getattr(self, name) is not None:
                whole_number(getattr(self, name), name)
        paid = times_a_year(self.frequency), number(self.growth, "growth"), self.starts
        if not self._on_mortality and paid != (1, 0, None):
            raise ModelError("frequency, growth and starts apply only where annuity= is the pensioners' mortality")

    @property
    def _on_mortality(self) -> bool:
        return not (self.annuity is None or np.isscalar(self.annuity) or isinstance(self.annuity, Mapping | pd.Series))

    def _size(self, salary: Salary | None, age: Floats, time: Floats) -> Any:
        """The sum, or the yearly pension, for exits at these times; the members are on the last axes."""
        if salary is None:
            if self.salary is not None or self.per_year_of_service:
                raise ModelError("a benefit that depends on salary or service needs salary=Salary(...)")
            return self.amount
        size = self.amount * (salary._members["service"] + time if self.per_year_of_service else 1.0)
        if self.salary is None:
            return size
        if self.salary == "final":
            return size * salary.at(time, age=age)
        return size * salary.average(time, None if self.salary == "career" else float(self.salary), age=age)

    def _factor(self, age: Floats, birthday: Floats, interest: Floats, year: Floats | None) -> Any:
        """The value at exit of 1 a year."""
        if isinstance(self.annuity, Mapping | pd.Series):
            factors = by_age(self.annuity, "annuity").reindex(birthday).to_numpy()
            if np.isnan(factors).any():
                raise ModelError(f"annuity has no factor for an exit at age {birthday[np.isnan(factors)][0]:g}")
            return factors
        if not self._on_mortality:
            return 1.0 if self.annuity is None else number(self.annuity, "annuity")
        return self._across_rows(self._life_annuity, age, interest, year)

    def _product_moment(self, other: Benefit, age: Floats, interest: Floats, year: Floats | None) -> Floats:
        """The mean product of the values at exit of this pension and another to the same life, each of 1 a year."""
        if (self.starts, self.frequency, self.growth) == (other.starts, other.frequency, other.growth):
            return np.asarray(self._across_rows(self._life_annuity_squared, age, interest, year))
        both = self._across_rows(partial(_sum_squared, (self, other)), age, interest, year)
        return np.asarray((both - sum(one._product_moment(one, age, interest, year) for one in (self, other))) / 2)

    def _across_rows(self, figure: Callable[..., Any], age: Floats, interest: Floats, year: Floats | None) -> Any:
        """An exit at mid-year stands for exits on both sides of it, which by age nearest birthday are in two rows."""
        basis = for_exact_ages(self.annuity)
        on_edge = np.isin(age.round(9), row_edges(exact_basis(basis._lives[0])[0])) & ~is_whole(age)
        sides = (-FLOAT_ERROR, FLOAT_ERROR) if on_edge.any() else (0.0,)
        return sum(figure(basis, age + side * on_edge, interest, year) for side in sides) / len(sides)

    def _life_annuity(self, basis: Status, age: Floats, interest: Floats, year: Floats | None) -> Any:
        wait, factor = self._from_start(basis, age, interest, year)
        return factor * survival(basis, age, wait, year=year) * (1 + interest) ** -wait if wait.any() else factor

    def _life_annuity_squared(self, basis: Status, age: Floats, interest: Floats, year: Floats | None) -> Any:
        wait, factor = self._from_start(basis, age, interest, year)
        return factor.second_moment * survival(basis, age, wait, year=year).value * (1 + interest) ** (-2 * wait)

    def _from_start(self, basis: Status, age: Floats, interest: Floats, year: Floats | None) -> tuple[Floats, Cover]:
        """The years until the pension starts, and its value then."""
        wait = self._wait(age)
        paid: dict[str, Any] = {"interest": interest, "frequency": self.frequency, "growth": self.growth}
        return wait, annuity(basis, age + wait, duration=wait, year=None if year is None else year + wait, **paid)

    def _wait(self, age: Floats) -> Floats:
        return np.maximum((self.starts or 0) - age, 0.0)


def _sum_squared(pensions: Sequence[Benefit], basis: Status, age: Floats, interest: Floats, year: Floats | None) -> Any:
    """The second moment of several pensions to one life, as one contract."""

    def payments(terms: Terms) -> list[Payment]:
        return [
            payment
            for place, one in enumerate(pensions)
            for payment in instalments(
                basis, times_a_year(one.frequency), False, False, None, one.growth, {"deferred": terms[f"wait {place}"]}
            )
        ]

    arrays = policy_arrays(basis, age, interest, None, 0.0, np.ones(()), 0.0, year, payments)
    waits = {f"wait {place}": one._wait(age).round(11) for place, one in enumerate(pensions)}
    return Cover(replace(arrays, terms={**arrays.terms, **waits})).second_moment


def for_exact_ages(basis: Any) -> Status:
    """The basis for ages that are worked out here, and so are exact even where they are whole."""
    return replace(as_status(basis), _takes_exact_ages=True)
