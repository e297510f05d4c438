"""What is priced, for whom and on what basis; and its reserves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.labels import Transition, arrow
from sojourn.graduation import Graduation
from sojourn.reporting import json_summary
from sojourn.reporting.bands import round_labels
from sojourn.reporting.document import Block, Headline, Line, Paragraphs, Part, Plot, TableBlock, shown
from sojourn.reporting.plots import plot
from sojourn.reporting.vocabulary import joined
from sojourn.reporting.wording import (
    assumptions,
    basis_lines,
    basis_summary,
    contract_lines,
    cover,
    estimates_in,
    premium_pattern,
)
from sojourn.valuation import Valuation
from sojourn.valuation.view import ValuationView, terms_of

_MOST_TIMES = 22


@dataclass(frozen=True, eq=False)
class ValuationPart(Part):
    """`observed` are the transitions of the experience, which the price may leave out."""

    valuation: Valuation
    observed: Sequence[Transition] = ()
    title = "Valuation"

    def headlines(self) -> Iterator[Headline]:
        valued = self.valuation
        yield Headline(self._price_name.capitalize(), shown(valued.premium), self._interval)
        if (risks := valued.at().risks)["trend"]:
            others = f"the table's is {shown(risks['table'], 3)}; one life's s.d. is {shown(risks['lives'], 3)}"
            yield Headline("The trend's standard error", shown(risks["trend"], 3), others)

    def lines(self) -> Iterator[Line]:
        valued, contract = self.valuation, self.valuation.contract
        yield Line("priced", f"For {self._life}, {cover(contract)}.")
        interval = f" ({self._interval})" * bool(self._interval)
        yield Line("priced", f"The {self._price_name} is {shown(valued.premium)}{premium_pattern(contract)}{interval}.")
        yield Line("priced", basis_summary(valued.model))
        yield Line("assumed", assumptions(valued, self.observed))
        yield from (Line("assumed", text) for text in self._extrapolations())
        yield from (Line("decide", note) for note in valued.notes)

    def what_is_priced(self) -> tuple[str, str]:
        """For the terminal, which shows the premium without the first screen's lines."""
        whom = f"The {self._price_name} is for {self._life}, {cover(self.valuation.contract)}."
        return whom, basis_summary(self.valuation.model)

    def figures(self) -> dict[str, Any]:
        return {"valuation": json_summary.valuation_figures(self.valuation)}

    def blocks(self) -> Iterator[Block]:
        valued, heading = self.valuation, f"For {self._life}, at interest of {terms_of(self.valuation)[2]}"
        terms = [*contract_lines(valued.contract), *basis_lines(valued.model), *valued.conventions, *valued.notes]
        yield Paragraphs(terms, heading)
        yield TableBlock(self._price(), "premium", "The price and its errors")
        yield Plot(partial(plot, valued), "Reserves", "Bands show the estimation error, with the premium held.", 0.45)
        yield Plot(partial(plot, valued, kind="probabilities"), "State probabilities", height=0.45)
        yield Plot(partial(plot, valued, kind="cash_flows"), "Expected cash flows, undiscounted", height=0.45)
        reserves = valued.to_frame().reset_index().astype({"state": object})
        yield TableBlock(reserves, "reserves")
        yield TableBlock(valued.cash_flows().reset_index(), "cash_flows")
        yield _reserves(reserves)

    @property
    def _price_name(self) -> str:
        return "premium" if self.valuation.contract.premiums else "single premium"

    @cached_property
    def _interval(self) -> str:
        lower, upper = map(shown, self.valuation.premium_uncertainty.interval())
        return f"95% interval {lower} to {upper}" if self.valuation.premium_std_error else ""

    @property
    def _life(self) -> str:
        own = ValuationView(self.valuation)
        forms = {"age": "aged {:g}", "year": "in {:g}", "duration": "{:g} years after issue"}
        texts = [form.format(own.start[scale]) for scale, form in forms.items() if own.start.get(scale)]
        if len(self.valuation.states) > 1:
            years = own.start.get("time_in_state")
            texts.append(f"who {f'has been {own.state} for {years:.3g} years' if years else f'is {own.state}'}")
        return " ".join(["a life", *texts])

    def _extrapolations(self) -> Iterator[str]:
        """Where the contract runs beyond the ages at which a table has experience."""
        age = ValuationView(self.valuation).start.get("age")
        for table in estimates_in(self.valuation.model):
            if age is not None and isinstance(table, Graduation) and "age" in table.axes:
                seen = table.to_frame().query("not extrapolated")["age"]
                beyond = [f"below age {seen.min():g}"] * bool(age < seen.min())
                beyond += [f"above age {seen.max():g}"] * bool(age + self.valuation.horizon > seen.max() + 1)
                if beyond:
                    yield f"The price uses rates of {arrow(table.transition)} {joined(beyond)}, which are extrapolated."

    def _price(self) -> pd.DataFrame:
        premium, start = self.valuation.premium_uncertainty, self.valuation.at()
        figures = {self._price_name: self.valuation.premium}
        if premium.std_error:
            figures |= {"standard error": premium.std_error}
            figures |= dict(zip(("95% interval, lower", "95% interval, upper"), premium.interval(), strict=True))
            figures |= {"99.5% point": premium.interval(0.99).upper}
            if (sources := premium.sources)["trend"]:
                figures |= {f"standard error from the {source}": error for source, error in sources.items()}
        figures |= {"s.d. of one policy's present value": start.std_dev, "its skewness": start.skewness}
        return pd.Series(figures, name="value").rename_axis("figure").reset_index()


def _reserves(reserves: pd.DataFrame) -> TableBlock:
    times = round_labels(reserves["time"], _MOST_TIMES // reserves["state"].nunique() + 4, 3)
    rows = reserves[reserves["time"].isin(times)]
    table = rows[["time", "state"][: 1 + (rows["state"].nunique() > 1)]].assign(
        reserve=rows["mean"], std_error=rows["std_error"], **{"s.d.": np.sqrt(rows["variance"])}
    )
    largest = table[["reserve", "s.d."]].abs().max().max()
    detail = "The s.d. is one policy's randomness, which diversifies. The standard error does not."
    return TableBlock(
        table, None, "Reserves", wide=True, decimals=0 if largest >= 1e4 else 2 if largest >= 100 else 5, detail=detail
    )
