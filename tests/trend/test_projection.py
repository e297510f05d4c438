import numpy as np
import pytest
from statsmodels.tsa.arima.model import ARIMA

import sojourn as sj
from sojourn.tables import ImprovementScale
from sojourn.trend.time_series import CohortSeries
from tests.trend.populations import MODELS, annuity, cells_of, force, frame, population


def log_errors(projection):
    return projection.to_frame().set_index(["age", "year"]).eval("std_error / rate")


@pytest.mark.parametrize("model", MODELS)
def test_every_model_carries_a_steady_trend_on(model):
    future = sj.fit_trend(population(None), model).project(to=2030)
    assert future.rate([60.5, 84.5], year=2100) == pytest.approx(force(np.array([60.5, 84.5]), 2100), 1e-5)
    assert annuity(future).premium_std_error == pytest.approx(0, abs=1e-5)


def test_the_random_walk_has_its_textbook_mean_and_variance(trend, future):
    a, b, k = trend.params["a"][70], trend.params["b"][70], trend.params["k"]
    steps, ahead = k.diff().dropna(), np.array([1, 10, 41])
    np.testing.assert_allclose(future.rates.loc[70, 2019 + ahead], np.exp(a + b * (k[2019] + ahead * steps.mean())))
    expected = b * steps.std() * np.sqrt(ahead + ahead**2 / len(steps))
    np.testing.assert_allclose(log_errors(future)[70][2019 + ahead], expected)
    assert (log_errors(future)[70].loc[:2019] == 0).all()


@pytest.mark.parametrize("drifts", [False, True])
def test_cohorts_are_forecast_as_by_statsmodels(drifts):
    values = np.cumsum(np.random.default_rng(0).normal(0.1, 1, 60)) if drifts else np.sin(np.arange(60) ** 1.1)
    series = CohortSeries.of(values, drifts=drifts)
    mean, covariance = series.forecast(values, 12, drift_error=False)
    expected = ARIMA(values, order=(1, int(drifts), 0), trend="t" if drifts else "c").fit().get_forecast(12)
    np.testing.assert_allclose(mean, expected.predicted_mean, atol=2e-3)
    np.testing.assert_allclose(covariance.diagonal(), expected.var_pred_mean, 2e-3)


def test_paths_repeat_and_spread_as_the_valuation_says(cohort_future):
    paths = cohort_future.paths(1500, seed=1)
    np.testing.assert_array_equal(paths[:2], cohort_future.paths(2, seed=1))
    rates = paths[:, np.arange(25), 2030 - 1990 + np.arange(25)]  # of a cohort that the fit has not seen
    alive = np.exp(rates - rates.cumsum(axis=1))
    values, valuation = alive @ 1.03 ** -np.arange(25), annuity(cohort_future, 60, 2030, term=25)
    assert values.mean() == pytest.approx(valuation.premium, 2e-3)
    assert values.std() == pytest.approx(valuation.premium_std_error, 0.05)
    assert np.log(paths[:, 10, -1]).std() == pytest.approx(log_errors(cohort_future)[70, 2060], 0.05)


def test_the_short_z_of_a_valuation_loses_next_to_nothing_far_ahead(trend):
    future = trend.project(to=2130)
    exact = trend.project(to=2130)
    vars(exact._forecast)["few_shocks"] = exact._forecast.all_shocks(len(exact._years))
    assert exact._error_size > 3 * future._error_size
    errors = [annuity(basis, 60, 2070).premium_std_error for basis in (future, exact)]
    assert errors[0] == pytest.approx(errors[1], 0.01)


def test_no_value_depends_on_the_last_year_shown(trend, future):
    short, long = annuity(trend.project(to=2021)), annuity(future)
    assert (short.premium, short.premium_std_error) == (long.premium, long.premium_std_error)


def shocked(*years):
    table = frame()
    return cells_of(table.assign(events=table.events * np.where(table.year.isin(years), 1.25, 1)))


def test_a_last_year_of_no_weight_is_projected_over():
    weighted = sj.fit_trend(shocked(2019), year_weights={2019: 0}).project(to=2040)
    without = sj.fit_trend(population().where(year=(1990, 2018))).project(to=2040)
    np.testing.assert_allclose(weighted.rates, without.rates)


def test_a_shock_within_the_years_is_a_gap_in_the_walk():
    trend = sj.fit_trend(shocked(2010, 2011), "cbd", year_weights={2010: 0, 2011: 0})
    k = trend.params["k1"]
    spans, drift = np.diff(k.index), (k[2019] - k[1990]) / 29
    assert trend.drift["k1"] == pytest.approx(drift)
    assert trend.innovation_cov.loc["k1", "k1"] == pytest.approx(np.sum((np.diff(k) - drift * spans) ** 2 / spans) / 26)


def test_a_part_weight_passes_on_that_part_of_a_shock():
    def start(weight):
        return np.log(sj.fit_trend(shocked(2019), "cbd", year_weights={2019: weight}).project().rate(72, year=2019))

    with pytest.warns(sj.SojournWarning, match=r"more than usual in 2019.*year_weights=\{2019: 0\}"):
        whole = start(1)
    assert (start(0.25) - start(0)) / (whole - start(0)) == pytest.approx(0.25, abs=0.01)
    assert start(1e-9) == pytest.approx(start(0))


def test_a_short_history_warns():
    with pytest.warns(sj.SojournWarning, match="6 years are too few"):
        sj.fit_trend(population().where(year=(2014, 2019))).project()


