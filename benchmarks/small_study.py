"""Two small studies of 60,000 simulated policies, start-up included; and their workbook beside openpyxl's.

One is `sojourn demo`. The other fits a law, ranks it among three rivals and graduates one table, and its report also
makes Cox's check and the probability plots.
"""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from openpyxl import Workbook

from benchmarks.harness import command, peak_megabytes, report, timed
from sojourn._files.sheets import frame_rows, table_sheet, write_workbook

TARGET_SECONDS = 6
STUDY = """
data = { file = "demo-policies.csv", active = "Active" }
columns = { issue = "issue", birth = "birth", exit = "exit", status = "status" }
window = { start = 2010-01-01, end = 2024-12-31 }
exposure = { by = ["issue_age", "duration", "sex", "smoker"] }
graduation = { to = "Death", where = { smoker = "no" }, by = ["issue_age", "duration"], select_period = 5 }

[model]
to = "Death"
law = "makeham"
select_period = 5
factors = "sex + smoker"
compare = ["gompertz", "makeham", { law = "gompertz", select_period = 5 }]

[contract]
basis = "fit"
given = { sex = "M", smoker = "no" }
age = 45
term = 20
interest = 0.035
benefits = [{ type = "lump_sum", state = "dead", amount = 100_000 }]
premiums = [{ type = "annuity", state = "alive", frequency = 12 }]
"""


def with_openpyxl(path: Path, tables: dict[str, pd.DataFrame]) -> None:
    book = Workbook(write_only=True)
    for name, frame in tables.items():
        sheet = book.create_sheet(name)
        for row in frame_rows(frame.astype(object).where(frame.notna(), None)):
            sheet.append(row)
    book.save(path)


def numbers(path: Path) -> np.ndarray:
    sheets = pd.read_excel(path, sheet_name=None, engine="calamine").values()
    return np.concatenate([sheet.select_dtypes("number").fillna(0).to_numpy(float).ravel() for sheet in sheets])


def compare_workbooks(folder: Path) -> None:
    rows = json.loads((folder / "results.json").read_text(encoding="utf-8"))["tables"]
    tables = {name: pd.DataFrame(table) for name, table in rows.items() if table}
    ours, theirs = folder / "ours.xlsx", folder / "theirs.xlsx"
    seconds = timed(lambda: write_workbook(ours, {name: table_sheet(frame) for name, frame in tables.items()}))[0]
    report(
        f"the demo's workbook, {sum(frame.size for frame in tables.values()):,} cells",
        "openpyxl, with no formats",
        megabytes=peak_megabytes(),
        ours=seconds,
        theirs=timed(lambda: with_openpyxl(theirs, tables))[0],
        target=3,
        difference=np.max(np.abs(numbers(ours) - numbers(theirs)) / np.maximum(np.abs(numbers(ours)), 1e-300)),
        tolerance=1e-14,
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "law.toml").write_text(STUDY)
        jobs = {"sojourn demo": ("demo", "--out", folder), "a law and a table": ("run", folder / "law.toml")}
        for job, arguments in jobs.items():
            seconds, megabytes = min(command(*arguments) for _ in range(3))
            missed = ", MISSED" * (seconds > TARGET_SECONDS)
            print(f"{job}: {seconds:.2g} s (target {TARGET_SECONDS}{missed}), peak {megabytes:.0f} MB", flush=True)
        compare_workbooks(folder)


if __name__ == "__main__":
    main()
