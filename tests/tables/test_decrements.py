"""Multiple decrements against Borowiak and Shapiro (2014), examples 7.8 to 7.12."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sojourn as sj
from sojourn.tables import DecrementTable

ASSUMPTIONS = ["uniform", "constant", "balducci", "uniform_single"]


@pytest.mark.parametrize(
    ("single", "fractional", "dependent"),
    [
        ([0.1, 0.2], "uniform_single", [0.09, 0.19]),
        ([0.02, 0.05, 0.2], "uniform_single", [0.017566666667, 0.044566666667, 0.19306666667]),
        ([0.1, 0.2], "constant", [0.089803893925, 0.19019610608]),
        ([0.02, 0.05, 0.2], "constant", [0.017498434459, 0.044427330253, 0.19327423529]),
    ],
)
def test_dependent_rates_from_single_rates(single, fractional, dependent):
    table = DecrementTable.from_single_rates(pd.DataFrame([single]), fractional=fractional)
    assert_allclose(table.rates, [dependent], rtol=1e-10)


@pytest.mark.parametrize("fractional", ASSUMPTIONS)
def test_single_rates_come_back(fractional):
    single = np.random.default_rng(3).uniform(0, 0.9, (8, 3))
    single[0, 1] = 0
    table = DecrementTable.from_single_rates(pd.DataFrame(single), fractional=fractional)
    assert_allclose(table.single_rates(), single, rtol=1e-10)
    assert (table.single_bounds().to_numpy() >= single).all()


def test_a_table_of_counts():
    exits = {1: [10, 11, 12, 13, 13, 15, 16, 16, 18, 20], 2: [15, 16, 16, 17, 18, 20, 21, 23, 25, 27]}
    table = DecrementTable.from_counts(exits, 50, radix=1000)
    assert_allclose([table.p(50, 5), table.q(50, 2, deferred=4), table.q(50, 1, 2)], [0.859, 0.018, 0.021])
    found = [table.p(55, 2), table.q(52, 1, deferred=2), table.q(52, 2, 2)]
    assert_allclose(found, [0.91618160652, 0.013713080169, 0.034810126582], rtol=1e-10)
    assert_allclose(table.single(1).q([50, 55]), [0.010076016548, 0.017669905812], rtol=1e-10)
    assert_allclose(table.single_bounds(sharp=False).loc[51], [0.011536315989, 0.016736007723], rtol=1e-10)
    assert_allclose(table.to_frame()["d_2"], exits[2])


@pytest.mark.parametrize("fractional", ASSUMPTIONS)
def test_the_model_gives_back_the_rates(fractional):
    table = DecrementTable({"death": [0.1, 0.2], "lapse": [0.3, 0.1]}, 60, fractional=fractional)
    assert_allclose(table.model.probabilities(age=60, years=2).loc["active"], [0.42, 0.22, 0.36], rtol=1e-8)
    part = table.model.probabilities(age=60.25, years=1).loc["active"]
    assert_allclose([table.p(60.25), table.q(60.25, "Death"), table.q(60.25, "lapse")], part, rtol=1e-8)


def test_a_year_in_which_everyone_leaves():
    table = DecrementTable({"death": [0.1, 0.25], "retirement": [0.1, 0.75]}, 64)
    assert_allclose(table.q(64, "retirement", np.inf), 0.1 + 0.8 * 0.75)
    assert_allclose(table.q(65, "death", 0.5), 0.125)


def test_the_table_of_competing_laws():
    table = DecrementTable.from_basis({"death": sj.Constant(0.02), "lapse": sj.Constant(0.08)}, 40, 42)
    assert_allclose(table.rates, np.tile(-np.expm1(-0.1) * np.array([0.2, 0.8]), (3, 1)), rtol=1e-10)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: DecrementTable({"a": [0.6], "b": [0.6]}, 50), "age 50 add up to more than 1"),
        (lambda: DecrementTable({"a": [0.1], "b": [0.1, 0.2]}), "equal length"),
        (lambda: DecrementTable({"a": [np.nan]}), "needs a number"),
        (lambda: DecrementTable({"Active": [0.1]}), "must differ"),
        (lambda: DecrementTable({"a": [0.1]}).q(0, "b"), "unknown cause 'b'"),
        (lambda: DecrementTable.from_counts({"a": [10, 1]}, radix=10), "nobody is left at age 1"),
        (lambda: DecrementTable.from_single_rates({"a": [1], "b": [1]}), "cannot be split"),
    ],
)
def test_bad_input_is_named(make, cause):
    with pytest.raises(sj.ModelError, match=cause):
        make()
