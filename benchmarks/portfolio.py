"""The mean and variance of a million disability policies, beside `solve_ivp` run policy by policy.

Every policy has its own fractional age and term. The peer is timed on a sample, with the method and the loosest
tolerance at which it is itself accurate to 1e-6. With `--all`, harder kinds of portfolio are timed too.
"""

import sys
from functools import partial
from math import exp, log

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import sojourn as sj
from benchmarks.harness import peak_megabytes, report, timed

POLICIES, SAMPLE, ACCURACY = 1_000_000, 300, 1e-6
INTEREST, RECOVERY = 0.045, 0.005
ONSET, MORTALITY = (4e-4, 10**-5.46, 0.06 * log(10)), (5e-4, 10**-4.12, 0.038 * log(10))
FORCE = log(1 + INTEREST)


def makeham(values):
    return sj.Makeham(**dict(zip(("alpha", "beta", "gamma"), values, strict=True)))


def model(recovery=RECOVERY, mortality=None):
    death = makeham(MORTALITY) if mortality is None else mortality
    moves = {("active", "disabled"): makeham(ONSET), ("disabled", "active"): sj.Constant(recovery)}
    return sj.MarkovModel(moves | {("active", "dead"): death, ("disabled", "dead"): death})


def cover(frequency=None, term=30):
    benefits = [sj.Annuity("disabled", 0.5, frequency=frequency), sj.LumpSum("dead", 1.0, frequency=frequency)]
    return sj.Contract(term, benefits, [sj.Annuity("active", frequency=frequency)])


def policies():
    rng = np.random.default_rng(0)
    amount = rng.lognormal(11, 0.7, POLICIES)
    return pd.DataFrame(
        {
            "age": rng.uniform(25, 60, POLICIES),
            "term": rng.uniform(1, 35, POLICIES),
            "state": rng.choice(["active", "disabled"], POLICIES, p=[0.9, 0.1]),
            "amount": amount,
            "premium": amount * rng.uniform(0.005, 0.03, POLICIES),
        }
    )


def slopes(age, moments, premium):
    """Thiele's equation and that of the variance, in each living state, for an amount of 1."""
    active, disabled, active_variance, disabled_variance = moments
    onset, death = (alpha + beta * exp(gamma * age) for alpha, beta, gamma in (ONSET, MORTALITY))
    step = disabled - active
    return [
        FORCE * active + premium - onset * step - death * (1 - active),
        FORCE * disabled - 0.5 + RECOVERY * step - death * (1 - disabled),
        (2 * FORCE + onset + death) * active_variance
        - onset * (step**2 + disabled_variance)
        - death * (1 - active) ** 2,
        (2 * FORCE + RECOVERY + death) * disabled_variance
        - RECOVERY * (step**2 + active_variance)
        - death * (1 - disabled) ** 2,
    ]


def one_by_one(sample, method, tolerance):
    found = []
    for row in sample.itertuples():
        span, premium = (row.age + row.term, row.age), row.premium / row.amount
        ended = solve_ivp(slopes, span, np.zeros(4), method, args=(premium,), rtol=tolerance, atol=tolerance / 100)
        found.append(ended.y[int(row.state == "disabled") :: 2, -1] * [row.amount, row.amount**2])
    return np.array(found)


def difference(found, exact):
    """The largest relative error. A reserve may be near 0, so its error is set against its standard deviation too."""
    return (np.abs(found - exact) / np.column_stack([np.hypot(exact[:, 0], exact[:, 1] ** 0.5), exact[:, 1]])).max()


def quickest_peer(sample, exact, method):
    for tolerance in 10.0 ** -np.arange(4, 12, 0.5):
        if difference(one_by_one(sample, method, tolerance), exact) <= ACCURACY:
            return timed(partial(one_by_one, sample, method, tolerance))[0], f"{method}, rtol {tolerance:.0e}"
    return np.inf, method


def valued(contract, basis, frame):
    return sj.value_portfolio(contract, basis, frame, interest=INTEREST).policies[["reserve", "variance"]]


def harder(frame):
    rates = sj.LifeTable.from_basis(makeham(MORTALITY), 0, 120).rates
    select = pd.DataFrame({year: rates.shift(-year).loc[10:70] * (0.5 + 0.1 * year) for year in range(5)})
    table = sj.SelectTable(select, sj.LifeTable(rates))
    frame = frame.assign(duration=np.random.default_rng(1).uniform(0, 10, POLICIES))
    kinds = {
        "life table": (None, model(mortality=table.ultimate)),
        "yearly payments": (1, model()),
        "recovery of 50 a year": (None, model(recovery=50)),
        "select table, yearly payments": (1, model(mortality=table)),
    }
    for name, (frequency, basis) in kinds.items():
        seconds, found = timed(partial(valued, cover(frequency), basis, frame), repeats=1)
        exact = []
        for row in frame.head(50).itertuples():
            contract, premium = cover(frequency, row.duration + row.term), row.premium / row.amount
            one = sj.value(contract, basis, row.age - row.duration, interest=INTEREST, premium=premium)
            reserve = one.at(row.duration, row.state)
            exact.append([reserve.mean * row.amount, reserve.variance * row.amount**2])
        error = difference(found.head(50).to_numpy(), np.array(exact))
        print(
            f"{name}: {seconds:.3g} s, peak {peak_megabytes():.0f} MB; differs from single policies by {error:.1e}",
            flush=True,
        )


if __name__ == "__main__":
    book = policies()
    ours, results = timed(lambda: valued(cover(), model(), book))
    megabytes, sample = peak_megabytes(), book.head(SAMPLE)
    reference = one_by_one(sample, "DOP853", 1e-12)
    theirs, settings = min(quickest_peer(sample, reference, method) for method in ("RK45", "DOP853", "LSODA"))
    report(
        f"Mean and variance of {POLICIES:,} disability policies",
        f"solve_ivp ({settings}), scaled from {SAMPLE} policies",
        ours=ours,
        theirs=theirs * POLICIES / SAMPLE,
        target=1000,
        difference=difference(results.head(SAMPLE).to_numpy(), reference),
        tolerance=ACCURACY,
        megabytes=megabytes,
    )
    if "--all" in sys.argv:
        harder(book)
