import numpy as np
import pandas as pd
import pytest

import sojourn as sj
from sojourn.models import Improved
from sojourn.tables import GenerationTable, ImprovementScale
from tests.trend.populations import annuity

Q = pd.DataFrame([[0.1, 0.2, 0.3], [0.4, 0.5, 1.0], [0.6, 0.7, 0.8]], [60, 61, 62], [2000, 2001, 2002])
TABLE = GenerationTable(Q, name="Made up")


def test_a_life_meets_the_rate_of_its_age_in_each_year():
    assert TABLE.p(60, 3, year=2000) == pytest.approx(0.9 * 0.5 * 0.2)
    assert TABLE.q(60, year=2000, deferred=1) == pytest.approx(0.9 * 0.5)
    assert TABLE.p(60, year=2000.5) == pytest.approx((1 - 0.05) * (1 - 0.2) / (1 - 0.1))
    assert TABLE.rate(60.5, year=2003) == pytest.approx(0.3 / 0.85)
    assert (TABLE.period(2001).rates.tolist(), TABLE.cohort(1939).rates.to_dict()) == (
        [0.2, 0.5, 0.7],
        {61: 0.4, 62: 0.7},
    )
    np.testing.assert_allclose(TABLE.rated(0.5).rates, Q.where(Q == 1, Q / 2))


def test_it_is_valued_until_it_ends_or_a_death_is_certain():
    assert annuity(TABLE, 60, 2001, term=10).premium == pytest.approx(1 + 0.8 / 1.03)
    assert annuity(TABLE.closed(), 60, 2000).premium == pytest.approx(1 + 0.9 / 1.03 + 0.45 / 1.03**2)
    with pytest.raises(sj.ModelError, match=r"Close it with .closed\(\)"):
        annuity(TABLE, 61, 2000)
    with pytest.raises(sj.ModelError, match="Carry it on with"):
        TABLE.p(60, 2, year=2002)


@pytest.mark.parametrize("suffix", ["xml", "csv", "xlsx"])
def test_it_is_written_and_read(tmp_path, suffix):
    GenerationTable(Q, fractional="constant", age_basis="nearest").write(tmp_path / f"table.{suffix}")
    read = sj.read_table(tmp_path / f"table.{suffix}")
    assert (read.fractional, read.age_basis, read.age_meaning) == ("constant", "nearest", "attained")
    pd.testing.assert_frame_equal(read.rates, TABLE.rates)


def test_the_social_security_table_is_valued_and_carried_on(reference_data):
    table = sj.read_table(reference_data / "tables" / "t1501.xml")
    assert table.q(119, year=2007) == 0.913855
    alive = np.cumprod([1, *(1 - table.rates.loc[65 + k, 1950 + k] for k in range(54))])
    assert annuity(table.closed(), 65, 1950).premium == pytest.approx(alive @ 1.03 ** -np.arange(55))
    scale = ImprovementScale([0.01])
    expected = annuity(scale.cohort(table.period(2007), 1955, base_year=2007).closed()).premium
    assert annuity(Improved(table, scale, base_year=2007)).premium == pytest.approx(expected)
