"""Snapshots, a separate file of exits and merged lives give what one clean row for each policy gives."""

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import sojourn as sj
from sojourn._files.dates import iso
from sojourn.cli import main
from sojourn.experience.guessing import guess
from sojourn.experience.readers.snapshots import date_in_name
from sojourn.study.starter import starter

BOOK = sj.datasets.portfolio(400)
YEARS = (2021, 2022, 2023, 2024)
COLUMNS = {name: name for name in ("issue", "exit", "status", "birth", "policy", "amount")} | {"active": "Active"}
WINDOW = {"start": "2022-01-01", "end": "2024-12-31"}
SMALL = {"issue": "issue", "policy": "policy", "snapshot": "year"}


def snapshot(year):
    end = pd.Timestamp(year, 12, 31)
    part = BOOK[(BOOK["issue"] <= end) & ~(BOOK["exit"] < pd.Timestamp(year, 1, 1))].copy()
    part.loc[part["exit"] > end, ["exit", "status"]] = [pd.NaT, "Active"]
    return part


def stacked(years=YEARS):
    return pd.concat([snapshot(year).assign(year=year) for year in years], ignore_index=True)


def assert_as_book(found):
    wanted = sj.read_policies(BOOK, **COLUMNS, **WINDOW)
    frames = [spells.tabulate(["age", "duration", "sex"], initial=True).to_frame() for spells in (found, wanted)]
    assert_frame_equal(*frames, check_categorical=False)
    assert found.account.events.used == wanted.events
    assert found.account.records.rejected == 0


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "extracts").mkdir()
    for year in YEARS:
        snapshot(year).to_csv(tmp_path / "extracts" / f"inforce_{year}.csv", index=False)
    return tmp_path / "extracts"


def test_snapshots_in_any_order_or_in_files(folder):
    assert_as_book(sj.read_policies(stacked().sample(frac=1, random_state=1), **COLUMNS, snapshot="year"))
    assert_as_book(sj.read_policies(folder, **COLUMNS, snapshot="file"))


def test_snapshots_that_are_not_declared_are_noticed(folder):
    options = COLUMNS | WINDOW | {"policy": None}
    for source in (folder, stacked()):
        with pytest.warns(sj.SojournWarning, match="snapshots"):
            sj.read_policies(source, **options)
        with pytest.raises(sj.DataError, match="give snapshot="):
            sj.read_policies(source, **COLUMNS, **WINDOW)


@pytest.mark.parametrize(
    ("name", "date"),
    [("if_2022", "2022-12"), ("2022Q3", "2022-09"), ("v2 30.06.2022", "30-06-2022"), ("IF_Jun2022", "jun2022")],
)
def test_dates_in_the_names_of_files(name, date):
    assert date_in_name(f"2019/{name}.csv") == date


def test_each_snapshot_gives_the_factors_until_the_next():
    rows = [(2020, None, "a", 10), (2021, None, "b", 20), (2022, "2022-12-31", "closed", 0)]
    frame = pd.DataFrame(rows, columns=["year", "exit", "plan", "sum"]).assign(policy=1, issue="2010-01-01")
    found = sj.read_policies(frame, **SMALL, exit="exit", amount="sum")
    assert found.to_frame()[["entry", "exit", "plan", "amount"]].to_numpy().tolist() == [
        [11, 12, "a", 10],
        [12, 13, "b", 20],
    ]
    assert (found.where(plan="b").events, found.account.events.read) == (1, 1)


def test_policies_that_vanish():
    rows = [(2019, 1, "2010-01-01"), (2020, 1, "2010-01-01"), (2021, 1, "2010-01-01"), (2019, 2, "2010-01-01")]
    frame = pd.DataFrame([*rows, (2020, 3, "2020-03-01"), (2021, 3, "2020-03-01")], columns=["year", "policy", "issue"])
    with pytest.raises(sj.DataError, match="row 4.*missing from the next snapshot.*vanished="):
        sj.read_policies(frame.assign(exit=None), **SMALL, exit="exit")
    lapsed, censored = (sj.read_policies(frame, **SMALL, vanished=cause) for cause in ("lapse", "censored"))
    assert (lapsed.transitions, lapsed.exposure) == ((("active", "lapse"),), pytest.approx(2 + 0.5 + 1))
    assert (censored.events, censored.exposure) == (0, pytest.approx(2 + 1))


def test_an_exit_with_no_date_is_half_way_between_snapshots():
    frame = pd.DataFrame({"year": [2019, 2020, 2021], "status": ["IF", "L", "L"], "policy": 1, "issue": "2010-01-01"})
    found = sj.read_policies(frame, **SMALL, status="status", active="IF")
    assert (found.events, iso(found._dates.stop[-1] - 1)) == (1, "2020-07-01")


def test_a_file_of_exits():
    left = BOOK["exit"].notna()
    policies, exits = BOOK.drop(columns=["exit", "status"]), BOOK.loc[left, ["policy", "exit", "status"]]
    assert_as_book(sj.read_policies(policies, **COLUMNS, **WINDOW, exits=exits.assign(amount=0)))
    assert_as_book(sj.read_policies(policies[~left], **COLUMNS, **WINDOW, exits=BOOK[left]))
    in_force = stacked().query("status == 'Active'").drop(columns=["exit", "status"])
    assert_as_book(sj.read_policies(in_force, **COLUMNS, snapshot="year", exits=BOOK[left]))


