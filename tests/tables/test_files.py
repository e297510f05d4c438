"""Written files, XTbML layouts, and damage."""

import json
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import load_workbook

import sojourn as sj
from sojourn._files.storage import to_json
from sojourn.models.saving import model_from_dict, model_to_dict
from sojourn.tables import DurationTable, TableSet

SUFFIXES = [".xml", ".csv", ".xlsx"]
VERSION_1 = Path(__file__).parents[1] / "fixtures" / "v1"


def block(axes, values, scaling=0):
    """`axes` maps a name to its labels; `values` is a list, or a list of lists."""
    definitions = "".join(
        f"<AxisDef><AxisName>{name}</AxisName><MinScaleValue>{labels[0]}</MinScaleValue>"
        f"<MaxScaleValue>{labels[-1]}</MaxScaleValue></AxisDef>"
        for name, labels in axes.items()
    )

    def cells(labels, values):
        pairs = zip(labels[0], values, strict=False)
        if labels[1:]:
            return "".join(f'<Axis t="{at}">{cells(labels[1:], row)}</Axis>' for at, row in pairs)
        return "<Axis>" + "".join(f'<Y t="{at}">{value}</Y>' for at, value in pairs) + "</Axis>"

    facts = f"<MetaData><ScalingFactor>{scaling}</ScalingFactor>{definitions}</MetaData>"
    return f"<Table>{facts}<Values>{cells(list(axes.values()), values)}</Values></Table>"


def xtbml(*blocks, content="", name=""):
    about = f"<ContentType>{content}</ContentType><TableName>{name}</TableName>"
    return f"<XTbML><ContentClassification>{about}</ContentClassification>{''.join(blocks)}</XTbML>"


AGES = block({"Age": [0, 1]}, [0.1, 0.2])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_kind_comes_back_whole(tmp_path, assert_same, made_up, suffix):
    made_up.write(path := tmp_path / f"table{suffix}")
    assert_same(sj.read_table(path), made_up)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_files_of_version_1_are_read(assert_same, kind, made_up, suffix):
    assert_same(sj.read_table(VERSION_1 / f"{kind}_table{suffix}"), made_up)


@pytest.mark.parametrize("kind", ["life", "select", "duration", "rate"])
def test_a_table_is_saved_inside_a_model(assert_same, made_up):
    saved = json.loads(to_json(model_to_dict(sj.MarkovModel({("in", "out"): made_up}))))
    assert_same(model_from_dict(saved)["in", "out"], made_up)


@st.composite
def tables(draw):
    rows, columns = draw(st.integers(1, 3)), draw(st.integers(0, 3))
    cells = st.lists(st.floats(0, 1) | st.just(np.nan), min_size=rows * columns, max_size=rows * columns)
    first = draw(st.integers(-2, 100))
    grid = pd.DataFrame(np.reshape(draw(cells), (rows, columns)), range(first, first + rows))
    words = st.text() | st.sampled_from(
        ["'=1", "a;b;c\t1|2", "Projection Scale", "Life Table", "_x000D_", "1.0", "Table #"]
    )
    keys = st.sampled_from(["content_type", "keywords", "name", "description", "description_1", "nation", "x"])
    labels = {"name": draw(words), "metadata": draw(st.dictionaries(keys, words, max_size=3))}
    rates = draw(st.lists(st.floats(0, 1), min_size=1, max_size=3))
    life = sj.LifeTable(rates, first, age_basis=draw(st.sampled_from([None, "last", "next"])), **labels)
    choices = [life, sj.SelectTable(grid, life, **labels), DurationTable(rates, **labels)]
    if grid.count().any():
        edges = np.cumsum(draw(st.lists(st.sampled_from([1, 1 / 12, 0.3]), min_size=columns + 1, max_size=columns + 1)))
        choices += [sj.SelectTable(grid, **labels), DurationTable(grid, edges=edges, **labels)]
    return draw(st.sampled_from(choices))


@pytest.mark.parametrize("suffix", SUFFIXES)
@settings(max_examples=30)
@given(table=tables())
def test_any_table_comes_back_whole(tmp_path, assert_same, suffix, table):
    table.write(path := tmp_path / f"table{suffix}")
    assert_same(sj.read_table(path), table)


def test_a_name_is_never_a_formula(tmp_path):
    table = sj.LifeTable([0.1], name="=1+1")
    table.write(tmp_path / "table.xlsx")
    table.write(tmp_path / "table.csv")
    assert load_workbook(tmp_path / "table.xlsx").active["B1"].data_type == "s"
    assert "Table Name:,'=1+1" in (tmp_path / "table.csv").read_text("utf-8-sig")


def test_writing_says_that_a_law_is_left_behind(tmp_path):
    table = sj.LifeTable.from_basis(sj.Constant(0.1), 0, 3, fractional="exact")
    with pytest.warns(sj.SojournWarning, match="not the law behind them"):
        table.write(tmp_path / "table.xml")
    assert sj.read_table(tmp_path / "table.xml").rates.equals(table.rates)


def test_unknown_formats_and_missing_files(tmp_path):
    with pytest.raises(sj.ModelError, match="not as '.pdf'"):
        sj.LifeTable([0.1]).write(tmp_path / "table.pdf")
    with pytest.raises(sj.DataError, match="absent.xml: cannot be read"):
        sj.read_table(tmp_path / "absent.xml")


