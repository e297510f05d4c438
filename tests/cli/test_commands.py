import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn._common import progress

LIVES = ["--entry", "entry", "--exit", "exit", "--event", "died"]
POLICIES = ["--issue", "issue", "--exit", "exit", "--status", "status", "--active", "Active", "--birth", "birth"]
POLICIES += ["--start", "2010-01-01", "--end", "2024-12-31"]
COVER = '[contract]\ninterest = 0.04\nbenefits = [{ type = "lump_sum", state = "dead" }]\n'


@pytest.fixture
def lives(tmp_path):
    frame = sj.datasets.lives(3000)
    frame.to_csv(tmp_path / "lives.csv", index=False)
    return sj.read_spells(frame, entry="entry", exit="exit", event="died")


@pytest.fixture
def policies(tmp_path):
    frame = sj.datasets.portfolio(4000)
    frame.to_csv(tmp_path / "policies.csv", index=False)
    options = {"issue": "issue", "exit": "exit", "status": "status", "active": "Active", "birth": "birth"}
    return sj.read_policies(frame, **options, start="2010-01-01", end="2024-12-31")


def python(code):
    root = str(Path(sj.__file__).parents[1])
    return subprocess.check_output([sys.executable, "-c", code], text=True, env=os.environ | {"PYTHONPATH": root})


def test_help_loads_none_of_the_numerical_stack():
    code = "import sys, sojourn.cli\ntry: sojourn.cli.main(['--help'])\nexcept SystemExit: print(*sys.modules)"
    printed = python(code).split()
    assert "tabulate" in printed
    assert not {"numpy", "pandas", "scipy", "matplotlib", "pyarrow", "pydantic"} & set(printed)


def test_using_the_package_loads_neither_plots_nor_peers():
    code = "import sys, sojourn as sj\n[getattr(sj, name) for name in sj.__all__]\nprint(*sys.modules)"
    assert not {"matplotlib", "statsmodels", "lifelines", "dask"} & set(python(code).split())


def test_fit_prints_one_json_object_that_matches_python(sojourn, lives):
    printed = json.loads(sojourn("fit", "lives.csv", *LIVES, "--law", "gompertz", "--json", "--save", "fit.json").out)
    fit = sj.fit(sj.Gompertz(), lives)
    assert printed["params"] == pytest.approx(fit.params.to_dict(), rel=1e-8)
    assert printed["std_errors"] == pytest.approx(fit.std_errors.to_dict(), rel=1e-6)
    assert printed["loglik"] == pytest.approx(fit.loglik)
    assert sj.Fit.load("fit.json").loglik == pytest.approx(fit.loglik)


def test_fit_compares_laws_and_writes_a_report(sojourn, lives):
    printed = sojourn("fit", "lives.csv", *LIVES, "--law", "gompertz", "--compare", "constant", "--report", "r.html")
    assert "Models ranked by AIC" in printed.out
    assert "Models ranked by" in Path("r.html").read_text()


def test_tabulate_writes_the_cells_of_python(sojourn, policies):
    expected = policies.tabulate(["duration", "sex"]).to_frame()
    printed = sojourn("tabulate", "policies.csv", *POLICIES, "--by", "duration,sex")
    cells = pd.read_csv(io.StringIO(printed.out))
    assert list(cells) == ["duration", "sex", "state", "to", "events", "exposure"]
    np.testing.assert_allclose(cells[["events", "exposure"]], expected[["events", "exposure"]])
    assert "4,000 read: 4,000 used" in printed.err


@pytest.mark.parametrize(
    ("name", "read"),
    [("c.csv", pd.read_csv), ("c.xlsx", pd.read_excel), ("c.parquet", pd.read_parquet), ("c.json", sj.Cells.load)],
)
def test_tabulate_writes_each_format(sojourn, policies, name, read):
    assert sojourn("tabulate", "policies.csv", *POLICIES, "--by", "year", "--where", "sex=m", "--out", name).out == ""
    cells = read(name)
    events = cells.events if name.endswith("json") else cells["events"].sum()
    assert events == policies.where(sex="M").events


