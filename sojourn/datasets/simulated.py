"""Seeded portfolios. Nobody in them exists; `truth` gives the intensities behind each."""

from itertools import product

import numpy as np
import pandas as pd

from sojourn.datasets.truths import SEX, SMOKER, truth
from sojourn.errors import ModelError
from sojourn.models.simulation import CENSORED

FIRST_ISSUE, START, END = (np.datetime64(day) for day in ("2000-01-01", "2010-01-01", "2024-12-31"))
_DAY = np.timedelta64(1, "D")
DAYS_A_YEAR = 365.25


def lives(size: int = 20_000, seed: int = 0) -> pd.DataFrame:
    """Simulated lives that enter at ages 40 to 90 and are observed for up to ten years.

    `truth("lives")` is their model.

    Parameters
    ----------
    size : int, default 20000
        The number of lives.
    seed : int, default 0
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    DataFrame
        A row for each life, with the `entry` and `exit` ages and whether it `died`.

    Raises
    ------
    ModelError
        If the size is not a positive whole number.

    Examples
    --------
    >>> import sojourn as sj
    >>> list(sj.datasets.lives(100).columns)
    ['entry', 'exit', 'died']
    """
    rng = _generator(size, seed)
    age, watched = rng.uniform(40, 90, size), rng.uniform(1, 10, size)
    stays = truth("lives").simulate(size, age=age, years=watched, seed=_next_seed(rng))
    return stays[["entry", "exit"]].assign(died=stays["to"] == "dead")


def disability(size: int = 20_000, seed: int = 0) -> pd.DataFrame:
    """Simulated histories of disability, with recovery and death.

    Lives enter active at ages 25 to 60 and are observed for 5 to 15 years. `truth("disability")` is their model.

    Parameters
    ----------
    size : int, default 20000
        The number of lives.
    seed : int, default 0
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    DataFrame
        A row for each stay, with `id`, the `entry` and `exit` ages, and the states `from` and `to`. `to` is "censored"
        where observation stopped.

    Raises
    ------
    ModelError
        If the size is not a positive whole number.

    Examples
    --------
    >>> import sojourn as sj
    >>> list(sj.datasets.disability(100).columns)
    ['id', 'entry', 'exit', 'from', 'to']
    """
    rng = _generator(size, seed)
    age, watched = rng.uniform(25, 60, size), rng.uniform(5, 15, size)
    return truth("disability").simulate(size, age=age, years=watched, seed=_next_seed(rng))


def portfolio(size: int = 20_000, seed: int = 0) -> pd.DataFrame:
    """Simulated life policies with dates, observed from 2010-01-01 to 2024-12-31.

    They are issued from 2000 at ages 25 to 75. Deaths show selection for five years, and lapses fall with duration.
    `truth("portfolio")` is their model.

    Parameters
    ----------
    size : int, default 20000
        The number of policies.
    seed : int, default 0
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    DataFrame
        A row for each policy, with `policy`, `birth`, `issue`, `exit` (empty while in force), `status` (Active, Death
        or Lapse), `sex`, `smoker` and `amount`.

    Raises
    ------
    ModelError
        If the size is not a positive whole number.

    Examples
    --------
    >>> import sojourn as sj
    >>> sorted(set(sj.datasets.portfolio(500)["status"]))
    ['Active', 'Death', 'Lapse']
    """
    rng = _generator(size, seed)
    issue = FIRST_ISSUE + rng.integers(0, (END - FIRST_ISSUE).astype(int) + 1, size) * _DAY
    issue_age = np.rint((25 + 51 * rng.beta(1.6, 1.6, size)) * DAYS_A_YEAR)
    sex = rng.choice(list(SEX), size)
    smoker = rng.choice(list(SMOKER), size, p=[0.8, 0.2])
    first = np.maximum(issue, START)
    duration = (first - issue).astype(int) / DAYS_A_YEAR
    age, watched = issue_age / DAYS_A_YEAR + duration, ((END - first).astype(int) + 1) / DAYS_A_YEAR
    years, to = np.zeros(size), np.empty(size, object)
    for one_sex, habit in product(SEX, SMOKER):
        if (who := np.flatnonzero((sex == one_sex) & (smoker == habit))).size:
            model = truth("portfolio", sex=one_sex, smoker=habit)
            stays = model.simulate(
                who.size, age=age[who], years=watched[who], duration=duration[who], seed=_next_seed(rng)
            )
            years[who], to[who] = stays["exit"] - stays["entry"], stays["to"]
    exit = np.where(to == CENSORED, np.datetime64("NaT", "D"), first + (years * DAYS_A_YEAR).astype(int) * _DAY)
    dates = {"birth": issue - issue_age.astype(int) * _DAY, "issue": issue, "exit": exit}
    return pd.DataFrame(
        {
            "policy": np.arange(1, size + 1),
            **{name: days.astype("datetime64[ns]") for name, days in dates.items()},
            "status": np.where(to == CENSORED, "Active", to),
            "sex": sex,
            "smoker": smoker,
            "amount": 1000 * np.ceil(rng.lognormal(4.4, 0.7, size)),
        }
    )


def _generator(size: int, seed: int) -> np.random.Generator:
    for name, value, least in (("size", size, 1), ("seed", seed, 0)):
        if not isinstance(value, int | np.integer) or value < least:
            raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}", argument=name)
    return np.random.default_rng(seed)


def _next_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**62))
