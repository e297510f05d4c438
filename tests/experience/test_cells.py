"""Cells: building, filtering, regrouping, adding and saving."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import sojourn as sj
from sojourn.experience.transitions import pick_transition

AXES = ["issue_age", "duration", "sex"]


def read(frame, **options):
    columns = {"issue": "issue", "exit": "exit", "status": "status", "birth": "birth", "amount": "amount"}
    return sj.read_policies(frame, **columns, active="Active", start="2010-01-01", end="2024-12-31", **options)


@pytest.fixture(scope="module")
def frame():
    return sj.datasets.portfolio(600)


@pytest.fixture(scope="module")
def policies(frame):
    return read(frame)


def cells_of(age_basis="last", **columns):
    axes = [name for name in columns if not name.endswith("_end")]
    return sj.Cells(pd.DataFrame({**columns, "events": 1, "exposure": 10.0}), axes, age_basis=age_basis)


def test_columns_are_the_axes_then_the_transition_then_the_sums(policies):
    assert list(cells_of(age=[60]).to_frame()) == ["age", "state", "to", "events", "exposure"]
    frame = policies.tabulate(["Sex", "Issue Age"]).to_frame()
    assert list(frame)[:6] == ["Sex", "issue_age", "state", "to", "events", "exposure"]
    assert frame["issue_age"].dtype == frame["events"].dtype == np.int64


@pytest.mark.parametrize("duration", ["years", "months", [1, 5]])
def test_parts_with_different_causes_add_to_the_whole(frame, policies, duration):
    active = frame[frame["status"] == "Active"]
    causes = [frame[frame["status"] == cause] for cause in ("Death", "Lapse")]
    parts = [active[:50], pd.concat([causes[0], active[50:100]]), pd.concat([causes[1], active[100:]])]
    total = sum(read(part).tabulate(["duration", "sex"], duration=duration, initial=True) for part in parts)
    whole = policies.tabulate(["duration", "sex"], duration=duration, initial=True)
    assert_frame_equal(total.to_frame(), whole.to_frame(), rtol=1e-9)
    assert total.account.records == whole.account.records


def test_a_cause_that_was_filtered_out_gains_no_exposure_by_adding(policies):
    cells = policies.tabulate("sex")
    assert_frame_equal((cells.where(to="Death") + cells.where(to="Lapse")).to_frame(), cells.to_frame())


def test_levels_and_axes_match_whatever_their_spelling_and_order():
    total = cells_of(plan=[1, 2], sex=["M", "F"]) + cells_of(Sex=["m ", None], plan=["1", "x"])
    assert total.to_frame()[["plan", "sex", "events"]].to_numpy().tolist() == [
        [1, "M", 2],
        [2, "F", 1],
        ["x", "(missing)", 1],
    ]


@pytest.mark.parametrize(
    ("one", "other", "message"),
    [
        ({"by": "age"}, {"by": "age,sex"}, "regroup"),
        ({"by": "age"}, {"by": "age", "age_basis": "nearest"}, "last birthday cannot be added"),
        (
            {"by": "age", "age_basis": "nearest"},
            {"by": "age", "age_basis": "nearest", "attained": "anniversary"},
            "half",
        ),
        ({"by": "duration"}, {"by": "duration", "duration": "months"}, "divide duration differently"),
        ({"by": "duration", "duration": [0, 2]}, {"by": "duration", "duration": [0, 3]}, "divide duration"),
        ({"by": "sex"}, {"by": "sex", "initial": True}, "initial_exposure"),
    ],
)
def test_unlike_cells_do_not_add(policies, one, other, message):
    with pytest.raises(sj.ModelError, match=message):
        policies.tabulate(**one) + policies.tabulate(**other)


def test_regrouping_is_tabulating_again(policies):
    months = policies.tabulate(AXES, duration="months")
    for found, wanted in (
        (months.regroup("SEX"), policies.tabulate("sex")),
        (months.regroup([]), policies.tabulate()),
        (months.regroup("age"), policies.tabulate("age", attained="anniversary")),
        (months.regroup("duration", duration=[0.5, 2]), policies.tabulate("duration", duration=[0, 0.5, 2])),
    ):
        assert_frame_equal(found.to_frame(), wanted.to_frame(), rtol=1e-9)


def test_regrouping_cannot_split_a_cell(policies):
    with pytest.raises(sj.ModelError, match="split the cell at duration 0"):
        policies.tabulate("duration").regroup("duration", duration=[0.5])
    with pytest.raises(sj.ModelError, match="attained age"):
        policies.tabulate(AXES, duration=[0, 5]).regroup("age")
    with pytest.raises(sj.ModelError, match="unknown axis 'year'"):
        policies.tabulate(AXES).regroup("year")


def test_where(policies):
    cells = policies.tabulate(AXES)
    frame = cells.to_frame()
    wanted = frame[frame["issue_age"].between(40, 49) & frame["duration"].isin([0, 3]) & (frame["sex"] == "M")]
    assert_frame_equal(
        cells.where(issue_age=(40, 49), duration=[0, 3], sex="m").to_frame(), wanted.reset_index(drop=True)
    )
    assert len(cells.where(issue_age=range(40, 50))) == len(cells.where(issue_age=lambda age: age // 10 == 4)) > 0
    assert cells.where(to="death").exposure == pytest.approx(policies.exposure)
    said = cells.where(issue_age=(40, 49), sex="M").conventions[-1]
    assert said.startswith("Only cells with issue_age from 40 to 49 and sex = M are kept")
    assert len(cells.where({"issue_age": 999}).where(sex="M")) == 0
    with pytest.raises(sj.ModelError, match="True or False for each row"):
        cells.where(duration=lambda duration: duration.max())
    with pytest.raises(sj.ModelError, match="choose from 'F', 'M'"):
        cells.where(sex="male")


def test_saved_cells_come_back_exactly(frame, tmp_path):
    faulty = frame.assign(issue=frame["issue"].mask(frame.index == 3), sex=frame["sex"].mask(frame.index < 20))
    cells = read(faulty, invalid="drop").tabulate(AXES, duration=[0, 1 / 12, 5], age_basis="nearest", initial=True)
    cells.save(tmp_path / "cells.json")
    loaded = sj.Cells.load(tmp_path / "cells.json")
    assert_frame_equal(loaded.to_frame(), cells.to_frame(), check_exact=True)
    assert (loaded.axes, loaded.age_basis, loaded.conventions) == (cells.axes, "nearest", cells.conventions)
    assert loaded.rejected["row"].tolist() == [4]
    assert (loaded + cells).events == 2 * cells.events

    content = json.loads((tmp_path / "cells.json").read_text())
    del content["axes"]
    (tmp_path / "cells.json").write_text(json.dumps(content))
    with pytest.raises(sj.DataError, match="damaged"):
        sj.Cells.load(tmp_path / "cells.json")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"exposure": [1, -1]}, "row 2, column 'exposure'"),
        ({"events": ["x", 1]}, "row 1, column 'events'"),
        ({"age": [60, None]}, "row 2, column 'age'"),
        ({"state": ["well", None]}, "row 2, column 'state'"),
        ({"age_end": [65, 66]}, "overlap"),
    ],
)
def test_faulty_frames(change, message):
    with pytest.raises(sj.DataError, match=message):
        sj.Cells(pd.DataFrame({"age": [60, 61], "events": 1, "exposure": 1.0} | change), "age")


def test_cells_saved_in_version_1_are_still_read():
    """Three policies of 2020: one in force, one that died on 1 July, and one with no date of issue."""
    cells = sj.Cells.load(Path(__file__).parents[1] / "fixtures" / "v1" / "cells.json")
    assert (cells.axes, cells.age_basis, cells.states) == (tuple(AXES), "nearest", ("Active", "Death"))
    frame = cells.to_frame()
    assert frame[[*AXES, "duration_end", "events"]].to_numpy().tolist() == [
        [40, 0, "F", 0.5, 0],
        [40, 0.5, "F", np.inf, 0],
        [50, 0, "(missing)", 0.5, 0],
        [50, 0.5, "(missing)", np.inf, 1],
    ]
    assert (366 * frame["exposure"]).tolist() == pytest.approx([182, 184, 182, 1])
    assert (366 * frame["initial_exposure"]).tolist() == pytest.approx([182, 184, 182, 184])
    assert frame["events_amount_squared"].tolist() == [0, 0, 0, 200**2]
    assert tuple(cells.account.records) == (2, 0, 1)
    assert cells.rejected.to_numpy().tolist() == [[3, "issue is missing"]]
    assert cells.regroup("sex").exposure == pytest.approx(1.5)


def test_picking_a_transition_never_pools():
    moves = {"state": [1, 1, 2], "to": [2, 3, 3], "events": 1, "exposure": 1.0}
    cells = sj.Cells(pd.DataFrame(moves), [])
    assert pick_transition(cells, to="2") == (1, 2)
    assert pick_transition(cells, state=2.0) == (2, 3)
    with pytest.raises(sj.ModelError, match="'1>3', '2>3': choose one with state=$"):
        pick_transition(cells, to=3)
    with pytest.raises(sj.ModelError, match="no transition to 1"):
        pick_transition(cells, to=1)
