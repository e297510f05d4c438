"""A graduation as the diagnostics see it."""

from collections.abc import Mapping, Sequence

from sojourn._common.arrays import Floats
from sojourn.diagnostics.battery.variance import VarianceRatio
from sojourn.diagnostics.subjects.cell_estimate import CellEstimateSubject
from sojourn.experience.cells import Cells
from sojourn.graduation import Graduation, Graduations
from sojourn.graduation.view import GraduationView

_NOTABLE_COST = 3.84  # orderings that add less to the deviance, the 5% point of chi-square, cannot fail a table


class GraduationSubject(CellEstimateSubject):
    basis: Graduation | Graduations

    @property
    def own_experience(self) -> Cells:
        """With any axes that the table pooled, so that they can be tested."""
        graduation = GraduationView(self.basis)
        return graduation.source if graduation.pooled_axes else self.basis.cells

    @property
    def by_amounts(self) -> bool:
        return self.basis.by_amounts

    @property
    def own_axes(self) -> tuple[str, ...]:
        return self.basis.cells.axes

    @property
    def breaks(self) -> Mapping[str, Sequence[float]]:
        return GraduationView(self.basis).breaks

    @property
    def advice(self) -> tuple[str, ...]:
        if GraduationView(self.basis).ordering_cost < _NOTABLE_COST:
            return ()
        return ("The orderings hold the table away from the data, and may be the cause: try ordering='none'.",)

    @property
    def variance_ratio(self) -> VarianceRatio:
        graduation = GraduationView(self.basis)
        if graduation.ratio_origin not in ("given", "estimated"):
            return VarianceRatio()
        return VarianceRatio(self.basis.variance_ratio, graduation.ratio_origin == "estimated", graduation.is_misfit)

    @property
    def fitted_events(self) -> Floats:
        return GraduationView(self.basis).expected

    def log_rate_root(self) -> Floats:
        return GraduationView(self.basis).log_rate_root()
