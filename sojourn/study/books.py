"""Valuing a file of policies on the contract of a study file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sojourn._files.sources import source_files
from sojourn._files.storage import check_outputs
from sojourn.errors import DataError
from sojourn.models import MarkovModel
from sojourn.study import bases
from sojourn.study.chain import StudyPlan
from sojourn.study.keys import TomlSection
from sojourn.study.steps import Valuing
from sojourn.valuation import Book, value_portfolio


class ContractFile:
    """The [contract] of a study, or one that stands alone. `interest` replaces its own."""

    def __init__(self, study: Path, interest: float | None) -> None:
        top = TomlSection.load(study)
        valuing = Valuing(top.section("contract"), single=False) if "contract" in top else None
        self._plan = StudyPlan(top) if "data" in top or "two_groups" in top else None
        top.section("portfolio")  # the command names its own file
        top.close()
        if valuing is None:
            raise top.error("is missing", "contract")
        if interest is None and valuing.interest is None:
            raise DataError("no interest is given: write contract.interest, or give --interest", file=str(study))
        valuing.interest = valuing.interest if interest is None else interest
        self.valuing, self.inputs = valuing, top.inputs

    def basis(self) -> MarkovModel:
        """The contract's basis, for which a study with data is estimated."""
        plan = self._plan
        return self.valuing.basis(plan.estimates(drop_invalid=False, scheduler=None, progress=None) if plan else {})


def value_book(
    policies: Path,
    study: Path,
    *,
    basis: str | None,
    interest: float | None,
    variance: bool | None,
    outputs: Sequence[Path | None],
    **options: Any,
) -> Book:
    """`basis`, `interest`, `variance` and a valuation date replace the contract's own.

    A study with data is estimated first. The other options are those of `value_portfolio`.
    """
    file = ContractFile(study, interest)
    model = bases.named(basis, TomlSection({}, Path(study.name), inputs=file.inputs), {}) if basis else file.basis()
    check_outputs(outputs, [*file.inputs, *source_files(policies)])
    valuing = file.valuing
    year = None if options.get("valuation_date") else valuing.year
    options["variance"] = valuing.variance if variance is None else variance
    return value_portfolio(valuing.contract, model, policies, interest=valuing.interest, year=year, **options)
