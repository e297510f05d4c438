"""Extracts of a graduated table that fit a page. They open where the experience is, and not at the table's corner."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from sojourn._common.labels import arrow
from sojourn._common.time_scales import origin_axes
from sojourn.graduation import Graduation
from sojourn.reporting.bands import TableBands, round_labels
from sojourn.reporting.document import TableBlock, shown
from sojourn.reporting.plots.tables import drawn_rates, main_slice, slice_axes
from sojourn.reporting.vocabulary import axis_name, joined

MOST_GRID_ROWS, _MOST_ROWS, _MOST_COLUMNS = 18, 60, 12
WHOLE_TABLE = "The workbook has every rate, with its limits."
_PEAK = 1.2  # times the lowest rate on each side
_STAY_LANDMARKS = np.array([0, 1 / 52, 2 / 52, 1 / 12, 2 / 12, 0.25, 0.5, 1, 2, 3, 5, 10])
_CONTINUANCE = {"a month": 1 / 12, "three months": 0.25, "a year": 1.0, "five years": 5.0}
_COUNTING = {
    "duration": "Columns are completed years. ",
    "time_in_state": "Columns are completed weeks, months or years. ",
}


class TableExtracts:
    """Mortality and a year's share leaving are shown as probabilities, and other rates as forces.

    `frame` is the table with that `value`, its `low` and `high` limits, and the `observed` one. It is shown `per`
    1,000 unless it is large. The table runs along its main `axis`, and `other` is its second, if it has one.
    """

    def __init__(self, graduation: Graduation) -> None:
        self.graduation, (self.axis, self.other) = graduation, slice_axes(graduation, None)
        self._has_ultimate = graduation.select_period is not None and self.axis == "age"
        self._is_q = self._has_ultimate or graduation.axes == ("age",) or "Probability" in drawn_rates(graduation)[1]
        frame = graduation.to_frame()
        if self._is_q:
            crude = frame["crude_q"] if "crude_q" in frame else 1 - (1 - frame["q"]) ** (frame["crude"] / frame["rate"])
            self.frame = frame.assign(value=frame["q"], low=frame["q_lower"], high=frame["q_upper"], observed=crude)
        else:
            self.frame = frame.assign(
                value=frame["rate"], low=frame["lower"], high=frame["upper"], observed=frame["crude"]
            )
        self.per = 1000 if self._is_q or graduation.cells.events < graduation.cells.exposure / 2 else 1
        self.measure = ("probability q" if self._is_q else "rate a year") + " per 1,000" * (self.per > 1)

    def label(self, start: float) -> str:
        return self._bands.label(start)

    def course(self) -> str:
        """A sentence on the rate near each end of the experience, and at the peaks between."""
        if self.axis == "time_in_state":
            return self._continuance()
        rates = self._along.loc[slice(*where_data_are(self._along.reset_index(), self.axis, 0.03)), "value"]
        is_peak = (rates > rates.shift(1)) & (rates > rates.shift(-1))
        is_peak &= rates > _PEAK * np.maximum(rates.cummin(), rates[::-1].cummin()[::-1])
        peaks = sorted(rates[is_peak].nlargest(2).index)
        places = {at: self.label(at) for at in (rates.index[0], *peaks, rates.index[-1])}
        places[rates.index[0]] = f"{axis_name(self.axis)} {places[rates.index[0]]}"
        sizes = {at: f"{shown(100 * rates[at], 3)}%" if self._is_q else shown(rates[at], 3) for at in places}
        texts = [f"{'a peak of ' * (at in peaks)}{sizes[at]} at {place}" for at, place in places.items()]
        what = "ultimate " * self._is_select + ("yearly probability" if self._is_q else "yearly force")
        return f"The graduated {what} of {arrow(self.graduation.transition)} is {joined(texts)}."

    def tables(self) -> Iterator[TableBlock]:
        """The grid, if the table has two axes, and then the crude and graduated rates along the main one."""
        if self.other is not None:
            yield self._grid()
        frame = self._along.loc[slice(*where_data_are(self._along.reset_index(), self.axis))]
        frame = frame.loc[round_labels(frame.index, _MOST_ROWS)]
        names = {"observed": "crude", "value": "graduated", "low": "lower", "high": "upper"}
        rates = self.per * frame.filter(list(names)).rename(columns=names)
        counts = frame[["events", "initial_exposure" if "initial_exposure" in frame else "exposure"]]
        places = {"events": 0, counts.columns[1]: int(counts.iloc[:, 1].median() < 100)}
        yield TableBlock(
            counts.join(rates).rename(self.label).reset_index(),
            caption=f"Crude and graduated {'ultimate ' * self._is_select}{self.measure}"
            + ", by amounts" * self.graduation.by_amounts,
            wide=True,
            decimals=places | dict.fromkeys(rates, decimals_for(rates[["graduated"]])),
            detail=WHOLE_TABLE if "low" in frame else "Each is the mean over the lives there.",
        )

    @property
    def _is_select(self) -> bool:
        return self._has_ultimate and bool(self.graduation.select_period)

    @cached_property
    def _bands(self) -> TableBands:
        return TableBands.of(self.graduation, self.axis)

    @cached_property
    def _along(self) -> pd.DataFrame:
        """The rates along the main axis: the ultimate ones, or else the mean over the lives at each label."""
        frame, axis, other = self.frame, self.axis, self.other
        if other is None or self._has_ultimate:
            return (frame if other is None else frame[frame[other] == frame[other].max()]).set_index(axis)
        frame = frame[frame["exposure"] > 0]
        weights = frame["initial_exposure" if "crude_q" in frame else "exposure"]
        sums = frame.filter(["events", "exposure", "initial_exposure", "expected"]).groupby(frame[axis]).sum()
        means = frame[["observed", "value"]].mul(weights, axis=0).groupby(frame[axis]).sum()
        return sums.join(means.div(weights.groupby(frame[axis]).sum(), axis=0))

    def _continuance(self) -> str:
        level, name = main_slice(self.graduation, self.other, self.frame)
        line = (self.frame if self.other is None else self.frame[self.frame[self.other] == level]).sort_values(
            self.axis
        )
        starts, seen = line[self.axis].to_numpy(float), self._along.query("exposure > 0").index.max()
        spans = {span: years for span, years in _CONTINUANCE.items() if starts[0] < years <= max(seen, 1 / 12)}
        lived = np.minimum(self._bands.ends(starts)[:, None], list(spans.values())) - starts[:, None]
        shares = np.exp(-line["rate"].to_numpy() @ lived.clip(0))
        texts = [f"{share:.1%} after {span}" for span, share in zip(spans, shares, strict=True)]
        since = f" that reach {self.label(starts[0])}" * bool(starts[0] > 0)
        exits = f"With {arrow(self.graduation.transition)} as the only exit{f', at {name}' * bool(name)}"
        return f"{exits}, the share of claims{since} that is still open is {joined(texts[:3]) or 'not observed'}."

    def _grid(self) -> TableBlock:
        graduation, frame, period = self.graduation, self.frame, self.graduation.select_period
        down, across = map(str, origin_axes(graduation.axes))
        if not {down, across} <= set(graduation.axes):
            down, across = sorted(graduation.axes, key=lambda axis: -frame[axis].nunique())[:2]
        cells = frame.dropna(subset=down)
        grid = self.per * cells.pivot_table(index=down, columns=across, values="value")
        grid = grid.loc[slice(*where_data_are(cells, down)), : where_data_are(cells, across)[1]]
        grid = grid.loc[round_labels(grid.index, MOST_GRID_ROWS), few_labels(grid.columns, across, _MOST_COLUMNS, 6)]
        grid, detail = grid.rename(columns=TableBands.of(graduation, across).label), _COUNTING.get(across, "")
        if period:
            ultimate = frame[frame[down].isna()].set_index("age")["value"]
            grid["ultimate"] = self.per * ultimate.reindex(grid.index + period).to_numpy()
            detail += f"The ultimate rate is {period} years after issue. "
        table = grid.rename(TableBands.of(graduation, down).label).reset_index()
        caption = f"The {self.measure}, by {axis_name(down)} and {axis_name(across)}"
        return TableBlock(table, None, caption, wide=True, decimals=decimals_for(grid), detail=detail + WHOLE_TABLE)


def where_data_are(frame: pd.DataFrame, axis: str, tail: float = 0.001) -> tuple[float, float]:
    """The labels between which lie all but a `tail` of the expected events at each end."""
    seen = frame.dropna(subset=axis).query("expected > 0")
    seen = seen if len(seen) else frame.dropna(subset=axis).assign(expected=1.0)
    low, high = np.quantile(seen[axis], [tail, 1 - tail], weights=seen["expected"], method="inverted_cdf")
    return float(low), float(high)


def few_labels(labels: pd.Index, axis: str, most: int, first: int = 0) -> pd.Index:
    if axis == "time_in_state" and len(labels) > most:
        return labels[np.unique(labels.get_indexer(_STAY_LANDMARKS, method="nearest"))]
    return labels[labels.isin(round_labels(labels, most, first))]


def decimals_for(rates: pd.DataFrame) -> int:
    """Enough to give the smaller rates about three figures."""
    return int(np.clip(2 - np.floor(np.log10(max(rates.stack().quantile(0.2), 1e-3))), 0, 3))
