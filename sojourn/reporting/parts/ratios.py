"""Actual against expected, with a small plot and a table for each axis."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.labels import arrow
from sojourn.diagnostics import ActualToExpected
from sojourn.diagnostics.view import basis_name
from sojourn.reporting.document import Block, Headline, Line, Paragraphs, Part, Plot, TableBlock, shown
from sojourn.reporting.one_way import OneWay
from sojourn.reporting.plots.canvas import SHORT_NAME
from sojourn.reporting.plots.ratios import one_way
from sojourn.reporting.vocabulary import axis_name

_FEWEST_EXPECTED = 5
_MEASURES = {"": "lives", "_amount": "amounts"}
_MATERIAL = 0.02  # a gap between the limits of two ratios that is worth a line on the first screen


@dataclass(frozen=True, eq=False)
class RatiosPart(Part):
    """The experience against a `basis`, named as in "the standard". `name` starts the name of its sheet."""

    ratios: ActualToExpected
    basis: str
    name: str
    title = "Actual against expected"

    def blocks(self) -> Iterable[Block]:
        yield Paragraphs([self._overall, *self.ratios.notes], f"{arrow(self.ratios.transition)} against {self.basis}")
        for table in filter(self._is_shown, self._tables):
            yield Plot(partial(one_way, table), f"By {axis_name(table.axis)}", height=_height(table))
            yield _table(table, self._overall_ratio)
        if self._tables:
            frames = [table.frame.drop(columns=table.axis).assign(axis=table.axis) for table in self._tables]
            frame = pd.concat(frames).filter(regex="^(axis|label|exposure|actual|expected|ratio|lower|upper|cred)")
            yield TableBlock(frame.set_index(["axis", "label"]).reset_index(), f"{self.name}_by_axis")

    def _is_shown(self, table: OneWay) -> bool:
        return True

    @cached_property
    def _tables(self) -> list[OneWay]:
        tables = (replace(OneWay.of(self.ratios, axis), measure=self._measure) for axis in self.ratios.one_way())
        return [table for table in tables if len(table.frame) > 1]

    @property
    def _measure(self) -> str:
        """The measure that leads, and by which rows are marked."""
        return ""

    @property
    def _overall_ratio(self) -> float:
        return float(self._total[f"ratio{self._measure}"])

    @cached_property
    def _total(self) -> pd.Series:
        return self.ratios.total

    @property
    def _overall(self) -> str:
        total = self._total
        counts = f"{total['actual']:,.0f} events against {shown(float(total['expected']), 4)} expected"
        is_marked = any(any(_differs(table, self._overall_ratio)) for table in filter(self._is_shown, self._tables))
        marks = f" Marked rows differ from that, by {_MEASURES[self._measure]}, beyond chance." * is_marked
        return f"In all, {counts}: {self._by_lives_and_amounts}.{marks}"

    @property
    def _by_lives_and_amounts(self) -> str:
        total, texts = self._total, []
        for suffix, measure in _led_by(self._measure).items():
            if f"ratio{suffix}" in total:
                ratio, lower, upper = (total[name + suffix] for name in ("ratio", "lower", "upper"))
                texts.append(f"{ratio:.1%} by {measure}" + f" ({lower:.1%} to {upper:.1%})" * bool(np.isfinite(lower)))
        return " and ".join(texts)


class StandardPart(RatiosPart):
    """Against a standard, the ratios are themselves a finding."""

    def headlines(self) -> Iterator[Headline]:
        for suffix, label in (("", "Actual to expected"), ("_amount", "By amounts")):
            if f"ratio{suffix}" in self._total:
                ratio, lower, upper = (self._total[name + suffix] for name in ("ratio", "lower", "upper"))
                yield Headline(label, f"{ratio:.1%}", f"{lower:.1%} to {upper:.1%}" if np.isfinite(lower) else "")

    def lines(self) -> Iterator[Line]:
        event = arrow(self.ratios.transition)
        if name := basis_name(self.ratios):
            yield Line("studied", f"The standard is {name}.")
        yield Line("found", f"{event} against {self.basis}: actual to expected is {self._by_lives_and_amounts}.")
        varying = sorted((table for table in self._tables if table.contrast > 0), key=lambda table: -table.contrast)
        if varying:
            yield Line("found", f"By lives it runs {', and '.join(table.extremes() for table in varying[:2])}.")

    def figures(self) -> dict[str, Any]:
        return {"ratios": self._total.to_dict()}

    def blocks(self) -> Iterator[Block]:
        yield from super().blocks()
        yield TableBlock(self.ratios.to_frame(), self.name)
        for rows, columns in self.ratios.pairs:
            yield from _two_way(self.ratios.two_way(rows, columns), f"{axis_name(rows)} and {axis_name(columns)}")


@dataclass(frozen=True, eq=False)
class OwnRatiosPart(RatiosPart):
    """Against a basis that was estimated from this experience, and that does not depend on the axes in `pooled`."""

    pooled: Collection[str] = ()
    in_appendix: bool = False
    by_amounts: bool = False

    def blocks(self) -> Iterable[Block]:
        return () if self.in_appendix else super().blocks()

    def appendix(self) -> Iterable[Block]:
        return super().blocks() if self.in_appendix else ()

    @property
    def _measure(self) -> str:
        return "_amount" if self.by_amounts and "ratio_amount" in self._total else ""

    def lines(self) -> Iterator[Line]:
        alike, subject = [], self.basis.capitalize()
        ratio = "actual to expected" + " by amounts" * bool(self._measure)
        for table in (table for table in self._tables if table.axis in self.pooled):
            if table.contrast > _MATERIAL:
                text = f"{subject} pools {axis_name(table.axis)}, and {ratio} runs {table.extremes()}."
                yield Line("assumed", text)
            else:
                alike.append(axis_name(table.axis))
        if alike:
            yield Line(
                "assumed", f"{subject} pools {' and '.join(alike)}, by which the experience shows no clear difference."
            )
        total = self._total
        if self.by_amounts or "ratio_amount" not in total:
            return
        if total["lower_amount"] > 1 + _MATERIAL or total["upper_amount"] < 1 - _MATERIAL:
            text = f"{subject} is by lives. By amounts, actual is {total['ratio_amount']:.0%} of what it expects."
            yield Line("assumed", text)

    def _is_shown(self, table: OneWay) -> bool:
        """Not if the basis was made to agree with every level."""
        return table.is_timed or "ratio_amount" in table.frame or (table.frame["ratio"] - 1).abs().max() > 1e-3


def _led_by(measure: str) -> dict[str, str]:
    return {measure: _MEASURES[measure]} | _MEASURES


def _height(table: OneWay) -> float:
    if table.is_timed:
        return float(np.clip(0.055 * len(table.frame), 0.35, 0.6))
    return 0.06 + len(table.frame) * (0.11 if table.frame["label"].str.len().max() > SHORT_NAME else 0.07)


def _two_way(figures: pd.DataFrame, axes: str) -> Iterator[TableBlock]:
    """A ratio that rests on few events is left out."""
    for name, measure in (("ratio", "lives"), ("ratio_amount", "amounts")):
        if name in figures:
            grid = figures[name].where(figures["expected"] >= _FEWEST_EXPECTED).rename(columns=str).dropna(how="all")
            caption, detail = (
                f"A/E by {measure}, by {axes}",
                f"Blank where under {_FEWEST_EXPECTED} events are expected.",
            )
            shares = list(grid.columns)
            yield TableBlock(grid.reset_index(), None, caption, decimals=0, percent=shares, detail=detail)


def _differs(table: OneWay, overall: float) -> list[bool]:
    return list((table.judged["lower"] > overall) | (table.judged["upper"] < overall))


def _table(table: OneWay, overall: float) -> TableBlock:
    frame = table.frame
    columns = {axis_name(table.axis): frame["label"], "actual ": frame["actual"], "expected ": frame["expected"]}
    shares = {suffix: f"A/E by {measure}" for suffix, measure in _led_by(table.measure).items()}
    shares = shares if "ratio_amount" in frame else {"": "A/E"}
    is_close = int((frame["upper"] - frame["lower"]).median() < 0.05 and len(shares) == 1)
    for place, (suffix, heading) in enumerate(shares.items(), 1):
        limits = zip(100 * frame[f"lower{suffix}"], 100 * frame[f"upper{suffix}"], strict=True)
        texts = [f"{low:.{is_close}f}–{high:.{is_close}f}" if np.isfinite(high) else "" for low, high in limits]
        columns |= {heading: frame[f"ratio{suffix}"], **({"95% limits" + " " * place: texts} if any(texts) else {})}
    places = dict.fromkeys(shares.values(), is_close) | {
        "actual ": 0,
        "expected ": int(frame["expected"].max() < 1e3),
    }
    return TableBlock(
        pd.DataFrame(columns),
        caption="",
        detail=f"The {table.left_out:,} smallest levels are not shown." * bool(table.left_out),
        flagged=_differs(table, overall),
        decimals=places,
        percent=list(shares.values()),
    )
