"""Markov models: their probabilities, expected times, simulated histories and saved form."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.linalg import expm
from scipy.stats import kstest

import sojourn as sj
from sojourn.models import Intensity, joint_model
from sojourn.models.saving import model_from_dict, model_to_dict

ONSET = sj.Makeham(alpha=4e-4, beta=3.4674e-6, gamma=0.138155)
MORTALITY = sj.Makeham(alpha=5e-4, beta=7.5858e-5, gamma=0.087498)
TABLE = sj.LifeTable([0.1, 0.0, 0.6, 1.0], 60)


def sickness(onset=ONSET, recovery=0.1 * ONSET, mortality=MORTALITY):
    arrows = {("healthy", "sick"): onset, ("sick", "healthy"): recovery}
    return sj.MarkovModel(arrows | {("healthy", "dead"): mortality, ("sick", "dead"): mortality})


def lone(intensity):
    return sj.MarkovModel({("alive", "dead"): intensity})


def test_the_disability_income_model_of_dickson_hardy_and_waters():
    expected = [[0.5868734734, 0.2028444733, 0.2102820533], [0.02028444733, 0.7694334993, 0.2102820533], [0, 0, 1]]
    found = sickness().probabilities(age=60, years=10)
    assert found.to_numpy() == approx(np.array(expected), rel=1e-8)
    assert found.index.tolist() == found.columns.tolist() == ["healthy", "sick", "dead"]


def test_several_times_and_no_time():
    found = sickness().probabilities(60, [10, 0, 4])
    assert found.loc[0].to_numpy() == approx(np.eye(3))
    assert found.loc[10].to_numpy() == approx(found.loc[4].to_numpy() @ sickness().probabilities(64, 6).to_numpy())


@pytest.mark.parametrize("recovery", [0.3, 50, 1e4])
@pytest.mark.parametrize("years", [0.01, 40])
def test_stiff_models_match_the_matrix_exponential(recovery, years):
    model = sickness(sj.Constant(2), sj.Constant(recovery), sj.Constant(0.001))
    generator = np.array([[-2.001, 2, 0.001], [recovery, -recovery - 0.001, 0.001], [0, 0, 0]])
    both = expm(years * np.block([[generator, np.eye(3)], [np.zeros((3, 6))]]))
    assert model.probabilities(years=years).to_numpy() == approx(both[:3, :3], rel=1e-8)
    assert model.expected_time(years=years).to_numpy() == approx(both[:3, 3:], rel=1e-8)
    assert model.staying(years=years).tolist() == approx(np.exp(years * np.diag(generator)))


@pytest.mark.parametrize("years", [0.2, 1.7, 3.0, 3.7, 10])
def test_across_the_jumps_of_a_table_and_its_end(years):
    model = sickness(sj.Constant(0.5), sj.Constant(2), TABLE)
    found = model.probabilities(60.3, years)
    assert found["dead"].tolist() == approx([TABLE.q(60.3, years)] * 2 + [1], abs=1e-10)
    assert found.sum(axis=1).tolist() == approx([1] * 3)
    assert model.staying(60.3, years)["sick"] == approx(TABLE.p(60.3, years) * math.exp(-2 * years))


def test_a_select_period_and_an_expected_lifetime():
    table = sj.SelectTable(pd.DataFrame([[0.01, 0.02]], [58]), TABLE)
    assert lone(table).probabilities(59, 2, duration=1).loc["alive", "alive"] == approx(0.98 * 0.9)
    assert lone(TABLE).expected_time(60, 50).loc["alive", "alive"] == approx(0.95 + 0.9 + 0.63 + 0.18)


def test_the_clock_does_not_restart():
    rising = lone(sj.models.RateFunction(lambda age: 0.02 * age))
    assert rising.probabilities(5, 5).loc["alive", "alive"] == approx(0.472367, abs=1e-6)


class Step(Intensity):
    """A jump of which nothing is told."""

    scales = frozenset({"age"})

    def _rate(self, clock):
        return np.where(clock.read("age") < 62.37, 0.01, 0.05)


@pytest.mark.parametrize("start", [55, 60, 62.36])
def test_a_jump_that_is_no_knot(start):
    area = 0.01 * (62.37 - start) + 0.05 * (70 - 62.37)
    assert Step().integral(start, 70) == approx(area, rel=1e-7)
    assert lone(Step()).probabilities(start, 70 - start).loc["alive", "alive"] == approx(math.exp(-area), rel=1e-7)


def test_two_lives_are_independent():
    found = joint_model(MORTALITY, TABLE, age_difference=-10).probabilities(70, 2.5).loc["alive, alive"]
    assert found["alive, dead"] == approx(MORTALITY.survival(70, 2.5) * TABLE.q(60, 2.5))


def test_simulated_histories_have_the_probabilities():
    model, size = sickness(recovery=sj.Constant(0.4)), 20_000
    stays = model.simulate(size, age=60, years=15, seed=1)
    last = stays.groupby("id").last()
    shares = last["to"].where(last["to"] != "censored", last["from"]).value_counts(normalize=True)
    for state, chance in model.probabilities(60, 15).loc["healthy"].items():
        assert shares[state] == approx(chance, abs=3.5 * math.sqrt(chance * (1 - chance) / size))
    sick = (stays["exit"] - stays["entry"])[stays["from"] == "sick"].sum() / size
    assert sick == approx(model.expected_time(60, 15).loc["healthy", "sick"], rel=0.04)
    assert (stays["entry"] == stays.groupby("id")["exit"].shift().fillna(60)).all()


def test_simulated_lifetimes_follow_a_table_to_its_end():
    stays = lone(TABLE).simulate(5000, age=60, years=10)
    assert (stays["to"] == "dead").all()
    assert kstest(stays["exit"] - 60, lambda years: TABLE.q(60, years)).pvalue > 0.01


def test_each_life_has_its_own_start_and_a_seed_repeats():
    options = {"age": [40, 70], "years": [1, 2], "state": ["Sick", "healthy"]}
    stays = sickness().simulate(2, **options, seed=4)
    assert stays.groupby("id").first()[["entry", "from"]].to_numpy().tolist() == [[40, "sick"], [70, "healthy"]]
    pd.testing.assert_frame_equal(stays, sickness().simulate(2, **options, seed=4))


def test_saving_keeps_what_is_shared():
    model = sickness(recovery=2 * ONSET.shifted(1) + 0.01)
    loaded = model_from_dict(json.loads(json.dumps(model_to_dict(model))))
    assert loaded["healthy", "dead"] is loaded["sick", "dead"]
    pd.testing.assert_frame_equal(loaded.probabilities(50, 5), model.probabilities(50, 5))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sj.MarkovModel({}), "at least one"),
        (lambda: sj.MarkovModel({"a>b": ONSET}), "is a pair"),
        (lambda: sj.MarkovModel({("a", "A"): ONSET}), "does not change"),
        (lambda: lone(0.01), r"Constant\(0.01\)"),
        (lambda: lone(sj.Gompertz), "brackets"),
        (lambda: sickness()["dead", "sick"], "no transition"),
        (lambda: sickness().probabilities(years=1), "give age"),
        (lambda: sickness().probabilities(60, -1), "not negative"),
        (lambda: sickness().probabilities(np.nan, 1), "missing"),
        (lambda: lone(TABLE).probabilities(50, 20), "no rate at age 50"),
        (lambda: lone(TABLE).probabilities(64, 1), "closes at age 64"),
        (lambda: sickness().simulate(0, age=60, years=1), "whole number"),
        (lambda: sickness().simulate(3, age=[60, 61], years=1), "one for each"),
        (lambda: sickness().simulate(3, age=-5, years=1), "negative"),
        (lambda: sickness().simulate(3, age=60, years=1, seed=-1), "seed"),
        (lambda: MORTALITY.survival(np.inf, 1), "finite"),
        (lambda: MORTALITY.integral([1, 2], [3, 4, 5]), "different lengths"),
        (lambda: MORTALITY.integral(5, 4), "before its start"),
        (lambda: -1 * MORTALITY, "negative"),
    ],
)
def test_what_makes_no_sense_is_refused(make, message):
    with pytest.raises(sj.ModelError, match=message):
        make()


def test_a_model_of_one_transition_can_stand_on_an_arrow():
    model = sj.MarkovModel({("active", "dead"): sj.MarkovModel({("alive", "dead"): MORTALITY})})
    assert model["active", "dead"] is MORTALITY
    with pytest.raises(sj.SojournError, match="one intensity is needed"):
        sj.MarkovModel({("active", "dead"): joint_model(MORTALITY, MORTALITY)})


def test_states_may_be_an_index_and_years_have_a_limit():
    model = sj.MarkovModel({("alive", "dead"): MORTALITY}, states=pd.Index(["dead", "alive"]))
    assert model.states == ("dead", "alive")
    with pytest.raises(sj.SojournError, match="years must be at most"):
        model.probabilities(age=60, years=1e12)
