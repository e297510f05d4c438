import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn.diagnostics import check_markov, check_proportionality, log_rank


def from_birth(shape_of_second, seed=0, size=600):
    generator = np.random.default_rng(seed)
    group = np.arange(size) % 2
    life = generator.weibull(np.where(group, shape_of_second, 1.5)) * (10 + 3 * group)
    return pd.DataFrame({"entry": 0.0, "exit": np.minimum(life, 20), "died": life < 20, "group": group})


def test_log_rank_matches_r_on_channing_house_with_late_entry():
    frame = sj.datasets.channing().query("exit > entry")
    lives = sj.read_spells(frame, entry="entry", exit="exit", event="cens", unit="months")
    assert log_rank(lives, "sex").statistic == pytest.approx(3.492051087, rel=1e-6)
    found = check_proportionality(lives, "sex")
    assert found.groups.loc["Male", "hazard_ratio"] == pytest.approx(1.379103339, rel=1e-6)
    assert found.statistic == pytest.approx(1.86470874)  # cox.zph, with mid-ranks among the events


def test_log_rank_agrees_with_lifelines_however_the_spells_are_cut(read):
    from lifelines.statistics import multivariate_logrank_test

    frame = from_birth(1.5).assign(exit=lambda lives: np.ceil(lives["exit"]))
    watched = frame.assign(exit=frame["exit"].clip(upper=5), died=frame["died"] & (frame["exit"] <= 5))
    split = pd.concat([watched, frame[frame["exit"] > 5].assign(entry=5.0)])
    found = log_rank(read(frame), "group")
    assert found.p_value < 0.001
    peer = multivariate_logrank_test(frame["exit"], frame["group"], frame["died"])
    assert found.statistic == pytest.approx(peer.test_statistic, rel=1e-10)
    assert log_rank(read(split), "group").statistic == pytest.approx(found.statistic)


def test_log_rank_agrees_with_statsmodels_on_three_groups_that_enter_late(gompertz_lives, read):
    from statsmodels.duration.survfunc import survdiff

    frame = gompertz_lives(900).assign(group=np.arange(900) % 3)
    found = log_rank(read(frame), "group")
    peer = survdiff(frame["exit"], frame["died"], frame["group"], entry=frame["entry"])
    assert (found.statistic, found.p_value) == pytest.approx(peer)


def test_times_that_differ_by_rounding_error_are_tied_in_every_rank_test(read):
    frame = from_birth(1.5).assign(exit=lambda lives: np.ceil(lives["exit"]) + 5e-10)  # which rounds either way
    nudged = frame.assign(exit=frame["exit"] + np.random.default_rng(0).uniform(-1e-12, 1e-12, len(frame)))
    for test in (log_rank, check_proportionality):
        pd.testing.assert_frame_equal(test(read(nudged), "group").to_frame(), test(read(frame), "group").to_frame())


def test_log_rank_allows_for_duplicated_policies(gompertz_lives, read):
    frame = gompertz_lives(men=1.4)
    twice = log_rank(read(pd.concat([frame] * 2), id="life"), "sex")
    assert twice.statistic == pytest.approx(log_rank(read(frame), "sex").statistic, rel=0.01)
    assert "variance ratio of 2" in twice.notes[0]


@pytest.mark.parametrize(("shape", "rejected"), [(1.5, False), (3.0, True)])
def test_proportionality(shape, rejected, read):
    frame = check_proportionality(read(from_birth(shape)), "group").to_frame()
    assert list(frame.index) == ["proportional hazards", "Schoenfeld residuals, 1"]
    assert list(frame["p_value"] < 0.05) == [rejected] * 2


@pytest.mark.parametrize(("shape", "rejected"), [(1.0, False), (0.6, True)])
def test_time_in_the_state(shape, rejected, read_stays):
    generator, lives = np.random.default_rng(0), np.arange(800)
    onset = generator.uniform(40, 50, 800)
    end = onset + 2 * generator.weibull(shape, 800).clip(1e-4, 10)
    well = pd.DataFrame({"id": lives, "entry": 39.0, "exit": onset, "from": "well", "to": "ill"})
    ill = pd.DataFrame({"id": lives, "entry": onset, "exit": end, "from": "ill", "to": "dead"})
    stays = read_stays(pd.concat([well, ill.assign(to=np.where(lives % 50, "dead", "censored"))]))
    found = check_markov(stays, state="ill")
    assert (found.p_value < 0.05) == rejected
    assert ("falls with time in the state" in found.to_frame()["reading"].iloc[0]) == rejected
    fit = sj.fit(sj.Constant(), stays, to="dead")
    assert sj.diagnose(fit).to_frame().loc["time in state", "p_value"] == pytest.approx(found.p_value)


def test_groups_that_cannot_be_compared(read):
    frame = from_birth(1.5)
    with pytest.raises(sj.ModelError, match="1 levels"):
        log_rank(read(frame.assign(group=1)), "group")
    with pytest.raises(sj.FitError, match="no events"):
        check_proportionality(read(frame.assign(died=frame["died"] & (frame["group"] == 0))), "group")
    with pytest.raises(sj.ModelError, match="state"):
        check_markov(read(frame))


def test_duplicates_in_one_small_group_are_allowed_for_in_full(gompertz_lives, read):
    frame = gompertz_lives().assign(rich=lambda lives: lives["life"] % 20 == 0)
    policies = frame.loc[frame.index.repeat(np.where(frame["rich"], 4, 1))]
    share = 4 / 23  # of the policies; the ratio over all lives would be only 1.5
    due = (16 * (1 - share) ** 2 + 19 * share**2) / (4 * (1 - share) ** 2 + 19 * share**2)
    unaware, found = log_rank(read(policies), "rich"), log_rank(read(policies, id="life"), "rich")
    assert unaware.statistic / found.statistic == pytest.approx(due, rel=0.05)


def test_a_handful_of_events_is_not_a_test(read):
    found = log_rank(read(from_birth(1.5, size=6)), "group").to_frame()
    assert found["reading"].item().startswith("Not tested")
    assert (
        log_rank(read(from_birth(1.5, size=30)), "group").to_frame()["reading"].item().startswith(("No sign", "Sugg"))
    )
