"""The benefits and contributions of a pension scheme's members.

The engine gives the chance of each exit over time, and each annuity factor. Their products are summed here, so that the
errors of the service table and of pensioners' mortality both reach the result.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from sojourn._common.arguments import choice, whole_number
from sojourn._common.arrays import SAME_TIME, Floats
from sojourn._common.labels import State, label_key, listing
from sojourn._common.result import Result
from sojourn.contingencies.expressions import Gathered, flat_places
from sojourn.contingencies.figures import Figure
from sojourn.contingencies.pension_benefits import Benefit, for_exact_ages
from sojourn.contingencies.pension_variances import Exits, PensionValue, Worth, earnings_squared, exits_squared
from sojourn.contingencies.probabilities import failure, survival
from sojourn.contingencies.salaries import Salary
from sojourn.contingencies.statuses import Status, as_status
from sojourn.errors import ModelError
from sojourn.models.markov import Basis
from sojourn.valuation.arguments import common_shape, finite, not_negative, rates
from sojourn.valuation.contract import OLDEST
from sojourn.valuation.policy_ages import exact_basis

Timing: TypeAlias = Literal["continuous", "mid_year", "yearly"]
RETIREMENT = "retirement"


class SummationRule(NamedTuple):
    """How a period is summed, in fractions of it: where the chances are `sampled`, and how they are shared out.

    `exits` turns the chances of having left into weights for the times `paid`; `active` turns the chances of still
    being active into weights for the times `earned`. `before[point, other]` is the share of what is earned with the
    chance at another sampled point that has been earned by this one.
    """

    sampled: Floats
    paid: Floats
    exits: Floats
    earned: Floats
    active: Floats
    before: Floats


def _rule(timing: str) -> SummationRule:
    ends, middle, change = np.array([0.0, 1.0]), np.array([0.5]), np.array([[-1.0, 1.0]])
    in_turn = np.array([[0.5, 0.0], [1.0, 0.5]])
    if timing == "yearly":
        return SummationRule(ends, ends[1:], change, ends[:1], np.array([[1.0, 0.0]]), in_turn)
    if timing == "mid_year":
        return SummationRule(ends, middle, change, middle, np.array([[0.5, 0.5]]), in_turn)
    nodes, weights = legendre.leggauss(5)
    points = np.concatenate([[-1.0], nodes, [1.0]])
    slopes = legendre.legval(nodes, legendre.legder(np.linalg.inv(legendre.legvander(points, len(points) - 1)))).T
    inner = (nodes + 1) / 2
    inner_weights = np.pad(np.diag(weights / 2), [[0, 0], [1, 1]])
    areas = legendre.legval(nodes, legendre.legint(np.linalg.inv(legendre.legvander(nodes, len(nodes) - 1)), lbnd=-1)).T
    before = np.pad(areas / weights, 1)
    return SummationRule((points + 1) / 2, inner, weights[:, None] * slopes, inner, inner_weights, before)


class Pension(Result):
    """The expected present values of a scheme for each member. Each is a `Figure`.

    `pension` returns it. The benefits, their total, the annuity and the salaries also have a `variance`, as an
    insurance has.

    Attributes
    ----------
    benefits : dict
        The value of the benefits, by cause of exit.
    total, annuity, salaries : Figure
        The value of all the benefits, of 1 a year while active, and of all future salary.
    contribution, contribution_rate : Figure
        What pays for all the benefits, as a level sum a year and as a share of salary.
    """

    def __init__(
        self,
        benefits: Mapping[State, PensionValue],
        annuity: PensionValue,
        salaries: PensionValue | None,
        notes: tuple[str, ...],
    ) -> None:
        self._benefits, self._annuity, self._salaries, self._notes = benefits, annuity, salaries, notes

    @property
    def benefits(self) -> dict[State, PensionValue]:
        """The value of the benefits for each cause of exit."""
        return dict(self._benefits)

    @cached_property
    def total(self) -> PensionValue:
        """The value of all the benefits."""
        return PensionValue.of_causes(sum(self._benefits.values(), 0 * self._annuity), self._benefits)

    @property
    def annuity(self) -> PensionValue:
        """The value of 1 a year while the member is active."""
        return self._annuity

    @property
    def salaries(self) -> PensionValue:
        """The value of all future salary."""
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
    """Value the benefits and contributions of the active members of a pension scheme.

    Parameters
    ----------
    basis : DecrementTable, model or fit
        The service table, or any model whose moves all leave one state.
    age : float or array_like
        Each member's exact age now.
    interest : float or array_like
        The annual effective rate, which must be level.
    benefits : dict
        For each cause of exit, a `Benefit`, a list of them, or a number for a lump sum.
    salary : Salary, optional
        The members' salaries and past service. It is needed for benefits that depend on salary, and for the
        contribution rate.
    retirement_age : int, optional
        Whoever is still active at this exact age takes the benefit for "retirement". Without it the table must close.
    timing : {"continuous", "mid_year", "yearly"}, default "continuous"
        Exits and contributions fall throughout the year; or all in the middle of it; or contributions fall at its start
        and exits at its end.
    duration : float or array_like, default 0
        The years since selection. On a select table, [40]+2.5 is `age=42.5, duration=2.5`.
    year : float or array_like, optional
        The calendar time now, such as 2025.5. It is needed if the rates depend on it.

    Returns
    -------
    Pension
        The value of each benefit and of future salaries, and the contribution that pays for the benefits.

    Raises
    ------
    ModelError
        If a benefit names a cause that the basis lacks, or needs a salary that is not given.

    References
    ----------
    Dickson, D. C. M., Hardy, M. R. and Waters, H. R. (2020). Actuarial Mathematics for Life Contingent Risks, 3rd
    edition. Cambridge University Press.

    Examples
    --------
    >>> import sojourn as sj
    >>> from sojourn import contingencies as lc
    >>> service = sj.tables.DecrementTable({"death": [0.01] * 5, "withdrawal": [0.03] * 5}, 60)
    >>> sixtieths = lc.Benefit(1 / 60, salary="final", per_year_of_service=True, annuity=14)
    >>> benefits = {"retirement": sixtieths, "death": lc.Benefit(4, salary="final")}
    >>> salary = lc.Salary(40_000, growth=0.03)
    >>> scheme = lc.pension(service, 60, interest=0.05, benefits=benefits, salary=salary, retirement_age=65)
    >>> round(scheme.contribution_rate, 3)
    0.241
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
    service = Service(for_exact_ages(status), given, retirement_age, timing, salary)
    values = {}
    for cause, listed in benefits.items():
        each = listed if isinstance(listed, list) else [listed]
        values[cause] = service.benefits(cause, [one if isinstance(one, Benefit) else Benefit(one) for one in each])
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

    def earnings(self, salary: Salary | None) -> PensionValue:
        times, rule = self._times(self.rule.earned), self.rule
        size = self.width * (1.0 if salary is None else salary.at(times, age=self.age))
        worth = size * (1 + self.given["interest"]) ** -times
        mean = (self._weights(self._staying, rule.active) * worth).sum(0).sum(0)
        square = partial(earnings_squared, self._staying._value, worth, rule.active, rule.before)
        return PensionValue(Figure(mean._expression, self.given), square)

    def benefits(self, cause: State, benefits: Sequence[Benefit]) -> PensionValue:
        retiring, exits = self.retires and label_key(cause) == RETIREMENT, []
        if not retiring or RETIREMENT in (label_key(to) for _, to in self.status._claims):
            left = failure(self.status, self.age, self._times(self.rule.sampled), cause=cause, **self.clock)
            happens = np.diff(left._value[:, [0, -1]], axis=1) > 1e-14
            birthday, times = np.floor(self.age + self.start + SAME_TIME), self._times(self.rule.paid)
            exits.append(self._exits(benefits, self._weights(left, self.rule.exits), times, birthday, happens))
        if retiring:
            staying, times = self._staying[-1:, -1:], np.asarray(self.years)[None, None]
            exits.append(self._exits(benefits, staying, times, np.full(self.shape, self.last), staying._value > 0))
        mean = sum((each.mean() for each in exits), Figure(np.zeros(self.shape), self.given))
        return PensionValue(mean, partial(exits_squared, exits))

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

    def _exits(
        self, benefits: Sequence[Benefit], chances: Figure, times: Floats, birthday: Floats, happens: Any
    ) -> Exits:
        year = None if self.clock["year"] is None else self.clock["year"] + times
        exits = Exits(chances, self.age + times, self.given["interest"], year, [])
        for benefit in benefits:
            counts = happens & (birthday >= (benefit.from_age or 0)) & (birthday < (benefit.to_age or np.inf))
            if (counts := np.broadcast_to(counts, times.shape)).any():  # factors are sought only where an exit counts
                age, interest, years = exits.where(counts)
                factors = benefit._factor(age, np.broadcast_to(birthday, times.shape)[counts], interest, years)
                places = np.maximum(np.cumsum(counts) - 1, 0).reshape(times.shape)
                size = counts * benefit._size(self.salary, self.age, times) * (1 + self.given["interest"]) ** -times
                exits.benefits.append(Worth(benefit, size, (Figure(np.ones(counts.sum())) * factors)[places]))
        return exits

    def _weights(self, chances: Figure, shares: Floats) -> Figure:
        """Share the chances [period, sampled, ...] among the times by `shares[time, sampled]`."""
        sampled = np.moveaxis(flat_places(chances._value), 1, -1)[:, None]
        places, shared = np.broadcast_arrays(sampled, shares.reshape(len(shares), *[1] * len(self.shape), -1))
        return Figure(Gathered(chances._expression, places, shared))


def _spread_over(benefits: Figure, unit: Figure) -> Figure:
    if not (unit._value > 0).all():
        raise ModelError("a member has no future service or salary from which to contribute")
    share: Figure = benefits / unit
    return share
