"""Options and guarantees, against worked cases, quadrature and simulation."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq

import sojourn as sj
from sojourn import contingencies as lc

GREEKS = ["price", "delta", "gamma", "vega", "theta", "rho"]
POLICY = {
    "term": 10,
    "fund": 10_000,
    "guarantee": 10_000,
    "interest": np.expm1(0.05),
    "volatility": 0.25,
    "charge": 0.01,
}
LONG = {"spot": 100, "strike": 100, "years": 20, "interest": np.expm1(0.03), "volatility": 0.2, "charge": 0.015}


@pytest.fixture(scope="module")
def fit():
    cells = pd.DataFrame({"age": [55, 60, 65, 70, 75], "deaths": [21, 38, 55, 98, 160], "exposure": 5000})
    return sj.fit(
        sj.Gompertz(), sj.read_cells(cells, events="deaths", exposure="exposure", age="age", widths={"age": 1})
    )


def greeks(option):
    return [getattr(option, name) for name in GREEKS]


def test_a_call_and_a_put():
    call, put = (
        lc.option(kind, spot=50, strike=55, years=2, interest=np.expm1(0.05), volatility=0.06)
        for kind in ("call", "put")
    )
    expected = [1.8076498619, 0.53891333983, 0.09358391935, 28.075175805, -1.6780284936, 50.27603426]
    assert greeks(call) == approx(expected, rel=1e-9)
    expected = [1.5737078538, -0.46108666017, 0.09358391935, 28.075175805, 0.81027440603, -49.256081724]
    assert greeks(put) == approx(expected, rel=1e-9)
    found = [
        [one.expectation(0.06), one.quantile(0.75), one.quantile(0.75, mean_log_return=0.06)] for one in (call, put)
    ]
    assert found[0] == approx([2.5163036884, 2.9887734022, 4.2485948441], rel=1e-9)
    assert found[1] == approx([1.0883274956, 2.7170090392, 1.593445583], rel=1e-9)
    assert "risk-neutral" in repr(pickle.loads(pickle.dumps(put)))


def test_a_long_option_with_a_charge_and_its_limits():
    expected = [13.813234205, -0.16070127606, 0.0024326187098, 97.304748392, 0.16892519827, -597.66723622]
    assert greeks(lc.option("put", **LONG)) == approx(expected, rel=1e-9)
    assert lc.option("call", **LONG).price == approx(33.013892663, rel=1e-9)
    certain = lc.option("put", **LONG | {"strike": [150, 150, 0], "volatility": [0, 0.2, 0.2], "years": [20, 0, 20]})
    assert certain.price == approx([8.2399233459, 50, 0]) and certain.delta == approx([-np.exp(-0.3), -1, 0])
    assert np.isfinite(certain.to_frame()).all(axis=None) and not certain.gamma.any()


def test_an_option_on_a_yield_curve():
    curve = sj.valuation.YieldCurve(spot={5: 0.01, 30: 0.04})
    put = lc.option("put", **LONG | {"interest": curve, "years": [19.999, 20, 20.001]})
    assert put.price[1] == approx(lc.option("put", **LONG | {"interest": curve.discount(20) ** -0.05 - 1}).price)
    assert put.theta[1] == approx((put.price[0] - put.price[2]) / 0.002)


def test_guarantees_at_maturity_and_on_death(standard):
    cost = lc.guarantee(standard, 60, **POLICY)
    assert [cost.maturity, cost.death, cost.delta] == approx([1039.582244, 62.251780258, -0.17076001151], rel=1e-8)
    assert lc.guarantee(standard, 60, **POLICY, frequency=12).death == approx(62.388508886, rel=1e-8)
    moved = lc.guarantee(standard, 60, **POLICY | {"volatility": [0.2499, 0.2501]}).total.value
    assert cost.vega == approx(np.diff(moved)[0] / 0.0002, rel=1e-6)
    assert not any(hasattr(each, "variance") for each in (cost, cost.total, cost.death, cost.maturity))


@pytest.mark.parametrize("lapse", [0.04, sj.Constant(0.04)])
def test_lapses_growth_and_the_fair_charge(standard, lapse):
    cost = lc.guarantee(standard, 60, **POLICY, lapse=lapse, growth=0.01)
    assert [cost.maturity, cost.death, cost.fair_charge] == approx(
        [889.85248299, 57.966836017, 0.016426785513], rel=1e-8
    )


def test_the_errors_of_a_fit_partly_cancel(fit):
    market = {"interest": np.expm1(0.03), "volatility": 0.18, "charge": 0.0125}
    cost = pickle.loads(pickle.dumps(lc.guarantee(fit, 58, term=15, fund=1e5, guarantee=1e5, **market)))
    figures = cost.maturity, cost.death, cost.total
    assert [each.value for each in figures] == approx([9694.0253824, 1944.1680275, 11638.19341], rel=1e-7)
    assert [each.std_error for each in figures] == approx([106.17905345, 96.523319152, 12.403993059], rel=1e-5)


def test_the_fair_charge_has_the_error_of_any_figure(fit):
    charge = pickle.loads(pickle.dumps(lc.guarantee(fit, [70, 58], **POLICY).fair_charge))[1]
    alone = lc.guarantee(fit, 58, **POLICY).fair_charge
    assert lc.guarantee(fit, [58, 58.000001], **POLICY)._common_charge().std_error == approx(alone.std_error, rel=1e-5)
    assert alone.std_error == approx(charge.std_error)
    band = fit.band(lambda model: lc.guarantee(model, 58, **POLICY).fair_charge.value).iloc[0]
    assert [charge.std_error, *charge.interval()] == approx(band[["std_error", "lower", "upper"]].tolist(), rel=1e-5)


def test_arrays_of_policies_agree_with_quadrature():
    table = sj.LifeTable(np.linspace(0.005, 0.1, 50), 40, age_meaning="exact")
    policies = pd.DataFrame({"age": [50.3, 61, 50.3], "term": [7.5, 12, 7.5], "fund": [80, 130, 160]})
    policies["guarantee"] = [90, 100, 180]
    market = {"interest": sj.valuation.YieldCurve(spot={2: 0.03, 9: 0.05}), "volatility": 0.15}
    cost = lc.guarantee(table, **policies, **market, lapse=0.03)
    times, weights = np.polynomial.legendre.leggauss(200)

    def shortfall(further, row):
        def put(years):
            return lc.option("put", spot=row.fund, strike=row.guarantee, years=years, **market, charge=further).price

        edges = np.unique([0, row.term, *(np.arange(np.ceil(row.age), row.age + row.term) - row.age), 2])
        at = edges[:-1, None] + np.diff(edges)[:, None] * (times + 1) / 2
        net = table.rate(row.age + at) * put(at) - further * row.fund * np.exp(-further * at)
        during = np.diff(edges) @ (table.survival(row.age, at) * np.exp(-0.03 * at) * net) @ weights / 2
        return during + table.survival(row.age, row.term) * np.exp(-0.03 * row.term) * put(row.term)

    rows = list(policies.itertuples())
    assert cost.total.value == approx([shortfall(0, row) for row in rows], rel=1e-7)
    assert cost.fair_charge.value == approx([brentq(shortfall, 0, 0.4, (row,)) for row in rows], rel=1e-6)
    assert cost._common_charge() == approx(brentq(lambda at: sum(shortfall(at, row) for row in rows), 0, 0.4), rel=1e-6)
    assert "exact ages" in cost.conventions[0] and len(cost.to_frame()) == 3


def test_simulated_policies_cost_as_much():
    rng, size = np.random.default_rng(0), 400_000
    death, lapse = rng.exponential([[1 / 0.05], [1 / 0.08]], (2, size))
    paid = np.minimum(np.ceil(death), 10)
    fund = 10_000 * np.exp((0.04 - 0.25**2 / 2) * paid + 0.25 * np.sqrt(paid) * rng.standard_normal(size))
    costs = (lapse > np.minimum(death, 10)) * np.exp(-0.05 * paid) * np.maximum(10_000 * 1.02**paid - fund, 0)
    found = lc.guarantee(sj.Constant(0.05), 40, **POLICY, lapse=0.08, growth=0.02, frequency=1).total
    assert found == approx(costs.mean(), abs=3 * costs.std() / np.sqrt(size))


def test_any_model_serves(standard):
    expected = lc.guarantee(standard, 60, **POLICY, lapse=0.04).total.value
    exits = sj.MarkovModel({("in force", "lapsed"): sj.Constant(0.03), ("in force", "dead"): standard})
    assert lc.guarantee(exits, 60, **POLICY, cause="dead", lapse=sj.Constant(0.01)).total == approx(expected)
    sickness = sj.MarkovModel(
        {("well", "ill"): sj.Constant(0.1), ("well", "dead"): standard, ("ill", "dead"): standard}
    )
    assert lc.guarantee(sickness, 60, **POLICY, lapse=sj.Constant(0.04)).total == approx(expected)
    both = lc.joint_life(0.5 * standard, 0.5 * standard)
    assert lc.guarantee(both, (60, 60), **POLICY, lapse=0.04).total == approx(expected)


def test_a_guarantee_on_death_for_life():
    cost = lc.guarantee(sj.Constant(0.05), 60, **POLICY | {"term": None}, on="death")
    market = {name: POLICY[name] for name in ("interest", "volatility", "charge")}
    expected = quad(
        lambda t: np.exp(-t / 20) / 20 * lc.option("put", spot=1e4, strike=1e4, years=t, **market).price, 0, 400
    )
    assert [cost.total, cost.maturity] == approx([expected[0], 0])


def test_the_fair_charge_without_volatility_or_guarantee():
    certain = {"term": 10, "fund": 100, "interest": 0, "volatility": 0, "lapse": 0.1}
    charge = lc.guarantee(sj.Constant(0.0), 60, **certain, guarantee=[0, 90, 110]).fair_charge.value
    root = brentq(lambda g: (1.1 - np.exp(-10 * g)) / np.e - g * -np.expm1(-10 * g - 1) / (g + 0.1), 0, 1)
    assert charge == approx([0, 0, root], abs=1e-9)


@pytest.mark.parametrize(
    ("change", "argument", "message"),
    [
        ({"volatility": -0.1}, "volatility", "cannot be negative"),
        ({"fund": 0}, "fund", "above 0"),
        ({"lapse": -0.1}, "lapse", "cannot be negative"),
        ({"cause": "ill"}, "cause", "unknown cause"),
        ({"term": None}, "term", "needs a term"),
        ({"interest": lc.LognormalInterest(0.03, 0.1)}, "interest", "certain interest"),
        ({"growth": 0.06}, "guarantee", "no fair charge"),
    ],
)
def test_impossible_guarantees(standard, change, argument, message):
    with pytest.raises(sj.ModelError, match=message) as caught:
        float(lc.guarantee(standard, 60, **POLICY | change).fair_charge)
    assert caught.value.argument == argument


def test_a_volatility_in_per_cent_is_queried():
    with pytest.warns(sj.SojournWarning, match="write 0.2"):
        lc.option("put", **LONG | {"volatility": 20})


@pytest.mark.parametrize("name", ["growth", "lapse"])
def test_a_percentage_for_a_rate_is_pointed_out(name):
    with pytest.warns(sj.SojournWarning, match=f"A {name} of 3 .* write 0.03"):
        lc.guarantee(sj.Constant(0.01), 50, **POLICY, **{name: 3})
