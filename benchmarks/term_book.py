"""A million term policies, issued on any day, beside the NumPy loop over months that an actuary would write.

Premiums and claims are monthly, and interest is a yield curve. The tables are the 2015 VBT and Scale G2 if
SOJOURN_REFERENCE_DATA names a folder that holds them under tables/, and otherwise tables of that shape from a law.
Each job has a process of its own. Run as `python -m benchmarks.term_book [POLICIES]`.
"""

import os
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

import sojourn as sj
from benchmarks.harness import peak_megabytes, report, timed

TODAY, MONTHS, LAPSE = np.datetime64("2025-01-01"), 240, 0.05
ISSUE_AGES = np.arange(20, 66)
CURVE = sj.valuation.YieldCurve(0.04 - 0.02 * np.exp(-np.arange(1, 41) / 8))
CLASSES = {("M", "N"): 1.0, ("F", "N"): 0.7, ("M", "S"): 2.0, ("F", "S"): 1.5}
COPIES, CHECKED, MOST_RATIO = 4, 200, 5
LOOPED = 100_000
"""The loop's time is in proportion to the policies, so for all but the first job it is scaled up from some of them."""


def published(name):
    path = Path(os.environ.get("SOJOURN_REFERENCE_DATA", ""), "tables", name)
    return sj.read_table(path) if path.is_file() else None


def select_table():
    if (table := published("t3265.xml")) is not None:
        return table
    rates = sj.LifeTable.from_basis(sj.Makeham(alpha=4e-4, beta=8e-6, gamma=0.105), 0, 120).rates
    early = pd.DataFrame({year: rates.shift(-year).loc[18:90] * (0.4 + 0.024 * year) for year in range(25)})
    return sj.SelectTable(early, sj.LifeTable(rates), age_basis="nearest", age_meaning="issue")


def improvement():
    return published("t2583.xml") or sj.tables.ImprovementScale(np.linspace(0.015, 0.005, 100), 20)


def term_cover(frequency=12):
    return sj.Contract(20, [sj.LumpSum("dead", frequency=frequency)], [sj.Annuity("alive", frequency=frequency)])


def policies(size):
    """With dates of birth and issue, and the whole ages and durations that a file without dates would have."""
    rng = np.random.default_rng(0)
    term, amount = rng.choice([10, 15, 20], size), rng.lognormal(11.5, 0.7, size)
    days, age = (rng.uniform(0, term - 0.01) * 365.25).astype(int), rng.choice(ISSUE_AGES, size)
    birth = TODAY - days - ((age + rng.uniform(-0.49, 0.49, size)) * 365.25).astype(int)
    frame = pd.DataFrame({"birth": birth, "issue": TODAY - days, "issue_age": age, "policy_term": term})
    classes = {
        name: pd.Categorical.from_codes(rng.integers(0, 2, size), levels)
        for name, levels in (("sex", ["M", "F"]), ("smoker", ["N", "S"]))
    }
    return frame.assign(amount=amount, premium=amount * rng.uniform(0.001, 0.005, size), **classes)


def valued(basis, frame, *, birth=True, **options):
    dates = {"valuation_date": str(TODAY), "issue": "issue", "birth": "birth" if birth else None}
    columns = {"policy_term": "policy_term"}
    return sj.value_portfolio(term_cover(), basis, frame, interest=CURVE, columns=columns, **dates, **options)


def graduated_set():
    """Four tables graduated together from simulated deaths, and a Lee-Carter projection, each with its error."""
    rng, table = np.random.default_rng(0), select_table()
    grid = pd.MultiIndex.from_product([ISSUE_AGES, range(20)], names=["issue_age", "duration"]).to_frame(False)
    force = -np.log1p(-table.q(grid["issue_age"], grid["duration"]))
    parts = [
        grid.assign(sex=sex, smoker=smoker, exposure=3e3, events=rng.poisson(3e3 * level * force))
        for (sex, smoker), level in CLASSES.items()
    ]
    cells = sj.Cells(pd.concat(parts), ["issue_age", "duration", "sex", "smoker"], age_basis="nearest")
    nation = pd.MultiIndex.from_product([range(18, 95), range(1990, 2025)], names=["age", "year"]).to_frame(False)
    drift = np.cumsum(rng.normal(-0.015, 0.01, 35))[nation["year"] - 1990]
    deaths = rng.poisson(1e6 * np.exp(-10 + 0.09 * nation["age"] + drift * (1.5 - nation["age"] / 100)))
    trend = sj.fit_trend(sj.Cells(nation.assign(events=deaths, exposure=1e6), ["age", "year"]), "lee_carter")
    return sj.graduate(cells, 10, classes=["sex", "smoker"]), trend.project(to=2050)


