"""Time in state in records and cells: reading, tabulating, fitting and testing."""

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter

import sojourn as sj
from sojourn.errors import DataError, ModelError
from sojourn.models import Constant, MarkovModel, Weibull

HISTORY = {"id": "id", "entry": "entry", "exit": "exit", "state": "from", "to": "to", "censored": "censored"}
ROWS = pd.DataFrame(
    [
        (1, 40.5, 41.0, "sick", "censored", 39.75),
        (1, 41.0, 41.5, "sick", "well", 41.0),
        (1, 41.5, 43.0, "well", "sick", np.nan),
        (1, 43.0, 43.25, "sick", "well", 39.75),
    ],
    columns=["id", "entry", "exit", "from", "to", "onset"],
)
DATED = pd.DataFrame(
    {
        "born": "1980-07-01",
        "ill": ["2021-01-01", "2021-01-01", "2020-07-01"],
        "left": ["2021-01-20", "2021-03-14", None],
        "why": ["recovered", "recovered", "open"],
        "wait": [28, 14, 28],
    }
)
CLAIMS = {
    "onset": "ill",
    "exit": "left",
    "status": "why",
    "active": "open",
    "birth": "born",
    "start": "2021-01-01",
    "end": "2021-06-30",
}
RECOVERY = Weibull(0.6, 0.15, on="time_in_state")
TRUTH = MarkovModel({("well", "sick"): Constant(0.5), ("sick", "well"): RECOVERY})
FAMILY = MarkovModel({("well", "sick"): Constant(), ("sick", "well"): Weibull(on="time_in_state")})


@pytest.fixture(scope="module")
def stays():
    return TRUTH.simulate(4000, age=np.linspace(30, 55, 4000), years=5, seed=2)


@pytest.fixture(scope="module")
def sick(stays):
    return sj.read_spells(stays, **HISTORY).where(state="sick")


def by_band(cells):
    return cells.to_frame().groupby("time_in_state")[["events", "exposure"]].sum().to_numpy().T.tolist()


def test_the_clock_starts_at_the_onset_or_the_last_move_and_not_at_a_censored_row():
    cells = sj.read_spells(ROWS, **HISTORY, onset="onset").tabulate(
        ["onset_age", "time_in_state"], time_in_state="years"
    )
    found = cells.where(state="sick").to_frame()[["onset_age", "time_in_state", "events", "exposure"]]
    assert found.to_numpy().tolist() == [[39, 0, 0, 0.25], [39, 1, 1, 0.75], [43, 0, 1, 0.25]]


def test_a_wide_row_has_an_onset_for_its_first_state():
    frame = pd.DataFrame({"in": [50], "since": [48], "severe": [51], "died": [53.5], "out": [53.5]})
    moves = {"severe": "severe", "dead": "died"}
    lives = sj.read_spells(frame, entry="in", exit="out", onset="since", moves=moves, waiting={"severe": 0.5})
    assert by_band(lives.tabulate("time_in_state", time_in_state=[0, 2])) == [[0, 2], [1.5, 1.5]]


def test_a_first_stay_of_unknown_onset_is_refused_only_where_it_matters(stays):
    spells = sj.read_spells(ROWS, **HISTORY)
    for job in (
        lambda: spells.tabulate("time_in_state"),
        lambda: sj.fit(FAMILY, spells),
        lambda: sj.nelson_aalen(spells, on="time_in_state", to="well"),
        lambda: sj.actual_to_expected(spells, TRUTH, to="well"),
    ):
        with pytest.raises(ModelError, match="not known for 2 spells in 'sick'"):
            job()
    spells = sj.read_spells(stays, **HISTORY)
    few = sj.read_spells(stays.query("id < 100"), **HISTORY)
    assert sj.estimation.cox(few, "entry", to="well", on="time_in_state").scale == "time_in_state"
    assert sj.fit(FAMILY, spells).events == spells.events
    assert sj.nelson_aalen(spells, on="time_in_state", state="sick").scale == "time_in_state"


