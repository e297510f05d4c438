import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import sojourn as sj
from sojourn.models.laws import RateFunction
from sojourn.tables import DurationTable, RateTable


@pytest.fixture
def table():
    select = pd.DataFrame([[0.01, 0.03], [0.02, 0.04]], [60, 61])
    return sj.SelectTable(select, sj.LifeTable([0.05, 0.06, 0.07, 1], 62))


def test_reading_along_the_row_and_down_the_ultimate_column(table):
    assert table.q(60, np.arange(6)).tolist() == [0.01, 0.03, 0.05, 0.06, 0.07, 1]
    assert table.q([[60], [61]], [0, 2]).tolist() == [[0.01, 0.05], [0.02, 0.06]]
    assert table.for_issue_age(61).rates.to_dict() == {61: 0.02, 62: 0.04, 63: 0.06, 64: 0.07, 65: 1}
    assert_allclose(table.p(61, 1, 2.5), 0.96 * 0.94 * 0.965)
    assert_allclose(table.lifetime(61).mean, table.for_issue_age(61).e(61))


def test_each_row_of_survivors_runs_into_the_ultimate_column(table):
    assert_allclose(table.l(61, [0, 1, 2]), 95_000 / np.array([0.98 * 0.96, 0.96, 1]))
    assert_allclose(table.d(61, 1), table.l(61, 1) - table.l(61, 2))


def test_the_integral_is_that_of_the_rate(table):
    area = quad(lambda t: table.rate(60 + t, duration=t), 0.3, 4.2, points=[1, 2, 3, 4])[0]
    assert_allclose(table.integral(60.3, 64.2, duration=0.3), area)


def test_the_table_of_a_select_law():
    """Borowiak and Shapiro (2014), table 5.5: survival is proportional to the root of 100 - 1.2 x - 0.8 t."""
    law = RateFunction(lambda age, duration: 0.4 / (100 - 1.2 * (age - duration) - 0.8 * duration))
    table = sj.SelectTable.from_basis(law, range(50, 56), 8, last_age=70)
    assert_allclose(table.q(50, [0, 1, 2]), [0.01005050634, 0.01025668139, 0.01047149275], rtol=1e-9)
    assert_allclose(table.q(55, [0, 1, 2]), [0.01183473637, 0.01212166009, 0.01242284252], rtol=1e-9)
    found = [table.p(50, 0, 3), table.q(51, deferred=2), table.p(50, 5, 3), table.p(52, 3, 3)]
    assert_allclose(found, [0.9695359715, 0.01058587188, 0.9660917831, 0.9653072992], rtol=1e-9)
    assert_allclose(1e4 * np.sqrt(40) * table.p(50, 0, [0, 1, 2]), [63245.5532, 62609.90337, 61967.73354], rtol=1e-9)


def test_the_standard_select_survival_model():
    """Dickson, Hardy and Waters."""
    law = RateFunction(lambda age, duration: 0.9 ** np.maximum(2 - duration, 0) * (0.00022 + 2.7e-6 * 1.124**age))
    table = sj.SelectTable.from_basis(law, range(20, 81), 2, last_age=130)
    expected = [[0.0004506435413, 0.0005368943297, 0.0006081255974], [0.005059519378, 0.006289065114, 0.007409089006]]
    assert_allclose(table.q([[40], [65]], [0, 1, 2]), expected, rtol=1e-9)
    assert_allclose(table.ultimate.e([40, 65], curtate=True), [45.77766491, 22.24208396], rtol=1e-9)


def test_a_ragged_row_ends_at_its_last_rate():
    table = sj.SelectTable(pd.DataFrame([[0.9, 1, np.nan]], [119]))
    assert table.last_age == 120
    assert_allclose(table.p(119, 0, [1, 2, 3]), [0.1, 0, 0])


def test_leading_empty_cells_do_not_shift_durations():
    table = sj.SelectTable(pd.DataFrame([[np.nan, 0.2, 0.3]], [0]))
    assert table.q(0, [1, 2]).tolist() == [0.2, 0.3]
    with pytest.raises(sj.ModelError, match="issue age 0, duration 0"):
        table.q(0, 0)


def test_a_select_period_of_nothing():
    table = sj.SelectTable(pd.DataFrame(), sj.LifeTable([0.1, 0.2, 1], 60))
    assert (table.select_period, table.q(60, 1), table.q(61), table.scales) == (0, 0.2, 0.2, {"age"})


def test_the_effective_select_period():
    select = pd.DataFrame(np.tile([0.05, 0.09, 0.0999], (5, 1)), range(60, 65))
    table = sj.SelectTable(select, sj.LifeTable([0.1] * 10, 60))
    assert [table.effective_select_period(tolerance) for tolerance in (1e-6, 1e-3, 0.02, 0.1)] == [3, 2, 1, 0]


def test_closing_cuts_the_rows_too(table):
    closed = table.closed(62)
    assert closed.q(61, [0, 1]).tolist() == [0.02, 1]
    assert closed.last_age == 62


def test_bad_input_is_named(table):
    with pytest.raises(sj.ModelError, match=r"issue age 59.*\.ultimate"):
        table.q(59)
    with pytest.raises(sj.ModelError, match="duration -1"):
        table.q(60, -1)
    with pytest.raises(sj.ModelError, match="give duration"):
        table.rate(61)
    with pytest.raises(sj.ModelError, match="from 0, but the first is 1"):
        sj.SelectTable(pd.DataFrame({1: [0.1]}))
    with pytest.raises(sj.ModelError, match="SelectTable.from_basis"):
        sj.LifeTable.from_basis(table)


def test_periods_of_unequal_length():
    table = DurationTable([0.1, 0.2, 0.3], edges=[0, 0.5, 1, 2], fractional="constant")
    assert table.q([0, 0.5, 1]).tolist() == [0.1, 0.2, 0.3]
    assert_allclose([table.p(0), table.p(0, 1.5), table.rate(0.6)], [0.9, 0.72 * 0.7**0.5, -2 * np.log(0.8)])
    with pytest.raises(sj.ModelError, match="extended"):
        table.q(2)
    assert table.extended(4).q(3) == 0.3


def test_forces_by_age_and_year():
    table = RateTable([[1, 2], [3, 4]], {"age": [60, 61, np.inf], "year": [2000, 2001, 2002]})
    assert table.rate(75, year=2000.5) == 3
    assert_allclose(table.integral(60.5, 62, year=2000.25), 0.5 * 1 + 0.25 * 3 + 0.75 * 4)
    with pytest.raises(sj.ModelError, match="year 2002"):
        table.integral(60, 63, year=2000)
