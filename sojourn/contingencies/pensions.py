"""The benefits and contributions of a pension scheme's members.

The engine gives the chance of each exit over time, and each annuity factor. Their products are summed here, so that the
errors of the service table and of pensioners' mortality both reach the result.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from sojourn._common.arguments import choice, flag, whole_number
from sojourn._common.arrays import SAME_TIME, Floats, number
from sojourn._common.labels import State, label_key, listing
from sojourn._common.result import Result
from sojourn.contingencies.expressions import Gathered, flat_places
from sojourn.contingencies.figures import Figure
from sojourn.contingencies.insurances_annuities import annuity
from sojourn.contingencies.probabilities import failure, survival
from sojourn.contingencies.salaries import Salary, by_age
from sojourn.contingencies.statuses import Status, as_status
from sojourn.errors import ModelError
from sojourn.models.markov import Basis
from sojourn.valuation.arguments import Frequency, common_shape, finite, not_negative, rates, times_a_year
from sojourn.valuation.contract import OLDEST
from sojourn.valuation.policy_ages import exact_basis, row_edges
from sojourn.valuation.rounding import FLOAT_ERROR, is_whole

Timing: TypeAlias = Literal["continuous", "mid_year", "yearly"]
RETIREMENT = "retirement"


@dataclass(frozen=True)
class Benefit:
    """`amount` on leaving, times the `salary` ("final", "career", or the average of so many last years) if given.

    With `per_year_of_service` it is also multiplied by all service, past and future. It is a lump sum, unless `annuity`
    makes it a pension a year: that is a factor, a dict or Series of factors by age last birthday at exit, or the
    pensioners' mortality. On mortality the pension is paid `frequency` times a year in advance, rises by `growth` on
    each anniversary, and starts at once or at the age `starts`. Only exits from `from_age` and before `to_age` count.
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
        basis = _at_exact_ages(self.annuity)
        # An exit at mid-year stands for exits on both sides of it, which by age nearest birthday are in two rows.
        on_edge = np.isin(age.round(9), row_edges(exact_basis(basis._lives[0])[0])) & ~is_whole(age)
        sides = (-FLOAT_ERROR, FLOAT_ERROR) if on_edge.any() else (0.0,)
        return sum(self._life_annuity(basis, age + side * on_edge, interest, year) for side in sides) / len(sides)

    def _life_annuity(self, basis: Status, age: Floats, interest: Floats, year: Floats | None) -> Any:
        wait = np.maximum((self.starts or 0) - age, 0.0)
        paid: dict[str, Any] = {"interest": interest, "frequency": self.frequency, "growth": self.growth}
        factor = annuity(basis, age + wait, duration=wait, year=None if year is None else year + wait, **paid)
        return factor * survival(basis, age, wait, year=year) * (1 + interest) ** -wait if wait.any() else factor


class SummationRule(NamedTuple):
    """How a period is summed, in fractions of it: where the chances are `sampled`, and how they are shared out.

    `exits` turns the chances of having left into weights for the times `paid`; `active` turns the chances of still
    being active into weights for the times `earned`.
    """

    sampled: Floats
    paid: Floats
    exits: Floats
    earned: Floats
    active: Floats


def _rule(timing: str) -> SummationRule:
    ends, middle, change = np.array([0.0, 1.0]), np.array([0.5]), np.array([[-1.0, 1.0]])
    if timing == "yearly":
        return SummationRule(ends, ends[1:], change, ends[:1], np.array([[1.0, 0.0]]))
    if timing == "mid_year":
        return SummationRule(ends, middle, change, middle, np.array([[0.5, 0.5]]))
    nodes, weights = legendre.leggauss(5)
    points = np.concatenate([[-1.0], nodes, [1.0]])
    slopes = legendre.legval(nodes, legendre.legder(np.linalg.inv(legendre.legvander(points, len(points) - 1)))).T
    inner = (nodes + 1) / 2
    inner_weights = np.pad(np.diag(weights / 2), [[0, 0], [1, 1]])
    return SummationRule((points + 1) / 2, inner, weights[:, None] * slopes, inner, inner_weights)


