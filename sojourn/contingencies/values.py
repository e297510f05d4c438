"""Present values, the premiums that pay for them, and reserves."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from sojourn._common.arguments import flag, whole_number
from sojourn._common.arrays import FloatOrArray, Floats, scalar_or_array
from sojourn._common.labels import State
from sojourn._common.warning import warn
from sojourn.contingencies.engine_values import EquivalencePremiums, ExpectedValues, PercentilePremiums
from sojourn.contingencies.expenses import Expenses
from sojourn.contingencies.expressions import Expression, Known
from sojourn.contingencies.figures import Figure
from sojourn.contingencies.policy_arrays import PolicyArrays, Terms
from sojourn.contingencies.risk.aggregate_claims import Total
from sojourn.contingencies.risk.policy_loss import total_loss
from sojourn.contingencies.risk.shared_interest import SharedInterest
from sojourn.contingencies.statuses import Status
from sojourn.errors import ModelError
from sojourn.valuation import Annuity, Payment
from sojourn.valuation.arguments import Frequency, common_shape, finite, not_negative, span, times_a_year, whole_numbers
from sojourn.valuation.interest import Interest


class RandomValue(Figure):
    """The mean of a random present value. A subclass gives its variance."""

    _name = "Expected present value"

    @property
    def mean(self) -> FloatOrArray:
        """The same as `value`."""
        return self.value

    @property
    def variance(self) -> FloatOrArray:
        """The variance of one policy's present value, from its own course and any random interest."""
        return scalar_or_array(self._variance.copy())

    @property
    def std_dev(self) -> FloatOrArray:
        """The standard deviation of the present value of one policy."""
        return scalar_or_array(np.sqrt(self._variance))

    @property
    def second_moment(self) -> FloatOrArray:
        """The expected square of the present value: ²A for an insurance of 1."""
        return scalar_or_array(self._variance + self._value**2)

    @property
    @abstractmethod
    def _variance(self) -> Floats: ...

    def _counts(self, policies: ArrayLike) -> Floats:
        """The number of policies for each flat element."""
        counts = whole_numbers(policies, "policies")
        if counts.ndim and counts.shape != self.shape:
            cause = f"policies must be one number, or have the shape of the values, {self.shape}"
            raise ModelError(cause, argument="policies")
        return np.broadcast_to(counts, self.shape).ravel()


class PresentValue(RandomValue):
    """The expected present value of what is still to be paid, less any premiums still due.

    Attributes
    ----------
    value, mean : float or ndarray
        The expected present value.
    variance, std_dev, second_moment : float or ndarray
        The spread of the present value of one policy, were the intensities known.
    std_error : float or ndarray
        The estimation error of the value.
    """

    def __init__(self, arrays: PolicyArrays, time: Floats | None = None, state: State | None = None) -> None:
        self._arrays, self._values = arrays, ExpectedValues(arrays, arrays.flat(0.0 if time is None else time), state)
        super().__init__(self._values, arrays.labels)

    @property
    def variance_from_interest(self) -> FloatOrArray:
        """The part of the variance that is due to lognormal interest, and does not diversify; 0 on certain interest."""
        return scalar_or_array(self._values.variance_from_interest)

    def total(self, policies: ArrayLike = 1) -> Total:
        """The distribution of the sum of these present values, with so many `policies` for each.

        Parameters
        ----------
        policies : int or array, default 1
            The lives are independent. Under lognormal interest they all earn the same returns.

        Returns
        -------
        Total
            Under lognormal interest it has a mean, and a variance in two parts, but no exact distribution.

        Examples
        --------
        >>> import sojourn as sj
        >>> returns = sj.contingencies.LognormalInterest(0.04, 0.06)
        >>> book = sj.contingencies.annuity(sj.Constant(0.02), 65, interest=returns, term=25).total(1000)
        >>> round(book.variance_from_interest / book.variance, 3)
        0.994
        """
        counts, values = self._counts(policies), self._values
        if (shared := values.portfolio_variance(counts)) is not None:
            return Total(SharedInterest.of(float(counts @ self._value.ravel()), shared))
        if counts.sum() > 1 and isinstance(interest := self._arrays.interest, Interest) and interest._random:
            warn("Under an interest chain the policies share their interest, but this total takes them as independent.")
        return Total(total_loss(self._arrays, values.time, values.state, self._value, values.variance, counts))

    @property
    def _variance(self) -> Floats:
        return self._values.variance


