"""Tables of rates, drawn as a few slices."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sojourn._common.labels import position
from sojourn._common.time_scales import origin_axes
from sojourn.errors import ModelError
from sojourn.experience.subcells import rate_periods
from sojourn.graduation import Graduation, Graduations
from sojourn.reporting.bands import TableBands
from sojourn.reporting.plots.canvas import RATE, axis_label, curve, finish, level_label, literal, log_scale, time_scale
from sojourn.reporting.vocabulary import class_name
from sojourn.tables import DecrementTable, ImprovementScale, RateTable, SelectionFactors, SelectTable, TableSet, Trend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SLICES = 4


def slice_axes(graduation: Graduation, along: str | None) -> tuple[str, str | None]:
    """The axis along which rates are drawn, and the one that tells the curves apart."""
    if graduation.select_period is not None:
        pairs: dict[str, str | None] = {"age": None}
        pairs |= {"age": "duration", "duration": "issue_age"} if graduation.select_period else {}
    else:
        axes = graduation.axes
        pairs = {axis: next((other for other in axes if other != axis), None) for axis in axes}
    since = origin_axes(graduation.axes)[1]
    usual = since if graduation.kind != "mortality" and since in pairs else next(iter(pairs))
    return list(pairs.items())[position(along or usual, list(pairs), "axis")]


def drawn_rates(graduation: Graduation) -> tuple[pd.DataFrame, str]:
    """The table with the `rate`, `lower` and `upper` to draw, and their label: q where it is a year's share leaving."""
    frame = graduation.to_frame().query("q < 1")
    if "crude_q" not in frame or (rate_periods(graduation.cells) < 1).any():
        return frame, RATE
    return frame.assign(rate=frame["q"], lower=frame["q_lower"], upper=frame["q_upper"]), "Probability q (log scale)"


def main_slice(graduation: Graduation, axis: str | None, frame: pd.DataFrame) -> tuple[float, str | None]:
    """The label on this axis of the ultimate rates, or else of the rows of `frame` with most events; and its name."""
    if axis is None:
        return np.nan, None
    if graduation.select_period is not None and axis == "duration":
        return frame[axis].max(), "ultimate"
    level = frame.groupby(axis)["expected"].sum().idxmax()
    return level, level_label(axis, TableBands.of(graduation, axis).label(level))


def draw_slice(ax: "Axes", graduation: Graduation, axis: str, line: pd.DataFrame, place: int, label: str) -> None:
    """Rates are drawn level across wide bands, and across policy years, where a line would blur a shock."""
    bands = TableBands.of(graduation, axis)
    if steps := _is_stepped(graduation, axis, bands):
        line = pd.concat([line, line.tail(1).assign(**{axis: bands.ends(line[axis].iloc[-1:])})])
    curve(ax, line[axis], line, "rate", place, label, steps=steps)


def drawn_places(graduation: Graduation, axis: str, labels: pd.Series) -> pd.Series:
    """Where a point for each cell belongs on the curve of `draw_slice`."""
    bands = TableBands.of(graduation, axis)
    return (labels + bands.ends(labels)) / 2 if _is_stepped(graduation, axis, bands) else labels


def _is_stepped(graduation: Graduation, axis: str, bands: TableBands) -> bool:
    return bool(bands.widths.max() > 1.5) or (axis in ("duration", "time_in_state") and graduation.kind != "mortality")


def graduated_slices(graduation: Graduation, ax: "Axes", along: str | None = None) -> None:
    """Slices through the part of the table that has data, with their bands."""
    axis, other = slice_axes(graduation, along)
    frame, measure = drawn_rates(graduation)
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
        bands = TableBands.of(graduation, other)
        lines = {level_label(other, bands.label(level)): frame[frame[other] == level] for level in levels}
    for place, (label, line) in enumerate(lines.items()):
        draw_slice(ax, graduation, axis, line, place, label)
    log_scale(ax, pd.concat(lines.values())["rate"])
    finish(ax, time_scale(ax, axis, ax.dataLim.x1), measure)


def classes(tables: Graduations, ax: "Axes", along: str | None = None) -> None:
    """A curve for each class: its ultimate rates, or those of the slice with most events."""
    members = [(class_name(levels), member, *drawn_rates(member)) for levels, member in tables.items()]
    _, first, _, measure = members[0]
    axis, other = slice_axes(first, along)
    level, title = main_slice(first, other, pd.concat(frame for _, _, frame, _ in members))
    lines = [frame if other is None else frame[frame[other] == level] for _, _, frame, _ in members]
    for place, ((name, member, *_), line) in enumerate(zip(members, lines, strict=True)):
        draw_slice(ax, member, axis, line.sort_values(axis), place, literal(name))
    log_scale(ax, pd.concat(lines)["rate"])
    finish(ax, time_scale(ax, axis, ax.dataLim.x1), measure, title)


def table(table: Any, ax: "Axes") -> None:
    if isinstance(table, TableSet | Trend):
        raise ModelError(f"a {type(table).__name__} has no plot of its own: draw one of its tables")
    if isinstance(table, SelectionFactors):
        raise ModelError("selection factors have no plot of their own: draw the table that apply() makes")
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
    if rates.columns.name == "time_in_state":  # without the years for which the last rates are merely carried on
        rates = rates.loc[:, ~table.extrapolated.all()]
    rates = rates.T if rates.columns.name in ("duration", "time_in_state") else rates
    chosen = _spread(rates.columns.to_numpy(), _SLICES)
    return str(rates.index.name), {level_label(str(rates.columns.name), level): rates[level] for level in chosen}


def _spread(labels: Any, most: int) -> Any:
    return labels[np.unique(np.linspace(0, len(labels) - 1, min(most, len(labels))).astype(int))]
