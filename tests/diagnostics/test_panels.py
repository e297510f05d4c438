import numpy as np
import pandas as pd
import pytest

import sojourn as sj

TRUTH = {
    ("well", "ill"): sj.Gompertz(beta=0.002, gamma=0.08),
    ("ill", "well"): sj.Constant(0.4),
    ("well", "dead"): sj.Constant(0.04),
    ("ill", "dead"): sj.Constant(0.2),
}


@pytest.fixture(scope="module")
def histories():
    return sj.MarkovModel(TRUTH).simulate(1500, age=np.linspace(45, 65, 1500), years=8, seed=1)


@pytest.fixture(scope="module")
def panel(histories):
    offsets = pd.DataFrame({"offset": [0, 0.5, 2, 3, 5.5, 8 - 1e-6]})
    visits = histories.assign(first=histories.groupby("id")["entry"].transform("min")).merge(offsets, how="cross")
    visits = visits.assign(time=visits["first"] + visits["offset"], state=visits["from"]).query("entry <= time < exit")
    deaths = histories[histories["to"] == "dead"].assign(time=lambda stays: stays["exit"], state="dead")
    frame = pd.concat([visits, deaths]).sort_values(["id", "time"])[["id", "time", "state"]]
    return sj.read_panel(frame, id="id", time="time", state="state", exact=["dead"])


def test_drawn_paths_restore_the_unseen_moves(panel, histories):
    diagnosis = sj.diagnose(sj.MarkovModel(TRUTH), panel)
    drawn = diagnosis.residuals.groupby("transition")["actual"].sum()
    moves = (histories["from"].astype(str) + ">" + histories["to"].astype(str)).value_counts()
    assert list(drawn) == pytest.approx(list(moves[drawn.index]), rel=0.07)
    assert drawn["ill>well"] > 1.5 * panel.counts().loc["ill", "well"]
    assert drawn["well>dead"] + drawn["ill>dead"] == (histories["to"] == "dead").sum()
    assert diagnosis.passed


def test_a_rate_that_should_rise_with_age_is_found(panel):
    diagnosis = sj.diagnose(sj.fit(sj.MarkovModel({pair: sj.Constant() for pair in TRUTH}), panel))
    assert "of well>ill" in diagnosis.verdict


def test_transplant_patients_are_not_markov(reference_data):
    panel = sj.read_panel(reference_data / "cav.csv", id="PTNUM", time="years", state="state", exact=[4])
    pairs = [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)]
    diagnosis = sj.diagnose(sj.fit(sj.MarkovModel({pair: sj.Constant() for pair in pairs}), panel))
    assert diagnosis.to_frame().loc["states at visits", "p_value"] < 0.05


def test_a_model_that_cannot_give_the_visits_is_refused(panel):
    model = sj.MarkovModel({pair: law for pair, law in TRUTH.items() if pair != ("ill", "well")})
    with pytest.raises(sj.ModelError, match="cannot lead from 'ill' to 'well'"):
        sj.diagnose(model, panel)


def test_a_term_in_age_runs_along_the_drawn_paths():
    """The visits' own column is called "age", and must not be taken for a fixed factor."""
    generator, first = np.random.default_rng(0), np.linspace(50, 80, 600)
    ill = generator.random(600) > TRUTH["well", "ill"].survival(first, 3)
    visits = {"id": np.tile(range(600), 2), "age": np.r_[first, first + 3], "state": ["well"] * 600}
    visits["state"] += np.where(ill, "ill", "well").tolist()
    panel = sj.read_panel(pd.DataFrame(visits), id="id", time="age", state="state")
    by_term, by_law = (
        sj.diagnose(sj.fit(sj.MarkovModel({("well", "ill"): law}), panel, factors=factors)).residuals
        for law, factors in ((sj.Constant(), "age"), (sj.Gompertz(), None))
    )
    assert by_term["expected"].tolist() == pytest.approx(by_law["expected"].tolist(), rel=1e-3)
