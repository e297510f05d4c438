"""Ratings, age bases, acceleration and trend; the figures are from Borowiak and Shapiro (2014), chapters 5 and 10."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sojourn as sj
from sojourn.models.laws import RateFunction
from sojourn.tables import (
    ImprovementScale,
    Lifetime,
    Trend,
    accelerate_time,
    accelerate_to_expectation,
    accelerate_to_survival,
)

STANDARD = sj.LifeTable(1 - np.array([0.95, 0.995, 0.8, 0.824, 0.821, 0.826, 0.763, 0.69, 0.6, 0.333, 0]))
LIFE = sj.LifeTable([0.1, 0.2, 0.6, 1], 60)
SELECT = sj.SelectTable(pd.DataFrame([[0.05], [0.1]], [60, 61]), LIFE)


def test_ratings_stay_probabilities_and_keep_the_table_closed():
    assert_allclose(LIFE.rated(2, extra=0.01).rates, [0.21, 0.41, 1, 1])
    assert_allclose(LIFE.rated(0.5).rates, [0.05, 0.1, 0.3, 1])
    assert_allclose(SELECT.with_force(2).q(60, [0, 1]), [1 - 0.95**2, 1 - 0.8**2])
    with pytest.raises(sj.ModelError, match="negative rate at age 60"):
        LIFE.rated(extra=-0.15)


def test_an_extra_force_that_runs_off():
    table = sj.LifeTable([0.01005]).with_force(extra=RateFunction(lambda age: 0.05 * (1 - age)))
    assert_allclose(table.p(0), 0.9655080474, rtol=1e-9)


def test_age_shifts():
    assert LIFE.shifted(2).q(58) == 0.1
    assert SELECT.shifted(-3).q(63, [0, 1]).tolist() == [0.05, 0.2]
    assert_allclose(LIFE.shifted(0.5).survival(60, 1), LIFE.p(60.5))


def test_an_age_basis_moves_the_year_of_age():
    nearest = LIFE.on_age_basis("nearest")
    assert_allclose(nearest.q([61, 62, 63]), LIFE.q([60.5, 61.5, 62.5]))
    assert (nearest.age_basis, nearest.first_age, nearest.q(64)) == ("nearest", 61, 1)
    assert_allclose(sj.LifeTable(LIFE.rates, age_basis="ANB").on_age_basis("last").q(60), LIFE.q(60.5))
    assert LIFE.on_age_basis("next").q(61) == 0.1
    assert_allclose(SELECT.on_age_basis("nearest").q(61, [0, 1]), [(0.05 + 0.95 * 0.1) / 1.95, LIFE.q(61.5)])
    with pytest.raises(sj.ModelError, match="does not state its age basis"):
        sj.LifeTable([0.1], age_basis=None).on_age_basis("last")


def test_accelerated_time():
    impaired = accelerate_time(STANDARD, 2, 1.5)
    assert_allclose(impaired.survival(2, [1, 3]), STANDARD.p(2, [1.5, 4.5]))
    assert_allclose(impaired.rate(3), 1.5 * STANDARD.rate(3.5))
    assert_allclose(Lifetime(impaired, 2).mean, STANDARD.e(2) / 1.5)


@pytest.mark.parametrize(
    ("method", "shape", "exponent", "first", "curtate"),
    [
        ("exponential", 1, 2.715746896, 0.8699673428, 2.799003366),
        ("weibull", 1.965067671, 7.122325542, 0.6939693104, 1.545622214),
        ("exact", 1, 7.470589098, 0.95**7.470589098, 1.5),
    ],
)
def test_acceleration_to_an_expectation(method, shape, exponent, first, curtate):
    result = accelerate_to_expectation(STANDARD, 0, 2, method=method)
    found = [result.ratio, result.shape, result.exponent, result.table.p(0), result.table.e(0, curtate=True)]
    assert_allclose(found, [2.715746896, shape, exponent, first, curtate], rtol=1e-8)


def test_acceleration_to_a_survival_probability():
    result = accelerate_to_survival(STANDARD, 0, 3, 0.5)
    assert_allclose([result.ratio, result.extra_force, result.table.p(0, 3)], [0.8711864469, 0.1378992643, 0.5])
    assert_allclose(result.table.p([0, 9, 10]), [0.8276271245, 0.2901050868, 0])


def test_targets_out_of_reach():
    with pytest.raises(sj.ModelError, match="negative rate"):
        accelerate_to_survival(STANDARD, 0, 3, 0.99)
    with pytest.raises(sj.ModelError, match="must lie between 0.5 and 10.5"):
        accelerate_to_expectation(STANDARD, 0, 20)


def test_the_trend_regression():
    q = [[16, 16, 17, 18, 19], [15, 16, 16, 17, 17], [14, 15, 15, 16, 17]]
    trend = Trend({year: sj.LifeTable(np.divide(row, 1000), 64) for year, row in zip((-3, -1, 0), q, strict=True)})
    assert_allclose(trend.slope, [-0.05, -0.02666666667, -0.04666666667, -0.04375, -0.03529411765])
    assert_allclose(trend.cohort(64).rates, [0.014, 0.0146, 0.0136, 0.0139, 0.0146])
    years = np.arange(5)
    values = [table.q(64, deferred=years) @ 1.08 ** -(years + 1.0) for table in (trend.period(0), trend.cohort(64))]
    assert_allclose(values, [0.05934940841, 0.05497691245])
    with pytest.raises(sj.ModelError, match="the trend gives q = -0.007 at age 64"):
        trend.period(30)


def test_improvement_by_age():
    scale = ImprovementScale([0.01, 0.02], 60)
    assert_allclose(scale.period(LIFE, 2012, base_year=2010).rates, [0.1 * 0.99**2, 0.2 * 0.98**2, 0.6 * 0.98**2, 1])
    assert_allclose(scale.cohort(SELECT, 1951, base_year=2010).q(60, [0, 1]), [0.05 * 0.99, 0.2 * 0.98**2])
    assert scale.period(LIFE, 2012, base_year=2010, decimals=3).q(60) == 0.098


def test_improvement_by_age_and_year():
    scale = ImprovementScale(pd.DataFrame([[0.5, 0.1, -0.2]], [60], [2010, 2011, 2012]))
    found = [scale.period(LIFE, year, base_year=2010).q(60) for year in range(2009, 2014)]
    assert_allclose(found, [0.2, 0.1, 0.09, 0.09 * 1.2, 0.09 * 1.2**2])
    with pytest.raises(sj.ModelError, match="starts with the change from 2009 to 2010"):
        scale.period(LIFE, 2012, base_year=2005)
