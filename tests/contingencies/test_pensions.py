"""Multiple decrements and pensions. Named cases are from Borowiak and Shapiro (2014)."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import sojourn as sj
from sojourn import contingencies as lc
from sojourn.tables import DecrementTable

close = partial(pytest.approx, rel=2e-9, abs=1e-11)

EXITS = {
    "withdrawal": [2, 3, 3, 4, 2, 1, 1, 1, 0, 0, 0, 0, 0, 0, 0],
    "death": [0, 0, 0, 1, 2, 0, 1, 1, 1, 1, 2, 2, 3, 4, 5],
    "disability": [0, 1, 1, 0, 0, 1, 0, 2, 1, 1, 0, 0, 0, 0, 0],
    "retirement": [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 10, 15, 10, 10, 8],
}
SERVICE = DecrementTable.from_counts(EXITS, 55, radix=100)
FACTORS = pd.Series(
    [14.0, 13.333, 12.727, 12.174, 11.667, 11.2, 10.769, 10.37, 10.0, 9.655, 9.333, 9.032, 8.75, 8.485, 8.235],
    range(55, 70),
)


def exits(**forces):
    return sj.MarkovModel({("active", cause): force for cause, force in forces.items()})


def test_competing_forces():
    model = exits(a=sj.models.RateFunction(lambda age: 0.01 * age), b=sj.Constant(0.01), c=sj.Constant(0.02))
    ever = [lc.failure(model, 0, None, cause=cause).value for cause in "abc"]
    assert ever == close([0.6994487797, 0.1001837401, 0.2003674802])
    assert lc.survival(model, 0, 10) == close(0.44932896412)
    around = np.array([lc.failure(model, 10 - 1e-4, 2e-4, cause=cause).value for cause in "abc"])
    assert around / around.sum() == close([0.76923076923, 0.076923076923, 0.15384615385])


@pytest.mark.parametrize(
    ("single", "fractional", "expected"),
    [
        ([0.1, 0.2], "uniform_single", [0.09, 0.19]),
        ([0.02, 0.05, 0.2], "uniform_single", [0.017566666667, 0.044566666667, 0.19306666667]),
        ([0.1, 0.2], "constant", [0.089803893925, 0.19019610608]),
        ([0.02, 0.05, 0.2], "constant", [0.017498434459, 0.044427330253, 0.19327423529]),
    ],
)
def test_single_to_multiple(single, fractional, expected):
    table = DecrementTable.from_single_rates([single], 0, fractional=fractional)
    assert [lc.failure(table, 0, cause=cause).value for cause in table.causes] == close(expected)


def test_multiple_to_single_bounds():
    table = DecrementTable(np.array([[1, 2, 2], [2, 3, 4], [2, 4, 4], [3, 5, 6]]) / 1000, 30)
    single = [
        [0.0010020060211, 0.0020070375683, 0.0020080483386, 0.003016638855],
        [0.0020030080261, 0.0030090452718, 0.004012064419, 0.0050226741121],
        [0.0020030080261, 0.0040100469367, 0.004012064419, 0.0060241776],
    ]
    upper = [
        [0.001004520257, 0.0020161283486, 0.0020181627856, 0.0030379723435],
        [0.0020080314531, 0.0030226677203, 0.0040322525901, 0.0050581581311],
        [0.0020080314531, 0.0040281919238, 0.0040322525901, 0.006066715411],
    ]
    assert close(np.array(single)) == table.single_rates().to_numpy().T
    assert close(np.array(upper)) == table.single_bounds(sharp=False).to_numpy().T


def test_decrement_table():
    counts = {1: [10, 11, 12, 13, 13, 15, 16, 16, 18, 20], 2: [15, 16, 16, 17, 18, 20, 21, 23, 25, 27]}
    table = DecrementTable.from_counts(counts, 50, radix=1000)
    assert lc.survival(table, [50, 55], [5, 2]) == close([0.859, 0.91618160652])
    assert lc.failure(table, [50, 52], [2, 1], deferred=[0, 2], cause=1) == close([0.021, 0.013713080169])
    assert lc.failure(table, [50, 52], [1, 2], deferred=[4, 0], cause=2) == close([0.018, 0.034810126582])
    single = [
        [0.010076016548, 0.01137600775, 0.01276673303, 0.014263258524, 0.01475722343, 0.017669905812],
        [0.015075888352, 0.016504050145, 0.016985987516, 0.01861088905, 0.020374914408, 0.023490216487],
    ]
    upper = [
        [0.010203992639, 0.011536315989, 0.012958780748, 0.01450058064, 0.015019935007, 0.018039193654],
        [0.015266876751, 0.016736007723, 0.017240948504, 0.018919853126, 0.020736576284, 0.023979652229],
    ]
    assert close(np.array(single)) == table.single_rates().loc[:55].to_numpy().T
    assert close(np.array(upper)) == table.single_bounds(sharp=False).loc[:55].to_numpy().T
    assert lc.insurance(table, 50, interest=0.05, term=10, cause={1: 2, 2: 1}) == close(0.36486169231)


def test_pension_flat():
    benefits = {
        "withdrawal": 2,
        "death": 50,
        "disability": lc.Benefit(15, annuity=FACTORS),
        "retirement": lc.Benefit(30, annuity=FACTORS),
    }
    scheme = lc.pension(SERVICE, 55, interest=0.05, benefits=benefits, timing="yearly")
    units = [value.value / amount for value, amount in zip(scheme.benefits.values(), [2, 50, 15, 30], strict=True)]
    assert units == close([0.14208961457, 0.13335152439, 0.57856167589, 2.5095599188])
    assert [scheme.annuity.value, scheme.contribution.value] == close([8.1742959381, 11.122300788])


def test_salary_benefit_rates():
    salary, years = lc.Salary(50_000, growth=np.expm1(0.05), service=5, past_earnings=215_000), [25, 30, 35]
    assert salary.at(years) / 2 == close([87258.573937, 112042.22676, 143865.0669])
    assert salary.average(years, 5) / 2 == close([77206.1129, 99134.611288, 127291.36057])
    assert salary.average(years) / 2 == close([45089.049291, 52809.843862, 62120.03345])


def test_pension_salary_midyear():
    benefits, salary = {"retirement": lc.Benefit(0.5, salary="final", annuity=FACTORS)}, lc.Salary(50_000, growth=0.03)
    scheme = lc.pension(SERVICE, 55, interest=0.05, benefits=benefits, salary=salary, timing="mid_year")
    found = [scheme.annuity, scheme.salaries, scheme.total, scheme.contribution_rate]
    assert [each.value for each in found] == close([7.664380864, 449578.30226, 92240.852043, 0.20517193908])


def test_a_salary_scale_is_averaged_exactly():
    salary = lc.Salary(100, growth=0.02, scale={30: 1.0, 35: 1.4, 36: 1.4, 65: 2.0}, service=2)
    assert salary.at([0, 5], age=30) == close([100, 140 * 1.02**5])
    area = quad(lambda time: salary.at(time, age=32.5), 1, 6, points=[2.5, 3.5])[0]
    assert salary.average(6, 5, age=32.5) == close(area / 5)
    assert lc.Salary(100, growth=0.1, service=1).average(0, 5) == close(100 * (1 - 1 / 1.1) / np.log(1.1))
    assert lc.Salary(100).average(0) == 100


def test_continuous_benefits_agree_with_quadrature():
    model, pensioners = exits(death=sj.Constant(0.01), ill=sj.Constant(0.02)), sj.Constant(0.06)
    accrued = {"amount": 1 / 60, "per_year_of_service": True, "annuity": pensioners, "frequency": None}
    benefits = {
        "death": [lc.Benefit(3, salary="final", to_age=60), 1000],
        "ill": lc.Benefit(**accrued, salary="career", starts=65, from_age=50),
        "retirement": lc.Benefit(**accrued, salary=3),
    }
    ages, pay = [45.3, 64.0, 65.0], lc.Salary([30_000, 50_000, 10_000], growth=0.03, service=[10, 20, 30])
    scheme = lc.pension(model, ages, interest=0.05, benefits=benefits, salary=pay, retirement_age=65)
    own, delta, end = lc.Salary(30_000, growth=0.03, service=10), np.log(1.05), 65 - 45.3
    factor = 1 / (0.06 + delta)

    def summed(function, start, stop):
        return quad(lambda time: np.exp(-(0.03 + delta) * time) * function(time), start, stop)[0]

    def deferred_pension(time):
        return (10 + time) / 60 * own.average(time) * factor * np.exp(-(0.06 + delta) * (end - time))

    expected = {
        "death": 0.01 * (3 * summed(own.at, 0, 14.7) + summed(lambda _: 1000, 0, end)),
        "ill": 0.02 * summed(deferred_pension, 4.7, end),
        "retirement": np.exp(-(0.03 + delta) * end) * (10 + end) / 60 * own.average(end, 3) * factor,
        "salaries": summed(own.at, 0, end),
    }
    assert scheme.to_frame().iloc[0][list(expected)].to_dict() == close(expected)
    assert scheme.total[2] == close(0.5 * lc.Salary(10_000, growth=0.03, service=30).average(0, 3) * factor)


def test_a_lump_sum_is_the_insurance_by_cause():
    scheme = lc.pension(SERVICE, [55, 61.5], interest=0.05, benefits={"death": 1})
    assert scheme.total == close(lc.insurance(SERVICE, [55, 61.5], interest=0.05, cause="death", frequency=None).value)
    assert scheme.annuity == close(lc.annuity(SERVICE, [55, 61.5], interest=0.05, frequency=None).value)


def test_one_fit_before_and_after_retirement_has_the_error_of_a_deferred_annuity(fitted):
    fit = fitted(60, 160, 400)
    scheme = lc.pension(fit, 55, interest=0.04, benefits={"retirement": lc.Benefit(annuity=fit)}, retirement_age=65)
    deferred = lc.annuity(fit, 55, interest=0.04, deferred=10)
    assert [scheme.total.value, scheme.total.std_error] == close([deferred.value, deferred.std_error], rel=1e-6)
    assert scheme.contribution.std_error == close(deferred.premium(frequency=None).std_error, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"benefits": {"lapse": 1}}, "unknown cause"),
        ({"benefits": {"death": lc.Benefit(salary="final")}}, "needs salary"),
        ({"benefits": {"death": lc.Benefit(annuity={58: 10})}}, "no factor for an exit at age 59"),
        ({"benefits": [1]}, "must be a dict"),
        ({"timing": "weekly"}, "timing must be"),
        ({"basis": sj.Constant(0.01), "benefits": {"dead": 1}}, "give retirement_age"),
        ({"retirement_age": 50}, "past the retirement age"),
        ({"age": 40}, "40"),
        ({"age": 75}, "outside the basis"),
        ({"salary": lc.Salary(scale={55: 1, 60: 2})}, "scale covers ages 55 to 60"),
    ],
)
def test_impossible_input(options, message):
    with pytest.raises(sj.ModelError, match=message):
        lc.pension(**{"basis": SERVICE, "age": 55, "interest": 0.05, "benefits": {"death": 1}} | options)


@pytest.mark.parametrize(("timing", "frequency"), [("yearly", 1), ("continuous", "continuous")])
def test_variances_are_those_of_the_insurance_and_the_annuity(standard, timing, frequency):
    ages, benefits = np.array([50, 57]), {"dead": [1, 2], "retirement": 5}
    scheme = lc.pension(standard, ages, interest=0.04, benefits=benefits, retirement_age=65, timing=timing)
    same = {"interest": 0.04, "term": 65 - ages, "frequency": frequency}
    cover = lc.insurance(standard, ages, **same, amount=3, endowment=5)
    assert scheme.total.variance == pytest.approx(cover.variance, rel=1e-7)
    assert scheme.total.total([2, 3]).std_dev == pytest.approx(cover.total([2, 3]).std_dev, rel=1e-7)
    assert scheme.benefits["dead"].variance == pytest.approx(lc.insurance(standard, ages, **same, amount=3).variance)
    assert scheme.annuity.variance == pytest.approx(lc.annuity(standard, ages, **same).variance, rel=1e-7)


def test_the_variance_of_a_pension_includes_the_pensioners_lifetime(standard):
    level, later = lc.Benefit(2, annuity=standard), lc.Benefit(3, annuity=standard, starts=70, growth=0.02)
    scheme = lc.pension(standard, 60, interest=0.04, benefits={"retirement": [level, later, 4]}, retirement_age=65)
    payments = [sj.Annuity("alive", 2, frequency=1, start=5), sj.Endowment("alive", 4, at=5)]
    payments.append(sj.Annuity("alive", 3 / 1.02**10, frequency=1, start=10, growth=0.02))
    expected = sj.value(sj.Contract(None, payments), standard, 60, interest=0.04).at()
    assert [scheme.total.mean, scheme.total.variance] == pytest.approx([expected.mean, expected.variance], rel=1e-7)


def test_at_mid_year_a_leaver_earns_half_a_year():
    table = sj.LifeTable([0.2, 0.5], 60)
    scheme = lc.pension(table, 60, interest=0, benefits={}, salary=lc.Salary(10), retirement_age=62, timing="mid_year")
    assert scheme.salaries.second_moment == pytest.approx(0.2 * 5**2 + 0.4 * 15**2 + 0.4 * 20**2)
