"""What a user may give as `interest`, and how it is read."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arrays import Floats, number
from sojourn._common.warning import warn
from sojourn.errors import ModelError
from sojourn.valuation.arguments import TimeFunction, rates
from sojourn.valuation.interest.curves import Interest, InterestChain, InterestFunction, YieldCurve
from sojourn.valuation.interest.rate import InterestRate

InterestLike: TypeAlias = float | InterestRate | Interest | TimeFunction | Mapping[Any, ArrayLike] | pd.Series
"""One basis of interest."""
InterestOrRates: TypeAlias = InterestLike | ArrayLike
"""One basis, or an array of level rates."""


def as_interest(given: InterestOrRates) -> Interest:
    """Any form of interest. A mapping holds spot rates by maturity, or the arguments of a curve or a chain."""
    if isinstance(given, Interest):
        return given
    if isinstance(given, InterestRate):
        return InterestChain([number(given.i, "interest")], [[0.0]])
    if callable(given):
        return InterestFunction(given)
    if isinstance(given, Mapping | pd.Series):
        return _from_mapping(given)
    if pd.api.types.is_list_like(given):
        cause = "for several rates of interest, give YieldCurve(spot=[...]) or YieldCurve(forward=[...])"
        raise ModelError(cause, argument="interest")
    if given is None or isinstance(given, bool):
        raise ModelError(f"interest must be an annual effective rate such as 0.04, not {given!r}", argument="interest")
    if (rate := number(given, "interest")) > 1:
        warn(f"Interest of {rate:g} is {rate:.0%} a year; for {rate:g}% write {rate / 100:g}.")
    return InterestChain([rate], [[0.0]])


def level_rates(interest: Any) -> Floats | None:
    """The rates, if interest is a level rate or an array of them; None if it varies over time or at random."""
    varies = isinstance(interest, Interest | pd.Series) or callable(interest) or hasattr(interest, "keys")
    return None if varies else rates(interest)


def _from_mapping(given: Any) -> Interest:
    keys = set(given.keys())
    if keys in ({"spot"}, {"forward"}):
        return YieldCurve(**given)
    return InterestChain(**given) if keys - {"start"} == {"rates", "switching"} else YieldCurve(given)
