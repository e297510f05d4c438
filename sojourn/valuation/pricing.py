"""Premiums from the values of a contract's streams."""

from typing import Any

import numpy as np

from sojourn._common.arrays import Floats
from sojourn.errors import ModelError
from sojourn.valuation.contract import Contract


def outgo_and_income(contract: Contract, streams: Floats, amount: Any = 1.0) -> tuple[Floats, Floats]:
    """The loss is the first less the premium times the second. With no pattern of premiums, one is paid at once."""
    outgo = (streams * contract._scales(amount, 0.0)).sum(axis=-1)
    return np.asarray(outgo), np.asarray((not contract.premiums) - streams @ contract._per_premium)


def equivalence(contract: Contract, streams: Floats, amount: Any = 1.0) -> tuple[Floats, Floats]:
    """The premium at which the mean loss is 0, and the value of a premium of 1."""
    outgo, income = outgo_and_income(contract, streams, amount)
    if not (income > 1e-14).all():
        cause = "from this state, in this term, the premiums bring in nothing after what is paid in proportion to them"
        raise ModelError(f"no premium meets the benefits: {cause}; to value the contract all the same, give premium=")
    return outgo / income, income
