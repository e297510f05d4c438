"""A contract and its basis in words."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields

from sojourn._common.labels import arrow
from sojourn.estimation import Fit, TwoGroups
from sojourn.estimation.results.view import fit_view
from sojourn.graduation import Graduation
from sojourn.models import Improved, Intensity, MarkovModel
from sojourn.models.estimate import Estimated
from sojourn.reporting.document import shown
from sojourn.reporting.vocabulary import class_name, event_name, on_entry
from sojourn.trend import Projection
from sojourn.valuation import Annuity, Contract, Endowment, LumpSum, Payment, SurrenderValue
from sojourn.valuation.contract import KINDS
from sojourn.valuation.payment_base import labels

_WORDED = ("state", "amount", "frequency", "arrears")


def contract_lines(contract: Contract) -> Iterator[str]:
    for kind in KINDS:
        if payments := getattr(contract, kind):
            scaled = ", as multiples of the premium" if kind == "premiums" else ""
            yield f"{kind.capitalize()}{scaled}: {payments_in_words(payments)}."


def basis_lines(model: MarkovModel) -> Iterator[str]:
    for pair in model.transitions:
        yield f"Basis of {event_name(pair, model.transitions)}: {_basis(model[pair])}."


def estimates_in(model: MarkovModel) -> list[object]:
    """The fits and graduations on which a basis rests."""
    return [found.estimate for found in model._estimated()]


def payments_in_words(payments: Iterable[Payment]) -> str:
    return "; ".join(map(_payment, payments))


def timing(annuity: Annuity) -> str:
    """Such as "each month in advance"."""
    when = "arrears" if annuity.arrears else "advance"
    return f"each {_period(annuity.frequency)} in {when}" if annuity.frequency else "continuously"


def _period(frequency: int) -> str:
    return {1: "year", 2: "half-year", 4: "quarter", 12: "month", 52: "week"}.get(frequency, f"1/{frequency} of a year")


def _payment(payment: Payment) -> str:
    amounts = payment.amount if isinstance(payment.amount, tuple) else (payment.amount,)
    amount = "a varying amount" if callable(payment.amount) else ", ".join(f"{size:,.10g}" for size in amounts)
    named = labels(payment.state, "state")
    states, entry = " or ".join(map(str, named)), " or ".join(map(on_entry, named))
    if isinstance(payment, Annuity):
        text = f"{amount} a year while {states}, paid {timing(payment)}"
    elif isinstance(payment, SurrenderValue):
        text = f"{amount} of the reserve {entry}"
    elif isinstance(payment, LumpSum):
        often = payment.frequency
        text = f"{amount} {entry}, paid {f'at the end of the {_period(often)}' if often else 'at once'}"
    else:
        at_term = isinstance(payment, Endowment) and not payment.at
        text = f"{amount} if {states} at the end of the term" if at_term else f"{amount} if {states}"
    given = [(field, getattr(payment, field.name)) for field in fields(payment) if field.name not in _WORDED]
    others = [_term(field.name, value) for field, value in given if value != field.default and value != ()]
    return f"{text} ({', '.join(others)})" if others else text


def _term(name: str, value: object) -> str:
    return f"{name.replace('_', ' ')} {f'{value:,.4g}' if isinstance(value, float) and value < 1e3 else shown(value)}"


def _basis(intensity: Intensity) -> str:
    if isinstance(intensity, Improved):
        return intensity._described(_basis)
    estimate = intensity.estimate if isinstance(intensity, Estimated) else None
    if isinstance(estimate, Fit) and isinstance(intensity, Estimated):
        fitted = fit_view(estimate)
        levels = {**fitted.given, **fitted.held_scales}
        return f"the fitted law of {arrow(fitted.transitions[intensity.transition])}{_for(levels)}"
    if isinstance(estimate, Graduation):
        return f"the graduated table of {arrow(estimate.transition)}{_for(estimate.levels)}"
    if isinstance(estimate, TwoGroups):
        return "the rate from the head counts"
    if isinstance(estimate, Projection):
        return "the projection of the trend"
    return repr(intensity).partition("\n")[0]


def _for(levels: Mapping[str, object]) -> str:
    return f" for {class_name(levels)}" if levels else ""
