"""The graduated table, or the set of them: how it was made, its curves, and its rates where the data are."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.labels import arrow
from sojourn._common.time_scales import origin_axes
from sojourn.experience.views import view
from sojourn.graduation import Graduation, Graduations
from sojourn.reporting import json_summary
from sojourn.reporting.bands import TableBands, round_labels
from sojourn.reporting.document import Block, Headline, Line, Panels, Paragraphs, Part, Plot, TableBlock, shown
from sojourn.reporting.plots import plot
from sojourn.reporting.plots.tables import drawn_rates, main_slice, slice_axes
from sojourn.reporting.vocabulary import axis_name, class_name, joined

_MOST_PANELS, _MOST_ROWS, _MOST_GRID_ROWS, _MOST_COLUMNS = 12, 60, 18, 12
_PLAIN_CONFLICT = 2.0  # standard errors
_PEAK = 1.2  # times the lowest rate on each side
_WHOLE_TABLE = "The workbook has every rate, with its limits."
_ORDERING = re.compile(r"(\w+)=(rising|falling)(.*)")


@dataclass(frozen=True, eq=False)
class TablePart(Part):
    """`conventions` are those that the report lists elsewhere."""

    graduation: Graduation | Graduations
    conventions: Sequence[str]
    title = "The graduated table"

    def headlines(self) -> Iterator[Headline]:
        detail = f"{self.graduation.edf:.1f} effective parameters"
        yield Headline("Events graduated", shown(self.graduation.cells.events), detail)

    def lines(self) -> Iterator[Line]:
        graduation, event = self.graduation, arrow(self.graduation.transition)
        if len(self._members) == 1:
            yield Line("found", f"The graduated {_course(self._first, event)}.")
        else:
            yield Line("found", f"{len(self._members)} tables of {event} were graduated together. {self._by_class()}")
        if selection := view(graduation.cells).selection:
            kept = {name: joined(list(map(str, at))) for name, at in selection.items() if len(at) < 4}
            yield from [Line("studied", f"The table is for {class_name(kept)} only.")] * bool(kept)
        if graduation.credibility is not None:
            weight = f"{graduation.credibility:.0%}"
            yield Line(
                "assumed", f"The table leans on a standard: the experience has a weight of {weight} in its level."
            )
        yield from (Line("assumed", note) for note in graduation.notes if note.startswith("Left out"))
        if len(graduation.conflicts) and graduation.conflicts["z"].max() > _PLAIN_CONFLICT:
            yield Line(
                "assumed", f"The table is made to keep these orders, against the data in places: {self._orderings}."
            )
        if graduation.variance_ratio > 1.05:
            widening = f"{np.sqrt(graduation.variance_ratio) - 1:.0%}"
            yield Line(
                "assumed", f"Events vary more than independent lives would, so the table's limits are {widening} wider."
            )

    def figures(self) -> dict[str, Any]:
        return {"graduation": json_summary.graduation_figures(self.graduation)}

    def blocks(self) -> Iterator[Block]:
        graduation = self.graduation
        yield from self._plots()
        if isinstance(graduation, Graduations):
            yield from self._class_tables(graduation.by_class())
        else:
            yield from _rate_tables(self._first)
        own = [text for text in graduation.cells.conventions if text not in self.conventions and " to = " not in text]
        extent = f"It covers {self._first.table._title().rpartition(': ')[2]}.".replace(" to inf", " and over")
        orderings = f"Orders imposed: {self._orderings or 'none'}."
        yield Paragraphs(
            [*own, extent, orderings, *graduation.notes],
            graduation._title(),
        )
        yield TableBlock(graduation.to_frame(), "graduation")
        yield TableBlock(graduation.conflicts, "conflicts")

    def appendix(self) -> Iterator[Block]:
        for name, member in list(self._members.items())[:_MOST_PANELS] if len(self._members) > 1 else ():
            yield from list(_rate_tables(member, f"{name}: "))[:1]

    @cached_property
    def _members(self) -> dict[str, Graduation]:
        if isinstance(self.graduation, Graduation):
            return {"": self.graduation}
        return {class_name(levels): member for levels, member in self.graduation.items()}

    @property
    def _first(self) -> Graduation:
        return next(iter(self._members.values()))

    @property
    def _orderings(self) -> str:
        return "; ".join(map(_ordering, self.graduation.orderings))

    def _plots(self) -> Iterator[Block]:
        first, members = self._first, dict(list(self._members.items())[:_MOST_PANELS])
        is_grid = len(first.axes) > 1 and first.select_period != 0
        detail = "Crude rates use all the cells, adjusted to the curve." * is_grid
        plots: dict[str, dict[str, Any]] = {f"Crude and graduated rates of {arrow(first.transition)}": {}}
        if first.select_period:
            plots["Select and ultimate rates, by attained age"] = {"kind": "slices", "along": "age"}
        elif is_grid and first.select_period is None:
            axis, other = slice_axes(first, None)
            plots[f"Graduated rates by {axis_name(axis)} and {axis_name(other or '')}"] = {"kind": "slices"}
        for caption, options in plots.items():
            drawings = {name: partial(plot, member, **options) for name, member in members.items()}
            remark = "" if options else detail
            yield (
                Panels(drawings, caption, remark) if len(members) > 1 else Plot(drawings.popitem()[1], caption, remark)
            )

    @cached_property
    def _class_rates(self) -> tuple[str, str, pd.DataFrame]:
        """The main axis, what is measured, and the rates per 1,000 along it, with a column for each class."""
        axis, other = slice_axes(self._first, None)
        frames = {name: _with_rate(member) for name, member in self._members.items()}
        every, measure = pd.concat(frames.values()), _measure(self._first)
        level, name = main_slice(self._first, other, every)
        if other is not None:
            frames = {levels: frame[frame[other] == level] for levels, frame in frames.items()}
            measure = f"ultimate {measure}" if name == "ultimate" else f"{measure} at {name}"
        rates = pd.DataFrame({name: 1000 * frame.set_index(axis)["value"] for name, frame in frames.items()})
        return axis, measure, rates.loc[slice(*_where_data_are(every, axis))]

    def _by_class(self) -> str:
        axis, measure, rates = self._class_rates
        at = (labels := round_labels(rates.index, _MOST_GRID_ROWS))[len(labels) // 2]
        row, place = rates.loc[at], f"{axis_name(axis)} {TableBands.of(self._first, axis).label(at)}"
        low, high = (f"{shown(row[name], 3)} for {name}" for name in (row.idxmin(), row.idxmax()))
        return f"At {place} the {measure} per 1,000 runs from {low} to {high}."

    def _class_tables(self, classes: pd.DataFrame) -> Iterator[Block]:
        axis, measure, rates = self._class_rates
        rates = rates.loc[round_labels(rates.index, _MOST_GRID_ROWS)].rename(TableBands.of(self._first, axis).label)
        caption = f"The {measure} per 1,000, by class"
        yield TableBlock(rates.reset_index(), None, caption, wide=True, decimals=_places(rates), detail=_WHOLE_TABLE)
        places = {"events": 0, "exposure": 0, "expected": 1, "edf": 1}
        yield TableBlock(classes, "classes")
        shown_classes = classes.drop(columns=["edf", "extrapolated"], errors="ignore").rename(columns={"ratio": "A/E"})
        yield TableBlock(
            shown_classes, None, "The experience of each class", wide=True, decimals=places, percent=["A/E"]
        )


def _ordering(rule: str) -> str:
    """Such as "rising with age (ages 30 and over)", for "age=rising ages 30-"."""
    rule = re.sub(r"-(?= |$)", " and over", rule).replace("-", "–")
    if found := _ORDERING.fullmatch(rule):
        name, way, limits = found.groups()
        what = (
            "select rates rising to the ultimate" if name == "selection" and way == "rising" else f"{way} with {name}"
        )
        return what + f" ({limits.strip()})" * bool(limits)
    return rule.replace(">=", " ≥ ").replace("<=", " ≤ ").replace("=", " ")


def _is_q(graduation: Graduation) -> bool:
    """Whether rates are shown as probabilities: mortality and a year's share leaving are, and other forces are not."""
    return (
        graduation.select_period is not None
        or "Probability" in drawn_rates(graduation)[1]
        or graduation.axes == ("age",)
    )


