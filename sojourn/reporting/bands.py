"""The bands of a graduated table along one axis, as they are drawn and labelled."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sojourn._common.arrays import Floats
from sojourn.experience.views import view
from sojourn.graduation import Graduation

_SHORT_UNITS: dict[float, str] = {12: "m", 365.25 / 7: "w", 52: "w"}


@dataclass(frozen=True, eq=False)
class TableBands:
    """Bands from each of `starts` to the next. The last is drawn as wide as the one before, even if it is open."""

    axis: str
    starts: Floats
    is_open: bool

    @classmethod
    def of(cls, graduation: Graduation, axis: str) -> "TableBands":
        starts, cells = np.unique(graduation.to_frame()[axis].dropna().to_numpy(np.float64)), graduation.cells
        last = axis in cells.axes and view(cells).frame[axis].to_numpy() == starts[-1]
        return cls(axis, starts, bool(np.any(last) and np.isinf(view(cells).widths(axis)[last]).any()))

    @property
    def widths(self) -> Floats:
        steps = np.diff(self.starts)
        return np.append(steps, steps[-1] if len(steps) else 1.0)

    def ends(self, starts: ArrayLike) -> Floats:
        """Where the bands with these labels end."""
        return np.asarray((self.starts + self.widths)[np.searchsorted(self.starts, starts)])

    def label(self, start: float) -> str:
        is_last = self.is_open and start == self.starts[-1]
        return band_label(self.axis, start, np.inf if is_last else float(self.ends(start)))


def band_label(axis: str, start: float, end: float) -> str:
    """Such as "9", "5–8" or "12+", in completed years; or "3–5m", in completed months."""
    units = {1: "y" * (axis == "time_in_state")} | (_SHORT_UNITS if axis in ("duration", "time_in_state") else {})
    for per_year, unit in units.items():
        low, high = start * per_year, end * per_year
        if all(np.isinf(edge) or abs(edge - round(edge)) < 1e-4 for edge in (low, high)):
            last = "" if np.isinf(high) or high - low < 1.5 else f"–{high - 1:.0f}"
            return f"{low:.0f}{last}{unit}{'+' if np.isinf(high) else ''}"
    return f"{round(start, 2):g}" + ("+" if np.isinf(end) else f" to {round(end, 2):g}")


def round_labels(labels: ArrayLike, most: int, first: int = 0) -> Floats:
    """At most about `most` of these labels: the `first` few, and then round numbers if there are enough of them."""
    every = np.unique(np.asarray(labels, dtype=float))
    for step in (0, 5, 10):
        chosen = every[(np.arange(len(every)) < first) | (every % step == 0)] if step else every
        if min(len(every), first + 3) <= len(chosen) <= most:
            return chosen
    return np.unique(np.quantile(every, np.linspace(0, 1, most), method="nearest"))
