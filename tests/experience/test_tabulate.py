"""Undated spells, factors, weights and limits."""

from collections import Counter
from dataclasses import replace
from math import floor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import sojourn as sj


def lives(entry, exit, died, options=None, **columns):
    frame = pd.DataFrame({"entry": entry, "exit": exit, "died": died, **columns})
    return sj.read_spells(frame, entry="entry", exit="exit", event="died", **(options or {}))


@given(
    drawn=st.lists(st.tuples(st.integers(0, 60), st.integers(1, 60), st.integers(0, 60), st.booleans()), min_size=1),
    by=st.lists(st.sampled_from(["age", "duration", "year"]), unique=True),
)
def test_cells_match_a_count_of_months(drawn, by):
    start, length, since_issue, died = map(np.array, zip(*drawn, strict=True))
    spells = lives(60 + start / 12, 60 + (start + length) / 12, died)
    spells = replace(spells, _offsets={"duration": (since_issue - start) / 12 - 60, "year": 1950 + length / 12})
    years, events = Counter(), Counter()
    for first, months, duration, dead in drawn:
        for month in range(months):
            now = {"age": 720 + first, "duration": duration, "year": 2010 * 12 + first + months}
            cell = tuple(floor((now[axis] + month) / 12) for axis in by)
            years[cell] += 1 / 12
        events[cell] += dead
    found = {tuple(row[axis] for axis in by): row for row in spells.tabulate(by).to_frame().to_dict("records")}
    assert {cell: row["exposure"] for cell, row in found.items()} == pytest.approx(years, abs=1e-9)
    assert {cell: row["events"] for cell, row in found.items()} == {cell: events[cell] for cell in years}


@pytest.mark.parametrize(("basis", "ages"), [("last", [60, 61]), ("nearest", [60, 61, 62]), ("next", [61, 62])])
def test_age_bases(basis, ages):
    frame = lives([60.25], [61.75], [1]).tabulate("age", age_basis=basis, initial=True).to_frame()
    assert frame["age"].tolist() == ages
    assert frame["events"].iloc[-1] == 1
    assert frame["initial_exposure"].iloc[-1] == 1


@pytest.mark.parametrize("exit", [61 - 1e-12, 61, 61 + 1e-12])
def test_an_event_on_an_edge_stays_with_its_exposure(exit):
    frame = lives([60 - 1e-12], [exit], [1]).tabulate("age").to_frame()
    assert frame[["age", "events"]].to_numpy().tolist() == [[60, 1]]


def test_an_event_without_exposure_is_kept():
    spells = lives([60, 70], [61, 70.6], [0, 1])
    frame = replace(spells, exit=np.array([61.0, 70.0])).tabulate("age").to_frame()
    assert frame[["age", "events", "exposure"]].to_numpy().tolist() == [[60, 0, 1], [69, 1, 0]]


def test_missing_levels_are_a_level_and_spellings_are_merged():
    spells = lives([60] * 5, [61] * 5, [1] * 5, plan=["a", None, "A ", "", "b"], band=[1, 2, np.nan, 10, 2])
    assert spells.tabulate("plan").to_frame().set_index("plan")["events"].to_dict() == {"a": 2, "b": 1, "(missing)": 2}
    assert spells.tabulate("band").to_frame()["band"].tolist() == [1, 2, 10, "(missing)"]


def test_levels_that_hold_numbers_are_in_their_order():
    spells = lives([60] * 3, [61] * 3, [1] * 3, band=["10-14", "5-9", "100+"])
    assert spells.tabulate("band").to_frame()["band"].tolist() == ["5-9", "10-14", "100+"]


def test_columns_named_like_an_axis_or_a_sum():
    spells = lives([60, 60], [61, 61], [1, 0], state=["NY", "TX"], year=[2020, 2021])
    frame = spells.tabulate(["state", "year"]).to_frame()
    assert frame[["state_level", "year", "events"]].to_numpy().tolist() == [["NY", 2020, 1], ["TX", 2021, 0]]


def test_amounts_and_their_squares():
    spells = lives([60, 60.5], [62, 61], [1, 1], {"amount": "sum"}, sum=[10, 100])
    frame = spells.tabulate("age").to_frame()
    assert frame["events_amount"].tolist() == [100, 10]
    assert frame["exposure_amount"].tolist() == [60, 10]
    assert frame["events_amount_squared"].tolist() == [10_000, 100]
    assert frame["exposure_amount_squared"].tolist() == [5100, 100]


