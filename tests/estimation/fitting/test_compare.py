import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import chi2

import sojourn as sj


def test_laws_are_ranked_and_nested_ones_tested(lives, gompertz, makeham):
    comparison = sj.compare([sj.Constant(), gompertz, "makeham", "weibull"], lives, by="bic")
    table, tests = comparison.to_frame(), comparison.tests
    assert table.index[0] == "Makeham" and table["bic"].is_monotonic_increasing
    assert table.loc["Gompertz", ["aic", "delta_bic"]].tolist() == approx(
        [4 - 2 * gompertz.loglik, gompertz.bic - makeham.bic]
    )
    statistic = 2 * (makeham.loglik - gompertz.loglik)
    assert tests.loc[("Gompertz", "Makeham")].tolist()[:3] == approx([statistic, 1, chi2.sf(statistic, 1) / 2])
    assert tests.at[("Constant", "Gompertz"), "reference"] == "chi-square"
    assert ("Weibull", "Makeham") not in tests.index


def test_the_search_of_gm_orders_finds_the_true_one(by_age):
    age = np.arange(30, 100, 5)
    cells = by_age(age, np.round(1e5 * sj.Makeham(2e-3, 1e-5, 0.1).rate(age + 0.5)), 1e5)
    comparison = sj.compare(data=cells, gm=(1, 3), by="bic")
    assert next(iter(comparison.fits)) == "GM(1, 2)" and len(comparison.fits) == 5


def test_factors_are_tested_only_where_nested(lives, gompertz):
    sex, plan, both = (sj.fit(sj.Gompertz(), lives, factors=text) for text in ("sex", "C(plan)", "sex + C(plan)"))
    tests = sj.compare({"none": gompertz, "sex": sex, "plan": plan, "both": both}).tests
    assert tests["df"].to_dict() == {
        ("none", "sex"): 1,
        ("none", "plan"): 2,
        ("none", "both"): 3,
        ("sex", "both"): 2,
        ("plan", "both"): 1,
    }


def test_sharing_a_law_is_nested_in_not_sharing_it(stays):
    def model(active, disabled):
        return sj.MarkovModel({("active", "dead"): active, ("disabled", "dead"): disabled})

    one, other = sj.Constant(), sj.Gompertz()
    models = {"one": model(one, one), "two": model(sj.Constant(), sj.Constant()), "aged": model(other, other)}
    models["half aged"] = model(sj.Gompertz(), sj.Constant(0.01))
    with pytest.warns(sj.SojournWarning, match="lacks"):
        tests = sj.compare(models, stays).tests
    assert set(tests.index) == {("one", "two"), ("one", "aged")}


def test_duplicated_policies_do_not_favour_the_richer_law(read, frame):
    twice = read(pd.concat([frame, frame]).assign(p=range(2 * len(frame))), id="life", policy="p")
    one, two = (sj.compare(["gompertz", "makeham"], data, variance="sandwich") for data in (read(frame), twice))
    assert two.tests["statistic"].item() == approx(one.tests["statistic"].item(), rel=1e-5)
    assert two.to_frame()["delta_aic"].tolist() == approx(one.to_frame()["delta_aic"].tolist(), rel=1e-5)


def test_a_model_without_an_estimate_is_listed(by_age):
    comparison = sj.compare(["gompertz", "makeham"], by_age([60, 70], [10, 20], 1000))
    assert list(comparison.fits) == ["Gompertz"] and list(comparison.failures) == ["Makeham"]
    assert "Makeham has no estimate" in comparison.summary() and comparison.tests.empty


def test_only_like_is_compared_with_like(lives, gompertz):
    cells = lives.tabulate("age")
    finer = sj.fit(sj.Constant(), lives.tabulate(["age", "sex"]))
    assert len(sj.compare([finer, sj.fit(sj.Gompertz(), finer.data)]).fits) == 2
    for models in (
        [gompertz, sj.fit("makeham", lives.where(sex="M"))],
        [sj.fit("gompertz", cells, method="pearson")],
        [],
        lives,
    ):
        with pytest.raises(sj.ModelError):
            sj.compare(models)
