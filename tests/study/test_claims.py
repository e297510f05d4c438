"""Claims in study files and on the command line."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from sojourn.errors import SojournWarning
from sojourn.study.chain import StudyPlan
from sojourn.study.keys import TomlSection

STUDY = """
[contract]
age = 40
term = 3
interest = 0.0
basis = { "sick>ended" = { law = "0.5", at_year_end = "after", year_of = "time_in_state" } }

[[contract.benefits]]
type = "annuity"
state = "sick"
waiting = 0.25
limit = 1
frequency = 4
arrears = true
counted_from = "onset"

[portfolio]
file = "claims.csv"
valuation_date = "2025-01-01"
onset = "since"
where = { status = "open" }
"""


def test_open_claims_are_valued_by_the_study_and_by_the_command(sojourn):
    Path("study.toml").write_text(STUDY)
    Path("claims.csv").write_text("since,status\n2025-01-01,open\n2024-07-01,Open\n,closed\n")
    sojourn("run", "study.toml")
    last = 0.25 * 2.718281828459045**-0.5
    assert pd.read_csv("study-results/reserves.csv")["reserve"].tolist() == pytest.approx([0.75 + last, 0.5 + last])
    results = json.loads(Path("study-results/results.json").read_text())
    assert results["valuation"]["premium"] == pytest.approx(0.75 + last)
    assert [row["policies"] for row in results["tables"]["portfolio_by_state"]] == [1, 1]
    assert {row["time_in_state"]: row["reserve"] for row in results["tables"]["claim_reserves"]}[0.5] == pytest.approx(
        0.5 + last
    )
    assert "after a wait of 3 months, for at most 1 year of each stay" in Path("study-results/report.html").read_text()
    flags = "--valuation-date", "2025-01-01", "--onset", "since", "--where", "status=open", "--out", "own.csv"
    sojourn("value", "claims.csv", "--contract", "study.toml", *flags)
    assert pd.read_csv("own.csv")["reserve"].sum() == pytest.approx(results["portfolio"]["mean"])


def test_the_example_reserves_for_the_french_claims(reference_data, sojourn):
    """Kaplan-Meier by the day, for all ages together, gives 3,404,617."""
    shutil.copy(Path(__file__).parents[2] / "examples" / "claims.toml", ".")
    shutil.copy(reference_data / "freptftempdis_every20th.csv", ".")
    plan = StudyPlan(TomlSection.load("claims.toml"))
    with pytest.warns(SojournWarning, match="Late entry .* at 148% .* at 48% .* understate the reserve"):
        book = plan.reserving.run(plan.estimates(drop_invalid=False, scheduler=None, progress=None))
    assert book.account.records.used == 1034
    assert book.mean == pytest.approx(3_404_617, rel=0.04)
    assert 0.01 < book.std_error / book.mean < 0.03
