"""Crude rates, alone or beside fitted and graduated ones."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sojourn._common.arrays import Floats, floats
from sojourn._common.groups import group_sum
from sojourn._common.labels import State, Transition, arrow, position
from sojourn._common.time_scales import SCALES, TIME_AXES
from sojourn.diagnostics import actual_to_expected
from sojourn.diagnostics.battery.pooling import pool
from sojourn.errors import ModelError
from sojourn.estimation import Fit, occurrence_exposure
from sojourn.estimation.results.view import fit_view
from sojourn.experience import Cells, Panel
from sojourn.experience.cell_frames import ENDS
from sojourn.experience.streaming import summed
from sojourn.experience.subcells import known_scales, subcells
from sojourn.experience.transitions import pick_transition
from sojourn.experience.views import view
from sojourn.graduation import Graduation
from sojourn.reporting.plots import canvas
from sojourn.reporting.plots.canvas import RATE, curve, finish, level_label, literal, log_scale
from sojourn.reporting.plots.tables import draw_slice, drawn_places, drawn_rates, main_slice, slice_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_POINTS, _MOST_POINTS = 8, 45
_LEAST_EXPECTED = 5.0
_STAY_STEP = 1 / 8
_STAY_EDGES = tuple(np.arange(0, 10, _STAY_STEP) ** 2)
"""Bands of time in state that are even in its square root, since most stays end in their first weeks."""
_USUAL_TIMES = {"age": (20, 100), "duration": (0.05, 30), "year": (1990, 2040), "time_in_state": (0.02, 5)}


def crude(cells: Cells, ax: "Axes", along: str | None = None) -> None:
    """Each transition's events over exposure, with exact 95% limits."""
    axis, frame = _summed_along(cells, along)
    frame = frame[frame["events"] > 0]
    if axis == "time_in_state" and ENDS[axis] in frame:  # cells of weeks beside cells of years go at their middles
        frame = frame.assign(**{axis: frame[[axis, ENDS[axis]]].replace(np.inf, np.nan).mean(axis=1)})
    for place, (pair, rows) in enumerate(frame.groupby(["state", "to"], sort=False, observed=True)):
        rates = occurrence_exposure(rows["events"].to_numpy(), rows["exposure"].to_numpy())
        _points(ax, rows[axis], rates["estimate"], rates["lower"], rates["upper"], literal(arrow(pair)), place)
    log_scale(ax, frame["events"] / frame["exposure"])
    finish(ax, canvas.time_scale(ax, axis, 1.02 * ax.dataLim.x1), RATE)


def exposure(cells: Cells, ax: "Axes", along: str | None = None) -> None:
    axis, frame = _summed_along(cells, along)
    years = frame.groupby([axis, "state"], observed=True)["exposure"].max().groupby(axis, observed=True).sum()
    timed = axis in TIME_AXES
    widths = np.ones(len(years))
    if ENDS.get(axis) in frame:
        spans = frame.groupby(axis)[ENDS[axis]].max().to_numpy() - years.index.to_numpy()
        widths = np.where(np.isinf(spans), spans[np.isfinite(spans)].min(initial=10), spans)
    is_even = np.ptp(widths) < 1e-9 if len(widths) else True
    heights = years if is_even else years / widths  # or else a wide band would stand out for its width alone
    ax.bar(
        years.index, heights, widths - 0.15 * widths.min(), align="edge" if timed else "center", color=canvas.COLOURS[0]
    )
    canvas.thousands(ax.yaxis)
    finish(
        ax, canvas.time_scale(ax, axis, ax.dataLim.x1), "Exposure (years)" + " over the band's width" * (not is_even)
    )


def fitted(
    fit: Fit,
    ax: "Axes",
    to: State | None = None,
    state: State | None = None,
    along: str | None = None,
    times: ArrayLike | None = None,
) -> None:
    """The rate of one kind of life with its band, and the crude rates of all lives adjusted to that kind."""
    transitions = fit.transitions if to is None and state is None else (pick_transition(fit, to, state),)
    FittedCurves(fit, transitions, along).draw(ax, times)


