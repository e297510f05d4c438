"""A standard table, or any other intensity, read into the cells of a table."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from sojourn._common.arrays import Bools, Floats
from sojourn._common.labels import listing
from sojourn._common.time_scales import Clock
from sojourn.errors import ModelError
from sojourn.estimation.age_bases import on_own_basis
from sojourn.experience.cells import Cells
from sojourn.experience.subcells import rate_periods, subcells
from sojourn.experience.views import view
from sojourn.graduation.classes import ClassLayout
from sojourn.graduation.layouts import SelectLayout
from sojourn.graduation.problem import GraduationProblem
from sojourn.models.estimate import Estimated, open_factors, with_levels
from sojourn.models.intensity import Intensity, components, rewrite
from sojourn.tables import SelectTable
from sojourn.tables.table import Bounded

_LEAST_RATE = 1e-8


class _WithStandIns(Intensity):
    """A table with NaN off its range, in place of an error.

    Where it lacks an issue age or an ultimate rate, the nearest duration at that attained age stands in, up to `years`
    away. If its ages are `converted`, the year before its first age is needed too, and takes the first age's rate.
    """

    def __init__(self, table: Bounded, years: int, *, converted: bool) -> None:
        self._table = table
        shifts = sorted(range(-years, years + 1), key=abs) if "duration" in table.scales else [0]
        self._moves = [(older, later) for older in range(1 + converted) for later in shifts]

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
        return self._filled(lambda at, _: self._table._lookup(at), clock, np.zeros(clock.shape))

    def _integral(self, clock: Clock, years: Floats) -> Floats:
        for scale in self.scales:
            clock.read(scale)  # refuses a scale that the cells lack
        return self._filled(self._table._accumulated, clock, np.broadcast_to(years, clock.shape))

    def _filled(self, read: Callable[[Clock, Floats], Floats], clock: Clock, years: Floats) -> Floats:
        values = np.full(clock.shape, np.nan)
        for older, later in self._moves:
            if not (empty := np.isnan(values)).any():
                break
            at = clock[empty]
            age = None if at.age is None else at.age + older
            duration = None if at.duration is None else np.maximum(at.duration + later, 0.0)
            values[empty] = read(Clock(age, duration, at.year), years[empty])
        return values


def log_rates_of(basis: Intensity, problem: GraduationProblem, cells: Bools, role: str) -> Floats:
    """The log of the mean force in some of the table's cells. NaN stands above the age at which a table ends."""
    if isinstance(layout := problem.layout, ClassLayout):
        each = (with_levels([basis], levels)[0] for levels in layout.classes.combinations())
        return np.concatenate([log_rates_of(own, problem.one_table, cells[layout.cells_of(0)], role) for own in each])
    if factors := open_factors([basis]):
        raise ModelError(
            f"the {role} differs by {listing(factors)}: graduate by those classes, or keep the cells of one",
            argument=role,
            advice={"classes": list(factors)},
        )
    basis = basis._point() if isinstance(basis, Estimated) else basis
    if isinstance(basis, SelectTable) and "duration" not in problem.cells.axes:
        basis = basis.ultimate
    rates = np.where(cells, _mean_forces(basis, problem), np.nan)
    known, ages = np.isfinite(rates), problem.ages
    if (missing := cells & ~known & ((ages <= ages[known].max(initial=-np.inf)) | ~known.any())).any():
        place = ", ".join(f"{axis} {labels[missing][0]:g}" for axis, labels in problem.layout.labels.items())
        raise ModelError(
            f"the {role}, {basis!r}, has no rate at {place.removeprefix('issue_age nan, ')}: "
            "keep to its range with cells.where(...), or extend it",
            argument=role,
        )
    return np.log(np.maximum(np.where(known, rates, np.nan), _LEAST_RATE))


def _mean_forces(basis: Intensity, problem: GraduationProblem) -> Floats:
    """The force of each cell at the exact ages that its labels stand for, integrated over a year at most."""
    settled, own = 0, (problem.cells.age_basis, problem.cells.age_meaning)
    if isinstance(problem.layout, SelectLayout):
        settled = max(problem.layout.period, *(getattr(part, "select_period", 0) for part in components([basis])))

    def with_stand_ins(part: Intensity) -> Intensity:
        if not isinstance(part, Bounded):
            return part
        return _WithStandIns(part, settled, converted=part._age_labels not in (None, own))

    cells = _table_cells(problem, settled)
    (exact,) = rewrite(on_own_basis([basis], cells)[0], with_stand_ins)
    points = subcells(cells, exact._knots, whole_periods=True)
    period = rate_periods(cells)[points.row]
    start = points.clock.advance(-period / 2).map(lambda time: np.maximum(time, 0.0))
    return points.means(exact._integral(start, period) / period, len(cells))


def _table_cells(problem: GraduationProblem, settled: int) -> Cells:
    """The table's cells on the axes of the experience. The ultimate column is read at the duration `settled`."""
    layout = problem.layout
    frame = pd.DataFrame(layout.columns())
    if isinstance(layout, SelectLayout):
        duration = layout.labels.get("duration", np.zeros(layout.size))
        frame["duration"] = np.where(duration < layout.period, duration, settled)
        frame["issue_age"] = frame["age"] - frame["duration"]
    exposure = problem.incidence.T @ problem.counts.exposure
    return view(problem.cells).with_frame(frame.assign(state=0, to=1, exposure=exposure))
