"""What was studied: the records, their exposure, and the checks on them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.labels import arrow
from sojourn.diagnostics.expected.records import is_interval_censored
from sojourn.experience import Cells, Panel, Spells
from sojourn.experience.cell_frames import ENDS
from sojourn.experience.readers.cells import POOLED_COLUMNS, REPEATED_CELL
from sojourn.experience.views import view
from sojourn.reporting import json_summary
from sojourn.reporting.bands import band_label
from sojourn.reporting.document import Block, Headline, Line, Paragraphs, Part, Plot, TableBlock, shown
from sojourn.reporting.plots import plot
from sojourn.reporting.vocabulary import axis_name, joined

# Conventions are stored as sentences, so those on which period and which lives are known by how they open.
_PERIOD = ("Observation runs", "Only complete")
_SELECTION = re.compile(r"Only (records|cells) with (?!state = .* and to = )")
_MOST_LISTED = 5  # kinds of event, or levels of a factor, on the first screen


@dataclass(frozen=True, eq=False)
class RecordsPart(Part):
    data: Any
    cells: Cells | None
    title = "Records and exposure"

    def headlines(self) -> Iterator[Headline]:
        if (account := self.data.account) is not None and self._selections:
            yield Headline("Records read", shown(account.records.read), "before the selection")
        elif account is not None:
            yield Headline("Records used", shown(account.records.used), f"of {account.records.read:,} read")
        if not isinstance(self.data, Panel):
            is_undated = isinstance(self.data, Spells) and is_interval_censored(self.data)  # cells stop at midpoints
            counted = self.cells if is_undated and self.cells is not None else self.data
            states = () if self.cells is None else self._totals.drop_duplicates("state").itertuples()
            shares = [f"{row.exposure:,.0f} {row.state}" for row in states]
            split = f"in all states: {joined(shares[:_MOST_LISTED])}" if len(shares) > 1 else "at risk"
            yield Headline("Exposure", shown(counted.exposure), f"years {split}")

    def lines(self) -> Iterator[Line]:
        if isinstance(self.data, Panel):
            yield Line("studied", f"{len(self.data):,} pairs of visits, with the state at each.")
        conventions = self.data.conventions + (() if self.cells is None else self.cells.conventions)
        periods = [text for text in conventions if text.startswith(_PERIOD)]
        for text in (*periods, *self._selections):
            yield Line("studied", re.split(r"; |\. ", text)[0].rstrip(".") + ".")
        if self.cells is None:
            return
        totals = self._totals.nlargest(_MOST_LISTED, "events")
        counts = [f"{row.event} ({row.events:,.0f})" for row in totals.itertuples()]
        counts += ["others"] * (len(self._totals) > len(totals))
        yield Line("studied", f"Events: {joined(counts) or 'none'}.")
        widest = self.data if isinstance(self.data, Cells) else self.cells
        exposed, timed = view(widest).frame.query("exposure > 0"), view(widest).time_axes
        extents = [(_range if axis in timed else _levels)(exposed, axis) for axis in widest.axes if len(exposed)]
        counting = " Duration 0 is the first year." * bool("duration" in timed and not (exposed["duration"] % 1).any())
        yield from [Line("studied", f"By {'; '.join(extents)}.{counting}")] * bool(extents)
        if named := [text for text in self.data.conventions if text.startswith(POOLED_COLUMNS)]:
            yield from (Line("assumed", text) for text in named)
        elif self.data.account is not None and isinstance(self.data, Cells):
            checks = self.data.account.checks
            if repeats := checks.loc[checks["check"] == REPEATED_CELL, "count"].sum():
                text = f"{repeats:,} rows share their cell with another, so any column that was not read is pooled."
                yield Line("assumed", text)

    def figures(self) -> dict[str, Any]:
        return {"experience": json_summary.experience_figures(self.data)}

    def blocks(self) -> Iterator[Block]:
        data, cells = self.data, self.cells
        if (account := data.account) is not None:
            frame = account.to_frame().rename(columns={"outside": "outside_window"}).rename_axis("count of")
            yield TableBlock(frame.reset_index(), "account")
            names = {"outside_window": "no exposure"} if isinstance(data, Cells) else {}
            names |= {"used": "usable"} if self._selections else {}
            detail = "This is the whole source, before the selection." * bool(self._selections)
            listed = frame.reset_index().rename(columns=names)
            yield TableBlock(listed, None, "What became of each record", decimals=0, detail=detail)
        if isinstance(data, Panel):
            counts = data.counts().rename(columns=str).reset_index()
            yield TableBlock(counts, "visits", "Pairs of visits, by state before and after")
        if cells is not None:
            yield TableBlock(self._totals.drop(columns="event"), "totals")
            totals = self._totals[["event", "events", "exposure", "rate"]]
            yield TableBlock(totals, None, "Events, years at risk and crude rate a year", decimals={"events": 0})
            yield TableBlock(view(cells).file_frame(), "exposure")
            for axis in view(cells).time_axes[:2]:
                draw = partial(plot, cells, kind="exposure", along=axis)
                yield Plot(draw, f"Exposure by {axis_name(axis)}", height=0.4)
        if account is not None:
            checks = account.checks.assign(first_rows=[", ".join(map(str, r)) for r in account.checks["first_rows"]])
            yield TableBlock(checks, "checks")
            yield TableBlock(checks[checks["count"] > 0], None, "What the checks found", wide=True)

    def appendix(self) -> Iterator[Block]:
        if self.data.account is not None and len(passed := self.data.account.checks.query("count == 0")):
            yield Paragraphs([f"No record has any of these faults: {'; '.join(passed['check'])}."], "Checks passed")

    @property
    def _selections(self) -> list[str]:
        """Which lives were chosen after the account was made."""
        return list(filter(_SELECTION.match, self.data.conventions))

    @cached_property
    def _totals(self) -> pd.DataFrame:
        assert self.cells is not None
        totals = self.cells.regroup([]).to_frame()[["state", "to", "events", "exposure"]].dropna()
        names = [arrow(pair) for pair in zip(totals["state"], totals["to"], strict=True)]
        return totals.assign(rate=totals["events"] / totals["exposure"], event=names)


def _levels(frame: pd.DataFrame, axis: str) -> str:
    levels = frame[axis].drop_duplicates().sort_values().astype(object).map(str).tolist()
    return f"{axis} ({', '.join(levels) if len(levels) <= _MOST_LISTED else f'{len(levels):,} levels'})"


def _range(frame: pd.DataFrame, axis: str) -> str:
    end = frame[ENDS[axis]].max() if ENDS[axis] in frame else frame[axis].max() + 1
    if np.isinf(end):
        return f"{axis_name(axis)} {frame[axis].min():.4g} to {band_label(axis, frame[axis].max(), end)}"
    return f"{axis_name(axis)} {band_label(axis, frame[axis].min(), end)}"
