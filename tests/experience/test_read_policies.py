"""Dated records: the window, the checks and dated stays. Every year here that matters has 365 days."""

import pandas as pd
import pytest

import sojourn as sj

POLICIES = {"issue": "issue", "exit": "exit", "status": "status", "active": "Active"}
YEAR = {"start": "2021-01-01", "end": "2021-12-31"}


def table(header, *lines):
    return pd.DataFrame([line.split(",") for line in lines], columns=header.split(","))


def days(spells):
    """The days at risk, the state and the state entered."""
    frame = spells.to_frame().astype({"to": object})
    lengths = ((frame["exit"] - frame["entry"]) * 365).round(6)
    return list(zip(lengths, frame["state"], frame["to"].where(frame["to"].notna(), None), strict=True))


def test_the_window_and_its_account():
    frame = table(
        "issue,exit,status",
        "2019-01-01,,Active",
        "2021-03-01,2021-03-01,Death",
        "2020-01-01,2021-01-01,Death",
        "2020-01-01,2021-12-31,Lapse",
        "2020-01-01,2022-01-01,Death",
        "2020-01-01,2021-01-10,Active",
        "2019-01-01,2020-12-31,Death",
        "2022-01-01,,Active",
    )
    policies = sj.read_policies(frame, **POLICIES, **YEAR)
    assert [(length, to) for length, _, to in days(policies)] == [
        *[(365, None), (1, "Death"), (1, "Death"), (365, "Lapse"), (365, None), (10, None)]
    ]
    assert (policies.account.records, policies.account.events) == ((6, 2, 0), (3, 2, 0))
    assert policies.transitions == (("Active", "Death"), ("Active", "Lapse"))
    assert policies.scale == "duration"


def test_exits_at_the_start_of_a_day_fall_in_exactly_one_of_two_adjoining_windows():
    frame = table("issue,exit,status", "2020-01-01,2022-01-01,Lapse", "2020-01-01,,Active")
    windows = [YEAR, {"start": "2022-01-01", "end": "2022-12-31"}]
    parts = [sj.read_policies(frame, **POLICIES, **window, at_start_of_day="lapse") for window in windows]
    assert [(part.events, part.exposure) for part in parts] == [(1, 2), (0, 1)]


def test_late_entry_and_ages():
    frame = table(
        "birth,x,issue,entry,exit,status",
        "1970-01-01,40,2010-01-01,2021-01-01,2021-12-31,Death",
        "1971-01-01,50,2021-01-01,,,Active",
    )
    for age in ({"birth": "birth"}, {"issue_age": "x"}):
        policies = sj.read_policies(frame, **POLICIES, entry="entry", end="2022-12-31", **age)
        assert (policies.entry.tolist(), policies.exit.tolist()) == ([51, 50], [52, 52])
        assert policies._clock().duration.tolist() == [11, 0]


@pytest.mark.parametrize(
    ("statuses", "active"),
    [(["", "Death"], ""), ([None, "Death"], ""), (["paid up", "Death"], ["Active", "Paid up"]), ([False, True], 0)],
)
def test_ways_to_say_in_force(statuses, active):
    frame = pd.DataFrame({"issue": "2021-01-01", "exit": [None, "2021-01-05"], "status": statuses})
    policies = sj.read_policies(frame, **POLICIES | {"active": active}, **YEAR)
    assert (policies.events, policies.exposure) == (1, pytest.approx(370 / 365))


def test_without_a_status_every_dated_exit_is_an_event():
    frame = table("issue,died", "2021-01-01,", "2021-01-01,2021-01-05")
    assert days(sj.read_policies(frame, issue="issue", exit="died", **YEAR)) == [
        (365, "active", None),
        (5, "active", "exit"),
    ]


def test_every_check_of_a_policy():
    frame = table(
        "number,birth,issue,entry,exit,status",
        "1,1960-05-05,2020-01-01,,,Active",
        "2,1960-05-05,2020-01-01,,2019-12-31,Death",
        "3,1960-05-05,2020-01-01,,,Death",
        "4,2020-05-05,2020-01-01,,,Active",
        "5,1860-05-05,2020-01-01,,,Active",
        "1,1960-05-05,2020-01-01,,,Active",
        "7,1960-05-05,2021-02-30,,,Active",
        "8,1960-05-05,,,,Active",
        "9,1960-05-05,2020-01-01,2019-01-01,,Active",
        "10,1960-05-05,2020-01-01,2021-06-01,2021-05-31,Death",
        "11,1960-05-05,2020-01-01,,2021-05-31,",
        "12,1960-05-05,2021-01-01,,2021-01-01,Lapse",
        "13,1960-05-05,2020-01-01,,9999-12-31,Death",
    )
    options = {"birth": "birth", "entry": "entry", "policy": "number", "at_start_of_day": ["Lapse"]}
    policies = sj.read_policies(frame, **POLICIES, **YEAR, **options, invalid="drop")
    assert policies.rejected["reason"].tolist() == [
        "the exit is before the issue",
        "an exit has no date",
        "the birth is after the issue",
        "the age is over 125",
        "number repeats an earlier row's",
        "issue is not a date",
        "issue is missing",
        "the entry is before the issue",
        "the exit is before the entry",
        "status is missing",
        "an event ends a spell of no length",
        "an exit has no date",
    ]
    assert (policies.account.records, policies.account.events) == ((1, 0, 12), (0, 0, 5))
    checks = policies.account.checks.set_index("check")
    assert checks.loc["an exit has no date"].tolist() == ["rejected", 2, (3, 13)]


