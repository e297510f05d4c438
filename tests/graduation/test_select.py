"""Select tables: their accuracy, orderings, select period and closure."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sojourn as sj
from benchmarks import select_tables


def grid(table, issue_ages, durations):
    return table.q(np.arange(*issue_ages)[:, None], np.arange(durations))


def assert_ordered(table):
    """The three orderings of mortality, read through `q` alone, well into the ultimate column."""
    rows = table.select.index
    q = grid(table, (max(rows.min(), 30), rows.max() + 1), 120 - rows.max())
    assert ((q > 0) & (q < 1)).all()
    assert (np.diff(q, axis=0) >= 0).all() and (np.diff(q, axis=1) >= 0).all() and (q[1:, :-1] <= q[:-1, 1:]).all()


def anti_selection(issue_age, duration):
    return 3e-5 * np.exp(0.09 * (issue_age + duration) + 0.2 * np.maximum(4 - duration, 0))


def lapses(issue_age, duration):
    return (0.03 + 0.15 * np.exp(-duration / 2)) * np.exp(-0.01 * (issue_age - 50))


def test_much_experience_gives_back_the_truth(simulate, truth):
    table = sj.graduate(simulate(2e7, seed=None), select_period=5).table
    force = truth(np.arange(30, 70)[:, None], np.arange(15))
    assert_allclose(grid(table, (30, 70), 15), -np.expm1(-force), rtol=0.02)


def test_the_table_its_frame_and_the_data_agree(graduation):
    table, frame = graduation.table, graduation.to_frame()
    select, ultimate = frame.dropna(subset="issue_age"), frame[frame["issue_age"].isna()]
    assert isinstance(table, sj.SelectTable) and table.select_period == graduation.select_period == 5
    assert_allclose(table.q(select["issue_age"], select["duration"]), select["q"], rtol=1e-14)
    assert_allclose(table.ultimate.q(ultimate["age"]), ultimate["q"], rtol=1e-14)
    assert_allclose(graduation.rate(select["age"] + 0.5, duration=select["duration"] + 0.5), select["rate"])
    assert frame["events"].sum() == graduation.cells.events
    assert frame["expected"].sum() == pytest.approx(graduation.cells.events, rel=2e-3)
    assert ((frame["lower"] < frame["rate"]) & (frame["rate"] < frame["upper"])).all()
    assert (graduation.to_frame(0.5)["upper"] < frame["upper"]).all()
    assert "select period 5" in repr(graduation)


@pytest.mark.parametrize("period", [1, 2, 10, 15, 25])
@pytest.mark.parametrize("events", [200, 20_000])
def test_any_period_gives_an_ordered_closed_table_despite_an_empty_corner(simulate, period, events):
    frame = simulate(events, durations=20, seed=period).to_frame().query("issue_age + duration < 80")
    graduation = sj.graduate(sj.Cells(frame, ["issue_age", "duration"]), select_period=period)
    assert_ordered(graduation.table)
    assert graduation.table.ultimate.q(120) == 1
    assert graduation.to_frame().query("age >= 80")["extrapolated"].all()
    assert not graduation.table.extrapolated.loc[50, 0]


def test_a_period_of_nothing_is_the_table_by_attained_age(simulate):
    table, by_age = (
        sj.graduate(simulate(), 0, variance_ratio=1).table,
        sj.graduate(simulate(by=["age"]), variance_ratio=1).table,
    )
    assert isinstance(by_age, sj.LifeTable)
    assert table.q(40, 10) == table.q(50, 0) == pytest.approx(by_age.q(50), rel=1e-3)


@pytest.mark.parametrize("period", [0, 3])
def test_the_period_is_chosen_from_the_data(simulate, period):
    def force(issue_age, duration):
        return 3e-5 * np.exp(0.09 * (issue_age + duration) - 0.25 * np.maximum(period - duration, 0))

    graduation = sj.graduate(simulate(30_000, force, durations=8), "auto")
    assert graduation.select_period == period and "chosen" in graduation.notes[0]


def test_cells_by_attained_age_with_an_open_band_give_the_same_table(simulate, graduation):
    cells = simulate(by=["age", "duration"]).regroup(["age", "duration"], duration=range(6))
    assert_allclose(sj.graduate(cells, 5).to_frame()["rate"], graduation.to_frame()["rate"], rtol=1e-3)


def test_five_year_bands_give_a_table_by_single_years(simulate, truth):
    cells = simulate(1e5, seed=None).regroup(["issue_age", "duration"], issue_age=range(30, 75, 5))
    assert sj.graduate(cells, 5).rate(53.5, duration=2.5) == pytest.approx(truth(51, 2), rel=0.04)


def test_default_orderings_yield_to_anti_selection(simulate):
    with pytest.warns(sj.SojournWarning, match="yield.*newer lives have higher rates.*kind='lapse'.*selection=none"):
        graduation = sj.graduate(simulate(20_000, anti_selection), 4)
    assert graduation.table.rate(55.5, duration=0.5) == pytest.approx(anti_selection(55, 0), rel=0.1)
    assert "age=rising ages 30-" in graduation.orderings
    assert sj.graduation.violations(graduation.table, kind="other", ordering=graduation.orderings).empty


def test_the_orderings_are_imposed_inside_the_fit(simulate):
    cells = simulate(20_000, anti_selection)
    with pytest.warns(sj.SojournWarning, match="were imposed.*newer lives have higher rates.*selection=none"):
        graduation = sj.graduate(cells, 4, ordering="selection=rising, age=rising, duration=rising")
    assert_ordered(graduation.table)
    # Raising the rates afterwards would break this balance, which the likelihood keeps.
    assert graduation.to_frame()["expected"].sum() == pytest.approx(cells.events, rel=2e-3)
    worst = graduation.conflicts.iloc[0]
    assert worst["ordering"] == "selection" and worst["z"] > 4 and worst["ratio"] > 1


@pytest.mark.parametrize(
    "ordering",
    [
        "selection=falling, duration=rising durations 4-",
        ["selection=falling", "duration=none"],
        {"selection": "falling", "duration": {"direction": "rising", "durations": [4]}},
        "none",
    ],
)
def test_an_ordering_can_be_reversed_limited_or_dropped(simulate, ordering):
    graduation = sj.graduate(simulate(20_000, anti_selection), 4, ordering=ordering)
    assert graduation.rate(55.5, duration=0.5) == pytest.approx(anti_selection(55, 0), rel=0.1)
    assert sj.graduation.violations(graduation.table, ordering=ordering).empty


def test_lapses_fall_and_are_not_closed_as_mortality(simulate):
    cells = simulate(20_000, lapses)
    with pytest.warns(sj.SojournWarning, match="rates fall with duration.*kind='lapse'"):
        sj.graduate(cells, 8)
    graduation = sj.graduate(cells, 8, kind="lapse")
    assert graduation.orderings == ("duration=falling",)
    assert (np.diff(grid(graduation.table, (30, 70), 9), axis=1) <= 0).all()
    assert graduation.rate(41.5, duration=1.5) == pytest.approx(lapses(40, 1), rel=0.08)
    assert graduation.table.ultimate.q(120) == graduation.table.ultimate.q(90) < 0.05


def test_a_period_far_beyond_the_data_is_doubted(simulate):
    with pytest.warns(sj.SojournWarning, match="ultimate rates are extrapolated"):
        graduation = sj.graduate(simulate(durations=6), 25)
    assert graduation.table.ultimate.extrapolated.all()
    assert_ordered(graduation.table)


def test_issue_ages_can_be_extended(simulate):
    table = sj.graduate(simulate(), 5, extend={"issue_age": [18, 90]}).table
    assert list(table.select.index[[0, -1]]) == [18, 90] and table.extrapolated.loc[[18, 90]].all(axis=None)
    assert_ordered(table)


def test_kannisto_closure_goes_on_smoothly_from_the_closure_age(simulate):
    graduation = sj.graduate(simulate(1e6, by=["age"], seed=None), closure_age=80)
    frame = graduation.to_frame().set_index("age")
    slope = np.diff(np.log(frame["rate"] / (1 - frame["rate"])))[frame.index[1:] > 75]
    assert np.abs(np.diff(slope)).max() < 0.003 and slope[-1] == pytest.approx(0.11, abs=0.002)
    assert list(frame.index[frame["extrapolated"]]) == list(range(81, 121))
    assert graduation.cells.to_frame()["age"].max() == 80 and "Left out" in graduation.notes[0]
    error = frame["std_error"] / frame["rate"]
    assert error[100] > 5 * error[80]


def test_the_other_closures(simulate):
    cells, standard = simulate(by=["age"]), sj.LifeTable.from_basis(sj.Gompertz(1e-4, 0.08))
    blended = sj.graduate(cells, closure=standard).table
    assert blended.q(119) == pytest.approx(standard.q(119), rel=0.02)
    level = sj.graduate(cells, closure="level", last_age=110).table
    assert level.q(109) == level.q(83) and level.q(110) == 1
    assert sj.graduate(cells, closure="none").table.last_age == 83


def test_rates_above_one_are_closed_in_order():
    ages = np.arange(90, 112)
    frame = pd.DataFrame({"age": ages, "exposure": 1000.0, "events": 200 * np.exp(0.1 * (ages - 90))})
    q = sj.graduate(sj.Cells(frame, "age")).table.rates
    assert (np.diff(q) > 0).all() and q[111] == pytest.approx(1 - np.exp(-0.2 * np.exp(2.1)), rel=0.02)


@pytest.mark.parametrize("name", select_tables.TABLES)
@pytest.mark.parametrize("deaths", select_tables.DEATHS)
def test_published_tables_are_recovered_better_than_by_whittaker_henderson(reference_data, name, deaths):
    table = sj.read_table(reference_data / "tables" / name)
    trials = pd.DataFrame([select_tables.trial(select_tables.experience(table, deaths, seed)) for seed in range(4)])
    assert trials["ours"].mean() < trials["plain"].mean() and not trials["violations"].any()
