"""What every law must do. To add a law, add a line to LAWS."""

import json
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.stats import chi2

import sojourn as sj
from sojourn import models as m
from sojourn._common.time_scales import Clock
from sojourn._files.storage import to_json
from sojourn.models import laws
from sojourn.models.saving import model_from_dict, model_to_dict

ln = np.log


class LogLogistic(m.Law):
    """A user's subclass, with nothing but its formula."""

    parameters = (m.Parameter("shape", "positive"), m.Parameter("scale", "positive"))

    def _hazard(self, t, theta):
        shape, scale = theta
        return shape / t / (1 + (scale / t) ** shape)


def power(age, a, b):
    return a * age**b


def survivors(age, scale, shape):
    return np.exp(-((age / scale) ** shape))


# Each line makes the same law on a clock that runs k times as fast.
LAWS = {
    "Constant": lambda k: m.Constant(0.03 / k),
    "Gompertz": lambda k: m.Gompertz(4e-5 / k, 0.095 / k),
    "Gompertz, falling": lambda k: m.Gompertz(0.4 / k, -0.03 / k),
    "Makeham": lambda k: m.Makeham(0.006 / k, 2e-5 / k, 0.1 / k),
    "GM(0, 3)": lambda k: m.GM(0, 3, -3.7 - ln(k), 4.5, -0.3, centre=70 * k, scale=50 * k),
    "GM(2, 2)": lambda k: m.GM(2, 2, 0.02 / k, 0.01 / k, -4.5 - ln(k), 7.0, centre=70 * k, scale=50 * k),
    "GM(2, 0)": lambda k: m.GM(2, 0, 0.06 / k, 0.04 / k, centre=70 * k, scale=50 * k),
    "LGM(1, 2)": lambda k: m.LGM(1, 2, 0.01, -3.0, 6.0),
    "Perks": lambda k: m.Perks(0.01 / k, 2e-7 / k, 0.18 / k, 6e-7),
    "Beard": lambda k: m.Beard(2e-6 / k, 0.14 / k, 6e-6),
    "Kannisto": lambda k: m.Kannisto(2e-5, 0.11),
    "Hermite": lambda k: m.Hermite(-5.5 - ln(k), -0.7 - ln(k), 2.0, 1.0, ages=(40 * k, 105 * k)),
    "Piecewise": lambda k: m.Piecewise(np.array([60, 72.3]) * k, np.array([0.01, 0.04, 0.12]) / k),
    "LogSpline": lambda k: m.LogSpline(np.array([45, 70, 95]) * k, np.array([-5.0, -3.6, -1.0]) - ln(k)),
    "Weibull": lambda k: m.Weibull(7.0, 80 * k),
    "Weibull, falling": lambda k: m.Weibull(0.6, 8 * k, on="duration"),
    "Lognormal": lambda k: m.Lognormal(4.3 + ln(k), 0.17),
    "Normal": lambda k: m.Normal(77 * k, 12 * k),
    "Pareto": lambda k: m.Pareto(3.0, 50.5 * k),
    "Multiple": lambda k: m.Multiple(m.Piecewise([70 * k], [0.02 / k, 0.08 / k]), 1.3),
    "Select": lambda k: m.Select(m.Gompertz(4e-5 / k, 0.095 / k), 3 * k, 0.8 ** (1 / k)),
    "Select, yearly": lambda k: m.Select(m.Gompertz(4e-5, 0.095), 2, 0.5, 0.8, yearly=True),
    "RateFunction": lambda k: m.RateFunction(power, positive="a", a=2e-5 / k**3, b=2.0),
    "SurvivalFunction": lambda k: m.SurvivalFunction(survivors, positive=["scale", "shape"], scale=80 * k, shape=7.0),
    "A user's subclass": lambda k: LogLogistic(9.0, 76 * k),
}
TIED_TO_THE_YEAR = {"LGM(1, 2)", "Kannisto", "Select, yearly"}  # a ceiling of 1 a year, or policy years
HOLD_CODE = {"RateFunction", "SurvivalFunction", "A user's subclass"}
AGES, DURATIONS = np.array([41.3, 55.0, 68.7, 80.2, 97.9]), np.array([0.3, 1.4, 2.6, 7.0, 0.01])

