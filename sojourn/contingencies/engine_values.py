"""The figures that the valuation engine gives, as leaves of an expression."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from sojourn._common.arrays import Floats, Ints
from sojourn._common.labels import State
from sojourn.contingencies.expressions import Expression, Gradients, Perturbation
from sojourn.contingencies.policy_arrays import Group, PolicyArrays
from sojourn.models.markov import MarkovModel
from sojourn.models.numerics.delta_method import COARSE_STEP, jacobian
from sojourn.valuation import value
from sojourn.valuation.array_valuation import ArrayReserves
from sojourn.valuation.interest_variance import PortfolioVariance
from sojourn.valuation.uncertainty import error_df


class EngineValues(Expression):
    """One figure for each of some policies. A subclass says which."""

    def __init__(self, arrays: PolicyArrays) -> None:
        self._arrays, self._groups = arrays, arrays.groups()
        super().__init__(arrays.gathered(self._groups, self._estimates()))
        self.is_estimated = any(group.model._error_size for group in self._groups)
        self.df = min((error_df(group.model) for group in self._groups), default=np.inf)
        read = (sentence for group in self._groups for sentence in group.valuation.conventions)
        self.conventions = tuple(dict.fromkeys([*read, *arrays.notes]))

    @abstractmethod
    def _figures(self, group: Group) -> Floats:
        """A figure for each of the group's rows."""

    @abstractmethod
    def _group_gradients(self) -> Iterator[Floats]:
        """For each group in turn, the gradients [row, z] in the z of its model."""

    def _estimates(self) -> Sequence[Floats]:
        return [self._figures(group) for group in self._groups]

    def differentiate(self) -> Gradients:
        found: Gradients = {}
        for group, gradient in zip(self._groups, self._group_gradients(), strict=True):
            sizes = group.model._error_sizes()
            for source, part in zip(sizes, np.split(gradient, np.cumsum(list(sizes.values())), axis=1), strict=False):
                if source not in found:
                    found[source] = np.zeros((self.value.size, sizes[source]))
                found[source][group.rows] = part
        return found

    def evaluate(self, rows: Ints, arguments: Sequence[Floats], z: Perturbation) -> Floats:
        groups = self._arrays.groups(rows, z)
        return self._arrays.gathered(groups, map(self._figures, groups)).ravel()[rows]


class ExpectedValues(EngineValues):
    """The mean present value at each policy's `time`, in a `state`."""

    def __init__(self, arrays: PolicyArrays, time: Floats, state: State | None) -> None:
        self.time, self.state = time, state
        super().__init__(arrays)

    @cached_property
    def variance(self) -> Floats:
        return self._arrays.gathered(self._groups, [reserves.variance for reserves in self._reserves])

    @property
    def variance_from_interest(self) -> Floats:
        return self._arrays.gathered(self._groups, [reserves.variance_from_interest for reserves in self._reserves])

    def portfolio_variance(self, policies: Floats) -> PortfolioVariance | None:
        """That of so many policies for each flat row, if they share lognormal interest."""
        found = zip(self._groups, (reserves.lognormal for reserves in self._reserves), strict=True)
        totals = [own.total(policies[group.rows]) for group, own in found if own is not None]
        return sum(totals[1:], totals[0]) if totals else None

    @cached_property
    def _reserves(self) -> list[ArrayReserves]:
        return [group.valuation.at(self.time[group.rows], self.state) for group in self._groups]

    def _estimates(self) -> Sequence[Floats]:
        return [reserves.mean for reserves in self._reserves]

    def _figures(self, group: Group) -> Floats:
        return group.valuation.at(self.time[group.rows], self.state).mean

    def _group_gradients(self) -> Iterator[Floats]:
        return (reserves.gradient for reserves in self._reserves)


class EquivalencePremiums(EngineValues):
    """The premiums at which the mean loss is 0."""

    def _figures(self, group: Group) -> Floats:
        return group.valuation.premium

    def _group_gradients(self) -> Iterator[Floats]:
        return (group.valuation.premium_gradient for group in self._groups)


class PercentilePremiums(EngineValues):
    """The least premiums at which a loss on so many `policies` has at most this chance."""

    def __init__(self, arrays: PolicyArrays, loss_probability: float, policies: int) -> None:
        self._chance, self._policies = loss_probability, policies
        super().__init__(arrays)

    def _figures(self, group: Group) -> Floats:
        return np.array([self._premium(row, group.model) for row in group.rows])

    def _group_gradients(self) -> Iterator[Floats]:
        return map(self._gradient, self._groups)

    def _gradient(self, group: Group) -> Floats:
        size = group.model._error_size
        if self._policies == 1:  # the quantile jumps from one outcome to the next, so it has no slope
            return np.full((len(group.rows), size), np.nan)
        return jacobian(lambda z: self._figures(group._replace(model=group.model._perturbed(z))), size, COARSE_STEP)

    def _premium(self, row: int, model: MarkovModel) -> float:
        contract, _, options = self._arrays.policy(row)
        return value(contract, model, **options).percentile_premium(self._chance, policies=self._policies)
