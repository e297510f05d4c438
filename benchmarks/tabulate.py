"""A million policies over ten years by issue age, duration and sex: from a frame in memory to summed cells.

Sojourn's time includes reading and checking the records. Each peer starts from its own kind of frame, already loaded.
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import sojourn as sj
from benchmarks.harness import peak_megabytes, report, timed

START, END = "2015-01-01", "2024-12-31"
AXES = ["issue_age", "duration", "sex"]
COLUMNS = {"issue": "issue", "exit": "exit", "status": "status", "active": "Active", "issue_age": "issue_age"}

PYEARS = """
suppressMessages(library(survival))
paths <- commandArgs(TRUE)
p <- read.csv(paths[1], colClasses = c(issue = "Date", exit = "Date", status = "factor", sex = "factor"))
study <- function() {
  days <- as.numeric(pmin(p$exit, as.Date(paths[3]), na.rm = TRUE) - p$issue) + 1
  duration <- tcut(rep(0, nrow(p)), 365.25 * 0:11, labels = 0:10)
  pyears(Surv(days, status == "Death") ~ issue_age + duration + sex, data = p, data.frame = TRUE)$data
}
seconds <- min(replicate(3, system.time(study())[["elapsed"]]))
write.csv(study(), paths[2], row.names = FALSE)
cat(seconds)
"""


def policies(size: int, seed: int = 0) -> pd.DataFrame:
    """Simulated policies, all issued inside the window, since actxps drops a policy year that begins before it."""
    rng = np.random.default_rng(seed)
    first, last = np.datetime64(START), np.datetime64(END)
    issue = first + rng.integers(0, (last - first).astype(int), size).astype("timedelta64[D]")
    age = rng.integers(20, 80, size)
    mortality, lapsing = 5e-5 * np.exp(0.09 * age), 0.04
    exit = issue + (365 * rng.exponential(1 / (mortality + lapsing))).astype("timedelta64[D]") + np.timedelta64(1, "D")
    cause = np.where(exit > last, 0, 1 + (rng.random(size) < lapsing / (mortality + lapsing)))
    return pd.DataFrame(
        {
            "policy": np.arange(size) + seed * size,
            "issue": issue.astype("datetime64[ns]"),
            "exit": np.where(cause > 0, exit, np.datetime64("NaT", "D")).astype("datetime64[ns]"),
            "status": pd.Categorical.from_codes(cause, ["Active", "Death", "Lapse"]),
            "issue_age": age,
            "sex": pd.Categorical.from_codes(rng.integers(0, 2, size), ["F", "M"]),
        }
    )


def with_sojourn(frame: pd.DataFrame) -> sj.Cells:
    return sj.read_policies(frame, **COLUMNS, start=START, end=END).tabulate(AXES, initial=True)


def with_actxps(frame: pd.DataFrame) -> tuple[float, pd.DataFrame]:
    import actxps
    import polars

    names = {"policy": "pol_num", "issue": "issue_date", "exit": "term_date"}
    census = polars.from_pandas(frame.rename(columns=names))

    def study() -> "polars.DataFrame":
        exposed = actxps.ExposedDF(census, END, START, target_status="Death", default_status="Active")
        return exposed.group_by("issue_age", "pol_yr", "sex").exp_stats().data

    seconds, cells = timed(study, repeats=2)
    return seconds, cells.to_pandas().assign(duration=lambda c: c["pol_yr"] - 1, events=lambda c: c["n_claims"])


def with_pyears(frame: pd.DataFrame) -> tuple[float, pd.DataFrame]:
    with tempfile.TemporaryDirectory() as folder:
        script, source, answer = (Path(folder, name) for name in ("study.R", "policies.csv", "cells.csv"))
        script.write_text(PYEARS)
        frame.to_csv(source, index=False)
        run = subprocess.run(["Rscript", script, source, answer, END], check=True, capture_output=True, text=True)
        return float(run.stdout), pd.read_csv(answer).rename(columns={"pyears": "exposure", "event": "events"})


def difference(ours: pd.DataFrame, theirs: pd.DataFrame) -> float:
    """The gaps in every cell, added up, as a share of the total: for events or exposure, whichever is worse."""
    mine, other = (
        cells.astype({"issue_age": int, "duration": int, "sex": str}).set_index(AXES)[["events", "exposure"]]
        for cells in (ours, theirs)
    )
    return float((mine.sub(other, fill_value=0).abs().sum() / mine.sum()).max())


def main(size: int = 1_000_000) -> None:
    frame = policies(size)
    ours, cells = timed(lambda: with_sojourn(frame), repeats=25)  # about as long as one run of a peer
    common = {"job": f"tabulate {size:,} policies", "ours": ours, "megabytes": peak_megabytes()}
    central = cells.where(to="Death").to_frame()

    # pyears cuts at years of 365.25 days, not at anniversaries, which moves a day here and there to the next cell.
    theirs, answer = with_pyears(frame)
    report(**common, peer="pyears", theirs=theirs, target=5, difference=difference(central, answer), tolerance=5e-3)

    theirs, answer = with_actxps(frame)
    gap = difference(central.assign(exposure=central["initial_exposure"]), answer)
    report(**common, peer="actxps", theirs=theirs, target=25, difference=gap, tolerance=1e-5)

    # pandas' own reader shares one object among the rows that have a code; a database driver makes one for each row.
    shared = frame.astype({"status": object, "sex": object})
    apart = shared.assign(status=shared["status"].to_numpy().astype(str).astype(object))
    for name, source in (("shared", shared), ("separate", apart)):
        ours, cells = timed(partial(with_sojourn, source), repeats=25)
        central, job = cells.where(to="Death").to_frame(), f"the same, with text as {name} Python objects"
        gap = difference(central.assign(exposure=central["initial_exposure"]), answer)
        times = {"ours": ours, "theirs": theirs, "target": 30, "megabytes": common["megabytes"]}
        report(job, "actxps", **times, difference=gap, tolerance=1e-5)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
