"""The routes that large portfolios take when their policies are out of step, against Thiele's equation."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sojourn as sj
from sojourn.valuation import YieldCurve
from sojourn.valuation.array_valuation import ArrayValuation
from sojourn.valuation.portfolio import planner
from sojourn.valuation.portfolio.policy_months import PolicyMonths, in_first_period
from tests.valuation.bases import G82, ONSET, SELECT, TABLE, cover, disability

CURVE = YieldCurve({0.25: 0.06, 1: 0.01, 2: 0.03, 5: 0.02, 20: 0.04})
ODD_CURVE = YieldCurve({0.1: 0.08, 1.1: 0.01, 3: 0.04})
RATES = pd.Series(np.append(np.linspace(0.002, 0.2, 30), 1), range(40, 71))
ULTIMATE = sj.LifeTable(RATES, age_basis="nearest", age_meaning="issue")
BY_ROW = sj.SelectTable(
    pd.DataFrame({year: RATES.shift(-year).loc[40:60] * 0.6 for year in range(3)}),
    ULTIMATE,
    age_basis="nearest",
    age_meaning="issue",
)
SCALE = sj.tables.ImprovementScale(np.random.default_rng(0).uniform(0, 0.05, 100), 20)
IMPROVED = sj.models.Improved(BY_ROW, SCALE, base_year=2015)
LAPSES = sj.tables.RateTable([0.3, 0.1, 0.04, 2.0, 0.05], {"duration": [0, 0.5, 2, 5, 6, 200]})


def with_lapses(mortality, order=None):
    lapses = sj.models.AtYearEnd(LAPSES, order=order) if order else LAPSES
    return sj.MarkovModel({("alive", "dead"): mortality, ("alive", "lapsed"): lapses})


def term(frequency):
    return sj.Contract(8, [sj.LumpSum("dead", frequency=frequency)], [sj.Annuity("alive", frequency=frequency)])


MIXED = sj.Contract(
    8,
    [
        sj.LumpSum("dead", [3, 2, 1], frequency=1, growth=0.03),
        sj.LumpSum("lapsed", 0.2, start=2.5),
        sj.Endowment("alive"),
        sj.Endowment("alive", [0.1, 0.2], at=[3, 4]),
        sj.Annuity("alive", 0.1, frequency=4, arrears=True, growth=0.02, stepped=True),
    ],
    [sj.Annuity("alive", frequency=12, stop=5)],
    [sj.Annuity("alive", 0.01, growth=0.05), sj.Annuity("alive", 0.1, frequency=1, per="premium")],
)
DECREASING = sj.Contract(9, [sj.LumpSum("dead", lambda t: 2 - np.exp(0.05 * t))], [sj.Annuity("alive", frequency=12)])
AT_ONCE = sj.LifeTable([0.01] * 12 + [1.0], 40, fractional="constant")
ON_BIRTHDAYS = sj.models.AtYearEnd(sj.Constant(0.3), on="age")
RETIRING = sj.MarkovModel({("alive", "dead"): TABLE, ("alive", "retired"): ON_BIRTHDAYS})
PENSION = sj.Contract(None, [sj.Annuity("alive", frequency=12, arrears=True)])


def book(size=48, *, ages=(41, 55), whole_ages=False):
    """Some policies are on a date of payment; they end on an anniversary, whole years from now, or on any day."""
    rng = np.random.default_rng(0)
    duration, issue_age = rng.uniform(0, 5, size), rng.uniform(*ages, size)
    duration[::6] = np.round(duration[::6] * 4) / 4
    ends = [rng.integers(6, 9, size), duration + rng.integers(0, 4, size), duration + rng.uniform(0, 4, size)]
    left = np.choose(rng.choice(3, size, p=[0.6, 0.2, 0.2]), ends) - duration
    frame = pd.DataFrame({"issue_age": np.floor(issue_age) if whole_ages else issue_age, "duration": duration})
    return frame.assign(term=left, amount=rng.uniform(1, 9, size), premium=rng.uniform(0, 0.3, size))


def valued(contract, model, frame, interest):
    return sj.value_portfolio(contract, model, frame, interest=interest, year=2026.3)


def by_thiele(monkeypatch, *arguments):
    with monkeypatch.context() as patch:
        patch.setattr(planner, "_FEW_PATHS", 10**9)
        patch.setattr(planner, "_months", lambda *_, **__: None)
        found = valued(*arguments)
        return found.policies, found.std_error


@pytest.fixture(params=["by months", "each policy"])
def left_to_solver(request, monkeypatch):
    """Take one route whatever it costs, and count the policies that it hands back."""

    def months(thiele, paths, state, count=4):
        return PolicyMonths(thiele, in_first_period(thiele, paths), state, count)

    monkeypatch.setattr(planner, "_FEW_PATHS", 1)
    handed, solve = [], planner._by_solver
    monkeypatch.setattr(planner, "_months", months if request.param == "by months" else lambda *_, **__: None)
    monkeypatch.setattr(planner, "_by_solver", lambda *given: handed.append(len(given[1].state)) or solve(*given))
    return handed


@pytest.mark.parametrize(
    ("contract", "model", "interest", "frame"),
    [
        pytest.param(term(12), BY_ROW, CURVE, book(), id="select"),
        pytest.param(term(1), with_lapses(ULTIMATE), ODD_CURVE, book(), id="ultimate, lapses, odd maturities"),
        pytest.param(term(12), IMPROVED, CURVE, book(whole_ages=True), id="improved"),
        pytest.param(term(4), with_lapses(IMPROVED), -0.01, book(), id="improved from birthdays"),
        pytest.param(term(None), with_lapses(G82), CURVE, book(), id="continuous"),
        pytest.param(term(12), G82, 0.03, book(), id="law"),
        pytest.param(term(2), SELECT, CURVE, book(ages=(40, 42)), id="between rows"),
        pytest.param(MIXED, with_lapses(TABLE), CURVE, book(), id="every kind of payment"),
        pytest.param(MIXED, with_lapses(BY_ROW, "before"), CURVE, book(), id="lapses before anniversaries"),
        pytest.param(MIXED, with_lapses(BY_ROW, "after"), CURVE, book(), id="lapses after anniversaries"),
        pytest.param(term(12), RETIRING, CURVE, book(), id="exits on birthdays"),
        pytest.param(PENSION, TABLE, CURVE, book(ages=(88, 94)).drop(columns="term"), id="to the closing age"),
        pytest.param(PENSION, BY_ROW, 0.03, book(ages=(57, 60)).drop(columns="term"), id="to the end of a row"),
        pytest.param(term(4), AT_ONCE, CURVE, book(ages=(45, 46.9)), id="a certain death at once"),
        pytest.param(DECREASING, BY_ROW, lambda t: 0.04 - 0.02 * np.exp(-t / 5), book(), id="functions"),
    ],
)
def test_one_live_state(monkeypatch, left_to_solver, contract, model, interest, frame):
    found = valued(contract, model, frame, interest).policies
    assert sum(left_to_solver) == sum(frame.get("term", np.ones(1)) < 1e-9)
    exact, _ = by_thiele(monkeypatch, contract, model, frame, interest)
    assert found["reserve"].to_numpy() == approx(exact["reserve"].to_numpy(), rel=1e-7, abs=1e-8)
    assert found["variance"].to_numpy() == approx(exact["variance"].to_numpy(), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize(
    ("contract", "model", "interest"),
    [
        pytest.param(term(4), sj.Constant(40.0), CURVE, id="a fast rate"),
        pytest.param(term(4), sj.models.RateFunction(lambda age: 0.01 + 0.2 * (age > 50.377)), CURVE, id="rate"),
        pytest.param(term(4), BY_ROW, lambda t: 0.01 + 0.1 * (t > 1.377), id="interest"),
        pytest.param(sj.Contract(8, [sj.LumpSum("dead", lambda t: 1.0 + (t > 3.377))]), BY_ROW, CURVE, id="amount"),
    ],
)
def test_jumps_that_are_not_declared_go_to_the_solver(monkeypatch, left_to_solver, contract, model, interest):
    arguments = contract, model, book(20, ages=(45, 46.9)), interest
    found = valued(*arguments).policies
    assert sum(left_to_solver) > 5
    assert found["reserve"].to_numpy() == approx(by_thiele(monkeypatch, *arguments)[0]["reserve"].to_numpy(), rel=1e-7)


def with_states(frame, states):
    return frame.assign(state=np.resize(states, len(frame)))


ILL = ["active", "disabled", "dead"]
CRITICAL = sj.MarkovModel(
    {
        ("active", "disabled"): ONSET,
        ("active", "dead"): IMPROVED,
        ("active", "lapsed"): sj.models.AtYearEnd(LAPSES),
        ("disabled", "dead"): 2 * G82 + 0.1,
    }
)
RIDER = sj.Contract(
    8,
    [
        sj.LumpSum("disabled", 0.5, frequency=4, growth=0.03),
        sj.LumpSum("dead", [3, 2, 1]),
        sj.Annuity("disabled", 0.2, frequency=12, arrears=True, start=1.37),
        sj.Endowment("active"),
        sj.Endowment("disabled", [0.1, 0.2], at=[3, 4.6]),
    ],
    [sj.Annuity("active", frequency=12, stop=5)],
    [sj.Annuity(["active", "disabled"], 0.01, growth=0.05)],
)
COUPLE = sj.models.joint_model(TABLE, TABLE, age_difference=-3)
REVERSION = sj.Contract(
    None, [sj.Annuity(["alive, alive", "alive, dead"], frequency=4), sj.Annuity("dead, alive", 0.5, frequency=4)]
)


@pytest.mark.parametrize(
    ("contract", "model", "frame"),
    [
        pytest.param(
            cover(frequency=2), disability(0.3, BY_ROW), with_states(book(30, whole_ages=True), ILL), id="select"
        ),
        pytest.param(cover(frequency=12), disability(2.0, TABLE), with_states(book(18), ILL), id="recoveries"),
        pytest.param(cover(), disability(0.3), with_states(book(18), ILL), id="continuous"),
        pytest.param(RIDER, CRITICAL, with_states(book(18), ILL), id="every kind of payment"),
        pytest.param(REVERSION, COUPLE, book(6, ages=(90, 93)).drop(columns="term"), id="to the end of two tables"),
    ],
)
def test_several_live_states(monkeypatch, left_to_solver, contract, model, frame):
    found = valued(contract, model, frame, CURVE).policies
    means = sj.value_portfolio(contract, model, frame, interest=CURVE, year=2026.3, variance=False).policies
    assert sum(left_to_solver) <= 2 * sum(frame.get("term", np.ones(1)) < 1e-9)
    exact, _ = by_thiele(monkeypatch, contract, model, frame, CURVE)
    for ours, column in ((found, "reserve"), (means, "reserve"), (found, "variance")):
        assert ours[column].to_numpy() == approx(exact[column].to_numpy(), rel=1e-7, abs=1e-8)


def test_several_live_states_with_fast_recoveries(monkeypatch, left_to_solver):
    arguments = cover(frequency=2), disability(12.0, BY_ROW), with_states(book(6, whole_ages=True), ILL), CURVE
    found, (exact, _) = valued(*arguments).policies, by_thiele(monkeypatch, *arguments)
    for column in ("reserve", "variance"):
        assert found[column].to_numpy() == approx(exact[column].to_numpy(), rel=1e-7, abs=1e-9)


def test_the_standard_error_with_several_live_states(monkeypatch, left_to_solver, disability_fit):
    arguments = cover(frequency=12, endowment=0.3), disability_fit, with_states(book(18), ILL), CURVE
    assert valued(*arguments).std_error == approx(by_thiele(monkeypatch, *arguments)[1], rel=1e-4)


@pytest.mark.parametrize(
    ("contract", "model", "interest", "most_solved"),
    [
        pytest.param(term(12), SELECT, YieldCurve([0.06, 0.01, 0.04]), 0.5, id="one run a year"),
        pytest.param(
            term(12),
            sj.models.Improved(SELECT, SCALE, base_year=2015),
            YieldCurve([0.06, 0.01, 0.04]),
            0.7,
            id="New Year within a run",
        ),
        pytest.param(DECREASING, SELECT, 0.03, 0.5, id="payments that do not repeat"),
        pytest.param(term(12), BY_ROW, 0.2, 1.0, id="high rates"),
        pytest.param(term(4), BY_ROW, CURVE, 1.0, id="quarterly"),
        pytest.param(term(12), with_lapses(BY_ROW), ODD_CURVE, 1.0, id="a shock lapse"),
    ],
)
def test_most_months_of_a_large_book_are_interpolated(monkeypatch, contract, model, interest, most_solved):
    rng, shares, at_nodes = np.random.default_rng(0), [], planner._at_nodes
    monkeypatch.setattr(
        planner, "_at_nodes", lambda *given: shares.append(len(given[3]) / given[1].size) or at_nodes(*given)
    )
    frame = pd.DataFrame({"issue_age": rng.choice([45, 52], 6000), "duration": rng.uniform(0, 8, 6000), "premium": 0.1})
    means = sj.value_portfolio(contract, model, frame, interest=interest, year=2026.3, variance=False).policies.head(40)
    assert 0 < round(sum(shares), 9) <= most_solved
    found = valued(contract, model, frame, interest).policies.head(40)
    exact, _ = by_thiele(monkeypatch, contract, model, frame.head(40), interest)
    assert means["reserve"].to_numpy() == approx(exact["reserve"].to_numpy(), rel=1e-7, abs=1e-8)
    assert found["reserve"].to_numpy() == approx(exact["reserve"].to_numpy(), rel=1e-7, abs=1e-8)
    assert found["variance"].to_numpy() == approx(exact["variance"].to_numpy(), rel=1e-6, abs=1e-9)


def test_one_life_may_stop_in_any_month():
    months = np.arange(1, 121)
    frame = pd.DataFrame({"age": 50.3, "term": months / 12, "premium": 0.0})
    reserves = valued(term(12), sj.Constant(0.02), frame, CURVE).policies["reserve"].to_numpy()
    deaths = np.exp(-0.02 * (months - 1) / 12) * -np.expm1(-0.02 / 12)
    assert reserves == approx(np.cumsum(deaths * CURVE.discount(months / 12)), rel=1e-9)


def test_later_reserves_of_an_array_keep_the_curve_from_issue():
    ages, cover = np.linspace(41, 55, 60), sj.Contract(8, [sj.LumpSum("dead")], [sj.Annuity("alive", frequency=12)])
    found = ArrayValuation(cover, BY_ROW, age=ages, interest=CURVE).at(2.4)
    for place in (0, 31):
        alone = sj.value(cover, BY_ROW, ages[place], interest=CURVE).at(2.4)
        assert (found.mean[place], found.variance[place]) == approx((alone.mean, alone.variance), rel=1e-7)


def test_the_standard_error(monkeypatch, left_to_solver, fit):
    arguments = MIXED, with_lapses(sj.models.Improved(fit, SCALE, base_year=2015)), book(30), CURVE
    assert valued(*arguments).std_error == approx(by_thiele(monkeypatch, *arguments)[1], rel=1e-4)


@pytest.mark.parametrize(("size", "whole_ages"), [(4000, True), (8000, True), (8000, False)])
def test_the_error_of_a_large_book_on_a_fit_and_a_trend(fit, size, whole_ages):
    rng = np.random.default_rng(0)
    nation = pd.MultiIndex.from_product([range(40, 70), range(2010, 2025)], names=["age", "year"]).to_frame(False)
    drift = np.cumsum(rng.normal(-0.02, 0.03, 15))[nation["year"] - 2010]
    cells = nation.assign(events=rng.poisson(1e6 * np.exp(0.09 * nation["age"] - 10 + drift)), exposure=1e6)
    future = sj.fit_trend(sj.Cells(cells, ["age", "year"]), "lee_carter").project(to=2035)
    basis = sj.models.Improved(fit, future, base_year=2024)
    frame = book(size, ages=(45, 48), whole_ages=whole_ages).assign(term=lambda frame: 8 - frame["duration"])
    error = valued(term(12), basis, frame, CURVE).uncertainty
    assert error.sources.min() > 0.1 * error.std_error
    step = 0.01 * error._gradient / error.std_error
    assert error.std_error == approx((error._at(step) - error._at(-step)) / 0.02, rel=1e-4)


@pytest.mark.parametrize("basis", [IMPROVED, 1.2 * ULTIMATE + 0.001, sj.models.Improved(TABLE, SCALE, base_year=2015)])
def test_a_book_that_is_large_enough_for_three_nodes(monkeypatch, basis):
    found = valued(term(12), basis, frame := book(600, ages=(41, 45)), CURVE).policies.head(40)
    exact, _ = by_thiele(monkeypatch, term(12), basis, frame.head(40), CURVE)
    assert found["reserve"].to_numpy() == approx(exact["reserve"].to_numpy(), rel=1e-7, abs=1e-8)
    assert found["variance"].to_numpy() == approx(exact["variance"].to_numpy(), rel=1e-6, abs=1e-9)


def test_each_policy_agrees_with_its_own_valuation():
    frame = book(5000, ages=(45, 47)).assign(term=lambda frame: 8 - frame["duration"])
    for row in valued(term(12), BY_ROW, frame, 0.03).policies.head(7).itertuples():
        one = sj.value(term(12), BY_ROW, row.issue_age, interest=0.03, premium=row.premium / row.amount).at(
            row.duration
        )
        assert (row.reserve, row.variance) == approx((one.mean * row.amount, one.variance * row.amount**2), rel=1e-8)


@pytest.mark.parametrize("start", [0.25, 1, 2.5])
def test_dates_that_differ_only_by_rounding_are_paid_once(start):
    deferred = sj.Contract(8, [sj.Annuity("alive", frequency=12, start=start)], [sj.Annuity("alive", frequency=12)])
    paid = (np.exp(-0.02) / 1.03) ** (np.arange(96) / 12) / 12
    frame = pd.DataFrame({"age": np.linspace(40, 50, 100), "duration": 0, "premium": 0.5})
    reserves = valued(deferred, sj.Constant(0.02), frame, 0.03).policies["reserve"].to_numpy()
    assert reserves == approx(paid[round(12 * start) :].sum() - 0.5 * paid.sum(), rel=1e-9)


def test_the_number_of_threads_changes_nothing(monkeypatch):
    found = []
    for threads in "13":
        monkeypatch.setenv("SOJOURN_THREADS", threads)
        found.append(valued(term(12), IMPROVED, book(2000), CURVE).policies)
    assert found[0].equals(found[1])


def test_a_policy_off_the_table_is_named():
    frame = book(200)
    frame.loc[150, "issue_age"] = 30
    with pytest.raises(sj.DataError, match="row 151"):
        valued(term(12), BY_ROW, frame, CURVE)


@pytest.mark.parametrize("years", [1, 2])
def test_the_error_of_a_large_book_with_few_instalments_left(fit, years):
    rng, annuity = np.random.default_rng(0), sj.Contract(years, [sj.Annuity("alive", frequency=12)])
    frame = pd.DataFrame({"issue_age": rng.integers(60, 70, 6000), "duration": rng.uniform(0.85, 1, 6000)})
    error = valued(annuity, sj.models.Improved(fit, SCALE, base_year=2020), frame, CURVE).uncertainty
    step = 0.01 * error._gradient / error.std_error
    assert error.std_error == approx((error._at(step) - error._at(-step)) / 0.02, rel=1e-3)
