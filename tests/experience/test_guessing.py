import pandas as pd
import pytest

import sojourn as sj
from sojourn.experience.guessing import guess


@pytest.fixture(scope="module")
def portfolio():
    return sj.datasets.portfolio(3000)


def test_policies_by_the_names_of_their_columns(portfolio):
    found = guess(portfolio)
    roles = {name: name for name in ("policy", "birth", "issue", "exit", "status", "amount")}
    assert found.options == roles | {"active": "Active", "start": "2010-01-01", "end": "2024-12-31"}
    assert (found.shape, found.factors, found.missing) == ("policies", ["sex", "smoker"], [])
    assert found.transitions == {("Active", to): (portfolio["status"] == to).sum() for to in ("Lapse", "Death")}


def test_policies_by_their_contents_alone(portfolio, tmp_path):
    frame = portfolio[["exit", "sex", "birth", "status", "issue"]].replace({"Active": "K", "Death": "L", "Lapse": "M"})
    frame.set_axis(list("abcde"), axis=1).to_csv(tmp_path / "p.csv", index=False, sep=";", date_format="%d.%m.%Y")
    options = guess(tmp_path / "p.csv").options
    assert [options[name] for name in ("exit", "birth", "status", "issue", "active")] == ["a", "c", "d", "e", "K"]


def test_a_recovery_into_active_is_not_taken_for_censoring():
    stays = sj.datasets.disability(500)
    found = guess(stays)
    assert (found.options["censored"], found.notes) == ("censored", [])
    assert sum(found.transitions.values()) == (stays["to"] != "censored").sum()


def test_what_cannot_be_guessed_is_listed():
    found = guess(pd.DataFrame({"colour": ["red", "blue"], "size": [1.5, None]}))
    assert found.missing == ["exit", "event"]
    assert found.columns == {"colour": "'blue', 'red'", "size": "numbers from 1.5 to 1.5; 1 blank"}


@pytest.mark.parametrize(
    ("times", "unit"),
    [
        ({"time": [4, 24, 90]}, None),
        ({"duration": [4, 24, 900]}, None),
        ({"entry": [700, 800, 900], "exit": [750, 900, 950]}, None),
        ({"months": [4, 24, 90]}, "months"),
        ({"entry": [60, 61, 70], "exit": [65, 62, 80]}, "years"),
    ],
)
def test_a_unit_is_chosen_only_where_the_file_shows_it(times, unit):
    found = guess(pd.DataFrame(times | {"died": [1, 0, 1]}))
    assert (found.options.get("unit"), found.missing) == (unit, [] if unit else ["unit"])
    assert list(found.transitions.values()) == [2]


@pytest.mark.parametrize("event", ["death", "status"])
def test_an_age_at_baseline_is_not_the_exit(event):
    frame = pd.DataFrame({"age": [60, 70, 80], "futime": [4000, 85, 1300], event: [0, 1, 1]})
    found = guess(frame)
    assert [found.options[name] for name in ("exit", "issue_age", "scale")] == ["futime", "age", "duration"]
    assert found.missing == ["unit"]
    assert "exit" in guess(frame.rename(columns={"futime": "t2"})).missing


@pytest.mark.parametrize(
    ("columns", "doubt"),
    [
        ({"entry_age": [60, 70, 80], "exit_age": [60, 70, 82], "died": [0, 0, 1]}, "exit"),
        ({"years": [1, 2, 3], "status": [1, 2, 2]}, "censored"),
        ({"age": [60, 61, 62], "deaths_m": [2, 3, 4], "deaths_f": [5, 6, 7], "exposure": 90.5}, "events"),
        ({"issue": "2020-01-01", "death_date": ["2021-01-01", None], "lapse_date": [None, "2022-01-01"]}, "exit"),
    ],
)
def test_what_is_in_doubt_is_left_to_the_user(columns, doubt):
    found = guess(pd.DataFrame(columns))
    assert found.missing == [doubt]
    assert doubt not in found.options


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("soa_post_level_term.csv", {"initial_exposure": "exposure_count", "events": "lapse_count"}),
        ("ilec_first_100.xlsx", {"exposure": "Policies_Exposed", "events": "Death_Count", "first_duration": 1}),
        ("DMepi.csv", {"exposure": {"DM": "Y.DM", "nD": "Y.nD"}, "age": "A", "year": "P"}),
    ],
)
def test_real_cells_are_placed(reference_data, file, options):
    found = guess(reference_data / file)
    assert (found.shape, found.missing) == ("cells", [])
    assert {name: found.options[name] for name in options} == options
    assert sj.read_cells(reference_data / file, **found.options).events == sum(found.transitions.values()) > 0


def test_the_exit_of_joint_lives_is_not_guessed(reference_data):
    assert "exit" in guess(reference_data / "canlifins.csv").missing


def test_day_numbers_are_not_guessed():
    frame = pd.DataFrame({"birth": [2000, -3000], "issue": 20089, "exit": [21914, None]})
    with pytest.raises(sj.DataError, match="date_origin"):
        guess(frame)
    assert guess(frame, date_origin="sas").options["birth"] == "birth"


def test_factors_leave_out_the_outcome_and_keep_a_class_of_many_levels(reference_data):
    assert {"surrender", "allcause", "gender"} & set(guess(reference_data / "uslapseagent.csv").factors) == {"gender"}
    assert "premium_jump_ratio" in guess(reference_data / "soa_post_level_term.csv").factors
    assert guess(reference_data / "freptftempdis_every20th.csv").is_brief
