import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq
from scipy.stats import chi2

import sojourn as sj
from benchmarks.fit import exact_loglik as makeham_loglik

ARROW = ("alive", "dead")


def test_profile_limits_of_a_constant(by_age):
    limits = sj.fit(sj.Constant(), by_age([60], [4], 100)).conf_int(0.9).loc["mu"]

    def excess(mu):
        return 2 * (4 * np.log(0.04 / mu) - 4 + 100 * mu) - chi2.ppf(0.9, 1)

    assert limits.tolist() == approx([brentq(excess, 1e-9, 0.04), brentq(excess, 0.04, 1)], rel=1e-5)


@pytest.mark.parametrize("law", [sj.Makeham(), sj.GM(2, 2)])
@pytest.mark.filterwarnings("ignore:The optimum lies on the boundary")
def test_holding_a_parameter_at_its_limit_costs_the_critical_value(law, lives):
    fit = sj.fit(law, lives)
    name = fit.params.index[1]
    for limit in fit.conf_int().loc[name]:
        assert 2 * (fit.loglik - sj.fit(law, lives, fixed={name: limit}).loglik) == approx(3.841459, abs=1e-3)


def test_wald_limits(gompertz):
    limits, (beta, gamma), (beta_error, gamma_error) = (
        gompertz.conf_int(method="wald"),
        gompertz.params,
        gompertz.std_errors,
    )
    z = np.array([-1.959964, 1.959964])
    assert limits.to_numpy() == approx(np.array([beta * np.exp(z * beta_error / beta), gamma + z * gamma_error]))


def test_a_limit_that_the_data_do_not_set_is_infinite(by_age):
    fit = sj.fit(sj.Makeham(), by_age([60, 65, 70, 75], [9, 10, 12, 17], 1000))
    assert fit.conf_int().at["gamma", "upper"] == np.inf


def test_the_likelihood_ratio_set(makeham, frame):
    region, other = makeham.confidence_set(0.9), makeham.params * [1.1, 1, 1.001]
    assert region.critical == approx(chi2.ppf(0.9, 3))
    assert region.statistic(other) == approx(2 * (makeham.loglik - makeham_loglik(frame, *other)), abs=1e-7)
    assert makeham.params in region and {"gamma": 0.2} not in region and {"alpha": -1e-3} not in region
    shadow = makeham.conf_int(chi2.cdf(region.critical, 1))
    assert region.to_frame()[["lower", "upper"]].to_numpy() == approx(shadow.to_numpy(), rel=1e-4)
    assert region.bounds(lambda params: params["gamma"]) == approx(shadow.loc["gamma"].tolist(), rel=1e-4)


@pytest.mark.parametrize("method", ["likelihood", "wald", "pivot"])
def test_a_contour_is_closed_and_lies_on_the_edge(by_age, method):
    region = sj.fit(sj.Gompertz(), by_age([0, 1, 2], [100, 150, 260], 1e4)).confidence_set(method=method)
    contour = region.contour("gamma", "beta", points=8)
    assert len(contour) == 9 and contour.iloc[0].equals(contour.iloc[-1])
    assert [region.statistic(row) for _, row in contour.iterrows()] == approx([region.critical] * 9, rel=1e-4)


def test_bounds_over_the_wald_set_are_the_simultaneous_band(gompertz):
    bounds = gompertz.confidence_set(method="wald").bounds(lambda params: gompertz.model_at(params)[ARROW].rate(85))
    assert bounds == approx(gompertz.rate_band(85, simultaneous=True).loc[85, ["lower", "upper"]].tolist(), rel=1e-6)


def test_bounds_respect_a_parameter_that_cannot_be_negative(by_age):
    with pytest.warns(sj.SojournWarning):
        region = sj.fit(sj.Makeham(), by_age([60, 70, 80], [100, 300, 600], 1e4)).confidence_set()
    assert region.bounds(lambda params: params["alpha"]) == approx(
        [0, region.to_frame().at["alpha", "upper"]], abs=1e-7
    )


