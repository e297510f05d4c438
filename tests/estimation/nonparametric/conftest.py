import numpy as np
import pandas as pd
import pytest

import sojourn as sj


@pytest.fixture(scope="session")
def spells():
    """Spells from lists of entries, exits and events; other columns are named as the reader's options."""

    def read(entry, exit, event, **others):
        frame = pd.DataFrame({"entry": entry, "exit": exit, "event": event, **others})
        roles = {
            name: name for name in frame if name in ("entry", "exit", "event", "id", "weight", "amount", "last_seen")
        }
        return sj.read_spells(frame, **roles)

    return read


@pytest.fixture(scope="session")
def residents():
    """Channing House, in years, without the rows that have no time at risk."""
    frame = sj.datasets.channing().query("exit > entry")
    return pd.DataFrame({"entry": frame["entry"] / 12, "exit": frame["exit"] / 12, "event": frame["cens"]}).assign(
        sex=frame["sex"], id=np.arange(1, len(frame) + 1)
    )


@pytest.fixture(scope="session")
def duplicated(residents):
    """The same residents with one to three records each."""
    return residents.loc[residents.index.repeat(1 + residents["id"] % 3)].reset_index(drop=True)