def _measure(graduation: Graduation) -> str:
    return "probability q" if _is_q(graduation) else "rate a year"


def _with_rate(graduation: Graduation) -> pd.DataFrame:
    """The table with the `value` to show, its `low` and `high` limits, and the `observed` one."""
    frame = graduation.to_frame()
    if not _is_q(graduation):
        return frame.assign(value=frame["rate"], low=frame["lower"], high=frame["upper"], observed=frame["crude"])
    observed = frame["crude_q"] if "crude_q" in frame else 1 - (1 - frame["q"]) ** (frame["crude"] / frame["rate"])
    return frame.assign(value=frame["q"], low=frame["q_lower"], high=frame["q_upper"], observed=observed)


def _where_data_are(frame: pd.DataFrame, axis: str, tail: float = 0.001) -> tuple[float, float]:
    """The labels between which lie all but a `tail` of the expected events at each end."""
    seen = frame.dropna(subset=axis).query("expected > 0")
    seen = seen if len(seen) else frame.dropna(subset=axis).assign(expected=1.0)
    low, high = np.quantile(seen[axis], [tail, 1 - tail], weights=seen["expected"], method="inverted_cdf")
    return float(low), float(high)


def _along(graduation: Graduation) -> tuple[str, pd.DataFrame]:
    """The main axis, and the rates along it: the ultimate ones, or else the mean over the lives at each label."""
    frame, (axis, other) = _with_rate(graduation), slice_axes(graduation, None)
    if other is None or (graduation.select_period is not None and axis == "age"):
        return axis, (frame if other is None else frame[frame[other] == frame[other].max()]).set_index(axis)
    frame = frame[frame["exposure"] > 0]
    weights = frame["initial_exposure" if "crude_q" in frame else "exposure"]
    sums = frame.filter(["events", "exposure", "initial_exposure", "expected"]).groupby(frame[axis]).sum()
    means = frame[["observed", "value"]].mul(weights, axis=0).groupby(frame[axis]).sum()
    return axis, sums.join(means.div(weights.groupby(frame[axis]).sum(), axis=0))


