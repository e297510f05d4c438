"""Portfolios: the shared work against one policy at a time, the totals, and the reading of rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sojourn as sj
from sojourn.valuation import InterestChain, SurrenderValue, YieldCurve, sensitivity
from sojourn.valuation.portfolio import cohort_plans, planner
from sojourn.valuation.portfolio.cohorts import Cohort
from tests.valuation.bases import G82, SELECT, TABLE, cover, disability

CHAIN = InterestChain([0.01, 0.06], [[0, 0.3], [0.3, 0]], start=1)


def policies(size, *, issue_ages=(30, 60), longest=12.0, seed=0):
    """Fractional ages, durations and terms, with some that fall on a birthday, an anniversary or the end."""
    rng = np.random.default_rng(seed)
    issue_age, duration, term = rng.uniform(*issue_ages, size), rng.uniform(0, 4, size), rng.uniform(0, longest, size)
    duration[::5], term[1::7], issue_age[2::11] = duration[::5].round(), term[1::7].round(), np.floor(issue_age[2::11])
    term[3::4] = np.ceil(duration + term)[3::4] - duration[3::4]
    frame = pd.DataFrame({"age": issue_age + duration, "duration": duration, "term": term})
    state, amount = rng.choice(["active", "disabled", "dead"], size, p=[0.5, 0.45, 0.05]), rng.uniform(1, 9, size)
    return frame.assign(state=state, amount=amount, premium=amount * rng.uniform(0, 0.03, size))


def alone(contract, model, row, interest):
    contract = replace(contract, term=row.duration + row.term)
    valuation = sj.value(contract, model, row.age - row.duration, interest=interest, premium=row.premium / row.amount)
    return valuation.at(row.duration, row.state)


@pytest.fixture
def shared(monkeypatch):
    """Have even a small portfolio share its work once, and count the policies that cohorts then accept."""
    monkeypatch.setattr(planner, "_months", lambda *_, **__: None)
    accepted, solve, pays = [], Cohort.solve, cohort_plans._worth_sharing

    def counted(cohort, **options):
        in_age, in_time = solve(cohort, **options)
        accepted.append(np.count_nonzero(~(in_age | in_time)))
        return in_age, in_time

    monkeypatch.setattr(Cohort, "solve", counted)
    monkeypatch.setattr(
        cohort_plans, "_worth_sharing", lambda thiele, paths, *rest: len(paths) > 60 or pays(thiele, paths, *rest)
    )
    return accepted


STEPPED = replace(
    cover(), benefits=[sj.Annuity("disabled", lambda t: np.where(t < 3.004, 1.0, 2.0)), sj.LumpSum("dead")]
)
ARREARS = replace(
    cover(), benefits=[sj.Annuity("disabled", frequency=2, arrears=True, growth=0.02), sj.LumpSum("dead")]
)
PENSION = replace(cover(frequency=2), benefits=[sj.Annuity("disabled", frequency=4, arrears=True)])
SURRENDER = replace(cover(), benefits=[sj.Endowment("active"), SurrenderValue("dead", 0.5)])


@pytest.mark.filterwarnings("ignore:The reserve is negative")
@pytest.mark.parametrize(
    ("contract", "model", "interest", "options"),
    [
        pytest.param(cover(endowment=0.2), disability(), 0.045, {"longest": 30}, id="smooth"),
        pytest.param(
            cover(), disability(50, sj.Constant(0.001)), 0.045, {"issue_ages": (40, 41), "longest": 3}, id="stiff"
        ),
        pytest.param(cover(), disability(0.3, TABLE), 0.0, {"issue_ages": (85, 96)}, id="closing table"),
        pytest.param(cover(), disability(0.3, SELECT), 0.045, {"issue_ages": (40, 42)}, id="select"),
        pytest.param(cover(frequency=1, endowment=0.2), disability(), -0.01, {"issue_ages": (40, 44)}, id="yearly"),
        pytest.param(cover(frequency=1), disability(0.3, SELECT), 0.03, {"issue_ages": (40, 42)}, id="select, yearly"),
        pytest.param(ARREARS, disability(0.3, TABLE), 0.03, {"issue_ages": (40, 41), "longest": 6}, id="arrears"),
        pytest.param(STEPPED, disability(), 0.03, {"issue_ages": (40, 40)}, id="a jump that is not declared"),
        pytest.param(PENSION, disability(0.3, TABLE), 0.03, {"issue_ages": (15, 60), "longest": 2}, id="quarterly"),
        pytest.param(SURRENDER, disability(), 0.03, {}, id="surrender"),
        pytest.param(cover(), disability(), CHAIN, {}, id="chain"),
    ],
)
def test_shared_work_agrees_with_single_policies(shared, monkeypatch, contract, model, interest, options):
    frame = policies(200, **options)
    found = sj.value_portfolio(contract, model, frame, interest=interest).policies
    assert sum(shared) > 100
    monkeypatch.setattr(cohort_plans, "_worth_sharing", lambda *_: False)
    by_line = sj.value_portfolio(contract, model, frame, interest=interest).policies
    for column in ("reserve", "variance"):
        assert found[column].to_numpy() == approx(by_line[column].to_numpy(), rel=1e-7, abs=1e-9)
    for row in found.head(6).itertuples():
        one = alone(contract, model, row, interest)
        assert (row.reserve, row.variance) == approx((one.mean * row.amount, one.variance * row.amount**2), rel=1e-7)


def test_a_curve_and_the_calendar_count_from_now(shared):
    frame, curve = policies(200, issue_ages=(40, 41)), {1: 0.01, 5: 0.02, 20: 0.04}
    model = disability(mortality=sj.tables.RateTable([0.02, 0.01], {"year": [2020, 2030, 2100]}))
    found = sj.value_portfolio(cover(), model, frame, interest=curve, year=2026.5).policies
    for row in found.head(6).itertuples():
        one = sj.value(cover(row.term), model, row.age, interest=curve, year=2026.5, premium=row.premium / row.amount)
        assert row.reserve == approx(one.at(0, row.state).mean * row.amount, rel=1e-7)
    assert sum(shared) > 100


def test_a_curve_counts_from_now_and_instalments_from_issue():
    frame = pd.DataFrame({"age": 50.0, "duration": [2.25, 7.0], "term": 2.5})
    pension, curve = sj.Contract(None, [sj.Annuity("alive", frequency=1)]), YieldCurve([0.01, 0.05])
    dates = [0.75, 1.75], [0, 1, 2]
    expected = [curve.discount(times) @ TABLE.p(50, times) for times in dates]
    assert sj.value_portfolio(pension, TABLE, frame, interest=curve).policies["reserve"].tolist() == approx(expected)


@pytest.mark.parametrize("basis", [G82, TABLE])
def test_policies_for_life(basis):
    pension = sj.Contract(None, [sj.Annuity("alive", frequency=1)])
    frame = pd.DataFrame({"age": [65.2, 80, 99.5, 70], "term": [np.nan, np.inf, np.nan, 5]})
    expected = [
        sj.value(replace(pension, term=term), basis, age, interest=0.03).premium
        for age, term in zip(frame["age"], [None, None, None, 5], strict=True)
    ]
    assert sj.value_portfolio(pension, basis, frame, interest=0.03).policies["reserve"].tolist() == approx(expected)


def test_an_amount_scales_benefits_and_not_expenses():
    contract = sj.Contract(10, [sj.Endowment("alive")], [sj.Annuity("alive")], [sj.Annuity("alive", 3)])
    frame = pd.DataFrame({"duration": [4.0], "amount": 100, "premium": 5}, index=["A7"])
    book = sj.value_portfolio(contract, sj.Constant(0), frame, interest=0)
    assert book.policies.loc["A7", "reserve"] == approx(100 + 6 * (3 - 5))
    assert "no term column" in repr(book)
    assert "reserve" not in frame


def test_only_the_process_variance_diversifies(disability_fit):
    frame = policies(5)
    one, many = (sj.value_portfolio(cover(), disability_fit, pd.concat([frame] * n), interest=0.03) for n in (1, 100))
    assert (many.mean, many.std_dev, many.std_error) == approx((100 * one.mean, 10 * one.std_dev, 100 * one.std_error))
    expected = [alone(cover(), disability_fit, row, 0.03).std_error * row.amount for row in frame.itertuples()]
    assert one.std_errors().tolist() == approx(expected, rel=1e-6)
    assert np.ptp(one.interval()) == approx(2 * 1.96 * one.std_error, rel=0.05)
    assert one.to_frame().columns.tolist() == ["policies", "reserve", "variance", "std_dev", "std_error"]


@pytest.mark.parametrize("frequency", [None, 1])
def test_the_error_of_shared_work(shared, monkeypatch, disability_fit, frequency):
    frame, contract = policies(200, issue_ages=(40, 44)), cover(frequency=frequency)
    book = sj.value_portfolio(contract, disability_fit, frame, interest=0.03)
    found = book.std_error
    monkeypatch.setattr(sensitivity, "_MOST_POINTS", 10**9)
    unpooled = sj.value_portfolio(contract, disability_fit, frame, interest=0.03).std_error
    monkeypatch.setattr(cohort_plans, "_worth_sharing", lambda *_: False)
    assert unpooled == approx(sj.value_portfolio(contract, disability_fit, frame, interest=0.03).std_error, rel=1e-6)
    assert found == approx(unpooled, rel=1e-4)
    assert sum(shared) > 300


def test_errors_of_many_policies_come_from_differences(fit):
    frame = pd.DataFrame({"age": np.linspace(40, 70, 2500), "term": 10})
    contract = sj.Contract(10, [sj.LumpSum("dead")])
    errors = sj.value_portfolio(contract, fit, frame, interest=0.03).std_errors()
    assert errors.iloc[-1] == approx(sj.value(contract, fit, 70, interest=0.03).premium_std_error, rel=1e-5)


def test_rating_factors_come_from_the_columns():
    lives = sj.datasets.lives(3000).assign(sex=["F", "M"] * 1500)
    fit = sj.fit(sj.Gompertz(), sj.read_spells(lives, entry="entry", exit="exit", event="died"), factors="sex")
    contract, frame = sj.Contract(10, [sj.LumpSum("dead")]), pd.DataFrame({"age": 60, "Sex": ["M", "f", "M"]})
    book = sj.value_portfolio(contract, fit, frame, interest=0.03)
    single = [sj.value(contract, fit.given(sex=sex), 60, interest=0.03).at(0) for sex in "MFM"]
    assert book.policies["reserve"].tolist() == approx([one.mean for one in single])
    assert book.std_error == approx(np.linalg.norm(sum(one.uncertainty._gradient for one in single)))
    with pytest.raises(sj.DataError, match="row 2.*'X'"):
        sj.value_portfolio(contract, fit, frame.assign(Sex=["M", "X", "F"]), interest=0.03)
    with pytest.raises(sj.DataError, match="sex"):
        sj.value_portfolio(contract, fit, frame[["age"]], interest=0.03)
    with pytest.raises(sj.ModelError, match="given"):
        sj.value(contract, fit, 60, interest=0.03)


def test_variances_do_not_add_under_an_interest_chain():
    book = sj.value_portfolio(cover(), disability(), policies(3), interest=CHAIN)
    assert "not independent" in repr(book)
    with pytest.raises(sj.ModelError, match="not independent"):
        _ = book.variance


def test_a_policy_file(tmp_path):
    path = tmp_path / "book.csv"
    path.write_text("Policy;Age;Term;State;Sum\n007;40,5;10;Active;1000\n008;50;5,25; disabled;2000\n")
    book = sj.value_portfolio(cover(), disability(), path, interest=0.03, columns={"amount": "Sum"})
    frame = pd.DataFrame({"age": [40.5, 50], "term": [10, 5.25], "state": ["active", "disabled"], "amount": [1e3, 2e3]})
    assert book.mean == approx(sj.value_portfolio(cover(), disability(), frame, interest=0.03).mean)
    assert book.policies["Policy"].tolist() == ["007", "008"]
    assert any("no premiums are due" in note for note in book.notes)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("state", "retired", "unknown state"),
        ("state", None, "unknown state"),
        ("term", -1, "term is negative"),
        ("term", np.nan, "term is missing"),
        ("age", "old", "age is not a number"),
        ("age", 101, "outside the table"),
        ("age", 12, "no rate at age 12"),
        ("amount", np.inf, "amount is not a number"),
        ("premium", np.nan, "premium is missing"),
        ("duration", 70, "greater than age"),
    ],
)
def test_a_bad_row_is_refused_with_its_number(column, value, message):
    frame = policies(400).assign(state="active").astype({column: object})
    frame.loc[321, column] = value
    with pytest.raises(sj.DataError, match=message) as refusal:
        sj.value_portfolio(cover(), disability(mortality=TABLE), frame, interest=0.03)
    assert refusal.value.row == 322


def test_a_term_that_runs_off_an_open_table_and_an_empty_book():
    table, contract = sj.LifeTable([0.1] * 10, 40), sj.Contract(None, [sj.LumpSum("dead")])
    for last in (9, np.nan):
        with pytest.raises(sj.DataError, match="row 2.*no rate at age 50"):
            sj.value_portfolio(contract, table, pd.DataFrame({"age": [40, 42], "term": [10, last]}), interest=0.03)
    with pytest.raises(sj.DataError, match="no policies"):
        sj.value_portfolio(contract, table, pd.DataFrame({"age": []}), interest=0.03)


def test_a_refusal_suggests_no_option_that_a_portfolio_lacks():
    with pytest.raises(sj.DataError, match=r"row 2.*term is negative \(term = -1\)$"):
        sj.value_portfolio(cover(), disability(), pd.DataFrame({"age": 40, "term": [5, -1]}), interest=0.03)


def test_annuitants_for_life_on_a_law_are_followed_to_the_end():
    ages, years = np.array([0, 39, 40, 59.99, 60, 64.5, 99, 110, 129]), np.arange(150)
    pension = sj.Contract(None, [sj.Annuity("alive", frequency=1)])
    book = sj.value_portfolio(pension, G82, pd.DataFrame({"age": ages}), interest=-0.02)
    assert book.policies["reserve"].to_numpy() == approx(G82.survival(ages[:, None], years) @ 0.98**-years, rel=1e-10)


@pytest.mark.parametrize("select", [False, True])
@pytest.mark.parametrize("basis", ["last", "nearest"])
@pytest.mark.parametrize("beside", [sj.Constant(0.03), sj.Gompertz(beta=1e-4, gamma=0.08)])
def test_policies_on_one_row_of_a_table_keep_their_own_values(select, basis, beside):
    rates = pd.Series(np.append(np.linspace(0.01, 0.2, 30), 1), range(40, 71))
    table = sj.LifeTable(rates, age_basis=basis, age_meaning="issue")
    if select:
        early = pd.DataFrame({year: rates.shift(-year).loc[40:60] * 0.6 for year in range(2)})
        table = sj.SelectTable(early, table, age_basis=basis, age_meaning="issue")
    model = sj.MarkovModel({("alive", "dead"): table, ("alive", "lapsed"): beside})
    rng = np.random.default_rng(0)
    book = pd.DataFrame({"issue_age": rng.uniform(45, 55, 600), "duration": rng.uniform(0, 5, 600)})
    book["term"] = rng.uniform(1, 30, 600)  # some reach the closing age
    benefits = [sj.Annuity("alive", frequency=1), sj.LumpSum("dead", 5)]
    found = sj.value_portfolio(sj.Contract(30, benefits), model, book, interest=0.03).policies
    for row in found.head(8).itertuples():
        one = sj.value(sj.Contract(row.duration + row.term, benefits), model, row.issue_age, interest=0.03)
        reserve = one.at(row.duration)
        assert [row.reserve, row.variance] == pytest.approx([reserve.mean, reserve.variance], rel=1e-7)
