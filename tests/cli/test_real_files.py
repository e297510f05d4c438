"""The commands on insurers' own files, unedited."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sojourn as sj

EXAMPLES = Path(__file__).parents[2] / "examples"
MEN = ["--entry", "EntryAgeM", "--length", "AnnuityExpiredM", "--event-time", "DeathTimeM", "--event", "IsDeadM"]


def test_the_canadian_annuitants(sojourn, reference_data):
    def fitted(law, *more):
        return json.loads(sojourn("fit", reference_data / "canlifins.csv", *MEN, "--law", law, "--json", *more).out)

    gompertz, makeham = fitted("gompertz"), fitted("makeham", "--nelson-aalen", "70,80,90")
    assert list(gompertz["params"].values()) == pytest.approx([1.555428579e-05, 0.1017220889], rel=1e-5)
    assert list(gompertz["std_errors"].values()) == pytest.approx([4.402497782e-06, 0.003779864303], rel=1e-5)
    assert list(makeham["params"].values()) == pytest.approx([0.005037369729, 2.290691683e-06, 0.1242006015], rel=1e-5)
    errors = [0.001328082711, 1.391632939e-06, 0.007302250945]
    assert list(makeham["std_errors"].values()) == pytest.approx(errors, rel=1e-5)
    assert [gompertz["loglik"], makeham["loglik"]] == pytest.approx([-6969.309024, -6962.548589], abs=1e-5)
    cumulative = makeham["nelson_aalen"]
    assert cumulative["estimate"] == pytest.approx([0.3414920362, 0.6499537051, 1.66634651], rel=1e-8)
    assert cumulative["std_error"] == pytest.approx([0.1278195288, 0.1283336752, 0.1535522492], rel=1e-8)


def test_the_savings_example(sojourn, reference_data):
    shutil.copy(EXAMPLES / "savings.toml", ".")
    shutil.copy(reference_data / "eusavingULnoPS.csv", ".")
    sojourn("run", "savings.toml", "--out", "out")
    cells = pd.read_csv("out/exposure.csv").query("to == 'Surrender'").groupby("duration")[["events", "exposure"]].sum()
    exposure = [21743.41369, 18538.7943, 11311.25267, 6372.788757, 3301.829972, 1673.833491, 1179.86231, 678.9864211]
    np.testing.assert_allclose(cells["exposure"], [*exposure, 80.52273374], rtol=1e-8)
    assert cells["events"].tolist() == [367, 2223, 3055, 804, 424, 454, 408, 111, 0]
    table = sj.read_table("out/table.xml")
    assert table.rate(52.5, duration=2.5) == pytest.approx(3055 / exposure[2], rel=0.25)
    value = json.loads(Path("out/results.json").read_text())["valuation"]
    assert 0 < value["premium_std_error"] < value["premium"] / 5
    cost = json.loads(Path("out/results.json").read_text())["guarantee"]
    assert cost["policies"] == 21_921 and 0 < cost["total"]["std_error"] < cost["total"]["value"] / 10


def test_recovery_by_age_at_onset_and_month_of_claim(sojourn, reference_data):
    columns = ["--issue", "OccurDate", "--entry", "EntryDate", "--exit", "ExitDate", "--birth", "BirthDate"]
    columns += ["--status", "JobComebackType", "--active", "on-going", "--drop-invalid"]
    options = ["--duration-steps", "months", "--to", "recovered", "--kind", "termination"]
    options += ["--ordering", "duration=falling durations 0-1"]
    printed = sojourn("graduate", reference_data / "freptftempdis_every20th.csv", *columns, *options)
    rates = pd.read_csv(io.StringIO(printed.out))
    assert rates["expected"].sum() == pytest.approx(rates["events"].sum(), rel=1e-3)
    assert rates.query("issue_age == 40 and duration < 1")["rate"].is_monotonic_decreasing


def test_pensioners_by_age(sojourn, reference_data):
    columns = ["--rate", "rate", "--exposure", "pop", "--age", "age", "--drop-invalid"]
    sojourn("graduate", reference_data / "cmi_male_pensioners.csv", *columns, "--closure-age", 95, "--out", "t.csv")
    rates = sj.read_table("t.csv").rates
    assert rates.is_monotonic_increasing and (rates.index[-1], rates.iloc[-1]) == (120, 1)


def test_the_austrian_table_is_near_its_published_graduation(sojourn, reference_data):
    file = reference_data / "austria_insured_2012-16_qx.csv"
    columns = ["--rate", "raw", "--exposure", "exposure", "--age", "age", "--where", "sex=m", "--drop-invalid"]
    ours = pd.read_csv(io.StringIO(sojourn("graduate", file, *columns, "--closure-age", 88).out)).set_index("age")
    published = pd.read_csv(file).query("sex == 'm'").set_index("age")["smooth"]
    assert np.abs(np.log(ours["rate"] / published).loc[30:85]).max() < 0.1


def example(sojourn, reference_data, name, *files):
    for path in (EXAMPLES / name, *(reference_data / file for file in files)):
        shutil.copy(path, ".")
    sojourn("run", name, "--out", "out")
    return json.loads(Path("out/results.json").read_text())


def test_the_lapse_example_follows_the_crude_rates(sojourn, reference_data):
    results = example(sojourn, reference_data, "lapses.toml", "soa_post_level_term.csv")
    cells = pd.DataFrame(results["tables"]["graduation"])
    sums = cells.assign(lapses=cells["q"] * cells["initial_exposure"]).groupby("duration").sum(numeric_only=True)
    assert list(sums["lapses"] / sums["initial_exposure"]) == pytest.approx(
        [0.066, 0.603, 0.305, 0.116, 0.073], abs=6e-4
    )
    assert 1 - sj.read_table("out/table.xml").survival(54, 1, duration=9) == pytest.approx(0.658, abs=0.002)
    assert "60.3" in Path("out/report.html").read_text()


def test_the_pensioners_example_gives_the_three_errors(sojourn, reference_data):
    results = example(sojourn, reference_data, "pensioners.toml", "cmi_male_pensioners.csv", "EWMaleData.csv")
    risks, pension = results["valuation"]["risks"], sj.Contract(benefits=[sj.Annuity("alive", 1000, frequency=12)])
    assert 0 < risks["table"] < risks["trend"] < risks["lives"]
    basis = sj.models.Improved(sj.read_table("out/table.xml"), sj.load("out/projection.json"), base_year=2001)
    again = sj.value(pension, basis, 65, year=2012, interest=0.03)
    assert (again.premium, again.premium_std_error) == pytest.approx((results["valuation"]["premium"], risks["trend"]))
    assert any("(APC)" in warning for warning in results["warnings"])
    assert "Backtest" in results["trend"]["backtest"]


def test_the_company_basis_example(sojourn, reference_data):
    shutil.copy(EXAMPLES / "company_basis.toml", ".")
    shutil.copytree(reference_data / "tables", "tables", ignore=lambda _, names: [n for n in names if "t326" not in n])
    sj.datasets.portfolio(8000).to_csv("demo-policies.csv", index=False)
    sojourn("run", "company_basis.toml", "--out", "out")
    tables = sj.load("out/graduation.json")
    assert (tables.by_amounts, tables.method, len(tables.items())) == (True, "standard", 4)
    assert tables.by_class()["ratio"].to_numpy() == pytest.approx(1, abs=0.15)


def test_post_level_term_lapses_by_premium_jump_and_amounts(reference_data):
    columns = {"events": "lapse_count", "initial_exposure": "exposure_count", "events_amount": "lapse_amount"}
    columns |= {"initial_exposure_amount": "exposure_amount", "duration": "duration", "factors": "premium_jump_ratio"}
    cells = sj.read_cells(reference_data / "soa_post_level_term.csv", **columns, first_duration=1)
    tables = sj.graduate(cells, kind="lapse", classes="premium_jump_ratio", amounts=True)
    large = tables.to_frame().query("events > 2000")
    assert large["q"].to_numpy() == pytest.approx(large["crude_q"].to_numpy(), rel=0.04)
    assert tables.to_frame().query("duration > 10")["q"].between(0.05, 0.6).all()  # the crude rates run from 0 to 1
