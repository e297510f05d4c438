"""Codes are labels: they are never merged or reformatted, though numbers written as text are still numbers."""

import pandas as pd
import pytest

import sojourn as sj
from sojourn.experience.streaming import passes
from sojourn.experience.views import view

OPTIONS = {"exit": "years", "event": "died"}
CODES = [
    ["4.1", "4.10", "4.2"],
    ["4,1", "4,10", "4,2"],
    ["01", "1", "001"],
    ["12345678901234567", "12345678901234568", "7"],
    ["12E3", "12000", "5"],
]


def records(plans):
    return pd.DataFrame({"plan": plans, "years": [1.0, 2.0, 4.0], "died": 1})


def exposures(cells):
    return dict(cells.to_frame()[["plan", "exposure"]].itertuples(index=False))


def is_numeric(data):
    return pd.api.types.is_numeric_dtype(view(data).column("plan"))


@pytest.mark.parametrize("plans", [*CODES, ["4.10", "4.20", "4.3"]])
def test_codes_leave_as_they_came_by_every_route(plans, tmp_path, monkeypatch):
    monkeypatch.setattr(passes, "SMALL_BYTES", 1)
    frame, wanted = records(plans), dict(zip(plans, [1, 2, 4], strict=True))
    files = [tmp_path / f"{row}.csv" for row in range(3)]
    for row, file in enumerate(files):
        frame.iloc[[row]].to_csv(file, index=False)
    for spells in (
        sj.read_spells(frame, **OPTIONS),
        sj.read_spells(files, **OPTIONS),
        sj.experience.scan_spells(files, **OPTIONS),
    ):
        cells = spells.tabulate("plan")
        assert exposures(cells) == wanted
        assert {plan: spells.where(plan=plan).exposure for plan in plans} == wanted
        assert {plan: cells.where(plan=plan).exposure for plan in plans} == wanted
        assert is_numeric(cells) == (plans not in CODES)
    cells.save(tmp_path / "cells.json")
    view(cells).file_frame().to_csv(tmp_path / "cells.csv", index=False)
    again = sj.read_cells(tmp_path / "cells.csv", events="events", exposure="exposure", factors="plan")
    assert exposures(again) == exposures(sj.Cells.load(tmp_path / "cells.json")) == wanted


def test_a_padded_code_is_seen_however_late_it_comes():
    frame = pd.DataFrame({"plan": ["1"] * 5000 + ["01"], "years": 1.0, "died": 1})
    assert exposures(sj.read_spells(frame, **OPTIONS).tabulate("plan")) == {"1": 5000, "01": 1}


def test_spellings_of_one_whole_number_still_match():
    spells = sj.read_spells(records([1, 1.0, "1"]), **OPTIONS)
    assert exposures(spells.tabulate("plan")) == {1: 7}
    assert [spells.where(plan=one).exposure for one in (1, 1.0, "1", "1.0")] == [7] * 4


@pytest.mark.parametrize("plans", [["1.50", "2", "10.25"], ["1,50", "2", "10,25"], ["1.5", "2.0", "10.25"]])
def test_real_numbers_written_as_text_are_numbers(plans):
    spells = sj.read_spells(records(plans), **OPTIONS)
    cells = spells.tabulate("plan")
    for data in (spells, cells, sj.read_cells(records(plans), events="died", exposure="years", factors="plan")):
        assert view(data).column("plan").tolist() == [1.5, 2, 10.25]
        assert data.where(plan=1.5).exposure == 1
    assert cells.where(plan=lambda plan: plan > 1.7).exposure == 6


@pytest.mark.parametrize("plans", [[1, 2, 3], ["1", "2", "3"], [0.5, 1.5, 2.5]])
def test_a_categorical_stays_levels(plans, tmp_path):
    frame = records(pd.Categorical(plans))
    spells = sj.read_spells(frame, **OPTIONS)
    cells = spells.tabulate(["age", "plan"])
    cells.save(tmp_path / "cells.json")
    for data in (
        spells,
        (cells + cells).regroup("plan"),
        sj.Cells.load(tmp_path / "cells.json"),
        sj.experience.scan_spells(frame, **OPTIONS).tabulate("plan"),
        sj.read_cells(frame, events="died", exposure="years", factors="plan"),
    ):
        assert not is_numeric(data)
        assert sorted(set(view(data).column("plan"))) == plans
    assert is_numeric(sj.read_spells(records(plans), **OPTIONS).tabulate("plan"))
