"""The part of a report that prices the guarantees of unit-linked policies."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats
from sojourn.contingencies import Guarantee
from sojourn.contingencies.funds.view import GuaranteeView
from sojourn.errors import ModelError
from sojourn.reporting.document import Block, Headline, Line, Paragraphs, Part, TableBlock, shown
from sojourn.reporting.wording import basis_lines
from sojourn.valuation.interest import as_interest

_LABELS = {
    "maturity": "cost at maturity",
    "death": "cost on death",
    "total": "total cost",
    "delta": "delta: change of the cost for 1 more in the funds",
    "vega": "vega: change of the cost for a point of volatility",
    "fair_charge": "fair further charge, % of the fund a year",
}
_PAGE_UNITS = {"vega": 0.01, "fair_charge": 100.0}


class GuaranteePart(Part):
    """The totals over all the policies, and the costs by age."""

    title = "Guarantee"

    def __init__(self, cost: Guarantee) -> None:
        self._cost, self._view = cost, GuaranteeView(cost)
        self._funds = self._view.terms["fund"]

    def headlines(self) -> Iterator[Headline]:
        total = self._totals["total"]
        detail = f"{total['value'] / self._funds.sum():.2%} of the fund{'s' * (self._funds.size > 1)}"
        yield Headline("Cost of the guarantee", shown(total["value"]), detail)

    def lines(self) -> Iterator[Line]:
        policies, market, *_ = self._notes()
        yield Line("priced", f"{self._view.title}: {shown(self._totals['total']['value'])}, for {policies}")
        yield Line("assumed", f"For the guarantee, {market[0].lower()}{market[1:]}")

    def figures(self) -> dict[str, Any]:
        sizes = {"policies": self._funds.size, "fund": self._funds.sum()}
        return {"guarantee": sizes | {"fair_charge": None} | self._totals | {"conventions": self._notes()}}

    def blocks(self) -> Iterator[Block]:
        yield Paragraphs(self._notes(), self._view.title)
        totals = pd.DataFrame(self._totals).T.rename_axis("figure")
        yield TableBlock(totals.reset_index(), "guarantee")
        page = totals.mul([_PAGE_UNITS.get(name, 1.0) for name in totals.index], axis=0).rename(index=_LABELS)
        page = page if page["std_error"].any() else page[["value"]]
        caption = "The cost, with the estimation error and 95% interval from the intensities alone"
        yield TableBlock(page.reset_index(), None, caption, wide=True)
        if self._funds.size > 1:
            ages = self._view.terms.get("age", self._view.terms.get("age_1", self._funds))
            yield TableBlock(self._by(np.floor(ages).astype(int)), "guarantee_by_age")
            bands = self._by((ages // 10 * 10).astype(int))
            bands["age"] = [f"{age}–{age + 9}" for age in bands["age"]]
            bands["% of fund"] = 100 * bands["total"] / bands["fund"]
            money = dict.fromkeys(["fund", "maturity", "death", "total"], 0 if bands["total"].max() >= 1000 else 4)
            yield TableBlock(bands, None, "The cost by age", wide=True, decimals=money | {"% of fund": 2})

    @cached_property
    def _totals(self) -> dict[str, dict[str, float]]:
        cost = self._cost
        figures = {"maturity": cost.maturity.sum(), "death": cost.death.sum(), "total": cost.total.sum()}
        shares = (self._funds / self._funds.sum()).reshape(cost.total.shape)
        figures |= {"delta": (cost.delta * shares).sum(), "vega": cost.vega.sum()}
        try:
            figures["fair_charge"] = self._view.common_charge()
        except ModelError as error:
            if error.argument != "guarantee":
                raise
        return {
            name: {"value": float(figure), "std_error": float(figure.std_error), **figure.interval()._asdict()}
            for name, figure in figures.items()
        }

    def _by(self, ages: Any) -> pd.DataFrame:
        costs = {name: np.ravel(getattr(self._cost, name)) for name in ("maturity", "death", "total")}
        policies = pd.DataFrame({"age": ages, "policies": 1, "fund": self._funds, **costs})
        return policies.groupby("age", as_index=False).sum()

    def _notes(self) -> list[str]:
        view, terms, count = self._view, self._view.terms, self._funds.size
        rate = _range(100 * terms["interest"], "%") if "interest" in terms else repr(as_interest(view.interest))
        term = "for life" if np.isinf(terms["term"]).all() else f"for {_range(terms['term'])} years"
        paid = (
            "at once" if view.frequency is None else f"at the end of its period, of which a year has {view.frequency}"
        )
        lines = [
            f"{count:,} {'policy' if count == 1 else 'policies'} with {shown(float(self._funds.sum()))} in the funds, "
            f"guaranteed at {_range(100 * terms['guarantee'] / self._funds, '%')} of that {term}"
            + (f", growing by {_range(100 * terms['growth'], '%')} a year." if terms["growth"].any() else "."),
            f"Interest is {rate}, volatility {_range(100 * terms['volatility'], '%')}, and the fund's own charge "
            f"{_range(100 * terms['charge'], '%')} a year. A death is paid {paid}, and a lapse gets the fund alone.",
            *(line for life in view.lives for line in basis_lines(life)),
            *[f"Lapses are {_range(100 * terms['lapse'], '%')} a year."] * bool(terms["lapse"].any()),
        ]
        if "fair_charge" not in self._totals:
            lines.append("There is no fair charge: however much is taken, the guarantees cost more.")
        elif count > 1:
            lines.append("The fair charge is one rate for all the policies, so some pay for others.")
        return [*lines, *self._cost.conventions]


def _range(values: Floats, unit: str = "") -> str:
    return " to ".join(dict.fromkeys(f"{end:.4g}{unit}" for end in (values.min(), values.max())))
