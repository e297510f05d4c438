"""A contract: payments, sorted by their purpose."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import gcd, lcm
from typing import Any, NamedTuple

import numpy as np

from sojourn._common.arrays import Floats
from sojourn.errors import ModelError
from sojourn.valuation.arguments import ending
from sojourn.valuation.payment_base import STREAMS, Payment, Per
from sojourn.valuation.payments import Annuity, Endowment, SurrenderValue

KINDS: dict[str, Per] = {"benefits": "amount", "premiums": "premium", "expenses": "policy"}
OLDEST = 150
NEVER_MATURES = "an endowment at the end of the term needs a term, but this contract is for life"


class Entry(NamedTuple):
    """A payment with its kind, its sign in the insurer's loss, and what multiplies it."""

    payment: Payment
    kind: str
    sign: float
    per: Per


@dataclass(frozen=True)
class Contract:
    """A policy, as its payments on the states of a model.

    Times are years from the start of the contract. A lone law or table has the states "alive" and "dead".

    Parameters
    ----------
    term : float, optional
        The years for which it runs. By default it runs for life.
    benefits : list of Payment, optional
        What the insurer pays. In a portfolio, each policy's amount multiplies them.
    premiums : list of Payment, optional
        The pattern of premiums, which the premium multiplies. Without one, a single premium is taken to be paid just
        before the start.
    expenses : list of Payment, optional
        The insurer's costs, which by default are not multiplied by the policy's amount.

    Raises
    ------
    ModelError
        If there is no annuity, lump sum or endowment, or a surrender value is among the premiums.

    Examples
    --------
    >>> import sojourn as sj
    >>> cover = sj.Contract(20, benefits=[sj.LumpSum("dead", 100_000)], premiums=[sj.Annuity("alive")])
    >>> round(sj.value(cover, sj.Constant(0.002), interest=0.03).premium, 2)
    200.0
    """

    term: float | None = None
    benefits: Sequence[Payment] = ()
    premiums: Sequence[Payment] = ()
    expenses: Sequence[Payment] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "term", ending(self.term, "term"))
        for kind in KINDS:
            object.__setattr__(self, kind, _payments(getattr(self, kind), kind))
        if all(isinstance(entry.payment, SurrenderValue) for entry in self._entries):
            raise ModelError("a contract needs at least one Annuity, LumpSum or Endowment")
        if any(isinstance(payment, SurrenderValue) for payment in self.premiums):
            raise ModelError("a surrender value belongs among the benefits, not the premiums")

    @property
    def _entries(self) -> list[Entry]:
        return [
            Entry(payment, kind, -1.0 if kind == "premiums" else 1.0, payment.per or per)
            for kind, per in KINDS.items()
            for payment in getattr(self, kind)
        ]

    @property
    def _streams(self) -> tuple[Per, ...]:
        """The multipliers in use. The loss is linear in them, so each is valued on its own."""
        used = {entry.per for entry in self._entries if not isinstance(entry.payment, SurrenderValue)}
        return tuple(stream for stream in STREAMS if stream in used)

    @property
    def _per_premium(self) -> Floats:
        return np.array([float(stream == "premium") for stream in self._streams])

    @property
    def _period(self) -> float:
        """The years after which the payments repeat: 0 if all are level and continuous, infinite if they never do."""
        if not all(entry.payment._level for entry in self._entries):
            return np.inf
        frequency = gcd(*(_policy_frequency(entry.payment) for entry in self._entries))
        return 1 / frequency if frequency else 0.0

    @property
    def _ends_cover(self) -> bool:
        """Whether some payment is only for stays that begin before a set time."""
        return any(payment.onset_before is not None for kind in KINDS for payment in getattr(self, kind))

    @property
    def _matures(self) -> bool:
        """Whether anything is paid at the end of the term, which a contract for life does not have."""
        return any(isinstance(entry.payment, Endowment) and entry.payment.at is None for entry in self._entries)

    def _dated(self) -> Contract:
        """The same contract with its endowments at a fixed time, so that a shorter valuation leaves them out."""

        def dated(payment: Payment) -> Payment:
            return replace(payment, at=self.term) if isinstance(payment, Endowment) and payment.at is None else payment

        if self.term is None:
            raise ModelError(NEVER_MATURES)
        return Contract(self.term, *(list(map(dated, getattr(self, kind))) for kind in KINDS))

    def _breaks(self, until: float) -> Floats:
        return np.unique(np.concatenate([entry.payment._breaks(until) for entry in self._entries]))

    def _rates_until(self, end: Floats) -> Floats:
        """How long rates are needed if the contract stops at `end`. An annuity-due needs none in its last period."""
        times = [entry.payment._last_time(end) for entry in self._entries if entry.payment.amount != 0]
        return np.asarray(np.max([np.full(end.shape, -np.inf), *times], axis=0))

    @property
    def _instalments_a_year(self) -> int:
        """The fewest equal periods of a year at whose ends all instalments fall; 0 if there are none."""
        frequencies = [_policy_frequency(each.payment) for each in self._entries if isinstance(each.payment, Annuity)]
        return lcm(*filter(None, frequencies)) * any(frequencies)

    @property
    def _stay_instalments_a_year(self) -> int:
        """The same for the instalments that count from the onset of a stay."""
        own = [each.payment for each in self._entries if each.payment._from_onset]
        frequencies = [each.frequency for each in own if isinstance(each, Annuity) and each.frequency]
        return lcm(*frequencies) * any(frequencies)

    def _scales(self, amount: Any, premium: Any) -> Floats:
        """The multiplier of each stream, along a new last axis."""
        given = dict(zip(STREAMS, np.broadcast_arrays(amount, premium, 1.0), strict=True))
        return np.stack([given[stream] for stream in self._streams], axis=-1).astype(np.float64)


def _policy_frequency(payment: Payment) -> int:
    """How many of a payment's dates fall in a policy year; 0 if it has none, or if they count from an onset."""
    own_dates = isinstance(payment, Annuity) and payment._from_onset
    return 0 if own_dates else getattr(payment, "frequency", None) or 0


def _payments(given: Any, kind: str) -> tuple[Payment, ...]:
    listed = [given] if isinstance(given, Payment) else () if given is None else given
    if not isinstance(listed, list | tuple) or any(
        not isinstance(payment, Payment) or type(payment) is Payment for payment in listed
    ):
        raise ModelError(f"{kind} must be a list of Annuity, LumpSum, SurrenderValue or Endowment, not {given!r}")
    return tuple(listed)
