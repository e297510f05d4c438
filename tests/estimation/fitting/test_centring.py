"""Covariates far from 0 fit as well as centred ones, and are reported as they were written."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sojourn as sj
from sojourn.models import GM, LogSpline, Piecewise, Weibull


@pytest.fixture(scope="module")
def issued(read, frame):
    return read(frame.assign(issued=2000.0 + frame.life % 20, sum=frame.amount * 1e3))


def test_the_level_at_the_year_0_with_its_errors():
    rows = [(2010, 1, 20), (2010, 0, 380), (2020, 1, 12), (2020, 0, 388)]
    frame = pd.DataFrame([(y, e, 1.0) for y, e, n in rows for _ in range(n)], columns=["issued", "lapsed", "years"])
    fit = sj.fit(sj.Constant(), sj.read_spells(frame, exit="years", event="lapsed"), factors="issued")
    log_mu, error = np.log(0.05) - 201 * np.log(0.6), np.sqrt(202**2 / 20 + 201**2 / 12)
    assert fit.params.to_numpy() == approx([np.exp(log_mu), np.log(0.6) / 10])
    assert fit.std_errors.to_numpy() == approx([np.exp(log_mu) * error, np.sqrt(1 / 20 + 1 / 12) / 10], rel=1e-5)
    assert fit.given(issued=2020).rate_band(1).iloc[0, :2].to_numpy() == approx([0.03, 0.03 / np.sqrt(12)], rel=1e-5)
    assert fit.loglik_at(fit.params) == approx(fit.loglik) and fit.params in fit.confidence_set()
    slopes = np.linspace(-0.15, 0.05, 200_001)
    for mu in fit.conf_int().loc["mu"]:
        early, late = np.log(mu) + np.outer([2010, 2020], slopes)
        profile = np.max(20 * early + 12 * late - 400 * (np.exp(early) + np.exp(late)))
        assert 2 * (fit.loglik - profile) == approx(3.8415, abs=0.005)


@pytest.mark.parametrize(
    "law",
    [sj.Makeham(), Weibull(), GM(1, 2), Piecewise([60, 75]), LogSpline([50, 70, 90]), 2 * sj.Gompertz()],
    ids=repr,
)
def test_the_parameters_are_those_of_the_formula_as_written(issued, frame, exact_loglik, law):
    raw, near = (sj.fit(law, issued, factors=formula) for formula in ("issued", "I(issued - 2010)"))
    assert raw.loglik == approx(near.loglik, abs=1e-7) and raw.params["issued"] == approx(
        near.params.iloc[-1], rel=1e-5
    )
    multiplier = np.exp(raw.params["issued"] * (2000 + frame.life % 20))
    assert exact_loglik(raw.model["alive", "dead"], frame, multiplier) == approx(raw.loglik, abs=1e-6)
    bands = [fit.given(issued=2015).rate_band(70).to_numpy() for fit in (raw, near)]
    assert bands[0] == approx(bands[1], rel=1e-4)


def test_raw_squares_and_large_amounts(issued, tmp_path):
    raw = sj.fit(sj.Gompertz(), issued, factors="sex * (issued + I(issued**2)) + sum")
    near = sj.fit(sj.Gompertz(), issued, factors="sex * (I(issued - 2010) + I((issued - 2010)**2)) + I(sum / 1e7)")
    assert raw.loglik == approx(near.loglik, abs=1e-6)
    assert raw.std_errors["I(issued ** 2)"] == approx(near.std_errors["I((issued - 2010) ** 2)"], rel=1e-3)
    region = sj.fit(sj.Makeham(), issued, factors="issued + I(issued**2)").confidence_set()
    assert len(region.contour("issued", "gamma", points=4)) == 5
    raw.save(tmp_path / "fit.json")
    fits, life = (raw, sj.Fit.load(tmp_path / "fit.json"), near), {"sex": "M", "issued": 2018, "sum": 3e7}
    *others, last = (fit.given(life).survival_band(65, 10).to_numpy() for fit in fits)
    assert others[0] == approx(last, rel=1e-3) and others[1] == approx(last, rel=1e-3)


def test_a_raw_year_beside_a_law_with_no_level_warns(issued):
    with pytest.warns(sj.SojournWarning, match="'issued' lies far from 0"):
        sj.fit(sj.Gompertz(beta=3e-5), issued, factors="issued")


def test_a_categorical_of_numbers_is_levels_and_other_whole_numbers_are_a_slope(read, frame):
    coded = sj.fit(sj.Constant(), read(frame.astype({"plan": "category"})), factors="plan")
    assert coded.loglik == approx(sj.fit(sj.Constant(), read(frame), factors="C(plan)").loglik)
    slope = sj.fit(sj.Constant(), read(frame), factors="plan")
    assert len(slope.params) == 2 and any("C(plan)" in note for note in slope.notes)


def test_distinct_codes_stay_distinct(read, frame):
    plans = frame.plan.map({1: "4.1", 2: "4.10", 3: "04.1"})
    assert sorted(sj.fit(sj.Constant(), read(frame.assign(plan=plans)), factors="plan").levels["plan"]) == [
        "04.1",
        "4.1",
        "4.10",
    ]