def test_a_prediction_set_shrinks_with_the_size_of_the_study(by_age):
    region = sj.fit(sj.Constant(), by_age([60], [100], 1000)).prediction_set([0.2], size=4)
    assert region.to_frame().loc["mu"].tolist() == approx(0.2 + np.array([0, -1, 1]) * 1.959964 * np.sqrt(0.2 / 4000))


def test_the_delta_method(makeham):
    _, beta, gamma = makeham.params
    slope = np.array([1, np.exp(70 * gamma), 70 * beta * np.exp(70 * gamma)])
    assert makeham.rate_band([70]).at[70, "std_error"] == approx(np.sqrt(slope @ makeham.cov @ slope), rel=1e-6)
    chances = makeham.band(lambda model: model.probabilities(60, 10))
    survival = makeham.survival_band(60, [0, 10])
    assert chances.loc[("alive", "alive")].iloc[:2].tolist() == approx(survival.loc[10].iloc[:2].tolist(), rel=1e-5)
    assert survival.loc[0].tolist() == [1, 0, 1, 1]


def test_the_error_travels_to_a_valuation(makeham):
    contract = sj.Contract(term=10, benefits=[sj.Endowment("alive", 1.0)])
    error = sj.value(contract, makeham, age=60, interest=0.0).at(0, "alive").std_error
    assert error == approx(makeham.survival_band(60, 10)["std_error"].item(), rel=1e-3)


@pytest.mark.parametrize("tabulated", [False, True])
def test_the_bootstrap_repeats_and_agrees_with_the_delta_method(lives, tabulated):
    fit = sj.fit(sj.Gompertz(), lives.tabulate("age") if tabulated else lives)
    band = fit.rate_band([60, 90], method="bootstrap", replicates=99, seed=1)
    assert band["std_error"].tolist() == approx(fit.rate_band([60, 90])["std_error"].tolist(), rel=0.25)
    short = [fit.rate_band(60, method="bootstrap", replicates=4, level=0.5, seed=seed) for seed in (1, 1, 2)]
    assert short[0].equals(short[1]) and not short[0].equals(short[2])


def test_expected_information_over_planned_windows(read):
    life = np.random.default_rng(5).exponential(4, 200)
    lives = read({"entry": 0, "exit": np.minimum(life, 3), "died": life < 3, "plan": 3}, planned_exit="plan")
    fit = sj.fit(sj.Constant(), lives, information="expected")
    mu = fit.params["mu"]
    assert fit.cov.at["mu", "mu"] == approx(mu**2 / (200 * -np.expm1(-3 * mu)), rel=1e-7)
    assert "planned" in fit.notes[0]


def test_expected_information_with_recovery():
    ends = [("well", "ill"), ("ill", "well")]
    histories = sj.MarkovModel(dict(zip(ends, [sj.Constant(0.3), sj.Constant(0.5)], strict=True))).simulate(
        100, age=0, years=5
    )
    columns = {"entry": "entry", "exit": "exit", "state": "from", "to": "to", "id": "id", "planned_exit": "plan"}
    stays = sj.read_spells(histories.assign(plan=5), censored="censored", **columns)
    fit = sj.fit(sj.MarkovModel({pair: sj.Constant() for pair in ends}), stays, information="expected")
    years = 100 * fit.model.expected_time(0, 5).loc["well"].to_numpy()
    assert np.diag(fit.cov) == approx(fit.params.to_numpy() / years, rel=1e-6)


def test_expected_information_over_the_observed_time(lives, gompertz, makeham):
    assert sj.fit(sj.Gompertz(), lives, information="expected").cov.to_numpy() == approx(gompertz.cov.to_numpy())
    errors = sj.fit(sj.Makeham(), lives, information="expected").std_errors / makeham.std_errors
    assert 1e-4 < np.abs(errors - 1).max() < 0.2


