"""One policy has one value, however its age is written and whichever function values it."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sojourn as sj
from sojourn import contingencies as lc
from sojourn.valuation import project, value_inflow
from tests.valuation.bases import G82, SELECT

COVER = sj.Contract(20, [sj.LumpSum("dead", 1e5)], [sj.Annuity("alive")])
YEARLY = sj.Contract(20, [sj.LumpSum("dead", 1e5, frequency=1)], [sj.Annuity("alive", frequency=1)])
MONTHLY = sj.Contract(20, [sj.LumpSum("dead", 1e5)], [sj.Annuity("alive", frequency=12)])
BASES = ["last", "nearest", "next"]


def select(basis="last"):
    return sj.SelectTable(SELECT.select, SELECT.ultimate, age_basis=basis)


def valued(basis, contract=COVER, **columns):
    return sj.value_portfolio(contract, basis, pd.DataFrame(columns).assign(premium=500), interest=0.03)


def reserves(basis, contract=COVER, **columns):
    return valued(basis, contract, **columns).policies["reserve"].to_numpy()


def in_force(size=300):
    """Whole ages at issue, and durations in whole months."""
    rng = np.random.default_rng(0)
    return rng.integers(44, 47, size).astype(float), rng.integers(0, 96, size) / 12


@pytest.mark.parametrize(
    ("basis", "age", "row"),
    [("last", 45.999, 45), ("nearest", 45.6, 46), ("nearest", 45.499, 45), ("next", 45.2, 46), ("next", 45, 45)],
)
def test_every_function_reads_the_row_of_the_age_at_issue(basis, age, row):
    table, years = select(basis), np.arange(20)
    alive = np.cumprod(np.append(1, 1 - table.q(row, years)))
    due, claims = alive[:-1] @ 1.03**-years, -np.diff(alive) @ 1.03 ** -(years + 1)
    premium = 1e5 * claims / due
    assert sj.value(YEARLY, table, age, interest=0.03).premium == approx(premium)
    assert lc.premium(table, age, interest=0.03, term=20, amount=1e5).value == approx(premium)
    assert reserves(table, YEARLY, age=[age]) == approx((premium - 500) * due)
    assert project(table, 1, years=20, age=age).mean["alive"] == approx(alive[-1])
    assert lc.survival(lc.joint_life(G82, table), (50.3, age), 20).value == approx(G82.survival(50.3, 20) * alive[-1])
    retiring = lc.pension(table, age, interest=0, benefits={"retirement": 1}, retirement_age=60)
    assert retiring.total.value == approx(table.p(row, 0, 60 - age))
    inflow = value_inflow(YEARLY, table, 10, years=1, interest=0.03, entry_age=age, run_off=True)
    assert inflow.mean == approx(10 * 1e5 * claims * 0.03 / 1.03 / np.log(1.03))
    draws = [sj.value(YEARLY, table, at, interest=0.03).simulate(300) for at in (age, row)]
    assert draws[0] == approx(draws[1], abs=1e-4)
    totals = [lc.insurance(table, at, interest=0.03, term=20).total(5).quantile(0.99) for at in (age, row)]
    assert totals[0] == approx(totals[1])


def test_an_exact_age_finds_its_row_in_a_published_table(reference_data):
    table = sj.read_table(reference_data / "tables/t3265.xml")
    exact, whole = (sj.value(COVER, table, age, interest=0.035).premium for age in (45.6, 46))
    assert exact == approx(whole, rel=1e-6)
    unrounded, rounded = reserves(table, age=[45 + 16 / 3, 50.33], duration=16 / 3)
    assert rounded == approx(unrounded, rel=1e-9)


def test_a_graduations_error_follows_the_row():
    frame = pd.MultiIndex.from_product([range(40, 52), range(22)], names=["x", "t"]).to_frame(index=False)
    frame = frame.assign(E=1e4, D=np.round(1e4 * G82.rate(frame.x + frame.t + 1.0)))
    cells = sj.read_cells(frame, events="D", exposure="E", issue_age="x", duration="t", age_basis="last")
    premiums = lc.premium(sj.graduate(cells, 2), [45, 45.8], interest=0.03, term=20)
    assert premiums.std_error[1] == approx(premiums.std_error[0]) != 0
    assert premiums.interval().upper[1] == approx(premiums.interval().upper[0])


@pytest.mark.parametrize(("basis", "words"), [(G82, "exact ages"), (select("nearest"), "nearest birthday at issue")])
def test_every_valuation_says_how_it_read_age(basis, words):
    one = sj.value(COVER, basis, 45, interest=0.03)
    printed = [
        one,
        valued(basis, age=[45]),
        project(basis, 1, years=1, age=45),
        value_inflow(COVER, basis, 1, years=1, interest=0.03, entry_age=45),
        2 * lc.annuity(basis, [45, 50], interest=0.03, term=5),
        lc.pension(basis, 45, interest=0.03, benefits={"dead": 1}, retirement_age=47),
    ]
    assert all(words in str(result) and words in " ".join(result.conventions) for result in printed)
    assert one.at(1).conventions == one.conventions and not one.notes


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("decimals", [1, 2, 3, 4])
def test_rounding_keeps_each_policy_in_its_row(basis, decimals):
    (issue_age, duration), table = in_force(), select(basis)
    age, rounded = (issue_age + duration).round(decimals), duration.round(decimals)
    book = valued(table, age=age, duration=duration)
    assert book.policies["reserve"].to_numpy() == approx(reserves(table, issue_age=issue_age, duration=duration))
    assert any("within rounding of a whole age at issue" in note for note in book.notes)
    expected = reserves(table, issue_age=issue_age, duration=rounded)
    assert reserves(table, age=issue_age + duration, duration=rounded) == approx(expected)
    assert reserves(table, age=age, duration=rounded) == approx(expected)


@pytest.mark.parametrize("basis", BASES)
def test_a_file_may_mix_rounded_ages_with_exact_ones(basis):
    for duration in (16 / 3, 17 / 3):
        age = [
            45 + duration,
            *(round(45 + duration, digits) for digits in (1, 2, 4)),
            round((45 + duration) * 365.25) / 365.25,
        ]
        expected = reserves(select(basis), issue_age=[45] * 5, duration=duration)
        assert reserves(select(basis), age=age, duration=duration) == approx(expected)
        assert reserves(select(basis), age=age, issue_age=45, duration=duration) == approx(expected)


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("written", [lambda years: years, lambda years: years.round(3), np.float32])
def test_ages_from_days_keep_their_rows(basis, written):
    rng, now = np.random.default_rng(1), pd.Timestamp("2024-12-31")
    issue_age, issued = rng.integers(44, 47, 200), now - pd.to_timedelta(rng.integers(1, 3000, 200), "D")
    born = pd.DatetimeIndex(
        [day - pd.DateOffset(years=int(years)) for day, years in zip(issued, issue_age, strict=True)]
    )
    age, duration = (written((now - dates).days.to_numpy() / 365.25) for dates in (born, issued))
    expected = reserves(select(basis), issue_age=issue_age, duration=duration)
    assert reserves(select(basis), age=age, duration=duration) == approx(expected)


@pytest.mark.parametrize("basis", BASES)
def test_rounding_does_not_bias_ages_at_issue_that_are_truly_fractional(basis):
    issue_age, table = np.linspace(40.0025, 49.9975, 2000), select(basis)
    true = valued(table, age=issue_age + 2, duration=2.0)
    for decimals in (1, 2):  # each edge has as many on either side
        book = valued(table, age=(issue_age + 2).round(decimals), duration=2.0)
        assert (book.mean, book.variance) == approx((true.mean, true.variance), rel=1e-9)
        assert len(book.policies) == len(book.std_errors()) == 2000 and any("two rows" in note for note in book.notes)


def test_rounded_durations_do_not_bias_the_premiums_still_due():
    for duration in (np.linspace(0.0025, 9.9975, 2000), np.arange(1200) % 120 / 12):
        true = valued(G82, YEARLY, issue_age=45, duration=duration).mean
        # To take the premium as still due at every duration that rounds to a whole year would cost 4e-3.
        assert valued(G82, YEARLY, issue_age=45, duration=duration.round(1)).mean == approx(true, rel=4e-4)


def test_model_points_on_the_edge_of_a_row_stay_as_they_are():
    issue_age = np.repeat(np.arange(40.5, 50), 20)
    expected = reserves(select("nearest"), issue_age=issue_age + 0.5, duration=2.0)
    assert reserves(select("nearest"), age=issue_age + 2, duration=2.0) == approx(expected)


@pytest.mark.parametrize("decimals", [2, 4])
def test_rounding_neither_gains_nor_loses_an_instalment(decimals):
    issue_age, duration = in_force()
    expected = reserves(G82, MONTHLY, issue_age=issue_age, duration=duration)
    rounded = {"duration": duration.round(decimals), "term": (20 - duration).round(decimals)}
    assert reserves(G82, MONTHLY, issue_age=issue_age, **rounded) == approx(expected)
    yearly = reserves(G82, YEARLY, issue_age=issue_age, duration=duration, term=rounded["term"])
    assert yearly == approx(reserves(G82, YEARLY, issue_age=issue_age, duration=duration))


@pytest.mark.parametrize("basis", [G82, select("last"), select("nearest")])
def test_whole_ages_beside_fractional_durations_count_completed_years(basis):
    issue_age, duration = in_force()
    expected, age = reserves(basis, issue_age=issue_age, duration=duration), issue_age + np.floor(duration)
    with pytest.warns(sj.SojournWarning, match="completed years.*issue_age"):
        assert reserves(basis, age=age, duration=duration) == approx(expected)
    assert reserves(basis, age=age, issue_age=issue_age, duration=duration) == approx(expected)


def test_one_policy_reads_its_age_as_a_portfolio_does():
    table, options = select(), {"interest": 0.03, "duration": 1.25}
    right = sj.value(COVER, table, issue_age=45, **options).premium
    assert sj.value(COVER, table, 46.25, **options).premium == approx(right)
    assert sj.value(COVER, table, 46.2, **options).premium == approx(right)
    assert sj.value(COVER, table, 46, issue_age=45, **options).premium == approx(right)
    with pytest.warns(sj.SojournWarning, match="issue_age"):
        assert sj.value(COVER, table, 46, **options).premium == approx(right)
    with pytest.warns(sj.SojournWarning, match="issue_age"):
        assert lc.survival(table, 46, 3, duration=1.25).value == approx(table.p(45, 1.25, 3))
    with pytest.warns(sj.SojournWarning, match="issue_age"):
        assert project(table, 1, years=3, age=46, duration=1.25).mean["alive"] == approx(table.p(45, 1.25, 3))
    with pytest.raises(sj.ModelError, match="age 48 is not issue_age 45 plus duration 1.25"):
        sj.value(COVER, table, 48, issue_age=45, **options)


def test_no_warning_where_both_readings_meet_the_same_rates():
    table = select("nearest")
    assert lc.survival(table, 46, 3, duration=1.25).value == approx(table.p(45, 1.25, 3))
    issue_age, duration = in_force()
    expected = reserves(select("next"), issue_age=issue_age, duration=duration)
    assert reserves(select("next"), age=issue_age + np.floor(duration), duration=duration) == approx(expected)
    assert lc.survival(G82, 46, 3, duration=1.25).value == approx(G82.survival(46, 3))


def test_a_deferred_pension_starts_at_its_exact_age():
    benefit, service = lc.Benefit(annuity=select(), starts=65), sj.Constant(0.1)
    found = lc.pension(service, 59, interest=0, benefits={"dead": benefit}, retirement_age=60, timing="mid_year")
    assert found.total.value == approx(-np.expm1(-0.1) * select().p(59, 0, np.arange(5.5, 42)).sum())


def test_exits_at_mid_year_draw_their_pensions_from_both_rows():
    table, options = select("nearest"), {"interest": 0, "retirement_age": 60, "timing": "mid_year"}
    found = lc.pension(sj.Constant(0.1), 59, benefits={"dead": lc.Benefit(annuity=table)}, **options)
    assert found.total.value == approx(-np.expm1(-0.1) * lc.annuity(table, [59, 60], interest=0).value.mean())


def test_a_reserve_stays_on_the_row_of_its_issue():
    table = select("next")
    held = lc.reserve(table, 45, [0.5, 1.75], interest=0.03, term=20, amount=1e5, premium=500)
    assert held.value == approx(reserves(table, YEARLY, issue_age=45, duration=[0.5, 1.75]))


def test_ages_that_cannot_be_reconciled_are_refused():
    with pytest.raises(sj.DataError, match="row 2.*age is not issue_age plus duration"):
        valued(select(), age=[50.33, 50.5], issue_age=45, duration=16 / 3)
    with pytest.raises(sj.DataError, match="row 1.*age is not issue_age plus duration"):
        valued(select(), age=[50, 50], issue_age=45, duration=[6, 5])
    issue_age, duration = in_force()
    mixed = issue_age + np.where(np.arange(300) < 240, np.floor(duration), duration)
    with pytest.raises(sj.ModelError, match="not clear whether they are exact.*issue_age"):
        valued(select(), age=mixed, duration=duration)


def test_two_ages_give_the_duration():
    assert reserves(select(), age=[46.25], issue_age=45) == approx(reserves(select(), issue_age=[45], duration=1.25))


def test_codes_that_look_like_one_number_stay_apart(tmp_path):
    frame = pd.DataFrame({"plan": ["4.1", "4.10", "other"], "age": 50, "years": 1000.0, "deaths": [10, 40, 20]})
    cells = sj.read_cells(frame, events="deaths", exposure="years", age="age", factors=["plan"])
    fit, cover = sj.fit(sj.Constant(), cells, factors="plan"), sj.Contract(1, [sj.LumpSum("dead")])
    for plans, rates in ((["4.10", "4.1"], [0.04, 0.01]), (["4.10"], [0.04])):
        (tmp_path / "book.csv").write_text("\n".join(["plan,amount", *(f"{plan},1" for plan in plans)]))
        for source in (tmp_path / "book.csv", pd.DataFrame({"plan": plans})):
            found = sj.value_portfolio(cover, fit, source, interest=0).policies
            assert found["reserve"].tolist() == approx(-np.expm1(-np.array(rates)))
            assert found["plan"].tolist() == plans


def test_time_scales_in_a_formula_run_with_each_policy():
    axes = {"x": range(40, 46), "t": range(4), "year": range(2010, 2014)}
    frame = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False).assign(E=1e5)
    frame["D"] = 1e3 * np.where(frame.x >= 43, 2, 1) * np.where(frame.t < 1, 0.5, 1) * 0.9 ** (frame.year - 2009.5)
    cells = sj.read_cells(frame, events="D", exposure="E", issue_age="x", duration="t", year="year")
    fit = sj.fit(sj.Constant(), cells, factors="I(issue_age >= 43) + I(duration < 1) + I(year - 2010)")
    before, after = 0.01 * np.diff(0.9 ** np.array([10, 10.5, 11.5])) / np.log(0.9)
    survival = np.exp(-np.array([1, 2]) * (0.5 * before + after))
    contract, now = sj.Contract(2, [sj.Endowment("alive")]), {"interest": 0, "year": 2020}
    for ages in ({"issue_age": [42, 43]}, {"age": [42.5, 43.5]}):
        book = sj.value_portfolio(contract, fit, pd.DataFrame(ages).assign(duration=0.5), **now)
        assert book.policies["reserve"].to_numpy() == approx(survival, rel=1e-5)
    life = {"duration": 0.5, "year": 2020}
    assert lc.survival(fit, [42.5, 43.5], 1.5, **life).value == approx(survival, rel=1e-5)
    assert project(fit, 1, years=1.5, age=43.5, **life).mean["alive"] == approx(survival[1], rel=1e-5)
