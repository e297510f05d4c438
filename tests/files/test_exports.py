"""What policy systems, databases, spreadsheets and statistical packages export. All the records are invented."""

import gzip
import sqlite3
import struct
import zipfile
from contextlib import closing
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from openpyxl import Workbook
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import sojourn as sj
from sojourn._files import binary_workbooks, sources, text
from sojourn.experience.guessing import guess

FIXTURES = Path(__file__).parents[1] / "fixtures" / "exports"
DATED = {"issue": "issue", "exit": "exit", "end": "2024-12-31"}
CELLS = {"events": "deaths", "exposure": "exposure", "age": "age"}
TWO = pd.DataFrame({"issue": "2015-01-01", "exit": ["2019-12-31", None], "status": ["Décès", "Active"]})


def years(source, **options):
    return round(sj.read_policies(source, **DATED, **options).exposure, 9)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="file.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.fixture
def sheet(tmp_path):
    def save(*rows, merged=(), epoch=None, **cells):
        book = Workbook()
        book.epoch = epoch or book.epoch
        for row in rows:
            book.active.append(row)
        for place, value in cells.items():
            book.active[place] = value
        for cells in merged:
            book.active.merge_cells(cells)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def rewritten(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in part for part in parts.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part.replace(old, new))
    return path


@pytest.mark.parametrize(("origin", "day"), [("sas", 20089), ("Stata", 20089), ("r", 16436), ("2016-01-01", -365)])
def test_day_numbers_count_from_the_origin_given(origin, day):
    assert years(pd.DataFrame({"issue": day, "exit": [day + 1825, None]}), date_origin=origin) == 15


def test_day_numbers_are_excels_only_if_some_could_be_nothing_else():
    with pytest.raises(sj.DataError, match="2015-01-01 in SAS.*date_origin"):
        years(pd.DataFrame({"issue": 20089, "exit": [21914, None]}))
    lives = sj.read_policies(pd.DataFrame({"issue": [42005], "exit": None, "born": 20090}), **DATED, birth="born")
    assert lives.entry.tolist() == [60]


def test_a_workbook_has_its_own_date_system(sheet):
    assert years(sheet(["issue", "exit"], [40543, 42368], [40543], epoch=CALENDAR_MAC_1904)) == 15
    with pytest.warns(sj.SojournWarning, match="date_origin"):
        years(sheet(["issue", "exit"], [20089, 21914]))


@pytest.mark.parametrize(
    "written",
    [
        *("25032020", "03252020", 25032020, 25032020.0, Decimal(20200325), "20200325235959", "20200325T120000Z"),
        *("25-MAR-2020 12.00.00.000000 AM", "2020-03-25-00.00.00.000000", "25MAR2020:00:00:00", "25.03.2020 23.59.59"),
        *("2020-03-25 23:00:00.0000000 -05:00", "Mar 25 2020 12:00AM", "25-MAR-2020 01.00.00 PM EUROPE/LONDON"),
    ],
)
def test_dates_of_databases_and_mainframes(written):
    for kind in (object, "string[pyarrow]"):
        frame = pd.DataFrame({"issue": [written], "exit": "2021-03-24"}).astype(kind)
        assert years(frame) == 1


def test_eight_digits_do_not_show_their_order_alone():
    frame = pd.DataFrame({"issue": [3042020], "exit": "2021-04-02"})
    with pytest.raises(sj.DataError, match="day_first"):
        years(frame)
    assert years(frame, day_first=True) == years(frame.assign(born=25121960)) == 1


@pytest.mark.parametrize("month", ["2020-02", "02/2020", 202002, "Feb 2020", "2020m2", pd.Period("2020-02")])
def test_a_year_and_a_month_get_a_stated_day(month):
    assert years(pd.DataFrame({"issue": [month], "exit": "2021-02-27"}), day_of_month=31) == 1
    with pytest.warns(sj.SojournWarning, match="day 15 of the month"):
        assert years(pd.DataFrame({"issue": [month], "exit": "2021-02-14"})) == 1


