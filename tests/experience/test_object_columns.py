"""Long columns of Python objects, which are coded a block at a time."""

import numpy as np
import pandas as pd
import pytest

import sojourn as sj


@pytest.mark.parametrize("kinds", [3, 50, None], ids=["few objects", "more objects", "an object for each row"])
def test_a_long_column_of_python_objects_keeps_every_code(kinds):
    random = np.random.default_rng(0)
    codes = np.array([f"plan {place}" for place in range(kinds or 3)], dtype=object)[
        random.integers(0, kinds or 3, 140_000)
    ]
    codes = codes if kinds else codes.astype(str).astype(object)
    codes[[5, 139_999]] = "rare", None
    spells = sj.read_spells(
        pd.DataFrame({"entry": 0, "exit": 1, "died": 0, "plan": codes}), entry="entry", exit="exit", event="died"
    )
    assert spells.to_frame()["plan"].astype(object).fillna("").tolist() == [code or "" for code in codes]
