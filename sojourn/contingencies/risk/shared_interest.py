"""The present value of policies that all earn the same lognormal returns, as a risk."""

from dataclasses import dataclass, replace

from sojourn.contingencies.risk.random_variables import Moments, Risk
from sojourn.errors import ModelError
from sojourn.valuation.interest_variance import PortfolioVariance


@dataclass(frozen=True)
class SharedInterest(Moments):
    """A mean and a variance. Unlike other risks, two of these are not independent."""

    parts: PortfolioVariance

    @classmethod
    def of(cls, mean: float, parts: PortfolioVariance) -> "SharedInterest":
        return cls((mean, parts.diversifiable + parts.from_interest()), parts)

    def cumulant(self, order: int) -> float:
        if order > 2:
            raise ModelError("under lognormal interest the skewness is not known: use method='normal'")
        return self.known[order - 1]

    def plus(self, other: Risk) -> "SharedInterest":
        """The total with more such policies, or with an independent risk."""
        mean = self.cumulant(1) + other.cumulant(1)
        if isinstance(other, SharedInterest):
            return self.of(mean, self.parts + other.parts)
        return self.of(mean, replace(self.parts, diversifiable=self.parts.diversifiable + other.cumulant(2)))
