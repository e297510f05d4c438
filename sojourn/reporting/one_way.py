"""Actual against expected along one axis at a time, in few enough bands to read."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats
from sojourn.diagnostics import ActualToExpected
from sojourn.diagnostics.view import axis_cells, in_bands, time_axes
from sojourn.reporting.bands import band_label
from sojourn.reporting.vocabulary import axis_name

_MOST_BANDS, _MOST_LEVELS = 16, 24
_LEAST_EXPECTED = 5.0  # in a band at either end
_EARLY_EDGES = {"duration": (1, 2, 3, 4), "time_in_state": (1 / 52, 2 / 52, 4 / 52, 1 / 12, 2 / 12, 0.25, 0.5, 1, 2, 3)}


@dataclass(frozen=True, eq=False)
class OneWay:
    """`frame` has the columns of the ratios and a `label` for each row. `left_out` counts the smallest levels.

    Rows are judged by the `measure` that ends the names of its columns: "" for lives, or "_amount".
    """

    axis: str
    frame: pd.DataFrame
    is_timed: bool = False
    left_out: int = 0
    measure: str = ""

    @classmethod
    def of(cls, ratios: ActualToExpected, axis: str) -> "OneWay":
        """Bands that the study chose are kept, if they are few enough."""
        frame, is_timed = ratios.regroup(axis).to_frame().query("expected > 0"), axis in time_axes(ratios)
        if not is_timed:
            largest = frame.nlargest(_MOST_LEVELS, "expected").sort_index()
            labels = largest[axis].astype(object).map(str)
            return cls(axis, largest.assign(label=labels), left_out=len(frame) - len(largest))
        if f"{axis}_band" in frame and len(frame) <= _MOST_LEVELS:
            return cls(axis, frame.rename(columns={f"{axis}_band": "label"}), is_timed)
        edges = _edges(axis_cells(ratios, axis), axis)
        frame = in_bands(ratios, axis, edges.tolist()).query("expected > 0")
        spans = zip(frame[axis], edges[np.searchsorted(edges, frame[axis], "right")], strict=True)
        return cls(axis, frame.assign(label=[band_label(axis, *span) for span in spans]), is_timed)

    @property
    def judged(self) -> pd.DataFrame:
        """The `ratio` of each row by the measure, with its `lower` and `upper` limits and its `label`."""
        return self.frame.assign(**{name: self.frame[name + self.measure] for name in ("ratio", "lower", "upper")})

    @property
    def contrast(self) -> float:
        """How far the highest ratio is surely above the lowest; not positive where chance could explain the gap."""
        return float(self.judged["lower"].max() - self.judged["upper"].min())

    def extremes(self) -> str:
        """The surely lowest and highest ratios, such as "from 78% for F to 121% for M"."""
        rows = self.judged.loc[[self.judged["upper"].idxmin(), self.judged["lower"].idxmax()]]
        word = f"at {axis_name(self.axis)}" if self.is_timed else f"for {self.axis}"
        word = "in" if self.axis == "year" else word
        low, high = (f"{row.ratio:.0%} {word} {row.label}" for row in rows.itertuples())
        return f"from {low} to {high}"


def _edges(cells: pd.DataFrame, axis: str) -> Floats:
    """Edges at round values, among those of the cells; the thin ends join their neighbours."""
    starts, expected = cells["start"].to_numpy(float), cells["expected"].to_numpy(float)
    inner = starts[
        (np.cumsum(expected) - expected >= _LEAST_EXPECTED) & (expected[::-1].cumsum()[::-1] >= _LEAST_EXPECTED)
    ]
    edges = inner
    for width in (1, 2, 5, 10, 20) if axis == "year" else (5, 10, 20):
        if len(edges) >= _MOST_BANDS:
            is_early = np.isclose(inner[:, None], _EARLY_EDGES.get(axis, ()), atol=5e-4).any(axis=1)
            edges = inner[is_early | np.isclose(inner, width * np.round(inner / width), rtol=0, atol=1e-6)]
    if len(edges) >= _MOST_BANDS or (len(edges) < 3 and len(inner) >= _MOST_BANDS):
        edges = inner[:: -(-len(inner) // (_MOST_BANDS - 4))]
    return np.unique([starts[0], *edges, cells["end"].max()])
