"""Each shape of lifetimes and stays, worked by hand, and each check."""

from io import StringIO

import numpy as np
import pandas as pd
import pytest

import sojourn as sj

LIVES = {"entry": "entry", "exit": "exit", "event": "died"}
STAYS = {"entry": "entry", "exit": "exit", "state": "from", "to": "to", "censored": "cens", "id": "id"}
HALF_A_DAY = 0.5 / 365.25


def table(*lines):
    return pd.read_csv(StringIO("\n".join(lines)))


def listed(spells):
    frame = spells.to_frame()[["entry", "exit", "state", "to"]].astype(object)
    return [tuple(row) for row in frame.where(frame.notna(), None).to_numpy()]


def found(data):
    checks = data.account.checks
    return {row.check: (row.action, list(row.first_rows)) for row in checks[checks["count"] > 0].itertuples()}


@pytest.mark.parametrize("flags", [(1, 0), (True, False), (1.0, 0.0), ("yes", "No"), (" TRUE", "false"), ("Y", "N")])
def test_flags_in_any_spelling(flags):
    lives = sj.read_spells(pd.DataFrame({"entry": [60, 61], "exit": [62, 64], "died": flags}), **LIVES)
    assert listed(lives) == [(60, 62, "alive", "dead"), (61, 64, "alive", None)]
    assert (lives.events, lives.exposure, lives.transitions) == (1, 5, (("alive", "dead"),))


@pytest.mark.parametrize(("unit", "years"), [("months", 3), ("Quarter", 9), ("days", 36 / 365.25)])
def test_units(unit, years):
    assert sj.read_spells(table("t", "36"), exit="t", event=True, unit=unit).exposure == pytest.approx(years)


def test_several_causes_from_codes_or_from_flags():
    frame = table("t,why,death,lapse", "1,death,1,0", "2,lapse,0,1", "3,in force,0,0")
    wanted = [(0, 1, "alive", "death"), (0, 2, "alive", "lapse"), (0, 3, "alive", None)]
    assert listed(sj.read_spells(frame, exit="t", to="why", censored="In Force")) == wanted
    assert listed(sj.read_spells(frame, exit="t", event="why", censored="in force")) == wanted
    assert listed(sj.read_spells(frame, exit="t", event=["death", "lapse"])) == wanted
    both = sj.read_spells(frame.assign(lapse=1), exit="t", event=["death", "lapse"], invalid="drop")
    assert found(both) == {"several causes of exit are flagged": ("rejected", [1])}


def test_exit_as_a_time_since_entry_with_its_own_column_for_events():
    frame = table("age,watched,to_death,died", "60,5,0,0", "70,5,2,1")
    lives = sj.read_spells(frame, entry="age", length="watched", event_time="to_death", event="died")
    assert listed(lives) == [(60, 65, "alive", None), (70, 72, "alive", "dead")]


HISTORY = [(0, 2, "well", "ill"), (2, 3, "ill", "well"), (3, 7, "well", "dead"), (0, 4, "well", None)]
SHAPES = {
    "stays": (
        table("id,entry,exit,from,to", "1,0,2,well,ill", "1,2,3,ill,well", "1,3,7,well,dead", "2,0,4,well,cens"),
        STAYS,
    ),
    "a row for each move": (
        table("id,t,from,to", "1,2,well,ill", "1,3,ill,well", "1,7,well,dead", "2,4,well,cens"),
        {"id": "id", "exit": "t", "state": "from", "to": "to"},
    ),
    "moves without the state left": (
        table("id,t,to", "1,2,ill", "1,3,well", "1,7,dead", "2,4,cens"),
        {"id": "id", "exit": "t", "to": "to", "initial": "well"},
    ),
    "a row for each state entered": (
        table("id,t,state", "1,0,well", "1,2,ill", "1,3,well", "1,7,dead", "2,0,well", "2,4,well"),
        {"id": "id", "entry": "t", "state": "state"},
    ),
    "a row for each possible move": (
        table(
            "id,entry,exit,from,to,status",
            *("1,0,2,well,ill,1", "1,0,2,well,dead,0", "1,2,3,ill,well,1", "1,2,3,ill,dead,0"),
            *("1,3,7,well,ill,0", "1,3,7,well,dead,1", "2,0,4,well,ill,0", "2,0,4,well,dead,0"),
        ),
        STAYS | {"event": "status", "censored": None},
    ),
}


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_of_history_gives_the_same_stays(shape, order):
    frame, options = SHAPES[shape]
    stays = sj.read_spells(frame[order], **options)
    assert set(listed(stays)) == set(HISTORY)
    assert (len(stays), stays.account.records, stays.account.events) == (4, (len(frame), 0, 0), (3, 0, 0))
    assert sorted(stays._entered[np.isfinite(stays._entered)]) == [2, 3]


