"""Fits without start values against a search from many starts: `python -m benchmarks.robustness [PORTFOLIOS]`.

The search shares no code with Sojourn. Each fit must reach the best log-likelihood that it finds, or say that the
optimum is on a boundary or does not exist. Both are judged by the exact sum over the lives.
"""

import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from numpy.polynomial.chebyshev import chebvander
from numpy.polynomial.legendre import leggauss

import sojourn as sj

LAWS = {
    "Gompertz": (0, 2),
    "Makeham": (1, 2),
    "GM(0,3)": (0, 3),
    "GM(1,2)": (1, 2),
    "GM(2,2)": (2, 2),
    "GM(1,3)": (1, 3),
}
CHOICES = ("Gompertz", "Makeham", "Makeham", "Makeham", "GM(0,3)", "GM(1,2)", "GM(2,2)", "GM(1,3)")
STARTS, STEPS, GRID = 40, 120, 300
TOLERANCE = 1e-5
FAULTS = ("WRONG IN SILENCE", "NOT A NUMBER")


def portfolio(seed):
    """The name of a law to fit, and 20 to 100,000 lives who enter over a range of 3 to 60 years."""
    random = np.random.default_rng(seed)
    size = int(np.exp(random.uniform(np.log(20), np.log(100_000))))
    width = random.choice([3, 10, 30, 60])
    entry = random.uniform(25, 95 - width) + random.uniform(0, width, size)
    alpha, gamma = random.choice([0, 5e-4, 5e-3]), random.uniform(0.07, 0.13)
    rate = random.uniform(0.01, 0.03) * np.exp(gamma * (entry - 70))
    ageing = np.log1p(gamma * random.exponential(size=size) / rate) / gamma
    life = np.minimum(ageing, random.exponential(size=size) / max(alpha, 1e-300))
    watch = random.uniform(0.5, 1, size) * random.choice([2, 5, 15])
    lives = pd.DataFrame({"entry": entry, "exit": entry + np.minimum(life, watch), "died": life < watch})
    return CHOICES[seed % len(CHOICES)], lives


def exact_loglik(rate, lives):
    """The sum over the lives, with the integral taken between every two ages at which someone enters or leaves."""
    entry, exit = np.sort(lives["entry"]), np.sort(lives["exit"])
    ages = np.union1d(np.concatenate([entry, exit]), np.linspace(entry[0], exit[-1], 2000))
    at_risk = np.searchsorted(entry, ages[:-1], "right") - np.searchsorted(exit, ages[:-1], "right")
    places, weights = leggauss(4)
    half = np.diff(ages) / 2
    area = rate(ages[:-1, None] + half[:, None] * (1 + places)) @ weights * half
    return np.log(rate(lives["exit"].to_numpy()[lives["died"]])).sum() - at_risk @ area


def searched(name, lives, seed):
    """The best exact log-likelihood that damped Newton steps reach from many random starts."""
    if name == "Makeham":
        return max(_searched(1, 2, lives, seed, least=0.0), _searched(0, 2, lives, seed))
    return _searched(*LAWS[name], lives, seed)


