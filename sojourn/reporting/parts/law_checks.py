"""The report's parts that judge the shape of a law: GLSM with probability plots, and Turnbull's curve."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sojourn._common.labels import arrow
from sojourn.diagnostics import CurveCheck, LawRanking, ProbabilityPlot, check_survival, rank_laws
from sojourn.diagnostics.expected.records import is_interval_censored, weights
from sojourn.errors import SojournError, SojournWarning
from sojourn.estimation import Comparison, Fit
from sojourn.experience import Spells
from sojourn.experience.views import view
from sojourn.reporting.document import Block, Line, Paragraphs, Part, Plot, TableBlock, shown
from sojourn.reporting.plots import plot
from sojourn.reporting.vocabulary import axis_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_RECORDS = 100_000  # beyond this the ranking takes seconds, and is made only when asked for
_SMALL, _SIMULATIONS = 100, (199, 39)  # a small sample may be fitted again for each simulation, so it has fewer
_PLOTS_SHOWN = 2  # the best; the rest go to the appendix
_COLUMNS = {"law": "law", "statistic": "Q", "p_value": "p_value", "expected": "expected events"}
_COLUMNS |= {"correlation": "correlation of the plot"}


@dataclass(frozen=True, eq=False)
class RankingPart(Part):
    """The rankings that were `given`, or else one for each transition of the fit if that is quick."""

    fit: Fit
    comparison: Comparison | None
    experience: object
    given: LawRanking | None
    seed: int
    title = "Ranking of laws"

    def lines(self) -> Iterator[Line]:
        for ranked in (ranked for ranked in self._rankings if (ranked.to_frame()["p_value"] <= 0.05).all()):
            rejection = f"The GLSM test rejects every law tried for {arrow(ranked.transition)}"
            yield Line("decide", f"{rejection}. Look for duplicated policies, or try another law.")

    def blocks(self) -> Iterator[Block]:
        for ranked in self._rankings:
            frame, events = ranked.to_frame().reset_index(), ranked.ranking.events
            about = (
                "The GLSM measure Q is small when a law spaces the events evenly. Under the true law it is about the "
                f"number of events, {events:,}, give or take {2 * events**0.5:,.0f}, so closer values do not tell two "
                "laws apart. A small p rejects a law."
            )
            yield Paragraphs([about], self._place(ranked).strip(", "))
            decimals = {"Q": 1, "expected events": 1, "correlation of the plot": 4}
            listed = frame[list(_COLUMNS)].rename(columns=_COLUMNS)
            rejected = (frame["p_value"] <= 0.05).tolist()
            caption = f"Laws ranked by GLSM along {axis_name(ranked.scale)}, best first"
            if all(rejected):
                detail = "Every law is rejected. Duplicated policies alone can do that, and then only the order counts."
            else:
                detail = "The marked laws are rejected at 5%." * any(rejected)
            yield TableBlock(listed, None, caption, rejected, wide=True, decimals=decimals, detail=detail)
            yield from list(self._plots(ranked))[:_PLOTS_SHOWN]
            yield Paragraphs(ranked.notes)
        if self._rankings:
            frames = {arrow(ranked.transition): ranked.to_frame() for ranked in self._rankings}
            yield TableBlock(pd.concat(frames, names=["transition"]).reset_index(), "glsm")

    def appendix(self) -> Iterator[Block]:
        for ranked in self._rankings:
            yield from list(self._plots(ranked))[_PLOTS_SHOWN:]
        yield Paragraphs([found for found in self._found if isinstance(found, str)])

    def figures(self) -> dict[str, Any]:
        def of(ranked: LawRanking) -> dict[str, Any]:
            lines = {family: drawn.params.to_dict() for family, drawn in ranked.plots.items()}
            return {"best": ranked.ranking.best, "form": ranked.ranking.form, "plots": lines}

        return {"glsm": {arrow(ranked.transition): of(ranked) for ranked in self._rankings}} if self._rankings else {}

    def _plots(self, ranked: LawRanking) -> Iterator[Plot]:
        for family, drawn in ranked.plots.items():
            estimates = ", ".join(f"{name} {shown(value, 4)}" for name, value in drawn.params.items())
            caption = f"{family.capitalize()} probability plot{self._place(ranked)}"
            detail = f"The points lie on the line if the law holds. The line gives {estimates}."
            yield Plot(partial(_draw, drawn, ranked.scale), caption, detail)

    def _place(self, ranked: LawRanking) -> str:
        return f", {arrow(ranked.transition)}" if len(self.fit.transitions) > 1 else ""

    @property
    def _rankings(self) -> list[LawRanking]:
        return [found for found in self._found if not isinstance(found, str)]

    @cached_property
    def _found(self) -> list[LawRanking | str]:
        """Each ranking, or why there is none."""
        data, lacking = self.experience, "There is no GLSM ranking or probability plot"
        if self.given is not None:
            return [self.given]
        if not isinstance(data, Spells):
            return []
        if is_interval_censored(data):
            return [f"{lacking}: they need the exact time of every event."]
        if len(data) > _MOST_RECORDS:
            return [f"{lacking}, to save time on so many records. An empty [ranking] in the study file asks for them."]
        found: list[LawRanking | str] = []
        laws, draws = self.comparison or self.fit, _SIMULATIONS[len(data) <= _SMALL]
        for state, to in self.fit.transitions:
            try:
                with warnings.catch_warnings(action="ignore", category=SojournWarning):
                    found.append(rank_laws(laws, data, simulations=draws, seed=self.seed, state=state, to=to))
            except SojournError as error:
                found.append(f"{lacking} for {arrow((state, to))}: {error}.")
        return found


@dataclass(frozen=True, eq=False)
class TurnbullPart(Part):
    """A fit to records whose events are not all dated."""

    fit: Fit
    spells: Spells
    seed: int
    title = "The fitted law"

    def blocks(self) -> Iterator[Block]:
        if isinstance(check := self._check, str):
            yield Paragraphs([check])
            return
        detail = " ".join([f"The observed curve assumes no law. {self._gap(check)}", *check.notes])
        yield Plot(partial(plot, check), "Turnbull's curve against the fit.", detail)
        yield TableBlock(check.to_frame().drop(columns=["lower", "upper"]), "turnbull")

    def lines(self) -> Iterator[Line]:
        spells, weight = self.spells, weights(self.spells)
        seen = np.asarray(view(spells).last_seen)
        undated, left = weight @ np.isfinite(seen), weight @ (seen <= spells.entry)
        use = "uses the intervals themselves" if isinstance(self.fit.data, Spells) else "puts each at the middle"
        count = (
            "Every event is" if undated == spells.events else f"{undated:,.0f} of the {spells.events:,.0f} events are"
        )
        early = f", and {left:,.0f} only to precede the first check (left censoring)" if left else ""
        yield Line("studied", f"{count} known only to lie in an interval{early}. The fit {use}.")

    @staticmethod
    def _gap(check: CurveCheck) -> str:
        frame = check.to_frame()
        gaps = (frame["fitted"] - frame["observed"]).abs()
        return f"The fit is {100 * gaps.mean():.1f} points from it on average, and {100 * gaps.max():.1f} at most."

    @cached_property
    def _check(self) -> CurveCheck | str:
        try:
            with warnings.catch_warnings(action="ignore", category=SojournWarning):  # its notes have them
                return check_survival(self.fit, self.spells, seed=self.seed)
        except SojournError as error:
            return f"Turnbull's curve is not drawn: {error}."


def _draw(drawn: ProbabilityPlot, scale: str, ax: "Axes") -> None:
    plot(drawn, ax).set_ylabel(
        f"{axis_name(scale).capitalize()} at the event" + ", logarithm" * ("ln" in drawn.y_label)
    )


def law_checks(
    fit: Fit, comparison: Comparison | None, experience: object, ranking: LawRanking | None, seed: int
) -> Iterator[Part]:
    if isinstance(experience, Spells) and is_interval_censored(experience):
        yield TurnbullPart(fit, experience, seed)
    yield RankingPart(fit, comparison, experience, ranking, seed)
