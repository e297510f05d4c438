"""The whole of `sojourn run` on 1 and 10 million simulated policies from CSV, beside pandas merely reading the file.

The study tabulates, fits Makeham's law by sex, tests it, graduates a select table, values a contract and reports.
"""

import json
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.harness import command, timed
from benchmarks.streaming import write
from benchmarks.tabulate import AXES, END, START, difference

STUDY = f"""
data = {{ file = "policies.csv", active = "Active" }}
columns = {{ issue = "issue", exit = "exit", status = "status", issue_age = "issue_age" }}
window = {{ start = "{START}", end = "{END}" }}
exposure = {{ by = {json.dumps(list(AXES))} }}
model = {{ law = "makeham", to = "Death", factors = "sex" }}
graduation = {{ to = "Death", select_period = 5 }}

[contract]
age = 45
term = 20
interest = 0.03
benefits = [{{ type = "lump_sum", state = "dead" }}]
premiums = [{{ type = "annuity", state = "alive", frequency = 12 }}]
"""


def reading_seconds(path: Path) -> float:
    return timed(partial(pd.read_csv, path, parse_dates=["issue", "exit"]), repeats=1)[0]


def main(*sizes: int) -> None:
    for millions in sizes or (1, 10):
        with tempfile.TemporaryDirectory() as name, ProcessPoolExecutor(1) as aside:
            folder = Path(name)
            expected = aside.submit(write, folder / "policies.csv", millions).result()
            (folder / "study.toml").write_text(STUDY)
            seconds, megabytes = command("run", folder / "study.toml", "--out", folder / "out")
            gap = difference(pd.read_csv(folder / "out/exposure.csv").query("to == 'Death'"), expected)
            print(
                f"sojourn run, {millions} million policies: {seconds:.3g} s, peak {megabytes:.0f} MB, report "
                f"{(folder / 'out/report.html').stat().st_size / 1e6:.2f} MB; pandas.read_csv alone: "
                f"{aside.submit(reading_seconds, folder / 'policies.csv').result():.3g} s; cells differ by {gap:.1e}",
                flush=True,
            )
            if not gap <= 1e-10:
                raise SystemExit("the cells differ by more than 1e-10")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
