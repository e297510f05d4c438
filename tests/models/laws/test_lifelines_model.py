import lifelines
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import sojourn as sj
from sojourn.models import LifelinesModel, MarkovModel, Weibull

TIMES = np.array([1.0, 4.0, 9.0])


@pytest.fixture(scope="module")
def lives():
    rng = np.random.default_rng(1)
    smoker = rng.integers(0, 2, 400)
    lifetime = 10 * rng.weibull(1.6, 400) * np.exp(-0.4 * smoker)
    return pd.DataFrame({"time": np.minimum(lifetime, 12), "died": lifetime < 12, "smoker": smoker})


def error_of(figure, *intensities):
    model = MarkovModel({("alive", cause): intensity for cause, intensity in enumerate(intensities)})
    steps = 1e-5 * np.eye(model._error_size)
    return np.linalg.norm([figure(model._perturbed(z)) - figure(model._perturbed(-z)) for z in steps]) / 2e-5


@pytest.mark.parametrize(
    "fitter",
    [lifelines.WeibullFitter(), lifelines.LogNormalFitter(), lifelines.PiecewiseExponentialFitter([4.0])],
    ids=lambda fitter: type(fitter).__name__,
)
def test_a_parametric_model_brings_its_curve_and_error(lives, fitter):
    fitter.fit(lives["time"], lives["died"], timeline=TIMES)
    law = LifelinesModel(fitter)
    np.testing.assert_allclose(law.survival(0, TIMES), fitter.survival_function_at_times(TIMES))
    assert quad(law.rate, 1, 9, points=[4])[0] == pytest.approx(law.integral(1, 9))
    assert law.rate(4) == pytest.approx(law.rate(4 + 1e-9))
    lower, upper = fitter.confidence_interval_cumulative_hazard_.loc[9.0]
    error = error_of(lambda model: model["alive", 0].integral(0, 9), law)
    assert error == pytest.approx((upper - lower) / 2 / 1.959964, rel=1e-5)


def test_time_in_months_on_the_duration_scale(lives):
    fitter = lifelines.WeibullFitter().fit(12 * lives["time"], lives["died"])
    law, same = LifelinesModel(fitter, on="duration", unit="months"), Weibull(fitter.rho_, fitter.lambda_ / 12)
    np.testing.assert_allclose(law.rate(60, duration=TIMES), same.rate(TIMES))
    assert MarkovModel({("a", "b"): law}).probabilities(age=60, years=5).iloc[0, 0] == pytest.approx(
        same.survival(0, 5)
    )


def test_two_lives_of_one_regression_share_its_error(lives):
    fitter = lifelines.WeibullAFTFitter().fit(lives, "time", "died")
    clean, smoker = (LifelinesModel(fitter, {"smoker": level}) for level in (0, 1))
    expected = fitter.predict_survival_function(pd.DataFrame({"smoker": [1]}), times=TIMES)[0]
    np.testing.assert_allclose(smoker.survival(0, TIMES), expected)

    def coefficient(model):
        first, second = model["alive", 0], model["alive", 1]
        return np.log(first.rate(1) / second.rate(1)) / (first.rate(1) / first.integral(0, 1))

    assert error_of(coefficient, clean, smoker) == pytest.approx(fitter.standard_errors_["lambda_", "smoker"], rel=1e-5)


def test_step_estimates_agree_at_their_steps_and_stop_with_their_data(lives):
    deaths = np.sort(lives["time"][lives["died"]])[::50]
    curve = lifelines.KaplanMeierFitter().fit(lives["time"], lives["died"])
    np.testing.assert_allclose(LifelinesModel(curve).survival(0, deaths), curve.survival_function_at_times(deaths))
    cox = lifelines.CoxPHFitter().fit(lives, "time", "died")
    expected = cox.predict_cumulative_hazard(pd.DataFrame({"smoker": [1]})).loc[deaths, 0]
    np.testing.assert_allclose(LifelinesModel(cox, {"smoker": 1}).integral(0, deaths), expected)
    with pytest.raises(sj.ModelError, match="covers only age 0 to 12"):
        LifelinesModel(curve).survival(5, 10)


def test_mistakes_are_named(lives):
    with pytest.raises(sj.ModelError, match="is it fitted"):
        LifelinesModel(lifelines.WeibullFitter())
    with pytest.raises(sj.ModelError, match="expected a fitted lifelines model"):
        LifelinesModel(lives)
    with pytest.raises(sj.ModelError, match="needs covariates"):
        LifelinesModel(lifelines.CoxPHFitter().fit(lives, "time", "died"))


def test_a_bare_fitter_is_valued_with_the_error_of_the_same_law_fitted_here(lives):
    fitter = lifelines.WeibullFitter().fit(lives["time"], lives["died"])
    fit = sj.fit(Weibull(), sj.read_spells(lives, exit="time", event="died"))
    annuity = sj.Contract(term=8, benefits=[sj.Annuity("alive", 1.0)])
    theirs, ours = (sj.value(annuity, basis, age=1, interest=0.03).at(0, "alive") for basis in (fitter, fit))
    assert (theirs.mean, theirs.std_error) == pytest.approx((ours.mean, ours.std_error), rel=1e-4)


def test_a_cox_model_with_late_entry_has_no_earlier_rate():
    from lifelines import CoxPHFitter

    lives = sj.datasets.lives(600)[["entry", "exit", "died"]].assign(x=np.arange(600) % 2)
    cox = CoxPHFitter().fit(lives, "exit", "died", entry_col="entry")
    model, deaths = sj.models.LifelinesModel(cox, {"x": 1}), np.sort(lives["exit"][lives["died"] == 1])[[3, 20]]
    curve = cox.predict_cumulative_hazard(lives[1:2], times=deaths).iloc[:, 0]
    assert model.integral(*deaths) == pytest.approx(curve.diff().iloc[1])
    with pytest.raises(sj.ModelError, match="covers only age 4"):
        model.rate(20)