class Pension(Result):
    """The expected present values of a scheme for each member. Each is a `Figure`."""

    def __init__(
        self, benefits: Mapping[State, Figure], annuity: Figure, salaries: Figure | None, notes: tuple[str, ...]
    ) -> None:
        self._benefits, self._annuity, self._salaries, self._notes = benefits, annuity, salaries, notes

    @property
    def benefits(self) -> dict[State, Figure]:
        """By cause of exit."""
        return dict(self._benefits)

    @cached_property
    def total(self) -> Figure:
        """All the benefits."""
        return sum(self._benefits.values(), 0 * self._annuity)

    @property
    def annuity(self) -> Figure:
        """1 a year while active."""
        return self._annuity

    @property
    def salaries(self) -> Figure:
        """All future salary."""
        if self._salaries is None:
            raise ModelError("the members have no salary: give salary=Salary(...)")
        return self._salaries

    @property
    def contribution(self) -> Figure:
        """The level contribution a year that pays for all the benefits."""
        return _spread_over(self.total, self._annuity)

    @property
    def contribution_rate(self) -> Figure:
        """The share of future salary that pays for all the benefits."""
        return _spread_over(self.total, self.salaries)

    @property
    def conventions(self) -> tuple[str, ...]:
        """How ages were read, as sentences."""
        return self.total.conventions + self._notes

    def to_frame(self) -> pd.DataFrame:
        """A row for each member: the benefits by cause, their total with its error, and the value of salaries."""
        columns = {**self._benefits, "total": self.total, "std_error": self.total.std_error, "annuity": self._annuity}
        columns |= {} if self._salaries is None else {"salaries": self._salaries}
        frame = {name: np.asarray(column).ravel() for name, column in columns.items()}
        return pd.DataFrame(frame, self._annuity.to_frame().index)

    def _title(self) -> str:
        return "Expected present values of a pension scheme"

    def _remarks(self) -> tuple[str, ...]:
        return self.conventions


def pension(
    basis: Basis,
    age: ArrayLike,
    *,
    interest: ArrayLike,
    benefits: Mapping[State, Benefit | float | list[Benefit]],
    salary: Salary | None = None,
    retirement_age: int | None = None,
    timing: Timing = "continuous",
    duration: ArrayLike = 0.0,
    year: ArrayLike | None = None,
) -> Pension:
    """Value the `benefits` by cause, and the contributions, of active members on a service table or a model of exits.

    Whoever is still active at `retirement_age` takes the benefit for "retirement" then; without it, the table must
    close. Exits and contributions are "continuous"; or all fall at "mid_year"; or "yearly", with contributions at the
    start of each year and exits at its end. A number among the benefits is a lump sum.
    """
    if not isinstance(benefits, Mapping) or not isinstance(salary, Salary | None):
        raise ModelError("benefits must be a dict from causes to Benefit(...), and salary a Salary(...)")
    given = {
        "age": not_negative(age, "age"),
        "interest": rates(interest),
        "duration": not_negative(duration, "duration"),
    }
    given |= ({} if year is None else {"year": finite(year, "year")}) | (salary._members if salary else {})
    timing = choice(timing, "timing", ("continuous", "mid_year", "yearly"))
    common_shape(given)
    if len((status := as_status(basis))._lives) > 1:
        raise ModelError("a pension is valued on one member's service table, not on a status of several lives")
    (given["age"],), notes = status._exact_ages([given["age"]], given["duration"])
    service = Service(_at_exact_ages(status), given, retirement_age, timing, salary)
    values = {}
    for cause, listed in benefits.items():
        values[cause] = Figure(np.zeros(service.shape), labels=given)
        for each in listed if isinstance(listed, list) else [listed]:
            values[cause] += service.benefit(cause, each if isinstance(each, Benefit) else Benefit(each))
    return Pension(values, service.earnings(None), service.earnings(salary) if salary else None, notes)


