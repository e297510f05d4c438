"""Estimates that assume no law, the checks built on them, and the edge of a confidence set."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sojourn._common.labels import State, label_key, position
from sojourn.diagnostics import CurveCheck, ProbabilityPlot
from sojourn.errors import ModelError
from sojourn.estimation import AalenJohansen, JointSet, NelsonAalen, SurvivalCurve
from sojourn.reporting.mathematics import parameter_name
from sojourn.reporting.plots import canvas
from sojourn.reporting.plots.canvas import RATE, axis_label, curve, finish, literal, log_scale, thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def cumulative(estimate: NelsonAalen, ax: "Axes") -> None:
    _steps(ax, estimate.to_frame(), ["transition", *estimate.by])
    finish(ax, axis_label(estimate.scale), "Cumulative intensity (expected events a life)")


def smoothed(estimate: NelsonAalen, ax: "Axes", bandwidth: float | None = None) -> None:
    times = estimate.to_frame()["time"]
    if times.nunique() < 2:
        raise ModelError("a smoothed intensity needs events at two times or more")
    frame = estimate.smooth(np.linspace(times.min(), times.max(), 120), bandwidth=bandwidth)
    keys = list(frame.index.names[:-1])
    _steps(ax, frame.rename_axis([*keys, "time"]).reset_index(), keys, steps=False)
    log_scale(ax, frame["estimate"])
    finish(ax, axis_label(estimate.scale), RATE)


def occupation(estimate: AalenJohansen, ax: "Axes", state: State | None = None) -> None:
    """The probability of each state, for lives who start in `state` or else in the first."""
    first = estimate.states[0 if state is None else position(state, estimate.states)]
    frame = estimate.to_frame()
    _steps(ax, frame[frame["state"].astype(object).map(label_key) == label_key(first)], ["to"])
    finish(ax, axis_label(estimate.scale), "Probability", literal(f"from {first} to"))


def survival(estimate: SurvivalCurve, ax: "Axes") -> None:
    _steps(ax, estimate.to_frame(), [])
    finish(ax, axis_label(estimate.scale), "Probability of survival")


def check(result: CurveCheck, ax: "Axes") -> None:
    """Thick fitted lines over thin observed ones."""
    curves = list(result.to_frame().groupby("curve", sort=False))
    for place, (name, rows) in enumerate(curves):
        pen, several = canvas.pen(place), len(curves) > 1
        observed = "observed" + ", with 95% band" * bool(rows["lower"].notna().any())
        colour, label = (pen["color"], None) if several else (canvas.INK, observed)
        ax.fill_between(rows["time"], rows["lower"], rows["upper"], color=colour, alpha=0.14, linewidth=0)
        ax.plot(rows["time"], rows["observed"], color=colour, linewidth=0.8, label=label)
        fitted = pen if several else canvas.pen(1)
        ax.plot(rows["time"], rows["fitted"], label=literal(name) if several else "fitted", **fitted)
    if curves:
        top = result.to_frame()[["observed", "fitted"]].replace(np.inf, np.nan).max().max()
        ax.set_ylim(0, min(ax.get_ylim()[1], 1.3 * top) or 1)
    finish(
        ax,
        _sentence(result.x_label),
        _sentence(result.y_label),
        "fitted (thick), observed (thin)" if len(curves) > 1 else "",
    )


def probability_plot(result: ProbabilityPlot, ax: "Axes") -> None:
    frame = thinned(result.to_frame(), 200)
    ax.plot(frame["x"], frame["y"], "o", markersize=2.5, color=canvas.INK, label="events")
    ax.plot(
        frame["x"], frame["fitted"], label=f"{result.family}, correlation {result.correlation:.4f}", **canvas.pen(1)
    )
    finish(ax, _sentence(result.x_label), _sentence(result.y_label))


def contour(joint: JointSet, ax: "Axes", x: str | None = None, y: str | None = None) -> None:
    edge = joint.contour(x, y, points=24)
    x, y = edge.columns
    ax.fill(edge[x], edge[y], color=canvas.COLOURS[0], alpha=0.18, linewidth=0)
    ax.plot(edge[x], edge[y], label=f"{100 * joint.level:g}% set", **canvas.pen(0))
    ax.plot(joint.estimate[x], joint.estimate[y], "+", markersize=9, color=canvas.INK, label="estimate")
    for column, scale in ((x, ax.set_xscale), (y, ax.set_yscale)):
        if edge[column].max() > 8 * edge[column].min() > 0:
            scale("log")
    finish(ax, literal(parameter_name(x)), literal(parameter_name(y)))


def _steps(ax: "Axes", frame: pd.DataFrame, keys: list[Any], *, steps: bool = True) -> None:
    """A curve with its limits for each value of the `keys` that vary."""
    keys = [key for key in keys if frame[key].nunique() > 1]
    groups = frame.groupby(keys, sort=False, observed=True) if keys else [((), frame)]
    for place, (names, rows) in enumerate(groups):
        shown = thinned(rows)
        label, whole = literal(", ".join(map(str, names))) or None, len(shown) == len(rows)
        curve(ax, shown["time"], shown, "estimate", place, label, steps=steps and whole)
    if steps and (top := frame["estimate"].max()) > 0:
        ax.set_ylim(0, min(ax.get_ylim()[1], 1.5 * top))


def _sentence(label: str) -> str:
    return label if label.startswith("ln") else label[:1].upper() + label[1:]
