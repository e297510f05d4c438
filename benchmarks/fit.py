"""Makeham's law on a million lives, beside lifelines: `python -m benchmarks.fit [LIVES]`.

Both start from a DataFrame and end with standard errors. lifelines is given the true values to start from.
"""

import math
import sys
import warnings

import numpy as np
import pandas as pd

import sojourn as sj
from benchmarks.harness import peak_megabytes, report, timed

ALPHA, BETA, GAMMA = 4e-3, 1e-5, 0.107


def lives(size, seed=0, alpha=ALPHA):
    """Continuous ages with delayed entry, and one to ten years of watching."""
    random = np.random.default_rng(seed)
    entry, watch = random.uniform(40, 90, size), random.uniform(1, 10, size)
    ageing = np.log1p(GAMMA * random.exponential(size=size) / (BETA * np.exp(GAMMA * entry))) / GAMMA
    life = np.maximum(np.minimum(ageing, random.exponential(size=size) / max(alpha, 1e-300)), 1e-6)
    return pd.DataFrame({"entry": entry, "exit": entry + np.minimum(life, watch), "died": life < watch})


def exact_loglik(frame, alpha, beta, gamma):
    entry, exit = frame["entry"].to_numpy(), frame["exit"].to_numpy()
    area = alpha * (exit - entry) + beta / gamma * np.exp(gamma * entry) * np.expm1(gamma * (exit - entry))
    return math.fsum(frame["died"].to_numpy() * np.log(alpha + beta * np.exp(gamma * exit)) - area)


def with_sojourn(frame):
    fit = sj.fit(sj.Makeham(), sj.read_spells(frame, entry="entry", exit="exit", event="died"))
    return fit.params.to_numpy(), fit.std_errors.to_numpy(), fit.loglik


def with_lifelines(frame):
    from autograd import numpy as anp
    from lifelines.fitters import ParametricUnivariateFitter

    class Makeham(ParametricUnivariateFitter):
        """In parameters of like size, without which its optimiser stops short."""

        _fitted_parameter_names = ("log_alpha_", "log_rate_at_70_", "ten_gamma_")
        _bounds = ((None, None),) * 3

        def _cumulative_hazard(self, params, t):
            gamma = params[2] / 10
            return anp.exp(params[0]) * t + anp.exp(params[1] - 70 * gamma) / gamma * anp.expm1(gamma * t)

    start = np.array([np.log(ALPHA), np.log(BETA) + 70 * GAMMA, 10 * GAMMA])
    with warnings.catch_warnings(action="ignore"):
        fitter = Makeham().fit(frame["exit"], frame["died"], entry=frame["entry"], initial_point=start)
    log_alpha, level, slope = fitter.params_
    return np.array([np.exp(log_alpha), np.exp(level - 7 * slope), slope / 10])


if __name__ == "__main__":
    size = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
    frame = lives(size)
    ours, (params, errors, loglik) = timed(lambda: with_sojourn(frame), 25)
    megabytes, gap = peak_megabytes(), abs(loglik - exact_loglik(frame, *params))
    print(f"The log-likelihood is {gap:.1e} from the exact sum (target 1e-6).")
    more = lives(10 * size, seed=1)
    ratio = timed(lambda: with_sojourn(more))[0] / ours
    print(f"Ten times the lives take {ratio:.1f} times as long (target 12 at most{'' if ratio <= 12 else ', MISSED'}).")
    theirs, peer = timed(lambda: with_lifelines(frame), 1)
    difference = float(np.abs((peer - params) / errors).max())  # in standard errors
    job = f"Makeham on {size:,} lives"
    report(
        job,
        "lifelines",
        ours=ours,
        theirs=theirs,
        target=100,
        difference=difference,
        tolerance=0.1,
        megabytes=megabytes,
    )
    raise SystemExit("the log-likelihood is not exact enough" if gap > 1e-6 else 0)
