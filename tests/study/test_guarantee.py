"""The [guarantee] section, from the study file to the results."""

import json
from pathlib import Path

import pandas as pd
import pytest

import sojourn as sj

STUDY = """
[data]
file = "cells.csv"
[columns]
events = "deaths"
exposure = "years"
age = "age"
[model]
law = "gompertz"
[guarantee]
basis = "fit"
lapse = 0.05
age = "age"
fund = "fund"
term = 5
interest = 0.03
volatility = 0.2
on = "maturity"
"""
POLICIES = pd.DataFrame({"age": [60.5, 60.5, 71], "fund": [100, 200, 100], "floor": [90, 180, 90]})


@pytest.fixture
def study(tmp_path):
    def run(more):
        cells = pd.DataFrame({"age": range(60, 66), "deaths": [50, 56, 60, 69, 73, 82], "years": 5000})
        cells.to_csv(tmp_path / "cells.csv", index=False)
        POLICIES.to_csv(tmp_path / "policies.csv", index=False)
        (tmp_path / "study.toml").write_text(STUDY + more)
        report = sj.study.run(tmp_path / "study.toml", tmp_path)
        return report, json.loads((tmp_path / "results.json").read_text())

    return run


def test_a_file_of_policies_is_priced(study, tmp_path):
    report, results = study('file = "policies.csv"\nguarantee = "floor"')
    terms = {"term": 5, "interest": 0.03, "volatility": 0.2, "lapse": 0.05, "on": "maturity"}
    total = sj.contingencies.guarantee(
        report.fit, POLICIES["age"], fund=POLICIES["fund"], guarantee=POLICIES["floor"], **terms
    ).total.sum()
    found = results["guarantee"]["total"]
    assert list(found.values()) == pytest.approx([total.value, total.std_error, *total.interval()])
    assert [row["policies"] for row in results["tables"]["guarantee_by_age"]] == [2, 1]
    assert pd.read_excel(tmp_path / "results.xlsx", "guarantee")["value"][2] == pytest.approx(total.value)
    assert "Market risk is far larger" in Path(tmp_path / "report.html").read_text()


def test_a_report_says_when_there_is_no_fair_charge():
    cost = sj.contingencies.guarantee(
        sj.Constant(0.01), 60, term=1, fund=1, guarantee=2, interest=0, volatility=0.1, on="maturity"
    )
    figures = sj.reporting.Report(guarantee=cost).to_dict()["guarantee"]
    assert figures["fair_charge"] is None and any("no fair charge" in line for line in figures["conventions"])


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("guarantee = 90", "guarantee.age: names a column"),
        ('file = "policies.csv"', "guarantee.guarantee: is missing"),
        ('file = "policies.csv"\nguarantee = "flor"', "guarantee.guarantee: .*flor"),
        ('file = "policies.csv"\nguarantee = 90\ncharge = -0.1', "guarantee.charge: .*negative"),
    ],
)
def test_mistakes_name_their_key(study, more, message):
    with pytest.raises(sj.DataError, match=message):
        study(more)
