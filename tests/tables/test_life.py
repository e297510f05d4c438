"""Life tables against closed forms and the examples of Borowiak and Shapiro (2014), chapter 5."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import sojourn as sj
from sojourn.models.laws import SurvivalFunction
from sojourn.tables import Lifetime

ASSUMPTIONS = ["uniform", "constant", "balducci"]
GOMPERTZ = sj.Gompertz(beta=5e-5, gamma=0.09)


def exact_table(survival):
    return sj.LifeTable.from_basis(SurvivalFunction(survival), 0, 99, closed=False, fractional="exact")


def test_functions_under_a_continuous_law():
    table = exact_table(lambda age: np.sqrt(np.maximum(1 - age / 100, 0)))
    life = table.lifetime(40)
    assert_allclose([table.p(40, 30), table.q(40, 5, deferred=20)], [0.7071067812, 0.0527339651], rtol=1e-8)
    assert_allclose([table.rate(40), life.median, life.mean, life.variance], [1 / 120, 45, 40, 320], rtol=1e-7)
    found = [table.T(40), table.L(40), table.m(40), table.a(40)]
    assert_allclose(found, [3098386.677, 77136.01614, 0.00840346025, 0.5007002925], rtol=1e-8)


def test_expectation_from_a_survival_function():
    table = exact_table(lambda age: np.maximum(1 - np.sqrt(age / 100), 0))
    assert_allclose([table.q(20, 30), *table.e([0, 36])], [0.4701511896, 33.33333333, 29.33333333], rtol=1e-8)


@pytest.mark.parametrize(
    ("fractional", "surviving", "expectation"),
    [
        ("uniform", 0.5609655, 9.5),
        ("constant", 0.5601880007, 9.491221581),
        ("balducci", 0.5594115789, -81 * np.log(0.9) / 0.9),
    ],
)
def test_geometric_lifetime(fractional, surviving, expectation):
    table = sj.LifeTable([0.1] * 400, fractional=fractional).closed()
    found = [table.p(0, 5), table.q(0, 5, deferred=10), table.p(0, 5.5), table.e(0, curtate=True), table.e(0)]
    assert_allclose(found, [0.59049, 0.142787308, surviving, 9, expectation], rtol=1e-8)


@pytest.mark.parametrize(
    ("age", "alive", "deaths", "q"),
    [
        (
            0,
            [100000, 99499, 98995, 98489, 97980, 97468],
            [501, 504, 506, 509, 512],
            [0.00501, 0.005065377541, 0.005225556236],
        ),
        (
            50,
            [70711, 70000, 69282, 68557, 67823, 67082],
            [711, 718, 725, 734, 741],
            [0.01005501266, 0.01025714286, 0.01092549725],
        ),
        (
            70,
            [54772, 53852, 52915, 51962, 50990, 50000],
            [920, 937, 953, 972, 990],
            [0.01679690353, 0.01739953948, 0.01941557168],
        ),
    ],
)
def test_columns_from_survivors(age, alive, deaths, q):
    table = sj.LifeTable.from_survivors(alive, age)
    assert_allclose(table.to_frame()["d"], deaths, rtol=1e-11)
    assert_allclose(table.q(age + np.array([0, 1, 4])), q, rtol=1e-9)
    assert_allclose(table.p(age, [4, 5]), np.divide(alive[4:], alive[0]), rtol=1e-13)
    assert_allclose(table.q(age, deferred=2), deaths[2] / alive[0], rtol=1e-13)


def test_an_increasing_endowment_without_interest():
    table = sj.LifeTable.from_survivors([100000, 99499, 98995, 98489, 97980])
    assert_allclose(table.q(0, deferred=[0, 1, 2, 3]) @ [1, 2, 3, 4] + 4 * table.p(0, 4), 3.96983)


def test_moments_of_the_lifetime():
    life = sj.LifeTable.from_survivors([1000, 975, 850, 725, 300, 250, 0]).lifetime(2)
    found = [life.curtate_mean, life.curtate_variance, life.mean, life.variance]
    assert_allclose(found, [1.5, 1.132352941, 2, 1.215686275], rtol=1e-8)
    assert_allclose(life.median, 1 + 300 / 425)


def test_the_lifetime_under_a_law():
    life = Lifetime(sj.Constant(0.1), 30)
    assert_allclose([life.mean, life.variance, life.median], [10, 100, 10 * np.log(2)], rtol=1e-8)
    assert_allclose(life.curtate_mean, 1 / np.expm1(0.1))


@pytest.mark.parametrize("fractional", ASSUMPTIONS)
def test_within_a_year(fractional):
    q, s, p = 0.3, 0.25, 0.7
    expected = {
        "uniform": (1 - s * q, q / (1 - s * q), 1 - q / 2),
        "constant": (p**s, -np.log(p), -q / np.log(p)),
        "balducci": (p / (1 - (1 - s) * q), q / (1 - (1 - s) * q), -p * np.log(p) / q),
    }[fractional]
    table = sj.LifeTable([q, 0, 1], 60, fractional=fractional, radix=1)
    assert_allclose([table.p(60, s), table.rate(60 + s), table.L(60)], expected, rtol=1e-12)
    assert_allclose([table.L(61), table.a(61), table.L(62), table.p(62, 0.5)], [p, 0.5, p / 2, 0.5], rtol=1e-12)
    assert table.p(60, [3, 50, np.inf]).tolist() == [0, 0, 0]


@pytest.mark.parametrize("fractional", ASSUMPTIONS)
def test_fractional_ages_agree_with_quadrature(fractional):
    table = sj.LifeTable([0.1, 0.3, 0.2, 0.6, 1], 60, fractional=fractional)
    area = quad(table.rate, 60.4, 63.7, points=[61, 62, 63])[0]
    lived = quad(lambda years: table.p(60.4, years), 0, 4.6, points=[0.6, 1.6, 2.6, 3.6])[0]
    assert_allclose([table.integral(60.4, 63.7), table.e(60.4), table.lifetime(60.4).mean], [area, lived, lived])


def test_a_printed_rate_comes_back_to_the_last_digit():
    q = np.random.default_rng(1).uniform(size=100)
    assert (sj.LifeTable(q, 10).q(np.arange(10, 110)) == q).all()


def test_the_table_of_a_law():
    table = sj.LifeTable.from_basis(GOMPERTZ, 20, 110)
    assert_allclose(table.p(40, 25), np.exp(-5e-5 / 0.09 * (np.exp(0.09 * 65) - np.exp(0.09 * 40))), rtol=1e-12)
    assert (table.first_age, table.last_age, table.q(110)) == (20, 110, 1)


def test_an_open_table_answers_nothing_beyond_its_end():
    table = sj.LifeTable([0.1, 0.5], 60)
    for question in (lambda: table.e(60), lambda: table.p(60, 3), lambda: table.q(62)):
        with pytest.raises(sj.ModelError, match=r"no rate at age 62.*\.closed\(\)"):
            question()
    closed = table.closed(63)
    assert closed.rates.tolist() == [0.1, 0.5, 0.5, 1]
    assert closed.extrapolated.tolist() == [False, False, True, True]


def test_the_summary_shows_what_is_missing():
    assert "no rate: '61'" in sj.LifeTable([0.1, np.nan, 1], 60).summary()


def test_the_table_of_a_fit():
    lives = sj.read_spells(
        pd.DataFrame({"entry": 60, "exit": [62, 68], "died": 1}), entry="entry", exit="exit", event="died"
    )
    assert_allclose(sj.LifeTable.from_basis(sj.fit(sj.Constant(), lives), 60, 70).q(65), -np.expm1(-0.2))


def test_a_table_keeps_its_own_copy():
    q = np.array([0.1, 0.2])
    table = sj.LifeTable(q)
    q[0] = 0.9
    rates = table.rates
    rates.iloc[1] = 0.9
    assert table.rates.tolist() == [0.1, 0.2]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: sj.LifeTable([]), "at least one rate"),
        (lambda: sj.LifeTable([0.1, 12], 60), "at age 61 it is 12"),
        (lambda: sj.LifeTable([-0.1]), "between 0 and 1"),
        (lambda: sj.LifeTable(["a"]), "must be numbers"),
        (lambda: sj.LifeTable([0.1], 60.5), "whole number"),
        (lambda: sj.LifeTable(pd.Series([0.1, 0.2], [60, 65])), "65 follows 60"),
        (lambda: sj.LifeTable(pd.Series([0.1, 0.2], [60, 61]), 20), "index starts at 60"),
        (lambda: sj.LifeTable([0.1], fractional="linear"), "'balducci'"),
        (lambda: sj.LifeTable([0.1], metadata="text"), "metadata must be a dict"),
        (lambda: sj.LifeTable.from_survivors([10, 11]), "never rise"),
        (lambda: sj.LifeTable.from_basis(GOMPERTZ, 60, 50), "before its first age"),
        (lambda: sj.LifeTable([0.1], 60).q(59), "no rate at age 59"),
        (lambda: sj.LifeTable([0.1], 60).q(np.nan), "missing value"),
        (lambda: sj.LifeTable([0.1], 60).L(np.inf), "no rate at age 61|finite"),
        (lambda: sj.LifeTable([0.1], 60).p(60, -1), "negative"),
        (lambda: sj.LifeTable([0.1], 60).p([60, 60], [1, 1, 1]), "different lengths"),
        (lambda: sj.LifeTable([0.1], 60).closed(50), "before its first age"),
        (lambda: sj.LifeTable([0.1, np.nan, 0.2], 60).p(60, 3), "no rate at age 61"),
    ],
)
def test_bad_input_is_named(make, cause):
    with pytest.raises(sj.ModelError, match=cause):
        make()
