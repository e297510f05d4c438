"""The forest plot of rate ratios."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sojourn.estimation import RateRatios
from sojourn.reporting.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST = 32  # of a label that still names the base level
_ESTIMATES = {"fitted law": ["ratio", "lower", "upper"], "Cox, with no law": ["cox", "cox_lower", "cox_upper"]}


def forest(ratios: RateRatios, ax: "Axes", transition: str | None = None) -> None:
    frame = ratios.to_frame()
    draw_forest(frame if transition is None else frame[frame.index.get_level_values(0) == transition], ax)


def draw_forest(frame: pd.DataFrame, ax: "Axes") -> None:
    """A line for each row of `RateRatios.to_frame`. A limit of 0 or infinity runs off the plot."""
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

    drawn = {label: frame[columns].to_numpy() for label, columns in _ESTIMATES.items() if columns[0] in frame}
    ends = np.append(np.concatenate(list(drawn.values())), 1.0)
    ends = ends[(ends > 1e-3) & (ends < 1e3)]
    margin = max(ends.max() / ends.min(), 1.1) ** 0.06
    low, high = ends.min() / margin, ends.max() * margin
    for place, (label, figures) in enumerate(drawn.items()):
        rows, colour = np.arange(len(frame)) + 0.26 * (place - (len(drawn) - 1) / 2), canvas.COLOURS[place]
        ratio, lower, upper = np.clip(figures, low, high).T
        ax.hlines(rows, lower, upper, color=colour, linewidth=1.6)
        ax.plot(ratio, rows, canvas.MARKERS[place], color=colour, markersize=5, label=label if len(drawn) > 1 else None)
    ax.axvline(1, color=canvas.GREY, linewidth=1)
    ax.set(xscale="log", xlim=(low, high), ylim=(len(frame) - 0.5, -0.5))
    ticks = (
        LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)) if high / low > 5 else MaxNLocator(5, steps=[1, 2, 5])
    )
    ax.xaxis.set(
        major_locator=ticks, minor_locator=NullLocator(), major_formatter=FuncFormatter(lambda at, _: f"{at:g}")
    )
    transitions = frame.index.get_level_values(0)
    names = frame["meaning"] if transitions.nunique() == 1 else transitions + ", " + frame["meaning"]
    names = names.where(
        names.str.len() <= _LONGEST, names.str.replace(r" against .*|, a further factor", "", regex=True)
    )
    ax.set_yticks(range(len(frame)), [canvas.literal(name) for name in names])
    canvas.finish(ax, "Rate ratio (log scale)", "")
    ax.grid(axis="y", visible=False)
