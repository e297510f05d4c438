"""Mortality trend: the fitted indices and residuals, fan charts, maps of improvement, and backtests."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sojourn._common.labels import position
from sojourn.errors import ModelError
from sojourn.reporting.plots.canvas import GREY, INK, RATE, axis_label, curve, finish, level_label, log_scale, pen
from sojourn.trend import Backtest, Projection, TrendFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FAN_LEVELS = 0.5, 0.8, 0.95
_TERM_AXES = {"a": "age", "b": "age", "g": "cohort"}
_RESIDUAL = "Deviance residual (s.d.)"
_BIRTH = "Year of birth"


def term(trend: TrendFit, ax: "Axes", term: str | None = None) -> None:
    """One term with its 95% limits; by default the first period index."""
    frame = trend.to_frame()
    names = list(frame.index.unique("term"))
    name = trend.drift.index[0] if term is None else names[position(term, names, "term")]
    curve(ax, frame.loc[name].index, frame.loc[name], "estimate")
    axis = _TERM_AXES.get(name, "year")
    finish(ax, _label(axis), f"{axis.title()} term {name}")


def residuals(trend: TrendFit, ax: "Axes", along: str = "cohort") -> None:
    """Each cell's residual, with their mean at each age, year or cohort."""
    axes = ("age", "year", "cohort")
    axis, frame = axes[position(along, axes, "axis")], trend.residuals
    ax.scatter(frame[axis], frame["deviance"], 5, GREY, alpha=0.5, lw=0, rasterized=True)
    ax.plot(frame.groupby(axis)["deviance"].mean(), label="mean", **pen(0))
    ax.axhline(0, color=INK, linewidth=0.8)
    finish(ax, _label(axis), _RESIDUAL)


def residual_map(trend: TrendFit, ax: "Axes") -> None:
    """A cohort that the model misses shows as a diagonal."""
    grid = trend.residuals.pivot(index="age", columns="year", values="deviance")
    _map(ax, grid, _RESIDUAL, "RdBu_r", least=3.0)


def fan(projection: Projection, ax: "Axes", ages: int | Sequence[int] | None = None) -> None:
    """The rates of a few ages, with 50%, 80% and 95% limits."""
    frames = [projection.to_frame(level) for level in _FAN_LEVELS]
    fitted = frames[0].loc[~frames[0]["extrapolated"], "age"].unique()
    usual = np.unique(np.quantile(fitted, [0.25, 0.6, 0.9], method="nearest"))
    shown = []
    for place, age in enumerate((usual if ages is None else np.atleast_1d(ages))[::-1]):
        bands = [frame[frame["age"] == age].set_index("year") for frame in frames]
        if bands[0].empty:
            raise ModelError(f"the projection has no age {age}", argument="ages")
        for band in bands:
            ax.fill_between(band.index, band["lower"], band["upper"], color=pen(place)["color"], alpha=0.14, lw=0)
        ax.plot(bands[0]["rate"], label=level_label("age", age), **pen(place))
        shown.append(bands[-1][["lower", "upper"]])
    log_scale(ax, pd.concat(shown))
    finish(ax, axis_label("year"), RATE, "50%, 80% and 95% limits")


def improvements(projection: Projection, ax: "Axes") -> None:
    """The yearly falls in q. Lines mark the last fitted year and age."""
    frame = projection.to_frame()
    q, fitted = frame.pivot(index="age", columns="year", values="q"), frame.query("not projected and not extrapolated")
    _map(ax, -100 * q.pct_change(axis=1).iloc[:, 1:], "Fall in q (% a year)", "RdBu", least=1.0)
    ax.axvline(fitted["year"].max() + 0.5, color=INK, linewidth=0.8)
    ax.axhline(fitted["age"].max() + 0.5, color=INK, linewidth=0.8, linestyle="--")


def coverage(backtest: Backtest, ax: "Axes") -> None:
    ax.plot(100 * backtest.to_frame()["coverage"], marker="o", markersize=4, label="held", **pen(0))
    ax.axhline(100 * backtest.level, label="intended", **pen(1))
    ax.set_ylim(0, 102)
    ax.locator_params(axis="x", integer=True)
    finish(ax, "Years ahead", "Outcomes within the interval (%)")


def _label(axis: str) -> str:
    return _BIRTH if axis == "cohort" else axis_label(axis)


def _map(ax: "Axes", grid: pd.DataFrame, label: str, colours: str, *, least: float) -> None:
    """Ages by years, on a scale that is centred on 0, reaches at least `least`, and is not set by a few cells."""
    ages, years = (range(labels[0], labels[-1] + 1) for labels in grid.axes)
    values = grid.reindex(index=ages, columns=years).to_numpy()
    reach = max(float(np.nanquantile(np.abs(values), 0.98)), least)
    mesh = ax.pcolormesh(years, ages, values, cmap=colours, vmin=-reach, vmax=reach, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, extend="both", label=label)
    finish(ax, axis_label("year"), axis_label("age"))
    ax.grid(False)
    ax.set_facecolor("#dfe3e8")
