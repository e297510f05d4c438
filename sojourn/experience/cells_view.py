"""What the other packages may read of cells; see `views`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.ages import AGE_LEAD
from sojourn._common.arrays import SAME_TIME, Bools, Floats, Ints
from sojourn._common.labels import Transition, label_key
from sojourn.experience import cell_files
from sojourn.experience.axes import Attained
from sojourn.experience.cell_frames import edges
from sojourn.experience.cells import Cells
from sojourn.experience.initial_exposure import rate_scale


@dataclass(frozen=True)
class CellsView:
    """Arrays with an entry for each row of the cells, which is one cell and one transition."""

    cells: Cells

    @property
    def selection(self) -> dict[str, list[Any]]:
        """The labels that `where` kept on each axis that it was given, even if the axis was then summed away."""
        return self.cells._selection

    @property
    def frame(self) -> pd.DataFrame:
        """`to_frame()` without the copy."""
        return self.cells._frame

    @property
    def attained(self) -> Attained:
        """Whether an age axis moves on at birthdays or at policy anniversaries."""
        return self.cells._attained

    @property
    def attained_is_stated(self) -> bool:
        """Whether the source said when ages move on. If not, `attained` is only the default."""
        return self.cells._attained_is_stated

    @property
    def has_ages(self) -> bool:
        """Whether age, issue age or onset age is an axis."""
        return self.cells._has_ages

    @property
    def time_axes(self) -> list[str]:
        """The axes that are times and not factors."""
        return self.cells._time_axes

    @property
    def every_exit(self) -> bool:
        """Whether a transition without rows had no events. This is false once exits have been filtered out."""
        return self.cells._every_exit

    def column(self, name: str) -> pd.Series:
        """An axis or a measure, in any spelling. An axis of levels is never numeric, even if its labels are."""
        column = self.cells._column(name)
        return (
            column.astype("category") if column.name in self.cells._categorical and column.dtype != object else column
        )

    def widths(self, axis: str) -> Floats:
        """The width in years of each row's cell on a time axis; infinite for an open band."""
        return self.cells._widths(axis)

    def duplicate_ratio(self, transition: Transition, amounts: bool = False) -> float | None:
        """The variance ratio due to lives with several policies, or None if the records had no `id=`.

        It is that of all the records that were tabulated, whichever of their cells are kept.
        """
        duplicates = self.cells._duplicates
        return None if duplicates is None else duplicates.ratio(transition, amounts)

    def anniversary_heaping(self, transition: Transition) -> str | None:
        """A warning to give if events heap where the cells' years begin and end, so that q would be materially wrong.

        That is on anniversaries, birthdays or 1 January. Initial exposure is wrong only in years that the window cuts.
        """
        cells, rows, scale = self.cells, self.frame, rate_scale(self.time_axes, self.attained)
        if (months := cells._event_months) is None or not months.heaped_share(transition, scale):
            return None
        for end, wanted in zip(("state", "to"), map(label_key, transition), strict=True):
            rows = rows[rows[end].isin([label for label in rows[end].unique() if label_key(label) == wanted])]
        if rows.empty:
            return None
        lower, upper = edges(rows, scale) if scale in cells.axes else (np.zeros(len(rows)), np.full(len(rows), np.inf))
        lead = AGE_LEAD[cells.age_basis] if scale == "age" else 0.0
        is_midway = lead % 1 > 0
        if "initial_exposure" in rows:
            if is_midway or (upper - lower < 1 - SAME_TIME).all():
                return None
            return months.cut_years_warning(transition, scale, (lower.min() - lead, upper.max() - lead))
        by_year = rows.groupby((lower + SAME_TIME) // 1)[["events", "exposure"]].sum()
        events, exposure = by_year.query("exposure > 0").to_numpy().T
        typical = np.average(events / exposure, weights=events) if events.any() else 0.0
        return months.central_exposure_warning(transition, float(typical), [scale], is_midway=is_midway)

    def take(self, rows: Bools | Ints) -> Cells:
        """Some of the rows, by mask or by position."""
        return self.cells._take(rows)

    def with_frame(self, frame: pd.DataFrame) -> Cells:
        """Cells with the same meaning and these rows, which are not checked."""
        return self.cells._with(_frame=frame)

    def document(self) -> dict[str, Any]:
        """The cells as plain data, for `cells_from_document`."""
        return cell_files.to_document(self.cells)

    def file_frame(self) -> pd.DataFrame:
        """The frame to write, with the columns that `read_cells` needs to give its ages the same meaning."""
        return self.cells._file_frame()
