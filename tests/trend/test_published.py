"""English and Welsh men aged 55 to 89 in 1961 to 2011 against R's StMoMo, and the published scale MP-2020."""

import numpy as np
import pytest

import sojourn as sj
from sojourn.models import Improved

STMOMO = {
    "lee_carter": {
        "omit_cohorts": 0,
        "deviance": 11534.1398,
        "log_likelihood": -15163.7795,
        "parameters": 119,
        "cells_fitted": 1785,
        "fitted_rates": {
            (55, 1966): 0.0124986987,
            (65, 1961): 0.0375384208,
            (65, 2011): 0.0117290038,
            (75, 1990): 0.0650517879,
            (85, 2011): 0.108319921,
            (89, 2011): 0.166692014,
        },
        "last_period_indices": [-21.7580469],
        "drift": [-0.663603899],
        "innovation_covariance": [[0.74176823]],
        "forecast_rates": {
            (65, 2012): 0.0114592668,
            (75, 2021): 0.028441449,
            (85, 2031): 0.0844139781,
            (88, 2021): 0.133353392,
        },
        "annuity": 14.1209304,
        "annuity_sd_innovations_only": 0.179221637,
        "annuity_sd_with_drift_error": 0.203714108,
        "annuity_from_observed_last_year": 14.1599156,
    },
    "cbd": {
        "omit_cohorts": 0,
        "deviance": 21377.4464,
        "log_likelihood": -20085.4328,
        "parameters": 102,
        "cells_fitted": 1785,
        "fitted_rates": {
            (55, 1966): 0.0145925073,
            (65, 1961): 0.0362817188,
            (65, 2011): 0.0125362944,
            (75, 1990): 0.0638940561,
            (85, 2011): 0.100457407,
            (89, 2011): 0.152315648,
        },
        "last_period_indices": [-3.65074025, 0.104055292],
        "drift": [-0.0190926031, 0.000308731012],
        "innovation_covariance": [[0.000689104395, 1.61642124e-05], [1.61642124e-05, 1.21923923e-06]],
        "forecast_rates": {
            (65, 2012): 0.012272663,
            (75, 2021): 0.0295923774,
            (85, 2031): 0.0743030373,
            (88, 2021): 0.119148503,
        },
        "annuity": 14.0829615,
        "annuity_sd_innovations_only": 0.230583214,
        "annuity_sd_with_drift_error": 0.265550233,
    },
    "apc": {
        "omit_cohorts": 3,
        "deviance": 6194.4916,
        "log_likelihood": -12436.7456,
        "parameters": 162,
        "cells_fitted": 1773,
        "fitted_rates": {
            (55, 1966): 0.0133692629,
            (65, 1961): 0.0376427618,
            (65, 2011): 0.0122603635,
            (75, 1990): 0.0662482208,
            (85, 2011): 0.101882631,
            (89, 2011): 0.151649898,
        },
        "last_period_indices": [-0.530856428],
        "drift": [-0.0187128496],
        "innovation_covariance": [[0.000618992747]],
        "forecast_rates": {
            (65, 2012): 0.0129911892,
            (75, 2021): 0.0260687116,
            (85, 2031): 0.0550843029,
            (88, 2021): 0.0980491634,
        },
        "annuity": 14.2347704,
        "annuity_sd_innovations_only": 0.186806994,
        "annuity_sd_with_drift_error": 0.213204431,
    },
    "m7": {
        "omit_cohorts": 3,
        "deviance": 2439.3812,
        "log_likelihood": -10559.1904,
        "parameters": 229,
        "cells_fitted": 1773,
        "fitted_rates": {
            (55, 1966): 0.0126682416,
            (65, 1961): 0.0372986096,
            (65, 2011): 0.0118234659,
            (75, 1990): 0.0662362506,
            (85, 2011): 0.104659732,
            (89, 2011): 0.162649624,
        },
        "last_period_indices": [-3.64134206, 0.10023873, 0.000451542431],
        "drift": [-0.0186011554, 0.00030902456, 2.84652573e-05],
        "innovation_covariance": [
            [0.00069241917, 2.02645131e-05, 3.42373732e-07],
            [2.02645131e-05, 1.32635783e-06, 3.38120371e-08],
            [3.42373732e-07, 3.38120371e-08, 4.05651938e-09],
        ],
        "forecast_rates": {
            (65, 2012): 0.0124157301,
            (75, 2021): 0.0258212629,
            (85, 2031): 0.0719169955,
            (88, 2021): 0.126613151,
        },
        "annuity": 14.1762495,
        "annuity_sd_innovations_only": 0.228079105,
        "annuity_sd_with_drift_error": 0.263422582,
    },
    "plat": {
        "omit_cohorts": 3,
        "deviance": 2670.91014,
        "log_likelihood": -10674.9548,
        "parameters": 211,
        "cells_fitted": 1773,
        "fitted_rates": {
            (55, 1966): 0.0126397521,
            (65, 1961): 0.0373199527,
            (65, 2011): 0.0118544237,
            (75, 1990): 0.0658499103,
            (85, 2011): 0.105200065,
            (89, 2011): 0.160878399,
        },
        "last_period_indices": [-0.601432371, -0.0147469923],
        "drift": [-0.0186936778, -0.000326401751],
        "innovation_covariance": [[0.000683519727, -1.28599378e-05], [-1.28599378e-05, 1.44436832e-06]],
        "forecast_rates": {
            (65, 2012): 0.0127375527,
            (75, 2021): 0.0295308468,
            (85, 2031): 0.0756460819,
            (88, 2021): 0.114139555,
        },
        "annuity": 13.834752,
        "annuity_sd_innovations_only": 0.235853462,
        "annuity_sd_with_drift_error": 0.27138322,
    },
}
PENSION = sj.Contract(benefits=[sj.Annuity("alive", 1, frequency=1)], term=25)


