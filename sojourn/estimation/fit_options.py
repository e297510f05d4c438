"""The options of a fit, and the checks that they suit one another and the experience."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn._common.arrays import number
from sojourn._common.labels import State, listing
from sojourn.errors import DataError, ModelError
from sojourn.experience.cells import Cells
from sojourn.experience.panel import Panel
from sojourn.experience.spells import Spells
from sojourn.experience.streaming import Scan
from sojourn.models.formula import formula_columns


@dataclass(frozen=True, eq=False)
class FitOptions:
    """The arguments of `fit`, which explains them. `lone` is true if the model was a law on its own."""

    lone: bool
    to: State | None
    state: State | None
    method: str
    factors: str | Mapping[Any, str] | None
    base: Mapping[str, Any]
    fixed: Mapping[str, float]
    shared: Sequence[str | Sequence[str]]
    amounts: bool
    weights: str | None
    information: str
    variance: str
    variance_ratio: float
    start: Mapping[str, float]

    @property
    def formulas(self) -> list[str]:
        formulas = self.factors.values() if isinstance(self.factors, Mapping) else [self.factors]
        return [formula for formula in formulas if formula is not None]

    @property
    def columns(self) -> tuple[str, ...]:
        """The names in the formulas."""
        return tuple(dict.fromkeys(name for formula in self.formulas for name in formula_columns(formula)))

    def check(self, data: object) -> None:
        if not isinstance(data, Spells | Panel | Cells | Scan):
            raise DataError(
                f"a fit needs experience from read_spells, read_policies, read_panel or read_cells, "
                f"not {type(data).__name__}"
            )
        if number(self.variance_ratio, "variance_ratio") <= 0:
            raise ModelError(f"variance_ratio must be positive, not {self.variance_ratio}", argument="variance_ratio")
        if self.variance_ratio != 1 and self.variance in ("sandwich", "quasi"):
            raise ModelError(
                f"variance={self.variance!r} estimates what variance_ratio would give: use one of them",
                advice={"variance": self.variance},
                argument="variance",
            )
        if (self.method != "likelihood" or self.variance == "quasi") and not isinstance(data, Cells):
            raise ModelError("minimum chi-square and variance='quasi' work on cells: tabulate the records first")
        if not isinstance(self.amounts, bool | np.bool_) or (self.amounts and self.weights is not None):
            raise ModelError(
                "amounts is True or False; to weight by another column, give its name as weights= instead",
                argument="amounts",
                advice={"weights": ...},
            )
        if self.amounts and self.method != "likelihood":
            raise ModelError("chi-square is for counts: fit amounts by the likelihood")
        if unused := set(self.base) - set(self.columns):
            raise ModelError(f"base names {listing(sorted(unused))}, which the factors do not use", argument="base")
