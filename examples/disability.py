"""From simulated disability histories to a fitted model, a premium with its interval, and a portfolio's two risks."""

import numpy as np
import pandas as pd

import sojourn as sj

histories = sj.datasets.disability(size=20_000, seed=0)
stays = sj.read_spells(histories, entry="entry", exit="exit", state="from", to="to", censored="censored", id="id")

family = sj.MarkovModel(
    {
        ("active", "disabled"): sj.Gompertz(),
        ("disabled", "active"): sj.Constant(),
        ("active", "dead"): sj.Makeham(),
        ("disabled", "dead"): sj.Gompertz(),
    }
)
fit = sj.fit(family, stays)
print(pd.DataFrame({"estimate": fit.params, "std_error": fit.std_errors}), end="\n\n")

cover = sj.Contract(
    term=25,
    benefits=[sj.Annuity("disabled", 20_000), sj.LumpSum("dead", 50_000)],
    premiums=[sj.Annuity("active")],
)
valuation = sj.value(cover, fit, age=40, interest=0.03)
error = valuation.premium_uncertainty
lower, upper = error.interval()
truth = sj.value(cover, sj.datasets.truth("disability"), age=40, interest=0.03)
print(f"Premium {valuation.premium:,.0f} a year, standard error {error.std_error:,.0f}")
print(f"95% interval {lower:,.0f} to {upper:,.0f}; on the true intensities {truth.premium:,.0f}")
print(f"99.5% point {error.quantiles(0.995, draws=500).iloc[0]:,.0f}", end="\n\n")
print(valuation.to_frame([0, 10, 20]).round(2), end="\n\n")

rng = np.random.default_rng(0)
totals = {}
for size in (100, 10_000, 100_000):
    duration = rng.uniform(0, 25, size)
    state = rng.choice(["active", "disabled"], size, p=[0.95, 0.05])
    policies = pd.DataFrame({"age": 40 + duration, "duration": duration, "state": state, "premium": valuation.premium})
    book = sj.value_portfolio(cover, fit, policies, interest=0.03)
    totals[size] = {
        "reserve": book.mean / size,
        "process risk": book.std_dev / size,
        "estimation error": book.std_error / size,
    }
print("For each policy, as the portfolio grows:")
print(pd.DataFrame(totals).T.round(1))
