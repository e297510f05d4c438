"""Dated policies against a count made day by day with the standard library's calendar."""

from calendar import monthrange
from collections import Counter
from datetime import date, timedelta

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import sojourn as sj
from sojourn.experience.subcells import subcells

DAY = timedelta(days=1)
START, END = date(2015, 3, 1), date(2020, 2, 29)
AWKWARD = [date(2012, 2, 29), date(2015, 2, 28), date(2016, 2, 29), date(2016, 1, 31), date(2017, 1, 1), START, END]
BANDS = {"years": None, "months": None, "whole": [0, 1, 3], "fine": [0, 0.25, 1.5, 4]}


def later(origin, months):
    year, month = divmod(origin.year * 12 + origin.month - 1 + months, 12)
    return date(year, month + 1, min(origin.day, monthrange(year, month + 1)[1]))


def completed_months(origin, day):
    months = (day.year - origin.year) * 12 + day.month - origin.month
    return months - (later(origin, months) > day)


def describe(policy, day, by, basis, duration):
    """The cell of one day, and what the day is worth."""
    lead = {"last": 0, "nearest": 6, "next": 12}[basis]
    months = completed_months(policy["issue"], day)
    years = months // 12
    issue_age = (completed_months(policy["birth"], policy["issue"]) + lead) // 12
    true_age = (completed_months(policy["birth"], day) + lead) // 12
    edges = BANDS[duration]
    labels = {
        "age": issue_age + years if "issue_age" in by else true_age,
        "issue_age": issue_age,
        "duration": max(e for e in edges if e <= months / 12)
        if edges
        else years
        if duration == "years"
        else months / 12,
        "year": day.year,
        "sex": policy["sex"],
    }
    length = (later(policy["issue"], 12 * years + 12) - later(policy["issue"], 12 * years)).days
    return tuple(labels[axis] for axis in by), 1 / length


def count_days(policies, *layout):
    years, squares, events = Counter(), Counter(), Counter()
    for policy in policies:
        last = END if policy["exit"] is None else policy["exit"] - DAY * (policy["status"] == "Lapse")
        day, cell = max(policy["issue"], START), None
        while day <= min(last, END):
            cell, worth = describe(policy, day, *layout)
            years[cell] += worth
            squares[cell] += worth * policy["amount"] ** 2
            day += DAY
        if cell is not None and policy["status"] != "Active" and last <= END:
            events[*cell, policy["status"]] += 1
    return years, squares, events


@st.composite
def policies(draw):
    issue = draw(st.sampled_from(AWKWARD) | st.dates(date(2011, 1, 1), END))
    birth = draw(st.sampled_from([date(1960, 2, 29), date(1971, 8, 31)]) | st.dates(date(1940, 1, 1), date(1990, 1, 1)))
    status = draw(st.sampled_from(["Active", "Death", "Lapse"]))
    on_edge = st.integers(1, 6).map(lambda years: later(issue, 12 * years))
    exit = draw(on_edge | st.integers(1, 2500).map(lambda days: issue + days * DAY))
    return {
        "issue": issue,
        "birth": birth,
        "exit": None if status == "Active" else exit,
        "status": status,
        "sex": draw(st.sampled_from("FM")),
        "amount": draw(st.integers(1, 1000)),
    }


def read(rows, **options):
    frame = pd.DataFrame(rows)
    frame = frame.assign(**{name: pd.to_datetime(frame[name]) for name in ("issue", "birth", "exit") if name in frame})
    return sj.read_policies(frame, issue="issue", exit="exit", status="status", active="Active", **options)


@given(
    drawn=st.lists(policies(), min_size=1, max_size=4),
    by=st.lists(st.sampled_from(["age", "issue_age", "duration", "year", "sex"]), unique=True),
    basis=st.sampled_from(["last", "nearest", "next"]),
    duration=st.sampled_from(list(BANDS)),
)
def test_cells_match_a_count_of_days(drawn, by, basis, duration):
    in_force = {**drawn[0], "issue": date(2019, 6, 30), "exit": None, "status": "Active"}
    rows = [*drawn, in_force]
    spells = read(rows, birth="birth", amount="amount", start=START, end=END, at_start_of_day=["Lapse"])
    cells = spells.tabulate(by, age_basis=basis, duration=BANDS[duration] or duration)
    years, squares, events = count_days(rows, by, basis, duration)

    found = [(tuple(row[axis] for axis in by), row) for row in cells.to_frame().to_dict("records")]
    assert {cell for cell, _ in found} == set(years)
    for cell, row in found:
        assert row["exposure"] == pytest.approx(years[cell], abs=1e-11)
        assert row["exposure_amount_squared"] == pytest.approx(squares[cell], rel=1e-7)
    assert {(*cell, row["to"]): row["events"] for cell, row in found if row["events"]} == events
    assert cells.exposure == pytest.approx(spells.exposure, abs=1e-11)
    assert cells.events == spells.events


def by_duration(issue, exit, status, **options):
    anchor = {"issue": issue, "exit": None, "status": "Active", "kind": "anchor"}
    spells = read([{"issue": issue, "exit": exit, "status": status, "kind": "case"}, anchor], **options)
    return spells.where(kind="case").tabulate("duration", initial=True).to_frame().set_index("duration")


@pytest.mark.parametrize(
    ("exit", "duration"), [("2017-02-27", 0), ("2017-02-28", 1), ("2020-02-28", 3), ("2020-02-29", 4)]
)
def test_leap_day_issue(exit, duration):
    assert by_duration("2016-02-29", exit, "Death", end="2024-12-31")["events"].idxmax() == duration


