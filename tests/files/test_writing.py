import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import load_workbook

from sojourn import DataError, SojournError
from sojourn._files.sheets import csv_text, guarded, unguarded, write_workbook
from sojourn._files.storage import replacing, save_document, saved_document, to_json, write_text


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
