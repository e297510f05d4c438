import runpy
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sojourn as sj
from sojourn import contingencies as lc

close = partial(pytest.approx, rel=2e-9, abs=1e-10)


def test_two_lives_fractional():
    lives = sj.LifeTable([0.1, 0.2], 0), sj.LifeTable([0.05, 0.15], 0)
    assert lc.failure(lc.joint_life(*lives), (0, 0), 0.5, deferred=1) == close(0.1432125)
    assert lc.failure(lc.last_survivor(*lives), (0, 0), 0.5, deferred=1) == close(0.0180375)


def test_two_lives_survival():
    law = sj.models.SurvivalFunction(lambda x: (1 + 0.015 * x) ** -2)
    assert lc.survival(law, [20, 25], 10) == close([0.80380499405, 0.81295350712])
    assert lc.survival(lc.joint_life(law, law), (20, 25), 10) == close(0.65345608896)
    assert lc.survival(lc.last_survivor(law, law), (20, 25), 50) == close(0.65245600637)


def test_two_lives_contingent():
    law, ages = sj.models.SurvivalFunction(lambda x: (1 - x / 100) ** 0.5, closing_age=100), (55, 50)
    joint, last = lc.joint_life(law, law), lc.last_survivor(law, law)
    assert lc.failure(joint, ages, 1e-6) / 1e-6 == close(0.021111111111, rel=1e-7)
    assert lc.failure(joint, ages, 5, deferred=5) == close(0.10561655325)
    assert lc.failure(last, ages, 5, deferred=5) == close(0.0095314916912)
    assert [lc.annuity(each, ages, interest=0.06).value for each in (joint, last)] == close([11.82657955, 15.595464253])
    insurances = [lc.insurance(each, ages, interest=0.06).value for each in (joint, last)]
    assert insurances == close([0.33057096884, 0.11723787246])
    for basis, first, second in (
        (law, 0.11183513315, 0.0062185798988),
        (sj.Constant(0.02), 0.16483997698, 0.01642926994),
    ):
        assert lc.failure(lc.contingent(basis, basis), (55, 50), 10) == close(first)
        assert lc.failure(lc.contingent(basis, basis, dies="second"), (50, 55), 10) == close(second)


def test_a_sum_that_depends_on_who_dies_first():
    law = sj.Makeham(alpha=0.0005, beta=10**-4.12, gamma=0.038 * np.log(10))
    first = lc.contingent(law, law)
    sums = lc.insurance(first, ([55, 50], [50, 55]), interest=0.03, term=20, amount=[100, 60], frequency=None)
    assert sums.sum() == close(35.00474056)


@settings(max_examples=6)
@given(
    st.floats(20, 95),
    st.floats(20, 95),
    st.floats(-0.01, 0.1),
    st.sampled_from([1, 4, None]),
    st.sampled_from([lc.annuity, lc.insurance]),
)
def test_joint_and_last_survivor_are_the_two_single_lives(standard, root_table, x, y, interest, frequency, function):
    value = partial(function, interest=interest, frequency=frequency)
    both = value(lc.joint_life(standard, root_table), (x, y)) + value(lc.last_survivor(standard, root_table), (x, y))
    assert both == close((value(standard, x) + value(root_table, y)).value, rel=1e-8)


@pytest.mark.parametrize("fractional", ["uniform", "constant"])
def test_lives_that_reach_the_end_of_a_table_together(fractional):
    table = sj.LifeTable([0.2, 0.5, 1], 98, fractional=fractional)
    assert lc.failure(lc.contingent(table, table), (98, 98), None) == close(0.5)
    assert lc.insurance(lc.last_survivor(table, table), (98, 98), interest=0.25) == close(
        0.04 * 0.8 + 0.32 * 0.64 + 0.64 * 0.512
    )


