"""The distribution of the events in each row of the data, given its log force θ.

Events on central exposure are Poisson. Events on initial exposure are binomial with the complementary log-log link,
q = 1 − exp(−period × exp θ), so that under both it is the log force that is graduated.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import kl_div, xlogy

from sojourn._common.arrays import Floats
from sojourn._common.groups import group_sum
from sojourn.graduation.banded import Sparse

_LOG_LIMIT = 200.0
_MOST_AREA = 30.0  # of the force over a period; beyond it, q would round to 1


@dataclass(frozen=True, eq=False)
class Counts(ABC):
    """`exposure` is the years that, divided into the events, give each row's crude force."""

    events: Floats
    exposure: Floats

    @abstractmethod
    def expected(self, log_rate: Floats) -> Floats: ...

    @abstractmethod
    def deviances(self, log_rate: Floats) -> Floats: ...

    @abstractmethod
    def derivatives(self, log_rate: Floats) -> tuple[Floats, Floats, Floats]:
        """The score in θ, the observed information, and the derivative of that."""

    @abstractmethod
    def as_poisson(self, log_rate: Floats) -> tuple[Floats, Floats]:
        """The events and their expectation, in a unit in which the variance equals the mean."""

    @abstractmethod
    def averaged(self, shares: Sparse, log_rate: Floats) -> Floats:
        """The log force of each row, if its exposure is shared among cells with these log forces."""

    def deviance(self, log_rate: Floats) -> float:
        return float(self.deviances(log_rate).sum())


class PoissonCounts(Counts):
    def expected(self, log_rate: Floats) -> Floats:
        return self.exposure * _force(log_rate)

    def deviances(self, log_rate: Floats) -> Floats:
        return np.asarray(2 * kl_div(self.events, self.expected(log_rate)))

    def derivatives(self, log_rate: Floats) -> tuple[Floats, Floats, Floats]:
        expected = self.expected(log_rate)
        return self.events - expected, expected, expected

    def as_poisson(self, log_rate: Floats) -> tuple[Floats, Floats]:
        return self.events, self.expected(log_rate)

    def averaged(self, shares: Sparse, log_rate: Floats) -> Floats:
        return np.asarray(np.log(shares @ _force(log_rate)))


@dataclass(frozen=True, eq=False)
class BinomialCounts(Counts):
    """Each of the `trials` is a life exposed for `period` years."""

    trials: Floats
    period: Floats

    @classmethod
    def of(cls, events: Floats, initial_exposure: Floats, period: Floats) -> "BinomialCounts":
        """A life that enters during a period and then leaves can give a small cell more events than trials. The
        likelihood would have no maximum, so such a cell has as many trials as events."""
        trials = np.maximum(initial_exposure / period, events)
        q = np.clip(events / trials, 1e-12, 1 - 0.5 / (trials + 1))
        return cls(events, trials * period * q / -np.log1p(-q), trials, period)

    def expected(self, log_rate: Floats) -> Floats:
        return -self.trials * np.expm1(-self.period * _force(log_rate))

    def deviances(self, log_rate: Floats) -> Floats:
        stayed = self.trials - self.events
        of_stayers = xlogy(stayed, stayed / self.trials) + stayed * self.period * _force(log_rate)
        return np.asarray(2 * (xlogy(self.events, self.events / self.expected(log_rate)) + of_stayers))

    def derivatives(self, log_rate: Floats) -> tuple[Floats, Floats, Floats]:
        area = self.period * _force(log_rate)
        of_stayers = (self.trials - self.events) * area
        # The first three derivatives of ln q in θ.
        first = area * np.exp(-area) / -np.expm1(-area)
        second = first * (1 - area - first)
        third = second * (1 - area - first) - first * (area + second)
        return self.events * first - of_stayers, of_stayers - self.events * second, of_stayers - self.events * third

    def as_poisson(self, log_rate: Floats) -> tuple[Floats, Floats]:
        expected = self.expected(log_rate)
        staying = np.maximum(1 - expected / self.trials, 1e-6)
        return self.events / staying, expected / staying

    def averaged(self, shares: Sparse, log_rate: Floats) -> Floats:
        row = np.repeat(np.arange(shares.shape[0]), np.diff(shares.indptr))
        area = np.minimum(self.period[row] * _force(log_rate[shares.indices]), _MOST_AREA)
        q = group_sum(row, shares.data * -np.expm1(-area))
        mean = np.log(-np.log1p(-q) / self.period)
        return np.asarray(np.where(np.diff(shares.indptr) > 1, mean, shares @ log_rate))


def _force(log_rate: Floats) -> Floats:
    force: Floats = np.exp(np.clip(log_rate, -_LOG_LIMIT, _LOG_LIMIT))
    return force
