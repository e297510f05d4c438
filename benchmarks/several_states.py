"""Simulated policies with several live states, issued on any day, beside `solve_ivp` run month by month on each.

Payments are monthly and interest is a yield curve. The tables are those of `term_book`. The peer finds only the means,
on a few policies. Run as `python -m benchmarks.several_states`.
"""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import sojourn as sj
from benchmarks.harness import peak_megabytes, report, timed
from benchmarks.term_book import CURVE, policies, select_table

ONSET, RECOVERY, BENEFIT = sj.Makeham(alpha=2e-3, beta=2e-5, gamma=0.1), 0.5, 0.1
CHECKED, YOUNGER = 4, 3


def disability(mortality):
    moves = {("alive", "disabled"): ONSET, ("disabled", "alive"): sj.Constant(RECOVERY)}
    return sj.MarkovModel(moves | {("alive", "dead"): mortality, ("disabled", "dead"): 2 * mortality + 0.01})


def disability_cover(frequency=12):
    benefits = [sj.LumpSum("dead", frequency=frequency), sj.Annuity("disabled", BENEFIT, frequency=frequency)]
    return sj.Contract(20, benefits, [sj.Annuity("alive", frequency=frequency)])


def with_disabled(frame):
    return frame.assign(state=np.where(np.arange(len(frame)) % 10 == 1, "disabled", "alive"))


def monthly_chances(generator, first, duration, end):
    """The times of the coming months from now, and the chance of each state then."""
    dates = np.arange(np.ceil(duration * 12), end * 12 + 1) / 12
    chances = [np.eye(len(generator(duration)))[first]]
    for start, stop in zip(np.append(duration, dates), dates, strict=False):

        def slope(time, now, start=start, stop=stop):
            return now @ generator(np.clip(time, start + 1e-8, stop - 1e-8))

        chances.append(solve_ivp(slope, (start, stop), chances[-1], rtol=1e-8, atol=1e-12).y[:, -1])
    return CURVE.discount(dates - duration), np.array(chances)


def disability_reserve(table, policy):
    def generator(time):
        dying, onset = table.rate(policy.issue_age + time, duration=time), ONSET.rate(policy.issue_age + time)
        rates = np.array([[0, onset, dying], [RECOVERY, 0, 2 * dying + 0.01], [0, 0, 0]])
        return rates - np.diag(rates.sum(axis=1))

    discount, chances = monthly_chances(generator, int(policy.state == "disabled"), policy.duration, policy.policy_term)
    monthly = chances[1:-1] @ [-policy.premium, BENEFIT * policy.amount, 0] / 12
    return discount @ np.diff(chances[:, 2]) * policy.amount + discount[:-1] @ monthly


def pension_reserve(table, policy):
    """Each life is followed alone, as the two are independent."""
    times = np.arange(np.ceil(policy.duration * 12), 12 * 70) / 12 - policy.duration
    member, spouse = (table.survival(policy.age - gap, times) for gap in (0, YOUNGER))
    return CURVE.discount(times) @ (member + (1 - member) * spouse / 2) / 12 * policy.amount


def compared(job, peer, value, frame, reserve):
    theirs, expected = timed(lambda: [reserve(policy) for policy in frame.head(CHECKED).itertuples()], repeats=1)
    for variance in (False, True):
        ours, book = timed(lambda variance=variance: value(frame, variance), repeats=1)
        gap = (np.abs(book.policies["reserve"].head(CHECKED) - expected) / frame["amount"].head(CHECKED)).max()
        figures = {"ours": ours, "theirs": theirs * len(frame) / CHECKED, "megabytes": peak_megabytes()}
        report(job + ", with variances" * variance, peer, **figures, target=None, difference=gap, tolerance=1e-6)


def main():
    table, rng = select_table(), np.random.default_rng(1)
    for size in (10_000, 1_000_000):
        frame = with_disabled(policies(size)).drop(columns=["birth", "issue"])
        frame["duration"] = rng.uniform(0, frame["policy_term"] - 0.01)
        compared(
            f"{size:,} disability policies on a select table",
            "solve_ivp",
            lambda frame, variance: sj.value_portfolio(
                disability_cover(),
                disability(table),
                frame,
                interest=CURVE,
                columns={"policy_term": "policy_term"},
                variance=variance,
            ),
            frame,
            lambda policy: disability_reserve(table, policy),
        )
    ultimate = sj.LifeTable(table.ultimate.rates).closed()
    couple = sj.models.joint_model(ultimate, ultimate, age_difference=-YOUNGER)
    pension = [sj.Annuity(["alive, alive", "alive, dead"], frequency=12), sj.Annuity("dead, alive", 0.5, frequency=12)]
    compared(
        "2,000 pensions for life, half to a surviving spouse",
        "the product of two survival curves",
        lambda frame, variance: sj.value_portfolio(
            sj.Contract(None, pension), couple, frame, interest=CURVE, variance=variance
        ),
        pd.DataFrame({"age": rng.uniform(60, 95, 2000), "duration": rng.uniform(0, 10, 2000), "amount": 1.0}),
        lambda policy: pension_reserve(ultimate, policy),
    )


if __name__ == "__main__":
    main()