every_law = pytest.mark.parametrize("name", LAWS)


def test_no_law_is_left_out():
    exported = [getattr(laws, name) for name in laws.__all__]
    assert {kind for kind in exported if issubclass(kind, m.Law)} - {type(make(1)) for make in LAWS.values()} == {m.Law}


@every_law
@pytest.mark.parametrize(("years", "duration"), [(0.01, 1.5), (1.0, 0.0), (55.0, 0.2)])
def test_integral_is_the_area_under_the_rate(name, years, duration):
    law = LAWS[name](1)
    knots = [t for t in (1 - duration, 2 - duration, 3 - duration, 2.5, 12, 24.3) if 0 < t < years]
    area = quad(lambda t: law.rate(48 + t, duration=duration + t), 0, years, points=knots or None, epsabs=0, limit=200)
    assert law.integral(48, 48 + years, duration=duration) == pytest.approx(area[0], rel=1e-8)


@every_law
def test_integrals_add_and_start_at_nothing(name):
    law = LAWS[name](1)
    first = law.integral(AGES, AGES + 1.7, duration=DURATIONS)
    second = law.integral(AGES + 1.7, AGES + 9, duration=DURATIONS + 1.7)
    np.testing.assert_allclose(first + second, law.integral(AGES, AGES + 9, duration=DURATIONS), rtol=1e-10)
    np.testing.assert_allclose(law.survival(AGES, 1.7, duration=DURATIONS), np.exp(-first), rtol=1e-12)
    assert not law.integral(AGES, AGES, duration=DURATIONS).any()


@every_law
def test_answers_have_the_shape_of_the_question(name):
    law = LAWS[name](1)
    grid = law.rate(AGES[:, None], duration=DURATIONS)
    assert grid.shape == law.integral(AGES[:, None], 100, duration=DURATIONS).shape == (5, 5)
    assert isinstance(one := law.rate(AGES[1], duration=DURATIONS[2]), float)
    assert one == pytest.approx(grid[1, 2], rel=1e-12)
    assert law.rate([], duration=[]).shape == law.integral([], [], duration=[]).shape == (0,)


@every_law
def test_gradient_matches_differences(name):
    law = LAWS[name](1)
    clock, theta = Clock(AGES, DURATIONS), law._theta
    for step, slope in zip(np.diag(1e-6 * theta), law._gradient(clock).T, strict=True):
        change = (law._with_values(theta + step)._rate(clock) - law._with_values(theta - step)._rate(clock)) / 2
        np.testing.assert_allclose(slope * step.sum(), change, rtol=1e-6, atol=1e-14)


@every_law
def test_a_log_linear_design_gives_the_rate(name):
    law, clock = LAWS[name](1), Clock(AGES, DURATIONS)
    if (design := law._design(clock)) is not None:
        eta = [value if p.domain == "real" else ln(value) for p, value in zip(law.parameters, law._theta, strict=True)]
        offset = sum(ln(part._rate(clock)) for part in law._parts)
        np.testing.assert_allclose(np.exp(design @ eta + offset), law._rate(clock), rtol=1e-12)


@pytest.mark.parametrize("name", [name for name in LAWS if name not in TIED_TO_THE_YEAR])
def test_time_in_days_changes_no_probability(name):
    k = 365.25
    years, days = LAWS[name](1), LAWS[name](k)
    np.testing.assert_allclose(days.rate(AGES * k, duration=DURATIONS * k) * k, years.rate(AGES, duration=DURATIONS))
    in_days = days.survival(AGES * k, 5 * k, duration=DURATIONS * k)
    np.testing.assert_allclose(in_days, years.survival(AGES, 5, duration=DURATIONS), rtol=1e-9)


@every_law
def test_quantiles_invert_survival(name):
    law, shares = LAWS[name](1), np.array([0.001, 0.3, 0.7])
    years = law.quantile(shares, 52, duration=0.5)
    np.testing.assert_allclose(law.survival(52, years, duration=0.5), 1 - shares, rtol=1e-10)