@pytest.mark.parametrize("causes", [["dead"], ["dead", "lapsed"]])
def test_expected_information_counts_an_undated_move_once(causes):
    """Lives inspected yearly: each year at risk is a trial, with information 1/(exp(mu) - 1) for the total rate."""
    random = np.random.default_rng(2)
    year = np.ceil(random.exponential(4, 4000))
    to = np.where(year > 6, "censored", random.choice(causes, len(year)))
    frame = pd.DataFrame({"exit": year.clip(max=6), "seen": np.where(year > 6, np.nan, year - 1), "to": to})
    columns = {"exit": "exit", "state": "from", "to": "to", "censored": "censored", "last_seen": "seen"}
    lives = sj.read_spells(frame.assign(**{"from": "alive"}), **columns)
    fit = sj.fit(sj.MarkovModel({("alive", cause): sj.Constant() for cause in causes}), lives, information="expected")
    assert fit.cov.sum().sum() == approx(np.expm1(fit.params.sum()) / frame["exit"].sum(), rel=0.05)


def test_the_sandwich_by_life(read, frame):
    policies = frame.loc[frame.index.repeat(frame["plan"])].assign(policy=lambda rows: range(len(rows)))
    fit = sj.fit(sj.Constant(), read(policies, id="life", policy="policy", amount="amount"), amounts=True)
    weight, years = frame["plan"] * frame["amount"], frame["exit"] - frame["entry"]
    mu = weight @ frame["died"] / (weight @ years)
    assert fit.variance == "sandwich"
    assert fit.params["mu"] == approx(mu)
    assert fit.std_errors["mu"] == approx(np.linalg.norm(weight * (frame["died"] - mu * years)) / (weight @ years))


def test_doubling_every_policy_narrows_nothing(read, frame):
    once = sj.fit(sj.Makeham(), read(frame), variance="sandwich")
    twice = sj.fit(sj.Makeham(), read(pd.concat([frame, frame]).assign(p=range(2 * len(frame))), id="life", policy="p"))
    assert twice.to_frame().to_numpy() == approx(once.to_frame().to_numpy(), rel=1e-4)
    other = once.params * [1.1, 1, 1]
    assert twice.confidence_set().statistic(other) == approx(once.confidence_set().statistic(other), rel=1e-4)


def test_amounts_on_records_and_on_cells(read, frame):
    lives, years = read(frame, amount="amount"), frame["exit"] - frame["entry"]
    mu = frame["amount"] @ frame["died"] / (frame["amount"] @ years)
    error = np.sqrt(mu * frame["amount"] ** 2 @ years) / (frame["amount"] @ years)
    for data, options in (
        (lives, {"amounts": True}),
        (lives.tabulate("age"), {"amounts": True}),
        (lives, {"weights": "amount"}),
    ):
        fit = sj.fit(sj.Constant(), data, **options)
        assert [fit.params["mu"], fit.std_errors["mu"]] == approx([mu, error])


def test_a_known_variance_ratio(lives, gompertz):
    fit = sj.fit(sj.Gompertz(), lives, variance_ratio=4)
    assert fit.std_errors.tolist() == approx((2 * gompertz.std_errors).tolist())
    assert fit.conf_int(chi2.cdf(1, 1)).to_numpy() == approx(gompertz.conf_int(chi2.cdf(4, 1)).to_numpy(), rel=1e-5)


def test_bad_arguments(gompertz):
    for ask in (
        lambda: gompertz.conf_int(95),
        lambda: gompertz.conf_int(method="exact"),
        lambda: gompertz.confidence_set().contains([1.0]),
        lambda: gompertz.confidence_set().contour("beta", "beta"),
        lambda: gompertz.rate_band(np.nan),
        lambda: gompertz.rate_band(60, method="bootstrap", replicates=5),
        lambda: gompertz.band(lambda model: -1.0, scale="log"),
        lambda: gompertz.model_at({"beta": -1}),
        lambda: gompertz.prediction_set(size=0),
    ):
        with pytest.raises(sj.ModelError):
            ask()


def test_the_bootstrap_reads_a_table_as_the_fit_did(by_age):
    table = sj.LifeTable(1e-4 * 1.1 ** np.arange(80), age_basis="next")
    fit = sj.fit(sj.models.Multiple(table), by_age([60, 61, 62], [3000, 3300, 3600], 1e5))
    band = fit.rate_band(60, method="bootstrap", replicates=39).iloc[0]
    assert band["lower"] < band["estimate"] < band["upper"]
