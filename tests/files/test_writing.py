import datetime as dt
import json
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import load_workbook

from sojourn import DataError, SojournError
from sojourn._files.sheets import csv_text, guarded, table_sheet, unguarded, write_csv, write_workbook
from sojourn._files.storage import replacing, save_document, saved_document, to_json, write_text
from sojourn.study.outputs import write_together


def test_an_interrupted_write_leaves_the_earlier_file_whole(tmp_path):
    write_text(tmp_path / "table.csv", "earlier")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "table.csv") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"table.csv": "earlier"}


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(SojournError, match="cannot write .*table.csv"):
        write_text(tmp_path / "file" / "table.csv", "rates")


def test_json_is_strict_and_keeps_what_is_not_finite():
    values = np.array([1.5, np.nan, np.inf, -np.inf])
    back = json.loads(to_json({"values": values}), parse_constant=pytest.fail)["values"]
    np.testing.assert_array_equal(np.array(back, float), values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "is not JSON"),
        ('{"kind": "cells", "format_version": 1}', "is not a fit file"),
        ('{"kind": "fit", "format_version": 99}', "format_version 99"),
        ('{"kind": "fit", "format_version": 1}', "is damaged"),
    ],
)
def test_a_saved_file_that_cannot_be_used_says_why(tmp_path, text, message):
    (tmp_path / "fit.json").write_text(text)
    with pytest.raises(DataError, match=message), saved_document(tmp_path / "fit.json", "fit") as content:
        content["params"]


def test_a_saved_document_reads_back(tmp_path):
    save_document(tmp_path / "fit.json", "fit", {"params": np.array([0.1])})
    with saved_document(tmp_path / "fit.json", "fit") as content:
        assert content["params"] == [0.1]


@given(st.text(alphabet="'=+-@ \t1a."))
def test_guarded_text_is_never_a_formula_and_comes_back(text):
    assert not guarded(text).lstrip().startswith(("=", "@"))
    assert unguarded(guarded(text)) == text


def test_csv_guards_text_and_leaves_numbers():
    frame = pd.DataFrame({"=plan": pd.Categorical(["=1+1", "-2"]), "rate": [-0.5, 1.0]})
    assert csv_text(frame) == "'=plan,rate\n'=1+1,-0.5\n-2,1.0\n"


def test_a_workbook_keeps_text_as_text_and_every_digit(tmp_path):
    write_workbook(tmp_path / "book.xlsx", {"sheet": [["=1+1", "#N/A", 0.1 + 0.2, np.nan]]})
    cells = load_workbook(tmp_path / "book.xlsx")["sheet"][1]
    assert [(cell.value, cell.data_type) for cell in cells[:3]] == [("=1+1", "s"), ("#N/A", "s"), (0.1 + 0.2, "n")]


def writers(text, *names):
    return dict.fromkeys(names, lambda path: write_text(path, text))


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such permissions")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
@pytest.mark.parametrize("together", [False, True])
def test_a_replaced_file_keeps_its_permissions(tmp_path, mode, together):
    (path := tmp_path / "out.csv").touch()
    path.chmod(mode)
    write_together(tmp_path, writers("new", "out.csv")) if together else write_text(path, "new")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", mode)


def test_a_workbook_open_in_excel_leaves_the_earlier_results_whole(tmp_path, monkeypatch):
    write_together(tmp_path, writers("earlier", "table.csv", "results.xlsx", "report.html"))
    replace = os.replace

    def as_on_windows(source, target):
        if target == tmp_path / "results.xlsx":
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    with pytest.raises(SojournError, match="results.xlsx: Access is denied. If it is open in Excel"):
        write_together(tmp_path, writers("new", "fit.json", "table.csv", "results.xlsx", "report.html"))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"] * 3


def test_csv_is_marked_as_utf8(tmp_path):
    write_csv(path := tmp_path / "out.csv", pd.DataFrame({"name": ["Müller"]}))
    assert path.read_bytes() == "\ufeffname\nMüller\n".encode()


def test_a_workbook_keeps_dates_and_long_numbers(tmp_path):
    row = [pd.Timestamp("2020-03-25"), np.int64(9007199254740993), 123, dt.date(1899, 1, 1)]
    write_workbook(path := tmp_path / "out.xlsx", {"results": [row]})
    assert next(load_workbook(path).active.values) == (dt.datetime(2020, 3, 25), "9007199254740993", 123, "1899-01-01")


def test_a_workbook_repeats_exactly_and_shows_its_numbers_readably(tmp_path):
    frame = pd.DataFrame({"year": [2020, 2021], "q": [0.00123456, 0.3], "paid": [1e6, 2e6], "ok": [True, False]})
    frame["note"] = [" a < b & c\r\n", None]
    for name in ("first.xlsx", "second.xlsx"):
        write_workbook(tmp_path / name, {"a/b": table_sheet(frame), "A:B": [[1]]})
    assert (tmp_path / "first.xlsx").read_bytes() == (tmp_path / "second.xlsx").read_bytes()
    book = load_workbook(tmp_path / "first.xlsx")
    assert book.sheetnames == ["a_b", "A_B 2"]
    assert [cell.number_format for cell in book.active[2][:3]] == ["General", "#,##0.000000", "#,##0"]
    assert book.active["E2"].value == frame["note"][0]
    pd.testing.assert_frame_equal(
        pd.read_excel(tmp_path / "first.xlsx", engine="calamine").iloc[:, :4], frame.iloc[:, :4], check_dtype=False
    )


def test_a_dash_and_negative_numbers_in_any_style_are_written_as_they_are():
    plain = ["-", "-1.000,50", "-1,000.50", "-2.5%", "+44 20 7946", "-1e-5"]
    assert [guarded(text) for text in [*plain, "-1+A1", "-e1"]] == [*plain, "'-1+A1", "'-e1"]
    assert unguarded("'-") == "-"


def test_a_workbook_keeps_within_excels_limits_on_text_and_names(tmp_path):
    write_workbook(tmp_path / "book.xlsx", {"History": [["😀" * 20_000]]})
    sheet = load_workbook(tmp_path / "book.xlsx").active
    assert (sheet.title, sheet["A1"].value) == ("History 1", "😀" * (32_767 // 2))
