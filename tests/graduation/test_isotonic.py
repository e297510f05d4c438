"""Ordering a table that already exists."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import isotonic_regression

import sojourn as sj
from sojourn.graduation import order_table, violations

# Borowiak and Shapiro (2014), examples 5.23 and 5.24; the last column is ultimate.
RAW = [[10, 13, 15, 17], [14, 16, 18, 19], [18, 19, 20, 23], [21, 22, 24, 27], [24, 26, 28, 30]]
BY_HAND = [[10, 13, 18, 20], [13, 17, 19, 23], [16, 18, 22, 26], [18, 21, 24, 27], [21, 24, 27, 30]]


def per_mille(rows):
    q = np.array(rows) / 1000
    return sj.SelectTable(pd.DataFrame(q[:, :3], range(40, 45)), sj.LifeTable(q[:, 3], 43), name="Example")


def test_the_textbook_table():
    found = violations(per_mille(RAW))
    assert (
        found["ordering"].value_counts().to_dict() == {"selection": 12} and (found["rate"] > found["other_rate"]).all()
    )
    assert violations(per_mille(BY_HAND)).empty
    ordered = order_table(per_mille(RAW))
    by_age = np.array([10, 13.5, 49 / 3, 18.75, 21.25, 73 / 3, 27.5, 30]) / 1000
    assert_allclose(ordered.to_frame(), by_age[np.add.outer(range(5), range(4))], rtol=1e-12)
    assert violations(ordered).empty and ordered.name == "Example"


@pytest.mark.parametrize("weights", ["equal", "relative", np.linspace(5, 0.1, 60)])
def test_a_life_table_is_ordered_by_isotonic_regression(weights):
    q = 1e-4 * np.exp(0.1 * np.arange(60) + np.random.default_rng(2).normal(0, 0.3, 60))
    numbers = {"equal": np.ones(60), "relative": q**-2}[weights] if isinstance(weights, str) else weights
    ordered = order_table(sj.LifeTable(q, 35), weights=weights)
    assert_allclose(ordered.rates, isotonic_regression(q, weights=numbers).x, rtol=1e-9)


def test_rates_outside_the_range_are_untouched():
    table = sj.LifeTable([0.004, 0.003, 0.002, 0.001], 28)
    assert_allclose(order_table(table).rates, [0.004, 0.003, 0.0015, 0.0015])
    assert violations(table, ordering="age=falling").empty


def test_a_range_may_follow_one_without_an_end():
    found = violations(per_mille(RAW), ordering="selection=rising ages 30- durations 2-")
    assert len(found) == 4 and (found["duration"] == 2).all()


def test_a_duration_table_is_ordered_too():
    table = sj.tables.DurationTable([0.1, 0.12, 0.05])
    assert list(violations(table, kind="lapse")["duration"]) == [1]
    assert_allclose(order_table(table, kind="lapse").rates, [0.11, 0.11, 0.05])


def test_periods_of_different_lengths_are_compared_by_their_force():
    falling, rising = (sj.tables.DurationTable([0.1, q], edges=[0, 0.5, 1.5]) for q in (0.18, 1 - 0.8**2))
    assert violations(falling, kind="termination").empty
    assert_allclose(order_table(rising, kind="termination").rates, [0.15, 1 - 0.85**2])


def test_a_table_of_forces_is_ordered_too():
    table = sj.tables.RateTable([[2.0, 3.0], [1.0, 4.0]], {"age": [60, 61, 62], "year": [2020, 2021, 2022]})
    assert_allclose(order_table(table).rates, [[1.5, 3.0], [1.5, 4.0]])


@pytest.mark.parametrize("name", ["t3265.xml", "t1152.xml", "t3287.xml", "t258.xml"])
def test_published_tables_are_ordered_with_little_change(reference_data, name):
    table = sj.read_table(reference_data / "tables" / name)
    ordered = order_table(table, weights="relative")
    change = (ordered.to_frame() / table.to_frame()).to_numpy()
    assert violations(ordered).empty and np.nanmedian(change) == pytest.approx(1)
    assert ordered.to_frame().isna().equals(table.to_frame().isna())


@pytest.mark.parametrize("weights", ["heavy", np.ones(3), (np.zeros((5, 3)), 1), (np.nan, 1)])
def test_bad_weights_are_refused(weights):
    with pytest.raises(sj.ModelError, match="weights"):
        order_table(per_mille(RAW), weights=weights)


def test_a_graduation_is_not_a_table(graduation):
    with pytest.raises(sj.ModelError, match="use its .table"):
        violations(graduation)
