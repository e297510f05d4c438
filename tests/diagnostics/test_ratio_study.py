"""The study of actual against expected: bands, one-way and two-way tables, pooled causes, amounts and caps."""

import pickle

import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn.errors import ModelError
from sojourn.experience import scan_policies
from sojourn.experience.transitions import pooled_causes

RATE = sj.Constant(0.05)
OPTIONS = {"issue": "issued", "exit": "left", "status": "status", "active": "A", "issue_age": "age", "amount": "face"}
OPTIONS |= {"end": "2020-12-31"}


@pytest.fixture(scope="module")
def frame():
    random, size = np.random.default_rng(2), 1500
    issued = pd.Timestamp("2015-01-01") + pd.to_timedelta(random.integers(0, 1500, size), "D")
    left = issued + pd.to_timedelta(random.exponential(4000, size).round().clip(0, 9000), "D")
    status = np.where(left.year > 2020, "A", random.choice(["Death", "Illness", "Lapse"], size))
    columns = {"age": random.integers(30, 60, size), "face": 1e4 * random.integers(1, 40, size), "status": status}
    frame = pd.DataFrame({"issued": issued, "left": left.where(status != "A"), **columns})
    return frame.assign(sex=random.choice(["F", "M"], size))


@pytest.fixture(scope="module")
def policies(frame):
    return sj.read_policies(frame, **OPTIONS)


@pytest.mark.parametrize("form", ["records", "scan", "cells"])
def test_bands_of_a_column_hold_their_lower_edge(frame, policies, form):
    data = {"records": policies, "scan": scan_policies(frame, **OPTIONS), "cells": policies.tabulate(["sex", "face"])}
    name = "face" if form == "cells" else "amount"
    found = sj.actual_to_expected(data[form], RATE, "sex", to="Death", bands={name: [5e4, 1e5]}).one_way()[name]
    assert found[name].tolist() == ["under 50,000", "50,000 to under 100,000", "100,000+"]
    middle = sj.read_policies(frame[frame["face"].between(5e4, 9e4)], **OPTIONS)
    alone = sj.actual_to_expected(middle, RATE, to="Death").total
    assert found.iloc[1][alone.index].tolist() == pytest.approx(alone.tolist())


@pytest.mark.parametrize(
    ("axis", "bands", "labels"),
    [
        ("duration", [0, 1, 3], ["0", "1-2", "3+"]),
        ("duration", [0.25, 2], ["0 to 0.25", "0.25 to 2", "2+"]),
        ("duration", "weeks", ["week 1", "week 2", "week 3"]),
        ("duration", "quarters", ["quarter 1", "quarter 2", "quarter 3"]),
        ("year", "quarters", ["2015 Q1", "2015 Q2", "2015 Q3"]),
        ("year", [2017, 2019.5], ["before 2017", "2017 to 2019.5", "2019.5+"]),
        ("issue_age", [40, 50], ["0-39", "40-49", "50+"]),
        ("age", [40, 50], ["0-39", "40-49", "50+"]),
    ],
)
def test_bands_of_time_lose_nothing(frame, policies, axis, bands, labels):
    found = sj.actual_to_expected(policies, RATE, to="Death", bands={axis: bands}).to_frame()
    assert found[f"{axis}_band"].tolist()[:3] == labels
    assert found["exposure"].sum() == pytest.approx(policies.exposure)
    assert found["actual"].sum() == (frame["status"] == "Death").sum()
    if labels[0] == "2015 Q1":
        assert (
            found["actual"].iloc[9] == frame.query("status == 'Death'")["left"].between("2017-04", "2017-06-30").sum()
        )


def test_monthly_cells_go_into_quarters_but_yearly_ones_cannot(policies):
    options = {"to": "Death", "bands": {"duration": "quarters"}}
    cells = sj.actual_to_expected(policies.tabulate("duration", duration="months"), RATE, **options)
    pd.testing.assert_frame_equal(cells.to_frame(), sj.actual_to_expected(policies, RATE, **options).to_frame())
    with pytest.raises(ModelError, match="would split"):
        sj.actual_to_expected(policies.tabulate("duration"), RATE, **options)
    with pytest.raises(ModelError, match="only numbers"):
        sj.actual_to_expected(policies, RATE, to="Death", bands={"sex": [1]})


def test_weeks_in_state_are_those_of_claim_cells():
    stays = pd.DataFrame({"onset": 40.0, "exit": 40 + np.linspace(0.01, 0.24, 50)})
    claims = sj.read_spells(stays, entry="onset", exit="exit", event=True, onset="onset")
    records, cells = (
        sj.actual_to_expected(data, RATE, bands={"time_in_state": "weeks"}).to_frame()
        for data in (claims, claims.tabulate("time_in_state"))
    )
    pd.testing.assert_frame_equal(records, cells)


def test_two_way_tables_are_the_cells_of_the_two_axes(policies):
    ratios = sj.actual_to_expected(
        policies, RATE, "year", to="Death", bands={"duration": [2, 10]}, two_way=["sex,duration"]
    )
    grid = pickle.loads(pickle.dumps(ratios)).two_way(*ratios.pairs[0])
    women = sj.actual_to_expected(policies.where(sex="F"), RATE, to="Death", bands={"duration": [2, 10]}).to_frame()
    assert grid["upper_amount"].columns.tolist() == ["0-1", "2-9"]
    assert grid["upper_amount"].loc["F"].tolist() == pytest.approx(women["upper_amount"].tolist())


