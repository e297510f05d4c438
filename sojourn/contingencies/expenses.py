"""The expenses in a gross premium."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from numpy.typing import ArrayLike

from sojourn._common.labels import State
from sojourn.errors import ModelError
from sojourn.valuation import Annuity, Endowment, LumpSum, Payment
from sojourn.valuation.arguments import not_negative, rates


@dataclass(frozen=True, kw_only=True)
class Expenses:
    """Each is a number, or a list by policy year whose last entry holds on: `[first year, renewal]`.

    `per_policy` and the share `of_amount` of the sum insured are spent at the start of each year in force. The share
    `of_premium` is spent with each premium. `per_claim`, one number, is spent with a sum paid on exit or at maturity.
    `inflation` raises `per_policy` and `per_claim` on each anniversary.
    """

    per_policy: ArrayLike = 0.0
    of_amount: ArrayLike = 0.0
    of_premium: ArrayLike = 0.0
    per_claim: float = 0.0
    inflation: float = 0.0

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            given = (rates if name == "inflation" else not_negative)(getattr(self, name), name)
            listed = name not in ("per_claim", "inflation")
            if given.ndim > listed or not given.size:
                raise ModelError(f"{name} must be one number" + ", or a list by policy year" * listed)
            object.__setattr__(self, name, tuple(given.tolist()) if given.ndim else float(given))

    def _payments(self, states: Sequence[State], benefits: Sequence[Payment], premium: Payment) -> list[Payment]:
        own: dict[str, Any] = vars(self)
        indexed: dict[str, Any] = {"growth": self.inflation, "stepped": True}
        claims = [payment for payment in benefits if isinstance(payment, LumpSum | Endowment) and payment.amount]
        if self.per_claim and not claims:
            raise ModelError("per_claim goes with a sum paid on exit or at maturity, and this contract has none")
        shares = own["of_premium"] if isinstance(own["of_premium"], tuple) else [own["of_premium"]]
        unit: Any = premium.amount
        payments = [
            Annuity(states, own["per_policy"], frequency=1, **indexed),
            Annuity(states, own["of_amount"], frequency=1, per="amount"),
            replace(premium, amount=[unit * share for share in shares], per="premium"),
            *(replace(claim, amount=self.per_claim, **indexed) for claim in claims),
        ]
        return [payment for payment in payments if payment.amount not in (0.0, (0.0,))]
