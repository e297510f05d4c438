"""The graduated table, or the set of them: how it was made, its curves, and its rates where the data are."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.labels import arrow
from sojourn.experience.views import view
from sojourn.graduation import Graduation, Graduations
from sojourn.reporting import json_summary
from sojourn.reporting.document import Block, Headline, Line, Panels, Paragraphs, Part, Plot, TableBlock, shown
from sojourn.reporting.plots import plot
from sojourn.reporting.plots.tables import main_slice, slice_axes
from sojourn.reporting.table_extracts import (
    MOST_GRID_ROWS,
    WHOLE_TABLE,
    TableExtracts,
    decimals_for,
    few_labels,
    where_data_are,
)
from sojourn.reporting.vocabulary import axis_name, class_name, joined
from sojourn.reporting.wording import left_out

_MOST_PANELS = 12
_PLAIN_CONFLICT = 2.0  # standard errors
_CAP = re.compile(r"(Each amount is capped|Cells whose mean amount is above).*?\.(?= |$)")  # on records, or on cells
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
            yield Line("found", self._extracts.course())
        else:
            yield Line("found", f"{len(self._members)} tables of {event} were graduated together. {self._by_class()}")
        if selection := view(graduation.cells).selection:
            kept = {name: joined(list(map(str, at))) for name, at in selection.items() if len(at) < 4}
            yield from [Line("studied", f"The table is for {class_name(kept)} only.")] * bool(kept)
        if graduation.by_amounts:
            caps = [cap[0] for text in (*graduation.cells.conventions, *graduation.notes) if (cap := _CAP.match(text))]
            yield Line("assumed", " ".join(["The graduated rates are by amounts.", *caps[:1]]))
        elif graduation.kind == "lapse":
            yield Line("assumed", "The graduated rates are by number of policies, and not by amounts.")
        if graduation.credibility is not None:
            weight = f"{graduation.credibility:.0%}"
            yield Line(
                "assumed", f"The table refers to a standard; the experience has a weight of {weight} in its level."
            )
        yield from (Line("assumed", note) for note in left_out(graduation.notes))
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
            yield from self._extracts.tables()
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
            table = next(TableExtracts(member).tables())
            yield replace(table, caption=f"{table.caption}: {name}")

    @cached_property
    def _members(self) -> dict[str, Graduation]:
        if isinstance(self.graduation, Graduation):
            return {"": self.graduation}
        return {class_name(levels): member for levels, member in self.graduation.items()}

    @property
    def _first(self) -> Graduation:
        return next(iter(self._members.values()))

    @cached_property
    def _extracts(self) -> TableExtracts:
        return TableExtracts(self._first)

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
    def _class_rates(self) -> tuple[str, pd.DataFrame]:
        """What is measured, and the rates at round labels of the main axis, with a column for each class."""
        first, frames = self._extracts, {name: TableExtracts(member).frame for name, member in self._members.items()}
        every, measure = pd.concat(frames.values()), first.measure
        level, name = main_slice(self._first, first.other, every)
        if first.other is not None:
            frames = {levels: frame[frame[first.other] == level] for levels, frame in frames.items()}
            measure = f"ultimate {measure}" if name == "ultimate" else f"{measure} at {name}"
        rates = pd.DataFrame({name: first.per * frame.set_index(first.axis)["value"] for name, frame in frames.items()})
        rates = rates.loc[slice(*where_data_are(every, first.axis))]
        return measure, rates.loc[few_labels(rates.index, first.axis, MOST_GRID_ROWS)].rename(first.label)

    def _by_class(self) -> str:
        measure, rates = self._class_rates
        row = rates.iloc[len(rates) // 2]
        low, high = (f"{shown(row[name], 3)} ({name})" for name in (row.idxmin(), row.idxmax()))
        return f"At {axis_name(self._extracts.axis)} {row.name} the {measure} runs from {low} to {high}."

    def _class_tables(self, classes: pd.DataFrame) -> Iterator[Block]:
        measure, rates = self._class_rates
        caption = f"The {measure}, by class"
        yield TableBlock(rates.reset_index(), None, caption, decimals=decimals_for(rates), detail=WHOLE_TABLE)
        ratio = "A/E by amounts" if self.graduation.by_amounts else "A/E"
        places = {"events": 0, "exposure": 0, "expected": 1, "edf": 1}
        yield TableBlock(classes, "classes")
        shown_classes = classes.drop(columns=["edf", "extrapolated", "exposure_amount"], errors="ignore").rename(
            columns={"ratio": ratio}
        )
        yield TableBlock(
            shown_classes, None, "The experience of each class", wide=True, decimals=places, percent=[ratio]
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
