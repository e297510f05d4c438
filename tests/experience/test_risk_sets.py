"""Risk sets against direct counts, on times in whole months that are blurred by rounding error."""

import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn.experience.risk_sets import RiskSet

MONTHS = np.arange(40)
DEAD = 1


@pytest.fixture(params=[False, True], ids=["unweighted", "weighted"])
def lives(request):
    random = np.random.default_rng(0)
    entry = random.integers(0, 24, 200)
    frame = pd.DataFrame(
        {"first": entry, "last": entry + random.integers(1, 12, 200), "died": random.random(200) < 0.5}
    )
    frame[["entry", "exit"]] = 50 + frame[["first", "last"]] / 12 + random.uniform(-3e-10, 3e-10, (200, 2))
    frame["n"] = random.uniform(0.1, 3, 200) if request.param else 1.0
    spells = sj.read_spells(frame, entry="entry", exit="exit", event="died", weight="n" if request.param else None)
    return frame, RiskSet.of(spells)


def at_risk(frame):
    return np.array([frame["n"] @ ((frame["first"] < month) & (month <= frame["last"])) for month in MONTHS])


def test_at_a_tie_events_come_before_censoring_and_entry(lives):
    frame, risk = lives
    deaths, times = frame[frame["died"]].groupby("last")["n"].sum(), risk.event_times(DEAD)
    np.testing.assert_allclose(times, 50 + deaths.index / 12)
    np.testing.assert_allclose(risk.events(DEAD, times), deaths)
    np.testing.assert_allclose(risk.at_risk(50 + MONTHS / 12), at_risk(frame))  # and exactly 0 once all have left
    np.testing.assert_allclose(risk.exposure(50 + MONTHS / 12), at_risk(frame).cumsum() / 12, atol=1e-6)


def test_a_move_at_the_start_is_left_out(lives):
    frame, risk = lives
    later = risk.after(51)
    assert list(later.rows) == list(frame.index[frame["last"] > 12])
    np.testing.assert_allclose(later.at_risk(50 + MONTHS / 12), at_risk(frame) * (MONTHS > 12))


def test_split_spells_share_the_time_at_risk_and_the_moves(lives):
    frame, risk = lives
    early, late = risk.split(50 + (frame["first"].to_numpy() + 4) / 12)
    np.testing.assert_allclose(early.at_risk(50 + MONTHS / 12) + late.at_risk(50 + MONTHS / 12), at_risk(frame))
    within = frame["last"] - frame["first"] <= 4
    assert list(early.rows[early.to == DEAD]) == list(frame.index[frame["died"] & within])
    assert list(late.rows[late.to == DEAD]) == list(frame.index[frame["died"] & ~within])
