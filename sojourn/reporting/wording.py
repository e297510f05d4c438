"""A contract and its basis in words."""

from collections.abc import Iterator
from dataclasses import fields

from sojourn._common.labels import arrow
from sojourn.estimation import Fit
from sojourn.estimation.results.view import fit_view
from sojourn.graduation import Graduation
from sojourn.models import Improved, Intensity, MarkovModel
from sojourn.models.estimate import Estimated
from sojourn.reporting.document import shown
from sojourn.trend import Projection
from sojourn.valuation import Annuity, Contract, Endowment, LumpSum, Payment, SurrenderValue
from sojourn.valuation.contract import KINDS
from sojourn.valuation.payment_base import labels

_WORDED = ("state", "amount", "frequency", "arrears")


def contract_lines(contract: Contract) -> Iterator[str]:
    for kind in KINDS:
        if payments := getattr(contract, kind):
            scaled = ", times the premium" if kind == "premiums" else ""
            yield f"{kind.capitalize()}{scaled}: {'; '.join(map(_payment, payments))}."


def basis_lines(model: MarkovModel) -> Iterator[str]:
    for pair in model.transitions:
        yield f"Basis of {arrow(pair)}: {_basis(model[pair])}."


def _payment(payment: Payment) -> str:
    amounts = payment.amount if isinstance(payment.amount, tuple) else (payment.amount,)
    amount = "a function of time" if callable(payment.amount) else ", ".join(f"{size:,.10g}" for size in amounts)
    states, often = " or ".join(map(str, labels(payment.state, "state"))), getattr(payment, "frequency", None)
    period = {1: "year", 2: "half-year", 4: "quarter", 12: "month"}.get(often or 0, f"1/{often} of a year")
    if isinstance(payment, Annuity):
        timing = f"each {period} in {'arrears' if payment.arrears else 'advance'}" if often else "continuously"
        text = f"{amount} a year while {states}, paid {timing}"
    elif isinstance(payment, SurrenderValue):
        text = f"{amount} of the reserve on entry to {states}"
    elif isinstance(payment, LumpSum):
        text = f"{amount} on entry to {states}, paid {f'at the end of the {period}' if often else 'at once'}"
    else:
        at_term = isinstance(payment, Endowment) and not payment.at
        text = f"{amount} if {states} at the end of the term" if at_term else f"{amount} if {states}"
    given = [(field.name, getattr(payment, field.name)) for field in fields(payment) if field.name not in _WORDED]
    others = ", ".join(f"{name} {shown(value)}" for name, value in given if value or (name == "stop" and value == 0))
    return f"{text} ({others})" if others else text


def _basis(intensity: Intensity) -> str:
    if isinstance(intensity, Estimated) and isinstance(fit := intensity.estimate, Fit):
        levels = "".join(
            f", {name} {level}" for name, level in {**fit_view(fit).given, **fit_view(fit).held_scales}.items()
        )
        return f"the fit of {arrow(fit_view(fit).transitions[intensity.transition])}{levels}"
    if isinstance(intensity, Estimated) and isinstance(intensity.estimate, Graduation):
        return f"the graduation of {arrow(intensity.estimate.transition)}"
    if isinstance(intensity, Improved):
        return intensity._described(_basis)
    if isinstance(intensity, Estimated) and isinstance(intensity.estimate, Projection):
        return "the projection of the trend"
    return repr(intensity).partition("\n")[0]