def looped(frame, tables, *, lapse=0.0, trend=None, variance=False, birth=True):
    """Deaths are uniform within each policy year, and a trend is read in the middle of each month."""
    issue = pd.DatetimeIndex(frame["issue"])
    before = np.where(issue.day > 1, (32 - issue.day.to_numpy()) / 31, 0.0)  # of the policy month that today is in
    month = ((2025 - issue.year) * 12 + 1 - issue.month - (issue.day > 1)).to_numpy()
    issued = (frame["issue"] - frame["birth"]).dt.days / 365.25 if birth else frame["issue_age"]
    age, end = issued.to_numpy() + (month + before) / 12, 12 * frame["policy_term"].to_numpy()
    alive = np.array([table.p(ISSUE_AGES[:, None], 0, np.arange(MONTHS + 1) / 12) for table in tables])
    rates = (1 - alive[..., 1:] / alive[..., :-1]).ravel()
    kind = (frame["sex"].cat.codes + 2 * frame["smoker"].cat.codes).to_numpy(int) if len(tables) > 1 else 0
    row = (kind * len(ISSUE_AGES) + frame["issue_age"].to_numpy() - ISSUE_AGES[0]) * MONTHS
    years = np.arange(41.0)
    logs, amount, premium = np.log(CURVE.discount(years)), frame["amount"].to_numpy(), frame["premium"].to_numpy() / 12
    in_force, paid, mean, square = np.ones(len(frame)), premium * (before == 0), 0.0, 0.0
    for step in range(MONTHS):
        running, q, part = month + step < end, rates.take(row + month + step, mode="clip"), 1.0 if step else 1 - before
        time = (step + 1 - before) / 12
        q = q * running if step else q * part / (1 - before * q)
        if trend is not None:
            middle = time - part / 24
            q = 1 - (1 - q) ** trend[(age + middle).astype(int), middle.astype(int)]
        discount, staying = np.exp(np.interp(time, years, logs)), 1 - q
        if lapse:
            kept = np.exp(-lapse * part / 12)
            q, staying = q * (1 - kept) / (lapse * part / 12), staying * np.where(running, kept, 1.0)
        claim = amount * discount
        mean = mean + in_force * (q * claim - (1 - staying) * paid) if variance else mean + in_force * q * claim
        if variance:
            square = square + in_force * (q * (claim - paid) ** 2 + (1 - q - staying) * paid**2)
        in_force = in_force * staying
        due = premium * discount * (month + step + 1 < end)
        paid = paid + (due if variance else in_force * due)
    if not variance:
        return mean - paid, None
    mean -= in_force * paid
    return mean, square + in_force * paid**2 - mean**2


def difference(found, mean, variance):
    """The largest error in a reserve as a share of the sum assured, or in a variance as a share of itself."""
    found = found.head(len(mean))
    errors = [(np.abs(found["reserve"] - mean) / found["amount"]).max()]
    return max(errors + ([] if variance is None else [np.abs(found["variance"] / variance - 1).max()]))


def one_table(job, size, *, lapse=0.0, variance=False, whole=False):
    frame, table = policies(size), select_table()
    basis = sj.MarkovModel({("alive", "dead"): table, ("alive", "lapsed"): sj.Constant(lapse)}) if lapse else table
    ours, book = timed(lambda: valued(basis, frame, variance=variance))
    megabytes, some = peak_megabytes(), frame if whole else frame.head(LOOPED)
    theirs, expected = timed(partial(looped, some, [table], lapse=lapse, variance=variance), repeats=1)
    gap = difference(book.policies, *expected)
    figures = {"ours": ours, "theirs": theirs * size / len(some), "difference": gap, "megabytes": megabytes}
    report(job, "a loop over 240 months", target=5, tolerance=1e-6, **figures)
    return ours


