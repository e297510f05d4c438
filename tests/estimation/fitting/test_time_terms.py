"""Time scales in formulas run: in the fit, and in every use of it."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sojourn as sj
from sojourn import contingencies as lc
from sojourn.estimation.likelihood import observations, terms
from sojourn.experience import scan_policies
from sojourn.models import LogSpline, Multiple, Piecewise, Select, Weibull

DATED = {"issue": "issue", "birth": "birth", "exit": "exit", "status": "status", "active": "Active"}
DATED |= {"start": "2010-01-01", "end": "2024-12-31"}


@pytest.fixture(scope="module")
def book():
    return sj.datasets.portfolio(4000)


@pytest.fixture(scope="module")
def policies(book):
    return sj.read_policies(book, **DATED)


@pytest.fixture(scope="module")
def improving():
    """Cells without noise: Gompertz mortality that falls by 2% a year."""
    frame = pd.MultiIndex.from_product([range(60, 95), range(2000, 2015)], names=["age", "year"]).to_frame(index=False)
    deaths = 1e4 * 3e-5 * np.exp(0.1 * (frame.age + 0.5) - 0.02 * (frame.year + 0.5 - 2000))
    return sj.read_cells(frame.assign(E=1e4, D=deaths), events="D", exposure="E", age="age", year="year")


@pytest.mark.parametrize(
    ("formula", "law"),
    [
        ("age", sj.Gompertz()),
        ("log(duration)", Weibull(on="duration")),
        ("I(duration < 1) + I(duration >= 2.5)", Piecewise([1, 2.5], on="duration")),
        ("I(age - issue_age < 2)", Piecewise([2], on="duration")),
        ("I(year >= 2020)", Piecewise([2020], on="year")),
        ("C(year)", Piecewise(range(2011, 2025), on="year")),
    ],
)
def test_a_term_gives_the_law_that_it_spells(policies, formula, law):
    by_term, by_law = sj.fit(sj.Constant(), policies, to="Lapse", factors=formula), sj.fit(law, policies, to="Lapse")
    times = {"age": [45, 52.5], "duration": [0.4, 7], "year": [2012.5, 2021.5]}
    assert by_term.factors == () and by_term.loglik == approx(by_law.loglik, abs=1e-5)
    assert by_term.rate_band(**times).to_numpy() == approx(by_law.rate_band(**times).to_numpy(), rel=1e-4)


def test_a_second_scale_gives_the_select_law(policies):
    by_term = sj.fit(sj.Gompertz(), policies, to="Death", factors="I((3 - duration) * (duration < 3))")
    by_law = sj.fit(Select(sj.Gompertz(), 3), policies, to="Death")
    cover = sj.Contract(20, [sj.LumpSum("dead", 1e5)], [sj.Annuity("alive")])
    assert by_term.loglik == approx(by_law.loglik, abs=1e-6)
    premiums = [sj.value(cover, fit, age=45, interest=0.03).premium for fit in (by_term, by_law)]
    assert premiums[0] == approx(premiums[1], rel=1e-6)


def test_a_factor_interacts_with_age_and_the_laws_own_term_is_dropped(policies):
    apart = [sj.fit(sj.Gompertz(), policies.where(sex=sex), to="Death") for sex in "FM"]
    for formula in ("sex * age", "sex + sex:age"):
        fit = sj.fit(sj.Gompertz(), policies, to="Death", factors=formula)
        assert list(fit.params.index) == ["beta", "gamma", "sex[M]", "sex[M]:age"] and "Dropped" in fit.summary()
        assert fit.loglik == approx(sum(one.loglik for one in apart), abs=1e-6)
        assert fit.given(sex="M").rate_band(70).to_numpy() == approx(apart[1].rate_band(70).to_numpy(), rel=1e-4)
        assert fit.conf_int().loc["beta"].to_numpy() == approx(apart[0].conf_int().loc["beta"].to_numpy(), rel=1e-4)


@pytest.mark.parametrize(
    ("law", "formula", "kept"),
    [
        (Piecewise([60]), "I(age < 60)", False),
        (Piecewise([60]), "I(age < 70)", True),
        (Weibull(), "log(age)", False),
        (LogSpline([50, 70, 90]), "age", False),
        (sj.Gompertz(gamma=0.1), "age", True),
    ],
)
def test_only_a_term_that_the_law_spans_is_dropped(lives, law, formula, kept):
    assert (formula in sj.fit(law, lives, factors=formula).params) == kept


def test_records_their_cells_and_a_scan_agree(book, policies, tmp_path):
    book.to_csv(tmp_path / "book.csv", index=False)
    forms = policies, policies.tabulate(["duration", "sex"]), scan_policies(tmp_path / "book.csv", **DATED)
    options = {"to": "Lapse", "factors": "sex * I(duration < 2)", "variance": "model"}
    first, *others = (sj.fit(sj.Constant(), data, **options) for data in forms)
    for fit in others:
        assert fit.params.to_dict() == approx(first.params.to_dict(), rel=1e-6)
        assert fit.std_errors.to_dict() == approx(first.std_errors.to_dict(), rel=1e-4)
    ratios = sj.actual_to_expected(policies, first, by="sex", to="Lapse").to_frame()["ratio"]
    assert ratios.to_numpy() == approx(1, abs=1e-6)


def test_a_panel_takes_a_running_term():
    moves = sj.MarkovModel({("well", "dead"): sj.Gompertz(3e-5, 0.1)}).simulate(600, age=70, years=12, seed=1)
    rows = [
        (i, age, "dead" if age > end and to == "dead" else "well")
        for i, end, to in moves[["id", "exit", "to"]].to_numpy()
        for age in range(70, 83, 4)
        if age - 4 < end
    ]
    panel = sj.read_panel(pd.DataFrame(rows, columns=["id", "age", "state"]), id="id", time="age", state="state")
    by_term, by_law = sj.fit(sj.Constant(), panel, factors="age"), sj.fit(sj.Gompertz(), panel)
    assert by_term.params.to_numpy() == approx(by_law.params.to_numpy(), rel=1e-4)
    assert by_term.std_errors["age"] == approx(by_law.std_errors["gamma"], rel=1e-3)


def test_a_covariate_times_age_in_blocks_that_are_not_kept(lives, frame, monkeypatch):
    monkeypatch.setattr(observations, "_RECORDS_AT_ONCE", 1500)
    monkeypatch.setattr(terms, "_KEPT_NUMBERS", 1)
    fit = sj.fit(sj.Gompertz(), lives, factors="log(amount) * age", variance="sandwich")
    beta, gamma, size, cross = fit.params
    level, slope = beta * frame.amount**size, gamma + cross * np.log(frame.amount)
    expected = level / slope * (np.exp(slope * frame.exit) - np.exp(slope * frame.entry))
    assert fit.loglik == approx((np.log(level) + slope * frame.exit)[frame.died].sum() - expected.sum(), abs=1e-6)
    assert sj.actual_to_expected(lives, fit).total["expected"] == approx(expected.sum(), rel=1e-7)


def test_each_life_may_have_its_own_threshold(read, frame):
    frame = frame.assign(retires=60.3 + 5 * frame.plan)
    fit = sj.fit(sj.Constant(), read(frame), factors="I(age >= retires)")
    after = (frame.exit - np.maximum(frame.entry, frame.retires)).clip(lower=0).sum()
    assert fit.given(retires=62).rate(63) == approx(frame.died[frame.exit > frame.retires].sum() / after)
    assert fit.given(retires=62).intensity().integral(61, 62.5) == approx(
        fit.given(retires=62).rate([61, 63]) @ [1, 0.5]
    )


def test_a_trend_goes_on_in_a_price_unless_it_is_held(improving, tmp_path):
    fit = sj.fit(sj.Gompertz(), improving, factors="year")
    fit.save(tmp_path / "fit.json")
    cohort, period = sj.Gompertz(3e-5 * np.exp(0.02 * 45), 0.08), sj.Gompertz(3e-5 * np.exp(-0.02 * 20), 0.1)
    for basis in (fit, sj.Fit.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        price = lc.annuity(basis, 65, interest=0.04, year=2020).value
        assert price == approx(lc.annuity(cohort, 65, interest=0.04).value, rel=1e-6)
    with pytest.warns(sj.SojournWarning, match="holds year still"):
        held = fit.given(year=2020)
    assert "holds year still" in held.notes[0] and held.rate(80) == approx(period.rate(80))
    with pytest.raises(sj.ModelError, match="year"):
        fit.rate(80)


def test_a_life_ages_under_an_age_term_in_a_portfolio():
    frame = pd.MultiIndex.from_product([range(60, 100), ["F", "M"]], names=["age", "sex"]).to_frame(index=False)
    laws = {"F": sj.Gompertz(2e-5, 0.1), "M": sj.Gompertz(6e-5, 0.09)}
    deaths = [1000 * laws[sex].rate(age + 0.5) for age, sex in frame.to_numpy()]
    cells = sj.read_cells(frame.assign(E=1000, D=deaths), events="D", exposure="E", age="age", factors="sex")
    pension, book = sj.Contract(30, [sj.Annuity("alive")]), pd.DataFrame({"age": [70, 62.5], "sex": ["M", "F"]})
    found = sj.value_portfolio(pension, sj.fit(sj.Constant(), cells, factors="sex * age"), book, interest=0.03)
    alone = [sj.value_portfolio(pension, laws[book.sex[row]], book[row : row + 1], interest=0.03) for row in (0, 1)]
    assert found.mean == approx(alone[0].mean + alone[1].mean, rel=1e-5)


def test_a_fit_with_running_terms_can_be_saved_within_another(improving, tmp_path):
    fit = sj.fit(Multiple(sj.fit(sj.Gompertz(), improving, factors="C(year)")), improving)
    fit.save(tmp_path / "fit.json")
    assert sj.Fit.load(tmp_path / "fit.json").rate(70, year=2003.2) == approx(3e-5 * np.exp(7 - 0.07))


def test_levels_of_time_are_not_extended(improving):
    fit = sj.fit(sj.Gompertz(), improving, factors="C(year)", base={"year": 2005})
    assert fit.params["C(year)[2000]"] == approx(0.1)
    with pytest.raises(sj.ModelError, match="no level of year at 2020"):
        fit.rate(70, year=2020)


def test_terms_that_cannot_be_fitted(policies):
    for formula, message in {
        "I(duration > 0)": "first policy year",
        "age + duration + issue_age": "told from",
        "I(age + duration > 70)": "one time scale",
        "log(year - 2015)": "finite",
    }.items():
        with pytest.raises(sj.SojournError, match=message):
            sj.fit(sj.Constant(), policies, to="Death", factors=formula)


def test_a_source_column_stays_fixed_unless_it_times_the_record(frame):
    years = frame.assign(age=frame.entry, duration=frame.exit - frame.entry)
    spells = sj.read_spells(years, exit="duration", event="died", scale="duration")
    fit = sj.fit(sj.Constant(), spells, factors="age + duration")
    assert fit.factors == ("age",) and any("stays fixed" in note for note in fit.notes)
    assert fit.given(age=70).rate(3) / fit.given(age=70).rate(2) == approx(np.exp(fit.params["duration"]))


def test_a_fit_of_the_first_release_keeps_its_fixed_year(tmp_path):
    saved = json.loads((Path(__file__).parents[2] / "fixtures" / "v1" / "fit.json").read_text())
    saved["factors"]["alive>dead"] = {
        "formula": "I(year - 2000)",
        "levels": {"year": None},
        "names": ["I(year - 2000)"],
    }
    (tmp_path / "old.json").write_text(json.dumps(saved))
    sj.Fit.load(tmp_path / "old.json").save(tmp_path / "again.json")
    fit = sj.Fit.load(tmp_path / "again.json")
    assert fit.factors == ("year",)
    with pytest.warns(sj.SojournWarning, match="does not run"):
        assert fit.given(year=2001).rate(70.5) == approx(0.03)


def test_the_pensioners_trend_goes_on(reference_data):
    cells = sj.read_cells(
        reference_data / "cmi_male_pensioners.csv", rate="rate", exposure="pop", age="age", year="year"
    )
    with pytest.warns(sj.SojournWarning, match="Chi-square"):
        fit = sj.fit(sj.Gompertz(), cells.where(age=(60, 95)), factors="I(year - 2000)")
    assert lc.annuity(fit, 65, interest=0.04, year=2004).value == approx(14.224, rel=0.002)
