"""The report's parts on a rate sheet, and on the change from the last basis."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.labels import Transition
from sojourn.reporting.document import Block, Line, Paragraphs, Part, TableBlock
from sojourn.reporting.vocabulary import joined
from sojourn.reporting.wording import (
    assumptions,
    basis_lines,
    contract_lines,
    cover,
    payments_in_words,
    premium_pattern,
)
from sojourn.tables import Difference
from sojourn.valuation import RateSheet
from sojourn.valuation.view import terms_of

_MOST_ROWS = 40  # of premiums on the page


@dataclass(frozen=True, eq=False)
class RateSheetPart(Part):
    sheet: RateSheet
    observed: Sequence[Transition] = ()
    title = "Rate sheet"

    def blocks(self) -> Iterator[Block]:
        grid = self.sheet.premiums
        grid = grid.reset_index(drop=grid.index.names == [None])
        yield TableBlock(grid, "rate_sheet")
        yield TableBlock(grid.rename(columns=_in_words), None, self.sheet._title(), wide=True, decimals=self._places)
        yield TableBlock(self.sheet.to_frame(), "rate_sheet_errors")
        contract, model, _ = terms_of(self.sheet)
        yield Paragraphs([*contract_lines(contract), *basis_lines(model), *self._errors(), *self.sheet.conventions])

    def lines(self) -> Iterator[Line]:
        frame, contract = self.sheet.to_frame(), terms_of(self.sheet)[0]
        axes = joined([name for name in ("age", "term", *self.sheet.classes) if name in frame])
        benefits = f"for {payments_in_words(contract.benefits)}" if "term" in frame else cover(contract)
        low, high = (f"{premium:,.{self._places}f}" for premium in frame["premium"].agg(["min", "max"]))
        span = f"{low} to {high}{premium_pattern(contract)}"
        yield Line("priced", f"A rate sheet{f' by {axes}' * bool(axes)}, {benefits}. Its premiums run from {span}.")
        yield Line("assumed", assumptions(self.sheet, self.observed))

    @property
    def _places(self) -> int:
        return 2 if self.sheet.premiums.max().max() >= 10 else 6

    def _errors(self) -> Iterator[str]:
        frame = self.sheet.to_frame()
        if (errors := (frame["std_error"] / frame["premium"].abs()).dropna()).any():
            yield f"Estimating the basis gives standard errors of {errors.min():.1%} to {errors.max():.1%}."


@dataclass(frozen=True, eq=False)
class DifferencePart(Part):
    difference: Difference
    title = "Change from the last basis"

    def blocks(self) -> Iterator[Block]:
        found = self.difference
        yield Paragraphs([f"{found._title()}.", *self._on_premiums(), *found.notes])
        caption = "New rates over old, in the cells that neither table extrapolated"
        yield _in_per_cent(found.by_class(), caption, ["median", "lowest", "highest"])
        yield _in_per_cent(found.largest().drop(columns="extrapolated"), "The largest moves in q", ["ratio"])
        if (premiums := found.premiums) is not None:
            if len(premiums) > _MOST_ROWS and "age" in premiums:
                ages = premiums["age"].unique()
                premiums = premiums[premiums["age"].isin(ages[:: 1 + len(premiums) // _MOST_ROWS])]
            yield _in_per_cent(premiums, "Premiums on the new and the old basis", ["ratio"])
            yield TableBlock(found.premiums, "difference_in_premiums")
        yield TableBlock(found.to_frame(), "difference")

    def lines(self) -> Iterator[Line]:
        yield Line("found", " ".join([f"{self.difference._title()}.", *self._on_premiums()]))

    def figures(self) -> dict[str, Any]:
        found = self.difference
        return {"difference": {"ratios": found.by_class().to_dict("records"), "notes": found.notes}}

    def _on_premiums(self) -> Iterator[str]:
        if (premiums := self.difference.premiums) is not None:
            low, high = np.nanmin(premiums["ratio"]) - 1, np.nanmax(premiums["ratio"]) - 1
            moves = f"{low:+.1%}" if len(premiums) == 1 else f"{low:+.1%} to {high:+.1%}"
            yield f"The premium moves by {moves}.".replace("-", "−")


def _in_words(heading: object) -> str:
    return str(heading).replace("=", " ")


def _in_per_cent(frame: pd.DataFrame, caption: str, ratios: list[str]) -> TableBlock:
    names = {name: f"{name} (%)" for name in ratios}
    frame = frame.assign(**{name: 100 * frame[name] for name in ratios}).rename(columns=names)
    return TableBlock(frame, None, caption, wide=True, decimals=dict.fromkeys(names.values(), 1))