def test_reversions_and_survivors_shares(standard, root_table):
    annuity = partial(lc.annuity, interest=0.04)
    his, hers, joint = (
        annuity(standard, 65),
        annuity(root_table, 60),
        annuity(lc.joint_life(standard, root_table), (65, 60)),
    )
    widow = annuity(lc.reversionary(standard, root_table), (65, 60))
    assert widow == close((hers - joint).value)
    assert widow.premium() == close((widow / joint).value)
    assert widow.premium().reserve(10, "dead, alive") == close(annuity(root_table, 70).value)
    halved = lc.last_survivor(standard, root_table, survivor=(1, 0.5))
    assert annuity(halved, (65, 60)) == close((his + widow / 2).value)
    whole = lc.survival(lc.last_survivor(standard, root_table), (65, 60), 20)
    assert lc.survival(halved, (65, 60), 20) == close(whole.value)


def test_three_lives():
    laws = [sj.Constant(rate) for rate in (0.01, 0.02, 0.03)]
    assert lc.survival(lc.joint_life(*laws), (1, 2, 3), 10) == close(np.exp(-0.6))
    assert lc.failure(lc.last_survivor(*laws), (1, 2, 3), 10) == close(np.prod(-np.expm1([-0.1, -0.2, -0.3])))


def test_errors_come_from_both_fits_and_add_where_one_fit_serves_both(fitted):
    men, women = fitted(60, 160, 400), fitted(30, 90, 260)
    for second in (women, men):
        joint = lc.survival(lc.joint_life(men, second), (70, 67), 10)
        parts = [lc.survival(basis, age, 10) for basis, age in ((men, 70), (second, 67))]
        assert joint.std_error == pytest.approx((parts[0] * parts[1]).std_error, rel=1e-6)
        apart = joint.value * np.hypot(*(part.std_error / part.value for part in parts))
        assert joint.std_error == pytest.approx(apart, rel=1e-6) if second is women else joint.std_error > 1.3 * apart


def test_the_example_prices_a_couple(reference_data, monkeypatch, capsys):
    script = Path(__file__).parents[2] / "examples" / "last_survivor.py"
    monkeypatch.setattr(sys, "argv", [str(script), str(reference_data / "canlifins.csv")])
    example = runpy.run_path(str(script), run_name="__main__")
    men, women = example["fit_both"](reference_data / "canlifins.csv")
    years = np.arange(12 * 70) / 12
    gone = [1 - fit.intensity().survival(age, years) for fit, age in ((men, 68), (women, 65))]
    by_hand = 1000 * ((1 - gone[0] * gone[1]) * 1.04**-years).sum()
    price = example["price"](men, women)
    assert price == close(by_hand)
    assert 0.002 < price.std_error / price.value < 0.02
    assert f"{by_hand:,.0f}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda law: lc.annuity(lc.joint_life(law, law), 60, interest=0), "each of the 2 lives"),
        (lambda law: lc.annuity(lc.joint_life(law, law), (60, 61, 62), interest=0), "each of the 2 lives"),
        (lambda law: lc.insurance(lc.reversionary(law, law), (60, 61), interest=0), "pays annuities"),
        (lambda law: lc.last_survivor(law, law, survivor=[1, 1, 1]), "one for each"),
        (lambda law: lc.contingent(law, law, dies="last"), "dies must be one of 'first', 'second'"),
        (lambda law: lc.joint_life(law, 0.02), "expected a law"),
        (lambda law: lc.annuity(lc.last_survivor(law, law), (60, 101), interest=0), "outside the basis"),
        (lambda law: lc.annuity(lc.joint_life(law, law), (60, 60), interest=0).reserve(1, "widow"), "unknown state"),
    ],
)
def test_impossible_input(root_table, call, message):
    with pytest.raises(sj.ModelError, match=message):
        call(root_table)


def test_an_age_off_the_table_is_refused_as_that_life_s_own(standard):
    with pytest.raises(sj.SojournError, match="life 2: age 70 is outside the basis, which closes at age 62"):
        lc.annuity(lc.last_survivor(standard, sj.LifeTable([0.5, 1], 60)), (50, [61, 70]), interest=0.04)
