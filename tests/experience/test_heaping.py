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
    assert heaping(cells.regroup("year")) is None


def test_a_year_that_the_window_cuts_warns_and_complete_years_mend_it():
    spells = policies(12, at_start_of_day="Lapse")
    with pytest.warns(sj.SojournWarning, match=r"q at duration 10 is about 20% too low.* complete_years=True"):
        cut = spells.tabulate("duration", initial=True).to_frame().set_index("duration")
    whole = spells.tabulate("duration", initial=True, complete_years=True).to_frame().set_index("duration")
    q = 1 - np.exp(-0.2)
    assert (cut["events"] / cut["initial_exposure"])[10:].max() < 0.87 * q
    assert np.abs((whole["events"] - q * whole["initial_exposure"]) / np.sqrt(q * whole["initial_exposure"])).max() < 3


def test_a_fit_to_records_warns_of_the_heap():
    with pytest.warns(sj.SojournWarning, match="heap on policy anniversaries.* Then fit those cells"):
        sj.fit(sj.Constant(), policies(12, at_start_of_day="Lapse"))


def test_retirements_on_birthdays_need_initial_exposure():
    rng = np.random.default_rng(0)
    birth = np.datetime64("1940-01") + rng.integers(0, 60, 5000)
    exit = birth + 12 * (60 + rng.geometric(0.6, 5000))
    frame = pd.DataFrame(
        {"birth": birth, "issue": birth + (600 + rng.integers(0, 60, 5000)), "exit": exit, "end": "Lapse"}
    )
    frame.loc[0, ["exit", "end"]] = [pd.NaT, "Active"]
    columns = {"birth": "birth", "issue": "issue", "exit": "exit", "status": "end", "at_start_of_day": "Lapse"}
    spells = sj.read_policies(frame, **columns, active="Active", end="2018-12-31")
    assert "heap on birthdays" in heaping(spells.tabulate("age"))
    at_60 = spells.tabulate("age", initial=True).where(age=60).to_frame()
    assert at_60["events"][0] / at_60["initial_exposure"][0] == pytest.approx(0.6, abs=0.02)


def test_monthly_probabilities_do_not_depend_on_the_length_of_the_month():
    exits = np.repeat(["2021-01-15", "2021-02-15", "2021-03-15", None], [200, 480, 64, 256])
    frame = pd.DataFrame(
        {"issue": "2021-01-01", "exit": exits, "end": np.where(pd.isna(exits), "Active", "Lapse"), "x": 40}
    )
    columns = {"issue": "issue", "exit": "exit", "status": "end", "issue_age": "x"}
    spells = sj.read_policies(frame, **columns, active="Active", end="2021-03-31")
    cells = spells.tabulate("duration", duration="months", initial=True).to_frame()
    assert (cells["events"] / (12 * cells["initial_exposure"])).tolist() == pytest.approx([0.2, 0.6, 0.2])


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
