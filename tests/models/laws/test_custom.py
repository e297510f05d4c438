import math

import numpy as np
import pytest

import sojourn as sj
from sojourn import models as m
from sojourn._common.time_scales import Clock


def test_the_clock_does_not_restart():
    assert m.RateFunction(lambda t: 0.02 * t).survival(5, 5) == pytest.approx(0.472367, abs=5e-7)


def test_a_function_of_one_number_at_a_time():
    law = m.RateFunction(lambda age, a=0.01: a if age < 65 else a * math.exp((age - 65) / 10), knots=[65])
    assert law.values == {"a": 0.01}
    assert law.integral(60, 75) == pytest.approx(0.05 + 0.1 * (math.e - 1), rel=1e-12)


def test_a_jump_that_was_not_declared_is_found():
    law = m.RateFunction(lambda age: np.where(age < 65, 0.01, 0.05))
    starts = np.array([30.0, 52.3, 60.0, 64.9])
    np.testing.assert_allclose(law.integral(starts, 70), 0.01 * (65 - starts) + 0.25, rtol=1e-8)


def test_every_scale_advances_together():
    law = m.RateFunction(lambda age, duration, year, issue_age: age + duration + (year - 2000) + issue_age)
    assert law.scales == {"age", "duration", "year"}
    assert law.integral(50, 52, duration=3, year=2010) == pytest.approx(2 * (51 + 4 + 11 + 47))


def test_survivors_give_the_rate_and_moments():
    law = m.SurvivalFunction(lambda x: (1 - x / 100) ** 0.5, closing_age=100)
    assert law.rate(40) == pytest.approx(1 / 120, rel=1e-12)
    assert (law.quantile(0.5, 40), law.mean(40), law.variance(40)) == pytest.approx((45, 40, 320), rel=1e-9)
    assert law.survival(40, [30, 60, 70]) == pytest.approx([0.5**0.5, 0, 0])


def test_a_rate_that_closes_a_life():
    de_moivre = m.RateFunction(lambda age: 1 / (100 - age), closing_age=100)
    assert de_moivre.survival(40, [30, 60, 70]) == pytest.approx([0.5, 0, 0])
    assert de_moivre.mean(40) == pytest.approx(30, rel=1e-8)


@pytest.mark.parametrize(
    ("function", "same"),
    [
        (lambda x, a, b, c: a + b * c**x, sj.GM(1, 2)),
        (lambda x, a, b, c: a + 10 ** (b + c * x), sj.GM(1, 2)),
        (lambda x, a, b: math.exp(a + b * x), sj.Gompertz()),
        (lambda x, a, b: np.where(x < 75, a, b), m.Piecewise([75])),
    ],
)
def test_a_function_needs_no_start_values(function, same):
    lives = sj.read_spells(sj.datasets.lives(3000), entry="entry", exit="exit", event="died")
    assert sj.fit(m.RateFunction(function), lives).loglik == pytest.approx(sj.fit(same, lives).loglik, abs=1e-6)


def test_a_coefficient_near_zero_keeps_the_digits_of_its_derivative():
    law, ages = m.RateFunction(lambda x, b=-2e-6: np.exp(-7 + b * x)), np.array([40.0, 90.0])
    np.testing.assert_allclose(law._gradient(Clock(ages))[:, 0], ages * law.rate(ages), rtol=1e-9)


class Line(m.Law):
    parameters = (m.Parameter("slope"),)

    def _hazard(self, t, theta):
        return theta[0] * t


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: m.RateFunction(0.01), "expected a function"),
        (lambda: m.RateFunction(lambda t, a: a, b=1), "no parameter 'b'"),
        (lambda: m.RateFunction(lambda t: 1 - t).rate(2), "negative or undefined at age 2"),
        (lambda: m.RateFunction(lambda t: math.log(t)).rate(-1), "negative or undefined"),
        (lambda: m.SurvivalFunction(lambda x: 100 - x).survival(90, 20), "give closing_age"),
        (lambda: m.SurvivalFunction(lambda x: 1 + x).survival(1, 1), "negative"),
        (lambda: Line(-1.0).rate(3), "negative"),
        (lambda: m.Law().rate(3), "defines _hazard"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(sj.ModelError, match=message):
        mistake()


def test_bends_steps_and_lookups_need_no_knots():
    fading = m.RateFunction(lambda age, duration: 0.01 * max(2.5 - duration, 1))
    assert fading.integral(50, 60, duration=0) == pytest.approx(0.01 * (10 + 1.5**2 / 2), rel=1e-13)
    rates = {60: 0.01, 61: 0.02, 62: 0.04}
    lookup = m.RateFunction(lambda age: rates[int(age)])
    assert lookup.integral(60.2, 62.9) == pytest.approx(0.008 + 0.02 + 0.036, rel=1e-13)
    with pytest.raises(sj.ModelError, match="undefined at age 63"):
        lookup.rate(63)


def test_a_smooth_function_gets_no_knots_but_its_origin():
    law = m.RateFunction(lambda age, a, b: a + np.exp(b * age) + np.sin(age))
    assert law._knots["age"].tolist() == [0]
