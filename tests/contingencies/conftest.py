import numpy as np
import pandas as pd
import pytest

import sojourn as sj


@pytest.fixture(scope="session")
def standard():
    """The Standard Ultimate Survival Model."""
    return sj.Makeham(alpha=0.00022, beta=2.7e-6, gamma=np.log(1.124))


@pytest.fixture(scope="session")
def root_table():
    """l = 100,000 √(1 − x/100), on which many of the published cases rest."""
    return sj.LifeTable.from_survivors(100_000 * np.sqrt(1 - np.arange(101) / 100), 0)


@pytest.fixture(scope="session")
def fitted():
    """A Gompertz law fitted to so many deaths at the ages 60, 70 and 80."""

    def fit(*deaths):
        frame = pd.DataFrame({"age": [60, 70, 80], "deaths": deaths, "exposure": 5000.0})
        return sj.fit(sj.Gompertz(), sj.read_cells(frame, events="deaths", exposure="exposure", age="age"))

    return fit
