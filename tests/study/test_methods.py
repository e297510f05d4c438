"""Each method from a study file and from a command, set beside the same in Python."""

import io
import json
import runpy
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn.study.chain import StudyPlan
from sojourn.study.keys import TomlSection

EXAMPLES = Path(__file__).parents[2] / "examples"
LIVES = '[data]\nfile = "lives.csv"\n[columns]\nentry = "entry"\nexit = "exit"\nevent = "died"\n'
FLAGS = ["lives.csv", "--entry", "entry", "--exit", "exit", "--event", "died", "--law", "gompertz", "--json"]
GOMPERTZ = '[model]\nlaw = "gompertz"\n'
TWO_GROUPS = '[two_groups]\nin_a = 2000\nin_b = 300\nfrom_a = 80\nfrom_b = 210\nstates = ["well", "sick"]\n'


@pytest.fixture
def lives(tmp_path, monkeypatch):
    """The same lives as a file and as spells. Were they visited every two years, deaths lie from `seen` to `found`."""
    monkeypatch.chdir(tmp_path)
    model, ages = sj.MarkovModel({("alive", "dead"): sj.Gompertz(beta=4e-5, gamma=0.09)}), np.linspace(50, 90, 1500)
    frame = model.simulate(1500, age=ages, years=10).assign(kind=["a", "b"] * 750, planned=ages + 10)
    frame = frame.assign(died=frame["to"] == "dead").drop(columns=["from", "to"])
    frame["seen"] = (ages + (frame["exit"] - ages) // 2 * 2).where(frame["died"])
    frame["found"] = (frame["seen"] + 2).fillna(frame["exit"])
    frame.to_csv("lives.csv", index=False)
    return sj.read_spells(frame, entry="entry", exit="exit", event="died")


def report_of(text):
    """The report of a study, without the time that writing it takes."""
    Path("study.toml").write_text(text)
    plan = StudyPlan(TomlSection.load("study.toml"))
    return sj.reporting.Report(**plan.run(drop_invalid=False, scheduler=None, progress=None))


def test_a_report_ranks_the_laws_and_checks_the_factors_by_default(lives):
    results = report_of(f'{LIVES}{GOMPERTZ}factors = "kind"\ncompare = ["constant"]\n').to_dict()
    ranked = pd.DataFrame(results["tables"]["glsm"]).set_index("law")
    alone = sj.diagnostics.glsm(sj.fit("gompertz", lives, factors="kind"), simulations=1).to_frame()
    assert ranked.loc["Gompertz by kind", "statistic"] == pytest.approx(alone["statistic"].item())
    assert ranked.loc["Constant by kind", "p_value"] < 0.05 < ranked.loc["Gompertz by kind", "p_value"]
    assert ranked["correlation"].idxmax() == "Gompertz (line of the plot)"
    (row,) = results["tables"]["rate_ratios"]
    assert row["cox"] == pytest.approx(sj.estimation.cox(lives, "kind").to_frame()["ratio"].item(), rel=0.01)


def test_the_ranking_and_cox_follow_their_keys(lives):
    report = report_of(f'{LIVES}{GOMPERTZ}factors = "kind"\ncox = false\n[ranking]\nfamilies = ["weibull"]\n')
    tables = report.to_dict()["tables"]
    assert len(tables["glsm"]) == 2 and "cox" not in tables["rate_ratios"][0]
    with pytest.raises(sj.DataError, match=r"ranking: needs a \[model\]"):
        report_of(f"{LIVES}[ranking]\n")


def test_a_law_by_duration_is_ranked_along_duration_whatever_times_the_records():
    frame = sj.datasets.lives(500).assign(
        since=lambda rows: rows["entry"], years=lambda rows: rows["exit"] - rows["entry"]
    )
    by_age = sj.read_spells(frame, entry="entry", exit="exit", event="died", issue_age="since", scale="age")
    by_duration = sj.read_spells(frame, exit="years", event="died", scale="duration")
    one, other = (sj.diagnostics.rank_laws(sj.fit("weibull(on=duration)", data)) for data in (by_age, by_duration))
    assert one.scale == "duration"
    np.testing.assert_allclose(one.to_frame()["statistic"], other.to_frame()["statistic"], rtol=1e-4)


def test_the_flags_of_fit_add_the_same_results(lives, sojourn):
    flags = ["--factors", "kind", "--rate-ratios", "--glsm", "--turnbull", "70,80", "--from-age", 60]
    found = json.loads(sojourn("fit", *FLAGS, *flags).out)
    assert found["rate_ratios"][0]["ratio"] == pytest.approx(np.exp(found["params"]["kind[b]"]))
    assert len(found["glsm"]) == 7
    survival = sj.estimation.kaplan_meier(lives, start=60).at([70, 80])["estimate"]
    assert [row["estimate"] for row in found["turnbull"]] == pytest.approx(survival.tolist(), rel=1e-5)


def test_minimum_chi_square_goes_through_cells(lives, sojourn):
    expected = sj.fit("gompertz", lives.tabulate(["age", "kind"]), factors="kind", method="pearson").params
    with pytest.warns(sj.SojournWarning, match="Pearson's minimum chi-square puts the rates about .*% too high"):
        report = report_of(f'{LIVES}{GOMPERTZ}factors = "kind"\nmethod = "pearson"\ncompare = ["constant"]\n')
    np.testing.assert_allclose(report.fit.params, expected)
    assert list(report.comparison.fits) == ["Gompertz by kind", "Constant by kind"]
    assert not any("not the best" in text for text in report.to_dict()["warnings"])
    printed = sojourn("fit", *FLAGS, "--factors", "kind", "--method", "pearson")
    assert json.loads(printed.out)["params"] == pytest.approx(expected.to_dict())
    share = float(printed.err.partition("about ")[2].partition("%")[0]) / 100
    assert sj.actual_to_expected(report.fit.data, report.fit).total["ratio"] == pytest.approx(1 / (1 + share), abs=1e-3)
    nearest = report_of(
        f'{LIVES}[exposure]\nby = ["age", "kind"]\nage_basis = "nearest"\n{GOMPERTZ}method = "modified"'
    )
    assert (nearest.fit.data.axes, nearest.fit.data.age_basis) == (("age", "kind"), "nearest")


def test_expected_information_and_its_set(lives, sojourn):
    planned = sj.read_spells("lives.csv", entry="entry", exit="exit", event="died", planned_exit="planned")
    expected = sj.fit("gompertz", planned, information="expected").confidence_set(method="wald").to_frame()
    report = report_of(f'{LIVES}planned_exit = "planned"\n{GOMPERTZ}information = "expected"\n')
    flags = ["--planned-exit", "planned", "--information", "expected", "--confidence-set", "wald"]
    for rows in (report.to_dict()["tables"], json.loads(sojourn("fit", *FLAGS, *flags).out)):
        np.testing.assert_allclose(pd.DataFrame(rows["confidence_set"]).set_index("parameter"), expected)
    observed = sj.fit("gompertz", planned).confidence_set(method="wald").to_frame()
    assert not np.allclose(observed, expected, rtol=1e-3)


def test_midpoints_are_warned_of_only_where_an_estimate_uses_them(lives):
    study = LIVES.replace('= "exit"', '= "found"') + f'last_seen = "seen"\n{GOMPERTZ}'
    curve = pd.DataFrame(report_of(study).to_dict()["tables"]["turnbull"])
    assert (curve["observed"] - curve["fitted"]).abs().max() < 0.1
    for more in ('method = "modified"\n', "[graduation]\n"):
        with warnings.catch_warnings(record=True, action="always") as given:
            report_of(study + more)
        assert any("middle" in str(warning.message) for warning in given)


def test_turnbull_s_curve_parts_from_a_wrong_law(lives):
    spells = sj.read_spells("lives.csv", entry="entry", exit="found", event="died", last_seen="seen")
    for law, low, high in (("gompertz", 0, 0.1), ("constant", 0.2, 1)):
        curve = sj.diagnostics.check_survival(sj.fit(law, spells, factors="kind")).to_frame()
        assert low < (curve["observed"] - curve["fitted"]).abs().max() < high


def test_head_counts_by_age_are_fitted_and_their_group_projected(lives, sojourn):
    ages = np.arange(60, 90)
    deaths = np.round(1000 * sj.Gompertz(beta=4e-5, gamma=0.09).integral(ages, ages + 1), 3)
    pd.DataFrame({"age": ages, "start": 1100, "end": 900, "deaths": deaths}).to_csv("counts.csv", index=False)
    columns = '[columns]\nopening = "start"\nclosing = "end"\nevents = "deaths"\nage = "age"\n'
    report = report_of(f'[data]\nfile = "counts.csv"\n{columns}{GOMPERTZ}[group]\nstart = 500\nage = 65\nyears = 10\n')
    assert report.fit.params.tolist() == pytest.approx([4e-5, 0.09], rel=1e-3)
    assert report.group.mean[10, "alive"] == pytest.approx(500 * np.exp(-deaths[5:15].sum() / 1000), rel=1e-4)
    flags = ["--opening", "start", "--closing", "end", "--events", "deaths", "--age", "age"]
    table = pd.read_csv(io.StringIO(sojourn("graduate", "counts.csv", *flags).out)).set_index("age")
    assert table.loc[75, "rate"] == pytest.approx(deaths[15] / 1000, rel=0.01)


def test_two_groups_need_no_other_data(sojourn):
    contract = '[contract]\nterm = 1\ninterest = 0\nbenefits = [{ type = "endowment", state = "sick", amount = 100 }]\n'
    Path("study.toml").write_text(f"{TWO_GROUPS}{contract}[group]\nstart = {{ well = 2000, sick = 300 }}\nyears = 2\n")
    sojourn("run", "study.toml")
    results = json.loads(Path("study-results/results.json").read_text())
    assert results["valuation"]["premium"] == pytest.approx(4) and results["valuation"]["premium_std_error"] > 0.4
    counts = ["--in-a", 2000, "--in-b", 300, "--from-a", 80, "--from-b", 210]
    sojourn("two-groups", *counts, "--states", "well,sick", "--save", "groups.json")
    group = ["--basis", "groups.json", "--start", "well=2000", "--start", "sick=300", "--years", 2]
    projected = json.loads(sojourn("project", *group, "--json").out)["counts"]
    assert projected == results["tables"]["group"] and projected[3]["mean"] == pytest.approx(290)
    assert "without commas" in sojourn("project", "--basis", 0.1, "--start", "1,000", "--years", 2, code=2).err


def test_the_example_with_left_censoring(sojourn, reference_data):
    from lifelines import WeibullAFTFitter

    shutil.copy(reference_data / "cav.csv", ".")
    shutil.copy(EXAMPLES / "vasculopathy.toml", ".")
    patients = runpy.run_path(str(EXAMPLES / "vasculopathy.py"))["patients"]
    assert not sojourn("run", "vasculopathy.toml").err
    found = patients["to"] == "diseased"
    ends = {
        "low": patients["last_clear"].fillna(patients["exit"]) + 1e-9,
        "high": patients["exit"].where(found, np.inf),
    }
    oracle = WeibullAFTFitter().fit_interval_censoring(
        patients[["sex", "dage"]].assign(**ends), "low", "high", formula="sex + dage"
    )
    results = json.loads(Path("vasculopathy-results/results.json").read_text())
    assert results["fit"]["loglik"] == pytest.approx(oracle.log_likelihood_, abs=1e-3)
    assert {row["state"] for row in results["tables"]["group"]} == {"clear", "diseased"}
    assert "Turnbull" in Path("vasculopathy-results/report.html").read_text()
