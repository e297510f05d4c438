"""Present values, the premiums that pay for them, and reserves."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from sojourn._common.arguments import flag, whole_number
from sojourn._common.arrays import Floats, scalar_or_array
from sojourn._common.labels import State
from sojourn.contingencies.arguments import Frequency, common_shape, finite, not_negative, span, times_a_year
from sojourn.contingencies.expenses import Expenses
from sojourn.contingencies.figures import Figure
from sojourn.contingencies.policy_arrays import PolicyArrays, Terms
from sojourn.contingencies.risk.aggregate_claims import Total
from sojourn.contingencies.risk.policy_loss import total_loss
from sojourn.errors import ModelError
from sojourn.models.markov import MarkovModel
from sojourn.valuation import Annuity, Payment, value

_STEP = 0.01
"""The step of a central difference, in standard errors of the estimates."""


class PresentValue(Figure):
    """The expected present value of what is still to be paid, less any premiums still due."""

    _name = "Expected present value"

    def __init__(self, arrays: PolicyArrays, time: Floats | None = None, state: State | None = None) -> None:
        self._arrays, self._state = arrays, state
        self._time = arrays.flat(0.0 if time is None else time)
        self._parts = [
            (rows, model, valuation.at(self._time[rows], state)) for rows, model, valuation in arrays.valuations()
        ]
        slopes = [(rows, model, partial(getattr, values, "gradient")) for rows, model, values in self._parts]
        means = arrays.gathered([(rows, values.mean) for rows, _, values in self._parts])
        super().__init__(means, partial(arrays.gradients, slopes), arrays.labels)

    @property
    def mean(self) -> Any:
        """The same as `value`."""
        return self.value

    @property
    def variance(self) -> Any:
        """From the randomness of one policy's course, were the intensities known."""
        return scalar_or_array(self._variance.copy())

    @property
    def std_dev(self) -> Any:
        return scalar_or_array(np.sqrt(self._variance))

    @property
    def second_moment(self) -> Any:
        """The expected square of the present value: ²A for an insurance of 1."""
        return scalar_or_array(self._variance + self._value**2)

    def total(self, policies: ArrayLike = 1) -> Total:
        """The distribution of the sum of these present values, with so many independent `policies` for each."""
        return Total(total_loss(self._arrays, self._time, self._state, self._value, self._variance, policies))

    @cached_property
    def _variance(self) -> Floats:
        self._arrays.require_certain_interest("a variance")
        return self._arrays.gathered([(rows, values.variance) for rows, _, values in self._parts])