def _searched(r, s, lives, seed, least=-np.inf):
    low, high = lives["entry"].min(), lives["exit"].max()
    deaths, edges = lives["exit"].to_numpy()[lives["died"]], np.linspace(low, high, GRID + 1)
    lived = np.diff([np.clip(edge, lives["entry"].to_numpy(), lives["exit"].to_numpy()).sum() for edge in edges])
    counts = np.ones(len(deaths))
    if len(deaths) > GRID:
        counts, sums = np.histogram(deaths, edges)[0], np.histogram(deaths, edges, weights=deaths)[0]
        deaths, counts = sums[counts > 0] / counts[counts > 0], counts[counts > 0]
    ages = np.concatenate([deaths, (edges[1:] + edges[:-1]) / 2, [low, high]])
    events, exposure = np.pad(counts, (0, GRID + 2)), np.pad(lived, (len(deaths), 2))
    crude = events.sum() / exposure.sum()

    def basis(age):
        return chebvander((2 * age - low - high) / (high - low), max(r, s) - 1)

    def halves(theta, x):
        return crude * theta[..., :r] @ x[:, :r].T, crude * np.exp(theta[..., r:] @ x[:, :s].T)

    def heights(theta):
        rate = np.add(*halves(theta, x))
        value = np.log(rate) @ events - rate @ exposure
        return np.where(np.isfinite(value) & (theta[:, 0] >= least), value, -np.inf)

    random, x = np.random.default_rng(seed), basis(ages)
    theta = random.normal(size=(STARTS, r + s)) * np.exp(random.uniform(-1, 2, (STARTS, 1)))
    theta[:, r] -= np.abs(theta[:, r + 1 :]).sum(axis=1) * random.random(STARTS)
    theta[:, :r] = random.random((STARTS, 1)) * (np.arange(r) == 0)
    height, damping = heights(theta), np.ones(STARTS)
    for _ in range(STEPS):
        flat, growth = halves(theta, x)
        rate, shape = flat + growth, (STARTS, len(ages), r)
        slopes = np.concatenate([np.broadcast_to(crude * x[:, :r], shape), growth[..., None] * x[:, :s]], axis=2)
        excess = events / rate - exposure
        curvature = (slopes * (events / rate**2)[..., None]).mT @ slopes
        curvature[:, r:, r:] -= (x[:, :s].T * (excess * growth)[:, None]) @ x[:, :s]
        sizes, axes = np.linalg.eigh(np.clip(np.nan_to_num(curvature), -1e100, 1e100))
        pull = (excess[:, None] @ slopes @ axes)[:, 0] / (np.abs(sizes) + damping[:, None])
        trial = theta + (axes @ pull[..., None])[..., 0]
        better = (found := heights(trial)) > height
        theta[better], height[better] = trial[better], found[better]
        damping *= np.where(better, 0.2, 4.0)

    def exact(best):
        def rate(age):
            value = np.add(*halves(best, basis(age.ravel()))).reshape(age.shape)
            return np.where(value > -1e-6 * crude, value, np.nan)

        return np.nan_to_num(exact_loglik(rate, lives), nan=-np.inf)

    return max(exact(theta[place]) for place in np.unique(-height.round(2), return_index=True)[1][:8])


def verdict(seed):
    """What became of one portfolio's fit."""
    name, lives = portfolio(seed)
    try:
        with warnings.catch_warnings(action="ignore", category=sj.SojournWarning):
            fit = sj.fit(name, sj.read_spells(lives, entry="entry", exit="exit", event="died"))
    except sj.FitError:
        return "says that no estimate exists" + ", with under ten deaths" * int(lives["died"].sum() < 10)
    warned = any("beyond floating point" in note for note in fit.notes)
    sound = ~np.isnan(fit.cov) if warned else np.isfinite(fit.cov)
    if not (np.isfinite([*fit.params, *fit.std_errors, fit.loglik]).all() and sound.all(axis=None)):
        return "NOT A NUMBER"
    with np.errstate(all="ignore"):
        reached = exact_loglik(fit.rate, lives) >= searched(name, lives, seed) - TOLERANCE
    if fit.status == "local":
        return "says that its maximum is only local"
    if not reached:
        return "says boundary, below the search's best" if fit.status == "boundary" else "WRONG IN SILENCE"
    return (
        "reaches the best"
        + ", on a boundary" * (fit.status == "boundary")
        + ", and warns that a variance overflows" * warned
    )


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
    with ProcessPoolExecutor() as pool:
        verdicts = list(pool.map(verdict, seeds, chunksize=10))
    for outcome, count in Counter(verdicts).most_common():
        print(f"{count:5d}  {outcome}")
    faulty = [seed for seed in seeds if verdicts[seed] in FAULTS]
    raise SystemExit(f"faulty fits at the seeds {faulty}" if faulty else 0)