@every_law
def test_saving_and_loading(name):
    law = LAWS[name](1)
    model, rates = m.MarkovModel({("alive", "dead"): law}), law.rate(AGES, duration=DURATIONS)
    if name in HOLD_CODE:
        with pytest.raises(sj.ModelError, match="cannot be saved"):
            model_to_dict(model)
        return
    loaded = model_from_dict(json.loads(to_json(model_to_dict(model))))["alive", "dead"]
    assert repr(loaded) == repr(law)
    np.testing.assert_array_equal(loaded.rate(AGES, duration=DURATIONS), rates)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(law)).rate(AGES, duration=DURATIONS), rates)


@every_law
def test_a_family_has_no_rates(name):
    with pytest.raises(sj.ModelError, match="fit it first"):
        family(LAWS[name](1)).rate(60, duration=1)


def family(law):
    """The law with its own values open, except a threshold that no fit can find."""
    return law._with_values(
        [law.values["beta"] if (law.name, name) == ("Pareto", "beta") else None for name in law.values]
    )


def simulated(law, size):
    """Lives that are issued at 40 to 95 and watched from issue for up to twelve years."""
    rng = np.random.default_rng(4)
    entry, watched = rng.uniform(40, 95, size), rng.uniform(1, 12, size)
    stays = m.MarkovModel({("alive", "dead"): law}).simulate(size, age=entry, years=watched, seed=5)
    return pd.DataFrame({"entry": entry, "exit": stays["exit"], "died": stays["to"] == "dead"})


def spells(frame, k=1.0, **options):
    scaled = frame.assign(issue_age=k * frame["entry"], entry=k * frame["entry"], exit=k * frame["exit"])
    columns = {"entry": "entry", "exit": "exit", "event": "died", "issue_age": "issue_age"}
    return sj.read_spells(scaled, scale="time", **columns, **options)


@cache
def fitted(name):
    lives = simulated(LAWS[name](1), 6000)
    return lives, sj.fit(family(LAWS[name](1)), spells(lives))


@every_law
def test_a_simulated_truth_is_recovered_without_start_values(name):
    truth, (lives, fit) = LAWS[name](1), fitted(name)

    def loglik(law):
        dead = lives[lives["died"]]
        rates = law.rate(dead["exit"], duration=dead["exit"] - dead["entry"])
        return ln(rates).sum() - law.integral(lives["entry"], lives["exit"], duration=0).sum()

    assert fit.loglik == pytest.approx(loglik(fit.model["alive", "dead"]), abs=1e-6)
    assert 0 <= 2 * (fit.loglik - loglik(truth)) < chi2.ppf(0.999, len(fit.params))
    assert (abs(fit.params - pd.Series(truth.values)[fit.params.index]) < 4 * fit.std_errors).all()


@every_law
def test_a_life_shared_between_two_weights_is_still_one_life(name):
    lives, fit = fitted(name)
    share = np.random.default_rng(0).uniform(0.1, 0.9, len(lives))
    halves = pd.concat([lives.assign(share=share), lives.assign(share=1 - share)[::-1]])
    weighted = sj.fit(family(LAWS[name](1)), spells(halves, weight="share"))
    assert weighted.loglik == pytest.approx(fit.loglik, abs=1e-6)
    assert (abs(weighted.params - fit.params) < 1e-3 * fit.std_errors).all()
    np.testing.assert_allclose(weighted.std_errors, fit.std_errors, rtol=1e-3)


@pytest.mark.parametrize("name", [name for name in LAWS if name not in TIED_TO_THE_YEAR])
def test_a_fit_in_months_is_the_same_fit(name):
    lives, fit = fitted(name)
    months = sj.fit(family(LAWS[name](12)), spells(lives, 12))
    assert months.loglik + fit.events * ln(12) == pytest.approx(fit.loglik, abs=1e-5)
    in_years = fit.rate(AGES, duration=DURATIONS)
    np.testing.assert_allclose(12 * months.rate(12 * AGES, duration=12 * DURATIONS), in_years, rtol=1e-4)
