"""What the first screen must not lose. Some of its lines are picked from notes by their wording, which this pins."""

import warnings

import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn.reporting import Report

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")


def said(report, topic):
    with warnings.catch_warnings(action="ignore"):
        return " ".join(map(report._words.sentence, report._first_screen.on(topic)))


def by_age(ages=range(60, 100), years=(2020,)):
    frame = pd.MultiIndex.from_product([ages, years], names=["age", "year"]).to_frame(index=False)
    return frame.assign(years=1e4, deaths=np.round(0.3 * np.exp(0.097 * frame["age"])))


def cells_of(frame, **axes):
    return sj.read_cells(frame, events="deaths", exposure="years", age="age", **axes)


def test_the_period_and_the_lives_that_were_chosen(made):
    men = made.policies.where(sex="M")
    studied = said(Report(experience=men, cells=men.tabulate("duration", complete_years=True)), "studied")
    assert "Observation runs from 2010-01-01 to 2024-12-31." in studied
    assert "Only records with sex = M are kept." in studied
    assert "Only complete policy years count" in studied


def test_records_that_a_selection_dropped_are_not_called_used(made):
    cells = cells_of(by_age(years=range(2015, 2021)), year="year")
    recent = Report(experience=cells.where(year=[2019, 2020]))
    assert "Only cells with year among 2019, 2020 are kept." in said(recent, "studied")
    for report in (recent, Report(experience=made.policies.where(sex="M"))):
        assert report.to_frame().index[0] == "Records read"
    for report in (Report(experience=cells), Report(graduation=made.graduation)):
        assert report.to_frame().index[0] == "Records used"


def test_experience_that_a_table_left_out():
    table = sj.graduate(cells_of(by_age()), closure_age=97)
    oldest = by_age([98, 99])["deaths"].sum()
    assert f"{oldest:,.0f} events in 20,000 years" in said(Report(graduation=table), "assumed")


def test_experience_that_a_fit_left_out():
    frame = pd.concat([by_age(), pd.DataFrame({"age": ["100+"], "years": 10.0, "deaths": 7})])
    assert "7 events at age 100+" in said(Report(sj.fit(sj.Gompertz(), cells_of(frame))), "assumed")


def test_whether_rates_are_by_amounts(made):
    capped = sj.graduate(made.policies.tabulate("age"), to="Death", amounts=True, amount_cap=50_000)
    assert "by amounts. Cells whose mean amount is above 50,000" in said(Report(graduation=capped), "assumed")
    capped = sj.graduate(made.policies.tabulate("age", amount_cap=200_000), to="Death", amounts=True)
    assert "by amounts. Each amount is capped at 200,000." in said(Report(graduation=capped), "assumed")
    lapses = sj.graduate(made.policies.tabulate("duration"), to="Death", kind="lapse")
    assert "by number of policies" in said(Report(graduation=lapses), "assumed")


def test_verdicts_on_different_events_name_them(made):
    other = next(to for _, to in made.cells.transitions if to != "Death")
    table = sj.graduate(made.policies.tabulate("duration"), to=other, kind="lapse")
    report = Report(made.fit, graduation=table, cox=False)
    subjects = [report._words.sentence(verdict.subject) for part in report._tests for verdict in part.verdicts()]
    assert subjects == ["The fit of Death", f"The graduation of {other}"]


def test_that_every_law_is_rejected_needs_a_decision():
    times = np.random.default_rng(0).choice([1.0, 9.0], 200) + np.linspace(0, 0.2, 200)
    spells = sj.read_spells(pd.DataFrame({"a": 0, "b": times, "died": 1}), entry="a", exit="b", event="died")
    assert "GLSM test rejects every law tried for death" in said(Report(sj.fit(sj.Constant(), spells)), "decide")


def test_who_is_in_a_projected_group(made):
    group = sj.valuation.project(made.fit.given(plan="$x$"), 100, years=[0, 10], age=60, inflow=5)
    found = said(Report(experience=made.policies, group=group), "found")
    assert "starts with 100 alive at age 60, and takes in new entrants" in found and "for plan $x$" in found


def test_the_day_of_a_reserve():
    policies = pd.DataFrame({"born": ["1960-03-01", "1955-07-01"]})
    pension = sj.Contract(None, [sj.Annuity("alive", 1000)])
    law = sj.Gompertz(beta=3e-5, gamma=0.097)
    book = sj.value_portfolio(pension, law, policies, interest=0.03, birth="born", valuation_date="2025-01-01")
    assert "The reserve for 2 policies on 2025-01-01 is" in said(Report(portfolio=book), "priced")


def test_the_columns_of_the_source_that_were_pooled_are_named():
    frame = by_age().merge(pd.DataFrame({"jump": ["small", "large"]}), how="cross")
    frame = frame.assign(office="one", decade=frame["age"] // 10, sums=np.arange(len(frame)))
    assert "not read as factors: 'jump'." in said(Report(experience=cells_of(frame)), "assumed")
    assert "pooled" not in said(Report(experience=cells_of(frame, factors="jump")), "assumed")


def test_a_table_by_amounts_is_judged_by_amounts():
    """The ratio by lives falls with age, while the table meets the amounts at every age."""
    frame = by_age().eval("exposure = years").eval("events_amount = deaths").eval("exposure_amount = years")
    frame = frame.assign(events=np.round(frame["deaths"] * np.linspace(1.4, 0.8, 40)), exposure_amount_squared=1e4)
    report = Report(graduation=sj.graduate(sj.Cells(frame.drop(columns=["deaths", "years"]), ["age"]), amounts=True))
    _, _, table, *_ = report._own_ratios[0].blocks()
    assert table.frame.columns[3] == "A/E by amounts" and not any(table.flagged)
    assert table.frame["A/E by lives"].max() > 1.2
    assert report.summary().splitlines()[-1].startswith("The graduation's rates ")
