"""Tables of rates, drawn as a few slices."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sojourn._common.labels import position
from sojourn.errors import ModelError
from sojourn.graduation import Graduation
from sojourn.reporting.plots.canvas import RATE, axis_label, curve, finish, level_label, literal, log_scale
from sojourn.tables import DecrementTable, ImprovementScale, RateTable, SelectTable, TableSet, Trend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SLICES = 4


def slice_axes(graduation: Graduation, along: str | None) -> tuple[str, str | None]:
    """The axis along which rates are drawn, and the one that tells the curves apart."""
    if graduation.select_period is not None:
        pairs: dict[str, str | None] = {"age": "duration"}
        pairs |= {"duration": "issue_age"} if graduation.select_period else {}
    else:
        axes = graduation.axes
        pairs = {axis: next((other for other in axes if other != axis), None) for axis in axes}
    usual = "duration" if graduation.kind != "mortality" and "duration" in pairs else next(iter(pairs))
    return list(pairs.items())[position(along or usual, list(pairs), "axis")]


def graduated_slices(graduation: Graduation, ax: "Axes", along: str | None = None) -> None:
    """Slices through the part of the table that has data, with their bands."""
    axis, other = slice_axes(graduation, along)
    frame = graduation.to_frame().query("q < 1")
    seen = frame[frame["exposure"] > 0]
    frame = frame[frame[axis].between(seen[axis].min(), seen[axis].max())].sort_values(axis)
    lines = {"graduated": frame}
    if other == "duration" and graduation.select_period is not None:
        levels = _spread(np.arange(graduation.select_period + 1), 3)
        lines = {level_label(other, level): frame[frame[other] == level] for level in levels[:-1]}
        lines["ultimate"] = frame[frame[other] == levels[-1]]
    elif other is not None:
        share = seen.groupby(other)["expected"].sum().cumsum()
        levels = share.index[np.unique(np.searchsorted(share, share.iloc[-1] * np.array([0.03, 0.5, 0.97])))]
        lines = {level_label(other, level): frame[frame[other] == level] for level in levels}
    for place, (label, line) in enumerate(lines.items()):
        curve(ax, line[axis], line, "rate", place, label)
    log_scale(ax, pd.concat(lines.values())["rate"])
    finish(ax, axis_label(axis), RATE)


def table(table: Any, ax: "Axes") -> None:
    if isinstance(table, TableSet | Trend):
        raise ModelError(f"a {type(table).__name__} has no plot of its own: draw one of its tables")
    axis, lines = _lines(table)
    for place, (label, line) in enumerate(lines.items()):
        curve(ax, line.index, line.to_frame("rate"), "rate", place, label if len(lines) > 1 else None)
    if isinstance(table, ImprovementScale):
        finish(ax, axis_label(axis), "Improvement a year")
    else:
        log_scale(ax, pd.concat(lines.values()))
        finish(ax, axis_label(axis), RATE if isinstance(table, RateTable) else "Probability q (log scale)")


def _lines(table: Any) -> tuple[str, dict[str, pd.Series]]:
    if isinstance(table, SelectTable):
        select = table.select
        lines = {
            level_label("duration", year): select[year].set_axis(select.index + year)
            for year in _spread(select.columns.to_numpy(), _SLICES - 1)
        }
        return "age", lines | ({"ultimate": table.ultimate.rates} if hasattr(table, "ultimate") else {})
    rates = table.rates
    if isinstance(rates, pd.Series):
        return str(rates.index.name), {"": rates}
    if isinstance(table, DecrementTable):
        return "age", {literal(cause): rates[cause] for cause in rates}
    rates = rates.T if rates.columns.name == "duration" else rates
    chosen = _spread(rates.columns.to_numpy(), _SLICES)
    return str(rates.index.name), {level_label(str(rates.columns.name), level): rates[level] for level in chosen}


def _spread(labels: Any, most: int) -> Any:
    return labels[np.unique(np.linspace(0, len(labels) - 1, min(most, len(labels))).astype(int))]
