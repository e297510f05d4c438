"""Tables as people type them."""

from contextlib import suppress

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sojourn as sj


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("age,qx\n60,0.125\n61,0.5\n", {}),
        ("\ufeffÂge;qx\r\n61;0,5\r\n60;0,125\r\n;\r\n", {}),
        ("Age\tq\n60\t0.125\n61\t0.5\n".encode("utf-16"), {}),
        ("Tafel für Männer\n\nAlter;q\n60;12,5%\n61+;50%\nQuelle: erfunden\n".encode("cp1252"), {}),
        ("sep=;\nx;lx;qx;ex\n60;1000;0.125;9\n61;875;0.5;8\n", {}),
        ("age  q\n60   1.25E-1\n61   .5\n", {}),
        ("age,lx\n60,1000\n61,875\n62,437.5\n", {}),
        ("age,lx\n60,0.8\n61,0.7\n62,0.35\n", {}),
        ("age,1000qx\n60,125\n61,500\n", {"per": 1000}),
        ("age,male,female\n60,0.2,0.125\n61,0.6,0.5\n", {"column": "Female"}),
    ],
)
def test_a_column_of_rates(read, content, options):
    assert_allclose(read(content, **options).q([60, 61]), [0.125, 0.5], rtol=1e-15)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("issue_age,0,1,ultimate\n60,0.1,0.2,0.3\n61,0.15,0.25,0.35\n", {}),
        ("issue_age,0.0,1.0,ultimate\n60.0,0.1,0.2,0.3\n", {}),
        ("[x],q[x],q[x]+1,qx+2,x+2\n60,0.1,0.2,0.3,62\n61,0.15,0.25,0.35,63\n", {}),
        ("Issue age,Year 1,Year 2,3+\n60,0.1,0.2,0.3\n61,0.15,0.25,0.35\n", {}),
        ("issue_age,duration,q\n60,0,0.1\n60,1,0.2\n60,2,0.3\n", {}),
        ("issue age,policy year,q\n60,1,0.1\n60,2,0.2\n60,3,0.3\n", {}),
        ("age,duration,q\n60,0,0.1\n60,1,0.2\n60,2,0.3\n", {"select_index": "issue"}),
        ("attained_age,duration,q\n60,0,0.1\n61,1,0.2\n62,2,0.3\n", {}),
        ("attained_age,0,1,ultimate\n60,0.1,,\n61,0.15,0.2,\n62,0.2,0.25,0.3\n", {}),
        ("x,q[x],q[x-1]+1,qx\n60,0.1,,\n61,0.15,0.2,\n62,0.2,0.25,0.3\n", {}),
        (
            "Age,Duration 0,Duration 1,Durations 2+\n60,0.1,,\n61,0.15,0.2,\n62,0.2,0.25,0.3\n",
            {"select_index": "attained"},
        ),
    ],
)
def test_select_layouts(read, content, options):
    assert read(content, **options).q(60, [0, 1, 2]).tolist() == [0.1, 0.2, 0.3]


def test_rates_by_duration_alone(read):
    assert read("policy_year,lapse rate\n1,0.1\n2,0.05\n").q([0, 1]).tolist() == [0.1, 0.05]
    assert read("duration_months,q\n0,0.1\n1,0.05\n").q(1 / 12) == 0.05


def test_frames_and_sheets(tmp_path):
    table = sj.SelectTable(pd.DataFrame([[0.1], [0.15]], [60, 61]), sj.LifeTable([0.2, 0.3], 61))
    assert sj.read_table(table.to_frame()).to_frame().equals(table.to_frame())
    with pd.ExcelWriter(path := tmp_path / "tables.xlsx") as book:
        table.to_frame().to_excel(book, sheet_name="Select")
        table.ultimate.to_frame().to_excel(book, sheet_name="Ultimate", startrow=2, startcol=1)
    assert sj.read_table(path, sheet="Ultimate").rates.equals(table.ultimate.rates)
    with pytest.raises(sj.DataError, match="'Select', 'Ultimate': give sheet"):
        sj.read_table(path)


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("60,0.1\n61,0.2\n", {}, "no heading"),
        ("age,male,female\n60,0.1,0.2\n", {}, "give column= with one of 'male', 'female'"),
        ("age,mx\n60,0.1\n", {}, "no column of q or l, only .mx."),
        ("age,mx\n60,0.1\n", {"column": "mx"}, "not named as a probability"),
        ("age,q\n60,0.1\n61,x\n", {}, "row 2, column 'q': 'x' is not a number"),
        ("age,q\n60,0,1\n61,0,2\n", {}, "row 1: has more cells"),
        ("age,q\n60.5,0.1\n", {}, "row 1, column 'age'"),
        ("age,q\n60,0.1\n65,0.2\n", {}, "65 follows 60"),
        ("age,sex,q\n60,m,0.1\n60,f,0.2\n", {}, "Age 60 is given twice"),
        ("age,q per mille\n20,0.5\n", {}, "looks scaled"),
        ("Rates per 1,000\nissue age,1,2\n20,0.5,0.6\n", {}, "looks scaled"),
        ("age,q\n60,1%\n", {"per": 100}, "leave out per"),
        ("age,duration,q\n60,0,0.1\n", {}, "at issue or attained"),
        ("age,0,1+\n60,0.1,0.2\n", {}, "at issue or attained"),
        ("issue_age,0,1,later\n60,0.1,0.2,0.3\n", {}, "column 'later': is neither"),
        ("duration,q\n3,0.1\n4,0.2\n", {}, "from 0 or from 1"),
    ],
)
def test_doubtful_tables_are_refused_by_name(read, content, options, cause):
    with pytest.raises(sj.DataError, match=cause):
        read(content, **options)


HEADINGS = st.sampled_from(["age", "issue_age", "duration", "q", "lx", "0", "1", "ultimate", "2+", "", "Table #"])
CELLS = st.sampled_from(["0", "1", "2", "0.5", "0,5", "1.000", "", "-1", "inf", "5%", "total", "99999"]) | st.text(
    max_size=3
)


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
@settings(max_examples=300)
@given(
    st.lists(HEADINGS, min_size=1, max_size=4),
    st.lists(st.lists(CELLS, max_size=4), max_size=3),
    st.sampled_from(",;\t "),
)
def test_any_text_gives_a_table_or_a_clear_error(read, header, rows, delimiter):
    with suppress(sj.SojournError):
        assert read("\n".join(map(delimiter.join, [header, *rows]))).summary()


def test_the_columns_of_a_life_table_are_read_back(tmp_path):
    table = sj.LifeTable([0.125, 0.5, 1.0], first_age=60)
    table.to_frame().to_csv(tmp_path / "life.csv")
    assert sj.read_table(tmp_path / "life.csv").rates.equals(table.rates)
