"""The error of a set of four select tables graduated in one fit, on deaths simulated under published tables.

Run as `python -m benchmarks.table_sets [--portfolios N]`, with SOJOURN_REFERENCE_DATA naming the folder that holds the
2015 and 2001 VBT in tables/. Each family in turn is the truth, and the other is the standard.
"""

import argparse
import os
import time
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import sojourn as sj

CLASSES = [("M", "N"), ("F", "N"), ("M", "S"), ("F", "S")]
FAMILIES = {"2015 VBT": (3265, 3266, 3267, 3268), "2001 VBT": (1149, 1152, 1150, 1153)}
BOOKS = [(0.48, 44, 0.06, 2e5), (0.38, 41, 0.06, 1.4e5), (0.09, 40, 0.085, 1.1e5), (0.05, 39, 0.085, 8e4)]
"""For each class: its share of sales, commonest issue age, yearly lapse and median amount."""

AXES = ["sex", "smoker", "issue_age", "duration"]
ORDERING = "sex=M>=F, smoker=S>=N"
SIGMA = 1.1  # of the log amounts
MGCV = {(2_000, False): 0.172, (20_000, False): 0.098, (2_000, True): 0.291, (20_000, True): 0.148}
"""The error of R's mgcv under the 2015 VBT on the first ten seeds, by deaths and amounts: the best of three models with
shared and factor smooths. It is recorded here, and not run."""


def experience(tables: list[sj.SelectTable], deaths: float, seed: int) -> pd.DataFrame:
    """Cells with their true forces. Within a cell larger policies have lighter mortality, less so at old ages."""
    issue_age, duration = np.meshgrid(np.arange(25, 75), np.arange(25), indexing="ij")
    sales, books = 0.98**duration * np.exp(0.3 * np.sin(duration / 2)), []
    for (sex, smoker), table, (share, peak, lapse, median) in zip(CLASSES, tables, BOOKS, strict=True):
        force, mix = -np.log1p(-table.q(issue_age, duration)), np.exp(-(((issue_age - peak) / 12) ** 2) / 2)
        in_force = (1 - lapse) ** duration * np.exp(force / 2 - force.cumsum(axis=1))
        columns = {"issue_age": issue_age, "duration": duration, "force": force}
        columns["exposure"] = share * mix / mix.sum() * sales * in_force
        columns["median"] = median * 0.96**duration * np.exp(-(((issue_age - 42) / 25) ** 2) / 2)
        books.append(
            pd.DataFrame({name: each.ravel() for name, each in columns.items()}).assign(sex=sex, smoker=smoker)
        )
    cells, rng = pd.concat(books, ignore_index=True), np.random.default_rng(seed)
    cells["exposure"] *= deaths / (cells["exposure"] @ cells["force"])
    lighter = np.exp(-np.interp(cells["issue_age"] + cells["duration"], [50, 95], [0.2, 0]) * SIGMA**2)
    events = rng.poisson(cells["exposure"] * cells["force"])
    cell = np.repeat(cells.index, events)
    claims = (cells["median"] * lighter).to_numpy()[cell] * rng.lognormal(0, SIGMA, len(cell))
    return cells.assign(
        events=events,
        events_amount=np.bincount(cell, claims, len(cells)),
        exposure_amount=cells["exposure"] * cells["median"] * np.exp(SIGMA**2 / 2),
        exposure_amount_squared=cells["exposure"] * cells["median"] ** 2 * np.exp(2 * SIGMA**2),
        force_amount=cells["force"] * lighter,
    )


def trial(frame: pd.DataFrame, *, amounts: bool = False, standard: object = None, bands: bool = False) -> dict:
    """The error of the log rates, their coverage, the pairs of cells in which classes cross, and the seconds taken."""
    axes, start = ["band"] * bands + AXES, time.process_time()
    cells, ordering = sj.Cells(frame, axes, age_basis="nearest"), ORDERING + ", band=falling" * bands
    tables = sj.graduate(cells, 25, classes=axes[:-2], ordering=ordering, amounts=amounts, standard=standard)
    seconds, rates = time.process_time() - start, tables.to_frame()
    both = frame.merge(rates[[*axes, "rate", "lower", "upper"]], on=axes)
    truth = both["force_amount" if amounts else "force"]
    grid = rates["rate"].to_numpy().reshape(*map(len, tables.levels.values()), -1)
    return {
        "error": np.sqrt(np.mean(np.log(both["rate"] / truth) ** 2)),
        "covers": truth.between(both["lower"], both["upper"]).mean(),
        "crossings": sum((np.diff(grid, axis=axis) < 0).sum() for axis in (-3, -2)),
        "seconds": seconds,
    }


def in_bands(frame: pd.DataFrame, seed: int) -> pd.DataFrame:
    """The same lives in six bands of face amount, with mortality falling from one to the next."""
    parts = [frame.assign(band=band, force=frame["force"] * 0.5 ** (band**0.5 / 3 - 0.5)) for band in range(1, 7)]
    cells = pd.concat(parts, ignore_index=True).assign(exposure=lambda cells: cells["exposure"] / 6)
    return cells.assign(events=np.random.default_rng(seed).poisson(cells["exposure"] * cells["force"]))


def shown(label: str, trials: list[dict], beside: tuple[str, float] | None = None) -> pd.Series:
    mean = pd.DataFrame(trials).mean()
    ratio = "" if beside is None else f" ({mean['error'] / beside[1]:.2f} of {beside[0]})"
    print(
        f"{label}: error {mean['error']:.3f}{ratio}; covers {mean['covers']:.1%}; {mean['crossings']:g} crossings; "
        f"{mean['seconds']:.1f} s",
        flush=True,
    )
    return mean


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--portfolios", type=int, default=10)
    seeds = range(parser.parse_args().portfolios)
    if not (folder := os.environ.get("SOJOURN_REFERENCE_DATA")):
        print("table sets: skipped, as SOJOURN_REFERENCE_DATA does not name the folder of published tables")
        return
    warnings.simplefilter("ignore", sj.SojournWarning)
    read = {name: [sj.read_table(Path(folder, "tables", f"t{n}.xml")) for n in ids] for name, ids in FAMILIES.items()}
    results = []
    for (name, other), deaths in product(zip(read, reversed(read), strict=True), (300, 2_000, 20_000)):
        frames, label = [experience(read[name], deaths, seed) for seed in seeds], f"{name}, {deaths:,} deaths"
        peer = {by: ("mgcv's", MGCV[deaths, by]) for by in (False, True) if name == "2015 VBT" and deaths > 300}
        results.append(alone := shown(label, [trial(frame) for frame in frames], peer.get(False)))
        standard = sj.models.ByClass(dict(zip(CLASSES, read[other], strict=True)), AXES[:2])
        trials = [trial(frame, standard=standard) for frame in frames]
        results.append(shown(f"{label}, with the {other} as standard", trials, ("none", alone["error"])))
        if deaths > 300:
            trials = [trial(frame, amounts=True) for frame in frames]
            results.append(shown(f"{label}, by amounts", trials, peer.get(True)))
    banded = in_bands(experience(read["2015 VBT"], 20_000, 0), 0)
    results.append(shown("24 classes, 20,000 deaths", [trial(banded, bands=True)]))
    if any(result["crossings"] or result["covers"] < 0.9 for result in results):
        raise SystemExit("tables crossed, or intervals covered less than 90%")


if __name__ == "__main__":
    main()
