import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn.models import Multiple, Normal, Select

WINDOW = {
    "issue": "issue",
    "exit": "exit",
    "status": "status",
    "active": "Active",
    "birth": "birth",
    "start": "2010-01-01",
    "end": "2024-12-31",
}


def chi_square(diagnosis):
    return diagnosis.to_frame().loc[["chi-square"]].iloc[0]


@pytest.fixture(scope="module")
def lives(gompertz_lives, read):
    return read(gompertz_lives(), amount="amount")


@pytest.fixture(scope="module")
def fit(lives):
    return sj.fit(sj.Gompertz(), lives)


@pytest.fixture(scope="module")
def policies():
    return sj.read_policies(sj.datasets.portfolio(20_000), **WINDOW)


def test_a_fit_to_spells_integrates_its_rate_over_each_year_of_age(fit, lives):
    diagnosis = sj.diagnose(fit)
    cells = diagnosis.residuals.set_index("age")
    law = fit.model["alive", "dead"]
    for age in (45, 70, 97):
        inside = law.integral(lives.entry.clip(age, age + 1), lives.exit.clip(age, age + 1))
        assert cells.loc[age, "expected"] == pytest.approx(inside.sum())
    assert cells["expected"].sum() == pytest.approx(lives.events)
    assert chi_square(diagnosis)["df"] == len(diagnosis.pooled) - 2
    assert "cumulative deviations" not in diagnosis.to_frame().index
    assert diagnosis.passed


def test_gompertz_loses_to_makeham_on_the_canadian_annuitants(annuitants):
    gompertz, makeham = (sj.fit(law, annuitants) for law in (sj.Gompertz(), sj.Makeham()))
    assert 2 * (makeham.loglik - gompertz.loglik) == pytest.approx(13.52087, abs=1e-4)
    worse, better = sj.diagnose(gompertz), sj.diagnose(makeham)
    assert chi_square(worse)["p_value"] < chi_square(better)["p_value"]
    assert worse.passed is False
    drift = [found.to_frame().loc["Kolmogorov-Smirnov", "p_value"] for found in (worse, better)]
    assert drift[0] < 0.01 < 0.1 < drift[1]
    assert better.to_frame().loc["overdispersion", "p_value"] < 0.01  # one row in six repeats another


def test_unpooled_statistics_match_r_on_broffitts_lives(reference_data):
    cells = sj.read_cells(reference_data / "broffitt.csv", events="y", exposure="N", age="age")
    tests = sj.diagnose(sj.fit(sj.Gompertz(), cells), min_expected=0).to_frame().loc[["chi-square", "deviance"]]
    assert list(tests["statistic"]) == pytest.approx([37.4903183, 37.67307147])
    assert list(tests["df"]) == [28, 28]


def test_a_wrong_law_fails_and_the_right_one_passes(read):
    lives = read(sj.datasets.lives(40_000))
    assert sj.diagnose(sj.fit(sj.Gompertz(), lives)).passed is False
    assert sj.diagnose(sj.fit(sj.Makeham(), lives)).passed
    assert sj.diagnose(sj.fit(sj.Constant(), lives)).axes == ("age",)


def test_a_missing_factor_is_named_and_a_fitted_one_is_counted(gompertz_lives, read):
    lives = read(gompertz_lives(men=1.5))
    without = sj.diagnose(sj.fit(sj.Gompertz(), lives), by=["age", "sex"])
    totals = without.to_frame().loc[["totals"]].set_index("direction")
    assert totals.loc["sex", "p_value"] < 1e-6
    assert totals.loc["sex", "df"] == 1
    assert "differs by sex" in without.verdict
    for data in (lives, lives.tabulate(["age", "sex"])):
        diagnosis = sj.diagnose(sj.fit(sj.Gompertz(), data, factors="sex"))
        assert diagnosis.passed
        assert chi_square(diagnosis)["df"] == len(diagnosis.pooled) - 3
        sums = diagnosis.residuals.groupby("sex", observed=True)[["actual", "expected"]].sum()
        assert list(sums["actual"]) == pytest.approx(list(sums["expected"]))


def test_a_fit_at_given_levels_is_tested_on_those_lives(gompertz_lives, read):
    lives = read(gompertz_lives(men=1.5))
    diagnosis = sj.diagnose(sj.fit(sj.Gompertz(), lives, factors="sex").given(sex="M"))
    assert list(diagnosis.pooled[["actual", "expected"]].sum()) == pytest.approx([lives.where(sex="M").events] * 2)


def test_a_numeric_covariate_goes_by_quarters(gompertz_lives, read):
    diagnosis = sj.diagnose(sj.fit(sj.Gompertz(), read(gompertz_lives()), factors="log(amount)"))
    assert diagnosis.residuals["amount"].nunique() == 4
    assert diagnosis.passed


