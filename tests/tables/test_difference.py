"""A new basis against an old one, and rate sheets."""

import pickle

import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn.errors import ModelError
from sojourn.models import ByClass
from sojourn.tables import DurationTable, difference

AGES = np.arange(20, 101)
COVER = sj.Contract(10, [sj.LumpSum("dead", 1000)], [sj.Annuity("alive", frequency=12)])


def life(multiple=1.0, basis="nearest"):
    return sj.LifeTable(multiple * 2e-5 * 1.1**AGES, 20, age_basis=basis)


def select(period):
    rows = pd.DataFrame([0.5 * life().q(age + np.arange(period)) for age in range(30, 71)], range(30, 71))
    return sj.SelectTable(rows, life(), age_basis="nearest")


def test_cells_are_those_that_both_tables_cover():
    found = difference(life(1.1), sj.LifeTable(life().rates.loc[40:60], age_basis="nearest")).to_frame()
    assert found["age"].tolist() == list(range(40, 61))
    assert found["ratio"].to_numpy() == pytest.approx(1.1)


def test_select_tables_are_compared_over_the_longer_period():
    found = pickle.loads(pickle.dumps(difference(select(2), select(5))))
    cells = found.to_frame()
    assert cells.query("issue_age == 40")["ratio"].tolist() == pytest.approx([1, 1, 2, 2, 2])
    assert cells[cells["issue_age"].isna()]["ratio"].to_numpy() == pytest.approx(1)
    assert set(found.largest(20)["duration"]) <= {2, 3, 4}


def test_another_age_basis_is_converted():
    half_a_year_older = sj.LifeTable(life(1.1**0.5).rates, age_basis="last", age_meaning="issue")
    found = difference(life(), half_a_year_older)
    assert found.to_frame().query("age < 70")["ratio"].to_numpy() == pytest.approx(1, abs=0.002)
    assert "converted" in found.notes[0]


def test_short_cells_are_compared_over_their_own_width():
    new, old = DurationTable([0.2, 0.1], edges=[0, 0.25, 0.5]), sj.Constant(1.0)
    assert difference(new, old).to_frame()["old"].tolist() == pytest.approx([-np.expm1(-0.25)] * 2)


def test_largest_moves_pass_over_extrapolated_cells():
    new = sj.LifeTable([0.011, 0.03, 0.09], 60, extrapolated=[False, False, True])
    found = difference(new, sj.LifeTable([0.01, 0.02, 0.03], 60))
    assert found.largest(1)["age"].item() == 61
    assert found.largest(1, extrapolated=True)["age"].item() == 62


def test_classes_are_matched_and_priced():
    new = ByClass({("M", "N"): life(1.2), ("F", "N"): life(0.7), ("F", "S"): life(1.5)}, ["sex", "smoker"])
    found = difference(new, ByClass({"n": life(), "x": life()}, "smoker"), COVER, age=[40, 50], interest=0.03)
    assert found.by_class()["median"].tolist() == pytest.approx([1.2, 0.7])
    assert "smoker=S" in found.notes[0]
    assert "smoker=x" in found.notes[1]
    wanted = [sj.value(COVER, table, 50, interest=0.03).premium for table in (life(0.7), life())]
    assert found.premiums.iloc[-1][["new", "old"]].tolist() == pytest.approx(wanted)


def test_bad_comparisons_are_refused():
    with pytest.raises(ModelError, match="no cell in common"):
        difference(life(), sj.LifeTable([0.01], 5))
    with pytest.raises(ModelError, match="interest="):
        difference(life(), life(), COVER, age=40)
    with pytest.raises(ModelError, match="no table for the class"):
        difference(ByClass({"M": life()}, "sex"), ByClass({"F": life()}, "sex"))


def test_a_rate_sheet_has_the_premium_and_error_of_each_class(tmp_path):
    frame = pd.DataFrame({"age": [40, 50, 60] * 2, "sex": list("FFFMMM"), "events": [5, 12, 33, 9, 20, 52]})
    fit = sj.fit("gompertz", sj.Cells(frame.assign(exposure=5000.0), ["age", "sex"]), factors="sex")
    sheet = sj.rate_sheet(COVER, fit, [40, 45.5], terms=[5, 10], interest=0.03)
    one = sj.value(COVER, fit.given(sex="M"), 45.5, interest=0.03)
    row = sheet.to_frame().iloc[-1]
    assert (row["premium"], row["std_error"]) == pytest.approx((one.premium, one.premium_std_error), rel=1e-5)
    sheet.write(tmp_path / "rates.xlsx")
    assert pd.read_excel(tmp_path / "rates.xlsx").iloc[-1].to_dict() == pytest.approx(
        {"age": 45.5, "term": 10, "sex=F": sheet.premiums.iloc[-1, 0], "sex=M": one.premium}
    )
    assert sj.rate_sheet(COVER, fit, 40, interest=0.03, given={"sex": "F"}).premiums.shape == (1, 1)
    with pytest.raises(ModelError, match="for sex=F"):
        sj.rate_sheet(COVER, ByClass({"M": life(), "F": sj.LifeTable([0.01], 40)}, "sex"), 40, interest=0.03)


def test_a_rate_sheet_prices_a_deferred_period():
    model = sj.MarkovModel({("well", "sick"): 5 * life(), ("sick", "well"): sj.Constant(1.0)})
    cover = sj.Contract(3, [sj.Annuity("sick", 1000, waiting=0.25)], [sj.Annuity("well")])
    sheet = sj.rate_sheet(cover, model, [40, 50], interest=0.03)
    assert sheet.premiums.loc[50].item() == sj.value(cover, model, 50, interest=0.03).premium


def test_ages_with_next_to_no_experience_do_not_lead():
    frame = pd.DataFrame({"age": AGES[:60], "years": np.where(AGES[:60] < 40, 1.0, 1e5)})
    frame["deaths"] = np.round(frame["years"] * 2e-5 * 1.1 ** frame["age"])
    new = sj.graduate(sj.read_cells(frame, events="deaths", exposure="years", age="age"))
    found = difference(new, sj.LifeTable(life().rates * np.where(AGES < 40, 5, 1)))
    assert found.largest(5)["age"].min() >= 40 > found.largest(5, extrapolated=True)["age"].min()