@pytest.mark.parametrize("form", ["records", "scan", "cells", "initial"])
def test_pooled_causes_are_as_if_they_had_one_code(frame, form):
    def data(source):
        records = (scan_policies if form == "scan" else sj.read_policies)(source, **OPTIONS)
        return records if form in ("records", "scan") else records.tabulate("duration", initial=form == "initial")

    recoded, both = data(frame.replace({"status": {"Illness": "Death"}})), ["Death", "Illness"]
    wanted = sj.actual_to_expected(recoded, RATE, "duration", to="Death").to_frame()
    rates = {("A", "Death"): sj.Constant(0.02), ("A", "Illness"): sj.Constant(0.03), ("A", "Lapse"): RATE}
    for basis in (RATE, sj.MarkovModel(rates)):
        found = sj.actual_to_expected(data(frame), basis, "duration", to=both)
        pd.testing.assert_frame_equal(found.to_frame(), wanted)
    assert found.transition == ("A", "Death or Illness")
    tests = [sj.diagnose(RATE, one, to=to).to_frame() for one, to in ((data(frame), both), (recoded, "Death"))]
    assert tests[0]["p_value"].tolist() == pytest.approx(tests[1]["p_value"].tolist(), nan_ok=True)


def test_pooled_cells_keep_the_other_causes(policies):
    cells, name = pooled_causes(policies.tabulate("sex"), ["death", "illness"])
    assert {to for _, to in cells.transitions} == {name, "Lapse"}
    assert (cells.events, cells.exposure) == pytest.approx((policies.events, policies.exposure))


def test_a_cap_is_as_if_the_amounts_were_capped(frame, policies):
    limited = sj.read_policies(frame.assign(face=frame["face"].clip(upper=1e5)), **OPTIONS)
    wanted = sj.actual_to_expected(limited, RATE, to="Death").total
    by_face = policies.tabulate("face")
    for data, cap in ((policies, 1e5), (by_face, 1e5), (policies.tabulate("sex", amount_cap=1e5), None)):
        pd.testing.assert_series_equal(sj.actual_to_expected(data, RATE, to="Death", amount_cap=cap).total, wanted)
    tests = (
        sj.diagnose(RATE, policies, to="Death", amount_cap=1e5),
        sj.diagnose(RATE, limited, to="Death", amounts=True),
    )
    pd.testing.assert_frame_equal(tests[0].to_frame(), tests[1].to_frame())
    assert any("capped at 100,000" in note for note in tests[0].notes)


def test_expected_events_can_come_in_the_file():
    frame = pd.DataFrame({"age": [60, 61], "d": [12, 18], "e": 1e3, "due": [10.0, 10.0], "a": [130.0, 200.0]})
    frame = frame.assign(assured=1e4, due_amount=[80.0, 85.0], due_squared=[1600.0, 1700.0])
    columns = {"events": "d", "exposure": "e", "age": "age", "events_amount": "a", "exposure_amount": "assured"}
    expected = {"expected": "due", "expected_amount": "due_amount", "expected_amount_squared": "due_squared"}
    cells = sj.read_cells(frame, **columns, **expected)
    total = sj.actual_to_expected(cells).total
    assert (total["ratio"], total["ratio_amount"]) == (1.5, 2.0)
    claims_of_20 = sj.Cells(pd.DataFrame({"events": [16.5], "exposure": 165.0}), [])
    assert total["lower_amount"] == pytest.approx(sj.actual_to_expected(claims_of_20, RATE).total["lower"])
    assert sj.diagnose(cells).residuals["expected"].tolist() == [10, 10]
    with pytest.raises(ModelError, match="expected="):
        sj.actual_to_expected(sj.read_cells(frame, **columns))


def test_tests_by_amounts_hold_their_level_without_squares():
    random, failed, covered = np.random.default_rng(3), 0, 0
    for _ in range(30):
        amount = random.lognormal(0, 0.8, (300, 400)) * random.uniform(1, 4, (300, 1))
        died = random.random(amount.shape) < -np.expm1(-0.01)
        sums = {"events": died.sum(1), "claims": (died * amount).sum(1), "assured": amount.sum(1), "lives": 400}
        frame = pd.DataFrame(sums).assign(age=np.arange(300) % 50, plan=np.arange(300) // 50)
        columns = {"events_amount": "claims", "exposure_amount": "assured", "age": "age", "factors": "plan"}
        cells = sj.read_cells(frame, events="events", initial_exposure="lives", **columns)
        failed += sj.diagnose(sj.Constant(0.01), cells, amounts=True).passed is False
        total = sj.actual_to_expected(cells, sj.Constant(0.01)).total
        covered += total["lower_amount"] < 1 < total["upper_amount"]
    assert failed <= 4
    assert covered >= 26
    assert sj.diagnose(sj.Constant(0.013), cells, amounts=True).passed is False


def test_the_2015_vbt_expects_what_an_industry_study_says(reference_data):
    """The study is by age last birthday and the table by age nearest."""
    axes = {"issue_age": "Issue_Age", "duration": "Duration", "first_duration": 1, "factors": ["Sex", "Smoker_Status"]}
    counts = {"events": "Death_Count", "initial_exposure": "Policies_Exposed", "expected": "ExpDth_VBT2015_Cnt"}
    amounts = {"events_amount": "Death_Claim_Amount", "exposure_amount": "Amount_Exposed"}
    source = reference_data / "ilec_first_100.xlsx"
    cells = sj.read_cells(source, expected_amount="ExpDth_VBT2015_Amt", **axes, **counts, **amounts)
    vbt = sj.models.ByClass({("M", "NS"): reference_data / "tables/t3265.xml"}, axes["factors"])
    ours, theirs = (sj.actual_to_expected(cells, basis).total[["expected", "expected_amount"]] for basis in (vbt, None))
    assert ours.tolist() == pytest.approx(theirs.tolist(), rel=0.002)
