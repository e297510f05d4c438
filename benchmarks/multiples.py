"""A multiple of a select table on a million policies, beside the A/E pass that gives the same ratios."""

import sys
import warnings

import numpy as np
import pandas as pd

import sojourn as sj
from benchmarks.harness import peak_megabytes, report, timed
from benchmarks.tabulate import COLUMNS, END, policies

START = "2017-01-01"
TARGET = 1 / 4


def select_table(level: float = 1.0) -> sj.SelectTable:
    """Simulated rates, with a select period of 25 years."""
    ages, durations = np.arange(18, 96), np.arange(25)
    ultimate = sj.LifeTable(1 - np.exp(-level * 5e-5 * np.exp(0.08 * np.arange(18, 121))), 18)
    select = ultimate.q(ages[:, None] + durations) * (1 - 0.5 * 0.85**durations)
    return sj.SelectTable(pd.DataFrame(select, ages), ultimate=ultimate)


def experience(size: int, **options: str) -> sj.Spells:
    """Simulated policies with amounts, some of which were issued before the window opens."""
    frame = policies(size).assign(amount=np.random.default_rng(1).lognormal(11, 1, size).round())
    return sj.read_policies(frame, **COLUMNS, amount="amount", start=START, end=END, **options)


def gap_in_levels(fit: sj.Fit, ratios: pd.Series) -> float:
    """The multiple of the first level and the relativities of the others, against their ratios."""
    fitted = fit.params.iloc[0] * np.exp(np.append(0.0, fit.params.iloc[1:]))
    return float(np.abs(fitted / ratios - 1).max())


def gap_in_trend(basis: sj.SelectTable, factors: str) -> float:
    """A fitted trend must expect the actual events. A/E integrates it policy by policy, so the book is smaller."""
    spells = experience(30_000)
    fit = sj.fit(sj.models.Multiple(basis), spells, to="Death", factors=factors)
    cells = sj.actual_to_expected(spells, fit, by="sex", to="Death").to_frame()
    return float(abs(cells["expected"].sum() / cells["actual"].sum() - 1))


def main(size: int = 1_000_000) -> None:
    warnings.simplefilter("ignore", sj.SojournWarning)
    spells, table = experience(size), select_table()
    by_class = sj.models.ByClass({"F": table, "M": select_table(1.3)}, "sex")
    improved = sj.models.Improved(by_class, sj.tables.ImprovementScale(np.linspace(0.02, 0, 100), 18), base_year=2015)
    # A fit reads the year on each policy's own clock, which can be a day off the calendar that A/E cuts at.
    jobs = {
        "by sex": (table, "sex", "sex", False, 1e-8),
        "by sex and amounts": (table, "sex", "sex", True, 1e-8),
        "a table for each class": (by_class, "sex", "sex", False, 1e-8),
        "by calendar year": (table, "year", "C(year)", False, 1e-2),
        "a trend in the calendar year": (table, "year", "I(year - 2020)", False, 1e-8),
        "an improved table for each class": (improved, "sex", "sex", False, 1e-8),
    }
    for name, (basis, axis, factors, amounts, tolerance) in jobs.items():
        repeats, options = 1 if basis is improved else 3, {"to": "Death", "factors": factors, "amounts": amounts}
        ours, fit = timed(lambda: sj.fit(sj.models.Multiple(basis), spells, **options), repeats)  # noqa: B023
        megabytes = peak_megabytes()
        theirs, ratios = timed(lambda: sj.actual_to_expected(spells, basis, by=axis, to="Death"), repeats)  # noqa: B023
        cells = ratios.to_frame()
        is_trend = factors.startswith("I(")
        gap = gap_in_trend(basis, factors) if is_trend else gap_in_levels(fit, cells["ratio" + "_amount" * amounts])
        times = {"ours": ours, "theirs": theirs, "target": TARGET, "megabytes": megabytes}
        report(f"{size:,} policies, {name}", "A/E", **times, difference=gap, tolerance=tolerance)
    factors = "sex + I(duration < 2) + year"
    seconds, _ = timed(lambda: sj.fit(sj.Gompertz(), spells, to="Death", factors=factors), 1)
    print(f"Gompertz with {factors}, on three time scales: {seconds:.3g} s, peak {peak_megabytes():.0f} MB")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