def test_a_panel_cannot_be_fitted_on_the_clock():
    visits = pd.DataFrame({"life": 1, "t": [0, 1, 2], "state": ["well", "sick", "well"]})
    with pytest.raises(ModelError, match="date of every move"):
        sj.fit(FAMILY, sj.read_panel(visits, id="life", time="t", state="state"))


def test_dated_claims_are_unseen_until_their_waiting_period_ends():
    claims = sj.read_policies(DATED, **CLAIMS, waiting="wait", waiting_unit="days")
    assert tuple(claims.account.records) == (2, 1, 0)
    events, exposure = by_band(claims.tabulate("time_in_state", time_in_state=[0, 0.5]))
    assert (events, exposure) == ([1, 0], pytest.approx([59 / 365, 181 / 365]))
    assert set(claims.tabulate("onset_age").to_frame()["onset_age"]) == {40}
    scanned = sj.experience.scan_policies(DATED, **CLAIMS, waiting=4, waiting_unit="weeks").tabulate("time_in_state")
    assert scanned.exposure == pytest.approx((45 + 181) / 365)


def test_an_onset_may_come_before_the_issue():
    claims = sj.read_policies(DATED.assign(issued="2021-01-01"), issue="issued", **CLAIMS)
    events, exposure = by_band(claims.tabulate("time_in_state", time_in_state=[0, 0.5]))
    assert events == [2, 0]
    assert exposure == pytest.approx([93 / 365, 181 / 365])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"onset": "exit"}, "onset is after the entry"),
        ({"onset": "onset", "waiting": 0.25}, "must name the states"),
        ({"onset": "onset", "waiting": {"sick": 90}}, "too long"),
        ({"onset": "onset", "waiting": {"sik": 0.25}}, "no stay"),
        ({"waiting": {"sick": 0.25}}, "waiting period but no onset"),
        ({"scale": "time_in_state"}, "start again"),
    ],
)
def test_faults_in_onsets_and_waiting_periods_are_named(options, cause):
    with pytest.raises((DataError, UserWarning), match=cause):
        sj.read_spells(ROWS, **HISTORY, **options)


def test_truncated_claims_give_the_law_and_the_curve_of_all_claims(stays):
    claims = sj.read_spells(stays, **HISTORY, waiting={"sick": 4 / 52}).where(state="sick")
    fitted = sj.fit(Weibull(on="time_in_state"), claims)
    assert (abs(fitted.params - [0.6, 0.15]) < 2.5 * fitted.std_errors).all()
    seen = stays.assign(u=stays["exit"] - stays["entry"]).query("`from` == 'sick' and u > 4 / 52")
    peer = KaplanMeierFitter().fit(seen["u"], seen["to"] == "well", entry=np.full(len(seen), 4 / 52))
    ours = sj.estimation.kaplan_meier(claims, on="time_in_state")
    assert ours.at(0.5)["estimate"].item() == pytest.approx(peer.predict(0.5))


@pytest.mark.parametrize("steps", [None, "weeks", "months", [0, 0.1, 0.25, 1, 2, 6]])
@pytest.mark.parametrize("initial", [False, True])
def test_cells_give_the_fit_of_their_records(sick, steps, initial):
    law, cells = (
        Weibull(on="time_in_state"),
        sick.tabulate(["onset_age", "time_in_state"], time_in_state=steps, initial=initial),
    )
    exact, grouped = (sj.fit(law, data, factors="onset_age") for data in (sick, cells))
    rates = [fitted.intensity().survival(45, 0.5, time_in_state=0) for fitted in (exact, grouped)]
    assert rates[1] == pytest.approx(rates[0], rel=0.02)
    assert sj.actual_to_expected(cells, RECOVERY).total["ratio"] == pytest.approx(1, abs=0.025)


def test_the_tests_tell_a_true_law_from_a_false_one(sick):
    for data in (sick, sick.tabulate(["age", "time_in_state"])):
        assert sj.diagnose(sj.fit(Weibull(on="time_in_state"), data)).passed
        assert sj.diagnose(Weibull(0.7, 0.15, on="time_in_state"), data).passed is False


