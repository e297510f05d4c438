"""Standards by class, rate sheets and differences, in study files and commands."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn.cli.app import main

AGES = np.arange(30, 101)
RATES = {"M": 4e-5 * 1.1**AGES, "F": 2e-5 * 1.1**AGES}
BY_CLASS = 'classes = ["sex"], tables = { M = "M.xml", F = "F.xml" }'
CONTRACT = """
[contract]
term = 10
interest = 0.03
benefits = [{ type = "lump_sum", state = "dead", amount = 1000 }]
"""
STUDY = f"""
[data]
file = "cells.csv"
age_basis = "nearest"
attained = "anniversary"
[columns]
age = "age"
events = "deaths"
initial_exposure = "lives"
events_amount = "claims"
exposure_amount = "assured"
expected = "due"
factors = ["sex"]
[standard]
bands = {{ age = [50, 60] }}
two_way = [["sex", "age"]]
[model]
law = "gompertz"
factors = "sex"
[difference]
old = {{ {BY_CLASS} }}
[rate_sheet]
ages = {{ first = 40, last = 60, step = 10 }}
{CONTRACT}"""
CELLS = "cells.csv --age age --events deaths --initial-exposure lives --age-basis nearest"
STANDARD = "sex=M:M.xml", "sex=F:F.xml"


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    parts = []
    for sex, q in RATES.items():
        sj.LifeTable(q, 30, age_basis="nearest").write(f"{sex}.xml")
        parts.append(pd.DataFrame({"sex": sex, "age": AGES, "lives": 1e5, "due": 1e5 * q})[10:45])
    frame = pd.concat(parts).assign(deaths=lambda rows: (0.8 * rows["due"]).round())
    frame.assign(claims=10 * frame["deaths"], assured=1e6).to_csv("cells.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "cover.toml").write_text(CONTRACT)


def printed(capsys, line):
    with pytest.raises(SystemExit) as stopped:
        main(line.split())
    shown = capsys.readouterr()
    assert not stopped.value.code, shown.err
    return shown.out


def test_a_study_gives_ratios_a_rate_sheet_and_the_change(tmp_path):
    report = sj.study.run("study.toml", "out")
    assert report.ratios.two_way("sex", "age")["ratio_amount"].to_numpy() == pytest.approx(0.8, abs=0.002)
    assert report.difference.premiums["ratio"].to_numpy() == pytest.approx(0.8, abs=0.02)
    sheet, cover = pd.read_csv("out/rate_sheet.csv", index_col="age"), sj.Contract(10, [sj.LumpSum("dead", 1000)])
    assert sheet.loc[50, "sex=F"] == pytest.approx(
        sj.value(cover, report.fit.given(sex="F"), 50, interest=0.03).premium
    )
    assert "Change from the last basis" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_the_command_compares_with_tables_or_with_the_file(capsys):
    line = f"actual-to-expected {CELLS} --by sex --bands age=50,60"
    totals = [
        json.loads(printed(capsys, f"{line} {flags} --json"))["total"]["expected"]
        for flags in ("--expected due", "--standard {} --standard {}".format(*STANDARD))
    ]
    assert totals[0] == pytest.approx(totals[1])
    assert "50-59" in printed(capsys, f"{line} --expected due --two-way sex,age")


def test_the_command_fits_a_multiple_of_tables_by_class(capsys):
    printed(capsys, "fit {} --standard {} --standard {} --save fit.json".format(CELLS, *STANDARD))
    assert sj.load("fit.json").params["factor"] == pytest.approx(0.8, abs=0.002)


def test_commands_price_and_compare(capsys):
    line = "rate-sheet cover.toml --ages 40-41 --basis {} --basis {}".format(*STANDARD)
    sheet = pd.read_csv(io.StringIO(printed(capsys, line)))
    assert sheet[["sex", "age"]].to_numpy().tolist() == [["M", 40], ["M", 41], ["F", 40], ["F", 41]]
    text = printed(capsys, "difference F.xml M.xml --contract cover.toml --ages 40 --out moves.csv")
    assert f"{sheet['premium'][2]:.5g}" in text
    assert pd.read_csv("moves.csv")["ratio"].to_numpy() == pytest.approx(0.5)