def test_graduate_writes_the_table_of_python(sojourn, policies):
    arguments = ["--to", "Death", "--select-period", 2, "--out", "t.xml", "--json"]
    printed = json.loads(sojourn("graduate", "policies.csv", *POLICIES, *arguments).out)
    graduation = sj.graduate(policies.tabulate(["issue_age", "duration"]), 2, to="Death")
    assert printed["edf"] == pytest.approx(graduation.edf, rel=1e-5)
    assert sj.read_table("t.xml").q(50, 1) == pytest.approx(graduation.table.q(50, 1), rel=1e-5)


def test_value_gives_each_policy_the_closed_form(sojourn):
    Path("book.csv").write_text("policy,age,term,state,amount\n=1+1,40,10,alive,1000\nB,50.5,2.5,alive,200\n")
    Path("cover.toml").write_text(COVER + "basis = 0.02\n")
    book = pd.read_csv(io.StringIO(sojourn("value", "book.csv", "--contract", "cover.toml").out))
    force = 0.02 + np.log(1.04)
    np.testing.assert_allclose(book["reserve"], book["amount"] * 0.02 / force * -np.expm1(-force * book["term"]))
    assert book["policy"].tolist() == ["'=1+1", "B"]


def test_value_finds_the_means_alone_by_a_flag_or_a_key(sojourn):
    Path("book.csv").write_text("age,term\n40,10\n")
    for key, flags, last in [
        ("true", ["--no-variance"], "reserve"),
        ("false", [], "reserve"),
        ("false", ["--variance"], "variance"),
    ]:
        Path("cover.toml").write_text(COVER + f"basis = 0.02\nvariance = {key}\n")
        assert sojourn("value", "book.csv", "--contract", "cover.toml", *flags).out.split()[0].endswith(last)
    assert "variance" not in json.loads(sojourn("value", "book.csv", "--contract", "cover.toml", "--json").out)


def test_value_carries_the_error_of_a_saved_fit(sojourn, lives):
    fit = sj.fit(sj.Gompertz(), lives)
    fit.save("fit.json")
    Path("book.csv").write_text("age,term,state,amount\n60,10,alive,1\n")
    Path("cover.toml").write_text(COVER)
    arguments = ["--contract", "cover.toml", "--basis", "fit.json", "--interest", 0.02, "--json"]
    totals = json.loads(sojourn("value", "book.csv", *arguments).out)
    single = sj.value(sj.Contract(10, [sj.LumpSum("dead")]), fit, age=60, interest=0.02).at()
    assert [totals[name] for name in ("mean", "variance", "std_error")] == pytest.approx(
        [single.mean, single.variance, single.std_error], rel=1e-5
    )


