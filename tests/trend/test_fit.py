import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.linalg import orth

import sojourn as sj
from tests.trend.populations import MODELS, cells_of, force, frame, population

SMALL = {"ages": np.arange(70, 80), "years": np.arange(2000, 2012)}


def design(model, table):
    """A basis of the model's columns, built without its constraints."""
    age, year, cohort = (np.asarray(pd.get_dummies(x), float) for x in (table.age, table.year, table.year - table.age))
    centred = (table.age - np.mean([table.age.min(), table.age.max()])).to_numpy()[:, None]
    plat = [age, year, year * centred, cohort]
    columns = {"cbd": plat[1:3], "apc": [age, year, cohort], "m7": [*plat[1:], year * centred**2], "plat": plat}
    return orth(np.hstack([*plat, year * np.maximum(-centred, 0)] if model == "young" else columns[model]))


@pytest.mark.parametrize("model", ["cbd", "apc", "m7", "plat", "young"])
def test_a_grid_with_gaps_and_weights_is_fitted_as_by_statsmodels(model):
    table = frame(1, **SMALL).drop([13, 50, 51]).query("year != 2004")
    table = table.assign(events=table.events * 3, exposure=table.exposure * 3)  # every life has three policies
    options = {"model": "plat", "young_ages": True} if model == "young" else {"model": model}
    trend = sj.fit_trend(cells_of(table), year_weights={2007: 0.3}, **options)
    weights, columns = np.where(table.year == 2007, 0.3, 1), design(model, table)
    glm = sm.GLM(table.events, columns, sm.families.Poisson(), exposure=table.exposure, var_weights=weights).fit()
    assert trend.edf == columns.shape[1]
    assert (trend.deviance, trend.loglik) == pytest.approx((glm.deviance, glm.llf))
    assert trend.variance_ratio == pytest.approx(glm.deviance / glm.df_resid)
    assert trend.variance_ratio > 2
    np.testing.assert_allclose(trend.residuals["expected"], glm.mu, 1e-6)
    variances = trend.variance_ratio * np.sum(columns @ glm.cov_params().to_numpy() * columns, axis=1)
    np.testing.assert_allclose(np.sum(trend._log_rate_root() ** 2, axis=1), variances, 1e-5)
    assert "year 2004, so the rates there are interpolated" in " ".join(trend.notes)


def test_initial_exposure_is_binomial():
    table = frame(2, ages=np.arange(90, 100), years=SMALL["years"], exposure=2000.0)
    table = table.assign(initial_exposure=np.rint(table.exposure + table.events / 2))
    trend, family = sj.fit_trend(cells_of(table), "apc"), sm.families.Binomial(sm.families.links.CLogLog())
    glm = sm.GLM(np.column_stack([table.events, table.initial_exposure - table.events]), design("apc", table), family)
    fitted = glm.fit(tol=1e-12)
    assert (trend.deviance, trend.loglik) == pytest.approx((fitted.deviance, fitted.llf))
    np.testing.assert_allclose(-np.expm1(-trend.rate(table.age, year=table.year)), fitted.mu, 1e-6)


def test_an_age_at_which_all_died_is_refused():
    table = frame(**SMALL)
    table["initial_exposure"] = np.where(table.age == 79, table.events, table.exposure)
    with pytest.raises(sj.FitError, match="does not settle, most of all at age 79"):
        sj.fit_trend(cells_of(table), "apc", omit_cohorts=1)


def test_lee_carter_is_a_poisson_regression_on_either_of_its_factors():
    table = frame(3, exposure=500.0, **SMALL)
    trend, age, year = (
        sj.fit_trend(cells_of(table)),
        *(np.asarray(pd.get_dummies(table[x]), float) for x in ("age", "year")),
    )
    b, k = trend.params["b"], trend.params["k"]
    assert (b.sum(), k.sum()) == pytest.approx((1, 0), abs=1e-9)
    for columns in (age * k[table.year].to_numpy()[:, None], year[:, 1:] * b[table.age].to_numpy()[:, None]):
        glm = sm.GLM(table.events, np.hstack([age, columns]), sm.families.Poisson(), exposure=table.exposure).fit()
        assert trend.deviance == pytest.approx(glm.deviance, 1e-9)


def test_the_errors_of_lee_carter_match_their_spread_under_duplicates():
    def fitted(seed):
        table = frame(seed, volatility=0.0, **SMALL)
        return sj.fit_trend(cells_of(table.assign(events=4 * table.events, exposure=4 * table.exposure)))

    fits = [fitted(seed) for seed in range(40)]
    ratios = np.std([fit.params for fit in fits], axis=0, ddof=1) / np.mean([fit.std_errors for fit in fits], axis=0)
    assert ratios.mean() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(
    ("labels", "start"),
    [
        ({}, 0.0),
        ({"age_basis": "nearest"}, -0.5),
        ({"age_basis": "next"}, -1.0),
        ({"attained": "anniversary"}, 0.5),
        ({"age_basis": "nearest", "attained": "anniversary"}, 0.0),
    ],
)
def test_any_age_basis_gives_the_rates_of_exact_ages(labels, start):
    table = frame(None)
    table["events"] = table.exposure * force(table.age + start + 0.5, table.year)
    future = sj.fit_trend(cells_of(table, **labels), "cbd").project()
    middle = 70 + start + 0.5
    assert future.rate([middle - 0.49, middle + 0.49], year=2030) == pytest.approx([force(middle, 2030)] * 2)
    as_table = sj.MarkovModel({("alive", "dead"): future.period(2030)})
    assert as_table.staying(70 + start, 1, duration=0)["alive"] == pytest.approx(np.exp(-force(middle, 2030)), 2e-3)


