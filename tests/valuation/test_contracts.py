"""Each kind of payment and of interest, against closed forms, sums by hand and a plain solver."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sojourn as sj
from sojourn.valuation import InterestChain, SurrenderValue, YieldCurve
from tests.valuation.bases import G82, SELECT, TABLE, cover, disability, raw_moments

DELTA = math.log(1.04)
CHAIN = InterestChain([0.0, 0.15], [[0, 1.0], [0.5, 0]])


def worth(*benefits, term=None, model=G82, age=40, interest=0.04, **options):
    return sj.value(sj.Contract(term, benefits), model, age=age, interest=interest, **options).at(0)


def raw(reserve, order=3):
    return [reserve.moment(power) for power in range(1, order + 1)]


@pytest.mark.parametrize("rate", [0.05, 0.0, -0.01])
def test_constant_force_for_life(rate):
    mu, delta = 0.08, math.log1p(rate)
    insurance = worth(sj.LumpSum("dead"), model=sj.Constant(mu), age=None, interest=rate)
    assert raw(insurance) == approx([mu / (mu + power * delta) for power in (1, 2, 3)], rel=1e-9)
    assert worth(sj.Annuity("alive"), model=sj.Constant(mu), interest=rate).mean == approx(1 / (mu + delta), rel=1e-9)


def test_a_mean_may_exist_where_a_higher_moment_does_not():
    reserve = worth(sj.LumpSum("dead"), model=sj.Constant(0.1), interest=math.expm1(-0.04))
    assert raw(reserve, 2) == approx([0.1 / 0.06, 0.1 / 0.02], rel=1e-9)
    assert np.isnan(reserve.skewness)
    assert reserve.moment(4) == np.inf


def test_interest_given_as_a_percentage_is_pointed_out():
    with pytest.warns(sj.SojournWarning, match="write 0.045"):
        worth(sj.Annuity("alive"), term=5, interest=4.5)


def test_a_reserve_that_is_always_nothing():
    contract = sj.Contract(None, [sj.LumpSum("dead")], [sj.Annuity("alive")])
    valuation = sj.value(contract, sj.Constant(0.1), interest=0.04)
    assert valuation.premium == approx(0.1, rel=1e-10)
    for time in (0, 17.3, 500):
        assert (valuation.at(time).mean, valuation.at(time).variance) == approx((0, 0.1 / (0.1 + 2 * DELTA)), abs=1e-9)


def test_a_certain_value_has_no_spread():
    reserve = worth(sj.LumpSum("dead"), sj.Annuity("alive", DELTA), sj.Endowment("alive"), term=25)
    assert (reserve.mean, reserve.variance, reserve.skewness) == approx((1, 0, 0), abs=1e-12)


@pytest.mark.parametrize("basis", [G82, TABLE, SELECT], ids=["law", "table", "select"])
@pytest.mark.parametrize(("frequency", "age"), [(1, 40), (12, 40.3), (4, 79.999)])
def test_instalments_are_sums_over_the_period_of_death(basis, frequency, age):
    times = np.arange(25 * frequency + 1) / frequency
    alive = basis.survival(np.floor(age) if basis is SELECT else age, times, duration=0)  # a life stays on its row
    if basis is SELECT:
        alive *= age + times < 101  # but the table closes at an exact age, whatever the row
    chances, discount = np.append(-np.diff(alive), alive[-1]), 1.04**-times
    outcomes = {
        sj.LumpSum("dead", frequency=frequency): np.append(discount[1:], 0),
        sj.Annuity("alive", frequency=frequency): np.cumsum(np.append(discount[:-1], 0)) / frequency,
        sj.Annuity("alive", frequency=frequency, arrears=True): (np.cumsum(discount) - 1) / frequency,
    }
    for payment, values in outcomes.items():
        expected = [chances @ values**power for power in (1, 2, 3)]
        assert raw(worth(payment, term=25, model=basis, age=age)) == approx(expected, rel=1e-8)


def test_the_reserve_holds_what_is_due_in_advance_and_not_in_arrears():
    advance, arrears = (
        sj.value(sj.Contract(3, [sj.Annuity("alive", frequency=1, arrears=late)]), sj.Constant(0), interest=0)
        for late in (False, True)
    )
    times = [0, 0.5, 1, 1 + 1e-6, 2.5, 3]
    assert advance.reserves(times)["alive"].tolist() == approx([3, 2, 2, 1, 0, 0])
    assert arrears.reserves(times)["alive"].tolist() == approx([3, 3, 2, 2, 1, 0])
    assert sj.value(sj.Contract(3, [sj.Endowment("alive", 7)]), G82, 40, interest=0.04).at(3).mean == 7
    assert worth(sj.Endowment("alive", 7), sj.Annuity("alive", frequency=1), term=0).mean == 7


@pytest.mark.parametrize("offset", [0, 3e-10, 7e-10, -7e-10, 1.5e-9, -3e-9])
def test_a_date_next_to_a_birthday_is_paid_once(offset):
    pension = sj.Annuity("alive", frequency=1), sj.Annuity("alive", frequency=1, arrears=True)
    near, exact = (worth(*pension, term=10, model=TABLE, age=40 + gap).mean for gap in (offset, 0))
    assert near == approx(exact, rel=1e-8)


@pytest.mark.parametrize(
    ("payment", "dates", "amounts"),
    [
        (sj.Annuity("alive", frequency=2, start=1.25, stop=3), [1.25, 1.75, 2.25, 2.75], [0.5] * 4),
        (sj.Annuity("alive", frequency=1, start=2, stop=4, arrears=True), [3, 4], [1, 1]),
        (sj.Annuity("alive", [5, 3], frequency=1, stop=3), [0, 1, 2], [5, 3, 3]),
        (sj.Annuity("alive", [5, 3], frequency=1, stop=3, arrears=True), [1, 2, 3], [5, 3, 3]),
        (sj.Annuity("alive", 2, frequency=2, stop=1.5, growth=0.21), [0, 0.5, 1], [1, 1.1, 1.21]),
        (sj.Annuity("alive", 2, frequency=2, stop=1.5, growth=0.21, stepped=True), [0, 0.5, 1], [1, 1, 1.21]),
        (sj.Annuity("alive", lambda t: int(t) + 1, frequency=1, stop=3), [0, 1, 2], [1, 2, 3]),
        (sj.Endowment("alive", [4, 5, 6], at=[0, 2.5, 7]), [0, 2.5, 7], [4, 5, 6]),
    ],
)
def test_fixed_payments(payment, dates, amounts):
    expected = (G82.survival(40, dates) * 1.04 ** -np.array(dates, dtype=float)) @ amounts
    assert worth(payment).mean == approx(expected, rel=1e-10)
    assert worth(payment, term=7).mean == approx(expected, rel=1e-10)


def test_every_continuous_feature_together():
    model = disability(recovery=0.3)
    contract = sj.Contract(
        12.5,
        benefits=[
            sj.Annuity("disabled", 0.5, growth=0.02, start=1),
            sj.LumpSum("dead", lambda t: math.sqrt(1 + t) if t < 7.3 else 1.0),
            sj.LumpSum("dead", 0.4, source="disabled"),
            sj.LumpSum("disabled", 0.1, stop=5),
            sj.Endowment(["active", "disabled"], 0.2),
        ],
        premiums=[sj.Annuity("active", stop=10)],
        expenses=[sj.Endowment("active", 0.03, at=0), sj.Annuity("active", 0.05, stop=10, per="premium")],
    )
    valuation = sj.value(contract, model, age=50, interest=lambda t: 0.02 + 0.03 * np.exp(-t / 4))

    def sums(time, reserves):
        death = math.sqrt(1 + time) if time < 7.3 else 1.0
        return [[0, 0.1 * (time < 5), death], [0, 0, death + 0.4], [0, 0, 0]]

    expected = raw_moments(
        model,
        50,
        [0, 1, 5, 7.3, 10, 12.5],
        force=lambda t: math.log(1.02 + 0.03 * math.exp(-t / 4)),
        flow=lambda t: [-0.95 * valuation.premium * (t < 10), 0.5 * 1.02**t * (t > 1), 0],
        sums=sums,
        fixed={0: [0.03, 0, 0], 12.5: [0.2, 0.2, 0]},
        order=5,
    )
    for place, state in enumerate(valuation.states):
        assert raw(valuation.at(0, state), 5) == approx(expected[1:, place], rel=1e-7, abs=1e-8)


def test_a_stiff_model():
    model = disability(recovery=50, mortality=sj.Constant(0.001))
    valuation = sj.value(cover(1.5), model, age=60, interest=0.04, premium=0.002)
    sums = [[0, 0, 1], [0, 0, 1], [0, 0, 0]]
    expected = raw_moments(
        model, 60, [0, 1.5], force=lambda t: DELTA, flow=lambda t: [-0.002, 0.5, 0], sums=lambda *_: sums
    )
    assert raw(valuation.at(0, "disabled")) == approx(expected[1:, 1], rel=1e-7)


LAPSES = sj.MarkovModel({("alive", "dead"): G82, ("alive", "lapsed"): sj.Constant(0.07)})
SAVINGS = sj.Contract(20, [sj.LumpSum("dead"), sj.Endowment("alive")], [sj.Annuity("alive")])


def test_surrender_for_the_whole_reserve_costs_nothing():
    contract = replace(SAVINGS, benefits=[*SAVINGS.benefits, SurrenderValue("lapsed")])
    with_lapses, without = sj.value(contract, LAPSES, 40, interest=0.04), sj.value(SAVINGS, G82, 40, interest=0.04)
    assert with_lapses.premium == approx(without.premium, rel=1e-10)
    assert with_lapses.at(9).mean == approx(without.at(9).mean, rel=1e-9)


def test_surrender_for_a_share_of_the_reserve():
    contract = replace(SAVINGS, benefits=[*SAVINGS.benefits, SurrenderValue("lapsed", 0.8, start=2)])
    valuation = sj.value(contract, LAPSES, age=40, interest=0.04, premium=0.02)
    expected = raw_moments(
        LAPSES,
        40,
        [0, 2, 20],
        force=lambda t: DELTA,
        flow=lambda t: [-0.02, 0, 0],
        sums=lambda t, reserves: [[0, 1, 0.8 * reserves[0] * (t > 2)], [0] * 3, [0] * 3],
        fixed={20: [1, 0, 0]},
    )
    assert raw(valuation.at(0)) == approx(expected[1:, 0], rel=1e-7)
    assert valuation.cash_flows(discounted=True)["net"].sum() == approx(valuation.at(0).mean, rel=1e-8)
    assert valuation.simulate(20_000).std() == approx(valuation.at(0).std_dev, rel=0.03)
    with pytest.warns(sj.SojournWarning, match="reserve is negative"):
        sj.value(contract, LAPSES, age=40, interest=0.04, premium=0.1)


def test_commission_on_a_single_premium():
    contract = sj.Contract(10, [sj.Annuity("alive")], expenses=[sj.Endowment("alive", 0.04, at=0, per="premium")])
    net = worth(sj.Annuity("alive"), term=10).mean
    assert sj.value(contract, G82, age=40, interest=0.04).premium == approx(net / 0.96)


@pytest.mark.parametrize(
    "interest",
    [
        YieldCurve([0.01, 0.02, 0.03]),
        YieldCurve(forward=[0.01, 1.02**2 / 1.01 - 1, 1.03**3 / 1.02**2 - 1]),
        {3: 0.03, 1: 0.01, 2: 0.02},
        {"spot": {"1": 0.01, "2": 0.02, "3": 0.03}},
        pd.Series([0.01, 0.02, 0.03], [1, 2, 3]),
        lambda t: 0.01 if t < 1 else 1.02**2 / 1.01 - 1 if t < 2 else 1.03**3 / 1.02**2 - 1,
    ],
)
def test_a_yield_curve_in_each_form(interest):
    discount = np.array([1.01**-1, 1.02**-2, 1.03**-3, 1.03**-6 * 1.02**2])
    deaths = -np.diff(G82.survival(40, np.arange(5)))
    reserve = worth(sj.LumpSum("dead", frequency=1), term=4, interest=interest)
    assert raw(reserve, 2) == approx([deaths @ discount, deaths @ discount**2], rel=1e-9)


def test_a_curve_gives_its_discount_factors():
    assert YieldCurve({2: 0.02, 5: 0.03}).discount([0, 1, 5]) == approx([1, 1 / 1.02, 1.03**-5])


def test_a_sum_paid_late_under_an_interest_chain():
    from scipy.linalg import expm

    deaths = -np.diff(G82.survival(80, np.arange(11)))
    generators = [np.array([[-1, 1], [0.5, -0.5 - power * math.log(1.15)]]) for power in (1, 2, 3, 4)]
    expected = [sum(chance * expm(each * (k + 1))[0].sum() for k, chance in enumerate(deaths)) for each in generators]
    reserve = worth(sj.LumpSum("dead", frequency=1), term=10, age=80, interest=CHAIN)
    assert raw(reserve, 4) == approx(expected, rel=1e-8)
    assert reserve.simulate(20_000).mean() == approx(reserve.mean, abs=4 * reserve.std_dev / 20_000**0.5)
    with pytest.raises(sj.ModelError, match="last payment"):
        worth(sj.LumpSum("disabled", frequency=1), sj.Annuity("disabled"), term=5, model=disability(), interest=CHAIN)


def test_duration_and_year_reach_the_intensities():
    later = sj.value(sj.Contract(12, [sj.LumpSum("dead")]), SELECT, age=50, interest=0.04).at(1.5).mean
    assert worth(sj.LumpSum("dead"), term=10.5, model=SELECT, age=51.5, duration=1.5).mean == approx(later, rel=1e-9)
    by_year = sj.tables.RateTable([0.1, 0.3], {"year": [2000, 2030, 2100]})
    assert worth(sj.Endowment("alive"), term=4, model=by_year, year=2027.5, interest=0).mean == approx(math.exp(-0.7))


def test_tables_that_close():
    assert worth(sj.LumpSum("dead"), model=TABLE, interest=0).mean == approx(1, rel=1e-9)
    assert worth(sj.Annuity("alive"), model=TABLE, age=100.5, interest=0).mean == approx(0.25, rel=1e-8)
    assert worth(sj.Endowment("dead"), term=200, model=TABLE, interest=0).mean == approx(1, rel=1e-9)
    couple = sj.models.joint_model(TABLE, TABLE, age_difference=-7.5)
    either = worth(sj.Annuity(["alive, alive", "alive, dead", "dead, alive"]), model=couple, age=90).mean
    both = worth(sj.Annuity("alive, alive"), model=couple, age=90).mean
    assert either + both == approx(sum(worth(sj.Annuity("alive"), model=TABLE, age=age).mean for age in (90, 82.5)))


def test_a_select_row_that_closes_before_its_table():
    table = sj.SelectTable(pd.DataFrame([[0.2, 0.3, 0.4], [0.9, 1, np.nan]], [60, 61]), sj.LifeTable([0.5, 0.5, 1], 63))
    assert worth(sj.Annuity("alive", frequency=1), model=table, age=61, interest=0).mean == approx(1.1)


def test_a_rate_that_is_unbounded_at_the_start():
    law = sj.models.Weibull(shape=0.5, scale=20)
    assert worth(sj.LumpSum("dead"), term=5, model=law, age=0, interest=0).mean == approx(1 - math.exp(-0.5), rel=1e-7)


def test_a_perpetuity_and_a_late_time_for_life():
    assert worth(sj.Annuity(["alive", "dead"])).mean == approx(1 / DELTA, rel=1e-9)
    valuation = sj.value(sj.Contract(None, [sj.Annuity("alive")]), G82, age=40, interest=0.04)
    assert valuation.at(95).mean == approx(worth(sj.Annuity("alive"), age=135).mean, rel=1e-8)


def test_a_payment_after_the_term_is_pointed_out():
    with pytest.warns(sj.SojournWarning, match="never paid"):
        worth(sj.Annuity("alive", start=65), term=30)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sj.Annuity("alive", np.nan), "missing"),
        (lambda: sj.Annuity("alive", "much"), "amount must be"),
        (lambda: sj.Annuity(0.5), "name of a state"),
        (lambda: sj.Annuity("alive", frequency=0), "frequency"),
        (lambda: sj.Annuity("alive", frequency=2.5), "frequency"),
        (lambda: sj.Annuity("alive", frequency=np.array([1, 12])), "frequency"),
        (lambda: sj.Annuity("alive", start=1e12), "start is in years"),
        (lambda: sj.Contract(np.array([10, 20]), [sj.Annuity("alive")]), "term must be one finite number"),
        (lambda: sj.value(cover(), disability(), 40, interest=0.03).cash_flows(discounted=0.03), "True or False"),
        (lambda: sj.Annuity("alive", arrears=True), "needs a frequency"),
        (lambda: sj.Annuity("alive", start=5, stop=2), "before start"),
        (lambda: sj.Annuity("alive", per="life"), "per must be"),
        (lambda: sj.Endowment("alive", [1, 2]), "list of times"),
        (lambda: sj.Endowment("alive", at=[2, 1]), "rising"),
        (lambda: sj.Contract(-1, [sj.Annuity("alive")]), "term"),
        (lambda: sj.Contract(5), "at least one"),
        (lambda: sj.Contract(5, [1.0]), "benefits must be"),
        (lambda: YieldCurve({0: 0.01}), "above 0"),
        (lambda: YieldCurve(), "either"),
        (lambda: InterestChain([0.01, 0.02], [[0.9, 0.1], [0.1, 0.9]]), "not probabilities"),
        (lambda: InterestChain([0.01, 0.02], [[0, 1], [1, 0]], start=2), "start must be"),
        (lambda: worth(sj.Annuity("sick")), "unknown state 'sick'"),
        (lambda: worth(sj.LumpSum("alive")), "never paid"),
        (lambda: worth(sj.Endowment("alive")), "needs a term"),
        (lambda: worth(sj.Annuity("alive"), interest=-1), "above -1"),
        (lambda: worth(sj.Annuity("alive"), interest=[0.01, 0.02]), "YieldCurve"),
        (lambda: worth(sj.Annuity("alive"), age=None), "give age"),
        (lambda: worth(sj.Annuity("alive"), age=-1), "negative"),
        (lambda: worth(sj.Annuity("alive"), model=TABLE, age=10), "no rate at age 10"),
        (lambda: worth(sj.Annuity("alive"), model=TABLE, age=101), "closes at age 101"),
        (lambda: worth(sj.Annuity("alive"), model=sj.LifeTable([0.1, 0.2], 40)), "until nobody is left"),
        (lambda: worth(sj.Annuity("alive"), model=sj.Gompertz()), "Gompertz"),
        (lambda: worth(sj.Annuity("alive", growth=0.1), model=sj.Constant(0.01)), "does not converge"),
        (lambda: worth(sj.Annuity("dead"), interest=0), "does not converge"),
        (lambda: worth(sj.Annuity("alive", lambda t: np.log(t - 3)), term=5), "not a finite number"),
        (lambda: worth(sj.Annuity("alive"), premium=2), "no premiums"),
        (lambda: sj.value(cover(), disability(0), 30, interest=0.04, state="disabled"), "no premium meets"),
        (lambda: sj.value(cover(), disability(), 30, interest=0.04).at(36), "beyond the term"),
        (lambda: sj.value(disability(), cover(), 30, interest=0.04), "must be a Contract"),
    ],
)
def test_what_makes_no_sense_is_refused(make, message):
    with pytest.raises(sj.ModelError, match=message):
        make()
