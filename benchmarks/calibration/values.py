"""Intervals for premiums and reserves from fits, against the values on the true intensities."""

from functools import cache

import numpy as np
import pandas as pd

import sojourn as sj
from benchmarks.calibration.outcomes import interval_error
from sojourn import contingencies

LIVES_A_DEATH, LIVES_A_MOVE = 6.0, 3.2
INSURANCE = sj.Contract(20, [sj.LumpSum("dead")], [sj.Annuity("alive")])
PENSION = sj.Contract(25, [sj.Annuity("alive", frequency=1)])
INCOME = sj.Contract(20, [sj.Annuity("disabled", 0.5), sj.LumpSum("dead")], [sj.Annuity("active")])
PENSIONERS = pd.DataFrame({"age": [62.5, 70.0, 81.25], "term": 25, "amount": [3.0, 2.0, 1.0]})
GOMPERTZ = sj.Gompertz(beta=6e-5, gamma=0.086)
INTEREST = 0.03


def of_lives(basis, truth):
    """Each figure's uncertainty. Reserves are at the true premium, so that every portfolio estimates the same thing."""
    premium = true_premium(truth)
    return {
        "term insurance premium": sj.value(INSURANCE, basis, 50, interest=INTEREST).premium_uncertainty,
        "term insurance reserve": sj.value(INSURANCE, basis, 50, interest=INTEREST, premium=premium).at(8).uncertainty,
        "reserve of a book of pensions": sj.value_portfolio(PENSION, basis, PENSIONERS, interest=INTEREST).uncertainty,
        "premium from contingencies": contingencies.premium(basis, 50, interest=INTEREST, term=20),
    }


def of_stays(basis, truth):
    valuation = sj.value(INCOME, basis, 40, interest=INTEREST)
    return {
        "disability premium": valuation.premium_uncertainty,
        "disabled life's reserve": valuation.at(5, "disabled", repriced=True).uncertainty,
    }


def true_model(name):
    return sj.MarkovModel({("alive", "dead"): GOMPERTZ}) if name == "gompertz" else sj.datasets.truth(name)


@cache
def true_premium(truth):
    return sj.value(INSURANCE, true_model(truth), 50, interest=INTEREST).premium


@cache
def true_figures(figures, truth):
    """On known intensities an interval has no width."""
    return {name: error.interval().lower for name, error in figures(true_model(truth), truth).items()}


def covered(figures, fit, truth, basis):
    intervals = {name: error.interval() for name, error in figures(fit, truth).items()}
    true = true_figures(figures, truth)
    return {f"covers: {name}, {basis}": interval_error(true[name], *limits) for name, limits in intervals.items()}


def duplicated(size, seed):
    """Gompertz lives with one or more policies each."""
    rng = np.random.default_rng(seed)
    stays = true_model("gompertz").simulate(
        size, age=rng.uniform(40, 90, size), years=rng.uniform(1, 10, size), seed=seed + 1
    )
    policies = stays.loc[stays.index.repeat(rng.geometric(0.6, size))].assign(died=lambda rows: rows["to"] == "dead")
    return sj.read_spells(policies, entry="entry", exit="exit", event="died", id="id")


def trial(seed, events):
    size = round(LIVES_A_DEATH * events)
    lives = sj.read_spells(sj.datasets.lives(size, seed), entry="entry", exit="exit", event="died")
    histories = sj.datasets.disability(round(LIVES_A_MOVE * events), seed)
    stays = sj.read_spells(histories, entry="entry", exit="exit", state="from", to="to", censored="censored", id="id")
    family = {("active", "disabled"): sj.Gompertz(), ("disabled", "active"): sj.Constant()}
    family |= {("active", "dead"): sj.Makeham(alpha=5e-4), ("disabled", "dead"): sj.Gompertz()}
    return (
        covered(of_lives, sj.fit(sj.Makeham(), lives), "lives", "Makeham")
        | covered(of_lives, sj.fit(sj.Gompertz(), duplicated(size, seed)), "gompertz", "duplicated policies")
        | covered(of_stays, sj.fit(sj.MarkovModel(family), stays), "disability", "four transitions")
    )
