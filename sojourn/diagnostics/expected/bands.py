"""Bands of a numeric column or a time axis, for tables of actual against expected events."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from sojourn._common.arguments import choice
from sojourn._common.arrays import SAME_TIME, Floats, floats
from sojourn._common.time_scales import FIXED_SCALES, TIME_AXES
from sojourn.diagnostics.expected.cells import ExpectedCells, band_label
from sojourn.errors import ModelError
from sojourn.experience import cell_frames
from sojourn.experience.axes import MISSING, axis_names, band_edges, whole_if_possible
from sojourn.experience.cell_frames import ENDS
from sojourn.experience.lexis.axis_breaks import AxisBreaks
from sojourn.experience.readers.options import PER_YEAR

Period: TypeAlias = Literal["years", "quarters", "months", "weeks"]
Bands: TypeAlias = Mapping[str, Sequence[float] | Period]


@dataclass(frozen=True, eq=False)
class Banding:
    """The bands of one axis: from each of the lower `edges`, or one for each `period`."""

    axis: str
    edges: Floats
    period: str = ""

    @classmethod
    def of(cls, axis: str, given: Sequence[float] | str) -> "Banding":
        if axis in TIME_AXES and isinstance(given, str):
            return cls(axis, np.zeros(0), choice(given, f"the bands of {axis}, unless edges,", get_args(Period)))
        if axis in TIME_AXES:
            return cls(axis, band_edges(given, axis))
        edges = np.zeros(0) if isinstance(given, str) else floats(given, f"the bands of {axis}")
        if edges.ndim != 1 or not np.isfinite(edges).any() or not (edges[1:] > edges[:-1]).all():
            cause = f"the bands of {axis} must be rising lower edges, such as [0, 100000, 1000000], not {given!r}"
            raise ModelError(cause, argument="bands")
        return cls(axis, np.union1d(-np.inf, edges[edges < np.inf]))

    @property
    def _per_year(self) -> float:
        """A week in state is 1/52 of a year, as in claim tables."""
        return 52.0 if (self.axis, self.period) == ("time_in_state", "weeks") else PER_YEAR[self.period]

    @property
    def breaks(self) -> AxisBreaks:
        """Where to cut spells on a time axis. Years serve wherever they can be added up into the bands."""
        if self.period:
            return AxisBreaks.of(1 / self._per_year)
        return AxisBreaks(bands=self.edges if (self.edges % 1).any() and self.axis not in FIXED_SCALES else None)

    def lower_edges(self, column: pd.Series) -> pd.Series:
        """The lower edge of the band of each value of a column."""
        values = column.astype(object) if isinstance(column.dtype, pd.CategoricalDtype) else column
        numbers = pd.to_numeric(values, errors="coerce").to_numpy(np.float64, na_value=np.nan)
        blank = values[np.isnan(numbers)]
        if len(texts := blank[blank.notna() & (blank != MISSING)]):
            cause = f"only numbers can be put in bands, but {self.axis} holds {str(texts.iloc[0])!r}"
            raise ModelError(cause, argument="bands")
        edges = self.edges[np.searchsorted(self.edges, numbers, side="right") - 1]
        return pd.Series(np.where(np.isnan(numbers), np.nan, edges), column.index)

    def applied(self, cells: ExpectedCells) -> ExpectedCells:
        """The cells with each labelled by its band. Those of one band are left to be summed."""
        (axis,), frame = cells.spelt([self.axis]), cells.frame
        if axis not in TIME_AXES:
            return replace(cells, frame=frame.assign(**{axis: self._named(self.lower_edges(frame[axis]))}))
        edges = self.edges
        if self.period:
            ends, count = np.append(cells[axis], cells[ENDS[axis]]), self._per_year
            edges = np.arange(np.ceil(count * ends[np.isfinite(ends)].max(initial=0) - SAME_TIME) + 1) / count
        frame = cell_frames.banded(frame, axis, edges)
        return replace(cells, frame=frame.assign(**{axis: whole_if_possible(frame[axis])}))

    def time_label(self, low: float, end: float) -> str:
        """Such as "5-9", "before 2015", "week 3" or "2020 Q1". Periods count from 1."""
        if self.axis == "year" and low == 0:
            return f"before {end:g}"
        if self.period in ("", "years") or np.isinf(end) or self.axis.endswith("age"):
            return band_label(low, end)
        if self.axis != "year":
            return f"{self.period[:-1]} {round(low * self._per_year) + 1}"
        year, part = divmod(low + SAME_TIME, 1)
        return f"{year:.0f} {self.period[0].upper()}{int(part * self._per_year) + 1}"

    def _named(self, lower: pd.Series) -> pd.Categorical:
        shown = [f"{edge:,.12g}" for edge in self.edges[1:]]
        inner = (f"{low} to under {high}" for low, high in pairwise(shown))
        codes = np.where(lower.isna(), len(self.edges), np.searchsorted(self.edges, lower))
        return pd.Categorical.from_codes(codes, [f"under {shown[0]}", *inner, f"{shown[-1]}+", MISSING], ordered=True)


def bandings(bands: Bands | None) -> dict[str, Banding]:
    if not isinstance(bands, Mapping | None):
        cause = f'bands must give the lower edges on each axis, as {{"age": [40, 60]}}, not {bands!r}'
        raise ModelError(cause, argument="bands")
    named = zip(axis_names(list(bands or {})), (bands or {}).values(), strict=True)
    return {axis: Banding.of(axis, given) for axis, given in named}
