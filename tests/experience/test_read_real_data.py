"""Real files, unedited, against the counts that their sources give."""

import pytest

import sojourn as sj
from sojourn.experience.guessing import guess


def counts(data):
    checks = data.account.checks
    return dict(checks.loc[checks["count"] > 0, ["check", "count"]].to_numpy())


def moves(spells):
    return spells.to_frame().groupby(["state", "to"], observed=True).size().to_dict()


def test_annuitants_and_their_misleading_exit_ages(reference_data):
    path, men = reference_data / "canlifins.csv", {"entry": "EntryAgeM", "event": "IsDeadM"}
    lives = sj.read_spells(path, **men, length="AnnuityExpiredM", event_time="DeathTimeM")
    assert (lives.events, lives.exposure) == (1554, pytest.approx(62710.9427, rel=1e-10))
    with pytest.warns(sj.SojournWarning, match="13,335 of 14,889 spells have no length"):
        sj.read_spells(path, **men, exit="ExitAgeM")


def test_retirement_home(reference_data):
    options = {"entry": "entry", "exit": "exit", "event": "cens", "unit": "months"}
    with pytest.raises(sj.DataError, match="row 434, column 'exit': the exit is before the entry"):
        sj.read_spells(reference_data / "channing.csv", **options)
    lives = sj.read_spells(reference_data / "channing.csv", **options, invalid="drop")
    assert (lives.account.records, lives.account.events) == ((457, 4, 1), (175, 0, 1))


def test_parish_and_agents(reference_data):
    lives = sj.read_spells(reference_data / "oldmort.csv", entry="enter", exit="exit", event="event", id="id")
    assert (lives.events, round(lives.exposure, 1), len(set(lives._life))) == (1971, 37824.2, 4603)
    causes = ["surrender", "death", "other"]
    policies = sj.read_spells(reference_data / "uslapseagent.csv", exit="duration", event=causes, unit="quarters")
    assert list(moves(policies).values()) == [11098, 1284, 2482]


def test_permanent_disability(reference_data):
    policies = sj.read_policies(
        reference_data / "freptfpermdis_every15th.csv",
        issue="EntryDate",
        exit="ExitDate",
        status="ExitStatus",
        active="other",
        birth="BirthDate",
        start="2002-01-01",
        end="2009-12-31",
        policy="PolicyID",
        invalid="drop",
    )
    assert list(counts(policies).values()) == [9, 18416, 2661]  # repeats, 1 January, exits after the window
    assert (policies.account.records.read, policies.account.events) == (69905, (656, 9, 0))


def test_temporary_disability(reference_data):
    claims = sj.read_policies(
        reference_data / "freptftempdis_every20th.csv",
        issue="OccurDate",
        entry="EntryDate",
        exit="ExitDate",
        status="JobComebackType",
        active="on-going",
    )
    assert moves(claims) == {("on-going", "disabled"): 703, ("on-going", "recovered"): 26199}
    assert (claims.entry > 0).sum() == 9863


def test_cirrhosis(reference_data):
    options = {"entry": "Tstart", "exit": "Tstop", "state": "from", "to": "to", "event": "status", "id": "id"}
    dropped = sj.read_spells(reference_data / "prothr.csv", **options, unit="days", invalid="drop")
    assert (dropped.account.records, dropped.account.events) == ((2088, 48, 16), (872, 0, 8))
    kept = sj.read_spells(reference_data / "prothr.csv", **options, unit="days", same_day="separate")
    assert moves(kept) == {(1, 2): 274, (1, 3): 104, (2, 1): 314, (2, 3): 188}


def test_intensive_care_and_gammopathy(reference_data):
    stays = sj.read_spells(
        reference_data / "sir_cont.csv", exit="time", state="from", to="to", censored="cens", id="id"
    )
    assert moves(stays) == {(0, 1): 75, (0, 2): 606, (1, 0): 319, (1, 2): 127}
    wide = {"malignant": ["ptime", "pstat"], "dead": ["futime", "death"]}
    stays = sj.read_spells(reference_data / "mgus2.csv", moves=wide, unit="months", issue_age="age")
    assert moves(stays) == {("alive", "malignant"): 115, ("alive", "dead"): 860, ("malignant", "dead"): 103}
    assert counts(stays) == {"moves at one time were separated": 9}


def test_transplants(reference_data):
    panel = sj.read_panel(reference_data / "cav.csv", id="PTNUM", time="years", state="state", exact=[4])
    assert (len(panel), panel._exact.sum(), (panel._to < panel._state).sum()) == (2846 - 622, 251, 63)


def test_grouped_files(reference_data):
    pensioners = sj.read_cells(reference_data / "cmi_male_pensioners.csv", rate="rate", exposure="pop", age="age")
    assert (round(pensioners.events), pensioners.account.records.outside) == (341349, 109)
    insured = sj.read_cells(reference_data / "broffitt.csv", events="y", initial_exposure="N", age="age")
    assert (insured.events, insured.exposure) == (224, 47278 - 112)
    path = reference_data / "austria_insured_2012-16_qx.csv"
    assert sj.read_cells(path, rate="raw", exposure="exposure", age="age", factors="sex").account.records == (
        308,
        55,
        0,
    )


@pytest.mark.parametrize(
    ("name", "shape", "options"),
    [
        ("eusavingULnoPS", "policies", {"active": "In force", "issue_age": "underwriting.age", "end": "2008-01-01"}),
        (
            "census_dat",
            "policies",
            {"issue": "issue_date", "exit": "term_date", "status": "status", "active": "Active"},
        ),
        ("freptftempdis_every20th", "policies", {"onset": "OccurDate", "entry": "EntryDate", "active": "on-going"}),
        ("channing", "spells", {"entry": "entry", "exit": "exit", "event": "cens", "unit": None}),
        (
            "sir_cont",
            "spells",
            {"id": "id", "exit": "time", "state": "from", "to": "to", "censored": "cens", "unit": None},
        ),
        ("prothr", "spells", {"entry": "Tstart", "exit": "Tstop", "event": "status", "unit": None}),
        ("uslapseagent", "spells", {"exit": "duration", "unit": None}),
        ("mgus2", "spells", {"moves": {"pstat": ["ptime", "pstat"], "death": ["futime", "death"]}}),
        ("cav", "panel", {"id": "PTNUM", "time": "years", "state": "state", "exact": [4]}),
        ("WH_portfolio_LTC", "cells", {"events": "d", "exposure": "ec", "age": "age", "duration": "duration"}),
        ("cmi_male_pensioners", "cells", {"rate": "rate", "exposure": "pop", "age": "age", "year": "year"}),
    ],
)
def test_guesses(reference_data, name, shape, options):
    found = guess(reference_data / f"{name}.csv")
    assert (found.shape, {option: found.options.get(option) for option in options}) == (shape, options)
    assert found.transitions
