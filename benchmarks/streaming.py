"""Twenty million policies through `sojourn tabulate`, from a CSV file: in under 1 GB, and in linear time.

The answer is compared with the sum of each million tabulated in memory. The file takes about 800 MB while it lasts.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import csv

import sojourn as sj
from benchmarks.harness import command
from benchmarks.tabulate import AXES, COLUMNS, END, START, difference, policies

MOST_MEGABYTES = 1000
MOST_GROWTH = 1.2  # of the time for each policy, from the small file to the large


def write(path: Path, millions: int) -> pd.DataFrame:
    """Write the simulated policies, and return their deaths and exposure by cell."""
    cells = []
    with path.open("wb") as file:
        for seed in range(millions):
            frame = policies(1_000_000, seed)
            cells.append(sj.read_policies(frame, **COLUMNS, start=START, end=END).tabulate(AXES))
            table = pa.table(frame.astype({"issue": "date32[pyarrow]", "exit": "date32[pyarrow]"}))
            csv.write_csv(table, file, csv.WriteOptions(include_header=not seed, quoting_style="none"))
    return sum(cells).where(to="Death").to_frame()


def tabulate(path: Path, *more: str) -> tuple[float, float, pd.DataFrame]:
    """The command's seconds, its peak megabytes, and its deaths and exposure by cell."""
    out = path.with_name("cells.csv")
    options = {**COLUMNS, "start": START, "end": END, "by": ",".join(AXES), "out": out}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    return *command("tabulate", path, *flags, *more), pd.read_csv(out).query("to == 'Death'")


def main(millions: int = 20) -> None:
    jobs = {"plain": (), "checking for repeated policies": ("--policy=policy",)}
    paces: dict[str, list[float]] = {job: [] for job in jobs}
    for size in (max(millions // 10, 1), millions):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "policies.csv")
            # A command's peak memory starts from its parent's, so another process makes the file.
            with ProcessPoolExecutor(1) as writer:
                expected = writer.submit(write, path, size).result()
            for job, flags in jobs.items():
                seconds, megabytes, cells = tabulate(path, *flags)
                paces[job].append(seconds / size)
                gap, missed = difference(cells, expected), ", MISSED" * (megabytes > MOST_MEGABYTES)
                print(
                    f"sojourn tabulate, {size} million policies, {job}: {seconds:.3g} s, peak {megabytes:.0f} MB "
                    f"(target {MOST_MEGABYTES}{missed}); answers differ by {gap:.1e}",
                    flush=True,
                )
                if not gap <= 1e-10:
                    raise SystemExit("the answers differ by more than 1e-10")
    for job, (small, large) in paces.items():
        missed = ", MISSED" * (large > MOST_GROWTH * small)
        print(f"time a policy, {job}: {large / small:.2f} times that in the small file (target {MOST_GROWTH}{missed})")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
