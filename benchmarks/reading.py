"""A million policies from CSV to checked spells, beside pandas reading the same file and its dates with no checks."""

import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

import sojourn as sj
from benchmarks.harness import peak_megabytes, report, timed

DATES = ["birth", "issue", "exit"]
LAYOUTS = {"plain CSV": (",", ".", "%Y-%m-%d"), "semicolons and day-first dates": (";", ",", "%d.%m.%Y")}


def with_sojourn(path: Path) -> float:
    columns = {name: name for name in (*DATES, "status", "amount")}
    return sj.read_policies(path, **columns, active="Active", start="2010-01-01", end="2024-12-31").events


def with_pandas(path: Path, delimiter: str, decimal: str, dates: str) -> float:
    frame = pd.read_csv(path, sep=delimiter, decimal=decimal, parse_dates=DATES, date_format=dates)
    return float((frame["exit"] >= frame["issue"]).sum())


def main() -> None:
    policies = pd.concat([sj.datasets.portfolio(100_000)] * 10)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "policies.csv"
        for name, (delimiter, decimal, dates) in LAYOUTS.items():
            policies.to_csv(path, index=False, sep=delimiter, decimal=decimal, date_format=dates)
            ours, events = timed(partial(with_sojourn, path))
            megabytes = peak_megabytes()
            theirs, exits = timed(partial(with_pandas, path, delimiter, decimal, dates))
            figures = {"ours": ours, "theirs": theirs, "difference": abs(events - exits), "megabytes": megabytes}
            report(f"Reading {name}", "pandas.read_csv", target=1, tolerance=0, **figures)


if __name__ == "__main__":
    main()