@pytest.mark.parametrize("kind", ["timedelta64[s]", object, str, "duration[s][pyarrow]"])
def test_timedeltas_carry_their_own_unit(kind):
    frame = pd.DataFrame({"time": pd.to_timedelta([1461, 730.5], "D").astype(kind)})
    assert sj.read_spells(frame, exit="time", event=True, unit="days").exposure == 6
    assert sj.read_spells(frame, exit="time", event=True).exposure == 6


def test_arrow_streams_in_memory_and_in_scans(monkeypatch):
    monkeypatch.setattr(sources, "BATCH_ROWS", 1)
    table = pa.table(
        {
            "issue": pa.array(["2015-01-01"] * 3, pa.string_view()),
            "exit": pa.array([b"2019-12-31", None, None]),
            "life": pa.array([2**60, 2**60 + 1, None]),
            "sum": pa.array([Decimal("1.10")] * 3),
        }
    )
    assert years(table) == years(table.to_reader()) == sj.experience.scan_policies(table, **DATED).exposure == 25
    assert years(table, policy="life", amount="sum", invalid="drop") == 15
    with pytest.raises(sj.DataError, match="read_all"):
        sj.experience.scan_policies(table.to_reader(), **DATED)


def test_feather_stata_and_sas(tmp_path):
    TWO.to_feather(tmp_path / "p.feather")
    dated = TWO.assign(issue=20089, exit=pd.to_datetime(TWO["exit"]), status=TWO["status"].astype("category"))
    dated.to_stata(tmp_path / "p.dta", convert_dates={"exit": "td"})
    for name in ("p.feather", "p.dta"):
        found = sj.read_policies(tmp_path / name, **DATED, status="status", active="Active")
        assert (found.exposure, found.transitions) == (15, (("Active", "Décès"),))
    assert years(FIXTURES / "policies.xpt", status="status", active="") == 5 + 10 + 65


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("kind", [object, "category"])
def test_text_held_as_bytes(encoding, kind):
    frame = TWO.apply(lambda column: column.str.encode(encoding)).astype(kind).rename(columns=str.encode)
    assert sj.read_policies(frame, **DATED, status="status", active="Active").transitions == (("Active", "Décès"),)


def test_other_formats_are_refused_by_name(tmp_path, saved):
    with closing(sqlite3.connect(tmp_path / "SQLite")) as database:
        TWO.to_sql("policies", database)
    TWO.to_pickle(tmp_path / "pickle")
    TWO.to_json(tmp_path / "JSON", orient="records")
    saved(gzip.compress(b"X\n\0\0\0\3" + bytes(100)), "RDS")
    saved(b"$FL2@(#)" + bytes(200), "SPSS")
    for path in tmp_path.iterdir():
        with pytest.raises(sj.DataError, match=f": is .*{path.name}.*not read: "):
            years(path)


def test_a_folder_tells_what_it_leaves_out_or_may_count_twice(tmp_path, saved):
    for name in ("a.csv", "b.dat", "_SUCCESS", "README.md"):
        saved(TWO.to_csv(), name)
    assert years(tmp_path) == 30
    saved(TWO.to_csv(), "extract.2020")
    with pytest.warns(sj.SojournWarning, match="extract.2020"):
        assert years(tmp_path) == 30
    (tmp_path / "extract.2020").rename(tmp_path / "a.dat")
    with pytest.warns(sj.SojournWarning, match="a.csv and a.dat"):
        years(tmp_path)


