"""Faults of a whole extract that no single row shows, in simulated policies and in real files."""

import numpy as np
import pandas as pd
import pytest

import sojourn as sj

COLUMNS = {"issue": "issue", "exit": "exit", "status": "status", "active": "Active"}
END = pd.Timestamp("2019-12-31")


def policies(issue_years=20, wait=0.0, size=8000):
    """Policies that lapse at 5% a year once a waiting period is over."""
    rng = np.random.default_rng(0)
    issue = pd.Timestamp("2000-01-01") + pd.to_timedelta(rng.integers(0, 365 * issue_years, size), "D")
    exit = issue + pd.to_timedelta((365.25 * (wait + rng.exponential(20, size).clip(max=50))).round(), "D")
    frame = pd.DataFrame({"issue": issue, "exit": exit.where(exit <= END)})
    return frame.assign(status=np.where(frame["exit"].isna(), "Active", "Lapse"))


@pytest.mark.parametrize("read", [sj.read_policies, sj.experience.scan_policies])
def test_years_whose_exits_were_not_recorded(read):
    survivors = policies().query("not exit < '2010-01-01'")
    with pytest.warns(sj.SojournWarning, match=r'years before 2010 .* almost no events.* start="2010-01-01"'):
        len(read(survivors, **COLUMNS, end=END))
    with pytest.warns(sj.SojournWarning, match=r'From 2020, events run at about 0% .* end="2019-12-31"'):
        len(read(policies(), **COLUMNS, end="2030-06-30"))
    assert read(survivors, **COLUMNS, start="2010-01-01", end=END).events == survivors["exit"].count()


@pytest.mark.parametrize("options", [{}, {"wait": 5}, {"wait": 5, "issue_years": 1}, {"size": 100}, {"size": 70_000}])
def test_sound_books_raise_no_alarm(options):
    frame = policies(**options)
    assert sj.read_policies(frame, **COLUMNS, end=END).events == frame["exit"].count()


def test_one_cohort_that_lapses_on_its_anniversaries_is_sound():
    rows = [(f"{2001 + year}-03-01", "Lapse", round(2000 * 0.8**year)) for year in range(8)] + [(None, "Active", 1678)]
    frame = pd.DataFrame(rows, columns=["exit", "status", "n"]).assign(issue="2000-03-01")
    spells = sj.read_policies(frame, **COLUMNS, weight="n", at_start_of_day="Lapse", end="2008-02-29")
    assert spells.events == frame["n"][:8].sum()


def test_real_extracts_with_the_wrong_window(reference_data):
    columns = {"issue": "EntryDate", "exit": "ExitDate", "status": "ExitStatus", "active": "other"}
    path = reference_data / "freptfpermdis_every15th.csv"
    with pytest.warns(sj.SojournWarning) as said:
        sj.read_policies(path, **columns, end="2104-12-31")
    assert ['start="2002-01-01"' in str(said[0].message), 'end="2008-12-31"' in str(said[1].message)] == [True] * 2
    columns = {"issue": "issue_date", "exit": "term_date", "status": "status", "active": "Active"}
    with pytest.warns(sj.SojournWarning, match='end="2019-12-31"'):
        sj.read_policies(reference_data / "census_dat.csv", **columns, end="2020-10-06")


def repeats(spells):
    return spells.account.checks.query("check.str.contains('repeats another')")["count"].sum()


def test_repeated_events_are_noted_unless_rounding_explains_them():
    lives, columns = sj.datasets.lives(3000), {"entry": "entry", "exit": "exit", "event": "died"}
    assert repeats(sj.read_spells(pd.concat([lives, lives[:900]]), **columns)) == lives[:900]["died"].sum()
    assert repeats(sj.read_spells(lives.assign(entry=lives["entry"] // 1, exit=lives["exit"] // 1 + 1), **columns)) == 0


def test_couples_with_several_contracts(reference_data):
    columns = {"entry": "EntryAgeM", "event": "IsDeadM", "length": "AnnuityExpiredM", "event_time": "DeathTimeM"}
    assert 200 < repeats(sj.read_spells(reference_data / "canlifins.csv", **columns)) < 400
