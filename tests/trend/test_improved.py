import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import sojourn as sj
from sojourn.models import Improved, Multiple
from sojourn.tables import ImprovementScale
from tests.trend.populations import annuity, cells_of, force, frame, population

LAW = sj.Gompertz(0.01 * np.exp(-6), 0.1)
SCALE = ImprovementScale(
    pd.DataFrame(np.outer(np.linspace(0.03, 0, 41), [1, 0.5, 0.8]), range(60, 101), [2020, 2021, 2022])
)


@pytest.fixture(scope="module")
def steady():
    return sj.fit_trend(population(None)).project()


@pytest.fixture(scope="module")
def scheme():
    """A small portfolio with 80% of the population's mortality."""
    table = frame(5, years=np.arange(2010, 2020), exposure=800.0, volatility=0.0)
    return cells_of(table.assign(exposure=1000.0))


@pytest.mark.parametrize("fractional", ["uniform", "constant"])
def test_a_scale_multiplies_q(fractional):
    table = sj.LifeTable.from_basis(LAW, 55, 110, fractional=fractional)
    basis, cohort = Improved(table, SCALE, base_year=2021), SCALE.cohort(table, 1965, base_year=2021)
    years = np.array([1, 20, 55, 56, np.inf])
    np.testing.assert_allclose(basis.survival(55, years, year=2020), cohort.p(55, years), 1e-10)
    assert annuity(basis, 55).premium == pytest.approx(annuity(cohort, 55).premium, 1e-9)


def test_a_scale_by_age_alone_runs_both_ways():
    basis = Improved(sj.Constant(0.1), ImprovementScale([0.02]), base_year=2020)
    q = 1 - basis.survival(40, 1, year=np.array([1990, 2020, 2100]))
    np.testing.assert_allclose(q, -np.expm1(-0.1) * 0.98 ** np.array([-30, 0, 80]))


def test_a_projection_multiplies_the_force_and_lends_its_youngest_age_to_younger_ones(future):
    basis = Improved(LAW, future, base_year=2024)
    for age, row in ((70.3, 70), (30.0, 60), (125.0, 120)):
        ratio = future.rates.loc[row, 2040] / future.rates.loc[row, 2024]
        assert basis.rate(age, year=2040.9) == pytest.approx(LAW.rate(age) * ratio)


def test_the_integral_is_that_of_the_rate(future):
    select = sj.SelectTable.from_basis(sj.models.Select(LAW, 2, 0.7), range(60, 70), 2)
    for base, trend in ((LAW, future), (LAW, SCALE), (select, SCALE)):
        basis = Improved(base, trend, base_year=2020)
        expected, _ = quad(
            lambda t, basis=basis: basis.rate(65.25 + t, duration=0.25 + t, year=2021.5 + t),
            0,
            3,
            points=np.arange(1, 12) / 4,
        )
        assert basis.integral(65.25, 68.25, duration=0.25, year=2021.5) == pytest.approx(expected, 1e-9)


def test_a_projections_own_table_moved_by_it_is_the_projection(cohort_future):
    direct = annuity(cohort_future, term=55)
    for basis, year in ((cohort_future.period(2005), 2005), (cohort_future, 2030)):
        moved = annuity(Improved(basis, cohort_future, base_year=year), term=55)
        assert (moved.premium, moved.premium_std_error) == pytest.approx((direct.premium, direct.premium_std_error))


def test_the_errors_of_the_table_and_of_the_trend_add_in_squares(scheme, future):
    table = sj.graduate(scheme.regroup("age"))

    def error(basis, trend):
        return annuity(Improved(basis, trend, base_year=2015)).premium_std_error

    parts = error(table, future.scale), error(table.table, future)
    assert min(parts) > 0.03
    assert error(table, future) == pytest.approx(np.hypot(*parts), 0.01)


def test_there_is_no_trend_error_in_a_future_base_year(future):
    cover = sj.Contract(benefits=[sj.LumpSum(("alive", "dead"), 1000)], term=1)
    errors = [
        sj.value(cover, Improved(LAW, future, base_year=2030), 70, year=year, interest=0.0).premium_std_error
        for year in (2030, 2031)
    ]
    assert errors[0] == 0
    assert errors[1] > 0.1


def test_the_trends_error_does_not_fall_with_the_size_of_a_book(future):
    basis, pension = Improved(LAW, future, base_year=2019), annuity(future).contract
    book = sj.value_portfolio(pension, basis, pd.DataFrame({"age": [65] * 100}), year=2020, interest=0.03)
    one = annuity(basis)
    assert (book.std_error, book.std_dev) == pytest.approx((100 * one.premium_std_error, 10 * one.at().std_dev), 1e-4)


