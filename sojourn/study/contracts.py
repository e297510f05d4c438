"""The payments of the [contract] section."""

from collections.abc import Mapping
from typing import Literal

from sojourn.study.keys import TomlSection
from sojourn.valuation import Annuity, Endowment, LumpSum, SurrenderValue
from sojourn.valuation.contract import KINDS
from sojourn.valuation.payment_base import Payment

_PAYMENTS: Mapping[str, type[Payment]] = {
    "annuity": Annuity,
    "lump_sum": LumpSum,
    "endowment": Endowment,
    "surrender_value": SurrenderValue,
}


def payments(section: TomlSection) -> dict[str, list[Payment]]:
    """The benefits, premiums and expenses."""
    found = {kind: [_payment(item) for item in section.sections(kind)] for kind in KINDS}
    if not any(found.values()):
        section.lacks("is missing", "benefits")
    return found


def _payment(section: TomlSection) -> Payment:
    name = section.get("type", Literal[tuple(_PAYMENTS)])
    if name is None:
        raise section.error(f"is missing; write one of {', '.join(_PAYMENTS)}", "type")
    options = section.arguments(_PAYMENTS[name])
    section.close()
    with section.blamed():
        return _PAYMENTS[name](**options)