def test_a_stay_split_in_two_remembers_when_its_state_was_entered():
    frame = table("id,entry,exit,from,to", "1,0,2,well,ill", "1,2,3,ill,ill", "1,3,7,ill,dead", "1,8,9,ill,cens")
    np.testing.assert_equal(sj.read_spells(frame, **STAYS)._entered, [np.nan, 2, 2, np.nan])


WIDE = table("age,t1,ill,t2,dead", "50,2,1,5,1", "60,3,0,3,1", "70,1,1,4,0", "80,6,1,6,1")
MOVES = {"moves": {"ill": ["t1", "ill"], "dead": ["t2", "dead"]}, "initial": "well"}


def test_a_wide_row_and_its_rule_for_moves_at_one_time():
    stays = sj.read_spells(WIDE, **MOVES, issue_age="age")
    assert listed(stays) == [
        *[(0, 2, "well", "ill"), (2, 5, "ill", "dead"), (0, 3, "well", "dead"), (0, 1, "well", "ill")],
        *[(1, 4, "ill", None), (0, 6 - HALF_A_DAY, "well", "ill"), (6 - HALF_A_DAY, 6, "ill", "dead")],
    ]
    assert stays._clock().age.tolist() == pytest.approx([50, 52, 60, 70, 71, 80, 86 - HALF_A_DAY])
    assert (stays.account.records, stays.account.events) == ((4, 0, 0), (6, 0, 0))
    assert found(stays) == {"moves at one time were separated": ("noted", [4])}
    assert any("half a day earlier" in rule for rule in stays.conventions)
    strict = sj.read_spells(WIDE, **MOVES, same_day="reject", invalid="drop")
    assert (len(strict), strict.account.records, strict.account.events) == (5, (3, 0, 1), (4, 0, 2))


def test_a_wide_row_whose_blanks_mean_no_move():
    frame = table("onset,death,end", "2,,5", ",3,3", ",,4", "4,3,4")
    stays = sj.read_spells(frame, moves={"ill": "onset", "dead": "death"}, exit="end", invalid="drop")
    assert listed(stays) == [
        (0, 2, "alive", "ill"),
        (2, 5, "ill", None),
        (0, 3, "alive", "dead"),
        (0, 4, "alive", None),
    ]
    assert stays.rejected["reason"].tolist() == ["death is before the entry or an earlier move"]


def test_a_move_at_the_very_start_is_put_later():
    frame = table("id,entry,exit,from,to", "1,0,0,well,ill", "1,0,3,ill,dead", "2,1,1,well,dead")
    assert listed(sj.read_spells(frame, **STAYS, same_day="separate")) == [
        (0, HALF_A_DAY, "well", "ill"),
        (HALF_A_DAY, 3, "ill", "dead"),
        (1, 1 + HALF_A_DAY, "well", "dead"),
    ]


def test_left_and_interval_censoring():
    ends = table("low,high", ",2", "1,3", "4,4", "5,", "6,inf")
    flagged = table("seen,t,died", "0,2,1", "1,3,1", ",4,1", ",5,0", "2,6,0")
    for lives in (
        sj.read_spells(ends, last_seen="low", exit="high"),
        sj.read_spells(flagged, last_seen="seen", exit="t", event="died"),
    ):
        assert (lives.exit.tolist(), lives.events) == ([2, 3, 4, 5, 6], 3)
        np.testing.assert_equal(lives._last_seen, [0, 1, np.nan, np.nan, np.nan])
    with pytest.raises(sj.DataError, match="row 2, column 'low': low is outside the spell"):
        sj.read_spells(table("low,high", "1,2", "4,3"), last_seen="low", exit="high")


def test_weights_count_and_amounts_do_not():
    frame = table("entry,exit,died,n,sum,plan", "60,62,1,3,500,70", "60,61,0,2,100,", "60,59,1,4,1,70")
    lives = sj.read_spells(frame, **LIVES, weight="n", amount="sum", planned_exit="plan", invalid="drop")
    assert (lives.events, lives.exposure, lives.account.events) == (3, 8, (3, 0, 4))
    assert (lives._amount.tolist(), lives._planned_exit.tolist()) == ([500, 100], [70, np.inf])


