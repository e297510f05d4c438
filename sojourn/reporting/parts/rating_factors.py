"""The report's part on rating factors: rate ratios, beside Cox's."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from sojourn.errors import ModelError, SojournWarning
from sojourn.estimation import Fit, RateRatios, rate_ratios
from sojourn.reporting.document import Block, Line, Paragraphs, Part, Plot, TableBlock
from sojourn.reporting.plots.factors import draw_forest

_ROWS_A_PLOT = 14
_MOST_PLOTS = 6
_MOST_NAMED = 3
_HEADINGS = {"meaning": "factor", "ratio": "rate ratio", "cox": "Cox's ratio"}
_HEADINGS |= {"cox_lower": "Cox's lower", "cox_upper": "Cox's upper"}


@dataclass(frozen=True, eq=False)
class RatingFactorsPart(Part):
    fit: Fit
    cox: bool
    seed: int
    title = "Rating factors"

    def blocks(self) -> Iterator[Block]:
        if (ratios := self._ratios) is None:
            return
        frame = ratios.to_frame()
        detail = "Each factor with the others held alike, and its 95% interval. A ratio of 1 is no effect."
        for transition, rows in frame.groupby("transition", sort=False):
            caption = f"Rate ratios, {transition}." if len(self.fit.transitions) > 1 else "Rate ratios."
            for first in range(0, len(rows), _ROWS_A_PLOT)[:_MOST_PLOTS]:
                some = rows.iloc[first : first + _ROWS_A_PLOT]
                yield Plot(partial(draw_forest, some), caption, detail, height=0.06 + 0.11 * len(some))
        yield TableBlock(frame.reset_index(), "rate_ratios")
        unshown = ["term", "per", *(["transition"] if len(self.fit.transitions) == 1 else [])]
        shown = frame.reset_index().drop(columns=unshown).rename(columns=_HEADINGS)
        differs = frame.index.isin(ratios.disagreements.index).tolist()
        yield TableBlock(shown, None, "Rate ratios, with 95% limits", differs, wide=True, decimals=3)
        yield Paragraphs([*self._agreement(ratios), *ratios.notes])

    def lines(self) -> Iterator[Line]:
        if (ratios := self._ratios) is None:
            return
        frame = ratios.to_frame()
        clear = frame[(frame["lower"] > 1) | (frame["upper"] < 1)]
        largest = clear.iloc[np.argsort(-np.abs(np.log(clear["ratio"].clip(1e-9))), kind="stable")[:_MOST_NAMED]]
        named = [
            f"{row.ratio:.2f} ({row.lower:.2f} to {row.upper:.2f}) for {name}" for name, row in self._named(largest)
        ]
        more = f"; and {len(clear) - len(named)} more" * (len(clear) > len(named))
        text = f"Rate ratios that differ from 1: {'; '.join(named)}{more}."
        yield Line("found", text if named else "No rating factor has a ratio that clearly differs from 1.")
        if len(ratios.disagreements):
            yield Line("decide", self._agreement(ratios)[0])

    def figures(self) -> dict[str, Any]:
        if (ratios := self._ratios) is None:
            return {}
        return {"rate_ratios": {"disagreements": len(ratios.disagreements), "notes": ratios.notes}}

    def _named(self, frame: pd.DataFrame) -> Iterator[tuple[str, Any]]:
        for row in frame.reset_index().itertuples():
            name = row.meaning.replace(": for each", ", each").replace(":", "")
            yield (f"{name} in {row.transition}" if len(self.fit.transitions) > 1 else name), row

    def _agreement(self, ratios: RateRatios) -> list[str]:
        if "cox" not in ratios.to_frame():
            return []
        if not len(apart := ratios.disagreements):
            return ["Cox's estimates, which assume no law, agree: each of their intervals holds the fitted ratio."]
        named = [f"{row.cox:.2f}, not {row.ratio:.2f}, for {name}" for name, row in self._named(apart[:_MOST_NAMED])]
        return [
            f"The rate ratios depend on the law. Assuming none, Cox's estimate is {'; '.join(named)}. "
            "Try a more flexible law before relying on them."
        ]

    @cached_property
    def _ratios(self) -> RateRatios | None:
        try:
            with warnings.catch_warnings(action="ignore", category=SojournWarning):
                return rate_ratios(self.fit, cox=self.cox, seed=self.seed)
        except ModelError:  # no factor was estimated
            return None