def set_of_tables(job, size, *, birth):
    """The loop only approximates a trend within the month of a birthday, so the solver checks some policies too."""
    warnings.simplefilter("ignore", sj.SojournWarning)
    frame, (tables, future) = policies(size), graduated_set()
    basis = sj.models.Improved(tables, future, base_year=2024)
    ours, book = timed(lambda: valued(basis, frame, birth=birth, variance=False))
    megabytes, some, ages = peak_megabytes(), frame.head(LOOPED), np.arange(110)[:, None] + 0.5
    with_error, error = timed(lambda: valued(basis, frame, birth=birth, variance=False).std_error)
    trend = future.rate(ages.clip(18.5), year=2025.5 + np.arange(21)) / future.rate(ages.clip(18.5), year=2024.5)
    members = [tables.given(sex=sex, smoker=smoker).table for sex, smoker in CLASSES]
    theirs, expected = timed(partial(looped, some, members, trend=trend, birth=birth), repeats=1)
    gap = difference(book.policies, *expected)
    figures = {"ours": ours, "theirs": theirs * size / len(some), "difference": gap, "megabytes": megabytes}
    report(job, "a loop over 240 months", target=1, tolerance=1e-3, **figures)
    solved = pd.concat(
        valued(basis, frame[start : start + 40], birth=birth).policies for start in range(0, CHECKED, 40)
    )
    gap = difference(book.policies, solved["reserve"], None)
    print(f"  with its error of {error / book.mean:.1%}: {with_error:.3g} s; Thiele's equation differs by {gap:.1e}")
    if not gap <= 1e-8:
        raise SystemExit(f"{job}: the answers differ from the solver's")
    return with_error


def write_file(path, size):
    """Write the same policies several times over, and return their total as it is found in memory."""
    frame = policies(size)
    table = pa.table(frame.astype({"birth": "date32[pyarrow]", "issue": "date32[pyarrow]"}))
    csv.write_csv(pa.concat_tables([table] * COPIES), path)
    return COPIES * valued(select_table(), frame, variance=False).mean


def streamed(job, size):
    with tempfile.TemporaryDirectory() as folder:
        path, out = Path(folder, "policies.csv"), Path(folder, "valued.parquet")
        with ProcessPoolExecutor(1) as writer:
            expected = writer.submit(write_file, path, size).result()
        seconds, book = timed(lambda: valued(select_table(), path, variance=False, out=out), repeats=1)
    gap = abs(book.mean / expected - 1)
    print(f"{job}, {COPIES * size:,} policies: {seconds:.3g} s, peak {peak_megabytes():.0f} MB; differs by {gap:.1e}")
    if not gap <= 1e-8:
        raise SystemExit(f"{job}: the total differs from that in memory")


JOBS = {
    "Mean reserves": partial(one_table, whole=True),
    "With variances": partial(one_table, variance=True),
    "With lapses": partial(one_table, lapse=LAPSE),
    "With variances and lapses": partial(one_table, lapse=LAPSE, variance=True),
    "Four graduated tables with a trend, whole ages at issue": partial(set_of_tables, birth=False),
    "Four graduated tables with a trend, dates of birth": partial(set_of_tables, birth=True),
    "Mean reserves from a CSV file to a Parquet file": streamed,
}

if __name__ == "__main__":
    first = None
    for name, job in JOBS.items():
        with ProcessPoolExecutor(1) as process:
            seconds = process.submit(job, name, int(sys.argv[1]) if sys.argv[1:] else 1_000_000).result()
        if first and seconds:
            missed = ", MISSED" * (seconds > MOST_RATIO * first)
            print(f"  in all, {seconds / first:.1f} times the first job (target {MOST_RATIO}{missed})", flush=True)
        first = first or seconds
