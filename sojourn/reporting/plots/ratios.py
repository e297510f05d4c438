"""Actual over expected along one axis, by lives and by amounts."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sojourn._common.labels import position
from sojourn._common.time_scales import TIME_AXES
from sojourn.diagnostics import ActualToExpected
from sojourn.errors import ModelError
from sojourn.reporting.one_way import OneWay
from sojourn.reporting.plots import canvas
from sojourn.reporting.plots.canvas import axis_label, finish, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RATIO = "Actual to expected (%)"
_MEASURES = {"": "by lives", "_amount": "by amounts"}


def ratios(result: ActualToExpected, ax: "Axes", along: str | None = None, amounts: bool | None = None) -> None:
    """By default along the first time axis, and by amounts too if there are any."""
    if amounts and "ratio_amount" not in result.total:
        raise ModelError("the experience has no amounts: read it with amount=", advice={"amount": ...})
    axes = sorted(result.axes, key=lambda axis: axis not in TIME_AXES)
    if along is None and not axes:
        one_way(OneWay("", result.to_frame().assign(label="all")), ax, amounts)
    else:
        one_way(OneWay.of(result, axes[0 if along is None else position(along, axes, "axis")]), ax, amounts)


def one_way(table: OneWay, ax: "Axes", amounts: bool | None = None) -> None:
    """Bands of time run across. Levels run down, where their names have room."""
    frame, is_timed = table.frame, table.is_timed
    wanted = list(dict.fromkeys([table.measure, *_MEASURES])) if amounts is None else ["_amount" * amounts]
    suffixes, places = [suffix for suffix in wanted if f"ratio{suffix}" in frame], np.arange(len(frame))
    for place, suffix in enumerate(suffixes):
        at = places + (0.24 if is_timed else 0.16) * (place - (len(suffixes) - 1) / 2)
        ratio, lower, upper = (100 * frame[name + suffix] for name in ("ratio", "lower", "upper"))
        style: dict[str, Any] = {"color": canvas.COLOURS[place], "linewidth": 1.1}
        (ax.vlines if is_timed else ax.hlines)(at, lower, upper, **style)
        style |= {"marker": canvas.MARKERS[place], "markersize": 4.5, "linestyle": ""}
        label = _MEASURES[suffix] if "ratio_amount" in frame else None
        ax.plot(*((at, ratio) if is_timed else (ratio, at)), label=label, **style)
    (ax.axhline if is_timed else ax.axvline)(100, color=canvas.INK, linewidth=0.8)
    reach, ends = _reach(frame, suffixes), (-0.5, len(frame) - 0.5)
    if is_timed:
        ax.set(xlim=ends, ylim=reach)
        finish(ax, axis_label(table.axis), _RATIO)
    else:
        ax.set(xlim=reach, ylim=(ends[1], ends[0] - 0.15))
        ax.locator_params(axis="x", nbins=6, steps=[1, 2, 5, 10])
        finish(ax, _RATIO, literal(table.axis) or "Experience")
    _name_ticks(ax.xaxis if is_timed else ax.yaxis, frame["label"])


def _reach(frame: pd.DataFrame, suffixes: list[str]) -> tuple[float, float]:
    """Room for 100% and every ratio, and for the limits unless they would squash the rest."""
    ratio, lower, upper = (
        100 * frame[[name + suffix for suffix in suffixes]].replace(np.inf, np.nan).stack()
        for name in ("ratio", "lower", "upper")
    )
    low, high = min(ratio.min(), 98), max(ratio.max(), 102)
    room = max(high - low, 40) / 2
    low, high = max(min(low, lower.min()), low - room), min(max(high, upper.max()), high + room)
    return low - 0.06 * (high - low), high + 0.06 * (high - low)


def _name_ticks(axis: Any, labels: pd.Series) -> None:
    from matplotlib.ticker import FixedFormatter, FixedLocator

    axis.set_major_locator(FixedLocator(range(len(labels))))
    axis.set_major_formatter(FixedFormatter(list(map(literal, labels))))
