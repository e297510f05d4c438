"""Seeded portfolios. Nobody in them exists; `truth` gives the intensities behind each."""

from itertools import product

import numpy as np
import pandas as pd

from sojourn._common.arrays import Floats, Ints
from sojourn._common.clock import Clock
from sojourn.datasets.truths import SEX, SMOKER, truth
from sojourn.errors import ModelError
from sojourn.models import MarkovModel

FIRST_ISSUE, START, END = (np.datetime64(day) for day in ("2000-01-01", "2010-01-01", "2024-12-31"))
DAYS_A_YEAR = 365.25


def lives(size: int = 20_000, seed: int = 0) -> pd.DataFrame:
    """Lives that enter at ages 40 to 90 and are watched for up to ten years: `entry`, `exit` and `died`."""
    rng = _generator(size, seed)
    entry, watched = rng.uniform(40, 90, size), rng.uniform(1, 10, size)
    years, to = _next_move(truth("lives"), 0, Clock(age=entry), watched, rng)
    return pd.DataFrame({"entry": entry, "exit": entry + years, "died": to >= 0})


def disability(size: int = 20_000, seed: int = 0) -> pd.DataFrame:
    """Stays in the states active and disabled, with recovery and death: `id`, `entry`, `exit`, `from` and `to`.

    Lives enter active at ages 25 to 60 and are watched for 5 to 15 years. `to` is "censored" when watching stops.
    """
    rng = _generator(size, seed)
    model = truth("disability")
    names = np.array([*model.states, "censored"])
    age = rng.uniform(25, 60, size)
    end, state = age + rng.uniform(5, 15, size), np.zeros(size, int)
    stays = []
    while ((state == 0) | (state == 1)).any():
        for living in (0, 1):
            who = np.flatnonzero(state == living)
            years, to = _next_move(model, living, Clock(age=age[who]), end[who] - age[who], rng)
            stay = {"id": who + 1, "entry": age[who], "exit": age[who] + years, "from": names[living], "to": names[to]}
            stays += [pd.DataFrame(stay)] * bool(who.size)
            age[who], state[who] = stay["exit"], to
    return pd.concat(stays).sort_values(["id", "entry"], ignore_index=True)


def portfolio(size: int = 20_000, seed: int = 0) -> pd.DataFrame:
    """Life policies issued from 2000 at ages 25 to 75, watched from 2010-01-01 to 2024-12-31.

    Columns: `policy`, `birth`, `issue`, `exit` (empty while in force), `status` (Active, Death or Lapse), `sex`,
    `smoker` and `amount`. Deaths show selection for five years, and lapses fall with duration.
    """
    rng = _generator(size, seed)
    issue = FIRST_ISSUE + rng.integers(0, (END - FIRST_ISSUE).astype(int) + 1, size)
    issue_age = np.rint((25 + 51 * rng.beta(1.6, 1.6, size)) * DAYS_A_YEAR)
    sex = rng.choice(list(SEX), size)
    smoker = rng.choice(list(SMOKER), size, p=[0.8, 0.2])
    first = np.maximum(issue, START)
    duration = (first - issue).astype(int) / DAYS_A_YEAR
    clock = Clock(age=issue_age / DAYS_A_YEAR + duration, duration=duration)
    watched = ((END - first).astype(int) + 1) / DAYS_A_YEAR
    years, to = np.zeros(size), np.zeros(size, int)
    for one_sex, habit in product(SEX, SMOKER):
        who = (sex == one_sex) & (smoker == habit)
        model = truth("portfolio", sex=one_sex, smoker=habit)
        years[who], to[who] = _next_move(model, 0, clock[who], watched[who], rng)
    exit = np.where(to >= 0, first + (years * DAYS_A_YEAR).astype(int), np.datetime64("NaT"))
    dates = {"birth": issue - issue_age.astype(int), "issue": issue, "exit": exit}
    return pd.DataFrame(
        {
            "policy": np.arange(1, size + 1),
            **{name: days.astype("datetime64[ns]") for name, days in dates.items()},
            "status": np.array(model.states, object)[np.maximum(to, 0)],
            "sex": sex,
            "smoker": smoker,
            "amount": 1000 * np.ceil(rng.lognormal(4.4, 0.7, size)),
        }
    )


def _generator(size: int, seed: int) -> np.random.Generator:
    if not isinstance(size, int | np.integer) or size < 1:
        raise ModelError(f"size must be a whole number of at least 1, not {size!r}")
    return np.random.default_rng(seed)


def _next_move(
    model: MarkovModel, state: int, clock: Clock, watched: Floats, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """The time to each life's next move and the state entered, or the time watched and -1."""
    years, to = watched.copy(), np.full(len(watched), -1)
    for source, target in model.transitions:
        if source == model.states[state]:
            intensity, threshold = model[source, target], rng.exponential(size=len(years))
            moves = np.flatnonzero(intensity._integral(clock, years) > threshold)
            start, threshold, low, high = clock[moves], threshold[moves], np.zeros(moves.size), years[moves]
            for _ in range(36):
                middle = (low + high) / 2
                passed = intensity._integral(start, middle) > threshold
                low, high = np.where(passed, low, middle), np.where(passed, middle, high)
            years[moves], to[moves] = (low + high) / 2, model.states.index(target)
    return years, to
