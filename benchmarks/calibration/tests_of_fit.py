"""How often each 5% test, and the verdict on them all, rejects a true model."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import sojourn as sj
from benchmarks.calibration.outcomes import interval_error, p_value_error
from sojourn import diagnostics

MORTALITY = sj.Gompertz(beta=3e-5, gamma=0.095)
SICKNESS = {("well", "ill"): 0.2, ("ill", "well"): 0.4, ("well", "dead"): 0.04, ("ill", "dead"): 0.15}

Outcomes = Iterator[tuple[str, object]]


def trial(seed: int, events: int) -> dict[str, object]:
    generator = np.random.default_rng(seed)
    outcomes = (*_mortality(generator, events), *_sickness(generator, events), *_samples(generator, events, seed))
    return {f"rejects: {name}": outcome for name, outcome in outcomes}


def _lives(generator: np.random.Generator, events: int) -> pd.DataFrame:
    size = round(events / 0.172)
    entry, years = generator.uniform(45, 90, size), generator.uniform(1, 10, size)
    waiting = np.log1p(0.095 * generator.exponential(size=size) / MORTALITY.rate(entry)) / 0.095
    columns = {"entry": entry, "exit": entry + np.minimum(waiting, years), "died": waiting < years}
    others = {"life": np.arange(size), "group": generator.integers(3, size=size)}
    return pd.DataFrame(columns | others | {"amount": generator.lognormal(0, 0.7, size)})


def _mortality(generator: np.random.Generator, events: int) -> Outcomes:
    frame, columns = _lives(generator, events), {"entry": "entry", "exit": "exit", "event": "died", "amount": "amount"}
    lives = sj.read_spells(frame, **columns)
    policies = frame.loc[frame.index.repeat(generator.geometric(0.6, len(frame)))]
    duplicated = sj.read_spells(policies, **columns, id="life")
    fit = sj.fit(sj.Gompertz(), lives)
    yield from _battery("fitted law", sj.diagnose(fit))
    yield from _battery("duplicated policies", sj.diagnose(sj.fit(sj.Gompertz(), duplicated)))
    yield from _battery("standard basis", sj.diagnose(MORTALITY, lives))
    yield from _battery("graduation", sj.diagnose(sj.graduate(lives.tabulate("age"), closure="none")))
    yield from _battery("by amounts", sj.diagnose(fit, amounts=True), "chi-square")
    for name, spells in (("single policies", lives), ("duplicated policies", duplicated)):
        yield f"{name}, log-rank", p_value_error(diagnostics.log_rank(spells, "group").p_value)
        yield f"{name}, proportionality", p_value_error(diagnostics.check_proportionality(spells, "group").p_value)
        for test, p_value in diagnostics.compare_risks(spells, by="group").to_frame()["p_value"].items():
            yield f"{name}, {test}", p_value_error(p_value)
        total = sj.actual_to_expected(spells, MORTALITY).total
        yield f"{name}, A/E limits", interval_error(1, total["lower"], total["upper"])
        yield f"{name}, A/E limits by amounts", interval_error(1, total["lower_amount"], total["upper_amount"])
        ranking = diagnostics.glsm(spells, MORTALITY, simulations=39, seed=int(generator.integers(2**31)))
        yield f"{name}, GLSM", p_value_error(ranking.to_frame()["p_value"].iloc[0])


def _histories(generator: np.random.Generator, size: int) -> pd.DataFrame:
    """Eight years of lives who start well. Those who go on all change state, so each round has one state."""
    life, entry, state, rounds = np.arange(size), generator.uniform(50, 60, size), "well", []
    end = entry + 8
    while len(life):
        rates = {to: rate for (source, to), rate in SICKNESS.items() if source == state}
        waits = generator.exponential(size=(len(life), 2)) / list(rates.values())
        exit = np.minimum(entry + waits.min(axis=1), end[life])
        to = np.where(exit < end[life], np.array(list(rates))[waits.argmin(axis=1)], "censored")
        rounds.append({"id": life, "entry": entry, "exit": exit, "from": np.full(len(life), state), "to": to})
        state = next(iter(rates))
        life, entry = life[to == state], exit[to == state]
    return pd.DataFrame({name: np.concatenate([stays[name] for stays in rounds]) for name in rounds[0]})


def _sickness(generator: np.random.Generator, events: int) -> Outcomes:
    frame = _histories(generator, round(events / 2.1))
    stays = sj.read_spells(frame, entry="entry", exit="exit", state="from", to="to", censored="censored", id="id")
    fit = sj.fit(sj.MarkovModel({pair: sj.Constant() for pair in SICKNESS}), stays)
    yield from _battery("multistate fit", sj.diagnose(fit), "chi-square", "time in state")


def _samples(generator: np.random.Generator, events: int, seed: int) -> Outcomes:
    chances = np.diff(-np.expm1(-MORTALITY.integral(60, np.arange(60, 110, 2))), append=1)
    found = diagnostics.interval_test(generator.multinomial(events, chances), chances, min_expected=5, seed=seed)
    yield "interval data", p_value_error(found.p_value)


def _battery(name: str, diagnosis: Any, *tests: str) -> Outcomes:
    """The verdict, and these tests or else all. A test that is run several times gives its share of rejections."""
    yield f"{name}, verdict", diagnosis.passed is False
    for test, p_values in diagnosis.to_frame()["p_value"].dropna().groupby("test", sort=False):
        if test in tests or not tests:
            yield f"{name}, {test}", p_value_error(p_values)