def test_the_closure_rises_smoothly_and_its_trend_fades(future):
    rates = future.rates
    assert (rates.diff().loc[85:] > 0).all(axis=None)
    assert rates.loc[85, 2019] / rates.loc[84, 2019] == pytest.approx(np.exp(0.1), 0.02)
    change = np.log(rates[2060] / rates[2019])
    np.testing.assert_allclose(change[[85, 92, 120]], change[84] * np.array([1, 0.8, 0]), atol=1e-12)
    assert "Above age 84 the rates follow Kannisto" in " ".join(future.notes)


def test_ages_off_the_projection_are_refused(future):
    with pytest.raises(sj.ModelError, match="no rate at age 59"):
        future.rate(59, year=2030)
    young = sj.fit_trend(population(ages=np.arange(30, 50))).project()
    with pytest.raises(sj.ModelError, match="no rate at age 65"):
        young.rate(65, year=2030)


def test_period_and_cohort_tables_and_the_scale_agree_with_the_rates(future):
    assert future.period(2030).q(70) == pytest.approx(1 - np.exp(-future.rate(70, year=2030)))
    assert annuity(future.cohort(1955)).premium == pytest.approx(annuity(future, term=56).premium, 1e-9)
    assert future.cohort(1920).first_age == 70
    moved = future.scale.period(future.period(2000), 2050, base_year=2000)
    np.testing.assert_allclose(moved.rates, future.period(2050).rates)


@pytest.mark.parametrize("model", ["lee_carter", "apc"])
def test_improvements_converge_to_the_long_term_rate(model):
    trend = sj.fit_trend(population(), model, omit_cohorts=3)
    walk, future = trend.project(to=2070), trend.project(to=2070, long_term=0.005)
    falls = future.scale.rates
    np.testing.assert_allclose(falls.loc[:85, 2039:], 0.005)
    np.testing.assert_allclose(falls.loc[120, 2039:], 0, atol=1e-12)
    assert falls.loc[:84, 2020].mean() == pytest.approx(walk.scale.rates.loc[:84, 2020].mean(), abs=1e-3)
    np.testing.assert_allclose(future.rates.loc[:, :2019], walk.rates.loc[:, :2019])
    np.testing.assert_allclose(log_errors(future), log_errors(walk))
    by_age = trend.project(long_term={60: 0.02, 100: 0.01}).scale.rates[2050]
    assert by_age[[60, 80, 110]].tolist() == pytest.approx([0.02, 0.015, 0.01])


def test_rates_that_double_in_a_year_make_no_scale():
    table = frame(None)
    table.loc[table.year == 2000, "events"] *= 3
    with pytest.raises(sj.ModelError, match="doubles at age 60 from 1999 to 2000"):
        _ = sj.fit_trend(cells_of(table)).project().scale


def test_a_scale_converges_along_its_cubic():
    falls = ImprovementScale([0.03] * 3, 60).converged(0.01, after=2020, cohort_share=0, slope=0.001).rates.loc[61]
    assert falls[[2020, 2025, 2030]].tolist() == pytest.approx([0.03, 0.02 + 0.001 * 5 / 4, 0.01])
    with pytest.raises(sj.ModelError, match="after="):
        ImprovementScale([0.03]).converged(0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"to": 2019}, "to must be"),
        ({"long_term": 1.5}, "write 1.5% as 0.015"),
        ({"long_term": {}}, "long_term must be"),
        ({"long_term": 0.01, "cohort_share": 2}, "cohort_share"),
        ({"start": "crude"}, "start must be"),
    ],
)
def test_bad_options_are_refused(trend, options, message):
    with pytest.raises(sj.ModelError, match=message):
        trend.project(**options)


def test_an_observed_start_needs_deaths_at_every_age():
    table = frame()
    table.loc[29, "events"] = 0
    with pytest.raises(sj.ModelError, match="age 60 has no crude rate to start from in 2019"):
        sj.fit_trend(cells_of(table)).project(start="observed")


def test_backtests_of_a_true_random_walk_hold_as_often_as_they_should():
    grid = {"ages": np.arange(70, 74), "years": np.arange(1990, 2016), "exposure": 1e6}
    tests = [sj.fit_trend(population(seed, **grid), "cbd").backtest(5, window=21, level=0.8) for seed in range(20)]
    assert tests[0].to_frame()["origins"].tolist() == [5, 4, 3, 2, 1]
    assert np.mean([test.forecasts["held"].mean() for test in tests]) == pytest.approx(0.8, abs=0.07)


def test_a_backtest_sees_no_later_year_and_shows_a_change_of_trend():
    table = frame(None)
    table["events"] *= np.exp(-0.03 * (table.year - 2009).clip(0))
    first = sj.fit_trend(cells_of(table)).backtest(window=20).to_frame().loc[10]
    assert (first["origins"], first["bias"], first["coverage"]) == pytest.approx((1, np.expm1(-0.3), 0))


def test_a_backtest_needs_enough_years(trend):
    with pytest.raises(sj.ModelError, match="needs 33 years, but the cells have 30"):
        trend.backtest(28)


def test_each_plot_draws_its_figures(trend, future):
    from matplotlib.figure import Figure

    def drawn(result, **options):
        return result.plot(Figure().subplots(), **options)

    np.testing.assert_allclose(drawn(trend, term="b").lines[0].get_ydata(), trend.params["b"])
    assert drawn(trend, kind="residuals", along="cohort").get_xlabel() == "Year of birth"
    assert drawn(trend, kind="map").collections[0].get_array().shape == (25, 30)
    np.testing.assert_allclose(drawn(future, ages=70).lines[0].get_ydata(), future.rates.loc[70])
    np.testing.assert_allclose(drawn(future, kind="improvements").collections[0].get_array(), 100 * future.scale.rates)
    assert len(drawn(trend.backtest(3)).lines[0].get_ydata()) == 3
    with pytest.raises(sj.ModelError, match="no age 20"):
        drawn(future, ages=[20])