class Service:
    """Members' years of service, cut into periods. Arrays are [period, point in it, *members]."""

    def __init__(
        self,
        status: Status,
        given: Mapping[str, Floats],
        retirement_age: int | None,
        timing: str,
        salary: Salary | None,
    ) -> None:
        self.status, self.given, self.salary, self.rule = status, given, salary, _rule(timing)
        self.shape, self.retires = common_shape(given), retirement_age is not None
        self.age = np.broadcast_to(given["age"], self.shape)
        self.last = self._last_age(retirement_age)
        self.years = np.maximum(self.last - self.age, 0.0)
        first = np.where(timing == "continuous", np.floor(self.age + SAME_TIME) - self.age, 0.0)
        counts = np.arange(np.ceil(self.years.max(initial=0.0)) + 2)
        edges = np.clip(first + self._axis(counts), 0, self.years)
        self.start, self.width = edges[:-1, None], np.diff(edges, axis=0)[:, None]
        self.clock: dict[str, Any] = {"duration": given["duration"], "year": given.get("year")}

    def earnings(self, salary: Salary | None) -> Figure:
        times = self._times(self.rule.earned)
        size = self.width * (1.0 if salary is None else salary.at(times, age=self.age))
        return self._summed(self._staying, self.rule.active, size * (1 + self.given["interest"]) ** -times)

    def benefit(self, cause: State, benefit: Benefit) -> Figure:
        retiring = self.retires and label_key(cause) == RETIREMENT
        value = Figure(np.zeros(self.shape))
        if not retiring or RETIREMENT in (label_key(to) for _, to in self.status._claims):
            left = failure(self.status, self.age, self._times(self.rule.sampled), cause=cause, **self.clock)
            happens = np.diff(left._value[:, [0, -1]], axis=1) > 1e-14
            birthday = np.floor(self.age + self.start + SAME_TIME)
            worth = self._worth(benefit, self._times(self.rule.paid), birthday, happens)
            value = self._summed(left, self.rule.exits, worth)
        if retiring:
            staying = self._staying[-1, -1]
            value += staying * self._worth(benefit, self.years, np.full(self.shape, self.last), staying._value > 0)
        return value

    @cached_property
    def _staying(self) -> Figure:
        return survival(self.status, self.age, self._times(self.rule.sampled), **self.clock)

    def _last_age(self, retirement_age: int | None) -> float:
        if retirement_age is not None:
            last = float(whole_number(retirement_age, "retirement_age", most=OLDEST))
            if (self.age > last + SAME_TIME).any():
                raise ModelError(f"a member aged {self.age.max():g} is past the retirement age of {last:g}")
            return last
        model = exact_basis(self.status._lives[0])[0]
        last = min(model[move]._closing_age for move in model.transitions)
        if np.isinf(last):
            causes = listing(to for _, to in model.transitions)
            raise ModelError(f"the exits by {causes} never take everyone out of service: give retirement_age")
        return last

    def _axis(self, values: Floats) -> Floats:
        return values.reshape(-1, *[1] * len(self.shape))

    def _times(self, fractions: Floats) -> Floats:
        return np.asarray(self.start + self.width * self._axis(fractions))

    def _worth(self, benefit: Benefit, times: Floats, birthday: Floats, happens: Any) -> Figure:
        """The benefit's value now, for exits at these times. Factors are sought only where an exit counts."""
        counts = happens & (birthday >= (benefit.from_age or 0)) & (birthday < (benefit.to_age or np.inf))
        counts, interest, year = np.broadcast_to(counts, times.shape), self.given["interest"], self.clock["year"]
        if not counts.any():
            return Figure(np.zeros(times.shape))

        def chosen(values: Any) -> Floats:
            return np.asarray(np.broadcast_to(values, times.shape)[counts])

        years = None if year is None else chosen(year + times)
        factors = Figure(np.ones(counts.sum())) * benefit._factor(
            chosen(self.age + times), chosen(birthday), chosen(interest), years
        )
        placed = factors[np.maximum(np.cumsum(counts) - 1, 0).reshape(times.shape)]
        worth: Figure = placed * (counts * benefit._size(self.salary, self.age, times) * (1 + interest) ** -times)
        return worth

    def _summed(self, chances: Figure, shares: Floats, worth: Any) -> Figure:
        """Share the chances [period, sampled, ...] among the times by `shares[time, sampled]`, and total the worth."""
        sampled = np.moveaxis(flat_places(chances._value), 1, -1)[:, None]
        places, shared = np.broadcast_arrays(sampled, shares.reshape(len(shares), *[1] * len(self.shape), -1))
        weights = Figure(Gathered(chances._expression, places, shared))
        return Figure((weights * worth).sum(0).sum(0)._expression, self.given)


def _at_exact_ages(basis: Any) -> Status:
    """The basis for ages that are worked out here, and so are exact even where they are whole."""
    return replace(as_status(basis), _takes_exact_ages=True)


def _spread_over(benefits: Figure, unit: Figure) -> Figure:
    if not (unit._value > 0).all():
        raise ModelError("a member has no future service or salary from which to contribute")
    share: Figure = benefits / unit
    return share
