import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn.tables import DecrementTable, DurationTable, ImprovementScale, RateTable


def made_up_tables():
    """One table of each kind. tests/fixtures/v1 holds them as the first release wrote them, so they never change."""
    labels = {"name": "=Made up, «é»", "metadata": {"comments": 'Two\nlines; <a> & "b"', "approved": "2026"}}
    life = sj.LifeTable([1e-7, 1 / 3, 0.1 + 0.2, 1], 60, fractional="balducci", radix=1000, extrapolated=[0, 0, 1, 1])
    select = pd.DataFrame([[np.nan, 1 / 7], [0.01, 0.02], [0.9, np.nan]], [58, 59, 60])
    claims = pd.DataFrame([[0.3, 0.2, 0.1], [0.25, 0.15, np.nan]], [40, 41])
    return {
        "life": sj.LifeTable([0.001, 2 / 3, 1], 98, age_basis="nearest", **labels),
        "select": sj.SelectTable(select, life, extrapolated=[[0, 1], [0, 0], [1, 0]], **labels),
        "duration": DurationTable(claims, edges=[10 / 12, 11 / 12, 1, 2], fractional="constant"),
        "decrement": DecrementTable(
            {"death": [0.01, 0.02], 2: [0.1, 1 / 9]}, 30, fractional="uniform_single", state="in"
        ),
        "improvement": ImprovementScale(pd.DataFrame([[0.01, -0.002], [0.02, 0]], [60, 61], [2020, 2021])),
        "rate": RateTable([[0.5, 2.5], [np.nan, 1 / 3]], {"duration": [0, 0.25, np.inf], "age": [20, 40, 65]}),
    }


@pytest.fixture(params=made_up_tables())
def kind(request):
    return request.param


@pytest.fixture
def made_up(kind):
    return made_up_tables()[kind]


@pytest.fixture(scope="session")
def assert_same():
    def check(found, table):
        assert type(found) is type(table)
        pd.testing.assert_frame_equal(found.to_frame(), table.to_frame(), check_exact=True)
        for name in ("name", "age_basis", "metadata", "fractional", "radix", "causes", "edges", "extrapolated"):
            ours, theirs = (getattr(each, name, None) for each in (found, table))
            if isinstance(ours, pd.Series | pd.DataFrame):
                assert ours.equals(theirs)
            elif name == "edges":
                np.testing.assert_equal(ours, theirs)
            else:
                assert ours == theirs, name
        if hasattr(table, "ultimate"):
            check(found.ultimate, table.ultimate)

    return check


@pytest.fixture
def read(tmp_path):
    """Read a table from the text or bytes of a file."""

    def read_content(content, **options):
        path = tmp_path / "table.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return sj.read_table(path, **options)

    return read_content