class Cover(PresentValue):
    """The benefits of an insurance or annuity, whose value is their net single premium.

    `insurance`, `annuity` and `pure_endowment` return it. It is a `PresentValue` that also gives premiums and reserves.

    Attributes
    ----------
    value : float or ndarray
        The expected present value.
    variance : float or ndarray
        The variance of the present value of one policy.
    std_error : float or ndarray
        The estimation error of the value.
    """

    def premium(
        self,
        *,
        term: ArrayLike | None = None,
        frequency: Frequency = 1,
        apportionable: bool = False,
        expenses: Expenses | None = None,
        loss_probability: float | None = None,
        policies: int = 1,
        given: ArrayLike | None = None,
    ) -> Premium:
        """The level premium a year, paid in advance: net, or gross of expenses.

        It is found by the equivalence principle, unless `loss_probability` or `given` is passed.

        Parameters
        ----------
        term : float or array_like, optional
            The years for which it is due; 0 is a single premium. By default it is due throughout an insurance, during
            the deferral of an annuity, and once for an immediate annuity.
        frequency : int or "continuous", default 1
            The number of instalments a year.
        apportionable : bool, default False
            Whether the unexpired part of the last instalment is refunded on death.
        expenses : Expenses, optional
            The expenses that a gross premium must cover.
        loss_probability : float, optional
            Gives the percentile premium, which is the least at which a loss is no more likely than this. For one policy
            it has no standard error (NaN).
        policies : int, default 1
            The number of independent policies whose total loss is meant. For several, the normal approximation is used.
        given : float or array_like, optional
            A premium a year to take as it is, for its reserves and its loss.

        Returns
        -------
        Premium
            The premium a year, with its `reserve` and `loss`.
        """
        arrays = _with_premiums(
            self._arrays, term, times_a_year(frequency), flag(apportionable, "apportionable"), expenses
        )
        policies = whole_number(policies, "policies", 1)
        if loss_probability is None and policies != 1:
            raise ModelError("policies goes with loss_probability")
        if loss_probability is not None:
            if given is not None:
                raise ModelError("a premium is either given or found from loss_probability, not both")
            return Premium(arrays, PercentilePremiums(arrays, loss_probability, policies))
        if given is not None:
            arrays = replace(arrays, labels={**arrays.labels, "premium": finite(given, "given")})
            charged = Known(np.broadcast_to(arrays.labels["premium"], arrays.shape))
            charged.conventions = self.conventions
            return Premium(arrays, charged)
        return Premium(arrays, EquivalencePremiums(arrays))

    def reserve(self, time: ArrayLike, state: State | None = None) -> PresentValue:
        """The value of the benefits still to come, which is the reserve once no premium is due.

        Parameters
        ----------
        time : float or array_like
            The years since issue.
        state : str or int, optional
            With several lives, who is left, as in "dead, alive". By default all are alive.

        Returns
        -------
        PresentValue
            The reserve, with its variance and standard error.
        """
        return _reserve(self._arrays, time, state)


class Premium(Figure):
    """A premium a year, and the reserves and loss that go with it.

    `premium` and `Cover.premium` return it. It is a `Figure`, and so works as a number.

    Attributes
    ----------
    value : float or ndarray
        The premium a year, however many instalments it is paid in.
    std_error : float or ndarray
        Its estimation error.
    loss : PresentValue
        The present value at issue of the outgo less the premiums.
    """

    _name = "Premium a year"

    def __init__(self, arrays: PolicyArrays, premiums: Expression) -> None:
        super().__init__(premiums, arrays.labels)
        self._arrays = replace(arrays, shared={**arrays.shared, "premium": self._value})

    @cached_property
    def loss(self) -> PresentValue:
        """The present value at issue of the outgo less the premiums: see its `variance`."""
        return PresentValue(self._arrays)

    def reserve(self, time: ArrayLike, state: State | None = None) -> PresentValue:
        """The prospective reserve, just before any premium that is then due.

        Parameters
        ----------
        time : float or array_like
            The years since issue.
        state : str or int, optional
            With several lives, who is left, as in "dead, alive". By default all are alive.

        Returns
        -------
        PresentValue
            The reserve. Its `variance` is that of the future loss, and its standard error takes the premium as fixed.
        """
        return _reserve(self._arrays, time, state)


def apportioned(terms: Terms, frequency: int | None, *, arrears: bool = False) -> float:
    """The continuous rate that is worth as much as instalments settled to the day of death, whenever that falls."""
    if "interest" not in terms:
        raise ModelError("apportionable payments need a level rate of interest")
    return float(1 / exprel(np.log1p(terms["interest"]) / (frequency or np.inf) * (1 if arrears else -1)))


def _reserve(arrays: PolicyArrays, time: ArrayLike, state: State | None) -> PresentValue:
    arrays.check_state(state)
    times = not_negative(time, "time")
    return PresentValue(replace(arrays, labels={**arrays.labels, "time": times}), times, state)


def _with_premiums(
    arrays: PolicyArrays, term: ArrayLike | None, frequency: int | None, apportionable: bool, expenses: Expenses | None
) -> PolicyArrays:
    """The policies with a pattern of premiums, and their expenses."""
    if not isinstance(expenses, Expenses | None):
        raise ModelError(f"expenses must be Expenses(per_policy=..., of_premium=...), not {expenses!r}")
    labels, terms = dict(arrays.labels), dict[str, Any](arrays.terms)
    if term is not None:
        labels["premium_term"] = terms["premium_term"] = span(term, "the premium term")
        common_shape(labels)
    charged = replace(
        arrays, labels=labels, terms=terms, premiums=partial(_premiums, arrays.status, frequency, apportionable)
    )
    return replace(charged, expenses=partial(_expenses, charged, expenses)) if expenses else charged


def _premiums(status: Status, frequency: int | None, apportionable: bool, terms: Terms) -> list[Payment]:
    if not (stop := terms["premium_term"]):
        if frequency != 1 or apportionable:
            raise ModelError("a single premium is paid at once; for instalments, give a premium term above 0")
        return [Annuity(status._paying, frequency=1, stop=1)]
    if apportionable:
        return [Annuity(status._paying, apportioned(terms, frequency), stop=stop)]
    return [Annuity(status._paying, frequency=frequency, stop=stop)]


def _expenses(arrays: PolicyArrays, expenses: Expenses, terms: Terms) -> list[Payment]:
    in_force = list(dict.fromkeys([*arrays.status._paying, *arrays.status._paid]))
    return expenses._payments(in_force, arrays.benefits(terms), arrays.premiums(terms)[0])
