import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn as sj
from sojourn.estimation import occurrence_exposure, rate_distribution, study_size


def test_no_events_have_an_exact_upper_limit():
    found = occurrence_exposure(0, 100).iloc[0]
    assert found[["estimate", "lower", "upper"]].tolist() == pytest.approx([0, 0, 0.036889], abs=5e-7)


def test_each_limit_leaves_its_tail_of_the_poisson_law():
    events = pd.Series([1, 4, 250], index=list("abc"))
    found = occurrence_exposure(events, 100, level=0.9)
    assert found.index.equals(events.index)
    np.testing.assert_allclose(stats.poisson.sf(events - 1, 100 * found["lower"]), 0.05)
    np.testing.assert_allclose(stats.poisson.cdf(events, 100 * found["upper"]), 0.05)


def test_complete_lifetimes_have_a_chi_square_interval():
    found = occurrence_exposure(12, 300, stopped_at_event=True).iloc[0]
    assert [found["lower"], found["upper"]] == pytest.approx(stats.chi2.ppf([0.025, 0.975], 24) / 600)


def test_spells_and_cells_give_the_same_rates_and_duplicates_add_nothing():
    lives, columns = sj.datasets.lives(2000).reset_index(), {"entry": "entry", "exit": "exit", "event": "died"}
    spells = sj.read_spells(lives, **columns)
    once = occurrence_exposure(spells, by="age")
    pd.testing.assert_frame_equal(once, occurrence_exposure(spells.tabulate("age")))
    assert occurrence_exposure(spells)["estimate"].item() == pytest.approx(lives["died"].sum() / spells.exposure)
    thrice = occurrence_exposure(sj.read_spells(pd.concat([lives] * 3), id="index", **columns), by="age")
    np.testing.assert_allclose(thrice[["estimate", "lower", "upper"]], once[["estimate", "lower", "upper"]])


def test_complete_lifetimes_bias_the_rate_upward():
    law = rate_distribution(0.2, 10)
    assert (law.mean(), law.var()) == pytest.approx((10 * 0.2 / 9, 100 * 0.04 / (81 * 8)))


@pytest.mark.parametrize("scheme", ["complete", "fixed number", "fixed time", "times", "withdrawal"])
def test_the_distribution_matches_simulated_studies(scheme):
    random = np.random.default_rng(0)
    lifetimes = random.exponential(5, (2000, 600))
    options, watched = {
        "complete": ({}, np.inf),
        "fixed number": ({"events": 20}, np.sort(lifetimes)[:, 19:20]),
        "fixed time": ({"censoring": 3}, 3),
        "times": ({"censoring": [1, 6]}, random.choice([1, 6], lifetimes.shape)),
        "withdrawal": ({"censoring": sj.Constant(0.3)}, random.exponential(1 / 0.3, lifetimes.shape)),
    }[scheme]
    estimates = (lifetimes <= watched).sum(axis=1) / np.minimum(lifetimes, watched).sum(axis=1)
    law = rate_distribution(0.2, 600, **options)
    assert stats.kstest(estimates, law.cdf).pvalue > 0.01
    assert estimates.std() == pytest.approx(law.std(), rel=0.05)


def test_study_size_is_the_standard_for_full_credibility():
    assert study_size(0.01, 0.05, level=0.9).lives == 1083
    size = study_size(0.01, 0.05, censoring=5)
    assert rate_distribution(0.01, size.lives, censoring=5).interval(0.95) == pytest.approx((0.0095, 0.0105), rel=1e-5)
    assert size.events / size.exposure == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: occurrence_exposure(3), "give either"),
        (lambda: occurrence_exposure(-1, 10), "0 or more"),
        (lambda: occurrence_exposure(1, 0), "more than 0"),
        (lambda: occurrence_exposure([1, 2], [1, 2, 3]), "same length"),
        (lambda: occurrence_exposure(pd.Series({"a": 1, "b": 2}), pd.Series({"b": 9, "a": 8})), "another order"),
        (lambda: occurrence_exposure(0, 10, stopped_at_event=True), "at least one"),
        (lambda: rate_distribution(0.1, 10, events=11), "up to the lives"),
        (lambda: rate_distribution(0.1, 10, censoring=0), "positive number of years"),
        (lambda: study_size(0, 0.1), "rate must be positive"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(sj.SojournError, match=message):
        mistake()


def test_poisson_limits_agree_with_statsmodels():
    from statsmodels.stats.rates import confint_poisson

    counts, years = np.array([1, 7, 350]), np.array([10.0, 90.0, 4000.0])
    found = occurrence_exposure(counts, years, level=0.9)
    np.testing.assert_allclose(found[["lower", "upper"]].T, confint_poisson(counts, years, "exact-c", alpha=0.1))


def test_cells_remember_the_duplicates_of_their_records():
    lives = sj.datasets.lives(1000).assign(life=np.arange(1000))
    once, twice = (
        sj.read_spells(frame, entry="entry", exit="exit", event="died", id="life")
        for frame in (lives, pd.concat([lives] * 2))
    )
    columns = ["estimate", "std_error", "lower", "upper"]
    for experience in (twice, twice.tabulate()):
        np.testing.assert_allclose(occurrence_exposure(experience)[columns], occurrence_exposure(once)[columns])
