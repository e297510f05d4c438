"""The worked cases of Borowiak and Shapiro (2014), corrected where the book slips, and the standard survival models."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import sojourn as sj
from sojourn import contingencies as lc

close = partial(pytest.approx, rel=2e-9, abs=1e-10)
force = lc.InterestRate.from_force
SHORT = sj.LifeTable.from_survivors([70711, 70000, 69282, 68557, 67823], 50)


def uniform(years):
    return sj.LifeTable.from_survivors(np.arange(years, -1, -1), 0)


def poisson(mean):
    return sj.LifeTable.from_survivors([*stats.poisson(mean).sf(np.arange(-1, 6 * mean + 20)), 0], 0)


def geometric(q):
    return sj.LifeTable([q] * 200 + [1], 0)


def single_percentile(cover):
    return cover.premium(term=0, loss_probability=0.25)


def test_epv_uniform_lifetime():
    cover = lc.insurance(uniform(4), 0, interest=force(0.1), amount=1000, frequency="continuous")
    assert cover == close(824.19988491)
    assert single_percentile(cover) == close(904.83741804)


def test_epv_monthly_uniform():
    assert lc.insurance(uniform(5), 0, interest=force(0.1), frequency=12) == close(0.78366432344)


def test_epv_poisson_udd():
    assert lc.insurance(poisson(1), 0, interest=force(0.1), frequency=None) == close(0.86524207993)
    assert lc.insurance(poisson(1), 0, interest=force(0.1)) == close(0.82270089086)


def test_percentile_curtate_udd():
    assert geometric(0.1).lifetime(0).quantile(0.25) == close(2.7407407407)
    cover = lc.insurance(geometric(0.1), 0, interest=force(0.1), frequency=None)
    assert single_percentile(cover) == close(0.76027575645)


def test_varying_benefit_moments():
    cover = lc.insurance(SHORT, 50, interest=0.05, term=4, pattern=[3, 2, 2, 2], endowment=1)
    assert [cover.mean, cover.second_moment, cover.variance] == close([0.87104360851, 0.82339924776, 0.064682279837])
    assert cover + np.array([-2, 2]) * cover.std_dev == close([0.36238938475, 1.3796978323])


def test_term_premium_reserves():
    assert lc.insurance(SHORT, 50, interest=0.05, term=4) == close(0.036182996961)
    assert lc.annuity(SHORT, 50, interest=0.05, term=4) == close(3.6690274107)
    assert lc.premium(SHORT, 50, interest=0.05, term=4, amount=100_000) == close(986.17407043)
    reserves = lc.reserve(SHORT, 50, [1, 2, 3, 4], interest=0.05, term=4, amount=100_000)
    assert reserves == close([30.286034699, 41.999620782, 33.484927262, 0.0])
    assert reserves * SHORT.l([51, 52, 53, 54]) / 1000 == close([2120.0224289, 2909.817727, 2295.6261583, 0.0])


def test_constant_force_continuous():
    on = {"basis": sj.Constant(0.1), "age": 0, "interest": force(0.05), "frequency": "continuous"}
    whole = lc.insurance(**on)
    assert [whole.value, whole.second_moment] == close([0.66666666667, 0.5])
    assert lc.annuity(**on, term=[np.inf, 10]) == close([6.6666666667, 5.1791322657])
    assert lc.insurance(**on, term=10, endowment=[0, 1]) == close([0.51791322657, 0.74104338672])
    assert lc.insurance(**on, deferred=10) == close(0.1487534401)
    premium = whole.premium(frequency="continuous")
    assert [premium.value, premium.loss.variance] == close([0.1, 0.5])
    assert single_percentile(whole) == close(0.86602540378)
    assert whole.premium(frequency="continuous", loss_probability=0.25) == close(0.32320508076)


def test_apportionable_geometric():
    on = {"basis": geometric(0.95), "age": 170, "interest": force(0.1)}
    insurances = [lc.insurance(**on, frequency=frequency).value for frequency in (1, 12, None)]
    assert insurances == close([0.90032807361, 0.94294343326, 0.94688330071])
    due, apportionable = lc.annuity(**on), lc.annuity(**on, apportionable=True)
    assert [due.value, apportionable.value] == close([1.0473856881, 0.55816790797])
    assert due - apportionable == close(0.48921778011)
    assert [lc.premium(**on).value, lc.premium(**on).loss.variance] == close([0.85959554713, 0.040549674029])
    assert lc.annuity(**on, frequency=12) == close(0.57294632619)
    assert lc.premium(**on, frequency=12, premium_frequency=12) / 12 == close(0.1371483084)


def test_whole_life_table(root_table):
    ages = np.add.outer([0, 50, 70], range(5))
    insurances = [
        [0.093958544506, 0.095059988454, 0.096187291477, 0.097341318732, 0.098522970651],
        [0.21103302721, 0.21581353783, 0.22077003664, 0.22591036484, 0.23124274763],
        [0.35123578072, 0.36157940545, 0.37235782088, 0.38359192862, 0.3953037133],
    ]
    annuities = [
        [16.00673238, 15.987273537, 15.967357851, 15.946970036, 15.926094185],
        [13.938416519, 13.853960832, 13.766396019, 13.675583555, 13.581378125],
        [11.461501207, 11.278763837, 11.088345165, 10.889875928, 10.682967732],
    ]
    assert lc.insurance(root_table, ages, interest=0.06) == close(np.array(insurances))
    assert lc.annuity(root_table, ages, interest=0.06) == close(np.array(annuities))


def test_standard_contracts_udd(root_table):
    insurance = partial(lc.insurance, root_table, 50, interest=0.06, amount=5000)
    annuity = partial(lc.annuity, root_table, interest=0.06, amount=1000)
    assert insurance(frequency=None) == close(1086.5126909)
    assert lc.pure_endowment(root_table, 50, interest=0.06, term=22) == close(0.20766579914)
    assert insurance(term=22) == close(668.53521384)
    assert insurance(term=22, endowment=5000, frequency=None) == close(1726.7255029)
    assert annuity(50, frequency=None) == close(13432.506066)
    assert annuity(3, term=50) == close(15430.178174)
    assert annuity(50, deferred=22) == close(2302.6700598)


def test_endowment_reserve_variance():
    table = sj.LifeTable([0.1, 1 / 9, 0.5], 0)
    premium = lc.premium(table, 0, interest=0.15, term=3, amount=1000, endowment=1000)
    assert premium == close(288.40923956)
    losses = premium.loss.total().prediction_set().to_frame()["value"]
    assert losses[:3].tolist() == close([581.15597783, 216.94378464, -99.762470309])
    assert premium.reserve([0, 1, 2]) == close([0.0, 257.41180611, 581.15597783])
    assert premium.reserve([0, 1, 2]).variance == close([46442.728012, 13101.286091, 0.0])


def test_monthly_premium_udd(root_table):
    rate, on = lc.InterestRate(0.06), {"basis": root_table, "age": 50, "interest": 0.06}
    assert [rate.nominal(12), rate.nominal_discount(12)] == close([0.058410606784, 0.058127667424])
    assert lc.insurance(**on, frequency=None) == close(0.21730253818)
    assert lc.insurance(**on, frequency=12) == close(0.21677538258)
    assert lc.annuity(**on, frequency=12) == close(13.47421378)
    assert lc.premium(**on, amount=50_000, frequency=None, premium_frequency=12) / 12 == close(67.197037036)


def test_gross_premium_reserve(root_table):
    on = {"interest": 0.06, "amount": 20_000}
    expenses = lc.Expenses(per_policy=[40.5, 6], of_amount=[0.005, 0.0005], of_premium=[0.87, 0.07])
    assert lc.premium(root_table, 50, **on) == close(302.80774996)
    assert lc.annuity(root_table, 50, interest=0.06, deferred=1) == close(12.938416519)
    assert lc.premium(root_table, 50, **on, expenses=expenses) == close(375.58806279)
    reserves = lc.reserve(root_table, 50, range(1, 6), **on, expenses=expenses)
    assert reserves == close([-301.211419, -172.89636253, -39.822285702, 98.223747509, 241.46512893])


def test_limited_pay_reserve(root_table):
    premium = lc.premium(root_table, 50, interest=0.06, premium_term=20)
    assert premium == close(0.018892499626)
    reserves = [0.010076820412, 0.128108231, 0.3224145716, 0.35123578072, 0.47698938842]
    assert premium.reserve([1, 10, 19, 20, 30]) == close(reserves)


def test_continuous_reserve(root_table):
    premium = lc.premium(root_table, 50, interest=0.06, frequency=None, premium_frequency=None)
    assert premium == close(0.01617736386)
    assert premium.reserve([1, 10, 30]) == close([0.0062891902499, 0.074661558541, 0.34988943347])


def test_gross_premium_term(root_table):
    expenses = lc.Expenses(per_policy=[25, 5], of_premium=0.105, per_claim=35)
    premium = lc.premium(root_table, 30, interest=0.06, term=30, premium_term=20, amount=50_000, expenses=expenses)
    assert premium == close(533.92070251)
    assert premium.reserve([1, 10, 20, 25]) == close([122.22831078, 1622.8801617, 3904.5857732, 2429.3271573])


def test_scenario_life():
    def over(function, basis, age, rates, **options):
        return lc.scenarios(function, basis=basis, age=age, interest=rates, **options)["value"].tolist()

    found = over(lc.insurance, poisson(20), 0, [0.02, 0.04, 0.05, 0.06, 0.08])
    assert found == close([0.66235110732, 0.44554747041, 0.36744886365, 0.30411651444, 0.21046360838])
    found = over(lc.insurance, SHORT, 50, [0.01, 0.03, 0.05, 0.07, 0.09], term=4)
    assert found == close([0.039836098904, 0.037938967361, 0.036182996961, 0.034554680808, 0.033042057687])
    on = uniform(60), 0, [0.01, 0.03, 0.05, 0.07]
    assert over(lc.insurance, *on) == close([0.7492506401, 0.46125939444, 0.31548815875, 0.23398635251])
    assert over(lc.annuity, *on) == close([25.32568535, 18.496760791, 14.374748666, 11.709065755])
    assert over(lc.premium, *on) == close([0.029584614583, 0.024937306572, 0.021947386078, 0.019983349433])


def whole_life_at_force(delta):
    return lc.insurance(sj.Constant(0.05), 0, interest=force(delta), frequency=None)


def test_scenario_fixed_force():
    found = whole_life_at_force([0.02, 0.04, 0.05, 0.06, 0.08])
    assert found == close([0.71428571429, 0.55555555556, 0.5, 0.45454545455, 0.38461538462])


@pytest.mark.parametrize(
    ("least", "expected"),
    [
        (0.00, [0.54930614433, 0.34482758621, 0.90909090909]),
        (0.01, [0.52956116274, 0.36764705882, 0.78125]),
        (0.02, [0.51586600701, 0.3937007874, 0.68493150685]),
        (0.03, [0.50683138514, 0.42372881356, 0.60975609756]),
        (0.04, [0.50167673866, 0.45871559633, 0.54945054945]),
    ],
)
def test_scenario_uncertain_force(least, expected):
    drawn = lc.RandomScenario(whole_life_at_force, stats.uniform(least, 0.1 - 2 * least))
    assert [drawn.mean, *drawn.interval(0.9)] == close(expected)


def test_standard_ultimate(standard):
    assert lc.annuity(standard, [40, 65], interest=0.05) == close([18.45775657, 13.54979004])
    assert lc.insurance(standard, [40, 65], interest=0.05) == close([0.1210592109, 0.354771903])
    assert lc.expectation(standard, [40, 65], curtate=True) == close([45.77766491, 22.24208396])


@pytest.mark.parametrize("tabulated", [False, True])
def test_standard_select(tabulated):
    def rate(age, duration):
        return 0.9 ** np.maximum(2 - duration, 0) * (0.00022 + 2.7e-6 * 1.124**age)

    basis = sj.models.RateFunction(rate)
    basis = sj.SelectTable.from_basis(basis, range(20, 81), 2, last_age=130) if tabulated else basis
    q = [[0.0004506435413, 0.0005368943297, 0.0006081255974], [0.005059519378, 0.006289065114, 0.007409089006]]
    assert lc.failure(basis, np.add.outer([40, 65], range(3)), duration=range(3)) == close(np.array(q))
    assert lc.annuity(basis, [40, 65], interest=0.05) == close([18.4595635, 13.56443717])
    assert lc.insurance(basis, [40, 65], interest=0.05) == close([0.1209731666, 0.3540744203])


def test_simulated_whole_life():
    law = sj.models.SurvivalFunction(lambda x: (1 - x / 100) ** 0.5, closing_age=100)
    on = {"basis": law, "age": 25, "interest": force(0.08), "frequency": None}
    benefit, annuity = lc.insurance(**on, pattern=np.sqrt), lc.annuity(**on)
    assert benefit.premium(frequency=None) == close(0.02771711674, rel=1e-7)
    for cover, mean, error in ((benefit, 0.3140614517, 0.01376783803), (annuity, 11.33095677, 0.07388987655)):
        assert [cover.mean, cover.std_dev / np.sqrt(1000)] == close([mean, error], rel=1e-7)
        assert cover.total().simulate(1000).mean() == pytest.approx(mean, abs=4 * error)
