import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn as sj
from sojourn.diagnostics import probability_plot

SAMPLE = [1.5, 1.7, 1.8, 1.8, 1.9, 2.0, 2.1, 2.3, 2.5, 2.8]
LAWS = {
    "normal": (stats.norm(50, 8), {"mu": 50, "sigma": 8}),
    "lognormal": (stats.lognorm(0.5, scale=np.e**2), {"mu": 2, "sigma": 0.5}),
    "weibull": (stats.weibull_min(2, scale=10), {"shape": 2, "scale": 10}),
    "pareto": (stats.pareto(3, scale=2), {"alpha": 3, "beta": 2}),
    "exponential": (stats.expon(scale=4), {"mean": 4}),
    "gompertz": (stats.gompertz(0.1, scale=10), {"beta": 0.01, "gamma": 0.1}),
}


@pytest.mark.parametrize(
    ("family", "correlation", "params"),
    [
        ("normal", 0.9751384135, {"mu": 2.04, "sigma": 0.4634268722}),
        ("pareto", 0.9777148484, {"alpha": 3.983546116, "beta": 1.606346804}),
        ("lognormal", 0.9884774656, {"mu": 0.6967424372, "sigma": 0.223849164}),
        ("weibull", 0.9645404827, {"shape": 5.514097598, "scale": 2.195807363}),
    ],
)
def test_borowiak_and_shapiro_plots(family, correlation, params):
    plot = probability_plot(SAMPLE, family)
    assert plot.correlation == pytest.approx(correlation)
    assert plot.params.to_dict() == pytest.approx(params)
    assert plot.to_frame()["probability"].to_numpy() == pytest.approx(np.arange(1, 11) / 11)
    assert any("exceeds the smallest" in note for note in plot.notes) == (family == "pareto")


@pytest.mark.parametrize("family", LAWS)
@pytest.mark.parametrize("late", [False, True])
def test_estimates_recover_the_law_from_censored_lives(family, late, read):
    (law, params), generator = LAWS[family], np.random.default_rng(1)
    life, end = law.rvs(20_000, generator), law.ppf(generator.uniform(0.45, 1, 20_000))
    entry = law.ppf(generator.choice([0.2, 0.3, 0.4], 20_000)) * late
    frame = pd.DataFrame({"entry": entry, "exit": np.minimum(life, end), "died": life < end})[life > entry]
    plot = probability_plot(read(frame, scale="time"), family)
    assert plot.params.to_dict() == pytest.approx(
        params, rel=0.2 if family == "gompertz" else 0.1
    )  # its beta varies by 8%
    assert plot.correlation > 0.995
    assert plot.cdf(law.median()) == pytest.approx(0.375 if late else 0.5, abs=0.03)


def test_the_line_of_a_complete_sample_is_the_least_squares_line_of_scipy():
    sample = LAWS["lognormal"][0].rvs(200, np.random.default_rng(0))
    peer = stats.linregress(stats.norm.ppf(np.arange(1, 201) / 201), np.log(np.sort(sample)))
    plot = probability_plot(sample, "lognormal")
    assert (*plot.params, plot.correlation) == pytest.approx((peer.intercept, peer.slope, peer.rvalue))


def test_the_true_family_is_the_straightest():
    sample = LAWS["weibull"][0].rvs(3000, np.random.default_rng(2))
    assert max(LAWS, key=lambda family: probability_plot(sample, family).correlation) == "weibull"


@pytest.mark.parametrize(
    ("sample", "family", "message"),
    [
        (SAMPLE, "cauchy", "family must be"),
        ([1, 1, 2], "normal", "three different"),
        ([-1, 1, 2], "weibull", "positive"),
        ([1, np.nan, 2], "normal", "missing"),
        ([], "normal", "finite numbers"),
    ],
)
def test_bad_samples_are_refused(sample, family, message):
    with pytest.raises(sj.ModelError, match=message):
        probability_plot(sample, family)
