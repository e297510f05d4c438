"""Fits to states seen at visits: the heart transplants of R's msm beside msm itself, and a large simulated panel."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import sojourn as sj
from benchmarks.harness import peak_megabytes, report, timed

CAV_MOVES = [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)]
MSM = """
suppressMessages(library(msm))
write.csv(cav, commandArgs(TRUE)[1], row.names = FALSE)
start <- rbind(c(0, 0.25, 0, 0.25), c(0.166, 0, 0.166, 0.166), c(0, 0.25, 0, 0.25), c(0, 0, 0, 0))
study <- function() msm(state ~ years, subject = PTNUM, data = cav, qmatrix = start, deathexact = 4)
cat(min(replicate(3, system.time(study())[["elapsed"]])), format(-study()$minus2loglik / 2, digits = 12))
"""

STATES = ["healthy", "sick", "dead"]
TRUTH = {
    ("healthy", "sick"): sj.Gompertz(4e-4, 0.07),
    ("sick", "healthy"): sj.Gompertz(0.1, 0.01),
    ("healthy", "dead"): sj.Gompertz(2e-5, 0.09),
    ("sick", "dead"): sj.Gompertz(8e-5, 0.09),
}
MOST_SECONDS = 5


def chances(rate: Callable, state: np.ndarray, age: np.ndarray, gap: np.ndarray, steps: int = 32) -> np.ndarray:
    """The chance of each state after each gap, from Kolmogorov's forward equations by Runge and Kutta's rule."""

    def slope(at: np.ndarray, now: np.ndarray) -> np.ndarray:
        change = np.zeros_like(now)
        for pair in TRUTH:
            source, target = map(STATES.index, pair)
            flow = now[source] * rate(pair, at) * gap / steps
            change[source] -= flow
            change[target] += flow
        return change

    now = np.eye(len(STATES))[:, state]
    for step in range(steps):
        early, middle, late = (age + gap * (step + part) / steps for part in (0, 0.5, 1))
        first = slope(early, now)
        second = slope(middle, now + first / 2)
        third = slope(middle, now + second / 2)
        now = now + (first + 2 * second + 2 * third + slope(late, now + third)) / 6
    return now


def visits(lives: int, seed: int = 0) -> pd.DataFrame:
    """Simulated lives, each seen up to six times at gaps of one to three years."""
    random, rounds = np.random.default_rng(seed), []
    life, age, state = np.arange(lives), random.uniform(50, 80, lives), np.zeros(lives, dtype=int)
    for _ in range(6):
        rounds.append(pd.DataFrame({"life": life, "age": age, "state": np.array(STATES)[state]}))
        life, age, state = (values[state < 2] for values in (life, age, state))
        gap = random.uniform(1, 3, len(life))
        reached = chances(lambda pair, at: TRUTH[pair].rate(at), state, age, gap, steps=4).cumsum(axis=0)
        age, state = age + gap, (random.random(len(life)) > reached[:2]).sum(axis=0)
    return pd.concat(rounds).sort_values(["life", "age"], ignore_index=True)


def exact_loglik(model: sj.MarkovModel, frame: pd.DataFrame) -> float:
    """The log-likelihood, pair by pair."""
    state, age = pd.Index(STATES).get_indexer(frame["state"]), frame["age"].to_numpy()
    first = np.flatnonzero(np.diff(frame["life"]) == 0)
    found = chances(lambda pair, at: model[pair].rate(at), state[first], age[first], age[first + 1] - age[first])
    return float(np.log(found[state[first + 1], np.arange(len(first))]).sum())


def beside_msm() -> None:
    with tempfile.TemporaryDirectory() as folder:
        script, source = Path(folder, "fit.R"), Path(folder, "cav.csv")
        script.write_text(MSM)
        run = subprocess.run(["Rscript", script, source], check=True, capture_output=True, text=True)
        (theirs, loglik), frame = map(float, run.stdout.split()), pd.read_csv(source)

    def study() -> sj.Fit:
        panel = sj.read_panel(frame, id="PTNUM", time="years", state="state", exact=[4])
        return sj.fit(sj.MarkovModel({pair: sj.Constant() for pair in CAV_MOVES}), panel)

    ours, fit = timed(study, repeats=15)
    times = {"ours": ours, "theirs": theirs, "target": 5, "megabytes": peak_megabytes()}
    report("cav, read and fitted", "msm", **times, difference=abs(fit.loglik - loglik), tolerance=1e-3)


def main(lives: int = 30_000) -> None:
    beside_msm()
    frame = visits(lives)
    panel = sj.read_panel(frame, id="life", time="age", state="state")
    seconds, fit = timed(lambda: sj.fit(sj.MarkovModel({pair: sj.Gompertz() for pair in TRUTH}), panel), repeats=2)
    gap = abs(fit.loglik - exact_loglik(fit.model, frame))
    print(
        f"four Gompertz laws, {len(frame):,} visits: {seconds:.3g} s, peak {peak_megabytes():.0f} MB (target "
        f"{MOST_SECONDS} s{', MISSED' * (seconds > MOST_SECONDS)}); the exact log-likelihood differs by {gap:.1e}"
    )
    if not gap < 1e-3:
        raise SystemExit("the log-likelihoods differ")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
