"""Actual against expected: residuals along an axis, over a grid and against the normal."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import kl_div, ndtri

from sojourn._common.labels import position
from sojourn._common.time_scales import TIME_AXES
from sojourn.diagnostics import Diagnosis
from sojourn.errors import ModelError
from sojourn.reporting.plots import canvas
from sojourn.reporting.plots.canvas import axis_label, finish, literal, thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEVIATION = "Standardised deviation"
_MOST_MARKS = 150  # beyond which points are drawn as an image, to keep the page small
_MAP_CELLS = 26


def residuals(diagnosis: Diagnosis, ax: "Axes", along: str | None = None, transition: str | None = None) -> None:
    """The deviation of each pooled cell."""
    axis, pooled = _pooled(diagnosis, along, transition)
    many = len(pooled) > _MOST_MARKS
    groups = list(pooled.groupby("transition", sort=False))
    for place, (name, rows) in enumerate(groups):
        x = rows["middle"] if axis in TIME_AXES else rows["start"].map(literal)
        style: dict[str, Any] = {"color": canvas.pen(place)["color"], "marker": canvas.MARKERS[place % 7]}
        label = literal(name) if len(groups) > 1 else None
        style |= {"markersize": 2.6, "alpha": 0.6} if many else {"markersize": 4}
        ax.plot(x, rows["z"], linestyle="", markeredgewidth=0, rasterized=many, label=label, **style)
    ax.axhline(0, color=canvas.INK, linewidth=0.8)
    for limit in (-1.96, 1.96):
        ax.axhline(limit, color=canvas.GREY, linewidth=0.8, linestyle="--")
    finish(ax, canvas.time_scale(ax, axis, 1.05 * ax.dataLim.x1), _DEVIATION)


def normal(diagnosis: Diagnosis, ax: "Axes", along: str | None = None, transition: str | None = None) -> None:
    z = np.sort(_pooled(diagnosis, along, transition)[1]["deviance"].to_numpy(float))
    points = thinned(pd.DataFrame({"normal": ndtri((np.arange(len(z)) + 0.5) / len(z)), "z": z}), _MOST_MARKS)
    ax.plot(points["normal"], points["z"], "o", markersize=2.5, color=canvas.INK, label="pooled cells")
    ax.axline((0, 0), slope=1, label="standard normal", **canvas.pen(1))
    finish(ax, "Quantile of the normal (s.d.)", "Deviance residual (s.d.)")


def heat_map(diagnosis: Diagnosis, ax: "Axes", transition: str | None = None) -> None:
    """Deviations over two time axes, in blocks large enough to expect a few events. Signs mark the large ones."""
    cells = _of_transition(diagnosis.residuals, transition, first=True)
    axes = [axis for axis in diagnosis.axes if axis in TIME_AXES and cells[axis].nunique() > 1][:2]
    if len(axes) < 2:
        raise ModelError("a heat map needs cells on two time axes, such as issue age and duration")
    most = int(np.clip(np.sqrt(cells["expected"].sum() / 5), 4, _MAP_CELLS))
    x, y = (_block_edges(cells[axis], most) for axis in axes)
    actual, expected = (
        np.histogram2d(cells[axes[1]], cells[axes[0]], (y, x), weights=cells[name].astype(float))[0]
        for name in ("actual", "expected")
    )
    z, seen = np.full(actual.shape, np.nan), expected > 0
    deviance = 2 * kl_div(actual[seen], expected[seen]) / _variance_ratio(cells)
    z[seen] = np.sign(actual - expected)[seen] * np.sqrt(np.maximum(deviance, 0))
    mesh = ax.pcolormesh(x, y, z, cmap="RdBu_r", vmin=-4, vmax=4, rasterized=True)
    for sign, marker in ((1, "+"), (-1, "_")):
        rows, columns = np.nonzero(sign * z > 2)
        colours = np.where(np.abs(z[rows, columns]) > 3, "white", "black")
        ax.scatter((x[columns] + x[columns + 1]) / 2, (y[rows] + y[rows + 1]) / 2, 18, colours, marker=marker, lw=0.9)
    ax.figure.colorbar(mesh, ax=ax, extend="both", label="Deviance residual (s.d.)")
    finish(ax, axis_label(axes[0]), axis_label(axes[1]))
    ax.grid(False)
    ax.set_facecolor("#dfe3e8")


def _pooled(diagnosis: Diagnosis, along: str | None, transition: str | None) -> tuple[str, pd.DataFrame]:
    pooled = _of_transition(diagnosis.pooled, transition, first=False)
    if pooled.empty:
        raise ModelError("there are too few events for a plot of residuals")
    directions = list(pooled["direction"].unique())
    axis = directions[0 if along is None else position(along, directions, "axis")]
    return axis, pooled[pooled["direction"] == axis]


def _of_transition(frame: pd.DataFrame, transition: str | None, *, first: bool) -> pd.DataFrame:
    if transition is None and not first:
        return frame
    names = list(frame["transition"].unique())
    return frame[frame["transition"] == names[0 if transition is None else position(transition, names, "transition")]]


def _variance_ratio(cells: pd.DataFrame) -> float:
    """The variance that the diagnosis gave these cells over that of Poisson counts, as with duplicates or amounts."""
    cells = cells[np.isfinite(cells["pearson"]) & (cells["pearson"] != 0)]
    return float((((cells["actual"] - cells["expected"]) / cells["pearson"]) ** 2).sum() / cells["expected"].sum())


def _block_edges(labels: pd.Series, most: int) -> Any:
    distinct = np.sort(labels.dropna().unique().astype(float))
    return np.append(distinct[:: -(-len(distinct) // most)], 2 * distinct[-1] - distinct[-2])
