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
    """The expenses of a policy, for a gross premium or reserve.

    Each of the first three is a number, or a list by policy year whose last entry holds on: `[first year, renewal]`.

    Parameters
    ----------
    per_policy : float or list, default 0
        The amount spent at the start of each year in force, also after premiums end.
    of_amount : float or list, default 0
        The share of the sum insured that is spent at the same times.
    of_premium : float or list, default 0
        The share of each premium that is spent when it is paid.
    per_claim : float, default 0
        The amount spent when a sum is paid on exit or at maturity.
    inflation : float, default 0
        The share by which `per_policy` and `per_claim` rise on each anniversary.

    Raises
    ------
    ModelError
        If an expense is negative, or is a list where one number is needed.

    Examples
    --------
    >>> import sojourn as sj
    >>> from sojourn import contingencies as lc
    >>> costs = lc.Expenses(per_policy=[200, 25], of_premium=[0.5, 0.05])
    >>> round(lc.premium(sj.Constant(0.002), 40, interest=0.05, term=10, amount=100_000, expenses=costs), 2)
    265.14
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