def test_a_weight_is_that_many_records():
    rng = np.random.default_rng(0)
    entry, copies = rng.uniform(20, 90, 30), rng.integers(0, 4, 30)
    spells = lives(entry, entry + rng.uniform(0, 3, 30), rng.random(30) < 0.5, {"amount": "sum"}, sum=rng.random(30))
    weighted, repeated = replace(spells, _weight=copies.astype(float)), spells._take(np.repeat(np.arange(30), copies))
    assert_frame_equal(*(each.tabulate("age", initial=True).to_frame() for each in (weighted, repeated)), rtol=1e-9)


def test_each_state_has_its_own_exposure_even_if_nobody_left_it():
    rows = [(1, 30, 31.5, "well", "ill"), (1, 31.5, 32, "ill", "-"), (2, 30.5, 31, "well", "dead")]
    frame = pd.DataFrame(rows, columns=["id", "entry", "exit", "state", "to"])
    stays = sj.read_spells(frame, entry="entry", exit="exit", state="state", to="to", censored="-", id="id")
    cells = stays.tabulate(["age", "state"])
    assert set(cells.to_frame().itertuples(index=False, name=None)) == {
        (30, "well", "ill", 0, 1.5),
        (30, "well", "dead", 1, 1.5),
        (31, "well", "ill", 1, 0.5),
        (31, "well", "dead", 0, 0.5),
        (31, "ill", None, 0, 0.5),
    }
    assert cells.exposure == 2.5
    assert set(cells.transitions) == {("well", "ill"), ("well", "dead")}


def test_an_interval_censored_event_is_placed_at_its_middle_with_a_warning():
    with pytest.warns(sj.SojournWarning, match="middle"):
        cells = replace(lives([60], [63], [1]), _last_seen=np.array([60.0])).tabulate("age")
    assert cells.to_frame()[["events", "exposure"]].to_numpy().tolist() == [[0, 1], [1, 0.5]]


def test_no_spells_give_cells_that_add_nothing():
    spells = lives([60], [61], [1], sex=["F"])
    empty, full = (each.tabulate(["age", "sex"]) for each in (spells._take([False]), spells))
    assert (len(empty), empty.events, empty.exposure) == (0, 0, 0)
    assert_frame_equal((empty + full).to_frame(), full.to_frame())


def test_many_spells_and_levels():
    frame = sj.datasets.lives(1000).sample(70_000, replace=True, random_state=0, ignore_index=True)
    spells = lives(frame["entry"], frame["exit"], frame["died"], a=frame.index % 1500, b=frame.index % 3000)
    spells = replace(spells, _offsets={"duration": -spells.entry}, _amount=frame.index.to_numpy(float))
    years = (frame["exit"] - frame["entry"]).groupby(frame.index % 3000).sum()
    assert spells.tabulate(["a", "b"]).regroup("b").to_frame()["exposure"].tolist() == pytest.approx(years.tolist())
    walked = spells.tabulate(["duration", "age"]).regroup("age")
    assert_frame_equal(walked.to_frame(), spells.tabulate("age").to_frame(), rtol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "year"}, "dated records"),
        ({"by": "issue_age"}, "both age and duration"),
        ({"by": "colour"}, "colour.*the time axes are"),
        ({"by": ["age", "Age"]}, "twice"),
        ({"by": 3}, "list of names"),
        ({"by": "age", "age_basis": "exact"}, "'last', 'nearest', 'next'"),
        ({"by": "age", "duration": "weeks"}, "'years', 'months'"),
        ({"by": "age", "duration": [2, 1]}, "rising"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(sj.SojournError, match=message):
        lives([60], [61], [1]).tabulate(**options)


@pytest.mark.parametrize(("exit", "message"), [(1e9, "limit is 50,000,000"), (1e300, "check their unit")])
def test_a_grid_too_large_is_refused_before_it_is_made(exit, message):
    with pytest.raises(sj.ModelError, match=message):
        replace(lives([60], [61], [1]), exit=np.array([exit])).tabulate("age")


def test_an_identifier_is_not_an_axis():
    with pytest.raises(sj.ModelError, match="200,001 levels, and the limit for an axis is 200,000"):
        lives(60, 61, 0, policy=np.arange(200_001)).tabulate("policy")


def test_only_the_levels_that_occur_together_count_towards_the_limit():
    spells = lives(0, np.full(60, 120.0), 0, a=np.arange(60), b=np.arange(60))
    cells = replace(spells, _offsets={"year": np.full(60, 1900.0)}).tabulate("a,b,age,year")
    assert (len(cells), cells.exposure) == (7200, 7200)