@pytest.mark.parametrize(
    "content",
    [
        "age  deaths  lapses  exposure\n 60       3      10     100.0\n 61       4             200.0\n(2 rows)\n",
        "age plan     note deaths exposure\n--- -------- ---- ------ --------\n60  Term     a    3      100\n"
        "61  Endow 20      4      200\n",
        "Age  Plan name  Deaths  Exposure\n60   Term            3       100\n61                   4       200\n",
        "age lapses deaths exposure\n60 10 3 100\n61  4 200\n",
        '"age" "deaths" "exposure"\n"1" 60 3 100\n"7" 61 4 200\n',
        '"age","deaths","exposure"\n"1",60,3,100\n"2",61,4,200\n',
        'age,deaths,note,exposure\n60,1,est.,100\n61,2,",100\n62,4,",100\n',
        'age,deaths,exposure\n60,1,100\n61,2,"\n",4,"\n',
        'age,deaths,exposure\n60,1,100\n61,2,""""\n62,4,〃\n',
        'age,note,deaths,exposure\n60,",",3,100\n61,"a,\nb",4,200\n',
        "<html><table><tr><th>age<th>deaths<th>exposure<tr><td rowspan=2>60<td>3<td>100<tr><td>4<td>200&nbsp;</table>",
    ],
)
def test_text_that_is_not_plainly_delimited(saved, content):
    cells = sj.read_cells(saved(content), **CELLS)
    assert (cells.events, cells.exposure) == (7, 300)


def test_a_ditto_mark_reaches_into_the_block_before(saved, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 30)
    content = "age,deaths,exposure\n60,1,100\n" + "".join(f"{age},1,〃\n" for age in range(61, 70))
    assert sj.read_cells(saved(content), **CELLS).exposure == 1000


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("age deaths lapses exposure sum\n60 3 10 1000 5\n61     12 900 4\n", "row 2: a field is blank"),
        ('age,note,deaths,exposure\n60,"a,3,100\n61,b",4,200\n', "row 1.*quote"),
        ("age,deaths,exposure\n1,3,100,5\n2,4,200,5\n", "more fields"),
        ("title\n" * 150 + "age,deaths,exposure\n60,1,10\n", "over 100 rows above"),
    ],
)
def test_text_that_cannot_be_told_is_refused(saved, content, cause):
    with pytest.raises(sj.DataError, match=cause):
        sj.read_cells(saved(content), **CELLS)


def test_codes_that_differ_only_in_zeros():
    frame = pd.DataFrame({"time": 1, "cause": ["01", "1", "0"], "plan": ["4.9", "4.10", "4.9"], "sum": "1.10"})
    with pytest.warns(sj.SojournWarning, match="'01' and '1' are read as one code"):
        found = sj.read_spells(frame, exit="time", to="cause", censored=0).to_frame()
    assert (found["plan"].tolist(), found["sum"].tolist()) == (["4.9", "4.10", "4.9"], [1.1] * 3)


@pytest.mark.parametrize("value", [b"<v></v>", b"", b"<v>0</v>"])
def test_a_formula_with_no_saved_value_is_not_in_force(sheet, value):
    path = rewritten(sheet(["issue", "exit"], ["2015-01-01", "=A2+365"]), b"</f><v />", b"</f>" + value)
    with pytest.raises(sj.DataError, match="row 1.*NO SAVED VALUE"):
        years(path)


def test_a_failed_look_up_is_not_in_force(sheet):
    with pytest.raises(sj.DataError, match="row 1.*#N/A"):
        years(sheet(["issue", "exit"], ["2015-01-01", "#N/A"]))


def test_a_formula_that_gave_empty_text_is_blank(sheet):
    assert years(rewritten(sheet(["issue", "exit"], ["2015-01-01", '=""']), b'r="B2"', b'r="B2" t="str"')) == 10