class Cover(PresentValue):
    """The benefits of an insurance or annuity. Its value is their net single premium."""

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
    ) -> "Premium":
        """The level premium a year, paid in advance in `frequency` instalments: net, or gross with `expenses`.

        It is due for `term` years or until the contract ends. By default that is throughout an insurance, during the
        deferral of an annuity, and once for an immediate annuity. If `apportionable`, the unexpired part is refunded.

        It is found by equivalence; or as the least at which the chance of a loss on so many `policies` is at most
        `loss_probability`; or it is `given`. For one policy a percentile premium has no standard error (NaN).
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
            return Premium(arrays, _percentile_premiums(arrays, loss_probability, policies))
        if given is not None:
            arrays = replace(arrays, labels={**arrays.labels, "premium": finite(given, "given")})
            return Premium(arrays, Figure(np.broadcast_to(arrays.labels["premium"], arrays.shape)))
        valuations = list(arrays.valuations())
        slopes = [
            (rows, model, partial(getattr, valuation, "premium_gradient")) for rows, model, valuation in valuations
        ]
        fair = arrays.gathered([(rows, valuation.premium) for rows, _, valuation in valuations])
        return Premium(arrays, Figure(fair, partial(arrays.gradients, slopes)))

    def reserve(self, time: ArrayLike, state: State | None = None) -> PresentValue:
        """The value at `time` of the benefits still to come: the reserve once no premium is due."""
        return _reserve(self._arrays, time, state)


class Premium(Figure):
    """A premium a year, and the reserves and loss that go with it."""

    _name = "Premium a year"

    def __init__(self, arrays: PolicyArrays, figure: Figure) -> None:
        super().__init__(figure._value, figure._find_gradients, arrays.labels)
        self._arrays = replace(arrays, shared={**arrays.shared, "premium": self._value})

    @cached_property
    def loss(self) -> PresentValue:
        """The present value at issue of the outgo less the premiums: see its `variance`."""
        return PresentValue(self._arrays)

    def reserve(self, time: ArrayLike, state: State | None = None) -> PresentValue:
        """The prospective reserve `time` years after issue, just before any premium then due.

        Its `variance` is that of the future loss, and its error holds the premium as it is. With several lives,
        `state` says who is left, as in "dead, alive"; by default all are.
        """
        return _reserve(self._arrays, time, state)


def apportioned(terms: Terms, frequency: int | None, *, arrears: bool = False) -> float:
    """The continuous rate that is worth as much as instalments settled to the day of death, whenever that falls."""
    if "interest" not in terms:
        raise ModelError("apportionable payments need a level rate of interest")
    return float(1 / exprel(np.log1p(terms["interest"]) / (frequency or np.inf) * (1 if arrears else -1)))


def _percentile_premiums(arrays: PolicyArrays, loss_probability: float, policies: int) -> Figure:
    cases = [arrays.policy(row) for row in range(arrays.size)]

    def premium(row: int, model: MarkovModel) -> float:
        contract, _, options = cases[row]
        return value(contract, model, **options).percentile_premium(loss_probability, policies=policies)

    def gradient(row: int, model: MarkovModel) -> Floats:
        if policies == 1:  # the quantile jumps from one outcome to the next, so it has no slope
            return np.full(model._error_size, np.nan)
        steps = _STEP * np.eye(model._error_size)
        rises = [premium(row, model._perturbed(z)) - premium(row, model._perturbed(-z)) for z in steps]
        return np.asarray(np.array(rises) / (2 * _STEP))

    models = [model for _, model, _ in cases]
    found = np.reshape([premium(row, model) for row, model in enumerate(models)], arrays.shape)
    slopes = [(np.array([row]), model, partial(gradient, row, model)) for row, model in enumerate(models)]
    return Figure(found, partial(arrays.gradients, slopes))


def _reserve(arrays: PolicyArrays, time: ArrayLike, state: State | None) -> PresentValue:
    arrays.check_state(state)
    times = not_negative(time, "time")
    if getattr(arrays.interest, "autocorrelation", 0) and times.any():
        raise ModelError(
            "under autocorrelated interest a reserve depends on the returns so far, so it has no one value"
        )
    return PresentValue(replace(arrays, labels={**arrays.labels, "time": times}), times, state)


def _with_premiums(
    arrays: PolicyArrays, term: ArrayLike | None, frequency: int | None, apportionable: bool, expenses: Expenses | None
) -> PolicyArrays:
    """The block with a pattern of premiums, and its expenses."""
    if not isinstance(expenses, Expenses | None):
        raise ModelError(f"expenses must be Expenses(per_policy=..., of_premium=...), not {expenses!r}")
    status, labels, terms = arrays.status, dict(arrays.labels), dict[str, Any](arrays.terms)
    if term is not None:
        labels["premium_term"] = terms["premium_term"] = span(term, "the premium term")
        common_shape(labels)
    in_force = list(dict.fromkeys([*status._paying, *status._paid]))

    def premiums(terms: Terms) -> list[Annuity]:
        if not (stop := terms["premium_term"]):
            if frequency != 1 or apportionable:
                raise ModelError("a single premium is paid at once; for instalments, give a premium term above 0")
            return [Annuity(status._paying, frequency=1, stop=1)]
        if apportionable:
            return [Annuity(status._paying, apportioned(terms, frequency), stop=stop)]
        return [Annuity(status._paying, frequency=frequency, stop=stop)]

    def spent(terms: Terms) -> list[Payment]:
        return expenses._payments(in_force, arrays.benefits(terms), premiums(terms)[0]) if expenses else []

    return replace(arrays, labels=labels, terms=terms, premiums=premiums, expenses=spent)
