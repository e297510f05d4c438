"""Grouped experience in long form and as grids."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import sojourn as sj

LONG = pd.DataFrame({"x": [40, 40, 41, 41], "t": [0, 1, 0, 1], "deaths": [1, 2, 3, 4], "exposure": [10.5, 20, 30, 40]})
SUMS = {"events": "deaths", "exposure": "exposure"}
SELECT = SUMS | {"issue_age": "x", "duration": "t"}


def listed(cells, *names):
    return cells.to_frame()[list(names)].to_numpy().tolist()


def test_long_cells():
    cells = sj.read_cells(LONG, **SELECT)
    assert cells.axes == ("issue_age", "duration")
    assert listed(cells, "issue_age", "duration", "events", "exposure") == LONG.to_numpy().tolist()
    assert (cells.account.records, cells.account.events) == ((4, 0, 0), (10, 0, 0))


def test_rows_of_one_cell_are_summed_and_counted():
    cells = sj.read_cells(LONG, **SUMS, age="x")
    assert listed(cells, "age", "events", "exposure") == [[40, 3, 30.5], [41, 7, 70]]
    assert "2 noted: the cell repeats" in repr(cells.account)
    assert sj.read_cells(LONG, **SUMS, age="x", factors="t").axes == ("age", "t")


def test_durations_from_one_and_in_months():
    shifted = LONG.assign(t=LONG["t"] + 1)
    assert_frame_equal(
        *(
            each.to_frame()
            for each in (sj.read_cells(shifted, **SELECT, first_duration=1), sj.read_cells(LONG, **SELECT))
        )
    )
    assert any("first_duration=1" in rule for rule in sj.read_cells(shifted, **SELECT).conventions)
    monthly = sj.read_cells(LONG, **SUMS, duration="t", duration_unit="months")
    assert listed(monthly, "duration", "duration_end") == [[0, 1 / 12], [1 / 12, 2 / 12]]


def test_bands_by_label_or_by_width():
    labelled = sj.read_cells(LONG.assign(x=["59", "60-64", "65 – 69", "70+"]), **SUMS, age="x")
    assert listed(labelled, "age", "age_end") == [[59, 60], [60, 65], [65, 70], [70, np.inf]]
    wide = sj.read_cells(LONG.assign(x=[60, 65, 70, 75]), **SUMS, age="x", widths={"age": 5})
    assert listed(wide, "age", "age_end") == [[60, 65], [65, 70], [70, 75], [75, 80]]


def test_rates_and_initial_exposure():
    frame = pd.DataFrame({"age": [60, 61, 62], "rate": [0.02, None, None], "n": [100, 0, None], "deaths": [2, 0, None]})
    by_rate = sj.read_cells(frame, rate="rate", exposure="n", age="age")
    assert (by_rate.events, by_rate.exposure, by_rate.account.records) == (2, 100, (1, 2, 0))
    for events in ({"events": "deaths"}, {"rate": "rate"}):
        cells = sj.read_cells(frame, **events, initial_exposure="n", age="age")
        assert listed(cells, "events", "exposure", "initial_exposure")[0] == [2, 99, 100]


def test_several_transitions_side_by_side():
    frame = pd.DataFrame({"age": [60], "onsets": [5], "d": [2], "d_ill": [3], "years": [100], "years_ill": [10]})
    cells = sj.read_cells(
        frame,
        events={"well>ill": "onsets", "well>dead": "d", "ill>dead": "d_ill"},
        exposure={"well": "years", "ill": "years_ill"},
        age="age",
    )
    assert sorted(listed(cells, "state", "to", "events", "exposure")) == [
        ["ill", "dead", 3, 10],
        ["well", "dead", 2, 100],
        ["well", "ill", 5, 100],
    ]
    causes = sj.read_cells(frame, events=["onsets", "d"], exposure="years", age="age")
    assert (causes.transitions, causes.exposure) == ((("alive", "onsets"), ("alive", "d")), 100)


def test_a_cell_with_no_row_for_a_cause_was_still_exposed_to_it():
    frame = pd.DataFrame(
        {"age": [60, 60, 61], "why": ["death", "lapse", "lapse"], "deaths": [1, 2, 3], "exposure": [10, 10, 20]}
    )
    cells = sj.read_cells(frame, **SUMS, age="age", to="why")
    assert (cells.exposure, cells.where(to="death").exposure, cells.where(to="death").events) == (30, 30, 1)


def test_a_row_for_each_cause_read_as_if_it_were_not_is_warned_of():
    frame = pd.DataFrame({"age": np.repeat(np.arange(50, 70), 2), "deaths": 1, "exposure": 100})
    with pytest.warns(sj.SojournWarning, match="give to="):
        sj.read_cells(frame, **SUMS, age="age")


@pytest.mark.parametrize("duration", ["years", "months", [0, 1, 5]])
def test_tabulated_cells_come_back_from_csv(tmp_path, duration):
    options = {"issue": "issue", "exit": "exit", "status": "status", "active": "Active", "amount": "amount"}
    policies = sj.read_policies(sj.datasets.portfolio(200), **options, start="2010-01-01", end="2024-12-31")
    frame = policies.tabulate(["duration", "sex"], duration=duration, initial=True).to_frame()
    frame.to_csv(tmp_path / "cells.csv", index=False)
    cells = sj.read_cells(
        tmp_path / "cells.csv", events="events", exposure="exposure", duration="duration", factors="sex"
    )
    assert_frame_equal(cells.to_frame(), frame)


def test_every_check_of_a_cell():
    rows = [
        (60, 1, 10),
        (61, -1, 10),
        (62, 1, 0),
        (63, None, 10),
        (64, 1, None),
        (64.5, 1, 10),
        ("old", 1, 10),
        (900, 1, 10),
    ]
    cells = sj.read_cells(pd.DataFrame(rows, columns=["x", "deaths", "exposure"]), **SUMS, age="x", invalid="drop")
    assert cells.rejected["reason"].tolist() == [
        "deaths is negative",
        "there are events but no exposure",
        "deaths is missing",
        "exposure is missing",
        "x is not a whole number",
        "x is not a number, or a band such as 60-64 or 90+",
        "x is an impossible age",
    ]
    assert (cells.account.records, cells.account.events) == ((1, 0, 7), (1, 0, 5))


def grid(measure):
    return LONG.pivot(index="x", columns="t", values=measure)


def test_grids_in_two_files_two_sheets_or_side_by_side(tmp_path):
    grid("deaths").assign(Total=[3, 7]).to_csv(tmp_path / "deaths.csv")
    grid("exposure").iloc[::-1, ::-1].to_csv(tmp_path / "exposure.csv", sep=";", decimal=",")
    with pd.ExcelWriter(tmp_path / "grids.xlsx") as book:
        for name in SUMS.values():
            grid(name).to_excel(book, sheet_name=name.title(), startrow=2)
    side_by_side = pd.concat([grid(name).add_prefix(f"{name}_") for name in SUMS.values()], axis=1)
    files = {name: tmp_path / f"{name}.csv" for name in SUMS.values()}
    for source in (files, {name: grid(name) for name in files}, tmp_path / "grids.xlsx", side_by_side):
        cells = sj.read_cells(source, **SUMS, issue_age="x", across="duration")
        assert_frame_equal(cells.to_frame(), sj.read_cells(LONG, **SELECT).to_frame())


@pytest.mark.parametrize(
    ("exposure", "message"),
    [
        (grid("exposure")[:1], "only one of the grids 'deaths' and 'exposure' has the cell at x 41, duration 0"),
        (grid("exposure").assign(ultimate=5), "column 'ultimate': is not a duration"),
        (grid("exposure").replace(40, -40), "row 2, column 'exposure': exposure is negative"),
    ],
)
def test_grids_that_do_not_fit(exposure, message):
    with pytest.raises(sj.DataError, match=message):
        sj.read_cells({"deaths": grid("deaths"), "exposure": exposure}, **SUMS, issue_age="x", across="duration")