def test_other_scales_move_with_the_times():
    frame = table("entry,exit,died,x,born", "62,65,1,60,1950.5")
    lives = sj.read_spells(frame, **LIVES, scale="age", issue_age="x", birth_year="born")
    assert {scale: list(time) for scale, time in lives._clock().readings.items()} == {
        "age": [62],
        "duration": [2],
        "year": [2012.5],
    }


def test_the_account_of_dirty_lives():
    frame = pd.DataFrame(
        [
            (60, 65, 1),
            (70, 69, 1),
            ("sixty", 65, 0),
            (60, None, 0),
            (60, 60, 0),
            (60, 60 + 1e-10, 1),
            (-1, 5, 0),
            (60, 65, 2),
            (60, np.inf, 0),
            (60, 200, 0),
        ],
        columns=["entry", "exit", "died"],
    )
    lives = sj.read_spells(frame, **LIVES, scale="age", invalid="drop")
    assert dict(lives.rejected[["row", "reason"]].to_numpy()) == {
        2: "the exit is before the entry",
        3: "entry is not a number",
        4: "exit is missing",
        6: "an event ends a spell of no length",
        7: "entry is negative",
        8: "died is not yes or no (1 or 0)",
        9: "exit is not a number",
        10: "the age is over 125",
    }
    assert lives.rejected["entry"].tolist()[:2] == [70, "sixty"]
    assert lives.account.to_frame().to_numpy().tolist() == [[10, 1, 1, 8], [3, 1, 0, 2]]
    with pytest.raises(sj.DataError, match=r"Of 10 rows, 8 are invalid.*--drop-invalid") as raised:
        sj.read_spells(frame, **LIVES, scale="age")
    assert (raised.value.row, raised.value.column) == (2, "exit")


def test_rejected_rows_are_written_as_text(tmp_path):
    lives = sj.read_spells(table("entry,exit,died", "60,61,1", "=1+1,61,0"), **LIVES, invalid="drop")
    lives.account.write_rejected(tmp_path / "rejected.csv")
    assert (tmp_path / "rejected.csv").read_text(
        "utf-8-sig"
    ) == "row,reason,entry,exit,died\n2,entry is not a number,'=1+1,61,0\n"


def test_checks_within_a_history():
    frame = table(
        "id,entry,exit,from,to",
        *("1,0,5,well,cens", "1,1,2,well,cens", "1,3,4,well,cens"),
        *("2,0,2,well,ill", "2,2,3,well,dead"),
        *("3,0,2,well,cens", "3,3,4,ill,cens"),
    )
    assert found(sj.read_spells(frame, **STAYS, invalid="drop")) == {
        "the stay overlaps an earlier one": ("rejected", [2, 3]),
        "the state differs from the one last entered": ("rejected", [5]),
        "a gap after the stay before": ("noted", [7]),
        "the state changed unseen during a gap": ("noted", [7]),
    }


def test_a_bad_move_takes_its_whole_history_with_it():
    frame, options = SHAPES["a row for each move"]
    stays = sj.read_spells(frame.assign(t=[2, "?", 7, 4]), **options, invalid="drop")
    assert listed(stays) == [(0, 4, "well", None)]
    with pytest.raises(sj.DataError, match="row 2, column 't': t is not a number"):
        sj.read_spells(frame.assign(t=[2, "?", 7, 4]), **options)


def test_a_life_may_hold_several_policies():
    lives = sj.read_spells(table("id,entry,exit,died", "a,60,65,1", "b,60,61,0", "a,62,66,0"), **LIVES, id="id")
    assert lives._life.tolist() == [0, 1, 0]
    assert found(lives) == {
        "id repeats an earlier row's": ("noted", [3]),
        "the spell overlaps another of the same life": ("noted", [3]),
        "the life is still at risk after an event": ("noted", [3]),
    }
    frame, _ = SHAPES["stays"]
    twice = pd.concat([frame.assign(cover=frame["id"]), frame.assign(cover=frame["id"] + 10)])
    assert sj.read_spells(twice, **STAYS, policy="cover").events == 6
    with pytest.raises(sj.DataError, match="if a life has several policies, give policy="):
        sj.read_spells(twice, **STAYS)