def test_duplicated_policies_change_nothing_once_lives_are_known(fit, gompertz_lives, read):
    frame = pd.concat([gompertz_lives()] * 3)
    known = sj.diagnose(sj.fit(sj.Gompertz(), read(frame, id="life")))
    assert chi_square(known)["statistic"] == pytest.approx(chi_square(sj.diagnose(fit))["statistic"], rel=1e-5)
    clustered = sj.fit(sj.Gompertz(), read(frame, id="life"))
    by_cells = chi_square(sj.diagnose(clustered, clustered.data.tabulate("age")))
    assert by_cells["statistic"] == pytest.approx(chi_square(known)["statistic"], rel=0.15)
    unknown = sj.diagnose(sj.fit(sj.Gompertz(), read(frame)))
    assert unknown.to_frame().loc["overdispersion", "p_value"] < 1e-4


def test_a_fit_by_amounts_is_tested_by_amounts(fit, gompertz_lives, read):
    diagnosis = sj.diagnose(sj.fit(sj.Gompertz(), fit.data, amounts=True))
    claims = gompertz_lives().query("died")["amount"].sum()
    assert list(diagnosis.pooled[["actual", "expected"]].sum()) == pytest.approx([claims, claims])
    assert diagnosis.passed
    assert sj.diagnose(fit, amounts=True, bootstrap=19).passed
    by_column = sj.diagnose(sj.fit(sj.Gompertz(), read(gompertz_lives()), weights="amount"))
    assert chi_square(by_column)["statistic"] == pytest.approx(chi_square(diagnosis)["statistic"])
    equal = sj.fit(sj.Gompertz(), read(gompertz_lives().assign(amount=500), amount="amount"), amounts=True)
    assert chi_square(sj.diagnose(equal))["statistic"] == pytest.approx(
        chi_square(sj.diagnose(fit))["statistic"], rel=1e-5
    )


def test_other_experience_costs_no_degrees_of_freedom(fit, gompertz_lives, read):
    diagnosis = sj.diagnose(fit, read(gompertz_lives(seed=5)))
    assert chi_square(diagnosis)["df"] == len(diagnosis.pooled)
    assert any("not estimated from this experience" in note for note in diagnosis.notes)


def test_a_streamed_fit_with_its_batches_or_its_cells(gompertz_lives, read, tmp_path):
    frame = gompertz_lives(men=1.3)
    scan = read(dd.from_pandas(frame.sort_values("sex", ignore_index=True), 3))
    streamed = sj.fit(sj.Gompertz(), scan, factors="sex")
    whole = chi_square(sj.diagnose(sj.fit(sj.Gompertz(), read(frame), factors="sex")))
    assert chi_square(sj.diagnose(streamed))["statistic"] == pytest.approx(whole["statistic"], rel=1e-5)
    streamed.save(tmp_path / "fit.json")
    for subject in (streamed, sj.Fit.load(tmp_path / "fit.json")):
        by_cells = chi_square(sj.diagnose(subject, scan.tabulate(["age", "sex"])))
        assert by_cells["df"] == whole["df"]
        assert by_cells["statistic"] == pytest.approx(whole["statistic"], rel=0.02)


def test_each_transition_of_a_multistate_fit(read_stays):
    stays = read_stays(sj.datasets.disability(8000))
    laws = {
        ("active", "disabled"): sj.Gompertz(),
        ("disabled", "active"): sj.Constant(),
        ("active", "dead"): sj.Gompertz(),
        ("disabled", "dead"): sj.Gompertz(),
    }
    assert sj.diagnose(sj.fit(sj.MarkovModel(laws), stays)).passed
    assert sj.diagnose(sj.datasets.truth("disability"), stays.tabulate("age")).passed
    wrong = sj.fit(sj.MarkovModel(laws | {("active", "disabled"): sj.Constant()}), stays)
    assert sj.diagnose(wrong).to_frame()["transition"].nunique() == 4
    assert "of active>disabled" in sj.diagnose(wrong).verdict
    assert set(sj.diagnose(wrong, to="dead").pooled["transition"]) == {"active>dead", "disabled>dead"}


def test_dated_policies_by_select_law_and_calendar_year(policies):
    fit = sj.fit(Select(sj.Makeham(alpha=4e-4), 5, factor=0.87), policies, to="Death", factors="sex + smoker")
    diagnosis = sj.diagnose(fit)
    assert diagnosis.axes == ("issue_age", "duration", "sex", "smoker")
    assert diagnosis.passed
    assert sj.diagnose(fit, policies.tabulate(["issue_age", "duration", "sex", "smoker"])).passed
    by_year = sj.diagnose(fit, by="year").residuals
    cells = policies.tabulate("year").where(to="Death").to_frame()
    assert list(by_year["exposure"]) == pytest.approx(list(cells["exposure"]))
    assert list(by_year["actual"]) == list(cells["events"])


