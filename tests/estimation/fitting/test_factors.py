import numpy as np
import pytest
from pytest import approx

import sojourn as sj


def test_a_saturated_model_gives_each_group_its_own_rate(lives, frame):
    fit = sj.fit(sj.Constant(), lives, factors="sex * C(plan)")
    for (sex, plan), group in frame.groupby(["sex", "plan"]):
        rate = group["died"].sum() / (group["exit"] - group["entry"]).sum()
        band = fit.given(sex=sex.lower()).given(plan=plan).rate_band(60).iloc[0]
        assert [band["estimate"], band["std_error"]] == approx([rate, rate / np.sqrt(group["died"].sum())], rel=1e-6)


def test_a_numeric_covariate_on_any_law(lives, frame, exact_loglik):
    fit = sj.fit(sj.Makeham(), lives, factors="log(amount) + I(plan > 1)")
    alpha, beta, gamma, size, later = fit.params
    multiplier = np.exp(size * np.log(frame["amount"]) + later * (frame["plan"] > 1))
    assert fit.loglik == approx(exact_loglik(sj.Makeham(alpha, beta, gamma), frame, multiplier), abs=1e-7)
    assert fit.given(amount=100, plan=1).rate(70) == approx(100**size * (alpha + beta * np.exp(70 * gamma)))


def test_the_base_level_changes_no_rate(lives):
    usual, other = (sj.fit(sj.Gompertz(), lives, factors="sex", base=base) for base in (None, {"sex": "m"}))
    assert other.levels == {"sex": ["M", "F"]}
    assert other.params["sex[F]"] == approx(-usual.params["sex[M]"])
    assert other.given(sex="F").rate_band(70).to_numpy() == approx(usual.given(sex="F").rate_band(70).to_numpy())


def test_levels_must_be_given_before_there_are_rates(lives, gompertz):
    fit = sj.fit(sj.Gompertz(), lives, factors="sex")
    for ask in (fit.rate, fit.rate_band):
        with pytest.raises(sj.ModelError, match="given"):
            ask(70)
    for subject, levels in ((fit, {"sex": "X"}), (fit, {"smoker": "no"}), (gompertz, {"sex": "M"})):
        with pytest.raises(sj.ModelError, match="'(X|smoker|sex)'"):
            subject.given(levels)


def test_a_law_on_two_arrows_may_have_factors_on_one(stays):
    rows = stays.to_frame()
    rows = rows.assign(half=rows["id"] % 2, to=rows["to"].astype(object).fillna("none"))
    halves = sj.read_spells(rows, entry="entry", exit="exit", state="state", to="to", censored="none")
    shared = sj.Constant()
    model = sj.MarkovModel({("active", "dead"): shared, ("active", "disabled"): shared})
    with pytest.warns(sj.SojournWarning, match="lacks"):
        fit = sj.fit(model, halves, factors={("active", "dead"): "half"}).given(half=1)
    assert fit.rate(50, to="dead") / fit.rate(50, to="disabled") == approx(np.exp(fit.params["active>dead.half"]))


@pytest.mark.parametrize(
    "formula",
    [
        "open('made', 'w')",
        "{__import__('os').mkdir('made')}",
        "I(amount.to_csv('made'))",
        "I([open('made', 'w') for x in plan])",
        "np.log(amount)",
        "C(sex, eval('1'))",
        "died ~ sex",
        "sex - 1",
        "sex +",
        "",
        3,
        "log(sex)",
        "log(plan - 1)",
        "I(plan * 9**9**9)",
    ],
)
def test_a_formula_is_never_run_as_code(lives, formula, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sj.ModelError):
        sj.fit(sj.Constant(), lives, factors=formula)
    assert not list(tmp_path.iterdir())


def test_factors_that_cannot_be_used(read, frame):
    lives = read(frame.assign(twin=frame["sex"], one="a", gaps=frame["sex"].mask(frame["plan"] == 1)))
    for formula, message in {"sex + twin": "told from", "one": "one level", "gaps": "is empty", "job": "job"}.items():
        with pytest.raises(sj.SojournError, match=message):
            sj.fit(sj.Constant(), lives, factors=formula)


def test_column_names_with_spaces(read, frame):
    lives = read(frame.rename(columns={"amount": "sum insured", "plan": "plan no"}))
    fit = sj.fit(sj.Constant(), lives, factors="log(`sum insured`) + C(`plan no`)")
    assert fit.levels == {"sum insured": None, "plan no": [1, 2, 3]}


def test_factors_as_a_list(lives):
    listed = sj.compare([sj.Gompertz()], lives, factors=["sex", "C(plan)"])
    assert list(listed.fits) == ["Gompertz by sex + C(plan)"]
    assert listed.best.params.equals(sj.fit(sj.Gompertz(), lives, factors="sex + C(plan)").params)