def test_heaped_birthdays_are_noted_only_when_there_are_too_many():
    births = pd.Series(pd.date_range("1960-01-01", periods=1000))
    frame = pd.DataFrame({"birth": births, "issue": "2020-01-01", "exit": None, "status": "Active"})
    assert "1 January" not in repr(sj.read_policies(frame, **POLICIES, **YEAR, birth="birth"))
    frame.loc[:49, "birth"] = pd.Timestamp("1955-01-01")
    assert "52 noted: born on 1 January" in repr(sj.read_policies(frame, **POLICIES, **YEAR, birth="birth"))


def test_a_misspelt_code_is_warned_of():
    frame = table("issue,exit,status", *["2021-01-01,2021-12-31,In force"] * 30, "2021-01-01,2021-05-01,Lapsed")
    with pytest.warns(sj.SojournWarning, match="No record has active='Active'.*'In force'"):
        sj.read_policies(frame, **POLICIES)
    with pytest.warns(sj.SojournWarning, match="No record has at_start_of_day='Lapse'"):
        sj.read_policies(frame, **POLICIES | {"active": "In force"}, at_start_of_day=["Lapse"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "row 1, column 'exit': the policy is still in force, so give end="),
        ({"start": "2022-01-01", "end": "2021-12-31"}, "ends .2021-12-31. before it starts"),
        ({"end": 2021}, "end must be a date"),
        ({"end": "03/04/2021"}, "end must be a date"),
        (YEAR | {"active": None}, "give active="),
        (YEAR | {"birth": "issue", "issue_age": "issue"}, "not both"),
    ],
)
def test_options_that_make_no_sense(options, message):
    with pytest.raises(sj.DataError, match=message):
        sj.read_policies(table("issue,exit,status", "2021-01-01,,Active"), **POLICIES | options)


STAYS = {"id": "id", "state": "from", "status": "to", "exit": "exit"}
SHAPES = {
    "stays that share a date": (
        table(
            "id,entry,exit,from,to",
            "1,2021-01-01,2021-01-10,well,ill",
            "1,2021-01-10,2021-01-30,ill,dead",
            "2,2021-01-01,,well,",
        ),
        STAYS | {"entry": "entry"},
    ),
    "stays from the next day": (
        table(
            "id,entry,exit,from,to",
            "1,2021-01-01,2021-01-10,well,ill",
            "1,2021-01-11,2021-01-30,ill,dead",
            "2,2021-01-01,,well,",
        ),
        STAYS | {"entry": "entry"},
    ),
    "a row for each move": (
        table(
            "id,issue,exit,from,to",
            "1,2021-01-01,2021-01-10,well,ill",
            "1,2021-01-01,2021-01-30,ill,dead",
            "2,2021-01-01,,well,",
        ),
        STAYS | {"issue": "issue"},
    ),
    "wide": (
        table("issue,onset,death", "2021-01-01,2021-01-10,2021-01-30", "2021-01-01,,"),
        {"issue": "issue", "moves": {"ill": "onset", "dead": "death"}, "active": "well"},
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_dated_histories_count_each_day_once(shape):
    frame, options = SHAPES[shape]
    stays = sj.read_policies(frame, **options, **YEAR)
    assert days(stays) == [(10, "well", "ill"), (20, "ill", "dead"), (365, "well", None)]
    assert stays._entered[1] == pytest.approx(10 / 365)


@pytest.mark.parametrize("shape", ["stays that share a date", "a row for each move", "wide"])
def test_of_two_moves_on_one_day_the_first_is_put_a_day_earlier(shape):
    frame, options = SHAPES[shape]
    stays = sj.read_policies(frame.replace("2021-01-30", "2021-01-10"), **options, **YEAR)
    assert days(stays)[:2] == [(9, "well", "ill"), (1, "ill", "dead")]