class FittedCurves:
    """The rates of some transitions along one `axis`, for one kind of `life`."""

    def __init__(self, fit: Fit, transitions: Sequence[Transition], along: str | None = None) -> None:
        scales = frozenset().union(*(fit.intensity(pair[1], pair[0]).scales for pair in transitions))
        self.axis, levels = _fitted_axis(fit, scales, along), _usual_levels(fit)
        self._held = {scale: _usual_reading(fit, scale) for scale in sorted(scales - {self.axis})}
        self._fit, self.life = fit.given(levels), {**fit_view(fit).given, **levels, **self._held}
        self._source, self._transitions = fit, transitions

    @cached_property
    def _counts(self) -> dict[Transition, pd.DataFrame | None]:
        return {pair: _counts(self._source, pair, self.axis) for pair in self._transitions}

    def span(self, pair: Transition, tail: float = 0.0) -> tuple[float, float]:
        """Where the experience lies, less this share of the expected events at each end."""
        if (counts := self._counts[pair]) is None:
            return _usual_span(self._fit, self.axis)
        ends = np.quantile(counts["middle"], [tail, 1 - tail], weights=counts["expected"], method="inverted_cdf")
        return float(ends[0]), float(ends[1])

    def band(self, pair: Transition, times: Floats) -> pd.DataFrame:
        readings: dict[str, Any] = {**self._held, self.axis: times}
        return self._fit.rate_band(**readings, state=pair[0], to=pair[1])

    def _grid(self, pair: Transition) -> Floats:
        power = 2 if self.axis == "time_in_state" else 1  # which is drawn by its square root
        first, last = self.span(pair)
        return np.linspace(first ** (1 / power), last ** (1 / power), 160) ** power

    def draw(self, ax: "Axes", times: ArrayLike | None = None) -> None:
        shown, several = [], len(self._counts) > 1
        for place, (pair, counts) in enumerate(self._counts.items()):
            grid = self._grid(pair) if times is None else np.atleast_1d(floats(times, "times"))
            band = self.band(pair, grid)
            curve(ax, grid, band, "estimate", place, literal(arrow(pair)) if several else "fitted, with 95% band")
            shown += [band["estimate"].to_numpy()]
            if counts is not None:
                inflation = fit_view(self._fit).inflation
                shown += [_adjusted(ax, counts, grid, band["estimate"], inflation, place if several else None)]
        log_scale(ax, np.concatenate(shown))
        life = [level_label(name, level) for name, level in self.life.items()]
        label = canvas.time_scale(ax, self.axis, 1.02 * ax.dataLim.x1)
        finish(ax, label, RATE, ", ".join([*life[:4], "…"] if len(life) > 4 else life) or None)


def graduated(graduation: Graduation, ax: "Axes", along: str | None = None) -> None:
    """The ultimate rates, or the slice with most events, and the crude rates of all cells adjusted to it."""
    frame, measure = drawn_rates(graduation)
    axis, other = slice_axes(graduation, along)
    level, title = main_slice(graduation, other, frame)
    line = (frame if other is None else frame[frame[other] == level]).sort_values(axis)
    if axis == "time_in_state":  # the table runs on for a lifetime
        line = line[line[axis] <= frame.loc[frame["exposure"] > 0, axis].max()]
    draw_slice(ax, graduation, axis, line, 0, "graduated, with 95% band")
    frame, line = (
        part.assign(**{axis: drawn_places(graduation, axis, part[axis])}) for part in (frame.dropna(subset=axis), line)
    )
    names = [name + "_amount" * graduation.by_amounts for name in ("events", "expected")]
    counts = frame.groupby(axis)[names].sum().set_axis(["actual", "expected"], axis=1) / _claim_size(graduation)
    counts = counts.rename_axis("middle").reset_index().query("expected > 0")
    counts = counts[counts["middle"].between(line[axis].min(), line[axis].max())]
    shown = _adjusted(ax, counts, line[axis].to_numpy(float), line["rate"], graduation.variance_ratio, None)
    if (beyond := line[line["extrapolated"]]).size:
        marks: dict[str, Any] = {"marker": "|", "linestyle": "", "markersize": 7, "color": canvas.COLOURS[1]}
        ax.plot(beyond[axis], beyond["rate"], label="extrapolated", **marks)
    log_scale(ax, np.concatenate([line["rate"], shown]))
    finish(ax, canvas.time_scale(ax, axis, ax.dataLim.x1), measure, title)


def _claim_size(graduation: Graduation) -> float:
    """The amount that counts as one event, so that the counts have the variance of the amounts; 1 by lives."""
    if not graduation.by_amounts:
        return 1.0
    cells = view(graduation.cells).frame
    weights = cells["events"] / cells["exposure"].where(cells["exposure"] > 0)
    if "exposure_amount_squared" not in cells:
        return float(cells["events_amount"].sum() / cells["events"].sum())
    return float((weights * cells["exposure_amount_squared"]).sum() / (weights * cells["exposure_amount"]).sum())


