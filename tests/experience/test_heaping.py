"""Events that heap on policy anniversaries, in simulated policies."""

import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn.experience.views import view

LAPSE = ("Active", "Lapse")


def policies(months, rate=0.2, **options):
    """Policies whose lapses are put off to the next multiple of so many months after issue."""
    rng = np.random.default_rng(0)
    issue = np.datetime64("2000-01") + rng.integers(0, 60, 20_000)
    exit = issue + months * np.ceil(rng.exponential(12 / rate, 20_000).clip(max=600) / months).astype(int)
    frame = pd.DataFrame({"issue": issue, "exit": exit, "status": "Lapse", "x": 40})
    columns = {"issue": "issue", "exit": "exit", "status": "status", "issue_age": "x"}
    with pytest.warns(sj.SojournWarning, match="No record has active"):
        return sj.read_policies(frame, **columns, active="Active", end="2012-12-31", **options)


def heaping(cells):
    return view(cells).anniversary_heaping(LAPSE)


def test_lapses_at_the_end_of_the_policy_year_need_initial_exposure(tmp_path):
    spells = policies(12, at_start_of_day="Lapse")
    cells = spells.tabulate(["duration", "year"])
    assert "initial=True" in heaping(cells) and "at_start_of_day" not in heaping(cells)
    (cells + cells).save(tmp_path / "cells.json")
    assert heaping(sj.Cells.load(tmp_path / "cells.json").regroup("duration")) == heaping(cells)
    assert heaping(spells.tabulate("age")) is not None
    assert heaping(spells.tabulate("duration", initial=True)) is heaping(cells.regroup("year")) is None


def test_exits_dated_on_the_anniversary_are_pointed_out():
    with pytest.warns(sj.SojournWarning, match=r"100% of the Active>Lapse .* at_start_of_day=\['Lapse'\]"):
        cells = policies(12).tabulate("duration")
    assert "initial=True, and read the policies with at_start_of_day" in heaping(cells)


@pytest.mark.parametrize("months", [1, 3])
@pytest.mark.parametrize("early", [(), "Lapse"])
def test_dates_rounded_to_months_or_quarters_are_no_heap(months, early):
    assert heaping(policies(months, at_start_of_day=early).tabulate("duration")) is None


def test_a_heap_of_rare_events_does_not_matter():
    assert heaping(policies(12, rate=0.005, at_start_of_day="Lapse").tabulate("duration")) is None
