"""Simulated populations whose trend is known."""

import numpy as np
import pandas as pd

import sojourn as sj

AGES, YEARS = np.arange(60, 85), np.arange(1990, 2020)
MODELS = ("lee_carter", "cbd", "apc", "m7", "plat")


def force(age, year):
    """At exact ages: Gompertz's law, falling by 2% a year."""
    return 0.01 * np.exp(0.1 * (age - 60) - 0.02 * (year - 1990))


def frame(seed=0, *, ages=AGES, years=YEARS, exposure=50_000.0, volatility=0.015):
    """Poisson deaths about a random walk; or with `seed=None`, just the expected deaths on the steady trend."""
    cells = pd.MultiIndex.from_product([ages, years], names=["age", "year"]).to_frame(index=False)
    deaths = exposure * force(cells["age"] + 0.5, cells["year"])
    if seed is not None:
        random = np.random.default_rng(seed)
        walk = np.cumsum(volatility * random.standard_normal(len(years)))
        deaths = random.poisson(deaths * np.exp(np.tile(walk, len(ages))))
    return cells.assign(events=deaths, exposure=exposure)


def cells_of(table, **options):
    return sj.Cells(table, [axis for axis in ("age", "year", "sex") if axis in table], **options)


def population(seed=0, **options):
    return cells_of(frame(seed, **options))


def annuity(basis, age=65, year=2020, term=None):
    contract = sj.Contract(benefits=[sj.Annuity("alive", 1, frequency=1)], term=term)
    return sj.value(contract, basis, age, year=year, interest=0.03)
