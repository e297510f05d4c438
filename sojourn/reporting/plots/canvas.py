"""What all plots share. Curves differ in dash and marker as well as colour, so they read without colour vision."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INK, GREY = "#1c2530", "#6b7785"
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")  # Okabe and Ito's palette
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
DASHES = ((), (5, 2), (1, 1.3), (6, 1.5, 1, 1.5), (3, 1, 1, 1, 1, 1), (10, 3), (2, 3))  # one for each colour
_AXES = {
    "age": "Age (years)",
    "issue_age": "Age at issue (years)",
    "duration": "Duration (years)",
    "year": "Calendar year",
    "onset_age": "Age at onset (years)",
    "time_in_state": "Time in state (years)",
}
_STAY_TICKS = {7 / 365.25: "1w", 1 / 12: "1m", 0.25: "3m", 0.5: "6m"} | {n: f"{n}y" for n in (1, 2, 3, 5, 10, 20, 40)}
_LONGEST_LABEL = 40
SHORT_NAME = 8  # letters that fit beside a plot
MOST_POINTS = 400
RATE = "Rate a year (log scale)"


def literal(text: object) -> str:
    """Users' text as matplotlib must have it, so that $x$ is no formula and _x is not hidden from a legend."""
    shown = "".join(letter if letter.isprintable() else " " for letter in str(text))
    shown = shown if len(shown) <= _LONGEST_LABEL else shown[: _LONGEST_LABEL - 1] + "…"
    return (f" {shown}" if shown.startswith("_") else shown).replace("$", r"\$")


def axis_label(axis: str) -> str:
    return _AXES.get(axis) or literal(axis)


def level_label(axis: str, level: object) -> str:
    """Such as "issue age 40"."""
    name = axis.replace("_", " ") if axis in _AXES else axis
    return literal(f"{name} {level:g}" if isinstance(level, float) else f"{name} {level}")


def pen(place: int) -> dict[str, Any]:
    colour, dashes = COLOURS[place % len(COLOURS)], DASHES[place % len(COLOURS)]
    return {"color": colour, "linestyle": (0, dashes) if dashes else "-", "linewidth": 1.6}


def thinned(frame: pd.DataFrame, most: int = MOST_POINTS) -> pd.DataFrame:
    """Evenly spaced rows, with the first and last, so that a plot stays small for any number of records."""
    return frame.iloc[np.unique(np.linspace(0, len(frame) - 1, min(len(frame), most)).round().astype(int))]


def curve(
    ax: "Axes",
    x: ArrayLike,
    frame: pd.DataFrame,
    column: str,
    place: int = 0,
    label: str | None = None,
    *,
    steps: bool = False,
) -> None:
    """A column as a line, within the band from `lower` to `upper` if the frame has them."""
    style, joins = pen(place), "steps-post" if steps else "default"
    ax.plot(x, frame[column], label=label, drawstyle=joins, marker="o" if len(frame) == 1 else "", **style)
    if "lower" in frame:
        lower, upper = (frame[side].where(np.isfinite(frame[side])) for side in ("lower", "upper"))
        ax.fill_between(x, lower, upper, color=style["color"], alpha=0.18, linewidth=0, step="post" if steps else None)


def log_scale(ax: "Axes", shown: ArrayLike) -> None:
    """A logarithmic axis that fits the values `shown`, which wide limits then cannot squash."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

    values = np.asarray(shown, dtype=float)
    values = values[np.isfinite(values) & (values > 0)]
    low, high = (max(values.min(), values.max() * 1e-7) / 1.8, values.max() * 1.8) if values.size else (1e-3, 1.0)
    ax.set_ylim(low, high)
    ax.set_yscale("log")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}" if value < 1e-6 else _decimal(value)))
    ax.yaxis.set_minor_locator(NullLocator())


def _decimal(value: float) -> str:
    return np.format_float_positional(value, 6, trim="-")


def time_scale(ax: "Axes", axis: str, end: float) -> str:
    """The label of a time axis. Claims end mostly in their first weeks, so time in state goes by its square root."""
    if axis != "time_in_state" or end < 1:
        return axis_label(axis)
    ax.set_xscale("function", functions=(lambda years: np.sqrt(np.maximum(years, 0)), np.square))
    ticks = {years: text for years, text in _STAY_TICKS.items() if end / 250 < years <= end}
    ax.set_xticks([0, *ticks], ["0", *ticks.values()])
    ax.set_xlim(0, end)
    return "Time in state (square-root scale; weeks, months and years)"


def thousands(axis: Any) -> None:
    from matplotlib.ticker import FuncFormatter

    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 10) + 0:,.10g}".replace("-", "−")))


def finish(ax: "Axes", x: str, y: str, legend: str | None = None) -> None:
    """Label the axes, and add a legend, under the title `legend`, if any curve is named."""
    ax.set(xlabel=x, ylabel=y, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e3e7ec", linewidth=0.7)
    if ax.get_xscale() == "linear" and (x in _AXES.values() or x.endswith("(years)")):
        ax.locator_params(axis="x", steps=[1, 2, 5, 10])
    if count := len(ax.get_legend_handles_labels()[1]):
        sizes: dict[str, Any] = {"fontsize": "small" if count < 6 else "x-small", "title_fontsize": "small"}
        ax.legend(title=legend, alignment="left", edgecolor="none", ncols=1 + count // 9, **sizes)