def test_cells_and_fits_keep_the_clock_in_files(sick, tmp_path):
    cells = sick.tabulate(["onset_age", "time_in_state"])
    fitted = sj.fit(Constant(), cells, factors="log(time_in_state) + I(onset_age > 45)")
    cells.save(tmp_path / "cells.json"), fitted.save(tmp_path / "fit.json")
    axes = {"onset_age": "onset_age", "time_in_state": "time_in_state"}
    for again in (
        sj.load(tmp_path / "cells.json"),
        sj.read_cells(cells.to_frame(), events="events", exposure="exposure", **axes),
    ):
        pd.testing.assert_frame_equal(again.to_frame(), cells.to_frame())
    assert sj.load(tmp_path / "fit.json").rate(50, time_in_state=0.3) == fitted.rate(50, time_in_state=0.3)
    assert fitted.rate(50, time_in_state=0.3) == pytest.approx(RECOVERY.rate(0.3), rel=0.06)


def test_a_claim_table_on_the_wrong_clock_or_beyond_its_start_is_noticed(stays, sick):
    table = sj.tables.DurationTable(
        [0.5] * 60, edges=np.arange(1, 62) / 4, metadata={"content_type": "Claim Termination"}
    )
    for data in (sick, sick.tabulate("time_in_state")):
        with pytest.raises(ModelError, match=r"table\.on"):
            sj.actual_to_expected(data, table)
        with pytest.warns(UserWarning, match="expects no exit before then"):
            sj.actual_to_expected(data, table.on("time_in_state"))
    policies = sj.read_spells(stays.assign(issued=25), **HISTORY, issue_age="issued", scale="age")
    with pytest.warns(UserWarning, match="duration of the policy"):
        sj.actual_to_expected(policies, table.extended(40), to="well")


def test_a_scan_gives_the_cells_and_the_fit_of_the_records(stays, sick):
    scan = sj.experience.scan_spells(stays, **HISTORY).where(state="sick")
    pd.testing.assert_frame_equal(*(data.tabulate(["onset_age", "time_in_state"]).to_frame() for data in (scan, sick)))
    fits = [sj.fit(Weibull(on="time_in_state"), data, factors="onset_age") for data in (scan, sick)]
    assert fits[0].params.tolist() == pytest.approx(fits[1].params.tolist(), rel=1e-5)


def test_grouped_claims_count_weeks_as_tables_do():
    frame = pd.DataFrame({"week": [1, 13], "n": 5, "years": 1.0})
    cells = sj.read_cells(
        frame, events="n", exposure="years", time_in_state="week", duration_unit="weeks", first_duration=1
    )
    assert cells.to_frame()["time_in_state_end"].tolist() == [1 / 52, 0.25]


@pytest.mark.parametrize("levels", [["long", "short"], [0.5, 2.5]])
@pytest.mark.parametrize("name", ["time_in_state", "onset_age"])
def test_a_source_column_of_the_same_name_stays_a_factor(stays, name, levels):
    spells = sj.read_spells(stays.assign(**{name: np.resize(levels, len(stays))}), **HISTORY).where(state="well")
    cells = spells.tabulate(["age", name])
    assert sorted(set((cells + cells).to_frame()[name])) == levels
    for data in (spells, cells):
        fitted = sj.fit(Constant(), data, factors=name)
        assert fitted.factors == (name,)
        assert sj.diagnose(fitted, by=["age", name]).passed
        assert sj.actual_to_expected(data, Constant(0.5), by=name).to_frame()[name].tolist() == levels
    assert sj.graduate(cells, kind="other").axes == ("age",)