def test_an_open_band_and_cells_without_exposure_are_left_out():
    table = frame(**SMALL)
    odd = table.assign(age_end=np.where(table.age == 79, np.inf, table.age + 1))
    odd.loc[14, "exposure"] = 0
    trend = sj.fit_trend(cells_of(odd))
    assert trend.deviance == pytest.approx(sj.fit_trend(cells_of(table.drop(14).query("age < 79"))).deviance)
    assert "79 and over is left out" in trend.notes[0]
    assert f"(1 of 108), and their {table.events[14]:,} deaths" in trend.notes[1]


def test_a_missing_age_lies_between_its_neighbours():
    trend = sj.fit_trend(cells_of(frame(None).query("age != 70")))
    assert trend.rate(70, year=2000) == pytest.approx(force(70.5, 2000))


def test_one_transition_and_one_level_are_chosen():
    table = frame(**SMALL).assign(state="active", sex="F")
    cells = cells_of(pd.concat([table.assign(to="dead"), table.assign(to="lapsed", events=7)]))
    with pytest.raises(sj.ModelError, match="choose one with to="):
        sj.fit_trend(cells)
    trend = sj.fit_trend(cells, "Lee-Carter", to="dead")
    assert (trend.transition, trend.cells.events) == (("active", "dead"), table.events.sum())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.query("year < 2003"), {}, "5 calendar years .* have 10 and 3"),
        (lambda t: t.query("age < 72"), {}, "at least 3 ages"),
        (lambda t: t.assign(exposure=0.0, events=0), {}, "have 0 and 0"),
        (lambda t: t.drop(columns="year"), {}, "by age and year, but these are by age"),
        (lambda t: pd.concat([t.assign(sex="F"), t.assign(sex="M")]), {}, r"2 levels of sex.*where\(sex="),
        (lambda t: t.assign(age=5 * t.age - 300, age_end=5 * t.age - 295), {}, "single whole years of age"),
        (lambda t: t.assign(year_end=t.year + 0.5), {}, "single whole years of the calendar"),
        (lambda t: t, {"model": "renshaw"}, "model must be one of"),
        (lambda t: t, {"omit_cohorts": 11}, "once the outer cohorts are left out"),
        (lambda t: t, {"year_weights": {2020: 0}}, "names 2020, but the cells cover 2000 to 2011"),
        (lambda t: t, {"year_weights": {2005: 2}}, "from 0 to 1"),
        (lambda t: t, {"year_weights": [1, 0]}, "give years their weights"),
        (lambda t: t, {"young_ages": True}, "to no other"),
    ],
)
def test_cells_and_options_that_make_no_trend_are_refused(change, options, message):
    with pytest.raises(sj.ModelError, match=message):
        sj.fit_trend(cells_of(change(frame(**SMALL))), **options)


@pytest.mark.parametrize(
    ("model", "deathless", "message"),
    [
        ("lee_carter", "age == 79", "no deaths for the age 79"),
        ("cbd", "year == 2003", "no deaths for the year 2003"),
        ("apc", "year - age > 1939", "no deaths for the cohort 1940 to 1941.*omit_cohorts"),
        ("lee_carter", "age == 79 and year > 2000", "does not settle, most of all at age 79"),
        ("cbd", "year == 2003 and age < 79", "does not settle, most of all at age 70 in 2003"),
    ],
)
def test_a_likelihood_without_a_maximum_is_refused(model, deathless, message):
    table = frame(**SMALL)
    table.loc[table.eval(deathless), "events"] = 0
    with pytest.raises(sj.FitError, match=message):
        sj.fit_trend(cells_of(table), model)


@pytest.mark.parametrize(
    ("model", "kept", "message"),
    [
        ("apc", "year % 2 == 0", "do not fix the terms"),
        ("cbd", "year != 2003 or age == 72", "for the year 2003"),
        ("m7", "age < 73", "cells cannot fix"),
    ],
)
def test_a_grid_that_does_not_identify_the_model_is_refused(model, kept, message):
    with pytest.raises(sj.FitError, match=message):
        sj.fit_trend(cells_of(frame(**SMALL).query(kept)), model)


def test_compare_picks_the_true_model_among_fits_to_the_same_cells():
    fits = [sj.fit_trend(population(), model, omit_cohorts=3) for model in MODELS]
    assert sj.compare(fits, by="bic").best is fits[1]
    with pytest.raises(sj.ModelError, match="different experience"):
        sj.compare([fits[0], sj.fit_trend(population(), "cbd")])


def test_diagnose_finds_a_cohort_that_the_model_lacks():
    table = frame(4)
    assert sj.diagnose(sj.fit_trend(cells_of(table), "cbd")).passed
    table["exposure"] /= np.where((table.year - table.age).between(1930, 1933), 1.1, 1)
    trend = sj.fit_trend(cells_of(table), "cbd")
    diagnosis = sj.diagnose(trend)
    assert diagnosis.passed is False
    assert diagnosis.to_frame().query("direction == 'cohort'")["p_adjusted"].min() < 1e-6
    assert diagnosis.residuals.groupby("cohort")["deviance"].mean().idxmax() in range(1930, 1934)
    assert sj.diagnose(sj.fit_trend(cells_of(table), "m7", omit_cohorts=3)).passed
