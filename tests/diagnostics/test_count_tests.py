from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn as sj
from sojourn.diagnostics import compare_risks, interval_test

COUNTS = [2, 4, 5, 8, 4, 2]


def test_van_klinken_comparison_of_risks():
    found = compare_risks([18, 25, 31, 44, 52], [1000, 1200, 1150, 1400, 1300])
    assert (found.statistic, found.df, found.p_value) == pytest.approx((13.04248843, 4, 0.01107004312))
    trend = found.to_frame().loc["increasing trend"]
    assert (trend["statistic"], trend["p_value"]) == pytest.approx((3.559315623, 0.0001859112317))
    assert "rising trend" in trend["reading"]


def test_small_counts_take_the_multinomial_law():
    counts, shares = np.array([0, 2, 5]), np.array([0.3, 0.3, 0.4])
    outcomes = np.array([row for row in product(range(8), repeat=3) if sum(row) == 7])
    chances, spread = (
        stats.multinomial.pmf(outcomes, 7, shares),
        stats.chisquare(outcomes, 7 * shares, axis=1).statistic,
    )
    found = compare_risks(counts, 100 * shares).to_frame()["p_value"]
    assert found["equal risks"] == pytest.approx(chances[spread > stats.chisquare(counts, 7 * shares)[0] - 1e-9].sum())
    assert found["increasing trend"] == pytest.approx(chances[outcomes @ [1, 2, 3] >= 19].sum())
    assert found["decreasing trend"] == pytest.approx(chances[outcomes @ [1, 2, 3] <= 19].sum())


def test_too_many_outcomes_are_simulated_repeatably():
    counts, exposure = [3, 9, 4, 12, 7, 6, 11, 9, 14, 8], np.ones(10)
    found = compare_risks(counts, exposure)
    assert "draws" in found.notes[0]
    assert found.p_value == compare_risks(counts, exposure).p_value
    assert found.p_value == pytest.approx(compare_risks(counts, exposure, exact=False).p_value, abs=0.01)


def test_risks_of_an_experience(gompertz_lives, read):
    frame = gompertz_lives(men=1.5)
    sums = frame.assign(years=frame["exit"] - frame["entry"]).groupby("sex")[["died", "years"]].sum()
    direct, lives = compare_risks(sums["died"], sums["years"]), read(frame)
    assert direct.p_value < 1e-4
    for experience in (lives, lives.tabulate(["age", "sex"])):
        assert compare_risks(experience, by="sex").statistic == pytest.approx(direct.statistic)
    assert compare_risks(read(pd.concat([frame] * 3), id="life"), by="sex").statistic == pytest.approx(direct.statistic)


@pytest.mark.parametrize(
    ("law", "measure", "p_value"),
    [
        (stats.geom(0.3, loc=-1), 20.09936733, 0.001197190347),
        (stats.poisson(2.7), 2.069434778, 0.8394564135),
        (stats.binom(5, 0.5), 4.824, 0.4377350529),
    ],
)
def test_borowiak_and_shapiro_interval_data(law, measure, p_value):
    chances = [*law.pmf(range(5)), law.sf(4)]
    for given, edges in ((chances, None), (law, [0, 1, 2, 3, 4, 5, np.inf])):
        found = interval_test(COUNTS, given, edges=edges, exact=False)
        assert (found.statistic, found.df, found.p_value) == pytest.approx((measure, 5, p_value))


def test_exact_interval_test_of_two_cells_is_binomial():
    assert interval_test([1, 9], [0.5, 0.5], exact=True).p_value == pytest.approx(stats.binomtest(1, 10).pvalue)


def test_interval_data_against_a_law_with_pooling_and_fitted_parameters():
    found = interval_test(
        [60, 25, 12, 3], sj.Constant(0.1), edges=[0, 10, 20, 30, np.inf], parameters=1, min_expected=6
    )
    expected = -100 * np.diff([1, np.exp(-1), np.exp(-2), 0])
    assert (found.statistic, found.p_value) == pytest.approx(tuple(stats.chisquare([60, 25, 15], expected, ddof=1)))
    assert interval_test([20, 25, 25, 30], sj.Constant(0.1), edges=[0, 10, 20, 30, np.inf]).p_value < 1e-9


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: compare_risks([1, 2], [1.0]), "one count and one exposure"),
        (lambda: compare_risks([1, -2], [1, 1]), "not negative"),
        (lambda: compare_risks([1, 2], [1, 0]), "no exposure"),
        (lambda: compare_risks([0, 0], [1, 1]), "at least one event"),
        (lambda: compare_risks([1.5, 2], [1, 1], exact=True), "whole counts"),
        (lambda: compare_risks([1, 2]), "by="),
        (lambda: interval_test([1, 2], [0.5, 0.3]), "exhaustive"),
        (lambda: interval_test([0, 0], [0.5, 0.5]), "degrees of freedom"),
        (lambda: interval_test([5, 2], [0.5, 0.5], parameters=1), "degrees of freedom"),
    ],
)
def test_bad_counts_are_refused(call, message):
    with pytest.raises(sj.ModelError, match=message):
        call()


def test_a_trend_follows_an_ordered_category_or_scores_by_label(read):
    bands, counts = ["low", "mid", "high"], [10, 20, 40]
    frame = pd.DataFrame({"entry": 0, "exit": 1, "band": np.repeat(bands, 100)})
    frame["died"] = np.tile(np.arange(100), 3) < np.repeat(counts, 100)
    due = compare_risks(counts, [100] * 3).to_frame()["statistic"].tolist()
    ordered = read(frame.assign(band=pd.Categorical(frame["band"], bands, ordered=True)))
    assert compare_risks(ordered, by="band").to_frame()["statistic"].tolist() == pytest.approx(due)
    assert "'high', 'low', 'mid'" in compare_risks(read(frame), by="band").notes[-1]
    scores = {"mid": 2, "low": 1, "high": 3}
    for given in (scores, pd.Series(scores)):
        found = compare_risks(read(frame), by="band", scores=given)
        assert found.to_frame()["statistic"].tolist() == pytest.approx(due)
    with pytest.raises(sj.ModelError, match="no number for 'high'"):
        compare_risks(read(frame), by="band", scores={"low": 1, "mid": 2})


def test_a_handful_of_events_can_show_a_fault_but_cannot_clear_one():
    for found in (compare_risks([1, 2], [100, 100]), interval_test([2, 1], [0.5, 0.5])):
        assert found.to_frame()["reading"].str.startswith("Not tested").all()
    assert compare_risks([0, 5], [1000, 10]).to_frame()["reading"].iloc[0].startswith("Suggests")
    assert compare_risks([20, 21], [100, 100]).to_frame()["reading"].iloc[0].startswith("No sign")
