"""Amounts and expected events in grouped experience."""

import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn.errors import DataError
from sojourn.experience.amounts import capped, with_squared_amounts
from sojourn.experience.guessing import guess

FRAME = pd.DataFrame(
    {
        "age": [60, 60, 61],
        "band": ["low", "high", "low"],
        "deaths": [2, 1, 0],
        "lives": [100.0, 50.0, 80.0],
        "claims": [30.0, 100.0, np.nan],
        "assured": [1000.0, 5000.0, 800.0],
        "squares": [12_000.0, 600_000.0, 9000.0],
        "due": [1.5, 0.5, 1.0],
    }
)
COLUMNS = {"events": "deaths", "age": "age", "factors": "band", "events_amount": "claims"}


def test_amounts_and_expected_events_last_through_saving_and_regrouping(tmp_path):
    cells = sj.read_cells(FRAME, exposure="lives", exposure_amount="assured", expected="due", **COLUMNS)
    cells.save(tmp_path / "cells.json")
    again = sj.read_cells(sj.load(tmp_path / "cells.json").to_frame(), events="events", exposure="exposure", age="age")
    for frame in (cells.regroup("age").to_frame(), again.to_frame()):
        assert frame["events_amount"].tolist() == [130, 0]
        assert frame["exposure_amount"].tolist() == [6000, 800]
        assert frame["expected_events"].tolist() == [2, 1]


@pytest.mark.parametrize("name", ["exposure_amount", "initial_exposure_amount"])
def test_initial_exposure_by_amounts_gives_the_central_and_keeps_the_size_of_claims(name):
    options = {name: "assured", "exposure_amount_squared": "squares"}
    row = sj.read_cells(FRAME, initial_exposure="lives", **options, **COLUMNS).where(band="high").to_frame().iloc[0]
    assert (row["initial_exposure_amount"], row["exposure_amount"]) == (5000, 4950)
    assert row["exposure_amount_squared"] / row["exposure_amount"] == pytest.approx(120)


def test_each_cause_has_its_own_amounts():
    frame = FRAME.assign(lapses=[10, 0, 4], lapsed=[90.0, 0.0, 44.0])
    options = {"events": ["deaths", "lapses"], "initial_exposure": "lives", "initial_exposure_amount": "assured"}
    found = sj.read_cells(frame, events_amount=["claims", "lapsed"], **options).to_frame().set_index("to")
    assert found["events_amount"].to_dict() == {"deaths": 130, "lapses": 134}
    assert found.loc["deaths", "initial_exposure_amount"] == 6800 - 134 / 2
    with pytest.raises(DataError, match="one column for each"):
        sj.read_cells(frame, events_amount="claims", **options)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {}, "needs exposure_amount"),
        ({"claims": [np.nan, 1, 0]}, {"exposure_amount": "assured"}, "claims is missing"),
        ({"assured": [0, 1, 1]}, {"exposure_amount": "assured"}, "no amount exposed"),
        ({}, {"exposure_amount": "assured", "exposure_amount_squared": "assured"}, "units"),
        ({}, {"initial_exposure_amount": "assured"}, "needs initial_exposure"),
    ],
)
def test_amounts_that_cannot_be_right_are_refused(change, options, message):
    with pytest.raises(DataError, match=message):
        sj.read_cells(FRAME.assign(**change), exposure="lives", **options, **COLUMNS)


def test_expected_events_need_a_row_for_every_cause():
    frame = FRAME.assign(cause=["death", "lapse", "death"])
    with pytest.raises(DataError, match="no row for one of the causes"):
        sj.read_cells(frame, events="deaths", exposure="lives", age="age", to="cause", expected="due")


def test_a_cap_scales_whole_cells_and_keeps_their_rates():
    cells, note = capped(sj.read_cells(FRAME, exposure="lives", exposure_amount="assured", **COLUMNS), 20)
    row = cells.where(band="high").to_frame().iloc[0]
    assert (row["events_amount"], row["exposure_amount"]) == (20, 1000)
    assert "58.8%" in note


@pytest.mark.parametrize(("sigma", "q"), [(0.3, 0.01), (0.9, 0.01), (0.9, 0.3)])
def test_squares_are_estimated_from_the_sizes_of_claims(sigma, q):
    random = np.random.default_rng(0)
    amount = random.lognormal(0, sigma, (3000, 100)) * random.uniform(1, 5, (3000, 1))
    died = random.random(amount.shape) < q
    frame = pd.DataFrame({"d": died.sum(1), "a": (died * amount).sum(1), "e": amount.sum(1), "n": 100}).reset_index()
    cells = sj.read_cells(
        frame, events="d", initial_exposure="n", events_amount="a", exposure_amount="e", factors="index"
    )
    found = with_squared_amounts(cells)[0].to_frame()
    size = found["exposure_amount_squared"].sum() / found["exposure_amount"].sum()
    assert size == pytest.approx((amount**2).sum() / amount.sum(), rel=0.08)


def test_the_columns_of_an_industry_study_are_guessed():
    names = ["Attained_Age", "Death_Count", "Policies_Exposed", "Death_Claim_Amount", "Amount_Exposed", "ExpDth_Cnt"]
    frame = FRAME[["age", "deaths", "lives", "claims", "assured", "due"]].set_axis(names, axis=1)
    options = guess(frame.assign(ExpDth_Amt=[15.0, 50.0, 10.0])).options
    roles = ("age", "events", "exposure", "events_amount", "exposure_amount", "expected", "expected_amount")
    assert [options[role] for role in roles] == [*names, "ExpDth_Amt"]
