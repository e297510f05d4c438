"""Small and awkward experience: never a wrong fit in silence."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sojourn as sj
from benchmarks import robustness
from sojourn.models import Multiple, Piecewise


def test_falling_hazard(read):
    fit = sj.fit(sj.Gompertz(), read({"entry": 0, "exit": [0.2, 0.5, 1, 3, 10, 10], "died": [1, 1, 1, 1, 0, 0]}))
    assert [np.log(fit.params["beta"]), fit.params["gamma"], fit.loglik] == approx(
        [-0.391484, -0.623957, -8.498534], abs=1e-6
    )


def test_optimum_on_a_boundary(by_age):
    with pytest.warns(sj.SojournWarning, match="boundary, with 'alpha' at 0"):
        fit = sj.fit(sj.Makeham(), by_age([60, 70, 80], [10, 30, 60], 1000))
    assert (fit.status, fit.boundary, fit.params["alpha"]) == ("boundary", ("alpha",), 0)
    assert [fit.params["gamma"], fit.rate(70.5)] == approx([0.083412, 0.026759], abs=1e-6)
    assert (np.linalg.eigvalsh(fit.cov) > 0).all()
    assert fit.conf_int().at["alpha", "lower"] == 0 < fit.conf_int().at["alpha", "upper"]
    assert np.isfinite(fit.rate_band([60, 80])).all(axis=None)
    for z in np.random.default_rng(0).normal(size=(20, 3)):
        assert fit._perturbed(z)["alive", "dead"].values["alpha"] >= 0


def test_a_profile_from_a_boundary_is_not_led_astray(by_age):
    """A first long step once landed where the Gompertz term had vanished, and the limits came out infinite."""
    events, ages = np.array([10, 30, 60]), np.array([60.5, 70.5, 80.5])
    with pytest.warns(sj.SojournWarning, match="boundary"):
        fit = sj.fit(sj.Makeham(), by_age(ages - 0.5, events, 1000))
    limits, level_share = fit.conf_int(), np.linspace(0, 1, 4001)[:, None]
    assert np.isfinite(limits).all(axis=None)
    for gamma in limits.loc["gamma"]:
        ageing = np.exp(gamma * ages) / np.exp(gamma * ages).sum()
        rates = 0.1 * (level_share / 3 + (1 - level_share) * ageing)
        assert 2 * (fit.loglik - (np.log(rates) @ events - 100).max()) == approx(3.8415, abs=1e-3)


def test_printed_parameters_give_the_fitted_rates(by_age):
    fit = sj.fit(sj.Gompertz(), by_age([60, 70], [10, 20], 1000))
    assert [fit.params["gamma"], fit.std_errors["gamma"]] == approx([0.0693147, 0.0387298], abs=1e-7)
    assert fit.params["beta"] * np.exp(fit.params["gamma"] * np.array([60.5, 70.5])) == approx([0.01, 0.02])


@pytest.mark.parametrize(("unit", "stretch"), [("days", 1.0), ("years", 365.25)])
def test_scale_of_the_clock(read, frame, makeham, unit, stretch):
    in_days = frame.assign(entry=frame["entry"] * 365.25, exit=frame["exit"] * 365.25)
    fit = sj.fit(sj.Makeham(), read(in_days, unit=unit, scale="time"))
    assert (fit.params * stretch).tolist() == approx(makeham.params.tolist(), rel=1e-6)
    assert (fit.std_errors * stretch).tolist() == approx(makeham.std_errors.tolist(), rel=1e-6)


def test_no_events(by_age):
    cells = by_age([60], [0], 100)
    with pytest.warns(sj.SojournWarning, match="no events"):
        fit = sj.fit(sj.Constant(), cells)
    assert fit.to_frame().loc["mu"].tolist() == approx([0, 0, 0, 0.036889], abs=1e-6)
    assert fit.rate_band(60).loc[60, "upper"] == approx(0.036889, abs=1e-6)
    assert fit.survival_band(60, 10).iloc[0]["lower"] == approx(np.exp(-0.36889), abs=1e-5)
    with pytest.raises(sj.FitError, match="no events"):
        sj.fit(sj.Gompertz(), by_age([60, 61], [0, 0], 100))


def test_one_piece_without_events(read):
    lives = read({"entry": 50, "exit": [62, 65, 70, 70], "died": [1, 1, 0, 0]})
    with pytest.warns(sj.SojournWarning, match="no events for 'mu0'"):
        fit = sj.fit(Piecewise([60]), lives)
    assert fit.params.tolist() == approx([0, 2 / 27])
    assert fit.conf_int().at["mu0", "upper"] == approx(3.688879 / 40)
    with pytest.raises(sj.FitError, match="'mu2'"):
        sj.fit(Piecewise([63, 80]), lives)


def test_an_event_on_a_break_belongs_to_the_piece_that_ends_there(read):
    fit = sj.fit(Piecewise([60]), read({"entry": 50, "exit": [60, 65, 70], "died": [1, 1, 0]}))
    assert fit.params.tolist() == approx([1 / 30, 1 / 15])


def test_amounts_are_not_counts(read):
    lives = read({"entry": 0, "exit": [25] * 4, "died": 1, "sum": 5}, amount="sum")
    for amounts in (False, True):
        fit = sj.fit(sj.Constant(), lives, amounts=amounts)
        assert [fit.params["mu"], fit.std_errors["mu"]] == approx([0.04, 0.02])


def test_events_at_one_end_have_no_estimate(by_age, read):
    with pytest.raises(sj.FitError, match="no estimate exists"):
        sj.fit(sj.Gompertz(), by_age([60, 70, 80], [0, 0, 5], 1000))
    with pytest.raises(sj.FitError, match="no estimate exists"):
        sj.fit(sj.Gompertz(), read({"entry": 60, "exit": [61, 62, 63], "died": [0, 0, 1]}))


def test_a_level_without_events_is_named(read, frame):
    lives = read(frame.assign(kind=np.where(~frame["died"] & (frame["plan"] == 1), "quiet", "other")))
    for data in (lives, lives.tabulate(["age", "kind"])):
        with pytest.raises(sj.FitError, match=r"'kind\[quiet\]'"):
            sj.fit(sj.Gompertz(), data, factors="kind")


def test_parameters_that_the_data_cannot_tell_apart(by_age, lives):
    with pytest.raises(sj.FitError, match="do not determine"):
        sj.fit(sj.Makeham(), by_age([60, 70], [10, 20], 1000))
    with pytest.raises(sj.FitError, match="do not determine 'beta', 'factor'"):
        sj.fit(Multiple(sj.Gompertz()), lives)


def test_a_rate_that_falls_to_zero_is_flagged(by_age):
    with pytest.warns(sj.SojournWarning, match="falls to 0"):
        fit = sj.fit(sj.GM(2, 0), by_age([60, 61, 62, 63], [0, 0, 4, 8], 100))
    assert fit.status == "boundary"
    assert fit.rate([60.5, 63.5]) == approx([0, 0.06], abs=1e-6)


def test_a_boundary_that_is_reached_along_a_curved_wall(read):
    name, lives = robustness.portfolio(6)
    with pytest.warns(sj.SojournWarning, match="falls to 0"):
        fit = sj.fit(name, read(lives))
    assert fit.loglik == approx(robustness.exact_loglik(fit.rate, lives), abs=1e-5)


def test_a_maximum_that_is_slow_to_reach_is_found():
    assert robustness.verdict(781) == "reaches the best, on a boundary"


def test_a_variance_that_overflows_is_announced(read):
    name, lives = robustness.portfolio(810)
    with pytest.warns(sj.SojournWarning, match="variance of 'beta' is beyond floating point"):
        fit = sj.fit(name, read(lives))
    assert np.isfinite([*fit.std_errors, *fit.rate_band([64, 68]).to_numpy().ravel()]).all()


def test_a_model_that_makes_an_event_impossible(read):
    with pytest.raises(sj.FitError, match="impossible"):
        sj.fit(Piecewise([60], mu0=0), read({"entry": 50, "exit": [55, 65], "died": 1}))


@pytest.mark.parametrize("seed", [0, 2, 3, 4, 9, 95])
def test_fits_match_a_search_from_many_starts(seed):
    assert robustness.verdict(seed) not in robustness.FAULTS


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "moments"}, "method"),
        ({"method": "pearson"}, "tabulate"),
        ({"variance": "quasi"}, "tabulate"),
        ({"variance_ratio": 0}, "positive"),
        ({"variance_ratio": 2, "variance": "sandwich"}, "one of them"),
        ({"amounts": True}, "amount="),
        ({"amounts": "amount"}, "weights="),
        ({"weights": "sex"}, "must be a number"),
        ({"fixed": {"delta": 1}}, "not a free parameter"),
        ({"fixed": {"beta": -1}}, "positive"),
        ({"fixed": [1]}, "map names"),
        ({"start": {"beta": -1}}, "start"),
        ({"shared": "gamma"}, "two or more"),
        ({"base": {"sex": "M"}}, "do not use"),
        ({"to": "lapsed"}, "lapsed"),
    ],
)
def test_bad_options(lives, options, message):
    with pytest.raises(sj.SojournError, match=message):
        sj.fit(sj.Gompertz(), lives, **options)


def test_bad_models_and_data(lives, frame, gompertz, by_age):
    for model, data, message in [
        (sj.Gompertz(), frame, "read_spells"),
        (sj.Gompertz, lives, "brackets"),
        (lives, sj.Gompertz(), "expected a law"),
        (gompertz, lives, "already an estimate"),
        (sj.Gompertz(on="duration"), lives, "on='age'"),
        (sj.MarkovModel({("active", "dead"): sj.Constant()}), lives, "no state 'active'"),
    ]:
        with pytest.raises(sj.SojournError, match=message):
            sj.fit(model, data)
    with pytest.raises(sj.FitError, match="wider bands"):
        sj.fit(sj.Gompertz(), by_age([60, 61, 62], [0, 2, 3], 100), method="neyman")


def test_a_steep_trend_in_calendar_time():
    frame = pd.DataFrame({"year": range(2010, 2016), "events": 400 * np.exp(-0.25 * np.arange(6)), "exposure": 1000})
    with pytest.warns(sj.SojournWarning, match="beyond floating point"):
        fit = sj.fit(sj.Gompertz(on="year"), sj.read_cells(frame, events="events", exposure="exposure", year="year"))
    assert fit.params["gamma"] == approx(-0.25)
    assert fit.cov.at["gamma", "gamma"] == approx(fit.std_errors["gamma"] ** 2)


def test_nothing_shared(lives, gompertz):
    assert sj.fit(sj.Gompertz(), lives, shared=None).loglik == gompertz.loglik
    with pytest.raises(sj.ModelError, match="shared must be"):
        sj.fit(sj.Gompertz(), lives, shared=True)