def test_value_refuses_a_policy_by_its_row(sojourn):
    Path("book.csv").write_text("age,term,state,amount\n60,10,alive,1\n60,-1,alive,1\n")
    Path("cover.toml").write_text(COVER + "basis = 0.02\n")
    assert "book.csv, row 2, column 'term'" in sojourn("value", "book.csv", "--contract", "cover.toml", code=2).err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("entry,exit,dead\n60,61,1\n", "died"),
        ("entry,exit,died\n60,61,1\n60,sixty,0\n", "row 2, column 'exit'"),
        ("entry,exit,died\n60,61,1\n62,61,0\n", "row 2"),
        ("", "bad.csv"),
    ],
    ids=["missing column", "text for a number", "exit before entry", "empty file"],
)
def test_bad_input_gives_one_message_and_exit_code_2(sojourn, text, message):
    Path("bad.csv").write_text(text)
    printed = sojourn("fit", "bad.csv", *LIVES, "--json", code=2)
    assert printed.out == ""
    assert printed.err.startswith("error: bad.csv") and message in printed.err
    assert printed.err.count("\n") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "none.csv", *LIVES], "none.csv: no such file"),
        (["fit", "lives.csv", *LIVES, "--law", "gompers"], "unknown law 'gompers'"),
        (["fit", "lives.csv", *LIVES, "--birth", "b"], "--birth does not go with"),
        (["fit", "lives.csv", *LIVES, "--report", "r.pdf"], "must end in one of .html"),
        (["fit", "lives.csv", *LIVES, "--nelson-aalen", "old"], "--nelson-aalen takes numbers"),
        (["fit", "lives.csv", "--entry", "entry", "--event", "died"], "give --exit, or --length"),
        (["tabulate", "lives.csv", *LIVES, "--where", "sex"], "--where takes COLUMN=VALUE"),
        (["tabulate", "lives.csv", *LIVES, "--out", "./lives.csv"], "is an input"),
        (["graduate", "lives.csv", *LIVES, "--select-period", "-1"], "--select-period takes"),
        (["run", "none.toml"], "none.toml: cannot be read"),
    ],
)
def test_a_wrong_flag_is_named(sojourn, lives, arguments, message):
    before = Path("lives.csv").read_bytes()
    assert message in sojourn(*arguments, code=2).err
    assert Path("lives.csv").read_bytes() == before


def test_an_ambiguous_date_names_the_flags_that_settle_it(sojourn):
    Path("p.csv").write_text("issue,exit,status,birth\n03/04/2020,05/06/2021,Lapse,01/02/1970\n")
    assert "--day-first or --month-first" in sojourn("tabulate", "p.csv", *POLICIES, code=2).err
    assert ",Lapse,1" in sojourn("tabulate", "p.csv", *POLICIES, "--day-first").out


def test_drop_invalid_goes_on_and_writes_the_rejected_rows(sojourn):
    sj.datasets.channing().to_csv("home.csv", index=False)
    arguments = ["fit", "home.csv", "--entry", "entry", "--exit", "exit", "--event", "cens", "--unit", "months"]
    assert "--drop-invalid" in sojourn(*arguments, code=2).err
    printed = json.loads(sojourn(*arguments, "--law", "gompertz", "--drop-invalid", "--json").out)
    assert printed["loglik"] == pytest.approx(-644.5106933, abs=1e-6)
    assert pd.read_csv("home-rejected.csv")[["row", "entry"]].to_numpy().tolist() == [[434, 959]]


def test_a_progress_bar_goes_to_a_terminal_only(sojourn, policies, monkeypatch):
    assert "Reading" not in sojourn("tabulate", "policies.csv", *POLICIES).err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.0)
    printed = sojourn("tabulate", "policies.csv", *POLICIES)
    assert "Reading" in printed.err and "Reading" not in printed.out


def test_init_writes_a_study_that_runs_and_never_replaces_one(sojourn, policies):
    sojourn("init", "policies.csv")
    sojourn("run", "study.toml")
    assert json.loads(Path("study-results/results.json").read_text())["fit"]["events"] > 400
    assert "exists, and is kept" in sojourn("init", "policies.csv", code=2).err


def test_the_demo_recovers_the_simulated_truth(sojourn):
    printed = sojourn("demo", "--out", "shown").out
    assert "report.html" in printed and "is for a life aged 45" in printed and "for sex M, smoker no" in printed
    tables, ages = sj.load("shown/graduation.json"), np.arange(45.5, 85)
    for levels, member in tables.items():
        truth = sj.datasets.truth("portfolio", **levels)["Active", "Death"]
        assert member.rate(ages, duration=10) == pytest.approx(truth.rate(ages, duration=10), rel=0.2)
    assert sj.read_table("shown/table-M-no.xml").name.endswith("sex=M, smoker=no")
    assert sj.load("shown/tables.xlsx").factors == ("sex", "smoker")
    Path("shown/demo.toml").write_text("# mine")
    assert "is kept" in sojourn("demo", "--out", "shown", code=2).err


