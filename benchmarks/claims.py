"""100,000 open income protection claims with distinct ages, terms and times in state: means and variances.

Recovery starts at 51 a year and falls with the root of the time sick; lives that recover can claim again. The peer is
jact, which solves the forward equations on a uniform grid and gives means only. It is timed after compiling, on a few
claims at once, on the first grid that is within 1%. Ten claims are also valued one by one, to check the sharing.
"""

import numpy as np
import pandas as pd

import sojourn as sj
from benchmarks.harness import peak_megabytes, report, timed

CLAIMS, SAMPLE = 100_000, 4
WAITING, PREMIUM, INTEREST = 0.25, 0.03, 0.04
STEPS_A_YEAR = (52, 104, 208, 260, 312, 364, 416)


def rates(xp):
    """The rates by age and time in state, written with NumPy or with JAX."""

    def death(age):
        return 5e-4 + 7.5858e-5 * xp.exp(0.087498 * age)

    def recovery(age, time_in_state):
        u = time_in_state
        root = xp.sqrt(xp.minimum(u, 1) + 0.36 * xp.clip(u - 1, 0, 4))
        by_age = 2.7 * (1 + 1.4 * xp.maximum(4 - 52 * u, 0)) * root * (age - xp.minimum(u, 5) - 50)
        return (51 - by_age) * xp.exp(-4.9 * root)

    return {
        ("healthy", "sick"): lambda age: xp.exp(-1.8 + age * (0.0808 - age * (0.002686 - 2.5e-5 * age))),
        ("healthy", "dead"): death,
        ("sick", "healthy"): recovery,
        ("sick", "dead"): lambda age, time_in_state: (
            death(age) + 0.02 + 0.4 * time_in_state * xp.exp(-2 * time_in_state)
        ),
    }


def claims(seed: int = 0) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    term, elapsed = random.uniform(0.5, 25, CLAIMS), np.exp(random.uniform(np.log(0.01), np.log(5), CLAIMS))
    columns = {"age": random.uniform(50, 65, CLAIMS) - term, "term": term, "time_in_state": elapsed}
    return pd.DataFrame(columns).assign(state="sick", premium=PREMIUM)


def contract(term: float) -> sj.Contract:
    premiums = [sj.Annuity("healthy"), sj.Annuity("sick", limit=WAITING)]
    return sj.Contract(term, [sj.Annuity("sick", waiting=WAITING)], premiums)


def jact_valuer():
    """A function of some claims and the steps a year. Its second call with the same shapes finds it compiled."""
    import jact
    import jax.numpy as jnp

    def on_grid(state, rate):
        return lambda t, d, *, age, **_: rate(age[:, None] + t, *[d] * (state == "sick")) + 0 * d

    space = jact.StateSpace(states=["healthy", "sick", "dead"], transitions=list(rates(jnp)))
    model = space.build(transitions={pair: on_grid(pair[0], rate) for pair, rate in rates(jnp).items()})
    paid = {
        "healthy": lambda t, d, *, term, **_: (t < term[:, None]) * (0 * d - PREMIUM),
        "sick": lambda t, d, *, term, **_: (t < term[:, None]) * jnp.where(d > WAITING, 1.0, -PREMIUM),
    }
    total = jact.cashflows.Total(weight=lambda t, **_: (1 + INTEREST) ** -t, terminal=True)
    options = {"cashflows": space.cashflows({"net": jact.cashflows.StateRate(paid)}), "cashflow_views": {"net": total}}

    def value(rows: pd.DataFrame, steps: int) -> np.ndarray:
        age, term, elapsed = (jnp.asarray(rows[name].to_numpy()) for name in ("age", "term", "time_in_state"))
        years = int(np.ceil(rows["term"].max()))
        return np.asarray(
            model.solve("sick", years, steps, elapsed, None, age=age, term=term, **options).cashflows["net"]
        )

    return value


def main() -> None:
    rows = claims()
    model = sj.MarkovModel({pair: sj.models.RateFunction(rate) for pair, rate in rates(np).items()})
    ours, book = timed(lambda: sj.value_portfolio(contract(25), model, rows, interest=INTEREST))
    valued, megabytes, worst = book.policies, peak_megabytes(), 0.0
    for row in valued[:10].itertuples():
        options = {"interest": INTEREST, "premium": PREMIUM, "state": "sick", "time_in_state": row.time_in_state}
        own = sj.value(contract(row.term), model, row.age, **options).at()
        worst = max(worst, abs(row.reserve / own.mean - 1), abs(row.variance / own.variance - 1))
    print(f"{CLAIMS:,} claims: {ours:.3g} s; means and variances are within {worst:.1e} of single valuations")
    if worst > 1e-6:
        raise SystemExit("the portfolio differs from its policies by more than 1e-6")
    sample = valued[valued["term"].between(12, 13)][:SAMPLE]  # of the mean term, so that jact solves no idle years
    with_jact = jact_valuer()
    for steps in STEPS_A_YEAR:
        difference = np.abs(with_jact(sample, steps) / sample["reserve"] - 1).max()
        print(f"jact with {steps} steps a year is out by {difference:.1%}", flush=True)
        if difference < 0.01:
            break
    theirs = timed(lambda: with_jact(sample, steps))[0] / SAMPLE
    figures = {"difference": difference, "tolerance": 0.01, "megabytes": megabytes}
    report("one claim", "jact", ours=ours / CLAIMS, theirs=theirs, target=10_000, **figures)


if __name__ == "__main__":
    main()