@pytest.mark.parametrize(("age_basis", "lead"), [("last", 0.0), ("nearest", 0.5), ("next", 1.0)])
def test_the_table_keeps_its_ages_and_the_trend_is_read_at_exact_age(age_basis, lead):
    table = sj.LifeTable.from_basis(LAW, 50, age_basis=age_basis, age_meaning="attained")
    (basis,) = sj.MarkovModel({("alive", "dead"): Improved(table, SCALE, base_year=2019)})._exact._arrows.values()
    assert 1 - basis.survival(70 - lead, 1, year=2019) == pytest.approx(table.q(70))
    expected = annuity(Improved(LAW, SCALE, base_year=2019)).premium
    assert annuity(Improved(table, SCALE, base_year=2019)).premium == pytest.approx(expected, 5e-4)


def test_a_small_portfolio_borrows_the_trend_by_any_route(scheme, steady):
    standard = Improved(LAW, steady, base_year=1990)
    expected = (
        scheme.to_frame().eval("exposure") * force(*(scheme.to_frame()[["age", "year"]] + [0.5, 0]).T.values)
    ).sum()
    ratio = sj.actual_to_expected(scheme, standard).total["ratio"]
    assert ratio == pytest.approx(scheme.events / expected, 1e-3)
    multiple = sj.fit(Multiple(standard), scheme)
    assert multiple.params["factor"] == pytest.approx(ratio, 1e-4)
    law = sj.fit(Improved(sj.Gompertz(), steady, base_year=2015), scheme)
    routes = multiple, law, sj.graduate(scheme, standard=standard)
    values = [annuity(Improved(route, steady, base_year=2015), term=20).premium for route in routes]
    assert values == pytest.approx([annuity(0.8 * standard, term=20).premium] * 3, 5e-3)
    assert annuity(Improved(routes[2], steady, base_year=2015)).premium > values[2]


def test_a_fit_on_a_projection_keeps_the_trends_error(scheme, future):
    for family in (Multiple(future), Improved(sj.Gompertz(), future, base_year=2015)):
        fit = sj.fit(family, scheme)
        direct, moved = annuity(fit), annuity(Improved(fit, future, base_year=2015))
        assert direct.premium_std_error == pytest.approx(moved.premium_std_error, 1e-4)
        assert direct.model._trend_axes.sum() == future._error_size


def test_a_law_is_fitted_under_a_scale():
    scale, table = ImprovementScale([0.02]), frame(None, ages=np.arange(60, 95))
    truth = Improved(LAW, scale, base_year=2019)
    table["events"] = table.exposure * truth.rate(table.age + 0.5, year=table.year + 0.5)
    fit = sj.fit(Improved(sj.Gompertz(), scale, base_year=2019), cells_of(table))
    assert fit.params.tolist() == pytest.approx([0.01 * np.exp(-6), 0.1], 1e-4)


def test_rating_factors_pass_through(future):
    table = frame(None, years=[2019])
    cells = cells_of(pd.concat([table.assign(sex="M"), table.assign(sex="F", events=0.6 * table.events)]))
    fit = sj.fit(sj.Gompertz(), cells, factors=["sex"])
    basis = Improved(fit, future, base_year=2019)
    assert (basis.factors, basis.given(Sex="F").factors) == (("sex",), ())
    one, other = annuity(basis.given(sex="F")), annuity(Improved(fit.given(sex="F"), future, base_year=2019))
    assert (one.premium, one.premium_std_error) == (other.premium, other.premium_std_error)
    book = sj.value_portfolio(one.contract, basis, pd.DataFrame({"age": [65], "sex": ["F"]}), year=2020, interest=0.03)
    assert (book.mean, book.std_error) == pytest.approx((one.premium, one.premium_std_error), 1e-4)
    with pytest.raises(sj.ModelError, match="choose levels"):
        annuity(basis)
    with pytest.raises(sj.ModelError, match="unknown rating factor 'smoker'"):
        basis.given(smoker="N")


def test_what_cannot_be_improved_says_why(trend, future):
    with pytest.raises(sj.ModelError, match=r"project it first"):
        Improved(LAW, trend, base_year=2019)
    with pytest.raises(sj.ModelError, match="base_year must be"):
        Improved(LAW, future, base_year=1980)
    with pytest.raises(sj.ModelError, match="the year 2000 is needed"):
        Improved(LAW, SCALE, base_year=2020).rate(70, year=2000)
    with pytest.raises(sj.ModelError, match="give year"):
        annuity(Improved(LAW, future, base_year=2019), year=None)
