import numpy as np
import pandas as pd
import pytest

import sojourn as sj


@pytest.fixture(scope="session")
def read():
    """Spells from a frame, or from columns, named entry, exit and died."""
    return lambda frame, **options: sj.read_spells(
        pd.DataFrame(frame), entry="entry", exit="exit", event="died", **options
    )


@pytest.fixture(scope="session")
def frame():
    """Simulated Makeham lives, with columns that have no effect on their mortality."""
    lives, random = sj.datasets.lives(4000, seed=1), np.random.default_rng(1)
    return lives.assign(
        sex=random.choice(["F", "M"], len(lives)),
        plan=random.choice([1, 2, 3], len(lives)),
        amount=random.lognormal(10, 0.7, len(lives)),
        life=np.arange(len(lives)),
    )


@pytest.fixture(scope="session")
def lives(read, frame):
    return read(frame)


@pytest.fixture(scope="session")
def makeham(lives):
    return sj.fit(sj.Makeham(), lives)


@pytest.fixture(scope="session")
def gompertz(lives):
    return sj.fit(sj.Gompertz(), lives)


@pytest.fixture(scope="session")
def by_age():
    """Cells from ages, events and exposures."""

    def cells(age, events, exposure, **options):
        frame = pd.DataFrame({"age": age, "events": events, "exposure": exposure})
        return sj.read_cells(frame, events="events", exposure="exposure", age="age", **{"widths": {"age": 1}} | options)

    return cells


@pytest.fixture(scope="session")
def stays():
    histories = sj.datasets.disability(2500, seed=2)
    return sj.read_spells(histories, entry="entry", exit="exit", state="from", to="to", censored="censored", id="id")


@pytest.fixture(scope="session")
def exact_loglik():
    """The log-likelihood of lives, record by record, from a law's own integral."""

    def loglik(law, frame, multiplier=1.0):
        entry, exit, died = (frame[name].to_numpy() for name in ("entry", "exit", "died"))
        return np.log((multiplier * law.rate(exit))[died]).sum() - (multiplier * law.integral(entry, exit)).sum()

    return loglik
