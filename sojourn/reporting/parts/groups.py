"""The report's parts on head counts: the intensities between two groups, and a group's projection."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from sojourn.estimation import TwoGroups
from sojourn.reporting.document import Block, Line, Paragraphs, Part, Plot, TableBlock, shown
from sojourn.reporting.plots import plot
from sojourn.reporting.vocabulary import joined
from sojourn.reporting.wording import basis_summary
from sojourn.valuation import HeadCounts
from sojourn.valuation.view import GroupView


@dataclass(frozen=True, eq=False)
class TwoGroupsPart(Part):
    estimate: TwoGroups
    title = "Head counts"

    def blocks(self) -> Iterator[Block]:
        frame = self.estimate.to_frame().reset_index()
        yield TableBlock(frame, "two_groups")
        listed = frame.rename(columns={"intensity": "rate a year", "independent": "chance within a year"})
        yield TableBlock(listed, None, "Rates between the two groups, with 95% limits", wide=True)
        method = "The counts do not show a life that moved and came back between them; the rates allow for such lives."
        yield Paragraphs([method, *self.estimate._remarks()])

    def lines(self) -> Iterator[Line]:
        states, rates = self.estimate.states, self.estimate.to_frame().itertuples()
        moves = [
            f"from {source} to {target} at {shown(row.intensity, 3)} a year ({shown(row.lower, 3)} to "
            f"{shown(row.upper, 3)})"
            for (source, target), row in zip((states, states[::-1]), rates, strict=True)
        ]
        yield Line("studied", f"Head counts of two groups, {states[0]} and {states[1]}.")
        yield Line("found", f"Lives move {', and '.join(moves)}.")
        yield Line("assumed", "The rates between the two groups are the same at every age and time.")


@dataclass(frozen=True, eq=False)
class GroupPart(Part):
    counts: HeadCounts
    title = "Projected group"

    def blocks(self) -> Iterator[Block]:
        frame = self.counts.to_frame().reset_index()
        yield Paragraphs([self._start, basis_summary(GroupView(self.counts).model)])
        if "years" in frame and frame["years"].nunique() > 1:
            detail = "The bands hold the actual numbers with 95% probability, allowing for chance and estimation error."
            yield Plot(partial(plot, self.counts), "Numbers in each state.", detail)
        yield TableBlock(frame, "group")
        listed = frame.assign(variance=frame["variance"] ** 0.5).astype({"state": str})
        listed = listed.rename(columns={"variance": "s.d. from chance", "std_error": "estimation error"})
        decimals = dict.fromkeys(listed.columns.drop(["years", "state"], errors="ignore"), 1)
        yield TableBlock(listed, None, "Projected numbers, with 95% limits", wide=True, decimals=decimals)
        yield Paragraphs(self.counts.conventions)

    def lines(self) -> Iterator[Line]:
        frame, when = self.counts.to_frame().reset_index(), "At the end"
        if "years" in frame:
            frame, when = frame[frame["years"] == frame["years"].max()], f"At the end of year {frame['years'].max():g}"
        numbers = [f"{row.mean:,.0f} {row.state} ({row.lower:,.0f} to {row.upper:,.0f})" for row in frame.itertuples()]
        basis = basis_summary(GroupView(self.counts).model)
        yield Line("found", f"{self._start} {when} it is expected to have {joined(numbers)}. {basis}")

    @property
    def _start(self) -> str:
        own = GroupView(self.counts)
        lives = joined([f"{shown(count)} {state}" for state, count in own.start.items()]) or "no lives"
        age = "" if own.age is None else f" at age {own.age:g}"
        return f"A group starts with {lives}{age}{', and takes in new entrants' * own.is_open}."
