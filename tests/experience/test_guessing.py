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
