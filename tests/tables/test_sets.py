"""Tables by class in files."""

import pandas as pd
import pytest

import sojourn as sj
from sojourn.errors import DataError
from sojourn.tables.files.sets import write_set

TABLES = [
    ({"sex": "M", "band": "< 1/2"}, sj.LifeTable([0.01, 0.02], 60, age_basis="nearest")),
    (
        {"sex": "M", "band": "> 1/2"},
        sj.LifeTable([0.03, 0.04], 60, name="Ours", metadata={"content_type": "Life Table"}),
    ),
    ({"sex": "F", "band": 3}, sj.SelectTable(pd.DataFrame([[0.001]], [60]), sj.LifeTable([0.002, 0.003], 60))),
]


@pytest.mark.parametrize("name", ["basis.xlsx", "basis"])
def test_a_set_comes_back_by_class(tmp_path, name):
    write_set(TABLES, tmp_path / name)
    found = sj.load(tmp_path / name)
    for levels, table in TABLES:
        assert found.given(levels).to_frame().equals(table.to_frame())
        assert found.given(levels).age_basis == table.age_basis
    assert [found.given(levels).name for levels, _ in TABLES[:2]] == ["sex=M, band=< 1/2", "Ours"]


def test_each_file_says_its_class(tmp_path):
    files = write_set(TABLES[1:], tmp_path / "ours.xml")
    assert [file.name for file in files] == ["ours-M-1_2.xml", "ours-F-3.xml"]
    assert "<Comments>Class: sex=F, band=3.</Comments>" in files[1].read_text()
    write_set(TABLES[1:], tmp_path / "again.xml")
    with pytest.raises(DataError, match="more than one set"):
        sj.load(tmp_path)
