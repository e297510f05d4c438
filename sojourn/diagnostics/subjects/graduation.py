"""A graduation as the diagnostics see it."""

from sojourn._common.arrays import Floats
from sojourn.diagnostics.subjects.cell_estimate import CellEstimateSubject
from sojourn.graduation import Graduation
from sojourn.graduation.view import GraduationView


class GraduationSubject(CellEstimateSubject):
    basis: Graduation

    @property
    def fitted_events(self) -> Floats:
        return GraduationView(self.basis).expected

    def log_rate_root(self) -> Floats:
        return GraduationView(self.basis).log_rate_root()