@pytest.fixture(scope="module")
def nation(reference_data):
    cells = sj.read_cells(reference_data / "EWMaleData.csv", events="Dxt", exposure="Ext", age="age", year="year")
    return cells.where(age=(55, 89))


def priced(basis):
    return sj.value(PENSION, basis, 65, year=2012, interest=0.03)


@pytest.mark.parametrize("model", STMOMO)
def test_the_fit_its_forecast_and_an_annuity(nation, model):
    expected = STMOMO[model]
    trend = sj.fit_trend(nation, model, omit_cohorts=expected["omit_cohorts"])
    assert (trend.edf, len(trend.cells)) == (expected["parameters"], expected["cells_fitted"])
    assert (trend.deviance, trend.loglik) == pytest.approx((expected["deviance"], expected["log_likelihood"]), 1e-7)
    assert [trend.params[index][2011] for index in trend.drift.index] == pytest.approx(expected["last_period_indices"])
    np.testing.assert_allclose(trend.drift, expected["drift"], 1e-6)
    np.testing.assert_allclose(trend.innovation_cov, expected["innovation_covariance"], 1e-6)
    future = trend.project(to=2040)
    for basis, rates in ((trend, expected["fitted_rates"]), (future, expected["forecast_rates"])):
        assert {(x, t): basis.rate(x + 0.5, year=t + 0.5) for x, t in rates} == pytest.approx(rates)
    assert priced(future).premium == pytest.approx(expected["annuity"])
    assert priced(future).premium_std_error == pytest.approx(expected["annuity_sd_with_drift_error"])
    error = priced(trend.project(drift_error=False)).premium_std_error
    assert error == pytest.approx(expected["annuity_sd_innovations_only"])


def test_starting_from_the_observed_rates(nation):
    premium = priced(sj.fit_trend(nation).project(start="observed")).premium
    assert premium == pytest.approx(STMOMO["lee_carter"]["annuity_from_observed_last_year"])


def test_the_cohort_models_rank_first_and_lee_carter_fails_its_tests(nation):
    fits = [sj.fit_trend(nation, model, omit_cohorts=3) for model in STMOMO]
    assert list(sj.compare(fits).fits) == ["M7", "Plat", "APC", "Lee-Carter", "CBD"]
    assert sj.diagnose(fits[0]).passed is False
    by_cohort = fits[0].residuals.groupby("cohort")["deviance"].mean().loc[1900:1940]
    assert (by_cohort.idxmin(), by_cohort.idxmax()) == (1919, 1920)


def test_past_intervals_were_too_narrow(nation):
    ten_years = sj.fit_trend(nation).backtest(10).to_frame().loc[10]
    assert 0.55 < ten_years["coverage"] < 0.7
    assert ten_years["bias"] < -0.05


def test_pensioners_take_their_own_level_and_the_nations_trend(nation, reference_data):
    columns = {"rate": "rate", "exposure": "pop", "age": "age", "year": "year"}
    pensioners = sj.read_cells(reference_data / "cmi_male_pensioners.csv", **columns).where(age=(60, 100))
    future = sj.fit_trend(nation).project()
    by_law = sj.fit(Improved(sj.GM(0, 4), future, base_year=2003), pensioners, variance="quasi")
    routes = by_law, sj.graduate(pensioners, standard=future), sj.graduate(pensioners)
    for_life = sj.Contract(benefits=PENSION.benefits)
    found = [sj.value(for_life, Improved(one, future, base_year=2003), 65, year=2012, interest=0.03) for one in routes]
    assert [one.premium for one in found] == pytest.approx([16.0] * 3, rel=0.02)
    assert [one.premium_std_error for one in found] == pytest.approx([0.31] * 3, rel=0.05)


def test_mp_2020_is_rebuilt_from_its_rates_of_2016(reference_data):
    published = sj.read_table(reference_data / "tables" / "t3610.xml")
    rebuilt = published.converged({62: 0.0135, 80: 0.011, 95: 0.004, 115: 0}, after=2016)
    np.testing.assert_allclose(rebuilt.rates.loc[20:105], published.rates.loc[20:105], rtol=0, atol=1e-4)


@pytest.mark.parametrize("name", ["t2585.xml", "t3265.xml"])
def test_a_published_scale_gives_the_value_of_its_cohort_table(reference_data, name):
    table, scale = (sj.read_table(reference_data / "tables" / file) for file in (name, "t3610.xml"))
    expected = sj.value(PENSION, scale.cohort(table, 1961, base_year=2015), 65, interest=0.03).premium
    found = sj.value(PENSION, Improved(table, scale, base_year=2015), 65, year=2026, interest=0.03)
    assert found.premium == pytest.approx(expected, 1e-9)
