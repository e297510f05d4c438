"""What the other packages may read of a graduation, beyond its public members."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from sojourn._common.arrays import Floats
from sojourn.experience.cells import Cells
from sojourn.graduation.result import Graduated


@dataclass(frozen=True)
class GraduationView:
    """Arrays have an entry for each row of `graduation.cells`."""

    graduation: Graduated

    @property
    def expected(self) -> Floats:
        """The events that the table expects; on the initial exposure, where there is one."""
        return self.graduation._expected

    def log_rate_root(self) -> Floats:
        """B such that BB' is the covariance of the rows' log forces, with the variance ratio included."""
        return self.graduation._log_rate_root()

    @property
    def source(self) -> Cells:
        """The experience in `graduation.cells` as it was before `pooled_axes` were summed away."""
        return self.graduation._source

    @property
    def pooled_axes(self) -> tuple[str, ...]:
        """The axes of `source` that the table lacks and that have more than one level."""
        frame = self.source.to_frame()
        lacking = (axis for axis in self.source.axes if axis not in self.graduation.cells.axes)
        return tuple(axis for axis in lacking if frame[axis].nunique() > 1)

    @property
    def ratio_origin(self) -> Literal["given", "lives", "estimated"] | None:
        """Whether the variance ratio was given, known from the lives or estimated from the residuals; None if it is
        1 for want of any of these."""
        problem, ratio = self.graduation._problem, self.graduation.variance_ratio
        if problem.options.variance_ratio is not None:
            return None if ratio == 1 else "given"
        return "estimated" if ratio > problem.least_ratio else "lives" if problem.duplicate_ratio else None

    @property
    def duplicate_ratio(self) -> float | None:
        """The variance ratio that the lives' several policies cause; None if the lives are not known."""
        return self.graduation._problem.duplicate_ratio

    @property
    def ordering_cost(self) -> float:
        """What the orderings add to the penalised deviance."""
        return float(self.graduation._surface.constraint_deviance)

    @property
    def is_misfit(self) -> bool:
        """Whether the variance ratio was estimated, and is beyond what duplicates explain."""
        return self.graduation._problem.is_misfit(self.graduation.variance_ratio, self.graduation.edf)

    @property
    def breaks(self) -> Mapping[str, tuple[float, ...]]:
        """For each axis with jumps, given or found, the labels of the cells that follow a jump."""
        jumps = self.graduation._problem.jumps
        return {
            self.graduation._named(axis): tuple(
                sorted({edge for jump in jumps if jump.axis == axis for edge in jump.edges})
            )
            for axis in dict.fromkeys(jump.axis for jump in jumps)
        }
