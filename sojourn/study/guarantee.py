"""[guarantee]: the market cost of the guarantees on one unit-linked policy, or on a file of them."""

from collections.abc import Mapping
from typing import Any, get_type_hints

from sojourn._common.arrays import Floats
from sojourn._common.warning import warn
from sojourn._files.sources import whole
from sojourn._files.style import FileOptions, Style
from sojourn.contingencies import Guarantee, guarantee
from sojourn.experience.readers.audit import Audit
from sojourn.models.markov import as_model
from sojourn.study import bases
from sojourn.study.keys import TomlSection, parameters

_BY_POLICY = ("age", "term", "fund", "guarantee", "volatility", "charge", "growth", "duration", "year")


class Guaranteeing:
    """The arguments of `guarantee`. With a `file` of policies, a number may be replaced by the name of a column."""

    def __init__(self, section: TomlSection) -> None:
        self._section, known = section, parameters(guarantee)
        needed = {name: known[name][1] and name != "term" for name in _BY_POLICY}
        self._numbers = {name: section.get(name, float | str, required=needed[name]) for name in _BY_POLICY}
        self._options = section.arguments(guarantee, skip=[*_BY_POLICY, "basis", "lapse", "interest"])
        self._options["interest"] = section.get("interest", float | dict[str, Any], required=True)
        section.get("basis", bases.Spec)
        section.get("lapse", bases.Spec)
        self._given = section.get("given", dict[str, str | float | bool], {})
        file = section.get("file", str)
        self._file = file and section.path(file)
        written = {name: section.get(name, kind) for name, kind in get_type_hints(FileOptions).items()}
        self._written = {name: option for name, option in written.items() if option is not None}
        section.close()
        self._columns = {name: column for name, column in self._numbers.items() if isinstance(column, str)}
        if self._columns and not file:
            raise section.error("names a column, so [guarantee] needs a file of policies", next(iter(self._columns)))
        if file and not self._columns:
            raise section.error('is not used: name its columns, as in fund = "premium"', "file")

    def run(self, estimates: Mapping[str, Any]) -> Guarantee:
        numbers = {name: given for name, given in self._numbers.items() if given is not None or name == "term"}
        numbers |= self._read_columns()
        models = self._models(estimates)
        with self._section.blamed():
            return guarantee(**models, **numbers, **self._options)

    def _read_columns(self) -> dict[str, Floats]:
        if not self._columns:
            return {}
        with self._section.blamed():
            style = Style.of(**self._written)
            audit = Audit(whole(self._file, list(dict.fromkeys(self._columns.values())), style))
            found = {name: audit.numbers(column, negative=name == "growth") for name, column in self._columns.items()}
            audit.insist()
        for warning in style.warnings:
            warn(warning)
        return found

    def _models(self, estimates: Mapping[str, Any]) -> dict[str, Any]:
        """The `basis` and any `lapse`, at the levels `given` to their rating factors."""
        section = self._section
        found = {name: bases.basis(section, name, estimates) for name in ("basis", "lapse")}
        if found["basis"] is None:
            raise section.error('is missing: name the mortality, such as "fit", "graduation" or a table', "basis")
        models = {}
        for name, basis in found.items():
            if basis is not None:
                with section.blamed(name):
                    models[name] = as_model(basis)
        factors = dict.fromkeys(factor for model in models.values() for factor in model._factors)
        bases.check_given(section, factors, self._given)
        if "trend" in estimates and "year" not in models["basis"].scales:
            warn("The guarantee's basis does not use the [trend]: write improved = true in it.")
        with section.blamed("given"):
            return {name: model._given(self._given) for name, model in models.items()}
