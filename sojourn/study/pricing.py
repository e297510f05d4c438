"""[rate_sheet]: the contract's premiums for every class. [difference]: this study's basis against the last one."""

from collections.abc import Mapping
from typing import Any

from sojourn.models.markov import MarkovModel
from sojourn.study import bases
from sojourn.study.keys import Levels, TomlSection
from sojourn.study.steps import Valuing
from sojourn.tables import Difference, difference
from sojourn.tables.differences import with_premiums
from sojourn.valuation import RateSheet, rate_sheet


class PricingByClass:
    """The `ages`, and any `terms` and levels `given`. The rest is that of [contract]."""

    def __init__(self, section: TomlSection, valuing: Valuing | None) -> None:
        self._section, self.ages = section, _ages(section)
        self._options = {"terms": section.get("terms", list[float]), "given": section.get("given", Levels)}
        section.close()
        if valuing is None:
            raise section.error("needs a [contract] to price")
        self._valuing = valuing

    def run(self, estimates: Mapping[str, Any]) -> RateSheet:
        model, valuing = self._valuing.basis(estimates), self._valuing
        with self._section.blamed():
            return rate_sheet(valuing.contract, model, self.ages, **valuing.pricing_options, **self._options)


class Comparing:
    """The `old` basis, and the `new` one if it is not the study's own. Premiums are those of [contract], at `ages`."""

    def __init__(self, section: TomlSection, valuing: Valuing | None, sheet: PricingByClass | None) -> None:
        self._section, self._valuing = section, valuing
        self._old = bases.basis(section, "old", {}, required=True)
        self._new, self._year = section.get("new", bases.Spec), section.get("year", float, valuing and valuing.year)
        self._ages = _ages(section) or (sheet.ages if sheet else None) or (valuing.age if valuing else None)
        section.close()

    def run(self, estimates: Mapping[str, Any]) -> Difference:
        name = self._new or ("graduation" if "graduation" in estimates else "fit")
        is_own = isinstance(name, str) and name in bases.ESTIMATES
        new = estimates.get(name) if self._new is None else bases.basis(self._section, "new", estimates)
        if new is None:
            raise self._section.error("is missing, and there is no [model] or [graduation] to stand in", "new")
        with self._section.blamed():
            found = difference(new, self._old, year=self._year)
        if (valuing := self._valuing) is None:
            return found
        pair = [new, self._old]
        if is_own and _uses(model := valuing.basis(estimates), new):  # so that any trend and other causes stay
            pair = [model, valuing.basis({**estimates, name: self._old})]
        with self._section.blamed():
            return with_premiums(found, pair, valuing.contract, self._ages, **valuing.pricing_options)


def _uses(model: MarkovModel, estimate: object) -> bool:
    return any(found.estimate is estimate for found in model._estimated())


def _ages(section: TomlSection) -> list[float] | None:
    """A list, or every `step` years from the `first` to the `last`."""
    given = section.get("ages", list[float] | dict[str, int])
    if not isinstance(given, dict):
        return None if given is None else list(given)
    span = section.inner("ages", given)
    first, last, step = (
        span.get("first", int, required=True),
        span.get("last", int, required=True),
        span.get("step", int, 1),
    )
    span.close()
    if not (0 <= first <= last <= 150 and step > 0):
        raise section.error("must rise from first to last, by a positive step", "ages")
    return list(range(first, last + 1, step))
