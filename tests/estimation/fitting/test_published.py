"""Figures from R (eha, msm, glm), from automatic derivatives and from textbooks."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import ndtri

import sojourn as sj


@pytest.fixture(scope="module")
def annuitants(reference_data, read):
    couples = pd.read_csv(reference_data / "canlifins.csv")
    watched = couples["DeathTimeM"].where(couples["IsDeadM"] == 1, couples["AnnuityExpiredM"])
    return read(
        {"entry": couples["EntryAgeM"], "exit": (couples["EntryAgeM"] + watched).round(4), "died": couples["IsDeadM"]}
    )


def test_gompertz_on_canadian_annuitants(annuitants):
    fit = sj.fit(sj.Gompertz(), annuitants)
    assert fit.events == 1554
    assert fit.params.to_dict() == approx({"beta": 1.555428579e-05, "gamma": 0.1017220889}, rel=1e-7)
    assert fit.std_errors.to_dict() == approx({"beta": 4.402497782e-06, "gamma": 0.003779864303}, rel=1e-6)
    assert fit.loglik == approx(-6969.309024, abs=1e-6)


def test_makeham_on_canadian_annuitants(annuitants):
    fit = sj.fit(sj.Makeham(), annuitants)
    assert fit.params.tolist() == approx([0.005037369729, 2.290691683e-06, 0.1242006015], rel=1e-6)
    assert fit.std_errors.tolist() == approx([0.001328082711, 1.391632939e-06, 0.007302250945], rel=1e-6)
    assert fit.loglik == approx(-6962.548589, abs=1e-6)


def test_retirement_home(reference_data):
    file = reference_data / "channing.csv"
    residents = sj.read_spells(file, entry="entry", exit="exit", event="cens", unit="months", invalid="drop")
    fit = sj.fit(sj.Gompertz(), residents)
    assert fit.events == 175
    assert fit.params.tolist() == approx([2.505188138e-05, 0.09532155147], rel=1e-6)
    assert fit.std_errors.tolist() == approx([2.397972051e-05, 0.011496606], rel=1e-6)
    assert fit.loglik == approx(-644.5106933, abs=1e-6)


def test_parish_by_sex(reference_data):
    people = sj.read_spells(reference_data / "oldmort.csv", entry="enter", exit="exit", event="event", id="id")
    fit = sj.fit(sj.Gompertz(), people, factors="sex")
    assert [fit.params["sex[male]"], fit.params["gamma"]] == approx([0.1953109405, 0.09593319035], rel=1e-4)
    assert np.log(fit.params["beta"]) == approx(-9.820231053, rel=1e-4)
    assert fit.std_errors["sex[male]"] == approx(0.04558, rel=1e-4)
    assert fit.loglik == approx(-7287.367513, abs=1e-5)


def test_transplant_panel(reference_data):
    visits = sj.read_panel(reference_data / "cav.csv", id="PTNUM", time="years", state="state", exact=[4])
    arrows = [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)]
    fit = sj.fit(sj.MarkovModel({pair: sj.Constant() for pair in arrows}), visits)
    assert -2 * fit.loglik == approx(3968.797881, abs=1e-4)
    assert fit.params.tolist() == approx([0.12787, 0.042485, 0.2251, 0.34259, 0.040268, 0.13062, 0.30646], rel=1e-3)
    assert fit.std_errors.tolist() == approx(
        [0.009023, 0.004763, 0.03392, 0.03958, 0.02605, 0.03308, 0.03939], rel=1e-3
    )
    leaving = fit.band(lambda model: sum(model[2, to].rate(0) for to in (1, 3, 4)))
    assert leaving.loc[0, ["estimate", "std_error"]].tolist() == approx([0.60796, 0.04761], rel=1e-3)


def test_insured_lives_in_cells(reference_data):
    fit = sj.fit(sj.Gompertz(), sj.read_cells(reference_data / "broffitt.csv", events="y", exposure="N", age="age"))
    assert [np.log(fit.params["beta"]), fit.params["gamma"]] == approx([-10.55225962, 0.1031297691], rel=1e-7)
    assert fit.std_errors["gamma"] == approx(0.00848819725, rel=1e-6)
    assert [fit.deviance, fit.chi_square.statistic, fit.chi_square.df] == approx(
        [37.67307147, 37.4903183, 28], rel=1e-7
    )


@pytest.mark.parametrize(
    ("method", "a", "b", "minimum"),
    [
        ("pearson", -4.246946, 0.203091, 0.09063554218),
        ("neyman", -4.248628, 0.203341, 0.09109383865),
        ("likelihood", -4.247501, 0.203173, 0.09080675617),
        ("modified", -4.247501, 0.203173, 0.09080675617),
    ],
)
def test_minimum_chi_square(by_age, method, a, b, minimum):
    cells = by_age([1, 2, 3, 4, 5], [18, 25, 31, 44, 52], [1000, 1200, 1150, 1400, 1300], age_basis="nearest")
    fit = sj.fit(sj.Gompertz(), cells, method=method)
    assert [np.log(fit.params["beta"]), fit.params["gamma"]] == approx([a, b], abs=1e-6)
    least = fit.chi_square.statistic if method in ("pearson", "neyman") else fit.deviance
    assert (least, fit.chi_square.df) == approx((minimum, 3), rel=1e-8)
    assert fit.std_errors.tolist() == approx(sj.fit(sj.Gompertz(), cells).std_errors.tolist(), rel=2e-3)


@pytest.fixture(scope="module")
def normal(read):
    sample = read({"entry": -300.0, "exit": [11, 15, 21, 25, 27, 30, 32, 36, 39, 42], "died": 1}, scale="time")
    return sj.fit(sj.models.Normal(), sample, information="expected")


def test_normal_estimates(normal):
    assert normal.params.tolist() == approx([27.8, 9.579144012], rel=1e-8)
    assert normal.cov.to_numpy() == approx(np.diag([9.176, 4.588]), abs=1e-6)


@pytest.mark.parametrize(
    ("p", "bounds"),
    [
        (0.95, [35.12665551, 65.46388565]),
        (0.9, [32.26851417, 58.38487751]),
        (0.75, [26.82725026, 47.22160037]),
        (0.5, [18.94044659, 36.65955341]),
    ],
)
def test_bounds_of_a_normal_quantile(normal, p, bounds):
    region = normal.confidence_set(method="pivot")
    assert region.critical == approx(5.991464547)
    assert region.bounds(lambda params: params["mu"] + ndtri(p) * params["sigma"]) == approx(bounds, rel=1e-6)


def test_prediction_set_for_a_coefficient_of_variation(normal):
    region = normal.prediction_set({"mu": 1000, "sigma": 100})
    assert region.bounds(lambda params: params["sigma"] / params["mu"]) == approx(
        [0.04515522962, 0.1560502861], rel=1e-6
    )
