import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn import datasets


def assert_as_expected(actual, expected):
    assert abs(actual - expected) < 3.5 * np.sqrt(expected)


@pytest.mark.parametrize("make", [datasets.lives, datasets.disability, datasets.portfolio])
def test_a_seed_repeats_exactly(make):
    pd.testing.assert_frame_equal(make(300, seed=4), make(300, seed=4))
    assert not make(300, seed=4).equals(make(300, seed=5))


@pytest.mark.parametrize("make", [datasets.lives, datasets.disability, datasets.portfolio])
def test_one_life_is_enough_and_none_is_refused(make):
    assert len(make(1)) >= 1
    with pytest.raises(sj.ModelError, match="size must be a whole number"):
        make(0)


def test_lives_follow_their_truth():
    lives = datasets.lives(30_000)
    law = datasets.truth("lives")["alive", "dead"]
    assert_as_expected(lives["died"].sum(), law.integral(lives["entry"], lives["exit"]).sum())


def test_each_move_of_the_disability_histories_follows_its_truth():
    stays, model = datasets.disability(20_000), datasets.truth("disability")
    for state, to in model.transitions:
        here = stays[stays["from"] == state]
        assert_as_expected((here["to"] == to).sum(), model[state, to].integral(here["entry"], here["exit"]).sum())


@pytest.mark.parametrize("cause", ["Death", "Lapse"])
@pytest.mark.parametrize(("sex", "smoker"), [("F", "no"), ("M", "yes")])
def test_the_portfolio_follows_its_truth_in_and_after_the_select_period(cause, sex, smoker):
    policies = sj.read_policies(
        datasets.portfolio(40_000),
        issue="issue",
        exit="exit",
        status="status",
        active="Active",
        birth="birth",
        start="2010-01-01",
        end="2024-12-31",
    )
    cells = policies.where(sex=sex, smoker=smoker).tabulate(["age", "duration"]).where(to=cause).to_frame()
    truth = datasets.truth("portfolio", sex=sex, smoker=smoker)["Active", cause]
    cells["expected"] = cells["exposure"] * truth.rate(cells["age"] + 0.5, duration=cells["duration"] + 0.5)
    for _, part in cells.groupby(cells["duration"] < 5):
        assert_as_expected(part["events"].sum(), part["expected"].sum())


def test_new_policyholders_die_less_often():
    death = datasets.truth("portfolio")["Active", "Death"]
    assert death.rate(60, duration=0) / death.rate(60, duration=5) == pytest.approx(0.87**5)


def test_an_unknown_truth_lists_the_known():
    with pytest.raises(sj.ModelError, match="'portfolio', 'disability', 'lives'"):
        datasets.truth("annuities")
    with pytest.raises(sj.ModelError, match="unknown sex 'X'"):
        datasets.truth("portfolio", sex="X")


def test_the_real_sets_are_whole_and_carry_their_credit():
    channing, stays = datasets.channing(), datasets.sir_cont()
    assert (len(channing), channing["cens"].sum()) == (462, 176)
    assert (len(stays), stays["id"].nunique(), (stays["to"] == "cens").sum()) == (1141, 747, 14)
    assert "Hyde" in channing.attrs["credit"]
    assert "MIT" in stays.attrs["licence"]
