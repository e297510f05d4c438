"""A standard table, or any other intensity, read into the cells of a table."""

from collections.abc import Mapping

import numpy as np

from sojourn._common.arrays import Bools, Floats
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.estimation.age_bases import on_own_basis
from sojourn.graduation.problem import GraduationProblem
from sojourn.models.estimate import Estimated
from sojourn.models.intensity import Intensity, rewrite
from sojourn.tables.table import Bounded

_LEAST_RATE = 1e-8


class _Ending(Intensity):
    """A table within a formula, with NaN off its range in place of an error."""

    def __init__(self, table: Bounded) -> None:
        self._table = table

    @property
    def scales(self) -> frozenset[str]:
        return self._table.scales

    @property
    def _knots(self) -> Mapping[str, Floats]:
        return self._table._knots

    @property
    def _closing_age(self) -> float:
        return self._table._closing_age

    def _rate(self, clock: Clock) -> Floats:
        return self._table._lookup(clock)

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        return self._table._accumulated(clock, years)

    def __repr__(self) -> str:
        return repr(self._table)


def log_rates_of(basis: Intensity, problem: GraduationProblem, cells: Bools, role: str) -> Floats:
    """The log rates of some cells, on the experience's basis of age. NaN stands above the age at which a table ends."""
    basis = basis._point() if isinstance(basis, Estimated) else basis
    own, wanted = getattr(basis, "age_basis", None), problem.cells.age_basis
    if own not in (None, wanted) and problem.cells._has_ages:
        if not hasattr(basis, "on_age_basis"):
            raise ModelError(f"the {role} is by age {own} birthday and the cells by age {wanted}: tabulate them alike")
        basis = basis.on_age_basis(wanted)
    if own is None and not isinstance(basis, Bounded):  # a formula, which may have tables among its parts
        converted, _ = on_own_basis([basis], problem.cells)
        (basis,) = rewrite(converted, lambda part: _Ending(part) if isinstance(part, Bounded) else part)
    rates = np.full(problem.layout.size, np.nan)
    rates[cells] = problem.layout.mean_rates(basis, cells, 0.0 if hasattr(basis, "age_basis") else problem.lead)
    known, ages = np.isfinite(rates), problem.ages
    if (missing := cells & ~known & ((ages <= ages[known].max(initial=-np.inf)) | ~known.any())).any():
        place = ", ".join(f"{axis} {labels[missing][0]:g}" for axis, labels in problem.layout.labels.items())
        raise ModelError(
            f"the {role}, {basis!r}, has no rate at {place.removeprefix('issue_age nan, ')}: "
            "keep to its range with cells.where(...), or extend it"
        )
    return np.log(np.maximum(np.where(known, rates, np.nan), _LEAST_RATE))
