"""One figure has one interval, whichever function returns it, and keeps it through pickling."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import sojourn as sj
from sojourn import contingencies as lc
from sojourn.models.numerics.delta_method import limits_of_each

DEATH, DUE = sj.LumpSum("dead", frequency=1), sj.Annuity("alive", frequency=1)
BASIS = {"interest": 0.04, "term": 15}


@pytest.fixture(scope="module")
def fit(fitted):
    return fitted(3, 8, 20)


@pytest.fixture(scope="module")
def clustered():
    """A covariance that is itself estimated, from 40 lives with two policies each."""
    lives = sj.datasets.lives(40, seed=2).assign(life=np.arange(40))
    spells = sj.read_spells(pd.concat([lives, lives]), entry="entry", exit="exit", event="died", id="life")
    return sj.fit(sj.Constant(), spells)


@pytest.mark.parametrize("name", ["fit", "clustered"])
@pytest.mark.parametrize(
    ("function", "contract"),
    [
        (lc.insurance, sj.Contract(15, [DEATH])),
        (lc.annuity, sj.Contract(15, [DUE])),
        (lc.premium, sj.Contract(15, [DEATH], [DUE])),
    ],
)
def test_every_route_gives_the_same_interval(request, name, function, contract):
    fit = request.getfixturevalue(name)
    expected = sj.value(contract, fit, 50, interest=0.04).premium_uncertainty
    limits = approx(expected.interval(0.9), rel=1e-6)
    assert function(fit, 50, **BASIS).interval(0.9) == limits
    assert np.array(function(fit, [70, 50], **BASIS).interval(0.9))[:, 1] == limits
    band = fit.band(lambda model: function(model, 50, **BASIS).value, level=0.9).iloc[0]
    assert (band["lower"], band["upper"]) == limits and band["std_error"] == approx(expected.std_error, rel=1e-6)
    if not contract.premiums:
        assert sj.value_portfolio(contract, fit, pd.DataFrame({"age": [50]}), interest=0.04).interval(0.9) == limits


def test_limits_are_the_figure_at_the_limits_of_one_parameter():
    cells = sj.read_cells(pd.DataFrame({"age": [60], "d": [9], "e": [900.0]}), events="d", exposure="e", age="age")
    rates = 0.01 * (1 + stats.norm.ppf([0.025, 0.975]) / 3)
    assert lc.failure(sj.fit(sj.Constant(), cells), 60, 10).interval() == approx(-np.expm1(-10 * rates), rel=1e-6)


def test_arithmetic_keeps_the_interval(fit):
    insurance, annuity = (function(fit, [50, 60], **BASIS) for function in (lc.insurance, lc.annuity))
    assert np.array((insurance / annuity).interval()) == approx(np.array(insurance.premium().interval()), rel=1e-6)
    assert np.array(np.log(insurance).interval()) == approx(np.log(insurance.interval()), rel=1e-6)
    frame = pd.DataFrame({"age": [50, 60], "amount": [3, 1]})
    book = sj.value_portfolio(sj.Contract(15, [DEATH]), fit, frame, interest=0.04)
    assert (insurance * [3, 1]).sum().interval() == approx(book.interval(), rel=1e-6)
    assert insurance.sum(where=[False, True]).interval() == approx(insurance[1].interval())
    reserve = insurance[0]
    for _ in range(60):  # each step uses the last twice
        reserve = (reserve + reserve) / 2
    assert reserve.interval() == approx(insurance[0].interval())


def test_a_pension_has_the_interval_of_its_insurance(fit):
    scheme = lc.pension(fit, [50, 55], interest=0.04, benefits={"dead": 1}, retirement_age=65, timing="yearly")
    assert scheme.total[0].interval() == approx(lc.insurance(fit, 50, **BASIS).interval(), rel=1e-6)


def test_many_figures_share_their_directions(fit):
    ages = np.linspace(50, 51, 1200)
    many = np.array(lc.survival(fit, ages, 5).interval())
    assert many[:, 777] == approx(lc.survival(fit, ages[777], 5).interval(), rel=1e-6)


def test_limits_of_many_figures_come_from_few_evaluations():
    slopes, calls = np.vander(np.linspace(0.2, 1, 5000), 3) / 5, []
    kinked = np.arange(5000) % 1000 == 0

    def exact(z, rows):
        moved = (slopes[rows] * z).sum(axis=-1)
        return np.exp(moved) + kinked[rows] * np.maximum(np.abs(z[..., 0]) - 0.5, 0)

    limits = limits_of_each(lambda z, rows: calls.append(z) or exact(z, rows), np.ones(5000), slopes, 2.0)
    own = 2 * slopes / np.linalg.norm(slopes, axis=1, keepdims=True)
    ends = np.array([exact(sign * own, np.arange(5000)) for sign in (-1, 0, 1)])
    assert limits == approx(np.array([ends.min(axis=0), ends.max(axis=0)]), rel=1e-6) and len(calls) < 100


def test_every_result_can_be_pickled(fit, tmp_path):
    contract, frame = sj.Contract(15, [DEATH], [DUE]), pd.DataFrame({"age": [50.5, 60], "premium": 0.001})
    frame.to_csv(tmp_path / "book.csv", index=False)
    cover = lc.insurance(fit, [50, 60], **BASIS, deferred=2, pattern="increasing", endowment=2)
    premium = cover.premium(expenses=lc.Expenses(per_policy=0.1, per_claim=0.2))
    valuation = sj.value(contract, fit, 50, interest=lc.InterestRate(0.04))
    benefits = {"retirement": lc.Benefit(annuity=fit, salary="final")}
    results = [
        cover,
        premium,
        premium.reserve(3),
        np.sqrt(cover / premium)[1:].sum(),
        lc.annuity(lc.last_survivor(fit, fit), (50, 53), **BASIS, frequency=4, apportionable=True),
        lc.pure_endowment(fit, 50, interest=lc.LognormalInterest(0.04, 0.1, 0.5), term=5),
        lc.insurance(fit, 50, **BASIS).premium(loss_probability=0.1, policies=100),
        lc.pension(fit, 63, interest=0.04, benefits=benefits, salary=lc.Salary(9), retirement_age=65),
        lc.insurance(fit, 50, **BASIS).total(10),
        lc.compound_poisson(3, stats.gamma(2)),
        lc.Surplus({0: 0.5, 2: 0.5}, 1.5),
        lc.RandomScenario(np.exp, stats.uniform()),
        lc.Chain.from_basis(fit, 50, 2),
        valuation,
        valuation.at(3, repriced=True),
        valuation.premium_uncertainty,
        *(sj.value_portfolio(contract, fit, source, interest=0.04) for source in (frame, tmp_path / "book.csv")),
        sj.valuation.project(fit, 10, years=2, age=50, inflow=3),
        sj.valuation.value_inflow(contract, fit, 3, years=1, interest=0.04, entry_age=50),
    ]
    for result in results:
        fresh = pickle.loads(pickle.dumps(result))
        expected = result.to_frame()
        for copy in (fresh, pickle.loads(pickle.dumps(result))):  # before and after its errors were worked out
            pd.testing.assert_frame_equal(copy.to_frame(), expected)
    assert pickle.loads(pickle.dumps(premium[0])).interval() == approx(premium[0].interval())


def test_figures_from_separate_processes_keep_their_joint_error(fit):
    figures = [lc.annuity(fit, age, **BASIS) for age in (50, 60)]
    first, second = (pickle.loads(pickle.dumps(figure)) for figure in figures)
    assert (first - second).interval() == approx((figures[0] - figures[1]).interval())
    long_sum = pickle.loads(pickle.dumps(sum([first] * 2000)))
    assert long_sum.std_error == approx(2000 * first.std_error)
    assert long_sum.interval() == approx(2000 * np.array(first.interval()))


@pytest.mark.parametrize("interest", [lc.LognormalInterest(0.04, 0.1), lc.LognormalInterest([0.02, 0.04], 0.1, 0.5)])
def test_value_takes_lognormal_interest_for_its_means(standard, interest):
    contract = sj.Contract(15, [sj.Endowment("alive")])
    expected = interest.discount(15).mean() * standard.survival(50, 15)
    valuation = sj.value(contract, standard, 50, interest=interest)
    book = sj.value_portfolio(contract, standard, pd.DataFrame({"age": [50]}), interest=interest)
    assert (valuation.premium, book.mean) == approx((expected, expected))
    assert not {"variance"} & {*valuation.to_frame(), *book.to_frame(), *book.policies}
    for spread in (lambda: valuation.at().skewness, valuation.simulate):
        with pytest.raises(sj.ModelError, match="means and variances only"):
            spread()
    if interest.autocorrelation:
        with pytest.raises(sj.ModelError, match="returns so far"):
            valuation.at(5)


@pytest.mark.parametrize("package", [sj.valuation, lc])
def test_signatures_are_short_and_typed(package):
    for name in package.__all__:
        public = getattr(package, name)
        methods = inspect.getmembers(public, callable) if inspect.isclass(public) else []
        for function in [public, *(method for member, method in methods if member[0] != "_")]:
            signature = str(inspect.signature(function))
            assert len(signature) < 600 and "Any" not in signature, (name, signature)