def _course(graduation: Graduation, event: str) -> str:
    """The rate near each end of the experience, and at any peak between."""
    axis, frame = _along(graduation)
    low, high = _where_data_are(frame.reset_index(), axis, 0.03)
    rates, label = frame.loc[low:high, "value"], TableBands.of(graduation, axis).label
    is_peak = (rates > rates.shift(1)) & (rates > rates.shift(-1))
    is_peak &= rates > _PEAK * np.maximum(rates.cummin(), rates[::-1].cummin()[::-1])
    peak = sorted(rates[is_peak].nlargest(2).index)
    places = {at: label(at) for at in (rates.index[0], *peak, rates.index[-1])}
    places[rates.index[0]] = f"{axis_name(axis)} {label(rates.index[0])}"
    scale, sign = (1, "") if rates.max() > 1 else (100, "%")  # claims end many times over in a year
    texts = [f"{'a peak of ' * (at in peak)}{scale * rates[at]:.3g}{sign} at {place}" for at, place in places.items()]
    ultimate = "ultimate " * bool(graduation.select_period and axis == "age")
    return f"{ultimate}{'probability' if _is_q(graduation) else 'yearly rate'} of {event} is {joined(texts)}"


def _rate_tables(graduation: Graduation, prefix: str = "") -> Iterator[TableBlock]:
    """The grid, if the table has two axes, and then the crude and graduated rates along the main one."""
    if len(graduation.axes) > 1 and graduation.select_period != 0:
        yield _grid(graduation, prefix)
    axis, frame = _along(graduation)
    frame = frame.loc[slice(*_where_data_are(frame.reset_index(), axis))]
    frame = frame.loc[
        round_labels(frame.index, _MOST_GRID_ROWS if prefix else _MOST_ROWS, 12 * (axis == "time_in_state"))
    ]
    names = {"observed": "crude", "value": "graduated", "low": "lower", "high": "upper"}
    rates = 1000 * frame.filter(list(names)).rename(columns=names)
    counts = frame[["events", "initial_exposure" if "initial_exposure" in frame else "exposure"]]
    table = counts.join(rates).rename(TableBands.of(graduation, axis).label).reset_index()
    what = f"ultimate {_measure(graduation)}" if graduation.select_period and axis == "age" else _measure(graduation)
    places = dict.fromkeys(counts, 0) | dict.fromkeys(rates, _places(rates[["graduated"]]))
    detail = _WHOLE_TABLE if "low" in frame else "Each is the mean over the lives there."
    caption = f"{prefix}Crude and graduated {what}, per 1,000"
    yield TableBlock(table, None, caption, wide=True, decimals=places, detail=detail)


def _grid(graduation: Graduation, prefix: str) -> TableBlock:
    frame, period = _with_rate(graduation), graduation.select_period
    down, across = map(str, origin_axes(graduation.axes))
    if not {down, across} <= set(graduation.axes):
        down, across = sorted(graduation.axes, key=lambda axis: -frame[axis].nunique())[:2]
    cells = frame.dropna(subset=down)
    grid = 1000 * cells.pivot_table(index=down, columns=across, values="value")
    grid = grid.loc[slice(*_where_data_are(cells, down)), : _where_data_are(cells, across)[1]]
    grid = grid.loc[round_labels(grid.index, _MOST_GRID_ROWS), round_labels(grid.columns, _MOST_COLUMNS, 6)]
    grid = grid.rename(columns=TableBands.of(graduation, across).label)
    detail = f"Columns are by completed {'years' if across == 'duration' else 'periods'}. " * (across != "year")
    if period:
        grid["ultimate"] = (
            1000 * frame[frame[down].isna()].set_index("age")["value"].reindex(grid.index + period).values
        )
        detail += f"The ultimate rate is {period} years after issue. "
    caption = f"{prefix}The {_measure(graduation)} per 1,000, by {axis_name(down)} and {axis_name(across)}"
    table = grid.rename(TableBands.of(graduation, down).label).reset_index()
    return TableBlock(table, None, caption, wide=True, decimals=_places(grid), detail=detail + _WHOLE_TABLE)


def _places(rates: pd.DataFrame) -> int:
    """Decimals that give the smaller rates about three figures."""
    return int(np.clip(2 - np.floor(np.log10(max(rates.stack().quantile(0.2), 1e-3))), 0, 3))
