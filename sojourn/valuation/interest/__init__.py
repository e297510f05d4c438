"""Interest in every form that a valuation or a life contingency takes. All rates are annual effective."""

from sojourn.valuation.interest.conversion import InterestLike, InterestOrRates, as_interest, level_rates
from sojourn.valuation.interest.curves import Interest, InterestChain, YieldCurve
from sojourn.valuation.interest.lognormal import LognormalInterest
from sojourn.valuation.interest.rate import InterestRate

__all__ = [
    "Interest",
    "InterestChain",
    "InterestLike",
    "InterestOrRates",
    "InterestRate",
    "LognormalInterest",
    "YieldCurve",
    "as_interest",
    "level_rates",
]
