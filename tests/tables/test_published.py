"""Tables of the Society of Actuaries' library, each cell checked against a parse that shares no code with Sojourn's."""

import csv
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sojourn as sj

SELECT = {
    "t3265.xml": (18, 95, 25, 18, 120),
    "t3287.xml": (0, 95, 25, 0, 120),
    "t2360.xml": (17, 90, 2, 19, 120),
    "t258.xml": (0, 80, 2, 2, 121),
    "t1152.xml": (0, 100, 25, 25, 120),
    "t1152.csv": (0, 100, 25, 25, 120),
    "t3302.csv": (18, 95, 25, 18, 120),
    "t428.csv": (0, 80, 15, 15, 105),
}
LIFE = {"t2585.xml": 120, "t2528.xml": 110, "t17.csv": 100}
OTHERS = ["t2583.xml", "t3610.xml", "t750.xml", "t1505.xml", "t1163.xml"]


@pytest.fixture
def folder(reference_data):
    return reference_data / "tables"


def blocks(path):
    """For each block of a file, its filled cells as columns: the outer label (0 if none), the inner, and the value."""
    found = []
    if path.suffix == ".xml":
        for text in path.read_text("utf-8").split("<Values>")[1:]:
            found.append([])
            outer = 0
            for tag, label, value in re.findall(r'<(Axis|Y) t="(\d+)">([^<]*)', text):
                if tag == "Axis":
                    outer = int(label)
                elif value.strip():
                    found[-1].append((outer, int(label), float(value)))
    else:
        for row in csv.reader(path.read_text("cp1252").splitlines()):
            if row and row[0] == "Row\\Column":
                found.append([])
                flat = not any(row[2:])
            elif row and row[0].isdigit():
                cells = [(int(row[0]), place, float(text)) for place, text in enumerate(row[1:], 1) if text]
                found[-1] += [(0, age, q) if flat else (age, place, q) for age, place, q in cells]
    return [np.transpose(cells) for cells in found]


@pytest.mark.parametrize("name", SELECT)
def test_select_tables(folder, name):
    table = sj.read_table(folder / name, select_index="issue" if name == "t2360.xml" else None)
    (ages, years, select), (_, attained, ultimate) = blocks(folder / name)
    assert (table.q(ages, years - 1) == select).all()
    assert (table.ultimate.q(attained) == ultimate).all()
    assert table.select.count().sum() == select.size
    extent = (*table.select.index[[0, -1]], table.select_period, table.ultimate.first_age, table.ultimate.last_age)
    assert extent == SELECT[name]
    assert table.q(40, table.select_period) == table.ultimate.q(40 + table.select_period)


@pytest.mark.parametrize("name", LIFE)
def test_life_tables(folder, name):
    table, [(_, ages, q)] = sj.read_table(folder / name), blocks(folder / name)
    assert (table.q(ages) == q).all()
    assert (table.first_age, table.last_age) == (0, LIFE[name])


def test_improvement_scales(folder):
    [(_, ages, falls)] = blocks(folder / "t2583.xml")
    assert sj.read_table(folder / "t2583.xml").rates.to_dict() == dict(zip(ages, falls, strict=True))
    [(ages, years, falls)] = blocks(folder / "t3610.xml")
    assert falls.min() < 0
    assert sj.read_table(folder / "t3610.xml").rates.stack().to_dict() == dict(
        zip(zip(ages, years, strict=True), falls, strict=True)
    )


def test_the_2012_annuity_table_with_its_scale(folder):
    table, scale = sj.read_table(folder / "t2585.xml"), sj.read_table(folder / "t2583.xml")
    assert_allclose(scale.cohort(table, 1960, base_year=2012).q(65), 0.008106 * 0.985**13)


def test_lapse_tables_have_no_age(folder):
    tables = [sj.read_table(folder / "t750.xml"), *sj.read_table(folder / "t1505.xml")]
    for table, (_, years, q) in zip(tables, blocks(folder / "t750.xml") + blocks(folder / "t1505.xml"), strict=True):
        assert table.scales == {"duration"}
        assert (table.q(years - 1) == q).all()
    assert sj.read_table(folder / "t1505.xml", block=1).rates.equals(tables[2].rates)


def test_claim_terminations_by_month_and_then_year(folder):
    table = sj.read_table(folder / "t1163.xml")
    for (periods, ages, q), per_year in zip(blocks(folder / "t1163.xml"), (12, 1), strict=True):
        assert (table.q((periods - 1) / per_year, issue_age=ages) == q).all()
    assert table.rates.isna().sum().sum() == 1035


def test_am92_by_attained_age(folder):
    with pytest.warns(sj.SojournWarning, match="looks indexed by attained age"):
        sj.read_table(folder / "t2360.xml")
    table = sj.read_table(folder / "t2360.xml", select_index="attained")
    (ages, years, q), _ = blocks(folder / "t2360.xml")
    assert (table.q(ages - years + 1, years - 1) == q).all()
    assert table.q(60, [0, 1, 2]).tolist() == [0.005774, 0.008680, 0.010112]


def test_names_and_age_bases(folder):
    assert sj.read_table(folder / "t3287.xml").name == "2017 Loaded CSO Composite Male ANB"
    table = sj.read_table(folder / "t17.csv")
    assert (table.name, table.age_basis) == ("1980 CSO Basic Table – Female, ANB", "nearest")


@pytest.mark.parametrize("name", ["t3265.xml", "t2528.xml"])
def test_a_last_rate_below_one_is_kept(folder, name):
    table = sj.read_table(folder / name)
    with pytest.raises(sj.ModelError, match="does not end with q = 1"):
        table.survival(60, 70, duration=0)
    assert table.closed().survival(60, 70, duration=0) == 0


def test_every_row_of_a_ragged_table_has_a_lifetime(folder):
    table = sj.read_table(folder / "t1152.xml")
    for age in (95, 97, 100):
        alive = np.cumprod(1 - table.for_issue_age(age).rates.to_numpy())
        assert_allclose(table.lifetime(age).curtate_mean, alive.sum())


@pytest.mark.parametrize("suffix", [".xml", ".csv", ".xlsx"])
@pytest.mark.parametrize("name", [*SELECT, *LIFE, *OTHERS])
def test_round_trips(folder, tmp_path, assert_same, name, suffix):
    table = sj.read_table(folder / name, select_index="attained" if name == "t2360.xml" else None)
    table.write(path := tmp_path / f"copy{suffix}")
    found = sj.read_table(path)
    for pair in [(found, table), *(zip(found, table, strict=True) if name == "t1505.xml" else ())]:
        assert_same(*pair)


@pytest.mark.parametrize("name", ["t3265.xml", "t2585.xml", "t750.xml", "t3610.xml"])
def test_other_programs_find_the_same_cells_in_a_written_file(folder, tmp_path, name):
    sj.read_table(folder / name).write(tmp_path / name)
    np.testing.assert_equal(blocks(tmp_path / name), blocks(folder / name))
