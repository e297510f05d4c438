"""Premiums from the values of a contract's streams."""

import numpy as np

from sojourn._common.arrays import Floats
from sojourn.errors import ModelError
from sojourn.valuation.contract import Contract


def outgo_and_income(contract: Contract, streams: Floats) -> tuple[Floats, Floats]:
    """The loss is the first less the premium times the second. With no pattern of premiums, one is paid at once."""
    free, unit = contract._scales(1.0, 0.0), contract._scales(1.0, 1.0)
    return np.asarray(streams @ free), np.asarray((not contract.premiums) - streams @ (unit - free))


def equivalence(contract: Contract, streams: Floats) -> tuple[Floats, Floats]:
    """The premium at which the mean loss is 0, and the value of a premium of 1."""
    outgo, income = outgo_and_income(contract, streams)
    if not (income > 1e-14).all():
        cause = "from this state, in this term, the premiums bring in nothing after what is paid in proportion to them"
        raise ModelError(f"no premium meets the benefits: {cause}; to value the contract all the same, give premium=")
    return outgo / income, income
