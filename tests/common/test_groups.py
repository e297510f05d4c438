import numpy as np
import pandas as pd
import pytest

from sojourn._common.arrays import BLOCK, looked_up
from sojourn._common.groups import group_codes


@pytest.mark.parametrize("highest", [1, 7, 10**6, 10**15])
def test_groups_are_numbered_as_they_first_appear(highest):
    rng = np.random.default_rng(0)
    columns = [rng.choice(rng.integers(-highest, highest, 9), 500) for _ in range(4)]
    columns += [rng.random(500) < 0.5, rng.integers(0, 3, 500) / 3, rng.integers(-99, 99, 500).astype(np.int8) // 64]
    place, first = group_codes(columns)
    frame = pd.DataFrame(dict(enumerate(columns)))
    assert place.tolist() == frame.groupby(list(frame), sort=False).ngroup().tolist()
    assert first.tolist() == np.flatnonzero(~frame.duplicated()).tolist()


@pytest.mark.parametrize("table", [[0, 1, 2, -1], [0, 1, -1], [2, -1, 0, 1], [-128, 127, 5], [3]])
def test_small_codes_are_looked_up_like_any_others(table):
    table = np.array(table, dtype=np.int8)
    codes = np.random.default_rng(0).integers(-1, len(table), 2 * BLOCK).astype(np.int8)
    assert (looked_up(table, codes) == table[codes]).all()
    assert (looked_up(table, codes.clip(None, len(table) - 2)) == table[codes.clip(None, len(table) - 2)]).all()
