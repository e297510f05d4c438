"""The curve checks, residuals and GLSM give each spell its own rate: with every factor term, and at its exact age."""

import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn.diagnostics import check_hazard, check_markov, check_probabilities, cox_snell, glsm, probability_plot


def fitted_curve(check, times):
    frame = check.to_frame().groupby("curve", sort=False).get_group(check.to_frame()["curve"].iloc[0])
    return np.interp(times, frame["time"], frame["fitted"])


@pytest.fixture(scope="module")
def unlike_sexes():
    """Gompertz lives from 60, with a slope of 0.06 for men and 0.12 for women."""
    random, sex = np.random.default_rng(0), np.tile(["F", "M"], 1500)
    slope = np.where(sex == "M", 0.06, 0.12)
    waiting = np.log1p(slope * random.exponential(size=sex.size) / 0.02) / slope
    frame = pd.DataFrame({"entry": 60.0, "exit": 60 + waiting.clip(max=25), "died": waiting < 25, "sex": sex})
    return sj.read_spells(frame, entry="entry", exit="exit", event="died")


@pytest.fixture(scope="module")
def interaction(unlike_sexes):
    return sj.fit(sj.Constant(), unlike_sexes, factors="sex * age")


def test_residuals_with_an_age_term_are_those_of_a_law_for_each_sex(unlike_sexes, interaction):
    found = cox_snell(interaction).to_frame()["cox_snell"].to_numpy()
    for first, sex in enumerate("FM"):
        alone = cox_snell(sj.fit(sj.Gompertz(), unlike_sexes.where(sex=sex))).to_frame()["cox_snell"]
        np.testing.assert_allclose(found[first::2], alone, rtol=1e-4)


def test_curves_and_spacings_follow_an_age_term(unlike_sexes, interaction):
    assert check_hazard(interaction).share_outside.item() == 0
    assert check_probabilities(interaction).share_outside.max() < 0.2
    ranking = glsm(interaction, {"age term": interaction, "level": sj.Constant()}, simulations=99).to_frame()
    assert ranking.loc["age term", "expected"] == pytest.approx(unlike_sexes.events, rel=1e-3)
    assert ranking.loc["age term", "p_value"] > 0.05 >= ranking.loc["level", "p_value"]


def test_a_fit_at_one_level_is_checked_on_the_lives_of_that_level(unlike_sexes, interaction):
    men, alone = interaction.given(sex="M"), sj.fit(sj.Gompertz(), unlike_sexes.where(sex="M"))
    for check in (check_hazard, check_probabilities):
        pd.testing.assert_frame_equal(check(men).to_frame(), check(alone).to_frame(), rtol=1e-4)
    pd.testing.assert_series_equal(probability_plot(men, "gompertz").params, probability_plot(alone, "gompertz").params)
    assert any("pools the levels of 'sex'" in note for note in probability_plot(interaction, "gompertz").notes)


def test_a_step_in_duration_is_a_step_in_the_fitted_curve():
    unit = np.random.default_rng(0).exponential(size=3000)
    waiting = np.where(unit < 0.3, unit / 0.3, 1 + (unit - 0.3) / 0.1)
    frame = pd.DataFrame({"duration": waiting.clip(max=6), "lapsed": waiting < 6})
    policies = sj.read_spells(frame, exit="duration", event="lapsed", scale="duration")
    fit = sj.fit(sj.Constant(), policies, factors="I(duration < 1)")
    first = (waiting < 1).sum() / waiting.clip(max=1).sum()
    later = ((waiting > 1) & (waiting < 6)).sum() / (waiting.clip(1, 6) - 1).sum()
    assert fitted_curve(check_hazard(fit), [0.5, 3]) == pytest.approx([first / 2, first + 2 * later], rel=1e-3)
    assert glsm(fit, simulations=99).to_frame().loc["Constant", "p_value"] > 0.05


def test_the_markov_check_keeps_levels_apart_when_their_ratio_changes_with_age(read_stays):
    random, lives = np.random.default_rng(0), np.arange(1200)
    onset = random.uniform(40, 50, 1200)
    end = onset + random.exponential(np.where(lives % 2, 0.5, 3.0))
    well = pd.DataFrame({"id": lives, "entry": 39.0, "exit": onset, "from": "well", "to": "ill"})
    ill = pd.DataFrame({"id": lives, "entry": onset, "exit": end, "from": "ill", "to": "dead"})
    ill.loc[::50, "to"] = "censored"
    stays = read_stays(pd.concat([well, ill]).assign(frail=lambda rows: rows["id"] % 2))
    assert check_markov(stays, state="ill").p_value < 1e-6
    assert check_markov(sj.fit(sj.Constant(), stays, to="dead", factors="frail * age"), state="ill").p_value > 0.05


@pytest.mark.parametrize(("basis", "middle"), [("last", 0.5), ("nearest", 0), ("next", -0.5)])
def test_a_table_is_read_at_exact_ages_on_any_basis(basis, middle, gompertz, gompertz_lives, read):
    lives, ages = read(gompertz_lives(3000)), np.arange(30, 110)
    q = -np.expm1(-gompertz.integral(ages + middle - 0.5, ages + middle + 0.5))
    table = sj.LifeTable(q, 30, fractional="constant", age_basis=basis, age_meaning="attained")
    figures = [
        lambda rates: cox_snell(rates, lives).to_frame()["cox_snell"].sum(),
        lambda rates: fitted_curve(check_hazard(rates, lives, start=60), 85),
        lambda rates: 1 - fitted_curve(check_probabilities(rates, lives, start=60), 85),
        lambda rates: glsm(lives, rates, simulations=0).to_frame()["expected"].item(),
    ]
    assert [figure(table) for figure in figures] == pytest.approx([figure(gompertz) for figure in figures], rel=0.003)


def test_a_curve_by_amounts_is_set_against_the_mean_rate_by_amounts(gompertz_lives, read):
    frame = gompertz_lives(men=3).assign(amount=lambda lives: np.where(lives["sex"] == "M", 10.0, 1.0))
    fit = sj.fit(sj.Gompertz(), read(frame, amount="amount"), factors="sex", amounts=True)
    assert check_hazard(fit, start=60).share_outside.item() == 0