def test_a_starter_does_not_run_on_a_unit_that_the_file_does_not_show(sojourn):
    Path("stays.csv").write_text("time,died\n4,1\n24,0\n90,1\n")
    assert "unit cannot be told" in sojourn("init", "stays.csv").err
    assert "data.unit: should be 'years'" in sojourn("run", "study.toml", code=2).err
    sojourn("init", "stays.csv", "--unit", "days", "--out", "days.toml")
    assert 'unit = "days"' in Path("days.toml").read_text()


@pytest.mark.parametrize(("by", "out"), [("age,sex", "cells.csv"), ("issue_age,age", "cells.xlsx")])
def test_tabulated_cells_are_read_back_without_flags_at_the_same_ages(sojourn, policies, by, out):
    sojourn("tabulate", "policies.csv", *POLICIES, "--by", by, "--age-basis", "nearest", "--out", out)
    printed = json.loads(sojourn("fit", out, "--law", "gompertz", "--to", "Death", "--json").out)
    expected = sj.fit(sj.Gompertz(), policies.tabulate(by, age_basis="nearest"), to="Death")
    assert printed["params"] == pytest.approx(expected.params.to_dict(), rel=1e-6)


def test_any_other_file_without_flags_is_met_with_the_flags_of_each_shape(sojourn, lives):
    assert "--issue --exit --status --active for policies" in sojourn("fit", "lives.csv", code=2).err


def test_graduate_takes_a_variance_ratio_and_a_last_age(sojourn, policies):
    sojourn("tabulate", "policies.csv", *POLICIES, "--by", "age", "--out", "cells.csv")
    command = ["graduate", "cells.csv", "--to", "Death", "--law", "gompertz", "--last-age", "105"]
    plain, wide = (pd.read_csv(io.StringIO(sojourn(*command, "--variance-ratio", ratio).out)) for ratio in "14")
    assert wide["age"].max() == 105
    assert wide["std_error"][20] == pytest.approx(2 * plain["std_error"][20], rel=1e-3)


def test_value_at_a_constant_rate_with_a_column_headed_otherwise(sojourn):
    Path("cover.toml").write_text(COVER)
    Path("book.csv").write_text("Age;Term;Sum Assured\n50,5;10;100.000,00\n")
    flags = ["--contract", "cover.toml", "--basis", "0.01", "--column", "amount=Sum Assured", "--json"]
    force = 0.01 + np.log(1.04)
    expected = 100_000 * 0.01 / force * (1 - np.exp(-10 * force))
    assert json.loads(sojourn("value", "book.csv", *flags).out)["mean"] == pytest.approx(expected)


def test_the_width_of_bands_is_a_flag(sojourn):
    Path("bands.csv").write_text("x,d,e\n60,1,100\n65,2,100\n")
    flags = ["--events", "d", "--exposure", "e", "--age", "x", "--widths", "age=5"]
    assert pd.read_csv(io.StringIO(sojourn("tabulate", "bands.csv", *flags).out))["age_end"].tolist() == [65, 70]


def test_graduate_makes_writes_and_saves_a_set_by_amounts(sojourn, policies):
    flags = ["--amount", "amount", "--to", "Death", "--by", "age", "--classes", "sex", "--ordering", "sex=M>=F"]
    flags += ["--amounts", "--amount-cap", "100000", "--out", "tables", "--save", "set.json"]
    assert "capped at 100,000" in sojourn("graduate", "policies.csv", *POLICIES, *flags).err
    saved, written = sj.load("set.json"), sj.load("tables")
    frame = pd.read_csv("policies.csv").query("status == 'Death'")
    assert saved.by_class()["events_amount"].sum() == pytest.approx(frame["amount"].clip(upper=1e5).sum())
    assert written.given(sex="M").q(60) == pytest.approx(saved.given(sex="M").table.q(60))
    again = ["--to", "Death", "--by", "age", "--classes", "sex", "--standard", "set.json", "--json"]
    assert json.loads(sojourn("graduate", "policies.csv", *POLICIES, *again).out)["method"] == "standard"
