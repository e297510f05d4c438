"""What id= shows of lives with several policies, against ratios worked by hand."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sojourn as sj
from sojourn.experience.views import view

DEATH = ("alive", "dead")
LIVES = sj.datasets.lives(4000, seed=3).assign(life=np.arange(4000), size=1.0)
OPTIONS = {"entry": "entry", "exit": "exit", "event": "died", "id": "life", "amount": "size"}


def ratio(data, transition=DEATH, **options):
    return view(data).duplicate_ratio(transition, **options)


def test_the_ratio_is_the_mean_square_of_the_policies_held_over_their_mean():
    spells = sj.read_spells(pd.concat([LIVES, LIVES.head(600)]), **OPTIONS)
    assert ratio(spells) == ratio(spells.tabulate("age")) == approx(5800 / 4600, rel=0.02)
    assert ratio(sj.read_spells(LIVES, **OPTIONS).tabulate("age")) == 1
    assert ratio(sj.read_spells(LIVES, **OPTIONS | {"id": None}).tabulate("age")) is None


def test_by_amounts_each_pair_counts_for_its_product():
    spells = sj.read_spells(pd.concat([LIVES, LIVES.assign(size=3.0)]), **OPTIONS)
    assert (ratio(spells), ratio(spells, amounts=True)) == approx((2, 16 / 10))


def test_the_ratio_is_steady_with_few_deaths():
    rng, found = np.random.default_rng(0), []
    for _ in range(20):
        lives = pd.DataFrame({"life": range(500), "entry": 0, "exit": 1, "died": rng.random(500) < 0.016, "size": 1})
        found.append(ratio(sj.read_spells(pd.concat([lives, *[lives.head(50)] * 3]), **OPTIONS)))
    assert np.mean(found) == approx((450 + 50 * 16) / 650, rel=0.03)
    assert np.std(found) < 0.15  # the eight or so deaths alone would give 0.8


def test_rows_that_follow_one_another_are_not_duplicates():
    middle = (LIVES["entry"] + LIVES["exit"]) / 2
    halves = pd.concat([LIVES.assign(exit=middle, died=False), LIVES.assign(entry=middle)])
    assert ratio(sj.read_spells(halves, **OPTIONS)) == 1
    rows = [(1, "2020-01-01", "2020-06-30", "Active"), (1, "2020-06-30", "2020-09-01", "Death")]
    frame = pd.DataFrame(rows, columns=["life", "issue", "exit", "status"])
    dated = sj.read_policies(frame, issue="issue", exit="exit", status="status", active="Active", id="life")
    assert ratio(dated, ("Active", "Death")) == 1


def test_policies_of_a_life_die_together_whenever_issued_but_may_lapse_apart():
    rng, start = np.random.default_rng(1), pd.Timestamp("2010-01-01")
    death, lapse = rng.exponential(2e4, 3000).repeat(2), rng.exponential(2e4, 6000)
    frame = pd.DataFrame({"life": np.arange(6000) // 2, "status": np.where(death < lapse, "Death", "Lapse")})
    frame["issue"] = start - pd.to_timedelta(rng.integers(0, 3000, 6000), "D")
    frame["exit"] = start + pd.to_timedelta(np.minimum(death, lapse).clip(max=400).round(), "D")
    frame.loc[frame["exit"] > "2010-12-31", "status"] = "Active"
    options = {"status": "status", "active": "Active", "id": "life", "start": "2010-01-01", "end": "2010-12-31"}
    cells = sj.read_policies(frame, issue="issue", exit="exit", **options).tabulate("duration")
    assert (ratio(cells, ("Active", "Death")), ratio(cells, ("Active", "Lapse"))) == approx((2, 1), abs=0.05)


@pytest.mark.parametrize("amounts", [False, True])
def test_the_ratio_travels_with_the_cells(tmp_path, amounts):
    frame = pd.concat([LIVES, LIVES.head(600).assign(size=2.0)])
    cells = sj.read_spells(frame, **OPTIONS).tabulate("age")
    cells.save(tmp_path / "cells.json")
    routes = [
        sum(sj.read_spells(part, **OPTIONS).tabulate("age") for _, part in frame.groupby(frame["life"] // 1000)),
        sj.experience.scan_spells(frame, **OPTIONS).tabulate("age"),
        cells.where(age=(60, 80)).regroup("age", age=[60, 70]),
        sj.Cells.load(tmp_path / "cells.json"),
    ]
    assert [ratio(each, amounts=amounts) for each in routes] == approx([ratio(cells, amounts=amounts)] * len(routes))
    assert ratio(cells + sj.read_spells(frame, **OPTIONS | {"id": None}).tabulate("age")) is None