def test_exits_that_do_not_match_are_accounted_for():
    policies = pd.DataFrame({"policy": ["A", "B", "C"], "issue": "2020-01-01"})
    rows = [("A", "2021-12-31"), ("Z", "2020-12-31"), ("A", "2020-12-31"), ("B", "soon")]
    options = {"issue": "issue", "exit": "exit", "policy": "policy", "end": "2024-12-31", "invalid": "drop"}
    found = sj.read_policies(policies, **options, exits=pd.DataFrame(rows, columns=["policy", "exit"]))
    assert (found.events, found.exposure, found.account.records) == (1, 1 + 5, (3, 0, 4))
    assert found.rejected[["file", "row", "reason"]].to_numpy().tolist() == [
        ["exits", 1, "the policy has an earlier exit"],
        ["exits", 2, "the exit matches no policy"],
        ["exits", 4, "exit is not a date"],
        ["in force", 2, "another row of its policy is rejected"],
    ]


def test_overlapping_policies_of_a_life_are_merged():
    rows = [
        *[(1, 2010, 2014, "Lapse"), (1, 2012, 2017, "Death"), (1, 2013, 2017, "Death"), (1, 2016, None, "Active")],
        *[(2, 2010, 2011, "Lapse"), (2, 2015, None, "Active"), (2, 2016, 2018, "Lapse")],
    ]
    dated = [(life, f"{issue}-01-01", exit and f"{exit}-12-31", status) for life, issue, exit, status in rows]
    frame = pd.DataFrame(dated, columns=["life", "issue", "exit", "status"])
    options = {
        "issue": "issue",
        "exit": "exit",
        "status": "status",
        "active": "Active",
        "end": "2024-12-31",
        "id": "life",
    }
    found = sj.read_policies(frame, **options, merge_policies=True)
    assert found.to_frame()["exit"].tolist() == [8, 2, 10]
    assert found.to_frame()["to"].tolist()[:2] == ["Death", "Lapse"]
    assert (found.account.events, found.account.records) == ((2, 3, 0), (7, 0, 0))
    coded = frame.replace("Death", "D")
    assert sj.experience.scan_policies(coded, **options, merge_policies="D").exposure == 20
    with pytest.warns(sj.SojournWarning, match="If any are deaths"):
        sj.read_policies(coded, **options, merge_policies=True)


def test_the_command_line_and_a_study_take_a_file_of_exits(tmp_path, capsys):
    (tmp_path / "p.csv").write_text("policy,issue\n1,2020-01-01\n2,2020-01-01\n")
    (tmp_path / "x.csv").write_text("policy,exit\n2,2020-12-31\n")
    (tmp_path / "s.toml").write_text(
        '[data]\nfile = "p.csv"\nexits = "x.csv"\n[window]\nend = "2024-12-31"\n'
        '[columns]\nissue = "issue"\nexit = "exit"\npolicy = "policy"\n'
    )
    flags = ["--issue=issue", "--exit=exit", "--policy=policy", "--end=2024-12-31", f"--exits={tmp_path / 'x.csv'}"]
    for command in (["tabulate", str(tmp_path / "p.csv"), *flags], ["run", str(tmp_path / "s.toml")]):
        with pytest.raises(SystemExit, match="0"):
            main(command)
    assert "3 read: 3 used" in capsys.readouterr().err
    assert pd.read_csv(tmp_path / "s-results" / "exposure.csv")["exposure"].sum() == 6


def test_a_guess_notices_snapshots(folder):
    for source in (folder, stacked()):
        assert_as_book(sj.read_policies(source, **guess(source).options | WINDOW))
    assert guess(stacked().query("status == 'Active'").drop(columns=["exit", "status"])).missing == ["vanished"]
    assert guess(stacked().drop(columns="year")).missing == ["policy"]


def test_a_starter_study_of_lapses_has_initial_exposure(tmp_path):
    BOOK[BOOK["status"] != "Death"].to_csv(tmp_path / "p.csv", index=False)
    text, _ = starter(tmp_path / "p.csv", tmp_path)
    assert "\ninitial = true" in text
    assert 'kind = "lapse"' in text


NUMBERED = pd.DataFrame({"policy": ["007", "ab1", "010"], "issue": "2020-01-01"})


def test_an_exit_finds_its_policy_after_a_spreadsheet_has_changed_the_number():
    deaths = pd.DataFrame({"policy": [7, "AB1"], "issue": "2020-01-01", "died": "2020-12-31"})
    with pytest.warns(sj.SojournWarning, match="'007' in one extract and '7' in another"):
        found = sj.read_policies(NUMBERED, issue="issue", policy="policy", exits=deaths, exit="died", end="2024-12-31")
    assert (found.events, found.exposure) == (2, pytest.approx(7))


def test_a_snapshot_that_has_lost_its_zeros_is_no_mass_lapse():
    extracts = pd.concat([NUMBERED.assign(year=2021), NUMBERED.assign(year=2022, policy=["7", "ab1", "10"])])
    with pytest.warns(sj.SojournWarning, match="read as one policy"):
        found = sj.read_policies(extracts, **SMALL, vanished="lapse")
    assert (found.events, found.exposure) == (0, pytest.approx(3))


def test_numbers_that_one_extract_tells_apart_stay_apart():
    both = NUMBERED.assign(policy=["007", "7", "07"])
    deaths = pd.DataFrame({"policy": ["7"], "died": "2020-12-31"})
    found = sj.read_policies(both, issue="issue", policy="policy", exits=deaths, exit="died", end="2024-12-31")
    assert (found.events, found.exposure) == (1, pytest.approx(11))


@pytest.mark.parametrize("label", ["{}", "FY{}", "{}1231", "31/12/{}"])
def test_snapshots_are_noticed_whatever_their_column_is_called(label):
    frame = stacked()
    frame["run"] = frame.pop("year").map(label.format)
    with pytest.warns(sj.SojournWarning, match="seem to repeat"):
        sj.read_policies(frame, **(COLUMNS | {"policy": None}), **WINDOW)
