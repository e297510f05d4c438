"""How a claim's reserve moves with its time in state; and the reserve of a portfolio of policies or open claims."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sojourn._common.arrays import normal_point
from sojourn.errors import ModelError
from sojourn.reporting import json_summary
from sojourn.reporting.document import Block, Headline, Line, Paragraphs, Part, Plot, TableBlock, shown
from sojourn.reporting.plots.canvas import curve, finish, literal, thousands
from sojourn.reporting.wording import basis_lines, basis_summary, contract_lines, payments_in_words
from sojourn.valuation import Book, Valuation
from sojourn.valuation.view import BookView, ValuationView

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TIMES_IN_STATE = (0, 1 / 52, 4 / 52, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5)
_BANDS = {"under 1 month": 0, "1 to 3 months": 1 / 12, "3 to 6 months": 0.25, "6 to 12 months": 0.5}
_BANDS |= {"1 to 2 years": 1, "2 to 5 years": 2, "5 years or more": 5}


@dataclass(frozen=True, eq=False)
class ClaimsPart(Part):
    """It has nothing to say of a valuation that ignores the time in state."""

    valuation: Valuation
    title = "Claims by time in state"

    def blocks(self) -> Iterator[Block]:
        if not (frame := self._reserves).empty:
            detail = "Each is for a stay that began at the start of the contract. Bands show the estimation error."
            yield Plot(self._draw, "The reserve as a claim goes on", detail, 0.45)
            yield TableBlock(frame, "claim_reserves")
            table = frame.rename(columns={"time_in_state": "years in state", "std_dev": "s.d."})
            detail = "The other tables and plots of reserves are for a stay that has just begun."
            yield TableBlock(table, None, "Reserves by time in state", wide=True, detail=detail)

    @cached_property
    def _reserves(self) -> pd.DataFrame:
        rows = []
        for state in ValuationView(self.valuation).timed_states:
            for years in (years for years in _TIMES_IN_STATE if years < self.valuation.horizon):
                try:
                    found = self.valuation.at(years, state, time_in_state=years)
                    rows.append((state, years, found.mean, found.std_error, found.std_dev))
                except ModelError:  # the basis has closed, or has no rates so far into the stay
                    break
        return pd.DataFrame(rows, columns=["state", "time_in_state", "reserve", "std_error", "std_dev"])

    def _draw(self, ax: "Axes") -> None:
        frame, margin = self._reserves, normal_point(0.95) * self._reserves["std_error"]
        frame = frame.assign(lower=frame["reserve"] - margin, upper=frame["reserve"] + margin)
        for place, (state, rows) in enumerate(frame.groupby("state", sort=False)):
            curve(ax, rows["time_in_state"], rows, "reserve", place, literal(state))
        thousands(ax.yaxis)
        finish(ax, "Time in state (years)", "Reserve (money)")


@dataclass(frozen=True, eq=False)
class BookPart(Part):
    book: Book
    title = "Reserve of the portfolio"

    def headlines(self) -> Iterator[Headline]:
        yield Headline("Total reserve", shown(self.book.mean), self._interval)

    def lines(self) -> Iterator[Line]:
        own, interval = BookView(self.book), f" ({self._interval})" * bool(self._interval)
        count = f"{self.book.account.records.used:,} {self._counted}{f' on {own.date}' * bool(own.date)}"
        yield Line("priced", f"The reserve for {count} is {shown(self.book.mean)}{interval}.")
        yield Line("priced", f"Each has {payments_in_words(own.contract.benefits) or 'no benefits'}.")
        yield Line("priced", basis_summary(own.model))
        yield Line("assumed", f"The portfolio is valued at interest of {own.interest}, with no margin for error.")

    def figures(self) -> dict[str, Any]:
        return {"portfolio": self._figures}

    def blocks(self) -> Iterator[Block]:
        book, own, found = self.book, BookView(self.book), self._figures
        terms = [*contract_lines(own.contract), *basis_lines(own.model), *book.conventions, *book.notes]
        yield Paragraphs(terms, f"At interest of {own.interest}")
        totals = {"policies or claims": found["policies"], "reserve": book.mean}
        if book.std_error:
            totals |= {"standard error": book.std_error}
            totals |= dict(zip(("95% interval, lower", "95% interval, upper"), found["interval"], strict=True))
        totals |= {"s.d. of the present value": found["std_dev"]} if "std_dev" in found else {}
        detail = (
            "The standard error is from estimating the basis. The s.d. is the chance of the lives, and diversifies."
        )
        frame = pd.Series(totals, name="value").rename_axis("figure").reset_index()
        yield TableBlock(frame, "portfolio", "The reserve and its errors", detail=detail)
        yield TableBlock(
            self._by_state(), "portfolio_by_state", "Where the reserve lies", wide=True, decimals=self._decimals
        )

    @cached_property
    def _figures(self) -> dict[str, Any]:
        return json_summary.portfolio_figures(self.book)

    @cached_property
    def _places(self) -> pd.DataFrame:
        return BookView(self.book).places

    @property
    def _counted(self) -> str:
        in_claim = self._places["time_in_state"].notna()
        return "open claims" if in_claim.all() else "policies and claims" if in_claim.any() else "policies"

    @property
    def _interval(self) -> str:
        lower, upper = map(shown, self._figures["interval"])
        return f"95% interval {lower} to {upper}" if self.book.std_error else ""

    @property
    def _decimals(self) -> int:
        return 0 if abs(self.book.mean) >= 100 * self.book.account.records.used else 3

    def _by_state(self) -> pd.DataFrame:
        rows = self._places.copy()
        if rows["time_in_state"].notna().any():
            bands = pd.cut(rows["time_in_state"], [*_BANDS.values(), np.inf], right=False, labels=list(_BANDS))
            rows["time in state"] = bands.cat.add_categories("any").fillna("any")
        groups = rows.groupby([name for name in ("state", "time in state") if name in rows], observed=True)
        return groups["reserve"].agg(policies="size", reserve="sum", average="mean").reset_index()