def test_a_graduation_in_both_directions(policies):
    cells = policies.tabulate(["issue_age", "duration"])
    graduation = sj.graduate(cells, select_period=5, to="Death")
    diagnosis = sj.diagnose(graduation)
    tests = diagnosis.to_frame()
    for test in ("chi-square", "runs", "third differences"):
        assert list(tests.loc[test, "direction"]) == ["issue_age", "duration"]
    pools = (diagnosis.pooled["direction"] == "issue_age").sum()
    assert pools - graduation.edf - 0.5 < chi_square(diagnosis)["df"] < pools - graduation.edf / 2
    assert diagnosis.passed
    finer = sj.diagnose(graduation, policies.tabulate(["issue_age", "duration", "smoker"]))
    assert "differs by smoker" in finer.verdict


def test_too_much_smoothing_is_found():
    ages = np.arange(20, 80)
    events = np.random.default_rng(0).poisson(
        200 * np.exp(0.05 * (ages - 50) + 0.3 * np.exp(-(((ages - 40) / 6) ** 2)))
    )
    cells = sj.Cells(pd.DataFrame({"age": ages, "events": events, "exposure": 50_000.0}), "age")
    assert sj.diagnose(sj.graduate(cells, kind="other"), bootstrap=19).passed
    stiff = sj.diagnose(sj.graduate(cells, method="whittaker", smoothing=1e9, variance_ratio=1.5))
    assert stiff.to_frame().loc["Kolmogorov-Smirnov", "p_value"] < 0.05


def test_a_graduation_that_leans_on_a_standard_costs_only_its_effective_parameters(gompertz, lives):
    standard = sj.LifeTable.from_basis(1.2 * gompertz, 40, 110)
    graduation = sj.graduate(lives.tabulate("age"), standard=standard, credibility=0.5)
    diagnosis = sj.diagnose(graduation)
    assert chi_square(diagnosis)["df"] == pytest.approx(len(diagnosis.pooled) - graduation.edf, abs=0.1)


def test_a_standard_table_and_a_multiple_of_it(gompertz, lives):
    table = sj.LifeTable.from_basis(gompertz, 40, 110)
    assert sj.diagnose(table, lives).passed
    heavy = table.with_force(1.2)
    assert "too high" in sj.diagnose(heavy, lives).to_frame().loc["cumulative deviations", "reading"]
    assert sj.diagnose(sj.fit(Multiple(heavy), lives)).passed
    elsewhere = sj.diagnose(table, lives, parameters=3)
    assert chi_square(elsewhere)["df"] == len(elsewhere.pooled) - 3


def test_events_known_only_to_an_interval(gompertz_lives, read):
    frame = gompertz_lives()
    seen = frame["entry"] + np.floor(frame["exit"] - frame["entry"])
    frame = frame.assign(exit=(seen + 1).where(frame["died"], seen), seen=seen.where(frame["died"]))
    lives = read(frame[frame["exit"] > frame["entry"]], last_seen="seen")
    diagnosis = sj.diagnose(sj.fit(sj.Gompertz(), lives))
    assert diagnosis.passed
    assert any("interval" in note for note in diagnosis.notes)
    assert sj.diagnose(sj.fit(sj.Constant(), lives)).passed is False


def test_short_histories_get_narrow_cells():
    stays = sj.read_spells(
        sj.datasets.sir_cont(), exit="time", state="from", to="to", censored="cens", id="id", unit="days"
    )
    diagnosis = sj.diagnose(sj.fit(sj.MarkovModel({pair: sj.Constant() for pair in stays.transitions}), stays))
    assert (diagnosis.pooled.groupby("transition").size() > 5).all()
    assert diagnosis.passed is False


def test_events_that_the_basis_rules_out_fail_it(lives):
    assert sj.diagnose(sj.Constant(0), lives, bootstrap=19).passed is False


def test_a_normal_lifetime_that_starts_far_below_zero(read):
    frame = pd.DataFrame({"entry": -1000, "exit": np.random.default_rng(0).normal(5, 0.5, 2000), "died": True})
    diagnosis = sj.diagnose(sj.fit(Normal(), read(frame, scale="time")))
    assert len(diagnosis.pooled) > 15
    assert diagnosis.passed


def test_a_select_table_needs_durations(gompertz, lives):
    with pytest.raises(sj.ModelError, match="ultimate"):
        sj.diagnose(sj.SelectTable.from_basis(gompertz, range(40, 95), 2), lives)


