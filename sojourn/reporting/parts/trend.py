"""The report's part on a mortality trend. A projection's limits are too narrow, so its backtest stands beside it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sojourn.errors import FitError, ModelError
from sojourn.estimation import Comparison
from sojourn.reporting.document import Block, Formulas, Headline, Line, Paragraphs, Part, Plot, TableBlock
from sojourn.reporting.parts.law import ranking
from sojourn.reporting.plots import plot
from sojourn.trend import Backtest, Projection, TrendFit
from sojourn.trend.view import trend_of

_LEAST_COVERAGE = 0.85
_HORIZON = 10  # years: long enough to show a wrong drift, and short enough to leave windows to test


@dataclass(frozen=True, eq=False)
class TrendPart(Part):
    """One projection as blocks, a headline and figures. `suffix` tells its tables from those of another."""

    projection: Projection
    comparison: Comparison | None = None
    suffix: str = ""
    title = "Mortality trend"

    def blocks(self) -> Iterator[Block]:
        trend, projection, past = self._trend, self.projection, self._backtest
        (formula, _, drift), remarks = trend._remarks()[0].partition(". "), trend._remarks()[1:]
        yield Formulas([(formula.removesuffix("."), drift)], trend._title())
        yield Paragraphs([*remarks, *projection.notes])
        yield Plot(lambda ax: plot(projection, ax), "Projected rates, with 95% limits.", self.record)
        if isinstance(past, Backtest):
            record = past.to_frame()
            yield TableBlock(record.reset_index(), f"backtest{self.suffix}")
            detail = "Bias and error are of deaths over those projected. Coverage is the share within the limits."
            shares = ("bias", "error", "coverage")
            shown = record[["origins", *shares]].rename_axis("years ahead").reset_index()
            yield TableBlock(shown, None, "Backtest", percent=shares, detail=detail)
            yield Paragraphs(past.notes)
        yield Plot(lambda ax: plot(projection, ax, kind="improvements"), "Yearly improvements, past and projected.")
        detail = "A diagonal band is a cohort effect that the model lacks."
        yield Plot(lambda ax: plot(trend, ax, kind="map"), "Residuals of the trend.", detail)
        if self.comparison is not None:
            yield from ranking(self.comparison, "trend_comparison", "Models of the trend, best first")
        yield TableBlock(projection.to_frame().reset_index(drop=True), f"projection{self.suffix}")

    @property
    def record(self) -> str:
        """What the backtest found, or why there is none."""
        past = self._backtest
        return f"{past._title()}." if isinstance(past, Backtest) else f"The trend has no backtest: {past}."

    def headlines(self) -> Iterator[Headline]:
        if isinstance(past := self._backtest, Backtest):
            coverage = past.to_frame()["coverage"]
            detail = f"of outcomes lay within the 95% limits, {coverage.index[-1]} years ahead"
            yield Headline(f"Trend backtest{self.suffix.replace('_', ' ')}", f"{coverage.iloc[-1]:.0%}", detail)

    def lines(self) -> Iterator[Line]:
        frame = self.projection.to_frame().query("not extrapolated")
        last, age = frame.query("not projected")["year"].max(), frame["age"].quantile(0.25, interpolation="nearest")
        q = frame[frame["age"] == age].set_index("year")["q"].loc[last:].iloc[:21]
        pace = 1 - (q.iloc[-1] / q.iloc[0]) ** (1 / max(len(q) - 1, 1))
        change = f"{'falls' if pace > 0 else 'rises'} by {abs(pace):.1%} a year from {last} to {q.index[-1]}"
        yield Line("found", f"On the projected trend, mortality at age {age} {change}.")
        yield Line("assumed", f"The trend is projected from a {self._trend._title().partition(':')[0]}.")
        if isinstance(past := self._backtest, Backtest) and past.to_frame()["coverage"].iloc[-1] < _LEAST_COVERAGE:
            yield Line("decide", f"The trend's limits are too narrow, so consider a margin. {self.record}")

    def figures(self) -> dict[str, Any]:
        trend = self._trend
        fitted = {name: getattr(trend, name) for name in ("deviance", "edf", "aic", "bic", "variance_ratio")}
        fitted |= {"drift": trend.drift.to_dict(), "backtest": self.record, "notes": self.projection.notes}
        return {f"trend{self.suffix}": fitted}

    @cached_property
    def _trend(self) -> TrendFit:
        return trend_of(self.projection)

    @cached_property
    def _backtest(self) -> Backtest | str:
        years = self._trend.cells.to_frame()["year"].nunique()
        try:
            return self._trend.backtest(max(min(_HORIZON, years // 3), 1))
        except (FitError, ModelError) as error:
            return str(error)
