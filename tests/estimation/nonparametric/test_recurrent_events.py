"""Lives that fall ill again and again. With a frailty, some are more prone to it than others."""

import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn.diagnostics import check_hazard, check_proportionality, compare_risks, log_rank
from sojourn.estimation import kaplan_meier, occurrence_exposure

RATE = 0.5
CLUSTERED = "Errors are clustered by life."


def claims(seed, frailty, lives=150, effect=1.0):
    """Each life claims at RATE times its own gamma factor, of mean 1 and variance `frailty`, for 4 to 10 years."""
    random = np.random.default_rng(seed)
    factor = random.gamma(1 / frailty, frailty, lives) if frailty else np.ones(lives)
    years, everyone = random.uniform(4, 10, lives), np.arange(lives)
    claimant = everyone.repeat(random.poisson(RATE * factor * years * effect ** (everyone % 2)))
    life, exit = np.append(claimant, everyone), np.append(years[claimant] * random.random(claimant.size), years)
    frame = pd.DataFrame({"id": life, "exit": exit, "claim": exit < years[life], "group": life % 2})
    frame = frame.sort_values(["id", "exit"])
    return frame.assign(entry=frame.groupby("id")["exit"].shift(fill_value=0.0))


def read(frame, **options):
    return sj.read_spells(frame, entry="entry", exit="exit", event="claim", id="id", **options)


@pytest.fixture(scope="module", params=[0.0, 1.0], ids=["Markov", "frailty"])
def portfolios(request):
    return [read(claims(seed, request.param)) for seed in range(100)]


def spread(estimates, truth):
    """The root mean square of the standardised errors, on the log scale of the limits. It is 1, give or take 0.07."""
    estimate, error = pd.concat(estimates)[["estimate", "std_error"]].to_numpy().T
    return np.sqrt(np.mean((np.log(estimate / truth) * estimate / error) ** 2))


def test_errors_and_bands_hold_their_level_with_a_frailty_and_without(portfolios):
    curves = [sj.nelson_aalen(spells) for spells in portfolios]
    assert CLUSTERED in curves[0].notes
    assert spread([curve.at(6) for curve in curves], 6 * RATE) == pytest.approx(1, abs=0.2)
    assert spread([curve.smooth(4, bandwidth=1) for curve in curves], RATE) == pytest.approx(1, abs=0.2)
    bands = [curve.band(level=0.8).reset_index() for curve in curves]
    assert 0.68 <= np.mean([(RATE * band["age"]).between(band["lower"], band["upper"]).all() for band in bands]) <= 0.92


def test_groups_of_like_lives_are_seldom_told_apart(portfolios):
    for test in (log_rank, check_proportionality):
        assert np.mean([test(spells, "group").statistic for spells in portfolios]) == pytest.approx(1, abs=0.4)


def test_the_clustered_error_is_the_spread_of_the_lives_own_counts():
    frame = claims(0, 1.0)
    counts = (frame["claim"] & (frame["exit"] <= 4)).groupby(frame["id"]).sum()  # all are watched for four years
    found = sj.nelson_aalen(read(frame)).at(4).iloc[0]
    assert (found["estimate"], found["std_error"]) == pytest.approx((counts.mean(), counts.sem(ddof=0)))
    assert sj.nelson_aalen(read(frame), cluster=False).at(4)["std_error"].item() < 0.7 * found["std_error"]
    assert CLUSTERED in kaplan_meier(read(frame)).notes
    assert check_hazard(sj.Constant(RATE), read(frame)).notes.count(CLUSTERED) == 1


def test_the_log_rank_test_is_the_robust_score_test_and_keeps_its_power():
    frame = claims(1, 1.0, effect=2.5).query("entry < 4").assign(claim=lambda rows: rows["exit"] <= 4)
    frame["exit"] = frame["exit"].clip(upper=4)
    lives = frame.groupby("id").agg({"claim": "sum", "group": "first"})
    parts = (lives["group"] - 0.5) * (lives["claim"] - lives["claim"].mean())
    found = log_rank(read(frame), "group")
    assert found.statistic == pytest.approx(parts.sum() ** 2 / (parts**2).sum())
    assert found.p_value < 0.01
    assert "repeat the move" in found.notes[0]


def test_a_group_with_little_exposure_and_no_events_is_not_a_finding():
    brief = pd.DataFrame({"id": 1000 + np.arange(20), "entry": 1.0, "exit": 1.05, "claim": False, "group": 2})
    frame = pd.concat([claims(0, 1.0).assign(group=0), brief])
    assert log_rank(read(frame), "group").p_value > 0.3  # half a claim is expected


def test_crude_rates_allow_for_a_frailty_and_stay_exact_without():
    frame = claims(0, 1.0, lives=1000)
    lives = frame.groupby("id").agg({"claim": "sum", "exit": "max"})
    residuals = lives["claim"] - lives["exit"] * lives["claim"].sum() / lives["exit"].sum()
    error = np.sqrt(np.sum(residuals**2)) / lives["exit"].sum()
    assert occurrence_exposure(read(frame))["std_error"].item() == pytest.approx(error)
    assert occurrence_exposure(read(frame.assign(n=4), weight="n"))["std_error"].item() == pytest.approx(error / 2)
    yearly = occurrence_exposure(read(frame), by="age").iloc[0]  # in one year the variance is 1 + RATE times Poisson's
    assert (yearly["std_error"] * yearly["exposure"]) ** 2 / yearly["events"] == pytest.approx(1 + RATE, rel=0.1)
    assert "variance ratio 4" in compare_risks(read(frame), by="group").notes[0]
    markov = occurrence_exposure(read(claims(0, 0.0))).iloc[0]
    assert markov["std_error"] == pytest.approx(np.sqrt(markov["events"]) / markov["exposure"])


def test_a_history_that_cannot_repeat_a_move_is_not_clustered(spells, residents):
    middle = (residents["entry"] + residents["exit"]) / 2
    cut = pd.concat([residents.assign(exit=middle, event=0), residents.assign(entry=middle)])
    assert CLUSTERED not in sj.nelson_aalen(spells(**cut), start=70).notes


def test_one_life_is_not_taken_to_have_no_variance():
    with pytest.warns(sj.SojournWarning, match="tiny"):
        found = sj.nelson_aalen(read(claims(0, 0.0, lives=1))).to_frame().iloc[-1]
    assert found["std_error"] == pytest.approx(np.sqrt(found["estimate"]))
