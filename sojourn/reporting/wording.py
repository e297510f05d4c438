"""A contract and its basis in words."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields

from sojourn._common.labels import Transition, arrow
from sojourn.estimation import Fit, TwoGroups
from sojourn.estimation.results.view import fit_view
from sojourn.graduation import Graduation, Graduations
from sojourn.models import AtYearEnd, Improved, Intensity, MarkovModel
from sojourn.models.estimate import Estimated
from sojourn.reporting.document import shown
from sojourn.reporting.vocabulary import class_name, event_name, joined, on_entry
from sojourn.trend import Projection
from sojourn.valuation import Annuity, Contract, Endowment, LumpSum, Payment, RateSheet, SurrenderValue, Valuation
from sojourn.valuation.contract import KINDS
from sojourn.valuation.payment_base import labels
from sojourn.valuation.view import terms_of

_WORDED = ("state", "amount", "frequency", "arrears", "waiting", "limit", "counted_from", "escalation", "onset_before")


def contract_lines(contract: Contract) -> Iterator[str]:
    for kind in KINDS:
        if payments := getattr(contract, kind):
            scaled = ", as multiples of the premium" if kind == "premiums" else ""
            yield f"{kind.capitalize()}{scaled}: {payments_in_words(payments)}."


def basis_lines(model: MarkovModel) -> Iterator[str]:
    for pair in model.transitions:
        yield f"Basis of {event_name(pair, model.transitions)}: {_basis(model[pair])}."


def basis_summary(model: MarkovModel) -> str:
    """One sentence, where every transition rests on the same estimate."""
    bases = {_basis(model[pair]).replace(f" of {arrow(pair)}", "") for pair in model.transitions}
    return f"The basis is {bases.pop()}." if len(bases) == 1 else " ".join(basis_lines(model))


def cover(contract: Contract) -> str:
    term = "for life" if contract.term is None else f"for {contract.term:g} years"
    return f"{term}: {payments_in_words(contract.benefits) or 'no benefits'}"


def premium_pattern(contract: Contract) -> str:
    """The words that follow the amount of a premium."""
    match list(contract.premiums):
        case []:
            return ""
        case [Annuity(amount=1) as level]:
            return _payment(level).removeprefix("1")
        case premiums:
            return f" times {payments_in_words(premiums)}"


def assumptions(priced: Valuation | RateSheet, observed: Sequence[Transition]) -> str:
    """The interest, and what a reader might take to be in the price but is not, such as an `observed` exit."""
    (contract, model, interest), used = terms_of(priced), set[object]()
    for estimate in estimates_in(model):
        used |= {*estimate.transitions} if isinstance(estimate, Fit) else {getattr(estimate, "transition", None)}
    used &= set(observed)
    exits = [arrow(pair) for pair in observed if pair not in used] * (len(model.transitions) <= len(used))
    omitted = [*exits[:4], *["expenses"] * (not contract.expenses), "any margin"]
    omitted += ["any future change in the rates"] * ("year" not in model.scales)
    return f"Interest is {interest}. The price leaves out {joined(omitted)}."


def left_out(notes: Iterable[str]) -> list[str]:
    """The notes of an estimate on experience that it did not use."""
    return [note for note in notes if note.startswith("Left out")]


def estimates_in(model: MarkovModel) -> list[object]:
    """The fits and graduations on which a basis rests."""
    return [found.estimate for found in model._estimated()]


def payments_in_words(payments: Iterable[Payment]) -> str:
    return "; ".join(map(_payment, payments))


def _timing(annuity: Annuity) -> str:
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
        text = f"{amount} a year while {states}, paid {_timing(payment)}{''.join(_in_claim(payment))}"
    elif isinstance(payment, SurrenderValue):
        text = f"{amount} of the reserve {entry}"
    elif isinstance(payment, LumpSum):
        often = payment.frequency
        text = f"{amount} {entry}, paid {f'at the end of the {_period(often)}' if often else 'at once'}"
        text += f" after a wait of {_length(payment.waiting)}" * bool(payment.waiting)
    else:
        at_term = isinstance(payment, Endowment) and not payment.at
        text = f"{amount} if {states} at the end of the term" if at_term else f"{amount} if {states}"
    if payment.onset_before is not None:
        text += f", for stays that begin in the first {_length(payment.onset_before)}"
    given = [(field, getattr(payment, field.name)) for field in fields(payment) if field.name not in _WORDED]
    others = [_term(field.name, value) for field, value in given if value != field.default and value != ()]
    return f"{text} ({', '.join(others)})" if others else text


def _in_claim(annuity: Annuity) -> Iterator[str]:
    if annuity.frequency and annuity.counted_from == "onset":
        yield " on dates that count from the onset"
    if annuity.waiting:
        yield f", after a wait of {_length(annuity.waiting)}"
    if annuity.limit is not None:
        yield f", for at most {_length(annuity.limit)} of each stay"
    if annuity.escalation is not None:
        yield f", rising by {100 * annuity.escalation:.4g}% after each year in payment"


def _length(years: float) -> str:
    """In the longest unit of which it is a whole number."""
    units = {"year": years, "month": 12 * years, "week": 52 * years}
    unit = next((unit for unit, count in units.items() if abs(count - round(count)) < 1e-6), "year")
    return f"{units[unit]:.4g} {unit}{'s' * (abs(units[unit] - 1) > 1e-6)}"


def _term(name: str, value: object) -> str:
    if name == "at" and isinstance(value, tuple):
        return f"at time {joined([f'{time:g}' for time in value])}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        times = {"start": f"after the first {_length(value)}", "stop": f"in the first {_length(value)} only"}
        return {**times, "growth": f"growing by {100 * value:.4g}% a year"}.get(name) or f"{name} {value:,.6g}"
    return f"{name.replace('_', ' ')} {shown(value)}"


def _basis(intensity: Intensity) -> str:
    if isinstance(intensity, Improved):
        return intensity._described(_basis)
    if isinstance(intensity, AtYearEnd):
        return f"{_basis(intensity._parts[0])}, acting at the end of each year"
    estimate = intensity.estimate if isinstance(intensity, Estimated) else None
    if isinstance(estimate, Fit) and isinstance(intensity, Estimated):
        fitted = fit_view(estimate)
        levels = {**fitted.given, **fitted.held_scales}
        return f"the fitted law of {arrow(fitted.transitions[intensity.transition])}{_for(levels)}"
    if isinstance(estimate, Graduation):
        return f"the graduated table of {arrow(estimate.transition)}{_for(estimate.levels)}"
    if isinstance(estimate, TwoGroups):
        return "the rate from the head counts"
    if isinstance(estimate, Graduations):
        return f"the graduated tables of {arrow(estimate.transition)}"
    if isinstance(estimate, Projection):
        return "the projection of the trend"
    return re.sub(r"<(.*?)>", r"\1", repr(intensity).partition("\n")[0]).replace(" * ", " × ")


def _for(levels: Mapping[str, object]) -> str:
    return f" for {class_name(levels)}" if levels else ""
