"""What cells mean travels with them: their ages, their initial exposure, and through pickling."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sojourn as sj
from sojourn.experience.views import view

FRAME = sj.datasets.portfolio(600).assign(x=lambda frame: 30 + np.arange(len(frame)) % 20)
DATED = {"issue": "issue", "exit": "exit", "status": "status", "active": "Active", "end": "2024-12-31"}
BORN, WHOLE = sj.read_policies(FRAME, **DATED, birth="birth"), sj.read_policies(FRAME, **DATED, issue_age="x")


def meaning(cells):
    return cells.age_basis, cells.age_meaning, "age" in cells.axes and view(cells).attained_is_stated


def read_back(cells, path):
    view(cells).file_frame().to_csv(path, index=False)
    return sj.read_cells(path, events="events", exposure="exposure", **{axis: axis for axis in cells.axes})


@pytest.mark.parametrize(
    ("cells", "wanted"),
    [
        (BORN.tabulate("age"), ("last", "attained", True)),
        (BORN.tabulate("issue_age,duration", age_basis="next"), ("next", "issue", False)),
        (BORN.tabulate("issue_age,duration", attained="birthday").regroup("age"), ("last", "issue", True)),
        (WHOLE.tabulate("age"), ("last", "exact", True)),
        (WHOLE.tabulate("issue_age,duration"), ("last", "exact", False)),
        (sj.Cells(BORN.tabulate("age").to_frame(), "age"), ("last", "attained", False)),
    ],
)
def test_ages_mean_the_same_after_adding_saving_and_writing(cells, wanted, tmp_path):
    cells.save(tmp_path / "cells.json")
    empty = sj.Cells(cells.to_frame()[:0], cells.axes, age_basis=cells.age_basis)
    routes = [cells, cells + cells, empty + cells, cells + empty, sj.Cells.load(tmp_path / "cells.json")]
    assert {meaning(each) for each in (*routes, read_back(cells, tmp_path / "cells.csv"))} == {wanted}


def test_issue_ages_are_exact_only_if_all_are():
    axes = ["issue_age", "duration"]
    assert (WHOLE.tabulate(axes) + BORN.tabulate(axes)).age_meaning == "issue"
    assert (WHOLE.tabulate("age") + BORN.tabulate("age")).age_meaning == "attained"
    with pytest.warns(sj.SojournWarning, match="half a year apart"):
        BORN.tabulate("age", attained="anniversary") + BORN.tabulate("age")


def test_read_cells_is_told_what_ages_mean():
    frame, columns = pd.DataFrame({"x": [40], "d": 1, "E": 9.0}), {"events": "d", "exposure": "E", "age": "x"}
    assert sj.read_cells(frame, **columns, attained="anniversary").age_meaning == "issue"
    assert sj.read_cells(frame, **columns, attained="anniversary", exact_issue_ages=True).age_meaning == "exact"
    with pytest.raises(sj.DataError, match="says 'birthday', but 'anniversary' is given"):
        sj.read_cells(frame.assign(attained="birthday"), **columns, attained="anniversary")


def test_duplicates_are_written_and_read_back(tmp_path):
    twice = pd.concat([FRAME, FRAME[:200].query("status != 'Lapse'")]).rename_axis("holder")
    cells = sj.read_policies(twice, **DATED, id="holder").tabulate("duration")
    wanted = [view(cells).duplicate_ratio(move) for move in cells.transitions]
    again = read_back(cells, tmp_path / "cells.csv")
    assert [view(again).duplicate_ratio(move) for move in cells.transitions] == approx(wanted)
    assert max(wanted) > 1.2


@pytest.mark.parametrize(
    "options", [{"by": "duration"}, {"by": "duration", "duration": "months"}, {"by": "age"}, {"by": "age,year"}]
)
def test_events_over_initial_exposure_give_q_beside_another_cause(options):
    rng, size = np.random.default_rng(0), 60_000
    death, lapse = rng.exponential(1 / 0.2, size), rng.exponential(1 / 0.1, size)
    frame = pd.DataFrame({"t": np.minimum(death, lapse).clip(max=3), "x": 40, "born": rng.uniform(1950, 1955, size)})
    frame["end"] = np.select([frame["t"] == 3, death < lapse], ["", "Death"], "Lapse")
    spells = sj.read_spells(frame, exit="t", to="end", censored="", issue_age="x", birth_year="born")
    sums = spells.tabulate(**options, initial=True).where(to="Death").to_frame()[["events", "initial_exposure"]].sum()
    period = 1 / 12 if "duration" in options else 1
    assert sums["events"] / (sums["initial_exposure"] / period) == approx(-np.expm1(-0.2 * period), rel=0.015)


@pytest.mark.parametrize("bands", [[0, 1, 2], [0, 0.25, 1, 5], [0, 0.5, 1.5]])
def test_months_regrouped_are_exposed_to_the_end_of_the_longer_period(bands):
    spells = sj.read_spells(FRAME.assign(t=np.linspace(0.01, 7, 600)), exit="t", event=True, scale="duration")
    months = spells.tabulate("duration", duration="months", initial=True)
    for regrouped, direct in [
        (months.regroup("duration", duration=bands), spells.tabulate("duration", duration=bands, initial=True)),
        (months.regroup([]), spells.tabulate(initial=True)),
    ]:
        assert regrouped.to_frame()["initial_exposure"].tolist() == approx(
            direct.to_frame()["initial_exposure"].tolist()
        )


def test_a_band_across_an_anniversary_is_one_rate_period():
    spells = sj.read_spells(pd.DataFrame({"t": [0.6, 1.2, 3]}), exit="t", event=True, scale="duration")
    frame = spells.tabulate("duration", duration=[0, 0.5, 1.5], initial=True).to_frame()
    assert frame.loc[1, ["events", "initial_exposure"]].tolist() == approx([2, 3])


def test_whole_ages_at_entry_are_said_to_be_exact():
    lives, columns = sj.datasets.lives(200), {"entry": "entry", "exit": "exit", "event": "died"}
    for frame, is_said in ((lives, False), (lives.assign(entry=lives["entry"] // 1), True)):
        assert any("taken as exact" in said for said in sj.read_spells(frame, **columns).conventions) == is_said


def test_causes_that_share_a_head_count_share_their_central_exposure():
    wide = pd.DataFrame({"x": [40], "n": 1000, "died": 10, "lapsed": 300})
    long = wide.melt(["x", "n"], var_name="cause", value_name="d")
    for cells in (
        sj.read_cells(wide, events=["died", "lapsed"], initial_exposure="n", age="x"),
        sj.read_cells(long, events="d", to="cause", initial_exposure="n", age="x"),
    ):
        assert cells.to_frame()[["exposure", "initial_exposure"]].to_numpy().tolist() == [[845, 850], [845, 995]]


def test_an_event_in_a_monthly_cell_loses_half_a_month():
    frame = pd.DataFrame({"month": [0], "years": 100.0, "d": 240})
    cells = sj.read_cells(frame, events="d", initial_exposure="years", duration="month", duration_unit="months")
    assert cells.exposure == approx(90)


def test_an_industry_study_in_bands(reference_data):
    columns = {"events": "lapse_count", "initial_exposure": "exposure_count", "issue_age": "issue_age"}
    cells = sj.read_cells(reference_data / "soa_post_level_term.csv", **columns, duration="duration", first_duration=1)
    frame = cells.regroup("duration").to_frame()
    assert frame[["duration", "duration_end"]].to_numpy().tolist() == [
        [5, 9],
        [9, 10],
        [10, 11],
        [11, 12],
        [12, np.inf],
    ]
    assert (frame["events"] / frame["initial_exposure"]).tolist() == approx(
        [0.066, 0.603, 0.305, 0.116, 0.073], abs=5e-4
    )
    assert cells.to_frame().query("issue_age == 70")["issue_age_end"].min() == np.inf


@pytest.mark.parametrize("keep", [False, True])
def test_experience_can_be_pickled(keep):
    visits = pd.DataFrame({"life": [1, 1], "years": [0, 1], "state": [1, 2]})
    panel = sj.read_panel(visits, id="life", time="years", state="state")
    policies = sj.read_policies(FRAME, **DATED, birth="birth", id="policy")
    for result in (policies, policies.where(sex="M"), policies.account, policies.tabulate("age"), panel):
        assert pickle.loads(pickle.dumps(result)).to_frame().equals(result.to_frame())
    scan = sj.experience.scan_policies(FRAME, **DATED, keep=keep, progress=lambda done: None).where(sex="M")
    cells = scan.tabulate("duration")
    assert pickle.loads(pickle.dumps(scan)).tabulate("duration").to_frame().equals(cells.to_frame())


def test_the_events_of_cells_take_the_name_that_they_are_given():
    frame = pd.DataFrame({"year": [0, 1], "left": [30, 20], "years": 400.0})
    options = {"exposure": "years", "duration": "year", "name": "lapse"}
    assert sj.read_cells(frame, events="left", **options).transitions == (("alive", "lapse"),)
    with pytest.raises(sj.DataError, match="name"):
        sj.read_cells(frame, events={"surrender": "left"}, **options)