def test_too_few_events_give_no_verdict(read):
    lives = read(pd.DataFrame({"entry": 60, "exit": [61, 62, 63, 65], "died": [1, 0, 1, 0]}))
    diagnosis = sj.diagnose(sj.fit(sj.Constant(), lives))
    assert diagnosis.passed is None
    assert "too few" in repr(diagnosis)
    assert {"statistic", "df", "p_value"} <= set(diagnosis.to_frame())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"significance": 5}, "significance"),
        ({"min_expected": -1}, "min_expected"),
        ({"bootstrap": 1.5}, "bootstrap"),
        ({"variance_ratio": 0}, "variance_ratio"),
        ({"width": 0}, "width"),
        ({"width": 1e-6}, "too many cells"),
        ({"by": "colour"}, "colour"),
        ({"by": "duration"}, "duration"),
        ({"to": "lapse"}, "lapse"),
        ({"ranges": [(10, 20)]}, "no cell"),
        ({"ranges": [(70, 60)]}, "first and a last"),
        ({"parameters": 2}, "counts its own"),
        ({"experience": pd.DataFrame()}, "read_spells"),
    ],
)
def test_bad_options_are_refused(fit, options, message):
    with pytest.raises(sj.SojournError, match=message):
        sj.diagnose(fit, **options)


def test_a_basis_needs_values_and_an_experience(gompertz, lives, policies):
    for arguments, message in (
        ((gompertz,), "no experience"),
        ((lives, gompertz), "first"),
        ((sj.Gompertz(), lives), "fit"),
        ((gompertz, policies), "to="),
    ):
        with pytest.raises(sj.ModelError, match=message):
            sj.diagnose(*arguments)


def test_exits_that_a_model_leaves_out_are_censoring(read_stays):
    random = np.random.default_rng(1)
    years = random.exponential(5, 1500)
    to = np.where(years > 8, "censored", random.choice(["lapsed", "dead", "paid up"], len(years)))
    frame = pd.DataFrame({"entry": 0, "exit": years.clip(max=8), "from": "active", "to": to})
    stays = read_stays(frame.assign(id=frame.index))
    fit = sj.fit(sj.MarkovModel({("active", "lapsed"): sj.Constant(), ("active", "dead"): sj.Constant()}), stays)
    alone = sj.fit(sj.Constant(), stays, to="dead")
    assert sj.diagnose(fit).passed
    assert chi_square(sj.diagnose(fit, to="dead"))["p_value"] == pytest.approx(
        chi_square(sj.diagnose(alone))["p_value"]
    )
    misspelt = sj.MarkovModel({("active", "lapsed"): sj.Constant(0.1), ("active", "died"): sj.Constant(0.1)})
    with pytest.raises(sj.ModelError, match="which the model lacks"):
        sj.diagnose(misspelt, stays)


def test_an_axis_that_the_records_lack(fit):
    with pytest.raises(sj.ModelError, match="do not show duration: they are timed by 'age'"):
        sj.diagnose(fit, by="duration")


@pytest.mark.parametrize("basis", ["last", "nearest", "next"])
@pytest.mark.parametrize("select", [False, True])
def test_a_fitted_multiple_of_a_table_is_its_actual_over_expected(basis, select, tmp_path):
    frame = sj.datasets.portfolio(1500)
    policies = sj.read_policies(frame, **WINDOW)
    table = sj.LifeTable(1 - np.exp(-3e-5 * np.exp(0.09 * np.arange(115))), age_basis=basis)
    if select:
        rates = pd.DataFrame(np.outer(table.q(np.arange(100)), [0.5, 0.8]))
        table = sj.SelectTable(rates, table, age_basis=basis)
    cells = policies.tabulate(["issue_age", "duration"], age_basis="nearest")
    for data in (cells, sj.experience.scan_policies(dd.from_pandas(frame, npartitions=2), **WINDOW), policies):
        fit = sj.fit(Multiple(table), data, to="Death")
        assert fit.params["factor"] == pytest.approx(sj.actual_to_expected(data, table, to="Death").total["ratio"])
    assert sj.actual_to_expected(policies, fit).total["ratio"] == pytest.approx(1)
    assert sj.diagnose(fit).residuals["expected"].sum() == pytest.approx(fit.events)
    fit.save(tmp_path / "fit.json")
    for kept in (fit, sj.Fit.load(tmp_path / "fit.json")):
        by_labels = kept.model["alive", "dead"].rate(60.7, duration=3)
        assert by_labels == pytest.approx(fit.params["factor"] * table.rate(60.7, duration=3))


@pytest.mark.parametrize("period", [0, 3])
def test_a_graduation_by_issue_age_expects_the_events_of_its_own_records(policies, period):
    graduation = sj.graduate(policies.tabulate(["issue_age", "duration"]), period, to="Death")
    assert sj.actual_to_expected(policies, graduation).total["ratio"] == pytest.approx(1, abs=1e-3)
    assert sj.fit(Multiple(graduation), policies, to="Death").params["factor"] == pytest.approx(1, abs=1e-3)
