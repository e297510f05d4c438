"""The time of a term portfolio for every combination of table, frequency, interest, trend, duration and age.

Two combinations are neighbours if they differ in one of these. The worst ratio for each is printed, and
each combination is checked against Thiele's equation on some policies. New policies at whole ages are copies of only
138, so the ratio of policies in force to them is printed apart: the target is for books of like variety. Run as
`python -m benchmarks.portfolio_sweep [--disability] [POLICIES]`; with the flag, the policies also pay while disabled.
"""

import sys
import time
from itertools import product

import numpy as np
import pandas as pd

import sojourn as sj
from benchmarks.several_states import disability, disability_cover, with_disabled
from benchmarks.term_book import CURVE, TODAY, improvement, policies, select_table, term_cover

MOST_RATIO, CHECKED = 20, 8
LAW = sj.Makeham(alpha=4e-4, beta=8e-6, gamma=0.105)
CHOICES = (
    {"law": LAW, "life table": sj.LifeTable.from_basis(LAW, 0, 120), "select table": select_table()},
    {"continuous": None, "yearly": 1, "monthly": 12},
    {"level interest": 0.03, "curve": CURVE},
    {"no trend": None, "trend": improvement()},
    {"new": None, "in force": "issue"},
    {"whole ages at issue": None, "dates of birth": "birth"},
)


def seconds(frame, table, frequency, interest, trend, issue, birth):
    basis = table if trend is None else sj.models.Improved(table, trend, base_year=2015)
    contract = term_cover(frequency)
    if "state" in frame:
        basis, contract = disability(basis), disability_cover(frequency)
    options = {"interest": interest, "columns": {"policy_term": "policy_term"}, "valuation_date": str(TODAY)}
    options |= {"issue": issue, "birth": birth}
    frame = frame if issue else frame.assign(birth=frame["birth"] + (TODAY - frame["issue"]))
    frame = frame.drop(columns="issue_age") if birth else frame
    start = time.perf_counter()
    found = sj.value_portfolio(contract, basis, frame, variance=False, **options).policies
    elapsed = time.perf_counter() - start
    solved = sj.value_portfolio(contract, basis, frame.head(CHECKED), variance=False, **options).policies
    return elapsed, (np.abs(found.head(CHECKED)["reserve"] - solved["reserve"]) / solved["amount"]).max()


def main(size=50_000, *, disabled=False):
    frame, times, gaps = (with_disabled if disabled else pd.DataFrame)(policies(size)), {}, []
    for names in product(*CHOICES):
        times[names], gap = seconds(frame, *(choice[name] for choice, name in zip(CHOICES, names, strict=True)))
        gaps.append(gap)
    ratios = [
        (times[slow] / times[quick], slow, *changed)
        for slow, quick in product(times, repeat=2)
        if len(changed := set(quick) - set(slow)) == 1
    ]
    spread = np.quantile(list(times.values()), [0, 0.5, 1])
    print(f"{len(times)} combinations of {size:,} policies: least, median and most {spread.round(2)} s")
    copies = [each for each in ratios if each[2] == "new" and "whole ages at issue" in each[1]]
    for choice in CHOICES:
        ratio, slow, other = max(each for each in ratios if each[2] in choice and each not in copies)
        missed = ", MISSED" * bool(ratio > MOST_RATIO)
        print(f"{'; '.join(slow)}: {times[slow]:.3g} s, {ratio:.1f} times '{other}' (target {MOST_RATIO}{missed})")
    ratio, slow, _ = max(copies)
    print(f"{'; '.join(slow)}: {times[slow]:.3g} s, {ratio:.1f} times copies of 138 new policies (no target)")
    print(f"Thiele's equation differs by at most {max(gaps):.1e} of the sum assured")
    if not max(gaps) <= 1e-8:
        raise SystemExit("the answers differ by more than 1e-8")


if __name__ == "__main__":
    main(*(int(each) for each in sys.argv[1:] if each.isdigit()), disabled="--disability" in sys.argv)