def test_leap_day_window_end_gives_five_whole_years():
    assert by_duration("2015-03-01", None, "Active", end="2020-02-29")["exposure"].tolist() == [1.0] * 5


def test_exit_on_an_anniversary():
    at_end = by_duration("2020-06-01", "2021-06-01", "Lapse", end="2024-12-31")
    assert at_end["events"].tolist() == [0, 1]
    assert at_end["exposure"].tolist() == pytest.approx([1, 1 / 365], abs=1e-14)
    assert at_end["initial_exposure"].tolist() == pytest.approx([1, 1], abs=1e-14)
    at_start = by_duration("2020-06-01", "2021-06-01", "Lapse", end="2024-12-31", at_start_of_day=["Lapse"])
    assert at_start[["events", "exposure", "initial_exposure"]].to_dict("index") == {
        0: {"events": 1, "exposure": 1, "initial_exposure": 1}
    }


def test_initial_exposure_runs_past_the_window_for_the_cause_of_exit_alone():
    rows = [
        {"issue": "2021-01-01", "exit": "2021-01-10", "status": "Death"},
        {"issue": "2021-01-01", "exit": "2021-01-20", "status": "Lapse"},
        {"issue": "2021-01-01", "exit": None, "status": "Active"},
    ]
    spells = read(rows, end="2021-01-25")
    for duration, days in (("years", 365), ("months", 31)):
        period = 1 if duration == "years" else 1 / 12
        frame = spells.tabulate("duration", duration=duration, initial=True).to_frame().set_index("to")
        assert (frame["initial_exposure"] / period * days).tolist() == pytest.approx([days + 45, days + 35])


def test_age_follows_birthdays_unless_the_study_is_select():
    rows = [{"birth": "1980-07-02", "issue": "2021-01-01", "exit": None, "status": "Active"}]
    spells = read(rows, birth="birth", end="2021-12-31")

    def days(by, **options):
        return (spells.tabulate(by, **options).to_frame().set_index("age")["exposure"] * 365).round(9).to_dict()

    assert days("age") == days(["age", "duration"]) == days("age,issue_age", attained="birthday") == {40: 182, 41: 183}
    assert days(["issue_age", "age"]) == days(["age", "duration"], attained="anniversary") == {40: 365}


def test_a_whole_issue_age_moves_on_at_anniversaries_and_a_fractional_one_between_them():
    def ages(issue_age, **options):
        rows = [{"x": issue_age, "issue": "2021-01-01", "exit": None, "status": "Active"}]
        cells = read(rows, issue_age="x", end="2022-12-31").tabulate("age", **options)
        return dict(zip(subcells(cells, {}).clock.age, cells.to_frame()["exposure"], strict=True))

    assert ages(40) == ages(40, age_basis="nearest") == ages(40, age_basis="next") == {40.5: 1, 41.5: 1}
    assert ages(40.25) == {40.5: 0.75, 41.5: 1, 42.5: 0.25}


def test_savings_policy_years(reference_data):
    policies = sj.read_policies(
        reference_data / "eusavingULnoPS.csv",
        issue="issue.date",
        exit="termination.date",
        status="lapse.reason",
        active="In force",
        issue_age="underwriting.age",
        start="1999-01-01",
        end="2007-12-31",
    )
    exposure = [21743.41369, 18538.7943, 11311.25267, 6372.788757, 3301.829972, 1673.833491, 1179.86231, 678.9864211]
    exits = {"Surrender": [367, 2223, 3055, 804, 424, 454, 408, 111, 0], "Claim": [51, 77, 30, 17, 11, 4, 3, 2, 0]}
    check_durations(policies, [*exposure, 80.52273374], exits)


def test_annuity_policy_years(reference_data):
    policies = sj.read_policies(
        reference_data / "census_dat.csv",
        issue="issue_date",
        exit="term_date",
        status="status",
        active="Active",
        issue_age="age",
        start="2012-03-01",
        end="2019-12-31",
    )
    exposure = [10444.01474, 10342.94862, 10117.0076, 9899.296602, 9573.061741, 9342.85198, 9085.163725, 8340.103982]
    exposure += [6868.681376, 5529.056763, 3988.172109, 2497.309709, 1565.930721, 836.3781795, 255.6923946]
    exits = {
        "Surrender": [60, 91, 79, 122, 123, 125, 148, 190, 181, 152, 804, 330, 99, 62, 17],
        "Death": [111, 85, 122, 116, 116, 153, 123, 150, 127, 108, 90, 68, 32, 27, 6],
    }
    check_durations(policies, exposure, exits)


def check_durations(policies, exposure, exits):
    for by in (["duration"], ["issue_age", "duration", "gender"], ["year", "age", "duration"]):
        cells = policies.tabulate(by).regroup("duration")
        for cause, counts in exits.items():
            frame = cells.where(to=cause).to_frame()
            assert frame["exposure"].tolist() == pytest.approx(exposure, rel=1e-8)
            assert frame["events"].tolist() == counts


def test_many_policies_are_the_sum_of_their_parts():
    """More policies than one block holds, with some blocks followed from issue and others entering late."""
    frame = (
        sj.datasets.portfolio(500).sample(70_000, replace=True, random_state=0).sort_values("issue", ascending=False)
    )
    options = {"birth": "birth", "amount": "amount", "start": "2010-01-01", "end": "2024-12-31"}
    many = read(frame, **options)
    few = read(frame.drop_duplicates().assign(copies=frame.index.value_counts()), **options, weight="copies")
    for by in ("issue_age,duration", "age,sex"):
        assert_frame_equal(*(each.tabulate(by, initial=True).to_frame() for each in (many, few)), rtol=1e-7)
