"""[portfolio]: a file of policies or open claims, valued on the study's contract."""

from collections.abc import Mapping
from typing import Any, get_type_hints

from sojourn._files.sources import source_files
from sojourn._files.style import FileOptions
from sojourn.errors import DataError
from sojourn.study.advice import as_keys
from sojourn.study.keys import Levels, TomlSection
from sojourn.study.steps import Valuing
from sojourn.valuation import Book, value_portfolio

_FROM_ELSEWHERE = ["contract", "model", "source", "interest", "year", "variance", "out", "where", "columns"]


class Reserving:
    """The `file`, and the options of `value_portfolio`. The payments, basis and interest are those of [contract]."""

    def __init__(self, section: TomlSection, valuing: Valuing | None) -> None:
        if valuing is None:
            raise section.error("needs a [contract], whose payments it values")
        self._section, self._valuing = section, valuing
        file = section.get("file", str, "", required=True)
        kinds = get_type_hints(FileOptions) | {"where": Levels, "columns": dict[str, str]}
        self._options = section.arguments(value_portfolio, skip=_FROM_ELSEWHERE)
        self._options |= {name: given for name, kind in kinds.items() if (given := section.get(name, kind)) is not None}
        section.close()
        self._source = section.beside(file)
        with section.blamed("file"):
            section.inputs += source_files(self._source)

    def run(self, estimates: Mapping[str, Any]) -> Book:
        valuing, model = self._valuing, self._valuing.basis(estimates)
        year = None if "valuation_date" in self._options else valuing.year
        options = {"interest": valuing.interest, "year": year, "variance": valuing.variance, **self._options}
        try:
            return value_portfolio(valuing.contract, model, self._source, **options)
        except DataError as error:
            if error.row is not None:  # the policy is at fault, and not the study
                cause = as_keys(error, error.cause)
                raise DataError(cause, file=error.file, row=error.row, column=error.column) from error
            with self._section.blamed():
                raise