def test_signs_of_a_mistake_are_warned_of():
    frame = pd.DataFrame({"entry": 60.0, "exit": [60.0] * 30 + [61.0] * 10, "died": 0, "why": "Censored"})
    with pytest.warns(sj.SojournWarning, match="30 of 40 spells have no length"):
        sj.read_spells(frame, **LIVES)
    with pytest.warns(sj.SojournWarning, match='give unit="months"'):
        sj.read_spells(frame.assign(entry=720, exit=730), **LIVES)
    with pytest.warns(sj.SojournWarning, match="No record has censored='cens'.*holds 'Censored'"):
        sj.read_spells(frame, exit="exit", to="why", censored="cens")
    with pytest.warns(sj.SojournWarning, match="Ages over 125 are kept .1 in all, the first in row 40"):
        sj.read_spells(frame.assign(exit=[65.0] * 39 + [650]), **LIVES)
    with pytest.warns(sj.SojournWarning, match="No record is used"):
        sj.read_spells(frame.assign(exit=1), **LIVES, invalid="drop")


def test_dates_written_as_numbers_are_not_taken_for_years():
    with pytest.raises(sj.DataError, match="holds dates"):
        sj.read_spells(table("entry,exit,died", "20200101,20210101,1"), **LIVES)


def test_times_on_no_scale_may_be_anything():
    assert sj.read_spells(table("entry,exit,died", "-500,900,1"), **LIVES, scale="time").exposure == 1400


def test_a_choice_of_records_keeps_its_columns_in_step():
    frame = table("entry,exit,died,sex", "60,59,0,M", "60,61,1,F", "60,62,0,m", "60,63,1,M")
    men = sj.read_spells(frame, **LIVES, invalid="drop").where(sex="M")
    assert (men.exit.tolist(), men.to_frame()["sex"].tolist()) == ([62, 63], ["M", "M"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"entry": "entry", "exit": "exit"}, "say how each spell ended"),
        ({"entry": "entry", "event": "died"}, "give exit="),
        (LIVES | {"length": "exit"}, "not both"),
        (LIVES | {"unit": "decades"}, "unit must be one of"),
        (LIVES | {"invalid": "skip"}, "invalid must be one of"),
        (LIVES | {"wieght": "exit"}, "unknown option 'wieght'; is it 'weight'"),
        (LIVES | {"entry": [1, 2]}, "entry must be the name of a column"),
        (LIVES | {"issue_age": "entry"}, "say what the times are"),
        (LIVES | {"exit": "day"}, "holds dates.*read_policies"),
        ({"exit": "exit", "to": "died"}, "give censored="),
        ({"moves": {"dead": "exit"}}, "give exit=, the end of observation"),
        ({"exit": "exit", "state": "from", "to": "died", "censored": 0}, "both a state and the code for no move"),
    ],
)
def test_options_that_make_no_sense(options, message):
    with pytest.raises(sj.DataError, match=message):
        sj.read_spells(table("entry,exit,died,from,day", "1,2,0,1,2020-01-01", "1,2,1,0,2020-01-02"), **options)


VISITS = table("id,t,state", "1,0,1", "2,0,1", "1,2,2", "1,1,1", "1,2.5,3", "3,0,1", "2,4,1")


def test_a_panel_pairs_successive_visits():
    panel = sj.read_panel(VISITS, id="id", time="t", state="state", exact=[3])
    assert panel.to_frame()[["start", "end", "state", "to", "exact"]].to_numpy().tolist() == [
        [0, 1, 1, 1, False],
        [1, 2, 1, 2, False],
        [2, 2.5, 2, 3, True],
        [0, 4, 1, 1, False],
    ]
    assert panel.counts().loc[1].tolist() == [2, 1, 0]
    assert (panel.account.records, panel.account.events) == ((6, 1, 0), (2, 0, 0))


def test_a_panel_refuses_two_states_at_one_time():
    with pytest.raises(sj.DataError, match="row 4, column 'state': the life is in two states at one time"):
        sj.read_panel(VISITS.assign(t=[0, 0, 2, 2, 3, 0, 4]), id="id", time="t", state="state")


def test_dated_visits():
    frame = table("id,born,day,state", "1,1960-01-01,2020-01-01,well", "1,1960-01-01,2022-01-01,ill")
    by_age = sj.read_panel(frame, id="id", time="day", state="state", birth="born")
    since_first = sj.read_panel(frame, id="id", time="day", state="state")
    assert [*by_age.start, *by_age.end, *since_first.start, *since_first.end] == [60, 62, 0, 2]
