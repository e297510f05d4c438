import numpy as np
import pandas as pd
import pytest

import sojourn as sj


@pytest.fixture(scope="session")
def read():
    return lambda frame, **options: sj.read_spells(frame, entry="entry", exit="exit", event="died", **options)


@pytest.fixture(scope="session")
def read_stays():
    columns = {"entry": "entry", "exit": "exit", "state": "from", "to": "to", "censored": "censored", "id": "id"}
    return lambda frame: sj.read_spells(frame, **columns)


@pytest.fixture(scope="session")
def gompertz():
    return sj.Gompertz(beta=3e-5, gamma=0.095)


@pytest.fixture(scope="session")
def gompertz_lives(gompertz):
    """Lives under `gompertz` with late entry and censoring; men's rates are multiplied by `men`."""

    def draw(size=6000, men=1.0, seed=0):
        generator = np.random.default_rng(seed)
        entry, years = generator.uniform(45, 90, size), generator.uniform(1, 10, size)
        sex = generator.choice(["F", "M"], size)
        rate = gompertz.rate(entry) * np.where(sex == "M", men, 1.0)
        waiting = np.log1p(0.095 * generator.exponential(size=size) / rate) / 0.095
        columns = {"entry": entry, "exit": entry + np.minimum(waiting, years), "died": waiting < years}
        return pd.DataFrame(
            columns | {"sex": sex, "life": np.arange(size), "amount": generator.lognormal(9, 0.6, size)}
        )

    return draw


@pytest.fixture(scope="session")
def annuitants(reference_data, read):
    frame = pd.read_csv(reference_data / "canlifins.csv")
    exit = frame["EntryAgeM"] + frame["DeathTimeM"].where(frame["IsDeadM"] == 1, frame["AnnuityExpiredM"])
    return read(pd.DataFrame({"entry": frame["EntryAgeM"], "exit": exit.round(4), "died": frame["IsDeadM"]}))