def test_errors_and_the_date_system_of_the_binary_formats(tmp_path):
    found = sj.read_policies(FIXTURES / "error_1904.xls", **DATED, invalid="drop")
    assert (found.exposure, found.rejected[["row", "exit"]].to_numpy().tolist()) == (15, [[2, "#REF!"]])
    names = b"".join(struct.pack("<I", len(name)) + name.encode("utf-16-le") for name in ("r1", "Data"))
    with zipfile.ZipFile(tmp_path / "parts", "w") as archive:
        archive.writestr("xl/_rels/workbook.bin.rels", '<Relationship Id="r1" Target="sheet.bin"/>')
        archive.writestr("xl/workbook.bin", b"\x99\1\1\1\x9c\1\x1c" + bytes(8) + names)
        archive.writestr("xl/sheet.bin", b"\0\4\2\0\0\0\3\x09\1" + bytes(7) + b"\x17")
        assert binary_workbooks.xlsb_details(archive) == ({"Data": {(2, 1): "#REF!"}}, True)


def test_merged_cells_and_headers_of_two_rows(sheet, saved):
    rows = [["Plan", "Age", "Deaths", None, "Exposure"], [None, None, "M", "F", "M", "F"]]
    rows += [["A", 60, 1, 2, 10, 20], [None, 61, 3, 4, 30, 40], ["B", 60, 5, 6, 50, 60]]
    book = sheet(["Study"], *rows, merged=["A1:F1", "A2:A3", "B2:B3", "C2:D2", "E2:F2", "A4:A5"])
    options = {"events": "Deaths F", "exposure": "Exposure F", "age": "age", "factors": "plan"}
    cells = sj.read_cells(book, **options).where(plan="A")
    assert (cells.events, cells.exposure) == (6, 60)
    assert guess(book).columns.keys() >= {"Plan", "Deaths M", "Exposure F"}
    assert sj.read_cells(saved(pd.DataFrame(rows).to_csv(header=False, index=False)), **options).events == 12


def test_stray_cells_are_passed_over_and_named(sheet):
    cells = sj.read_cells(sheet(["age", "deaths", "exposure"], [60, 1, 10], DZ1048576="x", XFD1=" "), **CELLS)
    assert cells.events == 1
    assert "DZ1048576" in " ".join(cells.conventions)


@pytest.mark.parametrize("written", ["12 345,678", "12\u00a0345,678", "12'345,678", "12 345.678", "12.345,678"])
def test_three_decimals_after_grouped_thousands_are_decimals(saved, written):
    assert sj.read_cells(saved(f"age;deaths;exposure\n60;1;{written}\n"), **CELLS).exposure == 12_345.678


def test_a_number_with_an_exponent_has_no_thousands(saved):
    assert sj.read_cells(saved("age;deaths;exposure\n60;1;1,234E+03\n61;1;2 000\n"), **CELLS).exposure == 3234


def test_a_point_that_a_spreadsheet_left_as_text_is_in_doubt(sheet):
    path = sheet(["age", "deaths", "exposure"], [60, 1, 970], [61, 2, "1.288"])
    with pytest.raises(sj.DataError, match="decimal mark or a thousands separator"):
        sj.read_cells(path, **CELLS)
    assert sj.read_cells(path, **CELLS, decimal=",").exposure == 2258


@pytest.mark.parametrize("nothing", ["1900-01-01", "1899-12-30", "1753-01-01", "0001-01-01", "00/01/1900", "1/0/1900"])
def test_a_systems_stand_in_for_no_date_is_no_exit(nothing):
    frame = TWO.fillna(nothing)
    assert years(frame, status="status", active="Active") == 15
    with pytest.raises(sj.DataError, match="row 2.*an exit has no date"):
        years(frame, status="status", active="Décès")


def test_an_exit_on_the_first_day_of_1900_can_be_real():
    assert years(pd.DataFrame({"issue": ["1890-01-02"], "exit": "1900-01-01"})) == 10


def test_a_blank_term_among_others_is_noted(saved):
    cover = sj.Contract(None, [sj.LumpSum("dead")])
    book = sj.value_portfolio(cover, sj.Constant(0.01), saved("policy,term\nA,10\nB,\n"), interest=0.03)
    assert "A blank in term means for life." in book.notes