def test_a_later_version_is_refused(read):
    text = (VERSION_1 / "life_table.xml").read_text("utf-8")
    with pytest.raises(sj.DataError, match="format_version 2"):
        read(text.replace("format_version=1", "format_version=2"))


@pytest.mark.parametrize("durations", [[0, 1, 2], [1, 2, 3]])
def test_ragged_rows_and_either_origin(read, durations):
    table = read(xtbml(block({"Age": [118, 119], "Duration": durations}, [["", 0.8, 1], [0.9, 1, ""]])))
    assert (table.last_age, table.q(118, 1), table.q(119, 0)) == (120, 0.8, 0.9)


def test_axes_and_blocks_in_either_order(read):
    table = read(xtbml(AGES, block({"Duration": [1], "Age": [0, 1]}, [[0.01, 0.02]])))
    assert table.q([0, 1, 0], [0, 0, 1]).tolist() == [0.01, 0.02, 0.2]


def test_an_axis_named_attained_age(read):
    table = read(xtbml(block({"Attained Age": [60, 61], "Duration": [1, 2]}, [[0.1, 0.2], [0.3, 0.4]])))
    assert table.q(60, [0, 1]).tolist() == [0.1, 0.4]


def test_two_blocks_by_age_are_two_tables(read):
    found = read(xtbml(AGES, block({"Age": [2, 3]}, [0.3, 0.4])))
    assert isinstance(found, TableSet)
    assert [table.first_age for table in found] == [0, 2]


def test_ages_in_steps_of_five_are_not_an_ultimate_table(read):
    text = xtbml(AGES, block({"Age": [5, 10, 15]}, [0.3, 0.4, 0.5]))
    with pytest.raises(sj.DataError, match="Age 5 to 15 in which 10 follows 5"):
        read(text)
    assert read(text, block=0).rates.tolist() == [0.1, 0.2]


@pytest.mark.parametrize("radix", [1, 1000])
def test_survivors_are_not_taken_for_rates(read, radix):
    table = read(xtbml(block({"Age": [0, 1, 2]}, [radix, radix / 2, 0]), content="Life Table"))
    assert (table.rates.tolist(), table.radix) == ([0.5, 1], radix)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (xtbml(), "holds no table"),
        (xtbml(AGES, content="Selection Factors"), "holds Selection Factors"),
        (xtbml(block({"Age": [0, 1]}, [0.1, 0.2], scaling=3)), "scaling factor of 3"),
        (xtbml(block({"Band": [1, 2]}, [0.1, 0.2])), "Band 1 to 2"),
        (xtbml(block({"Attained Age": [50], "Month": [1]}, [[0.1]])), "only by the age at issue"),
        (xtbml(block({"Age": [0], "Year": [1], "Sex": [1]}, [[[0.1]]])), "3 axes"),
        (xtbml(block({"Age": [0, 0]}, [0.1, 0.2])), "Age 0 is given twice"),
        (xtbml(block({"Age": [0, 1]}, [0.1, "1_0"])), "'1_0', which is not a number"),
        (xtbml(block({"Age": [0, 1]}, [0.1, 20])), "at age 1 it is 20"),
        (xtbml(AGES)[:-20], "not well-formed"),
        ("<html></html>", "its root is <html>"),
        ("", "is empty"),
    ],
    ids=lambda value: value[-20:],
)
def test_other_layouts_are_refused_by_name(read, text, cause):
    with pytest.raises(sj.DataError, match=f"table.txt: .*{cause}"):
        read(text)


def test_factors_filed_as_rates(read):
    with pytest.warns(sj.SojournWarning, match="may hold factors or costs"):
        read(xtbml(AGES, content="Group Life", name="Adjustment Factors"))


def test_fewer_cells_than_declared(read):
    with pytest.warns(sj.SojournWarning, match="may be cut short"):
        read(xtbml(block({"Age": [0, 1, 2]}, [0.1, 0.2])))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("entity", ['"text"', 'SYSTEM "{}"'])
def test_entities_are_not_expanded(read, tmp_path, entity, encoding):
    (other := tmp_path / "other.txt").write_text("text")
    text = f"<!DOCTYPE XTbML [<!ENTITY name {entity.format(other.as_uri())}>]>" + xtbml(AGES, name="&name;")
    with pytest.raises(sj.DataError, match="entities, which are never expanded"):
        read(text.encode(encoding))


PIECES = [
    b"",
    b"0",
    b"-1",
    b"1e999",
    b"99999",
    b"nan",
    b"null",
    b"[]",
    b"{}",
    b'"',
    b",",
    b"\n",
    b"<",
    b"\xff",
    b"\0",
    b"Age",
]


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
@settings(max_examples=40)
@given(data=st.data(), suffix=st.sampled_from(SUFFIXES))
def test_a_damaged_file_gives_a_table_or_a_clear_error(read, kind, data, suffix):
    words = re.split(rb"([\w.]+)", (VERSION_1 / f"{kind}_table{suffix}").read_bytes())
    for _ in range(data.draw(st.integers(1, 3))):
        words[data.draw(st.integers(0, len(words) - 1))] = data.draw(st.sampled_from(PIECES))
    with suppress(sj.SojournError):
        assert read(b"".join(words)).summary()
