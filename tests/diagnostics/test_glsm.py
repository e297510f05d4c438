import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn as sj
from sojourn.diagnostics import glsm
from sojourn.models import Lognormal, Normal, Pareto, Weibull

SAMPLE = [1.5, 1.7, 1.8, 1.8, 1.9, 2.0, 2.1, 2.3, 2.5, 2.8]
ORDER = ["lognormal", "normal", "weibull", "pareto"]


@pytest.mark.parametrize(
    "laws",
    [
        [
            stats.lognorm(0.224, scale=np.exp(0.697)),
            stats.norm(2.04, 0.463),
            stats.weibull_min(5.513, scale=2.196),
            stats.pareto(3.984, scale=1.606),
        ],
        [Lognormal(0.697, 0.224), Normal(2.04, 0.463), Weibull(5.513, 2.196), Pareto(3.984, 1.606)],
    ],
)
def test_borowiak_and_shapiro_measure_with_its_sign_corrected(laws):
    frame = glsm(SAMPLE, dict(zip(ORDER, laws, strict=True)), simulations=0).to_frame()
    assert list(frame.index) == ORDER
    assert list(frame["statistic"]) == pytest.approx([1.874027528, 2.432935362, 3.443363628, 4.932560271])


def test_ranking_with_the_estimates_of_the_plots():
    ranking = glsm(SAMPLE, ORDER[::-1], simulations=19)
    assert (ranking.best, ranking.form) == ("lognormal", "complete")
    assert list(ranking.to_frame()["statistic"]) == pytest.approx([1.876880697, 2.431102408, 3.444405736, 4.914880967])
    assert set(ranking.to_frame()["null"]) == {"bootstrap with refitting"}
    assert any("Ties" in note for note in ranking.notes)


def test_p_value_follows_greenwood_and_not_chi_square():
    """For ten values the 95% point of Q is 19.8, where chi-square would give 3.1%."""
    excess = np.sqrt(19.8 / (11 * 12) / 1.1)
    sample = 1 - np.arange(1, 11) * (1 / 11 - excess / 10)
    found = glsm(sample, stats.uniform(), simulations=9999).to_frame().iloc[0]
    assert found["statistic"] == pytest.approx(19.8)
    assert found["p_value"] == pytest.approx(0.05, abs=0.007)


def test_a_small_sample_is_refitted_in_each_simulation():
    sample = stats.weibull_min(4, scale=3).rvs(40, np.random.default_rng(0))
    frame = glsm(sample, [sj.Constant(), Weibull()], simulations=19).to_frame()
    assert list(frame.index) == ["Weibull", "Constant"]
    assert frame["p_value"].iloc[0] > 0.05 >= frame["p_value"].iloc[1]


def test_censored_lives_take_the_total_time_on_test(gompertz, gompertz_lives, read):
    frame = gompertz_lives()
    ranking = glsm(read(frame), [sj.Constant(), sj.Gompertz(), gompertz], simulations=99)
    found = ranking.to_frame()
    assert ranking.form == "total time on test"
    assert found.index[-1] == "Constant"
    assert found["p_value"].iloc[-1] == 0.01
    assert found["p_value"].iloc[:2].min() > 0.05
    assert found.loc["Gompertz", "expected"] == pytest.approx(frame["died"].sum())
    twice = glsm(read(pd.concat([frame] * 2), id="life"), gompertz, simulations=0).to_frame()
    assert twice["statistic"].iloc[0] == pytest.approx(found.loc["Gompertz (3)", "statistic"])


def test_rounded_times_are_spread():
    sample = stats.norm(70, 10).rvs(500, np.random.default_rng(3)).round()
    assert glsm(sample, "normal").to_frame()["p_value"].iloc[0] < 0.01
    assert glsm(sample, "normal", rounded_to=1).to_frame()["p_value"].iloc[0] > 0.05


def test_cells_are_refused(gompertz_lives, read):
    with pytest.raises(sj.ModelError, match="individual times"):
        glsm(read(gompertz_lives(200)).tabulate("age"))


def test_a_handful_of_events_supports_no_law():
    assert glsm(SAMPLE[:4], "normal", simulations=19).notes[0].startswith("Not tested")
    assert "Not tested" not in glsm(SAMPLE, "normal", simulations=19).summary()


def test_the_true_law_passes_on_many_events_that_are_known_to_the_day():
    random, size = np.random.default_rng(0), 60_000
    issue = np.datetime64("2005-01-01") + random.integers(0, 5000, size)
    frame = pd.DataFrame({"issue": issue, "exit": issue + random.exponential(3652.5, size).astype(int), "why": "Lapse"})
    frame.loc[frame["exit"] > "2021", ["exit", "why"]] = None, "Active"
    window = {"start": "2010-01-01", "end": "2020-12-31"}
    policies = sj.read_policies(frame, issue="issue", exit="exit", status="why", active="Active", **window)
    ranking = sj.diagnostics.glsm(policies, sj.Constant(0.1), simulations=1)
    assert abs(ranking.to_frame()["statistic"].item() - ranking.events) < 3 * 2 * ranking.events**0.5