def _adjusted(
    ax: "Axes", counts: pd.DataFrame, grid: Floats, rates: pd.Series, variance_ratio: float, place: int | None
) -> Floats:
    """Draw actual over expected, times the curve. Sparse cells are pooled, or those with no event would vanish.

    The variance ratio widens the limits, but pools nothing: that would hide the very misfit that raised it.
    """
    counts = counts.assign(moment=counts["middle"] * counts["expected"])
    least = max(_LEAST_EXPECTED, counts["expected"].sum() / _MOST_POINTS**2 * (len(counts) > 3 * _MOST_POINTS))
    pools = pool(counts["expected"].to_numpy(float), least)
    actual, expected, moment = group_sum(pools, counts[["actual", "expected", "moment"]].to_numpy(float)).T
    x = moment / expected
    ratios = occurrence_exposure(actual / variance_ratio, expected / variance_ratio)
    rate, lower, upper = (
        ratios[name].to_numpy() * np.interp(x, grid, rates) for name in ("estimate", "lower", "upper")
    )
    _points(ax, x, rate, lower, upper, "crude, with 95% limits" if place is None else None, place)
    return np.asarray(rate)


def _points(ax: "Axes", x: Any, y: Any, lower: Any, upper: Any, label: str | None, place: int | None) -> None:
    colour = canvas.INK if place is None else canvas.pen(place)["color"]
    marker = canvas.MARKERS[(place or 0) % len(canvas.MARKERS)]
    ax.vlines(x, lower, upper, color=colour, linewidth=0.7, alpha=0.55)
    ax.plot(x, y, marker=marker, markersize=3, linestyle="", color=colour, label=label)


def _summed_along(cells: Cells, along: str | None) -> tuple[str, pd.DataFrame]:
    if not cells.axes:
        raise ModelError("cells with no axis have no plot: tabulate them by age, duration or a factor")
    usual = next((axis for axis in cells.axes if axis in TIME_AXES), cells.axes[0])
    axis = usual if along is None else cells.axes[position(along, cells.axes, "axis")]
    frame = cells.regroup([axis]).to_frame().query("exposure > 0")
    return axis, frame if axis in TIME_AXES else frame.assign(**{axis: frame[axis].astype(object).map(literal)})


def _fitted_axis(fit: Fit, scales: frozenset[str], along: str | None) -> str:
    if along is not None:
        return SCALES[position(along, SCALES, "time scale")]
    own: Sequence[str] = (
        list(known_scales(fit.data)) if isinstance(fit.data, Cells) else [getattr(fit.data, "scale", "age")]
    )
    return next((scale for scale in SCALES if scale in (scales or own)), "age")


def _usual_span(fit: Fit, axis: str) -> tuple[float, float]:
    if isinstance(fit.data, Panel) and (start := view(fit.data).clock().readings.get(axis)) is not None:
        return max(start.min(), 1e-3), (start + fit.data.end - fit.data.start).max()
    return _USUAL_TIMES[axis]


def _usual_levels(fit: Fit) -> dict[str, Any]:
    """The base level of each factor that is not yet given, and the mean of each that is a number."""

    def mean(name: str) -> float:
        if fit.data is None:
            return 0.0
        total, count = summed(fit.data, lambda part: (view(part).column(name).astype(float).sum(), len(part)))
        return float(f"{total / count:.3g}")

    return {name: levels[0] if (levels := fit.levels[name]) else mean(name) for name in fit.factors}


def _usual_reading(fit: Fit, scale: str) -> float:
    """The end of a select period; otherwise the mean over the experience."""
    knots = [fit.model[pair]._knots.get(scale, ()) for pair in fit.model.transitions]
    last = max((float(point) for points in knots for point in points if np.isfinite(point)), default=0.0)
    if (scale == "duration" and 0 < last <= 25) or fit.data is None:
        return last or float(np.mean(_USUAL_TIMES[scale]))
    if isinstance(fit.data, Cells):
        return float(np.ceil(subcells(fit.data).clock.read(scale).mean()))
    total, count = summed(fit.data, lambda part: (np.sum(view(part).clock().read(scale)), len(part)))
    return float(np.ceil(total / count))


def _counts(fit: Fit, pair: Transition, axis: str) -> pd.DataFrame | None:
    """Actual and expected events along an axis, in cells narrow enough to show a shape; None without exposure."""
    if fit.data is None or isinstance(fit.data, Panel):
        return None
    grouped, width = isinstance(fit.data, Cells), 1.0
    if isinstance(fit.data, Cells) and axis not in known_scales(fit.data):
        return None
    if axis == "time_in_state" and not grouped:
        ratios = actual_to_expected(fit.data, fit, axis, state=pair[0], to=pair[1], bands={axis: _STAY_EDGES})
        if len(counts := ratios.to_frame().query("expected > 0")) >= _FEWEST_POINTS:
            return counts.assign(middle=(np.sqrt(counts[axis]) + _STAY_STEP / 2) ** 2)
    while True:
        ratios = actual_to_expected(fit.data, fit, axis, state=pair[0], to=pair[1], width=None if grouped else width)
        counts = ratios.to_frame().query("expected > 0")
        if grouped or len(counts) >= _FEWEST_POINTS or width < 1e-2:
            return counts.assign(middle=counts[axis] + width / 2) if len(counts) else None
        width /= 6
