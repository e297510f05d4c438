"""The bands of a graduated table along one axis, as they are drawn and labelled."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sojourn._common.arrays import Floats
from sojourn.experience.views import view
from sojourn.graduation import Graduation


@dataclass(frozen=True, eq=False)
class TableBands:
    """Bands from each of `starts` to the next. The last is drawn as wide as the one before, even if it is open."""

    starts: Floats
    is_open: bool

    @classmethod
    def of(cls, graduation: Graduation, axis: str) -> "TableBands":
        starts, cells = np.unique(graduation.to_frame()[axis].dropna().to_numpy(np.float64)), graduation.cells
        last = axis in cells.axes and view(cells).frame[axis].to_numpy() == starts[-1]
        return cls(starts, bool(np.any(last) and np.isinf(view(cells).widths(axis)[last]).any()))

    @property
    def widths(self) -> Floats:
        steps = np.diff(self.starts)
        return np.append(steps, steps[-1] if len(steps) else 1.0)

    def ends(self, starts: ArrayLike) -> Floats:
        """Where the bands with these labels end."""
        return np.asarray((self.starts + self.widths)[np.searchsorted(self.starts, starts)])

    def label(self, start: float) -> str:
        """Such as "9", "5-8" or "12+". Like the table, a label counts completed years."""
        end = float(self.ends(start))
        if self.is_open and start == self.starts[-1]:
            return f"{start:.4g}+"
        return f"{start:.4g}-{end - 1:.4g}" if end - start > 1.5 else f"{start:.4g}"