@pytest.mark.filterwarnings("ignore:Late entry")
def test_french_claims_match_the_published_case(reference_data):
    days = pd.read_csv(reference_data / "freptftempdis_every20th.csv")
    for name in ("OccurDate", "EntryDate", "ExitDate"):
        days[name] = (pd.to_datetime(days[name]) - pd.to_datetime(days["BirthDate"])).dt.days
    columns = {
        "onset": "OccurDate",
        "entry": "EntryDate",
        "exit": "ExitDate",
        "to": "JobComebackType",
        "censored": "on-going",
    }
    claims = sj.read_spells(days, **columns, unit="days", invalid="drop")
    fitted = sj.fit(Weibull(on="time_in_state"), claims, to="recovered", factors="I(onset_age - 40)")
    assert fitted.params.tolist() == pytest.approx([0.7430323562, 0.04506652692, -0.01318379422], rel=1e-6)
    assert fitted.loglik == pytest.approx(44286.2568348, abs=1e-4)
    edges = np.array([0, 7, 14, 28, 91, 182, 364]) / 365.25
    events, exposure = by_band(claims.tabulate("time_in_state", time_in_state=edges).where(to="recovered"))
    assert events == [8228, 4311, 3862, 4795, 2105, 1039, 1019]
    assert exposure[::3] == pytest.approx([285.6208077, 409.5852156, 323.5838467])


def test_prothrombin_stays_match_the_published_case(reference_data):
    rows = pd.read_csv(reference_data / "prothr.csv").query("Tstop > Tstart")
    columns = {
        "id": "id",
        "entry": "Tstart",
        "exit": "Tstop",
        "state": "from",
        "to": "to",
        "event": "status",
        "onset": "Tstart",
    }
    stays = sj.read_spells(rows.assign(id=rows.groupby(["id", "Tstart"]).ngroup()), **columns, unit="days")
    fitted = sj.fit(Weibull(on="time_in_state"), stays, state=2, to=3)
    assert fitted.params.tolist() == pytest.approx([0.7549120099, 3.380308616], rel=1e-6)
    assert fitted.std_errors.tolist() == pytest.approx([0.0453959, 0.390231], rel=1e-4)


def late_claims(boost):
    """Claims come into view up to two years after onset, and end `boost` times as fast in the next three months."""
    rng = np.random.default_rng(0)
    entry, hazard = rng.uniform(0, 2, 4000), rng.exponential(size=4000)
    exit = entry + np.minimum(hazard / boost, 0.25) + np.maximum(hazard - 0.25 * boost, 0)
    rows = pd.DataFrame({"entry": entry, "exit": exit, "event": 1})
    return sj.read_spells(rows, entry="entry", exit="exit", event="event", scale="time_in_state")


def test_late_entry_that_bears_on_the_exits_is_warned_of():
    late_claims(1).tabulate("time_in_state")
    claims = late_claims(3)
    with pytest.warns(sj.errors.SojournWarning, match="Late entry .* understate the reserve"):
        cells = claims.tabulate("time_in_state")
    events, years = (cells + cells)._late_entries.of_pair(("alive", "alive")).sum(axis=-1)
    seen = claims.exit - claims.entry
    assert events.tolist() == [2 * (seen <= 0.25).sum(), 2 * (seen > 0.25).sum()]
    assert years == pytest.approx([2 * seen.clip(max=0.25).sum(), 2 * (seen - 0.25).clip(min=0).sum()])
    with pytest.warns(sj.errors.SojournWarning, match="Late entry .* overstate the reserve"):
        sj.fit(Weibull(on="time_in_state"), late_claims(0.4))


def test_a_rate_that_reads_the_time_in_view_needs_no_warning_and_causes_may_be_pooled():
    claims = late_claims(3)
    rows = pd.DataFrame({"onset": -claims.entry, "entry": 0.0, "exit": claims.exit - claims.entry})
    rows["to"] = np.resize(["recovered", "dead"], len(rows))
    claims = sj.read_spells(rows, **{name: name for name in rows}, censored="", scale="duration")
    factors = "I(duration < 0.25) + time_in_state"
    fitted = sj.fit(Constant(), claims, to=["recovered", "dead"], factors=factors)
    assert fitted.rate(duration=[0.1, 1], time_in_state=1.5) == pytest.approx([3, 1], rel=0.1)
