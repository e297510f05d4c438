import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import sojourn as sj
from sojourn.models import Multiple, RateFunction

VERSION_1 = Path(__file__).parents[2] / "fixtures" / "v1" / "fit.json"


def reloaded(fit, folder):
    fit.save(folder / "fit.json")
    return sj.Fit.load(folder / "fit.json")


def test_a_fit_with_factors_comes_back_the_same(lives, tmp_path):
    fit = sj.fit(sj.Makeham(), lives, factors="sex + log(amount)", fixed={"gamma": 0.107}).given(sex="M")
    again = reloaded(fit, tmp_path)
    assert again.to_dict() == fit.to_dict() and again.data is None and again.factors == ("amount",)
    assert again.given(amount=5e4).rate_band([60, 80]).equals(fit.given(amount=5e4).rate_band([60, 80]))
    assert again.params in again.confidence_set()
    with pytest.warns(sj.SojournWarning, match="Wald"):
        assert again.conf_int(0.9).equals(fit.conf_int(0.9, method="wald"))
    with pytest.raises(sj.ModelError, match="needs the data"):
        again.conf_int(method="profile")


def test_tables_sharing_and_empty_rates_survive(stays, tmp_path):
    table = Multiple(sj.LifeTable(np.linspace(0.001, 0.1, 60), first_age=20))
    arrows = {("active", "dead"): table, ("disabled", "dead"): table, ("active", "gone"): sj.Constant()}
    with pytest.warns(sj.SojournWarning):
        fit = sj.fit(sj.MarkovModel(arrows), stays)
    again = reloaded(fit, tmp_path)
    assert again.to_frame().equals(fit.to_frame()) and again.notes == fit.notes
    assert again.model["active", "dead"] is again.model["disabled", "dead"]


def test_version_1_still_loads():
    fit = sj.Fit.load(VERSION_1)
    assert fit.params.to_dict() == approx({"beta": 0.01 * 2**-6.05, "gamma": np.log(2) / 10, "sex[M]": np.log(1.5)})
    assert fit.std_errors["sex[M]"] == approx(np.sqrt(1 / 30 + 1 / 45))
    assert fit.given(sex="M").rate(70.5) == approx(0.03)
    assert "95% limits as saved" in fit.summary()


@pytest.mark.parametrize(
    "change",
    [
        {"point": [1.0]},
        {"point": [None] * 3},
        {"family": {}},
        {"spread": None},
        {"format_version": 2},
        {"factors": {"alive>dead": {"formula": "open('made', 'w')", "levels": {}, "names": ["a"]}}},
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change):
    (tmp_path / "fit.json").write_text(json.dumps(json.loads(VERSION_1.read_text()) | change))
    with pytest.raises(sj.DataError, match="fit.json"):
        sj.Fit.load(tmp_path / "fit.json")


def test_code_is_not_saved(lives, tmp_path):
    fit = sj.fit(RateFunction(lambda age, b: b * np.exp(0.1 * age), positive="b"), lives)
    with pytest.raises(sj.ModelError, match="cannot be saved"):
        fit.save(tmp_path / "fit.json")
    assert not list(tmp_path.iterdir())
