import numpy as np
import pandas as pd
import pytest

import sojourn as sj


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"select_period": -1}, "select_period"),
        ({"select_period": 2.5}, "whole number"),
        ({"select_period": True}, "whole number"),
        ({"select_period": "long"}, "a number or 'auto'"),
        ({"kind": "death"}, "'mortality', 'lapse'"),
        ({"ordering": "lapse"}, "kind='lapse'"),
        ({"ordering": "duration"}, "cannot read"),
        ({"ordering": "duration=up"}, "'rising', 'falling'"),
        ({"ordering": "year=falling"}, "no year ordering"),
        ({"ordering": {"age": {"ages": [60, 40]}}}, "low, high"),
        ({"breaks": [3]}, "labels by axis"),
        ({"breaks": "duration"}, "labels by axis"),
        ({"breaks": {"year": [2010]}}, "breaks along 'duration', 'age'"),
        ({"breaks": {"duration": [0]}}, "follows a jump"),
        ({"breaks": {"duration": [9]}}, "run from 0 to 5"),
        ({"breaks": {"age": [60.5]}}, "nearest is 60"),
        ({"breaks": {"age": [60]}, "law": "gompertz"}, "breaks belongs"),
        ({"method": "spline"}, "method"),
        ({"method": "formula"}, "needs law="),
        ({"law": "gompertz", "standard": sj.Constant(0.1)}, "standard belongs"),
        ({"law": "gompertz", "smoothing": 5}, "smoothing belongs"),
        ({"law": sj.Constant(0.1), "select_period": 0}, "no parameter left"),
        ({"law": "nobody"}, "unknown law"),
        ({"credibility": 0.5}, "credibility belongs"),
        ({"standard": sj.Constant(0.1), "credibility": 2}, "between 0 and 1"),
        ({"standard": sj.Gompertz()}, "no value"),
        ({"smoothing": -1}, "smoothing weight"),
        ({"smoothing": np.nan}, "NaN"),
        ({"smoothing": [1, 2]}, "one for each of age, duration, issue_age"),
        ({"smoothing": {"sex": 1}}, "unknown smoothing weight"),
        ({"differences": 0}, "differences"),
        ({"variance_ratio": 0}, "positive"),
        ({"closure": "gompertz"}, "unknown closure"),
        ({"closure": "kannisto", "ordering": "age=falling"}, "closure rises"),
        ({"closure_age": 130}, "closure_age"),
        ({"extend": [18, 90]}, "first and last"),
        ({"extend": {"year": [2000, 2030]}}, "can be extended along"),
        ({"to": "lapsed"}, "no transition"),
    ],
)
def test_a_bad_option_is_named(simulate, options, message):
    with pytest.raises(sj.ModelError, match=message):
        sj.graduate(simulate(), **{"select_period": 5} | options)


def test_the_wrong_experience_is_told_what_to_do(simulate):
    lives = sj.read_spells(sj.datasets.lives(50), entry="entry", exit="exit", event="died")
    for experience, message in [
        (lives, "tabulate"),
        (simulate().to_frame(), "read_cells"),
        (simulate(by=["age"]), "issue_age .or age. and duration"),
        (simulate().regroup([]), "needs cells by"),
    ]:
        with pytest.raises(sj.ModelError, match=message):
            sj.graduate(experience, 5)


def test_other_axes_are_pooled_with_a_note(simulate, graduation):
    half = simulate().to_frame().eval("events = events / 2\nexposure = exposure / 2")
    cells = sj.Cells(pd.concat([half.assign(sex="F"), half.assign(sex="M")]), ["sex", "issue_age", "duration"])
    pooled = sj.graduate(cells, "5")
    assert "pooled over 'sex'" in pooled.notes[0] and pooled.table.q(50, 2) == pytest.approx(graduation.table.q(50, 2))


def test_events_without_exposure_are_left_out_aloud(simulate):
    rows = simulate(by=["age"]).to_frame()
    rows.loc[30, ["events", "exposure"]] = 7, 0.0
    with pytest.warns(sj.SojournWarning, match="Left out: 7 events"):
        assert sj.graduate(sj.Cells(rows, "age")).table.extrapolated[60]


@pytest.mark.parametrize("ages", [[60], [60, 61], [40, 80]])
def test_a_handful_of_deaths_gives_a_table_and_a_warning(ages):
    with pytest.warns(sj.SojournWarning, match="standard="):
        table = sj.graduate(sj.Cells(pd.DataFrame({"age": ages, "events": 2, "exposure": 200.0}), "age")).table
    assert table.q(60) == pytest.approx(0.01, rel=0.3) and (np.diff(table.rates) >= 0).all()


def test_a_note_says_where_a_year_of_age_nearest_birthday_starts():
    ages, law = np.arange(50, 90), sj.Gompertz(beta=3e-5, gamma=0.1)
    frame = pd.DataFrame({"age": ages, "events": 1e5 * law.rate(ages), "exposure": 1e5})
    graduation = sj.graduate(sj.read_cells(frame, events="events", exposure="exposure", age="age", age_basis="nearest"))
    assert any("starts at exact age x - 0.5" in note for note in graduation.notes)
    assert graduation.table.on_age_basis("last").q(60) == pytest.approx(1 - law.survival(60, 1), rel=2e-3)
