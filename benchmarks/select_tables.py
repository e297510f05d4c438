"""The error of graduated select tables beside plain Whittaker-Henderson, on deaths simulated under published tables.

Run as `python -m benchmarks.select_tables [--portfolios N]`, with SOJOURN_REFERENCE_DATA naming the folder that holds
tables/t3265.xml and tables/t1152.xml.
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import sojourn as sj

TABLES = ("t3265.xml", "t1152.xml")
DEATHS = (2_000, 20_000)
ISSUE_AGES, DURATIONS = np.arange(25, 75), np.arange(25)
AIM = 0.8


def experience(table: sj.SelectTable, deaths: float, seed: int, issue_ages: np.ndarray = ISSUE_AGES) -> pd.DataFrame:
    """Poisson deaths by issue age and duration, with the true force. Sales peak in middle age and 6% lapse a year."""
    issue_age, duration = (axis.ravel() for axis in np.meshgrid(issue_ages, DURATIONS, indexing="ij"))
    force = -np.log1p(-table.q(issue_age, duration))
    exposure = np.exp(-0.5 * ((issue_age - 45) / 13) ** 2) * 0.94**duration * table.p(issue_age, 0, duration)
    exposure *= deaths / (exposure @ force)
    events = np.random.default_rng(seed).poisson(exposure * force)
    return pd.DataFrame(
        {"issue_age": issue_age, "duration": duration, "events": events, "exposure": exposure, "force": force}
    )


def trial(frame: pd.DataFrame) -> dict[str, float]:
    """The mean squared error of the log rates and their coverage by each method, and the orderings broken."""
    cells = sj.Cells(frame, ["issue_age", "duration"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sj.SojournWarning)
        ours, plain = sj.graduate(cells, select_period=len(DURATIONS)), sj.graduate(cells, method="whittaker")
    errors = {}
    for name, graduation in (("ours", ours), ("plain", plain)):
        both = frame.merge(graduation.to_frame(), on=["issue_age", "duration"])
        errors[name] = float(np.mean(np.log(both["rate"] / both["force"]) ** 2))
        errors[f"{name} covers"] = float(both["force"].between(both["lower"], both["upper"]).mean())
    return errors | {"violations": len(sj.graduation.violations(ours.table))}


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--portfolios", type=int, default=50)
    portfolios = parser.parse_args().portfolios
    if not (folder := os.environ.get("SOJOURN_REFERENCE_DATA")):
        print("select tables: skipped, as SOJOURN_REFERENCE_DATA does not name the folder of published tables")
        return
    failed = False
    for name in TABLES:
        table = sj.read_table(Path(folder) / "tables" / name)
        for deaths in DEATHS:
            trials = pd.DataFrame([trial(experience(table, deaths, seed)) for seed in range(portfolios)])
            ours, plain = np.sqrt(trials[["ours", "plain"]].mean())
            broken = trials["violations"].sum()
            failed |= ours > plain or broken > 0
            print(
                f"{name}, {deaths:,} deaths, {portfolios} portfolios: root mean square error of log rates {ours:.3f}; "
                f"Whittaker-Henderson {plain:.3f}; ratio {ours / plain:.2f} "
                f"(aim {AIM}{'' if ours <= AIM * plain else ', MISSED'}); {broken} violations; "
                f"95% intervals cover {trials['ours covers'].mean():.1%} against {trials['plain covers'].mean():.1%}",
                flush=True,
            )
    if failed:
        raise SystemExit("a graduation was worse than plain Whittaker-Henderson, or out of order")


if __name__ == "__main__":
    main()
