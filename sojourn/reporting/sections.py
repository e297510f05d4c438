"""The blocks of each section of the report, from the results that it describes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sojourn._common.labels import arrow
from sojourn._common.time_scales import TIME_AXES
from sojourn.diagnostics import ActualToExpected, Diagnosis, check_hazard, check_probabilities, cox_snell
from sojourn.estimation import Comparison, Fit
from sojourn.estimation.results.view import fit_view
from sojourn.experience import Cells, Panel, Scan, Spells
from sojourn.experience.views import view
from sojourn.graduation import Graduation
from sojourn.reporting.bands import TableBands
from sojourn.reporting.document import Block, Paragraphs, Plot, TableBlock
from sojourn.reporting.plots import plot
from sojourn.reporting.wording import basis_lines, contract_lines
from sojourn.tables import SelectTable
from sojourn.valuation import Valuation

_ADJUSTED = "Crude rates use all lives, adjusted to the kind that the legend names."


def experience(data: Any, cells: Cells | None) -> Iterator[Block]:
    if (account := data.account) is not None:
        frame = account.to_frame().rename(columns={"outside": "outside_window"}).rename_axis("count of").reset_index()
        yield TableBlock(frame, "account", "What became of each record")
    if isinstance(data, Panel):
        yield TableBlock(
            data.counts().rename(columns=str).reset_index(), "visits", "Pairs of visits, by state before and after"
        )
    if cells is not None:
        totals = cells.regroup([]).to_frame()[["state", "to", "events", "exposure"]].dropna()
        totals = totals.assign(rate=totals["events"] / totals["exposure"])
        yield TableBlock(totals, "totals", "Events, years at risk and crude rate a year")
        yield TableBlock(view(cells).file_frame(), "exposure")
        for axis in [axis for axis in cells.axes if axis in TIME_AXES][:2]:
            yield _plot(cells, f"Exposure by {_words(axis)}", kind="exposure", along=axis)
    if account is not None:
        checks = account.checks.assign(first_rows=lambda frame: [", ".join(map(str, r)) for r in frame["first_rows"]])
        found = checks["count"] > 0
        yield TableBlock(checks, "checks")
        yield TableBlock(checks[found], None, "What the checks found", wide=True)
        if not found.all():
            yield Paragraphs([f"Checked, and not found: {'; '.join(checks['check'][~found])}."])


def parameters(fit: Fit) -> Iterator[Block]:
    yield Paragraphs(fit._remarks(), fit._title())
    yield TableBlock(fit.to_frame().rename_axis("parameter").reset_index(), "parameters", "Estimates, with 95% limits")
    yield TableBlock(fit.cov.rename_axis("parameter").reset_index(), "covariance")
    if len(fit.params) > 1:
        x, y = _most_correlated(fit)
        method: Any = "likelihood" if fit_view(fit).has_profile_intervals else "wald"
        detail = f"The {method.replace('wald', 'Wald')} set, seen on the two most correlated parameters."
        yield Plot(lambda ax: plot(fit.confidence_set(method=method), ax, x=x, y=y), "Joint confidence set.", detail)


def _most_correlated(fit: Fit) -> tuple[str, str]:
    """Two parameters, off the boundary if there are two such."""
    inside = ~fit.params.index.isin(fit.boundary)
    with np.errstate(all="ignore"):  # the level beside a raw year can be beyond floating point
        correlation = np.nan_to_num(fit.cov.to_numpy() / np.outer(fit.std_errors, fit.std_errors), posinf=0, neginf=0)
    rows, columns = np.triu_indices(len(inside), 1)
    best = np.argmax(np.abs(correlation[rows, columns]) * (inside[rows] & inside[columns]))
    return fit.params.index[rows[best]], fit.params.index[columns[best]]


def rates(fit: Fit | None, graduation: Graduation | None, ratios: ActualToExpected | None) -> Iterator[Block]:
    if fit is not None:
        has_crude = isinstance(fit.data, Spells | Scan | Cells)
        detail = _ADJUSTED if has_crude and (fit.levels or len(fit.model.scales) > 1) else ""
        for state, to in fit.transitions:
            yield _plot(fit, f"Fitted rates, {arrow((state, to))}.", detail, state=state, to=to)
    if graduation is not None:
        detail = _ADJUSTED if len(graduation.axes) > 1 and graduation.select_period != 0 else ""
        yield _plot(graduation, f"Graduated rates, {arrow(graduation.transition)}.", detail)
    if fit is not None and isinstance(fit.data, Spells):
        detail = "The Nelson-Aalen estimate and its simultaneous band, against the fit."
        yield _checked(check_hazard, fit, "Cumulative intensity.", detail)
        if len({state for state, _ in fit.transitions}) > 1:
            check = partial(check_probabilities, state=fit.transitions[0][0])
            yield _checked(check, fit, "State probabilities.", "The Aalen-Johansen estimate against the fit.")
    if ratios is not None:
        yield _plot(ratios, "Against the standard.", ratios._title())
        frame = ratios.to_frame()
        yield TableBlock(frame, "actual_to_expected", "Actual against expected events on the standard", wide=True)
        yield Paragraphs(ratios.notes)


def residuals(fit: Fit | None, diagnoses: Mapping[str, Diagnosis]) -> Iterator[Block]:
    for subject, diagnosis in diagnoses.items():
        pooled, owner = diagnosis.pooled, subject.capitalize()
        timed = [axis for axis in pooled["direction"].unique() if axis in TIME_AXES]
        for axis in timed or pooled["direction"].unique()[:1]:
            detail = "About 1 in 20 should lie outside the dashed lines, with no pattern."
            yield _plot(diagnosis, f"{owner}: deviations by {_words(axis)}.", detail, along=axis)
        for transition, rows in pooled.groupby("transition", sort=False):
            if len(set(rows["direction"]) & set(TIME_AXES)) > 1:
                detail = "Plus marks more events than expected, minus fewer; grey has no exposure."
                yield _plot(diagnosis, f"{owner}: map of {transition}.", detail, kind="map", transition=transition)
        if len(pooled) >= 10:
            yield _plot(diagnosis, f"{owner}: deviations against the normal.", kind="normal")
        yield TableBlock(pooled, f"{subject}_deviations")
    if fit is not None and isinstance(fit.data, Spells) and len(fit.transitions) == 1:
        yield _checked(cox_snell, fit, "Fit: Cox-Snell residuals.", "They follow the diagonal if the rates are right.")


def tests(diagnoses: Mapping[str, Diagnosis]) -> Iterator[Block]:
    for subject, diagnosis in diagnoses.items():
        frame = diagnosis.to_frame().reset_index()
        alone = frame["p_value"] <= diagnosis.significance
        yield Paragraphs([diagnosis.verdict, *diagnosis.notes], f"The {subject}")
        yield TableBlock(frame, f"{subject}_tests")
        for (transition, direction), rows in frame.groupby(["transition", "direction"], sort=False):
            listed = rows[["test", "statistic", "df", "p_value", "p_adjusted"]]
            yield TableBlock(listed, None, _place(transition, direction), alone[rows.index], decimals={"statistic": 2})
        marked = frame.loc[alone, ["test", "transition", "direction", "reading"]].to_numpy()
        readings = [f"{test} ({_place(*where)}). {reading}" for test, *where, reading in marked]
        yield Paragraphs(readings, f"What the marked tests suggest, each taken alone at {diagnosis.significance:.0%}")


def comparison(ranked: Comparison) -> Iterator[Block]:
    yield TableBlock(
        ranked.to_frame().reset_index(), "comparison", f"{ranked._title()}, best first", wide=True, decimals=2
    )
    yield TableBlock(
        ranked.tests.reset_index(), "likelihood_ratio_tests", "Likelihood-ratio tests of nested laws", wide=True
    )
    yield Paragraphs(ranked._remarks())


def table(graduation: Graduation, conventions: Sequence[str]) -> Iterator[Block]:
    frame = graduation.to_frame()
    own = [text for text in graduation.cells.conventions if text not in conventions]
    yield Paragraphs([*own, *graduation._remarks()], graduation._title())
    if graduation.select_period:
        yield _plot(graduation, "Select and ultimate rates.", "By attained age.", kind="slices", along="age")
        yield _plot(graduation, "Rates through the select period.", kind="slices", along="duration")
    elif graduation.select_period is None and len(graduation.axes) == 2:
        for axis in graduation.axes:
            yield _plot(graduation, f"Graduated rates by {_words(axis)}.", kind="slices", along=axis)
    yield TableBlock(frame, "graduation")
    yield TableBlock(graduation.conflicts, "conflicts")
    if isinstance(graduation.table, SelectTable) and graduation.select_period:
        select, period = graduation.table.select, graduation.select_period
        grid = select.rename(columns=str).assign(
            ultimate=graduation.table.ultimate.rates.reindex(select.index + period).values
        )
        caption = "1,000 q by issue age and completed years; the last column is at the end of the select period"
        yield TableBlock((1000 * grid).reset_index(), None, caption, wide=True, decimals=2)
        frame = frame[frame["issue_age"].isna()]
    if "crude_q" in frame and graduation.select_period is None and len(graduation.axes) > 1:
        yield _shares_leaving(graduation, frame)
    if graduation.select_period is not None or len(graduation.axes) == 1:
        axis = "age" if graduation.select_period is not None else graduation.axes[0]
        crude = ["initial_exposure", "crude_q"] if "crude_q" in frame else ["exposure"]
        columns = frame[[axis, "events", *crude, "q", "q_lower", "q_upper"]]
        columns = columns.assign(**{axis: columns[axis].map(TableBands.of(graduation, axis).label)})
        places = {"exposure": 1, "initial_exposure": 1, "crude_q": 6, "q": 6, "q_lower": 6, "q_upper": 6}
        marked = columns.assign(extrapolated=np.where(frame["extrapolated"], "yes", ""))
        yield TableBlock(
            marked, None, "Ultimate rates" if graduation.select_period else "Rates", wide=True, decimals=places
        )
    else:
        rows, across = sorted(graduation.axes, key=lambda axis: -frame[axis].nunique())
        column, measure = ("q", "Probabilities q") if "crude_q" in frame else ("rate", "Rates a year")
        down, along = (TableBands.of(graduation, axis).label for axis in (rows, across))
        grid = 1000 * frame.pivot(index=rows, columns=across, values=column).rename(index=down, columns=along)
        caption = f"{measure} per 1,000, by {_words(rows)} (down) and {_words(across)} (across)"
        yield TableBlock(grid.reset_index(), None, caption, wide=True, decimals=1)


def _shares_leaving(graduation: Graduation, frame: pd.DataFrame) -> TableBlock:
    """The crude and the graduated q along one axis, each over all the lives there."""
    axis = "duration" if "duration" in graduation.axes else graduation.axes[0]
    frame = frame[frame["initial_exposure"] > 0]
    weighted = (
        frame[["crude_q", "q"]].mul(frame["initial_exposure"], axis=0).set_axis(["crude (%)", "graduated (%)"], axis=1)
    )
    sums = frame[[axis, "events", "initial_exposure"]].join(100 * weighted).groupby(axis).sum()
    sums[weighted.columns] = sums[weighted.columns].div(sums["initial_exposure"], axis=0)
    shares = sums.rename(index=TableBands.of(graduation, axis).label).reset_index()
    caption = f"The share that left, by {_words(axis)}" + " in completed years" * (axis == "duration")
    return TableBlock(shares, None, caption, wide=True, decimals=dict.fromkeys(weighted.columns, 1))


def valuation(valued: Valuation) -> Iterator[Block]:
    contract, premium, start = valued.contract, valued.premium_uncertainty, valued.at()
    yield Paragraphs(
        [*contract_lines(contract), *basis_lines(valued.model), *valued.conventions, *valued.notes], valued._title()
    )
    figures = {"premium" if contract.premiums else "single premium": valued.premium}
    if premium.std_error:
        figures |= {"standard error": premium.std_error}
        figures |= dict(zip(("95% interval, lower", "95% interval, upper"), premium.interval(), strict=True))
        figures |= {"99.5% point": premium.interval(0.99).upper}
        if (sources := premium.sources)["trend"]:
            figures |= {f"standard error from the {source}": error for source, error in sources.items()}
    figures |= {"s.d. of one policy's present value": start.std_dev, "its skewness": start.skewness}
    yield TableBlock(
        pd.Series(figures, name="value").rename_axis("figure").reset_index(), "premium", "The price and its errors"
    )
    yield _plot(valued, "Reserves.", "Bands show the estimation error, with the premium held.")
    yield _plot(valued, "State probabilities.", kind="probabilities")
    yield _plot(valued, "Expected cash flows.", "For one policy at the start, undiscounted.", kind="cash_flows")
    reserves = valued.to_frame().reset_index().astype({"state": object})
    yield TableBlock(reserves, "reserves")
    yield TableBlock(valued.cash_flows().reset_index(), "cash_flows")
    spread = reserves.assign(variance=np.sqrt(reserves["variance"])).rename(
        columns={"mean": "reserve", "variance": "s.d."}
    )
    largest = spread[["reserve", "s.d."]].abs().max().max()
    caption = "Reserves: s.d. is one policy's randomness, which diversifies; the standard error does not"
    yield TableBlock(spread, None, caption, wide=True, decimals=2 if largest >= 100 else 6)


def provenance(conventions: list[str], facts: Mapping[str, Any]) -> Iterator[Block]:
    yield Paragraphs(conventions)
    frame = pd.DataFrame({"item": facts.keys(), "value": map(str, facts.values())})
    yield TableBlock(frame, "provenance", "To repeat this report", wide=True)


def _plot(result: Any, caption: str, detail: str = "", **options: Any) -> Plot:
    return Plot(lambda ax: plot(result, ax, **options), caption, detail)


def _checked(check: Callable[[Fit], Any], fit: Fit, caption: str, detail: str) -> Plot:
    return Plot(lambda ax: plot(check(fit), ax), caption, detail)


def _place(transition: str, direction: str) -> str:
    subject = transition or "all transitions"
    return f"{subject} along {_words(direction)}" if direction else subject


def _words(axis: str) -> str:
    return axis.replace("_", " ") if axis in TIME_AXES else axis
