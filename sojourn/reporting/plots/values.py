"""A valuation: reserves, state probabilities, cash flows and the spread of the present value."""

from typing import TYPE_CHECKING

import numpy as np

from sojourn._common.arrays import normal_point
from sojourn.errors import ModelError
from sojourn.reporting.document import shown
from sojourn.reporting.plots import canvas
from sojourn.reporting.plots.canvas import curve, finish, literal, thousands
from sojourn.valuation import HeadCounts, Valuation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TIME = "Time from the start (years)"
_OFF_SCALE = 3  # a single premium this many times any other year's payments would flatten them


def reserves(valuation: Valuation, ax: "Axes") -> None:
    """The reserve in each state at each anniversary, within the 95% band of its estimation error."""
    frame = valuation.to_frame().reset_index()
    margin = normal_point(0.95) * frame["std_error"]
    frame = frame.assign(lower=frame["mean"] - margin, upper=frame["mean"] + margin)
    for place, (state, rows) in enumerate(frame.groupby("state", sort=False)):
        curve(ax, rows["time"], rows, "mean", place, literal(state))
    thousands(ax.yaxis)
    finish(ax, _TIME, "Reserve")


def probabilities(valuation: Valuation, ax: "Axes") -> None:
    frame = valuation.probabilities()
    for place, state in enumerate(frame):
        curve(ax, frame.index, frame[state].to_frame("chance"), "chance", place, literal(state))
    finish(ax, _TIME, "Probability")


def cash_flows(valuation: Valuation, ax: "Axes") -> None:
    frame = valuation.cash_flows().drop(columns="net")
    closed, sizes = frame.iloc[[*range(len(frame)), -1]], frame.abs()
    for place, kind in enumerate(kind for kind in frame if frame[kind].any()):
        is_single = kind == "premiums" and not sizes[kind].iloc[1:].any()
        if is_single and sizes[kind].iloc[0] > _OFF_SCALE * sizes.drop(columns=kind).max(axis=None) > 0:
            ax.plot([], [], " ", label=f"premiums of {shown(float(sizes[kind].iloc[0]))} in the first year, not drawn")
        else:
            curve(ax, np.arange(len(closed)), closed, kind, place, kind, steps=True)
    ax.axhline(0, color=canvas.INK, linewidth=0.8)
    thousands(ax.yaxis)
    finish(ax, _TIME, "Expected payments a year")


def distribution(valuation: Valuation, ax: "Axes", size: int = 20_000, seed: int = 0) -> None:
    losses = valuation.simulate(size, seed=seed)
    counts, edges = np.histogram(losses, 60)
    ax.stairs(counts / len(losses), edges, fill=True, color=canvas.COLOURS[0])
    canvas.log_scale(ax, counts / len(losses))
    thousands(ax.xaxis)
    finish(ax, "Present value of outgo less premiums (money)", "Share of simulated policies (log scale)")


def head_counts(counts: HeadCounts, ax: "Axes") -> None:
    frame = counts.to_frame().reset_index()
    if "years" not in frame:
        raise ModelError("a plot needs a projection to several times, as with years=[0, 1, 2]")
    for place, (state, rows) in enumerate(frame.sort_values("years", kind="stable").groupby("state", sort=False)):
        curve(ax, rows["years"], rows, "mean", place, literal(state))
    thousands(ax.yaxis)
    finish(ax, _TIME, "Number of lives")
