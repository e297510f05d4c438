"""Frames as pandas users really hold them."""

import pandas as pd
import pytest

import sojourn as sj

OPTIONS = {"issue": "issue", "exit": "exit", "status": "status", "active": [1, 2], "end": "2021-12-31"}
DATES = {"issue": ["2021-01-01", "2021-03-01", "2020-01-01"], "exit": ["2021-01-31", None, "2020-12-31"]}
POLICIES = pd.DataFrame({name: pd.to_datetime(days) for name, days in DATES.items()} | {"status": [3, 1, 2]})


@pytest.mark.parametrize(
    "recast",
    [
        lambda days: days.dt.to_period("D"),
        lambda days: days.dt.tz_localize("Asia/Tokyo"),
        lambda days: days.dt.date.astype("category"),
        lambda days: days.dt.strftime("%Y%m%d").astype("Int64"),
    ],
)
def test_dates_of_any_type(recast):
    frame = POLICIES.assign(issue=recast(POLICIES["issue"]), exit=recast(POLICIES["exit"])).set_axis([7, 7, 2])
    policies = sj.read_policies(frame, **OPTIONS)
    assert (policies.events, policies.exposure) == (1, pytest.approx(31 / 365 + 306 / 365 + 1))


def test_the_start_of_day_is_not_a_switch_that_matches_the_code_1():
    with pytest.raises(sj.DataError, match="takes the codes of causes"):
        sj.read_policies(POLICIES, **OPTIONS, at_start_of_day=True)


def test_timedeltas_that_are_no_times_are_refused_with_the_way_to_read_them():
    frame = pd.DataFrame({"time": 1, "sum": pd.to_timedelta([3, 40], unit="D")})
    with pytest.raises(sj.DataError, match=r"dt\.days"):
        sj.read_spells(frame, exit="time", event=True, amount="sum")


def test_cells_that_state_their_age_basis_are_not_read_on_another():
    frame = pd.DataFrame({"age": [60, 61], "d": 1, "e": 100.0, "age_basis": "Nearest"})
    options = {"events": "d", "exposure": "e", "age": "age"}
    assert sj.read_cells(frame, **options).age_basis == "nearest"
    with pytest.raises(sj.DataError, match="says 'nearest', but 'last' is given"):
        sj.read_cells(frame, **options, age_basis="last")
    with pytest.raises(sj.DataError, match="mixes 'last', 'nearest'"):
        sj.read_cells(frame.assign(age_basis=["last", "nearest"]), **options)


@pytest.mark.parametrize("ages", [pd.cut([0.5, 3], [0, 1, 5], right=False), ["<1", "1-4"]])
def test_bands_from_pandas_and_from_abridged_tables(ages):
    cells = sj.read_cells(pd.DataFrame({"age": ages, "d": 1, "e": 100.0}), events="d", exposure="e", age="age")
    assert cells.to_frame()[["age", "age_end"]].to_numpy().tolist() == [[0, 1], [1, 5]]


def test_ages_in_fives_are_not_silently_taken_for_single_years():
    frame, options = pd.DataFrame({"x": [60, 65, 70, 75], "d": 1, "e": 100.0}), {"events": "d", "exposure": "e"}
    with pytest.warns(sj.SojournWarning, match="steps of 5"):
        sj.read_cells(frame, **options, age="x")
    assert "age_end" not in sj.read_cells(frame, **options, age="x", widths={"age": 1}).to_frame()
