import numpy as np
import pytest

import sojourn as sj
from sojourn.diagnostics import check_hazard, check_markov, check_probabilities, cox_snell


def test_nelson_aalen_band_holds_the_true_law_and_not_a_wrong_one(gompertz, gompertz_lives, read):
    lives = read(gompertz_lives())
    check = check_hazard(gompertz, lives, start=60)
    curve = check.to_frame()
    assert list(curve["fitted"]) == pytest.approx(gompertz.integral(60, curve["time"]))
    assert list(curve["observed"]) == pytest.approx(
        list(sj.nelson_aalen(lives, start=60).at(curve["time"])["estimate"])
    )
    assert check.share_outside["alive>dead"] == 0
    assert check_hazard(sj.fit(sj.Constant(), lives)).share_outside["alive>dead"] > 0.5


def test_with_factors_the_curve_is_that_of_those_at_risk(gompertz_lives, read):
    check = check_hazard(sj.fit(sj.Gompertz(), read(gompertz_lives(men=3)), factors="sex"), start=60)
    assert check.share_outside["alive>dead"] == 0


def test_aalen_johansen_against_fitted_probabilities(read_stays):
    stays, truth = read_stays(sj.datasets.disability(8000)), sj.datasets.truth("disability")
    check = check_probabilities(truth, stays, state="active", start=45)
    last = check.to_frame().groupby("curve").last()
    row = truth.probabilities(45, last["time"].iloc[0] - 45).loc["active"]
    assert last["fitted"].to_dict() == pytest.approx({f"active>{state}": chance for state, chance in row.items()})
    assert check.share_outside.mean() < 0.2
    assert list(check_markov(stays, state="disabled").groups.index.unique("transition")) == [
        "disabled>active",
        "disabled>dead",
    ]
    flat = sj.fit(sj.MarkovModel({pair: sj.Constant() for pair in truth.transitions}), stays)
    assert check_probabilities(flat, state="active", start=45).share_outside.mean() > 0.5


def test_residuals_of_each_spell(gompertz, gompertz_lives, read):
    lives = read(gompertz_lives())
    residuals = cox_snell(gompertz, lives)
    frame, due = residuals.to_frame(), gompertz.integral(lives.entry, lives.exit)
    gap = frame["event"] - due
    assert frame["cox_snell"].to_numpy() == pytest.approx(due)
    assert np.allclose(frame["pearson"], gap / np.sqrt(due))
    assert np.allclose(frame["deviance"], np.sign(gap) * np.sqrt(-2 * (gap + frame["event"] * np.log(due))))
    assert residuals.curve.share_outside.iloc[0] == 0
    assert cox_snell(1.3 * gompertz, lives).curve.share_outside.iloc[0] > 0.5
    assert cox_snell(sj.fit(sj.Gompertz(), lives)).to_frame()["martingale"].sum() == pytest.approx(0, abs=1e-4)


def test_curves_need_spells(gompertz, gompertz_lives, read):
    with pytest.raises(sj.ModelError, match="needs spells"):
        check_hazard(gompertz, read(gompertz_lives(100)).tabulate("age"))


def test_a_handful_of_events_can_show_a_fault_but_cannot_clear_one(gompertz, gompertz_lives, read):
    lives = read(gompertz_lives(400).assign(died=lambda frame: frame["died"] & (frame["life"] < 18)))
    assert 0 < lives.events < 10
    near = lives.events / gompertz.integral(lives.entry, lives.exit).sum() * gompertz
    for check in (check_hazard(near, lives), check_probabilities(near, lives), cox_snell(near, lives).curve):
        assert check.share_outside.isna().all()
        assert check.notes[0].startswith("Not tested")
    assert check_hazard(gompertz, lives).share_outside.item() > 0.5
