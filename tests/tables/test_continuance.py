"""Claim tables as they are published. The French ones here are invented, in the layout of the real ones."""

import numpy as np
import pandas as pd
import pytest

import sojourn as sj

LEFT = pd.DataFrame(np.round(10_000 * (1 + np.arange(37)) ** -np.array([[1.4], [1.3], [1.2]])), [23, 24, 25])


def french(tmp_path, heading, table=LEFT, title=""):
    ages = [f"{table.index[0]} ans ou moins", *table.index[1:]]
    text = (
        table.set_axis(ages).rename(columns=heading.format).rename_axis("Âge à l'entrée").to_csv(sep=";", decimal=",")
    )
    (tmp_path / "maintien.csv").write_text(title + text, encoding="cp1252")
    return tmp_path / "maintien.csv"


@pytest.mark.parametrize(("heading", "title"), [("Mois {}", ""), ("{}", ""), ("M{}", "Maintien en incapacité;\n")])
def test_survivors_by_age_and_month_become_terminations(tmp_path, heading, title):
    table = sj.read_table(french(tmp_path, heading, title=title))
    assert table._is_claim_table
    ends = table.on("time_in_state")
    assert 10_000 * ends.p(0, [0.5, 3], onset_age=24) == pytest.approx(LEFT.loc[24, [6, 36]])
    assert ends.p(1, 1, onset_age=23) == pytest.approx(LEFT.loc[23, 24] / LEFT.loc[23, 12])


def test_rows_that_end_at_one_age_are_by_year(tmp_path):
    rows = [[10_000, 9700, 9500, 9200], [10_000, 9600, 9300, None], [10_000, 9500, None, None]]
    table = sj.read_table(french(tmp_path, "{}", pd.DataFrame(rows, [59, 60, 61])))
    assert table.p(0, 2, issue_age=60) == pytest.approx(0.93)


def test_a_workbook_with_a_note_sheet_is_read(tmp_path):
    with pd.ExcelWriter(tmp_path / "maintien.xlsx") as book:
        pd.DataFrame({"Note": ["Table inventée"]}).to_excel(book, sheet_name="Note", index=False)
        LEFT.rename_axis("Âge d'entrée").to_excel(book, sheet_name="Incapacité")
    assert sj.read_table(tmp_path / "maintien.xlsx").edges[-1] == 3


def test_an_unclear_period_or_a_rise_is_refused(tmp_path):
    short = french(tmp_path, "{}", LEFT.iloc[:, :13])
    with pytest.raises(sj.DataError, match="give period="):
        sj.read_table(short)
    assert sj.read_table(short, period="weeks").edges[-1] == 12 / 52
    with pytest.raises(sj.DataError, match="never rise") as error:
        sj.read_table(french(tmp_path, "Mois {}", LEFT.replace(LEFT.loc[24, 5], 9999)))
    assert (error.value.row, error.value.column) == (2, "Mois 5")


def test_published_tables_go_on_the_clock_of_the_claim(reference_data):
    for name, options, start in (("t1158", {}, 0), ("t1163", {}, 0.25), ("t1478", {"block": [0, 3]}, 0.25)):
        table = sj.read_table(reference_data / "tables" / f"{name}.xml", **options)
        model = sj.MarkovModel({("ill", "ended"): table.on("time_in_state")})._exact
        assert table._is_claim_table
        assert model["ill", "ended"].survival(44.9, 5, time_in_state=0) == pytest.approx(
            table.p(start, 5 - start, issue_age=44)
        )
    with pytest.raises(sj.ModelError, match=r"block=\[0, 3\]"):
        sj.read_table(reference_data / "tables" / "t1478.xml").on("time_in_state")
