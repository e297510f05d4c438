import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn._common.arguments import choice, whole_number


@pytest.mark.parametrize(("given", "meant"), [(" Months", "months"), ("month", "months"), ("Issue age", "issue_age")])
def test_a_choice_comes_back_in_its_own_spelling(given, meant):
    assert choice(given, "axis", ("months", "issue_age")) == meant


def test_an_unknown_choice_is_refused_with_the_known_ones():
    with pytest.raises(sj.ModelError, match="unit must be one of 'years', 'days', not None"):
        choice(None, "unit", ("years", "days"))


@pytest.mark.parametrize(("given", "meant"), [(3.0, 3), (np.int8(3), 3), (0.1 * 30, 3), (2**64 + 1, 2**64 + 1)])
def test_whole_numbers(given, meant):
    assert whole_number(given, "seed") == meant


@pytest.mark.parametrize("given", [True, 2.5, 0, 26])
def test_what_is_not_a_whole_number_in_range(given):
    with pytest.raises(sj.ModelError, match="period must be a whole number from 1 to 25"):
        whole_number(given, "period", 1, 25)


def test_a_method_in_capitals_is_the_same_method():
    cells = sj.read_cells(pd.DataFrame({"x": [60, 61], "d": [4, 16], "e": 100.0}), events="d", exposure="e", age="x")
    assert sj.fit(sj.Constant(), cells, method="Neyman").params.iloc[0] == pytest.approx(0.064)  # the harmonic mean
